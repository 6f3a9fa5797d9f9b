"""What `solving` calls for constant lots."""

from __future__ import annotations

from lotsize_mip.constant.editing import EditedSearch, give_room
from lotsize_mip.constant.lot_model import COMPONENTS
from lotsize_mip.constant.search import ConstantSearch
from lotsize_mip.core.errors import InputError
from lotsize_mip.mip.model_solver import ModelSolver
from lotsize_mip.mip.proof import prove
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.result_data import ResultData, Status

__all__ = ["COMPONENTS", "build", "search", "solve_edited"]


def search(solver: ModelSolver, settings: Settings) -> ResultData:
    return prove(ConstantSearch(solver, settings))


def build(solver: ModelSolver, settings: Settings, room: float | None) -> None:
    """Leave the model with every plan that costs up to `room` more than the best."""
    solved = ConstantSearch(solver, settings)
    result = prove(solved)
    if result.status == Status.infeasible:
        raise InputError(result.message)
    give_room(solved, room, settings.paper_bounds)


def solve_edited(solver: ModelSolver) -> ResultData:
    return prove(EditedSearch(solver))
