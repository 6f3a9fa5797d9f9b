"""Each limit's use and slack, and an estimate of what one more unit of it would save."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.root_bound import RootBound
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.errors import LotSizeError
from lotsize_mip.core.limits import Limit, LimitUse, use_of
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.side_constraints import SideConstraints

_LOOSENING = 0.05  # Lots move in steps, so a smaller change would often show no gain at all.
_EFFORT, _FEWEST_TRIES = 2_000, 3  # The estimates screen so many items, but try three limits.
_SECONDS, _SHARE = 1.0, 0.1  # They get a second, or this share of a long search's time.
_NOISE = 1e-6  # Two bounds may differ by this share of the cost with no limit to blame.


def limit_uses(
    side: SideConstraints, values: Floats, root: RootBound | None
) -> tuple[LimitUse, ...]:
    """Without duals from `root`, every worth is unknown."""
    uses = [use_of(limit, values) for limit in side.limits]
    if root is None or (duals := root.row_duals()) is None:
        return tuple(uses)
    estimator = _Estimator(root, duals)
    with root.clock.allowing(max(_SECONDS, _SHARE * root.clock.elapsed)):
        for at, (limit, use) in enumerate(zip(side.limits, uses, strict=True)):
            if use.slack is not None:
                worth = estimator.worth(limit, use.limit == limit.upper, use.slack, values)
                uses[at] = replace(use, worth=worth)
    return tuple(uses)


class _Estimator:
    """A row's dual, plus the slope of the dual bound where the row narrows an item's range."""

    def __init__(self, root: RootBound, duals: Floats) -> None:
        self._problem, self._side, self._root = root.problem, root.side, root
        self._duals = dict(zip(self._side.coupling, duals, strict=False))
        self._tries_left = max(_FEWEST_TRIES, _EFFORT // self._side.item_count)

    def worth(self, limit: Limit, upper: bool, slack: float, values: Floats) -> float | None:
        dual = abs(float(self._duals.get(limit, 0.0)))
        if dual or (limit in self._duals and not self._side.decided_by_lots):
            return dual or (0.0 if slack else None)
        size = limit.magnitude(values) - abs(limit.fixed)
        if not size or slack > size:  # Halving or doubling a lot would not reach it.
            return 0.0
        if not self._tries_left:
            return None
        self._tries_left -= 1
        change = size * _LOOSENING
        # A lot moves by one finished unit at least.
        if len(limit.columns) == 1 and not self._problem.continuous:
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
        root, old = self._root, self._root.domain
        new = implied_domain(
            self._problem, [*limits, *self._side.implied_steps], self._side.variables
        )
        if new is None or (np.array_equal(new.low, old.low) and np.array_equal(new.high, old.high)):
            return 0.0
        gain = root.gain_from(new)
        return gain if gain > _NOISE * root.magnitude else 0.0
