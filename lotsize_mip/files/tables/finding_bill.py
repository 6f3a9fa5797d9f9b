"""Which table is the bill of materials, and which of its columns holds the parents.

A header such as Parent or Level settles both. Without one, the bill is the table with two columns
of item codes and a quantity, such as `dish, ingredient, grams`. The other tables show that the
codes are items, and which column is which: the parents are sold, and the parts are bought.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.columns import PARAMETERS, PRICE_COLUMNS
from lotsize_mip.files.figures import readings
from lotsize_mip.files.measures import says, size_of
from lotsize_mip.files.options import Options, listed
from lotsize_mip.files.tables.by_values import quantity_column
from lotsize_mip.files.tables.dated import is_written_date
from lotsize_mip.files.tables.keys import loosely
from lotsize_mip.files.tables.known import Account, KnownTable


class _Evidence(NamedTuple):
    """The codes in the tables beside a possible bill, each in the form that `loosely` gives."""

    listed: set[str]
    sold: set[str]
    priced: set[str]
    dated: set[str]  # in a dated table that may be of sales, although nothing says so

    def has_items(self, parents: set[str], parts: set[str], is_announced: bool) -> bool:
        """Whether two columns hold items, and not such things as bins or recipes' numbers.

        Most parents and most parts must be listed in another table, and if any table has prices,
        some part must have one. `is_announced` says that the table's name or headers suggest a
        bill. Then the parents need be listed only if some table has sales, and the parts only if
        some table has prices.
        """
        has_parents = _share(parents, self.listed | parts) >= 0.5
        has_parts = _share(parts, self.listed | parents) >= 0.5
        if is_announced:
            return (has_parents or not self.sold) and (has_parts or not self.priced)
        return has_parents and has_parts and bool(parts & self.priced or not self.priced)


class _Candidate(NamedTuple):
    """One way to read a table as the bill: the positions of its columns, and what supports that.

    Each sign is between -1 and 1, and is above 0 if it supports this order of parent and part.
    """

    known: KnownTable
    parent: int
    part: int
    quantity: int | None
    sold: float  # the other tables sell the parents, and not the parts
    bought: float  # they give prices for the parts, and not for the parents
    worded: float  # the headers have words such as "product" and "material"
    fanning: float  # there are fewer parents than parts
    shares_numbers: bool  # one number seems to name both a product and a material

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The candidate with the highest rank is taken. Codes are better keys than names."""
        headers = (self.known.headings.headers[at] for at in (self.parent, self.part))
        has_codes = not any(says(header, "description") for header in headers)
        support = 2 * self.sold + self.bought + self.worded + self.fanning / 4
        return says(self.known.table.name, "bill"), has_codes, support

    @property
    def is_clear(self) -> bool:
        """Whether this order of parent and part is sure enough to use without asking.

        It is if the sales show it. Weaker signs will do if none of them is against it. The prices
        support the order only in a table that is called a bill.
        """
        signs = (self.sold, self.worded, self.bought if self.rank[0] else min(self.bought, 0))
        return self.sold >= 0.5 or (min(signs) >= 0 and max(signs) > 0)


def find_bill(tables: list[KnownTable], options: Options, account: Account) -> KnownTable:
    """Return the bill, with its columns of items and parents claimed.

    If no table has parents, the table with most of the items' own columns stands in for the bill.
    """
    bill = max(tables, key=_fitness)
    has = bill.headings.has
    is_linked = has("item") and has("parent", "level")
    if not (is_linked and ((has("parent") and has("quantity")) or says(bill.table.name, "bill"))):
        # An item master can have a level too, so a table that is called the bill outranks it.
        searched = [k for k in tables if not is_linked or says(k.table.name, "bill")]
        codes = {known: _code_columns(known) for known in tables} if searched else {}
        found = [each for known in searched for each in _candidates(known, codes, options)]
        if found:
            return _claim(found, account)
    if not has("parent", "level"):  # A bill that came out empty is still the bill.
        for known in (known for known in tables if not known.table.numbers):
            if known.headings.found.keys() & {"parent", "level"} or says(known.table.name, "bill"):
                bill = known
    _refuse_unfit(bill, tables)
    return bill


