"""Search one final lot after another, for a product whose packs rule most of them out."""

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
from lotsize_mip.constant.duals.branch_and_price import PASSES, BranchAndPrice, Group, lot_ranges
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian
from lotsize_mip.constant.packs.sparse_graphs import SparseGraphs
from lotsize_mip.constant.shortlists import Shortlist, Shortlister
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask

_FIRST_EXCESS = 0.002  # As a rule, packs leave the dual bound over 0.2% from the optimum.
_OPEN_CHOICES = 1000  # With fewer open binaries than this, solving is quicker than a split.
_FEWEST_ITEMS = 13  # With fewer, screening every lot takes under a second.
_NEAR = 0.15  # A final lot is promising if its bound is within 15% of the least.
_MOST_NEAR = 300  # With more, the packs hardly bind, and sampling the final lot is quicker.
_MOST_MENUS = 12  # After these, the search for a proof is as likely to meet a plan.


@dataclass(order=True)
class _Waiting:
    """A final lot that has no duals of its own yet."""

    bound: float
    lot: float
    graph: Graph | None = field(default=None, compare=False)


class FinalLotTree(BranchAndPrice):
    """A final lot gets its graph, and then its duals, only when it is the most promising.

    Groups keep their open-ended states, which are opened up for each model.
    """

    def plant(
        self, graphs: SparseGraphs, budget: float, lagrangian: Lagrangian, start: DualBound
    ) -> None:
        self._graphs, self._lagrangian, self._start = graphs, lagrangian, start
        self._survivors, self._budget = Survivors([], budget, -math.inf), budget
        self._first_excess = _FIRST_EXCESS * graphs.variable_cost
        self.duals: dict[float, Floats] = {}  # by final lot
        pairs = zip(graphs.bounds.tolist(), graphs.final_lots.tolist(), strict=True)
        self._waiting = sorted(_Waiting(bound, lot) for bound, lot in pairs if bound < budget)

    @property
    def bound(self) -> float:
        return min(super().bound, self._waiting[0].bound if self._waiting else math.inf)

    def _step(self, noise: float) -> tuple[Graph, list[Floats]] | None:
        self._clock.check()
        if not self._waiting or self._waiting[0].bound > self.bound:
            return super()._step(noise)
        waiting = heapq.heappop(self._waiting)
        if waiting.graph:
            group = self._group(waiting.graph, self._lagrangian, self._start, waiting.bound)
            self.duals[waiting.lot] = group.dual_bound.penalised.duals
            heapq.heappush(self._groups, group)
        elif (graph := self._graphs.first(waiting.lot)).state_counts.all():
            messages = self._messages(graph, self._start.penalised)
            messages.prune(self._budget)
            bound = max(waiting.bound, messages.bound)
            heapq.heappush(self._waiting, _Waiting(bound, waiting.lot, messages.graph))
        return None

    def _within(self, group: Group, budget: float) -> Graph:
        graph = super()._within(group, budget)
        cuts = self._graphs.first_cuts(group.graph.lot[0])
        while graph.open_ended.any() and graph.state_counts.all():
            self._clock.check()
            graph, cuts = self._graphs.opened(graph, cuts)
            graph = super()._within(replace(group, graph=graph), budget)
        return graph

    def _halves(self, group: Group, offered: Graph) -> list[tuple[Graph, Lagrangian]]:
        """Split on the lot that varies most, counting the setups of all that must follow it."""
        network = offered.network
        if offered.size <= len(network.part) + _OPEN_CHOICES or not offered.state_counts.all():
            return []
        ranges = lot_ranges(offered)
        setup = np.abs(group.dual_bound.penalised.costs.setup[self._kept])
        weight = network.roll_up(setup / ranges.low)
        mixed = np.array([lots[self._kept] for lots in group.dual_bound.plans])
        extremes = np.array([ranges.low, ranges.high])
        for lots in (mixed, extremes) if len(mixed) else (extremes,):
            spread = np.ptp(np.log(lots), axis=0) * ~self._graphs.plain
            item = int(np.argmax(spread * weight))
            if spread[item] and (halves := self._parted(group, item, lots[:, item])):
                return halves
        return []

    def _column(self, messages: Messages) -> Floats | None:
        """Lots that come near the bound guide the duals, even where they make no plan."""
        if messages.bound == math.inf:
            return None
        graph = messages.graph
        messages.graph = replace(graph, open_ended=np.zeros_like(graph.open_ended))
        if (lots := messages.best_plan()) is not None:
            return lots
        chosen = np.zeros(graph.network.size, dtype=np.int64)
        for link, (part, parent) in enumerate(graph.network.links):
            port = graph.port_start[link] + chosen[parent] - graph.state_start[parent]
            arcs = slice(*graph.arc_start[port : port + 2])
            states = graph.arc_state[arcs]
            best = states[messages.residual[arcs].argmin()] if len(states) else 0
            chosen[part] = max(chosen[part], best, graph.state_start[part])
        return graph.lot[chosen]


