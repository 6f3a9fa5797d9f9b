"""The parameters for a result, what they cost and break in an ERP system, and the steps to them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import DAYS, duration_text
from lotsize_mip.erp.choosing import Chooser, RuleBook
from lotsize_mip.erp.steps import Step, is_entered, steps_between
from lotsize_mip.erp.trials import Play, standard_error, todays_rules, trials_for
from lotsize_mip.plans.ordering import Rule
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData

MOST_ITEMS = 5_000  # Beyond this, the plays would take longer than most solves.
_WANTED_ERROR = 0.007  # With this standard error, the cost is seldom out by 2%.
_NOTICEABLE = 0.002  # A smaller share of the cost without purchases needs no explaining.
_LONG_ORDER = 2 * DAYS["year"]  # Few items are sure to be wanted for more days than this.
_PARAMETER_COLUMNS = ("item", "rule", "value", "minimum", "rounding", "maximum")
_STEP_COLUMNS = (
    *("step", "item", "current_rule", "current_value"),
    *(*_PARAMETER_COLUMNS[1:], "saving", "running_saving"),
)


@dataclass(frozen=True, eq=False)
class Advice:
    """The figures and tables that `Result` documents. They are None where nothing was played."""

    parameters: pd.DataFrame | None = None
    cost: float | None = None
    current_cost: float | None = None
    steps: pd.DataFrame | None = None
    violations: list[str] | None = None
    note: str = ""
    long_orders: dict[str, float] = field(default_factory=dict)

    @property
    def saving(self) -> float | None:
        if self.cost is None or self.current_cost is None:
            return None
        return self.current_cost - self.cost

    @property
    def keeps_today(self) -> bool:
        return self.steps is not None and self.steps.empty


# The text, the report and the files of one result share one set of plays.
_GIVEN: WeakKeyDictionary[ResultData, Advice] = WeakKeyDictionary()


def advice_for(result: ResultData) -> Advice:
    """It is worked out when first asked for, and is always the same."""
    if result not in _GIVEN:
        _GIVEN[result] = _advice(result, result.costed_plan) if result.costed_plan else Advice()
    return _GIVEN[result]


def _advice(result: ResultData, plan: Plan) -> Advice:
    book = RuleBook(plan)
    if reason := _why_not_played(plan):
        return Advice(
            parameters=_parameter_table(book, book.as_planned()),
            note=f"The parameters were not played, since {reason}.",
            long_orders=_long_orders(plan, plan.finished_lots),
        )
    final = _target(result, book)
    today, steps = None, None
    if result.current_plan:
        today = Play(final.trials, _as_entered(book, final.rules))
        steps = steps_between(today, final, needs_all=_is_extended(result))
        final = steps[-1].play if steps else today
    return Advice(
        parameters=_parameter_table(book, final.rules),
        cost=final.cost,
        current_cost=today.cost if today else None,
        steps=_step_table(book, today, steps or []) if today else None,
        violations=[*_violations(final), *_split_discounts(book, final)],
        note=_why_keep(result, plan) if steps == [] else _why_different(result, book, final, today),
        long_orders=_long_orders(plan, 1 / final.means.orders),
    )


def _why_not_played(plan: Plan) -> str | None:
    if plan.problem.network.size > MOST_ITEMS:
        return f"there are more than {MOST_ITEMS:,} items"
    if plan.problem.column("production_rate").any():
        return "an MRP system books a run all at once, and these have production rates"
    return None


def _is_extended(result: ResultData) -> bool:
    """Whether the user added rows or costs, which a play knows nothing of."""
    built_in = {"capacity", "space", *ITEM_LIMIT_KINDS}
    return bool(result.extra_costs) or any(use.kind not in built_in for use in result.limit_uses)


def _target(result: ResultData, book: RuleBook) -> Play:
    """The chosen rules, in more trials if the usual number leaves their cost in doubt."""
    plan, today, chooser = book.plan, result.current_plan, Chooser(book)
    play = chooser.best_rules(trials_for(plan, today), keeps_lots=_is_extended(result))
    error = standard_error(play.item_costs.sum(axis=0))
    if error <= _WANTED_ERROR * play.cost:
        return play
    more = (error / (_WANTED_ERROR * play.cost)) ** 2
    return chooser.within_limits(Play(trials_for(plan, today, more), play.rules))


def _as_entered(book: RuleBook, target: list[Rule]) -> list[Rule]:
    """Today's rules, as parameters. An item with its new rule is taken to have its minimum too."""
    rules, is_sold = [], book.plan.problem.network.sold_share > 0
    for item, rule in enumerate(todays_rules(book.plan.problem)):
        if is_sold[item] and not (rule.lot or rule.cover):
            rule = target[item]  # No field says "follow the parents" of an item that is also sold.
        elif not rule.lot:
            rule = book.supply(item, rule.cover, rule.minimum)
        rules.append(target[item] if is_entered(rule, target[item]) else rule)
    return rules


