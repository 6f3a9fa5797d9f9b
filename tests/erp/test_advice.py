"""The parameters, figures and steps of a result, entered in a plain day-by-day MRP."""

import dataclasses
import json
from pathlib import Path

import openpyxl
import pyomo.environ as pyo
import pytest
from conftest import ROOT
from day_by_day import DAYS, long_run, opening_stocks, todays_rules, with_items, with_own_eoqs

from lotsize_mip import Family, Item, Problem, generate, read_problem, solve
from lotsize_mip.erp import advice
from lotsize_mip.plans.result_data import records

CASES = Path(__file__).parent / "cases"


def case(name):
    return solve(read_problem(CASES / f"{name}.json"))


def rules_of(result):
    return {row["item"]: row for row in records(result.parameters)}


def entered(result, count=4):
    return long_run(result.problem, rules_of(result), opening_stocks(result, count))


def next_month(result):
    rules, days = rules_of(result), DAYS.get(result.problem.period, 1)

    def change(item):
        rule, value = rules[item.name]["rule"], rules[item.name]["value"]
        if rule == "fixed lot":
            return {"current_lot": value, "current_interval": None}
        return {"current_lot": None, "current_interval": value / days}

    return solve(with_items(result.problem, change))


def bicycle(**options):
    return read_problem(ROOT / "instances" / "bicycle.csv", **{"period": "year"} | options)


def bought_by_families():
    plant = generate(24, products=4, seed=5)
    bought = plant.network.named(plant.network.is_bought)

    def change(item):
        price, flow = 4 * item.echelon_holding_cost, plant.usage[item.name]
        fields = {"echelon_holding_cost": None, "value_added": price}
        if item.name in bought:
            fields["family"] = "abc"[bought.index(item.name) % 3]
            fields["price_breaks"] = [(round(flow / 8), price * 0.98)]
        return fields

    items = [dataclasses.replace(item, **change(item)) for item in plant.items]
    families = [Family(name, 200) for name in "abc"]
    return plant.replace(items=items, families=families, carrying_rate=0.25, calendar="1w")


PLANTS = {
    "bicycle": bicycle,
    "a full welding shop": lambda: bicycle(capacities={"welding": 1470}),
    "shared parts": lambda: with_own_eoqs(generate(20, products=4, seed=1)),
    "any base": lambda: with_own_eoqs(generate(20, products=4, seed=2).replace(calendar="best")),
    "packs and limits": lambda: with_own_eoqs(generate(40, products=5, mixed=True, seed=3)),
    "families and breaks": lambda: with_own_eoqs(bought_by_families()),
}


@pytest.fixture(scope="module", params=PLANTS)
def result(request):
    return solve(PLANTS[request.param]())


def is_close(figure, played, share=0.015):
    """The plain MRP is slow, so it gets few opening stocks, and room for its own error."""
    return abs(figure - played.cost) <= share * played.cost + 2.5 * played.error


def test_both_figures_and_every_step_are_what_the_system_gives(result):
    problem, stocks = result.problem, opening_stocks(result, 6)
    rules = todays_rules(problem)
    played = long_run(problem, rules, stocks)
    assert is_close(result.erp_current_cost, played)
    for _, step in result.steps.groupby("step"):
        rules |= {row["item"]: row for row in records(step)}
        before, played = played, long_run(problem, rules, stocks)
        assert is_close(result.erp_current_cost - step["running_saving"].iloc[0], played)
        assert played.cost < 1.005 * before.cost
    assert is_close(result.erp_cost, played)
    assert result.erp_violations == []
    assert all(played.loads[name] <= most * 1.01 for name, most in problem.capacities.items())


def test_the_steps_lead_to_the_parameters_with_the_best_first(result):
    steps, parameters = result.steps, result.parameters.set_index("item")
    savings = steps.groupby("step")["saving"].first()
    assert savings.is_monotonic_decreasing
    assert savings.min() > 0
    assert savings.sum() == pytest.approx(result.erp_saving) == steps["running_saving"].iloc[-1]
    assert steps.set_index("item")[parameters.columns].equals(parameters.loc[steps["item"]])
    today = todays_rules(result.problem)
    for name, row in parameters.drop(steps["item"]).iterrows():
        assert (row["rule"], row["value"]) == (today[name]["rule"], today[name]["value"])


