"""Subtrees solved as problems of their own, to narrow the windows of a large bill.

The slack of (10) is that of the whole bill, so windows widen with the number of items. But what a
subtree must spend above its share of L is slack that no item outside it can use.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.windows import relaxed_costs
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.errors import LotSizeError
from lotsize_mip.core.network import Floats, Mask, Network

_FEWEST_ITEMS = 8  # A smaller subtree's optimum is too near its share of L to be worth a search.
_LARGEST_SHARE = 1 / 8  # A subtree with more of the items is nearly as hard as the whole.
_NEXT_TO_FREE = 1e-6  # A subtree with less of its holding cost left has no limit to its lots.


def subtree_credit(
    domain: Domain, costs: Costs, flows: Floats, bound_of: Callable[[Domain, Costs], float]
) -> Floats:
    """Per item, how far the other subtrees' own optima lie above their share of L."""
    network, heads = domain.network, _heads(domain.network)
    head_of = network.largest_downstream(np.where(heads, np.arange(network.size), -1.0))
    holding = costs.holding - np.bincount(network.part, flows, network.size) * heads
    cut_loose = replace(costs, holding=holding, offset=np.zeros(network.size), extra=0.0)
    relaxed, own, total = relaxed_costs(domain, costs, flows), np.zeros(network.size), 0.0
    for head in np.flatnonzero(heads):
        items = head_of == head
        if holding[items].sum() > _NEXT_TO_FREE * np.abs(holding[items]).sum():
            with suppress(LotSizeError):  # A subtree that cannot be solved alone earns nothing.
                bound = bound_of(domain.restrict(items), cut_loose.restrict(items))
                own[items] = gain = max(bound - float(relaxed[items].sum()), 0.0)
                total += gain
    return total - own


def _heads(network: Network) -> Mask:
    """The top items of the largest subtrees that are small enough and have no shared part."""
    sizes = network.roll_up(np.ones(network.size))
    fits = ~network.leads_to_shared & (sizes <= _LARGEST_SHARE * network.size)
    heads = fits & (sizes >= _FEWEST_ITEMS)
    heads[network.part[fits[network.parent]]] = False
    return heads
