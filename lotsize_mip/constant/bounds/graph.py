"""The candidate lots, first counted as a `Lattice` and then listed as a `Graph`.

- A *state* is an item with one lot.
- An *arc* is a choice of multiple. It leads from a parent's state to a part's state.
- A *port* is a link of the bill with one of its parent's states. Each arc starts at one port, and
  a plan takes exactly one arc from each port of the states that it uses.

For example, let a frame have the lots 2 and 3, and its tubes the lots 4, 5 and 6. That is five
states. The one link has two ports. The port at 2 has arcs to 4 and 6, and the port at 3 has an arc
to 6.

Large lots are many and seldom any good, so an item's lots from some point upwards may be merged
into one *open-ended* state. That state costs the least of those lots and suits any neighbour, so
the graph is then a relaxation.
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

# No larger graph is built. This many arcs take about 2 GB while they are screened.
MAX_ARCS = 80_000_000
# Arcs are made for this many ports at a time, which keeps the temporary arrays small.
_PORTS_PER_CHUNK = 1 << 17

Indices = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Candidate lots as ranges of whole numbers, so that they can be counted before being listed.

    A lattice has one or more *grids*, as in (12) and (13). On grid j, item n's lots are units[j]
    times each whole number from first[n, j] to last[n, j]. A plan lies wholly on one grid.

    For example, take the final lots 149 and 150, and tubes from 585 to 684. One grid with a unit of
    1 has 100 lots of tubes. A grid for each final lot has only 4 x 149 on one, and 4 x 150 on the
    other.

    Attributes:
        network: The bill of materials.
        units: For each grid, what its lots are multiples of.
        first: By item and grid, the least multiple of the unit.
        last: By item and grid, the greatest multiple of the unit.
        open_ended: By item and grid, whether `last` also stands for every larger lot.
    """

    network: Network
    units: Floats
    first: Floats
    last: Floats
    open_ended: Mask | None = None

    @classmethod
    def of_unit(cls, network: Network, windows: Windows, unit: float) -> Lattice:
        """One grid, on which every item may have any multiple of `unit` in its window."""
        first = np.maximum(round_up(windows.low / unit), 1)
        last = round_down(windows.high / unit)
        return cls(network, np.array([unit]), first[:, None], last[:, None])

    @classmethod
    def of_final_lots(
        cls,
        network: Network,
        windows: Windows,
        lots: Floats,
        neighbours: tuple[Floats, Floats] | None = None,
    ) -> Lattice:
        """One grid for each of the final `lots`, with that lot as its unit.

        Where the lots are samples, `neighbours` gives the samples below and above each. A grid
        then has every multiple that fits the windows at some final lot between those two.
        """
        below, above = neighbours or (lots, lots)
        first = np.maximum(round_up(windows.low[:, None] / above), 1)
        last = round_down(windows.high[:, None] / below)
        last[0] = np.minimum(last[0], 1)
        return cls(network, lots, first, last)

    def merged_from(self, lots: Floats) -> Lattice:
        """Merge each item's lots, from the given one upwards, into one open-ended state."""
        merged = np.maximum(np.ceil(lots[:, None] / self.units), self.first)
        return replace(self, last=np.minimum(self.last, merged), open_ended=merged < self.last)

    def grids(self, chosen: slice) -> Lattice:
        """The lattice of the chosen grids alone. This lattice must have no open-ended states."""
        first, last = self.first[:, chosen], self.last[:, chosen]
        return Lattice(self.network, self.units[chosen], first, last)

    def batches(self, work: float) -> list[slice]:
        """Split the grids into slices that each take about this much work, the last slice first."""
        batch_of_grid = np.cumsum(self.work_by_grid[::-1])[::-1].clip(max=LARGEST_COUNT) // work
        edges = [0, *(np.flatnonzero(np.diff(batch_of_grid)) + 1).tolist(), len(batch_of_grid)]
        return [slice(start, stop) for start, stop in pairwise(edges)][::-1]

    @cached_property
    def counts(self) -> Floats:
        """The number of lots by item and grid. A grid on which some item has none counts as 0."""
        counts = self.last - self.first + 1
        return np.where((counts > 0).all(axis=0), counts, 0.0)

    @cached_property
    def size_by_grid(self) -> Floats:
        """An estimate of each grid's arcs and final lots, which are a model's binaries.

        If the parent's lot is m units, one in m of the part's lots is a multiple of it. So a link's
        arcs are about the part's number of lots, times the sum of 1 / m over the parent's lots.
        That sum is close to a logarithm.
        """
        part, parent = self.network.part, self.network.parent
        if not (self.last < LARGEST_COUNT).all():
            return np.full(len(self.units), np.inf)
        top = np.maximum(np.minimum(self.last[parent], self.last[part]), self.first[parent])
        harmonic = np.log((top + 0.5) / (self.first[parent] - 0.5))
        return np.asarray((self.counts[part] * harmonic).sum(axis=0) + self.counts[0])

    @cached_property
    def work_by_grid(self) -> Floats:
        """The work of one pass over each grid, in arcs. A state or a port counts as half an arc."""
        states_and_ports = self.counts.sum(axis=0) + self.counts[self.network.parent].sum(axis=0)
        return np.asarray(self.size_by_grid + states_and_ports / 2)

    @property
    def work(self) -> float:
        """The work of one pass over all the grids, in arcs."""
        return float(self.work_by_grid.sum())


