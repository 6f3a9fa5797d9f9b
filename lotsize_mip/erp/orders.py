"""How often each item is drawn and ordered under a set of rules, in the long run.

An item's draws are its parents' orders, so the work goes down the bill one level at a time. It
goes peg by peg, so that orders which one product causes on one day count as one day's order.

One formula serves every rule. If an item's orders are at least of size m, and a peg draws f units
in a period on r days, then that peg causes min(r, f / m) orders. For example, a peg draws 100
units on each of 12 days a year. Lot for lot, it causes 12 orders; with lots of 300, it causes 4.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.erp.coinciding import PegDays, intensity, rate_of_any, union_within_products
from lotsize_mip.erp.pegging import Level, Pegging
from lotsize_mip.erp.rules import ItemFacts, Rules

# A part can count its parent's lots by days of supply only if those lots are this far apart.
FEWEST_DAYS_APART = 4
_CLEAR_OF_AN_ORDER = 0.25  # Days of supply must end this share of an interval from any order.
_TINY = 1e-100  # This stands for a least order of 0, so that it can be divided by.


class Draws(NamedTuple):
    """What the parents' orders draw from each item of one level.

    Attributes:
        rate: On how many days in a period the item is drawn.
        is_even: Whether the draws are all of one size, and about evenly spaced.
        by_peg: On which days each of the level's pegs draws.
    """

    rate: Floats
    is_even: Mask
    by_peg: PegDays


class Orders:
    """The orders of the whole plant.

    Args:
        facts: The items' figures.
        pegging: The plant's pegs.
        choose: Gives the rules of one level's items. It is shown their draws, so a search can
            choose the rules on the way down.
        today: Today's rules, if the new rules start from the stock that those leave.

    Attributes:
        rules: The rules that `choose` gave.
        draw_rate: On how many days in a period each item is drawn.
        largest_draw: The most that one peg draws at a time.
        rate: On how many days in a period each item is ordered.
        lots_covered: How many draws one order covers. It is 1 for lot for lot and k for k lots of
            the parent. It is 0 for a fixed lot, and for a rule that depends on timing.
        depends_on_timing: Whether the item's rule is none of the three that have a formula.
        minimum_stock: For an item on lot for lot, the average stock that its minimum leaves over.
        is_disturbed: Whether the item's rule, or a rule above it in the bill, is not today's.
        peg_orders: For each peg, the part of its item's `rate` that it causes.
    """

    def __init__(
        self,
        facts: ItemFacts,
        pegging: Pegging,
        choose: Callable[[slice, Draws], Rules],
        today: Rules | None = None,
    ) -> None:
        """Go down the bill, and fill in each level's draws, rules and orders."""
        size, peg_count = facts.network.size, len(pegging.item)
        self._facts, self._pegging = facts, pegging
        self.rules = Rules(*np.zeros((3, size)))
        self.draw_rate, self.largest_draw, self.rate = np.zeros((3, size))
        self.lots_covered, self.minimum_stock = np.zeros((2, size))
        self.depends_on_timing, self.is_disturbed = np.zeros((2, size), dtype=bool)
        self.peg_orders = np.zeros(peg_count)
        # The levels below need these four of the levels above.
        self._order_days = PegDays(*np.zeros((2, peg_count)))
        self._peg_intensity = np.zeros(size)  # This is the sum over an item's pegs.
        self._product_rate = np.zeros(size)  # A sold item orders this often for its own customers.
        self._orders_evenly = np.zeros(size, dtype=bool)

        for level in pegging.levels:
            draws = self._draws_on(level)
            rules = choose(level.items, draws)
            for field, values in zip(self.rules, rules, strict=True):
                field[level.items] = values
            is_changed = True if today is None else rules.differ_from(today.of(level.items))
            self.is_disturbed[level.items] |= is_changed
            least = self._classify(level.items, draws)
            self._count_orders(level, draws, least)
            self._pass_on(level, draws, least)

    @cached_property
    def lasts(self) -> Floats:
        """How long each item's order lasts, at the average demand.

        On lot for lot an order is used at once, so only what a minimum or a pack adds can last.
        """
        facts, rules = self._facts, self.rules
        least = facts.in_packs(slice(None), np.maximum(rules.minimum, facts.pack))
        lot_for_lot = least * ((self.minimum_stock > 0) | (facts.pack > 0))
        kinds = [rules.lot > 0, self.lots_covered == 1]
        return np.select(kinds, [rules.lot, lot_for_lot], facts.usage / self.rate) / facts.usage

    @property
    def outlasts_shelf_life(self) -> Mask:
        """The items whose order lasts longer than their `max_interval`."""
        return self.lasts > self._facts.shelf_life * (1 + 1e-6)

    def family_setups(self) -> Floats:
        """For each family, on how many days in a period any of its members is ordered."""
        pegging, family_of = self._pegging, self._facts.problem.family_index
        count, pegs = len(self._facts.problem.families), pegging.family_pegs
        if not len(pegs):
            return np.zeros(count)
        examples, members = pegs[pegging.first_of_family_day], np.flatnonzero(family_of >= 0)
        days = self._union_of_pegs(pegs, pegging.family_day, examples)
        day_family = family_of[pegging.item[examples]]
        return self._union_of_items(members, family_of[members], days.rate, day_family, count)

    def _draws_on(self, level: Level) -> Draws:
        """Work out a level's draws from its parents' orders."""
        facts, pegging, network = self._facts, self._pegging, self._facts.network
        items, pegs = level.items, np.arange(level.pegs.start, level.pegs.stop)
        count, peg_item = items.stop - items.start, pegging.item[pegs] - items.start
        part, parent = network.part[level.links] - items.start, network.parent[level.links]

        by_peg = self._union_of_pegs(level.parent_peg, level.part_peg, pegs)
        rate = self._union_of_items(parent, part, by_peg.rate, peg_item, count)
        # An item's own customers draw on it every day.
        by_peg.rate[pegging.product[pegs] == pegging.item[pegs]] = 1 / facts.day
        rate[facts.is_sold[items]] = 1 / facts.day
        self.draw_rate[items] = rate
        np.maximum.at(self.largest_draw, pegging.item[pegs], pegging.flow[pegs] / by_peg.rate)
        self.is_disturbed[items] = np.bincount(part, self.is_disturbed[parent], count) > 0

        # Several parents make even draws only if they all order on the very same days.
        in_step = self._orders_evenly[parent] & (self.rate[parent] >= rate[part] * (1 - 1e-6))
        is_even = (np.bincount(part, ~in_step, count) == 0) & ~facts.is_sold[items]
        is_even &= (network.parent_count[items] == 1) | (np.bincount(peg_item) == 1)
        return Draws(rate, is_even, by_peg)

    def _classify(self, items: slice, draws: Draws) -> Floats:
        """Tell which of the three rules each item has, and give the least that it orders.

        With draws every 20 days, 30 days of supply are 2 lots of the parent. But 40 days end just
        on a draw, and so depend on timing.
        """
        facts, rules = self._facts, self.rules.of(items)
        draw, pack = facts.usage[items] / draws.rate, facts.pack[items]
        is_fixed = rules.lot > 0
        is_one_day = rules.cover <= facts.day * (1 + 1e-6)
        is_lot_for_lot = ~is_fixed & is_one_day & facts.may_be_lot_for_lot[items]

        intervals = rules.cover * draws.rate
        lots = np.ceil(intervals)
        is_clear = lots - intervals >= _CLEAR_OF_AN_ORDER
        is_clear &= (lots == 1) | (lots - intervals <= 1 - _CLEAR_OF_AN_ORDER)
        is_unraised = (rules.minimum <= lots * draw * (1 + 1e-6)) & (pack <= draw * (1 + 1e-6))
        counts_lots = ~is_fixed & ~is_lot_for_lot & draws.is_even & is_clear & is_unraised
        self.lots_covered[items] = np.where(counts_lots, lots, is_lot_for_lot)
        self.depends_on_timing[items] = ~(is_fixed | is_lot_for_lot | counts_lots)

        raised = facts.in_packs(items, np.maximum(rules.minimum, pack))
        others = np.maximum(rules.cover * facts.usage[items], raised)
        kinds = [is_fixed, is_lot_for_lot, counts_lots]
        return np.asarray(np.select(kinds, [rules.lot, raised, lots * draw], others).clip(_TINY))

    def _count_orders(self, level: Level, draws: Draws, least: Floats) -> None:
        """Work out on how many days each item of a level is ordered.

        A draw is large if it is at least the item's least order. A large draw brings an order on
        its day. On the other days, the small draws add up until they bring one.
        """
        facts, network, items = self._facts, self._facts.network, level.items
        peg_item, flow = (
            self._pegging.item[level.pegs] - items.start,
            self._pegging.flow[level.pegs],
        )
        is_large = flow >= draws.by_peg.rate * least[peg_item] * (1 - TOLERANCE)
        all_days = np.full(len(least), 1 / facts.day)
        large_rate = rate_of_any(peg_item, draws.by_peg.rate * is_large, all_days)
        large_rate = np.minimum(large_rate, draws.rate)
        small_flow = np.bincount(peg_item, flow * ~is_large) * (1 - large_rate * facts.day)
        by_pegs = np.where(small_flow > 0, large_rate + small_flow / least, draws.rate)

        # A peg may mix one parent's rare, large draws with another's frequent, small ones. So the
        # formula at the top of this file is also applied parent by parent. The lower count holds.
        part, parent = network.part[level.links] - items.start, network.parent[level.links]
        lots_drawn = facts.quantity[level.links] * facts.usage[parent] / least[part]
        by_parents = np.minimum(facts.sales[items], least * draws.rate) / least
        by_parents += np.bincount(part, np.minimum(self.rate[parent], lots_drawn), len(least))
        self.rate[items] = np.minimum.reduce([by_pegs, by_parents, draws.rate])

        # Neither count holds for a minimum, since a large draw then leaves nothing for small ones.
        has_minimum = self.rules.minimum[items] > facts.pack[items]
        has_minimum &= (self.lots_covered[items] == 1) & (by_pegs < draws.rate * (1 - TOLERANCE))
        if len(at := np.flatnonzero(has_minimum)):
            self.rate[items][at], self.minimum_stock[items][at] = _with_minimum(
                least[at], large_rate[at], draws.rate[at] - large_rate[at], small_flow[at]
            )

    def _pass_on(self, level: Level, draws: Draws, least: Floats) -> None:
        """Share a level's orders out among its pegs, from where they reach the parts below."""
        facts, pegging, items, pegs = self._facts, self._pegging, level.items, level.pegs
        item, lot = pegging.item[pegs], self.rules.lot[items]
        in_level = item - items.start
        rate = np.minimum(draws.by_peg.rate, pegging.flow[pegs] / least[in_level])
        self.peg_orders[pegs] = self.rate[item] * rate / np.bincount(in_level, rate)[in_level]
        self._peg_intensity[items] = np.bincount(in_level, intensity(rate * facts.day))
        is_own = pegging.product[pegs] == item
        self._product_rate[item[is_own]] = rate[is_own]

        # Two items that each order on every second draw may pick the same draws or not, so each
        # gets a tag of its own. Today's lots get none: they are taken to have started together,
        # which gives the lower cost of today. The root keeps sums of tags from being equal.
        picks_own_days = (rate < draws.by_peg.rate * (1 - TOLERANCE)) & self.is_disturbed[item]
        self._order_days.rate[pegs] = rate
        self._order_days.tag[pegs] = draws.by_peg.tag + picks_own_days * np.sqrt(np.pi + item)

        # A fixed lot comes singly and about evenly if it outlasts its largest draw, and some days.
        few_days = FEWEST_DAYS_APART * facts.day * facts.usage[items]
        is_even_lot = lot >= np.maximum(self.largest_draw[items], few_days) * (1 - TOLERANCE)
        follows_evenly = draws.is_even & (self.lots_covered[items] > 0)
        self._orders_evenly[items] = is_even_lot | follows_evenly

    def _union_of_pegs(self, pegs: Ints, group: Ints, examples: Ints) -> PegDays:
        """The order days of groups of pegs. `examples` has a peg with each group's product."""
        days = PegDays(self._order_days.rate[pegs], self._order_days.tag[pegs])
        product_rates = self._product_rate[self._pegging.product[examples]]
        return union_within_products(days, group, product_rates)

    def _union_of_items(
        self, items: Ints, group: Ints, joined_rates: Floats, joined_group: Ints, count: int
    ) -> Floats:
        """For each of `count` groups of items, on how many days in a period any of them orders.

        Each of `items` is in a `group`. `joined_rates` is what `_union_of_pegs` gave for the
        items' pegs, and `joined_group` says which group each of those belongs to.

        If the items ordered independently, their intensities would add up. The pegs tell what share
        of that sum is left once orders on the same day count once: the intensity of the joined
        pegs, over that of the separate pegs. For two items in step, that share is one half.
        """
        day, rates = self._facts.day, self.rate[items]
        independent = np.bincount(group, intensity(rates * day), count)
        joined = np.bincount(joined_group, intensity(joined_rates * day), count)
        separate = np.bincount(group, self._peg_intensity[items], count)
        days = -np.expm1(-independent * joined / separate.clip(_TINY)) / day
        np.maximum.at(days, group, rates)  # A group orders at least as often as any of its items.
        return np.asarray(days)


