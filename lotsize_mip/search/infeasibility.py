"""Proofs that no plan exists at any lots, and the smallest set of limits to blame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import highspy
import numpy as np

from ..clock import Clock, OutOfTime
from ..costs import Costs
from ..errors import ModelTooLargeError
from ..limits import Limit
from ..network import Mask
from ..problem import Problem
from .choices import Choices
from .domain import Domain, column_bounds, implied_domain
from .lattice import Lattice
from .master import quiet_highs
from .screening import Screening
from .side import Side
from .windows import Windows

_LISTED_CHOICES = 50_000  # items whose limits leave no more than this are treated exactly
_SECONDS = 5.0  # for each relaxation; an unfinished one proves nothing


class Prover:
    """Every test solves a relaxation, so "infeasible" holds for the problem itself."""

    def __init__(self, problem: Problem, side: Side, clock: Clock) -> None:
        self._problem, self._side, self._clock = problem, side, clock
        self._thorough = True

    def conflict(self, thorough: bool) -> list[Limit] | None:
        """Limits that cannot hold together, or None. Only a thorough test uses integers."""
        self._thorough = thorough
        limits = [
            limit
            for limit in self._side.limits
            if limit.step or limit.lower > -math.inf or limit.upper < math.inf
        ]
        for fails in (self._ranges_fail, self._relaxation_fails):
            if fails(limits):
                try:
                    return _smallest(fails, [], limits)
                except OutOfTime:
                    return limits
        return None

    def explain(self, conflict: Sequence[Limit]) -> str:
        rows = [limit for limit in conflict if limit.kind in ("capacity", "space")] or [
            limit for limit in conflict if len(limit.columns) != 1
        ]
        need = self._need(rows[-1], conflict) if rows else None
        if need and len(conflict) == 1:
            return f"No plan exists: {need}."
        named = "; ".join(map(_described, conflict)) or "the bounds of your variables"
        given = f" Given the others, {need}." if need else ""
        return f"No plan exists. These limits conflict: {named}.{given} Loosen one of them."

    def _need(self, row: Limit, conflict: Sequence[Limit]) -> str | None:
        others = [limit for limit in conflict if limit is not row]
        self._thorough = True
        domain = implied_domain(self._problem, others, self._side.variables)
        if domain is None or row.upper == math.inf or self._clock.remaining <= 0:
            return None
        highs = self._relaxation(domain, others)
        least = row.fixed
        if highs is not None and len(row.columns):
            highs.changeColsCost(len(row.columns), row.columns.astype(np.int32), row.weights)
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            least += highs.getObjectiveValue()
        if least < row.upper:
            return None
        unit = {"capacity": " of time per period", "space": " of space"}.get(row.kind, "")
        amount = "at least" if least > row.upper else "more than"
        return f"{row.name} needs {amount} {least:.6g}{unit}, and has {row.upper:.6g}"

    def _ranges_fail(self, limits: Sequence[Limit]) -> bool:
        return implied_domain(self._problem, limits, self._side.variables) is None

    def _relaxation_fails(self, limits: Sequence[Limit]) -> bool:
        self._clock.check()
        domain = implied_domain(self._problem, limits, self._side.variables)
        highs = None if domain is None else self._relaxation(domain, limits)
        if highs is None:
            return True
        highs.run()
        return bool(highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    def _relaxation(self, domain: Domain, limits: Sequence[Limit]) -> Any | None:
        """The rows over real lots and setups, with exact choices for tightly limited items."""
        problem, network, variables = self._problem, domain.network, self._side.variables
        count, usage = network.size, network.usage
        highs = quiet_highs()
        highs.setOptionValue("time_limit", max(0.0, min(_SECONDS, self._clock.remaining)))
        highs.setOptionValue("mip_rel_gap", 0.0)
        least, most = column_bounds(problem, domain.low, domain.high, variables)
        highs.addVars(len(least), least, np.maximum(least, most))
        for at, variable in enumerate(variables):
            if variable.integer and self._thorough:
                highs.changeColIntegrality(2 * count + at, highspy.HighsVarType.kInteger)
        for row in limits:
            _add_row(highs, row.columns, row.weights, row.lower - row.fixed, row.upper - row.fixed)
        for part, parent in network.links:
            _add_row(highs, [part, parent], [1 / usage[part], -1 / usage[parent]], 0.0, math.inf)
            _add_row(highs, [count + parent, count + part], [1.0, -1.0], 0.0, math.inf)
        for item in range(count):  # tangents to lot * setups = usage * demand
            bottom = domain.low[item] or min(domain.high[item] / 1e4, problem.demand / 1e4)
            top = max(min(domain.high[item], bottom * 1e6), bottom)
            for lot in np.unique(
                np.geomspace(bottom, top, max(12, (4000 if self._thorough else 400) // count))
            ):
                weights = [1 / (usage[item] * lot), lot / problem.demand]
                _add_row(highs, [item, count + item], weights, 2.0, math.inf)
        if self._thorough and (kept := self._tightly_limited(domain)) is not None:
            nothing = np.zeros(int(kept.sum()))
            screening = Screening(
                domain.restrict(kept), Costs(nothing, nothing, nothing), 1e-3, self._clock
            )
            try:
                graphs = screening.within(math.inf, math.inf).graphs
            except ModelTooLargeError:
                return highs
            if not graphs:
                return None
            if domain.unit:
                self._add_choices(highs, Choices.gather(domain, kept, graphs, []))
        return highs

    def _tightly_limited(self, domain: Domain) -> Mask | None:
        """As many items as can have all their lots listed, lowest upper limit first."""
        tops = np.unique(domain.high[np.isfinite(domain.high)])
        if not (domain.unit or domain.low[0]):
            return None
        while len(tops):
            inner = domain.restrict(kept := domain.high <= tops[-1])
            unit = domain.unit or domain.low[0] / 30
            if Lattice.of_unit(inner.network, Windows(inner.low, inner.high), unit).work <= (
                _LISTED_CHOICES
            ):
                return np.asarray(kept)
            tops = tops[: len(tops) * 2 // 3]
        return None

    def _add_choices(self, highs: Any, choices: Choices) -> None:
        problem, first, count = self._problem, highs.getNumCol(), len(choices.item)
        columns = first + np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsIntegrality(count, columns, [highspy.HighsVarType.kInteger] * count)
        for item in np.flatnonzero(choices.kept).tolist():
            own, lots = columns[choices.item == item], choices.lot[choices.item == item]
            _add_row(highs, own, np.ones(len(own)), 1.0, 1.0)
            defined = [
                (item, lots * problem._network.usage[item]),
                (problem._network.size + item, problem.demand / lots),
                *((at, f.at(lots)) for at, f in self._side.functions if f.item == item),
            ]
            for column, values in defined:
                _add_row(highs, [*own, column], [*values, -1.0], 0.0, 0.0)
        divisors: dict[tuple[int, int], list[int]] = {}
        for link, source, target in zip(choices.link, choices.source, choices.target, strict=True):
            divisors.setdefault((link, target), []).append(first + source)
        for (_, target), sources in divisors.items():
            _add_row(
                highs, [*sources, first + target], [*[1.0] * len(sources), -1.0], 0.0, math.inf
            )


def _add_row(
    highs: Any, columns: Iterable[int], weights: Iterable[float], lower: float, upper: float
) -> None:
    """Scaled, or left out where HiGHS would drop a small weight and so prove too much."""
    indices, values = np.fromiter(columns, np.int32), np.fromiter(weights, float)
    indices, values = indices[values != 0], values[values != 0]
    if len(values) and np.abs(values).max() <= 1e9 * np.abs(values).min():
        scale = math.sqrt(np.abs(values).max() * np.abs(values).min())
        highs.addRow(lower / scale, upper / scale, len(indices), indices, values / scale)


def _smallest(
    fails: Callable[[Sequence[Limit]], bool], certain: list[Limit], suspects: list[Limit]
) -> list[Limit]:
    """QuickXplain (Junker, 2004): the suspects that, with the certain ones, are needed to fail."""
    if fails(certain):
        return []
    if len(suspects) <= 1:
        return suspects
    left, right = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_right = _smallest(fails, certain + left, right)
    return _smallest(fails, certain + from_right, left) + from_right


def _described(limit: Limit) -> str:
    ends = [end for end in (limit.lower, limit.upper) if math.isfinite(end)]
    figures = " to ".join(dict.fromkeys(f"{end:g}" for end in ends or [limit.step]))
    return f"{limit.label} ({figures})"
