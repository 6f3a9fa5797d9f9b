"""How figures and tables read, in every medium."""

from __future__ import annotations

import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.plans.result_data import ResultData, records
from lotsize_mip.plans.verdict import percent

_MONEY = ("total_cost", "setup_cost", "holding_cost", "kept_cost", "bound", "saving")
_HEADINGS = {
    "lot_size": "lot",
    "reorder_interval": "interval",
    "setups_per_period": "setups",
    "worth": "worth of one more",
    "kept_cost": "today's plan",
    "kept_within_limits": "still allowed",
}


@dataclass(frozen=True)
class Shown:
    """A table as text."""

    headings: list[str]
    rows: list[list[str]]
    is_number: list[bool]


def printable(text: str) -> str:
    """Control characters are spelled out, so that a name cannot drive a terminal or break a row."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") else char
        for char in text
    )


def number(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if not value or not 1e-7 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float) -> str:
    return f"{value + 0.0:,.2f}" if abs(value) >= 0.1 or abs(value) < 1e-9 else number(value, 3)


def shown(frame: pd.DataFrame) -> Shown:
    if "note" in frame and not frame["note"].astype(bool).any():
        frame = frame.drop(columns="note")
    rows = [[_cell(str(name), value) for name, value in row.items()] for row in records(frame)]
    headings = [_HEADINGS.get(name, name.replace("_", " ")) for name in frame.columns]
    types = pd.api.types
    is_number = [types.is_numeric_dtype(t) and not types.is_bool_dtype(t) for t in frame.dtypes]
    return Shown(headings, rows, is_number)


def _cell(column: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return printable(value or "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column == "above_best":
        return f"{round(value, 4) + 0.0:+.2%}"
    if column in _MONEY:
        return money(value)
    return number(value, 7 if column in ("lot_size", "value", "limit") else 4)


def summary(result: ResultData) -> list[tuple[str, str]]:
    """The labelled lines that go with a plan."""
    lines = [("Status", f"{result.status}. {result.message}")]
    if result.total_cost is not None:
        parts = {"setup": result.setup_cost, "holding": result.holding_cost, **result.extra_costs}
        split = ", ".join(f"{name} {money(cost or 0.0)}" for name, cost in parts.items())
        lines.append(("Total cost", f"{money(result.total_cost)} per period ({split})"))
    if result.bound is not None:
        gap = "" if result.gap is None else f" (gap {percent(result.gap)})"
        lines.append(("Lower bound", money(result.bound) + gap))
    if result.pipeline_cost:
        lines.append(("In transit", f"{money(result.pipeline_cost)} per period more, at any lots"))
    if current := current_lots_text(result):
        lines.append(("Current lots", current))
    if result.policy_gap is not None:
        most = percent(result.policy_gap)
        lines.append(("Other policies", f"lots that vary or do not nest could save at most {most}"))
    if result.solver:
        size = f", {result.model_size.binaries:,} binaries" if result.model_size else ""
        seconds = sum(filter(None, (result.bounding_time, result.build_time, result.solve_time)))
        name = " ".join(filter(None, (result.solver, result.solver_version)))
        lines.append(("Solver", f"{name}{size}, {seconds:.2f} s"))
    return [(label, printable(text)) for label, text in lines]


def current_lots_text(result: ResultData) -> str | None:
    problem = result.problem
    if all(item.current_lot is None for item in problem.items):
        return None
    try:
        current = evaluate(problem)
    except UnsupportedError as error:
        return f"not priced. {error}"
    except InputError as error:
        return f"not priced: current_lot is empty for {quoted(f.item for f in error.faults)}"
    text = f"{money(current.total_cost)} per period"
    if result.saving is not None and current.total_cost:
        verb = "saves" if result.saving >= 0 else "costs a further"
        share = abs(result.saving) / current.total_cost
        text += f"; this plan {verb} {money(abs(result.saving))} ({share:.1%})"
    return text + (f". They break {', '.join(current.violations)}" if current.violations else "")
