"""One function per command. Each returns the exit code."""

from __future__ import annotations

import logging
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TypeVar

import pandas as pd

import lotsize_mip as library
from lotsize_mip.cli.examples import write_example
from lotsize_mip.cli.messages import BAD_INPUT, tell
from lotsize_mip.cli.options import check_outputs, input_paths, problem_from, solve_options
from lotsize_mip.cli.output import show
from lotsize_mip.cli.progress import progress_line
from lotsize_mip.core.errors import InputError, LotSizeError
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.saving import replacing
from lotsize_mip.files.writing import json_text
from lotsize_mip.report.terminal import table_text

Answer = TypeVar("Answer")


def solve(arguments: Namespace) -> int:
    if arguments.report:
        from lotsize_mip.report.page import check_report_name

        check_report_name(arguments.report)
    result = _run(library.solve, arguments)
    print(json_text(result.to_dict()) if arguments.json else f"{result}\n", end="")
    has_plan = result.total_cost is not None
    if arguments.output and (has_plan or arguments.output.lower().endswith(".json")):
        result.write(arguments.output)
    elif arguments.output:
        tell(f"there is no plan, so {arguments.output!r} was not written")
    if arguments.report:
        result.write_report(arguments.report)
    return 0 if has_plan else 1


def compare(arguments: Namespace) -> int:
    table = _run(library.compare, arguments)
    show(table, arguments, ["kind", "within_limits"])
    return int(pd.isna(table["total_cost"].iloc[0]))


def schedule(arguments: Namespace) -> int:
    from lotsize_mip.analysis.scheduling import check_horizon

    check_horizon(arguments.horizon)
    result = _run(library.solve, arguments)
    if result.status != library.Status.optimal:
        tell(result.message)
    if result.total_cost is None:
        return 1
    show(library.schedule(result, arguments.horizon), arguments)
    return 0


def sweep(arguments: Namespace) -> int:
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw {arguments.plot!r}. End its name in .png, .svg or .pdf.")
    mark = parse_mark(arguments.decimal)
    points = {
        name: [parse_option(f"--{name}", text, mark, is_rate=True) for text in texts]
        for name in ("values", "factors")
        if (texts := getattr(arguments, name))
    }
    table = _run(library.sweep, arguments, vary=arguments.vary, **points)
    show(table, arguments, ["bound"])
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        library.plot_sweep(table, figure.add_subplot())
        with replacing(arguments.plot, *input_paths(arguments)) as draft:
            figure.savefig(draft, dpi=150)
    return int(table["total_cost"].isna().all())


def batch(arguments: Namespace) -> int:
    from lotsize_mip.cli.batching import run_batch

    return run_batch(arguments)


def check(arguments: Namespace) -> int:
    code = 0
    for path in arguments.files:
        try:
            with progress_line() as listener:
                problem = problem_from(arguments, path)
                outcome = library.cross_check(
                    problem, progress=listener, **solve_options(arguments)
                )
        except LotSizeError as error:
            tell(f"error: {path}: {error}")
            code = BAD_INPUT
            continue
        print(f"{path}: {outcome}", flush=True)
        code = max(code, int(not outcome.agree))
    return code


def export(arguments: Namespace) -> int:
    problem = problem_from(arguments, arguments.file)
    model = library.build_model(problem, room=arguments.room, **solve_options(arguments))
    library.write_model(model, arguments.output)
    print(f"Wrote {arguments.output}, with {len(model.final_lot) + len(model.choose):,} binaries.")
    return 0


def convert(arguments: Namespace) -> int:
    problem = problem_from(arguments, arguments.file)
    problem.write(arguments.output)
    print(f"Wrote {arguments.output}, with {len(problem.items):,} items.")
    return 0


def example(arguments: Namespace) -> int:
    return write_example(arguments)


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


def _run(function: Callable[..., Answer], arguments: Namespace, **more: object) -> Answer:
    check_outputs(arguments)
    logging.getLogger("pyomo.core").setLevel(logging.CRITICAL)  # it logs Ctrl-C as an error
    problem = problem_from(arguments, arguments.file)
    # Solvers' banners and Pyomo's log must not end up in a pipe of JSON.
    with progress_line() as listener, redirect_stdout(sys.stderr):
        return function(problem, progress=listener, **more, **solve_options(arguments))
