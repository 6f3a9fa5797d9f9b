"""Limits as linear rows, so that the built-in ones and users' own share one mechanism.

A plan is described by a vector of *columns*: each item's lot, each item's setups per period, and so
on. A limit is a weighted sum of some columns, with a lower or an upper end. A work centre, for
example, weights its items' setups by their setup times. With setups of 2 and 3 hours, 10 hours of
run time and a capacity of 40, its limit is 10 + 2 * setups[a] + 3 * setups[b] <= 40.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.items import Item
from lotsize_mip.core.network import Floats, Ints, Mask

TOLERANCE = 1e-9  # A plan may pass a limit by this share, which is rounding error.
ITEM_LIMIT_KINDS = ("min_lot", "max_lot", "lot_multiple", "max_interval")


@dataclass(frozen=True)
class Columns:
    """Where each block of columns starts. A block has a column per item, or per family.

    The block of lots comes first, at column 0, so item 3's lot is column 3 and its setups per
    period are column `setups + 3`. Lots and runs are in the items' own units. With constant lots,
    the largest and the smallest run are the lot itself, so those blocks start at 0 too. Users'
    variables start at `end`.
    """

    setups: int
    largest_run: int
    smallest_run: int
    family_setups: int
    end: int

    @classmethod
    def of(cls, problem: ProblemData) -> Columns:
        size = problem.network.size
        if problem.on_calendar:
            return cls(size, 2 * size, 3 * size, 4 * size, 4 * size + len(problem.families))
        return cls(size, 0, 0, 2 * size, 2 * size)


@dataclass(frozen=True, eq=False)
class Limit:
    """One linear limit on a plan: `lower` <= use <= `upper`.

    The *use* is `fixed` plus the plan's values in `columns`, each times its weight. If `step` is
    set, the use must also be a whole multiple of it. `kind` and `name` label the limit in messages,
    as in "capacity 'press'".
    """

    name: str
    kind: str
    columns: Ints
    weights: Floats
    lower: float = -math.inf
    upper: float = math.inf
    fixed: float = 0.0
    step: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def has_end(self) -> bool:
        """Whether there is a lower or an upper limit. A work centre with no capacity has none."""
        return self.lower > -math.inf or self.upper < math.inf

    def use(self, values: Floats) -> float:
        return self.fixed + float(self.weights @ values[self.columns])

    def magnitude(self, values: Floats) -> float:
        """The use with every term taken as positive, which shows how large rounding can be."""
        return abs(self.fixed) + float(np.abs(self.weights * values[self.columns]).sum())

    def holds(self, values: Floats, tolerance: float = TOLERANCE, floor: float = 0.0) -> bool:
        """Whether the limit is met.

        The use may pass an end by `tolerance` times its magnitude, or by `floor` if that is more.
        """
        use, margin = self.use(values), max(tolerance * self.magnitude(values), floor)
        if self.step and not is_whole(np.array(use / self.step)):
            return False
        return self.lower - margin <= use <= self.upper + margin


@dataclass(frozen=True)
class LimitUse:
    """How much of one limit the plan uses. `worth` estimates the saving from one unit more."""

    name: str
    kind: str
    limit: float | None
    use: float
    slack: float | None
    worth: float | None


def use_of(limit: Limit, values: Floats) -> LimitUse:
    """A limit's use and slack, against its nearer end. The worth is left unknown."""
    use = limit.use(values)
    if abs(use) <= 1e-13 * limit.magnitude(values):
        use = 0.0  # The terms cancel, and what is left is rounding error.
    end = limit.upper if limit.upper - use <= use - limit.lower else limit.lower
    if math.isinf(end):
        return LimitUse(limit.name, limit.kind, limit.step or None, use, None, None)
    slack = abs(end - use) if abs(end - use) > TOLERANCE * limit.magnitude(values) else 0.0
    return LimitUse(limit.name, limit.kind, float(end), use, slack, None)


def is_whole(ratios: Floats) -> Mask:
    """Which ratios are whole numbers of 1 or more, apart from rounding error."""
    nearest = np.rint(ratios)
    return np.asarray((np.abs(ratios - nearest) <= 1e-9 + 1e-12 * nearest) & (nearest >= 1))


