"""Results as JSON and as tables."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lotsize_mip.analysis.actions import change_table, load_table, parameter_table
from lotsize_mip.core.periods import DAYS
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


def with_days(frame: pd.DataFrame, times: Sequence[str], period: str | None) -> pd.DataFrame:
    """Where the period is known, each of these columns gets a twin in days, at the end."""
    if period is None:
        return frame
    present = [name for name in times if name in frame]
    return frame.assign(
        **{f"{name}_days": (frame[name] * DAYS[period]).round(9) for name in present}
    )


def document_of(result: ResultData) -> dict[str, Any]:
    """Everything, as JSON's own types."""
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
        "limits": [dataclasses.asdict(limit) for limit in result.limit_uses],
        "items": _rows(result, result.plan),
        "families": _rows(result, result.families),
        "changes": _rows(result, change_table(result)),
        "parameters": _rows(result, parameter_table(result)),
        "unconfirmed": [
            {"table": each.table, "column": each.column, "values": list(each.values)}
            for each in result.unconfirmed
        ],
    }


def write_result(result: ResultData, path: str | os.PathLike[str]) -> None:
    suffix, document = table_suffix(path), document_of(result)
    sheets = {}
    if suffix != ".json":
        result.require_plan()
        sheets = _workbook(result, document) if suffix == ".xlsx" else _one_table(document)
    write_tables(path, sheets, document, [*result.problem.source_paths])


def _figures(result: ResultData) -> dict[str, Any]:
    words = {"status": str(result.status), "stop_reason": str(result.stop_reason)}
    figures = {name: getattr(result, name) for name in _FIGURES}
    stock_value = result.costed_plan.stock_value if result.costed_plan else None
    return words | figures | {"stock_value": stock_value, "period": result.problem.period}


def _rows(result: ResultData, frame: pd.DataFrame | None) -> list[dict[str, Any]]:
    times = ("current_interval", "reorder_interval", "start")
    return [] if frame is None else records(with_days(frame, times, result.problem.period))


def _one_table(document: dict[str, Any]) -> dict[str, list[list[Any]]]:
    """A text file has no sheets, so each item's parameters follow its plan."""
    parameters = {row["item"]: row for row in document["parameters"]}
    return {"plan": grid_of([row | parameters[row["item"]] for row in document["items"]])}


def _workbook(result: ResultData, document: dict[str, Any]) -> dict[str, list[list[Any]]]:
    extras = {f"extra cost: {name}": cost for name, cost in result.extra_costs.items()}
    sheets: dict[str, list[list[Any]]] = {
        "plan": grid_of(document["items"]),
        "summary": [["figure", "value"], *map(list, (_figures(result) | extras).items())],
        **{
            name: grid_of(document[name])
            for name in ("limits", "parameters", "changes", "families")
        },
        "loads": grid_of(_rows(result, load_table(result))),
    }
    return {name: rows for name, rows in sheets.items() if rows}
