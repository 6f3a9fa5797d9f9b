"""`Solver`: any solver, by name or as a Pyomo object, with one meaning for all that it says."""

from __future__ import annotations

import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.contrib.solver.common.factory import SolverFactory

from lotsize_mip.core.errors import InputError, SolverError, quoted
from lotsize_mip.mip.highs import quiet_highs
from lotsize_mip.mip.highs_run import run_highs
from lotsize_mip.mip.interfaces import own_options, quietly, run_object
from lotsize_mip.mip.outcome import (
    INFEASIBLE,
    UNDECIDED,
    Outcome,
    Request,
    RunInterrupted,
    Watcher,
)
from lotsize_mip.mip.settings import Model, SolverObject, SolverOptions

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
_TIME_LIMITS = re.compile(r"^(time_?limit|limits/time|tmlim|sec(o|on|ond|onds)?)$", re.I)
_SPENT = 0.9  # A solver's time counts as spent after this share, as it may give up early.
# SCIP's search for symmetry ignores the time limit, and its presolve would multiply a product of
# two lots out over their binaries. With these, one such row takes seconds instead of minutes.
_SCIP_DEFAULTS = {
    "misc/usesymmetry": 0,
    "presolving/donotmultaggr": True,
    "propagating/probing/maxprerounds": 0,
}
# Looking for a better plan than the best takes HiGHS two to four times as long as the proof.
_HIGHS_PROVING = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")
}


@dataclass(frozen=True)
class SolverInfo:
    """A solver that the package is tested with."""

    name: str
    version: str | None  # None where it is not installed
    install: str


