"""Drop the lots that a small change to the plan would improve on.

Each rule names a change that keeps the lots in whole multiples. A plan that the change would make
cheaper is not optimal. For example, take a bought part with an EOQ of 100 and no limits. Its lot is
never 70 or less in an optimal plan, since twice that lot would be cheaper. "Local changes" in
docs/formulation.md proves the rules. Unlike the windows of (10), the ranges from these rules do not
widen with the number of items.

A rule must hold whichever price bracket a lot is in, so it assumes the one that saves least.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.constant.bounds.domain import LOT_TOLERANCE, Domain
from lotsize_mip.constant.bounds.windows import Windows, divide, tighten, within_reach
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Mask


def undominated(domain: Domain, costs: Costs, windows: Windows, excess: float) -> Windows:
    """Narrow the windows to the lots at which no change saves more than `excess`.

    Every plan that costs at most `excess` above the optimum is kept. With an excess of 0, at
    least one optimal plan is kept.
    """
    halve_above = _halving(domain, costs, windows, excess).tolist()
    beyond_parent = _following(domain, costs, excess).tolist()
    high = windows.high.tolist()
    high[0] = min(high[0], halve_above[0], domain.unit + beyond_parent[0])
    for part, parent in domain.network.links:
        # A multiple of 1 cannot be halved, so the parent's greatest lot stays possible.
        not_halved = max(high[parent], halve_above[part])
        high[part] = min(high[part], not_halved, high[parent] + beyond_parent[part])
    low = np.maximum(windows.low, _doubling(domain, costs, excess))
    return tighten(domain.network, Windows(low, np.array(high)))


def _halving(domain: Domain, costs: Costs, windows: Windows, excess: float) -> Floats:
    """For each item, the lot above which halving its multiple saves more than `excess`.

    The multiple is rounded up, and the multiples upstream are kept, so all those lots shrink by a
    third to a half. That saves at least (Q / 3) (holding - 2 setup / Q^2), where holding and setup
    are summed over the item and everything upstream of it.
    """
    network, brackets = domain.network, costs.brackets
    holding = network.roll_up(costs.holding)
    setup = network.roll_up(brackets.setup.max(axis=1))
    numerator = 3 * excess + np.sqrt(9 * excess**2 + 8 * setup * np.maximum(holding, 0.0))
    lots = np.where((setup > 0) & (holding <= 0), np.inf, _break_even(numerator, 2 * holding))
    # The halved lots must not fall below a least lot or a price break.
    reachable = within_reach(brackets, windows.high[:, None])
    last_break = brackets.start.max(axis=1, where=reachable, initial=0.0)
    lots = np.maximum(lots, 2 * network.largest_upstream(np.maximum(domain.low, last_break)))
    # Halving could break a pack, or leave a shared part out of step with another parent.
    has_packs = network.largest_upstream(_has_own_step(domain).astype(float)) > 0
    lots[has_packs | (network.leads_to_shared & (network.depth > 0))] = np.inf
    return lots * (1 + LOT_TOLERANCE)


def _following(domain: Domain, costs: Costs, excess: float) -> Floats:
    """For each item, how far its lot can lie above its parent's. Infinite where there is no rule.

    An item with no setup cost saves holding cost by taking its parent's lot, and the finished item
    by taking the smallest lot. This rule saves little work. It is here to settle ties, so that an
    item that costs nothing at all, such as a phantom assembly, follows its parent.
    """
    network = domain.network
    can_follow = (costs.setup == 0) & ~costs.has_breaks & ~network.shared & ~_has_own_step(domain)
    can_follow[network.part] &= domain.low[network.part] <= domain.low[network.parent]
    can_follow[0] &= 0 < domain.low[0] <= domain.unit and not domain.power_of_two
    return np.where(can_follow, _break_even(np.full(network.size, excess), costs.holding), np.inf)


def _doubling(domain: Domain, costs: Costs, excess: float) -> Floats:
    """For each item with no parts, the lot below which doubling saves more than `excess`.

    Doubling saves setup / (2 Q) - holding * Q. With an excess of 0, the result is EOQ / sqrt(2).
    """
    setup = np.maximum(costs.brackets.setup.min(axis=1), 0.0)
    holding = np.maximum(costs.brackets.holding.max(axis=1), 0.0)
    lots = divide(setup, excess + np.sqrt(excess**2 + 2 * setup * holding))
    lots = np.minimum(lots, domain.high / 2) * (1 - LOT_TOLERANCE)
    return np.where(domain.network.is_bought & (setup > 0), lots, 0.0)


def _has_own_step(domain: Domain) -> Mask:
    """The items for which some multiples of a parent's lot are not whole packs."""
    network = domain.network
    differs = domain.step[network.part] != domain.step[network.parent]
    return np.asarray(np.bincount(network.part, differs, network.size) > 0)


def _break_even(cost: Floats, saving_per_unit: Floats) -> Floats:
    """The number of units whose saving covers the cost. Infinite if no number does."""
    return np.where((cost == 0) & (saving_per_unit >= 0), 0.0, divide(cost, saving_per_unit))
