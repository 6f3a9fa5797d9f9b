"""Read the rows and costs that the user wrote in Pyomo back into `SideConstraints`.

A linear row becomes a `Limit`, which the search can put a dual on and check. Anything else is
*opaque*: it stays in the model for the solver, and the bounds leave it out. That only relaxes the
problem, so the bounds stay true.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.limits import Columns, Limit, built_in_limits, item_limits, shared_limits
from lotsize_mip.mip.model import Model, record_of
from lotsize_mip.mip.settings import Component, Expression, PyomoVariable
from lotsize_mip.mip.side_constraints import SideConstraints, Variable

# A model with an active component of any other kind is refused.
_READABLE = (pyo.Constraint, pyo.SOSConstraint, pyo.Objective, pyo.Block, pyo.Suffix)


@dataclass(eq=False)
class ModelRows:
    """A model's side constraints, and the Pyomo objects behind them.

    Attributes:
        side: The rows, costs and variables as plain arrays.
        variables: The Pyomo variable for each of `side.variables`.
        linear: The Pyomo constraints that `side.limits` restate.
        nonlinear: The Pyomo constraints that are not linear.
        nonlinear_costs: The costs from `add_cost` that are not linear.
        least_nonlinear_cost: The least that those costs can be in all.
    """

    side: SideConstraints
    variables: list[PyomoVariable] = field(default_factory=list)
    linear: list[Component] = field(default_factory=list)
    nonlinear: list[Component] = field(default_factory=list)
    nonlinear_costs: list[Component] = field(default_factory=list)
    least_nonlinear_cost: float = 0.0


def read_rows(model: Model) -> ModelRows:
    """Read a model as it stands now.

    Raises `InputError` for a cost with no least value, and for a component that no solver takes.
    """
    problem = record_of(model).problem
    if not record_of(model).columns:  # This is a bare model, so the user has added nothing.
        first = Columns.of(problem).end
        return ModelRows(SideConstraints(problem.network.size, first, built_in_limits(problem)))
    if snapshot := record_of(model).snapshot:
        snapshot.follow_functions(model)
    return _Reader(model).read()


class _Reader:
    """One reading of a model. The user's variables get their columns as they are met.

    Pyomo's variables cannot be keys of a dict, so they are looked up by their `id`.
    """

    def __init__(self, model: Model) -> None:
        """Give the library's own variables their columns, and then the functions' variables."""
        self._model, self._record = model, record_of(model)
        problem = self._record.problem
        self._item_count = problem.network.size
        self._first_variable = Columns.of(problem).end
        self._built_in = self._record.columns
        self._column_by_id = {id(variable): column for column, variable in self._built_in.items()}
        # On a calendar, an item's interval is its lot over its use per period. So the interval
        # shares the lot's column, with a factor.
        self._intervals = [model.interval[n] for n in problem.network.names if problem.on_calendar]
        self._factor_by_id: dict[int, float] = {}
        uses = (problem.network.usage * problem.base_demand).tolist()
        for item, interval in enumerate(self._intervals):
            self._column_by_id[id(interval)] = item
            self._factor_by_id[id(interval)] = 1 / uses[item]
        self._function_by_id = {id(x): function for x, function in self._record.functions}
        self._rows = ModelRows(SideConstraints(self._item_count, self._first_variable, []))
        self._opaque_columns: set[int] = set()
        for variable, _ in self._record.functions:  # Each gets a column, even if no row uses it.
            self._column_of(variable)

    def read(self) -> ModelRows:
        """Read the constraints, the variables' bounds and the added costs."""
        problem = self._record.problem
        self._refuse_unreadable()
        # A work centre with no capacity has no row in the model, but its load is still reported.
        unlimited = (limit for limit in shared_limits(problem) if limit.upper == math.inf)
        limits = [*self._constraints(), *unlimited, *self._bounds(), *item_limits(problem)]
        costs = list(self._costs())
        variables = [self._described(variable) for variable in self._rows.variables]
        cost_floors = [] if problem.on_calendar else self._cost_floors(costs, variables)
        side = SideConstraints(
            self._item_count,
            self._first_variable,
            limits,
            variables,
            costs,
            opaque=bool(self._opaque_columns),
            opaque_items=self._opaque_items(variables),
            cost_floors=cost_floors,
        )
        return replace(self._rows, side=side)

    def _opaque_items(self, variables: list[Variable]) -> frozenset[int]:
        """The items whose lots, setups or functions appear in something opaque."""
        items = set()
        for column in self._opaque_columns:
            if column < self._first_variable:
                items.add(column % self._item_count)
            elif function := variables[column - self._first_variable].function:
                items.add(function.item)
        return frozenset(items)

    def _refuse_unreadable(self) -> None:
        """Raise `InputError` for active components that no solver takes, such as disjunctions."""
        names = [
            component.name
            for component in self._model.component_objects(active=True)
            if isinstance(component, ActiveComponent) and component.ctype not in _READABLE
        ]
        if names:
            raise InputError(
                f"{quoted(names)} are not algebraic constraints. Apply the Pyomo transformation "
                "that makes them so (such as gdp.bigm) before the model is solved."
            )

    def _constraints(self) -> Iterator[Limit]:
        """Each active linear constraint, apart from those that come with the choices."""
        model = self._model
        for constraint in model.component_objects(pyo.Constraint, active=True):
            if constraint.name in self._record.own_rows:
                continue
            built_in = constraint.name in ("capacity", "space") and constraint.is_indexed()
            for row in (row for row in constraint.values() if row.active):
                name = row.index() if built_in else row.name
                kind = constraint.name if built_in else "constraint"
                if limit := self._linear(name, kind, row.body):
                    self._rows.linear.append(row)
                    lower = -math.inf if row.lb is None else float(row.lb)
                    upper = math.inf if row.ub is None else float(row.ub)
                    yield replace(limit, lower=lower, upper=upper)
                else:
                    self._rows.nonlinear.append(row)
        for row in model.component_data_objects(pyo.SOSConstraint, active=True):
            self._opaque_columns.update(map(self._column_of, row.get_variables()))

    def _bounds(self) -> Iterator[Limit]:
        """A row for each of the library's variables that the user has fixed or bounded."""
        functions = (variable for variable, _ in self._record.functions)
        for variable in (*self._built_in.values(), *self._intervals, *functions):
            column = self._column_of(variable)
            lower, upper = _bounds_of(variable)
            if not variable.is_continuous():
                self._opaque_columns.add(column)
            default_lower = 0 if column < self._first_variable else -math.inf
            if upper < math.inf or lower > default_lower:
                weight = np.array([self._factor_by_id.get(id(variable), 1.0)])
                yield Limit(variable.name, "bound", np.array([column]), weight, lower, upper)

    def _costs(self) -> Iterator[Limit]:
        """Each linear added cost, as a row. A nonlinear one is set aside with its least value."""
        for name, cost in self._model.extra_cost.items():
            if row := self._linear(name, "cost", cost.expr):
                yield row
            else:
                self._rows.nonlinear_costs.append(cost)
                least, _ = compute_bounds_on_expr(cost.expr)
                if least is None or (least < 0 and not self._record.problem.on_calendar):
                    raise _may_be_negative(name)
                self._rows.least_nonlinear_cost += least

    def _linear(self, name: str, kind: str, expression: Expression) -> Limit | None:
        """An expression as a row with no ends. A nonlinear one is marked opaque, and gives None."""
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            self._opaque_columns.update(map(self._column_of, identify_variables(expression)))
            return None
        columns = np.array([self._column_of(x) for x in form.linear_vars], dtype=np.int64)
        weights, fixed = np.array(form.linear_coefs, dtype=float), float(form.constant)
        if not (np.isfinite(weights).all() and math.isfinite(fixed)):
            raise InputError(f"The {kind} {name!r} has a number that is not finite. Fix its data.")
        if self._factor_by_id:  # An item's interval and its lot are added up in one column.
            weights *= [self._factor_by_id.get(id(x), 1.0) for x in form.linear_vars]
            columns, inverse = np.unique(columns, return_inverse=True)
            weights = np.bincount(inverse, weights, len(columns)).astype(float)
        return Limit(name, kind, columns[weights != 0], weights[weights != 0], fixed=fixed)

    def _column_of(self, variable: PyomoVariable) -> int:
        """A variable's column. A variable that has not been met before gets the next one."""
        if id(variable) not in self._column_by_id:
            self._column_by_id[id(variable)] = self._first_variable + len(self._rows.variables)
            self._rows.variables.append(variable)
        return self._column_by_id[id(variable)]

    def _described(self, variable: PyomoVariable) -> Variable:
        """One of the user's Pyomo variables as a `Variable`."""
        function = self._function_by_id.get(id(variable))
        lower, upper = _bounds_of(variable)
        if function and function.least is not None:
            lower = max(lower, function.least)
        return Variable(variable.name, lower, upper, variable.is_integer(), function)

    def _cost_floors(self, costs: list[Limit], variables: list[Variable]) -> list[float]:
        """The least that each cost can be by its variables' bounds, but never more than 0.

        A function that adds to a cost and has no stated least value is taken to be 0 or more. This
        sets that function's `least` to 0, so that each of its values is checked, and changes its
        entry in `variables` to match.
        """
        first, floors = self._first_variable, []
        for cost in costs:
            least = cost.fixed
            for column, weight in zip(cost.columns.tolist(), cost.weights.tolist(), strict=True):
                if column < first:
                    lower, upper = _bounds_of(self._built_in[column])
                else:
                    variable = variables[column - first]
                    function = variable.function
                    if function and function.least is None and weight > 0 and variable.lower < 0:
                        function.least = 0.0
                        variables[column - first] = variable = replace(variable, lower=0.0)
                    lower, upper = variable.lower, variable.upper
                least += weight * (lower if weight > 0 else upper)
            if not least > -math.inf:
                raise _may_be_negative(cost.name)
            floors.append(min(least, 0.0))
        return floors


def _bounds_of(variable: PyomoVariable) -> tuple[float, float]:
    """A variable's least and greatest value. They cross if it is fixed outside its bounds."""
    lower, upper = variable.bounds
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if variable.fixed:
        return float(max(lower, variable.value)), float(min(upper, variable.value))
    return float(lower), float(upper)


def _may_be_negative(name: str) -> InputError:
    return InputError(
        f"The cost {name!r} could be negative, and a proof needs the least that it can be. Give "
        "its variables bounds. If it is not linear, also add a constant that makes it 0 or more."
    )
