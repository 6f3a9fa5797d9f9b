"""Set the optimum beside other plans, and beside an independent method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import pandas as pd

from lotsize_mip.analysis.rules_of_thumb import alternative, comparison_table, separated
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import Status
from lotsize_mip.problem import Problem
from lotsize_mip.reference.calendar_cuts import obstacle
from lotsize_mip.result import Result
from lotsize_mip.solving import solve

_NEXT_TO_NOTHING = 1e-12  # So that two costs of 0, give or take rounding error, agree.


def compare(source: Problem | Result, **options: Unpack[SolveOptions]) -> pd.DataFrame:
    """Set the optimum beside rules of thumb, today's lots and the bounds.

    Args:
        source: A problem to solve, or its result.
        **options: Passed to `solve`.

    Returns:
        One row per plan or bound. `above_best` is a fraction of the best plan's cost. Where no
        formula is exact, the cost is missing and `note` says why.
    """
    result = source if isinstance(source, Result) else solve(source, **options)
    problem = result.problem
    name, flag = "Power-of-two multiples", "power_of_two"
    if problem.on_calendar:
        name, flag = "Nested intervals", "nested"
    stricter = solve(problem.replace(**{flag: True}), **options)  # A bad option is an error here.
    rows = [alternative(name, "rule", lambda: stricter)]
    if len(problem.demands) > 1:
        rows.append(
            alternative("Each product planned alone", "rule", lambda: _alone(problem, options))
        )
    return comparison_table(result, rows)


def _alone(plant: Problem, options: SolveOptions) -> Result | Plan:
    """No product knows what the others take of a shared limit, so together they may break it."""
    apart = separated(plant.replace(capacities={}, space_limit=None))
    result = solve(apart, **(options | {"extend": None}))
    if result.status != Status.optimal or not (plant.capacities or plant.space_limit is not None):
        return result
    limited = apart.replace(capacities=plant.capacities, space_limit=plant.space_limit)
    return replace(result.require_plan(), problem=limited)


@dataclass(frozen=True)
class CrossCheck:
    """Two answers to one problem. It is true where they agree.

    Attributes:
        mip: The model's result.
        dp: The reference method's result.
        reference: That method's name.
    """

    mip: Result
    dp: Result
    reference: str = "dynamic program"

    @property
    def agree(self) -> bool:
        """Both answers are proven, and neither plan costs less than the other's bound."""
        if self.mip.status != self.dp.status or self.mip.status != Status.optimal:
            return self.mip.status == self.dp.status == Status.infeasible
        cost = min(self.mip.total_cost or 0.0, self.dp.total_cost or 0.0)
        bound = max(self.mip.bound or 0.0, self.dp.bound or 0.0)
        return bound <= cost + TOLERANCE * abs(cost) + _NEXT_TO_NOTHING

    def __bool__(self) -> bool:
        return self.agree

    def __str__(self) -> str:
        answers = (
            f"{name} {r.status}" + ("" if r.total_cost is None else f" {r.total_cost:,.6f}")
            for name, r in (("model", self.mip), (self.reference, self.dp))
        )
        return f"{'agree' if self.agree else 'DO NOT AGREE'}: {', '.join(answers)}"


def cross_check(problem: Problem, **options: Unpack[SolveOptions]) -> CrossCheck:
    """Run the model and a reference method.

    That is the paper's dynamic program, or on a calendar minimum cuts. Where the cuts are not
    exact it is the model with every interval, which checks the screening but not the model.

    Args:
        problem: What both solve.
        **options: Passed to `solve`.
    """
    if problem.on_calendar and (options.get("extend") or obstacle(problem)):
        name, reference = "unscreened model", solve(problem, **(options | {"bounds": "paper"}))
    else:
        name = "minimum cuts" if problem.on_calendar else "dynamic program"
        reference = solve(
            problem,
            method="dp",
            time_limit=options.get("time_limit"),
            gap=options.get("gap"),
            grid=options.get("grid"),
            extend=options.get("extend"),
        )
    return CrossCheck(solve(problem, **options), reference, name)
