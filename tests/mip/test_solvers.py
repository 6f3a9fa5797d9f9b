"""The same tests on every solver. Those that are not installed are skipped."""

import contextlib
import math
import random
import signal
import subprocess
import sys
import threading
import time

import highspy
import pyomo.environ as pyo
import pytest
from brute import Raw, assert_true_answer, has_free_items, random_problem, random_rows
from conftest import needs
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory

from lotsize_mip import (
    InputError,
    SolverError,
    add_cost,
    build_model,
    generate,
    solve,
    solve_model,
)
from lotsize_mip.core.clock import Clock
from lotsize_mip.mip import solvers
from lotsize_mip.mip.outcome import INFEASIBLE, Outcome, RunInterrupted
from lotsize_mip.mip.solvers import INSTALL, Solver


@pytest.fixture(params=list(INSTALL))
def solver(request):
    return needs(request.param)


@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(solver, seed):
    problem = random_problem(seed, most=4, coupling=seed % 2 == 0, shared=seed % 3 == 0)
    extend, rule = random_rows(seed, problem) if seed % 2 else (None, None)
    result = solve(problem, solver=solver, extend=extend)
    assert_true_answer(
        result, Raw(problem).best(36, rule=rule), rule, not has_free_items(problem), 1e-4
    )


def test_the_solver_decides_the_unscreened_model(solver):
    problem = generate(4, demand=30)
    result = solve(problem, solver=solver, bounds="paper")
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.solver_version
    assert result.model_size.binaries > 4
    assert result.total_cost == pytest.approx(solve(problem, method="dp").total_cost)


@pytest.mark.parametrize("gap", [0.2, 0.01])
def test_a_wide_gap_keeps_a_true_bound(solver, gap):
    problem = generate(4, demand=3, seed=5, work_centres=2)
    limits = solve(problem).limits
    problem = problem.replace(
        capacities=dict(zip(limits["name"], 0.7 * limits["use"], strict=True))
    )
    result = solve(problem, solver=solver, gap=gap)
    assert_true_answer(result, Raw(problem).best(90), gap=gap)


