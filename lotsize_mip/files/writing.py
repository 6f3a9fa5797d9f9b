"""Writing problems, plans and other tables."""

from __future__ import annotations

import csv
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, warn
from lotsize_mip.files.columns import FAMILY_COLUMNS
from lotsize_mip.files.formats.text import FORMAT, OPTIONS_HEADER, protect
from lotsize_mip.files.frames import full_rows_of, options_of, rows_of, side_tables_of
from lotsize_mip.files.replacing import replacing
from lotsize_mip.plans.result_data import records

Records = Sequence[Mapping[str, object]]

# This matches half of a surrogate pair, which only JSON can carry.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")
_FIRST_VERSION_WITH = {"current_interval": 3, "demand_sd": 4, "fill_rate": 4}


def table_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".json"):
        raise InputError(
            f"Cannot write {os.fspath(path)!r}. End its name in .xlsx, .csv, .tsv or .json."
        )
    return suffix


def write_problem(problem: ProblemData, path: str | os.PathLike[str]) -> None:
    """Write a problem in the form that the path's ending names.

    JSON and a workbook hold everything. A text table holds what fits in columns, and a warning
    lists the rest.
    """
    suffix, options, side = table_suffix(path), options_of(problem), side_tables_of(problem)
    if suffix == ".json":
        tables = {"rows": rows_of(problem), **side}
        sparse = {name: list(map(_without_empty, rows)) for name, rows in tables.items()}
        # The lowest version that holds the problem is written, so that older releases can open it.
        version = max(_FIRST_VERSION_WITH.get(name, 2) for name in (*tables["rows"][0], *options))
        document = {"format": FORMAT, "version": version, **options, **sparse}
        write_tables(path, {}, document, problem.source_paths)
        return
    rows, capacities = full_rows_of(problem), options.pop("capacities")
    usual = options_of(ProblemData((), (), 1.0))
    flags = {
        name: ",".join(map(str, value)) if isinstance(value, list) else value
        for name, value in options.items()
        if name not in ("demand", "carrying_rate") and value != usual.get(name)
    }
    if suffix != ".xlsx":
        lost = [*["capacities"] * bool(capacities), *flags, *side]
        if "families" in side and not any(family.resource for family in problem.families):
            lost.remove("families")
            rows = _with_family_columns(rows, side["families"])
        write_tables(path, {"table": grid_of(rows)}, None, problem.source_paths)
        if lost:
            warn(f"One table has no place for {', '.join(lost)}. Write .xlsx or .json to keep all.")
        return
    sheets = {
        "bill of materials": rows,
        **{name.replace("_", " "): listed for name, listed in side.items()},
        "work centres": [{"resource": name, "capacity": t} for name, t in capacities.items()],
        "options": [dict(zip(OPTIONS_HEADER, flag, strict=True)) for flag in flags.items()],
    }
    grids = {name: grid_of(listed) for name, listed in sheets.items() if listed}
    write_tables(path, grids, None, problem.source_paths)


def _without_empty(row: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in row.items() if value is not None}


def _with_family_columns(rows: Records, families: Records) -> list[dict[str, object]]:
    setups = {row["family"]: row for row in families}
    used = [name for name in FAMILY_COLUMNS if any(row[name] is not None for row in families)]
    return [{**row, **{n: setups.get(row["family"], {}).get(n) for n in used}} for row in rows]


def write_frame(frame: pd.DataFrame, path: str | os.PathLike[str], *inputs: Path | None) -> None:
    rows = records(frame)
    write_tables(path, {"table": grid_of(rows) or [list(frame.columns)]}, rows, inputs)


def json_text(document: object) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def grid_of(rows: Records) -> list[list[object]]:
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def write_tables(
    path: str | os.PathLike[str],
    sheets: Mapping[str, Sequence[Sequence[object]]],
    document: object,
    inputs: Sequence[Path | None],
) -> None:
    """Write a file in the form that its ending names. The file may not be one of `inputs`.

    A JSON file gets `document`. A workbook gets all the `sheets`, and a CSV or TSV file gets only
    the first of them.
    """
    suffix = table_suffix(path)
    with replacing(path, *inputs) as draft:
        if suffix == ".json":
            draft.write_text(json_text(document), encoding="utf-8")
        elif suffix == ".xlsx":
            from lotsize_mip.files.formats.workbook import write_workbook  # It is slow to import.

            write_workbook(draft, sheets)
        else:
            rows = [[_cell(value, suffix) for value in row] for row in next(iter(sheets.values()))]
            if broken := [
                c for row in rows for c in row if not c.isascii() and _HALF_CHARACTER.search(c)
            ]:
                raise InputError(f"UTF-8 cannot hold the text {broken[0][:80]!r}. Write JSON.")
            # Without a byte-order mark, which "utf-8-sig" writes, Excel reads UTF-8 as the local
            # code page.
            is_ascii = all(cell.isascii() for row in rows for cell in row)
            with draft.open("w", newline="", encoding="utf-8" if is_ascii else "utf-8-sig") as file:
                csv.writer(file, delimiter="," if suffix == ".csv" else "\t").writerows(rows)


def _cell(value: object, suffix: str) -> str:
    if isinstance(value, str):
        return protect(value)
    text = "" if value is None else repr(value).removesuffix(".0")
    # A TSV file implies no decimal mark, so 1.125 could be read back as 1125. 1.1250 cannot.
    return text + "0" if suffix == ".tsv" and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
