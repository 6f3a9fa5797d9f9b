"""Each limit's use and slack, and an estimate of what one more unit of it would save."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.candidates import Candidates
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import LotSizeError
from lotsize_mip.core.limits import Limit, LimitUse, use_of
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.side_constraints import SideConstraints

_LOOSENING = 0.05
_EFFORT = 2_000  # items screened for the estimates, in all


def limit_uses(
    problem: ProblemData, side: SideConstraints, values: Floats, candidates: Candidates | None
) -> tuple[LimitUse, ...]:
    """With no `candidates` there are no prices, and every worth is unknown."""
    estimator = _Estimator(problem, side, candidates) if candidates else None
    uses = []
    for limit in side.limits:
        use = use_of(limit, values)
        if estimator and use.slack is not None:
            use = replace(
                use, worth=estimator.worth(limit, use.limit == limit.upper, use.slack, values)
            )
        uses.append(use)
    return tuple(uses)


class _Estimator:
    """A row's price, plus the slope of the priced bound where the row narrows an item's range."""

    def __init__(self, problem: ProblemData, side: SideConstraints, candidates: Candidates) -> None:
        self._problem, self._side, self._candidates = problem, side, candidates
        self._prices = dict(zip(side.coupling, candidates.pricing.priced.prices, strict=False))
        self._tries_left = max(3, _EFFORT // problem.network.size)

    def worth(self, limit: Limit, upper: bool, slack: float, values: Floats) -> float | None:
        price = abs(float(self._prices.get(limit, 0.0)))
        if price or (limit in self._prices and not self._side.decided_by_lots):
            return price or (0.0 if slack else None)
        size = limit.magnitude(values) - abs(limit.fixed)
        if not size or slack > size:  # halving or doubling a lot would not reach it
            return 0.0
        if not self._tries_left:
            return None
        self._tries_left -= 1
        change = size * _LOOSENING
        if len(limit.columns) == 1 and not self._problem.continuous:  # at least one finished unit
            item = int(limit.columns[0]) % self._side.item_count
            change = max(change, size * self._problem.network.usage[item] / values[item])
        looser = (
            replace(limit, upper=limit.upper + change)
            if upper
            else replace(limit, lower=limit.lower - change)
        )
        try:
            return (
                self._gain([looser if row is limit else row for row in self._side.limits]) / change
            )
        except (OutOfTime, LotSizeError):
            return None

    def _gain(self, limits: list[Limit]) -> float:
        candidates, old = self._candidates, self._candidates.domain
        new = implied_domain(self._problem, limits, self._side.variables)
        if new is None or (np.array_equal(new.low, old.low) and np.array_equal(new.high, old.high)):
            return 0.0
        screening = candidates.screening(candidates.pricing.priced.costs, new)
        gain = candidates.pricing.bound - screening.cheapest().bound
        return float(gain) if gain > 1e-6 * screening.magnitude else 0.0
