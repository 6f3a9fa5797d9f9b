"""Columns that no known header names, found by what they hold: quantities, units and suppliers.

Each `find_` function looks only at a table's *free* columns, which nothing has claimed yet, and
records what it finds in the table's `headings`. Where two columns fit equally it claims neither,
so both end up unconfirmed and the user is asked.
"""

from __future__ import annotations

from lotsize_mip.files.columns import (
    DURATION_COLUMNS,
    PER_PERIOD_COLUMNS,
    WORK_TIME_COLUMNS,
    meaning_of,
)
from lotsize_mip.files.figures import readings
from lotsize_mip.files.measures import (
    Measure,
    is_plain_unit,
    measure_of,
    plain_words,
    says,
    size_of,
    time_in,
    unit_factor,
)
from lotsize_mip.files.tables.known import USES, Kind, KnownTable

# These are units, but as often they are answers, clothes sizes or states.
_DOUBTFUL_UNITS = {"no", "in", "t", "m", "l", "st", "set"}


def quantity_column(known: KnownTable) -> int | None:
    """The one free column of numbers whose header has a word for a quantity, such as "Menge".

    Headers for other sorts of quantity, such as "Qty on hand" or "Qty per year", do not count.
    """

    def is_quantity(header: str) -> bool:
        is_other_sort = says(header, "other_quantity") or measure_of(header).names_time
        return says(header, "quantity") and not (is_other_sort or meaning_of(header))

    headed = (at for at in known.headings.free() if is_quantity(known.headings.headers[at]))
    found = [at for at in headed if any(map(readings, known.table.sample(at)))]
    return found[0] if len(found) == 1 and "quantity" not in known.headings.chosen else None


def find_bill_quantity(bill: KnownTable) -> None:
    """Claim the bill's column of quantities per parent, if its header is not one of ours.

    A product's own row has no such quantity, or 1. A column with other figures on those rows holds
    something else, such as units sold.
    """
    headings, at = bill.headings, quantity_column(bill)
    if at is not None and headings.has("parent", "level") and not headings.has("quantity"):
        rows = zip(bill.texts("parent"), bill.table.texts(at), strict=True)
        on_products = {cell for parent, cell in rows if not parent} - {"", "1"}
        if not on_products or not headings.has("parent") or headings.layout:
            headings.found["quantity"] = at


def find_own_suppliers(tables: list[KnownTable]) -> None:
    """Claim the column in which an item master names each item's usual supplier.

    Its header has a word for a supplier, and its values are suppliers in a table of prices.
    """
    lists = (known for known in tables if known.kind in (Kind.SUPPLIERS, Kind.BREAKS))
    suppliers = {name for known in lists for name in known.texts("supplier")}
    for known in (known for known in tables if known.kind is Kind.ITEMS):
        headings = known.headings
        headed = [at for at in headings.free() if says(headings.headers[at], "supplier")]
        if len(headed) == 1 and known.holds(headed[0], suppliers.__contains__):
            headings.found.setdefault("supplier", headed[0])


def find_units(tables: list[KnownTable]) -> None:
    """Claim each table's column of units of measure, under any header.

    The best sign is that each item's unit converts to its unit in another table, as the bill's "g"
    does to the item master's "kg". Failing that, every value of the column must be a known unit.
    """
    tables = [known for known in tables if "unit" in USES[known.kind]]
    candidates = {known: unit_columns(known) for known in tables}
    for known in (known for known in tables if not known.headings.has("unit")):
        others = (other for other in tables if other is not known)
        elsewhere = [_units_by_item(other, at) for other in others for at in candidates[other]]
        own = {at: _units_by_item(known, at) for at in candidates[known]}
        found = [at for at in own if any(_convert(own[at], units) for units in elsewhere)]
        found = found or [at for at in own if _are_units(known.table.values(at), bool(elsewhere))]
        # Several columns will do if they are copies of each other.
        if len({tuple(known.table.texts(at)) for at in found}) == 1:
            known.headings.found["unit"] = found[0]


