"""Split screened graphs into groups of plans, and find new duals for each group.

Here users' functions can be tabulated, and each group gets duals of its own. Many small models,
the most promising first, take a solver far less time than one model of them all.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.duals.column_generation import ColumnGeneration
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian, Penalised
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats, Mask

_OPEN_CHOICES = 150  # A group with no more binaries than this beyond one plan's is not split.
_ALIKE = 1.5e-3  # Final lots within 0.15% of each other are not worth solving one by one.
_FINALS_APART = 1.02  # A mix of final lots this far apart is far from any one plan.
_LOTS_APART = 0.05  # The same holds for a part's lots that are 5% apart.
_FIRST_EXCESS = 25  # So many times the duals' tolerance is half the gap.
_GROWTH = 4  # A group's excess grows by this factor from one of its models to the next.
PASSES = 8  # By then the shared parts' costs are as a rule split as well as they can be.
_NO_BOUND = -1e200  # This stands in for minus infinity, and sums without overflow.


def lot_ranges(graph: Graph) -> Windows:
    """Each item's smallest and largest lot."""
    starts = graph.state_start[:-1]
    return Windows(np.minimum.reduceat(graph.lot, starts), np.maximum.reduceat(graph.lot, starts))


@dataclass(order=True)
class Group:
    """Some of the plans, with duals of their own."""

    bound: float
    graph: Graph = field(compare=False)
    lagrangian: Lagrangian = field(compare=False)
    dual_bound: DualBound = field(compare=False)
    excess: float = field(compare=False)  # of its next model's budget over its dual bound


