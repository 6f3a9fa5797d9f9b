"""What a problem leaves unsaid, settled before it is validated. The data may still be unsound."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, VALUE_FIELDS


def without_unsold(problem: ProblemData) -> ProblemData:
    """Leave out each finished item whose demand is 0, with what only it uses, and say so."""
    demand = problem.demand
    if not isinstance(demand, Mapping):
        return problem
    unsold = [name for name in problem.finished_items if demand.get(name) == 0]
    if not unsold or not any(demand.values()):
        return problem
    parts: dict[str, list[str]] = {}
    uses: dict[str, int] = {}
    for link in problem.links:
        parts.setdefault(link.parent, []).append(link.item)
        uses[link.item] = uses.get(link.item, 0) + 1
    left_out = list(unsold)
    for name in left_out:  # It grows as it is read.
        for part in parts.get(name, ()):
            uses[part] -= 1
            if not uses[part] and not demand.get(part):
                left_out.append(part)
    gone = set(left_out)
    items = [item for item in problem.items if item.name not in gone]
    their_parts = len(gone) - len(unsold)
    only_theirs = f", and {their_parts:,} items that only they use" if their_parts else ""
    warn(f"Left out, with a demand of 0: {some(unsold)}{only_theirs}.")
    was_used = {item.family for item in problem.items} - {item.family for item in items}
    families = [family for family in problem.families if family.name not in was_used]
    idle = {step.resource for item in problem.items for step in item.routing}
    idle |= {family.resource for family in problem.families if family.resource}
    idle -= {step.resource for item in items for step in item.routing}
    idle -= {family.resource for family in families}
    return problem.replace(
        items=items,
        links=[link for link in problem.links if link.parent not in gone],
        demand={name: rate for name, rate in demand.items() if name not in gone},
        capacities={name: time for name, time in problem.capacities.items() if name not in idle},
        families=families,
    )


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
