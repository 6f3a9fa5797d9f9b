"""The search for a cheap schedule: many fresh starts, and then small changes to the best few."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.finite.dispatching import DispatchRule
from lotsize_mip.finite.placing import Decisions, Placement
from lotsize_mip.finite.starts import Rhythm, overloaded_centres, phases
from lotsize_mip.finite.tasks import Shop, Task
from lotsize_mip.plans.calendar import CalendarPlan

# Products start this share of a cycle late, so that parts which come a hair early are within it.
_FIRST_MARK = 1e-6
# Fresh starts take a fifth of the effort. On a large plant they gain more than changes do, so
# there they may take four fifths to reach this number.
_STARTS, _LEAST_SHARE, _MOST_SHARE = 30, 0.2, 0.8
# In each round so many of the best are changed, until this share of the effort is spent.
_ROUNDS = (8, 0.4), (3, 0.6), (1, 1.0)
# The runs of an item that spoils are doubled up to so many times.
_MENDS = 3
_SCORE = attrgetter("score")

# A change gives new decisions, and the items that they differ in.
Change = tuple[Decisions, Iterable[int]]


class ScheduleSearch:
    """Its effort is counted, not timed, so the same plant always gets the same schedule.

    `tell` is given each placement that is the best so far.
    """

    def __init__(self, shop: Shop, clock: Clock, tell: Callable[[Placement], object]) -> None:
        self._shop, self._clock, self._tell = shop, clock, tell
        self._products = [task for task in shop.tasks if not task.users]
        self._is_free, self._random = False, np.random.default_rng(0)
        self._run_is_free = False
        self.spent = self.tried = self._tried_before = 0
        self.best: Placement | None = None
        self.finalists: dict[bool, Placement] = {}  # the best of the free and of the other run

    def run(self, rhythms: Iterable[Rhythm], effort: float, is_free: bool) -> None:
        """Rhythms that have done well get more of the fresh starts, but none is given up.

        `is_free` lets it change intervals. A second run is not affected by the first.
        """
        self._run_is_free = is_free
        self._is_free = is_free and not self._shop.has_equal_lots
        self._random, self.spent, self._tried_before = np.random.default_rng(0), 0, self.tried
        best_by_rhythm = [(self._start(rhythm), rhythm) for rhythm in rhythms]
        pool = [start for start, _ in best_by_rhythm]
        if not pool:
            return
        while self.spent < effort * (
            _MOST_SHARE if self.tried - self._tried_before < _STARTS else _LEAST_SHARE
        ):
            best_by_rhythm.sort(key=lambda entry: entry[0].score)
            at = int(len(best_by_rhythm) * self._random.random() ** 2)
            best, rhythm = best_by_rhythm[at]
            # Runs that one start added against spoiling are not handed on to the next start.
            start = self._start(rhythm)
            best_by_rhythm[at] = min(best, start, key=_SCORE), rhythm
            pool = sorted([*pool, start], key=_SCORE)[: _ROUNDS[0][0]]
        for kept, share in _ROUNDS:
            pool = sorted(pool, key=_SCORE)[:kept]
            while self.spent < share * effort:
                pool.append(self._changed(pool.pop(0)))

    def with_more_runs(self, before: Placement, items: Iterable[int], effort: float) -> Placement:
        """A placement with twice the runs for those of the items that can have them.

        Where none of them can, the same runs are only arranged anew.
        """
        placement = self._try(self._doubled(before.decisions, items))
        while self.spent < effort * (4 if placement.spoiled else 1):
            placement = self._changed(placement)
        return self._unspoiled(placement)

    def _changed(self, before: Placement) -> Placement:
        """After one change at random, if that is better."""
        changes = [self._shift] * 3 + [self._shift_one, self._follow, self._settle]
        if self._shop.centres:
            changes.append(self._give_notice)
        if self._is_free and self._shop.problem.allowed_intervals.any_base:
            changes.append(self._stretch)
        decisions, changed = changes[self._random.integers(len(changes))](before)
        return min(before, self._try(decisions, before, changed), key=_SCORE)

    def _try(
        self, decisions: Decisions, before: Placement | None = None, changed: Iterable[int] = ()
    ) -> Placement:
        clock = self._clock if self.best else Clock()  # The first is finished at any rate.
        placement = Placement(self._shop, decisions, clock, before, changed)
        self.spent, self.tried = self.spent + placement.effort, self.tried + 1
        finalist = self.finalists.get(self._run_is_free, placement)
        self.finalists[self._run_is_free] = min(finalist, placement, key=_SCORE)
        if self.best is None or placement.score < self.best.score:
            self.best = placement
            self._tell(placement)
        return placement

    def _start(self, rhythm: Rhythm) -> Placement:
        """With no work centre to share, the first start is the plan's own: all in step."""
        cycle, counts, fills_batches = rhythm
        random, shares, marks = self._random, dict[int, float](), {}
        if self._shop.centres or self.tried > self._tried_before:
            shares, effort = phases(self._shop, cycle, counts, random)
            self.spent += effort
        for item in (task.item for task in self._products):
            first = cycle * (_FIRST_MARK + shares.get(item, 0.0) / counts[item])
            marks[item] = first + _evenly(cycle, counts[item])
        rule = DispatchRule(
            favour=4 * 30 ** random.random(), margin=max(random.uniform(-1, 1), 0.0)
        )
        placement = self._try(
            Decisions(cycle, counts, marks, rule, random.random() < 0.7, fills_batches)
        )
        return self._unspoiled(placement) if self._is_free else placement

    def _any(self, tasks: list[Task], before: Placement) -> Task:
        """Those with more stock are drawn more often, and those that spoil most of all."""
        stocks = np.array([s.holding * s.flow / before.decisions.counts[s.item] for s in tasks])
        spoils = [1.0 if task.item in before.spoiled else 0.0 for task in tasks]
        odds = stocks / (stocks.sum() or 1.0) + 0.1 / len(tasks) + spoils
        return tasks[self._random.choice(len(tasks), p=odds / odds.sum())]

    def _shift(self, before: Placement) -> Change:
        """A product moves, or all the products that one part goes into."""
        tasks = [
            self._any(self._products if self._random.random() < 0.6 else self._shop.tasks, before)
        ]
        for task in tasks:
            tasks += [user for user, _ in task.users if user not in tasks]
        interval = before.cycle / before.decisions.counts[tasks[0].item]
        time = interval * self._random.normal() * 0.02 ** self._random.random()
        return _marked(
            before, {s.item: before.decisions.marks[s.item] + time for s in tasks if not s.users}
        )

    def _shift_one(self, before: Placement) -> Change:
        """One run of a product moves, so that one lot grows and the next shrinks."""
        item = self._any(self._products, before).item
        marks = before.decisions.marks[item].copy()
        time = self._random.normal(0, 0.15) * before.cycle / len(marks)
        marks[self._random.integers(len(marks))] += time
        return _marked(before, {item: marks})

    def _follow(self, before: Placement) -> Change:
        """A product starts as a run of another ends."""
        task, other = self._any(self._products, before), self._any(self._products, before)
        ends = before.runs[other].starts + before.runs[other].lots * other.pace
        first = self._random.choice(ends) + task.setup + task.lead
        count = before.decisions.counts[task.item]
        return _marked(before, {task.item: first + _evenly(before.cycle, count)})

    def _settle(self, before: Placement) -> Change:
        """Products run out when their runs really come, and are spaced a little more evenly."""
        pull, marks = self._random.random() ** 2 / 2, {}
        for task in self._products:
            wanted, times = before.wanted[task], before.decisions.marks[task.item]
            waits = wanted.starts - before.runs[task].starts
            times = times - np.interp(times, wanted.first_uses, waits, period=before.cycle)
            uneven = times - _evenly(before.cycle, len(times))
            marks[task.item] = times - pull * (uneven - uneven.mean())
        return _marked(before, marks)

    def _give_notice(self, before: Placement) -> Change:
        """A centre is kept free for a task whose runs are made early."""
        timed = [task for tasks in self._shop.centres.values() for task in tasks]
        early = [
            s for s in timed if np.any(before.wanted[s].starts - before.runs[s].starts > s.setup)
        ]
        task, rule = self._any(early or timed, before), before.decisions.rule
        others = self._shop.centres[str(task.centre)]
        longest = max(other.setup + other.pace * before.runs[other].lots.max() for other in others)
        notices = {**rule.notices, task: longest * self._random.uniform(0, 1.2)}
        return replace(before.decisions, rule=replace(rule, notices=notices)), [task.item]

    def _stretch(self, before: Placement) -> Change:
        """Every interval grows or shrinks a little, where the calendar's base is free."""
        decisions, factor = before.decisions, self._random.normal(1, 0.005)
        if not self._fits(Rhythm(factor * before.cycle, decisions.counts, decisions.fills_batches)):
            return decisions, []
        marks = {item: factor * times for item, times in decisions.marks.items()}
        return replace(decisions, cycle=factor * before.cycle, marks=marks), range(
            len(decisions.counts)
        )

    def _unspoiled(self, placement: Placement) -> Placement:
        """With twice the runs for each item that spoils, as far as those fit and help."""
        for _ in range(_MENDS):
            decisions = self._doubled(placement.decisions, placement.spoiled)
            if np.array_equal(decisions.counts, placement.decisions.counts):
                break
            placement = min(placement, self._try(decisions), key=_SCORE)
        return placement

    def _doubled(self, decisions: Decisions, items: Iterable[int]) -> Decisions:
        """With twice the runs for each of the items, as far as minimums and capacities allow."""
        counts, marks = decisions.counts.copy(), dict(decisions.marks)
        for item in items:
            counts[item] *= 2
            if not self._fits(Rhythm(decisions.cycle, counts, decisions.fills_batches)):
                counts[item] //= 2
            elif item in marks:
                marks[item] = marks[item][0] + _evenly(decisions.cycle, counts[item])
        return replace(decisions, counts=counts, marks=marks)

    def _fits(self, rhythm: Rhythm) -> bool:
        """Whether the average lots meet their minimums, and have the time and space they need."""
        problem = self._shop.problem
        plan = CalendarPlan(problem, problem.base_demand * rhythm.cycle / rhythm.counts)
        usage = problem.network.usage
        if (plan.finished_lots * usage < self._shop.least_lots).any():
            return False
        if problem.space_limit is not None:
            space = problem.column("space") @ (plan.largest_runs * usage)
            if space > problem.space_limit * (1 + TOLERANCE):
                return False
        return not overloaded_centres(self._shop, rhythm)


def _evenly(cycle: float, count: int) -> Floats:
    return np.asarray(cycle * np.arange(count) / count)


def _marked(before: Placement, marks: dict[int, Floats]) -> Change:
    in_order = {item: np.sort(times % before.cycle) for item, times in marks.items()}
    return replace(before.decisions, marks=before.decisions.marks | in_order), marks
