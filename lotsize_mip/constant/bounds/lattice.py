"""The lots that a graph will have, as ranges that can be counted before anything is built."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lotsize_mip.constant.bounds.domain import LARGEST_COUNT, round_down, round_up
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.network import Floats, Mask, Network


@dataclass(frozen=True, eq=False)
class Lattice:
    """On grid j, item n's lots are units[j] times first[n, j] ... last[n, j]: (12) and (13)."""

    network: Network
    units: Floats
    first: Floats
    last: Floats
    open_ended: Mask | None = None  # where `last` stands for itself and every larger lot

    @classmethod
    def of_unit(cls, network: Network, windows: Windows, unit: float) -> Lattice:
        """Every multiple of one unit, the final lot's included."""
        first = np.maximum(round_up(windows.low / unit), 1)
        last = round_down(windows.high / unit)
        return cls(network, np.array([unit]), first[:, None], last[:, None])

    @classmethod
    def of_final_lots(
        cls,
        network: Network,
        windows: Windows,
        lots: Floats,
        reach: tuple[Floats, Floats] | None = None,
    ) -> Lattice:
        """One grid per final lot. `reach` adds the multiples that suit any final lot within it."""
        below, above = reach or (lots, lots)
        first = np.maximum(round_up(windows.low[:, None] / above), 1)
        last = round_down(windows.high[:, None] / below)
        last[0] = np.minimum(last[0], 1)
        return cls(network, lots, first, last)

    def cut_at(self, lots: Floats) -> Lattice:
        """A relaxation: each item's lots from the given one upwards become a single state."""
        cut = np.maximum(np.ceil(lots[:, None] / self.units), self.first)
        return replace(self, last=np.minimum(self.last, cut), open_ended=cut < self.last)

    def grids(self, chosen: slice) -> Lattice:
        """Of a lattice that is not cut."""
        first, last = self.first[:, chosen], self.last[:, chosen]
        return Lattice(self.network, self.units[chosen], first, last)

    def batches(self, work: float) -> list[slice]:
        """Runs of grids that take about this much work each, from the last grid down."""
        batch = np.cumsum(self.work_by_grid[::-1])[::-1].clip(max=LARGEST_COUNT) // work
        edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(batch)]
        return [slice(start, stop) for start, stop in pairwise(edges)][::-1]

    @cached_property
    def counts(self) -> Floats:
        counts = self.last - self.first + 1
        return np.where((counts > 0).all(axis=0), counts, 0.0)

    @cached_property
    def size_by_grid(self) -> Floats:
        """Close to the number of arcs, from the ranges alone."""
        part, parent = self.network.part, self.network.parent
        if not (self.last < LARGEST_COUNT).all():
            return np.full(len(self.units), np.inf)
        top = np.maximum(np.minimum(self.last[parent], self.last[part]), self.first[parent])
        harmonic = np.log((top + 0.5) / (self.first[parent] - 0.5))
        return np.asarray((self.counts[part] * harmonic).sum(axis=0) + self.counts[0])

    @cached_property
    def work_by_grid(self) -> Floats:
        """Arcs, states and ports: what a pass over the graph touches."""
        ends = self.counts.sum(axis=0) + self.counts[self.network.parent].sum(axis=0)
        return np.asarray(self.size_by_grid + ends / 2)

    @property
    def work(self) -> float:
        return float(self.work_by_grid.sum())
