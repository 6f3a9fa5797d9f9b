"""`compare`, `cross_check` and `sweep` on plants."""

import dataclasses
import math

import pytest
from ticks import random_plant

from lotsize_mip import (
    Family,
    InputError,
    Item,
    Link,
    Operation,
    Problem,
    add_cost,
    compare,
    cross_check,
    evaluate,
    solve,
    sweep,
)

CALENDAR = (1, 2, 4, 8)


@pytest.fixture
def plant():
    """A fast and a slow seller share a part."""
    items = [
        Item("fast", 10, echelon_holding_cost=1, resource="w", setup_time=1, family="f"),
        Item("slow", 64, echelon_holding_cost=1, family="f"),
        Item("part", 12, echelon_holding_cost=1, operations=[Operation("w", 1)]),
    ]
    links, demand = [Link("part", "fast"), Link("part", "slow")], {"fast": 20, "slow": 1}
    return Problem(items, links, demand, calendar=CALENDAR, families=[Family("f", 2)])


def cost(fast, slow, part, sold=(20, 1), family=2):
    setups = 10 / fast + 64 / slow + 12 / part + family / min(fast, slow)
    return setups + (sold[0] * (fast + max(fast, part)) + sold[1] * (slow + max(slow, part))) / 2


def least(price=cost, **options):
    return min(price(f, s, p, **options) for f in CALENDAR for s in CALENDAR for p in CALENDAR)


def test_the_alternatives_for_a_plant(plant):
    table = compare(plant).set_index("plan")["total_cost"]
    fast_alone = least(lambda f, _, p: 12 / f + 12 / p + 10 * (f + max(f, p)))
    slow_alone = least(lambda _, s, p: 66 / s + 12 / p + (s + max(s, p)) / 2)
    assert table[:4].to_dict() == pytest.approx(
        {
            "Optimum": least(),
            "Nested intervals": least(lambda f, s, p: cost(f, s, max(f, s, p))),
            "Each product planned alone": fast_alone + slow_alone,
            "One common interval": min(cost(t, t, t) for t in CALENDAR),
        }
    )
    eoqs = {"fast": math.sqrt(2 * 20 * 10), "slow": math.sqrt(2 * 64), "part": math.sqrt(42 * 12)}
    by_mrp = evaluate(plant, eoqs, mrp=True).total_cost
    assert table["Independent EOQs on echelon costs"] == pytest.approx(by_mrp, rel=1e-4)


@pytest.mark.parametrize("calendar", [0.5, None, "best"])
def test_one_common_interval_on_an_open_calendar(plant, calendar):
    table = compare(plant.replace(calendar=calendar, families=[])).set_index("plan")
    best = math.sqrt(86 / 21) if calendar == "best" else 2
    common = table.loc["One common interval"]
    assert (common["total_cost"], common["note"]) == (pytest.approx(86 / best + 21 * best), "")


def test_one_common_interval_keeps_the_limits_if_it_can(plant):
    table = compare(plant.replace_item("slow", min_lot=3)).set_index("plan")
    assert table.loc["One common interval", "total_cost"] == pytest.approx(cost(4, 4, 4))


def test_products_planned_alone_can_break_a_limit_together(plant):
    row = compare(plant.replace(capacities={"w": 2})).set_index("plan").iloc[2]
    assert (row["within_limits"], row["note"]) == (False, "Breaks capacity 'w'.")


@pytest.mark.parametrize(("lot", "is_dearer"), [(400, True), (200, False)])
def test_todays_lots_say_what_the_saving_needs(lot, is_dearer):
    """The EOQ is 200."""
    problem = Problem([Item("cart", 80, holding_cost=4, current_lot=lot)], [], 1000)
    note = compare(problem).set_index("plan").loc["Current lots", "note"]
    assert ("on fixed dates at steady demand" in note) == is_dearer


def test_a_bad_option_is_an_error_and_not_a_note(plant):
    with pytest.raises(InputError, match="gap"):
        compare(solve(plant), gap=-1)