class Solver:
    """A solver that is known to be usable, and the user's options for it."""

    def __init__(self, solver: str | SolverObject, options: SolverOptions | None = None) -> None:
        self._options = dict(options or {})
        self._object = _by_name(solver) if isinstance(solver, str) else solver
        if not callable(getattr(self._object, "solve", None)):
            raise InputError(f"solver is {solver!r}. Give a name or a Pyomo solver object.")
        label = solver if isinstance(solver, str) else getattr(solver, "name", None)
        label = str(label or type(solver).__name__).lower()
        # APPSI's wrappers are all called LegacySolver, so their base classes tell which is which.
        kinds = " ".join([label, *(kind.__name__.lower() for kind in type(solver).__mro__)])
        self.name = next((name for name in INSTALL if name in kinds), label)
        self._is_direct = isinstance(solver, str) and label == "highs"
        if not (self._is_direct or self._is_available()):
            remedy = INSTALL.get(self.name, f"see its manual, or use one of {quoted(INSTALL)}")
            raise SolverError(f"The solver {label!r} is not available. To install it: {remedy}")
        self.version = ".".join(map(str, self._object.version() or ())) or None
        self._check_options()
        if self.name == "scip" and isinstance(solver, str):
            self._options = _SCIP_DEFAULTS | self._options

    def run(
        self,
        model: Model,
        gap: float,
        seconds: float,
        warm: bool,
        proving: bool = False,
        watch: Watcher | None = None,
    ) -> Outcome:
        """Any plan is left in the model. Ctrl-C raises `RunInterrupted` if the solver answers.

        `proving` says that the plan it starts from is probably the best.
        """
        start, seconds = time.perf_counter(), min([seconds, *self._own_time_limits().values()])
        options = _HIGHS_PROVING | self._options if proving and self._is_direct else self._options
        request = Request(self.name, options, gap, seconds, warm, watch)
        outcome = self._attempt(model, request)
        if outcome == UNDECIDED:
            outcome = self._settled(model, seconds - (time.perf_counter() - start))
        if outcome.ending == "infeasible" and time.perf_counter() - start >= _SPENT * seconds:
            return Outcome("time_limit")  # Solvers say "infeasible" of work that they broke off.
        return outcome

    def _own_time_limits(self) -> dict[str, float]:
        """The user's options that limit one run, in seconds."""
        given = {**own_options(self._object, self.name), **self._options}
        limits = {}
        for name, value in given.items():
            with suppress(TypeError, ValueError):  # The solver will complain of what is no number.
                if _TIME_LIMITS.match(str(name)):
                    limits[name] = float(str(value))
        return limits

    def _attempt(self, model: Model, request: Request) -> Outcome:
        if request.seconds <= 0:
            return Outcome("time_limit")
        try:
            if self._is_direct:
                return run_highs(model, request)
            # A longer limit of the user's would override the call's, so it is cut down to that.
            seconds = request.seconds
            if self.name == "glpk" and request.time_limit:  # It counts whole seconds.
                seconds = max(1, int(seconds))
            longer = (name for name, own in self._own_time_limits().items() if own > seconds)
            options = {**request.options, **dict.fromkeys(longer, seconds)}
            config = getattr(self._object, "config", None)
            log_wanted = any(getattr(config, name, None) for name in ("tee", "stream_solver"))
            with _heeding_ctrl_c(), quietly(self.name, log_wanted) as silencers:
                return run_object(
                    self._object, model, replace(request, options=silencers | options)
                )
        except subprocess.TimeoutExpired:
            return Outcome("time_limit")
        except Exception as error:  # Each solver has exception classes of its own.
            nonlinear = isinstance(error, PyomoException | ValueError) and re.search(
                "degree|nonlinear|quadratic", str(error), re.I
            )
            hint = " Write it with of_lot, or use solver='scip'." if nonlinear else ""
            raise SolverError(f"{self.name} failed: {error}{hint}") from error

    def _settled(self, model: Model, seconds: float) -> Outcome:
        """Infeasible or unbounded? With no cost at all, a model can only be the first."""
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        cost, objective.expr = objective.expr, 0.0
        try:
            outcome = self._attempt(model, Request(self.name, self._options, 0.0, seconds, False))
        except RunInterrupted:
            raise KeyboardInterrupt from None  # Its bound is not of the true cost.
        finally:
            objective.expr = cost
        if outcome.has_plan:
            raise InputError(
                "The added costs can fall without end, so no plan is the cheapest. Give the "
                "variables in them bounds."
            )
        if outcome.ending in ("infeasible", UNDECIDED.ending):
            return INFEASIBLE
        return Outcome(outcome.ending, detail=outcome.detail)

    def _is_available(self) -> bool:
        with quietly(self.name):
            try:
                usable = bool(self._object.available())
            except (ApplicationError, ImportError):
                return False
            if usable and self.name == "gurobi" and hasattr(self._object, "set_instance"):
                # With no model it gives its licence back twice, and Pyomo warns ever after.
                self._object.set_instance(pyo.ConcreteModel())
            return usable

    def _check_options(self) -> None:
        given = [*self._options, *own_options(self._object, self.name)]
        if refused := [name for name in given if _CUTOFFS.match(str(name))]:
            raise InputError(
                f"The solver option {quoted(refused)} would void the proof. Leave it out, and use "
                "gap or time_limit to stop early."
            )
        if self.name == "highs":  # It would ignore a wrong option silently.
            for name, value in self._options.items():
                if quiet_highs().setOptionValue(name, value).name != "kOk":
                    raise InputError(f"HiGHS does not take the option {name}={value!r}. Check it.")


def _by_name(name: str) -> SolverObject:
    if name.lower() in _INTERFACES:
        return SolverFactory(_INTERFACES[name.lower()])
    if name.lower() not in pyo.SolverFactory:
        raise InputError(f"There is no solver named {name!r}. Use one of {quoted(INSTALL)}.")
    return pyo.SolverFactory(name.lower())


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
    except RunInterrupted:
        pressed.clear()
        raise
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt


def installed_solvers() -> list[SolverInfo]:
    found = []
    for name, install in INSTALL.items():
        try:
            found.append(SolverInfo(name, Solver(name).version, install))
        except SolverError:
            found.append(SolverInfo(name, None, install))
    return found
