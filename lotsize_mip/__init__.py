"""Proven optimal lot sizes for multi-stage assembly systems.

The names in `__all__` are the public interface. They load on first use, which keeps the command
quick to start and keeps Pyomo and the plotting library out of programs that do not need them.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lotsize_mip.core.version import __version__ as __version__

if TYPE_CHECKING:
    from lotsize_mip.analysis.evaluation import evaluate
    from lotsize_mip.analysis.scheduling import schedule, simulate
    from lotsize_mip.batch import Batch, solve_many
    from lotsize_mip.comparing import CrossCheck, compare, cross_check
    from lotsize_mip.core.errors import (
        InputError,
        LotSizeError,
        LotSizeWarning,
        ModelTooLargeError,
        SolverError,
        UnsupportedError,
    )
    from lotsize_mip.core.items import Family, Item, Link, Operation, PriceBreak
    from lotsize_mip.files.model_file import write_model
    from lotsize_mip.mip.extension import add_cost, of_lot
    from lotsize_mip.mip.search_state import Progress
    from lotsize_mip.plans.plan import Plan
    from lotsize_mip.plans.result_data import Status, StopReason
    from lotsize_mip.plans.simulation import Simulation
    from lotsize_mip.problem import Problem, generate, read_problem
    from lotsize_mip.report.plots import (
        plot_costs,
        plot_limits,
        plot_stock,
        plot_structure,
        plot_sweep,
    )
    from lotsize_mip.result import Result
    from lotsize_mip.solving import build_model, solve, solve_model
    from lotsize_mip.what_if import sweep

_HOMES = {
    "analysis.evaluation": "evaluate",
    "analysis.scheduling": "schedule simulate",
    "plans.simulation": "Simulation",
    "batch": "Batch solve_many",
    "comparing": "CrossCheck compare cross_check",
    "core.errors": "InputError LotSizeError LotSizeWarning ModelTooLargeError SolverError "
    "UnsupportedError",
    "core.items": "Family Item Link Operation PriceBreak",
    "files.model_file": "write_model",
    "mip.extension": "add_cost of_lot",
    "mip.search_state": "Progress",
    "plans.plan": "Plan",
    "plans.result_data": "Status StopReason",
    "problem": "Problem generate read_problem",
    "report.plots": "plot_costs plot_limits plot_stock plot_structure plot_sweep",
    "result": "Result",
    "solving": "build_model solve solve_model",
    "what_if": "sweep",
}

__all__ = [
    "Batch", "CrossCheck", "Family", "InputError", "Item", "Link", "LotSizeError",
    "LotSizeWarning", "ModelTooLargeError", "Operation", "Plan", "PriceBreak", "Problem",
    "Progress", "Result", "Simulation", "SolverError", "Status", "StopReason", "UnsupportedError",
    "add_cost", "build_model", "compare", "cross_check", "evaluate", "generate", "of_lot",
    "plot_costs", "plot_limits", "plot_stock", "plot_structure", "plot_sweep", "read_problem",
    "schedule", "simulate", "solve", "solve_many", "solve_model", "sweep", "write_model",
]  # fmt: skip


if not TYPE_CHECKING:  # so that type checkers still catch a mistyped name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
