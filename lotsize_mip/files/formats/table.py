"""A grid of cells from any source, and the header row within it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.headers import HeaderReader

MAX_BYTES = 50_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 1000  # with data; a sheet may be wider
TITLE_ROWS = 50  # how far down the header may be

Row = tuple[int, Sequence[object]]  # its number as the user sees it, and its cells


@dataclass(frozen=True)
class Unreadable:
    """A cell whose value is lost. It is a fault only if its column is used."""

    why: str


@dataclass(frozen=True)
class Formatted:
    """A workbook's number, and the text that it shows."""

    value: float
    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """Rows may be shorter or longer than the header."""

    name: str  # of its file or sheet
    header: Sequence[object]
    rows: list[Row]
    usual_mark: str | None = "."  # the decimal mark that this kind of source implies
    row_word: str | None = "row"  # None where rows have no numbers that a user could find
    is_optional: bool = False  # it was found in a folder or a workbook, and may be something else
    is_printed: bool = True  # it may have the totals and remarks of a page for people


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def as_text(cell: object) -> str:
    """A name as it was shown: the number 12.0 is the name "12"."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, Formatted):
        return cell.text
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def best_header(rows: Iterable[Row], headers: HeaderReader) -> tuple[float, int]:
    """How many of our columns the likeliest header row names, and its position."""
    scores = [headers.score(cells[:MAX_COLUMNS]) for _, cells in islice(rows, TITLE_ROWS)]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def find_table(
    name: str, rows: Iterable[Row], headers: HeaderReader, usual_mark: str | None
) -> Table:
    """Skip titles, blank rows, and the header where a page break repeats it."""
    filled = (row for row in rows if not all(map(is_blank, row[1])))
    first = list(islice(filled, TITLE_ROWS))
    if headers.by_position or not first:
        body = list(islice(chain(first, filled), MAX_ROWS + 1))
        width = max((len(cells) for _, cells in body), default=0)
        header: Sequence[object] = [f"column {at}" for at in range(1, width + 1)]
    else:
        at = best_header(first, headers)[1]
        header, repeated = first[at][1], _trimmed(first[at][1])
        below = chain(first[at + 1 :], filled)
        others = (row for row in below if row[1][0] != header[0] or _trimmed(row[1]) != repeated)
        body = list(islice(others, MAX_ROWS + 1))
    check_size(len(body))
    return Table(name, header, body, usual_mark)


def _trimmed(cells: Sequence[object]) -> Sequence[object]:
    end = len(cells)
    while is_blank(cells[end - 1]):
        end -= 1
    return cells[:end]


def check_size(rows: int, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"The table has more than {MAX_ROWS:,} rows. Export fewer products or dates at a time."
        )
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The table has more than {MAX_COLUMNS:,} columns. Keep those that are needed."
        )
