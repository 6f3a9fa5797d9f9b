"""Reading and writing xlsx workbooks.

The cells are read here from the workbook's XML, because openpyxl's read-only mode drops merges,
pads each row out to its last styled cell, and needs a second pass for formulas.
"""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import openpyxl
from openpyxl.styles import Font
from openpyxl.styles.numbers import builtin_format_code, is_date_format
from openpyxl.utils.cell import column_index_from_string, get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601
from openpyxl.xml.constants import SHARED_STRINGS
from openpyxl.xml.functions import fromstring, iterparse

from lotsize_mip.core.errors import InputError, LotSizeError, quoted, warn
from lotsize_mip.files.columns import HeaderReader
from lotsize_mip.files.figures import currency_in
from lotsize_mip.files.formats import table as grid
from lotsize_mip.files.formats.table import Formatted, Row, Table, Unreadable, as_text, is_blank
from lotsize_mip.files.formats.text import OPTIONS, OPTIONS_HEADER

_MAX_UNPACKED = 6 * grid.MAX_BYTES
_SURE_SCORE = 2.5  # A sheet that names this many of our columns is one of our tables.
# A longer sheet with none of our headers is skipped, since reading it would take seconds.
_LONG_SHEET = 5000
_LONGEST_TEXT = 32767  # This is Excel's limit for a cell.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A workbook stores some characters by their codes: a carriage return is _x000D_.
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")
_TO_ESCAPE = re.compile(r"\r|_(?=x[0-9A-Fa-f]{4}_)")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_VALUE_END = re.compile(rb"[^>]</(?:\w+:)?[vt]>")
_FORMAT_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|(.)')

_Cells = dict[int, object]  # A row's cells that are not empty are kept by position from 0.


def read_workbook(
    name: str, data: bytes, wanted: Sequence[str], headers_of: Callable[[str], HeaderReader]
) -> tuple[list[Table], dict[str, object]]:
    """The tables on the wanted sheets, or on all, and any options that the workbook stores."""
    try:
        every_sheet = _Book(data).sheets
        sheets = _chosen(every_sheet, wanted)
        if len(every_sheet) == 1:  # Its own name is likely to be Sheet1.
            sheets[0].name = name
        return _tables(sheets, headers_of, is_optional=len(sheets) > 1 and not wanted)
    except (LotSizeError, Warning, MemoryError):
        raise
    except Exception as error:  # A damaged file can fail anywhere in zip or XML.
        raise InputError(
            f"This is not a readable xlsx workbook ({error}). Save it again as xlsx."
        ) from None


def _chosen(sheets: list[_Sheet], wanted: Sequence[str]) -> list[_Sheet]:
    by_name = {sheet.name.strip().casefold(): sheet for sheet in sheets}
    keys = {name.strip().casefold(): name for name in wanted}
    if missing := [name for key, name in keys.items() if key not in by_name]:
        names = quoted(sheet.name for sheet in sheets)
        raise InputError(f"There is no sheet {quoted(missing)}. Give --sheet one of {names}.")
    return [by_name[key] for key in keys] or sheets


def _tables(
    sheets: list[_Sheet], headers_of: Callable[[str], HeaderReader], is_optional: bool
) -> tuple[list[Table], dict[str, object]]:
    """Read each sheet as a table, and the sheet of options as options.

    `is_optional` says that the user did not name the sheets. A sheet is then skipped if it is
    hidden, or if it is long and shows no sign of being one of ours.
    """
    tables, stored = [], {}
    for sheet in sheets:
        headers, count = headers_of(sheet.name), sheet.count_rows()
        first = dict(islice(sheet.rows(), grid.TITLE_ROWS))
        top = _packed(first)[1]
        score, titles = grid.best_header(top, headers)
        is_foreign = count > _LONG_SHEET and not (score or headers.by_position)
        if top and tuple(top[0][1]) == OPTIONS_HEADER:
            stored = _options(top[1:])
        elif is_optional and count > grid.MAX_ROWS and score < _SURE_SCORE:
            warn(f"The sheet {sheet.name!r} is not read: it has more than {grid.MAX_ROWS:,} rows.")
        elif is_optional and (sheet.is_hidden or is_foreign):
            why = "it is hidden" if sheet.is_hidden else "it is long, and no header is ours"
            why += ". To read it, list every --sheet"
            tables.append(replace(_table(sheet.name, first, headers), why_skipped=why))
        else:
            grid.check_size(count - titles - 1)
            rows = dict(sheet.rows())
            merged = _unmerge(rows, sheet.merges)
            table = _table(sheet.name, rows, headers)
            tables.append(replace(table, is_optional=is_optional, merged=merged))
    return tables, stored


