"""Show that the limits leave no plan, find those that conflict, and say why in plain words."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import highspy
import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, column_bounds, implied_domain
from lotsize_mip.constant.bounds.graph import Graph, Lattice
from lotsize_mip.constant.bounds.screening import Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.lot_model import LotArcs
from lotsize_mip.constant.root_bound import RootBound
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import LotSizeError, ModelTooLargeError
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, Limit
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.conflicts import listed, shown, smallest_conflict
from lotsize_mip.mip.highs import add_row, quiet_highs
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

_LISTED_CHOICES = 50_000  # Items are treated exactly while they have so few choices in all.
_SECONDS = 5.0  # Each relaxation gets this long. An unfinished one proves nothing.
_GAP = 1e-4  # This sets how closely duals are sought.
_TANGENTS, _FEWEST_TANGENTS = 400, 12  # The items share the first number, but each gets the second.
# With no min_lot, tangents start this low and span this far.
_SMALL_LOT, _TANGENT_RANGE = 1e-4, 1e6
_SPACING, _CONTINUOUS_STEPS = 1e-3, 30  # Real final lots are listed and counted this finely.


class _Listing(NamedTuple):
    """The tightly limited items, and graphs of all their lots that fit together."""

    kept: Mask
    graphs: Sequence[Graph]


class InfeasibilityTest:
    """Every test solves a relaxation, so "infeasible" holds for the problem itself."""

    def __init__(
        self, problem: ProblemData, side: SideConstraints, state: SearchState, clock: Clock
    ) -> None:
        self._problem, self._side, self._state, self._clock = problem, side, state, clock
        self._tried, self._has_figures = False, True
        self.conflict: list[Limit] | None = None  # limits that cannot hold together

    def refute(self, thorough: bool = True) -> bool:
        """Try to prove that no plan exists. A thorough test uses integers, and is made once."""
        if not self._tried and not self._state.best and self.conflict is None:
            self._tried = thorough
            self._state.report("testing whether the limits conflict")
            self.conflict = self._find_conflict(thorough)
        return self.conflict is not None

    def _find_conflict(self, thorough: bool) -> list[Limit] | None:
        limits = self._binding()
        tests: list[Callable[[Sequence[Limit]], bool]] = [
            self._ranges_fail,
            partial(self._relaxation_fails, with_integers=False),
            self._listing_fails,
        ]
        if thorough:
            tests += [self._dual_bound_fails, partial(self._relaxation_fails, with_integers=True)]
        for fails in tests:
            if fails(limits):
                # Where only duals show it, the relaxation is too weak to say how much is needed.
                self._has_figures = fails != self._dual_bound_fails
                with suppress(OutOfTime):
                    return smallest_conflict(fails, [], limits)
                return limits
        return None

    def explain(self) -> str:
        """All limits are blamed where only the search could tell that there is no plan."""
        conflict = self.conflict = self._binding() if self.conflict is None else self.conflict
        shared = [limit for limit in conflict if limit.kind in ("capacity", "space")]
        rows = shared or [limit for limit in conflict if len(limit.columns) != 1]
        need = None
        with suppress(OutOfTime):
            need = self._need(rows[-1], conflict) if rows and self._has_figures else None
        if need and len(conflict) == 1:
            return f"No plan exists: {need}."
        named = listed(conflict) or "the bounds of your variables"
        cause = f"Given the others, {need}." if need else item_cause(self._problem, conflict)
        sentences = f"No plan exists. These limits conflict: {named}.", cause, "Loosen one of them."
        return " ".join(filter(None, sentences))

    def _binding(self) -> list[Limit]:
        return [row for row in self._side.limits if row.step or row.has_end]

    def _need(self, row: Limit, conflict: Sequence[Limit]) -> str | None:
        others = [limit for limit in conflict if limit is not row]
        domain = implied_domain(self._problem, others, self._side.variables)
        if domain is None or row.upper == math.inf:
            return None
        self._clock.check()
        highs = self._relaxation(domain, others, with_integers=True)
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
        return f"{shown(row.name)} needs {amount} {least:.6g}{unit}, and has {row.upper:.6g}"

    def _listing_fails(self, limits: Sequence[Limit]) -> bool:
        self._clock.check()
        domain = implied_domain(self._problem, limits, self._side.variables)
        if domain is None:
            return True
        listing = self._listing(domain)
        return listing is not None and not listing.graphs

    def _dual_bound_fails(self, limits: Sequence[Limit]) -> bool:
        """Where the limits cap every lot, a dual bound above the dearest plan leaves none."""
        self._clock.check()
        side = replace(self._side, limits=limits, costs=(), cost_floors=())
        domain = implied_domain(self._problem, limits, side.variables)
        if domain is None or not side.coupling or np.isinf(domain.high).any():
            return domain is None
        clock = Clock(min(_SECONDS, self._clock.remaining))
        with suppress(OutOfTime, LotSizeError):
            state = SearchState(_GAP, clock)
            root = RootBound(self._problem, side, domain, Settings(), state, clock)
            dearest = root.dearest
            for bound in root.rising_bounds(lambda: False) if dearest < math.inf else ():
                if state.best or bound > dearest:
                    return not state.best
        return False

    def _ranges_fail(self, limits: Sequence[Limit]) -> bool:
        return implied_domain(self._problem, limits, self._side.variables) is None

    def _relaxation_fails(self, limits: Sequence[Limit], with_integers: bool) -> bool:
        self._clock.check()
        domain = implied_domain(self._problem, limits, self._side.variables)
        highs = None if domain is None else self._relaxation(domain, limits, with_integers)
        if highs is None:
            return True
        highs.run()
        return bool(highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    def _relaxation(
        self, domain: Domain, limits: Sequence[Limit], with_integers: bool
    ) -> highspy.Highs | None:
        """The rows over real lots and setups, with exact choices for tightly limited items."""
        problem, network, variables = self._problem, domain.network, self._side.variables
        count, usage = network.size, network.usage
        highs = quiet_highs()
        highs.setOptionValue("time_limit", max(0.0, min(_SECONDS, self._clock.remaining)))
        highs.setOptionValue("mip_rel_gap", 0.0)
        least, most = column_bounds(problem, domain.low, domain.high, variables)
        highs.addVars(len(least), least, np.maximum(least, most))
        for at, variable in enumerate(variables):
            if variable.integer and with_integers:
                highs.changeColIntegrality(2 * count + at, highspy.HighsVarType.kInteger)
        for row in limits:
            add_row(highs, row.columns, row.weights, row.lower - row.fixed, row.upper - row.fixed)
        for part, parent in network.links:
            add_row(highs, [part, parent], [1 / usage[part], -1 / usage[parent]], 0.0, math.inf)
            add_row(highs, [count + parent, count + part], [1.0, -1.0], 0.0, math.inf)
        tangents = max(_FEWEST_TANGENTS, _TANGENTS * (10 if with_integers else 1) // count)
        for item in range(count):  # Tangents stand in for the curve lot * setups = usage * demand.
            bottom = domain.low[item] or min(domain.high[item], problem.base_demand) * _SMALL_LOT
            top = max(min(domain.high[item], bottom * _TANGENT_RANGE), bottom)
            for lot in np.unique(np.geomspace(bottom, top, tangents)):
                weights = [1 / (usage[item] * lot), lot / problem.base_demand]
                add_row(highs, [item, count + item], weights, 2.0, math.inf)
        if with_integers and (listing := self._listing(domain)):
            if not listing.graphs:
                return None
            if domain.unit:
                self._add_choices(highs, LotArcs.gather(domain, listing.kept, listing.graphs, []))
        return highs

    def _listing(self, domain: Domain) -> _Listing | None:
        if (kept := self._tightly_limited(domain)) is None:
            return None
        nothing = np.zeros(int(kept.sum()))
        costs = Costs(nothing, nothing, nothing)
        try:
            screening = Screening(domain.restrict(kept), costs, _SPACING, self._clock)
            return _Listing(kept, screening.within(math.inf, math.inf).graphs)
        except ModelTooLargeError:
            return None

    def _tightly_limited(self, domain: Domain) -> Mask | None:
        """As many items as can have all their lots listed, lowest upper limit first."""
        tops = np.unique(domain.high[np.isfinite(domain.high)])
        if not (domain.unit or domain.low[0]):
            return None
        while len(tops):
            inner = domain.restrict(kept := domain.high <= tops[-1])
            unit = domain.unit or domain.low[0] / _CONTINUOUS_STEPS
            if Lattice.of_unit(inner.network, Windows(inner.low, inner.high), unit).work <= (
                _LISTED_CHOICES
            ):
                return np.asarray(kept)
            tops = tops[: len(tops) * 2 // 3]
        return None

    def _add_choices(self, highs: highspy.Highs, choices: LotArcs) -> None:
        problem, first, count = self._problem, highs.getNumCol(), len(choices.item)
        columns = first + np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.ones(count))
        whole = np.full(count, int(highspy.HighsVarType.kInteger), np.uint8)
        highs.changeColsIntegrality(count, columns, whole)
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


def item_cause(problem: ProblemData, conflict: Sequence[Limit]) -> str:
    """A sentence on the rule that the limits run into, which they do not name themselves."""
    network, finished = problem.network, problem.finished_item
    caps = [limit for limit in conflict if limit.upper < math.inf]
    if not caps or any(limit.kind not in ITEM_LIMIT_KINDS for limit in conflict):
        return ""
    if problem.power_of_two and implied_domain(problem.replace(power_of_two=False), conflict):
        return "Every multiple must also be a power of two."
    cap = min(caps, key=lambda limit: limit.upper / limit.weights[0] / _usage(problem, limit))
    at, most = int(cap.columns[0]), cap.upper / float(cap.weights[0])
    others = implied_domain(problem, [limit for limit in conflict if limit is not cap])
    if others is None:
        return ""
    name, usage = network.names[at], _usage(problem, cap)
    least, item = float(others.low[at]) * usage, problem[name]
    each = f"the {usage:g} that each {finished!r} takes" if at else "a whole unit"
    ends = f"the least lot of {name!r} is {least:,.10g}, and {cap.kind} allows {most:,.10g}"
    if len({limit.name for limit in conflict}) > 1:
        return f"Each part's lot must cover a whole number of its parent's lots, so {ends}."
    if any(limit.step for limit in conflict):
        also = f" and a multiple of {each}" if at and not problem.continuous else ""
        return f"A lot must be whole packs of {item.lot_multiple:g}{also}, so {ends}."
    if problem.continuous or (problem.round_packs and item.lot_multiple and most < least):
        rounded = problem.round_packs and item.lot_multiple
        return f"In whole packs of {item.lot_multiple:g}, {ends}." if rounded else ""
    if item.min_lot == most:
        return f"{most:g} is not a multiple of {each}."
    return f"A lot must be a multiple of {each}, so {ends}."


def _usage(problem: ProblemData, limit: Limit) -> float:
    return float(problem.network.usage[limit.columns[0]])
