"""From one table's cells to lines of names, numbers and dates, a column at a time.

Figures are converted to the problem's period and unit of working time as they are read. A cell that
cannot be read does not stop the reading. It becomes a fault of its line, which is reported only if
the plan needs that line. Throughout, `name` is our name for a column, and `at` its position.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from numbers import Real
from typing import NamedTuple, TypeVar

from lotsize_mip.core.errors import InputError, warn
from lotsize_mip.core.items import POSITIVE_FIELDS
from lotsize_mip.core.periods import in_periods
from lotsize_mip.files import columns
from lotsize_mip.files.dates import date_readings, possible_orders
from lotsize_mip.files.figures import (
    Formula,
    Written,
    currency_in,
    decimal_mark,
    parse_mark,
    parse_number,
)
from lotsize_mip.files.formats.table import Formatted, Unreadable, as_text
from lotsize_mip.files.measures import HOURS, Measure, time_in
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.dated import numbers_are_weeks
from lotsize_mip.files.tables.known import Days, KnownTable, Line
from lotsize_mip.files.tables.units import Timebase, measures_of, unit_in_header

_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+)\.?")
_CLOCK = re.compile(r"(?:(\d+) days?, )?(\d+):(\d\d):(\d\d(?:\.\d+)?)")  # This matches 1:30:00.
# In these columns, --zero-is-empty reads a 0 as an empty cell.
_ZERO_IS_NONE = (
    *(*POSITIVE_FIELDS, "min_lot", "unit_cost", "supplier_price"),
    *("base_quantity", "yield", "capacity", "to_quantity"),
)
# A time with no unit that comes to more years than this was probably meant in days.
_UNLIKELY_YEARS = {"lead_time": 1, "max_interval": 5, "current_interval": 5}
_PHANTOM_TYPES = ("phantom", "kit", "50")  # 50 is SAP's special procurement key.
_YES = ("yes", "y", "true", "ja", "oui", "si", "sí")
_TICKS = ("x", "1", "t")  # These mean yes in a column of answers, but not in a column of types.
_NO = ("no", "n", "false", "f", "0", "-", "nein", "non")
# This matches a formula that expects 50 for 50% in a column: [x]/100, or 100-[x].
_AS_PERCENTAGE = r"\[{0}\]\s*/\s*100\b|\b100\s*[-+]\s*\[{0}\]"

_Value = TypeVar("_Value")
_Figure = float | Unreadable | None


class Currency(NamedTuple):
    """The currency that one line's money is in."""

    line: Line
    name: str  # a sign or a code
    column: str  # our name for the money that is in it


