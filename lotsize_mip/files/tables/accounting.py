"""What became of every column: it is used, or its values show it harmless, or it is unconfirmed.

A column that is passed over can make a plan wrong, as a "Status" that marks cancelled orders does.
So each *free* column, which has data and no use, is tested by `_why_harmless`. A column that fails
the test is *unconfirmed*, and is reported until the user settles it with a flag.

Most unconfirmed columns do not matter, and nobody reads a long list of them. So they are ranked,
and only the few that `could_change_plan` are shown with their values.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections import Counter
from difflib import get_close_matches

from lotsize_mip.core.data import UnconfirmedColumn
from lotsize_mip.core.errors import InputError, counted, first_few, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.columns import (
    CONTINUING_LAYOUTS,
    KNOWN,
    MONEY_COLUMNS,
    NUMBER_COLUMNS,
    PRICE_COLUMNS,
    WORK_TIME_COLUMNS,
    header_key,
    names_table,
)
from lotsize_mip.files.dates import bucket_named
from lotsize_mip.files.figures import currency_in, readings
from lotsize_mip.files.measures import BRACKET, measure_of, plain_words, says, words
from lotsize_mip.files.options import Options, listed
from lotsize_mip.files.tables.by_values import is_surely_a_unit
from lotsize_mip.files.tables.dated import is_written_date
from lotsize_mip.files.tables.known import MOST_VALUES, USES, Account, Kind, KnownTable, Line

_MOST_LISTED = 8  # A note lists up to this many columns of one sort.
_MOST_IN_WARNING = 3  # The warning names this many columns, and counts the others.
_LONGEST_VALUE = 24  # A longer value is cut short in messages.
# A column with up to this many different values is usually a status, a version or a factor.
_FEW_VALUES = 6
# In fewer rows than this, it tells nothing that a column's values all differ.
_FEWEST_ROWS = 3
_SHORTEST_CODE = 4  # Shorter texts, such as V1 and V2, are versions and not codes.
# In this many rows, a status or a factor may differ in every row, or count up, by chance.
_FEW_ROWS = 4
# At least this share of a column's descriptions must differ from each other. It is below 1 because
# two sizes of a product may have the same description.
_DISTINCT_SHARE = 0.8
_CODE = re.compile(r"[^\W\d]\S*\d\S*|[{\d][\w{}-]{9,}")  # This matches SO-1041, or a GUID.
# A *basis* is the number of units that a price is for. This matches "box of 100" and "100/pk".
_BASIS = re.compile(r"\b(per|of|je|pro|par|de) ?\d\d+\b|\b\d\d+ ?/ ?[^\W\d]", re.I)
# Descriptions are on average longer than this. A status of two words is shorter.
_SHORTEST_PHRASE = 10
_MISTYPED = 0.84  # By difflib's ratio, a header this like one of ours is a mistyping of it.
# A figure beside one of these columns may be its basis, its discount or its multiplier.
_SCALABLE = (*PRICE_COLUMNS, *WORK_TIME_COLUMNS, "quantity", "demand")


def account_for_columns(account: Account, options: Options) -> None:
    """Sort each table's free columns into the harmless and the unconfirmed, and report them.

    The account gets notes on each table's columns. Unconfirmed columns get one warning, and tables
    that are not read another. With --strict, each table that has any is a fault.
    """
    confirmed = listed(options.get("ignore_rest"))
    for known in account.tables:
        is_confirmed = any(name == "*" or names_table(name, known.table.name) for name in confirmed)
        _sort_free_columns(known, is_confirmed)
        account.column_notes += _notes(known)
    account.notes += account.column_notes
    columns = ranked_columns(account)
    account.unconfirmed += [known.unconfirmed_column(at) for known, at in columns]
    unread = [known for known in account.tables if known.is_unconfirmed]
    for known in unread:
        account.unconfirmed += [*map(known.unconfirmed_column, known.unconfirmed)] or [
            UnconfirmedColumn(known.table.name, "*")
        ]
    if options.get("strict") and (columns or unread):
        tables = dict.fromkeys(known for known, _ in columns)
        faults = [_columns_message([(k, at) for at in k.unconfirmed]) for k in tables]
        faults += [_unread_message([known]) for known in unread]
        raise InputError(f"{fault} (--strict)" for fault in faults)
    if columns:
        warn(_columns_message(columns))
    if unread:
        warn(_unread_message(unread))


def _sort_free_columns(known: KnownTable, is_confirmed: bool) -> None:
    """Put each free column in `headings.settled` with its reason, or else in `known.unconfirmed`.

    `is_confirmed` says that --ignore-rest covers the table. A table that is not read is itself
    unconfirmed if it has an unconfirmed column, or if it could not be opened. An unread table with
    a single column is taken for a page of notes, and is not reported.
    """
    headings = known.headings
    if known.kind is Kind.UNREAD:
        headings.found = {}
        headings.filled &= set(range(len(known.table.headers)))
    for at in headings.free():
        if why := _why_harmless(known, at) or ("ignored, as confirmed" if is_confirmed else None):
            headings.settled[at] = why
    is_page_of_notes = known.kind is Kind.UNREAD and len(headings.filled) == 1
    if not is_page_of_notes:
        known.unconfirmed = sorted(headings.free(), key=lambda at: _suspicion(known, at))
    is_unopened = not (known.table.headers or known.is_ignored or is_confirmed)
    known.is_unconfirmed = known.kind is Kind.UNREAD and (is_unopened or bool(known.unconfirmed))


def ranked_columns(account: Account) -> list[tuple[KnownTable, int]]:
    """The unconfirmed columns of the tables that are read, with the most suspicious first."""
    read = (known for known in account.tables if known.kind is not Kind.UNREAD)
    columns = [(known, at) for known in read for at in known.unconfirmed]
    return sorted(columns, key=lambda column: _suspicion(*column))


def could_change_plan(known: KnownTable, at: int) -> bool:
    """Whether an unconfirmed column is of one of the four sorts that usually matter:

    - It looks like one of our columns.
    - It has a few values that differ between the rows of one item or one parent, as a status or a
      version does.
    - It holds figures next to a price, a quantity or a time, or it looks like a price's basis, as
      the 100 of "per 100" does.
    - It holds dates in a table of demand rates. The demand may then be for another period than it
      seems to be.
    """
    headings, values = known.headings, known.table.values(at)
    if known.kind is Kind.UNREAD:
        return False
    owner = headings.found.get("parent", headings.found.get(known.key, at))
    splits_rows = len(values) <= _FEW_VALUES and not known.determines(owner, at)
    scalable = (headings.found[name] for name in _SCALABLE if headings.has(name))
    is_beside = any(abs(position - at) == 1 for position in scalable)
    is_basis = values <= {"1", "10", "100", "1000"} or any(map(_BASIS.search, values))
    dates_a_rate = known.kind is Kind.DEMAND and known.holds(at, is_written_date)
    is_factor = (is_beside and known.holds(at, _numbers_in)) or (
        is_basis and len(values) <= _FEW_VALUES
    )
    return splits_rows or is_factor or dates_a_rate or looks_like(known, at) is not None


def _why_harmless(known: KnownTable, at: int) -> str | None:
    """Why a free column cannot change the plan, in words for the summary; or None if it could."""
    headings, texts = known.headings, known.table.texts(at)
    if known.holds(at, lambda text: 0 in _numbers_in(text).values()):
        return "all 0"
    if known.kind is Kind.UNREAD:
        return None
    for other in headings.found.values():
        if texts == known.table.texts(other) and not known.holds(at, readings):
            return f"the same as {headings.label(other)}"
    if known.holds(at, lambda text: currency_in(text.upper()) == text.upper()):
        if headings.has(*MONEY_COLUMNS):
            headings.found.setdefault("currency", at)  # A mix of currencies is refused later.
        if headings.has(*MONEY_COLUMNS) or len(set(texts)) == 1:
            return "a currency"
    own = set(plain_words(headings.headers[at])) - words("row_number")
    names_period = len(own) == 1 and (own <= words("year") or bucket_named(min(own)))
    if names_period and headings.has("date") and known.determines(headings.found["date"], at):
        return "part of the date"
    # Dates, and the names of other items, look like codes and like descriptions.
    if known.holds(at, is_written_date) or _holds_items(known, at):
        return None
    if _is_row_number(known, at):
        return "a row's own number"
    return "a description" if _is_description(known, at) else None


def _holds_items(known: KnownTable, at: int) -> bool:
    """Whether every value of a column is the name of an item or a parent in the same table.

    Numbers that all differ do not count, since row numbers may match numeric names by chance.
    """
    names, texts = {*known.texts("item"), *known.texts("parent")}, known.table.texts(at)
    is_by_chance = known.holds(at, str.isdecimal) and len(set(texts)) == len(texts)
    return known.holds(at, names.__contains__) and not is_by_chance


def _is_row_number(known: KnownTable, at: int) -> bool:
    """Whether a column only numbers the rows, as a line number or an order number does.

    The column must hold whole numbers, or codes such as SO-1041. Under a header such as "Line no",
    they may start again for each parent or item. Under any other header they must all differ.

    There is one exception. Among several suppliers' offers for one item, the numbers 1, 2, 3 may be
    an order of preference. They are harmless only if number 1 is also the cheapest offer.
    """
    texts, header = known.table.texts(at), plain_words(known.headings.headers[at])
    is_code = known.holds(at, _CODE.fullmatch)
    if not (is_code or known.holds(at, str.isdecimal)):
        return False
    may_rank = len(set(texts)) < len(texts) or not words("rank").isdisjoint(header)
    if may_rank and not is_code and _prefers_a_dearer_offer(known, at):
        return False
    if set(header) <= words("row_number") and (header or at == 0):
        owners = known.texts("parent" if known.kind is Kind.BILL else known.key)
        numbered = [row for row in zip(owners, texts, strict=True) if row[1]]
        # Odoo and ERPNext fill a bill's own ID only on its first row. That ID may tell two bills of
        # one product apart, so it is not harmless.
        numbers_bills = known.headings.layout in CONTINUING_LAYOUTS and "" in texts
        return len(set(numbered)) == len(numbered) and not numbers_bills
    if len(set(texts) - {""}) < max(len(texts), _FEWEST_ROWS):
        return False
    if is_code:
        # A few different prefixes, as in INV1 and CRN1, may tell invoices from credit notes.
        kinds = {re.split(r"\d", text)[0] for text in texts} if known.kind is Kind.DATED else ()
        return not 1 < len(kinds) <= _FEW_VALUES and min(map(len, texts)) >= _SHORTEST_CODE
    return _are_serial_numbers(texts, is_first=at == 0, header=header)


def _prefers_a_dearer_offer(known: KnownTable, at: int) -> bool:
    """Whether, as ranks, a column's numbers would pick another supplier than the lowest price."""
    if known.kind not in (Kind.SUPPLIERS, Kind.BREAKS):
        return False
    items, suppliers = known.texts("item"), known.texts("supplier")

    def winners(figures: list[str]) -> dict[str, str]:
        """Each item's supplier on the row with the lowest figure. An empty cell or a 0 is last."""
        values = [min(readings(text).values(), default=0) or math.inf for text in figures]
        lowest_first = sorted(range(len(values)), key=values.__getitem__)
        return {items[row]: suppliers[row] for row in reversed(lowest_first)}

    return winners(known.table.texts(at)) != winners(known.texts("supplier_price"))


