"""Work centres hold with batches as they are played, against an independent play."""

import math
import random
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import needs
from enumeration import all_plans, least, played_setups
from ticks import random_plant

from lotsize_mip import (
    Item,
    Link,
    Problem,
    add_cost,
    build_model,
    evaluate,
    generate,
    solve,
    solve_model,
)
from lotsize_mip.calendar import interval_search

YEARLY = {"carrying_rate": 0.25, "period": "year", "calendar": "1w"}


def uneven_batches():
    items = [Item("A", 100, unit_cost=40), Item("B", 3000, unit_cost=15)]
    items.append(Item("p", 10, unit_cost=10, resource="k", setup_time=4, max_lot=500))
    links = [Link("p", "A"), Link("p", "B")]
    return Problem(items, links, {"A": 10_000, "B": 3000}, capacities={"k": 106}, **YEARLY)


def packed_parent():
    items = [Item("A", 100, unit_cost=40, lot_multiple=500), Item("B", 100, unit_cost=40)]
    items.append(Item("p", 50, unit_cost=30, resource="k", setup_time=4, max_lot=620))
    links = [Link("p", "A"), Link("p", "B", 0.01)]
    return Problem(items, links, {"A": 8000, "B": 3000}, capacities={"k": 53}, **YEARLY)


def played_loads(plant, intervals, base=1, ticks=720):
    """By work centre. `base` is the shortest interval, and everything repeats after `ticks`."""
    steps = {name: round(interval / base) for name, interval in intervals.items()}
    setups, usage, loads = played_setups(plant, steps, base, ticks), plant.usage, {}
    for item in plant.items:
        for centre, setup_time, run_time in item.routing:
            time = setup_time * setups[item.name] + run_time * usage[item.name]
            loads[centre] = loads.get(centre, 0) + time
    return loads


def loads_shown(result):
    rows = result.limits.query("kind == 'capacity'")
    return dict(zip(rows["name"], rows["use"], strict=True))


@pytest.mark.parametrize(("plant", "unmended"), [(uneven_batches, 130.4), (packed_parent, 64.1)])
def test_real_batches_fit(plant, unmended):
    plant, week = plant(), Fraction(7, 365)
    result = solve(plant)
    played = played_loads(plant, result.intervals, week, 365 * 128)
    assert result.status == "optimal"
    assert played["k"] <= plant.capacities["k"]
    assert loads_shown(result) == pytest.approx(played, rel=2e-4)
    assert "fit 'k' with each item's batches counted as played" in result.message
    assert not evaluate(plant, intervals=result.intervals).violations

    # With room for any batches, the cheapest plan that fits on its average runs is chosen.
    def on_average(m):
        m.average = pyo.Constraint(expr=4 * m.setups["p"] <= limit)

    limit = plant.capacities["k"]
    loose = solve(plant.replace(capacities={"k": 1000}), extend=on_average)
    assert loads_shown(loose)["k"] == pytest.approx(unmended, abs=0.1)
    assert evaluate(plant, intervals=loose.intervals).violations == ["capacity 'k'"]


def test_the_capacity_that_the_message_names_lets_the_cheaper_plan_run():
    plant = packed_parent().replace(calendar="2w,4w,128w")
    result = solve(plant)
    saving, load = re.search(
        r"costs (\d+)% less would take ([\d.]+) on 'k'", result.message
    ).groups()
    roomier = solve(plant.replace(capacities={"k": float(load)}))
    assert 1 - roomier.total_cost / result.total_cost == pytest.approx(int(saving) / 100, abs=0.005)


def batched_plant(seed):
    """Its capacities just admit its cheapest plan on average runs, or are a little less."""
    draw = random.Random(f"batches {seed}")
    features = [name for name in ("spares", "packs", "families") if draw.random() < 0.5]
    plant = random_plant(seed, features=features, calendar=(1, 2, 6), nested=seed % 7 == 0)
    items = []
    for item in plant.items:
        batch = plant.usage[item.name] * draw.choice([1, 1.5, 2, 2.5, 3, 6.5])
        more = {"resource": draw.choice("vw"), "setup_time": draw.randint(1, 5), "run_time": 0.01}
        more["setup_cost"] = item.setup_cost * draw.choice([0.1, 1, 10])
        items.append(replace(item, max_lot=max(batch, item.lot_multiple or 0), **more))
    plant = plant.replace(items=items)
    plans = all_plans(plant)
    best = np.where(plans.allowed, plans.cost, np.inf).argmin()
    loads = plans.load.items()
    return plant.replace(capacities={c: load[best] * draw.choice([0.9, 1, 1]) for c, load in loads})


@pytest.mark.parametrize("seed", range(40))
def test_the_cheapest_plan_that_fits_is_found(seed, monkeypatch):
    monkeypatch.setattr(interval_search, "_FIRST_CHOICES", 1)
    plant = batched_plant(seed)
    plans = all_plans(plant)
    best = least(plans.cost, plans.allowed)
    results = [
        solve(plant, gap=0),
        solve(plant, gap=0, bounds="paper"),
        solve(plant, gap=0, extend=lambda m: add_cost(m, "nothing", 0 * m.lot["i0"])),
    ][: 1 if seed % 2 else 3]
    if best < math.inf and seed % 4 == 1:
        results.append(solve_model(build_model(plant, room=100), gap=0))
    for result in results:
        assert result.status == ("optimal" if best < math.inf else "infeasible"), result.message
        if best < math.inf:
            assert result.total_cost == pytest.approx(best)
            assert loads_shown(result) == pytest.approx(played_loads(plant, result.intervals))


@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk", "gurobi"])
def test_other_solvers_fit_the_batches_too(solver):
    needs(solver)
    for plant in (uneven_batches(), packed_parent().replace(calendar="2w,4w,128w")):
        result = solve(plant, solver=solver)
        assert result.status == "optimal"
        assert result.total_cost == pytest.approx(solve(plant).total_cost)


def batched_shop(items, seed):
    """A generated plant whose assemblies are made in batches of about six weeks' use."""
    plant, draw = generate(items, products=items // 10, mixed=True, seed=seed), random.Random(seed)
    usage = plant.usage
    batched = [
        replace(item, max_lot=round(usage[item.name] * draw.uniform(0.08, 0.3)))
        if item.resource and draw.random() < 0.6
        else item
        for item in plant.items
    ]
    capacities = {centre: hours + 20 for centre, hours in plant.capacities.items()}
    return plant.replace(items=batched, calendar="1w", capacities=capacities)


def test_a_larger_plant_fits_as_played():
    plant = batched_shop(120, seed=5)
    result = solve(plant, gap=1e-3)
    played = played_loads(plant, result.intervals, Fraction(7, 365), 512)
    assert result.status == "optimal"
    assert loads_shown(result) == pytest.approx(played)
    assert all(played[centre] <= hours for centre, hours in plant.capacities.items())


def test_a_search_that_gives_up_on_batches_claims_only_its_bound(monkeypatch):
    monkeypatch.setattr(interval_search, "_MOST_REPLAYS", 1)
    result = solve(packed_parent())
    assert (result.status, result.stop_reason) == ("feasible", "solver")
    assert "kept overloading a work centre" in result.message
    assert result.bound < 81_588 < result.total_cost
    assert loads_shown(result)["k"] <= 53
