"""Reading and writing xlsx workbooks."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from lotsize_mip.core.errors import InputError, LotSizeError, quoted
from lotsize_mip.files.columns import HeaderReader
from lotsize_mip.files.table import (
    MAX_BYTES,
    Formatted,
    Row,
    Table,
    Unreadable,
    best_header,
    find_table,
    is_blank,
)

_MAX_UNPACKED = 6 * MAX_BYTES


def read_workbook(data: bytes, sheet: str | None, headers: HeaderReader) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
                raise InputError(
                    f"The workbook unpacks to more than {_MAX_UNPACKED // 10**6} MB. Copy the bill "
                    "of materials to a workbook of its own."
                )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            with closing(_open(data, True)) as values, closing(_open(data, False)) as formulas:
                name = _choose_sheet(values, formulas, sheet, headers)
                return find_table(_rows(values[name], formulas[name]), headers, None)
    except LotSizeError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in zip, XML or openpyxl
        raise InputError(
            f"This is not a readable xlsx workbook ({error}). Save it again as xlsx."
        ) from None


def _open(data: bytes, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _choose_sheet(values: Any, formulas: Any, wanted: str | None, headers: HeaderReader) -> str:
    names = [str(sheet.title) for sheet in values.worksheets]
    if wanted is not None:
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(f"There is no sheet {wanted!r}. Give --sheet one of {quoted(names)}.")
    scores = {name: best_header(_rows(values[name], formulas[name]), headers)[0] for name in names}
    if len(tables := [name for name in names if scores[name] >= 3]) > 1:
        raise InputError(f"The sheets {quoted(tables)} each hold a table. Choose one with --sheet.")
    return max(names, key=scores.__getitem__)


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some exporters state too few rows, which would cut the table
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for number, (cells, sources) in enumerate(pairs, start=1):
        row = [_value(cell, source) for cell, source in zip(cells, sources, strict=True)]
        if not all(map(is_blank, row)):
            yield number, row


def _value(cell: Any, source: Any) -> object:
    value = cell.value
    if value is None and source.data_type == "f" and cell.data_type not in ("s", "str"):
        return Unreadable("is a formula with no saved value. Open the workbook and save it again")
    if cell.data_type == "e":
        return Unreadable(f"is the error {value}. Mend its formula")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(f"has become a date or time ({value}). Change its format and retype it")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if re.fullmatch("00+", cell.number_format or "") and value == int(value):
            return Formatted(value, f"{int(value):0{len(cell.number_format)}d}")
        if re.search(r"[0#] ?%", cell.number_format or ""):
            return Formatted(value, f"{100 * value:g}%")
    return value


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    """Each sheet's first row is its header."""
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row_number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                if isinstance(value, str) and (
                    ILLEGAL_CHARACTERS_RE.search(value) or len(value) > 32767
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