def _packed(rows: Mapping[int, _Cells]) -> tuple[list[int], list[Row]]:
    """Squeeze out the empty columns, so that gaps take no memory.

    Returns the positions of the columns that hold anything, and the rows with only those columns.
    """
    used = sorted(set[int]().union(*rows.values()))
    grid.check_size(min(len(rows), grid.MAX_ROWS), len(used))
    return used, [(number, list(map(cells.get, used))) for number, cells in rows.items()]


def _table(name: str, rows: Mapping[int, _Cells], headers: HeaderReader) -> Table:
    used, packed = _packed(rows)
    if used and used[-1] >= grid.MAX_COLUMNS:
        number = next(number for number in rows if max(rows[number]) >= grid.MAX_COLUMNS)
        raise InputError(f"{name}: {grid.too_wide(number)}")
    table = grid.table_of_rows(name, *grid.split_header(packed, headers))
    named = {} if headers.by_position else dict(zip(used, table.headers, strict=False))
    spread = [named.get(at, "") for at in range(max(used, default=-1) + 1)]
    columns = {used[at]: cells for at, cells in table.columns.items()}
    return replace(table, headers=spread, columns=columns, usual_mark=None)


def _unmerge(rows: Mapping[int, _Cells], merges: Iterable[str]) -> dict[tuple[int, int], int]:
    """Copy each merged cell down to the rows that it covers.

    Returns, for the (row, column) of each copy, the row that it was copied from.
    """
    numbers, copies = sorted(rows), {}
    for left, top, _, bottom in map(range_boundaries, merges):
        if left and top and bottom and left - 1 in rows.get(top, ()):
            for number in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
                rows[number][left - 1] = rows[top][left - 1]
                copies[number, left - 1] = top
    return copies


def _options(rows: list[Row]) -> dict[str, object]:
    given = {as_text(cells[0]): cells[1] for _, cells in rows if cells[1] is not None}
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"The options {quoted(unknown)} are unknown. Use {quoted(OPTIONS)}.")
    return {name: v.value if isinstance(v, Formatted) else v for name, v in given.items()}


