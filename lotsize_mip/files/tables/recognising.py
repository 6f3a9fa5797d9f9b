"""What each table is, which of its columns are used, and which joins it to the bill."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, quoted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS, SERVICE_FIELDS
from lotsize_mip.core.validation import MAX_ITEMS
from lotsize_mip.core.validation.service import as_fill_rate
from lotsize_mip.files.columns import (
    BREAK_QUANTITIES,
    FAMILY_COLUMNS,
    PARAMETERS,
    RULES,
    SOLD_QUANTITIES,
    HeaderReader,
    Headings,
    header_key,
    meaning_of,
)
from lotsize_mip.files.figures import readings
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables import by_values, choosing
from lotsize_mip.files.tables.by_values import Key, as_seen, best_key, is_numeric
from lotsize_mip.files.tables.known import USES, Account, Kind, KnownTable

_LOT_FIELDS = tuple(name for name in ITEM_FIELDS if name not in SERVICE_FIELDS)
_ROUTING_FIELDS = ("resource", "setup_time", "run_time", "setup_cost")
_MASTER_FIELDS = tuple(name for name in _LOT_FIELDS if name not in _ROUTING_FIELDS)
_NAMES = ("item", "parent", "resource", "supplier", "family")
_PAID = ("supplier", "purchase", "vendor")  # The header of a price that is paid starts so.


def recognise(given: list[Table], options: Options, account: Account) -> list[KnownTable]:
    """The tables that are used, in the order of `Kind`: the bill is first."""
    every = _with_headings([table for table in given if table.headers], options, account)
    account.tables = every
    shown = [known for known in every if _is_shown(known)]
    bill = _bill_among(shown or every)
    bill.kind = Kind.BILL
    empty = (known for known in every if not known.table.numbers)
    if rowless := [known.table.name for known in empty if len(known.headings.found) > 1]:
        warn(f"{some(rowless)} has a header and no rows. Check that the export worked.")
    by_values.find_bill_quantity(bill)
    of_demand = _may_hold_demand(shown, options)
    every = _with_forecasts(every, of_demand)
    others = [k for k in every if k is not bill and k.table.numbers and _is_shown(k)]
    # With --sum-duplicates, an item's rows are to be added up, whatever dates they have.
    _join(bill, others, set() if options.get("sum_duplicates") else of_demand)
    used = sorted((k for k in every if k.kind is not Kind.UNREAD), key=_precedence)
    if all(known.table.name == bill.table.name for known in used):
        for known in used:
            known.label = ""
    for known in used:
        _keep_used_columns(known, options)
        _settle_service_level(known, used, account)
        if known.table.is_printed:
            choosing.drop_remarks(known, account)
        by_values.find_time_units(known)
    by_values.find_units(used)
    account.tables = sorted(every, key=_precedence)
    _settle_holding(used)
    if faults := [fault for known in used for fault in _rival_faults(known)]:
        raise InputError(faults)
    return used


def _is_shown(known: KnownTable) -> bool:
    """It is not skipped, and neither --ignore nor --where leaves out all of it."""
    has_data = bool(known.headings.free()) or known.headings.has(*known.headings.found)
    return not known.table.why_skipped and (has_data or not known.table.numbers)


def _precedence(known: KnownTable) -> int:
    return list(Kind).index(known.kind)


def _with_headings(tables: list[Table], options: Options, account: Account) -> list[KnownTable]:
    """The headers are matched twice, since the rows that count decide which columns are empty."""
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
    choosers = choosing.apply_where([k for k in every if not k.table.why_skipped], options, account)
    met = set()
    for known, reader in zip(every, readers, strict=True):
        known.headings = reader.match(known.table.headers, known.table.filled(), ignored[known])
        known.headings.settled |= dict.fromkeys(choosers.get(known, ()), "chooses the rows")
        met |= {reader.given_as[ours] for ours in known.headings.chosen}
    if unmet := [given for given in choices if given not in met]:
        listed = " ".join(known.about(known.the_headers) for known in every)
        raise InputError(
            f"There is no column {choices[given]!r} for {given}. {listed} Fix --column."
            for given in unmet
        )
    return every


def _as_meant(known: KnownTable) -> Table:
    """A database's NULL is an empty cell, and names that look the same are one name."""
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


