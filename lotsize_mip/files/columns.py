"""Our columns, the headers that other systems have for them, and which header is which.

*Our* name for a column is one such as `min_lot`, and *theirs* is the user's header, such as "MOQ".
`HeaderReader.match` compares a table's headers with the lists below, and returns `Headings`. From
the surest to the least sure, a header is matched by:

- the user's own --column flag;
- the layout of a known system, such as Odoo, where plain words have a special meaning;
- our own name, or one of its `SYNONYMS`;
- one of the `FALLBACKS`;
- any of those names with a unit or a currency added, as in "Monthly demand".
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePath

from lotsize_mip.core.errors import InputError
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS
from lotsize_mip.files.figures import Formula, currency_in, parse_formula
from lotsize_mip.files.measures import BRACKET, Measure, measure_of, plain_words

LINK_COLUMNS = ("parent", "level", "quantity", "base_quantity", "scrap", "yield")
VALIDITY_COLUMNS = ("valid_from", "valid_to")
RULE_COLUMNS = ("rule", "rule_value", "rule_minimum")
FAMILY_COLUMNS = ("family_setup_cost", "family_setup_time")
# Any row about an item may give these facts about it.
FACT_COLUMNS = (
    *(*ITEM_FIELDS, "demand", "carrying_rate", *FAMILY_COLUMNS),
    *("supplier", "supplier_price", "make_or_buy", "phantom"),
)
COLUMNS = (
    *("item", *LINK_COLUMNS, *FACT_COLUMNS, "unit", "operation", *VALIDITY_COLUMNS),
    *("date", "capacity", "hourly_rate", "from_quantity", "to_quantity", *RULE_COLUMNS),
)
TEXT_COLUMNS = (
    *("item", "parent", "level", "resource", "family", "supplier", "make_or_buy", "phantom"),
    *("unit", "operation", "rule", "parent_unit", "parent_phantom"),
)
DATE_COLUMNS = ("date", *VALIDITY_COLUMNS)
NUMBER_COLUMNS = tuple(name for name in COLUMNS if name not in (*TEXT_COLUMNS, *DATE_COLUMNS))
FRACTION_COLUMNS = ("carrying_rate", "scrap", "yield", "fill_rate")
PER_PERIOD_COLUMNS = (
    *("demand", "holding_cost", "echelon_holding_cost", "carrying_rate", "production_rate"),
    *("capacity", "demand_sd"),
)
DURATION_COLUMNS = ("lead_time", "max_interval", "current_interval")
WORK_TIME_COLUMNS = ("capacity", "setup_time", "run_time", "family_setup_time")
PRICE_COLUMNS = ("supplier_price", *HOLDING_FIELDS)  # These hold money for a unit.
MONEY_COLUMNS = (*PRICE_COLUMNS, "setup_cost", "family_setup_cost", "hourly_rate")

# Other headers for our columns. They are all equally sure, so a table that has two of them for one
# column is an error, unless the two columns have the same cells.
SYNONYMS = {
    "item": "part, part number, part no, part id, item number, item no, item id, item code, "
    "component, component number, component item, component id, child, child item, child part, "
    "material, material number, sku, stage",
    "parent": "assembly, assembly number, assembly id, parent item, parent part, parent number, "
    "parent part number, parent item number, parent id, parent assembly, next assembly, "
    "successor, used in",
    "level": "bom level, lvl, indent, indent level, explosion level",
    "quantity": "qty, qty per, quantity per, qty per parent, quantity per parent, "
    "qty per assembly, quantity per assembly, per assembly qty, component qty, "
    "component quantity, bom qty",
    "setup_cost": "order cost, ordering cost, cost per order, cost per setup, changeover cost",
    "holding_cost": "installation holding cost, unit holding cost",
    "echelon_holding_cost": "echelon cost",
    "unit_cost": "standard cost, std cost, cost per unit, item cost",
    "value_added": "added value, added cost",
    "demand": "annual demand, yearly demand, demand rate",
    "carrying_rate": "holding rate",
    "resource": "work centre, work center, machine",
    "setup_time": "setup hours, changeover time",
    "run_time": "run hours, run time per unit",
    "space": "space per unit",
    "min_lot": "moq, minimum order quantity, min order qty, min order quantity, minimum lot, "
    "min lot size, minimum lot size",
    "max_lot": "maximum lot, max lot size, maximum lot size, max order qty, "
    "max order quantity, maximum order quantity",
    "lot_multiple": "order multiple, pack size, rounding value",
    "max_interval": "shelf life",
    "lead_time": "transfer delay",
    "current_lot": "current lot size",
    "current_interval": "current days of supply",
}

# Looser headers for our columns. One is used only if the table has neither our own name nor a
# synonym, and of several the first listed is used.
FALLBACKS = {
    "item": "component code, component no, product reference, internal reference, product id, "
    "product code, product number, product, material no, article, article number, ipn, "
    "sku id, sku code, material id, material code",
    "parent": "product assembly id, parent code, parent item code, parent material, "
    "parent product, header material, production bom no",
    "quantity": "qty per unit, quantity per unit",
    "base_quantity": "base qty, bom base quantity, per series",
    "scrap": "component scrap, scrap rate, scrap percent, scrap factor, variable scrap, wastage, "
    "scrap percentage, scrap pct",
    "yield": "component yield, yield factor, yield percent",
    "unit": "uom, unit of measure, unit measure code, unit of measure code, component unit, "
    "stock uom, default unit of measure, base unit of measure, base unit",
    "phantom": "is phantom, phantom item, is phantom item, phantom flag",
    "valid_from": "start date, effective from, effective start, effectivity date, starting date",
    "valid_to": "valid until, end date, effective to, effective end, disable date, ending date",
    "unit_cost": "cost, cost price, valuation rate, moving average price, average cost",
    "supplier": "vendor, supplier name, vendor name, supplier id, vendor id, vendor no, "
    "default supplier, business entity id",
    "supplier_price": "purchase price, vendor price, standard price, unit price, price",
    "make_or_buy": "make buy, make flag, procurement type, replenishment system",
    "demand": "independent demand, demand quantity, demand qty, forecast, forecast qty",
    "demand_sd": "demand std, demand std dev, demand stdev, demand standard deviation, "
    "sd demand, std dev demand, sd of demand, standard deviation of demand",
    "fill_rate": "target fill rate, fill rate target, service level, target service level, "
    "service level target",
    "date": "due date, due, delivery date, ship date, order date, posting date, month, week",
    "operation": "operation no, operation number, operation sequence, op seq, op no",
    "resource": "workstation, work center no, work centre no",
    "capacity": "available hours, hours available, available time, hours",
    "hourly_rate": "hour rate, cost per hour, rate per hour",
    "min_lot": "size minimum, minimum order qty",
    "max_lot": "size maximum, maximum order qty",
    "lot_multiple": "size multiple, fixed lot multiplier, order qty multiple",
    "lead_time": "planned delivery time",
    "current_interval": "days of supply, days supply, fixed days supply, weeks of supply, "
    "periods of supply, coverage period, lot accumulation period",
    "rule_value": "value",
    "rule_minimum": "minimum",
    "from_quantity": "from qty, break quantity, break qty, scale quantity",
    "to_quantity": "to qty",
    "family_setup_cost": "delivery charge, delivery cost, major setup cost",
    "family_setup_time": "major setup time",
}
# These headers mean something only in one kind of table: dated demand, and price breaks.
SOLD_QUANTITIES = "order qty, order quantity, qty ordered, ordered quantity, qty sold, sales qty"
BREAK_QUANTITIES = "min qty, min quantity, minimum quantity"

# In these systems' exports, plain words mean something else: Odoo's "Quantity" is the parent's base
# quantity. A table has a layout if it has the first header that is listed for that layout.
SAP = {
    "Comp. Qty (CUn)": "quantity",
    "Component number": "item",
    "Item Number": None,  # It is the line's position.
    "Item": None,
}
ODOO = {
    "BoM Lines/Component": "item",
    "BoM Lines/Quantity": "quantity",
    "BoM Lines/Product Unit of Measure": "unit",
    "BoM Lines/Unit": "unit",
    "Product": "parent",
    "Quantity": "base_quantity",
    "Unit of Measure": "parent_unit",
    "Unit": "parent_unit",
    "BoM Type": "parent_phantom",
}
ERPNEXT = {
    "Item Code (Items)": "item",
    "Qty (Items)": "quantity",
    "UOM (Items)": "unit",
    "Item": "parent",
    "Quantity": "base_quantity",
}
LAYOUTS: dict[str, Mapping[str, str | None]] = {"SAP": SAP, "Odoo": ODOO, "ERPNext": ERPNEXT}
# These layouts name a parent only on the first of its lines.
CONTINUING_LAYOUTS = ("Odoo", "ERPNext")
# These columns of a written plan can be read back, as today's rules.
PARAMETERS = ("item", "rule", "value", "minimum")
# The rules in a plan's ERP parameters: the column that each one's value gives, and its unit.
RULES = {
    "fixed lot": ("current_lot", None),
    "days of supply": ("current_interval", "day"),
    "periods of supply": ("current_interval", None),
}

_LONGEST_HEADER = 200  # Longer cells are prose.
# This is the rank of a header that is ours only once its unit or its currency is taken off.
_LOWEST_RANK = 100
# The columns of each group work on one figure, as scrap and yield do on a quantity. If the formula
# for one of them uses another, as in quantity=[Qty]/[Base Qty], the formula has done that other
# column's work, and the column must not be applied again.
_FOLDED_TOGETHER = (
    {"quantity", "demand", "run_time", "base_quantity", "scrap", "yield"},
    {*PRICE_COLUMNS},
    {"setup_cost", "hourly_rate"},
)


def header_key(header: str) -> str:
    """The header without case, spaces or punctuation: "Part #" gives "partnumber"."""
    plain = unicodedata.normalize("NFKC", header).casefold().replace("#", "number")
    return re.sub(r"[\W_]+", "", plain)


def header_keys(names: str) -> list[str]:
    return [header_key(name) for name in names.split(",")]


_OWN = {header_key(column): column for column in COLUMNS}
KNOWN = _OWN | {key: ours for ours, text in SYNONYMS.items() for key in header_keys(text)}
_RANKED = {
    key: (ours, rank)
    for ours, names in FALLBACKS.items()
    for rank, key in enumerate(header_keys(names), start=1)
} | {key: (ours, 0) for key, ours in KNOWN.items()}
_LAYOUTS = {
    name: {header_key(header): ours for header, ours in layout.items()}
    for name, layout in LAYOUTS.items()
}


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> tuple[str, int] | None:
    """Which of our columns a header names, and how surely; or None if it names none.

    The second value is a rank, and the lowest rank wins. Our own name and its synonyms have rank 0,
    and fallbacks count up from 1. "Monthly demand" gives ("demand", `_LOWEST_RANK`).
    """
    if len(header) > _LONGEST_HEADER:
        return None
    bare = BRACKET.sub("", header)
    if found := _RANKED.get(header_key(header)) or _RANKED.get(header_key(bare)):
        return found
    *named, last = plain_words(bare) or [""]
    if currency_in(last.upper()) and (found := _RANKED.get("".join(named))):  # unit_cost_usd
        return (found[0], _LOWEST_RANK) if found[0] in MONEY_COLUMNS else None
    measure = measure_of(bare if measure_of(bare).names_time else header)
    fitting: tuple[str, ...] = PER_PERIOD_COLUMNS if measure.per else ()
    if measure.unit or measure.work:
        fitting += DURATION_COLUMNS + WORK_TIME_COLUMNS
    key = header_key(measure.rest) or ("hours" if measure.work and measure.per else "")
    found = _RANKED.get(key) or _RANKED.get(key + "time")
    return (found[0], _LOWEST_RANK) if found and found[0] in fitting else None


def names_table(scope: str, table: str) -> bool:
    """Whether the text `scope` from a flag names this table. A file's ending may be left off."""
    return scope.strip().casefold() in (table.casefold(), PurePath(table).stem.casefold())


