"""How often each item runs: the plan's intervals, and other intervals that may schedule better.

A plan knows nothing of waiting for a work centre, so its intervals need not give the cheapest
schedule. The problem is therefore also solved with a few rough costs for that. These are the
*tilted* plans, and each offers the search another rhythm.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import batch_sizes
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.finite.placing import Rhythm
from lotsize_mip.finite.tasks import Shop, Task
from lotsize_mip.mip.model import Model, add_cost, of_lot
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.cycles import common_multiple
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import batches_in
from lotsize_mip.problem import Problem
from lotsize_mip.result import Result
from lotsize_mip.solving import solve

# A cycle may have this many runs. Placing them once takes a few seconds.
MOST_RUNS = 200_000
# Where more than four work centres are over 98% full, a proof closer than 2% can take minutes.
_FEW_FULL_CENTRES, _FULL, _ROUGH_GAP = 4, 0.98, 0.02
# A tilted plan's intervals may be up to this many times the longest in the plan itself.
_LONGEST_FACTOR = 2.0
# A tilted plan needs no proof, so its solve ends after this time even with no time limit.
_MOST_SECONDS = 30.0
# Shortening the cycle may add this share to the plan's cost without purchases. A shorter cycle has
# fewer runs, so the search can try more placements, and as a rule wins that cost back.
_COST_OF_A_SHORTER_CYCLE = 0.005
# A cycle may be repeated up to this many times, so that its batches come out even.
_MOST_REPEATS = 16


class _Tilt(NamedTuple):
    """The weights of a tilted plan's two rough costs; see `_add_tilt`."""

    blocking: float
    gradual: float


_TILTS = _Tilt(0.0, 1.0), _Tilt(0.5, 0.0), _Tilt(1.5, 1.0), _Tilt(4.0, 1.0)


def plan_to_schedule(problem: Problem, clock: Clock, options: SolveOptions) -> Result:
    """The plan that `solve` gives, or a nearly best one if the proof would hold up the schedule."""
    solved = partial(solve, problem, **options)
    if options.get("gap") is not None or not problem.capacities:
        return solved(time_limit=_share_of_time_left(clock, 0.8))
    rough = solved(time_limit=_share_of_time_left(clock, 0.8), gap=_ROUGH_GAP)
    if not rough.gap or _has_many_full_centres(rough):
        return rough
    exact = solved(time_limit=_share_of_time_left(clock, 0.5))
    return exact if (exact.total_cost or math.inf) <= (rough.total_cost or 0.0) else rough


def rhythms(
    shop: Shop, result: Result, with_others: bool, clock: Clock, options: SolveOptions
) -> Iterator[Rhythm]:
    """The plan's own rhythm, and then, if `with_others`, a shorter one and the tilted plans'.

    No rhythm is offered twice. A rhythm with more than `MOST_RUNS` runs is left out, so there may
    be none at all.
    """
    seen = set()
    for lots in _lots_to_try(shop, result, with_others, clock, options):
        # Each lot is given as the base demand over its item's interval. Every item has a whole
        # number of runs in the cycle, so the cycle's base demand is the lots' common multiple.
        sold = common_multiple(*np.unique(lots).tolist())
        runs = sum(sold / lots[task.item] for task in shop.tasks)
        if runs > MOST_RUNS or tuple(lots) in seen:
            continue
        seen.add(tuple(lots))
        rhythm = Rhythm(sold / shop.problem.base_demand, np.rint(sold / lots).astype(int))
        rhythm = _with_time_for_batches(shop, rhythm)
        # The first is kept even if it is overloaded, so that the refusal can name the work centre.
        if len(seen) == 1 or not _overloaded_centres(shop, rhythm):
            yield rhythm


def fits(shop: Shop, rhythm: Rhythm) -> bool:
    """Whether the average lots meet their minimums, and have the time and space that they need."""
    problem, usage = shop.problem, shop.problem.network.usage
    plan = CalendarPlan(problem, problem.base_demand * rhythm.cycle / rhythm.counts)
    if (plan.finished_lots * usage < shop.least_lots).any():
        return False
    if problem.space_limit is not None:
        space = problem.column("space") @ (plan.largest_runs * usage)
        if space > problem.space_limit * (1 + TOLERANCE):
            return False
    return not _overloaded_centres(shop, rhythm)


def _overloaded_centres(shop: Shop, rhythm: Rhythm) -> list[str]:
    """The work centres whose setups and making take longer than the cycle."""
    cycle, counts, overloaded = rhythm.cycle, rhythm.counts, []
    for centre, tasks in shop.centres.items():
        work = 0.0
        family_work: dict[int | None, float] = {}
        for task in tasks:
            runs = 1 if task.item in rhythm.fills_batches else counts[task.item]
            setups = runs * batches_in(np.array(task.flow * cycle / runs), task.batch)
            work += task.setup * float(setups) + task.pace * task.flow * cycle
            # A family is set up as often as its most frequent member runs.
            own = task.family_setup * counts[task.item]
            family_work[task.family] = max(family_work.get(task.family, 0.0), own)
        if work + sum(family_work.values()) > cycle * (1 + TOLERANCE):
            overloaded.append(centre)
    return overloaded


