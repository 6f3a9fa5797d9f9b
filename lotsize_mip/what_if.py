"""Vary one figure, and set the best cost beside the cost of keeping today's plan."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted, some
from lotsize_mip.core.items import NUMBER_FIELDS, SERVICE_FIELDS, VALUE_FIELDS, Item
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.mrp import has_current_rules
from lotsize_mip.plans.plan import Plan
from lotsize_mip.problem import Problem
from lotsize_mip.result import Result
from lotsize_mip.solving import solve

_DEFAULT_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_PROBLEM_FIELDS = ("carrying_rate", "space_limit")
_OPERATION_FIELDS = ("setup_time", "run_time")
_FAMILY_FIELDS = {"family_setup_cost": "setup_cost", "family_setup_time": "setup_time"}


class _Row(NamedTuple):
    """A row of a sweep's table. The `kept_` figures are those of keeping today's plan."""

    value: float
    status: str
    total_cost: float | None
    bound: float | None
    kept_cost: float | None = None
    kept_within_limits: bool | None = None
    saving: float | None = None


class _Parameter(NamedTuple):
    """The figure that a sweep varies."""

    present_value: float | None
    problem_at: Callable[[float], Problem]  # makes the problem in which the figure has this value
    label: str  # for the axis of a plot


def sweep(
    problem: Problem,
    vary: str,
    values: Iterable[float] | None = None,
    *,
    factors: Iterable[float] | None = None,
    **options: Unpack[SolveOptions],
) -> pd.DataFrame:
    """Solve the problem once for each value of one figure, and cost today's plan beside it.

    Today's plan is the `current_lot` and `current_interval` columns, ordered as an MRP system
    orders them. Without those columns it is the optimum of the unchanged problem: its lots, or on a
    calendar its intervals.

    Args:
        problem: The problem as it is today.
        vary: The figure to vary: "demand", "carrying_rate", "space_limit", "capacity:NAME", or
            "COLUMN:NAME" for an item or a family, such as "setup_cost:frame", "demand:bike" or
            "family_setup_cost:Acme". A column with no name varies every item at once, and the
            values are then factors. So does "demand" where several items have one.
        values: The values to try.
        factors: Factors on the present value, to try instead of `values`. The default is six
            factors from 0.5 to 2.
        **options: Passed to `solve`.

    Returns:
        A row for each value. `total_cost` is the best plan's cost, `kept_cost` is that of keeping
        today's plan, and `saving` is the difference. Like a result's `saving`, it needs every item
        ordered on fixed dates at steady demand. The `kept_` columns ignore the costs and
        constraints of `extend`.

    Example:
        >>> import lotsize_mip as ls
        >>> series = ls.read_problem("instances/series_3.csv")
        >>> ls.sweep(series, "demand", [1000, 4000])[["value", "total_cost", "kept_cost"]]
            value  total_cost  kept_cost
        0  1000.0      1393.0     1393.0
        1  4000.0      2793.0     3493.0
    """
    problem = _without_fill_rates(problem)
    parameter = _parameter(problem, vary)
    if values is not None and factors is not None:
        raise InputError("Give values or factors, not both.")
    if values is None:
        if not parameter.present_value:
            raise InputError(f"{vary} has no present value to multiply. Give --values.")
        factors = _DEFAULT_FACTORS if factors is None else factors
        values = [parameter.present_value * factor for factor in factors]
    # Every case is made before any is solved, so that a bad value is refused at once.
    cases = [(float(value), parameter.problem_at(value)) for value in values]
    todays_plan_in = _todays_plan(problem, options)
    rows = [_row(value, solve(case, **options), case, todays_plan_in) for value, case in cases]
    numbers = dict.fromkeys(("total_cost", "bound", "kept_cost", "saving"), float)
    table = pd.DataFrame(rows, columns=list(_Row._fields))
    table = table.astype({**numbers, "kept_within_limits": "boolean"})
    table.attrs["vary"] = parameter.label
    return table


def _without_fill_rates(problem: Problem) -> Problem:
    """No cost in a sweep has safety stock, so a new demand must not need a spread of demand."""
    if not problem.fill_rates:
        return problem
    items = [replace(item, fill_rate=None) for item in problem.items]
    return problem.replace(items=items, fill_rate=None)


def _row(
    value: float, best: Result, case: Problem, todays_plan_in: Callable[[Problem], Plan | None]
) -> _Row:
    """Set the best plan of one case beside today's. A plan that breaks a limit gets no saving."""
    row = _Row(value, str(best.status), best.total_cost, best.bound)
    try:
        kept = todays_plan_in(case)
    except UnsupportedError:
        kept = None
    if kept is None:
        return row
    row = row._replace(kept_cost=kept.total_cost, kept_within_limits=not kept.violations)
    if kept.violations or best.total_cost is None:
        return row
    return row._replace(saving=kept.total_cost - best.total_cost)


def _todays_plan(problem: Problem, options: SolveOptions) -> Callable[[Problem], Plan | None]:
    """Return a function that costs today's plan in a changed copy of the problem."""
    if has_current_rules(problem):
        evaluate(problem, mrp=True)  # If today's lots cannot be costed, say so before any solve.
        return lambda case: evaluate(case, mrp=True)
    if (best := solve(problem, **options).costed_plan) is None:
        return lambda _: None
    if problem.on_calendar:
        return lambda case: evaluate(case, intervals=_of_items_in(case, best.intervals))
    return lambda case: evaluate(case, best.lots)


