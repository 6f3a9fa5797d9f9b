"""The records that pass between the stages: known tables, their lines, and the account."""

from __future__ import annotations

import datetime
import shlex
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeVar

from lotsize_mip.core.data import ProblemData, UnconfirmedColumn
from lotsize_mip.core.errors import Fault, InputError, first_few, some
from lotsize_mip.core.items import SERVICE_FIELDS, Operation, PriceBreak
from lotsize_mip.files.columns import (
    FACT_COLUMNS,
    FAMILY_COLUMNS,
    LINK_COLUMNS,
    NUMBER_COLUMNS,
    VALIDITY_COLUMNS,
    Headings,
    names_table,
)
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.options import Options

_MOST_HEADERS = 20  # A message lists up to this many headers.
_MOST_ALIKE = 3  # Up to this many faults with the same words are listed one by one.
MOST_VALUES = 4  # An unconfirmed column is shown with up to this many of its values.

# The readings that a date could have. There are two if the table does not show whether the day or
# the month comes first.
Days = tuple[datetime.date, ...]
_Key = TypeVar("_Key")


class Kind(StrEnum):
    """What a table holds. Where two say different things of an item, the earlier kind decides."""

    BILL = "bill of materials"
    ITEMS = "item master"
    ROUTINGS = "routings"
    SUPPLIERS = "suppliers' prices"
    BREAKS = "price breaks"
    DEMAND = "demand"
    DATED = "dated demand"
    RULES = "today's rules"
    CENTRES = "work centres"
    FAMILIES = "families"
    UNREAD = "not read"


_ITEM = ("item", *FACT_COLUMNS, "unit")
_CENTRE = ("resource", "capacity", "hourly_rate")
_PRICE = ("supplier_price", "supplier", "unit", *VALIDITY_COLUMNS)
_OF_PARENT = ("parent_unit", "parent_phantom")
# Our columns that each kind of table uses. The first is the table's key, which says what a row is
# about.
USES = {
    Kind.BILL: (*_ITEM, *LINK_COLUMNS, *VALIDITY_COLUMNS, "operation", *_OF_PARENT),
    Kind.ITEMS: (*_ITEM, "operation"),
    Kind.ROUTINGS: (
        *("item", "operation", *_CENTRE, "setup_time", "run_time", "setup_cost"),
        *("base_quantity", *VALIDITY_COLUMNS),
    ),
    # A fill rate in a table of suppliers is the supplier's record, and not the user's target.
    Kind.SUPPLIERS: (*(name for name in _ITEM if name not in SERVICE_FIELDS), *VALIDITY_COLUMNS),
    Kind.BREAKS: ("item", "from_quantity", "to_quantity", *_PRICE),
    Kind.DEMAND: ("item", "demand", *SERVICE_FIELDS, "unit"),
    Kind.DATED: ("item", "date", "quantity", "unit"),
    Kind.RULES: ("item", "rule", "rule_value", "rule_minimum"),
    Kind.CENTRES: _CENTRE,
    Kind.FAMILIES: ("family", *FAMILY_COLUMNS, "resource"),
    Kind.UNREAD: (),
}
ITEM_KINDS = tuple(kind for kind in Kind if USES[kind][:1] == ("item",))


