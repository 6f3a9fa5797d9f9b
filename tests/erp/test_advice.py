"""How the parameters keep each kind of limit, and what the result says about them."""

import json
from pathlib import Path

import openpyxl
import pyomo.environ as pyo
import pytest
from conftest import ROOT
from day_by_day import long_run, rules_in, todays_rules, with_items, with_own_eoqs
from erp_plants import mixed_plant, next_month

from lotsize_mip import Family, Item, Link, Problem, generate, read_problem, solve
from lotsize_mip.erp import advice
from lotsize_mip.plans.result_data import records

CASES = Path(__file__).parent / "cases"


def case(name):
    return solve(read_problem(CASES / name))


def rules_of(result):
    return rules_in(result.parameters)


def entered(result, weekly_cv=0.3):
    return long_run(result.problem, rules_of(result), weekly_cv)


def bicycle(**options):
    return read_problem(ROOT / "instances" / "bicycle.csv", **{"period": "year"} | options)


def test_a_rule_reads_as_what_it_means_and_its_fields_stay_plain():
    result = solve(bicycle())
    rules, text = rules_of(result), str(result)
    assert list(result.parameters) == ["item", "rule", "value", "minimum", "rounding", "maximum"]
    assert (rules["bicycle"]["rule"], rules["bicycle"]["value"]) == ("fixed lot", 586)
    assert (rules["frame"]["rule"], rules["frame"]["value"]) == ("days of supply", 1)
    assert (rules["fork"]["rule"], rules["fork"]["value"]) == ("days of supply", 64)  # 1.5 x 42.8
    assert "lot for lot" in text
    assert "2 lots of bicycle (enter 64 days of supply)" in text


def test_with_no_period_the_product_keeps_its_lot_and_the_parts_follow():
    result = solve(bicycle(period=None))
    rules = rules_of(result)
    assert (rules["bicycle"]["rule"], rules["bicycle"]["value"]) == ("fixed lot", 586)
    assert rules["fork"]["rule"] == "periods of supply"
    assert rules["fork"]["value"] == pytest.approx(1.5 * 586 / 5000)
    assert rules["frame"]["value"] == pytest.approx(586 / 5000 / 100)
    assert (result.erp_cost, result.erp_saving) == pytest.approx((result.total_cost, result.saving))
    assert "periods of supply" not in str(result)
    assert solve(next_month(result)).steps.empty


@pytest.mark.parametrize("seed", [0, 9, 12, 25, 33])
def test_capacity_storage_and_shelf_lives_hold_when_demand_varies(seed):
    result = solve(mixed_plant(seed, size=(6, 12)[seed % 2], limits=True), gap=0.01)
    problem, simulated = result.problem, entered(result, 0.1)
    assert result.erp_violations == []
    assert simulated.loads["shop"] <= 1.03 * problem.capacities["shop"]
    space = sum(item.space * simulated.largest[item.name] for item in problem.items)
    assert space <= 1.03 * problem.space_limit
    for name, rule in rules_of(result).items():
        if problem[name].max_interval and rule["rule"] == "fixed lot":
            usage = problem.usage[name] * problem.base_demand
            assert rule["value"] / usage <= problem[name].max_interval
    assert solve(next_month(result), gap=0.01).steps.empty


@pytest.mark.parametrize("name", ["half_week.json", "next_month.xlsx"])
def test_a_full_work_centre(name):
    result = case(name)
    loads = entered(result, weekly_cv=0).loads
    assert result.erp_violations == []
    assert all(loads[centre] <= 1.01 * most for centre, most in result.problem.capacities.items())


def test_many_full_work_centres_are_all_kept_at_a_cost_near_the_plans(data):
    """Fixed lots at the plan's intervals would fit too, but cost 27% more than the plan."""
    options = {"carrying_rate": 0.25, "period": "year", "calendar": "1w"}
    problem = read_problem(data / "finite" / "shop_30.csv", **options)
    centres = {step.resource for item in problem.items for step in item.routing}
    result = solve(problem.replace(capacities=dict.fromkeys(centres, 1600)), gap=0.05)
    assert result.erp_violations == []
    assert result.erp_cost < 1.2 * result.total_cost


def test_a_plant_that_is_fed_its_own_workbook_is_told_to_change_nothing(tmp_path):
    case("next_month.xlsx").write(tmp_path / "rules.xlsx")
    again = solve(read_problem(CASES / "next_month.xlsx", tmp_path / "rules.xlsx"))
    assert (len(again.steps), again.erp_saving, again.erp_violations) == (0, 0, [])
    assert "Nothing needs to change" in str(again)


def test_a_work_centre_with_no_time_for_setups_is_named_and_lots_stay_sensible():
    result = case("full_of_run_time.xlsx")
    (violation,) = result.erp_violations
    assert violation.startswith("capacity 'W0'")
    assert "no time left for setups" in violation
    assert result.erp_saving > 0
    assert result.long_orders == {}
    assert "max_interval" not in str(result)


