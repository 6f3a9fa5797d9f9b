"""Search one final lot after another, for a product whose packs rule most final lots out.

This is branch and price with one group for each final lot. There can be thousands of those, so the
work is put off: a final lot starts with only a quick bound, gets a graph when that bound is the
lowest, and gets duals of its own if it is then still the lowest.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.duals.branch_and_price import (
    PASSES,
    Branch,
    BranchAndPrice,
    Group,
    GroupModel,
    lot_ranges,
)
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian
from lotsize_mip.constant.packs.sparse_graphs import SparseGraphs
from lotsize_mip.constant.shortlists import Shortlist, Shortlister
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask

# A group's first budget is 0.2% above its dual bound. Packs seldom leave the optimum any nearer.
_FIRST_EXCESS = 0.002
# A plan takes one binary for each link. A model with at most this many more is solved, not split.
_SPARE_BINARIES = 1000
# With fewer items than this, the ordinary screening of every lot takes under a second.
_FEWEST_ITEMS = 13
# A final lot is promising if its quick bound is within 15% of the lowest.
_PROMISING_EXCESS = 0.15
# With more promising final lots than this, the packs hardly bind and sampling is quicker.
_MOST_PROMISING = 300
# A first plan is sought at this many final lots. After that, the proof is as likely to meet one.
_FIRST_PLAN_TRIES = 12


@dataclass(order=True)
class _Waiting:
    """A final lot that is not yet a group, with its bound so far and its graph if it has one."""

    bound: float
    lot: float
    graph: Graph | None = field(default=None, compare=False)


class FinalLotTree(BranchAndPrice):
    """Branch and price in which each final lot becomes a group once its bound is the lowest.

    A group's graph keeps its open-ended states. The lots that they stand for are listed, or *opened
    up*, only when a model is made of the group.

    Attributes:
        duals: The duals of each final lot that has become a group, by that lot.
    """

    def start_by_final_lot(
        self, graphs: SparseGraphs, budget: float, lagrangian: Lagrangian, start: DualBound
    ) -> None:
        """Queue the final lots whose quick bounds are below the budget. This replaces `start`."""
        self._graphs, self._lagrangian, self._start = graphs, lagrangian, start
        self._survivors, self._budget = Survivors([], budget, -math.inf), budget
        self._first_excess = _FIRST_EXCESS * graphs.variable_cost
        self.duals: dict[float, Floats] = {}
        pairs = zip(graphs.bounds.tolist(), graphs.final_lots.tolist(), strict=True)
        self._waiting = sorted(_Waiting(bound, lot) for bound, lot in pairs if bound < budget)

    @property
    def bound(self) -> float:
        """The bound on all plans, those of the waiting final lots included."""
        return min(super().bound, self._waiting[0].bound if self._waiting else math.inf)

    def _step(self, noise: float) -> GroupModel | None:
        """Give a waiting final lot its graph or its duals, unless a group's bound is lower."""
        self._clock.check()
        if not self._waiting or self._waiting[0].bound > self.bound:
            return super()._step(noise)
        waiting = heapq.heappop(self._waiting)
        if waiting.graph:
            group = self._group(waiting.graph, self._lagrangian, self._start, waiting.bound)
            self.duals[waiting.lot] = group.dual_bound.penalised.duals
            heapq.heappush(self._groups, group)
        elif (graph := self._graphs.for_final_lot(waiting.lot)).state_counts.all():
            messages = self._messages(graph, self._start.penalised)
            messages.prune(self._budget)
            bound = max(waiting.bound, messages.bound)
            heapq.heappush(self._waiting, _Waiting(bound, waiting.lot, messages.graph))
        return None

    def _within(self, group: Group, budget: float) -> Graph:
        """The group's choices within the budget, with every open-ended state opened up."""
        graph = super()._within(group, budget)
        merge_from = self._graphs.first_merge_points(group.graph.lot[0])
        while graph.open_ended.any() and graph.state_counts.all():
            self._clock.check()
            graph, merge_from = self._graphs.opened(graph, merge_from)
            graph = super()._within(replace(group, graph=graph), budget)
        return graph

    def _halves(self, group: Group, model_graph: Graph) -> list[Branch]:
        """Split a large model's group on the item whose lot varies most. Empty for a small one.

        The variation is that in the group's mix of plans, or failing that in the model. It is
        weighted by the setup costs of the item and everything upstream, which must all follow it.
        """
        network = model_graph.network
        is_small = model_graph.size <= len(network.part) + _SPARE_BINARIES
        if is_small or not model_graph.state_counts.all():
            return []
        ranges = lot_ranges(model_graph)
        setup = np.abs(group.dual_bound.penalised.costs.setup[self._kept])
        weight = network.roll_up(setup / ranges.low)
        mixed = np.array([lots[self._kept] for lots in group.dual_bound.plans])
        extremes = np.array([ranges.low, ranges.high])
        for lots in (mixed, extremes) if len(mixed) else (extremes,):
            spread = np.ptp(np.log(lots), axis=0) * ~self._graphs.independent
            item = int(np.argmax(spread * weight))
            if spread[item] and (halves := self._split_on(group, item, lots[:, item])):
                return halves
        return []

    def _column(self, messages: Messages) -> Floats | None:
        """Lots for the master program to mix. They need only be near the bound, and not a plan.

        An open-ended state is taken at its own lot. If the parents of a shared part cannot agree
        on its lot, the part gets the largest that any of them prefers.
        """
        if messages.bound == math.inf:
            return None
        graph = messages.graph
        messages.graph = replace(graph, open_ended=np.zeros_like(graph.open_ended))
        if (lots := messages.best_plan()) is not None:
            return lots
        chosen = np.zeros(graph.network.size, dtype=np.int64)  # each item's state
        for link, (part, parent) in enumerate(graph.network.links):
            port = graph.port_start[link] + chosen[parent] - graph.state_start[parent]
            arcs = slice(*graph.arc_start[port : port + 2])
            states = graph.arc_state[arcs]
            preferred = states[messages.residual[arcs].argmin()] if len(states) else 0
            chosen[part] = max(chosen[part], preferred, graph.state_start[part])
        return graph.lot[chosen]


