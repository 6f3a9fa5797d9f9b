"""From the lines of a bill to links: each line's parent, and the units that one parent draws.

An *indented* bill has no column of parents. It lists each part below its assembly, with a level
such as 2, ..2 or 1.2.3. `resolve_levels` turns those levels into parents, and returns `above`,
which maps each line to its parent's line. Such a bill often *reprints* a subassembly's parts under
each use of the subassembly, and those parts must count once.
"""

from __future__ import annotations

import math
import re

from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.core.items import Operation
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.accounting import which_of
from lotsize_mip.files.tables.known import Account, KnownTable, Line, grouped

# These match the four ways to write a level: "..2", "2" or "2.0", "1.2.3", and "> >".
_DOTTED = re.compile(r"0?[.\s*_…-]+(\d+)")
_WHOLE = re.compile(r"(\d+)(?:[.,]0+)?")
_OUTLINE = re.compile(r"\d+(?:\.\d+)*\.?")
_ARROWS = re.compile(r"[>\s]+")
# Reprinted quantities may differ by this share, because conversions round.
_REPRINT_TOLERANCE = 1e-9
# Quantities per finished item may differ by more, because the export itself rounds them.
_EXTENDED_TOLERANCE = 1e-2


def resolve_levels(bill: KnownTable, lines: list[Line]) -> dict[Line, Line]:
    """Set each line's parent from its level, and map each line to its parent's line.

    If the bill has a parent column too, that column decides. The levels then only help to recognise
    reprinted subassemblies, and only if they agree with it.
    """
    if not bill.headings.has("level"):
        return {}
    if bill.headings.has("parent"):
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
    """Map each line to its parent's line, in whichever notation the levels are written."""
    codes = [line.texts.get("level", "") for line in lines]
    codes = [str(code.count(">")) if _ARROWS.fullmatch(code) else code for code in codes]
    is_dotted = any(code[:1] in tuple(".*_…-") for code in codes)
    is_outline = any(_OUTLINE.fullmatch(code) and not _WHOLE.fullmatch(code) for code in codes)
    return (
        _by_outline(lines) if is_outline and not is_dotted else _by_depth(lines, codes, is_dotted)
    )


def _by_depth(lines: list[Line], codes: list[str], is_dotted: bool) -> dict[Line, Line]:
    """A line's parent is the nearest line above it whose level is one lower."""
    above, faults = {}, []
    path: list[tuple[int, Line]] = []  # the level and the line of each ancestor, from the top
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
    """The line 1.2.3 is under the line 1.2. If a line is numbered 0, then 1 and 2 are under it."""
    codes = {line: line.texts.get("level", "0").rstrip(".") for line in lines}
    latest = {code: line for line, code in reversed(codes.items())}
    above, faults, latest_two_part = {}, [], None
    for line, code in codes.items():
        prefix = code.rpartition(".")[0] or ("0" if code != "0" and "0" in latest else None)
        if not _OUTLINE.fullmatch(code):
            faults.append(f"{line.row}: the level is {code!r}. Write it like 1.2.3.")
        elif prefix in latest:
            above[line] = latest[prefix]
        elif prefix and latest_two_part and _is_same_number(prefix, codes[latest_two_part]):
            above[line] = latest_two_part
        elif prefix:
            faults.append(f"{line.row}: no row has level {prefix}, above {code}. Add that row.")
        latest[code] = line
        latest_two_part = line if code.count(".") == 1 else latest_two_part
    if faults:
        raise InputError(faults)
    return above


def _is_same_number(prefix: str, code: str) -> bool:
    """Whether two levels with one point differ only by zeros at the end, as 1.10 and 1.1 do.

    A spreadsheet turns the level 1.10 into the number 1.1, but keeps its part's 1.10.1 as text.
    """
    return prefix.count(".") == 1 and prefix.rstrip("0") == code.rstrip("0")


