"""Indented exports, where a `level` column and the order of the rows stand in for `parent`."""

from __future__ import annotations

import math
import re

from lotsize_mip.core.errors import InputError, warn
from lotsize_mip.files.tables.known import KnownTable, Line

_DOTTED = re.compile(r"0?[.\s*_…-]+(\d+)")
_WHOLE = re.compile(r"(\d+)(?:[.,]0+)?")
_OUTLINE = re.compile(r"\d+(?:\.\d+)*\.?")
_ARROWS = re.compile(r"[>\s]+")


def resolve_levels(bill: KnownTable) -> dict[Line, Line]:
    """Set each line's parent, and return the line above each. A parent column decides."""
    lines = bill.lines
    if not bill.headings.has("level"):
        return {}
    if bill.headings.has("parent"):  # the level only helps to recognise reprints, if it agrees
        try:
            above = _lines_above(lines)
        except InputError:
            return {}
        agree = all(line.parent == (above[line].item if line in above else None) for line in lines)
        return above if agree else {}
    above = _lines_above(lines)
    for line, parent in above.items():
        line.parent = parent.item
    header = bill.headings.header("level")
    is_chain = len(set(above.values())) == len(lines) - 1 > 1
    if is_chain and not re.search("level|lvl|indent|depth", header, re.I):
        warn(
            f"{header!r} counts up with no repeat, so each item is read as a part of the one above "
            "it. If these are line numbers, give a level or a parent column instead."
        )
    return above


def _lines_above(lines: list[Line]) -> dict[Line, Line]:
    codes = [line.data.get("level", "") for line in lines]
    codes = [str(code.count(">")) if _ARROWS.fullmatch(code) else code for code in codes]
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
            faults.append(f"{line.row}: the level is {code!r}. Write it like 2, ..2 or 1.2.3.")
            continue
        level = int(number[1]) if number else 0
        if path and not path[0][0] <= level <= path[-1][0] + 1:
            faults.append(
                f"{line.row}: level {level} follows level {path[-1][0]}, so {line.item!r} has no "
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
    codes = {line: line.data.get("level", "0").rstrip(".") for line in lines}
    latest = {code: line for line, code in reversed(codes.items())}
    above, faults, second = {}, [], None
    for line, code in codes.items():
        prefix = code.rpartition(".")[0] or ("0" if code != "0" and "0" in latest else None)
        if not _OUTLINE.fullmatch(code):
            faults.append(f"{line.row}: the level is {code!r}. Write it like 1.2.3.")
        elif prefix in latest:
            above[line] = latest[prefix]
        elif prefix and second and _is_same_number(prefix, codes[second]):
            above[line] = second
        elif prefix:
            faults.append(f"{line.row}: no row has level {prefix}, above {code}. Add that row.")
        latest[code] = line
        second = line if code.count(".") == 1 else second
    if faults:
        raise InputError(faults)
    return above


def _is_same_number(prefix: str, code: str) -> bool:
    """A spreadsheet keeps the level 1.10 as the number 1.1, and 1.10.1 as text."""
    return prefix.count(".") == 1 and prefix.rstrip("0") == code.rstrip("0")


def mark_reprints(above: dict[Line, Line], live: list[Line], tolerance: float) -> None:
    """A subassembly's parts may be printed again under each use, and count once."""
    parts: dict[Line, list[Line]] = {}
    for line in live:
        if line in above and not line.is_repeat:
            parts.setdefault(above[line], []).append(line)
    first_use: dict[str, Line] = {}
    is_live = set(live)
    for use in sorted(parts, key=lambda use: use not in is_live):
        first = first_use.setdefault(use.item, use)
        if first is use:
            continue
        ours, theirs = (sorted((line.item, line.units) for line in parts[u]) for u in (use, first))
        if len(ours) != len(theirs) or not all(
            one[0] == other[0] and math.isclose(one[1], other[1], rel_tol=tolerance)
            for one, other in zip(ours, theirs, strict=True)
        ):
            use.fault(
                f"its parts or their quantities differ from those under {first.row}. Make them "
                "the same. If the quantities are per finished item, use --extended-quantities."
            )
        for line in parts[use]:
            line.is_repeat = True
