"""What `lotsize inspect` prints, and the file of options that it writes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import shorten

import pandas as pd

from lotsize_mip.analysis.overview import overview
from lotsize_mip.core.errors import InputError, counted, first_few, printable
from lotsize_mip.files.dates import ANY_YEAR, dated_headers
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.options import listed
from lotsize_mip.files.tables.accounting import (
    could_change_plan,
    looks_like,
    ranked_columns,
    shown_values,
    used_columns,
)
from lotsize_mip.files.tables.known import Account, Kind, KnownTable
from lotsize_mip.report.terminal import table_text

_MOST_LINES = 6  # The short form has up to this many lines of columns, of notes and of faults.
_USUAL_ROWS, _FEWEST_ROWS, _DETAILED_ROWS = 6, 2, 50  # These are the rows in a table of figures.
_SCREEN_LINES = 56  # The tables of figures are cut short to fit this, with room for the last lines.
_WIDEST_LINE = 240
_WIDEST_VALUES = 60  # A column's list of values is cut to this many characters.
# What most exports lack, with a value to start from.
_USUALLY_NEEDED = {
    "setup_cost": "{ made = 200, bought = 30 }",
    "carrying_rate": '"25%"',
    "period": '"year"',
    "where": '["TABLE.COLUMN=VALUE"]',
}
_HOW_TO_SETTLE = (
    'Settle a column with --ignore "TABLE.COLUMN" if it does not matter, with --where '
    '"TABLE.COLUMN=VALUE" if it\nsays which rows count, or with a formula such as --column '
    '"unit_cost=[Price]/[per]" if it changes a figure.'
)


def inspection_text(account: Account, error: InputError | None, details: bool) -> str:
    """The tables, what was done with them, the figures to check, and what is still open.

    The short form has one line for each table, and about fits a screen. With `details`, every
    column, note and fault is shown.
    """
    most = None if details else _MOST_LINES
    if details:
        first = [_columns_text(known) for known in account.tables]
    else:
        first = [_block("Tables", [_table_line(known) for known in account.tables], None)]
    steps = [note for note in account.notes if note not in account.column_notes]
    first.append(_block("How it was read", account.highlights + steps, most))
    last = _unconfirmed_blocks(account, most)
    if error:
        last.append(_block("It does not solve yet", list(map(str, error.faults)), most))
    elif not account.unconfirmed:
        last.append("Every column is accounted for, and the input is ready to solve.")

    figures = overview(account.unchecked, HOURS[account.work_unit]) if account.unchecked else {}
    for rows in [_DETAILED_ROWS] if details else range(_USUAL_ROWS, _FEWEST_ROWS - 1, -1):
        middle = [_figures_text(title, table, rows) for title, table in figures.items()]
        text = "\n\n".join(filter(None, [*first, *middle, *last]))
        if text.count("\n") < _SCREEN_LINES:
            break
    return text


def _block(title: str, lines: list[str], most: int | None) -> str:
    """A title over the first `most` lines. It is empty if there are no lines."""
    shown = lines[:most]
    title += f" ({len(shown)} of {len(lines):,}; see --details)" if shown != lines else ""
    return "\n".join([title, *(f"  {printable(line)}" for line in shown)]) if lines else ""


def _figures_text(title: str, table: pd.DataFrame, rows: int) -> str:
    title += f" ({rows} of {len(table):,})" if len(table) > rows else ""
    return f"{title}\n{table_text(table.head(rows))}" if len(table) else ""


def _title(known: KnownTable) -> str:
    """Such as "items.csv: item master, 3 rows"."""
    is_stand_in = known.kind is Kind.BILL and not known.headings.has("parent", "level")
    kind = "items, with no parents" if is_stand_in else known.kind
    size = known.table.why_skipped or counted(len(known.texts("item")), "row")
    return f"{known.table.name}: {kind}, {size}"


def _table_line(known: KnownTable) -> str:
    if known.kind is Kind.UNREAD:
        columns = "ignored" if known.is_ignored else first_few(filter(None, known.table.headers))
    else:
        columns = used_columns(known)
    return shorten(f"{_title(known)}{columns and ': '}{columns}", _WIDEST_LINE, placeholder=" ...")


def _unconfirmed_blocks(account: Account, most: int | None) -> list[str]:
    """What the user must settle: first what could change the plan, and then the rest in a line."""
    lines, rest = list(account.doubts), []
    for known, at in ranked_columns(account):
        name = known.scoped(known.headings.label(at))
        if not could_change_plan(known, at):
            rest.append(name)
            continue
        values = shorten(shown_values(known, at), _WIDEST_VALUES, placeholder=" ...")
        ours = looks_like(known, at)
        flag = known.flag("column", f"{ours}={known.headings.label(at)}")
        lines.append(f"{name}: {values}" + (f". If it is {ours}, use {flag}." if ours else ""))
    others = (
        [f"{counted(len(rest), 'column')}: {first_few(rest, most or len(rest))}"] if rest else []
    )
    if unread := [known.table.name for known in account.tables if known.is_unconfirmed]:
        others.append(
            f"{counted(len(unread), 'table')} not read: {first_few(unread, most or len(unread))}"
        )
    blocks = [
        _block("Unconfirmed, and could change the plan", lines, most),
        _block("Unconfirmed, but less likely to matter", others, None),
    ]
    return ["\n".join(filter(None, [*blocks, _HOW_TO_SETTLE]))] if lines or others else []


def _columns_text(known: KnownTable) -> str:
    """A table's columns, each with its reading and its commonest values. Periods share a line."""
    headings, rows = known.headings, []
    ours = {at: name for name, at in headings.found.items()}
    periods = dated_headers(dict(enumerate(known.table.headers)), ANY_YEAR).values()
    runs = [sorted(run) for run in periods if len(run) > _MOST_LINES]
    last_of, hidden = {run[0]: run[-1] for run in runs}, {at for run in runs for at in run[1:]}
    for at, header in enumerate(headings.headers):
        reading = ours.get(at) or headings.settled.get(at, "not used")
        if at in known.unconfirmed:
            reading = "UNCONFIRMED"
        label = headings.label(at) + (f" to {headings.label(last_of[at])}" if at in last_of else "")
        if at in headings.filled - hidden:
            values = shown_values(known, at) if at in known.table.columns else ""
            rows.append((label, reading, shorten(values, _WIDEST_VALUES, placeholder=" ...")))
        elif header and at not in hidden:
            rows.append((label, "empty", ""))
    columns = table_text(pd.DataFrame(rows, columns=["column", "read as", "values"]))
    return printable(_title(known)) + (f"\n{columns}" if rows else "")


