"""Move plans into and out of a model, and check a solver's plan without the solver."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from ..costs import stage_costs
from ..errors import SolverError
from ..limits import TOLERANCE, column_values
from ..network import Floats, Ints
from ..plan import Plan
from ..search.standing import Incumbent
from .model import Model, column_variable, wiring
from .reading import Reading

_SOLVER_TOLERANCE = 1e-6  # for rows with users' variables, whose values only the solver gives


def chosen_lots(model: Model) -> Floats:
    """The lots of the model's items in the solver's solution."""
    wires = wiring(model)
    assert wires.choices is not None
    has_lot = np.array([sum(x.value or 0.0 for x in binaries) for binaries in wires.inflow]) > 0.5
    if not np.array_equal(wires.choices.item[has_lot], np.flatnonzero(wires.choices.kept)):
        raise SolverError(
            "The solver's solution does not give each item one lot. If the model was edited, keep "
            "its binaries and its one_final_lot and follow_parent rows; otherwise try "
            "another solver."
        )
    return wires.choices.lot[has_lot]


def plan_binaries(model: Model, lots: Floats) -> Ints:
    """Which of the model's binaries are 1 in this plan."""
    choices = wiring(model).choices
    assert choices is not None
    has_lot = np.isclose(choices.lot, lots[choices.item], rtol=1e-12, atol=0)
    arcs = has_lot[choices.source] & has_lot[choices.target]
    return np.flatnonzero(np.concatenate([has_lot[: choices.final_count], arcs]))


def set_plan(model: Model, reading: Reading, lots: Floats, variables: Mapping[str, float]) -> None:
    """Give every variable its exact value for this plan."""
    wires = wiring(model)
    values = np.zeros(len(wires.binaries))
    if wires.binaries:
        values[plan_binaries(model, lots)] = 1.0
    pairs = list(zip(wires.binaries, values.tolist(), strict=True))
    if model.component("lot") is not None:
        own = column_values(wires.problem, lots).tolist()
        pairs += [(column_variable(model, column), value) for column, value in enumerate(own)]
    pairs += [(x, float(f.at(lots[[f.item]])[0])) for x, f in wires.functions]
    pairs += [(x, variables[x.name]) for x in reading.variables if x.name in variables]
    for variable, value in pairs:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def all_values(model: Model, reading: Reading, found: Incumbent) -> Floats:
    """The value of every column."""
    others = [
        v.function.at(found.lots[[v.function.item]])[0] if v.function else found.variables[v.name]
        for v in reading.side.variables
    ]
    return np.concatenate([column_values(wiring(model).problem, found.lots), others])


def recheck(model: Model, reading: Reading, lots: Floats) -> tuple[Incumbent, list[str]]:
    """Price the solver's plan afresh, and list the limits that it breaks."""
    problem, side = wiring(model).problem, reading.side
    if not Plan(problem, lots).nested:
        raise SolverError("The solver's lots are not whole multiples of their parents' lots.")
    variables = {}
    for x, described in zip(reading.variables, side.variables, strict=True):
        if not described.function:
            value = min(max(x.value or 0.0, described.lower), described.upper)
            variables[described.name] = float(round(value) if described.integer else value)
    set_plan(model, reading, lots, variables)
    extras = {name: float(pyo.value(cost)) for name, cost in model.extra_cost.items()}
    cost = stage_costs(problem).total(lots) + sum(extras.values())
    found = Incumbent(lots, cost, True, extras, variables)
    values = all_values(model, reading, found)
    is_real = [not (variable.function or variable.integer) for variable in side.variables]
    inexact = np.array([False] * 2 * side.item_count + is_real)
    broken = []
    for limit in side.limits:
        loose = inexact[limit.columns]
        # A variable that should be 0 has no size of its own to be judged against.
        floor = 10 * TOLERANCE * float(np.abs(limit.weights[loose]).sum())
        if not limit.holds(values, _SOLVER_TOLERANCE if loose.any() else TOLERANCE, floor):
            broken.append(limit.label)
    for row in reading.nonlinear:
        if min(row.lslack(), row.uslack()) < -_SOLVER_TOLERANCE * max(1.0, abs(row())):
            broken.append(f"constraint {row.name!r}")
    return found, broken
