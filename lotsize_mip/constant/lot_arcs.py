"""The choices that one model offers: the hand-over from screening to Pyomo."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Ints, Mask, Network


@dataclass(frozen=True, eq=False)
class LotArcs:
    """States (item, lot) sorted by both, and arcs (link, parent's state, part's state)."""

    kept: Mask  # the items that have states
    item: Ints
    lot: Floats
    link: Ints
    source: Ints
    target: Ints

    @classmethod
    def gather(
        cls, domain: Domain, kept: Mask, graphs: Iterable[Graph], plans: Iterable[Floats]
    ) -> LotArcs:
        """Join graphs over the kept items with whole plans. Equal lots become one state."""
        network = domain.network
        items, links = np.flatnonzero(kept), np.flatnonzero(kept[network.part])
        pieces = [_of_graph(graph, items, links) for graph in graphs]
        pieces += [_of_plan(network, lots, kept, items, links) for lots in plans]
        shifts = np.cumsum([0, *(len(piece[0]) for piece in pieces)])
        item, lot, link = map(np.concatenate, list(zip(*pieces, strict=True))[:3])
        source, target = (
            np.concatenate(
                [piece[at] + shift for piece, shift in zip(pieces, shifts, strict=False)]
            )
            for at in (3, 4)
        )
        step = domain.step[item]
        allowed = (step == 0) | is_whole(lot / np.where(step > 0, step, 1.0))
        order = np.flatnonzero(allowed)[np.lexsort((lot[allowed], item[allowed]))]
        item, lot = item[order], lot[order]
        is_new = (np.diff(item, prepend=-1) > 0) | (np.diff(lot, prepend=0.0) > SLIP / 10 * lot)
        state = np.full(len(allowed), -1)
        state[order] = np.cumsum(is_new) - 1
        arcs = np.stack([link, state[source], state[target]], axis=1)
        arcs = np.unique(arcs[(arcs >= 0).all(axis=1)], axis=0)
        return cls(kept, item[is_new], lot[is_new], arcs[:, 0], arcs[:, 1], arcs[:, 2])

    @property
    def final_count(self) -> int:
        return int(np.searchsorted(self.item, 1))

    @property
    def size(self) -> int:
        return self.final_count + len(self.link)


_Piece = tuple[Ints, Floats, Ints, Ints, Ints]


def _of_graph(graph: Graph, items: Ints, links: Ints) -> _Piece:
    link, source = graph.ends(np.arange(len(graph.arc_state)))
    target = graph.arc_state.astype(np.int64)
    return np.repeat(items, graph.state_counts), graph.lot, links[link], source, target


def _of_plan(network: Network, lots: Floats, kept: Mask, items: Ints, links: Ints) -> _Piece:
    state = np.cumsum(kept) - 1
    return items, lots[kept], links, state[network.parent[links]], state[network.part[links]]
