"""Other units of money, time or quantity give the same plan, and NaN proves nothing."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from brute import Raw, assert_true_answer, random_problem
from ticks import some_factors

from lotsize_mip import Link, generate, of_lot, solve
from lotsize_mip.constant.bounds import screening
from lotsize_mip.constant.search import ConstantSearch


def in_other_units(problem, money, time, quantity):
    """A period is `time` times as long. Discrete demand keeps its finished unit."""
    units = {item.name: quantity for item in problem.items}
    if not problem.continuous:
        units[problem.finished_item] = 1.0

    def rescaled(item):
        unit = units[item.name]
        factors = {"setup_cost": money, problem.holding_field: money * time / unit}
        factors |= dict.fromkeys(("min_lot", "max_lot", "lot_multiple"), unit)
        factors |= dict.fromkeys(("run_time", "space"), 1 / unit)
        factors |= {"max_interval": 1 / time, "production_rate": unit * time}
        given = {name: value for name in factors if (value := getattr(item, name)) is not None}
        breaks = [(start * unit, price * money / unit) for start, price in item.price_breaks]
        return replace(item, price_breaks=breaks, **{n: v * factors[n] for n, v in given.items()})

    return problem.replace(
        items=map(rescaled, problem.items),
        links=[
            Link(link.item, link.parent, link.quantity * units[link.item] / units[link.parent])
            for link in problem.links
        ],
        demand=problem.demand * time * units[problem.finished_item],
        capacities={name: hours * time for name, hours in problem.capacities.items()},
    )


@pytest.mark.parametrize("seed", range(60))
def test_other_units_give_the_same_answer(seed):
    """The problems have free parts and negative echelon costs."""
    draw = random.Random(seed)
    features = {name: draw.random() < 0.4 for name in ("shared", "limits", "coupling", "breaks")}
    problem = random_problem(seed, most=4, continuous=seed % 4 == 0, **features)
    money, time, quantity = some_factors(draw)
    plain, scaled = solve(problem), solve(in_other_units(problem, money, time, quantity))
    assert scaled.status == plain.status
    if plain.total_cost is not None:
        assert scaled.total_cost / money / time == pytest.approx(plain.total_cost, rel=2e-4)
    if not problem.continuous:
        best = Raw(problem).best(36)
        assert scaled.status != "infeasible" or best == math.inf
        assert (scaled.bound or 0.0) / money / time <= best * (1 + 1e-8) + 1e-9


def test_rounding_error_is_no_holding_cost():
    """Here an assembly is free to hold, and all that is left of its cost is 1e-16."""
    problem = random_problem(608, most=6, shared=True)
    assert_true_answer(solve(problem), Raw(problem).best(36))


def test_arithmetic_that_fails_ends_the_search_without_a_claim(monkeypatch):
    costs = screening.state_costs
    monkeypatch.setattr(screening, "state_costs", lambda *given: costs(*given) * np.inf * 0)
    result = solve(generate(8))
    assert (result.status, result.stop_reason) == ("feasible", "solver")
    assert result.bound <= solve(generate(8), method="dp").total_cost <= result.total_cost


def test_a_bound_that_is_not_a_number_raises_nothing(monkeypatch):
    monkeypatch.setattr(ConstantSearch, "bound_outside", lambda *_: math.nan)
    monkeypatch.setattr(ConstantSearch, "better_bounds", lambda _: [math.nan])
    result = solve(generate(8))
    assert result.status == "feasible"
    assert result.bound < solve(generate(8), method="dp").total_cost * (1 - 1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_users_function_may_discard_what_is_not_a_number():
    def at_least_100(model):
        excess = of_lot(model, "P0", lambda lot: float(np.where(lot > 99, np.sqrt(lot - 99), 0)))
        excess.setlb(1)

    problem = generate(3, demand=30)
    expected = solve(problem.replace_item("P0", min_lot=100), method="dp").total_cost
    assert solve(problem, extend=at_least_100).total_cost == pytest.approx(expected, rel=1e-4)
