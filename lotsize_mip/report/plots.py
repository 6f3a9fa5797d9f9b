"""The report's plots. Each draws on the caller's axes, or on new ones, and returns them."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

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
STRUCTURE_ROWS = 600  # The bill of materials is cut off after this many rows.
BAR_ROWS = 15  # A bar chart shows at most this many items or limits.
_STOCK_PLOTS = 6  # The report has three rows of two stock plots.
# Past this many units, single sales are too small to see, and demand is drawn as a smooth flow.
_MOST_UNITS_DRAWN_SINGLY = 300
# With these options Matplotlib draws a user's text as it is, and never reads "$...$" as a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

# The columns of the structure plot, on an x axis from 0 to 1.
_MULTIPLES_END, _LOTS_END, _BARS_START, _LONGEST_BAR = 0.56, 0.67, 0.7, 0.21


class _TreeRow(NamedTuple):
    """A row of the indented bill of materials."""

    item: int  # the item's index in the network
    depth: int
    parent_row: int | None  # None for a finished item


def plot_structure(plan: ResultData | Plan, ax: Axes | None = None) -> Axes:
    """Draw the bill of materials as an indented tree, with each lot, multiple and interval.

    Args:
        plan: A result, or a plan from `evaluate`.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> result = ls.solve(ls.read_problem("instances/series_3.csv"))
        >>> ls.plot_structure(result).figure.savefig("structure.png")
    """
    plan = plan_of(plan)
    rows = _tree_rows(plan)[:STRUCTURE_ROWS]
    ax = axes_for(ax, (9, structure_height(len(rows))))
    interval_heading = "reorder interval" if plan.problem.period else "reorder interval, in periods"
    for x, heading, side in (
        (0, "item", "left"),
        (_MULTIPLES_END, "multiple", "right"),
        (_LOTS_END, "lot", "right"),
        (_BARS_START, interval_heading, "left"),
    ):
        ax.text(x, -1, heading, ha=side, va="center", fontsize=9, fontweight="bold")
    _draw_tree(ax, plan, rows)
    _draw_intervals(ax, plan, [row.item for row in rows])
    every_other_row = range(0, len(rows), 2)
    ax.barh(every_other_row, 1.02, left=-0.01, height=1, color="#f2f5f8", zorder=0)
    ax.set(xlim=(-0.01, 1.01), ylim=(len(rows) - 0.4, -1.6))
    ax.set_axis_off()
    return ax


def _draw_tree(ax: Axes, plan: Plan, rows: list[_TreeRow]) -> None:
    """Draw each row's dot, the line from its parent, its name, its multiple and its lot.

    Row n is drawn at y = n. A shared part has an orange dot, and a multiple other than 1 is bold.
    """
    network, lots, multiples = plan.problem.network, plan.lots, plan.multiples
    indent = min(0.025, 0.25 / max(1, *(row.depth for row in rows)))
    corners: list[tuple[float, float]] = []  # of all the lines; a NaN lifts the pen between two
    for y, (item, depth, parent_row) in enumerate(rows):
        name, x = network.names[item], depth * indent
        if parent_row is not None:
            corners += [(x - indent, parent_row), (x - indent, y), (x, y), (np.nan, np.nan)]
            multiple = multiples[name, network.names[rows[parent_row].item]]
            text, weight = f"\u00d7{number(multiple)}", "normal" if multiple == 1 else "bold"
            ax.text(_MULTIPLES_END, y, text, ha="right", va="center", fontsize=9, fontweight=weight)
        suffix = " (shared)" if network.shared[item] else ""
        characters_that_fit = int(48 - 100 * x)  # between the indent and the multiples
        label = shortened(name, characters_that_fit - len(suffix)) + suffix
        ax.text(x + 0.012, y, label, va="center", fontsize=9, **AS_TEXT)
        ax.text(_LOTS_END, y, number(lots[name], 6), ha="right", va="center", fontsize=9)
    ax.plot(*np.array(corners).reshape(-1, 2).T, color=GREY, linewidth=0.8)
    colours = [ORANGE if network.shared[row.item] else BLUE for row in rows]
    ax.scatter([row.depth * indent for row in rows], range(len(rows)), s=18, c=colours, zorder=3)


def _draw_intervals(ax: Axes, plan: Plan, items: list[int]) -> None:
    """Draw a labelled bar for the reorder interval of each row's item."""
    period = plan.problem.period
    intervals = plan.finished_lots[items] / plan.problem.base_demand
    widths = _LONGEST_BAR * intervals / intervals.max()
    bars = ax.barh(range(len(items)), widths, left=_BARS_START, height=0.55, color=BLUE)
    labels = [duration_text(time, period) if period else number(time, 3) for time in intervals]
    ax.bar_label(bars, labels, padding=3, fontsize=8)


