"""Put a price on each coupling row, by column generation over whole plans.

A priced row adds to each stage's setup and holding cost. An allowed plan's priced cost is never
above its true cost, whatever the prices, so screening on priced costs loses no allowed plan.
The master program only suggests prices; each bound is worked out here from the prices alone.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds
from lotsize_mip.constant.pricing.master import Master
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.side_constraints import LotFunction, SideConstraints


@dataclass(frozen=True, eq=False)
class Priced:
    prices: Floats  # per coupling row, then per extra cost
    costs: Costs
    functions: Sequence[tuple[float, LotFunction]] = ()  # with their weights


@dataclass(frozen=True, eq=False)
class Pricing:
    priced: Priced
    bound: float
    plans: list[Floats]  # the last mix of plans
    tried: Sequence[Floats] = ()
    fraction: tuple[int, float] | None = None  # an integer column that the mix leaves fractional


Oracle = Callable[[Priced, list[Floats]], tuple[float, Floats | None]]


class Pricer:
    """`loose` items' lots count as free variables. `tabulate` prices users' functions too."""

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
        # An extra cost is a row "use <= t" with t >= 0 in the objective: its price is 0 to 1.
        self._is_cost = np.arange(len(rows)) >= len(side.coupling)
        fixed = np.array([row.fixed for row in rows])
        self._lower = np.array([row.lower for row in rows]) - fixed
        self._upper = np.where(self._is_cost, 0.0, [row.upper for row in rows]) - fixed
        self.least, self.most = column_bounds(problem, domain.low, domain.high, side.variables)
        self._free = np.concatenate([loose, loose, np.ones(len(side.variables), dtype=bool)])
        self._free[[column for column, _ in self._functions]] = False
        self._integer = np.array([False] * 2 * len(loose) + [v.integer for v in side.variables])
        self._installed = domain.network.roll_up(costs.holding)
        self.margin = 0.1  # the fraction of its holding and setup costs that a stage must keep

    def either_side(self, column: int, value: float) -> list[Pricer]:
        """Pricers for an integer column's values below and above a fraction."""
        if not self.least[column] <= math.floor(value) < math.ceil(value) <= self.most[column]:
            return []
        below, above = copy.copy(self), copy.copy(self)
        below.most, above.least = self.most.copy(), self.least.copy()
        below.most[column], above.least[column] = math.floor(value), math.ceil(value)
        return [below, above]

    def priced(self, prices: Floats) -> Priced:
        prices = np.clip(
            prices,
            np.where(self._lower > -math.inf, -math.inf, 0.0),
            np.where(self._is_cost, 1.0, np.where(self._upper < math.inf, math.inf, 0.0)),
        )
        terms, size = prices[self._row] * self._weight, len(self._free)
        weights = np.bincount(self._column, terms, size).astype(float)
        weights[np.abs(weights) <= 1e-11 * np.bincount(self._column, np.abs(terms), size)] = 0.0
        ends = np.where(prices > 0, self._upper, self._lower)
        extra = -float(prices[prices != 0] @ ends[prices != 0])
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
        return Priced(prices, costs, [(weights[at], f) for at, f in self._functions])

    def _values(self, lots: Floats) -> Floats:
        values = np.zeros(len(self._free))
        values[: 2 * len(lots)] = column_values(self._problem, lots)
        for column, function in self._functions:
            values[column] = function.at(lots[[function.item]])[0]
        return values

    def _uses(self, values: Floats) -> Floats:
        terms = self._weight * np.where(self._free, 0.0, values)[self._column]
        return np.bincount(self._row, terms, len(self._lower)).astype(float)

    def cost(self, priced: Priced, lots: Floats) -> float:
        tabulated = sum(weight * f.at(lots[[f.item]])[0] for weight, f in priced.functions)
        return priced.costs.total(lots) + float(tabulated)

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

    def add_rays(self, master: Master, priced: Costs) -> list[int]:
        """Forbid prices under which some lot would pay to grow, or to shrink, for ever."""
        if self._tabulate:  # the candidates are finite already
            return []
        network, base, keep = self._problem.network, self._costs, self.margin
        rays = []
        for item in np.flatnonzero(priced.setup < 0.99 * keep * base.setup)[:20]:
            if priced.setup[item] > -1e-12 * np.abs(priced.setup).max() and not base.setup[item]:
                priced.setup[item] = 0.0  # only rounding
                continue
            direction = np.zeros(len(self._free))
            direction[network.size + item] = self._problem.base_demand
            rays.append(master.add((1 - keep) * base.setup[item], self._uses(direction)))
        if (priced.holding >= base.holding).all():
            return rays
        short = network.roll_up(priced.holding) < 0.99 * keep * self._installed
        for item in np.flatnonzero(short)[:20]:
            direction = np.zeros(len(self._free))
            direction[item] = 1.0
            for (part, parent), share in zip(network.links, network.share, strict=True):
                direction[part] += share * direction[parent]
            direction[: network.size] *= network.usage
            rays.append(master.add((1 - keep) * self._installed[item], self._uses(direction)))
        return rays


class ColumnGeneration:
    """Improves on the prices of `start`, whose plans seed the master program."""

    def __init__(self, pricer: Pricer, oracle: Oracle, start: Pricing, tolerance: float) -> None:
        self._pricer, self._oracle, self._start, self._tolerance = pricer, oracle, start, tolerance
        self._master, self._integers = pricer.master(start.plans[0])
        self._plans = {pricer.add_plan(self._master, lots): lots for lots in start.plans}
        self._rays: list[int] = []
        self._rounds_left = min(60 + 8 * len(start.priced.prices), 300)
        self._best, self.bound = start.priced, start.bound

    @property
    def looks_infeasible(self) -> bool:
        """No mix of plans has met the rows, although breaking them costs more than any plan."""
        return self._master.penalty > 10

    def improve(self) -> bool:
        """One round. False when another would gain nothing."""
        pricer, master = self._pricer, self._master
        self._rounds_left -= 1
        if self._rounds_left < 0 or (prices := master.prices()) is None:
            return False
        priced = pricer.priced(prices)
        if rays := pricer.add_rays(master, priced.costs):
            self._rays += rays
            return True
        if master.value - self.bound > self._tolerance:
            bound, lots = self._oracle(priced, list(self._plans.values()))
            if bound > self.bound:
                self._best, self.bound = priced, bound
            if lots is not None and pricer.cost(priced, lots) < master.value - self._tolerance:
                self._plans[pricer.add_plan(master, lots)] = lots
                return True
        if master.uses_any(self._rays) and pricer.margin > 1e-6:
            master.drop(self._rays)
            pricer.margin, self._rays = pricer.margin / 10, []
            return True
        return master.violated and master.raise_penalty()

    def pricing(self) -> Pricing:
        """The best prices so far, and the last mix of plans."""
        master, plans = self._master, self._plans
        mixed = [lots for column, lots in plans.items() if master.uses_any([column])]
        values = ((column, master.value_of(at)) for column, at in self._integers.items())
        fractions = [pair for pair in values if abs(pair[1] - round(pair[1])) > 1e-9]
        fraction = min(fractions, key=lambda pair: abs(pair[1] % 1 - 0.5), default=None)
        mixed = mixed or self._start.plans[:1]
        return Pricing(self._best, self.bound, mixed, list(plans.values()), fraction)
