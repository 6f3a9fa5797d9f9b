"""The labelled lines that go with a plan."""

from __future__ import annotations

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
from lotsize_mip.report.wording import money, number, per

_NAMED_VIOLATIONS = 3  # A plant's current lots can break hundreds of limits.
_MOST_OF_IT = 2 / 3  # The summary counts the steps that give this share of the saving.
_AS_PLAYED = "with every run in whole packs and batches"


def summary(result: ResultData) -> list[tuple[str, str]]:
    """Only the lines that apply. A line with no label goes on from the one before."""
    each, played, pipeline = per(result.problem.period), result.played_cost, result.pipeline_cost
    lines = [
        ("Status", f"{result.status}. {result.message}"),
        ("Total cost", _total_cost(result)),
        ("Played out", played and f"{money(played)} {each}, {_AS_PLAYED}"),
        ("Lower bound", _lower_bound(result)),
        ("In transit", pipeline and f"{money(pipeline)} {each} more, at any lots"),
        ("Current lots", _current_lots(result)),
        ("Change", _change(result)),
        *in_the_erp(result),
        *cautions(result),
        ("Peak load", overload(result)),
        ("Other policies", _other_policies(result)),
        ("Solver", _solver(result)),
    ]
    return [(label, printable(text)) for label, text in lines if isinstance(text, str)]


def in_the_erp(result: ResultData) -> list[tuple[str, str]]:
    """What the parameters cost and save, why that differs from the plan, and the steps to them."""
    advice, each = advice_for(result), per(result.problem.period)
    if advice.cost is None:
        return [("In the ERP", advice.note)] if advice.note else []
    today, saving = advice.current_cost, advice.saving
    if today is None or saving is None:
        text = f"the parameters cost {money(advice.cost)} {each}, from random stock"
    elif advice.keeps_today:
        text = f"today's lots cost {money(today)} {each}"
    else:
        text = f"{money(advice.cost)} {each}, against {money(today)} today; the parameters "
        text += f"save {money(saving)}" if saving >= 0 else f"cost a further {money(-saving)}"
        text += f" ({abs(saving) / today:.1%})" if today else ""
        text += "" if saving >= 0 else ", to keep the limits"
    lines = [("In the ERP", text), ("Advice" if advice.keeps_today else "", advice.note)]
    return [(label, text) for label, text in [*lines, ("Steps", few_steps(result))] if text]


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
        f"{last['running_saving'] / saving:.0%} of that saving comes from {which} of {count} "
        f"steps, with {items:,} of the {len(steps):,} items that change"
    )


def cautions(result: ResultData) -> list[tuple[str, str]]:
    """What a planner must know before acting on the result."""
    advice, period = advice_for(result), result.problem.period
    broken = advice.violations or []
    texts = broken[:_NAMED_VIOLATIONS]
    if more := len(broken) - len(texts):
        texts.append(f"And {more:,} more, which --output lists.")
    lines = [("" if at else "Broken in ERP", text) for at, text in enumerate(texts)]
    if advice.long_orders:
        year = in_periods(1, "year", period or "year")
        orders = (
            f"{name!r} ({time / year:.3g} years)" for name, time in advice.long_orders.items()
        )
        names = first_few(orders, _NAMED_VIOLATIONS)
        remedy = "Set max_interval, or lower a min_lot that forces it, if demand may not last."
        lines.append(("Long orders", f"One order covers more than two years of {names}. {remedy}"))
    if columns := result.unconfirmed:
        names = first_few(f"{each.column!r} in {each.table}" for each in columns)
        count = counted(len(columns), "unconfirmed column")
        text = f"This result rests on {count}, which it leaves out: {names}."
        lines.append(("Unconfirmed", f"{text} Check with lotsize inspect."))
    return [(label, printable(text)) for label, text in lines]


def reading(problem: ProblemData) -> list[tuple[str, str]]:
    """How the input was read. Only the first line has a label."""
    return [("" if at else "Input", printable(x)) for at, x in enumerate(problem.origin.summary)]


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
    text = (
        f"{worst['resource']!r} needs {number(worst['load'], 3)} in its fullest {step} and has "
        f"{number(worst['capacity'], 3)}, because all items start together"
    )
    if others := over["resource"].nunique() - 1:
        text += f". There are overloads at {counted(others, 'more work centre')}"
    return printable(f"{text}. For runs that fit, use lotsize schedule FILE --finite.")


def yearly(amount: float, period: str | None) -> tuple[float, str]:
    """An amount per period as one per year, where the period is known; and its unit."""
    if period is None:
        return amount, per(None)
    return amount * in_periods(1, "year", period), per("year")


def _total_cost(result: ResultData) -> str | None:
    if result.total_cost is None:
        return None
    apart = {
        "family setups": result.family_cost,
        "rounding to packs": result.rounding_cost,
        "purchases": result.purchase_cost,
    }
    parts = [("setup", result.setup_cost), ("holding", result.holding_cost)]
    parts += [*((name, cost) for name, cost in apart.items() if cost), *result.extra_costs.items()]
    split = ", ".join(f"{name} {money(cost or 0.0)}" for name, cost in parts)
    return f"{money(result.total_cost)} {per(result.problem.period)} ({split})"


def _lower_bound(result: ResultData) -> str | None:
    if result.bound is None:
        return None
    return money(result.bound) + ("" if result.gap is None else f" (gap {percent(result.gap)})")


def _current_lots(result: ResultData) -> str | None:
    problem, current = result.problem, result.current_plan
    if not has_current_rules(problem):
        return None
    if current is None:
        try:
            evaluate(problem, mrp=True)
        except InputError as error:
            return f"not costed. {error.faults[0]}"
        return None
    text = f"{money(current.total_cost)} {per(problem.period)}"
    if result.saving is not None and current.total_cost:
        verb = "saves" if result.saving >= -1e-9 * current.total_cost else "costs a further"
        share = abs(result.saving) / current.total_cost
        text += f"; this plan {verb} {money(abs(result.saving))} ({share:.1%})"
    if broken := current.violations:
        text += f". They break {first_few(broken, _NAMED_VIOLATIONS)}"
    return text


def _change(result: ResultData) -> str | None:
    if result.setups_change is None or advice_for(result).keeps_today:
        return None
    setups, unit = yearly(result.setups_change, result.problem.period)
    text = f"{number(abs(round(setups, 9)), 3)} {'fewer' if setups < 0 else 'more'} setups {unit}"
    if (stock := result.stock_value_change) is not None:
        text += f", and {money(abs(stock))} {'less' if stock < 0 else 'more'} in average stock"
    return text


def _other_policies(result: ResultData) -> str | None:
    if result.policy_gap is None or result.policy_bound is None:
        return None
    most, least = percent(result.policy_gap), money(result.policy_bound)
    limited = any(use.limit is not None for use in result.limit_uses)
    even = ", even with no limits" if limited else ""
    return f"could save at most {most}{even}; no way of ordering costs under {least}"


def _solver(result: ResultData) -> str | None:
    if not result.solver:
        return None
    count = result.model_size.binaries if result.model_size else 0
    size = f", {count:,} {'binary' if count == 1 else 'binaries'}" if count else ""
    seconds = sum(filter(None, (result.bounding_time, result.build_time, result.solve_time)))
    name = " ".join(filter(None, (result.solver, result.solver_version)))
    return f"{name}{size}, {seconds:.2f} s"