def plot_costs(plan: ResultData | Plan, ax: Axes | None = None) -> Axes:
    """Draw the setup cost and the stock cost of each of the 15 costliest items.

    Args:
        plan: A result, or a plan from `evaluate`.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> result = ls.solve(ls.read_problem("instances/series_3.csv"))
        >>> ls.plot_costs(result).figure.savefig("costs.png")
    """
    plan = plan_of(plan)
    frame = plan.to_frame()
    top = costliest_first(frame).head(BAR_ROWS)
    ax = axes_for(ax, (9, bar_height(len(top))))
    rows = np.arange(len(top))
    ax.barh(rows - 0.19, top["setup_cost"], height=0.38, color=BLUE, label="setup")
    ax.barh(rows + 0.19, top["stock_cost"], height=0.38, color=ORANGE, label="stock")
    label_rows(ax, top["item"].tolist())
    which = f" (the {len(top)} costliest of {len(frame):,} items)" if len(top) < len(frame) else ""
    ax.set_xlabel(f"cost {per(plan.problem.period)}{which}")
    _legend(ax)
    return ax


def plot_limits(result: ResultData, ax: Axes | None = None) -> Axes:
    """Draw how close the plan is to each of its 15 tightest limits.

    Args:
        result: A result with at least one limit.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> bicycle = ls.read_problem("instances/bicycle.csv", space_limit=1500)
        >>> ls.plot_limits(ls.solve(bicycle)).figure.savefig("limits.png")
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
    """Draw one item's stock over time.

    The filled area is the item's installation stock, which is on the shelf. The line is its echelon
    stock, which also counts the units that are built into its parents' stock.

    Args:
        plan: A result, or a plan from `evaluate`.
        item: The item's name. The default is the finished item.
        ax: The axes to draw on. The default is a new figure.
        horizon: The time to draw, in periods. The default covers three of the item's lots.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> result = ls.solve(ls.read_problem("instances/series_3.csv"))
        >>> ls.plot_stock(result, "F1").figure.savefig("stock.png")
    """
    plan = plan_of(plan)
    problem = plan.problem
    item = problem[problem.finished_item if item is None else item].name
    if horizon is None:
        horizon = 3 * float(plan.finished_lots[problem.network.index[item]]) / problem.base_demand
    too_fine_to_see = horizon * problem.base_demand > _MOST_UNITS_DRAWN_SINGLY
    stock = simulate(plan, horizon).stock_curves(item, problem.continuous or too_fine_to_see)
    ax = axes_for(ax, (6, 3))
    scale = DAYS[problem.period] if problem.period else 1.0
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
    """Draw a table from `sweep`: the best plan's cost beside the cost of keeping today's plan.

    Args:
        table: What `sweep` returned.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import lotsize_mip as ls
        >>> series = ls.read_problem("instances/series_3.csv")
        >>> table = ls.sweep(series, "demand", factors=[0.5, 1, 2])
        >>> ls.plot_sweep(table).figure.savefig("sweep.png")
    """
    ax = axes_for(ax, (7, 4))
    table = table.sort_values("value")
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
    """Draw the plots of one product as SVG, under the names that the report's template uses."""
    rows, size = len(_tree_rows(plan)), plan.problem.network.size
    return {
        "structure": svg_of(partial(plot_structure, plan), 10, structure_height(rows)),
        "rows_left_out": rows - STRUCTURE_ROWS,
        "costs": svg_of(partial(plot_costs, plan), 10, bar_height(size)),
        "stocks": _stock_plots(plan),
    }


