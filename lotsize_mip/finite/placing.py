"""From the search's few decisions to every run of a cycle, and what those runs cost.

A *task* is one operation of one item. Its *users* draw its output, and its *parts* are what it
draws on. The package's `__init__` defines the other words, and `Shop` defines groups and waves.

The search decides only how often each item runs, and when each product's stock is to run out. The
rest follows, going down the bill of materials. For each task:

1. Its users' runs are known by then, so what is drawn of it, and when, is known too.
2. Those draws are cut into lots (`cutting`), and each run *wants* the latest start at which none of
   its units is late.
3. Where runs want a work centre at the same time, all but one are made earlier (`dispatching`).

For example, a lamp is made at the weeks 0, 4, 8 and 12 of a cycle of 16, and its shade is to run
twice. The shade's lots then serve two lamp runs each, and want to be ready at the weeks 0 and 8. If
the press is taken just before week 8, that run moves earlier, and the shade's steel with it.

A placement is never infeasible for lack of parts. The task simply gets the least opening stock
with which it never runs out, and pays for holding that stock.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.cutting import Draws, LotRules
from lotsize_mip.finite.dispatching import Dispatch, DispatchRule
from lotsize_mip.finite.flows import Flow, running_total
from lotsize_mip.finite.tasks import INSTANT, SAME_TIME, Shop, Task, TaskRuns
from lotsize_mip.plans.runs import batches_in

# A lot that is smaller than this share of the item's average lot is not worth a setup.
_SMALLEST_RUN = 0.01
# A lot may miss a minimum, a batch or a price break by this share, which is rounding error.
_LOT_ERROR = 1e-9
# Spoiled stock under this share of what is used in one shelf life is rounding error.
_SPOILING_ERROR = 1e-7
# A family's slots are chosen by its members' holding costs. This stands in for a holding cost of 0.
_LEAST_HOLDING = 1e-9


@dataclass(frozen=True, eq=False)
class Rhythm:
    """How often each item runs.

    Attributes:
        cycle: The time after which the runs repeat.
        counts: Each item's number of runs in the cycle.
        fills_batches: The items that are made in as few batches as can be, whatever their counts,
            because their work centre has no time for more setups.
    """

    cycle: float
    counts: Ints
    fills_batches: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False, kw_only=True)
class Decisions(Rhythm):
    """What the search varies: a rhythm, and these. Every run's lot and time follows from them.

    Attributes:
        run_outs: For each product, the times at which its stock is to run out: one for each run.
        rule: How work centres choose among runs that are due together.
        takes_turns: A part that runs half as often as its user can be made for the user's odd runs
            or for its even runs. If this is true, different parts choose differently. That spreads
            their load on a work centre, but draws the materials that they share at more times.
    """

    run_outs: dict[int, Floats]
    rule: DispatchRule
    takes_turns: bool


class Score(NamedTuple):
    """How good a placement is. Less is better, and no saving makes up for more spoiling.

    Attributes:
        spoiling: The most stock that is ever too old, as a share of what is used in one shelf life.
        cost: The cost per period.
    """

    spoiling: float
    cost: float


class Placement:
    """Every task's runs in one cycle, each as late as its users and its work centre allow.

    Args:
        shop: The tasks.
        decisions: The rhythm, the products' times and the dispatch rule.
        clock: Raises `OutOfTime` when the time is up.
        before: An earlier placement with nearly the same decisions. Its runs are reused for every
            task that the difference does not affect.
        changed: The items in which `decisions` differ from those of `before`.

    Attributes:
        runs: Each task's runs.
        wanted: Each task's runs as they would be if its work centre were always free.
        scores: Each task's own part of the score, without the setups of families.
        spoiled: The items that outlast their shelf life.
        score: What spoils and what the runs cost, which is what the search compares.
        effort: An estimate of the computing time that this placement took, in microseconds. Each
            step adds a fixed figure, such as 150 for cutting a task. The search stops by this count
            and not by the clock, so that its result is the same on any machine.
    """

    def __init__(
        self,
        shop: Shop,
        decisions: Decisions,
        clock: Clock,
        before: Placement | None = None,
        changed: Iterable[int] = (),
    ) -> None:
        """Place the runs, score the tasks that have changed, and add the families' setup costs."""
        self.shop, self.decisions, self.cycle = shop, decisions, decisions.cycle
        self.effort = 50 + 2 * len(shop.tasks)
        self.wanted: dict[Task, TaskRuns] = dict(before.wanted) if before else {}
        self.runs: dict[Task, TaskRuns] = dict(before.runs) if before else {}
        self.scores: dict[Task, Score] = dict(before.scores) if before else {}

        for task in self._place_what_changes(clock, before, changed):
            self.scores[task] = self._score_of(task)
        self.spoiled = [task.item for task, score in self.scores.items() if score.spoiling]
        cost = sum(score.cost for score in self.scores.values())
        for family, tasks in shop.sharing.items():
            slots_used = {slot for task in tasks for slot in self.runs[task].slots}
            cost += shop.family_costs[family] * len(slots_used) / self.cycle
        self.score = Score(sum(score.spoiling for score in self.scores.values()), cost)

    def arrivals(self, task: Task, runs: TaskRuns) -> Flow:
        """How the output of these runs comes into stock."""
        starts, lengths = runs.starts + task.lead, runs.lots * task.pace
        if self.shop.by_lot:
            return Flow(starts + lengths, np.zeros(len(starts)), runs.lots)
        return Flow(starts, lengths, runs.lots)

    def stock_at_zero(self, task: Task) -> float:
        """The least stock at time 0 with which the task never runs out."""
        levels = self._stock_about_its_mean(task)
        return float(levels[0] - levels.min())

    # Placing the runs

    def _place_what_changes(
        self, clock: Clock, before: Placement | None, changed: Iterable[int]
    ) -> list[Task]:
        """Give new runs to the tasks that need them. Returns the tasks whose cost may have changed.

        A task is *stale* if its decisions have changed, or what is drawn of it has. With no earlier
        placement, every task is. A stale task is cut into runs again, which makes its parts stale.
        Its whole wave is then dispatched again. That may move the runs of other tasks on the work
        centre, and those tasks and their parts become stale too.
        """
        shop = self.shop
        stale = {*shop.tasks}
        if before:
            stale = {task for item in changed for task in shop.routings[item]}
        for wave in shop.waves:
            tasks = [task for group in wave for task in group]
            if stale.isdisjoint(tasks):
                continue
            clock.check()
            for group in wave:
                if not stale.isdisjoint(group):
                    self._cut_group(group)
                    stale.update(group, *(task.parts for task in group))
                # A later group of this wave may be a part of this one. It is cut before the wave is
                # dispatched, so it must read these tasks' wanted times, and not their old ones.
                self.runs |= {task: self.wanted[task] for task in group}
            self._dispatch(tasks)
            if before:
                moved = [task for task in tasks if task not in stale and self._moved(task, before)]
                stale.update(moved, *(task.parts for task in moved))
        return [task for task in shop.tasks if task in stale]

    def _cut_group(self, group: list[Task]) -> None:
        """Set the wanted runs of each task in a group. Users come before their parts in a group."""
        slots_by_family: dict[int, Floats] = {}
        for task in group:
            runs = self._lot_for_lot(task) or self._cut(task, slots_by_family)
            self.wanted[task] = self.runs[task] = runs

    def _dispatch(self, tasks: list[Task]) -> None:
        """Move one wave's runs so that none overlap, and each family's runs are end to end."""
        if any(task.centre or task.family is not None for task in tasks):
            wanted = {task: self.wanted[task] for task in tasks}
            dispatch = Dispatch(self.shop, wanted, self.cycle, self.decisions.rule)
            self.runs |= dispatch.runs
            self.effort += dispatch.effort

    def _moved(self, task: Task, before: Placement) -> bool:
        """Whether any of the task's runs starts at another time than it did in `before`."""
        distances = np.abs(self.runs[task].starts - before.runs[task].starts)
        return bool(distances.max() > INSTANT * self.cycle / 100)

    def _draws_by_users(self, task: Task) -> list[Flow]:
        """What each user's runs draw of the task. The task's own sales are not included."""
        flows = []
        for user, quantity in task.users:
            runs = self.runs[user]
            lengths = runs.lots * self.shop.drawing_pace(user)
            flows.append(Flow(runs.starts, lengths, runs.lots * quantity))
        return flows

    def _lot_rules(self, task: Task) -> LotRules:
        """The number of the item's runs, and the least and the most that each may make.

        The limits are widened to include the average lot, so that cutting the draws into equal lots
        is always allowed.
        """
        shop, counts = self.shop, self.decisions.counts
        count = int(counts[task.item])
        average = task.flow * self.cycle / count
        # Items have different numbers, so they take different ones of several equally good cuts.
        tie_choice = task.item if task.centre and self.decisions.takes_turns else 0
        if shop.has_equal_lots:
            return LotRules(
                count, average, average, may_skip=False, life=task.life, tie_choice=tie_choice
            )

        least = max(shop.least_lot(task.item, average), _SMALLEST_RUN * average)
        most = np.inf
        if any(operation.setup for operation in shop.routings[task.item]):
            # The work centre's load was checked for average lots, so no lot may take more setups.
            most = task.batch * float(batches_in(np.array(average), task.batch))
        # A run can have nothing to make if no user runs before the next one. Shelf lives and
        # families can also put a run where nothing is drawn.
        outruns_users = not task.sold and all(count > counts[user.item] for user, _ in task.users)
        may_skip = outruns_users or task.life < np.inf or shop.families[task.item] >= 0
        least, most = min(least, average), max(most, average)
        return LotRules(count, least, most, may_skip, task.life, tie_choice)

    def _lot_for_lot(self, task: Task) -> TaskRuns | None:
        """One run for each run of the task's only user, or None if the task must be cut instead.

        A lot keeps its size along its routing, so every operation but the last is lot for lot with
        the next. An item's last operation is lot for lot with its only parent where the item's
        number of runs and its lot rules allow that. This is quicker than cutting its draws.
        """
        if len(task.users) != 1 or task.sold:
            return None
        ((starts, lengths, lots),) = self._draws_by_users(task)
        if task.is_last and not self._allows_lots(task, lots):
            return None
        # A task that is slower than its user needs a head start, so that the two end together.
        head_starts = np.maximum(lots * task.pace - lengths, 0.0)
        latest = starts - head_starts - task.lead - INSTANT * self.cycle
        slots = () if task.is_last else self.runs[task.users[0][0]].slots
        return TaskRuns(lots, latest, starts, starts + lengths, slots)

    def _allows_lots(self, task: Task, lots: Floats) -> bool:
        """Whether these lots keep the item's rules, and need no family's slots and no splitting."""
        if self.shop.families[task.item] >= 0 or task.item in self.decisions.fills_batches:
            return False
        rules = self._lot_rules(task)
        is_too_small = lots.min() < rules.least * (1 - _LOT_ERROR)
        is_too_large = lots.max() > min(task.batch, rules.most * (1 + _LOT_ERROR))
        return len(lots) == rules.count and not is_too_small and not is_too_large

    def _cut(self, task: Task, slots_by_family: dict[int, Floats]) -> TaskRuns:
        """The wanted runs of an item's last task, cut from all that is drawn of it.

        A family's member is cut at its family's slots, a product at the times that the search has
        decided, and any other item wherever it holds the least stock. The lots are then split into
        batches.

        `slots_by_family` has the slots of the families in this group. The first member of a family
        to be cut chooses the family's slots, and adds them there for the other members.
        """
        shop, rules = self.shop, self._lot_rules(task)
        draws = Draws(self._draws_by_users(task), task.sold, self.cycle, shop.drawing_pace(task))
        self.effort += 150 + draws.corners // 8
        family = int(shop.families[task.item])
        if family >= 0:
            if family not in slots_by_family:
                slots_by_family[family] = self._choose_slots(shop.members[family], task)
            cuts = draws.cuts_at(self._times_in_slots(task, slots_by_family[family]), rules)
        elif task.users:
            cuts = draws.best_cuts(rules)
        else:
            cuts = draws.cuts_at(np.array([self.decisions.run_outs[task.item]]), rules)

        if task.item in self.decisions.fills_batches:
            least = shop.least_lot(task.item, draws.total / rules.count)
            cuts = draws.in_fewest_batches(cuts[0], least, task.batch)
        else:
            cuts = draws.in_batches(cuts, rules.least, task.batch)
        runs = self._latest_runs(task, draws, cuts, rules.least)
        return self._in_slots(task, runs, slots_by_family[family]) if family >= 0 else runs

    def _latest_runs(self, task: Task, draws: Draws, cuts: Floats, least: float) -> TaskRuns:
        """One run from each cut to the next, starting as late as its draws allow."""
        cuts, lots = cuts[:-1], cuts[1:] - cuts[:-1]
        for limit in (least, task.batch):  # Rounding error must not take a lot past a limit.
            lots[np.abs(lots - limit) < draws.error] = limit
        latest = draws.latest_starts(cuts)
        if self.shop.by_lot:  # The whole run must be over before its first unit is drawn.
            latest -= lots * task.pace
        return TaskRuns(
            lots=lots,
            starts=latest - task.lead - INSTANT * self.cycle,
            first_uses=draws.time_of(cuts + draws.error),
            last_uses=draws.time_of(cuts + lots - draws.error),
        )

    # Families

    def _choose_slots(self, members: list[Task], first: Task) -> Floats:
        """The times at which a family is set up: once for each run of its most frequent member.

        If that member is a product, the search has decided its times. Otherwise the members' draws
        are added up, weighted by their holding costs, and cut as if they were one item's.

        Args:
            members: The last task of each member.
            first: The first member to be cut. Another member's draws are included only if all its
                users have their runs by now, which is so if their groups come before this group.
        """
        counts, rank = self.decisions.counts, self.shop.rank
        leader = max(members, key=lambda task: counts[task.item])
        if not leader.users:
            return self.decisions.run_outs[leader.item] - leader.lead
        flows, sales = [], 0.0
        for task in members:
            if task is first or all(rank[user] < rank[first] for user, _ in task.users):
                weight = task.holding or _LEAST_HOLDING
                sales += weight * task.sold
                for starts, lengths, amounts in self._draws_by_users(task):
                    flows.append(Flow(starts - task.lead, lengths, weight * amounts))
        draws = Draws(flows, sales, self.cycle, pace=0.0)
        cuts = draws.best_cuts(LotRules(int(counts[leader.item])))
        return draws.time_of(cuts[:-1] + draws.error)

    def _times_in_slots(self, task: Task, slots: Floats) -> Floats:
        """Each way for a member to use its family's slots, as a row of times of arrival.

        A member that runs less often than its family joins every k-th slot, and may begin with any
        of the first k. With 6 slots and 2 runs, the rows are the slots (0, 3), (1, 4) and (2, 5).
        """
        count = int(self.decisions.counts[task.item])
        first_row = np.arange(count) * len(slots) // count
        rows = first_row + np.arange(len(slots) // count)[:, None]
        # A draw at the very time of an arrival is to be served by that arrival.
        return np.asarray(slots[rows] + task.lead - SAME_TIME * self.cycle)

    def _in_slots(self, task: Task, runs: TaskRuns, slots: Floats) -> TaskRuns:
        """The member's runs, each in the last slot that is in time for the run's first draw.

        A run's times may lie in any repeat of the cycle. Each run is moved by whole cycles (`laps`)
        into the repeat in which the slots lie, so that the runs of one slot can be put end to end.
        """
        cycle = self.cycle
        order_by = runs.first_uses - task.lead
        laps, since_first_slot = np.divmod(order_by - slots[0] + 2 * SAME_TIME * cycle, cycle)
        chosen = (slots - slots[0]).searchsorted(since_first_slot, side="right") - 1
        return TaskRuns(
            lots=runs.lots,
            starts=runs.starts - laps * cycle,
            first_uses=runs.first_uses - laps * cycle,
            last_uses=runs.last_uses - laps * cycle,
            slots=slots[chosen].tolist(),
        )

    # Costing the runs

    def _score_of(self, task: Task) -> Score:
        """What the task costs per period, and how much of it spoils."""
        # The opening stock lifts the lowest point to 0, so the mean stock is that point's depth.
        mean_stock = -self._stock_about_its_mean(task).min()
        cost = task.holding * mean_stock + self._paid_in_a_cycle(task) / self.cycle
        if task.life == np.inf:
            return Score(0.0, cost)
        # The stock that is too old at any moment is the stock that there would be if every run
        # arrived one shelf life later. That delay lowers the mean stock by `used_in_a_life`.
        life = task.life + SAME_TIME * self.cycle
        peak_above_mean = self._stock_about_its_mean(task, delay=life).max()
        used_in_a_life = task.flow * life
        spoiling = (mean_stock + peak_above_mean) / used_in_a_life - 1
        return Score(spoiling if spoiling > _SPOILING_ERROR else 0.0, cost)

    def _paid_in_a_cycle(self, task: Task) -> float:
        """What the task costs in a cycle, apart from holding its output.

        The item's last task pays for all the item's setups, and for its purchases if it has price
        breaks. Where whole lots move on, each task also pays for holding the parts in its runs.
        """
        shop, lots = self.shop, self.runs[task].lots
        # A lot of q units holds its parts for the time q * pace, until the lot is booked.
        paid = shop.unbooked_holding(task) * task.pace * float(lots @ lots)
        if task.is_last:
            paid += shop.setup_costs[task.item] * batches_in(lots, task.batch).sum()
        if task.is_last and shop.prices and shop.prices.list_price[task.item]:
            prices = shop.prices.paid(np.full(len(lots), task.item), lots * (1 + _LOT_ERROR))
            paid += float(prices @ lots)
        return float(paid)

    def _stock_about_its_mean(self, task: Task, delay: float = 0.0) -> Floats:
        """The task's stock less its mean stock, at each time at which that curve bends or jumps.

        The first figure is for time 0. With `delay`, every run is taken to arrive that much later.
        """
        starts, lengths, lots = self.arrivals(task, self.runs[task])
        flows = [Flow(starts + delay, lengths, -lots), *self._draws_by_users(task)]
        times, shortfalls = running_total(flows, task.sold, self.cycle)  # drawn less made
        self.effort += 70 + len(times) // 12
        mean = (times[1:] - times[:-1]) @ (shortfalls[1:] + shortfalls[:-1]) / 2 / self.cycle
        return np.asarray(mean - shortfalls)
