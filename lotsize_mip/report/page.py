"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lotsize_mip.analysis.comparison import comparison_table
from lotsize_mip.core.errors import InputError, UnsupportedError
from lotsize_mip.core.version import __version__
from lotsize_mip.files.saving import replacing
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report import plots
from lotsize_mip.report.templates import render
from lotsize_mip.report.wording import money, number, printable, shown, summary

_STOCK_PLOTS = 6


def write_report(result: ResultData, path: str | os.PathLike[str]) -> None:
    check_report_name(path)
    problem = result.problem
    page = render(
        "page.html",
        product=printable(problem.finished_item),
        item_count=len(problem.items),
        demand=number(problem.base_demand, 7),
        has_shared_parts=bool(problem.shared_parts),
        result=result,
        details=summary(result)[1:],
        version=__version__,
        answer=_answer(result, result.priced_plan) if result.priced_plan else None,
    )
    with replacing(path, *problem.source_paths) as draft:
        draft.write_text(page, encoding="utf-8")


def check_report_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page. End {os.fspath(path)!r} in .html.")


def _answer(result: ResultData, plan: Plan) -> dict[str, Any]:
    others, total = comparison_table(result), result.total_cost or 0.0
    rules = others[(others["kind"] == "rule") & others["within_limits"].fillna(False)]
    rule = rules.sort_values("total_cost").head(1).to_dict("records")
    rows, limits = len(plots.outline(plan)), len(plots.drawable_limits(result))
    frame = plan.to_frame()
    return {
        "cost": money(total),
        "current": _saving(result.current_cost, plan.total_cost),
        "rule": _saving(rule[0]["total_cost"], plan.total_cost) if rule else None,
        "others": shown(others.drop(columns=["kind", "within_limits"])),
        "plan": shown(frame),
        "limits": shown(result.limits),
        "structure": _svg(partial(plots.plot_structure, plan), 9, plots.structure_height(rows)),
        "rows_left_out": rows - plots.STRUCTURE_ROWS,
        "costs": _svg(partial(plots.plot_costs, plan), 9, plots.bar_height(len(frame))),
        "limit_plot": limits
        and _svg(partial(plots.plot_limits, result), 9, plots.bar_height(limits)),
        "stocks": _stock_plots(plan),
    }


def _saving(other: float | None, cost: float) -> dict[str, Any] | None:
    if not other:
        return None
    difference = other - cost
    return {
        "amount": money(abs(difference)),
        "share": f"{abs(difference) / other:.1%}",
        "saves": difference >= -1e-9 * other,
    }


def _stock_plots(plan: Plan) -> list[str]:
    """The finished item, then the costliest items, those with stock of their own first."""
    network = plan.problem.network
    holds_stock = np.zeros(network.size, dtype=bool)
    holds_stock[network.part[plan.ratios > 1.5]] = True
    order = np.lexsort(
        (
            -(plan.item_setup_costs + plan.item_holding_costs),
            ~holds_stock,
            np.arange(network.size) > 0,
        )
    )
    drawings = []
    for item in order[:_STOCK_PLOTS]:
        try:
            drawings.append(_svg(partial(plots.plot_stock, plan, network.names[item]), 4.5, 2.5))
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
