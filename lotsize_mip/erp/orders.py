"""How often each item is drawn and ordered under a set of rules, in the long run.

An item's draws are its parents' orders, so the work goes down the bill one level at a time. It
goes peg by peg, so that orders which one product causes on one day count as one day's order.

One formula serves every rule. If an item's orders are at least of size m, and a peg draws f units
in a period on r days, then that peg causes min(r, f / m) orders. For example, a peg draws 100
units on each of 12 days a year. Lot for lot, it causes 12 orders; with lots of 300, it causes 4.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.erp.pegging import Level, Pegging, distinct_rows, intensity, rate_of_any
from lotsize_mip.erp.rules import ItemFacts, Rules

# A part can count its parent's lots by days of supply only if those lots are this far apart.
FEWEST_DAYS_APART = 4
# A fixed lot comes at about even intervals if it lasts for this many of its largest draws.
FEWEST_DRAWS_PER_LOT = 1.0
_CLEAR_OF_AN_ORDER = 0.25  # Days of supply must end this share of an interval from any order.
_TINY = 1e-100  # This stands for no least order, so that it can be divided by.


class Draws(NamedTuple):
    """What the parents' orders draw from each item of one level.

    Attributes:
        rate: On how many days in a period the item is drawn.
        is_even: Whether the draws are all of one size, and about evenly spaced.
    """

    rate: Floats
    is_even: Mask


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
        lots_covered: For an item on days of supply, how many draws one order covers.
        minimum_stock: For an item on lot for lot, the average stock that its minimum leaves over.
        is_even: Whether the item's orders are all of one size, and about evenly spaced.
        depends_on_timing: Whether the item's rule is none of the three that have a formula.
        is_disturbed: Whether the item's rule, or a rule above it in the bill, is not today's.
        peg_orders: For each peg, its share of the item's `rate`.
    """

    def __init__(
        self,
        facts: ItemFacts,
        pegging: Pegging,
        choose: Callable[[slice, Draws], Rules],
        today: Rules | None = None,
    ) -> None:
        size, peg_count = facts.network.size, len(pegging.item)
        self._facts, self._pegging, self._today = facts, pegging, today
        self.rules = Rules(*np.zeros((3, size)))
        self.draw_rate, self.largest_draw, self.rate = np.zeros((3, size))
        self.lots_covered, self.minimum_stock = np.zeros((2, size))
        self.is_even, self.depends_on_timing, self.is_disturbed = np.zeros((3, size), dtype=bool)
        self.peg_orders = np.zeros(peg_count)
        # How often each sold item is ordered for its own customers, and how often each peg's item
        # is ordered with it. Two pegs with the same rate and phase order on the very same days.
        self._product_rate, self._peg_intensity = np.zeros((2, size))
        self._peg_rate, self._peg_phase = np.zeros((2, peg_count))
        for level in pegging.levels:
            draws = self._add_draws(level)
            for field, values in zip(self.rules, choose(level.items, draws), strict=True):
                field[level.items] = values
            self._add_orders(level, draws)

    @property
    def lasts(self) -> Floats:
        """How long each item's order lasts, at the average demand.

        On lot for lot an order is used at once, so only what a minimum or a pack adds can last.
        """
        facts, rules = self._facts, self.rules
        least = facts.in_packs(slice(None), np.maximum(rules.minimum, facts.pack))
        lot_for_lot = least * ((self.minimum_stock > 0) | (facts.pack > 0))
        kinds = [rules.lot > 0, self.lots_covered == 1]
        return np.select(kinds, [rules.lot, lot_for_lot], facts.usage / self.rate) / facts.usage

    def family_setups(self) -> Floats:
        """For each family, on how many days in a period any of its members is ordered."""
        pegging, problem = self._pegging, self._facts.problem
        if not len(pegs := pegging.family_pegs):
            return np.zeros(len(problem.families))
        rates, _ = self._joined(pegs, pegging.family_day, pegs[pegging.first_of_family_day])
        family = problem.family_index[pegging.item[pegs[pegging.first_of_family_day]]]
        members = np.flatnonzero(problem.family_index >= 0)
        count = len(problem.families)
        return self._days_with_any(problem.family_index[members], members, family, rates, count)

    def _add_draws(self, level: Level) -> Draws:
        """Work out a level's draws from its parents' orders, and keep each peg's for later."""
        facts, pegging, network = self._facts, self._pegging, self._facts.network
        items, pegs = level.items, np.arange(level.pegs.start, level.pegs.stop)
        count, peg_item = items.stop - items.start, pegging.item[pegs] - items.start
        part, parent = network.part[level.links] - items.start, network.parent[level.links]

        drawn, phase = self._joined(level.parent_peg, level.part_peg, pegs)
        drawn[pegging.product[pegs] == pegging.item[pegs]] = 1 / facts.day  # Customers buy daily.
        self._peg_rate[pegs], self._peg_phase[pegs] = drawn, phase
        rate = self._days_with_any(part, parent, peg_item, drawn, count)
        rate[facts.is_sold[items]] = 1 / facts.day
        self.draw_rate[items] = rate
        np.maximum.at(self.largest_draw, pegging.item[pegs], pegging.flow[pegs] / drawn)

        # Several parents make even draws only if they all order on the very same days.
        in_step = self.is_even[parent] & (self.rate[parent] >= rate[part] * (1 - 1e-6))
        is_even = (np.bincount(part, ~in_step, count) == 0) & ~facts.is_sold[items]
        is_even &= (network.parent_count[items] == 1) | (np.bincount(peg_item) == 1)
        self.is_disturbed[items] = np.bincount(part, self.is_disturbed[parent], count) > 0
        return Draws(rate, is_even)

    def _add_orders(self, level: Level, draws: Draws) -> None:
        """Work out a level's orders from its draws and its rules."""
        facts, pegging, items, pegs = self._facts, self._pegging, level.items, level.pegs
        rules, peg_item = self.rules.of(items), pegging.item[pegs] - items.start
        flow, drawn = pegging.flow[pegs], self._peg_rate[pegs].copy()
        least = self._least_orders(items, draws)

        # A draw of at least the least order brings an order on its day. The smaller draws add up,
        # on the other days, until they bring one.
        peg_rate = np.minimum(drawn, flow / least[peg_item])
        is_small = peg_rate < drawn * (1 - TOLERANCE)
        days = np.full(len(least), 1 / facts.day)
        large_rate = np.minimum(rate_of_any(peg_item, drawn * ~is_small, days), draws.rate)
        small_flow = np.bincount(peg_item, flow * is_small) * (1 - large_rate * facts.day)
        rate = np.where(small_flow > 0, large_rate + small_flow / least, draws.rate)
        # A peg may mix one parent's rare, large draws with another's frequent, small ones. So the
        # same formula is applied parent by parent, and the lowest count holds.
        network, links = facts.network, level.links
        part, parent = network.part[links] - items.start, network.parent[links]
        for_parent = facts.quantity[links] * facts.usage[parent] / least[part]
        by_parent = np.minimum(facts.sales[items], least * draws.rate) / least
        by_parent += np.bincount(part, np.minimum(self.rate[parent], for_parent), len(least))
        self.rate[items] = np.minimum.reduce([rate, by_parent, draws.rate])
        has_minimum = (self.lots_covered[items] == 1) & (rules.minimum > facts.pack[items])
        at = np.flatnonzero(has_minimum & (rate < draws.rate * (1 - TOLERANCE)))
        if len(at):
            self._apply_minimums(items.start + at, large_rate[at], small_flow[at], least[at])
        shares = peg_rate / np.bincount(peg_item, peg_rate)[peg_item]
        self.peg_orders[pegs] = self.rate[items][peg_item] * shares

        self.is_disturbed[items] |= not self._today or rules.differ_from(self._today.of(items))
        self._peg_rate[pegs] = peg_rate
        self._peg_intensity[items] = np.bincount(peg_item, intensity(peg_rate * facts.day))
        # An item that orders on only some of its draws does so at a phase of its own. Today's lots
        # are taken to have started together, which gives the lowest cost that today can have.
        own_phase = np.sqrt(2.0 + pegging.item[pegs]) * np.pi
        self._peg_phase[pegs] += own_phase * (is_small & self.is_disturbed[items][peg_item])
        is_own = pegging.product[pegs] == pegging.item[pegs]
        self._product_rate[pegging.item[pegs][is_own]] = self._peg_rate[pegs][is_own]

        lasts = np.maximum(
            FEWEST_DRAWS_PER_LOT * self.largest_draw[items],
            FEWEST_DAYS_APART * facts.day * facts.usage[items],
        )
        follows_evenly = draws.is_even & ~self.depends_on_timing[items]
        self.is_even[items] = np.where(
            rules.lot > 0, rules.lot >= lasts * (1 - TOLERANCE), follows_evenly
        )

    def _least_orders(self, items: slice, draws: Draws) -> Floats:
        """Tell which of the three rules each item has, and give the least that it orders."""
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

    def _apply_minimums(
        self, items: Ints, large_rate: Floats, small_flow: Floats, minimum: Floats
    ) -> None:
        """Correct the orders and the stock of items on lot for lot that have draws below a minimum.

        `large_rate` is how often each item has a draw of at least its minimum, and `small_flow` is
        what the other draws add up to. A small draw orders the minimum, which then lasts for n
        small draws, unless a large draw comes first and empties the shelf. With the draws in random
        order, the number of small draws between two large ones has a geometric distribution. That
        gives both averages, as estimates.
        """
        small_rate = self.draw_rate[items] - large_rate
        draw, large_rate = small_flow / small_rate, np.maximum(large_rate, 1e-6 * small_rate)
        small_share, n = small_rate / (small_rate + large_rate), minimum / draw
        lasts = small_share**n  # The chance that a minimum is used up before a large draw comes.
        # Large draws come more evenly than at random, so more of their gaps have a small draw.
        gaps_with_order = -np.expm1(-small_rate / large_rate)
        rate = large_rate * (1 + gaps_with_order / (1 - lasts))
        self.rate[items] = np.minimum(rate, self.draw_rate[items])
        further_draws = small_rate / large_rate - n * lasts / (1 - lasts)
        left = small_share * (minimum - draw * (1 + further_draws))
        # A minimum that is no whole number of draws also carries half a draw over to the next.
        self.minimum_stock[items] = left.clip(min=0) + lasts * draw / 2

    def _joined(self, source: Ints, target: Ints, target_pegs: Ints) -> tuple[Floats, Floats]:
        """The rate and the phase of the days on which any of several pegs orders.

        Each peg in `source` belongs to one `target`. All the pegs of a target have the product of
        its peg in `target_pegs`, and order on some of the days on which that product does.
        """
        count, rates, phases = len(target_pegs), self._peg_rate[source], self._peg_phase[source]
        product_rate = self._product_rate[self._pegging.product[target_pegs]]
        # The same orders may arrive by two routes, and must then count only once.
        may_repeat = np.bincount(target, minlength=count)[target] > 1
        may_repeat &= rates < product_rate[target]
        if len(suspects := np.flatnonzero(may_repeat)):
            identity = np.rint(1e6 * (np.log(rates[suspects]) + phases[suspects])).astype(np.int64)
            kept, _ = distinct_rows(target[suspects], identity % 2**30)
            may_repeat[suspects[kept]] = False
            target, rates, phases = target[~may_repeat], rates[~may_repeat], phases[~may_repeat]
        joined_phases = np.bincount(target, phases, count).astype(float)
        return rate_of_any(target, rates, product_rate), joined_phases

    def _days_with_any(
        self, group: Ints, items: Ints, joined_group: Ints, joined_rates: Floats, count: int
    ) -> Floats:
        """For each of `count` groups of items, on how many days in a period any of them orders.

        If the items ordered independently, their intensities would add up. The pegs tell what share
        of that is left when orders on the same day count once: it is the intensity of the group's
        joined pegs, over that of all its items' pegs. Two items in step leave one half.
        """
        day, rates = self._facts.day, self.rate[items]
        independent = np.bincount(group, intensity(rates * day), count)
        joined = np.bincount(joined_group, intensity(joined_rates * day), count)
        apart = np.bincount(group, self._peg_intensity[items], count)
        days = -np.expm1(-independent * joined / apart.clip(_TINY)) / day
        np.maximum.at(days, group, rates)
        return np.asarray(days)
