"""Whatever a problem holds comes back from each stored form, or its loss is warned of."""

from pathlib import Path

import numpy as np
import pytest

from lotsize_mip import Family, Item, Link, LotSizeWarning, Problem, generate, read_problem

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
