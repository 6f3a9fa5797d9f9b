"""The finite list of intervals that a search uses.

That list is the *ladder*, and each of its intervals is a *rung*.

A calendar such as "1w" doubles without end, and the default calendar halves too. The ladder cuts
such an *open end* off where no further interval can be part of a cheaper plan.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import (
    batch_sizes,
    family_setup_costs,
    holding_costs,
    setup_costs,
    stage_costs,
)
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import Columns, shared_limits
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import duration_text
from lotsize_mip.core.prices import price_list

_EXTENSION = 6  # This many rungs are added where limits or users' costs press on an open end.
# A user's function of a lot may drop at any lot, so the long end gets this many more rungs.
_RUNGS_FOR_FUNCTIONS = 12
# The long end goes this many times beyond the interval at which the batches just fit a work centre
# if all items have it. A plan can then give one item a much longer interval, and keep others short.
_ROOM_FOR_BATCHES = 4
_FURTHEST_FOR_BATCHES = 2**18  # Batches lengthen the ladder by at most this factor.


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
        # `first` and `last` count doublings from the given interval. Below it they are negative.
        last = math.ceil(math.log2(_longest_needed(problem) / given[0])) + 1
        if has_functions:
            last += _RUNGS_FOR_FUNCTIONS
        shortest = min(_shortest_needed(problem), given[0]) if calendar.halves else given[0]
        first = math.floor(math.log2(shortest / given[0]))
        return cls(problem, given[0] * 2.0 ** np.arange(first, last + 1))

    @cached_property
    def lots(self) -> Floats:
        """The intervals as lots in finished units."""
        return self.intervals * self.problem.base_demand

    def extended(self, shorter: bool, longer: bool) -> Ladder | None:
        """A ladder with more rungs at the ends asked for. None if those ends are not open."""
        calendar, steps = self.problem.allowed_intervals, 2.0 ** np.arange(1, _EXTENSION + 1)
        below = self.intervals[0] / steps[::-1] if shorter and calendar.halves else []
        above = self.intervals[-1] * steps if longer and calendar.doubles else []
        intervals = np.concatenate([below, self.intervals, above])
        return replace(self, intervals=intervals) if len(intervals) > len(self.intervals) else None

    def spanning(self, lots: Floats) -> Ladder:
        """The ladder with its open ends cut back to the rungs that a plan uses."""
        calendar = self.problem.allowed_intervals
        first, last = np.searchsorted(self.lots, [lots.min(), lots.max()]).tolist()
        span = slice(first if calendar.halves else 0, last + 1 if calendar.doubles else None)
        return replace(self, intervals=self.intervals[span])

    @property
    def open_ended(self) -> str:
        """The calendar in words, for a claim that holds however far its open ends go."""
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


def _shortest_needed(problem: ProblemData) -> float:
    """The shortest interval, in periods, that a best plan can need, users' rows and costs apart.

    An item with setup cost S, and holding cost H for one period's use, wants no interval below
    sqrt(2 S / H). Neither does a family, with its members' H added up. A part that is free to set
    up follows its parents, and a product that is free to set up runs as often as its limits allow.

    An item with batches may gain from any interval down to that of a single batch. If its runs are
    uneven, doubling its interval may save only half the usual setups, so one more rung is added.
    """
    network, family = problem.network, problem.family_index
    setup, holding = setup_costs(problem), holding_costs(problem)[0] * problem.base_demand
    if prices := price_list(problem):
        # An incremental discount charges a fixed sum on each order, which acts as a setup cost.
        setup = np.where(setup > 0, setup, prices.fixed.max(axis=1))
    of_families = np.bincount(family[family >= 0], holding[family >= 0], len(problem.families))
    setups = np.append(setup, family_setup_costs(problem))
    holdings = np.append(holding, of_families)
    has_both = (setups > 0) & (holdings > 0)
    is_free = (setup_costs(problem) == 0) & (network.sold_share > 0) & (holding > 0)
    needs = np.concatenate(
        [
            batch_sizes(problem) / _flows(problem),
            np.sqrt(2 * setups[has_both] / holdings[has_both]),
            problem.column("max_interval"),
            _shortest_allowed(problem)[is_free] if is_free.any() else np.zeros(0),
        ]
    )
    shortest = float(needs[needs > 0].min(initial=np.inf))
    return shortest / 2 if problem.column("max_lot").any() else shortest


def _shortest_allowed(problem: ProblemData) -> Floats:
    """Per item, the shortest interval that its least lot and setup times allow, or 0."""
    starts, least_lots = Columns.of(problem), _least_lots(problem)
    if prices := price_list(problem):
        first_break = np.where(prices.start > 0, prices.start, np.inf).min(axis=1)
        least_lots = np.where(least_lots > 0, least_lots, np.nan_to_num(first_break, posinf=0.0))
    by_column = np.zeros(starts.end + 1)  # The last entry is for items with no family.
    for row in shared_limits(problem):
        if row.kind == "capacity" and row.upper > row.fixed:
            # At this interval, these setups alone fill the work centre.
            filling = row.weights / (row.upper - row.fixed)
            by_column[row.columns] = np.maximum(by_column[row.columns], filling)
    own = by_column[starts.setups : starts.largest_run]
    shared = by_column[starts.family_setups :][problem.family_index]
    return np.asarray(np.max([own, shared, least_lots / _flows(problem)], axis=0))


def _longest_needed(problem: ProblemData) -> float:
    """The longest interval, in periods, that a best plan can need, rows and users' costs apart.

    Take the items that have the plan's longest interval T, and halve it. Among them is an item that
    goes into no other of them, and its stock then costs H T / 4 less. The extra setups cost at most
    S / T, where S adds up the setup costs of that item, of all that goes into it, and of their
    families. So beyond about sqrt(2 S / H), for the item where that is greatest, a longer interval
    gains nothing. The caller adds one more doubling. Minimums, price breaks and batches on a tight
    work centre may need more.
    """
    network, least_lots = problem.network, _least_lots(problem)
    # An item with no family has the index -1, and so takes the 0 at the end.
    of_families = np.append(family_setup_costs(problem), 0.0)
    setup = setup_costs(problem) + of_families[problem.family_index]
    if prices := price_list(problem):
        setup = setup + prices.fixed.max(axis=1)
        last_break = np.where(np.isfinite(prices.start), prices.start, 0.0).max(axis=1)
        least_lots = np.maximum(least_lots, last_break)
    # Add up S. A shared part may be counted twice, so the sum is capped at the whole plant's.
    upstream, everything = setup.tolist(), float(setup.sum())
    for part, parent in reversed(network.links):
        upstream[parent] = min(upstream[parent] + upstream[part], everything)
    holding = network.roll_up(stage_costs(problem).holding)  # This is H / 2, at the lowest prices.
    held = holding > 0
    needs = (
        np.sqrt(np.array(upstream)[held] / (holding[held] * problem.base_demand)),
        least_lots / _flows(problem),
        problem.column("max_interval")[~held],
    )
    longest = float(np.concatenate(needs).max(initial=problem.allowed_intervals.intervals[0]))
    return max(longest, min(_longest_for_batches(problem), _FURTHEST_FOR_BATCHES * longest))


def _longest_for_batches(problem: ProblemData) -> float:
    """An interval at which any batches fit every work centre, with room to spare.

    If every batch were full, a work centre would have some spare time. Each run wastes about one
    setup at most, on its last, part-filled batch. So with 2 spare hours a week and setups that add
    up to 10 hours, the batches fit once all items run every 5 weeks.
    """
    starts, longest = Columns.of(problem), 0.0
    in_full_batches = np.zeros(starts.end)
    setups = slice(starts.setups, starts.largest_run)
    batch = batch_sizes(problem)
    in_full_batches[setups] = _flows(problem) / np.where(batch > 0, batch, np.inf)
    batched = starts.setups + np.flatnonzero(batch)
    for row in shared_limits(problem) if len(batched) else ():
        spare = row.upper - row.use(in_full_batches)
        if spare > 0 and np.isin(row.columns, batched).any():
            longest = max(longest, _ROOM_FOR_BATCHES * float(row.weights.sum()) / spare)
    return longest


def _least_lots(problem: ProblemData) -> Floats:
    return np.maximum(problem.column("min_lot"), problem.column("lot_multiple"))


def _flows(problem: ProblemData) -> Floats:
    """Each item's use per period, in its own units."""
    return problem.network.usage * problem.base_demand
