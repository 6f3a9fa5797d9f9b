"""Trace every item's orders back to the products that cause them.

A part is ordered only because some product was. Pegging says which product, and how many days
before that product's order. It shows which orders fall on the same day and so share one setup.

Say that a table and a chair both have legs, and that the table's frame has legs too. If the frame
has no lead time, the legs have two pegs, one for each product: the table and its frame draw legs
on the same day. If the frame takes three days, the legs have a third peg, three days earlier.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Ints
from lotsize_mip.core.periods import DAYS
from lotsize_mip.erp.rules import ItemFacts


class Level(NamedTuple):
    """The items at one depth of the bill. All of their parents are in earlier levels.

    Attributes:
        items: The positions of the items.
        links: The positions of the links from these items to their parents.
        pegs: The positions of the items' pegs.
        parent_peg: For each draw on these items, the peg of the parent that draws.
        part_peg: For each draw, the peg that it falls on, counted from the level's first peg.
    """

    items: slice
    links: slice
    pegs: slice
    parent_peg: Ints
    part_peg: Ints


class Pegging:
    """All the pegs of a plant, sorted by item. They depend on the bill alone, and not on the rules.

    Attributes:
        item: For each peg, the item that is ordered.
        product: The sold item whose order causes it. An item that is sold has a peg to itself.
        days_before: How many days before the product's order the item's order is released.
        flow: How many units of the item are used in a period on account of this peg.
        levels: The levels of the bill, from the finished items down.
        family_pegs: The pegs of the items that are in a family.
        family_day: A number for each of those pegs. Pegs with the same family, product and
            `days_before` have the same number, since their orders can share the family's setup.
        first_of_family_day: For each of those numbers, a position in `family_pegs` that has it.
    """

    def __init__(self, facts: ItemFacts) -> None:
        network = facts.network
        self._facts, self._lead_days = facts, lead_days(facts)
        self.item = self.product = self.days_before = np.zeros(0, dtype=np.int64)
        self.flow = np.zeros(0)
        finished = slice(0, int((network.depth == 0).sum())), slice(0, 0)
        self.levels = [self._add_level(*level) for level in [finished, *network.levels]]

        family = facts.problem.family_index[self.item]
        self.family_pegs = pegs = np.flatnonzero(family >= 0)
        self.first_of_family_day, self.family_day = distinct_rows(
            family[pegs], self.product[pegs], self.days_before[pegs]
        )

    def _add_level(self, items: slice, links: slice) -> Level:
        """Give each item a copy of every peg of its parents, and join the copies that are alike."""
        facts, network = self._facts, self._facts.network
        parents = network.parent[links]
        first, end = (self.item.searchsorted(parents, side) for side in ("left", "right"))
        link = np.arange(links.start, links.stop).repeat(end - first)
        parent_peg = _all_positions(first, end)
        part, quantity = network.part[link], facts.quantity[link]

        sold = items.start + np.flatnonzero(facts.is_sold[items])
        item = np.append(part, sold)
        product = np.append(self.product[parent_peg], sold)
        days = np.append(self.days_before[parent_peg] + self._lead_days[part], np.zeros_like(sold))
        flow = np.append(quantity * self.flow[parent_peg], facts.sales[sold])
        kept, peg = distinct_rows(item, product, days)

        pegs = slice(len(self.item), len(self.item) + len(kept))
        self.item = np.append(self.item, item[kept])
        self.product = np.append(self.product, product[kept])
        self.days_before = np.append(self.days_before, days[kept])
        self.flow = np.append(self.flow, np.bincount(peg, flow))
        return Level(items, links, pegs, parent_peg, peg[: len(link)])


def _all_positions(first: Ints, end: Ints) -> Ints:
    """The ranges from each `first` up to its `end`, joined: (2, 7) and (4, 9) give 2, 3, 7, 8."""
    lengths = end - first
    return np.asarray(np.arange(lengths.sum()) + (end - lengths.cumsum()).repeat(lengths))


def lead_days(facts: ItemFacts) -> Ints:
    """Each item's lead time in whole days. An unknown period is cut into 365 days, as a year is."""
    problem = facts.problem
    return np.rint(problem.column("lead_time") * DAYS[problem.period or "year"]).astype(np.int64)


def distinct_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """One position for each distinct row, in sorted order; and each row's number among those."""
    key = np.ravel_multi_index(columns, [column.max(initial=0) + 1 for column in columns])
    _, kept, number = np.unique(key, return_index=True, return_inverse=True)
    return kept, number
