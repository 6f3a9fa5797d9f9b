"""From prices and a budget to the candidate lots of one model.

A set made with budget B holds every allowed plan that costs at most B. So the true bound after
solving it is min(the solver's bound, B), and an infeasible set proves only that the optimum is
above B.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import NoSmallestLot
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.screening import Screened, Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.functions import LeastValues, cost_weights, probe
from lotsize_mip.constant.pricing.branch_and_price import BranchAndPrice
from lotsize_mip.constant.pricing.column_generation import ColumnGeneration
from lotsize_mip.constant.pricing.pricer import Priced, Pricer, Pricing
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

GROWTH = 4  # of a budget's excess over the priced bound, from one model to the next
_FIRST_EXCESS = 1 / 16  # of the gap: the priced bound is often that close to the optimum
_PAPER_EXCESS = 0.01  # of the cost, where the paper's bounds have no plan to take U from
_REFINE_ABOVE = 500  # binaries beyond one plan's, up to which a solver beats branch and price
_READY_BINARIES = 2000  # beyond two per item, up to which screening again would take longer
_FEW_ITEMS = 30  # up to here, closing the whole gap costs little more than closing enough
_GAP_USED = 0.98  # the rest is for rounding error, so that a bound at the budget closes the gap
_PRICE_TOLERANCE = 0.02  # of the gap: a smaller gain in the bound is not worth another round
_COARSEST_SPACING = 0.02  # of continuous final lots, as a log; the error is spacing^2 / 8
_COUPLED_SPACING = 1e-3  # rows make the error first order, so they get a finer grid
_LARGE_FUNCTIONS = 0.5  # of setups and stock: less than this at every lot, and they need no table
_MARGIN = 1e-3  # of the cost: far more than the rounding error of any bound, even at high prices
_NO_PLAN_EXCESS = 0.01  # of the cost: with no plan this near the bound, the grid may be to blame
_ROUND_DIGITS = 3  # of the round final lots that are then tried too


@dataclass(frozen=True, eq=False)
class Shortlist:
    """A model's candidate lots, if any survive, and the screening that they came from."""

    choices: CandidateSet | None
    screened: Screened
    covers_all_lots: bool  # False on a grid, or where free items get only a sample of lots


