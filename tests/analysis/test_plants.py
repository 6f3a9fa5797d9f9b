"""On a calendar and with rounded packs, the formulas, the simulator and `ticks` agree."""

import random

import numpy as np
import pytest
from ticks import TICK, at_intervals, play, random_plant

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    UnsupportedError,
    evaluate,
    generate,
    schedule,
    simulate,
)

SEEDS = pytest.mark.parametrize("seed", range(25))
CALENDAR = (1, 2, 6, 12)
PERIODS = 12 * 60  # after which every pack comes out even too


def some_intervals(problem, seed):
    """Items with price breaks get equal orders, as the model demands."""
    draw = random.Random(seed)
    return {i.name: 12 if i.price_breaks else draw.choice(CALENDAR) for i in problem.items}


def nested_intervals(problem, seed):
    draw, intervals = random.Random(seed), {}
    for item in problem.items:
        parents = [intervals[link.parent] for link in problem.links if link.item == item.name]
        intervals[item.name] = int(np.lcm.reduce([1, *parents])) * draw.choice([1, 1, 2, 3])
    return intervals


@SEEDS
@pytest.mark.parametrize("features", [("spares",), ("spares", "breaks", "families")])
def test_calendar_plans(seed, features):
    problem = random_plant(seed, features=features, calendar=CALENDAR)
    intervals = some_intervals(problem, seed)
    plan = evaluate(problem, intervals=intervals)
    by_ticks, simulation = play(problem, at_intervals(intervals), 12), simulate(plan)
    assert plan.total_cost == pytest.approx(by_ticks.cost, rel=1e-9)
    assert simulation.average_cost == pytest.approx(by_ticks.cost, rel=1e-9)
    table, runs = plan.to_frame().set_index("item"), schedule(plan, 12)
    assert table["average_stock"].to_dict() == pytest.approx(by_ticks.stock, abs=1e-9)
    assert simulation.average_stock == pytest.approx(by_ticks.stock, abs=1e-9)
    assert set(simulation.lowest_stock.values()) == {0}
    for name, orders in by_ticks.orders.items():
        sizes = {float(tick * TICK): float(now[0]) for tick, now in enumerate(orders) if now}
        ends = table.loc[name, ["smallest_run", "largest_run"]].tolist()
        assert ends == pytest.approx([min(sizes.values()), max(sizes.values())], abs=1e-9)
        listed = runs[runs["item"] == name].set_index("start")["lot_size"].to_dict()
        assert listed == {start: size for start, size in sizes.items() if size}
    assert plan.violations == []
    assert evaluate(problem, plan.lots).total_cost == pytest.approx(plan.total_cost)


def test_the_random_plants_have_negative_echelon_costs():
    plans = (evaluate(p, intervals=some_intervals(p, 0)) for p in map(random_plant, range(25)))
    assert sum((plan.to_frame()["holding_cost"] < 0).any() for plan in plans) >= 5


@pytest.mark.parametrize("seed", range(12))
def test_packs_and_batches_on_a_calendar(seed):
    features = ("spares", "packs", "batches", "breaks", "families")
    problem = random_plant(seed, features=features, calendar=CALENDAR)
    intervals = some_intervals(problem, seed)
    plan, by_ticks = (
        evaluate(problem, intervals=intervals),
        play(problem, at_intervals(intervals), PERIODS),
    )
    simulation = simulate(plan)
    assert simulation.average_cost == pytest.approx(by_ticks.cost, rel=1e-9)
    assert simulation.average_stock == pytest.approx(by_ticks.stock, abs=1e-8)
    assert min(simulation.lowest_stock.values()) == 0


@pytest.mark.parametrize("seed", range(12))
def test_half_a_pack_is_what_rounding_costs_where_nothing_comes_out_even(seed, monkeypatch):
    monkeypatch.setattr("lotsize_mip.plans.runs._RUNS_TO_AVERAGE", 50_000)
    problem = random_plant(seed, features=("spares", "packs"), calendar=CALENDAR)
    for link in problem.links:  # whole packs of a parent would come out even in its parts
        problem = problem.replace_item(link.parent, lot_multiple=None)
    problem = problem.replace(demand={n: d * 50 * np.pi for n, d in problem.demands.items()})
    plan = evaluate(problem, intervals=some_intervals(problem, seed))
    assert simulate(plan).average_cost == pytest.approx(
        plan.total_cost, abs=0.05 * plan.rounding_cost + 1e-6
    )


