"""Groups of items to change together, in an order in which every step pays.

The changes lead from today's rules towards the target rules of `search`. Each set of changes is
costed for the whole plant, since an item's rule also decides what its parts cost. An item keeps
today's rule if changing it never pays.
"""

from __future__ import annotations

import heapq
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import TOLERANCE, is_whole
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.rules import ItemFacts
from lotsize_mip.erp.search import Target

# These are shares of what today's setups and stock cost.
_WORTH_CHANGING = 0.005  # If all the steps together save less, nothing is changed.
_WORTH_A_STEP = 0.002  # A change that saves less is made as part of the step before it.
_WORTH_A_CHANGE = 0.0001  # A change that saves less is not made.
_NEAR = 0.01  # Overloads that differ by less than this share of the limit count as equal.
_EFFORT = 50_000  # Trying every bundle of changes once takes about this many microseconds.
_FEWEST_BUNDLES, _MOST_BUNDLES = 5, 30


class Step(NamedTuple):
    """The items that change in one step, and the plant after they have."""

    items: Mask
    after: Costing


def steps_between(
    coster: Coster, current: Costing, target: Target, needs_all: bool, clock: Clock
) -> list[Step]:
    """The changes from today's rules to the target's that pay, or that a limit needs.

    Args:
        coster: For the problem.
        current: Today's rules, and what they give.
        target: The rules to change to.
        needs_all: Whether every item must get its target rule, because the user's own constraints
            may need that.
        clock: When its time is up, all the changes that are left are tried as one.
    """
    search = _StepSearch(coster, current, target, clock)
    search.take_paying_changes()
    paying = list(search.steps)
    if search.force_needed_changes(needs_all):
        search.take_paying_changes()  # More may pay now.
    saving, least = current.cost - search.now.cost, _WORTH_A_STEP * current.lot_cost
    forced = search.steps[len(paying) :]
    if forced and saving < least:
        # The savings cannot pay for keeping the limits, so that is a last step of its own.
        return [*_joined_to_decrease(current, paying, least), _joined(forced)]
    is_needed = forced or mended_limits(coster, current, search.now)
    if is_needed or saving >= _WORTH_CHANGING * current.lot_cost:
        return _joined_to_decrease(current, search.steps, least)
    return []


def broken_item_limits(facts: ItemFacts, costing: Costing) -> dict[str, Mask]:
    """By the name of each limit that an item can have, the items whose rules break it."""
    lot, pack = costing.rules.lot, facts.pack
    is_fixed = lot > 0
    return {
        "min_lot": is_fixed & (lot < facts.min_lot * (1 - TOLERANCE)),
        "max_lot": lot > facts.max_lot * (1 + TOLERANCE),
        "lot_multiple": is_fixed & (pack > 0) & ~is_whole(lot / np.where(pack > 0, pack, 1.0)),
        "max_interval": costing.orders.outlasts_shelf_life,
    }


def mended_limits(coster: Coster, before: Costing, after: Costing) -> list[str]:
    """The names of the limits that one set of rules breaks and the next one keeps."""
    is_mended = (before.overloads > 0) & (after.overloads == 0)
    labels = [coster.limits[at].label for at in np.flatnonzero(is_mended)]
    still_broken = broken_item_limits(coster.facts, after)
    for kind, broken in broken_item_limits(coster.facts, before).items():
        names = coster.facts.network.named(broken & ~still_broken[kind])
        labels += [f"{kind} {name!r}" for name in names]
    return labels


def _joined_to_decrease(current: Costing, steps: list[Step], least: float) -> list[Step]:
    """Join neighbouring steps until each saves at least `least`, and as much as the next one.

    A step can save more than the one before it, where that one prepared the way.
    """
    costs = [current.cost, *(step.after.cost for step in steps)]
    cuts, next_saving = [len(steps)], least
    for cut in reversed(range(1, len(steps))):
        saving = costs[cut] - costs[cuts[0]]
        if costs[0] - costs[cut] >= saving >= next_saving:
            cuts.insert(0, cut)
            next_saving = saving
    return [_joined(steps[first:end]) for first, end in pairwise([0, *cuts]) if end]


def _joined(steps: list[Step]) -> Step:
    return Step(np.any([step.items for step in steps], axis=0), steps[-1].after)


