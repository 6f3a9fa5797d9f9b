"""What each item costs, and which limits it meets, at each rung of the ladder.

A *rung* is one of the calendar's intervals. Tables here are indexed [rung, item]. *Windows* are
such a table of flags, which marks the rungs that each item may still take.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.calendar.ladder import Ladder
from lotsize_mip.core.costs import family_setup_costs, setup_costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import UnsupportedError
from lotsize_mip.core.limits import TOLERANCE, Columns, Limit
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.core.routes import MOST_ROUTES, Routes, count_routes
from lotsize_mip.mip.side_constraints import SideConstraints
from lotsize_mip.plans.batches import BatchCounter
from lotsize_mip.plans.calendar import CalendarPlan


def routes_of(problem: ProblemData) -> Routes:
    """The plant's routes. Raises `UnsupportedError` if there are too many.

    A *steady* item runs no more often than anything that it goes into. Nesting makes every item
    steady. An item with price breaks is steady too, so that all its orders are of one size.
    """
    if not problem.nested and (count := count_routes(problem.network)) > MOST_ROUTES:
        raise UnsupportedError(
            f"This bill has {count:,.6g} routes from a part to a demand, and a calendar can take "
            f"{MOST_ROUTES:,}. Add --nested, which needs no routes."
        )
    steady = [problem.nested or bool(item.price_breaks) for item in problem.ordered_items]
    return Routes.of(problem.network, np.array(steady))


class ItemUse(NamedTuple):
    """For a limit on one item: the item, and by rung the limit's use and whether it is met."""

    item: int
    use: Floats
    meets: Mask


