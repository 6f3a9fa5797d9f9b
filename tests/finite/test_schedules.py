"""Finite schedules against closed forms, published figures and a plain checker."""

import math

import numpy as np
import pytest
from conftest import ROOT
from finite.checker import check, holding_of
from finite.plants import CASES, WEEK, listed, mixed_plant, on_press, scheduled, shop

import lotsize_mip as ls
from lotsize_mip import Family, Item, Link, Operation, Problem
from lotsize_mip.finite.replay import ListFacts, Replay


@pytest.mark.parametrize(("transfer", "stock"), [("unit", 50 * (1 - 0.4)), ("lot", 50)])
def test_one_item_costs_the_economic_production_quantity(transfer, stock):
    schedule = scheduled(shop([on_press("a", setup=0.1)]), transfer=transfer)
    assert schedule.total_cost == pytest.approx(50 + 2 * stock)
    assert list(schedule.runs) == [
        *("item", "operation", "resource", "lot_size", "setup_start", "start", "end")
    ]


@pytest.mark.parametrize(
    ("transfer", "between"), [("unit", 100 * (0.4 - 0.1) / 2), ("lot", 100 * (0.4 + 0.1))]
)
def test_work_between_operations_is_valued_at_its_parts(transfer, between):
    """The saw takes 0.4 of the time and the press 0.1, and the part is bought for the saw's run.

    Where whole lots move on, the parts of all 100 units are on a machine for 0.5 of the time.
    """
    operations = [Operation("saw", 0, 0.004), Operation("press", 0, 0.001)]
    items = [Item("a", 50, holding_cost=8, operations=operations), Item("b", 7, holding_cost=1)]
    problem = shop(items, [Link("b", "a", 3)], capacities={"saw": 1, "press": 1})
    product, part = (50 * (1 - 0.1), 300 * 0.4 / 2) if transfer == "unit" else (50, 0)
    expected = 57 + 8 * product + 3 * between + part
    assert scheduled(problem, transfer=transfer).total_cost == pytest.approx(expected)


def test_a_lead_time_moves_the_order_and_costs_nothing():
    items = [on_press("a", each=0), Item("b", 7, holding_cost=1, lead_time=2.25)]
    schedule = scheduled(shop(items, [Link("b", "a")]))
    runs = schedule.runs.set_index("item")
    assert (runs["start"]["a"] - runs["start"]["b"]) % 1 == pytest.approx(0.25)
    assert runs["arrival"]["b"] == pytest.approx(runs["end"]["b"] + 2.25)
    assert schedule.total_cost == pytest.approx(57 + 100)


@pytest.mark.parametrize("case", ["furniture.csv", "series_3.csv"])
def test_with_no_capacity_its_first_start_is_the_plan(case):
    problem = ls.read_problem(ROOT / "instances" / case).replace(capacities={}, continuous=True)
    plan = ls.solve(problem)
    expected = plan.total_cost - plan.rounding_cost
    assert scheduled(plan, 0).total_cost == pytest.approx(expected, rel=1e-5)


def test_a_full_centre_never_stands_idle():
    items = [on_press(name, 0.1, setup=1 / 30, each=0.003) for name in "abc"]
    schedule = scheduled(shop(items, calendar=(0.5, 1, 2)))
    assert (schedule.runs["end"] - schedule.runs["setup_start"]).sum() == pytest.approx(1)
    assert schedule.total_cost == pytest.approx(3 * (0.1 + 2 * 50 * 0.7))


def test_a_full_centre_that_supplies_itself():
    items = [
        on_press(name, holding=h, setup=0.05, each=0.002)
        for name, h in zip("abcd", (4, 3, 2, 1), strict=True)
    ]
    links = [Link("b", "a"), Link("c", "b"), Link("d", "c")]
    # Each part is made just before its user, and so waits for one run of 0.25.
    assert scheduled(shop(items, links)).total_cost == pytest.approx(200 + 4 * 40 + 6 * 25)


