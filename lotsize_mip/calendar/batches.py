"""Bring the model's count of setups up to the batches that a plan really takes.

`RungTables.setups` has the fewest setups that an item can take at each of its rungs. An item whose
runs differ in size may take *extra batches*. In batches of 500, an average run of 495 suggests one
batch a run, but runs of 380 and 610 take 1.5, which is 0.5 extra. The model has a variable for the
extra batches per run, and three kinds of row give that variable lower bounds:

1. Each size of run takes a whole number of batches. This is exact where no packs round the runs.
2. If nothing that the item goes into is slower, the item takes its simulated count for even runs.
3. If a plan has a certain *pattern*, the item takes that pattern's simulated count. A pattern is
   the item's rung together with the rungs of the slower items that it goes into. There are too
   many patterns to list, so one is learned only when the solver has miscounted it.

No row asks for more batches than a plan really takes. So the solver's bound is true, however few
patterns have been learned. Where a user's row or cost could gain from more setups, the variable
gets upper bounds too.

An item's *downstream* items are the item and all that it goes into. Its *pack shift* is the most by
which packs can change one of its runs. Both come from `plans.batches`.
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

# The lots of an item's downstream items, with the item's own last. Those that run more often than
# the item are given the item's lot, since their exact interval does not change its runs.
Pattern = tuple[float, ...]
# These are private, so that they cannot clash with the names of a user's components.
VARIABLES = ("_extra_batches", "_run_batches")
ROWS = "_batch_rows"


def add_batch_rows(model: Model, choices: IntervalChoices, clock: Clock) -> None:
    """Add the variables for extra batches, and the rows for sizes of run and for even runs."""
    tables, counter = choices.tables, choices.tables.counter
    extra_batches, run_batches = (pyo.VarList(bounds=(0, None)) for _ in VARIABLES)
    model.add_component(VARIABLES[0], extra_batches)
    model.add_component(VARIABLES[1], run_batches)
    model.del_component(ROWS)  # `add_choices` made an empty one, of a kind that cannot be added to.
    model.add_component(ROWS, rows := pyo.ConstraintList())
    for item in np.flatnonzero(tables.may_take_extra_batches).tolist():
        clock.check()
        if choices.largest_possible_run(item) + counter.pack_shift[item] <= counter.batch[item]:
            continue  # Every run in this model is a single batch.
        lots = choices.lots_of(item).tolist()
        choices.extra_batches[item] = [extra_batches.add() for _ in lots]
        for lot in lots:
            even = (lot,) * len(counter.downstream(item))
            _add_pattern(rows, choices, item, even, counter.per_even_run(item, lot))
        if choices.largest_possible_run(item) > lots[0]:  # The item's runs may differ in size.
            _add_run_counts(rows, run_batches, choices, item)
        if choices.rewards_setups[item]:
            _add_ceilings(rows, choices, item)


class LearnedPatterns:
    """The patterns that a solver has miscounted so far, with their real batches per run."""

    def __init__(self) -> None:
        self._batches: dict[tuple[int, Pattern], float] = {}

    def learn(self, choices: IntervalChoices, lots: Floats, clock: Clock) -> bool:
        """Remember the patterns that the solver miscounted in its plan, which has these `lots`.

        The solver's counts are read from the model's variables, so call this before they change.
        Returns whether a new pattern was learned, so that another solve could do better.
        """
        if not choices.extra_batches:
            return False
        tables, has_learned = choices.tables, False
        real = tables.plan(lots).batches_per_run
        for item in choices.extra_batches:
            missing = real[item] - choices.solvers_batches(item, lots[item])
            # Too high a count does harm only where the model could gain from it.
            error = abs(missing) if choices.rewards_setups[item] else missing
            downstream_lots = lots[tables.counter.downstream(item)]
            key = item, _pattern(downstream_lots, lots[item])
            if error <= TOLERANCE * real[item] or key in self._batches:
                continue
            self._batches[key], has_learned = float(real[item]), True
            # The solver's next try is often the same plan with this item at another rung.
            for lot in choices.lots_of(item).tolist() if clock.remaining > 0 else ():
                pattern = _pattern(downstream_lots, lot)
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


def _pattern(downstream_lots: Floats, own_lot: float) -> Pattern:
    """An item's pattern if it has `own_lot`, which replaces the last of `downstream_lots`."""
    return (*np.maximum(downstream_lots[:-1], own_lot).tolist(), float(own_lot))