class RungTables:
    """The figures that follow from one item's rung alone, by rung and item.

    Attributes:
        lots: The rungs in finished units.
        starts: Where each block of a limit's columns starts. See `core.limits`.
        may_take_extra_batches: The items with batches whose runs may differ in size, because they
            may run more often than a parent. Their batches depend on other items' rungs too.
        fewest_batches: No plan takes fewer batches per run. For an item that is not marked in
            `may_take_extra_batches`, this is the exact count.
        most_batches: No plan takes more batches per run. It is exact for the same items.
        setups: Setups per period, with `fewest_batches` in each run.
        most_setups: Setups per period, with `most_batches` in each run.
        own_costs: The cost of `setups`, of what packs leave over, and of what price breaks add.
        holding: Per item, the echelon cost of one more finished unit in each run.
        least_runs: Per item, its `min_lot` in finished units, or 0.
        functions: By column, the item of a user's `of_lot` function and its value at each rung.
    """

    def __init__(self, ladder: Ladder, routes: Routes, side: SideConstraints) -> None:
        """Tabulate the ladder's problem, with the limits and users' functions in `side`."""
        problem = self.problem = ladder.problem
        self.ladder, self.lots, self.routes, self.side = ladder, ladder.lots, routes, side
        self.starts, self.size = Columns.of(problem), problem.network.size
        items, lots = np.broadcast_arrays(np.arange(self.size), self.lots[:, None])
        costs = stage_costs(problem)
        self.holding, self.counter = costs.holding, BatchCounter(problem)
        may_outrun_a_parent = (problem.network.parent_count > 0) & ~routes.steady
        self.may_take_extra_batches = self.counter.has_batches & may_outrun_a_parent
        self.fewest_batches, self.most_batches = self._range_of_batches(lots)
        self.setups = self.fewest_batches * problem.base_demand / lots
        self.most_setups = self.most_batches * problem.base_demand / lots
        self.own_costs = setup_costs(problem) * self.setups + costs.offset
        if costs.breaks:
            self.own_costs += costs.breaks.at(items, lots)
        self.family_costs = family_setup_costs(problem)
        self.functions = {column: (f.item, f.at(self.lots)) for column, f in side.functions}
        self.least_runs = np.zeros(self.size)
        for limit in side.limits:
            if limit.kind == "min_lot":
                item = int(limit.columns[0]) - self.starts.smallest_run
                self.least_runs[item] = limit.lower * (1 - TOLERANCE) / problem.network.usage[item]

    def _range_of_batches(self, lots: Floats) -> tuple[Floats, Floats]:
        """The fewest and the most batches per run that each item can take at each rung.

        Runs that average 2.3 batches' worth take at least 2.3 batches on average, as when nearly
        all batches are full. They take at most one batch more, apart from packs.

        An item with a single route has a better least count: that of even runs, here 3. If a slower
        parent makes it produce k runs' worth at once, it also has k - 1 empty runs, and each of
        those pays a setup. That never takes fewer batches than k even runs do.

        An item whose runs are always even gets its exact count, simulated where packs leave doubt.
        """
        counter = self.counter
        fewest = np.maximum(lots / counter.batch * (1 - TOLERANCE), 1.0)
        has_one_route = np.bincount(self.routes.item) == 1
        fewest = np.where(has_one_route, np.maximum(fewest, counter.fewest(lots)), fewest)
        most = 1 + (lots + counter.pack_shift) / counter.batch
        is_even = ~self.may_take_extra_batches
        even = counter.most(lots)
        for rung, item in np.argwhere(is_even & (counter.fewest(lots) < even)).tolist():
            even[rung, item] = counter.per_even_run(item, self.lots[rung])
        fewest, most = np.where(is_even, even, fewest), np.where(is_even, even, most)
        return fewest, most

    @cached_property
    def rewards_setups(self) -> Mask:
        """The items for which a user's linear row or cost could gain from more setups."""
        rewarded, starts = np.zeros(self.size, dtype=bool), self.starts
        for row in (*self.side.limits, *self.side.costs):
            is_setups = (row.columns >= starts.setups) & (row.columns < starts.largest_run)
            # A negative weight may always gain. A positive one gains only under a lower limit.
            gains = np.where(row.weights > 0, row.lower > -np.inf, True)
            rewarded[row.columns[is_setups & gains] - starts.setups] = True
        return rewarded

    def plan(self, lots: Floats) -> CalendarPlan:
        return CalendarPlan(self.problem, lots, self.counter)

    def plan_at(self, rungs: Ints) -> CalendarPlan:
        return self.plan(self.lots[rungs])

    def rungs_of(self, lots: Floats) -> Ints:
        """The rung of each of these lots, which must be on the ladder."""
        return np.searchsorted(self.lots, lots)

    def column(self, column: int) -> tuple[int, Floats] | None:
        """A column's item, and its value at each rung. None if it depends on other items too."""
        item = column % self.size
        block = column - item  # The first column of this column's block.
        # An item's smallest run is at most its lot, so the lot stands in for it, and a `min_lot`
        # rules out small lots. `tightened` and the model then check the smallest run itself.
        if block in (0, self.starts.smallest_run):
            return item, self.lots * self.problem.network.usage[item]
        if block == self.starts.setups and not self.may_take_extra_batches[item]:
            return item, self.setups[:, item]
        return self.functions.get(column)

    def single_item_use(self, limit: Limit) -> ItemUse | None:
        """The limit's use at each rung of its item. None if it depends on several items."""
        item, use, magnitude = None, np.full(len(self.lots), limit.fixed), abs(limit.fixed)
        for column, weight in zip(limit.columns.tolist(), limit.weights.tolist(), strict=True):
            found = self.column(column)
            if found is None or item not in (None, found[0]):
                return None
            item, values = found
            use, magnitude = use + weight * values, magnitude + np.abs(weight * values)
        margin = TOLERANCE * magnitude
        meets = (limit.lower - margin <= use) & (use <= limit.upper + margin)
        # A limit with no columns is met by all plans or by none, so any item can stand for it.
        return ItemUse(item or 0, use, meets)

    def windows_and_rows(self, limits: Iterable[Limit]) -> tuple[Mask, list[Limit]]:
        """The windows that the limits on single items leave, and a list of the other limits."""
        allowed, rows = np.ones((len(self.lots), self.size), dtype=bool), []
        least_runs = np.zeros(self.size)
        for limit in limits:
            if not limit.has_end:
                continue
            if own := self.single_item_use(limit):
                allowed[:, own.item] &= own.meets
                if limit.kind == "min_lot":
                    least_runs[own.item] = self.least_runs[own.item]
            else:
                rows.append(limit)
        return self.tightened(allowed, least_runs), rows

    def tightened(self, windows: Mask, least_runs: Floats) -> Mask:
        """The windows without the rungs that no plan within them can use.

        A parent cannot be slower than the highest rung of a steady part. And an item's smallest run
        serves only the routes that are no slower than the item. So if 70% of a part goes into a
        product that cannot run weekly, a weekly part's smallest run is at most 30% of its lot. The
        weekly rung is dropped if that is below the part's entry in `least_runs`.

        Dropping one rung may rule out another, so this repeats until nothing changes.
        """
        routes, rungs = self.routes, np.arange(len(self.lots))[:, None]
        while windows.any(axis=0).all():
            low, high = window_ends(windows)
            kept = windows & (rungs <= routes.allowed_by_parts(high))
            if routes.steady.any() or least_runs.any():
                # By rung, the largest share of each item's use that can be on routes no slower.
                share_in_every_run = np.zeros(windows.shape)
                np.add.at(share_in_every_run, (routes.longest(low), routes.item), routes.share)
                share_in_every_run = share_in_every_run.cumsum(axis=0)
                kept &= share_in_every_run * self.lots[:, None] >= least_runs
                kept &= (share_in_every_run > 0) | ~routes.steady
            if np.array_equal(kept, windows):
                break
            windows = kept
        return windows


def window_ends(windows: Mask) -> tuple[Ints, Ints]:
    """Each item's lowest and highest rung."""
    return windows.argmax(axis=0), len(windows) - 1 - windows[::-1].argmax(axis=0)
