"""Every difference between solvers and between Pyomo's two interfaces is translated here."""

from __future__ import annotations

import logging
import math
import re
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from lotsize_mip.core.errors import InputError, SolverError, quoted
from lotsize_mip.mip.highs import quiet_highs
from lotsize_mip.mip.model import Model

Ending = Literal["finished", "infeasible", "time_limit", "stopped"]

_INTERFACES = {"highs": "highs", "scip": "scip_direct", "gurobi": "gurobi_persistent"}
INSTALL = {
    "highs": "pip install highspy",
    "scip": "pip install pyscipopt",
    "cbc": "apt install coinor-cbc (or conda install -c conda-forge coincbc)",
    "glpk": "apt install glpk-utils (or conda install -c conda-forge glpk)",
    "gurobi": "pip install gurobipy",
}
# A solver told to ignore costly plans says "infeasible", which would be taken for a proof.
_CUTOFFS = re.compile(
    r"^(cuto(ff?)?|objective_bound|inc(r|re|rem|reme|remen|rement)?|nomip)$", re.I
)


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    has_plan: bool = False  # its values are then in the model
    bound: float = -math.inf
    detail: str = ""


@dataclass(frozen=True)
class SolverInfo:
    name: str
    version: str | None  # None where it is not installed
    install: str


class Solver:
    """A solver by name or as a Pyomo object, with one meaning for time limit and gap."""

    def __init__(self, solver: Any, options: Mapping[str, Any] | None = None) -> None:
        self._options = dict(options or {})
        self._given = solver
        self._object = _by_name(solver) if isinstance(solver, str) else solver
        if not callable(getattr(self._object, "solve", None)):
            raise InputError(f"solver is {solver!r}. Give a name or a Pyomo solver object.")
        label = solver if isinstance(solver, str) else getattr(solver, "name", None)
        label = str(label or type(solver).__name__).lower()
        self.name = next((name for name in INSTALL if name in label), label)
        if not _is_available(self._object):
            remedy = INSTALL.get(self.name, f"see its manual, or use one of {quoted(INSTALL)}")
            raise SolverError(f"The solver {label!r} is not available. To install it: {remedy}")
        self.version = ".".join(map(str, self._object.version() or ())) or None
        self._check_options()

    def run(self, model: Model, gap: float, seconds: float, warm: bool) -> Outcome:
        try:
            with _heeding_ctrl_c():
                if isinstance(self._object, SolverBase):
                    return self._run_current(model, gap, seconds, warm)
                return self._run_older(model, gap, seconds)
        except subprocess.TimeoutExpired:
            return Outcome("time_limit")
        except Exception as error:  # each solver has exception classes of its own
            nonlinear = isinstance(error, PyomoException | ValueError) and re.search(
                "degree|nonlinear|quadratic", str(error), re.I
            )
            hint = " Write it with of_lot, or use solver='scip'." if nonlinear else ""
            raise SolverError(f"{self.name} failed: {error}{hint}") from error

    def _check_options(self) -> None:
        own = getattr(getattr(self._object, "config", None), "solver_options", None)
        given = [*self._options, *(own or getattr(self._object, "options", None) or ())]
        if refused := [name for name in given if _CUTOFFS.match(str(name))]:
            raise InputError(
                f"The solver option {quoted(refused)} would void the proof. Leave it out, and use "
                "gap or time_limit to stop early."
            )
        if self.name == "highs":  # it would ignore a wrong option silently
            highs = quiet_highs()
            for name, value in self._options.items():
                if highs.setOptionValue(name, value).name != "kOk":
                    raise InputError(f"HiGHS does not take the option {name}={value!r}. Check it.")

    def _run_current(self, model: Model, gap: float, seconds: float, warm: bool) -> Outcome:
        solver = _by_name(self._given) if isinstance(self._given, str) else self._given
        settings = {"rel_gap": gap, "abs_gap": 0.0, "warmstart_discrete_vars": warm}
        settings = {name: value for name, value in settings.items() if name in solver.config}
        # Objects from pyo.SolverFactory wrap this interface in the older one's results.
        unwrapped: Any = (
            super(LegacySolverWrapper, solver)
            if isinstance(solver, LegacySolverWrapper)
            else solver
        )
        if solver is self._given and hasattr(solver, "set_instance"):
            solver.set_instance(model)  # or it would patch the last model row by row
        found = unwrapped.solve(
            model,
            time_limit=seconds if seconds < math.inf else None,
            solver_options={**dict(solver.config.solver_options), **self._options},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **settings,
        )
        ended = found.termination_condition
        if ended == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        if ended in (
            TerminationCondition.provenInfeasible,
            TerminationCondition.infeasibleOrUnbounded,
        ):
            return Outcome("infeasible", bound=math.inf)  # no cost is negative, so not unbounded
        has_plan = found.solution_status.name in ("optimal", "feasible")
        if has_plan:
            found.solution_loader.load_vars()
        endings: dict[Any, Ending] = {
            TerminationCondition.convergenceCriteriaSatisfied: "finished",
            TerminationCondition.maxTimeLimit: "time_limit",
        }
        bound = found.objective_bound
        bound = bound if bound is not None and abs(bound) < 1e19 else -math.inf
        return Outcome(endings.get(ended, "stopped"), has_plan, bound, ended.name)

    def _run_older(self, model: Model, gap: float, seconds: float) -> Outcome:
        options = {**_older_options(self.name, gap, seconds), **self._options}
        by_option = self.name in ("cbc", "glpk") or seconds == math.inf
        timed = {} if by_option else {"timelimit": seconds}
        with _hushed():
            found = self._object.solve(model, load_solutions=False, options=options, **timed)
        ended = str(found.solver.termination_condition)
        log = str(getattr(self._object, "_log", "") or "")
        out_of_time = ended == "maxTimeLimit" or bool(re.search("TIME LIMIT|on time", log))
        no_integers = ended == "intermediateNonInteger" or "No feasible solution found" in log
        empty = ended == "infeasible" or re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE", log)
        if empty and not out_of_time:
            return Outcome("infeasible", bound=math.inf)
        has_plan = bool(len(found.solution)) and not (no_integers or empty)
        if has_plan:
            with _hushed():
                model.solutions.load_from(found, default_variable_value=0)
        finished = ended == "optimal" or "GAP TOLERANCE REACHED" in log
        ending: Ending = "time_limit" if out_of_time else "finished" if finished else "stopped"
        bound = _older_bound(self.name, found, log, _objective(model) if has_plan else None)
        return Outcome(ending, has_plan, bound, ended)


