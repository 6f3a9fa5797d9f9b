"""The cells of a workbook's sheets.

openpyxl opens the package and knows the styles. The cells are walked here, because its read-only
mode drops merges, pads each row out to its last styled cell, and needs a second pass for formulas.
"""

from __future__ import annotations

import datetime
import io
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import is_date_format
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.worksheet.worksheet import Worksheet
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from lotsize_mip.files.formats.table import MAX_COLUMNS, Formatted, Row, Unreadable, is_blank

_ROW, _VALUE, _FORMULA, _INLINE, _RUN, _TEXT, _STRING, _MERGE = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("row", "v", "f", "is", "r", "t", "si", "mergeCell")
)
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_VALUE_END = re.compile(rb"[^>]</(?:\w+:)?[vt]>")
_FORMAT_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|(.)')


def sheets_of(data: bytes) -> list[Sheet]:
    book = _Book(data)
    return [
        Sheet(book, sheet.name, relation.target)
        for sheet, relation in book.reader.parser.find_sheets()
        if relation.target in book.reader.valid_files and "chartsheet" not in relation.Type
    ]


class _Book:
    """What a workbook's sheets share: text and number formats."""

    def __init__(self, data: bytes) -> None:
        self.reader: Any = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        self.reader.read_manifest()
        self.reader.read_workbook()
        apply_stylesheet(self.reader.archive, self.reader.wb)
        self._styled = Worksheet(self.reader.wb)
        self._formats: dict[int, tuple[str, bool]] = {}
        self._strings: list[str] = []
        self._unread = self._read_strings()

    def string(self, index: int) -> str:
        """Read only as far as is asked, so that a header costs little in a large workbook."""
        self._strings += islice(self._unread, max(index + 1 - len(self._strings), 0))
        return self._strings[index]

    def _read_strings(self) -> Iterator[str]:
        member = self.reader.package.find(SHARED_STRINGS).PartName.lstrip("/")
        with self.reader.archive.open(member) as source:
            for _, element in iterparse(source):
                if element.tag == _STRING:
                    yield _text_in(element).replace("x005F_", "")  # an escaped underscore
                    element.clear()

    def number(self, text: str, style: int) -> object:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        if style not in self._formats:
            form = ReadOnlyCell(self._styled, 1, 1, None, style_id=style).number_format or "General"
            self._formats[style] = form, is_date_format(form)
        form, is_date = self._formats[style]
        if is_date:
            try:
                return from_excel(value, self.reader.wb.epoch)
            except (OverflowError, ValueError):
                return datetime.date.max
        return value if form == "General" else _formatted(value, form)


class Sheet:
    """One sheet, read only as far as is asked."""

    def __init__(self, book: _Book, name: str, member: str) -> None:
        self.name, self._book, self._member = name, book, member
        self._merges: list[str] = []

    def count_rows(self) -> int:
        """The rows that hold a value, counted in a small part of the time that reading takes."""
        rows = _ROW_END.split(self._book.reader.archive.read(self._member))
        return sum(1 for row in rows if _VALUE_END.search(row))

    def rows(self) -> Iterator[tuple[int, list[object]]]:
        number = 0
        with self._book.reader.archive.open(self._member) as source:
            for _, element in iterparse(source):
                if element.tag == _MERGE:
                    self._merges.append(element.get("ref"))
                elif element.tag == _ROW:
                    number = int(float(element.get("r", number + 1)))
                    if cells := self._cells(element):
                        yield number, cells
                    element.clear()

    def unmerged_rows(self) -> list[Row]:
        """A merged cell holds for every row that it covers."""
        self._merges.clear()
        rows = dict(self.rows())
        numbers = sorted(rows)
        for left, top, _, bottom in map(range_boundaries, self._merges):
            if not (left and top and bottom) or len(rows.get(top, ())) < left:
                continue
            for number in numbers[bisect_left(numbers, top + 1) : bisect_right(numbers, bottom)]:
                rows[number] += [None] * (left - len(rows[number]))
                rows[number][left - 1] = rows[top][left - 1]
        return list(rows.items())

    def _cells(self, row: Any) -> list[object]:
        cells: list[object] = []
        column = 0
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            if column <= MAX_COLUMNS and len(cell) and not is_blank(value := self._value(cell)):
                cells += [None] * (column - len(cells))
                cells[column - 1] = value
        return cells

    def _value(self, cell: Any) -> object:
        kind, text = cell.get("t", "n"), cell.findtext(_VALUE)
        if kind == "inlineStr":
            return "".join(map(_text_in, cell.iter(_INLINE)))
        if not text:
            if kind in ("s", "str") or cell.find(_FORMULA) is None:
                return None
            return Unreadable(
                "is a formula with no saved value. Open the workbook and save it again"
            )
        if kind == "n":
            return self._book.number(text, int(cell.get("s") or 0))
        if kind == "s":
            return self._book.string(int(text))
        if kind == "e":
            return Unreadable(f"is the error {text}. Mend its formula")
        return bool(int(text)) if kind == "b" else from_ISO8601(text) if kind == "d" else text


def _text_in(element: Any) -> str:
    """Its own text and that of its runs of formatting, but not its phonetic guides."""
    return "".join(part.findtext(_TEXT) or "" for part in (element, *element.iter(_RUN)))


def _formatted(value: float, form: str) -> object:
    """Keep the text that a format shows where it could be a code: 00042, 123-45, 1.10 or 25%."""
    if re.search(r"[0#] ?%", form):
        return Formatted(value, f"{100 * value:g}%")
    form = form.partition(";")[0]
    if value != int(value):
        decimals = re.fullmatch(r"0\.(0+)", form)
        text = f"{value:.{len(decimals[1])}f}" if decimals else ""
        return Formatted(value, text) if text and float(text) == value else value
    tokens = _FORMAT_TOKEN.findall(form)
    marks = [plain for _, _, plain in tokens]
    if value < 0 or marks.count("0") < 2 or not set(marks).isdisjoint(".,?@Ee"):
        return value
    digits, shown = list(str(int(value))), []
    first = next(at for at, mark in enumerate(marks) if mark in ("0", "#"))
    for at, (quoted, escaped, plain) in reversed(list(enumerate(tokens))):
        if plain not in ("0", "#"):
            shown.append(quoted or escaped or plain)
        elif digits:  # the first place takes all the digits that are left
            shown.append("".join(digits) if at == first else digits.pop())
        else:
            shown.append(plain.strip("#"))
    return Formatted(value, "".join(reversed(shown)).strip())
