"""The one solve path: offer candidates, run the solver, recheck, and say what is proven."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.candidates import Candidates
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.infeasibility import InfeasibilityTest
from lotsize_mip.constant.model import add_choices
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.constant.worth import limit_uses
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.limits import Limit, LimitUse
from lotsize_mip.mip.checking import all_values
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import SECONDS_PER_BINARY, ModelSolver, Stop
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.solvers import Outcome
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.result_data import ResultData, StopReason

_MOST_FAILURES = 200  # models with no plan; rows can be impossible in ways that no test shows
_QUICK_TEST_ITEMS = 200  # above this, testing for a conflict waits until there is a sign of one


class Run:
    """One search for constant lots."""

    def __init__(self, solver: ModelSolver) -> None:
        self.model, self.rows, self.state = solver.model, solver.rows, solver.state
        self._solver, self._clock, self._problem = solver, solver.clock, solver.problem
        self._prover = InfeasibilityTest(self._problem, self.rows.side, self._clock)
        self._conflict: list[Limit] | None = None
        self._tried_to_refute = False
        self.candidates: Candidates | None = None

    def search(self, settings: Settings) -> Stop:
        """Widen the candidates until the answer is proven or something runs out."""
        try:
            return self._search(settings)
        except OutOfTime:
            return Stop(StopReason.time_limit)
        except ModelTooLargeError as error:
            with suppress(OutOfTime):
                if self.refuted():
                    return Stop(StopReason.proven)
            if self._solver.size is None and (settings.paper_bounds or not self.state.best):
                raise
            return Stop(StopReason.size_limit, str(error))

    def _search(self, settings: Settings) -> Stop:
        state, side = self.state, self.rows.side
        state.report("bounding")
        domain = implied_domain(self._problem, side.limits, side.variables)
        if domain is None:
            self.refuted()
            return Stop(StopReason.proven)
        candidates = Candidates(self._problem, side, domain, settings, state, self._clock)
        self.candidates = candidates
        if not candidates.start() and self.refuted():
            return Stop(StopReason.proven)
        if side.coupling and side.item_count <= _QUICK_TEST_ITEMS and self.refuted(thorough=False):
            return Stop(StopReason.proven)
        candidates.price(self.refuted)
        if self._conflict is not None:
            return Stop(StopReason.proven)
        failures, everywhere = 0, not settings.grid
        for offer in candidates.widening():
            outcome = (
                self._solve(offer.choices)
                if offer.choices
                else Outcome("infeasible", bound=math.inf)
            )
            everywhere = offer.everywhere
            state.raise_bound(offer.bound_from(outcome.bound), everywhere=everywhere)
            if outcome.ending in ("time_limit", "stopped"):
                return Stop.of(outcome)
            if state.bound == math.inf or state.closes(state.local_bound):
                break
            failures += not state.best
            if (failures == 3 and self.refuted()) or failures == _MOST_FAILURES:
                break
        if state.answer and not state.answer.from_solver:
            outcome = self._solve(candidates.best_alone())
            if outcome.ending != "finished":
                return Stop.of(outcome)
        if everywhere and state.best:
            return Stop(StopReason.solver, "its bound fell short of the gap")
        on_grid = self._problem.continuous and (side.coupled or bool(settings.grid))
        if on_grid or not state.best:
            return Stop(StopReason.grid if on_grid else StopReason.candidates)
        free = self._problem.network.named(candidates.free_items.mask & side.mentioned)
        return Stop(StopReason.candidates, f"Give a max_lot to what is free to hold: {free}.")

    def refuted(self, thorough: bool = True) -> bool:
        """Try to prove that no plan exists; thoroughly only once."""
        if not self._tried_to_refute and not self.state.best:
            self._tried_to_refute = thorough
            self.state.report("testing whether the limits conflict")
            self._conflict = self._prover.conflict(thorough)
            if self._conflict is not None:
                self.state.raise_bound(math.inf)
        return self._conflict is not None

    def _solve(self, choices: CandidateSet) -> Outcome:
        assert self.candidates is not None
        if self._clock.remaining < 2 * SECONDS_PER_BINARY * choices.size:
            raise OutOfTime  # building cannot be stopped part-way, so do not start
        self.state.report("building the model")
        defined = np.zeros(self._problem.network.size, dtype=bool)
        defined[list(self.rows.side.opaque_items)] = True
        with self._clock.charge("build"):
            add_choices(self.model, choices, defined, self._clock)
        return self.solve_as_built(self.candidates.free_items)

    def solve_as_built(self, free_items: FreeItems | None, own_objective: bool = True) -> Outcome:
        """Run the solver on the model's present choices. The bound is for those alone."""
        choices, side, candidates = record_of(self.model).choices, self.rows.side, self.candidates
        assert choices is not None
        complete = partial(free_items.complete, known=choices.kept) if free_items else None
        outcome = self._solver.solve(complete, own_objective)
        if outcome.has_plan and candidates and self._problem.continuous and side.decided_by_lots:
            found = candidates.free_items.complete(choices.chosen_lots(), choices.kept)
            lots = best_scaled(self._problem, side, candidates.domain, candidates.costs, found)
            if lots is not None:
                self.state.offer(Incumbent(lots, candidates.costs.total(lots), True))
        return outcome

    def result(self, stop: Stop) -> ResultData:
        found, side, plan = self.state.answer, self.rows.side, None
        uses: tuple[LimitUse, ...] = ()
        if found:
            plan = ConstantPlan(self._problem, found.lots)
            values = all_values(self.rows, plan, found.variables)
            priced = self.candidates if self.candidates and self.candidates.pricing.plans else None
            uses = limit_uses(self._problem, side, values, priced)
        elif self.state.bound == math.inf:
            stop = replace(stop, detail=self._prover.explain(self._conflict or side.limits))
        return self._solver.result(stop, plan, uses, self._conflict or ())
