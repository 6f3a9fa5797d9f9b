"""Plants, families and price breaks that must be refused, each with its remedy."""

import pandas as pd
import pytest

from lotsize_mip import Family, InputError, Item, Link, LotSizeWarning, Problem, UnsupportedError

PLANT = Problem(
    [
        Item("chair", 50, unit_cost=40),
        Item("stool", 30, unit_cost=20),
        Item("seat", 20, unit_cost=9),
        Item("screw", 10, unit_cost=1),
    ],
    [Link("seat", "chair"), Link("screw", "chair", 8), Link("screw", "stool", 4)],
    {"chair": 100, "stool": 50},
    carrying_rate=0.25,
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand": 100}, "'chair', 'stool' have no parent, and there is one demand"),
        ({"demand": {"chair": 100}}, "'stool': has no parent and no demand.*0 leaves it out"),
        ({"demand": {"chair": 1, "stool": 1, "sofa": 1}}, "'sofa': has a demand but is not"),
        ({"demand": {"chair": 1, "stool": -1}}, "'stool': demand is -1"),
        ({"demand": {"chair": 0, "stool": 0}}, "Every demand is 0"),
        ({"period": "fortnight"}, "'year', 'month', 'week', 'day'"),
        ({"calendar": "1w"}, "--period"),
        ({"calendar": "2,3"}, "'2' does not divide '3'"),
        ({"calendar": "soon"}, "not a length of time"),
        ({"calendar": []}, "calendar is empty"),
        ({"calendar": "1,3", "power_of_two": True}, "drop --power-of-two"),
        ({"nested": "yes"}, "true or false"),
        ({"discount": "some"}, "'all-units' or 'incremental'"),
        ({"families": [Family("acme", 5)]}, "No item is in the family 'acme'"),
    ],
)
def test_options(changes, words):
    with pytest.raises(InputError, match=words):
        PLANT.replace(**changes)


@pytest.mark.parametrize(
    ("item", "changes", "words"),
    [
        ("screw", {"family": 7}, "family is 7. Give a name"),
        ("screw", {"resource": " "}, "resource is ' '. Give a name"),
        ("screw", {"operations": [("saw", -1)]}, "setup_time on 'saw' is -1"),
        ("screw", {"operations": [3]}, r"Give a list of \(resource, setup_time, run_time\)"),
        ("screw", {"price_breaks": [(0, 1), (0, 0.9)]}, "overlap: 0.9 and 1 both start at 0"),
        ("screw", {"price_breaks": [(100, 1.5)]}, "rises from 1 to 1.5 at 100"),
        ("screw", {"price_breaks": [(100, 0.5)], "unit_cost": None}, "Add a break from 0"),
        ("screw", {"price_breaks": [(100, 0)]}, "unit_cost is 0"),
        ("screw", {"price_breaks": [("many", 1)]}, "from_quantity is 'many'"),
        ("screw", {"price_breaks": [(9, 0.5)], "production_rate": 1e6}, "Leave the rate empty"),
        ("chair", {"price_breaks": [(100, 35)]}, "Breaks are for bought items"),
        ("screw", {"unit_cost": 0}, "interval has no limit.*max_interval"),
        ("chair", {"unit_cost": 0, "setup_cost": 0}, "'chair'.*or its parts.*no limit"),
    ],
)
def test_items(item, changes, words):
    with pytest.raises(InputError, match=words):
        PLANT.replace_item(item, **changes)


def test_a_listed_calendar_limits_what_is_free_to_hold():
    assert PLANT.replace(calendar="1,2,4").replace_item("screw", unit_cost=0).on_calendar


def test_a_family_is_limited_by_any_member_that_costs_something_to_hold():
    free = PLANT.replace_item("screw", setup_cost=0, unit_cost=0, family="acme")
    with pytest.raises(InputError, match=r"'screw'.*no limit"):
        free.replace(families=[Family("acme", 5)])
    assert free.replace_item("seat", family="acme").replace(families=[Family("acme", 5)]).families


def test_a_slow_part_made_from_a_discounted_one_is_refused():
    items = [Item("a", 9, unit_cost=9), Item("b", 9, unit_cost=5, production_rate=200)]
    items.append(Item("c", 9, unit_cost=2, price_breaks=[(50, 1)]))
    with pytest.raises(UnsupportedError, match=r"'b'.*price breaks"):
        Problem(items, [Link("b", "a"), Link("c", "b")], 100, carrying_rate=0.2)


def test_a_price_break_alone_makes_a_free_lot_unlimited():
    with pytest.raises(InputError, match="lot has no limit"):
        Problem([Item("a", 0, holding_cost=0, price_breaks=[(0, 2), (50, 1)])], [], 10)


def test_rates_on_linked_items_are_refused_on_a_calendar():
    with pytest.raises(UnsupportedError, match=r"'seat'.*run_time on a work centre"):
        PLANT.replace_item("seat", production_rate=1000)


def test_families():
    members = PLANT.replace_item("screw", family="acme").replace_item("seat", family="acme")
    for families, words in (
        ([Family("acme", -1)], "setup cost of the family 'acme' is -1"),
        ([Family("acme", 1), Family("acme", 2)], "listed twice"),
        ([Family("acme", 1, setup_time=2)], "no one work centre.*Give the family a resource"),
        ([Family("acme", 1, resource=4)], "resource 4"),
    ):
        with pytest.raises(InputError, match=words):
            members.replace(families=families)
    with pytest.raises(InputError, match="--calendar"):
        Problem([Item("a", 1, holding_cost=1, family="f")], [], 10, families=[Family("f", 5)])


def test_what_is_not_sold_is_left_out_with_what_only_it_uses():
    busy = PLANT.replace_item("seat", resource="press", family="acme")
    busy = busy.replace(capacities={"press": 9}, families=[Family("acme", 5)])
    with pytest.warns(LotSizeWarning, match="demand of 0: 'chair'"):
        rest = busy.replace(demand=pd.Series({"chair": 0, "stool": 50}))
    assert (rest.usage, rest.capacities, rest.families) == ({"stool": 1, "screw": 4}, {}, ())
    with pytest.warns(LotSizeWarning):
        spares = PLANT.replace(demand={"chair": 0, "stool": 50, "seat": 3})
    assert spares.usage == {"stool": 50, "seat": 3, "screw": 200}
