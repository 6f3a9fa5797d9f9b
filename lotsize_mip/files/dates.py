"""Days, weeks and months as exports write them, in cells or as headers.

A week, a month or a quarter is read as its first day. A *bucket* is the length of time that a date
stands for: a day, a week, a month or a quarter.

Every date has two *readings*, one with the day first and one with the month first. For 2026-02-01
the two are equal. For 01/02/2026 they differ, until another date of the table, such as 31/01/2026,
rules one order out.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from lotsize_mip.files.measures import MONTHS, meanings, plain_words, says, words

# A text's date if the day comes first, and its date if the month does. None is an impossible date.
Readings = tuple[date | None, date | None]

_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
# A spreadsheet stores the days of 1954 to 2119 as these numbers.
_SERIAL_DAYS = range(20_000, 80_000)
_SERIAL_START = date(1899, 12, 30)
# In a text such as Jan-25, these numbers are years. A lower one is likelier to be a day.
_SHORT_YEARS = range(10, 50)
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d|9999)(\d\d)")
_BUCKET_WORDS = meanings("buckets")
# Headers that are only 1, 2, 3 and so on are months if there are 12, and weeks if there are 52.
_BY_COUNT = {tuple(range(1, 13)): "month", tuple(range(1, 53)): "week"}
# The bucket of a period with no year, by its shape (see `_Parts`). "Wn" is such as "KW 12".
_BY_SHAPE = {"m": "month", "Mn": "month", "nM": "month", "Wn": "week", "Qn": "quarter"}
_MOST_MONTHS = 13  # Some books have thirteen periods in a year; anything higher is a week.
BUCKETS = ("day", "week", "month", "quarter")
# Periods that name no year are put in this year, which no export has, so that `is_yearless` can
# recognise them. It has 52 weeks. Periods that include a week 53 start a year earlier, in a year
# that has 53.
ANY_YEAR = 1802


def date_readings(
    text: str, numbers_are_weeks: bool = False, among_words: bool = False
) -> Readings:
    """The two readings of a date: "03/04/2026" gives 3 April and 4 March.

    Both are the same if the text is not ambiguous, and both are None if it is no date. With
    `numbers_are_weeks`, 2025-03 is a week. With `among_words`, as for a header, the text may have
    other words beside its date.
    """
    text = _TIME.sub("", text)
    if len(text) == 5 and text.isdecimal() and int(text) in _SERIAL_DAYS:
        return (_SERIAL_START + timedelta(int(text)),) * 2
    with suppress(ValueError):
        return (date.fromisoformat(text),) * 2
    shape, numbers, others = _parts(text)
    # 2025.1 is not read, since a spreadsheet also turns October, 2025.10, into that number.
    if (others and not among_words) or re.fullmatch(r"\d{4}\.\d", text):
        return None, None
    if shape in ("nny", "nnn"):
        first, second, year = numbers
        year = year if shape == "nny" else _in_full(year)
        day_first = _day(year, second, first)
        return day_first, day_first if "." in text else _day(year, first, second)
    return (_first_day(shape, numbers, numbers_are_weeks),) * 2


class _Parts(NamedTuple):
    """A text, split into the parts of a date. "KW 12 2025" has the shape "Wny" and (12, 2025).

    `shape` has a letter for each part: y for a year, n for another number, m for a month's name,
    and W, M and Q for words that say week, month and quarter.
    """

    shape: str
    numbers: tuple[int, ...]
    others: str  # the text's other words


@lru_cache(maxsize=4096)
def _parts(text: str) -> _Parts:
    shape, numbers, others = "", [], []
    for word in plain_words(_YEAR_AND_NUMBER.sub(r"\1-\2", text)):
        if word.isdecimal() and len(word) <= 4:
            shape += "y" if len(word) == 4 else "n"
            numbers.append(int(word))
        elif word in MONTHS:
            shape += "m"
            numbers.append(MONTHS[word])
        elif word in _BUCKET_WORDS:
            shape += _BUCKET_WORDS[word][0].upper()
        elif word not in words("within_dates"):
            others.append(word)
    if len(numbers) == 3:  # The word in "Week of 5 Jan 2026" adds nothing.
        shape = re.sub("[WMQ]", "", shape)
    return _Parts(shape, tuple(numbers), " ".join(others))


def _first_day(shape: str, numbers: tuple[int, ...], numbers_are_weeks: bool) -> date | None:
    """The day that a date's parts name, or the first day of their week, month or quarter.

    `shape` and `numbers` are as in `_Parts`. Returns None if they make no date.
    """
    if shape in ("ynn", "ymn"):
        return _day(*numbers)
    if shape in ("nmy", "nmn"):
        day, month, year = numbers
        return _day(year if shape == "nmy" else _in_full(year), month, day)
    if shape == "mny":
        return _day(numbers[2], numbers[0], numbers[1])
    if len(numbers) != 2 or shape == "nn":
        return None
    year, number = numbers if shape.lstrip("WMQ").startswith(("y", "nm")) else reversed(numbers)
    if "y" not in shape:
        if year not in _SHORT_YEARS:
            return None
        year += 2000
    if "W" in shape or (numbers_are_weeks and shape in ("yn", "ny")):
        with suppress(ValueError, OverflowError):
            monday = date.fromisocalendar(year, 1, 1) + timedelta(weeks=number - 1)
            return monday if number <= 53 else None
        return None
    return _day(year, 3 * number - 2 if "Q" in shape else number, 1)


def _in_full(year: int) -> int:
    return year + (2000 if year < 69 else 1900)  # As POSIX reads two digits.


def _day(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day)
    return None


def possible_orders(every: Iterable[Readings]) -> list[int]:
    """The orders in which all of a table's dates are possible: 0 is day first, and 1 month first.

    If neither order fits all the dates, both are returned.
    """
    dates = [readings for readings in every if any(readings)]
    return [order for order in (0, 1) if all(found[order] for found in dates)] or [0, 1]


def bucket_named(header: str) -> str | None:
    """The "week", "month" or "quarter" that a header names, alone or at the end of a word."""
    own = plain_words(header)
    named = (word for word in _BUCKET_WORDS if word in own and len(word) > 1)
    within = (
        word for word in _BUCKET_WORDS if len(word) > 3 and any(w.endswith(word) for w in own)
    )
    return _BUCKET_WORDS.get(next(named, None) or next(within, ""))


def bucket_of(header: str, cell: str) -> str | None:
    """The length of a column's periods, such as "week", or None if nothing shows it.

    A cell such as W03 or Aug-26 shows the length, and so does a header such as "Forecast month".
    """
    shape = _parts(cell).shape
    # M3 is a month under the header "Period", but may be a thread or a model under another.
    if (letter := re.search("[WMQ]", shape)) and ("y" in shape or says(header, "period")):
        return _BUCKET_WORDS[letter[0].lower()]
    if shape in ("m", "mn", "my", "ym"):
        return "month"
    starts_month = says(header, "period") and any(d and d.day == 1 for d in date_readings(cell))
    return bucket_named(header) or ("month" if shape == "yn" or starts_month else None)


def counted_periods(texts: Iterable[str], bucket: str) -> dict[str, date]:
    """A made-up first day for each period that has no year, such as 7, "Week 7" or "July".

    `texts` are in the order of the table's rows, and `bucket` is one of `BUCKETS`.
    """
    numbers = {text: _parts(text).numbers[0] for text in texts}
    periods = [_Yearless((n,), bucket, n) for n in dict.fromkeys(numbers.values())]
    days = _first_days(periods, ANY_YEAR)
    return {text: days[number] for text, number in numbers.items()}


def numbers_beside_years(texts: Iterable[str]) -> set[int]:
    """The 3 of each 2025-03 or 202503, which may be a month or a week."""
    parts = map(_parts, texts)
    return {min(numbers) for shape, numbers, _ in parts if shape in ("yn", "ny")}


def must_be_weeks(texts: Iterable[str]) -> bool:
    """Whether any of these texts has a number beside its year that no month has, as 2025-14 has."""
    return max(numbers_beside_years(texts), default=0) > _MOST_MONTHS


def dated_headers(headers: Mapping[int, str], year: int) -> dict[str, dict[int, Readings]]:
    """The headers that name a period, grouped by their other words, as in "Forecast Jan-26".

    Where they give no year, they run on from `year`.
    """
    groups: dict[str, dict[int, str]] = {}
    for at, header in headers.items():
        text = _TIME.sub("", header)
        if _parts(text).numbers or any(date_readings(text)):
            others = "" if any(date_readings(text)) else _parts(text).others
            groups.setdefault(others, {})[at] = text
    dated = {others: _periods(group, year) for others, group in groups.items()}
    return {others: periods for others, periods in dated.items() if len(periods) > 1}


def _periods(headers: Mapping[int, str], year: int) -> dict[int, Readings]:
    """The first day of each header's period, by position. Headers that name none are left out.

    The headers are read together, since they settle each other: 12-Jan beside 19-Jan is a day, but
    beside 12-Feb it is January 2012.
    """
    every = {at: _parts(text) for at, text in headers.items()}
    yearless = _yearless(every)
    are_weeks = must_be_weeks(headers.values())
    periods: dict[int, Readings] = {}
    for at in sorted(every.keys() - {period.key for period in yearless}):
        shape, numbers, _ = every[at]
        if shape == "y" and is_year(str(numbers[0])):
            periods[at] = (date(numbers[0], 1, 1),) * 2
        else:
            periods[at] = date_readings(headers[at], are_weeks, among_words=True)
    periods |= {at: (day, day) for at, day in _first_days(yearless, year).items()}
    return {at: readings for at, readings in periods.items() if any(readings)}


class _Yearless(NamedTuple):
    """A period that names no year, such as KW 3 or 12-Jan."""

    numbers: tuple[int, ...]  # the period's number, or a month and a day
    bucket: str
    key: int  # what the caller knows the period by, such as the position of its column


def _yearless(every: Mapping[int, _Parts]) -> list[_Yearless]:
    """The headers such as Jan, 12-Jan or KW 3; and 1, 2, 3 if they count through a whole year."""
    months = [n[shape.index("m")] for shape, n, _ in every.values() if shape in ("mn", "nm")]
    are_days = any(one == other for one, other in pairwise(months))
    counts = tuple(numbers[0] for shape, numbers, _ in every.values() if shape == "n")
    yearless = []
    for at, (shape, numbers, _) in every.items():
        if are_days and shape in ("mn", "nm"):
            yearless.append(_Yearless(numbers if shape == "mn" else numbers[::-1], "day", at))
        elif shape in _BY_SHAPE:
            yearless.append(_Yearless(numbers, _BY_SHAPE[shape], at))
        elif shape == "n" and counts in _BY_COUNT:
            yearless.append(_Yearless(numbers, _BY_COUNT[counts], at))
    return yearless


def _first_days(periods: list[_Yearless], year: int) -> dict[int, date]:
    """Date these periods from `year` on, and return the first day of each by its key.

    The periods may run forwards or backwards, or be in no order of time. The order is taken that
    dates most of them in the shortest span, so the weeks 51, 52, 1, 2 span four weeks.
    """
    if year == ANY_YEAR and any(period[:2] == ((53,), "week") for period in periods):
        year -= 1
    datings = (_running_on(order, year) for order in (periods, periods[::-1], sorted(periods)))
    return min(datings, key=lambda days: (-len(days), _extent(days)))


def _extent(days: Mapping[int, date]) -> int:
    return (max(days.values()) - min(days.values())).days if days else 0


def _running_on(periods: list[_Yearless], year: int) -> dict[int, date]:
    """Give each period the first year in which it follows the period before it.

    So January after December is a year on. A period that fits neither that year nor the next is
    left out.
    """
    days, latest = {}, date.min
    for period in periods:
        for later in (0, 1):
            if (day := _start_in(year + later, period)) and day > latest:
                days[period.key], latest, year = day, day, year + later
                break
    return days


def _start_in(year: int, period: _Yearless) -> date | None:
    """A period's first day. Its number may be 0, or go past the year's end, as month 18 does."""
    if len(period.numbers) == 2:
        return _day(year, *period.numbers)
    before = period.numbers[0] - 1
    if period.bucket == "day":
        return date(year, 1, 1) + timedelta(before)
    if period.bucket == "week":
        return date.fromisocalendar(year, 1, 1) + timedelta(weeks=before)
    years, month = divmod(before * (3 if period.bucket == "quarter" else 1), 12)
    return _day(year + years, month + 1, 1)


def is_year(text: str) -> bool:
    return re.fullmatch(r"(FY ?)?(199\d|20\d\d)", text) is not None


def is_yearless(day: date) -> bool:
    """Whether the day stands for a period that named no year."""
    return day.year < 1900
