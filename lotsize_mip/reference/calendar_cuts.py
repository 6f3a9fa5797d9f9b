"""The best plan on a calendar by minimum cuts (Maxwell and Muckstadt, 1985), with no MIP.

Ask which items should be at a given rung or above. Each item that is raised saves setups, and each
route with a raised item on it costs more to hold. The best such set is a minimum cut. The best set
for a higher rung lies within that for a lower one. So one cut splits the items between the upper
and the lower rungs, and each side is then solved alone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import networkx as nx
import numpy as np

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import family_setup_costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import SolverError, UnsupportedError
from lotsize_mip.core.limits import built_in_limits, use_of
from lotsize_mip.core.network import Floats
from lotsize_mip.core.routes import count_routes
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.result_data import SomeResult, Status, StopReason
from lotsize_mip.plans.verdict import verdict

# A cost for each set of items: a route, a family or a single item.
Groups = dict[frozenset[int], float]
_MOST_ROUTES = 200_000  # The cuts are in plain Python, and would take many minutes beyond this.
# An open end of the calendar gets this many rungs. A day doubled this often is three billion years.
_OPEN_RUNGS = 40
_WHOLE_UNITS = 2.0**70  # Costs are scaled to this total, as flows are exact only in whole numbers.


def obstacle(problem: ProblemData) -> str | None:
    """What makes the cuts inexact or too slow for this plant, if anything."""
    calendar, costs = problem.allowed_intervals, stage_costs(problem)
    sold = problem.network.sold_share > 0
    found = {
        "limits": any(row.lower > 0 or row.upper < math.inf for row in built_in_limits(problem)),
        "batch sizes": problem.column("max_lot").any(),
        "price breaks": costs.breaks is not None,
        "negative echelon costs": costs.holding.min() < 0,
        "a free choice of base": calendar.any_base,
        "a sold item with no setup cost and no shortest interval": calendar.halves
        and (costs.setup[sold] == 0).any(),
        "so many routes": count_routes(problem.network) > _MOST_ROUTES and not problem.nested,
    }
    return " or ".join(name for name, is_there in found.items() if is_there) or None


def solve_by_cuts(problem: ProblemData, clock: Clock, result_class: type[SomeResult]) -> SomeResult:
    """The proven optimum, or no plan if time runs out. Refuses a plant with an `obstacle`."""
    if cause := obstacle(problem):
        raise UnsupportedError(
            f"The reference method for a calendar cannot treat {cause}. Use the default method."
        )
    calendar = problem.allowed_intervals
    ladder = np.array(calendar.intervals) * problem.base_demand
    if calendar.doubles:
        ladder = ladder[0] * 2.0 ** np.arange(-_OPEN_RUNGS * calendar.halves, _OPEN_RUNGS)
    plan, status, reason = None, Status.no_solution, StopReason.time_limit
    uses = []
    with suppress(OutOfTime):
        plan = CalendarPlan(problem, _best_lots(problem, ladder, clock.check))
        status, reason = Status.optimal, StopReason.proven
        if plan.violations:
            raise SolverError(f"The reference plan failed its check: {plan.violations}.")
        values = plan.column_values
        uses = [use_of(limit, values) for limit in built_in_limits(problem)]
    cost = plan.total_cost if plan else None
    return result_class(
        problem=problem,
        status=status,
        stop_reason=reason,
        message=verdict(status, reason, cost, cost, plans="on this calendar"),
        total_cost=cost,
        bound=cost,
        solver="cuts",
        solve_time=clock.elapsed,
        costed_plan=plan,
        limit_uses=tuple(uses),
    )


def _best_lots(problem: ProblemData, ladder: Floats, check: Callable[[], None]) -> Floats:
    """Each item's best lot from the `ladder`. `check` raises `OutOfTime` when time is up."""
    lots, links = np.zeros(problem.network.size), problem.network.links if problem.nested else []

    def settle(items: set[int], setups: Groups, routes: Groups, first: int, last: int) -> None:
        """Give these items their lots, which are known to lie from rung `first` to `last`."""
        check()
        if first == last or not items:
            lots[list(items)] = ladder[first]
            return
        # Split where the items would be if they all had one interval.
        common = math.sqrt(sum(setups.values()) / (sum(routes.values()) or 1e-300))
        rung = int(np.clip(np.searchsorted(ladder, common), first + 1, last))
        # On moving up to this rung, a unit of holding cost adds `ratio` times what a unit of setup
        # cost saves.
        ratio = ladder[rung] * ladder[rung - 1]
        within = [link for link in links if items.issuperset(link)]
        upper = _cut(setups, {route: cost * ratio for route, cost in routes.items()}, within)
        lower = items - upper
        # A family goes with its fastest member, and a route with its slowest.
        upper_setups = {group: cost for group, cost in setups.items() if group <= upper}
        lower_routes = {route: cost for route, cost in routes.items() if route <= lower}
        settle(upper, upper_setups, _within(routes, upper), rung, last)
        settle(lower, _within(setups, lower), lower_routes, first, rung - 1)

    settle(set(range(len(lots))), _setups(problem), _routes(problem), 0, len(ladder) - 1)
    return lots


