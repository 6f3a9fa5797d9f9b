"""Optima that were found another way: the check cases, and seeded problems that need no data."""

import json
import runpy
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from brute import Raw
from conftest import CHECK_DATA, ROOT, known_optima

from lotsize_mip import Link, generate, read_problem, solve

CASES = known_optima(CHECK_DATA)
PAPER = runpy.run_path(str(ROOT / "models" / "paper_model.py"))
SHARED = [("P4", "P1"), ("P4", "P2"), ("P5", "P3"), ("P5", "P4")]


def paper_model(problem, upper=None):
    successor = {link.item: link.parent for link in problem.links}
    stages = {
        i.name: PAPER["Stage"](successor.get(i.name), i.setup_cost, i.echelon_holding_cost)
        for i in problem.items
    }
    return PAPER["build"](stages, problem.demand, upper)


def optimum(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(model.total_cost)


@pytest.mark.parametrize(
    ("stages", "shape", "demand"),
    [(17, "random", 1000), (100, "random", 50), (30, "serial", 1000), (60, "wide", 50)],
)
def test_seeded_trees_cost_what_a_search_over_every_lot_finds(stages, shape, demand):
    problem = generate(stages, shape, seed=1, demand=demand)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(Raw(problem).best_on_tree(cap=2500), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_model_in_plain_pyomo_gives_the_same_plan(seed):
    problem = generate(6, seed=seed, demand=2)
    model, result = paper_model(problem), solve(problem)
    assert optimum(model) == pytest.approx(result.total_cost, rel=1e-9)
    assert {name: round(pyo.value(lot)) for name, lot in model.lot.items()} == result.lots


def test_the_papers_model_runs_as_a_script(capsys):
    runpy.run_path(str(ROOT / "models" / "paper_model.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("{'A': 149, 'B': 596, 'C': 298} 1370.519")


@pytest.mark.parametrize("seed", range(2))
def test_a_storage_limit_costs_what_the_same_row_on_the_papers_model_does(seed):
    problem = generate(6, seed=seed, demand=2)
    free = solve(problem)
    room = round(0.7 * sum(free.lots.values()))
    stored = [replace(item, space=1) for item in problem.items]
    result = solve(problem.replace(items=stored, space_limit=room), gap=1e-9)
    model = paper_model(problem, upper=1.2 * free.total_cost)
    model.storage = pyo.Constraint(expr=sum(model.lot.values()) <= room)
    assert result.status == "optimal"
    assert free.total_cost < result.total_cost == pytest.approx(optimum(model), rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_a_shared_part_costs_what_enumeration_finds(seed):
    tree = generate(6, "wide", seed=seed, demand=1)
    problem = tree.replace(links=[*tree.links[:3], *(Link(n, p) for n, p in SHARED)])
    result = solve(problem, gap=1e-9)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(Raw(problem).best(cap=90), rel=1e-9)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case and case["file"])
def test_expected_cost(case, data, lotsize):
    code, out, _ = lotsize("solve", data / case["file"], *case["options"].split(), "--json")
    result, expected = json.loads(out), float(case["total_cost"])
    assert (code, result["status"], result["solver"]) == (0, "optimal", "highs")
    assert result["total_cost"] == pytest.approx(expected, rel=float(case["tolerance"]))
    assert result["bound"] <= expected * (1 + 1e-8)


@pytest.mark.parametrize("case", [c for c in CASES if not c or "--capacity" in c["options"]])
def test_work_centres_written_by_the_user_cost_the_same(case, data):
    problem = read_problem(data / case["file"])
    capacities = dict(pair.split("=") for pair in case["options"].split()[1::2])

    def work_centres(m):
        m.centre = pyo.ConstraintList()
        for name, hours in capacities.items():
            items = [item for item in problem.items if item.resource == name]
            m.centre.add(sum(i.setup_time * m.setups[i.name] for i in items) <= float(hours))

    result = solve(problem, extend=work_centres)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(float(case["total_cost"]), rel=2e-4)


@pytest.mark.parametrize(
    ("row", "cost"),
    [(lambda m: m.lot["P0"] >= 5000, 102867.53), (lambda m: m.lot["P16"] <= 10, 121175.277698)],
)
def test_a_row_far_outside_the_papers_bounds(data, row, cost):
    problem = read_problem(data / "tree_17.csv")
    result = solve(problem, extend=lambda m: m.add_component("row", pyo.Constraint(expr=row(m))))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(cost, rel=1e-7)


def test_the_dynamic_program_agrees_on_real_trees(data, lotsize):
    files = [data / f"willems_{number}.csv" for number in ("03", "05", "07", "13", "28", "38")]
    code, out, _ = lotsize("check", *files, "--carrying-rate", "25%")
    assert (code, out.count(": agree")) == (0, 6)


def test_silvers_example_has_the_stated_multiples(data):
    result = solve(read_problem(data / "joint_silver.csv", continuous=True))
    assert result.plan["multiple"].tolist()[1:] == [1, 1, 2, 3, 3]
    assert result.total_cost < 218.6863  # the published heuristic
