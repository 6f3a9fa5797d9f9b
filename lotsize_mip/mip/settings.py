"""The options of `solve`, and type names for the Pyomo objects in them.

This module does not load Pyomo, so that importing the package stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from lotsize_mip.mip.search_state import Progress

# Pyomo has no type annotations, so these names say which of its objects is meant.
Model = Any
PyomoVariable = Any
Expression = Any
Component = Any  # A constraint, an objective or a block.
SolverObject = Any
SolverResults = Any

SolverOptions = Mapping[str, Any]
Extension = Callable[[Model], object]  # the type of `extend`
Listener = Callable[[Progress], object]  # the type of `progress`


class SolveOptions(TypedDict, total=False):
    """The arguments of `solve`, for the functions that pass them on."""

    method: Literal["mip", "dp"]
    bounds: Literal["screened", "paper"]
    solver: str | SolverObject
    time_limit: float | None
    gap: float | None
    solver_options: SolverOptions | None
    extend: Extension | None
    grid: float | None
    max_binaries: int
    progress: Listener | None


@dataclass(frozen=True)
class Settings:
    """The options of `solve` that shape the model.

    Attributes:
        paper_bounds: Whether `bounds="paper"` was given, so that the model is not screened.
        grid: With continuous demand, the step of the final lots that are searched.
        max_binaries: A larger model is not built.
    """

    paper_bounds: bool = False
    grid: float | None = None
    max_binaries: int = 1_000_000
