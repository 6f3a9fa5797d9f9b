"""Count the batches that a plan on a calendar takes. Costs and loads both use this one count.

Every run pays a setup for each batch that it needs, and an empty run pays one. Runs differ in size
where a part runs more often than a parent, or where packs round them, so the average run is no
guide: runs of 380 and 610 in batches of 500 take three setups, and two runs of 495 take two.

All sizes here are in finished units: an item's own quantity divided by its usage. An item's *lot*
is its average run, and is proportional to its interval. A run's *unrounded* size is the size that
it would have if no item came in packs.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import batch_sizes, rounding_packs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.plans.cycles import common_multiple, draws_on
from lotsize_mip.plans.runs import MOST_RUNS, batches_in, in_packs

# Where packs take longer to come out even, an item's batches are averaged over this many runs.
# That is good to about 0.01% of a batch per run.
_RUNS_TO_AVERAGE = 10_000
# A part is simulated together with all the items that it goes into. To save time, they share this
# many runs: a part that goes into 24 items is averaged over 2,000 runs.
_RUNS_TO_SHARE = 50_000
_FEWEST_RUNS_TO_AVERAGE = 1_000  # A part gets this many, however many items it goes into.


class BatchCounter:
    """Counts each item's batches per run, and remembers the counts that took a simulation.

    An item's *downstream* items are the item itself and everything that it goes into, directly or
    through other items. Their intervals and packs decide the sizes of its runs.

    Attributes:
        batch: Per item, the most that one setup makes. Infinite if the item has no `max_lot`.
        pack_shift: Per item, the most by which packs can make a run larger or smaller than its
            unrounded size. That is the item's own pack, plus what its parents' shifts draw of it.
    """

    def __init__(self, problem: ProblemData) -> None:
        network, sizes = problem.network, batch_sizes(problem)
        self._network, self._packs = network, rounding_packs(problem)
        self.batch = np.where(sizes > 0, sizes / network.usage, np.inf)
        self.pack_shift = self._packs.copy()
        for _, links in network.levels if sizes.any() else ():
            from_parents = network.share[links] * self.pack_shift[network.parent[links]]
            np.add.at(self.pack_shift, network.part[links], from_parents)
        self._downstream: dict[int, Ints] = {}
        self._simulated: dict[tuple[int, float, bytes], float | None] = {}

    @property
    def has_batches(self) -> Mask:
        return np.isfinite(self.batch)

    def fewest(self, unrounded: Floats) -> Floats:
        """The fewest batches that runs of these sizes can take. The last axis is by item."""
        return batches_in(unrounded - self.pack_shift, self.batch)

    def most(self, unrounded: Floats) -> Floats:
        """The most batches that runs of these sizes can take. The last axis is by item."""
        return batches_in(unrounded + self.pack_shift, self.batch)

    def per_run(self, lots: Floats, unrounded: Floats, shares: Floats) -> Floats:
        """Each item's average batches per run, in one plan.

        Args:
            lots: The plan's average runs.
            unrounded: The sizes that runs have before packs round them, with a column per item.
            shares: The fraction of the item's runs that have each of those sizes.
        """
        most = self.most(unrounded)
        counts = 1 + ((most - 1) * shares).sum(axis=0)
        # A simulation is needed only where packs could give some run a batch more or less. If the
        # simulation would be too long, every run keeps the most batches that it could take.
        in_doubt = ((self.fewest(unrounded) < most) & (shares > 0)).any(axis=0)
        for item in np.flatnonzero(in_doubt).tolist():
            counts[item] = self.simulated(item, lots[self.downstream(item)]) or counts[item]
        return np.asarray(counts)

    def per_even_run(self, item: int, lot: float) -> float:
        """The item's average batches per run if nothing that it goes into runs less often."""
        sizes = lot + self.pack_shift[item] * np.array([-1.0, 1.0])
        fewest, most = batches_in(sizes, self.batch[item]).tolist()
        if fewest == most:
            return float(most)
        return self.simulated(item, np.full(len(self.downstream(item)), lot)) or most

    def downstream(self, item: int) -> Ints:
        """The item and all that it goes into, parents before parts, so the item comes last."""
        if item not in self._downstream:
            found, waiting = {item}, [item]
            while waiting:
                parents = {parent for parent, _ in self._parents[waiting.pop()]}
                waiting += parents - found
                found |= parents
            self._downstream[item] = np.array(sorted(found))
        return self._downstream[item]

    def simulated(self, item: int, downstream_lots: Floats) -> float | None:
        """The item's average batches per run, by simulation. None if that takes too many runs.

        `downstream_lots` has a lot for each of `downstream(item)`, so the item's own comes last.
        """
        lot = float(downstream_lots[-1])
        # Four weekly runs of a parent make the same total as one four-weekly run, packs included.
        # So a downstream item that runs more often than this item is given this item's interval.
        spans = np.maximum(np.rint(downstream_lots / lot), 1).astype(np.int64)
        key = item, lot, spans.tobytes()
        if key not in self._simulated:
            self._simulated[key] = self._simulate(item, lot, spans)
        return self._simulated[key]

    def _simulate(self, item: int, lot: float, spans: Ints) -> float | None:
        """Simulate the item's runs until they repeat, or for long enough, and count the batches.

        `spans` gives each downstream item's interval as a number of this item's intervals. Parents
        are simulated first. Each item's running total of production is its running total of need,
        rounded up to packs, and its runs are the differences of that total.
        """
        downstream, slowest = self.downstream(item), int(spans.max())
        packs = self._packs[downstream].tolist()
        wanted = min(_RUNS_TO_AVERAGE, _RUNS_TO_SHARE // len(downstream))
        enough = slowest * math.ceil(max(wanted, _FEWEST_RUNS_TO_AVERAGE) / slowest)
        runs_until_repeat = common_multiple(slowest * lot, *packs) / lot
        runs = round(min(runs_until_repeat, enough))
        if runs * len(downstream) > MOST_RUNS:
            return None
        # A run makes all that is needed until the next run. So after 0, 1, 2, ... intervals, an
        # item with a span of 4 has covered the need of 0, 4, 4, 4, 4, 8, ... intervals.
        covered = {span: -(-np.arange(runs + 1) // span) * span for span in set(spans.tolist())}
        made: dict[int, Floats] = {}  # Per downstream item, its total after 0, 1, 2, ... intervals.
        for other, span, pack in zip(downstream.tolist(), spans.tolist(), packs, strict=True):
            needed = self._network.sold_share[other] * lot * covered[span]
            for parent, share in self._parents[other]:
                needed += share * (made[parent] if span == 1 else made[parent][covered[span]])
            made[other] = in_packs(needed, pack)
        return float(batches_in(np.diff(made[item]), self.batch[item]).mean())

    @cached_property
    def _parents(self) -> list[list[tuple[int, float]]]:
        return draws_on(self._network)
