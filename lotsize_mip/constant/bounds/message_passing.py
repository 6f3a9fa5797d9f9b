"""Give each choice in a graph a lower bound on the plans that make it.

The method is min-sum message passing, and on a tree it is the paper's dynamic program, (6). Each
state and each arc holds some cost, and a plan costs the sum over those that it uses. A state's cost
is called its `belief`, and an arc's its `residual`. At first each state holds its item's cost at
that lot. The passes only ever move cost between states and arcs, so every plan keeps its total.

A *pass up* goes from the bought parts to the finished item, and moves as much cost as it can to
the final lots. A plan then costs its final lot's `belief` plus the `residual` of each of its arcs.
No residual is negative: it is a reduced cost, what the arc costs more than the best of its port.

For example, a frame's lot of 2 costs 10, and allows tube lots that cost 7 and 9. After the pass
its belief is 17, and its two arcs have the residuals 0 and 2. A budget of 18 drops the second arc.

On a tree one pass is exact. A shared part's cost is split among its parents, as if each had a copy
of the part, which gives a lower bound. Passes down and up in turn then improve the split.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain
from lotsize_mip.constant.bounds.graph import Graph, joined_ranges, offsets
from lotsize_mip.constant.bounds.windows import least_costs
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.prices import reaches


def state_costs(
    graph: Graph, costs: Costs, domain: Domain | None = None, sample_ratio: float = 1.0
) -> Floats:
    """What each state's item costs at that state's lot. The final lots also carry the constant.

    Args:
        graph: The states to cost.
        costs: Each item's costs.
        domain: If it is given, a lot that is not a multiple of its item's step costs infinity.
        sample_ratio: Where the graph's final lots are samples, the largest ratio between
            neighbours. Each state then gets any price break that lies within this factor of it.
    """
    values = graph.per_state(costs.setup)
    values /= graph.lot
    values += graph.per_state(costs.holding) * graph.lot
    if costs.breaks:
        items = np.flatnonzero(costs.has_breaks)
        states, owners = graph.states_of(items), items.repeat(graph.state_counts[items])
        values[states] += costs.breaks.at(owners, graph.lot[states])
        if sample_ratio > 1:
            at_break = _at_nearby_break(costs, owners, graph.lot[states], sample_ratio)
            values[states] = np.minimum(values[states], at_break)

    # An open-ended state costs the least of all the lots that it stands for.
    merged = np.flatnonzero(graph.open_ended)
    owners = graph.owners(merged)
    low = graph.lot[merged] / np.where(costs.has_breaks[owners], sample_ratio, 1.0)
    best = least_costs(costs.brackets.restrict(owners), low, np.full(len(merged), np.inf))
    values[merged] = best.costs.min(axis=1)

    values[: graph.state_start[1]] += costs.constant
    if domain is not None and domain.stepped.any():
        items = np.flatnonzero(domain.stepped)
        states = graph.states_of(items)
        steps = np.repeat(domain.step[items], graph.state_counts[items])
        fits_step = is_whole(graph.lot[states] / steps) | graph.open_ended[states]
        values[states[~fits_step]] = np.inf
    return values


def _at_nearby_break(costs: Costs, items: Ints, lots: Floats, ratio: float) -> Floats:
    """For each lot, the least cost just past a break within the factor `ratio`, or infinity.

    A chord between two samples cannot follow a jump in price. So the samples on both sides of a
    break get this one low cost, which keeps the chord below the true costs.
    """
    brackets = costs.brackets
    start = np.where(brackets.start > 0, brackets.start, np.inf)
    past_break = least_costs(brackets, start, start * ratio).costs
    lots, start = lots[:, None], start[items]
    near = reaches(lots * ratio, start) & reaches(start * ratio, lots)
    return np.asarray(past_break[items].min(axis=1, where=near, initial=np.inf))


class Messages:
    """A graph whose costs have been moved to the final lots, where they are lower bounds.

    Making one runs the first pass up, and overwrites `costs_by_state`.

    Attributes:
        graph: The states and arcs. `prune` replaces it by a smaller one.
        belief: The cost that each state holds. After a pass up, only the final lots hold any.
        residual: The cost that each arc holds.
    """

    def __init__(self, graph: Graph, costs_by_state: Floats, clock: Clock) -> None:
        self.graph, self.belief, self._clock = graph, costs_by_state, clock
        self.residual = np.zeros(len(graph.arc_state))
        self._up()

    @property
    def final_bounds(self) -> Floats:
        """For each final lot, a lower bound on the plans that have it."""
        return self.belief[: self.graph.state_start[1]]

    @property
    def bound(self) -> float:
        """A lower bound on every plan in the graph. Infinite if the graph has none."""
        return float(self.final_bounds.min(initial=np.inf))

    def converge(self, rounds: int) -> None:
        """Raise the bound with this many passes down and up. A tree needs none."""
        for _ in range(0 if self.graph.network.is_tree else rounds):
            self._down()
            self._up()

    def _up(self) -> None:
        """Equation (6): move cost from the parts to their parents, deepest level first."""
        graph, network, belief = self.graph, self.graph.network, self.belief
        for items, links in reversed(network.levels):
            self._clock.check()
            states = slice(graph.state_start[items.start], graph.state_start[items.stop])
            if not network.is_tree:  # Each parent gets an equal share of a shared part's cost.
                belief[states] /= np.repeat(network.parent_count[items], graph.state_counts[items])
            # The arcs take over the cost of the parts' states.
            first_port, end_port = graph.port_start[links.start], graph.port_start[links.stop]
            starts = graph.arc_start[first_port : end_port + 1]
            residual = self.residual[starts[0] : starts[-1]]
            residual += belief.take(graph.arc_state[starts[0] : starts[-1]])
            belief[states] = 0.0
            # Each parent's state takes over the cost of the cheapest arc at each of its ports.
            port_count = len(starts) - 1
            port_of_arc = np.arange(port_count).repeat(starts[1:] - starts[:-1])
            least = _take_least(residual, port_of_arc, port_count)
            np.add.at(belief, graph.states_of(network.parent[links]), least)

    def _down(self) -> None:
        """Move cost back towards the shared parts, so that the next pass up can split it better.

        Only the links that lead to a shared part are used. An item sends an equal share of its cost
        down each such link. If it has more parents than such links, it makes one share for each
        parent, and keeps those that are left over.
        """
        graph, network, belief = self.graph, self.graph.network, self.belief
        is_used = network.leads_to_shared[network.part]
        links_down = np.bincount(network.parent[is_used], minlength=network.size)
        shares = graph.per_state(np.maximum(np.maximum(links_down, network.parent_count), 1))
        for _, level in network.levels:
            self._clock.check()
            links = level.start + np.flatnonzero(is_used[level])
            sources = graph.states_of(network.parent[links])
            ports = joined_ranges(
                graph.port_start[links], graph.state_counts[network.parent[links]]
            )
            arcs, counts = graph.arcs_of(ports)
            residual = self.residual[arcs] + np.repeat(belief[sources] / shares[sources], counts)
            arcs_per_link = np.diff(graph.arc_start[graph.port_start])[links]
            arrival, targets = self._arrivals(links, arcs_per_link, arcs)
            np.add.at(belief, targets, _take_least(residual, arrival, len(targets)))
            self.residual[arcs] = residual
        kept = 1 - graph.per_state(links_down) / shares
        np.multiply(belief, kept, out=belief, where=np.isfinite(belief))

    def best_plan(self) -> Floats | None:
        """Each item's lot in a cheap plan, or None if this finds no plan.

        It starts at the best final lot, and gives each part the lot with the least residual that
        suits all its parents. On a tree that is the cheapest plan. With shared parts it is only a
        heuristic. Open-ended states are never chosen.
        """
        graph, network = self.graph, self.graph.network
        if self.bound == np.inf:
            return None
        chosen = np.zeros(network.size, dtype=np.int64)  # each item's state
        chosen[0] = self.final_bounds.argmin()
        for items, links in network.levels:
            parents = network.parent[links]
            ports = graph.port_start[links] + chosen[parents] - graph.state_start[parents]
            arcs, counts = graph.arcs_of(ports)
            states = graph.arc_state[arcs]
            score = np.where(graph.open_ended[states], np.inf, self.residual[arcs])
            item = network.part[links].repeat(counts)
            if not network.is_tree:
                # A state needs an arc from every parent, and scores the sum of those arcs.
                states, first, inverse = np.unique(states, return_index=True, return_inverse=True)
                item = item[first]
                suits_all = np.bincount(inverse) == network.parent_count[item]
                score = np.where(suits_all, np.bincount(inverse, score), np.inf)
            item_start = item.searchsorted(np.arange(items.start, items.stop + 1))
            if (item_start[1:] == item_start[:-1]).any():  # Some item has no state to choose from.
                return None
            best = np.lexsort((score, item))[item_start[:-1]]
            if score[best].max() == np.inf:
                return None
            chosen[items] = states[best]
        return graph.lot[chosen]

    def prune(self, budget: float) -> None:
        """Drop every choice whose bound is above the budget, and keep the smaller graph.

        An arc's bound is the cheapest way to reach it: a final lot's belief, plus the residuals
        on the path from that final lot down to the arc, with the arc's own.
        """
        graph, network = self.graph, self.graph.network
        budget = min(budget, np.finfo(float).max)  # Choices of infinite cost always go.
        finals = np.flatnonzero(self.final_bounds <= budget)
        state_bound = np.full(len(graph.lot), -np.inf)
        state_bound[: graph.state_start[1]] = self.final_bounds
        kept = [np.zeros(0, dtype=np.int64)]
        for _, level in network.levels:
            self._clock.check()
            links = np.arange(level.start, level.stop)
            port_bound = state_bound[graph.states_of(network.parent[links])]
            within = np.flatnonzero(port_bound <= budget)
            ports = within + graph.port_start[level.start]
            arcs, counts = graph.arcs_of(ports)
            arc_bound = np.repeat(port_bound[within], counts) + self.residual[arcs]
            # On one link, a part's state has the bound of its cheapest arc.
            link_ends = np.searchsorted(ports, graph.port_start[level.start : level.stop + 1])
            arrival, targets = self._arrivals(links, np.diff(offsets(counts)[link_ends]), arcs)
            least = np.full(len(targets), np.inf)
            np.minimum.at(least, arrival, arc_bound)
            # A plan reaches a shared part through every parent, so the highest bound holds.
            np.maximum.at(state_bound, targets, least)
            kept.append(arcs[np.maximum(arc_bound, state_bound[graph.arc_state[arcs]]) <= budget])
        arcs = np.concatenate(kept)
        bounds = self.belief[finals]
        self.graph, self.residual = graph.subgraph(finals, arcs), self.residual[arcs]
        self.belief = np.zeros(len(self.graph.lot))
        self.belief[: len(finals)] = bounds

    def _arrivals(self, links: Ints, arcs_per_link: Ints, arcs: Ints) -> tuple[Ints, Ints]:
        """Group these links' arcs by where they arrive: a link, and one state of its part.

        Returns the number of each arc's group, and the part's state for each group.
        """
        graph, parts = self.graph, self.graph.network.part[links]
        shift = offsets(graph.state_counts[parts])[:-1] - graph.state_start[parts]
        arrival: Ints = np.repeat(shift, arcs_per_link)
        arrival += graph.arc_state[arcs]
        return arrival, graph.states_of(parts)


def _take_least(values: Floats, groups: Ints, count: int) -> Floats:
    """Subtract each group's least value from its members, in place, and return the least values.

    `groups` gives each value's group, from 0 up to `count`. An empty group's least is infinite.
    """
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, values)
    values -= np.where(least < np.inf, least, 0.0).take(groups)
    return least
