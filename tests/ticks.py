"""Small random plants, and their stock simulated tick by tick in exact fractions.

Nothing here comes from the package but its records. Demands are 1, 2 or 4 a period and quantities
are whole, so with lots that divide 60 every stock is back at 0 after 60 periods.
"""

import math
import random
from fractions import Fraction
from types import SimpleNamespace

from lotsize_mip import Family, Item, Link, Problem

TICK = Fraction(1, 4)
LOTS = (2, 3, 4, 5, 6, 10, 12, 15, 20, 30)


def random_plant(seed, *, products=None, features=(), **options):
    """Parents come before their parts. Some assemblies cost less to hold than their parts."""
    draw = random.Random(seed)
    products, size = products or draw.randint(2, 3), draw.randint(4, 7)
    names = [f"i{n}" for n in range(size)]
    links = [
        Link(names[n], parent, draw.randint(1, 3))
        for n in range(products, size)
        for parent in draw.sample(names[:n], min(n, draw.choice([1, 1, 2, 3])))
    ]
    demand = {name: draw.choice([1, 2, 4]) for name in names[:products]}
    if "spares" in features:
        demand |= {name: draw.choice([1, 2, 4]) for name in names[products:] if draw.random() < 0.4}
    items = []
    for name in names:
        is_bought = all(link.parent != name for link in links)
        price, more = draw.randint(5, 9) if is_bought else draw.randint(40, 90), {}
        if "packs" in features and draw.random() < 0.5:
            more["lot_multiple"] = draw.choice([2, 3, 5, 12])
        if "batches" in features and draw.random() < 0.5:
            more["max_lot"] = draw.choice([12, 24])
        if "breaks" in features and is_bought:
            more["price_breaks"] = [(4, price - 0.1), (12, price - 0.25)]
        if "families" in features:
            more["family"] = draw.choice(["f", "g", None])
        if "delays" in features:
            more["lead_time"] = draw.choice([0, 0.5, draw.uniform(0, 9)])
        items.append(Item(name, draw.randint(0, 30), unit_cost=price, **more))
    named = sorted({item.family for item in items} - {None})
    families = [Family(name, draw.randint(5, 40)) for name in named]
    options = {"discount": draw.choice(["all-units", "incremental"])} | options
    return Problem(items, links, demand, carrying_rate=0.1, families=families, **options)


def some_factors(draw):
    """Each is up to 1e9 either way, and no figure leaves the range that a problem may have."""
    while True:
        money, time, quantity = (draw.choice([-9, -6, -3, 0, 3, 6, 9]) for _ in range(3))
        sums = (money + time - quantity, money + time, money - quantity, time + quantity)
        if max(map(abs, sums)) <= 15:
            return 10.0**money, 10.0**time, 10.0**quantity


def as_mrp(lots):
    """A rule for `play`: fixed lots when stock runs out, or else follow the parents."""

    def orders(item, needs, drawn):
        stock, lot, made = 0, lots.get(item.name), []
        for tick, need in enumerate(needs):
            now = []
            if lot is None and drawn[tick]:
                later = (t for t in range(tick + 1, len(needs)) if drawn[t])
                short = sum(needs[tick : next(later, None)]) - stock
                now = [_in_packs(item, max(short, item.min_lot or 0))] if short > 0 else []
            while lot and stock + sum(now) < need:
                now.append(lot)
            stock += sum(now) - need
            made.append(now)
        return made

    return orders


def at_intervals(intervals):
    """A rule for `play`: each run makes what is short until the next, even if that is nothing."""

    def orders(item, needs, _):
        stock, step, made = 0, int(Fraction(intervals[item.name]) / TICK), [[] for _ in needs]
        for tick in range(0, len(needs), step):
            need = sum(needs[tick : tick + step])
            made[tick] = [_in_packs(item, max(need - stock, 0))]
            stock += made[tick][0] - need
        return made

    return orders


def play(problem, rule, periods=60):
    """The cost per period, and by item the average stock and the orders at each tick."""
    ticks, orders, stock, cost = range(int(periods / TICK)), {}, {}, 0
    above = {i.name: [ln for ln in problem.links if ln.item == i.name] for i in problem.items}
    for item in problem.items:
        sold = Fraction(problem.demands.get(item.name, 0)) * TICK
        links = above[item.name]
        drawn = [sum(ln.quantity * sum(orders[ln.parent][t]) for ln in links) for t in ticks]
        orders[item.name] = rule(item, [lump + sold for lump in drawn], drawn)
        level = area = 0
        for tick in ticks:
            level += sum(orders[item.name][tick]) - drawn[tick] - sold
            assert level >= 0
            area += level + sold / 2
        stock[item.name] = float(area / len(ticks))
    discounts = dict.fromkeys(orders, 0.0)
    for item in reversed(problem.items):
        sizes = [size for now in orders[item.name] for size in now]
        batch = batch_of(item) if problem.on_calendar else math.inf
        cost += item.setup_cost * sum(max(math.ceil(size / batch), 1) for size in sizes) / periods
        if item.price_breaks:
            spent = sum(_invoice(item, size, problem.discount) for size in sizes)
            cost += spent / periods
            discounts[item.name] = item.unit_cost - spent / sum(sizes)
        for link in above[item.name]:
            discounts[link.parent] += link.quantity * discounts[item.name]
        cost += problem.carrying_rate * (item.unit_cost - discounts[item.name]) * stock[item.name]
    for family in problem.families:
        members = [item.name for item in problem.items if item.family == family.name]
        cost += family.setup_cost * sum(any(orders[m][t] for m in members) for t in ticks) / periods
    return SimpleNamespace(cost=float(cost), stock=stock, orders=orders)


def batch_of(item):
    """The most that one setup makes: as many whole packs as `max_lot` holds."""
    if item.max_lot and item.lot_multiple and item.max_lot >= item.lot_multiple:
        return item.max_lot // item.lot_multiple * item.lot_multiple
    return item.max_lot or math.inf


def _in_packs(item, size):
    pack = item.lot_multiple
    return pack * math.ceil(Fraction(size) / pack) if pack else size


def _invoice(item, size, discount):
    brackets = [(0, item.unit_cost), *item.price_breaks]
    if discount == "all-units":
        return size * min(price for start, price in brackets if size >= start)
    ends = [*(start for start, _ in brackets[1:]), math.inf]
    pairs = zip(brackets, ends, strict=True)
    return sum(price * max(min(size, end) - start, 0) for (start, price), end in pairs)
