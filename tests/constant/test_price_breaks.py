"""Price breaks with constant lots, against published examples and enumeration."""

import math

import pytest
from brute import (
    Raw,
    assert_true_answer,
    has_free_items,
    random_problem,
    random_rows,
    tree_with_breaks,
)

from lotsize_mip import InputError, Item, Link, Problem, cross_check, solve

DISCOUNTS = pytest.mark.parametrize("discount", ["all-units", "incremental"])


@pytest.mark.parametrize(
    ("discount", "lot", "cost"), [("all-units", 800, 978.60), ("incremental", 304.047, 1043.4105)]
)
def test_snyder_and_shen_examples_3_6_and_3_7(discount, lot, cost):
    part = Item("part", 8, price_breaks=[(0, 0.75), (400, 0.72), (800, 0.68)])
    problem = Problem([part], [], 1300, carrying_rate=0.3, continuous=True, discount=discount)
    check = cross_check(problem)
    assert check.agree
    assert check.mip.lots["part"] == pytest.approx(lot, abs=5e-4)
    assert check.mip.total_cost == pytest.approx(cost, abs=5e-5)


@DISCOUNTS
@pytest.mark.usefixtures("shortcuts")
@pytest.mark.parametrize("seed", range(24))
def test_whole_lots_by_every_method(seed, discount):
    problem = random_problem(
        seed,
        breaks=True,
        discount=discount,
        shared=seed % 3 == 0,
        rates=seed % 6 == 1,
        limits=seed % 2 == 0,
        round_packs=seed % 4 == 0,
        power_of_two=seed % 7 == 0,
    )
    best, gap = Raw(problem).best(cap=36), 1e-4 if problem.shared_parts else 1e-6
    for options in ({}, {"bounds": "paper"} if problem.shared_parts else {"method": "dp"}):
        assert_true_answer(solve(problem, **options), best, gap=gap)


@DISCOUNTS
@pytest.mark.usefixtures("shortcuts")
@pytest.mark.parametrize("seed", range(12))
def test_continuous_demand(seed, discount):
    features = {"limits": seed % 2 == 0, "shared": seed % 3 == 0, "round_packs": seed % 4 == 0}
    problem = random_problem(
        seed, most=3, breaks=True, continuous=True, discount=discount, **features
    )
    best, gap = Raw(problem).best_continuous(), 1e-4 if problem.shared_parts else 1e-6
    for method in ["mip"] if problem.shared_parts else ["mip", "dp"]:
        assert_true_answer(solve(problem, method=method), best, gap=gap)


@DISCOUNTS
@pytest.mark.parametrize("seed", range(14))
def test_coupling_rows(seed, discount):
    users = seed % 2 == 1
    problem = random_problem(
        seed, breaks=True, discount=discount, coupling=not users, shared=seed % 3 == 0
    )
    extend, rule = random_rows(seed, problem) if users else (None, None)
    best, proven = Raw(problem).best(cap=36, rule=rule), not has_free_items(problem)
    assert_true_answer(solve(problem, extend=extend), best, rule, proven, gap=1e-4)


@DISCOUNTS
def test_a_tree_of_several_levels_where_some_breaks_are_worth_reaching(discount):
    problem = tree_with_breaks(assemblies=15, seed=2).replace(discount=discount)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(Raw(problem).best_on_tree(cap=8000), rel=1e-9)
    reached = {
        sum(start <= result.lots[item.name] for start, _ in item.price_breaks)
        for item in problem.items
        if item.price_breaks
    }
    assert len(reached) > 1


@pytest.mark.parametrize("continuous", [False, True])
def test_the_dynamic_program_agrees_at_a_realistic_size(continuous):
    assert cross_check(tree_with_breaks(4 if continuous else 50).replace(continuous=continuous))


def test_large_purchases_do_not_let_poor_lots_pass_the_gap():
    """Here 0.01% of the total is many times all the setups and stock."""
    part = Item("part", 200, holding_cost=1, price_breaks=[(0, 1e6), (10**6, 1e6 - 0.01)])
    problem = Problem([Item("top", 40, holding_cost=5), part], [Link("part", "top")], 1000)
    stored = problem.replace_item("top", space=1).replace_item("part", space=1)
    stored = stored.replace(space_limit=400)
    least = Raw(stored).best(cap=400) - 1e9
    assert least <= solve(stored).total_cost - 1e9 + 1e-4 <= 1.001 * least


def test_a_lot_with_nothing_to_stop_it_short_of_the_last_break_is_refused():
    part = Item("part", 0, holding_cost=0, price_breaks=[(0, 2), (100, 1)])
    with pytest.raises(InputError, match="no limit"):
        Problem([Item("top", 5, holding_cost=1), part], [Link("part", "top")], 10)


def test_a_slower_assembly_of_a_discounted_part_is_refused():
    items = [
        Item("top", 5, holding_cost=3),
        Item("slow", 5, holding_cost=2, production_rate=20),
        Item("part", 5, holding_cost=1, price_breaks=[(0, 2), (100, 1)]),
    ]
    with pytest.raises(InputError, match=r"'slow'.*price breaks"):
        Problem(items, [Link("slow", "top"), Link("part", "slow")], 10)


def test_a_break_that_a_shelf_life_puts_out_of_reach_is_not_taken():
    part = Item("part", 8, max_interval=0.5, price_breaks=[(0, 0.75), (400, 0.72), (800, 0.68)])
    result = solve(Problem([part], [], 1300, carrying_rate=0.3, continuous=True))
    assert result.lots == {"part": 400}
    assert math.isclose(result.total_cost, 1300 * 0.72 + 8 * 1300 / 400 + 0.3 * 0.72 * 200)
