"""Why limits on single items leave no plan, in a planner's words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, Limit


def item_cause(problem: ProblemData, conflict: Sequence[Limit]) -> str:
    """A sentence on the rule that the limits run into, which they do not name themselves."""
    network, finished = problem.network, problem.finished_item
    caps = [limit for limit in conflict if limit.upper < math.inf]
    if not caps or any(limit.kind not in ITEM_LIMIT_KINDS for limit in conflict):
        return ""
    if problem.power_of_two and implied_domain(problem.replace(power_of_two=False), conflict):
        return "Every multiple must also be a power of two."
    cap = min(caps, key=lambda limit: limit.upper / limit.weights[0] / _usage(problem, limit))
    at, most = int(cap.columns[0]), cap.upper / float(cap.weights[0])
    others = implied_domain(problem, [limit for limit in conflict if limit is not cap])
    if others is None:
        return ""
    name, usage = network.names[at], _usage(problem, cap)
    least, item = float(others.low[at]) * usage, problem[name]
    each = f"the {usage:g} that each {finished!r} takes" if at else "a whole unit"
    ends = f"the least lot of {name!r} is {least:,.10g}, and {cap.kind} allows {most:,.10g}"
    if len({limit.name for limit in conflict}) > 1:
        return f"Each part's lot must cover a whole number of its parent's lots, so {ends}."
    if any(limit.step for limit in conflict):
        also = f" and a multiple of {each}" if at and not problem.continuous else ""
        return f"A lot must be whole packs of {item.lot_multiple:g}{also}, so {ends}."
    if problem.continuous or (problem.round_packs and item.lot_multiple and most < least):
        rounded = problem.round_packs and item.lot_multiple
        return f"In whole packs of {item.lot_multiple:g}, {ends}." if rounded else ""
    if item.min_lot == most:
        return f"{most:g} is not a multiple of {each}."
    return f"A lot must be a multiple of {each}, so {ends}."


def _usage(problem: ProblemData, limit: Limit) -> float:
    return float(problem.network.usage[limit.columns[0]])
