"""The least values of the functions that users give to `of_lot`.

A budget discards plans by their cost without those functions, so the proof must know the least
that each function can add. That includes lots which are in no model. `probe` checks the value
that is assumed, and `LeastValues` finds a higher one where that is needed.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_down, round_up
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.side_constraints import LotFunction, SideConstraints

# A function is probed at these factors times the item's ideal lot. They are about 6% apart.
_PROBES = np.geomspace(1e-3, 1e3, 241)
# One function is tabulated at no more than this many lots, which takes a second or two.
_MOST_LOTS = 3_000_000
# The clock is checked after this many lots. A sample of the lots has this size too.
_LOTS_PER_CHUNK = 10_000


def probe(side: SideConstraints, domain: Domain, ideal: Floats) -> dict[int, Floats]:
    """Try each function that has a least value at a wide range of lots around the `ideal` ones.

    Returns the values that were met, by the function's column. Raises `InputError` if one of them
    is below the least value that the proof assumes.
    """
    found = {}
    for column, function in side.functions:
        if function.least is not None:
            lots = _nearest_allowed(domain, function.item, ideal[function.item] * _PROBES)
            values = np.array([_value_or_infinity(function, lot) for lot in lots.tolist()])
            function.check(lots, values)
            found[column] = values[np.isfinite(values)]
    return found


def _nearest_allowed(domain: Domain, item: int, lots: Floats) -> Floats:
    """These lots, rounded up to the item's step and held to its range, with no repeats."""
    if step := domain.step[item]:
        lots = round_up(lots / step) * step
    return np.unique(np.clip(lots, domain.low[item], domain.high[item]))


def _value_or_infinity(function: LotFunction, lot: float) -> float:
    with suppress(Exception):  # A user's table may leave out lots that no plan would have.
        return function.value(lot)
    return math.inf


def cost_weights(side: SideConstraints) -> dict[int, float]:
    """The weight in the objective of each function that adds to the cost, by its column."""
    weights = dict.fromkeys((column for column, _ in side.functions), 0.0)
    for cost in side.costs:
        for column, weight in zip(cost.columns.tolist(), cost.weights.tolist(), strict=True):
            if column in weights:
                weights[column] += weight
    return {column: weight for column, weight in weights.items() if weight > 0}


@dataclass(frozen=True, eq=False)
class LeastValues:
    """The least value of each function in the objective, over the lots in some windows.

    A cost such as demand times price is large at every lot. Counting it as 0 would leave every
    bound far too low, so its least value is found by trying all the lots in the windows.

    Attributes:
        domain: The lots that the limits allow.
        windows: The lots that were tried.
        by_column: Each function's least value, by its column.
        exact: False if only a sample was tried, because the lots are real numbers or too many.
    """

    domain: Domain
    windows: Windows
    by_column: dict[int, float]
    exact: bool

    @classmethod
    def find(
        cls, side: SideConstraints, domain: Domain, windows: Windows, clock: Clock
    ) -> LeastValues:
        """Tabulate each function in the objective. One whose window has no end is left out."""
        by_column, exact, functions = {}, True, dict(side.functions)
        for column in cost_weights(side):
            function = functions[column]
            item = function.item
            step, low, high = domain.step[item], windows.low[item], windows.high[item]
            if not (low > 0 and high < math.inf):
                continue
            if step and high - low < _MOST_LOTS * step:
                first, last = float(round_up(low / step)), float(round_down(high / step))
                lots = np.arange(first, last + 1) * step
            else:
                lots = _nearest_allowed(domain, item, np.geomspace(low, high, _LOTS_PER_CHUNK))
                exact = False
            least = math.inf
            for chunk in np.array_split(lots, math.ceil(len(lots) / _LOTS_PER_CHUNK)):
                clock.check()
                values = np.fromiter(map(function.value, chunk.tolist()), float)
                function.check(chunk, values)
                least = min(least, float(values.min()))
            by_column[column] = least
        return cls(domain, windows, by_column, exact)

    def applied_to(self, side: SideConstraints) -> SideConstraints:
        """The side constraints, with each function's lower bound raised to its least value."""
        variables = list(side.variables)
        for column, least in self.by_column.items():
            position = column - side.first_variable
            old = variables[position]
            variables[position] = replace(old, lower=max(old.lower, least))
        return replace(side, variables=variables)

    def hold_for(self, side: SideConstraints, clock: Clock) -> bool:
        """Whether these values still hold. A function may read a parameter that has changed."""
        now = self.find(side, self.domain, self.windows, clock).by_column
        return all(now.get(column, -math.inf) >= least for column, least in self.by_column.items())
