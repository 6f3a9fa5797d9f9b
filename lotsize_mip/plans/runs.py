"""The single runs of a plan at even intervals, rounded up to packs, and what they cost.

Sizes are in finished units, and so is time: it is counted in the finished units sold meanwhile.
An item's interval then equals its average lot. Lead times are left to the schedule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.costs import batch_sizes, rounding_packs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import UnsupportedError, some
from lotsize_mip.core.limits import TOLERANCE, is_whole
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.plans.cycles import common_multiple, draws_on
from lotsize_mip.plans.plan import Plan

MOST_RUNS = 5_000_000  # The arrays of this many runs take about 100 MB.
NOISE = 1e-12  # Times or totals that differ by less than this fraction count as equal.
# A run's size is the difference of two running totals, so it has their rounding error.
SIZE_NOISE = MOST_RUNS * 1e-15
# Where packs take longer to come out even, stock is averaged over this many runs: about 30 ms.
_RUNS_TO_AVERAGE = 1_000_000
_FEWEST_TO_AVERAGE = 100  # This many runs give what an item carries over to about 1% of a pack.


@dataclass(frozen=True, eq=False)
class Runs:
    """One item's runs from time 0. If `cycle` is finite, they repeat after it."""

    times: Floats
    sizes: Floats
    cycle: float = math.inf

    def before(self, until: float) -> Runs:
        """The runs that start before `until`, with the cycle repeated as far as is needed."""
        times, sizes = self.times, self.sizes
        if until > self.cycle:
            refuse_too_many(until / self.cycle * len(times))
            repeats = math.ceil(until / self.cycle)
            times = (self.cycle * np.arange(repeats)[:, None] + times).ravel()
            sizes = np.tile(sizes, repeats)
        count = np.searchsorted(times, until * (1 - NOISE))
        return Runs(times[:count], sizes[:count])


def refuse_too_many(runs: float) -> None:
    if runs > MOST_RUNS:
        raise UnsupportedError(
            f"This plan would take more than {MOST_RUNS:,} events to simulate. Use a shorter "
            "horizon, continuous demand, or lots in simpler ratios."
        )


def in_packs(needed: Floats, pack: float) -> Floats:
    """The quantities rounded up to whole packs. A `pack` of 0 rounds nothing."""
    return pack * np.ceil(needed / pack * (1 - NOISE)) if pack else needed


def batches_in(sizes: Floats, batch: Floats | float) -> Floats:
    """How many batches each run takes. Even an empty run counts as one."""
    return np.asarray(np.maximum(np.ceil(sizes / batch * (1 - TOLERANCE)), 1.0))


def setups_of(problem: ProblemData, item: int, sizes: Floats) -> Floats:
    """The setups of each of one item's runs: one, or on a calendar one for each batch."""
    has_batches = problem.on_calendar and problem.ordered_items[item].max_lot
    batch = batch_sizes(problem)[item] / problem.network.usage[item] if has_batches else math.inf
    return batches_in(sizes, batch)


def is_rounded(problem: ProblemData) -> Mask:
    """The items whose runs are rounded to packs, or which go into such an item."""
    return problem.network.largest_downstream(rounding_packs(problem)) > 0


def _runs_served(runs: Floats, lot: float, parents_lot: float) -> Floats:
    """How many of a parent's runs are supplied by the first `runs` runs of its part."""
    if lot >= parents_lot:
        return runs * round(lot / parents_lot)
    return np.ceil(runs / round(parents_lot / lot))


def _total_after(runs: Floats, totals: Floats) -> Floats:
    """What the first `runs` runs make together.

    `totals` is the running total after 0, 1, 2, ... runs. Beyond its end, the runs repeat.
    """
    repeats, rest = np.divmod(runs, len(totals) - 1)
    return np.asarray(repeats * totals[-1] + totals[rest.astype(int)])


