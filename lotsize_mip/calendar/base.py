"""Choose the base of a calendar of powers of two, for `calendar="best"`."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotsize_mip.calendar.interval_search import CalendarSearch
from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.mip.model_solver import ModelSolver
from lotsize_mip.mip.proof import prove
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.settings import Settings

_BASES = 64  # within one doubling; without limits, a base between two saves under 2e-5
_TRIALS = 4  # of the most promising bases are solved, where the bounds cannot tell them apart
_SHARE_OF_TIME = 0.6


def best_ladder(solver: ModelSolver, default: Ladder) -> Ladder:
    """Bound every base with the default calendar's split and duals, and try the best few."""
    solver.state.report("choosing the calendar")
    clock, best = Clock(_SHARE_OF_TIME * solver.clock.remaining), default
    plan = None
    with suppress(OutOfTime, ModelTooLargeError):
        first = _solved(solver, best, clock)
        tables = first.relaxation.tables
        best, plan = tables.ladder, first.state.best
        factors = 2.0 ** (np.arange(1 - _BASES // 2, _BASES // 2 + 1) / _BASES)
        ladders = [replace(best, intervals=best.intervals * factor) for factor in factors]
        bounds = []
        for ladder in ladders:
            clock.check()
            scaled = RungTables(ladder, tables.routes, tables.side)
            bounds.append(Relaxation(scaled, tables.side.limits).bound_like(first.relaxation))
        for at in np.argsort(bounds, kind="stable")[:_TRIALS].tolist():
            cost = plan.cost if plan else math.inf
            if bounds[at] == math.inf or first.state.closes(bounds[at], cost):
                break
            trial = _solved(solver, ladders[at], clock)
            if trial.state.cost < cost:
                best, plan = trial.relaxation.tables.ladder, trial.state.best
    if plan:
        solver.state.offer(replace(plan, from_solver=False))
    return best


def _solved(solver: ModelSolver, ladder: Ladder, clock: Clock) -> CalendarSearch:
    """With a state of its own: what it proves holds for this ladder alone."""
    state = SearchState(solver.state.gap, clock)
    trial = ModelSolver(solver.model, solver.rows, solver.solver, state, clock)
    prove(search := CalendarSearch(trial, Settings(), ladder))
    return search
