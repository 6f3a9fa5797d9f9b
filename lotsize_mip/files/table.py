"""A grid of cells from any source, and the header row within it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.columns import HeaderReader

MAX_BYTES = 50_000_000
MAX_ROWS = 200_000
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


@dataclass(frozen=True)
class Table:
    header: Sequence[object]
    rows: list[Row]
    usual_mark: str | None = "."  # the decimal mark that this kind of source implies
    row_word: str | None = "row"  # None where rows have no numbers that a user could find


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def best_header(rows: Iterable[Row], headers: HeaderReader) -> tuple[int, int]:
    """How many of our columns the likeliest header row names, and its position."""
    scores = [headers.score(cells[:1000]) for _, cells in islice(rows, TITLE_ROWS)]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def find_table(rows: Iterable[Row], headers: HeaderReader, usual_mark: str | None) -> Table:
    """Skip titles, blank rows, and the header where a page break repeats it."""
    filled = (row for row in rows if not all(map(is_blank, row[1])))
    kept = list(islice(filled, MAX_ROWS + TITLE_ROWS + 1))
    if not kept:
        raise InputError("The file is empty. `lotsize example` writes one to start from.")
    at = best_header(kept, headers)[1]
    header = kept[at][1]
    return Table(header, [row for row in kept[at + 1 :] if row[1] != header], usual_mark)
