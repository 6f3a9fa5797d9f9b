"""From a cycle of average lots to a list of orders in whole packs and whole units.

1. The cycle is repeated from well before time 0 to well past the horizon.
2. Going down the bill, each item's lots are fitted to its users' new lots, and rounded.
3. `retiming` gives the runs new times, in the same order on each work centre.
4. The list is cut out. What is under way at time 0 becomes the open orders.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import batch_sizes
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.finite.flows import Curve, Flow, longest_pause, total_without_repeats
from lotsize_mip.finite.placing import Placement
from lotsize_mip.finite.retiming import SALES, Deadlines, best_starts
from lotsize_mip.finite.rows import public_rows, run_table
from lotsize_mip.finite.tasks import INSTANT, Task, TaskRuns
from lotsize_mip.plans.runs import batches_in

# A list may have about as many rows as a worksheet holds.
_MOST_ROWS = 1_000_000
# Less than this share of what an item uses in a cycle is the search's rounding error.
_QUANTITY_ERROR = 1e-7
# An item whose lots are at least this large is rounded to whole units even if it is weighed or
# measured, since that changes a lot by 5% at most.
_LARGE_LOT = 20


class OrderList(NamedTuple):
    """A list's rows: those that begin from time 0 on, and those that are under way at time 0."""

    runs: pd.DataFrame
    open_orders: pd.DataFrame


def counted_items(placement: Placement) -> Mask:
    """The items that are ordered and stocked in whole units.

    The input does not say which items are counted, so every item is, unless its figures show that
    it is measured: the problem is `continuous`, its pack or batch is a fraction, a whole cycle uses
    less than one unit, or its lots are small and a parent takes a fraction of a unit.
    """
    problem, counts = placement.shop.problem, placement.decisions.counts
    in_cycle = problem.base_demand * problem.network.usage * placement.cycle
    in_fractions = {link.item for link in problem.links if link.quantity % 1}
    is_measured = np.isin(problem.network.names, [*in_fractions]) & (in_cycle < _LARGE_LOT * counts)
    has_whole_rules = (problem.column("lot_multiple") % 1 == 0) & (batch_sizes(problem) % 1 == 0)
    return np.asarray(has_whole_rules & (in_cycle >= 1) & ~is_measured & (not problem.continuous))


def order_list(placement: Placement, horizon: float, lead_times: Floats) -> OrderList:
    """The orders that begin from time 0 up to the horizon, and those under way at time 0.

    A run after the horizon is listed too if a listed run cannot be finished without it.
    """
    shop = placement.shop
    repeated = _RepeatedCycle(placement, horizon, lead_times)
    table = run_table(shop, repeated.runs, lead_times)
    table["start"] = best_starts(table, repeated.deadlines, placement.cycle)

    jobs = table["job"].to_numpy()
    job_begins = (table["start"] - table["setup"]).groupby(jobs).min().to_numpy()
    is_needed = _with_their_supply(job_begins < horizon, jobs, repeated.deadlines)[jobs]
    is_begun = job_begins[jobs] < 0
    is_due = table["start"] + table["making"] + table["lead"] > 0
    open_orders = public_rows(shop, table[is_begun & is_due])
    return OrderList(
        runs=public_rows(shop, table[is_needed & ~is_begun]),
        open_orders=open_orders.assign(still_due=_still_due(placement, open_orders)),
    )


def _still_due(placement: Placement, open_orders: pd.DataFrame) -> Floats:
    """The part of each open order that comes after time 0. The rest is stock by then, or used."""
    lots = open_orders["lot_size"].to_numpy()
    if placement.shop.by_lot:
        return lots
    making = open_orders["end"] - open_orders["start"]
    last_arrives = open_orders["arrival" if "arrival" in open_orders else "end"]
    due = lots * (last_arrives / making).clip(upper=1.0).to_numpy()
    items = [placement.shop.problem.network.index[name] for name in open_orders["item"]]
    return np.where(counted_items(placement)[items], np.ceil(due), due)


