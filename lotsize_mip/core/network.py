"""The bill of materials as arrays: finished items come first, and parents before their parts.

*Upstream* is towards the parts and raw materials, and *downstream* is towards the finished items.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Network:
    """The items and their links, numbered.

    Items are sorted by depth, which is the longest path to a finished item, and links by their
    part. `names`, `depth` and `usage` have an entry per item, and the other arrays an entry per
    link.
    """

    names: tuple[str, ...]
    depth: Ints
    usage: Floats  # the item's units in one finished unit; with several demands, per period
    part: Ints
    parent: Ints
    share: Floats  # the fraction of the part's usage that goes through the link

    def __post_init__(self) -> None:
        for array in (self.depth, self.usage, self.part, self.parent, self.share):
            array.setflags(write=False)

    @classmethod
    def build(
        cls,
        names: Iterable[str],
        lines: Iterable[tuple[str, str, float]],
        sold: Mapping[str, float],
    ) -> Network:
        """Number the items, given acyclic (part, parent, quantity) lines and the units sold."""
        lines = list(lines)
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(names)
        graph.add_edges_from((parent, part) for part, parent, _ in lines)
        # Sorted by name, so that the order of a file's rows cannot decide a tie.
        levels = [sorted(level) for level in nx.topological_generations(graph)]
        order = tuple(name for level in levels for name in level)
        index = {name: position for position, name in enumerate(order)}
        links = sorted((index[part], index[parent], quantity) for part, parent, quantity in lines)
        usage = [sold.get(name, 0.0) for name in order]
        for part, parent, quantity in links:
            usage[part] += quantity * usage[parent]
        return cls(
            names=order,
            depth=np.repeat(np.arange(len(levels)), [len(level) for level in levels]),
            usage=np.array(usage),
            part=np.array([link[0] for link in links], dtype=np.int64),
            parent=np.array([link[1] for link in links], dtype=np.int64),
            share=np.array([q * usage[a] / usage[n] if usage[n] else 0.0 for n, a, q in links]),
        )

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        """(part, parent) pairs. Walk them forwards to go upstream, backwards to go downstream."""
        return list(zip(self.part.tolist(), self.parent.tolist(), strict=True))

    @cached_property
    def parent_count(self) -> Ints:
        return np.bincount(self.part, minlength=self.size)

    @cached_property
    def sold_share(self) -> Floats:
        """The fraction of each item's usage that is its own demand."""
        drawn = np.bincount(self.part, self.share, self.size).astype(float)
        return np.maximum(without_noise(1 - drawn, np.ones(self.size)), 0.0)

    @cached_property
    def is_bought(self) -> Mask:
        """Items that have no parts."""
        return np.asarray(np.bincount(self.parent, minlength=self.size) == 0)

    @cached_property
    def shared(self) -> Mask:
        return self.parent_count > 1

    @cached_property
    def is_tree(self) -> bool:
        return not self.shared.any()

    @cached_property
    def leads_to_shared(self) -> Mask:
        """Items that are shared, or are made from something shared."""
        return self.largest_upstream(self.shared.astype(float)) > 0

    @cached_property
    def levels(self) -> list[tuple[slice, slice]]:
        """For each depth from 1 on: the slice of its items, and the slice of their links."""
        items = np.searchsorted(self.depth, np.arange(1, self.depth[-1] + 2)).tolist()
        links = np.searchsorted(self.part, items).tolist()
        return [
            (slice(*items[level : level + 2]), slice(*links[level : level + 2]))
            for level in range(len(items) - 1)
        ]

    def named(self, mask: Mask) -> list[str]:
        return [self.names[position] for position in np.flatnonzero(mask)]

    def from_parts(self, values: Floats) -> Floats:
        """For each item, the sum of its immediate parts' values, each times its link's `share`.

        A bolt that has the value 10, and sends 30% of its usage to the frame, adds 3 to the frame.
        """
        weights = self.share * values[self.part]
        return np.bincount(self.parent, weights, minlength=self.size).astype(float)

    def roll_up(self, values: Floats) -> Floats:
        """Add to each item's value its share of the values of everything that goes into it.

        This turns echelon holding costs into installation holding costs.
        """
        total, gross = values.tolist(), np.abs(values).tolist()
        for (part, parent), share in zip(self.links[::-1], self.share[::-1].tolist(), strict=True):
            total[parent] += share * total[part]
            gross[parent] += share * gross[part]
        return without_noise(np.array(total), np.array(gross))

    def largest_upstream(self, values: Floats) -> Floats:
        """The largest value among each item and all that goes into it."""
        largest = values.tolist()
        for part, parent in reversed(self.links):
            if largest[part] > largest[parent]:
                largest[parent] = largest[part]
        return np.array(largest)

    def largest_downstream(self, values: Floats) -> Floats:
        """The largest value among each item and all that it goes into."""
        largest = values.tolist()
        for part, parent in self.links:
            if largest[parent] > largest[part]:
                largest[part] = largest[parent]
        return np.array(largest)

    def restrict(self, keep: Mask) -> Network:
        """The network of the kept items, which must all be joined to the first of them."""
        if keep.all():
            return self
        renumber, links = np.cumsum(keep) - 1, keep[self.part] & keep[self.parent]
        return Network(
            names=tuple(self.named(keep)),
            depth=self.depth[keep] - self.depth[keep][0],
            usage=self.usage[keep],
            part=renumber[self.part[links]],
            parent=renumber[self.parent[links]],
            share=self.share[links],
        )


def without_noise(difference: Floats, gross: Floats) -> Floats:
    """Set to 0 each difference that is only rounding error, as 0.3 - 0.1 - 0.2 is.

    `gross` is the size of the terms that the difference came from. Without this, such a difference
    could count as a negative cost.
    """
    return np.where(np.abs(difference) <= 1e-13 * gross, 0.0, difference)
