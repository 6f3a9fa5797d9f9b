"""Whatever a problem holds comes back from each stored form, or its loss is warned of."""

import json
from pathlib import Path

import numpy as np
import pytest

from lotsize_mip import (
    Family,
    InputError,
    Item,
    Link,
    LotSizeWarning,
    Problem,
    generate,
    read_problem,
    solve,
)

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

LIMITS = {"min_lot": 10, "max_lot": 900, "lot_multiple": 5, "max_interval": 0.5}
BUYING = {"lead_time": 0.1, "current_lot": 200, "price_breaks": [(300, 3.8), (600, 3.5)]}
WORK = {"resource": "saw", "setup_time": 2, "run_time": 0.01, "operations": [("lathe", 3, 0.02)]}
WHOLE = Problem(
    [
        Item("table", 40, unit_cost=80),
        Item("stool", 30, unit_cost=35, operations=[("saw", 1)]),
        Item("leg", 25, unit_cost=6, space=3, family="turned", **WORK),
        Item("wood", 15, unit_cost=4, family="mill", **LIMITS, **BUYING),
    ],
    [Link("leg", "table", 4), Link("leg", "stool", 3), Link("wood", "leg", 0.5)],
    {"table": 1000, "stool": 400, "leg": 5200},  # as much as its parents draw, and yet extra
    carrying_rate=0.2,
    capacities={"saw": 900, "lathe": 700},
    space_limit=25000,
    power_of_two=True,
    continuous=True,
    round_packs=True,
    period="year",
    calendar=["1w", "2w", "4w", "8w"],
    nested=True,
    discount="incremental",
    families=[Family("turned", 50, setup_time=4, resource="lathe"), Family("mill", 80)],
)


def test_format_version_2_opens_whole():
    """The stored file must never change: it stands for the files that users have saved."""
    assert read_problem(Path(__file__).parents[1] / "stored" / "problem_v2.json") == WHOLE


def test_json_frames_and_graphs_hold_everything(tmp_path):
    WHOLE.write(tmp_path / "plant.json")
    assert read_problem(tmp_path / "plant.json") == WHOLE
    assert Problem.from_frame(WHOLE.to_frame()) == WHOLE
    assert Problem.from_graph(WHOLE.to_graph()) == WHOLE


def test_figures_from_numpy():
    item = Item("a", np.float64(5), unit_cost=np.int64(2), price_breaks=np.array([[10, 1.5]]))
    problem = Problem([item], [], np.float64(9), carrying_rate=0.2)
    assert Problem.from_graph(problem.to_graph()) == problem


def test_a_workbook_holds_everything(tmp_path):
    WHOLE.write(tmp_path / "plant.xlsx")
    assert read_problem(tmp_path / "plant.xlsx") == WHOLE.replace(calendar="1w,2w,4w,8w")


def test_one_table_says_what_it_cannot_hold(tmp_path):
    with pytest.warns(LotSizeWarning, match=r"capacities.*period.*price_breaks, families.*\.xlsx"):
        WHOLE.write(tmp_path / "plant.csv")
    families = [Family("mill", 80)]
    items = WHOLE.replace_item("wood", price_breaks=()).items
    plain = Problem(items, WHOLE.links, WHOLE.demand, carrying_rate=0.2, families=families)
    plain.write(tmp_path / "plant.csv")
    assert read_problem(tmp_path / "plant.csv") == plain


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_generated_plant(tmp_path, suffix):
    problem = generate(60, products=8, mixed=True, seed=3)
    problem.write(tmp_path / f"plant.{suffix}")
    stored = read_problem(tmp_path / f"plant.{suffix}")
    assert (stored.items, set(stored.links)) == (problem.items, set(problem.links))
    assert (stored.demand, stored.capacities) == (problem.demand, problem.capacities)


TODAY = Problem(
    [
        Item("table", 40, unit_cost=80, current_interval=0.25),
        Item("leg", 25, unit_cost=6, current_lot=200),
    ],
    [Link("leg", "table", 4)],
    1000,
    carrying_rate=0.2,
    period="year",
)


def test_format_version_3_opens_whole_and_is_written_only_where_it_is_needed(tmp_path):
    assert read_problem(Path(__file__).parents[1] / "stored" / "problem_v3.json") == TODAY
    for problem, version in ((TODAY, 3), (WHOLE, 2)):
        problem.write(tmp_path / "plant.json")
        assert json.loads((tmp_path / "plant.json").read_text())["version"] == version


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "json"])
def test_todays_interval_comes_back(tmp_path, suffix):
    problem = TODAY.replace(period=None)
    problem.write(tmp_path / f"plant.{suffix}")
    assert read_problem(tmp_path / f"plant.{suffix}") == problem
    assert Problem.from_frame(TODAY.to_frame()) == Problem.from_graph(TODAY.to_graph()) == TODAY


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Days of Supply", 14),
        ("Weeks of supply", 2),
        ("Coverage period", "2w"),
        ("FIXED_DAYS_SUPPLY", 14),
    ],
)
def test_todays_interval_as_exports_head_it(read, header, cell):
    problem = read(f"item,setup_cost,holding_cost,Annual Demand,{header}\na,1,1,9,{cell}\n")
    assert problem["a"].current_interval == pytest.approx(14 / 365)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_a_plans_parameters_are_next_months_rules(tmp_path, suffix):
    TODAY.write(plant := tmp_path / "plant.json")
    result = solve(TODAY)
    result.write(plan := tmp_path / f"plan.{suffix}")
    problem = read_problem(plant, plan, strict=True)
    for row in result.parameters.itertuples():
        rules = {"fixed lot": (row.value, None), "days of supply": (None, row.value / 365)}
        item = problem[row.item]
        assert (item.current_lot, item.current_interval) == pytest.approx(rules[row.rule])
    with pytest.raises(InputError, match="holds a plan"):
        read_problem(plan)


def test_a_table_of_rules(cart):
    rules = (
        "item,rule,value,minimum,rounding\ncart,days of supply,7,30,\nbolt,fixed lot,900,500,100\n"
    )
    problem = cart.read({"strict": True}, parameters=rules)
    assert (problem["cart"].current_interval, problem["cart"].current_lot) == (7 / 365, 30)
    assert (problem["bolt"].current_interval, problem["bolt"].current_lot) == (None, 900)