class PackShortlister(Shortlister):
    """Makes shortlists with one `FinalLotTree` for all the plans up to a wide budget.

    The root gets no duals, since those of each final lot are far better.
    """

    _branching: FinalLotTree | None = None

    def is_quicker(self) -> bool:
        """Whether this search is likely to beat that of an ordinary `Shortlister`.

        The ordinary one is exact on a tree with no coupling rows, so it needs no help there.
        """
        domain, side = self.domain, self.side
        has_packs = domain.restrict(self.kept).stepped.any()
        is_hard = side.coupled or not domain.network.is_tree
        ruled_out = domain.power_of_two or self.settings.paper_bounds or self.free_items.mask[0]
        if has_packs and is_hard and not ruled_out and side.item_count >= _FEWEST_ITEMS:
            with suppress(ModelTooLargeError):
                _, finals = self._promising()
                return len(finals) <= _MOST_PROMISING
        return False

    def first_excess(self) -> float | None:
        """Enough to double the cost. So wide a budget is cheap, as the tree puts off its work."""
        return self.variable_cost

    def rising_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        """No bounds at all, since each final lot gets its own duals later."""
        return iter(())

    def first_plan_choices(self) -> Iterator[Survivors]:
        """The choices of small models to try for a first plan, each with one promising final lot.

        Large final lots come first, as they need least capacity. Bought parts get only their
        cheapest lots. If a row mentions one of them, a second model gives it other lots too.
        """
        cheapest_only, finals = self._promising()
        kinds = [cheapest_only]
        if (self.side.mentioned & self.domain.network.is_bought).any():
            kinds.append(self._graphs(self.floor + self.variable_cost, self.domain))
        for final, graphs in product(finals[::-1][:_FIRST_PLAN_TRIES], kinds):
            graph = graphs.for_final_lot(final)
            if graph.state_counts.all():
                # Pruning at these costs drops the open-ended states, which no model can have.
                messages = Messages(graph, np.where(graph.open_ended, np.inf, 0.0), self.clock)
                messages.prune(0.0)
                yield Survivors([messages.graph], -math.inf, -math.inf)

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, FinalLotTree]:
        """An empty shortlist, and the tree that will hand out the models for this budget."""
        tree = self._branching = FinalLotTree(self.kept, self.take_plan, self.tolerance, self.clock)
        graphs = self._graphs(budget, self.domain)
        tree.start_by_final_lot(
            graphs, budget, self.lagrangian(for_branching=True), self.dual_bound
        )
        return self.shortlist(Survivors([], budget, -math.inf)), tree

    def row_duals(self) -> Floats | None:
        """The duals of the best plan's final lot, or None if that lot never got any."""
        best, root_duals = self.state.best, self.dual_bound.penalised.duals
        if not len(root_duals):  # There are no coupling rows.
            return root_duals
        return self._branching.duals.get(best.lots[0]) if self._branching and best else None

    def gain_from(self, wider: Domain) -> float:
        """How far the bound at the best plan's final lot would fall with these wider ranges."""
        best, duals = self.state.best, self.row_duals()
        assert best is not None
        assert duals is not None
        costs = self.lagrangian(for_branching=False).penalised(duals).costs.restrict(self.kept)

        def bound_within(domain: Domain) -> float:
            self.clock.check()
            graph = self._graphs(best.cost, domain).for_final_lot(best.lots[0])
            messages = Messages(graph, state_costs(graph, costs), self.clock)
            messages.converge(PASSES)
            return messages.bound

        return bound_within(self.domain) - bound_within(wider)

    def _promising(self) -> tuple[SparseGraphs, Floats]:
        """Graphs that ignore the rows, and the final lots with the most promising bounds."""
        graphs = self._graphs(self.floor + self.variable_cost, self.domain, for_proof=False)
        cutoff = graphs.bounds.min(initial=math.inf) + _PROMISING_EXCESS * self.variable_cost
        return graphs, graphs.final_lots[graphs.bounds < cutoff]

    def _graphs(self, budget: float, domain: Domain, for_proof: bool = True) -> SparseGraphs:
        """The kept items' graphs for a budget.

        Without `for_proof` they are made as if there were no rows. They are then smaller, and may
        leave out allowed plans.
        """
        kept, mentioned = self.kept, self.side.mentioned
        searched = self.screening(self.costs, domain).windows(budget)
        windows = self.free_items.windows_for(searched, kept, mentioned)
        return SparseGraphs(
            domain.restrict(kept),
            self.costs.restrict(kept),
            windows,
            mentioned=mentioned[kept] & for_proof,
            never_merged=self._may_get_negative_charge()[kept] & for_proof,
        )

    def _may_get_negative_charge(self) -> Mask:
        """The items whose costs some dual or function could lower.

        Such an item's penalised cost may fall without end as its lot grows. An open-ended state
        would then have no least cost, so the item must not get one.
        """
        side, count = self.side, self.side.item_count
        marked = np.zeros(count, dtype=bool)
        for row in (*side.coupling, *side.costs):
            dual_may_be_positive = row.upper < math.inf or row.kind == "cost"
            dual_may_be_negative = row.lower > -math.inf
            may_fall = np.where(row.weights < 0, dual_may_be_positive, dual_may_be_negative)
            marked[row.columns[may_fall & (row.columns < 2 * count)] % count] = True
        marked[[function.item for _, function in side.functions]] = True
        return marked
