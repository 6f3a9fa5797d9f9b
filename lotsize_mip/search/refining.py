"""Price the rows again on a screened graph, where users' functions can be tabulated and
groups of final lots can each have their own prices."""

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

_MAX_GROUPS = 24


@dataclass(order=True)
class _Group:
    bound: float
    graph: Graph = field(compare=False)
    pricing: Pricing = field(compare=False)


class Refinery:
    def __init__(
        self,
        pricer: Pricer,
        graphs: Sequence[Graph],
        kept: Mask,
        complete: Callable[[Floats], Floats],
        clock: Clock,
    ) -> None:
        self._pricer, self._graphs, self._kept = pricer, graphs, kept
        self._complete, self._clock = complete, clock
        self._groups: list[_Group] = []

    def price(self, start: Pricing, budget: float, tolerance: float) -> float:
        """The least cost of an allowed plan in the graph is at least this."""
        groups = sorted(self._priced(g, start.priced, budget, tolerance) for g in self._graphs)
        # A mix of plans with different final lots is far from any one plan: part them.
        while len(groups) < _MAX_GROUPS and groups[0].bound <= budget:
            finals = sorted({float(lots[0]) for lots in groups[0].pricing.plans})
            if len(finals) < 2:
                break
            group = heapq.heappop(groups)
            widest = int(np.diff(finals).argmax())
            below = group.graph.lot[: group.graph.state_start[1]] <= np.mean(finals[widest:][:2])
            for half in (below, ~below):
                costs = np.zeros(len(group.graph.lot))
                costs[: len(half)][~half] = np.inf
                messages = Messages(group.graph, costs, self._clock)
                messages.prune(0.0)
                part = self._priced(messages.graph, group.pricing.priced, budget, tolerance)
                heapq.heappush(groups, part)
        self._groups = groups
        return groups[0].bound

    def within(self, budget: float) -> tuple[list[Graph], list[Floats]]:
        """Graphs that hold every allowed plan up to the budget, and some promising plans."""
        graphs, plans = [], []
        for group in self._groups:
            if group.bound <= budget:
                messages = self._messages(group.graph, group.pricing.priced)
                messages.prune(budget)
                graphs.append(messages.graph)
                plans += group.pricing.plans
        return graphs, plans

    def _priced(self, graph: Graph, start: Priced, budget: float, tolerance: float) -> _Group:
        def oracle(priced: Priced, _: list[Floats]) -> tuple[float, Floats | None]:
            messages = self._messages(graph, priced)
            lots = messages.best_plan()
            return messages.bound, None if lots is None else self._complete(lots)

        bound, lots = oracle(start, [])
        pricing = Pricing(start, bound, [] if lots is None else [lots])
        if lots is not None:
            pricing = self._pricer.search(oracle, pricing, tolerance, lambda found: found > budget)
        if pricing.bound <= budget:
            messages = self._messages(graph, pricing.priced)
            messages.prune(budget)
            graph = messages.graph
        return _Group(pricing.bound, graph, pricing)

    def _messages(self, graph: Graph, priced: Priced) -> Messages:
        if priced.costs.extra == -math.inf:
            return Messages(graph, np.full(len(graph.lot), -1e200), self._clock)
        costs = state_costs(graph, priced.costs.restrict(self._kept))
        position = np.cumsum(self._kept) - 1
        for weight, function in priced.functions:
            states = slice(*graph.state_start[position[function.item] :][:2])
            costs[states] += weight * function.at(graph.lot[states])
        messages = Messages(graph, costs, self._clock)
        messages.converge(8)
        return messages