def test_a_plant_that_has_taken_the_advice_is_told_to_change_nothing(result):
    again = next_month(result)
    assert (len(again.steps), again.erp_saving) == (0, 0)
    assert "Nothing needs to change" in str(again)
    assert again.parameters[["rule", "value"]].equals(result.parameters[["rule", "value"]])


def test_with_no_current_lots_the_stock_is_random(result):
    bare = solve(with_items(result.problem, lambda _: {"current_lot": None}))
    assert (bare.erp_saving, bare.steps) == (None, None)
    assert is_close(bare.erp_cost, entered(bare, 10))


def test_the_bicycles_parameters_come_close_to_its_plan():
    result = solve(bicycle())
    assert entered(result).cost == pytest.approx(result.total_cost, rel=0.005)
    assert result.erp_cost == solve(bicycle()).erp_cost
    assert "since each arrives at the start of a day" in result.erp_note


def test_with_no_period_the_product_keeps_its_lot_and_the_parts_follow():
    result = solve(bicycle(period=None))
    rules = rules_of(result)
    assert (rules["bicycle"]["rule"], rules["bicycle"]["value"]) == ("fixed lot", 586)
    assert (rules["fork"]["rule"], rules["fork"]["value"]) == ("periods of supply", 1172 / 5000)
    assert (result.erp_cost, result.erp_saving) == pytest.approx((result.total_cost, result.saving))
    assert next_month(result).steps.empty


def test_a_real_chain_loses_part_of_its_saving_and_is_told_why(data):
    options = {"carrying_rate": 0.25, "period": "year", "calendar": "1w"}
    result = solve(with_own_eoqs(read_problem(data / "plants" / "willems_09.csv", **options)))
    assert is_close(result.erp_cost, entered(result, 6))
    assert 1.1 * result.total_cost < result.erp_cost < 0.8 * result.erp_current_cost
    assert "are not in step" in result.erp_note


def test_days_of_supply_today_are_changed_where_that_pays():
    problem = with_items(bicycle(), lambda _: {"current_lot": None, "current_interval": 14 / 365})
    result = solve(problem)
    today = long_run(problem, todays_rules(problem), [{}]).cost
    assert result.erp_current_cost == pytest.approx(today, rel=0.002)
    assert result.erp_saving == pytest.approx(today - entered(result).cost, rel=0.01)
    assert set(result.steps["current_value"]) == {14}


def test_half_a_week_is_rounded_up_to_keep_the_capacity():
    result = case("half_week")
    assert (rules_of(result)["A"]["value"], result.erp_violations) == (4, [])
    assert entered(result).loads["m"] <= 210


def test_a_pack_does_not_stretch_an_order_past_the_shelf_life():
    result = case("shelf_life_pack")
    assert result.erp_violations == []
    assert entered(result).longest["A"] <= 28


def test_a_discount_that_the_maximum_splits_is_named():
    result = case("break_over_batch")
    assert (rules_of(result)["p"]["minimum"], rules_of(result)["p"]["maximum"]) == (None, 400)
    (violation,) = result.erp_violations
    assert violation.startswith("price break 'p'")
    assert "16,000 more per year" in violation  # 16,000 units at 10 and not 9
    assert violation in str(result)


def test_a_minimum_guards_a_price_break_and_a_batch_is_whole_packs():
    glue = Item("glue", 50, holding_cost=1, price_breaks=[(0, 2), (15, 1.8), (500, 1.5)])
    leg = Item("leg", 50, holding_cost=1, lot_multiple=4, max_lot=10)
    rules = rules_of(
        solve(Problem([glue, leg], [], {"glue": 5, "leg": 5}, period="week", calendar=[4]))
    )
    assert (rules["glue"]["value"], rules["glue"]["minimum"]) == (28, 15)
    assert (rules["leg"]["rounding"], rules["leg"]["maximum"]) == (4, 8)