def fold_operation_rows(
    known: KnownTable,
    lines: list[Line],
    above: dict[Line, Line],
    options: Options,
    account: Account,
) -> None:
    """Move each further operation from its own row onto its item's first row.

    A row is a further operation if it repeats an item under the same parent with another operation
    number. Under another parent it is not, because a shared part's data is often repeated there.
    """
    if not known.headings.has("operation"):
        return
    first_lines: dict[str, Line] = {}
    groups: dict[object, list[Line]] = {}
    count = 0
    for line in lines:
        first = first_lines.setdefault(line.item, line)
        place = first if line.parent is None else line
        group = groups.setdefault((line.item, above.get(place, place.parent)), [])
        if group and _is_further_operation(line, group, options):
            first = group[0]
            first.operations += (line.first_operation(),)
            rest = line.without(*Operation._fields)
            line.figures, line.texts = rest.figures, rest.texts
            line.is_repeat, count = True, count + 1
            line.quantity = first.quantity
        group.append(line)
    if count:
        account.notes.append(
            f"{known.table.name}: {counted(count, 'row')} with a further operation."
        )


def _is_further_operation(line: Line, group: list[Line], options: Options) -> bool:
    """Whether a row is another operation of the rows in `group`, and not a second use of a part.

    `group` has the earlier rows for the same item under the same parent. The row needs a work
    centre and a new operation number. If it has no quantity, that is enough. If it repeats the
    first row's quantity, it could also be the same part, used again at another step of its parent.
    It is read as such a use if its work centre and times are the first row's, or if
    --sum-duplicates is set.
    """
    first, label = group[0], line.texts.get("operation")
    if "resource" not in line or label in (None, *(o.texts.get("operation") for o in group)):
        return False
    is_alike = "resource" in first and line.first_operation() == first.first_operation()
    may_be_a_use = line.parent is not None and (is_alike or options.get("sum_duplicates"))
    return line.quantity is None or (line.quantity == first.quantity and not may_be_a_use)


def settle_quantities(
    bill: KnownTable, lines: list[Line], above: dict[Line, Line], options: Options, account: Account
) -> None:
    """Turn each line's quantity into the units that one unit of its parent draws.

    The steps are: divide by the base quantity, or undo quantities per finished item; count
    reprinted subassemblies once; add scrap and yield; and add up or refuse repeated lines.
    """
    if is_extended := options.get("extended_quantities"):
        _undo_extension(bill, lines, above)
        account.notes.append("Quantities are divided by the parent's (--extended-quantities).")
    else:
        _divide_by_base(bill, lines)
        if bill.headings.layout == "SAP" and _may_be_extended(above):
            warn(
                "SAP's multilevel list gives quantities per finished item, and they are read as "
                "per parent. If this is that list, use --extended-quantities."
            )
        elif _may_be_extended(above):
            account.notes.append("Quantities are per parent. If not, use --extended-quantities.")
    _mark_reprints(above, lines, _EXTENDED_TOLERANCE if is_extended else _REPRINT_TOLERANCE)
    if bill.headings.has("scrap", "yield"):
        _add_losses(lines)
    _merge_duplicates(lines, options, account)


def _may_be_extended(above: dict[Line, Line]) -> bool:
    """Whether it matters if quantities are per parent or *extended*, that is per finished item.

    The two readings differ only if some assembly has a quantity other than 1.
    """
    return any(parent.units != 1 for parent in above.values())


def _undo_extension(bill: KnownTable, lines: list[Line], above: dict[Line, Line]) -> None:
    """Divide each quantity per finished item by its parent's: 16 screws in 4 legs are 4 each."""
    if bill.headings.has("base_quantity"):
        warn(f"{bill.headings.header('base_quantity')!r} is not used with --extended-quantities.")
    extended = {line: line.units for line in (*lines, *above.values())}
    in_all: dict[str, float] = {}
    for line in lines:
        in_all[line.item] = in_all.get(line.item, 0.0) + (0.0 if line.is_repeat else line.units)
    parents = {line.parent for line in lines}
    for line in lines:
        if line.parent is not None:
            of_parent = extended[above[line]] if line in above else in_all.get(line.parent)
            line.quantity = line.units / (of_parent or 1.0)
        elif line.item in parents:
            line.quantity = None


