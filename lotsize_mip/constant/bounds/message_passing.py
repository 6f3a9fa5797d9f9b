"""Min-sum passes that give each choice a lower bound on every plan that makes it.

Cost only ever moves between states and arcs, so every plan keeps its total. After a pass up, a plan
costs its final lot's `belief` plus its arcs' `residual`, none of which is negative. On a tree
one pass is exact; with shared parts, passes down and up in turn raise the bound.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.graph import Graph, offsets, ranges
from lotsize_mip.constant.bounds.windows import least_costs
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.prices import reaches


def state_costs(
    graph: Graph, costs: Costs, domain: Domain | None = None, reach: float = 1.0
) -> Floats:
    """Each state's cost; infinite where it misses its item's step in `domain`.

    A sample's states stand for the lots within the factor `reach` of their own.
    """
    values = graph.per_state(costs.setup)
    values /= graph.lot
    values += graph.per_state(costs.holding) * graph.lot
    if costs.breaks:
        items = np.flatnonzero(costs.has_breaks)
        states, owners = graph.states_of(items), items.repeat(graph.state_counts[items])
        values[states] += costs.breaks.at(owners, graph.lot[states])
        if reach > 1:
            at_break = _at_nearby_break(costs, owners, graph.lot[states], reach)
            values[states] = np.minimum(values[states], at_break)
    ends = np.flatnonzero(graph.open_ended)  # Each costs the least of the lots that it stands for.
    owners = graph.owners(ends)
    low = graph.lot[ends] / np.where(costs.has_breaks[owners], reach, 1.0)
    _, least = least_costs(costs.brackets.restrict(owners), low, np.full(len(ends), np.inf))
    values[ends] = least.min(axis=1)
    values[: graph.state_start[1]] += costs.constant
    if domain is not None and domain.stepped.any():
        items = np.flatnonzero(domain.stepped)
        states = graph.states_of(items)
        steps = np.repeat(domain.step[items], graph.state_counts[items])
        values[states[~(is_whole(graph.lot[states] / steps) | graph.open_ended[states])]] = np.inf
    return values


def _at_nearby_break(costs: Costs, items: Ints, lots: Floats, reach: float) -> Floats:
    """The least cost just past a break that is within reach of each lot; infinite with none.

    A chord cannot follow a jump in price. The samples on both sides get this one cost instead.
    """
    brackets = costs.brackets
    start = np.where(brackets.start > 0, brackets.start, np.inf)
    _, least = least_costs(brackets, start, start * reach)
    lots, start = lots[:, None], start[items]
    near = reaches(lots * reach, start) & reaches(start * reach, lots)
    return np.asarray(least[items].min(axis=1, where=near, initial=np.inf))


class Messages:
    """A graph with its costs moved towards the final lot, where they are bounds."""

    def __init__(self, graph: Graph, costs_by_state: Floats, clock: Clock) -> None:
        self.graph, self.belief, self._clock = graph, costs_by_state, clock
        self.residual = np.zeros(len(graph.arc_state))
        self._up()

    @property
    def final_bounds(self) -> Floats:
        """Per final lot."""
        return self.belief[: self.graph.state_start[1]]

    @property
    def bound(self) -> float:
        return float(self.final_bounds.min(initial=np.inf))

    def converge(self, rounds: int) -> None:
        for _ in range(0 if self.graph.network.is_tree else rounds):
            self._down()
            self._up()

    def _up(self) -> None:
        """Equation (6), level by level. A shared part's cost is split among its parents."""
        graph, network, belief = self.graph, self.graph.network, self.belief
        for items, links in reversed(network.levels):
            self._clock.check()
            states = slice(graph.state_start[items.start], graph.state_start[items.stop])
            if not network.is_tree:
                belief[states] /= np.repeat(network.parent_count[items], graph.state_counts[items])
            starts = graph.arc_start[
                graph.port_start[links.start] : graph.port_start[links.stop] + 1
            ]
            residual = self.residual[starts[0] : starts[-1]]
            residual += belief.take(graph.arc_state[starts[0] : starts[-1]])
            belief[states] = 0.0
            count = len(starts) - 1
            least = _take_least(residual, np.arange(count).repeat(starts[1:] - starts[:-1]), count)
            np.add.at(belief, graph.states_of(network.parent[links]), least)

    def _down(self) -> None:
        """Hand cost back towards the shared parts, so that the next pass up can split it better."""
        graph, network, belief = self.graph, self.graph.network, self.belief
        leads = network.leads_to_shared[network.part]
        outlets = np.bincount(network.parent[leads], minlength=network.size)
        ways = graph.per_state(np.maximum(np.maximum(outlets, network.parent_count), 1))
        for _, level in network.levels:
            self._clock.check()
            links = level.start + np.flatnonzero(leads[level])
            sources = graph.states_of(network.parent[links])
            ports = ranges(graph.port_start[links], graph.state_counts[network.parent[links]])
            arcs, counts = graph.arcs_of(ports)
            residual = self.residual[arcs] + np.repeat(belief[sources] / ways[sources], counts)
            per_link = np.diff(graph.arc_start[graph.port_start])[links]
            inlets, targets = self._inlets(links, per_link, arcs)
            np.add.at(belief, targets, _take_least(residual, inlets, len(targets)))
            self.residual[arcs] = residual
        kept = 1 - graph.per_state(outlets) / ways
        np.multiply(belief, kept, out=belief, where=np.isfinite(belief))

    def best_plan(self) -> Floats | None:
        """The cheapest plan on a tree; a good one, or none, with shared parts."""
        graph, network = self.graph, self.graph.network
        if self.bound == np.inf:
            return None
        chosen = np.zeros(network.size, dtype=np.int64)
        chosen[0] = self.final_bounds.argmin()
        for items, links in network.levels:
            parents = network.parent[links]
            ports = graph.port_start[links] + chosen[parents] - graph.state_start[parents]
            arcs, counts = graph.arcs_of(ports)
            states = graph.arc_state[arcs]
            score = np.where(graph.open_ended[states], np.inf, self.residual[arcs])
            item = network.part[links].repeat(counts)
            if not network.is_tree:
                states, first, same = np.unique(states, return_index=True, return_inverse=True)
                item = item[first]
                fits_all = np.bincount(same) == network.parent_count[item]
                score = np.where(fits_all, np.bincount(same, score), np.inf)
            order = np.lexsort((score, item))
            firsts = item.searchsorted(np.arange(items.start, items.stop + 1))
            if (firsts[1:] == firsts[:-1]).any():
                return None
            if score[best := order[firsts[:-1]]].max() == np.inf:
                return None
            chosen[items] = states[best]
        return graph.lot[chosen]

    def prune(self, budget: float) -> None:
        """Drop every choice whose bound is above the budget."""
        graph, network = self.graph, self.graph.network
        budget = min(budget, np.finfo(float).max)
        finals = np.flatnonzero(self.final_bounds <= budget)
        reach = np.full(len(graph.lot), -np.inf)
        reach[: graph.state_start[1]] = self.final_bounds
        kept = [np.zeros(0, dtype=np.int64)]
        for _, level in network.levels:
            self._clock.check()
            links = np.arange(level.start, level.stop)
            before = reach[graph.states_of(network.parent[links])]
            live = np.flatnonzero(before <= budget)
            ports = live + graph.port_start[level.start]
            arcs, counts = graph.arcs_of(ports)
            through = np.repeat(before[live], counts) + self.residual[arcs]
            link_ends = np.searchsorted(ports, graph.port_start[level.start : level.stop + 1])
            inlets, targets = self._inlets(links, np.diff(offsets(counts)[link_ends]), arcs)
            least = np.full(len(targets), np.inf)
            np.minimum.at(least, inlets, through)
            np.maximum.at(reach, targets, least)  # A plan reaches a part through every parent.
            kept.append(arcs[np.maximum(through, reach[graph.arc_state[arcs]]) <= budget])
        arcs = np.concatenate(kept)
        self.graph, self.residual = graph.subgraph(finals, arcs), self.residual[arcs]
        bounds, self.belief = self.belief[finals], np.zeros(len(self.graph.lot))
        self.belief[: len(finals)] = bounds

    def _inlets(self, links: Ints, arcs_per_link: Ints, arcs: Ints) -> tuple[Ints, Ints]:
        """Number the (link, part's state) pairs: each arc's number, and each number's state."""
        graph, parts = self.graph, self.graph.network.part[links]
        shift = offsets(graph.state_counts[parts])[:-1] - graph.state_start[parts]
        inlets: Ints = np.repeat(shift, arcs_per_link)
        inlets += graph.arc_state[arcs]
        return inlets, graph.states_of(parts)


def _take_least(values: Floats, groups: Ints, count: int) -> Floats:
    """Subtract each group's least value from it, in place, and return those least values."""
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, values)
    values -= np.where(least < np.inf, least, 0.0).take(groups)
    return least