def _likeness(known: KnownTable) -> tuple[bool, ...]:
    """The signs of a bill in a table's headers, with the weightiest first."""
    has = known.headings.has
    is_linked = has("parent", "level")
    has_items = has("item") and (is_linked or not has("from_quantity"))
    own = (has("quantity"), has("parent")) if is_linked else (False, False)
    is_routing = has("resource") and not has(*HOLDING_FIELDS) and not is_linked
    return (has_items, is_linked, *own, has("setup_cost") and not is_routing)


def _fitness(known: KnownTable) -> tuple[tuple[bool, ...], bool, bool, int]:
    has = known.headings.has
    return _likeness(known), has(*HOLDING_FIELDS), has("demand"), len(known.headings.found)


def _refuse_unfit(bill: KnownTable, tables: list[KnownTable]) -> None:
    if not bill.table.numbers:
        raise InputError(bill.about("The table has no rows. `lotsize example` writes one."))
    alike = [known for known in tables if _likeness(known) == _likeness(bill)]
    if len(alike) > 1 and bill.headings.has("parent", "level", "setup_cost"):
        raise InputError(
            f"{quoted(known.table.name for known in alike)} each hold a bill of materials. Name "
            "the files or the --sheet to read, or put the bills in one table."
        )
    if tuple(bill.table.headers) == PARAMETERS:
        raise InputError(f"{bill.table.name!r} holds a plan. Give the plant's tables beside it.")
    if "item" not in bill.headings.found:
        raise InputError(bill.lacks("item"))


def _code_columns(known: KnownTable) -> dict[int, set[str]]:
    """The columns that could hold item codes, each with its codes.

    Dates, units, amounts, and the codes of suppliers, sites or orders are left out. Whole numbers
    are codes only if they are long, in the first two columns, or under a header that says so.
    """
    headings = known.headings

    def could_be_codes(at: int) -> bool:
        header = headings.headers[at]
        if says(header, "not_item") or known.holds(at, size_of):
            return False
        if known.holds(at, str.isdecimal):
            is_long = known.holds(at, lambda text: len(text) > 2)
            return (is_long or at < 2 or says(header, "code")) and not says(header, "quantity")
        return not (known.holds(at, readings) or known.holds(at, is_written_date))

    headed = {at for name in ("item", "parent") for at in headings.candidates.get(name, ())}
    columns = sorted(headed & headings.filled | set(filter(could_be_codes, headings.free())))
    return {at: set(map(loosely, known.table.values(at))) for at in columns}


def _evidence(
    bill: KnownTable, every: dict[KnownTable, dict[int, set[str]]], options: Options
) -> _Evidence:
    """Gather the items of the tables beside `bill`, and the products that the options name.

    A table's items are under a header for items. Without one, they may be in any column of codes.
    """
    demand = options.get("demand")
    named = [*listed(options.get("product")), *(demand if isinstance(demand, dict) else ())]
    evidence = _Evidence(set(map(loosely, named)), set(map(loosely, named)), set(), set())
    for known in every.keys() - {bill}:
        headings, name = known.headings, known.table.name
        keys = headings.candidates["item"] if headings.has("item") else every[known]
        codes = set[str]().union(*(every[known].get(at, ()) for at in keys))
        evidence.listed.update(codes)
        if headings.has("supplier", *PRICE_COLUMNS):
            evidence.priced.update(codes)
        has_dates = any(known.holds(at, is_written_date) for at in headings.filled - set(keys))
        if headings.has("demand") or says(name, "demand"):
            evidence.sold.update(codes)
        elif has_dates and demand is None and not says(name, "supply"):
            evidence.dated.update(codes)
    return evidence


