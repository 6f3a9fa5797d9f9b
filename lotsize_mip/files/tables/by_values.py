"""The columns that are found by what they hold: keys, quantities, units and periods."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, some, warn
from lotsize_mip.files import dates
from lotsize_mip.files.columns import (
    DURATION_COLUMNS,
    PER_PERIOD_COLUMNS,
    WORK_TIME_COLUMNS,
    meaning_of,
)
from lotsize_mip.files.figures import Formula, readings
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.measures import (
    MONTHS,
    Measure,
    is_plain_unit,
    measure_of,
    plain_words,
    says,
    size_of,
    time_in,
    unit_factor,
)
from lotsize_mip.files.tables.known import USES, Kind, KnownTable

_CODE_AND_NAME = re.compile(r"\[([^\]]+)\]\s*(.*)", re.S)  # Odoo writes a product so.
_NO_WIDTH = re.compile("[\u200b\u2060\ufeff\u00ad]")

_DOUBTFUL_UNITS = {"no", "in", "t", "m", "l", "st", "set"}  # They may be answers, sizes or states.
_ANY_LENGTH_OF_YEAR = re.compile(r"(FY ?)?(19|20)?\d\d")
_FEWEST_PERIODS = 5  # Under an unknown header, fewer numbers may be sites or versions.


class Key(NamedTuple):
    """A column, and the name that each of its values stands for."""

    position: int
    names: dict[str, str]


def best_key(
    table: Table, named: Sequence[int], others: Sequence[int], names: Collection[str]
) -> Key | None:
    """The column that matches most names. `named` are those whose header suggests it.

    Row numbers and other figures can match numeric names by chance, so a column of figures wins
    only if its header suggests it, or if no such column matches at all.
    """

    def keys(positions: Sequence[int]) -> list[Key]:
        found = (Key(at, matched(table.values(at), names)) for at in positions)
        return [key for key in found if key.names]

    likely = keys(named)
    if any(2 * len(key.names) > len(table.values(key.position)) for key in likely):
        # Loose matching is slow, so with a good key in hand a rival must show an exact match.
        others = [at for at in others if not table.values(at).isdisjoint(names)]
    rivals = [key for key in keys(others) if not likely or not is_numeric(key)]
    return max(likely + rivals, key=_strength, default=None)


def _strength(key: Key) -> tuple[int, int]:
    return len(key.names), sum(value == name for value, name in key.names.items())


def is_numeric(key: Key) -> bool:
    return all(value.isdigit() for value in key.names)


def as_seen(text: str) -> str:
    """Without the differences that cannot be seen, such as a no-break space."""
    return " ".join(_NO_WIDTH.sub("", unicodedata.normalize("NFC", text)).split())


def _code(text: str) -> str:
    return found[1].strip() if (found := _CODE_AND_NAME.fullmatch(text)) else text


def _name(text: str) -> str:
    return found[2] if (found := _CODE_AND_NAME.fullmatch(text)) else text


def loosely(text: str) -> str:
    """A spreadsheet drops the zeros in front of a number, and people vary the case."""
    code = _code(as_seen(text))
    return code.lstrip("0") or "0" if code.isdigit() else code.casefold()


_FORMS = ((_code, _code), (_name, str), (str, _name), (loosely, loosely))


def matched(values: set[str], names: Collection[str]) -> dict[str, str]:
    """What looks the same matches. The rest match in a looser form only if one to one."""
    found = {value: value for value in values if value in names}
    if len(found) < len(values):
        by_look = _by_form(names, as_seen)
        looks = ((value, as_seen(value)) for value in values - found.keys())
        found |= {value: by_look[look] for value, look in looks if look in by_look}
    for value_form, name_form in _FORMS:
        taken = set(found.values())
        if len(found) == len(values) or len(taken) == len(names):
            break
        free = _by_form((name for name in names if name not in taken), name_form)
        for form, value in _by_form(values - found.keys(), value_form).items():
            if form in free:
                found[value] = free[form]
    return found


def _by_form(texts: Iterable[str], form: Callable[[str], str]) -> dict[str, str]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(form(text), []).append(text)
    return {shared: group[0] for shared, group in groups.items() if len(group) == 1}


def holds(known: KnownTable, at: int, test: Callable[[str], object]) -> bool:
    """Whether the column has values, and all of its sample pass the test."""
    values = known.table.sample(at)
    return bool(values) and all(map(test, values))


def find_quantity(known: KnownTable) -> int | None:
    """The one free column of numbers whose header has a word for a quantity, of no other sort."""

    def is_quantity(header: str) -> bool:
        is_other = says(header, "other_quantity") or measure_of(header).names_time
        return says(header, "quantity") and not (is_other or meaning_of(header))

    named = (at for at in known.headings.free() if is_quantity(known.headings.headers[at]))
    found = [at for at in named if any(map(readings, known.table.sample(at)))]
    return found[0] if len(found) == 1 and "quantity" not in known.headings.chosen else None


def find_bill_quantity(bill: KnownTable) -> None:
    """It is on the lines that have a parent. A product's own row has none, or 1."""
    headings, at = bill.headings, find_quantity(bill)
    if at is not None and headings.has("parent", "level") and not headings.has("quantity"):
        rows = zip(bill.texts("parent"), bill.table.texts(at), strict=True)
        on_products = {cell for parent, cell in rows if not parent} - {"", "1"}
        if not on_products or not headings.has("parent") or headings.layout:
            headings.found["quantity"] = at


