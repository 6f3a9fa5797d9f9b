"""The MRP player: one item's orders under its rule, and what those orders show.

An MRP system orders when stock would run out, and not at even intervals. Sizes and times are in
finished units, as in `runs`, so every item is drawn at an average rate of 1.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.prices import price_list
from lotsize_mip.plans.cycles import draws_on
from lotsize_mip.plans.runs import NOISE, SIZE_NOISE, Runs

_BELOW = 1 - NOISE  # Times or totals that differ only by rounding error must count as equal.
_CANCELLED = 1e-12  # Stock below this share of all that was made is rounding error.
_SHORT_SUM = 2000  # A running total of fewer terms has a rounding error well below NOISE.


class Rule(NamedTuple):
    """How much an item orders when it is short.

    Attributes:
        lot: A fixed lot, ordered as many times as it takes. If it is 0, the next three apply.
        cover: An order supplies all that is needed for this long. 0 is lot for lot; an item that
            is also sold then orders for its own demand until its parents' next run.
        minimum: An order is raised to this.
        pack: It is then rounded up to a multiple of this.
        batch: An order pays a setup for each batch of at most this size.
    """

    lot: float = 0.0
    cover: float = 0.0
    minimum: float = 0.0
    pack: float = 0.0
    batch: float = math.inf

    @property
    def least(self) -> float:
        """No order is smaller."""
        return self.lot or max(self.minimum, self.pack)


class Figures(NamedTuple):
    """An item's averages, with one entry for each trial. Rates are per unit of time."""

    orders: Floats
    setups: Floats
    stock: Floats  # It is on the item's own shelf.
    price: Floats  # It is per own unit, and 0 for an item with no price breaks.


class _Needs(NamedTuple):
    """An item's draws, with totals that run on from one trial into the next."""

    times: Floats
    drawn: Floats  # The parents have drawn this much, up to and including each draw.
    trial: Ints  # Each draw belongs to this trial.
    edges: Ints  # Trial k has the draws from edges[k] up to edges[k + 1].
    rate: float  # The item's own demand is needed besides.
    supplied: Floats  # At this total need, each trial's opening stock is used up.


