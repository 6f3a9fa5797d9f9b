"""Tables that a planner acts on: how the plan differs from today, and its weekly loads."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import family_setup_costs
from lotsize_mip.core.errors import UnsupportedError
from lotsize_mip.core.limits import TOLERANCE, family_resources
from lotsize_mip.core.network import Floats, Mask, Network, without_noise
from lotsize_mip.core.periods import in_periods
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.plans.runs import NOISE, EvenRuns, Runs, setups_of

_WEEKS = 52
_LOAD_COLUMNS = ("resource", "start", "load", "capacity")


def change_table(result: ResultData) -> pd.DataFrame | None:
    """The items whose lot or cost changes, largest saving first. None without current lots."""
    current, plan, problem = result.current_plan, result.costed_plan, result.problem
    if current is None or plan is None:
        return None
    before, after = _item_costs(current), _item_costs(plan)
    saving = without_noise(before - after, np.abs(before) + np.abs(after))
    same_lot = np.isclose(current.finished_lots, plan.finished_lots, rtol=TOLERANCE, atol=0)
    saving = _credited_to_changes(problem.network, saving, ~same_lot)
    lots, names = plan.lots, problem.network.names
    table = pd.DataFrame(
        {
            "item": names,
            "current_lot": problem.column("current_lot", math.nan),
            "lot_size": [lots[name] for name in names],
            "current_interval": current.finished_lots / problem.base_demand,
            "reorder_interval": plan.finished_lots / problem.base_demand,
            "saving": saving,
        }
    )
    changed: pd.DataFrame = table[~same_lot | (saving != 0)]
    return changed.sort_values("saving", ascending=False, kind="stable", ignore_index=True)


def _item_costs(plan: Plan) -> Floats:
    """Setups, own stock, purchases, and an equal share of the family's setups."""
    problem = plan.problem
    costs = plan.item_setup_costs + plan.holding_rates[0] * plan.own_stock
    costs += plan.prices_paid * problem.network.usage * problem.base_demand
    is_member = problem.family_index >= 0
    family = problem.family_index[is_member]
    shared = plan.family_setups * family_setup_costs(problem)
    costs[is_member] += shared[family] / np.bincount(family)[family]
    return costs


def _credited_to_changes(network: Network, saving: Floats, changes: Mask) -> Floats:
    """Where a part keeps its lot, its stock differs because of the parents that change theirs."""
    links = ~changes[network.part] & changes[network.parent]
    part, share = network.part[links], network.share[links]
    passed = saving[part] * share / np.bincount(part, share, network.size)[part]
    kept = saving.copy()
    kept[part] = 0.0
    return kept + np.bincount(network.parent[links], passed, network.size)


def load_table(result: ResultData) -> pd.DataFrame | None:
    """Each work centre's load in each of 52 weeks, with every run in the week of its start.

    `attrs["step"]` is a week in periods. If the period is unknown it is the shortest interval of
    an item with a routing instead. The table is empty if the runs are too many to list.
    """
    if (plan := result.costed_plan) is None:
        return None
    problem = plan.problem
    routed = np.array([bool(item.routing) for item in problem.ordered_items])
    shortest = plan.finished_lots[routed if routed.any() else ~routed].min() / problem.base_demand
    step = in_periods(1, "week", problem.period) if problem.period else float(shortest)
    try:
        loads = _loads(plan, step * problem.base_demand)
    except UnsupportedError:
        loads = {}
    rows = [
        (centre, week * step, load, problem.capacities.get(centre, math.nan) * step)
        for centre in sorted(loads)
        for week, load in enumerate(loads[centre].tolist())
    ]
    table = pd.DataFrame(rows, columns=list(_LOAD_COLUMNS))
    table.attrs["step"] = step
    return table


def _loads(plan: Plan, week: float) -> dict[str, Floats]:
    """`week` is in finished units sold, like the times of `Runs`."""
    problem, loads = plan.problem, dict[str, Floats]()
    routings = {at: item.routing for at, item in enumerate(problem.ordered_items) if item.routing}
    ends = week * np.arange(_WEEKS + 1) * (1 - NOISE)
    reach = np.zeros(problem.network.size)
    reach[list(routings)] = week * _WEEKS
    runs = EvenRuns(plan).until(reach) if routings else []
    for at, routing in routings.items():
        setups = _weekly(runs[at], setups_of(problem, at, runs[at].sizes), ends)
        units = _weekly(runs[at], runs[at].sizes, ends) * problem.network.usage[at]
        for centre, setup_time, run_time in routing:
            loads[centre] = loads.get(centre, 0.0) + setup_time * setups + run_time * units
    shared = zip(problem.families, family_resources(problem), plan.family_setups, strict=True)
    for family, resource, rate in shared:
        if resource is not None:
            setups = np.diff(np.ceil(ends * rate / problem.base_demand))
            loads[resource] = loads.get(resource, 0.0) + (family.setup_time or 0.0) * setups
    return loads


def _weekly(runs: Runs, amounts: Floats, ends: Floats) -> Floats:
    """The sum of the runs' amounts between each two `ends`, without listing repeated cycles."""
    totals = np.append(0.0, np.cumsum(amounts))
    cycles, rest = np.divmod(ends, runs.cycle)
    within = totals[np.searchsorted(runs.times, rest)]
    return np.asarray(np.diff(cycles) * totals[-1] + np.diff(within))
