"""The report's plots. Each draws on the caller's axes, or on new ones, and returns them."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lotsize_mip.analysis.scheduling import plan_of, simulate
from lotsize_mip.core.errors import InputError, UnsupportedError, printable
from lotsize_mip.core.limits import LimitUse
from lotsize_mip.core.periods import DAYS, duration_text
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.sections import closeness, costliest_first
from lotsize_mip.report.wording import number, per

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#2b6a9e", "#d9822b", "#8a939b"
STRUCTURE_ROWS, BAR_ROWS = 600, 15
_STOCK_PLOTS = 6  # The report has three rows of two.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_structure(plan: ResultData | Plan, ax: Axes | None = None) -> Axes:
    """The bill of materials as an indented tree, with each lot, multiple and reorder interval.

    Args:
        plan: A result, or a plan from `evaluate`.
        ax: The axes to draw on. By default they are new.

    Returns:
        The axes.
    """
    plan = plan_of(plan)
    rows = outline(plan)[:STRUCTURE_ROWS]
    ax = axes_for(ax, (9, structure_height(len(rows))))
    network, lots, multiples = plan.problem.network, plan.lots, plan.multiples
    indent = min(0.025, 0.25 / max(1, *(depth for _, depth, _ in rows)))
    period = plan.problem.period
    intervals = plan.finished_lots / plan.problem.base_demand
    for x, heading, side in (
        (0, "item", "left"),
        (0.56, "multiple", "right"),
        (0.67, "lot", "right"),
        (0.7, "reorder interval" if period else "reorder interval, in periods", "left"),
    ):
        ax.text(x, -1, heading, ha=side, va="center", fontsize=9, fontweight="bold")
    elbows: list[tuple[float, float]] = []
    for row, (item, depth, above) in enumerate(rows):
        name, x = network.names[item], depth * indent
        if above is not None:
            elbows += [(x - indent, above), (x - indent, row), (x, row), (np.nan, np.nan)]
            multiple = multiples[name, network.names[rows[above][0]]]
            text, weight = f"\u00d7{number(multiple)}", "normal" if multiple == 1 else "bold"
            ax.text(0.56, row, text, ha="right", va="center", fontsize=9, fontweight=weight)
        mark = " (shared)" if network.shared[item] else ""
        characters = int(48 - 100 * x)  # These fit between the indent and the multiples.
        label = shortened(name, characters - len(mark)) + mark
        ax.text(x + 0.012, row, label, va="center", fontsize=9, **AS_TEXT)
        ax.text(0.67, row, number(lots[name], 6), ha="right", va="center", fontsize=9)
    items = [item for item, _, _ in rows]
    ax.plot(*np.array(elbows).reshape(-1, 2).T, color=GREY, linewidth=0.8)
    colours = [ORANGE if network.shared[item] else BLUE for item in items]
    ax.scatter(
        [depth * indent for _, depth, _ in rows], range(len(rows)), s=18, c=colours, zorder=3
    )
    widths = 0.21 * intervals[items] / intervals[items].max()
    bars = ax.barh(range(len(rows)), widths, left=0.7, height=0.55, color=BLUE)
    times = [duration_text(t, period) if period else number(t, 3) for t in intervals[items]]
    ax.bar_label(bars, times, padding=3, fontsize=8)
    ax.barh(range(0, len(rows), 2), 1.02, left=-0.01, height=1, color="#f2f5f8", zorder=0)
    ax.set(xlim=(-0.01, 1.01), ylim=(len(rows) - 0.4, -1.6))
    ax.set_axis_off()
    return ax


def plot_costs(plan: ResultData | Plan, ax: Axes | None = None) -> Axes:
    """The cost of setups beside that of the item's own stock, for the costliest items.

    Args:
        plan: A result, or a plan from `evaluate`.
        ax: The axes to draw on. By default they are new.

    Returns:
        The axes.
    """
    plan = plan_of(plan)
    frame = plan.to_frame()
    top = costliest_first(frame).head(BAR_ROWS)
    ax, rows = axes_for(ax, (9, bar_height(len(top)))), np.arange(len(top))
    ax.barh(rows - 0.19, top["setup_cost"], height=0.38, color=BLUE, label="setup")
    ax.barh(rows + 0.19, top["stock_cost"], height=0.38, color=ORANGE, label="stock")
    label_rows(ax, top["item"].tolist())
    some = f" (the {len(top)} costliest of {len(frame):,} items)" if len(top) < len(frame) else ""
    ax.set_xlabel(f"cost {per(plan.problem.period)}{some}")
    _legend(ax)
    return ax


def plot_limits(result: ResultData, ax: Axes | None = None) -> Axes:
    """How close the plan is to each limit, tightest first.

    Args:
        result: A result with at least one limit.
        ax: The axes to draw on. By default they are new.

    Returns:
        The axes.
    """
    limits = _drawable_limits(result)
    if not limits:
        raise InputError("This result has no limits to plot.")
    ax = axes_for(ax, (9, bar_height(len(limits))))
    used = [100 * closeness(limit) for limit in limits]
    bars = ax.barh(range(len(limits)), used, height=0.6, color=BLUE)
    labels = [f"{number(limit.use)} / {number(limit.limit or 0.0)}" for limit in limits]
    ax.bar_label(bars, labels, padding=4, fontsize=9, bbox={"color": "white", "pad": 0.5})
    ax.axvline(100, color=ORANGE, linewidth=1.5, zorder=0)
    label_rows(ax, [f"{limit.kind} {limit.name}" for limit in limits])
    ax.set(xlim=(0, 120), xticks=range(0, 101, 20), xlabel="closeness to the limit, %")
    return ax


def plot_stock(
    plan: ResultData | Plan,
    item: str | None = None,
    ax: Axes | None = None,
    *,
    horizon: float | None = None,
) -> Axes:
    """One item's installation and echelon stock, by default over three of its lots.

    Args:
        plan: A result, or a plan from `evaluate`.
        item: Its name. By default it is the finished item.
        ax: The axes to draw on. By default they are new.
        horizon: The time to draw, in periods.

    Returns:
        The axes.
    """
    plan = plan_of(plan)
    problem = plan.problem
    item = problem[problem.finished_item if item is None else item].name
    if horizon is None:
        horizon = 3 * float(plan.finished_lots[problem.network.index[item]]) / problem.base_demand
    too_fine_to_see = horizon * problem.base_demand > 300
    stock = simulate(plan, horizon).stock_curves(item, problem.continuous or too_fine_to_see)
    ax, scale = axes_for(ax, (6, 3)), DAYS[problem.period] if problem.period else 1.0
    times = stock["time"] * scale
    ax.fill_between(
        times, stock["installation"], color=BLUE, alpha=0.45, lw=0, label="on the shelf"
    )
    ax.plot(times, stock["echelon"], color=ORANGE, linewidth=1.3, label="with built-in")
    ax.set_title(shortened(item, 20), loc="left", fontsize=10, fontweight="bold", **AS_TEXT)
    unit = "days" if problem.period else "periods"
    ax.set(xlabel=unit, ylabel="units", xlim=(0, horizon * scale), ylim=(0, None))
    _legend(ax)
    return ax


def plot_sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A table from `sweep`: the best cost beside the cost of keeping today's plan.

    Args:
        table: What `sweep` returned.
        ax: The axes to draw on. By default they are new.

    Returns:
        The axes.
    """
    ax, table = axes_for(ax, (7, 4)), table.sort_values("value")
    allowed = table["kept_within_limits"].fillna(True).astype(bool)
    ax.plot(table["value"], table["total_cost"], "o-", color=BLUE, label="best plan")
    ax.plot(
        table["value"],
        table["kept_cost"].where(allowed),
        "s--",
        color=ORANGE,
        markersize=4,
        label="today's plan",
    )
    if not allowed.all():
        broken = table[~allowed]
        ax.plot(
            broken["value"],
            broken["kept_cost"],
            "x",
            color=ORANGE,
            label="today's plan, over a limit",
        )
    ax.set_xlabel(printable(table.attrs.get("vary", "value")), **AS_TEXT)
    ax.set_ylabel("cost per period")
    _legend(ax)
    return ax


