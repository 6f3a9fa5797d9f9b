"""Each item's *window*: the range of its lot over all the plans within a budget.

This is (8)-(10) of the paper, after the relaxation's flows have moved holding cost between items.
No item can cost less than at its own best lot, and those minima add up to L. The budget less L is
the *slack*, and no item can spend more than the slack above its minimum.

For example, 100 / Q + Q is least at Q = 10, where it is 20. With a slack of 5 it may be 25, so the
window is from 5 to 20.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import LOT_TOLERANCE, Domain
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
        """Whether some item has no lot left, so that no plan fits the windows."""
        return bool((self.low > self.high * (1 + LOT_TOLERANCE)).any() or (self.high <= 0).any())

    def __and__(self, other: Windows) -> Windows:
        return Windows(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def padded(self, domain: Domain, spacing: float) -> Windows:
        """With real final lots, widen the windows by the factor exp(`spacing`) at both ends.

        That is one step of the geometric grid. A plan in the old windows can then be scaled to the
        nearest final lot on that grid, and still lie in the new ones.
        """
        if domain.unit:
            return self
        factor = math.exp(spacing)
        return Windows(self.low / factor, self.high * factor) & Windows(domain.low, domain.high)

    def with_final(self, low: float, high: float) -> Windows:
        """These windows, with the final lot's narrowed to between `low` and `high`."""
        narrowed = Windows(self.low.copy(), self.high.copy())
        narrowed.low[0], narrowed.high[0] = max(low, self.low[0]), min(high, self.high[0])
        return narrowed


class BestLots(NamedTuple):
    """By item and price bracket: the cheapest lot within a range, and what that lot costs."""

    lots: Floats
    costs: Floats


def least_costs(brackets: Brackets, low: Floats, high: Floats) -> BestLots:
    """Equation (8) for each item and price bracket, with the lot between `low` and `high`.

    The ends are given per item, or per item and bracket. A bracket that starts above `high` has
    an infinite cost.
    """
    setup, holding = brackets.setup, brackets.holding
    low, high = (end if end.ndim == 2 else end[:, None] for end in (low, high))
    eoq = np.sqrt(np.where(setup > 0, divide(setup, holding), 0.0))
    lots = np.clip(eoq, np.maximum(low, brackets.start), high)
    ordering = np.divide(setup, lots, out=np.zeros(lots.shape), where=setup != 0)
    costs = ordering + holding * np.where(holding > 0, lots, 0.0) + brackets.offset
    return BestLots(lots, np.where(within_reach(brackets, high), costs, np.inf))


def within_reach(brackets: Brackets, high: Floats) -> Mask:
    """The price brackets that start at or below the greatest lot, `high`."""
    return np.asarray(np.isfinite(brackets.start) & reaches(high, brackets.start))


def _shifted(network: Network, costs: Costs, flows: Floats) -> Brackets:
    """Each item's costs by price bracket, after the flows have moved holding cost."""
    holding = np.maximum(shifted_holding(network, costs.holding, flows), 0.0)
    return replace(costs, holding=holding).brackets


def relaxed_costs(domain: Domain, costs: Costs, flows: Floats) -> Floats:
    """Equation (8): each item's least cost, after the flows have moved holding cost."""
    best = least_costs(_shifted(domain.network, costs, flows), domain.low, domain.high)
    return np.asarray(best.costs.min(axis=1))


def without_breaks(domain: Domain, costs: Costs) -> Costs:
    """Costs with no price breaks, for the relaxation, which cannot take them.

    An item whose best lot is at a break gets the setup cost that would make that lot its EOQ.
    These costs only choose the flows and the ideal lots, so no bound depends on them being exact.
    """
    if not costs.breaks:
        return costs
    best = least_costs(costs.brackets, domain.low, domain.high)
    lots = best.lots[np.arange(len(best.lots)), best.costs.argmin(axis=1)]
    matching_setup = costs.holding * np.where(costs.has_breaks & np.isfinite(lots), lots, 0.0) ** 2
    return replace(costs, setup=np.maximum(costs.setup, matching_setup), breaks=None)


