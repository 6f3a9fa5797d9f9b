"""Rules played from many opening stocks: what they cost, and which limits they keep.

Sizes and times are in finished units, as in `plans.ordering`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import cost_as_played, family_setup_costs, holding_costs, setup_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE, Columns, shared_limits
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.core.periods import DAYS
from lotsize_mip.plans.mrp import current_rules, family_members
from lotsize_mip.plans.ordering import Figures, Player, Rule, merged
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import NOISE, Runs

_USUAL_EVENTS = 300_000  # One play of all trials has this many orders and draws, for some 50 ms.
_MOST_EVENTS = 2_000_000  # Past this, no trials are added, and the fewest are made shorter.
_FEWEST_TRIALS, _MOST_TRIALS = 6, 200  # Fewer cannot tell a saving from chance; more add little.
_CYCLES = 6  # A trial measures this many intervals of the items with 90% of the cost.
_RARE_CYCLES = 2.2  # It measures this many of those with 99%, so that each orders twice.
_DEEPEST = 12  # However deep the bill, the opening stock gets only this many intervals to run out.
_SETTLING, _SETTLING_EVENTS = 20, 30_000  # These intervals are added, up to this size of trial.
_SURE = 2.5  # Chance passes this many standard errors about once in a hundred times.
_PLAY_NOISE = 1e-6  # Rounding may take a measured load or wait this far past its limit.


class Trials(NamedTuple):
    """A player with its opening stocks, and the part of each trial that is measured."""

    player: Player
    since: Floats  # By then the opening stock is used up.
    until: Floats  # After that, orders would cover draws beyond the trial's end.

    def from_stock(self, opening: Floats) -> Trials:
        """As many of these trials as `opening` has columns, starting from that stock."""
        player, count = self.player, opening.shape[1]
        player = Player(player.problem, player.horizon, opening, player.day)
        return Trials(player, self.since[:count], self.until[:count])


class ItemOutcome(NamedTuple):
    """What one item does under one rule."""

    rule: Rule
    orders: Runs
    figures: Figures
    largest: float  # This is its largest measured order.
    longest: float  # The time between orders is measured only against a `max_interval`.
    is_late: bool  # That time is over its `max_interval`, rounded up to a whole day.


class Play:
    """Every item's outcome in a set of trials. A change plays again only what it reaches."""

    def __init__(self, trials: Trials, rules: Sequence[Rule]) -> None:
        self.trials, self.player, self.problem = trials, trials.player, trials.player.problem
        self.limits = [limit for limit in shared_limits(self.problem) if limit.has_end]
        self.outcomes: dict[int, ItemOutcome] = {}
        # The outcomes' figures once more, by item and trial, so that sums are quick.
        self.table = np.zeros((len(rules), len(Figures._fields), len(trials.since)))
        self.family_rates = np.zeros((len(self.problem.families), len(trials.since)))
        self._members = family_members(self.problem)
        self._longest = self.problem.column("max_interval", math.inf) * self.problem.base_demand
        if day := self.player.day:
            self._longest = day * np.ceil(self._longest / day - TOLERANCE)
        self._parts: list[list[int]] = [[] for _ in rules]
        for part, parent in self.problem.network.links:
            self._parts[parent].append(part)
        self.replay(dict(enumerate(rules)))

    @property
    def rules(self) -> list[Rule]:
        return [outcome.rule for outcome in self.outcomes.values()]

    @property
    def means(self) -> Figures:
        """The averages over the trials, with one entry for each item."""
        return Figures(*self.table.mean(axis=2).T)

    @cached_property
    def cost(self) -> float:
        """Per period, on average over the trials."""
        means, demand = self.means, self.problem.base_demand
        shared = self.family_rates.mean(axis=1) * demand
        return cost_as_played(self.problem, means.setups * demand, shared, means.stock, means.price)

    @cached_property
    def item_costs(self) -> Floats:
        """Per item (rows) and trial (columns), with an equal share of its family's setups."""
        problem, figures = self.problem, Figures(*self.table.transpose(1, 0, 2))
        per_unit = setup_costs(problem)[:, None] * figures.setups
        per_unit += problem.network.usage[:, None] * figures.price
        shared = family_setup_costs(problem)[:, None] * self.family_rates
        for members, cost in zip(self._members, shared, strict=True):
            per_unit[members] += cost / len(members)
        paid = self.means.price if figures.price.any() else None
        holding = holding_costs(problem, paid)[0][:, None] * figures.stock
        return np.asarray(per_unit * problem.base_demand + holding)

    @property
    def uses(self) -> Floats:
        """Of each of `limits`: a work centre's average load, or the largest orders' space."""
        problem, columns = self.problem, Columns.of(self.problem)
        values, items = np.zeros(columns.end), np.arange(problem.network.size)
        largest = np.array([outcome.largest for outcome in self.outcomes.values()])
        values[columns.largest_run + items] = largest * problem.network.usage
        values[columns.setups + items] = self.means.setups * problem.base_demand
        families = columns.family_setups + np.arange(len(self._members))
        values[families] = self.family_rates.mean(axis=1) * problem.base_demand
        return np.array([limit.use(values) for limit in self.limits])

    @property
    def overloads(self) -> Floats:
        """By what share of itself each of `limits` is passed. 0 where it holds."""
        ends = np.array([max(limit.upper, NOISE) for limit in self.limits])
        return np.asarray(np.maximum(self.uses / ends - 1 - _PLAY_NOISE, 0.0))

    @property
    def late_items(self) -> set[int]:
        return {item for item, outcome in self.outcomes.items() if outcome.is_late}

    def changed(self, rules: Mapping[int, Rule]) -> Play:
        """A copy, in which these items have these rules."""
        play = copy.copy(self)
        play.outcomes, play.table = dict(self.outcomes), self.table.copy()
        play.family_rates = self.family_rates.copy()
        play.replay(rules)
        return play

    def replay(self, rules: Mapping[int, Rule]) -> None:
        """Give these items these rules, and play them and all that goes into them."""
        reached = sorted(self.with_parts(rules))
        for item in reached:
            rule = rules[item] if item in rules else self.outcomes[item].rule
            self.put(item, self.outcome(item, rule, self.draws(item)))
        self.count_families(reached)

    def put(self, item: int, outcome: ItemOutcome) -> None:
        """The caller must then play the item's parts again, and `count_families`."""
        self.outcomes[item] = outcome
        self.table[item] = outcome.figures
        for known in ("cost", "item_costs"):
            vars(self).pop(known, None)

    def count_families(self, items: Sequence[int]) -> None:
        families = {int(self.problem.family_index[item]): item for item in items}
        for family, item in families.items():
            if family >= 0:
                self.family_rates[family] = self.family_rate(item, self.outcomes[item])

    def with_parts(self, items: Iterable[int]) -> set[int]:
        """These items, and all that goes into them."""
        reached = set(items)
        waiting = list(reached)
        while waiting:
            parts = [part for part in self._parts[waiting.pop()] if part not in reached]
            reached.update(parts)
            waiting += parts
        return reached

    def draws(self, item: int) -> Runs:
        orders = {parent: self.outcomes[parent].orders for parent, _ in self.player.parents[item]}
        return self.player.draws(item, orders)

    def outcome(self, item: int, rule: Rule, draws: Runs) -> ItemOutcome:
        """Averages run from one order to another, so that no lot counts in part."""
        orders = self.player.orders(item, rule, draws)
        first, last = self._measured(orders)
        has_cycle = first < last
        if not has_cycle.any():
            return self._estimated(item, rule, orders)
        first, last = first[has_cycle], last[has_cycle]
        since, until = self.trials.since.copy(), self.trials.since.copy()
        since[has_cycle], until[has_cycle] = orders.times[first], orders.times[last]
        figures = self.player.measure(item, rule, draws, orders, since, until)
        if not has_cycle.all():
            for values in figures:
                values[~has_cycle] = values[has_cycle].mean()
        largest, longest = _largest_between(orders.sizes, first, last), 0.0
        if self._longest[item] < math.inf:
            waits = np.append(np.diff(orders.times), 0.0)
            if not self.problem.network.sold_share[item]:
                # An item cannot order sooner than it is next drawn.
                waits[:-1][np.diff(draws.times.searchsorted(orders.times)) == 1] = 0.0
            longest = _largest_between(waits, first, last)
        return ItemOutcome(rule, orders, figures, largest, longest, self._is_late(item, longest))

    def family_rate(self, item: int, outcome: ItemOutcome) -> Floats:
        """Per trial, how often the item's family would run if the item had this outcome."""
        family = self._members[self.problem.family_index[item]]
        members = [outcome if member == item else self.outcomes[member] for member in family]
        moments = merged((member.orders, 1.0) for member in members)
        first, last = self._measured(moments)
        has_cycle = first < last
        rates = np.max([member.figures.orders for member in members], axis=0)
        first, last = first[has_cycle], last[has_cycle]
        rates[has_cycle] = (last - first) / (moments.times[last] - moments.times[first])
        return np.asarray(rates)

    def _estimated(self, item: int, rule: Rule, orders: Runs) -> ItemOutcome:
        parents = {parent: self.outcomes[parent].figures for parent, _ in self.player.parents[item]}
        figures = self.player.estimate(item, rule, parents)
        largest = 1 / float(figures.orders[0])
        # With no stock, it only waits for its parents.
        longest = largest if figures.stock.any() else 0.0
        return ItemOutcome(rule, orders, figures, largest, longest, self._is_late(item, longest))

    def _is_late(self, item: int, longest: float) -> bool:
        return bool(longest > self._longest[item] * (1 + _PLAY_NOISE))

    def _measured(self, orders: Runs) -> tuple[Ints, Ints]:
        """The positions of the first and the last order in the measured part of each trial."""
        times = orders.times
        return times.searchsorted(self.trials.since), times.searchsorted(self.trials.until) - 1


