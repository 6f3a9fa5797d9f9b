"""Hand a Pyomo model to HiGHS as one matrix, and watch it run.

Pyomo's own interface spends most of its time preparing for later changes to the model, which this
package never makes. It also redirects the whole program's output, drops HiGHS's errors, and cannot
be stopped in presolve.
"""

from __future__ import annotations

import math
import threading

import highspy
import numpy as np
import pyomo.environ as pyo
from highspy.highs import HighsCallbackEvent
from pyomo.repn import generate_standard_repn

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.outcome import (
    INFEASIBLE,
    UNDECIDED,
    Outcome,
    Request,
    RunInterrupted,
    Termination,
    stated_bound,
)
from lotsize_mip.mip.settings import Expression, Model, PyomoVariable

_Status = highspy.HighsModelStatus
_ENDINGS: dict[_Status, Termination] = {
    _Status.kOptimal: "finished",
    _Status.kTimeLimit: "time_limit",
}
_GRACE_SECONDS = 0.5  # HiGHS gets this long to stop. In presolve it may not listen for minutes.
_WAKE_SECONDS = 0.1  # Windows hears Ctrl-C only between waits, so each wait is this short.
_REPORT_SECONDS = 0.5  # HiGHS reports its bound this often.


def run_highs(model: Model, request: Request) -> Outcome:
    """Solve the model, and say how the run ended. Any plan is left in the model's variables.

    Raises `ValueError` for a model that HiGHS cannot take, and `RunInterrupted` after Ctrl-C.
    """
    clock, highs = Clock(request.seconds), highspy.Highs()
    run = _Run(highs, request, clock)
    ours = {
        "log_to_console": False,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": 0.0,
        "mip_min_logging_interval": _REPORT_SECONDS,
    }
    for name, value in {**ours, **request.options}.items():
        highs.setOptionValue(name, value)
    matrix = _Matrix()
    try:
        program = matrix.read(model, clock)
    except OutOfTime:
        return Outcome("time_limit")
    if highs.passModel(program) == highspy.HighsStatus.kError:
        raise ValueError(" ".join(run.errors) or "it refused the model")
    if request.warm:
        known = [at for at, x in enumerate(matrix.variables) if x.value is not None]
        start = np.array([matrix.variables[at].value for at in known], float)
        highs.setSolution(len(known), np.array(known, np.int32), start)
    highs.setOptionValue("time_limit", max(clock.remaining, 0.0))
    outcome, values = run.to_the_end()
    for variable, value in zip(matrix.variables, values.tolist(), strict=False):
        variable.set_value(value, skip_validation=True)
    if run.interrupted:
        raise RunInterrupted(outcome)
    return outcome


class _Matrix:
    """Reads a Pyomo model into HiGHS's form, and numbers its variables as it meets them."""

    def __init__(self) -> None:
        self.variables: list[PyomoVariable] = []
        self._column_of: dict[int, int] = {}

    def read(self, model: Model, clock: Clock) -> highspy.HighsLp:
        """The model's active rows and objective. Raises `OutOfTime` if the clock runs out."""
        if any(True for _ in model.component_data_objects(pyo.SOSConstraint, active=True)):
            raise ValueError("it takes no SOS constraints. Use binaries, or solver='scip'.")
        columns: list[int] = []
        weights: list[float] = []
        starts, row_lower, row_upper = [0], [], []
        for row in model.component_data_objects(pyo.Constraint, active=True):
            clock.check()
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            if (terms := self._terms(body)) is None:
                raise ValueError(f"the constraint {row.name!r} is nonlinear.")
            used, coefficients, constant = terms
            columns += used
            weights += coefficients
            starts.append(len(columns))
            row_lower.append(-math.inf if lower is None else lower - constant)
            row_upper.append(math.inf if upper is None else upper - constant)
        program = self._columns_and_costs(model)
        program.num_row_ = len(row_lower)
        program.row_lower_, program.row_upper_ = row_lower, row_upper
        entries = program.a_matrix_
        entries.format_ = highspy.MatrixFormat.kRowwise
        entries.start_, entries.index_, entries.value_ = starts, columns, weights
        return program

    def _columns_and_costs(self, model: Model) -> highspy.HighsLp:
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        if (terms := self._terms(objective.expr)) is None:
            raise ValueError("a cost is nonlinear.")
        used, coefficients, constant = terms
        # HiGHS does not solve a model with no column, which is what fixing every variable leaves.
        bounds = [x.bounds for x in self.variables] or [(0, 0)]
        costs = np.zeros(len(bounds))
        costs[used] = coefficients
        program = highspy.HighsLp()
        program.num_col_, program.col_cost_, program.offset_ = len(bounds), costs, constant
        program.sense_ = highspy.ObjSense(int(objective.sense))
        program.col_lower_ = [-math.inf if lower is None else lower for lower, _ in bounds]
        program.col_upper_ = [math.inf if upper is None else upper for _, upper in bounds]
        program.integrality_ = [_kind_of(x) for x in self.variables]
        return program

    def _terms(self, expression: Expression) -> tuple[list[int], list[float], float] | None:
        """An expression's columns, their weights and its constant. None if it is not linear."""
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            return None
        for variable in form.linear_vars:
            if id(variable) not in self._column_of:
                self._column_of[id(variable)] = len(self.variables)
                self.variables.append(variable)
        columns = [self._column_of[id(variable)] for variable in form.linear_vars]
        return columns, list(form.linear_coefs), form.constant


