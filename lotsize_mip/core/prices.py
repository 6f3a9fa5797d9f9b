"""Price breaks: what an order pays on average per unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.items import VALUE_FIELDS
from lotsize_mip.core.network import Floats, Ints, Mask

_ROUNDING = 1e-12  # A lot that misses a break by no more than this fraction reaches it.


def reaches(quantities: Floats, starts: Floats) -> Mask:
    """Whether each quantity reaches its price break, allowing for rounding error."""
    return np.asarray(starts * (1 - _ROUNDING) <= quantities)


def bracket(starts: Floats, quantities: Floats) -> Ints:
    """For each quantity, the index of the last of its row of ascending `starts` that it reaches."""
    return np.asarray(reaches(quantities[..., None], starts).sum(axis=-1) - 1)


@dataclass(frozen=True, eq=False)
class PriceList:
    """An order of q units in bracket k of item n costs fixed[n, k] + price[n, k] q.

    Quantities are in the item's own units. An item with no breaks has one bracket with a price of
    0, since its purchases cost the same under every plan.

    A *bracket* is the range of order sizes from one price break to the next.
    """

    start: Floats  # where each bracket starts: 0 for the first, and infinity past an item's last
    price: Floats
    fixed: Floats  # with incremental discounts, the extra cost of the units in earlier brackets
    list_price: Floats  # per item: the price that its holding cost was given for
    holding_rate: Floats  # per item: holding cost per period and unit of price

    @property
    def lowest(self) -> Floats:
        """Per item, the price of its last bracket."""
        return np.asarray(np.where(np.isfinite(self.start), self.price, np.inf).min(axis=1))

    def paid(self, items: Ints, quantities: Floats) -> Floats:
        """The average price in orders of these sizes."""
        at = bracket(self.start[items], quantities)
        return np.asarray(self.price[items, at] + self.fixed[items, at] / quantities)


def price_list(problem: ProblemData) -> PriceList | None:
    """Every item's price brackets as arrays, or None if no item has price breaks.

    With incremental discounts, a price of 5 that falls to 4 from 100 units gives the second bracket
    a fixed part of 100, since the first 100 units each cost 1 more.
    """
    items = problem.ordered_items
    if not (most := max(len(item.price_breaks) for item in items)):
        return None
    start = np.full((len(items), most + 1), np.inf)
    start[:, 0] = 0.0
    price, fixed = np.zeros(start.shape), np.zeros(start.shape)
    list_price, holding_rate = np.zeros(len(items)), np.zeros(len(items))
    for at, item in enumerate(items):
        if not item.price_breaks:
            continue
        given, prices = getattr(item, problem.holding_field), dict(sorted(item.price_breaks))
        if problem.holding_field in VALUE_FIELDS:
            list_price[at], holding_rate[at] = given, problem.carrying_rate
        else:
            list_price[at], holding_rate[at] = prices[0], given / prices[0]
        if item.lot_multiple and problem.rounds_packs and problem.discount == "all-units":
            # A run is rounded down or up to whole packs, and must reach a break either way. So each
            # break moves up to a whole number of packs.
            pack = item.lot_multiple
            prices = {math.ceil(q / pack * (1 - _ROUNDING)) * pack: p for q, p in prices.items()}
        prices = {0: list_price[at]} | prices
        own = slice(0, len(prices))
        start[at, own], price[at, own] = list(prices), list(prices.values())
        if problem.discount == "incremental":
            fixed[at, 1 : own.stop] = np.cumsum(start[at, own][1:] * -np.diff(price[at, own]))
    return PriceList(start, price, fixed, list_price, holding_rate)
