"""Plants with known answers, and what a result says about them."""

import json
import math
import shlex

import pyomo.environ as pyo
import pytest
from conftest import CHECK_DATA, ROOT, known_optima, needs

from lotsize_mip import (
    Family,
    InputError,
    Item,
    Link,
    Problem,
    UnsupportedError,
    add_cost,
    build_model,
    cross_check,
    generate,
    of_lot,
    read_problem,
    simulate,
    solve,
    solve_model,
)

KNOWN = known_optima(CHECK_DATA / "plants")

# The check data counts the batches of an average run. That changes two costs of tablets_4.csv.
WITH_REAL_BATCHES = {17264.0526: 17313.4901, 24604.4684: 23817.8468}


def alone(setup=50, holding=1, demand=100, calendar=(1, 2, 4), **item):
    """One item, whose best interval is sqrt(2 setup / (holding demand))."""
    return Problem([Item("a", setup, holding_cost=holding, **item)], [], demand, calendar=calendar)


@pytest.mark.parametrize("known", KNOWN, ids=lambda row: row and row["file"])
def test_real_plants(known, data, lotsize):
    path, options = data / "plants" / known["file"], shlex.split(known["options"])
    code, printed, _ = lotsize("solve", path, *options, "--json")
    answer = json.loads(printed)
    assert (code, answer["status"], answer["solver"]) == (0, "optimal", "highs")
    cost, tolerance = float(known["total_cost"]), float(known["tolerance"])
    assert answer["total_cost"] == pytest.approx(WITH_REAL_BATCHES.get(cost, cost), rel=tolerance)


def test_run_time_alone_can_overload_a_work_centre(data, lotsize):
    options = "--period", "week", "--calendar", "1d", "--capacity", "OPER007=15"
    code, printed, _ = lotsize("solve", data / "plants" / "tablets_3.csv", *options)
    assert code == 1
    assert "'OPER007', run time alone takes 16.59" in printed


@pytest.mark.parametrize("nested", [False, True])
def test_a_generated_plant_agrees_with_the_cuts_and_the_simulator(nested):
    plant = generate(400, products=40, seed=3).replace(nested=nested, calendar="1w")
    check = cross_check(plant)
    assert (check.agree, check.dp.solver) == (True, "cuts")
    assert simulate(check.mip).average_cost == pytest.approx(check.dp.total_cost, rel=1e-6)


def test_a_plant_with_every_feature_agrees_with_the_plain_model():
    plant = read_problem(ROOT / "instances" / "furniture.csv", calendar="1w")
    plant = plant.replace_item("fittings kit", price_breaks=[(0, 1.6), (5000, 1.45)])
    plant = plant.replace_item("chair", max_lot=250, space=0.2).replace_item("seat", space=0.01)
    plant = plant.replace(capacities={"router": 890, "lathe": 675}, space_limit=60)
    result, plain = solve(plant, gap=0), solve(plant, bounds="paper", gap=0)
    assert result.status == plain.status == "optimal"
    assert result.total_cost == pytest.approx(plain.total_cost, rel=1e-9)
    assert result.total_cost > solve(plant.replace(capacities={}, space_limit=None)).total_cost
    assert result.model_size.variables < plain.model_size.variables


def test_one_slow_seller_does_not_slow_a_shared_part():
    items = [Item("fast", 50, echelon_holding_cost=1), Item("slow", 32, echelon_holding_cost=1)]
    items.append(Item("part", 50, echelon_holding_cost=1))
    links = [Link("part", "fast"), Link("part", "slow")]
    plant = Problem(items, links, {"fast": 100, "slow": 1}, calendar=(1, 8))
    result = solve(plant)
    assert result.intervals == {"fast": 1, "slow": 8, "part": 1}
    assert result.total_cost == pytest.approx(100 + 8 + 50 + 50 + 4)
    part = result.plan.set_index("item").loc["part"]
    assert (part.smallest_run, part.lot_size, part.largest_run) == (100, 101, 108)
    assert solve(plant.replace(nested=True)).total_cost == pytest.approx(100 + 32.5 + 50 + 50.5)


def test_a_part_with_a_short_shelf_life_may_run_more_often_than_its_parent():
    items = [
        Item("jam", 800, holding_cost=1, min_lot=400),
        Item("fruit", 1, holding_cost=0.5, max_interval=1),
    ]
    result = solve(Problem(items, [Link("fruit", "jam")], 100, calendar=(1, 2, 4)))
    assert result.intervals == {"jam": 4, "fruit": 1}


