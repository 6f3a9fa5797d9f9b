"""A bound on every plan, from letting each item choose its rung alone.

Two things tie items together. A route's holding cost depends on the longest interval on it, and a
row such as a work centre's capacity depends on all its items. Both ties are cut:

- The *split* hands each route's cost to its items in shares. The longest interval is at least
  any weighted mean of the intervals, so this makes no plan dearer. Families' costs are split too.
- A *dual* charges for each unit of a row's use and pays back its limit. With a dual of 5 on a work
  centre of 40 hours, a plan that uses 38 hours is charged 190 and gets 200 back. So no plan within
  the limit gets dearer.

Each item then has a cost of its own at each rung, and the sum of their least costs is a bound. Any
shares and duals give a true bound. They are improved in rounds to make it a close one.
docs/calendar.md has an example.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.errors import InputError, some
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, TOLERANCE, Limit
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.core.splitting import CostSplit
from lotsize_mip.mip.highs import dual_ray, quiet_highs
from lotsize_mip.mip.side_constraints import SideConstraints

_SHIFTS_PER_ROUND = 20  # The split is shifted this often between two updates of the duals.
# The split is shifted by the lot that each item wants. That lot is a weighted mean over the rungs
# that cost the item up to about this fraction more than its best. With the best rung alone, the
# split could not tell how near an item is to changing its rung, and would jump about.
_SOFTNESS = 0.1
_LARGEST_EXPONENT = 50.0  # exp(-50) is as good as 0, and cannot underflow.
_ROUNDING = 1e-12  # The bound is lowered by this share of its terms, for rounding error.
# The duals are first sought within this many rungs of each item's cheapest, which is several times
# quicker.
_NEARBY_RUNGS = 2


class RowUse(NamedTuple):
    """The items in one row, and what each adds to it: a row per rung and a column per item."""

    items: Ints
    values: Floats


class _ItemCosts(NamedTuple):
    """Costs by rung and item, and a constant that belongs to no item."""

    table: Floats
    constant: float
    gross: Floats  # the table with every term taken as positive


class Relaxation:
    """The best bound found so far, and each item's cost by rung under that bound.

    Attributes:
        allowed: The rungs that the limits on single items leave.
        rows: The limits that couple items.
        bound: No allowed plan costs less, nonlinear costs apart. Infinite if there is none.
        table: Each item's cost by rung, under the split and duals that gave `bound`.
        duals: One for each of `rows`. It is above 0 for an upper limit, and below 0 for a lower.
    """

    def __init__(
        self, tables: RungTables, limits: Sequence[Limit], split: CostSplit | None = None
    ) -> None:
        self.tables, side = tables, tables.side
        self.split = split or CostSplit(tables.routes, tables.holding, tables.problem.family_index)
        self.allowed, self.rows = tables.windows_and_rows(limits)
        self._column_count = side.first_variable + len(side.variables)
        # By column, what one unit costs: users' added costs, and families' setup costs.
        self._column_costs = self._weights(side.costs, np.ones(len(side.costs)))
        self._column_costs[tables.starts.family_setups : tables.starts.end] += tables.family_costs
        self._step = 1.0  # How far a shift goes. It is halved after a round that gains nothing.
        self.duals = self._next_duals = np.zeros(len(self.rows))
        self.table = tables.own_costs
        self.bound = -math.inf if self.allowed.any(axis=0).all() else math.inf

    @property
    def excess(self) -> Floats:
        """By rung and item: no plan with that choice costs less than `bound` plus this excess."""
        table = np.where(self.allowed, self.table, np.inf)
        return np.asarray(table - table.min(axis=0))

    @property
    def cheapest(self) -> Ints:
        """The rung that each item would choose alone."""
        return np.asarray(self.excess.argmin(axis=0))

    def improve(self, clock: Clock) -> None:
        """One round: shift the split at the present duals, and then find new duals.

        Each shift moves a route's cost towards those of its items that lean to long intervals,
        since the bound is best when the cost lies with the slowest. The best bound is kept.
        """
        tables, before, duals = self.tables, self.bound, self._next_duals
        weights, log_lots = (
            self._column_costs + self._weights(self.rows, duals),
            np.log(tables.lots),
        )
        fixed = self._fixed_cost(duals)
        for _ in range(_SHIFTS_PER_ROUND):
            clock.check()
            table, constant, gross = self._costs_by_item(weights, self.split.route_costs)
            table += tables.own_costs
            costs = np.where(self.allowed, table, np.inf)
            best = costs.argmin(axis=0), np.arange(tables.size)
            least = table[best]
            bound = fixed + constant + least.sum() - _ROUNDING * (abs(fixed) + np.abs(least).sum())
            if math.isnan(bound) or not np.isfinite(table).all():
                raise FloatingPointError  # `prove` then ends the search with no further claim.
            if bound > self.bound or self.bound == -math.inf:
                self.bound, self.table, self.duals = float(bound), table, duals
            # Weight each rung by exp(-its cost above the item's best / width). See `_SOFTNESS`.
            cost_at_best = gross[best] + setup_costs(tables.problem) * tables.setups[best]
            width = _SOFTNESS * cost_at_best + 1e-200
            leaning = np.exp(-np.minimum(costs - least, _LARGEST_EXPONENT * width) / width)
            self.split.shift(self._step * (log_lots @ leaning) / leaning.sum(axis=0))
        if self.bound <= before:
            self._step /= 2
        if self.rows or tables.side.variables:
            self._next_duals = self.better_duals(table, duals)

    def better_duals(self, table: Floats, duals: Floats) -> Floats:
        """Return new duals, given a `table` of costs that includes the charges of `duals`.

        If the rows prove impossible to meet, `bound` becomes infinite and `duals` is returned.
        """
        side = self.tables.side
        own = (self._column_costs + self._weights(self.rows, duals))[side.first_variable :]
        table = np.where(self.allowed, table, np.inf)
        uses = [self.use_of(row) for row in self.rows]
        found, seem_impossible = _suggest_duals(table, uses, self.rows, duals, side, own)
        if not seem_impossible:
            return found
        if 0 < self.least_overrun(found) < math.inf:
            self.bound = math.inf
        return duals

    def least_overrun(self, duals: Floats) -> float:
        """The least that any plan overruns the rows, weighted by `duals`. Above 0, none fits."""
        weights = self._weights(self.rows, duals)
        table, constant, _ = self._costs_by_item(weights, np.zeros(len(self.tables.routes.item)))
        least, ends = np.where(self.allowed, table, np.inf).min(axis=0), self._paid_back(duals)
        fixed = np.abs(duals) @ [abs(row.fixed) for row in self.rows]
        margin = TOLERANCE * (abs(ends) + fixed + np.abs(least).sum())
        variables = self._least_of_variables(np.zeros(self._column_count), duals)
        return float(least.sum() + constant + ends + variables - margin)

    def pressed_ends(self) -> tuple[bool, bool]:
        """Whether some item wants a shorter interval than the ladder has, and one a longer.

        An item wants that if the end rung is cheaper than all its others. An item that nothing
        keeps from running ever more often does not count, as no ladder would satisfy it.
        """
        if self.bound == math.inf:
            return True, True
        excess = self.excess
        at_shortest, at_longest = (excess[1:] > 0).all(axis=0), (excess[:-1] > 0).all(axis=0)
        wants_shorter = (
            at_shortest.any() and self._kept_from_running_more_often()[at_shortest].any()
        )
        return bool(wants_shorter), bool(at_longest.any())

    def _kept_from_running_more_often(self) -> Mask:
        """The items that a cost or a row keeps from running ever more often."""
        side, is_stopped = self.tables.side, setup_costs(self.tables.problem) > 0
        # An added cost is treated as a row with an upper limit, since less of it is better.
        costs = [replace(cost, upper=0.0) for cost in side.costs]
        for row in (*side.limits, *costs) if len(self.table) > 1 else ():
            # The ladder already allows for these kinds.
            if row.kind not in (*ITEM_LIMIT_KINDS, "capacity"):
                items, values = self.use_of(row)
                # If shorter intervals raise the use, an upper limit stops them.
                is_stopped[items] |= (values[0] > values[1]) & (row.upper < math.inf)
                # If they lower it, a lower limit stops them, unless even lots of 0 would meet it.
                least = row.fixed if (row.weights >= 0).all() else -math.inf
                is_stopped[items] |= (values[0] < values[1]) & (row.lower > least)
        return is_stopped

    def bound_like(self, other: Relaxation) -> float:
        """The bound on this ladder, with the split and the duals of another ladder's relaxation."""
        if self.bound == math.inf:
            return math.inf
        self.split, weights = (
            other.split,
            self._column_costs + self._weights(self.rows, other.duals),
        )
        table, constant, _ = self._costs_by_item(weights, self.split.route_costs)
        least = np.where(self.allowed, table + self.tables.own_costs, np.inf).min(axis=0)
        return self._fixed_cost(other.duals) + constant + float(least.sum())

    def _fixed_cost(self, duals: Floats) -> float:
        """The part of the bound that no item's rung changes."""
        fixed = sum(cost.fixed for cost in self.tables.side.costs) + self._paid_back(duals)
        return fixed + self._least_of_variables(self._column_costs, duals)

    def _costs_by_item(self, weights: Floats, route_costs: Floats) -> _ItemCosts:
        """Hand a cost on the columns, and the routes' holding costs, to single items.

        `weights` has the cost of one unit of each column of `core.limits`. No plan costs less than
        the constant plus the table's entries at its items' rungs.
        """
        tables, starts, routes = self.tables, self.tables.starts, self.tables.routes
        usage, lots = tables.problem.network.usage, tables.lots[:, None]
        frequency = tables.problem.base_demand / lots
        on_runs = weights[starts.largest_run : starts.smallest_run] * usage
        on_families = weights[starts.family_setups : starts.end]
        if on_runs.any():
            route_costs = route_costs + np.maximum(on_runs, 0.0)[routes.item] * routes.share
        holding = lots * (weights[: starts.setups] * usage + self.split.holding(route_costs))
        on_setups = weights[starts.setups : starts.largest_run]
        ordering = tables.setups * on_setups
        if (on_setups < 0).any():
            ordering = np.minimum(ordering, tables.most_setups * on_setups)
        if len(on_families):
            ordering += frequency * self.split.setup(np.maximum(on_families, 0.0))
        table = holding + ordering
        for column, (item, values) in tables.functions.items():
            table[:, item] += weights[column] * values
        # A negative weight on a largest run or a family's setups cannot be split among items. So it
        # is counted at the most that it can earn.
        reward = np.minimum(on_runs, 0).sum() * lots[-1, 0]
        reward += np.minimum(on_families, 0).sum() * frequency[0, 0]
        return _ItemCosts(table, float(reward), np.abs(holding) + np.abs(ordering))

    def _weights(self, rows: Sequence[Limit], factors: Floats) -> Floats:
        """Each column's weight in the sum of these rows, each multiplied by its factor."""
        weights = np.zeros(self._column_count)
        for row, factor in zip(rows, factors.tolist(), strict=True):
            weights[row.columns] += factor * row.weights
        return weights

    def _paid_back(self, duals: Floats) -> float:
        """What the duals pay back: each row's fixed use less its limit, times its dual."""
        pairs = zip(self.rows, duals.tolist(), strict=True)
        return sum(p * (row.fixed - (row.upper if p > 0 else row.lower)) for row, p in pairs if p)

    def _least_of_variables(self, costs: Floats, duals: Floats) -> float:
        """The least that users' variables cost at these duals."""
        side, least = self.tables.side, 0.0
        net, gross = costs + self._weights(self.rows, duals), np.abs(costs)
        for row, dual in zip(self.rows, duals.tolist(), strict=True):
            gross[row.columns] += np.abs(dual * row.weights)
        for column, variable in enumerate(side.variables, start=side.first_variable):
            end = variable.lower if net[column] > 0 else variable.upper
            is_noise = math.isinf(end) and abs(net[column]) <= _ROUNDING * gross[column]
            if not (variable.function or is_noise):
                least += net[column] * end
        return least

    def use_of(self, row: Limit) -> RowUse:
        """What each item adds to the row at each of its rungs.

        Largest runs and families' setups are handed to the items by the present split.
        """
        tables, starts = self.tables, self.tables.starts
        if ((starts.largest_run <= row.columns) & (row.columns < starts.end)).any():
            weights, no_costs = self._weights([row], np.ones(1)), np.zeros(len(tables.routes.item))
            # The split takes weights of one sign at a time.
            added = self._costs_by_item(np.maximum(weights, 0.0), no_costs).table
            taken = self._costs_by_item(np.maximum(-weights, 0.0), no_costs).table
            items = np.flatnonzero((added != taken).any(axis=0))
            return RowUse(items, (added - taken)[:, items])
        own = row.columns < starts.largest_run  # These are the columns of lots and of setups.
        is_setups, items = np.divmod(row.columns[own], tables.size)
        lots = tables.lots[:, None] * tables.problem.network.usage[items]
        values = np.where(is_setups, tables.setups[:, items], lots) * row.weights[own]
        for column, weight in zip(row.columns[~own].tolist(), row.weights[~own], strict=True):
            if column in tables.functions:
                item, by_rung = tables.functions[column]
                items, values = np.append(items, item), np.column_stack([values, weight * by_rung])
        distinct, which = np.unique(items, return_inverse=True)
        summed = np.zeros((len(distinct), len(tables.lots)))
        np.add.at(summed, which, values.T)
        return RowUse(distinct, summed.T)


