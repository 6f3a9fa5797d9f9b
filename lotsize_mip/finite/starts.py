"""Where the search starts from: intervals from the plan and its variants, and even phases."""

from __future__ import annotations

import math
from collections import defaultdict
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
from lotsize_mip.core.network import Floats, Ints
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

# A cycle may have so many runs. Placing them once takes a few seconds.
MOST_RUNS = 200_000
# Where more than a few centres are full, a closer proof than this can take minutes.
_ROUGH_GAP, _FEW_FULL_CENTRES, _FULL = 0.02, 4, 0.98
# Each further plan has these weights on blocking a centre and on gradual making.
_TILTS = (0.0, 1.0), (0.5, 0.0), (1.5, 1.0), (4.0, 1.0)
# Such a plan's intervals may be up to this many times the longest in the plan itself.
_LONGEST_FACTOR = 2.0
# Such a plan needs no proof, so its solve is stopped after this time even with no time limit.
_MOST_SECONDS = 30.0
# A shorter cycle may add this share to setups and stock. With fewer runs, the search wins it back.
_SHORTER_CYCLE = 0.005
# These show pulses down to a thirtieth of an interval.
_HARMONICS = np.arange(1, 17)
# So many phases are tried in an interval, and `_SHIFTS` moves a wave to each of them.
_PHASES = 64
_SHIFTS = np.exp(-2j * np.pi * np.outer(np.arange(_PHASES) / _PHASES, _HARMONICS))
# The early rounds choose with noise, so that they can leave a poor arrangement.
_NOISES = np.linspace(0.5, -0.2, 12).clip(0.0)

# A cycle may be repeated up to this many times, so that its batches come out even.
_MOST_REPEATS = 16


class Rhythm(NamedTuple):
    """How often each item runs.

    Attributes:
        cycle: The time after which the schedule repeats.
        counts: Each item's number of runs in the cycle.
        fills_batches: The items that are made in as few batches as can be, whatever their counts.
    """

    cycle: float
    counts: Ints
    fills_batches: frozenset[int] = frozenset()


class Pulse(NamedTuple):
    """A product's use of a centre or a shared part. Times are in the product's intervals."""

    place: str | Task
    size: float
    length: float
    start: float


def planned(problem: Problem, clock: Clock, options: SolveOptions) -> Result:
    """The plan that `solve` gives, unless proving it would hold up the schedule."""
    solved = partial(solve, problem, **options)
    if options.get("gap") is not None or not problem.capacities:
        return solved(time_limit=_seconds(clock, 0.8))
    rough = solved(time_limit=_seconds(clock, 0.8), gap=_ROUGH_GAP)
    if not rough.gap or _is_tight(rough):
        return rough
    exact = solved(time_limit=_seconds(clock, 0.5))
    return exact if (exact.total_cost or math.inf) <= (rough.total_cost or 0.0) else rough


def rhythms(
    shop: Shop, result: Result, is_free: bool, clock: Clock, options: SolveOptions
) -> Iterator[Rhythm]:
    """Those with few enough runs, each once. The first needs no solver."""
    seen = set()
    for lots in _plans(shop, result, is_free, clock, options):
        cycle = common_multiple(*np.unique(lots).tolist())
        if sum(cycle / lots[s.item] for s in shop.tasks) <= MOST_RUNS and (*lots,) not in seen:
            seen.add((*lots,))
            counts = np.rint(cycle / lots).astype(int)
            rhythm = _with_time_for_batches(shop, Rhythm(cycle / shop.problem.base_demand, counts))
            if len(seen) == 1 or not overloaded_centres(shop, rhythm):
                yield rhythm