@dataclass
class Headings:
    """A table's headers, and what is known of the column under each. Positions count from 0.

    A column that is worked out from others has a position of its own, after the table's.

    Attributes:
        headers: The header of each column.
        filled: The columns that hold any data.
        chosen: Our columns that the user named, or left out, with --column.
        layout: The system whose export this is, if it is a key of `LAYOUTS`.
        found: The position of each of our columns that the table has.
        candidates: For each of our columns, every column whose header could mean it, best first.
        rivals: For each of our columns, the candidates that tie for first place.
        formulas: The formula of each computed column.
        measures: The unit of each column for which it is not simply that of the header.
        time_units: For a column of times, the column that gives each row's unit.
        settled: For each column that is accounted for without being in `found`, the reason.
    """

    headers: list[str]
    filled: set[int]
    chosen: set[str] = field(default_factory=set)
    layout: str | None = None
    found: dict[str, int] = field(default_factory=dict)
    candidates: dict[str, list[int]] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    formulas: dict[int, Formula] = field(default_factory=dict)
    measures: dict[int, Measure] = field(default_factory=dict)
    time_units: dict[int, int] = field(default_factory=dict)
    settled: dict[int, str] = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        """Whether any of these columns is there, with data."""
        return any(self.found.get(name) in self.filled for name in names)

    def header(self, name: str) -> str:
        return self.headers[self.found[name]]

    def measure(self, name: str) -> Measure:
        return self.measures.get(self.found[name]) or measure_of(self.header(name))

    def free(self) -> list[int]:
        """The columns with data that nothing has claimed."""
        return sorted(self.filled - self.settled.keys() - set(self.found.values()))

    def find(self, names: str) -> int | None:
        """The first free column whose header is among these."""
        keys = header_keys(names)
        return next((at for at in self.free() if header_key(self.headers[at]) in keys), None)

    def rename(self, ours: str, at: int | None) -> None:
        """Make the column at `at` our column `ours`, in place of what it was. None does nothing."""
        if at is not None:
            self.found = {name: p for name, p in self.found.items() if p != at} | {ours: at}

    def add(self, ours: str, header: str) -> int:
        """Add a column that is worked out from others, and return its position."""
        self.found[ours] = len(self.headers)
        self.filled.add(len(self.headers))
        self.headers.append(header)
        return self.found[ours]

    def label(self, at: int) -> str:
        """What a flag calls the column. The second of two columns headed Cost is Cost#2."""
        header = self.headers[at]
        if not header:
            return f"column {at + 1}"
        is_twin = self.headers.count(header) > 1
        return f"{header}#{self.headers[: at + 1].count(header)}" if is_twin else header

    def named(self, text: str) -> list[int]:
        """The positions of the columns that the user means by this text in a flag.

        The exact spelling is tried first, then the header without case and punctuation, and then
        the header without a unit in brackets. So "lead time" finds "Lead Time (days)".
        """
        if text in self.headers:
            return [at for at, header in enumerate(self.headers) if header == text]
        labels = {at: self.label(at) for at in self.filled}
        for form in (str.strip, header_key, lambda header: header_key(BRACKET.sub("", header))):
            wanted = form(text)
            every = (labels | dict(enumerate(self.headers)), labels)
            same = {at for texts in every for at in texts if form(texts[at]) == wanted}
            if wanted and same:
                return sorted(same)
        return []


