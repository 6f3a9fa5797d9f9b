"""Exported models, on each solver's own reader."""

import re
import shutil
import subprocess

import highspy
import pyomo.environ as pyo
import pytest

from lotsize_mip import Item, Link, Problem, add_cost, build_model, solve, write_model

NAMES = ["=1+1", "a b", "_2", "Gehäuse\nEnd", "\\* e9", "x" * 30, "歯車 " * 90]
WORDS = "st ST bin max end min free inf inflow nan e1 E bounds general subject to RHS obj sos"


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def by_scip(path):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


def by_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as model:
        model.optimize()
        return model.ObjVal


def printed(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.check_output([program, *arguments], text=True)


def by_cbc(path):
    log = printed("cbc", path, "solve")
    assert "nvalid" not in log  # it would go on with names of its own
    return float(re.findall(r"Objective value:\s+(\S+)", log)[-1])


def by_glpk(path):
    log = printed("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path)
    return float(re.findall(r"mip =\s+(\d\S+)", log)[-1])


@pytest.fixture(scope="module")
def model_and_optimum():
    items = [Item(name, 5 + 7 * n, echelon_holding_cost=1 + n % 3) for n, name in enumerate(NAMES)]
    problem = Problem(items, [Link(name, NAMES[0]) for name in NAMES[1:]], 20)
    model, words = build_model(problem, room=0.02), [*WORDS.split(), "y" * 300, "y" * 301, "9 to 5"]
    for n, word in enumerate(words):  # each must be n + 1, and so adds that to the cost
        model.add_component(word, x := pyo.Var(domain=pyo.Integers, bounds=(0, 99)))
        model.add_component(f"{word} row", pyo.Constraint(expr=x >= n + 0.5))
        add_cost(model, word, x)
    return model, solve(problem, method="dp").total_cost + sum(range(len(words) + 1))


@pytest.mark.parametrize("suffix", ["lp", "mps", "LP"])
@pytest.mark.parametrize("reader", [by_highs, by_scip, by_cbc, by_glpk, by_gurobi])
def test_the_optimum_is_the_same_whatever_the_names(
    model_and_optimum, tmp_path, caplog, suffix, reader
):
    model, optimum = model_and_optimum
    write_model(model, tmp_path / f"model.{suffix}")
    path = (tmp_path / f"model.{suffix}").rename(tmp_path / f"read.{suffix.lower()}")
    assert not caplog.records
    assert reader(path) == pytest.approx(optimum)
    assert 'item _1 is "=1+1"' in path.read_text()
    assert 'x_st is "st"' in path.read_text()
