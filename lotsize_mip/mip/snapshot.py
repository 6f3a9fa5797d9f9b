"""What a model from `build_model` held when it was handed over, to tell what an edit changed."""

from __future__ import annotations

from collections.abc import Hashable

import pyomo.environ as pyo

from lotsize_mip.mip.model import Model, define_function, record_of
from lotsize_mip.mip.model_solver import Stop
from lotsize_mip.mip.side_constraints import SideConstraints
from lotsize_mip.plans.result_data import StopReason


class Snapshot:
    """What screening relied on. Anything may be added to it, and nothing taken away."""

    rests_on_function_values = True

    def __init__(self, model: Model, side: SideConstraints) -> None:
        record = record_of(model)
        assert record.choices is not None
        self.facts, self.ranges, self.binaries = (
            facts_of(side),
            _ranges(side),
            record.choices.binaries,
        )
        families = (model.component(name) for name in record.own_rows)
        self.rows = [(row, row.expr) for family in families for row in family.values()]
        self.plan_cost, self.objective = model.plan_cost.expr, model.total_cost.expr
        self.least_cost, self._functions_changed = side.least_cost, False

    def follow_functions(self, model: Model) -> None:
        """Tabulate again each function of a lot that gives other values than it did."""
        for variable, function in record_of(model).functions:
            if not function.forget_if_changed():
                continue
            self._functions_changed = True
            rows = model.component("function_definition")
            if rows is not None and variable.index() in rows:
                row = rows[variable.index()]
                before = row.expr
                define_function(model, variable, function)
                self.rows = [(at, row.expr if old is before else old) for at, old in self.rows]

    def objective_is(self, model: Model) -> bool:
        active = list(model.component_data_objects(pyo.Objective, active=True))
        return (
            len(active) == 1
            and active[0] is model.component("total_cost")
            and active[0].is_minimizing()
            and active[0].expr is self.objective
            and model.plan_cost.expr is self.plan_cost
        )

    def only_added_to(self, model: Model, side: SideConstraints) -> bool:
        ranges = _ranges(side)
        return (
            self.objective_is(model)
            and not (self._functions_changed and self.rests_on_function_values)
            and all(row.parent_component() is not None for row, _ in self.rows)
            and all(
                row.active and row.model() is model and row.expr is old for row, old in self.rows
            )
            and all(x.is_binary() for x in self.binaries)
            and self.facts <= facts_of(side)
            and all(
                name in ranges and lower <= ranges[name][0] and ranges[name][1] <= upper
                for name, (lower, upper) in self.ranges.items()
            )
        )


def shortfall_of_edit(only_added: bool, reason: StopReason = StopReason.candidates) -> Stop:
    """Why an edited model's answer is not proven."""
    if not only_added:
        detail = "The objective, or a row that screening relied on, was changed or removed."
        return Stop(StopReason.candidates, detail)
    advice = "For a proof, pass the edit to solve(extend=...), or give build_model more room."
    return Stop(reason, advice)


def facts_of(side: SideConstraints) -> set[Hashable]:
    """Rows and costs in a form that does not depend on how their columns are numbered."""
    first = side.first_variable
    return {
        (
            (row.kind, row.name, row.lower, row.upper, row.fixed, row.step),
            frozenset(
                (column if column < first else side.variables[column - first].name, weight)
                for column, weight in zip(row.columns.tolist(), row.weights.tolist(), strict=True)
            ),
        )
        for row in (*side.limits, *side.costs)
    }


def _ranges(side: SideConstraints) -> dict[str, tuple[float, float]]:
    return {variable.name: (variable.lower, variable.upper) for variable in side.variables}
