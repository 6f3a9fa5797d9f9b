"""From a few decisions to every run of a cycle: cut what is drawn into runs, and cost them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.dispatching import Dispatch, DispatchRule, TaskRuns
from lotsize_mip.finite.tasks import HAIR, Shop, Task
from lotsize_mip.plans.runs import batches_in

# A run under this share of the item's average is not worth listing.
_SMALLEST_RUN = 0.01
# Times within this share of a cycle are the same. It is wider than their rounding error.
_SAME_TIME = 100 * HAIR
# Less than this share of a cycle's units is rounding error.
_CRUMB = 1e-8
# So many cuts are tried in each interval. Dynamic programming over them gained under 0.5%.
_GRID = 8
# Cuts are equally good if they differ by less than this share of the stock.
_TIE = 1e-4
# Spoiling counts this many times more than holding all of a cycle's units for as long.
_SPOILING = 1e4
# A curve is laid out over these cycles, so that cuts need not wrap round.
_LAPS = np.arange(-1.0, 4.0)[:, None]


class Flow(NamedTuple):
    """Amounts that each move evenly for a time, or all at once if its length is 0."""

    starts: Floats
    lengths: Floats
    amounts: Floats


@dataclass(frozen=True, eq=False)
class Decisions:
    """What the search varies. Everything else follows from these.

    Attributes:
        counts: Each item's number of runs in a cycle.
        marks: When each product's stock is to run out, once for each of its runs.
        takes_turns: Whether parts that run less often than their user serve different runs of it
            first. That spreads their load, but their own parts are then drawn at different times.
        fills_batches: The items that are made in as few batches as can be.
    """

    cycle: float
    counts: Ints
    marks: dict[int, Floats]
    rule: DispatchRule = field(default_factory=DispatchRule)
    takes_turns: bool = False
    fills_batches: frozenset[int] = frozenset()


class Placement:
    """Each task's runs, as late as its users and its work centre allow.

    Given the placement `before`, only what follows from the `changed` items is worked out again.

    Attributes:
        wanted: The runs as they would be if no work centre made them wait.
        figures: Each task's cost, and how far it outlasts its shelf life.
        spoiled: The items that outlast their shelf life, and by how much.
        score: The sum of that, and then the cost. Less is better.
        effort: A count of the work that this took. A unit is about a microsecond.
    """

    def __init__(
        self,
        shop: Shop,
        decisions: Decisions,
        clock: Clock,
        before: Placement | None = None,
        changed: Iterable[int] = (),
    ) -> None:
        self.shop, self.decisions, self.cycle = shop, decisions, decisions.cycle
        self.effort = 50 + 2 * len(shop.tasks)
        self.wanted: dict[Task, TaskRuns] = dict(before.wanted) if before else {}
        self.runs: dict[Task, TaskRuns] = dict(before.runs) if before else {}
        self.figures: dict[Task, tuple[float, float]] = dict(before.figures) if before else {}
        stale = {s for item in changed for s in shop.routings[item]} if before else {*shop.tasks}
        for wave in shop.waves:
            tasks = [task for group in wave for task in group]
            if not stale.isdisjoint(tasks):
                clock.check()
                self._place(wave, stale)
                moved = [s for s in tasks if before and s not in stale and self._moved(s, before)]
                stale.update(moved, *(task.parts for task in moved))
        self.figures |= {task: self._measured(task) for task in shop.tasks if task in stale}
        self.spoiled = {task.item: over for task, (_, over) in self.figures.items() if over}
        self.cost = sum(cost for cost, _ in self.figures.values())
        for family, tasks in shop.sharing.items():
            slots = {slot for task in tasks for slot in self.runs[task].slots}
            self.cost += shop.family_costs[family] * len(slots) / self.cycle
        self.score = sum(self.spoiled.values()), self.cost

    def _place(self, wave: list[list[Task]], stale: set[Task]) -> None:
        wanted = {}
        for group in wave:
            is_stale = not stale.isdisjoint(group)
            slots: dict[int, Floats] = {}
            for task in group:
                if is_stale:
                    self.wanted[task] = self._followed(task) or self._cut(task, slots)
                    stale.update([task, *task.parts])
                wanted[task] = self.runs[task] = self.wanted[task]
        if any(task.centre or task.family is not None for task in wanted):
            dispatch = Dispatch(self.shop, wanted, self.cycle, self.decisions.rule)
            self.runs |= dispatch.runs
            self.effort += dispatch.effort

    def _moved(self, task: Task, before: Placement) -> bool:
        moves = np.abs(self.runs[task].starts - before.runs[task].starts)
        return bool(moves.max() > HAIR * self.cycle / 100)

    def _drawn(self, task: Task) -> list[Flow]:
        flows = []
        for user, quantity in task.users:
            lots, starts = self.runs[user][:2]
            flows.append(Flow(starts, lots * self.shop.drawing_pace(user), lots * quantity))
        return flows

    def _sizes(self, task: Task) -> Sizes:
        shop, counts = self.shop, self.decisions.counts
        count = int(counts[task.item])
        average = task.flow * self.cycle / count
        least = max(shop.least_lot(task.item, average), _SMALLEST_RUN * average)
        most = np.inf
        # A work centre may have no time for more batches than the average run takes.
        if any(operation.setup for operation in shop.routings[task.item]):
            most = task.batch * float(batches_in(np.array(average), task.batch))
        turn = task.item if task.centre and self.decisions.takes_turns else 0
        if shop.has_equal_lots:
            return Sizes(count, average, average, False, task.life, turn)
        outruns_users = all(count > counts[user.item] for user, _ in task.users) and not task.sold
        may_skip = outruns_users or task.life < np.inf or shop.families[task.item] >= 0
        return Sizes(count, min(least, average), max(most, average), may_skip, task.life, turn)

    def _followed(self, task: Task) -> TaskRuns | None:
        """A run for each run of its one user. An earlier operation always has that."""
        if len(task.users) != 1 or task.sold:
            return None
        ((starts, lengths, lots),) = self._drawn(task)
        if task.is_last:
            if self.shop.families[task.item] >= 0 or task.item in self.decisions.fills_batches:
                return None
            sizes = self._sizes(task)
            is_too_large = lots.max() > min(task.batch, sizes.most * (1 + HAIR))
            if len(lots) != sizes.count or lots.min() < sizes.least * (1 - HAIR) or is_too_large:
                return None
        latest = (
            starts + np.minimum(lengths - lots * task.pace, 0.0) - task.lead - HAIR * self.cycle
        )
        slots = () if task.is_last else self.runs[task.users[0][0]].slots
        return TaskRuns(lots, latest, starts, starts + lengths, slots)

    def _cut(self, task: Task, slots_by_family: dict[int, Floats]) -> TaskRuns:
        shop, cycle, sizes = self.shop, self.cycle, self._sizes(task)
        draws = Draws(self._drawn(task), task.sold, cycle, shop.drawing_pace(task))
        family = int(shop.families[task.item])
        if family >= 0:  # It takes every so many of its family's slots, from any of the first.
            if family not in slots_by_family:
                slots_by_family[family] = self._slots(shop.members[family], task)
            slots = slots_by_family[family]
            taken = np.arange(sizes.count) * len(slots) // sizes.count
            rows = taken + np.arange(len(slots) // sizes.count)[:, None]
            cuts = draws.cuts_at(slots[rows] + task.lead - _SAME_TIME * cycle, sizes)
        elif not task.users:
            cuts = draws.cuts_at(self.decisions.marks[task.item][None], sizes)
        else:
            cuts = draws.best_cuts(sizes)
        if task.item in self.decisions.fills_batches:
            least = shop.least_lot(task.item, draws.total / sizes.count)
            cuts = draws.in_fewest_batches(cuts[0], least, task.batch)
        else:
            cuts = draws.in_batches(cuts, sizes.least, task.batch)
        cuts, lots = cuts[:-1], cuts[1:] - cuts[:-1]
        for exact in sizes.least, task.batch:
            lots[np.abs(lots - exact) < draws.crumb] = exact
        latest = draws.slack_at(cuts) + draws.pace * cuts
        if shop.by_lot:  # The whole run must be over before its first unit is drawn.
            latest -= lots * task.pace
        uses = draws.time_of(np.array([cuts + draws.crumb, cuts + lots - draws.crumb]))
        times = np.vstack([latest - task.lead - HAIR * cycle, uses])
        self.effort += 150 + len(draws.times) // 8
        if family < 0:
            return TaskRuns(lots, times[0], times[1], times[2])
        laps, since = np.divmod(uses[0] - task.lead - slots[0] + 2 * _SAME_TIME * cycle, cycle)
        latest_slots = slots[(slots - slots[0]).searchsorted(since, side="right") - 1]
        times -= laps * cycle
        return TaskRuns(lots, times[0], times[1], times[2], latest_slots.tolist())

    def _slots(self, members: list[Task], first: Task) -> Floats:
        """When a family runs: at the best cuts of all that is known to be drawn of it, by value."""
        counts, rank = self.decisions.counts, self.shop.rank
        leader = max(members, key=lambda task: counts[task.item])
        if not leader.users:
            return self.decisions.marks[leader.item] - leader.lead
        flows, rate = [], 0.0
        for task in members:
            if task is first or all(rank[user] < rank[first] for user, _ in task.users):
                value = task.holding or HAIR
                rate += value * task.sold
                for starts, lengths, amounts in self._drawn(task):
                    flows.append(Flow(starts - task.lead, lengths, value * amounts))
        draws = Draws(flows, rate, self.cycle, 0.0)
        cuts = draws.best_cuts(Sizes(int(counts[leader.item])))
        return draws.time_of(cuts[:-1] + draws.crumb)

    def _measured(self, task: Task) -> tuple[float, float]:
        """The task's cost in a period, and the most that has spoiled, in shelf lives of its use."""
        shop, lots = self.shop, self.runs[task].lots
        paid = shop.unbooked_holding(task) * task.pace * float(lots @ lots)
        if task.is_last:
            paid += shop.setup_costs[task.item] * batches_in(lots, task.batch).sum()
        if task.is_last and shop.prices and shop.prices.list_price[task.item]:
            prices = shop.prices.paid(np.full(len(lots), task.item), lots * (1 + HAIR))
            paid += float(prices @ lots)
        stock, spoiled = -self._about_the_mean(task, 0.0).min(), 0.0
        if task.life < np.inf:  # If runs came a shelf life later, only what spoils would be left.
            life = task.life + _SAME_TIME * self.cycle
            spoiled = (stock + self._about_the_mean(task, life).max()) / (task.flow * life) - 1
        return task.holding * stock + paid / self.cycle, spoiled if spoiled > _SAME_TIME else 0.0

    def arrivals(self, task: Task, runs: TaskRuns) -> Flow:
        """How the output of these runs comes into stock."""
        starts, lengths = runs.starts + task.lead, runs.lots * task.pace
        if self.shop.by_lot:
            return Flow(starts + lengths, np.zeros(len(starts)), runs.lots)
        return Flow(starts, lengths, runs.lots)

    def stock_at_zero(self, task: Task) -> float:
        """The least stock at time 0 with which the task never runs out."""
        levels = self._about_the_mean(task, 0.0)
        return float(levels[0] - levels.min())

    def _about_the_mean(self, task: Task, delay: float) -> Floats:
        """The corners of the task's stock less its mean, if each run arrived so much later."""
        starts, lengths, lots = self.arrivals(task, self.runs[task])
        flows = [Flow(starts + delay, lengths, -lots), *self._drawn(task)]
        times, short = running_total(flows, task.sold, self.cycle)
        self.effort += 70 + len(times) // 12
        mean = (times[1:] - times[:-1]) @ (short[1:] + short[:-1]) / 2 / self.cycle
        return np.asarray(mean - short)


