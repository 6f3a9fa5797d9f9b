"""Columns computed from others, as in [Price]*(1-[Discount]/100). Nothing else is evaluated."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lotsize_mip.core.errors import InputError

_COLUMN = re.compile(r"\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")  # a header may have brackets of its own
_LONGEST = 400  # characters besides the headers, which keeps the nesting shallow

Cells = Sequence[float | None]  # one for each operand; None is an empty cell
_Step = Callable[[Cells], float | None]


class Formula(NamedTuple):
    """The positions of the columns that it uses, and its value for a row's cells in them."""

    operands: list[int]
    value: _Step
    divisors: Sequence[int] = ()  # the operands that it divides by
    constants: Sequence[float] = ()


def parse_formula(text: str, named: Callable[[str], list[int]]) -> Formula | None:
    """None if the table lacks one of its columns. `named` finds a header's positions."""
    headers = _COLUMN.findall(text)
    skeleton = _COLUMN.sub(" {} ", text.replace("{", "?"))
    try:
        if len(skeleton) > _LONGEST or not re.fullmatch(r"(\{\}|[\d .()+*/-])*", skeleton, re.A):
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
    """An empty cell adds nothing to a sum, and leaves a product empty."""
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
    if isinstance(sign, ast.Mult | ast.Div):
        if left is None or right is None:
            return None
        return left * right if isinstance(sign, ast.Mult) else left / right
    if right is None:
        return left
    return (left or 0.0) + (right if isinstance(sign, ast.Add) else -right)
