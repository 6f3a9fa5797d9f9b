"""Vary one figure, and set the best cost beside the cost of keeping today's plan."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.core.items import NUMBER_FIELDS
from lotsize_mip.problem import Problem
from lotsize_mip.solving import solve

_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_OF_THE_PROBLEM = ("demand", "carrying_rate", "space_limit")
_COLUMNS = ("value", "status", "total_cost", "bound", "kept_cost", "kept_within_limits", "saving")


def sweep(
    problem: Problem,
    vary: str,
    values: Iterable[float] | None = None,
    *,
    factors: Iterable[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve once per value, or per factor on the present value. `options` go to `solve`.

    `vary` is "demand", "carrying_rate", "space_limit", "capacity:NAME", "COLUMN:ITEM" such as
    "setup_cost:frame", or a column alone, whose values are then factors on every item.
    Today's plan is the `current_lot` column, or else the optimum of `problem`. The `kept_`
    columns know the problem's own costs and limits, not those of `extend`.
    """
    present, changed = _dial(problem, vary)
    if values is not None and factors is not None:
        raise InputError("Give values or factors, not both.")
    if values is None:
        if not present:
            raise InputError(f"{vary} has no present value to multiply. Give --values.")
        values = [present * factor for factor in (_FACTORS if factors is None else factors)]
    cases = [(float(value), changed(value)) for value in values]
    has_current = any(item.current_lot is not None for item in problem.items)
    kept = evaluate(problem).lots if has_current else solve(problem, **options).lots
    rows = []
    for value, case in cases:
        result = solve(case, **options)
        try:
            plan = evaluate(case, kept) if kept else None
        except UnsupportedError:
            plan = None
        cost, allowed = (plan.total_cost, not plan.violations) if plan else (None, None)
        saving = None
        if allowed and cost is not None and result.total_cost is not None:
            saving = cost - result.total_cost
        rows.append(
            (value, str(result.status), result.total_cost, result.bound, cost, allowed, saving)
        )
    numbers = dict.fromkeys(("total_cost", "bound", "kept_cost", "saving"), float)
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    table = table.astype({**numbers, "kept_within_limits": "boolean"})
    table.attrs["vary"] = vary if ":" in vary or vary in _OF_THE_PROBLEM else f"factor on {vary}"
    return table


def _dial(problem: Problem, vary: str) -> tuple[float | None, Callable[[float], Problem]]:
    """The figure's present value, and how to set it."""
    field, _, name = vary.partition(":")
    if vary in _OF_THE_PROBLEM:
        return getattr(problem, vary), lambda value: problem.replace(**{vary: value})
    if field == "capacity" and name:
        capacities = problem.capacities
        return capacities.get(name), lambda v: problem.replace(capacities={**capacities, name: v})
    if field in NUMBER_FIELDS and name:
        return getattr(problem[name], field), lambda v: problem.replace_item(name, **{field: v})
    used = [f for f in NUMBER_FIELDS if any(getattr(item, f) is not None for item in problem.items)]
    if vary not in used:
        raise InputError(
            f"Cannot vary {vary!r}. Use {quoted(_OF_THE_PROBLEM)}, 'capacity:NAME', or one of "
            f"{quoted(used)}, alone or with ':ITEM'."
        )

    def scaled(factor: float) -> Problem:
        olds = ((item, getattr(item, vary)) for item in problem.items)
        return problem.replace(
            items=[
                item if old is None else replace(item, **{vary: old * factor}) for item, old in olds
            ]
        )

    return 1.0, scaled
