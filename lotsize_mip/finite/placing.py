"""From a few choices to every run of a cycle: cut what is drawn into runs, and cost them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.dispatching import Dispatch, Rule, Runs
from lotsize_mip.finite.steps import HAIR, Plant, Step, batches

_SMALLEST_RUN = 0.01  # of the average; a smaller one is not worth listing
_SAME_TIME = 100 * HAIR  # of a cycle: wider than the error in when a unit is drawn
_CRUMB = 1e-8  # of a cycle's units: fewer than this are rounding error
_GRID = 8  # cuts that are tried in each interval; dynamic programming over them gained under 0.2%
_TIE = 1e-4  # of the stock that an interval holds
_SPOILING = 1e4  # times worse than holding all of a cycle's units for as long
_LAPS = np.arange(-1.0, 4.0)[:, None]  # a curve is laid out over these cycles, so cuts need no wrap

Flow = tuple[Floats, Floats, Floats]  # the starts, lengths and amounts of what moves evenly


@dataclass(frozen=True, eq=False)
class Choices:
    """What the search varies. Everything else follows from these."""

    cycle: float
    counts: Ints  # per item: its runs in a cycle
    marks: dict[int, Floats]  # per product: when its stock is to run out, once for each run
    rule: Rule = field(default_factory=Rule)
    takes_turns: bool = False  # slow parts of one user spread the load, or else share their parts
    in_packs: bool = False


class Placement:
    """Each step's runs, as late as its users and its work centre allow.

    Given the placement `before`, only what follows from the `changed` items is worked out again.

    Attributes:
        wanted: The runs as they would be if no work centre made them wait.
        figures: Each step's cost, and how far it outlasts its shelf life.
        spoiled: The items that outlast their shelf life, and by how much.
        score: The sum of that, and then the cost. Less is better.
        effort: A count of the work that this took. A unit is about a microsecond.
    """

    def __init__(
        self,
        plant: Plant,
        choices: Choices,
        clock: Clock,
        before: Placement | None = None,
        changed: Iterable[int] = (),
    ) -> None:
        self.plant, self.choices, self.cycle = plant, choices, choices.cycle
        self.effort = 50 + 2 * len(plant.steps)
        self.wanted: dict[Step, Runs] = dict(before.wanted) if before else {}
        self.runs: dict[Step, Runs] = dict(before.runs) if before else {}
        self.figures: dict[Step, tuple[float, float]] = dict(before.figures) if before else {}
        stale = {s for item in changed for s in plant.routings[item]} if before else {*plant.steps}
        for wave in plant.waves:
            steps = [step for group in wave for step in group]
            if not stale.isdisjoint(steps):
                clock.check()
                self._place(wave, stale)
                moved = [s for s in steps if before and s not in stale and self._moved(s, before)]
                stale.update(moved, *(step.parts for step in moved))
        self.figures |= {step: self._measured(step) for step in plant.steps if step in stale}
        self.spoiled = {step.item: over for step, (_, over) in self.figures.items() if over}
        self.cost = sum(cost for cost, _ in self.figures.values())
        for family, steps in plant.sharing.items():
            slots = {slot for step in steps for slot in self.runs[step].slots}
            self.cost += plant.family_costs[family] * len(slots) / self.cycle
        self.score = sum(self.spoiled.values()), self.cost

    def _place(self, wave: list[list[Step]], stale: set[Step]) -> None:
        wanted = {}
        for group in wave:
            is_stale = not stale.isdisjoint(group)
            slots: dict[int, Floats] = {}
            for step in group:
                if is_stale:
                    self.wanted[step] = self._followed(step) or self._cut(step, slots)
                    stale.update([step, *step.parts])
                wanted[step] = self.runs[step] = self.wanted[step]
        if any(step.centre or step.family is not None for step in wanted):
            dispatch = Dispatch(self.plant, wanted, self.cycle, self.choices.rule)
            self.runs |= dispatch.runs
            self.effort += dispatch.effort

    def _moved(self, step: Step, before: Placement) -> bool:
        moves = np.abs(self.runs[step].starts - before.runs[step].starts)
        return bool(moves.max() > HAIR * self.cycle / 100)

    def _drawn(self, step: Step) -> list[Flow]:
        flows, is_gradual = [], not self.plant.by_lot
        for user, quantity in step.users:
            lots, starts = self.runs[user][:2]
            flows.append((starts, lots * (user.pace * is_gradual), lots * quantity))
        return flows

    def _sizes(self, step: Step) -> Sizes:
        plant, counts = self.plant, self.choices.counts
        count, pack = int(counts[step.item]), plant.packs[step.item]
        average = step.flow * self.cycle / count
        least = max(plant.least_lots[step.item], _SMALLEST_RUN * average)
        if plant.prices:  # every order keeps the break that the average reaches
            breaks = plant.prices.start[step.item]
            least = max(least, breaks[breaks <= average * (1 + HAIR)].max())
        most = np.inf
        if any(operation.setup for operation in plant.routings[step.item]):  # no more batches fit
            most = step.batch * float(batches(average, step.batch))
            most = most // pack * pack if pack and most < np.inf else most
        turn = step.item if step.centre and self.choices.takes_turns else 0
        if plant.has_equal_lots and not self.choices.in_packs:
            return Sizes(count, average, average, False, step.life, turn)
        outruns_users = all(count > counts[user.item] for user, _ in step.users) and not step.sold
        may_skip = outruns_users or step.life < np.inf or plant.families[step.item] >= 0
        return Sizes(count, min(least, average), max(most, average), may_skip, step.life, turn)

    def _followed(self, step: Step) -> Runs | None:
        """A run for each run of its one user. An earlier operation always has that."""
        if len(step.users) != 1 or step.sold:
            return None
        ((starts, lengths, lots),) = self._drawn(step)
        item, choices = step.item, self.choices
        if step.is_last:
            if self.plant.families[item] >= 0 or (choices.in_packs and self.plant.packs[item]):
                return None
            sizes = self._sizes(step)
            is_too_large = lots.max() > min(step.batch, sizes.most * (1 + HAIR))
            if len(lots) != sizes.count or lots.min() < sizes.least * (1 - HAIR) or is_too_large:
                return None
        latest = (
            starts + np.minimum(lengths - lots * step.pace, 0.0) - step.lead - HAIR * self.cycle
        )
        slots = () if step.is_last else self.runs[step.users[0][0]].slots
        return Runs(lots, latest, starts, starts + lengths, slots)

    def _cut(self, step: Step, slots_by_family: dict[int, Floats]) -> Runs:
        plant, cycle, sizes = self.plant, self.cycle, self._sizes(step)
        draws = Draws(self._drawn(step), step.sold, cycle, 0.0 if plant.by_lot else step.pace)
        family = int(plant.families[step.item])
        if family >= 0:  # it takes every so many of its family's slots, from any of the first
            if family not in slots_by_family:
                slots_by_family[family] = self._slots(plant.members[family], step)
            slots = slots_by_family[family]
            taken = np.arange(sizes.count) * len(slots) // sizes.count
            rows = taken + np.arange(len(slots) // sizes.count)[:, None]
            cuts = draws.cuts_at(slots[rows] + step.lead - _SAME_TIME * cycle, sizes)
        elif not step.users:
            cuts = draws.cuts_at(self.choices.marks[step.item][None], sizes)
        else:
            cuts = draws.best_cuts(sizes)
        pack = plant.packs[step.item] * self.choices.in_packs
        cuts = draws.in_batches(cuts, sizes.least, step.batch, pack)
        cuts, lots = cuts[:-1], cuts[1:] - cuts[:-1]
        for exact in sizes.least, step.batch:
            lots[np.abs(lots - exact) < draws.crumb] = exact
        latest = draws.slack_at(cuts) + draws.pace * cuts - plant.by_lot * lots * step.pace
        uses = draws.time_of(np.array([cuts + draws.crumb, cuts + lots - draws.crumb]))
        times = np.vstack([latest - step.lead - HAIR * cycle, uses])
        self.effort += 150 + len(draws.times) // 8
        if family < 0:
            return Runs(lots, times[0], times[1], times[2])
        laps, since = np.divmod(uses[0] - step.lead - slots[0] + 2 * _SAME_TIME * cycle, cycle)
        latest_slots = slots[(slots - slots[0]).searchsorted(since, side="right") - 1]
        times -= laps * cycle
        return Runs(lots, times[0], times[1], times[2], latest_slots.tolist())

    def _slots(self, members: list[Step], first: Step) -> Floats:
        """When a family runs: at the best cuts of all that is known to be drawn of it, by value."""
        counts, rank = self.choices.counts, self.plant.rank
        leader = max(members, key=lambda step: counts[step.item])
        if not leader.users:
            return self.choices.marks[leader.item] - leader.lead
        flows, rate = [], 0.0
        for step in members:
            if step is first or all(rank[user] < rank[first] for user, _ in step.users):
                value = step.holding or HAIR
                rate += value * step.sold
                for starts, lengths, amounts in self._drawn(step):
                    flows.append((starts - step.lead, lengths, value * amounts))
        draws = Draws(flows, rate, self.cycle, 0.0)
        cuts = draws.best_cuts(Sizes(int(counts[leader.item])))
        return draws.time_of(cuts[:-1] + draws.crumb)

    def _measured(self, step: Step) -> tuple[float, float]:
        """The step's cost in a period, and the most that has spoiled, in shelf lives of its use."""
        plant, lots = self.plant, self.runs[step].lots
        paid = step.is_last * plant.setup_costs[step.item] * batches(lots, step.batch).sum()
        if step.is_last and plant.prices and plant.prices.list_price[step.item]:
            paid += plant.prices.paid(np.full(len(lots), step.item), lots * (1 + HAIR)) @ lots
        stock, spoiled = -self._about_the_mean(step, 0.0).min(), 0.0
        if step.life < np.inf:  # if runs came a shelf life later, only what spoils would be left
            life = step.life + _SAME_TIME * self.cycle
            spoiled = (stock + self._about_the_mean(step, life).max()) / (step.flow * life) - 1
        return step.holding * stock + paid / self.cycle, spoiled * (spoiled > _SAME_TIME)

    def _about_the_mean(self, step: Step, delay: float) -> Floats:
        """The corners of the step's stock less its mean, if each run arrived so much later."""
        lots, starts = self.runs[step][:2]
        starts, lengths = starts + step.lead + delay, lots * step.pace
        if self.plant.by_lot:
            starts, lengths = starts + lengths, 0 * lengths
        flows = [(starts, lengths, -lots), *self._drawn(step)]
        times, short = _running_total(flows, step.sold, self.cycle)
        self.effort += 70 + len(times) // 12
        mean = (times[1:] - times[:-1]) @ (short[1:] + short[:-1]) / 2 / self.cycle
        return np.asarray(mean - short)


