"""What makes a problem sound. Faults are collected, so that one message lists many of them.

completion   fills in what a problem leaves unsaid, before the checks
fields       checks each figure and each option alone
structure    checks the links and the demands
purchasing   checks the families and the price breaks
service      checks the fill rates
economics    checks that a cheapest plan exists, and that the models can cost it exactly
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError
from lotsize_mip.core.validation.completion import with_list_prices, without_unsold
from lotsize_mip.core.validation.economics import (
    holding_faults,
    rate_faults,
    refuse_inexact_rates,
    unbounded_items,
    unlimited_intervals,
    unlimited_lots,
)
from lotsize_mip.core.validation.fields import item_faults, number_fault, option_faults
from lotsize_mip.core.validation.purchasing import family_faults, price_break_faults
from lotsize_mip.core.validation.service import (
    fill_rate_faults,
    missing_spreads,
    with_fill_rates_as_fractions,
)
from lotsize_mip.core.validation.structure import demand_faults, structure_faults, usage_faults

__all__ = ["MAX_ITEMS", "checked", "number_fault", "unbounded_items"]

MAX_ITEMS = 100_000


def checked(problem: ProblemData) -> ProblemData:
    """The problem as it will be planned, or an `InputError` that lists its faults.

    Finished items with a demand of 0 are left out, and an item with price breaks and no cost of
    its own gets its first price.
    """
    if not 0 < len(problem.items) <= MAX_ITEMS:
        raise InputError(
            f"A problem needs 1 to {MAX_ITEMS:,} items, and this has {len(problem.items):,}. "
            "Give the finished items and what goes into them."
        )
    problem = with_list_prices(without_unsold(with_fill_rates_as_fractions(problem)))
    # The checks of each step assume that the earlier steps found no fault.
    steps: tuple[tuple[Callable[[ProblemData], Iterator[Fault]], ...], ...] = (
        (item_faults, option_faults, structure_faults, demand_faults, fill_rate_faults),
        (usage_faults, family_faults, price_break_faults, missing_spreads),
        (holding_faults, rate_faults),
        (unlimited_lots, unlimited_intervals),
    )
    for step in steps:
        if faults := [fault for find in step for fault in find(problem)]:
            raise InputError(faults)
    refuse_inexact_rates(problem)
    return problem