def running_total(flows: Iterable[Flow], rate: float, cycle: float) -> tuple[Floats, Floats]:
    """The corners of what has moved since time 0, over one cycle. `rate` moves all the time."""
    nothing = (np.zeros(0),) * 3
    starts, lengths, amounts = (np.concatenate(part) for part in zip(nothing, *flows, strict=True))
    is_gradual = lengths > HAIR * cycle
    slopes = np.where(is_gradual, amounts / np.maximum(lengths, HAIR * cycle), 0.0)
    sudden = np.where(is_gradual, 0.0, amounts)
    starts = starts % cycle
    wraps, ends = np.divmod(starts + lengths, cycle)
    times = np.concatenate([[0.0], starts, ends, [cycle]])
    order = times.argsort(kind="stable")
    times = times[order]
    slope = np.concatenate([[rate + slopes @ wraps], slopes, -slopes, [0.0]])[order].cumsum()
    jumps = np.concatenate([[0.0], sudden, np.zeros(len(ends) + 1)])[order]
    changes = np.zeros(2 * len(times))  # in turn: on the way to each time, and at that time
    changes[2::2], changes[1::2] = slope[:-1] * (times[1:] - times[:-1]), jumps
    return times.repeat(2), changes.cumsum()


@dataclass(frozen=True)
class Sizes:
    """How many runs a cycle has, and what each may make."""

    count: int
    least: float = 0.0
    most: float = np.inf
    may_skip: bool = True  # a run that has nothing to make is left out
    life: float = np.inf
    turn: int = 0  # which of equally good cuts it takes


