"""Fill rates: each is in range, and each has the spread of demand that safety stock needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault
from lotsize_mip.core.items import HIGHEST_FILL_RATE, LOWEST_FILL_RATE


def as_fill_rate(value: object) -> float | None:
    """The fraction that a figure stands for: both 0.97 and 97 give 0.97. None if out of range."""
    if isinstance(value, bool) or not isinstance(value, float | Real):
        return None
    fraction = round(float(value) / 100, 12) if float(value) > 1 else float(value)
    return fraction if LOWEST_FILL_RATE <= fraction <= HIGHEST_FILL_RATE else None


def with_fill_rates_as_fractions(problem: ProblemData) -> ProblemData:
    """Turn each fill rate that is given in percent into a fraction. Faulty ones stay as given."""
    given = [problem.fill_rate, *(item.fill_rate for item in problem.items)]
    overall, *own = meant = [as_fill_rate(rate) or rate for rate in given]
    if meant == given:
        return problem
    items = [replace(item, fill_rate=rate) for item, rate in zip(problem.items, own, strict=True)]
    return problem.replace(items=items, fill_rate=overall)


def fill_rate_faults(problem: ProblemData) -> Iterator[Fault]:
    remedy = f"Give a share of demand from {LOWEST_FILL_RATE} to {HIGHEST_FILL_RATE}"
    given = [(None, problem.fill_rate), *((item.name, item.fill_rate) for item in problem.items)]
    for name, rate in given:
        if rate is not None and as_fill_rate(rate) is None:
            subject = "fill_rate" if name else "The fill rate"
            shown = f"{rate:g}" if isinstance(rate, float) else repr(rate)
            why = " No stock can fill all of a demand that varies." if rate in (1, 100) else ""
            yield Fault(f"{subject} is {shown}. {remedy}, such as 0.97 or 97%.{why}", name)


def missing_spreads(problem: ProblemData) -> Iterator[Fault]:
    for name in problem.fill_rates:
        if problem[name].demand_sd is None:
            yield Fault(
                "has a fill rate, but nothing says how much its demand varies. Give it a demand_sd "
                "(0 if its demand is steady), or give its past sales by date.",
                name,
            )


def lacks_lead_times(problem: ProblemData) -> bool:
    """Whether safety stock is asked for, although no item has a lead time for it to cover."""
    return bool(problem.fill_rates) and not any(item.lead_time for item in problem.items)
