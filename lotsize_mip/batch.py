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

Name = Any  # A problem's name is whatever key the caller gave it.
Answer = Result | BaseException
_FIGURES = ("total_cost", "bound", "gap", "bounding_time", "build_time", "solve_time")


@dataclass(frozen=True, eq=False)
class Batch:
    """What `solve_many` returns. Each problem's name is in either `results` or `errors`.

    Attributes:
        table: One row per problem, in the order given, with its status, cost, bound and times.
        results: The result of each problem that was solved, by name.
        errors: The exception that each of the other problems raised, by name.

    Example:
        >>> import lotsize_mip as ls
        >>> series = ls.read_problem("instances/series_3.csv")
        >>> batch = ls.solve_many({"series": series}, jobs=1)
        >>> batch.results["series"].total_cost, batch.errors
        (1393.0, {})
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
    """Solve many problems in parallel, all with the same `options`.

    A problem that fails does not stop the others. Its exception is in the batch's `errors`.

    Args:
        problems: A mapping from names to problems, or a list, whose names are 0, 1, 2 and so on.
        executor: A `concurrent.futures` executor to solve on, which is left open afterwards. By
            default the problems are solved in new processes on this machine.
        jobs: The number of those processes. The default is one for each usable core.
        on_result: A function that is called in this process as each problem finishes. It gets the
            problem's name, and its result or exception.
        **options: Passed to `solve`.

    Example:
        >>> import lotsize_mip as ls
        >>> series = ls.read_problem("instances/series_3.csv")
        >>> cases = {demand: series.replace(demand=demand) for demand in (1000, 4000)}
        >>> ls.solve_many(cases, jobs=1).table[["name", "status", "total_cost"]]
           name   status  total_cost
        0  1000  optimal      1393.0
        1  4000  optimal      2793.0
    """
    signature(solve).bind(None, **options)  # Raise a mistyped option now, and not in every job.
    if jobs is not None and (executor or jobs < 1):
        raise InputError("jobs must be at least 1, and is for the default executor only.")
    named = dict(problems if isinstance(problems, Mapping) else enumerate(problems))
    if executor:
        stream = _on_executor(executor, named, options, cancel_if_stopped=True)
    else:
        stream = _in_local_processes(named, jobs, options)
    answers = {}
    with closing(stream):
        for name, answer in stream:
            answers[name] = answer
            if on_result:
                on_result(name, answer)
    answers = {name: answers[name] for name in named}  # They came in the order of finishing.
    return Batch(
        summary_table(answers),
        {name: answer for name, answer in answers.items() if isinstance(answer, Result)},
        {name: answer for name, answer in answers.items() if not isinstance(answer, Result)},
    )


def summary_table(answers: Mapping[Name, Answer]) -> pd.DataFrame:
    """Make a batch's table. A problem that failed has the status "error", and no figures."""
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


def _on_executor(
    executor: Executor,
    problems: Mapping[Name, Problem],
    options: SolveOptions,
    *,
    cancel_if_stopped: bool,
) -> Generator[tuple[Name, Answer], None, None]:
    """Submit every problem, and yield each name with its result or exception as it finishes.

    With `cancel_if_stopped`, the jobs that have not started are cancelled when the caller stops
    early, as on Ctrl-C. The user's own executor needs that, since it stays open afterwards.
    """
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
        if cancel_if_stopped:
            for future in futures:
                future.cancel()
        raise


def _solve(problem: Problem, options: SolveOptions) -> Result:
    return solve(problem, **options)


def _in_local_processes(
    problems: Mapping[Name, Problem], jobs: int | None, options: SolveOptions
) -> Generator[tuple[Name, Answer], None, None]:
    """Solve the problems in new processes, and yield each name with its result or exception.

    A process that dies breaks its whole pool, and the pool does not say which problem was to
    blame. So each problem that may have been running is solved again in a pool of its own, where
    a death is that problem's error. The problems that still wait then go to a new pool together.
    """
    import loky  # loky is slow to import.

    waiting = dict(problems)
    workers = jobs or loky.cpu_count()  # Unlike os.cpu_count, this heeds a container's limit.
    while waiting:
        yield from _in_pool(waiting, list(waiting), workers, options)
        for suspect in list(waiting)[: workers + 1]:
            yield from _in_pool(waiting, [suspect], 1, options)


def _in_pool(
    waiting: dict[Name, Problem], names: list[Name], workers: int, options: SolveOptions
) -> Iterator[tuple[Name, Answer]]:
    """Solve the named problems in one new pool, and remove each answered one from `waiting`.

    If the pool breaks, its unfinished problems stay in `waiting`, unless it had only one problem.
    """
    import loky  # loky is slow to import.

    problems = {name: waiting[name] for name in names}
    pool = loky.ProcessPoolExecutor(min(workers, len(names)), initializer=_prepare_worker)
    try:
        for name, answer in _on_executor(pool, problems, options, cancel_if_stopped=False):
            if len(names) == 1 or not isinstance(answer, BrokenExecutor):
                del waiting[name]
                yield name, answer
    finally:
        pool.shutdown(kill_workers=True)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the parent process ends the workers.
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a multiprocessing lock. Under the start method "fork", that lock needs no
        # clean-up if the worker is killed. The worker does not actually fork.
        multiprocessing.set_start_method("fork", force=True)
