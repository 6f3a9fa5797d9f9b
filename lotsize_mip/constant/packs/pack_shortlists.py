"""Candidates by final lot, for a product whose packs rule most final lots out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.message_passing import Messages, state_costs
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.duals.branch_and_price import PASSES
from lotsize_mip.constant.packs.final_lot_tree import FinalLotTree
from lotsize_mip.constant.packs.sparse_graphs import SparseGraphs
from lotsize_mip.constant.shortlists import Shortlist, Shortlister
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats, Mask

_FEWEST_ITEMS = 13  # with fewer, screening every lot takes under a second
_NEAR = 0.15  # of the cost: final lots whose bounds are this close to the least are promising
_MOST_NEAR = 300  # with more, the packs hardly bind, and sampling the final lot is quicker
_MOST_MENUS = 12  # after these, the search for a proof is as likely to meet a plan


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
        costs, bounds = (
            self.lagrangian(in_tree=False).penalised(duals).costs.restrict(self.kept),
            [],
        )
        for domain in (self.domain, wider):
            self.clock.check()
            graph = self._graphs(best.cost, domain).first(best.lots[0])
            messages = Messages(graph, state_costs(graph, costs), self.clock)
            messages.converge(PASSES)
            bounds.append(messages.bound)
        return bounds[0] - bounds[1]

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
