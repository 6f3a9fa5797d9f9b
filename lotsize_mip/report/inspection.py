"""What `lotsize inspect` prints, and the file of options that it writes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import shorten

import pandas as pd

from lotsize_mip.analysis.overview import overview
from lotsize_mip.core.errors import InputError, counted, printable
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.options import listed
from lotsize_mip.files.tables.accounting import looks_like, remedy, shown_values
from lotsize_mip.files.tables.known import Account, Kind, KnownTable
from lotsize_mip.report.terminal import table_text

_MOST_ROWS = 10  # Each table of figures has so many, but for the work centres.
_WIDEST_VALUES = 60  # A column's values are cut to so many characters.
# What most exports lack, with a value to start from.
_USUALLY_NEEDED = {
    "setup_cost": "{ made = 200, bought = 30 }",
    "carrying_rate": '"25%"',
    "period": '"year"',
    "where": '["TABLE.COLUMN=VALUE"]',
}
_HOW_TO_SETTLE = """unconfirmed. Settle each by what it is:
  does not matter        --ignore "TABLE.COLUMN"
  says which rows count  --where "TABLE.COLUMN=VALUE"
  changes a figure       --column "unit_cost=[Price]/[per]", or the like"""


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
    columns = [(known, at) for known in account.tables for at in known.unconfirmed]
    if columns:
        advice = [printable(remedy(known, at)) for known, at in columns if looks_like(known, at)]
        blocks.append("\n".join([f"{counted(len(columns), 'column')} {_HOW_TO_SETTLE}", *advice]))
    if error:
        blocks.append("\n".join(map(printable, f"It does not solve yet. {error}".split("\n"))))
    elif not account.unconfirmed:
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
            values = shorten(values, _WIDEST_VALUES, placeholder=" ...")
            rows.append((headings.label(at), reading, values))
        elif header:
            rows.append((headings.label(at), "empty", ""))
    size = known.table.why_skipped or counted(len(known.texts("item")), "row")
    title = printable(f"{known.table.name}: {known.kind}, {size}")
    return f"{title}\n{table_text(pd.DataFrame(rows, columns=['column', 'read as', 'values']))}"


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
        if known.kind is Kind.UNREAD and known.unconfirmed:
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
