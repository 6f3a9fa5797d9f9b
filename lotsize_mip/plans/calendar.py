"""A plan on a calendar: all items start together, and a run makes what is drawn until the next."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import carried_stock, unit_times
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE, Columns
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.plans.cycles import common_multiple
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import MOST_RUNS, in_packs, is_rounded, setups_of

_RUNS_TO_COUNT = 10_000  # If packs do not come out even sooner, so many runs are good to 0.01%.


def batch_setups(problem: ProblemData, items: Ints, lots: Floats) -> Floats:
    """Setups per period: one for each batch of at most `max_lot` in the average run."""
    batches = lots * problem.network.usage[items] / problem.column("max_lot", np.inf)[items]
    return np.maximum(np.ceil(batches * (1 - TOLERANCE)), 1) * problem.base_demand / lots


def timed_batches(problem: ProblemData) -> Mask:
    """The items with a setup time for each batch, whose runs may differ in size."""
    if not (has_batches := problem.column("max_lot") > 0).any():
        return has_batches
    is_timed = [any(time for _, time, _ in item.routing) for item in problem.ordered_items]
    may_outrun_a_parent = (problem.network.parent_count > 0) & (not problem.nested)
    return np.asarray(has_batches & is_timed & (is_rounded(problem) | may_outrun_a_parent))


def drawn_by(problem: ProblemData, item: int) -> Ints:
    """The item and all that it goes into, in the network's order."""
    found, waiting = {item}, [item]
    while waiting:
        parents = set(problem.network.parent[links_of(problem, waiting.pop())].tolist())
        waiting += parents - found
        found |= parents
    return np.array(sorted(found))


def links_of(problem: ProblemData, item: int) -> slice:
    """The links from an item to its parents."""
    return slice(*np.searchsorted(problem.network.part, [item, item + 1]).tolist())


def played_setups(problem: ProblemData, items: Ints, lots: Floats) -> float:
    """Setups per period of the last of `items`, with each run in whole packs and batches.

    `items` are from `drawn_by`, and `lots` are theirs. By each of the item's runs, a faster item
    has made just what it would have made at the item's own interval, so it is played at that.
    """
    network, item, lot = problem.network, int(items[-1]), float(lots[-1])
    packs, spans = 2 * carried_stock(problem)[items], np.maximum(np.rint(lots / lot), 1)
    slowest = spans.max()
    cycle = common_multiple(slowest * lot, *packs.tolist()) / lot
    count = round(min(cycle, slowest * math.ceil(_RUNS_TO_COUNT / slowest)))
    if count * len(items) > MOST_RUNS:
        # No run takes a whole batch more than its share of the average run's batches.
        return float(batch_setups(problem, items[-1:], lots[-1:])[0]) + problem.base_demand / lot
    numbers = np.arange(count + 1)
    made: dict[int, Floats] = {}  # per item: its total by the end of 0, 1, 2, ... intervals
    for at, span, pack in zip(items.tolist(), spans.tolist(), packs.tolist(), strict=True):
        covered = (np.ceil(numbers / span) * span).astype(int)  # A run covers up to the next one.
        needed, links = network.sold_share[at] * lot * covered, links_of(problem, at)
        for parent, share in zip(network.parent[links].tolist(), network.share[links], strict=True):
            needed += share * made[parent][covered]
        made[at] = in_packs(needed, pack)
    return float(setups_of(problem, item, np.diff(made[item])).mean()) * problem.base_demand / lot


@dataclass(frozen=True, eq=False, repr=False)
class CalendarPlan(Plan):
    """Each of the distinct `finished_lots` must divide the next. They need not nest."""

    @cached_property
    def rhythms(self) -> tuple[Floats, Floats]:
        """The distinct lots, and the fraction of each item that is made in lumps of each.

        A route's flow is made in lumps of the longest interval on it. Routes that agree in that
        are added up, so the work does not grow with their number.
        """
        network = self.problem.network
        ladder, rung = np.unique(self.finished_lots, return_inverse=True)
        made = np.zeros((network.size, len(ladder)))
        made[np.arange(network.size), rung] = network.sold_share
        for _, links in network.levels:
            parts = network.part[links]
            longer = np.maximum(np.arange(len(ladder)), rung[parts, None])
            drawn = network.share[links, None] * made[network.parent[links]]
            np.add.at(made, (parts[:, None], longer), drawn)
        return ladder, made

    @cached_property
    def largest_runs(self) -> Floats:
        """The first run, when everything runs together."""
        ladder, made = self.rhythms
        return made @ ladder

    @cached_property
    def smallest_runs(self) -> Floats:
        """A run at which nothing slower runs. It is 0 if every parent is slower."""
        ladder, made = self.rhythms
        lots = self.finished_lots
        return np.asarray(lots * made[np.arange(len(lots)), np.searchsorted(ladder, lots)])

    @property
    def has_uneven_runs(self) -> Mask:
        """Items that run more often than something that they go into."""
        ladder, made = self.rhythms
        return np.asarray((made * (ladder > self.finished_lots[:, None])).any(axis=1))

    @property
    def echelon_stock(self) -> Floats:
        return self.largest_runs * (1 - self.problem.base_demand * unit_times(self.problem)) / 2

    @cached_property
    def setups(self) -> Floats:
        return batch_setups(self.problem, np.arange(len(self.finished_lots)), self.finished_lots)

    @cached_property
    def family_setups(self) -> Floats:
        family, shortest = self.problem.family_index, np.full(len(self.problem.families), np.inf)
        np.minimum.at(shortest, family[family >= 0], self.finished_lots[family >= 0])
        return np.asarray(self.problem.base_demand / shortest)

    @property
    def column_values(self) -> Floats:
        usage = self.problem.network.usage
        runs = self.largest_runs * usage, self.smallest_runs * usage
        return np.concatenate([self.finished_lots * usage, self.setups, *runs, self.family_setups])

    @cached_property
    def played_values(self) -> Floats:
        problem, values = self.problem, self.column_values
        for item in np.flatnonzero(timed_batches(problem)).tolist():
            items = drawn_by(problem, item)
            column = Columns.of(problem).setups + item
            values[column] = played_setups(problem, items, self.finished_lots[items])
        return values

    @property
    def violations(self) -> list[str]:
        names = self.problem.network.named(self.has_uneven_runs & (self.prices_paid > 0))
        return [*super().violations, *(f"equal orders of {name!r}" for name in names)]

    def further_columns(self) -> dict[str, Floats]:
        usage = self.problem.network.usage
        runs = {
            "smallest_run": self.smallest_runs * usage,
            "largest_run": self.largest_runs * usage,
        }
        return runs | super().further_columns()
