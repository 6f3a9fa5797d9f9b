"""Costs, loads and proofs count every run's real batches. An independent simulation checks them."""

import itertools
import math
import random
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import needs
from enumeration import all_plans, least, simulated_setups
from ticks import random_plant

from lotsize_mip import (
    Item,
    Link,
    Problem,
    add_cost,
    build_model,
    evaluate,
    generate,
    read_problem,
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


def simulated_loads(plant, intervals, base=1, ticks=720):
    """By work centre. `base` is the shortest interval, and everything repeats after `ticks`."""
    steps = {name: round(interval / base) for name, interval in intervals.items()}
    setups, usage, loads = simulated_setups(plant, steps, base, ticks), plant.usage, {}
    for item in plant.items:
        for centre, setup_time, run_time in item.routing:
            time = setup_time * setups[item.name] + run_time * usage[item.name]
            loads[centre] = loads.get(centre, 0) + time
    return loads


def loads_shown(result):
    rows = result.limits.query("kind == 'capacity'")
    return dict(zip(rows["name"], rows["use"], strict=True))


@pytest.mark.parametrize(
    ("plant", "fits_on_average"),
    [
        (uneven_batches, {"A": "2w", "B": "16w", "p": "2w"}),
        (packed_parent, {"A": "4w", "B": "4w", "p": "4w"}),
    ],
)
def test_real_batches_fit(plant, fits_on_average):
    plant, week = plant(), Fraction(7, 365)
    result = solve(plant)
    simulated = simulated_loads(plant, result.intervals, week, 365 * 128)
    assert result.status == "optimal"
    assert simulated["k"] <= plant.capacities["k"]
    assert loads_shown(result) == pytest.approx(simulated, rel=2e-4)
    assert not evaluate(plant, intervals=result.intervals).violations
    overloading = evaluate(plant, intervals=fits_on_average)
    assert overloading.violations == ["capacity 'k'"]


def test_the_capacity_that_the_message_names_lets_the_cheaper_plan_run():
    plant = packed_parent().replace(calendar="2w,4w,128w")
    result = solve(plant)
    saving, load = re.search(
        r"costs (\d+)% less would take ([\d.]+) on 'k'", result.message
    ).groups()
    roomier = solve(plant.replace(capacities={"k": float(load)}))
    assert 1 - roomier.total_cost / result.total_cost == pytest.approx(int(saving) / 100, abs=0.005)


def batched_plant(seed):
    """Its capacities just admit the plan that is cheapest without them, or are a little less."""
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
            assert loads_shown(result) == pytest.approx(simulated_loads(plant, result.intervals))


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


def test_a_larger_plant_fits_as_simulated():
    plant = batched_shop(60, seed=5)
    result = solve(plant, gap=1e-3)
    simulated = simulated_loads(plant, result.intervals, Fraction(7, 365), 512)
    assert result.status == "optimal"
    assert loads_shown(result) == pytest.approx(simulated)
    assert all(simulated[centre] <= hours for centre, hours in plant.capacities.items())


def test_a_search_that_gives_up_on_batches_claims_only_its_bound(monkeypatch):
    monkeypatch.setattr(interval_search, "_MOST_REPEATS", 0)
    result = solve(packed_parent())
    assert (result.status, result.stop_reason) == ("feasible", "solver")
    assert "too long to count the batches" in result.message
    assert result.bound < 81_580 < result.total_cost
    assert loads_shown(result)["k"] <= 53


def every_allowed_cost(plant):
    """The cost that `evaluate` gives each plan that it accepts."""
    names = [item.name for item in plant.items]
    for intervals in itertools.product(plant.calendar, repeat=len(names)):
        plan = evaluate(plant, intervals=dict(zip(names, intervals, strict=True)))
        if not plan.violations:
            yield plan.total_cost


@pytest.mark.filterwarnings("ignore:These assemblies cost less")
@pytest.mark.parametrize(
    ("case", "cheapest"),
    [
        ("fewer_batches", 37.14),  # Its best plan takes fewer batches than its average runs would.
        ("fewer_batches_tight", 18_415.55),  # No plan would fit on its average runs.
        ("empty_runs", 644.83),  # Counted on average runs, a plan that costs 840 would win.
    ],
)
def test_no_plan_that_evaluate_accepts_beats_the_proof(case, cheapest):
    plant = read_problem(Path(__file__).parent / f"{case}.json")
    result = solve(plant)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(min(every_allowed_cost(plant)))
    assert result.total_cost == pytest.approx(cheapest, abs=0.005)
    assert result.played_cost == pytest.approx(result.total_cost, rel=1e-3)


def test_a_batch_is_whole_packs():
    """A max_lot of 100 holds one pack of 60, so a demand of 100 takes 100 / 60 setups a week."""
    resin = Item(
        "resin", 50, holding_cost=0.5, lot_multiple=60, max_lot=100, resource="mixer", setup_time=1
    )
    plant = Problem([resin], [], 100, period="week", calendar="1w,2w,4w", capacities={"mixer": 1.7})
    result = solve(plant)
    assert loads_shown(result) == pytest.approx({"mixer": 100 / 60})
    assert result.total_cost == pytest.approx(50 * 100 / 60 + 0.5 * (100 + 60) / 2)
    assert solve(plant.replace(capacities={"mixer": 1.3})).status == "infeasible"


def test_the_default_calendar_halves_down_to_a_single_batch():
    """Runs of 7.3 batches take 8, and so do runs of half, a quarter and an eighth of that."""
    plant = Problem(
        [Item("a", 100, holding_cost=0.08, max_lot=100), Item("b", 100, holding_cost=2)],
        [],
        {"a": 730, "b": 100},
        period="week",
    )
    listed = plant.replace(calendar=[2.0**power for power in range(-6, 7)])
    result = solve(plant)
    assert result.total_cost == pytest.approx(min(every_allowed_cost(listed)))
    assert result.intervals["a"] == 1 / 8


@pytest.mark.parametrize("seed", range(103, 108))
def test_a_users_row_or_cost_on_setups_counts_the_real_batches(seed):
    """Rewarding setups must not let the model claim batches that no run takes."""
    plant = batched_plant(seed).replace(capacities={}, nested=False)
    plans, part = all_plans(plant), plant.items[-1].name
    setups = plans.setups[part]
    least_setups, reward = np.quantile(setups, 0.7) - 1e-6, 2 * plant[part].setup_cost + 1

    def often(m):
        m.often = pyo.Constraint(expr=m.setups[part] >= least_setups)

    def rewarded(m):
        add_cost(m, "reward", -reward * m.setups[part])

    for extend, best in [
        (often, least(plans.cost, plans.allowed & (setups >= least_setups))),
        (rewarded, least(plans.cost - reward * setups, plans.allowed)),
    ]:
        extend(edited := build_model(plant, room=100))
        for result in solve(plant, gap=1e-6, extend=extend), solve_model(edited, gap=1e-6):
            assert (result.status, result.total_cost) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    ("weekly", "carried"),
    [
        (98, [*range(78, 100, 2), 0]),  # Twelve weeks use just twelve packs.
        (108, [(-24 * (week // 12 + 1) - 108 * (week + 1)) % 100 for week in range(60)]),
    ],
)
def test_the_message_says_when_packs_leave_far_more_than_half_a_pack(weekly, carried):
    items = [Item("fast", 50, holding_cost=1.5), Item("slow", 200, holding_cost=1.5)]
    items.append(Item("part", 20, holding_cost=1, lot_multiple=100))
    links = [Link("part", "fast"), Link("part", "slow")]
    result = solve(Problem(items, links, {"fast": weekly, "slow": 2}, calendar=[1, 12]))
    assert result.intervals == {"fast": 1, "slow": 12, "part": 1}
    assert result.played_cost - result.total_cost == pytest.approx(np.mean(carried) - 50)
    assert ("costs 13% more" in result.message) == (weekly == 98)
    assert ("half a pack" in result.message) == (weekly == 98)
