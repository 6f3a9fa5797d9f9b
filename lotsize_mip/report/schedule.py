"""A finite schedule in pictures: a plot, and a page with each work centre's runs and load."""

from __future__ import annotations

import colorsys
import math
import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.errors import InputError, printable
from lotsize_mip.core.periods import DAYS, duration_text
from lotsize_mip.core.version import __version__
from lotsize_mip.files.replacing import replacing
from lotsize_mip.report import plots
from lotsize_mip.report.page import asset, check_report_name, render, scope_of
from lotsize_mip.report.schedule_summary import summary
from lotsize_mip.report.schedule_tables import Schedule, loads, readable_tables, runs_by_centre
from lotsize_mip.report.sections import load_chart
from lotsize_mip.report.wording import money, number, per, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With this many runs drawn, and this many rows in a table, the page is about 5 MB.
_MOST_BARS, _MOST_ROWS = 40_000, 2_000
# A legend names up to this many items. More colours cannot be told apart.
_MOST_KEYS = 22
# A name that is too long for its bar keeps this many of its last letters.
_KEPT_END = 4
_SETUP_COLOUR, _CAPACITY_COLOUR = "#39444d", "#e9edf0"
_TIMES = ["setup_start", "start", "end"]


class _TimeUnit(NamedTuple):
    """The unit of the time axis."""

    name: str
    in_a_period: float


class _Bar(NamedTuple):
    """One run on the page. Positions are percentages of the chart's width."""

    item: str
    colour: str
    left: float
    width: float
    setup: float  # as a percentage of the bar's own width
    hint: str


