"""A problem in the making, which the steps of joining change in place."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lotsize_mip.core.items import Operation
from lotsize_mip.core.validation.structure import parents_first


@dataclass
class Draft:
    """The planned items with their columns, and the quantity on each (part, parent) link."""

    items: dict[str, dict[str, Any]]
    links: dict[tuple[str, str], float]

    def parts(self) -> dict[str, dict[str, float]]:
        """Of each item that has any, with their quantities."""
        parts: dict[str, dict[str, float]] = {}
        for (part, parent), quantity in self.links.items():
            parts.setdefault(parent, {})[part] = quantity
        return parts

    def from_the_top(self) -> list[str]:
        """Each item after its parents. Empty if there is a cycle, which validation reports."""
        parents: dict[str, list[str]] = {name: [] for name in self.items}
        for part, parent in self.links:
            parents[part].append(parent)
        return [name for name in parents_first(parents) if name in self.items]

    def take(self, column: str) -> dict[str, Any]:
        """Remove a column, and return it for the items that had it."""
        return {name: known.pop(column) for name, known in self.items.items() if column in known}


def routing_of(known: dict[str, Any]) -> list[Operation]:
    """Every operation among an item's columns."""
    own = {name: known[name] for name in Operation._fields if name in known}
    return [*([Operation(**own)] if "resource" in own else ()), *known.get("operations", ())]