class Candidates:
    """Screens one problem: with its free items set aside, and with prices on its rows.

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
        self.pricing = Pricing(Priced(zero, self.costs), self.floor, [])
        self.least_values: LeastValues | None = None
        self._rough_plans: Sequence[Floats] = ()
        self.ready: Shortlist | None = None  # a small model that finding the bound left behind
        self.rounded = False  # whether rounding gave lots within each item's own limits
        state.noise = self._base.noise

    @property
    def ideal(self) -> Floats:
        """The relaxation's lots."""
        return self.free_items.complete(self._base.ideal, self.free_items.searched)

    @cached_property
    def dearest(self) -> float:
        """No plan costs more, so a bound above it shows that there is none. Often infinite."""
        domain, costs = self.domain, self.costs
        if (
            self.side.costs
            or self.side.opaque
            or not (domain.low.all() and domain.high.max() < math.inf)
        ):
            return math.inf
        items = np.arange(self.side.item_count)
        # At its first price a stage costs at least what it does, and most at one end of its range.
        ends = [costs.brackets.each(items, lots)[:, 0] for lots in (domain.low, domain.high)]
        return float(np.maximum(*ends).sum()) + costs.constant + _MARGIN * self.magnitude

    @property
    def tolerance(self) -> float:
        return _PRICE_TOLERANCE * self.state.gap * self.magnitude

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
            state.gap *= self.magnitude / (self.magnitude + unavoidable)  # or it hides poor lots
            self.magnitude += unavoidable

    def raise_ceiling(self) -> None:
        """Tabulate the functions further out. They may be lower there, and the bound with them."""
        higher = self.floor + GROWTH * (self.ceiling - self.floor)
        self._tabulate(self.state.cost + self.state.noise if self.state.best else higher)
        self.pricing = self._repriced(self.pricer(in_tree=False))

    def _tabulate(self, ceiling: float) -> None:
        windows = self.windows(ceiling, np.ones(self.side.item_count, dtype=bool))
        least = LeastValues.find(self.side, self.domain, windows, self.clock)
        if least.exact:
            self.least_values, self.ceiling = least, -math.inf if self.on_grid else ceiling
        elif self.domain.step.any():  # a proof is possible, and a sample would rule it out
            self.least_values, self.ceiling = None, -math.inf if self.on_grid else math.inf
        else:
            self.least_values, self.ceiling = least, -math.inf

    def _repriced(self, pricer: Pricer) -> Pricing:
        """The same prices with other least values, which change only the constant."""
        old, new = self.pricing.priced, pricer.priced(self.pricing.priced.prices)
        bound = self.pricing.bound + new.costs.extra - old.costs.extra
        return replace(self.pricing, priced=new, bound=bound)

    def round_relaxation(self) -> None:
        """Offer power-of-two plans. Where exact prices take long, rough ones steer them first."""
        side, searched = self.side, self.free_items.searched

        def rounded(priced: Priced, _: list[Floats]) -> tuple[float, Floats | None]:
            if priced.costs.extra == -math.inf:
                return -math.inf, None
            screening = self.screening(priced.costs, self._gridded)
            screening.try_rounding()
            return screening.floor, self._best_of(screening)

        self._base.try_rounding()
        lots = self._best_of(self._base)
        self.rounded = lots is not None
        slow = searched.sum() > _FEW_ITEMS and not self.domain.network.is_tree
        if lots is not None and slow and side.coupling and side.decided_by_lots:
            start = Pricing(self.pricing.priced, self.floor, [lots])
            columns = ColumnGeneration(self.pricer(in_tree=False), rounded, start, self.tolerance)
            while columns.improve() and not columns.looks_infeasible:
                self.clock.check()
            self._rough_plans = columns.pricing().tried

    def priced_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        """The bound without the coupling rows, and then as their prices improve."""
        try:
            cheapest = self._base.cheapest()
        finally:  # its best plan counts even if time runs out
            lots = self._best_of(self._base)
        # The relaxed lots are no plan, but pricing can start from them.
        start = self.ideal if lots is None else lots
        self.pricing = Pricing(self.pricing.priced, cheapest.bound, [start, *self._rough_plans])
        yield cheapest.bound
        if self.settings.paper_bounds:
            return
        small = min(_READY_BINARIES + 2 * self.side.item_count, self.settings.max_binaries)
        same_items = (self.kept == self.free_items.searched).all()
        if not self.side.coupled and same_items and 0 < cheapest.size <= small:
            self.ready = self.shortlist(cheapest)
        if len(self.pricing.priced.prices):
            self.state.report("pricing the limits")
            pricer = self.pricer(in_tree=False)
            columns = ColumnGeneration(pricer, self._oracle, self.pricing, self.tolerance)
            going = True
            while going and not self.state.closes(columns.bound):
                going, self.pricing = columns.improve(), columns.pricing()
                yield math.inf if columns.looks_infeasible and refute() else columns.bound

    def row_prices(self) -> Floats | None:
        """What a unit more of each coupling row is worth, once that is known."""
        return self.pricing.priced.prices if self.pricing.plans else None

    def gain_from(self, wider: Domain) -> float:
        """How far the priced bound would fall if the items had these ranges."""
        screening = self.screening(self.pricing.priced.costs, wider)
        return self.pricing.bound - screening.cheapest().bound

    def priced_bound(self) -> float:
        """On all plans, whatever their final lot."""
        pricing = self.pricing
        if self.least_values:  # they hold only up to the ceiling
            loose = self.free_items.mask
            pricing = self._repriced(
                Pricer(self.problem, self.side, self._gridded, self.costs, loose, False)
            )
        if not self.on_grid:
            return max(pricing.bound, min(self.pricing.bound, self.ceiling))
        screening = self.screening(pricing.priced.costs, self.domain)
        try:
            return screening.cheapest().bound
        except (NoSmallestLot, ModelTooLargeError):
            return screening.floor

    def first_excess(self) -> float | None:
        """How far the first budget lies above the priced bound. None if none is needed."""
        state, bound = self.state, self.pricing.bound
        if self.settings.paper_bounds:
            return state.cost - bound if state.best else _PAPER_EXCESS * self.magnitude
        excess = _FIRST_EXCESS * state.gap * self.magnitude
        if self.ready or not (state.closes(bound) or (state.best and not self.side.coupled)):
            return excess
        return None if state.closes(bound) else max(excess, (state.cost - bound) / GROWTH)

    def proving_budget(self) -> float:
        """The budget that would prove the best plan."""
        state = self.state
        if not state.best:
            return math.inf
        on_real_line = not self.side.coupled and not self._gridded.unit
        if self.settings.paper_bounds or on_real_line or self.side.item_count <= _FEW_ITEMS:
            return state.cost
        return state.cost - _GAP_USED * state.gap * abs(state.cost)

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, BranchAndPrice | None]:
        """One model for this budget, or no model yet and the tree that will split it up."""
        side = self.side
        screened = self._screened(budget, self.kept, every_plan=side.coupled)
        large = screened.size > (0 if side.functions else _REFINE_ABOVE + side.item_count)
        if self.settings.paper_bounds or not (large and (side.coupling or side.costs)):
            return self.shortlist(screened, self.pricing.plans), None
        self.state.report("pricing the limits")
        tree = BranchAndPrice(self.kept, self.met, self.tolerance, self.clock)
        tree.start(screened, self.pricer(in_tree=True), self.pricing, known_bound)
        return self.shortlist(replace(screened, graphs=[])), tree

    def every_plan(self, budget: float) -> Shortlist:
        """Every item, and every plan up to the budget, in one model."""
        kept = np.ones(self.side.item_count, dtype=bool)
        return self.shortlist(self._screened(budget, kept, True), self.pricing.plans, kept)

    def best_alone(self) -> CandidateSet:
        """A model of just the best plan, for when the bound has reached it with no model."""
        assert self.state.best is not None
        return CandidateSet.gather(self.domain, self.kept, [], [self.state.best.lots])

    def windows(self, budget: float, kept: Mask) -> Windows:
        return self.free_items.capped(self._base.windows(budget), kept, self.side.mentioned)

    def shortlist(
        self, screened: Screened, plans: Sequence[Floats] = (), kept: Mask | None = None
    ) -> Shortlist:
        """The graphs' choices, with those of the given plans and of the best one."""
        kept = self.kept if kept is None else kept
        graphs = [graph for graph in screened.graphs if graph.state_counts.all()]
        self._check_size(sum(graph.size for graph in graphs), "Accept a wider gap (--gap)")
        best = [self.state.best.lots] if self.state.best else []
        plans = [] if self.settings.paper_bounds else plans
        plans = [*(lots for lots in plans if self.domain.admits(lots)), *best]
        choices = CandidateSet.gather(self.domain, kept, graphs, plans) if graphs else None
        exact = not self.on_grid and not (screened.grid_error and self.side.coupled)
        if self.side.coupled:  # the grid's error bound assumes a stationary final lot
            screened = replace(screened, grid_error=0.0)
        covers = exact and self.free_items.lose_nothing(kept, self.side.mentioned)
        return Shortlist(choices, screened, covers)

    def pricer(self, in_tree: bool) -> Pricer:
        """In a tree the lots are listed, so functions and the kept free items are priced too."""
        side = self.least_values.applied_to(self.side) if self.least_values else self.side
        loose = self.free_items.mask & ~(self.kept & in_tree)
        return Pricer(self.problem, side, self._gridded, self.costs, loose, in_tree)

    def met(self, some_lots: Floats, known: Mask) -> Floats:
        """Complete a plan that the search met, and keep it if it is the best allowed one."""
        lots = self.free_items.complete(some_lots, known)
        if self.side.decided_by_lots:
            allowed = best_scaled(self.problem, self.side, self.domain, self.costs, lots)
            if allowed is not None:
                self.state.offer(Incumbent(allowed, self.costs.total(allowed)))
        return lots

    def _screened(self, budget: float, kept: Mask, every_plan: bool) -> Screened:
        """Without `every_plan`, it is enough to keep one of the cheapest."""
        self.state.report("screening")
        domain, outer = self._gridded.restrict(kept), self.windows(budget, kept)
        costs = self.pricing.priced.costs.restrict(kept)
        screening = Screening(domain, costs, self._spacing, self.clock)
        if not self.settings.paper_bounds:
            excess = budget - self.pricing.bound + 2 * screening.noise if every_plan else 0.0
            screened = screening.within(budget, max(excess, 0.0), outer)
            far = budget > self.pricing.bound + _NO_PLAN_EXCESS * self.variable_cost
            if screened.grid_error and self.side.variables and far and not self.state.best:
                # Users' variables may tie a lot to round values, which a geometric grid misses.
                step = 10.0 ** (math.floor(math.log10(self._base.ideal[0])) + 1 - _ROUND_DIGITS)
                on_grid = Screening(domain.on_grid(step), costs, self._spacing, self.clock)
                more = on_grid.within(budget, max(excess, 0.0), outer).graphs
                return replace(screened, graphs=[*screened.graphs, *more])
            return screened
        free = self.free_items.mask[kept]
        only_caps = Windows(np.zeros(len(free)), np.where(free, outer.high, np.inf))
        lattice, error = screening.paper_lattice(budget, only_caps)
        graphs = []
        if lattice:
            remedy = 'Leave out bounds="paper" (--bounds paper)'
            self._check_size(lattice.size_by_grid.sum(), remedy)
            graphs = [Graph.build(lattice, self.domain.power_of_two, self.clock)]
        return Screened(graphs, budget, -math.inf, self.costs.constant, error)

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
        return None if best is None else self.met(best, self.free_items.searched)

    def _check_size(self, binaries: float, remedy: str) -> None:
        if binaries > self.settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have about {binaries:,.0f} binaries, and the limit is "
                f"{self.settings.max_binaries:,}. {remedy}, or raise max_binaries "
                "(--max-binaries)."
            )