def _suggest_duals(
    table: Floats,
    uses: Sequence[RowUse],
    rows: Sequence[Limit],
    duals: Floats,
    side: SideConstraints,
    variable_costs: Floats,
) -> tuple[Floats, bool]:
    """New duals and False; or, if the rows seem impossible, weights that show it and True.

    `table` and `variable_costs` include the present `duals`.
    """
    for reach in (_NEARBY_RUNGS, len(table)):
        program = _DualsProgram(table, uses, rows, duals, reach)
        program.add_variables(side, variable_costs)
        status = program.run()
        if status == highspy.HighsModelStatus.kOptimal:
            return _on_finite_ends(duals - program.duals(), rows), False
        if status == highspy.HighsModelStatus.kUnbounded:
            free = [v for v in side.variables if not v.function and v.upper - v.lower == math.inf]
            names = some(variable.name for variable in free)
            raise InputError(f"The added costs can fall without limit. Give bounds to {names}.")
    if status == highspy.HighsModelStatus.kInfeasible:
        return _on_finite_ends(-program.ray(), rows), True
    return duals, False


def _on_finite_ends(duals: Floats, rows: Sequence[Limit]) -> Floats:
    """The duals, with 0 for any whose sign belongs to a limit that its row does not have."""
    least = [-math.inf if row.lower > -math.inf else 0.0 for row in rows]
    return np.clip(duals, least, [math.inf if row.upper < math.inf else 0.0 for row in rows])


