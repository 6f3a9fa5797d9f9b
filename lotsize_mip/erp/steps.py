"""Groups of items to change together, in an order in which every step pays."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import holding_costs
from lotsize_mip.core.limits import TOLERANCE, is_whole
from lotsize_mip.core.network import Mask
from lotsize_mip.erp.trials import Play, is_sure_gain
from lotsize_mip.plans.ordering import Rule

_STEP_COUNTS = (8, 15, 30)  # Groups are bundled to the most of these that there is time for.
_EFFORT = 18_000_000  # One search plays this many orders and draws, in a second or two.
_ROUNDS = 3  # To take the best first, each group is played about this many times.
_ITEM_EFFORT = 1500  # Playing an item at all takes as long as this many orders.
_WORTH_A_STEP = 0.002  # A smaller share of today's cost without purchases is not worth the work.
# All steps together must save this share. The figures are no surer than that, and are less sure
# where items are on days of supply, since nothing says how far those are in step.
_WORTH_CHANGING, _WORTH_CHANGING_DAYS = 0.005, 0.02
_SAME_RULE = 1e-6  # A value that was typed into the system may have lost its last digits.


class Step(NamedTuple):
    """The items that change, and the play after they have."""

    items: list[int]
    play: Play


def steps_between(today: Play, target: Play, needs_all: bool) -> list[Step]:
    """The changes from today's rules to the target's that pay, or that a limit needs."""
    search = _StepSearch(today, target)
    groups = search.bundled(search.groups())
    search.take_best_first(groups)
    # A group that did not pay may do so now, or with its parts, or with all that is left.
    search.take_best_first(groups, may_add_parts=True)
    search.take_best_first([set(search.pending)])
    has_days = today.problem.column("current_interval").any()
    least = search.scale * (_WORTH_CHANGING_DAYS if has_days else _WORTH_CHANGING)
    if today.cost - search.now.cost < least:
        search = _StepSearch(today, target)
    search.keep_limits(needs_all)
    return _best_first(today, search.steps)


def with_paying_rules(play: Play, other: Play) -> Play:
    """The play with those of the other's rules that pay, and that break no limit."""
    search = _StepSearch(play, other)
    search.take_best_first(search.bundled(search.groups()), may_add_parts=True)
    return search.now


def _best_first(today: Play, steps: list[Step]) -> list[Step]:
    """Join neighbouring steps until each saves at least as much as the next.

    A step can save more than the one before it, where that one prepared the way.
    """
    costs = [today.cost, *(step.play.cost for step in steps)]
    cuts, next_saving = [len(steps)], -math.inf
    for cut in reversed(range(1, len(steps))):
        saving = costs[cut] - costs[cuts[0]]
        if costs[0] - costs[cut] >= saving >= next_saving:
            cuts.insert(0, cut)
            next_saving = saving
    joined = [steps[first:end] for first, end in pairwise([0, *cuts]) if end]
    return [
        Step(sorted(item for step in run for item in step.items), run[-1].play) for run in joined
    ]


def is_entered(today: Rule, rule: Rule) -> bool:
    """Whether today's columns give this rule. They do not show its minimum."""
    same_lot = math.isclose(today.lot, rule.lot, rel_tol=_SAME_RULE)
    return same_lot and math.isclose(today.cover, rule.cover, rel_tol=_SAME_RULE)


