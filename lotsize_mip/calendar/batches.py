"""Bring the model's count of setups up to the batches that a plan really takes.

`RungTables.setups` has the fewest setups that an item can take at each of its rungs. An item whose
runs differ in size may take *extra batches*, for which the model has a variable. Three kinds of
row hold that variable up, and none of them asks for more than a plan takes. So the model's bound is
true at every stage.

1. A whole number of batches for each size of run. This is exact where no packs round the runs.
2. The count of even runs, which applies when nothing that the item goes into is slower.
3. The count of a *pattern*: the item's rung, with the rungs of the slower items that it goes into.
   There are too many patterns to list, so a pattern is learned when the solver miscounts it.

An item's *drawers* are the item and all that it goes into, and its *drift* is the most that packs
can move one of its runs. Both come from `plans.batches`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from lotsize_mip.calendar.indicators import ALWAYS, NEVER
from lotsize_mip.calendar.interval_choices import IntervalChoices, RunCount
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.choices import LinearForm, long_sum
from lotsize_mip.mip.settings import Component, Model
from lotsize_mip.plans.runs import batches_in

# The average runs of an item's drawers. A drawer that is faster than the item is given its lot.
Pattern = tuple[float, ...]
# These are private, so that they cannot clash with the names of a user's components.
VARIABLES, ROWS = ("_extra_batches", "_run_batches"), ("_batch_rows",)


def add_batch_rows(model: Model, choices: IntervalChoices, clock: Clock) -> None:
    """Give the items whose count is open their extra batches, and the rows of kinds 1 and 2."""
    tables, counter = choices.tables, choices.tables.counter
    extra_batches, run_batches = (pyo.VarList(bounds=(0, None)) for _ in VARIABLES)
    model.add_component(VARIABLES[0], extra_batches)
    model.add_component(VARIABLES[1], run_batches)
    model.del_component(ROWS[0])
    model.add_component(ROWS[0], rows := pyo.ConstraintList())
    for item in np.flatnonzero(tables.has_open_count).tolist():
        clock.check()
        if choices.largest_possible_run(item) + counter.drift[item] <= counter.batch[item]:
            continue  # Every run in this model is a single batch.
        lots = choices.lots_of(item).tolist()
        choices.extra_batches[item] = [extra_batches.add() for _ in lots]
        for lot in lots:
            even = (lot,) * len(counter.drawers(item))
            _add_pattern(rows, choices, item, even, counter.per_even_run(item, lot))
        if choices.largest_possible_run(item) > lots[0]:
            _add_run_counts(rows, run_batches, choices, item)
        if choices.rewards_setups[item]:
            _add_ceilings(rows, choices, item)


class LearnedPatterns:
    """The patterns that a solver has miscounted so far, with their real batches per run."""

    def __init__(self) -> None:
        self._batches: dict[tuple[int, Pattern], float] = {}

    def learn(self, choices: IntervalChoices, lots: Floats, clock: Clock) -> bool:
        """Compare the solver's counts, which are still in the model, with its plan's real ones.

        Returns whether a new pattern was learned, so that another solve could do better.
        """
        tables, has_learned = choices.tables, False
        real = tables.plan(lots).batches_per_run if choices.extra_batches else lots
        for item in choices.extra_batches:
            missing = real[item] - choices.solvers_batches(item, lots[item])
            error = abs(missing) if choices.rewards_setups[item] else missing
            of_drawers = lots[tables.counter.drawers(item)]
            key = item, _pattern(of_drawers, lots[item])
            if error <= TOLERANCE * real[item] or key in self._batches:
                continue
            self._batches[key], has_learned = float(real[item]), True
            # The solver's next try is often the same plan with this item at another rung.
            for lot in choices.lots_of(item).tolist() if clock.remaining > 0 else ():
                pattern = _pattern(of_drawers, lot)
                if batches := tables.counter.simulated(item, np.array(pattern)):
                    self._batches.setdefault((item, pattern), batches)
        return has_learned

    @contextmanager
    def added_to(self, model: Model, choices: IntervalChoices) -> Iterator[None]:
        """Add the patterns' rows for one solve, so that a user's model is left as it was."""
        model.add_component("_learned_patterns", rows := pyo.ConstraintList())
        try:
            for (item, pattern), batches in self._batches.items():
                if item in choices.extra_batches and pattern[-1] in choices.lots_of(item):
                    _add_pattern(rows, choices, item, pattern, batches)
            yield
        finally:
            model.del_component(rows)


def _pattern(lots_of_drawers: Floats, own_lot: float) -> Pattern:
    """The pattern of the last drawer, which is the item itself, if the item has `own_lot`."""
    return (*np.maximum(lots_of_drawers[:-1], own_lot).tolist(), float(own_lot))


def _add_pattern(
    rows: Component, choices: IntervalChoices, item: int, pattern: Pattern, batches: float
) -> None:
    """Every plan with this pattern takes `batches` per run of the item.

    The row is: extra batches >= the pattern's extra batches * (1 - departures from the pattern).
    """
    tables, lot = choices.tables, pattern[-1]
    rung = int(np.searchsorted(tables.lots, lot))
    extra = batches - tables.fewest_batches[rung, item]
    is_needed = extra > TOLERANCE * batches
    if not (is_needed or choices.rewards_setups[item]):
        return
    if (departures := _departures(choices, item, pattern)) is None:
        return
    variable = choices.extra_batches_at(item, lot)
    if is_needed:
        rows.add((extra, long_sum([variable, *departures.terms(extra)]), None))
    if choices.rewards_setups[item]:
        room = tables.most_batches[rung, item] - batches
        rows.add((None, long_sum([variable, *departures.terms(-room)]), max(extra, 0.0)))


def _departures(choices: IntervalChoices, item: int, pattern: Pattern) -> LinearForm | None:
    """How many of the item's drawers depart from the pattern. None if some drawer always does."""
    forms = []
    for drawer, lot in zip(choices.tables.counter.drawers(item).tolist(), pattern, strict=True):
        window = choices.lots_of(drawer)
        may_be_faster = drawer != item and lot == pattern[-1]
        departs = window > lot if may_be_faster else window != lot
        if departs.all():
            return None
        if departs.any():
            forms.append(choices.by_lot(drawer, departs.astype(float)))
    return LinearForm.sum_of(forms)


