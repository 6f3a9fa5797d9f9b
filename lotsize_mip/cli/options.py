"""From parsed flags to the library's arguments."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.options import OPTION_NAMES, Options, merged
from lotsize_mip.files.replacing import check_target
from lotsize_mip.files.writing import table_suffix
from lotsize_mip.problem import Problem, read_problem

_SOLVING = ("method", "solver", "time_limit", "gap", "bounds", "grid", "max_binaries")


def problem_from(arguments: Namespace, sources: str | list[str]) -> Problem:
    problem = read_problem(sources, **reading_options(arguments))
    _check_targets(arguments, problem.source_paths)  # A folder's files are known only now.
    return problem


def reading_options(arguments: Namespace) -> Options:
    """Each flag has its option's name, but for the three that are given in parts."""
    in_parts = {
        "capacities": _once(arguments.capacity, "--capacity") or None,
        "columns": _once(arguments.column, "--column") or None,
        "setup_cost": _setup_costs(arguments.setup_cost or []),
    }
    given = vars(arguments) | in_parts
    return merged({name: given[name] for name in OPTION_NAMES})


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