class _StepSearch:
    """The steps so far, and the changes that are still to be made."""

    def __init__(self, today: Play, target: Play) -> None:
        problem, self._today, self._target = today.problem, today, target
        self.now, self.steps = today, list[Step]()
        self.pending = {
            item: rule
            for item, rule in enumerate(target.rules)
            if not (is_entered(today.outcomes[item].rule, rule) or self._follows_already(item))
        }
        flows = problem.network.usage * problem.base_demand
        self.scale = today.cost - float(flows @ today.means.price)
        # A fixed lot arrives with half a day's demand still in stock. That is not worth a change.
        early = problem.network.sold_share * [bool(rule.lot) for rule in today.rules]
        self._half_day = holding_costs(problem)[0] * early * today.player.day / 2
        # Nothing says whether today's days of supply are in step, so a change must pay either way.
        self._out_of_step: Play | None = None
        if self.pending and problem.column("current_interval").any():
            covers, opening = np.array([[rule.cover] for rule in today.rules]), today.player.opening
            anywhere = covers * np.random.default_rng(0).random(opening.shape)
            trials = today.trials.from_stock(np.where(covers > 0, anywhere, opening))
            self._out_of_step = Play(trials, today.rules)
        orders = np.array([len(outcome.orders.times) for outcome in target.outcomes.values()])
        draws = np.bincount(problem.network.part, orders[problem.network.parent], len(orders))
        self._efforts = (orders + draws + _ITEM_EFFORT) * (2 if self._out_of_step else 1)
        self._effort_left = float(_EFFORT)

    def groups(self) -> list[set[int]]:
        """An item goes with its main parent if they run together. The likely best come first."""
        parents, intervals = self._target.player.parents, 1 / self._target.means.orders
        head_of, groups = dict[int, int](), dict[int, set[int]]()
        for item in self.pending:
            head_of[item] = item
            for parent, share in parents[item]:
                if parent in head_of and share > 0.5 and intervals[item] < 1.5 * intervals[parent]:
                    head_of[item] = head_of[parent]
            groups.setdefault(head_of[item], set()).add(item)
        savings = (self._today.item_costs - self._target.item_costs).mean(axis=1)
        return sorted(groups.values(), key=lambda group: -savings[list(group)].mean())

    def bundled(self, groups: list[set[int]]) -> list[set[int]]:
        """Join small groups, so that there is time to play each bundle a few times."""
        chosen, allowed = list[set[int]](), math.inf
        for count in _STEP_COUNTS:
            bundles: list[set[int]] = []
            for group in groups:
                if bundles and len(bundles[-1]) + len(group) <= len(self.pending) / count:
                    bundles[-1] |= group
                else:
                    bundles.append(set(group))
            needed = sum(map(self._effort_of, bundles))
            if needed > allowed:
                break
            # Smaller steps are also worth half as much time again as the fewest take.
            chosen, allowed = bundles, min(allowed, max(_EFFORT / _ROUNDS, 1.5 * needed))
        return chosen

    def take_best_first(self, groups: list[set[int]], may_add_parts: bool = False) -> None:
        """A step changes what the others save, so the best is played again before it is taken.

        If there is no time for that, the groups are taken in their order.
        """
        has_time = _ROUNDS * sum(map(self._effort_of, groups)) <= self._effort_left
        queue = [(-math.inf, at) for at in range(len(groups))]  # The largest saving is on top.
        played: dict[int, Step | None] = {}  # These are good until the next step is taken.
        while queue and (self._effort_left > 0 or not may_add_parts):
            _, at = heapq.heappop(queue)
            if at not in played:
                played[at] = self._step_of(groups[at], may_add_parts)
            if (step := played[at]) is None:
                continue
            saving = self.now.cost - step.play.cost
            if has_time and queue and saving < -queue[0][0]:
                heapq.heappush(queue, (-saving, at))
            else:
                self._take(step)
                played.clear()

    def keep_limits(self, needs_all: bool) -> None:
        """Make the changes that limits need, as part of the last steps that can pay for them."""
        needed = {item for item in self.pending if needs_all or self._breaks_own_limit(item)}
        is_over = (self.now.overloads > 0) & (self._target.overloads == 0)
        if not (self.pending and (needed or is_over.any())):
            return
        # Of ever larger sets of changes, the cheapest is taken that keeps the target's limits.
        tried = needed, needed | self._users_of(is_over), self.now.with_parts(needed)
        changes = [*map(self._rules_of, tried), self.pending]
        plays = [(self.now.changed(rules), rules) for rules in changes if rules]
        allowed = [each for each in plays if not self._breaks_more_than_target(each[0])]
        play, rules = min(allowed or plays[-1:], key=lambda each: each[0].cost)
        needed = set(rules)
        # Unless all the savings cannot pay for them, they join the last steps that can.
        can_pay = self._pays(self._today, play, ())
        while can_pay and self.steps and not self._pays(self.steps[-1].play, play, needed):
            needed.update(self.steps.pop().items)
        self.steps.append(Step(sorted(needed), play))

    def _step_of(self, group: set[int], may_add_parts: bool) -> Step | None:
        if not (alone := self._rules_of(group)):
            return None
        step = self._paying(alone)
        if step or not may_add_parts:
            return step
        with_parts = self._rules_of(self.now.with_parts(alone))
        return self._paying(with_parts) if len(with_parts) > len(alone) else None

    def _effort_of(self, items: Iterable[int]) -> float:
        """Of playing those of these items that are still to change, with all their parts."""
        return float(self._efforts[list(self.now.with_parts(self.pending.keys() & items))].sum())

    def _rules_of(self, items: set[int]) -> dict[int, Rule]:
        return {item: self.pending[item] for item in sorted(items & self.pending.keys())}

    def _paying(self, rules: dict[int, Rule]) -> Step | None:
        shifted = self._out_of_step
        self._effort_left -= self._effort_of(rules)
        if shifted and not self._is_better(shifted, shifted.changed(rules), rules):
            return None
        play = self.now.changed(rules)
        return Step(list(rules), play) if self._is_better(self.now, play, rules) else None

    def _is_better(self, before: Play, after: Play, items: Collection[int]) -> bool:
        """It pays, no limit is broken that held, and the overloads do not grow."""
        old, new = before.overloads, after.overloads
        if new[old == 0].any() or new.sum() > old.sum() or after.late_items - before.late_items:
            return False
        return self._pays(before, after, items)

    def _pays(self, before: Play, after: Play, items: Collection[int]) -> bool:
        least = _WORTH_A_STEP * self.scale + float(self._half_day[list(items)].sum())
        return is_sure_gain((before.item_costs - after.item_costs).sum(axis=0), least)

    def _take(self, step: Step) -> None:
        rules = {item: self.pending.pop(item) for item in step.items}
        if self._out_of_step:
            self._out_of_step = self._out_of_step.changed(rules)
        self.steps.append(step)
        self.now = step.play

    def _follows_already(self, item: int) -> bool:
        """Whether the item is lot for lot today, and its new rule would order just the same."""
        rule, target = self._today.outcomes[item].rule, self._target
        if rule.lot or rule.cover > target.player.day or not target.player.parents[item]:
            return False
        as_today = target.player.orders(item, rule, target.draws(item))
        return np.array_equal(as_today.times, target.outcomes[item].orders.times)

    def _users_of(self, is_over: Mask) -> set[int]:
        """The items in these limits. A row has blocks of columns, each with one for every item."""
        limits = compress(self.now.limits, is_over)
        size = self.now.problem.network.size
        return {column % size for limit in limits for column in limit.columns.tolist()}

    def _breaks_more_than_target(self, play: Play) -> bool:
        is_overloaded = play.overloads[self._target.overloads == 0].any()
        return bool(is_overloaded or play.late_items - self._target.late_items)

    def _breaks_own_limit(self, item: int) -> bool:
        problem, now = self.now.problem, self.now.outcomes[item]
        if now.is_late and not self._target.outcomes[item].is_late:
            return True
        if not now.rule.lot:
            return False
        limits, lot = problem.ordered_items[item], now.rule.lot * problem.network.usage[item]
        least = (limits.min_lot or 0.0) * (1 - TOLERANCE)
        most = math.inf if problem.on_calendar else (limits.max_lot or math.inf) * (1 + TOLERANCE)
        return not (least <= lot <= most and is_whole(np.array(lot / (limits.lot_multiple or lot))))
