"""The form in which a solver sees the model.

Solvers' tolerances are absolute, and lots and costs come in any units. So each linear row is
restated directly on the binaries and scaled, and so is the objective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..limits import Limit
from ..network import Floats
from .model import Model, long_sum, wiring
from .reading import Reading

_ROW_SIZE = 1e3  # an absolute tolerance of 1e-6 is then 1e-9 of the row
_OBJECTIVE_SIZE = 1e6
_IN_THE_CANDIDATES = ("min_lot", "max_lot", "lot_multiple", "max_interval")


def objective_scale(magnitude: float) -> float:
    return float(2.0 ** round(math.log2(_OBJECTIVE_SIZE / magnitude)))


@contextmanager
def conditioned(model: Model, reading: Reading, scale: float | None) -> Iterator[Any]:
    """Yields the block of restated rows. With no `scale`, the objective is left as it is."""
    originals = [*reading.linear, *([model.total_cost] if scale else [])]
    block = model._conditioned = pyo.Block(concrete=True)
    try:
        for original in originals:
            original.deactivate()
        block.rows = pyo.ConstraintList()
        for limit in reading.side.limits:
            if limit.kind not in _IN_THE_CANDIDATES:
                _add_row(block, model, reading, limit)
        if scale:
            extras = (
                long_sum([cost.fixed, *_terms(model, reading, cost, 1.0)])
                for cost in reading.side.costs
            )
            total = sum((*extras, *reading.nonlinear_costs), model.plan_cost)
            block.cost = pyo.Objective(expr=scale * total)
        yield block
    finally:
        model.del_component(block)
        for original in originals:
            original.activate()


def _add_row(block: Any, model: Model, reading: Reading, limit: Limit) -> None:
    tables = [_table(model, reading, column) for column in limit.columns.tolist()]
    if any(table and not len(table[1]) for table in tables):
        return  # a range on an item that the model leaves out; it is met when the plan is completed
    if not tables or (limit.lower == -math.inf and limit.upper == math.inf):
        if not tables and not limit.holds(np.zeros(0)):
            block.rows.add(sum(model.final_lot.values()) <= 0)
        return
    ends = [(end - limit.fixed) for end in (limit.lower, limit.upper)]
    weights = np.abs(limit.weights)
    # Users' variables do not set the scale, or a big-M would drown the lots beside it.
    sizes = [np.abs(table[1]).max() if table else 0.0 for table in tables]
    scale = _ROW_SIZE / (float(weights @ sizes) or float(weights.max()))
    if plain := [weight for weight, table in zip(weights, tables, strict=True) if not table]:
        scale = max(scale, 1e-4 / min(plain))
    lower, upper = (end * scale if math.isfinite(end) else None for end in ends)
    body = long_sum(_terms(model, reading, limit, scale))
    if lower == upper or lower is None or upper is None:
        block.rows.add((body, lower) if lower == upper else (lower, body, upper))
    else:  # not every solver's interface takes a range
        block.rows.add((lower, body, None))
        block.rows.add((None, body, upper))


def _terms(model: Model, reading: Reading, row: Limit, scale: float) -> list[Any]:
    terms = []
    for column, weight in zip(row.columns.tolist(), (row.weights * scale).tolist(), strict=True):
        if table := _table(model, reading, column):
            terms += wiring(model).terms(table[0], weight * table[1])
        else:
            terms.append(weight * reading.variables[column - 2 * reading.side.item_count])
    return terms


def _table(model: Model, reading: Reading, column: int) -> tuple[int, Floats] | None:
    """The item that decides a column, and the column's value at each of its lots."""
    wires, count = wiring(model), reading.side.item_count
    if column < count:
        return column, wires.lots(column) * wires.problem._network.usage[column]
    if column < 2 * count:
        return column - count, wires.problem.demand / wires.lots(column - count)
    function = reading.side.variables[column - 2 * count].function
    return (function.item, function.at(wires.lots(function.item))) if function else None
