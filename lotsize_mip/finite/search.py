"""The search for a cheap schedule: many fresh starts, and then small changes to the best few."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import shared_limits
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.dispatching import Rule
from lotsize_mip.finite.placing import Choices, Placement
from lotsize_mip.finite.starts import Rhythm, phases
from lotsize_mip.finite.steps import Plant, Step
from lotsize_mip.plans.calendar import CalendarPlan

_FIRST_MARK = 1e-6  # of a cycle; parts that come a hair early are then still within it
_STARTS = 30  # at least, if the effort allows: on a large plant they gain more than changes do
_ROUNDS = (
    (8, 0.4),
    (3, 0.6),
    (1, 1.0),
)  # so many of the best are changed, until this share of effort
_MENDS = 3  # doublings of the runs of an item that spoils
_SCORE = attrgetter("score")

Change = tuple[Choices, Iterable[int]]  # new choices, and the items that they differ in


class Search:
    """Its effort is counted, not timed, so the same plant always gets the same schedule.

    `is_free` lets it change intervals, and `tell` is told each lower cost.
    """

    def __init__(
        self, plant: Plant, is_free: bool, clock: Clock, tell: Callable[[float], object]
    ) -> None:
        self._plant, self._is_free = plant, is_free and not plant.has_equal_lots
        self._clock, self._tell, self._random = clock, tell, np.random.default_rng(0)
        self._products = [step for step in plant.steps if not step.users]
        self._spent = self.tried = 0
        self.best: Placement | None = None

    def run(self, rhythms: Iterable[Rhythm], effort: float) -> None:
        pool = sorted((self._start(*rhythm) for rhythm in rhythms), key=_SCORE)
        while self._spent < effort * (0.8 if self.tried < _STARTS else 0.2):
            good = pool[int(len(pool) * self._random.random() ** 3)]
            pool.append(self._start(good.cycle, good.choices.counts))
            pool = sorted(pool, key=_SCORE)[: _ROUNDS[0][0]]
        for kept, share in _ROUNDS:
            pool = sorted(pool, key=_SCORE)[:kept]
            while self._spent < share * effort:
                pool.append(self._changed(pool.pop(0)))

    def mended(self, choices: Choices, effort: float) -> Placement:
        """What follows from the choices, changed only for as long as something spoils."""
        placement = self._unspoiled(self._try(choices))
        while placement.spoiled and self._spent < effort:
            placement = self._changed(placement)
        return placement

    def _changed(self, before: Placement) -> Placement:
        """After one change at random, if that is better."""
        changes = [self._shift] * 3 + [self._shift_one, self._follow, self._settle]
        changes += [self._give_notice] * bool(self._plant.centres)
        if self._is_free and self._plant.problem.allowed_intervals.any_base:
            changes.append(self._stretch)
        choices, changed = changes[self._random.integers(len(changes))](before)
        return min(before, self._try(choices, before, changed), key=_SCORE)

    def _try(
        self, choices: Choices, before: Placement | None = None, changed: Iterable[int] = ()
    ) -> Placement:
        clock = self._clock if self.best else Clock()  # the first is finished at any rate
        placement = Placement(self._plant, choices, clock, before, changed)
        self._spent, self.tried = self._spent + placement.effort, self.tried + 1
        if self.best is None or placement.score < self.best.score:
            self.best = placement
            self._tell(placement.cost)
        return placement

    def _start(self, cycle: float, counts: Ints) -> Placement:
        """With no work centre to share, the first start is the plan's own: all in step."""
        random, shares, marks = self._random, dict[int, float](), {}
        if self._plant.centres or self.best:
            shares, effort = phases(self._plant, cycle, counts, random)
            self._spent += effort
        for item in (step.item for step in self._products):
            first = cycle * (_FIRST_MARK + shares.get(item, 0.0) / counts[item])
            marks[item] = first + _evenly(cycle, counts[item])
        rule = Rule(favour=4 * 30 ** random.random(), margin=max(random.uniform(-1, 1), 0.0))
        placement = self._try(
            Choices(cycle, counts, marks, rule, takes_turns=random.random() < 0.7)
        )
        return self._unspoiled(placement) if self._is_free else placement

    def _any(self, steps: list[Step], before: Placement) -> Step:
        """Those with more stock are drawn more often, and those that spoil most of all."""
        stocks = np.array([s.holding * s.flow / before.choices.counts[s.item] for s in steps])
        spoils = np.array([step.item in before.spoiled for step in steps])
        odds = stocks / (stocks.sum() or 1.0) + 0.1 / len(steps) + spoils
        return steps[self._random.choice(len(steps), p=odds / odds.sum())]

    def _shift(self, before: Placement) -> Change:
        """A product moves, or all the products that one part goes into."""
        steps = [
            self._any(self._products if self._random.random() < 0.6 else self._plant.steps, before)
        ]
        for step in steps:
            steps += [user for user, _ in step.users if user not in steps]
        interval = before.cycle / before.choices.counts[steps[0].item]
        time = interval * self._random.normal() * 0.02 ** self._random.random()
        return _marked(
            before, {s.item: before.choices.marks[s.item] + time for s in steps if not s.users}
        )

    def _shift_one(self, before: Placement) -> Change:
        """One run of a product moves, so that one lot grows and the next shrinks."""
        item = self._any(self._products, before).item
        marks = before.choices.marks[item].copy()
        time = self._random.normal(0, 0.15) * before.cycle / len(marks)
        marks[self._random.integers(len(marks))] += time
        return _marked(before, {item: marks})

    def _follow(self, before: Placement) -> Change:
        """A product starts as a run of another ends."""
        step, other = self._any(self._products, before), self._any(self._products, before)
        ends = before.runs[other].starts + before.runs[other].lots * other.pace
        first = self._random.choice(ends) + step.setup + step.lead
        count = before.choices.counts[step.item]
        return _marked(before, {step.item: first + _evenly(before.cycle, count)})

    def _settle(self, before: Placement) -> Change:
        """Products run out when their runs really come, and are spaced a little more evenly."""
        pull, marks = self._random.random() ** 2 / 2, {}
        for step in self._products:
            wanted, times = before.wanted[step], before.choices.marks[step.item]
            waits = wanted.starts - before.runs[step].starts
            times = times - np.interp(times, wanted.first_uses, waits, period=before.cycle)
            uneven = times - _evenly(before.cycle, len(times))
            marks[step.item] = times - pull * (uneven - uneven.mean())
        return _marked(before, marks)

    def _give_notice(self, before: Placement) -> Change:
        """A centre is kept free for a step whose runs are made early."""
        timed = [step for steps in self._plant.centres.values() for step in steps]
        early = [
            s for s in timed if np.any(before.wanted[s].starts - before.runs[s].starts > s.setup)
        ]
        step, rule = self._any(early or timed, before), before.choices.rule
        others = self._plant.centres[str(step.centre)]
        longest = max(other.setup + other.pace * before.runs[other].lots.max() for other in others)
        notices = {**rule.notices, step: longest * self._random.uniform(0, 1.2)}
        return replace(before.choices, rule=replace(rule, notices=notices)), [step.item]

    def _stretch(self, before: Placement) -> Change:
        """Every interval grows or shrinks a little, where the calendar's base is free."""
        choices, factor = before.choices, self._random.normal(1, 0.005)
        if not self._fits(factor * before.cycle, choices.counts):
            return choices, []
        marks = {item: factor * times for item, times in choices.marks.items()}
        return replace(choices, cycle=factor * before.cycle, marks=marks), range(
            len(choices.counts)
        )

    def _unspoiled(self, placement: Placement) -> Placement:
        """With twice the runs for each item that spoils, as far as those fit and help."""
        for _ in range(_MENDS):
            choices = placement.choices
            counts, marks = choices.counts.copy(), dict(choices.marks)
            for item in placement.spoiled:
                counts[item] *= 2
                if not self._fits(choices.cycle, counts):
                    counts[item] //= 2
                elif item in marks:
                    marks[item] = marks[item][0] + _evenly(choices.cycle, counts[item])
            if np.array_equal(counts, choices.counts):
                break
            mended = self._try(replace(choices, counts=counts, marks=marks))
            placement = min(placement, mended, key=_SCORE)
        return placement

    def _fits(self, cycle: float, counts: Ints) -> bool:
        """Whether the average lots meet their minimums, and the centres have time for them."""
        problem = self._plant.problem
        plan = CalendarPlan(problem, problem.base_demand * cycle / counts)
        is_small = plan.finished_lots * problem.network.usage < self._plant.least_lots
        values = plan.column_values
        return not is_small.any() and all(limit.holds(values) for limit in shared_limits(problem))


def _evenly(cycle: float, count: int) -> Floats:
    return np.asarray(cycle * np.arange(count) / count)


def _marked(before: Placement, marks: dict[int, Floats]) -> Change:
    in_order = {item: np.sort(times % before.cycle) for item, times in marks.items()}
    return replace(before.choices, marks=before.choices.marks | in_order), marks
