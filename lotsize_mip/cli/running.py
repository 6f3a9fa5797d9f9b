"""What commands share: from flags to a problem and options, running the library, and output."""

from __future__ import annotations

import logging
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import lotsize_mip as library
from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.progress import progress_line
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, printable, quoted
from lotsize_mip.files.options import OPTION_NAMES, Options, merged
from lotsize_mip.files.replacing import check_target
from lotsize_mip.files.writing import json_text, table_suffix, write_frame
from lotsize_mip.plans.result_data import records
from lotsize_mip.problem import Problem, read_problem
from lotsize_mip.report.terminal import table_text

_Returned = TypeVar("_Returned")
_SOLVING = ("method", "solver", "time_limit", "gap", "bounds", "grid", "max_binaries")


def read(arguments: Namespace) -> library.Problem:
    """The problem that the command's files hold. One line on standard error says what was read."""
    if getattr(arguments, "time_limit", None) is not None:
        # The time limit starts after reading, and Pyomo's import would use a second of it.
        import_module("lotsize_mip.mip.model_solver")
    problem = problem_from(arguments, arguments.file)
    tell_reading(problem)
    return problem


def run(
    function: Callable[..., _Returned],
    problem: library.Problem,
    arguments: Namespace,
    **more: object,
) -> _Returned:
    """Call a solving function with the flags' options and `more`, and show its progress."""
    check_outputs(arguments)
    logging.getLogger("pyomo.core").setLevel(logging.CRITICAL)  # It logs Ctrl-C as an error.
    # Solvers' banners and Pyomo's log must not end up in a pipe of JSON.
    with progress_line() as listener, redirect_stdout(sys.stderr):
        return function(problem, progress=listener, **solve_options(arguments) | more)


def spare_files(arguments: Namespace, has_plan: bool = True) -> None:
    """After Ctrl-C, drop each output that would replace a file, which may hold a better plan."""
    for name in ("output", "report"):
        path = getattr(arguments, name)
        if path and not has_plan:
            tell(f"there is no plan yet, so nothing was written to {path!r}")
        elif path and os.path.lexists(path):
            tell(f"nothing was written to {path!r}, since that would replace a file")
            setattr(arguments, name, None)


def show(
    table: pd.DataFrame,
    arguments: Namespace,
    hidden: Sequence[str] = (),
    readable: pd.DataFrame | None = None,
) -> None:
    """JSON and files get `table`. The text has `readable`, by default the same, less `hidden`."""
    readable = (table if readable is None else readable).drop(columns=list(hidden))
    try:
        print(json_text(records(table)).rstrip() if arguments.json else table_text(readable))
    finally:  # The file is written even if a reader such as head has closed the pipe.
        if arguments.output:
            write_frame(table, arguments.output, *input_paths(arguments))


def tell_reading(problem: ProblemData, prefix: str = "") -> None:
    """Say in one line what was read. That comes before the solve, so a misread is seen at once."""
    if problem.origin.headline:
        tell(printable(prefix + problem.origin.headline))


def problem_from(arguments: Namespace, sources: str | list[str]) -> Problem:
    problem = read_problem(sources, **reading_options(arguments))
    _check_targets(arguments, problem.source_paths)  # A folder's files are known only now.
    return problem


def reading_options(arguments: Namespace) -> Options:
    """The options of `read_problem`. All but three have a flag of the same name and form."""
    in_parts = {
        "capacities": _once(arguments.capacity, "--capacity") or None,
        "columns": _once(arguments.column, "--column") or None,
        "setup_cost": _setup_costs(arguments.setup_cost or []),
    }
    given = vars(arguments) | in_parts
    return merged({name: given[name] for name in OPTION_NAMES})


def _setup_costs(texts: list[str]) -> str | dict[str, str] | None:
    """Join the --setup-cost flags. A plain figure is for whichever of made and bought has none."""
    pairs = [(kind.strip(), cost) for kind, _, cost in (text.rpartition("=") for text in texts)]
    costs = _once(pairs, "--setup-cost")
    plain = costs.pop("", None)
    return (dict.fromkeys(("made", "bought"), plain) if plain else {}) | costs if costs else plain


def solve_options(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name, None) for name in _SOLVING}
    return {name: value for name, value in given.items() if value is not None}


def input_paths(arguments: Namespace) -> list[Path]:
    """The inputs as the command names them. A folder is not replaced by its files."""
    return [Path(name) for name in getattr(arguments, "files", None) or arguments.file]


def check_outputs(arguments: Namespace) -> None:
    """Refuse an output that cannot be written now, so that a long solve is not wasted."""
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
