"""A plan on a calendar: all items start together, and a run makes what is drawn until the next.

Sizes are in finished units. An item's *lot* is its average run, which is its interval times the
demand, so lots stand in for intervals here. A *route* is a path from an item, through its parents,
to a demand.
"""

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
        """The plan's distinct lots, ascending, and the share of each item's use made at each.

        The shares have a row per item and a column per distinct lot, and each row sums to 1.

        A route's flow is made as rarely as the slowest item on it runs. Say a weekly part goes 90%
        into a weekly product and 10% into a four-weekly one. Then 0.9 of its use is made every
        week, and 0.1 every four weeks. Routes with the same longest interval are added up, so the
        work does not grow with their number.
        """
        network = self.problem.network
        distinct_lots, rung = np.unique(self.finished_lots, return_inverse=True)
        use_shares = np.zeros((network.size, len(distinct_lots)))
        use_shares[np.arange(network.size), rung] = network.sold_share
        for _, links in network.levels:
            parts = network.part[links]
            # A part takes over its parents' flows, but makes none more often than it runs itself.
            longer = np.maximum(np.arange(len(distinct_lots)), rung[parts, None])
            drawn = network.share[links, None] * use_shares[network.parent[links]]
            np.add.at(use_shares, (parts[:, None], longer), drawn)
        return distinct_lots, use_shares

    @cached_property
    def largest_runs(self) -> Floats:
        """Each item's first run, when everything runs together, before packs round it."""
        distinct_lots, use_shares = self.flow_by_interval
        return use_shares @ distinct_lots

    @cached_property
    def smallest_runs(self) -> Floats:
        """Each item's run when nothing slower runs. It is 0 if every parent is slower."""
        distinct_lots, use_shares = self.flow_by_interval
        lots = self.finished_lots
        at_own_lot = use_shares[np.arange(len(lots)), np.searchsorted(distinct_lots, lots)]
        return np.asarray(lots * at_own_lot)

    @property
    def has_uneven_runs(self) -> Mask:
        """Items that run more often than something that they go into."""
        distinct_lots, use_shares = self.flow_by_interval
        return np.asarray((use_shares * (distinct_lots > self.finished_lots[:, None])).any(axis=1))

    @property
    def echelon_stock(self) -> Floats:
        return self.largest_runs * (1 - self.problem.base_demand * unit_times(self.problem)) / 2

    @cached_property
    def unrounded_runs(self) -> Floats:
        """The sizes of the runs before packs round them, with a column per item.

        Row k is for the moments when the k-th of the plan's distinct intervals is the longest that
        is due. With intervals of 1 and 4 weeks, row 1 is for every fourth week and row 0 for the
        three weeks between. An item that does not run at those moments has 0.
        """
        distinct_lots, use_shares = self.flow_by_interval
        return np.asarray((use_shares * distinct_lots).cumsum(axis=1).T)

    @cached_property
    def batches_per_run(self) -> Floats:
        """Each item's average number of setups per run, with every run in whole packs."""
        lots = self.finished_lots
        if not self.problem.column("max_lot").any():
            return np.ones(len(lots))
        distinct_lots, _ = self.flow_by_interval
        # How often each row of `unrounded_runs` occurs, and what share of each item's runs that is.
        frequencies = -np.diff(1 / distinct_lots, append=0.0)
        shares = np.where(distinct_lots[:, None] >= lots, np.outer(frequencies, lots), 0.0)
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
        """The limits that the plan breaks. An item with price breaks must also have even runs."""
        names = self.problem.network.named(self.has_uneven_runs & (self.prices_paid > 0))
        return [*super().violations, *(f"equal orders of {name!r}" for name in names)]

    def further_columns(self) -> dict[str, Floats]:
        usage = self.problem.network.usage
        runs = {
            "smallest_run": self.smallest_runs * usage,
            "largest_run": self.largest_runs * usage,
        }
        return runs | super().further_columns()
