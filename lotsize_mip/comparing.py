"""Set the optimum beside other plans, and beside an independent method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotsize_mip.analysis.comparison import comparison_table
from lotsize_mip.plans.result_data import Status
from lotsize_mip.problem import Problem
from lotsize_mip.reference.constant_lots import refuse_what_the_dp_cannot_do
from lotsize_mip.result import Result
from lotsize_mip.solving import solve


def compare(source: Problem | Result, **options: Any) -> pd.DataFrame:
    """One row per plan or bound. `options` go to `solve`.

    `above_best` is a fraction of the best plan's cost. Where no formula is exact, the cost is
    missing and `note` says why.
    """
    result = source if isinstance(source, Result) else solve(source, **options)
    doubled = solve(result.problem.replace(power_of_two=True), **options)
    return comparison_table(result, doubled)


@dataclass(frozen=True)
class CrossCheck:
    """The answers of the model and of the reference method."""

    mip: Result
    dp: Result

    @property
    def agree(self) -> bool:
        """Both answers are proven, and neither plan costs less than the other's bound."""
        if self.mip.status != self.dp.status or self.mip.status != Status.optimal:
            return self.mip.status == self.dp.status == Status.infeasible
        costs = self.mip.total_cost or 0.0, self.dp.total_cost or 0.0
        bounds = self.mip.bound or 0.0, self.dp.bound or 0.0
        return max(bounds) <= min(costs) * (1 + 1e-9) + 1e-12

    def __bool__(self) -> bool:
        return self.agree

    def __str__(self) -> str:
        answers = (
            f"{name} {r.status}" + ("" if r.total_cost is None else f" {r.total_cost:,.6f}")
            for name, r in (("model", self.mip), ("dynamic program", self.dp))
        )
        return f"{'agree' if self.agree else 'DO NOT AGREE'}: {', '.join(answers)}"


def cross_check(problem: Problem, **options: Any) -> CrossCheck:
    """Run the model, with `options` for `solve`, and the paper's dynamic program."""
    refuse_what_the_dp_cannot_do(problem)
    in_common = {name: options.get(name) for name in ("time_limit", "gap", "grid", "extend")}
    dp = solve(problem, method="dp", **in_common)  # type: ignore[arg-type]
    return CrossCheck(solve(problem, **options), dp)
