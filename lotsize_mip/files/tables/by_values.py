"""The columns that no header names, found by what they hold: units, periods and quantities."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from lotsize_mip.core.errors import InputError, some, warn
from lotsize_mip.files import dates
from lotsize_mip.files.columns import DURATION_COLUMNS, PER_PERIOD_COLUMNS, WORK_TIME_COLUMNS
from lotsize_mip.files.figures import readings
from lotsize_mip.files.formulas import Formula
from lotsize_mip.files.headers import meaning_of
from lotsize_mip.files.measures import Measure, measure_of, plain_words, says, size_of, time_in
from lotsize_mip.files.tables.known import USES, Kind, KnownTable
from lotsize_mip.files.vocabulary import MONTHS

_DOUBTFUL_UNITS = {"no", "in", "t", "m", "l", "st", "set"}  # they may be answers, sizes or states
_ANY_YEAR = 2001  # for periods that name none


def holds(known: KnownTable, at: int, test: Callable[[str], object]) -> bool:
    """Whether the column has values, and they all pass the test."""
    values = known.table.values(at)
    return bool(values) and all(map(test, values))


def find_quantity(known: KnownTable) -> int | None:
    """The one free column of numbers whose header has a word for a quantity, of no other sort."""
    found = []
    for at in known.headings.free():
        header = known.headings.headers[at]
        is_other = says(header, "other_quantity") or measure_of(header).names_time
        if says(header, "quantity") and not (is_other or meaning_of(header)):
            found += [at] if holds(known, at, readings) else []
    return found[0] if len(found) == 1 else None


def find_bill_quantity(bill: KnownTable) -> None:
    """It is on the lines that have a parent. A product's own row has none, or 1."""
    headings = bill.headings
    if headings.has("quantity") or "quantity" in headings.chosen:
        return
    if headings.has("parent", "level") and (at := find_quantity(bill)) is not None:
        rows = zip(bill.texts("parent"), bill.table.texts(at), strict=True)
        on_products = {cell for parent, cell in rows if not parent} - {"", "1"}
        if not on_products or not headings.has("parent") or headings.layout:
            headings.found["quantity"] = at


def find_units(tables: list[KnownTable]) -> None:
    """A column of units of measure, under any header."""
    lacking = [
        known
        for known in tables
        if "unit" in USES[known.kind] and not known.headings.has("unit")
        if "unit" not in known.headings.chosen
    ]
    for _ in range(2):  # a header that held units in one table vouches for M or L in another
        vouched = {k.headings.header("unit") for k in tables if k.headings.has("unit")}
        for known in lacking:
            if len(found := unit_columns(known, vouched)) == 1 and not known.headings.has("unit"):
                known.headings.found["unit"] = found[0]


def unit_columns(known: KnownTable, vouched: set[str]) -> list[int]:
    """The unit of a weight or a size is not the item's own."""
    found, free = [], known.headings.free()
    for at in free:
        header, values = known.headings.headers[at], known.table.values(at)
        beside = known.headings.headers[at - 1] if at - 1 in free else ""
        if says(f"{beside} {header}", "physical") or not holds(known, at, size_of):
            continue
        if header in vouched or not {value.casefold() for value in values} <= _DOUBTFUL_UNITS:
            found.append(at)
    return found


def find_time_units(known: KnownTable) -> None:
    """A column of units of time belongs to the times that its header names, or else is beside."""
    headings = known.headings
    if holds(known, headings.found.get("unit", -1), lambda t: time_in(t) and not size_of(t)):
        del headings.found["unit"]
    for at in (at for at in headings.free() if holds(known, at, time_in)):
        header, values = headings.headers[at], known.table.values(at)
        fitting = {
            position: name
            for name, position in headings.found.items()
            if position in headings.filled and position not in headings.time_units
            if all(_fits(name, headings.measure(name), time_in(text)) for text in values)
        }
        own = set(plain_words(header))
        shared = {p: len(own.intersection(plain_words(headings.headers[p]))) for p in fitting}
        served = [p for p in fitting if shared[p] == max(shared.values())]
        if not any(shared.values()) and not says(header, "unit"):
            # "Weekly" may be about anything but its neighbour, and a lone Y may be any code.
            served = [p for p in served if p == at - 1 or fitting[p] in WORK_TIME_COLUMNS]
            served = served if len("".join(values)) > 1 else []
        if served := [p for p in served if p < at] or served:
            headings.time_units |= dict.fromkeys(served, at)
            headings.settled[at] = f"the unit of {' and '.join(fitting[p] for p in served)}"


def _fits(name: str, stated: Measure, unit: Measure | None) -> bool:
    """Whether a cell's unit could be that of our column, and its header has not stated one."""
    if unit is None or name not in WORK_TIME_COLUMNS + DURATION_COLUMNS + PER_PERIOD_COLUMNS:
        return False
    if name in WORK_TIME_COLUMNS:
        return bool(not stated.work if unit.work else name == "capacity" and unit.per)
    return not stated.names_time and bool(unit.unit or (unit.per and name in PER_PERIOD_COLUMNS))


