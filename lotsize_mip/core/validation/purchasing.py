"""Families and price breaks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, some
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.validation.fields import is_name, number_fault


def family_faults(problem: ProblemData) -> Iterator[Fault]:
    """The faults in the families. An item may name a family that is not listed, as a mere label."""
    named = {item.family for item in problem.items}
    faults = []
    for name, count in Counter(family.name for family in problem.families).items():
        if count > 1:
            faults.append(f"The family {name!r} is listed twice. Keep one.")
        if name is None or name not in named:
            faults.append(f"No item is in the family {name!r}. Check its spelling, or remove it.")
    for family in problem.families:
        if family.resource is not None and not is_name(family.resource):
            faults.append(
                f"The family {family.name!r} has the resource {family.resource!r}. Give a name."
            )
        for field, value in (("cost", family.setup_cost), ("time", family.setup_time or 0.0)):
            if text := number_fault(f"setup {field} of the family {family.name!r}", value):
                faults.append(f"The {text}")
    if problem.families and not problem.on_calendar:
        faults.append(
            f"Setups that a family shares ({some(family.name for family in problem.families)}) "
            "are planned on a calendar. Give one, as in --calendar 1w --period year."
        )
    yield from map(Fault, faults)
    for family, centre in zip(
        problem.families, () if faults else family_resources(problem), strict=False
    ):
        if family.setup_time and centre is None:
            yield Fault(
                f"The family {family.name!r} has a setup time, but its members have no one work "
                "centre in common. Give the family a resource."
            )


def price_break_faults(problem: ProblemData) -> Iterator[Fault]:
    """Price breaks must be sound numbers, on a bought item, with prices that never rise."""
    for item, is_bought in zip(problem.ordered_items, problem.network.is_bought, strict=True):
        if not item.price_breaks:
            continue
        texts = [
            number_fault(f"a price break's {name}", value, positive=name == "unit_cost")
            for row in item.price_breaks
            for name, value in zip(("from_quantity", "unit_cost"), row, strict=True)
        ]
        if not is_bought:
            texts.append("has price breaks and parts. Breaks are for bought items: remove them.")
        if item.production_rate:
            texts.append("has price breaks and a production_rate. Leave the rate empty.")
        value = item.unit_cost if item.value_added is None else item.value_added
        for text in (
            filter(None, texts) if any(texts) else _bracket_faults(item.price_breaks, value)
        ):
            yield Fault(text, item.name)


def _bracket_faults(breaks: Sequence[tuple[float, float]], value: float | None) -> Iterator[str]:
    """The faults in one item's sequence of prices. `value` is its price below the first break."""
    rows = sorted(set(breaks))
    if rows[0][0] > 0:
        if not value:
            yield (
                f"its price breaks start at {rows[0][0]:g}, and nothing gives the price below "
                "that. Add a break from 0, or give it a unit_cost."
            )
            return
        rows.insert(0, (0.0, value))
    for (start, price), (next_start, next_price) in pairwise(rows):
        if start == next_start:
            yield (
                f"its price breaks overlap: {price:g} and {next_price:g} both start at {start:g}. "
                "Keep one."
            )
        elif next_price > price:
            yield (
                f"its price rises from {price:g} to {next_price:g} at {next_start:g} units. "
                "Check the prices, or give it a max_lot instead."
            )
