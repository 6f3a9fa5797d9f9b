"""Run a solver object through one of Pyomo's three interfaces, and translate its answer.

The interfaces are the current one (`pyomo.contrib.solver`), APPSI, and the older one
(`pyomo.opt`). Each takes a gap and a time limit in its own way, and has its own results. All three
end in an `Outcome`. The end of this module keeps solvers from printing.
"""

from __future__ import annotations

import io
import logging
import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import TextIO, cast

import highspy
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt.solver import SystemCallSolver

from lotsize_mip.mip.model import Model
from lotsize_mip.mip.outcome import (
    INFEASIBLE,
    UNDECIDED,
    Outcome,
    Request,
    RunInterrupted,
    Termination,
    stated_bound,
)
from lotsize_mip.mip.settings import SolverObject, SolverOptions, SolverResults

# What the termination conditions of the current interface and APPSI mean. Any other is "stopped".
_ENDINGS: dict[str, Termination] = {
    "convergenceCriteriaSatisfied": "finished",
    "optimal": "finished",
    "maxTimeLimit": "time_limit",
}
# The termination conditions, of all three interfaces, that come with no plan and no bound.
_WITHOUT_OPTIMUM = {
    "provenInfeasible": INFEASIBLE,
    "infeasible": INFEASIBLE,
    "infeasibleOrUnbounded": UNDECIDED,
    "unbounded": UNDECIDED,
}
_NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"
# These solvers print from C, and not through `sys.stdout`. Where Pyomo does not capture that, these
# options keep them quiet.
_SILENCERS: dict[str, dict[str, object]] = {
    "highs": {"log_to_console": False},
    "scip": {"display/verblevel": 0},
}


def run_object(solver: SolverObject, model: Model, request: Request) -> Outcome:
    """Solve a model with a Pyomo solver object, and leave any plan in the model's variables."""
    if request.name == "highs" and "threads" in {**own_options(solver, "highs"), **request.options}:
        highspy.Highs.resetGlobalScheduler(True)  # Or HiGHS keeps its first number of threads.
    if isinstance(solver, SolverBase):
        return _run_current(solver, model, request)
    if isinstance(solver, appsi.Solver):
        return _run_appsi(solver, model, request)
    return _run_older(solver, model, request)


def own_options(solver: SolverObject, name: str) -> dict[str, object]:
    """The options that were set on the object itself."""
    if isinstance(solver, SolverBase):
        options = solver.config.solver_options
    else:
        options = getattr(solver, f"{name}_options", None)  # APPSI has highs_options, and so on.
        if options is None:
            options = getattr(solver, "options", {})
    return cast("dict[str, object]", options)


def _run_current(solver: SolverObject, model: Model, request: Request) -> Outcome:
    """Run a solver of `pyomo.contrib.solver`."""
    settings = {"rel_gap": request.gap, "abs_gap": 0.0, "warmstart_discrete_vars": request.warm}
    if hasattr(solver, "set_instance"):
        solver.set_instance(model)  # Otherwise it would patch the last model row by row.
    found = _unwrapped(solver, LegacySolverWrapper).solve(
        model,
        time_limit=request.time_limit,
        solver_options={**dict(solver.config.solver_options), **request.options},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **{name: value for name, value in settings.items() if name in solver.config},
    )
    has_plan = found.solution_status.name in ("optimal", "feasible")
    return _loaded(found, has_plan, found.objective_bound)


def _run_appsi(solver: SolverObject, model: Model, request: Request) -> Outcome:
    """Run a solver of APPSI.

    This interface has no settings for a single run. So the object's own settings are changed, and
    put back afterwards.
    """
    config, options = solver.config, own_options(solver, request.name)
    own = dict(options)
    settings = {"mip_gap": request.gap, "warmstart": request.warm, "time_limit": request.time_limit}
    try:
        solver.config = config()
        solver.config.load_solution = False
        for name in settings.keys() & set(config):
            solver.config[name] = settings[name]
        options.update(request.options)
        solver.set_instance(model)
        found = _unwrapped(solver, appsi.LegacySolverInterface).solve(model)
    finally:
        solver.config = config
        for kept in (options, own_options(solver, request.name)):
            kept.clear()
            kept.update(own)
    return _loaded(found, found.best_feasible_objective is not None, found.best_objective_bound)


def _unwrapped(solver: SolverObject, wrapper: type) -> SolverObject:
    """The solver without the wrapper that gives its results the older interface's form, if any.

    Objects from `pyo.SolverFactory` have such a wrapper.
    """
    return super(wrapper, solver) if isinstance(solver, wrapper) else solver


