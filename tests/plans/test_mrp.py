"""Lots as an MRP system orders them, against a play-out in exact fractions."""

import random

import pytest
from brute import random_problem
from ticks import LOTS, as_mrp, at_intervals, play, random_plant

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    UnsupportedError,
    evaluate,
    generate,
    simulate,
    solve,
    sweep,
)
from lotsize_mip.plans import mrp

SEEDS = pytest.mark.parametrize("seed", range(30))


def some_lots(problem, seed, given=0.7):
    draw = random.Random(seed)
    return {
        item.name: draw.choice([lot for lot in LOTS if lot % (item.lot_multiple or 1) == 0])
        for item in problem.items
        if item.name in problem.finished_items or draw.random() < given
    }


def two_items(top, part):
    items = [
        Item("A", 40, holding_cost=5, current_lot=top),
        Item("B", 200, holding_cost=4, current_lot=part),
    ]
    return Problem(items, [Link("B", "A")], 1000)


def test_todays_lots_cost_less_than_if_evenly_spaced():
    problem = two_items(150, 301)
    result = solve(problem)
    assert result.current_cost == pytest.approx(1903.62, abs=0.005)
    assert result.saving == pytest.approx(1903.62 - result.total_cost, abs=0.005)
    assert evaluate(problem, mrp=True).total_cost == result.current_cost
    assert evaluate(problem).total_cost == pytest.approx(2201.62, abs=0.005)


def test_a_part_with_no_lot_follows_and_a_finished_item_cannot():
    plan = solve(two_items(150, None)).current_plan
    assert plan.lots == {"A": 150, "B": 150}
    assert plan.total_cost == pytest.approx(240_000 / 150 + 5 * 149 / 2)
    assert solve(two_items(None, 301)).current_cost is None
    with pytest.raises(InputError, match=r"'A': has no lot.*current_lot"):
        evaluate(two_items(None, 301), mrp=True)


@SEEDS
@pytest.mark.parametrize(
    "features", [(), ("spares",), ("spares", "packs", "batches", "breaks", "families")]
)
def test_plants(seed, features):
    problem = random_plant(seed, features=features)
    lots = some_lots(problem, seed)
    plan, played = evaluate(problem, lots, mrp=True), play(problem, as_mrp(lots))
    stock = plan.to_frame().set_index("item")["average_stock"].to_dict()
    assert stock == pytest.approx(played.stock, abs=1e-9)
    assert plan.total_cost == pytest.approx(played.cost, rel=1e-9)
    simulation = simulate(plan)
    assert simulation.average_cost == pytest.approx(played.cost, rel=1e-9)
    assert set(simulation.lowest_stock.values()) == {0}


@SEEDS
def test_discrete_demand_and_lots_that_are_not_whole(seed):
    problem, draw = random_problem(seed, shared=True), random.Random(seed)
    lots = {name: draw.randint(1, 12) / 2 * usage for name, usage in problem.usage.items()}
    plan = evaluate(problem, lots, mrp=True)
    simulation = simulate(plan)
    assert plan.total_cost == pytest.approx(simulation.average_cost, rel=1e-8)
    assert min(simulation.lowest_stock.values()) == 0


@pytest.mark.parametrize("seed", range(12))
def test_nested_lots_cost_what_the_paper_says(seed):
    problem = random_problem(seed, shared=True, continuous=seed % 2 == 0, rates=seed % 4 == 0)
    result = solve(problem)
    assert evaluate(problem, result.lots, mrp=True).total_cost == pytest.approx(result.total_cost)


@pytest.mark.parametrize("seed", range(6))
def test_a_follower_keeps_to_its_minimum(seed, monkeypatch):
    monkeypatch.setattr(mrp, "_DRAWS", 100_000)
    problem = random_plant(seed, features=("packs",))
    lots = some_lots(problem, seed, given=0)
    for name in set(problem.usage) - set(lots):
        problem = problem.replace_item(name, min_lot=25)
    plan = evaluate(problem, lots, mrp=True)
    assert plan.total_cost == pytest.approx(play(problem, as_mrp(lots), 600).cost, rel=0.01)
    assert plan.violations == []


