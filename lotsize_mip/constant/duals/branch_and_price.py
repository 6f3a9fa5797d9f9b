"""Branch and price: split the screened plans into groups, and find new duals for each group.

The Lagrangian bound is the cost of a *mix*, a weighted average of plans that meets the rows. Every
single allowed plan may cost much more. Say that the mix has two plans, with final lots of 159 and
169. After a split at 164 neither half can mix those two, so each half gets a higher bound from
duals of its own.

The group with the lowest bound is split again, or goes to the solver once it is small. Many small
models, the most promising first, take a solver far less time than one model of them all. A group's
lots are a finite list, so the user's functions can be tabulated and penalised here too.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.constant.duals.column_generation import ColumnGeneration, OracleAnswer
from lotsize_mip.constant.duals.lagrangian import DualBound, Lagrangian, Penalised
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.network import Floats, Mask

# A group's model is small if it has at most this many binaries beyond those of a single plan.
_SPARE_BINARIES = 150
# Final lots that are under 0.15% apart are not worth solving one by one.
_DENSE_FINALS = 1.5e-3
# A mix whose final lots differ by more than this factor is split on the final lot.
_FINALS_APART = 1.02
# A mix may be split on a part whose lots are over 5% apart.
_LOTS_APART = 0.05
# A group's first budget lies this many times `tolerance` above its bound, which is half the gap.
_FIRST_EXCESS = 25
# That excess grows by this factor from one of the group's models to the next.
_GROWTH = 4
# After this many message passes, shared parts' costs are as a rule split as well as they can be.
PASSES = 8
# This number stands in for minus infinity, and can be added up without overflow.
_NO_BOUND = -1e200


def lot_ranges(graph: Graph) -> Windows:
    """Each item's smallest and largest lot in a graph."""
    starts = graph.state_start[:-1]
    return Windows(np.minimum.reduceat(graph.lot, starts), np.maximum.reduceat(graph.lot, starts))


@dataclass(order=True)
class Group:
    """A node of the tree: some of the plans, with duals of their own. Groups sort by their bound.

    Attributes:
        bound: No allowed plan of the group costs less.
        graph: The choices that the group's plans can make.
        lagrangian: The rows, with any bounds that branching has put on integer variables.
        dual_bound: The group's duals, and the bound that they alone give.
        excess: How far the budget of the group's next model lies above that dual bound.
    """

    bound: float
    graph: Graph = field(compare=False)
    lagrangian: Lagrangian = field(compare=False)
    dual_bound: DualBound = field(compare=False)
    excess: float = field(compare=False)


class Branch(NamedTuple):
    """One half of a group that was split, before it has duals of its own."""

    graph: Graph
    lagrangian: Lagrangian


class GroupModel(NamedTuple):
    """What goes into one group's model: its choices within a budget, and its mix of plans."""

    graph: Graph
    plans: list[Floats]