class Player:
    """Plays several trials at once. They lie end to end in time, each with its own opening stock.

    Args:
        problem: The bill of materials and the demand.
        horizon: The length of one trial.
        opening: The stock of each item (rows) as each trial (columns) starts. By default there is
            one trial, with no stock.
        day: Orders arrive at the start of the day that would be short. 0 is continuous time.
    """

    def __init__(
        self, problem: ProblemData, horizon: float, opening: Floats | None = None, day: float = 0.0
    ) -> None:
        self.problem, self.horizon, self.day = problem, horizon, day
        self.opening = np.zeros((problem.network.size, 1)) if opening is None else opening
        self.parents = draws_on(problem.network)
        self._edges = horizon * np.arange(self.opening.shape[1] + 1)
        self.starts = self._edges[:-1]
        self._sold = problem.network.sold_share.tolist()
        self._prices = price_list(problem)
        # Discrete demand is counted unit by unit only from no stock. Otherwise it flows.
        self._by_the_unit = opening is None and not problem.demand_is_continuous

    def draws(self, item: int, orders: Mapping[int, Runs] | Sequence[Runs]) -> Runs:
        """What the orders of the item's parents take from it."""
        if len(self.parents[item]) == 1:  # Most items have one parent, and need no merging.
            ((parent, share),) = self.parents[item]
            return Runs(orders[parent].times, orders[parent].sizes * share)
        return merged((orders[parent], share) for parent, share in self.parents[item])

    def orders(self, item: int, rule: Rule, draws: Runs) -> Runs:
        """The item's orders in every trial. Fixed lots that are ordered together are added."""
        # Where several lots are sold each day, it is quicker to go by the day than by the lot.
        is_daily = 0 < rule.lot < self._sold[item] * self.day
        needs = self._needs(item, draws, is_daily)
        if not len(needs.times):
            return draws
        if needs.rate and rule.lot and not is_daily:
            return self._lots_for_demand(rule.lot, needs)
        if needs.rate and rule.cover:
            if rule.least:
                return self._raised_for_demand(rule, needs)
            return self._exact_for_demand(rule.cover, needs)
        if rule.lot:
            return self._draw_by_draw(rule.lot, needs)
        return self._for_draws(rule, needs)

    def stock(self, item: int, draws: Runs, orders: Runs, times: Floats) -> Floats:
        """The stock just before each of these times, all in the first trial."""
        made, drawn = (_total_before(runs, times) for runs in (orders, draws))
        stock: Floats = self.opening[item, 0] + made - drawn - self._sold[item] * times
        return stock.clip(min=0.0)

    def measure(
        self, item: int, rule: Rule, draws: Runs, orders: Runs, since: Floats, until: Floats
    ) -> Figures:
        """The averages between two times in each trial. They are NaN where those are equal."""
        length = np.where(until > since, until - since, np.nan)
        marks = np.array([self.starts, since, until])
        (made_at, made), (drawn_at, drawn) = (_integral(runs, marks) for runs in (orders, draws))
        sold = self._sold[item] * ((since + until) / 2 - self.starts)
        stock = self.opening[item] + (made - drawn) / length - (made_at - drawn_at) - sold
        if not (item or self.problem.demand_is_continuous):
            stock -= 0.5  # Each unit leaves whole, at the start of its time.
        stock[stock <= _CANCELLED * made / length] = 0.0
        if rule.lot:
            return self.figures_of(item, rule, rule.lot, stock)

        first, last = orders.times.searchsorted(marks[1:] * _BELOW)

        def summed(values: Floats) -> Floats:
            totals = _from_zero(values.cumsum())
            return np.asarray(totals[last] - totals[first])

        count = (last - first) / length
        setups = count if rule.batch == math.inf else summed(batches(rule, orders.sizes)) / length
        price = 0.0 * length
        if self.problem.ordered_items[item].price_breaks:
            spent = summed(orders.sizes * self._price(item, orders.sizes))
            price = spent / np.where(last > first, summed(orders.sizes), np.nan)
        return Figures(count, setups, stock, price)

    def estimate(
        self, item: int, rule: Rule, figures: Mapping[int, Figures] | Sequence[Figures]
    ) -> Figures:
        """For an item that orders too seldom to measure, from the figures of its parents."""
        lots = [1 / float(figures[parent].orders.mean()) for parent, _ in self.parents[item]]
        lump = 0.0 if self._sold[item] and rule.cover else min(lots, default=0.0)
        cover = lump * math.ceil(rule.cover / lump * (1 - TOLERANCE)) if lump else rule.cover
        size = rule.lot or max(cover, rule.least, lump)
        stock = max(size - lump, rule.least) / 2
        return self.figures_of(item, rule, size, np.full(len(self.starts), stock))

    def figures_of(self, item: int, rule: Rule, size: float, stock: Floats) -> Figures:
        """The averages of orders that all have one size."""
        sizes = np.full(len(stock), size)
        return Figures(1 / sizes, batches(rule, sizes) / sizes, stock, self._price(item, sizes))

    def _price(self, item: int, sizes: Floats) -> Floats:
        if self._prices is None or not self._prices.list_price[item]:
            return np.zeros(len(sizes))
        own_units = sizes * self.problem.network.usage[item] * (1 + SIZE_NOISE)
        return self._prices.paid(np.full(len(sizes), item), own_units)

    def _needs(self, item: int, draws: Runs, is_daily: bool) -> _Needs:
        rate = self._sold[item]
        if rate:  # Empty draws mark the start of each trial, or of each day.
            marks = self.starts
            if is_daily:
                marks = self.day * np.arange(round(self._edges[-1] / self.day))
            draws = merged([(Runs(marks, 0 * marks), 1.0), (draws, 1.0)])
        edges = draws.times.searchsorted(self._edges * _BELOW)
        trial = np.arange(len(self.starts)).repeat(edges[1:] - edges[:-1])
        drawn = _totals(draws.sizes)
        supplied = _from_zero(drawn)[edges[:-1]] + rate * self.starts + self.opening[item]
        return _Needs(draws.times, drawn, trial, edges, rate, supplied)

    def _until_next(self, needs: _Needs) -> Floats:
        """Per draw, the time of the next one, or else the end of the last trial."""
        return np.concatenate((needs.times[1:], self._edges[-1:]))

    def _needed(self, needs: _Needs) -> Floats:
        """Per draw, the total need until just before the next."""
        return needs.drawn + needs.rate * self._until_next(needs) if needs.rate else needs.drawn

    def _draw_by_draw(self, unit: float, needs: _Needs) -> Runs:
        """Each shortage is ordered at once, in multiples of `unit` if there is one."""
        needed, supplied = self._needed(needs), needs.supplied[needs.trial]
        if unit:
            made = unit * np.ceil((needed * _BELOW - supplied) / unit)
        else:
            made = np.where(needed * _BELOW > supplied, needed - supplied, 0.0)
        return _orders_from(needs.times, np.maximum(made, 0.0), needs.trial)

    def _for_draws(self, rule: Rule, needs: _Needs) -> Runs:
        """Orders that fall on draws. Each decides which draw is the next to be short."""
        # Per draw, the position of the first that an order placed there would not cover.
        following = np.arange(1, len(needs.times) + 1)
        after = needs.times.searchsorted((needs.times + rule.cover) * _BELOW)
        after = np.minimum(np.maximum(after, following), needs.edges[1:][needs.trial])
        if rule.minimum <= rule.pack and (after == following).all():
            return self._draw_by_draw(rule.pack, needs)
        needed, edges, placed = self._needed(needs), needs.edges.tolist(), []
        if not rule.least:  # Nothing is left over, so each order leads straight to the next.
            steps, firsts = after.tolist(), (needed * _BELOW).searchsorted(needs.supplied, "right")
            for at, end in zip(np.maximum(firsts, edges[:-1]).tolist(), edges[1:], strict=True):
                while at < end:
                    placed.append(at)
                    at = steps[at]
            draw = np.array(placed, dtype=np.int64)
            made = needed[after[draw] - 1] - needs.supplied[needs.trial[draw]]
            return _orders_from(needs.times[draw], made, needs.trial[draw])
        covered, short_below, sizes = needed[after - 1].tolist(), (needed * _BELOW).tolist(), []
        for at, end, total in zip(edges, edges[1:], needs.supplied.tolist(), strict=False):
            while (at := bisect_right(short_below, total, at, end)) < end:
                placed.append(at)
                sizes.append(_raised(rule, covered[at], total))
                total += sizes[-1]
        return Runs(needs.times[placed], np.array(sizes, dtype=float))

    def _lots_for_demand(self, lot: float, needs: _Needs) -> Runs:
        """When each fixed lot is needed, by a parent's draw or by the demand between draws."""
        times, ends, rate = needs.times, self._until_next(needs), needs.rate
        by_the_unit = self._by_the_unit
        if by_the_unit:  # Each unit is needed whole, at its start.
            ends = np.ceil(ends * _BELOW)
        supplied = needs.supplied[needs.trial]
        # How many lots have been ordered just after each draw, and just before the next.
        first = np.floor(((needs.drawn + rate * times) / _BELOW - supplied) / lot) + 1
        last = np.ceil(((needs.drawn + rate * ends) * _BELOW - supplied) / lot)
        first = np.maximum(first, 0)
        counts = np.maximum(last - first, 0).astype(int) + 1
        draw = np.arange(len(times)).repeat(counts)
        since = np.arange(len(draw)) - (counts.cumsum() - counts)[draw]
        made = (first[draw] + since) * lot
        runs_out = (made - lot + (supplied - needs.drawn)[draw]) / rate
        due = np.where(since, runs_out, 0.0).clip(times[draw], ends[draw])
        due = _start_of(1.0 if by_the_unit else self.day, due)
        return merged([(_orders_from(due, made, needs.trial[draw]), 1.0)])

    def _exact_for_demand(self, cover: float, needs: _Needs) -> Runs:
        """With nothing left over, steady demand brings an order each time that a cover ends."""
        supplied, rate = needs.supplied[needs.trial], needs.rate
        runs_out = np.maximum((supplied - needs.drawn) / rate, needs.times)
        first = _start_of(self.day, np.minimum.reduceat(runs_out, needs.edges[:-1]))
        times = first[:, None] + cover * np.arange(math.ceil(self.horizon / cover))
        trial, number = np.nonzero(times < self._edges[1:, None] * _BELOW)
        times = times[trial, number]
        after = needs.times.searchsorted((times + cover) * _BELOW)
        drawn = needs.drawn[np.minimum(after, needs.edges[1:][trial]) - 1]
        return _orders_from(times, drawn + rate * (times + cover) - needs.supplied[trial], trial)

    def _raised_for_demand(self, rule: Rule, needs: _Needs) -> Runs:
        """What a minimum or a pack leaves over puts off the next order, so this takes a loop."""
        times, drawn, rate, day = needs.times.tolist(), needs.drawn.tolist(), needs.rate, self.day
        short_below = (self._needed(needs) * _BELOW).tolist()
        edges, placed, sizes = needs.edges.tolist(), [], []
        for at, end, total in zip(edges, edges[1:], needs.supplied.tolist(), strict=False):
            while (at := bisect_right(short_below, total, at, end)) < end:
                time = max((total - drawn[at]) / rate, times[at])
                time = day * math.floor(time / day / _BELOW + TOLERANCE) if day else time
                after = bisect_left(times, (time + rule.cover) * _BELOW, at + 1, end)
                size = _raised(rule, drawn[after - 1] + rate * (time + rule.cover), total)
                total += size
                placed.append(time)
                sizes.append(size)
        return Runs(np.array(placed, dtype=float), np.array(sizes, dtype=float))


