"""A plain day-by-day MRP, in the items' own units. Nothing here comes from the package.

A rule is a row of `result.parameters`, as a dict in which an empty field is None.
"""

import math
import random
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import pstdev
from types import SimpleNamespace

DAYS = {"year": 365, "month": 365 / 12, "week": 7, "day": 1}
SLACK = 1e-7


def with_items(problem, change):
    return problem.replace(items=[replace(item, **change(item)) for item in problem.items])


def with_own_eoqs(problem):
    """Today's lots as a plant sets them that looks at one item at a time."""
    holding, usage = holding_rates(problem), problem.usage

    def change(item):
        if not holding[item.name]:
            return {}
        flow = usage[item.name] * problem.base_demand
        eoq = math.sqrt(2 * item.setup_cost * flow / holding[item.name])
        return {"current_lot": max(round(eoq), 1)}

    return with_items(problem, change)


def holding_rates(problem, discounts=None):
    """By item, the cost of one unit for a period. A discount also lowers what it goes into."""
    parts = {item.name: {} for item in problem.items}
    for link in problem.links:
        parts[link.parent][link.item] = link.quantity
    values, saved = {}, {}
    for name in TopologicalSorter(parts).static_order():
        values[name] = getattr(problem[name], problem.holding_field)
        saved[name] = (discounts or {}).get(name, 0)
        for part, quantity in parts[name].items():
            saved[name] += quantity * saved[part]
            if problem.holding_field in ("value_added", "echelon_holding_cost"):
                values[name] += quantity * values[part]
    rate = problem.carrying_rate if problem.holding_field in ("unit_cost", "value_added") else 1
    return {name: rate * (values[name] - saved[name]) for name in values}


def todays_rules(problem):
    rules = {}
    for item in problem.items:
        rule = {"rule": "days of supply", "value": 1, "minimum": item.min_lot}
        if item.current_interval:
            rule["value"] = round(item.current_interval * DAYS[problem.period])
        elif item.current_lot:
            rule = {"rule": "fixed lot", "value": item.current_lot, "minimum": None}
            if item.lot_multiple and problem.rounds_packs:
                rule["value"] = item.lot_multiple * math.ceil(item.current_lot / item.lot_multiple)
        rules[item.name] = rule | {"rounding": item.lot_multiple, "maximum": item.max_lot}
    return rules


def orders_on(day, stock, needs, rule):
    """The day's orders: whole fixed lots, or one order for the days of supply."""
    if stock >= needs[day] * (1 - SLACK):
        return []
    if rule["rule"] == "fixed lot":
        return [rule["value"]] * math.ceil((needs[day] - stock) / rule["value"] - SLACK)
    size = max(sum(needs[day : day + int(rule["value"])]) - stock, rule["minimum"] or 0)
    pack = rule["rounding"]
    return [pack * max(math.ceil(size / pack - SLACK), 1) if pack else size]


def run(problem, rules, days, stock=None):
    """By item: the orders of each day, and the stock as each day starts and on average over it."""
    per_day = 1 / DAYS[problem.period]
    above = {item.name: {} for item in problem.items}
    for link in problem.links:
        above[link.item][link.parent] = link.quantity
    played = {}
    for name in TopologicalSorter(above).static_order():
        sold = problem.demands.get(name, 0) * per_day
        needs = [sold] * days
        for parent, quantity in above[name].items():
            for day, sizes in played[parent].orders.items():
                needs[day] += quantity * sum(sizes)
        level, own = (stock or {}).get(name, 0), SimpleNamespace(orders={}, opening=[], mean=[])
        for day in range(days):
            own.opening.append(level)
            if needs[day] and (sizes := orders_on(day, level, needs, rules[name])):
                own.orders[day] = sizes
                level += sum(sizes)
            level = max(level - needs[day], 0)
            own.mean.append(level + sold / 2)
        played[name] = own
    return played


def measure(problem, rules, played, since, until):
    """The cost per period, each work centre's load, and the longest time between orders."""
    periods, cost, loads, longest = (until - since) / DAYS[problem.period], 0, {}, {}
    discounts, family_days, usage = {}, {}, problem.usage
    for name in played:
        item, batch = problem[name], rules[name]["maximum"] or math.inf
        orders = {day: sizes for day, sizes in played[name].orders.items() if since <= day < until}
        sizes = [size for each in orders.values() for size in each]
        setups = sum(max(math.ceil(size / batch - SLACK), 1) for size in sizes) / periods
        flow = usage[name] * problem.base_demand
        cost += item.setup_cost * setups
        if item.price_breaks and sizes:
            paid = sum(_invoice(item, size, problem.discount) for size in sizes) / sum(sizes)
            cost += paid * flow
            discounts[name] = (item.unit_cost or item.value_added) - paid
        for centre, setup_time, run_time in item.routing:
            loads[centre] = loads.get(centre, 0) + setup_time * setups + run_time * flow
        family_days.setdefault(item.family, set()).update(orders)
        days = list(orders)
        longest[name] = max((b - a for a, b in pairwise(days)), default=0)
    for name, rate in holding_rates(problem, discounts).items():
        cost += rate * sum(played[name].mean[since:until]) / (until - since)
    for family in problem.families:
        cost += family.setup_cost * len(family_days[family.name]) / periods
    return SimpleNamespace(cost=cost, loads=loads, longest=longest)


def opening_stocks(result, count, seed=0):
    """The stock of random days under today's rules, or else any part of each lot."""
    problem, draw = result.problem, random.Random(seed)
    if result.current_cost is None:
        lots = result.lots.items()
        return [{name: draw.random() * lot for name, lot in lots} for _ in range(count)]
    played = run(problem, todays_rules(problem), 4000)
    days = [draw.randrange(400, 3600) for _ in range(count)]
    return [{name: own.opening[day] for name, own in played.items()} for day in days]


def long_run(problem, rules, stocks, days=1120):
    """The averages over these opening stocks, once each is used up, with the cost's error."""
    runs = [
        measure(problem, rules, run(problem, rules, days + 1100, stock), 700, days + 700)
        for stock in stocks
    ]
    return SimpleNamespace(
        cost=sum(each.cost for each in runs) / len(runs),
        error=pstdev(each.cost for each in runs) / math.sqrt(max(len(runs) - 1, 1)),
        loads={name: sum(each.loads[name] for each in runs) / len(runs) for name in runs[0].loads},
        longest={name: max(each.longest[name] for each in runs) for name in runs[0].longest},
    )


def _invoice(item, size, discount):
    brackets = [(0, item.unit_cost or item.value_added), *item.price_breaks]
    if discount == "all-units":
        return size * min(price for start, price in brackets if size >= start * (1 - SLACK))
    ends = [*(start for start, _ in brackets[1:]), math.inf]
    pairs = zip(brackets, ends, strict=True)
    return sum(price * max(min(size, end) - start, 0) for (start, price), end in pairs)
