"""Numbers as people write them, and formulas that compute them.

A cell may be 1,200.50  1.200,50  1 200  1'200  $12  12 €  (3) or 25%. A formula is such as
[Price]*(1-[Discount]/100), and nothing else is evaluated.
"""

from __future__ import annotations

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lotsize_mip.core.errors import InputError

_CODES = (
    "USD CAD AUD NZD SGD HKD TWD MXN EUR GBP CHF JPY CNY RMB INR KRW THB IDR MYR VND BRL ZAR SEK "
    "NOK DKK PLN CZK HUF RON BGN TRY RUB UAH ILS AED SAR"
)
# Each sign, and the currencies that it may stand for.
_SIGNS = {"$": "USD CAD AUD NZD SGD HKD TWD MXN", "US$": "USD", "€": "EUR", "£": "GBP", "₹": "INR"}
_SIGNS |= {"¥": "JPY CNY RMB", "kr": "SEK NOK DKK", "zł": "PLN", "Kč": "CZK", "R$": "BRL"}
_SIGNS |= {"C$": "CAD", "A$": "AUD", "₽": "RUB", "₩": "KRW", "₺": "TRY"}
_CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₽₩₺]|{_CODES.replace(' ', '|')}|kr\.?|zł|Kč)"
_NAMED_CURRENCY = re.compile(rf"(?<![A-Za-z]){_CURRENCY}(?![A-Za-z])")
_WRAPPED = re.compile(rf"([-+]?) ?{_CURRENCY}? ?([-+]?)(.*?) ?{_CURRENCY}?(-?)")

_COLUMN = re.compile(r"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")  # A header may have brackets of its own.
# A formula may have this many characters besides its headers, which keeps its nesting shallow.
_LONGEST_FORMULA = 400

# A row's value for each operand of a formula. None is an empty cell.
Cells = Sequence[float | None]
_Step = Callable[[Cells], float | None]


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    """The pattern of an unsigned number with this decimal mark and this thousands separator."""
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
    """A text's value under each decimal mark that fits it, or nothing if it is not a number.

    "1,200" gives {".": 1200.0, ",": 1.2}, and "0,5" gives only {",": 0.5}.
    """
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
    return not set(_SIGNS.get(one, one).split()).isdisjoint(_SIGNS.get(other, other).split())


def decimal_mark(cells: Iterable[Written], usual: str | None) -> str:
    """The decimal mark that a table's cells show.

    A cell that fits only one mark, such as "0,5", settles it. It is an error if cells show both
    marks, or if none settles it and some cell's value depends on it. `usual` is the mark that the
    kind of file implies, if any: in comma-separated text, "1.200" is not in doubt.
    """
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
    """A text's value with the decimal mark `mark`, or None. With `is_rate`, "25%" gives 0.25."""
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
    if number is None:  # 0.25 on the command line is clear, whatever the file uses.
        number = parse_number(text, "," if mark_used == "." else ".", is_rate=is_rate)
    if number is None:
        raise InputError(f"{name} is {value!r}. Give a number{' or a percentage' * is_rate}.")
    return number


class Formula(NamedTuple):
    """A computed column: the positions of the columns that it uses, and its value in a row."""

    operands: list[int]
    value: _Step
    divisors: Sequence[int] = ()  # the operands that it divides by
    constants: Sequence[float] = ()


def parse_formula(text: str, named: Callable[[str], list[int]]) -> Formula | None:
    """Compile a formula for one table, or return None if the table lacks one of its columns.

    `named` finds the positions of a header. Each header is replaced by a variable, c0, c1 and so
    on, and Python's parser then builds a tree, of which only plain arithmetic is accepted.
    """
    headers = _COLUMN.findall(text)
    skeleton = _COLUMN.sub(" {} ", text.replace("{", "?"))
    try:
        if len(skeleton) > _LONGEST_FORMULA or not re.fullmatch(
            r"(\{\}|[\d .()+*/-])*", skeleton, re.A
        ):
            raise SyntaxError
        source = skeleton.format(*(f"c{number}" for number in range(len(headers))))
        tree = ast.parse(source.strip(), mode="eval").body
        value = _compiled(tree)
    except (SyntaxError, OverflowError):
        raise InputError(
            f"The formula {text!r} cannot be read. Use headers in square brackets, numbers with a "
            "decimal point, + - * / and round brackets, as in [Price]/[per]."
        ) from None
    positions = [named(header) for header in headers]
    if not all(positions):
        return None
    for header, found in zip(headers, positions, strict=True):
        if len(found) > 1:
            raise InputError(f"Several columns are headed {header!r}. Write [{header}#1] or #2.")
    operands = [found[0] for found in positions]
    nodes = list(ast.walk(tree))
    below = [n.right for n in nodes if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Div)]
    divisors = [n.id for node in below for n in ast.walk(node) if isinstance(n, ast.Name)]
    constants = [float(ast.unparse(n)) for n in nodes if isinstance(n, ast.Constant)]
    return Formula(operands, value, [operands[int(name[1:])] for name in divisors], constants)


def _compiled(node: ast.expr) -> _Step:
    """Turn a formula's tree into a function of a row's cells. Other syntax is a SyntaxError."""
    match node:
        case ast.Name(name):
            return operator.itemgetter(int(name[1:]))
        case ast.Constant(int(number) | float(number)):
            return lambda _: float(number)
        case ast.UnaryOp(ast.USub(), operand):
            return _compiled(ast.BinOp(ast.Constant(-1), ast.Mult(), operand))
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as sign, right):
            first, second = _compiled(left), _compiled(right)
            return lambda cells: _applied(sign, first(cells), second(cells))
    raise SyntaxError


def _applied(sign: ast.operator, left: float | None, right: float | None) -> float | None:
    """An empty cell adds nothing to a sum, and makes a product or a quotient empty."""
    if isinstance(sign, ast.Mult | ast.Div):
        if left is None or right is None:
            return None
        return left * right if isinstance(sign, ast.Mult) else left / right
    if right is None:
        return left
    return (left or 0.0) + (right if isinstance(sign, ast.Add) else -right)
