"""From a budget to the few choices that a plan within it can make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import (
    MAX_FINAL_LOTS,
    Intervals,
    breaks_within,
    listed,
    surviving,
    whole_range,
)
from lotsize_mip.constant.bounds.graph import MAX_ARCS, Graph, too_large
from lotsize_mip.constant.bounds.lattice import Lattice
from lotsize_mip.constant.bounds.local_changes import undominated
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.relaxation import least_flows, relax, rounded_plans, typical_lots
from lotsize_mip.constant.bounds.subtrees import subtree_credit
from lotsize_mip.constant.bounds.windows import Windows, budget_windows, floor_cost, without_breaks
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats

NOISE = 1e-11  # relative rounding error allowed for in every comparison of costs

# These decide only how the work is done, never the answer. Work is counted in arcs.
_FIRST_EXCESS = 0.04  # over L: twice the 2% within which power-of-two lots come, with no limits
_HOPELESS_EXCESS = 1e12  # the costs are then lost in the budget's rounding error
_GROWTH = 4  # of a budget's excess or a cut that proved too small; the last try then costs most
_CUT = 5.0  # times the relaxed lot; few plans within a budget have a larger one
_SAMPLES = 16  # final lots in the first round; their chords rule out most of the range
_SLOW_NARROWING = 0.6  # a round that leaves this share of the final lots had too few samples
_MORE_SAMPLES = 3  # times as many, which cuts the chords' error ninefold
_SMALL_GRAPH = 100_000  # cheaper to screen whole than to narrow first
_LARGE_GRAPH = 5_000_000  # samples that take longer than solving the subtrees does
_SUBTREE_SPACING = 0.01  # a credit need not be exact, so its grid of final lots is coarse
_SHARED_BATCH = 1_000_000  # with shared parts, a batch's best plan helps to prune the next
_TREE_BATCH = 20_000_000  # about 500 MB
_MOST_WORK = 400_000_000  # about half a minute for one round
_SEPARATE_WORTH = 10  # times the work, for grids that keep a shared part's parents on one final lot
_PASSES = 3  # between prunings; a sample, which is never pruned, gets twice as many
_MOST_PRUNINGS = 40  # the solver closes whatever gap is then left
_STALLED_BOUND, _STALLED_SIZE = 0.02, 0.9  # of the gap closed, and of the graph left, by a pruning


@dataclass(frozen=True, eq=False)
class Survivors:
    """The choices that are within a budget, and the bound that finding them proved."""

    graphs: Sequence[Graph]  # none where nothing is within the budget
    budget: float
    bound: float  # on every plan, within the budget or not
    constant: float = 0.0  # the cost that no lot changes
    grid_error: float = 0.0  # how far, as a log, a real final lot can be from the graphs' nearest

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
    """Bounds, plans and surviving choices for one set of costs on one domain.

    `spacing` is the step, as a log, between the final lots that are tried where any real will do.
    """

    def __init__(self, domain: Domain, costs: Costs, spacing: float, clock: Clock) -> None:
        self._domain, self._costs, self._spacing, self._clock = domain, costs, spacing, clock
        self._network = domain.network
        relaxed = relax(domain.network, without_breaks(domain, costs))
        self._flows, self.ideal = relaxed.flows, typical_lots(domain, relaxed)
        self.magnitude = costs.gross(self.ideal) or 1.0
        self.noise = NOISE * self.magnitude
        self.floor = floor_cost(domain, costs, self._flows)
        self.best: Floats | None = None  # the cheapest plan met
        self._best_cost = self._budget = math.inf
        self._improving = False  # whether each better plan lowers the budget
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

    def cheapest(self, known: Iterable[Floats] = ()) -> Survivors:
        """A bound on every plan, exact on a tree. Any graphs hold an optimal plan between them."""
        self.try_rounding()
        for lots in known:
            self._offer(lots)
        unavoidable = float(np.maximum(self._costs.offset, 0.0).sum())  # purchases, above all
        self._improving = True
        excess = _FIRST_EXCESS * max(self.magnitude - unavoidable, self.noise)
        while True:
            budget = min(self._best_cost, self.floor + excess)
            survivors = self._screen(budget, 0.0, None)
            if survivors.bound < survivors.off_grid(budget) or budget >= self._best_cost:
                return survivors
            if excess > _HOPELESS_EXCESS * self.magnitude:
                return survivors
            excess *= _GROWTH

    def within(self, budget: float, excess: float, outer: Windows | None = None) -> Survivors:
        """Every plan inside `outer` that costs at most `budget` and `excess` above the optimum."""
        self._improving = False
        return self._screen(budget, excess, outer)

    def paper_lattice(self, budget: float, outer: Windows) -> tuple[Lattice | None, float]:
        """The lots that (8)-(10) alone leave, and their grid error."""
        domain, flows = self._domain, least_flows(self._network, self._costs.holding)
        windows = budget_windows(domain, self._costs, flows, budget + self.noise) & outer
        windows = windows.padded(domain, self._spacing)
        if windows.empty:
            return None, 0.0
        if domain.unit:
            return Lattice.of_unit(self._network, windows, domain.unit), 0.0
        intervals = whole_range(domain, self._costs, windows)
        lots, error = listed(domain, self._costs, windows, intervals, self._spacing)
        return Lattice.of_final_lots(self._network, windows, lots) if len(lots) else None, error

    def _screen(self, budget: float, excess: float, outer: Windows | None) -> Survivors:
        self._budget = budget + self.noise
        lattice, error = self._lattice(excess, outer)
        settled = [self._explore(batch) for batch in self._batches(lattice)] if lattice else []
        bound = min((messages.bound for messages in settled), default=math.inf)
        settled = [messages for messages in settled if messages.bound <= self._budget]
        for messages in settled[:-1]:  # the budget may have fallen since
            messages.prune(self._budget)
        graphs = [messages.graph for messages in settled]
        if any(graph.open_ended.any() for graph in graphs):
            graphs = []
        found = Survivors(graphs, self._budget, bound, self._costs.constant, error)
        return replace(found, bound=max(found.off_grid(bound), self.floor))

    def _batches(self, lattice: Lattice) -> Iterable[Lattice]:
        """Largest final lots first, as they have the fewest multiples."""
        size = _TREE_BATCH if self._network.is_tree else _SHARED_BATCH
        cut, spent = lattice.cut_at(self._cuts), 0.0
        for grids in cut.batches(size):
            if (spent := spent + cut.work_by_grid[grids].sum()) > _MOST_WORK:
                raise too_large(cut.work)
            yield lattice.grids(grids)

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
            cuts[graph.owners(np.flatnonzero(graph.open_ended))] *= _GROWTH
            cuts = np.maximum(cuts, self._network.largest_downstream(np.nan_to_num(cuts, posinf=0)))

    def _messages(self, lattice: Lattice, steps_of: Domain | None, reach: float = 1.0) -> Messages:
        graph = Graph.build(lattice, self._domain.power_of_two, self._clock)
        return Messages(graph, state_costs(graph, self._costs, steps_of, reach), self._clock)

    def _settle(self, messages: Messages) -> None:
        """Pass messages and prune until neither helps."""
        bound, size = -math.inf, math.inf
        for _ in range(_MOST_PRUNINGS):
            messages.converge(_PASSES)
            if self._improving:
                self._offer(messages.best_plan())
            messages.prune(self._budget)
            if self._network.is_tree or messages.bound > self._budget:
                return
            worthwhile = _STALLED_BOUND * (self._budget - messages.bound) + self.noise
            if messages.bound - bound <= worthwhile and messages.graph.size > _STALLED_SIZE * size:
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
            breaks = breaks_within(self._costs, windows)
            if not (count := intervals.count(unit, self._spacing, breaks)):
                return None, 0.0
            whole = Lattice.of_unit(network, windows, unit) if unit else None
            dense = whole.cut_at(self._cuts).work if whole else math.inf
            if count <= 2 * wanted or dense < _SMALL_GRAPH or self._budget == math.inf:
                break
            lots, below, above = intervals.samples(wanted, unit)
            sampled = Lattice.of_final_lots(network, windows, lots, (below, above))
            work = sampled.cut_at(self._cuts).work
            reach = float((above / lots).max())
            at_start = self._credit is None and wanted == _SAMPLES  # the credit starts it over
            if at_start and work > _LARGE_GRAPH and dense > MAX_ARCS:
                if self._improving:  # the cheapest batch's plan lowers the budget for the others
                    self._sample(next(iter(self._batches(sampled))), reach)
                self._credit = subtree_credit(domain, self._costs, self._flows, self._bound_of)
                intervals = None
                continue
            if dense < min(2 * work, MAX_ARCS):  # sampling takes two rounds at least
                break
            bounds = np.concatenate([self._sample(b, reach) for b in self._batches(sampled)][::-1])
            intervals = surviving(lots, above, bounds, self._budget, self._costs, unit)
            if not len(intervals.low):
                return None, 0.0
            if intervals.count(unit, self._spacing, breaks) > _SLOW_NARROWING * count:
                wanted *= _MORE_SAMPLES
        if whole and count > min(MAX_FINAL_LOTS, dense / network.size):
            return whole, 0.0
        windows = windows.padded(domain, self._spacing)
        lots, error = listed(domain, self._costs, windows, intervals, self._spacing)
        separate = Lattice.of_final_lots(network, windows, lots) if len(lots) else None
        affordable = dense if network.is_tree else _SEPARATE_WORTH * dense
        if separate and dense <= MAX_ARCS and separate.cut_at(self._cuts).work > affordable:
            return whole, 0.0
        return separate, error

    def _sample(self, lattice: Lattice, reach: float) -> Floats:
        """A bound for each grid of the lattice. Steps are ignored, which keeps it a bound."""
        messages = self._messages(lattice.cut_at(self._cuts), None, reach)
        messages.converge(2 * _PASSES)
        bounds = np.full(len(lattice.units), np.inf)
        bounds[lattice.counts[0] > 0] = messages.final_bounds
        if self._improving:
            if self._costs.breaks:  # its plans count on prices that they do not quite reach
                best = lattice.grids(slice(at := int(bounds.argmin()), at + 2))
                messages = self._messages(best.cut_at(self._cuts), self._domain)
                messages.converge(2 * _PASSES)
            self._offer(messages.best_plan())
        return bounds

    def _bound_of(self, domain: Domain, costs: Costs) -> float:
        return Screening(domain, costs, _SUBTREE_SPACING, self._clock).cheapest().bound

    def _windows(self, excess: float, outer: Windows | None, finals: Intervals | None) -> Windows:
        windows = self.windows(self._budget)
        if outer:
            windows &= outer
        if finals:
            windows = windows.with_final(finals.low[0], finals.high[-1])
        if windows.empty or excess == math.inf:
            return windows
        return undominated(self._domain, self._costs, windows, excess)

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
