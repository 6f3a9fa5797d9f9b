"""Plans with no solver: each item's cheapest rung in a table, mended to fit the others."""

from __future__ import annotations

import numpy as np

from lotsize_mip.calendar.relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.plans.calendar import CalendarPlan

_SURCHARGES = (1.003, 1.01, 1.03, 1.1, 1.3, 2.0, 8.0)  # on the prices, until a plan meets the rows


def rounded_plan(relaxation: Relaxation) -> Incumbent | None:
    """None if users' variables or costs have a say, or if no rounding meets the limits."""
    tables, prices = relaxation.tables, relaxation.prices
    if not tables.side.decided_by_lots:
        return None
    found = _priced(relaxation, _mended(tables, relaxation.table, relaxation.allowed))
    for surcharge in _SURCHARGES if prices.any() else ():
        if not found:
            table = relaxation.at_prices(surcharge * prices)
            found = _priced(relaxation, _mended(tables, table, relaxation.allowed))
    return found


def with_ties_broken(relaxation: Relaxation, lots: Floats, windows: Mask) -> Floats:
    """An item that costs nothing to set up follows its parents, where that is no dearer.

    Many rungs cost it the same, and among them are runs that make nothing and years of stock.
    """
    tables, network = relaxation.tables, relaxation.tables.problem.network
    idle = np.flatnonzero(tables.problem.column("setup_cost") == 0).tolist()
    given, family = np.searchsorted(tables.lots, lots), tables.problem.family_index
    before = _priced(relaxation, given) if idle and tables.side.decided_by_lots else None
    first_link = np.searchsorted(network.part, np.arange(network.size + 1))
    for may_shorten in (True, False) if before else ():
        rungs = given.copy()
        for item in idle:
            parents = rungs[network.parent[first_link[item] : first_link[item + 1]]].tolist()
            wanted = (max if tables.routes.steady[item] else min)(parents, default=0)
            if network.sold_share[item] and not tables.routes.steady[item]:
                wanted = 0
            if family[item] >= 0:  # or the family's setup would be paid more often
                wanted = max(wanted, given[family == family[item]].min())
            if tables.own_costs[wanted, item] <= tables.own_costs[given[item], item]:
                window = np.flatnonzero(windows[:, item])
                nearest = window[np.abs(window - wanted).argmin()]
                rungs[item] = nearest if may_shorten else max(nearest, given[item])
        after = _priced(relaxation, rungs)
        if before and after and after.cost <= before.cost + 1e-13 * abs(before.cost):
            return after.lots
    return lots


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


def _priced(relaxation: Relaxation, rungs: Ints) -> Incumbent | None:
    """For allowed rungs. None if they break a limit that involves several items."""
    plan = CalendarPlan(relaxation.tables.problem, relaxation.tables.lots[rungs])
    values = plan.column_values
    if _too_short(relaxation.tables, plan).any():
        return None
    if not all(row.holds(values) for row in relaxation.rows):
        return None
    return Incumbent(plan.finished_lots, plan.total_cost)
