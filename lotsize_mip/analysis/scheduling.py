"""When each lot starts and ends. Time 0 is the first demand, so earlier work has negative times."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import slowness, unit_times
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.network import Floats
from lotsize_mip.core.validation import number_fault
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData

_MOST_LOTS = 1_000_000


def plan_of(source: ResultData | Plan) -> Plan:
    return source.require_plan() if isinstance(source, ResultData) else source


def check_horizon(horizon: float) -> None:
    if fault := number_fault("horizon", horizon, positive=True):
        raise InputError(f"The {fault} It is in periods, like demand.")


def first_starts(plan: Plan) -> Floats:
    """The latest that each item's first lot can start with nothing ever running out."""
    assert isinstance(plan, ConstantPlan)
    problem, network = plan.problem, plan.problem.network
    own = (problem.column("lead_time") + plan.standing_stock / problem.base_demand).tolist()
    # Discrete demand takes a whole unit at time 0, so one must be finished by then.
    early = [own[0] + (0.0 if problem.continuous else unit_times(problem)[0])] + [0.0] * len(
        own[1:]
    )
    head_starts = (plan.finished_lots[network.parent] * slowness(problem)).tolist()
    for (part, parent), head_start in zip(network.links, head_starts, strict=True):
        early[part] = max(early[part], early[parent] + own[part] + head_start)
    return 0.0 - np.array(early)


def schedule(plan: ResultData | Plan, horizon: float) -> pd.DataFrame:
    """Every lot that starts before `horizon` periods, in order of starting.

    `end` is when its last unit is made, and `arrival` is `end` plus the item's lead time.
    """
    check_horizon(horizon)
    plan = plan_of(plan)
    problem, network = plan.problem, plan.problem.network
    first, interval = first_starts(plan), plan.finished_lots / problem.base_demand
    counts = np.ceil((horizon - first) / interval * (1 - 1e-12))
    if counts.sum() > _MOST_LOTS:
        raise InputError(
            f"That horizon holds {counts.sum():,.0f} lots, and the limit is {_MOST_LOTS:,}. "
            "Give a shorter one."
        )
    item = np.repeat(np.arange(network.size), counts.astype(int))
    number = np.concatenate([np.arange(count) for count in counts.astype(int)])
    start = first[item] + number * plan.finished_lots[item] / problem.base_demand
    end = start + (plan.finished_lots * unit_times(problem))[item]
    lots = plan.lots
    frame = pd.DataFrame(
        {
            "item": np.array(network.names, dtype=object)[item],
            "lot_number": number + 1,
            "lot_size": np.array([lots[name] for name in network.names])[item],
            "start": start,
            "end": end,
            "arrival": end + problem.column("lead_time")[item],
        }
    )
    parts_first = np.lexsort((-item, np.round(start / interval.min(), 9)))
    return frame.iloc[parts_first].reset_index(drop=True)
