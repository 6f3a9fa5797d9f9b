"""A result's ERP parameters, what they cost and save, and the steps that lead to them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS
from lotsize_mip.core.network import Floats
from lotsize_mip.erp import notes
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.rules import SHARE_FOR_LOT_FOR_LOT, ItemFacts, Rules, todays_rules
from lotsize_mip.erp.search import Target, as_planned, best_rules
from lotsize_mip.erp.steps import Step, mended_limits, steps_between
from lotsize_mip.erp.today import cost_today
from lotsize_mip.plans.mrp import has_current_rules
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData


class Totals(NamedTuple):
    """A whole plant under one set of rules. Costs and setups are per period.

    `stock_value` is the average, without the safety stock. It is None with no carrying rate.
    """

    cost: float
    setups: float
    stock_value: float | None


@dataclass(frozen=True, eq=False)
class Advice:
    """The figures and tables that `Result` documents, and the words that reports need.

    Attributes:
        parameters: As `Result.parameters`.
        new: The plant under the parameters. None if they cannot be costed.
        today: The plant under today's rules. None if there are none.
        steps: As `Result.steps`.
        violations: As `Result.erp_violations`.
        note: As `Result.erp_note`.
        note_matters: Whether the note changes what to do, and does not only explain a figure.
        is_extended: Whether the user added constraints or costs, so that every item must change.
        safety_stock_cost: As `Result.safety_stock_cost`.
        safety_stock_value: As `Result.safety_stock_value`.
        long_orders: As `Result.long_orders`.
        long_order_remedies: For each of those items, why its orders are so long and what to do.
        mended: The limits that today's rules break and the parameters keep.
        rule_texts: Each item's parameters in words, such as "lot for lot".
        current_rule_texts: The same for today's rules.
    """

    parameters: pd.DataFrame | None = None
    new: Totals | None = None
    today: Totals | None = None
    steps: pd.DataFrame | None = None
    violations: list[str] | None = None
    note: str = ""
    note_matters: bool = False
    is_extended: bool = False
    safety_stock_cost: float | None = None
    safety_stock_value: float | None = None
    long_orders: dict[str, float] = field(default_factory=dict)
    long_order_remedies: dict[str, str] = field(default_factory=dict)
    mended: list[str] = field(default_factory=list)
    rule_texts: dict[str, str] = field(default_factory=dict)
    current_rule_texts: dict[str, str] = field(default_factory=dict)

    @property
    def cost(self) -> float | None:
        return self.new.cost if self.new else None

    @property
    def current_cost(self) -> float | None:
        return self.today.cost if self.today else None

    @property
    def saving(self) -> float | None:
        return self.today.cost - self.new.cost if self.today and self.new else None

    @property
    def keeps_today(self) -> bool:
        return self.steps is not None and self.steps.empty


# The text, the report and the files of one result share one search.
_GIVEN: WeakKeyDictionary[ResultData, Advice] = WeakKeyDictionary()


def advice_for(result: ResultData, seconds: float | None = None) -> Advice:
    """The result's advice. It is worked out when it is first asked for, and then kept.

    With `seconds`, that first search is cut short when the time is up, and may find dearer rules.
    """
    if result not in _GIVEN:
        plan = result.costed_plan
        _GIVEN[result] = _advice(result, plan, Clock(seconds)) if plan else Advice()
    return _GIVEN[result]


def todays_lots(problem: ProblemData) -> Totals | None:
    """Today's rules in an MRP system, costed without safety stock. None if there are none."""
    coster = Coster(problem)
    if (rules := _given_rules(coster.facts)) is None:
        return None
    today = cost_today(coster, rules)
    return _totals(coster.facts, today)._replace(cost=today.cost - today.safety_stock_cost)


def _advice(result: ResultData, plan: Plan, clock: Clock) -> Advice:
    """Find the target rules and, if there are rules today, the steps towards them that pay."""
    coster = Coster(plan.problem)
    facts, is_extended = coster.facts, _is_extended(result)
    if is_extended or facts.has_production_rates:
        no_limit = np.zeros(len(coster.limits), dtype=bool)
        target = Target(as_planned(coster, plan), no_limit, no_limit)
    else:
        target = best_rules(coster, plan, clock)

    final, current, steps = target.costing, None, list[Step]()
    if rules := _given_rules(facts):
        current = cost_today(coster, _as_entered(facts, rules, final.rules))
        steps = steps_between(coster, current, target, is_extended, clock)
        final = steps[-1].after if steps else current

    long_orders, rate = notes.long_orders(facts, final), plan.problem.carrying_rate
    warning = notes.warning(facts, plan, current, final, is_extended)
    warning = f"{warning} {notes.assumed_rules(facts) if current else ''}".strip()
    safety_cost = final.safety_stock_cost if plan.problem.fill_rates else None
    parameters = _parameter_table(coster, final)
    return Advice(
        parameters=parameters.iloc[_input_order(plan.problem)].reset_index(drop=True),
        new=None if facts.has_production_rates else _totals(facts, final),
        today=_totals(facts, current) if current else None,
        steps=_step_table(coster, current, steps, parameters) if current else None,
        violations=None
        if facts.has_production_rates
        else notes.violations(coster, final, target, plan),
        note=warning or notes.why_not_the_plans_cost(plan, final),
        note_matters=bool(warning),
        is_extended=is_extended,
        safety_stock_cost=safety_cost,
        safety_stock_value=safety_cost / rate if rate and safety_cost is not None else None,
        long_orders=long_orders,
        long_order_remedies=notes.long_order_remedies(coster, final, target, long_orders),
        mended=mended_limits(coster, current, final) if current else [],
        rule_texts=notes.rule_texts(facts, final),
        current_rule_texts=notes.rule_texts(facts, current) if current else {},
    )


