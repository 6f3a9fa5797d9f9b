"""`lotsize batch`: each result is saved as it comes, so an interruption loses none."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path

import pandas as pd

from lotsize_mip.batch import Answer, solve_many, summary_table
from lotsize_mip.cli.messages import BAD_INPUT, tell
from lotsize_mip.cli.running import check_outputs, problem_from, show, solve_options, tell_reading
from lotsize_mip.core.errors import InputError, LotSizeError
from lotsize_mip.files.formats.sources import files_in
from lotsize_mip.files.replacing import check_target
from lotsize_mip.files.writing import write_frame
from lotsize_mip.problem import Problem
from lotsize_mip.report.wording import money
from lotsize_mip.result import Result


def batch(arguments: Namespace) -> int:
    """Solve every input file in parallel, print one table of them all, and return the exit code.

    The code is that of bad input if any file was refused. Otherwise it is 1 if any file has no
    plan, and 0 if every file has one.
    """
    check_outputs(arguments)
    files = list(dict.fromkeys(arguments.files))
    inputs = [file for name in files for file in files_in(Path(name))]
    if arguments.output:
        # The output may be written before the last input is read, so it must not be an input.
        check_target(arguments.output, *inputs)
    targets = _plan_files(arguments, files, inputs)
    answers: dict[str, Answer] = {}

    def table() -> pd.DataFrame:
        return summary_table({name: answers[name] for name in files if name in answers})

    def finished(name: str, answer: Answer) -> None:
        """Save one file's plan and the table so far, and tell the user."""
        answers[name] = answer
        if isinstance(answer, Result) and targets:
            answer.write(targets[name])
        if arguments.output:
            write_frame(table(), arguments.output)
        tell(f"[{len(answers)}/{len(files)}] {name}: {_outcome(answer)}")

    try:
        problems: dict[str, Problem] = {}
        for name in files:
            try:
                problems[name] = _read(arguments, name)
            except LotSizeError as error:
                finished(name, error)
        solve_many(problems, jobs=arguments.jobs, on_result=finished, **solve_options(arguments))
    finally:  # After Ctrl-C too, show the files that finished.
        if answers:
            show(table(), arguments, ["bounding_time", "build_time", "solve_time", "message"])
    if any(isinstance(answer, LotSizeError) for answer in answers.values()):
        return BAD_INPUT
    return int(table()["total_cost"].isna().any())


def _read(arguments: Namespace, name: str) -> Problem:
    """Read one file, and put its name in front of each warning about it."""
    with warnings.catch_warnings(record=True) as caught:
        problem = problem_from(arguments, name)
    for warning in caught:
        tell(f"warning: {name}: {warning.message}")
    tell_reading(problem, f"{name}: ")
    return problem


def _outcome(answer: Answer) -> str:
    if not isinstance(answer, Result):
        return f"error: {answer}"
    cost = answer.message if answer.total_cost is None else money(answer.total_cost)
    return f"{answer.status}, {cost}"


def _plan_files(arguments: Namespace, files: list[str], inputs: list[Path]) -> dict[str, Path]:
    """Make the folder of `--plans`, and return the path of each input's plan in that folder.

    Where two inputs have the same stem, the later one's position is added to its name. The inputs
    a/bike.csv and b/bike.csv give bike.plan.json and bike-2.plan.json.
    """
    if not arguments.plans:
        return {}
    folder = Path(arguments.plans)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make {arguments.plans!r}: {error.strerror}. Give another folder."
        ) from None
    targets, taken = {}, set()
    for number, name in enumerate(files, start=1):
        stem = Path(name).absolute().stem
        while stem.casefold() in taken:
            stem += f"-{number}"
        taken.add(stem.casefold())
        targets[name] = check_target(folder / f"{stem}.plan.json", *inputs)
    return targets
