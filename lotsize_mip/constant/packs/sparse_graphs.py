"""A graph for each final lot, with only the lots that fit the packs.

An item's *stride* is the fewest final lots that add up to whole packs of it. With a final lot of
10 and packs of 25 the stride is 5, and the item's lots are 50, 100, 150 and so on.

An *independent part* is one that is bought, and that no row mentions. Nothing else depends on its
lot. So for each choice of its parents' lots it gets only the cheapest lot that suits them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_down, round_up
from lotsize_mip.constant.bounds.graph import Graph, offsets, too_large
from lotsize_mip.constant.bounds.relaxation import ideal_lots, relax, shifted_holding
from lotsize_mip.constant.bounds.windows import Windows, relaxed_costs, without_breaks
from lotsize_mip.constant.duals.branch_and_price import lot_ranges
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Ints, Mask

# Lots of over this many times the ideal lot are first merged into one open-ended state.
_MERGE_FACTOR = 4.0
# An independent part's lots are listed for at least this many strides. If the part is shared, its
# parents' lots may have only large common multiples.
_INDEPENDENT_STRIDES = 60
# Such a part has few lots, so its open-ended state moves up by this factor at a time, and not by 2.
_INDEPENDENT_GROWTH = 16
# At most this many final lots are bounded, which takes about a second.
_MOST_FINAL_LOTS = 200_000
# All the pairs of states on one link are compared in one array, of at most this size.
_MOST_PAIRS = 20_000_000
# The product of two multiples below this size cannot overflow.
_MOST_MULTIPLE = 2.0**31


class _States(NamedTuple):
    """One item's lots in a graph.

    Attributes:
        multiples: The lots as multiples of the final lot, ascending.
        open_ended: Whether each also stands for every larger lot. Only the last one can.
    """

    multiples: Ints
    open_ended: Mask


class _Needs(NamedTuple):
    """What each choice of its parents' lots asks of a part's lot, in multiples of the final lot.

    Attributes:
        step: What the part's lot must be a multiple of.
        least: What the part's lot must be at least. Only an open-ended parent sets this.
        some_left_out: Whether choices were left out because their step was too large to list.
    """

    step: Ints
    least: Ints
    some_left_out: bool


class SparseGraphs:
    """Makes the graph of any one final lot, for the plans within `windows`.

    Args:
        domain: The lots that the limits allow. The final lot must have a step.
        costs: Each item's true costs.
        windows: The range of each item's lot.
        mentioned: Marks the items that a row or an added cost mentions.
        never_merged: Marks the items that must not get an open-ended state.

    Attributes:
        final_lots: Every final lot in the windows.
        bounds: For each of those, a quick lower bound on its plans.
        independent: Marks the independent parts.
        variable_cost: The part of a plan's usual cost that depends on the lots.
    """

    def __init__(
        self, domain: Domain, costs: Costs, windows: Windows, mentioned: Mask, never_merged: Mask
    ) -> None:
        self._domain, self._windows, self._brackets = domain, windows, costs.brackets
        self.independent = domain.network.is_bought & ~mentioned & (costs.holding > 0)
        self._never_merged = never_merged | (costs.holding < 0)
        relaxed = relax(domain.network, without_breaks(domain, costs))
        self._ideal = ideal_lots(domain, relaxed)
        self.variable_cost = costs.gross(self._ideal) - float(np.abs(costs.offset).sum())
        first = round_up(windows.low / domain.unit)[0]
        last = round_down(windows.high / domain.unit)[0]
        _check_size(float(last - first), _MOST_FINAL_LOTS)
        self.final_lots = np.arange(max(first, 1), last + 1) * domain.unit
        self.bounds = self._quick_bounds(costs, relaxed.flows)

    def first_merge_points(self, final: float) -> Floats:
        """For each item, the lot at which its open-ended state starts in a final lot's graph."""
        points = _MERGE_FACTOR * np.maximum(self._ideal, final)
        steps = final * self._strides(self._domain.step, np.array([final]))
        further = np.maximum(points, _INDEPENDENT_STRIDES * steps)
        return np.where(self._never_merged, np.inf, np.where(self.independent, further, points))

    def for_final_lot(self, final: float) -> Graph:
        """The graph of the plans with this final lot. Some item has no state if there are none."""
        return self._graph(self._windows.with_final(final, final), self.first_merge_points(final))

    def opened(self, pruned: Graph, merge_from: Floats) -> tuple[Graph, Floats]:
        """Rebuild a pruned graph so that its open-ended states start further up.

        `merge_from` has the lots at which they started. Returns the new graph and the new lots.
        """
        # Each item's open-ended lot, or 0 if no such state survived.
        open_lots = np.maximum.reduceat(pruned.lot * pruned.open_ended, pruned.state_start[:-1])
        # Items keep the ranges that pruning left, but an independent part's lots are chosen anew.
        ranges = lot_ranges(pruned)
        high = np.where(self.independent | (open_lots > 0), np.inf, ranges.high)
        surviving = Windows(ranges.low * ~self.independent, high)
        growth = np.where(self.independent, _INDEPENDENT_GROWTH, 2)
        merge_from = np.maximum(merge_from, pruned.network.largest_downstream(open_lots * growth))
        return self._graph(self._windows & surviving, merge_from), merge_from

    def _quick_bounds(self, costs: Costs, flows: Floats) -> Floats:
        """Equation (9) for each final lot, with packed items held to their strides."""
        domain, windows, finals, setup = self._domain, self._windows, self.final_lots, costs.setup
        holding = np.maximum(shifted_holding(domain.network, costs.holding, flows), 0.0)
        least = relaxed_costs(domain, costs, flows)
        bounds = setup[0] / finals + holding[0] * finals + least[1:].sum() + costs.constant
        for item in np.flatnonzero(domain.stepped):
            step = finals * self._strides(domain.step[[item]], finals)
            fewest = np.maximum(round_up(windows.low[item] / step), 1)
            most = round_down(windows.high[item] / step)
            bounds[fewest > most] = math.inf
            if holding[item]:
                best = _cheapest_multiple(np.sqrt(setup[item] / holding[item]) / step)
                lot = step * np.maximum(np.minimum(best, most), fewest)
                bounds += np.maximum(setup[item] / lot + holding[item] * lot - least[item], 0.0)
        return np.asarray(bounds)

    def _strides(self, steps: Floats, finals: Floats) -> Ints:
        """The least whole number that, times the final lot, gives a multiple of the step."""
        step = np.rint(steps / self._domain.unit).astype(np.int64)
        final = np.rint(finals / self._domain.unit).astype(np.int64)
        return np.asarray(step // np.gcd(step, final))

    def _graph(self, windows: Windows, merge_from: Floats) -> Graph:
        """Build the graph of the one final lot in `windows`, item by item, parents first.

        Until the last step, lots are counted in multiples of that final lot.
        """
        network, final = self._domain.network, windows.low[0]
        strides = _as_integers(self._strides(self._domain.step, windows.low[:1])).tolist()
        low, high = np.maximum(round_up(windows.low / final), 1), round_down(windows.high / final)
        merge_from = np.ceil(merge_from / final)
        first_link = np.searchsorted(network.part, np.arange(network.size + 1)).tolist()
        states = [_states(np.ones(1), False)]
        arc_counts, targets, state_count = [], [], 1
        for item in range(1, network.size):
            parents = [states[at] for at in network.parent[first_link[item] : first_link[item + 1]]]
            if self.independent[item]:
                needs = _needs(strides[item], parents, high[item], merge_from[item])
                least = np.maximum(needs.least, low[item])
                cheapest = np.rint(self._cheapest(item, needs.step * final, least * final) / final)
                multiples = np.unique(cheapest[cheapest <= high[item]])
                if needs.some_left_out:
                    multiples = np.append(multiples, merge_from[item])
                own = _states(multiples, needs.some_left_out)
            else:
                own = _every_lot(strides[item], low[item], high[item], merge_from[item])
            for parent in parents:
                _check_size(len(parent.multiples) * len(own.multiples), _MOST_PAIRS)
                if self.independent[item] and len(parents) == 1:
                    has_arc = cheapest[:, None] == own.multiples  # Each port has its one best lot.
                else:
                    has_arc = _suits(parent, own)
                arc_counts.append(has_arc.sum(axis=1))
                targets.append(has_arc.nonzero()[1] + state_count)
            states.append(own)
            state_count += len(own.multiples)
        return Graph(
            network,
            lot=np.concatenate([own.multiples for own in states]) * final,
            state_start=offsets(np.array([len(own.multiples) for own in states])),
            arc_start=offsets(np.concatenate(arc_counts)),
            arc_state=np.concatenate(targets).astype(np.int32),
            open_ended=np.concatenate([own.open_ended for own in states]),
        )

    def _cheapest(self, item: int, steps: Floats, least: Floats) -> Floats:
        """For each step, the item's cheapest lot that is a multiple of it and at least `least`.

        The best lot is found in each price bracket, and the cheapest of those is taken. The answer
        is infinite where every such lot is above the item's greatest.
        """
        brackets, steps = self._brackets, steps[:, None]
        exists = np.isfinite(brackets.start[item])
        setup, holding = brackets.setup[item, exists], brackets.holding[item, exists]
        fewest = round_up(np.maximum(least[:, None], brackets.start[item, exists]) / steps)
        most = round_down(self._domain.high[item] / steps)
        best = np.minimum(_cheapest_multiple(np.sqrt(setup.clip(0) / holding) / steps), most)
        lots = steps * np.maximum(best, fewest)
        costs = np.where(fewest <= most, setup / lots + holding * lots, np.inf)
        cheapest = np.arange(len(lots)), (costs + brackets.offset[item, exists]).argmin(axis=1)
        return np.where(costs[cheapest] < np.inf, lots[cheapest], np.inf)


def _cheapest_multiple(eoq: Floats) -> Floats:
    """The cheapest whole number of steps, given the EOQ in steps.

    That is the k with k (k - 1) <= eoq^2 <= k (k + 1). An EOQ of 1.4 gives 1, and 1.45 gives 2.
    """
    return np.asarray(np.ceil(np.sqrt(eoq**2 + 0.25) - 0.5))


def _every_lot(stride: int, low: float, high: float, merge_from: float) -> _States:
    """The multiples of the stride from `low` to `high`, with those from `merge_from` as one."""
    first, most = np.ceil(low / stride), np.floor(high / stride)
    last = min(most, max(np.ceil(merge_from / stride), first + 1))
    _check_size(last - first, _MOST_PAIRS)
    return _states(stride * np.arange(first, last + 1), last < most)


def _needs(stride: int, parents: list[_States], high: float, merge_from: float) -> _Needs:
    """What an independent part's lot must satisfy, for each choice of its parents' lots.

    With one parent there is an entry for each of its states. With several, equal entries are
    merged, and those with a step above `merge_from` or `high` are left out. For example, with a
    stride of 2 and parents at the multiples 3 and 4, the step is 12.
    """
    step, least, some_left_out = np.array([stride]), np.zeros(1, dtype=np.int64), False
    for multiples, open_ended in parents:
        _check_size(len(step) * len(multiples), _MOST_PAIRS)
        step = np.lcm.outer(step, np.where(open_ended, 1, multiples)).ravel()
        least = np.maximum.outer(least, multiples * open_ended).ravel()
        if len(parents) > 1:
            some_left_out = some_left_out or bool(((step > merge_from) & (step <= high)).any())
            # Complex numbers let `unique` sort the pairs, which is far quicker than sorting rows.
            pairs = np.unique((step + 1j * least)[step <= min(merge_from, high)])
            step, least = _as_integers(pairs.real), _as_integers(pairs.imag)
    return _Needs(step, least, some_left_out)


def _suits(parent: _States, part: _States) -> Mask:
    """A table, by the parent's state and the part's, of whether one plan can have both."""
    of_parent, of_part = parent.multiples[:, None], part.multiples
    fits = np.where(parent.open_ended[:, None], of_part >= of_parent, of_part % of_parent == 0)
    return np.asarray(fits | part.open_ended)


def _states(multiples: Floats, last_is_open: bool) -> _States:
    open_ended = (np.arange(len(multiples)) == len(multiples) - 1) & last_is_open
    return _States(_as_integers(multiples), open_ended)


def _as_integers(multiples: Floats | Ints) -> Ints:
    _check_size(multiples.max(initial=0), _MOST_MULTIPLE)
    return multiples.astype(np.int64)


def _check_size(count: float, most: float) -> None:
    if not count < most:
        raise too_large(count)
