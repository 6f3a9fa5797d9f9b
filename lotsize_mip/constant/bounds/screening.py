"""From a budget to the few choices that a plan within it can make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import (
    MAX_FINAL_LOTS,
    Intervals,
    listed,
    surviving,
    whole_range,
)
from lotsize_mip.constant.bounds.graph import Graph, too_large
from lotsize_mip.constant.bounds.lattice import Lattice
from lotsize_mip.constant.bounds.messages import Messages, state_costs
from lotsize_mip.constant.bounds.relaxation import least_flows, relax, rounded_plans, typical_lots
from lotsize_mip.constant.bounds.subtrees import subtrees, worth_solving
from lotsize_mip.constant.bounds.windows import (
    Windows,
    budget_windows,
    floor_cost,
    relaxed_costs,
    undominated,
)
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.errors import LotSizeError
from lotsize_mip.core.network import Floats

NOISE = 1e-11  # relative rounding error allowed for in every comparison of costs

# These decide only how the work is done. Sizes are in arcs.
_SAMPLES = 16
_CUT = 5.0  # times the relaxed lot
_SMALL_GRAPH = 100_000  # cheaper to screen whole than to narrow first
_LARGE_GRAPH = 5_000_000  # worth solving subtrees to avoid
_SHARED_BATCH = 1_000_000  # with shared parts, a batch's best plan helps to prune the next
_TREE_BATCH = 20_000_000
_MOST_WORK = 400_000_000


@dataclass(frozen=True, eq=False)
class Screened:
    graphs: Sequence[Graph]  # none where nothing is within the budget
    budget: float
    bound: float  # on every plan, within the budget or not
    constant: float = 0.0
    grid_error: float = 0.0

    @property
    def size(self) -> int:
        return sum(graph.size for graph in self.graphs)

    def off_grid(self, bound: float) -> float:
        """Turn a bound on the graphs' plans into one on all plans."""
        bound = min(bound, self.budget)
        if not self.grid_error or math.isinf(bound):
            return bound
        # Moving a stationary final lot by the log e multiplies the variable cost by cosh(e).
        return self.constant + (bound - self.constant) / math.cosh(self.grid_error)