def _add_pattern(
    rows: Component, choices: IntervalChoices, item: int, pattern: Pattern, batches: float
) -> None:
    """Tell the model that every plan with this pattern takes `batches` per run of the item.

    The row is: extra batches >= the pattern's extra batches * (1 - departures), where `departures`
    counts the downstream items whose rung is not the pattern's. With one departure or more, the row
    asks for nothing. If setups are rewarded, a second row caps the extra batches in the same way.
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
    """The number of downstream items that depart from the pattern. None if one always does."""
    forms = []
    for other, lot in zip(choices.tables.counter.downstream(item).tolist(), pattern, strict=True):
        window = choices.lots_of(other)
        # In a pattern, the item's own lot on another item stands for "this lot or any smaller".
        may_be_faster = other != item and lot == pattern[-1]
        departs = window > lot if may_be_faster else window != lot
        if departs.all():
            return None
        if departs.any():
            forms.append(choices.by_lot(other, departs.astype(float)))
    return LinearForm.sum_of(forms)


def _add_run_counts(
    rows: Component, variables: Component, choices: IntervalChoices, item: int
) -> None:
    """Hold the item's setups up to a whole number of batches for each size of its runs.

    Take a weekly part, of which a weekly product uses 90 a week and a four-weekly product 10. In
    three weeks out of four only the weekly rung is due, and the run is 90. In the fourth both rungs
    are due, and the run is 90 + 40. So there is one size of run for each rung: the size at the
    moments when that rung is the longest that is due. Such a run serves every route at that rung or
    below, each for the route's own interval.

    Each size gets an integer variable for its batches beyond the first, and the row
    batches * batch size >= size - pack shift. A last row holds the item's setups per period to at
    least the sum, over the sizes, of their batches times their frequency.
    """
    tables, indicators = choices.tables, choices.indicators
    routes, lots = tables.routes.of_item(item), tables.lots
    batch, pack_shift = tables.counter.batch[item], tables.counter.pack_shift[item]
    # The added last column stands for a rung beyond the ladder, which nothing reaches.
    of_routes = np.pad(indicators.of_route[routes], [(0, 0), (0, 1)], constant_values=NEVER)
    of_item = np.append(indicators.of_item[item], NEVER)
    first = int(np.searchsorted(lots, choices.lots_of(item)[0]))
    last = int(np.flatnonzero((of_routes != NEVER).any(axis=0))[-1])
    times_due = choices.problem.base_demand / lots[first : last + 1]  # per period, by rung
    times_longest_due = -np.diff(times_due, append=0.0)
    counted = []
    for rung, frequency in enumerate(times_longest_due, start=first):
        # Even an empty run is set up, unless the item is slower and so has no run of this size.
        has_run = choices.form(np.array([ALWAYS, of_item[rung + 1]]), np.array([1.0, -1.0]))
        most = batches_in(np.array(choices.largest_possible_run(item, rung) - pack_shift), batch)
        if most == 1:
            counted.append(has_run.times(frequency))
            continue
        # A route's interval is the sum of the steps between the rungs that it reaches. The step to
        # the next rung is made to go back to 0, so that slower routes add nothing to this run.
        steps = np.diff(lots[: rung + 1], prepend=0.0, append=0.0)
        size = choices.form(of_routes[:, : rung + 2], np.outer(tables.routes.share[routes], steps))
        further_batches = variables.add()
        further_batches.domain, further_batches.bounds = (
            pyo.NonNegativeIntegers,
            (0, float(most) - 1),
        )
        choices.run_counts.append(RunCount(item, rung, further_batches))
        count = LinearForm.sum_of([has_run, LinearForm([further_batches], np.ones(1))])
        terms = [*count.terms(), *has_run.terms(pack_shift / batch), *size.terms(-1 / batch)]
        rows.add((0, long_sum(terms), None))
        counted.append(count.times(frequency))
    setups, scale = choices.column(tables.starts.setups + item), 1 / times_due[0]
    rows.add((0, long_sum([*setups.terms(scale), *LinearForm.sum_of(counted).terms(-scale)]), None))


def _add_ceilings(rows: Component, choices: IntervalChoices, item: int) -> None:
    """Keep a user's row or cost that rewards setups from claiming more than any run can take."""
    tables, lots = choices.tables, choices.lots_of(item)
    for lot, rung in zip(lots.tolist(), tables.rungs_of(lots).tolist(), strict=True):
        room = tables.most_batches[rung, item] - tables.fewest_batches[rung, item]
        is_chosen = choices.by_lot(item, (lots == lot).astype(float))
        extra = choices.extra_batches_at(item, lot)
        rows.add((None, long_sum([extra, *is_chosen.terms(-room)]), 0))