def _with_minimum(
    minimum: Floats, large_rate: Floats, small_rate: Floats, small_flow: Floats
) -> tuple[Floats, Floats]:
    """Estimate the order rate and the stock of items on lot for lot with a minimum.

    A large draw is ordered exactly, and leaves the shelf empty. The next small draw orders the
    minimum, which lasts for n small draws, unless a large draw empties the shelf first. If a share
    p of all draws is small, and they come in random order, the minimum is used up with chance p^n.
    """
    draw, all_draws = small_flow / small_rate, large_rate + small_rate
    large_rate = np.maximum(large_rate, 1e-6 * small_rate)  # The formulas need some large draws.
    p, n = small_rate / (small_rate + large_rate), minimum / draw
    used_up = p**n
    # Between two large draws there is a first order if any small draw comes, and a further order
    # each time that a minimum is used up. That sum is a geometric series.
    has_small_draw = -np.expm1(-small_rate / large_rate)
    rate = large_rate * (1 + has_small_draw / (1 - used_up))
    # After a small draw, the stock is the minimum less that draw and the earlier ones since the
    # last order. Their number is geometric, cut off at n.
    earlier_draws = small_rate / large_rate - n * used_up / (1 - used_up)
    stock = p * (minimum - draw * (1 + earlier_draws))
    # A minimum that is used up leaves half a draw over on average, which goes on to the next.
    return np.minimum(rate, all_draws), stock.clip(min=0) + used_up * draw / 2
