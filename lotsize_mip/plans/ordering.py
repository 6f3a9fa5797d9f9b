"""Simulate one item's orders in an MRP system, at steady demand and from no stock.

An MRP system orders an item when its stock would run out, and not at even intervals. Sizes and
times are in finished units, as in `runs`, so every item is used at an average rate of 1.

The simulation works on running totals, and not on the stock. If an item's parents have drawn 250
so far, and its fixed lot is 100, it must have ordered 300 so far. That takes a few array
operations for a whole horizon. Only minimums and days of supply need a loop over the orders.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.core.prices import price_list
from lotsize_mip.plans.cycles import draws_on
from lotsize_mip.plans.runs import NOISE, SIZE_NOISE, Runs

# Times and totals are multiplied by this before they are compared, so that two which differ only
# by rounding error count as equal.
_JUST_BELOW = 1 - NOISE
_ROUNDING_ERROR_OF_STOCK = 1e-12  # This is a share of all that was made.
_SHORT_SUM = 2000  # A running total of fewer terms has a rounding error well below NOISE.


class Rule(NamedTuple):
    """How much an item orders when it is short.

    Attributes:
        lot: A fixed lot, ordered as many times as it takes. If it is 0, the next three apply.
        cover: An order supplies all that is needed for this long. 0 is lot for lot; an item that
            is also sold then orders for its own demand until its parents' next run.
        minimum: An order is raised to this.
        pack: The order is then rounded up to a multiple of this.
        batch: An order pays a setup for each batch of at most this size.
    """

    lot: float = 0.0
    cover: float = 0.0
    minimum: float = 0.0
    pack: float = 0.0
    batch: float = math.inf

    @property
    def least(self) -> float:
        """The size of the smallest order that the rule allows."""
        return self.lot or max(self.minimum, self.pack)


class ItemAverages(NamedTuple):
    """One item's averages over a stretch of time.

    Attributes:
        orders: Per unit of time.
        setups: Per unit of time.
        stock: On the item's own shelf, and not built into other items.
        price: Per unit of the item itself, or 0 for an item with no price breaks.
    """

    orders: float
    setups: float
    stock: float
    price: float


class _Needs(NamedTuple):
    """All that is needed of one item.

    Attributes:
        times: When the item's parents draw on it.
        ends: For each draw, the time of the next one, or else the end of the horizon.
        drawn: What the parents have drawn so far, up to and including each draw.
        sales_rate: What the item's own customers take in a unit of time.
    """

    times: Floats
    ends: Floats
    drawn: Floats
    sales_rate: float

    @property
    def totals(self) -> Floats:
        """For each draw, all that is needed from time 0 until just before the next draw."""
        return self.drawn + self.sales_rate * self.ends if self.sales_rate else self.drawn


class OrderSimulator:
    """Gives each item's orders, once its parents' orders are known.

    Args:
        problem: The bill of materials and the demand.
        horizon: For how long to simulate.
        day: Orders arrive at the start of the day that would be short. 0 is continuous time.
    """

    def __init__(self, problem: ProblemData, horizon: float, day: float = 0.0) -> None:
        self._problem, self._horizon, self._day = problem, horizon, day
        self._parents = draws_on(problem.network)
        self._sales_rates = problem.network.sold_share.tolist()
        self._prices = price_list(problem)

    def draws(self, item: int, orders: Mapping[int, Runs] | Sequence[Runs]) -> Runs:
        """What the orders of the item's parents take from it."""
        if len(self._parents[item]) == 1:  # Most items have one parent, and need no merging.
            ((parent, share),) = self._parents[item]
            return Runs(orders[parent].times, orders[parent].sizes * share)
        return merged((orders[parent], share) for parent, share in self._parents[item])

    def orders(self, item: int, rule: Rule, draws: Runs) -> Runs:
        """The item's orders. Fixed lots that are ordered at the same time are added together."""
        sales_rate = self._sales_rates[item]
        if sales_rate:  # An empty draw at time 0 starts the item's own sales.
            draws = merged([(Runs(np.zeros(1), np.zeros(1)), 1.0), (draws, 1.0)])
        if not len(draws.times):
            return draws
        ends = np.append(draws.times[1:], self._horizon)
        needs = _Needs(draws.times, ends, _running_totals(draws.sizes), sales_rate)
        if rule.lot and sales_rate:
            return self._fixed_lots_for_sales(rule.lot, needs)
        if rule.lot:
            return _draw_by_draw(rule.lot, needs)
        if rule.cover and sales_rate:
            return self._supply_for_sales(rule, needs)
        return _supply_for_draws(rule, needs)

    def measure(
        self, item: int, rule: Rule, draws: Runs, orders: Runs, until: float
    ) -> ItemAverages:
        """The item's averages from time 0 until this time."""
        made, drawn = _mean_total(orders, until), _mean_total(draws, until)
        stock = made - drawn - self._sales_rates[item] * until / 2
        if item == 0 and not self._problem.demand_is_continuous:
            stock -= 0.5  # Each unit leaves whole, at the start of its time.
        stock = stock if stock > _ROUNDING_ERROR_OF_STOCK * made else 0.0
        if rule.lot:
            return self.for_one_size(item, rule, rule.lot, stock)
        sizes = orders.before(until).sizes
        price = float(sizes @ self._prices_of(item, sizes) / sizes.sum())
        return ItemAverages(len(sizes) / until, _batches(rule, sizes).sum() / until, stock, price)

    def estimate(self, item: int, rule: Rule, known: Sequence[ItemAverages]) -> ItemAverages:
        """The averages of an item that orders too seldom to measure, from those of its parents."""
        parents_lots = [1 / known[parent].orders for parent, _ in self._parents[item]]
        draw = 0.0 if self._sales_rates[item] and rule.cover else min(parents_lots, default=0.0)
        cover = draw * math.ceil(rule.cover / draw * (1 - TOLERANCE)) if draw else rule.cover
        size = rule.lot or max(cover, rule.least, draw)
        return self.for_one_size(item, rule, size, stock=max(size - draw, rule.least) / 2)

    def for_one_size(self, item: int, rule: Rule, size: float, stock: float) -> ItemAverages:
        """The averages of an item whose orders all have one size."""
        sizes = np.array([size])
        setups, price = _batches(rule, sizes)[0] / size, self._prices_of(item, sizes)[0]
        return ItemAverages(1 / size, setups, stock, price)

    def _prices_of(self, item: int, sizes: Floats) -> Floats:
        if self._prices is None or not self._prices.list_price[item]:
            return np.zeros(len(sizes))
        own_units = sizes * self._problem.network.usage[item] * (1 + SIZE_NOISE)
        return self._prices.paid(np.full(len(sizes), item), own_units)

    def _fixed_lots_for_sales(self, lot: float, needs: _Needs) -> Runs:
        """The orders of a sold item: each lot is needed by a draw, or by the sales between two."""
        times, ends, drawn, rate = needs
        is_discrete = not self._problem.demand_is_continuous
        if is_discrete:  # Each unit is needed whole, at the start of its time.
            ends = np.ceil(ends * _JUST_BELOW)
        # How many lots have been ordered just after each draw, and just before the next one.
        first = np.floor((drawn + rate * times) / _JUST_BELOW / lot) + 1
        last = np.ceil((drawn + rate * ends) * _JUST_BELOW / lot)
        counts = np.maximum(last - first, 0).astype(int) + 1
        draw = np.arange(len(times)).repeat(counts)
        lots_since_draw = np.arange(len(draw)) - (counts.cumsum() - counts)[draw]
        made = (first[draw] + lots_since_draw) * lot
        last_lot_runs_out = (made - lot - drawn[draw]) / rate
        due = np.where(lots_since_draw, last_lot_runs_out, 0.0).clip(times[draw], ends[draw])
        if step := self._day or float(is_discrete):
            due = step * np.floor(due / step / _JUST_BELOW + TOLERANCE)
        return merged([(_orders_from_totals(due, made), 1.0)])

    def _supply_for_sales(self, rule: Rule, needs: _Needs) -> Runs:
        """The orders of a sold item on days of supply."""
        rate, day = needs.sales_rate, self._day
        if not rule.least:  # Nothing is left over, so an order falls due as each cover ends.
            count = math.ceil(self._horizon / rule.cover * _JUST_BELOW)
            starts = rule.cover * np.arange(count, dtype=np.float64)
            last_draw = needs.times.searchsorted((starts + rule.cover) * _JUST_BELOW) - 1
            return _orders_from_totals(
                starts, needs.drawn[last_draw] + rate * (starts + rule.cover)
            )
        # What a minimum or a pack leaves over puts off the next order, so this takes a loop.
        times, drawn = needs.times.tolist(), needs.drawn.tolist()
        totals, draw, made = (needs.totals * _JUST_BELOW).tolist(), 0, 0.0
        due, sizes = [], []
        while (draw := bisect_right(totals, made, draw)) < len(times):
            time = max((made - drawn[draw]) / rate, times[draw])
            time = day * math.floor(time / day / _JUST_BELOW + TOLERANCE) if day else time
            last = bisect_left(times, (time + rule.cover) * _JUST_BELOW, draw + 1) - 1
            due.append(time)
            sizes.append(_order_size(rule, drawn[last] + rate * (time + rule.cover), made))
            made += sizes[-1]
        return Runs(np.array(due, dtype=float), np.array(sizes, dtype=float))


