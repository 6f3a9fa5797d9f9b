"""Which rows and columns count: --where, --ignore, and the totals and remarks of a printed page."""

from __future__ import annotations

import csv
import math
import operator
import re
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, counted, first_few, some, warn
from lotsize_mip.files.columns import CONTINUING_LAYOUTS, NUMBER_COLUMNS, names_table
from lotsize_mip.files.dates import date_readings, possible_orders
from lotsize_mip.files.figures import (
    Written,
    decimal_mark,
    parse_mark,
    parse_number,
    parse_option,
    readings,
)
from lotsize_mip.files.options import Options, listed
from lotsize_mip.files.tables.keys import loosely
from lotsize_mip.files.tables.known import Account, KnownTable

TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|sum:?|(gesamt)?summe:?|gesamt:?", re.I)
_SIGN = re.compile(r"!=|<>|[<>]=?|=")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MISTYPED = 0.85  # By difflib's ratio, a value this like one in the column is a mistyping of it.


class _Condition(NamedTuple):
    """A --where, split at its sign, with each table and position that has its column."""

    text: str
    sign: str
    value: str
    columns: list[tuple[KnownTable, int]]


def _columns_named(text: str, tables: list[KnownTable]) -> Iterator[tuple[KnownTable, int]]:
    """The columns that COLUMN or TABLE.COLUMN means. Either name may contain points."""
    for known in tables:
        splits = [(text[:at], text[at + 1 :]) for at, mark in enumerate(text) if mark == "."]
        scoped = [column for scope, column in splits if names_table(scope, known.table.name)]
        if "*" not in scoped:
            found = (known.headings.named(column.strip()) for column in [*reversed(scoped), text])
            yield from ((known, at) for at in next(filter(None, found), []))


def ignored_columns(tables: list[KnownTable], options: Options) -> dict[KnownTable, set[int]]:
    """The positions of the columns that --ignore names in each table.

    "stock.*" means every column of the table "stock". So does "stock" alone, unless some column has
    that header.
    """
    ignored: dict[KnownTable, set[int]] = {known: set() for known in tables}
    for text in listed(options.get("ignore")):
        found = list(_columns_named(text, tables))
        whole = [k for k in tables if names_table(text.removesuffix(".*"), k.table.name)]
        for known in whole if text.endswith(".*") or not found else ():
            known.is_ignored = True
            ignored[known].update(known.table.columns)
        if not found and not whole:
            warn(f"No table has the column {text!r} that --ignore names. Check its spelling.")
        for known, at in found:
            ignored[known].add(at)
    return ignored


def apply_where(tables: list[KnownTable], options: Options, account: Account) -> None:
    """Mark in each table the rows that --where leaves out, and the columns that chose them."""
    for text in listed(options.get("where")):
        condition = _parsed(text, tables)
        kept = _kept_values(condition, options)
        if condition.sign in _COMPARISONS and len(condition.columns) > 1:
            # "Qty>=1" is meant for the sales, and would also drop the bill's line of 0.5 kg.
            names = some(known.table.name for known, _ in condition.columns)
            warn(f"--where {text!r} applies to each of {names}. For one, write TABLE.{text}.")
        for known, at in condition.columns:
            table = known.table
            cells = zip(table.numbers, _deciding_cells(known, at, options), strict=True)
            out = {number for number, cell in cells if cell is not None and cell not in kept}
            may_be_emptied = condition.sign == "!=" and known.headings.has("supplier_price")
            if len(table.left_out | out) == len(table.numbers) > 0 and not may_be_emptied:
                raise InputError(
                    f"--where {text!r} leaves no row of {table.name}. If it is meant for "
                    "another table, put that table's name first, as in TABLE.COLUMN=VALUE."
                )
            rows = counted(len(out - table.left_out), "row")
            account.notes.append(f"{table.name}: left out {rows} by --where {text}.")
            known.table = replace(
                table, left_out=table.left_out | out, choosers=table.choosers | {at}
            )


