"""Exact and rounded packs: right values, the advice, and the search by final lot."""

import math
import random
import re
from pathlib import Path

import pytest
from brute import Raw, assert_true_answer, has_free_items, random_problem, random_rows

from lotsize_mip import evaluate, generate, read_problem, solve
from lotsize_mip.constant.packs import advice, pack_shortlists, sparse_graphs

CASES = Path(__file__).parent / "cases"


@pytest.fixture(autouse=True)
def _unhurried_advice(monkeypatch):
    monkeypatch.setattr(advice, "_SECONDS", math.inf)


@pytest.mark.parametrize(
    ("name", "cost", "tolerance"),
    [
        ("cake.csv", 2950.91, 2e-6),
        ("bars.csv", 4225.18, 2e-6),
        ("panels.csv", 1850.57, 2e-6),
        ("mixed_100.json", 424_962, 2e-4),
        ("mixed_200.json", 750_518, 2e-4),
    ],
)
def test_rounded_packs(name, cost, tolerance):
    result = solve(read_problem(CASES / name).replace(round_packs=True))
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(cost, rel=tolerance))
    parts = result.setup_cost + result.holding_cost + result.rounding_cost
    assert result.total_cost == pytest.approx(parts)
    assert "round_packs" not in result.message


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bars.csv", r"those of 'channel', add 19,687.82 \(466%\).* 4,225.18 .*--round-packs"),
        ("panels.csv", r"those of 'panel', add 49,616.15.* 1,850.57 .*--round-packs"),
        ("cake.csv", r"0.113 that each 'cake' takes.*'butter' is 2,825.* 339.* 2,950.91 .*--round"),
        ("slow_worth.json", r"Exact packs, above all those of 'i\d+'.*--round-packs"),
    ],
)
def test_costly_exact_packs_are_pointed_out(name, words):
    assert re.search(words, solve(read_problem(CASES / name)).message)


def test_packs_that_cost_little_or_cannot_be_helped_get_no_advice(bicycle):
    assert "packs" not in solve(bicycle.replace_item("rim", lot_multiple=50)).message
    overloaded = bicycle.replace_item("rim", lot_multiple=50).replace(capacities={"welding": 1})
    assert "--round-packs" not in solve(overloaded).message


@pytest.mark.parametrize(
    ("name", "known"), [("mixed_100", 613_492.41), ("mixed_200", 1_169_569.41)]
)
def test_a_product_with_many_rules_gets_a_good_plan(name, known):
    problem = read_problem(CASES / f"{name}.json")
    result = solve(problem, gap=0.15 if name == "mixed_100" else None)
    plan = evaluate(problem, result.lots)
    assert (result.status, plan.violations, plan.nested) == ("optimal", [], True)
    assert result.bound <= plan.total_cost <= known
    assert "--round-packs" in result.message


def test_continuous_demand_with_many_rules_gets_a_plan():
    def stop_at_first_plan(progress):
        if progress.total_cost:
            raise KeyboardInterrupt

    problem = read_problem(CASES / "mixed_100.json").replace(continuous=True)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, progress=stop_at_first_plan, time_limit=60)
    assert evaluate(problem, caught.value.result.lots).violations == []


@pytest.mark.parametrize("seed", range(3))
def test_the_search_by_final_lot_agrees_with_screening_every_lot(seed, monkeypatch):
    problem = generate(15, mixed=True, seed=seed)
    by_final_lot = solve(problem, gap=1e-7)
    monkeypatch.setattr(pack_shortlists, "_FEWEST_ITEMS", math.inf)
    assert by_final_lot.total_cost == pytest.approx(solve(problem, gap=1e-7).total_cost, rel=2e-7)


def packed_problem(seed):
    """With a shared part, a row or both, and at least one pack."""
    options = {"limits": seed % 2 == 0, "coupling": seed % 3 == 0, "breaks": seed % 5 == 0}
    problem, draw = random_problem(seed, shared=True, **options), random.Random(seed)
    for item in draw.sample(problem.items[1:], 2):
        pack = draw.choice([2, 3, 4, 5, 6]) * problem.usage[item.name]
        problem = problem.replace_item(item.name, lot_multiple=pack, min_lot=None, max_lot=None)
    return problem


@pytest.fixture(params=["wide graphs", "cut and split"])
def trees(request, monkeypatch):
    """The search by final lot, forced on problems that can be enumerated. Lists its uses."""
    monkeypatch.setattr(pack_shortlists, "_FEWEST_ITEMS", 1)
    if request.param == "cut and split":
        monkeypatch.setattr(pack_shortlists, "_FIRST_PLAN_TRIES", 0)
        monkeypatch.setattr(sparse_graphs, "_MERGE_FACTOR", 1.0)
        monkeypatch.setattr(sparse_graphs, "_INDEPENDENT_STRIDES", 2)
        monkeypatch.setattr(pack_shortlists, "_SPARE_BINARIES", 0)
    started, start = [], pack_shortlists.FinalLotTree.start_by_final_lot
    monkeypatch.setattr(
        pack_shortlists.FinalLotTree,
        "start_by_final_lot",
        lambda *given: started.append(start(*given)),
    )
    return started


def check_against_brute_force(seed):
    problem = packed_problem(seed)
    extend, rule = random_rows(seed, problem) if seed % 4 == 1 else (None, None)
    best, proven = Raw(problem).best(cap=40, rule=rule), not has_free_items(problem)
    assert_true_answer(solve(problem, extend=extend), best, rule, proven=proven, gap=1e-4)


def test_the_search_by_final_lot_against_brute_force(trees):
    for seed in range(20):
        check_against_brute_force(seed)
    assert len(trees) >= 10
