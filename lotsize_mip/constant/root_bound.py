"""The lower bound on all plans that needs no model, and the plans that are met on the way.

The bound comes in three steps, each slower and tighter than the one before:

1. Roundy's relaxation gives L, which is equation (9) of the paper.
2. Screening gives the optimum with the coupling rows left out. On a tree that optimum is exact.
3. Column generation puts duals on the coupling rows, which gives the Lagrangian bound.

"Root" is meant as in branch and bound: these are the bounds before any branching.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import NoSmallestLot
from lotsize_mip.constant.bounds.screening import Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.duals.column_generation import ColumnGeneration, OracleAnswer
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian, Penalised
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.functions import LeastValues, cost_weights, probe
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

# Each budget lies this many times as far above the dual bound as the one before.
GROWTH = 4
# A problem of up to this many items is quick to screen exactly, so rough answers would save little.
FEW_ITEMS = 30
# Duals are improved until they can raise the bound by less than this share of the allowed gap.
_DUAL_TOLERANCE = 0.02
# Real final lots are tried at most 2% apart, which puts the cost out by at most 0.005%.
_COARSEST_SPACING = 0.02
# A binding row makes that error far larger, so with coupling rows final lots are 0.1% apart.
_COUPLED_SPACING = 1e-3
# The user's functions are tabulated only if they always add over this share of the other costs.
_LARGE_FUNCTIONS = 0.5
# `highest_cost` is raised by this share of a plan's cost, which is far above any rounding error.
_SAFETY_MARGIN = 1e-3


class RootBound:
    """The bounds on one whole problem, before any budget or branching.

    Every allowed plan that is met is offered to `state`.

    Attributes:
        costs: Each item's true costs. Their constant includes the least that the user's added
            costs can be.
        on_grid: Whether the user's `grid` restricts a final lot that could be any real number.
        free_items: The items that cost nothing to order or hold, which the search leaves out.
        kept: The items that models have: all but the free items that no row mentions.
        floor: The relaxation's bound L, on the user's grid if there is one.
        magnitude: The usual size of a plan's cost. Negative terms count as positive in it.
        variable_cost: The part of `magnitude` that depends on the lots.
        dual_bound: The best duals so far, and their bound.
        least_values: The tabulated least values of the user's functions, where they are needed.
        ceiling: The most that a bound from this object can prove. The bound on all plans is the
            lesser of such a bound and the ceiling. As a rule the ceiling is infinite. If the user's
            functions were tabulated only for the plans up to some cost, it is that cost. It is
            minus infinity where only the user's grid or a sample of the lots is searched.
        has_rounded_plan: Whether rounding gave lots within each item's own limits.
    """

    def __init__(
        self,
        problem: ProblemData,
        side: SideConstraints,
        domain: Domain,
        settings: Settings,
        state: SearchState,
        clock: Clock,
    ) -> None:
        """Solve the relaxation. The slower bounds come from `rising_bounds`."""
        self.problem, self.side, self.domain = problem, side, domain
        self.settings, self.state, self.clock = settings, state, clock
        self.costs = replace(stage_costs(problem), extra=side.least_cost)
        self.free_items = FreeItems(domain, self.costs)
        self.kept = self.free_items.needed_for(side.mentioned)

        self.on_grid = bool(settings.grid) and not domain.unit
        self._searched_domain = domain.on_grid(settings.grid or 0.0) if self.on_grid else domain
        self.ceiling = -math.inf if self.on_grid else math.inf
        # A grid of real final lots puts the cost out by the share spacing^2 / 8, so this spacing
        # uses an eighth of the gap. See `Survivors.bound_on_all`.
        uncoupled_spacing = min(math.sqrt(state.gap), _COARSEST_SPACING)
        self._spacing = _COUPLED_SPACING if side.coupled else uncoupled_spacing

        self._unpenalised = self.screening(self.costs, self._searched_domain)
        self.floor, self.magnitude = self._unpenalised.floor, self._unpenalised.magnitude
        state.noise = self._unpenalised.noise
        constant = float(np.abs(self.costs.offset).sum()) + abs(self.costs.extra)
        self.variable_cost = max(self.magnitude - constant, state.gap * self.magnitude)

        zero_duals = np.zeros(len(side.coupling) + len(side.costs))
        self.dual_bound = DualBound(Penalised(zero_duals, self.costs), self.floor, [])
        self.least_values: LeastValues | None = None
        self.has_rounded_plan = False
        self._rounded_plans: Sequence[Floats] = ()

    @property
    def ideal(self) -> Floats:
        """Every item's lot in the relaxation."""
        return self.free_items.complete(self._unpenalised.ideal, self.free_items.searched)

    @cached_property
    def highest_cost(self) -> float:
        """No plan costs more than this, so a lower bound above it proves that there is no plan.

        It is finite only where the limits give every lot a least and a greatest value.
        """
        domain, costs = self.domain, self.costs
        is_capped = domain.low.all() and np.isfinite(domain.high).all()
        if self.side.costs or self.side.opaque or not is_capped:
            return math.inf
        items = np.arange(self.side.item_count)
        # An item's first price is its highest, and its cost is greatest at an end of its range.
        at_low = costs.brackets.each(items, domain.low)[:, 0]
        at_high = costs.brackets.each(items, domain.high)[:, 0]
        highest = float(np.maximum(at_low, at_high).sum()) + costs.constant
        return highest + _SAFETY_MARGIN * self.magnitude

    @property
    def tolerance(self) -> float:
        """The rise in the dual bound, in money, that is too small to be worth seeking."""
        return _DUAL_TOLERANCE * self.state.gap * self.magnitude

    def screening(self, costs: Costs, domain: Domain) -> Screening:
        """A `Screening` of the items that are not free, with these costs and this domain."""
        return Screening(*self.free_items.without(domain, costs), self._spacing, self.clock)

    def bound_functions(self) -> None:
        """Check the least values assumed for the user's functions, and raise them if that matters.

        A cost such as demand times price is large at every lot. If the bounds took it as 0, no
        budget would rule anything out, so such functions are tabulated.
        """
        side, state = self.side, self.state
        if not side.functions:
            return
        probed, weights = probe(side, self.domain, self.ideal), cost_weights(side)
        above_assumed = [
            weights[column] * (values - side.variables[column - side.first_variable].lower)
            for column, values in probed.items()
            if column in weights and len(values)
        ]
        unavoidable = sum(map(np.min, above_assumed))
        if unavoidable > _LARGE_FUNCTIONS * self.variable_cost:
            self._tabulate(self.floor + sum(map(np.median, above_assumed)) + self.variable_cost)
            # The gap is a share of the total. A large cost that no lot changes would let poor lots
            # pass, so the share is cut to keep the gap the same in money.
            state.gap *= self.magnitude / (self.magnitude + unavoidable)
            self.magnitude += unavoidable

    def raise_ceiling(self) -> None:
        """Tabulate the functions over wider windows. Their least values and the bound may fall."""
        higher = self.floor + GROWTH * (self.ceiling - self.floor)
        self._tabulate(self.state.cost + self.state.noise if self.state.best else higher)
        self.dual_bound = self._with_least_values(self.lagrangian(for_branching=False))

    def _tabulate(self, ceiling: float) -> None:
        """Find the functions' least values over the plans that cost up to `ceiling`."""
        windows = self.windows(ceiling, np.ones(self.side.item_count, dtype=bool))
        least = LeastValues.find(self.side, self.domain, windows, self.clock)
        if least.exact:
            self.least_values, self.ceiling = least, ceiling
        elif self.domain.step.any():  # A proof is possible, and using a sample would forfeit it.
            self.least_values, self.ceiling = None, math.inf
        else:  # The sample guides the search, but proves nothing.
            self.least_values, self.ceiling = least, -math.inf
        if self.on_grid:
            self.ceiling = -math.inf

    def _with_least_values(self, lagrangian: Lagrangian) -> DualBound:
        """The present dual bound, redone with the functions' least values in `lagrangian`.

        Those values change only the constant of the penalised costs, so nothing is screened again.
        """
        old = self.dual_bound.penalised
        new = lagrangian.penalised(old.duals)
        bound = self.dual_bound.bound + new.costs.extra - old.costs.extra
        return replace(self.dual_bound, penalised=new, bound=bound)

    def round_relaxation(self) -> None:
        """Look for a first plan by rounding the relaxation to powers of two.

        Rounding ignores the coupling rows, so its plan may break them. On a large problem with
        shared parts, screening would take long to find one that does not. Column generation is then
        run on rounded plans alone, and its duals steer the rounding towards plans that fit.
        """
        side, searched = self.side, self.free_items.searched
        self._unpenalised.try_rounding()
        lots = self._best_of(self._unpenalised)
        self.has_rounded_plan = lots is not None
        duals_are_slow = searched.sum() > FEW_ITEMS and not self.domain.network.is_tree
        if lots is not None and duals_are_slow and side.coupling and side.decided_by_lots:
            start = DualBound(self.dual_bound.penalised, self.floor, [lots])
            lagrangian = self.lagrangian(for_branching=False)
            columns = ColumnGeneration(lagrangian, self._rounding_oracle, start, self.tolerance)
            while columns.improve() and not columns.looks_infeasible:
                self.clock.check()
            self._rounded_plans = columns.dual_bound().tried

    def rising_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        """Yield the bound without the coupling rows, and then a bound after each round of duals.

        `refute` tries to prove that no plan exists. It is called when the duals suggest that, and
        the bound is infinite if it succeeds.
        """
        try:
            uncoupled_bound = self._unpenalised.cheapest().bound
        finally:  # The best plan that screening met counts even if time runs out.
            lots = self._best_of(self._unpenalised)
        # The ideal lots are no plan, but the search for duals can start from them.
        plans = [self.ideal if lots is None else lots, *self._rounded_plans]
        self.dual_bound = DualBound(self.dual_bound.penalised, uncoupled_bound, plans)
        yield uncoupled_bound
        if len(self.dual_bound.penalised.duals) and not self.settings.paper_bounds:
            self.state.report("weighing the limits")
            lagrangian = self.lagrangian(for_branching=False)
            columns = ColumnGeneration(lagrangian, self._oracle, self.dual_bound, self.tolerance)
            can_improve = True
            while can_improve and not self.state.closes(columns.bound):
                can_improve = columns.improve()
                self.dual_bound = columns.dual_bound()
                yield math.inf if columns.looks_infeasible and refute() else columns.bound

    def row_duals(self) -> Floats | None:
        """What one more unit of each coupling row is worth. None before `rising_bounds` has run."""
        return self.dual_bound.penalised.duals if self.dual_bound.plans else None

    def gain_from(self, wider: Domain) -> float:
        """How far the dual bound would fall if the items had these wider ranges."""
        screening = self.screening(self.dual_bound.penalised.costs, wider)
        return self.dual_bound.bound - screening.cheapest().bound

    def proven_bound(self) -> float:
        """The dual bound, made true of all plans: those off the grid or above the ceiling too."""
        untabulated = self.dual_bound
        if self.least_values:  # Tabulated least values hold only up to the ceiling.
            untabulated = self._with_least_values(
                self.lagrangian(for_branching=False, tabulated=False)
            )
        if not self.on_grid:
            return max(untabulated.bound, min(self.dual_bound.bound, self.ceiling))
        screening = self.screening(untabulated.penalised.costs, self.domain)
        try:
            return screening.cheapest().bound
        except (NoSmallestLot, ModelTooLargeError):
            return screening.floor

    def windows(self, budget: float, kept: Mask) -> Windows:
        """The kept items' windows for a budget, at the true costs."""
        searched = self._unpenalised.windows(budget)
        return self.free_items.windows_for(searched, kept, self.side.mentioned)

    def lagrangian(self, for_branching: bool, tabulated: bool = True) -> Lagrangian:
        """The coupling rows in the form that puts duals on them.

        Args:
            for_branching: Whether it is for branch and price. The lots are then a finite list, so
                the user's functions and the kept free items can be penalised too.
            tabulated: Whether to use `least_values`.
        """
        least = self.least_values if tabulated else None
        side = least.applied_to(self.side) if least else self.side
        left_out = self.free_items.mask & ~(self.kept & for_branching)
        return Lagrangian(
            self.problem, side, self._searched_domain, self.costs, left_out, for_branching
        )

    def take_plan(self, some_lots: Floats, known: Mask) -> Floats:
        """Complete the `known` items' lots to a whole plan, offer it to `state`, and return it.

        The plan is offered only if it, or a scaled copy of it, meets every row.
        """
        lots = self.free_items.complete(some_lots, known)
        if self.side.decided_by_lots:
            allowed = best_scaled(self.problem, self.side, self.domain, self.costs, lots)
            if allowed is not None:
                self.state.offer(Incumbent(allowed, self.costs.total(allowed)))
        return lots

    def _oracle(self, penalised: Penalised, known: list[Floats]) -> OracleAnswer:
        """Solve column generation's subproblem by screening, starting from the best known plan."""
        if penalised.costs.extra == -math.inf:
            return OracleAnswer(-math.inf, None)
        searched = self.free_items.searched
        screening = self.screening(penalised.costs, self._searched_domain)
        cost_of = penalised.costs.restrict(searched).total
        start = min((lots[searched] for lots in known), key=cost_of)
        try:
            bound = screening.cheapest([start]).bound
        except ModelTooLargeError:
            bound = screening.floor
        return OracleAnswer(bound, self._best_of(screening))

    def _rounding_oracle(self, penalised: Penalised, _: list[Floats]) -> OracleAnswer:
        """A quick stand-in for `_oracle`: the relaxation's bound, and a power-of-two plan."""
        if penalised.costs.extra == -math.inf:
            return OracleAnswer(-math.inf, None)
        screening = self.screening(penalised.costs, self._searched_domain)
        screening.try_rounding()
        return OracleAnswer(screening.floor, self._best_of(screening))

    def _best_of(self, screening: Screening) -> Floats | None:
        """The cheapest plan that a screening met, after `take_plan`. None if it met none."""
        best = screening.best
        return None if best is None else self.take_plan(best, self.free_items.searched)
