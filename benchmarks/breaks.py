"""Seeded problems with price breaks."""

import math
import random
from dataclasses import replace

from lotsize_mip import Item, Link, Problem


def tree_with_breaks(assemblies=100, seed=0):
    """A tree of this many assemblies and as many bought items, each with three breaks."""
    draw = random.Random(seed)
    parents = [draw.randrange(n) for n in range(1, assemblies)]
    parents += sorted(set(range(assemblies)) - set(parents))  # every assembly has a part
    parents += [draw.randrange(assemblies) for _ in range(2 * assemblies - 1 - len(parents))]
    items = [
        Item(f"P{n}", round(10 ** draw.uniform(1, 3)), value_added=round(40 ** draw.random(), 2))
        for n in range(2 * assemblies)
    ]
    links = [Link(f"P{n}", f"P{parent}") for n, parent in enumerate(parents, start=1)]
    return with_breaks(Problem(items, links, 1000, carrying_rate=0.25), seed)


def with_breaks(problem, seed=0):
    """Give three price breaks to every bought item that costs something.

    They start near 1, 2.5 and 6 times the item's own EOQ, and each takes off another 1% to 4%, so
    that some are worth reaching and some are not. The carrying rate is taken as 25% if the problem
    has none.
    """
    draw, usage, made = random.Random(seed), problem.usage, {link.parent for link in problem.links}
    items, rate = [], problem.carrying_rate or 0.25
    for item in problem.items:
        given = getattr(item, problem.holding_field)
        if item.name not in made and given:
            price = given if item.unit_cost or item.value_added else given / rate
            demand = problem.base_demand * usage[item.name]
            eoq = math.sqrt(2 * demand * max(item.setup_cost, 1) / (rate * price))
            breaks = [(0, price)]
            for times in (1, 2.5, 6):
                start = max(round(eoq * times * draw.uniform(0.7, 1.4)), breaks[-1][0] + 1)
                breaks.append((start, breaks[-1][1] * draw.uniform(0.96, 0.99)))
            item = replace(item, price_breaks=breaks)
        items.append(item)
    return problem.replace(items=items)
