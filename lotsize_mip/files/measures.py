"""Units of time and of measure, as headers and cells name them: "Capacity (hours/week)", "KG"."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from lotsize_mip.files.vocabulary import SIZES, meanings, words

HOURS = {"hour": 1.0, "minute": 1 / 60, "second": 1 / 3600}
BRACKET = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")

_LONG_WORD = 5  # letters
_TIME_UNITS = meanings("time_units")
_RATES = meanings("rates")
_PER = re.compile(rf"\b(?:{'|'.join(words('per'))})\b")
_COMPOUND = re.compile(r"\b(jahres|monats|wochen|tages)(?=\w)")  # as in Jahresbedarf
_PLAIN_COUNT = re.compile(r"\b(?:per )?(?:units?|pcs?|pieces?|ea|each|lot|setup|order|period)\b")


class Measure(NamedTuple):
    """What a header, or a cell in a column of units, says of its figures."""

    per: str | None = None  # the period that a rate is per: a key of `DAYS`
    unit: str | None = None  # a key of `DAYS` that is named without "per"
    work: str | None = None  # a key of `HOURS`
    periods: float = 1.0  # the 6 of "last 6 months"
    each: float = 1.0  # the 100 of "per 100"
    rest: str = ""  # the other words

    @property
    def names_time(self) -> bool:
        return bool(self.per or self.unit or self.work)


def plain_words(text: str) -> list[str]:
    """Its words and numbers, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("'d", "d")
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"\d+|[^\W\d_]+", "".join(letters))


def says(text: str, topic: str) -> bool:
    """Whether it has one of a topic's words. A long one may be part of a compound."""
    own = plain_words(text)
    compounds = " ".join(own)
    return any(word in (compounds if len(word) >= _LONG_WORD else own) for word in words(topic))


@lru_cache(maxsize=4096)
def measure_of(header: str) -> Measure:
    text = re.sub(r"\bp\. ?a\b", "per year", header, flags=re.I).replace("/", " per ")
    text = re.sub(r"(?<=[(\[])std\b", "h", text, flags=re.I)  # elsewhere it means "standard"
    text = re.sub(r"(?<=\d)[,.'](?=000\b)", "", text)
    text = _PER.sub("per", _COMPOUND.sub(r"\1 ", " ".join(plain_words(text))))
    measure, rest = Measure(), list[str]()
    for word in text.split():
        unit = _TIME_UNITS.get(word)
        if word in _RATES:
            measure = measure._replace(per=_RATES[word])
        elif unit is None or (not rest and word in words("not_first") and not measure.names_time):
            rest.append(word)
        elif unit in HOURS and rest[-1:] == ["per"]:
            rest.append(unit)  # units per hour are not a time
        elif unit in HOURS:
            measure = measure._replace(work=unit)
        else:
            if rest and re.fullmatch(r"[1-9]\d{0,2}", rest[-1]):
                measure = measure._replace(periods=float(rest.pop()))
            is_rate = rest[-1:] == ["per"]
            measure = measure._replace(per=unit) if is_rate else measure._replace(unit=unit)
        if unit and rest[-1:] in (["per"], ["in"]):
            rest.pop()
    others = " ".join(rest)
    if each := re.search(r"\bper (10+)\b", others):
        measure, others = measure._replace(each=float(each[1])), others.replace(each[0], "")
    return measure._replace(rest=others.strip())


def time_in(cell: str) -> Measure | None:
    """What a cell says, if it names a time and nothing else: "MIN", "Days", "hours/week"."""
    if cell.casefold() == "m":  # the column that it is for decides
        return Measure(unit="month", work="minute")
    measure = measure_of(f"of ({cell})")
    others = _PLAIN_COUNT.sub("", measure.rest).split()
    return measure if measure.names_time and others == ["of"] else None


def other_unit(header: str) -> str:
    """What a header's brackets hold that is no time and no plain count."""
    bracket = BRACKET.search(header)
    return (
        _PLAIN_COUNT.sub("", measure_of(f"of ({bracket[1]})").rest[2:]).strip() if bracket else ""
    )


def size_of(unit: str) -> tuple[str, float] | None:
    """A unit of measure's dimension, and its size in that dimension's first unit."""
    word = "".join(plain_words(unit.casefold().removesuffix("(s)")))
    return SIZES.get(word) or SIZES.get(word.removesuffix("s"))


@lru_cache(maxsize=4096)
def unit_factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`. None if that is not known."""
    if unit.casefold().removesuffix("(s)").rstrip(".") == wanted.casefold().rstrip("."):
        return 1.0
    given, target = size_of(unit), size_of(wanted)
    return given[1] / target[1] if given and target and given[0] == target[0] else None