@dataclass(eq=False)
class KnownTable:
    """A table, with what has been worked out about it: its kind, its key and its columns.

    `table` has the cells, and `headings` says which column is which. At first `headings.found` has
    every column whose header we know. After `recognise`, it has only the columns that are used.
    """

    table: Table
    headings: Headings
    kind: Kind = Kind.UNREAD
    label: str = ""  # the table's name in messages, or empty if it is the only table
    # For each value in the key column, the name that it stands for in the bill: {"42": "0042"}.
    names: dict[str, str] = field(default_factory=dict)
    # Only for a table with a column per period: periods[row number][column] is the cell's period.
    # Rows differ if the table has a column of years.
    periods: dict[int, dict[int, Days]] = field(default_factory=dict)
    is_ignored: bool = False  # --ignore names the whole table
    is_unconfirmed: bool = False  # the table is not read, and nothing confirms that it need not be
    # The positions of the unconfirmed columns, with the most suspicious first.
    unconfirmed: list[int] = field(default_factory=list)

    @property
    def key(self) -> str:
        """The column that says what a row is about."""
        return USES[self.kind][0]

    def texts(self, name: str) -> list[str]:
        """The cells of one of our columns. They are all empty if the table lacks it."""
        return self.table.texts(self.headings.found.get(name, -1))

    def holds(self, at: int, test: Callable[[str], object]) -> bool:
        """Whether a column has values, and every value in its sample passes the test."""
        values = self.table.sample(at)
        return bool(values) and all(map(test, values))

    def determines(self, at: int, other: int) -> bool:
        """Whether rows that agree in the column `at` always agree in the column `other`.

        For example, an item's code determines its description, but a parent does not determine its
        part.
        """
        pairs = set(zip(self.table.texts(at), self.table.texts(other), strict=True))
        return len(pairs) == len(dict(pairs))

    def items_with(self, name: str) -> set[str]:
        """The items whose rows have a value in one of our columns, as the bill spells them."""
        rows = zip(self.texts("item"), self.texts(name), strict=True)
        return {self.names.get(item, item) for item, text in rows if text}

    @property
    def has_service_level(self) -> bool:
        """Whether a fill rate is only inferred, from a header such as "Service level"."""
        headings = self.headings
        return headings.has("fill_rate") and "fill" not in headings.header("fill_rate").casefold()

    def is_named_in(self, options: Options) -> bool:
        """Whether a --column flag is for this table alone, which shows that it is to be read."""
        scopes = (given.rpartition(".")[0] for given in options.get("columns") or ())
        return any(names_table(scope, self.table.name) for scope in scopes)

    def unconfirmed_column(self, at: int) -> UnconfirmedColumn:
        commonest = Counter(filter(None, self.table.texts(at))).most_common(MOST_VALUES)
        return UnconfirmedColumn(self.table.name, self.headings.label(at), tuple(dict(commonest)))

    def about(self, text: str) -> str:
        """A message with the table's name in front, where there are several tables."""
        return f"{self.label}: {text}" if self.label else text

    @property
    def the_headers(self) -> str:
        return f"The headers are {some(filter(None, self.table.headers), _MOST_HEADERS)}."

    def lacks(self, *names: str) -> str:
        """The message for a table that has none of these columns of ours."""
        return self.about(
            f"There is no column for {' or '.join(names)}. {self.the_headers} Add it, or name it "
            f"with {self.flag('column', names[0] + '=HEADER')}."
        )

    def scoped(self, text: str) -> str:
        return f"{self.label}.{text}" if self.label else text

    def flag(self, name: str, text: str) -> str:
        """A flag for this table alone, ready to be pasted into a shell."""
        value = self.scoped(text)
        is_safe = set(value.replace("!=", "")).isdisjoint('"$`\\!')
        return f'--{name} "{value}"' if is_safe else f"--{name} {shlex.quote(value)}"


@dataclass(eq=False, slots=True)
class Facts:
    """What is said of an item, a work centre or a family, by our names for the columns."""

    figures: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    operations: tuple[Operation, ...] = ()  # those after the one in `texts` and `figures`
    price_breaks: tuple[PriceBreak, ...] = ()

    def __contains__(self, column: str) -> bool:
        return column in self.figures or column in self.texts

    def without(self, *columns: str) -> Facts:
        """A copy that lacks these columns."""
        copy = Facts(self.figures.copy(), self.texts.copy(), self.operations, self.price_breaks)
        for name in columns:
            copy.figures.pop(name, None)
            copy.texts.pop(name, None)
        return copy

    def first_operation(self) -> Operation:
        times = (self.figures.get(name, 0.0) for name in ("setup_time", "run_time"))
        return Operation(self.texts["resource"], *times)

    def routing(self) -> list[Operation]:
        own = [self.first_operation()] if "resource" in self.texts else []
        return [*own, *self.operations]