def test_long_orders_that_a_full_work_centre_causes_are_blamed_on_it():
    item = Item("a", 10, holding_cost=1, resource="mill", setup_time=3, run_time=1)
    result = solve(Problem([item], [], 99, period="year", capacities={"mill": 100}))
    assert result.long_orders == pytest.approx({"a": 3}, rel=0.02)
    assert "little time left for setups on 1 work centre ('mill')" in str(result)


def test_a_fixed_lot_keeps_its_shelf_life_at_the_average_demand():
    result = case("shelf_life_pack.json")  # 28 days are 105 units, and a pack is 100.
    assert (rules_of(result)["A"]["value"], result.erp_violations) == (100, [])


def test_a_part_that_spoils_before_one_unit_is_used_stays_on_lot_for_lot():
    items = [
        Item("cake", 10, holding_cost=5, current_lot=100),
        Item("saffron", 500, holding_cost=1, max_interval=60 / 365),
    ]
    result = solve(Problem(items, [Link("saffron", "cake", 0.002)], 1000, period="year"))
    assert (rules_of(result)["saffron"]["rule"], result.erp_violations) == ("days of supply", [])
    assert rules_of(result)["saffron"]["value"] == 1


def test_limits_that_allow_no_whole_lot_come_before_whole_units():
    item = Item("a", 50, holding_cost=4, min_lot=2.5, max_lot=2.5, current_lot=2.5)
    result = solve(Problem([item], [], 900, continuous=True, period="year"))
    assert (rules_of(result)["a"]["value"], result.erp_saving) == (2.5, 0)


def test_a_sold_part_with_no_rule_today_is_named():
    items = [Item("pump", 50, holding_cost=4, current_lot=50), Item("seal", 20, holding_cost=1)]
    problem = Problem(items, [Link("seal", "pump")], {"pump": 900, "seal": 300}, period="year")
    assert "no rule of today for 'seal'" in str(solve(problem))


def test_a_listed_calendars_longest_interval_caps_a_lot():
    item = Item("a", 5000, holding_cost=1)
    result = solve(Problem([item], [], 100, period="week", calendar="1w,2w,4w"))
    assert rules_of(result)["a"]["value"] == 400


def test_a_discount_that_the_maximum_splits_is_named():
    result = case("break_over_batch.json")
    assert (rules_of(result)["p"]["minimum"], rules_of(result)["p"]["maximum"]) == (None, 400)
    (violation,) = result.erp_violations
    assert violation.startswith("price break 'p'")
    assert "16,000 more per year" in violation  # 16,000 units at 10 and not 9
    assert violation in str(result)


def test_a_minimum_guards_a_price_break_and_a_batch_is_whole_packs():
    glue = Item("glue", 50, holding_cost=1, price_breaks=[(0, 2), (15, 1.8), (500, 1.5)])
    leg = Item("leg", 50, holding_cost=2, lot_multiple=4, max_lot=10)
    result = solve(Problem([glue, leg], [Link("glue", "leg")], 5, period="week", calendar=[4]))
    rules = rules_of(result)
    assert (rules["glue"]["rule"], rules["glue"]["minimum"]) == ("days of supply", 15)
    assert (rules["leg"]["rounding"], rules["leg"]["maximum"]) == (4, 8)
    assert rules["leg"]["value"] % 8 == 0


def test_storage_holds_a_lot_in_whole_packs():
    item = Item("a", 500, holding_cost=1, lot_multiple=10, space=1)
    result = solve(Problem([item], [], 11, period="week", calendar="1w", space_limit=45))
    assert (result.lots, rules_of(result)["a"]["value"]) == ({"a": 44}, 40)


def test_storage_counts_a_parts_own_units():
    """A lot of Q tables takes Q of space, and its legs 4 Q x 0.5 more. The EOQ is 316."""
    items = [
        Item("table", 50, holding_cost=1, space=1, current_lot=300),
        Item("leg", 10, holding_cost=0.2, space=0.5),
    ]
    problem = Problem(items, [Link("leg", "table", 4)], 1000, period="year", space_limit=300)
    result = solve(problem)
    largest = entered(result).largest
    assert 0.9 * 300 <= largest["table"] + 0.5 * largest["leg"] <= 300
    assert result.erp_saving < 0
    assert "to keep space 'storage'" in str(result)


