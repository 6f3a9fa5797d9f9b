"""The reference with packs that are rounded up."""

import pytest
from brute import Raw, assert_true_answer, random_problem
from conftest import ROOT

from lotsize_mip import cross_check, read_problem, solve

CASES = ROOT / "tests" / "constant" / "cases"


@pytest.mark.parametrize(
    ("name", "cost"), [("cake", 2950.91), ("bars", 4225.18), ("panels", 1850.57)]
)
def test_check_agrees_on_rounded_packs(name, cost, lotsize):
    path = CASES / f"{name}.csv"
    code, out, _ = lotsize("check", path, "--round-packs")
    assert (code, out.count("agree: ")) == (0, 1)
    check = cross_check(read_problem(path).replace(round_packs=True))
    assert check.dp.total_cost == pytest.approx(cost, abs=0.005)


@pytest.mark.parametrize("seed", range(20))
def test_rounded_packs_with_other_limits_against_enumeration(seed):
    problem = random_problem(seed, limits=True, round_packs=True, power_of_two=seed % 5 == 0)
    name = problem.items[-1].name
    problem = problem.replace_item(name, lot_multiple=3.7, min_lot=5, max_lot=40)
    best = Raw(problem).best(cap=36)
    for method in ("dp", "mip"):
        assert_true_answer(solve(problem, method=method), best)