def _bill_among(every: list[KnownTable]) -> KnownTable:
    """With no parents anywhere, the table with most of the items' own columns stands for it."""

    def likeness(known: KnownTable) -> tuple[bool, ...]:
        """The signs of a bill, with the weightiest first."""
        has = known.headings.has
        is_linked = has("parent", "level")
        has_items = has("item") and (is_linked or not has("from_quantity"))
        own = (has("quantity"), has("parent")) if is_linked else (False, False)
        is_routing = has("resource") and not has(*HOLDING_FIELDS) and not is_linked
        return (has_items, is_linked, *own, has("setup_cost") and not is_routing)

    def fitness(known: KnownTable) -> tuple[tuple[bool, ...], bool, bool, int]:
        has = known.headings.has
        return likeness(known), has(*HOLDING_FIELDS), has("demand"), len(known.headings.found)

    bill = max(every, key=fitness)
    if not bill.headings.has("parent", "level"):  # A bill that came out empty is still the bill.
        linked = (known for known in every if known.headings.found.keys() & {"parent", "level"})
        bill = next((known for known in linked if not known.table.numbers), bill)
    if not bill.table.numbers:
        raise InputError(bill.about("The table has no rows. `lotsize example` writes one."))
    alike = [known for known in every if likeness(known) == likeness(bill)]
    if len(alike) > 1 and bill.headings.has("parent", "level", "setup_cost"):
        raise InputError(
            f"{quoted(known.table.name for known in alike)} each hold a bill of materials. Name "
            "the files or the --sheet to read, or put the bills in one table."
        )
    if tuple(bill.table.headers) == PARAMETERS:
        raise InputError(f"{bill.table.name!r} holds a plan. Give the plant's tables beside it.")
    if "item" not in bill.headings.found:
        raise InputError(bill.lacks("item"))
    return bill


def _may_hold_demand(tables: list[KnownTable], options: Options) -> set[KnownTable]:
    """Periods that no header announces may be those of stock or purchases.

    So they count only where nothing else gives demand, or where the table's name says so.
    """
    giving = {known for known in tables if _gives_demand(known.headings)}
    is_given = "demand" in options
    return {k for k in tables if says(k.table.name, "demand") or not (is_given or giving - {k})}


def _with_forecasts(every: list[KnownTable], of_demand: set[KnownTable]) -> list[KnownTable]:
    """A table with a column per period is dated demand, and also stays what else it is."""
    tables = []
    for known in every:
        headings = known.headings
        is_open = "demand" in headings.rivals or not _gives_demand(headings)
        forecast = by_values.forecast_in(known) if known in of_demand and is_open else None
        if forecast and (known.kind is Kind.BILL or headings.has(*_LOT_FIELDS)):
            forecast.headings.settled |= dict.fromkeys(headings.filled, "read above")
            tables.append(known)
        tables.append(forecast or known)
    return tables


def _gives_demand(headings: Headings) -> bool:
    has_amount = headings.has("quantity") or headings.find(SOLD_QUANTITIES) is not None
    return headings.has("demand") or (has_amount and headings.has("date"))


def _join(bill: KnownTable, others: list[KnownTable], of_demand: set[KnownTable]) -> None:
    items = _names_in(bill, "item") | _names_in(bill, "parent")
    if len(items) > MAX_ITEMS:
        raise InputError(f"The table has more than {MAX_ITEMS:,} items. Export fewer products.")
    # Item masters go first, because an item that is only bought and sold is in no bill.
    for known in sorted(others, key=lambda known: not known.headings.has(*_MASTER_FIELDS)):
        _join_on_items(known, items, known in of_demand)
        items |= _names_in(known, "item") if known.kind is Kind.ITEMS else set()
    for known in others:
        if known.kind is Kind.UNREAD:
            _join_on_groups(known, [k for k in (bill, *others) if k.kind is not Kind.UNREAD])
        if known.kind is Kind.UNREAD:
            _pass_over(known, bill, items)