def _older_options(name: str, gap: float, seconds: float) -> dict[str, Any]:
    timed = seconds < math.inf
    if name == "cbc":
        return {"ratio": gap} | ({"sec": seconds, "timeMode": "elapsed"} if timed else {})
    if name == "glpk":  # it counts whole seconds
        return {"mipgap": gap} | ({"tmlim": max(1, int(seconds))} if timed else {})
    known = {"highs": "mip_rel_gap", "gurobi": "MIPGap", "scip": "limits/gap", "cplex": "mipgap"}
    return {known[name]: gap} if name in known else {}


def _older_bound(name: str, found: Any, log: str, objective: float | None) -> float:
    """Pyomo gives CBC's and GLPK's best plan as their bound, so theirs is read from the log."""
    number = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"
    if name == "cbc":
        if stated := re.findall(rf"^Lower bound:\s+{number}", log, re.M):
            return float(stated[-1]) - 1e-3  # it is printed to three decimals
        exact = re.search(r"^ResultData - Optimal solution found\s*$", log, re.M)
        gaps = re.findall(rf"Exiting as integer gap of {number}", log)
        if exact and objective is not None:
            return objective - max(map(float, gaps), default=0.0) - 1e-5  # its cutoff increment
        return -math.inf
    if name == "glpk":
        if "INTEGER OPTIMAL SOLUTION FOUND" in log and objective is not None:
            return objective - 1e-7 * abs(objective)  # its own tolerance
        stated = re.findall(rf">=\s+{number}", log)
        return float(stated[-1]) - 1e-7 * abs(float(stated[-1])) if stated else -math.inf
    bound = found.problem.lower_bound
    return float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else -math.inf


def _objective(model: Model) -> float:
    return float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))


def _by_name(name: str) -> Any:
    if name.lower() in _INTERFACES:
        return SolverFactory(_INTERFACES[name.lower()])
    if name.lower() not in pyo.SolverFactory:
        raise InputError(f"There is no solver named {name!r}. Use one of {quoted(INSTALL)}.")
    return pyo.SolverFactory(name.lower())


def _is_available(solver: Any) -> bool:
    with _hushed():
        try:
            return bool(solver.available())
        except (ApplicationError, ImportError):
            return False


@contextmanager
def _heeding_ctrl_c() -> Iterator[None]:
    """A solver's callback can swallow KeyboardInterrupt and report an ordinary stop."""
    usual, pressed = signal.default_int_handler, []
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt


@contextmanager
def _hushed() -> Iterator[None]:
    """Pyomo logs to standard output things that this module reports in its own way."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def installed_solvers() -> list[SolverInfo]:
    found = []
    for name, install in INSTALL.items():
        try:
            found.append(SolverInfo(name, Solver(name).version, install))
        except SolverError:
            found.append(SolverInfo(name, None, install))
    return found
