"""Results as JSON and as tables."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence

import pandas as pd

from lotsize_mip.analysis.actions import change_table, load_table
from lotsize_mip.core.periods import DAYS
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.files.writing import grid_of, table_suffix, write_tables
from lotsize_mip.plans.result_data import ResultData, records

RESULT_FORMAT_VERSION = 1
# Programs read these by name and by position, so further ones go at the end.
_FIGURES = (
    *("message", "total_cost", "bound", "gap", "setup_cost", "holding_cost"),
    *("pipeline_cost", "current_cost", "saving", "policy_bound", "policy_gap"),
    *("solver", "solver_version", "bounding_time", "build_time", "solve_time"),
    *("rounding_cost", "purchase_cost", "family_cost", "played_cost"),
    *("stock_value_change", "setups_change"),
)
_SAVING_NOTE = (
    "saving, and the savings under changes, need steady demand and every item ordered on fixed "
    "dates. erp_saving is the one to act on."
)
_ERP_FIGURES = ("cost", "saving", "current_cost", "note")
_SAFETY_FIGURES = ("safety_stock_value", "safety_stock_cost")


def with_days(frame: pd.DataFrame, times: Sequence[str], period: str | None) -> pd.DataFrame:
    """Where the period is known, each of these columns gets a twin in days, at the end."""
    if period is None:
        return frame
    present = [name for name in times if name in frame]
    return frame.assign(
        **{f"{name}_days": (frame[name] * DAYS[period]).round(9) for name in present}
    )


def document_of(result: ResultData) -> dict[str, object]:
    """The whole result, as JSON's own types. docs/commands.md lists the keys."""
    advice = advice_for(result)
    return {
        "format": "lotsize_mip result",
        "version": RESULT_FORMAT_VERSION,
        **_figures(result),
        "model_size": dataclasses.asdict(result.model_size) if result.model_size else None,
        "extra_costs": dict(result.extra_costs),
        "variables": dict(result.variables),
        "conflict": list(result.conflict),
        "calendar": list(result.calendar),
        "held_back": dict(result.held_back),
        "input": list(result.problem.origin.summary),
        **_tables(result),
        "erp_violations": advice.violations,
        "long_orders": advice.long_orders,
        "unconfirmed": [
            {"table": each.table, "column": each.column, "values": list(each.values)}
            for each in result.unconfirmed
        ],
    }


def write_result(result: ResultData, path: str | os.PathLike[str]) -> None:
    """Write JSON, a workbook with a sheet for each table, or one table as text."""
    suffix, document, sheets = table_suffix(path), None, {}
    if suffix == ".json":
        document = document_of(result)
    else:
        result.require_plan()
        sheets = _workbook(result) if suffix == ".xlsx" else _one_table(result)
    write_tables(path, sheets, document, [*result.problem.source_paths])


def _figures(result: ResultData) -> dict[str, object]:
    advice, plan = advice_for(result), result.costed_plan
    return {
        "status": str(result.status),
        "stop_reason": str(result.stop_reason),
        **{name: getattr(result, name) for name in _FIGURES},
        "stock_value": plan.stock_value if plan else None,
        "period": result.problem.period,
        **{f"erp_{name}": getattr(advice, name) for name in _ERP_FIGURES},
        "saving_note": None if result.saving is None else _SAVING_NOTE,
        **{name: getattr(advice, name) for name in _SAFETY_FIGURES if result.problem.fill_rates},
    }


def _tables(result: ResultData) -> dict[str, list[dict[str, object]]]:
    return {
        "limits": [dataclasses.asdict(limit) for limit in result.limit_uses],
        "items": _rows(result, result.plan),
        "families": _rows(result, result.families),
        "changes": _rows(result, change_table(result)),
        "parameters": _rows(result, advice_for(result).parameters),
        "steps": _rows(result, advice_for(result).steps),
    }


def _rows(result: ResultData, frame: pd.DataFrame | None) -> list[dict[str, object]]:
    times = ("current_interval", "reorder_interval", "start")
    return [] if frame is None else records(with_days(frame, times, result.problem.period))


def _one_table(result: ResultData) -> dict[str, list[list[object]]]:
    """A text file has no sheets, so each item's parameters follow its plan."""
    rows = zip(
        _rows(result, result.plan), _rows(result, advice_for(result).parameters), strict=True
    )
    return {"plan": grid_of([planned | parameters for planned, parameters in rows])}


def _workbook(result: ResultData) -> dict[str, list[list[object]]]:
    tables, extras = _tables(result), result.extra_costs.items()
    figures = _figures(result) | {f"extra cost: {name}": cost for name, cost in extras}
    sheets: dict[str, list[dict[str, object]]] = {
        "plan": tables["items"],
        "summary": [{"figure": name, "value": value} for name, value in figures.items()],
        **{name: tables[name] for name in ("limits", "parameters", "changes", "families")},
        "loads": _rows(result, load_table(result)),
        "steps": tables["steps"],
        "erp_violations": [{"violation": text} for text in advice_for(result).violations or ()],
    }
    return {name: grid_of(rows) for name, rows in sheets.items() if rows}