def _are_serial_numbers(texts: list[str], is_first: bool, header: list[str]) -> bool:
    """Whether whole numbers that all differ are the numbers of rows or documents, not amounts.

    `is_first` says that the column is the table's first, and `header` has the words of its header.
    """
    numbers = [int(text[:18]) for text in texts if text.isdecimal()]
    counts_up = numbers == list(range(numbers[0], numbers[0] + len(texts)))
    if len(numbers) <= _FEW_ROWS:
        return counts_up and is_first
    # Documents are numbered in order and with one length, and unlike amounts they are not round.
    has_one_length = min(map(len, texts)) == max(map(len, texts)) >= _SHORTEST_CODE
    are_documents = has_one_length and numbers == sorted(numbers) and any(n % 10 for n in numbers)
    return counts_up or are_documents or not words("row_number").isdisjoint(header[-1:])


def _is_description(known: KnownTable, at: int) -> bool:
    """Whether a column only describes the item, the parent or the supplier, with one text each.

    Beside a price, a text such as "box of 100" could be the price's basis, so it does not count.
    """
    header, sample = known.headings.headers[at], known.table.sample(at)
    if 2 * sum(text[0].isdigit() or bool(_numbers_in(text)) for text in sample) > len(sample):
        return False
    if known.headings.has(*PRICE_COLUMNS) and _BASIS.search("\n".join(known.table.texts(at))):
        return False
    own, is_called_so = set(plain_words(header)), says(header, "description")
    # "Item Description" is plainly a description, and "Status Description" is not.
    is_plain = is_called_so and (len(own) == 1 or own <= words("description") | words("described"))
    if is_plain and known.kind is Kind.ROUTINGS:  # Each operation has a description of its own.
        return True
    is_of_bill = known.headings.has("parent") and not own.isdisjoint(("bom", "parent"))
    keys = ("parent",) if is_of_bill else (known.key, "parent", "supplier", "resource")
    by_key = (_text_of_each(known, key, at) for key in filter(known.headings.has, keys))
    return any(is_plain or _read_as_descriptions(texts, is_called_so) for texts in by_key if texts)


