"""Bound, price, then offer ever wider sets of candidate lots.

A set made with budget B holds every allowed plan that costs at most B. So the true bound after
solving it is min(the solver's bound, B), and an infeasible set proves only that the optimum is
above B.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import NoSmallestLot
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.screening import Screened, Screening
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.pricing.branch_and_price import BranchAndPrice
from lotsize_mip.constant.pricing.column_generation import Priced, Pricer, Pricing
from lotsize_mip.constant.scaling import best_scaled
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

_REFINE_ABOVE = 500  # binaries beyond one plan's
_FEW_ITEMS = 30  # up to here, closing the whole gap costs little more than closing enough


@dataclass(frozen=True, eq=False)
class Offer:
    """Candidate lots, and how to turn a solver's bound on them into one on all plans."""

    choices: CandidateSet | None
    screened: Screened
    everywhere: bool  # False: the bound holds only for the lots that models can offer
    learn: Callable[[float], float] | None = None  # where the offer is one of a series

    def bound_from(self, solver_bound: float) -> float:
        return (self.learn or self.screened.off_grid)(solver_bound)


class Candidates:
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
        self._on_grid = bool(settings.grid) and not domain.unit
        self._gridded = domain.on_grid(settings.grid or 0.0) if self._on_grid else domain
        self.free_items = FreeItems(domain, self.costs)
        # A grid's error is about spacing^2 / 8. Rows make it first order, so they get a finer one.
        self._spacing = 1e-3 if side.coupled else min(math.sqrt(state.gap), 0.02)
        self._base = self.screening(self.costs, self._gridded)
        self.magnitude, state.noise = self._base.magnitude, self._base.noise
        self._tolerance = 0.02 * state.gap * self.magnitude  # of each search for prices
        self.proven_floor = -math.inf  # from the linear rows alone, so edits to others keep it
        self.pricing = Pricing(Priced(np.zeros(0), self.costs), -math.inf, [])
        self._cheapest: Screened | None = None

    def screening(self, costs: Costs, domain: Domain) -> Screening:
        """For the items that are not free_items."""
        return Screening(*self.free_items.without(domain, costs), self._spacing, self._clock)

    def start(self) -> bool:
        """A first bound and, if rounding finds one, a first plan within each item's limits."""
        self._raise_bound(self._base.floor)
        self._base.try_rounding()
        return self._best_of(self._base) is not None

    def price(self, refuted: Callable[[], bool]) -> None:
        """The best bound that needs no solver. `refuted` is asked if prices keep rising."""
        state, side = self._state, self._side
        try:
            self._cheapest = self._base.cheapest()
        finally:  # its best plan counts even if time runs out
            lots = self._best_of(self._base)
        if lots is None:  # the relaxed lots are no plan, but pricing can start from them
            lots = self.free_items.complete(self._base.ideal, self.free_items.searched)
        self._raise_bound(self._cheapest.bound)
        zero = np.zeros(len(side.coupling) + len(side.costs))
        self.pricing = Pricing(Priced(zero, self.costs), self._cheapest.bound, [lots])
        if len(zero) and not self._settings.paper_bounds:
            state.report("pricing the limits")
            pricer = Pricer(
                self._problem, side, self._gridded, self.costs, self.free_items.mask, False
            )
            self.pricing = pricer.search(
                self._oracle, self.pricing, self._tolerance, state.closes, refuted
            )
        if self._on_grid:
            screening = self.screening(self.pricing.priced.costs, self.domain)
            try:
                state.bound = max(state.bound, screening.cheapest().bound)
            except (NoSmallestLot, ModelTooLargeError):
                state.bound = max(state.bound, screening.floor)
        self.proven_floor = state.bound

    def widening(self) -> Iterator[Offer]:
        """Offers with growing budgets. The caller stops when one settles the matter."""
        state, cheapest, magnitude = self._state, self._cheapest, self.magnitude
        floor, excess = self.pricing.bound, state.gap * magnitude / 16
        keep = self.free_items.wanted(self._side.mentioned)
        assert cheapest is not None
        if self._settings.paper_bounds:
            excess = state.cost - floor if state.best else 0.01 * magnitude
        elif self._is_ready(cheapest, keep):
            yield self._offer(cheapest.graphs, cheapest, keep, [])
        elif state.closes(floor):
            return
        elif state.best and not self._side.coupled:
            excess = max(excess, (state.cost - floor) / 4)
        while excess < 1e7 * magnitude:
            budget = min(floor + excess, self._needed())
            yield from self._offers(budget, keep, self._side.coupled, self._side.coupled)
            if budget >= self._needed():
                return
            excess = max(4 * excess, 4 * state.gap * magnitude)

    def roomy(self, budget: float) -> Offer:
        """Every item, and every plan up to the budget, in one offer."""
        keep = np.ones(self._side.item_count, dtype=bool)
        return next(self._offers(budget, keep, every_plan=True, refine=False))

    def _offers(self, budget: float, keep: Mask, every_plan: bool, refine: bool) -> Iterator[Offer]:
        """One offer at this budget, or several that lead up to it."""
        self._state.report("screening")
        domain = self._gridded.restrict(keep)
        outer = self.free_items.capped(self._base.windows(budget), keep, self._side.mentioned)
        costs = self.pricing.priced.costs.restrict(keep)
        screening = Screening(domain, costs, self._spacing, self._clock)
        if self._settings.paper_bounds:
            yield self._paper_offer(screening, budget, keep, outer)
            return
        excess = budget - self.pricing.bound + 2 * screening.noise if every_plan else 0.0
        screened = screening.within(budget, max(excess, 0.0), outer)
        if not (refine and self._worth_refining(screened)):
            yield self._offer(screened.graphs, screened, keep, self.pricing.plans)
            return
        self._state.report("pricing the limits")
        pricer = Pricer(
            self._problem, self._side, self._gridded, self.costs, self.free_items.mask & ~keep, True
        )
        refinery = BranchAndPrice(
            keep, partial(self._met, known=keep), self._tolerance, self._clock
        )
        proven = self._state.local_bound
        refinery.start(screened.graphs, pricer, self.pricing, screened.budget, proven)
        while model := refinery.next_model(self._needed, screening.noise):
            yield replace(self._offer([model[0]], screened, keep, model[1]), learn=refinery.learn)
        yield self._offer([], replace(screened, budget=refinery.bound), keep, [])

    def best_alone(self) -> CandidateSet:
        """A model of just the best plan, for when the bound has reached it with no model."""
        assert self._state.best is not None
        keep = self.free_items.wanted(self._side.mentioned)
        return CandidateSet.gather(self.domain, keep, [], [self._state.best.lots])

    def _is_ready(self, cheapest: Screened, keep: Mask) -> bool:
        """Whether the graphs that gave the bound make a small model that proves it."""
        small = min(2000 + 2 * self._side.item_count, self._settings.max_binaries)
        same_items = bool((keep == self.free_items.searched).all())
        return not self._side.coupled and same_items and 0 < cheapest.size <= small

    def _worth_refining(self, screened: Screened) -> bool:
        side = self._side
        large = screened.size > (0 if side.functions else _REFINE_ABOVE + side.item_count)
        return large and bool(side.coupling or side.costs)

    def _needed(self) -> float:
        """The budget that would prove the best plan."""
        state = self._state
        if not state.best:
            return math.inf
        on_real_line = not self._side.coupled and not self._gridded.unit
        if self._settings.paper_bounds or on_real_line or self._side.item_count <= _FEW_ITEMS:
            return state.cost
        return state.cost - 0.98 * state.gap * abs(state.cost)

    def _oracle(self, priced: Priced, known: list[Floats]) -> tuple[float, Floats | None]:
        if priced.costs.extra == -math.inf:
            return -math.inf, None
        searched = self.free_items.searched
        screening = self.screening(priced.costs, self._gridded)
        try:
            found = screening.cheapest(
                sorted((p[searched] for p in known), key=priced.costs.restrict(searched).total)[:1]
            )
        except ModelTooLargeError:
            return screening.floor, self._best_of(screening)
        self._raise_bound(found.bound)
        return found.bound, self._best_of(screening)

    def _raise_bound(self, bound: float) -> None:
        self._state.raise_bound(bound, everywhere=not self._on_grid)

    def _best_of(self, screening: Screening) -> Floats | None:
        return (
            None if screening.best is None else self._met(screening.best, self.free_items.searched)
        )

    def _met(self, some_lots: Floats, known: Mask) -> Floats:
        """Complete a plan that the search met, and keep it if it is the best allowed one."""
        lots = self.free_items.complete(some_lots, known)
        if self._side.decided_by_lots:
            allowed = best_scaled(self._problem, self._side, self.domain, self.costs, lots)
            if allowed is not None:
                self._state.offer(Incumbent(allowed, self.costs.total(allowed)))
        return lots

    def _paper_offer(
        self, screening: Screening, budget: float, keep: Mask, outer: Windows
    ) -> Offer:
        follows = self.free_items.mask[keep]
        only_caps = Windows(np.zeros(len(follows)), np.where(follows, outer.high, np.inf))
        lattice, error = screening.paper_lattice(budget, only_caps)
        graphs = []
        if lattice:
            self._check_size(
                lattice.size_by_grid.sum(), 'Leave out bounds="paper" (--bounds paper)'
            )
            graphs = [Graph.build(lattice, self.domain.power_of_two, self._clock)]
        screened = Screened(graphs, budget, -math.inf, self.costs.constant, error)
        return self._offer(graphs, screened, keep, [])

    def _offer(
        self, graphs: Sequence[Graph], screened: Screened, keep: Mask, plans: Sequence[Floats]
    ) -> Offer:
        graphs = [graph for graph in graphs if graph.state_counts.all()]
        self._check_size(sum(graph.size for graph in graphs), "Accept a wider gap (--gap)")
        best = [self._state.best.lots] if self._state.best else []
        plans = [*(lots for lots in plans if self.domain.admits(lots)), *best]
        choices = CandidateSet.gather(self.domain, keep, graphs, plans) if graphs else None
        exact = not self._on_grid and not (screened.grid_error and self._side.coupled)
        if self._side.coupled:  # the grid's error bound assumes a stationary final lot
            screened = replace(screened, grid_error=0.0)
        everywhere = exact and self.free_items.lose_nothing(keep, self._side.mentioned)
        return Offer(choices, screened, everywhere)

    def _check_size(self, binaries: float, remedy: str) -> None:
        if binaries > self._settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have about {binaries:,.0f} binaries, and the limit is "
                f"{self._settings.max_binaries:,}. {remedy}, or raise max_binaries "
                "(--max-binaries)."
            )