class _Book:
    """A workbook's sheets, and what they share: text and number formats."""

    def __init__(self, data: bytes) -> None:
        """Read the list of sheets and the number formats. Cells and texts are read on demand."""
        self.archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in self.archive.infolist()) > _MAX_UNPACKED:
            raise InputError(
                f"The workbook unpacks to more than {_MAX_UNPACKED // 10**6} MB. Copy the tables "
                "that are needed to a workbook of their own."
            )
        [main] = self._related("", "officeDocument").values()
        members = self._related(main, "worksheet")
        # The Strict form has the same elements as the usual one, in other namespaces.
        self.namespace = fromstring(self.archive.read(main)).tag.removesuffix("workbook")
        self.sheets = [
            _Sheet(self, sheet.attrib["name"], member, sheet.get("state", "visible") != "visible")
            for sheet in self._elements(main, "sheets/{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and (member := members.get(value))
        ]
        # A program that cannot calculate stores 0 for each formula, and asks Excel to calculate.
        settings = self._elements(main, "calcPr")
        self.is_uncalculated = any(e.get("fullCalcOnLoad") in ("1", "true") for e in settings)
        from_1904 = any(e.get("date1904") in ("1", "true") for e in self._elements(main, "*"))
        self._epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH
        self._formats: dict[int, tuple[str, bool]] = {}  # by style, with whether it shows a date
        for styles in self._related(main, "styles").values():
            listed = self._elements(styles, "numFmts/{*}numFmt")
            own = {int(form.attrib["numFmtId"]): form.get("formatCode") for form in listed}
            for style, element in enumerate(self._elements(styles, "cellXfs/{*}xf")):
                number = int(element.get("numFmtId", 0))
                form = own.get(number) or builtin_format_code(number) or "General"
                self._formats[style] = form, is_date_format(form)
        self._strings: list[str] = []
        self._unread = self._read_strings()

    def _elements(self, member: str, path: str) -> list[Element]:
        return list(fromstring(self.archive.read(member)).iterfind("{*}" + path))

    def _related(self, member: str, kind: str) -> dict[str, str]:
        """The members of one kind that this member points to, by their ids."""
        folder, name = posixpath.split(member)
        relations = self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        paths = {
            each.attrib["Id"]: posixpath.normpath(posixpath.join(folder, each.attrib["Target"]))
            for each in relations
            if each.attrib["Type"].endswith(f"/{kind}")
        }
        present = self.archive.namelist()
        return {key: path.lstrip("/") for key, path in paths.items() if path.lstrip("/") in present}

    def string(self, index: int) -> str:
        """The text with this number in the workbook's list of shared texts.

        The list is read only as far as is needed, so looking at a sheet's header costs little.
        """
        if index >= len(self._strings):
            self._strings += islice(self._unread, index + 1 - len(self._strings))
        return self._strings[index]

    def _read_strings(self) -> Iterator[str]:
        parts = self._elements("[Content_Types].xml", "Override")
        member = next(p.attrib["PartName"] for p in parts if p.get("ContentType") == SHARED_STRINGS)
        with self.archive.open(member.lstrip("/")) as source:
            for _, element in iterparse(source):
                if element.tag == self.namespace + "si":
                    yield _text_in(element, self.namespace)
                    element.clear()

    def number(self, text: str, style: int) -> object:
        """A numeric cell as its format shows it: a number, a date, a time or a `Formatted`."""
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        form, is_date = self._formats.get(style, ("General", False))
        if is_date:
            try:
                has_days = re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", form), re.I)
                if not has_days and re.search(r":|\[(h+|m+|s+)\]", form, re.I):
                    return datetime.timedelta(days=value)  # A format such as [h]:mm shows a time.
                return from_excel(value, self._epoch)
            except (OverflowError, ValueError):
                return datetime.date.max
        return value if form == "General" else _formatted(value, form)


@dataclass
class _Sheet:
    """One sheet, read only as far as is asked."""

    book: _Book
    name: str
    member: str
    is_hidden: bool
    merges: set[str] = field(default_factory=set)  # known once all its rows have been read

    def count_rows(self) -> int:
        """The rows that hold a value, counted in a small part of the time that reading takes."""
        rows = _ROW_END.split(self.book.archive.read(self.member))
        return sum(1 for row in rows if _VALUE_END.search(row))

    def rows(self) -> Iterator[tuple[int, _Cells]]:
        """Each row that holds anything, with its number. Merged cells are noted on the way."""
        merge_tag, row_tag = self.book.namespace + "mergeCell", self.book.namespace + "row"
        number = 0
        with self.book.archive.open(self.member) as source:
            for _, element in iterparse(source):
                if element.tag == merge_tag:
                    self.merges.add(element.get("ref"))
                elif element.tag == row_tag:
                    number = int(float(element.get("r", number + 1)))
                    if cells := self._cells(element):
                        yield number, cells
                    element.clear()

    def _cells(self, row: Element) -> _Cells:
        cells, column = {}, 0
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            if len(cell) and not is_blank(value := self._value(cell)):
                cells[column - 1] = value
        return cells

    def _value(self, cell: Element) -> object:
        """A cell's text, number, date or truth value; None if it is empty; or why it is lost."""
        namespace = self.book.namespace
        kind, text = cell.get("t", "n"), cell.findtext(namespace + "v")
        if kind == "inlineStr":
            return "".join(_text_in(inline, namespace) for inline in cell.iter(namespace + "is"))
        is_stand_in = self.book.is_uncalculated and text in ("0", "0.0", "")
        is_unsaved = is_stand_in or (not text and kind != "str")
        if is_unsaved and cell.find(namespace + "f") is not None:
            return Unreadable(
                "is a formula with no saved value. Open the workbook and save it again"
            )
        if not text:
            return None
        if kind == "n":
            return self.book.number(text, int(cell.get("s") or 0))
        if kind == "s":
            return self.book.string(int(text))
        if kind == "e":
            return Unreadable(f"is the error {text}. Mend its formula")
        if kind == "b":
            return bool(int(text))
        return from_ISO8601(text) if kind == "d" else _unescaped(text)


def _text_in(element: Element, namespace: str) -> str:
    """An element's own text and that of its runs of formatting, but not its phonetic guides."""
    parts = (element, *element.iter(namespace + "r"))
    return _unescaped("".join(part.findtext(namespace + "t") or "" for part in parts))


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _formatted(value: float, form: str) -> object:
    """Keep what a format shows where it matters: 25%, a currency, or a code such as 00042."""
    form = form.partition(";")[0]
    tokens = _FORMAT_TOKEN.findall(form)
    signs = [plain for _, _, plain in tokens]  # These are the format's own, unlike quoted text.
    if "%" in signs:
        return Formatted(value, f"{100 * value:g}%")
    literal = "".join(map("".join, tokens))
    if "%" in literal:  # This sign is only text, so 25 shows as 25%.
        return Formatted(value / 100, f"{value:g}%")
    # A bare $ in a format stands for the reader's own currency, whichever that is.
    stated = "".join(re.findall(r"\[\$([^\]-]*)", form))
    if currency := currency_in(stated or literal.replace("$", "")):
        return Formatted(value, as_text(value), currency)
    if value != int(value):
        decimals = re.fullmatch(r"0\.(0+)", form)
        text = f"{value:.{len(decimals[1])}f}" if decimals else ""
        return Formatted(value, text) if text and float(text) == value else value
    is_code = value >= 0 and signs.count("0") > 1 and set(signs).isdisjoint(".,?@Ee")
    return Formatted(value, _as_code(int(value), tokens)) if is_code else value


def _as_code(number: int, tokens: list[tuple[str, str, str]]) -> str:
    """Fill a format's places with digits from the right: 1234 in 000-00 shows as 012-34."""
    digits, shown = list(str(number)), []
    first = next(at for at, (_, _, plain) in enumerate(tokens) if plain in ("0", "#"))
    for at, (in_quotes, escaped, plain) in reversed(list(enumerate(tokens))):
        if plain not in ("0", "#"):
            shown.append(in_quotes or escaped or plain)
        elif digits:  # The first place takes all the digits that are left.
            shown.append("".join(digits) if at == first else digits.pop())
        else:
            shown.append(plain.strip("#"))
    return "".join(reversed(shown)).strip()


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[object]]]) -> None:
    """Write a sheet for each name. A sheet's first row is its header, and text stays text."""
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
                if isinstance(value, str):
                    cell.value = _TO_ESCAPE.sub(lambda char: f"_x{ord(char[0]):04X}_", value)
                    # Without the type of text, "=1+1" would be stored as a formula.
                    cell.data_type, cell.number_format = "s", "@"
        for column, cells in enumerate(zip(*rows[:200], strict=True), start=1):
            sheet.cell(1, column).font = Font(bold=True)
            width = max(len(str(c)) if isinstance(c, str | datetime.date) else 10 for c in cells)
            sheet.column_dimensions[get_column_letter(column)].width = min(width + 2, 60)
        sheet.freeze_panes = "A2"
    book.save(path)
