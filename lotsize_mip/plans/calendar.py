"""A plan on a calendar: all items start together, and a run makes what is drawn until the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import unit_times
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.plans.batches import BatchCounter
from lotsize_mip.plans.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class CalendarPlan(Plan):
    """Items at even intervals, each of which divides the longer ones. They need not nest.

    Attributes:
        counter: A search gives all its plans one counter, so that no count is simulated twice.
    """

    counter: BatchCounter | None = None

    @cached_property
    def flow_by_interval(self) -> tuple[Floats, Floats]:
        """The plan's distinct lots, and by item the share of its use that is made at each of them.

        A route's flow is made as rarely as the slowest item on it runs. Say a weekly part goes 90%
        into a weekly product and 10% into a four-weekly one. Then 0.9 of its use is made every
        week, and 0.1 every four weeks. Routes with the same longest interval are added up, so the
        work does not grow with their number.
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
        """Each item's first run, when everything runs together, before packs round it."""
        ladder, made = self.flow_by_interval
        return made @ ladder

    @cached_property
    def smallest_runs(self) -> Floats:
        """Each item's run when nothing slower runs. It is 0 if every parent is slower."""
        ladder, made = self.flow_by_interval
        lots = self.finished_lots
        return np.asarray(lots * made[np.arange(len(lots)), np.searchsorted(ladder, lots)])

    @property
    def has_uneven_runs(self) -> Mask:
        """Items that run more often than something that they go into."""
        ladder, made = self.flow_by_interval
        return np.asarray((made * (ladder > self.finished_lots[:, None])).any(axis=1))

    @property
    def echelon_stock(self) -> Floats:
        return self.largest_runs * (1 - self.problem.base_demand * unit_times(self.problem)) / 2

    @cached_property
    def unrounded_runs(self) -> Floats:
        """The sizes of the runs before packs round them, with a column per item.

        Row k is for the moments at which the k-th of the plan's distinct intervals comes round
        and no longer one does. An item that does not run then has 0.
        """
        ladder, made = self.flow_by_interval
        return np.asarray((made * ladder).cumsum(axis=1).T)

    @cached_property
    def batches_per_run(self) -> Floats:
        """Each item's average number of setups per run, with every run in whole packs."""
        lots = self.finished_lots
        if not self.problem.column("max_lot").any():
            return np.ones(len(lots))
        ladder, _ = self.flow_by_interval
        frequencies = -np.diff(1 / ladder, append=0.0)  # These are by row of `unrounded_runs`.
        shares = np.where(ladder[:, None] >= lots, np.outer(frequencies, lots), 0.0)
        counter = self.counter or BatchCounter(self.problem)
        return counter.per_run(lots, self.unrounded_runs, shares)

    @cached_property
    def setups(self) -> Floats:
        return self.batches_per_run * self.problem.base_demand / self.finished_lots

    @cached_property
    def family_setups(self) -> Floats:
        """A family is set up whenever its most frequent member runs."""
        family, shortest = self.problem.family_index, np.full(len(self.problem.families), np.inf)
        np.minimum.at(shortest, family[family >= 0], self.finished_lots[family >= 0])
        return np.asarray(self.problem.base_demand / shortest)

    @property
    def column_values(self) -> Floats:
        usage = self.problem.network.usage
        runs = self.largest_runs * usage, self.smallest_runs * usage
        return np.concatenate([self.finished_lots * usage, self.setups, *runs, self.family_setups])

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