def _with_time_for_batches(shop: Shop, rhythm: Rhythm) -> Rhythm:
    """The rhythm, with full batches on each work centre that has no time for part-filled ones.

    With batches of 40, a plan that needs 100 a week takes 2.5 setups a week. Equal runs would take
    3. If the centre has no time for those, the cycle becomes two weeks, with five full batches.
    """
    tasks = (task for centre in _overloaded_centres(shop, rhythm) for task in shop.centres[centre])
    items = frozenset(task.item for task in tasks if task.batch < np.inf)
    most_repeats = min(_MOST_REPEATS, MOST_RUNS // rhythm.counts.sum()) if items else 0
    for repeats in range(1, most_repeats + 1):
        longer = Rhythm(repeats * rhythm.cycle, repeats * rhythm.counts, items)
        if not _overloaded_centres(shop, longer):
            return longer
    return rhythm


def _lots_to_try(
    shop: Shop, result: Result, with_others: bool, clock: Clock, options: SolveOptions
) -> Iterator[Floats]:
    """The plan's lots, then those with a shorter cycle, then each tilted plan's.

    A tilted plan is solved only when its lots are asked for. The search therefore has a schedule
    from the plan's own lots before any more time goes into solving.
    """
    plan = result.require_plan()
    yield plan.finished_lots
    if with_others:
        yield _shortened(plan)
    if not (with_others and shop.centres):
        return
    gap = _ROUGH_GAP if _has_many_full_centres(result) else _ROUGH_GAP / 10
    problem = _simplified(shop, result.problem, _LONGEST_FACTOR * max(plan.intervals.values()))
    for tilt in _TILTS:
        clock.check()
        # Whole lots are not made gradually, and the constant-lot model takes no negative cost.
        if shop.by_lot or not problem.on_calendar:
            tilt = tilt._replace(gradual=0.0)
        with suppress(ModelTooLargeError):
            tilted = solve(
                problem,
                extend=partial(_add_tilt, shop, plan, tilt),
                gap=gap,
                solver=options.get("solver", "highs"),
                time_limit=min(max(0.3 * clock.remaining, 0.0), _MOST_SECONDS),
            )
            if tilted.costed_plan:
                yield _shortened(tilted.costed_plan)


def _simplified(shop: Shop, problem: Problem, longest: float) -> Problem:
    """The problem for the tilted plans, which must be quick to solve.

    A tilt can make ever longer intervals look cheap, so intervals end at `longest`. Counting the
    batches of runs in whole packs is slow, and the cycle has only average lots. So on a calendar
    with batches, a pack only sets the item's least lot and its batch.
    """
    items, batches = [], batch_sizes(problem)
    for at, item in enumerate(problem.ordered_items):
        item = replace(item, max_interval=min(item.max_interval or longest, longest))
        if item.lot_multiple and problem.on_calendar and batches.any():
            least, batch = max(float(shop.least_lots[at]), item.lot_multiple), float(batches[at])
            if least <= (batch or np.inf):
                item = replace(item, lot_multiple=None, min_lot=least, max_lot=batch or None)
        items.append(item)
    return problem.replace(items=items)


def _shortened(plan: Plan) -> Floats:
    """The plan's lots, with the longest cut down as far as that costs next to nothing.

    One slow item at 64 weeks makes a plant of 8-week intervals repeat only every 64 weeks.
    """
    lots = plan.finished_lots
    allowance = _COST_OF_A_SHORTER_CYCLE * (plan.total_cost - plan.purchase_cost)
    for longest in np.unique(lots) if plan.problem.on_calendar else ():
        shorter = CalendarPlan(plan.problem, np.minimum(lots, longest))
        if shorter.total_cost <= plan.total_cost + allowance and not shorter.violations:
            return shorter.finished_lots
    return lots


def _add_tilt(shop: Shop, plan: Plan, tilt: _Tilt, model: Model) -> None:
    """Add to the model a rough cost for each task on a work centre, by the size of its lot.

    - Blocking: a run of length p at an interval T makes the others on its centre wait. That costs
      about W p^2 / (2 T), with W the holding cost of their output in a period (Karmarkar, 1987).
    - Gradual making: a lot that is used while it is being made is never all in stock. That spares
      half the lot, times the share of the time in which the item is being made.
    - Where whole lots move on, a lot's parts are held for as long as it is being made.

    `tilt` has the weights of the first two costs. The third is exact, so it has no weight.
    """
    network = shop.problem.network
    echelon_holding = plan.holding_rates[1] / network.usage

    def cost(task: Task, others_holding: float, lot: float) -> float:
        waiting = others_holding * (task.setup + task.pace * lot) ** 2 * task.flow / lot / 2
        spared = echelon_holding[task.item] * lot * task.pace * task.flow / 2 if task.is_last else 0
        unbooked = shop.unbooked_holding(task) * lot * task.pace * task.flow
        return float(tilt.blocking * waiting - tilt.gradual * spared + unbooked)

    costs = []
    for tasks in shop.centres.values():
        all_holding = sum(task.holding * task.flow for task in tasks)
        for task in tasks:
            others_holding = max(all_holding - task.holding * task.flow, 0.0)
            name = network.names[task.item]
            costs.append(of_lot(model, name, partial(cost, task, others_holding)))
    add_cost(model, "scheduling", sum(costs))


def _has_many_full_centres(result: Result) -> bool:
    centres = (use for use in result.limit_uses if use.kind == "capacity")
    return sum(use.use > _FULL * (use.limit or math.inf) for use in centres) > _FEW_FULL_CENTRES


def _share_of_time_left(clock: Clock, share: float) -> float | None:
    return max(share * clock.remaining, 0.0) if clock.remaining < math.inf else None
