"""The labelled lines that go with a plan."""

from __future__ import annotations

from lotsize_mip.analysis.actions import load_table
from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, counted, first_few
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.periods import duration_text, in_periods
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.plans.verdict import percent
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.wording import money, number, per

_NAMED_VIOLATIONS = 3  # a plant's current lots can break hundreds of limits


def summary(result: ResultData) -> list[tuple[str, str]]:
    """Only the lines that apply."""
    each, gap = per(result.problem.period), result.gap
    lines = {
        "Status": f"{result.status}. {result.message}",
        "Total cost": _total_cost(result),
        "Played out": result.played_cost is not None
        and f"{money(result.played_cost)} {each}, with every run in whole packs and batches",
        "Lower bound": result.bound is not None
        and money(result.bound) + ("" if gap is None else f" (gap {percent(gap)})"),
        "In transit": result.pipeline_cost
        and f"{money(result.pipeline_cost)} {each} more, at any lots",
        "Current lots": _current_lots(result),
        "Change": _change(result),
        "Peak load": overload(result),
        "Unconfirmed": unconfirmed(result.problem),
        "Other policies": _other_policies(result),
        "Solver": _solver(result),
    }
    return [(label, printable(text)) for label, text in lines.items() if isinstance(text, str)]


def reading(problem: ProblemData) -> list[tuple[str, str]]:
    """How the input was read. Only the first line has a label."""
    return [("" if at else "Input", printable(x)) for at, x in enumerate(problem.origin.summary)]


def unconfirmed(problem: ProblemData) -> str | None:
    """Say that the plan rests on columns which were neither used nor confirmed as harmless."""
    columns = problem.origin.unconfirmed
    if not columns:
        return None
    names = first_few(f"{each.column!r} in {each.table}" for each in columns)
    return printable(
        f"This result rests on {counted(len(columns), 'unconfirmed column')}, which it leaves "
        f"out: {names}. Check with lotsize inspect."
    )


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


def _current_lots(result: ResultData) -> str | None:
    problem, current = result.problem, result.current_plan
    if all(item.current_lot is None for item in problem.items):
        return None
    if current is None:
        try:
            evaluate(problem, mrp=True)
        except InputError as error:
            return f"not priced. {error.faults[0]}"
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
    if result.setups_change is None:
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
