"""A table whose kind and columns are known, and one of its rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from lotsize_mip.core.errors import some
from lotsize_mip.files.columns import (
    FACT_COLUMNS,
    FAMILY_COLUMNS,
    LINK_COLUMNS,
    VALIDITY_COLUMNS,
)
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.headers import Headings

_MOST_HEADERS = 20  # that a message lists


class Kind(StrEnum):
    """What a table holds. Where two say different things of an item, the earlier kind decides."""

    BILL = "bill of materials"
    ITEMS = "item master"
    ROUTINGS = "routings"
    SUPPLIERS = "suppliers' prices"
    BREAKS = "price breaks"
    DEMAND = "demand"
    DATED = "dated demand"
    CENTRES = "work centres"
    FAMILIES = "families"


_ITEM = ("item", *FACT_COLUMNS, "unit")
_CENTRE = ("resource", "capacity", "hourly_rate")
USES = {
    Kind.BILL: (
        *(*_ITEM, *LINK_COLUMNS, *VALIDITY_COLUMNS),
        *("operation", "parent_unit", "parent_phantom"),
    ),
    Kind.ITEMS: (*_ITEM, "operation"),
    Kind.ROUTINGS: (
        *("item", "operation", *_CENTRE, "setup_time", "run_time", "setup_cost"),
        *("base_quantity", *VALIDITY_COLUMNS),
    ),
    Kind.SUPPLIERS: (*_ITEM, *VALIDITY_COLUMNS),
    Kind.BREAKS: (
        *("item", "from_quantity", "to_quantity", "supplier_price", "supplier", "unit"),
        *VALIDITY_COLUMNS,
    ),
    Kind.DEMAND: ("item", "demand", "unit"),
    Kind.DATED: ("item", "date", "quantity", "unit"),
    Kind.CENTRES: _CENTRE,
    Kind.FAMILIES: ("family", *FAMILY_COLUMNS, "resource"),
}


@dataclass(eq=False)
class KnownTable:
    """`headings.found` holds just the columns that are used."""

    table: Table
    headings: Headings
    kind: Kind = Kind.BILL
    label: str = ""  # what messages call it, where there are several
    names: dict[str, str] = field(default_factory=dict)  # its keys, as other tables spell them
    lines: list[Line] = field(default_factory=list)

    @property
    def key(self) -> str:
        """The column that says what a row is about."""
        return USES[self.kind][0]

    def about(self, text: str) -> str:
        return f"{self.label}: {text}" if self.label else text

    @property
    def the_headers(self) -> str:
        return f"The headers are {some(filter(None, self.headings.headers), _MOST_HEADERS)}."

    def lacks(self, *names: str) -> str:
        """The fault of having none of these columns."""
        return self.about(
            f"There is no column for {' or '.join(names)}. {self.the_headers} Add it, or name it "
            f"with {self.flag(names[0], 'HEADER')}."
        )

    def flag(self, ours: str, theirs: str = "") -> str:
        """The flag that names or leaves out a column of this table alone."""
        return f'--column "{self.label}{"." * bool(self.label)}{ours}={theirs}"'


@dataclass(eq=False, slots=True)
class Line:
    """A row's typed cells. `item` is its key, whatever the table is about."""

    source: KnownTable
    number: int
    item: str
    parent: str | None
    quantity: float | None
    data: dict[str, Any]  # the other columns that are not empty
    faults: tuple[str, ...] = ()  # they count only if the item is planned
    is_repeat: bool = False  # another line already gives its link

    @property
    def row(self) -> str:
        """Such as "row 7". Empty where rows have no numbers that a user could find."""
        word = self.source.table.row_word
        return f"{self.source.label} {word} {self.number}".lstrip() if word else ""

    @property
    def place(self) -> str:
        return ", ".join(filter(None, (self.row, self.item and repr(self.item))))

    @property
    def units(self) -> float:
        return 1.0 if self.quantity is None else self.quantity

    def fault(self, text: str) -> None:
        self.faults += (text,)


def lines_of(tables: list[KnownTable], *kinds: Kind) -> list[Line]:
    return [line for known in tables if known.kind in kinds for line in known.lines]
