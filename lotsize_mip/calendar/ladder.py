"""The finite list of intervals that a search uses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import family_setup_costs, holding_costs, setup_costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import duration_text
from lotsize_mip.core.prices import price_list

_EXTENSION = 6  # rungs added where limits or users' costs push an item to an open end
_FOR_FUNCTIONS = 12  # rungs added at once for a user's function, which may drop at any lot


@dataclass(frozen=True, eq=False)
class Ladder:
    """Intervals in periods, each of which divides the next."""

    problem: ProblemData
    intervals: Floats

    @classmethod
    def of(cls, problem: ProblemData, has_functions: bool) -> Ladder:
        """The problem's calendar, with its open ends going as far as the items need."""
        calendar = problem.allowed_intervals
        given = np.array(calendar.intervals)
        if not calendar.doubles:
            return cls(problem, given)
        shortest, longest = _needed_span(problem)
        last = math.ceil(math.log2(max(longest / given[0], 1.0))) + 1
        last += _FOR_FUNCTIONS * has_functions
        first = math.floor(math.log2(min(shortest / given[0], 1.0))) if calendar.halves else 0
        return cls(problem, given[0] * 2.0 ** np.arange(first, last + 1))

    @cached_property
    def lots(self) -> Floats:
        """The same rungs in finished units."""
        return self.intervals * self.problem.base_demand

    def extended(self, shorter: bool, longer: bool) -> Ladder | None:
        """None if neither end that is asked for is open."""
        calendar, steps = self.problem.allowed_intervals, 2.0 ** np.arange(1, _EXTENSION + 1)
        below = self.intervals[0] / steps[::-1] if shorter and calendar.halves else []
        above = self.intervals[-1] * steps if longer and calendar.doubles else []
        intervals = np.concatenate([below, self.intervals, above])
        return replace(self, intervals=intervals) if len(intervals) > len(self.intervals) else None

    def spanning(self, lots: Floats) -> Ladder:
        """With the open ends cut back to a plan's lots."""
        calendar = self.problem.allowed_intervals
        first, last = np.searchsorted(self.lots, [lots.min(), lots.max()]).tolist()
        span = slice(first if calendar.halves else 0, last + 1 if calendar.doubles else None)
        return replace(self, intervals=self.intervals[span])

    @property
    def open_ended(self) -> str:
        """In words, for a claim that holds however far the open ends go."""
        calendar = self.problem.allowed_intervals
        base = duration_text(calendar.intervals[0], self.problem.period)
        if not calendar.doubles:
            return str(self)
        return f"{base}, {'halving and ' if calendar.halves else ''}doubling"

    def __str__(self) -> str:
        texts = [duration_text(interval, self.problem.period) for interval in self.intervals]
        if self.problem.allowed_intervals.halves:
            return f"powers of two from {texts[0]} to {texts[-1]}" if texts[1:] else texts[0]
        if self.problem.allowed_intervals.doubles and len(texts) > 2:
            return f"{texts[0]}, doubling to {texts[-1]}"
        return ", ".join(texts)


def _needed_span(problem: ProblemData) -> tuple[float, float]:
    """The shortest and longest intervals that can pay, before rows and users' costs.

    Alone, no item wants less than sqrt(2 S / H). The items with the longest interval hold at least
    the H of those among them that go into no other, and save at most the S of all that goes into
    those. So beyond the greatest sqrt(2 S upstream / H), halving their interval costs nothing.
    """
    network, demand, prices = problem.network, problem.base_demand, price_list(problem)
    of_families = np.append(family_setup_costs(problem), 0.0)  # the last is for no family
    own = setup_costs(problem)
    setup, holding = own + of_families[problem.family_index], stage_costs(problem).holding
    least_lot = np.maximum(problem.column("min_lot"), problem.column("lot_multiple"))
    cheapest = network.roll_up(holding)  # at the lowest prices
    dearest = holding_costs(problem)[0] / 2 if prices else cheapest
    if prices:
        listed = np.isfinite(prices.start)
        setup = setup + prices.fixed.max(axis=1)
        least_lot = np.maximum(least_lot, np.where(listed, prices.start, 0.0).max(axis=1))
    upstream = setup.tolist()
    everything = float(setup.sum())
    for part, parent in reversed(network.links):
        upstream[parent] = min(upstream[parent] + upstream[part], everything)
    held, shelf_lives = cheapest > 0, problem.column("max_interval")
    longest = (
        np.sqrt(np.array(upstream)[held] / (cheapest[held] * demand)),
        least_lot / (network.usage * demand),
        shelf_lives[~held],
    )
    ordered = (setup > 0) & (dearest > 0)
    alone = np.where(own > 0, own, setup)[ordered] / (dearest[ordered] * demand)
    shortest = np.concatenate([np.sqrt(alone), shelf_lives[shelf_lives > 0]])
    return float(shortest.min(initial=np.inf)), float(np.concatenate(longest).max(initial=0.0))
