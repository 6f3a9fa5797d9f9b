"""Results as JSON and as tables."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

from lotsize_mip.files.writing import grid_of, table_suffix, write_tables
from lotsize_mip.plans.result_data import ResultData, records

RESULT_FORMAT_VERSION = 1
_FIGURES = (
    *("message", "total_cost", "bound", "gap", "setup_cost", "holding_cost"),
    *("pipeline_cost", "current_cost", "saving", "policy_bound", "policy_gap"),
    *("solver", "solver_version", "bounding_time", "build_time", "solve_time"),
    *("rounding_cost", "purchase_cost", "family_cost"),
)


def _figures(result: ResultData) -> dict[str, Any]:
    words = {"status": str(result.status), "stop_reason": str(result.stop_reason)}
    return words | {name: getattr(result, name) for name in _FIGURES}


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
        "limits": [dataclasses.asdict(limit) for limit in result.limit_uses],
        "items": records(result.priced_plan.to_frame()) if result.priced_plan else [],
    }


def write_result(result: ResultData, path: str | os.PathLike[str]) -> None:
    document = document_of(result)
    if table_suffix(path) != ".json":
        result.require_plan()
    extras = {f"extra cost: {name}": cost for name, cost in result.extra_costs.items()}
    summary = [["figure", "value"], *map(list, (_figures(result) | extras).items())]
    sheets: dict[str, list[list[Any]]] = {
        "plan": grid_of(document["items"]),
        "summary": summary,
        "limits": grid_of(document["limits"]),
    }
    write_tables(
        path,
        {name: rows for name, rows in sheets.items() if rows},
        document,
        [*result.problem.source_paths],
    )
