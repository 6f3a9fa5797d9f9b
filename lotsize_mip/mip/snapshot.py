"""What a model from `build_model` held when it was handed over, to tell what an edit changed.

Screening left out the plans that cost more than a budget. That stays valid if the user only adds
rows, variables and costs. It does not if the user removes a row or changes the objective, since a
plan that was left out could then be the cheapest.
"""

from __future__ import annotations

from collections.abc import Hashable

import pyomo.environ as pyo

from lotsize_mip.mip.model import Model, define_function, record_of
from lotsize_mip.mip.model_solver import Stop
from lotsize_mip.mip.settings import Component, Expression
from lotsize_mip.mip.side_constraints import SideConstraints
from lotsize_mip.plans.result_data import StopReason


class Snapshot:
    """The parts of a model that screening relied on.

    Pyomo makes a new expression object whenever a row is changed, so rows are compared by identity.

    Attributes:
        rests_on_function_values: Whether screening used the values of the user's functions, so that
            a change in them voids the proof.
        facts: The side constraints and the added costs, from `facts_of`.
        ranges: The bounds of each of the user's variables, by name.
        binaries: The binaries of the choices.
        rows: Each of the library's own rows, with its expression.
        plan_cost: The expression of the plan's own cost.
        objective: The expression of the objective.
        least_cost: The least that the added costs could be.
    """

    rests_on_function_values = True

    def __init__(self, model: Model, side: SideConstraints) -> None:
        record = record_of(model)
        assert record.choices is not None
        self.facts = facts_of(side)
        self.ranges = _ranges(side)
        self.binaries = record.choices.binaries
        constraints = (model.component(name) for name in record.own_rows)
        self.rows = [(row, row.expr) for constraint in constraints for row in constraint.values()]
        self.plan_cost, self.objective = model.plan_cost.expr, model.total_cost.expr
        self.least_cost = side.least_cost
        self._functions_changed = False

    def follow_functions(self, model: Model) -> None:
        """Rewrite the row of each `of_lot` function that now gives other values than it did."""
        for variable, function in record_of(model).functions:
            if not function.forget_if_changed():
                continue
            self._functions_changed = True
            definitions = model.component("function_definition")
            if definitions is not None and variable.index() in definitions:
                definition = definitions[variable.index()]
                before = definition.expr
                define_function(model, variable, function)
                # The snapshot takes the new expression, so that it does not count as an edit.
                self.rows = [
                    (row, definition.expr if old is before else old) for row, old in self.rows
                ]

    def objective_is(self, model: Model) -> bool:
        """Whether the model's one active objective is still the one in this snapshot."""
        active = list(model.component_data_objects(pyo.Objective, active=True))
        return (
            len(active) == 1
            and active[0] is model.component("total_cost")
            and active[0].is_minimizing()
            and active[0].expr is self.objective
            and model.plan_cost.expr is self.plan_cost
        )

    def only_added_to(self, model: Model, side: SideConstraints) -> bool:
        """Whether all of the snapshot is still in force. `side` is the model as it is now."""
        ranges = _ranges(side)
        no_range_widened = all(
            name in ranges and lower <= ranges[name][0] and ranges[name][1] <= upper
            for name, (lower, upper) in self.ranges.items()
        )
        return (
            self.objective_is(model)
            and not (self._functions_changed and self.rests_on_function_values)
            and all(_is_unchanged(row, old, model) for row, old in self.rows)
            and all(binary.is_binary() for binary in self.binaries)
            and self.facts <= facts_of(side)
            and no_range_widened
        )


def _is_unchanged(row: Component, expression: Expression, model: Model) -> bool:
    """Whether a row is still an active part of the model, with this expression."""
    was_deleted = row.parent_component() is None
    return not was_deleted and row.active and row.model() is model and row.expr is expression


def shortfall_of_edit(only_added: bool, reason: StopReason = StopReason.candidates) -> Stop:
    """Why an edited model's answer is not proven.

    `only_added` says that the edits removed and changed nothing. Only then is `reason` used.
    """
    if not only_added:
        detail = "The objective, or a row that screening relied on, was changed or removed."
        return Stop(StopReason.candidates, detail)
    advice = "For a proof, pass the edit to solve(extend=...), or give build_model more room."
    return Stop(reason, advice)


def facts_of(side: SideConstraints) -> set[Hashable]:
    """Each row and each added cost, in a form that can be compared between two readings.

    The user's variables are given by name, since an edit can change their columns' numbers.
    """
    first = side.first_variable
    facts: set[Hashable] = set()
    for row in (*side.limits, *side.costs):
        terms = frozenset(
            (column if column < first else side.variables[column - first].name, weight)
            for column, weight in zip(row.columns.tolist(), row.weights.tolist(), strict=True)
        )
        facts.add((row.kind, row.name, row.lower, row.upper, row.fixed, row.step, terms))
    return facts


def _ranges(side: SideConstraints) -> dict[str, tuple[float, float]]:
    return {variable.name: (variable.lower, variable.upper) for variable in side.variables}
