"""The default calendar goes as far as is needed, at its short end and at its long end."""

import math

import pyomo.environ as pyo
import pytest

from lotsize_mip import Family, Item, Problem, add_cost, of_lot, solve
from lotsize_mip.calendar import interval_search

LISTED = [7 / 365 * 2.0**power for power in range(-14, 4)]


def free_items(first=None, second=None, **options):
    """Two products that cost nothing to set up."""
    items = [Item("A", 0, unit_cost=50, **first or {}), Item("B", 0, unit_cost=20, **second or {})]
    demand = {"A": 100_000, "B": 50_000}
    return Problem(items, [], demand, carrying_rate=0.25, period="year", **options)


def cheapest(cost):
    return min(cost(a, b) + 625_000 * a + 125_000 * b for a in LISTED for b in LISTED)


def unless(broken):
    return math.inf if broken else 0


def crew(m):
    m.crew = pyo.Constraint(expr=m.setups["A"] + m.setups["B"] <= 4000)


def not_too_often(m):
    m.interval["A"].setlb(1 / 1000)
    m.lot["B"].setlb(20)


def fees(m):
    add_cost(m, "a", 0.1 * m.setups["A"])
    add_cost(m, "b", of_lot(m, "B", lambda lot: 500 / lot))


TIMED, GROUPED = {"resource": "line", "setup_time": 1}, {"resource": "line", "family": "f"}
SLOW_FAMILY = Family("f", 0, setup_time=1)
KINDS = {
    "setup times": (
        free_items(TIMED, TIMED, capacities={"line": 4000}),
        None,
        lambda a, b: unless(1 / a + 1 / b > 4000),
    ),
    "a family's setup time": (
        free_items(GROUPED, GROUPED, capacities={"line": 900}, families=[SLOW_FAMILY]),
        None,
        lambda a, b: unless(1 / min(a, b) > 900),
    ),
    "a family's setup cost": (
        free_items(GROUPED, GROUPED, families=[Family("f", 0.5)]),
        None,
        lambda a, b: 0.5 / min(a, b),
    ),
    "minimums": (
        free_items({"min_lot": 50}, {"min_lot": 10}),
        None,
        lambda a, b: unless(100_000 * a < 50 or 50_000 * b < 10),
    ),
    "a row": (free_items(), crew, lambda a, b: unless(1 / a + 1 / b > 4000)),
    "bounds": (free_items(), not_too_often, lambda a, b: unless(a < 1e-3 or 50_000 * b < 20)),
    "costs": (free_items(), fees, lambda a, b: 0.1 / a + 0.01 / b),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_short_end_goes_on(kind):
    plant, extend, cost = KINDS[kind]
    result = solve(plant, extend=extend, gap=0)
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(cheapest(cost)))
    assert not result.held_back


def test_setup_time_with_no_setup_cost():
    result = solve(free_items(TIMED, TIMED, capacities={"line": 400}))
    assert result.total_cost == pytest.approx(4195.21, abs=0.005)


def test_an_item_that_nothing_holds_stays_at_a_week_and_is_named():
    result = solve(free_items(), extend=lambda m: m.interval["A"].setub(1))
    assert result.intervals == pytest.approx({"A": 7 / 365, "B": 7 / 365})
    assert result.held_back == {"A": "shortest", "B": "shortest"}


def test_the_long_end_allows_for_a_familys_setup_cost(monkeypatch):
    """Alone each item would run every period. Together they are best at sqrt(2 * 4096 / 2) = 64."""
    # The search would otherwise lengthen a ladder that is too short, and so hide the fault.
    monkeypatch.setattr(interval_search, "_MOST_EXTENSIONS", 0)
    items = [Item(name, 0.5, holding_cost=1, family="f") for name in "ab"]
    plant = Problem(items, [], {"a": 1, "b": 1}, families=[Family("f", 4095)], calendar=1)
    result = solve(plant)
    assert (result.status, result.intervals) == ("optimal", {"a": 64, "b": 64})
    assert result.total_cost == pytest.approx(4096 / 64 + 64)


def test_the_plain_model_follows_an_end_that_a_limit_pushes_out():
    """Setups of 5 hours, with 0.1 hours a period, need 50 periods. The costs alone would want 1."""
    item = Item("a", 0.5, holding_cost=1, resource="press", setup_time=5)
    plant = Problem([item], [], 1, capacities={"press": 0.1}, calendar=1)
    result = solve(plant, bounds="paper")
    assert (result.status, result.intervals) == ("optimal", {"a": 64})
    assert result.total_cost == pytest.approx(0.5 / 64 + 64 / 2)
