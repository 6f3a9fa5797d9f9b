"""Plans with no solver: each item's cheapest rung in a table, mended to fit the others."""

from __future__ import annotations

import numpy as np

from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.plans.calendar import CalendarPlan

_SURCHARGES = (1, 1.003, 1.01, 1.03, 1.1, 1.3, 2, 8)  # on the duals, until a plan meets the rows
_ROUNDING = 1e-13  # of a cost that should not have changed


def rounded_plan(relaxation: Relaxation) -> Incumbent | None:
    """None if users' variables or costs have a say, or if no rounding meets the limits."""
    tables, duals = relaxation.tables, relaxation.duals
    if not tables.side.decided_by_lots:
        return None
    for surcharge in _SURCHARGES if duals.any() else _SURCHARGES[:1]:
        table = relaxation.table if surcharge == 1 else relaxation.at_duals(surcharge * duals)
        plan = CalendarPlan(tables.problem, tables.lots[_mended(tables, table, relaxation.allowed)])
        if _is_allowed(relaxation, plan):
            return Incumbent(plan.finished_lots, plan.total_cost)
    return None


def with_ties_broken(relaxation: Relaxation, lots: Floats, windows: Mask) -> Floats:
    """An item that costs nothing to set up follows its parents, where that is no dearer.

    Many rungs cost it the same, and among them are runs that make nothing and years of stock.
    """
    tables, problem = relaxation.tables, relaxation.tables.problem
    watched = _watched_columns(tables)
    is_idle = setup_costs(problem) == 0
    is_idle[watched[watched < tables.starts.family_setups] % tables.size] = False
    given, before = np.searchsorted(tables.lots, lots), CalendarPlan(problem, lots)
    for may_shorten in (True, False) if is_idle.any() else ():
        rungs = given.copy()
        for item in np.flatnonzero(is_idle).tolist():
            window, wanted = np.flatnonzero(windows[:, item]), _rung_to_follow(tables, item, rungs)
            nearest = window[np.abs(window - wanted).argmin()]
            if tables.own_costs[nearest, item] <= tables.own_costs[given[item], item]:
                rungs[item] = nearest if may_shorten else max(nearest, given[item])
        after = CalendarPlan(problem, tables.lots[rungs])
        if (
            after.total_cost <= before.total_cost * (1 + _ROUNDING)
            and np.array_equal(after.column_values[watched], before.column_values[watched])
            and _is_allowed(relaxation, after)
        ):
            return after.finished_lots
    return lots


def _rung_to_follow(tables: RungTables, item: int, rungs: Ints) -> int:
    """The longest that adds no stock, unless a family's setup would then be paid more often."""
    network, family = tables.problem.network, tables.problem.family_index
    parents = rungs[network.parent[slice(*np.searchsorted(network.part, [item, item + 1]))]]
    if tables.routes.steady[item]:
        rung = parents.max(initial=0)
    else:
        rung = 0 if network.sold_share[item] else parents.min()
    return int(rung if family[item] < 0 else max(rung, rungs[family == family[item]].min()))


def _watched_columns(tables: RungTables) -> Ints:
    """Those that users' variables and costs depend on, which only the solver can follow."""
    side, starts = tables.side, tables.starts
    rows = [row for row in side.limits if (row.columns >= starts.end).any()]
    items = np.array([*side.opaque_items, *(item for item, _ in tables.functions.values())], int)
    families = np.arange(starts.family_setups, starts.end if side.opaque else 0)
    own = (row.columns[row.columns < starts.end] for row in (*rows, *side.costs))
    return np.concatenate([items, items + starts.largest_run, families, *own])


def _mended(tables: RungTables, table: Floats, allowed: Mask) -> Ints:
    """Lengthen the items whose runs must be even or larger, as far as their windows go."""
    table, below = np.where(allowed, table, np.inf), np.arange(len(table))[:, None]
    rungs: Ints = table.argmin(axis=0)
    while tables.routes.steady.any() or tables.least_runs.any():
        longer = np.where(below > rungs, table, np.inf)
        short = _too_short(tables, CalendarPlan(tables.problem, tables.lots[rungs]))
        if not (short := short & np.isfinite(longer.min(axis=0))).any():
            break
        rungs[short] = np.isfinite(longer).argmax(axis=0)[short]
    return rungs


def _too_short(tables: RungTables, plan: CalendarPlan) -> Mask:
    return (tables.routes.steady & plan.has_uneven_runs) | (plan.smallest_runs < tables.least_runs)


def _is_allowed(relaxation: Relaxation, plan: CalendarPlan) -> bool:
    """For allowed rungs: by the limits that involve several items and no variable of a user's."""
    values = plan.column_values
    rows = (row for row in relaxation.rows if (row.columns < len(values)).all())
    return not _too_short(relaxation.tables, plan).any() and all(row.holds(values) for row in rows)