def _candidates(
    known: KnownTable, every: dict[KnownTable, dict[int, set[str]]], options: Options
) -> Iterator[_Candidate]:
    """Each pair of the table's columns that could be its parents and its parts.

    `every` has the code columns of all the tables. A table that is not called a bill must have a
    quantity, and neither dates nor a name such as "sales" or "stock".
    """
    headings, codes, name = known.headings, every[known], known.table.name
    is_named = says(name, "bill")
    if not is_named and (headings.has("date") or says(name, "demand") or says(name, "stock")):
        return
    others = _evidence(known, every, options)

    def wording(at: int) -> int:
        return says(headings.headers[at], "parent") - says(headings.headers[at], "part")

    for parent, part in permutations(codes, 2):
        parents, parts = codes[parent], codes[part]
        worded, quantity = (wording(parent) - wording(part)) / 2, _quantity(known, {parent, part})
        is_announced = (is_named or worded > 0) and not known.determines(parent, part)
        are_items = not headings.has("demand") and others.has_items(parents, parts, is_announced)
        has_own_rows = parents < parts  # Then the table is its own item master.
        if (quantity is None and not is_named) or not (has_own_rows or are_items):
            continue
        on_sale = others.sold or (set() if worded else others.dated)
        if (sold := _sold_sign(known, parent, part, on_sale)) is not None:
            bought = _share(parts - parents, others.priced) - _share(parents - parts, others.priced)
            fanning = (len(parts) - len(parents)) / (len(parts) + len(parents))
            shared = _share_numbers(parents, parts, others.sold or others.dated)
            yield _Candidate(known, parent, part, quantity, sold, bought, worded, fanning, shared)


def _sold_sign(known: KnownTable, parent: int, part: int, sold: set[str]) -> float | None:
    """How well the items that are `sold` support this order of the two columns, from 0 to 1.

    The sign is the share of the topmost parents that are sold, less the share of the lowest parts
    that are. It is None if the columns cannot be the bill's. That is so if `_could_link` rules them
    out, or if the "parts" sell as much as the parents do, as a column of successors would.
    """
    if not _could_link(known, parent, part):
        return None
    parent_cells, part_cells = known.table.texts(parent), known.table.texts(part)
    rows = set(zip(parent_cells, part_cells, known.texts("demand"), strict=True))
    sold = sold | {loosely(item) for _, item, demand in rows if demand.strip("0.")}
    parents = {loosely(above) for above, _, _ in rows if above}
    parts = {loosely(item) for above, item, _ in rows if above}
    if not sold:  # Then a product shows itself by a row of its own, with no parent.
        return _share(parents - parts, {loosely(item) for above, item, _ in rows if not above})
    sign = _share(parents - parts, sold) - _share(parts - parents, sold)
    return sign if sign > 0 or (sign == 0 and parents & sold and _is_plain_bill(known)) else None


def _is_plain_bill(known: KnownTable) -> bool:
    """Whether a table is called a bill, has a header for a quantity, and has no prices."""
    has_quantity = known.headings.has("quantity") or quantity_column(known) is not None
    return (
        says(known.table.name, "bill") and has_quantity and not known.headings.has(*PRICE_COLUMNS)
    )


def _quantity(known: KnownTable, codes: set[int]) -> int | None:
    """The column that is headed as a quantity, or else a guess among the columns besides `codes`.

    The guess is the first column of amounts with a word for a quantity in its header, or else the
    only column of amounts. In a table that is called a bill, the first of several will do.
    """
    headings = known.headings
    if headings.has("quantity") or "quantity" in headings.chosen:
        return headings.found.get("quantity")
    if (headed := quantity_column(known)) is not None:
        return headed
    free = (at for at in headings.free() if not says(headings.headers[at], "code"))
    amounts = [at for at in free if at not in codes and known.holds(at, readings)]
    guesses = [at for at in amounts if says(headings.headers[at], "quantity")]
    guesses += amounts if len(amounts) == 1 or says(known.table.name, "bill") else []
    return next(iter(guesses), None)


