"""What each table beside the bill holds, and which of its columns joins it to the bill.

`join_to_bill` gives each table a `Kind`, such as routings or price breaks, and a *key*: the column
that says which item, work centre or family a row is about. A table of *supply* lists stock,
purchases or production. It has items, dates and quantities just as sales have, so several functions
here keep it from being read as demand.
"""

from __future__ import annotations

from collections.abc import Collection

from lotsize_mip.core.errors import InputError, some
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS, SERVICE_FIELDS
from lotsize_mip.core.validation import MAX_ITEMS
from lotsize_mip.files.columns import (
    BREAK_QUANTITIES,
    FAMILY_COLUMNS,
    RULES,
    SOLD_QUANTITIES,
    Headings,
)
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables import by_values, dated
from lotsize_mip.files.tables.keys import Key, best_key
from lotsize_mip.files.tables.known import USES, Kind, KnownTable

# These are an item's costs, limits and times. A table of demand has none of them, although it may
# have a spread and a fill rate.
_LOT_FIELDS = tuple(name for name in ITEM_FIELDS if name not in SERVICE_FIELDS)
_ROUTING_FIELDS = ("resource", "setup_time", "run_time", "setup_cost")
# These columns mark an item master, since a table of routings has none of them.
_MASTER_FIELDS = tuple(name for name in _LOT_FIELDS if name not in _ROUTING_FIELDS)


def may_hold_demand(tables: list[KnownTable], options: Options) -> set[KnownTable]:
    """The tables that may be searched for dated demand under headers that we do not know.

    A table with the columns "Item, Jan, Feb, Mar" could as well hold stock or purchases. So it is
    searched only if its name says demand, or if neither another table nor an option gives demand.
    """
    giving = {k for k in tables if _gives_demand(k.headings) and not _is_supply(k, options)}
    is_given = "demand" in options
    return {k for k in tables if says(k.table.name, "demand") or not (is_given or giving - {k})}


def _is_supply(known: KnownTable, options: Options) -> bool:
    """Whether a table's name says stock, purchases or production, and nothing says demand."""
    name = known.table.name
    is_demand = says(name, "demand") or known.headings.has("demand") or known.is_named_in(options)
    return says(name, "supply") and not is_demand


def _gives_demand(headings: Headings) -> bool:
    has_amount = headings.has("quantity") or headings.find(SOLD_QUANTITIES) is not None
    return headings.has("demand") or (has_amount and headings.has("date"))


def split_off_periods(tables: list[KnownTable], of_demand: set[KnownTable]) -> list[KnownTable]:
    """Replace each table that has a column per period by its dated demand.

    A bill or an item master with such columns stays too, so it is then in the list twice.
    """
    split = []
    for known in tables:
        headings = known.headings
        is_open = "demand" in headings.rivals or not _gives_demand(headings)
        demand = dated.with_period_columns(known) if known in of_demand and is_open else None
        if demand and (known.kind is Kind.BILL or headings.has(*_LOT_FIELDS)):
            demand.headings.settled |= dict.fromkeys(headings.filled, "read above")
            split.append(known)
        split.append(demand or known)
    return split


def join_to_bill(
    bill: KnownTable, others: list[KnownTable], of_demand: set[KnownTable], options: Options
) -> None:
    """Give each of the other tables its kind and its key. One that has neither stays `UNREAD`."""
    items = _names_in(bill, "item") | _names_in(bill, "parent")
    if len(items) > MAX_ITEMS:
        raise InputError(f"The table has more than {MAX_ITEMS:,} items. Export fewer products.")
    # Item masters go first, because an item that is only bought and sold is in no bill.
    for known in sorted(others, key=lambda known: not known.headings.has(*_MASTER_FIELDS)):
        _join_on_items(known, items, known in of_demand, options)
        items |= _names_in(known, "item") if known.kind is Kind.ITEMS else set()
    _set_supplies_aside(bill, others, options)
    for known in others:
        if known.kind is Kind.UNREAD:
            _join_on_groups(known, [k for k in (bill, *others) if k.kind is not Kind.UNREAD])
        if known.kind is Kind.UNREAD:
            _refuse_if_needed(known, bill, items)


