"""Vary one figure, and set the best cost beside the cost of keeping today's plan."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted, some
from lotsize_mip.core.items import NUMBER_FIELDS, VALUE_FIELDS, Item
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.mrp import has_current_rules
from lotsize_mip.plans.plan import Plan
from lotsize_mip.problem import Problem
from lotsize_mip.solving import solve

_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_OF_THE_PROBLEM = ("carrying_rate", "space_limit")
_OF_AN_OPERATION = ("setup_time", "run_time")
_OF_A_FAMILY = {"family_setup_cost": "setup_cost", "family_setup_time": "setup_time"}
_COLUMNS = ("value", "status", "total_cost", "bound", "kept_cost", "kept_within_limits", "saving")


def sweep(
    problem: Problem,
    vary: str,
    values: Iterable[float] | None = None,
    *,
    factors: Iterable[float] | None = None,
    **options: Unpack[SolveOptions],
) -> pd.DataFrame:
    """Solve once per value, or per factor on the present value.

    Today's plan is the `current_lot` and `current_interval` columns as an MRP system orders them,
    or else the optimum of `problem`: its lots, or on a calendar its intervals.

    Args:
        problem: The problem as it is today.
        vary: "demand", "carrying_rate", "space_limit", "capacity:NAME", or "COLUMN:NAME" for an
            item or a family, such as "setup_cost:frame", "demand:bike" or "family_setup_cost:Acme".
            With a column alone, or "demand" where there are several, the values are factors on
            them all.
        values: The values to try.
        factors: Instead of values: factors on the present value. By default, from 0.5 to 2.
        **options: As for `solve`.

    Returns:
        A row for each value, with the best plan's cost and that of keeping today's. The `kept_`
        columns know the problem's own costs and limits, not those of `extend`.
    """
    present, changed, label = _varied(problem, vary)
    if values is not None and factors is not None:
        raise InputError("Give values or factors, not both.")
    if values is None:
        if not present:
            raise InputError(f"{vary} has no present value to multiply. Give --values.")
        values = [present * factor for factor in (_FACTORS if factors is None else factors)]
    cases = [(float(value), changed(value)) for value in values]
    kept = _todays_plan(problem, options)
    rows = []
    for value, case in cases:
        result = solve(case, **options)
        try:
            plan = kept(case)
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
    table.attrs["vary"] = label
    return table


def _todays_plan(problem: Problem, options: SolveOptions) -> Callable[[Problem], Plan | None]:
    """It costs today's plan in a changed problem, which lacks any product whose demand is 0."""
    if has_current_rules(problem):
        evaluate(problem, mrp=True)  # refuse before anything is solved
        return lambda case: evaluate(case, mrp=True)
    if (best := solve(problem, **options).costed_plan) is None:
        return lambda _: None
    if problem.on_calendar:
        return lambda case: evaluate(case, intervals=_among(best.intervals, case))
    return lambda case: evaluate(case, best.lots)


def _among(figures: dict[str, float], case: Problem) -> dict[str, float]:
    return {name: figure for name, figure in figures.items() if name in case.network.index}


class _Parameter(NamedTuple):
    """What a sweep varies."""

    present: float | None
    changed: Callable[[float], Problem]
    label: str


def _varied(problem: Problem, vary: str) -> _Parameter:
    field, _, name = vary.partition(":")
    if vary in _OF_THE_PROBLEM:
        return _Parameter(getattr(problem, vary), lambda v: problem.replace(**{vary: v}), vary)
    if field == "capacity" and name:
        old = problem.capacities
        return _Parameter(
            old.get(name), lambda v: problem.replace(capacities={**old, name: v}), vary
        )
    if field == "demand":
        return _demand(problem, name)
    if field in _OF_A_FAMILY:
        return _family_figure(problem, field, name)
    if field in NUMBER_FIELDS and name:
        return _item_figure(problem, field, name)
    timed = _OF_AN_OPERATION if any(item.operations for item in problem.items) else ()
    used = [f for f in NUMBER_FIELDS if f in timed or not np.isnan(problem.column(f, np.nan)).all()]
    if vary not in used:
        raise InputError(
            f"Cannot vary {vary!r}. Use {quoted(_OF_THE_PROBLEM)}, 'capacity:NAME', or one of "
            f"{quoted(['demand', *used, *(_OF_A_FAMILY if problem.families else ())])}, alone or "
            "with ':NAME'."
        )
    return _Parameter(
        1.0,
        lambda factor: problem.replace(items=[_scaled(i, vary, factor) for i in problem.items]),
        f"factor on {vary}",
    )


def _demand(problem: Problem, name: str) -> _Parameter:
    demands = problem.demands
    if not name and len(demands) > 1:
        return _Parameter(
            1.0,
            lambda factor: problem.replace(demand={n: d * factor for n, d in demands.items()}),
            "factor on demand",
        )
    sold = problem[name or problem.finished_item].name
    return _Parameter(
        demands.get(sold),
        lambda rate: problem.replace(demand={**demands, sold: rate}),
        f"demand:{name}" if name else "demand",
    )


def _family_figure(problem: Problem, column: str, name: str) -> _Parameter:
    field, families = _OF_A_FAMILY[column], {family.name: family for family in problem.families}
    if not families or (name and name not in families):
        known = f"The families are {some(families)}" if families else "No family has a setup"
        raise InputError(f"Cannot vary {column} of {name or 'the families'!r}. {known}.")

    def changed(value: float) -> Problem:
        olds = {n: getattr(family, field) or 0.0 for n, family in families.items()}
        news: dict[str, Any] = (
            olds | {name: value} if name else {n: v * value for n, v in olds.items()}
        )
        return problem.replace(
            families=[replace(f, **{field: news[n]}) for n, f in families.items()]
        )

    if name:
        return _Parameter(getattr(families[name], field), changed, f"{column}:{name}")
    return _Parameter(1.0, changed, f"factor on {column}")


def _item_figure(problem: Problem, field: str, name: str) -> _Parameter:
    item = problem[name]
    present, is_spread = getattr(item, field), field in _OF_AN_OPERATION and item.operations
    if is_spread:
        present = sum(getattr(step, field) for step in item.routing)

    def changed(value: float) -> Problem:
        if not present or not (is_spread or item.price_breaks):
            return problem.replace_item(name, **{field: value})
        scaled = _scaled(item, field, value / present)
        return problem.replace(items=[scaled if old is item else old for old in problem.items])

    return _Parameter(present, changed, f"{field}:{name}")


def _scaled(item: Item, field: str, factor: float) -> Item:
    """A price takes the item's price breaks with it, and a time those of all its operations."""
    changes: dict[str, Any] = {}
    if (old := getattr(item, field)) is not None:
        changes[field] = old * factor
        if field in VALUE_FIELDS:
            changes["price_breaks"] = [
                (start, price * factor) for start, price in item.price_breaks
            ]
    if field in _OF_AN_OPERATION:
        steps = item.operations
        changes["operations"] = [s._replace(**{field: getattr(s, field) * factor}) for s in steps]
    return replace(item, **changes)
