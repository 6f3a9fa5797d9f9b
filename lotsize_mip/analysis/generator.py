"""Seeded problems for experiments and benchmarks: trees, products with many limits, and plants.

Item number n is named "Pn". A seed must give the same problem in every release, so a change here
must keep the order of the random draws.
"""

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

_BOUGHT_QUANTITIES = (0.25, 0.35, 0.5, 1, 1, 1, 1.2, 2, 2, 4, 6)  # per unit of the parent
_MADE_QUANTITIES = (1, 1, 1, 2)
_PACK_SIZES = (12, 25, 50, 100, 144, 500, 1000)
_PACKS_IN_A_MINIMUM = (2, 4, 5, 10, 20, 30, 60, 100)
_SHELF_LIVES_IN_YEARS = (0.25, 0.5, 1.0)
_SHARE_WITH_A_PACK = 0.3  # of the bought parts
_SHARE_WITH_A_SHELF_LIFE = 0.12  # of the bought parts

# The share of a plant's parts on each level of subassemblies. The other parts are bought.
_SUBASSEMBLY_SHARES = (0.14, 0.12, 0.08)
# An assembly draws its parts from at most this many places to either side of its own place.
# Neighbouring assemblies then share parts, as those of one product line do.
_NEIGHBOURHOOD = 5
# The share of the bought parts that any product line may use, as fasteners are used.
_SHARE_OF_COMMON_PARTS = 0.02
# A plant's limits all allow an interval of eight weeks, and so one of 64 days too.
_ALLOWED_INTERVAL = 8 * 7 / 365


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
    """Make a random problem of `stages` items. The same arguments give the same problem.

    By default the problem is a tree. Its setup costs are log-uniform from 10 to 1,000, and its
    echelon holding costs are log-uniform from 0.1 to 10.

    Args:
        stages: The number of items.
        shape: The shape of a tree. "serial" is a chain, "wide" is one assembly of all the other
            items, and "random" has one to four parts per assembly.
        seed: Another seed gives another problem of the same kind.
        demand: The product's demand per period, or that of a plant's median product. The default
            is 1,000 for a tree, and otherwise 12,000.
        work_centres: The number of work centres, which are named W0, W1 and so on. By default a
            tree has none, and other problems have up to 8. Only `mixed` gives them capacities.
        mixed: Add shared parts, packs, minimums, shelf lives and capacities. They are chosen so
            that a plan exists.
        products: The number of products. More than 1 gives a plant of up to five levels, with
            figures per year.

    Example:
        >>> import lotsize_mip as ls
        >>> plant = ls.generate(40, products=5, seed=1)
        >>> len(plant.items), plant.finished_items
        (40, ['P0', 'P1', 'P2', 'P3', 'P4'])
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
        product = _product(draw, stages, demand, centres)
        return checked(_product_with_limits(draw, product))
    plant = _plant(draw, stages, products, demand, centres)
    return checked(_plant_with_limits(draw, plant) if mixed else plant)


def _tree(draw: Random, stages: int, shape: str, demand: float, work_centres: int) -> ProblemData:
    """Make a tree of `stages` items, in which each part goes once into one parent.

    The tree grows from the product, P0. Each step takes one of the three oldest items that have no
    parts yet, and gives that item as many new parts as the `shape` asks for.
    """
    parents: list[int] = []  # Item n goes into the item parents[n - 1].
    without_parts = [0]
    while len(parents) < stages - 1:
        count = {"serial": 1, "wide": stages}.get(shape) or draw.randint(1, 4)
        count = min(count, stages - 1 - len(parents))
        parent = without_parts.pop(draw.randrange(min(len(without_parts), 3)))
        first_new_part = len(parents) + 1
        without_parts += range(first_new_part, first_new_part + count)
        parents += [parent] * count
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
    """Make one product whose bought parts may be shared.

    The first quarter of the items are made, and form a tree of up to four levels. Each of the other
    items is bought, and goes into one to three of the made items.
    """
    made = max(stages // 4, 1)
    depths, links = [0], []
    for n in range(1, made):
        parent = draw.choice([item for item, depth in enumerate(depths) if depth < 3])
        depths.append(depths[parent] + 1)
        links.append(Link(f"P{n}", f"P{parent}", draw.choice(_MADE_QUANTITIES)))
    for n in range(made, stages):
        further_uses = draw.choices((0, 1, 2), weights=(77, 17, 6))[0]
        further_parents = [draw.randrange(made) for _ in range(further_uses)]
        # The first bought parts go into one made item each, so that every made item has a part.
        first_parent = n % made if n < 2 * made else draw.randrange(made)
        for parent in dict.fromkeys([first_parent, *further_parents]):
            links.append(Link(f"P{n}", f"P{parent}", draw.choice(_BOUGHT_QUANTITIES)))
    items = [_made_item(draw, n, centres) for n in range(made)]
    items += [_bought_item(draw, n) for n in range(made, stages)]
    return ProblemData(items, links, demand)


def _plant(
    draw: Random, stages: int, products: int, demand: float, centres: list[str]
) -> ProblemData:
    """Make a plant: a level of products, up to three levels of subassemblies, and bought parts.

    Each assembly has only a few parts, and the depth is fixed. The number of routes therefore grows
    in proportion to the number of products. The products' demands are log-normal around `demand`.
    """
    levels = [range(products)]  # Each level holds the numbers of its items.
    for share in _SUBASSEMBLY_SHARES:
        if size := int(share * (stages - products)):
            levels.append(range(levels[-1].stop, levels[-1].stop + size))
    made, bought = range(levels[-1].stop), range(levels[-1].stop, stages)
    links = [
        Link(f"P{part}", f"P{parent}", draw.choice(_MADE_QUANTITIES))
        for parents, parts in pairwise(levels)
        for part, parent in _pair_neighbours(draw, list(parents), parts)
    ]
    links += _links_of_bought_parts(draw, levels, bought)
    items = [_made_item(draw, n, centres) for n in made]
    items += [_bought_item(draw, n) for n in bought]
    demands = {f"P{n}": _rounded(demand * draw.lognormvariate(0, 1.2), 3) for n in levels[0]}
    return ProblemData(items, links, demands, period="year")


def _links_of_bought_parts(draw: Random, levels: list[range], bought: range) -> list[Link]:
    """Give the made items of every level their bought parts, and a third of them a common part."""
    if not bought:
        return []
    # A made item's place runs from 0 to 1 across its level. Close places are one product line.
    place = {n: (n - level.start) / len(level) for level in levels for n in level}
    pairs = _pair_neighbours(draw, sorted(place, key=place.__getitem__), bought)
    if common_parts := bought[: int(_SHARE_OF_COMMON_PARTS * len(bought))]:
        pairs += [(draw.choice(common_parts), n) for n in place if draw.random() < 1 / 3]
    return [
        Link(f"P{part}", f"P{parent}", draw.choice(_BOUGHT_QUANTITIES))
        for part, parent in dict.fromkeys(pairs)
    ]


def _pair_neighbours(draw: Random, parents: list[int], parts: range) -> list[tuple[int, int]]:
    """Return (part, parent) pairs that join items at about the same place in their two lists.

    Each parent gets one to three parts. A part that no parent drew then gets a parent. For example,
    the parent halfway along its list draws from parts 45 to 55 of 100.
    """

    def index_near(place: float, count: int) -> int:
        return (int(place * count) + draw.randint(-_NEIGHBOURHOOD, _NEIGHBOURHOOD)) % count

    pairs = [
        (parts[index_near(index / len(parents), len(parts))], parent)
        for index, parent in enumerate(parents)
        for _ in range(draw.randint(1, 3))
    ]
    used = {part for part, _ in pairs}
    for index, part in enumerate(parts):
        if part not in used:
            pairs.append((part, parents[index_near(index / len(parts), len(parents))]))
    return list(dict.fromkeys(pairs))


def _made_item(draw: Random, n: int, centres: list[str]) -> Item:
    setup_cost = _rounded(draw.uniform(150, 900))
    holding_cost = _rounded(10 ** draw.uniform(-0.35, 0.85))
    item = Item(f"P{n}", setup_cost, echelon_holding_cost=holding_cost)
    if not centres:
        return item
    setup_time, run_time = draw.choice((1, 2, 4, 8)), draw.choice((0.005, 0.01, 0.02))
    centre = centres[n % len(centres)]
    return replace(item, resource=centre, setup_time=setup_time, run_time=run_time)


def _bought_item(draw: Random, n: int) -> Item:
    setup_cost = _rounded(draw.uniform(30, 200))
    holding_cost = _rounded(10 ** draw.uniform(-2, 0.85))
    return Item(f"P{n}", setup_cost, echelon_holding_cost=holding_cost)


def _product_with_limits(draw: Random, problem: ProblemData) -> ProblemData:
    """Add packs, minimums, shelf lives and capacities to a product, and leave it a plan.

    In that plan every assembly has one common lot. Each bought part has the smallest multiple of
    the common lot that is whole packs and meets the part's minimum.
    """
    demand, usage = problem.base_demand, problem.usage
    # The common lot is about a tenth of a period's demand. Many pack sizes divide 600.
    common_lot = 600 * max(round(demand / 6000), 1)
    items = []
    for item in problem.items:
        if _is_bought_part(problem, item):
            multiple = 1
            if draw.random() < _SHARE_WITH_A_PACK:
                item = _with_pack(draw, item, usage[item.name] * demand)
                needed = Fraction(f"{usage[item.name]:.9g}") * common_lot
                multiple = (needed / Fraction(item.lot_multiple or 1)).denominator
                multiple *= math.ceil(Fraction(item.min_lot or 1) / (multiple * needed))
            item = _maybe_with_shelf_life(draw, item, multiple * common_lot / demand)
        items.append(item)
    capacities = _capacities(draw, problem, common_lot / demand)
    return problem.replace(items=items, capacities=capacities)


def _plant_with_limits(draw: Random, plant: ProblemData) -> ProblemData:
    """Add packs, minimums, shelf lives and capacities to a plant, and leave it a plan.

    In that plan every assembly runs every eight weeks. A bought part runs at that interval too, or
    at a longer one if its minimum needs that.
    """
    usage, items = plant.usage, []
    for item in plant.items:
        if _is_bought_part(plant, item):
            if draw.random() < _SHARE_WITH_A_PACK:
                item = _with_pack(draw, item, usage[item.name])
            shortest = max((item.min_lot or 0) / usage[item.name], _ALLOWED_INTERVAL)
            # A calendar that doubles has an interval between `shortest` and twice `shortest`.
            item = _maybe_with_shelf_life(draw, item, 2 * shortest)
        items.append(item)
    return plant.replace(items=items, capacities=_capacities(draw, plant, _ALLOWED_INTERVAL))


def _is_bought_part(problem: ProblemData, item: Item) -> bool:
    index = problem.network.index[item.name]
    return bool(problem.network.is_bought[index] and problem.network.parent_count[index])


def _with_pack(draw: Random, item: Item, use_per_period: float) -> Item:
    """Give the item a pack and a minimum. The minimum is one pack, or at most a period's use."""
    pack = draw.choice(_PACK_SIZES)
    counts = [count for count in _PACKS_IN_A_MINIMUM if count * pack <= use_per_period] or [1]
    return replace(item, lot_multiple=pack, min_lot=pack * draw.choice(counts))


def _maybe_with_shelf_life(draw: Random, item: Item, shortest_life: float) -> Item:
    lives = [life for life in _SHELF_LIVES_IN_YEARS if life >= shortest_life]
    if lives and draw.random() < _SHARE_WITH_A_SHELF_LIFE:
        return replace(item, max_interval=draw.choice(lives))
    return item


def _capacities(draw: Random, problem: ProblemData, interval: float) -> dict[str, float]:
    """Give each work centre enough time to run all its items at `interval`.

    A capacity is the centre's run time, plus one to two times its setup time at that interval.
    """
    usage = problem.usage
    running, setting_up = defaultdict[str, float](float), defaultdict[str, float](float)
    for item in problem.items:
        for centre, setup_time, run_time in item.routing:
            running[centre] += run_time * usage[item.name] * problem.base_demand
            setting_up[centre] += setup_time / interval
    return {
        centre: math.ceil(running[centre] + draw.uniform(1, 2) * setting_up[centre])
        for centre in running
    }


def _rounded(number: float, digits: int = 2) -> float:
    """Round to significant digits, as figures in a real table are."""
    return float(f"{number:.{digits}g}")