class Screening:
    """One set of costs on one domain. `spacing` is the log step of a continuous final lot."""

    def __init__(self, domain: Domain, costs: Costs, spacing: float, clock: Clock) -> None:
        self._domain, self._costs, self._spacing, self._clock = domain, costs, spacing, clock
        self._network = domain.network
        relaxed = relax(domain.network, costs)
        self._flows, self.ideal = relaxed.flows, typical_lots(domain, relaxed)
        self.magnitude = costs.gross(self.ideal) or 1.0
        self.noise = NOISE * self.magnitude
        self.floor = floor_cost(domain, costs, self._flows)
        self.best: Floats | None = None  # the cheapest plan met
        self._best_cost, self._budget, self._improving = math.inf, math.inf, False
        self._credit: Floats | None = None
        self._cuts = _CUT * np.maximum(self.ideal, domain.step)
        self._cuts[0] = np.inf
        self._cuts[costs.holding < 0] = np.inf  # their larger lots have no least cost

    def try_rounding(self) -> None:
        """Set `best` from power-of-two plans, unless there is one already."""
        if self.best is None:
            for lots in rounded_plans(self._domain, self.ideal):
                self._offer(lots)

    def windows(self, budget: float) -> Windows:
        return budget_windows(
            self._domain, self._costs, self._flows, budget + self.noise, self._credit
        )

    def cheapest(self, known: Iterable[Floats] = ()) -> Screened:
        """A bound on every plan, exact on a tree. Any graphs hold an optimal plan between them."""
        self.try_rounding()
        for lots in known:
            self._offer(lots)
        self._improving, excess = True, 0.04 * self.magnitude
        while True:
            budget = min(self._best_cost, self.floor + excess)
            screened = self._screen(budget, 0.0, None)
            if screened.bound < screened.off_grid(budget) or budget >= self._best_cost:
                return screened
            if excess > 1e12 * self.magnitude:
                return screened
            excess *= 4

    def within(self, budget: float, excess: float, outer: Windows | None = None) -> Screened:
        """Every plan inside `outer` that costs at most `budget` and `excess` above the optimum."""
        self._improving = False
        return self._screen(budget, excess, outer)

    def paper_lattice(self, budget: float, outer: Windows) -> tuple[Lattice | None, float]:
        """The lots that (8)-(10) alone leave, and their grid error."""
        domain, flows = self._domain, least_flows(self._network, self._costs.holding)
        windows = self._padded(
            budget_windows(domain, self._costs, flows, budget + self.noise) & outer
        )
        if windows.empty:
            return None, 0.0
        if domain.unit:
            return Lattice.of_unit(self._network, windows, domain.unit), 0.0
        lots, error = listed(
            domain, windows, whole_range(domain, self._costs, windows), self._spacing
        )
        return Lattice.of_final_lots(self._network, windows, lots) if len(lots) else None, error

    def _screen(self, budget: float, excess: float, outer: Windows | None) -> Screened:
        self._budget = budget + self.noise
        lattice, error = self._lattice(excess, outer)
        if lattice and self._falls_apart(lattice):
            return self._by_parts()
        settled = [self._explore(batch) for batch in self._batches(lattice)] if lattice else []
        bound = min((messages.bound for messages in settled), default=math.inf)
        settled = [messages for messages in settled if messages.bound <= self._budget]
        for messages in settled[:-1]:  # the budget may have fallen since
            messages.prune(self._budget)
        graphs = [messages.graph for messages in settled]
        if any(graph.open_ended.any() for graph in graphs):
            graphs = []
        found = Screened(graphs, self._budget, bound, self._costs.constant, error)
        return replace(found, bound=max(found.off_grid(bound), self.floor))

    def _batches(self, lattice: Lattice) -> Iterable[Lattice]:
        """Largest final lots first, as they have the fewest multiples."""
        work = lattice.cut_at(self._cuts).work_by_grid
        spent = np.cumsum(work[::-1])[::-1]
        batch = spent.clip(max=1e18) // (_TREE_BATCH if self._network.is_tree else _SHARED_BATCH)
        edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(batch)]
        for start, stop in reversed(list(pairwise(edges))):
            if spent[start] > _MOST_WORK:
                raise too_large(spent[0])
            yield lattice.grids(slice(start, stop))

    def _explore(self, lattice: Lattice) -> Messages:
        """Screen with the large lots cut off, and look further only where they may matter."""
        cuts = self._cuts.copy()
        while True:
            messages = self._messages(lattice.cut_at(cuts), self._domain)
            self._settle(messages)
            graph = messages.graph
            only_a_bound = self._improving and not self._network.is_tree
            if only_a_bound or messages.bound > self._budget or not graph.open_ended.any():
                return messages
            cuts[graph.owners(np.flatnonzero(graph.open_ended))] *= 4
            cuts = np.maximum(cuts, self._network.largest_downstream(np.nan_to_num(cuts, posinf=0)))

    def _messages(self, lattice: Lattice, steps_of: Domain | None) -> Messages:
        graph = Graph.build(lattice, self._domain.power_of_two, self._clock)
        return Messages(graph, state_costs(graph, self._costs, steps_of), self._clock)

    def _settle(self, messages: Messages) -> None:
        """Pass messages and prune until neither helps."""
        bound, size = -math.inf, math.inf
        for _ in range(40):
            messages.converge(3)
            if self._improving:
                self._offer(messages.best_plan())
            messages.prune(self._budget)
            if self._network.is_tree or messages.bound > self._budget:
                return
            stalled = messages.bound - bound <= 0.02 * (self._budget - messages.bound) + self.noise
            if stalled and messages.graph.size > 0.9 * size:
                return
            bound, size = messages.bound, messages.graph.size

    def _lattice(self, excess: float, outer: Windows | None) -> tuple[Lattice | None, float]:
        """Narrow the final lot by sampling, for as long as that is cheaper than not to."""
        domain, network, unit = self._domain, self._network, self._domain.unit
        intervals, wanted = None, _SAMPLES
        while True:
            windows = self._windows(excess, outer, intervals)
            if windows.empty:
                return None, 0.0
            intervals = intervals or whole_range(domain, self._costs, windows)
            if not (count := intervals.count(unit, self._spacing)):
                return None, 0.0
            whole = Lattice.of_unit(network, windows, unit) if unit else None
            dense = whole.cut_at(self._cuts).work if whole else math.inf
            if count <= 2 * wanted or dense < _SMALL_GRAPH or self._budget == math.inf:
                break
            lots, below, above = intervals.samples(wanted, unit)
            sampled = Lattice.of_final_lots(network, windows, lots, (below, above))
            work = sampled.cut_at(self._cuts).work
            if self._credit is None and min(dense / 20, work) > _LARGE_GRAPH:
                self._credit, intervals = self._subtree_credit(), None
                continue
            if dense < 2 * work:
                break
            bounds, constant = self._sample(sampled), self._costs.constant
            intervals = surviving(lots, above, bounds - constant, self._budget - constant, unit)
            if not len(intervals.low):
                return None, 0.0
            if intervals.count(unit, self._spacing) > 0.6 * count:
                wanted *= 3
        if whole and count > min(MAX_FINAL_LOTS, dense / network.size):
            return whole, 0.0
        windows = self._padded(windows)
        lots, error = listed(domain, windows, intervals, self._spacing)
        separate = Lattice.of_final_lots(network, windows, lots) if len(lots) else None
        # Separate grids keep a shared part's parents on one final lot, which bounds better.
        if separate and separate.cut_at(self._cuts).work > (1 if network.is_tree else 10) * dense:
            return whole, 0.0
        return separate, error

    def _sample(self, lattice: Lattice) -> Floats:
        """A bound for each grid of the lattice. Steps are ignored, which keeps it a bound."""
        found = []
        for batch in self._batches(lattice):
            messages = self._messages(batch.cut_at(self._cuts), None)
            messages.converge(6)
            if self._improving:
                self._offer(messages.best_plan())
            found.append(np.full(len(batch.units), np.inf))
            found[-1][batch.counts[0] > 0] = messages.final_bounds
        return np.concatenate(found[::-1])

    def _subtree_credit(self) -> Floats:
        """Per item, how far the other subtrees' own optima lie above their share of L."""
        relaxed = relaxed_costs(self._domain, self._costs, self._flows)
        own, total = np.zeros(self._network.size), 0.0
        heads = worth_solving(self._domain)
        for items, domain, costs in subtrees(self._domain, self._costs, heads, self._flows):
            if costs.holding.sum() > 1e-6 * np.abs(costs.holding).sum():
                with suppress(LotSizeError):  # a subtree that cannot be solved alone earns nothing
                    bound = Screening(domain, costs, 0.01, self._clock).cheapest().bound
                    own[items] = gain = max(bound - float(relaxed[items].sum()), 0.0)
                    total += gain
        return total - own

    def _falls_apart(self, lattice: Lattice) -> bool:
        """With the final lot at its unit, nothing ties the finished item's parts together."""
        at_unit = (
            len(lattice.units) == 1 and lattice.units[0] * lattice.last[0, 0] == self._domain.unit
        )
        is_free_tree = self._network.is_tree and not self._domain.power_of_two
        return self._improving and is_free_tree and at_unit and lattice.work > _LARGE_GRAPH

    def _by_parts(self) -> Screened:
        lots = np.full(self._network.size, self._domain.unit)
        costs, heads = self._costs, self._network.depth == 1
        bound = costs.setup[0] / lots[0] + costs.holding[0] * lots[0] + costs.constant
        for items, domain, own_costs in subtrees(self._domain, costs, heads, 0 * self._flows):
            part = Screening(domain, own_costs, self._spacing, self._clock)
            bound += part.cheapest().bound
            lots[items] = np.nan if part.best is None else part.best
        self._offer(lots if np.isfinite(lots).all() else None)
        return Screened([], self._budget, min(float(bound), self._budget), costs.constant)

    def _windows(self, excess: float, outer: Windows | None, finals: Intervals | None) -> Windows:
        windows = self.windows(self._budget)
        if outer:
            windows &= outer
        if finals:
            windows = windows.with_final(finals.low[0], finals.high[-1])
        if windows.empty or excess == math.inf:
            return windows
        return undominated(self._domain, self._costs, windows, excess)

    def _padded(self, windows: Windows) -> Windows:
        """Leave room for a plan to move to the nearest point of the grid."""
        if self._domain.unit:
            return windows
        factor = math.exp(self._spacing)
        hard = Windows(self._domain.low, self._domain.high)
        return Windows(windows.low / factor, windows.high * factor) & hard

    def _offer(self, lots: Floats | None) -> None:
        if lots is None:
            return
        domain = self._domain
        if not domain.step.any():
            lots = lots * np.clip(self._costs.best_scale(lots), *domain.scale_range(lots))
        if (cost := self._costs.total(lots)) < self._best_cost and domain.admits(lots):
            self.best, self._best_cost = lots, cost
            if self._improving:
                self._budget = min(self._budget, cost + self.noise)
