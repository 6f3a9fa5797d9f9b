"""Find good prices: mix the plans met so far, price the rows, and seek a cheaper plan."""

from __future__ import annotations

from collections.abc import Callable

from lotsize_mip.constant.pricing.pricer import Priced, Pricer, Pricing
from lotsize_mip.core.network import Floats

# Given prices and the plans so far: a bound on every plan's priced cost, and a cheap plan.
Oracle = Callable[[Priced, list[Floats]], tuple[float, Floats | None]]

_ROUNDS, _ROUNDS_PER_ROW, _MOST_ROUNDS = 60, 8, 300  # beyond these the bound only creeps
_SUSPICIOUS_PENALTY = 10  # times a plan's cost; no row that can be met is likely to be worth more
_LEAST_MARGIN = 1e-6  # of a stage's own costs; with less, its lots would be too many to screen
_WHOLE = 1e-9  # the master's own tolerance


class ColumnGeneration:
    """Improves on the prices of `start`, whose plans seed the master program."""

    def __init__(self, pricer: Pricer, oracle: Oracle, start: Pricing, tolerance: float) -> None:
        self._pricer, self._oracle, self._start, self._tolerance = pricer, oracle, start, tolerance
        self._master, self._integers = pricer.master(start.plans[0])
        self._plans = {pricer.add_plan(self._master, lots): lots for lots in start.plans}
        self._rays: list[int] = []
        self._rounds_left = min(_ROUNDS + _ROUNDS_PER_ROW * len(start.priced.prices), _MOST_ROUNDS)
        self._best, self.bound = start.priced, start.bound

    @property
    def looks_infeasible(self) -> bool:
        """No mix of plans has met the rows, although breaking them costs more than any plan."""
        return self._master.penalty > _SUSPICIOUS_PENALTY

    def improve(self) -> bool:
        """One round. False when another would gain nothing."""
        pricer, master = self._pricer, self._master
        self._rounds_left -= 1
        if self._rounds_left < 0 or (prices := master.prices()) is None:
            return False
        priced = pricer.priced(prices)
        if rays := pricer.add_rays(master, priced.costs):
            self._rays += rays
            return True
        if master.value - self.bound > self._tolerance:
            bound, lots = self._oracle(priced, list(self._plans.values()))
            if bound > self.bound:
                self._best, self.bound = priced, bound
            if lots is not None and pricer.cost(priced, lots) < master.value - self._tolerance:
                self._plans[pricer.add_plan(master, lots)] = lots
                return True
        if master.uses_any(self._rays) and pricer.margin > _LEAST_MARGIN:
            master.drop(self._rays)
            pricer.margin, self._rays = pricer.margin / 10, []
            return True
        return master.violated and master.raise_penalty()

    def pricing(self) -> Pricing:
        """The best prices so far, and the last mix of plans."""
        master, plans = self._master, self._plans
        mixed = [lots for column, lots in plans.items() if master.uses_any([column])]
        values = ((column, master.value_of(at)) for column, at in self._integers.items())
        fractions = [pair for pair in values if abs(pair[1] - round(pair[1])) > _WHOLE]
        fraction = min(fractions, key=lambda pair: abs(pair[1] % 1 - 0.5), default=None)
        mixed = mixed or self._start.plans[:1]
        return Pricing(self._best, self.bound, mixed, list(plans.values()), fraction)
