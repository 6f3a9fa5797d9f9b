"""A problem as steps: one for each operation of an item, or one for an item that has none."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import networkx as nx
import numpy as np

from lotsize_mip.core.costs import family_setup_costs, setup_costs
from lotsize_mip.core.errors import Fault, UnsupportedError, some
from lotsize_mip.core.limits import TOLERANCE, family_resources
from lotsize_mip.core.network import Floats
from lotsize_mip.core.prices import price_list
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import in_packs

HAIR = 1e-9  # of a cycle: parts come this much early, so rounding error never makes them late


@dataclass(eq=False)
class Step:
    """Times are in periods, and quantities in the item's own units."""

    item: int  # its position in the network
    resource: str | None
    centre: str | None  # where it takes time, if anywhere
    setup: float
    pace: float  # per unit
    holding: float  # per unit of its output, and period
    flow: float  # units per period
    batch: float  # the most that one setup makes
    users: list[tuple[Step, float]] = field(default_factory=list)  # and how much each draws
    parts: list[Step] = field(default_factory=list)
    family: int | None = None  # on the one step of a member that shares the family's setup
    family_setup: float = 0.0
    is_last: bool = False  # of its item; the others have none of the following
    sold: float = 0.0
    lead: float = 0.0
    life: float = np.inf


class Plant:
    """The steps, and the order in which they get their runs: users before their parts.

    Attributes:
        routings: Each item's steps.
        families: Each item's family, or -1. A family that saves nothing is left out.
        members: Each family's items, by their last steps.
        sharing: Each family's steps that share its setup.
        waves: Groups that are dispatched together, since they share a work centre or their centres
            supply each other. A group is cut into runs together: a family's steps, or a single one.
        rank: Each step's group, by its place in the order.
    """

    def __init__(self, plan: Plan, by_lot: bool) -> None:
        problem = self.problem = plan.problem
        self.by_lot, self.prices = by_lot, price_list(problem)
        self.setup_costs, self.family_costs = setup_costs(problem), family_setup_costs(problem)
        self.packs = problem.column("lot_multiple") * problem.rounds_packs
        minimums = zip(problem.column("min_lot"), self.packs, strict=True)
        self.least_lots = np.array([in_packs(least, pack) for least, pack in minimums])
        self.has_equal_lots = problem.nested or not problem.on_calendar
        self.routings = _routings(plan)
        self.steps = [step for routing in self.routings for step in reversed(routing)]
        self.members: dict[int, list[Step]] = {}
        self.sharing: dict[int, list[Step]] = {}
        if faults := [*self._set_rates(), *self._join_families()]:
            raise UnsupportedError(faults)
        self.families = np.where(
            np.isin(problem.family_index, [*self.members]), problem.family_index, -1
        )
        families = [*self.members.values(), *self.sharing.values()]
        self.centres: dict[str, list[Step]] = {}
        for step in self.steps:
            if step.centre is not None:
                self.centres.setdefault(step.centre, []).append(step)
        groups = _in_order(self.steps, families)
        self.rank = {step: rank for rank, group in enumerate(groups) for step in group}
        self.waves = [
            [groups[rank] for rank in sorted({self.rank[step] for step in wave})]
            for wave in _in_order(self.steps, [*families, *self.centres.values()])
        ]

    def _set_rates(self) -> Iterator[Fault]:
        """An item with a production rate has a machine to itself."""
        for item, steps in zip(self.problem.ordered_items, self.routings, strict=True):
            if item.production_rate and any(step.centre for step in steps):
                yield Fault(
                    "it has both a production_rate and time on a work centre with a capacity, "
                    "so its pace is unclear. Give the rate as run_time, and leave it empty.",
                    item.name,
                )
            elif item.production_rate:
                steps[-1].centre, steps[-1].pace = f"{item.name}'s rate", 1 / item.production_rate

    def _join_families(self) -> Iterator[Fault]:
        """Members run one after another on one work centre, or are ordered at one moment."""
        problem = self.problem
        for at, resource in enumerate(family_resources(problem)):
            family = problem.families[at]
            if not (self.family_costs[at] or family.setup_time):
                continue
            routings = [self.routings[n] for n in np.flatnonzero(problem.family_index == at)]
            capacity = problem.capacities.get(resource or "", np.inf)
            setup = (family.setup_time or 0.0) / capacity
            self.members[at] = [steps[-1] for steps in routings]
            self.sharing[at] = []
            for steps in routings:
                step = next((step for step in steps if step.resource == resource), steps[0])
                step.family, step.family_setup = at, setup
                if step.resource == resource and capacity < np.inf:
                    step.centre = resource
                self.sharing[at].append(step)
            places = {step.centre for step in self.sharing[at]}
            if len(places) > 1 or (setup and places != {resource}):
                names = some(problem.network.names[step.item] for step in self.members[at])
                yield Fault(
                    f"The family {family.name!r} cannot run together, since its members ({names}) "
                    "and its setup are not all on one work centre. Give each centre's members a "
                    "family of their own, or give every member an operation on the family's centre."
                )


def batches(lots: Floats | float, batch: Floats | float) -> Floats:
    return np.asarray(np.maximum(np.ceil(lots / batch * (1 - TOLERANCE)), 1.0))


def _routings(plan: Plan) -> list[list[Step]]:
    problem, network, holding = plan.problem, plan.problem.network, plan.holding_rates[0]
    own, of_parts = holding / network.usage, network.from_parts(holding) / network.usage
    routings = []
    for at, item in enumerate(problem.ordered_items):
        flow, steps = network.usage[at] * problem.base_demand, []
        batch = item.max_lot if item.max_lot and problem.on_calendar else np.inf
        for resource, setup_time, run_time in item.routing or [(None, 0.0, 0.0)]:
            capacity = problem.capacities.get(resource or "", np.inf)
            setup, pace = setup_time / capacity, run_time / capacity
            centre = resource if setup or pace else None
            steps.append(Step(at, resource, centre, setup, pace, of_parts[at], flow, batch))
        for step, following in pairwise(steps):
            step.users.append((following, 1.0))
            following.parts.append(step)
        last = steps[-1]
        last.is_last, last.holding, last.sold = True, own[at], problem.demands.get(item.name, 0.0)
        last.lead, last.life = item.lead_time or 0.0, item.max_interval or np.inf
        routings.append(steps)
    for (part, parent), share in zip(network.links, network.share, strict=True):
        supply, user = routings[part][-1], routings[parent][0]
        supply.users.append((user, share * supply.flow / user.flow))
        user.parts.append(supply)
    return routings


def _in_order(steps: list[Step], joined: Iterable[list[Step]]) -> list[list[Step]]:
    """The smallest sets that keep joined steps together, with users before their parts."""
    position = {step: at for at, step in enumerate(steps)}
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(position.values())
    graph.add_edges_from((position[step], position[part]) for step in steps for part in step.parts)
    for together in joined:
        nx.add_cycle(graph, [position[step] for step in together])
    sets = nx.condensation(graph)
    return [
        [steps[at] for at in sorted(sets.nodes[n]["members"])] for n in nx.topological_sort(sets)
    ]
