"""Limits as linear rows, so that the built-in ones and users' own share one mechanism.

A plan is described by a vector of *columns*: each item's lot, each item's setups per period, and so
on. A limit is a weighted sum of some columns, with a lower or an upper end. A work centre, for
example, weights its items' setups by their setup times.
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

    Lots come first, in the items' own units, and then the setups per period. With constant lots,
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
    """lower <= fixed + weights . values[columns] <= upper, and a multiple of `step` if set."""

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
        return self.lower > -math.inf or self.upper < math.inf

    def use(self, values: Floats) -> float:
        return self.fixed + float(self.weights @ values[self.columns])

    def magnitude(self, values: Floats) -> float:
        """The use with nothing cancelled, which sets the size of its rounding error."""
        return abs(self.fixed) + float(np.abs(self.weights * values[self.columns]).sum())

    def holds(self, values: Floats, tolerance: float = TOLERANCE, floor: float = 0.0) -> bool:
        """Whether the limit is met, to a `tolerance` of its magnitude or else to `floor`."""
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
    use = use if abs(use) > 1e-13 * limit.magnitude(values) else 0.0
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
            yield Limit(item.name, "min_lot", run, one, lower=_in_packs(item.min_lot, pack, True))
        if item.max_lot and not problem.on_calendar:
            yield Limit(item.name, "max_lot", lot, one, upper=_in_packs(item.max_lot, pack, False))
        if pack:
            yield Limit(item.name, "lot_multiple", lot, one, lower=pack)
        elif item.lot_multiple:
            yield Limit(item.name, "lot_multiple", lot, one, step=item.lot_multiple)
        if item.max_interval:
            per_unit = one / (problem.base_demand * problem.network.usage[position])
            yield Limit(item.name, "max_interval", lot, per_unit, upper=item.max_interval)


def _in_packs(limit: float, pack: float | None, up: bool) -> float:
    """A limit on an item's lot, moved `up` or down to whole packs.

    Rounding gives a run the whole packs just below or just above its need, and both must be
    allowed.
    """
    if not pack:
        return limit
    packs = limit / pack
    return pack * (
        math.ceil(packs * (1 - TOLERANCE)) if up else math.floor(packs * (1 + TOLERANCE))
    )


def shared_limits(problem: ProblemData) -> Iterator[Limit]:
    """The limits of work centres and storage. A centre with no capacity is listed for its load."""
    columns, flows = Columns.of(problem), (problem.network.usage * problem.base_demand).tolist()
    setup_times: dict[str, dict[int, float]] = {}
    running: dict[str, float] = {}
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
    """The work centre of each family's setup time. None if its members share no single one."""
    members: dict[str | None, list[Item]] = {}
    for item in problem.items if problem.families else ():
        members.setdefault(item.family, []).append(item)
    found = []
    for family in problem.families:
        routings = ({step.resource for step in item.routing} for item in members[family.name])
        common = set.intersection(*routings)
        found.append(family.resource or (common.pop() if len(common) == 1 else None))
    return found
