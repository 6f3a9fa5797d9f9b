"""Subtrees as problems of their own. They are small, so their windows are narrow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Mask

_FEWEST_ITEMS = 8


def worth_solving(domain: Domain) -> Mask:
    """The heads of the largest subtrees that have no shared part and an eighth of the items."""
    network = domain.network
    sizes = network.roll_up(np.ones(network.size))
    fits = ~network.leads_to_shared & (sizes <= network.size / 8)
    heads = fits & (sizes >= _FEWEST_ITEMS)
    heads[network.part[fits[network.parent]]] = False
    return heads


def subtrees(
    domain: Domain, costs: Costs, heads: Mask, flows: Floats
) -> Iterator[tuple[Mask, Domain, Costs]]:
    """Each head's items, domain and costs, less the holding cost that flows to its parent."""
    network = domain.network
    owner = network.largest_downstream(np.where(heads, np.arange(network.size), -1.0))
    leaving = np.bincount(network.part, flows, network.size) * heads
    for head in np.flatnonzero(heads):
        items = owner == head
        holding = (costs.holding - leaving)[items]
        yield items, domain.restrict(items), Costs(costs.setup[items], holding, 0 * holding)
