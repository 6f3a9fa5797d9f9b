"""Split what items pay together into what each pays alone, for a lower bound.

Two costs depend on several items at once. Stock on a route (see `routes`) is held for the longest
interval on the route, which is at least any weighted mean of its items' intervals. And a family
sets up as often as its fastest member, which is at least any weighted mean of its members'
frequencies. A *slow* item has a long interval, and a *fast* item a short one.

So every choice of weights gives a lower bound. The best choice puts a route's weight on its slowest
items and a family's weight on its fastest, and `CostSplit.shift` moves the weights that way.

For example, a family with a setup cost of 100 has members that run 12 and 4 times a year, so it
pays 1,200. Charging each member 50 a run gives a bound of 800. Charging the faster member all 100
gives 1,200. With its share, each item's cost depends on its own interval alone.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.core.routes import Routes

_LEAST_WEIGHT = 1e-10  # A weight of 0 could never grow again.
# Each shift repeats this share of the last one, which halves the shifts that plants need.
_MOMENTUM = 0.8
_TINY = 1e-300  # This stands in for a divisor of 0.
_EPSILON = 1e-16  # This is the rounding error of a fraction near 1.
_IDEAL_SHIFTS = 150  # This many shifts give five digits of the bound on the real plants.
# The logarithm of a lot is clipped to this, because an item that is free to hold or to order has no
# finite best lot.
_WIDEST_LOG_RATIO = 20.0


class CostSplit:
    """The weights by which routes' holding costs and families' setup costs are shared among items.

    Each route keeps a fraction of the cost that reaches it for its own item, and passes the rest on
    to the shorter routes that it extends.

    Attributes:
        route_costs: The routes' holding costs, made 0 or more in a way that makes no plan dearer.
    """

    def __init__(self, routes: Routes, holding: Floats, family: Ints) -> None:
        """`holding` and `family` are per item: its echelon cost, and its family or -1."""
        self._routes, self._size = routes, len(family)
        self._members = np.flatnonzero(family >= 0)
        self._family = family[self._members]
        self._kept, self._passed = np.ones(len(routes.item)), routes.step_share
        self._of_family, self._log_step = np.ones(len(self._members)), np.zeros(self._size)
        self.route_costs = holding[routes.item] * routes.share
        self._deficits = _Deficits(routes, self.route_costs) if holding.min() < 0 else None
        self.shift(self._log_step)

    def holding(self, by_route: Floats) -> Floats:
        """Share out holding costs of 0 or more, given by route. Returns each item's part."""
        routes, reaching = self._routes, by_route.copy()
        for steps in reversed(routes.levels):
            passed = self._passed[steps] * reaching[routes.longer[steps]]
            np.add.at(reaching, routes.shorter[steps], passed)
        return np.bincount(routes.item, self._kept * reaching, self._size).astype(float)

    def setup(self, by_family: Floats) -> Floats:
        """Share out setup costs of 0 or more, given by family. Returns each item's part."""
        parts = np.zeros(self._size)
        parts[self._members] = self._of_family * by_family[self._family]
        return parts

    def shift(self, log_lots: Floats) -> None:
        """Move the weights towards the best ones, given the log of the lot that each item wants.

        An item's weight on routes is multiplied by its lot, so slow items take more of the holding
        cost. Its weight in its family is divided by its lot, so fast items take more of the setup
        cost. The weights of each route and each family are then scaled to sum to 1.
        """
        self._log_step = _MOMENTUM * self._log_step + log_lots - log_lots.mean()
        routes, slowness = self._routes, np.exp(self._log_step)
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
        """Shift the weights until they settle, for the case where any real lots are allowed.

        The arguments are the setup costs times the demand, by item and by family. Returns each
        item's best lot under the last weights, and the best lower bound that any of the weights
        gave.
        """
        bound = 0.0
        for _ in range(_IDEAL_SHIFTS):
            ordering, holding = setup + self.setup(family_setup), self.holding(self.route_costs)
            bound = max(bound, float(2 * np.sqrt(ordering * holding).sum()))
            logs = (np.log(ordering + _TINY) - np.log(holding + _TINY)) / 2
            middle = np.log((ordering.sum() or 1.0) / (holding.sum() or 1.0)) / 2
            self.shift(np.clip(logs - middle, -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO))
        return np.exp(logs), bound


class _Deficits:
    """Makes every route's cost 0 or more where an assembly costs less to hold than its parts.

    Such an assembly has a negative echelon cost, its *deficit*, which is taken from the costs of
    its parts' routes. A part's route is held at least as long as the assembly's, so no plan gets
    dearer by that. Nothing is lost where the two are held equally long, so the deficit is moved
    towards the fastest parts.
    """

    def __init__(self, routes: Routes, echelon: Floats) -> None:
        self._routes, self._echelon, installation = routes, echelon, echelon.copy()
        for steps in reversed(routes.levels):
            drawn = routes.step_share[steps] * installation[routes.longer[steps]]
            np.add.at(installation, routes.shorter[steps], drawn)
        # A step can give up at most what its part costs to hold.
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
    """Scale the fractions `taken` so that each assembly's parts give up just its deficit.

    Every array has an entry per step, that is, per part of an assembly. `above` is the assembly's
    route, `portion` is the part's share of what all the assembly's parts cost, and `deficit` is the
    share of that cost that they must give up together.

    The deficit can be met by scaling the fractions that are taken, or by scaling the fractions that
    are left. Returns the fraction taken under the first way, the fraction left under the second
    way, and whether too much is being taken now.
    """
    total = np.bincount(above, taken * portion)[above]
    take = taken * deficit / (total + _TINY)
    leave = (1 - taken) * (1 - deficit) / np.maximum(1 - total, _EPSILON)
    return take, leave, total >= deficit


def _fraction(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0))
