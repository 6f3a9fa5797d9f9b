"""The records that a problem is made of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields


@dataclass(frozen=True)
class Item:
    """One stage. Every figure is per unit of the item itself; docs/input.md gives the units.

    Give exactly one of `holding_cost` (H), `echelon_holding_cost` (h), `unit_cost` and
    `value_added`, the same one for every item. `setup_cost` is the paper's S.
    """

    name: str
    setup_cost: float
    _: KW_ONLY
    holding_cost: float | None = None
    echelon_holding_cost: float | None = None
    unit_cost: float | None = None
    value_added: float | None = None
    resource: str | None = None
    setup_time: float | None = None
    run_time: float | None = None
    space: float | None = None
    min_lot: float | None = None
    max_lot: float | None = None
    lot_multiple: float | None = None
    max_interval: float | None = None
    production_rate: float | None = None
    lead_time: float | None = None
    current_lot: float | None = None


@dataclass(frozen=True)
class Link:
    """One bill-of-materials line: `quantity` units of `item` go into one unit of `parent`."""

    item: str
    parent: str
    quantity: float = 1.0


class Capacities(Mapping[str, float]):
    """A read-only mapping that, unlike MappingProxyType, can be sent to another process."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


ITEM_FIELDS = tuple(field.name for field in fields(Item) if field.name != "name")
NUMBER_FIELDS = tuple(name for name in ITEM_FIELDS if name != "resource")
HOLDING_FIELDS = ("holding_cost", "echelon_holding_cost", "unit_cost", "value_added")
ECHELON_FIELDS = ("echelon_holding_cost", "value_added")
VALUE_FIELDS = ("unit_cost", "value_added")
