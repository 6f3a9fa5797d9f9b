"""The labelled lines that go with a plan: its proof, what to do, and the details.

Each function gives (label, text) pairs. A line with an empty label goes on from the one before.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from lotsize_mip.analysis.actions import load_table
from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, counted, first_few, printable
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.periods import duration_text, in_periods
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.plans.mrp import has_current_rules
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.plans.verdict import percent
from lotsize_mip.report.wording import FIXED_DATES, money, number, per, rounded_money

Lines = list[tuple[str, str]]

_NAMED = 3  # A line names this many items or limits, of what may be hundreds.
_MOST_OF_IT = 2 / 3  # The details count the steps that give this share of the saving.


def proof(result: ResultData) -> Lines:
    """The plan's status and its cost."""
    cost = None if result.total_cost is None else rounded_money(result.total_cost)
    return _applying(
        ("Status", f"{result.status}. {result.message}"),
        ("Total cost", cost and f"{cost} {per(result.problem.period)}, {FIXED_DATES}."),
    )


def what_to_do(result: ResultData) -> Lines:
    """The one saving to act on, the safety stock, and all that needs attention."""
    advice = advice_for(result)
    return _applying(
        ("Saving", _saving(result)),
        ("Advice", advice.note if advice.note_matters else None),
        ("Safety stock", safety_stock(result)),
        *cautions(result),
        ("Peak load", overload(result)),
    )


def cautions(result: ResultData) -> Lines:
    """What a planner must know before acting on the result."""
    broken = advice_for(result).violations or []
    shown = broken[:_NAMED]
    if more := len(broken) - len(shown):
        shown.append(f"And {more:,} more, which --output lists.")
    return _applying(
        ("Today's rules", _faults_of_today(result)),
        *_labelled("Limit broken", shown),
        *_labelled("Long orders", _long_orders(result)),
        ("Unconfirmed", _unconfirmed(result)),
    )


def details(result: ResultData) -> Lines:
    """The parts of the cost, the bounds, and how the ERP's figures relate to the plan's."""
    each, advice = per(result.problem.period), advice_for(result)
    simulated, pipeline = result.played_cost, result.pipeline_cost
    return _applying(
        ("Cost parts", _cost_parts(result)),
        ("Simulated", simulated and f"{money(simulated)} {each}, with every run in whole packs."),
        ("Lower bound", _lower_bound(result)),
        ("Other policies", _other_policies(result)),
        ("In transit", pipeline and f"{rounded_money(pipeline)} {each} more, at any lots."),
        ("Plan's saving", plans_own_saving(result)),
        ("In the ERP", _erp_cost(result)),
        ("", None if advice.note_matters else advice.note),
        ("Effect", effect(result)),
        ("Steps", few_steps(result)),
        ("Solver", _solver(result)),
    )


def reading(problem: ProblemData, in_full: bool) -> Lines:
    """How the input was read: in one line, or in a line for each table and conversion."""
    origin = problem.origin
    return _applying(*_labelled("Input", origin.summary if in_full else [origin.headline]))


def _applying(*lines: tuple[str, object]) -> Lines:
    """The lines that have a text."""
    return [(label, printable(text)) for label, text in lines if text and isinstance(text, str)]


def _labelled(label: str, texts: Iterable[str]) -> Lines:
    return [("" if at else label, text) for at, text in enumerate(texts)]


def _saving(result: ResultData) -> str | None:
    advice, each = advice_for(result), per(result.problem.period)
    saving, today = advice.saving, advice.current_cost
    if saving is None or today is None or advice.keeps_today:
        return None
    amount = f"{rounded_money(abs(saving))} {each}"
    share = f" ({abs(saving) / today:.1%} of today's cost)" if today else ""
    if saving >= 0:
        return f"{amount}{share} from these changes, also when demand varies."
    return f"None. The changes cost a further {amount}{share}, {what_a_loss_buys(result)}."


def what_a_loss_buys(result: ResultData) -> str:
    """Why changes that cost money are advised all the same."""
    advice = advice_for(result)
    if advice.mended:
        return f"to keep {first_few(advice.mended, _NAMED)}"
    return "to keep your own constraints" if advice.is_extended else "to come closer to the limits"


def safety_stock(result: ResultData) -> str | None:
    """What the safety stock is worth and costs, and how its fill rates were given."""
    advice, rates = advice_for(result), sorted(set(result.problem.fill_rates.values()))
    if not rates or advice.safety_stock_cost is None:
        return None
    span = " to ".join(dict.fromkeys(f"{100 * rate:.4g}%" for rate in (rates[0], rates[-1])))
    cost, each = yearly(advice.safety_stock_cost, result.problem.period)
    value = advice.safety_stock_value
    worth = "" if value is None else f"is worth {number(value, 3)} and "
    text = f"For a fill rate of {span}, it {worth}costs {number(cost, 3)} {each} to hold."
    if advice.today and not advice.keeps_today:
        text += " The saving counts it, under today's rules too."
    if result.problem.period is None:
        text += " Give --period: without it, a period is taken to have 365 days."
    return text


def _faults_of_today(result: ResultData) -> str | None:
    """The limits that today's rules break, or why those rules could not be costed."""
    advice = advice_for(result)
    if advice.mended:
        return f"They break {first_few(advice.mended, _NAMED)}. The changes mend that."
    if advice.today or not has_current_rules(result.problem):
        return None
    if result.current_plan:
        broken = result.current_plan.violations
        return f"They break {first_few(broken, _NAMED)}." if broken else None
    try:
        evaluate(result.problem, mrp=True)
    except InputError as error:
        return f"They are not costed. {error.faults[0]}"
    return None


