"""A finite schedule in words: its summary, the command's text, and the file of its runs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import lru_cache

import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import counted, first_few, printable, some
from lotsize_mip.core.periods import DAYS, duration_text
from lotsize_mip.erp.advice import Totals, todays_lots
from lotsize_mip.files.writing import grid_of, table_suffix, write_frame, write_tables
from lotsize_mip.plans.result_data import records
from lotsize_mip.report import schedule_tables as tables
from lotsize_mip.report.schedule_tables import Schedule
from lotsize_mip.report.terminal import labelled_text, table_text
from lotsize_mip.report.wording import money, number, per

# A plan that is proven closer than this is simply called the plan.
_NOTICEABLE_GAP = 1e-4
# A schedule that costs this share more than its plan, purchases aside, is given a reason.
_FAR_ABOVE = 0.25
_ENDINGS = {"time_limit": ", when the time ran out", "interrupted": ", when it was interrupted"}

# A label and its text. A line with an empty label goes on from the line before.
Line = tuple[str, str]

_WHEN_TO_USE = [
    ("When to use", "it is an alternative to the ERP parameters of lotsize solve, not an addition"),
    ("", "Use it where machines are full and demand is steady, and the parameters otherwise."),
]


@lru_cache(maxsize=1)
def today_of(problem: ProblemData) -> Totals | None:
    """What today's lots cost in an MRP system. The answer is cached, since this can be slow.

    None if there are no current lots, or if an item has a production rate, which that cost ignores.
    """
    return todays_lots(problem)


def summary(schedule: Schedule) -> list[Line]:
    """What the schedule is, what it costs, what it starts from, and how far it can be trusted."""
    today = today_of(schedule.plan.problem)
    lines = [
        ("Schedule", _extent(schedule)),
        *_cost_lines(schedule),
        *(_beside_today(schedule, today.cost) if today else ()),
        *_opening_lines(schedule, today.stock_value if today else None),
        *_shelf_life_lines(schedule),
        *_trust_lines(schedule),
        *_WHEN_TO_USE,
    ]
    return [(label, printable(text)) for label, text in lines]


def _extent(schedule: Schedule) -> str:
    period, runs = schedule.plan.problem.period, counted(len(schedule.runs), "run")
    repeats = f"repeats every {duration_text(schedule.cycle, period)}"
    if schedule.horizon is None:
        text = f"{runs}; it {repeats}"
    else:
        text = f"{runs} in {duration_text(schedule.horizon, period)}, of a cycle that {repeats}"
    return f"{text}; whole lots move on" if schedule.transfer == "lot" else text


def _cost_lines(schedule: Schedule) -> Iterator[Line]:
    """A list's own cost, and then the cycle's cost beside the plan's.

    A cycle has average lots, so it is compared with the plan before the plan's allowance for what
    whole packs leave over. That allowance gets a line of its own.
    """
    plan, each = schedule.plan.require_plan(), per(schedule.plan.problem.period)
    plan_cost = plan.total_cost - plan.rounding_cost
    more = schedule.cycle_cost - plan_cost
    cycle = f"{money(schedule.cycle_cost)} {each}, against the plan's {money(plan_cost)}"
    if plan.purchase_cost and plan_cost > plan.purchase_cost:
        without = _percent(more / (plan_cost - plan.purchase_cost))
        cycle += f" ({_percent(more / plan_cost)}; {without} without purchases)"
    elif plan_cost:
        cycle += f" ({_percent(more / plan_cost)})"
    if schedule.horizon is None:
        yield "Cost", cycle
    else:
        own = f"{money(schedule.total_cost)} {each}, from the list's own rows"
        if _is_part_of_a_cycle(schedule):
            own += ", which are only part of a cycle"
        yield "Cost", own
        yield "Whole cycle", cycle
    if plan.problem.capacities and more > _FAR_ABOVE * (plan_cost - plan.purchase_cost):
        yield "", "The plan leaves out the stock that waits while a work centre is busy."
    if plan.rounding_cost:
        packs = f"add about {money(plan.rounding_cost)} {each}"
        yield "Whole packs", f"{packs} to the cycle and to the plan, which both have average lots"
    if plan.pipeline_cost:
        yield "In transit", "stock on its way is left out of these costs"


def _percent(share: float) -> str:
    return f"{round(share, 3) + 0.0:+.1%}"


def _beside_today(schedule: Schedule, todays_cost: float) -> Iterator[Line]:
    """Today's lots are in whole packs, so the schedule's cost must have its packs too."""
    cost = schedule.cycle_cost + schedule.plan.require_plan().rounding_cost
    if schedule.horizon is not None and not _is_part_of_a_cycle(schedule):
        cost = max(cost, schedule.total_cost)  # Packs may cost more than the plan allows for them.
    today = f"{money(todays_cost)} {per(schedule.plan.problem.period)}"
    difference = f"{number(abs(todays_cost - cost), 3)} {'less' if cost < todays_cost else 'more'}"
    yield (
        "Today's lots",
        f"{today}; the schedule in whole packs costs {money(cost)}, or {difference}",
    )


def _is_part_of_a_cycle(schedule: Schedule) -> bool:
    return (schedule.horizon or schedule.cycle) < schedule.cycle * (1 - 1e-9)


def _opening_lines(schedule: Schedule, todays_stock: float | None) -> Iterator[Line]:
    """What the schedule needs at time 0, beside the value of today's average stock."""
    stock = tables.valued_opening_stock(schedule)
    text = f"needed of {counted(stock['item'].nunique(), 'item')}" if len(stock) else "none needed"
    if len(stock) and "value" in stock:
        text += f", worth {number(stock['value'].sum(), 3)}"
    if todays_stock is not None:
        text += f"; today's average stock is worth {number(todays_stock, 3)}"
    yield "Opening stock", text
    kind = "schedule" if schedule.horizon is None else "list"
    yield "", f"The {kind} does not start from your stock on hand, which is not read."
    if len(schedule.open_orders):
        items = schedule.open_orders["item"].unique()
        orders = counted(len(schedule.open_orders), "run")
        yield "Open orders", f"{orders} must be under way at the start: {some(items, 3)}"


