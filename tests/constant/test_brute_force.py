"""Every method against enumeration, on seeded problems with zeros, ties and tight limits."""

import math

import pytest
from brute import Raw, assert_true_answer, has_free_items, random_problem, random_rows

from lotsize_mip import cross_check, generate, solve

pytestmark = pytest.mark.usefixtures("shortcuts")


@pytest.mark.parametrize("variant", ["plain", "limits", "rates", "power_of_two"])
@pytest.mark.parametrize("seed", range(25))
def test_trees_by_all_three_methods(seed, variant):
    problem = random_problem(seed, **({} if variant == "plain" else {variant: True}))
    best = Raw(problem).best(cap=36)
    for options in ({}, {"method": "dp"}, {"bounds": "paper"}):
        assert_true_answer(solve(problem, **options), best)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("seed", [*range(25), 121, 711])
def test_shared_parts(seed, limits):
    problem = random_problem(seed, shared=True, limits=limits, power_of_two=seed % 5 == 0)
    best = Raw(problem).best(cap=36)
    for options in ({}, {"bounds": "paper"}):
        assert_true_answer(solve(problem, **options), best, gap=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_capacity_and_storage(seed):
    extras = {"limits": seed % 3 == 0, "shared": seed % 4 == 0, "rates": seed % 4 == 1}
    problem = random_problem(seed, coupling=True, **extras)
    best = Raw(problem).best(cap=36)
    assert_true_answer(solve(problem), best, proven=not has_free_items(problem), gap=1e-4)


def test_relaxed_lots_are_never_taken_for_a_plan():
    problem = random_problem(2076, shared=True, limits=True, coupling=True)
    assert_true_answer(solve(problem), Raw(problem).best(cap=36), gap=1e-4)


@pytest.mark.parametrize("seed", [*range(40), 69])
def test_users_rows_variables_and_costs(seed):
    problem = random_problem(seed, shared=seed % 4 == 3, power_of_two=seed % 5 == 0)
    extend, rule = random_rows(seed, problem)
    best = Raw(problem).best(cap=36, rule=rule)
    result = solve(problem, extend=extend)
    assert_true_answer(result, best, rule, proven=not has_free_items(problem), gap=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_continuous_demand(seed):
    problem = random_problem(
        seed, most=3, continuous=True, limits=seed % 2 == 0, rates=seed % 3 == 0
    )
    best = Raw(problem).best_continuous()
    for options in ({}, {"method": "dp"}):
        assert_true_answer(solve(problem, **options), best)


@pytest.mark.parametrize("seed", range(20))
def test_continuous_demand_with_shared_parts_or_coupling(seed):
    coupling = seed % 2 == 0
    problem = random_problem(seed, most=3, continuous=True, shared=seed % 4 != 0, coupling=coupling)
    result = solve(problem)
    assert_true_answer(result, Raw(problem).best_continuous(), proven=not coupling, gap=1e-4)
    if result.status == "feasible" and not has_free_items(problem):
        assert "on this grid" in result.message


@pytest.mark.parametrize("demand", [1, 1000, 100_000])
@pytest.mark.parametrize("shape", ["random", "serial", "wide"])
def test_larger_trees_agree_with_the_dynamic_program(shape, demand):
    problem = generate(40, shape, seed=3, demand=demand)
    for case in (problem, problem.replace_item("P0", setup_cost=0)):
        assert cross_check(case).agree


def test_the_seeds_include_infeasible_and_binding_cases():
    problems = [random_problem(seed, coupling=True) for seed in range(20)]
    limited = [Raw(problem).best(cap=24) for problem in problems]
    free = [
        Raw(problem.replace(capacities={}, space_limit=None)).best(cap=24) for problem in problems
    ]
    assert math.inf in limited
    assert any(low * 1.05 < high < math.inf for low, high in zip(free, limited, strict=True))
