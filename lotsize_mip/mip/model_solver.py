"""Solve a model on its present choices, check the answer, and report how a search ended."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.limits import Limit, LimitUse
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.checking import recheck, set_plan
from lotsize_mip.mip.choices import Choices
from lotsize_mip.mip.conditioning import conditioned, objective_scale
from lotsize_mip.mip.model import Model, record_of
from lotsize_mip.mip.model_reader import ModelRows
from lotsize_mip.mip.outcome import Outcome, RunInterrupted
from lotsize_mip.mip.search_state import Incumbent, Progress, SearchState
from lotsize_mip.mip.solvers import Solver
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ModelSize, ResultData, Status, StopReason
from lotsize_mip.plans.verdict import CONSTANT_LOTS, verdict

# Building a model takes about this long per binary, and handing it over takes as long again.
SECONDS_PER_BINARY = 2e-5
# The search ends after this many plans that only the solver's tolerances let through.
_MOST_EXCLUSIONS = 20
_NOISE = 1e-11  # This share of a cost is its rounding error.
# A solver is wrong if its bound is above a known plan by this share of the cost.
_WRONG_BOUND = 1e-7
# The solver is asked for this share of the user's gap, which leaves a margin for the proof.
_COUPLED_GAP = 0.9
# If no row couples several items, a much smaller gap takes the solver no longer.
_PLAIN_GAP = 0.1


@dataclass(frozen=True)
class Stop:
    """Why a search ended, with a sentence for the message."""

    reason: StopReason
    detail: str = ""

    @classmethod
    def of(cls, outcome: Outcome) -> Stop:
        """For a solver that did not finish."""
        if outcome.ending == "time_limit":
            return cls(StopReason.time_limit)
        return cls(StopReason.solver, outcome.detail)


class ModelSolver:
    """The model, the solver and the search state of one call of `solve` or `solve_model`."""

    def __init__(
        self,
        model: Model,
        rows: ModelRows,
        solver: Solver,
        state: SearchState,
        clock: Clock,
        result_class: type[ResultData] = ResultData,
    ) -> None:
        self.model, self.rows, self.solver = model, rows, solver
        self.state, self.clock, self.problem = state, clock, record_of(model).problem
        self._result_class = result_class
        self.size: ModelSize | None = None  # of the last model

    def trial(self, clock: Clock) -> ModelSolver:
        """A copy with a search state of its own, for trying out one calendar among several.

        The trial's costs are shown as progress. Its bound is not, as it holds for that calendar.
        """

        def show(progress: Progress) -> None:
            if progress.total_cost is not None:
                self.state.report_running(progress.total_cost, -math.inf)

        state = SearchState(self.state.gap, clock, show)
        return ModelSolver(self.model, self.rows, self.solver, state, clock, self._result_class)

    def solve(
        self,
        complete: Callable[[Floats], Floats] | None = None,
        own_objective: bool = True,
        gap: float | None = None,
        proving: bool = False,
        learn: Callable[[Floats], bool] | None = None,
    ) -> Outcome:
        """Solve the model as it stands, and offer any plan that checks out to the search state.

        A plan that breaks a limit, which a solver's tolerances can allow, is excluded by a new row
        and the solver runs again.

        Args:
            complete: Gives every item's lot from the lots of the items that the model has.
            own_objective: False if the user has changed the objective, so that it is no cost.
            gap: A looser gap, for a model that only has to find a plan.
            proving: Whether the best plan so far is probably the best in the model, so that the
                solver should spend its time on the bound and not on looking for plans.
            learn: Is shown the solver's lots, and says whether the model got their cost or load
                wrong, as by miscounting batches. The caller then corrects the model, so such a plan
                is not excluded here.

        Returns:
            How the run ended, with a bound on the plans in the model alone.
        """
        model, state, choices = self.model, self.state, record_of(self.model).choices
        assert choices is not None
        # The objective is scaled by the cost of the best plan, or else of the smallest lots.
        smallest = np.searchsorted(choices.item, np.flatnonzero(choices.kept))
        typical = state.best.lots[choices.kept] if state.best else choices.lot[smallest]
        magnitude = choices.magnitude(typical) or 1.0
        state.noise = state.noise or _NOISE * magnitude
        scale = objective_scale(magnitude) if own_objective else None
        ceiling = math.inf  # This caps the bound if an excluded plan might have been allowed.
        state.report(f"solving {len(choices.binaries):,} binaries with {self.solver.name}")
        with conditioned(model, self.rows, scale) as block:
            self.size = _size_of(model)
            for _ in range(_MOST_EXCLUSIONS):
                known = state.best
                try:
                    outcome = self._run_solver(choices, known, gap, proving, scale)
                except RunInterrupted as interruption:
                    if interruption.outcome.has_plan:
                        self._take_plan(choices, complete)
                    raise
                bound = min(outcome.bound / (scale or 1.0), ceiling)
                if known and bound > known.cost + _WRONG_BOUND * magnitude:
                    raise SolverError(
                        f"{self.solver.name} ruled out a plan that checks out, so its proof "
                        "cannot be trusted. Turn off its presolve in solver_options, or use "
                        "another solver."
                    )
                if not outcome.has_plan:
                    return Outcome(outcome.ending, False, bound, outcome.detail)
                was_misjudged = learn is not None and learn(choices.chosen_lots())
                lots, broken = self._take_plan(choices, complete)
                if was_misjudged or not broken:
                    return Outcome(outcome.ending, True, bound, outcome.detail)
                # Only the solver's tolerances let this plan through: exclude it and go again.
                if not self.rows.side.decided_by_lots:
                    # These lots might be allowed with other values of the user's variables. The
                    # next runs cannot see them, so their bounds count only up to this one.
                    ceiling = bound
                ones = [choices.binaries[at] for at in choices.ones(lots)]
                block.rows.add(sum(ones) <= len(ones) - 1)
        return Outcome("stopped", False, bound, f"its plans broke {', '.join(broken)}")

    def _take_plan(
        self,
        choices: Choices,
        complete: Callable[[Floats], Floats] | None,
    ) -> tuple[Floats, list[str]]:
        """Return the solver's lots and the limits that they break. Keep a plan that breaks none."""
        lots = complete(choices.chosen_lots()) if complete else choices.chosen_lots()
        plan = choices.plan(lots)
        found, broken = recheck(self.model, self.rows, plan)
        if not broken:
            self.state.offer(found)
        return lots, broken

    def _run_solver(
        self,
        choices: Choices,
        known: Incumbent | None,
        gap: float | None,
        proving: bool,
        scale: float | None,
    ) -> Outcome:
        """Run the solver once, from the `known` plan. `scale` is the factor on the objective."""
        if known:
            set_plan(self.model, self.rows, choices.plan(known.lots), known.variables)
        # Handing a model to the solver takes time that its own limit does not count.
        seconds = self.clock.remaining - SECONDS_PER_BINARY * len(choices.binaries)
        if seconds <= 0:
            return Outcome("time_limit")
        gap = gap or self.state.gap * (_COUPLED_GAP if self.rows.side.coupled else _PLAIN_GAP)

        def watch(cost: float, bound: float) -> None:
            if scale:  # Otherwise the objective is the user's own, and no cost.
                self.state.report_running(cost / scale, bound / scale)

        with self.clock.charge("solve"):
            return self.solver.run(self.model, gap, seconds, known is not None, proving, watch)

    def result(
        self,
        stop: Stop,
        plan: Plan | None,
        uses: Sequence[LimitUse],
        conflict: Sequence[Limit] = (),
        plans: str = CONSTANT_LOTS,
    ) -> ResultData:
        """The result of the search, with the status that its bound proves.

        Args:
            stop: Why the search ended.
            plan: The search state's answer as a plan, or None if it has none.
            uses: How much of each limit the plan uses.
            conflict: The limits that leave no plan.
            plans: In words, which plans were searched.
        """
        state, found = self.state, self.state.answer
        status, reason, bound = Status.no_solution, stop.reason, state.bound
        if found and plan:
            bound = min(bound, state.cost)
            closed = state.closes(bound, found.cost) and found.from_solver
            status = Status.optimal if closed else Status.feasible
            bound = found.cost if state.is_noise(found.cost - bound) else bound
            set_plan(self.model, self.rows, plan, found.variables)
        elif bound == math.inf:
            status = Status.infeasible
        if status in (Status.optimal, Status.infeasible):
            reason = StopReason.proven
        # With constant lots, the signs of the costs alone give a bound. On a calendar they do not.
        least = -math.inf if self.problem.on_calendar else self.rows.side.least_cost
        known_bound = max(bound, least) if math.isfinite(bound) else None
        # The result names the solver only if one ran, and not for a plan that was found without it.
        named = self.solver if self.size and (not found or found.from_solver) else None
        cost, spent = found.cost if found else None, self.clock.spent
        return self._result_class(
            problem=self.problem,
            status=status,
            stop_reason=reason,
            message=verdict(status, reason, cost, known_bound, stop.detail, plans),
            total_cost=cost,
            bound=known_bound,
            solver=named.name if named else None,
            solver_version=named.version if named else None,
            model_size=self.size,
            bounding_time=self.clock.elapsed - spent["build"] - spent["solve"],
            build_time=spent["build"],
            solve_time=spent["solve"],
            extra_costs=dict(found.extra_costs) if found else {},
            variables=dict(found.variables) if found else {},
            conflict=tuple(limit.label for limit in conflict),
            costed_plan=plan,
            limit_uses=tuple(uses),
        )


def _size_of(model: Model) -> ModelSize:
    variables = list(model.component_data_objects(pyo.Var))
    rows = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    return ModelSize(sum(x.is_binary() for x in variables), len(variables), rows)