def _text_of_each(known: KnownTable, key: str, at: int) -> dict[str, str] | None:
    """The text in column `at` for each name in our column `key`; None if a name has several."""
    rows = zip(known.texts(key), known.table.texts(at), strict=True)
    # A bill may describe a shared part on its first line only.
    pairs = {(name, text) for name, text in rows if name and (text or known.kind is not Kind.BILL)}
    texts = dict.fromkeys(filter(None, known.texts(key)), "") | dict(pairs)
    return texts if len(dict(pairs)) == len(pairs) and any(texts.values()) else None


def _read_as_descriptions(by_name: dict[str, str], is_called_so: bool) -> bool:
    """Whether texts read as descriptions of their names, and not as statuses or classes.

    `by_name` has the text for each name, and `is_called_so` says that the header has a word such as
    "description". The texts must mostly differ from each other. One of these must hold too:

    - There are more than 8 different texts.
    - Most texts contain their name, as "Bolt M8, zinc" does for the item "bolt".
    - Every name has a text, and the texts are phrases or are headed as descriptions.
    """
    texts = list(filter(None, by_name.values()))
    if len(distinct := set(texts)) < _DISTINCT_SHARE * len(texts):
        return False
    if len(distinct) > 2 * _FEW_ROWS:
        return True
    repeats = sum(len(name) > 2 and name.lower() in text.lower() for name, text in by_name.items())
    are_phrases = all(" " in text and not re.search(r"\b10+\b", text) for text in texts)
    are_phrases = are_phrases and sum(map(len, texts)) > _SHORTEST_PHRASE * len(texts)
    is_for_all = len(texts) == len(by_name) and len(distinct) >= _FEWEST_ROWS
    return 2 * repeats > len(texts) or (is_for_all and (is_called_so or are_phrases))


