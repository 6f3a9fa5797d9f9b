"""What users call inside `extend`, or on a model from `build_model`."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real

from lotsize_mip.core.errors import InputError
from lotsize_mip.mip.model import Model, define_function, record_of, total_cost
from lotsize_mip.mip.settings import (
    Expression,
    PyomoVariable,
)
from lotsize_mip.mip.side_constraints import LotFunction


def of_lot(
    model: Model, item: str, function: Callable[[float], float], *, least: float | None = None
) -> PyomoVariable:
    """A Pyomo variable that equals `function(lot)`, for the item's lot in its own units.

    Any Python function will do. It is tabulated on the candidate lots, so the model stays linear.

    Args:
        model: The argument of `extend`, or a model from `build_model`.
        item: The item's name.
        function: Gives a finite number for every positive lot.
        least: A promise that the function is never below this at any lot. With constant lots, a
            function that is added to the cost is otherwise taken to be never below 0.
    """
    if least is not None and not (isinstance(least, Real) and math.isfinite(least)):
        raise InputError(f"least is {least!r}. Give a finite number, or leave it out.")
    record = record_of(model)
    network = record.problem.network
    position = network.index[record.problem[item].name]
    described = LotFunction(position, item, float(network.usage[position]), function, least)
    variable = model.function_value.add()
    record.functions.append((variable, described))
    if record.choices is not None:
        define_function(model, variable, described)
    return variable


def add_cost(model: Model, name: str, cost: Expression) -> None:
    """Add a cost per period to the objective.

    Args:
        model: The argument of `extend`, or a model from `build_model`.
        name: `Result.extra_costs` reports the cost by this name.
        cost: A Pyomo expression. A proof needs it to have a least value.
    """
    record = record_of(model)
    if name in model.extra_cost:
        raise InputError(f"There is already a cost named {name!r}. Give this one another name.")
    model.extra_cost[name] = cost
    if record.choices is not None:
        intact = record.snapshot.objective_is(model)
        if intact:
            model.total_cost.expr = record.snapshot.objective = total_cost(model)
        else:
            model.total_cost.expr += model.extra_cost[name]
