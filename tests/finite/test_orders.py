"""Lists of orders: whole lots, open orders, their own cost, and their dates."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from finite.checker import check
from finite.plants import CASES, WEEK, listed, mixed_plant, on_press, scheduled, shop

import lotsize_mip as ls
from lotsize_mip import Item, Link, Operation
from lotsize_mip.report.dates import Dates


def test_a_list_costs_what_its_own_rows_do():
    """Sales of 100 in packs of 80 are made as 160, 80, 80, 80, each as the last one runs out."""
    schedule = scheduled(shop([on_press("a", each=0, lot_multiple=80)]))
    orders = listed(schedule, 40)
    assert (schedule.total_cost, orders.cycle_cost) == pytest.approx((150, 150))
    assert orders.total_cost == pytest.approx(50 + 2 * (160**2 + 3 * 80**2) / 2 / 400, rel=1e-4)


def test_packs_do_not_make_a_dear_part_wait():
    """The part costs 50 times as much to hold as its product, so the two must stay in step.

    The product's packs of 30 add about 15 to its stock, and the other's packs of 40 about 20.
    """
    saw = [Operation("saw", 0.02, 0.003)]
    items = [on_press("a", 50, 1, 0.02, 0.003, lot_multiple=30)]
    items += [on_press("b", 50, 1, 0.02, 0.003, lot_multiple=40)]
    items += [Item(f"in {name}", 5, holding_cost=50, operations=saw) for name in "ab"]
    links = [Link("in a", "a"), Link("in b", "b")]
    problem = shop(items, links, capacities={"press": 0.7, "saw": 0.7})
    schedule = scheduled(problem, 0.1)
    assert listed(schedule, 60).total_cost < schedule.total_cost + 15 + 20


@pytest.mark.parametrize("seed", [1, 3, 5, 33, 57, 72, 75])
def test_a_long_list_costs_about_what_the_cycle_and_its_packs_do(seed):
    """In the last three, a family's members supply each other."""
    problem = mixed_plant(seed)
    problem = problem.replace(items=[replace(item, max_interval=None) for item in problem.items])
    plan = ls.solve(problem, gap=0.02)
    schedule = scheduled(plan, 0.01, transfer=("unit", "lot")[seed % 3 == 0])
    more = listed(schedule, 4 * schedule.cycle).total_cost - schedule.total_cost
    assert more < plan.rounding_cost + 0.06 * (schedule.total_cost - plan.purchase_cost)


def test_what_is_on_its_way_is_an_open_order():
    """Cream keeps for 14 days and takes 28 to come, so two orders of 14 days' use are open."""
    options = {"period": "year", "calendar": "1w", "carrying_rate": 0.25}
    problem = ls.read_problem(CASES / "opening_spoils.csv", capacities={"oven": 1800}, **options)
    orders = listed(scheduled(problem), "8w")
    cream = orders.open_orders[orders.open_orders["item"] == "cream"]
    assert cream["still_due"].tolist() == [1400, 1400]
    assert orders.opening_stock.query("item == 'cream'")["quantity"].sum() < 1400


@pytest.mark.parametrize("horizon", np.arange(2, 3, 0.125))
def test_every_listed_run_can_be_finished(horizon):
    """The part comes in five batches while its user runs, so some come after the horizon."""
    items = [on_press("a", each=0.009), Item("b", 0.01, holding_cost=1, max_lot=20)]
    orders = listed(scheduled(shop(items, [Link("b", "a")]), 0), horizon)
    assert orders.opening_stock.query("item == 'b'")["quantity"].sum() <= 20
    last = orders.runs[orders.runs["item"] == "a"].iloc[-1]
    assert last["setup_start"] < horizon
    assert orders.runs["setup_start"].max() < max(last["end"], horizon)


def test_a_constant_lot_stays_under_its_max_lot():
    problem = ls.read_problem(CASES / "list_max_lot.json")
    runs = listed(scheduled(ls.solve(problem)), "52w").runs
    assert runs[runs["item"] == "S2"]["lot_size"].max() <= 1000


