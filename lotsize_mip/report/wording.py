"""How names, figures and tables read, in every medium."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from lotsize_mip.core.errors import printable
from lotsize_mip.core.periods import duration_text

FIXED_DATES = "if demand is steady and every item is ordered on fixed dates"
_CENTS_MATTER_BELOW = 1000

# These are money, like every column with "_cost" in its name.
_MONEY = ("cost", "bound", "saving", "step_saves", "saved_so_far")
# These are entered or ordered as they stand.
_EXACT = ("lot_size", "current_lot", "value", "limit", "price", "minimum", "rounding", "maximum")
_NEAR_A_LIMIT = ("use", "load", "capacity")  # Rounding must not take these past their limit.
_HEADINGS = {
    "lot_size": "lot",
    "reorder_interval": "interval",
    "setups_per_period": "setups",
    "current_lot": "today's lot",
    "current_interval": "today's interval",
    "saving_estimate": "saves about",
    "worth": "worth of one more",
    "kept_cost": "today's plan",
    "kept_within_limits": "still allowed",
}


class Duration(float):
    """A number of periods that reads as "2 weeks"."""

    period: str

    def __str__(self) -> str:
        return duration_text(self, self.period)


@dataclass(frozen=True)
class TextTable:
    """A table as text, with the values behind it to sort by."""

    headings: list[str]
    rows: list[tuple[str, ...]]
    is_number: list[bool]
    values: list[tuple[object, ...]]


def number(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if not value or not 1e-7 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float) -> str:
    if abs(value) < 1e-9:  # This is rounding error, of either sign.
        return "0.00"
    return f"{value:,.2f}" if abs(value) >= 0.1 else number(value, 3)


def rounded_money(value: float) -> str:
    """As `money`, but without the cents of a large amount."""
    return f"{value:,.0f}" if abs(value) >= _CENTS_MATTER_BELOW else money(value)


def per(period: str | None) -> str:
    return f"per {period or 'period'}"


def duration(periods: float, period: str | None) -> float:
    """A cell that reads in days or weeks, where the period is known."""
    if period is None or math.isnan(periods):
        return periods
    value = Duration(periods)
    value.period = period
    return value


def with_durations(frame: pd.DataFrame, columns: list[str], period: str | None) -> pd.DataFrame:
    cells = {
        name: pd.Series([duration(value, period) for value in frame[name]], frame.index, object)
        for name in columns
    }
    return frame.assign(**cells)


def text_table(frame: pd.DataFrame, rounded: bool = False) -> TextTable:
    """A table's cells as text. Columns with nothing in them are left out.

    With `rounded`, a column of large amounts of money has no cents, and averages have fewer digits.
    """
    headings, texts, is_number, values = [], [], [], []
    for name, column in frame.items():
        cells = column.astype(object).where(column.notna(), None).tolist()
        filled = [cell for cell in cells if cell is not None and cell != ""]
        if filled or not cells:
            as_text = _writer(str(name), filled if rounded else None)
            headings.append(printable(_HEADINGS.get(str(name), str(name).replace("_", " "))))
            texts.append([_cell(cell, as_text) for cell in cells])
            is_number.append(not any(isinstance(cell, str | bool) for cell in filled))
            values.append(cells)
    rows = list(zip(*texts, strict=True))
    return TextTable(headings, rows, is_number, list(zip(*values, strict=True)))


def _cell(value: float | str | None, as_text: Callable[[float], str]) -> str:
    if value is None or isinstance(value, str):
        return printable(value or "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, Duration) else as_text(value)


def _writer(column: str, to_round: list[object] | None) -> Callable[[float], str]:
    """How a column's figures are written. `to_round` has its cells, if it is to be rounded."""
    if column == "above_best":
        return lambda share: f"{round(share, 4) + 0.0:+.2%}"
    if column == "used":
        return lambda share: f"{share:.1%}"
    if column == "fill_rate":
        return lambda share: f"{100 * share:.4g}%"
    if column in _MONEY or "_cost" in column:
        amounts = [abs(cell) for cell in to_round or () if isinstance(cell, float)]
        if max(amounts, default=0) >= _CENTS_MATTER_BELOW:
            return lambda amount: f"{round(amount):,}"
        return money
    if column in _EXACT:
        return lambda value: number(value, 7)
    digits = 4 if to_round is None or column in _NEAR_A_LIMIT else 3
    return lambda value: number(value, digits)