def _fields(book: RuleBook, item: int, rule: Rule) -> tuple[str, float, float, float, float]:
    """The rule's name, its value, and the minimum, rounding and maximum, in the item's units."""
    problem = book.plan.problem
    limits, usage = problem.ordered_items[item], problem.network.usage[item]
    minimum = rule.minimum * usage
    if rule.lot:
        name, value, minimum = "fixed lot", rule.lot * usage, limits.min_lot or 0.0
    elif book.day:
        name, value = "days of supply", round(rule.cover / book.day)
    else:
        name, value = "periods of supply", rule.cover / problem.base_demand
    maximum = rule.batch * usage if rule.batch < math.inf else limits.max_lot
    # Fifteen digits would show the rounding error of the change of units.
    value, minimum, rounding, maximum = (
        float(f"{figure:.13g}") if figure else math.nan
        for figure in (value, minimum, limits.lot_multiple, maximum)
    )
    return name, value, minimum, rounding, maximum


def _parameter_table(book: RuleBook, rules: list[Rule]) -> pd.DataFrame:
    problem, rows = book.plan.problem, []
    for item in problem.items:
        at = problem.network.index[item.name]
        rows.append((item.name, *_fields(book, at, rules[at])))
    return pd.DataFrame(rows, columns=list(_PARAMETER_COLUMNS))


def _step_table(book: RuleBook, today: Play, steps: list[Step]) -> pd.DataFrame:
    names, rows = book.plan.problem.network.names, []
    costs = [today.cost, *(step.play.cost for step in steps)]
    for number, step in enumerate(steps, start=1):
        savings = costs[number - 1] - costs[number], costs[0] - costs[number]
        for item in step.items:
            old, new = (
                _fields(book, item, play.outcomes[item].rule) for play in (today, step.play)
            )
            rows.append((number, names[item], *old[:2], *new, *savings))
    return pd.DataFrame(rows, columns=list(_STEP_COLUMNS))


def _violations(play: Play) -> list[str]:
    problem, found = play.problem, []
    remedies = {
        "capacity": "Add capacity, or bring its items into step and enter the plan's intervals.",
        "space": "Add space, or solve with a lower space_limit, to leave room for whole packs.",
    }
    for limit, use, overload in zip(play.limits, play.uses, play.overloads, strict=True):
        if overload:
            need = f"the orders need {use:,.6g} of {limit.upper:,.6g}"
            found.append(f"{limit.label}: {need}. {remedies[limit.kind]}")
    for item in sorted(play.late_items):
        record, wait = problem.ordered_items[item], play.outcomes[item].longest
        longest = duration_text(wait / problem.base_demand, problem.period)
        allowed = duration_text(record.max_interval or 0.0, problem.period)
        remedy = "Lower its min_lot or lot_multiple"
        if problem.network.parent_count[item]:
            remedy += ", or give its parents a max_interval, so that they draw it more often"
        found.append(
            f"max_interval {record.name!r}: orders are up to {longest} apart, against {allowed}. "
            f"{remedy}."
        )
    return found


