"""A plant in which products share nothing, which is what planning each of them alone assumes."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import UnsupportedError
from lotsize_mip.core.items import Item, Link
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.validation import MAX_ITEMS

_Plant = TypeVar("_Plant", bound=ProblemData)


def separated(plant: _Plant) -> _Plant:
    """Each item with a demand gets its own copy of all that goes into it, and of their families."""
    lines: dict[str, list[Link]] = {item.name: [] for item in plant.items}
    for link in plant.links:
        lines[link.parent].append(link)
    pairs = zip(plant.families, family_resources(plant), strict=True)
    families = {family.name: replace(family, resource=centre) for family, centre in pairs}
    items: list[Item] = []
    links, shared, demand = [], {}, {}
    for number, (product, rate) in enumerate(plant.demands.items(), start=1):
        needed, seen, mark = [product], {product}, f" (product {number})"
        for name in needed:  # it grows as it is read
            item = plant[name]
            if item.family in families:
                shared[item.family + mark] = replace(families[item.family], name=item.family + mark)
            items.append(replace(item, name=name + mark, family=item.family and item.family + mark))
            links += [Link(line.item + mark, name + mark, line.quantity) for line in lines[name]]
            needed += [line.item for line in lines[name] if line.item not in seen]
            seen.update(line.item for line in lines[name])
        demand[product + mark] = rate
        if len(items) > MAX_ITEMS:
            raise UnsupportedError(f"The products' own copies come to over {MAX_ITEMS:,} items.")
    return plant.replace(items=items, links=links, demand=demand, families=list(shared.values()))
