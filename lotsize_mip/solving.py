"""`solve`, and the two calls for people who edit the model by hand.

These functions check their arguments, pick the kind of model, and hand it to the proof loop in
`mip.proof`. Pyomo is slow to import, so the modules that need it are imported only when called.
"""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Literal

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import share_without_purchases
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.core.validation import number_fault
from lotsize_mip.mip.search_state import SearchState
from lotsize_mip.mip.settings import (
    Extension,
    Listener,
    Model,
    Settings,
    SolverObject,
    SolverOptions,
)
from lotsize_mip.problem import Problem
from lotsize_mip.reference.calendar_cuts import solve_by_cuts
from lotsize_mip.reference.grids import solve_by_dp
from lotsize_mip.result import Result

if TYPE_CHECKING:
    from lotsize_mip.calendar.interval_search import CalendarSearch
    from lotsize_mip.constant.search import ConstantSearch
    from lotsize_mip.mip.model_solver import ModelSolver
    from lotsize_mip.mip.proof import Formulation, Search


# Solves take turns, because Pyomo keeps global state and redirects the process's output.
_ONE_AT_A_TIME = threading.RLock()
# A smaller gap is raised to this one, since rounding error would decide it.
_SMALLEST_GAP = 1e-9


def solve(
    problem: Problem,
    *,
    method: Literal["mip", "dp"] = "mip",
    bounds: Literal["screened", "paper"] = "screened",
    solver: str | SolverObject = "highs",
    time_limit: float | None = None,
    gap: float | None = None,
    solver_options: SolverOptions | None = None,
    extend: Extension | None = None,
    grid: float | None = None,
    max_binaries: int = Settings.max_binaries,
    progress: Listener | None = None,
) -> Result:
    """Find the cheapest plan, and prove it.

    For one product the plan is constant lots, each a whole multiple of its parent's. For a plant
    it is an interval for each item, on a calendar.

    Args:
        problem: From `read_problem`, `generate` or `Problem`.
        method: "mip" builds the Pyomo model. "dp" runs an independent reference method, which is
            the dynamic program of Crowston, Wagner and Williams, or minimum cuts on a calendar.
        bounds: "screened" drops the choices that no near-optimal plan can make. "paper" builds a
            larger model, from the paper's bounds (8)-(10) alone, or with every interval of a
            calendar.
        solver: A name (see `lotsize solvers`) or a Pyomo solver object.
        time_limit: Seconds for the whole call, after which the best plan so far is returned. The
            result's `parameters` are searched for later, when they are first used.
        gap: The relative gap that counts as optimal. The default is 1e-6. It is 1e-4 with
            constraints that couple items, and for constant lots with shared parts. With price
            breaks the default is scaled down, so that it applies to setups and stock and not to
            purchases.
        solver_options: Passed to the solver. A time limit among them is for each of its runs, and
            cannot extend `time_limit`.
        extend: A function that is called once with the Pyomo model, to add constraints, variables
            and costs to it.
        grid: With continuous demand, search only the finished item's lots that are multiples of
            this step.
        max_binaries: A model larger than this is not built.
        progress: Called with a `Progress` whenever the phase, the cost or the bound changes.

    Returns:
        A `Result` with the plan, its cost, a lower bound and a status. Limits that leave no plan
        give the status "infeasible", and raise no error.

    Raises:
        KeyboardInterrupt: After Ctrl-C. Its `result` has the best plan so far.

    Example:
        >>> import lotsize_mip as ls
        >>> table = ls.Item("table", setup_cost=40, holding_cost=16)
        >>> leg = ls.Item("leg", setup_cost=100, holding_cost=1.2)
        >>> problem = ls.Problem([table, leg], [ls.Link("leg", "table", 4)], demand=1000)
        >>> result = ls.solve(problem, time_limit=60)
        >>> print(result.status, result.lots, round(result.total_cost, 2))
        optimal {'table': 93.0, 'leg': 744.0} 1926.94
    """
    _check_options(problem, time_limit, gap, grid)
    _check_word("method", method, ("mip", "dp"))
    settings = _settings(bounds, grid, max_binaries)
    if method == "dp":
        if extend or solver_options or solver != "highs":
            raise UnsupportedError(
                "The reference method uses no solver and no Pyomo model. Use method='mip'."
            )
        if problem.on_calendar:
            return solve_by_cuts(problem, Clock(time_limit), Result)
        return solve_by_dp(problem, grid, gap, Clock(time_limit), Result)
    from lotsize_mip.mip.model import bare_model

    with _ONE_AT_A_TIME:
        clock, formulation = Clock(time_limit), _formulation(problem)
        if extend:
            model = _extended(problem, extend)
        else:
            model = bare_model(problem, formulation.components)
        model_solver = _model_solver(model, solver, solver_options, gap, clock, progress)
        return _proven(formulation.search(model_solver, settings))


