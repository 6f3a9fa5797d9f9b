"""Plain text for terminals and pipes."""

from __future__ import annotations

import textwrap
import unicodedata

import pandas as pd

from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report import summary
from lotsize_mip.report.sections import Section, erp_sections, plan_sections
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
    """The plan with its proof, and then the changes to make in the ERP with their saving.

    Args:
        result: What to show.
        details: Whether to add all that a reader seldom needs.
        screen_width: For a terminal. Long tables are then abridged, and long lines are wrapped.
        with_input: Whether to end with one line on what was read.
    """
    abridged = screen_width is not None
    plan, erp = plan_sections(result, details, abridged), erp_sections(result, details, abridged)
    first, last = summary.proof(result), summary.what_to_do(result)
    if details:
        first += summary.details(result) + summary.reading(result.problem, in_full=True)
    if with_input:
        last += summary.reading(result.problem, in_full=False)
    if not erp:
        first, last = first + last, []
    blocks = [
        *map(_section_text, plan),
        labelled_text(first, screen_width),
        *map(_section_text, erp),
        labelled_text(last, screen_width),
        _THE_REST if any(part.left_out for part in plan + erp) else "",
    ]
    return "\n\n".join(filter(None, blocks))


def _section_text(section: Section) -> str:
    return (
        f"{section.title}\n{table_text(section.frame, rounded=True)}\n{section.left_out}".rstrip()
    )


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