def _loaded(found: SolverResults, has_plan: bool, bound: float | None) -> Outcome:
    """Translate the results of the current interface or APPSI, and load any plan into the model."""
    ended = found.termination_condition.name
    if ended in _WITHOUT_OPTIMUM:
        return _WITHOUT_OPTIMUM[ended]
    if has_plan:
        found.solution_loader.load_vars()
    detail = _errors(getattr(found, "solver_log", None)) or ended
    outcome = Outcome(_ENDINGS.get(ended, "stopped"), has_plan, stated_bound(bound), detail)
    if ended == "interrupted":
        raise RunInterrupted(outcome)
    return outcome


def _run_older(solver: SolverObject, model: Model, request: Request) -> Outcome:
    """Run a solver through Pyomo's older interface, which is how CBC and GLPK are reached."""
    start = perf_counter()
    found, log = _solve_with_log(solver, model, request)
    if "Pre-processing says infeasible" in log and request.options.get("preprocess") != "off":
        # CBC also says this when a time limit ends during preprocessing, so it is no proof. The
        # model is solved again without preprocessing.
        seconds = request.seconds - (perf_counter() - start)
        again = replace(request, options={**request.options, "preprocess": "off"}, seconds=seconds)
        return _run_older(solver, model, again) if seconds > 0 else Outcome("time_limit")
    outcome = _older_outcome(found, log, model, request.name)
    if "Stopped on ctrl-c" in log or "Interrupt request received" in log:
        raise RunInterrupted(outcome)
    return outcome


def _solve_with_log(
    solver: SolverObject, model: Model, request: Request
) -> tuple[SolverResults, str]:
    """Solve with the older interface, and return Pyomo's results and what the solver printed.

    Only a solver that runs as a separate program has such a log, and for others it is empty.
    Pyomo writes the log to the `logfile` that is asked for. If the program fails, Pyomo writes no
    file and reports the log through `logging`.
    """
    if hasattr(solver, "set_instance"):
        solver.set_instance(model)
    arguments: dict[str, object] = {"options": {**_older_options(request), **request.options}}
    if request.time_limit is not None and request.name not in ("cbc", "glpk", "gurobi"):
        arguments["timelimit"] = request.seconds  # Those three get theirs among the options.
    complaints = io.StringIO()
    with TemporaryDirectory() as folder, LoggingIntercept(complaints, "pyomo.opt", logging.ERROR):
        log_file = Path(folder) / "solver.log"
        if isinstance(solver, SystemCallSolver):
            arguments["logfile"] = str(log_file)
        try:
            found = solver.solve(model, load_solutions=False, **arguments)
        except ApplicationError as error:
            raise ValueError(_errors(complaints.getvalue()) or str(error)) from error
        log = log_file.read_text(errors="replace") if log_file.exists() else ""
    # Pyomo puts the command first, and its paths and options are not the solver's words.
    log = re.sub(r"\ASolver command line:.*", "", log).strip()
    if not log and request.name in ("cbc", "glpk"):
        raise ValueError("Pyomo kept no log of the run, and the bound must be read from it.")
    return found, log


def _older_outcome(found: SolverResults, log: str, model: Model, name: str) -> Outcome:
    """Translate the older interface's results, and load any plan into the model.

    Pyomo's own reading of CBC and GLPK is not enough for a proof. It misses some endings, and it
    gives the cost of their best plan as their bound. So both are taken from the log.
    """
    ended = str(found.solver.termination_condition)
    out_of_time = ended == "maxTimeLimit" or bool(re.search("TIME LIMIT|on time", log))
    if re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE", log):
        ended = "infeasible"
    elif re.search("HAS UNBOUNDED|HAS NO DUAL FEASIBLE", log):
        ended = "unbounded"
    if ended in _WITHOUT_OPTIMUM:
        return Outcome("time_limit") if out_of_time else _WITHOUT_OPTIMUM[ended]

    is_fractional = ended == "intermediateNonInteger" or "No feasible solution found" in log
    has_plan = bool(len(found.solution)) and not is_fractional
    cost = None
    if has_plan:
        model.solutions.load_from(found, default_variable_value=0)
        cost = float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))

    ending: Termination = "stopped"
    if out_of_time:
        ending = "time_limit"
    elif ended == "optimal" or "GAP TOLERANCE REACHED" in log:
        ending = "finished"
    read_bound = {"cbc": _cbc_bound, "glpk": _glpk_bound}.get(name)
    bound = read_bound(log, cost) if read_bound else stated_bound(found.problem.lower_bound)
    return Outcome(ending, has_plan, bound, _errors(log) or ended)


