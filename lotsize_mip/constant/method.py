"""What `solving` calls for constant lots."""

from __future__ import annotations

from lotsize_mip.constant import editing
from lotsize_mip.constant.model import COMPONENTS
from lotsize_mip.constant.run import Run
from lotsize_mip.core.errors import InputError
from lotsize_mip.mip.model_solver import ModelSolver
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.result_data import ResultData, Status

__all__ = ["COMPONENTS", "build", "search", "solve_edited"]


def search(solver: ModelSolver, settings: Settings) -> ResultData:
    run = Run(solver)
    return run.result(run.search(settings))


def build(solver: ModelSolver, settings: Settings, room: float | None) -> None:
    """Leave the model with every plan that costs up to `room` more than the best."""
    run = Run(solver)
    result = run.result(run.search(settings))
    if result.status == Status.infeasible:
        raise InputError(result.message)
    editing.give_room(run, room, settings.paper_bounds)


def solve_edited(solver: ModelSolver) -> ResultData:
    run = Run(solver)
    return run.result(editing.solve_edited(run))
