"""From prices and a budget to the candidate lots of one model.

A set made with budget B holds every allowed plan that costs at most B. So the true bound after
solving it is min(the solver's bound, B), and an infeasible set proves only that the optimum is
above B.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import NoSmallestLot
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.screening import Screened, Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.pricing.branch_and_price import BranchAndPrice
from lotsize_mip.constant.pricing.column_generation import (
    ColumnGeneration,
    Priced,
    Pricer,
    Pricing,
)
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

_REFINE_ABOVE = 500  # binaries beyond one plan's, up to which a solver beats branch and price
_READY_BINARIES = 2000  # beyond two per item, up to which screening again would take longer
_FEW_ITEMS = 30  # up to here, closing the whole gap costs little more than closing enough
_GAP_USED = 0.98  # the rest is for rounding error, so that a bound at the budget closes the gap
_PRICE_TOLERANCE = 0.02  # of the gap: a smaller gain in the bound is not worth another round
_COARSEST_SPACING = 0.02  # of continuous final lots, as a log; the error is spacing^2 / 8
_COUPLED_SPACING = 1e-3  # rows make the error first order, so they get a finer grid


@dataclass(frozen=True, eq=False)
class Shortlist:
    """A model's candidate lots, if any survive, and the screening that they came from."""

    choices: CandidateSet | None
    screened: Screened
    covers_all_lots: bool  # False on a grid, or where free items get only a sample of lots


