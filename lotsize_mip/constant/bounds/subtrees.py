"""Solve subtrees as problems of their own, to narrow the windows of a large bill.

A *subtree* is an item with everything upstream of it. The slack of (10), which is the budget less
L, belongs to the whole bill, so the windows widen with the number of items. But whole multiples
force each subtree to spend something above its share of L, and no item outside the subtree can use
that part of the slack. An item's *credit* is the sum of those parts over the subtrees that it is
not in. The credit is taken off the slack for that item's window.

For example, let the slack be 100, and let three subtrees have optima 20, 30 and 10 above their
shares of L. An item in the first subtree has a credit of 40, so its window needs a slack of only
60. An item in none of them has a credit of 60.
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

# The optimum of a subtree with fewer items is too near its share of L to be worth a search.
_FEWEST_ITEMS = 8
# A subtree with more than this share of the items is nearly as hard as the whole bill.
_LARGEST_SHARE = 1 / 8
# If a subtree's holding costs cancel to less than this share, nothing limits its lots.
_LEAST_HOLDING_SHARE = 1e-6


def subtree_credit(
    domain: Domain, costs: Costs, flows: Floats, bound_of: Callable[[Domain, Costs], float]
) -> Floats:
    """For each item, the slack that the subtrees which do not contain it are sure to use.

    Args:
        domain: The lots that the limits allow.
        costs: Each item's costs.
        flows: The relaxation's flows of holding cost, which L was worked out with.
        bound_of: Gives a lower bound on a subtree's cost, from its domain and its costs.
    """
    network, is_top = domain.network, _top_items(domain.network)
    top_of = network.largest_downstream(np.where(is_top, np.arange(network.size), -1.0))
    # The holding cost that flows out of a subtree's top item is counted in the rest of the bill.
    holding = costs.holding - np.bincount(network.part, flows, network.size) * is_top
    separate_costs = replace(costs, holding=holding, offset=np.zeros(network.size), extra=0.0)
    share_of_floor = relaxed_costs(domain, costs, flows)
    own_gain, total_gain = np.zeros(network.size), 0.0
    for top in np.flatnonzero(is_top):
        items = top_of == top
        if holding[items].sum() > _LEAST_HOLDING_SHARE * np.abs(holding[items]).sum():
            with suppress(LotSizeError):  # A subtree that cannot be solved alone adds no credit.
                bound = bound_of(domain.restrict(items), separate_costs.restrict(items))
                gain = max(bound - float(share_of_floor[items].sum()), 0.0)
                own_gain[items] = gain
                total_gain += gain
    return total_gain - own_gain


def _top_items(network: Network) -> Mask:
    """The top items of the largest subtrees that are small enough and have no shared part."""
    sizes = network.roll_up(np.ones(network.size))
    fits = ~network.leads_to_shared & (sizes <= _LARGEST_SHARE * network.size)
    is_top = fits & (sizes >= _FEWEST_ITEMS)
    is_top[network.part[fits[network.parent]]] = False
    return is_top