@SEEDS
@pytest.mark.parametrize("features", [("breaks",), ("breaks", "packs")])
def test_constant_lots(seed, features):
    problem = random_plant(seed, products=1, features=features, continuous=True, round_packs=True)
    intervals = nested_intervals(problem, seed)
    plan = evaluate(problem, intervals=intervals)
    discrete = evaluate(problem.replace(continuous=False), intervals=intervals)
    if "packs" in features:
        periods = 60 * int(np.lcm.reduce(list(intervals.values())))  # Every pack comes out even.
        by_ticks = play(problem, at_intervals(intervals), periods)
        assert simulate(plan).average_cost == pytest.approx(by_ticks.cost, rel=1e-9)
    else:
        assert simulate(plan).average_cost == pytest.approx(plan.total_cost, rel=1e-9)
        assert simulate(discrete).average_cost == pytest.approx(discrete.total_cost, rel=1e-9)
    assert min(simulate(discrete).lowest_stock.values()) == 0


@SEEDS
def test_lead_times_add_only_the_pipeline(seed):
    problem = random_plant(seed, features=("spares", "delays", "families"), calendar=CALENDAR)
    plan = evaluate(problem, intervals=some_intervals(problem, seed))
    simulation = simulate(plan)
    assert min(simulation.lowest_stock.values()) >= 0
    assert simulation.average_cost + simulation.pipeline_cost == pytest.approx(
        plan.total_cost + plan.pipeline_cost, rel=1e-9
    )


def test_a_generated_plant():
    problem, draw = generate(300, products=30, mixed=True), random.Random(1)
    weeks = {name: f"{draw.choice([4, 8, 16])}w" for name in problem.usage}
    plan = evaluate(problem, intervals=weeks)
    simulation = simulate(plan)
    assert simulation.average_cost == pytest.approx(plan.total_cost, abs=0.05 * plan.rounding_cost)
    assert min(simulation.lowest_stock.values()) == 0


@pytest.fixture
def cake():
    items = [Item("cake", 120, holding_cost=2), Item("flour", 40, holding_cost=1, lot_multiple=25)]
    return Problem(items, [Link("flour", "cake", 0.35)], 100, round_packs=True)


def test_the_schedule_lists_whole_packs_and_carries_the_rest(cake):
    runs = schedule(evaluate(cake, {"cake": 100, "flour": 35}), 6)
    assert runs[runs["item"] == "flour"]["lot_size"].tolist() == [50, 25, 50, 25, 25, 50]
    assert "batches" not in runs


def test_the_schedule_counts_batches(cake):
    problem = cake.replace(calendar=1).replace_item("flour", max_lot=25)
    runs = schedule(evaluate(problem, intervals={"cake": 1, "flour": 1}), 2)
    assert runs["batches"].tolist() == [2, 1, 1, 1]


def test_loose_lots_under_rounded_runs_have_no_schedule(cake):
    plan = evaluate(cake.replace_item("cake", lot_multiple=12), {"cake": 100, "flour": 50})
    with pytest.raises(UnsupportedError, match=r"'flour'.*mrp=True"):
        schedule(plan, 5)


def test_intervals_must_fit_a_calendar_and_should_fit_this_one(cake):
    problem = cake.replace(calendar="1w", period="year").replace_item("flour", lot_multiple=None)
    with pytest.raises(UnsupportedError, match="'cake' every 2 weeks does not divide 'flour'"):
        evaluate(problem, intervals={"cake": "2w", "flour": "3w"})
    for weeks, broken in ((4, []), (6, ["the calendar"])):
        assert (
            evaluate(problem, intervals={"cake": "2w", "flour": f"{weeks}w"}).violations == broken
        )
    with pytest.raises(InputError, match="'cake': 'soon' is not a length of time"):
        evaluate(problem, intervals={"cake": "soon", "flour": 1})
    with pytest.raises(InputError, match="'flour': its interval is missing"):
        evaluate(problem, intervals={"cake": 1})
    with pytest.raises(InputError, match="not both"):
        evaluate(problem, {"cake": 1}, intervals={"flour": 1})