def _divide_by_base(bill: KnownTable, lines: list[Line]) -> None:
    """Divide each line's quantity by the number of parents that it is stated for.

    For example, 25 kg of flour with a base quantity of 100 loaves is 0.25 kg a loaf. A base
    quantity on a line usually counts units of the line's parent. But if only the lines of
    assemblies have one, each counts units of that assembly, and so divides the quantities of the
    assembly's parts.
    """
    given = [line for line in lines if "base_quantity" in line.figures]
    parents = {line.parent for line in lines} if given else set()
    is_own = all(line.item in parents for line in given) and not bill.headings.layout
    bases: dict[str, float] = {}
    for line in given:
        if (base := line.figures["base_quantity"]) <= 0:
            line.fault(f"base_quantity is {base:g}. Give a number above 0, or use --zero-is-empty.")
            del line.figures["base_quantity"]
        else:
            bases.setdefault(line.item if is_own or line.parent is None else line.parent, base)
    for line in lines if bases else ():
        if line.parent is not None:
            on_line = None if is_own else line.figures.get("base_quantity")
            line.quantity = line.units / (on_line or bases.get(line.parent, 1.0))


def _add_losses(lines: list[Line]) -> None:
    """Raise each quantity for its losses: 10 with 5% scrap and 80% yield is 10 x 1.05 / 0.8."""
    unused = []
    for line in lines:
        scrap, good = line.figures.get("scrap", 0.0), line.figures.get("yield", 1.0)
        if scrap < 0:
            line.fault(f"scrap is {scrap:.0%}. Give 0 or more.")
        elif not 0 < good <= 1:
            hint = ", or use --zero-is-empty" * (good == 0)
            line.fault(f"yield is {good:.0%}. Give more than 0% and at most 100%{hint}.")
        elif line.parent is not None:
            line.quantity = line.units * (1 + scrap) / good
        elif scrap or good != 1:
            unused.append(line.item)
    if unused:
        warn(
            f"The scrap or yield of {some(unused)} is not used, since it has no parent. Put it on "
            "the lines of its parts."
        )


def _merge_duplicates(lines: list[Line], options: Options, account: Account) -> None:
    """A part's second line under one parent is a fault, or with --sum-duplicates is added up."""
    links: dict[tuple[str, str], Line] = {}
    count = 0
    for line in lines:
        if line.parent is None or line.is_repeat:
            continue
        first = links.setdefault((line.item, line.parent), line)
        if first is line:
            continue
        line.is_repeat, count = True, count + 1
        if not options.get("sum_duplicates"):
            add = (
                "Keep one line, with the total quantity, or use --sum-duplicates if both are uses."
            )
            line.fault(f"is listed twice under {line.parent!r}. {which_of(line, first) or add}")
        elif min(first.units, line.units) < 0:
            line.fault("one of its quantities is below 0. Give numbers above 0.")
        else:
            first.quantity = first.units + line.units
    if count:
        account.notes.append(f"Added {counted(count, 'repeated line')} to the first of each.")


def _mark_reprints(above: dict[Line, Line], live: list[Line], tolerance: float) -> None:
    """Mark as repeats the parts that are printed again under a subassembly's further uses.

    A reprint that differs from the first is a fault. `live` are the lines that are not left out.
    """
    parts = grouped(
        (line for line in live if line in above and not line.is_repeat), above.__getitem__
    )
    first_use: dict[str, Line] = {}
    is_live = set(live)
    for use in sorted(parts, key=lambda use: use not in is_live):
        first = first_use.setdefault(use.item, use)
        if first is use:
            continue
        here, there = (sorted((line.item, line.units) for line in parts[u]) for u in (use, first))
        if len(here) != len(there) or not all(
            one[0] == other[0] and math.isclose(one[1], other[1], rel_tol=tolerance)
            for one, other in zip(here, there, strict=True)
        ):
            use.fault(
                f"its parts or their quantities differ from those under {first.row}. Make them "
                "the same. If the quantities are per finished item, use --extended-quantities."
            )
        for line in parts[use]:
            line.is_repeat = True
