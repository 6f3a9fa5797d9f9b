"""What each table is, by its headers, and which column joins it to the bill."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from lotsize_mip.core.errors import InputError, quoted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS
from lotsize_mip.core.validation import MAX_ITEMS
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import BREAK_QUANTITIES, FAMILY_COLUMNS, SOLD_QUANTITIES
from lotsize_mip.files.formats.table import Table, check_size, is_blank
from lotsize_mip.files.headers import HeaderReader, Headings
from lotsize_mip.files.measures import measure_of
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.keys import Key, best_key, is_numeric, texts_in
from lotsize_mip.files.tables.known import USES, Kind, KnownTable

_ROUTING_FIELDS = ("resource", "setup_time", "run_time", "setup_cost")
_MASTER_FIELDS = tuple(name for name in ITEM_FIELDS if name not in _ROUTING_FIELDS)


def recognise(tables: list[Table], options: Options, account: Account) -> list[KnownTable]:
    """The tables that are used, in the order of `Kind`: the bill is first."""
    if not any(table.header for table in tables):
        raise InputError("The file is empty. `lotsize example` writes one to start from.")
    every = _with_headings([table for table in tables if table.header], options.columns or {})
    bill = _bill_among(every)
    others = [known for known in every if known is not bill and known.table.rows]
    if rowless := [k.table.name for k in every if len(k.headings.found) > 1 and not k.table.rows]:
        warn(f"{some(rowless)} has a header and no rows. Check that the export worked.")
    items = _names_in(bill, "item") | _names_in(bill, "parent")
    if len(items) > MAX_ITEMS:
        raise InputError(f"The table has more than {MAX_ITEMS:,} items. Export fewer products.")
    used = [bill]
    # Item masters go first, because an item that is only bought and sold is in no bill.
    for known in sorted(others, key=lambda known: not known.headings.has(*_MASTER_FIELDS)):
        if _join_on_items(known, items):
            used.append(known)
            items |= _names_in(known, "item") if known.kind is Kind.ITEMS else set()
    for known in others:
        if known in used:
            continue
        if _join_on_groups(known, used):
            used.append(known)
        elif _could_be_the_bill(known, items) and not bill.headings.has("parent", "level"):
            raise InputError(known.lacks("parent", "level"))
        else:
            _pass_over(known, items, account)
    if len(used) == 1:
        bill.label = ""
    used.sort(key=lambda known: list(Kind).index(known.kind))
    return used


def _with_headings(tables: list[Table], choices: Mapping[str, str | int]) -> list[KnownTable]:
    every, met = [], set()
    for table in tables:
        filled: set[int] = set()
        for _, cells in table.rows:
            filled.update(at for at, c in enumerate(cells) if at not in filled and not is_blank(c))
        check_size(0, len(filled))
        reader = HeaderReader(choices, table.name)
        header = [*table.header, *[None] * (max(filled, default=0) + 1 - len(table.header))]
        headings = reader.match(header, filled)
        met |= {reader.given_as[ours] for ours in headings.chosen}
        every.append(KnownTable(table, headings, label=table.name if len(tables) > 1 else ""))
    if unmet := [given for given in choices if given not in met]:
        listed = " ".join(known.about(known.the_headers) for known in every)
        raise InputError(
            f"There is no column {choices[given]!r} for {given}. {listed} Fix --column."
            for given in unmet
        )
    return every


def _bill_among(every: list[KnownTable]) -> KnownTable:
    """With no parents anywhere, the table with most of the items' own columns stands for it."""

    def likeness(known: KnownTable) -> tuple[bool, ...]:
        has = known.headings.has
        is_linked = has("parent", "level")
        has_items = has("item") and (is_linked or not has("from_quantity"))
        own = (has("quantity"), has("parent")) if is_linked else (False, False)
        costs = (has("setup_cost"), has(*HOLDING_FIELDS), has("demand"))
        return (has_items, is_linked, *own, *costs)

    bill = max(every, key=lambda known: (likeness(known), len(known.headings.found)))
    if not bill.headings.has("parent", "level"):  # a bill that came out empty is still the bill
        linked = (known for known in every if known.headings.found.keys() & {"parent", "level"})
        bill = next((known for known in linked if not known.table.rows), bill)
    if not bill.table.rows:
        raise InputError(bill.about("The table has no rows. `lotsize example` writes one."))
    alike = [known for known in every if likeness(known)[:-2] == likeness(bill)[:-2]]
    if len(alike) > 1 and bill.headings.has("parent", "level", "setup_cost"):
        raise InputError(
            f"{quoted(known.table.name for known in alike)} each hold a bill of materials. Name "
            "the files or the --sheet to read, or put the bills in one table."
        )
    if "item" not in bill.headings.found:
        raise InputError(bill.lacks("item"))
    return bill


def _names_in(known: KnownTable, column: str) -> set[str]:
    if column not in known.headings.found:
        return set()
    texts = set(texts_in(known.table, known.headings.found[column]))
    return {known.names.get(text, text) for text in texts} if column == known.key else texts


