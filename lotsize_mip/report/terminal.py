"""Plain text for terminals and pipes."""

from __future__ import annotations

import unicodedata

import pandas as pd

from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.wording import shown, summary


def table_text(frame: pd.DataFrame) -> str:
    table = shown(frame)
    widths = [max(map(_width, column)) for column in zip(table.headings, *table.rows, strict=True)]

    def line(cells: list[str]) -> str:
        padded = (
            " " * (width - _width(cell)) + cell if right else cell + " " * (width - _width(cell))
            for cell, width, right in zip(cells, widths, table.is_number, strict=True)
        )
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, [table.headings, ["-" * width for width in widths], *table.rows]))


def result_text(result: ResultData) -> str:
    tables = [frame for frame in (result.plan, result.limits) if frame is not None and len(frame)]
    lines = "\n".join(f"{label + ':':<16}{text}" for label, text in summary(result))
    return "\n\n".join([*map(table_text, tables), lines])


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
