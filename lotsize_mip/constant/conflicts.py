"""Prove that the limits leave no plan, find the limits that conflict, and say so in plain words.

An infeasible model proves only that the optimum is above its budget. So infeasibility needs a test
of its own. Each test here relaxes the problem, so its failure holds at all lots. They are tried
from the quickest to the slowest:

1. Bound propagation leaves some item no lot.
2. A linear program over real lots and setups is infeasible.
3. A listing of the tightly limited items' lots has no whole multiples that fit together.
4. The dual bound rises above the cost of the most expensive plan.
5. An integer program that joins 2 and 3 with the user's integer variables is infeasible.
"""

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
from lotsize_mip.constant.conflict_causes import item_cause
from lotsize_mip.constant.lot_model import LotArcs
from lotsize_mip.constant.root_bound import RootBound
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import LotSizeError, ModelTooLargeError
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.conflicts import listed, shown, smallest_conflict
from lotsize_mip.mip.highs import add_row, quiet_highs
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

# The tightly limited items are those whose lots can all be listed in this many arcs.
_LISTED_CHOICES = 50_000
# Each program, and each search for duals, gets this long. An unfinished one proves nothing.
_SECONDS = 5.0
# The duals of test 4 are sought to this gap.
_GAP = 1e-4
# The linear program has about this many tangents to the items' curves setups = demand / lot.
_TANGENTS = 400
# Each item gets at least this many of them.
_FEWEST_TANGENTS = 12
# With no least lot, an item's tangents start at this share of a period's demand.
_SMALL_LOT = 1e-4
# The lot of an item's last tangent is at most this many times that of its first.
_TANGENT_RANGE = 1e6
# A listing tries real final lots 0.1% apart.
_SPACING = 1e-3
# To estimate a listing's size, the least real final lot is counted as this many steps.
_CONTINUOUS_STEPS = 30


class _Listing(NamedTuple):
    """A mask of the tightly limited items, and graphs of all their lots that fit together."""

    kept: Mask
    graphs: Sequence[Graph]


