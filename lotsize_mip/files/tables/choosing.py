"""Which rows and columns count: --where, --ignore, and the totals and remarks of a printed page."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import replace

from lotsize_mip.core.errors import InputError, counted, first_few, some, warn
from lotsize_mip.files.columns import CONTINUING_LAYOUTS, NUMBER_COLUMNS, names_table
from lotsize_mip.files.figures import readings
from lotsize_mip.files.options import Options, listed
from lotsize_mip.files.tables.by_values import loosely
from lotsize_mip.files.tables.known import Account, KnownTable

_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|sum:?|(gesamt)?summe:?|gesamt:?", re.I)


def _columns_named(text: str, tables: list[KnownTable]) -> Iterator[tuple[KnownTable, int]]:
    """By COLUMN, TABLE.COLUMN or TABLE.*. Both names may have points of their own."""
    for known in tables:
        splits = [(text[:at], text[at + 1 :]) for at, mark in enumerate(text) if mark == "."]
        scoped = [column for scope, column in splits if names_table(scope, known.table.name)]
        if "*" in scoped:
            yield from ((known, at) for at in known.table.columns)
        else:
            found = (known.headings.named(column.strip()) for column in [*reversed(scoped), text])
            yield from ((known, at) for at in next(filter(None, found), []))


def ignored_columns(tables: list[KnownTable], options: Options) -> dict[KnownTable, set[int]]:
    """A table's name alone stands for all its columns."""
    ignored: dict[KnownTable, set[int]] = {known: set() for known in tables}
    for text in listed(options.get("ignore")):
        found = list(_columns_named(text, tables)) or list(_columns_named(f"{text}.*", tables))
        if not found:
            warn(f"No table has the column {text!r} that --ignore names. Check its spelling.")
        for known, at in found:
            ignored[known].add(at)
    return ignored


def apply_where(
    tables: list[KnownTable], options: Options, account: Account
) -> dict[KnownTable, set[int]]:
    """Mark the rows that are left out. Returns the columns that chose them."""
    choosers: dict[KnownTable, set[int]] = {known: set() for known in tables}
    for condition in listed(options.get("where")):
        column, equals, text = condition.partition("=")
        if not (equals and column.strip("! ")):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, and not {condition!r}.")
        keeps_matches = not column.endswith("!")
        found = list(_columns_named(column.removesuffix("!").strip(), tables))
        if not found:
            headers = " ".join(known.about(known.the_headers) for known in tables)
            raise InputError(f"No table has the column of --where {condition!r}. {headers}")
        present = {cell for known, at in found for cell in known.table.all_texts(at)}
        matches = _matching(text, present, condition)
        for known, at in found:
            table = known.table
            cells = zip(table.numbers, _deciding_cells(known, at, options), strict=True)
            out = {
                n for n, cell in cells if cell is not None and (cell in matches) != keeps_matches
            }
            may_be_emptied = not keeps_matches and known.headings.has("supplier_price")
            if len(table.left_out | out) == len(table.numbers) > 0 and not may_be_emptied:
                raise InputError(
                    f"--where {condition!r} leaves no row of {table.name}. If it is meant for "
                    "another table, put that table's name first, as in TABLE.COLUMN=VALUE."
                )
            rows = counted(len(out - table.left_out), "row")
            account.notes.append(f"{table.name}: left out {rows} by --where {condition}.")
            known.table = replace(table, left_out=table.left_out | out)
            choosers[known].add(at)
    return choosers


def _matching(text: str, present: set[str], condition: str) -> set[str]:
    """The cells that these values mean. Case and leading zeros do not count."""
    values = [text] if text in present else next(csv.reader([text], skipinitialspace=True), [])
    matches = set()
    for value in map(str.strip, values or [""]):
        alike = {cell for cell in present if _plain(cell) == _plain(value)}
        if not alike:
            raise InputError(
                f"In --where {condition!r}, {value!r} matches no row. The values are "
                f"{some(sorted(present), 12)}."
            )
        matches |= alike
    return matches


