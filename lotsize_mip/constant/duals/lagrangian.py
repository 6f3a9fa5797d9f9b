"""Lagrangian relaxation: replace each coupling row by a charge, its dual, on the row's use.

A row is linear in the items' lots and setups, so its dual only adds to their holding and setup
costs. For example, a dual of 5 on a press raises the setup cost of an item with a setup time of 2
by 10. It also takes 5 times the press's capacity off every plan's cost.

Whatever the duals, an allowed plan's penalised cost is never above its true cost. So screening at
penalised costs loses no allowed plan. The master program only suggests duals, and each bound is
worked out from the duals alone.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds
from lotsize_mip.constant.duals.master import Master
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.side_constraints import LotFunction, SideConstraints

# At first the duals must leave each item this share of its own costs, so that its lots stay finite.
_FIRST_MARGIN = 0.1
# The master meets that margin only to its tolerance, so this share of the margin counts as met.
_MARGIN_MET = 0.99
# At most this many rays of each kind are added in a round. As a rule, the duals that follow from
# them suit the other items too.
_RAYS_PER_ROUND = 20
# A sum that is less than this share of its terms is only rounding error.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Penalised:
    """One set of duals, and the costs that they give.

    Attributes:
        duals: One for each coupling row, and then one for each of the user's added costs.
        costs: The items' penalised costs. Their `extra` is minus infinity if the duals pay some
            variable to grow without end. Such duals bound nothing.
        functions: The user's functions that are added to those costs, each with its weight.
    """

    duals: Floats
    costs: Costs
    functions: Sequence[tuple[float, LotFunction]] = ()


class FractionalValue(NamedTuple):
    """An integer variable of the user's, by its column, and a value for it that is not whole."""

    column: int
    value: float


@dataclass(frozen=True, eq=False)
class DualBound:
    """Where a search for duals stands.

    Attributes:
        penalised: The best duals so far.
        bound: The lower bound that those duals give.
        plans: The plans that the master program mixed in its last solution.
        tried: All the plans that the master program has.
        fraction: The integer variable that is furthest from whole in that solution, if any is.
    """

    penalised: Penalised
    bound: float
    plans: list[Floats]
    tried: Sequence[Floats] = ()
    fraction: FractionalValue | None = None


