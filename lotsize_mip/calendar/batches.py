"""Hold a plan to the work centres' capacities with its batches as they are played.

The model counts the batches of an item's average run. Runs that differ in size may take more: that
is the item's *surplus*. It depends only on the item's *pattern*, which is its own rung and the
rungs of the slower items that it goes into. So a surplus is measured when its pattern is first
met, and from then on the model charges it to the work centres in every plan with that pattern.
Where no packs round the runs, the model can also count the batches of every pattern itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.calendar.interval_model import NEVER, ROW_SIZE, IntervalChoices
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import TOLERANCE, Limit
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.choices import LinearForm, long_sum
from lotsize_mip.mip.settings import Component, Model
from lotsize_mip.plans.calendar import drawn_by, played_setups, timed_batches
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import is_rounded


class Batches:
    """The surpluses met so far, and the work centres that they bear on.

    Attributes:
        rows: The capacities that a surplus could overload.
    """

    def __init__(self, tables: RungTables) -> None:
        self._tables, first = tables, tables.starts.setups
        batched = first + np.flatnonzero(timed_batches(tables.problem))
        self.rows = [
            row
            for row in tables.side.limits
            if row.kind == "capacity"
            and row.has_end
            and (row.columns < tables.starts.end).all()
            and np.isin(row.columns, batched).any()
        ]
        columns = {column for row in self.rows for column in row.columns.tolist()}
        items = [column - first for column in batched.tolist() if column in columns]
        self._drawn_by = {item: drawn_by(tables.problem, item) for item in items}
        self._surpluses: dict[int, dict[tuple[int, ...], float]] = {item: {} for item in items}
        self._is_rounded = is_rounded(tables.problem)
        self._refused: Plan | None = None  # the cheapest plan whose batches did not fit

    def surpluses(self, rungs: Ints) -> Floats:
        """Per item, the setups per period that its runs take beyond those of its average run."""
        found = np.zeros(len(rungs))
        for item, items in self._drawn_by.items():
            found[item] = self._surplus(item, rungs[items], int(rungs[item]))
        return found

    def learn_from(self, plan: Plan, windows: Mask, clock: Clock) -> None:
        """Measure each item at its other rungs too, where a solver would take it next."""
        rungs = np.searchsorted(self._tables.lots, plan.finished_lots)
        for item, items in self._drawn_by.items():
            clock.check()
            for rung in np.flatnonzero(windows[:, item]).tolist():
                self._surplus(item, rungs[items], rung)

    def _surplus(self, item: int, rungs: Ints, own: int) -> float:
        """`rungs` are those of the items that draw it, and `own` takes the place of the last."""
        tables, known = self._tables, self._surpluses[item]
        pattern = (*np.maximum(rungs[:-1], own).tolist(), own)
        if pattern not in known:
            played = played_setups(tables.problem, self._drawn_by[item], tables.lots[list(pattern)])
            surplus = played - tables.setups[own, item]
            known[pattern] = surplus if surplus > TOLERANCE * played else 0.0
        return known[pattern]

    def charged_values(self, plan: Plan) -> Floats:
        """The plan's columns, with each item's surplus among its setups."""
        starts, values = self._tables.starts, plan.column_values
        rungs = np.searchsorted(self._tables.lots, plan.finished_lots)
        values[starts.setups : starts.largest_run] += self.surpluses(rungs)
        return values

    def fit(self, plan: Plan) -> bool:
        """For a plan that is allowed on its average runs."""
        values = self.charged_values(plan) if self.rows else np.zeros(0)
        if all(row.holds(values) for row in self.rows):
            return True
        if self._refused is None or plan.total_cost < self._refused.total_cost:
            self._refused = plan
        return False

    def missed_saving(self, plan: Plan) -> tuple[float, dict[Limit, float]]:
        """What the cheapest plan that was turned down saves, and the loads that bar it."""
        refused = self._refused
        if refused is None or not self._tables.side.decided_by_lots:
            return 0.0, {}
        saving, values = plan.total_cost - refused.total_cost, self.charged_values(refused)
        return saving, {r: r.use(values) for r in self.rows if saving > 0 and not r.holds(values)}

    @contextmanager
    def charged(self, model: Model, choices: IntervalChoices) -> Iterator[None]:
        """Add the surpluses to the model for one solve. Until some are met, it stays as it is."""
        model.add_component("_batches", block := pyo.Block(concrete=True))
        try:
            block.surplus = pyo.VarList(domain=pyo.NonNegativeReals)
            block.batches = pyo.VarList(domain=pyo.NonNegativeIntegers)
            block.rows = pyo.ConstraintList()
            surpluses = {
                self._tables.starts.setups + item: self._add_surplus(block, choices, item)
                for item, known in self._surpluses.items()
                if self._refused or any(known.values())
            }
            for row in self.rows:
                if not surpluses.keys().isdisjoint(row.columns.tolist()):
                    _add_capacity(block, choices, row, surpluses)
            yield
        finally:
            model.del_component(block)

    def _add_surplus(self, block: Component, choices: IntervalChoices, item: int) -> LinearForm:
        """The variable is scaled to the item's setups, so that any unit of time will do."""
        average = choices.column(self._tables.starts.setups + item)
        surplus, unit = block.surplus.add(), average.size
        for pattern, amount in self._surpluses[item].items():
            if amount and (departures := self._departures(choices, item, pattern)):
                body = long_sum([surplus, *departures.terms(amount / unit)])
                block.rows.add((amount / unit, body, None))
        if not self._is_rounded[item]:
            played = _add_batch_counts(block, choices, item)
            body = long_sum([surplus, *average.terms(1 / unit), *played.terms(-1 / unit)])
            block.rows.add((0, body, None))
        return LinearForm([surplus], np.array([unit]))

    def _departures(
        self, choices: IntervalChoices, item: int, pattern: tuple[int, ...]
    ) -> LinearForm | None:
        """How many items depart from the pattern. None if the model has no plan with it."""
        lots, own, leaving = self._tables.lots, pattern[-1], []
        for at, rung in zip(self._drawn_by[item].tolist(), pattern, strict=True):
            window = choices.lots_of(at)
            may_be_faster = at != item and rung == own
            departs = window > lots[rung] if may_be_faster else window != lots[rung]
            if departs.all():
                return None
            leaving.append(choices.by_lot(at, departs.astype(float)))
        variables = [x for form in leaving for x in form.variables]
        weights = np.concatenate([form.weights for form in leaving])
        return LinearForm(variables, weights, sum(form.constant for form in leaving))