class Candidates:
    """Screens one problem: with its free items set aside, and with prices on its rows."""

    def __init__(
        self,
        problem: ProblemData,
        side: SideConstraints,
        domain: Domain,
        settings: Settings,
        state: SearchState,
        clock: Clock,
    ) -> None:
        self._problem, self._side, self._settings = problem, side, settings
        self._state, self._clock = state, clock
        self.domain, self.costs = domain, stage_costs(problem)
        self.on_grid = bool(settings.grid) and not domain.unit
        self._gridded = domain.on_grid(settings.grid or 0.0) if self.on_grid else domain
        self.free_items = FreeItems(domain, self.costs)
        self._kept = self.free_items.wanted(side.mentioned)
        own_spacing = min(math.sqrt(state.gap), _COARSEST_SPACING)
        self._spacing = _COUPLED_SPACING if side.coupled else own_spacing
        self._base = self.screening(self.costs, self._gridded)
        self.floor, self.magnitude = self._base.floor, self._base.magnitude
        state.noise = self._base.noise
        self._tolerance = _PRICE_TOLERANCE * state.gap * self.magnitude
        self.pricing = Pricing(Priced(np.zeros(0), self.costs), -math.inf, [])
        self.rounded = False  # whether rounding gave lots within each item's own limits
        self._cheapest: Screened | None = None

    def screening(self, costs: Costs, domain: Domain) -> Screening:
        """For the items that are not free."""
        return Screening(*self.free_items.without(domain, costs), self._spacing, self._clock)

    def round_relaxation(self) -> None:
        self._base.try_rounding()
        self.rounded = self._best_of(self._base) is not None

    def priced_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        """The bound without the coupling rows, and then as their prices improve."""
        state, side = self._state, self._side
        try:
            self._cheapest = self._base.cheapest()
        finally:  # its best plan counts even if time runs out
            lots = self._best_of(self._base)
        if lots is None:  # the relaxed lots are no plan, but pricing can start from them
            lots = self.free_items.complete(self._base.ideal, self.free_items.searched)
        zero = np.zeros(len(side.coupling) + len(side.costs))
        self.pricing = Pricing(Priced(zero, self.costs), self._cheapest.bound, [lots])
        yield self.pricing.bound
        if len(zero) and not self._settings.paper_bounds:
            state.report("pricing the limits")
            pricer = self._pricer(self.free_items.mask, tabulate=False)
            columns = ColumnGeneration(pricer, self._oracle, self.pricing, self._tolerance)
            while not state.closes(columns.bound) and columns.improve():
                if columns.looks_infeasible and refute():
                    yield math.inf
                    return
                self.pricing = columns.pricing()
                yield columns.bound
            self.pricing = columns.pricing()
            yield columns.bound

    def bound_off_grid(self) -> float:
        """The priced bound on all plans, whatever their final lot."""
        if not self.on_grid:
            return self.pricing.bound
        screening = self.screening(self.pricing.priced.costs, self.domain)
        try:
            return screening.cheapest().bound
        except (NoSmallestLot, ModelTooLargeError):
            return screening.floor

    def proving_budget(self) -> float:
        """The budget that would prove the best plan."""
        state = self._state
        if not state.best:
            return math.inf
        on_real_line = not self._side.coupled and not self._gridded.unit
        if self._settings.paper_bounds or on_real_line or self._side.item_count <= _FEW_ITEMS:
            return state.cost
        return state.cost - _GAP_USED * state.gap * abs(state.cost)

    @cached_property
    def ready(self) -> Shortlist | None:
        """The graphs that gave the bound, where they make a small model that proves it."""
        cheapest, settings = self._cheapest, self._settings
        assert cheapest is not None
        small = min(_READY_BINARIES + 2 * self._side.item_count, settings.max_binaries)
        same_items = (self._kept == self.free_items.searched).all()
        if self._side.coupled or settings.paper_bounds or not same_items:
            return None
        return self._shortlist(cheapest, self._kept, []) if 0 < cheapest.size <= small else None

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, BranchAndPrice | None]:
        """One model for this budget, or no model yet and the tree that will split it up."""
        side, kept = self._side, self._kept
        screened = self._screened(budget, kept, every_plan=side.coupled)
        large = screened.size > (0 if side.functions else _REFINE_ABOVE + side.item_count)
        if self._settings.paper_bounds or not (large and (side.coupling or side.costs)):
            return self._shortlist(screened, kept, self.pricing.plans), None
        self._state.report("pricing the limits")
        tree = BranchAndPrice(kept, partial(self._met, known=kept), self._tolerance, self._clock)
        pricer = self._pricer(self.free_items.mask & ~kept, tabulate=True)
        tree.start(screened, pricer, self.pricing, known_bound)
        return self._shortlist(replace(screened, graphs=[]), kept, []), tree

    def of_next_group(self, tree: BranchAndPrice) -> Shortlist:
        screened, plans = tree.advance(self.proving_budget(), self._state.noise)
        return self._shortlist(screened, self._kept, plans)

    def every_plan(self, budget: float) -> Shortlist:
        """Every item, and every plan up to the budget, in one model."""
        kept = np.ones(self._side.item_count, dtype=bool)
        return self._shortlist(self._screened(budget, kept, True), kept, self.pricing.plans)

    def best_alone(self) -> CandidateSet:
        """A model of just the best plan, for when the bound has reached it with no model."""
        assert self._state.best is not None
        return CandidateSet.gather(self.domain, self._kept, [], [self._state.best.lots])

    def _screened(self, budget: float, kept: Mask, every_plan: bool) -> Screened:
        """Without `every_plan`, it is enough to keep one of the cheapest."""
        self._state.report("screening")
        domain = self._gridded.restrict(kept)
        outer = self.free_items.capped(self._base.windows(budget), kept, self._side.mentioned)
        costs = self.pricing.priced.costs.restrict(kept)
        screening = Screening(domain, costs, self._spacing, self._clock)
        if not self._settings.paper_bounds:
            excess = budget - self.pricing.bound + 2 * screening.noise if every_plan else 0.0
            return screening.within(budget, max(excess, 0.0), outer)
        free = self.free_items.mask[kept]
        only_caps = Windows(np.zeros(len(free)), np.where(free, outer.high, np.inf))
        lattice, error = screening.paper_lattice(budget, only_caps)
        graphs = []
        if lattice:
            remedy = 'Leave out bounds="paper" (--bounds paper)'
            self._check_size(lattice.size_by_grid.sum(), remedy)
            graphs = [Graph.build(lattice, self.domain.power_of_two, self._clock)]
        return Screened(graphs, budget, -math.inf, self.costs.constant, error)

    def _shortlist(self, screened: Screened, kept: Mask, plans: Sequence[Floats]) -> Shortlist:
        """The graphs' choices, with those of the given plans and of the best one."""
        graphs = [graph for graph in screened.graphs if graph.state_counts.all()]
        self._check_size(sum(graph.size for graph in graphs), "Accept a wider gap (--gap)")
        best = [self._state.best.lots] if self._state.best else []
        plans = [] if self._settings.paper_bounds else plans
        plans = [*(lots for lots in plans if self.domain.admits(lots)), *best]
        choices = CandidateSet.gather(self.domain, kept, graphs, plans) if graphs else None
        exact = not self.on_grid and not (screened.grid_error and self._side.coupled)
        if self._side.coupled:  # the grid's error bound assumes a stationary final lot
            screened = replace(screened, grid_error=0.0)
        covers = exact and self.free_items.lose_nothing(kept, self._side.mentioned)
        return Shortlist(choices, screened, covers)

    def _pricer(self, loose: Mask, tabulate: bool) -> Pricer:
        return Pricer(self._problem, self._side, self._gridded, self.costs, loose, tabulate)

    def _oracle(self, priced: Priced, known: list[Floats]) -> tuple[float, Floats | None]:
        """The least priced cost of any plan, and the cheapest plan met."""
        if priced.costs.extra == -math.inf:
            return -math.inf, None
        searched = self.free_items.searched
        screening = self.screening(priced.costs, self._gridded)
        start = min((lots[searched] for lots in known), key=priced.costs.restrict(searched).total)
        try:
            bound = screening.cheapest([start]).bound
        except ModelTooLargeError:
            bound = screening.floor
        return bound, self._best_of(screening)

    def _best_of(self, screening: Screening) -> Floats | None:
        best = screening.best
        return None if best is None else self._met(best, self.free_items.searched)

    def _met(self, some_lots: Floats, known: Mask) -> Floats:
        """Complete a plan that the search met, and keep it if it is the best allowed one."""
        lots = self.free_items.complete(some_lots, known)
        if self._side.decided_by_lots:
            allowed = best_scaled(self._problem, self._side, self.domain, self.costs, lots)
            if allowed is not None:
                self._state.offer(Incumbent(allowed, self.costs.total(allowed)))
        return lots

    def _check_size(self, binaries: float, remedy: str) -> None:
        if binaries > self._settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have about {binaries:,.0f} binaries, and the limit is "
                f"{self._settings.max_binaries:,}. {remedy}, or raise max_binaries "
                "(--max-binaries)."
            )