def market_split(model=None):
    """A problem that no solver closes quickly: alone, or on the side of a lot-size model."""
    draw, alone = random.Random(0), model is None
    model = pyo.ConcreteModel() if alone else model
    model.pick = pyo.Var(range(50), domain=pyo.Binary)
    model.miss = pyo.Var(range(6), [1, -1], domain=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for i in range(6):
        weights = [draw.randint(0, 99) for _ in range(50)]
        picked = sum(w * model.pick[j] for j, w in enumerate(weights))
        model.split.add(picked + model.miss[i, 1] - model.miss[i, -1] == sum(weights) // 2)
    if alone:
        model.cost = pyo.Objective(expr=sum(model.miss.values()))
    else:
        add_cost(model, "miss", 10 * sum(model.miss.values()))
    return model


def test_a_solver_that_runs_out_of_time_claims_no_proof(solver):
    model = market_split(build_model(generate(3), room=0))
    result = solve_model(model, solver=solver, time_limit=2)
    assert result.status in ("feasible", "no_solution")
    assert result.stop_reason == "time_limit"
    assert result.bound <= solve(generate(3), method="dp").total_cost * (1 + 1e-9)


TIME_OPTIONS = {
    "highs": "time_limit",
    "scip": "limits/time",
    "cbc": "sec",
    "glpk": "tmlim",
    "gurobi": "TimeLimit",
}


@pytest.mark.parametrize(("ours", "theirs"), [(1, 100_000), (100_000, 1)])
def test_the_shorter_of_two_time_limits_holds(solver, ours, theirs):
    """The longer one is more than a day, so the run ends only if the shorter is heeded."""
    outcome = Solver(solver, {TIME_OPTIONS[solver]: theirs}).run(market_split(), 0.0, ours, False)
    assert outcome.ending == "time_limit"


def test_highs_is_left_behind_if_it_ignores_the_time_limit(monkeypatch):
    run, released = highspy.Highs.run, threading.Event()
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: (run(highs), released.wait()))
    model = market_split()
    outcome = Solver("highs").run(model, 0.0, 0.5, warm=False)
    released.set()
    assert (outcome.ending, outcome.has_plan) == ("time_limit", True)
    assert all(abs(row.slack()) < 1e-5 for row in model.split.values())
    assert -1e-6 <= outcome.bound <= pyo.value(model.cost)


def test_progress_moves_while_highs_runs():
    """With users' variables, only the solver can give a cost."""
    model, seen = market_split(build_model(generate(3), room=0)), []

    def listen(progress):
        if any(thread.name == "HiGHS" for thread in threading.enumerate()):
            seen.append(progress)
            if progress.total_cost is not None:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        solve_model(model, progress=listen, time_limit=60)
    result = stopped.value.result
    assert result.stop_reason == "interrupted"
    assert seen[-1].bound <= result.total_cost <= seen[-1].total_cost * (1 + 1e-6)


def test_an_infeasible_model(solver):
    model = build_model(generate(3))
    model.row = pyo.Constraint(expr=model.lot["P1"] <= model.lot["P0"] - 1)
    assert solve_model(model, solver=solver).status == "infeasible"


@pytest.mark.parametrize("ticks", [1, 3, 10, 30, 100, 300, 1000])
def test_time_can_run_out_at_any_point(monkeypatch, ticks):
    problem = random_problem(7, coupling=True)
    best, calls = Raw(problem).best(), iter(range(ticks, -(10**9), -1))
    monkeypatch.setattr(Clock, "remaining", property(lambda _: 60.0 * next(calls)))
    result = solve(problem, time_limit=60)
    assert result.bound <= best * (1 + 1e-9) < math.inf
    assert result.status == "optimal" or result.stop_reason == "time_limit"
    if result.lots:
        assert_true_answer(result, best, proven=False, gap=1e-4)


def test_a_plan_that_no_solver_returned_bears_no_solvers_name():
    result = solve(generate(30), time_limit=0)
    assert (result.status, result.solver, result.model_size) == ("feasible", None, None)
    assert result.bound <= solve(generate(30), method="dp").total_cost <= result.total_cost


OBJECTS = {
    "highs current": lambda: SolverFactory("highs"),
    "highs wrapped": lambda: pyo.SolverFactory("highs"),
    "highs appsi": lambda: appsi.solvers.Highs(),
    "highs appsi wrapped": lambda: pyo.SolverFactory("appsi_highs"),
    "scip persistent": lambda: SolverFactory("scip_persistent"),
    "glpk older": lambda: pyo.SolverFactory("glpk"),
    "gurobi persistent": lambda: pyo.SolverFactory("gurobi_persistent"),
    "gurobi direct": lambda: pyo.SolverFactory("gurobi_direct"),
    "gurobi current": lambda: SolverFactory("gurobi_persistent"),
    "gurobi appsi": lambda: appsi.solvers.Gurobi(),
    "gurobi appsi wrapped": lambda: pyo.SolverFactory("appsi_gurobi"),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_a_solver_object_can_be_used_again_and_heeds_the_time_limit(kind):
    needs(kind.split()[0])
    solver = OBJECTS[kind]()
    assert Solver(solver).run(market_split(), 0.0, 0.1, warm=False).ending == "time_limit"
    for seed in (2, 7):
        problem = random_problem(seed, coupling=True)
        result = solve(problem, solver=solver, time_limit=60)
        assert_true_answer(result, Raw(problem).best(36), gap=1e-4)
    assert solve(generate(3), solver=solver).solver == kind.split()[0]


def cover():
    """Cover 10 with items of size 6, 5 and 5 that cost 5, 4 and 4. The optimum is 8."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.row = pyo.Constraint(expr=6 * model.x[0] + 5 * model.x[1] + 5 * model.x[2] >= 10)
    model.cost = pyo.Objective(expr=5 * model.x[0] + 4 * model.x[1] + 4 * model.x[2])
    return model


@pytest.mark.parametrize("name", ["cbc", "glpk"])
def test_a_bound_from_the_log_needs_no_private_attribute_of_pyomo(name):
    solver = pyo.SolverFactory(needs(name))
    pyomos_solve = solver.solve

    def solve_and_forget(*arguments, **options):
        found = pyomos_solve(*arguments, **options)
        vars(solver).pop("_log", None)
        return found

    solver.solve = solve_and_forget
    assert 8 - 2e-3 <= Solver(solver).run(cover(), 0.0, 60, False).bound <= 8


@pytest.mark.parametrize("name", ["cbc", "glpk"])
def test_a_lost_log_is_an_error_and_not_a_lost_bound(name):
    solver = pyo.SolverFactory(needs(name))
    pyomos_solve = solver.solve
    solver.solve = lambda model, logfile, **options: pyomos_solve(model, **options)
    with pytest.raises(SolverError, match="no log"):
        Solver(solver).run(cover(), 0.0, 60, False)


def test_a_missing_solver_gets_its_install_command(tmp_path):
    script = "import lotsize_mip as l; l.solve(l.generate(2), solver='glpk')"
    run = subprocess.run(
        [sys.executable, "-c", script], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert "SolverError" in run.stderr
    assert "apt install glpk-utils" in run.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "nonesuch"},
        {"solver": 3},
        {"solver_options": {"presolv": "off"}},
        {"solver_options": {"objective_bound": 5}},
        {"gap": -1},
        {"gap": 5},
        {"time_limit": math.nan},
        {"method": "DP"},
        {"bounds": "tight"},
        {"grid": 1},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        solve(generate(2), **options)


@pytest.mark.parametrize(
    "lie", [Outcome("infeasible", bound=math.inf), Outcome("finished", False, 1e30)]
)
def test_a_false_proof_from_the_solver_is_caught(monkeypatch, lie):
    monkeypatch.setattr(Solver, "run", lambda *_, **__: lie)
    with pytest.raises(SolverError, match="cannot be trusted"):
        solve(generate(5))


def test_a_broken_solution_is_caught(monkeypatch):
    def run(self, model, *_, **__):
        for binary in model.choose.values():
            binary.value = 0
        return Outcome("finished", True, 0.0)

    monkeypatch.setattr(Solver, "run", run)
    with pytest.raises(SolverError, match="one lot"):
        solve(generate(5))


def test_ctrl_c_is_not_lost_when_a_solver_swallows_it(monkeypatch):
    def swallow(*_):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return Outcome("stopped")

    monkeypatch.setattr(solvers, "run_object", swallow)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(generate(3), solver=SolverFactory("highs"))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_run_that_has_no_time_limit(solver):
    script = f"""
import os, signal, subprocess, sys
sys.path[:0] = {sys.path!r}
from mip.test_solvers import Solver, market_split
signal.signal(signal.SIGINT, signal.default_int_handler)
solver, model = Solver({solver!r}), market_split()
subprocess.Popen(["sh", "-c", f"sleep 0.5; kill -INT {{os.getpid()}}"])
try:
    solver.run(model, 0.0, float("inf"), False)
except KeyboardInterrupt:
    sys.exit(130)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 130


def test_highs_hands_over_its_plan_on_ctrl_c():
    model, before = market_split(), signal.signal(signal.SIGINT, signal.default_int_handler)
    for x in model.pick.values():
        x.value = 0
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(RunInterrupted) as stopped:
            Solver("highs").run(model, 0.0, 60, warm=True)
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.value.outcome.has_plan
    assert all(abs(row.slack()) < 1e-5 for row in model.split.values())


def test_infeasible_is_not_believed_once_the_time_is_spent(monkeypatch):
    monkeypatch.setattr(solvers, "run_highs", lambda *_: time.sleep(0.02) or INFEASIBLE)
    assert Solver("highs").run(None, 0.0, 0.02, False) == Outcome("time_limit")
    assert Solver("highs").run(None, 0.0, 600, False) == INFEASIBLE


def test_cbc_out_of_time_in_preprocessing_proves_nothing():
    model = build_model(generate(6, demand=300, seed=1), room=0.05)
    for seconds in (0.002, 0.005, 0.01, 0.02, 0.04):  # as the user's option, which is not watched
        outcome = Solver(needs("cbc"), {"sec": seconds}).run(model, 1e-6, math.inf, False)
        assert outcome.ending in ("finished", "time_limit")


@pytest.mark.parametrize("least", [0, 2])
def test_unbounded_is_told_from_infeasible(solver, least):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    model.rows.add(model.x[0] + model.x[1] <= 1)
    model.rows.add(model.x[0] + model.x[1] >= least)
    model.rows.add(model.y >= model.x[0])
    model.cost = pyo.Objective(expr=-model.y)
    if least:
        assert Solver(solver).run(model, 0.0, 60, False) == INFEASIBLE
    else:
        with pytest.raises(InputError, match="without end"):
            Solver(solver).run(model, 0.0, 60, False)


@pytest.mark.parametrize("make", [lambda: "highs", OBJECTS["highs current"]])
def test_highs_takes_any_number_of_threads(make):
    for threads in (1, 3, 2):
        result = solve(generate(4), solver=make(), solver_options={"threads": threads})
        assert (result.status, result.solver) == ("optimal", "highs")
    assert solve(generate(9, work_centres=1)).status == "optimal"


def test_a_solvers_own_error_reaches_the_message():
    model = market_split()
    model.split.add(1e18 * model.pick[0] + model.pick[1] <= 5)
    with pytest.raises(SolverError, match=r"highs failed: .*1e\+15"):
        Solver("highs").run(model, 0.0, 60, False)
    with pytest.raises(SolverError, match="nonesuch"):
        solve(generate(3), solver=needs("glpk"), solver_options={"nonesuch": 1})


def test_other_threads_keep_their_output_and_the_solver_adds_none(solver, capfd):
    chosen, ticks = Solver(solver), 0
    capfd.readouterr()
    thread = threading.Thread(target=chosen.run, args=(market_split(), 0.0, 0.3, False))
    thread.start()
    while thread.is_alive():
        print(ticks := ticks + 1)
        thread.join(0.002)
    out, err = capfd.readouterr()
    assert (out.split(), err) == ([str(n + 1) for n in range(ticks)], "")


def test_a_thread_may_print_while_the_streams_are_swapped():
    script = """
import os, sys, threading
from lotsize_mip.mip.interfaces import quietly

def swap():
    for _ in range(10_000):
        with quietly("scip"):
            pass

sys.stdout = open(os.devnull, "w")
sys.setswitchinterval(1e-6)
(thread := threading.Thread(target=swap)).start()
while thread.is_alive():
    print(1, 2, 3, [4] * 3)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_a_program_with_no_standard_streams(solver, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert solve(generate(3), solver=solver).solver == solver
    assert sys.stdout is sys.stderr is None


def test_repeated_gurobi_solves_print_nothing():
    script = f"""
import gc, lotsize_mip as l
for limit in (9, 0, 9, 0, 9):
    l.solve(l.generate(3), solver={needs("gurobi")!r}, time_limit=limit)
    gc.collect()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