def _suspicion(known: KnownTable, at: int) -> tuple[bool, int]:
    """A sort key that puts the unconfirmed columns that are likeliest to matter first.

    The columns that `could_change_plan` come before all others. Within each of those two groups the
    order is: a column that looks like one of ours; a few different figures, or a few texts that
    repeat; a few texts that do not repeat; any other figures; and any other texts.
    """
    distinct, is_figure = len(set(known.table.texts(at))), known.holds(at, _numbers_in)
    if looks_like(known, at):
        order = 0
    elif 1 < distinct <= _FEW_VALUES:
        order = 1 if is_figure or distinct < len(known.table.texts(at)) else 2
    else:
        order = 3 if is_figure else 4
    return not could_change_plan(known, at), order


def _numbers_in(text: str) -> dict[str, float]:
    """A cell's value under each decimal mark, with any % sign ignored. Empty if it is no number."""
    return readings(text.rstrip("% "))


def looks_like(known: KnownTable, at: int) -> str | None:
    """Our name for the column that this one may be, by its header or its values; or None.

    Only columns that this kind of table uses, and that it still lacks, are suggested. For example,
    the mistyped header "Setup cots" gives "setup_cost". The first of the `guesses` that fits wins.
    """
    headings, header = known.headings, known.headings.headers[at]
    settled = {name for name in headings.found if headings.has(name)} | headings.chosen
    settled |= set(HOLDING_FIELDS) if settled & set(HOLDING_FIELDS) else set()
    wanted = set(USES[known.kind]) - settled - {"supplier", "supplier_price", "operation"}
    wanted -= set() if headings.has("parent", "level") else {"quantity"}
    values, is_figure = set(known.table.sample(at)), known.holds(at, _numbers_in)
    key = header_key(BRACKET.sub("", header))
    near = [KNOWN[close] for close in get_close_matches(key, KNOWN, 1, cutoff=_MISTYPED)]
    near += [name for name in plain_words(header) if name in ("scrap", "yield", "phantom")]
    guesses = {
        "parent": values <= set(known.texts("item")),
        "phantom": "phantom" in map(str.casefold, values),
        **{name: is_figure == (name in NUMBER_COLUMNS) for name in near},
        "demand_sd": is_figure and says(header, "spread") and "lead" not in key,
        "lead_time": is_figure and measure_of(header).unit == "day",
        "quantity": is_figure and not near and "0" not in values,
        "unit": any(map(is_surely_a_unit, values)) and not says(header, "physical"),
    }
    return next((name for name, fits in guesses.items() if fits and name in wanted), None)


