"""Finding the dates of a table of demand: in a column, in two columns, or in its headers.

    item, date, qty           `find_dates` takes the column as it is
    item, year, week, qty     `find_dates` joins the two columns into a new column of dates
    item, Jan-26, Feb-26      `with_period_columns` reads a date from each header

In this module a *period* is the day, week, month or quarter that a quantity is for.
"""

from __future__ import annotations

import math
import re
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

from lotsize_mip.core.errors import InputError, some, warn
from lotsize_mip.files import dates
from lotsize_mip.files.columns import meaning_of
from lotsize_mip.files.figures import Formula, readings
from lotsize_mip.files.measures import MONTHS, plain_words, says
from lotsize_mip.files.tables.choosing import TOTAL
from lotsize_mip.files.tables.known import Kind, KnownTable

_SHORT_OR_FULL_YEAR = re.compile(r"(FY ?)?(19|20)?\d\d")
# This matches 3, W03, "Week 104", and the 3.0 that pandas writes for 3.
_NUMBERED_PERIOD = re.compile(r"[^\W\d]{0,8}[ _-]?\d{1,3}(\.0)?")
_FEWEST_PERIODS = 5  # Under an unknown header, fewer different numbers may be sites or versions.
_LONGEST_GAP_DAYS = 215  # Weeks 1, 2, 51, 52 may be a whole year's, or four weeks sorted by number.


def find_dates(known: KnownTable, under_any_header: bool) -> None:
    """Give the table a column of complete dates as its `date`, if its columns allow that.

    With `under_any_header`, a column may be taken for its values alone. Weeks or months that are
    only numbered or named, such as 3, W03 or March, are completed from a column of years. If there
    is no column of years, a column of full dates is used in their place. If there is none of those
    either, they are counted from a made-up year, since only the time that they span matters.
    """
    headings, year = known.headings, _year_column(known)
    if under_any_header and not (headings.has("date", "valid_from") or "date" in headings.chosen):
        headings.rename("date", _date_column(known, year))
    if (at := headings.found.get("date")) is None:
        return
    if year is not None and (at == year or known.holds(at, _is_part_of_year)):
        _set_dates(known, sorted({year, at}), _with_years(known, at, year))
    elif (periods := _without_totals(known, at)) and all(map(_lacks_year, periods)):
        whole = (other for other in headings.free() if known.holds(other, is_written_date))
        if (better := next((p for p in whole if known.determines(p, at)), None)) is not None:
            headings.rename("date", better)
        else:
            _count_periods(known, at, periods)


def _without_totals(known: KnownTable, at: int) -> list[str]:
    """A column's different texts, in order, without those in a row that starts with "Total"."""
    rows = zip(known.table.texts(min(known.table.columns)), known.table.texts(at), strict=True)
    return list(dict.fromkeys(text for first, text in rows if text and not TOTAL.fullmatch(first)))


def lone_period(known: KnownTable) -> int | None:
    """A free column that names the same week or month in every row, such as "forecast month"."""
    for at in known.headings.free():
        cell, *others = known.table.sample(at)
        is_period = is_written_date(cell) or _lacks_year(cell)
        header = known.headings.headers[at]
        is_duration = cell.isdecimal() and len(plain_words(header)) > 1  # "Weeks of cover"
        if is_period and not (others or is_duration) and dates.bucket_of(header, cell):
            return at
    return None


def _date_column(known: KnownTable, year: int | None) -> int | None:
    """The position of the unclaimed column that dates the rows, or None if there is not just one.

    Full dates are preferred, then weeks or months, and last the column of years at `year`.
    """
    headings = known.headings
    varied = [at for at in headings.free() if len(known.table.sample(at)) > 1]
    # Beside an annual demand, a date says when that figure was last changed.
    is_annual = headings.has("demand") and headings.measure("demand").per == "year"
    found = [at for at in varied if known.holds(at, is_written_date) and not is_annual]
    found = found or [at for at in varied if at != year and _holds_periods(known, at, year)]
    found = found or [at for at in varied if at == year]
    return found[0] if len(found) == 1 else None


def _holds_periods(known: KnownTable, at: int, year: int | None) -> bool:
    """Whether a column holds weeks or months: by their names, its header, or the year beside it."""
    header, sample = known.headings.headers[at], known.table.sample(at)
    if not known.holds(at, _lacks_year if year is None else _is_part_of_year):
        return False
    is_beside_year = year in (at - 1, at + 1) and len(sample) >= _FEWEST_PERIODS
    is_counted = year is None and (says(header, "period") or says(header, "day"))
    return is_beside_year or is_counted or bool(dates.bucket_of(header, sample[0]))


def _year_column(known: KnownTable) -> int | None:
    for at in known.headings.free():
        may_be_short = says(known.headings.headers[at], "year")
        if known.holds(at, _SHORT_OR_FULL_YEAR.fullmatch if may_be_short else dates.is_year):
            return at
    return None


def _with_years(known: KnownTable, at: int, year: int) -> list[str]:
    """Join each row's year to its week, month or quarter, as in "2025-3" or "2025-Q1"."""
    table = known.table
    mark = "Q" if dates.bucket_named(known.headings.headers[at]) == "quarter" else ""
    periods = ["1"] * len(table.numbers) if at == year else table.all_texts(at)
    return [
        f"{_full_year(text)}-{mark if period.isdecimal() else ''}{period}" if period else ""
        for text, period in zip(table.all_texts(year), periods, strict=True)
    ]


