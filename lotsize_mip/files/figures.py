"""Numbers as people write them: 1,200.50  1.200,50  1 200  1'200  $12  12 €  (3)  25%."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from lotsize_mip.core.errors import InputError

# Each sign, and the currencies that it may stand for.
_SIGNS = {
    **{"$": "USD CAD AUD NZD SGD HKD MXN BRL", "€": "EUR", "£": "GBP", "¥": "JPY CNY RMB"},
    **{"₹": "INR", "₽": "RUB", "₩": "KRW", "₺": "TRY", "kr": "SEK NOK DKK", "zł": "PLN"},
    **{"Kč": "CZK", "": "CHF HUF RON ZAR THB"},
}
_CODES = " ".join(_SIGNS.values()).split()
_CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₽₩₺]|{'|'.join(_CODES)}|kr\.?|zł|Kč)"
_NAMED_CURRENCY = re.compile(rf"(?<![A-Za-z]){_CURRENCY}(?![A-Za-z])")
_WRAPPED = re.compile(rf"([-+]?) ?{_CURRENCY}? ?([-+]?)(.*?) ?{_CURRENCY}?(-?)")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '])(?:\d{{3}}(?P=g))*\d{{3}}"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    whole, point = rf"(?:\d+|{grouped}{lakhs})", re.escape(decimal)
    return re.compile(rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.A)


_PLAIN = re.compile(r"\d+", re.A)
_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_MARK_NAMES = {".": "point", ",": "comma"}


class Written(NamedTuple):
    """A cell's text, and where it stands."""

    text: str
    place: str


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits. Empty if it is not a number."""
    if _PLAIN.fullmatch(text):
        return dict.fromkeys(_FORMS, float(text))
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    text = " ".join(text.split())
    if bracketed := text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    parts = _WRAPPED.fullmatch(text)
    signs = parts[1] + parts[2] + parts[4] + "-" * bracketed if parts else ""
    if not parts or len(signs) > 1:
        return {}
    return {
        mark: float(signs + re.sub(rf"[^\deE+\-{mark}]", "", parts[3]).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(parts[3])
    }


def currency_in(text: str) -> str | None:
    """The sign or the code in "£35", "Price (EUR)" or "USD"."""
    found = _NAMED_CURRENCY.search(text)
    return found[0].rstrip(".") if found else None


def may_be_one_currency(one: str, other: str) -> bool:
    """A sign agrees with any code that it may stand for."""
    codes = [_SIGNS.get(name, _SIGNS["$"] if "$" in name else name) for name in (one, other)]
    return not set(codes[0].split()).isdisjoint(codes[1].split())


def decimal_mark(cells: Iterable[Written], usual: str | None) -> str:
    """The mark that the cells show. `usual` is the one that the kind of file implies, if any."""
    clues: dict[str, Written] = {}
    doubtful = []
    for cell in cells:
        found = readings(cell.text.removesuffix("%").strip())
        if len(found) == 1:
            clues.setdefault(next(iter(found)), cell)
        elif len(set(found.values())) > 1 and not (usual and usual in cell.text):
            doubtful.append((cell, found))
    if len(clues) == 2:
        shown = " and ".join(
            f"{cell.place} ({cell.text!r}) has a decimal {_MARK_NAMES[mark]}"
            for mark, cell in clues.items()
        )
        raise InputError(f"The numbers disagree: {shown}. Write them all one way.")
    if not clues and doubtful:
        raise InputError(
            f"{cell.place}: {cell.text!r} could be {found['.']:g} or {found[',']:g}. Use "
            "--decimal point for the first, or --decimal comma for the second."
            for cell, found in doubtful
        )
    return next(iter(clues), ".")


def parse_mark(word: str | None) -> str | None:
    marks = {None: None, ".": ".", ",": ",", "point": ".", "comma": ","}
    if word not in marks:
        raise InputError(f"decimal is {word!r}. Use 'point' or 'comma'.")
    return marks[word]


def parse_number(text: str, mark: str, *, is_rate: bool = False) -> float | None:
    if is_rate and text.endswith("%"):
        value = readings(text[:-1].strip()).get(mark)
        return None if value is None else value / 100
    return readings(text).get(mark)


def parse_option(
    name: str, value: float | str, mark: str | None, *, is_rate: bool = False
) -> float:
    """An option's value, which may be text such as "25%"."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    mark_used = mark or decimal_mark([Written(text, name)], ".")
    number = parse_number(text, mark_used, is_rate=is_rate)
    if number is None:  # 0.25 on the command line is clear, whatever the file uses
        number = parse_number(text, "," if mark_used == "." else ".", is_rate=is_rate)
    if number is None:
        raise InputError(f"{name} is {value!r}. Give a number{' or a percentage' * is_rate}.")
    return number
