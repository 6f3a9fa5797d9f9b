"""A problem as tasks: one for each operation of an item, or one for an item that has none."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from lotsize_mip.core.costs import batch_sizes, family_setup_costs, setup_costs
from lotsize_mip.core.errors import Fault, UnsupportedError, some
from lotsize_mip.core.limits import TOLERANCE, family_resources
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.prices import price_list
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import in_packs

# A time shorter than this share of a cycle counts as no time. Parts are timed to come that much
# early, so that rounding error never makes them late.
INSTANT = 1e-9
# Two times that differ by less than this share of a cycle are one time, but for rounding error.
SAME_TIME = 100 * INSTANT


@dataclass(eq=False)
class Task:
    """One operation of one item. Times are in periods, and quantities in the item's own units.

    Attributes:
        item: The item's position in the network.
        resource: The work centre that its routing names, if any.
        centre: The machine that its runs occupy: its `resource`, or a machine of the item's own if
            the item has a production rate. None if its runs take no time, as for a bought item.
        setup: The time of one setup.
        pace: The time to make one unit.
        holding: The cost per period of one unit of its output.
        parts_holding: The cost per period of the parts that go into one unit of the item.
        flow: The units that are needed per period.
        batch: The most that one setup makes.
        users: The tasks that draw its output, each with the quantity that one of its units takes.
        parts: The tasks that it draws on.
        family: The number of the item's family. Only one operation of each member shares the
            family's setup, and the other operations have None.
        family_setup: The time that the family's setup takes.
        is_last: Whether it is the item's last operation. Only that one has `sold`, `lead` and
            `life`.
        sold: The units that are sold per period.
        lead: The time from being made to being in stock.
        life: The shelf life.
    """

    item: int
    resource: str | None
    centre: str | None
    setup: float
    pace: float
    holding: float
    parts_holding: float
    flow: float
    batch: float
    users: list[tuple[Task, float]] = field(default_factory=list)
    parts: list[Task] = field(default_factory=list)
    family: int | None = None
    family_setup: float = 0.0
    is_last: bool = False
    sold: float = 0.0
    lead: float = 0.0
    life: float = np.inf


class TaskRuns(NamedTuple):
    """One task's runs, with an entry in each field for each run. Times may lie in any cycle.

    Attributes:
        lots: What it makes.
        starts: When its making starts. Its setup comes just before that.
        first_uses: When its first unit is drawn.
        last_uses: When its last unit is drawn.
        slots: The time of the family's setup that the run follows. Empty outside a family.
    """

    lots: Floats
    starts: Floats
    first_uses: Floats
    last_uses: Floats
    slots: Sequence[float] = ()

    def repeated(self, shifts: Floats) -> TaskRuns:
        """The runs, copied once for each shift and moved later by that shift."""
        starts, first_uses, last_uses, slots = (
            np.add.outer(shifts, times).ravel()
            for times in (self.starts, self.first_uses, self.last_uses, self.slots)
        )
        lots = np.tile(self.lots, len(shifts))
        return TaskRuns(lots, starts, first_uses, last_uses, slots.tolist())

    def taken(self, positions: Ints) -> TaskRuns:
        """The runs at these positions, in that order."""
        return TaskRuns(
            self.lots[positions],
            self.starts[positions],
            self.first_uses[positions],
            self.last_uses[positions],
            [self.slots[at] for at in positions.tolist()] if self.slots else [],
        )


class Shop:
    """The tasks, and the order in which they get their runs: users before their parts.

    A *group* of tasks is cut into runs together. It is a single task, or a family's tasks along
    with any that lie between them in the bill. A *wave* is the groups that are dispatched together,
    because they share a work centre or because their centres supply each other.

    For example, a lamp is assembled from a shade and a base, which are both pressed from steel. The
    waves are the lamp; then the shade and the base, as two groups; and then the steel.

    Args:
        plan: The solved plan. It gives the problem, and the holding costs at the plan's prices.
        by_lot: Whether a run draws its parts at its start and books its output at its end.

    Attributes:
        least_lots: Each item's minimum, in whole packs.
        has_equal_lots: Whether all of an item's lots must be the same size.
        routings: Each item's tasks, from its first operation to its last.
        tasks: All tasks, with users before their parts.
        centres: Each work centre's tasks.
        families: The number of each item's family. It is -1 for an item with no family, or whose
            family has no setup cost and no setup time.
        members: For each family, the last task of each member.
        sharing: For each family, the task of each member that shares the family's setup.
        waves: The waves in order, each with its groups in order.
        rank: The place of each task's group in the order of all groups.
    """

    def __init__(self, plan: Plan, by_lot: bool) -> None:
        """Build the tasks and order them. Raises `UnsupportedError` if they cannot be scheduled."""
        problem = self.problem = plan.problem
        self.by_lot, self.prices = by_lot, price_list(problem)
        self.setup_costs, self.family_costs = setup_costs(problem), family_setup_costs(problem)
        # Where packs are not rounded, the plan's lots are whole packs already.
        packs = problem.column("lot_multiple") * problem.rounds_packs
        minimums = zip(problem.column("min_lot"), packs, strict=True)
        self.least_lots = np.array([in_packs(least, pack) for least, pack in minimums])
        self.has_equal_lots = problem.nested or not problem.on_calendar
        self.routings = _routings(plan)
        self.tasks = [task for routing in self.routings for task in reversed(routing)]

        self.members: dict[int, list[Task]] = {}
        self.sharing: dict[int, list[Task]] = {}
        if faults := [*self._set_rates(), *self._join_families()]:
            raise UnsupportedError(faults)
        has_family = np.isin(problem.family_index, [*self.members])
        self.families = np.where(has_family, problem.family_index, -1)
        self.centres: dict[str, list[Task]] = {}
        for task in self.tasks:
            if task.centre is not None:
                self.centres.setdefault(task.centre, []).append(task)

        families = [*self.members.values(), *self.sharing.values()]
        groups = _in_order(self.tasks, families)
        self.rank = {task: rank for rank, group in enumerate(groups) for task in group}
        self.waves = [
            [groups[rank] for rank in sorted({self.rank[task] for task in wave})]
            for wave in _in_order(self.tasks, [*families, *self.centres.values()])
        ]

    def drawing_pace(self, task: Task) -> float:
        """The time per unit over which a run draws its parts. It is 0 where whole lots move on."""
        return 0.0 if self.by_lot else task.pace

    def least_lot(self, item: int, average: float) -> float:
        """The item's minimum, or the price break that its average lot reaches if that is more."""
        least = self.least_lots[item]
        if self.prices:
            breaks = self.prices.start[item]
            least = max(least, breaks[breaks <= average * (1 + TOLERANCE)].max())
        return float(least)

    def unbooked_holding(self, task: Task) -> float:
        """What the parts in one unit of a run cost per period, until the run's lot is booked.

        Where whole lots move on, a run's parts leave stock at its start and its output enters stock
        at its end, and the parts must be paid for in between. Otherwise this is 0.
        """
        return task.parts_holding if self.by_lot else 0.0

    def _set_rates(self) -> Iterator[Fault]:
        """Give each item with a production rate its own machine, or else yield a fault for it."""
        for item, tasks in zip(self.problem.ordered_items, self.routings, strict=True):
            if item.production_rate and any(task.centre for task in tasks):
                yield Fault(
                    "it has both a production_rate and time on a work centre with a capacity, "
                    "so its pace is unclear. Give the rate as run_time, and leave it empty.",
                    item.name,
                )
            elif item.production_rate:
                tasks[-1].centre, tasks[-1].pace = f"{item.name}'s rate", 1 / item.production_rate

    def _join_families(self) -> Iterator[Fault]:
        """Fill in `members` and `sharing`, and yield a fault for each family that cannot run.

        The task that shares the setup is the member's first operation on the family's work centre.
        If the member has none there, it is the member's first operation. Those tasks run end to
        end, so they must all be on one work centre, or must all take no time, as purchases do.
        """
        problem = self.problem
        for at, resource in enumerate(family_resources(problem)):
            family = problem.families[at]
            if not (self.family_costs[at] or family.setup_time):
                continue
            routings = [self.routings[n] for n in np.flatnonzero(problem.family_index == at)]
            capacity = problem.capacities.get(resource or "", np.inf)
            setup = (family.setup_time or 0.0) / capacity
            self.members[at] = [tasks[-1] for tasks in routings]
            self.sharing[at] = []
            for tasks in routings:
                task = next((task for task in tasks if task.resource == resource), tasks[0])
                task.family, task.family_setup = at, setup
                if task.resource == resource and capacity < np.inf:
                    task.centre = resource
                self.sharing[at].append(task)
            places = {task.centre for task in self.sharing[at]}
            if len(places) > 1 or (setup and places != {resource}):
                names = some(problem.network.names[task.item] for task in self.members[at])
                yield Fault(
                    f"The family {family.name!r} cannot run together, since its members ({names}) "
                    "and its setup are not all on one work centre. Give each centre's members a "
                    "family of their own, or give every member an operation on the family's centre."
                )