class _DualsProgram:
    """The linear program that suggests the duals. No proof rests on its accuracy.

    Each item starts at its cheapest rung and may *switch*, in part, to others. The program finds
    the cheapest switches that meet the limits, and its own duals say what each limit is worth.

    Its first rows are the limits, each with a column for how far the switches change its use. Then
    comes a row for each item. Rows and costs are scaled to about 1.
    """

    def __init__(
        self,
        table: Floats,
        uses: Sequence[RowUse],
        rows: Sequence[Limit],
        duals: Floats,
        reach: int,
    ) -> None:
        """`table` has each item's cost by rung, with the charges of `duals` in it.

        An item may switch by up to `reach` rungs.
        """
        self._rows, count, (rungs, size) = rows, len(rows), table.shape
        # There is an entry for each row and each item in it.
        row = np.repeat(np.arange(count), [len(use.items) for use in uses])
        item = np.concatenate([np.zeros(0, int), *(use.items for use in uses)])
        values = np.hstack([np.zeros((rungs, 0)), *(use.values for use in uses)]).T
        start = table.argmin(axis=0)
        at_start = values[np.arange(len(item)), start[item]]
        self._row_scale = np.bincount(row, np.abs(at_start), count).astype(float)
        self._row_scale[self._row_scale == 0] = 1.0
        self._cost_scale = float(np.abs(table.min(axis=0)).mean()) or 1.0
        self._highs = highs = quiet_highs()
        highs.setOptionValue("presolve", "off")  # Presolve would hide why a program is infeasible.
        fixed = np.bincount(row, at_start, count) + [limit.fixed for limit in rows]
        # A coupling row equals its column, and an item's switches sum to 1 at most.
        lower = np.concatenate([np.zeros(count), np.full(size, -np.inf)])
        upper = np.concatenate([np.zeros(count), np.ones(size)])
        highs.addRows(count + size, lower, upper, 0, [], [], [])
        room = np.array([(limit.lower, limit.upper) for limit in rows]).reshape(-1, 2).T - fixed
        each = np.arange(count)
        lower, upper = room / self._row_scale
        self._add(-duals * self._row_scale, lower, upper, each, each, -np.ones(count))

        # There is a column for each switch of an item in some row to another of its rungs.
        distance = np.abs(np.arange(rungs) - start[:, None])
        switches = np.isfinite(table.T) & (distance > 0) & (distance <= reach)
        switches[np.bincount(item, minlength=size) == 0] = False
        column = np.cumsum(switches).reshape(switches.shape) - 1
        entry, rung = np.nonzero(switches[item])
        changes = (values[entry, rung] - at_start[entry]) / self._row_scale[row[entry]]
        costs = (table - table.min(axis=0)).T[switches]
        self._add(
            costs,
            np.zeros(len(costs)),
            np.ones(len(costs)),
            np.concatenate([column[item[entry], rung], np.arange(len(costs))]),
            np.concatenate([row[entry], count + np.nonzero(switches)[0]]),
            np.concatenate([changes, np.ones(len(costs))]),
        )

    def add_variables(self, side: SideConstraints, costs: Floats) -> None:
        """Add users' variables. A function of a lot is in the items' uses, so it is held at 0."""
        ends = [(0.0, 0.0) if v.function else (v.lower, v.upper) for v in side.variables]
        entries = [
            (row.columns[at] - side.first_variable, position, row.weights[at] / scale)
            for position, (row, scale) in enumerate(zip(self._rows, self._row_scale, strict=True))
            for at in np.flatnonzero(row.columns >= side.first_variable)
        ]
        column, position, value = np.array(entries).reshape(-1, 3).T
        sizes = np.zeros(len(ends))  # HiGHS drops small entries, so scale the columns too.
        np.maximum.at(sizes, column.astype(int), np.abs(value))
        sizes[sizes == 0] = 1.0
        lower, upper = np.array(ends).reshape(-1, 2).T * sizes
        scaled = value / sizes[column.astype(int)]
        self._add(costs / sizes, lower, upper, column.astype(int), position.astype(int), scaled)

    def run(self) -> highspy.HighsModelStatus:
        self._highs.run()
        return self._highs.getModelStatus()

    def duals(self) -> Floats:
        duals = np.array(self._highs.getSolution().row_dual[: len(self._rows)])
        return np.asarray(duals * self._cost_scale / self._row_scale)

    def ray(self) -> Floats:
        """For an infeasible program, weights under which the limits' sum cannot be met."""
        return np.asarray(dual_ray(self._highs)[: len(self._rows)] / self._row_scale)

    def _add(
        self, costs: Floats, lower: Floats, upper: Floats, column: Ints, row: Ints, value: Floats
    ) -> None:
        """Add columns. Their entries are given as (column, row, value), counting from 0."""
        order = np.argsort(column, kind="stable")
        starts = np.searchsorted(column[order], np.arange(len(costs)))
        scaled = costs / self._cost_scale
        entries = len(order), starts.astype(np.int32), row[order].astype(np.int32), value[order]
        self._highs.addCols(len(costs), scaled, lower, upper, *entries)
