"""A graph for each final lot, with only the lots that fit the packs.

A *plain part* is bought, and no row mentions it. Whatever lots its parents have, only its cheapest
lot that suits them can be in a cheapest plan, so it gets no others.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import Domain, round_down, round_up
from lotsize_mip.constant.bounds.graph import Graph, offsets, too_large
from lotsize_mip.constant.bounds.relaxation import relax, shifted_holding, typical_lots
from lotsize_mip.constant.bounds.windows import Windows, relaxed_costs, without_breaks
from lotsize_mip.constant.duals.branch_and_price import lot_ranges
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.network import Floats, Ints, Mask

_CUT = 4.0  # Lots of over this many times the relaxed one are first merged into one state.
_PLAIN_CUT = 60  # A shared plain part keeps this many lots, as its parents may need a large one.
_PLAIN_GROWTH = 16  # Its lots are few and far between, so its cut can move in large steps.
_MOST_FINAL_LOTS = 200_000  # They take about a second to bound.
_MOST_PAIRS = 20_000_000  # All pairs of states on one link are compared in one array.
_MOST_MULTIPLE = 2.0**31  # The product of two such multiples cannot overflow.


class _States(NamedTuple):
    """One item's lots, as ascending multiples of the final lot."""

    multiples: Ints
    open_ended: Mask  # at most the last: it stands for itself and every larger lot