def build_model(
    problem: Problem,
    *,
    room: float | None = None,
    bounds: Literal["screened", "paper"] = "screened",
    extend: Extension | None = None,
    grid: float | None = None,
    max_binaries: int = Settings.max_binaries,
) -> Model:
    """Build a plain Pyomo ConcreteModel to edit, and then to solve with `solve_model` or by hand.

    The model has only the candidate lots of plans near the optimum. If an edit moves the optimum
    further than `room`, it cannot be proven. Pass such a change to `solve(extend=...)` instead.

    Args:
        problem: What to model. HiGHS solves it first, to find out which lots are near the optimum.
        room: The model holds every plan that costs up to this fraction more than the optimum.
            By default that is 5%, or as much as about 20,000 binaries allow.
        bounds: "paper" builds the model with no screening.
        extend: Called once with the model, before its candidates are chosen.
        grid: With continuous demand, the finished item's lots are multiples of this step.
        max_binaries: A model larger than this is not built.

    Example:
        >>> import lotsize_mip as ls
        >>> model = ls.build_model(ls.read_problem("instances/bicycle.csv"), room=0.001)
        >>> print(model.lot["frame"], model.setups["frame"], model.total_cost)
        lot[frame] setups[frame] total_cost
    """
    _check_options(problem, None, None, grid)
    if room is not None and (fault := number_fault("room", room)):
        raise InputError(fault)
    settings = _settings(bounds, grid, max_binaries)
    with _ONE_AT_A_TIME:
        model = _extended(problem, extend)
        model_solver = _model_solver(model, "highs", None, None, Clock(), None)
        _formulation(problem).build(model_solver, settings, room)
        return model


def solve_model(
    model: Model,
    *,
    solver: str | SolverObject = "highs",
    time_limit: float | None = None,
    gap: float | None = None,
    solver_options: SolverOptions | None = None,
    progress: Listener | None = None,
) -> Result:
    """Solve a model from `build_model` as it stands, and leave the plan in its variables.

    The status is "optimal" only if no plan outside the model's candidates can be cheaper.

    Args:
        model: From `build_model`, with any edits.
        solver: A name (see `lotsize solvers`) or a Pyomo solver object.
        time_limit: Seconds for the whole call, after which the best plan so far is returned.
        gap: The relative gap that counts as optimal. The default is that of `solve`.
        solver_options: Passed to the solver.
        progress: Called with a `Progress` whenever the phase, the cost or the bound changes.

    Example:
        >>> import lotsize_mip as ls
        >>> import pyomo.environ as pyo
        >>> model = ls.build_model(ls.read_problem("instances/bicycle.csv"), room=0.002)
        >>> model.small_frames = pyo.Constraint(expr=model.lot["frame"] <= 568)
        >>> result = ls.solve_model(model)
        >>> print(result.status, result.lots["frame"])
        optimal 568.0
    """
    from lotsize_mip.mip.model import record_of

    _check_options(record_of(model).problem, time_limit, gap, None)
    if record_of(model).snapshot is None:
        raise InputError("This model has no choices to edit. Get one from build_model.")
    with _ONE_AT_A_TIME:
        model_solver = _model_solver(
            model, solver, solver_options, gap, Clock(time_limit), progress
        )
        return _proven(_formulation(model_solver.problem).edited_search(model_solver))