def merged(sources: Iterable[tuple[Runs, float]]) -> Runs:
    """Several items' runs, each times a factor, with those at one moment added together."""
    listed = list(sources)
    if not listed:
        return Runs(np.zeros(0), np.zeros(0))
    times = np.concatenate([runs.times for runs, _ in listed])
    sizes = np.concatenate([runs.sizes * factor for runs, factor in listed])
    if len(listed) > 1:
        order = times.argsort(kind="stable")
        times, sizes = times[order], sizes[order]
    is_first = np.ones(len(times), dtype=bool)
    is_first[1:] = times[1:] * _JUST_BELOW > times[:-1]
    if is_first.all():
        return Runs(times, sizes)
    firsts = is_first.nonzero()[0]
    return Runs(times[firsts], np.add.reduceat(sizes, firsts))


def _draw_by_draw(unit: float, needs: _Needs) -> Runs:
    """Order each shortage at once, in multiples of `unit` if there is one."""
    made = unit * np.ceil(needs.totals * _JUST_BELOW / unit) if unit else needs.totals
    return _orders_from_totals(needs.times, made)


def _supply_for_draws(rule: Rule, needs: _Needs) -> Runs:
    """The orders of an item on lot for lot or days of supply, which all fall on its draws.

    An order covers the draws within its days of supply, and the next order falls on the first
    draw for which the item is then short.
    """
    next_draw = np.arange(1, len(needs.times) + 1)
    first_uncovered = needs.times.searchsorted((needs.times + rule.cover) * _JUST_BELOW)
    first_uncovered = np.maximum(first_uncovered, next_draw)
    if rule.minimum <= rule.pack and (first_uncovered == next_draw).all():
        return _draw_by_draw(rule.pack, needs)
    covered, placed, draw = needs.totals[first_uncovered - 1], [], 0
    if not rule.least:  # Nothing is left over, so each order leads straight to the next.
        jumps = first_uncovered.tolist()
        while draw < len(jumps):
            placed.append(draw)
            draw = jumps[draw]
        return _orders_from_totals(needs.times[placed], covered[placed])
    totals, wanted, sizes, made = (needs.totals * _JUST_BELOW).tolist(), covered.tolist(), [], 0.0
    while (draw := bisect_right(totals, made, draw)) < len(totals):
        placed.append(draw)
        sizes.append(_order_size(rule, wanted[draw], made))
        made += sizes[-1]
    return Runs(needs.times[placed], np.array(sizes, dtype=float))


