"""`lotsize schedule`: the plan's lots as they fall, or with `--finite` as machines can run them."""

from __future__ import annotations

import sys
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

import lotsize_mip as library
from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.running import read, run, show, spare_files
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.periods import parse_duration
from lotsize_mip.files.results import with_days
from lotsize_mip.files.writing import json_text
from lotsize_mip.plans.result_data import records

if TYPE_CHECKING:
    from lotsize_mip.finite.schedule import FiniteSchedule

_ROWS_ON_A_TERMINAL = 100
_FINITE_FLAGS = ("transfer", "start", "workdays", "report")
# About how many microseconds each step after the search takes. The search leaves time for them.
_TO_REPEAT_A_RUN, _TO_LIST_A_ROW = 100, 60
_TO_PRINT_A_ROW, _TO_DRAW_A_ROW, _TO_WRITE_A_WORKBOOK_ROW = 30, 40, 200


def schedule(arguments: Namespace) -> int:
    """List when each lot of the plan starts and ends. Returns the exit code."""
    if arguments.finite:
        return _finite(arguments)
    flags = [f"--{flag}" for flag in _FINITE_FLAGS if getattr(arguments, flag)]
    if flags:
        raise InputError(f"{', '.join(flags)}: only a finite schedule has that. Add --finite.")
    if arguments.horizon is None:
        raise InputError("Give --horizon, such as 12w, or add --finite.")
    problem = read(arguments)
    horizon = parse_duration(arguments.horizon, problem.period)
    result = run(library.solve, problem, arguments)
    if result.status != library.Status.optimal:
        tell(result.message)
    if result.total_cost is None:
        return 1
    times = ["start", "end", "arrival"]
    table = with_days(library.schedule(result, horizon), times, problem.period)
    if problem.period:
        days = {f"{name}_days": f"{name} day" for name in times}
        show(table, arguments, times, table.rename(columns=days))
    else:
        show(table, arguments)
    return 0


def _finite(arguments: Namespace) -> int:
    """Search for a schedule, and deliver it within the time limit. Returns the exit code."""
    problem = read(arguments)
    clock = Clock(arguments.time_limit)
    # These modules load slowly.
    from lotsize_mip.finite.schedule import NoPlanError, ScheduleInterrupted, find_schedule
    from lotsize_mip.report.dates import Dates
    from lotsize_mip.report.page import check_report_name
    from lotsize_mip.report.schedule_summary import today_of

    # The flags are checked first, so that a long search is not wasted.
    if arguments.report:
        check_report_name(arguments.report)
    if arguments.horizon is not None:
        parse_duration(arguments.horizon, problem.period)
    Dates.parse(arguments.start, arguments.workdays, problem.period)
    # The summary needs the cost of today's lots. Working that out now, which caches it, lets the
    # search have only the time that is left.
    today_of(problem)
    shortened = {}
    if arguments.time_limit is not None and arguments.time_limit > 0:
        shortened["time_limit"] = max(clock.remaining, 0.1 * arguments.time_limit)
    try:
        found = run(
            find_schedule,
            problem,
            arguments,
            transfer=arguments.transfer or "unit",
            work_afterwards=partial(_effort_to_deliver, arguments, problem.period),
            **shortened,
        )
    except NoPlanError as error:
        tell(str(error))
        return 1
    except ScheduleInterrupted as interruption:
        spare_files(arguments)
        _deliver(interruption.result, arguments)
        raise
    _deliver(found, arguments)
    return 0


def _wants_a_list(arguments: Namespace) -> bool:
    return arguments.horizon is not None or arguments.start is not None


def _wants_a_workbook(arguments: Namespace) -> bool:
    return str(arguments.output).lower().endswith(".xlsx")


def _effort_to_deliver(arguments: Namespace, period: str | None, cycle: float, runs: int) -> float:
    """About how many microseconds `_deliver` will take, for a cycle with this many runs."""
    from lotsize_mip.finite.schedule import list_length

    rows, for_each_row = float(runs), _TO_PRINT_A_ROW
    if _wants_a_list(arguments):
        rows *= list_length(arguments.horizon, cycle, period) / cycle
        for_each_row += _TO_LIST_A_ROW
    if arguments.report:
        for_each_row += _TO_DRAW_A_ROW
    if _wants_a_workbook(arguments):
        for_each_row += _TO_WRITE_A_WORKBOOK_ROW
    return rows * for_each_row + (runs * _TO_REPEAT_A_RUN if _wants_a_list(arguments) else 0)


def _deliver(schedule: FiniteSchedule, arguments: Namespace) -> None:
    """Print the cycle or its list of orders, and write the page and the file if asked to."""
    from lotsize_mip.report.schedule_summary import schedule_text, summary_text
    from lotsize_mip.report.schedule_tables import dates_as_text

    try:
        if _wants_a_list(arguments):
            schedule = schedule.orders(arguments.horizon, arguments.start, arguments.workdays)
    finally:  # If the list is refused, the page still shows the cycle.
        if arguments.report:
            schedule.write_report(arguments.report)
    try:
        if arguments.json:
            tell(summary_text(schedule).replace("\n", "\n" + " " * len("lotsize: ")))
            print(json_text(records(dates_as_text(schedule.runs))), end="")
        else:
            on_terminal = sys.stdout and sys.stdout.isatty()
            print(schedule_text(schedule, _ROWS_ON_A_TERMINAL if on_terminal else None))
    finally:  # The file is written even if a reader such as head has closed the pipe.
        if arguments.output:
            schedule.write(arguments.output)
    has_only_runs = (arguments.json or arguments.output) and not _wants_a_workbook(arguments)
    if has_only_runs and len(schedule.open_orders):
        tell(
            "these rows leave out the open orders and the opening stock; --output runs.xlsx has all"
        )
