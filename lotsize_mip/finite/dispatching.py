"""Runs that want a work centre at the same time: all but one must be made earlier."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.tasks import HAIR, Shop, Task
from lotsize_mip.plans.runs import batches_in

# A draw under this share of a part's lot is cheaper to keep in stock than to move the lot for.
_SMALL_DRAW = 0.05
# A part that is still late after so many rounds gets more opening stock instead.
_REPAIRS = 30


class TaskRuns(NamedTuple):
    """One task's runs. Their times may lie in any cycle."""

    lots: Floats
    starts: Floats  # of making, which the setup comes before
    first_uses: Floats  # when each run's first unit is drawn
    last_uses: Floats
    slots: Sequence[float] = ()  # the run of its family that each belongs to

    def repeated(self, shifts: Floats) -> TaskRuns:
        """A copy of all the runs at each of these distances in time."""
        lots, starts, first_uses, last_uses, slots = (
            np.tile(self.lots, len(shifts)),
            *(np.add.outer(shifts, times).ravel() for times in self[1:]),
        )
        return TaskRuns(lots, starts, first_uses, last_uses, slots.tolist())

    def taken(self, positions: Ints) -> TaskRuns:
        """The runs at these positions, in that order."""
        lots, starts, first_uses, last_uses = (column[positions] for column in self[:4])
        slots = [self.slots[at] for at in positions.tolist()] if self.slots else []
        return TaskRuns(lots, starts, first_uses, last_uses, slots)


@dataclass(frozen=True)
class DispatchRule:
    """How work centres choose among their runs.

    Attributes:
        favour: A run with e times the holding cost per hour passes about this many others.
        margin: Where centres supply each other, parts are early by this many average runs.
        notices: For each of these tasks, its centre is kept free from so long before it is due.
    """

    favour: float = 10.0
    margin: float = 0.0
    notices: Mapping[Task, float] = field(default_factory=dict)