class HeaderReader:
    """Reads one table's headers.

    `choices` maps our names, alone or as TABLE.NAME, to the user's headers, to formulas or to
    positions from 1. An empty header means "leave it out". A unit may follow our name in brackets.
    """

    def __init__(self, choices: Mapping[str, object] | None, table: str) -> None:
        self.chosen: dict[str, str | int] = {}
        self.given_as: dict[str, str] = {}  # the key in `choices`
        for given, theirs in sorted((choices or {}).items(), key=lambda pair: "." in pair[0]):
            scope, _, name = BRACKET.sub("", given).rpartition(".")
            if (ours := _OWN.get(header_key(name))) is None:
                raise InputError(
                    f"--column takes OURS=THEIRS, and {name!r} is not one of ours: "
                    f"{', '.join(COLUMNS)}."
                )
            if not scope.strip() or names_table(scope, table):
                self.chosen[ours] = theirs if isinstance(theirs, int) else str(theirs)
                self.given_as[ours] = given
        self.by_position = any(isinstance(theirs, int) for theirs in self.chosen.values())
        texts = [str(theirs) for theirs in self.chosen.values() if theirs]
        texts += [name for text in texts for name in re.findall(r"\[([^\]]+)\]", text)]
        self._theirs = set(map(header_key, texts))

    def score(self, cells: Sequence[object]) -> float:
        """How much a row looks like the header row: the number of our columns that its cells name.

        A fallback counts for half a column, since such words also turn up in data.
        """
        worth: dict[str, float] = {}
        for cell in cells:
            if not isinstance(cell, str) or not cell:
                continue
            if self._theirs and header_key(cell) in self._theirs:
                worth[cell] = 1.0
            elif found := meaning_of(cell):
                ours, rank = found
                # The word "unit" is as often a unit of measure as a header.
                points = 0.5 if rank else 0.25 if ours == "unit" else 1.0
                worth[ours] = max(worth.get(ours, 0.0), points)
        return sum(worth.values())

    def match(self, headers: Sequence[str], filled: set[int], ignored: Collection[int]) -> Headings:
        """Work out which header is which of our columns. The user's choices come first.

        `filled` are the columns that hold data, and `ignored` are those that --ignore names.

        Each header is given a rank for the column of ours that it could be, and the lowest rank
        wins. A layout's header has rank -1, and the other ranks are those of `meaning_of`.
        """
        headings = Headings(list(headers), set(filled))
        headings.settled = dict.fromkeys(ignored, "ignored, as confirmed")
        keys = {at: header_key(header) for at, header in enumerate(headers) if header}
        marked = (name for name, layout in _LAYOUTS.items() if next(iter(layout)) in keys.values())
        headings.layout = next(marked, None)
        layout = _LAYOUTS.get(headings.layout or "", {})
        ranks = self._as_chosen(headings)
        for at, key in keys.items():
            meant, rank = (layout[key], -1) if key in layout else meaning_of(headers[at]) or ("", 0)
            if at in ignored or _is_chosen_otherwise(headings, ranks, at, meant):
                continue
            if meant is None:
                headings.settled[at] = "the line's position"
            elif meant and meant not in headings.chosen:
                ranks.setdefault(meant, {})[at] = rank
            elif meant not in ("", "item"):  # A second column of items may hold the parents.
                headings.settled.setdefault(at, "left out by --column")
        for ours, ranked in ranks.items():
            if ranked:
                _choose_among(headings, ours, ranked)
        _find_product_as_parent(headings)
        return headings

    def _as_chosen(self, headings: Headings) -> dict[str, dict[int, int]]:
        """For each of our columns that the user chose, the positions that it names, with rank 0."""
        ranks: dict[str, dict[int, int]] = {}
        for ours, theirs in self.chosen.items():
            if isinstance(theirs, int):
                named = [theirs - 1] if 0 < theirs <= len(headings.headers) else []
            else:
                named = _computed(headings, ours, theirs) if theirs else []
            if named or theirs == "":
                ranks[ours] = dict.fromkeys(named, 0)
                headings.chosen.add(ours)
            if stated := BRACKET.search(self.given_as[ours]):
                headings.measures |= dict.fromkeys(named, measure_of(f"of ({stated[1]})"))
        return ranks


