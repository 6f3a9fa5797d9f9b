"""What `lotsize inspect` prints, and the file of options that it writes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from lotsize_mip.analysis.overview import overview
from lotsize_mip.core.errors import InputError, counted
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.options import listed
from lotsize_mip.files.tables.accounting import remedy, shown_values
from lotsize_mip.files.tables.known import Account, Kind, KnownTable
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.terminal import table_text

_MOST_ROWS = 10  # of each table of figures, but for the work centres
# What most exports lack, with a value to start from.
_USUALLY_NEEDED = {
    "--setup-cost": "setup_cost = { made = 200, bought = 30 }",
    "--carrying-rate": 'carrying_rate = "25%"',
    "--period": 'period = "year"',
}


def inspection_text(account: Account, error: InputError | None) -> str:
    """Each table's columns, what was done with them, the figures to check, and what is open."""
    blocks = [_columns_text(known) for known in account.tables]
    if steps := [note for note in account.notes if note not in account.column_notes]:
        blocks.append("\n".join(["How it was read", *map(printable, steps)]))
    figures = overview(account.unchecked, HOURS[account.work_unit]) if account.unchecked else {}
    for title, table in figures.items():
        shown = table if title == "Work centres" else table.head(_MOST_ROWS)
        more = f"\nand {len(table) - len(shown):,} more" if len(shown) < len(table) else ""
        blocks += [f"{title}\n{table_text(shown)}{more}"] if len(table) else []
    if advice := [remedy(known, at) for known in account.tables for at in known.unconfirmed]:
        count = counted(len(advice), "unconfirmed column")
        confirm = 'Confirm one that does not matter with --ignore "TABLE.COLUMN".'
        blocks.append("\n".join([f"{count}. {confirm}", *map(printable, advice)]))
    if error:
        blocks.append("\n".join(map(printable, f"It does not solve yet. {error}".split("\n"))))
    elif not advice:
        blocks.append("Every column is accounted for, and the input is ready to solve.")
    return "\n\n".join(blocks)


def _columns_text(known: KnownTable) -> str:
    headings, rows = known.headings, []
    ours = {at: name for name, at in headings.found.items()}
    for at, header in enumerate(headings.headers):
        reading = ours.get(at) or headings.settled.get(at, "not used")
        if at in known.unconfirmed:
            reading = "UNCONFIRMED"
        if at in headings.filled:
            values = shown_values(known, at) if at in known.table.columns else ""
            rows.append((headings.label(at), reading, values))
        elif header:
            rows.append((headings.label(at), "empty", ""))
    role = "hidden, so not read" if known.table.is_hidden else known.kind
    title = printable(f"{known.table.name}: {role}, {counted(len(known.texts('item')), 'row')}")
    return f"{title}\n{table_text(pd.DataFrame(rows, columns=['column', 'read as', 'values']))}"


def options_text(opened: Opened, account: Account, error: InputError | None, folder: Path) -> str:
    """The options as TOML, for a file in `folder`. What is still open stands as comments."""
    files = [_relative(path, folder) for path in opened.named]
    options = {"files": files, **opened.given, "strict": True}
    ignored, columns = listed(options.pop("ignore", None)), options.pop("columns", None)
    lines = [f"{name} = {_toml(value)}" for name, value in options.items()]
    lines += [f"# {line}" for flag, line in _USUALLY_NEEDED.items() if flag in str(error)]
    if "where" not in options:
        lines.append('# where = ["TABLE.COLUMN=VALUE"]')
    lines += ["", "# To confirm that a column does not matter, take away the # in front of it."]
    lines += ["ignore = [", *(f"    {_toml(text)}," for text in ignored)]
    lines += [*_open_columns(account), "]", "", "[columns]"]
    if isinstance(columns, Mapping):
        lines += [f"{_toml(ours)} = {_toml(theirs)}" for ours, theirs in columns.items()]
    return "\n".join([*lines, '# "TABLE.unit_cost" = "[Price]/[per]"', ""])


def _open_columns(account: Account) -> Iterator[str]:
    for known in account.tables:
        name = known.table.name
        if known.kind is Kind.UNREAD and known.unconfirmed:
            yield f"    # {_toml(f'{name}.*')},  # the whole table"
            continue
        for at in known.unconfirmed:
            column = _toml(f"{name}.{known.headings.label(at)}")
            yield f"    # {column},  # {printable(shown_values(known, at))}"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(path.resolve())


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    plain = value if isinstance(value, bool | int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