def drawings_of(plan: Plan) -> dict[str, object]:
    """The plots of one product, as SVG for the report."""
    rows, size = len(outline(plan)), plan.problem.network.size
    return {
        "structure": svg_of(partial(plot_structure, plan), 10, structure_height(rows)),
        "rows_left_out": rows - STRUCTURE_ROWS,
        "costs": svg_of(partial(plot_costs, plan), 10, bar_height(size)),
        "stocks": _stock_plots(plan),
    }


def _stock_plots(plan: Plan) -> list[str]:
    """The finished item, then the items whose stock costs most."""
    names, cost = plan.problem.network.names, plan.own_stock * plan.holding_rates[0]
    parts = [part for part in np.argsort(-cost, kind="stable").tolist() if part and cost[part]]
    drawings = []
    for item in [0, *parts][:_STOCK_PLOTS]:
        try:
            drawings.append(svg_of(partial(plot_stock, plan, names[item]), 5, 2.5))
        except UnsupportedError:  # There are too many events to draw.
            continue
    return drawings


def svg_of(draw: Callable[[Axes], object], width: float, height: float) -> str:
    """Text stays text, so the browser supplies the glyphs and can search it."""
    import matplotlib  # It is slow to import.
    from matplotlib.figure import Figure

    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    opening, rest = text.getvalue()[text.getvalue().index("<svg") :].split(">", 1)
    return re.sub(r' (xmlns(:\w+)?|width|height)="[^"]*"', "", opening) + ' role="img">' + rest


def outline(plan: Plan) -> list[tuple[int, int, int | None]]:
    """(item, depth, its parent's row), depth first. A shared item's parts are listed once."""
    network = plan.problem.network
    parts: dict[int, list[int]] = {}
    for link in plan.problem.links:
        parts.setdefault(network.index[link.parent], []).append(network.index[link.item])
    rows: list[tuple[int, int, int | None]] = []
    stack: list[tuple[int, int, int | None]] = [
        (network.index[name], 0, None) for name in reversed(plan.problem.finished_items)
    ]
    while stack:
        rows.append(row := stack.pop())
        stack += [(part, row[1] + 1, len(rows) - 1) for part in reversed(parts.pop(row[0], []))]
    return rows


def _drawable_limits(result: ResultData) -> list[LimitUse]:
    limits = [use for use in result.limit_uses if use.slack is not None and (use.limit or 0) > 0]
    return sorted(limits, key=closeness, reverse=True)[:BAR_ROWS]


def structure_height(rows: int) -> float:
    return 0.22 * (min(rows, STRUCTURE_ROWS) + 2)


def bar_height(rows: int) -> float:
    return 1.0 + 0.3 * min(rows, BAR_ROWS)


def axes_for(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes) -> None:
    ax.legend(
        frameon=False,
        ncols=3,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize=9,
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1,
    )


def label_rows(ax: Axes, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [shortened(name, 36) for name in names], **AS_TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)


def shortened(name: str, most: int) -> str:
    name = printable(name)
    return name if len(name) <= most else name[: most - 1] + "\u2026"
