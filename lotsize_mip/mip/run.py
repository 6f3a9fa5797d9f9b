"""The one solve path: offer candidates, run the solver, recheck, and say what is proven."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ..clock import Clock, OutOfTime
from ..costs import stage_costs
from ..errors import ModelTooLargeError, SolverError
from ..limits import Limit, LimitUse
from ..plan import Plan
from ..result import ModelSize, Result, Status, StopReason
from ..search.candidates import Candidates, Settings
from ..search.choices import Choices
from ..search.domain import implied_domain
from ..search.followers import Followers
from ..search.infeasibility import Prover
from ..search.scaling import best_scaled
from ..search.standing import Incumbent, Standing
from ..search.worth import limit_uses
from ..verdict import verdict
from .checking import all_values, chosen_lots, plan_binaries, recheck, set_plan
from .conditioning import conditioned, objective_scale
from .model import Model, add_choices, wiring
from .reading import Reading
from .solvers import Outcome, Solver

_MOST_EXCLUSIONS = 20
_MOST_FAILURES = 200  # models with no plan; rows can be impossible in ways that no test shows
_SECONDS_PER_BINARY = 2e-5  # roughly, to build a model, and again to hand it to the solver
_QUICK_TEST_ITEMS = 200  # above this, testing for a conflict waits until there is a sign of one


@dataclass(frozen=True)
class Ending:
    reason: StopReason
    detail: str = ""


class Run:
    """One call's model, solver and standing."""

    def __init__(
        self, model: Model, reading: Reading, solver: Solver, standing: Standing, clock: Clock
    ) -> None:
        self.model, self.reading, self.standing = model, reading, standing
        self._solver, self._clock = solver, clock
        self._problem = wiring(model).problem
        self._prover = Prover(self._problem, reading.side, clock)
        self._conflict: list[Limit] | None = None
        self._tried_to_refute = False
        self._size: ModelSize | None = None
        self.candidates: Candidates | None = None

    def search(self, settings: Settings) -> Ending:
        """Widen the candidates until the answer is proven or something runs out."""
        try:
            return self._search(settings)
        except OutOfTime:
            return Ending(StopReason.time_limit)
        except ModelTooLargeError as error:
            with suppress(OutOfTime):
                if self.refuted():
                    return Ending(StopReason.proven)
            if self._size is None and (settings.paper_bounds or not self.standing.best):
                raise
            return Ending(StopReason.size_limit, str(error))

    def _search(self, settings: Settings) -> Ending:
        standing, side = self.standing, self.reading.side
        standing.report("bounding")
        domain = implied_domain(self._problem, side.limits, side.variables)
        if domain is None:
            self.refuted()
            return Ending(StopReason.proven)
        candidates = Candidates(self._problem, side, domain, settings, standing, self._clock)
        self.candidates = candidates
        if not candidates.start() and self.refuted():
            return Ending(StopReason.proven)
        if side.coupling and side.item_count <= _QUICK_TEST_ITEMS and self.refuted(thorough=False):
            return Ending(StopReason.proven)
        candidates.price(self.refuted)
        if self._conflict is not None:
            return Ending(StopReason.proven)
        failures, everywhere = 0, not settings.grid
        for offer in candidates.widening():
            outcome = (
                self._solve(offer.choices)
                if offer.choices
                else Outcome("infeasible", bound=math.inf)
            )
            everywhere = offer.everywhere
            standing.raise_bound(offer.bound_from(outcome.bound), everywhere=everywhere)
            if outcome.ending in ("time_limit", "stopped"):
                return ending_of(outcome)
            if standing.bound == math.inf or standing.closes(standing.local_bound):
                break
            failures += not standing.best
            if (failures == 3 and self.refuted()) or failures == _MOST_FAILURES:
                break
        if standing.answer and not standing.answer.from_solver:
            outcome = self._solve(candidates.best_alone())
            if outcome.ending != "finished":
                return ending_of(outcome)
        if everywhere and standing.best:
            return Ending(StopReason.solver, "its bound fell short of the gap")
        on_grid = self._problem.continuous and (side.coupled or bool(settings.grid))
        if on_grid or not standing.best:
            return Ending(StopReason.grid if on_grid else StopReason.candidates)
        free = self._problem._network.named(candidates.followers.mask & side.mentioned)
        return Ending(StopReason.candidates, f"Give a max_lot to what is free to hold: {free}.")

    def refuted(self, thorough: bool = True) -> bool:
        """Try to prove that no plan exists; thoroughly only once."""
        if not self._tried_to_refute and not self.standing.best:
            self._tried_to_refute = thorough
            self.standing.report("testing whether the limits conflict")
            self._conflict = self._prover.conflict(thorough)
            if self._conflict is not None:
                self.standing.raise_bound(math.inf)
        return self._conflict is not None

    def _solve(self, choices: Choices) -> Outcome:
        assert self.candidates is not None
        if self._clock.remaining < 2 * _SECONDS_PER_BINARY * choices.size:
            raise OutOfTime  # building cannot be stopped part-way, so do not start
        self.standing.report("building the model")
        defined = np.zeros(self._problem._network.size, dtype=bool)
        defined[list(self.reading.side.opaque_items)] = True
        with self._clock.charge("build"):
            add_choices(self.model, choices, defined, self._clock)
        return self.solve_as_built(self.candidates.followers)

    def solve_as_built(self, followers: Followers | None, own_objective: bool = True) -> Outcome:
        """Run the solver on the model's present choices. The bound is for those alone."""
        model, standing, wires = self.model, self.standing, wiring(self.model)
        assert wires.choices is not None
        costs = stage_costs(self._problem)
        middle = np.searchsorted(wires.choices.item, np.flatnonzero(wires.choices.kept))
        typical = (
            standing.best.lots[wires.choices.kept] if standing.best else wires.choices.lot[middle]
        )
        magnitude = costs.restrict(wires.choices.kept).gross(typical) or 1.0
        standing.noise = standing.noise or 1e-11 * magnitude
        scale = objective_scale(magnitude) if own_objective else None
        ceiling = math.inf
        standing.report(f"solving {wires.choices.size:,} binaries with {self._solver.name}")
        with conditioned(model, self.reading, scale) as block:
            self._size = _size_of(model)
            for _ in range(_MOST_EXCLUSIONS):
                known = standing.best
                outcome = self._run_solver(known)
                bound = min(outcome.bound / (scale or 1.0), ceiling)
                if known and bound > known.cost + 1e-7 * magnitude:
                    raise SolverError(
                        f"{self._solver.name} ruled out a plan that checks out, so its proof "
                        "cannot be trusted. Turn off its presolve in solver_options, or use "
                        "another solver."
                    )
                if not outcome.has_plan:
                    return Outcome(outcome.ending, False, bound, outcome.detail)
                lots = chosen_lots(model)
                lots = followers.complete(lots, wires.choices.kept) if followers else lots
                found, broken = recheck(model, self.reading, lots)
                if not broken:
                    self._accept(found)
                    return Outcome(outcome.ending, True, bound, outcome.detail)
                # Only the solver's tolerances let this plan through: exclude it and go again.
                if not self.reading.side.decided_by_lots:
                    ceiling = bound  # other values of users' variables might have suited it
                ones = [wires.binaries[at] for at in plan_binaries(model, lots)]
                block.rows.add(sum(ones) <= len(ones) - 1)
        return Outcome("stopped", False, bound, f"its plans broke {', '.join(broken)}")

    def _run_solver(self, known: Incumbent | None) -> Outcome:
        if known:
            set_plan(self.model, self.reading, known.lots, known.variables)
        # Handing a model to the solver takes time that its own limit does not count.
        seconds = self._clock.remaining - _SECONDS_PER_BINARY * len(wiring(self.model).binaries)
        if seconds <= 0:
            return Outcome("time_limit")
        gap = self.standing.gap * (0.9 if self.reading.side.coupled else 0.1)
        with self._clock.charge("solve"):
            return self._solver.run(self.model, gap, seconds, warm=known is not None)

    def _accept(self, found: Incumbent) -> None:
        self.standing.offer(found)
        side, candidates = self.reading.side, self.candidates
        if candidates and self._problem.continuous and side.decided_by_lots:
            lots = best_scaled(self._problem, side, candidates.domain, candidates.costs, found.lots)
            if lots is not None:
                self.standing.offer(Incumbent(lots, candidates.costs.total(lots), True))

    def result(self, ending: Ending) -> Result:
        standing, found, side = self.standing, self.standing.answer, self.reading.side
        status, reason, bound = Status.no_solution, ending.reason, standing.bound
        plan, detail = None, ending.detail
        uses: tuple[LimitUse, ...] = ()
        if found:
            plan, bound = Plan(self._problem, found.lots), min(bound, standing.cost)
            closed = standing.closes(bound, found.cost) and found.from_solver
            status = Status.optimal if closed else Status.feasible
            bound = found.cost if found.cost - bound <= 10 * standing.noise else bound
            set_plan(self.model, self.reading, found.lots, found.variables)
            values = all_values(self.model, self.reading, found)
            uses = limit_uses(self._problem, side, values, self._priced_candidates())
        elif bound == math.inf:
            status = Status.infeasible
            detail = self._prover.explain(self._conflict or side.limits)
        if status in (Status.optimal, Status.infeasible):
            reason = StopReason.proven
        known_bound = max(bound, 0.0) if math.isfinite(bound) else None
        named = self._solver if not found or found.from_solver else None
        spent = self._clock.spent
        return Result(
            problem=self._problem,
            status=status,
            stop_reason=reason,
            message=verdict(status, reason, found.cost if found else None, known_bound, detail),
            total_cost=found.cost if found else None,
            bound=known_bound,
            solver=named.name if named and self._size else None,
            solver_version=named.version if named and self._size else None,
            model_size=self._size,
            bounding_time=self._clock.elapsed - spent["build"] - spent["solve"],
            build_time=spent["build"],
            solve_time=spent["solve"],
            extra_costs=dict(found.extra_costs) if found else {},
            variables=dict(found.variables) if found else {},
            conflict=tuple(limit.label for limit in self._conflict or ()),
            _plan=plan,
            _limits=uses,
        )

    def _priced_candidates(self) -> Candidates | None:
        return self.candidates if self.candidates and self.candidates.pricing.plans else None


def ending_of(outcome: Outcome) -> Ending:
    if outcome.ending == "time_limit":
        return Ending(StopReason.time_limit)
    return Ending(StopReason.solver, outcome.detail)


def _size_of(model: Model) -> ModelSize:
    binaries = sum(x.is_binary() for x in model.component_data_objects(pyo.Var))
    rows = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    return ModelSize(binaries, model.nvariables(), rows)
