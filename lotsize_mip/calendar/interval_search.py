"""The steps of the proof on a calendar: bound, find a plan, choose the next model, solve it.

`mip.proof` calls these steps in turn. A *rung* is one of the calendar's intervals, and a *row* is a
limit on several items. The *relaxation* gives a bound by letting each item choose its rung alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotsize_mip.calendar.batches import LearnedPatterns
from lotsize_mip.calendar.diagnosis import (
    MissedSaving,
    batches_note,
    explain_conflict,
    fails_by_extra_batches_alone,
    held_back,
    held_back_note,
    limit_uses,
    packs_note,
)
from lotsize_mip.calendar.indicators import Indicators
from lotsize_mip.calendar.interval_choices import IntervalChoices
from lotsize_mip.calendar.interval_model import add_choices
from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.calendar.mending import Mender, cheapest_if_allowed, with_ties_broken
from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.calendar.tables import RungTables, routes_of
from lotsize_mip.core.clock import OutOfTime
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.checking import all_values
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import ModelSolver, Stop
from lotsize_mip.mip.outcome import Outcome
from lotsize_mip.mip.proof import Search
from lotsize_mip.mip.search_state import Incumbent
from lotsize_mip.mip.settings import Settings
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData, StopReason

# An open end of the calendar is pushed out this often at most, which is a factor of 2**18.
_MOST_EXTENSIONS = 3
_OPENING_ROUNDS = 3  # This many rounds of bounding show whether an open end must be pushed out.
_MOST_ROUNDS = 40  # At most this many further rounds raise the bound.
# A round has stalled if it raises the bound by less than this share of the gap that was asked for.
_STALLED_GAIN = 0.02
_MOST_STALLED_ROUNDS = 3  # Bounding ends after this many stalled rounds in a row.

_FIRST_CHOICES = 250  # The first model has each item's best rung, and this many more in all.
_GROWTH = 3  # Each model has this many times the rungs of the model before.
_STRETCH = 2  # A model may be larger again by this factor, if that makes it the last.
# A model that is too small to finish the proof only has to find a plan, so it is solved *roughly*:
# to this share of the gap that is still open, or to `_LOOSEST_GAP` if that is smaller.
_ROUGH_SHARE_OF_GAP = 0.1
_LOOSEST_GAP = 0.01
# A plan within this many times the wanted gap of the bound is rarely improved on.
_NEARLY_PROVEN = 100

# A model that miscounted its plan's batches is solved again, within these limits.
_MOST_REPEATS = 200
_REPEATED_VARIABLES = 50_000  # The repeated models together may have this many: about a minute.
_CLOSE_ENOUGH = 0.02  # Once the plan is within this gap, the smaller limit below applies.
_REPEATED_VARIABLES_WHEN_CLOSE = 15_000

_SECONDS_PER_VARIABLE = 1e-4  # This is about the time to build a variable and hand it to a solver.


class CalendarSearch(Search):
    """Solves ever larger models, each with the rungs that the bound finds most promising.

    A rung's *excess* is what it adds to the relaxation's bound. With a bound of 1,000 and a plan
    that costs 1,040, no cheaper plan uses a rung whose excess is over 40. So a model with every
    rung up to an excess of 40 proves the optimum.

    Attributes:
        most_excess: The greatest excess of the last model's rungs. None before the first model.
        screened: The rungs that the last model was asked to hold. It holds every plan within them.
        miscounted: Whether the last model counted its plan's batches wrongly, and has learned more.
        gave_up_counting: Whether solving such a model again was judged to take too long.
    """

    screened: Mask

    def __init__(self, solver: ModelSolver, settings: Settings, ladder: Ladder) -> None:
        super().__init__(solver)
        self._settings, self._routes = settings, routes_of(self.problem)
        self._relax(ladder)
        self.most_excess: float | None = None
        self._has_tried_pairs = False
        self._was_rough = False  # Whether the last model was solved only to find a plan.
        self.miscounted = self.gave_up_counting = False
        self._patterns = LearnedPatterns()
        self._overloading: Plan | None = None  # the cheapest plan that only its batches rule out
        self._repeats: list[int] = []  # the sizes of the models that were solved again

    @property
    def floor(self) -> float:
        """The relaxation's bound on every plan, with the least that nonlinear costs can add."""
        return self.relaxation.bound + self.solver.rows.least_nonlinear_cost

    def first_bound(self) -> float:
        """A quick bound, which also settles how far the calendar's open ends go."""
        for extension in range(_MOST_EXTENSIONS + 1):
            for _ in range(_OPENING_ROUNDS):
                self.improve()
            wider = self.relaxation.tables.ladder.extended(*self.relaxation.pressed_ends())
            if wider is None or extension == _MOST_EXTENSIONS:
                break
            self._relax(wider)
        return -math.inf if self._settings.paper_bounds and self.floor < math.inf else self.floor

    def find_plan(self) -> None:
        if not self.state.best:
            self._offer_mended_plan()

    def better_bounds(self) -> Iterator[float]:
        """Improve the relaxation until it stalls, and then make a plan from it."""
        stalled = 0
        for _ in range(0 if self._settings.paper_bounds else _MOST_ROUNDS):
            before = self.floor
            if stalled == _MOST_STALLED_ROUNDS or before == math.inf or self.state.closes(before):
                break
            self.improve()
            yield self.floor
            gained = self.floor - before > _STALLED_GAIN * self.state.gap * abs(self.floor)
            stalled = 0 if gained else stalled + 1
        self._offer_mended_plan()

    def widen(self) -> bool:
        """Choose the next model's rungs. False if no further model would help.

        Models grow until one holds every plan that could beat the best. Rows that couple items make
        every model slow to solve, so with such rows there are three models as a rule: a small one,
        one with two rungs for each item to find a good plan, and the last.

        A model that miscounted its plan's batches is solved again, instead of widened, if there is
        no plan yet or if a wider model would add nothing.
        """
        if not self.state.best and self.decide_to_solve_again():
            return True
        if self._settings.paper_bounds or self.floor == -math.inf:  # One model has every rung.
            is_first, self.most_excess = self.most_excess is None, math.inf
            return is_first or self.decide_to_solve_again()
        if self.most_excess is None:
            self.most_excess = self._grown_excess()
        elif self._held_every_cheaper_plan(self.most_excess) and not self._was_rough:
            if not self.decide_to_solve_again():
                return False
            self.most_excess = self._best_excess
        elif self.relaxation.rows and (pairs := self._untried_pairs()) is not None:
            self._wanted, self._has_tried_pairs = self.within(self.most_excess) | pairs, True
            return True
        elif self.relaxation.rows and self.state.best:
            self.most_excess = self._last_excess()
        else:
            self.most_excess = self._grown_excess()
        self._wanted = self.within(self.most_excess)
        return True

    def within(self, most_excess: float) -> Mask:
        """The allowed rungs whose excess is at most `most_excess`."""
        return self.relaxation.allowed & (self.relaxation.excess <= most_excess)

    def decide_to_solve_again(self) -> bool:
        """Decide whether to solve the last model again, now that it knows more of the batches.

        A yes is counted against the limits on such repeats. A no for lack of that allowance sets
        `gave_up_counting`.
        """
        if not self.miscounted:
            return False
        assert self.solver.size is not None
        state, size, spent = self.state, self.solver.size.variables, sum(self._repeats)
        if state.best and state.cost - state.bound <= _CLOSE_ENOUGH * abs(state.cost):
            is_affordable = spent + size <= _REPEATED_VARIABLES_WHEN_CLOSE
        else:
            is_affordable = spent < _REPEATED_VARIABLES
        self.gave_up_counting = not is_affordable or len(self._repeats) >= _MOST_REPEATS
        if not self.gave_up_counting:
            self._repeats.append(size)
        return not self.gave_up_counting

    @property
    def _best_excess(self) -> float:
        """The best plan's cost above the bound. No cheaper plan has a rung of greater excess."""
        return max(self.state.cost - self.floor, 0.0)

    def _held_every_cheaper_plan(self, most_excess: float) -> bool:
        holds_every_rung = np.array_equal(self.screened, self.relaxation.allowed)
        return holds_every_rung or most_excess >= self._best_excess

    def _last_excess(self) -> float:
        """The excess of a model that can finish the proof.

        That is the best plan's excess less the gap that is allowed. If such a model has already
        been solved in full, it is the best plan's whole excess.
        """
        if not self.state.best:
            return math.inf
        enough = max(self._best_excess - self.state.gap * abs(self.state.cost), 0.0)
        is_untried = self.most_excess is None or enough > self.most_excess or self._was_rough
        return enough if is_untried else self._best_excess

    def _grown_excess(self) -> float:
        """The excess of the next model, which has about `_GROWTH` times the rungs of the last.

        If a smaller model can finish the proof, or one up to `_STRETCH` times larger, that model's
        excess is returned instead.
        """
        by_rung, before = self.relaxation.excess, self.most_excess or 0.0
        # Each item's best rung is in every model, so only the others are counted.
        excesses = np.sort(by_rung[np.isfinite(by_rung)])[self.problem.network.size :]
        count_before = 0 if self.most_excess is None else int(np.count_nonzero(excesses <= before))
        # Rungs that cost many times the whole plan would only strain the solver's arithmetic.
        whole_plan = float(np.abs(self.relaxation.table[by_rung == 0]).sum())
        modest_count = int(np.count_nonzero(excesses < max(whole_plan, _GROWTH * before)))
        wanted_count = max(_FIRST_CHOICES, _GROWTH * count_before)
        count = min(wanted_count, max(modest_count - 1, count_before))
        if count >= len(excesses) or self._best_excess <= excesses[count]:
            return self._best_excess
        stretched = excesses[min(_STRETCH * count, len(excesses) - 1)]
        return self._last_excess() if self._last_excess() <= stretched else float(excesses[count])

    def _untried_pairs(self) -> Mask | None:
        """Each item's two best rungs. None if tried, or if the last model is not much larger.

        A tight work centre moves large items, whose excess is large too, but seldom by more than
        one rung. So these pairs usually hold a good plan.
        """
        if self._has_tried_pairs:
            return None
        excess, last = self.relaxation.excess, self.within(self._last_excess())
        second_least = np.sort(excess, axis=0)[:2].max(axis=0)
        pairs, items = last & (excess <= second_least), self.problem.network.size
        return pairs if last.sum() - items > _GROWTH * (pairs.sum() - items) else None

    def screen(self) -> bool:
        self._was_rough = self.miscounted = False
        if (indicators := self.indicators(self._wanted)) is None:
            return False
        if self.clock.remaining < _SECONDS_PER_VARIABLE * indicators.size:
            raise OutOfTime  # Handing a model over cannot be stopped part-way, so do not start.
        self.state.report("building the model")
        with self.clock.charge("build"):
            add_choices(
                self.model, self.relaxation.tables, indicators, self.side.is_opaque, self.clock
            )
        return True

    def screen_best(self) -> bool:
        self._wanted = self.within(0.0)
        return self.screen()

    def indicators(self, wanted: Mask) -> Indicators | None:
        """Number the variables for these rungs and the best plan's. None if they hold no plan."""
        tables, screened = self.relaxation.tables, wanted.copy()
        if best := self.state.best:
            screened[tables.rungs_of(best.lots), np.arange(tables.size)] = True
        windows = tables.tightened(screened, tables.least_runs)
        found = Indicators.of(tables, windows) if windows.any(axis=0).all() else None
        if found and found.size > self._settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have {found.size:,} variables, and the limit is "
                f"{self._settings.max_binaries:,}. Raise --max-binaries or --gap, shorten the "
                "calendar, or add --nested."
            )
        self.screened, self._windows = screened, windows
        return found

    def solve(self) -> Outcome:
        """Solve the model: roughly if it can only find a plan, and to the full gap otherwise."""
        state, outside = self.state, self.bound_outside(math.inf)
        is_last = outside == math.inf or state.closes(outside)
        open_gap = (state.cost - state.bound) / abs(state.cost or 1.0) if state.best else math.inf
        rough_gap = min(_ROUGH_SHARE_OF_GAP * open_gap, _LOOSEST_GAP)
        self._was_rough = bool(self.relaxation.rows) and not is_last and rough_gap > state.gap
        is_near = open_gap <= _NEARLY_PROVEN * state.gap
        return self.run_solver(
            gap=rough_gap if self._was_rough else None,
            proving=bool(state.solver_best and is_last and is_near),
        )

    def run_solver(
        self, own_objective: bool = True, gap: float | None = None, proving: bool = False
    ) -> Outcome:
        """Run `ModelSolver.solve` with the batches that earlier plans have taught the model."""
        choices = record_of(self.model).choices
        assert isinstance(choices, IntervalChoices)

        self.miscounted, solvers_lots = False, np.zeros(0)  # `learn` sets both.

        def learn(chosen: Floats) -> bool:
            nonlocal solvers_lots
            solvers_lots = chosen
            self.miscounted = self._patterns.learn(choices, chosen, self.clock)
            return self.miscounted

        with (
            choices.branching_on_thresholds(self.model),
            self._patterns.added_to(self.model, choices),
        ):
            outcome = self.solver.solve(self.completed, own_objective, gap, proving, learn)
        if self.miscounted:  # The solver's plan may overload a work centre, but be easy to mend.
            with suppress(OutOfTime):  # The outcome's bound must not be lost.
                self._offer_mended_plan(self.relaxation.tables.rungs_of(solvers_lots))
        return outcome

    def _note_overload(self, lots: Floats) -> None:
        """Remember the cheapest plan that would be allowed but for its extra batches."""
        tables = self.relaxation.tables
        if not (tables.may_take_extra_batches.any() and self.side.decided_by_lots):
            return
        plan = tables.plan(lots)
        is_cheaper = self._overloading is None or plan.total_cost < self._overloading.total_cost
        if is_cheaper and fails_by_extra_batches_alone(tables, plan):
            self._overloading = plan

    def completed(self, lots: Floats) -> Floats:
        """The plan to keep for the solver's lots: an equally cheap one with sensible free items."""
        return with_ties_broken(self.relaxation, lots, self._windows)

    def shortfall(self) -> Stop:
        if self.gave_up_counting:
            return Stop(
                StopReason.solver, "it would take too long to count the batches of every plan"
            )
        return super().shortfall()

    def bound_outside(self, inside: float) -> float:
        """A plan outside the model has a rung that was left out, and so pays that rung's excess."""
        outside = self.relaxation.excess[self.relaxation.allowed & ~self.screened]
        return self.floor + float(outside.min()) if len(outside) else math.inf

    def result(self, stop: Stop) -> ResultData:
        """The answer, with the limits' worth and notes, or the conflict if there is no plan."""
        relaxation, found = self.relaxation, self.state.answer
        if not found and self.state.bound < math.inf:
            return self.solver.result(stop, None, ())
        if not found:
            conflict, detail = explain_conflict(relaxation, self.clock)
            return self.solver.result(replace(stop, detail=detail), None, (), conflict)
        plan = relaxation.tables.plan(found.lots)
        ladder = relaxation.tables.ladder.spanning(found.lots)
        values = all_values(self.solver.rows, plan, found.variables)
        missed = MissedSaving.of(plan, self._overloading, self.side.limits)
        uses = limit_uses(relaxation, missed, plan, values)
        nesting = "with nested intervals " if self.problem.nested else ""
        result = self.solver.result(stop, plan, uses, plans=f"{nesting}on this calendar ({ladder})")
        ends = held_back(relaxation, found.lots)
        notes = packs_note(result, plan) + batches_note(missed, plan) + held_back_note(ends)
        message = result.message + notes
        intervals = tuple(ladder.intervals.tolist())
        return replace(result, message=message, calendar=intervals, held_back=ends)

    def _relax(self, ladder: Ladder) -> None:
        """Start afresh on this ladder, with a new relaxation and none of its rungs screened out."""
        tables = RungTables(ladder, self._routes, self.side)
        self.relaxation = Relaxation(tables, self.side.limits)
        # `widen` chooses the wanted rungs. `screen` adds the best plan's rungs, which gives
        # `screened`, and then drops the rungs that no plan can use, which gives the windows.
        self.screened = self.relaxation.allowed
        self._wanted = self._windows = self.screened

    def improve(self) -> None:
        """Run one round of the relaxation, and try its cheapest rungs as a plan."""
        if self.relaxation.bound < math.inf:
            self.relaxation.improve(self.clock)
        if self.makes_own_plans:
            self._offer(cheapest_if_allowed(self.relaxation))

    @property
    def makes_own_plans(self) -> bool:
        """Whether plans can be made with no solver. Users' variables and costs need a solver."""
        has_plans = self.relaxation.bound < math.inf
        return has_plans and self.side.decided_by_lots and not self._settings.paper_bounds

    def _offer_mended_plan(self, rungs: Ints | None = None) -> None:
        """Mend these rungs, or else the relaxation's cheapest, into an allowed plan."""
        if not self.makes_own_plans or self.state.closes(self.floor):
            return
        rungs = self.relaxation.cheapest if rungs is None else rungs
        self._note_overload(self.relaxation.tables.lots[rungs])
        self._offer(Mender(self.relaxation, self.clock).mended(rungs))

    def _offer(self, rungs: Ints | None) -> None:
        """Keep the allowed plan with these rungs, if it is the cheapest so far."""
        if rungs is None:
            return
        plan = self.relaxation.tables.plan_at(rungs)
        if plan.total_cost < self.state.cost:
            allowed = self.relaxation.allowed
            lots = with_ties_broken(self.relaxation, plan.finished_lots, allowed)
            self.state.offer(Incumbent(lots, plan.total_cost))
