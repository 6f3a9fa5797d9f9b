"""The plots of one product, as SVG for the report."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lotsize_mip.core.errors import UnsupportedError
from lotsize_mip.plans.plan import Plan
from lotsize_mip.report import plots

_STOCK_PLOTS = 6  # three rows of two


def drawings_of(plan: Plan) -> dict[str, Any]:
    rows, size = len(plots.outline(plan)), plan.problem.network.size
    return {
        "structure": _svg(partial(plots.plot_structure, plan), 10, plots.structure_height(rows)),
        "rows_left_out": rows - plots.STRUCTURE_ROWS,
        "costs": _svg(partial(plots.plot_costs, plan), 10, plots.bar_height(size)),
        "stocks": _stock_plots(plan),
    }


def _stock_plots(plan: Plan) -> list[str]:
    """The finished item, then the items whose stock costs most."""
    names, cost = plan.problem.network.names, plan.own_stock * plan.holding_rates[0]
    parts = [part for part in np.argsort(-cost, kind="stable").tolist() if part and cost[part]]
    drawings = []
    for item in [0, *parts][:_STOCK_PLOTS]:
        try:
            drawings.append(_svg(partial(plots.plot_stock, plan, names[item]), 5, 2.5))
        except UnsupportedError:  # too many events to draw
            continue
    return drawings


def _svg(draw: Callable[[Any], object], width: float, height: float) -> str:
    """Text stays text, so the browser supplies the glyphs and can search it."""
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