class BranchAndPrice:
    """Every allowed plan that costs at most the budget is in one of the groups.

    `met` completes a plan of the kept items, and keeps it if it is the best so far.
    """

    def __init__(
        self, kept: Mask, met: Callable[[Floats, Mask], Floats], tolerance: float, clock: Clock
    ) -> None:
        self._kept, self._met, self._tolerance, self._clock = kept, met, tolerance, clock
        self._groups: list[Group] = []
        self._first_excess = _FIRST_EXCESS * tolerance
        self._budget = self._offered = -math.inf
        self.has_model = self.finished = False  # Both speak of the last `advance`.

    def start(
        self, survivors: Survivors, lagrangian: Lagrangian, dual_bound: DualBound, known: float
    ) -> None:
        """`known` is a bound that already holds."""
        self._survivors, self._budget = survivors, survivors.budget
        self._groups = sorted(
            self._group(g, lagrangian, dual_bound, known) for g in survivors.graphs
        )

    def advance(self, needed: float, noise: float) -> tuple[Survivors, Sequence[Floats]]:
        """Split the most promising group, or give its choices and plans for a model.

        The tree is finished once no group's bound is below `needed`.
        """
        self._budget = min(self._budget, needed + noise)
        self.finished = self.bound >= self._budget
        model = None if self.finished else self._step(noise)
        self.has_model = model is not None
        graphs, plans = ([model[0]], model[1]) if model else ([], [])
        return replace(self._survivors, graphs=graphs), plans

    @property
    def bound(self) -> float:
        """On all plans."""
        return min(self._groups[0].bound if self._groups else math.inf, self._budget)

    def _step(self, noise: float) -> tuple[Graph, list[Floats]] | None:
        group = self._groups[0]
        self._offered = min(self._budget, group.dual_bound.bound + group.excess)
        offered = self._within(group, self._offered + noise)
        halves = self._halves(group, offered)
        if not halves:
            return offered, group.dual_bound.plans
        heapq.heappop(self._groups)
        for graph, lagrangian in halves:
            heapq.heappush(
                self._groups, self._group(graph, lagrangian, group.dual_bound, group.bound)
            )
        return None

    def _within(self, group: Group, budget: float) -> Graph:
        """The group's choices within the budget."""
        messages = self._messages(group.graph, group.dual_bound.penalised)
        messages.prune(budget)
        return messages.graph

    def learn(self, solver_bound: float) -> float:
        """Take the solver's bound on the last model, if any, and return the bound on all plans."""
        if self.has_model:
            group = self._groups[0]
            group.excess *= _GROWTH
            group.bound = max(group.bound, min(solver_bound, self._offered))
            if solver_bound < self._offered:  # More room would not raise it: nothing above matters.
                self._budget = min(self._budget, group.bound)
            heapq.heapreplace(self._groups, group)
        return self.bound

    def _halves(self, group: Group, offered: Graph) -> list[tuple[Graph, Lagrangian]]:
        """Part the plans that the duals mix, since such a mix is far from any one plan."""
        is_small = offered.size <= offered.network.size + _OPEN_CHOICES
        if group.dual_bound.fraction and not is_small:
            return [
                (group.graph, lagrangian)
                for lagrangian in group.lagrangian.either_side(*group.dual_bound.fraction)
            ]
        mixed = np.array(group.dual_bound.plans).reshape(-1, len(self._kept))[:, self._kept]
        finals = np.unique(mixed[:, 0])
        if len(finals) > 1 and finals[-1] > _FINALS_APART * finals[0]:
            return self._parted(group, 0, finals)
        steps = np.diff(np.log(group.graph.lot[: group.graph.state_counts[0]]))
        if len(mixed) > 1 and len(steps) and np.median(steps) < _ALIKE:
            spread = np.ptp(np.log(mixed), axis=0)
            weight = group.dual_bound.penalised.costs.setup[self._kept] / mixed[0] + self._tolerance
            if (apart := spread > _LOTS_APART).any():
                item = int(np.argmax(np.where(apart, spread * np.abs(weight), -1.0)))
                return self._parted(group, item, mixed[:, item])
        if len(finals) < 2:
            if is_small:
                return []
            finals = offered.lot[: offered.state_counts[0]]
        return self._parted(group, 0, finals) if len(finals) > 1 else []

    def _parted(self, group: Group, item: int, lots: Floats) -> list[tuple[Graph, Lagrangian]]:
        """The plans in which the item's lot is below the middle of `lots`, and the others."""
        graph, halves = group.graph, []
        states = slice(*graph.state_start[item : item + 2])
        below = graph.lot[states] <= (lots.min() + lots.max()) / 2
        for left_out in (below, ~below) if below.any() and not below.all() else ():
            costs = np.zeros(len(graph.lot))
            costs[states][left_out] = np.inf
            messages = Messages(graph, costs, self._clock)
            messages.prune(0.0)
            halves.append((messages.graph, group.lagrangian))
        return halves

    def _group(self, graph: Graph, lagrangian: Lagrangian, start: DualBound, known: float) -> Group:
        def oracle(penalised: Penalised, _: list[Floats]) -> tuple[float, Floats | None]:
            messages = self._messages(graph, penalised)
            lots = self._column(messages)
            return messages.bound, None if lots is None else self._met(lots, self._kept)

        penalised = lagrangian.penalised(start.penalised.duals)
        bound, lots = oracle(penalised, [])
        dual_bound = DualBound(penalised, bound, [] if lots is None else [lots])
        if lots is not None and bound < self._budget:
            dual_bound.plans.extend(self._plans_in(graph, start.tried))
            columns = ColumnGeneration(lagrangian, oracle, dual_bound, self._tolerance)
            while columns.bound < self._budget and columns.improve():
                pass
            dual_bound = columns.dual_bound()
        bound, excess = max(dual_bound.bound, known), self._first_excess
        if bound < self._budget:
            messages = self._messages(graph, dual_bound.penalised)
            messages.prune(self._budget)
            graph, excess = messages.graph, max(excess, 2 * (bound - dual_bound.bound))
        return Group(bound, graph, lagrangian, dual_bound, excess)

    def _column(self, messages: Messages) -> Floats | None:
        """The lots that the master gets to mix."""
        return messages.best_plan()

    def _plans_in(self, graph: Graph, plans: Sequence[Floats]) -> list[Floats]:
        """Those whose lots all lie within the graph's ranges."""
        ends, kept = lot_ranges(graph), self._kept
        return [p for p in plans if ((ends.low <= p[kept]) & (p[kept] <= ends.high)).all()]

    def _messages(self, graph: Graph, penalised: Penalised) -> Messages:
        if penalised.costs.extra == -math.inf:  # Such duals bound nothing.
            return Messages(graph, np.full(len(graph.lot), _NO_BOUND), self._clock)
        costs = state_costs(graph, penalised.costs.restrict(self._kept))
        position = np.cumsum(self._kept) - 1
        for weight, function in penalised.functions:
            item = position[function.item]
            states = slice(graph.state_start[item], graph.state_start[item + 1])
            costs[states] += weight * function.at(graph.lot[states])
        messages = Messages(graph, costs, self._clock)
        messages.converge(PASSES)
        return messages