def _setups(problem: ProblemData) -> Groups:
    """The setup cost times the demand, of each item and of each family."""
    groups: Groups = defaultdict(float)
    for item, cost in enumerate(stage_costs(problem).setup.tolist()):
        groups[frozenset([item])] += cost
    for position, cost in enumerate(family_setup_costs(problem).tolist()):
        members = np.flatnonzero(problem.family_index == position).tolist()
        groups[frozenset(members)] += cost * problem.base_demand
    return groups


def _routes(problem: ProblemData) -> Groups:
    """The holding cost of each route, by the set of items on it.

    With nesting, an item's own interval is the longest on all its routes, so the item stands alone.
    """
    network, holding = problem.network, stage_costs(problem).holding.tolist()
    sold = np.ones(network.size) if problem.nested else network.sold_share
    shares = [{frozenset([n]): share} if share else {} for n, share in enumerate(sold.tolist())]
    links = [] if problem.nested else network.links
    for (part, parent), share in zip(links, network.share.tolist(), strict=False):
        shares[part] |= {route | {part}: flow * share for route, flow in shares[parent].items()}
    return {r: holding[n] * share for n, own in enumerate(shares) for r, share in own.items()}


def _within(groups: Groups, items: set[int]) -> Groups:
    """The groups cut down to these items, with the costs of equal groups added up."""
    merged: Groups = defaultdict(float)
    for group, cost in groups.items():
        if cost and (kept := group & items):
            merged[kept] += cost
    return merged


def _cut(setups: Groups, routes: Groups, links: list[tuple[int, int]]) -> set[int]:
    """The items that are worth raising, by a minimum cut.

    A group in `setups` saves its cost if all its items are raised. A route pays its cost if any of
    its items is. Each link's part must be raised if its parent is.
    """
    unit = sum(setups.values()) / _WHOLE_UNITS
    if not unit:
        return set()
    # An item whose own saving pays for all its routes is raised, and those routes are paid for.
    burden: dict[int, float] = defaultdict(float)
    for route, cost in routes.items():
        for item in route:
            burden[item] += cost
    sure = {n for n, cost in burden.items() if setups.get(frozenset([n]), 0) > cost and not links}
    graph: nx.DiGraph[object] = nx.DiGraph((part, parent) for part, parent in links)
    graph.add_nodes_from(["costs", "savings"])
    for route, cost in routes.items():  # An edge with no capacity is never cut.
        if cost and sure.isdisjoint(route):
            graph.add_edge("costs", ("route", route), capacity=round(cost / unit))
            graph.add_edges_from((("route", route), item) for item in route)
    for group, saving in setups.items():
        graph.add_edge(("setup", group), "savings", capacity=round(saving / unit))
        graph.add_edges_from((item, ("setup", group)) for item in group)
    _, (_, raised) = nx.minimum_cut(graph, "costs", "savings")
    return sure | {node for node in raised if isinstance(node, int)}
