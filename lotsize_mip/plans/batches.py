"""Count the batches that a plan on a calendar takes. Costs and loads both use this one count.

Every run pays a setup for each batch that it needs, and an empty run pays one. Runs differ in size
where a part runs more often than a parent, or where packs round them, so the average run is no
guide: runs of 380 and 610 in batches of 500 take three setups, and two runs of 495 take two.

All sizes here are in finished units.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import batch_sizes, carried_stock
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.plans.cycles import common_multiple, draws_on
from lotsize_mip.plans.runs import MOST_RUNS, batches_in, in_packs

# Where packs take longer to come out even, an item's batches are averaged over this many runs.
# That is good to about 0.01% of a batch per run.
_RUNS_TO_AVERAGE = 10_000
# A part that goes into many items is averaged over fewer runs, down to this many, to save time.
_FEWEST_RUNS_TO_AVERAGE = 1_000
_RUNS_OF_ALL_DRAWERS = 50_000


class BatchCounter:
    """Counts each item's batches per run, and remembers the counts that took a simulation.

    An item's *drawers* are the item itself and everything that it goes into. Their intervals
    decide the sizes of its runs.

    Attributes:
        batch: Per item, the most that one setup makes. Infinite if the item has no `max_lot`.
        drift: Per item, a limit on how far rounding to packs can move a run from its unrounded
            size. It is the item's own pack plus its share of its parents' drifts.
    """

    def __init__(self, problem: ProblemData) -> None:
        network, sizes = problem.network, batch_sizes(problem)
        self._network, self._packs = network, 2 * carried_stock(problem)
        self.batch = np.where(sizes > 0, sizes / network.usage, np.inf)
        self.drift = self._packs.copy()
        for _, links in network.levels if sizes.any() else ():
            from_parents = network.share[links] * self.drift[network.parent[links]]
            np.add.at(self.drift, network.part[links], from_parents)
        self._drawers: dict[int, Ints] = {}
        self._simulated: dict[tuple[int, float, bytes], float | None] = {}

    @property
    def has_batches(self) -> Mask:
        return np.isfinite(self.batch)

    def fewest(self, unrounded: Floats) -> Floats:
        """The fewest batches that runs of these sizes can take. The last axis is by item."""
        return batches_in(unrounded - self.drift, self.batch)

    def most(self, unrounded: Floats) -> Floats:
        """The most batches that runs of these sizes can take. The last axis is by item."""
        return batches_in(unrounded + self.drift, self.batch)

    def per_run(self, lots: Floats, unrounded: Floats, shares: Floats) -> Floats:
        """Each item's average batches per run, in one plan.

        Args:
            lots: The plan's average runs.
            unrounded: The sizes that runs have before packs round them, with a column per item.
            shares: The fraction of the item's runs that have each of those sizes.
        """
        most = self.most(unrounded)
        counts = 1 + ((most - 1) * shares).sum(axis=0)
        # Only a run that packs could move across the end of a batch needs a simulation.
        in_doubt = ((self.fewest(unrounded) < most) & (shares > 0)).any(axis=0)
        for item in np.flatnonzero(in_doubt).tolist():
            counts[item] = self.simulated(item, lots[self.drawers(item)]) or counts[item]
        return np.asarray(counts)

    def per_even_run(self, item: int, lot: float) -> float:
        """The item's average batches per run if nothing that it goes into runs less often."""
        sizes = lot + self.drift[item] * np.array([-1.0, 1.0])
        fewest, most = batches_in(sizes, self.batch[item]).tolist()
        if fewest == most:
            return float(most)
        return self.simulated(item, np.full(len(self.drawers(item)), lot)) or most

    def drawers(self, item: int) -> Ints:
        """The item and all that it goes into, in the network's order. The item comes last."""
        if item not in self._drawers:
            found, waiting = {item}, [item]
            while waiting:
                parents = {parent for parent, _ in self._parents[waiting.pop()]}
                waiting += parents - found
                found |= parents
            self._drawers[item] = np.array(sorted(found))
        return self._drawers[item]

    def simulated(self, item: int, lots_of_drawers: Floats) -> float | None:
        """The item's average batches per run, from its single runs. None if they are too many."""
        lot = float(lots_of_drawers[-1])
        # By the time of each of the item's runs, a faster drawer has made just what it would have
        # made at the item's own interval. So that drawer is simulated at the item's interval.
        spans = np.maximum(np.rint(lots_of_drawers / lot), 1).astype(np.int64)
        key = item, lot, spans.tobytes()
        if key not in self._simulated:
            self._simulated[key] = self._simulate(item, lot, spans)
        return self._simulated[key]

    def _simulate(self, item: int, lot: float, spans: Ints) -> float | None:
        """`spans` gives each drawer's interval as a number of the item's own intervals."""
        drawers, slowest = self.drawers(item), int(spans.max())
        packs = self._packs[drawers].tolist()
        wanted = min(_RUNS_TO_AVERAGE, _RUNS_OF_ALL_DRAWERS // len(drawers))
        enough = slowest * math.ceil(max(wanted, _FEWEST_RUNS_TO_AVERAGE) / slowest)
        runs = round(min(common_multiple(slowest * lot, *packs) / lot, enough))
        if runs * len(drawers) > MOST_RUNS:
            return None
        # A run covers the need up to the drawer's next run.
        covered = {span: -(-np.arange(runs + 1) // span) * span for span in set(spans.tolist())}
        made: dict[int, Floats] = {}  # Per drawer, its total after 0, 1, 2, ... intervals.
        for drawer, span, pack in zip(drawers.tolist(), spans.tolist(), packs, strict=True):
            needed = self._network.sold_share[drawer] * lot * covered[span]
            for parent, share in self._parents[drawer]:
                needed += share * (made[parent] if span == 1 else made[parent][covered[span]])
            made[drawer] = in_packs(needed, pack)
        return float(batches_in(np.diff(made[item]), self.batch[item]).mean())

    @cached_property
    def _parents(self) -> list[list[tuple[int, float]]]:
        return draws_on(self._network)