def _names_in(known: KnownTable, column: str) -> set[str]:
    texts = set(known.texts(column)) - {""}
    return {known.names.get(text, text) for text in texts} if column == known.key else texts


def _key_among(known: KnownTable, columns: list[str], names: Collection[str]) -> Key | None:
    headings = known.headings
    if columns[0] in headings.chosen:
        return best_key(known.table, headings.candidates.get(columns[0], []), [], names)
    named = [at for name in columns for at in headings.candidates.get(name, ())]
    meant = {at for positions in headings.candidates.values() for at in positions}
    return best_key(known.table, named, [at for at in headings.free() if at not in meant], names)


def _take(known: KnownTable, kind: Kind, key: Key) -> None:
    known.kind, known.names = kind, key.names
    known.headings.found[known.key] = key.position
    known.headings.rivals.pop(known.key, None)


def _join_on_items(known: KnownTable, items: set[str], may_be_demand: bool) -> None:
    headings = known.headings
    key = _key_among(known, ["item", "parent"], items)
    if key is None or ("item" not in headings.found and _group_kind(headings) and is_numeric(key)):
        known.kind = Kind.UNREAD
        return
    keys = list(filter(None, known.table.texts(key.position)))
    repeats = len(set(keys)) < len(keys)
    if not (known.periods or headings.has(*_LOT_FIELDS, "supplier")):
        if not headings.has("quantity", "demand") and headings.find(SOLD_QUANTITIES) is None:
            headings.rename("quantity", by_values.find_quantity(known))
        by_values.find_dates(known, under_any_header=repeats and may_be_demand)
    kind = Kind.DATED if known.periods else _item_kind(known, repeats)
    if kind is not Kind.UNREAD:
        _take(known, kind, key)


def _item_kind(known: KnownTable, repeats: bool) -> Kind:
    """Also renames the columns whose meaning depends on the kind."""
    headings = known.headings
    has, found = headings.has, headings.found
    if has("rule") and has("rule_value") and set(known.texts("rule")) <= RULES.keys():
        limits = (at for name in ("rounding", "maximum") for at in headings.named(name))
        headings.settled |= dict.fromkeys(limits, "a copy of the item's limits")
        return Kind.RULES
    has_price = has("supplier_price", "unit_cost")
    prices = [name for name in ("supplier_price", "unit_cost") if name in found]
    price = found[max(prices, key=headings.chosen.__contains__)] if prices else None
    if has_price and repeats and not has("from_quantity"):
        headings.rename("from_quantity", headings.find(BREAK_QUANTITIES))
    if has_price and has("from_quantity"):
        headings.rename("supplier_price", price)
        return Kind.BREAKS
    is_rate = has("demand") and not repeats and headings.measure("demand").per
    amount = found["demand"] if has("demand") else found.get("quantity")
    amount = found["quantity"] if "quantity" in headings.chosen and has("quantity") else amount
    amount = headings.find(SOLD_QUANTITIES) if amount is None else amount
    is_of_items = has("supplier", "setup_cost", "resource") or (has_price and not repeats)
    if has("date", "valid_from") and amount is not None and not (is_rate or is_of_items):
        headings.rename("quantity", amount)
        headings.rename("date", found["date" if has("date") else "valid_from"])
        return Kind.DATED
    if "demand" in found and not has(*_LOT_FIELDS, "supplier", "phantom"):
        return Kind.DEMAND
    if has("resource") and not has(*_MASTER_FIELDS, "demand", "supplier", "phantom"):
        return Kind.ROUTINGS
    if has("supplier") and has_price and (repeats or not has(*HOLDING_FIELDS)):
        headings.rename("supplier_price", price)
        return Kind.SUPPLIERS
    if repeats and has("supplier_price") and not has(*HOLDING_FIELDS):
        return Kind.SUPPLIERS
    has_units = not repeats and not has("quantity") and by_values.unit_columns(known)
    is_master = has(*(name for name in USES[Kind.ITEMS] if name not in ("item", "operation")))
    return Kind.ITEMS if is_master or has_units else Kind.UNREAD


