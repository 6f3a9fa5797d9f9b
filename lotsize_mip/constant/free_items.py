"""Items that cost nothing to order or hold. No budget limits their lots, so they are left out
of the search, and afterwards take the smallest lots that fit their parents."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_up
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.core.validation import unbounded_items

_ROOM = 16.0  # A free item that a row may push upwards gets this many times its parents' lots.


class FreeItems:
    """`mask` marks them. `searched` marks the others, and the finished item in any case."""

    def __init__(self, domain: Domain, costs: Costs) -> None:
        self._domain = domain
        self.mask = unbounded_items(domain.network, costs.holding, np.isfinite(domain.high))
        self._held = domain.network.roll_up(costs.holding) > 0
        self.searched = ~self.mask
        self.searched[0] = True

    def without(self, domain: Domain, costs: Costs) -> tuple[Domain, Costs]:
        """The domain and the costs of the searched items."""
        domain, costs = domain.restrict(self.searched), costs.restrict(self.searched)
        if self.mask[0]:  # Everything is free, so any one final lot will do.
            lot = np.maximum(round_up(domain.low / (domain.unit or 1)), 1) * (domain.unit or 1)
            return replace(domain, low=lot, high=lot), replace(costs, holding=np.zeros(1))
        return domain, costs

    def complete(self, lots: Floats, known: Mask) -> Floats:
        """Every item's lot, from those of the `known` items."""
        if known.all():
            return lots
        domain, final = self._domain, float(lots[0])
        full = np.zeros(len(known))
        full[known] = lots
        counts = [max(1, round(lot / final)) for lot in full.tolist()]
        links = [(part, parent) for part, parent in domain.network.links if not known[part]]
        while True:
            before = list(counts)
            for part, parent in links:
                counts[part] = math.lcm(counts[part], counts[parent])
            for part, parent in links:
                counts[part] = self._smallest_allowed(part, counts[part], final)
                if self._held[part] and not known[parent]:  # Its stock is free only while it is 0.
                    counts[parent] = math.lcm(counts[parent], counts[part])
            if counts == before:
                return np.where(known, full, np.array(counts, dtype=float) * final)

    def wanted(self, mentioned: Mask) -> Mask:
        """The items that a model needs if it is to have the `mentioned` ones."""
        network, keep = self._domain.network, self.searched | mentioned
        while not keep.all():
            grown = network.largest_upstream(keep.astype(float)) > 0
            tied = self.mask[network.parent] & grown[network.parent] & self._held[network.part]
            grown[network.part[tied]] = True
            if (grown == keep).all():
                break
            keep = grown
        return keep

    def capped(self, searched: Windows, keep: Mask, roomy: Mask) -> Windows:
        """Windows for the kept items. A free item's is a choice, and proves nothing."""
        domain, high = self._domain, np.zeros(len(keep))
        high[self.searched] = searched.high
        factor = np.where(roomy | self._awkward, _ROOM, 1.0) * self.mask
        base = domain.network.largest_downstream(np.maximum(high, domain.low))
        high = np.where(self.mask, base * domain.network.largest_downstream(factor), high)
        low = domain.low.copy()
        low[self.searched] = searched.low
        return Windows(low[keep], high[keep])

    def lose_nothing(self, keep: Mask, mentioned: Mask) -> bool:
        """Whether `capped` leaves the kept free items every lot that could matter."""
        return not (self.mask & keep & (mentioned | self._awkward)).any()

    @property
    def _awkward(self) -> Mask:
        """Items that cannot simply take their parent's lot."""
        domain, network = self._domain, self._domain.network
        awkward = network.shared.copy()
        awkward[network.part] |= (domain.low[network.part] > domain.low[network.parent]) | (
            domain.step[network.part] > domain.step[network.parent]
        )
        return awkward

    def _smallest_allowed(self, item: int, count: int, final: float) -> int:
        domain = self._domain
        if not domain.continuous:
            step = int(domain.step[item])
            count = math.lcm(count, step // math.gcd(step, round(final)))
        more = max(1, int(round_up(domain.low[item] / (count * final))))
        return count * (1 << (more - 1).bit_length() if domain.power_of_two else more)
