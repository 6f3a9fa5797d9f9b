"""Plain text for terminals and pipes."""

from __future__ import annotations

import unicodedata

import pandas as pd

from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.sections import sections
from lotsize_mip.report.summary import reading, summary
from lotsize_mip.report.wording import text_table

_THE_REST = "For every row, add --output plan.xlsx or --report plan.html, or pipe this to a file."


def table_text(frame: pd.DataFrame) -> str:
    table = text_table(frame)
    columns = []
    texts = zip(table.headings, *table.rows, strict=True)
    for cells, right in zip(texts, table.is_number, strict=True):
        widths = [_width(cell) for cell in cells]
        most = max(widths)
        gaps = ((cell, " " * (most - width)) for cell, width in zip(cells, widths, strict=True))
        padded = [gap + cell if right else cell + gap for cell, gap in gaps]
        columns.append([padded[0], "-" * most, *padded[1:]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def result_text(result: ResultData, abridged: bool = False, with_input: bool = True) -> str:
    """The summary comes last, where it stays on the screen."""
    parts = sections(result, abridged)
    blocks = [f"{part.title}\n{table_text(part.frame)}\n{part.left_out}".rstrip() for part in parts]
    if any(part.left_out for part in parts):
        blocks.append(_THE_REST)
    lines = summary(result) + (reading(result.problem) if with_input else [])
    return "\n\n".join([*blocks, labelled_text(lines)])


def labelled_text(lines: list[tuple[str, str]]) -> str:
    """A line with no label goes on from the one before."""
    return "\n".join(f"{label and label + ':':<16}{text}" for label, text in lines)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
