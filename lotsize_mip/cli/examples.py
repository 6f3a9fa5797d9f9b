"""Starter files."""

from __future__ import annotations

from argparse import Namespace
from importlib import resources
from pathlib import Path

from lotsize_mip.core.errors import InputError
from lotsize_mip.problem import read_problem


def write_example(arguments: Namespace) -> int:
    if Path(arguments.file).exists():
        raise InputError(
            f"{arguments.file!r} already exists. Give another name: lotsize example NAME.csv"
        )
    with resources.as_file(resources.files("lotsize_mip.cli") / "example.csv") as starter:
        read_problem(starter).write(arguments.file)
    print(f"Wrote {arguments.file}. Next: lotsize solve {arguments.file}")
    return 0
