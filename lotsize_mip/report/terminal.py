"""Plain text for terminals and pipes."""

from __future__ import annotations

import textwrap
import unicodedata

import pandas as pd

from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report import summary
from lotsize_mip.report.sections import sections
from lotsize_mip.report.wording import text_table

_THE_REST = "For every row, add --output plan.xlsx or --report plan.html, or pipe this to a file."
_LABEL_WIDTH = 16


def table_text(frame: pd.DataFrame, rounded: bool = False) -> str:
    """A table in aligned columns, with a rule under its headings."""
    table = text_table(frame, rounded)
    columns = []
    texts = zip(table.headings, *table.rows, strict=True)
    for cells, right in zip(texts, table.is_number, strict=True):
        widths = [_width(cell) for cell in cells]
        most = max(widths)
        gaps = ((cell, " " * (most - width)) for cell, width in zip(cells, widths, strict=True))
        padded = [gap + cell if right else cell + gap for cell, gap in gaps]
        columns.append([padded[0], "-" * most, *padded[1:]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def result_text(
    result: ResultData,
    details: bool = False,
    screen_width: int | None = None,
    with_input: bool = False,
) -> str:
    """The tables, and then the summary, which comes last so that it stays on the screen.

    Args:
        result: What to show.
        details: Whether to add all that a reader seldom needs.
        screen_width: For a terminal. Long tables are then abridged, and long lines are wrapped.
        with_input: Whether to end with one line on what was read.
    """
    parts = sections(result, details, abridged=screen_width is not None)
    blocks = [
        f"{part.title}\n{table_text(part.frame, rounded=True)}\n{part.left_out}".rstrip()
        for part in parts
    ]
    if any(part.left_out for part in parts):
        blocks.append(_THE_REST)
    if details and (
        lines := summary.details(result) + summary.reading(result.problem, in_full=True)
    ):
        blocks.append(labelled_text(lines, screen_width))
    lines = summary.closing(result)
    if with_input:
        lines += summary.reading(result.problem, in_full=False)
    return "\n\n".join([*blocks, labelled_text(lines, screen_width)])


def labelled_text(lines: list[tuple[str, str]], screen_width: int | None = None) -> str:
    """The labels in one column and their texts in a second. An empty label continues a text."""
    rows = []
    for label, text in lines:
        room = max((screen_width or 0) - _LABEL_WIDTH, 40)
        first, *rest = textwrap.wrap(text, room, break_on_hyphens=False) if screen_width else [text]
        rows.append(f"{label and label + ':':<{_LABEL_WIDTH}}{first}")
        rows += [" " * _LABEL_WIDTH + row for row in rest]
    return "\n".join(rows)


def _width(text: str) -> int:
    """The columns that a text takes on a terminal: two for a wide character, none for an accent."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
