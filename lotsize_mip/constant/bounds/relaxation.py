"""Relax "a multiple of" to "at least": stages pool into clusters that share one lot.

The duals of that problem are flows of holding cost along the links. For any flows of 0 or more,

    cost = sum over items of (setup / Q + shifted holding * Q)
         + sum over links of flow * (Q_part - Q_parent)

is an identity, so a bound from them is valid even where the flows are not the best ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_down, round_up
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Network
from lotsize_mip.core.pooling import pool_tree

_MOST_TREES = 15  # Any flows give a true bound, and later trees hardly raise it.
_IN_ORDER = 1e-3  # A link whose lots are out of order by under 0.1% needs no further tree.
_HUGE = 1e150  # This stands in for an endless lot, and its inverse for a lot of 0.
_ROUNDINGS = 12  # So many final lots are tried, evenly over one doubling.


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The relaxation's lots, per item, and its flows of holding cost, per link."""

    lots: Floats
    flows: Floats


def shifted_holding(network: Network, holding: Floats, flows: Floats) -> Floats:
    gained = np.bincount(network.parent, flows, minlength=network.size)
    return np.asarray(holding + gained - np.bincount(network.part, flows, minlength=network.size))


def least_flows(network: Network, holding: Floats) -> Floats:
    """The flows that just lift every negative echelon cost to 0. All 0 in the paper's problem."""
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
    """Exact on a tree. With shared parts, spanning trees take turns to improve the flows."""
    flows = least_flows(network, costs.holding)
    chosen = np.searchsorted(network.part, np.arange(1, network.size))
    for _ in range(_MOST_TREES):
        flows[chosen] = 0.0
        holding = shifted_holding(network, costs.holding, flows)
        lots, tree_flows = pool_tree([0, *network.parent[chosen].tolist()], costs.setup, holding)
        flows[chosen] = tree_flows[1:]
        if network.is_tree:
            break
        logs = np.log(np.clip(lots, 1 / _HUGE, _HUGE))
        excess = logs[network.part] - logs[network.parent]
        wrong = np.where(flows > 0, np.abs(excess), -excess)
        if wrong.max() < _IN_ORDER:
            break
        worst_first = np.lexsort((-wrong, network.part))
        chosen = worst_first[np.searchsorted(network.part, np.arange(1, network.size))]
    if not network.is_tree:  # Unfinished flows can leave a cluster next to nothing to hold.
        installed = network.roll_up(costs.holding)
        held = installed > 0
        lots[held] = np.minimum(lots[held], np.sqrt(costs.setup.sum() / installed[held]))
        # An item that is free to hold is limited by its parts, which are not.
        least_of_parts = -network.largest_upstream(np.where(held, -lots, -np.inf))
        lots[~held] = np.minimum(lots, least_of_parts)[~held]
    return Relaxed(lots, flows)


def typical_lots(domain: Domain, relaxed: Relaxed) -> Floats:
    """The relaxed lots, made finite, positive, ordered and within the limits."""
    lots = np.clip(relaxed.lots, domain.low, domain.high)
    usable = np.isfinite(lots) & (lots > 0)
    smallest = lots[usable].min() if usable.any() else 1.0
    lots = np.clip(np.where(usable, lots, smallest), domain.low, domain.high)
    return domain.network.largest_downstream(lots)


def rounded_plans(domain: Domain, ideal: Floats) -> list[Floats]:
    """Power-of-two plans near `ideal`. With no limits the best is within about 2% (Roundy)."""
    plans = []
    for shift in np.linspace(-0.5, 0.5, _ROUNDINGS, endpoint=False):
        final = float(np.clip(ideal[0] * 2**shift, domain.low[0], domain.high[0]))
        if domain.unit:
            final = max(1, round(final / domain.unit)) * domain.unit
        fewest = np.ceil(np.log2(np.maximum(round_up(domain.low / final), 1)))
        most = np.floor(np.log2(np.maximum(round_down(domain.high / final), 1)))
        doublings = np.clip(np.rint(np.log2(ideal / final)), fewest, most)
        doublings[0] = 0
        if domain.admits(lots := final * 2**doublings):
            plans.append(lots)
    return plans
