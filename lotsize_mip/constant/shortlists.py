"""From duals and a budget to the candidate lots of one model.

A set made with budget B holds every allowed plan that costs at most B. So the true bound after
solving it is min(the solver's bound, B), and an infeasible set proves only that the optimum is
above B.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.screening import Screening, Survivors
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.duals.branch_and_price import BranchAndPrice
from lotsize_mip.constant.lot_model import LotArcs
from lotsize_mip.constant.root_bound import FEW_ITEMS, GROWTH, RootBound
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask

_FIRST_EXCESS = 1 / 16  # The dual bound is often within this share of the gap of the optimum.
_PAPER_EXCESS = 0.01  # With no plan yet, the paper's U is taken 1% above the bound.
_REFINE_ABOVE = 500  # With fewer open binaries than this, a solver beats branch and price.
_GAP_USED = 0.98  # The rest of the gap is left for rounding error.
_NO_PLAN_EXCESS = 0.01  # With no plan within 1% of the bound, the grid may be to blame.
_ROUND_DIGITS = 3  # Round final lots of so many digits are then tried too.


@dataclass(frozen=True, eq=False)
class Shortlist:
    """A model's candidate lots, if any survive, and the screening that they came from."""

    arcs: LotArcs | None
    survivors: Survivors
    covers_all_lots: bool  # False on a grid, or where free items get only a sample of lots


class Shortlister(RootBound):
    """Chooses budgets, and screens to them on the root's duals."""

    def first_excess(self) -> float | None:
        """How far the first budget lies above the dual bound. None if none is needed."""
        state, bound = self.state, self.dual_bound.bound
        if self.settings.paper_bounds:
            return state.cost - bound if state.best else _PAPER_EXCESS * self.magnitude
        excess = _FIRST_EXCESS * state.gap * self.magnitude
        if state.closes(bound):
            return None
        if state.best and not self.side.coupled:
            return max(excess, (state.cost - bound) / GROWTH)
        return excess

    def proving_budget(self) -> float:
        """The budget that would prove the best plan."""
        state = self.state
        if not state.best:
            return math.inf
        on_real_line = not self.side.coupled and not self._gridded.unit
        if self.settings.paper_bounds or on_real_line or self.side.item_count <= FEW_ITEMS:
            return state.cost
        return state.cost - _GAP_USED * state.gap * abs(state.cost)

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, BranchAndPrice | None]:
        """One model for this budget, or no model yet and the tree that will split it up."""
        side = self.side
        survivors = self._survivors(budget, self.kept, every_plan=side.coupled)
        large = survivors.size > (0 if side.functions else _REFINE_ABOVE + side.item_count)
        if self.settings.paper_bounds or not (large and (side.coupling or side.costs)):
            return self.shortlist(survivors, self.dual_bound.plans), None
        self.state.report("weighing the limits")
        tree = BranchAndPrice(self.kept, self.met, self.tolerance, self.clock)
        tree.start(survivors, self.lagrangian(in_tree=True), self.dual_bound, known_bound)
        return self.shortlist(replace(survivors, graphs=[])), tree

    def every_plan(self, budget: float) -> Shortlist:
        """Every item, and every plan up to the budget, in one model."""
        kept = np.ones(self.side.item_count, dtype=bool)
        return self.shortlist(self._survivors(budget, kept, True), self.dual_bound.plans, kept)

    def best_alone(self) -> LotArcs:
        """A model of just the best plan, for when the bound has reached it with no model."""
        assert self.state.best is not None
        return LotArcs.gather(self.domain, self.kept, [], [self.state.best.lots])

    def shortlist(
        self, survivors: Survivors, plans: Sequence[Floats] = (), kept: Mask | None = None
    ) -> Shortlist:
        """The graphs' choices, with those of the given plans and of the best one."""
        kept = self.kept if kept is None else kept
        graphs = [graph for graph in survivors.graphs if graph.state_counts.all()]
        self._check_size(sum(graph.size for graph in graphs), "Accept a wider gap (--gap)")
        best = [self.state.best.lots] if self.state.best else []
        plans = [] if self.settings.paper_bounds else plans
        plans = [*(lots for lots in plans if self.domain.admits(lots)), *best]
        arcs = LotArcs.gather(self.domain, kept, graphs, plans) if graphs else None
        exact = not self.on_grid and not (survivors.grid_error and self.side.coupled)
        if self.side.coupled:  # The grid's error bound assumes a stationary final lot.
            survivors = replace(survivors, grid_error=0.0)
        covers = exact and self.free_items.lose_nothing(kept, self.side.mentioned)
        return Shortlist(arcs, survivors, covers)

    def _survivors(self, budget: float, kept: Mask, every_plan: bool) -> Survivors:
        """Without `every_plan`, it is enough to keep one of the cheapest."""
        self.state.report("screening")
        domain, outer = self._gridded.restrict(kept), self.windows(budget, kept)
        costs = self.dual_bound.penalised.costs.restrict(kept)
        screening = Screening(domain, costs, self._spacing, self.clock)
        if not self.settings.paper_bounds:
            excess = budget - self.dual_bound.bound + 2 * screening.noise if every_plan else 0.0
            survivors = screening.within(budget, max(excess, 0.0), outer)
            far = budget > self.dual_bound.bound + _NO_PLAN_EXCESS * self.variable_cost
            if survivors.grid_error and self.side.variables and far and not self.state.best:
                # Users' variables may tie a lot to round values, which a geometric grid misses.
                step = 10.0 ** (math.floor(math.log10(self._base.ideal[0])) + 1 - _ROUND_DIGITS)
                on_grid = Screening(domain.on_grid(step), costs, self._spacing, self.clock)
                more = on_grid.within(budget, max(excess, 0.0), outer).graphs
                return replace(survivors, graphs=[*survivors.graphs, *more])
            return survivors
        free = self.free_items.mask[kept]
        only_caps = Windows(np.zeros(len(free)), np.where(free, outer.high, np.inf))
        lattice, error = screening.paper_lattice(budget, only_caps)
        graphs = []
        if lattice:
            remedy = 'Leave out bounds="paper" (--bounds paper)'
            self._check_size(lattice.size_by_grid.sum(), remedy)
            graphs = [Graph.build(lattice, self.domain.power_of_two, self.clock)]
        return Survivors(graphs, budget, -math.inf, self.costs.constant, error)

    def _check_size(self, binaries: float, remedy: str) -> None:
        if binaries > self.settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have about {binaries:,.0f} binaries, and the limit is "
                f"{self.settings.max_binaries:,}. {remedy}, or raise max_binaries "
                "(--max-binaries)."
            )
