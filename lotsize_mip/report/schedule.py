"""A finite schedule as text, tables, a plot and a page."""

from __future__ import annotations

import colorsys
import datetime
import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from lotsize_mip.core.errors import InputError, counted, first_few, printable
from lotsize_mip.core.periods import DAYS, duration_text, in_periods
from lotsize_mip.core.version import __version__
from lotsize_mip.files.replacing import replacing
from lotsize_mip.files.writing import grid_of, table_suffix, write_frame, write_tables
from lotsize_mip.plans.result_data import ResultData, records
from lotsize_mip.report import plots
from lotsize_mip.report.page import asset, check_report_name, render, scope_of
from lotsize_mip.report.sections import load_chart
from lotsize_mip.report.terminal import labelled_text, table_text
from lotsize_mip.report.wording import money, number, per, text_table, with_durations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DATES = {"setup_start": "setup_date", "start": "start_date", "end": "end_date"}
_DATES |= {"arrival": "arrival_date"}
# Where nothing says how long a period is, the load is shown in so many steps.
_STEPS_WITHOUT_WEEKS = 24
# Beyond five years of weeks, a step of load is several weeks.
_MOST_STEPS = 260
# With so many runs drawn, and so many rows in a table, the page is about 5 MB.
_MOST_BARS, _MOST_ROWS = 40_000, 2_000
# A legend names up to so many items. More colours cannot be told apart.
_MOST_KEYS = 22
# A run is on average this wide on the page, so that the pointer can find it.
_PIXELS_PER_RUN = 14
# A plan that is proven closer than this is simply called the plan.
_NOTICEABLE_GAP = 1e-4
_SETUP = "#39444d"
_ENDINGS = {"time_limit": ", when the time ran out", "interrupted": ", when it was interrupted"}


class Schedule(Protocol):
    """What is shown of a `FiniteSchedule`, which lives in a higher layer."""

    runs: pd.DataFrame
    opening_stock: pd.DataFrame
    cycle: float
    total_cost: float
    intervals: dict[str, float]
    transfer: str
    tried: int
    stop_reason: str
    horizon: float | None

    @property
    def plan(self) -> ResultData: ...


def changes(schedule: Schedule) -> pd.DataFrame:
    planned = schedule.plan.require_plan().intervals
    rows = [(item, planned[item], interval) for item, interval in schedule.intervals.items()]
    rows = [row for row in rows if not math.isclose(row[1], row[2])]
    return pd.DataFrame(rows, columns=["item", "plan_interval", "interval"])


def loads(schedule: Schedule) -> pd.DataFrame:
    """A run counts in each week for the time that it takes there. `attrs["step"]` is the week."""
    problem, length = schedule.plan.problem, schedule.horizon or schedule.cycle
    step = length / _STEPS_WITHOUT_WEEKS
    if problem.period:
        step = in_periods(1, "week", problem.period)
        step *= math.ceil(length / step / _MOST_STEPS)
    edges, rows = np.minimum(step * np.arange(math.ceil(length / step - 1e-9) + 1), length), []
    for centre, runs in _lanes(schedule):
        capacity, work = problem.capacities[centre], (runs["end"] - runs["setup_start"]).to_numpy()
        times = runs[["setup_start", "end"]].to_numpy().ravel()
        done = np.column_stack([work.cumsum() - work, work.cumsum()]).ravel()
        hours = capacity * np.diff(np.interp(edges, times, done))
        hours = np.minimum(hours, capacity * step)  # a full week is over by rounding error alone
        rows += [(centre, at * step, load, capacity * step) for at, load in enumerate(hours)]
    table = pd.DataFrame(rows, columns=["resource", "start", "load", "capacity"])
    table.attrs["step"] = step
    return table


