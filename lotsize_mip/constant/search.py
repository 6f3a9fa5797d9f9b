"""The steps of `mip.proof` for constant lots."""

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

# Impossible rows can keep the duals moving for minutes, so a quick test for a conflict comes first.
_QUICK_TEST_ITEMS = 200  # With more items it is slow, and waits for a sign of a conflict.
_SUSPICIOUS_FAILURES = 3  # So many models with no plan are such a sign.
_MOST_FAILURES = 200  # The search ends after so many, as some conflicts escape every test.
_MENU_GAP = 0.02  # A model that only seeks a first plan needs no tight gap.
_MOST_EXCESS = 1e7  # A budget of so many times the cost would drown the bounds in rounding.


class ConstantSearch(Search):
    """Bounds come from screening and duals, and models from `Shortlister`."""

    def __init__(self, solver: ModelSolver, settings: Settings) -> None:
        super().__init__(solver)
        self._settings = settings
        self._test = InfeasibilityTest(self.problem, self.side, self.state, self.clock)
        self.shortlister: Shortlister | None = None  # None where the limits allow no lots
        self._shortlist: Shortlist | None = None  # the last one
        self._tree: BranchAndPrice | None = None  # of the present budget, while it has open groups
        self._budget: float | None = None  # The last model held every plan up to this cost.
        self._excess = 0.0  # This is how far the budget lies above the dual bound.
        self._failures = 0  # So many models had no plan.
        # On a grid, or with free items, models cannot offer every lot. What they could still
        # reach says when to stop, and is never reported.
        self._reachable = -math.inf

    def first_bound(self) -> float:
        domain = self._domain(self.problem)
        if domain is None:
            self.refute()
            return math.inf
        given = self.problem, self.side, domain, self._settings, self.state, self.clock
        shortlister = self.shortlister = self._packed(domain) or Shortlister(*given)
        shortlister.bound_functions()
        return min(shortlister.floor, shortlister.ceiling)

    def find_plan(self) -> None:
        """Round the relaxation and, where packs bind, solve menus for a few final lots.

        Whole final lots suit continuous demand too. Its search meets few plans, so it tries all.
        """
        shortlister, continuous = self._shortlister, self.problem.continuous
        shortlister.round_relaxation()
        packs = shortlister if isinstance(shortlister, PackShortlister) else None
        if (
            continuous
            and not packs
            and shortlister.domain.stepped.any()
            and not shortlister.on_grid
        ):
            with suppress(InputError):  # The packs may have no common multiple in whole units.
                packs = self._packed(self._domain(self.problem.replace(continuous=False)))
        for menu in packs.menus() if packs else ():
            has_choices = self._attach(shortlister.shortlist(menu).arcs)
            if has_choices and self.solve(_MENU_GAP).has_plan and packs is shortlister:
                break

    def better_bounds(self) -> Iterator[float]:
        shortlister, side = self._shortlister, self.side
        is_quick = side.coupling and side.item_count <= _QUICK_TEST_ITEMS
        if (is_quick or not shortlister.rounded) and self._test.refute(thorough=False):
            yield math.inf
            return
        for bound in shortlister.rising_bounds(self.refute):
            if self._test.conflict is not None:
                yield math.inf
                return
            self._reachable = max(self._reachable, bound)
            yield self._claim(bound)
        yield shortlister.proven_bound()

    def widen(self) -> bool:
        shortlister, tree = self._shortlister, self._tree
        if -math.inf < shortlister.ceiling < min(self._reachable, self.state.cost):
            return self._restart_with_longer_tables()
        if self._budget is None:
            excess = shortlister.first_excess()
            return excess is not None and self._set_budget(excess)
        has_only_split_a_group = tree is not None and not tree.has_model
        if has_only_split_a_group:
            return True
        if self.state.closes(self._reachable) or self._failures >= _MOST_FAILURES:
            return False
        if tree:  # Other groups are still open within the present budget.
            return True
        if self._budget >= shortlister.proving_budget():
            return False
        return self._set_budget(GROWTH * max(self._excess, self._gap_in_money))

    def _restart_with_longer_tables(self) -> bool:
        """The search has passed the cost up to which users' functions were tabulated."""
        self._shortlister.raise_ceiling()
        self._tree, self._reachable = None, self.state.bound
        return self._set_budget(self._gap_in_money)

    def _set_budget(self, excess: float) -> bool:
        """Put the budget this far above the dual bound. False if that is too far to be exact."""
        shortlister, self._excess = self._shortlister, excess
        self._budget = min(shortlister.dual_bound.bound + excess, shortlister.proving_budget())
        return excess < _MOST_EXCESS * shortlister.magnitude

    @property
    def _gap_in_money(self) -> float:
        return self.state.gap * self._shortlister.magnitude

    def screen(self) -> bool:
        """Under branch and price a budget takes many rounds, with one group's model or none."""
        shortlister = self._shortlister
        assert self._budget is not None
        if self._tree:
            group = self._tree.advance(shortlister.proving_budget(), self.state.noise)
            self._shortlist = shortlister.shortlist(*group)
        else:
            self._shortlist, self._tree = shortlister.within(self._budget, self._reachable)
        return self._attach(self._shortlist.arcs)

    def screen_best(self) -> bool:
        return self._attach(self._shortlister.best_alone())

    def solve(self, gap: float | None = None) -> Outcome:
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
        shortlist, tree = self._shortlist, self._tree
        assert shortlist is not None
        outside = tree.learn(inside) if tree else shortlist.survivors.off_grid(inside)
        self._reachable = max(self._reachable, outside)
        if tree and tree.finished:
            self._tree = None
        if not self.state.best and (not self._tree or self._tree.has_model):
            self._failures += 1
            if self._failures == _SUSPICIOUS_FAILURES and inside == math.inf and self.refute():
                return math.inf
        return self._claim(outside) if shortlist.covers_all_lots else -math.inf

    def running_bound(self, inside: float) -> float:
        shortlist = self._shortlist
        if self._tree or not (shortlist and shortlist.covers_all_lots):
            return -math.inf  # The model has only some of the plans within the budget.
        return min(shortlist.survivors.off_grid(inside), self._shortlister.ceiling)

    def refute(self) -> bool:
        return self._test.refute()

    def shortfall(self) -> Stop:
        shortlister, best, last = self._shortlister, self.state.best, self._shortlist
        if best and shortlister.least_values and shortlister.ceiling < self._reachable:
            advice = "For a proof, tell of_lot each function's least value (least=)."
            reason = StopReason.grid if self.problem.continuous else StopReason.candidates
            return Stop(reason, advice)
        if best and (last.covers_all_lots if last else not shortlister.on_grid):
            return super().shortfall()
        if self.problem.continuous and (self.side.coupled or shortlister.on_grid):
            return Stop(StopReason.grid)
        if not best:
            return Stop(StopReason.candidates)
        free = self.problem.network.named(shortlister.free_items.mask & self.side.mentioned)
        return Stop(StopReason.candidates, f"Give a max_lot to what is free to hold: {some(free)}.")

    def result(self, stop: Stop) -> ResultData:
        never_built = stop.reason == StopReason.size_limit and self.solver.size is None
        if never_built and self._settings.paper_bounds and not self.state.settled:
            raise ModelTooLargeError(stop.detail)  # That model is what was asked for.
        advice = pack_advice(self.problem, self.side, self.state, self.clock)
        result = constant_result(self.solver, stop, self._test, self.shortlister)
        return replace(result, message=result.message + advice)

    def _domain(self, problem: ProblemData) -> Domain | None:
        limits = [*self.side.limits, *self.side.implied_steps]
        return implied_domain(problem, limits, self.side.variables)

    def _packed(self, domain: Domain | None) -> PackShortlister | None:
        if domain is None or not (domain.unit and domain.stepped.any()):
            return None
        given = self.problem, self.side, domain, self._settings, self.state, self.clock
        return packs if (packs := PackShortlister(*given)).suits() else None

    def _claim(self, bound: float) -> float:
        """What a bound from the candidates proves about all plans."""
        bound = min(bound, self._shortlister.ceiling)
        return math.inf if bound > self._shortlister.dearest else bound

    @property
    def _shortlister(self) -> Shortlister:
        assert self.shortlister is not None
        return self.shortlister

    def _attach(self, arcs: LotArcs | None) -> bool:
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
    """The search state's answer, with each limit's worth if `root` has duals."""
    found, side, plan = solver.state.answer, solver.rows.side, None
    uses: tuple[LimitUse, ...] = ()
    if found:
        plan = ConstantPlan(solver.problem, found.lots)
        values = all_values(solver.rows, plan, found.variables)
        uses = limit_uses(side, values, root)
    elif solver.state.bound == math.inf:
        stop = replace(stop, detail=test.explain())
    return solver.result(stop, plan, uses, test.conflict or ())