def _plain(text: str) -> str:
    return loosely(text.removesuffix(".0"))


def _deciding_cells(known: KnownTable, at: int, options: Options) -> list[str | None]:
    """The cell that decides on each row, or None for a row that stays whatever is asked.

    A row that continues the one above goes with it, unless the column is one of the lines' own. A
    product's own row stays if its cell is empty, since the column is about the bill's lines.
    """
    table, headings = known.table, known.headings
    cells: list[str | None] = list(table.all_texts(at))
    if headings.has("level") and not headings.has("parent"):
        levels = table.all_texts(headings.found["level"])
        is_top = (level == levels[0] for level in levels)
        return [None if top and not cell else cell for top, cell in zip(is_top, cells, strict=True)]
    heads = table.all_texts(headings.found.get("parent", headings.found.get("item", at)))
    headless = [row for row, head in enumerate(heads) if not head]
    continues = options.get("fill_down") or headings.layout in CONTINUING_LAYOUTS
    if not continues and headings.has("parent"):
        for row in headless:
            cells[row] = cells[row] or None
    is_of_lines = headings.layout and re.search(r"Lines/|\(Items\)", headings.headers[at])
    if continues and not is_of_lines and not any(cells[row] for row in headless):
        for row in headless:
            cells[row] = cells[row - 1] if row else None
    return cells


def drop_remarks(known: KnownTable, account: Account) -> None:
    """Take the comments, rules and totals out of a printed table."""
    table = known.table
    columns = [table.all_texts(at) for at in sorted(table.columns)]
    firsts = columns[0]
    for column in columns[1:]:
        firsts = firsts if all(firsts) else [a or b for a, b in zip(firsts, column, strict=True)]
    odd = {text for text in set(firsts) if text[:2] in ("--", "==", "# ") or _TOTAL.fullmatch(text)}
    rules, skipped = [], {"a comment": list[int](), "a total": list[int]()}
    for row, first in enumerate(firsts):
        if first not in odd and row < len(firsts) - 1:
            continue
        texts = [column[row] for column in columns if column[row]]
        if all(len(text) > 2 and set(text) <= set("-=") for text in texts):
            rules.append(table.numbers[row])
        elif len(texts) == 1 and first.startswith("# "):
            skipped["a comment"].append(table.numbers[row])
        elif _is_total(known, row, texts):
            skipped["a total"].append(table.numbers[row])
    for what, numbers in skipped.items():
        if numbers:
            places = first_few(f"{table.row_word} {number}" for number in numbers)
            warn(known.about(f"Skipped as {what}: {places}."))
            account.notes.append(f"{table.name}: left out {places}, as {what}.")
    if gone := {*rules, *skipped["a comment"], *skipped["a total"]}:
        known.table = table.without(gone)


def _is_total(known: KnownTable, row: int, texts: list[str]) -> bool:
    """A row that is called one and is no part of the bill, or a last row of sums with no name."""
    table, found = known.table, known.headings.found
    given = {name: text for name, at in found.items() if (text := table.all_texts(at)[row])}
    key = given.get(known.key, "")
    if len(table.numbers) == 1 or key in known.names or (key and not _TOTAL.fullmatch(key)):
        return False
    if key:
        is_in_bill = key in known.texts("parent") or "parent" in given or "level" in given
        return not is_in_bill and (row == len(table.numbers) - 1 or "demand" not in given)
    if any(map(_TOTAL.fullmatch, texts)):
        return True
    has_only_figures = bool(given) and given.keys() <= set(NUMBER_COLUMNS)
    return has_only_figures and all(_ends_in_sum(table.all_texts(found[name])) for name in given)


def _ends_in_sum(texts: list[str]) -> bool:
    *above, last = map(readings, filter(None, texts))
    return len(above) > 1 and any(
        math.isclose(sum(values.get(mark, 0.0) for values in above), total, rel_tol=1e-6)
        for mark, total in last.items()
    )
