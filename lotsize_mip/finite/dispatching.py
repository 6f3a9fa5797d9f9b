"""Runs that want a work centre at the same time: all but one of them must be made earlier.

Making a run later would leave its users short, so runs only ever move earlier. That is an ordinary
queue with time running backwards, and this file works in that *reversed time* throughout.

A *job* is one run, or a family's runs end to end. In reversed time a job is *due* at the moment at
which it wants to end, and each day that it *waits* in a queue is a day by which it is really made
earlier. When a job waits, the jobs that make its parts may have to wait too.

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

# A part's run does not move earlier with a user that draws less than this share of its lot. Keeping
# so little in stock is cheaper than making the whole lot early.
_SMALL_DRAW = 0.05
# A part that is still late after this many rounds of repair gets more opening stock instead.
_MOST_REPAIRS = 30
# This is added to the holding cost of an item that may spoil, so that it goes before all others.
_SPOILING_PRIORITY = 1e9


@dataclass(frozen=True)
class DispatchRule:
    """How work centres choose among the jobs that are due.

    Attributes:
        favour: How far a dear job may jump the queue. Jobs go in the order in which they are due,
            but for this: a job with e = 2.7 times another's holding cost per hour of work goes
            first even if it is due up to `favour` average job lengths later.
        margin: A part that is dispatched together with its user is made this many average job
            lengths earlier than it must be, in case the user has to move.
        notices: For some tasks, a time by which their jobs join the queue before they are due. If
            such a job is chosen, the work centre stands idle until it is due.
    """

    favour: float = 10.0
    margin: float = 0.0
    notices: Mapping[Task, float] = field(default_factory=dict)


class _Supply(NamedTuple):
    """A pair of runs, or of jobs, of which one makes what the other draws.

    Attributes:
        part: The number of the run or job that makes the part.
        user: The number of the run or job that draws it.
        lap: The cycle repeats, so the draw may be by a later or an earlier repeat of the user than
            the one whose times are stored. This is how many cycles later that repeat is.
        slack: How long the user can wait before the part must wait too.
    """

    part: int
    user: int
    lap: int
    slack: float


class _Jobs(NamedTuple):
    """What is known of each job of a wave.

    Attributes:
        dues: When it is due, in reversed time and within one cycle.
        lengths: The time of its setups and making.
        weights: The holding cost of its output, which is what waiting costs per period.
        centres: Its work centre. None for a job that takes no time, such as a purchase order.
        notices: How long before it is due it joins the queue; see `DispatchRule`.
        supplies: The pairs of the wave's jobs of which one draws on the other.
    """

    dues: Floats
    lengths: Floats
    weights: Floats
    centres: list[str | None]
    notices: list[float]
    supplies: list[_Supply]


class Dispatch:
    """Times for the runs of one wave of tasks, given the times that they want.

    A *wave* is the tasks that share a work centre or a family, or whose centres supply each other.
    All runs of the wave are numbered in one sequence, task by task.

    Attributes:
        runs: Each task's runs, with their new starts.
        effort: An estimate of the computing time that this took; see `Placement.effort`.
    """

    def __init__(
        self, shop: Shop, wanted: dict[Task, TaskRuns], cycle: float, rule: DispatchRule
    ) -> None:
        """Join the runs into jobs, queue the jobs, and start each run earlier by its job's wait."""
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

        # What holds between two runs must now hold between their jobs.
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
        """What it costs per period if one unit is made early.

        An item whose shelf life is under two of its intervals could spoil, so it counts as so dear
        that all other jobs give way to it.
        """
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
                # Within a family's group, a job could end up waiting for itself.
                may_circle = task.family is not None and rank[user] == rank[task]
                if user in self._wanted and not may_circle:
                    yield from self._supplies_to(user, task, quantity)

    def _supplies_to(self, user: Task, part: Task, quantity: float) -> Iterator[_Supply]:
        """Pair each run of the part with the user's runs that draw on its lot.

        Those are the runs that are going on between the lot's first use and its last. One unit of
        the user takes `quantity` of the part.
        """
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
        """The waits, lengthened so that one cycle's jobs do not overlap the next cycle's.

        The simulated queues do not repeat exactly, so a centre's last jobs may overlap its first
        jobs of the next cycle. Each round lengthens waits until no jobs overlap, keeping the order
        in `sequences`. That can leave parts late, so they wait longer in the next round. The answer
        is the waits of the round in which the late parts have the least holding cost.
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
        """Add to `waits` in place, so that no job in one centre's order overlaps the one before."""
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

    A repeating schedule never begins with empty queues, so two cycles are simulated, and every job
    comes up twice. Each of those is a *turn*: with n jobs, job j has the turns j and j + n. The
    first cycle only builds up the queues. The turn that *counts* for a job is its first one that
    begins after the first cycle's end, or else its second.

    Attributes:
        waits: How long each job waited in its turn that counts.
    """

    def __init__(self, jobs: _Jobs, cycle: float, rule: DispatchRule) -> None:
        """Give each turn its priority and the turns that it must wait for, and then simulate."""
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
        # A turn is ready when it is due, or later if one of its users has waited.
        self._ready: list[float] = dues.tolist()

        # A part's turn cannot join its queue until its users' turns have begun, since only then is
        # it known when it is ready. `_blockers` counts those users for each turn. A job's second
        # turn is also blocked by its first. `_parts` has the turns that each turn blocks.
        self._parts: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._blockers = [0] * self._size + [1] * self._size
        for part, user, lap, slack in jobs.supplies:
            if jobs.centres[part] is not None:
                slack -= rule.margin * average_length
            for user_lap in (0, 1):
                if user_lap + lap in (0, 1):  # The part's turn must be in the two cycles too.
                    part_turn = (user_lap + lap) * self._size + part
                    self._parts[user_lap * self._size + user].append((part_turn, slack))
                    self._blockers[part_turn] += 1

        # An event is (time, False, turn) when a turn joins its queue, and (time, True, turn) when
        # the centre of that turn is free to choose. So at one time, joining comes before choosing.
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
        """Go through the events in order of time, which fills in `waits` and the sequences.

        A turn joins its centre's queue. Whenever a centre is free and has a queue, it begins the
        turn with the lowest priority figure. A centre with a queue always has one such choice among
        the events to come.
        """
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
                now = max(now, self._ready[turn])  # A turn with a notice may not be ready yet.
                free_at[centre] = now + self._lengths[turn]
                if queue:
                    heapq.heappush(events, (free_at[centre], True, turn))
                self._begin(turn, now)
            else:
                if not queue:
                    heapq.heappush(events, (max(now, free_at[centre]), True, turn))
                heapq.heappush(queue, (self._priorities[turn], turn))

    def _begin(self, turn: int, now: float) -> None:
        """Note the turn's wait, and send the turns that only it still blocked to their queues."""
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