def floor_cost(domain: Domain, costs: Costs, flows: Floats) -> float:
    """Equation (9): the lower bound L, which is the sum of the items' least costs."""
    return float(relaxed_costs(domain, costs, flows).sum()) + costs.constant


def budget_windows(
    domain: Domain, costs: Costs, flows: Floats, budget: float, credit: Floats | None = None
) -> Windows:
    """Equation (10): the lots at which an item uses no more than the slack, the budget less L.

    Args:
        domain: The lots that the limits allow.
        costs: Each item's costs.
        flows: The holding cost that is moved on each link. Any flows of 0 or more are valid.
        budget: The windows hold every plan that costs no more than this.
        credit: For each item, slack that other items are known to use. See `subtrees`.

    Returns:
        The windows. They are empty if the budget is below L.
    """
    network, brackets = domain.network, _shifted(domain.network, costs, flows)
    least_by_bracket = least_costs(brackets, domain.low, domain.high).costs
    least = least_by_bracket.min(axis=1)
    slack = np.full(network.size, budget - float(least.sum()) - costs.constant)
    slack -= 0.0 if credit is None else credit
    if (slack < 0).any():
        return Windows(domain.low, np.zeros(network.size))
    if budget == np.inf:
        return Windows(domain.low, domain.high)

    # In each bracket, setup / Q + holding * Q = allowed has two roots. The window spans the roots
    # of all the brackets that the item can afford.
    allowed = (least + slack + LOT_TOLERANCE * np.abs(least + slack))[:, None]
    affordable = least_by_bracket <= allowed
    allowed = allowed - brackets.offset
    setup, holding = brackets.setup, brackets.holding
    numerator = allowed + np.sqrt(np.maximum(allowed**2 - 4 * setup * holding, 0.0))
    lows = np.maximum(brackets.start, np.where(setup > 0, divide(2 * setup, numerator), 0.0))
    highs = divide(numerator, 2 * holding)
    low = np.maximum(domain.low, lows.min(axis=1, where=affordable, initial=np.inf))
    high = np.minimum(domain.high, highs.max(axis=1, where=affordable, initial=0.0))

    # An item that adds no value has no upper root. But the cost of its own (installation) stock
    # must fit the budget, and flow * (its lot - its parent's lot) must fit the slack.
    installed = network.roll_up(costs.holding)
    variable_budget = max(budget - costs.constant, 0.0)
    high[0] = min(high[0], divide(variable_budget * (1 + LOT_TOLERANCE), installed[:1])[0])
    beyond_parent = np.minimum(
        divide(slack[network.part], flows),
        divide(variable_budget, network.share * installed[network.part]),
    )
    return tighten(network, Windows(low, high), beyond_parent * (1 + LOT_TOLERANCE))


def tighten(network: Network, windows: Windows, beyond_parent: Floats | None = None) -> Windows:
    """Narrow the windows by the rule that a part's lot is never smaller than its parent's.

    A parent's least lot holds for its parts too, and a part's greatest lot holds for its parents.

    `beyond_parent` says, for each link, how far the part's lot can lie above the parent's. With it,
    a parent's greatest lot limits its parts too, which is repeated while more windows get an end.
    """
    high = -network.largest_upstream(-windows.high)
    while beyond_parent is not None:
        infinite_before, highs = np.isinf(high).sum(), high.tolist()
        for (part, parent), room in zip(network.links, beyond_parent.tolist(), strict=True):
            highs[part] = min(highs[part], highs[parent] + room)
        high = -network.largest_upstream(-np.array(highs))
        if np.isinf(high).sum() in (0, infinite_before):
            break
    return Windows(network.largest_downstream(windows.low), high)


def divide(dividend: Floats | float, divisor: Floats) -> Floats:
    """The quotient `dividend / divisor`, or infinity where the divisor is not positive."""
    infinities = np.full(divisor.shape, np.inf)
    return np.asarray(np.divide(dividend, divisor, out=infinities, where=divisor > 0))
