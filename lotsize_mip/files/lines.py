"""From cells to typed bill-of-materials lines."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

from lotsize_mip.core.errors import InputError, warn
from lotsize_mip.core.validation import MAX_ITEMS
from lotsize_mip.files.columns import TEXT_COLUMNS, HeaderReader
from lotsize_mip.files.figures import Written, decimal_mark, parse_number
from lotsize_mip.files.table import MAX_ROWS, Formatted, Table, Unreadable, is_blank


@dataclass(eq=False)
class Line:
    place: str  # such as "row 7"
    item: str
    parent: str | None
    level: str | None
    quantity: float | None
    data: dict[str, float | str]  # the item's own columns that are not empty
    faults: list[str] = field(default_factory=list)
    is_reprint: bool = False  # its link is already given under an earlier use of its parent


def read_lines(table: Table, headers: HeaderReader, mark: str | None) -> list[Line]:
    if len(table.rows) > MAX_ROWS:
        raise InputError(
            f"The table has more than {MAX_ROWS:,} rows. Export one product at a time."
        )
    if not table.rows:
        raise InputError("The table has no rows. `lotsize example` writes one to start from.")
    width = len(table.header)
    rows = [
        (
            f"{table.row_word} {number}" if table.row_word else "",
            [*cells, *[None] * (width - len(cells))],
        )
        for number, cells in table.rows
    ]
    filled = [any(not is_blank(cells[at]) for _, cells in rows) for at in range(width)]
    positions = headers.positions(table.header, filled)
    if len({str(cells[positions["item"]]) for _, cells in rows}) > MAX_ITEMS:
        raise InputError(
            f"The table has more than {MAX_ITEMS:,} items. Export one product at a time."
        )
    mark = mark or decimal_mark(
        (
            Written(cell.strip(), f"{place}, column {table.header[at]!r}".lstrip(", "))
            for place, cells in rows
            for name, at in positions.items()
            if name not in TEXT_COLUMNS
            and isinstance(cell := cells[at], str)
            and not cell.isdigit()
        ),
        table.usual_mark,
    )
    lines = []
    for place, cells in rows:
        given = {name: cells[at] for name, at in positions.items() if not is_blank(cells[at])}
        if given and not _is_remark(place, cells):
            lines.append(_line(place, given, mark))
    is_flat = "parent" not in positions and "level" not in positions
    if is_flat and len(lines) > 1 and not all("demand" in line.data for line in lines):
        raise InputError(
            "There is no column for parent or level. Add one, or name it with --column "
            '"parent=HEADER".'
        )
    return lines


def _is_remark(place: str, cells: list[object]) -> bool:
    """A comment line, or a rule under the header."""
    texts = [str(cell).strip() for cell in cells if not is_blank(cell)]
    if all(len(text) > 2 and set(text) <= set("-=") for text in texts):
        return True
    if len(texts) == 1 and texts[0].startswith("# "):
        warn(f"{place} is skipped as a comment: {texts[0]!r}.")
        return True
    return False


def _line(place: str, given: dict[str, object], mark: str) -> Line:
    texts: dict[str, str] = {}
    numbers: dict[str, float] = {}
    faults = []
    for name, cell in given.items():
        if isinstance(cell, Unreadable):
            faults.append(f"{name} {cell.why}.")
        elif name in TEXT_COLUMNS and not isinstance(cell, list | dict):
            texts[name] = as_text(cell)
            continue
        elif (number := _number(cell, mark, name == "carrying_rate")) is not None:
            numbers[name] = number
            continue
        else:
            shown = cell.text if isinstance(cell, Formatted) else cell
            hint = " For a percentage of value, use unit_cost with --carrying-rate."
            faults.append(
                f"{name} is {shown!r}. Give a finite number, with no unit."
                + hint * ("holding" in name and "%" in str(shown))
            )
        if name not in TEXT_COLUMNS:
            numbers[name] = 1.0  # a stand-in, so that the rest can still be checked
    if "item" not in given:
        faults.append("the item has no name. Give it one, or delete the row.")
    item, parent, level = texts.pop("item", ""), texts.pop("parent", None), texts.pop("level", None)
    return Line(
        place, item, parent, level, numbers.pop("quantity", None), {**numbers, **texts}, faults
    )


def as_text(cell: object) -> str:
    """A name as it was shown: the number 12.0 is the name "12"."""
    if isinstance(cell, Formatted):
        return cell.text
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _number(cell: object, mark: str, is_rate: bool) -> float | None:
    if isinstance(cell, Formatted):
        return float(cell.value) if is_rate or not cell.text.endswith("%") else None
    number = parse_number(cell.strip(), mark, is_rate=is_rate) if isinstance(cell, str) else cell
    if isinstance(number, bool) or not isinstance(number, Real | Decimal):
        return None
    value = float(Decimal(number) if isinstance(number, int) else number)  # an int can overflow
    return value if math.isfinite(value) else None
