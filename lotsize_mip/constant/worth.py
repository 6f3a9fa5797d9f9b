"""Each limit's use and slack, and its *worth*: the saving from loosening it by one unit.

A coupling row's worth is its dual. A limit on one item has no dual, because it acts on that item's
range of lots. Its worth is estimated by loosening it a little and working out the bound again. If
a max_lot of 200 is loosened to 210 and the bound falls by 30, the worth is 3.
"""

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

# A limit is loosened by this share. Lots move in steps, so less would often show no gain at all.
_LOOSENING = 0.05
# Each estimate screens every item once. The estimates may screen this many items in all, so a
# product of 100 items gets 20 estimates.
_MOST_SCREENED_ITEMS = 2_000
# Even the largest product gets this many estimates.
_FEWEST_TRIES = 3
# The estimates get this many seconds, or this share of the search's time if that is longer.
_SECONDS, _SHARE_OF_TIME = 1.0, 0.1
# Two bounds may differ by this share of the cost even though no limit makes a difference.
_BOUND_TOLERANCE = 1e-6


def limit_uses(
    side: SideConstraints, values: Floats, root: RootBound | None
) -> tuple[LimitUse, ...]:
    """The use, slack and worth of each limit, for a plan whose columns have these `values`.

    Every worth is unknown unless `root` is given and has duals.
    """
    uses = [use_of(limit, values) for limit in side.limits]
    if root is None or (duals := root.row_duals()) is None:
        return tuple(uses)
    estimator = _Estimator(root, duals)
    with root.clock.allowing(max(_SECONDS, _SHARE_OF_TIME * root.clock.elapsed)):
        for at, (limit, use) in enumerate(zip(side.limits, uses, strict=True)):
            if use.slack is not None:
                upper_is_nearer = use.limit == limit.upper
                worth = estimator.worth(limit, upper_is_nearer, use.slack, values)
                uses[at] = replace(use, worth=worth)
    return tuple(uses)


class _Estimator:
    """Estimates the worth of one limit after another, until its allowance of tries is used up."""

    def __init__(self, root: RootBound, duals: Floats) -> None:
        self._problem, self._side, self._root = root.problem, root.side, root
        self._duals = dict(zip(self._side.coupling, duals, strict=False))
        self._tries_left = max(_FEWEST_TRIES, _MOST_SCREENED_ITEMS // self._side.item_count)

    def worth(self, limit: Limit, upper: bool, slack: float, values: Floats) -> float | None:
        """The saving per unit of loosening a limit, or None if it is not known.

        Args:
            limit: The limit.
            upper: Whether its upper end is the one to loosen.
            slack: How far the plan is from that end.
            values: The plan's columns.
        """
        dual = abs(float(self._duals.get(limit, 0.0)))
        if dual:
            return dual
        if limit in self._duals and not self._side.decided_by_lots:
            # With the user's variables or costs, a row can bind although its dual is 0.
            return 0.0 if slack else None
        size = limit.magnitude(values) - abs(limit.fixed)
        if not size or slack > size:  # Even halving or doubling a lot would not reach the limit.
            return 0.0
        if not self._tries_left:
            return None
        self._tries_left -= 1
        change = size * _LOOSENING
        if len(limit.columns) == 1 and not self._problem.continuous:
            # The change must let the lot move by one finished unit at least.
            item = int(limit.columns[0]) % self._side.item_count
            change = max(change, size * self._problem.network.usage[item] / values[item])
        if upper:
            looser = replace(limit, upper=limit.upper + change)
        else:
            looser = replace(limit, lower=limit.lower - change)
        limits = [looser if row is limit else row for row in self._side.limits]
        try:
            return self._gain(limits) / change
        except (OutOfTime, LotSizeError):
            return None

    def _gain(self, limits: list[Limit]) -> float:
        """How far the dual bound falls when the items' ranges come from these looser limits."""
        root, old = self._root, self._root.domain
        new = implied_domain(
            self._problem, [*limits, *self._side.implied_steps], self._side.variables
        )
        if new is None or (np.array_equal(new.low, old.low) and np.array_equal(new.high, old.high)):
            return 0.0
        gain = root.gain_from(new)
        return gain if gain > _BOUND_TOLERANCE * root.magnitude else 0.0
