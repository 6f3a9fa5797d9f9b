"""From the duals and a budget to the candidate lots of one model, its *shortlist*.

A shortlist made with the budget B holds every allowed plan that costs at most B. So after its
model is solved, the bound on all plans is the lesser of the solver's bound and B. An infeasible
model proves only that the optimum is above B.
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

# The first budget lies this share of the allowed gap above the dual bound, which is often enough.
_FIRST_EXCESS = 1 / 16
# With `bounds="paper"` and no plan yet, the first budget is 1% above the bound.
_PAPER_EXCESS = 0.01
# A plan takes one binary for each item. A model with at most this many binaries beyond those goes
# straight to the solver, which is then quicker than branch and price.
_BRANCH_ABOVE = 500
# A budget that proves a plan uses this share of the allowed gap. The rest is for rounding error.
_GAP_USED = 0.98
# If no plan is found within 1% of the bound, the grid of real final lots may be to blame.
_NO_PLAN_EXCESS = 0.01
# Round final lots of this many digits are then tried too.
_ROUND_DIGITS = 3


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The candidate lots of one model.

    Attributes:
        arcs: The candidates, or None if there is no model to solve.
        survivors: The screening that the candidates came from, with its budget.
        covers_all_lots: Whether the solver's bound on this model says anything of all plans. It
            does not if real final lots were tried on a grid whose error is unknown, or if a free
            item got only some of its lots.
    """

    arcs: LotArcs | None
    survivors: Survivors
    covers_all_lots: bool


