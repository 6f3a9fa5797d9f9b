"""Proofs that no plan exists at any lots, and the smallest set of limits to blame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds, implied_domain
from lotsize_mip.constant.bounds.lattice import Lattice
from lotsize_mip.constant.bounds.screening import Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.conflicts import described, smallest_conflict
from lotsize_mip.mip.highs import add_row, quiet_highs
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.side_constraints import SideConstraints

_LISTED_CHOICES = 50_000  # items whose limits leave no more than this are treated exactly
_SECONDS = 5.0  # for each relaxation; an unfinished one proves nothing


class InfeasibilityTest:
    """Every test solves a relaxation, so "infeasible" holds for the problem itself."""

    def __init__(
        self, problem: ProblemData, side: SideConstraints, state: SearchState, clock: Clock
    ) -> None:
        self._problem, self._side, self._state, self._clock = problem, side, state, clock
        self._thorough, self._tried = True, False
        self.conflict: list[Limit] | None = None  # limits that cannot hold together

    def refute(self, thorough: bool = True) -> bool:
        """Try to prove that no plan exists. A thorough test uses integers, and is made once."""
        if not self._tried and not self._state.best and self.conflict is None:
            self._tried = thorough
            self._state.report("testing whether the limits conflict")
            self.conflict = self._find_conflict(thorough)
        return self.conflict is not None

    def _find_conflict(self, thorough: bool) -> list[Limit] | None:
        self._thorough = thorough
        limits = [
            limit
            for limit in self._side.limits
            if limit.step or limit.lower > -math.inf or limit.upper < math.inf
        ]
        for fails in (self._ranges_fail, self._relaxation_fails):
            if fails(limits):
                try:
                    return smallest_conflict(fails, [], limits)
                except OutOfTime:
                    return limits
        return None

    def explain(self) -> str:
        conflict = self.conflict or self._side.limits
        rows = [limit for limit in conflict if limit.kind in ("capacity", "space")] or [
            limit for limit in conflict if len(limit.columns) != 1
        ]
        need = self._need(rows[-1], conflict) if rows else None
        if need and len(conflict) == 1:
            return f"No plan exists: {need}."
        named = "; ".join(map(described, conflict)) or "the bounds of your variables"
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
            add_row(highs, row.columns, row.weights, row.lower - row.fixed, row.upper - row.fixed)
        for part, parent in network.links:
            add_row(highs, [part, parent], [1 / usage[part], -1 / usage[parent]], 0.0, math.inf)
            add_row(highs, [count + parent, count + part], [1.0, -1.0], 0.0, math.inf)
        for item in range(count):  # tangents to lot * setups = usage * demand
            bottom = domain.low[item] or min(domain.high[item] / 1e4, problem.base_demand / 1e4)
            top = max(min(domain.high[item], bottom * 1e6), bottom)
            for lot in np.unique(
                np.geomspace(bottom, top, max(12, (4000 if self._thorough else 400) // count))
            ):
                weights = [1 / (usage[item] * lot), lot / problem.base_demand]
                add_row(highs, [item, count + item], weights, 2.0, math.inf)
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
                self._add_choices(highs, CandidateSet.gather(domain, kept, graphs, []))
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

    def _add_choices(self, highs: Any, choices: CandidateSet) -> None:
        problem, first, count = self._problem, highs.getNumCol(), len(choices.item)
        columns = first + np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsIntegrality(count, columns, [highspy.HighsVarType.kInteger] * count)
        for item in np.flatnonzero(choices.kept).tolist():
            own, lots = columns[choices.item == item], choices.lot[choices.item == item]
            add_row(highs, own, np.ones(len(own)), 1.0, 1.0)
            defined = [
                (item, lots * problem.network.usage[item]),
                (problem.network.size + item, problem.base_demand / lots),
                *((at, f.at(lots)) for at, f in self._side.functions if f.item == item),
            ]
            for column, values in defined:
                add_row(highs, [*own, column], [*values, -1.0], 0.0, 0.0)
        divisors: dict[tuple[int, int], list[int]] = {}
        for link, source, target in zip(choices.link, choices.source, choices.target, strict=True):
            divisors.setdefault((link, target), []).append(first + source)
        for (_, target), sources in divisors.items():
            add_row(highs, [*sources, first + target], [*[1.0] * len(sources), -1.0], 0.0, math.inf)
