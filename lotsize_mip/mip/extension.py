"""What users call inside `extend`, or on a model from `build_model`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..search.side import LotFunction
from .model import Model, define_function, total_cost, wiring


def of_lot(model: Model, item: str, function: Callable[[float], float]) -> Any:
    """A Pyomo variable that equals `function(lot)`, for the item's lot in its own units.

    Any Python function will do. It is tabulated on the candidate lots, so the model stays linear.
    """
    wires = wiring(model)
    network = wires.problem._network
    position = network.index[wires.problem[item].name]
    record = LotFunction(position, item, float(network.usage[position]), function)
    variable = model.function_value.add()
    wires.functions.append((variable, record))
    if wires.choices is not None:
        define_function(model, variable, record)
    return variable


def add_cost(model: Model, name: str, cost: Any) -> None:
    """Add a cost per period that can never be negative. `Result.extra_costs` reports it by name."""
    wires = wiring(model)
    if name in model.extra_cost:
        raise InputError(f"There is already a cost named {name!r}. Give this one another name.")
    model.extra_cost[name] = cost
    if wires.choices is not None:
        intact = wires.by_hand.objective_is(model)
        if intact:
            model.total_cost.expr = wires.by_hand.objective = total_cost(model)
        else:
            model.total_cost.expr += model.extra_cost[name]