def _parsed(text: str, tables: list[KnownTable]) -> _Condition:
    """Split a condition at the sign that follows a column's header.

    The header may have signs of its own, as in "Active (1=yes)=1". So the longest header in its
    exact spelling is tried first, and then the shortest in any spelling.
    """
    splits = [(text[: sign.start()].strip(), sign) for sign in _SIGN.finditer(text)]
    if not any(column for column, _ in splits):
        raise InputError(f"--where takes COLUMN=VALUE, or !=, <, <=, > or >=, and not {text!r}.")
    headers = tuple(filter(None, (header for known in tables for header in known.table.headers)))
    exact = [split for split in reversed(splits) if split[0].endswith(headers)]
    for column, sign in exact + splits:
        if found := list(_columns_named(column, tables)):
            return _Condition(text, sign[0].replace("<>", "!="), text[sign.end() :], found)
    present = " ".join(known.about(known.the_headers) for known in tables)
    raise InputError(f"No table has the column of --where {text!r}. {present}")


def _kept_values(condition: _Condition, options: Options) -> set[str]:
    """The cells of the condition's column whose rows are kept."""
    cells = {cell for known, at in condition.columns for cell in known.table.all_texts(at)}
    if not cells:  # This month's export is empty, so there is nothing to choose from.
        return cells
    if condition.sign in _COMPARISONS:
        return _compared(condition, cells - {""}, options)
    matches = _matching(condition, cells)
    return matches if condition.sign == "=" else cells - matches


def _compared(condition: _Condition, cells: set[str], options: Options) -> set[str]:
    """The cells that satisfy a condition with <, <=, > or >=.

    The cells are compared as dates if the condition's value is a date, and otherwise as numbers. A
    cell is an error if it cannot be compared, or if the answer depends on whether its day or its
    month comes first.
    """
    holds, value = _COMPARISONS[condition.sign], condition.value.strip('" ')
    place = f"--where {condition.text!r}"
    verdicts: dict[str, set[bool]] = {}
    if not readings(value) and any(limits := date_readings(value)):
        days = {cell: date_readings(cell) for cell in cells}
        orders = possible_orders([limits, *days.values()])
        for cell, own in days.items():
            pairs = ((own[order], limits[order]) for order in orders)
            verdicts[cell] = {holds(day, limit) for day, limit in pairs if day and limit}
    else:
        mark = parse_mark(options.get("decimal"))
        limit = parse_option(f"The value of {place}", value, mark, is_rate=True)
        usual = condition.columns[0][0].table.usual_mark
        mark = mark or decimal_mark((Written(cell, place) for cell in cells), usual)
        for cell in cells:
            number = parse_number(cell, mark, is_rate=True)
            verdicts[cell] = set() if number is None else {holds(number, limit)}
    if unclear := sorted(cell for cell in cells if len(verdicts[cell]) != 1):
        remedy = "Give numbers, or dates written as 2026-03-31."
        raise InputError(f"{place} cannot compare {some(unclear, 3)} with {value!r}. {remedy}")
    return {cell for cell in cells if True in verdicts[cell]}


def _matching(condition: _Condition, cells: set[str]) -> set[str]:
    """The cells that the condition's values mean. Case and leading zeros do not count.

    Kept options must work in a month with no cancellations, so a value need not match any row. It
    is an error only if it looks like a mistyping, or if no row at all would be kept.
    """
    text = condition.value
    values = [text] if text in cells else next(csv.reader([text], skipinitialspace=True), [])
    wanted = {_plain(value.strip()): value.strip() for value in values or [""]}
    present = {cell: _plain(cell) for cell in cells}
    matches = {cell for cell, plain in present.items() if plain in wanted}
    for plain in sorted(wanted.keys() - present.values()):
        fault = f"In --where {condition.text!r}, {wanted[plain]!r} matches no row."
        fault += f" The values are {some(sorted(cells), 12)}."
        fault += " To compare, write <= or >=." if plain.startswith(("<", ">")) else ""
        # "Inactive" is like "Active", and "V10" is like "V1", but neither is a mistyping.
        others = (present[cell] for cell in cells - matches if not plain.endswith(present[cell]))
        is_mistyped = plain.isalpha() and get_close_matches(plain, list(others), 1, _MISTYPED)
        if is_mistyped or (condition.sign == "=" and not matches):
            raise InputError(fault)
        if condition.sign == "=":
            warn(fault)
    return matches


def _plain(text: str) -> str:
    return loosely(text.removesuffix(".0"))


