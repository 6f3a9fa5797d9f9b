"""HTML: the report, which is one page that needs nothing else, and the views for a notebook."""

from __future__ import annotations

import base64
import hashlib
import os
from functools import cache
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from lotsize_mip.analysis.rules_of_thumb import comparison_table
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, counted, printable
from lotsize_mip.core.periods import duration_text
from lotsize_mip.core.version import __version__
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.files.frames import frame_of
from lotsize_mip.files.replacing import replacing
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.report import sections, summary
from lotsize_mip.report.plots import drawings_of
from lotsize_mip.report.wording import FIXED_DATES, number, per, rounded_money, text_table

_NOTEBOOK_ROWS = 30  # A notebook shows only the start of a problem's table.
_PLAIN_TERMS = {"echelon costs": "the value added", "installation costs": "the full value"}


def write_report(result: ResultData, path: str | os.PathLike[str]) -> None:
    """Write the page. It opens with the saving to act on, and the plan's proof under that."""
    check_report_name(path)
    problem, script = result.problem, asset("page.js")
    is_plant = len(problem.finished_items) > 1
    page = render(
        "page.html",
        subject=problem.title if is_plant else printable(problem.finished_item),
        scope=scope_of(problem),
        problem=problem,
        per=per(problem.period),
        status=result.status,
        total_cost=rounded_money(result.total_cost or 0.0),
        message=printable(result.message),
        advice=advice_for(result),
        cautions=summary.cautions(result),
        fixed_dates=FIXED_DATES,
        details=summary.details(result) + summary.reading(problem, in_full=True),
        answer=result.costed_plan and _answer(result, result.costed_plan, is_plant),
        version=__version__,
        style=asset("page.css"),
        script=script,
        # The page allows this one script, so no name could run as code even if it were unescaped.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with replacing(path, *problem.source_paths) as draft:
        draft.write_text(page, encoding="utf-8")


def check_report_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page. End {os.fspath(path)!r} in .html.")


def scope_of(problem: ProblemData) -> str:
    text = counted(len(problem.items), "item")
    if len(problem.demands) == 1:
        text += f", and a demand of {number(problem.base_demand, 7)} {per(problem.period)}"
    files = ", ".join(path.name for path in problem.source_paths)
    return printable(f"{text}, from {files}." if files else f"{text}.")


def _answer(result: ResultData, plan: Plan, is_plant: bool) -> dict[str, object]:
    """All that the page shows of a result with a plan: cards, tables, charts and drawings."""
    problem, items = result.problem, sections.plan_table(result)
    position = {item.name: at for at, item in enumerate(problem.items)}
    others, steps = _others(result), sections.step_table(result)
    centres, limits = sections.centre_table(result), sections.limit_table(result)
    charts, step = sections.load_charts(result, centres["work_centre"].tolist())
    frames = {
        "steps": steps if len(steps) > 1 else None,
        "step-items": sections.step_items(result),
        "changes": sections.changes(result),
        "intervals": sections.interval_table(result),
        "plan": sections.costliest_first(items) if is_plant else items,
        "families": sections.family_table(result),
        "centres": centres,
        "limits": limits[limits["kind"] != "capacity"],
        "parameters": sections.parameter_table(result),
        "others": others[["plan", "total_cost", "above_best", "note"]] if len(others) > 1 else None,
    }
    filled = {name: frame for name, frame in frames.items() if frame is not None and len(frame)}
    return {
        "plan_cards": _plan_cards(result, plan, others),
        "erp_cards": _erp_cards(result),
        "few_steps": summary.few_steps(result),
        "safety_stock": summary.safety_stock(result),
        "tables": {name: text_table(frame, rounded=True) for name, frame in filled.items()},
        "positions": {
            name: [position[item] for item in frame["item"]]
            for name, frame in filled.items()
            if "item" in frame
        },
        "links": [(position[k.item], position[k.parent], k.quantity) for k in problem.links],
        "charts": charts,
        "overload": summary.overload(result),
        "step": "week" if problem.period else duration_text(step, None),
        "drawings": None if is_plant else drawings_of(plan),
    }


def _others(result: ResultData) -> pd.DataFrame:
    """The other plans that could be costed, without the paper's terms and bounds."""
    table = comparison_table(result)
    table = table[(table["kind"] != "bound") & table["total_cost"].notna()]
    return table.assign(
        plan=table["plan"].replace(_PLAIN_TERMS, regex=True),
        note=table["note"].where(table["kind"] != "best", ""),
    )


class _Card(NamedTuple):
    """A headline figure, such as "The plan costs", "60,729", "per year"."""

    what: str
    amount: str
    terms: str


def _erp_cards(result: ResultData) -> list[_Card]:
    """The saving from the changes, and what they do to the stock and the setups."""
    advice, period = advice_for(result), result.problem.period
    today, new, saving = advice.today, advice.new, advice.saving
    if not (today and new) or saving is None or advice.keeps_today:
        return []
    share = f", or {abs(saving) / today.cost:.1%} of today's cost" if today.cost else ""
    why = "also when demand varies" if saving >= 0 else summary.what_a_loss_buys(result)
    what = "The changes save" if saving >= 0 else "The changes cost"
    cards = [_Card(what, rounded_money(abs(saving)), printable(f"{per(period)}{share}, {why}"))]
    if new.stock_value is not None and today.stock_value is not None:
        change = _against_today(new.stock_value - today.stock_value, "more", "less")
        cards.append(
            _Card("The average cycle stock is then worth", number(new.stock_value), change)
        )
    setups, each = summary.yearly(new.setups, period)
    before, _ = summary.yearly(today.setups, period)
    change = _against_today(setups - before, "more", "fewer")
    return [*cards, _Card(f"Setups {each}", number(setups, 3), change)]


def _plan_cards(result: ResultData, plan: Plan, others: pd.DataFrame) -> list[_Card]:
    """The plan's own figures. They are the headline only where no changes are advised."""
    period, cost = result.problem.period, rounded_money(result.total_cost or 0.0)
    cards = [_Card("The plan costs", cost, per(period))]
    rules = others[(others["kind"] == "rule") & others["within_limits"].fillna(False)]
    if result.current_cost is None and len(rules) and (other := float(rules["total_cost"].min())):
        saving = other - plan.total_cost
        verb = "saves" if saving >= -1e-9 * other else "costs a further"
        share = f"{per(period)}, or {abs(saving) / other:.1%}"
        what = f"Against the best rule of thumb it {verb}"
        cards.append(_Card(what, rounded_money(abs(saving)), share))
    if plan.stock_value is not None:
        cards.append(_Card("Its average stock is worth", number(plan.stock_value), ""))
    setups, each = summary.yearly(plan.setups_per_period, period)
    return [*cards, _Card(f"Its setups {each}", number(setups, 3), "")]


def _against_today(change: float, more: str, less: str) -> str:
    if not round(change, 6):
        return "as today"
    return f"{number(abs(change), 3)} {more if change > 0 else less} than today"


def problem_html(problem: ProblemData) -> str:
    frame = frame_of(problem)
    lines = [("Problem", f"{problem.title}, {counted(len(problem.items), 'item')}")]
    lines += [
        (str(name).replace("_", " "), str(value)) for name, value in frame.attrs.items() if value
    ]
    left_out = (
        f"The first {_NOTEBOOK_ROWS} of {len(frame):,} rows." if len(frame) > _NOTEBOOK_ROWS else ""
    )
    return _notebook_view(
        problem, lines, [sections.Section("", frame.head(_NOTEBOOK_ROWS), left_out)]
    )


def result_html(result: ResultData) -> str:
    lines = summary.proof(result) + summary.what_to_do(result)
    parts = sections.plan_sections(result, details=False, abridged=True)
    parts += sections.erp_sections(result, details=False, abridged=True)
    return _notebook_view(result.problem, lines, parts, rounded=True)


def _notebook_view(
    problem: ProblemData,
    lines: list[tuple[str, str]],
    parts: list[sections.Section],
    rounded: bool = False,
) -> str:
    return render(
        "notebook.html",
        lines=[(label, printable(text)) for label, text in lines]
        + summary.reading(problem, in_full=False),
        sections=[(part, text_table(part.frame, rounded)) for part in parts],
    )


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("lotsize_mip.report", "html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(name: str, **values: object) -> str:
    """Fill in one of the templates in `html`, with every value escaped."""
    return _environment().get_template(name).render(**values)


def asset(name: str) -> str:
    """The page's style sheet or script, as it is."""
    return (resources.files("lotsize_mip.report") / "html" / name).read_text(encoding="utf-8")
