"""From what a line says to the units that one parent draws."""

from __future__ import annotations

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.files.account import Account
from lotsize_mip.files.bill.levels import mark_reprints
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import KnownTable, Line

_SAME = 1e-9  # relative; reprinted quantities may differ by the rounding of a conversion
_SAME_EXTENDED = 1e-2  # and extended ones by the export's own rounding


def settle_quantities(
    bill: KnownTable, above: dict[Line, Line], options: Options, account: Account
) -> None:
    """Afterwards, the lines that have a parent and are no repeat are the links."""
    if options.extended_quantities:
        _undo_extension(bill, above)
        account.notes.append("Quantities are divided by the parent's (--extended-quantities).")
    else:
        _divide_by_base(bill)
        if bill.headings.layout == "SAP" and _may_be_extended(above):
            warn(
                "SAP's multilevel list gives quantities per finished item, and they are read as "
                "per parent. If this is that list, use --extended-quantities."
            )
        elif _may_be_extended(above):
            account.notes.append("Quantities are per parent. If not, use --extended-quantities.")
    mark_reprints(above, bill.lines, _SAME_EXTENDED if options.extended_quantities else _SAME)
    if bill.headings.has("scrap", "yield"):
        _add_losses(bill.lines)
    _merge_duplicates(bill.lines, options, account)


def _may_be_extended(above: dict[Line, Line]) -> bool:
    return any(parent.units != 1 for parent in above.values())


def _undo_extension(bill: KnownTable, above: dict[Line, Line]) -> None:
    if bill.headings.has("base_quantity"):
        warn(f"{bill.headings.header('base_quantity')!r} is not used with --extended-quantities.")
    extended = {line: line.units for line in (*bill.lines, *above.values())}
    in_all: dict[str, float] = {}
    for line in bill.lines:
        in_all[line.item] = in_all.get(line.item, 0.0) + (0.0 if line.is_repeat else line.units)
    parents = {line.parent for line in bill.lines}
    for line in bill.lines:
        if line.parent is not None:
            of_parent = extended[above[line]] if line in above else in_all.get(line.parent)
            line.quantity = line.units / (of_parent or 1.0)
        elif line.item in parents:
            line.quantity = None


def _divide_by_base(bill: KnownTable) -> None:
    """It is that of the line's parent; but where only assemblies have one, it is their own."""
    given = [line for line in bill.lines if "base_quantity" in line.data]
    parents = {line.parent for line in bill.lines} if given else set()
    is_own = all(line.item in parents for line in given) and not bill.headings.layout
    bases: dict[str, float] = {}
    for line in given:
        if (base := line.data["base_quantity"]) <= 0:
            line.fault(f"base_quantity is {base:g}. Give a number above 0, or use --zero-is-empty.")
            del line.data["base_quantity"]
        else:
            bases.setdefault(line.item if is_own or line.parent is None else line.parent, base)
    for line in bill.lines if bases else ():
        if line.parent is not None:
            on_line = None if is_own else line.data.get("base_quantity")
            line.quantity = line.units / (on_line or bases.get(line.parent, 1.0))


def _add_losses(lines: list[Line]) -> None:
    unused = []
    for line in lines:
        scrap, good = line.data.get("scrap", 0.0), line.data.get("yield", 1.0)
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
    links: dict[tuple[str, str], Line] = {}
    count = 0
    for line in lines:
        if line.parent is None or line.is_repeat:
            continue
        first = links.setdefault((line.item, line.parent), line)
        if first is line:
            continue
        line.is_repeat, count = True, count + 1
        if not options.sum_duplicates:
            line.fault(
                f"is listed twice under {line.parent!r}. Keep one line, with the total quantity, "
                "or use --sum-duplicates if both are uses."
            )
        elif min(first.units, line.units) < 0:
            line.fault("one of its quantities is below 0. Give numbers above 0.")
        else:
            first.quantity = first.units + line.units
    if count:
        account.notes.append(f"Added {counted(count, 'repeated line')} to the first of each.")


def drop_zeros(bill: KnownTable, options: Options, account: Account) -> list[Line]:
    """With --zero-is-empty, a quantity of 0 is no use of the part. Returns those lines."""
    zeros = [line for line in bill.lines if line.quantity == 0 and line.parent is not None]
    if not (zeros and options.zero_is_empty):
        return []
    gone = set(zeros)
    bill.lines = [line for line in bill.lines if line not in gone]
    account.notes.append(f"Left out {counted(len(zeros), 'line')} with a quantity of 0.")
    return zeros
