"""Reading and writing xlsx workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from lotsize_mip.core.errors import InputError, LotSizeError, quoted, warn
from lotsize_mip.files.formats.document import OPTIONS, OPTIONS_HEADER
from lotsize_mip.files.formats.sheets import Sheet, sheets_of
from lotsize_mip.files.formats.table import (
    MAX_BYTES,
    MAX_ROWS,
    TITLE_ROWS,
    Formatted,
    Table,
    as_text,
    best_header,
    check_size,
    find_table,
)
from lotsize_mip.files.headers import HeaderReader

_MAX_UNPACKED = 6 * MAX_BYTES
_SURE_SCORE = 2.5  # a sheet that names this many of our columns is one of our tables
_LONGEST_TEXT = 32767  # Excel's limit for a cell
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def read_workbook(
    name: str, data: bytes, wanted: Sequence[str], headers_of: Callable[[str], HeaderReader]
) -> tuple[list[Table], dict[str, Any]]:
    """The tables on the wanted sheets, or on all, and any options that the workbook stores."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
                raise InputError(
                    f"The workbook unpacks to more than {_MAX_UNPACKED // 10**6} MB. Copy the "
                    "tables that are needed to a workbook of their own."
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            every_sheet = sheets_of(data)
        sheets = _chosen(every_sheet, wanted)
        if len(every_sheet) == 1:  # its own name is likely to be Sheet1
            sheets[0].name = name
        return _tables(sheets, headers_of, is_optional=len(sheets) > 1 and not wanted)
    except (LotSizeError, Warning):
        raise
    except Exception as error:  # a damaged file can fail anywhere in zip, XML or openpyxl
        raise InputError(
            f"This is not a readable xlsx workbook ({error}). Save it again as xlsx."
        ) from None


def _chosen(sheets: list[Sheet], wanted: Sequence[str]) -> list[Sheet]:
    by_name = {sheet.name.strip().casefold(): sheet for sheet in sheets}
    keys = {name.strip().casefold(): name for name in wanted}
    if missing := [name for key, name in keys.items() if key not in by_name]:
        names = quoted(sheet.name for sheet in sheets)
        raise InputError(f"There is no sheet {quoted(missing)}. Give --sheet one of {names}.")
    return [by_name[key] for key in keys] or sheets


def _tables(
    sheets: list[Sheet], headers_of: Callable[[str], HeaderReader], is_optional: bool
) -> tuple[list[Table], dict[str, Any]]:
    tables, stored = [], {}
    for sheet in sheets:
        headers, count = headers_of(sheet.name), sheet.count_rows()
        first = list(islice(sheet.rows(), TITLE_ROWS))
        score, titles = best_header(first, headers)
        if first and tuple(first[0][1]) == OPTIONS_HEADER:
            stored = _options({as_text(cells[0]): cells[1] for _, cells in first[1:] if cells[1:]})
            continue
        if is_optional and count > MAX_ROWS and score < _SURE_SCORE:
            warn(f"The sheet {sheet.name!r} is not read: it has more than {MAX_ROWS:,} rows.")
            continue
        check_size(count - titles - 1)
        rows = sheet.unmerged_rows() if score or headers.by_position else first
        tables.append(replace(find_table(sheet.name, rows, headers, None), is_optional=is_optional))
    return tables, stored


def _options(given: dict[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"The options {quoted(unknown)} are unknown. Use {quoted(OPTIONS)}.")
    return {name: v.value if isinstance(v, Formatted) else v for name, v in given.items()}


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    """Each sheet's first row is its header."""
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row_number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                if isinstance(value, str) and (
                    _NOT_XML.search(value) or len(value) > _LONGEST_TEXT
                ):
                    raise InputError(f"A workbook cannot hold the text {value[:80]!r}. Write JSON.")
                cell = sheet.cell(row_number, column, value)
                if isinstance(value, str):  # or "=1+1" would be stored as a formula
                    cell.data_type, cell.number_format = "s", "@"
        for column, cells in enumerate(zip(*rows[:200], strict=True), start=1):
            sheet.cell(1, column).font = Font(bold=True)
            width = max(len(value) if isinstance(value, str) else 10 for value in cells)
            sheet.column_dimensions[get_column_letter(column)].width = min(width + 2, 60)
        sheet.freeze_panes = "A2"
    book.save(path)
