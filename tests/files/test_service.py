"""Fill rates and the spread of demand, from every source."""

import json
import math
import statistics
from datetime import date, timedelta
from pathlib import Path

import pytest

from lotsize_mip import InputError, Item, Link, LotSizeWarning, Problem, read_problem

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

ITEMS = "Item,Unit Cost,Lead time (days)\ncart,100,3\nframe,40,10\nbolt,0.05,5\n"
WEEKS = [(7 * week) % 23 for week in range(52)]  # Some of them are 0.
MONDAY = date(2025, 1, 6)
A_YEAR = math.sqrt(365 / 7)
SERVED = Problem(
    [
        Item("table", 40, unit_cost=80, lead_time=0.02, demand_sd=60),
        Item("leg", 25, unit_cost=6, demand_sd=9, fill_rate=0.9),
    ],
    [Link("leg", "table", 4)],
    {"table": 1000, "leg": 50},
    carrying_rate=0.2,
    fill_rate=0.97,
)


def weekly(sales, first=MONDAY):
    rows = (f"cart,{first + timedelta(weeks=n)},{q}\n" for n, q in enumerate(sales) if q or not n)
    return "Item,Date,Qty\n" + "".join(rows)


def test_an_items_own_fill_rate_comes_before_the_problems():
    assert SERVED.fill_rates == {"table": 0.97, "leg": 0.9}
    assert SERVED.replace(fill_rate=None).fill_rates == {"leg": 0.9}
    assert SERVED.replace(demand=1000).fill_rates == {"table": 0.97}


def test_every_form_holds_them(tmp_path):
    assert read_problem(Path(__file__).parents[1] / "stored" / "problem_v4.json") == SERVED
    assert Problem.from_frame(SERVED.to_frame()) == Problem.from_graph(SERVED.to_graph()) == SERVED
    for name in ("plant.json", "plant.xlsx"):
        SERVED.write(tmp_path / name)
        assert read_problem(tmp_path / name) == SERVED
    assert json.loads((tmp_path / "plant.json").read_text())["version"] == 4
    with pytest.warns(LotSizeWarning, match="no place for fill_rate"):
        SERVED.write(tmp_path / "plant.csv")


def test_a_problem_without_them_has_no_new_key(tmp_path):
    Problem([Item("a", 1, holding_cost=1)], [], 9).write(tmp_path / "a.json")
    assert "fill_rate" not in (tmp_path / "a.json").read_text()


@pytest.mark.parametrize("given", [0.97, 97, "97", "97%", "0.97"])
def test_ways_to_write_a_fill_rate(cart, given):
    demand = "Item,Annual Demand,demand_sd\ncart,1200,90\n"
    assert cart.read({"fill_rate": given}, items=ITEMS, demand=demand).fill_rate == 0.97
    demand = f"Item,Annual Demand,demand_sd,fill_rate\ncart,1200,90,{given}\n"
    assert cart.read(items=ITEMS, demand=demand).fill_rates == {"cart": 0.97}


@pytest.mark.parametrize("rate", [0, 0.49, 1, 1.5, 49, 100, -1, math.nan, "high", True])
def test_a_fill_rate_out_of_range(rate):
    with pytest.raises(InputError, match=r"The fill rate is .* from 0\.5 to 0\.9999"):
        SERVED.replace(fill_rate=rate)
    with pytest.raises(InputError, match=r"'leg': fill_rate is .* from 0\.5 to 0\.9999"):
        SERVED.replace_item("leg", fill_rate=rate)


def test_a_fill_rate_needs_a_spread_and_should_have_lead_times(cart):
    with pytest.raises(InputError, match=r"'cart': has a fill rate.*demand_sd"):
        cart.read({"fill_rate": 0.95}, items=ITEMS)
    with pytest.warns(LotSizeWarning, match="too low") as caught:
        SERVED.replace_item("table", lead_time=None).replace(fill_rate=95).replace(demand=7)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("header", "factor"),
    [("demand_sd", 1), ("demand_sd (week)", A_YEAR), ("Monthly demand std dev", math.sqrt(12))],
)
def test_a_spread_scales_with_the_root_of_time(cart, header, factor):
    problem = cart.read(demand=f"Item,Annual Demand,{header}\ncart,1200,10\n")
    assert problem["cart"].demand_sd == pytest.approx(10 * factor)


def test_a_bare_spread_beside_a_weekly_demand_is_doubted(cart):
    with pytest.warns(LotSizeWarning, match=r"demand_sd \(per week\)"):
        cart.read(demand="Item,Weekly Demand,demand_sd\ncart,25,10\n")


