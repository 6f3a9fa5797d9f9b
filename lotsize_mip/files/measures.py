"""The units that a header names: "Annual Demand", "Lead time (days)", "Capacity (hours/week)"."""

from __future__ import annotations

import re
from typing import NamedTuple

from lotsize_mip.core.periods import UNITS

HOURS = {"hour": 1.0, "minute": 1 / 60, "second": 1 / 3600}
BRACKET = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")

_WORK_WORDS = {
    "hour": "h hr hrs hour hours",
    "minute": "min mins minute minutes",
    "second": "s sec secs second seconds",
}
_TIME_UNITS = UNITS | {word: unit for unit, words in _WORK_WORDS.items() for word in words.split()}
_ADJECTIVES = {"annual": "year", "yearly": "year", "monthly": "month", "weekly": "week"}
_PERIODS = UNITS | _ADJECTIVES | {"daily": "day", "annum": "year"}
_PER = re.compile(rf"\b(?:per ({'|'.join(UNITS)}|annum)|({'|'.join(_ADJECTIVES)}|daily))\b")
# Never the first word: "Min lead time" is not in minutes.
_UNIT = re.compile(rf"(?<=\w)(?<!\bper) (?:in )?({'|'.join(_TIME_UNITS)})\b")
_LEADING = {"hours": "hour", "days": "day", "weeks": "week"}  # as in "Days to manufacture"
_HARMLESS = re.compile(
    r"\b(?:per )?(?:units?|pcs?|pieces?|ea|each|lot|setup|order|period)\b"
    r"|\b(?:usd|eur|gbp|chf|jpy|cad|aud|inr|sek|pln|cny)\b"
)


class Measure(NamedTuple):
    """What a header says of time."""

    per: str | None  # the period that a rate is per
    unit: str | None  # a key of `DAYS` or of `HOURS`
    rest: str  # the header's other words


def measure_of(header: str) -> Measure:
    words = _words(header)
    per = _PER.search(words)
    words = _PER.sub("", words)
    unit = _UNIT.search(words)
    return Measure(
        _PERIODS[per[1] or per[2]] if per else None,
        _TIME_UNITS[unit[1]] if unit else _LEADING.get(words.partition(" ")[0]),
        " ".join(_UNIT.sub("", words).split()),
    )


def other_unit(header: str) -> str:
    """What a header's brackets hold that is no time, no currency and no plain count."""
    bracket = BRACKET.search(header)
    return _HARMLESS.sub("", measure_of(f"of {bracket[1]}").rest[2:]).strip() if bracket else ""


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    spaced = re.sub(r"\bp\. ?a\b", "per year", spaced).replace("/", " per ")
    return " ".join(re.findall(r"[^\W_]+", spaced))
