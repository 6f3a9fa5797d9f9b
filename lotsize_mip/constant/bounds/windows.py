"""The range of each item's lot over all plans within a budget: (8)-(10) and their sharper kin."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.constant.bounds.relaxation import shifted_holding
from lotsize_mip.core.costs import Brackets, Costs
from lotsize_mip.core.network import Floats, Mask, Network
from lotsize_mip.core.prices import reaches


@dataclass(frozen=True, eq=False)
class Windows:
    """Each item's least and greatest lot, in finished units."""

    low: Floats
    high: Floats

    @property
    def empty(self) -> bool:
        return bool((self.low > self.high * (1 + SLIP)).any() or (self.high <= 0).any())

    def __and__(self, other: Windows) -> Windows:
        return Windows(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def padded(self, domain: Domain, spacing: float) -> Windows:
        """With room for a plan to move to the nearest point of a grid of real final lots."""
        if domain.unit:
            return self
        factor = math.exp(spacing)
        return Windows(self.low / factor, self.high * factor) & Windows(domain.low, domain.high)

    def with_final(self, low: float, high: float) -> Windows:
        narrowed = Windows(self.low.copy(), self.high.copy())
        narrowed.low[0], narrowed.high[0] = max(low, self.low[0]), min(high, self.high[0])
        return narrowed


def least_costs(brackets: Brackets, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Equation (8) for each item and price bracket: the best lot within a range, and its cost."""
    setup, holding = brackets.setup, brackets.holding
    low, high = (end if end.ndim == 2 else end[:, None] for end in (low, high))
    ideal = np.sqrt(np.where(setup > 0, divide(setup, holding), 0.0))
    lots = np.clip(ideal, np.maximum(low, brackets.start), high)
    ordering = np.divide(setup, lots, out=np.zeros(lots.shape), where=setup != 0)
    costs = ordering + holding * np.where(holding > 0, lots, 0.0) + brackets.offset
    return lots, np.where(within_reach(brackets, high), costs, np.inf)


def within_reach(brackets: Brackets, high: Floats) -> Mask:
    return np.asarray(np.isfinite(brackets.start) & reaches(high, brackets.start))


def _shifted(network: Network, costs: Costs, flows: Floats) -> Brackets:
    holding = np.maximum(shifted_holding(network, costs.holding, flows), 0.0)
    return replace(costs, holding=holding).brackets


def relaxed_costs(domain: Domain, costs: Costs, flows: Floats) -> Floats:
    """Each stage's z, after the flows have moved holding cost between stages."""
    _, least = least_costs(_shifted(domain.network, costs, flows), domain.low, domain.high)
    return np.asarray(least.min(axis=1))


def without_breaks(domain: Domain, costs: Costs) -> Costs:
    """Costs for the relaxation: a larger setup cost stands in for the pull of a price break."""
    if not costs.breaks:
        return costs
    lots, least = least_costs(costs.brackets, domain.low, domain.high)
    best = lots[np.arange(len(lots)), least.argmin(axis=1)]
    pull = costs.holding * np.where(costs.has_breaks & np.isfinite(best), best, 0.0) ** 2
    return replace(costs, setup=np.maximum(costs.setup, pull), breaks=None)


def floor_cost(domain: Domain, costs: Costs, flows: Floats) -> float:
    """Equation (9), L."""
    return float(relaxed_costs(domain, costs, flows).sum()) + costs.constant


def budget_windows(
    domain: Domain, costs: Costs, flows: Floats, budget: float, credit: Floats | None = None
) -> Windows:
    """Equation (10): no stage may use more than the slack that L leaves below the budget.

    `credit` is, per item, slack that other stages are known to use.
    """
    network, brackets = domain.network, _shifted(domain.network, costs, flows)
    _, by_bracket = least_costs(brackets, domain.low, domain.high)
    least = by_bracket.min(axis=1)
    slack = np.full(network.size, budget - float(least.sum()) - costs.constant)
    slack -= 0.0 if credit is None else credit
    if (slack < 0).any():
        return Windows(domain.low, np.zeros(network.size))
    if budget == np.inf:
        return Windows(domain.low, domain.high)
    allowed = (least + slack + SLIP * np.abs(least + slack))[:, None]
    affordable, allowed = by_bracket <= allowed, allowed - brackets.offset
    setup, holding = brackets.setup, brackets.holding
    spread = allowed + np.sqrt(np.maximum(allowed**2 - 4 * setup * holding, 0.0))
    lows = np.maximum(brackets.start, np.where(setup > 0, divide(2 * setup, spread), 0.0))
    low = np.maximum(domain.low, lows.min(axis=1, where=affordable, initial=np.inf))
    highs = divide(spread, 2 * holding)
    high = np.minimum(domain.high, highs.max(axis=1, where=affordable, initial=0.0))
    # Installation stock alone must fit the budget too. That limits stages that add no value.
    installed, variable = network.roll_up(costs.holding), max(budget - costs.constant, 0.0)
    high[0] = min(high[0], divide(variable * (1 + SLIP), installed[:1])[0])
    beyond_parent = np.minimum(
        divide(slack[network.part], flows),
        divide(variable, network.share * installed[network.part]),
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


def divide(above: Floats | float, below: Floats) -> Floats:
    """Infinite where the divisor is not positive."""
    return np.asarray(np.divide(above, below, out=np.full(below.shape, np.inf), where=below > 0))
