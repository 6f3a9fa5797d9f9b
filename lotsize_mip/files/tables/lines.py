"""From a table's cells to typed lines, a column at a time."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from numbers import Real
from typing import Any

from lotsize_mip.core.errors import warn
from lotsize_mip.core.items import POSITIVE_FIELDS
from lotsize_mip.core.periods import UNITS, in_periods
from lotsize_mip.files.columns import (
    DATE_COLUMNS,
    DURATION_COLUMNS,
    FRACTION_COLUMNS,
    NUMBER_COLUMNS,
    TEXT_COLUMNS,
)
from lotsize_mip.files.figures import Written, decimal_mark, parse_mark, parse_number
from lotsize_mip.files.formats.table import Formatted, Row, Unreadable, as_text, is_blank
from lotsize_mip.files.measures import measure_of
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.dates import date_readings, is_no_date, possible_orders
from lotsize_mip.files.tables.known import KnownTable, Line
from lotsize_mip.files.tables.timebase import Timebase

_WITH_UNIT = re.compile(rf"(.*\d)\s*({'|'.join(UNITS)})\.?", re.I)
_ZERO_IS_NONE = (
    *(*POSITIVE_FIELDS, "min_lot", "unit_cost", "supplier_price"),
    *("base_quantity", "yield", "capacity", "to_quantity"),
)
_UNLIKELY_YEARS = {"lead_time": 1, "max_interval": 5}  # longer ones were likely meant as days

_Parser = Callable[[object], Any]  # gives a value, None for none, or `Unreadable`


def read_lines(
    known: KnownTable, rows: list[Row], options: Options, timebase: Timebase
) -> list[Line]:
    lines = [Line(known, number, "", None, None, {}) for number, _ in rows]
    cells = {
        name: [row[at] if at < len(row) else None for _, row in rows]
        for name, at in known.headings.found.items()
        if at in known.headings.filled
    }
    # A database writes NULL for an empty cell.
    if known.table.is_printed and "NULL" not in cells.get(known.key, ()):
        cells = {
            name: [None if c == "NULL" else c for c in column] for name, column in cells.items()
        }
    mark = parse_mark(options.decimal) or _decimal_mark(known, lines, cells)
    for name, column in cells.items():
        if name in TEXT_COLUMNS:
            parse: _Parser = _text
        elif name in DATE_COLUMNS:
            parse = _date_parser([c for dated in DATE_COLUMNS for c in cells.get(dated, ())])
        else:
            parse = _number_parser(known, name, column, mark, options, timebase)
        _fill(lines, name, column, parse)
        if name in DURATION_COLUMNS:
            _warn_if_unlikely(known, name, column, mark, timebase)
    key, names = known.key, known.names
    lines = [line for line in lines if line.data or line.faults]
    for line in lines:
        item = line.data.pop(key, "")
        line.item = names.get(item, item)
        line.parent, line.quantity = line.data.pop("parent", None), line.data.pop("quantity", None)
    return lines


def _fill(lines: list[Line], name: str, column: list[object], parse: _Parser) -> None:
    seen: dict[str, Any] = {"": None}  # most columns repeat a few texts
    for line, cell in zip(lines, column, strict=True):
        if not isinstance(cell, str):
            value = cell if cell is None or isinstance(cell, Unreadable) else parse(cell)
        elif cell in seen:
            value = seen[cell]
        else:
            value = seen[cell] = None if is_blank(cell) else parse(cell.strip())
        if isinstance(value, Unreadable):
            line.fault(f"{name} {value.why}.")
            value = 1.0 if name in NUMBER_COLUMNS else None  # so that the rest can be checked
        if value is not None:
            line.data[name] = value


def _decimal_mark(known: KnownTable, lines: list[Line], cells: dict[str, list[object]]) -> str:
    first: dict[str, Written] = {}
    for name in filter(NUMBER_COLUMNS.__contains__, cells):
        for line, cell in zip(lines, cells[name], strict=True):
            if isinstance(cell, str) and cell and not cell.isdigit() and cell not in first:
                timed = _WITH_UNIT.fullmatch(cell.strip())
                place = f"{line.row}, column {known.headings.header(name)!r}".lstrip(", ")
                first[cell] = Written(timed[1] if timed else cell.strip(), place)
    return decimal_mark(first.values(), known.table.usual_mark)


def _text(cell: object) -> str | Unreadable:
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(f"has become a date or time ({cell}). Change its format and retype it")
    return (
        Unreadable(f"is {cell!r}. Give a name") if isinstance(cell, list | dict) else as_text(cell)
    )


def _date_parser(cells: Collection[object]) -> _Parser:
    """It gives each reading that the table's dates leave possible: one, or two."""
    known = {text: date_readings(cell) for text, cell in {as_text(c): c for c in cells}.items()}
    orders = possible_orders(known.values())

    def parse(cell: object) -> object:
        days = tuple(known[as_text(cell)][order] for order in orders)
        if all(days) or is_no_date(cell):
            return days if all(days) else None
        return Unreadable(f"is {as_text(cell)!r}. Write dates as 2026-03-31")

    return parse