def _group_kind(headings: Headings) -> Kind | None:
    has = headings.has
    if has("capacity", "hourly_rate") and not has("run_time", "operation", *HOLDING_FIELDS):
        return Kind.CENTRES
    is_family = has("family", "supplier") and has("setup_cost", "setup_time")
    return Kind.FAMILIES if is_family or has(*FAMILY_COLUMNS) else None


def _join_on_groups(known: KnownTable, used: list[KnownTable]) -> None:
    """Work centres and families join on the names that the items' tables give them."""
    headings = known.headings
    if (kind := _group_kind(headings)) is None:
        return
    columns = ["resource"] if kind is Kind.CENTRES else ["family", "supplier"]
    names = {name for other in used for column in columns for name in _names_in(other, column)}
    own = [headings.found[column] for column in columns if column in headings.found]
    if key := _key_among(known, columns, names) or (Key(own[0], {}) if own else None):
        _take(known, kind, key)
    for ours in FAMILY_COLUMNS if known.kind is Kind.FAMILIES else ():
        if not headings.has(ours):
            headings.rename(ours, headings.found.get(ours.removeprefix("family_")))


def _pass_over(known: KnownTable, bill: KnownTable, items: set[str]) -> None:
    """A table that cannot be used is an error if it was named, or if it may be the missing bill."""
    columns = (known.table.values(at) for at in known.headings.filled)
    of_items = sum(2 * len(texts & items) > len(texts) for texts in columns)
    if of_items > 1 and not bill.headings.has("parent", "level"):
        raise InputError(known.lacks("parent", "level"))
    if not known.table.is_optional:
        why = "its headers do not say what it holds"
        if not _key_among(known, ["item", "parent"], items):
            why = f"none of its columns holds the bill's items ({some(sorted(items), 2)})"
        raise InputError(
            f"{known.table.name!r} cannot be used: {why}. {known.the_headers} Name its columns "
            f"with {known.flag('column', 'OURS=THEIRS')}."
        )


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
    if not headings.has("fill_rate") or "fill" in header_key(headings.header("fill_rate")):
        return

    def is_fill_rate(text: str) -> bool:
        return any(map(as_fill_rate, readings(text.rstrip("% ")).values()))

    has_spread = any(k.kind is Kind.DATED or k.headings.has("demand_sd") for k in used)
    is_usable = has_spread and by_values.holds(known, headings.found["fill_rate"], is_fill_rate)
    if is_usable or "fill_rate" in headings.chosen:
        account.highlights.append(
            f"{headings.header('fill_rate')!r} is read as the fill rate: the share of demand that "
            "is filled from stock."
        )
    else:
        del headings.found["fill_rate"]


def _has_no_use_for_price(known: KnownTable, options: Options) -> bool:
    """It only fills missing costs; and beside a cost, a plain price is what the item sells for."""
    headings = known.headings
    costs = [name for name in HOLDING_FIELDS if headings.has(name)]
    if not costs or known.kind not in (Kind.BILL, Kind.ITEMS):
        return False
    is_paid = header_key(headings.header("supplier_price")).startswith(_PAID)
    if is_paid or "supplier_price" in headings.chosen:
        return all(known.texts(costs[0])) and not options.get("zero_is_empty")
    return True


class _Preference(NamedTuple):
    """Among the columns that give the cost of holding, the lowest of these is used."""

    is_not_chosen: bool
    is_empty: bool
    table: int
    is_fallback: bool


def _settle_holding(used: list[KnownTable]) -> None:
    """Keep one of the four ways to give holding costs: the user's choice, or the first table's."""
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