def _computed(headings: Headings, ours: str, theirs: str) -> list[int]:
    """The columns under the header `theirs`. If that is a formula, a new column that it computes.

    The list is empty if the table lacks the header, or lacks one of the formula's columns.
    """
    # A formula starts with a column, or has one after a sign. "Price [EUR]" is only a header.
    if theirs in headings.headers or not re.match(r"([=\d\s.()+*/-]*|.*[+*/] ?)\[", theirs):
        return headings.named(theirs)
    theirs = theirs.lstrip("= ")  # People who are used to spreadsheets start a formula with "=".
    if ours not in NUMBER_COLUMNS:
        raise InputError(f"A formula gives a number, and {ours} is not one. Name a header.")
    if (formula := parse_formula(theirs, headings.named)) is None:
        return []
    at = len(headings.headers)
    headings.headers.append(theirs)
    headings.formulas[at] = formula
    headings.settled |= dict.fromkeys(formula.operands, f"in the formula for {ours}")
    if not headings.filled.isdisjoint(formula.operands):
        headings.filled.add(at)
    return [at]


def _is_chosen_otherwise(
    headings: Headings, ranks: Mapping[str, Collection[int]], at: int, meant: str | None
) -> bool:
    """Whether --column has given a column a use that replaces the meaning `meant` of its header."""
    uses = {ours for ours in headings.chosen if at in ranks[ours]}
    if uses - {"family"} or (uses and meant != "supplier"):
        return True  # Only a supplier can have a second use, as the family.
    # After quantity=[Qty]/[Base Qty], the base quantity must not divide a second time.
    return any(
        at in formula.operands and computed in ranks.get(ours, ())
        for computed, formula in headings.formulas.items()
        for group in _FOLDED_TOGETHER
        if meant in group
        for ours in group
    )