def _kind_of(variable: PyomoVariable) -> highspy.HighsVarType:
    if variable.is_integer():
        return highspy.HighsVarType.kInteger
    if not variable.is_continuous():
        raise ValueError(f"the domain of {variable.name!r} is neither whole numbers nor real ones.")
    return highspy.HighsVarType.kContinuous


class _Run:
    """HiGHS in a thread of its own, and what it has reported so far.

    The caller's thread stays free to hear Ctrl-C and to keep the time limit. And HiGHS fixes its
    number of workers once per thread, so only in a fresh one can `threads` take any value.
    """

    def __init__(self, highs: highspy.Highs, request: Request, clock: Clock) -> None:
        self._highs, self._watch, self._clock = highs, request.watch, clock
        self._stop, self._done = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self._cost, self._bound, self._values = math.inf, -math.inf, np.zeros(0)
        self.errors: list[str] = []
        self.interrupted = False
        highs.cbLogging.subscribe(self._note_error)
        highs.cbMipLogging.subscribe(self._note_bound)
        highs.cbMipImprovingSolution.subscribe(self._note_plan)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(self._stop.is_set()))

    def to_the_end(self) -> tuple[Outcome, Floats]:
        """Run HiGHS, and return how it ended and its plan's values.

        If HiGHS does not stop when asked, its thread is left behind and its last reports are used.
        """
        try:
            threading.Thread(target=self._work, name="HiGHS").start()
            self._wait()
        except KeyboardInterrupt:
            self.interrupted = True
            self._stop.set()
            self._done.wait(_GRACE_SECONDS)
        finally:
            has_ended = self._done.is_set()
            self._stop.set()  # Whatever ended the wait, HiGHS must not run on.
        if self._failure:
            raise self._failure
        if has_ended:
            return self._outcome()
        values = self._values
        return Outcome("time_limit", len(values) > 0, self._bound), values

    def _wait(self) -> None:
        told = math.inf, -math.inf
        while not self._done.wait(_WAKE_SECONDS) and self._clock.remaining > -_GRACE_SECONDS:
            if self._watch and told != (self._cost, self._bound):
                told = self._cost, self._bound
                self._watch(*told)

    def _work(self) -> None:
        try:
            self._highs.run()
        except Exception as error:  # HiGHS may run out of memory.
            self._failure = error
        finally:
            self._highs.resetGlobalScheduler(False)  # Windows can otherwise hang as a thread ends.
            self._done.set()

    def _note_error(self, event: HighsCallbackEvent) -> None:
        if event.data_out.log_type == highspy.HighsLogType.kError:
            self.errors.append(event.message.removeprefix("ERROR:").strip())

    def _note_bound(self, event: HighsCallbackEvent) -> None:
        self._bound = stated_bound(event.data_out.mip_dual_bound)

    def _note_plan(self, event: HighsCallbackEvent) -> None:
        self._values = np.array(event.data_out.mip_solution)
        self._cost = event.data_out.objective_function_value

    def _outcome(self) -> tuple[Outcome, Floats]:
        highs, nothing = self._highs, np.zeros(0)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible:
            return INFEASIBLE, nothing
        if status in (_Status.kUnboundedOrInfeasible, _Status.kUnbounded):
            return UNDECIDED, nothing
        has_plan = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        bound: float | None = info.mip_dual_bound
        if info.mip_node_count < 0:  # No integer was left, so it was solved as a linear program.
            bound = info.objective_function_value if status == _Status.kOptimal else None
        detail = " ".join(self.errors) or highs.modelStatusToString(status).lower()
        outcome = Outcome(_ENDINGS.get(status, "stopped"), has_plan, stated_bound(bound), detail)
        return outcome, np.array(highs.getSolution().col_value) if has_plan else nothing
