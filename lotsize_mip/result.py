"""What a solve returns."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import pandas as pd

from .errors import InputError
from .limits import LimitUse
from .plan import Plan, evaluate
from .problem import Problem

RESULT_FORMAT_VERSION = 1
LIMIT_COLUMNS = ("name", "kind", "limit", "use", "slack", "worth")


class Status(StrEnum):
    """`optimal` and `infeasible` are said only when proven over all lots."""

    optimal = "optimal"
    feasible = "feasible"
    infeasible = "infeasible"
    no_solution = "no_solution"


class StopReason(StrEnum):
    proven = "proven"  # the gap closed, or no plan exists
    time_limit = "time_limit"
    size_limit = "size_limit"  # the next model would have been too large
    grid = "grid"  # best on the grid of final lots
    candidates = "candidates"  # best among the model's candidate lots
    solver = "solver"  # the solver stopped for a reason of its own


@dataclass(frozen=True)
class ModelSize:
    """The last model that the solver was given."""

    binaries: int
    variables: int
    constraints: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The plan and what is proven about it. Costs are per period; what is unknown is None."""

    problem: Problem
    status: Status
    stop_reason: StopReason
    message: str
    total_cost: float | None = None  # setup + holding + extra costs
    bound: float | None = None  # no constant integer-multiple plan costs less
    solver: str | None = None  # what returned the plan
    solver_version: str | None = None
    model_size: ModelSize | None = None
    bounding_time: float | None = None
    build_time: float | None = None
    solve_time: float | None = None
    extra_costs: Mapping[str, float] = field(default_factory=dict)
    variables: Mapping[str, float] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    _plan: Plan | None = None
    _limits: tuple[LimitUse, ...] = ()

    @property
    def gap(self) -> float | None:
        """(total_cost - bound) / total_cost."""
        return relative_gap(self.total_cost, self.bound)

    @cached_property
    def plan(self) -> pd.DataFrame | None:
        """One row per item."""
        return self._plan.to_frame() if self._plan else None

    @property
    def lots(self) -> dict[str, float] | None:
        """Each item's lot, in its own units."""
        return self._plan.lots if self._plan else None

    @property
    def multiples(self) -> dict[tuple[str, str], float] | None:
        """The multiple on every (item, parent) link."""
        return self._plan.multiples if self._plan else None

    @property
    def setup_cost(self) -> float | None:
        return self._plan.setup_cost if self._plan else None

    @property
    def holding_cost(self) -> float | None:
        return self._plan.holding_cost if self._plan else None

    @property
    def pipeline_cost(self) -> float | None:
        """Stock in transit. No lot changes it, so it is not part of `total_cost`."""
        return self._plan.pipeline_cost if self._plan else None

    @property
    def limits(self) -> pd.DataFrame:
        """Each limit's use, slack and worth."""
        rows = [dataclasses.astuple(limit) for limit in self._limits]
        return pd.DataFrame(rows, columns=list(LIMIT_COLUMNS))

    @cached_property
    def policy_bound(self) -> float | None:
        """A cost that no policy beats, constant and nested or not.

        None with limits, extra costs or production rates.
        """
        from .policy_bound import policy_bound

        limited = self.extra_costs or any(use.limit is not None for use in self._limits)
        return None if limited or not self._plan else policy_bound(self.problem)

    @property
    def policy_gap(self) -> float | None:
        """The most that any other kind of policy could save, as a fraction of `total_cost`."""
        return relative_gap(self.total_cost, self.policy_bound)

    @cached_property
    def current_cost(self) -> float | None:
        """What the `current_lot` column costs. None if it is incomplete or cannot be priced."""
        if any(item.current_lot is None for item in self.problem.items):
            return None
        try:
            return evaluate(self.problem).total_cost
        except InputError:
            return None

    @property
    def saving(self) -> float | None:
        """Setup and holding cost of the current lots, less those of the plan."""
        if self._plan is None or self.current_cost is None:
            return None
        return self.current_cost - self._plan.total_cost

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON's own types."""
        return {
            "format": "lotsize_mip result",
            "version": RESULT_FORMAT_VERSION,
            **self._figures(),
            "model_size": dataclasses.asdict(self.model_size) if self.model_size else None,
            "extra_costs": dict(self.extra_costs),
            "variables": dict(self.variables),
            "conflict": list(self.conflict),
            "limits": [dataclasses.asdict(limit) for limit in self._limits],
            "items": records(self._plan.to_frame()) if self._plan else [],
        }

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as .xlsx, .csv, .tsv or .json."""
        from .files.writing import write_result

        write_result(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from .report.page import write_report

        write_report(self, path)

    def __repr__(self) -> str:
        cost = "" if self.total_cost is None else f", {self.total_cost:,.2f} per period"
        return f"<Result for {self.problem.finished_item!r}: {self.status}{cost}>"

    def __str__(self) -> str:
        from .report.terminal import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from .report.notebook import result_html

        return result_html(self)

    def _figures(self) -> dict[str, Any]:
        names = (
            *("message", "total_cost", "bound", "gap", "setup_cost", "holding_cost"),
            *("pipeline_cost", "current_cost", "saving", "policy_bound", "policy_gap"),
            *("solver", "solver_version", "bounding_time", "build_time", "solve_time"),
        )
        words = {"status": str(self.status), "stop_reason": str(self.stop_reason)}
        return words | {name: getattr(self, name) for name in names}

    def _require_plan(self) -> Plan:
        if self._plan is None:
            raise InputError(f"There is no plan: the status is {self.status}. {self.message}")
        return self._plan


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    return 0.0 if bound >= cost else (cost - bound) / (abs(cost) or abs(bound))


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows with Python's own numbers, and None for what is missing."""
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [dict(zip(frame.columns, row, strict=True)) for row in rows]
