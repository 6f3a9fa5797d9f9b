"""`Result`: the figures of `ResultData`, with the ERP's advice, the files and the reports."""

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
    """What `solve` returns. Start with `plan`, `lots` and `total_cost`.

    - `plan` is a DataFrame with a row for each item: its lot, its interval and its costs.
    - `lots` is a dict from each item's name to its lot.
    - `total_cost` is what the plan costs, and `status` says whether it is proven the cheapest.

    Costs are per period, and what is unknown is None. The plan is for steady demand, with every
    item ordered on fixed dates. For an ERP system, where demand varies, use `parameters`, and with
    today's lots `steps` and `erp_saving`.

    Example:
        >>> import lotsize_mip as ls
        >>> result = ls.solve(ls.read_problem("instances/bicycle.csv", period="year"))
        >>> print(result.status, round(result.total_cost), result.lots["fork"])
        optimal 60729 1172.0
        >>> result.plan[["item", "lot_size", "multiple"]].head(2)
              item  lot_size  multiple
        0  bicycle     586.0      <NA>
        1    frame     586.0         1
        >>> round(result.erp_saving)
        3998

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

        Each `saving` holds only if all the changes are made, demand is steady, and every item is
        ordered on fixed dates. Act on `steps` instead.
        """
        return actions.change_table(self)

    @cached_property
    def loads(self) -> pd.DataFrame | None:
        """Each work centre's load, week by week, with all items starting together."""
        return actions.load_table(self)

    @cached_property
    def parameters(self) -> pd.DataFrame | None:
        """What to enter in an ERP system, with a row for each `item`.

        The columns are `rule`, `value`, `minimum`, `rounding` and `maximum`, and with a fill rate
        `safety_stock` and `reorder_point`. Each rule keeps its cost when demand varies, and is
        today's rule where no change pays. The rules are searched for when this table, `steps` or an
        `erp_` figure is first used.
        """
        table = advice_for(self).parameters
        return None if table is None else table.copy()

    @property
    def erp_cost(self) -> float | None:
        """What the `parameters` cost in the long run, in an MRP system that plans day by day.

        With a fill rate it includes the safety stock. It is None where items have production
        rates, and `erp_note` then says so.
        """
        return advice_for(self).cost

    @property
    def erp_current_cost(self) -> float | None:
        """What today's rules cost in the same system."""
        return advice_for(self).current_cost

    @property
    def erp_saving(self) -> float | None:
        """The saving to act on: `erp_current_cost` less `erp_cost`.

        It holds when demand varies. It is negative only where today's rules break a limit.
        """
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
    def safety_stock_cost(self) -> float | None:
        """What holding the safety stock of the `parameters` costs. None without a fill rate."""
        return advice_for(self).safety_stock_cost

    @property
    def safety_stock_value(self) -> float | None:
        """What that safety stock is worth. None without a fill rate or without a carrying rate."""
        return advice_for(self).safety_stock_value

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
        return result_text(self, with_input=True)

    def _repr_html_(self) -> str:
        from lotsize_mip.report.page import result_html  # It is slow to import.

        return result_html(self)
