"""`compare` sets the optimum beside other plans. `cross_check` finds it by a second method."""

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

# A relative tolerance is 0 at a cost of 0, so this one lets two such costs differ by rounding.
_ABSOLUTE_TOLERANCE = 1e-12


def compare(source: Problem | Result, **options: Unpack[SolveOptions]) -> pd.DataFrame:
    """Set the optimum beside rules of thumb, today's lots and the lower bounds.

    The optimum saves its distance from today's lots only if every item is ordered on fixed dates
    at steady demand. The saving to act on is a result's `erp_saving`.

    Args:
        source: A problem to solve, or its result.
        **options: Passed to `solve`.

    Returns:
        One row per plan or bound. `above_best` is how much more the row costs than the best plan,
        as a fraction. Where a plan cannot be costed exactly, its cost is missing and `note` says
        why.

    Example:
        >>> import lotsize_mip as ls
        >>> table = ls.compare(ls.read_problem("instances/series_3.csv"))
        >>> table[["plan", "total_cost"]].head(3).round()
                                     plan  total_cost
        0                         Optimum      1393.0
        1          Power-of-two multiples      1407.0
        2  One lot: the best common value      1826.0
    """
    result = source if isinstance(source, Result) else solve(source, **options)
    problem = result.problem
    if problem.on_calendar:
        name, restricted = "Nested intervals", problem.replace(nested=True)
    else:
        name, restricted = "Power-of-two multiples", problem.replace(power_of_two=True)
    # This solve stands outside `alternative`, which would turn a bad option into a mere note.
    restricted_result = solve(restricted, **options)
    rows = [alternative(name, "rule", lambda: restricted_result)]
    if len(problem.demands) > 1:
        name = "Each product planned alone"
        rows.append(alternative(name, "rule", lambda: _each_product_alone(problem, options)))
    return comparison_table(result, rows)


def _each_product_alone(plant: Problem, options: SolveOptions) -> Result | Plan:
    """Plan each product as if it had its own parts, and the work centres and storage to itself.

    Together the products may then break a capacity or the storage limit. Where the plant has such
    limits, they are put back on the returned plan, so that its `violations` name the broken ones.
    """
    apart = separated(plant.replace(capacities={}, space_limit=None))
    result = solve(apart, **(options | {"extend": None}))
    has_shared_limits = bool(plant.capacities) or plant.space_limit is not None
    if result.status != Status.optimal or not has_shared_limits:
        return result
    limited = apart.replace(capacities=plant.capacities, space_limit=plant.space_limit)
    return replace(result.require_plan(), problem=limited)


@dataclass(frozen=True)
class CrossCheck:
    """Two methods' answers to one problem. In an `if`, a cross-check is true when they agree.

    Attributes:
        mip: The mixed-integer model's result.
        dp: The reference method's result.
        reference: The reference method's name.

    Example:
        >>> import lotsize_mip as ls
        >>> check = ls.cross_check(ls.read_problem("instances/series_3.csv"))
        >>> check.agree, check.reference, check.mip.lots == check.dp.lots
        (True, 'dynamic program', True)
    """

    mip: Result
    dp: Result
    reference: str = "dynamic program"

    @property
    def agree(self) -> bool:
        """Whether both answers are proven, and neither plan costs less than the other's bound.

        Two proofs that no plan exists also agree.
        """
        if self.mip.status != self.dp.status or self.mip.status != Status.optimal:
            return self.mip.status == self.dp.status == Status.infeasible
        cost = min(self.mip.total_cost or 0.0, self.dp.total_cost or 0.0)
        bound = max(self.mip.bound or 0.0, self.dp.bound or 0.0)
        return bound <= cost + TOLERANCE * abs(cost) + _ABSOLUTE_TOLERANCE

    def __bool__(self) -> bool:
        return self.agree

    def __str__(self) -> str:
        answers = []
        for name, result in (("model", self.mip), (self.reference, self.dp)):
            cost = "" if result.total_cost is None else f" {result.total_cost:,.6f}"
            answers.append(f"{name} {result.status}{cost}")
        return f"{'agree' if self.agree else 'DO NOT AGREE'}: {', '.join(answers)}"


def cross_check(problem: Problem, **options: Unpack[SolveOptions]) -> CrossCheck:
    """Solve a problem twice: with the mixed-integer model, and with a reference method.

    For constant lots, the reference method is the paper's dynamic program. On a calendar it is a
    method of minimum cuts. Where the cuts would not be exact, it is the model with no interval
    ruled out beforehand, which checks the screening but not the model's equations.

    Args:
        problem: The problem that both methods solve.
        **options: Passed to `solve`.

    Example:
        >>> import lotsize_mip as ls
        >>> print(ls.cross_check(ls.read_problem("instances/series_3.csv")))
        agree: model optimal 1,393.000000, dynamic program optimal 1,393.000000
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
