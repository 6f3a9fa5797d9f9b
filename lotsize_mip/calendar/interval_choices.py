"""`IntervalChoices`: the variables of a calendar's model, and how they stand for a plan."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.calendar.indicators import ALWAYS, FIRST, NEVER, Indicators
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.choices import Choices, LinearForm
from lotsize_mip.mip.settings import Model, PyomoVariable
from lotsize_mip.plans.calendar import CalendarPlan


class RunCount(NamedTuple):
    """The variable for the batches beyond the first in an item's runs of one size.

    The size is that at the moments when `rung` is the longest that is due. See `calendar.batches`.
    """

    item: int
    rung: int
    variable: PyomoVariable


@dataclass(eq=False)
class IntervalChoices(Choices):
    """One binary for each *state*, and the variables that follow from those binaries.

    A state is an item with one of the rungs that the model allows it. An *indicator* says that an
    item, a route or a family is at some rung or above; `calendar.indicators` numbers them. A *form*
    is a linear expression in these variables.
    """

    tables: RungTables
    indicators: Indicators
    variables: list[PyomoVariable]  # by indicator's number; None for those known in advance
    rewards_setups: Mask  # the items for which a user's row or cost could gain from more setups
    # For each item that may take extra batches per run, a variable for them at each of its rungs.
    extra_batches: dict[int, list[PyomoVariable]] = field(default_factory=dict)
    run_counts: list[RunCount] = field(default_factory=list)

    @cached_property
    def at_least(self) -> list[PyomoVariable]:
        """Per state, the variable for "this rung or above". None for an item's lowest rung."""
        return self.variables[FIRST : FIRST + len(self.item)]

    def plan(self, lots: Floats) -> CalendarPlan:
        plan = self.tables.plan(lots)
        if (self.tables.routes.steady & plan.has_uneven_runs).any():
            raise SolverError("The solver's plan runs a part more often than it may.")
        return plan

    def ones(self, lots: Floats) -> Ints:
        return np.flatnonzero(self.lot == lots[self.item])

    def values(self, lots: Floats) -> list[tuple[PyomoVariable, float]]:
        """Every variable of the model, each with its value in the plan with these lots."""
        numbers, rung = self.indicators, self.tables.rungs_of(lots)
        family, rungs = self.problem.family_index, np.arange(len(self.tables.lots))
        fastest = np.full(len(numbers.of_family), len(rungs))
        np.minimum.at(fastest, family[family >= 0], rung[family >= 0])
        values = np.zeros(len(self.variables))
        for table, reached in (
            (numbers.of_item, rung),
            (numbers.of_route, self.tables.routes.longest(rung)),
            (numbers.of_family, fastest),
        ):
            values[table[rungs <= reached[:, None]]] = 1.0
        pairs = zip(self.variables, values.tolist(), strict=True)
        of_indicators = [(x, value) for x, value in pairs if x is not None]
        return [*of_indicators, *super().values(lots), *self._batch_values(lots)]

    def _batch_values(self, lots: Floats) -> Iterator[tuple[PyomoVariable, float]]:
        """The variables of `calendar.batches`, each with its value in this plan."""
        if not self.extra_batches:
            return
        tables, plan = self.tables, self.tables.plan(lots)
        rungs = tables.rungs_of(lots)
        for item, variables in self.extra_batches.items():
            extra = max(plan.batches_per_run[item] - tables.fewest_batches[rungs[item], item], 0.0)
            values = np.where(self.lots_of(item) == lots[item], extra, 0.0)
            yield from zip(variables, values.tolist(), strict=True)
        counts = tables.counter.fewest(plan.unrounded_runs)
        # `unrounded_runs` has rows only for the rungs that the plan uses. At any other rung, the
        # runs are as at the nearest used rung below.
        row_of_rung = np.searchsorted(np.unique(lots), tables.lots, side="right") - 1
        for item, rung, variable in self.run_counts:
            has_run = rung >= rungs[item]
            yield variable, float(counts[row_of_rung[rung], item] - 1) if has_run else 0.0

    def extra_batches_at(self, item: int, lot: float) -> PyomoVariable:
        return self.extra_batches[item][int(np.searchsorted(self.lots_of(item), lot))]

    def extra_setups(self, item: int) -> LinearForm:
        """The setups per period that the item's extra batches add."""
        return LinearForm(self.extra_batches[item], self.problem.base_demand / self.lots_of(item))

    def solvers_batches(self, item: int, lot: float) -> float:
        """The batches per run that the solver's solution counts for an item with this lot."""
        fewest = self.tables.fewest_batches[np.searchsorted(self.tables.lots, lot), item]
        return float(fewest + (self.extra_batches_at(item, lot).value or 0.0))

    def largest_possible_run(self, item: int, up_to: int | None = None) -> float:
        """The largest run, before packs round it, that the item can have in this model.

        With `up_to`, no route is counted at a higher rung than that.
        """
        routes = self.tables.routes.of_item(item)
        highest = (self.indicators.of_route[routes] != NEVER).sum(axis=1) - 1
        highest = highest if up_to is None else np.minimum(highest, up_to)
        return float(self.tables.routes.share[routes] @ self.tables.lots[highest])

    def column(self, column: int) -> LinearForm:
        """One of the columns of `core.limits`, such as an item's setups, on these variables."""
        tables, starts = self.tables, self.tables.starts
        if column >= starts.family_setups:
            position = column - starts.family_setups
            member = int(np.argmax(self.problem.family_index == position))
            steps = np.diff(self.problem.base_demand / tables.lots, prepend=0.0)
            return self._without_constant(
                member, self.form(self.indicators.of_family[position], steps)
            )
        if column >= starts.largest_run:
            item = column - starts.largest_run
            routes, usage = tables.routes.of_item(item), self.problem.network.usage[item]
            steps = np.outer(tables.routes.share[routes] * usage, np.diff(tables.lots, prepend=0.0))
            return self._without_constant(item, self.form(self.indicators.of_route[routes], steps))
        item = column % tables.size
        rungs = tables.rungs_of(self.lots_of(item))
        if column < starts.setups:
            return self.by_lot(item, tables.lots[rungs] * self.problem.network.usage[item])
        setups = self.by_lot(item, tables.setups[rungs, item])
        if item in self.extra_batches:
            return LinearForm.sum_of([setups, self.extra_setups(item)])
        return setups

    def by_lot(self, item: int, values: Floats) -> LinearForm:
        if len(values) == 1:  # Most items have one rung left, and this is quicker.
            return super().by_lot(item, values)
        return self.by_state(self._states(item), values)

    def by_state(self, states: slice, values: Floats) -> LinearForm:
        """The form that is worth values[s] when the s-th of these states is chosen.

        It is written as steps from rung to rung. For an item whose three rungs are worth 10, 7 and
        6, it is 10 * (at the first) + 7 * (at the second or above) - 1 * (at the third). So from an
        item's third state on, a weight is the change from the state before.
        """
        items = self.item[states]
        weights, adds_a_step = values.copy(), np.flatnonzero(items[2:] == items[:-2]) + 2
        weights[adds_a_step] -= values[adds_a_step - 1]
        pairs = zip(self.binaries[states], self.at_least[states], strict=True)
        return LinearForm([chosen if w is None else w for chosen, w in pairs], weights)

    @contextmanager
    def branching_on_thresholds(self, model: Model) -> Iterator[None]:
        """For one solve, make "this rung or above" the binary, and let "this rung" follow from it.

        The plans are the same. But a solver then branches and cuts on whole ranges of intervals,
        and closes in seconds a gap that tight work centres would keep open for many minutes.
        """
        pairs = [(model.choose_interval[at], w) for at, w in model.item_at_least.items()]
        pairs = [(x, w) for x, w in pairs if x.is_binary() and w.is_continuous()]
        try:
            for chosen, at_least in pairs:
                chosen.domain, at_least.domain = pyo.UnitInterval, pyo.Binary
            yield
        finally:
            for chosen, at_least in pairs:
                chosen.domain, at_least.domain = pyo.Binary, pyo.Reals

    def magnitude(self, lots: Floats) -> float:
        own = self.tables.own_costs[self.tables.rungs_of(lots), np.arange(len(lots))]
        plan = self.tables.plan(lots)
        held = np.abs(self.tables.holding) @ plan.largest_runs
        return float(np.abs(own).sum() + held + plan.family_cost)

    def form(self, numbers: Ints, weights: Floats) -> LinearForm:
        """The weighted sum of the indicators with these numbers. Known ones become a constant."""
        is_undecided = numbers >= FIRST
        distinct, which = np.unique(numbers[is_undecided], return_inverse=True)
        sums = np.bincount(which, weights[is_undecided], len(distinct)).astype(float)
        variables = [self.variables[number] for number in distinct[sums != 0].tolist()]
        return LinearForm(variables, sums[sums != 0], float(weights[numbers == ALWAYS].sum()))

    def _without_constant(self, item: int, form: LinearForm) -> LinearForm:
        """The same form, with its constant written as a weight on each rung of this item.

        The item has exactly one rung, so the value is the same. Pyomo refuses a row that has no
        variable, and this form always has one.
        """
        own = self.by_lot(item, np.full(len(self.lots_of(item)), form.constant))
        return LinearForm(form.variables + own.variables, np.append(form.weights, own.weights))
