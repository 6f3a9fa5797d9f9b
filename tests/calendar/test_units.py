"""Other units of money, time or quantity give the same plan, and NaN proves nothing."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from enumeration import all_plans, least, limited_plant
from ticks import some_factors

from lotsize_mip import Item, Link, Problem, cross_check, generate, solve
from lotsize_mip.core.splitting import CostSplit


def in_other_units(plant, money, time, quantity):
    """Each figure of money, and each quantity, is so many times as large. So is the period."""
    factors = {"setup_cost": money, "unit_cost": money / quantity, "max_interval": 1 / time}
    factors |= {"echelon_holding_cost": money * time / quantity}
    factors |= dict.fromkeys(("min_lot", "max_lot", "lot_multiple"), quantity)
    factors |= dict.fromkeys(("run_time", "space"), 1 / quantity)

    def rescaled(item):
        given = {name: value for name in factors if (value := getattr(item, name)) is not None}
        breaks = [(lot * quantity, price * money / quantity) for lot, price in item.price_breaks]
        return replace(item, price_breaks=breaks, **{n: v * factors[n] for n, v in given.items()})

    return plant.replace(
        items=map(rescaled, plant.items),
        families=[replace(f, setup_cost=f.setup_cost * money) for f in plant.families],
        demand={name: sold * time * quantity for name, sold in plant.demands.items()},
        capacities={name: hours * time for name, hours in plant.capacities.items()},
        carrying_rate=plant.carrying_rate and plant.carrying_rate * time,
        calendar=np.divide(plant.calendar, time).tolist(),
    )


def with_a_free_part(plant, draw):
    """It goes into an assembly that costs less than its other parts."""
    parents = sorted({link.parent for link in plant.links})
    plant = plant.replace(items=[replace(item, price_breaks=()) for item in plant.items])
    plant = plant.replace_item(cheap := draw.choice(parents), unit_cost=1)
    links = [Link("water", parent) for parent in {cheap, draw.choice(parents)}]
    water = Item("water", draw.choice([0, 5]), unit_cost=0, max_interval=6)
    return plant.replace(items=[*plant.items, water], links=[*plant.links, *links])


@pytest.mark.parametrize("seed", range(60))
def test_other_units_give_the_cheapest_of_all_plans(seed):
    draw, plant = random.Random(seed), limited_plant(seed, calendar=(1, 2, 6))
    plant = with_a_free_part(plant, draw) if seed % 3 else plant
    plans, (money, time, quantity) = all_plans(plant), some_factors(draw)
    best = least(plans.cost, plans.allowed) * money * time
    result = solve(in_other_units(plant, money, time, quantity), gap=0)
    if best == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.total_cost / best) == ("optimal", pytest.approx(1, rel=1e-7))
        assert result.policy_bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("factors", [(1e9, 1, 1), (1e-9, 1e-6, 1e-6), (1e3, 1e9, 1e-3)])
def test_a_plant_with_tight_limits_in_other_units(factors):
    plant = generate(80, products=8, mixed=True, seed=4)
    plant = plant.replace(calendar=[2**power / 52 for power in range(8)])
    plain, scaled = solve(plant), solve(in_other_units(plant, *factors))
    assert plain.status == scaled.status == "optimal"
    assert scaled.total_cost / factors[0] / factors[1] == pytest.approx(plain.total_cost, rel=2e-4)


@pytest.mark.parametrize("seed", range(20))
def test_other_units_on_a_doubling_calendar(seed):
    draw = random.Random(seed)
    plant = with_a_free_part(limited_plant(seed).replace(calendar=1), draw)
    money, time, quantity = some_factors(draw)
    plain, scaled = solve(plant, gap=1e-7), solve(in_other_units(plant, money, time, quantity))
    assert scaled.status == plain.status
    if plain.total_cost is not None:
        assert scaled.total_cost / money / time == pytest.approx(plain.total_cost, rel=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_reference_cuts_in_other_units(seed):
    plant = generate(30, products=4, seed=seed).replace(calendar=1 / 512)
    money, time, quantity = some_factors(random.Random(seed))
    scaled = solve(in_other_units(plant, money, time, quantity), method="dp")
    assert scaled.total_cost / money / time == pytest.approx(solve(plant).total_cost, rel=1e-6)


def drinks():
    items = [Item("drink", 5e6, unit_cost=9000), Item("syrup", 3e6, unit_cost=12_000)]
    items.append(Item("water", 1e5, unit_cost=0))
    links = [Link("syrup", "drink"), Link("water", "drink"), Link("water", "syrup")]
    options = {"carrying_rate": 0.25, "period": "year", "calendar": "1w,2w,4w"}
    return Problem(items, links, {"drink": 2e6, "syrup": 1000}, **options)


def test_large_sums_of_money_with_a_free_part_and_a_negative_echelon_cost():
    check = cross_check(drinks())
    assert (check.mip.status, check.agree) == ("optimal", True)
    assert check.mip.total_cost == pytest.approx(278_307_094, abs=1)


@pytest.mark.parametrize("figure", [math.nan, math.inf])
@pytest.mark.parametrize("sound_calls", [0, 1, 25])
def test_a_split_that_is_not_a_number_proves_nothing(monkeypatch, figure, sound_calls):
    holding, calls = CostSplit.holding, iter(range(sound_calls))

    def spoiled(split, by_route):
        parts = holding(split, by_route)
        return parts if next(calls, None) is not None else np.append(parts[:-1], figure)

    monkeypatch.setattr(CostSplit, "holding", spoiled)
    monkeypatch.setattr(CostSplit, "ideal", lambda *_: (np.ones(3), 0.0))
    result = solve(drinks())
    assert result.status in ("no_solution", "feasible")
    assert result.bound is None or result.bound <= 278_307_095
