"""The range of each item's lot over all plans within a budget: (8)-(10) and their sharper kin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.constant.bounds.relaxation import shifted_holding
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Network


@dataclass(frozen=True, eq=False)
class Windows:
    low: Floats
    high: Floats

    @property
    def empty(self) -> bool:
        return bool((self.low > self.high * (1 + SLIP)).any() or (self.high <= 0).any())

    def __and__(self, other: Windows) -> Windows:
        return Windows(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def with_final(self, low: float, high: float) -> Windows:
        narrowed = Windows(self.low.copy(), self.high.copy())
        narrowed.low[0], narrowed.high[0] = max(low, self.low[0]), min(high, self.high[0])
        return narrowed


def least_costs(domain: Domain, setup: Floats, holding: Floats) -> Floats:
    """Equation (8) without its constant, within the limits."""
    lots = np.sqrt(_divide(setup, holding))
    lots = np.clip(np.where(setup > 0, lots, 0.0), domain.low, domain.high)
    ordering = np.divide(setup, lots, out=np.zeros(len(lots)), where=setup > 0)
    return np.asarray(ordering + holding * np.where(holding > 0, lots, 0.0))


def relaxed_costs(domain: Domain, costs: Costs, flows: Floats) -> Floats:
    """Each stage's z, after the flows have moved holding cost between stages."""
    holding = np.maximum(shifted_holding(domain.network, costs.holding, flows), 0.0)
    return least_costs(domain, costs.setup, holding)


def floor_cost(domain: Domain, costs: Costs, flows: Floats) -> float:
    """Equation (9), L."""
    return float(relaxed_costs(domain, costs, flows).sum()) + costs.constant


def budget_windows(
    domain: Domain, costs: Costs, flows: Floats, budget: float, credit: Floats | None = None
) -> Windows:
    """Equation (10): no stage may use more than the slack that L leaves below the budget.

    `credit` is, per item, slack that other stages are known to use.
    """
    network, setup = domain.network, costs.setup
    holding = np.maximum(shifted_holding(network, costs.holding, flows), 0.0)
    least = least_costs(domain, setup, holding)
    slack = np.full(network.size, budget - float(least.sum()) - costs.constant)
    slack -= 0.0 if credit is None else credit
    if (slack < 0).any():
        return Windows(domain.low, np.zeros(network.size))
    if budget == np.inf:
        return Windows(domain.low, domain.high)
    allowed = (least + slack) * (1 + SLIP)
    spread = allowed + np.sqrt(np.maximum(allowed**2 - 4 * setup * holding, 0.0))
    low = np.maximum(domain.low, np.where(setup > 0, _divide(2 * setup, spread), 0.0))
    high = np.minimum(domain.high, _divide(spread, 2 * holding))
    # Installation stock alone must fit the budget too. That limits stages that add no value.
    installed, variable = network.roll_up(costs.holding), max(budget - costs.constant, 0.0)
    high[0] = min(high[0], _divide(variable * (1 + SLIP), installed[:1])[0])
    beyond_parent = np.minimum(
        _divide(slack[network.part], flows),
        _divide(variable, network.share * installed[network.part]),
    )
    return tighten(network, Windows(low, high), beyond_parent * (1 + SLIP))


def tighten(network: Network, windows: Windows, beyond_parent: Floats | None = None) -> Windows:
    """Pass lower bounds upstream and upper bounds downstream."""
    high = -network.largest_upstream(-windows.high)
    while beyond_parent is not None:
        endless, highs = np.isinf(high).sum(), high.tolist()
        for (part, parent), room in zip(network.links, beyond_parent.tolist(), strict=True):
            highs[part] = min(highs[part], highs[parent] + room)
        high = -network.largest_upstream(-np.array(highs))
        if np.isinf(high).sum() in (0, endless):
            break
    return Windows(network.largest_downstream(windows.low), high)


def undominated(domain: Domain, costs: Costs, windows: Windows, excess: float) -> Windows:
    """Drop lots that a local change improves by more than `excess`, however many stages there are.

    With an excess of 0, one optimal plan is kept. docs/formulation.md has the three arguments.
    """
    network, setup, holding = domain.network, costs.setup, costs.holding
    installed, ordered = network.roll_up(holding), network.roll_up(setup)

    def worth_cutting(cut: Floats, saving_per_unit: Floats) -> Floats:
        return np.where((cut == 0) & (saving_per_unit >= 0), 0.0, _divide(cut, saving_per_unit))

    # 1. Halve a subtree's lots.
    spread = 3 * excess + np.sqrt(9 * excess**2 + 8 * ordered * np.maximum(installed, 0.0))
    halving = np.where(
        (ordered > 0) & (installed <= 0), np.inf, worth_cutting(spread, 2 * installed)
    )
    halving = np.maximum(halving, 2 * network.largest_upstream(domain.low)) * (1 + SLIP)
    own_step = np.zeros(network.size)
    np.maximum.at(own_step, network.part, domain.step[network.part] != domain.step[network.parent])
    rigid = network.largest_upstream(own_step) > 0
    halving[rigid | (network.leads_to_shared & (network.depth > 0))] = np.inf
    # 2. A stage with no setup cost can take its parent's lot.
    unlimited = (setup == 0) & ~network.shared & (own_step == 0)
    unlimited[network.part] &= domain.low[network.part] <= domain.low[network.parent]
    unlimited[0] &= 0 < domain.low[0] <= domain.unit and not domain.power_of_two
    following = np.where(unlimited, worth_cutting(np.full(network.size, excess), holding), np.inf)
    high, halved, followed = windows.high.tolist(), halving.tolist(), following.tolist()
    high[0] = min(high[0], halved[0], domain.unit + followed[0])
    for part, parent in network.links:
        high[part] = min(high[part], max(high[parent], halved[part]), high[parent] + followed[part])
    # 3. Double the lot of a part that has no parts.
    is_leaf = np.bincount(network.parent, minlength=network.size) == 0
    root = excess + np.sqrt(excess**2 + 2 * setup * np.maximum(holding, 0.0))
    doubling = np.minimum(_divide(setup, root), domain.high / 2) * (1 - SLIP)
    low = np.maximum(windows.low, np.where(is_leaf & (setup > 0), doubling, 0.0))
    return tighten(network, Windows(low, np.array(high)))


def _divide(above: Floats | float, below: Floats) -> Floats:
    """Infinite where the divisor is not positive."""
    return np.asarray(np.divide(above, below, out=np.full(len(below), np.inf), where=below > 0))