def test_what_no_parameters_can_keep_is_named_with_its_remedy(tmp_path):
    """Six weekly products have time for one shared setup a week, and so only when in step."""
    tight = [
        Item(name, 1, holding_cost=1, family="f", max_interval=1, resource="m") for name in "abcdef"
    ]
    options = {"families": [Family("f", setup_time=1)], "capacities": {"m": 1}, "calendar": [1]}
    result = solve(Problem(tight, [], dict.fromkeys("abcdef", 5), period="week", **options))
    (violation,) = result.erp_violations
    assert violation.startswith("capacity 'm': the orders need")
    assert "in step" in violation
    result.write(tmp_path / "plan.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["erp_violations"].values)[1:] == [
        (violation,)
    ]


@pytest.mark.parametrize(
    ("name", "reason"), [("packs_today.json", "half a pack"), ("today_is_cheaper.json", "minimum")]
)
def test_cheaper_lots_today_are_kept(name, reason, tmp_path):
    result = case(name)
    assert (len(result.steps), result.erp_saving) == (0, 0)
    assert result.parameters["value"].tolist() == [i.current_lot for i in result.problem.items]
    result.write_report(tmp_path / "plan.html")
    for text in (str(result), (tmp_path / "plan.html").read_text()):
        assert "Nothing needs to change" in text
        assert reason in text[text.index("plan is dearer") :]
        assert "What to change" not in text


def test_days_of_supply_that_are_cheap_only_at_steady_demand_get_a_warning():
    days = {"fork": 86, "fork blade": 86, "paint": 86}
    problem = with_items(bicycle(), lambda _: {"current_lot": None, "lead_time": 14 / 365})
    problem = with_items(problem, lambda i: {"current_interval": days.get(i.name, 43) / 365})
    result, today = solve(problem), todays_rules(problem)
    assert long_run(problem, today, 0.3).cost > 1.05 * long_run(problem, today, 0).cost
    assert result.steps.empty
    assert "can cost far more when demand varies" in str(result)


def test_cheaper_lots_that_break_a_limit_are_not_kept():
    item = Item("a", 50, holding_cost=4, current_lot=500, max_lot=200)
    result = solve(Problem([item], [], 10_000, continuous=True))
    assert rules_of(result)["a"]["value"] == pytest.approx(200)
    assert result.erp_saving == pytest.approx(2000 - 2900)
    assert "a further 900.00 per period (45.0% of today's cost), to keep max_lot 'a'" in str(result)


def test_lots_that_the_user_constrained_are_not_traded_for_todays():
    def one_truck(model):
        model.truck = pyo.Constraint(expr=model.lot["frame"] + model.lot["fork"] <= 500)

    result = solve(bicycle(), extend=one_truck)
    largest = entered(result).largest
    assert rules_of(result)["bicycle"]["value"] == result.lots["bicycle"]
    assert largest["frame"] + largest["fork"] <= 500
    assert result.erp_saving < 0
    assert "Your own constraints" in result.erp_note


def test_long_orders_are_warned_of():
    result = case("slow_seller.json")  # B's economic lot is 28, and 2 are sold in a year.
    assert result.long_orders == pytest.approx({"B": 14}, rel=0.1)
    assert "more than two years for 'B'" in str(result)
    assert "Set a max_interval" in str(result)
    assert solve(result.problem.replace_item("B", max_interval=2)).long_orders == {}


def test_production_rates_get_the_plans_lots_and_no_figures():
    result = solve(bicycle(continuous=True).replace_item("bicycle", production_rate=20_000))
    assert (result.erp_cost, result.steps, result.erp_violations) == (None, None, None)
    assert rules_of(result)["bicycle"]["value"] == round(result.lots["bicycle"])
    assert "production rates" in str(result)


def test_a_plant_of_more_than_five_thousand_items_has_figures_too():
    result = solve(with_own_eoqs(generate(5200, products=400, seed=1)), gap=0.01)
    assert 0 < result.erp_saving < result.saving
    assert result.steps["step"].max() > 1


def test_nothing_is_searched_for_until_it_is_asked_for(monkeypatch):
    calls = []
    monkeypatch.setattr(advice, "_advice", lambda *given: calls.append(given) or advice.Advice())
    result = solve(bicycle())
    assert (bool(result.total_cost and result.saving), calls) == (True, [])
    assert (result.erp_cost, result.steps, len(calls)) == (None, None, 1)


def test_with_no_time_left_the_advice_still_keeps_the_limits():
    result = solve(bicycle(capacities={"welding": 1470, "assembly": 2000}))
    hurried = advice.advice_for(result, seconds=0)
    assert (hurried.steps["step"].max(), hurried.violations) == (1, [])
    assert entered(result, weekly_cv=0).loads["welding"] <= 1.01 * 1470


def test_the_json_has_both_figures_and_the_steps():
    result = solve(bicycle())
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (document["erp_cost"], document["erp_saving"]) == (result.erp_cost, result.erp_saving)
    assert document["steps"] == records(result.steps)
    assert (document["erp_violations"], len(document["changes"])) == ([], 13)
    assert "fixed dates" in document["saving_note"]