def _lanes(schedule: Schedule) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each centre's runs that take time. One that passes the cycle's end is also at its start."""
    runs = schedule.runs[schedule.runs["end"] > schedule.runs["setup_start"]]
    if schedule.horizon is None:
        over = runs[runs["end"] > schedule.cycle].copy()
        over[["setup_start", "start", "end"]] -= schedule.cycle
        runs = pd.concat([over, runs])
    by_centre = dict(iter(runs.groupby("resource")))
    for centre in sorted(schedule.plan.problem.capacities, key=lambda name: (len(name), name)):
        if centre in by_centre:  # shorter names first puts W2 before W10
            yield centre, by_centre[centre]


def first_day(start: datetime.date | str, period: str | None) -> pd.Timestamp:
    if period is None:
        raise InputError("Dates need the period. Add --period year, month, week or day.")
    try:
        day = datetime.datetime.fromisoformat(str(start))
    except ValueError:
        raise InputError(f"The start {start!r} is not a date. Write it as 2027-01-04.") from None
    return pd.Timestamp(day.replace(tzinfo=None))


def with_dates(runs: pd.DataFrame, start: datetime.date | str, period: str | None) -> pd.DataFrame:
    """To the minute. A centre works at an even pace, so nights and weekends are not told apart."""
    day, dates = first_day(start, period), {}
    for time in (time for time in _DATES if time in runs):
        minutes = np.rint(runs[time].to_numpy(float) * DAYS[period or ""] * 24 * 60)
        dates[_DATES[time]] = day.to_datetime64() + minutes.astype("timedelta64[m]")
        if len(runs) and dates[_DATES[time]].max() > np.datetime64(datetime.date.max):
            raise InputError("The list goes past the year 9999. Give an earlier start.")
    return runs.assign(**dates)


def plain_runs(schedule: Schedule) -> pd.DataFrame:
    """With dates as text, for JSON and text files."""
    dated = [name for name in _DATES.values() if name in schedule.runs]
    texts = {name: schedule.runs[name].dt.strftime("%Y-%m-%d %H:%M") for name in dated}
    return schedule.runs.assign(**texts)


def write_runs(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    inputs = schedule.plan.problem.source_paths
    if table_suffix(path) != ".xlsx":
        write_frame(plain_runs(schedule), path, *inputs)
        return
    frames = {
        "runs": schedule.runs,
        "opening stock": schedule.opening_stock,
        "changed intervals": changes(schedule),
        "loads": loads(schedule),
        "summary": pd.DataFrame(summary(schedule), columns=["figure", "value"]),
    }
    sheets = {name: grid_of(records(frame)) or [[*frame]] for name, frame in frames.items()}
    write_tables(path, sheets, None, inputs)


def summary(schedule: Schedule) -> list[tuple[str, str]]:
    """Only the lines that apply."""
    result, plan = schedule.plan, schedule.plan.require_plan()
    period, each = result.problem.period, per(result.problem.period)
    runs = counted(len(schedule.runs), "run")
    repeats = f"repeats every {duration_text(schedule.cycle, period)}"
    if schedule.horizon is None:
        extent = f"{runs}; it {repeats}"
    else:
        extent = f"{runs} in {duration_text(schedule.horizon, period)}, of a cycle that {repeats}"
    plan_cost = plan.total_cost - plan.rounding_cost
    more = schedule.total_cost - plan_cost
    cost = f"{money(schedule.total_cost)} {each}, against the plan's {money(plan_cost)}"
    cost += f" ({round(more / plan_cost, 3) + 0.0:+.1%})" if plan_cost else ""
    packs, gap = plan.rounding_cost, result.gap or 0.0
    unread = first_few(f"{column.column!r} in {column.table}" for column in result.unconfirmed)
    changed, stock = changes(schedule)["item"], schedule.opening_stock["item"]
    known = f"the cheapest of {schedule.tried:,} tried{_ENDINGS.get(schedule.stop_reason, '')}"
    lines = [
        ("Schedule", f"{extent}; whole lots move on" if schedule.transfer == "lot" else extent),
        ("Cost", cost),
        ("Whole packs", packs and f"add about {money(packs)} {each} to both, which solve counts"),
        ("In transit", plan.pipeline_cost and "stock on its way is left out of both"),
        ("Plan", gap > _NOTICEABLE_GAP and f"proven within {gap:.2%} of the best plan"),
        ("Intervals", f"changed for {_some_items(changed)}" if len(changed) else "as in the plan"),
        ("Opening stock", f"needed of {_some_items(stock)}" if len(stock) else "none is needed"),
        ("Unconfirmed", f"it leaves out {unread}. Check with lotsize inspect" if unread else None),
        ("Checked", "no work centre does two things at once, and nothing runs out"),
        ("How good", f"{known}. A cheaper one may exist, and the plan's cost is no bound"),
    ]
    return [(label, printable(text)) for label, text in lines if isinstance(text, str)]


def _some_items(items: pd.Series[str]) -> str:
    names = items.unique().tolist()
    return f"{counted(len(names), 'item')}: {first_few(map(repr, names), 3)}"


def summary_text(schedule: Schedule) -> str:
    return labelled_text(summary(schedule))


def _tables(schedule: Schedule) -> dict[str, pd.DataFrame]:
    """By title, as people read them: in dates or days where the period is known."""
    problem, runs = schedule.plan.problem, plain_runs(schedule)
    times = [time for time in _DATES if time in runs]
    if "start_date" in runs:
        runs = runs.drop(columns=times)
    else:
        days = DAYS[problem.period] if problem.period else 1.0
        digits = 4 - math.floor(math.log10(schedule.cycle * days))
        runs[times] = (runs[times] * days).round(digits) + 0.0
        runs = runs.rename(columns={time: f"{time} day" for time in times if problem.period})
    stock = schedule.opening_stock
    last = [max(len(problem[item].routing), 1) for item in stock["item"]]
    stock = stock.assign(operation=stock["operation"].where(stock["operation"] < last))
    tables = {
        "Runs": runs,
        "Changed intervals": with_durations(
            changes(schedule), ["plan_interval", "interval"], problem.period
        ),
        "Opening stock": stock.rename(columns={"operation": "after operation"}),
    }
    return {title: table for title, table in tables.items() if len(table)}


def schedule_text(schedule: Schedule, most_rows: int | None = None) -> str:
    """The summary comes last, where it stays on the screen."""
    blocks = []
    for title, table in _tables(schedule).items():
        shown = table.iloc[:most_rows]
        blocks.append(f"{title}\n{table_text(shown)}")
        if left_out := len(table) - len(shown):
            blocks[-1] += f"\nand {left_out:,} more; add --output runs.xlsx, or pipe this to a file"
    return "\n\n".join([*blocks, summary_text(schedule)])


def _colours(lanes: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Golden steps round the colour wheel keep the items of one centre apart."""
    colours = {}
    names = dict.fromkeys(name for runs in lanes.values() for name in sorted(runs["item"]))
    for at, name in enumerate(names):
        shade = colorsys.hls_to_rgb((0.57 + 0.618 * at) % 1, (0.72, 0.62, 0.8)[at % 3], 0.55)
        colours[name] = "#" + bytes(round(255 * part) for part in shade).hex()
    return colours