def _of_items_in(case: Problem, intervals: dict[str, float]) -> dict[str, float]:
    """Keep the intervals of the case's items. A case lacks any product whose demand is 0."""
    return {name: interval for name, interval in intervals.items() if name in case.network.index}


def _parameter(problem: Problem, vary: str) -> _Parameter:
    """Read the `vary` argument of `sweep`."""
    field, _, name = vary.partition(":")
    if field in SERVICE_FIELDS:
        raise InputError(
            f"Cannot vary {field!r}: it changes the safety stock, which is no part of a plan's "
            "cost. Solve once for each value, and compare the costs in the ERP."
        )
    if vary in _PROBLEM_FIELDS:
        return _Parameter(
            getattr(problem, vary), lambda value: problem.replace(**{vary: value}), vary
        )
    if field == "capacity" and name:
        old = problem.capacities
        return _Parameter(
            old.get(name), lambda value: problem.replace(capacities={**old, name: value}), vary
        )
    if field == "demand":
        return _demand(problem, name)
    if field in _FAMILY_FIELDS:
        return _family_figure(problem, field, name)
    if field in NUMBER_FIELDS and name:
        return _item_figure(problem, field, name)
    return _whole_column(problem, vary)


def _whole_column(problem: Problem, column: str) -> _Parameter:
    """Vary a factor on one column of every item. A column that no item fills is an error."""
    in_operations = _OPERATION_FIELDS if any(item.operations for item in problem.items) else ()
    filled = [
        field
        for field in NUMBER_FIELDS
        if field not in SERVICE_FIELDS
        and (field in in_operations or not np.isnan(problem.column(field, np.nan)).all())
    ]
    if column not in filled:
        choices = ["demand", *filled, *(_FAMILY_FIELDS if problem.families else ())]
        raise InputError(
            f"Cannot vary {column!r}. Use {quoted(_PROBLEM_FIELDS)}, 'capacity:NAME', or one of "
            f"{quoted(choices)}, alone or with ':NAME'."
        )

    def problem_at(factor: float) -> Problem:
        return problem.replace(items=[_scaled(item, column, factor) for item in problem.items])

    return _Parameter(1.0, problem_at, f"factor on {column}")


def _demand(problem: Problem, name: str) -> _Parameter:
    """Vary the named item's demand. With no name, vary the only demand, or a factor on all."""
    demands = problem.demands

    def with_all_scaled(factor: float) -> Problem:
        return problem.replace(demand={item: old * factor for item, old in demands.items()})

    if not name and len(demands) > 1:
        return _Parameter(1.0, with_all_scaled, "factor on demand")
    sold = problem[name or problem.finished_item].name
    return _Parameter(
        demands.get(sold),
        lambda demand: problem.replace(demand={**demands, sold: demand}),
        f"demand:{name}" if name else "demand",
    )


def _family_figure(problem: Problem, column: str, name: str) -> _Parameter:
    """Vary the named family's setup cost or time. With no name, vary a factor on every family's."""
    field = _FAMILY_FIELDS[column]
    families = {family.name: family for family in problem.families}
    if not families or (name and name not in families):
        known = f"The families are {some(families)}" if families else "No family has a setup"
        raise InputError(f"Cannot vary {column} of {name or 'the families'!r}. {known}.")

    def problem_at(value: float) -> Problem:
        changed = []
        for family in problem.families:
            figure: Any = getattr(family, field) or 0.0
            if not name:
                figure *= value
            elif family.name == name:
                figure = value
            changed.append(replace(family, **{field: figure}))
        return problem.replace(families=changed)

    if name:
        return _Parameter(getattr(families[name], field), problem_at, f"{column}:{name}")
    return _Parameter(1.0, problem_at, f"factor on {column}")


def _item_figure(problem: Problem, field: str, name: str) -> _Parameter:
    """Vary one figure of one item. For an item with operations, a time is their total."""
    item = problem[name]
    present = getattr(item, field)
    is_total_of_operations = field in _OPERATION_FIELDS and bool(item.operations)
    if is_total_of_operations:
        present = sum(getattr(operation, field) for operation in item.routing)

    def problem_at(value: float) -> Problem:
        if not present or not (is_total_of_operations or item.price_breaks):
            return problem.replace_item(name, **{field: value})
        scaled = _scaled(item, field, value / present)
        return problem.replace(items=[scaled if old is item else old for old in problem.items])

    return _Parameter(present, problem_at, f"{field}:{name}")


def _scaled(item: Item, field: str, factor: float) -> Item:
    """Multiply one figure of an item by `factor`.

    The item's price breaks are scaled with its price, and the times of all its operations are
    scaled with its setup time or run time.
    """
    changes: dict[str, Any] = {}
    if (old := getattr(item, field)) is not None:
        changes[field] = old * factor
        if field in VALUE_FIELDS:
            changes["price_breaks"] = [
                (start, price * factor) for start, price in item.price_breaks
            ]
    if field in _OPERATION_FIELDS:
        changes["operations"] = [
            operation._replace(**{field: getattr(operation, field) * factor})
            for operation in item.operations
        ]
    return replace(item, **changes)
