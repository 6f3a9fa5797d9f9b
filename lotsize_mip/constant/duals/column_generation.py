"""Find good duals: mix the plans met so far, take the rows' duals, and seek a cheaper plan."""

from __future__ import annotations

from collections.abc import Callable

from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian, Penalised
from lotsize_mip.core.network import Floats

# Given duals and the plans so far: a bound on every plan's penalised cost, and a cheap plan.
Oracle = Callable[[Penalised, list[Floats]], tuple[float, Floats | None]]

_ROUNDS, _ROUNDS_PER_ROW, _MOST_ROUNDS = 60, 8, 300  # Beyond these the bound only creeps.
_SUSPICIOUS_PENALTY = 10  # A row that can be met is rarely worth so many times a plan's cost.
_LEAST_MARGIN = 1e-6  # With less of its own costs left, a stage has too many lots to screen.
_WHOLE = 1e-9  # This is the master program's own tolerance.


class ColumnGeneration:
    """Improves on the duals of `start`, whose plans seed the master program."""

    def __init__(
        self, lagrangian: Lagrangian, oracle: Oracle, start: DualBound, tolerance: float
    ) -> None:
        self._lagrangian, self._oracle = lagrangian, oracle
        self._start, self._tolerance = start, tolerance
        self._master, self._integers = lagrangian.master(start.plans[0])
        self._plans = {lagrangian.add_plan(self._master, lots): lots for lots in start.plans}
        self._rays: list[int] = []
        rows = len(start.penalised.duals)
        self._rounds_left = min(_ROUNDS + _ROUNDS_PER_ROW * rows, _MOST_ROUNDS)
        self._best, self.bound = start.penalised, start.bound

    @property
    def looks_infeasible(self) -> bool:
        """No mix of plans has met the rows, although breaking them costs more than any plan."""
        return self._master.penalty > _SUSPICIOUS_PENALTY

    def improve(self) -> bool:
        """One round. False when another would gain nothing."""
        lagrangian, master = self._lagrangian, self._master
        self._rounds_left -= 1
        if self._rounds_left < 0 or (duals := master.duals()) is None:
            return False
        penalised = lagrangian.penalised(duals)
        if rays := lagrangian.add_rays(master, penalised.costs):
            self._rays += rays
            return True
        if master.value - self.bound > self._tolerance:
            bound, lots = self._oracle(penalised, list(self._plans.values()))
            if bound > self.bound:
                self._best, self.bound = penalised, bound
            worth_adding = master.value - self._tolerance
            if lots is not None and lagrangian.cost(penalised, lots) < worth_adding:
                self._plans[lagrangian.add_plan(master, lots)] = lots
                return True
        if master.uses_any(self._rays) and lagrangian.margin > _LEAST_MARGIN:
            master.drop(self._rays)
            lagrangian.margin, self._rays = lagrangian.margin / 10, []
            return True
        return master.violated and master.raise_penalty()

    def dual_bound(self) -> DualBound:
        """The best duals so far, and the last mix of plans."""
        master, plans = self._master, self._plans
        mixed = [lots for column, lots in plans.items() if master.uses_any([column])]
        values = ((column, master.value_of(at)) for column, at in self._integers.items())
        fractions = [pair for pair in values if abs(pair[1] - round(pair[1])) > _WHOLE]
        fraction = min(fractions, key=lambda pair: abs(pair[1] % 1 - 0.5), default=None)
        mixed = mixed or self._start.plans[:1]
        return DualBound(self._best, self.bound, mixed, list(plans.values()), fraction)
