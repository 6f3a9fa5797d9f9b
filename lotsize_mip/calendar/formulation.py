"""The calendar's entry points for `solving`, gathered in `FORMULATION`.

- `start_search` serves `solve`. It picks the *ladder*, the finite list of intervals to search.
- `give_room` serves `build_model`. It widens the solved model, so that a user can edit it.
- `EditedCalendarSearch` serves `solve_model`, which solves such a model after the edit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotsize_mip.calendar.interval_model import COMPONENTS, add_choices
from lotsize_mip.calendar.interval_search import CalendarSearch
from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import ModelSolver, Stop
from lotsize_mip.mip.outcome import Outcome
from lotsize_mip.mip.proof import Formulation, prove
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.snapshot import Snapshot, shortfall_of_edit
from lotsize_mip.plans.result_data import Interrupted, StopReason

# With `calendar="best"`, the intervals are a *base* times powers of two. This many bases are tried
# between one interval and its double. More would save under 0.002%.
_BASES = 64
_TRIALS = 4  # This many of the best bases are solved, as their bounds cannot tell them apart.
_SHARE_OF_TIME = 0.6  # Choosing the base may take this share of the time limit.
# A model for editing holds every plan that costs up to some share more than the optimum. These
# shares, ..., 0.3%, 1.25%, 5%, are tried in turn while the model stays small.
_ROOMS = [0.05 / 4**step for step in reversed(range(8))]
_ROOMY_VARIABLES = 10_000  # This many variables, beyond one per item, take a few seconds to solve.


def start_search(solver: ModelSolver, settings: Settings) -> CalendarSearch:
    ladder = Ladder.of(solver.problem, bool(solver.rows.side.functions))
    if solver.problem.allowed_intervals.any_base:
        ladder = _best_ladder(solver, ladder)
    return CalendarSearch(solver, settings, ladder)


def _best_ladder(solver: ModelSolver, default: Ladder) -> Ladder:
    """Choose the base interval for `calendar="best"`, and return its ladder.

    Every base is bounded with the cost split and the duals of the default calendar, which is quick.
    The few with the lowest bounds are then solved, and the cheapest wins.
    """
    solver.state.report("choosing the calendar")
    clock, trials = Clock(_SHARE_OF_TIME * solver.clock.remaining), list[CalendarSearch]()
    try:
        with suppress(OutOfTime, ModelTooLargeError):
            for ladder in _ladders_to_try(default, trials, clock):
                trials.append(CalendarSearch(solver.trial(clock), Settings(), ladder))
                prove(trials[-1])
    except KeyboardInterrupt:
        if not trials:
            raise
        clock.allow(0.0)
        raise Interrupted(_cheapest(trials).result(Stop(StopReason.interrupted))) from None
    if not trials:
        return default
    best = _cheapest(trials)
    if best.state.best:
        solver.state.offer(replace(best.state.best, from_solver=False))
    return best.relaxation.tables.ladder


def _ladders_to_try(
    default: Ladder, trials: list[CalendarSearch], clock: Clock
) -> Iterator[Ladder]:
    """Yield the default ladder, and then the other bases' ladders with the lowest bounds.

    The caller solves each ladder and appends its search to `trials` before asking for the next. The
    ladders end when the next one's bound shows that it cannot beat the cheapest trial.
    """
    yield default
    first = trials[0]
    tables = first.relaxation.tables
    factors = 2.0 ** (np.arange(1 - _BASES // 2, _BASES // 2 + 1) / _BASES)
    ladders = [replace(default, intervals=tables.ladder.intervals * factor) for factor in factors]
    bounds = []
    for ladder in ladders:
        clock.check()
        scaled = RungTables(ladder, tables.routes, tables.side)
        bounds.append(Relaxation(scaled, tables.side.limits).bound_like(first.relaxation))
    for at in np.argsort(bounds, kind="stable")[:_TRIALS].tolist():
        if bounds[at] == math.inf or first.state.closes(bounds[at], _cheapest(trials).state.cost):
            return
        yield ladders[at]


def _cheapest(trials: list[CalendarSearch]) -> CalendarSearch:
    return min(trials, key=lambda trial: trial.state.cost)


class CalendarSnapshot(Snapshot):
    """A snapshot of a model for editing, with what the search had proven when it was built."""

    # A user's `of_lot` function may change in an edit, since the bound is worked out afresh.
    rests_on_function_values = False
    ladder: Ladder
    screened: Mask  # by rung and item, the rungs that the model holds
    outside: float  # no plan outside the model costs less, before added costs


def give_room(solved: CalendarSearch, room: float | None, settings: Settings) -> None:
    """Rebuild a solved model with every plan that costs up to `room` more than its best plan.

    `room` is a fraction of the cost. With None, the model gets up to 5%, while it stays small.
    """
    state, size = solved.state, solved.problem.network.size
    cost = state.cost if state.best else solved.floor
    holds_every_rung = settings.paper_bounds or math.isinf(solved.floor)
    # A rung's *excess* is what it adds to the bound, and a model holds the rungs up to some excess.
    best_excess = math.inf if holds_every_rung else cost - solved.floor
    most_excess = best_excess + (room or 0.0) * abs(cost)
    if room is None and not holds_every_rung:
        for more in _ROOMS:
            try:
                wider = solved.indicators(solved.within(best_excess + more * abs(cost)))
            except ModelTooLargeError:
                break
            if wider and wider.size > size + _ROOMY_VARIABLES:
                break
            most_excess = best_excess + more * abs(cost)
    if (indicators := solved.indicators(solved.within(most_excess))) is None:
        raise ModelTooLargeError("No plan was found to build the model around. Give more room.")
    tables, model = solved.relaxation.tables, solved.model
    add_choices(model, tables, indicators, np.ones(size, dtype=bool), Clock())
    snapshot = record_of(model).snapshot = CalendarSnapshot(model, solved.side)
    snapshot.ladder, snapshot.screened = tables.ladder, solved.screened
    snapshot.outside = solved.bound_outside(cost) if _pays_plan_alone(solved) else -math.inf


def _pays_plan_alone(search: CalendarSearch) -> bool:
    """Whether the cost is the plan's alone. Added costs may be negative, or may have changed."""
    return not (search.side.costs or search.side.functions or search.solver.rows.nonlinear_costs)