@pytest.mark.parametrize("extend", [None, lambda m: add_cost(m, "fee", of_lot(m, "top", math.log))])
def test_an_item_that_is_free_to_set_up_follows_its_parent(extend):
    items = [Item("top", 800, holding_cost=1), Item("label", 0, holding_cost=0)]
    items.append(Item("box", 0, holding_cost=0.1))
    links = [Link("label", "top"), Link("box", "top")]
    result = solve(Problem(items, links, 100, calendar=1), extend=extend)
    assert result.intervals == {"top": 4, "label": 4, "box": 4}


@pytest.mark.parametrize(
    ("setup", "end"), [(2, "shortest"), (50, None), (800, None), (9e3, "longest")]
)
def test_who_is_held_back(setup, end):
    result = solve(alone(setup))
    assert result.held_back == ({"a": end} if end else {})
    assert (f"The {end} interval holds back 'a'" in result.message) == bool(end)
    assert "on this calendar (1 period, 2 periods, 4 periods)" in result.message


def test_a_limit_of_its_own_holds_an_item_back_and_not_the_calendar():
    assert not solve(alone(2, min_lot=100)).held_back
    assert not solve(alone(9e3, max_interval=4)).held_back


def test_the_default_calendar_is_powers_of_two_of_a_week():
    items = [Item("a", 100, holding_cost=365), Item("b", 100, holding_cost=1)]
    result = solve(Problem(items, [], {"a": 30_000, "b": 550}, period="year"))
    assert {name: 365 * time for name, time in result.intervals.items()} == pytest.approx(
        {"a": 1.75, "b": 224}
    )
    assert "powers of two from 1.75 days to 32 weeks" in result.message
    assert [365 * time for time in result.calendar] == pytest.approx(
        [1.75 * 2**n for n in range(8)]
    )


def test_the_best_base_reaches_the_eoq():
    result = solve(alone(setup=97, calendar="best"))
    assert result.total_cost == pytest.approx(math.sqrt(2 * 97 * 100), rel=2e-5)


def test_the_best_base_is_no_worse_than_the_default_under_limits():
    plant = read_problem(ROOT / "instances" / "furniture.csv").replace(capacities={"router": 900})
    assert solve(plant.replace(calendar="best")).total_cost < solve(plant).total_cost


def test_a_tight_work_centre_takes_a_doubling_calendar_far_out():
    plant = alone(calendar=1, resource="w", setup_time=1).replace(capacities={"w": 1 / 5000})
    assert solve(plant).intervals == {"a": 8192}


def test_a_far_rebate_is_found():
    def rebate(m):
        add_cost(m, "rebate", of_lot(m, "a", lambda lot: -1e6 * (lot >= 100_000)))

    result = solve(alone(calendar=1), extend=rebate)
    assert result.total_cost == pytest.approx(50 / 1024 + 51_200 - 1e6)


def test_a_cost_with_no_least_value_is_refused():
    def gift(m):
        m.gift = pyo.Var(domain=pyo.NonNegativeReals)
        add_cost(m, "gift", -m.gift)

    with pytest.raises(InputError, match=r"without limit.*'gift'"):
        solve(alone(), extend=gift)


def test_a_nonlinear_row():
    needs("scip")
    items = [Item(name, 800, holding_cost=1) for name in "ab"]

    def product(m):
        m.product = pyo.Constraint(expr=m.interval["a"] * m.lot["b"] <= 800)

    plant = Problem(items, [], {"a": 100, "b": 100}, calendar=(1, 2, 4))
    result = solve(plant, extend=product, solver="scip")
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(400 + 500))


def test_a_work_centres_worth_is_what_the_next_interval_saves():
    plant = alone(resource="w", setup_time=1).replace(capacities={"w": 0.5})
    limit = solve(plant).limits.iloc[0]
    assert (limit["use"], limit["worth"]) == (0.5, pytest.approx((125 - 100) / 0.5))


def test_a_shared_rows_worth_is_its_price():
    items = [Item(name, 50, holding_cost=1, resource="w", setup_time=1) for name in "ab"]
    plant = Problem(items, [], {"a": 100, "b": 100}, calendar=(1, 2, 4), capacities={"w": 1.6})
    assert solve(plant).limits["worth"].tolist() == [pytest.approx(25 / 0.5)]


