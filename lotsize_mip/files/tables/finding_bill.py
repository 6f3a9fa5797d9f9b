"""Which table is the bill of materials, and which of its columns holds the parents.

A header such as Parent or Level settles both questions. Without such a header, the bill is the
table with two columns of item codes and a quantity, such as `dish, ingredient, grams`. The other
tables show that the codes are items, and which column is which. If the sales list dishes and the
price list has ingredients, then the dishes are the parents and the ingredients are their parts.

`find_bill` is the way in. Where the headers do not settle the matter, it takes these steps:

    `_code_columns`  finds each table's columns that could hold item codes
    `_evidence`      gathers the codes that the other tables list, sell and give prices for
    `_candidates`    tries each ordered pair of a table's code columns as (parent, part)
    `_claim`         takes the best candidate, and asks the user to confirm it if it is a guess

A table is *called a bill* if the name of its file or sheet has a word such as "bom" or "recipe".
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
    """The item codes in the tables beside a possible bill, normalised by `keys.loosely`.

    Attributes:
        listed: Every code in those tables.
        sold: The codes in a table of demand, and those that --product or `demand` names.
        priced: The codes in a table that has prices, costs or suppliers.
        dated: The codes in a table with dates that may be of sales, although nothing says so.
    """

    listed: set[str]
    sold: set[str]
    priced: set[str]
    dated: set[str]

    def has_items(self, parents: set[str], parts: set[str], is_announced: bool) -> bool:
        """Whether two columns hold items, and not such things as bins or recipes' numbers.

        At least half of the parents must be known from elsewhere: from another table, or from the
        column of parts, as subassemblies are. The same goes for the parts. And if any table has
        prices, some part must have a price.

        `is_announced` says that the table's name or headers already suggest a bill, so less proof
        is asked. The parents then need to be known only if some table has sales, and the parts only
        if some table has prices.
        """
        has_parents = _fraction_in(parents, self.listed | parts) >= 0.5
        has_parts = _fraction_in(parts, self.listed | parents) >= 0.5
        if is_announced:
            return (has_parents or not self.sold) and (has_parts or not self.priced)
        return has_parents and has_parts and bool(parts & self.priced or not self.priced)


class _Candidate(NamedTuple):
    """One way to read a table as the bill: the positions of its columns, and what supports that.

    `sold`, `bought`, `worded` and `fanning` are the four *signs*. Each is a score between -1 and 1.
    It is above 0 if it supports this order of parent and part, below 0 if it supports the reverse
    order, and 0 if it shows nothing.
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
        """A sort key: the candidate with the highest rank is taken.

        A table that is called a bill beats any other table. Next, columns of codes beat columns of
        names or descriptions. Last comes a weighted sum of the signs, in which the sales count most
        and the fanning out only breaks near ties.
        """
        headers = (self.known.headings.headers[at] for at in (self.parent, self.part))
        has_codes = not any(says(header, "description") for header in headers)
        support = 2 * self.sold + self.bought + self.worded + self.fanning / 4
        return says(self.known.table.name, "bill"), has_codes, support

    @property
    def is_clear(self) -> bool:
        """Whether this order of parent and part is sure enough to use without asking.

        The order is clear if the sign from the sales is at least 0.5. It is also clear if the
        sales, the headers or the prices support it and none of the three is against it. The prices
        can always count against the order, but they count for it only in a table that is called a
        bill, which is what `rank[0]` says.
        """
        signs = (self.sold, self.worded, self.bought if self.rank[0] else min(self.bought, 0))
        return self.sold >= 0.5 or (min(signs) >= 0 and max(signs) > 0)


def find_bill(tables: list[KnownTable], options: Options, account: Account) -> KnownTable:
    """Return the table that is the bill, with its columns of items and parents recorded.

    The table whose headers look most like a bill's is taken at once if it has items, parents and
    quantities, or if it has items and parents or levels and is called a bill. Otherwise the tables'
    values are searched for a bill. If that search finds none, the choice by headers stands. The
    "bill" may then be a plain list of items that have no parts.

    Raises an `InputError` if the chosen table is empty or has no items, or if there are two bills.
    """
    bill = max(tables, key=_rank_by_headers)
    has = bill.headings.has
    is_linked = has("item") and has("parent", "level")
    if not (is_linked and ((has("parent") and has("quantity")) or says(bill.table.name, "bill"))):
        # An item master can have a column of levels too. So even if the best table by headers has
        # links, the tables that are called a bill are searched, and a find there wins.
        searched = [k for k in tables if not is_linked or says(k.table.name, "bill")]
        codes = {known: _code_columns(known) for known in tables} if searched else {}
        found = [each for known in searched for each in _candidates(known, codes, options)]
        if found:
            return _claim(found, account)
    # If the bill was exported with no rows, choose it all the same, so that the user gets an error
    # and not a plan with no parts.
    if not has("parent", "level"):
        for known in (known for known in tables if not known.table.numbers):
            if known.headings.found.keys() & {"parent", "level"} or says(known.table.name, "bill"):
                bill = known
    _refuse_unfit(bill, tables)
    return bill


