"""The JSON form of a problem: the table's rows and every option, with a format version."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.table import Table

FORMAT, VERSION = "lotsize_mip problem", 1
OPTIONS = ("demand", "carrying_rate", "capacities", "space_limit", "power_of_two", "continuous")


def read_document(text: str) -> tuple[Table, dict[str, Any]]:
    """A bare list of rows is taken too."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Mend it there.") from None
    if not isinstance(document, dict):
        document = {"rows": document}
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"This file holds a {document['format']!r}. Give a {FORMAT!r} file.")
    if str(document.get("version", VERSION)) != str(VERSION):
        raise InputError(
            f"The file has format version {document['version']!r}, and this release reads version "
            f"{VERSION}. Upgrade lotsize_mip."
        )
    if unknown := [key for key in document if key not in ("format", "version", "rows", *OPTIONS)]:
        raise InputError(
            f"The keys {quoted(unknown)} are unknown. Use {quoted(['rows', *OPTIONS])}."
        )
    rows = document.get("rows")
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError('"rows" must be a list with one object per line. See docs/input.md.')
    return table_of(rows), {key: document[key] for key in OPTIONS if key in document}


def table_of(rows: Sequence[Mapping[str, object]], row_word: str | None = "row") -> Table:
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [(number, [row.get(key) for key in header]) for number, row in enumerate(rows, start=1)]
    return Table(header, list(cells), row_word=row_word)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise InputError(f"An object has {quoted(repeated)} more than once. Keep one.")
    return found
