"""Tables on standard output, and in the file that --output names."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.options import input_paths
from lotsize_mip.core.data import ProblemData
from lotsize_mip.files.writing import json_text, write_frame
from lotsize_mip.plans.result_data import records
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.terminal import table_text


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
    finally:  # also when a reader such as head has closed the pipe
        if arguments.output:
            write_frame(table, arguments.output, *input_paths(arguments))


def tell_reading(problem: ProblemData, prefix: str = "") -> None:
    """Before the solve, so that a misread can be seen at once."""
    for line in problem.origin.summary:
        tell(printable(prefix + line.removeprefix(Path(prefix).name)))
