"""Tables on standard output."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from lotsize_mip.cli.options import input_paths
from lotsize_mip.files.writing import json_text, write_frame
from lotsize_mip.plans.result_data import records
from lotsize_mip.report.terminal import table_text


def show(table: pd.DataFrame, arguments: Namespace, hidden: list[str] | None = None) -> None:
    """`hidden` columns are left out of the text only."""
    text = (
        json_text(records(table))
        if arguments.json
        else table_text(table.drop(columns=hidden or [])) + "\n"
    )
    print(text, end="")
    if arguments.output:
        write_frame(table, arguments.output, *input_paths(arguments))