def test_the_variances_of_two_markets_add_up(cart):
    demand = "Item,Annual Demand,demand_sd\ncart,700,30\ncart,500,40\n"
    assert cart.read({"sum_duplicates": True}, demand=demand)["cart"].demand_sd == 50


def test_the_spread_of_a_history_counts_empty_weeks(cart):
    expected = statistics.stdev(WEEKS) * A_YEAR
    problem = cart.read({"fill_rate": 0.95}, items=ITEMS, demand=weekly(WEEKS))
    assert problem["cart"].demand_sd == pytest.approx(expected)
    headers = ",".join(str(MONDAY + timedelta(weeks=week)) for week in range(52))
    wide = f"Item,{headers}\ncart,{','.join(map(str, WEEKS))}\n"
    assert cart.read(demand=wide)["cart"].demand_sd == pytest.approx(expected)


def test_days_are_taken_by_week_and_months_as_they_are(cart):
    days = [1 + (day * day) % 11 for day in range(7 * 30 + 3)]
    rows = "".join(f"cart,{MONDAY + timedelta(n)},{q}\n" for n, q in enumerate(days))
    weeks = [sum(days[7 * week : 7 * week + 7]) for week in range(30)]
    spread = cart.read(demand="Item,Date,Qty\n" + rows)["cart"].demand_sd
    assert spread == pytest.approx(statistics.stdev(weeks) * A_YEAR)
    rows = "".join(f"cart,2025-{n:02}-01,{q}\n" for n, q in enumerate(days[:12], start=1))
    spread = cart.read(demand="Item,Date,Qty\n" + rows)["cart"].demand_sd
    assert spread == pytest.approx(statistics.stdev(days[:12]) * math.sqrt(12))


def test_a_given_spread_comes_before_the_historys(cart):
    problem = cart.read(demand=weekly(WEEKS), spreads="Item,demand_sd\ncart,5\n")
    assert problem["cart"].demand_sd == 5


def test_a_short_history_is_doubted_only_with_a_fill_rate(cart):
    cart.read(demand=weekly(WEEKS[:8]))
    with pytest.warns(LotSizeWarning, match="'cart', the history is too short"):
        cart.read({"fill_rate": 0.95}, items=ITEMS, demand=weekly(WEEKS[:8]))


def test_a_forecast_shows_no_spread(cart):
    assert cart.read(demand=None, forecast=weekly(WEEKS))["cart"].demand_sd is None
    assert cart.read({"as_of": "2024-12-01"}, demand=weekly(WEEKS))["cart"].demand_sd is None
    flat = weekly([11] * 26, MONDAY + timedelta(weeks=52))
    spread = cart.read(demand=weekly(WEEKS), forecast=flat)["cart"].demand_sd
    assert spread == pytest.approx(statistics.stdev(WEEKS) * A_YEAR)


def test_a_service_level_is_the_fill_rate_where_it_can_be(cart):
    demand = "Item,Annual Demand,demand_sd,Service Level\ncart,1200,90,98%\n"
    problem = cart.read(items=ITEMS, demand=demand)
    assert problem.fill_rates == {"cart": 0.98}
    assert "'Service Level' is read as the fill rate" in problem.origin.summary[-1]
    assert problem.origin.summary[-1] in problem.origin.headline
    for demand in ("Service Level\ncart,1200,98%", "demand_sd,Service Level\ncart,1200,9,Gold"):
        with pytest.warns(LotSizeWarning, match="unconfirmed.*Service Level"):
            assert not cart.read(demand=f"Item,Annual Demand,{demand}\n").fill_rates


def test_the_starter_plant_has_a_history_and_no_fill_rate(lotsize, tmp_path):
    lotsize("example", "--plant", tmp_path / "plant.xlsx")
    plant = read_problem(tmp_path / "plant.xlsx", strict=True)
    assert plant.demands == {"desk lamp": 6000, "floor lamp": 1800, "wall lamp": 900, "shade": 250}
    assert not plant.fill_rates
    assert len(plant.replace(fill_rate=0.97).fill_rates) == 4
    with pytest.warns(LotSizeWarning, match="planned alone"):
        alone = read_problem(tmp_path / "plant.xlsx", product="wall lamp", fill_rate=97)
    assert alone.fill_rates == {"wall lamp": 0.97}
    assert alone["wall lamp"].demand_sd == plant["wall lamp"].demand_sd