def test_a_row_says_why_it_is_empty(plant, monkeypatch):
    monkeypatch.setattr("lotsize_mip.analysis.rules_of_thumb.MAX_ITEMS", 3)
    notes = compare(plant.replace_item("fast", current_lot=5)).set_index("plan")["note"]
    assert "over 3 items" in notes["Each product planned alone"]
    assert notes["Current lots"].startswith("'slow': has no lot")


@pytest.mark.parametrize("seed", range(4))
def test_cross_check_takes_every_plant(seed):
    check = cross_check(random_plant(seed, features=("spares", "packs", "breaks"), calendar=1))
    assert (check.agree, check.reference) == (True, "unscreened model")


def test_cross_check_names_its_reference_and_allows_negative_costs(plant):
    assert str(cross_check(plant)).startswith(f"agree: model optimal {least():.6f}, minimum cuts")
    check = cross_check(plant, extend=lambda m: add_cost(m, "grant", -1e6))
    assert check.agree
    assert check.dp.total_cost == pytest.approx(least() - 1e6)
    cheaper = dataclasses.replace(check.dp, total_cost=check.mip.bound - 1)
    assert not dataclasses.replace(check, dp=cheaper).agree


@pytest.mark.parametrize(
    ("vary", "value", "changed"),
    [
        ("demand", 0.25, {"sold": (5, 0.25)}),
        ("demand:slow", 30, {"sold": (20, 30)}),
        ("family_setup_cost:f", 90, {"family": 90}),
        ("family_setup_cost", 45, {"family": 90}),
    ],
)
def test_a_sweep_keeps_a_plants_intervals(plant, vary, value, changed):
    row, kept = sweep(plant, vary, [value]).iloc[0], solve(plant).intervals
    assert row["total_cost"] == pytest.approx(least(**changed))
    assert row["kept_cost"] == pytest.approx(cost(**kept, **changed))
    assert row["saving"] > 0


def test_fill_rates_change_no_sweep_and_no_comparison(plant):
    """Only the products have a spread of demand, and the sweep gives the part a demand too."""
    served = plant.replace_item("fast", demand_sd=5, lead_time=1, fill_rate=0.9)
    served = served.replace_item("slow", demand_sd=1).replace(fill_rate=0.97)
    assert sweep(served, "demand:part", [3]).equals(sweep(plant, "demand:part", [3]))
    served = served.replace_item("part", demand_sd=1, fill_rate=0.8)
    with_spares = {"demand": {**plant.demands, "part": 3}}
    assert compare(served.replace(**with_spares)).equals(compare(plant.replace(**with_spares)))


def test_a_sweep_can_drop_a_product(plant):
    with pytest.warns(UserWarning, match="Left out"):
        row = sweep(plant, "demand:slow", [0]).iloc[0]
    assert row["total_cost"] == row["kept_cost"] == pytest.approx(12 + 12 + 20)


def test_a_sweep_scales_every_operation(plant):
    table = sweep(plant.replace(capacities={"w": 2}), "setup_time", [1, 1.5])
    assert table["kept_within_limits"].tolist() == [True, False]
    assert table.attrs["vary"] == "factor on setup_time"
    table = sweep(plant.replace(capacities={"w": 2}), "setup_time:part", factors=[1, 1.5])
    assert table["kept_within_limits"].tolist() == [True, False]


@pytest.mark.parametrize(("vary", "value"), [("unit_cost:a", 20), ("unit_cost", 2)])
def test_a_swept_price_takes_its_breaks_along(vary, value):
    item = Item("a", 1, unit_cost=10, price_breaks=[(100, 5)], current_lot=200)
    row = sweep(Problem([item], [], 100, carrying_rate=0.1, continuous=True), vary, [value]).iloc[0]
    assert row["total_cost"] == pytest.approx(1000 + 1 + 50)
    assert row["kept_cost"] == pytest.approx(1000 + 0.5 + 100)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("family_setup_cost:g", "families are 'f'"),
        ("demand:x", "no item"),
        ("space", "'demand'"),
        ("fill_rate", "safety stock"),
        ("demand_sd:fast", "safety stock"),
    ],
)
def test_what_cannot_be_swept(plant, vary, message):
    with pytest.raises(InputError, match=message):
        sweep(plant, vary, [1])
