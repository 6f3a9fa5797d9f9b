"""Many problems at once, on any `concurrent.futures` executor."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from inspect import signature
from typing import Any, Unpack

import pandas as pd

from lotsize_mip.core.errors import InputError, LotSizeError
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.problem import Problem
from lotsize_mip.result import Result
from lotsize_mip.solving import solve

Name = Any  # This is whatever key the caller gave a problem.
Answer = Result | BaseException
_FIGURES = ("total_cost", "bound", "gap", "bounding_time", "build_time", "solve_time")


@dataclass(frozen=True, eq=False)
class Batch:
    """Each problem's name is in exactly one of `results` and `errors`.

    Attributes:
        table: One row per problem, in the order given.
        results: By name, the results.
        errors: By name, what was raised for the problems that have no result.
    """

    table: pd.DataFrame
    results: dict[Name, Result]
    errors: dict[Name, BaseException]


def solve_many(
    problems: Iterable[Problem] | Mapping[Name, Problem],
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    on_result: Callable[[Name, Answer], object] | None = None,
    **options: Unpack[SolveOptions],
) -> Batch:
    """Solve each problem with the same `options`. One failure leaves the others standing.

    Args:
        problems: Named by a mapping's keys, or else by position.
        executor: Used and left open. By default, local processes.
        jobs: How many local processes. By default, one per core that this process may use.
        on_result: Called here with (name, result or error) as each one finishes.
        **options: Passed to `solve`.
    """
    signature(solve).bind(None, **options)  # A mistyped option is the caller's fault, not a job's.
    if jobs is not None and (executor or jobs < 1):
        raise InputError("jobs must be at least 1, and is for the default executor only.")
    named = dict(problems if isinstance(problems, Mapping) else enumerate(problems))
    stream = _on(executor, named, options, True) if executor else _locally(named, jobs, options)
    answers = {}
    with closing(stream):
        for name, answer in stream:
            answers[name] = answer
            if on_result:
                on_result(name, answer)
    answers = {name: answers[name] for name in named}
    return Batch(
        summary_table(answers),
        {name: answer for name, answer in answers.items() if isinstance(answer, Result)},
        {name: answer for name, answer in answers.items() if not isinstance(answer, Result)},
    )


def summary_table(answers: Mapping[Name, Answer]) -> pd.DataFrame:
    rows = []
    for name, answer in answers.items():
        if isinstance(answer, Result):
            figures = [getattr(answer, figure) for figure in _FIGURES]
            rows.append([name, str(answer.status), *figures, answer.message])
        else:
            kind = "" if isinstance(answer, LotSizeError) else f"{type(answer).__name__}: "
            rows.append([name, "error", *[None] * len(_FIGURES), f"{kind}{answer}"])
    table = pd.DataFrame(rows, columns=["name", "status", *_FIGURES, "message"])
    return table.astype(dict.fromkeys(_FIGURES, float))


def _on(
    executor: Executor, problems: Mapping[Name, Problem], options: SolveOptions, cancel: bool
) -> Generator[tuple[Name, Answer], None, None]:
    futures = {}
    for name, problem in problems.items():
        try:
            futures[executor.submit(_solve, problem, options)] = name
        except Exception as error:  # The pool may be broken, or the job may not pickle.
            yield name, error
    try:
        for future in as_completed(futures):
            failure = CancelledError() if future.cancelled() else future.exception()
            yield futures[future], failure or future.result()
    except (KeyboardInterrupt, GeneratorExit):
        for future in futures if cancel else ():
            future.cancel()
        raise


def _solve(problem: Problem, options: SolveOptions) -> Result:
    return solve(problem, **options)


def _locally(
    problems: Mapping[Name, Problem], jobs: int | None, options: SolveOptions
) -> Generator[tuple[Name, Answer], None, None]:
    """A process that dies breaks its whole pool, so the jobs that were running go again alone."""
    import loky  # It is slow to import.

    waiting, workers = dict(problems), jobs or loky.cpu_count()  # loky heeds containers.
    while waiting:
        yield from _in_pool(waiting, list(waiting), workers, options)
        for suspect in list(waiting)[: workers + 1]:
            yield from _in_pool(waiting, [suspect], 1, options)


def _in_pool(
    waiting: dict[Name, Problem], names: list[Name], workers: int, options: SolveOptions
) -> Iterator[tuple[Name, Answer]]:
    """Takes each problem that gets its own answer out of `waiting`."""
    import loky  # It is slow to import.

    pool = loky.ProcessPoolExecutor(min(workers, len(names)), initializer=_prepare_worker)
    try:
        for name, answer in _on(pool, {name: waiting[name] for name in names}, options, False):
            if len(names) == 1 or not isinstance(answer, BrokenExecutor):
                del waiting[name]
                yield name, answer
    finally:
        pool.shutdown(kill_workers=True)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides.
    if "fork" in multiprocessing.get_all_start_methods():
        # Nothing is forked, but Pyomo's lock then needs no clean-up if the worker is killed.
        multiprocessing.set_start_method("fork", force=True)