def _with_their_supply(is_listed: Mask, jobs: Ints, deadlines: Deadlines) -> Mask:
    """The listed jobs, the jobs that they draw on, the jobs that those draw on, and so on."""
    is_drawn = deadlines.users != SALES
    parts, users = jobs[deadlines.parts[is_drawn]], jobs[deadlines.users[is_drawn]]
    is_listed = is_listed.copy()
    while len(missing := parts[is_listed[users] & ~is_listed[parts]]):
        is_listed[missing] = True
    return is_listed


class _RepeatedCycle:
    """The cycle's runs over a stretch of time around the list, with rounded lots.

    Sales stop at the end of the stretch, which is far enough off to change no listed lot. The *old*
    runs are the cycle's, with their average lots. Each old run gets a *new* lot, which may be 0.

    Attributes:
        runs: Each task's runs, with their new lots and the cycle's times. Empty runs are left out.
        deadlines: What each of those runs must be in time for.
    """

    def __init__(self, placement: Placement, horizon: float, lead_times: Floats) -> None:
        """Repeat every task's runs, and then round them and find their deadlines, users first."""
        shop = self._shop = placement.shop
        self._placement, self._cycle, self._lead_times = placement, placement.cycle, lead_times
        self._begin, self._end = -_run_up(placement), horizon + _look_ahead(placement)
        runs_in_cycle = sum(len(runs.lots) for runs in placement.runs.values())
        if runs_in_cycle * (self._end - self._begin) / self._cycle > _MOST_ROWS:
            raise InputError(f"That horizon takes over {_MOST_ROWS:,} runs. Give a shorter one.")
        packs = shop.problem.column("lot_multiple")
        # A counted item with no pack size comes in packs of 1. A pack of 0 means no rounding.
        self._packs = np.where(packs > 0, packs, counted_items(placement))
        self._batches = batch_sizes(shop.problem)
        self._old: dict[Task, TaskRuns] = {}
        self._made_by_zero: dict[Task, float] = {}  # what the old runs bring in before time 0
        for routing in shop.routings:
            for task, runs in self._repeats(routing):
                self._old[task] = self._one_batch_each(task, runs)
                made = total_without_repeats(placement.arrivals(task, runs))
                self._made_by_zero[task] = float(np.interp(0.0, *made))

        self._lots: dict[Task, Floats] = {}  # for each old run; 0 where the run is left out
        self._rows: dict[Task, Ints] = {}  # for each old run, its row in a table of `runs`
        self.runs: dict[Task, TaskRuns] = {}
        found, rows_so_far = [], 0
        for task in shop.tasks:  # Users come before their parts.
            drawn, stock = self._round(task)
            order = self._old[task].starts.argsort(kind="stable")
            kept = order[self._lots[task][order] > 0]
            self.runs[task] = self._old[task]._replace(lots=self._lots[task]).taken(kept)
            self._rows[task] = np.zeros(len(order), dtype=int)
            self._rows[task][kept] = rows_so_far + np.arange(len(kept))
            deadlines = self._deadlines(task, drawn, stock)
            found.append(deadlines._replace(parts=rows_so_far + deadlines.parts))
            rows_so_far += len(kept)
        self.deadlines = Deadlines(*map(np.concatenate, zip(*found, strict=True)))

    def _repeats(self, routing: list[Task]) -> list[tuple[Task, TaskRuns]]:
        """Each operation of one item, with its runs within the stretch.

        The same lots are taken at every operation, in the order in which they start the last one.
        """
        runs, cycle = self._placement.runs, self._cycle
        starts = runs[routing[-1]].starts
        first_lap = math.floor((self._begin - starts.max()) / cycle)
        shifts = cycle * np.arange(first_lap, math.ceil((self._end - starts.min()) / cycle))
        times = np.add.outer(shifts, starts).ravel()
        order = times.argsort(kind="stable")
        within = order[(self._begin <= times[order]) & (times[order] < self._end)]
        return [(task, runs[task].repeated(shifts).taken(within)) for task in routing]

    def _one_batch_each(self, task: Task, runs: TaskRuns) -> TaskRuns:
        """The runs, with each batch as a run of its own.

        Where equal batches would be under the item's minimum, the cycle keeps them in one run. A
        list has no need to, since it can raise some batches to the minimum and leave others out.
        """
        counts = batches_in(runs.lots, task.batch).astype(int)
        if (counts == 1).all() or task.batch < max(self._least_lot(task), self._packs[task.item]):
            return runs
        run, batch_in_run = _each_of(counts)
        split, lots = runs.taken(run), (runs.lots / counts)[run]
        starts = split.starts + batch_in_run * lots * self._shop.drawing_pace(task)
        return split._replace(lots=lots, starts=starts)

    def _draws(self, task: Task, is_rounded: bool) -> Flow:
        """What the users' runs draw at their old times, for their new lots or for their old lots.

        The last entry of the flow is the task's own sales over the whole stretch.
        """
        length = self._end - self._begin
        flows = []
        for user, quantity in task.users:
            old = self._old[user]
            amounts = quantity * (self._lots[user] if is_rounded else old.lots)
            flows.append((old.starts, old.lots * self._shop.drawing_pace(user), amounts))
        flows.append((np.array([self._begin]), np.array([length]), np.array([task.sold * length])))
        return Flow(*np.hstack(flows))

    def _round(self, task: Task) -> tuple[Curve, float]:
        """Set the task's new lots. Returns what is now drawn, and the stock before its first run.

        In the cycle, each run serves the draws up to some point in time. It serves the same draws
        now, whatever their new sizes are. If a part's first run served one lamp run of 460.3, and
        that has become 461, the run now needs 461 before it is rounded to the part's own packs.
        """
        old, was_drawn = self._old[task], total_without_repeats(self._draws(task, is_rounded=False))
        drawn = total_without_repeats(self._draws(task, is_rounded=True))
        # Working back from the cycle's stock at time 0 gives the stock as the stretch begins.
        stock = self._placement.stock_at_zero(task)
        stock += np.interp(0.0, *was_drawn) - self._made_by_zero[task]
        order = old.starts.argsort(kind="stable")
        served = stock + np.append(0.0, old.lots[order].cumsum())
        needed = np.interp(served, was_drawn.totals, drawn.totals)
        if not task.is_last:
            # A lot keeps its size from one operation to the next. Where the cycle has work waiting
            # between the two, that buffer takes up the changes.
            lots = self._lots[task] = self._lots[task.users[0][0]]
            return drawn, (needed - np.append(0.0, lots[order].cumsum())).max()
        needed[-1] = drawn.totals[-1]
        made = self._in_whole_lots(task, needed - needed[0])
        self._lots[task] = np.diff(made)
        return drawn, needed[0] + made[0]

    def _in_whole_lots(self, task: Task, needed: Floats) -> Floats:
        """The total that is made before the first run and after each run, given the total needed.

        With packs of 50 and needs of 0, 70, 140 and 210, the totals are 0, 100, 150 and 250.
        """
        shop, pack, error = self._shop, self._packs[task.item], self._error(task)
        old_lots = self._old[task].lots

        def rounded_up(amounts: Floats) -> Floats:
            return pack * np.ceil((amounts - error) / pack).clip(0.0) if pack else amounts

        needed = rounded_up(needed)
        if batch := self._batches[task.item]:
            # A few units too many must not cost a further setup, so an earlier run makes them.
            setups = batches_in(old_lots, batch)
            if shop.problem.on_calendar:
                setups = np.maximum(setups, np.diff(needed) // batch)
            # `room` is the most that the runs so far can make. Going backwards, each total is
            # raised until the runs after it have room for the rest.
            room = np.append(0.0, rounded_up(setups * batch).cumsum())
            needed = room + np.maximum.accumulate((needed - room)[::-1])[::-1]
        # A run makes at least the minimum, or nothing if the runs before it have made enough.
        least = float(rounded_up(np.array(self._least_lot(task))))
        made = [needed[0]]
        for total in needed[1:].tolist():
            is_covered = total <= made[-1] + error
            made.append(made[-1] if is_covered else max(total, made[-1] + least))
        return np.array(made)

    def _least_lot(self, task: Task) -> float:
        average = task.flow * self._cycle / self._placement.decisions.counts[task.item]
        return self._shop.least_lot(task.item, average)

    def _error(self, task: Task) -> float:
        """The quantity below which a difference is rounding error."""
        error = _QUANTITY_ERROR * task.flow * self._cycle
        return float(min(error, (self._packs[task.item] or np.inf) / 10))

    def _deadlines(self, task: Task, drawn: Curve, stock: float) -> Deadlines:
        """When the task's runs must start, for each draw that they serve, oldest units first.

        The curve of what is drawn is cut into straight *pieces*, so that one run makes all the
        units of a piece. That run is in time for a user that draws during the piece if the piece's
        first unit and its last unit are both in stock when they are drawn.

        For example, a user draws a run's 100 units evenly over 2 days, and the run takes 5 days to
        make them. The first unit allows a gap of 0, and the last a gap of 2 - 5 days. So the run
        must start at least 3 days before the user does.

        Args:
            task: The part.
            drawn: The running total of what its users' new lots and its sales draw.
            stock: Its stock before its first run.

        Returns:
            The deadlines, with the part's runs numbered from 0, and the users' by their rows.
        """
        shop, lots, error = self._shop, self.runs[task].lots, self._error(task)
        cuts = stock + np.append(0.0, lots.cumsum())
        # `units` and `times` have a column for each piece, with the piece's two ends as their rows.
        totals = np.sort(np.append(drawn.totals, cuts.clip(0.0, drawn.totals[-1])))
        is_piece = (np.diff(totals) > 2 * error) & (totals[:-1] >= cuts[0]) & (totals[1:] > 0)
        units = np.array([totals[:-1][is_piece] + error / 2, totals[1:][is_piece] - error / 2])
        times = np.interp(units, drawn.totals, drawn.times)
        run = (cuts.searchsorted(units.mean(axis=0)) - 1).clip(max=len(lots) - 1)

        # The last of the draws is the sales, which have no row and do not move.
        starts, lengths, amounts = self._draws(task, is_rounded=True)
        rows = np.concatenate([*(self._rows[user] for user, _ in task.users), [SALES]])
        new_lengths = [self._lots[user] * shop.drawing_pace(user) for user, _ in task.users]
        moment, middles = INSTANT * self._cycle, times.mean(axis=0)
        first = middles.searchsorted(starts - moment / 10)
        counts = middles.searchsorted(starts + lengths + moment / 10) - first
        counts *= (amounts > 0) & (len(lots) > 0)
        # Each draw is paired with every piece during which it goes on.
        draw, piece_in_draw = _each_of(counts)
        piece = first[draw] + piece_in_draw
        run = run[piece]

        # For both ends of each pair's piece: how long after the user's start that unit is drawn,
        # and how long after the part's start it is in stock.
        share_done = (times[:, piece] - starts[draw]) / np.maximum(lengths[draw], moment)
        drawn_after = share_done.clip(0.0, 1.0) * np.concatenate([*new_lengths, [0.0]])[draw]
        drawn_after = np.where(rows[draw] == SALES, times[:, piece], drawn_after)
        made_first = lots[run] if shop.by_lot else units[:, piece] - cuts[run]
        there_after = made_first * task.pace + (self._lead_times[task.item] if task.is_last else 0)
        gaps = (drawn_after - there_after).min(axis=0) - moment
        return Deadlines(run, rows[draw], gaps)


def _each_of(counts: Ints) -> tuple[Ints, Ints]:
    """Every member of groups of these sizes, as its group and its place in that group.

    The counts 2, 0, 1 give the groups 0, 0, 2 and the places 0, 1, 0.
    """
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (counts.cumsum() - counts)[groups]


def _run_up(placement: Placement) -> float:
    """How long before time 0 the stretch begins, so that a run of every task has arrived by 0."""
    longest = 0.0
    for task, runs in placement.runs.items():
        pause = longest_pause(runs.starts, placement.cycle)
        longest = max(longest, pause + task.pace * runs.lots.max() + task.lead)
    return 2 * longest


def _look_ahead(placement: Placement) -> float:
    """How long after a run starts its last unit may be sold, in whatever it has gone into."""
    until_sold: dict[Task, float] = {}
    for task in placement.shop.tasks:
        runs = placement.runs[task]
        later = max((until_sold[user] for user, _ in task.users), default=0.0)
        until_sold[task] = later + (runs.last_uses - runs.starts).max()
    return max(until_sold.values())
