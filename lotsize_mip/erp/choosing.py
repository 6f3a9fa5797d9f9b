"""Turn a plan into one rule per item, chosen for what it costs from real stock."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import family_setup_costs, setup_costs
from lotsize_mip.core.limits import TOLERANCE, Columns, is_whole
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.core.prices import bracket, price_list
from lotsize_mip.erp.steps import with_paying_rules
from lotsize_mip.erp.trials import (
    ItemOutcome,
    Play,
    Trials,
    cost_quantile,
    day_of,
    is_sure_gain,
    lot_costs,
)
from lotsize_mip.plans.ordering import Rule
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import in_packs

_WORTH_LEAVING = 0.02  # For a smaller share of its cost, an item keeps the plan's rule.
_FEWEST_DAYS = 2.5  # Rounding a shorter interval would stretch all the others too far.
_MANY_UNITS = 100  # Days of supply may order a part of a unit, which matters in a smaller lot.
_SELDOM_BINDS = 0.9  # A minimum below this share of the usual order leaves little over.
_SMALL_PLANT = 200  # Up to this many items, there is time to improve every start.
_STRETCHES = (1.0, 1.05, 1.15, 1.3, 1.5, 2.0, 4.0)  # These are tried to fit a limit.
_MOST_SWAPPED = 150  # A round tries only this many items, which use most of the full limits.
_MENDING_ROUNDS = 8  # Each plays the plant again, and most overloads are gone after two.


class RuleBook:
    """Makes rules that keep each item's own minimum, pack and maximum.

    Attributes:
        instant: The cover that stands for lot for lot. It is a day, where the period is known.
        price_break: Per item, the least order that keeps the plan's all-units discount, or 0.
    """

    def __init__(self, plan: Plan) -> None:
        problem, usage = plan.problem, plan.problem.network.usage
        self.plan, self.day, self.prices = plan, day_of(problem), price_list(problem)
        self.instant = self.day or float(plan.finished_lots.min()) / 100
        self.price_break = np.zeros(len(usage))
        if self.prices and problem.discount == "all-units":
            reached = bracket(self.prices.start, plan.finished_lots * usage)
            self.price_break = self.prices.start[np.arange(len(usage)), reached] / usage
        pack, largest = problem.column("lot_multiple", math.inf), problem.column("max_lot")
        # Each batch is an order of its own to the system, so it must be whole packs.
        has_both = largest >= pack
        largest[has_both] = (pack * np.floor(largest / pack * (1 + TOLERANCE)).clip(1))[has_both]
        self._batch = (np.where(largest > 0, largest, math.inf) / usage).tolist()
        self._pack = (problem.column("lot_multiple") / usage).tolist()
        self._minimum = (problem.column("min_lot") / usage).tolist()

    def supply(self, item: int, cover: float, minimum: float | None = None) -> Rule:
        """Days of supply, rounded down. By default the minimum keeps the plan's price break."""
        if self.day:
            cover = self.day * math.floor(cover / self.day + TOLERANCE)
        minimum = float(self.price_break[item]) if minimum is None else minimum
        if minimum > self._batch[item]:  # No system takes a minimum above the maximum.
            minimum = 0.0
        minimum = max(minimum, self._minimum[item])
        return Rule(0.0, max(cover, self.instant), minimum, self._pack[item], self._batch[item])

    def fixed(self, item: int, lot: float) -> Rule:
        """The nearest allowed lot that is no smaller, or else a full batch."""
        lot = max(lot, self._minimum[item], self._pack[item])
        lot = float(in_packs(np.array(lot), self._pack[item]))
        return Rule(min(lot, self._batch[item]), batch=self._batch[item])

    def as_planned(self) -> list[Rule]:
        """The plan's own intervals. A product keeps its lot where days cannot say the same."""
        lots = self.plan.finished_lots
        in_days = is_whole(lots / (self.day or math.inf)) & self._may_count_days()
        rules = [self.supply(item, lot) for item, lot in enumerate(lots.tolist())]
        is_product = self.plan.problem.network.parent_count == 0
        for item in np.flatnonzero(is_product & ~in_days).tolist():
            fixed = self.fixed(item, float(lots[item]))
            if math.isclose(fixed.lot, lots[item]):
                rules[item] = fixed
        return rules

    def in_whole_days(self) -> Iterator[list[Rule]]:
        """All intervals made a little shorter, and then longer, so that they stay multiples."""
        if not (self.day and self._may_count_days()):
            return
        problem, days = self.plan.problem, self.plan.finished_lots / self.day
        is_scaled = problem.network.largest_downstream((~is_whole(days)).astype(float)) > 0
        if not is_scaled.any():
            return
        # One short interval that matters is made whole, and the longer ones follow from it.
        short = cost_quantile(self.plan, days, 0.2) if problem.on_calendar else days[0]
        may_lead = is_scaled & (days >= max(short, _FEWEST_DAYS))
        base = days[may_lead].min(initial=days[is_scaled].max())
        for whole in sorted({max(math.floor(base), 1), math.ceil(base)}):
            covers = self.day * np.rint(np.where(is_scaled, days * whole / base, days))
            yield [self.supply(item, cover) for item, cover in enumerate(covers.tolist())]

    def _may_count_days(self) -> bool:
        is_continuous = self.plan.problem.demand_is_continuous
        return bool(is_continuous or self.plan.finished_lots[0] >= _MANY_UNITS)