def trials_for(plan: Plan, today: Plan | None, more: float = 1.0) -> Trials:
    """Trials from the stock of random days under today's rules, or else from random stock.

    `more` multiplies their usual number. The seed is fixed, so a result is always the same.
    """
    problem, random = plan.problem, np.random.default_rng(0)
    warm_up, measured, horizon, count = _lengths(plan, today or plan, more)
    if today is None:
        opening = random.random((problem.network.size, count)) * plan.finished_lots[:, None]
    else:
        # The days lie far enough apart for the items to be at other points of their cycles.
        span = horizon * (1 + count / 3)
        days = random.uniform(horizon / 2, span - horizon / 2, count)
        opening = _todays_stock(problem, span, days)
    player = Player(problem, horizon, opening, day_of(problem))
    return Trials(player, player.starts + warm_up, player.starts + warm_up + measured)


def todays_rules(problem: ProblemData) -> list[Rule]:
    """With each `current_interval` as the nearest whole number of days."""
    day, rules = day_of(problem), current_rules(problem)
    for item, rule in enumerate(rules):
        if day and rule.cover:
            rules[item] = rule._replace(cover=day * max(round(rule.cover / day), 1))
    return rules


def standard_error(values: Floats) -> float:
    """Of the mean of one value per trial."""
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def is_sure_gain(gains: Floats, least: float) -> bool:
    """Whether the gains of the trials average more than `least`, and not by chance."""
    return float(gains.mean()) > max(least, _SURE * standard_error(gains))