def _order_size(rule: Rule, needed: float, made: float) -> float:
    """The order that brings the total made up to the total needed, with its minimum and pack."""
    size = max(needed - made, rule.minimum)
    if not rule.pack:
        return size
    return rule.pack * max(math.ceil((size - NOISE * max(needed, size)) / rule.pack), 1)


def _batches(rule: Rule, sizes: Floats) -> Floats:
    """How many setups each of these orders takes."""
    return np.asarray(np.maximum(np.ceil(sizes / rule.batch * (1 - SIZE_NOISE)), 1.0))


def _orders_from_totals(times: Floats, made: Floats) -> Runs:
    """The orders, given the total that has been made by each time."""
    sizes = np.diff(made, prepend=0.0)
    return Runs(times[sizes > 0], sizes[sizes > 0])


def _running_totals(sizes: Floats) -> Floats:
    """Running totals whose rounding error does not grow with the number of terms.

    Each size is split into a coarse part, whose sums are exact, and a tiny rest.
    """
    if len(sizes) < _SHORT_SUM:
        return sizes.cumsum()
    grain = 2 * np.spacing(sizes.sum())
    coarse = np.rint(sizes / grain) * grain
    return np.asarray(coarse.cumsum() + (sizes - coarse).cumsum())


def _mean_total(runs: Runs, until: float) -> float:
    """The mean, from time 0 until this time, of the total size of the runs so far."""
    earlier = runs.before(until)
    return float((earlier.sizes * (until - earlier.times)).sum()) / until