def _split_discounts(book: RuleBook, play: Play) -> Iterator[str]:
    """Name the discounts that an order reaches, although its batches are each too small."""
    problem, paid = play.problem, play.means.price
    for item, outcome in play.outcomes.items():
        if not (book.prices and paid[item] and outcome.rule.batch < math.inf):
            continue
        batch = outcome.rule.batch * problem.network.usage[item]
        dearer = float(book.prices.paid(np.array([item]), np.array([batch]))[0]) - paid[item]
        if dearer > TOLERANCE * paid[item]:
            loss = dearer * problem.network.usage[item] * problem.base_demand
            yield (
                f"price break {problem.network.names[item]!r}: the maximum of {batch:,.6g} splits "
                f"each order below it. Have the supplier price a day's orders together, or raise "
                f"max_lot; otherwise this costs {loss:,.0f} more per {problem.period or 'period'}."
            )


def _why_keep(result: ResultData, plan: Plan) -> str:
    """Why the plan's saving, or its loss, is no reason to change."""
    advice, saving = "Nothing needs to change: keep today's lots.", result.saving or 0.0
    if abs(saving) <= _noticeable(plan):
        return advice
    if saving > 0:
        return f"{advice} From real stock and in whole days, no change is sure to pay."
    problem = plan.problem
    reasons = ["keeps to the calendar" if problem.on_calendar else "keeps to whole multiples"]
    if problem.on_calendar and problem.column("min_lot").any():
        reasons.append("has each item's minimum drawn before its next run")
    if plan.rounding_cost:
        reasons.append("pays for half a pack left over")
    *first, last = reasons
    listed = f"{', '.join(first)} and {last}" if first else last
    return f"{advice} The model's plan is dearer because it {listed}."


def _why_different(result: ResultData, book: RuleBook, final: Play, today: Play | None) -> str:
    """One sentence on why the cost differs from the plan's, or else why today's cost does."""
    if _is_extended(result):
        return "Your own constraints and costs are not played, so check the parameters by them."
    gap = final.cost - book.plan.total_cost
    todays_gap = today.cost - (result.current_cost or 0.0) if today and book.day else 0.0
    if abs(gap) <= _noticeable(book.plan):
        if abs(todays_gap) <= _noticeable(book.plan):
            return ""
        if todays_gap > 0:
            return "Today's lots cost more in the ERP, since each arrives at the start of a day."
        return "Today's lots cost less in the ERP, since orders that fall on one day go together."
    if gap < 0:
        return "The plan costs more, since it pays for leftovers and runs that an ERP avoids."
    network = final.problem.network
    has_several_uses = network.parent_count + (network.sold_share > 0) > 1
    in_step = Play(final.trials.from_stock(np.zeros((network.size, 1))), book.as_planned())
    if in_step.overloads.any() or in_step.late_items:
        reason = "to keep the limits with orders in whole days and whole packs"
    else:
        reason = "since an ERP orders in whole days and whole packs"
    if (has_several_uses.any() or final.problem.families) and final.cost - in_step.cost > gap / 2:
        reason = (
            "since each item orders when its own stock runs out, so items that share parts or "
            "setups are not in step"
        )
    return f"The parameters cost more than the plan, {reason}."


def _noticeable(plan: Plan) -> float:
    return _NOTICEABLE * (plan.total_cost - plan.purchase_cost)


def _long_orders(plan: Plan, intervals: Floats) -> dict[str, float]:
    """The items whose average order lasts more than two years, with that time, longest first."""
    problem = plan.problem
    if not problem.period:
        return {}
    periods = intervals / problem.base_demand
    longest_first = np.argsort(-periods, kind="stable").tolist()
    is_long = periods * DAYS[problem.period] > _LONG_ORDER * (1 + TOLERANCE)
    return {problem.network.names[at]: float(periods[at]) for at in longest_first if is_long[at]}