class Lagrangian:
    """The coupling rows as a sparse matrix, to penalise the costs and to fill the master program.

    The matrix's columns are each item's lot, each item's setups, and then the user's variables. A
    plan fixes most of them. The others are *free columns*: each may take any value in its range,
    and is a variable of its own in the master program.

    Attributes:
        least: Each column's least value.
        most: Each column's greatest value.
        margin: The share of its own costs that the duals must leave each item. See `add_rays`.
    """

    def __init__(
        self,
        problem: ProblemData,
        side: SideConstraints,
        domain: Domain,
        costs: Costs,
        left_out: Mask,
        for_branching: bool,
    ) -> None:
        """Lay out the rows of `side`.

        `left_out` marks the items that are not screened, whose columns are free. In branch and
        price (`for_branching`) the lots are a finite list. The user's functions are then worked out
        from the lots, and are not free columns.
        """
        self._problem, self._costs, self._for_branching = problem, costs, for_branching
        self._functions = side.functions if for_branching else []
        rows = [*side.coupling, *side.costs]
        # Entry i of the matrix has the weight _weight[i], at _row[i] and _column[i].
        self._row = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
        self._column = np.concatenate([np.zeros(0, np.int64), *(row.columns for row in rows)])
        self._weight = np.concatenate([np.zeros(0), *(row.weights for row in rows)])

        # An added cost is a row "cost - least cost <= t", with t >= 0 in the objective. Its dual
        # is therefore from 0 to 1. The least cost itself is in `costs.extra` already.
        self._is_cost = np.arange(len(rows)) >= len(side.coupling)
        fixed = np.array([row.fixed for row in rows], dtype=float)
        fixed[self._is_cost] -= side.cost_floors
        self._lower = np.array([row.lower for row in rows]) - fixed
        self._upper = np.where(self._is_cost, 0.0, [row.upper for row in rows]) - fixed

        self.least, self.most = column_bounds(problem, domain.low, domain.high, side.variables)
        self._free = np.concatenate([left_out, left_out, np.ones(len(side.variables), dtype=bool)])
        self._free[[column for column, _ in self._functions]] = False
        self._integer = np.zeros(len(self._free), dtype=bool)
        self._integer[2 * len(left_out) :] = [variable.integer for variable in side.variables]
        self._installed = domain.network.roll_up(costs.holding)
        self.margin = _FIRST_MARGIN

    def either_side(self, column: int, value: float) -> list[Lagrangian]:
        """Branch on an integer column: one copy has it below the fraction `value`, and one above.

        The list is empty if the column's range does not reach both sides.
        """
        if not self.least[column] <= math.floor(value) < math.ceil(value) <= self.most[column]:
            return []
        below, above = copy.copy(self), copy.copy(self)
        below.most, above.least = self.most.copy(), self.least.copy()
        below.most[column], above.least[column] = math.floor(value), math.ceil(value)
        return [below, above]

    def penalised(self, duals: Floats) -> Penalised:
        """The costs that these duals give, after each dual is clipped to the range that is valid.

        A positive dual needs a row with an upper end, and a negative dual one with a lower end.
        """
        duals = np.clip(
            duals,
            np.where(self._lower > -math.inf, -math.inf, 0.0),
            np.where(self._is_cost, 1.0, np.where(self._upper < math.inf, math.inf, 0.0)),
        )
        # Each column is charged its weights times the duals.
        terms, size = duals[self._row] * self._weight, len(self._free)
        charges = np.bincount(self._column, terms, size).astype(float)
        charges[np.abs(charges) <= _ROUNDING * np.bincount(self._column, np.abs(terms), size)] = 0.0
        # Only use beyond a row's limit is charged, so the dual times the limit comes off the cost.
        # Each free column takes the end of its range at which its charge is least.
        limits = np.where(duals > 0, self._upper, self._lower)
        constant = -float(duals[duals != 0] @ limits[duals != 0])
        free = self._free & (charges != 0)
        cheaper_end = np.where(charges > 0, self.least, self.most)
        constant += float((charges[free] * cheaper_end[free]).sum())
        charges[free] = 0.0

        network, own = self._problem.network, self._costs
        on_lots, on_setups = charges[: network.size], charges[network.size : 2 * network.size]
        costs = replace(
            own,
            setup=own.setup + on_setups * self._problem.base_demand,
            holding=own.holding + on_lots * network.usage,
            extra=own.extra + constant,
        )
        functions = [(charges[column], function) for column, function in self._functions]
        return Penalised(duals, costs, functions)

    def _values(self, lots: Floats) -> Floats:
        """Each column's value in a plan. The user's own variables are given 0."""
        values = np.zeros(len(self._free))
        values[: 2 * len(lots)] = column_values(self._problem, lots)
        for column, function in self._functions:
            values[column] = function.at(lots[[function.item]])[0]
        return values

    def _uses(self, values: Floats) -> Floats:
        """How much of each row these columns' values use, leaving out the free columns."""
        terms = self._weight * np.where(self._free, 0.0, values)[self._column]
        return np.bincount(self._row, terms, len(self._lower)).astype(float)

    def cost(self, penalised: Penalised, lots: Floats) -> float:
        """A plan's penalised cost."""
        of_functions = sum(
            weight * function.at(lots[[function.item]])[0]
            for weight, function in penalised.functions
        )
        return penalised.costs.total(lots) + float(of_functions)

    def add_plan(self, master: Master, lots: Floats) -> int:
        """Give the master a plan to mix, and return the plan's column there."""
        return master.add_plan(self._costs.total(lots), self._uses(self._values(lots)))

    def master(self, lots: Floats) -> tuple[Master, dict[int, int]]:
        """A master program for these rows with no plans yet, scaled for plans like `lots`.

        Also returns a mapping from each integer column to its column in the master.
        """
        row_count, magnitude = len(self._lower), self._costs.gross(lots) or 1.0
        terms = np.abs(self._weight * self._values(lots)[self._column])
        scale = np.bincount(self._row, terms, row_count).astype(float)
        for ends in (self._lower, self._upper):
            scale = np.maximum(scale, np.where(np.isfinite(ends), np.abs(ends), 0.0))
        scale = np.where(self._is_cost, magnitude / 2, np.where(scale > 0, scale, 1.0))
        master = Master(self._lower, self._upper, scale, magnitude)
        for row in np.flatnonzero(self._is_cost):  # Each added cost gets its variable t.
            master.add(1.0, -(np.arange(row_count) == row).astype(float))
        integers = {}
        for column in np.unique(self._column[self._free[self._column]]).tolist():
            entries = self._column == column
            uses = np.bincount(self._row[entries], self._weight[entries], row_count).astype(float)
            in_master = master.add(0.0, uses, self.least[column], self.most[column])
            if self._integer[column]:
                integers[column] = in_master
        return master, integers

    def add_rays(self, master: Master, penalised: Costs) -> list[int]:
        """Cut off duals under which some lot would pay to grow, or to shrink, for ever.

        A row such as "lot >= 500" has a negative dual, which lowers the item's holding cost. If
        that cost reached 0, the oracle would have no finite answer. A *ray* is a column of the
        master for an endless change in one lot. It restricts the duals to those that leave the
        item the share `margin` of its own cost.

        Returns the master's new columns. There are none if these penalised costs are safe.
        """
        if self._for_branching:  # The lots are a finite list, so none can change for ever.
            return []
        return [*self._shrinking_rays(master, penalised), *self._growing_rays(master, penalised)]

    def _shrinking_rays(self, master: Master, penalised: Costs) -> list[int]:
        """Add a ray for each item whose setups the duals make too cheap. Returns their columns."""
        own, size = self._costs.setup, self._problem.network.size
        too_cheap = np.flatnonzero(penalised.setup < _MARGIN_MET * self.margin * own)
        noise, rays = _ROUNDING / 10 * np.abs(penalised.setup).max(), []
        for item in too_cheap[:_RAYS_PER_ROUND]:
            if not own[item] and penalised.setup[item] > -noise:
                penalised.setup[item] = 0.0  # Only rounding error made it negative.
                continue
            direction = np.zeros(len(self._free))
            direction[size + item] = self._problem.base_demand
            rays.append(master.add((1 - self.margin) * own[item], self._uses(direction)))
        return rays

    def _growing_rays(self, master: Master, penalised: Costs) -> list[int]:
        """Add a ray for each item whose stock the duals make too cheap, and return their columns.

        When an item's lot grows, the lots of everything upstream of it must grow too.
        """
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