def _is_extended(result: ResultData) -> bool:
    """Whether the user added constraints or costs, which the formulas know nothing of."""
    built_in = {"capacity", "space", *ITEM_LIMIT_KINDS}
    return bool(result.extra_costs) or any(use.kind not in built_in for use in result.limit_uses)


def _given_rules(facts: ItemFacts) -> Rules | None:
    """Today's rules, or None if they cannot be costed.

    They cannot where the input has no rules, has none for some finished item, or has production
    rates.
    """
    if not has_current_rules(facts.problem) or facts.has_production_rates:
        return None
    try:
        return todays_rules(facts)
    except InputError:  # The summary names the finished item that has no rule.
        return None


def _as_entered(facts: ItemFacts, today: Rules, target: Rules) -> Rules:
    """Fill in what the input leaves open about today's rules, in the way that claims least.

    Exports seldom show a minimum beside the days of supply, so an item that has its target days is
    taken to have its target minimum too. A sold part with no rule is taken to have its target rule.
    """
    has_interval = facts.problem.column("current_interval") > 0
    has_days = has_interval & ~today._replace(minimum=target.minimum).differ_from(target)
    has_minimum = has_days & (today.minimum <= target.minimum)
    return today.mixed_with(target, has_minimum | facts.is_sold_without_rule)


def _totals(facts: ItemFacts, costing: Costing) -> Totals:
    rate, figures = facts.problem.carrying_rate, costing.figures
    stock_value = float(facts.holding @ figures.stock) / rate if rate else None
    return Totals(costing.cost, float(figures.setups.sum()), stock_value)


def _input_order(problem: ProblemData) -> list[int]:
    return [problem.network.index[item.name] for item in problem.items]


def _parameter_table(coster: Coster, costing: Costing) -> pd.DataFrame:
    """The ERP's fields for every item, in the network's order. An empty field is NaN."""
    facts, rules = coster.facts, costing.rules
    is_fixed, has_days = rules.lot > 0, bool(facts.problem.period)
    supply = np.rint(rules.cover / facts.day)
    if not has_days:
        lot_for_lot = SHARE_FOR_LOT_FOR_LOT * facts.shortest_interval(rules.lot)
        supply = np.where(supply == 1, lot_for_lot, rules.cover)
    table = pd.DataFrame(
        {
            "item": facts.network.names,
            "rule": np.where(
                is_fixed, "fixed lot", f"{'days' if has_days else 'periods'} of supply"
            ),
            "value": _as_fields(np.where(is_fixed, rules.lot, supply)),
            "minimum": _as_fields(np.where(is_fixed, facts.min_lot, rules.minimum)),
            "rounding": _as_fields(facts.pack),
            "maximum": _as_fields(facts.batch),
        }
    )
    if len(items := coster.safety_stock.items):
        stock = np.full(len(table), math.nan)
        stock[items] = costing.safety_stock[items]
        table["safety_stock"] = stock
        table["reorder_point"] = np.ceil(stock + coster.safety_stock.lead_time_sales - 1e-6)
    return table


def _as_fields(values: Floats) -> list[float]:
    """0 and infinity are empty fields. Further digits would show only rounding error."""
    return [float(f"{each:.13g}") if 0 < each < math.inf else math.nan for each in values.tolist()]


def _step_table(
    coster: Coster, current: Costing, steps: list[Step], new: pd.DataFrame
) -> pd.DataFrame:
    """One row for each step and item, with today's rule, the new parameters and the savings.

    `new` is the `_parameter_table` of the plant after the last step.
    """
    old = _parameter_table(coster, current)
    # This is the step that changes each item, counted from 1. It is 0 for an item that stays.
    number = np.zeros(len(new), dtype=np.int64)
    for at, step in enumerate(steps, start=1):
        number[step.items] = at
    running = current.cost - np.array([current.cost, *(step.after.cost for step in steps)])
    table = pd.DataFrame(
        {
            "step": number,
            "item": new["item"],
            "current_rule": old["rule"],
            "current_value": old["value"],
        }
    )
    table = table.join(new.loc[:, "rule":"maximum"])
    table["saving"] = np.diff(running, prepend=0.0)[number]
    table["running_saving"] = running[number]
    table = table.join(new[[name for name in ("safety_stock", "reorder_point") if name in new]])
    changed: pd.DataFrame = table[number > 0]
    return changed.sort_values("step", kind="stable", ignore_index=True)