def _rank(play: Play) -> tuple[int, float, float]:
    """Limits come before cost. Overloads within a hundredth of each other count as equal."""
    overloads = play.overloads
    broken = np.count_nonzero(overloads) + len(play.late_items)
    return int(broken), round(float(overloads.sum()), 2), play.cost


class _Swap(NamedTuple):
    """Another rule for one item, with what it adds to the cost and to each limit's use."""

    item: int
    rule: Rule
    cost: float
    uses: Floats


class Chooser:
    """Judges one item's rules at a time, with an estimate of what they do to its parts."""

    def __init__(self, book: RuleBook) -> None:
        plan, problem, network = book.plan, book.plan.problem, book.plan.problem.network
        self._book, self._problem, self._planned = book, problem, lot_costs(plan)
        self._own_setup = setup_costs(problem) * problem.base_demand
        self._own_holding = plan.holding_rates[0]
        self._family_setup = family_setup_costs(problem) * problem.base_demand
        # A part that runs with the item adds its setups. A slower one is in stock either way.
        self._setup, holding = self._own_setup.copy(), self._own_holding.copy()
        for link in reversed(range(len(network.part))):
            (part, parent), share = network.links[link], network.share[link]
            holding[parent] -= share * self._own_holding[part]
            if plan.ratios[link] <= 1 + TOLERANCE:
                self._setup[parent] += share * self._setup[part]
                holding[parent] += share * holding[part]
        self._holding = np.maximum(holding, 0.0)

    def best_rules(self, trials: Trials, keeps_lots: bool) -> Play:
        """With `keeps_lots`, only a limit is a reason to leave the plan's own lots."""
        starts = [Play(trials, self._book.as_planned())]
        if not keeps_lots:
            starts += [Play(trials, rules) for rules in self._book.in_whole_days()]
        start = min(starts, key=_rank)
        if keeps_lots:
            return self.within_limits(start)
        if self._problem.network.size > _SMALL_PLANT:
            return min(start, self.within_limits(self._item_by_item(start)), key=_rank)
        # The estimates may mislead, so each group of changes is also tried by playing it.
        plain = min(map(self.within_limits, starts), key=_rank)
        improved = min((self.within_limits(self._item_by_item(each)) for each in starts), key=_rank)
        return with_paying_rules(*sorted([plain, improved], key=_rank))

    def _item_by_item(self, start: Play, only_late: bool = False) -> Play:
        """From the products down, give each item the best rule for its parents' orders."""
        play, moved = start.changed({}), set[int]()
        for item, before in start.outcomes.items():
            outcome = before
            if any(parent in moved for parent, _ in play.player.parents[item]):
                outcome = play.outcome(item, before.rule, play.draws(item))
            if outcome.is_late or (not only_late and self._is_in_doubt(item, outcome)):
                outcome = self._best(play, item, outcome)
            if outcome is not before:
                play.put(item, outcome)
                moved.add(item)
        play.count_families(list(moved))
        return play

    def within_limits(self, play: Play) -> Play:
        """While a shared limit is passed, make the changes that relieve it most cheaply."""
        best = play = self._item_by_item(play, only_late=True)
        for _ in range(_MENDING_ROUNDS):
            if not (play.overloads.any() and (rules := self._relief(play))):
                break
            play = self._item_by_item(play.changed(rules), only_late=True)
            best = min(best, play, key=_rank)
        return best

    def _is_in_doubt(self, item: int, outcome: ItemOutcome) -> bool:
        """A plain item that costs what the plan says needs no other rule."""
        figures, is_member = outcome.figures, self._problem.family_index[item] >= 0
        if outcome.rule.least or is_member or figures.price.any():
            return True
        costs = self._own_setup[item] * figures.setups + self._own_holding[item] * figures.stock
        return bool(costs.mean() > self._planned[item] * (1 + _WORTH_LEAVING))

    def _best(self, play: Play, item: int, first: ItemOutcome) -> ItemOutcome:
        draws, best, best_costs = play.draws(item), first, self._costs(play, item, first)
        margin = _WORTH_LEAVING * self._planned[item]
        for rule in dict.fromkeys(self._other_rules(item, first)):
            if rule == first.rule:
                continue
            outcome = play.outcome(item, rule, draws)
            costs = self._costs(play, item, outcome)
            if outcome.is_late == best.is_late:
                is_better = is_sure_gain(best_costs - costs, margin)
            else:
                is_better = best.is_late
            if is_better:
                best, best_costs = outcome, costs
        return best

    def _other_rules(self, item: int, first: ItemOutcome) -> Iterator[Rule]:
        """The plainest come first, since a later one must be clearly better to replace them."""
        book, network, rule = self._book, self._problem.network, first.rule
        lot = float(book.plan.finished_lots[item])
        cover = rule.cover or lot
        if network.parent_count[item]:
            yield from (book.supply(item, each) for each in (lot, cover / 2, 2 * cover))
            if not network.sold_share[item]:
                yield book.supply(item, 0.0)
        if first.figures.price.any() and book.prices:
            breaks = book.prices.start[item] / network.usage[item]
            # A minimum well below the usual order costs nothing, and guards the discount.
            least = rule.minimum if rule.minimum < _SELDOM_BINDS * lot else 0.0
            for start in breaks[(breaks >= least) & (breaks < math.inf)].tolist():
                yield book.supply(item, cover, start)
        if rule.pack:  # Rounding up stretches the cover, by half a pack on average.
            yield book.supply(item, max(cover - rule.pack / 2, cover / 2))
        if rule.pack or rule.batch < math.inf or first.is_late:
            yield book.fixed(item, lot)
            yield book.fixed(item, lot - rule.pack)
        if first.is_late:
            most = self._problem.column("max_interval")[item] * self._problem.base_demand
            yield from (book.supply(item, most / stretch, 0.0) for stretch in _STRETCHES)
            if not network.sold_share[item]:
                yield book.supply(item, 0.0, 0.0)

    def _costs(self, play: Play, item: int, outcome: ItemOutcome) -> Floats:
        """Per trial: all that the item's rule decides."""
        figures, problem = outcome.figures, self._problem
        costs = self._setup[item] * figures.setups + self._holding[item] * figures.stock
        costs += problem.network.usage[item] * problem.base_demand * figures.price
        if (family := problem.family_index[item]) >= 0:
            costs += self._family_setup[family] * play.family_rate(item, outcome)
        return np.asarray(costs)

    def _relief(self, play: Play) -> dict[int, Rule]:
        """Take the swaps that cost least for their relief, until the limits should hold."""
        ends = np.array([limit.upper for limit in play.limits])
        excess, rules = play.uses - ends, dict[int, Rule]()
        if not (swaps := list(self._swaps(play, play.overloads > 0))):
            return rules
        items = np.array([swap.item for swap in swaps])
        costs = np.array([swap.cost for swap in swaps])
        uses = np.array([swap.uses for swap in swaps])
        while True:
            freed = np.maximum(excess, 0) - np.maximum(excess + uses, 0)
            relief = freed @ (1 / np.maximum(ends, TOLERANCE))
            helping = np.flatnonzero(relief > TOLERANCE)
            if not len(helping):
                return rules
            best = int(helping[(costs[helping] / relief[helping]).argmin()])
            rules[swaps[best].item] = swaps[best].rule
            excess = excess + uses[best]
            # The item's other swaps now start from this one.
            same = items == items[best]
            costs[same], uses[same] = costs[same] - costs[best], uses[same] - uses[best]

    def _swaps(self, play: Play, is_over: Mask) -> Iterator[_Swap]:
        """Longer intervals for the items on a full work centre, and shorter in full storage."""
        problem, book, columns = self._problem, self._book, Columns.of(self._problem)
        weights = np.zeros((columns.end, len(play.limits)))
        for at, limit in enumerate(play.limits):
            weights[limit.columns, at] = limit.weights
        # Per item: what a setup, a unit of its largest order, and its family's setup use of each.
        items, family = np.arange(problem.network.size), problem.family_index
        rows = np.zeros((len(items), 3, len(play.limits)))
        rows[:, 0] = weights[columns.setups + items] * problem.base_demand
        rows[:, 1] = weights[columns.largest_run + items] * problem.network.usage[:, None]
        rows[family >= 0, 2] = weights[columns.family_setups + family[family >= 0]]
        rows[:, 2] *= problem.base_demand
        means, ends = play.means, np.array([limit.upper for limit in play.limits])
        on_full = rows @ (is_over / np.maximum(ends, TOLERANCE))
        shares = (on_full[:, 0] + on_full[:, 2]) * means.setups + on_full[:, 1] / means.orders
        for item in np.argsort(-shares, kind="stable")[:_MOST_SWAPPED].tolist():
            now, (on_setups, on_size, on_family) = play.outcomes[item], on_full[item]
            interval, rules = 1 / float(now.figures.orders.mean()), list[Rule]()
            if on_setups or on_family:
                rounds_up = book.day * (1 - 2 * TOLERANCE)
                rules += [book.supply(item, interval * each + rounds_up) for each in _STRETCHES]
                if now.rule.least or now.rule.batch < math.inf:
                    rules += [book.fixed(item, interval), book.fixed(item, 2 * interval)]
            if on_size:
                rules += [book.supply(item, interval / each, 0.0) for each in _STRETCHES]
                rules += [book.fixed(item, interval - now.rule.pack)]
            if rules:
                yield from self._swaps_to(play, item, rules, rows[item])

    def _swaps_to(self, play: Play, item: int, rules: list[Rule], rows: Floats) -> Iterator[_Swap]:
        def uses(outcome: ItemOutcome) -> Floats:
            shared = play.family_rate(item, outcome).mean() if rows[2].any() else 0.0
            return np.asarray([outcome.figures.setups.mean(), outcome.largest, shared] @ rows)

        now = play.outcomes[item]
        draws = play.draws(item)
        cost, used = self._costs(play, item, now).mean(), uses(now)
        for rule in dict.fromkeys(rules):
            outcome = play.outcome(item, rule, draws)
            if now.is_late or not outcome.is_late:
                added = float(self._costs(play, item, outcome).mean() - cost)
                yield _Swap(item, rule, added, uses(outcome) - used)
