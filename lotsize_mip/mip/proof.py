"""The proof: bound, find a plan, screen, solve, raise the bound, widen.

A model holds only some of the plans, those that *screening* has not ruled out. The solver bounds
the plans in the model, and the search bounds all the others. The lesser of the two bounds holds for
every plan. If that leaves a gap, the next model is *widened* to hold more.

Say the best plan so far costs 1,040. The solver shows that no plan in the model costs under 1,040,
and every plan outside it is known to cost 1,025 or more. The bound is then 1,025, and the next
model also holds the plans that may cost up to 1,040.

Constant lots, the calendar and models edited by hand each supply the steps, as a `Search`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.errors import InputError, ModelTooLargeError
from lotsize_mip.mip.model import Components
from lotsize_mip.mip.model_solver import ModelSolver, Stop
from lotsize_mip.mip.outcome import INFEASIBLE, Outcome
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.result_data import Interrupted, ResultData, Status, StopReason

SomeSearch = TypeVar("SomeSearch", bound="Search")


def prove(search: Search) -> ResultData:
    """Search until the answer is proven or something runs out. Ctrl-C raises `Interrupted`."""
    try:
        try:
            # NaN fails every comparison, so screening would take it for a reason to drop a plan.
            with np.errstate(over="raise", invalid="raise"):
                stop = _close_the_gap(search)
        except FloatingPointError:
            stop = Stop(
                StopReason.solver, "the figures are too far apart to compute with; use other units"
            )
        except OutOfTime:
            stop = Stop(StopReason.time_limit)
        except ModelTooLargeError as error:
            with suppress(OutOfTime):
                if search.refute():
                    _raise_bound(search.state, math.inf)
            if not (search.solver.size or search.state.best or search.state.settled):
                raise
            stop = Stop(StopReason.size_limit, str(error))
        return search.result(stop)
    except KeyboardInterrupt:
        search.clock.allow(0.0)
        raise Interrupted(search.result(Stop(StopReason.interrupted))) from None


def _close_the_gap(search: Search) -> Stop:
    """Run the search's steps until the gap is closed or no step is left, and say why it ended."""
    state = search.state
    state.report("bounding")
    _raise_bound(state, search.first_bound())
    if not state.settled:
        search.find_plan()
        for bound in search.better_bounds():
            _raise_bound(state, bound)
            if state.settled:
                break
    while not state.settled and search.widen():
        outcome = _solve_watched(search) if search.screen() else INFEASIBLE
        # Every plan is either among the model's choices or outside them.
        _raise_bound(state, outcome.bound, search.bound_outside(outcome.bound))
        if outcome.ending in ("time_limit", "stopped"):
            return Stop.of(outcome)
    # Only a plan that a solver returned is called optimal. So if the search found the best plan by
    # itself, the solver is given a small model that holds that plan.
    if state.answer and not state.answer.from_solver and search.screen_best():
        outcome = search.solve()
        if outcome.ending != "finished":
            return Stop.of(outcome)
    return Stop(StopReason.proven) if state.settled else search.shortfall()


def _solve_watched(search: Search) -> Outcome:
    """Solve the model, and meanwhile show the solver's bound as a bound on all plans."""
    search.state.bound_on_all = search.running_bound
    try:
        return search.solve()
    finally:
        search.state.bound_on_all = None


def _raise_bound(state: SearchState, *bounds: float) -> None:
    """Raise the bound to the least of `bounds`. This is the only place where the bound changes.

    Each of `bounds` holds for some set of plans, and those sets together must cover all plans.

    Invariant: no allowed plan, at any lots and in a model or not, costs less than `state.bound`.
    So an infinite bound proves that there is no plan, and a plan within the gap of it is optimal.
    """
    # A NaN fails this test, and so changes nothing.
    if all(bound > state.bound for bound in bounds):
        state.bound = min(bounds)
        state.report()


@dataclass(frozen=True)
class Formulation(Generic[SomeSearch]):
    """One kind of model: constant lots, or a calendar. `solving` needs nothing else of it.

    Attributes:
        components: The names of the variables and rows that it adds.
        search: Starts the search for a problem's best plan.
        give_room: Rebuilds a finished search's model for editing. It then holds every plan that
            costs up to the given fraction more than the best.
        edited_search: Starts the search in a model that was edited by hand.
    """

    components: Components
    search: Callable[[ModelSolver, Settings], SomeSearch]
    give_room: Callable[[SomeSearch, float | None, Settings], None]
    edited_search: Callable[[ModelSolver], Search]

    def build(self, solver: ModelSolver, settings: Settings, room: float | None) -> None:
        """Solve the problem, and leave the solver's model ready for editing."""
        search = self.search(solver, settings)
        result = prove(search)
        if result.status == Status.infeasible:
            raise InputError(result.message)
        self.give_room(search, room, settings)


class Search(ABC):
    """The steps of the proof for one kind of plan. Costs may be negative.

    A step hands any allowed plan that it meets to `state.offer`, and never sets the bound. It may
    raise `OutOfTime` or `ModelTooLargeError`. "All plans" means every plan that meets the limits,
    whether or not a model holds it. A model's *choices* are its binaries; see `mip.choices`.
    """

    def __init__(self, solver: ModelSolver) -> None:
        self.solver, self.problem, self.model = solver, solver.problem, solver.model
        self.side, self.state, self.clock = solver.rows.side, solver.state, solver.clock

    @abstractmethod
    def first_bound(self) -> float:
        """A quick bound on all plans. Infinite if there is no plan."""

    def find_plan(self) -> None:
        """Look for a good first plan."""
        return

    def better_bounds(self) -> Iterable[float]:
        """Slower bounds on all plans that still need no model."""
        return ()

    @abstractmethod
    def widen(self) -> bool:
        """Decide which plans the next model holds. False if no further model would help."""

    @abstractmethod
    def screen(self) -> bool:
        """Give the model choices for the plans that `widen` picked. False if there is no plan."""

    def screen_best(self) -> bool:
        """Give the model choices that include the best plan so far. False if that fails."""
        return self.screen()

    def solve(self) -> Outcome:
        """Solve the model. The outcome's bound holds only for the plans in the model."""
        return self.solver.solve()

    @abstractmethod
    def bound_outside(self, inside: float) -> float:
        """A cost that no plan outside the last model beats, if none within it beats `inside`.

        It is infinite where the model holds every plan.
        """

    def running_bound(self, inside: float) -> float:
        """The bound on all plans while the solver's own is `inside`. It changes nothing."""
        return min(inside, self.bound_outside(inside))

    def refute(self) -> bool:
        """Whether a relaxation shows that no plan exists. Asked when a model is too large."""
        return False

    def shortfall(self) -> Stop:
        """Why the gap is open although `widen` has ended."""
        return Stop(StopReason.solver, "its bound fell short of the gap")

    @abstractmethod
    def result(self, stop: Stop) -> ResultData:
        """The result for the search state's answer, made by `ModelSolver.result`.

        It may be asked for after any step or part of one, and with no time left.
        """