def options_text(opened: Opened, account: Account, folder: Path) -> str:
    """The options as TOML, for a file in `folder`. What is still open stands as comments."""
    files = [_relative(path, folder) for path in opened.named]
    options = {"files": files, **opened.given, "strict": True}
    ignored, columns = listed(options.pop("ignore", None)), options.pop("columns", None)
    lines = [f"{name} = {_toml(value)}" for name, value in options.items()]
    lines += [f"# {n} = {value}" for n, value in _USUALLY_NEEDED.items() if n not in opened.options]
    lines += ["", "# To confirm that a column does not matter, take away the # in front of it."]
    lines += ["ignore = [", *(f"    {_toml(text)}," for text in ignored)]
    lines += [*_open_columns(account), "]", "", "[columns]"]
    if isinstance(columns, Mapping):
        lines += [f"{_toml(ours)} = {_toml(theirs)}" for ours, theirs in columns.items()]
    return "\n".join([*lines, '# "TABLE.unit_cost" = "[Price]/[per]"', ""])


def _open_columns(account: Account) -> Iterator[str]:
    for known in account.tables:
        name = known.table.name
        if known.is_unconfirmed:
            yield f"    # {_toml(f'{name}.*')},  # the whole table"
            continue
        for at in known.unconfirmed:
            column = _toml(f"{name}.{known.headings.label(at)}")
            yield f"    # {column},  # {printable(shown_values(known, at))}"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return str(path.resolve())


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    plain = value if isinstance(value, bool | int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