def _stock_plots(plan: Plan) -> list[str]:
    """Draw the stock of the finished item, and then of the parts whose stock costs most."""
    names = plan.problem.network.names
    installation_holding, _ = plan.holding_rates
    cost = plan.own_stock * installation_holding
    costliest = np.argsort(-cost, kind="stable").tolist()
    parts = [item for item in costliest if item != 0 and cost[item]]  # Item 0 is the finished item.
    drawings = []
    for item in [0, *parts][:_STOCK_PLOTS]:
        try:
            drawings.append(svg_of(partial(plot_stock, plan, names[item]), 5, 2.5))
        except UnsupportedError:  # There are too many events to draw.
            continue
    return drawings


def svg_of(draw: Callable[[Axes], object], width: float, height: float) -> str:
    """Call `draw` on a new figure of this size in inches, and return an <svg> element for a page.

    Labels stay text and are not turned into outlines, so the browser supplies the glyphs and can
    search them. The element has no width or height of its own, so it fills the space that it gets.
    """
    import matplotlib  # Matplotlib is slow to import.
    from matplotlib.figure import Figure

    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    document = text.getvalue()
    opening_tag, rest = document[document.index("<svg") :].split(">", 1)
    opening_tag = re.sub(r' (xmlns(:\w+)?|width|height)="[^"]*"', "", opening_tag)
    return opening_tag + ' role="img">' + rest


def _tree_rows(plan: Plan) -> list[_TreeRow]:
    """List the bill of materials depth first.

    A shared item has a row under each of its parents, but its own parts follow only the first.
    """
    network = plan.problem.network
    unlisted_parts: dict[int, list[int]] = {}
    for link in plan.problem.links:
        unlisted_parts.setdefault(network.index[link.parent], []).append(network.index[link.item])
    rows: list[_TreeRow] = []
    stack = [_TreeRow(network.index[name], 0, None) for name in plan.problem.finished_items[::-1]]
    while stack:
        row = stack.pop()
        parts = unlisted_parts.pop(row.item, [])
        stack += [_TreeRow(part, row.depth + 1, parent_row=len(rows)) for part in reversed(parts)]
        rows.append(row)
    return rows


def _drawable_limits(result: ResultData) -> list[LimitUse]:
    """Return the tightest limits among those above 0, whose use can be drawn as a percentage."""
    limits = [use for use in result.limit_uses if use.slack is not None and (use.limit or 0) > 0]
    return sorted(limits, key=closeness, reverse=True)[:BAR_ROWS]


def structure_height(rows: int) -> float:
    """The height in inches of a structure plot with this many rows."""
    return 0.22 * (min(rows, STRUCTURE_ROWS) + 2)


def bar_height(rows: int) -> float:
    """The height in inches of a bar chart with this many rows."""
    return 1.0 + 0.3 * min(rows, BAR_ROWS)


def axes_for(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the caller's axes, or new ones of `size` inches, without the top and right frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes) -> None:
    """Put the legend above the plot, where it hides no data."""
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
    """Name the rows of a bar chart, with the first at the top."""
    ax.set_yticks(range(len(names)), [shortened(name, 36) for name in names], **AS_TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)


def shortened(name: str, most: int) -> str:
    """Make a name printable, and cut it to `most` characters with an ellipsis."""
    name = printable(name)
    return name if len(name) <= most else name[: most - 1] + "\u2026"
