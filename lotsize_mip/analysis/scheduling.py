"""When each lot starts and ends. Time 0 is the first demand, so earlier work has negative times."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import carried_stock, unit_times
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.validation import number_fault
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.plans.runs import setups_of
from lotsize_mip.plans.simulation import Simulation, first_starts, runs_of

_MOST_LOTS = 1_000_000  # A worksheet holds about this many rows.
_DIGITS = 9  # Further digits of a run's size or start are rounding error from long sums.


def plan_of(source: ResultData | Plan) -> Plan:
    return source.require_plan() if isinstance(source, ResultData) else source


def check_horizon(horizon: float) -> None:
    if fault := number_fault("horizon", horizon, positive=True):
        raise InputError(f"The {fault} It is in periods, like demand.")


def simulate(plan: ResultData | Plan, horizon: float | None = None) -> Simulation:
    """Simulate a plan's production and withdrawals event by event.

    Args:
        plan: A result, or a plan from `evaluate`.
        horizon: How many periods `Simulation.stock` shows. By default, two longest intervals.

    Example:
        >>> import lotsize_mip as ls
        >>> result = ls.solve(ls.read_problem("instances/series_3.csv"))
        >>> simulation = ls.simulate(result)
        >>> round(simulation.average_cost), round(result.total_cost)
        (1393, 1393)
        >>> list(simulation.stock("F2").columns)
        ['time', 'installation', 'echelon']
    """
    if horizon is not None:
        check_horizon(horizon)
    return Simulation(plan_of(plan), horizon)


def schedule(plan: ResultData | Plan, horizon: float) -> pd.DataFrame:
    """Every run that starts before `horizon` periods and makes something, in order of starting.

    Runs may overlap on a work centre. Those of `finite_schedule` do not.

    Args:
        plan: A result, or a plan from `evaluate`.
        horizon: In periods, from the first demand.

    Returns:
        A row for each run. `end` is when its last unit is made, and `arrival` is `end` plus the
        item's lead time. Where `max_lot` is a batch size, `batches` says how many the run takes.

    Example:
        >>> import lotsize_mip as ls
        >>> problem = ls.Problem([ls.Item("gear", 50, holding_cost=2)], [], 800, continuous=True)
        >>> runs = ls.schedule(ls.evaluate(problem, {"gear": 200}), horizon=1)
        >>> runs["start"].tolist()
        [0.0, 0.25, 0.5, 0.75]
    """
    check_horizon(horizon)
    plan = plan_of(plan)
    problem, network, demand = plan.problem, plan.problem.network, plan.problem.base_demand
    first = first_starts(plan)
    ends = (horizon - first) * demand
    if (count := np.ceil(ends / plan.finished_lots).sum()) > _MOST_LOTS:
        raise InputError(
            f"That horizon holds {count:,.0f} lots, and the limit is {_MOST_LOTS:,}. "
            "Give a shorter one."
        )
    runs = [own.before(end) for own, end in zip(runs_of(plan).until(ends), ends, strict=True)]
    item = np.repeat(np.arange(network.size), [len(own.times) for own in runs])
    sizes = np.concatenate([own.sizes for own in runs])
    start = first[item] + np.concatenate([own.times for own in runs]) / demand
    end = start + sizes * unit_times(problem)[item]
    frame = pd.DataFrame(
        {
            "item": np.array(network.names, dtype=object)[item],
            "lot_number": np.concatenate([np.cumsum(own.sizes > 0) for own in runs]),
            "lot_size": _in_own_units(plan, item, sizes),
            "start": start,
            "end": end,
            "arrival": end + problem.column("lead_time")[item],
        }
    )
    if problem.on_calendar and problem.column("max_lot").any():
        batches = [setups_of(problem, at, own.sizes) for at, own in enumerate(runs)]
        frame["batches"] = np.concatenate(batches).astype(int)
    parts_first = np.lexsort((-item, np.round(start * demand / plan.finished_lots.min(), _DIGITS)))
    return frame.iloc[parts_first[sizes[parts_first] > 0]].reset_index(drop=True)


def _in_own_units(plan: Plan, item: Ints, sizes: Floats) -> Floats:
    """The runs' sizes in own units, tidied to whole packs, the plan's lot, or 12 digits."""
    problem, lots = plan.problem, plan.lots
    own = sizes * problem.network.usage[item]
    average = np.array([lots[name] for name in problem.network.names])[item]
    pack = problem.column("lot_multiple", empty=1.0)[item]
    own = np.where(carried_stock(problem)[item] > 0, np.rint(own / pack) * pack, own)
    distinct, index = np.unique(own, return_inverse=True)
    short = np.array([float(f"{size:.{_DIGITS + 3}g}") for size in distinct.tolist()])[index]
    return np.where(np.isclose(own, average, rtol=TOLERANCE, atol=0), average, short)
