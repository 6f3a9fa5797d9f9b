"""A result's tables as a planner reads them: plain columns, and times in days or weeks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotsize_mip.analysis.actions import change_table, load_table
from lotsize_mip.core.errors import counted, first_few, printable
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, TOLERANCE, LimitUse
from lotsize_mip.core.periods import DAYS
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.plans.result_data import LIMIT_COLUMNS, ResultData
from lotsize_mip.report.wording import duration, number, per, with_durations

_FITS_A_SCREEN = 40  # A table with more rows is abridged.
_ABRIDGED_ROWS = 12  # Two or three such tables and the summary still fit one screen.
_NAMED_ITEMS = 3  # A step must fit on one line.
_MOST_CHARTS = 48  # Each is about 4 KB, and nobody reads more.


@dataclass(frozen=True)
class Section:
    """A titled table."""

    title: str
    frame: pd.DataFrame
    left_out: str = ""  # It says which rows are shown, if not all.


def sections(result: ResultData, abridged: bool) -> list[Section]:
    """What to change comes first. Abridged, a long table keeps the rows that matter most."""
    if result.costed_plan is None:
        return []
    plan, each = plan_table(result), per(result.problem.period)
    is_long = abridged and len(plan) > _FITS_A_SCREEN
    steps, found = step_items(result), []
    by_step = step_table(result) if len(steps) > _FITS_A_SCREEN else pd.DataFrame()
    if abridged and len(by_step):
        steps = pd.DataFrame()
    for title, frame, first, noun in (
        (f"What to change, step by step (savings {each})", by_step, "best", "step"),
        (f"What to change (savings {each})", steps, "first", "change"),
        (f"What to change, all at once (savings {each})", changes(result), "largest", "change"),
        (f"The plan ({each})", costliest_first(plan) if is_long else plan, "costliest", "item"),
        (f"Items by interval ({each})", interval_table(result), "shortest", "interval"),
        (f"Families ({each})", family_table(result), "costliest", "shared setup"),
        ("Limits", limit_table(result), "tightest", "limit"),
    ):
        if abridged and len(frame) > _FITS_A_SCREEN:
            which = f"The {_ABRIDGED_ROWS} {first} of {counted(len(frame), noun)}."
            found.append(Section(title, frame.head(_ABRIDGED_ROWS), which))
        elif len(frame):
            found.append(Section(title, frame))
    return found


def plan_table(result: ResultData) -> pd.DataFrame:
    """Each item's own stock stands for the echelon holding cost, which can be negative."""
    frame = result.plan
    assert frame is not None
    columns = ["item", "parent", "lot_size", "multiple", "reorder_interval"]
    if result.problem.on_calendar:
        runs = ["smallest_run", "largest_run"]
        columns = ["item", "reorder_interval", "lot_size", *runs]
        uneven = frame["largest_run"] > frame["smallest_run"] * (1 + TOLERANCE)
        frame = frame.assign(**{name: frame[name].where(uneven) for name in runs})
    columns += ["setups_per_period", "setup_cost", "average_stock", "stock_cost"]
    columns += [name for name in ("price", "purchase_cost") if name in frame]
    frame = with_durations(frame[columns], ["reorder_interval"], result.problem.period)
    return _lots_named(frame, result)


def costliest_first(plan: pd.DataFrame) -> pd.DataFrame:
    return plan.iloc[
        np.argsort(-(plan["setup_cost"] + plan["stock_cost"]).to_numpy(), kind="stable")
    ]


def step_items(result: ResultData) -> pd.DataFrame:
    """Each item that changes, with its rule in words. A step's savings stand on its first row."""
    steps = advice_for(result).steps
    if steps is None or steps.empty:
        return pd.DataFrame()
    is_first = ~steps["step"].duplicated()
    return steps[["item", "step"]].assign(
        today=list(map(_rule_text, steps["current_rule"], steps["current_value"])),
        change_to=list(map(_rule_text, steps["rule"], steps["value"])),
        **{name: steps[name] for name in ("minimum", "rounding", "maximum")},
        step_saves=steps["saving"].where(is_first),
        saved_so_far=steps["running_saving"].where(is_first),
    )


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


def _rule_text(rule: str, value: float) -> str:
    if rule == "fixed lot":
        return f"lots of {number(value, 7)}"
    return "lot for lot" if (rule, value) == ("days of supply", 1) else f"{number(value, 7)} {rule}"


def changes(result: ResultData) -> pd.DataFrame:
    """It stands in for the steps where the parameters were not played, if the plan saves."""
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


def limit_table(result: ResultData) -> pd.DataFrame:
    """Those that items share come first; then those that cost something, the tightest first."""

    def place(use: LimitUse) -> tuple[bool, bool, float]:
        return use.kind in ITEM_LIMIT_KINDS, not use.worth, -closeness(use)

    uses = sorted(result.limit_uses, key=place)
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
    """One work centre's bars. Heights are percentages of the chart's."""

    name: str
    # Each has a height, is over capacity or not, and has a load.
    bars: list[tuple[float, bool, str]]
    line: float  # The line is at the capacity, or at the average where there is none.
    line_label: str
    peak: str
    overloaded: int | None  # This many bars are over capacity.


def centre_table(result: ResultData) -> pd.DataFrame:
    """The fullest first."""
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
