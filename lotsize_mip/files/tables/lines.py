"""The third stage of reading: from recognised tables to the lines that count.

A *line* is a row whose cells have been read as names, numbers and dates. A line counts unless
--where, its dates of validity or a quantity of 0 take it out. Each line of the bill also gets its
parent here, and its quantity in the unit in which its item is stocked.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.files.columns import CONTINUING_LAYOUTS
from lotsize_mip.files.dates import date_readings
from lotsize_mip.files.formats.table import as_text
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.bill import fold_operation_rows, resolve_levels, settle_quantities
from lotsize_mip.files.tables.cells import CellReader, Currency
from lotsize_mip.files.tables.known import Account, Facts, Kind, KnownTable, Line
from lotsize_mip.files.tables.units import Timebase, convert_units

# On a line of the bill, these columns describe the parent and not the part.
_OF_THE_PARENT = {"base_quantity", "parent_unit", "parent_phantom"}


@dataclass(frozen=True)
class Lines:
    """The lines that count, for every table that is used.

    The bill's links are those of its lines that have a parent and are not marked `is_repeat`.
    """

    by_table: dict[KnownTable, list[Line]]  # the bill is first
    lapsed: list[Line]  # the bill's lines that are not valid, or not wanted
    currencies: list[Currency]
    timebase: Timebase

    def tables(self, *kinds: Kind) -> list[KnownTable]:
        return [known for known in self.by_table if known.kind in kinds]

    def of(self, *kinds: Kind) -> list[Line]:
        return [line for known in self.tables(*kinds) for line in self.by_table[known]]


def read_lines(tables: list[KnownTable], options: Options, account: Account) -> Lines:
    """Read every table into typed lines, in one period and in each item's own unit.

    The bill is first in `tables`. Lines that are not wanted or not valid are left out, and the
    bill's quantities become units per unit of the parent.
    """
    timebase = Timebase.of(tables, options, account)
    account.work_unit = timebase.work_unit
    by_table, above, lapsed, currencies = {}, {}, [], []
    for known in tables:
        reader = CellReader(known, options, timebase)
        lines = _named(known, _filled_down(known, reader.read(), options, account), account)
        if known.kind is Kind.BILL:
            above = resolve_levels(known, lines)
        out = _left_out(known, lines, above, options, account)
        if known.kind is Kind.BILL:
            lapsed = [line for line in lines if line in out]
        by_table[known] = [line for line in lines if line not in out]
        currencies += [named for named in reader.currencies() if named.line not in out]
    convert_units([line for lines in by_table.values() for line in lines], account)
    for known in (known for known in tables if known.kind in (Kind.BILL, Kind.ITEMS)):
        fold_operation_rows(known, by_table[known], above, options, account)
    settle_quantities(tables[0], by_table[tables[0]], above, options, account)
    return Lines(by_table, lapsed, currencies, timebase)


def _left_out(
    known: KnownTable,
    lines: list[Line],
    above: dict[Line, Line],
    options: Options,
    account: Account,
) -> set[Line]:
    """The lines that --where, their dates or a quantity of 0 take out of a table."""
    out = {line for line in lines if line.number in known.table.left_out}
    out |= _beneath(out, above, lines)
    out |= _expired(known, [line for line in lines if line not in out], options, account)
    unused = {line for line in lines if line.quantity == 0 and line.parent is not None} - out
    if unused and options.get("zero_is_empty"):
        account.notes.append(f"Left out {counted(len(unused), 'line')} with a quantity of 0.")
        out |= unused
    return out


def _filled_down(
    known: KnownTable, lines: list[Line], options: Options, account: Account
) -> list[Line]:
    """Give each continuation row its parent, or outside the bill its item, from the row above."""
    always_continues = known.headings.layout in CONTINUING_LAYOUTS
    is_bill = known.kind is Kind.BILL
    lacks_parents = is_bill and "parent" not in known.headings.found
    if lacks_parents or not (options.get("fill_down") or always_continues):
        return lines
    continuing = [line for line in lines if not (line.parent if is_bill else line.item)]
    if is_bill:
        _fill_parents(known, lines)
    else:
        for previous, line in pairwise(lines):
            line.item = line.item or previous.item
    count = sum(1 for line in continuing if (line.parent if is_bill else line.item))
    if count and always_continues and not known.unconfirmed:
        _warn_of_several_bills(known)
    if count:
        account.notes.append(f"{known.table.name}: filled down {counted(count, 'row')}.")
    return [line for line in lines if not _only_heads_others(line)]


def _warn_of_several_bills(bill: KnownTable) -> None:
    """Where a parent is named only on its bill's first row, a second mention is a second bill."""
    heads = Counter(filter(None, bill.texts("parent")))
    if twice := [name for name, bills in heads.items() if bills > 1]:
        warn(bill.about(f"{some(twice)} have several bills, which are added. Keep one each."))


