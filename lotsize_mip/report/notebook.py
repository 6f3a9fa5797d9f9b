"""How problems and results display in a notebook."""

from __future__ import annotations

import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.files.frames import frame_of
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.templates import render
from lotsize_mip.report.wording import shown, summary

_ROWS = 30


def problem_html(problem: ProblemData) -> str:
    frame = frame_of(problem)
    lines = [("Problem", f"{problem.finished_item}, {len(problem.items):,} items")]
    lines += [
        (str(name).replace("_", " "), str(value)) for name, value in frame.attrs.items() if value
    ]
    return _card(lines, [frame])


def result_html(result: ResultData) -> str:
    return _card(
        summary(result), [f for f in (result.plan, result.limits) if f is not None and len(f)]
    )


def _card(lines: list[tuple[str, str]], frames: list[pd.DataFrame]) -> str:
    tables = [(shown(frame.head(_ROWS)), len(frame) - _ROWS) for frame in frames]
    return render("notebook.html", lines=lines, tables=tables)
