"""The form in which a solver sees the model.

Solvers' tolerances are absolute, but lots and costs come in any units. So for the length of a
run, each linear row is restated directly on the binaries and scaled, and so is the objective. A row
such as lot["frame"] <= 500 becomes a sum over the frame's candidate lots, whose largest term is
1,000. The user's own rows are switched off meanwhile, and switched on again afterwards.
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
from lotsize_mip.mip.settings import Component, Expression

# A row is scaled to this size, so that an absolute tolerance of 1e-6 is 1e-9 of the row.
_ROW_SIZE = 1e3
# The objective is scaled to this size, so that a gap of 1e-9 is far above a solver's tolerances.
_OBJECTIVE_SIZE = 1e6
# No weight on a user's variable is scaled below this, since a solver might drop it.
_LEAST_WEIGHT = 1e-4


def objective_scale(magnitude: float) -> float:
    """The factor for an objective of this size. As a power of two, it adds no rounding error."""
    return float(2.0 ** round(math.log2(_OBJECTIVE_SIZE / magnitude)))


@contextmanager
def conditioned(model: Model, model_rows: ModelRows, scale: float | None) -> Iterator[Component]:
    """Swap the model's linear rows and objective for scaled ones, until the `with` block ends.

    Args:
        model: A model with its choices attached.
        model_rows: The rows and costs that were read from it.
        scale: The factor for the objective. With None, the objective is left as it is.

    Yields:
        The Pyomo block of the restated rows. More rows may be added to its list `rows`.
    """
    originals = [*model_rows.linear, *([model.total_cost] if scale else [])]
    model.add_component("_conditioned", block := pyo.Block(concrete=True))
    try:
        for original in originals:
            original.deactivate()
        block.rows = pyo.ConstraintList()
        for limit in model_rows.side.limits:
            if limit.kind not in ITEM_LIMIT_KINDS:  # Every candidate lot meets the items' limits.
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
    """Restate one limit on the binaries, and add it to the block."""
    forms = [_form(model, model_rows, column) for column in limit.columns.tolist()]
    if any(form and not form.variables and not form.constant for form in forms):
        return  # The row is on an item that the model leaves out. Its lot is set afterwards.
    if not forms:
        if not limit.holds(np.zeros(0)):
            # The row has no variables and is broken, as when run time alone is over a capacity.
            # Pyomo takes no such row, so another impossible one stands in: item 0's lot <= 0.
            block.rows.add(long_sum(_choices(model).column(0).terms()) <= 0)
        return
    if not limit.has_end:
        return
    scale = _row_scale(limit, forms)
    lower, upper = (
        (end - limit.fixed) * scale if math.isfinite(end) else None
        for end in (limit.lower, limit.upper)
    )
    body = long_sum(_terms(model, model_rows, limit, scale))
    if lower == upper:
        block.rows.add((body, lower))
        return
    # Not every solver's interface takes a range, so each end is a row of its own.
    if lower is not None:
        block.rows.add((lower, body, None))
    if upper is not None:
        block.rows.add((None, body, upper))


def _row_scale(limit: Limit, forms: list[LinearForm | None]) -> float:
    """The factor that brings a row to `_ROW_SIZE`. `forms` has the `_form` of each column."""
    weights = np.abs(limit.weights)
    # The user's variables do not set the scale. With a huge weight on one of them (a big-M), the
    # lots' terms would shrink to below the solver's tolerance.
    sizes = [form.size if form else 0.0 for form in forms]
    scale = _ROW_SIZE / (float(weights @ sizes) or float(weights.max()))
    of_users = [weight for weight, form in zip(weights, forms, strict=True) if not form]
    return float(max(scale, _LEAST_WEIGHT / min(of_users))) if of_users else scale


def _terms(model: Model, model_rows: ModelRows, row: Limit, scale: float) -> list[Expression]:
    """A row's terms times `scale`, on the binaries and the user's variables, with no constant."""
    terms = []
    for column, weight in zip(row.columns.tolist(), (row.weights * scale).tolist(), strict=True):
        if form := _form(model, model_rows, column):
            terms += form.terms(weight)
        else:
            terms.append(weight * model_rows.variables[column - model_rows.side.first_variable])
    return terms


def _form(model: Model, model_rows: ModelRows, column: int) -> LinearForm | None:
    """A column as a sum over the binaries. None for a variable that the user declared."""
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
