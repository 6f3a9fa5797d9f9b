"""From opened tables to known ones: each with its kind, and with the columns that are used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, quoted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, VALUE_FIELDS
from lotsize_mip.core.validation.service import as_fill_rate
from lotsize_mip.files.columns import HeaderReader, header_key, meaning_of
from lotsize_mip.files.figures import readings
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables import by_values, choosing, kinds
from lotsize_mip.files.tables.finding_bill import find_bill
from lotsize_mip.files.tables.keys import as_seen
from lotsize_mip.files.tables.known import USES, Account, Kind, KnownTable

_NAMES = ("item", "parent", "resource", "supplier", "family")
# The header of a price that we pay starts with one of these words.
_PAID = ("supplier", "purchase", "vendor")
_PLAIN_PRICES = ("price", "unitprice")  # Under these headers, a price may be the selling price.


def recognise(given: list[Table], options: Options, account: Account) -> list[KnownTable]:
    """Settle what each table is, and which of its columns are used.

    Returns the tables that are used, in the order of `Kind`, so the bill is first. `account.tables`
    gets every table, used or not.
    """
    tables = [table for table in given if table.headers or table.why_skipped]
    every = account.tables = _with_headings(tables, options, account)
    available = [known for known in every if _is_available(known)]
    bill = find_bill(available or every, options, account)
    bill.kind = Kind.BILL
    empty = (known for known in available if not known.table.numbers)
    if rowless := [known.table.name for known in empty if len(known.headings.found) > 1]:
        warn(f"{some(rowless)} has a header and no rows. Check that the export worked.")
    by_values.find_bill_quantity(bill)
    of_demand = kinds.may_hold_demand(available, options)
    every = account.tables = kinds.split_off_periods(every, of_demand)
    others = [k for k in every if k is not bill and k.table.numbers and _is_available(k)]
    kinds.join_to_bill(bill, others, of_demand, options)
    account.tables = sorted(every, key=_precedence)
    for known in every:  # Only now, because a column that chooses rows may be used as well.
        for at in set(known.headings.free()) & known.table.choosers:
            known.headings.settled[at] = "chooses the rows"
    used = [known for known in account.tables if known.kind is not Kind.UNREAD]
    _settle_columns(used, options, account)
    return used


def _settle_columns(used: list[KnownTable], options: Options, account: Account) -> None:
    """Now that each table has its kind, settle its columns. The bill is first in `used`."""
    is_one_table = len({known.table.name for known in used}) == 1
    for known in used:
        known.label = "" if is_one_table else known.label
        _keep_used_columns(known, options)
        _settle_service_level(known, used, account)
        if known.table.is_printed:
            choosing.drop_remarks(known, account)
        by_values.find_time_units(known)
    by_values.find_units(used)
    by_values.find_own_suppliers(used)
    _settle_holding(used)
    for known in used:
        _settle_selling_price(known, used, account)
    if faults := [fault for known in used for fault in _rival_faults(known)]:
        raise InputError(faults)


def _is_available(known: KnownTable) -> bool:
    """Whether the table was opened, and neither --ignore nor --where leaves out all of it."""
    has_data = bool(known.headings.free()) or known.headings.has(*known.headings.found)
    is_left_out = known.table.why_skipped or known.is_ignored
    return not is_left_out and (has_data or not known.table.numbers)


def _precedence(known: KnownTable) -> int:
    return list(Kind).index(known.kind)


def _with_headings(tables: list[Table], options: Options, account: Account) -> list[KnownTable]:
    """Match each table's headers to our columns, and apply --where and --ignore.

    The headers are matched twice, because the rows that are kept decide which columns are empty.
    """
    if not tables:
        raise InputError("The file is empty. `lotsize example` writes one to start from.")
    choices = options.get("columns") or {}
    readers = [HeaderReader(choices, table.name) for table in tables]
    every = [
        KnownTable(table, reader.match(table.headers, set(table.columns), ()))
        for table, reader in zip(tables, readers, strict=True)
    ]
    for known in every:
        known.label = known.table.name if len(every) > 1 else ""
        known.table = _as_meant(known)
    ignored = choosing.ignored_columns(every, options)
    choosing.apply_where([k for k in every if not k.table.why_skipped], options, account)
    met = set()
    for known, reader in zip(every, readers, strict=True):
        known.headings = reader.match(known.table.headers, known.table.filled(), ignored[known])
        met |= {reader.given_as[ours] for ours in known.headings.chosen}
    if unmet := [given for given in choices if given not in met]:
        listed = " ".join(known.about(known.the_headers) for known in every)
        remedy = "Fix --column. A formula has each header in square brackets, as in [Price]/[per]."
        raise InputError(
            f"There is no column {choices[given]!r} for {given}. {listed} {remedy}"
            for given in unmet
        )
    return every


def _as_meant(known: KnownTable) -> Table:
    """The table with a database's NULL as an empty cell, and one spelling for look-alike names.

    Names look alike if they differ only in what cannot be seen, such as a no-break space. NULL is
    kept if it is the name of an item. A table that a program stored, as in JSON, is not changed.
    """
    table = known.table
    if not table.is_printed:
        return table
    named = [known.headings.found[name] for name in _NAMES if known.headings.has(name)]
    names = dict.fromkeys(text for at in named for text in table.all_texts(at))
    meant = {} if "NULL" in known.texts("item") else {"NULL": ""}
    spellings: dict[str, str] = {}
    for name in (name for name in names if not name.isascii()):
        look = as_seen(name)
        if (first := spellings.setdefault(look, look if look in names else name)) != name:
            meant[name] = first
    changed = {
        at: [meant.get(cell.strip(), cell) if isinstance(cell, str) else cell for cell in cells]
        for at, cells in table.columns.items()
        if not meant.keys().isdisjoint(table.all_texts(at))
    }
    return replace(table, columns={**table.columns, **changed}) if changed else table


def _keep_used_columns(known: KnownTable, options: Options) -> None:
    headings = known.headings
    found = {name: at for name, at in headings.found.items() if name in USES[known.kind]}
    if "supplier_price" in found and _has_no_use_for_price(known, options):
        del found["supplier_price"]
    headings.found = found


def _settle_service_level(known: KnownTable, used: list[KnownTable], account: Account) -> None:
    """A "service level" is read as the fill rate if it can be one, and is unconfirmed otherwise.

    Exports often have such a column, with classes such as "Gold", or with no spread of demand in
    any table. Neither should stop a plan for which nobody has asked for safety stock.
    """
    headings = known.headings
    if not known.has_service_level:
        return

    def is_fill_rate(text: str) -> bool:
        return any(map(as_fill_rate, readings(text.rstrip("% ")).values()))

    has_spread = any(k.kind is Kind.DATED or k.headings.has("demand_sd") for k in used)
    is_usable = has_spread and known.holds(headings.found["fill_rate"], is_fill_rate)
    if is_usable or "fill_rate" in headings.chosen:
        account.highlights.append(
            f"{headings.header('fill_rate')!r} is read as the fill rate: the share of demand that "
            "is filled from stock."
        )
    else:
        del headings.found["fill_rate"]


def _has_no_use_for_price(known: KnownTable, options: Options) -> bool:
    """Whether the column of prices in a bill or an item master should be left unused.

    A price serves only to fill a missing cost. Beside a column of costs, a plain "Price" is the
    selling price, and is never used. A price that we pay, such as "Purchase price", is used if some
    cost is empty, or if --zero-is-empty may make it so.
    """
    headings = known.headings
    costs = [name for name in HOLDING_FIELDS if headings.has(name)]
    if not costs or known.kind not in (Kind.BILL, Kind.ITEMS):
        return False
    is_paid = header_key(headings.header("supplier_price")).startswith(_PAID)
    if is_paid or "supplier_price" in headings.chosen:
        return all(known.texts(costs[0])) and not options.get("zero_is_empty")
    return True


def _settle_selling_price(known: KnownTable, used: list[KnownTable], account: Account) -> None:
    """Decide whether a plain "Price" that would become a finished product's cost may do so.

    - If no bought part needs the column for its cost, it holds selling prices, and is not used.
    - If the column is the only source of costs, it is how this plant values all of its items. It is
      used, with a warning.
    - Otherwise, or if the table is named for sales, it is used, and the user must confirm it.
    """
    headings, bill = known.headings, used[0]
    if not headings.has("supplier_price") or "supplier_price" in headings.chosen:
        return
    at = headings.found["supplier_price"]
    if known.kind is Kind.BREAKS or not header_key(headings.headers[at]).startswith(_PLAIN_PRICES):
        return
    costed = set[str]().union(*(k.items_with(name) for k in used for name in VALUE_FIELDS))
    offers = (k for k in used if k is not known and k.kind in (Kind.SUPPLIERS, Kind.BREAKS))
    costed = costed.union(*(k.items_with("supplier_price") for k in offers))
    needing = known.items_with("supplier_price") - costed
    made, parts = set(bill.texts("parent")), bill.items_with("parent")
    if not (products := needing & made - parts - known.items_with("supplier")):
        return
    flag = known.flag("column", f"supplier_price={headings.label(at)}")
    text = (
        f"{headings.label(at)!r} is read as the cost of {some(sorted(products))}. If that is a "
        f"selling price, empty those cells. Confirm a cost with {flag}."
    )
    # The table may also list products that have no bill yet, so only the bill's parts count here.
    if needing.isdisjoint(parts - made) and not headings.has("supplier"):
        del headings.found["supplier_price"]
    elif (costed and not headings.has("supplier")) or says(known.label, "demand"):
        account.doubt(known, at, text)
    else:
        warn(known.about(text))


class _Preference(NamedTuple):
    """A sort key for the columns that could give holding costs. The lowest key is used."""

    is_not_chosen: bool
    is_empty: bool
    table: int
    is_fallback: bool


def _settle_holding(used: list[KnownTable]) -> None:
    """Keep one of the four ways to give holding costs, and release the columns of the others.

    The user's choice comes first, then a column that has data, then the earlier table, and then a
    header of our own before a looser one. Two columns that tie are an error.
    """
    ways: dict[_Preference, list[str]] = defaultdict(list)
    for table, headings in enumerate(known.headings for known in used):
        for name in filter(headings.found.__contains__, HOLDING_FIELDS):
            _, rank = meaning_of(headings.header(name)) or ("", 0)
            is_empty = not headings.has(name)
            ways[_Preference(name not in headings.chosen, is_empty, table, rank > 0)].append(name)
    if not ways:
        return
    best = min(ways)
    first, (kept, *rivals) = used[best.table], ways[best]
    if rivals and not best.is_empty:
        headers = [first.headings.header(name) for name in ways[best]]
        flag = first.flag("column", f"{kept}={headers[0]}")
        text = f"{quoted(headers)} each give the cost of holding. Keep exactly one"
        raise InputError(first.about(f"{text}, or choose with {flag}."))
    for headings in (known.headings for known in used):
        for name in headings.found.keys() & set(HOLDING_FIELDS) - {kept}:
            at = headings.found.pop(name)
            if not best.is_not_chosen:
                headings.settled[at] = "left out by --column"


def _rival_faults(known: KnownTable) -> Iterator[str]:
    """Two columns that could each be one of ours are a fault, unless they hold the same."""
    headings = known.headings
    for ours, rivals in headings.rivals.items():
        if len({tuple(known.table.texts(at)) for at in rivals}) == 1 and ours in headings.found:
            headings.settled |= dict.fromkeys(rivals[1:], f"the same as {headings.header(ours)}")
        elif ours in headings.found:
            labels = [headings.label(at) for at in rivals]
            remedy = f"Rename one, or choose with {known.flag('column', f'{ours}={labels[-1]}')}"
            if ours == "demand" and len(rivals) > 2:  # One month is not the year's demand.
                terms = "+".join(f"[{label}]" for label in labels)
                remedy = (
                    f"If they make up one period, use {known.flag('column', f'{ours}={terms}')}"
                )
            yield known.about(f"{quoted(labels)} could each be {ours}. {remedy}.")