class Dispatch:
    """Times for the tasks of one wave. A *job* is a run, or a family's runs end to end.

    Jobs are played from the last to the first, so here time runs backwards: a job *waits* when it
    must be made earlier than it wants, and it waits for the jobs that draw on it.
    """

    def __init__(
        self, shop: Shop, wanted: dict[Task, TaskRuns], cycle: float, rule: DispatchRule
    ) -> None:
        self._wanted, self._cycle = wanted, cycle
        counts = [len(runs.lots) for runs in wanted.values()]
        self._first = dict(zip(wanted, np.cumsum([0, *counts]).tolist(), strict=False))
        lots, starts = np.hstack([(runs.lots, runs.starts) for runs in wanted.values()])
        facts = [(task.setup, task.pace, task.batch, self._value(task)) for task in wanted]
        setup, pace, batch, value = np.repeat(facts, counts, axis=0).T
        work, run_ends = setup * batches_in(lots, batch) + pace * lots, starts + pace * lots

        job, owners = self._jobs()
        order = np.lexsort((run_ends, job))
        behind = np.zeros(len(job))  # the work that follows each run in its job
        behind[order] = np.bincount(job, work).cumsum()[job[order]] - work[order].cumsum()
        ends = np.full(len(owners), np.inf)
        np.minimum.at(ends, job, run_ends + behind)
        laps, self._dues = np.divmod(-ends, cycle)
        self._centres = [task.centre for task in owners]
        self._notices = [rule.notices.get(task, 0.0) for task in owners] * 2
        self._lengths = np.bincount(job, work) + [task.family_setup for task in owners]
        self._weights = np.bincount(job, lots * value)

        early = run_ends + behind - ends[job]  # so far a run has moved to join its family
        self._ties = []  # as from `_served`, but between jobs
        for part, user, lap, slack in self._served(shop):
            lap += laps[job[part]] - laps[job[user]]
            self._ties.append((job[part], job[user], int(lap), slack + early[part] - early[user]))
        self.effort = 400 + 15 * len(wanted) + 6 * len(job) + 12 * len(self._ties)

        ends -= self._repaired(*self._played(rule))
        starts = ends[job] - behind - pace * lots
        self.runs = {
            task: runs._replace(starts=starts[self._first[task] :][: len(runs.lots)])
            for task, runs in wanted.items()
        }

    def _value(self, task: Task) -> float:
        """An item that could spoil within two intervals goes before all that could not."""
        may_spoil = task.life * len(self._wanted[task].lots) < 2 * self._cycle
        return task.holding + 1 / HAIR if may_spoil else task.holding

    def _jobs(self) -> tuple[Ints, list[Task]]:
        """Each run's job, and a task of each job."""
        numbers: dict[tuple[Task | int, float], int] = {}
        jobs, owners = list[int](), list[Task]()
        for task, runs in self._wanted.items():
            owner = task if task.family is None else task.family
            slots = range(len(runs.lots)) if task.family is None else runs.slots
            jobs += [numbers.setdefault((owner, slot), len(numbers)) for slot in slots]
            owners += [task] * (len(numbers) - len(owners))
        return np.array(jobs), owners

    def _served(self, shop: Shop) -> Iterator[tuple[int, int, float, float]]:
        """Each run with one that draws on it, that one's cycle, and how far it may wait alone."""
        hair = HAIR * self._cycle
        for task, own in self._wanted.items():
            for user, quantity in task.users:
                # A family's job cannot wait for one that may in turn wait for it.
                may_circle = task.family is not None and shop.rank[user] == shop.rank[task]
                if user not in self._wanted or may_circle:
                    continue
                above = self._wanted[user]
                laps = (own.first_uses[0] - above.starts[0]) // self._cycle + np.arange(-2, 4)
                starts = above.starts + self._cycle * laps[:, None]
                ends = starts + above.lots * shop.drawing_pace(user)
                starts, order = starts.ravel(), starts.argsort(axis=None, kind="stable")
                firsts = np.maximum.accumulate(ends.flat[order]).searchsorted(own.first_uses - hair)
                lasts = starts[order].searchsorted(own.last_uses + hair)
                arrivals = own.starts + own.lots * task.pace + task.lead + hair
                part, users = self._first[task], self._first[user]
                for run, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
                    for at in order[first:last].tolist():
                        lap, drawing = divmod(at, len(above.lots))
                        if above.lots[drawing] * quantity > _SMALL_DRAW * own.lots[run]:
                            slack = max(starts[at] - arrivals[run], 0.0)
                            yield part + run, users + drawing, laps[lap], slack

    def _played(self, rule: DispatchRule) -> tuple[Floats, list[Ints]]:
        """Each job's wait, and each centre's jobs in order. A second cycle's are numbered on.

        The first cycle builds up the queues. After it each job is played just once more.
        """
        cycle, size = self._cycle, len(self._dues)
        usual = self._lengths.sum() / max(np.count_nonzero(self._lengths), 1)
        urgency = np.log(self._weights / (self._lengths + HAIR * cycle) + np.finfo(float).tiny)
        dues = np.append(self._dues, self._dues + cycle)
        turns = (dues - rule.favour * usual * np.tile(urgency, 2)).tolist()
        wanted, ready, lengths = dues.tolist(), dues.tolist(), self._lengths.tolist()
        parts: dict[int, list[tuple[int, float]]] = defaultdict(list)
        blocks = [0] * size + [1] * size  # a job's second turn comes after its first
        for part, user, lap, slack in self._ties:
            if self._centres[part] is not None:
                slack -= rule.margin * usual
            for own_lap in {0, 1} & {lap, lap + 1}:  # Both jobs must be in one of the two cycles.
                parts[(own_lap - lap) * size + user].append((own_lap * size + part, slack))
                blocks[own_lap * size + part] += 1
        events = sorted(
            (ready[job] - self._notices[job], False, job) for job in range(size) if not blocks[job]
        )
        queues: dict[str | None, list[tuple[float, int]]] = defaultdict(list)
        orders: dict[str | None, list[int]] = defaultdict(list)
        free, waits = dict.fromkeys(self._centres, -np.inf), np.zeros(size)
        while events:
            now, is_free, job = heapq.heappop(events)
            centre = self._centres[job % size]
            queue = queues[centre]
            if is_free:  # The centre takes its most urgent job.
                job = heapq.heappop(queue)[1]
                now = max(now, ready[job])
                free[centre] = now + lengths[job % size]
                if queue:
                    heapq.heappush(events, (free[centre], True, job))
            elif centre is not None:  # A job joins its centre's queue.
                if not queue:
                    heapq.heappush(events, (max(now, free[centre]), True, job))
                heapq.heappush(queue, (turns[job], job))
                continue
            waits[job % size] = wait = now - wanted[job]
            if job < size and now < cycle:
                released = [*parts[job], (job + size, np.inf)]
            else:
                released = parts[job] + parts[job + size]
                orders[centre].append(job)
            for part, slack in released:
                ready[part] = max(ready[part], wanted[part] + wait - slack)
                blocks[part] -= 1
                if not blocks[part]:
                    heapq.heappush(events, (ready[part] - self._notices[part], False, part))
        return waits, [np.array(jobs) for centre, jobs in orders.items() if centre is not None]

    def _repaired(self, waits: Floats, orders: list[Ints]) -> Floats:
        """Longer waits, in the same order, until the cycle's end joins up with its start."""
        ties = np.reshape(self._ties, (-1, 4))
        parts, users = ties[:, :2].astype(int).T
        tries = []
        for _ in range(_REPAIRS):
            for order in orders:
                laps, jobs = np.divmod(order, len(waits))
                times = self._dues[jobs] + waits[jobs] + laps * self._cycle
                work = np.tile(self._lengths[jobs], 2)
                before = work.cumsum() - work
                twice = np.append(times - self._cycle, times)
                clear = np.maximum.accumulate(twice - before) + before
                waits[jobs] += clear[len(jobs) :] - times
            self.effort += 40 * len(orders) + len(ties) // 20
            late = np.zeros(len(waits))
            np.maximum.at(late, parts, waits[users] - ties[:, 3] - waits[parts])
            tries.append((self._weights @ (late > HAIR * self._cycle / 10), waits))
            if not tries[-1][0]:
                break
            waits = waits + late
        return min(tries, key=lambda tried: tried[0])[1]
