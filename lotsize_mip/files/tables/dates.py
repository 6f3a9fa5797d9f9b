"""Dates as exports write them. 01/02/2026 has two readings, until another date settles it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

from lotsize_mip.files.formats.table import as_text

Readings = tuple[date | None, date | None]  # with the day first, and with the month first

_CLEAR = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%Y-%m", "%Y/%m", "%m/%Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y"),
)
_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_SERIAL_DAYS = range(20_000, 80_000)  # 1954 to 2119, as a spreadsheet counts them
_SERIAL_START = date(1899, 12, 30)


def date_readings(cell: object) -> Readings:
    if isinstance(cell, date):
        day = cell.date() if isinstance(cell, datetime) else cell
        return day, day
    text = _TIME.sub("", as_text(cell))
    if len(text) == 5 and text.isdecimal() and int(text) in _SERIAL_DAYS:
        return date_readings(_SERIAL_START + timedelta(int(text)))
    with suppress(ValueError):
        return date_readings(date.fromisoformat(text))
    if clear := _parsed(text, _CLEAR):
        return clear, clear
    text = text.replace("-", "/")
    return _parsed(text, ("%d/%m/%Y", "%d/%m/%y")), _parsed(text, ("%m/%d/%Y", "%m/%d/%y"))


def _parsed(text: str, forms: Iterable[str]) -> date | None:
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(text, form).date()
    return None


def possible_orders(every: Iterable[Readings]) -> list[int]:
    """Which of the two readings fit all of a table's dates. Both, if neither does."""
    dates = [readings for readings in every if any(readings)]
    return [order for order in (0, 1) if all(found[order] for found in dates)] or [0, 1]


def is_no_date(cell: object) -> bool:
    """SAP and MySQL write a missing date as zeros."""
    return not as_text(cell).strip("0.-/: ")
