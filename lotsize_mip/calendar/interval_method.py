"""What `solving` calls for a plant on a calendar."""

from __future__ import annotations

from lotsize_mip.calendar.base import best_ladder
from lotsize_mip.calendar.interval_editing import EditedCalendarSearch, give_room
from lotsize_mip.calendar.interval_model import COMPONENTS
from lotsize_mip.calendar.interval_search import CalendarSearch
from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.core.errors import InputError
from lotsize_mip.mip.model_solver import ModelSolver
from lotsize_mip.mip.proof import prove
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.result_data import ResultData, Status

__all__ = ["COMPONENTS", "build", "search", "solve_edited"]


def search(solver: ModelSolver, settings: Settings) -> ResultData:
    return prove(_search(solver, settings))


def build(solver: ModelSolver, settings: Settings, room: float | None) -> None:
    """Leave the model with every plan that costs up to `room` more than the best."""
    solved = _search(solver, settings)
    if (result := prove(solved)).status == Status.infeasible:
        raise InputError(result.message)
    give_room(solved, room, settings)


def solve_edited(solver: ModelSolver) -> ResultData:
    return prove(EditedCalendarSearch(solver))


def _search(solver: ModelSolver, settings: Settings) -> CalendarSearch:
    ladder = Ladder.of(solver.problem, bool(solver.rows.side.functions))
    if solver.problem.allowed_intervals.any_base:
        ladder = best_ladder(solver, ladder)
    return CalendarSearch(solver, settings, ladder)