def test_each_batch_is_a_run_unless_that_breaks_the_minimum():
    runs = scheduled(shop([on_press("a", setup=0.1, max_lot=40)])).runs
    assert runs["lot_size"].tolist() == pytest.approx([100 / 3] * 3)
    fixed = shop([on_press("a", setup=0.1, min_lot=40, max_lot=40, lot_multiple=40)])
    schedule = scheduled(fixed)
    assert (schedule.runs["start"] - schedule.runs["setup_start"]).tolist() == pytest.approx([0.3])
    check(fixed, orders := schedule.orders(20))
    assert set(orders.runs["lot_size"]) == {40}
    assert len(orders.runs) == pytest.approx(20 * 100 / 40, abs=3)


def test_a_family_runs_end_to_end_after_one_setup():
    items = [on_press(name, setup=0.02, each=0.001, family="die") for name in "ab"]
    families = [Family("die", 30, setup_time=0.2)]
    schedule = scheduled(shop([*items, on_press("c", each=0.003)], families=families))
    members = schedule.runs[schedule.runs["item"] != "c"]
    assert sorted(members["start"] - members["setup_start"]) == pytest.approx([0.02, 0.22])
    assert schedule.total_cost == pytest.approx(30 + 150 + 2 * 50 * (0.9 + 0.9 + 0.7))


def test_a_shelf_life_is_kept_on_a_busy_centre():
    """The cheapest plan has a run of 2 periods, which the fresh item could not outlast."""
    items = [on_press("fresh", 400, each=0.001, max_interval=1), on_press("slow", 900, each=0.005)]
    problem = shop(items, calendar=(0.5, 1, 2, 4))
    plan = ls.solve(problem)
    assert plan.intervals == {"fresh": 1, "slow": 4}
    with pytest.raises(ls.UnsupportedError, match=r"'fresh'.*max_interval"):
        ls.finite_schedule(plan, effort=0.03)
    schedule = scheduled(problem, 0.2)
    assert schedule.intervals["slow"] <= 2
    assert "slow" in schedule.changes["item"].tolist()


@pytest.mark.parametrize(
    ("items", "more", "named"),
    [
        ([on_press("a", production_rate=500)], {}, "'a'.*production_rate"),
        (
            [on_press("a", family="f"), Item("b", 5, holding_cost=1, family="f")],
            {"families": [Family("f", 9)]},
            "family 'f'.*'a', 'b'",
        ),
        ([on_press("a"), on_press("b", 1e14, each=0)], {"calendar": (1, 2**18)}, "200,000 runs"),
    ],
)
def test_refusals_name_their_cause(items, more, named):
    with pytest.raises(ls.UnsupportedError, match=named):
        ls.finite_schedule(ls.solve(shop(items, **more)), effort=0)


def test_bad_arguments(bicycle):
    with pytest.raises(ls.InputError, match=r"(?s)effort.*transfer.*not a str"):
        ls.finite_schedule("plant.csv", effort=-1, transfer="pallet")
    with pytest.raises(ls.InputError, match="Leave out 'gap'"):
        ls.finite_schedule(ls.solve(bicycle), gap=0.1)
    with pytest.raises(ls.InputError, match="no plan to schedule"):
        ls.finite_schedule(shop([on_press("a", setup=0.7)]))


def test_constant_lots_stay_constant_over_their_common_cycle():
    """Each item's own best lot is 100, 200 and 300, so the cycle is six of the product's."""
    costs = {"top": 50, "twice": 200, "thrice": 450}
    items = [
        Item(name, cost, echelon_holding_cost=1, resource="press", setup_time=0.05, run_time=0.002)
        for name, cost in costs.items()
    ]
    links = [Link("twice", "top"), Link("thrice", "top")]
    schedule = scheduled(ls.solve(Problem(items, links, 100, capacities={"press": 1})))
    assert schedule.cycle == pytest.approx(6)
    lots = schedule.runs.groupby("item")["lot_size"].agg(list).to_dict()
    assert lots == {"top": [100] * 6, "twice": [200] * 3, "thrice": [300] * 2}


def test_a_production_rate_is_the_papers_equation_5():
    items = [
        Item("top", 50, echelon_holding_cost=1, production_rate=400),
        Item("part", 200, echelon_holding_cost=1, production_rate=500),
    ]
    plan = ls.solve(Problem(items, [Link("part", "top")], 100, continuous=True))
    assert scheduled(plan).total_cost == pytest.approx(plan.total_cost, rel=1e-6)


