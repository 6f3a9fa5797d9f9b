"""Safety stock and reorder points, against the fill rates of a plain day-by-day MRP."""

import json
import math
import subprocess
import sys
from statistics import fmean

import openpyxl
import pytest
from day_by_day import Mrp, gamma_sales, rules_in

from lotsize_mip import Item, Link, Problem, read_problem, solve

pytestmark = pytest.mark.filterwarnings("ignore::lotsize_mip.LotSizeWarning")


def sold(name, demand, weekly_cv, lead_days, setup_cost=20, **fields):
    spread = weekly_cv * demand * math.sqrt(7 / 365)
    lead = {"lead_time": lead_days / 365} if lead_days else {}
    return Item(name, setup_cost, unit_cost=50, demand_sd=spread, **lead, **fields)


def plant(items, links, demand, fill_rate=0.95):
    return Problem(items, links, demand, carrying_rate=0.25, period="year", fill_rate=fill_rate)


def fill_rates(result, years):
    problem, rules = result.problem, rules_in(result.parameters)
    variation = {
        name: problem[name].demand_sd / demand / math.sqrt(7 / 365)
        for name, demand in problem.demands.items()
    }
    system = Mrp(problem, rules).run(365 * years, gamma_sales(variation, seed=1))
    return {
        name: system.fill_rate(name, rules[name]["safety_stock"])
        for name in problem.demands
        if rules[name]["safety_stock"]
    }


SINGLE_ITEMS = {
    "an ordinary product": (5000, 0.5, 14, 20, 0.95),
    "a high target": (5000, 0.4, 28, 20, 0.995),
    "no lead time": (20_000, 0.6, 0, 2, 0.98),
    "ordered every day": (500_000, 0.3, 3, 0.1, 0.95),
    "a slow mover": (150, 2.0, 30, 5, 0.9),
}


@pytest.mark.parametrize("case", SINGLE_ITEMS)
def test_one_item_gets_its_fill_rate(case):
    demand, weekly_cv, lead_days, setup_cost, target = SINGLE_ITEMS[case]
    item = sold("a", demand, weekly_cv, lead_days, setup_cost)
    result = solve(plant([item], [], demand, target))
    # The shortage is the figure that is hard to get right, so the tolerance is a share of it.
    assert 1 - fill_rates(result, years=250)["a"] == pytest.approx(1 - target, rel=0.25)
    (row,) = rules_in(result.parameters).values()
    assert row["safety_stock"] % 1 == 0
    assert row["reorder_point"] == math.ceil(row["safety_stock"] + demand / 365 * (lead_days + 1))


def test_a_spare_part_and_the_lead_times_of_parts():
    items = [
        sold("pump", 4000, 0.5, 3),
        sold("motor", 6000, 0.7, 5, fill_rate=0.99),
        Item("wire", 10, unit_cost=5, lead_time=20 / 365),
    ]
    links = [Link("motor", "pump"), Link("wire", "motor")]
    result = solve(plant(items, links, {"pump": 4000, "motor": 6000}))
    found, rules = fill_rates(result, years=120), rules_in(result.parameters)
    assert found["pump"] == pytest.approx(0.95, abs=0.012)
    assert found["motor"] == pytest.approx(0.99, abs=0.005)
    assert rules["pump"]["reorder_point"] == math.ceil(
        rules["pump"]["safety_stock"] + 4000 / 365 * 29
    )
    assert (rules["wire"]["safety_stock"], rules["wire"]["reorder_point"]) == (None, None)


def test_a_real_chain(data):
    options = {"carrying_rate": 0.25, "period": "year", "fill_rate": "95%"}
    result = solve(read_problem(data / "varying" / "willems_09.csv", **options))
    assert fmean(fill_rates(result, years=25).values()) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(("weekly_cv", "setup_cost"), [(0, 20), (0.1, 5000)])
def test_steady_sales_or_a_large_lot_need_none(weekly_cv, setup_cost):
    result = solve(plant([sold("a", 3650, weekly_cv, 9, setup_cost)], [], 3650))
    (row,) = rules_in(result.parameters).values()
    assert (row["safety_stock"], row["reorder_point"], result.safety_stock_cost) == (0, 100, 0)


def test_the_lot_counts_the_safety_stock_and_so_does_the_saving():
    problem = plant([sold("a", 5000, 0.8, 28, current_lot=60)], [], 5000, 0.98)
    result, plain = solve(problem), solve(problem.replace(fill_rate=None))
    (row,), (plain_row,) = (rules_in(each.parameters).values() for each in (result, plain))
    assert row["value"] > 1.2 * plain_row["value"]
    assert (result.total_cost, result.lots) == (plain.total_cost, plain.lots)
    stock = row["value"] / 2 + 5000 / 365 / 2 - 0.5 + row["safety_stock"]
    assert result.erp_cost == pytest.approx(20 * 5000 / row["value"] + 12.5 * stock)
    assert result.safety_stock_value == pytest.approx(50 * row["safety_stock"])
    assert result.safety_stock_cost == pytest.approx(12.5 * row["safety_stock"])
    # Today's lot of 60 gets the safety stock that it would have if no other lot were allowed.
    forced = solve(problem.replace_item("a", min_lot=60, max_lot=60))
    assert result.erp_current_cost - plain.erp_current_cost == pytest.approx(
        forced.safety_stock_cost
    )
    assert result.steps["saving"].tolist() == pytest.approx([result.erp_saving])


def test_every_output_has_both_fields_and_only_with_a_fill_rate(tmp_path):
    problem = plant([sold("a", 5000, 0.5, 14, current_lot=900)], [], 5000)
    for fill_rate in (0.97, None):
        result = solve(problem.replace(fill_rate=fill_rate))
        for name in ("plan.xlsx", "plan.csv", "plan.json"):
            result.write(tmp_path / name)
        result.write_report(tmp_path / "plan.html")
        document, book = json.loads((tmp_path / "plan.json").read_text()), tmp_path / "plan.xlsx"
        found = [
            "reorder_point" in next(openpyxl.load_workbook(book)["parameters"].values),
            "reorder_point" in document["parameters"][0],
            "reorder_point" in document["steps"][0],
            "safety_stock_value" in document,
            "reorder_point" in (tmp_path / "plan.csv").read_text(),
            "reorder point" in (tmp_path / "plan.html").read_text(),
            "For a fill rate of 97%, it is worth" in str(result),
        ]
        assert found == [bool(fill_rate)] * len(found)


def test_a_workbook_with_safety_stock_is_next_months_rules(tmp_path):
    problem = plant([sold("a", 5000, 0.5, 14, current_lot=900)], [], 5000)
    problem.write(tmp_path / "items.xlsx")
    solve(problem).write(tmp_path / "rules.xlsx")
    again = solve(read_problem(tmp_path / "items.xlsx", tmp_path / "rules.xlsx", strict=True))
    assert (len(again.steps), again.safety_stock_cost) == (0, solve(problem).safety_stock_cost)


def test_scipy_is_not_imported_without_a_fill_rate():
    script = (
        "import sys, lotsize_mip as ls\n"
        "problem = ls.Problem([ls.Item('a', 5, holding_cost=1)], [], 90)\n"
        "print(ls.solve(problem, method='dp').erp_cost > 0, 'scipy.special' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False"]
