"""Move plans into and out of a model, and check a solver's plan without the solver."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.model import Model, record_of
from lotsize_mip.mip.model_reader import ModelRows
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.plans.plan import Plan

_SOLVER_TOLERANCE = 1e-6  # Rows with users' variables are only as exact as the solver.
_ABOUT_ZERO = 10 * TOLERANCE  # A solver may give a user's variable this value in place of 0.


def set_plan(model: Model, rows: ModelRows, plan: Plan, variables: Mapping[str, float]) -> None:
    """Give every variable its exact value for this plan."""
    record, lots = record_of(model), plan.finished_lots
    pairs = record.choices.values(lots) if record.choices else []
    if record.columns:
        own = plan.column_values.tolist()
        pairs += [(variable, own[column]) for column, variable in record.columns.items()]
        if plan.problem.on_calendar:
            pairs += [(model.interval[name], time) for name, time in plan.intervals.items()]
    pairs += [(x, float(f.at(lots[[f.item]])[0])) for x, f in record.functions]
    pairs += [(x, variables[x.name]) for x in rows.variables if x.name in variables]
    for variable, value in pairs:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def all_values(rows: ModelRows, plan: Plan, variables: Mapping[str, float]) -> Floats:
    """The plan's value in every column: those of `core.limits`, and then users' variables."""
    lots = plan.finished_lots
    others = [
        v.function.at(lots[[v.function.item]])[0] if v.function else variables[v.name]
        for v in rows.side.variables
    ]
    return np.concatenate([plan.column_values, others])


def recheck(model: Model, rows: ModelRows, plan: Plan) -> tuple[Incumbent, list[str]]:
    """Cost the solver's plan afresh, and list the limits that it breaks.

    Only users' own variables are read from the solver. Everything else is worked out from the
    plan's lots, and is written back into the model.
    """
    side, variables = rows.side, {}
    for x, described in zip(rows.variables, side.variables, strict=True):
        if not described.function:
            value = min(max(x.value or 0.0, described.lower), described.upper)
            variables[described.name] = float(round(value) if described.integer else value)
    set_plan(model, rows, plan, variables)
    extras = {name: float(pyo.value(cost)) for name, cost in model.extra_cost.items()}
    cost = plan.total_cost + sum(extras.values())
    found = Incumbent(plan.finished_lots, cost, True, extras, variables)
    values = all_values(rows, plan, variables)
    is_real = [not (variable.function or variable.integer) for variable in side.variables]
    # By column: whether its value is a real number from the solver, and so a little inexact.
    inexact = np.array([False] * side.first_variable + is_real)
    broken = []
    for limit in side.limits:
        has_real_variable = inexact[limit.columns]
        # A variable that should be 0 has no size of its own to be judged against.
        floor = _ABOUT_ZERO * float(np.abs(limit.weights[has_real_variable]).sum())
        tolerance = _SOLVER_TOLERANCE if has_real_variable.any() else TOLERANCE
        if not limit.holds(values, tolerance, floor):
            broken.append(limit.label)
    for row in rows.nonlinear:
        if min(row.lslack(), row.uslack()) < -_SOLVER_TOLERANCE * max(1.0, abs(row())):
            broken.append(f"constraint {row.name!r}")
    return found, broken
