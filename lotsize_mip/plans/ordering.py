"""How an MRP system orders: when stock would run out, and not at even intervals.

Sizes and times are in finished units, as in `runs`. Every item starts with no stock.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.plans.cycles import common_measure, common_multiple, draws_on
from lotsize_mip.plans.runs import NOISE, Runs, in_packs

# How many draws are played where the orders do not repeat sooner: a tenth of a second's worth,
# and more for a large bill, so that a typical parent still orders a hundred times.
_DRAWS, _DRAWS_PER_LINK = 1_000_000, 100
_LOOP_EFFORT = 10  # a minimum is applied order by order, at the cost of this many draws each
_LONG_CYCLE = 1e6  # lots; beyond it, rounding error could fake a common measure
_NEGLIGIBLE = 1e-6  # a common measure below this share of a lot changes no stock that matters


class Ordering:
    """An item orders its fixed lot, as many times as it takes to cover a shortage.

    An item whose lot is NaN follows its parents: it orders the shortage itself, raised to its
    minimum and rounded up to its pack.

    Attributes:
        cycles: Per item, after how long its orders repeat. Infinite if they never do.
        steps: Per item, the largest amount that divides its lot and every draw on it.
        spreads_evenly: Items whose stock spends equal times at 0, 1, 2, ... steps.
    """

    def __init__(self, problem: ProblemData, lots: Floats) -> None:
        network = problem.network
        self.problem, self.lots, self.follows = problem, lots, np.isnan(lots)
        self._parents, self._sold = draws_on(network), network.sold_share.tolist()
        self._packs = (problem.column("lot_multiple") / network.usage).tolist()
        self._minimums = (problem.column("min_lot") / network.usage).tolist()
        self.cycles, self.steps, self.spreads_evenly = self._patterns()

    def horizon(self, wanted: Mask) -> float:
        """For how long the wanted items can be played with bounded effort."""
        network, needed = self.problem.network, self._with_parents(wanted)
        own = np.where(self.follows, np.inf, 1 / self.lots)
        is_source = (network.sold_share > 0) & ~self.follows
        # Moments per unit of time: an item orders only when a parent does, or for its own demand.
        rates, most = own.tolist(), float(own[is_source].sum())
        for item in np.flatnonzero(~is_source).tolist():
            drawn = sum(rates[parent] for parent, _ in self._parents[item])
            rates[item] = min(rates[item], drawn, most)
        effort = np.bincount(network.part, np.array(rates)[network.parent], network.size)
        effort = np.where(self.follows & (np.array(self._minimums) > 0), _LOOP_EFFORT, 1) * effort
        allowed = max(_DRAWS, _DRAWS_PER_LINK * len(network.part))
        return allowed / float(effort[needed].sum() + own[is_source & needed].sum())

    def play(self, horizon: float, wanted: Mask) -> Iterator[tuple[int, Runs, Runs]]:
        """Each wanted item, the draws on it, and its orders. Lots ordered together are added."""
        orders: dict[int, Runs] = {}
        for item in np.flatnonzero(self._with_parents(wanted)).tolist():
            draws = merged((orders[parent], share) for parent, share in self._parents[item])
            times, drawn = draws.times, _totals(draws.sizes)
            if self.follows[item]:
                until_next = self._sold[item] * np.append(times[1:], horizon)
                made = self._as_needed(item, drawn + until_next)
            elif self._sold[item]:
                times, made = self._for_demand(item, times, drawn, horizon)
            else:
                made = in_packs(drawn, self.lots[item])
            sizes = _rises(made)
            orders[item] = Runs(times[sizes > 0], sizes[sizes > 0])
            if wanted[item]:
                yield item, draws, orders[item]

    def _with_parents(self, wanted: Mask) -> Mask:
        return self.problem.network.largest_upstream(wanted.astype(float)) > 0

    def _as_needed(self, item: int, needed: Floats) -> Floats:
        """The total made by each moment, given the total needed."""
        pack = self._packs[item]
        made = in_packs(needed, pack)
        minimum = float(in_packs(np.array(self._minimums[item]), pack))
        if minimum <= pack:
            return made
        totals, raised, total, at = made.tolist(), np.zeros(len(made)), 0.0, 0
        while at < len(totals):
            raised[at] = total = max(totals[at], total + minimum)
            at = bisect_right(totals, total * (1 + NOISE), at + 1)
        return np.maximum.accumulate(raised)

    def _for_demand(
        self, item: int, times: Floats, drawn: Floats, horizon: float
    ) -> tuple[Floats, Floats]:
        """When each fixed lot is needed, by a parent's draw or by the demand between draws."""
        lot, rate = self.lots[item], self._sold[item]
        if not self.problem.demand_is_continuous:  # each unit is needed whole, at its start
            horizon = math.ceil(horizon * (1 - NOISE))
        if not len(times):
            times = drawn = np.zeros(1)
        ends = np.append(times[1:], horizon)
        # How many lots have been ordered just after each draw, and just before the next.
        first = np.floor((drawn + rate * times) / lot * (1 + NOISE)) + 1
        last = np.ceil((drawn + rate * ends) / lot * (1 - NOISE))
        counts = np.maximum(last - first, 0).astype(int) + 1
        draw = np.repeat(np.arange(len(times)), counts)
        since = np.arange(len(draw)) - (np.cumsum(counts) - counts)[draw]
        made = (first[draw] + since) * lot
        due = np.where(since, (made - lot - drawn[draw]) / rate, 0.0).clip(times[draw], ends[draw])
        if not self.problem.demand_is_continuous:
            due = np.floor(due * (1 + NOISE))
        return due, made

    def _patterns(self) -> tuple[Floats, Floats, Mask]:
        cycles: list[float] = []
        units: list[float] = []  # what divides every order
        steps, evenly = [], []
        for item, lot in enumerate(self.lots.tolist()):
            parents, pack = self._parents[item], self._packs[item]
            cycle = common_multiple(*{cycles[parent] for parent, _ in parents})
            draws = [share * units[parent] for parent, share in parents]
            if self._sold[item] and self.problem.demand_is_continuous:
                draws = [0.0]
            elif self._sold[item]:
                draws, cycle = [1.0], 1.0
            if self.follows[item]:
                unit, minimum = pack or common_measure(*draws), self._minimums[item]
                may_bind = minimum > unit
                cycles.append(math.inf if may_bind else common_multiple(cycle, pack))
                units.append(common_measure(unit, minimum) if may_bind and not pack else unit)
                steps.append(0.0)
                evenly.append(False)
                continue
            # Each cycle of the draws shifts the stock, which so visits every multiple of `shift`.
            step = common_measure(lot, *draws)
            shift = common_measure(lot, cycle) if cycle < _LONG_CYCLE * lot else lot
            cycles.append(common_multiple(lot, cycle))
            units.append(lot)
            steps.append(step)
            evenly.append(shift <= step + _NEGLIGIBLE * lot)
        return np.array(cycles), np.array(steps), np.array(evenly)


def _rises(values: Floats, start: float = 0.0) -> Floats:
    """As np.diff with `prepend`, which took a sixth of the time on a large bill."""
    return values - np.concatenate(([start], values))[:-1]


def _totals(sizes: Floats) -> Floats:
    """Running totals whose error does not grow with their number: the coarse parts add exactly."""
    grain = 2 * np.spacing(sizes.sum())
    coarse = np.rint(sizes / grain) * grain
    return np.asarray(np.cumsum(coarse) + np.cumsum(sizes - coarse))


def merged(sources: Iterable[tuple[Runs, float]]) -> Runs:
    """Several items' runs, each times a factor, with those at one moment added together."""
    listed = list(sources)
    times = np.concatenate([np.zeros(0), *(runs.times for runs, _ in listed)])
    sizes = np.concatenate([np.zeros(0), *(runs.sizes * factor for runs, factor in listed)])
    if len(listed) > 1:
        order = np.argsort(times, kind="stable")
        times, sizes = times[order], sizes[order]
    firsts = np.flatnonzero(_rises(times, start=-1.0) > NOISE * times)
    return Runs(times[firsts], np.add.reduceat(sizes, firsts))
