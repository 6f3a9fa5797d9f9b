"""`lotsize schedule`: the plan's lots as they fall, or with `--finite` as machines can run them."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import lotsize_mip as library
from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.running import read, run, show, spare_files
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.periods import parse_duration
from lotsize_mip.files.results import with_days
from lotsize_mip.files.writing import json_text
from lotsize_mip.plans.result_data import records

if TYPE_CHECKING:
    from lotsize_mip.finite.schedule import FiniteSchedule

_ROWS_ON_A_TERMINAL = 100


def schedule(arguments: Namespace) -> int:
    if arguments.finite:
        return _finite(arguments)
    flags = [f"--{flag}" for flag in ("transfer", "start", "report") if getattr(arguments, flag)]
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
    from lotsize_mip.finite.schedule import NoPlanError, ScheduleInterrupted  # It loads slowly.
    from lotsize_mip.report.page import check_report_name
    from lotsize_mip.report.schedule import first_day

    problem = read(arguments)
    # These are checked first, so that a long search is not wasted.
    if arguments.report:
        check_report_name(arguments.report)
    if arguments.horizon is not None:
        parse_duration(arguments.horizon, problem.period)
    if arguments.start is not None:
        first_day(arguments.start, problem.period)
    try:
        found = run(
            library.finite_schedule, problem, arguments, transfer=arguments.transfer or "unit"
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


def _deliver(cycle: FiniteSchedule, arguments: Namespace) -> None:
    from lotsize_mip.report.schedule import plain_runs, schedule_text, summary_text

    if arguments.report:  # It is written first, since the cycle stands even if its list is refused.
        cycle.write_report(arguments.report)
    listed = cycle
    if arguments.horizon is not None or arguments.start is not None:
        listed = cycle.orders(arguments.horizon or cycle.cycle, arguments.start)
    try:
        if arguments.json:
            tell(summary_text(listed).replace("\n", "\n" + " " * len("lotsize: ")))
            print(json_text(records(plain_runs(listed))), end="")
        else:
            on_terminal = sys.stdout and sys.stdout.isatty()
            print(schedule_text(listed, _ROWS_ON_A_TERMINAL if on_terminal else None))
    finally:  # The file is written even if a reader such as head has closed the pipe.
        if arguments.output:
            listed.write(arguments.output)
