"""The Pyomo components that users write against, and the two calls that add to them.

A model is built in two stages. `open_model` declares variables such as `lot` and `setups`, and the
user adds rows on them. The search then attaches binaries for its candidate lots, and replaces them
each time it widens. docs/formulation.md gives each component's equation.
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
from lotsize_mip.mip.settings import Expression, Model as Model, PyomoVariable
from lotsize_mip.mip.side_constraints import LotFunction

# These rows tie the variables `lot`, `setups` and `function_value` to the binaries.
_DEFINITIONS = ("lot_definition", "setups_definition", "function_definition")


@dataclass(frozen=True)
class Components:
    """The names of the variables and rows that one kind of model adds for its choices."""

    variables: tuple[str, ...]
    rows: tuple[str, ...]


@dataclass(eq=False)
class ModelRecord:
    """What the library knows about a model that it made. It is stored on the model.

    Attributes:
        problem: The problem that the model is of.
        components: The names of the components that come with the choices.
        columns: The Pyomo variable for each column of `core.limits`. Empty in a bare model.
        functions: Each variable from `of_lot`, with its function.
        choices: The binaries that are attached now, if any.
        snapshot: The `snapshot.Snapshot` of a model from `build_model`. None in any other model.
    """

    problem: ProblemData
    components: Components
    columns: dict[int, PyomoVariable] = field(default_factory=dict)
    functions: list[tuple[PyomoVariable, LotFunction]] = field(default_factory=list)
    choices: Choices | None = None
    snapshot: Any = None

    @property
    def own_rows(self) -> tuple[str, ...]:
        """The names of the constraints that come and go with the choices."""
        return (*self.components.rows, *_DEFINITIONS)

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names of all the components that come and go with the choices."""
        return (*self.own_rows, "total_cost", "plan_cost", *self.components.variables)


def record_of(model: Model) -> ModelRecord:
    """The record that is stored on a model. Raises `InputError` if the library did not make it."""
    found = getattr(model, "_lotsize", None)
    if not isinstance(found, ModelRecord):
        raise InputError("This is not a lot-size model. Use one from build_model, or in extend.")
    return found


def bare_model(problem: ProblemData, components: Components) -> Model:
    """A model without the variables `lot` and `setups`. It is quicker where nobody adds rows."""
    model = pyo.ConcreteModel(name="lot sizes")
    vars(model)["_lotsize"] = ModelRecord(problem, components)
    model.function_value = pyo.VarList()
    model.extra_cost = pyo.Expression(pyo.Any)
    return model


def open_model(problem: ProblemData, components: Components) -> Model:
    """A model with the variables that users write against, and no choices yet.

    It also has the rows of the work centres and of storage, which are written on those variables.
    """
    model, starts = bare_model(problem, components), Columns.of(problem)
    columns, names = record_of(model).columns, [item.name for item in problem.items]
    first_columns = {"lot": 0, "setups": starts.setups}
    if problem.on_calendar:
        first_columns["largest_run"] = starts.largest_run
        model.interval = pyo.Var(names, domain=pyo.NonNegativeReals)
        families = [family.name for family in problem.families]
        model.family_setups = pyo.Var(families, bounds=(0, None))
        columns.update(enumerate(model.family_setups.values(), start=starts.family_setups))
    for name, start in first_columns.items():
        variable = pyo.Var(names, domain=pyo.NonNegativeReals)
        model.add_component(name, variable)
        columns.update(enumerate((variable[item] for item in problem.network.names), start=start))
    model.capacity = pyo.Constraint(pyo.Any)
    model.space = pyo.Constraint(pyo.Any)
    for limit in shared_limits(problem):
        if limit.upper < np.inf:
            pairs = zip(limit.weights.tolist(), limit.columns.tolist(), strict=True)
            # Pyomo refuses a row with no variable, so such a row gets one with a weight of 0.
            terms = [weight * columns[column] for weight, column in pairs] or [0 * columns[0]]
            use = LinearExpression([limit.fixed, *terms])
            model.component(limit.kind)[limit.name] = (None, use, limit.upper)
    return model


def refuse_clashes(model: Model) -> None:
    """Raise `InputError` if `extend` added an objective, or used a name that the library needs."""
    if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
        raise InputError("extend added an objective. Use add_cost(m, name, expression) instead.")
    if taken := [name for name in record_of(model).own_names if model.component(name) is not None]:
        raise InputError(f"The library needs the component names {quoted(taken)}. Rename yours.")


def remove_choices(model: Model) -> None:
    """Delete the binaries, their rows and the objective. What the user added stays."""
    record = record_of(model)
    for name in record.own_names:
        model.del_component(name)
    record.choices = None


def attach_choices(model: Model, choices: Choices, plan_cost: Expression, defined: Mask) -> None:
    """Record new choices, and add the objective, which is `plan_cost` plus the user's costs.

    `defined` marks the items whose `lot`, `setups` and functions get rows that tie them to the
    binaries.
    """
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
    """Add the row that sets a function's variable to the function's value at the chosen lot."""
    choices = record_of(model).choices
    assert choices is not None
    values = choices.by_lot(function.item, function.at(choices.lots_of(function.item)))
    model.function_definition[variable.index()] = variable == LinearExpression(values.terms())


def total_cost(model: Model) -> Expression:
    """The objective's expression: the plan's own cost, plus every cost from `add_cost`."""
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

    Example:
        A pallet takes 120 rims, and there is floor space for six pallets.

        >>> import lotsize_mip as ls
        >>> import math
        >>> import pyomo.environ as pyo
        >>> def floor_space(model):
        ...     pallets = ls.of_lot(model, "rim", lambda lot: math.ceil(lot / 120))
        ...     model.floor_space = pyo.Constraint(expr=pallets <= 6)
        >>> result = ls.solve(ls.read_problem("instances/bicycle.csv"), extend=floor_space)
        >>> print(result.status, result.lots["rim"] <= 720)
        optimal True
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

    Example:
        Each setup of the frame needs an inspection that costs 50.

        >>> import lotsize_mip as ls
        >>> def inspections(model):
        ...     ls.add_cost(model, "inspection", 50 * model.setups["frame"])
        >>> result = ls.solve(ls.read_problem("instances/bicycle.csv"), extend=inspections)
        >>> print(result.status, list(result.extra_costs))
        optimal ['inspection']
    """
    record = record_of(model)
    if name in model.extra_cost:
        raise InputError(f"There is already a cost named {name!r}. Give this one another name.")
    model.extra_cost[name] = cost
    if record.choices is not None:  # The model is from `build_model`, and has its objective.
        if record.snapshot.objective_is(model):
            # The snapshot gets the new expression too. Otherwise `solve_model` would take this cost
            # for a change of the objective, and give up the proof.
            model.total_cost.expr = record.snapshot.objective = total_cost(model)
        else:
            model.total_cost.expr += model.extra_cost[name]
