"""`Solver` runs any solver, given by name or as a Pyomo object, and returns an `Outcome`.

A proof rests on what the solver says, and solvers differ in what they mean by it. So this module
refuses options that would void a bound, does not believe "infeasible" from a run that may have run
out of time, and finds out which is meant by "infeasible or unbounded".
"""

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

# These solvers are reached through pyomo.contrib.solver, under these names. Any other name goes to
# Pyomo's older SolverFactory.
_INTERFACES = {"highs": "highs", "scip": "scip_direct", "gurobi": "gurobi_persistent"}
# The solvers that the package is tested with, and how to install each.
INSTALL = {
    "highs": "pip install highspy",
    "scip": "pip install pyscipopt",
    "cbc": "apt install coinor-cbc (or conda install -c conda-forge coincbc)",
    "glpk": "apt install glpk-utils (or conda install -c conda-forge glpk)",
    "gurobi": "pip install gurobipy",
}
# These options tell a solver to ignore some plans. It may then say "infeasible", which would be
# taken for a proof. CBC accepts any abbreviation of an option's name.
_CUTOFFS = re.compile(
    r"^(cuto(ff?)?|objective_bound|inc(r|re|rem|reme|remen|rement)?|nomip)$", re.I
)
# These are the solvers' names for a time limit.
_TIME_LIMITS = re.compile(r"^(time_?limit|limits/time|tmlim|sec(o|on|ond|onds)?)$", re.I)
# A solver may give up early, so its time counts as spent once this share of it has passed.
_SPENT_SHARE = 0.9
# SCIP's search for symmetry ignores the time limit, and its presolve would multiply a product of
# two lots out over their binaries. With these options, one such row takes seconds and not minutes.
_SCIP_DEFAULTS = {
    "misc/usesymmetry": 0,
    "presolving/donotmultaggr": True,
    "propagating/probing/maxprerounds": 0,
}
# When HiGHS already has the best plan, these heuristics take two to four times as long as the
# proof does. They are then turned off.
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
    """A solver that is known to be usable, with the user's options for it.

    Making one raises `SolverError` if the solver is not installed, and `InputError` for a wrong
    name or option.

    Attributes:
        name: A key of `INSTALL` where the solver is one of those, and otherwise its own name.
        version: The solver's version, if it gives one.
    """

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
        # With the name "highs", HiGHS gets the model as one matrix. That is quicker than Pyomo.
        self._bypasses_pyomo = isinstance(solver, str) and label == "highs"
        if not (self._bypasses_pyomo or self._is_available()):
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
        """Solve a model once, and leave any plan in its variables.

        Args:
            model: A Pyomo model with one active objective, to be minimised.
            gap: The relative gap at which the solver may stop.
            seconds: The time limit. A shorter one among the user's options takes its place.
            warm: Whether the variables' present values are a plan to start from.
            proving: Whether that plan is probably the best, so that seeking others is a waste.
            watch: Called with the solver's best cost and its bound during the run. It is called
                only with `solver="highs"`.

        Raises:
            RunInterrupted: After Ctrl-C, if the solver handed back what it had.
        """
        start = time.perf_counter()
        seconds = min([seconds, *self._own_time_limits().values()])
        options = self._options
        if proving and self._bypasses_pyomo:
            options = _HIGHS_PROVING | options
        request = Request(self.name, options, gap, seconds, warm, watch)
        outcome = self._attempt(model, request)
        if outcome == UNDECIDED:
            outcome = self._infeasible_or_unbounded(model, seconds - (time.perf_counter() - start))
        if outcome.ending == "infeasible" and time.perf_counter() - start >= _SPENT_SHARE * seconds:
            return Outcome("time_limit")  # A solver that runs out of time may say "infeasible".
        return outcome

    def _own_time_limits(self) -> dict[str, float]:
        """The time limits, in seconds, among the user's options and those set on the object."""
        given = {**own_options(self._object, self.name), **self._options}
        limits = {}
        for name, value in given.items():
            with suppress(TypeError, ValueError):  # The solver itself refuses a wrong value.
                if _TIME_LIMITS.match(str(name)):
                    limits[name] = float(str(value))
        return limits

    def _attempt(self, model: Model, request: Request) -> Outcome:
        """Run the solver once. Any exception of the solver's becomes a `SolverError`."""
        if request.seconds <= 0:
            return Outcome("time_limit")
        try:
            if self._bypasses_pyomo:
                return run_highs(model, request)
            return self._run_through_pyomo(model, request)
        except subprocess.TimeoutExpired:
            return Outcome("time_limit")
        except Exception as error:  # Each solver has exception classes of its own.
            nonlinear = isinstance(error, PyomoException | ValueError) and re.search(
                "degree|nonlinear|quadratic", str(error), re.I
            )
            hint = " Write it with of_lot, or use solver='scip'." if nonlinear else ""
            raise SolverError(f"{self.name} failed: {error}{hint}") from error

    def _run_through_pyomo(self, model: Model, request: Request) -> Outcome:
        """Run the solver object, quietly unless the user set it to show its log."""
        seconds = request.seconds
        if self.name == "glpk" and request.time_limit:  # GLPK counts whole seconds.
            seconds = max(1, int(seconds))
        # A longer time limit among the user's options would override this run's, so it is cut.
        longer = (name for name, own in self._own_time_limits().items() if own > seconds)
        options = {**request.options, **dict.fromkeys(longer, seconds)}
        config = getattr(self._object, "config", None)
        log_wanted = any(getattr(config, name, None) for name in ("tee", "stream_solver"))
        with _heeding_ctrl_c(), quietly(self.name, log_wanted) as silencers:
            return run_object(self._object, model, replace(request, options=silencers | options))

    def _infeasible_or_unbounded(self, model: Model, seconds: float) -> Outcome:
        """Tell an infeasible model from an unbounded one, by solving it again with no objective.

        If that run finds a plan, the model was unbounded, and `InputError` is raised.
        """
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        cost, objective.expr = objective.expr, 0.0
        try:
            outcome = self._attempt(model, Request(self.name, self._options, 0.0, seconds, False))
        except RunInterrupted:
            raise KeyboardInterrupt from None  # This run's bound says nothing of the cost.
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
        """Whether Pyomo can run the solver object here."""
        with quietly(self.name):
            try:
                usable = bool(self._object.available())
            except (ApplicationError, ImportError):
                return False
            if usable and self.name == "gurobi" and hasattr(self._object, "set_instance"):
                # An object that never had a model releases Gurobi's licence twice, and Pyomo then
                # warns at every later solve.
                self._object.set_instance(pyo.ConcreteModel())
            return usable

    def _check_options(self) -> None:
        """Raise `InputError` for an option that would void the proof, or that HiGHS lacks."""
        given = [*self._options, *own_options(self._object, self.name)]
        if refused := [name for name in given if _CUTOFFS.match(str(name))]:
            raise InputError(
                f"The solver option {quoted(refused)} would void the proof. Leave it out, and use "
                "gap or time_limit to stop early."
            )
        if self.name == "highs":  # HiGHS would ignore a wrong option silently.
            for name, value in self._options.items():
                if quiet_highs().setOptionValue(name, value).name != "kOk":
                    raise InputError(f"HiGHS does not take the option {name}={value!r}. Check it.")


