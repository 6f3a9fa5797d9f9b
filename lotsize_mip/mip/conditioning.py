"""The form in which a solver sees the model.

Solvers' tolerances are absolute, and lots and costs come in any units. So each linear row is
restated directly on the binaries and scaled, and so is the objective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, Limit
from lotsize_mip.mip.choices import Choices, LinearForm, long_sum
from lotsize_mip.mip.model import Model, record_of
from lotsize_mip.mip.model_reader import ModelRows
from lotsize_mip.mip.settings import (
    Component,
    Expression,
)

_ROW_SIZE = 1e3  # An absolute tolerance of 1e-6 is then 1e-9 of the row.
_OBJECTIVE_SIZE = 1e6  # A gap of 1e-9 is then far above the solvers' absolute tolerances.
_LEAST_WEIGHT = 1e-4  # A solver may drop a smaller weight on a user's variable.


def objective_scale(magnitude: float) -> float:
    return float(2.0 ** round(math.log2(_OBJECTIVE_SIZE / magnitude)))


@contextmanager
def conditioned(model: Model, model_rows: ModelRows, scale: float | None) -> Iterator[Component]:
    """Yields the block of restated rows. With no `scale`, the objective is left as it is."""
    originals = [*model_rows.linear, *([model.total_cost] if scale else [])]
    model.add_component("_conditioned", block := pyo.Block(concrete=True))
    try:
        for original in originals:
            original.deactivate()
        block.rows = pyo.ConstraintList()
        for limit in model_rows.side.limits:
            if limit.kind not in ITEM_LIMIT_KINDS:  # The choices meet those.
                _add_row(block, model, model_rows, limit)
        if scale:
            extras = (
                long_sum([cost.fixed, *_terms(model, model_rows, cost, 1.0)])
                for cost in model_rows.side.costs
            )
            total = sum((*extras, *model_rows.nonlinear_costs), model.plan_cost)
            block.cost = pyo.Objective(expr=scale * total)
        yield block
    finally:
        model.del_component(block)
        for original in originals:
            original.activate()


def _add_row(block: Component, model: Model, model_rows: ModelRows, limit: Limit) -> None:
    forms = [_form(model, model_rows, column) for column in limit.columns.tolist()]
    if any(form and not form.variables and not form.constant for form in forms):
        return  # The model leaves this item out, and completing the plan meets its range.
    if not forms or not limit.has_end:
        if not forms and not limit.holds(np.zeros(0)):
            block.rows.add(long_sum(_choices(model).column(0).terms()) <= 0)
        return
    ends = [(end - limit.fixed) for end in (limit.lower, limit.upper)]
    weights = np.abs(limit.weights)
    # Users' variables do not set the scale, or a big-M would drown the lots beside it.
    sizes = [form.size if form else 0.0 for form in forms]
    scale = _ROW_SIZE / (float(weights @ sizes) or float(weights.max()))
    if plain := [weight for weight, form in zip(weights, forms, strict=True) if not form]:
        scale = max(scale, _LEAST_WEIGHT / min(plain))
    lower, upper = (end * scale if math.isfinite(end) else None for end in ends)
    body = long_sum(_terms(model, model_rows, limit, scale))
    if lower == upper or lower is None or upper is None:
        block.rows.add((body, lower) if lower == upper else (lower, body, upper))
    else:  # Not every solver's interface takes a range.
        block.rows.add((lower, body, None))
        block.rows.add((None, body, upper))


def _terms(model: Model, model_rows: ModelRows, row: Limit, scale: float) -> list[Expression]:
    terms = []
    for column, weight in zip(row.columns.tolist(), (row.weights * scale).tolist(), strict=True):
        if form := _form(model, model_rows, column):
            terms += form.terms(weight)
        else:
            terms.append(weight * model_rows.variables[column - model_rows.side.first_variable])
    return terms


def _form(model: Model, model_rows: ModelRows, column: int) -> LinearForm | None:
    """The column on the binaries, or None for a variable of the user's."""
    choices, first = _choices(model), model_rows.side.first_variable
    if column < first:
        return choices.column(column)
    if function := model_rows.side.variables[column - first].function:
        return choices.by_lot(function.item, function.at(choices.lots_of(function.item)))
    return None


def _choices(model: Model) -> Choices:
    choices = record_of(model).choices
    assert choices is not None
    return choices
