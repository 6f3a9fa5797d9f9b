"""Candidate lots: counted as a `Lattice`, and then built as a `Graph` in flat arrays.

A *state* is an item with one lot. An *arc* is a choice of multiple, from a parent's state to a
part's. A *port* is a link with one of its parent's states, and so the start of some arcs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lotsize_mip.constant.bounds.domain import LARGEST_COUNT, round_down, round_up
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Ints, Mask, Network

MAX_ARCS = 80_000_000  # They take about 2 GB while they are screened.
_CHUNK = 1 << 17  # So many ports are expanded at a time, to keep temporary arrays small.

Indices = NDArray[np.int32]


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


def too_large(work: float) -> ModelTooLargeError:
    return ModelTooLargeError(
        f"Screening would have to weigh about {work:,.0f} choices, which is too many. Give the "
        "finished item a min_lot or a lot_multiple, or give parts that are cheap to hold a max_lot."
    )


def ranges(starts: Ints, counts: Ints) -> Ints:
    """arange(start, start + count) for every pair, joined."""
    ends = counts.cumsum()
    joined: Ints = (starts - ends + counts).repeat(counts)
    joined += np.arange(len(joined))
    return joined


def offsets(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Graph:
    """States are sorted by item. Arcs are sorted by port: one state of a link's parent."""

    network: Network
    lot: Floats  # per state
    state_start: Ints  # per item
    arc_start: Ints  # per port
    arc_state: Indices  # the part's state
    open_ended: Mask  # per state: it stands for its lot and every larger one

    @classmethod
    def build(cls, lattice: Lattice, power_of_two: bool, clock: Clock) -> Graph:
        if lattice.work > MAX_ARCS:
            raise too_large(lattice.work)
        network, grids = lattice.network, len(lattice.units)
        counts = lattice.counts.astype(np.int64).ravel()
        first = lattice.first.astype(np.int64).ravel()
        last, cell_start = first + counts - 1, offsets(counts)
        multiple = ranges(first, counts)
        grid = np.repeat(np.tile(np.arange(grids, dtype=np.int32), network.size), counts)
        state_start = cell_start[::grids]
        port_counts = np.diff(state_start)[network.parent]
        chunk_of_link = offsets(port_counts)[:-1] // _CHUNK
        is_open = np.zeros(len(counts), dtype=bool)
        if lattice.open_ended is not None:
            is_open = lattice.open_ended.ravel() & (counts > 0)
        open_ended = np.zeros(len(multiple), dtype=bool)
        open_ended[cell_start[1:][is_open] - 1] = True
        arc_counts, arc_states = [], []
        boundaries = np.flatnonzero(np.diff(chunk_of_link)) + 1
        for links in np.split(np.arange(len(port_counts)), boundaries):
            clock.check()
            states = ranges(state_start[network.parent[links]], port_counts[links])
            cell = np.repeat(network.part[links] * grids, port_counts[links]) + grid[states]
            count, target = _multiples(
                multiple[states],
                open_ended[states],
                first[cell],
                last[cell],
                is_open[cell],
                power_of_two,
            )
            target += np.repeat(cell_start[cell] - first[cell], count)
            arc_counts.append(count)
            arc_states.append(target.astype(np.int32))
        lot = multiple * lattice.units[grid]
        arc_start = offsets(np.concatenate(arc_counts))
        return cls(network, lot, state_start, arc_start, np.concatenate(arc_states), open_ended)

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

    def owners(self, states: Ints) -> Ints:
        return np.searchsorted(self.state_start, states, side="right") - 1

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
        lot, open_ended = self.lot[states], self.open_ended[states]
        return Graph(self.network, lot, state_start, arc_start, arc_state, open_ended)


def _multiples(
    base: Ints, base_is_open: Mask, first: Ints, last: Ints, last_is_open: Mask, power_of_two: bool
) -> tuple[Ints, Ints]:
    """For each parent's lot `base`: how many of the part's lots it allows, and those lots.

    An open-ended parent allows every lot from its own upwards; an open-ended part suits any parent.
    """
    first, base = np.maximum(first, base), np.where(base_is_open, 1, base)
    least, most = (first + base - 1) // base, (last - last_is_open) // base
    if power_of_two:  # Count exponents instead; frexp gives the bit length.
        least = np.where(base_is_open, least, np.frexp(least - 1)[1])
        most = np.where(base_is_open, most, np.frexp(most)[1] - 1)
    count = np.maximum(most - least + 1, 0) + last_is_open
    lots = ranges(least, count)
    if power_of_two:
        lots = np.where(np.repeat(base_is_open, count), lots, 1 << np.minimum(lots, 62))
    lots *= np.repeat(base, count)
    lots[np.cumsum(count)[last_is_open] - 1] = last[last_is_open]
    return count, lots
