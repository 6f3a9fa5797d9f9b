"""The steps of `mip.proof` for constant lots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.candidates import Candidates, Shortlist
from lotsize_mip.constant.infeasibility import InfeasibilityTest
from lotsize_mip.constant.model import add_choices
from lotsize_mip.constant.pricing.branch_and_price import BranchAndPrice
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.constant.worth import limit_uses
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.limits import LimitUse
from lotsize_mip.mip.checking import all_values
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import SECONDS_PER_BINARY, ModelSolver, Stop
from lotsize_mip.mip.proof import Search
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.solvers import Outcome
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.result_data import ResultData, StopReason

_QUICK_TEST_ITEMS = 200  # above this, testing for a conflict waits until there is a sign of one
_SUSPICIOUS_FAILURES = 3  # models with no plan that are such a sign
_MOST_FAILURES = 200  # rows can be impossible in ways that no test shows

# A budget lies above the priced bound by an excess, which starts small and grows.
_GROWTH = 4
_FIRST_EXCESS = 1 / 16  # of the gap: the priced bound is often that close to the optimum
_PAPER_EXCESS = 0.01  # of the cost, where the paper's bounds have no plan to take U from
_MOST_EXCESS = 1e7  # times the cost: beyond this, rounding error would swamp the bounds


class ConstantSearch(Search):
    """Bounds come from screening and prices, and models from `Candidates`."""

    def __init__(self, solver: ModelSolver, settings: Settings) -> None:
        super().__init__(solver)
        self._settings = settings
        self._test = InfeasibilityTest(self.problem, self.side, self.state, self.clock)
        self.candidates: Candidates | None = None  # None where the limits allow no lots
        self._shortlist: Shortlist | None = None  # the last one
        self._tree: BranchAndPrice | None = None  # of the present budget, while it has open groups
        self._excess, self._failures = 0.0, 0
        # On a grid, or with free items, models cannot offer every lot. What they could still
        # reach says when to stop, and is never reported.
        self._reachable = -math.inf

    def first_bound(self) -> float:
        domain = implied_domain(self.problem, self.side.limits, self.side.variables)
        if domain is None:
            self.refute()
            return math.inf
        self.candidates = Candidates(
            self.problem, self.side, domain, self._settings, self.state, self.clock
        )
        return -math.inf if self.candidates.on_grid else self.candidates.floor

    def find_plan(self) -> None:
        self._candidates.round_relaxation()

    def better_bounds(self) -> Iterator[float]:
        candidates, side = self._candidates, self.side
        quick = bool(side.coupling) and side.item_count <= _QUICK_TEST_ITEMS
        if (not candidates.rounded and self.refute()) or (quick and self._test.refute(False)):
            yield math.inf
            return
        for bound in candidates.priced_bounds(self.refute):
            self._reachable = max(self._reachable, bound)
            if not candidates.on_grid or bound == math.inf:
                yield bound
        yield candidates.bound_off_grid()

    def widen(self, budget: float | None) -> float | None:
        candidates, state = self._candidates, self.state
        floor, gap = candidates.pricing.bound, state.gap * candidates.magnitude
        if budget is None:
            self._excess = _FIRST_EXCESS * gap
            if self._settings.paper_bounds:
                no_plan = _PAPER_EXCESS * candidates.magnitude
                self._excess = state.cost - floor if state.best else no_plan
            elif candidates.ready:
                return candidates.ready.screened.budget
            elif state.closes(floor):
                return None
            elif state.best and not self.side.coupled:
                self._excess = max(self._excess, (state.cost - floor) / _GROWTH)
        elif self._tree and not self._tree.has_model:
            return budget
        elif state.closes(self._reachable) or self._failures >= _MOST_FAILURES:
            return None
        elif self._tree:
            return budget
        elif self._shortlist is not candidates.ready:
            if budget >= candidates.proving_budget():
                return None
            self._excess = _GROWTH * max(self._excess, gap)
        if self._excess >= _MOST_EXCESS * candidates.magnitude:
            return None
        return min(floor + self._excess, candidates.proving_budget())

    def screen(self, budget: float) -> bool:
        """Under branch and price a budget takes many rounds, with one group's model or none."""
        candidates = self._candidates
        if self._tree:
            self._shortlist = candidates.of_next_group(self._tree)
        elif candidates.ready and not self._shortlist:
            self._shortlist = candidates.ready
        else:
            self._shortlist, self._tree = candidates.within(budget, self._reachable)
        return self._attach(self._shortlist.choices)

    def screen_best(self) -> bool:
        return self._attach(self._candidates.best_alone())

    def solve(self) -> Outcome:
        choices, candidates = record_of(self.model).choices, self._candidates
        assert choices is not None
        complete = partial(candidates.free_items.complete, known=choices.kept)
        outcome = self.solver.solve(complete)
        if outcome.has_plan and self.problem.continuous and self.side.decided_by_lots:
            found, costs = complete(choices.chosen_lots()), candidates.costs
            lots = best_scaled(self.problem, self.side, candidates.domain, costs, found)
            if lots is not None:
                self.state.offer(Incumbent(lots, costs.total(lots), from_solver=True))
        return outcome

    def bound_outside(self, inside: float) -> float:
        shortlist, tree = self._shortlist, self._tree
        assert shortlist is not None
        outside = tree.learn(inside) if tree else shortlist.screened.off_grid(inside)
        self._reachable = max(self._reachable, outside)
        if tree and tree.finished:
            self._tree = None
        if not self.state.best and (not self._tree or self._tree.has_model):
            self._failures += 1
            if self._failures == _SUSPICIOUS_FAILURES and inside == math.inf and self.refute():
                return math.inf
        return outside if shortlist.covers_all_lots else -math.inf

    def refute(self) -> bool:
        return self._test.refute()

    def shortfall(self) -> Stop:
        candidates, best, last = self._candidates, self.state.best, self._shortlist
        if best and (last.covers_all_lots if last else not candidates.on_grid):
            return super().shortfall()
        if self.problem.continuous and (self.side.coupled or candidates.on_grid):
            return Stop(StopReason.grid)
        if not best:
            return Stop(StopReason.candidates)
        free = self.problem.network.named(candidates.free_items.mask & self.side.mentioned)
        return Stop(StopReason.candidates, f"Give a max_lot to what is free to hold: {free}.")

    def result(self, stop: Stop) -> ResultData:
        never_built = stop.reason == StopReason.size_limit and self.solver.size is None
        if never_built and self._settings.paper_bounds and not self.state.settled:
            raise ModelTooLargeError(stop.detail)  # that model is what was asked for
        return constant_result(self.solver, stop, self._test, self.candidates)

    @property
    def _candidates(self) -> Candidates:
        assert self.candidates is not None
        return self.candidates

    def _attach(self, choices: CandidateSet | None) -> bool:
        if choices is None:
            return False
        if self.clock.remaining < 2 * SECONDS_PER_BINARY * choices.size:
            raise OutOfTime  # building cannot be stopped part-way, so do not start
        self.state.report("building the model")
        defined = np.zeros(self.problem.network.size, dtype=bool)
        defined[list(self.side.opaque_items)] = True
        with self.clock.charge("build"):
            add_choices(self.model, choices, defined, self.clock)
        return True


def constant_result(
    solver: ModelSolver, stop: Stop, test: InfeasibilityTest, candidates: Candidates | None
) -> ResultData:
    """The search state's answer, with each limit's worth if `candidates` has prices."""
    found, side, plan = solver.state.answer, solver.rows.side, None
    uses: tuple[LimitUse, ...] = ()
    if found:
        plan = ConstantPlan(solver.problem, found.lots)
        values = all_values(solver.rows, plan, found.variables)
        priced = candidates if candidates and candidates.pricing.plans else None
        uses = limit_uses(solver.problem, side, values, priced)
    elif solver.state.bound == math.inf:
        stop = replace(stop, detail=test.explain())
    return solver.result(stop, plan, uses, test.conflict or ())