def _signs_of_a_bill(known: KnownTable) -> tuple[bool, ...]:
    """What a table's headers have of a bill, as a sort key with the weightiest sign first.

    The signs are: it has items and is no list of price breaks; it has parents or levels; it has
    quantities beside those; it has parents; and it has setup costs and is no table of routings.
    """
    has = known.headings.has
    is_linked = has("parent", "level")
    has_items = has("item") and (is_linked or not has("from_quantity"))
    own = (has("quantity"), has("parent")) if is_linked else (False, False)
    is_routing = has("resource") and not has(*HOLDING_FIELDS) and not is_linked
    return (has_items, is_linked, *own, has("setup_cost") and not is_routing)


def _rank_by_headers(known: KnownTable) -> tuple[tuple[bool, ...], bool, bool, int]:
    """A sort key for the likeliest bill. Ties go to holding costs, demand and more columns."""
    has = known.headings.has
    return _signs_of_a_bill(known), has(*HOLDING_FIELDS), has("demand"), len(known.headings.found)


def _refuse_unfit(bill: KnownTable, tables: list[KnownTable]) -> None:
    """Raise an error if the bill is empty, has an equal rival, is a plan, or has no items."""
    if not bill.table.numbers:
        raise InputError(bill.about("The table has no rows. `lotsize example` writes one."))
    alike = [known for known in tables if _signs_of_a_bill(known) == _signs_of_a_bill(bill)]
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
    """The columns that could hold item codes, as {position: the column's normalised codes}.

    A column that is headed as an item or a parent always counts. Of the unclaimed columns, those
    with dates, units or amounts are left out, and so are those headed as suppliers, sites or
    orders. Whole numbers count as codes only if they all have three digits or more, or are in one
    of the first two columns, or are under a header such as "ID".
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
    bill: KnownTable, code_columns: dict[KnownTable, dict[int, set[str]]], options: Options
) -> _Evidence:
    """Gather the items of the tables beside `bill`, and the products that the options name.

    `code_columns` has each table's columns of codes. If a table has a header for items, its
    items are the codes under that header. Otherwise all its columns of codes are taken.
    """
    demand = options.get("demand")
    named = [*listed(options.get("product")), *(demand if isinstance(demand, dict) else ())]
    evidence = _Evidence(set(map(loosely, named)), set(map(loosely, named)), set(), set())
    for known in code_columns.keys() - {bill}:
        headings, name = known.headings, known.table.name
        keys = headings.candidates["item"] if headings.has("item") else code_columns[known]
        codes = set[str]().union(*(code_columns[known].get(at, ()) for at in keys))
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
    known: KnownTable, code_columns: dict[KnownTable, dict[int, set[str]]], options: Options
) -> Iterator[_Candidate]:
    """Yield each ordered pair of the table's columns that could be its parents and its parts.

    `code_columns` has each table's columns of codes. A table that is not called a bill must
    have a quantity, and must have neither dates nor a name such as "sales" or "stock".
    """
    headings, codes, name = known.headings, code_columns[known], known.table.name
    is_named = says(name, "bill")
    if not is_named and (headings.has("date") or says(name, "demand") or says(name, "stock")):
        return
    others = _evidence(known, code_columns, options)

    def wording(at: int) -> int:
        """1 for a header such as "Product", -1 for one such as "Material", and otherwise 0."""
        return says(headings.headers[at], "parent") - says(headings.headers[at], "part")

    for parent, part in permutations(codes, 2):
        parents, parts = codes[parent], codes[part]
        worded, quantity = (wording(parent) - wording(part)) / 2, _quantity(known, {parent, part})
        # In a bill, some parent has several parts, so the parent does not determine the part.
        is_announced = (is_named or worded > 0) and not known.determines(parent, part)
        are_items = not headings.has("demand") and others.has_items(parents, parts, is_announced)
        # If every parent also has a row as an item, the table is its own item master, and no other
        # table needs to list its codes.
        has_own_rows = parents < parts
        if (quantity is None and not is_named) or not (has_own_rows or are_items):
            continue
        # A table that only has dates stands in for the sales if the headers give no clue.
        on_sale = others.sold or (set() if worded else others.dated)
        if (sold := _sold_sign(known, parent, part, on_sale)) is not None:
            bought = _fraction_in(parts - parents, others.priced) - _fraction_in(
                parents - parts, others.priced
            )
            fanning = (len(parts) - len(parents)) / (len(parts) + len(parents))
            shared = _are_numbered_separately(parents, parts, others.sold or others.dated)
            yield _Candidate(known, parent, part, quantity, sold, bought, worded, fanning, shared)


def _sold_sign(known: KnownTable, parent: int, part: int, sold: set[str]) -> float | None:
    """How well the items that are `sold` support this order of the two columns, from 0 to 1.

    The *top* items are parents and never parts, and the *bottom* items are parts and never parents.
    The sign is the fraction of the top items that are sold, less the fraction of the bottom items
    that are sold. If all 4 dishes are sold, and 1 of 10 ingredients is, the sign is 1 - 0.1 = 0.9.

    Returns None if the columns cannot be the bill's in this order. That is so if `_could_link`
    rules them out, or if the "parts" sell as widely as the parents do, as they would in a list of
    products and their replacements. A tie is let through only for a table that is plainly a bill.
    """
    if not _could_link(known, parent, part):
        return None
    parent_cells, part_cells = known.table.texts(parent), known.table.texts(part)
    rows = set(zip(parent_cells, part_cells, known.texts("demand"), strict=True))
    sold = sold | {loosely(item) for _, item, demand in rows if demand.strip("0.")}
    parents = {loosely(above) for above, _, _ in rows if above}
    parts = {loosely(item) for above, item, _ in rows if above}
    # With no sales to go by, the sign is the fraction of the top items that have a row of their own
    # with an empty parent, as products often have.
    if not sold:
        return _fraction_in(
            parents - parts, {loosely(item) for above, item, _ in rows if not above}
        )
    sign = _fraction_in(parents - parts, sold) - _fraction_in(parts - parents, sold)
    return sign if sign > 0 or (sign == 0 and parents & sold and _is_plain_bill(known)) else None


def _is_plain_bill(known: KnownTable) -> bool:
    """Whether a table is called a bill, has a header for a quantity, and has no prices."""
    has_quantity = known.headings.has("quantity") or quantity_column(known) is not None
    return (
        says(known.table.name, "bill") and has_quantity and not known.headings.has(*PRICE_COLUMNS)
    )


def _quantity(known: KnownTable, codes: set[int]) -> int | None:
    """The position of the bill's quantity, or None. `codes` are the columns of parents and parts.

    A column that is headed as a quantity comes first. Otherwise the quantity is guessed among the
    unclaimed columns of numbers. The guess is the first with a word for a quantity in its header,
    or else the only such column. In a table that is called a bill, the first of several will do.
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