def _by_name(name: str) -> SolverObject:
    """The Pyomo solver object for a name."""
    if name.lower() in _INTERFACES:
        return SolverFactory(_INTERFACES[name.lower()])
    if name.lower() not in pyo.SolverFactory:
        raise InputError(f"There is no solver named {name!r}. Use one of {quoted(INSTALL)}.")
    return pyo.SolverFactory(name.lower())


@contextmanager
def _heeding_ctrl_c() -> Iterator[None]:
    """Make sure that Ctrl-C inside the `with` block ends in `KeyboardInterrupt`.

    A solver's callback can swallow that exception and report an ordinary stop. So the signal is
    also noted, and raised again afterwards. A program's own signal handler is left alone.
    """
    usual_handler, was_pressed = signal.default_int_handler, False
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not usual_handler:
        yield
        return

    def note_and_raise(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note_and_raise)
    try:
        yield
    except RunInterrupted:
        was_pressed = False  # This is a KeyboardInterrupt already, and it has the solver's plan.
        raise
    finally:
        signal.signal(signal.SIGINT, usual_handler)
        if was_pressed:
            raise KeyboardInterrupt


def installed_solvers() -> list[SolverInfo]:
    """Each solver that the package is tested with, and its version if it is usable here."""
    found = []
    for name, install in INSTALL.items():
        try:
            found.append(SolverInfo(name, Solver(name).version, install))
        except SolverError:
            found.append(SolverInfo(name, None, install))
    return found
