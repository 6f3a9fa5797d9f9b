"""Writing problems, plans and other tables."""

from __future__ import annotations

import csv
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, warn
from lotsize_mip.files.delimited import protect
from lotsize_mip.files.document import FORMAT, VERSION
from lotsize_mip.files.frames import full_rows_of, options_of, rows_of
from lotsize_mip.files.saving import replacing
from lotsize_mip.plans.result_data import records

Records = Sequence[Mapping[str, Any]]


def table_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".json"):
        raise InputError(
            f"Cannot write {os.fspath(path)!r}. End its name in .xlsx, .csv, .tsv or .json."
        )
    return suffix


def write_problem(problem: ProblemData, path: str | os.PathLike[str]) -> None:
    options = options_of(problem)
    rows = [{name: v for name, v in row.items() if v is not None} for row in rows_of(problem)]
    document = {"format": FORMAT, "version": VERSION, **options, "rows": rows}
    write_tables(
        path,
        {"bill of materials": grid_of(full_rows_of(problem))},
        document,
        [*problem.source_paths],
    )
    beyond = ("capacities", "space_limit", "power_of_two", "continuous")
    lost = [
        name for name in beyond if options[name] is not False and options[name] not in (None, {})
    ]
    if lost and table_suffix(path) != ".json":
        warn(
            f"A table has no place for {', '.join(lost)}. Give them again on reading, or "
            "write JSON."
        )


def write_frame(frame: pd.DataFrame, path: str | os.PathLike[str], *inputs: Path | None) -> None:
    rows = records(frame)
    write_tables(path, {"table": grid_of(rows) or [list(frame.columns)]}, rows, inputs)


def json_text(document: object) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def grid_of(rows: Records) -> list[list[Any]]:
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def write_tables(
    path: str | os.PathLike[str],
    sheets: Mapping[str, list[list[Any]]],
    document: object,
    inputs: Sequence[Path | None],
) -> None:
    """JSON gets the document, a workbook every sheet, and a text table the first."""
    suffix = table_suffix(path)
    with replacing(path, *inputs) as draft:
        if suffix == ".json":
            draft.write_text(json_text(document), encoding="utf-8")
        elif suffix == ".xlsx":
            from lotsize_mip.files.workbook import write_workbook

            write_workbook(draft, sheets)
        else:
            rows = [[_cell(value, suffix) for value in row] for row in next(iter(sheets.values()))]
            # Without the mark, Excel reads UTF-8 as the local code page.
            is_ascii = all(cell.isascii() for row in rows for cell in row)
            with draft.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig") as file:
                csv.writer(file, delimiter="," if suffix == ".csv" else "\t").writerows(rows)


def _cell(value: object, suffix: str) -> str:
    if isinstance(value, str):
        return protect(value)
    text = "" if value is None else repr(value).removesuffix(".0")
    # Between tabs, 1.125 could be read back as 1125.
    return text + "0" if suffix == ".tsv" and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
