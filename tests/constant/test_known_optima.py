"""The check cases, whose costs were computed outside this project."""

import csv
import json

import pyomo.environ as pyo
import pytest
from conftest import CHECK_DATA

from lotsize_mip import read_problem, solve

EXPECTED = CHECK_DATA / "expected.csv"
CASES = list(csv.DictReader(EXPECTED.read_text().splitlines())) if EXPECTED.exists() else [None]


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
