"""Split what items pay together into what each pays alone, for a lower bound.

A route is held for the longest interval on it, which is at least any weighted mean of its items'
intervals. A family sets up as often as its fastest member, which is at least any weighted mean of
their frequencies. So every choice of weights gives a bound. The best puts a route's weight on its
slowest items and a family's on its fastest, and `CostSplit.shift` moves the weights that way.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.core.routes import Routes

_LEAST_WEIGHT = 1e-10  # A weight of 0 could never grow again.
_MOMENTUM = 0.8  # Repeating this share of the last shift halves the shifts that plants need.
_TINY = 1e-300  # This stands in for a divisor of 0.
_EPSILON = 1e-16  # This is the rounding error of a fraction near 1.
_IDEAL_SHIFTS = 150  # So many give five digits of the bound on the real plants.
_WIDEST_LOG_RATIO = 20.0  # An item that is free to hold or to order has no finite ideal lot.


class CostSplit:
    """Each route keeps a fraction of the cost that reaches it for its item, and passes on the rest
    to the routes that it extends.

    Attributes:
        route_costs: The routes' holding costs, made 0 or more in a way that makes no plan dearer.
    """

    def __init__(self, routes: Routes, holding: Floats, family: Ints) -> None:
        """`holding` and `family` are per item: its echelon cost, and its family or -1."""
        self._routes, self._size = routes, len(family)
        self._members = np.flatnonzero(family >= 0)
        self._family = family[self._members]
        self._kept, self._passed = np.ones(len(routes.item)), routes.step_share
        self._of_family, self._push = np.ones(len(self._members)), np.zeros(self._size)
        self.route_costs = holding[routes.item] * routes.share
        self._deficits = _Deficits(routes, self.route_costs) if holding.min() < 0 else None
        self.shift(self._push)

    def holding(self, by_route: Floats) -> Floats:
        """Each item's part of holding costs of 0 or more."""
        routes, reaching = self._routes, by_route.copy()
        for steps in reversed(routes.levels):
            passed = self._passed[steps] * reaching[routes.longer[steps]]
            np.add.at(reaching, routes.shorter[steps], passed)
        return np.bincount(routes.item, self._kept * reaching, self._size).astype(float)

    def setup(self, by_family: Floats) -> Floats:
        """Each item's part of families' setup costs of 0 or more."""
        parts = np.zeros(self._size)
        parts[self._members] = self._of_family * by_family[self._family]
        return parts

    def shift(self, log_lots: Floats) -> None:
        """Multiply each item's weights by the lot that it would choose alone, or divide by it."""
        self._push = _MOMENTUM * self._push + log_lots - log_lots.mean()
        routes, slowness = self._routes, np.exp(self._push)
        kept = np.maximum(self._kept, _LEAST_WEIGHT) * slowness[routes.item]
        passed, total = np.maximum(self._passed, _LEAST_WEIGHT), kept.copy()
        for steps in routes.levels:
            passed[steps] *= total[routes.shorter[steps]]
            np.add.at(total, routes.longer[steps], passed[steps])
        self._kept, self._passed = kept / total, passed / total[routes.longer]
        weights = np.maximum(self._of_family, _LEAST_WEIGHT) / slowness[self._members]
        self._of_family = weights / np.bincount(self._family, weights)[self._family]
        if self._deficits:
            self.route_costs = self._deficits.covered(total)

    def ideal(self, setup: Floats, family_setup: Floats) -> tuple[Floats, float]:
        """The best lots where any real lots are allowed, and a bound on what those cost."""
        bound = 0.0
        for _ in range(_IDEAL_SHIFTS):
            ordering, holding = setup + self.setup(family_setup), self.holding(self.route_costs)
            bound = max(bound, float(2 * np.sqrt(ordering * holding).sum()))
            logs = (np.log(ordering + _TINY) - np.log(holding + _TINY)) / 2
            middle = np.log((ordering.sum() or 1.0) / (holding.sum() or 1.0)) / 2
            self.shift(np.clip(logs - middle, -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO))
        return np.exp(logs), bound


class _Deficits:
    """Where an assembly costs less to hold than its parts, the parts' routes are made cheaper.

    A part's route is held no shorter than the assembly's, so no plan gets dearer. Nothing is lost
    where they are held equally long, so the deficit moves towards the fastest parts.
    """

    def __init__(self, routes: Routes, echelon: Floats) -> None:
        self._routes, self._echelon, installation = routes, echelon, echelon.copy()
        for steps in reversed(routes.levels):
            drawn = routes.step_share[steps] * installation[routes.longer[steps]]
            np.add.at(installation, routes.shorter[steps], drawn)
        self._most = np.maximum(routes.step_share * installation[routes.longer], 0.0)
        of_parts = np.bincount(routes.shorter, self._most, len(echelon)).astype(float)
        self._whole = of_parts[routes.shorter]  # per step, what all its assembly's parts cost
        self._portion = _fraction(self._most, self._whole)
        self._taken = np.full(len(self._most), 0.5)  # per step, as a fraction of the most

    def covered(self, slowness: Floats) -> Floats:
        """The routes' costs with every deficit taken from the parts, given how slow each route is.

        The steps work in fractions of what an assembly's parts cost, so that no unit of money can
        make them overflow.
        """
        routes, left = self._routes, self._echelon.copy()
        taken = np.clip(self._taken, _LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
        taken /= taken + (1 - taken) * slowness[routes.longer] / slowness[routes.shorter]
        for steps in routes.levels:
            above, portion, whole = routes.shorter[steps], self._portion[steps], self._whole[steps]
            deficit = _fraction(np.clip(-left[above], 0.0, whole), whole)
            # First scale the odds of taking towards the deficit.
            take, leave, _ = _scaled(taken[steps], portion, above, deficit)
            roughly = take / (take + leave + _TINY)
            # Then meet it exactly, by scaling down the side that is too large.
            take, leave, takes_too_much = _scaled(roughly, portion, above, deficit)
            taken[steps] = np.where(takes_too_much, take, 1 - leave)
            np.add.at(left, routes.longer[steps], -taken[steps] * self._most[steps])
        self._taken = taken
        return np.maximum(left, 0.0)


def _scaled(
    taken: Floats, portion: Floats, above: Ints, deficit: Floats
) -> tuple[Floats, Floats, Mask]:
    """What parts give up and what they keep, each scaled to meet the deficit. And which is over."""
    total = np.bincount(above, taken * portion)[above]
    take = taken * deficit / (total + _TINY)
    leave = (1 - taken) * (1 - deficit) / np.maximum(1 - total, _EPSILON)
    return take, leave, total >= deficit


def _fraction(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0))