class InfeasibilityTest:
    """Runs the tests for one search, and remembers what they found.

    Each method named `..._fails` is one test. It takes some limits, and returns True if it proves
    that no plan meets them all.

    Attributes:
        conflict: Limits that cannot hold together, or None while none are known.
    """

    def __init__(
        self, problem: ProblemData, side: SideConstraints, state: SearchState, clock: Clock
    ) -> None:
        self._problem, self._side, self._state, self._clock = problem, side, state, clock
        self._tried_thoroughly = False
        self._can_quote_need = True  # whether the message can say how much a row would need
        self.conflict: list[Limit] | None = None

    def refute(self, thorough: bool = True) -> bool:
        """Try to prove that no plan exists, and return whether that is now proven.

        Without `thorough`, only the first three tests run. The thorough set runs at most once.
        """
        if not self._tried_thoroughly and not self._state.best and self.conflict is None:
            self._tried_thoroughly = thorough
            self._state.report("testing whether the limits conflict")
            self.conflict = self._find_conflict(thorough)
        return self.conflict is not None

    def _find_conflict(self, thorough: bool) -> list[Limit] | None:
        """A minimal set of the limits on which some test fails. None if every test passes."""
        limits = self._restricting_limits()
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
                self._can_quote_need = fails != self._dual_bound_fails
                with suppress(OutOfTime):
                    return smallest_conflict(fails, [], limits)
                return limits
        return None

    def explain(self) -> str:
        """The message for a problem with no plan. It names the conflict, and says what is short.

        If no test failed and only the search could tell, all the limits are blamed.
        """
        if self.conflict is None:
            self.conflict = self._restricting_limits()
        conflict = self.conflict
        shared = [limit for limit in conflict if limit.kind in ("capacity", "space")]
        rows = shared or [limit for limit in conflict if len(limit.columns) != 1]
        need = None
        if rows and self._can_quote_need:
            with suppress(OutOfTime):
                need = self._need(rows[-1], conflict)
        if need and len(conflict) == 1:
            return f"No plan exists: {need}."
        named = listed(conflict, self._problem.period) or "the bounds of your variables"
        cause = f"Given the others, {need}." if need else item_cause(self._problem, conflict)
        sentences = f"No plan exists. These limits conflict: {named}.", cause, "Loosen one of them."
        return " ".join(filter(None, sentences))

    def _restricting_limits(self) -> list[Limit]:
        """All the limits but those that are only reported, such as a load with no capacity."""
        return [row for row in self._side.limits if row.step or row.has_end]

    def _need(self, row: Limit, conflict: Sequence[Limit]) -> str | None:
        """Say how much of a row any plan must use, given the conflict's other limits.

        An example is "welding needs at least 1480 of time per period, and has 1450". The figure is
        the row's least use in the relaxation. None if that does not show the row to be short.
        """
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
        """Test 3: the tightly limited items have no lots that fit together."""
        self._clock.check()
        domain = implied_domain(self._problem, limits, self._side.variables)
        if domain is None:
            return True
        listing = self._listing(domain)
        return listing is not None and not listing.graphs

    def _dual_bound_fails(self, limits: Sequence[Limit]) -> bool:
        """Test 4: the dual bound passes the highest cost that a plan could have.

        There is such a cost only where the limits cap every lot.
        """
        self._clock.check()
        side = replace(self._side, limits=limits, costs=(), cost_floors=())
        domain = implied_domain(self._problem, limits, side.variables)
        if domain is None or not side.coupling or np.isinf(domain.high).any():
            return domain is None
        clock = Clock(min(_SECONDS, self._clock.remaining))
        with suppress(OutOfTime, LotSizeError):
            state = SearchState(_GAP, clock)
            root = RootBound(self._problem, side, domain, Settings(), state, clock)
            if root.highest_cost == math.inf:
                return False
            for bound in root.rising_bounds(lambda: False):
                if state.best or bound > root.highest_cost:
                    return not state.best
        return False

    def _ranges_fail(self, limits: Sequence[Limit]) -> bool:
        """Test 1: bound propagation leaves some item no lot."""
        return implied_domain(self._problem, limits, self._side.variables) is None

    def _relaxation_fails(self, limits: Sequence[Limit], with_integers: bool) -> bool:
        """Test 2, or test 5 `with_integers`: the program from `_relaxation` is infeasible."""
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
        """A program with no objective that every allowed plan satisfies.

        Its columns are real lots, real setups and the user's variables. With `with_integers`, the
        user's integers stay whole and the tightly limited items get exact lots. The answer is
        None if the listing of those lots already shows that there is no plan.
        """
        problem, network, variables = self._problem, domain.network, self._side.variables
        count, usage = network.size, network.usage
        highs = quiet_highs()
        highs.setOptionValue("time_limit", max(0.0, min(_SECONDS, self._clock.remaining)))
        highs.setOptionValue("mip_rel_gap", 0.0)
        least, most = column_bounds(problem, domain.low, domain.high, variables)
        highs.addVars(len(least), least, np.maximum(least, most))
        for position, variable in enumerate(variables):
            if variable.integer and with_integers:
                highs.changeColIntegrality(2 * count + position, highspy.HighsVarType.kInteger)
        for row in limits:
            add_row(highs, row.columns, row.weights, row.lower - row.fixed, row.upper - row.fixed)
        for part, parent in network.links:  # A part has no smaller lots, and no more setups.
            add_row(highs, [part, parent], [1 / usage[part], -1 / usage[parent]], 0.0, math.inf)
            add_row(highs, [count + parent, count + part], [1.0, -1.0], 0.0, math.inf)
        self._add_tangents(highs, domain, _TANGENTS * (10 if with_integers else 1))
        if with_integers and (listing := self._listing(domain)):
            if not listing.graphs:
                return None
            if domain.unit:
                self._add_choices(highs, LotArcs.gather(domain, listing.kept, listing.graphs, []))
        return highs

    def _add_tangents(self, highs: highspy.Highs, domain: Domain, total: int) -> None:
        """Tie each item's setups to its lot, by about `total` tangents to setups = demand / lot.

        In finished units, the tangent at the lot Q is lot / Q + setups * Q / demand >= 2.
        """
        count, usage, demand = domain.network.size, domain.network.usage, self._problem.base_demand
        for item in range(count):
            first = domain.low[item] or min(domain.high[item], demand) * _SMALL_LOT
            last = max(min(domain.high[item], first * _TANGENT_RANGE), first)
            for lot in np.unique(np.geomspace(first, last, max(_FEWEST_TANGENTS, total // count))):
                weights = [1 / (usage[item] * lot), lot / demand]
                add_row(highs, [item, count + item], weights, 2.0, math.inf)

    def _listing(self, domain: Domain) -> _Listing | None:
        """List the tightly limited items' lots, by screening them with no costs and no budget."""
        if (kept := self._tightly_limited(domain)) is None:
            return None
        zeros = np.zeros(int(kept.sum()))
        no_costs = Costs(zeros, zeros, zeros)
        try:
            screening = Screening(domain.restrict(kept), no_costs, _SPACING, self._clock)
            return _Listing(kept, screening.within(math.inf, math.inf).graphs)
        except ModelTooLargeError:
            return None

    def _tightly_limited(self, domain: Domain) -> Mask | None:
        """Mark the items whose greatest lots are lowest, as many as can have every lot listed."""
        if not (domain.unit or domain.low[0]):
            return None
        unit = domain.unit or domain.low[0] / _CONTINUOUS_STEPS
        caps = np.unique(domain.high[np.isfinite(domain.high)])
        while len(caps):
            kept = domain.high <= caps[-1]
            limited = domain.restrict(kept)
            lattice = Lattice.of_unit(limited.network, Windows(limited.low, limited.high), unit)
            if lattice.work <= _LISTED_CHOICES:
                return np.asarray(kept)
            caps = caps[: len(caps) * 2 // 3]
        return None

    def _add_choices(self, highs: highspy.Highs, choices: LotArcs) -> None:
        """Add a binary for each listed lot, and tie the program's columns to those binaries."""
        problem, first, count = self._problem, highs.getNumCol(), len(choices.item)
        columns = first + np.arange(count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.ones(count))
        integer = np.full(count, int(highspy.HighsVarType.kInteger), np.uint8)
        highs.changeColsIntegrality(count, columns, integer)
        # Each item has one lot, which sets its lot and setups columns and its functions' columns.
        for item in np.flatnonzero(choices.kept).tolist():
            binaries, lots = columns[choices.item == item], choices.lot[choices.item == item]
            add_row(highs, binaries, np.ones(len(binaries)), 1.0, 1.0)
            values_by_column = {
                item: lots * problem.network.usage[item],
                problem.network.size + item: problem.base_demand / lots,
            }
            for column, function in self._side.functions:
                if function.item == item:
                    values_by_column[column] = function.at(lots)
            for column, values in values_by_column.items():
                add_row(highs, [*binaries, column], [*values, -1.0], 0.0, 0.0)
        # A part can have a lot only if each parent has a lot that divides it.
        divisors: dict[tuple[int, int], list[int]] = {}
        for link, source, target in zip(choices.link, choices.source, choices.target, strict=True):
            divisors.setdefault((link, target), []).append(first + source)
        for (_, target), sources in divisors.items():
            weights = [1.0] * len(sources) + [-1.0]
            add_row(highs, [*sources, first + target], weights, 0.0, math.inf)