def _colours(lanes: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Each item's colour. The hue steps by the golden ratio, so that neighbours look different."""
    colours = {}
    names = dict.fromkeys(name for runs in lanes.values() for name in sorted(runs["item"]))
    for at, name in enumerate(names):
        hue, lightness = (0.57 + 0.618 * at) % 1, (0.72, 0.62, 0.8)[at % 3]
        shade = colorsys.hls_to_rgb(hue, lightness, 0.55)
        colours[name] = "#" + bytes(round(255 * part) for part in shade).hex()
    return colours


def _time_unit(schedule: Schedule) -> _TimeUnit:
    period = schedule.plan.problem.period
    if period is None:
        return _TimeUnit("periods", 1.0)
    days = (schedule.horizon or schedule.cycle) * DAYS[period]
    return _TimeUnit("weeks", DAYS[period] / 7) if days > 21 else _TimeUnit("days", DAYS[period])


def _shortened(name: str, most: int) -> str:
    """A long name loses its middle, since a plant's codes often differ only at their ends."""
    name = printable(name)
    if len(name) <= most:
        return name
    return name[: max(most - _KEPT_END - 1, 0)] + "\u2026" + name[-_KEPT_END:]


def plot_schedule(schedule: Schedule, ax: Axes | None = None) -> Axes:
    """Each work centre's runs, with setups in dark grey, above its load week by week.

    Args:
        schedule: From `finite_schedule`, or from its `orders`.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> from matplotlib.figure import Figure
        >>> bolt = ls.Item("bolt", 50, holding_cost=1, resource="press", run_time=0.004)
        >>> problem = ls.Problem([bolt], [], 100, calendar=[1, 2], capacities={"press": 1})
        >>> schedule = ls.finite_schedule(ls.solve(problem), effort=0.01)
        >>> ax = ls.plot_schedule(schedule, ax=Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['press']
    """
    if not hasattr(schedule, "opening_stock"):
        raise InputError("This is not a finite schedule. Get one from finite_schedule.")
    if not (lanes := dict(runs_by_centre(schedule))):
        raise InputError("No run takes time on a work centre. Give the centres capacities.")
    ax, unit = plots.axes_for(ax, (11, 1.3 + 0.75 * len(lanes))), _time_unit(schedule)
    colours, weekly, scale = _colours(lanes), loads(schedule), unit.in_a_period
    ax.set(xlim=(0, (schedule.horizon or schedule.cycle) * scale), xlabel=unit.name)
    step = weekly.attrs["step"] * scale
    for lane, (centre, runs) in enumerate(lanes.items()):
        _plot_runs(ax, lane, runs.assign(**{time: runs[time] * scale for time in _TIMES}), colours)
        own = weekly[weekly["resource"] == centre]
        edges = own["start"] * scale + 0.04 * step
        for share, colour in (1.0, _CAPACITY_COLOUR), (own["load"] / own["capacity"], plots.GREY):
            ax.bar(edges, -0.26 * share, 0.92 * step, lane + 0.39, align="edge", color=colour, lw=0)
    plots.label_rows(ax, [_shortened(centre, 36) for centre in lanes])
    keys = [*colours.items()] if len(colours) <= _MOST_KEYS else []
    keys += [("setup", _SETUP_COLOUR), (f"load by {_step_text(schedule, weekly)}", plots.GREY)]
    _plot_legend(ax, keys)
    return ax


def _plot_runs(ax: Axes, lane: int, runs: pd.DataFrame, colours: dict[str, str]) -> None:
    """One work centre's bars, each with its item's name where at least six letters fit."""
    begins, starts, ends = runs[_TIMES].to_numpy().T
    band, fills = (lane - 0.42, 0.5), [colours[item] for item in runs["item"]]
    ax.broken_barh([*zip(begins, starts - begins, strict=True)], band, color=_SETUP_COLOUR, lw=0)
    ax.broken_barh([*zip(starts, ends - starts, strict=True)], band, facecolors=fills, lw=0)
    length = ax.get_xlim()[1]
    # A letter of 7 points takes about 0.07 inches, with some room to spare.
    letter_width = length / ax.get_window_extent().width * ax.figure.dpi * 0.07
    for item, start, end in zip(runs["item"], starts.clip(0), ends.clip(max=length), strict=True):
        if (letters := int((end - start) / letter_width)) >= min(len(item), 6):
            middle, label = (start + end) / 2, _shortened(item, letters)
            ax.text(middle, lane - 0.17, label, ha="center", va="center", size=7, **plots.AS_TEXT)


def _plot_legend(ax: Axes, keys: list[tuple[str, str]]) -> None:
    from matplotlib.patches import Patch  # It is slow to import.

    legend = ax.legend(
        [Patch(color=colour) for _, colour in keys],
        [_shortened(label, 20) for label, _ in keys],
        frameon=False,
        ncols=6,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set(**plots.AS_TEXT)


def _step_text(schedule: Schedule, weekly: pd.DataFrame) -> str:
    """The time that each bar of load covers: "week", or such as "2 weeks"."""
    return duration_text(weekly.attrs["step"], schedule.plan.problem.period).removeprefix("1 ")


def write_report(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write one self-contained page: the summary, the chart of runs, the tables and the loads."""
    check_report_name(path)
    problem, length = schedule.plan.problem, schedule.horizon or schedule.cycle
    lanes, weekly = dict(runs_by_centre(schedule)), loads(schedule)
    colours = _colours(lanes)
    # A chart with too many bars covers only the first part of the schedule.
    drawn = length * min(_MOST_BARS / max(sum(map(len, lanes.values())), 1), 1.0)
    tables = readable_tables(schedule, _MOST_ROWS)
    page = render(
        "schedule.html",
        subject=problem.title,
        scope=scope_of(problem),
        per=per(problem.period),
        cost=money(schedule.total_cost),
        cycle=duration_text(schedule.cycle, problem.period),
        horizon=schedule.horizon and duration_text(schedule.horizon, problem.period),
        first_day=schedule.dates and _dates_text(schedule, np.zeros(1))[0],
        summary=summary(schedule),
        lanes={
            printable(name): _bars(schedule, runs, colours, drawn) for name, runs in lanes.items()
        },
        keys=[(printable(item), c) for item, c in colours.items() if len(colours) <= _MOST_KEYS],
        drawn=drawn < length and duration_text(drawn, problem.period),
        unit="" if schedule.dates else _time_unit(schedule).name,
        kept_end=_KEPT_END,
        ticks=_ticks(schedule, drawn),
        charts=[
            load_chart(str(centre), rows) for centre, rows in weekly.groupby("resource", sort=False)
        ],
        step=_step_text(schedule, weekly),
        tables={title: (text_table(shown), rows) for title, (shown, rows) in tables.items()},
        version=__version__,
        style=asset("page.css"),
    )
    with replacing(path, *problem.source_paths) as draft:
        draft.write_text(page, encoding="utf-8")


def _dates_text(schedule: Schedule, times: np.ndarray) -> list[str]:
    """Each time as its day, or else in the unit of the axis."""
    if schedule.dates:
        return [*np.datetime_as_string(schedule.dates.of(times), "D").tolist()]
    return [f"{time:.4g}" for time in times * _time_unit(schedule).in_a_period]


def _ticks(schedule: Schedule, drawn: float) -> list[tuple[str, float]]:
    """The axis's labels, each with its position in percent. Dates are wide, so they are fewer."""
    scale, fewest = _time_unit(schedule).in_a_period, 5 if schedule.dates else 12
    step = 2.0 ** math.floor(math.log2(drawn * scale / fewest)) / scale
    times = np.arange(0, drawn * (1 - 0.3 / fewest), step)
    return list(zip(_dates_text(schedule, times), 100 * times / drawn, strict=True))


def _bars(
    schedule: Schedule, runs: pd.DataFrame, colours: dict[str, str], drawn: float
) -> list[_Bar]:
    """One work centre's runs that begin before the time `drawn`, which is the chart's width."""
    runs = runs[runs["setup_start"] < drawn]
    begins, starts, ends = runs[_TIMES].to_numpy().clip(0.0, drawn).T
    unit = "" if schedule.dates else f" {_time_unit(schedule).name}"
    firsts, lasts = (
        _dates_text(schedule, runs[time].to_numpy()) for time in ("setup_start", "end")
    )
    return [
        _Bar(
            item=printable(item),
            colour=colours[item],
            left=100 * begins[at] / drawn,
            width=100 * (ends[at] - begins[at]) / drawn,
            setup=100 * (starts[at] - begins[at]) / (ends[at] - begins[at]),
            hint=f"{number(lot, 6)} units, from {firsts[at]} to {lasts[at]}{unit}",
        )
        for at, (item, lot) in enumerate(zip(runs["item"], runs["lot_size"], strict=True))
    ]