def _formulation(problem: ProblemData) -> Formulation[CalendarSearch] | Formulation[ConstantSearch]:
    """The kind of model for this problem. Only that kind's modules are imported."""
    if problem.on_calendar:
        from lotsize_mip.calendar.formulation import FORMULATION as CALENDAR

        return CALENDAR
    from lotsize_mip.constant.formulation import FORMULATION as CONSTANT_LOTS

    return CONSTANT_LOTS


def _proven(search: Search) -> Result:
    """Run the proof loop on a search, and return its result."""
    from lotsize_mip.mip.proof import prove

    result = prove(search)
    assert isinstance(result, Result)
    return result


def _extended(problem: Problem, extend: Extension | None) -> Model:
    """A model with no choices yet, to which `extend` has added the user's rows and costs."""
    from lotsize_mip.mip.model import open_model, refuse_clashes

    model = open_model(problem, _formulation(problem).components)
    if extend:
        extend(model)
    refuse_clashes(model)
    return model


def _model_solver(
    model: Model,
    solver: str | SolverObject,
    options: SolverOptions | None,
    gap: float | None,
    clock: Clock,
    progress: Listener | None,
) -> ModelSolver:
    """Check the solver, read the model's rows, and settle the gap, ready for a search.

    With no `gap`, the default is wider where the problem is hard, and narrower with price breaks.
    """
    from lotsize_mip.mip.model import record_of
    from lotsize_mip.mip.model_reader import read_rows
    from lotsize_mip.mip.model_solver import ModelSolver
    from lotsize_mip.mip.solvers import Solver

    chosen, model_rows = Solver(solver, options), read_rows(model)
    if gap is None:
        problem = record_of(model).problem
        is_hard = model_rows.side.coupled or (problem.shared_parts and not problem.on_calendar)
        gap = (1e-4 if is_hard else 1e-6) * share_without_purchases(problem)
    state = SearchState(max(gap, _SMALLEST_GAP), clock, progress)
    return ModelSolver(model, model_rows, chosen, state, clock, Result)


def _settings(bounds: str, grid: float | None, max_binaries: int) -> Settings:
    _check_word("bounds", bounds, ("screened", "paper"))
    if fault := number_fault("max_binaries", max_binaries, positive=True):
        raise InputError(fault)
    return Settings(bounds == "paper", grid, max_binaries)


def _check_word(name: str, word: str, allowed: tuple[str, ...]) -> None:
    if word not in allowed:
        raise InputError(f"{name} is {word!r}. Use one of {quoted(allowed)}.")


def _check_options(
    problem: ProblemData, time_limit: float | None, gap: float | None, grid: float | None
) -> None:
    """Raise one `InputError` that lists every fault in these arguments."""
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, not a {type(problem).__name__}. See read_problem.")
    given = {"time_limit": time_limit, "gap": gap, "grid": grid}
    faults = [
        number_fault(name, value, positive=name == "grid")
        for name, value in given.items()
        if value is not None
    ]
    if not any(faults) and gap is not None and gap >= 1:
        faults.append(f"gap is {gap:g}. Give a fraction below 1, such as 0.001 for 0.1%.")
    if grid is not None and problem.on_calendar:
        faults.append("A grid is for constant lots. On a calendar, list the intervals instead.")
    elif grid is not None and not problem.continuous:
        faults.append("A grid is for continuous demand. Add --continuous, or use lot_multiple.")
    if any(faults):
        raise InputError([fault for fault in faults if fault])
