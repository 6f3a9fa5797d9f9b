"""Choose every item's rule in one pass up the bill and one pass down it.

Where each part has one parent, the bill is a tree and dynamic programming finds the best rules.
The pass up gives each item a table: what its parts cost at best if the item is ordered at each
interval of a fine grid. The pass down then gives each item the best rule for its parents' orders.

A shared part ties several trees together, and so does a family. The pass up takes these from the
last rules that were tried. If a shared part was on lot for lot, each order of a parent is charged
its share of the part's setups. If the part had a fixed lot, its parents do not affect its cost.
`search` therefore repeats the two passes until the rules settle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.erp.coinciding import intensity
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.orders import FEWEST_DAYS_APART, Draws
from lotsize_mip.erp.rules import Rules

# A part may cover this many of its parent's lots. For more, a fixed lot costs nearly the same.
_LOT_COUNTS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16])
# Each doubling of the interval gets as many grid points as tables of this size allow.
_TABLE_CELLS, _FEWEST_POINTS, _MOST_POINTS = 60_000, 6, 48
_SAFETY_STOCK_POINTS = 12  # The safety stock is worked out for this many lots, and interpolated.


class _Charges(NamedTuple):
    """What each item is charged in one round, with the duals of the limits that it uses.

    Attributes:
        per_setup: For each batch.
        per_order: For each day with an order: its share of the setups of its family, and of the
            shared parts that are ordered with it.
        per_unit: For each unit of an order, which takes storage space.
    """

    per_setup: Floats
    per_order: Floats
    per_unit: Floats


class Chooser:
    """Improves a whole set of rules at a time.

    Args:
        coster: For the problem.
        planned_lots: The plan's lots. The grid spans them widely, and each is a candidate.
        longest: For each item, the longest that one order may last.

    Attributes:
        margins: For each item in the last round, the difference in cost between its best fixed lot
            and its best way of following its parents' orders.
    """

    def __init__(self, coster: Coster, planned_lots: Floats, longest: Floats) -> None:
        """Lay out the grid of intervals, and the candidate lots with the cost of their stock."""
        self._coster, self._facts = coster, coster.facts
        facts, network = coster.facts, coster.facts.network
        self._most = np.minimum(longest * facts.usage, facts.max_lot)
        # A single part has one parent and no customers, so that parent alone decides its draws.
        self._is_single = (network.parent_count == 1) & ~facts.is_sold

        planned = planned_lots / facts.usage
        self._shortest = max(planned.min() / 4, min(facts.day, planned.min() / 2))
        doublings = math.log2(max(8 * planned.max() / self._shortest, 2))
        points = _TABLE_CELLS / (network.size * doublings)
        self._per_doubling = int(np.clip(points, _FEWEST_POINTS, _MOST_POINTS))
        positions = np.arange(math.ceil(doublings * self._per_doubling) + 1)
        self._intervals = self._shortest * 2 ** (positions / self._per_doubling)

        self._lots = self._candidate_lots(planned_lots)
        self._lot_stock_costs = facts.holding[:, None] * (self._lots / 2 + self._safety_stocks())
        # An item without a fixed lot holds half a pack, and the safety stock of the smallest lot.
        left_over = facts.pack / 2 + coster.safety_stock.for_lots(np.zeros(network.size))
        self._leftover_cost = facts.holding * left_over
        # For each item and interval, the least cost of its single parts: first if the item's orders
        # are uneven, and then if they are even, so that the parts can also count its lots.
        self._below = np.zeros((2, network.size, len(self._intervals)))
        self._best_lot, self._best_lot_cost, self.margins = np.zeros((3, network.size))

    @property
    def table_size(self) -> int:
        """The number of items times the number of intervals, which the time of a round follows."""
        return self._lots.size

    def improved(
        self,
        last: Costing,
        duals: Floats,
        share: float | None = None,
        switched: int | None = None,
        keeps_kinds: bool = False,
    ) -> Costing:
        """The best rules, given how often shared parts and families order under the last ones.

        Args:
            last: The last rules that were tried.
            duals: What one unit of each of the coster's limits is to cost.
            share: For a first round. Every shared part is then taken to be on lot for lot, and its
                parents are charged this share of its setups.
            switched: A shared part that must change from a fixed lot to following its parents, or
                the other way round. One part's own cost cannot show that such a change would pay
                once its parents have adapted.
            keeps_kinds: Whether every shared part keeps its kind of rule, a fixed lot or following.
                The use of the limits then responds smoothly to the duals.
        """
        charged_share = (last.rules.lot == 0).astype(float)
        if share is not None:
            charged_share = np.where(self._facts.is_sold, 0.0, share)
        must_switch = np.arange(len(charged_share)) == switched
        charged_share[must_switch] = 1 - charged_share[must_switch]
        is_decided = must_switch | (keeps_kinds & self._facts.network.shared)
        charges = self._charges(last, charged_share, duals)
        self._below[:] = 0.0
        for level in reversed(self._coster.pegging.levels):
            items = np.arange(level.items.start, level.items.stop)
            self._find_best_lots(items, charges, last)
            if len(parts := items[self._is_single[items]]):
                self._add_to_parents(parts, charges)

        def choose(level: slice, draws: Draws) -> Rules:
            items = np.arange(level.start, level.stop)
            following, cost = self._best_following(items, draws, charges)
            self.margins[level] = np.abs(cost - self._best_lot_cost[level])
            is_cheaper = cost <= self._best_lot_cost[level]
            takes = np.where(is_decided[level], charged_share[level] > 0, is_cheaper)
            fixed = Rules.fixed(self._best_lot[level])
            return fixed.mixed_with(following, takes & np.isfinite(cost))

        return self._coster.cost(choose)

    def _charges(self, last: Costing, charged_share: Floats, duals: Floats) -> _Charges:
        """Share out the setups of families and of following parts among the orders behind them.

        `charged_share` is 1 for a part that follows its parents' orders, 0 for a part with a fixed
        lot, and in between in a first round. Say that a shared part on lot for lot has a setup cost
        of 100, and has a part of its own on lot for lot with 30. Each order of a parent is then
        charged 130, or less if other parents often order on the same day.
        """
        coster, facts, network = self._coster, self._facts, self._facts.network
        orders, family = last.orders, facts.problem.family_index
        per_setup = facts.setup_cost + duals @ coster.setup_times
        per_order = np.zeros(network.size)
        members = np.flatnonzero(family >= 0)
        shares = self._shares(last.family_setups, family[members], orders.rate[members])
        family_costs = facts.family_setup_cost + duals @ coster.family_times
        per_order[members] = family_costs[family[members]] * shares

        # For each link: how many more orders of the part one more order of the parent brings.
        orders_per_draw = np.where(orders.rules.lot > 0, 1, orders.rate / orders.draw_rate)
        more_orders = self._shares(orders.draw_rate, network.part, orders.rate[network.parent])
        more_orders *= (charged_share * orders_per_draw)[network.part]
        # A single part's cost reaches its parent through the tables, and must not count twice. It
        # is summed apart, because a shared part passes it on to its own parents.
        of_single_parts = np.zeros(network.size)
        for _, links in reversed(network.levels):
            part, parent = network.part[links], network.parent[links]
            one_order = per_setup[part] + per_order[part] + of_single_parts[part]
            charge = more_orders[links] * one_order
            np.add.at(of_single_parts, parent, charge * self._is_single[part])
            np.add.at(per_order, parent, charge * ~self._is_single[part])
        return _Charges(per_setup, per_order, duals @ coster.spaces)

    def _shares(self, days: Floats, group: Ints, rates: Floats) -> Floats:
        """For each item of a group, how many days with an order one more order of its own adds.

        `days` is how often any item of each group orders, and `rates` how often each item does. A
        share is below 1 where orders coincide, and near 0 where other items fill every day anyway.
        """
        group_busy, item_busy = (
            np.minimum(each * self._facts.day, 1 - 1e-6) for each in (days[group], rates)
        )
        # This is 1 if the items order independently, and 1/2 if they order in pairs.
        apart = intensity(group_busy) / np.bincount(group, intensity(item_busy))[group]
        return np.asarray(apart * (1 - group_busy) / (1 - item_busy))

    def _find_best_lots(self, items: Ints, charges: _Charges, last: Costing) -> None:
        """Note each of these items' cheapest fixed lot, and its cost with the item's parts."""
        lots = self._lots[items]
        # A lot below the item's largest draw is ordered several at a time, and so unevenly. A
        # single part's draws are not known yet, but lot for lot beats any lot that small.
        is_even = (lots >= last.orders.largest_draw[items, None]) | self._is_single[items, None]
        costs = self._order_costs(items, lots, is_even, charges) + self._lot_stock_costs[items]
        # One unit may outlast a part's shelf life. It must then follow its parents, if it can.
        facts = self._facts
        can_follow = ~facts.is_sold[items] & (facts.min_lot[items] + facts.pack[items] == 0)
        costs[can_follow[:, None] & (lots > self._most[items, None] * (1 + TOLERANCE))] = np.inf
        best = np.arange(len(items)), costs.argmin(axis=1)
        self._best_lot[items], self._best_lot_cost[items] = lots[best], costs[best]

    def _add_to_parents(self, parts: Ints, charges: _Charges) -> None:
        """Add what these single parts cost at best to their parents' tables.

        The columns are the parent's intervals. Under uneven orders a part takes the cheaper of its
        best fixed lot and lot for lot. Under even orders it may also cover k of the parent's lots.
        """
        facts, network = self._facts, self._facts.network
        draws = facts.usage[parts, None] * np.maximum(self._intervals, facts.day)
        own = self._own_costs(parts, draws, charges) + self._leftover_cost[parts, None]
        lot_for_lot = own + self._below[:, parts]
        tables = np.where(self._is_allowed(parts, draws, 1), lot_for_lot, np.inf)
        tables = np.minimum(tables, self._best_lot_cost[parts, None])

        # Ordering for k draws costs what lot for lot would at k times the interval, plus the stock
        # of (k - 1) half draws. The grid is logarithmic, so k times the interval is a fixed shift.
        is_out_of_range = (draws > self._most[parts, None]) | (draws < facts.min_lot[parts, None])
        ordering = np.where(is_out_of_range, np.inf, lot_for_lot[1])
        half_draw = facts.holding[parts, None] * draws / 2
        is_too_often = self._intervals < FEWEST_DAYS_APART * facts.day
        half_draw[(draws < facts.pack[parts, None]) | is_too_often] = np.inf
        even = tables[1]
        for k in _LOT_COUNTS[1:].tolist():
            if (shift := round(self._per_doubling * math.log2(k))) < len(self._intervals):
                cost = ordering[:, shift:] + (k - 1) * half_draw[:, :-shift]
                even[:, :-shift] = np.minimum(even[:, :-shift], cost)

        # Sum the parts of each parent. Sorting them first is much quicker than `np.add.at`.
        parents = network.parent[network.part.searchsorted(parts)]
        order = parents.argsort(kind="stable")
        distinct, first = np.unique(parents[order], return_index=True)
        self._below[:, distinct] += np.add.reduceat(tables[:, order], first, axis=1)

    def _best_following(self, items: Ints, draws: Draws, charges: _Charges) -> tuple[Rules, Floats]:
        """Each item's best number of draws to order for, as a rule, and what that costs.

        The cost includes the item's parts. It is infinite if the item must have a fixed lot.
        """
        facts = self._facts
        draw = (facts.usage[items] / draws.rate)[:, None]
        sizes, is_even = draw * _LOT_COUNTS, draws.is_even[:, None]
        costs = self._order_costs(items, sizes, is_even, charges)
        costs += facts.holding[items, None] * (sizes - draw) / 2
        is_allowed = self._is_allowed(items, draw, _LOT_COUNTS) & (is_even | (_LOT_COUNTS == 1))
        costs[~is_allowed | ~facts.may_be_lot_for_lot[items, None]] = np.inf
        costs += self._leftover_cost[items, None]
        following = facts.following(items, _LOT_COUNTS[costs.argmin(axis=1)], 1 / draws.rate)
        return following, costs.min(axis=1)

    def _is_allowed(self, items: Ints, draws: Floats, counts: Ints | int) -> Mask:
        """Whether each item may order for `counts` draws of these sizes at a time."""
        facts, column = self._facts, items[:, None]
        sizes = counts * draws
        is_large_enough = sizes >= facts.min_lot[column] * (1 - TOLERANCE)
        is_large_enough &= draws >= facts.pack[column] * (1 - TOLERANCE)
        is_small_enough = (counts == 1) | (sizes <= self._most[column] * (1 + TOLERANCE))
        return np.asarray(is_large_enough & is_small_enough)

    def _order_costs(self, items: Ints, sizes: Floats, is_even: Mask, charges: _Charges) -> Floats:
        """What each item (rows) and its parts cost if it orders these sizes (columns)."""
        position = self._position(sizes / self._facts.usage[items, None])
        left = np.minimum(position.astype(np.int64), len(self._intervals) - 2)
        table, row = is_even.astype(np.int64), items[:, None]
        lower, upper = self._below[table, row, left], self._below[table, row, left + 1]
        parts = lower + (position - left) * (upper - lower)
        return np.asarray(self._own_costs(items, sizes, charges) + parts)

    def _own_costs(self, items: Ints, sizes: Floats, charges: _Charges) -> Floats:
        """The setups, purchases and space of orders of these sizes."""
        facts, row = self._facts, items[:, None]
        orders = facts.usage[row] / sizes
        costs = orders * charges.per_setup[row] * facts.setups_in(row, sizes)
        costs += np.minimum(orders, 1 / facts.day) * charges.per_order[row]
        costs += sizes * charges.per_unit[row]
        if facts.prices:
            costs += facts.usage[row] * facts.price_of(row, sizes)
        return np.asarray(costs)

    def _position(self, intervals: Floats) -> Floats:
        """Where each interval lies on the grid, counted in grid points from the shortest."""
        position = self._per_doubling * np.log2(intervals / self._shortest)
        return np.asarray(position.clip(0, len(self._intervals) - 1))

    def _candidate_lots(self, planned_lots: Floats) -> Floats:
        """For each item (rows), the fixed lots to try (columns), all in whole units or packs.

        They are a lot near each interval of the grid, the plan's lot, and the price breaks. A lot
        of the grid that is about a batch or more becomes whole batches, which waste no setup.
        """
        facts, items = self._facts, np.arange(len(planned_lots))
        lots = facts.usage[:, None] * self._intervals
        batch = np.broadcast_to(facts.batch[:, None], lots.shape)
        is_batches = lots * 2 ** (1 / self._per_doubling) > batch
        lots[is_batches] = np.rint(lots[is_batches] / batch[is_batches]) * batch[is_batches]
        lots = np.column_stack([lots, planned_lots])
        if facts.prices:
            unit = facts.unit[:, None]
            breaks = unit * np.ceil(facts.prices.start[:, 1:] / unit - TOLERANCE)
            lots = np.hstack([lots, np.where(np.isfinite(breaks), breaks, lots[:, -1:])])
        return facts.whole_lots(items[:, None], lots, self._most[:, None])

    def _safety_stocks(self) -> Floats:
        """The safety stock for each of the candidate lots."""
        safety_stock, stocks = self._coster.safety_stock, np.zeros(self._lots.shape)
        if len(items := safety_stock.items):
            lots = self._lots[items]
            points = np.geomspace(lots.min(axis=1), lots.max(axis=1), _SAFETY_STOCK_POINTS).T
            exact = safety_stock.unrounded(items.repeat(_SAFETY_STOCK_POINTS), points.ravel())
            for item, at, values in zip(items, points, exact.reshape(points.shape), strict=True):
                stocks[item] = np.interp(np.log(self._lots[item]), np.log(at), values)
        return stocks
