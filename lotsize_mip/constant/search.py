"""The steps of the proof for constant lots. `mip.proof` has the loop that calls them.

The loop first takes the bounds that need no model. It then repeats three steps until the gap is
closed: `widen` sets a budget, `screen` builds the model of the plans within that budget, and
`solve` runs the solver. docs/side-constraints.md follows an example through three such rounds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from lotsize_mip.constant.bounds.domain import Domain, implied_domain
from lotsize_mip.constant.conflicts import InfeasibilityTest
from lotsize_mip.constant.duals.branch_and_price import BranchAndPrice
from lotsize_mip.constant.lot_model import LotArcs, add_choices
from lotsize_mip.constant.packs.advice import pack_advice
from lotsize_mip.constant.packs.pack_shortlists import PackShortlister
from lotsize_mip.constant.root_bound import GROWTH, RootBound
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.constant.shortlists import Shortlist, Shortlister
from lotsize_mip.constant.worth import limit_uses
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, ModelTooLargeError, some
from lotsize_mip.core.limits import LimitUse
from lotsize_mip.mip.checking import all_values
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import SECONDS_PER_BINARY, ModelSolver, Stop
from lotsize_mip.mip.outcome import Outcome
from lotsize_mip.mip.proof import Search
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.result_data import ResultData, StopReason

# If the rows cannot be met, the search for duals can run for minutes. Up to this many items, a
# quick test for a conflict therefore comes first. With more items that test is slow, so it is run
# only once something suggests a conflict.
_QUICK_TEST_ITEMS = 200
# Once this many models have had no plan, the limits are tested for a conflict.
_SUSPICIOUS_FAILURES = 3
# Some conflicts escape every test, so the search ends once this many models have had no plan.
_MOST_FAILURES = 200
# A model that only seeks a first plan is solved to this gap.
_FIRST_PLAN_GAP = 0.02
# A budget of this many times the cost would drown the bounds in rounding error.
_MOST_EXCESS = 1e7


class ConstantSearch(Search):
    """The search for one problem. `mip.proof.Search` says what each step must do.

    Attributes:
        shortlister: Supplies the bounds and the models' candidates. It is None before
            `first_bound`, and where the limits allow no lots at all.
    """

    def __init__(self, solver: ModelSolver, settings: Settings) -> None:
        super().__init__(solver)
        self._settings = settings
        self._test = InfeasibilityTest(self.problem, self.side, self.state, self.clock)
        self.shortlister: Shortlister | None = None
        self._shortlist: Shortlist | None = None  # the candidates of the last model
        # This is the branch-and-price tree of the present budget, if it has one that is unfinished.
        self._branching: BranchAndPrice | None = None
        self._budget: float | None = None  # the present budget, once there is one
        self._excess = 0.0  # how far that budget lies above the dual bound
        self._failures = 0  # the number of models that were solved with no plan found
        # This bound holds for the plans that some model of this search could hold. On a grid, or
        # with free items, those are not all plans. So it only tells the search when to stop.
        self._searched_bound = -math.inf

    def first_bound(self) -> float:
        """The relaxation's bound, or infinity if the limits leave some item no lot."""
        domain = self._domain(self.problem)
        if domain is None:
            self.refute()  # This finds the limits to blame.
            return math.inf
        shortlister = self.shortlister = self._pack_shortlister(domain) or Shortlister(
            self.problem, self.side, domain, self._settings, self.state, self.clock
        )
        shortlister.bound_functions()
        return min(shortlister.floor, shortlister.ceiling)

    def find_plan(self) -> None:
        """Round the relaxation. Where packs bind, also solve small models of one final lot each.

        Those models have lots in whole units. Such a plan is allowed with continuous demand too, so
        they serve there as well. As a rule the first plan found is enough. With real final lots the
        later search finds few plans, so every one of the small models is solved.
        """
        shortlister = self._shortlister
        shortlister.round_relaxation()
        packs = shortlister if isinstance(shortlister, PackShortlister) else None
        has_real_lots = self.problem.continuous and not shortlister.on_grid
        if not packs and has_real_lots and shortlister.domain.stepped.any():
            with suppress(InputError):  # The packs may have no common multiple in whole units.
                packs = self._pack_shortlister(self._domain(self.problem.replace(continuous=False)))
        for survivors in packs.first_plan_choices() if packs else ():
            has_choices = self._attach(shortlister.shortlist(survivors).arcs)
            if has_choices and self.solve(_FIRST_PLAN_GAP).has_plan and packs is shortlister:
                break

    def better_bounds(self) -> Iterator[float]:
        """The bounds from screening and from the duals. An infinite one proves a conflict."""
        shortlister, side = self._shortlister, self.side
        test_is_quick = side.coupling and side.item_count <= _QUICK_TEST_ITEMS
        test_first = test_is_quick or not shortlister.has_rounded_plan
        if test_first and self._test.refute(thorough=False):
            yield math.inf
            return
        for bound in shortlister.rising_bounds(self.refute):
            if self._test.conflict is not None:
                yield math.inf
                return
            self._searched_bound = max(self._searched_bound, bound)
            yield self._proven_by(bound)
        yield shortlister.proven_bound()

    def widen(self) -> bool:
        """Set the budget of the next model. False if no further model would help."""
        shortlister, branching = self._shortlister, self._branching
        # The least values of the user's functions hold only for the plans up to the ceiling.
        if -math.inf < shortlister.ceiling < min(self._searched_bound, self.state.cost):
            return self._restart_with_longer_tables()
        if self._budget is None:  # This is the first model.
            excess = shortlister.first_excess()
            return excess is not None and self._set_budget(excess)
        has_only_split_a_group = branching is not None and not branching.has_model
        if has_only_split_a_group:
            return True
        if self.state.closes(self._searched_bound) or self._failures >= _MOST_FAILURES:
            return False
        if branching:  # Other groups are still open within the present budget.
            return True
        if self._budget >= shortlister.proving_budget():
            return False
        return self._set_budget(GROWTH * max(self._excess, self._gap_in_money))

    def _restart_with_longer_tables(self) -> bool:
        """Tabulate the user's functions for dearer plans, and start again from a small budget."""
        self._shortlister.raise_ceiling()
        self._branching, self._searched_bound = None, self.state.bound
        return self._set_budget(self._gap_in_money)

    def _set_budget(self, excess: float) -> bool:
        """Put the budget this far above the dual bound. False if it is too large to screen to."""
        shortlister, self._excess = self._shortlister, excess
        self._budget = min(shortlister.dual_bound.bound + excess, shortlister.proving_budget())
        return excess < _MOST_EXCESS * shortlister.magnitude

    @property
    def _gap_in_money(self) -> float:
        """The allowed gap as an amount of money, for a plan of the usual cost."""
        return self.state.gap * self._shortlister.magnitude

    def screen(self) -> bool:
        """Attach the next model's choices. False if this round has no model.

        Under branch and price one budget takes many rounds. Each round either splits a group of
        plans or gives one group's model.
        """
        shortlister = self._shortlister
        assert self._budget is not None
        if self._branching:
            group = self._branching.advance(shortlister.proving_budget(), self.state.noise)
            self._shortlist = shortlister.shortlist(*group)
        else:
            self._shortlist, self._branching = shortlister.within(
                self._budget, self._searched_bound
            )
        return self._attach(self._shortlist.arcs)

    def screen_best(self) -> bool:
        """Attach the choices of just the best plan. It is optimal only once a solver returns it."""
        return self._attach(self._shortlister.best_alone())

    def solve(self, gap: float | None = None) -> Outcome:
        """Solve the model. With continuous demand, then scale its plan to the best final lot."""
        choices, shortlister = record_of(self.model).choices, self._shortlister
        assert choices is not None
        complete = partial(shortlister.free_items.complete, known=choices.kept)
        outcome = self.solver.solve(complete, gap=gap)
        if outcome.has_plan and self.problem.continuous and self.side.decided_by_lots:
            found, costs = complete(choices.chosen_lots()), shortlister.costs
            lots = best_scaled(self.problem, self.side, shortlister.domain, costs, found)
            if lots is not None:
                self.state.offer(Incumbent(lots, costs.total(lots), from_solver=True))
        return outcome

    def bound_outside(self, inside: float) -> float:
        """The bound on all plans, given the solver's bound `inside` on the last model.

        This also counts the models that had no plan, and tests for a conflict after a few.
        """
        shortlist, branching = self._shortlist, self._branching
        assert shortlist is not None
        outside = branching.learn(inside) if branching else shortlist.survivors.bound_on_all(inside)
        self._searched_bound = max(self._searched_bound, outside)
        if branching and branching.finished:
            self._branching = None
        has_only_split_a_group = self._branching is not None and not self._branching.has_model
        if not self.state.best and not has_only_split_a_group:
            self._failures += 1
            if self._failures == _SUSPICIOUS_FAILURES and inside == math.inf and self.refute():
                return math.inf
        return self._proven_by(outside) if shortlist.covers_all_lots else -math.inf

    def running_bound(self, inside: float) -> float:
        """The bound on all plans to show while a solver runs and its own bound is `inside`."""
        shortlist = self._shortlist
        if self._branching or not (shortlist and shortlist.covers_all_lots):
            return -math.inf  # The model has only some of the plans within the budget.
        return min(shortlist.survivors.bound_on_all(inside), self._shortlister.ceiling)

    def refute(self) -> bool:
        return self._test.refute()

    def shortfall(self) -> Stop:
        """Why the search ended with the gap open, and what the user can do about it."""
        shortlister, best, last = self._shortlister, self.state.best, self._shortlist
        if best and shortlister.least_values and shortlister.ceiling < self._searched_bound:
            advice = "For a proof, tell of_lot each function's least value (least=)."
            reason = StopReason.grid if self.problem.continuous else StopReason.candidates
            return Stop(reason, advice)
        covered_all_lots = last.covers_all_lots if last else not shortlister.on_grid
        if best and covered_all_lots:
            return super().shortfall()
        if self.problem.continuous and (self.side.coupled or shortlister.on_grid):
            return Stop(StopReason.grid)
        if not best:
            return Stop(StopReason.candidates)
        free = self.problem.network.named(shortlister.free_items.mask & self.side.mentioned)
        return Stop(StopReason.candidates, f"Give a max_lot to what is free to hold: {some(free)}.")

    def result(self, stop: Stop) -> ResultData:
        """The result, with any advice on packs added to its message."""
        never_built = stop.reason == StopReason.size_limit and self.solver.size is None
        if never_built and self._settings.paper_bounds and not self.state.settled:
            # The user asked for the paper's model, so a plan found without it is no answer.
            raise ModelTooLargeError(stop.detail)
        advice = pack_advice(self.problem, self.side, self.state, self.clock)
        result = constant_result(self.solver, stop, self._test, self.shortlister)
        return replace(result, message=result.message + advice)

    def _domain(self, problem: ProblemData) -> Domain | None:
        """The lots that the limits and the user's rows allow. None if there are none."""
        limits = [*self.side.limits, *self.side.implied_steps]
        return implied_domain(problem, limits, self.side.variables)

    def _pack_shortlister(self, domain: Domain | None) -> PackShortlister | None:
        """The search of `packs`, or None unless this domain's packs make it the quicker one."""
        if domain is None or not (domain.unit and domain.stepped.any()):
            return None
        packs = PackShortlister(
            self.problem, self.side, domain, self._settings, self.state, self.clock
        )
        return packs if packs.is_quicker() else None

    def _proven_by(self, bound: float) -> float:
        """What a shortlister's bound proves about all plans. Infinity means that none exists."""
        bound = min(bound, self._shortlister.ceiling)
        return math.inf if bound > self._shortlister.highest_cost else bound

    @property
    def _shortlister(self) -> Shortlister:
        assert self.shortlister is not None
        return self.shortlister

    def _attach(self, arcs: LotArcs | None) -> bool:
        """Replace the model's choices by these arcs. False if there are none."""
        if arcs is None:
            return False
        if self.clock.remaining < 2 * SECONDS_PER_BINARY * arcs.size:
            raise OutOfTime  # Building cannot be stopped part-way, so do not start.
        self.state.report("building the model")
        with self.clock.charge("build"):
            add_choices(self.model, arcs, self.side.is_opaque, self.clock)
        return True


def constant_result(
    solver: ModelSolver, stop: Stop, test: InfeasibilityTest, root: RootBound | None
) -> ResultData:
    """Turn the search state's answer into a result.

    A plan comes with each limit's use, and with its worth if `root` has duals. A proof that there
    is no plan comes with the conflict that `test` finds.
    """
    found, side, plan = solver.state.answer, solver.rows.side, None
    uses: tuple[LimitUse, ...] = ()
    if found:
        plan = ConstantPlan(solver.problem, found.lots)
        values = all_values(solver.rows, plan, found.variables)
        uses = limit_uses(side, values, root)
    elif solver.state.bound == math.inf:
        stop = replace(stop, detail=test.explain())
    return solver.result(stop, plan, uses, test.conflict or ())
