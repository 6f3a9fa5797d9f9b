"""A grid of cells from any source, and the header row within it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice, zip_longest

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.columns import HeaderReader

MAX_BYTES = 50_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 1000
MAX_CELLS = 30_000_000  # This is rows times columns, since an empty cell takes memory too.
TITLE_ROWS = 50  # The header is sought among this many rows.
_SAMPLE = 200  # A column's sample has up to this many different values.
# A row that is no wider than the row above it is probably data. Its score as a header is multiplied
# by this factor.
_WITHIN_A_TABLE = 0.55

Row = tuple[int, Sequence[object]]  # A row is its number as the user sees it, and its cells.


@dataclass(frozen=True)
class Unreadable:
    """A cell whose value is lost. It is a fault only if its column is used."""

    why: str

    def __str__(self) -> str:
        return f"({self.why.partition('. ')[0].removeprefix('is ')})"


@dataclass(frozen=True)
class Formatted:
    """A workbook's number, with the text and the currency that it shows."""

    value: float
    text: str
    currency: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """The cells under a header, by column. Only the columns that hold any data are kept."""

    name: str  # of its file or sheet
    headers: Sequence[str]
    numbers: Sequence[int]  # of its rows, as the user sees them
    columns: Mapping[int, Sequence[object]]
    usual_mark: str | None = "."  # the decimal mark that this kind of source implies
    row_word: str | None = "row"  # None where rows have no numbers that a user could find
    is_optional: bool = False  # found in a folder or a workbook, so it need not be one of ours
    is_printed: bool = True  # made for people, so it may have totals and remarks
    why_skipped: str = ""  # why the table is not read; it then has at most its first rows
    # For each (row, column) that a merged cell covers, the number of the row that holds the value.
    merged: Mapping[tuple[int, int], int] = field(default_factory=dict)
    left_out: frozenset[int] = frozenset()  # the numbers of the rows that --where leaves out
    choosers: frozenset[int] = frozenset()  # the columns that --where tests
    _texts: dict[int, list[str]] = field(default_factory=dict, init=False)
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def all_texts(self, at: int) -> list[str]:
        """A column as text, with "" for an empty cell."""
        if at not in self._texts:
            cells = self.columns.get(at) or [""] * len(self.numbers)
            self._texts[at] = [c.strip() if type(c) is str else as_text(c) for c in cells]
        return self._texts[at]

    def texts(self, at: int) -> list[str]:
        """A column as text, without the rows that --where leaves out."""
        if not self.left_out:
            return self.all_texts(at)
        is_kept = (number not in self.left_out for number in self.numbers)
        return list(compress(self.all_texts(at), is_kept))

    def values(self, at: int) -> set[str]:
        return set(self.texts(at)) - {""}

    def sample(self, at: int) -> list[str]:
        """A column's first different values, which are enough to tell what sort of column it is."""
        if at not in self._samples:
            self._samples[at] = list(islice(filter(None, dict.fromkeys(self.texts(at))), _SAMPLE))
        return self._samples[at]

    def filled(self) -> set[int]:
        return {at for at in self.columns if any(self.texts(at))}

    def without(self, numbers: Collection[int]) -> Table:
        is_kept = [number not in numbers for number in self.numbers]
        columns = {at: list(compress(cells, is_kept)) for at, cells in self.columns.items()}
        return replace(self, numbers=list(compress(self.numbers, is_kept)), columns=columns)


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
    return "" if cell is None else str(cell).strip().removesuffix(" 00:00:00")


def table_of_rows(name: str, header: Sequence[object], rows: Sequence[Row]) -> Table:
    """Turn rows into a table of columns. Rows may be shorter or longer than the header."""
    width = max((len(cells) for _, cells in rows), default=0)
    if width > MAX_COLUMNS:
        for number, cells in rows:
            if not all(map(is_blank, cells[MAX_COLUMNS:])):
                raise too_wide(number)
    check_size(len(rows), min(width, MAX_COLUMNS))
    every = enumerate(islice(zip_longest(*(cells for _, cells in rows)), MAX_COLUMNS))
    columns = {at: cells for at, cells in every if not all(map(is_blank, cells))}
    headers = [as_text(cell) for cell in header[:MAX_COLUMNS]]
    headers += [""] * (max(columns, default=-1) + 1 - len(headers))
    return Table(name, headers, [number for number, _ in rows], columns)


def best_header(rows: Iterable[Row], headers: HeaderReader) -> tuple[float, int]:
    """Find the likeliest header row. Returns its score, and its position among `rows`.

    A row's score is the number of our columns that it names. But a row of data can hold our words
    too, such as "unit" or "Component". So a row that is no wider than the row above it is marked
    down in two ways: a word that is repeated in its column is not counted, and the remaining score
    is reduced. If no row names any column, the header is the first of the widest rows.
    """
    first = [tuple(map(as_text, cells[:MAX_COLUMNS])) for _, cells in islice(rows, TITLE_ROWS)]
    seen = Counter(cell for texts in set(first) for cell in enumerate(texts) if cell[1])
    widths = [sum(map(bool, texts)) for texts in first]
    scores = []
    for at, texts in enumerate(first):
        as_wide_above = sum(width >= widths[at] > 1 for width in widths[max(at - 2, 0) : at])
        if as_wide_above and widths[at - 1] >= widths[at]:
            score = headers.score([text for n, text in enumerate(texts) if seen[n, text] == 1])
            scores.append(_WITHIN_A_TABLE * score if score >= as_wide_above else 0.0)
        else:
            scores.append(headers.score(texts))
    ranks = scores if any(scores) else list(map(float, widths))
    return (max(scores), ranks.index(max(ranks))) if scores else (0, 0)


def split_header(rows: Iterable[Row], headers: HeaderReader) -> tuple[Sequence[object], list[Row]]:
    """Return the header row and the rows of data below it.

    Titles above the header, blank rows, and repeats of the header are dropped. If --column names
    columns by position, every row is data, and the headers are "column 1", "column 2" and so on.
    """
    filled = (row for row in rows if not all(map(is_blank, row[1])))
    first = list(islice(filled, TITLE_ROWS))
    if headers.by_position or not first:
        body = list(islice(chain(first, filled), MAX_ROWS + 1))
        width = max((len(cells) for _, cells in body), default=0)
        return [f"column {at}" for at in range(1, width + 1)], body
    at = best_header(first, headers)[1]
    header, repeated = first[at][1], _trimmed(first[at][1])
    below = chain(first[at + 1 :], filled)
    others = (row for row in below if row[1][0] != header[0] or _trimmed(row[1]) != repeated)
    return header, list(islice(others, MAX_ROWS + 1))


def _trimmed(cells: Sequence[object]) -> Sequence[object]:
    end = len(cells)
    while is_blank(cells[end - 1]):
        end -= 1
    return cells[:end]


def too_wide(number: int) -> InputError:
    return InputError(
        f"row {number} has a cell past column {MAX_COLUMNS:,}, and a table may have no more than "
        f"{MAX_COLUMNS:,} columns. Keep those that are needed."
    )


def check_size(rows: int, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"The table has more than {MAX_ROWS:,} rows. Export fewer products or dates at a time."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The table spreads over {rows:,} rows and {columns:,} columns, which is more than "
            f"{MAX_CELLS:,} cells. Keep the columns that are needed."
        )
