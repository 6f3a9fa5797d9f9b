"""`ProblemData`: the read-only description of a problem that every algorithm takes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.items import (
    HOLDING_FIELDS,
    ITEM_FIELDS,
    LIST_FIELDS,
    Family,
    FrozenMapping,
    Item,
    Link,
)
from lotsize_mip.core.network import Floats, Ints, Network
from lotsize_mip.core.periods import Calendar, CalendarSetting


@dataclass(frozen=True)
class UnconfirmedColumn:
    """A column of the input that was not used, although its values might change the plan.

    Attributes:
        table: The name of the file or sheet.
        column: The column's header.
        values: Its commonest values.
    """

    table: str
    column: str
    values: tuple[str, ...] = ()


@dataclass(frozen=True)
class Origin:
    """Where a problem was read from.

    Attributes:
        paths: The files that were read. No output may overwrite them.
        summary: How the input was read, in short lines.
        unconfirmed: The columns that were neither used nor confirmed as harmless.
        headline: How the input was read, in one line. It is empty if nothing was read.
    """

    paths: tuple[Path, ...] = ()
    summary: tuple[str, ...] = ()
    unconfirmed: tuple[UnconfirmedColumn, ...] = ()
    headline: str = ""


@dataclass(frozen=True, repr=False)
class ProblemData:
    """Items, the links between them, demand and limits, both as records and as arrays.

    Arrays have one entry per item, in the order of `network.names`. The arrays assume sound data,
    so get a `ProblemData` from `validation.checked`.

    Algorithms count a lot in *finished units*: the item's own lot divided by `network.usage`. If a
    table takes 4 legs, a lot of 400 legs is 100 finished units. A lot in finished units also equals
    the item's interval times `base_demand`. With several demands `base_demand` is 1, so a lot in
    finished units is simply the interval, in periods.

    `Problem` documents the fields.
    """

    items: Sequence[Item]
    links: Sequence[Link]
    demand: float | Mapping[str, float]
    _: KW_ONLY
    carrying_rate: float | None = None
    capacities: Mapping[str, float] = field(default_factory=dict)
    space_limit: float | None = None
    power_of_two: bool = False
    continuous: bool = False
    round_packs: bool = False
    period: str | None = None
    calendar: CalendarSetting | None = None
    nested: bool = False
    discount: str = "all-units"
    families: Sequence[Family] = ()
    origin: Origin = field(default=Origin(), compare=False)
    fill_rate: float | None = None

    def __post_init__(self) -> None:
        for name in ("items", "links", "families"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "capacities", FrozenMapping(self.capacities or {}))
        if hasattr(self.demand, "keys"):  # A pandas Series has keys but is no Mapping.
            object.__setattr__(self, "demand", FrozenMapping(self.demand))  # type: ignore[arg-type]
        if not isinstance(self.calendar, str) and np.ndim(self.calendar):  # type: ignore[arg-type]
            object.__setattr__(self, "calendar", tuple(self.calendar))  # type: ignore[arg-type]

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the problem's fields changed. A `Problem` validates it.

        Args:
            **changes: The new values, by field.
        """
        return dataclasses.replace(self, **changes)

    def replace_item(self, name: str, **changes: Any) -> Self:
        """A copy with some of one item's fields changed. A `Problem` validates it.

        Args:
            name: The item's name.
            **changes: The new values, by field of `Item`.
        """
        if unknown := sorted(set(changes) - {*ITEM_FIELDS, *LIST_FIELDS}):
            known = quoted([*ITEM_FIELDS, *LIST_FIELDS])
            raise InputError(f"An item has no {quoted(unknown)}. Use {known}.")
        changed = dataclasses.replace(self[name], **changes)
        return self.replace(items=[changed if old.name == name else old for old in self.items])

    def __getitem__(self, name: str) -> Item:
        if name not in self.network.index:
            raise InputError(f"There is no item {name!r}. Check its spelling.")
        return self.ordered_items[self.network.index[name]]

    def __repr__(self) -> str:
        demand = f", demand {self.base_demand:g}" if len(self.demands) == 1 else ""
        return f"<Problem {self.title}: {len(self.items)} items{demand}>"

    @property
    def finished_item(self) -> str:
        """The first of `finished_items`."""
        return self.finished_items[0]

    @cached_property
    def finished_items(self) -> list[str]:
        """The items that go into no other."""
        parts = {link.item for link in self.links}
        return [item.name for item in self.items if item.name not in parts]

    @property
    def shared_parts(self) -> list[str]:
        """The items that have more than one parent."""
        return self.network.named(self.network.shared)

    @property
    def usage(self) -> dict[str, float]:
        """Each item's units in one finished unit; with several demands, its units per period."""
        return dict(zip(self.network.names, self.network.usage.tolist(), strict=True))

    @property
    def title(self) -> str:
        """The finished item's name in quotes, or how many there are."""
        count = len(self.finished_items)
        return repr(self.finished_item) if count == 1 else f"{count:,} finished items"

    @cached_property
    def demands(self) -> Mapping[str, float]:
        """Units per period, for each item that has a demand."""
        if not isinstance(self.demand, Mapping):
            return FrozenMapping({self.finished_item: float(self.demand)})
        return FrozenMapping({name: float(rate) for name, rate in self.demand.items() if rate})

    @cached_property
    def fill_rates(self) -> Mapping[str, float]:
        """The fill rate of each item that has a demand: the item's own, or else the problem's.

        An item for which neither is given is not listed, and gets no safety stock.
        """
        rates = {name: self[name].fill_rate or self.fill_rate for name in self.demands}
        return FrozenMapping({name: float(rate) for name, rate in rates.items() if rate})

    @cached_property
    def base_demand(self) -> float:
        """D, in finished units per period: the only demand, or 1 where there are several."""
        return next(iter(self.demands.values())) if len(self.demands) == 1 else 1.0

    @property
    def on_calendar(self) -> bool:
        """Whether each item gets an interval from a calendar, rather than a constant lot."""
        return self.calendar is not None or len(self.demands) > 1

    @property
    def demand_is_continuous(self) -> bool:
        """Whether demand flows continuously, not in whole units. On a calendar it always does."""
        return self.continuous or self.on_calendar

    @property
    def rounds_packs(self) -> bool:
        """Whether runs are rounded up to whole packs. On a calendar they always are."""
        return self.round_packs or self.on_calendar

    @cached_property
    def allowed_intervals(self) -> Calendar:
        return Calendar.parse(self.calendar, self.period)

    @property
    def source_paths(self) -> tuple[Path, ...]:
        return self.origin.paths

    @cached_property
    def network(self) -> Network:
        lines = ((link.item, link.parent, float(link.quantity)) for link in self.links)
        sold = {name: rate / self.base_demand for name, rate in self.demands.items()}
        return Network.build((item.name for item in self.items), lines, sold)

    @cached_property
    def ordered_items(self) -> tuple[Item, ...]:
        """The items in the network's order."""
        by_name = {item.name: item for item in self.items}
        return tuple(by_name[name] for name in self.network.names)

    @cached_property
    def family_index(self) -> Ints:
        """Each item's position in `families`, or -1."""
        index = {family.name: position for position, family in enumerate(self.families)}
        return np.array([index.get(item.family or "", -1) for item in self.ordered_items])

    @property
    def given_holding_fields(self) -> list[str]:
        """Which of the four holding-cost fields any item uses. Sound data uses just one."""
        items = self.items
        return [name for name in HOLDING_FIELDS if any(getattr(i, name) is not None for i in items)]

    @cached_property
    def holding_field(self) -> str:
        """Which of the four ways to give holding costs the items use."""
        return next(name for name in HOLDING_FIELDS if getattr(self.items[0], name) is not None)

    def column(self, name: str, empty: float = 0.0) -> Floats:
        """One number field of every item, in the order of `network.names`.

        Args:
            name: The field of `Item`.
            empty: What stands for None.
        """
        if name not in self._columns:
            values = [getattr(item, name) for item in self.ordered_items]
            self._columns[name] = np.array(values, dtype=float)
        return np.where(np.isnan(self._columns[name]), empty, self._columns[name])

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return {}
