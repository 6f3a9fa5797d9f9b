"""*Free items*, which cost nothing to order or to hold.

No budget limits a free item's lot, so it has no window. Free items are therefore left out of the
search, and afterwards take the smallest lots that suit their parents. A free part whose parents
have lots of 4 and 6 gets a lot of 12.

A model has a free item only if a row mentions it. The item's candidates then stop at an arbitrary
size, so the model's bound may not hold for all plans.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_up
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.core.validation import unbounded_items

# A free item that may need more than its parents' lots gets candidates up to this many times those.
_HEADROOM = 16.0


class FreeItems:
    """The free items of one problem.

    Attributes:
        mask: Marks the free items.
        searched: Marks the items that are screened: those that are not free, and the finished item.
    """

    def __init__(self, domain: Domain, costs: Costs) -> None:
        self._domain = domain
        self.mask = unbounded_items(domain.network, costs.holding, np.isfinite(domain.high))
        # These items would cost something to hold on the shelf. Such an item can still be free: if
        # its parent is free and the two have the same lot, the item never waits on the shelf.
        self._held = domain.network.roll_up(costs.holding) > 0
        self.searched = ~self.mask
        self.searched[0] = True

    def without(self, domain: Domain, costs: Costs) -> tuple[Domain, Costs]:
        """The domain and the costs of the searched items alone."""
        domain, costs = domain.restrict(self.searched), costs.restrict(self.searched)
        if self.mask[0]:  # Everything is free, so any one final lot will do.
            lot = np.maximum(round_up(domain.low / (domain.unit or 1)), 1) * (domain.unit or 1)
            return replace(domain, low=lot, high=lot), replace(costs, holding=np.zeros(1))
        return domain, costs

    def complete(self, lots: Floats, known: Mask) -> Floats:
        """Every item's lot, given the `lots` of the `known` items.

        Each other item gets the least common multiple of its parents' lots, raised to meet its own
        limits. That can move a free parent too, so it is repeated until nothing changes.
        """
        if known.all():
            return lots
        domain, final = self._domain, float(lots[0])
        all_lots = np.zeros(len(known))
        all_lots[known] = lots
        multiples = [max(1, round(lot / final)) for lot in all_lots.tolist()]  # of the final lot
        links = [(part, parent) for part, parent in domain.network.links if not known[part]]
        while True:
            before = list(multiples)
            for part, parent in links:
                multiples[part] = math.lcm(multiples[part], multiples[parent])
            for part, parent in links:
                multiples[part] = self._smallest_allowed(part, multiples[part], final)
                if self._held[part] and not known[parent]:
                    # This part is free only while its parent uses each whole lot at once.
                    multiples[parent] = math.lcm(multiples[parent], multiples[part])
            if multiples == before:
                return np.where(known, all_lots, np.array(multiples, dtype=float) * final)

    def needed_for(self, mentioned: Mask) -> Mask:
        """The items that a model needs if it is to have the `mentioned` ones.

        Those are the searched and the mentioned items, everything that they go into, and any part
        whose stock would cost something if it did not share the lot of a free parent in the model.
        """
        network, keep = self._domain.network, self.searched | mentioned
        while not keep.all():
            grown = network.largest_upstream(keep.astype(float)) > 0
            tied = self.mask[network.parent] & grown[network.parent] & self._held[network.part]
            grown[network.part[tied]] = True
            if (grown == keep).all():
                break
            keep = grown
        return keep

    def windows_for(self, searched: Windows, keep: Mask, mentioned: Mask) -> Windows:
        """Windows for the items in `keep`, from those of the searched items.

        A free item's window ends where its parents' windows do, or further up if a row mentions
        it or it cannot take its parent's lot. That end is a choice, and proves nothing.
        """
        domain, network = self._domain, self._domain.network
        low, high = domain.low.copy(), np.zeros(len(keep))
        low[self.searched], high[self.searched] = searched.low, searched.high
        factor = np.where(mentioned | self._cannot_follow_parent, _HEADROOM, 1.0) * self.mask
        of_parents = network.largest_downstream(np.maximum(high, domain.low))
        high = np.where(self.mask, of_parents * network.largest_downstream(factor), high)
        return Windows(low[keep], high[keep])

    def lose_nothing(self, keep: Mask, mentioned: Mask) -> bool:
        """Whether `windows_for` gives each kept free item every lot that an optimum could need."""
        return not (self.mask & keep & (mentioned | self._cannot_follow_parent)).any()

    @property
    def _cannot_follow_parent(self) -> Mask:
        """The items that are shared, or have a higher least lot or a coarser step than a parent."""
        domain, network = self._domain, self._domain.network
        part, parent = network.part, network.parent
        cannot = network.shared.copy()
        cannot[part] |= domain.low[part] > domain.low[parent]
        cannot[part] |= domain.step[part] > domain.step[parent]
        return cannot

    def _smallest_allowed(self, item: int, multiple: int, final: float) -> int:
        """Raise an item's multiple of the final lot until it meets the item's step and least lot.

        The answer is a multiple of `multiple`, so the item's lot still suits its parents.
        """
        domain = self._domain
        if not domain.continuous:
            step = int(domain.step[item])
            multiple = math.lcm(multiple, step // math.gcd(step, round(final)))
        factor = max(1, int(round_up(domain.low[item] / (multiple * final))))
        if domain.power_of_two:
            factor = 1 << (factor - 1).bit_length()
        return multiple * factor
