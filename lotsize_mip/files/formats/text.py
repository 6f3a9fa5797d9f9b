"""Text files: CSV and its kin in any encoding, and the JSON form of a problem."""

from __future__ import annotations

import codecs
import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from statistics import median_low

from lotsize_mip.core.errors import InputError, quoted, warn
from lotsize_mip.files.columns import PARAMETERS, HeaderReader
from lotsize_mip.files.formats.table import (
    Row,
    Table,
    best_header,
    check_size,
    split_header,
    table_of_rows,
)

_LINES_PER_ROW = 4  # This leaves room for blank lines, before the rows are counted.
_SAMPLE = 200_000  # The header is sought in this many characters.
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
# Spreadsheets run a cell that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")

FORMAT, VERSION = "lotsize_mip problem", 4
OPTIONS = (
    *("demand", "carrying_rate", "capacities", "space_limit", "power_of_two", "continuous"),
    *("round_packs", "period", "calendar", "nested", "discount", "fill_rate"),
)
OPTIONS_HEADER = ("lotsize option", "value")  # This header marks a workbook's sheet of options.
SIDE_TABLES = ("price_breaks", "families")  # The bill's rows have no place for these.


def protect(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def decode(file: str, data: bytes, encoding: str | None) -> str:
    """A file's text: in the given encoding, or the one that it marks, or UTF-8, or a code page."""
    name = encoding or _marked_encoding(data)
    try:
        text = data.decode(name or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if name:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(
                f"Line {line} is not valid {name}. Name the file's encoding with --encoding."
            ) from None
        text = _decode_code_page(file, data)
    if "\0" in text:
        raise InputError("This is not a text file. Save it as CSV, xlsx or JSON.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or UTF-16 if every other byte tends to be 0."""
    if data.startswith(_BYTE_ORDER_MARKS):  # The other mark of UTF-32 starts with that of UTF-16.
        return json.detect_encoding(data)
    start = data[:400]
    for zeros, name in ((start[1::2], "utf-16-le"), (start[0::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return name
    return None


def _decode_code_page(file: str, data: bytes) -> str:
    """A file does not say which code page it uses, so the guess is always reported."""
    from charset_normalizer import from_bytes

    western = data.decode("cp1252", errors="replace")
    # Western words have an accent here and there; other alphabets, read as western, have runs.
    is_western = "\ufffd" not in western and not re.search(
        r"[À-ÿ]{3}|[¡-ÿ]{4}|\w[³¹¿¾¥£]\w", western
    )
    guess = None if is_western else from_bytes(data, cp_isolation=_CODE_PAGES).best()
    if guess is None and "\ufffd" in western:
        raise InputError("The file's encoding is unclear. Name it with --encoding, as in cp1250.")
    name, text = (guess.encoding, str(guess)) if guess else ("cp1252", western)
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warn(
        f"{file!r} is not UTF-8, so it was read as {name}, which gives "
        f"{sample[0] if sample else ''!r}. If that is wrong, use --encoding."
    )
    return text


def read_delimited(name: str, text: str, headers: HeaderReader) -> Table:
    """Split text into a table, by the separator that reveals most of our headers."""
    if not text.strip():
        raise InputError("The file is empty. Export it again, or start from `lotsize example`.")
    check_size(max(text.count("\n"), text.count("\r")) // _LINES_PER_ROW)

    def score(separator: str) -> tuple[float, int]:
        """A sort key for separators: the score of the best header row, or else the usual width."""
        try:
            rows = list(islice(_rows(text[:_SAMPLE], separator, False), 200))
        except InputError:
            return 0, 0
        named = 0 if headers.by_position else best_header(rows, headers)[0]
        return named, 0 if named else median_low([len(cells) for _, cells in rows] or [0])

    separator = max(",;\t|", key=score)
    header, rows = split_header(_rows(text, separator, True), headers)
    if long := _overfull(len(header), rows, separator):
        raise InputError(
            f"row {number} has more cells than the header. Put quotes around any name or number "
            f"that contains {separator!r}, or remove the spare separators."
            for number in long
        )
    return replace(table_of_rows(name, header, rows), usual_mark="." if separator == "," else None)


def _overfull(width: int, rows: list[Row], separator: str) -> list[int]:
    """The numbers of the rows that have more cells than the header's `width`.

    An unquoted 1,200 is split into two cells, and pushes the rest of its row one column to the
    right. If the row's last cell is empty, no value lands beyond the header. So a row is also
    reported if it is longer than usual and has digits on both sides of a comma.
    """
    usual = max(width, min((len(cells) for _, cells in rows), default=0))

    def has_split_number(cells: Sequence[object]) -> bool:
        return len(cells) > usual and re.search(r"\d,\d", ",".join(map(str, cells))) is not None

    return [
        number
        for number, cells in rows
        if any(cells[width:]) or (separator == "," and has_split_number(cells))
    ]


def _rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
    """Each row with the number of its first line. `strict` makes a stray quote an error."""
    # Spaces after a closing quote are harmless; any other stray quote would swallow cells.
    if '" ' in text:
        text = re.sub(rf'(?<=[^"\s{separator}])" +(?=[{separator}\r\n]|$)', '"', text)
    has_wrapped = '="' in text or "'" in text
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    start = 1
    try:
        for cells in reader:
            stripped = map(str.strip, cells)
            yield start, list(map(_unwrapped, stripped) if has_wrapped else stripped)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {start} cannot be split into cells ({error}). Check that each quote is closed, "
            "and that a quote inside a name is doubled."
        ) from None


def _unwrapped(cell: str) -> str:
    """Undo the two ways in which exports keep a cell as text: ="007" and '=1+1."""
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]
    return unprotect(cell)


def read_document(name: str, text: str) -> tuple[list[Table], dict[str, object]]:
    """The tables and options in JSON: a stored problem, a bare list of rows, or a result."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Mend it there.") from None
    if not isinstance(document, dict):
        document = {"rows": document}
    if document.get("format") == "lotsize_mip result" and document.get("parameters"):
        rows = _listed_rows(document, "parameters")
        return [table_of(name, [{key: row.get(key) for key in PARAMETERS} for row in rows])], {}
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"This file holds a {document['format']!r}. Give a {FORMAT!r} file.")
    if str(document.get("version", VERSION)) not in map(str, range(1, VERSION + 1)):
        raise InputError(
            f"The file has format version {document['version']!r}, and this release reads up to "
            f"version {VERSION}. Upgrade lotsize_mip."
        )
    keys = ["rows", *SIDE_TABLES, *OPTIONS]
    if unknown := [key for key in document if key not in ("format", "version", *keys)]:
        raise InputError(f"The keys {quoted(unknown)} are unknown. Use {quoted(keys)}.")
    side, options = stored_in(document)
    return [table_of(name, _listed_rows(document, "rows")), *side], options


def stored_in(holder: Mapping[str, object]) -> tuple[list[Table], dict[str, object]]:
    """The side tables and the options in a document, a DataFrame's `attrs` or a graph's."""
    side = [table_of(name, _listed_rows(holder, name)) for name in SIDE_TABLES if holder.get(name)]
    return side, {name: holder[name] for name in OPTIONS if name in holder}


def _listed_rows(holder: Mapping[str, object], key: str) -> list[dict[str, object]]:
    rows = holder.get(key)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f'"{key}" must be a list with one object per line. See docs/input.md.')
    return rows


def table_of(
    name: str, rows: Sequence[Mapping[str, object]], row_word: str | None = "row"
) -> Table:
    header = list(dict.fromkeys(key for row in rows for key in row))
    check_size(len(rows), len(header))
    cells = [(number, [row.get(key) for key in header]) for number, row in enumerate(rows, start=1)]
    return replace(table_of_rows(name, header, cells), row_word=row_word, is_printed=False)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise InputError(f"An object has {quoted(repeated)} more than once. Keep one.")
    return found
