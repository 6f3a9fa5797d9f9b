"""The records that a problem is made of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

from lotsize_mip.core.errors import Fault, InputError


class Operation(NamedTuple):
    """A step of an item's routing: time per setup and per unit on one work centre.

    Attributes:
        resource: The work centre.
        setup_time: Time per lot, in the unit of the centre's capacity.
        run_time: Time per unit of the item.

    Example:
        >>> import lotsize_mip as ls
        >>> sawing = ls.Operation("saw", setup_time=2, run_time=0.01)
        >>> leg = ls.Item("leg", 25, unit_cost=6, operations=[sawing])
    """

    resource: str
    setup_time: float = 0.0
    run_time: float = 0.0


class PriceBreak(NamedTuple):
    """The price of a unit in an order of `from_quantity` units or more.

    Attributes:
        from_quantity: The least order that gets this price.
        unit_cost: The price.

    Example:
        >>> import lotsize_mip as ls
        >>> bolt = ls.Item("bolt", 30, unit_cost=0.05, price_breaks=[ls.PriceBreak(5000, 0.04)])
    """

    from_quantity: float
    unit_cost: float


@dataclass(frozen=True)
class Item:
    """A product, an assembly or a part. Every figure is per unit of the item itself.

    Give exactly one of `holding_cost`, `echelon_holding_cost`, `unit_cost` and `value_added`, the
    same one for every item.

    Attributes:
        name: Any text, different for each item.
        setup_cost: The paper's S: money per lot, whatever its size.
        holding_cost: The paper's H: money per period to hold the whole item.
        echelon_holding_cost: The paper's h: H less that of its parts.
        unit_cost: The item's whole value. H is this times the carrying rate.
        value_added: The item's value less its parts'. h is this times the carrying rate.
        resource: The work centre of its first operation.
        setup_time: That operation's time per lot, in the unit of the centre's capacity.
        run_time: That operation's time per unit.
        space: Storage space, in the unit of the problem's `space_limit`.
        min_lot: The smallest lot.
        max_lot: The largest lot. On a calendar it is a batch size.
        lot_multiple: The pack size.
        max_interval: The longest time between lots, in periods, such as a shelf life.
        production_rate: Units per period while it is being made. None means at once.
        lead_time: Periods from being made to being usable.
        current_lot: Today's fixed lot.
        current_interval: Today's days of supply, in periods.
        family: The name of the items that share a setup with it.
        operations: Its further operations, each an `Operation` or a plain tuple.
        price_breaks: Each a `PriceBreak` or a plain tuple.
        demand_sd: The standard deviation of the item's own demand in one period, in its own units.
            What its parents draw is not included.
        fill_rate: The share of the item's own demand to fill from stock, such as 0.97. It
            replaces the problem's `fill_rate` for this item.

    Example:
        >>> import lotsize_mip as ls
        >>> leg = ls.Item("leg", 25, unit_cost=6, min_lot=100, operations=[("saw", 2, 0.01)])
        >>> leg.routing
        (Operation(resource='saw', setup_time=2, run_time=0.01),)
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
    current_interval: float | None = None
    family: str | None = None
    operations: Sequence[Operation] = ()
    price_breaks: Sequence[tuple[float, float]] = ()
    demand_sd: float | None = None
    fill_rate: float | None = None

    def __post_init__(self) -> None:
        for name, kind in (("operations", Operation), ("price_breaks", PriceBreak)):
            if not isinstance(given := getattr(self, name), tuple) or given:
                object.__setattr__(self, name, _records(self, name, kind))

    @property
    def routing(self) -> tuple[Operation, ...]:
        """Every operation of the item."""
        if self.resource is None:
            return tuple(self.operations)
        first = Operation(self.resource, self.setup_time or 0.0, self.run_time or 0.0)
        return (first, *self.operations)


def _records(item: Item, field: str, kind: type[Operation] | type[PriceBreak]) -> tuple[Any, ...]:
    given = getattr(item, field)
    rows = given.items() if isinstance(given, Mapping) else () if given is None else given
    try:
        return tuple(kind(*([row] if isinstance(row, str) else row)) for row in rows)
    except TypeError:
        remedy = f"Give a list of ({', '.join(kind._fields)})."
        raise InputError([Fault(f"{field} is {given!r}. {remedy}", item.name)]) from None


@dataclass(frozen=True)
class Link:
    """One bill-of-materials line: `quantity` units of `item` go into one unit of `parent`.

    Attributes:
        item: The part's name.
        parent: The assembly's name.
        quantity: The units of the part in one unit of the assembly, which may be fractional.

    Example:
        >>> import lotsize_mip as ls
        >>> ls.Link("leg", "table", 4)
        Link(item='leg', parent='table', quantity=4)
    """

    item: str
    parent: str
    quantity: float = 1.0


@dataclass(frozen=True)
class Family:
    """A setup that is paid once whenever any item with this `family` runs.

    Attributes:
        name: What its members give as their `family`.
        setup_cost: Money per run of the family.
        setup_time: Time per run of the family.
        resource: Where that time is spent. By default, the one work centre that all members use.

    Example:
        >>> import lotsize_mip as ls
        >>> items = [ls.Item(name, 10, holding_cost=1, family="mill") for name in ("oak", "ash")]
        >>> delivery = ls.Family("mill", setup_cost=90)
        >>> problem = ls.Problem(items, [], {"oak": 500, "ash": 200}, families=[delivery])
    """

    name: str
    setup_cost: float = 0.0
    _: KW_ONLY
    setup_time: float | None = None
    resource: str | None = None


class FrozenMapping(Mapping[str, float]):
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


LIST_FIELDS = ("operations", "price_breaks")
TEXT_FIELDS = ("resource", "family")
# The fields that fit in one cell of a table.
ITEM_FIELDS = tuple(f.name for f in fields(Item) if f.name not in ("name", *LIST_FIELDS))
NUMBER_FIELDS = tuple(name for name in ITEM_FIELDS if name not in TEXT_FIELDS)
HOLDING_FIELDS = ("holding_cost", "echelon_holding_cost", "unit_cost", "value_added")
ECHELON_FIELDS = ("echelon_holding_cost", "value_added")
VALUE_FIELDS = ("unit_cost", "value_added")
# Only safety stock depends on these fields, and only for an item that has a demand of its own.
SERVICE_FIELDS = ("demand_sd", "fill_rate")
LOWEST_FILL_RATE, HIGHEST_FILL_RATE = 0.5, 0.9999
# A 0 in one of these could mean "none" or be a mistake.
POSITIVE_FIELDS = (
    *("max_lot", "lot_multiple", "max_interval", "production_rate"),
    *("current_lot", "current_interval"),
)