def _count_periods(known: KnownTable, at: int, texts: list[str]) -> None:
    """Turn days, weeks or months that have no year into dates, so that they span the right time.

    If that cannot be done, a table that is surely demand is an error, and any other is not read.
    """
    header = known.headings.headers[at]
    bucket = known.headings.measure("date").unit or dates.bucket_of(header, texts[0])
    if bucket not in dates.BUCKETS:
        flag = known.flag("column", f"date (week)={header}")
        why = f"{header!r} numbers periods, but does not say how long they are. Use {flag}"
        why += ", or the same with (month) or (day)"
    else:
        days = dates.counted_periods(texts, bucket)
        gaps = (later - earlier for earlier, later in pairwise(sorted(days.values())))
        if all(gap.days < _LONGEST_GAP_DAYS for gap in gaps):
            _set_dates(known, [at], [str(days.get(text, "")) for text in known.table.all_texts(at)])
            return
        why = (
            f"{header!r} skips most of a year, so its low numbers may be in the next year. Add a "
            "column of years"
        )
    if known.headings.has("demand") or not known.table.is_optional:
        raise InputError(known.about(f"{why}."))
    known.table = replace(known.table, why_skipped=why)
    del known.headings.found["date"]


def _set_dates(known: KnownTable, sources: list[int], texts: list[str]) -> None:
    """Add a column of dates that were worked out from the columns `sources`."""
    headings, measure = known.headings, known.headings.measure("date")
    headings.settled |= dict.fromkeys(sources, "part of the date")
    at = headings.add("date", " and ".join(headings.headers[source] for source in sources))
    headings.measures[at] = measure
    known.table = replace(known.table, columns={**known.table.columns, at: texts})


def is_written_date(text: str) -> bool:
    """Whether the text is a date that can be recognised without a header, such as 2026-03-31.

    A spreadsheet's day number, such as 46112, does not count, since any five digits could be one.
    """
    return len(text) > 5 and any(dates.date_readings(text, numbers_are_weeks=True))


def _is_part_of_year(text: str) -> bool:
    """Whether the text is a week, month or quarter of a year, such as 3, W03, Q1 or March."""
    is_number = re.fullmatch(r"[^\W\d]{0,8} ?\d\d?", text) is not None
    return any(dates.date_readings(f"2025-{text}", True)) and (is_number or text.isalpha())


def _lacks_year(text: str) -> bool:
    """Whether the text numbers or names a period with no year. Jan-25 has a year."""
    is_numbered = _NUMBERED_PERIOD.fullmatch(text) and not any(dates.date_readings(text))
    return bool(is_numbered) or "".join(plain_words(text)) in MONTHS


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


def with_period_columns(known: KnownTable) -> KnownTable | None:
    """Read a table that has a column for each period, such as Jan-26, Feb-26 and so on.

    Returns a new table of dated demand, whose `quantity` is the sum of those columns, or None if
    there are no such columns. In the given table, those columns are marked as accounted for.
    """
    headings, table = known.headings, known.table
    dated = _period_columns(known, dates.ANY_YEAR)
    if not (columns := sorted(dated.keys() & headings.filled)):
        return None
    by_year, year = {"": dated}, _year_column(known)
    if year is not None:  # Each row is for one year.
        by_year = {y: _period_columns(known, int(_full_year(y))) for y in table.values(year)}
        headings.settled[year] = "part of the date"
    first, last = min(dated), max(dated)
    span = f"{table.headers[first]} to {table.headers[last]}"
    if not headings.filled >= {first, last}:
        warn(known.about(f"The empty columns of {span} count as no demand. If not, delete them."))
    headings.settled |= dict.fromkeys(columns, "the quantity of its period")
    headings.found = {name: at for name, at in headings.found.items() if at not in columns}
    headings.settled |= {at: "their sum" for at in headings.free() if _is_sum(known, at, columns)}

    demand = KnownTable(table, deepcopy(headings), Kind.DATED, known.label)
    total = Formula(columns, lambda cells: sum(filter(None, cells)))
    demand.headings.formulas[demand.headings.add("quantity", span)] = total
    orders = dates.possible_orders(days for each in by_year.values() for days in each.values())
    periods = {
        text: {at: tuple(filter(None, (days[n] for n in orders))) for at, days in each.items()}
        for text, each in by_year.items()
    }
    years = table.all_texts(-1 if year is None else year)
    demand.periods = {n: periods.get(y, {}) for n, y in zip(table.numbers, years, strict=True)}
    return demand


def _period_columns(known: KnownTable, year: int) -> dict[int, dates.Readings]:
    """The first day of each column's period, by position. Headers with no year run from `year`.

    Each period may have several columns, such as "Qty Jan" and "Value Jan". Then only the columns
    of quantities are returned.
    """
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
    """Whether the column `at` adds up to the same total as the columns `parts` together."""

    def total(column: int) -> float:
        return sum(min(readings(text).values(), default=0) for text in known.table.texts(column))

    return known.holds(at, readings) and math.isclose(total(at), sum(map(total, parts)))


def _full_year(text: str) -> str:
    digits = text.lstrip("FY ")
    return f"20{digits}" if len(digits) == 2 else digits