def _older_options(request: Request) -> SolverOptions:
    """The gap and the time limit under the solver's own names, where those are known."""
    gap, seconds = request.gap, request.time_limit
    if request.name == "cbc":
        return {"ratio": gap} | ({"sec": seconds, "timeMode": "elapsed"} if seconds else {})
    if request.name == "glpk":  # GLPK counts whole seconds.
        return {"mipgap": gap} | ({"tmlim": max(1, int(seconds))} if seconds else {})
    if request.name == "gurobi":
        return {"MIPGap": gap} | ({"TimeLimit": seconds} if seconds else {})
    known = {"scip": "limits/gap", "cplex": "mipgap"}
    return {known[request.name]: gap} if request.name in known else {}


def _cbc_bound(log: str, cost: float | None) -> float:
    """CBC's lower bound, from its log and its plan's cost. Minus infinity if the log shows none."""
    if stated := re.findall(rf"^Lower bound:\s+{_NUMBER}", log, re.M):
        return float(stated[-1]) - 1e-3  # CBC prints this bound to three decimals.
    if cost is None or not re.search(r"^Result - Optimal solution found\s*$", log, re.M):
        return -math.inf
    gaps = re.findall(rf"Exiting as integer gap of {_NUMBER}", log)
    return cost - max(map(float, gaps), default=0.0) - 1e-5  # CBC ignores gains below 1e-5.


def _glpk_bound(log: str, cost: float | None) -> float:
    """GLPK's lower bound, from its log and its plan's cost. Minus infinity if it shows none."""
    stated = re.findall(rf">=\s+{_NUMBER}", log)
    bound = float(stated[-1]) if stated else -math.inf
    if "INTEGER OPTIMAL SOLUTION FOUND" in log and cost is not None:
        bound = cost
    return bound - 1e-7 * abs(bound)  # This is GLPK's own tolerance.


def _errors(log: str | None) -> str:
    """The last lines in which a solver complains."""
    lines = re.findall(r"^.*(?:\berror\b|invalid|no match for).*$", log or "", re.I | re.M)
    return " ".join(line.strip() for line in lines[-2:])


class _OtherThreadsOnly:
    """Stands in for an output stream, which may be None, and drops what one thread writes.

    Attributes:
        stream: The real stream.
        muted: The identifier of the thread whose output is dropped, if any.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.muted: int | None = None

    def write(self, text: str) -> int:
        if self.stream is None or threading.get_ident() == self.muted:
            return len(text)
        return self.stream.write(text)

    def flush(self) -> None:
        if self.stream is not None:
            self.stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextmanager
def quietly(name: str, log_wanted: bool = False) -> Iterator[dict[str, object]]:
    """Keep Pyomo and the solver `name` from printing inside the `with` block.

    Pyomo captures everything that the process prints while a solver runs. That is harmless with one
    thread, but it would swallow the output of any others. With more threads the capture is
    therefore turned off, unless `log_wanted`, and only this thread's output is dropped.

    Yields:
        The options that the solver then needs to keep quiet.
    """
    with ExitStack() as stack:
        logger = logging.getLogger("pyomo")  # The result reports what Pyomo would log.
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        uncaptured = threading.active_count() > 1 and not log_wanted
        for stream in ("stdout", "stderr"):
            if uncaptured or getattr(sys, stream) is None:
                stack.enter_context(_muted(stream))
        if uncaptured:
            stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
            tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
        yield dict(_SILENCERS.get(name, {})) if uncaptured else {}


@lru_cache
def _stand_in(name: str, stream: TextIO | None) -> _OtherThreadsOnly:
    """The stand-in for a stream. `name` keeps stdout's apart from stderr's, even if both are None.

    The stand-in is cached and so never freed. Python crashes if a stream is freed while another
    thread prints to it.
    """
    return _OtherThreadsOnly(stream)


@contextmanager
def _muted(stream: str) -> Iterator[None]:
    """Drop what this thread writes to `sys.stdout` or `sys.stderr`, whichever `stream` names."""
    stand_in = _stand_in(stream, getattr(sys, stream))
    stand_in.muted = threading.get_ident()
    setattr(sys, stream, stand_in)
    try:
        yield
    finally:
        stand_in.muted = None  # Another thread may have kept hold of the stand-in.
        if getattr(sys, stream) is stand_in:
            setattr(sys, stream, stand_in.stream)