def test_the_rest_of_a_pack_does_not_outlast_its_shelf_life():
    """B0 keeps for 90 days, and the plan makes its only parent every 112."""
    schedule = scheduled(ls.read_problem(CASES / "pack_and_shelf_life.json"), 0.2)
    orders = listed(schedule, "52w")
    assert (schedule.intervals["F0"], orders.intervals["F0"]) == pytest.approx(
        (16 * WEEK, 8 * WEEK)
    )
    assert "'B0' would spoil" in repr(orders)


def test_a_refused_list_says_what_to_change(monkeypatch):
    """The product's minimum keeps it at two periods, and the rest of a pack cannot wait so long."""
    monkeypatch.setattr("lotsize_mip.finite.schedule._MENDING_EFFORT", 1e4)
    part = Item("b", 1, holding_cost=1, lot_multiple=30, max_interval=1.5)
    items = [Item("a", 900, holding_cost=2, min_lot=200), part]
    problem = shop(items, [Link("b", "a")], calendar=(1, 2), capacities={})
    with pytest.raises(ls.UnsupportedError, match=r"'b'.*waits up to 2 periods.*run of 'a'"):
        scheduled(problem).orders(12)
    listed(scheduled(problem.replace_item("a", min_lot=None, max_interval=1.4)), 12)
    listed(scheduled(problem.replace_item("b", lot_multiple=None)), 12)


def test_a_list_is_one_cycle_or_a_year_by_default():
    schedule = ls.finite_schedule(ls.solve(ls.read_problem(CASES / "long_cycle.json")), effort=0)
    assert schedule.cycle > 1
    assert listed(schedule, start="2027-01-04").horizon == 1
    assert listed(scheduled(shop([on_press("a")], period="week"))).horizon == 1


def test_counted_items_come_in_whole_units_and_measured_ones_do_not():
    items = [on_press("lamp"), *(Item(name, 5, holding_cost=0.1) for name in ("screw", "gold"))]
    links = [Link("screw", "lamp", 4.08), Link("gold", "lamp", 0.03)]
    problem = shop(items, links, demand={"lamp": 100.3})
    lots = listed(scheduled(problem), 20).runs.groupby("item")["lot_size"].agg(set)
    assert lots["lamp"] == {100, 101}
    assert all(lot % 1 == 0 for lot in lots["screw"])
    assert sorted(lots["gold"])[0] == pytest.approx(3)
    assert sorted(lots["gold"])[-1] == pytest.approx(3.03)
    lots = listed(scheduled(problem.replace(continuous=True)), 20).runs.query("item == 'lamp'")
    assert lots["lot_size"].tolist() == pytest.approx([100.3] * len(lots))


@pytest.mark.parametrize(
    ("start", "workdays", "days", "expected"),
    [
        ("2027-01-04", "Mon-Fri", 3.5, "2027-01-06 12:00"),
        ("2027-01-04", "Mon-Fri", -0.7, "2027-01-01 12:00"),
        ("2027-01-02", "monday - friday", 7, "2027-01-11 00:00"),
        ("2027-01-04", "Sun-Thu", 6.3, "2027-01-10 12:00"),
        ("2027-01-04", ["Mon", "Wed"], 5.25, "2027-01-06 12:00"),
        ("2027-01-04 06:00", None, 5.5, "2027-01-09 18:00"),
    ],
)
def test_dates_lie_evenly_over_the_workdays(start, workdays, days, expected):
    assert Dates.parse(start, workdays, "day").of([days])[0] == pd.Timestamp(expected)


@pytest.mark.parametrize("days", [1, 2.5, 3, 6, 7, 10])
def test_a_lead_time_holds_on_whichever_day_it_begins(days):
    """An interval of 8 days moves the orders through all the days of the week."""
    items = [on_press("a", each=0.002), Item("b", 5, holding_cost=1, lead_time=days)]
    problem = shop(items, [Link("b", "a")], calendar=(8,), period="day")
    orders = scheduled(problem, 0).orders(80, "2027-01-04", "Mon-Fri")
    check(problem, orders, leads={"b": 7 * (days // 7 + min(days % 7, 5) / 5)})
    bought, made = (orders.runs[orders.runs["item"] == name] for name in "ba")
    waits = bought["arrival_date"] - bought["end_date"]
    assert waits.min() >= datetime.timedelta(days, minutes=-1)
    assert set(made["start_date"].dt.day_of_week) <= {0, 1, 2, 3, 4}
