"""Branch and price that starts with one group for each final lot that suits the packs."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.message_passing import Messages
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.duals.branch_and_price import BranchAndPrice, Group, lot_ranges
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian
from lotsize_mip.constant.packs.sparse_graphs import SparseGraphs
from lotsize_mip.core.network import Floats

_FIRST_EXCESS = 0.002  # of the cost: packs leave the dual bound further off than that, as a rule
_OPEN_CHOICES = 1000  # binaries beyond one plan's that the solver takes quicker than a split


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
        weight = network.roll_up(
            np.abs(group.dual_bound.penalised.costs.setup[self._kept]) / ranges.low
        )
        mixed = [lots[self._kept] for lots in group.dual_bound.plans]
        for lots in map(np.array, filter(None, (mixed, [ranges.low, ranges.high]))):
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
