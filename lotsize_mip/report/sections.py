"""A result's tables as a planner reads them: plain columns, and times in days or weeks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotsize_mip.analysis.actions import change_table, load_table
from lotsize_mip.core.errors import first_few, printable
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, TOLERANCE, LimitUse
from lotsize_mip.core.periods import DAYS
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.plans.result_data import LIMIT_COLUMNS, ResultData
from lotsize_mip.report.wording import FIXED_DATES, duration, number, per, with_durations

_FITS_A_SCREEN = 40  # A table with more rows is abridged.
_ABRIDGED_ROWS = 12  # Two or three such tables and the summary still fit one screen.
_NAMED_ITEMS = 3  # A step must fit on one line.
_MOST_CHARTS = 48  # A chart adds about 4 KB to the page, and nobody reads more of them.


@dataclass(frozen=True)
class Section:
    """A titled table. `left_out` says which rows are shown, if they are not all."""

    title: str
    frame: pd.DataFrame
    left_out: str = ""


def plan_sections(result: ResultData, details: bool, abridged: bool) -> list[Section]:
    """The tables of the plan: its items, and the limits that bind.

    Args:
        result: What to show.
        details: Whether to add the intervals, the families, every limit and the further columns.
        abridged: Whether a long table keeps only the rows that matter most.
    """
    if result.costed_plan is None:
        return []
    plan, each = plan_table(result, details), per(result.problem.period)
    if abridged and len(plan) > _FITS_A_SCREEN:
        plan = costliest_first(plan)
    tables = [(f"The plan (costs {each})", plan, "costliest items")]
    if details:
        tables += [
            (f"Items by interval (costs {each})", interval_table(result), "shortest intervals"),
            (f"Families ({each})", family_table(result), "costliest families"),
        ]
    limits = limit_table(result, binding_only=not details)
    tables.append(("Limits" if details else "Limits that bind", limits, "tightest limits"))
    return _sections(tables, abridged)


def erp_sections(result: ResultData, details: bool, abridged: bool) -> list[Section]:
    """The tables of what to enter in the ERP. The arguments are those of `plan_sections`."""
    if result.costed_plan is None:
        return []
    each, by_item = per(result.problem.period), step_items(result)
    title, has_many = f"What to change in the ERP (savings {each})", len(by_item) > _FITS_A_SCREEN
    if details:
        tables = [("ERP parameters", parameter_table(result), "first items")]
    else:
        tables = [("Safety stock", safety_stock_table(result), "first items")]
    if not (has_many and abridged):
        tables.append((title, by_item, "first items"))
    if has_many:
        tables.append((f"The steps (savings {each})", step_table(result), "best steps"))
    other_title = f"Lots that differ from today's (savings {each}, {FIXED_DATES})"
    return _sections([*tables, (other_title, changes(result), "largest changes")], abridged)


def _sections(tables: list[tuple[str, pd.DataFrame, str]], abridged: bool) -> list[Section]:
    """The tables that have rows. Each comes with its title, and with what its first rows are."""
    found = []
    for title, frame, first_rows in tables:
        if abridged and len(frame) > _FITS_A_SCREEN:
            which = f"The {_ABRIDGED_ROWS} {first_rows} of {len(frame):,}."
            found.append(Section(title, frame.head(_ABRIDGED_ROWS), which))
        elif len(frame):
            found.append(Section(title, frame))
    return found


def plan_table(result: ResultData, details: bool = True) -> pd.DataFrame:
    """One row for each item. Its stock cost is for its own stock, and so is never negative."""
    frame, problem = result.plan, result.problem
    assert frame is not None
    if problem.on_calendar:
        runs = ["smallest_run", "largest_run"]
        columns = ["item", "reorder_interval", "lot_size", *(runs if details else [])]
        uneven = frame["largest_run"] > frame["smallest_run"] * (1 + TOLERANCE)
        frame = frame.assign(**{name: frame[name].where(uneven) for name in runs})
    else:  # Without a period, an interval is only a fraction that few readers can use.
        columns = ["item", "parent", "lot_size", "multiple"]
        if details or problem.period:
            columns.append("reorder_interval")
    columns += ["setups_per_period", "setup_cost"]
    columns += ["average_stock", "stock_cost"] if details else ["stock_cost"]
    columns += [name for name in ("price", "purchase_cost") if name in frame]
    frame = with_durations(frame, ["reorder_interval"], problem.period)[columns]
    return _lots_named(frame, result)


def costliest_first(plan: pd.DataFrame) -> pd.DataFrame:
    return plan.iloc[
        np.argsort(-(plan["setup_cost"] + plan["stock_cost"]).to_numpy(), kind="stable")
    ]


def step_items(result: ResultData) -> pd.DataFrame:
    """Each item that changes, with its rules in words. A step's saving stands on its first row."""
    advice = advice_for(result)
    if (steps := advice.steps) is None or steps.empty:
        return pd.DataFrame()
    return steps[["item", "step"]].assign(
        today=steps["item"].map(advice.current_rule_texts),
        change_to=steps["item"].map(advice.rule_texts),
        step_saves=steps["saving"].where(~steps["step"].duplicated()),
    )


