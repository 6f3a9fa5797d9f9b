"""From parsed flags to the library's arguments."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.replacing import check_target
from lotsize_mip.files.writing import table_suffix
from lotsize_mip.problem import Problem, read_problem

_READING = (
    *("demand", "carrying_rate", "product", "space_limit", "power_of_two", "continuous"),
    *("round_packs", "period", "calendar", "nested", "discount"),
    *("as_of", "extended_quantities", "fill_down", "sum_duplicates", "zero_is_empty"),
    *("sheet", "decimal", "encoding"),
)
_SOLVING = ("method", "solver", "time_limit", "gap", "bounds", "grid", "max_binaries")


def problem_from(arguments: Namespace, sources: str | list[str]) -> Problem:
    problem = read_problem(
        sources,
        capacities=_once(arguments.capacity, "--capacity"),
        columns=_once(arguments.column, "--column"),
        setup_cost=_setup_costs(arguments.setup_cost or []),
        **{name: getattr(arguments, name) for name in _READING},
    )
    _check_targets(arguments, problem.source_paths)  # a folder's files are known only now
    return problem


def _setup_costs(texts: list[str]) -> str | dict[str, str] | None:
    """A plain figure is for whichever of made and bought is not named."""
    pairs = [(kind.strip(), cost) for kind, _, cost in (text.rpartition("=") for text in texts)]
    costs = _once(pairs, "--setup-cost")
    plain = costs.pop("", None)
    return (dict.fromkeys(("made", "bought"), plain) if plain else {}) | costs if costs else plain


def solve_options(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name, None) for name in _SOLVING}
    return {name: value for name, value in given.items() if value is not None}


def input_paths(arguments: Namespace) -> list[Path]:
    """As named, so a folder stands for its files."""
    return [Path(name) for name in getattr(arguments, "files", None) or arguments.file]


def check_outputs(arguments: Namespace) -> None:
    """Before the solve, so that a long one is not wasted."""
    if arguments.output:
        table_suffix(arguments.output)
    _check_targets(arguments, input_paths(arguments))


def _check_targets(arguments: Namespace, inputs: Sequence[Path]) -> None:
    for name in ("output", "report", "plot"):
        if path := getattr(arguments, name, None):
            check_target(path, *inputs)


def _once(pairs: list[tuple[str, str]] | None, flag: str) -> dict[str, str]:
    counts = Counter(name for name, _ in pairs or ())
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{flag} is given more than once for {quoted(repeated)}. Keep one.")
    return dict(pairs or ())
