"""`Choices`: the binaries that pick each item's lot.

Constant lots and the calendar each write these variables in their own way. The rest of `mip` reads
and sets them through this one interface.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.settings import (
    Expression,
    PyomoVariable,
)
from lotsize_mip.plans.plan import Plan

_TERMS_PER_PIECE = 300  # Pyomo's SCIP interface takes quadratic time over one flat sum.


def long_sum(terms: list[Expression]) -> Expression:
    """The sum of linear terms, in pieces that every solver's interface reads quickly."""
    starts = range(0, len(terms), _TERMS_PER_PIECE)
    pieces = [LinearExpression(terms[at : at + _TERMS_PER_PIECE]) for at in starts]
    return SumExpression(pieces) if len(pieces) > 1 else LinearExpression(terms)


@dataclass(frozen=True, eq=False)
class LinearForm:
    """A linear expression: `constant` plus the sum of weights[i] * variables[i].

    The variables are mostly from 0 to 1, so the weights show how large the expression can be.
    """

    variables: list[PyomoVariable]
    weights: Floats
    constant: float = 0.0

    @classmethod
    def sum_of(cls, forms: Sequence[LinearForm]) -> LinearForm:
        variables = [variable for form in forms for variable in form.variables]
        weights = np.concatenate([np.zeros(0), *(form.weights for form in forms)])
        return cls(variables, weights, sum(form.constant for form in forms))

    @property
    def size(self) -> float:
        """Roughly how large the form can be, for scaling a row."""
        return abs(self.constant) + float(np.abs(self.weights).max(initial=0.0))

    def times(self, factor: float) -> LinearForm:
        return LinearForm(self.variables, factor * self.weights, factor * self.constant)

    def terms(self, factor: float = 1.0) -> list[Expression]:
        pairs = zip((factor * self.weights).tolist(), self.variables, strict=True)
        terms = [MonomialTermExpression(pair) for pair in pairs]
        return [factor * self.constant, *terms] if self.constant else terms


@dataclass(eq=False)
class Choices(ABC):
    """The binaries that give each item one of its candidate lots.

    A *state* is an item with one such lot, in finished units. States are sorted by item, then by
    lot. If item 0 may have 10 or 20 and item 1 only 40, `item` is [0, 0, 1] and `lot` [10, 20, 40].
    """

    problem: ProblemData
    kept: Mask  # the items that are in the model; the others' lots are worked out afterwards
    item: Ints  # per state
    lot: Floats  # per state
    binaries: list[PyomoVariable]
    # Per state, the binaries whose sum is 1 if the item has this lot.
    has_lot: list[list[PyomoVariable]]

    @abstractmethod
    def plan(self, lots: Floats) -> Plan:
        """These lots as a plan. Raises `SolverError` if they break the model's own rules."""

    @abstractmethod
    def ones(self, lots: Floats) -> Ints:
        """The positions in `binaries` of those that are 1 in this plan."""

    @abstractmethod
    def column(self, column: int) -> LinearForm:
        """One of the columns of `core.limits`, such as an item's lot, written on the variables."""

    @abstractmethod
    def magnitude(self, lots: Floats) -> float:
        """The cost of these lots with every term taken as positive, to scale the objective by."""

    def values(self, lots: Floats) -> list[tuple[PyomoVariable, float]]:
        """Each variable of these choices, and its value in this plan."""
        values = np.zeros(len(self.binaries))
        values[self.ones(lots)] = 1.0
        return list(zip(self.binaries, values.tolist(), strict=True))

    def lots_of(self, item: int) -> Floats:
        """An item's candidate lots, in ascending order."""
        return self.lot[self._states(item)]

    def by_lot(self, item: int, values: Floats) -> LinearForm:
        """The form that is worth values[s] when the item has the s-th of its candidate lots."""
        groups = self.has_lot[self._states(item)]
        weights = np.repeat(values, [len(group) for group in groups])
        return LinearForm([x for group in groups for x in group], weights)

    def chosen_lots(self) -> Floats:
        """The kept items' lots in the solver's solution."""
        chosen = np.array([sum(x.value or 0.0 for x in group) for group in self.has_lot]) > 0.5
        if not np.array_equal(self.item[chosen], np.flatnonzero(self.kept)):
            raise SolverError(
                "The solver's solution does not give each item one lot. If the model was edited, "
                "keep its binaries and the rows that it came with; otherwise try another solver."
            )
        return self.lot[chosen]

    def _states(self, item: int) -> slice:
        return slice(*np.searchsorted(self.item, [item, item + 1]).tolist())