def find_dates(known: KnownTable, under_any_header: bool) -> None:
    """Join a year's column to a month's or a week's, or take the one column that holds dates."""
    headings, table = known.headings, known.table
    year = _year_column(known)
    if not headings.has("date", "valid_from") and under_any_header:
        dated = [at for at in headings.free() if holds(known, at, is_written_date)]
        numbered = [at for at in headings.free() if at != year and _is_within_year(known, at, year)]
        if len(found := dated or numbered or ([] if year is None else [year])) == 1:
            headings.rename("date", found[0])
    at = headings.found.get("date")
    if year is None or at is None or (at != year and not holds(known, at, _is_part_of_year)):
        return
    bucket = "Q" if dates.bucket_named(headings.headers[at]) == "quarter" else ""
    numbers = ["1"] * len(table.numbers) if at == year else table.all_texts(at)
    joined = [
        f"{_full_year(text)}-{bucket * n.isdecimal()}{n}" if n else ""
        for text, n in zip(table.all_texts(year), numbers, strict=True)
    ]
    headings.settled |= dict.fromkeys((year, at), "part of the date")
    headings.measures[len(headings.headers)] = headings.measure("date")
    _add_column(known, "date", " and ".join(headings.headers[p] for p in sorted({year, at})))
    known.table = replace(table, columns={**table.columns, headings.found["date"]: joined})


def _year_column(known: KnownTable) -> int | None:
    for at in known.headings.free():
        is_short = says(known.headings.headers[at], "year") and holds(known, at, _is_short_year)
        if is_short or holds(known, at, dates.is_year):
            return at
    return None


def _is_short_year(text: str) -> bool:
    return len(text) == 2 and text.isdecimal()


def is_written_date(text: str) -> bool:
    """Any number of five digits could be a spreadsheet's date, so those need a header."""
    return len(text) > 5 and any(dates.date_readings(text, numbers_are_weeks=True))


def _is_part_of_year(text: str) -> bool:
    is_number = re.fullmatch(r"[^\W\d]{0,8} ?\d\d?", text) is not None
    return any(dates.date_readings(f"2025-{text}", True)) and (is_number or text.isalpha())


def _is_within_year(known: KnownTable, at: int, year: int | None) -> bool:
    """Months or weeks, beside the year's column or under a header that says so."""
    if year is None or not holds(known, at, _is_part_of_year):
        return False
    is_named = holds(known, at, lambda text: "".join(plain_words(text)) in MONTHS)
    return is_named or abs(at - year) == 1 or bool(dates.bucket_named(known.headings.headers[at]))


def numbers_are_weeks(known: KnownTable) -> bool:
    """Whether 2025-03 is a week. The header decides, or else a number that no month has."""
    header, values = known.headings.header("date"), set(known.texts("date"))
    numbers = dates.numbers_beside_years(values)
    stated = known.headings.measure("date").unit
    if bucket := stated if stated in ("week", "month") else dates.bucket_named(header):
        return bucket == "week"
    are_weeks = dates.must_be_weeks(values)
    if len(numbers) > 1 and not are_weeks and max(numbers) != 12 and meaning_of(header) is None:
        flag = known.flag("column", f"date (week)={header.rpartition(' and ')[2]}")
        warn(known.about(f"{header!r} is read as months. If it holds weeks, use {flag}."))
    return are_weeks


def forecast_in(known: KnownTable) -> KnownTable | None:
    """The dated demand in a table that has a column for each period, as a table of its own."""
    headings, table = known.headings, known.table
    is_demand = {*headings.rivals.get("demand", ()), *headings.rivals.get("quantity", ())}
    claimed = (set(headings.found.values()) - is_demand) | headings.settled.keys()
    headers = {at: header for at, header in enumerate(table.headers) if at not in claimed}
    groups = dates.dated_headers(headers, _ANY_YEAR)
    named = [word for word in groups if says(word, "demand") or says(word, "quantity") or not word]
    named = named or [word for word in groups if len(groups[word]) > 2 and not meaning_of(word)]
    named = [word for word in named if not says(word, "other_quantity")]
    if len(named) > 1 and not headings.has("demand"):
        raise InputError(
            known.about(f"Each period has a column for {some(named)}. Keep those of the demand.")
        )
    if len(named) != 1 or not (columns := sorted(groups[named[0]].keys() & headings.filled)):
        return None
    periods = list(groups[named[0]].values())
    if (year := _year_column(known)) is not None:  # each row is for one year
        years = sorted({_full_year(text) for text in table.values(year)})
        each = (dates.dated_headers(headers, int(text))[named[0]] for text in years)
        periods = [readings for group in each for readings in group.values()]
        headings.settled[year] = "part of the date"
    span = f"{table.headers[min(groups[named[0]])]} to {table.headers[max(groups[named[0]])]}"
    if not headings.filled >= {min(groups[named[0]]), max(groups[named[0]])}:
        warn(known.about(f"The empty columns of {span} count as no demand. If not, delete them."))
    headings.settled |= dict.fromkeys(columns, "the quantity of its period")
    headings.found = {name: at for name, at in headings.found.items() if at not in columns}
    headings.settled |= {at: "their sum" for at in headings.free() if _is_sum(known, at, columns)}
    forecast = KnownTable(table, deepcopy(headings), Kind.DATED, known.label)
    _add_column(forecast, "quantity", span)
    total = Formula(columns, lambda cells: sum(filter(None, cells)))
    forecast.headings.formulas[forecast.headings.found["quantity"]] = total
    orders = dates.possible_orders(periods)
    forecast.periods = [tuple(filter(None, (days[n] for n in orders))) for days in periods]
    return forecast


def _is_sum(known: KnownTable, at: int, parts: list[int]) -> bool:
    def total(column: int) -> float:
        return sum(min(readings(text).values(), default=0) for text in known.table.texts(column))

    return holds(known, at, readings) and math.isclose(total(at), sum(map(total, parts)))


def _full_year(text: str) -> str:
    return f"20{text}" if len(text) == 2 else text[-4:]


def _add_column(known: KnownTable, ours: str, header: str) -> None:
    headings = known.headings
    headings.found[ours] = len(headings.headers)
    headings.filled.add(len(headings.headers))
    headings.headers.append(header)
