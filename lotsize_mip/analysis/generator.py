"""Seeded problems for experiments and benchmarks: trees, products with many rules, and plants."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from numbers import Integral
from random import Random
from typing import Literal

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.items import Item, Link
from lotsize_mip.core.validation import checked, number_fault

_QUANTITIES = (0.25, 0.35, 0.5, 1, 1, 1, 1.2, 2, 2, 4, 6)
_PACKS = (12, 25, 50, 100, 144, 500, 1000)
_PACKS_IN_A_MINIMUM = (2, 4, 5, 10, 20, 30, 60, 100)
_SHELF_LIVES = (0.25, 0.5, 1.0)  # These are in years.
_PACKED, _PERISHABLE = 0.3, 0.12  # These shares of the bought parts have a pack, and a shelf life.
_SUBASSEMBLIES = (0.14, 0.12, 0.08)  # Each level has this share of the parts. The rest are bought.
_NEIGHBOURS = 5  # Parts are shared among assemblies this many places apart, as in a product line.
_COMMON = 0.02  # Any product line may use this share of bought parts, such as fasteners.
_SAFE_INTERVAL = 8 * 7 / 365  # A plant's limits all allow this, and so 64 days too.


def generate(
    stages: int,
    shape: Literal["random", "serial", "wide"] = "random",
    *,
    seed: int = 0,
    demand: float | None = None,
    work_centres: int | None = None,
    mixed: bool = False,
    products: int = 1,
) -> ProblemData:
    """A problem of `stages` items, the same for the same arguments.

    By default a tree, with setup costs log-uniform on 10 to 1,000 and echelon costs on 0.1 to 10.

    Args:
        stages: How many items.
        shape: Of a tree. "serial" is a chain, "wide" is one assembly of all the others, and
            "random" has one to four parts per assembly.
        seed: Another seed gives another problem of the same kind.
        demand: Per period; of a plant's median product. 1,000 for a tree, and otherwise 12,000.
        work_centres: How many, named W0, W1, ... A tree has none by default, and others up to 8.
            Only `mixed` sets their capacities.
        mixed: With shared parts, packs, minimums, shelf lives and capacities. A plan exists.
        products: More than 1 gives a plant of up to five levels, with figures per year.
    """
    if stages < 1 or shape not in ("random", "serial", "wide"):
        raise InputError("Give at least 1 stage, and the shape 'random', 'serial' or 'wide'.")
    if not isinstance(products, Integral) or not 1 <= products <= stages:
        raise InputError(f"products is {products!r}. Give a whole number from 1 to {stages}.")
    if shape != "random" and (mixed or products > 1):
        raise InputError(f"The shape {shape!r} is for trees. Leave it out with mixed or products.")
    if demand is None:
        demand = 12_000 if mixed or products > 1 else 1000
    if fault := number_fault("demand", demand, positive=True):
        raise InputError(f"The {fault}")
    draw = Random(seed)
    if not mixed and products == 1:
        return checked(_tree(draw, stages, shape, demand, work_centres or 0))
    centres = [f"W{n}" for n in range(8 if work_centres is None else work_centres)]
    if products == 1:
        return checked(_product_with_rules(draw, _product(draw, stages, demand, centres)))
    plant = _plant(draw, stages, products, demand, centres)
    return checked(_plant_with_rules(draw, plant) if mixed else plant)


def _tree(draw: Random, stages: int, shape: str, demand: float, work_centres: int) -> ProblemData:
    parents: list[int] = []
    open_assemblies = [0]
    while len(parents) < stages - 1:
        parts = {"serial": 1, "wide": stages}.get(shape) or draw.randint(1, 4)
        parts = min(parts, stages - 1 - len(parents))
        parent = open_assemblies.pop(draw.randrange(min(len(open_assemblies), 3)))
        open_assemblies += range(len(parents) + 1, len(parents) + 1 + parts)
        parents += [parent] * parts
    costs = [
        (round(10 ** draw.uniform(1, 3)), round(10 ** draw.uniform(-1, 1), 2))
        for _ in range(stages)
    ]
    items = [
        Item(
            f"P{n}",
            setup,
            echelon_holding_cost=holding,
            resource=f"W{draw.randrange(work_centres)}" if work_centres else None,
            setup_time=round(draw.uniform(0.5, 4), 1) if work_centres else None,
        )
        for n, (setup, holding) in enumerate(costs)
    ]
    links = [Link(f"P{n}", f"P{parent}") for n, parent in enumerate(parents, start=1)]
    return ProblemData(items, links, demand)


def _product(draw: Random, stages: int, demand: float, centres: list[str]) -> ProblemData:
    """A quarter of the items are made, in a tree of four levels. A bought part may be shared."""
    made = max(stages // 4, 1)
    depths, links = [0], []
    for n in range(1, made):
        parent = draw.choice([at for at, depth in enumerate(depths) if depth < 3])
        depths.append(depths[parent] + 1)
        links.append(Link(f"P{n}", f"P{parent}", draw.choice((1, 1, 1, 2))))
    for n in range(made, stages):
        others = [draw.randrange(made) for _ in range(draw.choices((0, 1, 2), (77, 17, 6))[0])]
        parents = dict.fromkeys([n % made if n < 2 * made else draw.randrange(made), *others])
        links += [Link(f"P{n}", f"P{parent}", draw.choice(_QUANTITIES)) for parent in parents]
    items = [_made(draw, n, centres) for n in range(made)]
    items += [_bought(draw, n) for n in range(made, stages)]
    return ProblemData(items, links, demand)


def _plant(
    draw: Random, stages: int, products: int, demand: float, centres: list[str]
) -> ProblemData:
    """Each assembly has a few parts and the depth is fixed, so routes grow with the products."""
    ends = [0, products]
    for share in _SUBASSEMBLIES:
        if size := int(share * (stages - products)):
            ends.append(ends[-1] + size)
    levels, bought = [range(*pair) for pair in pairwise(ends)], range(ends[-1], stages)
    links = [
        Link(f"P{part}", f"P{parent}", draw.choice((1, 1, 1, 2)))
        for parents, parts in pairwise(levels)
        for part, parent in _nearby(draw, list(parents), parts)
    ]
    places = {n: (n - level.start) / len(level) for level in levels for n in level}
    pairs = _nearby(draw, sorted(places, key=places.__getitem__), bought) if bought else []
    if common := bought[: int(_COMMON * len(bought))]:
        pairs += [(draw.choice(common), n) for n in places if draw.random() < 1 / 3]
    links += [Link(f"P{n}", f"P{a}", draw.choice(_QUANTITIES)) for n, a in dict.fromkeys(pairs)]
    items = [_made(draw, n, centres) for n in places] + [_bought(draw, n) for n in bought]
    sold = {f"P{n}": _rounded(demand * draw.lognormvariate(0, 1.2), 3) for n in levels[0]}
    return ProblemData(items, links, sold, period="year")


def _nearby(draw: Random, parents: list[int], parts: range) -> list[tuple[int, int]]:
    """(part, parent) pairs: one to three parts for each parent, and a parent for each part."""

    def near(place: float, count: int) -> int:
        return (int(place * count) + draw.randint(-_NEIGHBOURS, _NEIGHBOURS)) % count

    pairs = [
        (parts[near(at / len(parents), len(parts))], parent)
        for at, parent in enumerate(parents)
        for _ in range(draw.randint(1, 3))
    ]
    used = {part for part, _ in pairs}
    for at, part in enumerate(parts):
        if part not in used:
            pairs.append((part, parents[near(at / len(parts), len(parents))]))
    return list(dict.fromkeys(pairs))


def _made(draw: Random, n: int, centres: list[str]) -> Item:
    setup, holding = _rounded(draw.uniform(150, 900)), _rounded(10 ** draw.uniform(-0.35, 0.85))
    item = Item(f"P{n}", setup, echelon_holding_cost=holding)
    if not centres:
        return item
    setup_time, run_time = draw.choice((1, 2, 4, 8)), draw.choice((0.005, 0.01, 0.02))
    centre = centres[n % len(centres)]
    return replace(item, resource=centre, setup_time=setup_time, run_time=run_time)


def _bought(draw: Random, n: int) -> Item:
    setup, holding = _rounded(draw.uniform(30, 200)), _rounded(10 ** draw.uniform(-2, 0.85))
    return Item(f"P{n}", setup, echelon_holding_cost=holding)


def _product_with_rules(draw: Random, problem: ProblemData) -> ProblemData:
    """Limits that allow one plan: every assembly at one round lot, and parts at multiples."""
    demand, usage = problem.base_demand, problem.usage
    lot = 600 * max(round(demand / 6000), 1)  # Many packs divide this tenth of a year.
    items = []
    for item in problem.items:
        needed, multiple = Fraction(f"{usage[item.name]:.9g}") * lot, 1
        if _is_bought_part(problem, item):
            if draw.random() < _PACKED:
                item = _packed(draw, item, usage[item.name] * demand)
                multiple = (needed / Fraction(item.lot_multiple or 1)).denominator
                multiple *= math.ceil(Fraction(item.min_lot or 1) / (multiple * needed))
            item = _perishable(draw, item, multiple * lot / demand)
        items.append(item)
    return problem.replace(items=items, capacities=_capacities(draw, problem, lot / demand))


def _plant_with_rules(draw: Random, plant: ProblemData) -> ProblemData:
    """Limits that allow one plan: assemblies every eight weeks, and parts at that or longer."""
    usage, items = plant.usage, []
    for item in plant.items:
        if _is_bought_part(plant, item):
            if draw.random() < _PACKED:
                item = _packed(draw, item, usage[item.name])
            shortest = max((item.min_lot or 0) / usage[item.name], _SAFE_INTERVAL)
            item = _perishable(draw, item, 2 * shortest)  # Some interval lies in any doubling.
        items.append(item)
    return plant.replace(items=items, capacities=_capacities(draw, plant, _SAFE_INTERVAL))


def _is_bought_part(problem: ProblemData, item: Item) -> bool:
    at = problem.network.index[item.name]
    return bool(problem.network.is_bought[at] and problem.network.parent_count[at])


def _packed(draw: Random, item: Item, flow: float) -> Item:
    """A pack and a minimum, which is at most a period's use unless it is one pack."""
    pack = draw.choice(_PACKS)
    counts = [count for count in _PACKS_IN_A_MINIMUM if count * pack <= flow] or [1]
    return replace(item, lot_multiple=pack, min_lot=pack * draw.choice(counts))


def _perishable(draw: Random, item: Item, shortest: float) -> Item:
    lives = [life for life in _SHELF_LIVES if life >= shortest]
    if lives and draw.random() < _PERISHABLE:
        return replace(item, max_interval=draw.choice(lives))
    return item


def _capacities(draw: Random, problem: ProblemData, interval: float) -> dict[str, float]:
    """Run time, and one to two times the setup time of running everything at `interval`."""
    usage = problem.usage
    running, setting_up = defaultdict[str, float](float), defaultdict[str, float](float)
    for item in problem.items:
        for centre, setup_time, run_time in item.routing:
            running[centre] += run_time * usage[item.name] * problem.base_demand
            setting_up[centre] += setup_time / interval
    return {c: math.ceil(running[c] + draw.uniform(1, 2) * setting_up[c]) for c in running}


def _rounded(number: float, digits: int = 2) -> float:
    return float(f"{number:.{digits}g}")