def _long_orders(result: ResultData) -> list[str]:
    """One line for each cause of orders that last more than two years."""
    advice, year = advice_for(result), in_periods(1, "year", result.problem.period or "year")
    by_remedy = defaultdict(list)
    for name, time in advice.long_orders.items():
        by_remedy[advice.long_order_remedies[name]].append(f"{name!r} ({time / year:.3g} years)")
    return [
        f"One order lasts more than two years for {first_few(items, _NAMED)}. {remedy}"
        for remedy, items in by_remedy.items()
    ][:_NAMED]


def _unconfirmed(result: ResultData) -> str | None:
    if not (columns := result.unconfirmed):
        return None
    names = first_few((f"{each.column!r} in {each.table}" for each in columns), _NAMED)
    count = counted(len(columns), "column")
    return f"This result leaves out {count} that may matter: {names}. Check with lotsize inspect."


def overload(result: ResultData) -> str | None:
    """Say by how much single weeks are over a capacity that the plan meets on average."""
    loads = load_table(result) if result.problem.capacities else None
    if loads is None:
        return None
    over = loads[loads["load"] > loads["capacity"] * (1 + TOLERANCE)]
    if over.empty:
        return None
    worst = over.iloc[int((over["load"] / over["capacity"]).argmax())]
    step = "week" if result.problem.period else duration_text(loads.attrs["step"], None)
    others = over["resource"].nunique() - 1
    return printable(
        f"The plan fits each work centre on average, but {worst['resource']!r} needs "
        f"{number(worst['load'], 3)} in its fullest {step} and has {number(worst['capacity'], 3)}"
        + (f" (overloads at {counted(others, 'more work centre')} too)" if others else "")
        + ". For runs that fit, use lotsize schedule FILE --finite."
    )


def yearly(amount: float, period: str | None) -> tuple[float, str]:
    """An amount per period as one per year, where the period is known; and its unit."""
    if period is None:
        return amount, per(None)
    return amount * in_periods(1, "year", period), per("year")


def _cost_parts(result: ResultData) -> str | None:
    if result.total_cost is None:
        return None
    apart = {
        "family setups": result.family_cost,
        "rounding to packs": result.rounding_cost,
        "purchases": result.purchase_cost,
    }
    parts = [("setup", result.setup_cost), ("holding", result.holding_cost)]
    parts += [*((name, cost) for name, cost in apart.items() if cost), *result.extra_costs.items()]
    split = " + ".join(f"{name} {money(cost or 0.0)}" for name, cost in parts)
    return f"{money(result.total_cost)} = {split}"


def _lower_bound(result: ResultData) -> str | None:
    if result.bound is None:
        return None
    return money(result.bound) + ("" if result.gap is None else f" (gap {percent(result.gap)})")


def _other_policies(result: ResultData) -> str | None:
    if result.policy_gap is None or result.policy_bound is None:
        return None
    most, least = percent(result.policy_gap), money(result.policy_bound)
    limited = any(use.limit is not None for use in result.limit_uses)
    even = ", even with no limits" if limited else ""
    return f"No way of ordering costs under {least}, or saves over {most} on this plan{even}."


def plans_own_saving(result: ResultData) -> str | None:
    """The plan against today's lots, with what that comparison needs."""
    saving, today = result.saving, result.current_cost
    if saving is None or not today:
        return None
    direction = "less" if saving >= -1e-9 * today else "more"
    return (
        f"The plan costs {rounded_money(abs(saving))} {direction} than today's lots "
        f"({abs(saving) / today:.1%}), but only {FIXED_DATES}."
    )


def _erp_cost(result: ResultData) -> str | None:
    advice = advice_for(result)
    if advice.cost is None:
        return None
    today = f", against {rounded_money(advice.today.cost)} today" if advice.today else ""
    return f"The parameters cost {rounded_money(advice.cost)} {per(result.problem.period)}{today}."


def effect(result: ResultData) -> str | None:
    """What the changes do to the number of setups and to the value of the stock."""
    advice = advice_for(result)
    if not (advice.today and advice.new) or advice.keeps_today:
        return None
    setups, each = yearly(advice.new.setups - advice.today.setups, result.problem.period)
    direction = "fewer" if setups < 0 else "more"
    text = f"The changes mean {number(abs(round(setups, 9)), 3)} {direction} setups {each}"
    if advice.new.stock_value is not None and advice.today.stock_value is not None:
        stock = advice.new.stock_value - advice.today.stock_value
        direction = "less" if stock < 0 else "more"
        text += f", and {rounded_money(abs(stock))} {direction} in average cycle stock"
    return f"{text}."


def few_steps(result: ResultData) -> str:
    """How few steps give most of the saving."""
    advice = advice_for(result)
    steps, saving = advice.steps, advice.saving
    if steps is None or not saving or saving < 0 or (count := steps["step"].max()) == 1:
        return ""
    last = steps[steps["running_saving"] >= _MOST_OF_IT * saving].iloc[0]
    which = "the first" if last["step"] == 1 else f"the first {last['step']}"
    items = int((steps["step"] <= last["step"]).sum())
    return (
        f"{last['running_saving'] / saving:.0%} of the saving comes from {which} of {count} "
        f"steps, with {items:,} of the {len(steps):,} items that change."
    )


def _solver(result: ResultData) -> str | None:
    if not result.solver:
        return None
    count = result.model_size.binaries if result.model_size else 0
    size = f", {count:,} {'binary' if count == 1 else 'binaries'}" if count else ""
    seconds = sum(filter(None, (result.bounding_time, result.build_time, result.solve_time)))
    name = " ".join(filter(None, (result.solver, result.solver_version)))
    return f"{name}{size}, {seconds:.2f} s"
