"""Say in words why some limits on single items conflict.

A min_lot of 50 and a max_lot of 50 do not conflict by themselves. They do if each finished unit
takes 3 of the item, and the message should say so.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, Limit


def item_cause(problem: ProblemData, conflict: Sequence[Limit]) -> str:
    """A sentence on why these limits conflict, or "" if there is no simple reason.

    A *cap* is a max_lot or a max_interval. The sentence compares the conflict's tightest cap with
    the least lot that its other limits allow.
    """
    caps = [limit for limit in conflict if limit.upper < math.inf]
    if not caps or any(limit.kind not in ITEM_LIMIT_KINDS for limit in conflict):
        return ""
    if problem.power_of_two and implied_domain(problem.replace(power_of_two=False), conflict):
        return "Every multiple must also be a power of two."
    cap = min(caps, key=lambda limit: limit.upper / limit.weights[0] / _usage(problem, limit))
    without_cap = implied_domain(problem, [limit for limit in conflict if limit is not cap])
    if without_cap is None:
        return ""
    least = float(without_cap.low[cap.columns[0]]) * _usage(problem, cap)
    return _why_above_cap(problem, conflict, cap, least)


def _why_above_cap(
    problem: ProblemData, conflict: Sequence[Limit], cap: Limit, least: float
) -> str:
    """Say what forces the capped item's lot up to `least`, which is in the item's own units."""
    position, most = int(cap.columns[0]), cap.upper / float(cap.weights[0])
    item, is_part = problem[problem.network.names[position]], position > 0
    if cap.kind == "max_interval" and 1 <= round(most, 2) < least:
        most = round(most, 2)  # This lot was worked out from a time, so it has many digits.
    clash = f"the least lot of {item.name!r} is {least:,.10g}, and {cap.kind} allows {most:,.10g}"
    unit = "a whole unit"
    if is_part:
        unit = f"the {_usage(problem, cap):g} that each {problem.finished_item!r} takes"

    if len({limit.name for limit in conflict}) > 1:
        return f"Each part's lot must cover a whole number of its parent's lots, so {clash}."
    if any(limit.step for limit in conflict):
        also = f" and a multiple of {unit}" if is_part and not problem.continuous else ""
        return f"A lot must be whole packs of {item.lot_multiple:g}{also}, so {clash}."
    if problem.round_packs and item.lot_multiple and (problem.continuous or most < least):
        return f"In whole packs of {item.lot_multiple:g}, {clash}."
    if problem.continuous:
        return ""
    if item.min_lot == most:
        return f"{most:g} is not a multiple of {unit}."
    return f"A lot must be a multiple of {unit}, so {clash}."


def _usage(problem: ProblemData, limit: Limit) -> float:
    """The units of the limit's item in one finished unit."""
    return float(problem.network.usage[limit.columns[0]])