def _add_batch_counts(block: Component, choices: IntervalChoices, item: int) -> LinearForm:
    """The item's setups per period, from a whole number of batches for each size of run.

    There is a size for each rung: that of the runs at which no longer rung comes round. Such a run
    serves the routes that are at that rung or below, each for its own interval.
    """
    tables, problem = choices.tables, choices.problem
    routes, lots = tables.routes.of_item(item), tables.lots
    # The last column is for a rung beyond the ladder.
    of_routes = np.pad(choices.indicators.of_route[routes], [(0, 0), (0, 1)], constant_values=NEVER)
    of_item = np.append(choices.indicators.of_item[item], NEVER)
    first = int(np.searchsorted(lots, choices.lots_of(item)[0]))
    last = int(np.flatnonzero((of_routes != NEVER).any(axis=0))[-1])
    batch = problem.column("max_lot")[item] / problem.network.usage[item]
    counts = []
    for rung in range(first, last + 1):
        # A route's interval is the sum of its steps. A last step back to 0 drops the slower ones.
        steps = np.diff(lots[: rung + 1], prepend=0.0, append=0.0)
        size = choices.form(of_routes[:, : rung + 2], np.outer(tables.routes.share[routes], steps))
        is_slower = choices.form(of_item[[rung + 1]], np.ones(1))
        counts.append(count := block.batches.add())
        # Even a run that makes nothing is set up, unless the item is slower and has no such run.
        needs = [long_sum(size.terms(1 / batch)), 1 - long_sum(is_slower.terms())]
        for need in needs:
            block.rows.add(count >= need)
        # Some solvers need every whole number of the plan that they start from.
        at_start = max(pyo.value(need, exception=False) or 0.0 for need in needs)
        count.value = max(math.ceil(at_start * (1 - TOLERANCE)), 0)
    comes_round = problem.base_demand / lots[first : last + 1]
    return LinearForm(counts, -np.diff(comes_round, append=0.0))


def _add_capacity(
    block: Component, choices: IntervalChoices, row: Limit, surpluses: dict[int, LinearForm]
) -> None:
    """A work centre's row again, with the surpluses beside the setups."""
    parts = []
    for column, weight in zip(row.columns.tolist(), row.weights.tolist(), strict=True):
        parts.append((weight, choices.column(column)))
        if column in surpluses:
            parts.append((weight, surpluses[column]))
    scale = ROW_SIZE / sum(abs(weight) * form.size for weight, form in parts)
    terms = [term for weight, form in parts for term in form.terms(scale * weight)]
    block.rows.add((None, long_sum(terms), scale * (row.upper - row.fixed)))
