"""The Pyomo components that users write against, and the two calls that add to them.

docs/formulation.md gives their equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.limits import Columns, shared_limits
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.choices import Choices, long_sum
from lotsize_mip.mip.settings import (
    Expression,
    Model as Model,
    PyomoVariable,
)
from lotsize_mip.mip.side_constraints import LotFunction

_DEFINITIONS = ("lot_definition", "setups_definition", "function_definition")


@dataclass(frozen=True)
class Components:
    """The names of the variables and rows that one method adds to a model."""

    variables: tuple[str, ...]
    rows: tuple[str, ...]


@dataclass(eq=False)
class ModelRecord:
    """What the library knows about a model that it made."""

    problem: ProblemData
    components: Components
    columns: dict[int, PyomoVariable] = field(
        default_factory=dict
    )  # the variables of `core.limits`
    functions: list[tuple[PyomoVariable, LotFunction]] = field(default_factory=list)
    choices: Choices | None = None
    snapshot: Any = None  # set on models from `build_model`; see snapshot.py

    @property
    def own_rows(self) -> tuple[str, ...]:
        """The constraints that come with the choices."""
        return (*self.components.rows, *_DEFINITIONS)

    @property
    def own_names(self) -> tuple[str, ...]:
        return (*self.own_rows, "total_cost", "plan_cost", *self.components.variables)


def record_of(model: Model) -> ModelRecord:
    found = getattr(model, "_lotsize", None)
    if not isinstance(found, ModelRecord):
        raise InputError("This is not a lot-size model. Use one from build_model, or in extend.")
    return found


def bare_model(problem: ProblemData, components: Components) -> Model:
    """For a solve that nobody extends."""
    model = pyo.ConcreteModel(name="lot sizes")
    vars(model)["_lotsize"] = ModelRecord(problem, components)
    model.function_value = pyo.VarList()
    model.extra_cost = pyo.Expression(pyo.Any)
    return model


def open_model(problem: ProblemData, components: Components) -> Model:
    """A model with the names that users write against, and no choices yet."""
    model, starts = bare_model(problem, components), Columns.of(problem)
    columns, names = record_of(model).columns, [item.name for item in problem.items]
    blocks = {"lot": 0, "setups": starts.setups}
    if problem.on_calendar:
        blocks["largest_run"] = starts.largest_run
        model.interval = pyo.Var(names, domain=pyo.NonNegativeReals)
        model.family_setups = pyo.Var([f.name for f in problem.families], bounds=(0, None))
        columns.update(enumerate(model.family_setups.values(), start=starts.family_setups))
    for name, start in blocks.items():
        model.add_component(name, variable := pyo.Var(names, domain=pyo.NonNegativeReals))
        columns.update(enumerate((variable[item] for item in problem.network.names), start=start))
    model.capacity = pyo.Constraint(pyo.Any)
    model.space = pyo.Constraint(pyo.Any)
    for limit in shared_limits(problem):
        if limit.upper < np.inf:
            pairs = zip(limit.weights.tolist(), limit.columns.tolist(), strict=True)
            terms = [weight * columns[column] for weight, column in pairs] or [0 * columns[0]]
            use = LinearExpression([limit.fixed, *terms])
            model.component(limit.kind)[limit.name] = (None, use, limit.upper)
    return model


def refuse_clashes(model: Model) -> None:
    if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
        raise InputError("extend added an objective. Use add_cost(m, name, expression) instead.")
    if taken := [name for name in record_of(model).own_names if model.component(name) is not None]:
        raise InputError(f"The library needs the component names {quoted(taken)}. Rename yours.")


def remove_choices(model: Model) -> None:
    record = record_of(model)
    for name in record.own_names:
        model.del_component(name)
    record.choices = None


def attach_choices(model: Model, choices: Choices, plan_cost: Expression, defined: Mask) -> None:
    """Add the objective, and tie the `defined` items' variables to the binaries."""
    record = record_of(model)
    record.choices, network = choices, record.problem.network
    for name in _DEFINITIONS:
        model.add_component(name, pyo.Constraint(pyo.Any))
    for item in np.flatnonzero(defined).tolist():
        name = network.names[item]
        model.lot_definition[name] = model.lot[name] == long_sum(choices.column(item).terms())
        setups = choices.column(network.size + item)
        model.setups_definition[name] = model.setups[name] == long_sum(setups.terms())
    for variable, function in record.functions:
        if defined[function.item]:
            define_function(model, variable, function)
    model.plan_cost = pyo.Expression(expr=plan_cost)
    model.total_cost = pyo.Objective(expr=total_cost(model))


def define_function(model: Model, variable: PyomoVariable, function: LotFunction) -> None:
    choices = record_of(model).choices
    assert choices is not None
    values = choices.by_lot(function.item, function.at(choices.lots_of(function.item)))
    model.function_definition[variable.index()] = variable == LinearExpression(values.terms())


def total_cost(model: Model) -> Expression:
    return sum(model.extra_cost.values(), model.plan_cost)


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
