"""Make plans with no solver, and tidy the solver's plans.

A plan is given as each item's *rung*, the position of its interval in the calendar. The relaxation
says which rung each item would choose alone. Those rungs may break a *row*, which is a limit on
several items, such as a work centre's capacity. `Mender` then moves items until all rows are met.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.calendar.split_relaxation import Relaxation, RowUse
from lotsize_mip.calendar.tables import RungTables, window_ends
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.plans.calendar import CalendarPlan

_MOST_STEPS = 60  # A step halves a limit's overrun, so a dozen steps are enough as a rule.
_ROUNDING = 1e-13  # A cost that moves by a smaller share has not changed.


def cheapest_if_allowed(relaxation: Relaxation) -> Ints | None:
    """Each item's cheapest rung, or a longer one if its runs need that. None if a row breaks."""
    tables = relaxation.tables
    rungs = _with_runs_allowed(tables, relaxation.cheapest, relaxation.allowed)
    if rungs is None:
        return None
    plan = tables.plan_at(rungs)
    return rungs if _is_allowed(relaxation, plan) else None


class Mender:
    """Moves single items to other rungs until every limit is met, at the least cost it sees."""

    def __init__(self, relaxation: Relaxation, clock: Clock) -> None:
        self._relaxation, self._clock = relaxation, clock
        self._tables, self._network = relaxation.tables, relaxation.tables.problem.network
        self._rows = relaxation.rows
        self._uses = [relaxation.use_of(row) for row in self._rows]

    def mended(self, rungs: Ints) -> Ints | None:
        """The rungs of an allowed plan near these rungs, or None if none is found.

        At each step, every broken row moves the items that relieve it most cheaply, until about
        half of its overrun is gone. The costs of the moves are then worked out afresh.
        """
        allowed, everyone = self._relaxation.allowed, np.arange(len(rungs))
        untried = allowed.copy()  # No move is made twice, or two limits could undo each other's.
        for _ in range(_MOST_STEPS):
            self._clock.check()
            if (start := _with_runs_allowed(self._tables, rungs, allowed)) is None:
                return None
            values = self._tables.plan_at(start).column_values
            if all(row.holds(values) for row in self._rows):
                return start
            untried[rungs, everyone] = untried[start, everyone] = False
            costs, rungs = np.where(untried, self._cost_changes(start), np.inf), start.copy()
            for row, use in zip(self._rows, self._uses, strict=True):
                if not row.holds(values):
                    over, relief = self._relief(row, use, start, values)
                    places, chosen = _cheapest_moves(costs[:, use.items], relief, over)
                    rungs[use.items[places]] = chosen
            if np.array_equal(rungs, start):
                break
        return None

    def _cost_changes(self, rungs: Ints) -> Floats:
        """By rung and item, what the plan would cost more if that item alone moved to that rung.

        A route's stock is held for the longest interval on the route. So moving an item up to a
        rung adds stock only on those routes through it whose other items are all below that rung.
        By item and rung, `flow` is the share of the item's use that reaches a demand along such
        routes. `held` is the holding cost of the item and of its parts on such routes. Their
        product, times the step in the lot from the rung below, is the cost of that step.

        Families' setups and uneven batches are only estimated.
        """
        tables, network = self._tables, self._network
        is_below = rungs[:, None] < np.arange(len(tables.lots))
        flow = np.outer(network.sold_share, np.ones(len(tables.lots)))
        held = np.outer(tables.holding, np.ones(len(tables.lots)))
        for _, links in network.levels:
            parts, parents, share = network.part[links], network.parent[links], network.share[links]
            np.add.at(flow, parts, share[:, None] * flow[parents] * is_below[parents])
        for _, links in reversed(network.levels):
            parts, parents, share = network.part[links], network.parent[links], network.share[links]
            np.add.at(held, parents, share[:, None] * held[parts] * is_below[parts])
        holding = (flow * held * np.diff(tables.lots, prepend=0.0)).cumsum(axis=1).T
        of_families = self._relaxation.split.setup(tables.family_costs)
        shared = np.outer(tables.problem.base_demand / tables.lots, of_families)
        costs = tables.own_costs + holding + shared
        return np.asarray(costs - costs[rungs, np.arange(len(rungs))])

    def _relief(self, row: Limit, use: RowUse, rungs: Ints, values: Floats) -> tuple[float, Floats]:
        """How far a broken row is past its end, and how much each move of its items takes off.

        An item's extra batches are assumed to vanish when it moves. The next step checks that.
        """
        changes = use.values - use.values[rungs[use.items], np.arange(len(use.items))]
        if row.use(values) < row.lower:
            return row.lower - row.use(values), changes
        tables, weights = self._tables, np.zeros(len(values))
        weights[row.columns] = row.weights
        columns = tables.starts.setups + use.items
        extra_setups = values[columns] - tables.setups[rungs[use.items], use.items]
        return row.use(values) - row.upper, weights[columns] * extra_setups - changes