class EditedCalendarSearch(CalendarSearch):
    """Solves an edited model as it stands, and bounds the plans outside it afresh."""

    def __init__(self, solver: ModelSolver) -> None:
        self._snapshot: CalendarSnapshot = record_of(solver.model).snapshot
        # An `of_lot` function that the edit added may call for a longer ladder.
        ladder = self._snapshot.ladder
        needed = Ladder.of(solver.problem, bool(solver.rows.side.functions)).intervals[-1]
        while 2 * ladder.intervals[-1] <= needed:
            ladder = ladder.extended(shorter=False, longer=True) or ladder
        super().__init__(solver, Settings(), ladder)
        # If the edit removed or changed something, nothing is known of plans outside the model.
        self._only_added = self._snapshot.only_added_to(self.model, self.side)

    @property
    def floor(self) -> float:
        return super().floor if self._only_added else -math.inf

    @property
    def makes_own_plans(self) -> bool:
        """The answer must be one of the model's own plans."""
        return False

    def completed(self, lots: Floats) -> Floats:
        """Keep the solver's lots as they are, since the edit may tell equal-cost plans apart."""
        return lots

    def widen(self) -> bool:
        """The user's model is never widened. It is solved again only if it miscounted batches."""
        is_first, self.most_excess = self.most_excess is None, 0.0
        return is_first or self.decide_to_solve_again()

    def screen(self) -> bool:
        return True

    def solve(self) -> Outcome:
        return self.run_solver(own_objective=self._snapshot.objective_is(self.model))

    def bound_outside(self, inside: float) -> float:
        """The better of the bound from when the model was built, if it holds, and a fresh one."""
        if not self._only_added:
            return -math.inf
        # The edit may have pressed the calendar's open ends beyond the model's rungs.
        snapshot, ladder = self._snapshot, self.relaxation.tables.ladder
        self.screened = np.zeros(self.relaxation.allowed.shape, dtype=bool)
        self.screened[np.isin(ladder.intervals, snapshot.ladder.intervals)] = snapshot.screened
        still_holds = ladder is snapshot.ladder and _pays_plan_alone(self)
        as_built = snapshot.outside if still_holds else -math.inf
        return max(as_built, super().bound_outside(inside))

    def shortfall(self) -> Stop:
        return super().shortfall() if self.gave_up_counting else shortfall_of_edit(self._only_added)


FORMULATION = Formulation(COMPONENTS, start_search, give_room, EditedCalendarSearch)
