"""Each work centre's load for the report: on average, and week by week."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotsize_mip.analysis.actions import load_table
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.wording import number

_MOST_CHARTS = 48  # about 4 KB each; nobody reads more


@dataclass(frozen=True)
class LoadChart:
    """One work centre's bars. Heights are percentages of the chart's."""

    name: str
    bars: list[tuple[float, bool, str]]  # the height, whether over capacity, and the load
    line: float  # the height of the capacity, or of the average where there is none
    line_label: str
    peak: str
    overloaded: int | None  # how many bars are over capacity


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
    return [_chart(name, by_centre[name]) for name in names], loads.attrs["step"]


def _chart(name: str, rows: pd.DataFrame) -> LoadChart:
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
