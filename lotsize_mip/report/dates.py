"""From times in periods to dates, over every day or over working days only."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotsize_mip.core.errors import InputError
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import DAYS

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MINUTES_IN_A_DAY = 24 * 60


@dataclass(frozen=True)
class Dates:
    """The date of each time. A week's work, and its sales, are spread evenly over its workdays.

    With five workdays, a run that is 3.5 days into the schedule is halfway through the first week,
    so from a Monday it is dated Wednesday noon. Later times never get earlier dates, so runs that
    are clear of each other stay so.

    Attributes:
        start: The date of time 0.
        days_in_period: 365 for a year, and so on.
        is_workday: For each day of the week, from Monday.
    """

    start: datetime.datetime
    days_in_period: float
    is_workday: tuple[bool, ...]

    @classmethod
    def parse(
        cls,
        start: datetime.date | str | None,
        workdays: str | Sequence[str] | None,
        period: str | None,
    ) -> Dates | None:
        """From the user's own words. None where no dates are asked for."""
        if start is None and workdays is not None:
            raise InputError("Working days need dates. Add a start, such as --start 2027-01-04.")
        if start is None:
            return None
        if period is None:
            raise InputError("Dates need the period. Add --period year, month, week or day.")
        try:
            day = datetime.datetime.fromisoformat(str(start))
        except ValueError:
            remedy = "Write it as 2027-01-04."
            raise InputError(f"The start {start!r} is not a date. {remedy}") from None
        is_workday = (True,) * 7 if workdays is None else _parse_workdays(workdays)
        return cls(day.replace(tzinfo=None), DAYS[period], is_workday)

    def of(self, times: Floats | pd.Series[float]) -> np.ndarray:
        """The dates of these times, to the minute."""
        workdays = np.asarray(times, float) * self.days_in_period * sum(self.is_workday) / 7
        minutes = np.rint(workdays * _MINUTES_IN_A_DAY).astype(int)
        minutes += 60 * self.start.hour + self.start.minute
        days, minutes = np.divmod(minutes, _MINUTES_IN_A_DAY)
        dates = np.busday_offset(self.start.date(), days, "forward", weekmask=self.is_workday)
        if (dates > np.datetime64(datetime.date.max)).any():
            raise InputError("The list goes past the year 9999. Give an earlier start.")
        if (dates < np.datetime64(datetime.date.min)).any():
            raise InputError("The open orders go back before the year 1. Give a later start.")
        return np.asarray(dates + minutes.astype("timedelta64[m]"), "datetime64[us]")

    def time_to_allow(self, lead_times: Floats) -> Floats:
        """The time to allow for each lead time, so that it holds on whichever day it begins.

        A lead time of 3 days from a Monday takes 3 of 5 workdays, so it is given 3/5 of a week.
        Whole weeks need no more than their own length.
        """
        if all(self.is_workday):
            return lead_times
        weeks, days = np.divmod(lead_times * self.days_in_period, 7)
        worked = np.append(0, np.cumsum(self.is_workday * 2))  # by each midnight of two weeks
        most_worked = np.max(
            [np.interp(first + days, range(15), worked) - worked[first] for first in range(7)],
            axis=0,
        )
        return np.asarray(7 * (weeks + most_worked / sum(self.is_workday)) / self.days_in_period)


def _parse_workdays(workdays: str | Sequence[str]) -> tuple[bool, ...]:
    """From "Mon-Fri", "Sun-Thu", "Mon-Wed,Fri" or a list of such texts."""
    texts = workdays if isinstance(workdays, list | tuple) else [workdays]
    chosen = set()
    for span in ",".join(map(str, texts)).lower().split(","):
        ends = [_weekday(name.strip()) for name in re.split("[-\u2013]", span)]
        if len(ends) > 2 or min(ends) < 0:
            raise InputError(
                f"The workdays {workdays!r} are not days of the week. Write them as Mon-Fri, "
                "Sun-Thu or Mon,Tue,Thu."
            )
        chosen |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return tuple(day in chosen for day in range(7))


def _weekday(name: str) -> int:
    """0 for Monday, from its first two letters or more; -1 for a name that is no day's."""
    days = (at for at, day in enumerate(_WEEKDAYS) if len(name) > 1 and day.startswith(name))
    return next(days, -1)
