"""Finding the columns of quantities, units and suppliers when their headers are not in our lists.

For example, a bill may be headed "Teil, Menge, ME". We do not know the header "ME", but its cells
are "kg", "g" and "Stk", so it must hold the unit of measure.

A column is *free* if it has data and no use yet. Each `find_` function looks among the free columns
of a table (`known`), and *claims* the one that fits, by entering its position (`at`) in the table's
`headings`. If two different columns fit, neither is claimed. Both then stay unconfirmed, and the
user is asked about them.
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

# These words are units, but as often they are answers ("no"), clothes sizes ("M", "L") or states.
_DOUBTFUL_UNITS = {"no", "in", "t", "m", "l", "st", "set"}


def quantity_column(known: KnownTable) -> int | None:
    """The position of the free column of numbers whose header means a quantity, such as "Menge".

    Headers for other sorts of quantity, such as "Qty on hand" or "Qty per year", do not count. Nor
    does a header that names one of our columns, such as "Demand qty". Returns None if no column
    fits, if several do, or if the user has settled the quantity with --column.
    """

    def is_quantity(header: str) -> bool:
        is_other_sort = says(header, "other_quantity") or measure_of(header).names_time
        return says(header, "quantity") and not (is_other_sort or meaning_of(header))

    headed = (at for at in known.headings.free() if is_quantity(known.headings.headers[at]))
    found = [at for at in headed if any(map(readings, known.table.sample(at)))]
    return found[0] if len(found) == 1 and "quantity" not in known.headings.chosen else None


def find_bill_quantity(bill: KnownTable) -> None:
    """Claim the bill's column of quantities per parent, if its header is not one of ours.

    A row with an empty parent is a product's own row, where a quantity per parent can only be empty
    or 1. A column with other figures on those rows holds something else, such as units sold, and is
    not claimed. That test is skipped for a bill with levels and no parents, and for a known
    system's layout, where an empty parent does not mark a product.
    """
    headings, at = bill.headings, quantity_column(bill)
    if at is not None and headings.has("parent", "level") and not headings.has("quantity"):
        rows = zip(bill.texts("parent"), bill.table.texts(at), strict=True)
        on_products = {cell for parent, cell in rows if not parent} - {"", "1"}
        if not on_products or not headings.has("parent") or headings.layout:
            headings.found["quantity"] = at


def find_own_suppliers(tables: list[KnownTable]) -> None:
    """Claim the column in which an item master names each item's usual supplier.

    The column must be the only free one whose header has a word for a supplier, as "Main vendor"
    has. Its values must all be suppliers that a table of prices or price breaks names.
    """
    price_lists = (known for known in tables if known.kind in (Kind.SUPPLIERS, Kind.BREAKS))
    suppliers = {name for known in price_lists for name in known.texts("supplier")}
    for known in (known for known in tables if known.kind is Kind.ITEMS):
        headings = known.headings
        headed = [at for at in headings.free() if says(headings.headers[at], "supplier")]
        if len(headed) == 1 and known.holds(headed[0], suppliers.__contains__):
            headings.found.setdefault("supplier", headed[0])


def find_units(tables: list[KnownTable]) -> None:
    """Claim each table's column of units of measure, under any header.

    Two tests are tried on the candidates that `unit_columns` gives:

    - First, a column is accepted if each item's unit in it converts to that item's unit in another
      table, as the bill's "g" does to the item master's "kg".
    - If no column passes that test, a column is accepted if every value in it is a known unit.
    """
    tables = [known for known in tables if "unit" in USES[known.kind]]
    candidates = {known: unit_columns(known) for known in tables}
    for known in (known for known in tables if not known.headings.has("unit")):
        others = (other for other in tables if other is not known)
        elsewhere = [_units_by_item(other, at) for other in others for at in candidates[other]]
        own = {at: _units_by_item(known, at) for at in candidates[known]}
        found = [at for at in own if any(_are_convertible(own[at], units) for units in elsewhere)]
        found = found or [at for at in own if _are_units(known.table.values(at), bool(elsewhere))]
        # If several columns passed, the first is claimed only if they all have the same cells.
        if len({tuple(known.table.texts(at)) for at in found}) == 1:
            known.headings.found["unit"] = found[0]


def unit_columns(known: KnownTable) -> list[int]:
    """The positions of the columns that could hold the items' units of measure.

    If a header or --column has settled the column of units, there is no other candidate. Otherwise
    a free column is a candidate if at least half of its different values are units. "No" is not
    counted as a unit here, so that a column of Yes and No does not reach that half.

    The unit of a weight or a size is not the unit in which the item is counted. Such a column is
    left out if its own header, or that of a free column just to its left, has a word such as
    "weight". An example is the second of the columns "Net weight" and "Unit".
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
    """Each item's cell in the column `at`, keyed by the item's name as the bill spells it."""
    rows = zip(known.texts("item"), known.table.texts(at), strict=True)
    return {known.names.get(item, item): text for item, text in rows if text}


