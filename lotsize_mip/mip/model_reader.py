"""Read what users wrote in Pyomo back into rows that can be bounded and checked."""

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
from lotsize_mip.mip.settings import (
    Component,
    Expression,
    PyomoVariable,
)
from lotsize_mip.mip.side_constraints import SideConstraints, Variable

_READABLE = (pyo.Constraint, pyo.SOSConstraint, pyo.Objective, pyo.Block, pyo.Suffix)


@dataclass(eq=False)
class ModelRows:
    """A model's side constraints, and the Pyomo objects behind them."""

    side: SideConstraints
    variables: list[PyomoVariable] = field(default_factory=list)  # one per side.variables
    linear: list[Component] = field(
        default_factory=list
    )  # the constraints that side.limits restate
    nonlinear: list[Component] = field(default_factory=list)
    nonlinear_costs: list[Component] = field(default_factory=list)
    least_nonlinear_cost: float = 0.0


def read_rows(model: Model) -> ModelRows:
    problem = record_of(model).problem
    if not record_of(model).columns:  # Nobody has had the chance to add anything.
        first = Columns.of(problem).end
        return ModelRows(SideConstraints(problem.network.size, first, built_in_limits(problem)))
    if snapshot := record_of(model).snapshot:
        snapshot.follow_functions(model)
    return _Reader(model).read()


class _Reader:
    """One reading of a model. It numbers users' variables as it meets them."""

    def __init__(self, model: Model) -> None:
        self._model, self._record = model, record_of(model)
        self._count = self._record.problem.network.size
        problem, self._own = self._record.problem, self._record.columns
        self._first = Columns.of(problem).end
        self._column = {id(variable): column for column, variable in self._own.items()}
        # An interval is its item's lot over its flow, so it shares the lot's column.
        self._intervals = [model.interval[n] for n in problem.network.names if problem.on_calendar]
        self._column |= {id(variable): item for item, variable in enumerate(self._intervals)}
        flows = (problem.network.usage * problem.base_demand).tolist()
        self._factor = {id(x): 1 / flow for x, flow in zip(self._intervals, flows, strict=False)}
        self._functions = {id(variable): function for variable, function in self._record.functions}
        self._rows = ModelRows(SideConstraints(self._count, self._first, []))
        self._opaque: set[int] = set()
        for variable, _ in self._record.functions:
            self._column_of(variable)

    def read(self) -> ModelRows:
        problem = self._record.problem
        self._refuse_unreadable()
        unlimited = (limit for limit in shared_limits(problem) if limit.upper == math.inf)
        limits = [*self._constraints(), *unlimited, *self._bounds(), *item_limits(problem)]
        costs = list(self._costs())
        variables = [self._described(variable) for variable in self._rows.variables]
        floors = [] if problem.on_calendar else self._cost_floors(costs, variables)
        items = {column % self._count for column in self._opaque if column < self._first}
        others = (variables[at - self._first] for at in self._opaque if at >= self._first)
        items |= {variable.function.item for variable in others if variable.function}
        side = SideConstraints(
            self._count,
            self._first,
            limits,
            variables,
            costs,
            bool(self._opaque),
            frozenset(items),
            floors,
        )
        return replace(self._rows, side=side)

    def _refuse_unreadable(self) -> None:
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
        model = self._model
        for family in model.component_objects(pyo.Constraint, active=True):
            if family.name in self._record.own_rows:
                continue
            built_in = family.name in ("capacity", "space") and family.is_indexed()
            for row in (row for row in family.values() if row.active):
                name, kind = (row.index(), family.name) if built_in else (row.name, "constraint")
                if limit := self._linear(name, kind, row.body):
                    self._rows.linear.append(row)
                    lower = -math.inf if row.lb is None else float(row.lb)
                    yield replace(
                        limit, lower=lower, upper=math.inf if row.ub is None else float(row.ub)
                    )
                else:
                    self._rows.nonlinear.append(row)
        for row in model.component_data_objects(pyo.SOSConstraint, active=True):
            self._opaque.update(map(self._column_of, row.get_variables()))

    def _bounds(self) -> Iterator[Limit]:
        """Fixing or bounding one of the library's variables is a row like any other."""
        functions = (variable for variable, _ in self._record.functions)
        for variable in (*self._own.values(), *self._intervals, *functions):
            column = self._column_of(variable)
            lower, upper = _ends(variable)
            if not variable.is_continuous():
                self._opaque.add(column)
            if upper < math.inf or lower > (0 if column < self._first else -math.inf):
                weight = np.array([self._factor.get(id(variable), 1.0)])
                yield Limit(variable.name, "bound", np.array([column]), weight, lower, upper)

    def _costs(self) -> Iterator[Limit]:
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
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            self._opaque.update(map(self._column_of, identify_variables(expression)))
            return None
        columns = np.array([self._column_of(x) for x in form.linear_vars], dtype=np.int64)
        weights, fixed = np.array(form.linear_coefs, dtype=float), float(form.constant)
        if not (np.isfinite(weights).all() and math.isfinite(fixed)):
            raise InputError(f"The {kind} {name!r} has a number that is not finite. Fix its data.")
        if self._factor:
            weights *= [self._factor.get(id(x), 1.0) for x in form.linear_vars]
            columns, same = np.unique(columns, return_inverse=True)
            weights = np.bincount(same, weights, len(columns)).astype(float)
        return Limit(name, kind, columns[weights != 0], weights[weights != 0], fixed=fixed)

    def _column_of(self, variable: PyomoVariable) -> int:
        if id(variable) not in self._column:
            self._column[id(variable)] = self._first + len(self._rows.variables)
            self._rows.variables.append(variable)
        return self._column[id(variable)]

    def _described(self, variable: PyomoVariable) -> Variable:
        function = self._functions.get(id(variable))
        lower, upper = _ends(variable)
        if function and function.least is not None:
            lower = max(lower, function.least)
        return Variable(variable.name, lower, upper, variable.is_integer(), function)

    def _cost_floors(self, costs: list[Limit], variables: list[Variable]) -> list[float]:
        """Budgets rest on these. A function is checked against its least wherever it is used."""
        first, floors = self._first, []
        for cost in costs:
            least = cost.fixed
            for column, weight in zip(cost.columns.tolist(), cost.weights.tolist(), strict=True):
                if column < first:
                    lower, upper = _ends(self._own[column])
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


def _ends(variable: PyomoVariable) -> tuple[float, float]:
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
