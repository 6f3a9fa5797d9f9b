"""A calendar as `solving` sees it: which ladder to search, and the steps for an edited model."""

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

_BASES = 64  # This many bases are tried in one doubling. More would save under 0.002%.
_TRIALS = 4  # This many of the best bases are solved, as their bounds cannot tell them apart.
_SHARE_OF_TIME = 0.6  # Choosing the base may take this share of the time limit.
# A model for editing holds plans up to one of these shares above the optimum. They are tried in
# turn, up to 5%, while the model stays small.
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
    """Yield the default ladder, then the most promising while they could beat the `trials`."""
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

    rests_on_function_values = False  # The relaxation is solved again after an edit.
    ladder: Ladder
    screened: Mask
    outside: float  # no plan outside the model costs less, before added costs


def give_room(solved: CalendarSearch, room: float | None, settings: Settings) -> None:
    """Rebuild a solved model with every plan that costs up to `room` more than its best plan.

    `room` is a fraction of the cost. With None, the model gets up to 5%, while it stays small.
    """
    state, size = solved.state, solved.problem.network.size
    cost = state.cost if state.best else solved.floor
    holds_every_rung = settings.paper_bounds or math.isinf(solved.floor)
    of_best_plan = math.inf if holds_every_rung else cost - solved.floor
    most_excess = of_best_plan + (room or 0.0) * abs(cost)
    if room is None and not holds_every_rung:
        for more in _ROOMS:
            try:
                wider = solved.indicators(solved.within(of_best_plan + more * abs(cost)))
            except ModelTooLargeError:
                break
            if wider and wider.size > size + _ROOMY_VARIABLES:
                break
            most_excess = of_best_plan + more * abs(cost)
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
        ladder = self._snapshot.ladder
        needed = Ladder.of(solver.problem, bool(solver.rows.side.functions)).intervals[-1]
        while 2 * ladder.intervals[-1] <= needed:
            ladder = ladder.extended(shorter=False, longer=True) or ladder
        super().__init__(solver, Settings(), ladder)
        self._only_added = self._snapshot.only_added_to(self.model, self.side)

    @property
    def floor(self) -> float:
        return super().floor if self._only_added else -math.inf

    @property
    def makes_own_plans(self) -> bool:
        """The answer must be one of the model's own plans."""
        return False

    def completed(self, lots: Floats) -> Floats:
        return lots

    def widen(self) -> bool:
        is_first, self.most_excess = self.most_excess is None, 0.0
        return is_first or self.repeat()

    def screen(self) -> bool:
        return True

    def solve(self) -> Outcome:
        return self.run_solver(own_objective=self._snapshot.objective_is(self.model))

    def bound_outside(self, inside: float) -> float:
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
