"""What a result says beyond its plan: why none exists, limits' worth, and items held back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotsize_mip.calendar.mending import has_forbidden_runs
from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.errors import some
from lotsize_mip.core.limits import Limit, LimitUse, use_of
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.splitting import CostSplit
from lotsize_mip.mip.conflicts import listed, smallest_conflict
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.plans.verdict import rounded_up

_SECONDS_TO_NARROW = 5.0  # Finding a small set of conflicting limits may take this long.
_MOST_NAMED = 3  # One sentence names at most this many items or work centres.
_WORTH_TELLING = 0.01  # A saving of under 1% shows only in a limit's worth.
_COST_MARGIN = 0.02  # The message gives the simulated cost if it is this far above the plan's.


def explain_conflict(relaxation: Relaxation, clock: Clock) -> tuple[list[Limit], str]:
    """The limits that leave no plan, and a message that says so.

    The relaxation is tried on ever fewer limits, to find a small set that it still refutes. If only
    the solver could tell that there is no plan, all the limits are named.
    """
    tables, narrowing_clock = (
        relaxation.tables,
        Clock(min(_SECONDS_TO_NARROW, max(clock.remaining, 0.0))),
    )

    def fails(limits: Sequence[Limit]) -> bool:
        narrowing_clock.check()
        trial = Relaxation(tables, limits, relaxation.split)
        if trial.bound < math.inf and trial.rows:
            trial.better_duals(np.zeros(trial.table.shape), trial.duals)
        return trial.bound == math.inf

    conflict = [row for row in tables.side.limits if row.has_end]
    # A work centre that its run time alone overloads is the plainest cause.
    overloaded_by_run_time = [
        row for row in conflict if row.kind == "capacity" and row.fixed > row.upper
    ][:1]
    with suppress(OutOfTime):
        if overloaded_by_run_time or fails(conflict):
            conflict = overloaded_by_run_time or smallest_conflict(fails, [], conflict)
    # A calendar such as "1w" doubles without end. If the relaxation found no plan, the search had
    # already pushed such ends to their furthest, so the claim covers the whole calendar. A solver's
    # claim covers only the rungs that it was given.
    calendar = tables.ladder.open_ended if relaxation.bound == math.inf else tables.ladder
    opening = f"No plan exists on this calendar ({calendar})"
    shared = [row for row in conflict if row.kind in ("capacity", "space")]
    need = _need(relaxation, shared[-1], conflict) if shared else None
    if need and len(conflict) == 1:
        return conflict, f"{'No plan exists' if overloaded_by_run_time else opening}: {need}."
    named = listed(conflict, tables.problem.period) or "the bounds of your variables"
    if len(conflict) == 1:
        return conflict, f"{opening}: nothing meets {named}. Loosen it, or change the calendar."
    given = f" Given the others, {need}." if need else ""
    return conflict, f"{opening}. These limits conflict: {named}.{given} Loosen one of them."


def _need(relaxation: Relaxation, row: Limit, conflict: list[Limit]) -> str | None:
    """In words, the least that a work centre or the store needs under the conflict's other limits.

    None if the bound cannot show that it needs more than it has.
    """
    has = f"and it has {row.upper:.6g}"
    if row.kind == "capacity" and row.fixed > row.upper:
        return f"on {row.name!r}, run time alone takes {row.fixed:.4g} per period, {has}"
    others = [limit for limit in conflict if limit is not row]
    trial = Relaxation(relaxation.tables, others, relaxation.split)
    trial.rows = [row]
    if trial.bound == math.inf or (overrun := trial.least_overrun(np.ones(1))) <= 0:
        return None
    unit = "time per period" if row.kind == "capacity" else "space"
    return f"{row.name!r} needs at least {row.upper + overrun:.6g} of {unit}, {has}"


def fails_by_extra_batches_alone(tables: RungTables, plan: CalendarPlan) -> bool:
    """Whether the plan overloads a work centre, and would be allowed with its fewest batches."""
    values, starts = plan.column_values, tables.starts
    broken = [row for row in tables.side.limits if not row.holds(values)]
    rungs = tables.rungs_of(plan.finished_lots)
    values[starts.setups : starts.largest_run] = tables.setups[rungs, np.arange(tables.size)]
    would_fit = all(row.kind == "capacity" and row.holds(values) for row in broken)
    return bool(broken) and would_fit and not has_forbidden_runs(tables, plan).any()


class MissedSaving(NamedTuple):
    """What a cheaper plan would save, and its load on each work centre that it overloads."""

    saving: float
    loads: dict[Limit, float]

    @classmethod
    def of(cls, plan: Plan, cheaper: Plan | None, limits: Sequence[Limit]) -> MissedSaving:
        """What `cheaper` would save on `plan`. It is 0 if `cheaper` is None or no cheaper."""
        if cheaper is None or cheaper.total_cost >= plan.total_cost:
            return cls(0.0, {})
        values = cheaper.column_values
        loads = {row: row.use(values) for row in limits if not row.holds(values)}
        return cls(plan.total_cost - cheaper.total_cost, loads)


def limit_uses(
    relaxation: Relaxation, missed: MissedSaving, plan: CalendarPlan, values: Floats
) -> list[LimitUse]:
    """Each limit's use in the plan, and its worth: the saving from one unit more of it.

    A row that couples items is worth its dual. A limit on one item is worth what the nearest rung
    that it forbids would save, divided by how far the limit would have to move. A work centre that
    rules out the `missed` plan is worth at least that plan's saving per unit of time that it lacks.
    """
    tables, uses = relaxation.tables, []
    duals = dict(zip(relaxation.rows, np.abs(relaxation.duals).tolist(), strict=True))
    rungs = tables.rungs_of(plan.finished_lots)
    saving, loads = missed
    lacking = sum(load - row.upper for row, load in loads.items())
    for limit in tables.side.limits:
        use = use_of(limit, values)
        if math.isfinite(relaxation.bound) and use.slack is not None:
            worth = duals[limit] if limit in duals else _own_worth(relaxation, limit, rungs)
            use = replace(use, worth=max(worth, saving / lacking) if limit in loads else worth)
        uses.append(use)
    return uses


def _own_worth(relaxation: Relaxation, limit: Limit, rungs: Ints) -> float:
    """The worth of a limit on one item, from the forbidden rungs next to the item's own."""
    own = relaxation.tables.single_item_use(limit)
    assert own is not None
    (item, use, meets), worth = own, 0.0
    rung, table = int(rungs[item]), relaxation.table[:, item]
    for other in (rung - 1, rung + 1):
        if 0 <= other < len(table) and not meets[other]:
            distance = max(limit.lower - use[other], use[other] - limit.upper)
            worth = max(worth, float(table[rung] - table[other]) / distance)
    return worth