def _fill_parents(bill: KnownTable, lines: list[Line]) -> None:
    """Give each row with no parent the latest one, with the cells that describe that parent."""
    parent, head = "", Facts()  # `head` is the row that named the latest parent.
    for line in lines:
        if line.parent is not None:
            parent, head = line.parent, line
        elif "demand" in line or (bill.headings.has("quantity") and line.quantity is None):
            # This is a product's own row, with its parts below.
            parent, head = (line.item, line) if line.item else (parent, head)
        elif parent:
            line.parent = parent
            line.figures |= {key: n for key, n in head.figures.items() if key in _OF_THE_PARENT}
            line.texts |= {key: text for key, text in head.texts.items() if key in _OF_THE_PARENT}


def _only_heads_others(line: Line) -> bool:
    """Whether a row only names the parent of the rows below it, and has no part of its own."""
    columns = {*line.figures, *line.texts}
    return bool(line.parent) and not (line.item or line.quantity or columns - _OF_THE_PARENT)


def _named(known: KnownTable, lines: list[Line], account: Account) -> list[Line]:
    """The lines that have a key. Any other line is a fault, unless --where leaves it out."""
    text = (
        f"the {known.key} has no name. Give it one, or delete the row. If it continues the row "
        "above, use --fill-down."
    )
    for line in lines:
        if not line.item and line.number not in known.table.left_out:
            is_unreadable = any(fault.startswith(known.key) for fault in line.faults)
            for fault in line.faults if is_unreadable else (*line.faults, text):
                account.fault(fault, line.row)
    return [line for line in lines if line.item]


def _beneath(out: set[Line], above: dict[Line, Line], lines: list[Line]) -> set[Line]:
    """The lines `out`, with the lines that are indented under them in the bill.

    An export may print a subassembly's parts under only one of its uses. If that use is left out
    and another is kept, the parts stay, because the kept use needs them.
    """
    if not out:
        return set()
    with_parts = {above[line] for line in above}
    kept = [line for line in lines if line not in out]
    needed = {line.item for line in kept} - {line.item for line in kept if line in with_parts}
    gone = set(out)
    for line in lines:
        if above.get(line) in gone and above[line].item not in needed:
            gone.add(line)
    return gone


def _expired(known: KnownTable, lines: list[Line], options: Options, account: Account) -> set[Line]:
    """The lines that are not valid on the day of --as-of.

    A line holds on both its first and its last day, unless another line starts on that last day to
    replace it. A date such as 03/04/2026 is a fault only if its two readings give different
    answers.
    """
    if not known.headings.has("valid_from", "valid_to"):
        return set()
    day, expired = as_of_day(options), set()

    def place(line: Line) -> tuple[str | None, ...]:
        """What a line shares with a line that replaces it: its parent, or its item and supplier."""
        if known.kind is Kind.BILL:
            return (line.parent or line.item,)
        return line.item, line.texts.get("supplier")

    starting = {place(line) for line in lines if day in line.valid_from}
    for line in lines:
        starts = line.valid_from or (date.min,) * 2
        ends = line.valid_to or (date.max,) * 2
        verdicts = {
            start <= day <= end and not (start < end == day and place(line) in starting)
            for start, end in zip(starts, ends, strict=False)
        }
        if len(verdicts) > 1:
            line.fault("its dates could have the day or the month first. Write them as 2026-03-31.")
        elif verdicts == {False}:
            expired.add(line)
    if len(expired) == len(lines):
        text = f"No row is valid on {day}. Give the day that they are for with --as-of."
        raise InputError(known.about(text))
    if expired:
        rows = counted(len(expired), "row")
        account.notes.append(f"{known.table.name}: left out {rows} not valid on {day} (--as-of).")
    return expired


def as_of_day(options: Options) -> date:
    given = options.get("as_of") or date.today()
    if len(days := set(filter(None, date_readings(as_text(given))))) != 1:
        raise InputError(f"--as-of is {given!r}. Write it as 2026-03-31.")
    return days.pop()