def _cheapest_moves(costs: Floats, relief: Floats, over: float) -> tuple[Ints, Ints]:
    """Pick the moves that take about half of a row's overrun, `over`, off at the least cost.

    `costs` and `relief` say, by rung and item, what a move costs and how much use it takes off.
    Relief beyond the overrun counts for nothing, so that the last move is no larger than it must
    be. Returns the positions of the items that move, and their new rungs.
    """
    relief = np.minimum(relief, over)
    rates = np.divide(costs, relief, out=np.full(costs.shape, np.inf), where=relief > 0)
    rungs, best = rates.argmin(axis=0), rates.min(axis=0)
    items = np.argsort(best, kind="stable")[: np.isfinite(best).sum()]
    count = np.searchsorted(relief[rungs[items], items].cumsum(), over / 2)
    items = items[: max(count, 1)]
    return items, rungs[items]


def _with_runs_allowed(tables: RungTables, rungs: Ints, allowed: Mask) -> Ints | None:
    """Lengthen the intervals of items whose runs are too small, or must be even and are not.

    Where such an item has no longer rung, all that it goes into is shortened to the item's interval
    instead. Returns the new rungs, or None if neither can be done.
    """
    network, ladder = tables.problem.network, np.arange(len(tables.lots))[:, None]
    while tables.routes.steady.any() or tables.least_runs.any():
        forbidden = has_forbidden_runs(tables, tables.plan_at(rungs))
        if not forbidden.any():
            break
        longer = allowed & (ladder > rungs)
        if (movable := forbidden & longer.any(axis=0)).any():
            rungs = np.where(movable, longer.argmax(axis=0), rungs)
            continue
        # Cap each item at the lowest rung among the stuck items that go into it. The minus signs
        # turn "largest" into "lowest".
        caps = -network.largest_upstream(np.where(forbidden, -rungs, -np.inf))
        allowed = allowed & (ladder <= caps)
        if (rungs <= caps).all() or not allowed.any(axis=0).all():
            return None
        rungs = np.where(rungs > caps, window_ends(allowed)[1], rungs)
    return rungs


def with_ties_broken(relaxation: Relaxation, lots: Floats, windows: Mask) -> Floats:
    """The lots, with items that are free to set up following their parents at no extra cost.

    Many rungs cost such an item the same. Among them are absurd ones, with runs that make nothing
    or with years of stock, and a solver may return any of them.

    The first try moves such items either way, and the second only to longer intervals. A try is
    kept if it costs no more, meets the limits, and changes nothing that users' variables depend on.
    """
    tables, problem = relaxation.tables, relaxation.tables.problem
    watched = _watched_columns(tables)
    is_free = setup_costs(problem) == 0
    is_free[watched[watched < tables.starts.family_setups] % tables.size] = False
    given, before = tables.rungs_of(lots), tables.plan(lots)
    for may_shorten in (True, False) if is_free.any() else ():
        rungs = given.copy()
        for item in np.flatnonzero(is_free).tolist():
            window, wanted = np.flatnonzero(windows[:, item]), _rung_to_follow(tables, item, rungs)
            nearest = window[np.abs(window - wanted).argmin()]
            if tables.own_costs[nearest, item] <= tables.own_costs[given[item], item]:
                rungs[item] = nearest if may_shorten else max(nearest, given[item])
        after = tables.plan_at(rungs)
        if (
            after.total_cost <= before.total_cost * (1 + _ROUNDING)
            and np.array_equal(after.column_values[watched], before.column_values[watched])
            and _is_allowed(relaxation, after)
        ):
            return after.finished_lots
    return lots


def _rung_to_follow(tables: RungTables, item: int, rungs: Ints) -> int:
    """The item's longest rung that adds no stock, but none below its family's shortest rung.

    That is its fastest parent's rung, or the first rung if the item is sold too. An item whose runs
    must be even takes its slowest parent's rung.
    """
    network, family = tables.problem.network, tables.problem.family_index
    parents = rungs[network.parent[slice(*np.searchsorted(network.part, [item, item + 1]))]]
    if tables.routes.steady[item]:
        rung = parents.max(initial=0)
    else:
        rung = 0 if network.sold_share[item] else parents.min()
    return int(rung if family[item] < 0 else max(rung, rungs[family == family[item]].min()))


def _watched_columns(tables: RungTables) -> Ints:
    """The columns that users' variables and costs depend on, which only a solver may change."""
    side, starts = tables.side, tables.starts
    rows = [row for row in side.limits if (row.columns >= starts.end).any()]
    items = np.array([*side.opaque_items, *(item for item, _ in tables.functions.values())], int)
    families = np.arange(starts.family_setups, starts.end if side.opaque else 0)
    own = (row.columns[row.columns < starts.end] for row in (*rows, *side.costs))
    of_items = (items + block for block in (0, starts.setups, starts.largest_run))
    return np.concatenate([*of_items, families, *own])


def has_forbidden_runs(tables: RungTables, plan: CalendarPlan) -> Mask:
    """The items whose runs are below their minimum, or must be even and are not."""
    return (tables.routes.steady & plan.has_uneven_runs) | (plan.smallest_runs < tables.least_runs)


def _is_allowed(relaxation: Relaxation, plan: CalendarPlan) -> bool:
    """Whether a plan on allowed rungs meets the rows, apart from those with users' variables."""
    values = plan.column_values
    rows = (row for row in relaxation.rows if (row.columns < len(values)).all())
    return not has_forbidden_runs(relaxation.tables, plan).any() and all(
        row.holds(values) for row in rows
    )
