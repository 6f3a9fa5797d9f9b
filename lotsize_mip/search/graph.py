"""Candidate lots (states) and the choices of multiple between them (arcs), in flat arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..clock import Clock
from ..errors import ModelTooLargeError
from ..network import Floats, Ints, Network
from .domain import LARGEST_COUNT, round_down, round_up
from .windows import Windows

MAX_ARCS = 80_000_000  # about 2 GB while they are screened
_CHUNK = 1 << 17  # ports expanded at a time, so that temporaries stay small

Indices = NDArray[np.int32]


def ranges(starts: Ints, counts: Ints) -> Ints:
    """arange(start, start + count) for every pair, joined."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)


def offsets(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Lattice:
    """On grid j, item n's lots are units[j] times first[n, j] ... last[n, j]: (12) and (13)."""

    network: Network
    units: Floats
    first: Floats
    last: Floats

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

    @cached_property
    def counts(self) -> Floats:
        counts = self.last - self.first + 1
        return np.where((counts > 0).all(axis=0), counts, 0.0)

    @cached_property
    def size(self) -> float:
        """Close to the number of arcs, from the ranges alone."""
        part, parent = self.network.part, self.network.parent
        if not (self.last < LARGEST_COUNT).all():
            return np.inf
        top = np.maximum(np.minimum(self.last[parent], self.last[part]), self.first[parent])
        harmonic = np.log((top + 0.5) / (self.first[parent] - 0.5))
        return float((self.counts[part] * harmonic).sum() + self.counts[0].sum())

    @cached_property
    def work(self) -> float:
        """Arcs, states and ports: what a pass over the graph touches."""
        return self.size + float(self.counts.sum() + self.counts[self.network.parent].sum()) / 2


@dataclass(frozen=True, eq=False)
class Graph:
    """States are sorted by item. A port is one state of a link's parent; arcs are sorted by port."""

    network: Network
    lot: Floats  # per state
    state_start: Ints  # per item
    arc_start: Ints  # per port
    arc_state: Indices  # the part's state

    @classmethod
    def build(cls, lattice: Lattice, power_of_two: bool, clock: Clock) -> Graph:
        if lattice.work > MAX_ARCS:
            raise ModelTooLargeError(
                f"Screening would have to weigh about {lattice.work:,.0f} choices, and its limit "
                f"is {MAX_ARCS:,}. Give the finished item a min_lot or a lot_multiple, or give "
                "parts that are cheap to hold a max_lot."
            )
        network, grids = lattice.network, len(lattice.units)
        counts = lattice.counts.astype(np.int64).ravel()
        first = lattice.first.astype(np.int64).ravel()
        last, cell_start = first + counts - 1, offsets(counts)
        multiple = ranges(first, counts)
        grid = np.repeat(np.tile(np.arange(grids, dtype=np.int32), network.size), counts)
        state_start = cell_start[::grids]
        port_counts = np.diff(state_start)[network.parent]
        chunk_of_link = offsets(port_counts)[:-1] // _CHUNK
        arc_counts, arc_states = [], []
        for links in np.split(
            np.arange(len(port_counts)), np.flatnonzero(np.diff(chunk_of_link)) + 1
        ):
            clock.check()
            states = ranges(state_start[network.parent[links]], port_counts[links])
            cell = np.repeat(network.part[links] * grids, port_counts[links]) + grid[states]
            base, lowest = multiple[states], first[cell]
            least, most = -(-lowest // base), last[cell] // base
            if power_of_two:  # frexp gives the bit length
                least = np.frexp(least - 1)[1].astype(np.int64)
                most = np.frexp(most)[1].astype(np.int64) - 1
            count = np.maximum(most - least + 1, 0)
            factor = 1 << ranges(least, count) if power_of_two else ranges(least, count)
            factor *= np.repeat(base, count)
            factor += np.repeat(cell_start[cell] - lowest, count)
            arc_counts.append(count)
            arc_states.append(factor.astype(np.int32))
        lot = multiple * lattice.units[grid]
        arc_start = offsets(np.concatenate(arc_counts))
        return cls(network, lot, state_start, arc_start, np.concatenate(arc_states))

    @property
    def size(self) -> int:
        """The number of binaries in a model of this graph."""
        return len(self.arc_state) + int(self.state_start[1])

    @cached_property
    def state_counts(self) -> Ints:
        return np.diff(self.state_start)

    @cached_property
    def port_start(self) -> Ints:
        """Per link."""
        return offsets(self.state_counts[self.network.parent])

    def per_state(self, values: NDArray[np.generic]) -> Floats:
        return np.repeat(values.astype(float), self.state_counts)

    def states_of(self, items: Ints) -> Ints:
        return ranges(self.state_start[items], self.state_counts[items])

    def arcs_of(self, ports: Ints) -> tuple[Ints, Ints]:
        """The arcs that leave these ports, and how many each has."""
        counts = self.arc_start[ports + 1] - self.arc_start[ports]
        return ranges(self.arc_start[ports], counts), counts

    def ends(self, arcs: Ints) -> tuple[Ints, Ints]:
        """Each arc's link and its parent's state."""
        port = np.searchsorted(self.arc_start, arcs, side="right") - 1
        link = np.searchsorted(self.port_start, port, side="right") - 1
        return link, port - self.port_start[link] + self.state_start[self.network.parent[link]]

    def subgraph(self, finals: Ints, arcs: Ints) -> Graph:
        """The given final lots and arcs, both ascending, and the states that they touch."""
        link, source = self.ends(arcs)
        target = self.arc_state[arcs]
        used = np.zeros(len(self.lot), dtype=bool)
        used[finals] = used[source] = used[target] = True
        states = np.flatnonzero(used)
        state_start = np.searchsorted(states, self.state_start)
        port_start = offsets(np.diff(state_start)[self.network.parent])
        port = np.searchsorted(states, source) - state_start[self.network.parent[link]]
        arc_start = offsets(np.bincount(port + port_start[link], minlength=port_start[-1]))
        arc_state = np.searchsorted(states, target).astype(np.int32)
        return Graph(self.network, self.lot[states], state_start, arc_start, arc_state)
