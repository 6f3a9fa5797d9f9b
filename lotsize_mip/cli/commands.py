"""One function per command. Each returns the exit code."""

from __future__ import annotations

import shutil
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import lotsize_mip as library
from lotsize_mip.cli.messages import BAD_INPUT, tell
from lotsize_mip.cli.progress import progress_line
from lotsize_mip.cli.running import (
    input_paths,
    problem_from,
    read,
    run,
    show,
    solve_options,
    spare_files,
    tell_reading,
)
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import InputError, LotSizeError, printable
from lotsize_mip.core.periods import parse_duration
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.replacing import replacing
from lotsize_mip.files.results import document_of, with_days
from lotsize_mip.files.writing import json_text
from lotsize_mip.plans.result_data import Interrupted, ResultData
from lotsize_mip.report.terminal import result_text, table_text
from lotsize_mip.report.wording import FIXED_DATES, with_durations

_WIDEST_TEXT = 120  # Longer lines are hard to read, even on a wide terminal.
# What follows the search takes about this many seconds for each thousand items.
_ADVICE_SECONDS, _TEXT_SECONDS = 0.3, 0.1
_OUTPUT_SECONDS = {"json": 0.2, "output": 0.6, "report": 0.8}
_LEAST_FOR_ADVICE = 0.25  # The search for the ERP's parameters always gets this many seconds.


def solve(arguments: Namespace) -> int:
    """Print the plan and write the files. After Ctrl-C, do that for the best plan so far."""
    if arguments.report:
        from lotsize_mip.report.page import check_report_name

        check_report_name(arguments.report)
    problem, limit = read(arguments), arguments.time_limit
    clock = Clock(limit)
    for_advice, for_output = _reserved_seconds(problem, arguments)
    shortened = {}
    if limit is not None and limit > 0:
        shortened["time_limit"] = max(limit - for_advice - for_output, limit / 3)
    try:
        result = run(library.solve, problem, arguments, **shortened)
    except Interrupted as interruption:
        assert isinstance(interruption.result, library.Result)
        has_plan = interruption.result.total_cost is not None
        spare_files(arguments, has_plan)
        if has_plan:
            _deliver(interruption.result, arguments)
        raise
    advice_for(result, seconds=max(clock.remaining - for_output, _LEAST_FOR_ADVICE))
    _deliver(result, arguments)
    return int(result.total_cost is None)


def _reserved_seconds(problem: library.Problem, arguments: Namespace) -> tuple[float, float]:
    """About how much of a time limit the ERP's parameters need, and then the output."""
    thousands = len(problem.items) / 1000
    outputs = [name for name in _OUTPUT_SECONDS if getattr(arguments, name)]
    for_output = _TEXT_SECONDS + sum(_OUTPUT_SECONDS[name] for name in outputs)
    return _LEAST_FOR_ADVICE + _ADVICE_SECONDS * thousands, for_output * thousands


def _deliver(result: library.Result, arguments: Namespace) -> None:
    try:
        _print_result(result, arguments)
    finally:  # The files are written even if a reader such as head has closed the pipe.
        _write_result(result, arguments)


def _print_result(result: ResultData, arguments: Namespace) -> None:
    if arguments.json:
        print(json_text(document_of(result)), end="")
    else:
        on_terminal = bool(sys.stdout and sys.stdout.isatty())
        width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT) if on_terminal else None
        print(result_text(result, arguments.details, width))


def _write_result(result: library.Result, arguments: Namespace) -> None:
    if arguments.output and (result.costed_plan or arguments.output.lower().endswith(".json")):
        result.write(arguments.output)
    elif arguments.output:
        tell(f"there is no plan, so {arguments.output!r} was not written")
    if arguments.report:
        result.write_report(arguments.report)


def compare(arguments: Namespace) -> int:
    problem = read(arguments)
    table = run(library.compare, problem, arguments)
    applies = table["total_cost"].notna() | table["kind"].isin(["best", "current"])
    show(table, arguments, ["kind", "within_limits"], _costs_per_period(table[applies], problem))
    return int(pd.isna(table["total_cost"].iloc[0]))


def sweep(arguments: Namespace) -> int:
    """Print a row for each value of the figure that is varied, and draw them if asked to."""
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw {arguments.plot!r}. End its name in .png, .svg or .pdf.")
    problem, mark = read(arguments), parse_mark(arguments.decimal)
    varies_time = arguments.vary.startswith(("max_interval:", "lead_time:"))

    def point(name: str, text: str) -> float | None:
        if varies_time and name == "values" and text[-1:].isalpha():
            return parse_duration(text, problem.period)
        return parse_option(f"--{name}", text, mark, is_rate=True)

    points = {
        name: [point(name, text) for text in texts]
        for name in ("values", "factors")
        if (texts := getattr(arguments, name))
    }
    table = run(library.sweep, problem, arguments, vary=arguments.vary, **points)
    times = ["value"] if varies_time else []
    readable = _costs_per_period(with_durations(table, times, problem.period), problem)
    show(with_days(table, times, problem.period), arguments, ["bound"], readable)
    if not arguments.json:
        tell(f"These costs and savings hold {FIXED_DATES}.")
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        library.plot_sweep(table, figure.add_subplot())
        with replacing(arguments.plot, *input_paths(arguments)) as draft:
            figure.savefig(draft, dpi=150)
    return int(table["total_cost"].isna().all())


def check(arguments: Namespace) -> int:
    """Compare the two methods on each file, and go on past a file that cannot be read."""
    code = 0
    for path in arguments.files:
        try:
            with progress_line() as listener:
                problem = problem_from(arguments, path)
                tell_reading(problem, f"{path}: ")
                outcome = library.cross_check(
                    problem, progress=listener, **solve_options(arguments)
                )
        except LotSizeError as error:
            tell(f"error: {path}: {error}")
            code = BAD_INPUT
            continue
        print(printable(f"{path}: {outcome}"), flush=True)
        code = max(code, int(not outcome.agree))
    return code


def export(arguments: Namespace) -> int:
    from lotsize_mip.mip.model import record_of  # It is slow to import.

    model = library.build_model(read(arguments), room=arguments.room, **solve_options(arguments))
    library.write_model(model, arguments.output)
    choices = record_of(model).choices
    assert choices is not None
    print(printable(f"Wrote {arguments.output}, with {len(choices.binaries):,} binaries."))
    return 0


def convert(arguments: Namespace) -> int:
    problem = read(arguments)
    problem.write(arguments.output)
    print(printable(f"Wrote {arguments.output}, with {len(problem.items):,} items."))
    return 0


def solvers(_: Namespace) -> int:
    from lotsize_mip.mip.solvers import installed_solvers

    rows = [
        (
            found.name,
            found.version is not None,
            found.version,
            None if found.version else found.install,
        )
        for found in installed_solvers()
    ]
    print(table_text(pd.DataFrame(rows, columns=["solver", "usable", "version", "to install"])))
    return 0


def _costs_per_period(table: pd.DataFrame, problem: library.Problem) -> pd.DataFrame:
    heading = f"total_cost per {problem.period}" if problem.period else "total_cost"
    return table.rename(columns={"total_cost": heading})