def parameter_table(result: ResultData) -> pd.DataFrame:
    """Every item's parameters, with the rule and its value in words."""
    advice = advice_for(result)
    assert advice.parameters is not None
    rules = advice.parameters["item"].map(advice.rule_texts)
    return advice.parameters.assign(rule=rules).drop(columns="value")


def safety_stock_table(result: ResultData) -> pd.DataFrame:
    """The items that have a fill rate, with the rule that their safety stock is for."""
    if not (rates := result.problem.fill_rates):
        return pd.DataFrame()
    table = parameter_table(result).dropna(subset="safety_stock")
    table = table.assign(fill_rate=table["item"].map(dict(rates)))
    return table[["item", "rule", "fill_rate", "safety_stock", "reorder_point"]]


def step_table(result: ResultData) -> pd.DataFrame:
    """One row for each step."""
    steps = advice_for(result).steps
    if steps is None or steps.empty:
        return pd.DataFrame()
    groups = steps.groupby("step")
    columns = {
        "items": groups.size(),
        "step_saves": groups["saving"].first(),
        "saved_so_far": groups["running_saving"].first(),
        "which": groups["item"].agg(lambda names: first_few(names, _NAMED_ITEMS)),
    }
    return pd.DataFrame(columns).reset_index()


def changes(result: ResultData) -> pd.DataFrame:
    """The plan's lots beside today's. This stands in for the steps where there can be none."""
    is_wanted = advice_for(result).steps is None and (result.saving or 0.0) > 0
    frame = change_table(result) if is_wanted else None
    if frame is None:
        return pd.DataFrame()
    largest = frame["saving"].abs().max()
    if largest > 0:  # An estimate needs three digits of the largest, and no more.
        decimals = max(0, 2 - math.floor(math.log10(largest)))
        frame["saving"] = frame["saving"].round(decimals) + 0.0  # Adding 0 turns -0 into 0.
    frame = with_durations(frame, ["current_interval", "reorder_interval"], result.problem.period)
    return _lots_named(frame.rename(columns={"saving": "saving_estimate"}), result)


def _lots_named(frame: pd.DataFrame, result: ResultData) -> pd.DataFrame:
    """Where runs vary or are rounded up, `lot_size` is not a quantity that anyone orders."""
    if result.problem.on_calendar or result.rounding_cost:
        return frame.rename(columns={"lot_size": "average_lot"})
    return frame


def interval_table(result: ResultData) -> pd.DataFrame:
    """How many items run at each interval of a calendar."""
    if not result.problem.on_calendar or result.plan is None:
        return pd.DataFrame()
    groups = result.plan.groupby("reorder_interval")
    frame = groups[["setup_cost", "stock_cost"]].sum()
    frame.insert(0, "items", groups.size())
    return with_durations(frame.reset_index(), ["reorder_interval"], result.problem.period)