def test_a_fixed_lot_is_rounded_up_where_packs_are():
    problem = two_items(150, 290).replace_item("B", lot_multiple=100)
    assert evaluate(problem, mrp=True).violations == ["lot_multiple 'B'"]
    rounded = evaluate(problem.replace(round_packs=True), mrp=True)
    assert (rounded.lots["B"], rounded.violations) == (300, [])
    assert rounded.total_cost == pytest.approx(evaluate(two_items(150, 300)).total_cost)


def test_orders_that_never_repeat_are_priced_closely_with_bounded_effort(monkeypatch):
    problem, draw = generate(200, products=20), random.Random(0)
    flows = problem.usage
    lots = {name: round(flow * draw.uniform(0.03, 0.3)) + 1 for name, flow in flows.items()}
    lots = {n: lot for n, lot in lots.items() if n in problem.demands or draw.random() < 0.7}
    long = evaluate(problem, lots, mrp=True).total_cost
    monkeypatch.setattr(mrp, "_DRAWS", 0)  # as for a large bill
    assert evaluate(problem, lots, mrp=True).total_cost == pytest.approx(long, rel=0.01)


def test_a_lot_that_outlasts_the_horizon():
    items = [Item(name, 1, holding_cost=1) for name in ("a", "b", "part", "raw")]
    links = [Link("part", "a"), Link("part", "b"), Link("raw", "part")]
    problem = Problem(items, links, {"a": 1e6, "b": 3e6})
    plan = evaluate(problem, {"a": 1, "b": 1, "part": 1e12}, mrp=True)
    assert plan.lots["raw"] == 1e12
    assert plan.total_cost == pytest.approx(4e6 + 1e12 / 2)


def test_a_spare_part_whose_parent_takes_a_billion_lots_at_once():
    items = [Item("a", 0, holding_cost=0), Item("spare", 1, holding_cost=1)]
    problem = Problem(items, [Link("spare", "a")], {"a": 7, "spare": 3}, calendar=[1, 2])
    plan = evaluate(problem, {"a": 2e9, "spare": 2}, mrp=True)
    assert plan.total_cost == pytest.approx(10 / 2 + 2 / 2, rel=1e-3)


def test_a_rate_on_lots_that_do_not_nest_is_refused():
    with pytest.raises(UnsupportedError, match=r"'B'.*production rate"):
        evaluate(two_items(150, 301).replace_item("A", production_rate=5000), mrp=True)


@SEEDS
def test_days_of_supply_that_are_in_step_cost_what_the_calendar_says(seed):
    problem, draw = random_plant(seed, features=("spares",)), random.Random(seed)
    intervals = {}
    for item in problem.items:  # A part is no faster than its parents, so no run is empty.
        above = [intervals[link.parent] for link in problem.links if link.item == item.name]
        intervals[item.name] = max([draw.choice([1, 2, 4, 12]), *above])
        problem = problem.replace_item(item.name, current_interval=intervals[item.name])
    cost, plan = play(problem, at_intervals(intervals)).cost, evaluate(problem, mrp=True)
    assert plan.total_cost == pytest.approx(cost, rel=1e-6)
    assert evaluate(problem).total_cost == pytest.approx(cost)


def test_days_of_supply_are_simulated_and_swept():
    problem = two_items(None, 450).replace_item("A", current_interval=0.15).replace(continuous=True)
    plan = evaluate(problem, mrp=True)
    assert plan.total_cost == pytest.approx(40 / 0.15 + 5 * 75 + 200 / 0.45 + 4 * 150)
    assert simulate(plan).average_cost == pytest.approx(plan.total_cost, rel=1e-4)
    doubled = sweep(problem, "demand", [3000])["kept_cost"][0]  # The lots now match.
    assert doubled == pytest.approx(240 / 0.15 + 5 * 225)