def find_units(tables: list[KnownTable]) -> None:
    """A column of units of measure, under any header. One that fits another table's comes first."""
    tables = [known for known in tables if "unit" in USES[known.kind]]
    columns = {known: unit_columns(known) for known in tables}
    for known in (known for known in tables if not known.headings.has("unit")):
        theirs = [_texts_by_item(k, at) for k in tables if k is not known for at in columns[k]]
        own = {at: _texts_by_item(known, at) for at in columns[known]}
        found = [at for at in own if any(_agree(own[at], units) for units in theirs)]
        found = found or [at for at in own if _are_units(known.table.values(at), bool(theirs))]
        if len({tuple(known.table.texts(at)) for at in found}) == 1:
            known.headings.found["unit"] = found[0]


def unit_columns(known: KnownTable) -> list[int]:
    """Those in which half the values are units. A weight's or a size's is not the item's own."""
    headings, found = known.headings, []
    if headings.has("unit") or "unit" in headings.chosen:
        return [headings.found["unit"]] if headings.has("unit") else []
    for at in (free := headings.free()):
        values = known.table.sample(at)
        units = [text for text in values if size_of(text) and text.casefold() != "no"]
        headers = " ".join(headings.headers[p] for p in (at - 1, at) if p in free)
        if units and 2 * len(units) >= len(values) and not says(headers, "physical"):
            found.append(at)
    return found


def _texts_by_item(known: KnownTable, at: int) -> dict[str, str]:
    rows = zip(known.texts("item"), known.table.texts(at), strict=True)
    return {known.names.get(item, item): text for item, text in rows if text}


def _agree(ours: dict[str, str], theirs: dict[str, str]) -> bool:
    pairs = {(unit, theirs[item]) for item, unit in ours.items() if item in theirs}
    is_sure = any(is_surely_a_unit(unit) for pair in pairs for unit in pair)
    return is_sure and all(unit_factor(*pair) for pair in pairs)


def _are_units(values: set[str], can_be_compared: bool) -> bool:
    """With no other table's units to convert to, a dozen or a pallet would be lost unseen."""
    is_known = size_of if can_be_compared else is_plain_unit
    return any(map(is_surely_a_unit, values)) and all(map(is_known, values))


def is_surely_a_unit(text: str) -> bool:
    return size_of(text) is not None and text.casefold() not in _DOUBTFUL_UNITS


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
            # "Weekly" may be about anything, "Week" about its neighbour, and a lone Y is any code.
            is_unit = not any(measure_of(text).per and "/" not in text for text in values)
            is_unit = is_unit and (len("".join(values)) > 1 or values <= {"H", "h"})
            near = (p for p in served if p == at - 1 or fitting[p] in WORK_TIME_COLUMNS)
            served = list(near) if is_unit else []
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
    if under_any_header and not (headings.has("date", "valid_from") or "date" in headings.chosen):
        varied = [at for at in headings.free() if len(table.sample(at)) > 1]
        # Beside an annual demand, a date is that of its last change.
        is_rate = headings.has("demand") and headings.measure("demand").per == "year"
        found = [at for at in varied if holds(known, at, is_written_date) and not is_rate]
        found = found or [at for at in varied if _is_within_year(known, at, year)]
        if len(found := found or [at for at in varied if at == year]) == 1:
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
    measure = headings.measure("date")
    _add_column(known, "date", " and ".join(headings.headers[p] for p in sorted({year, at})))
    headings.measures[headings.found["date"]] = measure
    known.table = replace(table, columns={**table.columns, headings.found["date"]: joined})


