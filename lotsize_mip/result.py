"""`Result`: a thin front above the figures, the writers and the reports."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lotsize_mip.analysis import actions
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.files import results
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.problem import Problem
from lotsize_mip.report.terminal import result_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultData):
    """The plan and what is proven about it. Costs are per period; what is unknown is None.

    Attributes:
        problem: What was solved.
        status: Whether there is a plan, and whether it is proven the best.
        stop_reason: Why the search ended.
        message: The same in words.
        total_cost: The plan's cost, with `extra_costs`.
        bound: No allowed plan of the kind that was searched costs less.
        solver: What returned the plan. None if the call ended before a solver did.
        solver_version: Its version.
        model_size: The counts of the last model that the solver was given.
        bounding_time: Seconds spent on ruling out choices.
        build_time: Seconds spent on building models.
        solve_time: Seconds spent in the solver.
        extra_costs: The costs that `extend` added, by name.
        variables: The values of the variables that `extend` added, by name.
        conflict: The limits that cannot all be met, if there is no plan.
        calendar: The intervals that items could have, in periods.
        held_back: The items that an end of the calendar holds back: "shortest" or "longest".
        costed_plan: The plan as `evaluate` would give it.
        limit_uses: The rows of `limits`, as records.
    """

    problem: Problem

    @cached_property
    def changes(self) -> pd.DataFrame | None:
        """How the plan's lots differ from today's. None without current lots.

        Each `saving` holds only if all the changes are made, in step. Act on `steps` instead.
        """
        return actions.change_table(self)

    @cached_property
    def loads(self) -> pd.DataFrame | None:
        """Each work centre's load, week by week, with all items starting together."""
        return actions.load_table(self)

    @cached_property
    def parameters(self) -> pd.DataFrame | None:
        """What to enter in an ERP system: `rule`, `value`, `minimum`, `rounding` and `maximum`.

        Each item's rule is chosen for what it costs from real stock, and is today's where no
        change pays. The first use of this, of `steps` or of an `erp_` figure plays the plant.
        """
        table = advice_for(self).parameters
        return None if table is None else table.copy()

    @property
    def erp_cost(self) -> float | None:
        """What the `parameters` cost in the long run, in an MRP system that plans day by day.

        They are entered over today's stock, or over random stock if there are no current lots.
        None if they were not played; `erp_note` then says why.
        """
        return advice_for(self).cost

    @property
    def erp_current_cost(self) -> float | None:
        """What today's rules cost in the same system."""
        return advice_for(self).current_cost

    @property
    def erp_saving(self) -> float | None:
        """`erp_current_cost` less `erp_cost`. It is negative only to keep a limit."""
        return advice_for(self).saving

    @property
    def erp_violations(self) -> list[str] | None:
        """The limits that the `parameters` break as the system runs them, each with its remedy."""
        return advice_for(self).violations

    @property
    def erp_note(self) -> str:
        """Why the `erp_` figures differ from the plan's or are missing, or why to keep today's."""
        return advice_for(self).note

    @property
    def steps(self) -> pd.DataFrame | None:
        """Groups of items to change together, the best first. None without current lots.

        There is a row for each `step` and `item`, with its `current_rule` and `current_value`, its
        parameters, the step's `saving` and the `running_saving`. It is empty if no change pays.
        """
        return advice_for(self).steps

    @property
    def long_orders(self) -> dict[str, float]:
        """The items whose orders last more than two years, each with that time in periods."""
        return advice_for(self).long_orders

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON's own types."""
        return results.document_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the plan and its ERP parameters as .xlsx, .csv, .tsv or .json.

        Args:
            path: The file, whose suffix gives the format. A workbook also has the steps.
        """
        results.write_result(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page.

        Args:
            path: The file, which must end in .html.
        """
        from lotsize_mip.report.page import write_report  # It is slow to import.

        write_report(self, path)

    def __str__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        from lotsize_mip.report.page import result_html  # It is slow to import.

        return result_html(self)
