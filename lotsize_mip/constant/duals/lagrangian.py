"""Put a dual on each coupling row.

A row with a dual adds to each stage's setup and holding cost. An allowed plan's penalised cost is
never above its true cost, whatever the duals, so screening on penalised costs loses no allowed
plan. The master program only suggests duals; each bound is worked out here from the duals alone.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds
from lotsize_mip.constant.duals.master import Master
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.side_constraints import LotFunction, SideConstraints

_FIRST_MARGIN = 0.1  # of its own costs that a stage keeps under duals, so that lots stay finite
_MARGIN_MET = 0.99  # of that margin: the master meets it only to its tolerance
_RAYS_PER_ROUND = 20  # the next duals cure most of the others
_ROUNDING = 1e-11  # of the terms in a sum


@dataclass(frozen=True, eq=False)
class Penalised:
    """Duals, and the stage costs that they make."""

    duals: Floats  # per coupling row, then per extra cost
    costs: Costs
    functions: Sequence[tuple[float, LotFunction]] = ()  # with their weights


@dataclass(frozen=True, eq=False)
class DualBound:
    """Where a search for duals stands."""

    penalised: Penalised
    bound: float
    plans: list[Floats]  # the last mix of plans
    tried: Sequence[Floats] = ()
    fraction: tuple[int, float] | None = None  # an integer column that the mix leaves fractional


class Lagrangian:
    """The rows as arrays, to penalise them and to give the master its columns.

    `loose` items' lots count as free variables. `tabulate` penalises users' functions too.
    """

    def __init__(
        self,
        problem: ProblemData,
        side: SideConstraints,
        domain: Domain,
        costs: Costs,
        loose: Mask,
        tabulate: bool,
    ) -> None:
        self._problem, self._costs, self._tabulate = problem, costs, tabulate
        self._functions = side.functions if tabulate else []
        rows = [*side.coupling, *side.costs]
        self._row = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
        self._column = np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)])
        self._weight = np.concatenate([np.zeros(0), *(row.weights for row in rows)])
        # An extra cost is a row "use <= t" with t in the objective, so its dual is 0 to 1.
        # t starts at the least that the cost can be, which `costs.extra` has.
        self._is_cost = np.arange(len(rows)) >= len(side.coupling)
        fixed = np.array([row.fixed for row in rows], dtype=float)
        fixed[self._is_cost] -= side.cost_floors
        self._lower = np.array([row.lower for row in rows]) - fixed
        self._upper = np.where(self._is_cost, 0.0, [row.upper for row in rows]) - fixed
        self.least, self.most = column_bounds(problem, domain.low, domain.high, side.variables)
        self._free = np.concatenate([loose, loose, np.ones(len(side.variables), dtype=bool)])
        self._free[[column for column, _ in self._functions]] = False
        self._integer = np.array([False] * 2 * len(loose) + [v.integer for v in side.variables])
        self._installed = domain.network.roll_up(costs.holding)
        self.margin = _FIRST_MARGIN

    def either_side(self, column: int, value: float) -> list[Lagrangian]:
        """Lagrangians for an integer column's values below and above a fraction."""
        if not self.least[column] <= math.floor(value) < math.ceil(value) <= self.most[column]:
            return []
        below, above = copy.copy(self), copy.copy(self)
        below.most, above.least = self.most.copy(), self.least.copy()
        below.most[column], above.least[column] = math.floor(value), math.ceil(value)
        return [below, above]

    def penalised(self, duals: Floats) -> Penalised:
        duals = np.clip(
            duals,
            np.where(self._lower > -math.inf, -math.inf, 0.0),
            np.where(self._is_cost, 1.0, np.where(self._upper < math.inf, math.inf, 0.0)),
        )
        terms, size = duals[self._row] * self._weight, len(self._free)
        weights = np.bincount(self._column, terms, size).astype(float)
        weights[np.abs(weights) <= _ROUNDING * np.bincount(self._column, np.abs(terms), size)] = 0.0
        ends = np.where(duals > 0, self._upper, self._lower)
        extra = -float(duals[duals != 0] @ ends[duals != 0])
        free = self._free & (weights != 0)
        extra += float((weights[free] * np.where(weights > 0, self.least, self.most)[free]).sum())
        weights[free] = 0.0
        network, base = self._problem.network, self._costs
        costs = replace(
            base,
            setup=base.setup + weights[network.size : 2 * network.size] * self._problem.base_demand,
            holding=base.holding + weights[: network.size] * network.usage,
            extra=base.extra + extra,
        )
        return Penalised(duals, costs, [(weights[at], f) for at, f in self._functions])

    def _values(self, lots: Floats) -> Floats:
        values = np.zeros(len(self._free))
        values[: 2 * len(lots)] = column_values(self._problem, lots)
        for column, function in self._functions:
            values[column] = function.at(lots[[function.item]])[0]
        return values

    def _uses(self, values: Floats) -> Floats:
        terms = self._weight * np.where(self._free, 0.0, values)[self._column]
        return np.bincount(self._row, terms, len(self._lower)).astype(float)

    def cost(self, penalised: Penalised, lots: Floats) -> float:
        tabulated = sum(weight * f.at(lots[[f.item]])[0] for weight, f in penalised.functions)
        return penalised.costs.total(lots) + float(tabulated)

    def add_plan(self, master: Master, lots: Floats) -> int:
        return master.add_plan(self._costs.total(lots), self._uses(self._values(lots)))

    def master(self, lots: Floats) -> tuple[Master, dict[int, int]]:
        """And where it keeps each integer column."""
        rows, magnitude = len(self._lower), self._costs.gross(lots) or 1.0
        terms = np.abs(self._weight * self._values(lots)[self._column])
        scale = np.bincount(self._row, terms, rows).astype(float)
        for ends in (self._lower, self._upper):
            scale = np.maximum(scale, np.where(np.isfinite(ends), np.abs(ends), 0.0))
        scale = np.where(self._is_cost, magnitude / 2, np.where(scale > 0, scale, 1.0))
        master = Master(self._lower, self._upper, scale, magnitude)
        for row in np.flatnonzero(self._is_cost):
            master.add(1.0, -(np.arange(rows) == row).astype(float))
        integers = {}
        for column in np.unique(self._column[self._free[self._column]]).tolist():
            own = self._column == column
            uses = np.bincount(self._row[own], self._weight[own], rows).astype(float)
            at = master.add(0.0, uses, self.least[column], self.most[column])
            if self._integer[column]:
                integers[column] = at
        return master, integers

    def add_rays(self, master: Master, penalised: Costs) -> list[int]:
        """Forbid duals under which some lot would pay to grow, or to shrink, for ever."""
        if self._tabulate:  # the candidates are finite already
            return []
        network, base, keep = self._problem.network, self._costs, self.margin
        rays = []
        for item in np.flatnonzero(penalised.setup < _MARGIN_MET * keep * base.setup)[
            :_RAYS_PER_ROUND
        ]:
            if (
                penalised.setup[item] > -_ROUNDING / 10 * np.abs(penalised.setup).max()
                and not base.setup[item]
            ):
                penalised.setup[item] = 0.0  # only rounding
                continue
            direction = np.zeros(len(self._free))
            direction[network.size + item] = self._problem.base_demand
            rays.append(master.add((1 - keep) * base.setup[item], self._uses(direction)))
        if (penalised.holding >= base.holding).all():
            return rays
        short = network.roll_up(penalised.holding) < _MARGIN_MET * keep * self._installed
        for item in np.flatnonzero(short)[:_RAYS_PER_ROUND]:
            direction = np.zeros(len(self._free))
            direction[item] = 1.0
            for (part, parent), share in zip(network.links, network.share, strict=True):
                direction[part] += share * direction[parent]
            direction[: network.size] *= network.usage
            rays.append(master.add((1 - keep) * self._installed[item], self._uses(direction)))
        return rays
