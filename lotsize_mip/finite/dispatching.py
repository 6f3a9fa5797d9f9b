"""Runs that want a work centre at the same time: all but one of them must be made earlier.

Making a run later would leave its users short, so runs only ever move earlier. That is an ordinary
queue with time reversed, and this file works in that *reversed time* throughout. There, a job is
*due* at its wanted end, and it *waits* for as long as it must in fact be made earlier. A part also
waits for the jobs that draw on it, since it must move earlier when they do.

For example, A takes 2 days and B takes 3, and both want to end on day 10. If A has more holding
cost for each hour of work, it keeps the days 8 to 10. B then waits for 2 days, and runs from day 5
to day 8.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.tasks import INSTANT, Shop, Task, TaskRuns
from lotsize_mip.plans.runs import batches_in

# A draw under this share of a part's lot is cheaper to keep in stock than to move the lot for.
_SMALL_DRAW = 0.05
# A part that is still late after this many rounds of repair gets more opening stock instead.
_MOST_REPAIRS = 30
# This is added to the holding cost of an item that may spoil, so that it goes before all others.
_SPOILING_PRIORITY = 1e9


@dataclass(frozen=True)
class DispatchRule:
    """How work centres choose among the jobs that are due.

    Attributes:
        favour: How much holding cost counts against being due first. A job with 2.7 times another's
            holding cost per hour of work may be due this many average jobs later, and go first.
        margin: Where centres supply each other, parts are made this many average jobs early.
        notices: For each of these tasks, how long before it is due its centre is kept free for it.
    """

    favour: float = 10.0
    margin: float = 0.0
    notices: Mapping[Task, float] = field(default_factory=dict)


class _Supply(NamedTuple):
    """One run or job that makes what another draws. Both are given by their numbers.

    Attributes:
        part: The one that makes.
        user: The one that draws.
        lap: By how many cycles the user's drawing repeat lies after the listed one.
        slack: How long the user can wait before the part must wait too.
    """

    part: int
    user: int
    lap: int
    slack: float


class _Jobs(NamedTuple):
    """What is known of each job of a wave.

    Attributes:
        dues: In reversed time, within one cycle.
        lengths: Its setups and making.
        weights: The holding cost of its output, which is what waiting costs per period.
        centres: None for a job that takes no time, such as an order.
        notices: See `DispatchRule`.
        supplies: The jobs of the wave that draw on each other.
    """

    dues: Floats
    lengths: Floats
    weights: Floats
    centres: list[str | None]
    notices: list[float]
    supplies: list[_Supply]


class Dispatch:
    """Times for the runs of one wave of tasks, given the times that they want.

    All runs of the wave are numbered in one sequence, task by task.

    Attributes:
        runs: Each task's runs, with their new starts.
        effort: A count of the work that this took; see `Placement.effort`.
    """

    def __init__(
        self, shop: Shop, wanted: dict[Task, TaskRuns], cycle: float, rule: DispatchRule
    ) -> None:
        self._shop, self._wanted, self._cycle = shop, wanted, cycle
        counts = [len(runs.lots) for runs in wanted.values()]
        self._first_run = dict(zip(wanted, np.cumsum([0, *counts]).tolist(), strict=False))
        lots, starts = np.hstack([(runs.lots, runs.starts) for runs in wanted.values()])
        by_task = [(task.setup, task.pace, task.batch, self._unit_weight(task)) for task in wanted]
        setup, pace, batch, unit_weight = np.repeat(by_task, counts, axis=0).T
        work, run_ends = setup * batches_in(lots, batch) + pace * lots, starts + pace * lots

        # A family's runs go end to end, in the order of their wanted ends. The job ends as late as
        # it can without any of them being late.
        job_of, owners = self._jobs_of_runs()
        work_after = _work_after(job_of, work, run_ends)
        job_ends = np.full(len(owners), np.inf)
        np.minimum.at(job_ends, job_of, run_ends + work_after)
        moved_to_join = run_ends + work_after - job_ends[job_of]
        laps, dues = np.divmod(-job_ends, cycle)

        supplies = []
        for part, user, lap, slack in self._supplies_between_runs():
            job_lap = int(lap + laps[job_of[part]] - laps[job_of[user]])
            job_slack = slack + moved_to_join[part] - moved_to_join[user]
            supplies.append(_Supply(job_of[part], job_of[user], job_lap, job_slack))
        jobs = _Jobs(
            dues=dues,
            lengths=np.bincount(job_of, work) + [task.family_setup for task in owners],
            weights=np.bincount(job_of, lots * unit_weight).astype(float),
            centres=[task.centre for task in owners],
            notices=[rule.notices.get(task, 0.0) for task in owners],
            supplies=supplies,
        )
        self.effort = 400 + 15 * len(wanted) + 6 * len(job_of) + 12 * len(supplies)

        queues = _Queues(jobs, cycle, rule)
        job_ends -= self._repaired(jobs, queues.waits, queues.sequences())
        starts = job_ends[job_of] - work_after - pace * lots
        self.runs = {
            task: runs._replace(starts=starts[self._first_run[task] :][: len(runs.lots)])
            for task, runs in wanted.items()
        }

    def _unit_weight(self, task: Task) -> float:
        """What a unit's waiting costs. An item may spoil if its life is under two intervals."""
        may_spoil = task.life * len(self._wanted[task].lots) < 2 * self._cycle
        return task.holding + _SPOILING_PRIORITY if may_spoil else task.holding

    def _jobs_of_runs(self) -> tuple[Ints, list[Task]]:
        """The number of each run's job, and for each job the first task that has a run in it."""
        numbers: dict[tuple[Task | int, float], int] = {}
        job_of: list[int] = []
        owners: list[Task] = []
        for task, runs in self._wanted.items():
            keys: list[tuple[Task | int, float]]
            if task.family is None:
                keys = [(task, run) for run in range(len(runs.lots))]
            else:
                keys = [(task.family, slot) for slot in runs.slots]
            job_of += [numbers.setdefault(key, len(numbers)) for key in keys]
            owners += [task] * (len(numbers) - len(owners))
        return np.array(job_of), owners

    def _supplies_between_runs(self) -> Iterator[_Supply]:
        """Every pair of runs in the wave of which one draws on the other."""
        rank = self._shop.rank
        for task in self._wanted:
            for user, quantity in task.users:
                # A family's job cannot wait for a job that may in turn wait for it.
                may_circle = task.family is not None and rank[user] == rank[task]
                if user in self._wanted and not may_circle:
                    yield from self._supplies_to(user, task, quantity)

    def _supplies_to(self, user: Task, part: Task, quantity: float) -> Iterator[_Supply]:
        """For each run of the part, the user's runs between its first use and its last."""
        made, using = self._wanted[part], self._wanted[user]
        instant = INSTANT * self._cycle
        # The user's runs are repeated over enough cycles to span all of the part's runs.
        laps = (made.first_uses[0] - using.starts[0]) // self._cycle + np.arange(-2, 4)
        starts = using.starts + self._cycle * laps[:, None]
        ends = (starts + using.lots * self._shop.drawing_pace(user)).ravel()
        starts = starts.ravel()
        order = starts.argsort(kind="stable")
        firsts = np.maximum.accumulate(ends[order]).searchsorted(made.first_uses - instant)
        lasts = starts[order].searchsorted(made.last_uses + instant)
        arrivals = made.starts + made.lots * part.pace + part.lead + instant
        first_part, first_user = self._first_run[part], self._first_run[user]
        for run, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            for repeat in order[first:last].tolist():
                lap, drawing = divmod(repeat, len(using.lots))
                if using.lots[drawing] * quantity > _SMALL_DRAW * made.lots[run]:
                    slack = max(starts[repeat] - arrivals[run], 0.0)
                    yield _Supply(first_part + run, first_user + drawing, laps[lap], slack)

    def _repaired(self, jobs: _Jobs, waits: Floats, sequences: list[Ints]) -> Floats:
        """Longer waits, with each centre's order kept, until the cycle's end joins its start.

        The queues' last jobs may run into the next cycle's first. Each round pushes those clear,
        and then makes parts wait for the users that have moved. The round that leaves the least
        value late is returned. No two jobs overlap in any round.
        """
        table = np.reshape(jobs.supplies, (-1, len(_Supply._fields)))
        parts, users, slacks = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 3]
        best_waits, least_late = waits, np.inf
        for _ in range(_MOST_REPAIRS):
            for sequence in sequences:
                self._push_clear(jobs, waits, sequence)
            self.effort += 40 * len(sequences) + len(table) // 20
            lateness = np.zeros(len(waits))
            np.maximum.at(lateness, parts, waits[users] - slacks - waits[parts])
            value_late = float(jobs.weights @ (lateness > INSTANT * self._cycle / 10))
            if value_late < least_late:
                best_waits, least_late = waits, value_late
            if not value_late:
                break
            waits = waits + lateness
        return best_waits

    def _push_clear(self, jobs: _Jobs, waits: Floats, sequence: Ints) -> None:
        """Add to the waits of one centre's jobs, so that none overlaps the one before."""
        laps, numbers = np.divmod(sequence, len(waits))
        times = jobs.dues[numbers] + waits[numbers] + laps * self._cycle
        # The cycle before is laid out in front, since its last jobs may reach into this one.
        two_cycles = np.append(times - self._cycle, times)
        work = np.tile(jobs.lengths[numbers], 2)
        work_before = work.cumsum() - work
        clear = np.maximum.accumulate(two_cycles - work_before) + work_before
        waits[numbers] += clear[len(numbers) :] - times


