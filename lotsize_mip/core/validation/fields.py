"""Each figure, name and option, taken alone."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from numbers import Real

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, quoted, some
from lotsize_mip.core.items import (
    ECHELON_FIELDS,
    HOLDING_FIELDS,
    NUMBER_FIELDS,
    POSITIVE_FIELDS,
    TEXT_FIELDS,
    VALUE_FIELDS,
    Item,
)
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.periods import DAYS, Calendar

_LARGEST, _SMALLEST = 1e18, 1e-18  # Squares and products of these stay well inside a float.


def number_fault(
    name: str, value: object, *, positive: bool = False, signed: bool = False
) -> str | None:
    """What is wrong with a figure, with the remedy; or None if nothing is.

    A figure must be 0 or more. With `positive` it must be above 0, and with `signed` it may be
    negative.
    """
    wanted = "a number" + (" above 0" if positive else "" if signed else " of 0 or more")
    if value is None:
        return f"{name} is missing. Give {wanted}."
    if isinstance(value, bool) or not isinstance(value, float | Real):
        return f"{name} is {value!r}. Give {wanted}."
    number = float(value)
    if not math.isfinite(number) or (number < 0 and not signed) or (number == 0 and positive):
        return f"{name} is {number:g}. Give {wanted}."
    if number and not _SMALLEST <= abs(number) <= _LARGEST:
        return f"{name} is {number:g}. Use units that keep it within 1e-18 to 1e18."
    return None


def is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def item_faults(problem: ProblemData) -> Iterator[Fault]:
    """The faults in the items' own fields, and in their names."""
    holding = problem.given_holding_fields
    if len(holding) != 1:
        found = f", not {' and '.join(holding)}" if holding else ""
        yield Fault(f"Give exactly one of {', '.join(HOLDING_FIELDS)} for every item{found}.")
    required = {"setup_cost", *(holding if len(holding) == 1 else ())}
    for item in problem.items:
        if not is_name(item.name):
            yield Fault(f"An item is named {item.name!r}. Give each a name, as text.")
        yield from (Fault(text, item.name) for text in _field_faults(item, required))
    for name, count in Counter(item.name for item in problem.items).items():
        if count > 1:
            yield Fault("is listed twice. Give it once, with a link for each parent.", name)


def _field_faults(item: Item, required: set[str]) -> Iterator[str]:
    """What is wrong with each of an item's fields. The module `service` checks its fill rate."""
    for name in NUMBER_FIELDS:
        value, positive = getattr(item, name), name in POSITIVE_FIELDS
        if name == "fill_rate" or (value is None and name not in required):
            continue
        if text := number_fault(name, value, positive=positive, signed=name in ECHELON_FIELDS):
            yield text + (" Leave it empty for none." if positive else "")
    for name in TEXT_FIELDS:
        if (value := getattr(item, name)) is not None and not is_name(value):
            yield f"{name} is {value!r}. Give a name, as text, or None."
    for resource, *times in item.operations:
        if not is_name(resource):
            yield f"an operation's resource is {resource!r}. Give a name."
        for name, time in zip(("setup_time", "run_time"), times, strict=True):
            if text := number_fault(f"{name} on {resource!r}", time):
                yield text


def option_faults(problem: ProblemData) -> Iterator[Fault]:
    """The faults in the fields of the problem itself."""
    yield from _carrying_rate_faults(problem)
    yield from _limit_faults(problem)
    for flag in ("power_of_two", "continuous", "round_packs", "nested"):
        if not isinstance(getattr(problem, flag), bool):
            yield Fault(f"{flag} is {getattr(problem, flag)!r}. Give true or false.")
    if problem.discount not in ("all-units", "incremental"):
        yield Fault(f"discount is {problem.discount!r}. Use 'all-units' or 'incremental'.")
    yield from _calendar_faults(problem)


def _carrying_rate_faults(problem: ProblemData) -> Iterator[Fault]:
    holding = problem.given_holding_fields
    if len(holding) == 1 and holding[0] in VALUE_FIELDS:
        if text := number_fault("carrying rate", problem.carrying_rate, positive=True):
            yield Fault(f"The {text} {holding[0]} needs it: use --carrying-rate, as in 0.25.")
    elif len(holding) == 1 and problem.carrying_rate is not None:
        yield Fault(
            f"A carrying rate has no effect on {holding[0]}, which is already a cost per period. "
            "Leave it out, or give unit_cost or value_added instead."
        )


def _limit_faults(problem: ProblemData) -> Iterator[Fault]:
    """Each capacity and the space limit must be a number, and must apply to some item."""
    resources = {str(step.resource) for item in problem.items for step in item.routing}
    resources |= {str(family.resource) for family in problem.families if family.resource}
    for name, capacity in problem.capacities.items():
        if name not in resources:
            known = (
                f"The resources are {some(sorted(resources), 20)}"
                if resources
                else "No item has one"
            )
            yield Fault(f"No item has the resource {name!r}. {known}: fix --capacity or the data.")
        if text := number_fault(f"capacity of {name!r}", capacity):
            yield Fault(f"The {text}")
    if problem.space_limit is not None:
        if text := number_fault("space limit", problem.space_limit):
            yield Fault(f"The {text}")
        if all(item.space is None for item in problem.items):
            yield Fault("There is a space limit, but no item has a space. Add the space column.")


def _calendar_faults(problem: ProblemData) -> Iterator[Fault]:
    if problem.period not in (None, *DAYS):
        yield Fault(f"period is {problem.period!r}. Use one of {quoted(DAYS)}.")
        return
    try:
        intervals = np.array(Calendar.parse(problem.calendar, problem.period).intervals)
    except InputError as error:
        yield from error.faults
        return
    if problem.power_of_two and not is_whole(np.log2(intervals / intervals[0]) + 1).all():
        yield Fault(
            "The calendar's steps are not powers of two. Change it, or drop --power-of-two."
        )