def _add_run_counts(
    rows: Component, variables: Component, choices: IntervalChoices, item: int
) -> None:
    """Hold the item's setups up to a whole number of batches for each size of its runs.

    There is a size for each rung: that of the runs at which this rung comes round and no longer
    one does. Such a run serves the routes at that rung or below, each for its own interval. With
    rungs of 1 and 4 weeks, three runs in four are of the first size and the fourth of the second.
    """
    tables, indicators = choices.tables, choices.indicators
    routes, lots = tables.routes.of_item(item), tables.lots
    batch, drift = tables.counter.batch[item], tables.counter.drift[item]
    # The added last column stands for a rung beyond the ladder, which nothing reaches.
    of_routes = np.pad(indicators.of_route[routes], [(0, 0), (0, 1)], constant_values=NEVER)
    of_item = np.append(indicators.of_item[item], NEVER)
    first = int(np.searchsorted(lots, choices.lots_of(item)[0]))
    last = int(np.flatnonzero((of_routes != NEVER).any(axis=0))[-1])
    comes_round = choices.problem.base_demand / lots[first : last + 1]
    counted = []
    for rung, frequency in enumerate(-np.diff(comes_round, append=0.0), start=first):
        # Even an empty run is set up, unless the item is slower and so has no run of this size.
        has_run = choices.form(np.array([ALWAYS, of_item[rung + 1]]), np.array([1.0, -1.0]))
        most = batches_in(np.array(choices.largest_possible_run(item, rung) - drift), batch)
        if most == 1:
            counted.append(has_run.times(frequency))
            continue
        # A route's interval is the sum of its steps. A last step back to 0 drops the slower routes.
        steps = np.diff(lots[: rung + 1], prepend=0.0, append=0.0)
        size = choices.form(of_routes[:, : rung + 2], np.outer(tables.routes.share[routes], steps))
        further = variables.add()
        further.domain, further.bounds = pyo.NonNegativeIntegers, (0, float(most) - 1)
        choices.run_counts.append(RunCount(item, rung, further))
        count = LinearForm.sum_of([has_run, LinearForm([further], np.ones(1))])
        terms = [*count.terms(), *has_run.terms(drift / batch), *size.terms(-1 / batch)]
        rows.add((0, long_sum(terms), None))
        counted.append(count.times(frequency))
    setups, scale = choices.column(tables.starts.setups + item), 1 / comes_round[0]
    rows.add((0, long_sum([*setups.terms(scale), *LinearForm.sum_of(counted).terms(-scale)]), None))


def _add_ceilings(rows: Component, choices: IntervalChoices, item: int) -> None:
    """Keep a user's row or cost that rewards setups from claiming more than any run can take."""
    tables, lots = choices.tables, choices.lots_of(item)
    for lot, rung in zip(lots.tolist(), np.searchsorted(tables.lots, lots).tolist(), strict=True):
        room = tables.most_batches[rung, item] - tables.fewest_batches[rung, item]
        is_chosen = choices.by_lot(item, (lots == lot).astype(float))
        extra = choices.extra_batches_at(item, lot)
        rows.add((None, long_sum([extra, *is_chosen.terms(-room)]), 0))