def _routings(plan: Plan) -> list[list[Task]]:
    """Each item's tasks, linked to their users and parts.

    Hours become periods at the centre's capacity: 3 hours take 0.1 of a week that has 30. Until an
    item has passed its last operation, it costs as much to hold as its parts do.
    """
    problem, network, holding = plan.problem, plan.problem.network, plan.holding_rates[0]
    own, of_parts = holding / network.usage, network.from_parts(holding) / network.usage
    routings, batch_of = [], batch_sizes(problem)
    for at, item in enumerate(problem.ordered_items):
        flow, tasks = network.usage[at] * problem.base_demand, []
        batch = batch_of[at] if item.max_lot and problem.on_calendar else np.inf
        for resource, setup_time, run_time in item.routing or [(None, 0.0, 0.0)]:
            capacity = problem.capacities.get(resource or "", np.inf)
            setup, pace = setup_time / capacity, run_time / capacity
            centre = resource if setup or pace else None
            tasks.append(
                Task(at, resource, centre, setup, pace, of_parts[at], of_parts[at], flow, batch)
            )
        for task, following in pairwise(tasks):
            task.users.append((following, 1.0))
            following.parts.append(task)
        last = tasks[-1]
        last.is_last, last.holding, last.sold = True, own[at], problem.demands.get(item.name, 0.0)
        last.lead, last.life = item.lead_time or 0.0, item.max_interval or np.inf
        routings.append(tasks)
    for (part, parent), share in zip(network.links, network.share, strict=True):
        supply, user = routings[part][-1], routings[parent][0]
        supply.users.append((user, share * supply.flow / user.flow))
        user.parts.append(supply)
    return routings


def _in_order(tasks: list[Task], joined: Iterable[list[Task]]) -> list[list[Task]]:
    """The smallest sets that keep joined tasks together, with users before their parts.

    Each list of joined tasks is tied into a ring. The sets are then the strongly connected
    components, so a set also holds whatever lies between two of its tasks in the bill.
    """
    position = {task: at for at, task in enumerate(tasks)}
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(position.values())
    graph.add_edges_from((position[task], position[part]) for task in tasks for part in task.parts)
    for together in joined:
        nx.add_cycle(graph, [position[task] for task in together])
    sets = nx.condensation(graph)
    return [
        [tasks[at] for at in sorted(sets.nodes[n]["members"])] for n in nx.topological_sort(sets)
    ]