def _share(codes: set[str], among: set[str]) -> float:
    return len(codes & among) / len(codes) if codes else 0.0


def _could_link(known: KnownTable, parent: int, part: int) -> bool:
    """Whether two columns relate as parents and parts do, and agree with headers and --column."""
    headings, texts, has = known.headings, known.table.texts, known.headings.has
    for name, at in (("parent", parent), ("item", part)):
        is_fixed = name in headings.chosen or (name == "parent" and has(name))
        if is_fixed and headings.found.get(name) != at:
            return False
    # Where each parent has one row, and the price goes with it, the table is an item master.
    prices = (headings.found[name] for name in PRICE_COLUMNS if has(name))
    if known.determines(parent, part) and not all(known.determines(part, at) for at in prices):
        return False
    # A code and its name determine each other. So do the columns of a bill of one-part products.
    is_alias = known.determines(parent, part) and known.determines(part, parent)
    pairs = set(zip(texts(parent), texts(part), strict=True))
    is_copy = 2 * sum(above == below for above, below in pairs) > len(pairs)
    # A product's own row has no parent, but every row except a total has an item.
    has_items = texts(part).count("") <= 1
    return has_items and not is_copy and (not is_alias or _is_plain_bill(known))


def _claim(candidates: list[_Candidate], account: Account) -> KnownTable:
    """Take the best candidate, and say what was found.

    If nothing shows which column holds the parents, that is a fault, since a bill that is upside
    down gives nonsense. A lesser doubt, of the table or of its quantity, leaves it unconfirmed.
    """
    best = max(candidates, key=lambda candidate: candidate.rank)
    bill, headings = best.known, best.known.headings
    columns = {"parent": best.parent, "item": best.part, "quantity": best.quantity}
    labels = {name: headings.label(at) for name, at in columns.items() if at is not None}
    is_guess = best.quantity not in (None, headings.found.get("quantity"), quantity_column(bill))
    rivals = {each.known for each in candidates if each.rank[0] == best.rank[0]} - {bill}
    is_given = headings.has("parent") or "item" in headings.chosen
    if best.shares_numbers and not is_given:
        raise InputError(
            f"{bill.table.name}: {labels['parent']!r} and {labels['item']!r} seem to be numbered "
            "separately, so one number would name two items. In every table, put a letter before "
            "one of them. If each number is one item, name the two columns with --column."
        )
    for name, at in columns.items():
        headings.rename(name, at)
    headings.rivals.pop("item", None)
    found = f"{labels['item']!r} goes into {labels['parent']!r}"
    found += f", with the quantity {labels['quantity']!r}" if "quantity" in labels else ""
    account.highlights.append(f"{bill.table.name} is taken for the bill: {found}.")
    flags = " ".join(bill.flag("column", f"{name}={label}") for name, label in labels.items())
    text = f"It is a guess that this is the bill, and that {found}. Confirm or correct it: {flags}"
    if not (is_given or best.is_clear):
        account.fault(bill.about(text))
    elif is_guess or (rivals and not is_given):
        account.doubt(bill, headings.found["quantity" if is_guess else "parent"], text)
    else:
        return bill
    account.guesses.append(flags)
    return bill


def _share_numbers(parents: set[str], parts: set[str], sold: set[str]) -> bool:
    """Whether products and materials seem each to be numbered from 1, and so to share numbers.

    A number in both columns could also be a subassembly. But few subassemblies are sold.
    """
    codes, in_both = parents | parts, parents & parts
    is_numbered = "1" in codes and all(map(str.isdecimal, codes))
    return is_numbered and (_share(in_both, sold) > 0.5 if sold else {"1", "2"} <= in_both)