def column_values(problem: ProblemData, lots: Floats) -> Floats:
    """The columns' values for constant lots, which are given in finished units."""
    return np.concatenate([lots * problem.network.usage, problem.base_demand / lots])


def built_in_limits(problem: ProblemData) -> list[Limit]:
    return [*shared_limits(problem), *item_limits(problem)]


def item_limits(problem: ProblemData) -> Iterator[Limit]:
    """The limits on single items: minimums, maximums, packs and longest intervals.

    On a calendar `max_lot` is a batch size, which costs setups and limits nothing. Where runs are
    rounded up to packs, a pack is only the least average lot.
    """
    smallest_run, one = Columns.of(problem).smallest_run, np.ones(1)
    for position, item in enumerate(problem.ordered_items):
        if not (item.min_lot or item.max_lot or item.lot_multiple or item.max_interval):
            continue
        lot, run = np.array([position]), np.array([smallest_run + position])
        pack = item.lot_multiple if problem.rounds_packs else None
        if item.min_lot:
            least = _in_packs(item.min_lot, pack, up=True)
            yield Limit(item.name, "min_lot", run, one, lower=least)
        if item.max_lot and not problem.on_calendar:
            most = _in_packs(item.max_lot, pack, up=False)
            yield Limit(item.name, "max_lot", lot, one, upper=most)
        if pack:
            yield Limit(item.name, "lot_multiple", lot, one, lower=pack)
        elif item.lot_multiple:
            yield Limit(item.name, "lot_multiple", lot, one, step=item.lot_multiple)
        if item.max_interval:
            per_unit = one / (problem.base_demand * problem.network.usage[position])
            yield Limit(item.name, "max_interval", lot, per_unit, upper=item.max_interval)


def _in_packs(limit: float, pack: float | None, up: bool) -> float:
    """A limit on an item's lot, moved `up` or down to whole packs.

    With leftovers carried, a need of 35 in packs of 25 gives runs of both 25 and 50. So to keep
    every run at a `min_lot` of 30 or more, the need must be at least 50.
    """
    if not pack:
        return limit
    packs = limit / pack
    if up:
        return pack * math.ceil(packs * (1 - TOLERANCE))
    return pack * math.floor(packs * (1 + TOLERANCE))


def shared_limits(problem: ProblemData) -> Iterator[Limit]:
    """The limits of work centres and storage. A centre with no capacity is listed for its load."""
    columns, flows = Columns.of(problem), (problem.network.usage * problem.base_demand).tolist()
    setup_times: dict[str, dict[int, float]] = {}  # by work centre, then by column of setups
    running: dict[str, float] = {}  # by work centre, the run time per period
    for position, item in enumerate(problem.ordered_items):
        for resource, setup_time, run_time in item.routing:
            times, column = setup_times.setdefault(resource, {}), columns.setups + position
            times[column] = times.get(column, 0.0) + setup_time
            running[resource] = running.get(resource, 0.0) + run_time * flows[position]
    for position, centre in enumerate(family_resources(problem)):
        if centre is not None:
            time = problem.families[position].setup_time or 0.0
            setup_times.setdefault(centre, {})[columns.family_setups + position] = time
    for name, times in sorted(setup_times.items()):
        timed = np.array([column for column, time in times.items() if time], dtype=np.int64)
        weights = np.array([time for time in times.values() if time], dtype=float)
        capacity = problem.capacities.get(name, math.inf)
        yield Limit(name, "capacity", timed, weights, upper=capacity, fixed=running.get(name, 0.0))
    if problem.space_limit is not None:
        space = problem.column("space")
        stored = np.flatnonzero(space)
        runs = columns.largest_run + stored
        yield Limit("storage", "space", runs, space[stored], upper=problem.space_limit)


def family_resources(problem: ProblemData) -> list[str | None]:
    """The work centre that each family's setup time is spent on.

    That is the family's own `resource`, or else the one work centre that all its members use. It is
    None if there is no such centre, or more than one.
    """
    members: dict[str | None, list[Item]] = {}
    for item in problem.items if problem.families else ():
        members.setdefault(item.family, []).append(item)
    found = []
    for family in problem.families:
        routings = ({step.resource for step in item.routing} for item in members[family.name])
        common = set.intersection(*routings)
        found.append(family.resource or (common.pop() if len(common) == 1 else None))
    return found