def _set_supplies_aside(bill: KnownTable, others: list[KnownTable], options: Options) -> None:
    """Leave dated lists of receipts, purchases and stock unread, if demand is given elsewhere.

    Such a list is known by its name. It is still read in two cases:

    - It also has prices or other columns of an item master.
    - It lists products, and none of its items has a demand elsewhere. For example, if the only
      other table of demand is for spare parts, a production plan is all that gives the products'
      demand.
    """
    supplies = [known for known in others if known.table.is_optional and _is_supply(known, options)]
    rest = [known for known in (bill, *others) if known not in supplies]
    sold = set[str]().union(
        *(k.items_with("item" if k.kind is Kind.DATED else "demand") for k in rest)
    )
    products = _names_in(bill, "parent") - bill.items_with("parent")
    if "demand" not in options and not sold:
        return
    for known in supplies:
        has, listed = known.headings.has, known.items_with("item")
        is_dated = known.kind is Kind.DATED or (
            has("date") and not has(*_LOT_FIELDS, "supplier_price")
        )
        is_needed = "demand" not in options and listed & products and listed.isdisjoint(sold)
        if is_dated and not is_needed:
            known.kind = Kind.UNREAD


def _names_in(known: KnownTable, column: str) -> set[str]:
    """The names in one of our columns. Those of the key are spelled as the bill spells them."""
    texts = set(known.texts(column)) - {""}
    return {known.names.get(text, text) for text in texts} if column == known.key else texts


def _key_among(known: KnownTable, columns: list[str], names: Collection[str]) -> Key | None:
    """The table's best key for these names. Headers that suggest one of `columns` come first."""
    headings = known.headings
    if columns[0] in headings.chosen:
        return best_key(known.table, headings.candidates.get(columns[0], []), [], names)
    headed = [at for name in columns for at in headings.candidates.get(name, ())]
    meant = {at for positions in headings.candidates.values() for at in positions}
    return best_key(known.table, headed, [at for at in headings.free() if at not in meant], names)


def _take(known: KnownTable, kind: Kind, key: Key) -> None:
    """Record the table's kind, its key column, and the name that each key stands for."""
    known.kind, known.names = kind, key.names
    known.headings.found[known.key] = key.position
    known.headings.rivals.pop(known.key, None)


def _join_on_items(
    known: KnownTable, items: set[str], may_be_demand: bool, options: Options
) -> None:
    """If one of the table's columns holds the bill's items, settle what the table says of them."""
    headings = known.headings
    key = _key_among(known, ["item", "parent"], items)
    if key is None or ("item" not in headings.found and _group_kind(headings) and key.is_numeric):
        known.kind = Kind.UNREAD
        return
    keys = list(filter(None, known.table.texts(key.position)))
    repeats = len(set(keys)) < len(keys)
    is_rate = headings.has("demand") and not repeats and bool(headings.measure("demand").per)
    if not (known.periods or is_rate or headings.has(*_LOT_FIELDS, "supplier")):
        _find_dated_quantities(known, repeats, may_be_demand, options)
    kind = Kind.DATED if known.periods else _item_kind(known, repeats, is_rate)
    if kind is not Kind.UNREAD and not known.table.why_skipped:
        _take(known, kind, key)


def _find_dated_quantities(
    known: KnownTable, repeats: bool, may_be_demand: bool, options: Options
) -> None:
    """Look for a quantity and a date under any header, in a table that could be dated demand."""
    headings = known.headings
    if not headings.has("quantity", "demand") and headings.find(SOLD_QUANTITIES) is None:
        headings.rename("quantity", by_values.quantity_column(known))
    is_demand = headings.has("demand") or says(known.table.name, "demand")
    if is_demand and "period" in options and not (repeats or headings.has("date")):
        headings.rename("date", dated.lone_period(known))
    # With --sum-duplicates, an item's rows are to be added up, whatever dates they have.
    may_be_dated = repeats and may_be_demand and not options.get("sum_duplicates")
    dated.find_dates(known, under_any_header=may_be_dated)


def _item_kind(known: KnownTable, repeats: bool, is_rate: bool) -> Kind:
    """The kind of a table about items. The more particular kinds are tried first.

    `repeats` says that some item has several rows, and `is_rate` that each item has one demand with
    a period in its header. Each `_claim_` test also renames the columns whose meaning depends on
    its kind: in a table of price breaks, for one, "Unit cost" is the supplier's price.
    """
    has, found = known.headings.has, known.headings.found
    if _claim_rules(known):
        return Kind.RULES
    if _claim_breaks(known.headings, repeats):
        return Kind.BREAKS
    if not is_rate and _claim_dated(known.headings, repeats):
        return Kind.DATED
    if "demand" in found and not has(*_LOT_FIELDS, "supplier", "phantom"):
        return Kind.DEMAND
    if has("resource") and not has(*_MASTER_FIELDS, "demand", "supplier", "phantom"):
        return Kind.ROUTINGS
    if _claim_offers(known.headings, repeats):
        return Kind.SUPPLIERS
    has_units = not repeats and not has("quantity") and by_values.unit_columns(known)
    is_master = has(*set(USES[Kind.ITEMS]) - {"item", "operation"})
    return Kind.ITEMS if is_master or has_units else Kind.UNREAD


