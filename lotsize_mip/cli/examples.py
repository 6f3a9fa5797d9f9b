"""Starter files."""

from __future__ import annotations

import csv
import tomllib
from argparse import Namespace
from importlib import resources
from pathlib import Path

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.formats.text import OPTIONS_HEADER
from lotsize_mip.files.writing import write_tables
from lotsize_mip.problem import read_problem

_PLANT_TABLES = ("bill", "items", "sales", "routings", "work_centres", "price_breaks", "suppliers")


def example(arguments: Namespace) -> int:
    name = arguments.file or ("plant.xlsx" if arguments.plant else "example.csv")
    if Path(name).exists():
        another = "--plant NAME.xlsx" if arguments.plant else "NAME.csv"
        raise InputError(f"{name!r} already exists. Give another name: lotsize example {another}")
    if arguments.plant:
        _write_plant(name)
    else:
        with resources.as_file(resources.files("lotsize_mip.cli") / "example.csv") as starter:
            read_problem(starter).write(name)
    print(f"Wrote {name}. Next: lotsize solve {name}")
    return 0


def _write_plant(name: str) -> None:
    """Write the starter plant with a sheet for each table, as a planner would export it.

    Its sales are generated: 73 weeks of gamma draws, scaled so that each annual demand is a round
    number.
    """
    if Path(name).suffix.lower() != ".xlsx":
        raise InputError(f"The plant has a sheet per table, so {name!r} must end in .xlsx.")
    folder = resources.files("lotsize_mip.cli") / "example_plant"
    sheets = {}
    for table in _PLANT_TABLES:
        rows = csv.reader((folder / f"{table}.csv").read_text(encoding="utf-8").splitlines())
        sheets[table.replace("_", " ")] = [[_cell(text) for text in row] for row in rows]
    options = tomllib.loads((folder / "options.toml").read_text(encoding="utf-8"))
    sheets["options"] = [list(OPTIONS_HEADER), *map(list, options.items())]
    write_tables(name, sheets, None, [])


def _cell(text: str) -> float | str | None:
    return float(text) if text.replace(".", "").isdigit() else text or None