def _time_unit(schedule: Schedule) -> tuple[str, float]:
    """The unit of the time axis, and how many of it make a period."""
    period = schedule.plan.problem.period
    if period is None:
        return "periods", 1.0
    days = (schedule.horizon or schedule.cycle) * DAYS[period]
    return ("weeks", DAYS[period] / 7) if days > 21 else ("days", DAYS[period])


def plot_schedule(schedule: Schedule, ax: Axes | None = None) -> Axes:
    """Each work centre's runs, with setups in dark grey, above its load week by week.

    Args:
        schedule: From `finite_schedule`, or from its `orders`.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.
    """
    from matplotlib.patches import Patch  # slow to import

    if not hasattr(schedule, "opening_stock"):
        raise InputError("This is not a finite schedule. Get one from finite_schedule.")
    if not (lanes := dict(_lanes(schedule))):
        raise InputError("No run takes time on a work centre. Give the centres capacities.")
    ax, (unit, scale) = plots.axes_for(ax, (11, 1.3 + 0.75 * len(lanes))), _time_unit(schedule)
    colours, weekly = _colours(lanes), loads(schedule)
    length, step = (schedule.horizon or schedule.cycle) * scale, weekly.attrs["step"] * scale
    letter = length / ax.get_window_extent().width * ax.figure.dpi * 0.07  # at 7 points, with room
    for lane, (centre, runs) in enumerate(lanes.items()):
        begins, starts, ends = scale * runs[["setup_start", "start", "end"]].to_numpy().T
        band, fills = (lane - 0.42, 0.5), [colours[item] for item in runs["item"]]
        ax.broken_barh([*zip(begins, starts - begins, strict=True)], band, color=_SETUP, lw=0)
        ax.broken_barh([*zip(starts, ends - starts, strict=True)], band, facecolors=fills, lw=0)
        for item, start, end in zip(
            runs["item"], starts.clip(0), ends.clip(max=length), strict=True
        ):
            if (room := int((end - start) / letter)) >= min(len(item), 6):
                middle, label = (start + end) / 2, plots.shortened(item, room)
                ax.text(
                    middle, lane - 0.17, label, ha="center", va="center", size=7, **plots.AS_TEXT
                )
        own = weekly[weekly["resource"] == centre]
        for heights, colour in (
            (0.26, "#e9edf0"),
            (0.26 * own["load"] / own["capacity"], plots.GREY),
        ):
            edges = own["start"] * scale + 0.04 * step
            ax.bar(edges, -heights, 0.92 * step, lane + 0.39, align="edge", color=colour, lw=0)
    plots.label_rows(ax, list(lanes))
    ax.set(xlim=(0, length), xlabel=unit)
    week = duration_text(weekly.attrs["step"], schedule.plan.problem.period).removeprefix("1 ")
    keys = [*colours.items()] if len(colours) <= _MOST_KEYS else []
    keys += [("setup", _SETUP), (f"load by {week}", plots.GREY)]
    patches = [Patch(color=colour) for _, colour in keys]
    labels = [plots.shortened(label, 20) for label, _ in keys]
    legend = ax.legend(
        patches,
        labels,
        frameon=False,
        ncols=6,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set(**plots.AS_TEXT)
    return ax


def write_report(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    check_report_name(path)
    problem, (unit, scale) = schedule.plan.problem, _time_unit(schedule)
    length, weekly = schedule.horizon or schedule.cycle, loads(schedule)
    lanes, strips = dict(_lanes(schedule)), {}
    colours = _colours(lanes)
    drawn = length * min(_MOST_BARS / max(sum(map(len, lanes.values())), 1), 1.0)
    for centre, runs in lanes.items():
        runs = runs[runs["setup_start"] < drawn]
        times = runs[["setup_start", "start", "end"]].to_numpy()
        strips[printable(centre)] = [
            (printable(item), number(lot, 6), colours[item], scale * when, 100 * when / drawn)
            for item, lot, when in zip(runs["item"], runs["lot_size"], times, strict=True)
        ]
    tick = 2.0 ** math.floor(math.log2(drawn * scale / 12))
    tables = _tables(schedule)
    page = render(
        "schedule.html",
        subject=problem.title,
        scope=scope_of(problem),
        per=per(problem.period),
        cost=money(schedule.total_cost),
        cycle=duration_text(schedule.cycle, problem.period),
        summary=summary(schedule),
        strips=strips,
        keys=[(printable(item), c) for item, c in colours.items() if len(colours) <= _MOST_KEYS],
        drawn=drawn < length and duration_text(drawn, problem.period),
        pixels=_PIXELS_PER_RUN * max(map(len, strips.values()), default=0),
        unit=unit,
        ticks=[(number(at), 100 * at / scale / drawn) for at in np.arange(0, drawn * scale, tick)],
        charts=[
            load_chart(str(centre), rows) for centre, rows in weekly.groupby("resource", sort=False)
        ],
        step=duration_text(weekly.attrs["step"], problem.period).removeprefix("1 "),
        tables={title: (text_table(t.head(_MOST_ROWS)), len(t)) for title, t in tables.items()},
        version=__version__,
        style=asset("page.css"),
    )
    with replacing(path, *problem.source_paths) as draft:
        draft.write_text(page, encoding="utf-8")
