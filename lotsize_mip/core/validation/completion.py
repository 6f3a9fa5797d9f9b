"""What a problem leaves unsaid, settled before it is validated. The data may still be unsound."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, VALUE_FIELDS, Family, Item, Link


def without_unsold(problem: ProblemData) -> ProblemData:
    """Leave out each finished item whose demand is 0, with what only it uses, and warn of that."""
    demand = problem.demand
    if not isinstance(demand, Mapping):
        return problem
    unsold = [name for name in problem.finished_items if demand.get(name) == 0]
    if not unsold or not any(demand.values()):
        return problem
    gone = _with_their_own_parts(unsold, problem.links, demand)
    their_parts = len(gone) - len(unsold)
    only_theirs = f", and {their_parts:,} items that only they use" if their_parts else ""
    warn(f"Left out, with a demand of 0: {some(unsold)}{only_theirs}.")
    items = [item for item in problem.items if item.name not in gone]
    emptied = {item.family for item in problem.items} - {item.family for item in items}
    families = [family for family in problem.families if family.name not in emptied]
    idle = _centres_used(problem.items, problem.families) - _centres_used(items, families)
    return problem.replace(
        items=items,
        links=[link for link in problem.links if link.parent not in gone],
        demand={name: rate for name, rate in demand.items() if name not in gone},
        capacities={name: time for name, time in problem.capacities.items() if name not in idle},
        families=families,
    )


def _with_their_own_parts(
    products: list[str], links: Iterable[Link], demand: Mapping[str, float]
) -> set[str]:
    """These products, and the parts that nothing else uses and that have no demand themselves."""
    parts: dict[str, list[str]] = {}
    uses: Counter[str] = Counter()
    for link in links:
        parts.setdefault(link.parent, []).append(link.item)
        uses[link.item] += 1
    left_out = list(products)
    for name in left_out:  # The list grows while the loop runs over it.
        for part in parts.get(name, ()):
            uses[part] -= 1
            if not uses[part] and not demand.get(part):
                left_out.append(part)
    return set(left_out)


def _centres_used(items: Iterable[Item], families: Iterable[Family]) -> set[str]:
    centres = {step.resource for item in items for step in item.routing}
    return centres | {family.resource for family in families if family.resource}


def with_list_prices(problem: ProblemData) -> ProblemData:
    """An item with price breaks and no cost of its own is valued at its price from 0 units."""
    unvalued = {
        item.name: dict(item.price_breaks).get(0, 0.0)  # Validation asks for a missing one.
        for item in problem.items
        if item.price_breaks and all(getattr(item, name) is None for name in HOLDING_FIELDS)
    }
    if not unvalued:
        return problem
    field = next(iter(problem.given_holding_fields), "unit_cost")
    if field not in VALUE_FIELDS:
        return problem
    return problem.replace(
        items=[
            replace(item, **{field: unvalued[item.name]}) if item.name in unvalued else item  # type: ignore[arg-type]
            for item in problem.items
        ]
    )