class _StepSearch:
    """The steps so far, the plant as it is after them, and the changes that are still open."""

    def __init__(self, coster: Coster, current: Costing, target: Target, clock: Clock) -> None:
        self._clock = clock
        self._coster, self._today, self._target = coster, current, target.costing
        # A limit that the target misses may be missed by about as much, and a hopeless one freely.
        missed = self._target.overloads
        self._allowed_overloads = np.where(target.hopeless, np.inf, missed + _NEAR * (missed > 0))
        self._network, self._least = coster.facts.network, _WORTH_A_CHANGE * current.lot_cost
        self._bundle_count = int(np.clip(_EFFORT // coster.effort, _FEWEST_BUNDLES, _MOST_BUNDLES))
        self._open = self._target.rules.differ_from(current.rules)
        self.now, self.steps = current, list[Step]()

        # A part that goes lot for lot changes together with the parent that uses most of it.
        network, heads = self._network, list(range(self._network.size))
        joins = (self._target.orders.lots_covered[network.part] == 1) & (network.share > 0.5)
        for link in np.flatnonzero(joins).tolist():
            part, parent = network.links[link]
            heads[part] = heads[parent]
        self._group = np.array(heads)

    def take_paying_changes(self) -> None:
        """Go round the open changes until none pays: alone, with its parts, or all at once."""
        count = -1
        while count < len(self.steps):
            count = len(self.steps)
            self._take_best_first(self._bundles())
            if count == len(self.steps):
                self._take_best_first([self._with_parts(each) for each in self._bundles()])
                self._take_best_first([self._open.copy()])

    def force_needed_changes(self, needs_all: bool) -> bool:
        """Make the cheapest changes that keep the target's limits. Say whether any were needed."""
        coster, needed = self._coster, self._open & (needs_all | self._breaks_own_limit(self.now))
        is_over = self._excess(self.now) > 0
        if not self._open.any() or not (needed.any() or is_over.any()):
            return False
        uses_them = (coster.setup_times[is_over] + coster.spaces[is_over]).any(axis=0)
        choices = [needed, self._with_parts(needed), self._with_parts(needed | uses_them)]
        tried = [self._tried(items & self._open) for items in choices if (items & self._open).any()]
        allowed = [
            step
            for step in tried
            if not self._excess(step.after).any() and not self._breaks_own_limit(step.after).any()
        ]
        self._take(min([*allowed, self._tried(self._open)], key=lambda step: step.after.cost))
        return True

    def _bundles(self) -> list[Mask]:
        """The open changes, group by group. Groups are bundled if there is no time to try each.

        The groups that seem to save most for each item come first.
        """
        if self._clock.remaining <= 0:
            return [self._open.copy()]
        items = np.flatnonzero(self._open)
        _, group, sizes = np.unique(self._group[items], return_inverse=True, return_counts=True)
        savings = np.bincount(group, (self.now.item_costs - self._target.item_costs)[items])
        order = np.argsort(-savings / sizes, kind="stable")
        bundle = np.argsort(order)  # Each group is a bundle, numbered by its place in that order.
        if len(sizes) > self._bundle_count:  # Cut the order into bundles with equally many items.
            bundle[order] = (sizes[order].cumsum() - 1) * self._bundle_count // len(items)
        numbers = np.full(self._network.size, -1)
        numbers[items] = bundle[group]
        return [numbers == number for number in np.unique(bundle)]

    def _take_best_first(self, bundles: list[Mask]) -> None:
        """Take the bundles that pay. On a large plant there is time only to take them in order.

        A step changes what the other bundles save, so the one that seems best is costed again
        before it is taken.
        """
        is_small_plant = self._bundle_count > _FEWEST_BUNDLES
        queue = [(-math.inf, at) for at in range(len(bundles))]  # The largest saving is on top.
        costed: dict[int, Step] = {}  # These hold until the next step is taken.
        while queue and (len(bundles) == 1 or self._clock.remaining > 0):
            _, at = heapq.heappop(queue)
            if not (items := bundles[at] & self._open).any():
                continue
            step = costed[at] = costed.get(at) or self._tried(items)
            saving = self.now.cost - step.after.cost
            if saving <= self._least or self._harms_a_limit(step.after):
                continue
            if is_small_plant and queue and saving < -queue[0][0]:
                heapq.heappush(queue, (-saving, at))
            else:
                self._take(step)
                costed.clear()

    def _tried(self, items: Mask) -> Step:
        """Cost these changes, with any others that are needed for every rule to have a formula.

        Days of supply that count a parent's lots fit only that parent's lot. So a part with such a
        rule today changes when its parent does, and a part gets one only with its parent's new lot.
        A part whose days do not fit is a misfit. It is changed too, or if it has its target rule
        already, the nearest open items above it are. At worst that leads to the whole target.
        """
        while True:
            rules = self.now.rules.mixed_with(self._target.rules, items)
            after = self._coster.cost_after(self._today, rules)
            misfits = after.orders.depends_on_timing & after.orders.is_disturbed
            has_new_days = (self._target.orders.lots_covered > 1) & (items | ~self._open)
            draws_as_target = np.isclose(after.orders.draw_rate, self._target.orders.draw_rate)
            misfits |= has_new_days & after.orders.is_disturbed & ~draws_as_target
            more = misfits & self._open & ~items
            while not more.any() and (misfits := self._parents_of(misfits)).any():
                more = misfits & self._open & ~items
            if not more.any():
                return Step(items.copy(), after)
            items = items | more

    def _take(self, step: Step) -> None:
        self.steps.append(step)
        self.now, self._open = step.after, self._open & ~step.items

    def _parents_of(self, items: Mask) -> Mask:
        network = self._network
        return np.asarray(np.bincount(network.parent, items[network.part], network.size) > 0)

    def _with_parts(self, items: Mask) -> Mask:
        return np.asarray(self._network.largest_downstream(items.astype(float)) > 0)

    def _harms_a_limit(self, after: Costing) -> bool:
        """Whether a limit that holds now would be broken, or the overloads would grow."""
        breaks_one = (after.overloads > 0) & (self.now.overloads == 0)
        grows = self._excess(after).sum() > self._excess(self.now).sum()
        old, new = (broken_item_limits(self._coster.facts, each) for each in (self.now, after))
        return bool(
            breaks_one.any() or grows or any((new[kind] & ~old[kind]).any() for kind in new)
        )

    def _excess(self, costing: Costing) -> Floats:
        """By how much these rules overload each shared limit, beyond what the target does."""
        return np.asarray((costing.overloads - self._allowed_overloads).clip(min=0))

    def _breaks_own_limit(self, costing: Costing) -> Mask:
        """The items that break their own limits under these rules, but not under the target's."""
        own, target = (
            broken_item_limits(self._coster.facts, each) for each in (costing, self._target)
        )
        return np.asarray(np.any([own[kind] & ~target[kind] for kind in own], axis=0))