def _number_parser(
    known: KnownTable,
    name: str,
    column: list[object],
    mark: str,
    options: Options,
    timebase: Timebase,
) -> _Parser:
    header, is_fraction = known.headings.header(name), name in FRACTION_COLUMNS
    factor = timebase.factor(name, header)
    in_percent = is_fraction and _is_in_percent(known, name, column, mark)
    zero_is_none = options.zero_is_empty and (
        name in _ZERO_IS_NONE or (name == "setup_cost" and options.setup_cost is not None)
    )

    def parse(cell: object) -> object:
        text, scale = as_text(cell), factor
        if name in DURATION_COLUMNS and (timed := _WITH_UNIT.fullmatch(text)):
            if timebase.period is None:
                return Unreadable("has a unit. Add --period year, month, week or day")
            cell, scale = timed[1], in_periods(1, UNITS[timed[2].lower()], timebase.period)
        if (number := _number(cell, mark, is_fraction)) is None:
            if isinstance(lost := _text(cell), Unreadable) and not isinstance(cell, list | dict):
                return lost
            hint = ". For a percentage of value, use unit_cost with --carrying-rate"
            return Unreadable(
                f"is {text if isinstance(cell, Formatted) else cell!r}. Give a finite number, with "
                f"no unit{hint * ('holding' in name and '%' in text)}"
            )
        if zero_is_none and number == 0:
            return None
        return number * scale / (100 if in_percent and not text.endswith("%") else 1)

    return parse


def _number(cell: object, mark: str, is_rate: bool) -> float | None:
    if isinstance(cell, Formatted):
        return float(cell.value) if is_rate or not cell.text.endswith("%") else None
    number = parse_number(cell.strip(), mark, is_rate=is_rate) if isinstance(cell, str) else cell
    if isinstance(number, bool) or not isinstance(number, Real | Decimal):
        return None
    value = float(Decimal(number) if isinstance(number, int) else number)  # an int can overflow
    return value if math.isfinite(value) else None


def _largest_bare(column: list[object], mark: str) -> float:
    """Of the figures that have no unit or % sign of their own."""
    cells = {as_text(cell): cell for cell in column if not is_blank(cell)}.values()
    return max((_number(cell, mark, False) or 0.0 for cell in cells), default=0.0)


def _is_in_percent(known: KnownTable, name: str, column: list[object], mark: str) -> bool:
    """Scrap of 0.5 under "Scrap %" is half a percent, but no yield or carrying rate is so low."""
    header, largest = known.headings.header(name), _largest_bare(column, mark)
    says_so = re.search("%|percent|pct", header, re.I) is not None
    if name == "scrap" and not says_so and largest:
        how = "percentages" if largest >= 1 else "fractions (0.05 is 5%)"
        warn(known.about(f"{header!r} is read as {how}. To be sure of it, write 5% in the cells."))
    if name == "scrap":
        return says_so or largest >= 1
    return largest > 1 and (says_so or name == "yield")


def _warn_if_unlikely(
    known: KnownTable, name: str, column: list[object], mark: str, timebase: Timebase
) -> None:
    header, period = known.headings.header(name), timebase.period
    if period is None or measure_of(header).unit:
        return
    largest = _largest_bare(column, mark)
    if in_periods(largest, period, "year") > _UNLIKELY_YEARS[name]:
        warn(
            known.about(
                f"{header!r} has no unit, so its {largest:g} means {largest:g} {period}s, which is "
                f"unlikely. If it is in days, head it {header + ' (days)'!r}."
            )
        )