def _with_time_for_batches(shop: Shop, rhythm: Rhythm) -> Rhythm:
    """The rhythm, with full batches on each work centre that has no time for part-filled ones.

    With batches of 40, a plan that needs 100 a week takes 2.5 setups a week. Equal runs would take
    3. If the centre has no time for those, the cycle becomes two weeks, with five full batches.
    """
    centres = overloaded_centres(shop, rhythm)
    tasks = (task for centre in centres for task in shop.centres[centre])
    items = frozenset(task.item for task in tasks if task.batch < np.inf)
    most_repeats = min(_MOST_REPEATS, MOST_RUNS // rhythm.counts.sum()) if items else 0
    for repeats in range(1, most_repeats + 1):
        longer = Rhythm(repeats * rhythm.cycle, repeats * rhythm.counts, items)
        if not overloaded_centres(shop, longer):
            return longer
    return rhythm


def overloaded_centres(shop: Shop, rhythm: Rhythm) -> list[str]:
    """The work centres whose setups and making take longer than the cycle."""
    cycle, counts, fills_batches = rhythm
    overloaded = []
    for centre, tasks in shop.centres.items():
        work, family_work = 0.0, dict[int | None, float]()
        for task in tasks:
            runs = 1 if task.item in fills_batches else counts[task.item]
            setups = runs * batches_in(np.array(task.flow * cycle / runs), task.batch)
            work += task.setup * float(setups) + task.pace * task.flow * cycle
            # A family is set up as often as its most frequent member runs.
            own = task.family_setup * counts[task.item]
            family_work[task.family] = max(family_work.get(task.family, 0.0), own)
        if work + sum(family_work.values()) > cycle * (1 + TOLERANCE):
            overloaded.append(centre)
    return overloaded


def _plans(
    shop: Shop, result: Result, is_free: bool, clock: Clock, options: SolveOptions
) -> Iterator[Floats]:
    plan, gap = result.require_plan(), _ROUGH_GAP if _is_tight(result) else _ROUGH_GAP / 10
    solver = options.get("solver", "highs")
    yield plan.finished_lots
    if is_free:
        yield _shortened(plan)
    if not (is_free and shop.centres):
        return
    problem = _simplified(shop, result.problem, _LONGEST_FACTOR * max(plan.intervals.values()))
    for blocking, gradual in _TILTS:
        clock.check()
        if shop.by_lot or not shop.problem.on_calendar:  # Constant lots take no negative cost.
            gradual = 0.0
        tilt = partial(_tilt, shop, plan, blocking, gradual)
        seconds = min(max(0.3 * clock.remaining, 0.0), _MOST_SECONDS)
        with suppress(ModelTooLargeError):
            other = solve(problem, extend=tilt, gap=gap, solver=solver, time_limit=seconds)
            if other.costed_plan:
                yield _shortened(other.costed_plan)


def _simplified(shop: Shop, problem: Problem, longest: float) -> Problem:
    """The problem for the further plans, which must be quick to solve.

    Their further costs can make ever longer intervals look cheap, so intervals end at `longest`.
    Counting the batches of runs in whole packs is slow, and the cycle has only average lots. So on
    a calendar with batches, a pack only sets the item's least lot and its batch.
    """
    items, batches = [], batch_sizes(problem)
    for at, item in enumerate(problem.ordered_items):
        item = replace(item, max_interval=min(item.max_interval or longest, longest))
        if item.lot_multiple and problem.on_calendar and batches.any():
            least = max(float(shop.least_lots[at]), item.lot_multiple)
            if least <= (batch := float(batches[at]) or np.inf):
                item = replace(
                    item, lot_multiple=None, min_lot=least, max_lot=item.max_lot and batch
                )
        items.append(item)
    return problem.replace(items=items)


def _shortened(plan: Plan) -> Floats:
    """A few slow items can make a cycle long, and save next to nothing by it."""
    lots, spare = plan.finished_lots, _SHORTER_CYCLE * (plan.total_cost - plan.purchase_cost)
    for longest in np.unique(lots) if plan.problem.on_calendar else ():
        shorter = CalendarPlan(plan.problem, np.minimum(lots, longest))
        if shorter.total_cost <= plan.total_cost + spare and not shorter.violations:
            return shorter.finished_lots
    return lots


def _tilt(shop: Shop, plan: Plan, blocking: float, gradual: float, model: Model) -> None:
    """A long run makes the others on its centre wait, and a gradual one is never all in stock."""
    network, costs = shop.problem.network, []
    echelon = plan.holding_rates[1] / network.usage

    def cost(task: Task, others: float, lot: float) -> float:
        waiting = others * (task.setup + task.pace * lot) ** 2 * task.flow / lot / 2
        spared = echelon[task.item] * lot * task.pace * task.flow / 2 if task.is_last else 0.0
        unbooked = shop.unbooked_holding(task) * lot * task.pace * task.flow
        return float(blocking * waiting - gradual * spared + unbooked)

    for tasks in shop.centres.values():
        everything = sum(task.holding * task.flow for task in tasks)
        for task in tasks:
            others = max(everything - task.holding * task.flow, 0.0)
            costs.append(of_lot(model, network.names[task.item], partial(cost, task, others)))
    add_cost(model, "scheduling", sum(costs))


def _is_tight(result: Result) -> bool:
    centres = (use for use in result.limit_uses if use.kind == "capacity")
    return sum(use.use > _FULL * (use.limit or math.inf) for use in centres) > _FEW_FULL_CENTRES


def _seconds(clock: Clock, share: float) -> float | None:
    return max(share * clock.remaining, 0.0) if clock.remaining < math.inf else None


def phases(
    shop: Shop, cycle: float, counts: Ints, random: np.random.Generator
) -> tuple[dict[int, float], int]:
    """Each product's phase, as a share of its interval, and the effort that they took.

    If nothing waited, a product would load each centre, and draw each part, in pulses that repeat
    at its interval. As waves, pulses are cheap to shift and to compare. Meeting on a centre costs,
    and meeting on a part gains, so each product in turn takes the phase that suits the others best.
    """
    pulses = _pulses(shop, cycle / counts)
    frequencies = np.unique(np.outer([counts[product.item] for product in pulses], _HARMONICS))
    costs = _costs_of_meeting(shop, counts, frequencies, random)
    rows = {place: row for row, place in enumerate(costs)}
    cost = np.reshape([*costs.values()], (len(costs), len(frequencies)))
    products = []
    for product in sorted(pulses, key=lambda task: -task.holding * task.flow / counts[task.item]):
        places, *figures = zip(*pulses[product], strict=True)
        size, length, start = np.array(figures)[:, :, None]
        used, row = np.unique([rows[place] for place in places], return_inverse=True)
        waves = np.zeros((len(used), len(_HARMONICS)), dtype=complex)
        centred = np.exp(-2j * np.pi * _HARMONICS * (start + length / 2))
        np.add.at(waves, row, size * np.sinc(_HARMONICS * length) * centred)
        cells = np.ix_(used, frequencies.searchsorted(counts[product.item] * _HARMONICS))
        products.append((product.item, cells, waves))
    totals, chosen = np.zeros(cost.shape, dtype=complex), dict[int, int]()
    for noise in _NOISES:
        for item, cells, waves in products:
            others = totals[cells] - (waves * _SHIFTS[chosen[item]] if item in chosen else 0.0)
            by_phase = (_SHIFTS @ (cost[cells] * others.conj() * waves).sum(axis=0)).real
            by_phase += noise * by_phase.std() * random.gumbel(size=_PHASES)
            chosen[item] = int(by_phase.argmin())
            totals[cells] = others + waves * _SHIFTS[chosen[item]]
    effort = sum(600 + 8 * len(own) for own in pulses.values())
    return {item: phase / _PHASES for item, phase in chosen.items()}, effort


def _costs_of_meeting(
    shop: Shop, counts: Ints, frequencies: Ints, random: np.random.Generator
) -> dict[str | Task, Floats]:
    """By frequency in a cycle. No one weight or reach suits every plant, so they are drawn."""
    weight, reach = 3 * 100 ** random.random() ** 2, 0.3 * 30 ** random.triangular(0, 0.5, 1)
    costs: dict[str | Task, Floats] = {}
    for centre, tasks in shop.centres.items():
        gap = 1 / sum(counts[task.item] for task in tasks)
        nearness = 1 / (1 + (2 * np.pi * frequencies * reach * gap) ** 2)
        costs[centre] = weight * gap * sum(task.holding * task.flow for task in tasks) * nearness
    for task in shop.tasks:
        if len(task.users) > 1:
            harmonic = frequencies / counts[task.item]
            nearness = np.where(harmonic % 1 == 0, 1 / harmonic**2, 0.0)
            costs[task] = -task.holding * task.flow / counts[task.item] / 4 * nearness
    return costs


def _pulses(shop: Shop, intervals: Floats) -> dict[Task, list[Pulse]]:
    """Each product's share of every centre and shared part. A family counts as its leader."""
    pulses: dict[Task, list[Pulse]] = defaultdict(list)
    ends_in: dict[Task, dict[Task, tuple[float, float]]] = {}  # the flow, and how long before
    for task in shop.tasks:
        busy, own = task.pace * task.flow, ends_in.setdefault(task, {})
        if not task.users:
            members = shop.members.get(int(shop.families[task.item]), [task])
            leader = min(members, key=lambda member: intervals[member.item])
            lag = task.lead + (busy * intervals[task.item] if shop.by_lot else 0.0)
            own[task if leader.users else leader] = task.flow, lag
        for user, quantity in task.users:
            lag = task.lead
            if len(task.users) == 1:  # A part that is slower than its user starts before it.
                lag += max(busy - shop.drawing_pace(user) * user.flow, 0.0) * intervals[user.item]
            for product, (flow, before) in ends_in[user].items():
                own[product] = own.get(product, (0.0, 0.0))[0] + flow * quantity, before + lag
        for product, (flow, before) in own.items():
            share, start = flow / task.flow, -before / intervals[product.item]
            if task.centre:
                setup = share * task.setup / intervals[task.item]
                length = setup + share * busy
                pulses[product].append(Pulse(task.centre, length, length, start - setup))
            if len(task.users) > 1:
                pulses[product].append(Pulse(task, share, product.pace * product.flow, start))
    return pulses