def test_bomberger_comes_close_to_its_bound():
    """The bound gives each product its own economic production quantity, as if it were alone."""
    path = ROOT / "instances" / "bomberger.csv"
    problem = ls.read_problem(path, period="day", calendar="best", capacities={"press": 1})
    bound = 0
    for item in problem.items:
        demand, holding = problem.demands[item.name], holding_of(problem, {})[item.name]
        bound += math.sqrt(2 * item.setup_cost * demand * holding * (1 - demand * item.run_time))
    assert bound == pytest.approx(31.62, abs=0.005)
    assert bound < scheduled(problem, 1).total_cost <= 32.07


@pytest.mark.parametrize("seed", range(1, 19))
def test_plants_with_every_feature(seed):
    problem = mixed_plant(seed)
    plan = ls.solve(problem, gap=0.01)
    if plan.total_cost is None:
        pytest.skip("this plant has no plan")
    schedule = scheduled(
        problem if seed % 4 == 0 else plan, transfer=("unit", "lot")[seed % 3 == 0]
    )
    assert seed % 4 == 0 or (
        schedule.changes.empty and schedule.intervals == pytest.approx(plan.intervals)
    )
    listed(schedule, "60w", "2027-01-04")


def test_freedom_to_change_intervals_never_costs_more():
    problem = ls.read_problem(CASES / "dear_schedule.json")
    free = scheduled(problem, 0.1)
    assert free.total_cost <= scheduled(free.plan, 0.1).total_cost < 31_500


@pytest.mark.parametrize("seed", [2, 5, 11])
def test_freedom_never_costs_more_on_mixed_plants(seed):
    free = scheduled(mixed_plant(seed), 0.01)
    assert free.total_cost <= scheduled(free.plan, 0.01).total_cost


def test_the_search_counts_family_setups():
    """Two products from one supplier, each with a holding cost of 200 for a period's sales.

    Ordered together every T periods they cost 902 / T + 200 T, which is least at T = 2.12. To a
    search that ignored the delivery charge of 900, every shorter cycle would look cheaper.
    """
    bought = [Item(name, 1, holding_cost=2, family="supplier") for name in "ab"]
    families = [Family("supplier", 900)]
    problem = Problem(bought, [], {"a": 100, "b": 100}, calendar="best", families=families)
    costs = []  # The search reports its own cost of each better schedule.
    schedule = scheduled(problem, 0.1, progress=lambda progress: costs.append(progress.total_cost))
    least = 2 * math.sqrt(902 * 200)
    assert (costs[-1], schedule.total_cost) == pytest.approx((least, least), rel=1e-4)


@pytest.mark.parametrize("seed", [3, 4, 6])
def test_the_search_and_the_checker_agree_on_every_cost(seed):
    """These plants have both kinds of family. The search's last word is its cost of the best."""
    costs, plan = [], ls.solve(mixed_plant(seed), gap=0.01)
    assert plan.family_cost > 0.01 * plan.total_cost - 0.01 * plan.purchase_cost
    transfer = ("unit", "lot")[seed % 2]
    schedule = scheduled(plan, transfer=transfer, progress=lambda p: costs.append(p.total_cost))
    assert costs[-1] == pytest.approx(schedule.total_cost, rel=1e-4)


def test_a_centre_with_time_for_full_batches_only():
    """Sales of 100 take 2.5 batches of 40 in a period, and the press has time for no more."""
    item = on_press("a", setup=0.4, each=0, min_lot=40, max_lot=40, lot_multiple=40)
    schedule = scheduled(shop([item]))
    assert (schedule.cycle, schedule.runs["lot_size"].tolist()) == (2, [40] * 5)
    assert listed(schedule, 20).total_cost == pytest.approx(2.5 * 50 + 2 * 20, rel=1e-4)