class SparseGraphs:
    """For the plans within `windows`. Items marked `uncut` never get an open-ended state."""

    def __init__(
        self, domain: Domain, costs: Costs, windows: Windows, mentioned: Mask, uncut: Mask
    ) -> None:
        self._domain, self._windows, self._brackets = domain, windows, costs.brackets
        self.plain = domain.network.is_bought & ~mentioned & (costs.holding > 0)
        relaxed = relax(domain.network, without_breaks(domain, costs))
        self._ideal, self._uncut = typical_lots(domain, relaxed), uncut | (costs.holding < 0)
        self.variable_cost = costs.gross(self._ideal) - float(np.abs(costs.offset).sum())
        first = round_up(windows.low / domain.unit)[0]
        last = round_down(windows.high / domain.unit)[0]
        _check(float(last - first), _MOST_FINAL_LOTS)
        self.final_lots = np.arange(max(first, 1), last + 1) * domain.unit
        self.bounds = self._bounds(costs, relaxed.flows)

    def first_cuts(self, final: float) -> Floats:
        cuts = _CUT * np.maximum(self._ideal, final)
        steps = final * self._strides(self._domain.step, np.array([final]))
        cuts = np.where(self.plain, np.maximum(cuts, _PLAIN_CUT * steps), cuts)
        return np.where(self._uncut, np.inf, cuts)

    def first(self, final: float) -> Graph:
        return self._graph(self._windows.with_final(final, final), self.first_cuts(final))

    def opened(self, pruned: Graph, cuts: Floats) -> tuple[Graph, Floats]:
        """A graph of the same plans whose open-ended states start further up, and its cuts."""
        left, starts = lot_ranges(pruned), pruned.state_start[:-1]
        tops = np.maximum.reduceat(pruned.lot * pruned.open_ended, starts)
        left = Windows(left.low * ~self.plain, np.where(self.plain | (tops > 0), np.inf, left.high))
        grown = pruned.network.largest_downstream(tops * np.where(self.plain, _PLAIN_GROWTH, 2))
        cuts = np.maximum(cuts, grown)
        return self._graph(self._windows & left, cuts), cuts

    def _bounds(self, costs: Costs, flows: Floats) -> Floats:
        """For each final lot, (9) with every packed lot a multiple of it."""
        domain, windows, lots, setup = self._domain, self._windows, self.final_lots, costs.setup
        holding = np.maximum(shifted_holding(domain.network, costs.holding, flows), 0.0)
        least = relaxed_costs(domain, costs, flows)
        bounds = setup[0] / lots + holding[0] * lots + least[1:].sum() + costs.constant
        for item in np.flatnonzero(domain.stepped):
            step = lots * self._strides(domain.step[[item]], lots)
            fewest = np.maximum(round_up(windows.low[item] / step), 1)
            most = round_down(windows.high[item] / step)
            bounds[fewest > most] = math.inf
            if holding[item]:
                best = _cheapest_multiple(np.sqrt(setup[item] / holding[item]) / step)
                best = step * np.maximum(np.minimum(best, most), fewest)
                bounds += np.maximum(setup[item] / best + holding[item] * best - least[item], 0.0)
        return np.asarray(bounds)

    def _strides(self, steps: Floats, finals: Floats) -> Ints:
        """The least multiple of a final lot that is also a multiple of the step."""
        step, final = (np.rint(x / self._domain.unit).astype(np.int64) for x in (steps, finals))
        return np.asarray(step // np.gcd(step, final))

    def _graph(self, windows: Windows, cuts: Floats) -> Graph:
        network, final = self._domain.network, windows.low[0]
        strides = _whole(self._strides(self._domain.step, windows.low[:1])).tolist()
        low, high = np.maximum(round_up(windows.low / final), 1), round_down(windows.high / final)
        cuts, states = np.ceil(cuts / final), [_states(np.ones(1), False)]
        first_link = np.searchsorted(network.part, np.arange(network.size + 1)).tolist()
        arc_counts, targets, state_count = [], [], 1
        for item in range(1, network.size):
            parents = [states[at] for at in network.parent[first_link[item] : first_link[item + 1]]]
            if self.plain[item]:
                needs, least, is_cut = _needs(strides[item], parents, high[item], cuts[item])
                lots = self._cheapest(item, needs * final, np.maximum(least, low[item]) * final)
                lots = np.rint(lots / final)
                closed = np.unique(lots[lots <= high[item]])
                own = _states(np.append(closed, cuts[item]) if is_cut else closed, is_cut)
            else:
                own = _every_lot(strides[item], low[item], high[item], cuts[item])
            for parent in parents:
                _check(len(parent.multiples) * len(own.multiples), _MOST_PAIRS)
                alone = self.plain[item] and len(parents) == 1
                fits = lots[:, None] == own.multiples if alone else _suits(parent, own)
                arc_counts.append(fits.sum(axis=1))
                targets.append(fits.nonzero()[1] + state_count)
            states.append(own)
            state_count += len(own.multiples)
        return Graph(
            network,
            np.concatenate([own.multiples for own in states]) * final,
            offsets(np.array([len(own.multiples) for own in states])),
            offsets(np.concatenate(arc_counts)),
            np.concatenate(targets).astype(np.int32),
            np.concatenate([own.open_ended for own in states]),
        )

    def _cheapest(self, item: int, steps: Floats, least: Floats) -> Floats:
        """The cheapest multiple of each step that is allowed and at least `least`, or infinity."""
        brackets, steps = self._brackets, steps[:, None]
        used = np.isfinite(brackets.start[item])
        setup, holding = brackets.setup[item, used], brackets.holding[item, used]
        fewest = round_up(np.maximum(least[:, None], brackets.start[item, used]) / steps)
        most = round_down(self._domain.high[item] / steps)
        best = np.minimum(_cheapest_multiple(np.sqrt(setup.clip(0) / holding) / steps), most)
        lots = steps * np.maximum(best, fewest)
        costs = np.where(fewest <= most, setup / lots + holding * lots, np.inf)
        cheapest = np.arange(len(lots)), (costs + brackets.offset[item, used]).argmin(axis=1)
        return np.where(costs[cheapest] < np.inf, lots[cheapest], np.inf)


def _cheapest_multiple(best: Floats) -> Floats:
    """Of the whole numbers, k costs least where k (k - 1) <= best^2 <= k (k + 1)."""
    return np.asarray(np.ceil(np.sqrt(best**2 + 0.25) - 0.5))


def _every_lot(stride: int, low: float, high: float, cut: float) -> _States:
    first, most = np.ceil(low / stride), np.floor(high / stride)
    last = min(most, max(np.ceil(cut / stride), first + 1))
    _check(last - first, _MOST_PAIRS)
    return _states(stride * np.arange(first, last + 1), last < most)


def _needs(stride: int, parents: list[_States], high: float, cut: float) -> tuple[Ints, Ints, bool]:
    """For each choice of the parents' lots: what the part's must be a multiple of, and at least.

    Also whether choices of several parents were left out because they need more than `cut`.
    """
    needs, least, is_cut = np.array([stride]), np.zeros(1, dtype=np.int64), False
    for multiples, open_ended in parents:
        _check(len(needs) * len(multiples), _MOST_PAIRS)
        needs = np.lcm.outer(needs, np.where(open_ended, 1, multiples)).ravel()
        least = np.maximum.outer(least, multiples * open_ended).ravel()
        if len(parents) > 1:
            is_cut = is_cut or bool(((needs > cut) & (needs <= high)).any())
            # Complex numbers let `unique` sort pairs, which is far quicker than by rows.
            pairs = np.unique((needs + 1j * least)[needs <= min(cut, high)])
            needs, least = _whole(pairs.real), _whole(pairs.imag)
    return needs, least, is_cut


def _suits(parent: _States, part: _States) -> Mask:
    """By the parent's state and the part's: whether one plan can have both."""
    small, large = parent.multiples[:, None], part.multiples
    fits = np.where(parent.open_ended[:, None], large >= small, large % small == 0)
    return np.asarray(fits | part.open_ended)


def _states(multiples: Floats, last_is_open: bool) -> _States:
    open_ended = (np.arange(len(multiples)) == len(multiples) - 1) & last_is_open
    return _States(_whole(multiples), open_ended)


def _whole(multiples: Floats | Ints) -> Ints:
    _check(multiples.max(initial=0), _MOST_MULTIPLE)
    return multiples.astype(np.int64)


def _check(count: float, most: float) -> None:
    if not count < most:
        raise too_large(count)