def test_a_conflict_names_only_what_is_needed():
    items = [Item(name, 50, holding_cost=1, resource="w", setup_time=1) for name in "abc"]
    plant = Problem(items, [], dict.fromkeys("abc", 100), calendar=1, capacities={"w": 0.9})
    result = solve(plant.replace_item("a", max_interval=1).replace_item("b", min_lot=10))
    assert set(result.conflict) == {"capacity 'w'", "max_interval 'a'"}
    assert "(1 period, doubling)" in result.message
    assert "'w' needs at least 1 of time per period, and it has 0.9" in result.message


def test_a_familys_setup_time_is_paid_once():
    items = [Item(name, 1, holding_cost=1, family="f", resource="w") for name in "ab"]
    families = [Family("f", 0, setup_time=4)]
    plant = Problem(items, [], dict.fromkeys("ab", 100), calendar=1, families=families)
    assert solve(plant.replace(capacities={"w": 1})).intervals == {"a": 4, "b": 4}


def test_the_bound_on_every_policy():
    items = [Item("a", 50, holding_cost=1), Item("b", 18, holding_cost=1)]
    result = solve(Problem(items, [], {"a": 100, "b": 100}, calendar=1))
    assert result.policy_bound == pytest.approx(100 + 60)
    # A cheap part's lot cannot usefully be below its parent's, so the two share one EOQ.
    items = [Item("a", 49, echelon_holding_cost=1), Item("b", 1, echelon_holding_cost=3)]
    result = solve(Problem(items, [Link("b", "a")], 100, calendar=1))
    assert result.policy_bound == pytest.approx(math.sqrt(2 * 50 * 4 * 100))


def test_too_many_routes_are_refused_at_once_and_nesting_needs_none():
    levels = [[f"{side}{depth}" for side in "ab"] for depth in range(60)]
    items = [Item(name, 10, echelon_holding_cost=1) for level in levels for name in level]
    pairs = zip(levels[1:], levels, strict=False)
    links = [Link(part, top, 0.5) for parts, tops in pairs for part in parts for top in tops]
    plant = Problem(items, links, {"a0": 20, "b0": 20}, calendar=1)
    with pytest.raises(UnsupportedError, match=r"2.30584e\+18 routes.*--nested"):
        solve(plant)
    assert solve(plant.replace(nested=True)).total_cost == pytest.approx(120 * 20)


def test_no_time_gives_no_false_claim():
    result = solve(generate(200, products=20), time_limit=0)
    assert (result.status, result.stop_reason) == ("no_solution", "time_limit")


def test_a_built_model_solves_by_hand():
    plant = read_problem(ROOT / "instances" / "furniture.csv", calendar="1w")
    model = build_model(plant)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    result = solve(plant, bounds="paper")
    assert pyo.value(model.total_cost) == pytest.approx(result.total_cost)
    assert {name: x.value for name, x in model.interval.items()} == pytest.approx(result.intervals)


def test_an_edit_that_needs_intervals_beyond_the_model_is_not_called_proven():
    model = build_model(alone(calendar=1), room=100)
    model.rare = pyo.Constraint(expr=model.interval["a"] >= 1000)
    assert solve_model(model).status == "no_solution"
    model = build_model(alone(calendar=1), room=100)
    add_cost(model, "rebate", of_lot(model, "a", lambda lot: -1e6 * (lot >= 100_000)))
    result = solve_model(model)
    assert result.status == "feasible"
    assert result.bound <= 50 / 1024 + 51_200 - 1e6


def test_runs_of_whole_packs_reach_a_break_that_they_just_meet():
    items = [Item("top", 1, unit_cost=20)]
    items.append(Item("part", 1, unit_cost=11, lot_multiple=50, price_breaks=[(2500, 10.4)]))
    options = {"carrying_rate": 0.25, "calendar": [0.2875435677, 4 * 0.2875435677]}
    plant = Problem(items, [Link("part", "top", 1.1)], 7909.1, **options)
    result = solve(plant)
    assert result.purchase_cost == pytest.approx(10.4 * 1.1 * 7909.1)
    assert result.played_cost == pytest.approx(result.total_cost, rel=1e-5)
    assert simulate(result).average_cost == pytest.approx(result.total_cost, rel=1e-5)