def _choose_among(headings: Headings, ours: str, ranks: Mapping[int, int]) -> None:
    """Choose our column `ours` among the positions in `ranks`, and record any that tie.

    A column with data beats an empty one, and then the lower rank wins. Of several that tie, one
    that is headed with our own name wins.
    """
    headers = headings.headers
    likeliest = sorted(ranks, key=lambda at: (at not in headings.filled, ranks[at]))
    rivals = [at for at in likeliest if at in headings.filled and ranks[at] == ranks[likeliest[0]]]
    if any(ranks[at] <= 0 for at in ranks) and ranks[likeliest[0]] > 0:
        # Our own header is there and was left empty, so a fallback must not fill in for it.
        rivals = [min(ranks, key=ranks.__getitem__)]
    exact = [at for at in rivals if header_key(headers[at]) == header_key(ours)]
    if len(exact) == 1 and ours in ("item", "parent") and headers[exact[0]] != ours:
        exact = []  # ERP exports often number their lines in a column called Item.
    if len(rivals) > 1 and len(exact) != 1:
        headings.rivals[ours] = rivals
    headings.candidates[ours] = likeliest
    headings.found[ours] = (exact or rivals or likeliest)[0]


def _find_product_as_parent(headings: Headings) -> None:
    """Beside a column of components, a column of products holds their parents."""
    if "item" not in headings.found or {"parent", "level"} & {*headings.found, *headings.chosen}:
        return
    if header_key(headings.header("item")).startswith(("component", "child")):
        for at in headings.candidates["item"]:
            if header_key(headings.headers[at]).startswith("product"):
                headings.found.setdefault("parent", at)
