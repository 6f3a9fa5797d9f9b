"""Cost lots or intervals that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, UnsupportedError
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import duration_text, parse_duration
from lotsize_mip.core.validation import number_fault
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.mrp import current_rules, mrp_plan, rules_for
from lotsize_mip.plans.plan import Plan


def evaluate(
    problem: ProblemData,
    lots: Mapping[str, float] | None = None,
    *,
    intervals: Mapping[str, float | str] | None = None,
    mrp: bool = False,
) -> Plan:
    """Cost a plan, by default today's: the `current_lot` and `current_interval` columns.

    Runs are evenly spaced, and lots that do not nest are costed by the paper's Proposition 2. On a
    calendar each interval must divide the longer ones. Raises `UnsupportedError` where no formula
    here is exact.

    Args:
        problem: What the lots are for.
        lots: By item, in its own units.
        intervals: Instead of lots: by item, in periods or with a unit, as in "2w".
        mrp: Order each lot when stock would run out, as an MRP system does. Any lots will do,
            and a part that has none follows its parents' runs. `intervals` then stand for fixed
            lots that last that long, and a `current_interval` for days of supply.

    Returns:
        The plan, with its costs and the limits that it breaks.

    Example:
        >>> import lotsize_mip as ls
        >>> gear = ls.Item("gear", 50, holding_cost=2, max_lot=150)
        >>> problem = ls.Problem([gear], [], 800, continuous=True)
        >>> plan = ls.evaluate(problem, {"gear": 200})
        >>> plan.total_cost, plan.violations
        (400.0, ["max_lot 'gear'"])
    """
    if lots is not None and intervals is not None:
        raise InputError("Give lots or intervals, not both.")
    usage = problem.network.usage
    if intervals is not None:
        periods = _in_periods(problem, intervals)
        finished = _by_position(problem, "its interval", periods, mrp) * problem.base_demand
    elif lots is not None:
        finished = _by_position(problem, "its lot", dict(lots), mrp) / usage
    elif mrp:
        return mrp_plan(problem, current_rules(problem))
    else:
        finished = _by_position(problem, "current_lot", _current_lots(problem), mrp) / usage
    if mrp:
        return mrp_plan(problem, rules_for(problem, finished))
    if problem.on_calendar:
        return CalendarPlan(problem, _dividing(problem, finished))
    plan = ConstantPlan(problem, finished)
    _ = plan.total_cost  # refuse now, not on first use
    return plan


def _current_lots(problem: ProblemData) -> dict[str, float | None]:
    """Today's lots by item. A `current_interval` stands for the lot that lasts that long."""
    lots, usage = {}, problem.usage
    for item in problem.items:
        lots[item.name] = item.current_lot
        if item.current_interval:
            lots[item.name] = item.current_interval * problem.base_demand * usage[item.name]
    return lots


def _in_periods(problem: ProblemData, intervals: Mapping[str, float | str]) -> dict[str, float]:
    periods = {}
    for name, given in dict(intervals).items():
        try:
            periods[name] = (
                parse_duration(given, problem.period) if isinstance(given, str) else given
            )
        except InputError as error:
            raise InputError([Fault(str(error), name)]) from None
    return periods


def _by_position(
    problem: ProblemData, field: str, given: Mapping[str, float | None], may_lack: bool
) -> Floats:
    """The given values in the network's order. With `may_lack`, a missing one becomes NaN."""
    faults = [
        Fault("is not an item of the problem. Check its spelling.", name)
        for name in given
        if name not in problem.network.index
    ]
    for item in problem.items:
        value = given.get(item.name)
        if value is None and may_lack:
            continue
        if text := number_fault(field, value, positive=True):
            faults.append(Fault(text, item.name))
    if faults:
        raise InputError(faults)
    return np.array([given.get(name) for name in problem.network.names], dtype=float)


def _dividing(problem: ProblemData, lots: Floats) -> Floats:
    """The lots as exact multiples of each other. Refuses lots that fit no calendar."""
    distinct, first, rung = np.unique(lots, return_index=True, return_inverse=True)
    ratios = distinct[1:] / distinct[:-1]
    for pair, divides in zip(pairwise(first), is_whole(ratios), strict=True):
        if not divides:
            short, long = (
                f"{problem.network.names[at]!r} every "
                + duration_text(lots[at] / problem.base_demand, problem.period)
                for at in pair
            )
            raise UnsupportedError(
                f"These runs fit no calendar: {short} does not divide {long}. Give intervals "
                "that do, or evaluate them with mrp=True."
            )
    return np.asarray(distinct[0] * np.cumprod([1.0, *np.rint(ratios)])[rung])
