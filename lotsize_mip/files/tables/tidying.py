"""Undoing a page layout (remarks, totals, continued rows), and leaving out what has expired."""

from __future__ import annotations

import datetime
import math
import re

from lotsize_mip.core.errors import InputError, counted, first_few, warn
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import CONTINUING_LAYOUTS, NUMBER_COLUMNS
from lotsize_mip.files.figures import readings
from lotsize_mip.files.formats.table import Row, as_text, is_blank
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.dates import date_readings
from lotsize_mip.files.tables.keys import texts_in
from lotsize_mip.files.tables.known import Kind, KnownTable, Line

_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|sum:?|(gesamt)?summe:?|gesamt:?", re.I)
_OF_THE_PARENT = ("base_quantity", "parent_unit", "parent_phantom")


def data_rows(known: KnownTable, account: Account) -> list[Row]:
    """The rows without comments, rules and totals."""
    if not known.table.is_printed:
        return known.table.rows
    kept, comments, totals = [], [], []
    for row in known.table.rows:
        first = next(filter(None, map(as_text, row[1])), "")
        if first.startswith(("--", "==", "# ")):
            texts = [as_text(cell) for cell in row[1] if not is_blank(cell)]
            if all(len(text) > 2 and set(text) <= set("-=") for text in texts):
                continue
            if len(texts) == 1 and first.startswith("# "):
                comments.append(row)
                continue
        is_last = row is known.table.rows[-1]
        if (is_last or _TOTAL.fullmatch(first)) and _is_total(known, row, is_last):
            totals.append(row)
        else:
            kept.append(row)
    for what, rows in (("a comment", comments), ("a total", totals)):
        if rows:
            places = first_few(f"{known.table.row_word} {number}" for number, _ in rows)
            warn(known.about(f"Skipped as {what}: {places}."))
            account.notes.append(f"{known.table.name}: left out {places}, as {what}.")
    return kept


def _is_total(known: KnownTable, row: Row, is_last: bool) -> bool:
    """A row that is called one and is no part of the bill, or a last row of sums with no name."""
    found, cells = known.headings.found, row[1]
    given = {name: as_text(cells[at]) for name, at in found.items() if at < len(cells)}
    key = given.get(known.key, "")
    if len(known.table.rows) == 1 or key in known.names or (key and not _TOTAL.fullmatch(key)):
        return False
    if key:
        is_parent = "parent" in found and key in texts_in(known.table, found["parent"])
        is_in_bill = is_parent or given.get("parent") or given.get("level")
        return not is_in_bill and (is_last or not given.get("demand"))
    if any(_TOTAL.fullmatch(as_text(cell)) for cell in cells):
        return True
    figures = [found[name] for name, text in given.items() if text and name in NUMBER_COLUMNS]
    has_only_figures = len(figures) == sum(map(bool, given.values()))
    return has_only_figures and bool(figures) and all(_ends_in_sum(known, at) for at in figures)


def _ends_in_sum(known: KnownTable, at: int) -> bool:
    *above, last = map(readings, texts_in(known.table, at))
    return len(above) > 1 and any(
        math.isclose(sum(values.get(mark, 0.0) for values in above), total, rel_tol=1e-6)
        for mark, total in last.items()
    )


def fill_down(known: KnownTable, options: Options, account: Account) -> None:
    """A continuation row takes its parent, or in other tables its item, from the row above."""
    if not (options.fill_down or known.headings.layout in CONTINUING_LAYOUTS):
        return
    if known.kind is Kind.BILL and "parent" not in known.headings.found:
        return
    above: Line | None = None
    has_quantities, count = known.headings.has("quantity"), 0
    for line in known.lines:
        if known.kind is not Kind.BILL:
            if above and not line.item:
                line.item, count = above.item, count + 1
            above = line
        elif line.parent is not None:
            above = line
        elif "demand" in line.data or (has_quantities and line.quantity is None):
            # A product's own row. The parts that follow it are its own.
            above = Line(known, line.number, "", line.item, None, line.data) if line.item else above
        elif above:
            line.parent, count = above.parent, count + 1
            line.data |= {name: above.data[name] for name in _OF_THE_PARENT if name in above.data}
    if count:
        account.notes.append(f"{known.table.name}: filled down {counted(count, 'row')}.")
    # A row that only heads the lines of a parent has done its work.
    known.lines = [
        line
        for line in known.lines
        if line.item or line.parent is None or line.data.keys() - _OF_THE_PARENT or line.quantity
    ]


def drop_nameless(known: KnownTable, options: Options, account: Account) -> None:
    hint = "" if options.fill_down else " If it continues the row above, use --fill-down."
    for line in known.lines:
        if not line.item:
            is_unreadable = any(text.startswith(known.key) for text in line.faults)
            text = f"the {known.key} has no name. Give it one, or delete the row.{hint}"
            for fault in line.faults if is_unreadable else (*line.faults, text):
                account.fault(fault, line.row)
    known.lines = [line for line in known.lines if line.item]


def drop_expired(known: KnownTable, options: Options, account: Account) -> list[Line]:
    """Returns the lines that it took out. Both of a line's dates are days on which it holds."""
    if not known.headings.has("valid_from", "valid_to"):
        return []
    day, expired = _as_of(options), []
    for line in known.lines:
        starts = line.data.get("valid_from", (datetime.date.min,) * 2)
        ends = line.data.get("valid_to", (datetime.date.max,) * 2)
        verdicts = {start <= day <= end for start, end in zip(starts, ends, strict=False)}
        if len(verdicts) > 1:
            line.fault("its dates could have the day or the month first. Write them as 2026-03-31.")
        elif verdicts == {False}:
            expired.append(line)
    if len(expired) == len(known.lines):
        raise InputError(
            known.about(f"No row is valid on {day}. Give another day with --as-of, or leave the ")
            + f"dates out with {known.flag('valid_from')} {known.flag('valid_to')}."
        )
    if expired:
        gone = set(expired)
        known.lines = [line for line in known.lines if line not in gone]
        rows = counted(len(expired), "row")
        account.notes.append(f"{known.table.name}: left out {rows} not valid on {day} (--as-of).")
    return expired


def _as_of(options: Options) -> datetime.date:
    days = set(filter(None, date_readings(options.as_of or datetime.date.today())))
    if len(days) != 1:
        raise InputError(f"--as-of is {options.as_of!r}. Write it as 2026-03-31.")
    return days.pop()