def test_a_batch_is_whole_packs():
    """With packs of 60, a max_lot of 100 is a batch of 60, so 100 units take two setups."""
    schedule = scheduled(shop([on_press("a", setup=0.1, max_lot=100, lot_multiple=60)]))
    assert (schedule.runs["start"] - schedule.runs["setup_start"]).sum() == pytest.approx(0.2)
    assert set(listed(schedule, 30).runs["lot_size"]) == {60}


def test_a_plant_whose_centres_supply_each_other():
    plant = ls.generate(150, products=15, mixed=True, seed=1).replace(
        calendar="1w,2w,4w,8w,16w,32w,64w,128w"
    )
    plant = plant.replace(
        capacities={name: 1.5 * hours for name, hours in plant.capacities.items()}
    )
    schedule = scheduled(ls.solve(plant), 0.1)
    check(plant, schedule.orders("26w"))


def test_the_same_input_gives_the_same_schedule():
    problem = mixed_plant(2)
    shuffled = problem.replace(items=problem.items[::-1], links=problem.links[::-1])
    assert scheduled(problem).runs.equals(scheduled(shuffled).runs)


def test_a_time_limit_and_ctrl_c_give_the_best_so_far():
    plan, costs = ls.solve(mixed_plant(2), gap=0.01), []
    hurried = scheduled(plan, 1, time_limit=0)
    assert (hurried.stop_reason, hurried.tried) == ("time_limit", 1)

    def interrupt(progress):
        costs.append(progress.total_cost)
        if len(costs) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        ls.finite_schedule(plan, progress=interrupt)
    schedule = caught.value.result
    assert schedule.stop_reason == "interrupted"
    assert check(plan.problem, schedule) == pytest.approx(costs[-1], rel=1e-3)


@pytest.fixture(scope="module")
def pair():
    items = [
        on_press(
            "a", setup=0.1, min_lot=50, lot_multiple=10, max_interval=1.5, family="f", space=1
        ),
        on_press("b", family="f"),
    ]
    return scheduled(shop(items, families=[Family("f", 5)], space_limit=100))


def moved(runs, item, by):
    runs.loc[runs["item"] == item, ["setup_start", "start", "end"]] += by


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda runs: moved(runs, "a", 0.3), "too little time"),
        (lambda runs: runs.__setitem__("family_setup", None), "setup of its family"),
        (lambda runs: runs.__setitem__("setup_start", runs["start"]), "not given its time"),
        (lambda runs: runs.__setitem__("lot_size", 40.0), "does not make what is drawn"),
        (lambda runs: runs.__setitem__("lot_size", 40.0), "min_lot"),
    ],
)
def test_the_replay_finds_faults(pair, spoil, fault):
    spoil(runs := pair.runs.copy())
    faults = Replay(pair.plan.problem, runs, pair.cycle, False).faults
    assert any(fault in str(found) for found in faults)


def test_the_replay_holds_stock_to_its_life_space_and_packs(pair):
    """A lot of 100 is made in 0.4, so its stock peaks at 60 and its last unit waits 0.6."""

    def faults(problem, facts=None):
        return str(Replay(problem, pair.runs, pair.cycle, False, facts).faults)

    problem = pair.plan.problem
    assert faults(problem.replace_item("a", max_interval=0.61).replace(space_limit=61)) == "[]"
    assert "max_interval" in faults(problem.replace_item("a", max_interval=0.59))
    assert "60 of space" in faults(problem.replace(space_limit=59))
    as_list = ListFacts(pair.runs[:0], *np.zeros((3, 2)))
    assert "whole packs" in faults(problem.replace_item("a", lot_multiple=30), as_list)


def test_loads_add_up_to_the_hours_of_the_runs():
    problem = mixed_plant(2)
    schedule = scheduled(problem)
    hours = (schedule.runs["end"] - schedule.runs["setup_start"]).groupby(schedule.runs["resource"])
    loads = schedule.loads
    for centre, own in loads.groupby("resource"):
        assert own["load"].sum() == pytest.approx(hours.sum()[centre] * problem.capacities[centre])
        assert np.diff(own["start"]) == pytest.approx(WEEK)
    assert len(loads) == math.ceil(schedule.cycle / WEEK - 1e-9) * loads["resource"].nunique() > 0