class Shortlister(RootBound):
    """Chooses budgets, and screens to them at the penalised costs that `RootBound` found."""

    def first_excess(self) -> float | None:
        """How far the first budget lies above the dual bound. None if the gap is closed already."""
        state, bound = self.state, self.dual_bound.bound
        if self.settings.paper_bounds:
            return state.cost - bound if state.best else _PAPER_EXCESS * self.magnitude
        if state.closes(bound):
            return None
        excess = _FIRST_EXCESS * state.gap * self.magnitude
        if state.best and not self.side.coupled:
            return max(excess, (state.cost - bound) / GROWTH)
        return excess

    def proving_budget(self) -> float:
        """The budget that is enough to prove the best plan so far. Infinite with no plan.

        With a gap of 1e-4 and a plan of 10,000, it is enough to rule out the plans below 9,999. So
        the budget is nearly the allowed gap below the plan's cost. It is the full cost where the
        problem is small, and where the error of a grid of real final lots will use up the gap.
        """
        state = self.state
        if not state.best:
            return math.inf
        grid_needs_gap = not self.side.coupled and not self._searched_domain.unit
        if self.settings.paper_bounds or grid_needs_gap or self.side.item_count <= FEW_ITEMS:
            return state.cost
        return state.cost - _GAP_USED * state.gap * abs(state.cost)

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, BranchAndPrice | None]:
        """Screen to a budget, and decide whether the choices that are left need branch and price.

        Args:
            budget: Every allowed plan up to this cost is kept.
            known_bound: A lower bound that already holds.

        Returns:
            Either one model's shortlist and None, or an empty shortlist and a branch-and-price
            tree that will hand out the models.
        """
        side = self.side
        survivors = self._survivors(budget, self.kept, every_plan=side.coupled)
        # Only branch and price counts the user's functions in its bounds, so it always pays then.
        is_large = survivors.size > (0 if side.functions else _BRANCH_ABOVE + side.item_count)
        if self.settings.paper_bounds or not (is_large and (side.coupling or side.costs)):
            return self.shortlist(survivors, self.dual_bound.plans), None
        self.state.report("weighing the limits")
        tree = BranchAndPrice(self.kept, self.take_plan, self.tolerance, self.clock)
        tree.start(survivors, self.lagrangian(for_branching=True), self.dual_bound, known_bound)
        return self.shortlist(replace(survivors, graphs=[])), tree

    def every_plan(self, budget: float) -> Shortlist:
        """One shortlist with every item and every plan up to the budget, for a model to edit."""
        kept = np.ones(self.side.item_count, dtype=bool)
        survivors = self._survivors(budget, kept, every_plan=True)
        return self.shortlist(survivors, self.dual_bound.plans, kept)

    def best_alone(self) -> LotArcs:
        """The choices of just the best plan, for when the bound has reached it with no model."""
        assert self.state.best is not None
        return LotArcs.gather(self.domain, self.kept, [], [self.state.best.lots])

    def shortlist(
        self, survivors: Survivors, plans: Sequence[Floats] = (), kept: Mask | None = None
    ) -> Shortlist:
        """Join the survivors' choices with those of `plans` and of the best plan so far.

        `kept` marks the items that the model has, if they are not the usual ones.
        """
        kept = self.kept if kept is None else kept
        graphs = [graph for graph in survivors.graphs if graph.state_counts.all()]
        self._check_size(sum(graph.size for graph in graphs), "Accept a wider gap (--gap)")
        plans = [] if self.settings.paper_bounds else list(filter(self.domain.admits, plans))
        if self.state.best:
            plans.append(self.state.best.lots)
        arcs = LotArcs.gather(self.domain, kept, graphs, plans) if graphs else None
        covers_final_lots = not self.on_grid
        if self.side.coupled and survivors.grid_error:
            # The grid's error bound assumes that the cost's slope is 0 at the best final lot. A
            # coupling row can hold the final lot away from that point.
            survivors, covers_final_lots = replace(survivors, grid_error=0.0), False
        covers_free_items = self.free_items.lose_nothing(kept, self.side.mentioned)
        return Shortlist(arcs, survivors, covers_final_lots and covers_free_items)

    def _survivors(self, budget: float, kept: Mask, every_plan: bool) -> Survivors:
        """Screen the kept items to a budget, at the penalised costs.

        With `every_plan`, all the plans within the budget survive. Without it, one of the cheapest
        is enough, which lets the local changes drop many more lots.
        """
        self.state.report("screening")
        domain, outer = self._searched_domain.restrict(kept), self.windows(budget, kept)
        costs = self.dual_bound.penalised.costs.restrict(kept)
        screening = Screening(domain, costs, self._spacing, self.clock)
        if self.settings.paper_bounds:
            return self._paper_survivors(screening, budget, kept, outer)
        bound = self.dual_bound.bound
        excess = max(budget - bound + 2 * screening.noise, 0.0) if every_plan else 0.0
        survivors = screening.within(budget, excess, outer)
        is_stuck = not self.state.best and budget > bound + _NO_PLAN_EXCESS * self.variable_cost
        if is_stuck and survivors.grid_error and self.side.variables:
            # The user's variables may tie a lot to round values, which a geometric grid misses.
            digits = math.floor(math.log10(self._unpenalised.ideal[0])) + 1
            round_lots = domain.on_grid(10.0 ** (digits - _ROUND_DIGITS))
            screening = Screening(round_lots, costs, self._spacing, self.clock)
            more = screening.within(budget, excess, outer).graphs
            return replace(survivors, graphs=[*survivors.graphs, *more])
        return survivors

    def _paper_survivors(
        self, screening: Screening, budget: float, kept: Mask, outer: Windows
    ) -> Survivors:
        """Every choice that the paper's bounds leave. Only free items are held to `outer`."""
        free = self.free_items.mask[kept]
        free_item_caps = Windows(np.zeros(len(free)), np.where(free, outer.high, np.inf))
        lattice, grid_error = screening.paper_lattice(budget, free_item_caps)
        graphs = []
        if lattice:
            remedy = 'Leave out bounds="paper" (--bounds paper)'
            self._check_size(lattice.size_by_grid.sum(), remedy)
            graphs = [Graph.build(lattice, self.domain.power_of_two, self.clock)]
        return Survivors(graphs, budget, -math.inf, self.costs.constant, grid_error)

    def _check_size(self, binaries: float, remedy: str) -> None:
        """Refuse a model with more binaries than `max_binaries`, and suggest the remedy."""
        if binaries > self.settings.max_binaries:
            raise ModelTooLargeError(
                f"The model would have about {binaries:,.0f} binaries, and the limit is "
                f"{self.settings.max_binaries:,}. {remedy}, or raise max_binaries "
                "(--max-binaries)."
            )
