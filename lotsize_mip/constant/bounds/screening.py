"""From a budget to the few choices that a plan within it can make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from lotsize_mip.constant.bounds.graph import MAX_ARCS, Graph, Lattice, too_large
from lotsize_mip.constant.bounds.local_changes import undominated
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.relaxation import least_flows, relax, rounded_plans, typical_lots
from lotsize_mip.constant.bounds.subtrees import subtree_credit
from lotsize_mip.constant.bounds.windows import Windows, budget_windows, floor_cost, without_breaks
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats

NOISE = 1e-11  # This relative rounding error is allowed for in every comparison of costs.

# These decide only how the work is done, never the answer. Work is counted in arcs.
_FIRST_EXCESS = 0.04  # The first budget is 4% over L, as power-of-two lots come within 2%.
_HOPELESS_EXCESS = 1e12  # Beyond this, the costs are lost in the budget's rounding error.
_GROWTH = 4  # A budget's excess or a cut that proved too small grows by this factor.
_CUT = 5.0  # Few plans within a budget have a lot of over this many times the relaxed one.
_SAMPLES = 16  # The chords between so many final lots rule out most of the range.
_SLOW_NARROWING = 0.6  # A round that leaves this share of the final lots had too few samples.
_MORE_SAMPLES = 3  # The next takes this many times as many, which cuts the error ninefold.
_SMALL_GRAPH = 100_000  # A smaller graph is cheaper to screen whole than to narrow first.
_LARGE_SAMPLE = 5_000_000  # Larger samples take longer than solving the subtrees does.
_SUBTREE_WORK_PER_ITEM = 20_000  # With fewer arcs per item, solving the subtrees does not pay.
_SUBTREE_SPACING = 0.01  # A credit need not be exact, so its grid of final lots is coarse.
_SHARED_BATCH = 1_000_000  # With shared parts, a batch's best plan helps to prune the next.
_TREE_BATCH = 20_000_000  # This takes about 500 MB.
_MOST_WORK = 400_000_000  # This takes about half a minute.
_SEPARATE_WORTH = 10  # With shared parts, a grid per final lot is worth this much more work.
_PASSES = 3  # So many passes come between prunings. A sample gets twice as many.
_MOST_PRUNINGS = 40  # The solver closes whatever gap is then left.
# Pruning ends once it closes under 2% of the gap and leaves 90% of the graph.
_STALLED_BOUND, _STALLED_SIZE = 0.02, 0.9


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


class Candidates(NamedTuple):
    """The lots that go into a graph.

    Attributes:
        lattice: The lots, or None if no lot is left.
        grid_error: As in `Survivors`.
    """

    lattice: Lattice | None
    grid_error: float = 0.0


class _LotsLeft(NamedTuple):
    """What is still possible within the budget, while the final lot is being narrowed.

    Attributes:
        windows: The range of each item's lot.
        finals: The ranges of the final lot. Sampling leaves holes between them.
        breaks: The price breaks inside the windows.
        final_count: About how many final lots a graph would need for `finals`.
        one_grid: The lattice of every whole lot in the windows. None with real final lots.
        one_grid_work: The work of screening `one_grid`. Infinite with real final lots.
    """

    windows: Windows
    finals: Intervals
    breaks: Floats
    final_count: float
    one_grid: Lattice | None
    one_grid_work: float


class _Sample(NamedTuple):
    """A few final lots whose bounds will rule out the final lots between them.

    Attributes:
        lots: The sampled final lots, ascending.
        above: For each of them, the next sample, or itself if no final lot lies between the two.
        lattice: One grid for each sampled final lot.
        reach: The largest ratio of a sample to the one below it.
        work: The work of screening `lattice`.
    """

    lots: Floats
    above: Floats
    lattice: Lattice
    reach: float
    work: float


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
        self._improving = False  # When this is set, each better plan lowers the budget.
        self._subtree_credit: Floats | None = None
        self._cuts = _CUT * np.maximum(self.ideal, domain.step)
        self._cuts[0] = np.inf
        self._cuts[costs.holding < 0] = np.inf  # Their larger lots have no least cost.

    def try_rounding(self) -> None:
        """Set `best` from power-of-two plans, unless there is one already."""
        if self.best is None:
            for lots in rounded_plans(self._domain, self.ideal):
                self._offer(lots)

    def windows(self, budget: float) -> Windows:
        return budget_windows(
            self._domain, self._costs, self._flows, budget + self.noise, self._subtree_credit
        )

    def cheapest(self, known: Iterable[Floats] = ()) -> Survivors:
        """A bound on every plan, exact on a tree. Any graphs hold an optimal plan between them."""
        self.try_rounding()
        for lots in known:
            self._offer(lots)
        unavoidable = float(np.maximum(self._costs.offset, 0.0).sum())  # This is mostly purchases.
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
        lattice, error = self._candidates(excess, outer)
        settled = [self._explore(batch) for batch in self._batches(lattice)] if lattice else []
        bound = min((messages.bound for messages in settled), default=math.inf)
        settled = [messages for messages in settled if messages.bound <= self._budget]
        for messages in settled[:-1]:  # The budget may have fallen since.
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

    def _candidates(self, excess: float, outer: Windows | None) -> Candidates:
        """The lots that are worth building a graph of, for the present budget.

        The windows give a first range for every lot. If a graph of those ranges would be very
        large, subtrees are solved to narrow the windows. Rounds of sampling then narrow the final
        lot, for as long as a round is cheaper than screening all that is left.
        """
        left = self._lots_left(excess, outer)
        worth_subtrees = min(_SUBTREE_WORK_PER_ITEM * self._network.size, MAX_ARCS)
        if left and left.one_grid_work > worth_subtrees and self._subtree_credit is None:
            sample = self._sample_of(left, _SAMPLES)
            if sample and sample.work > _LARGE_SAMPLE:
                self._solve_subtrees(sample)
                left = self._lots_left(excess, outer)
        sample_size, rounds_to_come = _SAMPLES, 2  # The first round of sampling is never enough.
        while left and (sample := self._sample_of(left, sample_size)):
            if left.one_grid_work < min(rounds_to_come * sample.work, MAX_ARCS):
                break
            rounds_to_come = 1
            finals = self._finals_within_budget(sample)
            count = finals.count(self._domain.unit, self._spacing, left.breaks)
            if count > _SLOW_NARROWING * left.final_count:
                sample_size *= _MORE_SAMPLES
            left = self._lots_left(excess, outer, finals) if count else None
        return self._cheaper_lattice(left) if left else Candidates(None)

    def _lots_left(
        self, excess: float, outer: Windows | None, finals: Intervals | None = None
    ) -> _LotsLeft | None:
        """Work out the windows, given any `finals` from sampling. None if no plan fits them."""
        unit = self._domain.unit
        windows = self._narrow_windows(excess, outer, finals)
        if windows.empty:
            return None
        finals = finals or whole_range(self._domain, self._costs, windows)
        breaks = breaks_within(self._costs, windows)
        final_count = finals.count(unit, self._spacing, breaks)
        if not final_count:
            return None
        one_grid = Lattice.of_unit(self._network, windows, unit) if unit else None
        return _LotsLeft(windows, finals, breaks, final_count, one_grid, self._work_of(one_grid))

    def _sample_of(self, left: _LotsLeft, size: int) -> _Sample | None:
        """About `size` of the final lots that are left. None where sampling cannot help."""
        is_small = left.final_count <= 2 * size or left.one_grid_work < _SMALL_GRAPH
        if is_small or self._budget == math.inf:
            return None
        lots, below, above = left.finals.samples(size, self._domain.unit)
        lattice = Lattice.of_final_lots(self._network, left.windows, lots, (below, above))
        return _Sample(lots, above, lattice, float((above / lots).max()), self._work_of(lattice))

    def _finals_within_budget(self, sample: _Sample) -> Intervals:
        """Bound each sampled final lot, and keep the ranges whose chords are within the budget."""
        batches = self._batches(sample.lattice)
        largest_first = [self._sample_bounds(batch, sample.reach) for batch in batches]
        bounds = np.concatenate(largest_first[::-1])
        unit = self._domain.unit
        return surviving(sample.lots, sample.above, bounds, self._budget, self._costs, unit)

    def _cheaper_lattice(self, left: _LotsLeft) -> Candidates:
        """Give each final lot a grid of its own, unless one grid for them all takes less work."""
        domain, network = self._domain, self._network
        most_finals = min(MAX_FINAL_LOTS, left.one_grid_work / network.size)
        if left.one_grid and left.final_count > most_finals:
            return Candidates(left.one_grid)
        windows = left.windows.padded(domain, self._spacing)
        lots, grid_error = listed(domain, self._costs, windows, left.finals, self._spacing)
        if not len(lots):
            return Candidates(None, grid_error)
        separate = Lattice.of_final_lots(network, windows, lots)
        affordable = left.one_grid_work * (1 if network.is_tree else _SEPARATE_WORTH)
        if left.one_grid_work <= MAX_ARCS and self._work_of(separate) > affordable:
            return Candidates(left.one_grid)
        return Candidates(separate, grid_error)

    def _work_of(self, lattice: Lattice | None) -> float:
        return lattice.cut_at(self._cuts).work if lattice else math.inf

    def _solve_subtrees(self, sample: _Sample) -> None:
        """Work out the subtree credit, which narrows the windows of this and every later budget."""
        if self._improving:  # A plan from the quickest batch lowers the budget too.
            self._sample_bounds(next(iter(self._batches(sample.lattice))), sample.reach)
        self._subtree_credit = subtree_credit(
            self._domain, self._costs, self._flows, self._bound_of
        )

    def _sample_bounds(self, lattice: Lattice, reach: float) -> Floats:
        """A bound for each grid of the lattice. Steps are ignored, which keeps it a bound."""
        messages = self._messages(lattice.cut_at(self._cuts), None, reach)
        messages.converge(2 * _PASSES)
        bounds = np.full(len(lattice.units), np.inf)
        bounds[lattice.counts[0] > 0] = messages.final_bounds
        if self._improving:
            if self._costs.breaks:  # Its plans count on prices that they do not quite reach.
                cheapest = int(bounds.argmin())
                best = lattice.grids(slice(cheapest, cheapest + 2))
                messages = self._messages(best.cut_at(self._cuts), self._domain)
                messages.converge(2 * _PASSES)
            self._offer(messages.best_plan())
        return bounds

    def _bound_of(self, domain: Domain, costs: Costs) -> float:
        return Screening(domain, costs, _SUBTREE_SPACING, self._clock).cheapest().bound

    def _narrow_windows(
        self, excess: float, outer: Windows | None, finals: Intervals | None
    ) -> Windows:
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
