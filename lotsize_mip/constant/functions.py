"""Users' functions of a lot, at lots beyond any model's candidates."""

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

_PROBES = np.geomspace(1e-3, 1e3, 241)  # Lots are probed about 6% apart around a typical one.
_MOST_LOTS = 3_000_000  # Tabulating so many lots of one function takes a second or two.
_CHUNK = 10_000  # The clock is checked after so many lots.


def probe(side: SideConstraints, domain: Domain, typical: Floats) -> dict[int, Floats]:
    """Raises `InputError` where a function is found below the least that the proof assumes.

    Gives the values met, by column.
    """
    found = {}
    for column, function in side.functions:
        if function.least is not None:
            lots = _allowed(domain, function.item, typical[function.item] * _PROBES)
            values = np.array([_probed(function, lot) for lot in lots.tolist()])
            function.check(lots, values)
            found[column] = values[np.isfinite(values)]
    return found


def _allowed(domain: Domain, item: int, lots: Floats) -> Floats:
    if step := domain.step[item]:
        lots = round_up(lots / step) * step
    return np.unique(np.clip(lots, domain.low[item], domain.high[item]))


def _probed(function: LotFunction, lot: float) -> float:
    with suppress(Exception):  # A table may stop short of lots that no plan would have.
        return function.value(lot)
    return math.inf


def cost_weights(side: SideConstraints) -> dict[int, float]:
    """By column, the weight of each function that adds to the cost."""
    weights = dict.fromkeys((column for column, _ in side.functions), 0.0)
    for cost in side.costs:
        for column, weight in zip(cost.columns.tolist(), cost.weights.tolist(), strict=True):
            if column in weights:
                weights[column] += weight
    return {column: weight for column, weight in weights.items() if weight > 0}


@dataclass(frozen=True, eq=False)
class LeastValues:
    """The least of some functions within `windows`.

    A cost such as demand times price is large at every lot. Counting it as 0 or more would leave
    every bound far too low, so its least value is found by trying all the lots in the windows.
    """

    domain: Domain
    windows: Windows
    by_column: dict[int, float]
    exact: bool  # False where lots are real numbers or too many, and only a sample was tried

    @classmethod
    def find(
        cls, side: SideConstraints, domain: Domain, windows: Windows, clock: Clock
    ) -> LeastValues:
        by_column, exact, functions = {}, True, dict(side.functions)
        for column in cost_weights(side):
            function, item = functions[column], functions[column].item
            step, ends = domain.step[item], np.array([windows.low[item], windows.high[item]])
            if not (ends[0] > 0 and ends[1] < math.inf):
                continue
            if step and ends[1] - ends[0] < _MOST_LOTS * step:
                lots = np.arange(round_up(ends / step)[0], round_down(ends / step)[1] + 1) * step
            else:
                lots, exact = _allowed(domain, item, np.geomspace(ends[0], ends[1], _CHUNK)), False
            least = math.inf
            for chunk in np.array_split(lots, math.ceil(len(lots) / _CHUNK)):
                clock.check()
                values = np.fromiter(map(function.value, chunk.tolist()), float)
                function.check(chunk, values)
                least = min(least, float(values.min()))
            by_column[column] = least
        return cls(domain, windows, by_column, exact)

    def applied_to(self, side: SideConstraints) -> SideConstraints:
        variables = list(side.variables)
        for column, least in self.by_column.items():
            old = variables[at := column - side.first_variable]
            variables[at] = replace(old, lower=max(old.lower, least))
        return replace(side, variables=variables)

    def hold_for(self, side: SideConstraints, clock: Clock) -> bool:
        """Whether the functions, which may read parameters that have changed, are no lower."""
        now = self.find(side, self.domain, self.windows, clock).by_column
        return all(now.get(at, -math.inf) >= least for at, least in self.by_column.items())
