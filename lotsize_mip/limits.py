"""Limits as linear rows, so that the built-in ones and users' own share one mechanism.

With N items, column n is item n's lot in its own units, column N + n is its setups per
period, and columns from 2N on are users' variables.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .network import Floats, Ints, Mask
from .problem import Problem

TOLERANCE = 1e-9  # relative; a plan may pass a limit by rounding error and no more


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

    def use(self, values: Floats) -> float:
        return self.fixed + float(self.weights @ values[self.columns])

    def magnitude(self, values: Floats) -> float:
        return abs(self.fixed) + float(np.abs(self.weights * values[self.columns]).sum())

    def holds(self, values: Floats, tolerance: float = TOLERANCE, floor: float = 0.0) -> bool:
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
    """Measured against the nearer end of the limit. The worth is left unknown."""
    use = limit.use(values)
    use = use if abs(use) > 1e-13 * limit.magnitude(values) else 0.0
    end = limit.upper if limit.upper - use <= use - limit.lower else limit.lower
    if math.isinf(end):
        return LimitUse(limit.name, limit.kind, limit.step or None, use, None, None)
    slack = abs(end - use) if abs(end - use) > TOLERANCE * limit.magnitude(values) else 0.0
    return LimitUse(limit.name, limit.kind, float(end), use, slack, None)


def is_whole(ratios: Floats) -> Mask:
    nearest = np.rint(ratios)
    return np.asarray((np.abs(ratios - nearest) <= 1e-9 + 1e-12 * nearest) & (nearest >= 1))


def column_values(problem: Problem, lots: Floats) -> Floats:
    """The first 2N columns for lots in finished units."""
    return np.concatenate([lots * problem._network.usage, problem.demand / lots])


def built_in_limits(problem: Problem) -> list[Limit]:
    return [*shared_limits(problem), *item_limits(problem)]


def item_limits(problem: Problem) -> Iterator[Limit]:
    for position, item in enumerate(problem._ordered):
        if not (item.min_lot or item.max_lot or item.lot_multiple or item.max_interval):
            continue
        column, one = np.array([position]), np.ones(1)
        if item.min_lot:
            yield Limit(item.name, "min_lot", column, one, lower=item.min_lot)
        if item.max_lot:
            yield Limit(item.name, "max_lot", column, one, upper=item.max_lot)
        if item.lot_multiple:
            yield Limit(item.name, "lot_multiple", column, one, step=item.lot_multiple)
        if item.max_interval:
            per_unit = one / (problem.demand * problem._network.usage[position])
            yield Limit(item.name, "max_interval", column, per_unit, upper=item.max_interval)


def shared_limits(problem: Problem) -> Iterator[Limit]:
    """Work centres and storage. A work centre with no capacity is listed to report its load."""
    network = problem._network
    centres: dict[str, list[int]] = {}
    for position, item in enumerate(problem._ordered):
        if item.resource is not None:
            centres.setdefault(item.resource, []).append(position)
    if centres:
        setup_time = problem._column("setup_time")
        running = problem._column("run_time") * network.usage * problem.demand
    for name, members in sorted(centres.items()):
        timed = np.array([member for member in members if setup_time[member]], dtype=np.int64)
        capacity = problem.capacities.get(name, math.inf)
        fixed = float(running[members].sum())
        yield Limit(
            name, "capacity", network.size + timed, setup_time[timed], upper=capacity, fixed=fixed
        )
    if problem.space_limit is not None:
        space = problem._column("space")
        stored = np.flatnonzero(space)
        yield Limit("storage", "space", stored, space[stored], upper=problem.space_limit)