def family_table(result: ResultData) -> pd.DataFrame:
    frame = result.families.sort_values("cost", ascending=False, kind="stable")
    return with_durations(frame, ["reorder_interval"], result.problem.period)


def limit_table(result: ResultData, binding_only: bool = False) -> pd.DataFrame:
    """The limits that items share come first, then those that cost something, the tightest first.

    A limit binds if it has no slack, or if loosening it would save money.
    """

    def place(use: LimitUse) -> tuple[bool, bool, float]:
        return use.kind in ITEM_LIMIT_KINDS, not use.worth, -closeness(use)

    uses = sorted(result.limit_uses, key=place)
    if binding_only:
        uses = [use for use in uses if use.worth or use.slack == 0]
    rows = [_limit_row(use, result.problem.period) for use in uses]
    return pd.DataFrame(rows, columns=list(LIMIT_COLUMNS), dtype=object)


def _limit_row(use: LimitUse, period: str | None) -> list[object]:
    figures, worth = [use.limit, use.use, use.slack], use.worth
    if use.kind == "max_interval" and period:
        figures = [value and duration(value, period) for value in figures]
        worth = worth and worth / DAYS[period]  # The worth is of one more day.
    return [use.name, use.kind, *figures, worth]


def closeness(use: LimitUse) -> float:
    """1 at the limit, whether that is a most or a least; 0 where there is none."""
    if use.slack is None:
        return 0.0
    smaller, larger = sorted((use.use, use.limit or 0.0))
    return max(smaller / larger, 0.0) if larger > 0 else float(use.slack == 0)


@dataclass(frozen=True)
class LoadChart:
    """One work centre's load, as a bar for each week. Heights are percentages of the chart's.

    Attributes:
        name: The work centre's.
        bars: For each week: the bar's height, whether it is over capacity, and the load as text.
        line: The height of the line at the capacity, or at the average load if there is none.
        line_label: What that line is, with its value.
        peak: The highest load, as text.
        overloaded: How many weeks are over capacity. None if there is no capacity.
    """

    name: str
    bars: list[tuple[float, bool, str]]
    line: float
    line_label: str
    peak: str
    overloaded: int | None


def centre_table(result: ResultData) -> pd.DataFrame:
    """Each work centre's average load and its capacity, the fullest centre first."""
    rows = [
        (use.name, use.use, use.limit, use.use / use.limit if use.limit else None, use.worth)
        for use in result.limit_uses
        if use.kind == "capacity"
    ]
    rows.sort(key=lambda row: (-(row[3] or 0.0), -row[1]))
    return pd.DataFrame(rows, columns=["work_centre", "load", "capacity", "used", "worth"])


def load_charts(result: ResultData, centres: list[str]) -> tuple[list[LoadChart], float]:
    """The charts of the first few centres, and the periods that each bar covers."""
    loads = load_table(result)
    assert loads is not None
    by_centre = dict(iter(loads.groupby("resource")))
    names = [name for name in centres if name in by_centre][:_MOST_CHARTS]
    return [load_chart(name, by_centre[name]) for name in names], loads.attrs["step"]


def load_chart(name: str, rows: pd.DataFrame) -> LoadChart:
    loads, capacity = rows["load"].to_numpy(), float(rows["capacity"].iloc[0])
    limited = not np.isnan(capacity)
    line = capacity if limited else float(loads.mean())
    scale = 100 / (max(float(loads.max()), line) or 1.0)
    over = loads > capacity * (1 + TOLERANCE)
    pairs = zip(loads.tolist(), over.tolist(), strict=True)
    return LoadChart(
        name=printable(name),
        bars=[(round(load * scale, 1), is_over, number(load, 3)) for load, is_over in pairs],
        line=round(line * scale, 1),
        line_label=f"{'capacity' if limited else 'average'} {number(line, 3)}",
        peak=number(loads.max(), 3),
        overloaded=int(over.sum()) if limited else None,
    )
