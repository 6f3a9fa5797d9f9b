"""The search for a cheap schedule: many fresh starts, and then small changes to the best few."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats
from lotsize_mip.finite.dispatching import DispatchRule
from lotsize_mip.finite.phases import choose_phases
from lotsize_mip.finite.placing import Decisions, Placement, Rhythm
from lotsize_mip.finite.rhythms import fits
from lotsize_mip.finite.tasks import Shop, Task

# Products run out this share of a cycle after time 0, so that the parts which come an instant
# before them still lie within the cycle.
_FIRST_RUN_OUT = 1e-6
# Fresh starts get a fifth of the effort. On a large plant they gain more than changes do, so they
# may take up to four fifths until this many placements have been tried.
_FEWEST_STARTS = 30
_USUAL_SHARE_FOR_STARTS, _LARGEST_SHARE_FOR_STARTS = 0.2, 0.8
# After the starts, the best 8 placements are changed until 40% of the effort is spent, then the
# best 3 until 60% is spent, and then the best one until all is spent.
_ROUNDS = (8, 0.4), (3, 0.6), (1, 1.0)
# The runs of an item that spoils are doubled up to this many times.
_MOST_DOUBLINGS = 3
# While something spoils, `with_more_runs` may take this many times its effort.
_PATIENCE_WITH_SPOILING = 4
_BY_SCORE = attrgetter("score")


class _Change(NamedTuple):
    """New decisions, and the items in which they differ from the old."""

    decisions: Decisions
    items: Iterable[int]


class ScheduleSearch:
    """One search. Its random numbers are seeded and its effort is counted, so it is repeatable.

    Args:
        shop: The tasks.
        may_change_intervals: Whether an item that spoils may get more runs, and whether a calendar
            with a free base may be stretched.
        clock: The time limit, at which the search raises `OutOfTime`.
        on_try: Called with each placement that is tried.

    Attributes:
        best: The placement with the least score so far. It stands after an exception too.
        tried: The number of placements so far.
        spent: The effort so far, in the unit of `Placement.effort`.
    """

    def __init__(
        self,
        shop: Shop,
        may_change_intervals: bool,
        clock: Clock,
        on_try: Callable[[Placement], object] = lambda placement: None,
    ) -> None:
        self._shop, self._clock, self._on_try = shop, clock, on_try
        self._may_change_intervals = may_change_intervals and not shop.has_equal_lots
        self._random = np.random.default_rng(0)
        self._products = [task for task in shop.tasks if not task.users]
        self.best: Placement | None = None
        self.tried = self.spent = 0

    def run(self, rhythms: Iterable[Rhythm], effort: float) -> None:
        """Search from these rhythms until the effort is spent."""
        pool = self._fresh_starts(rhythms, effort)
        for kept, share in _ROUNDS:
            pool = sorted(pool, key=_BY_SCORE)[:kept]
            while pool and self.spent < share * effort:
                pool.append(self._after_one_change(pool.pop(0)))

    def with_more_runs(self, before: Placement, items: Iterable[int], effort: float) -> Placement:
        """A placement with twice the runs for each of `items`, improved with about this effort.

        An item keeps its number of runs if its minimum or its work centre allows no more.
        """
        placement = self._try(self._doubled(before.decisions, items))
        while self.spent < effort * (_PATIENCE_WITH_SPOILING if placement.spoiled else 1):
            placement = self._after_one_change(placement)
        return self._with_less_spoiling(placement)

    def _try(
        self, decisions: Decisions, before: Placement | None = None, changed: Iterable[int] = ()
    ) -> Placement:
        """Place the runs, and keep the placement if it is the best so far."""
        clock = self._clock if self.best else Clock()  # The first placement is always finished.
        placement = Placement(self._shop, decisions, clock, before, changed)
        self.spent += placement.effort
        self.tried += 1
        if self.best is None or placement.score < self.best.score:
            self.best = placement
        self._on_try(placement)
        return placement

    # Fresh starts

    def _fresh_starts(self, rhythms: Iterable[Rhythm], effort: float) -> list[Placement]:
        """The best few of many fresh starts.

        Each rhythm gets one start. Further starts go to rhythms at random, and more often to those
        whose best start so far is good.
        """
        best_by_rhythm = [(self._fresh_start(rhythm), rhythm) for rhythm in rhythms]
        pool = [start for start, _ in best_by_rhythm]
        while pool and self.spent < effort * self._share_for_starts():
            best_by_rhythm.sort(key=lambda entry: entry[0].score)
            draw = self._random.random() ** 2  # Squaring favours the best rhythms.
            at = int(draw * len(best_by_rhythm))
            best, rhythm = best_by_rhythm[at]
            start = self._fresh_start(rhythm)
            best_by_rhythm[at] = min(best, start, key=_BY_SCORE), rhythm
            pool = sorted([*pool, start], key=_BY_SCORE)[: _ROUNDS[0][0]]
        return pool

    def _share_for_starts(self) -> float:
        return _LARGEST_SHARE_FOR_STARTS if self.tried < _FEWEST_STARTS else _USUAL_SHARE_FOR_STARTS

    def _fresh_start(self, rhythm: Rhythm) -> Placement:
        """A placement with evenly spaced products, new phases, and a dispatch rule drawn at random.

        If no task takes time on a work centre, the very first start has every product at phase 0,
        as the plan has.
        """
        cycle, counts, random = rhythm.cycle, rhythm.counts, self._random
        phases: dict[int, float] = {}
        if self._shop.centres or self.best:
            phases, effort = choose_phases(self._shop, cycle, counts, random)
            self.spent += effort
        run_outs = {}
        for item in (task.item for task in self._products):
            first = cycle * (_FIRST_RUN_OUT + phases.get(item, 0.0) / counts[item])
            run_outs[item] = first + _even_times(cycle, counts[item])
        favour = 4 * 30 ** random.random()  # from 4 to 120
        margin = max(random.uniform(-1, 1), 0.0)  # Half of the starts have none.
        takes_turns = random.random() < 0.7
        rule = DispatchRule(favour, margin)
        decisions = Decisions(**vars(rhythm), run_outs=run_outs, rule=rule, takes_turns=takes_turns)
        placement = self._try(decisions)
        return self._with_less_spoiling(placement) if self._may_change_intervals else placement

    def _with_less_spoiling(self, placement: Placement) -> Placement:
        """The placement with more runs for each item that spoils, as far as those fit and help."""
        for _ in range(_MOST_DOUBLINGS):
            decisions = self._doubled(placement.decisions, placement.spoiled)
            if np.array_equal(decisions.counts, placement.decisions.counts):
                break
            placement = min(placement, self._try(decisions), key=_BY_SCORE)
        return placement

    def _doubled(self, decisions: Decisions, items: Iterable[int]) -> Decisions:
        """The decisions with twice the runs for each item, where minimums and capacities allow."""
        cycle, counts, run_outs = decisions.cycle, decisions.counts.copy(), dict(decisions.run_outs)
        for item in items:
            counts[item] *= 2
            if not fits(self._shop, replace(decisions, counts=counts)):
                counts[item] //= 2
            elif item in run_outs:
                run_outs[item] = run_outs[item][0] + _even_times(cycle, counts[item])
        return replace(decisions, counts=counts, run_outs=run_outs)

    # Small changes

    def _after_one_change(self, before: Placement) -> Placement:
        """The placement after one random change, or `before` if the change is no better."""
        kinds = [self._shift_products] * 3  # This kind is the most likely.
        kinds += [self._shift_one_run, self._follow_another, self._fit_lots_to_times]
        if self._shop.centres:
            kinds.append(self._give_notice)
        if self._may_change_intervals and self._shop.problem.allowed_intervals.any_base:
            kinds.append(self._stretch)
        change = kinds[self._random.integers(len(kinds))](before)
        return min(before, self._try(change.decisions, before, change.items), key=_BY_SCORE)

    def _pick(self, tasks: list[Task], before: Placement) -> Task:
        """One task at random. A dear lot makes a task more likely, and spoiling most of all."""
        counts = before.decisions.counts
        values = np.array([task.holding * task.flow / counts[task.item] for task in tasks])
        spoils = [1.0 if task.item in before.spoiled else 0.0 for task in tasks]
        odds = values / (values.sum() or 1.0) + 0.1 / len(tasks) + spoils
        return tasks[self._random.choice(len(tasks), p=odds / odds.sum())]

    def _shift_products(self, before: Placement) -> _Change:
        """Move all runs of one product, or of every product that one part goes into."""
        candidates = self._products if self._random.random() < 0.6 else self._shop.tasks
        reached = [self._pick(candidates, before)]
        for task in reached:  # The list grows until it holds everything that the first goes into.
            reached += [user for user, _ in task.users if user not in reached]
        interval = before.cycle / before.decisions.counts[reached[0].item]
        # The spread of the shift is anything from a fiftieth of an interval to a whole one.
        shift = interval * self._random.normal() * 0.02 ** self._random.random()
        products = [task.item for task in reached if not task.users]
        run_outs = before.decisions.run_outs
        return _with_run_outs(before, {item: run_outs[item] + shift for item in products})

    def _shift_one_run(self, before: Placement) -> _Change:
        """Move one run of a product, so that one lot grows and the next shrinks."""
        item = self._pick(self._products, before).item
        times = before.decisions.run_outs[item].copy()
        shift = self._random.normal(0, 0.15) * before.cycle / len(times)
        times[self._random.integers(len(times))] += shift
        return _with_run_outs(before, {item: times})

    def _follow_another(self, before: Placement) -> _Change:
        """Space a product's runs evenly, with one of them just after a run of another product."""
        task, other = self._pick(self._products, before), self._pick(self._products, before)
        ends = before.runs[other].starts + before.runs[other].lots * other.pace
        first = self._random.choice(ends) + task.setup + task.lead
        count = before.decisions.counts[task.item]
        return _with_run_outs(before, {task.item: first + _even_times(before.cycle, count)})

    def _fit_lots_to_times(self, before: Placement) -> _Change:
        """Let products run out when their runs really come, and space them a little more evenly.

        A run that its work centre made early arrives while there is still stock. Fitting the lots
        to the times that the runs got removes that stock.
        """
        pull_to_even = self._random.random() ** 2 / 2
        run_outs = {}
        for task in self._products:
            wanted, times = before.wanted[task], before.decisions.run_outs[task.item]
            early_by = wanted.starts - before.runs[task].starts
            times = times - np.interp(times, wanted.first_uses, early_by, period=before.cycle)
            uneven = times - _even_times(before.cycle, len(times))
            run_outs[task.item] = times - pull_to_even * (uneven - uneven.mean())
        return _with_run_outs(before, run_outs)

    def _give_notice(self, before: Placement) -> _Change:
        """Keep a work centre free before each run of one task whose runs have been moved earlier.

        The notice is drawn from 0 to a little over the centre's longest run; see `DispatchRule`.
        """
        centres = self._shop.centres
        on_centres = [task for tasks in centres.values() for task in tasks]
        early = [
            task
            for task in on_centres
            if np.any(before.wanted[task].starts - before.runs[task].starts > task.setup)
        ]
        task, rule = self._pick(early or on_centres, before), before.decisions.rule
        others = centres[str(task.centre)]
        longest = max(other.setup + other.pace * before.runs[other].lots.max() for other in others)
        notices = {**rule.notices, task: longest * self._random.uniform(0, 1.2)}
        return _Change(replace(before.decisions, rule=replace(rule, notices=notices)), [task.item])

    def _stretch(self, before: Placement) -> _Change:
        """Make every interval about half a percent longer or shorter."""
        decisions, factor = before.decisions, self._random.normal(1, 0.005)
        run_outs = {item: factor * times for item, times in decisions.run_outs.items()}
        stretched = replace(decisions, cycle=factor * before.cycle, run_outs=run_outs)
        if not fits(self._shop, stretched):
            return _Change(decisions, [])
        return _Change(stretched, range(len(decisions.counts)))


def _even_times(cycle: float, count: int) -> Floats:
    return np.asarray(cycle * np.arange(count) / count)


def _with_run_outs(before: Placement, run_outs: dict[int, Floats]) -> _Change:
    """The change that gives these products new times, which are brought within the cycle."""
    in_order = {item: np.sort(times % before.cycle) for item, times in run_outs.items()}
    decisions = replace(before.decisions, run_outs=before.decisions.run_outs | in_order)
    return _Change(decisions, run_outs)