class PackShortlister(Shortlister):
    """One tree for all plans up to a wide budget. Each final lot gets duals of its own."""

    _tree: FinalLotTree | None = None

    def suits(self) -> bool:
        """Whether this beats plain `Shortlister`, which are exact on a tree with no coupling."""
        domain, side = self.domain, self.side
        packed = domain.restrict(self.kept).stepped.any()
        tangled = side.coupled or not domain.network.is_tree
        plain = domain.power_of_two or self.settings.paper_bounds or self.free_items.mask[0]
        if packed and tangled and not plain and side.item_count >= _FEWEST_ITEMS:
            with suppress(ModelTooLargeError):
                return len(self._promising()[1]) <= _MOST_NEAR
        return False

    def first_excess(self) -> float | None:
        return self.variable_cost

    def rising_bounds(self, refute: Callable[[], bool]) -> Iterator[float]:
        return iter(())

    def menus(self) -> Iterator[Survivors]:
        """Small models to try for a first plan. Large final lots lead: they need least capacity.

        Bought parts get just their cheapest lots, and then others too if a row mentions them.
        """
        cheapest, finals = self._promising()
        kinds = [cheapest]
        if (self.side.mentioned & self.domain.network.is_bought).any():
            kinds.append(self._graphs(self.floor + self.variable_cost, self.domain))
        for final, graphs in product(finals[::-1][:_MOST_MENUS], kinds):
            if (graph := graphs.first(final)).state_counts.all():
                messages = Messages(graph, np.where(graph.open_ended, np.inf, 0.0), self.clock)
                messages.prune(0.0)
                yield Survivors([messages.graph], -math.inf, -math.inf)

    def within(self, budget: float, known_bound: float) -> tuple[Shortlist, FinalLotTree]:
        tree = self._tree = FinalLotTree(self.kept, self.met, self.tolerance, self.clock)
        graphs = self._graphs(budget, self.domain)
        tree.plant(graphs, budget, self.lagrangian(in_tree=True), self.dual_bound)
        return self.shortlist(Survivors([], budget, -math.inf)), tree

    def row_duals(self) -> Floats | None:
        best, none = self.state.best, self.dual_bound.penalised.duals
        if not len(none):
            return none
        return self._tree.duals.get(best.lots[0]) if self._tree and best else None

    def gain_from(self, wider: Domain) -> float:
        """At the best plan's final lot and its duals."""
        best, duals = self.state.best, self.row_duals()
        assert best is not None
        assert duals is not None
        costs = self.lagrangian(in_tree=False).penalised(duals).costs.restrict(self.kept)

        def bound_within(domain: Domain) -> float:
            self.clock.check()
            graph = self._graphs(best.cost, domain).first(best.lots[0])
            messages = Messages(graph, state_costs(graph, costs), self.clock)
            messages.converge(PASSES)
            return messages.bound

        return bound_within(self.domain) - bound_within(wider)

    def _promising(self) -> tuple[SparseGraphs, Floats]:
        graphs = self._graphs(self.floor + self.variable_cost, self.domain, for_proof=False)
        least = graphs.bounds.min(initial=math.inf)
        return graphs, graphs.final_lots[graphs.bounds < least + _NEAR * self.variable_cost]

    def _graphs(self, budget: float, domain: Domain, for_proof: bool = True) -> SparseGraphs:
        kept, mentioned = self.kept, self.side.mentioned
        searched = self.screening(self.costs, domain).windows(budget)
        windows = self.free_items.capped(searched, kept, mentioned)
        domain, costs = domain.restrict(kept), self.costs.restrict(kept)
        mentioned, uncut = mentioned[kept] & for_proof, self._rewarded()[kept] & for_proof
        return SparseGraphs(domain, costs, windows, mentioned, uncut)

    def _rewarded(self) -> Mask:
        """Items whose penalised cost may fall without end, so that large lots cannot be merged."""
        side, count = self.side, self.side.item_count
        rewarded = np.zeros(count, dtype=bool)
        for row in (*side.coupling, *side.costs):
            capped = row.upper < math.inf or row.kind == "cost"
            may_fall = np.where(row.weights < 0, capped, row.lower > -math.inf)
            rewarded[row.columns[may_fall & (row.columns < 2 * count)] % count] = True
        rewarded[[function.item for _, function in side.functions]] = True
        return rewarded