class Draws:
    """What is drawn of one task. A *cut* is the point in the running total at which a run begins.

    Making takes `pace` per unit, so unit q must be made by `slack_at(q) + pace * q` if neither it
    nor any later unit is to be late. The best cuts put the largest staircase under `slack_at`.
    """

    def __init__(self, flows: Iterable[Flow], rate: float, cycle: float, pace: float) -> None:
        times, totals = running_total(flows, rate, cycle)
        self.total, self.cycle, self.pace = float(totals[-1]), cycle, pace
        self.crumb, self._idle = _CRUMB * self.total, cycle - pace * self.total
        self.times = (times + cycle * _LAPS).ravel()
        self.totals = np.maximum.accumulate((totals + self.total * _LAPS).ravel())
        self._slacks = np.minimum.accumulate((self.times - pace * self.totals)[::-1])[::-1]

    def time_of(self, units: Floats) -> Floats:
        return np.interp(units, self.totals, self.times)

    def slack_at(self, cuts: Floats) -> Floats:
        units = cuts + self.crumb
        at_next_corner = self._slacks[self.totals[:-1].searchsorted(units)]
        return np.minimum(self.time_of(units) - self.pace * units, at_next_corner)

    def cuts_at(self, times: Floats, sizes: Sizes) -> Floats:
        """Each run's cut, and the next cycle's first, for the best row of times."""
        times = times - times[0, 0] // self.cycle * self.cycle
        return self._best_row(np.interp(times, self.times, self.totals), sizes)

    def best_cuts(self, sizes: Sizes) -> Floats:
        """The same for even steps of slack, which fall on the starts of the users' runs."""
        strides = np.arange(_GRID * sizes.count) * self._idle / (_GRID * sizes.count)
        first = self.slack_at(np.zeros(1)) - _SAME_TIME * self._idle  # A cut precedes its draw.
        grid = np.interp(first + strides, self._slacks, self.totals)
        return self._best_row(grid.clip(0.0, 2 * self.total).reshape(-1, _GRID).T, sizes)

    def _best_row(self, options: Floats, sizes: Sizes) -> Floats:
        firsts = options[:, :1]
        rows = np.hstack([options, firsts + self.total])
        lots, noise = rows[:, 1:] - rows[:, :-1], self.crumb / 100
        fits = (sizes.least - noise <= lots) & (lots <= sizes.most + noise)
        fits |= sizes.may_skip & (np.abs(lots) < self.crumb)
        rows = rows[fits.all(axis=1)]
        if not len(rows):  # Equal lots always fit.
            rows = firsts + self.total * np.arange(sizes.count + 1) / sizes.count
        cuts, next_cuts = rows[:, :-1], rows[:, 1:]
        slacks = self.slack_at(cuts)
        stairs = (next_cuts - cuts) * slacks
        if sizes.life < np.inf:
            ages = self.time_of(next_cuts - self.crumb) - slacks - self.pace * next_cuts
            stairs -= _SPOILING * self.total * np.maximum(ages - sizes.life, 0.0)
        gains = stairs.sum(axis=1) - self._idle * rows[:, 0]
        best = rows[gains >= gains.max() - _TIE * self.total * self.cycle / sizes.count]
        return np.asarray(best[sizes.turn % len(best)])

    def in_fewest_batches(self, first: float, least: float, batch: float) -> Floats:
        """Cuts from `first` on that take as few setups as can be, with no lot under `least`."""
        count = int(batches_in(np.array(self.total - self.crumb), batch))
        if self.total / count >= least - self.crumb:
            return first + self.total * np.arange(count + 1) / count
        # Each run has just enough full batches, and the last run takes what is left over too.
        lot = batch * float(batches_in(np.array(least), batch))
        count = max(int((self.total + self.crumb) // lot), 1)
        return first + np.append(lot * np.arange(count), self.total)

    def in_batches(self, cuts: Floats, least: float, batch: float) -> Floats:
        """Cuts with no empty run, and a run for each batch unless the batch would be too small."""
        cuts = cuts[np.append(np.diff(cuts) > self.crumb, True)]
        if batch == np.inf:
            return np.asarray(cuts)
        lots = np.diff(cuts)
        counts = batches_in(lots - self.crumb, batch)
        counts[lots / counts < least - self.crumb] = 1
        ends = np.append(0, counts.cumsum())
        return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, cuts))
