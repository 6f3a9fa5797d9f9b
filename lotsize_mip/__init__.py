"""Proven optimal lot sizes for multi-stage assembly systems.

The names in `__all__` are the public interface. They load on first use, which keeps the command
quick to start and keeps Pyomo and the plotting library out of programs that do not need them.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .batch import Batch, solve_many
    from .comparison import compare
    from .cross_checking import CrossCheck, cross_check
    from .errors import (
        InputError,
        LotSizeError,
        LotSizeWarning,
        ModelTooLargeError,
        SolverError,
        UnsupportedError,
    )
    from .files.reading import read_problem
    from .generator import generate
    from .items import Item, Link
    from .mip.export import write_model
    from .mip.extension import add_cost, of_lot
    from .plan import Plan, evaluate
    from .problem import Problem
    from .report.plots import plot_costs, plot_limits, plot_stock, plot_structure, plot_sweep
    from .result import Result, Status, StopReason
    from .scheduling import schedule
    from .search.standing import Progress
    from .simulation import Simulation, simulate
    from .solving import build_model, solve, solve_model
    from .what_if import sweep

_HOMES = {
    "batch": "Batch solve_many",
    "comparison": "compare",
    "cross_checking": "CrossCheck cross_check",
    "errors": "InputError LotSizeError LotSizeWarning ModelTooLargeError SolverError "
    "UnsupportedError",
    "files.reading": "read_problem",
    "generator": "generate",
    "items": "Item Link",
    "mip.export": "write_model",
    "mip.extension": "add_cost of_lot",
    "plan": "Plan evaluate",
    "problem": "Problem",
    "report.plots": "plot_costs plot_limits plot_stock plot_structure plot_sweep",
    "result": "Result Status StopReason",
    "scheduling": "schedule",
    "search.standing": "Progress",
    "simulation": "Simulation simulate",
    "solving": "build_model solve solve_model",
    "what_if": "sweep",
}

__all__ = [
    "Batch", "CrossCheck", "InputError", "Item", "Link", "LotSizeError", "LotSizeWarning",
    "ModelTooLargeError", "Plan", "Problem", "Progress", "Result", "Simulation", "SolverError",
    "Status", "StopReason", "UnsupportedError", "add_cost", "build_model", "compare",
    "cross_check", "evaluate", "generate", "of_lot", "plot_costs", "plot_limits", "plot_stock",
    "plot_structure", "plot_sweep", "read_problem", "schedule", "simulate", "solve",
    "solve_many", "solve_model", "sweep", "write_model",
]  # fmt: skip


if not TYPE_CHECKING:  # so that type checkers still catch a mistyped name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
