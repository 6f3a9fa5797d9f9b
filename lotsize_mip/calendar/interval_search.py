"""The steps of the proof on a calendar."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lotsize_mip.calendar.diagnosis import explain_conflict, held_back, held_back_note, limit_uses
from lotsize_mip.calendar.interval_model import Indicators, add_choices
from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.calendar.rounding import rounded_plan, with_ties_broken
from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables, routes_of
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.checking import all_values
from lotsize_mip.mip.model_solver import ModelSolver, Stop
from lotsize_mip.mip.outcome import Outcome
from lotsize_mip.mip.proof import Search
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.result_data import ResultData

_MOST_EXTENSIONS = 3  # of an open end, which then lies 2**18 times beyond what costs alone need
_OPENING_ROUNDS = 3  # of the relaxation, after which its duals show whether the ladder will do
_MOST_ROUNDS = 40
_STALLED = 0.02  # of the gap that is asked for; a round that gains less is not worth another
_PATIENCE = 3  # such rounds in a row
_FIRST_CHOICES = 250  # rungs beyond each item's best in the first model; a solver takes a moment
_GROWTH = 3  # of their number from one model to the next
_STRETCH = 2  # and by this much more, where that makes a model the last
_NEARLY_PROVEN = 10  # gaps from the bound; a solver's plan that is so near is rarely improved on
_SECONDS_PER_VARIABLE = 1e-4  # roughly, with its rows: to build them and hand them to a solver


class CalendarSearch(Search):
    """A model holds the rungs whose *excess*, their cost above the relaxation's bound, is small."""

    def __init__(self, solver: ModelSolver, settings: Settings, ladder: Ladder) -> None:
        super().__init__(solver)
        self._settings, self._routes = settings, routes_of(self.problem)
        self.relaxation = self._relaxed(ladder)
        self.screened: Mask = self.relaxation.allowed  # every plan within these is in the model
        self._windows = self.screened
        self.most_excess: float | None = None  # of the last model's rungs

    @property
    def floor(self) -> float:
        return self.relaxation.bound + self.solver.rows.least_nonlinear_cost

    def first_bound(self) -> float:
        """It also settles how far the calendar's open ends go, which every bound depends on."""
        for extension in range(_MOST_EXTENSIONS + 1):
            for _ in range(_OPENING_ROUNDS):
                self.improve()
            wider = self.relaxation.tables.ladder.extended(*self._pressed_ends())
            if wider is None or extension == _MOST_EXTENSIONS:
                break
            self.relaxation = self._relaxed(wider)
        return -math.inf if self._settings.paper_bounds and self.floor < math.inf else self.floor

    def better_bounds(self) -> Iterator[float]:
        stalled = 0
        for _ in range(0 if self._settings.paper_bounds else _MOST_ROUNDS):
            before = self.floor
            if stalled == _PATIENCE or before == math.inf or self.state.closes(before):
                return
            self.improve()
            yield self.floor
            gained = self.floor - before > _STALLED * self.state.gap * abs(self.floor)
            stalled = 0 if gained else stalled + 1

    def widen(self) -> bool:
        self.most_excess = self._next_excess(self.most_excess)
        return self.most_excess is not None

    def _next_excess(self, most_excess: float | None) -> float | None:
        if self._settings.paper_bounds or self.floor == -math.inf:
            return math.inf if most_excess is None else None
        by_rung = self.relaxation.excess
        excess = np.sort(by_rung[np.isfinite(by_rung)])[self.problem.network.size :]
        exact = max(self.state.cost - self.floor, 0.0)
        enough = exact - self.state.gap * abs(self.state.cost) if self.state.best else exact
        had = 0 if most_excess is None else int(np.searchsorted(excess, most_excess, side="right"))
        if most_excess is not None and (most_excess >= exact or had == len(excess)):
            return None
        # Rungs that cost many times the whole plan would only strain the solver's arithmetic.
        size = float(np.abs(self.relaxation.table[by_rung == 0]).sum())
        modest = int(np.searchsorted(excess, max(size, _GROWTH * (most_excess or 0.0))))
        count = min(max(_FIRST_CHOICES, _GROWTH * had), max(modest - 1, had))
        if count >= len(excess) or exact <= excess[count]:
            return exact
        if (most_excess or 0.0) < enough <= excess[min(_STRETCH * count, len(excess) - 1)]:
            return enough
        return float(excess[count])

    def screen(self) -> bool:
        if (indicators := self.indicators(self.most_excess or 0.0)) is None:
            return False
        if self.clock.remaining < _SECONDS_PER_VARIABLE * indicators.size:
            raise OutOfTime  # handing a model over cannot be stopped part-way, so do not start
        self.state.report("building the model")
        with self.clock.charge("build"):
            add_choices(
                self.model, self.relaxation.tables, indicators, self.side.is_opaque, self.clock
            )
        return True

    def screen_best(self) -> bool:
        self.most_excess = 0.0
        return self.screen()

    def indicators(self, most_excess: float) -> Indicators | None:
        """For the rungs within this excess and the best plan's. None if they hold no plan."""
        relaxation, tables = self.relaxation, self.relaxation.tables
        screened = relaxation.allowed & (relaxation.excess <= most_excess)
        if best := self.state.best:
            screened[np.searchsorted(tables.lots, best.lots), np.arange(tables.size)] = True
        windows = tables.tightened(screened, tables.least_runs)
        found = Indicators.of(tables, windows) if windows.any(axis=0).all() else None
        if found and found.size > self._settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have {found.size:,} variables, and the limit is "
                f"{self._settings.max_binaries:,}. Raise --max-binaries or --gap, shorten the "
                "calendar, or add --nested."
            )
        self.screened, self._windows = screened, windows
        return found

    def solve(self) -> Outcome:
        state = self.state
        is_last = state.closes(self.bound_outside(math.inf))
        is_near = state.cost - state.bound <= _NEARLY_PROVEN * state.gap * abs(state.cost)
        complete = partial(with_ties_broken, self.relaxation, windows=self._windows)
        return self.solver.solve(complete, proving=bool(state.solver_best and is_last and is_near))

    def bound_outside(self, inside: float) -> float:
        outside = self.relaxation.excess[self.relaxation.allowed & ~self.screened]
        return self.floor + float(outside.min()) if len(outside) else math.inf

    def result(self, stop: Stop) -> ResultData:
        relaxation, found = self.relaxation, self.state.answer
        ladder = relaxation.tables.ladder
        if not found:
            no_plan = self.state.bound == math.inf
            conflict, detail = (
                explain_conflict(relaxation, self.clock) if no_plan else ([], stop.detail)
            )
            return self.solver.result(replace(stop, detail=detail), None, (), conflict)
        plan, ladder = CalendarPlan(self.problem, found.lots), ladder.spanning(found.lots)
        values = all_values(self.solver.rows, plan, found.variables)
        uses = limit_uses(relaxation, found.lots, values)
        nesting = "with nested intervals " if self.problem.nested else ""
        result = self.solver.result(stop, plan, uses, plans=f"{nesting}on this calendar ({ladder})")
        ends = held_back(relaxation, found.lots)
        message = result.message + held_back_note(ends)
        intervals = tuple(ladder.intervals.tolist())
        return replace(result, message=message, calendar=intervals, held_back=ends)

    def _relaxed(self, ladder: Ladder) -> Relaxation:
        return Relaxation(RungTables(ladder, self._routes, self.side), self.side.limits)

    def improve(self) -> None:
        if self.relaxation.bound < math.inf:
            self.relaxation.improve(self.clock)
        if self.relaxation.bound < math.inf and not self._settings.paper_bounds:
            self.offer_rounded_plan()

    def offer_rounded_plan(self) -> None:
        if (found := rounded_plan(self.relaxation)) and found.cost < self.state.cost:
            lots = with_ties_broken(self.relaxation, found.lots, self.relaxation.allowed)
            self.state.offer(replace(found, lots=lots))

    def _pressed_ends(self) -> tuple[bool, bool]:
        """Whether some item would go below the ladder, and whether one would go above it."""
        if self.relaxation.bound == math.inf:
            return True, True
        excess, ordered = self.relaxation.excess, setup_costs(self.problem) > 0
        below, above = (excess[0] == 0) & (excess[1:] > 0).all(axis=0), excess[:-1] > 0
        return bool((below & ordered).any()), bool(above.all(axis=0).any())
