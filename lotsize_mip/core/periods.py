"""What "per period" means, durations with a unit, and calendars."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

from lotsize_mip.core.errors import InputError

DAYS = {"year": 365.0, "month": 365 / 12, "week": 7.0, "day": 1.0}
_UNIT_WORDS = {
    "year": "y yr yrs year years",
    "month": "mo mon month months",
    "week": "w wk wks week weeks",
    "day": "d day days",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_DURATION = re.compile(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?\s*([a-z]*)")

CalendarSetting = str | float | Sequence[str | float]


def in_periods(amount: float, unit: str, period: str) -> float:
    """Convert an amount of time to periods. `unit` and `period` are keys of `DAYS`."""
    return amount * DAYS[unit] / DAYS[period]


def parse_duration(duration: str | float, period: str | None) -> float:
    """The number of periods in "2w", "14 days", "1/52" or a number. No unit means periods."""
    if isinstance(duration, Real) and not isinstance(duration, bool):
        amount, unit = float(duration), ""
    elif (found := _DURATION.fullmatch(str(duration).strip().lower())) and found[3] in ("", *UNITS):
        amount, unit = float(found[1]) / (float(found[2] or 1) or math.nan), found[3]
    else:
        amount, unit = math.nan, ""
    if not 1e-12 <= amount <= 1e12:
        raise InputError(f"{duration!r} is not a length of time. Write it as 1d, 2w, 1mo or 1/52.")
    if not unit:
        return amount
    if period is None:
        raise InputError(
            f"{duration!r} has a unit, but nothing says how long a period is. Add --period year, "
            "month, week or day: the time that demand and holding costs are per."
        )
    return in_periods(amount, UNITS[unit], period)


def duration_text(periods: float, period: str | None) -> str:
    """A time in the unit that a planner would use: "3 days", "6 weeks", "1.5 years".

    The unit is the longest one of which the time is a whole number. Months are used only if the
    period is a month. If no unit gives a whole number, the unit depends on the length of the time.
    """
    amount, unit = periods, "period"
    if period is not None:
        days = periods * DAYS[period]
        units = [name for name in DAYS if name != "month" or period == "month"]
        whole = [name for name in units if days > 0.5 and _is_count(days / DAYS[name])]
        unit = whole[0] if whole else "year" if days > 730 else "week" if days > 100 else "day"
        amount = days / DAYS[unit]
    text = f"{amount:,.0f}" if amount >= 1000 else f"{amount:.3g}"
    return f"{text} {unit}{'' if text == '1' else 's'}"


def _is_count(ratio: float) -> bool:
    """Whether a ratio is a whole number of 1 or more, but for rounding error."""
    return round(ratio) >= 1 and math.isclose(ratio, round(ratio), rel_tol=1e-9)


@dataclass(frozen=True)
class Calendar:
    """The intervals that items may have, in periods. Each divides the next."""

    intervals: tuple[float, ...]
    doubles: bool = False  # the calendar goes on past its longest interval by doubling
    halves: bool = False  # the calendar goes on below its shortest interval by halving
    any_base: bool = False  # every interval may be scaled by one factor

    @classmethod
    def parse(cls, setting: CalendarSetting | None, period: str | None) -> Calendar:
        """Read the `calendar` option: a list of intervals, one interval that doubles, or "best".

        The default, None, is a week with all its doublings and halvings, or one period with them if
        the period's length is unknown.
        """
        is_best = isinstance(setting, str) and setting.strip().lower() == "best"
        if setting is None or is_best:
            base = in_periods(1, "week", period) if period else 1.0
            return cls((base,), doubles=True, halves=True, any_base=is_best)
        listed = setting.split(",") if isinstance(setting, str) else setting
        given = list(listed) if isinstance(listed, Sequence) else [listed]
        try:
            texts = {parse_duration(value, period): value for value in given}
        except InputError as error:
            raise InputError(f"In the calendar, {error}") from None
        if not texts:
            raise InputError("The calendar is empty. Give intervals such as 1w,2w,4w,12w.")
        intervals = [min(texts)]
        for short, long in pairwise(sorted(texts)):
            if not _is_count(long / short):
                raise InputError(
                    f"In the calendar, {texts[short]!r} does not divide {texts[long]!r}. Make each "
                    "interval a whole multiple of the one before, as in 1w,2w,4w,12w."
                )
            if round(long / short) > 1:
                intervals.append(intervals[-1] * round(long / short))
        return cls(tuple(intervals), doubles=len(given) == 1)
