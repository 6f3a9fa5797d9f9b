"""The parameters, their saving and their steps, entered in a plain MRP whose demand varies."""

import csv
from statistics import fmean

import pytest
from conftest import ROOT
from day_by_day import long_run, rules_in, todays_rules, with_items
from erp_plants import mixed_plant, next_month

from lotsize_mip import Item, Link, Problem, read_problem, solve


def bicycle():
    problem = read_problem(ROOT / "instances" / "bicycle.csv", period="year")
    return with_items(problem, lambda item: {"lead_time": (1 + len(item.name) % 3) * 7 / 365})


def simulated_saving(problem, rules, weekly_cv, seeds=1):
    today = todays_rules(problem)
    return fmean(
        long_run(problem, today, weekly_cv, seed, after=today).cost
        - long_run(problem, today | rules, weekly_cv, seed, after=today).cost
        for seed in range(seeds)
    )


def allowed_error(result, simulated):
    return max(0.1 * abs(simulated), 0.01 * (result.erp_current_cost - result.purchase_cost))


@pytest.mark.parametrize("weekly_cv", [0, 0.3, 0.6])
def test_the_bicycle_keeps_the_plans_saving(weekly_cv):
    """Days of supply that end on the parent's next order would lose 9,000 a year here."""
    result = solve(bicycle())
    assert result.erp_saving == pytest.approx(result.saving) == pytest.approx(3998, abs=1)
    simulated = simulated_saving(result.problem, rules_in(result.parameters), weekly_cv, seeds=2)
    assert abs(result.erp_saving - simulated) <= allowed_error(result, simulated)


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_saving_of_a_mixed_plant(seed):
    today, weekly_cv = ("eoq", "round")[seed % 2], (0, 0.3, 0.6)[seed % 3]
    result = solve(mixed_plant(seed, today=today, lead_times=seed > 4), gap=0.01)
    simulated = simulated_saving(result.problem, rules_in(result.parameters), weekly_cv, seeds=2)
    assert simulated > 0
    assert abs(result.erp_saving - simulated) <= allowed_error(result, simulated)


@pytest.mark.parametrize("seed", range(4))
def test_a_saving_on_todays_days_of_supply_is_never_too_high(seed):
    result = solve(mixed_plant(seed, size=8, today="days", lead_times=seed % 2), gap=0.01)
    simulated = simulated_saving(result.problem, rules_in(result.parameters), 0.6 * (seed // 2))
    assert 0 < result.erp_saving <= simulated + allowed_error(result, simulated)
    assert "the real saving is larger" in str(result)


def test_round_lots_that_fit_each_other_are_not_charged_for_stock_that_they_never_hold():
    """The kit and its frame together draw just one lot of bolts."""
    items = [
        Item("kit", 500, holding_cost=10, current_lot=100),
        Item("frame", 200, holding_cost=5, current_lot=100),
        Item("bolt", 50, holding_cost=1, current_lot=1000),
    ]
    links = [Link("frame", "kit"), Link("bolt", "kit", 6), Link("bolt", "frame", 4)]
    result = solve(Problem(items, links, 3650, period="year", continuous=True))
    assert result.erp_current_cost == pytest.approx(36.5 * 750 + 10 * (50 + 5))


@pytest.mark.parametrize(("lead_days", "days_with_order"), [(0, 10), (3, 20)])
def test_lead_times_decide_whether_two_draws_share_a_setup(lead_days, days_with_order):
    items = [
        Item("table", 1, holding_cost=1e-6, current_lot=365),
        Item("frame", 0, holding_cost=1e-6, lead_time=lead_days / 365),
        Item("leg", 1000, holding_cost=1e-7),
    ]
    links = [Link("frame", "table"), Link("leg", "table"), Link("leg", "frame")]
    result = solve(Problem(items, links, 3650, period="year", continuous=True))
    assert result.erp_current_cost == pytest.approx(10 + 1000 * days_with_order, rel=0.02)


@pytest.mark.parametrize("seed", [2, 5])
def test_every_step_pays_what_it_says(seed):
    result = solve(mixed_plant(seed, size=10), gap=0.01)
    problem, steps, today = result.problem, result.steps, todays_rules(result.problem)
    assert steps["step"].max() > 1
    rules, before = dict(today), long_run(problem, today, after=today).cost
    for _, step in steps.groupby("step"):
        rules |= rules_in(step)
        after = long_run(problem, rules, after=today).cost
        assert abs(step["saving"].iloc[0] - (before - after)) <= allowed_error(
            result, before - after
        )
        before = after


@pytest.mark.parametrize("seed", range(12))
def test_steps_lead_to_the_parameters_and_next_month_nothing_changes(seed):
    today = ("eoq", "round", "days")[seed % 3]
    result = solve(mixed_plant(seed, size=10, today=today), gap=0.01)
    steps, parameters = result.steps, result.parameters.set_index("item")
    savings = steps.groupby("step")["saving"].first()
    assert savings.is_monotonic_decreasing
    assert savings.min() > 0
    assert savings.sum() == pytest.approx(result.erp_saving) == steps["running_saving"].iloc[-1]
    assert steps.set_index("item")[parameters.columns].equals(parameters.loc[steps["item"]])
    current = todays_rules(result.problem)
    for name, row in parameters.drop(steps["item"]).iterrows():
        assert (row["rule"], row["value"]) == (current[name]["rule"], current[name]["value"])
    for row in steps[steps["rule"] == "fixed lot"].itertuples():
        assert row.value % (result.problem[row.item].lot_multiple or 1) == 0

    again = solve(next_month(result), gap=0.01)
    assert (len(again.steps), again.erp_saving) == (0, 0)
    assert again.parameters[["rule", "value"]].equals(result.parameters[["rule", "value"]])


def test_with_no_current_lots_the_cost_is_still_given():
    result = solve(with_items(bicycle(), lambda _: {"current_lot": None}))
    assert (result.erp_saving, result.steps) == (None, None)
    simulated = long_run(result.problem, rules_in(result.parameters), 0.1).cost
    assert result.erp_cost == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize("name", ["willems_09.csv", "willems_17.csv", "willems_22.csv"])
def test_the_known_savings_of_real_chains(data, name):
    rows = csv.DictReader((data / "varying" / "expected.csv").read_text().splitlines())
    (known,) = (float(row["known_saving"]) for row in rows if row["file"] == name)
    result = solve(read_problem(data / "varying" / name, carrying_rate=0.25, period="year"))
    assert result.erp_saving >= known
    if name == "willems_09.csv":
        simulated = simulated_saving(result.problem, rules_in(result.parameters), 0.3)
        assert result.erp_saving == pytest.approx(simulated, rel=0.05)
