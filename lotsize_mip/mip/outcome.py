"""What one run of a solver is asked for and gives back, whichever solver it was."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from lotsize_mip.mip.settings import SolverOptions

# `Solver.run` finds out which of the two "infeasible or unbounded" is, so its callers never see it.
Termination = Literal["finished", "infeasible", "infeasible or unbounded", "time_limit", "stopped"]

_SOLVERS_INFINITY = 1e19  # Solvers write "no bound" as 1e20 or more.


# A watcher is told a running solver's best cost and its bound.
Watcher = Callable[[float, float], None]


@dataclass(frozen=True)
class Request:
    """What a solver is asked for."""

    name: str  # the solver's name
    options: SolverOptions
    gap: float
    seconds: float
    warm: bool  # whether the model's values are a plan to start from
    watch: Watcher | None = None

    @property
    def time_limit(self) -> float | None:
        return self.seconds if self.seconds < math.inf else None


@dataclass(frozen=True)
class Outcome:
    """How the run ended, and what it proved."""

    ending: Termination
    has_plan: bool = False  # if so, the plan is in the model's variables
    bound: float = -math.inf  # no plan in the model costs less
    detail: str = ""  # the solver's own words


INFEASIBLE = Outcome("infeasible", bound=math.inf)
UNDECIDED = Outcome("infeasible or unbounded")


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C during a solver's run. `outcome` is what the solver had by then."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome


def stated_bound(bound: object) -> float:
    """A solver's bound, or -inf where it has none."""
    if isinstance(bound, int | float) and abs(bound) < _SOLVERS_INFINITY:
        return float(bound)
    return -math.inf
