"""Find good duals by column generation (Dantzig-Wolfe decomposition).

The master program mixes the plans met so far, so that their average meets the rows at least cost.
Its duals penalise the costs. The subproblem, here called the *oracle*, then finds the cheapest
plan at those costs. That plan joins the master, and the oracle's bound holds for all allowed plans.
docs/side-constraints.md has an example with one work centre.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from lotsize_mip.constant.duals.lagrangian import DualBound, FractionalValue, Lagrangian, Penalised
from lotsize_mip.core.network import Floats


class OracleAnswer(NamedTuple):
    """What the subproblem gives for one set of duals.

    Attributes:
        bound: No plan has a lower penalised cost.
        lots: A plan with a low penalised cost, or None if none was met.
    """

    bound: float
    lots: Floats | None


# An oracle is given the penalised costs and the plans met so far.
Oracle = Callable[[Penalised, list[Floats]], OracleAnswer]

# The search gets 60 rounds and 8 more for each row, but at most 300. Later rounds gain very little.
_ROUNDS, _ROUNDS_PER_ROW, _MOST_ROUNDS = 60, 8, 300
# The master may break a row at a penalty. If it still does so at this many times a plan's cost, the
# row probably cannot be met.
_SUSPICIOUS_PENALTY = 10
# `Lagrangian.margin` is never cut below this. An item that the duals left a smaller share of its
# own costs would have too many lots to screen.
_LEAST_MARGIN = 1e-6
# A value this near a whole number counts as whole. This is the master program's own tolerance.
_WHOLE_TOLERANCE = 1e-9


class ColumnGeneration:
    """Improves on the duals of `start`, one round for each call of `improve`.

    The plans of `start` are the master's first columns. A rise in the bound of less than
    `tolerance`, which is an amount of money, is not sought.

    Attributes:
        bound: The best lower bound so far.
    """

    def __init__(
        self, lagrangian: Lagrangian, oracle: Oracle, start: DualBound, tolerance: float
    ) -> None:
        self._lagrangian, self._oracle = lagrangian, oracle
        self._start, self._tolerance = start, tolerance
        self._master, self._integers = lagrangian.master(start.plans[0])
        # Each plan is kept under its column in the master.
        self._plans = {lagrangian.add_plan(self._master, lots): lots for lots in start.plans}
        self._rays: list[int] = []
        rows = len(start.penalised.duals)
        self._rounds_left = min(_ROUNDS + _ROUNDS_PER_ROW * rows, _MOST_ROUNDS)
        self._best, self.bound = start.penalised, start.bound

    @property
    def looks_infeasible(self) -> bool:
        """Whether the master kept breaking rows until their penalty was far above a plan's cost."""
        return self._master.penalty > _SUSPICIOUS_PENALTY

    def improve(self) -> bool:
        """Solve the master, and make one change to it. False when no change would gain anything."""
        lagrangian, master = self._lagrangian, self._master
        self._rounds_left -= 1
        if self._rounds_left < 0 or (duals := master.duals()) is None:
            return False
        penalised = lagrangian.penalised(duals)

        # Under some duals a lot would get cheaper for ever as it grew or shrank. The oracle is not
        # asked about those. Instead the master gets *rays*, which make it suggest other duals.
        if rays := lagrangian.add_rays(master, penalised.costs):
            self._rays += rays
            return True

        # The master's value is the most that the bound could still reach.
        if master.value - self.bound > self._tolerance:
            bound, lots = self._oracle(penalised, list(self._plans.values()))
            if bound > self.bound:
                self._best, self.bound = penalised, bound
            worth_adding_below = master.value - self._tolerance
            if lots is not None and lagrangian.cost(penalised, lots) < worth_adding_below:
                self._plans[lagrangian.add_plan(master, lots)] = lots
                return True

        # No new plan helps. The duals may be held back by the rays, or by too low a penalty.
        if master.uses_any(self._rays) and lagrangian.margin > _LEAST_MARGIN:
            master.drop(self._rays)
            self._rays = []
            lagrangian.margin /= 10
            return True
        return master.violated and master.raise_penalty()

    def dual_bound(self) -> DualBound:
        """The best duals so far, with the master's last mix of plans."""
        master, plans = self._master, self._plans
        mixed = [lots for column, lots in plans.items() if master.uses_any([column])]
        fractions = []
        for column, in_master in self._integers.items():
            value = master.value_of(in_master)
            if abs(value - round(value)) > _WHOLE_TOLERANCE:
                fractions.append(FractionalValue(column, value))
        nearest_half = min(fractions, key=lambda each: abs(each.value % 1 - 0.5), default=None)
        mixed = mixed or self._start.plans[:1]
        return DualBound(self._best, self.bound, mixed, list(plans.values()), nearest_half)