def too_large(work: float) -> ModelTooLargeError:
    """The error for a screening that would take this much work."""
    return ModelTooLargeError(
        f"Screening would have to weigh about {work:,.0f} choices, which is too many. Give the "
        "finished item a min_lot or a lot_multiple, or give parts that are cheap to hold a max_lot."
    )


def joined_ranges(starts: Ints, counts: Ints) -> Ints:
    """Join ranges of whole numbers. Starts [5, 20] and counts [2, 3] give [5, 6, 20, 21, 22]."""
    ends = counts.cumsum()
    joined: Ints = (starts - ends + counts).repeat(counts)
    joined += np.arange(len(joined))
    return joined


def offsets(counts: Ints) -> Ints:
    """Where blocks of these lengths start, and where the last ends. [2, 3] gives [0, 2, 5]."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Graph:
    """States and arcs in flat arrays, laid out like a compressed sparse matrix.

    States are sorted by item, so the final lots come first. Ports are sorted by link and then by
    the parent's state, and arcs are sorted by port.

    Attributes:
        network: The bill of materials.
        lot: Each state's lot.
        state_start: Item n has the states from state_start[n] up to state_start[n + 1].
        arc_start: Port p has the arcs from arc_start[p] up to arc_start[p + 1].
        arc_state: For each arc, the part's state that the arc leads to.
        open_ended: For each state, whether it also stands for every larger lot.
    """

    network: Network
    lot: Floats
    state_start: Ints
    arc_start: Ints
    arc_state: Indices
    open_ended: Mask

    @classmethod
    def build(cls, lattice: Lattice, power_of_two: bool, clock: Clock) -> Graph:
        """List a lattice's states, and an arc wherever a part's lot is a multiple of its parent's.

        With `power_of_two`, only the multiples 1, 2, 4 and so on get arcs.
        """
        if lattice.work > MAX_ARCS:
            raise too_large(lattice.work)
        network, grids = lattice.network, len(lattice.units)

        # A cell is one item on one grid, and is numbered item * grids + grid.
        counts = lattice.counts.astype(np.int64).ravel()
        first = lattice.first.astype(np.int64).ravel()
        last, cell_start = first + counts - 1, offsets(counts)
        cell_is_open = np.zeros(len(counts), dtype=bool)
        if lattice.open_ended is not None:
            cell_is_open = lattice.open_ended.ravel() & (counts > 0)

        # Each state has a grid, and a multiple of that grid's unit.
        multiple = joined_ranges(first, counts)
        grid = np.repeat(np.tile(np.arange(grids, dtype=np.int32), network.size), counts)
        state_start = cell_start[::grids]
        open_ended = np.zeros(len(multiple), dtype=bool)
        open_ended[cell_start[1:][cell_is_open] - 1] = True

        # Each port's arcs lead into the part's cell on the grid of the parent's state.
        port_counts = np.diff(state_start)[network.parent]
        chunk_of_link = offsets(port_counts)[:-1] // _PORTS_PER_CHUNK
        chunk_starts = np.flatnonzero(np.diff(chunk_of_link)) + 1
        arc_counts, arc_states = [], []
        for links in np.split(np.arange(len(port_counts)), chunk_starts):
            clock.check()
            parent_states = joined_ranges(state_start[network.parent[links]], port_counts[links])
            cell = np.repeat(network.part[links] * grids, port_counts[links]) + grid[parent_states]
            count, target = _multiples(
                multiple[parent_states],
                open_ended[parent_states],
                first[cell],
                last[cell],
                cell_is_open[cell],
                power_of_two,
            )
            target += np.repeat(cell_start[cell] - first[cell], count)  # Lots become state numbers.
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
        """The number of states that each item has."""
        return np.diff(self.state_start)

    @cached_property
    def port_start(self) -> Ints:
        """Link l has the ports from port_start[l] up to port_start[l + 1]."""
        return offsets(self.state_counts[self.network.parent])

    def per_state(self, values: NDArray[np.generic]) -> Floats:
        """Repeat one value for each item over all that item's states."""
        return np.repeat(values.astype(float), self.state_counts)

    def owners(self, states: Ints) -> Ints:
        """The item of each of these states."""
        return np.searchsorted(self.state_start, states, side="right") - 1

    def states_of(self, items: Ints) -> Ints:
        """All the states of these items, in the order given."""
        return joined_ranges(self.state_start[items], self.state_counts[items])

    def arcs_of(self, ports: Ints) -> tuple[Ints, Ints]:
        """The arcs that leave these ports, and the number of arcs that each port has."""
        counts = self.arc_start[ports + 1] - self.arc_start[ports]
        return joined_ranges(self.arc_start[ports], counts), counts

    def ends(self, arcs: Ints) -> tuple[Ints, Ints]:
        """Where these arcs start: each arc's link, and the parent's state."""
        port = np.searchsorted(self.arc_start, arcs, side="right") - 1
        link = np.searchsorted(self.port_start, port, side="right") - 1
        return link, port - self.port_start[link] + self.state_start[self.network.parent[link]]

    def subgraph(self, finals: Ints, arcs: Ints) -> Graph:
        """The graph of these final lots' states and these arcs. Both lists must be ascending."""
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
    """The part's lots that each port allows. All lots here are counted in the grid's unit.

    A parent's lot of 3 and a part's range from 4 to 10 allow the lots 6 and 9.

    Args:
        base: For each port, the parent's lot.
        base_is_open: Whether that state is open-ended. It then allows every lot from its own up.
        first: The part's least lot.
        last: The part's greatest lot.
        last_is_open: Whether the part's last state is open-ended. It then suits any parent.
        power_of_two: Whether the multiple must be a power of two.

    Returns:
        The number of lots for each port, and all those lots in one array.
    """
    first = np.maximum(first, base)
    base = np.where(base_is_open, 1, base)
    least = (first + base - 1) // base
    most = (last - last_is_open) // base
    if power_of_two:  # Count the exponents instead. frexp gives a number's length in bits.
        least = np.where(base_is_open, least, np.frexp(least - 1)[1])
        most = np.where(base_is_open, most, np.frexp(most)[1] - 1)
    count = np.maximum(most - least + 1, 0) + last_is_open
    lots = joined_ranges(least, count)
    if power_of_two:
        lots = np.where(np.repeat(base_is_open, count), lots, 1 << np.minimum(lots, 62))
    lots *= np.repeat(base, count)
    lots[np.cumsum(count)[last_is_open] - 1] = last[last_is_open]
    return count, lots
