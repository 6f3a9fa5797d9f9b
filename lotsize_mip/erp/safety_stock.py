"""The safety stock and the reorder point that give an item its fill rate.

An item with mean daily sales d is ordered when its stock and open orders, less its parents' firm
draws, fall below its reorder point s. After ordering, that sum y is spread evenly between s and
s + Q, where Q is the lot. The order arrives after the cumulative lead time of L days. With X(n)
the sales of n days, the units that are short on the day of its arrival are on average

    E[X(L + 1) - y]+  -  E[X(L) - y]+.

The fill rate is 1 less the mean of that over y, divided by d. Each day's sales are taken to be an
independent gamma variable, so X(n) is one too, and the mean has a closed form. The safety stock is
s - d (L + 1). A larger lot spends more of its time far above s, and so needs less safety stock.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.periods import DAYS
from lotsize_mip.erp.pegging import lead_days
from lotsize_mip.erp.rules import ItemFacts

_MOST_ROUNDS = 200  # Newton's method needs up to about 15, even for the slowest movers.
_SMALLEST_LOT = 1e-3  # In days' sales. The formula divides by the lot, so lot for lot has this.


class SafetyStock:
    """Gives the safety stock of the items that have a fill rate, for any lots.

    Attributes:
        items: The items that are sold and have a fill rate.
        lead_time_sales: For every item, d (L + 1): its reorder point with no safety stock.
    """

    def __init__(self, facts: ItemFacts) -> None:
        problem, network = facts.problem, facts.network
        days = DAYS[problem.period or "year"]
        self._fill_rate = np.zeros(network.size)
        for name, rate in problem.fill_rates.items():
            self._fill_rate[network.index[name]] = rate
        self.items = np.flatnonzero(self._fill_rate)
        self._daily_sales = facts.sales / days
        self._daily_variance = problem.column("demand_sd") ** 2 / days
        self._lead_days = cumulative_lead_days(facts)
        self.lead_time_sales = self._daily_sales * (self._lead_days + 1)
        # A search asks again and again for lots of which most have not changed.
        self._last_lots, self._last_stock = np.full(network.size, np.nan), np.zeros(network.size)

    def for_lots(self, lots: Floats) -> Floats:
        """Every item's safety stock in whole units, given every item's lot."""
        new = self.items[lots[self.items] != self._last_lots[self.items]]
        if len(new):
            self._last_lots[new] = lots[new]
            stock = self.unrounded(new, lots[new])
            self._last_stock[new] = np.where(stock > 1e-6, np.ceil(stock - 1e-6), 0.0)
        return self._last_stock.copy()

    def unrounded(self, items: Ints, lots: Floats) -> Floats:
        """The least safety stock, not below 0, that gives each item its fill rate with its lot."""
        stock = np.zeros(len(items))
        varies = np.flatnonzero(self._daily_variance[items])
        items, sales = items[varies], self._daily_sales[items[varies]]
        # Quantities are counted in units of the gamma scale. A day's sales then average `shape`.
        scale = self._daily_variance[items] / sales
        shape, lead = sales / scale, self._lead_days[items]
        lot = np.maximum(lots[varies], _SMALLEST_LOT * sales) / scale
        allowed = (1 - self._fill_rate[items]) * shape
        start = shape * (lead + 1)
        stock[varies] = scale * (_reorder_points(start, lot, shape, lead, allowed) - start)
        return stock


def cumulative_lead_days(facts: ItemFacts) -> Ints:
    """Each item's own lead time, plus the longest chain of lead times below it in the bill."""
    own = lead_days(facts).tolist()
    total = list(own)
    for part, parent in reversed(facts.network.links):
        total[parent] = max(total[parent], own[parent] + total[part])
    return np.array(total)


def _reorder_points(
    start: Floats, lot: Floats, shape: Floats, lead: Ints, allowed: Floats
) -> Floats:
    """The least reorder points from `start` up at which a day's shortage averages `allowed`.

    The shortage falls as the reorder point rises, and is convex above the mean of the sales. So
    Newton's method climbs to the answer from below, and never passes it.
    """
    point, open_ = start.copy(), np.arange(len(start))
    for _ in range(_MOST_ROUNDS):
        shortage, slope = np.zeros((2, len(open_)))
        for days, day_sign in ((lead[open_] + 1, 1), (lead[open_], -1)):
            for level, level_sign in ((point[open_], 1), (point[open_] + lot[open_], -1)):
                excess, half_square = _gamma_losses(days * shape[open_], level)
                shortage += day_sign * level_sign * half_square / lot[open_]
                slope += day_sign * level_sign * excess / lot[open_]
        is_short = (shortage > allowed[open_] * (1 + 1e-4)) & (slope > 0)
        open_ = open_[is_short]
        if not len(open_):
            break
        point[open_] += (shortage[is_short] - allowed[open_]) / slope[is_short]
    return point


def _gamma_losses(shape: Floats, level: Floats) -> tuple[Floats, Floats]:
    """E[X - level]+ and half of E([X - level]+ squared), for a gamma variable X of scale 1.

    The second is the integral of the first from `level` upwards. A shape of 0 is no sales at all.
    """
    from scipy.special import gammaincc, gammaln, xlogy  # It is slow to import.

    tail = gammaincc(shape, level)
    density_term = np.exp(xlogy(shape, level) - level - gammaln(shape))  # level x density
    above = shape - level
    excess = above * tail + density_term
    return excess, ((above**2 + shape) * tail + (above + 1) * density_term) / 2
