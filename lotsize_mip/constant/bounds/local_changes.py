"""Lots that a small change to the plan would improve on. docs/formulation.md has the arguments.

Unlike the windows of (10), these ranges do not widen with the number of items. Each argument must
hold in whichever price bracket a lot is, so it takes the least favourable one.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.constant.bounds.windows import Windows, divide, tighten, within_reach
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Mask


def undominated(domain: Domain, costs: Costs, windows: Windows, excess: float) -> Windows:
    """Drop lots that a change improves by more than `excess`. With 0, one optimum is kept."""
    halved = _halving(domain, costs, windows, excess).tolist()
    followed = _following(domain, costs, excess).tolist()
    high = windows.high.tolist()
    high[0] = min(high[0], halved[0], domain.unit + followed[0])
    for part, parent in domain.network.links:
        high[part] = min(high[part], max(high[parent], halved[part]), high[parent] + followed[part])
    low = np.maximum(windows.low, _doubling(domain, costs, excess))
    return tighten(domain.network, Windows(low, np.array(high)))


def _halving(domain: Domain, costs: Costs, windows: Windows, excess: float) -> Floats:
    """Above this lot, it pays to cut a multiple of 2 or more by a third to a half."""
    network, brackets = domain.network, costs.brackets
    held, ordered = network.roll_up(costs.holding), network.roll_up(brackets.setup.max(axis=1))
    spread = 3 * excess + np.sqrt(9 * excess**2 + 8 * ordered * np.maximum(held, 0.0))
    lots = np.where((ordered > 0) & (held <= 0), np.inf, _break_even(spread, 2 * held))
    usable = within_reach(brackets, windows.high[:, None])
    last_break = brackets.start.max(axis=1, where=usable, initial=0.0)
    lots = np.maximum(lots, 2 * network.largest_upstream(np.maximum(domain.low, last_break)))
    has_packs = network.largest_upstream(_has_own_step(domain).astype(float)) > 0
    lots[has_packs | (network.leads_to_shared & (network.depth > 0))] = np.inf
    return lots * (1 + SLIP)


def _following(domain: Domain, costs: Costs, excess: float) -> Floats:
    """This far above its parent's lot, it pays an item with no setup cost to take that lot.

    This saves little work. It is here to settle ties, so that a phantom follows its parent.
    """
    network = domain.network
    may = (costs.setup == 0) & ~costs.has_breaks & ~network.shared & ~_has_own_step(domain)
    may[network.part] &= domain.low[network.part] <= domain.low[network.parent]
    may[0] &= 0 < domain.low[0] <= domain.unit and not domain.power_of_two
    return np.where(may, _break_even(np.full(network.size, excess), costs.holding), np.inf)


def _doubling(domain: Domain, costs: Costs, excess: float) -> Floats:
    """Below this lot, it pays to double the lot of an item that has no parts."""
    setup = np.maximum(costs.brackets.setup.min(axis=1), 0.0)
    holding = np.maximum(costs.brackets.holding.max(axis=1), 0.0)
    lots = divide(setup, excess + np.sqrt(excess**2 + 2 * setup * holding))
    lots = np.minimum(lots, domain.high / 2) * (1 - SLIP)
    return np.where(domain.network.is_bought & (setup > 0), lots, 0.0)


def _has_own_step(domain: Domain) -> Mask:
    """Items for which not every multiple of a parent's lot is whole packs."""
    network = domain.network
    differs = domain.step[network.part] != domain.step[network.parent]
    return np.asarray(np.bincount(network.part, differs, network.size) > 0)


def _break_even(cost: Floats, saving_per_unit: Floats) -> Floats:
    """The units at which the saving covers the cost; infinite if it never does."""
    return np.where((cost == 0) & (saving_per_unit >= 0), 0.0, divide(cost, saving_per_unit))