def day_of(problem: ProblemData) -> float:
    """One day in finished units sold, or 0 if the period is unknown."""
    return problem.base_demand / DAYS[problem.period] if problem.period else 0.0


def lot_costs(plan: Plan) -> Floats:
    """Each item's setups and own stock, per period."""
    return np.asarray(plan.item_setup_costs + plan.holding_rates[0] * plan.own_stock)


def cost_quantile(plan: Plan, values: Floats, share: float) -> float:
    """The least value that is not passed by items with this share of the setups and stock."""
    order = np.argsort(values, kind="stable")
    costs = np.cumsum(lot_costs(plan)[order])
    return float(values[order[costs.searchsorted(share * costs[-1])]])


def _lengths(plan: Plan, today: Plan, more: float) -> tuple[float, float, float, int]:
    """A trial's warm-up, its measured part and its whole length, and the number of trials."""
    network, day = plan.problem.network, day_of(plan.problem)
    intervals = np.maximum([plan.finished_lots, today.finished_lots], day)
    shortest, longest = intervals.min(axis=0), intervals.max(axis=0)
    # A part is first drawn when its parents have used up their own stock, and so on upwards.
    delays = longest.tolist()
    for (part, parent), share in zip(network.links, network.share.tolist(), strict=True):
        delays[part] += share * delays[parent]
    usual, rare = cost_quantile(plan, longest, 0.9), cost_quantile(plan, longest, 0.99)
    delay = min(cost_quantile(plan, np.array(delays), 0.9), _DEEPEST * usual)
    measured = max(_CYCLES * usual, _RARE_CYCLES * rare)
    horizon = delay + measured + delay / 2
    rate = float((1 / shortest).sum() + (1 / shortest[network.parent]).sum())
    # Items that share a part can take years to settle into their rhythm. Wait, if there is time.
    settling = min(_SETTLING * usual, max(_SETTLING_EVENTS / rate - horizon, 0.0))
    events = rate * (horizon + settling)
    count = more * min(max(_USUAL_EVENTS / events, _FEWEST_TRIALS), _MOST_TRIALS)
    count = int(max(min(count, _MOST_EVENTS / events), _FEWEST_TRIALS))
    kept = min(_MOST_EVENTS / (count * events), 1.0)
    horizon = kept * (horizon + settling)
    horizon = day * math.ceil(horizon / day) if day else horizon
    return kept * (delay + settling), kept * measured, horizon, count


def _todays_stock(problem: ProblemData, span: float, times: Floats) -> Floats:
    """Each item's stock as the days of these times start, when today's rules run from no stock."""
    day, opening = day_of(problem), np.zeros((problem.network.size, len(times)))
    player = Player(problem, span, np.zeros((problem.network.size, 1)), day)
    times = day * np.floor(times / day) if day else times
    orders: list[Runs] = []
    for item, rule in enumerate(todays_rules(problem)):
        draws = player.draws(item, orders)
        orders.append(player.orders(item, rule, draws))
        opening[item] = player.stock(item, draws, orders[item], times)
    # Without this margin, rounding error could leave a stock just short of a draw that it meets.
    return opening + NOISE * span


def _largest_between(values: Floats, first: Ints, last: Ints) -> float:
    """Of the values from each position in `first` up to the one in `last`."""
    edges = np.empty(2 * len(first), dtype=np.int64)
    edges[::2], edges[1::2] = first, last
    return float(np.maximum.reduceat(values, edges)[::2].max())
