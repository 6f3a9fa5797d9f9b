"""Hand a Pyomo model to HiGHS as one matrix.

Pyomo's own interface prepares for changes that never come here, which takes most of its time. It
also redirects the whole program's output, drops HiGHS's errors, and cannot be stopped in presolve.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from lotsize_mip.mip.model import Model
from lotsize_mip.mip.outcome import (
    INFEASIBLE,
    UNDECIDED,
    Outcome,
    RunInterrupted,
    Termination,
    stated_bound,
)

_Status = highspy.HighsModelStatus
_ENDINGS: dict[Any, Termination] = {_Status.kOptimal: "finished", _Status.kTimeLimit: "time_limit"}
_GRACE_SECONDS = 1.0  # after Ctrl-C, for HiGHS to hand over its plan; in presolve it never listens
_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


def run_highs(
    model: Model, options: Mapping[str, Any], gap: float, seconds: float, warm: bool
) -> Outcome:
    start, highs, errors = time.perf_counter(), highspy.Highs(), []

    def note_error(event: Any) -> None:
        if event.data_out.log_type == highspy.HighsLogType.kError:
            errors.append(event.message.removeprefix("ERROR:").strip())

    highs.cbLogging.subscribe(note_error)
    ours = {"log_to_console": False, "mip_rel_gap": gap, "mip_abs_gap": 0.0}
    for name, value in {**ours, **options}.items():
        highs.setOptionValue(name, value)
    variables, matrix = _matrix(model)
    if highs.passModel(*matrix) == highspy.HighsStatus.kError:
        raise ValueError(" ".join(errors) or "it refused the model")
    if warm:
        known = [at for at, x in enumerate(variables) if x.value is not None]
        values = np.array([variables[at].value for at in known], float)
        highs.setSolution(len(known), np.array(known, np.int32), values)
    if "time_limit" not in options:
        highs.setOptionValue("time_limit", max(seconds - (time.perf_counter() - start), 0.0))
    interrupted = _run_in_thread(highs)
    outcome = _outcome(highs, variables, errors)
    if interrupted:
        raise RunInterrupted(outcome)
    return outcome


def _matrix(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
    """The variables in use, and the arguments of `passModel`."""
    if any(True for _ in model.component_data_objects(pyo.SOSConstraint, active=True)):
        raise ValueError("it takes no SOS constraints. Use binaries, or solver='scip'.")
    variables: list[Any] = []
    column_of: dict[int, int] = {}

    def linear(expression: Any, owner: Any) -> tuple[list[int], Any, float]:
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            what = "a cost" if owner.ctype is pyo.Objective else f"the constraint {owner.name!r}"
            raise ValueError(f"{what} is nonlinear.")
        for x in form.linear_vars:
            if column_of.setdefault(id(x), len(variables)) == len(variables):
                variables.append(x)
        return [column_of[id(x)] for x in form.linear_vars], form.linear_coefs, form.constant

    columns: list[int] = []
    weights: list[float] = []
    starts, row_lower, row_upper = [], [], []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        used, coefficients, constant = linear(body, row)
        starts.append(len(columns))
        columns += used
        weights += coefficients
        row_lower.append(-math.inf if lower is None else lower - constant)
        row_upper.append(math.inf if upper is None else upper - constant)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    used, coefficients, offset = linear(objective.expr, objective)
    # HiGHS does not solve a model with no column, which is what fixing every variable leaves.
    bounds = np.array([x.bounds for x in variables] or [(0, 0)], float)
    costs = np.zeros(len(bounds))
    costs[used] = coefficients
    return variables, (
        *(len(bounds), len(starts), len(columns)),
        *(int(highspy.MatrixFormat.kRowwise), int(objective.sense), offset, costs),
        np.where(np.isnan(bounds[:, 0]), -math.inf, bounds[:, 0]),
        np.where(np.isnan(bounds[:, 1]), math.inf, bounds[:, 1]),
        *(np.array(row_lower, float), np.array(row_upper, float)),
        *(np.array(starts, np.int32), np.array(columns, np.int32), np.array(weights, float)),
        np.array([_is_integer(x) for x in variables] or [False], np.int32),
    )


def _is_integer(x: Any) -> bool:
    if x.is_integer():
        return True
    if not x.is_continuous():
        raise ValueError(f"the domain of {x.name!r} is neither whole numbers nor real ones.")
    return False


def _run_in_thread(highs: Any) -> bool:
    """Returns whether Ctrl-C stopped it.

    This thread stays free to hear Ctrl-C. And HiGHS fixes its number of workers once per thread,
    so only in a fresh one can the option `threads` take any value.
    """
    stop, done, failures = threading.Event(), threading.Event(), []

    def run() -> None:
        try:
            highs.run()
        except Exception as error:  # such as running out of memory
            failures.append(error)
        finally:
            highs.resetGlobalScheduler(False)  # or Windows can hang as the thread ends
            done.set()

    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    try:
        threading.Thread(target=run, name="HiGHS").start()
        while not done.wait(_WAKE_SECONDS):
            pass
    except KeyboardInterrupt:
        stop.set()
        if not done.wait(_GRACE_SECONDS):
            raise
    finally:
        interrupted = stop.is_set()
        stop.set()  # whatever ended the wait, HiGHS must not run on
    if failures:
        raise failures[0]
    return interrupted


def _outcome(highs: Any, variables: list[Any], errors: list[str]) -> Outcome:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return INFEASIBLE
    if status in (_Status.kUnboundedOrInfeasible, _Status.kUnbounded):
        return UNDECIDED
    if has_plan := info.primal_solution_status == int(highspy.kSolutionStatusFeasible):
        for x, value in zip(variables, highs.getSolution().col_value, strict=False):
            x.set_value(value, skip_validation=True)
    bound = info.mip_dual_bound
    if info.mip_node_count < 0:  # no integer was left, so it was solved as a linear program
        bound = info.objective_function_value if status == _Status.kOptimal else None
    detail = " ".join(errors) or highs.modelStatusToString(status).lower()
    return Outcome(_ENDINGS.get(status, "stopped"), has_plan, stated_bound(bound), detail)