def unit_columns(known: KnownTable) -> list[int]:
    """The columns that could hold the items' units: at least half of their values are units.

    The unit of a weight or a size is not the item's own. It is known by its header or by the header
    to its left, as in "Net weight", "Unit".
    """
    headings, found = known.headings, []
    if headings.has("unit") or "unit" in headings.chosen:
        return [headings.found["unit"]] if headings.has("unit") else []
    for at in (free := headings.free()):
        values = known.table.sample(at)
        units = [text for text in values if size_of(text) and text.casefold() != "no"]
        headers = " ".join(headings.headers[near] for near in (at - 1, at) if near in free)
        if units and 2 * len(units) >= len(values) and not says(headers, "physical"):
            found.append(at)
    return found


def _units_by_item(known: KnownTable, at: int) -> dict[str, str]:
    rows = zip(known.texts("item"), known.table.texts(at), strict=True)
    return {known.names.get(item, item): text for item, text in rows if text}


def _convert(units: dict[str, str], others: dict[str, str]) -> bool:
    """Whether each item that two columns share has units in them that convert to each other."""
    pairs = {(unit, others[item]) for item, unit in units.items() if item in others}
    is_sure = any(is_surely_a_unit(unit) for pair in pairs for unit in pair)
    return is_sure and all(unit_factor(*pair) for pair in pairs)


def _are_units(values: set[str], can_be_compared: bool) -> bool:
    """Whether all the values are units that are safe to accept.

    With no other table's units to convert to, "dozen" or "pallet" would change nothing, and a price
    per dozen would pass unseen. So then only plain units such as "each" or "kg" are accepted.
    """
    is_known = size_of if can_be_compared else is_plain_unit
    return any(map(is_surely_a_unit, values)) and all(map(is_known, values))


def is_surely_a_unit(text: str) -> bool:
    return size_of(text) is not None and text.casefold() not in _DOUBTFUL_UNITS


def find_time_units(known: KnownTable) -> None:
    """Tie each column of units of time, such as "MIN" or "Days", to the figures that it is for."""
    headings = known.headings
    if known.holds(headings.found.get("unit", -1), lambda t: time_in(t) and not size_of(t)):
        del headings.found["unit"]  # This column is headed "Unit", but holds no unit of measure.
    for at in (at for at in headings.free() if known.holds(at, time_in)):
        if served := _figures_in_units_of(known, at):
            headings.time_units |= dict.fromkeys(served, at)
            headings.settled[at] = f"the unit of {' and '.join(served.values())}"


def _figures_in_units_of(known: KnownTable, at: int) -> dict[int, str]:
    """The columns whose unit of time is in column `at`: our name for each, by position.

    Of the columns that such units fit, those win that share most words with the units' header, as
    "Setup" does with "Setup unit". Among these, the columns to the left of the units come first.
    """
    headings, values = known.headings, known.table.values(at)
    fitting = {
        position: name
        for name, position in headings.found.items()
        if position in headings.filled and position not in headings.time_units
        if all(_fits(name, headings.measure(name), time_in(text)) for text in values)
    }
    own_words = set(plain_words(headings.headers[at]))
    shared = {p: len(own_words.intersection(plain_words(headings.headers[p]))) for p in fitting}
    served = [position for position in fitting if shared[position] == max(shared.values())]
    if not any(shared.values()) and not says(headings.headers[at], "unit"):
        # The header gives no clue. So the units count only for working times and for the column
        # just to their left, and only if they cannot be something else.
        near = [p for p in served if p == at - 1 or fitting[p] in WORK_TIME_COLUMNS]
        served = near if _can_only_be_time_units(values) else []
    to_the_left = [position for position in served if position < at]
    return {position: fitting[position] for position in to_the_left or served}


def _can_only_be_time_units(values: set[str]) -> bool:
    """A word such as "Weekly" may describe anything, and a lone letter such as Y may be a code."""
    has_frequency = any(measure_of(text).per and "/" not in text for text in values)
    return not has_frequency and (len("".join(values)) > 1 or values <= {"H", "h"})


def _fits(name: str, in_header: Measure, in_cell: Measure | None) -> bool:
    """Whether a cell's unit could be that of our column `name`, whose header must not state one."""
    if in_cell is None or name not in WORK_TIME_COLUMNS + DURATION_COLUMNS + PER_PERIOD_COLUMNS:
        return False
    if name in WORK_TIME_COLUMNS:
        return not in_header.work if in_cell.work else name == "capacity" and bool(in_cell.per)
    fits_a_rate = in_cell.per and name in PER_PERIOD_COLUMNS
    return not in_header.names_time and bool(in_cell.unit or fits_a_rate)