class CellReader:
    """Reads one table. A cell that cannot be read is a fault of its line."""

    def __init__(self, known: KnownTable, options: Options, timebase: Timebase) -> None:
        self.known, self.options, self.timebase = known, options, timebase
        self.table, self.headings = known.table, known.headings
        self.used = {n: at for n, at in self.headings.found.items() if at in self.headings.filled}
        self.lines = [Line(source=known, number=number) for number in self.table.numbers]
        self.mark = parse_mark(options.get("decimal")) or self._decimal_mark()

    def read(self) -> list[Line]:
        """A line for each row that says anything, including the rows that --where leaves out."""
        for name, at in self.used.items():
            if name in columns.DATE_COLUMNS:
                for line, days in self._readable(name, self._dates(name)):
                    setattr(line, name, days)
            elif name in columns.NUMBER_COLUMNS:
                self._read_figures(name, at)
            else:
                parse = self._phantom_parser(name) if name.endswith("phantom") else _text
                for line, text in self._readable(name, _each(self.table.columns[at], parse)):
                    line.texts[name] = text
        lines = [each for each in self.lines if each.texts or each.figures or each.faults]
        key, names = self.known.key, self.known.names
        for line in lines:
            item = line.texts.pop(key, "")
            line.item, line.parent = names.get(item, item), line.texts.pop("parent", None)
            line.quantity = line.figures.pop("quantity", None)
        return lines

    def _readable(
        self, name: str, values: Sequence[_Value | Unreadable | None]
    ) -> Iterator[tuple[Line, _Value]]:
        """Each line with its value in a column. An unreadable value becomes a fault of its line."""
        for line, value in zip(self.lines, values, strict=True):
            if isinstance(value, Unreadable):
                line.fault(f"{name} {value.why}.")
                if name in columns.NUMBER_COLUMNS:
                    line.figures[name] = 1.0  # With a stand-in, the rest can be checked.
            elif value is not None:
                yield line, value

    def _phantom_parser(self, name: str) -> Callable[[object], str | Unreadable]:
        """Return a function that reads a cell as "yes", for a phantom, or as "no".

        The column may hold answers, such as Y and N, and then any other word is a fault. Or it may
        hold types of item, such as "Kit" and "Normal", and then any other word means no.
        """
        words = {text.casefold() for text in self.known.texts(name) if text}
        is_type = name == "parent_phantom" or not words.isdisjoint(_PHANTOM_TYPES)
        is_type = is_type and not words <= {*_PHANTOM_TYPES, *_YES, *_TICKS, *_NO}
        yes = (*_PHANTOM_TYPES, *_YES, *(() if is_type else _TICKS))

        def parse(cell: object) -> str | Unreadable:
            word = as_text(cell).casefold()
            if word in yes or word in _NO or is_type:
                return "yes" if word in yes else "no"
            return Unreadable(f"is {as_text(cell)!r}. Write yes or no")

        return parse

    def _sources(self, at: int) -> list[int]:
        """The table's own columns that a column's figures come from."""
        formula = self.headings.formulas.get(at)
        return [p for p in (formula.operands if formula else [at]) if p in self.table.columns]

    def _decimal_mark(self) -> str:
        """The decimal mark that the table's used columns of numbers show, taken together."""
        written: dict[str, Written] = {}
        for name in filter(columns.NUMBER_COLUMNS.__contains__, self.used):
            for at in self._sources(self.used[name]):
                cells = zip(self.table.columns[at], self.lines, strict=True)
                for cell, line in cells:
                    if isinstance(cell, str) and not cell.isdigit() and cell not in written:
                        number, _ = _own_unit(name, cell.strip()) or (cell.strip(), None)
                        place = f"{line.row}, column {self.headings.headers[at]!r}".lstrip(", ")
                        written[cell] = Written(number, place)
        return decimal_mark(written.values(), self.table.usual_mark)

    def _dates(self, name: str) -> list[Days | Unreadable | None]:
        """Each row's possible dates in our column `name`: one, or two if the order is unsettled.

        All of the table's columns of dates are looked at together. So a 31/01/2026 in any of them
        shows that 03/04/2026 is 3 April.
        """
        are_weeks = name == "date" and numbers_are_weeks(self.known)
        dated = (self.used[each] for each in columns.DATE_COLUMNS if each in self.used)
        texts = {text for at in dated for text in self.table.all_texts(at)}
        readings = {text: date_readings(text, are_weeks) for text in texts}
        orders = possible_orders(readings.values())

        @cache
        def parse(text: str) -> Days | Unreadable | None:
            days = tuple(filter(None, (readings[text][order] for order in orders)))
            if len(days) == len(orders):
                return days
            is_none = not text.strip("0.-/: ")  # SAP and MySQL write a missing date as zeros.
            return None if is_none else Unreadable(f"is {text!r}. Write dates as 2026-03-31")

        return list(map(parse, self.table.all_texts(self.used[name])))

    def _read_figures(self, name: str, at: int) -> None:
        """Put one of our columns of numbers on the lines, converted to the problem's units."""
        formula, measures = self.headings.formulas.get(at), measures_of(self.known, name)
        if formula:
            figures = self._computed(formula, self.headings.headers[at])
        else:
            in_percent = name in columns.FRACTION_COLUMNS and self._is_in_percent(name)
            figures = _each(self.table.columns[at], lambda c: self._figure(name, c, in_percent))
        figures = self._converted(name, figures, measures)
        has_default = name == "setup_cost" and "setup_cost" in self.options
        zero_is_none = self.options.get("zero_is_empty") and (name in _ZERO_IS_NONE or has_default)
        for line, figure in self._readable(name, figures):
            if figure or not zero_is_none:
                line.figures[name] = figure
        if unit := unit_in_header(self.known, name):
            for line in self.lines:
                line.texts["unit"] = unit
        if name in _UNLIKELY_YEARS and not any(m.unit for m in measures.values()):
            self._warn_if_unlikely(name)

    def _converted(
        self, name: str, figures: list[_Figure], measures: dict[str, Measure]
    ) -> list[_Figure]:
        """Convert figures from the unit of their header, or of their row, to the problem's."""
        at = self.used[name]
        factors = {text: self.timebase.factor(name, measure) for text, measure in measures.items()}
        if at not in self.headings.time_units and factors[""] == 1:
            return figures
        units = self.table.all_texts(self.headings.time_units.get(at, -1))
        for row, (figure, text) in enumerate(zip(figures, self.table.all_texts(at), strict=True)):
            if not isinstance(figure, float) or not figure or _own_unit(name, text):
                continue
            figures[row] = figure * factors[units[row]]
            if at in self.headings.time_units and not measures[units[row]].names_time:
                figures[row] = Unreadable("has no known unit beside it. Give one")
        return figures

    def _figure(self, name: str, cell: object, in_percent: bool) -> _Figure:
        """Read one cell. Only a unit in the cell itself is converted here, and not its column's."""
        text, scale = as_text(cell), 1.0
        if name in columns.WORK_TIME_COLUMNS and (clock := _CLOCK.fullmatch(text)):
            days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
            if self.used[name] not in self.headings.time_units:
                unit = self.headings.measure(name).work or self.timebase.work_unit
                return (24 * days + hours + minutes / 60 + seconds / 3600) / HOURS[unit]
        if own := _own_unit(name, text):
            if name in columns.DURATION_COLUMNS and self.timebase.period is None:
                return Unreadable("has a unit. Add --period year, month, week or day")
            cell, scale = own[0], self.timebase.factor(name, own[1])
        if (number := _number(cell, self.mark, name in columns.FRACTION_COLUMNS)) is not None:
            return number * scale / (100 if in_percent and not text.endswith("%") else 1)
        if isinstance(lost := _text(cell), Unreadable) and not isinstance(cell, list | dict):
            return lost
        remedy = "Give a finite number, with no unit"
        if name in columns.WORK_TIME_COLUMNS and ":" in text:
            remedy = "Write a time with its hours and seconds, as 1:30:00, or as 90 min"
        elif "holding" in name and "%" in text:
            remedy += ". For a percentage of value, use unit_cost with --carrying-rate"
        return Unreadable(f"is {text if isinstance(cell, Formatted) else cell!r}. {remedy}")

    def _computed(self, formula: Formula, text: str) -> list[_Figure]:
        """Each row's value of a formula. `text` is the formula as the user wrote it."""
        operands = []
        for at in formula.operands:
            header = self.headings.headers[at]
            is_divided = re.search(_AS_PERCENTAGE.format(re.escape(header)), text, re.I)
            if is_divided and any(value.endswith("%") for value in self.table.values(at)):
                raise InputError(
                    f"The cells of {header!r} are percentages, so 50% is 0.5 already. Take the "
                    f"100 out of {text!r}."
                )
            cells = self.table.columns.get(at) or [None] * len(self.lines)
            operands.append(_each(cells, partial(_operand, header, self.mark)))
        rows = list(zip(*operands, strict=True))
        if self.known.periods:
            for line, row in zip(self.lines, rows, strict=True):
                line.by_column = [cell if isinstance(cell, float) else None for cell in row]
        return [_result(formula, row) for row in rows]

    def _largest_bare(self, name: str) -> float:
        """The largest of a column's figures that have no unit or % sign of their own."""
        cells = {as_text(cell): cell for cell in self.table.columns.get(self.used[name], ())}
        return max((_number(cell, self.mark, False) or 0.0 for cell in cells.values()), default=0.0)

    def _is_in_percent(self, name: str) -> bool:
        """Whether a column's figures that have no % sign are percentages, and not fractions.

        Scrap is in percent if its header says so, or if any figure is 1 or more. So 0.5 under
        "Scrap %" is half a percent. No yield, carrying rate or fill rate is that low, so those
        columns hold fractions under any header if no figure is above 1.
        """
        header, largest = self.headings.header(name), self._largest_bare(name)
        says_so = re.search("%|percent|pct", header, re.I) is not None
        if name != "scrap":
            return largest > 1 and (says_so or name == "yield")
        if largest and not says_so:
            how = "percentages" if largest >= 1 else "fractions (0.05 is 5%)"
            text = f"{header!r} is read as {how}. To be sure of it, write 5% in the cells."
            warn(self.known.about(text))
        return says_so or largest >= 1

    def _warn_if_unlikely(self, name: str) -> None:
        """Warn if a duration with no unit is so long, in periods, that it was probably in days."""
        header, period = self.headings.header(name), self.timebase.period
        largest = self._largest_bare(name)
        if period and in_periods(largest, period, "year") > _UNLIKELY_YEARS[name]:
            flag = self.known.flag("column", f"{name} (days)={header}")
            text = f"{header!r} has no unit, so its {largest:g} means {largest:g} {period}s"
            warn(self.known.about(f"{text}, which is unlikely. If it is in days, use {flag}."))

    def currencies(self) -> Iterator[Currency]:
        """Each line whose money names a currency, in its cell, its header or a column beside it."""
        for name in filter(self.used.__contains__, columns.MONEY_COLUMNS):
            for at in self._sources(self.used[name])[:1]:
                of_column, cells = currency_in(self.headings.headers[at]), self.table.columns[at]
                of_cells = _each(cells, _currency)
                is_named = of_column or any(of_cells) or "currency" in self.used
                for line, of_cell in zip(self.lines, of_cells, strict=True) if is_named else ():
                    currency = of_cell or of_column or line.texts.get("currency", "").upper()
                    if currency and isinstance(currency, str) and line.figures.get(name):
                        yield Currency(line, currency, name)


