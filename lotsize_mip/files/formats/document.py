"""The JSON form of a problem: the table's rows and every option, with a format version."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.formats.table import Table, check_size, table_of_rows

FORMAT, VERSION = "lotsize_mip problem", 3
OPTIONS = (
    *("demand", "carrying_rate", "capacities", "space_limit", "power_of_two", "continuous"),
    *("round_packs", "period", "calendar", "nested", "discount"),
)
OPTIONS_HEADER = ("lotsize option", "value")  # marks the sheet that holds them in a workbook
SIDE_TABLES = ("price_breaks", "families")  # what the bill's rows have no place for


def read_document(name: str, text: str) -> tuple[list[Table], dict[str, object]]:
    """A bare list of rows is taken too."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Mend it there.") from None
    if not isinstance(document, dict):
        document = {"rows": document}
    if document.get("format") == "lotsize_mip result" and document.get("parameters"):
        return [table_of(name, _rows(document, "parameters"))], {}
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"This file holds a {document['format']!r}. Give a {FORMAT!r} file.")
    if str(document.get("version", VERSION)) not in map(str, range(1, VERSION + 1)):
        raise InputError(
            f"The file has format version {document['version']!r}, and this release reads up to "
            f"version {VERSION}. Upgrade lotsize_mip."
        )
    keys = ["rows", *SIDE_TABLES, *OPTIONS]
    if unknown := [key for key in document if key not in ("format", "version", *keys)]:
        raise InputError(f"The keys {quoted(unknown)} are unknown. Use {quoted(keys)}.")
    side, options = stored_in(document)
    return [table_of(name, _rows(document, "rows")), *side], options


def stored_in(holder: Mapping[str, object]) -> tuple[list[Table], dict[str, object]]:
    """The side tables and the options in a document, a DataFrame's `attrs` or a graph's."""
    side = [table_of(name, _rows(holder, name)) for name in SIDE_TABLES if holder.get(name)]
    return side, {name: holder[name] for name in OPTIONS if name in holder}


def _rows(holder: Mapping[str, object], key: str) -> list[dict[str, object]]:
    rows = holder.get(key)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f'"{key}" must be a list with one object per line. See docs/input.md.')
    return rows


def table_of(
    name: str, rows: Sequence[Mapping[str, object]], row_word: str | None = "row"
) -> Table:
    header = list(dict.fromkeys(key for row in rows for key in row))
    check_size(len(rows), len(header))
    cells = [(number, [row.get(key) for key in header]) for number, row in enumerate(rows, start=1)]
    return replace(table_of_rows(name, header, cells), row_word=row_word, is_printed=False)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise InputError(f"An object has {quoted(repeated)} more than once. Keep one.")
    return found
