"""What changes, families and weekly loads, on plans small enough to read."""

import math

import pytest
from ticks import as_mrp, play, random_plant

from lotsize_mip import Family, Item, Link, Problem, evaluate
from lotsize_mip.analysis.actions import change_table, load_table
from lotsize_mip.erp.advice import advice_for
from lotsize_mip.plans.result_data import ResultData, records


def result_of(problem, lots=None, **intervals):
    plan = evaluate(problem, lots, intervals=intervals or None)
    return ResultData(
        problem=problem, status="optimal", stop_reason="proven", message="", costed_plan=plan
    )


@pytest.fixture
def bench():
    items = [
        Item("bench", 100, unit_cost=50, current_lot=400),
        Item("leg", 40, unit_cost=5, current_lot=1600),
        Item("seat", 10, unit_cost=10),
    ]
    links = [Link("leg", "bench", 4), Link("seat", "bench")]
    return Problem(items, links, 1000, carrying_rate=0.2, continuous=True)


@pytest.fixture
def shop():
    """Chairs and tables share legs. A period is a week."""
    items = [
        Item("chair", 50, holding_cost=3, resource="saw", setup_time=2, run_time=0.1, family="f"),
        Item("table", 80, holding_cost=5, resource="saw", setup_time=3, run_time=0.2, family="f"),
        Item("leg", 20, holding_cost=0.2, resource="lathe", setup_time=1),
        Item("glue", 5, holding_cost=0.1, price_breaks=[(0, 2), (15, 1.8), (500, 1.5)]),
    ]
    links = [Link("leg", "chair", 4), Link("leg", "table", 4), Link("glue", "table")]
    families, capacities = [Family("f", 30, setup_time=0.5)], {"saw": 8}
    demand = {"chair": 20, "table": 5}
    return Problem(items, links, demand, period="week", families=families, capacities=capacities)


def test_what_to_change(bench):
    result = result_of(bench, {"bench": 200, "leg": 1600, "seat": 200})
    first, second = records(change_table(result))  # the legs stay as they are, and wait longer
    assert first == pytest.approx(
        {
            "item": "bench",
            "current_lot": 400,
            "lot_size": 200,
            "current_interval": 0.4,
            "reorder_interval": 0.2,
            "saving": (250 + 10 * 200) - (500 + 10 * 100) - 400,
        }
    )
    assert (second["item"], second["current_lot"]) == ("seat", None)
    assert second["saving"] == pytest.approx(25 - 50)
    assert result.setups_change == pytest.approx(5)
    assert result.stock_value_change == pytest.approx(100 * 50 + 400 * 5 - 200 * 50)


@pytest.mark.parametrize("seed", range(10))
def test_the_savings_sum_to_the_whole(seed):
    problem = random_plant(seed, features=("spares", "batches", "breaks", "families"))
    lots = dict.fromkeys([*problem.finished_items, "i3"], 10)
    for name, lot in lots.items():
        problem = problem.replace_item(name, current_lot=lot)
    result = result_of(problem, **dict.fromkeys(problem.usage, 4))
    saving = play(problem, as_mrp(lots)).cost - result.costed_plan.total_cost
    assert change_table(result)["saving"].sum() == pytest.approx(saving)
    assert change_table(result)["saving"].is_monotonic_decreasing


def test_what_does_not_apply_is_none(shop):
    result = result_of(shop, chair=1, table=4, leg=2, glue=4)
    unknown = [result.played_cost, result.setups_change, result.stock_value_change]
    assert [change_table(result), *unknown] == [None] * 4
    empty = ResultData(problem=shop, status="infeasible", stop_reason="proven", message="")
    assert [table(empty) for table in (change_table, load_table)] == [None] * 2
    assert advice_for(empty).parameters is None
    assert empty.families.empty


def test_families(shop):
    assert records(result_of(shop, chair=2, table=4, leg=2, glue=4).families) == [
        {"family": "f", "members": 2, "reorder_interval": 2, "setups_per_period": 0.5, "cost": 15}
    ]


def test_weekly_loads_and_the_played_cost_of_batches(shop):
    result = result_of(shop.replace_item("leg", max_lot=200), chair=1, table=4, leg=2, glue=4)
    table = load_table(result)
    saw, lathe = (table[table["resource"] == name] for name in ("saw", "lathe"))
    chairs, tables = 0.5 + 2 + 20 * 0.1, 3 + 20 * 0.2
    assert saw["load"].tolist() == pytest.approx([chairs + tables, chairs, chairs, chairs] * 13)
    assert lathe["load"].tolist() == [2, 0, 1, 0] * 13  # 240 legs, and then 160
    assert saw["start"].tolist() == list(range(52))
    assert set(saw["capacity"]) == {8}
    assert math.isnan(lathe["capacity"].iloc[0])
    assert result.played_cost == pytest.approx(result.costed_plan.total_cost)


def test_very_frequent_runs_are_not_listed_one_by_one(bench):
    bench = bench.replace(period="year").replace_item("bench", resource="w", setup_time=1e-9)
    table = load_table(result_of(bench, {"bench": 1e-6, "leg": 4000, "seat": 1000}))
    assert table["load"].tolist() == pytest.approx([7 / 365] * 52, rel=1e-4)
