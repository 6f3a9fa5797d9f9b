"""The bound on all plans that needs no model, with duals on the rows, and the plans met."""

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
from lotsize_mip.constant.duals.column_generation import ColumnGeneration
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

GROWTH = 4  # Each budget lies this many times as far above the dual bound as the last.
FEW_ITEMS = 30  # Up to this many items, exact answers cost little more than rough ones.
_DUAL_TOLERANCE = 0.02  # A round that closes less than this share of the gap is the last.
_COARSEST_SPACING = 0.02  # Real final lots are tried at most 2% apart, which errs by 0.005%.
_COUPLED_SPACING = 1e-3  # A binding row makes that error far larger, so its grid is finer.
_LARGE_FUNCTIONS = 0.5  # Users' costs need a table only if they always pass this share of the rest.
_MARGIN = 1e-3  # This share of the cost is far above the rounding error of any bound.


class RootBound:
    """One problem as a whole, with its free items set aside, before any budget or branching.

    Attributes:
        floor: Equation (9), on the grid if there is one.
        ceiling: Bounds from here hold for all plans only up to this cost.
        kept: The items that models have.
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
        self.problem, self.side, self.domain = problem, side, domain
        self.settings, self.state, self.clock = settings, state, clock
        self.costs = replace(stage_costs(problem), extra=side.least_cost)
        self.on_grid = bool(settings.grid) and not domain.unit
        self._gridded = domain.on_grid(settings.grid or 0.0) if self.on_grid else domain
        self.free_items = FreeItems(domain, self.costs)
        self.kept = self.free_items.wanted(side.mentioned)
        own_spacing = min(math.sqrt(state.gap), _COARSEST_SPACING)
        self._spacing = _COUPLED_SPACING if side.coupled else own_spacing
        self._base = self.screening(self.costs, self._gridded)
        self.floor, self.magnitude = self._base.floor, self._base.magnitude
        self.ceiling = -math.inf if self.on_grid else math.inf
        constant = float(np.abs(self.costs.offset).sum()) + abs(self.costs.extra)
        self.variable_cost = max(self.magnitude - constant, state.gap * self.magnitude)
        zero = np.zeros(len(side.coupling) + len(side.costs))
        self.dual_bound = DualBound(Penalised(zero, self.costs), self.floor, [])
        self.least_values: LeastValues | None = None
        self._rough_plans: Sequence[Floats] = ()
        self.rounded = False  # It is true once rounding gives lots within each item's limits.
        state.noise = self._base.noise

    @property
    def ideal(self) -> Floats:
        """The relaxation's lots."""
        return self.free_items.complete(self._base.ideal, self.free_items.searched)

    @cached_property
    def dearest(self) -> float:
        """No plan costs more, so a bound above it shows that there is none. Often infinite."""
        domain, costs = self.domain, self.costs
        is_capped = domain.low.all() and np.isfinite(domain.high).all()
        if self.side.costs or self.side.opaque or not is_capped:
            return math.inf
        items = np.arange(self.side.item_count)
        # At its first price a stage costs at least what it does, and most at one end of its range.
        ends = [costs.brackets.each(items, lots)[:, 0] for lots in (domain.low, domain.high)]
        return float(np.maximum(*ends).sum()) + costs.constant + _MARGIN * self.magnitude

    @property
    def tolerance(self) -> float:
        return _DUAL_TOLERANCE * self.state.gap * self.magnitude

    def screening(self, costs: Costs, domain: Domain) -> Screening:
        """For the items that are not free."""
        return Screening(*self.free_items.without(domain, costs), self._spacing, self.clock)

    def bound_functions(self) -> None:
        """Check the functions' stated least values, and find better ones if it matters."""
        side, state = self.side, self.state
        if not side.functions:
            return
        probed, weights = probe(side, self.domain, self.ideal), cost_weights(side)
        more = [
            weights[column] * (values - side.variables[column - side.first_variable].lower)
            for column, values in probed.items()
            if column in weights and len(values)
        ]
        if (unavoidable := sum(map(np.min, more))) > _LARGE_FUNCTIONS * self.variable_cost:
            self._tabulate(self.floor + sum(map(np.median, more)) + self.variable_cost)
            # Otherwise a large cost that no lot changes would let poor lots pass.
            state.gap *= self.magnitude / (self.magnitude + unavoidable)
            self.magnitude += unavoidable

    def raise_ceiling(self) -> None:
        """Tabulate the functions further out. They may be lower there, and the bound with them."""
        higher = self.floor + GROWTH * (self.ceiling - self.floor)
        self._tabulate(self.state.cost + self.state.noise if self.state.best else higher)
        self.dual_bound = self._with_least_values(self.lagrangian(in_tree=False))

    def _tabulate(self, ceiling: float) -> None:
        windows = self.windows(ceiling, np.ones(self.side.item_count, dtype=bool))
        least = LeastValues.find(self.side, self.domain, windows, self.clock)
        if least.exact:
            self.least_values, self.ceiling = least, -math.inf if self.on_grid else ceiling
        elif self.domain.step.any():  # A proof is possible, and a sample would rule it out.
            self.least_values, self.ceiling = None, -math.inf if self.on_grid else math.inf
        else:
            self.least_values, self.ceiling = least, -math.inf

    def _with_least_values(self, lagrangian: Lagrangian) -> DualBound:
        """The same duals with other least values, which change only the constant."""
        old, new = self.dual_bound.penalised, lagrangian.penalised(self.dual_bound.penalised.duals)
        bound = self.dual_bound.bound + new.costs.extra - old.costs.extra
        return replace(self.dual_bound, penalised=new, bound=bound)

    def round_relaxation(self) -> None:
        """Offer power-of-two plans. Where exact duals take long, rough ones steer them first."""
        side, searched = self.side, self.free_items.searched

        def rounded(penalised: Penalised, _: list[Floats]) -> tuple[float, Floats | None]:
            if penalised.costs.extra == -math.inf:
                return -math.inf, None
            screening = self.screening(penalised.costs, self._gridded)
            screening.try_rounding()
            return screening.floor, self._best_of(screening)

        self._base.try_rounding()
        lots = self._best_of(self._base)
        self.rounded = lots is not None
        slow = searched.sum() > FEW_ITEMS and not self.domain.network.is_tree
        if lots is not None and slow and side.coupling and side.decided_by_lots:
            start = DualBound(self.dual_bound.penalised, self.floor, [lots])
            columns = ColumnGeneration(
                self.lagrangian(in_tree=False), rounded, start, self.tolerance
            )
            while columns.improve() and not columns.looks_infeasible:
                self.clock.check()
            self._rough_plans = columns.dual_bound().tried

    def rising_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        """The bound without the coupling rows, and then as their duals improve."""
        try:
            cheapest = self._base.cheapest()
        finally:  # Its best plan counts even if time runs out.
            lots = self._best_of(self._base)
        # The relaxed lots are no plan, but the search for duals can start from them.
        start = self.ideal if lots is None else lots
        self.dual_bound = DualBound(
            self.dual_bound.penalised, cheapest.bound, [start, *self._rough_plans]
        )
        yield cheapest.bound
        if len(self.dual_bound.penalised.duals) and not self.settings.paper_bounds:
            self.state.report("weighing the limits")
            lagrangian = self.lagrangian(in_tree=False)
            columns = ColumnGeneration(lagrangian, self._oracle, self.dual_bound, self.tolerance)
            going = True
            while going and not self.state.closes(columns.bound):
                going, self.dual_bound = columns.improve(), columns.dual_bound()
                yield math.inf if columns.looks_infeasible and refute() else columns.bound

    def row_duals(self) -> Floats | None:
        """What a unit more of each coupling row is worth, once that is known."""
        return self.dual_bound.penalised.duals if self.dual_bound.plans else None

    def gain_from(self, wider: Domain) -> float:
        """How far the dual bound would fall if the items had these ranges."""
        screening = self.screening(self.dual_bound.penalised.costs, wider)
        return self.dual_bound.bound - screening.cheapest().bound

    def proven_bound(self) -> float:
        """On all plans, whatever their final lot."""
        dual_bound = self.dual_bound
        if self.least_values:  # They hold only up to the ceiling.
            dual_bound = self._with_least_values(self.lagrangian(in_tree=False, tabulated=False))
        if not self.on_grid:
            return max(dual_bound.bound, min(self.dual_bound.bound, self.ceiling))
        screening = self.screening(dual_bound.penalised.costs, self.domain)
        try:
            return screening.cheapest().bound
        except (NoSmallestLot, ModelTooLargeError):
            return screening.floor

    def windows(self, budget: float, kept: Mask) -> Windows:
        return self.free_items.capped(self._base.windows(budget), kept, self.side.mentioned)

    def lagrangian(self, in_tree: bool, tabulated: bool = True) -> Lagrangian:
        """In a tree the lots are listed, so functions and the kept free items are penalised too."""
        least = self.least_values if tabulated else None
        side = least.applied_to(self.side) if least else self.side
        loose = self.free_items.mask & ~(self.kept & in_tree)
        return Lagrangian(self.problem, side, self._gridded, self.costs, loose, in_tree)

    def met(self, some_lots: Floats, known: Mask) -> Floats:
        """Complete a plan that the search met, and keep it if it is the best allowed one."""
        lots = self.free_items.complete(some_lots, known)
        if self.side.decided_by_lots:
            allowed = best_scaled(self.problem, self.side, self.domain, self.costs, lots)
            if allowed is not None:
                self.state.offer(Incumbent(allowed, self.costs.total(allowed)))
        return lots

    def _oracle(self, penalised: Penalised, known: list[Floats]) -> tuple[float, Floats | None]:
        """The least penalised cost of any plan, and the cheapest plan met."""
        if penalised.costs.extra == -math.inf:
            return -math.inf, None
        searched = self.free_items.searched
        screening = self.screening(penalised.costs, self._gridded)
        start = min(
            (lots[searched] for lots in known), key=penalised.costs.restrict(searched).total
        )
        try:
            bound = screening.cheapest([start]).bound
        except ModelTooLargeError:
            bound = screening.floor
        return bound, self._best_of(screening)

    def _best_of(self, screening: Screening) -> Floats | None:
        best = screening.best
        return None if best is None else self.met(best, self.free_items.searched)
