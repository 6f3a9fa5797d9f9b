"""Order rules as an ERP system stores them, and the facts about each item that rules must keep."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import batch_sizes, family_setup_costs, holding_costs, setup_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.core.periods import DAYS
from lotsize_mip.core.prices import bracket, price_list
from lotsize_mip.plans.mrp import current_rules

# Where the period is unknown there are no days. A day is then taken to be this many periods, which
# is so short that time is in effect continuous.
_INSTANT = 1e-9
# With no days, lot for lot is written as a supply for this share of the shortest fixed lot's time.
SHARE_FOR_LOT_FOR_LOT = 0.01
_SAME_VALUE = 1e-6  # A value that was typed into the ERP may have lost its last digits.


class Rules(NamedTuple):
    """How much each item orders when it is short.

    Attributes:
        lot: The item's fixed lot, or 0 if it is on days of supply.
        cover: The days of supply, as a time in periods, or 0 for an item with a fixed lot. One day
            is lot for lot, and k - 1/2 of the parent's intervals are k lots of the parent.
        minimum: The least order of an item on days of supply.
    """

    lot: Floats
    cover: Floats
    minimum: Floats

    @classmethod
    def fixed(cls, lots: Floats) -> Rules:
        """The rules that give every item a fixed lot."""
        return cls(lots, np.zeros(len(lots)), np.zeros(len(lots)))

    def of(self, items: slice) -> Rules:
        return Rules(*(field[items] for field in self))

    def mixed_with(self, other: Rules, takes_other: Mask) -> Rules:
        """These rules, but with the other rules for the items in `takes_other`."""
        return Rules(*np.where(takes_other, other, self))

    def differ_from(self, other: Rules) -> Mask:
        """The items whose rules differ in any field."""
        is_same = np.abs(np.subtract(self, other)) <= _SAME_VALUE * np.array(other)
        return np.asarray(~is_same.all(axis=0))


class ItemFacts:
    """The problem's figures as arrays, in each item's own units.

    Attributes:
        day: One day, in periods.
        usage: All that is used of the item in a period, by its parents and its own customers.
        sales: The part of `usage` that its own customers buy.
        is_sold_without_rule: Whether the item is sold, and the input does not say how it is
            ordered today.
        may_be_lot_for_lot: Whether lot for lot is open to the item. For an item that is sold, lot
            for lot means an order every day, so the problem must say how long a period is.
        has_production_rates: Whether any item has a `production_rate`. The formulas then do not
            apply, because an MRP system books a whole run at once.
        quantity: For each link of the bill, the units of the part in one unit of the parent.
        holding: The cost of holding one unit for a period, at its list price.
        batch: The most that one setup makes. It is infinite for an item with no `max_lot`.
        max_lot: The largest fixed lot. On a calendar there is none, since a lot may take batches.
        shelf_life: The item's `max_interval`, or infinity.
    """

    def __init__(self, problem: ProblemData) -> None:
        """Convert the problem's figures from finished units to each item's own."""
        network = problem.network
        self.problem, self.network = problem, network
        self.day = 1 / DAYS[problem.period] if problem.period else _INSTANT
        self.usage = network.usage * problem.base_demand
        self.sales = self.usage * network.sold_share
        self.is_sold = network.sold_share > 0
        has_rule = problem.column("current_lot") + problem.column("current_interval") > 0
        self.is_sold_without_rule = self.is_sold & ~has_rule
        self.may_be_lot_for_lot = ~self.is_sold | bool(problem.period)
        self.has_production_rates = bool(problem.column("production_rate").any())
        self.quantity = network.share * self.usage[network.part] / self.usage[network.parent]
        self.setup_cost = setup_costs(problem)
        self.family_setup_cost = family_setup_costs(problem)
        self.holding = holding_costs(problem)[0] / network.usage
        self.prices = price_list(problem)
        self.min_lot = problem.column("min_lot")
        self.pack = problem.column("lot_multiple")
        batch = batch_sizes(problem)
        self.batch = np.where(batch > 0, batch, math.inf)
        self.max_lot = np.where(problem.on_calendar, math.inf, self.batch)
        self.shelf_life = problem.column("max_interval", math.inf)

    def setups_in(self, items: Ints, sizes: Floats) -> Floats:
        """How many batches, and so how many setups, orders of each average size take."""
        batch, pack = self.batch[items], self.pack[items]
        if np.isinf(batch).all():
            return np.ones(sizes.shape)
        full = np.floor(sizes / batch * (1 - TOLERANCE))
        rest = sizes - full * np.where(full > 0, batch, 0.0)
        # Where the rest is a third of a pack, only every third order needs a batch for it.
        is_part_pack = (full > 0) & (rest < pack) & (pack <= batch)
        return np.asarray(full + np.where(is_part_pack, rest / np.maximum(pack, rest), 1.0))

    def in_packs(self, items: Ints | slice, sizes: Floats) -> Floats:
        """Each size rounded up to whole packs, where the item has a pack."""
        pack = self.pack[items]
        packs = np.ceil(sizes / np.where(pack > 0, pack, 1.0) * (1 - TOLERANCE))
        return np.where(pack > 0, pack * packs, sizes)

    def price_of(self, items: Ints, sizes: Floats) -> Floats:
        """The price per unit in an order of each size. It is 0 for an item with no price breaks."""
        items, sizes = np.broadcast_arrays(items, sizes)
        paid = np.zeros(sizes.shape)
        if self.prices:
            has_breaks = self.prices.list_price[items] > 0
            paid[has_breaks] = self.prices.paid(
                items[has_breaks], sizes[has_breaks] * (1 + TOLERANCE)
            )
        return paid

    def whole_lots(self, items: Ints, lots: Floats, most: Floats) -> Floats:
        """The fixed lots nearest to `lots` that are whole packs, or else whole units.

        No lot is below the item's `min_lot`, and none is above `most` unless the `min_lot` or one
        pack is. With packs of 12, a `min_lot` of 30 and a `most` of 70, a lot is 36, 48 or 60.
        """
        unit = self.unit[items]
        fewest = np.ceil(self.min_lot[items] / unit * (1 - TOLERANCE)).clip(min=1)
        count = np.minimum(np.rint(lots / unit), np.floor(most / unit * (1 + TOLERANCE)))
        return np.asarray(unit * np.maximum(count, fewest))

    @cached_property
    def unit(self) -> Floats:
        """What a fixed lot is a multiple of. That is a pack, or else one unit.

        Where no whole number lies between the item's `min_lot` and its batch, it is the batch.
        """
        has_whole_lot = np.ceil(self.min_lot * (1 - TOLERANCE)).clip(min=1) <= self.batch
        return np.select([self.pack > 0, has_whole_lot], [self.pack, 1.0], self.batch)

    def shortest_interval(self, lots: Floats) -> float:
        """How long the quickest of these fixed lots lasts, and at most one period."""
        return float((lots / self.usage).min(where=lots > 0, initial=1.0))

    def following(self, items: Ints, lots_covered: Floats, draw_interval: Floats) -> Rules:
        """The rules by which each item orders for this many of its parents' orders at a time.

        One lot is lot for lot. For more, the days of supply end midway between two of the parents'
        orders, so an order that comes a little early or late changes nothing. If the parent orders
        every 20 days, 2 lots are 30 days of supply. If the average order reaches an all-units price
        break, that break becomes the minimum, so that a smaller order keeps the discount too.
        """
        cover = self.in_whole_days((lots_covered - 0.5) * draw_interval)
        cover = np.where(lots_covered > 1, cover, self.day)
        minimum = self.min_lot[items]
        if self.prices and self.problem.discount == "all-units":
            sizes = lots_covered * draw_interval * self.usage[items] * (1 + TOLERANCE)
            reached = self.prices.start[items, bracket(self.prices.start[items], sizes)]
            # No ERP system takes a minimum that is above the maximum.
            minimum = np.maximum(minimum, np.where(reached <= self.batch[items], reached, 0.0))
        return Rules(np.zeros(len(items)), cover, minimum)

    def in_whole_days(self, times: Floats) -> Floats:
        """Each time as the nearest whole number of days, and at least one day."""
        return np.asarray(self.day * np.rint(times / self.day).clip(min=1))


def todays_rules(facts: ItemFacts) -> Rules:
    """The rules that `current_lot` and `current_interval` give.

    A part with neither is on lot for lot. A finished item with neither is an `InputError`.
    """
    problem = facts.problem
    in_finished_units = np.array(
        [(rule.lot, rule.cover, rule.minimum) for rule in current_rules(problem)]
    )
    lot, cover, minimum = in_finished_units.T
    cover = np.where(lot > 0, 0.0, facts.in_whole_days(cover / problem.base_demand))
    lot, minimum = lot * facts.network.usage, minimum * facts.network.usage
    if not problem.period:  # Read back the very short supply that stands for lot for lot.
        is_short = cover <= 2 * SHARE_FOR_LOT_FOR_LOT * facts.shortest_interval(lot)
        cover[is_short & (lot == 0) & ~facts.is_sold] = facts.day
    return Rules(lot, cover, minimum)