def _each(
    cells: Sequence[object], parse: Callable[[object], _Value]
) -> list[_Value | Unreadable | None]:
    """Parse a column's cells. Most columns repeat a few texts, so each text is parsed once."""

    def value(cell: object) -> _Value | Unreadable | None:
        if isinstance(cell, str):
            return parse(text) if (text := cell.strip()) else None
        return cell if cell is None or isinstance(cell, Unreadable) else parse(cell)

    of_text = cache(value)
    return [of_text(cell) if type(cell) is str else value(cell) for cell in cells]


def _text(cell: object) -> str | Unreadable:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(f"has become a date or time ({cell}). Change its format and retype it")
    if isinstance(cell, list | dict):
        return Unreadable(f"is {cell!r}. Give a name")
    return as_text(cell)


def _number(cell: object, mark: str, is_rate: bool) -> float | None:
    if isinstance(cell, Formatted):
        return float(cell.value) if is_rate or not cell.text.endswith("%") else None
    number = parse_number(cell.strip(), mark, is_rate=is_rate) if isinstance(cell, str) else cell
    if isinstance(number, bool) or not isinstance(number, Real | Decimal):
        return None
    value = float(Decimal(number) if isinstance(number, int) else number)  # An int can overflow.
    return value if math.isfinite(value) else None


