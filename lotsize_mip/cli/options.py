"""From parsed flags to the library's arguments."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.saving import check_target
from lotsize_mip.problem import Problem, read_problem

_READING = (
    *("demand", "carrying_rate", "product", "space_limit", "power_of_two", "continuous"),
    *("round_packs", "period", "calendar", "nested", "discount"),
)
_SOLVING = ("method", "solver", "time_limit", "gap", "bounds", "grid", "max_binaries")


def problem_from(arguments: Namespace, path: str) -> Problem:
    options = {
        name: getattr(arguments, name) for name in (*_READING, "sheet", "decimal", "encoding")
    }
    capacities, columns = (
        _once(arguments.capacity, "--capacity"),
        _once(arguments.column, "--column"),
    )
    return read_problem(path, capacities=capacities, columns=columns, **options)


def solve_options(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name, None) for name in _SOLVING}
    return {name: value for name, value in given.items() if value is not None}


def input_paths(arguments: Namespace) -> list[Path]:
    return [Path(name) for name in getattr(arguments, "files", None) or [arguments.file]]


def check_outputs(arguments: Namespace) -> None:
    """Before the solve, so that a long one is not wasted."""
    from lotsize_mip.files.writing import table_suffix

    if arguments.output:
        table_suffix(arguments.output)
    for name in ("output", "report", "plot"):
        if path := getattr(arguments, name, None):
            check_target(path, *input_paths(arguments))


def _once(pairs: list[tuple[str, str]] | None, flag: str) -> dict[str, str]:
    counts = Counter(name for name, _ in pairs or ())
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{flag} is given more than once for {quoted(repeated)}. Keep one.")
    return dict(pairs or ())
