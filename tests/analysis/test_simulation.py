"""The simulator and the cost formulas check each other."""

import itertools
import random

import pytest
from brute import Raw, random_problem

from lotsize_mip import Item, Link, Problem, UnsupportedError, evaluate, schedule, simulate, solve
from lotsize_mip.plans import simulation as simulation_module

SEEDS = pytest.mark.parametrize("seed", range(25))


def nested_plan(problem, seed):
    draw = random.Random(seed)
    final = draw.uniform(0.5, 9) if problem.continuous else draw.randint(1, 9)
    plans = Raw(problem).plans([final], 12 * final)
    at = draw.randrange(len(plans["i0"]))
    return evaluate(problem, {name: lots[at] for name, lots in plans.items()})


def with_delays(problem, seed):
    draw = random.Random(seed)
    for item in problem.items:
        problem = problem.replace_item(
            item.name, lead_time=draw.choice([0, 0.1, draw.uniform(0, 3)])
        )
    return problem


def assert_matches(plan):
    simulation = simulate(plan)
    assert set(simulation.lowest_stock.values()) == {0}  # no stock-out, and nothing to spare
    assert simulation.average_cost + simulation.pipeline_cost == pytest.approx(
        plan.total_cost + plan.pipeline_cost, rel=1e-8, abs=1e-8
    )


@SEEDS
@pytest.mark.parametrize("kind", [{}, {"continuous": True}, {"continuous": True, "rates": True}])
def test_trees_with_delays(seed, kind):
    plan = nested_plan(with_delays(random_problem(seed, **kind), seed), seed)
    assert_matches(plan)
    assert simulate(plan).pipeline_cost == pytest.approx(plan.pipeline_cost, abs=1e-8)


@SEEDS
def test_shared_parts(seed):
    problem = random_problem(seed, shared=True, continuous=seed % 2 == 0, rates=seed % 4 == 0)
    assert_matches(nested_plan(problem, seed))
    delayed = nested_plan(with_delays(problem, seed), seed)
    simulation = simulate(delayed)
    assert min(simulation.lowest_stock.values()) >= 0
    assert simulation.average_cost + simulation.pipeline_cost == pytest.approx(
        delayed.total_cost + delayed.pipeline_cost, abs=1e-7
    )


@SEEDS
@pytest.mark.parametrize("continuous", [False, True])
def test_lots_that_do_not_nest(seed, continuous):
    problem, draw = random_problem(seed, continuous=continuous), random.Random(seed)
    lots = {name: draw.randint(1, 40) / 2 * usage for name, usage in problem.usage.items()}
    assert_matches(evaluate(problem, lots))


@SEEDS
def test_no_plan_nested_or_not_beats_the_bound_on_every_policy(seed):
    problem = random_problem(seed, most=3)
    result = solve(problem)
    assert result.policy_bound <= result.total_cost + 1e-9
    for scale in itertools.product([1, 2, 3, 5, 8, 12], repeat=len(problem.items)):
        lots = {
            name: q * usage for (name, usage), q in zip(problem.usage.items(), scale, strict=True)
        }
        assert result.policy_bound <= evaluate(problem, lots).total_cost + 1e-9
    shared = solve(random_problem(seed, shared=True))
    assert shared.policy_bound <= shared.total_cost + 1e-9


@SEEDS
def test_equation_5_is_off_by_a_constant_with_discrete_demand(seed):
    problem = random_problem(seed, rates=True)
    raw, plan = Raw(problem), nested_plan(problem, seed)
    busy = {
        i.name: problem.demand * raw.usage[i.name] / (i.production_rate or float("inf"))
        for i in problem.items
    }
    constant = sum(raw.echelon[n] * raw.usage[n] * (busy["i0"] - busy[n] / 2) for n in raw.names)
    simulation = simulate(plan)
    assert simulation.average_cost - plan.total_cost == pytest.approx(constant, abs=1e-7)
    assert min(simulation.lowest_stock.values()) == 0


@pytest.fixture
def line():
    items = [
        Item("a", 10, holding_cost=5, production_rate=500),
        Item("n", 30, holding_cost=2, production_rate=150),
    ]
    return Problem(items, [Link("n", "a")], 100, continuous=True)


def test_a_late_start_shows_as_a_stock_out(line, monkeypatch):
    monkeypatch.setattr(simulation_module, "first_starts", lambda plan: [0.0, 0.0])
    assert simulate(evaluate(line, {"a": 60, "n": 180})).lowest_stock["n"] == pytest.approx(-42)


def test_schedule(line):
    table = schedule(evaluate(line.replace_item("n", lead_time=0.5), {"a": 60, "n": 180}), 1.2)
    early = 0.5 + 60 * (1 / 150 - 1 / 500)
    assert table["item"].tolist() == ["n", "a", "a", "n"]
    assert table["start"].tolist() == pytest.approx([-early, 0, 0.6, 1.8 - early])
    assert (table["end"] - table["start"]).tolist() == pytest.approx([1.2, 0.12, 0.12, 1.2])
    assert table["arrival"][0] == pytest.approx(1.7 - early)


def test_delays_change_no_lot(line):
    plain, delayed = solve(line), solve(line.replace_item("n", lead_time=0.5))
    assert (delayed.lots, delayed.total_cost) == (plain.lots, plain.total_cost)
    assert delayed.pipeline_cost == pytest.approx(2 * 100 * 0.5)


def test_figures_3_and_4():
    problem = Problem(
        [Item("a", 1, holding_cost=2), Item("n", 1, holding_cost=1)], [Link("n", "a", 2)], 1
    )
    stock = simulate(evaluate(problem, {"a": 2, "n": 12}), 6).stock("n").groupby("time").last()
    assert stock["installation"].tolist() == [8, 8, 4, 4, 0, 0, 8]
    assert stock["echelon"].tolist() == [10, 8, 6, 4, 2, 0, 10]


def test_what_has_no_exact_price_is_refused(line):
    with pytest.raises(UnsupportedError, match="'n'"):
        evaluate(line, {"a": 60, "n": 100})
