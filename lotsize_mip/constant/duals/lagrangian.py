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

import highspy
import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.highs import quiet_highs
from lotsize_mip.mip.side_constraints import LotFunction, SideConstraints

_HIGHEST_PENALTY = 1e6  # Beyond so many times a plan's cost, rounding error sets the duals.
_UNUSED = 1e-9  # A smaller value counts as 0. HiGHS's default would blur a gap of 1e-6.
_FIRST_MARGIN = 0.1  # A stage keeps this share of its own costs, so that its lots stay finite.
_MARGIN_MET = 0.99  # The master program meets that margin only to its tolerance.
_RAYS_PER_ROUND = 20  # The next duals mend most of the other items.
_ROUNDING = 1e-11  # A sum this small beside its terms is only rounding error.


class Master:
    """Rows and costs are scaled to about 1 inside; callers use their own units."""

    def __init__(self, lower: Floats, upper: Floats, row_scale: Floats, cost_scale: float) -> None:
        self._rows, self._row_scale, self._cost_scale = len(lower), row_scale, cost_scale
        self._highs = quiet_highs()
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        self._highs.setOptionValue("primal_feasibility_tolerance", _UNUSED)
        for low, high in (*zip(lower / row_scale, upper / row_scale, strict=True), (1.0, 1.0)):
            self._highs.addRow(low, high, 0, [], [])
        # Penalised violations keep the program feasible, and so keep the duals in a box.
        self.penalty = 1.0
        for row in range(self._rows):
            for sign in (1.0, -1.0):
                self._highs.addCol(self.penalty, 0.0, math.inf, 1, [row], [sign])
        self.value = math.inf
        self.values = np.zeros(0)
        self._sizes: dict[int, float] = {}

    def add(self, cost: float, uses: Floats, lower: float = 0.0, upper: float = math.inf) -> int:
        """A variable that is no plan. Returns its column."""
        scaled = uses / self._row_scale
        size = max(float(np.abs(scaled).max(initial=0.0)), abs(cost) / self._cost_scale) or 1.0
        column = self._column(
            cost / size, np.append(scaled / size, 0.0), lower * size, upper * size
        )
        self._sizes[column] = size
        return column

    def value_of(self, column: int) -> float:
        """In the last solution, of a variable from `add`."""
        return (
            float(self.values[column]) / self._sizes[column] if column < len(self.values) else 0.0
        )

    def add_plan(self, cost: float, uses: Floats) -> int:
        return self._column(cost, np.append(uses / self._row_scale, 1.0), 0.0, math.inf)

    def duals(self) -> Floats | None:
        """What one more unit of use costs on each row, or None if the program failed."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        self.value = self._highs.getObjectiveValue() * self._cost_scale
        self.values = np.array(solution.col_value)
        duals = np.array(solution.row_dual[: self._rows])
        return np.asarray(-duals * self._cost_scale / self._row_scale)

    @property
    def violated(self) -> bool:
        return self.uses_any(range(2 * self._rows))

    def uses_any(self, columns: Sequence[int]) -> bool:
        return bool((self.values[[c for c in columns if c < len(self.values)]] > _UNUSED).any())

    def raise_penalty(self) -> bool:
        """False once it is as high as is useful."""
        if self.penalty >= _HIGHEST_PENALTY:
            return False
        self.penalty *= 10
        for column in range(2 * self._rows):
            self._highs.changeColCost(column, self.penalty)
        return True

    def drop(self, columns: Sequence[int]) -> None:
        for column in columns:
            self._highs.changeColBounds(column, 0.0, 0.0)

    def _column(self, cost: float, entries: Floats, lower: float, upper: float) -> int:
        rows = np.flatnonzero(entries).astype(np.int32)
        self._highs.addCol(cost / self._cost_scale, lower, upper, len(rows), rows, entries[rows])
        return int(self._highs.getNumCol()) - 1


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
        if self._tabulate:  # The candidates are finite already.
            return []
        return [*self._shrinking_rays(master, penalised), *self._growing_rays(master, penalised)]

    def _shrinking_rays(self, master: Master, penalised: Costs) -> list[int]:
        """For the items whose setups the duals make too cheap."""
        own, size = self._costs.setup, self._problem.network.size
        too_cheap = np.flatnonzero(penalised.setup < _MARGIN_MET * self.margin * own)
        noise, rays = _ROUNDING / 10 * np.abs(penalised.setup).max(), []
        for item in too_cheap[:_RAYS_PER_ROUND]:
            if not own[item] and penalised.setup[item] > -noise:
                penalised.setup[item] = 0.0
                continue
            direction = np.zeros(len(self._free))
            direction[size + item] = self._problem.base_demand
            rays.append(master.add((1 - self.margin) * own[item], self._uses(direction)))
        return rays

    def _growing_rays(self, master: Master, penalised: Costs) -> list[int]:
        """For the items whose stock the duals make too cheap. Their parts' lots grow with them."""
        if (penalised.holding >= self._costs.holding).all():
            return []
        network, own, rays = self._problem.network, self._installed, []
        too_cheap = network.roll_up(penalised.holding) < _MARGIN_MET * self.margin * own
        for item in np.flatnonzero(too_cheap)[:_RAYS_PER_ROUND]:
            direction = np.zeros(len(self._free))
            direction[item] = 1.0
            for (part, parent), share in zip(network.links, network.share, strict=True):
                direction[part] += share * direction[parent]
            direction[: network.size] *= network.usage
            rays.append(master.add((1 - self.margin) * own[item], self._uses(direction)))
        return rays
