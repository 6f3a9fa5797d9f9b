"""Roundy's relaxation, in which a part's lot need only be at least its parent's.

Where a part would like a smaller lot than its parent, the two form a cluster that shares one lot.
The dual of each link's constraint is a *flow*: holding cost that is taken off the part and added
to the parent. For any flows of 0 or more,

    cost = sum over items of (setup / Q + shifted holding * Q)
         + sum over links of flow * (Q_part - Q_parent)

is an identity, and the second sum is never negative. (An item's *shifted* holding cost is its own,
plus the flows from its parts, less the flows to its parents.) So the items' separate minima add up
to a lower bound, L, even where the flows are not the best ones.

For example, let a parent cost 400 / Q + Q, and its part 100 / Q + 4 Q. Alone they would take lots
of 20 and 5, for a bound of 40 + 40. A flow of 3 makes both lots 10, and the bound 80 + 20.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_down, round_up
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Network
from lotsize_mip.core.pooling import pool_tree

# With shared parts, at most this many spanning trees are solved. Later ones gain next to nothing.
_MOST_TREES = 15
# No further tree is solved once every link's lots are in order to within this share.
_ORDER_TOLERANCE = 1e-3
# This number stands in for an infinite lot, and its inverse for a lot of 0.
_HUGE_LOT = 1e150
# Rounding tries this many final lots, spread evenly over one doubling.
_ROUNDED_FINAL_LOTS = 12


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The relaxation's lots, per item, and its flows of holding cost, per link."""

    lots: Floats
    flows: Floats


def shifted_holding(network: Network, holding: Floats, flows: Floats) -> Floats:
    """Each item's holding cost after every link's flow has moved from its part to its parent."""
    gained = np.bincount(network.parent, flows, minlength=network.size)
    return np.asarray(holding + gained - np.bincount(network.part, flows, minlength=network.size))


def least_flows(network: Network, holding: Floats) -> Floats:
    """The flows that just lift every negative echelon holding cost to 0.

    An assembly that costs less to hold than its parts draws the difference from those parts, in
    proportion to their installation costs. In the paper's problem every flow is 0.
    """
    flows = np.zeros(len(network.part))
    if (holding >= 0).all():
        return flows
    installed = np.maximum(network.roll_up(holding), 0.0)
    available, need = network.from_parts(installed), -holding
    for link, (part, parent) in enumerate(network.links):
        if need[parent] > 0 and available[parent] > 0:
            drawn = min(1.0, need[parent] / available[parent])
            flows[link] = drawn * network.share[link] * installed[part]
            need[part] += flows[link]
    return flows


def relax(network: Network, costs: Costs) -> Relaxed:
    """Solve the relaxation for these costs, ignoring all limits.

    The answer is exact on a tree. With shared parts, each part keeps one of its links, which
    gives a spanning tree. The flows on that tree are optimised while the others stay fixed. For the
    next tree, each part keeps its most violated link. A link is violated if the part's lot is below
    the parent's, or if it has a flow and the two lots differ.
    """
    flows = least_flows(network, costs.holding)
    first_links = np.searchsorted(network.part, np.arange(1, network.size))
    tree_links = first_links
    for _ in range(_MOST_TREES):
        flows[tree_links] = 0.0
        holding = shifted_holding(network, costs.holding, flows)
        parents = [0, *network.parent[tree_links].tolist()]
        lots, tree_flows = pool_tree(parents, costs.setup, holding)
        flows[tree_links] = tree_flows[1:]
        if network.is_tree:
            break
        logs = np.log(np.clip(lots, 1 / _HUGE_LOT, _HUGE_LOT))
        log_ratio = logs[network.part] - logs[network.parent]
        violation = np.where(flows > 0, np.abs(log_ratio), -log_ratio)
        if violation.max() < _ORDER_TOLERANCE:
            break
        worst_first = np.lexsort((-violation, network.part))
        tree_links = worst_first[first_links]
    if not network.is_tree:
        # Flows that are not yet the best can leave a cluster almost no holding cost, and so a huge
        # lot. Each lot is therefore capped at the EOQ for all the setups in the bill together, with
        # the item's own installation holding cost.
        installed = network.roll_up(costs.holding)
        held = installed > 0
        lots[held] = np.minimum(lots[held], np.sqrt(costs.setup.sum() / installed[held]))
        # An item that is free to hold is limited by the lots of those of its parts that are not.
        least_of_parts = -network.largest_upstream(np.where(held, -lots, -np.inf))
        lots[~held] = np.minimum(lots, least_of_parts)[~held]
    return Relaxed(lots, flows)


def ideal_lots(domain: Domain, relaxed: Relaxed) -> Floats:
    """The *ideal* lots: the relaxation's, made finite, positive, in order and within the limits."""
    lots = np.clip(relaxed.lots, domain.low, domain.high)
    usable = np.isfinite(lots) & (lots > 0)
    smallest = lots[usable].min() if usable.any() else 1.0
    lots = np.clip(np.where(usable, lots, smallest), domain.low, domain.high)
    return domain.network.largest_downstream(lots)


def rounded_plans(domain: Domain, ideal: Floats) -> list[Floats]:
    """Quick plans, in which each item has the power-of-two multiple nearest its ideal lot.

    Several final lots are tried, and the plans that the domain admits are returned. With no limits,
    the best of them is within about 2% of the optimum (Roundy, 1986).
    """
    plans = []
    for shift in np.linspace(-0.5, 0.5, _ROUNDED_FINAL_LOTS, endpoint=False):
        final = float(np.clip(ideal[0] * 2**shift, domain.low[0], domain.high[0]))
        if domain.unit:
            final = max(1, round(final / domain.unit)) * domain.unit
        # Each item doubles the final lot a whole number of times, and stays within its own range.
        fewest = np.ceil(np.log2(np.maximum(round_up(domain.low / final), 1)))
        most = np.floor(np.log2(np.maximum(round_down(domain.high / final), 1)))
        doublings = np.clip(np.rint(np.log2(ideal / final)), fewest, most)
        doublings[0] = 0
        if domain.admits(lots := final * 2**doublings):
            plans.append(lots)
    return plans