def test_storage_holds_the_largest_order_in_whole_packs():
    item = Item("a", 500, holding_cost=1, lot_multiple=10, space=1)
    result = solve(Problem([item], [], 11, period="week", calendar="1w", space_limit=45))
    assert result.lots == {"a": 44}  # 28 days of supply would order 50 at times
    assert result.erp_violations == []
    rule = rules_of(result)["a"]
    assert rule["value"] <= (40 if rule["rule"] == "fixed lot" else 40 / 11 * 7)


def test_what_no_parameters_can_keep_is_named_with_its_remedy(tmp_path):
    """Six weekly products have time for one shared setup a week, and so only when in step."""
    tight = [
        Item(name, 1, holding_cost=1, family="f", max_interval=1, resource="m") for name in "abcdef"
    ]
    options = {"families": [Family("f", setup_time=1)], "capacities": {"m": 1}, "calendar": [1]}
    result = solve(Problem(tight, [], dict.fromkeys("abcdef", 5), period="week", **options))
    (violation,) = result.erp_violations
    assert violation.startswith("capacity 'm': the orders need")
    assert "into step" in violation
    result.write(tmp_path / "plan.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["erp_violations"].values)[1:] == [
        (violation,)
    ]


@pytest.mark.parametrize(
    ("name", "reason"), [("packs_today", "half a pack"), ("today_is_cheaper", "minimum")]
)
def test_cheaper_lots_today_are_kept(name, reason, tmp_path):
    result = case(name)
    assert (len(result.steps), result.erp_saving) == (0, 0)
    assert result.parameters["value"].tolist() == [i.current_lot for i in result.problem.items]
    assert len(result.changes)
    result.write_report(tmp_path / "plan.html")
    for text in (str(result), (tmp_path / "plan.html").read_text()):
        assert "Nothing needs to change" in text
        assert reason in text[text.index("plan is dearer") :]
        assert "What to change" not in text


def test_cheaper_lots_that_break_a_limit_are_not_kept():
    item = Item("a", 50, holding_cost=4, current_lot=500, max_lot=200)
    result = solve(Problem([item], [], 10_000, continuous=True))
    assert rules_of(result)["a"]["value"] == pytest.approx(200)
    assert result.erp_saving == pytest.approx(2000 - 2900)
    assert "cost a further 900.00 (45.0%), to keep the limits" in str(result)


def test_lots_that_the_user_constrained_are_not_traded_for_todays():
    def one_truck(model):
        model.truck = pyo.Constraint(expr=model.lot["frame"] + model.lot["fork"] <= 500)

    result = solve(bicycle(), extend=one_truck)
    assert rules_of(result)["bicycle"]["value"] == result.lots["bicycle"]
    assert result.erp_saving < 0
    assert "Your own constraints" in result.erp_note


def test_long_orders_are_warned_of():
    result = case("slow_seller")
    assert result.long_orders == pytest.approx({"B": 1024 * 7 / 365})
    assert "more than two years of 'B' (19.6 years). Set max_interval" in str(result)
    assert solve(result.problem.replace_item("B", max_interval=2)).long_orders == {}


def test_what_is_not_played_says_so(monkeypatch):
    rated = solve(bicycle(continuous=True).replace_item("bicycle", production_rate=20_000))
    assert "production rates" in rated.erp_note
    monkeypatch.setattr(advice, "MOST_ITEMS", 12)
    result = solve(bicycle())
    assert (result.erp_cost, result.steps, result.erp_violations) == (None, None, None)
    assert "more than 12 items" in str(result)
    assert "What to change, all at once" in str(result)
    assert entered(result).cost == pytest.approx(result.total_cost, rel=0.02)


def test_solve_plays_nothing_until_it_is_asked(monkeypatch):
    played = []
    monkeypatch.setattr(advice, "_advice", lambda *given: played.append(given) or advice.Advice())
    result = solve(bicycle())
    assert (bool(result.total_cost and result.saving), played) == (True, [])
    assert (result.erp_cost, result.steps, len(played)) == (None, None, 1)


def test_the_json_has_both_figures_and_the_steps():
    result = solve(bicycle())
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (document["erp_cost"], document["erp_saving"]) == (result.erp_cost, result.erp_saving)
    assert document["steps"] == records(result.steps)
    assert (document["erp_violations"], len(document["changes"])) == ([], 13)