def batches(rule: Rule, sizes: Floats) -> Floats:
    """How many setups each of these orders takes."""
    return np.asarray(np.maximum(np.ceil(sizes / rule.batch * (1 - SIZE_NOISE)), 1.0))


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
    is_first[1:] = times[1:] * _BELOW > times[:-1]
    if is_first.all():
        return Runs(times, sizes)
    firsts = is_first.nonzero()[0]
    return Runs(times[firsts], np.add.reduceat(sizes, firsts))


def _raised(rule: Rule, needed: float, supplied: float) -> float:
    """The order that brings one total up to the other, after the minimum and the pack."""
    size = max(needed - supplied, rule.minimum)
    if not rule.pack:
        return size
    return rule.pack * max(math.ceil((size - NOISE * max(needed, size)) / rule.pack), 1)


def _start_of(day: float, times: Floats) -> Floats:
    return day * np.floor(times / day / _BELOW + TOLERANCE) if day else times


def _orders_from(times: Floats, made: Floats, trial: Ints) -> Runs:
    """The orders, given the total that each trial has made by each time."""
    sizes = made.copy()
    sizes[1:] -= made[:-1] * (trial[1:] == trial[:-1])
    placed = sizes > 0
    return Runs(times[placed], sizes[placed])


def _from_zero(totals: Floats) -> Floats:
    return np.concatenate(((0.0,), totals))


def _totals(sizes: Floats) -> Floats:
    """Running totals whose error does not grow with their number: the coarse parts add exactly."""
    if len(sizes) < _SHORT_SUM:
        return sizes.cumsum()
    grain = 2 * np.spacing(sizes.sum())
    coarse = np.rint(sizes / grain) * grain
    return np.asarray(coarse.cumsum() + (sizes - coarse).cumsum())


def _total_before(runs: Runs, times: Floats) -> Floats:
    return _from_zero(_totals(runs.sizes))[runs.times.searchsorted(times * _BELOW)]


def _integral(runs: Runs, marks: Floats) -> tuple[Floats, Floats]:
    """The runs' total before the first row of times, and its integral between the other two."""
    at = runs.times.searchsorted(marks * _BELOW)
    totals = _from_zero(_totals(runs.sizes))[at]
    integrals = marks * totals - _from_zero(_totals(runs.sizes * runs.times))[at]
    return totals[0], integrals[2] - integrals[1]
