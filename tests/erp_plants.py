"""Seeded plants with a realistic mix of features, and the ways in which they are ordered today."""

import math
import random

from day_by_day import DAYS, rules_in, with_items

from lotsize_mip import Family, Item, Link, Problem


def mixed_plant(seed, size=12, today="round", lead_times=True, limits=False):
    """Products, assemblies and bought parts, with packs, minimums, batches, breaks and families.

    `today` is "eoq" for each item's own economic lot, "round" for round numbers near that with some
    parts on lot for lot, or "days" for days of supply.
    """
    draw = random.Random(seed)
    products, made = draw.randint(1, max(size // 4, 2)), size * 3 // 5
    names = [f"{'P' if at < products else 'A' if at < made else 'B'}{at}" for at in range(size)]
    demand = {name: round(10 ** draw.uniform(2.3, 4.3)) for name in names[:products]}
    if draw.random() < 0.3:
        demand[draw.choice(names[products:])] = draw.randint(50, 500)  # a spare part
    links, usage = [], dict.fromkeys(names, 0) | demand
    for at in range(products, size):
        above = names[: min(at, made)]
        for parent in draw.sample(above, min(draw.choice([1, 1, 1, 2, 3]), len(above))):
            links.append(Link(names[at], parent, draw.choice([1, 1, 1, 2, 4])))
            usage[names[at]] += links[-1].quantity * usage[parent]
    value = {name: 10 ** draw.uniform(-0.5, 1.2) for name in names}
    for link in reversed(links):
        value[link.parent] += link.quantity * value[link.item]

    items, load, space = [], 0, 0
    for name in names:
        setup = round(10 ** draw.uniform(1.3, 2.8))
        eoq = math.sqrt(2 * setup * usage[name] / (0.25 * value[name]))
        fields = _features(draw, name[0] == "B", eoq, value[name])
        fields |= _todays_rule(draw, today, name in demand, eoq, fields)
        lead = draw.choice([0, 2, 5, 7, 14]) * lead_times / 365
        if limits and name[0] != "B":
            fields |= {"resource": "shop", "setup_time": draw.uniform(0.5, 4)}
            load += fields["setup_time"] * usage[name] / eoq
        if limits:
            fields["space"] = draw.uniform(0.01, 0.05)
            space += fields["space"] * eoq
        if limits and draw.random() < 0.2:
            fields["max_interval"] = max(1.2 * eoq / usage[name], 28 / 365)
        items.append(Item(name, setup, unit_cost=value[name], lead_time=lead or None, **fields))
    families = [Family(name, 150) for name in sorted({item.family for item in items} - {None})]
    options = {"carrying_rate": 0.25, "period": "year", "calendar": "1w", "families": families}
    if limits:
        options["capacities"] = {"shop": load * draw.uniform(0.5, 1.1)}
        options["space_limit"] = space * draw.uniform(1.5, 3)
    return Problem(items, links, demand, **options)


def next_month(result):
    """The problem once more, with the result's parameters as today's rules."""
    rules, days = rules_in(result.parameters), DAYS.get(result.problem.period, 1)

    def change(item):
        rule, value = rules[item.name]["rule"], rules[item.name]["value"]
        if rule == "fixed lot":
            return {"current_lot": value, "current_interval": None}
        return {"current_lot": None, "current_interval": value / days}

    return with_items(result.problem, change)


def _round_number(amount):
    power = 10 ** math.floor(math.log10(max(amount, 1)))
    return min((power * each for each in (1, 2, 5, 10)), key=lambda each: abs(each - amount))


def _features(draw, is_bought, eoq, value):
    fields = {}
    if draw.random() < 0.3:
        fields["lot_multiple"] = _round_number(eoq * draw.uniform(0.02, 0.3))
    if draw.random() < 0.25:
        fields["min_lot"] = _round_number(eoq * draw.uniform(0.1, 0.8))
    if not is_bought and draw.random() < 0.15:
        fields["max_lot"] = _round_number(eoq * draw.uniform(1, 2))
    if is_bought and draw.random() < 0.3:
        fields["price_breaks"] = [(_round_number(eoq * draw.uniform(0.7, 3)), 0.98 * value)]
    if is_bought and draw.random() < 0.5:
        fields["family"] = draw.choice(["north", "south"])
    return fields


def _todays_rule(draw, today, is_sold, eoq, fields):
    if today == "days":
        return {"current_interval": draw.choice([7, 14, 14, 28, 30, 56]) / 365}
    if today == "round" and not is_sold and draw.random() < 0.25:
        return {}
    lot = round(eoq) if today == "eoq" else _round_number(eoq * draw.uniform(0.4, 2.5))
    return {"current_lot": max(lot, fields.get("min_lot", 1))}
