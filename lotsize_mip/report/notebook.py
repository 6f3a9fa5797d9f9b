"""How problems and results display in a notebook."""

from __future__ import annotations

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import counted
from lotsize_mip.files.frames import frame_of
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report.escaping import printable
from lotsize_mip.report.sections import Section, sections
from lotsize_mip.report.summary import reading, summary
from lotsize_mip.report.templates import render
from lotsize_mip.report.wording import text_table

_ROWS = 30  # of a problem's table


def problem_html(problem: ProblemData) -> str:
    frame = frame_of(problem)
    lines = [("Problem", f"{problem.title}, {counted(len(problem.items), 'item')}")]
    lines += [
        (str(name).replace("_", " "), str(value)) for name, value in frame.attrs.items() if value
    ]
    left_out = f"The first {_ROWS} of {len(frame):,} rows." if len(frame) > _ROWS else ""
    return _card(problem, lines, [Section("", frame.head(_ROWS), left_out)])


def result_html(result: ResultData) -> str:
    return _card(result.problem, summary(result), sections(result, abridged=True))


def _card(problem: ProblemData, lines: list[tuple[str, str]], parts: list[Section]) -> str:
    return render(
        "notebook.html",
        lines=[(label, printable(text)) for label, text in lines] + reading(problem),
        sections=[(part, text_table(part.frame)) for part in parts],
    )