def _are_convertible(units: dict[str, str], others: dict[str, str]) -> bool:
    """Whether two columns of units, each given by item, agree on every item that they share.

    {"flour": "g"} agrees with {"flour": "kg"}, and not with {"flour": "m"}. At least one of the
    compared units must be beyond doubt, since two columns of clothes sizes would agree too.
    """
    pairs = {(unit, others[item]) for item, unit in units.items() if item in others}
    is_sure = any(is_surely_a_unit(unit) for pair in pairs for unit in pair)
    return is_sure and all(unit_factor(*pair) for pair in pairs)


def _are_units(values: set[str], can_be_compared: bool) -> bool:
    """Whether all of a column's values are units that are safe to accept.

    `can_be_compared` says that another table has a possible column of units, to which these could
    be converted. Without one, accepting "dozen" or "pallet" would convert nothing, and a price per
    dozen would silently be read as a price per piece. So in that case only plain units such as
    "each" or "kg" are accepted, and any other column stays unconfirmed.
    """
    is_known = size_of if can_be_compared else is_plain_unit
    return any(map(is_surely_a_unit, values)) and all(map(is_known, values))


def is_surely_a_unit(text: str) -> bool:
    """Whether the text is a unit of measure and is unlikely to be anything else, as "kg" is."""
    return size_of(text) is not None and text.casefold() not in _DOUBTFUL_UNITS


def find_time_units(known: KnownTable) -> None:
    """Claim each column of units of time, and record which columns of figures it gives units for.

    For example, in the columns "Setup time, Setup unit" with the cells "45, MIN", the second column
    says that the setup time is in minutes. `headings.time_units` then maps the position of "Setup
    time" to that of "Setup unit".
    """
    headings = known.headings
    if known.holds(headings.found.get("unit", -1), lambda t: time_in(t) and not size_of(t)):
        # The header "Unit" was taken for the unit of measure, but the cells are units of time.
        del headings.found["unit"]
    for at in (at for at in headings.free() if known.holds(at, time_in)):
        if served := _figures_in_units_of(known, at):
            headings.time_units |= dict.fromkeys(served, at)
            headings.settled[at] = f"the unit of {' and '.join(served.values())}"


def _figures_in_units_of(known: KnownTable, at: int) -> dict[int, str]:
    """The columns of figures whose unit of time is in column `at`, as {position: our name}.

    The candidates are narrowed in three steps:

    - Keep the used columns that could have every unit in column `at`. "Days" fits a lead time, and
      "MIN" fits a setup time.
    - Keep those whose headers share most words with the header of the units. "Setup unit" shares a
      word with "Setup time" and none with "Run time". A plain "Unit" shares none with either, and
      so serves both.
    - If any of the remaining columns are to the left of the units, keep only those.
    """
    headings, values = known.headings, known.table.values(at)
    fitting = {
        position: name
        for name, position in headings.found.items()
        if position in headings.filled and position not in headings.time_units
        if all(_unit_fits_column(name, headings.measure(name), time_in(text)) for text in values)
    }
    own_words = set(plain_words(headings.headers[at]))
    shared = {p: len(own_words.intersection(plain_words(headings.headers[p]))) for p in fitting}
    served = [position for position in fitting if shared[position] == max(shared.values())]
    if not any(shared.values()) and not says(headings.headers[at], "unit"):
        # Nothing in the header says that these are units. So the cells must be unmistakable, and
        # they serve only working times and the column just to their left.
        near = [p for p in served if p == at - 1 or fitting[p] in WORK_TIME_COLUMNS]
        served = near if _can_only_be_time_units(values) else []
    to_the_left = [position for position in served if position < at]
    return {position: fitting[position] for position in to_the_left or served}


def _can_only_be_time_units(values: set[str]) -> bool:
    """Whether a column's values are units of time, even with no header to say so.

    A word such as "Weekly" may describe anything, such as how often an item is counted. And a
    column whose only value is one letter, such as Y, may be a code. The letter H is accepted as
    hours.
    """
    has_frequency = any(measure_of(text).per and "/" not in text for text in values)
    return not has_frequency and (len("".join(values)) > 1 or values <= {"H", "h"})


def _unit_fits_column(name: str, in_header: Measure, in_cell: Measure | None) -> bool:
    """Whether the unit in a cell could be the unit of our column `name`.

    `in_header` is the unit that the header of `name` states, and `in_cell` is the cell's unit, or
    None if the cell is no unit of time. A cell may supply only what the header leaves unsaid:

    - A working time takes hours, minutes or seconds. A capacity also takes a period: "per week".
    - A duration, such as a lead time, takes days, weeks, months or years.
    - A rate, such as a demand, takes those too, with or without "per".
    """
    if in_cell is None or name not in WORK_TIME_COLUMNS + DURATION_COLUMNS + PER_PERIOD_COLUMNS:
        return False
    if name in WORK_TIME_COLUMNS:
        return not in_header.work if in_cell.work else name == "capacity" and bool(in_cell.per)
    fits_a_rate = in_cell.per and name in PER_PERIOD_COLUMNS
    return not in_header.names_time and bool(in_cell.unit or fits_a_rate)
