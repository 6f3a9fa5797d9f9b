"""The same tests on every solver. Those that are not installed are skipped."""

import contextlib
import math
import random
import re
import shutil
import signal
import subprocess
import sys

import highspy
import pyomo.environ as pyo
import pytest
from brute import Raw, assert_true_answer, has_free_items, random_problem, random_rows
from pyomo.contrib.solver.common.factory import SolverFactory

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    SolverError,
    add_cost,
    build_model,
    generate,
    solve,
    solve_model,
    write_model,
)
from lotsize_mip.core.clock import Clock
from lotsize_mip.mip.solvers import INSTALL, Outcome, Solver


@pytest.fixture(params=list(INSTALL))
def solver(request):
    try:
        Solver(request.param)
    except SolverError as error:
        pytest.skip(str(error))
    return request.param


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


def hard_model():
    """A market-split problem on the side, which no solver closes quickly."""
    draw, model = random.Random(0), build_model(generate(3), room=0)
    model.pick = pyo.Var(range(50), domain=pyo.Binary)
    model.miss = pyo.Var(range(6), [1, -1], domain=pyo.NonNegativeReals)
    model.split = pyo.ConstraintList()
    for i in range(6):
        weights = [draw.randint(0, 99) for _ in range(50)]
        picked = sum(w * model.pick[j] for j, w in enumerate(weights))
        model.split.add(picked + model.miss[i, 1] - model.miss[i, -1] == sum(weights) // 2)
    add_cost(model, "miss", 10 * sum(model.miss.values()))
    return model


def test_a_solver_that_runs_out_of_time_claims_no_proof(solver):
    result = solve_model(hard_model(), solver=solver, time_limit=2)
    assert result.status in ("feasible", "no_solution")
    assert result.stop_reason == "time_limit"
    assert result.bound <= solve(generate(3), method="dp").total_cost * (1 + 1e-9)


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


@pytest.mark.parametrize(
    "make",
    [
        lambda: SolverFactory("highs"),
        lambda: pyo.SolverFactory("highs"),
        lambda: pyo.SolverFactory("appsi_highs"),
        lambda: pyo.SolverFactory("glpk"),
    ],
)
def test_a_solver_object_can_be_used_again(make):
    solver = make()
    if solver.__class__.__name__.startswith("GLPK") and not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    for seed in (2, 7):
        problem = random_problem(seed, coupling=True)
        assert_true_answer(
            solve(problem, solver=solver, time_limit=60), Raw(problem).best(36), gap=1e-4
        )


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


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum_whatever_the_names(tmp_path, suffix):
    names = ["=1+1", "a b", "a_b", "_2", "Gehäuse\nEnd", "\\* e9"]
    items = [Item(name, 5 + 7 * n, echelon_holding_cost=1 + n % 3) for n, name in enumerate(names)]
    problem = Problem(items, [Link(name, names[0]) for name in names[1:]], 20)
    path = tmp_path / f"model.{suffix}"
    write_model(build_model(problem), path)
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    expected = solve(problem, method="dp").total_cost
    assert highs.getObjectiveValue() == pytest.approx(expected)
    assert 'item _1 is "=1+1"' in path.read_text()
    if shutil.which("glpsol"):
        log = subprocess.check_output(
            ["glpsol", "--lp" if suffix == "lp" else "--freemps", path], text=True
        )
        assert float(re.findall(r"mip =\s+(\d\S+)", log)[-1]) == pytest.approx(expected)


def test_ctrl_c_is_not_lost_when_a_solver_swallows_it(monkeypatch):
    def swallow(*_):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return Outcome("stopped")

    monkeypatch.setattr(Solver, "_run_current", swallow)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(generate(3))
    finally:
        signal.signal(signal.SIGINT, before)