def shown_values(known: KnownTable, at: int) -> str:
    """A column's commonest values for a message, such as "N in 12 rows, Y in 3 rows"."""
    counts = Counter(known.table.texts(at)).most_common(MOST_VALUES)
    shown = [_short(text) + (f" in {n:,} rows" if n > 1 else "") for text, n in counts]
    return ", ".join(shown) + (", ..." if len(set(known.table.texts(at))) > len(counts) else "")


def _short(text: str) -> str:
    return f"{text[:_LONGEST_VALUE]}..." if len(text) > _LONGEST_VALUE else text or "empty"


def remedy(known: KnownTable, at: int) -> str:
    """A sentence with the flags that would put an unconfirmed column to use."""
    label = known.headings.label(at)
    ways = [f"says which rows count, use {known.flag('where', f'{label}=VALUE')}"]
    if ours := looks_like(known, at):
        ways.insert(0, f"is {ours}, use {known.flag('column', f'{ours}={label}')}")
    elif known.holds(at, _numbers_in):
        ways.append(f"changes a figure, use [{label}] in a formula for --column")
    return f"If {label!r} {'; if it '.join(ways)}."


def which_of(line: Line, other: Line) -> str | None:
    """Advice for two rows that clash, if an unconfirmed column or a date tells them apart.

    Such rows are usually two versions or two years, and adding them up would be wrong. So the
    advice is to choose between them. Returns None if nothing tells them apart, and the caller then
    gives its usual remedy.
    """
    known = line.source
    rows = [bisect_left(known.table.numbers, each.number) for each in (line, other)]
    for at in known.unconfirmed if other.source is known else ():
        if len(values := {known.table.all_texts(at)[row] for row in rows}) > 1:
            label, value = known.headings.label(at), min(values - {""})
            return (
                f"The rows differ in {label!r}. Choose those that count, as in "
                f"{known.flag('where', f'{label}={value}')}. If they all count, confirm that with "
                f"{known.flag('ignore', label)}."
            )
    if line.valid_from != other.valid_from:
        return "They start on different days. Give the earlier a last day, if it is replaced."
    return None


