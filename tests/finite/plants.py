"""Small plants, some seeded with every feature mixed in, and their checked schedules."""

from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from finite.checker import check, flows_of

import lotsize_mip as ls
from lotsize_mip import Family, Item, Link, Operation, Problem

WEEK = 7 / 365
CASES = Path(__file__).parent / "cases"


def scheduled(source, effort=0.03, **options):
    schedule = ls.finite_schedule(source, effort=effort, **options)
    assert check(schedule.plan.problem, schedule) == pytest.approx(schedule.total_cost, rel=1e-6)
    return schedule


def listed(schedule, *arguments, **options):
    """A list of orders. Its horizon must reach an order of each item that has price breaks."""
    orders = schedule.orders(*arguments, **options)
    assert check(orders.plan.problem, orders) == pytest.approx(orders.total_cost, rel=1e-6)
    return orders


def on_press(name, setup_cost=50, holding=2, setup=0.0, each=0.004, **more):
    operations = [Operation("press", setup, each)]
    return Item(name, setup_cost, holding_cost=holding, operations=operations, **more)


def shop(items, links=(), calendar=(1,), demand=None, **more):
    """Each finished item sells 100, and the press has one hour in a period."""
    parts = {link.item for link in links}
    demand = demand or {item.name: 100 for item in items if item.name not in parts}
    more.setdefault("capacities", {"press": 1})
    return Problem(items, links, demand, calendar=[*calendar, *calendar], **more)


def mixed_plant(seed):
    draw = Random(seed)
    products, made, bought = draw.randint(1, 4), draw.randint(1, 6), draw.randint(2, 6)
    names = [f"P{n}" for n in range(products + made + bought)]
    links = [
        Link(name, parent, draw.choice((1, 1, 2, 0.4)))
        for at, name in enumerate(names[products:], start=products)
        for parent in dict.fromkeys(
            draw.choices(names[: min(at, products + made)], k=draw.randint(1, 3))
        )
    ]
    demand = {name: draw.uniform(500, 9000) for name in names[:products]}
    demand |= {name: draw.uniform(50, 900) for name in names[products:] if draw.random() < 0.15}
    plain = [Item(name, 1, unit_cost=1) for name in names]
    flows = flows_of(Problem(plain, links, demand, carrying_rate=0.25, calendar=1))
    values, items = {}, []
    for at, name in reversed(list(enumerate(names))):
        parts = sum(k.quantity * values[k.item] for k in links if k.parent == name)
        values[name], weekly = parts + draw.uniform(0.5, 9), flows[name] * WEEK
        item = Item(name, draw.uniform(20, 400), unit_cost=values[name])
        if at < products + made:
            centres = draw.choices("ABCD", k=draw.randint(1, 3))
            times = [(draw.uniform(0, 3), draw.uniform(5, 200) / flows[name]) for _ in centres]
            operations = [Operation(c, *t) for c, t in zip(centres, times, strict=True)]
            is_member = "A" in centres and draw.random() < 0.4
            item = replace(item, operations=operations, family="tool" if is_member else None)
        else:
            breaks = [(round(weekly * draw.uniform(2, 12)), 0.96 * values[name])]
            family = "supplier" if draw.random() < 0.5 else None
            item = replace(item, family=family, price_breaks=breaks if draw.random() < 0.3 else ())
        rules = {
            "lead_time": WEEK * draw.uniform(0.2, 9),
            "min_lot": round(weekly * draw.uniform(0.5, 4)),
            "lot_multiple": max(round(weekly * draw.uniform(0.05, 1)), 1),
            "max_interval": WEEK * draw.choice((8, 10, 16, 26)),
        }
        item = replace(item, **{rule: x for rule, x in rules.items() if draw.random() < 0.25})
        if draw.random() < 0.25:
            pack = item.lot_multiple or 1
            item = replace(item, max_lot=pack * round(weekly * draw.uniform(5, 8) / pack))
        items.append(item)
    families = [Family("tool", 80, setup_time=2, resource="A"), Family("supplier", 150)]
    capacities = {}
    for item in items:
        for centre, setup, each in item.routing:
            hours = each * flows[item.name] + (setup + 1) * draw.uniform(7, 20)
            capacities[centre] = capacities.get(centre, 0) + hours
    capacities.pop("D", None)
    return Problem(
        items,
        links,
        demand,
        carrying_rate=0.25,
        period="year",
        calendar=draw.choice(("1w", "1w,2w,4w,12w,24w", "2w,4w,8w,16w")),
        capacities=capacities,
        families=[family for family in families if any(i.family == family.name for i in items)],
        discount=draw.choice(("all-units", "all-units", "incremental")),
        nested=draw.random() < 0.15,
    )