def _deciding_cells(known: KnownTable, at: int, options: Options) -> list[str | None]:
    """For each row, the cell that --where tests, or None if the row stays whatever is asked.

    Usually that is the row's own cell in the column `at`. There are two exceptions:

    - A product's own row in a bill stays if its cell is empty. "Status=Active" is about the bill's
      lines, and must not remove the product that they belong to.
    - Some exports name the parent or the item only on its first row, and the rows below *continue*
      that row. If the column is empty on all continuing rows, they are tested by the first row's
      cell. So a version that is stated once keeps or drops its whole bill.
    """
    table, headings = known.table, known.headings
    cells: list[str | None] = list(table.all_texts(at))
    if headings.has("level") and not headings.has("parent"):
        levels = table.all_texts(headings.found["level"])
        rows = zip(levels, cells, strict=True)
        return [cell or None if level == levels[0] else cell for level, cell in rows]
    heads = table.all_texts(headings.found.get("parent", headings.found.get("item", at)))
    headless = [row for row, head in enumerate(heads) if not head]
    if options.get("fill_down") or headings.layout in CONTINUING_LAYOUTS:
        is_of_lines = headings.layout and re.search(r"Lines/|\(Items\)", headings.headers[at])
        if not is_of_lines and not any(map(cells.__getitem__, headless)):
            for row in headless:
                cells[row] = cells[row - 1] if row else None
    elif headings.has("parent"):
        for row in headless:
            cells[row] = cells[row] or None
    return cells


def drop_remarks(known: KnownTable, account: Account) -> None:
    """Take the comments, ruled lines and totals out of a table that was made for people."""
    table, remarks = known.table, _remarks(known)
    for what in ("a comment", "a total"):
        if numbers := [number for number in remarks if remarks[number] == what]:
            places = first_few(f"{table.row_word} {number}" for number in numbers)
            warn(known.about(f"Skipped as {what}: {places}."))
            account.notes.append(f"{table.name}: left out {places}, as {what}.")
    if remarks:
        known.table = table.without(remarks)


def _remarks(known: KnownTable) -> dict[int, str]:
    """What each row that holds no data is, by the row's number.

    For speed, a row is examined only if it is the last, or if its first text looks like a remark.
    """
    table, remarks = known.table, {}
    columns = [table.all_texts(at) for at in sorted(table.columns)]
    firsts = [next(filter(None, cells), "") for cells in zip(*columns, strict=True)]
    odd = {text for text in set(firsts) if text[:2] in ("--", "==", "# ") or TOTAL.fullmatch(text)}
    for row, first in enumerate(firsts):
        if first not in odd and row < len(firsts) - 1:
            continue
        texts = [column[row] for column in columns if column[row]]
        if all(len(text) > 2 and set(text) <= set("-=") for text in texts):
            remarks[table.numbers[row]] = "a ruled line"
        elif len(texts) == 1 and first.startswith("# "):
            remarks[table.numbers[row]] = "a comment"
        elif _is_total(known, row, texts):
            remarks[table.numbers[row]] = "a total"
    return remarks


def _is_total(known: KnownTable, row: int, texts: list[str]) -> bool:
    """Whether a row is a total. `row` counts from 0, and `texts` are its cells that are not empty.

    A row with a word such as "Total" is a total, unless the word seems to be an item's real name:
    the bill has that item, or the row has a demand and is not the last. A row with no name is also
    a total if each of its figures is the sum of the column above.
    """
    table, found = known.table, known.headings.found
    given = {name: text for name, at in found.items() if (text := table.all_texts(at)[row])}
    key = given.get(known.key, "")
    if len(table.numbers) == 1 or key in known.names or (key and not TOTAL.fullmatch(key)):
        return False
    if key:
        is_in_bill = key in known.texts("parent") or "parent" in given or "level" in given
        return not is_in_bill and (row == len(table.numbers) - 1 or "demand" not in given)
    if any(map(TOTAL.fullmatch, texts)):
        return True
    has_only_figures = bool(given) and given.keys() <= set(NUMBER_COLUMNS)
    return has_only_figures and all(_ends_in_sum(table.all_texts(found[name])) for name in given)


def _ends_in_sum(texts: list[str]) -> bool:
    """Whether a column's last figure is the sum of two or more figures above it."""
    *above, last = map(readings, filter(None, texts))
    return len(above) > 1 and any(
        math.isclose(sum(values.get(mark, 0.0) for values in above), total, rel_tol=1e-6)
        for mark, total in last.items()
    )