def batches_note(missed: MissedSaving, plan: CalendarPlan) -> str:
    """A sentence with the capacities that would let a cheaper plan's batches fit, or nothing."""
    saving, loads = missed
    if not loads or len(loads) > _MOST_NAMED or saving <= _WORTH_TELLING * abs(plan.total_cost):
        return ""
    # Loads are rounded up, so that a capacity of the figure shown is enough.
    needs = " and ".join(f"{rounded_up(load, 4)} on {row.name!r}" for row, load in loads.items())
    return f" A plan that costs {saving / plan.total_cost:.0%} less would take {needs}."


def packs_note(result: ResultData, plan: CalendarPlan) -> str:
    """A sentence with the simulated cost, if packs leave far more stock than the plan pays for.

    The plan pays for half a pack of each item. An item whose runs differ in size can carry nearly a
    whole pack, so the plan is simulated only if such items' half packs are a large enough cost.
    """
    half_packs = plan.holding_rates[0] * plan.leftovers
    margin = _COST_MARGIN * plan.total_cost
    if half_packs[plan.has_uneven_runs].sum() <= margin or result.played_cost is None:
        return ""
    assert result.total_cost is not None
    if (more := result.played_cost - result.total_cost) <= margin:
        return ""
    return (
        " That counts half a pack of leftover stock for each item. Simulated in whole packs, this "
        f"plan costs {more / plan.total_cost:.0%} more, so another plan may really be cheaper."
    )


def held_back(relaxation: Relaxation, lots: Floats) -> dict[str, str]:
    """The items at an end of the calendar that would gain from half or twice their interval.

    Each such item's name is mapped to "shortest" or "longest". An item would gain if its best
    interval on no calendar is more than a factor of sqrt(2) beyond the end, and its own limits
    allow the move.
    """
    tables, problem = relaxation.tables, relaxation.tables.problem
    network, starts = problem.network, tables.starts
    at_shortest, at_longest = lots == tables.lots[0], lots == tables.lots[-1]
    if not (at_shortest | at_longest).any():
        return {}
    # Add the rows' duals to the cost of a setup and of a stored unit.
    weights = np.zeros(starts.end)
    for row, dual in zip(relaxation.rows, relaxation.duals.tolist(), strict=True):
        own = row.columns < starts.end
        weights[row.columns[own]] += np.maximum(dual * row.weights[own], 0.0)
    setup = setup_costs(problem) + weights[starts.setups : starts.largest_run]
    stored = weights[: starts.setups] + weights[starts.largest_run : starts.smallest_run]
    split = CostSplit(tables.routes, tables.holding + stored * network.usage, problem.family_index)
    shared = tables.family_costs + weights[starts.family_setups :]
    ideal, _ = split.ideal(setup * problem.base_demand, shared * problem.base_demand)
    runs = lots * network.usage
    at_shortest &= (ideal < lots / math.sqrt(2)) & (network.roll_up(tables.holding) > 0)
    at_shortest &= runs / 2 >= np.maximum(problem.column("min_lot"), problem.column("lot_multiple"))
    at_longest &= (ideal > lots * math.sqrt(2)) & (setup > 0)
    at_longest &= lots < tables.counter.batch  # Beyond a full batch, longer runs save few setups.
    at_longest &= 2 * lots / problem.base_demand <= problem.column("max_interval", np.inf)
    ends = dict.fromkeys(network.named(at_shortest), "shortest")
    return ends | dict.fromkeys(network.named(at_longest), "longest")


def held_back_note(ends: Mapping[str, str]) -> str:
    """A sentence for each end of the calendar that holds items back, from `held_back`."""
    note = ""
    for end, wish in (("shortest", "more"), ("longest", "less")):
        if names := [name for name, its in ends.items() if its == end]:
            named = some(names, _MOST_NAMED)
            note += f" The {end} interval holds back {named}, which would run {wish} often."
    return note