def _fraction_in(codes: set[str], among: set[str]) -> float:
    """The fraction of `codes` that are also in `among`. It is 0 if there are no codes."""
    return len(codes & among) / len(codes) if codes else 0.0


def _could_link(known: KnownTable, parent: int, part: int) -> bool:
    """Whether the columns at `parent` and `part` could hold a bill's parents and parts.

    They cannot if a header or --column puts the parents or the items elsewhere, or if the two
    columns are related in one of the other ways that the comments below describe.
    """
    headings, texts, has = known.headings, known.table.texts, known.headings.has
    for name, at in (("parent", parent), ("item", part)):
        is_fixed = name in headings.chosen or (name == "parent" and has(name))
        if is_fixed and headings.found.get(name) != at:
            return False
    # Suppose that each "parent" has one "part", and that rows with the same "part" differ in price.
    # Then the price belongs to the "parent", and the table is an item master with a column of
    # classes.
    prices = (headings.found[name] for name in PRICE_COLUMNS if has(name))
    if known.determines(parent, part) and not all(known.determines(part, at) for at in prices):
        return False
    # Columns that match one to one are usually a code and its name. But so are the columns of a
    # bill whose products have one part each, so a table that is plainly a bill is let through.
    is_alias = known.determines(parent, part) and known.determines(part, parent)
    pairs = set(zip(texts(parent), texts(part), strict=True))
    is_copy = 2 * sum(above == below for above, below in pairs) > len(pairs)
    # A product's own row has no parent, but every row except a total has an item.
    has_items = texts(part).count("") <= 1
    return has_items and not is_copy and (not is_alias or _is_plain_bill(known))


def _claim(candidates: list[_Candidate], account: Account) -> KnownTable:
    """Record the best candidate's columns in its table, note the find, and return that table.

    There are three outcomes:

    - If nothing shows which column holds the parents, the account gets a fault, since a bill that
      is upside down gives nonsense.
    - If the quantity is a guess, or another table could be the bill, the account gets a doubt. The
      reading goes on, but the choice is unconfirmed.
    - Otherwise the bill is accepted.

    In the first two cases, `account.guesses` gets the --column flags that would confirm the guess.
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


def _are_numbered_separately(parents: set[str], parts: set[str], sold: set[str]) -> bool:
    """Whether products and materials seem each to be numbered from 1, so that their codes clash.

    Product 2 and material 2 would then be read as one item. A number in both columns could also be
    a true subassembly, but few subassemblies are sold. So the codes are taken to clash if most of
    the numbers in both columns are sold, or, with no sales to go by, if 1 and 2 are in both.
    """
    codes, in_both = parents | parts, parents & parts
    is_numbered = "1" in codes and all(map(str.isdecimal, codes))
    return is_numbered and (_fraction_in(in_both, sold) > 0.5 if sold else {"1", "2"} <= in_both)
