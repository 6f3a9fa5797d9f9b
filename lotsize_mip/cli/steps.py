"""The steps that commands share: read the problem, run the library, and show a table."""

from __future__ import annotations

import logging
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TypeVar

import pandas as pd

import lotsize_mip as library
from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.options import check_outputs, input_paths, problem_from, solve_options
from lotsize_mip.cli.progress import progress_line
from lotsize_mip.core.data import ProblemData
from lotsize_mip.files.writing import json_text, write_frame
from lotsize_mip.plans.result_data import records
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.terminal import table_text

_Returned = TypeVar("_Returned")


def read(arguments: Namespace) -> library.Problem:
    problem = problem_from(arguments, arguments.file)
    tell_reading(problem)
    return problem


def run(
    function: Callable[..., _Returned],
    problem: library.Problem,
    arguments: Namespace,
    **more: object,
) -> _Returned:
    check_outputs(arguments)
    logging.getLogger("pyomo.core").setLevel(logging.CRITICAL)  # It logs Ctrl-C as an error.
    # Solvers' banners and Pyomo's log must not end up in a pipe of JSON.
    with progress_line() as listener, redirect_stdout(sys.stderr):
        return function(problem, progress=listener, **more, **solve_options(arguments))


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
    """Before the solve, so that a misread can be seen at once."""
    for line in problem.origin.summary:
        tell(printable(prefix + line.removeprefix(Path(prefix).name)))
