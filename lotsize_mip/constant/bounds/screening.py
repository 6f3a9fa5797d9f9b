"""Screening: from a budget to the few choices that a plan within the budget can make.

A *budget* is a cost. A *choice* is one binary of the model: a lot for the finished item (the *final
lot*), or a part's multiple of one lot of its parent. Screening gives each choice a lower bound on
the plans that make it, and drops the choice if that bound is above the budget. For example, if the
cheapest plans with final lots of 141 and 149 cost 1,372.33 and 1,370.52, a budget of 1,371 drops
141 and keeps 149. "Why no optimum is lost" in docs/formulation.md works through that example.

`Screening` has two uses. `cheapest` bounds the cost of all plans, and lowers its own budget
whenever it finds a better plan. `within` keeps every choice up to a budget that the caller gives.
Both take the same three steps:

1. `_candidates` narrows the range of each item's lot, which is its *window*. The lots that are left
   form a `Lattice`, which can count them without listing them.
2. `_batches` splits the lattice into pieces that fit in memory.
3. `_screen_batch` lists each piece's lots and multiples as a `Graph`. It then *prunes* the graph,
   which is to drop the choices whose bounds are above the budget.

Read `graph` first for states, arcs and grids, and `message_passing` for the passes that give the
bounds. L is the lower bound from `relaxation`, and numbers such as (10) are the paper's equations.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.final_lots import (
    MAX_FINAL_LOTS,
    FinalRanges,
    breaks_within,
    list_final_lots,
    surviving,
    whole_range,
)
from lotsize_mip.constant.bounds.graph import MAX_ARCS, Graph, Lattice, too_large
from lotsize_mip.constant.bounds.local_changes import undominated
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.relaxation import ideal_lots, least_flows, relax, rounded_plans
from lotsize_mip.constant.bounds.subtrees import subtree_credit
from lotsize_mip.constant.bounds.windows import Windows, budget_windows, floor_cost, without_breaks
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats

# Every comparison of costs allows for a rounding error of this share.
_COST_TOLERANCE = 1e-11

# The constants below decide only how the work is done, and no bound depends on them being right.
# *Work* is about the number of arcs that a pass over a graph must visit: see `Lattice.work`.

# The first budget of `cheapest` is 4% above L, since power-of-two lots come within 2% as a rule.
_FIRST_EXCESS = 0.04
# Once a budget is this many times the cost, the costs are lost in the budget's rounding error.
_HOPELESS_EXCESS = 1e12
# If no plan is within the budget, its excess over L is multiplied by this factor. If an open-ended
# state survives, so is the lot at which that state starts.
_GROWTH = 4
# An item's lots of over this many times its ideal lot are seldom any good. At first one
# *open-ended* state stands for them all.
_MERGE_FACTOR = 5.0

# *Sampling* bounds the plans at a few final lots, to rule out those between them: see `final_lots`.
# Its first round takes this many final lots.
_SAMPLES = 16
# A round that leaves more than this share of the final lots had too few samples.
_SLOW_NARROWING = 0.6
# The next round then takes this many times as many, which cuts the chords' error ninefold.
_MORE_SAMPLES = 3
# A graph with less work than this is cheaper to screen whole than to narrow by sampling.
_SMALL_GRAPH = 100_000

# Solving the subtrees pays only if the whole graph has more work than this for each item, and if
# one round of sampling has more work than `_LARGE_SAMPLE`.
_SUBTREE_WORK_PER_ITEM = 20_000
_LARGE_SAMPLE = 5_000_000
# A subtree's bound need not be tight, so its real final lots are tried 1% apart.
_SUBTREE_SPACING = 0.01

# Where no part is shared, a batch has this much work, and takes about 500 MB.
_TREE_BATCH = 20_000_000
# With shared parts batches are smaller, because each one's best plan helps to prune the next.
_SHARED_BATCH = 1_000_000
# After this much work on one lattice, about half a minute, `ModelTooLargeError` is raised.
_MOST_WORK = 400_000_000
# With shared parts, a grid for each final lot gives far better bounds than one grid for them all.
# Separate grids are then chosen even if they take this many times the work.
_SEPARATE_GRIDS_FACTOR = 10

# With shared parts, this many passes come before each pruning. A sample gets twice as many.
_PASSES = 3
# A graph is pruned at most this many times. The solver closes whatever gap is left.
_MOST_PRUNINGS = 40
# Pruning also ends once a round raises the bound by under 2% of its distance from the budget, and
# leaves over 90% of the graph.
_STALLED_BOUND, _STALLED_SIZE = 0.02, 0.9


@dataclass(frozen=True, eq=False)
class Survivors:
    """The choices that are within a budget, and the bound that finding them proved.

    Attributes:
        graphs: The choices, in one graph for each batch. Empty if no plan is within the budget.
        budget: The cost that was screened to.
        bound: A lower bound on every plan, whether it is within the budget or not.
        constant: The part of a plan's cost that no lot changes.
        grid_error: With real final lots, the log of the largest ratio between an optimal final lot
            and the nearest one in the graphs. It is 0 where the graphs' final lots are exact.
    """

    graphs: Sequence[Graph]
    budget: float
    bound: float
    constant: float = 0.0
    grid_error: float = 0.0

    @property
    def size(self) -> int:
        """The number of binaries in a model of these graphs."""
        return sum(graph.size for graph in self.graphs)

    def bound_on_all(self, bound: float) -> float:
        """Turn a bound on the graphs' plans into a bound on all plans.

        A plan that is not in the graphs is either above the budget, or has a real final lot that
        lies between two of the graphs' final lots.
        """
        bound = min(bound, self.budget)
        if not self.grid_error or math.isinf(bound):
            return bound
        # Moving a plan's best final lot by the factor exp(e) multiplies its cost, apart from the
        # constant, by at most cosh(e). See "Continuous demand" in docs/formulation.md.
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
        one_grid: The lattice that has every lot in the windows on a single grid. It is None with
            real final lots, which have no common step.
        one_grid_work: The work of screening `one_grid`. Infinite with real final lots.
    """

    windows: Windows
    finals: FinalRanges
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
        ratio: The largest ratio of a sample to the one below it.
        work: The work of screening `lattice`.
    """

    lots: Floats
    above: Floats
    lattice: Lattice
    ratio: float
    work: float


class Screening:
    """Finds bounds, plans and surviving choices for one set of costs on one domain.

    Args:
        domain: The lots that the limits allow.
        costs: Each item's costs. They may be penalised by the duals of coupling rows.
        spacing: With real final lots, the log of the ratio between those that are tried.
        clock: The time limit.

    Attributes:
        ideal: Each item's lot in the relaxation.
        floor: The relaxation's lower bound on the cost, L.
        magnitude: The usual size of a plan's cost. Negative terms count as positive in it, and it
            is never 0.
        noise: The rounding error of a cost of that size.
        best: The lots of the cheapest plan met so far, or None.
    """

    def __init__(self, domain: Domain, costs: Costs, spacing: float, clock: Clock) -> None:
        """Solve the relaxation. No graph is built until `cheapest` or `within` is called."""
        self._domain, self._costs, self._spacing, self._clock = domain, costs, spacing, clock
        self._network = domain.network
        relaxed = relax(domain.network, without_breaks(domain, costs))
        self._flows = relaxed.flows
        self.ideal = ideal_lots(domain, relaxed)
        self.magnitude = costs.gross(self.ideal) or 1.0
        self.noise = _COST_TOLERANCE * self.magnitude
        self.floor = floor_cost(domain, costs, self._flows)
        self.best: Floats | None = None
        self._best_cost = self._budget = math.inf
        # This is true while `cheapest` runs: each better plan then lowers the budget.
        self._lowers_budget = False
        # The credit from `subtrees` holds for any budget, so it is worked out at most once.
        self._subtree_credit: Floats | None = None
        # Each item's lots from this one upwards start as one open-ended state. The final lot is
        # never merged, nor is an item whose cost falls without end as its lot grows.
        self._merge_from = _MERGE_FACTOR * np.maximum(self.ideal, domain.step)
        self._merge_from[0] = np.inf
        self._merge_from[costs.holding < 0] = np.inf

    def try_rounding(self) -> None:
        """Set `best` to the cheapest of some power-of-two plans, unless a plan is known."""
        if self.best is None:
            for lots in rounded_plans(self._domain, self.ideal):
                self._offer(lots)

    def windows(self, budget: float) -> Windows:
        """Each item's range of lots over the plans within the budget, from (10)."""
        return budget_windows(
            self._domain, self._costs, self._flows, budget + self.noise, self._subtree_credit
        )

    def cheapest(self, known: Iterable[Floats] = ()) -> Survivors:
        """Bound the cost of every plan, and leave the cheapest plan met in `best`.

        Where no part is shared, the bound is that plan's cost, less any error from a grid of real
        final lots. The budget starts a little above L, or at the cost of the best rounded or
        `known` plan if that is lower. It is raised until some choice survives.
        """
        self.try_rounding()
        for lots in known:
            self._offer(lots)
        self._lowers_budget = True
        # No lot changes this part of the cost, which is mostly purchases.
        unavoidable = float(np.maximum(self._costs.offset, 0.0).sum())
        excess = _FIRST_EXCESS * max(self.magnitude - unavoidable, self.noise)
        while True:
            budget = min(self._best_cost, self.floor + excess)
            survivors = self._screen(budget, 0.0, None)
            some_survived = survivors.bound < survivors.bound_on_all(budget)
            is_hopeless = excess > _HOPELESS_EXCESS * self.magnitude
            if some_survived or budget >= self._best_cost or is_hopeless:
                return survivors
            excess *= _GROWTH

    def within(self, budget: float, excess: float, outer: Windows | None = None) -> Survivors:
        """Keep the choices of every plan that meets all three of these conditions.

        Args:
            budget: The plan costs no more than this.
            excess: The plan costs no more than this above the optimum. A small excess lets
                `local_changes` drop more lots. With 0, ties may be dropped, but one optimal plan
                is kept.
            outer: The plan's lots lie in these windows, which the caller knows from other costs.
        """
        self._lowers_budget = False
        return self._screen(budget, excess, outer)

    def paper_lattice(self, budget: float, outer: Windows) -> Candidates:
        """The lots within `outer` that the paper's bounds (8)-(10) alone leave for the budget."""
        domain, flows = self._domain, least_flows(self._network, self._costs.holding)
        windows = budget_windows(domain, self._costs, flows, budget + self.noise) & outer
        windows = windows.padded(domain, self._spacing)
        if windows.empty:
            return Candidates(None)
        if domain.unit:
            return Candidates(Lattice.of_unit(self._network, windows, domain.unit))
        finals = whole_range(domain, self._costs, windows)
        lots, grid_error = list_final_lots(domain, self._costs, windows, finals, self._spacing)
        lattice = Lattice.of_final_lots(self._network, windows, lots) if len(lots) else None
        return Candidates(lattice, grid_error)

    def _screen(self, budget: float, excess: float, outer: Windows | None) -> Survivors:
        """Screen to one budget. The arguments are those of `within`."""
        self._budget = budget + self.noise
        lattice, grid_error = self._candidates(excess, outer)
        batches = [self._screen_batch(batch) for batch in self._batches(lattice)] if lattice else []
        bound = min((messages.bound for messages in batches), default=math.inf)
        batches = [messages for messages in batches if messages.bound <= self._budget]
        for messages in batches[:-1]:  # A later batch's plan may have lowered the budget.
            messages.prune(self._budget)
        graphs = [messages.graph for messages in batches]
        if any(graph.open_ended.any() for graph in graphs):
            # Only `cheapest` leaves open-ended states. Its bound holds, but a model needs a
            # definite lot for each state, so no graph is returned.
            graphs = []
        found = Survivors(graphs, self._budget, bound, self._costs.constant, grid_error)
        return replace(found, bound=max(found.bound_on_all(bound), self.floor))

    def _batches(self, lattice: Lattice) -> Iterable[Lattice]:
        """Split a lattice into batches of whole grids.

        The grids of large final lots come first. They have the fewest multiples, so they are quick,
        and a plan from them can lower the budget for the others.
        """
        size = _TREE_BATCH if self._network.is_tree else _SHARED_BATCH
        merged, spent = lattice.merged_from(self._merge_from), 0.0
        for grids in merged.batches(size):
            spent += merged.work_by_grid[grids].sum()
            if spent > _MOST_WORK:
                raise too_large(merged.work)
            yield lattice.grids(grids)

    def _screen_batch(self, lattice: Lattice) -> Messages:
        """Build a lattice's graph with the large lots merged, and prune it to the budget.

        If an open-ended state survives, some of the lots that it stands for may matter. The graph
        is then built again with more of that item's lots listed. `cheapest` skips that where parts
        are shared, since its bound would not be exact anyway.
        """
        merge_from = self._merge_from.copy()
        only_a_bound = self._lowers_budget and not self._network.is_tree
        while True:
            messages = self._messages(lattice.merged_from(merge_from), self._domain)
            self._prune_until_stalled(messages)
            graph = messages.graph
            if only_a_bound or messages.bound > self._budget or not graph.open_ended.any():
                return messages
            merge_from[graph.owners(np.flatnonzero(graph.open_ended))] *= _GROWTH
            # A part lists its lots at least as far up as its parents do.
            of_parents = self._network.largest_downstream(np.nan_to_num(merge_from, posinf=0))
            merge_from = np.maximum(merge_from, of_parents)

    def _messages(
        self, lattice: Lattice, domain: Domain | None, sample_ratio: float = 1.0
    ) -> Messages:
        """Build a lattice's graph and run one pass up. `state_costs` explains the arguments."""
        graph = Graph.build(lattice, self._domain.power_of_two, self._clock)
        return Messages(graph, state_costs(graph, self._costs, domain, sample_ratio), self._clock)

    def _prune_until_stalled(self, messages: Messages) -> None:
        """Pass messages and prune in turn, until the bound and the size hardly change."""
        last_bound, last_size = -math.inf, math.inf
        for _ in range(_MOST_PRUNINGS):
            messages.converge(_PASSES)
            if self._lowers_budget:
                self._offer(messages.best_plan())
            messages.prune(self._budget)
            bound, size = messages.bound, messages.graph.size
            if self._network.is_tree or bound > self._budget:
                return
            worthwhile_rise = _STALLED_BOUND * (self._budget - bound) + self.noise
            if bound - last_bound <= worthwhile_rise and size > _STALLED_SIZE * last_size:
                return
            last_bound, last_size = bound, size

    def _candidates(self, excess: float, outer: Windows | None) -> Candidates:
        """The lots that are worth building a graph of, for the present budget.

        The windows give a first range for every lot. If a graph of those ranges would be very
        large, subtrees are solved to narrow the windows. Rounds of sampling then narrow the final
        lot, for as long as a round is cheaper than screening all that is left.
        """
        left = self._lots_left(excess, outer)
        very_large = min(_SUBTREE_WORK_PER_ITEM * self._network.size, MAX_ARCS)
        if left and left.one_grid_work > very_large and self._subtree_credit is None:
            sample = self._sample_of(left, _SAMPLES)
            if sample and sample.work > _LARGE_SAMPLE:
                self._solve_subtrees(sample)
                left = self._lots_left(excess, outer)

        # One round of sampling is seldom enough, so starting to sample must pay for two rounds.
        sample_size, rounds_to_come = _SAMPLES, 2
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
        self, excess: float, outer: Windows | None, finals: FinalRanges | None = None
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

    def _finals_within_budget(self, sample: _Sample) -> FinalRanges:
        """Bound each sampled final lot, and keep the ranges whose chords are within the budget."""
        batches = self._batches(sample.lattice)
        largest_first = [self._sample_bounds(batch, sample.ratio) for batch in batches]
        bounds = np.concatenate(largest_first[::-1])
        unit = self._domain.unit
        return surviving(sample.lots, sample.above, bounds, self._budget, self._costs, unit)

    def _cheaper_lattice(self, left: _LotsLeft) -> Candidates:
        """Give each final lot a grid of its own, unless one grid for them all takes less work."""
        domain, network = self._domain, self._network
        # A separate grid has at least one state for every item. So with more final lots than this,
        # separate grids are sure to take more work.
        most_finals = min(MAX_FINAL_LOTS, left.one_grid_work / network.size)
        if left.one_grid and left.final_count > most_finals:
            return Candidates(left.one_grid)
        windows = left.windows.padded(domain, self._spacing)
        lots, grid_error = list_final_lots(domain, self._costs, windows, left.finals, self._spacing)
        if not len(lots):
            return Candidates(None, grid_error)
        separate = Lattice.of_final_lots(network, windows, lots)
        affordable = left.one_grid_work * (1 if network.is_tree else _SEPARATE_GRIDS_FACTOR)
        if left.one_grid_work <= MAX_ARCS and self._work_of(separate) > affordable:
            return Candidates(left.one_grid)
        return Candidates(separate, grid_error)

    def _work_of(self, lattice: Lattice | None) -> float:
        """The work of screening a lattice with its large lots merged. Infinite for no lattice."""
        return lattice.merged_from(self._merge_from).work if lattice else math.inf

    def _solve_subtrees(self, sample: _Sample) -> None:
        """Work out the subtree credit, which narrows the windows of this and every later budget."""
        if self._lowers_budget:  # A plan from the quickest batch lowers the budget too.
            self._sample_bounds(next(iter(self._batches(sample.lattice))), sample.ratio)
        self._subtree_credit = subtree_credit(
            self._domain, self._costs, self._flows, self._subtree_bound
        )

    def _sample_bounds(self, lattice: Lattice, sample_ratio: float) -> Floats:
        """A lower bound for each sampled final lot, which is one grid of the lattice.

        Packs are ignored. These bounds also stand for the final lots between the samples, and
        those may suit a pack that the samples do not.
        """
        messages = self._messages(lattice.merged_from(self._merge_from), None, sample_ratio)
        messages.converge(2 * _PASSES)
        bounds = np.full(len(lattice.units), np.inf)
        bounds[lattice.counts[0] > 0] = messages.final_bounds
        if self._lowers_budget:
            if self._costs.breaks:
                # The bounds gave each lot any price break that it nearly reaches. A plan needs true
                # prices, so the cheapest sample and the one above it are costed again.
                cheapest = int(bounds.argmin())
                best = lattice.grids(slice(cheapest, cheapest + 2))
                messages = self._messages(best.merged_from(self._merge_from), self._domain)
                messages.converge(2 * _PASSES)
            self._offer(messages.best_plan())
        return bounds

    def _subtree_bound(self, domain: Domain, costs: Costs) -> float:
        """A lower bound on the cost of one subtree, solved as a problem of its own."""
        return Screening(domain, costs, _SUBTREE_SPACING, self._clock).cheapest().bound

    def _narrow_windows(
        self, excess: float, outer: Windows | None, finals: FinalRanges | None
    ) -> Windows:
        """The budget's windows, narrowed by `outer`, by `finals` and by the local changes."""
        windows = self.windows(self._budget)
        if outer:
            windows &= outer
        if finals:
            windows = windows.with_final(finals.low[0], finals.high[-1])
        if windows.empty or excess == math.inf:
            return windows
        return undominated(self._domain, self._costs, windows, excess)

    def _offer(self, lots: Floats | None) -> None:
        """Keep these lots as `best` if they meet each item's limits and are the cheapest so far."""
        if lots is None:
            return
        domain = self._domain
        if not domain.step.any():  # Any real lots will do, so take the best final lot, (4).
            lots = lots * np.clip(self._costs.best_scale(lots), *domain.scale_range(lots))
        cost = self._costs.total(lots)
        if cost < self._best_cost and domain.admits(lots):
            self.best, self._best_cost = lots, cost
            if self._lowers_budget:
                self._budget = min(self._budget, cost + self.noise)
