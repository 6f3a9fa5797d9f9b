"""Seeded trees for experiments and benchmarks."""

from __future__ import annotations

import random
from typing import Literal

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.items import Item, Link
from lotsize_mip.core.validation import checked


def generate(
    stages: int,
    shape: Literal["random", "serial", "wide"] = "random",
    *,
    seed: int = 0,
    demand: float = 1000,
    work_centres: int = 0,
) -> ProblemData:
    """A tree with setup costs log-uniform on 10 to 1,000 and echelon costs on 0.1 to 10.

    "serial" is a chain, "wide" is one assembly of all the others, and "random" has one to four
    parts per assembly. With `work_centres`, each item gets one of W0, W1, ... and a setup time
    of 0.5 to 4; set capacities with `Problem.replace`.
    """
    if stages < 1 or shape not in ("random", "serial", "wide"):
        raise InputError("Give at least 1 stage, and the shape 'random', 'serial' or 'wide'.")
    draw = random.Random(seed)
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
    return checked(ProblemData(items, links, demand))