def _claim_rules(known: KnownTable) -> bool:
    """Whether the table holds the ERP parameters of one of our own plans, read back as input."""
    headings = known.headings
    if not (headings.has("rule") and headings.has("rule_value")):
        return False
    limits = (at for name in ("rounding", "maximum") for at in headings.named(name))
    if are_ours := set(known.texts("rule")) <= RULES.keys():
        headings.settled |= dict.fromkeys(limits, "a copy of the item's limits")
    return are_ours


def _claim_breaks(headings: Headings, repeats: bool) -> bool:
    """Whether the table holds price breaks: a price, and the quantity from which it applies.

    "Min qty" is read as that quantity only if some item `repeats`, that is, has several rows.
    """
    has_price = headings.has("supplier_price", "unit_cost")
    if has_price and repeats and not headings.has("from_quantity"):
        headings.rename("from_quantity", headings.find(BREAK_QUANTITIES))
    if are_breaks := has_price and headings.has("from_quantity"):
        _claim_price(headings)
    return are_breaks


def _claim_dated(headings: Headings, repeats: bool) -> bool:
    """Whether the table is dated demand. If so, its columns become our `date` and `quantity`.

    An item master can have a date and a quantity too. It is told apart by a supplier, a setup cost,
    a work centre, or a price with one row for each item.
    """
    has, found = headings.has, headings.found
    is_chosen = "quantity" in headings.chosen and has("quantity")
    amount = found["demand"] if has("demand") and not is_chosen else found.get("quantity")
    amount = headings.find(SOLD_QUANTITIES) if amount is None else amount
    has_one_price_each = has("supplier_price", "unit_cost") and not repeats
    is_master = has("supplier", "setup_cost", "resource") or has_one_price_each
    if is_dated := has("date", "valid_from") and amount is not None and not is_master:
        headings.rename("date", found["date" if has("date") else "valid_from"])
        headings.rename("quantity", amount)
    return is_dated


def _claim_offers(headings: Headings, repeats: bool) -> bool:
    """Whether the table lists suppliers' prices, and is not an item master that names suppliers.

    It does if it has suppliers and prices, and either repeats items or has no column of costs. With
    no suppliers, it must both repeat items and have no column of costs.
    """
    has = headings.has
    has_costs = has(*HOLDING_FIELDS)
    if has("supplier") and has("supplier_price", "unit_cost") and (repeats or not has_costs):
        _claim_price(headings)
        return True
    return repeats and has("supplier_price") and not has_costs


def _claim_price(headings: Headings) -> None:
    """Read the price, or else the cost, as what a supplier asks. The user's choice comes first."""
    prices = [name for name in ("supplier_price", "unit_cost") if name in headings.found]
    headings.rename("supplier_price", headings.found[max(prices, key=headings.chosen.__contains__)])


def _group_kind(headings: Headings) -> Kind | None:
    """Whether the headers are those of work centres or of families."""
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


def _refuse_if_needed(known: KnownTable, bill: KnownTable, items: set[str]) -> None:
    """Raise an error for a table of no known kind, unless it is safe to leave it unread.

    It is not safe if the user named the table, and did not just name its folder or workbook. Nor is
    it safe if the bill has no links and this table has two columns of items, since this table may
    then be the real bill.
    """
    columns = (known.table.values(at) for at in known.headings.filled)
    columns_of_items = sum(2 * len(texts & items) > len(texts) for texts in columns)
    if columns_of_items > 1 and not bill.headings.has("parent", "level"):
        remedy = f"If it is no bill of materials, use {known.flag('ignore', '*')}."
        raise InputError(f"{known.lacks('parent', 'level')} {remedy}")
    if not known.table.is_optional:
        why = "its headers do not say what it holds"
        if not _key_among(known, ["item", "parent"], items):
            why = f"none of its columns holds the bill's items ({some(sorted(items), 2)})"
        raise InputError(
            f"{known.table.name!r} cannot be used: {why}. {known.the_headers} Name its columns "
            f"with {known.flag('column', 'OURS=THEIRS')}."
        )
