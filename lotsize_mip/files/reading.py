"""The stages of reading, from opened tables to a checked problem or to its faults by row."""

from __future__ import annotations

import re
from dataclasses import fields
from typing import TypeVar

from lotsize_mip.analysis.overview import warn_of_doubts
from lotsize_mip.core.data import Origin, ProblemData
from lotsize_mip.core.errors import Fault, InputError, UnsupportedError, counted, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.figures import may_be_one_currency
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.joining.facts import join
from lotsize_mip.files.joining.finishing import problem_of
from lotsize_mip.files.joining.selection import Selection
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.accounting import account_for_columns
from lotsize_mip.files.tables.cells import Currency
from lotsize_mip.files.tables.known import ITEM_KINDS, Account, Kind, KnownTable, Line, grouped
from lotsize_mip.files.tables.lines import Lines, read_lines
from lotsize_mip.files.tables.recognising import recognise

_Problem = TypeVar("_Problem", bound=ProblemData)
_MOST_ROWS = 2  # A fault names up to this many rows of its item.
# For a fault whose words match a pattern: the option that could settle it, and how to say so.
_HINTS = {
    r"^setup_cost is missing": ("setup_cost", "Or give a default, as in --setup-cost 100."),
    r"^(?!demand)[^.]* is 0\. ": ("zero_is_empty", "If 0 means none, use --zero-is-empty."),
    r"nothing to hold": ("zero_is_empty", "If a cost of 0 means unknown, use --zero-is-empty."),
}


def read(opened: Opened, kind: type[_Problem], account: Account) -> _Problem:
    """Run the stages of reading, and return the problem as an instance of `kind`.

    `kind` validates itself as it is made. Its faults are joined with those of the rows, so that one
    error lists them all. After an error, `account` shows how far the reading came.
    """
    options = opened.options
    account.notes += opened.notes
    try:
        tables = recognise(opened.tables, options, account)
        account_for_columns(account, options)
        lines = read_lines(tables, options, account)
        plant = join(lines, options, account)
    finally:  # A doubt may be the cause of an error, so it is told in any case.
        for doubt in () if options.get("strict") else account.doubts:
            warn(doubt)
    if options.get("strict") and account.doubts:
        raise InputError(f"{doubt} (--strict)" for doubt in account.doubts)
    draft = Selection(lines, plant).draft(options, account)
    planned = set(draft.items)
    data = account.unchecked = problem_of(lines, plant, draft, options, account)

    _refuse_missing_costs(lines, options)
    _count_faults(lines, data, planned, account)
    summary, headline = (*account.notes, *account.highlights), _headline(data, tables, account)
    origin = Origin(tuple(opened.paths), summary, tuple(account.unconfirmed), headline)
    given = {field.name: getattr(data, field.name) for field in fields(data)}
    given["origin"] = origin
    try:
        problem = kind(**given)
    except InputError as error:
        if isinstance(error, UnsupportedError) and not account.has_faults:
            raise
        _place_faults(error, lines, options, account)
    if account.has_faults:
        raise account.error()
    warn_of_doubts(problem)
    return problem


def _headline(problem: ProblemData, tables: list[KnownTable], account: Account) -> str:
    """How the input was read, in one line: "Read 15 items (3 finished) from 7 tables, ..."."""
    items = f"{counted(len(problem.items), 'item')} ({len(problem.finished_items):,} finished)"
    names = {known.table.name for known in tables}
    source = counted(len(names), "table") if len(names) > 1 else min(names)
    period = f"; a period is a {problem.period}" if problem.period else ""
    return " ".join([f"Read {items} from {source}{period}.", *account.highlights])


def _count_faults(lines: Lines, problem: ProblemData, planned: set[str], account: Account) -> None:
    """Add the lines' faults, and any mix of currencies, to the account.

    Only the lines that the plan needs are looked at. So a bad cell on the row of an item that no
    product uses does not stop the plan.
    """
    groups = {*problem.capacities, *(family.name for family in problem.families)}
    groups |= {step.resource for item in problem.items for step in item.routing}

    def is_needed(line: Line) -> bool:
        return line.item in (planned if line.source.kind in ITEM_KINDS else groups)

    for line in filter(is_needed, (line for line in lines.of(*Kind) if line.faults)):
        for text in line.faults:
            account.fault(text, line.place)
    _check_currencies([named for named in lines.currencies if is_needed(named.line)], account)


def _check_currencies(every: list[Currency], account: Account) -> None:
    """A mix of currencies is a fault, or a warning if a formula may have converted them."""
    places, is_computed = dict[str, str](), False
    for line, currency, name in every:
        if currency not in places:
            headings = line.source.headings
            places[currency] = f"{currency} in {headings.header(name)!r} ({line.place})"
            is_computed |= headings.found[name] in headings.formulas
    if not all(may_be_one_currency(one, other) for one in places for other in places):
        text = f"The currencies are mixed: {'; '.join(places.values())}."
        if is_computed:
            warn(f"{text} Check that the formula converts them.")
        else:
            account.fault(f"{text} Convert them to one, in the export or by a formula in --column.")


def _refuse_missing_costs(lines: Lines, options: Options) -> None:
    """If no table has a column for a required cost, raise one fault and not one for each item."""
    faults = []
    given = {name for known in lines.by_table for name in known.headings.found}
    if not given & {"setup_cost", "hourly_rate"} and "setup_cost" not in options:
        remedy = 'Name it with --column "setup_cost=HEADER", or give a default: --setup-cost 100.'
        faults.append(f"There is no column for setup_cost. {remedy}")
    if not given & {*HOLDING_FIELDS, "supplier_price"}:
        remedy = 'Add one, or name the column of values with --column "unit_cost=HEADER".'
        faults.append(f"There is no column for {' or '.join(HOLDING_FIELDS)}. {remedy}")
    if faults:
        # With several tables, only those that could hold an item's costs are listed.
        tables = lines.tables(Kind.ITEMS) or lines.tables(Kind.BILL)
        headers = " ".join(known.about(known.the_headers) for known in tables)
        raise InputError([*faults[:-1], f"{faults[-1]} {headers}"])


def _place_faults(error: InputError, lines: Lines, options: Options, account: Account) -> None:
    """Add the problem's own faults to the account, each with its rows and any flag for it."""
    by_item = grouped(lines.of(*ITEM_KINDS), lambda line: line.item)
    for fault in error.faults:
        own = by_item.get(fault.item or "", [])
        account.fault(_with_hint(_as_written(fault.text, own), options), _place(fault, own))


def _as_written(text: str, lines: list[Line]) -> str:
    """Validation sees converted figures. Put back the user's own: -5 days, and not -0.0137."""
    if found := re.match(r"(\w+) (?:is )?(-?\d[\d.e+-]*\d|-?\d)", text):
        cells = (line.written(found[1]) for line in lines if found[1] in line.figures)
        text = text.replace(found[2], next(filter(None, cells), found[2]), 1)
    return text


def _with_hint(text: str, options: Options) -> str:
    for words, (option, hint) in _HINTS.items():
        if re.search(words, text) and options.get(option) is not True:
            return f"{text} {hint}"
    return text


def _place(fault: Fault, lines: list[Line]) -> str:
    """Where a fault is: the item's rows that give the column at fault, or else all its rows."""
    column = "from_quantity" if "price" in fault.text else fault.text.partition(" ")[0]
    rows = [line.row for line in lines if column in line] or [line.row for line in lines]
    name = "" if fault.item is None else repr(fault.item)
    shown = [row for row in rows if row][: 1 if column == "from_quantity" else _MOST_ROWS]
    return ", ".join([*shown, name] if name else shown)