def _key_among(known: KnownTable, columns: list[str], names: Collection[str]) -> Key | None:
    headings = known.headings
    named = [at for name in columns for at in headings.candidates.get(name, ())]
    if columns[0] in headings.chosen:
        return best_key(known.table, headings.candidates.get(columns[0], []), [], names)
    meant = {at for positions in headings.candidates.values() for at in positions}
    return best_key(known.table, named, sorted(headings.filled - meant), names)


def _take(known: KnownTable, kind: Kind, key: Key) -> None:
    known.kind, known.names = kind, key.names
    known.headings.found[known.key] = key.position
    known.headings.doubts.pop(known.key, None)


def _join_on_items(known: KnownTable, items: set[str]) -> bool:
    headings = known.headings
    key = _key_among(known, ["item", "parent"], items)
    if key is None or ("item" not in headings.found and _group_kind(headings) and is_numeric(key)):
        return False
    keys = texts_in(known.table, key.position)
    kind = _item_kind(headings, repeats=len(set(keys)) < len(keys))
    if kind is not None:
        _take(known, kind, key)
    return kind is not None


def _item_kind(headings: Headings, repeats: bool) -> Kind | None:
    """Also renames the columns whose meaning depends on the kind."""
    has, found = headings.has, headings.found
    has_price = has("supplier_price", "unit_cost")
    if has_price and repeats and not has("from_quantity"):
        _rename(headings, "from_quantity", headings.find(BREAK_QUANTITIES))
    if has_price and has("from_quantity"):
        _rename(headings, "supplier_price", found.get("supplier_price", found.get("unit_cost")))
        return Kind.BREAKS
    is_rate = has("demand") and not repeats and measure_of(headings.header("demand")).per
    amount = found["demand"] if has("demand") else found.get("quantity")
    amount = headings.find(SOLD_QUANTITIES) if amount is None else amount
    is_of_items = has("supplier", "setup_cost", "resource") or (has_price and not repeats)
    if has("date", "valid_from") and amount is not None and not (is_rate or is_of_items):
        _rename(headings, "quantity", amount)
        _rename(headings, "date", found["date" if has("date") else "valid_from"])
        return Kind.DATED
    if "demand" in found and not has(*ITEM_FIELDS, "supplier", "phantom"):
        return Kind.DEMAND
    if has("resource") and not has(*_MASTER_FIELDS, "demand", "supplier", "phantom"):
        return Kind.ROUTINGS
    if has("supplier") and has_price and (repeats or not has(*HOLDING_FIELDS)):
        _rename(headings, "supplier_price", found.get("supplier_price", found.get("unit_cost")))
        return Kind.SUPPLIERS
    if repeats and has("supplier_price") and not has(*HOLDING_FIELDS):
        return Kind.SUPPLIERS
    return Kind.ITEMS if has(*USES[Kind.ITEMS][1:]) else None


def _rename(headings: Headings, ours: str, at: int | None) -> None:
    if at is not None:
        headings.found = {name: p for name, p in headings.found.items() if p != at} | {ours: at}


def _group_kind(headings: Headings) -> Kind | None:
    has = headings.has
    if has("capacity", "hourly_rate") and not has("run_time", "operation", *HOLDING_FIELDS):
        return Kind.CENTRES
    is_family = has("family", "supplier") and has("setup_cost", "setup_time")
    return Kind.FAMILIES if is_family or has(*FAMILY_COLUMNS) else None


def _join_on_groups(known: KnownTable, used: list[KnownTable]) -> bool:
    """Work centres and families join on the names that the items' tables give them."""
    headings = known.headings
    if (kind := _group_kind(headings)) is None:
        return False
    columns = ["resource"] if kind is Kind.CENTRES else ["family", "supplier"]
    names = {name for other in used for column in columns for name in _names_in(other, column)}
    own = [headings.found[column] for column in columns if column in headings.found]
    if not (key := _key_among(known, columns, names) or (Key(own[0], {}) if own else None)):
        return False
    _take(known, kind, key)
    if kind is Kind.FAMILIES:
        for ours in FAMILY_COLUMNS:
            if not headings.has(ours):
                _rename(headings, ours, headings.found.get(ours.removeprefix("family_")))
    return True


def _could_be_the_bill(known: KnownTable, items: set[str]) -> bool:
    """Two of its columns hold items."""
    columns = (set(texts_in(known.table, at)) for at in known.headings.filled)
    return sum(2 * len(texts & items) > len(texts) for texts in columns) > 1


def _pass_over(known: KnownTable, items: set[str], account: Account) -> None:
    headings, name = known.headings, known.table.name
    why = "its headers do not say what it holds"
    if not _key_among(known, ["item", "parent"], items):
        why = f"none of its columns holds the bill's items ({some(sorted(items), 2)})"
    remedy = f"{known.the_headers} Name its columns with {known.flag('OURS', 'THEIRS')}."
    if not known.table.is_optional:
        raise InputError(f"{name!r} cannot be used: {why}. {remedy}")
    if headings.found or len(headings.filled) > 1:
        warn(f"{name!r} is not read: {why}. {remedy}")
    account.notes.append(f"{name}: not read.")