def _running_total(flows: Iterable[Flow], rate: float, cycle: float) -> tuple[Floats, Floats]:
    """The corners of what has moved since time 0, over one cycle. `rate` moves all the time."""
    nothing = (np.zeros(0),) * 3
    starts, lengths, amounts = (np.concatenate(part) for part in zip(nothing, *flows, strict=True))
    is_gradual = lengths > HAIR * cycle
    slopes = is_gradual * amounts / np.maximum(lengths, HAIR * cycle)
    starts = starts % cycle
    wraps, ends = np.divmod(starts + lengths, cycle)
    times = np.concatenate([[0.0], starts, ends, [cycle]])
    order = times.argsort(kind="stable")
    times = times[order]
    slope = np.concatenate([[rate + slopes @ wraps], slopes, -slopes, [0.0]])[order].cumsum()
    jumps = np.concatenate([[0.0], amounts * ~is_gradual, np.zeros(len(ends) + 1)])[order]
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
    """What is drawn of one step. A *cut* is the point in the running total at which a run begins.

    Making takes `pace` per unit, so unit q must be made by `slack_at(q) + pace * q` if neither it
    nor any later unit is to be late. The best cuts put the largest staircase under `slack_at`.
    """

    def __init__(self, flows: Iterable[Flow], rate: float, cycle: float, pace: float) -> None:
        times, totals = _running_total(flows, rate, cycle)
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
        steps = np.arange(_GRID * sizes.count) * self._idle / (_GRID * sizes.count)
        first = self.slack_at(np.zeros(1)) - _SAME_TIME * self._idle  # a cut is before its draw
        grid = np.interp(first + steps, self._slacks, self.totals)
        return self._best_row(grid.clip(0.0, 2 * self.total).reshape(-1, _GRID).T, sizes)

    def _best_row(self, options: Floats, sizes: Sizes) -> Floats:
        firsts = options[:, :1]
        rows = np.hstack([options, firsts + self.total])
        lots, noise = rows[:, 1:] - rows[:, :-1], self.crumb / 100
        fits = (sizes.least - noise <= lots) & (lots <= sizes.most + noise)
        fits |= sizes.may_skip & (np.abs(lots) < self.crumb)
        rows = rows[fits.all(axis=1)]
        if not len(rows):  # equal lots always fit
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

    def in_batches(self, cuts: Floats, least: float, batch: float, pack: float) -> Floats:
        """Cuts at whole packs, with each batch as a run of its own unless it would be too small."""
        cuts = self._in_packs(cuts, pack)
        if batch == np.inf:
            return cuts
        lots = np.diff(cuts)
        counts = batches(lots - self.crumb, batch)
        largest = pack * np.ceil((lots - self.crumb) / counts / pack) if pack else 0.0
        counts[(lots / counts < least - self.crumb) | (largest > batch)] = 1
        ends = np.append(0, counts.cumsum())
        return self._in_packs(np.interp(np.arange(ends[-1] + 1), ends, cuts), pack)

    def _in_packs(self, cuts: Floats, pack: float) -> Floats:
        """The cycle's last lot takes what is left over, and empty lots go."""
        if pack:
            packs = np.ceil((cuts - cuts[0] - self.crumb) / pack).clip(0.0)
            cuts = np.minimum(cuts[0] + pack * packs, cuts[-1])
        return np.asarray(cuts[np.append(cuts[1:] - cuts[:-1] > self.crumb, True)])
