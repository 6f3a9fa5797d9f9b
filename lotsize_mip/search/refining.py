"""Price the rows again on screened graphs, one group of final lots at a time.

Here users' functions can be tabulated, and each group gets prices of its own. Many small models,
the most promising first, take a solver far less time than one model of them all.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..clock import Clock
from ..network import Floats, Mask
from .graph import Graph
from .messages import Messages, state_costs
from .pricing import Priced, Pricer, Pricing

_OPEN_CHOICES = 150  # a group with no more binaries than this beyond one plan's is not split


@dataclass(order=True)
class _Group:
    bound: float
    graph: Graph = field(compare=False)
    pricing: Pricing = field(compare=False)
    excess: float = field(compare=False)  # of its next model's budget over its priced bound


class Refinery:
    """Every allowed plan that costs at most `budget` is in one of the groups."""

    def __init__(
        self,
        pricer: Pricer,
        kept: Mask,
        complete: Callable[[Floats], Floats],
        tolerance: float,
        clock: Clock,
    ) -> None:
        self._pricer, self._kept, self._complete = pricer, kept, complete
        self._tolerance, self._clock = tolerance, clock
        self._groups: list[_Group] = []
        self._budget = self._proven = self._offered = -math.inf

    def start(
        self, graphs: Sequence[Graph], pricing: Pricing, budget: float, proven: float
    ) -> None:
        """`proven` is a bound that is already known."""
        self._budget, self._proven = budget, proven
        self._groups = sorted(self._priced(graph, pricing) for graph in graphs)

    @property
    def bound(self) -> float:
        return min(self._groups[0].bound, self._budget)

    def next_model(self, needed: float, noise: float) -> tuple[Graph, list[Floats]] | None:
        """The most promising group's choices and plans, or None once no group is below `needed`."""
        self._budget = min(self._budget, needed + noise)
        while (group := self._groups[0]).bound < self._budget:
            self._offered = min(self._budget, group.pricing.bound + group.excess)
            messages = self._messages(group.graph, group.pricing.priced)
            messages.prune(self._offered + noise)
            finals = group.graph.lot[: group.graph.state_start[1]]
            mixed = sorted({float(lots[0]) for lots in group.pricing.plans})
            is_small = messages.graph.size <= group.graph.network.size + _OPEN_CHOICES
            if len(mixed) < 2 and (
                len(finals) < 2 or is_small or messages.graph.state_start[1] < 2
            ):
                return messages.graph, group.pricing.plans
            # A mix of plans with different final lots is far from any one plan: part them.
            lots = (
                mixed
                if len(mixed) > 1
                else messages.graph.lot[: messages.graph.state_start[1]].tolist()
            )
            self._split(finals <= lots[(len(lots) - 1) // 2])
        return None

    def learn(self, solver_bound: float) -> float:
        """Take the solver's bound on the last model, and return the bound on all plans."""
        group = self._groups[0]
        group.excess *= 4
        group.bound = max(group.bound, min(solver_bound, self._offered))
        if solver_bound < self._offered:  # more room would not raise it, so nothing above matters
            self._budget = min(self._budget, group.bound)
        heapq.heapreplace(self._groups, group)
        return self.bound

    def _split(self, below: Mask) -> None:
        group = heapq.heappop(self._groups)
        for half in (below, ~below):
            costs = np.zeros(len(group.graph.lot))
            costs[: len(half)][~half] = np.inf
            messages = Messages(group.graph, costs, self._clock)
            messages.prune(0.0)
            heapq.heappush(self._groups, self._priced(messages.graph, group.pricing, group.bound))

    def _priced(self, graph: Graph, start: Pricing, known: float = -math.inf) -> _Group:
        def oracle(priced: Priced, _: list[Floats]) -> tuple[float, Floats | None]:
            messages = self._messages(graph, priced)
            lots = messages.best_plan()
            return messages.bound, None if lots is None else self._complete(lots)

        bound, lots = oracle(start.priced, [])
        pricing = Pricing(start.priced, bound, [] if lots is None else [lots])
        if lots is not None and bound < self._budget:
            finals = set(graph.lot[: graph.state_start[1]].tolist())
            pricing.plans.extend(plan for plan in start.tried if plan[0] in finals)
            pricing = self._pricer.search(
                oracle, pricing, self._tolerance, lambda b: b >= self._budget
            )
        if pricing.bound < self._budget:
            messages = self._messages(graph, pricing.priced)
            messages.prune(self._budget)
            graph = messages.graph
        bound = max(pricing.bound, known, self._proven)
        return _Group(
            bound,
            graph,
            pricing,
            max(25 * self._tolerance, 2 * (bound - pricing.bound)) if bound < math.inf else 0.0,
        )

    def _messages(self, graph: Graph, priced: Priced) -> Messages:
        if priced.costs.extra == -math.inf:  # such prices bound nothing
            return Messages(graph, np.full(len(graph.lot), -1e200), self._clock)
        costs = state_costs(graph, priced.costs.restrict(self._kept))
        position = np.cumsum(self._kept) - 1
        for weight, function in priced.functions:
            states = slice(*graph.state_start[position[function.item] :][:2])
            costs[states] += weight * function.at(graph.lot[states])
        messages = Messages(graph, costs, self._clock)
        messages.converge(8)
        return messages