@dataclass(eq=False, slots=True, kw_only=True)
class Line(Facts):
    """A row's typed cells. `item` is its key, even in a table of work centres or families."""

    source: KnownTable
    number: int
    item: str = ""
    parent: str | None = None
    quantity: float | None = None
    date: Days = ()
    by_column: Sequence[float | None] = ()  # in a table with a column per period, those cells
    valid_from: Days = ()
    valid_to: Days = ()
    faults: tuple[str, ...] = ()  # reported only if the item is planned
    # Another line already gives the link between this item and its parent, so this one adds none.
    is_repeat: bool = False

    @property
    def row(self) -> str:
        """Such as "row 7". Empty where rows have no numbers that a user could find."""
        word = self.source.table.row_word
        return f"{self.source.label} {word} {self.number}".lstrip() if word else ""

    @property
    def place(self) -> str:
        return ", ".join(filter(None, (self.row, self.item and repr(self.item))))

    def written(self, name: str) -> str:
        """The line's cell in one of our columns as the user wrote it, with its header's unit.

        It is empty if the value was worked out, and so has no cell.
        """
        table, headings = self.source.table, self.source.headings
        cell = table.all_texts(headings.found.get(name, -1))[
            bisect_left(table.numbers, self.number)
        ]
        if not cell[-1:].isdigit() or name not in NUMBER_COLUMNS:
            return cell
        measure = headings.measure(name)
        unit = measure.work or measure.unit
        cell += f" {unit}{'' if cell == '1' else 's'}" if unit else ""
        return cell + (f" per {measure.per}" if measure.per and measure.periods == 1 else "")

    @property
    def units(self) -> float:
        """The line's quantity, which is 1 where the cell is empty."""
        return 1.0 if self.quantity is None else self.quantity

    def dated_quantities(self) -> list[tuple[Days, float]]:
        """The line's date and quantity, or one such pair for each period that has a column."""
        if not self.by_column:
            return [(self.date, self.quantity)] if self.date and self.quantity is not None else []
        headings, periods = self.source.headings, self.source.periods[self.number]
        columns = headings.formulas[headings.found["quantity"]].operands
        # The quantity is the sum of the cells, but may have been converted to another unit since.
        scale = (self.quantity or 0.0) / (sum(filter(None, self.by_column)) or 1.0)
        cells = zip(columns, self.by_column, strict=True)
        return [(periods[at], scale * x) for at, x in cells if x is not None and at in periods]

    def fault(self, text: str) -> None:
        self.faults += (text,)


def grouped(lines: Iterable[Line], key: Callable[[Line], _Key]) -> dict[_Key, list[Line]]:
    """The lines that have each value of `key`, in their own order."""
    groups: dict[_Key, list[Line]] = {}
    for line in lines:
        groups.setdefault(key(line), []).append(line)
    return groups


@dataclass
class Account:
    """How the input was read and what was wrong with it, as far as the reading has come."""

    notes: list[str] = field(default_factory=list)
    column_notes: list[str] = field(default_factory=list)  # those that list a table's columns
    highlights: list[str] = field(default_factory=list)  # notes that the headline includes too
    tables: list[KnownTable] = field(default_factory=list)
    unconfirmed: list[UnconfirmedColumn] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # about columns that are used, but unconfirmed
    guesses: list[str] = field(default_factory=list)  # the flags that would confirm a guessed bill
    unchecked: ProblemData | None = None  # the problem as it was read, before validation
    work_unit: str = "hour"
    _places: dict[str, list[str]] = field(default_factory=dict)  # where each fault was found

    def fault(self, text: str, place: str = "") -> None:
        self._places.setdefault(text, []).append(place)

    def doubt(self, known: KnownTable, at: int, text: str) -> None:
        """Record that a column is used in a way that the user has yet to confirm."""
        self.unconfirmed.append(known.unconfirmed_column(at))
        self.doubts.append(known.about(text))

    @property
    def has_faults(self) -> bool:
        return bool(self._places)

    def error(self) -> InputError:
        """All the faults as one error. The same fault in many rows is listed once."""
        faults = []
        for text, places in self._places.items():
            if len(places := list(dict.fromkeys(places))) > _MOST_ALIKE:
                places = [first_few(places, _MOST_ALIKE, "; ")]
            faults += [Fault(f"{place}: {text}" if place else text) for place in places]
        return InputError(faults)