class EvenRuns:
    """A plan's runs. Each makes what is drawn until the next, less what packs have left over.

    An item's running total of production is its running total of need, rounded up to packs. So a
    need of 35 a run in packs of 25 gives totals of 50, 75 and 125, and runs of 50, 25 and 50.
    """

    def __init__(self, plan: Plan) -> None:
        problem, network = plan.problem, plan.problem.network
        self._problem, self._lots = problem, plan.finished_lots.tolist()
        self._packs, self._parents = rounding_packs(problem).tolist(), draws_on(network)
        # A constant lot that is no multiple of its parents' stays the same whatever they draw.
        is_no_multiple = ~is_whole(plan.ratios) & (not problem.on_calendar)
        self._ignores_parents: Mask = (
            np.bincount(network.part[is_no_multiple], minlength=network.size) > 0
        )
        if len(unsafe := network.part[is_no_multiple & is_rounded(problem)[network.parent]]):
            raise UnsupportedError(
                f"The lots of {some(network.names[at] for at in unsafe)} are not whole multiples "
                "of their parents', whose runs are rounded to packs. Round them to whole "
                "multiples, or evaluate them with mrp=True."
            )
        self._cycles = self._size_cycles(self._packs)

    def until(self, ends: Floats) -> list[Runs]:
        """Each item's runs, at least up to its time in `ends`, or for one whole cycle."""
        lots, sold = self._lots, self._problem.network.sold_share
        made: list[Floats] = []  # per item: the total after 0, 1, 2, ... runs
        runs = []
        for item, count in enumerate(self._counts(ends)):
            lot, numbers = lots[item], np.arange(count + 1.0)
            if self._ignores_parents[item]:
                needed = numbers * lot
            else:
                needed = numbers * lot * sold[item]
                for parent, share in self._parents[item]:
                    served = _runs_served(numbers, lot, lots[parent])
                    needed += share * _total_after(served, made[parent])
            made.append(in_packs(needed, self._packs[item]))
            # Half a run is added so that rounding error cannot hide a complete cycle.
            is_cycle = (count + 0.5) * lot > self._cycles[item]
            sizes = made[item][1:] - made[item][:-1]
            runs.append(Runs(numbers[:-1] * lot, sizes, count * lot if is_cycle else math.inf))
        return runs

    def windows(self) -> Floats:
        """Per item, the time to average its stock over.

        That is the cycle after which its stock repeats. Where packs make that cycle too long, it is
        a whole number of the cycles that the stock would have with no packs.
        """
        network, lots = self._problem.network, np.array(self._lots)
        with_packs = self._stock_cycles(self._cycles)
        without_packs = self._stock_cycles(self._size_cycles([0.0] * network.size))
        # An item's stock changes at its own runs and its parents', and at each whole unit sold.
        event_rate = 1 / lots + np.bincount(network.part, 1 / lots[network.parent], network.size)
        event_rate[0] += not self._problem.demand_is_continuous
        # The items whose cycles are lengthened by packs share the runs that may be simulated.
        runs_per_item = _RUNS_TO_AVERAGE / max((with_packs > without_packs).sum(), 1)
        affordable = np.maximum(runs_per_item / event_rate, _FEWEST_TO_AVERAGE * lots)
        shortened = np.maximum(affordable // without_packs, 1) * without_packs
        return np.where(with_packs <= affordable, with_packs, shortened)

    def _counts(self, ends: Floats) -> list[int]:
        """How many runs of each item to list. A parent's must reach as far as its parts' do."""
        reach, counts = ends.tolist(), [0.0] * len(self._lots)
        for item, lot in reversed(list(enumerate(self._lots))):
            counts[item] = min(reach[item] / lot + 1, self._cycles[item] / lot + 0.5)
            refuse_too_many(counts[item])
            for parent, _ in self._parents[item]:
                reach[parent] = max(reach[parent], int(counts[item]) * lot)
        refuse_too_many(sum(counts))
        return [int(count) for count in counts]

    def _size_cycles(self, packs: list[float]) -> list[float]:
        """Per item, after how long the sizes of its runs repeat."""
        cycles: list[float] = []
        for lot, pack, parents, ignores_parents in zip(
            self._lots, packs, self._parents, self._ignores_parents, strict=True
        ):
            drawn = () if ignores_parents else {cycles[parent] for parent, _ in parents}
            cycles.append(common_multiple(lot, *drawn, pack))
        return cycles

    def _stock_cycles(self, size_cycles: list[float]) -> Floats:
        """Per item, after how long its stock repeats, given after how long its runs do."""
        cycles = list(size_cycles)
        for item in np.flatnonzero(self._ignores_parents):
            drawn = (size_cycles[parent] for parent, _ in self._parents[item])
            cycles[item] = common_multiple(cycles[item], *drawn)
        if not self._problem.demand_is_continuous:
            cycles[0] = common_multiple(cycles[0], 1.0)
        return np.array(cycles)
