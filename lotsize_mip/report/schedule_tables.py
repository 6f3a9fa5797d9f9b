"""The tables of a finite schedule: its runs, opening stock, changed intervals and loads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from lotsize_mip.core.periods import DAYS, in_periods
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.dates import Dates
from lotsize_mip.report.wording import with_durations

# Each column of times, and the column that has its dates.
DATE_COLUMNS = {
    "setup_start": "setup_date",
    "start": "start_date",
    "end": "end_date",
    "arrival": "arrival_date",
}
# Where nothing says how long a period is, the load is shown in this many steps.
_STEPS_WITHOUT_WEEKS = 24
# Beyond five years of weeks, a step of load is several weeks.
_MOST_STEPS = 260


class Mending(NamedTuple):
    """The items that would have spoiled in a list, and what keeping them fresh adds per period."""

    items: list[str]
    cost: float


class Schedule(Protocol):
    """What is shown of a `FiniteSchedule`, which lives in a higher layer."""

    runs: pd.DataFrame
    opening_stock: pd.DataFrame
    open_orders: pd.DataFrame
    cycle: float
    total_cost: float
    cycle_cost: float
    intervals: dict[str, float]
    transfer: str
    tried: int
    stop_reason: str
    horizon: float | None
    dates: Dates | None
    mending: Mending | None

    @property
    def plan(self) -> ResultData: ...


def changes(schedule: Schedule) -> pd.DataFrame:
    """The items whose interval in the schedule is not the plan's."""
    planned = schedule.plan.require_plan().intervals
    rows = [
        (item, planned[item], interval)
        for item, interval in schedule.intervals.items()
        if not math.isclose(planned[item], interval)
    ]
    return pd.DataFrame(rows, columns=["item", "plan_interval", "interval"])


def loads(schedule: Schedule) -> pd.DataFrame:
    """Each work centre's hours by week. A run counts in each week for the time it takes there.

    The length of a step, which as a rule is a week, is in the table's `attrs["step"]`.
    """
    problem, length = schedule.plan.problem, schedule.horizon or schedule.cycle
    step = length / _STEPS_WITHOUT_WEEKS
    if problem.period:
        week = in_periods(1, "week", problem.period)
        step = week * math.ceil(length / week / _MOST_STEPS)
    edges = np.minimum(step * np.arange(math.ceil(length / step - 1e-9) + 1), length)
    rows = []
    for centre, runs in runs_by_centre(schedule):
        capacity, work = problem.capacities[centre], (runs["end"] - runs["setup_start"]).to_numpy()
        # The work done so far rises during each run, and is flat between runs.
        times = runs[["setup_start", "end"]].to_numpy().ravel()
        done = np.column_stack([work.cumsum() - work, work.cumsum()]).ravel()
        hours = capacity * np.diff(np.interp(edges, times, done))
        hours = np.minimum(hours, capacity * step)  # A full week is over by rounding error alone.
        rows += [(centre, at * step, load, capacity * step) for at, load in enumerate(hours)]
    table = pd.DataFrame(rows, columns=["resource", "start", "load", "capacity"])
    table.attrs["step"] = step
    return table


def runs_by_centre(schedule: Schedule) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each work centre's runs that take time there, with those that are under way at time 0."""
    if schedule.horizon is None:
        under_way = schedule.runs.copy()
        under_way[["setup_start", "start", "end"]] -= schedule.cycle
    else:
        under_way = schedule.open_orders
    runs = pd.concat([under_way, schedule.runs]) if len(under_way) else schedule.runs
    is_shown = (runs["end"] > 0) & (runs["setup_start"] < (schedule.horizon or schedule.cycle))
    by_centre = dict(iter(runs[is_shown & (runs["end"] > runs["setup_start"])].groupby("resource")))
    # With shorter names first, W2 comes before W10.
    for centre in sorted(schedule.plan.problem.capacities, key=lambda name: (len(name), name)):
        if centre in by_centre:
            yield centre, by_centre[centre]


def valued_opening_stock(schedule: Schedule) -> pd.DataFrame:
    """The opening stock, with a `value` where there is a carrying rate to work it out from.

    Work that has not passed its last operation is valued at its parts, and only such work has an
    `after_operation`.
    """
    problem, stock = schedule.plan.problem, schedule.opening_stock
    last = np.array([max(len(problem[item].routing), 1) for item in stock["item"]])
    is_unfinished = stock["operation"] < last
    table = stock.assign(operation=stock["operation"].where(is_unfinished))
    if problem.carrying_rate:
        network, holding = problem.network, schedule.plan.require_plan().holding_rates[0]
        at = [network.index[item] for item in stock["item"]]
        holding = np.where(is_unfinished, network.from_parts(holding)[at], holding[at])
        values = stock["quantity"] * holding / network.usage[at] / problem.carrying_rate
        table["value"] = values.round(2)
    return table.rename(columns={"operation": "after_operation"})


def with_dates(runs: pd.DataFrame, dates: Dates | None) -> pd.DataFrame:
    """The runs with a column of dates for each column of times."""
    if dates is None:
        return runs
    return runs.assign(
        **{name: dates.of(runs[time]) for time, name in DATE_COLUMNS.items() if time in runs}
    )


def dates_first(runs: pd.DataFrame) -> pd.DataFrame:
    """Dated runs as a planner reads them: the dates come first, and the times in periods last."""
    dates = [name for name in DATE_COLUMNS.values() if name in runs]
    times = [time for time, name in DATE_COLUMNS.items() if name in runs]
    others = [name for name in runs.columns if name not in (*dates, *times)]
    return runs[[*dates, *others, *times]]


def dates_as_text(runs: pd.DataFrame) -> pd.DataFrame:
    dated = [name for name in DATE_COLUMNS.values() if name in runs]
    return runs.assign(**{name: runs[name].dt.strftime("%Y-%m-%d %H:%M") for name in dated})


def readable_tables(
    schedule: Schedule, most_rows: int | None
) -> dict[str, tuple[pd.DataFrame, int]]:
    """By title, the first rows of each table that has any, and how many rows it has in all."""
    period = schedule.plan.problem.period
    tables = {
        "Runs": schedule.runs,
        "Open orders": schedule.open_orders,
        "Opening stock": valued_opening_stock(schedule),
        "Changed intervals": with_durations(
            changes(schedule), ["plan_interval", "interval"], period
        ),
    }
    shown = {title: table.iloc[:most_rows] for title, table in tables.items()}
    shown["Runs"] = _readable_runs(schedule, shown["Runs"])
    open_orders = shown["Open orders"].drop(columns="family_setup", errors="ignore")
    shown["Open orders"] = _readable_runs(schedule, open_orders)
    shown["Opening stock"] = shown["Opening stock"].round({"value": 0})
    return {title: (shown[title], len(table)) for title, table in tables.items() if len(table)}


def _readable_runs(schedule: Schedule, runs: pd.DataFrame) -> pd.DataFrame:
    """With dates in place of times, or else with times in days where the period is known."""
    period, times = schedule.plan.problem.period, [time for time in DATE_COLUMNS if time in runs]
    if schedule.dates:
        return dates_as_text(dates_first(runs)).drop(columns=times)
    days = DAYS[period] if period else 1.0
    digits = 4 - math.floor(math.log10((schedule.horizon or schedule.cycle) * days))
    # Adding 0.0 turns -0.0 into 0.0.
    runs = runs.assign(**{time: (runs[time] * days).round(digits) + 0.0 for time in times})
    return runs.rename(columns={time: f"{time} day" for time in times if period})