def _own_unit(name: str, text: str) -> tuple[str, Measure] | None:
    """The number and the unit in "14 d" or "45 min", where the column can have that unit."""
    if text[-1:].isdigit() or not (timed := _WITH_UNIT.fullmatch(text)):
        return None
    unit = time_in(timed[2]) or Measure()
    fitting = columns.WORK_TIME_COLUMNS if unit.work else columns.DURATION_COLUMNS
    return (timed[1], unit) if (unit.work or unit.unit) and name in fitting else None


def _currency(cell: object) -> str | None:
    if isinstance(cell, str):
        return None if cell[0].isdigit() and cell[-1].isdigit() else currency_in(cell)
    return cell.currency if isinstance(cell, Formatted) else None


def _operand(header: str, mark: str, cell: object) -> float | Unreadable:
    if (number := _number(cell, mark, is_rate=True)) is None:
        return Unreadable(f"uses {header!r}, which is {as_text(cell)!r}. Give a number there")
    return number


def _result(formula: Formula, cells: Sequence[_Figure]) -> _Figure:
    """A formula's value for one row, whose operands are `cells`.

    The value is None, for an empty cell, if all the operands are empty. An empty factor or divisor
    also gives None if the formula's first column is empty, as in [Price]/[per] for an item with no
    price. If the first column has a figure, an empty factor or divisor gives `Unreadable`, and so
    does a divisor of 0.
    """
    if lost := [cell for cell in cells if isinstance(cell, Unreadable)]:
        return lost[0]
    numbers = [cell if isinstance(cell, float) else None for cell in cells]
    try:
        value = formula.value(numbers)
    except ZeroDivisionError:
        return Unreadable("divides by 0. Mend the cell, or leave the row out with --where")
    if value is None and numbers[0] is not None:
        return Unreadable("is computed from an empty cell. Fill it in")
    return None if numbers.count(None) == len(numbers) or value is None else float(value)