def _year_column(known: KnownTable) -> int | None:
    for at in known.headings.free():
        may_be_short = says(known.headings.headers[at], "year")
        if holds(known, at, _ANY_LENGTH_OF_YEAR.fullmatch if may_be_short else dates.is_year):
            return at
    return None


def is_written_date(text: str) -> bool:
    """Any number of five digits could be a spreadsheet's date, so those need a header."""
    return len(text) > 5 and any(dates.date_readings(text, numbers_are_weeks=True))


def _is_part_of_year(text: str) -> bool:
    """Such as 3, W03, Q1 or March."""
    is_number = re.fullmatch(r"[^\W\d]{0,8} ?\d\d?", text) is not None
    return any(dates.date_readings(f"2025-{text}", True)) and (is_number or text.isalpha())


def _is_within_year(known: KnownTable, at: int, year: int | None) -> bool:
    """Months or weeks, beside the year's column or under a header that says so."""
    if year in (None, at) or not holds(known, at, _is_part_of_year):
        return False
    are_names = holds(known, at, lambda text: "".join(plain_words(text)) in MONTHS)
    is_beside = year in (at - 1, at + 1) and len(known.table.sample(at)) >= _FEWEST_PERIODS
    return are_names or is_beside or bool(dates.bucket_named(known.headings.headers[at]))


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
    dated = _demand_columns(known, dates.ANY_YEAR)
    if not (columns := sorted(dated.keys() & headings.filled)):
        return None
    by_year, year = {"": dated}, _year_column(known)
    if year is not None:  # Each row is for one year.
        by_year = {y: _demand_columns(known, int(_full_year(y))) for y in table.values(year)}
        headings.settled[year] = "part of the date"
    first, last = min(dated), max(dated)
    span = f"{table.headers[first]} to {table.headers[last]}"
    if not headings.filled >= {first, last}:
        warn(known.about(f"The empty columns of {span} count as no demand. If not, delete them."))
    headings.settled |= dict.fromkeys(columns, "the quantity of its period")
    headings.found = {name: at for name, at in headings.found.items() if at not in columns}
    headings.settled |= {at: "their sum" for at in headings.free() if _is_sum(known, at, columns)}
    forecast = KnownTable(table, deepcopy(headings), Kind.DATED, known.label)
    _add_column(forecast, "quantity", span)
    total = Formula(columns, lambda cells: sum(filter(None, cells)))
    forecast.headings.formulas[forecast.headings.found["quantity"]] = total
    orders = dates.possible_orders(days for each in by_year.values() for days in each.values())
    periods = {
        text: {at: tuple(filter(None, (days[n] for n in orders))) for at, days in each.items()}
        for text, each in by_year.items()
    }
    forecast.periods = [days for each in periods.values() for days in each.values()]
    years = table.all_texts(-1 if year is None else year)
    forecast.row_periods = {
        n: periods.get(y, {}) for n, y in zip(table.numbers, years, strict=True)
    }
    return forecast


def _demand_columns(known: KnownTable, year: int) -> dict[int, dates.Readings]:
    """Where each period has several columns, such as a quantity and a value, the quantity's."""
    headings = known.headings
    used = {at for name, at in headings.found.items() if name not in headings.rivals}
    headers = enumerate(known.table.headers)
    free = {at: header for at, header in headers if at not in used and at not in headings.settled}
    groups = dates.dated_headers(free, year)
    named = [word for word in groups if says(word, "demand") or says(word, "quantity") or not word]
    named = named or [word for word in groups if len(groups[word]) > 2 and not meaning_of(word)]
    named = [word for word in named if not says(word, "other_quantity")]
    if len(named) > 1 and not headings.has("demand"):
        text = f"Each period has a column for {some(named)}. Keep those of the demand."
        raise InputError(known.about(text))
    return groups[named[0]] if len(named) == 1 else {}


def _is_sum(known: KnownTable, at: int, parts: list[int]) -> bool:
    def total(column: int) -> float:
        return sum(min(readings(text).values(), default=0) for text in known.table.texts(column))

    return holds(known, at, readings) and math.isclose(total(at), sum(map(total, parts)))


def _full_year(text: str) -> str:
    digits = text.lstrip("FY ")
    return f"20{digits}" if len(digits) == 2 else digits


def _add_column(known: KnownTable, ours: str, header: str) -> None:
    headings = known.headings
    headings.found[ours] = len(headings.headers)
    headings.filled.add(len(headings.headers))
    headings.headers.append(header)