def _work_after(job_of: Ints, work: Floats, run_ends: Floats) -> Floats:
    """For each run, the work that follows it within its own job."""
    order = np.lexsort((run_ends, job_of))
    after = np.zeros(len(job_of))
    after[order] = np.bincount(job_of, work).cumsum()[job_of[order]] - work[order].cumsum()
    return after


class _Queues:
    """A simulation, in reversed time, of jobs that queue for their work centres.

    A cycle has no empty beginning, so two cycles are simulated. The first only builds up the
    queues. From its end on, every job is done exactly once more, and that is the turn which counts.
    With n jobs, the *turns* 0 to n - 1 are the first cycle's, and n to 2 n - 1 the second's.

    Attributes:
        waits: How long each job waited in its turn that counts.
    """

    def __init__(self, jobs: _Jobs, cycle: float, rule: DispatchRule) -> None:
        self._cycle, self._size = cycle, len(jobs.dues)
        self._centres, self._notices = jobs.centres * 2, jobs.notices * 2
        self._lengths: list[float] = jobs.lengths.tolist() * 2
        average_length = jobs.lengths.sum() / max(np.count_nonzero(jobs.lengths), 1)
        cost_per_hour = jobs.weights / (jobs.lengths + INSTANT * cycle)
        urgency = np.log(cost_per_hour + np.finfo(float).tiny)
        dues = np.append(jobs.dues, jobs.dues + cycle)
        # Of the turns in a queue, the one with the lowest priority figure goes first.
        self._priorities = (dues - rule.favour * average_length * np.tile(urgency, 2)).tolist()
        self._dues: list[float] = dues.tolist()
        self._ready: list[float] = dues.tolist()  # later than due, where a user has waited

        # Each turn's parts with their slacks, and the number of turns that each must wait for. A
        # job's second turn also waits for its first.
        self._parts: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._blockers = [0] * self._size + [1] * self._size
        for part, user, lap, slack in jobs.supplies:
            if jobs.centres[part] is not None:
                slack -= rule.margin * average_length
            for part_lap in {0, 1} & {lap, lap + 1}:  # Both turns must be in the two cycles.
                part_turn = part_lap * self._size + part
                self._parts[(part_lap - lap) * self._size + user].append((part_turn, slack))
                self._blockers[part_turn] += 1

        # An event is (time, False, turn) when a turn arrives, and (time, True, turn) when the
        # centre of that turn is free to choose.
        self._events = sorted(
            (self._ready[turn] - self._notices[turn], False, turn)
            for turn in range(self._size)
            if not self._blockers[turn]
        )
        self._sequences: dict[str | None, list[int]] = defaultdict(list)
        self.waits = np.zeros(self._size)
        self._simulate()

    def sequences(self) -> list[Ints]:
        """For each work centre, the turns that count, in the order in which it did them."""
        return [np.array(turns) for centre, turns in self._sequences.items() if centre is not None]

    def _simulate(self) -> None:
        events = self._events
        queues: dict[str | None, list[tuple[float, int]]] = defaultdict(list)
        free_at = dict.fromkeys(self._centres, -np.inf)
        while events:
            now, is_choosing, turn = heapq.heappop(events)
            centre = self._centres[turn]
            queue = queues[centre]
            if centre is None:  # A job that takes no time never queues.
                self._begin(turn, now)
            elif is_choosing:
                _, turn = heapq.heappop(queue)
                now = max(now, self._ready[turn])  # A turn with a notice has come before its time.
                free_at[centre] = now + self._lengths[turn]
                if queue:
                    heapq.heappush(events, (free_at[centre], True, turn))
                self._begin(turn, now)
            else:
                if not queue:
                    heapq.heappush(events, (max(now, free_at[centre]), True, turn))
                heapq.heappush(queue, (self._priorities[turn], turn))

    def _begin(self, turn: int, now: float) -> None:
        """Note the turn's wait, and let the turns arrive that were waiting only for this one."""
        size = self._size
        self.waits[turn % size] = wait = now - self._dues[turn]
        if turn < size and now < self._cycle:  # This only builds up the queues.
            released = [*self._parts[turn], (turn + size, np.inf)]
        else:  # This turn counts. If it is a first turn that came late, it stands for the second.
            released = self._parts[turn] + self._parts[turn + size]
            self._sequences[self._centres[turn]].append(turn)
        for part, slack in released:
            self._ready[part] = max(self._ready[part], self._dues[part] + wait - slack)
            self._blockers[part] -= 1
            if not self._blockers[part]:
                heapq.heappush(self._events, (self._ready[part] - self._notices[part], False, part))