def _shelf_life_lines(schedule: Schedule) -> Iterator[Line]:
    """What was changed to keep whole packs fresh, and which items days off can make too old."""
    problem = schedule.plan.problem
    if schedule.mending:
        items, cost = schedule.mending
        text = f"in whole packs {some(items, 3)} would spoil, so the list's cycle was changed"
        yield "Shelf lives", text
        if cost > 0:
            added = f"That adds {number(cost, 3)} {per(problem.period)}"
            yield "", f"{added}. It may be cheaper to throw the rest of a pack away."
    if schedule.dates and (days_off := schedule.dates.is_workday.count(False)):
        weeks = problem.column("max_interval") * DAYS[problem.period or ""] / 7
        if names := problem.network.named(abs(weeks - weeks.round()) > 1e-9):
            older = f"up to {counted(days_off, 'day')} older than was checked"
            yield "Days off", f"can make {some(names, 3)} {older}"


def _trust_lines(schedule: Schedule) -> Iterator[Line]:
    """How the schedule departs from the best plan, what was checked, and what is not proven."""
    result, changed = schedule.plan, tables.changes(schedule)["item"]
    if (result.gap or 0.0) > _NOTICEABLE_GAP:
        yield "Plan", f"proven within {result.gap:.2%} of the best plan"
    if len(changed):
        yield "Intervals", f"changed for {counted(len(changed), 'item')}: {some(changed, 3)}"
    if result.unconfirmed:
        unread = first_few(f"{column.column!r} in {column.table}" for column in result.unconfirmed)
        yield "Unconfirmed", f"it leaves out {unread}. Check with lotsize inspect"
    yield "Checked", "no work centre does two things at once, and nothing runs out"
    tried = f"the cheapest of {schedule.tried:,} tried{_ENDINGS.get(schedule.stop_reason, '')}"
    yield "How good", f"{tried}. A cheaper one may exist, and the plan's cost is no bound"


def summary_text(schedule: Schedule) -> str:
    return labelled_text(summary(schedule))


def schedule_text(schedule: Schedule, most_rows: int | None = None) -> str:
    """The command's text. The summary comes after the tables, so that it stays on the screen."""
    blocks = []
    for title, (shown, rows) in tables.readable_tables(schedule, most_rows).items():
        block = f"{title}\n{table_text(shown)}"
        if left_out := rows - len(shown):
            block += f"\nand {left_out:,} more; add --output runs.xlsx, or pipe this to a file"
        blocks.append(block)
    return "\n\n".join([*blocks, summary_text(schedule)])


def write_runs(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """A text or JSON file gets the runs alone. A workbook gets every table, and the summary."""
    inputs = schedule.plan.problem.source_paths
    if table_suffix(path) != ".xlsx":
        write_frame(tables.dates_as_text(schedule.runs), path, *inputs)
        return
    stock = schedule.opening_stock.join(tables.valued_opening_stock(schedule).filter(["value"]))
    frames = {
        "runs": tables.dates_first(schedule.runs),
        "opening stock": stock,
        "open orders": tables.dates_first(schedule.open_orders),
        "changed intervals": tables.changes(schedule),
        "loads": tables.dates_first(tables.with_dates(tables.loads(schedule), schedule.dates)),
        "summary": pd.DataFrame(summary(schedule), columns=["figure", "value"]),
    }
    if schedule.horizon is None:
        del frames["open orders"]
    sheets = {name: grid_of(records(frame)) or [[*frame]] for name, frame in frames.items()}
    write_tables(path, sheets, None, inputs)
