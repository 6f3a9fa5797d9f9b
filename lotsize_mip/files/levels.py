"""Indented exports, where a `level` column and the order of the rows stand in for `parent`."""

from __future__ import annotations

import re

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.lines import Line

_DOTTED = re.compile(r"0?[.\s*_…-]+(\d+)")
_WHOLE = re.compile(r"(\d+)(?:[.,]0+)?")
_OUTLINE = re.compile(r"\d+(?:\.\d+)*\.?")


def resolve_levels(lines: list[Line]) -> list[Line]:
    """Set each line's parent, and mark the parts that are printed again under a later use."""
    if all(line.level is None for line in lines):
        return lines
    if all(line.parent is None for line in lines):
        return _with_parents(lines, _lines_above(lines))
    # Beside a parent column, the level only helps to recognise reprints, if it agrees.
    try:
        above = _lines_above(lines)
    except InputError:
        return lines
    agree = all(line.parent == (above[line].item if line in above else None) for line in lines)
    return _with_parents(lines, above) if agree else lines


def _lines_above(lines: list[Line]) -> dict[Line, Line]:
    codes = [line.level or "" for line in lines]
    is_dotted = any(code[:1] in tuple(".*_…-") for code in codes)
    if not is_dotted and any(
        _OUTLINE.fullmatch(code) and not _WHOLE.fullmatch(code) for code in codes
    ):
        return _by_outline(lines)
    above, faults = {}, []
    path: list[tuple[int, Line]] = []
    for line, code in zip(lines, codes, strict=True):
        number = _WHOLE.fullmatch(code) or (is_dotted and _DOTTED.fullmatch(code))
        if not number and (code or path):
            faults.append(f"{line.place}: the level is {code!r}. Write it like 2, ..2 or 1.2.3.")
            continue
        level = int(number[1]) if number else 0
        if path and not path[0][0] <= level <= path[-1][0] + 1:
            faults.append(
                f"{line.place}: level {level} follows level {path[-1][0]}, so {line.item!r} has no "
                "parent. Keep the rows in the export's order, with each part under its assembly."
            )
            continue
        while path and path[-1][0] >= level:
            path.pop()
        if path:
            above[line] = path[-1][1]
        path.append((level, line))
    if faults:
        raise InputError(faults)
    return above


def _by_outline(lines: list[Line]) -> dict[Line, Line]:
    """1.2.3 is under 1.2. Where a row is numbered 0, then 1 and 2 are under it."""
    codes = {line: (line.level or "0").rstrip(".") for line in lines}
    latest = {code: line for line, code in reversed(codes.items())}
    above, faults = {}, []
    for line, code in codes.items():
        prefix = code.rpartition(".")[0] or ("0" if code != "0" and "0" in latest else None)
        if not _OUTLINE.fullmatch(code):
            faults.append(f"{line.place}: the level is {code!r}. Write it like 1.2.3.")
        elif prefix in latest:
            above[line] = latest[prefix]
        elif prefix:
            faults.append(f"{line.place}: no row has level {prefix}, above {code}. Add that row.")
        latest[code] = line
    if faults:
        raise InputError(faults)
    return above


def _with_parents(lines: list[Line], above: dict[Line, Line]) -> list[Line]:
    parts: dict[Line, list[Line]] = {}
    for line, parent in above.items():
        line.parent = parent.item
        parts.setdefault(parent, []).append(line)
    first_use: dict[str, Line] = {}
    for use, listed in parts.items():
        first = first_use.setdefault(use.item, use)
        if first is use:
            continue
        if _recipe(listed) != _recipe(parts[first]):
            use.faults.append(
                f"its parts or their quantities differ from those under {first.place}. Make them "
                "the same, with each quantity per one parent, not per finished item."
            )
        for line in listed:
            line.is_reprint = True
    return lines


def _recipe(lines: list[Line]) -> list[tuple[str, float]]:
    return sorted((line.item, 1.0 if line.quantity is None else line.quantity) for line in lines)
