"""The best plan and the best bound so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats
from lotsize_mip.plans.result_data import relative_gap

# These two are multiples of the rounding error of one cost.
_NOISE_IN_A_GAP = 10  # A smaller gap is closed, as a bound has gone through several sums.
_NOISE_IN_A_TIE = 100  # Two plans whose costs are this close are equally good.


@dataclass(frozen=True)
class Progress:
    """What `solve(progress=...)` is told as it works.

    Attributes:
        phase: What the search is doing, in a few words.
        elapsed: Seconds since the call began.
        total_cost: The best plan's cost so far, or None.
        bound: No plan costs less. None until one is known.
        gap: (total_cost - bound) / total_cost, or None.
    """

    phase: str
    elapsed: float
    total_cost: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True, eq=False)
class Incumbent:
    """An allowed plan, in finished units, and its whole cost."""

    lots: Floats
    cost: float
    from_solver: bool = False
    extra_costs: Mapping[str, float] = field(default_factory=dict)
    variables: Mapping[str, float] = field(default_factory=dict)


class SearchState:
    """What a search has found so far.

    Attributes:
        gap: The relative gap within which a plan counts as optimal.
        noise: The rounding error of a cost.
        best: The cheapest allowed plan, wherever it came from.
        solver_best: The cheapest that a solver returned. Only such a plan is called optimal.
    """

    def __init__(
        self, gap: float, clock: Clock, progress: Callable[[Progress], object] | None = None
    ) -> None:
        self.gap, self._clock, self._progress = gap, clock, progress
        self.noise = 0.0
        self.best: Incumbent | None = None
        self.solver_best: Incumbent | None = None
        self.bound = -math.inf  # The bound holds for all plans, and only `proof` raises it.
        # While a solver runs, `proof` sets this to turn a bound on its model into one on all plans.
        self.bound_on_all: Callable[[float], float] | None = None
        self._phase = ""

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def answer(self) -> Incumbent | None:
        """The plan to report: the solver's if it is proven or as cheap as any, or else the best."""
        own = self.solver_best
        if own and (
            own.cost <= self.cost + _NOISE_IN_A_TIE * self.noise
            or self.closes(self.bound, own.cost)
        ):
            return own
        return self.best

    def offer(self, found: Incumbent) -> None:
        """Keep an allowed plan if it is the best so far, or the solver's best."""
        if found.from_solver and (not self.solver_best or found.cost < self.solver_best.cost):
            self.solver_best = found
        if found.cost < self.cost:
            self.best = found
            self.report()

    @property
    def settled(self) -> bool:
        """Whether it is proven that there is no plan, or that a solver's plan is optimal."""
        own = self.solver_best
        return self.bound == math.inf or (own is not None and self.closes(self.bound, own.cost))

    def closes(self, bound: float, cost: float | None = None) -> bool:
        """Whether `bound` is within the gap of `cost`, which is by default the best plan's."""
        cost = self.cost if cost is None else cost
        gap = cost - bound
        return cost < math.inf and (gap <= self.gap * abs(cost) or self.is_noise(gap))

    def is_noise(self, difference: float) -> bool:
        return difference <= _NOISE_IN_A_GAP * self.noise

    def report(self, phase: str | None = None) -> None:
        """Tell the progress listener the present figures, and any new phase."""
        self._phase = phase or self._phase
        self._tell(self.cost, self.bound)

    def report_running(self, cost: float, bound_inside: float) -> None:
        """Show a running solver's figures. They are not checked yet, so nothing rests on them."""
        bound = self.bound_on_all(bound_inside) if self.bound_on_all else -math.inf
        self._tell(min(self.cost, cost), max(self.bound, bound))

    def _tell(self, cost: float, bound: float) -> None:
        if self._progress:
            known_cost = cost if cost < math.inf else None
            known_bound = min(bound, cost) if math.isfinite(bound) else None
            gap = relative_gap(known_cost, known_bound)
            progress = Progress(self._phase, self._clock.elapsed, known_cost, known_bound, gap)
            with np.errstate(over="warn", invalid="warn"):  # The listener is no part of the proof.
                self._progress(progress)