class BranchAndPrice:
    """A best-first tree. Every allowed plan within the budget is in one of its groups.

    After `start`, the caller repeats two steps until the tree is `finished`. `advance` may hand
    out a model, and `learn` takes the solver's bound on that model.

    Args:
        kept: Marks the items that the graphs have.
        take_plan: Completes a plan of the kept items, and keeps it if it is the best so far.
        tolerance: The rise in a bound, in money, that is too small to be worth seeking.
        clock: The time limit.

    Attributes:
        has_model: Whether the last `advance` handed out a model.
        finished: Whether the last `advance` found no group left below the budget.
    """

    def __init__(
        self,
        kept: Mask,
        take_plan: Callable[[Floats, Mask], Floats],
        tolerance: float,
        clock: Clock,
    ) -> None:
        self._kept, self._take_plan = kept, take_plan
        self._tolerance, self._clock = tolerance, clock
        self._groups: list[Group] = []  # a heap, with the lowest bound first
        self._first_excess = _FIRST_EXCESS * tolerance
        self._budget = -math.inf  # the whole tree's budget
        self._model_budget = -math.inf  # the budget of the last model that was handed out
        self.has_model = self.finished = False

    def start(
        self,
        survivors: Survivors,
        lagrangian: Lagrangian,
        dual_bound: DualBound,
        known_bound: float,
    ) -> None:
        """Make a group of each surviving graph. `known_bound` already holds for all their plans."""
        self._survivors, self._budget = survivors, survivors.budget
        self._groups = sorted(
            self._group(graph, lagrangian, dual_bound, known_bound) for graph in survivors.graphs
        )

    def advance(self, proving_budget: float, noise: float) -> tuple[Survivors, Sequence[Floats]]:
        """Split the group with the lowest bound, or hand out a model of it.

        Args:
            proving_budget: The bound that would prove the best plan. The budget falls to this.
            noise: The rounding error of a cost.

        Returns:
            The model's choices, and plans to add to them. Both are empty if there is no model.
        """
        self._budget = min(self._budget, proving_budget + noise)
        self.finished = self.bound >= self._budget
        model = None if self.finished else self._step(noise)
        self.has_model = model is not None
        if model is None:
            return replace(self._survivors, graphs=[]), []
        return replace(self._survivors, graphs=[model.graph]), model.plans

    @property
    def bound(self) -> float:
        """The bound on all plans: the least of the groups' bounds and the budget."""
        return min(self._groups[0].bound if self._groups else math.inf, self._budget)

    def _step(self, noise: float) -> GroupModel | None:
        """Split the group with the lowest bound and return None, or else return its model."""
        group = self._groups[0]
        self._model_budget = min(self._budget, group.dual_bound.bound + group.excess)
        model_graph = self._within(group, self._model_budget + noise)
        halves = self._halves(group, model_graph)
        if not halves:
            return GroupModel(model_graph, group.dual_bound.plans)
        heapq.heappop(self._groups)
        for half in halves:
            new_group = self._group(half.graph, half.lagrangian, group.dual_bound, group.bound)
            heapq.heappush(self._groups, new_group)
        return None

    def _within(self, group: Group, budget: float) -> Graph:
        """The group's choices that are within the budget at the group's own duals."""
        messages = self._messages(group.graph, group.dual_bound.penalised)
        messages.prune(budget)
        return messages.graph

    def learn(self, solver_bound: float) -> float:
        """Take the solver's bound on the last model, if any, and return the bound on all plans."""
        if self.has_model:
            group = self._groups[0]
            group.excess *= _GROWTH
            group.bound = max(group.bound, min(solver_bound, self._model_budget))
            if solver_bound < self._model_budget:
                # The solver found a plan within the model's budget, or stopped early. A wider model
                # would not raise this group's bound, so the bound on all plans can never pass it.
                # Dearer plans no longer matter.
                self._budget = min(self._budget, group.bound)
            heapq.heapreplace(self._groups, group)
        return self.bound

    def _halves(self, group: Group, model_graph: Graph) -> list[Branch]:
        """Split a group so as to separate the plans in its mix. Empty if it should be solved.

        `model_graph` has the choices that the group's model would get. The first of these rules
        that applies is used:

        1. If that model is large, split on an integer variable that the mix leaves fractional.
        2. If the mix has final lots that are far apart, split on the final lot.
        3. If the group's final lots lie very close together, split on a part's lot.
        4. Split between the mix's final lots. If the mix has only one and the model is large, split
           in the middle of the model's final lots.
        """
        is_small = model_graph.size <= model_graph.network.size + _SPARE_BINARIES
        if group.dual_bound.fraction and not is_small:
            sides = group.lagrangian.either_side(*group.dual_bound.fraction)
            return [Branch(group.graph, lagrangian) for lagrangian in sides]
        mixed = np.array(group.dual_bound.plans).reshape(-1, len(self._kept))[:, self._kept]
        finals = np.unique(mixed[:, 0])
        if len(finals) > 1 and finals[-1] > _FINALS_APART * finals[0]:
            return self._split_on(group, 0, finals)
        final_steps = np.diff(np.log(group.graph.lot[: group.graph.state_counts[0]]))
        if len(mixed) > 1 and len(final_steps) and np.median(final_steps) < _DENSE_FINALS:
            # Take the item whose lots differ most, weighted by what its setups cost.
            spread = np.ptp(np.log(mixed), axis=0)
            weight = group.dual_bound.penalised.costs.setup[self._kept] / mixed[0] + self._tolerance
            if (is_apart := spread > _LOTS_APART).any():
                item = int(np.argmax(np.where(is_apart, spread * np.abs(weight), -1.0)))
                return self._split_on(group, item, mixed[:, item])
        if len(finals) < 2:
            if is_small:
                return []
            finals = model_graph.lot[: model_graph.state_counts[0]]
        return self._split_on(group, 0, finals) if len(finals) > 1 else []

    def _split_on(self, group: Group, item: int, lots: Floats) -> list[Branch]:
        """Split a group on an item's lot, midway between the least and the greatest of `lots`.

        The list is empty if all the item's states lie on one side.
        """
        graph, halves = group.graph, []
        states = slice(*graph.state_start[item : item + 2])
        is_below = graph.lot[states] <= (lots.min() + lots.max()) / 2
        if is_below.all() or not is_below.any():
            return []
        for left_out in (is_below, ~is_below):
            # Pruning at these costs drops those states, and every choice that needs one of them.
            costs = np.zeros(len(graph.lot))
            costs[states][left_out] = np.inf
            messages = Messages(graph, costs, self._clock)
            messages.prune(0.0)
            halves.append(Branch(messages.graph, group.lagrangian))
        return halves

    def _group(
        self, graph: Graph, lagrangian: Lagrangian, start: DualBound, known_bound: float
    ) -> Group:
        """Find duals for a graph's plans by column generation, and prune the graph with them.

        Args:
            graph: The new group's choices.
            lagrangian: The new group's rows.
            start: The duals and the plans to start from, as a rule those of the parent group.
            known_bound: A bound that already holds for these plans.
        """

        def oracle(penalised: Penalised, _: list[Floats]) -> OracleAnswer:
            messages = self._messages(graph, penalised)
            lots = self._column(messages)
            whole_plan = None if lots is None else self._take_plan(lots, self._kept)
            return OracleAnswer(messages.bound, whole_plan)

        penalised = lagrangian.penalised(start.penalised.duals)
        bound, lots = oracle(penalised, [])
        dual_bound = DualBound(penalised, bound, [] if lots is None else [lots])
        if lots is not None and bound < self._budget:
            dual_bound.plans.extend(self._plans_in(graph, start.tried))
            columns = ColumnGeneration(lagrangian, oracle, dual_bound, self._tolerance)
            while columns.bound < self._budget and columns.improve():
                pass
            dual_bound = columns.dual_bound()
        bound, excess = max(dual_bound.bound, known_bound), self._first_excess
        if bound < self._budget:
            messages = self._messages(graph, dual_bound.penalised)
            messages.prune(self._budget)
            graph = messages.graph
            # A model's budget must lie above `known_bound`, or the model could prove nothing new.
            excess = max(excess, 2 * (bound - dual_bound.bound))
        return Group(bound, graph, lagrangian, dual_bound, excess)

    def _column(self, messages: Messages) -> Floats | None:
        """The lots that the oracle gives the master program to mix, if it finds any."""
        return messages.best_plan()

    def _plans_in(self, graph: Graph, plans: Sequence[Floats]) -> list[Floats]:
        """Those of the plans whose lots all lie within the graph's ranges."""
        ranges, kept = lot_ranges(graph), self._kept
        return [
            lots
            for lots in plans
            if ((ranges.low <= lots[kept]) & (lots[kept] <= ranges.high)).all()
        ]

    def _messages(self, graph: Graph, penalised: Penalised) -> Messages:
        """Pass messages over a graph at the penalised costs, with the user's functions in them."""
        if penalised.costs.extra == -math.inf:  # Such duals bound nothing.
            return Messages(graph, np.full(len(graph.lot), _NO_BOUND), self._clock)
        costs = state_costs(graph, penalised.costs.restrict(self._kept))
        position_in_graph = np.cumsum(self._kept) - 1
        for weight, function in penalised.functions:
            item = position_in_graph[function.item]
            states = slice(graph.state_start[item], graph.state_start[item + 1])
            costs[states] += weight * function.at(graph.lot[states])
        messages = Messages(graph, costs, self._clock)
        messages.converge(PASSES)
        return messages