def _columns_message(columns: list[tuple[KnownTable, int]]) -> str:
    """Name the first few of these columns, count the others, and say how to settle them.

    Values are shown for the first column, and for any other that could change the plan.
    """
    named = [column for column in columns[:_MOST_IN_WARNING] if could_change_plan(*column)]
    named = named or columns[:1]
    listing = "; ".join(
        f"{known.headings.label(at)!r}{known.label and ' in '}{known.label} "
        f"({shown_values(known, at)})"
        for known, at in named
    )
    flags = " ".join(known.flag("ignore", known.headings.label(at)) for known, at in named)
    if more := len(columns) - len(named):
        tables = {known.table.name for known, _ in columns}
        listing += f"; and {more:,} more, which `lotsize inspect` lists"
        flags += f', or all with --ignore-rest "{min(tables) if len(tables) == 1 else "*"}"'
    return (
        f"Not used, and unconfirmed: {listing}. {remedy(*named[0])} "
        f"Confirm what does not matter with {flags}."
    )


def _unread_message(tables: list[KnownTable]) -> str:
    known = tables[0]
    if len(tables) > 1:
        names = some(known.table.name for known in tables)
        return f'{names} are not read. If they do not matter, confirm each with --ignore "NAME.*".'
    cause = "nothing shows what it holds or how it joins the bill"
    if says(known.table.name, "supply"):
        cause = "its name suggests stock, purchases or production"
    remedy = f"Name its columns with {known.flag('column', 'OURS=THEIRS')}"
    why = known.table.why_skipped or f"{cause}. {known.the_headers} {remedy}"
    confirm = f"If it does not matter, confirm that with {known.flag('ignore', '*')}."
    return f"{known.table.name!r} is not read, since {why}. {confirm}"


def _notes(known: KnownTable) -> list[str]:
    """The summary's lines on a table: its kind and its used columns, then its other columns."""
    headings, name = known.headings, known.table.name
    if known.kind is Kind.UNREAD:
        return [f"{name}: not read."]
    layout = f" as {headings.layout} writes it" if headings.layout else ""
    rows = counted(len(known.table.numbers), "row")
    notes = [f"{name}: {known.kind}{layout}, {rows}. Used {used_columns(known)}."]
    others: dict[str, list[str]] = {}
    for at in sorted(headings.filled - set(headings.found.values())):
        others.setdefault(headings.settled.get(at, "unconfirmed"), []).append(headings.label(at))
    others.pop("read above", None)
    if groups := [f"{first_few(labels, _MOST_LISTED)} ({why})" for why, labels in others.items()]:
        notes.append(f"{name}: other columns: {'; '.join(groups)}.")
    return notes


def used_columns(known: KnownTable) -> str:
    """The used columns from left to right, such as "Parent, Component as item"."""
    headings = known.headings
    return ", ".join(
        theirs
        if header_key(theirs := headings.headers[at]) in (header_key(ours), "unitcost")
        else f"{theirs} as {ours}"
        for ours, at in sorted(headings.found.items(), key=lambda pair: pair[1])
        if at in headings.filled
    )
