"""What became of every column. It is used, or its values show it harmless, or it is unconfirmed."""

from __future__ import annotations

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
    header_key,
)
from lotsize_mip.files.figures import currency_in, readings
from lotsize_mip.files.measures import BRACKET, measure_of, plain_words, says, words
from lotsize_mip.files.tables.by_values import holds, is_surely_a_unit, is_written_date
from lotsize_mip.files.tables.known import USES, Account, Kind, KnownTable, Line

_MOST_LISTED = 8  # One message shows so many columns with their values.
_MOST_VALUES = 4  # It shows so many values of each.
_LONGEST_VALUE = 24  # A value is cut to so many characters.
_FEW_VALUES = 6  # A column with no more is a status, a version or a factor, as a rule.
_FEWEST_ROWS = 3  # With fewer rows, values that differ tell nothing.
_SHORTEST_CODE = 4  # A code has so many characters at least. V1 and V2 are versions.
_BY_CHANCE = 4  # So few rows may all differ, or count up, and still be such a column.
_MOSTLY = 0.8  # This share of descriptions must differ. Two sizes of a product may share theirs.
_CODE = re.compile(r"[^\W\d]\S*\d\S*|[{\d][\w{}-]{9,}")  # This matches SO-1041, or a GUID.
# This matches "box of 100" and "100/pk".
_BASIS = re.compile(r"\b(per|of|je|pro|par|de) ?\d\d+\b|\b\d\d+ ?/ ?[^\W\d]", re.I)
_PHRASE = 10  # Phrases have so many characters on average. A status of two words is shorter.
_NEAR = 0.84  # By difflib's ratio, a header this like one of ours is a mistyping of it.


def account_for_columns(account: Account, strict: bool) -> None:
    """Each table gets its notes, and one warning if any of its columns is unconfirmed."""
    for known in account.tables:
        headings = known.headings
        if known.kind is Kind.UNREAD:
            headings.found, headings.filled = {}, headings.filled & known.table.columns.keys()
        for at in headings.free():
            if why := _why_harmless(known, at):
                headings.settled[at] = why
        # A single column is a page of notes.
        if known.kind is not Kind.UNREAD or len(headings.filled) > 1:
            known.unconfirmed = sorted(headings.free(), key=lambda at: _suspicion(known, at))
        account.column_notes += _notes(known)
        for at in known.unconfirmed:
            account.unconfirmed.append(unconfirmed_column(known, at))
    account.notes += account.column_notes
    messages = [_message(known) for known in account.tables if known.unconfirmed]
    if strict and messages:
        raise InputError(f"{message} (--strict)" for message in messages)
    for message in messages:
        warn(message)


def unconfirmed_column(known: KnownTable, at: int) -> UnconfirmedColumn:
    values = tuple(text for text, _ in _commonest(known, at) if text)
    return UnconfirmedColumn(known.table.name, known.headings.label(at), values)


def _why_harmless(known: KnownTable, at: int) -> str | None:
    headings, texts = known.headings, known.table.texts(at)
    if holds(known, at, lambda text: 0 in _readings(text).values()):
        return "all 0"
    if known.kind is Kind.UNREAD:
        return None
    for other in headings.found.values():
        if texts == known.table.texts(other) and not holds(known, at, readings):
            return f"the same as {headings.label(other)}"
    if holds(known, at, lambda text: currency_in(text.upper()) == text.upper()):
        if headings.has(*MONEY_COLUMNS):
            headings.found.setdefault("currency", at)  # Several are refused later.
        if headings.has(*MONEY_COLUMNS) or len(set(texts)) == 1:
            return "a currency"
    # Dates, and the names of other items, look like codes and like descriptions.
    if holds(known, at, is_written_date) or _holds_items(known, at):
        return None
    if _is_row_number(known, at):
        return "a row's own number"
    return "a description" if _is_description(known, at) else None


def _holds_items(known: KnownTable, at: int) -> bool:
    """Row numbers can match numeric names by chance, but then no two rows have the same."""
    names, texts = {*known.texts("item"), *known.texts("parent")}, known.table.texts(at)
    is_by_chance = holds(known, at, str.isdecimal) and len(set(texts)) == len(texts)
    return holds(known, at, names.__contains__) and not is_by_chance


def _is_row_number(known: KnownTable, at: int) -> bool:
    """Each row has its own. If the header says so, it may start again under each parent or item."""
    texts, header = known.table.texts(at), plain_words(known.headings.headers[at])
    is_code = holds(known, at, _CODE.fullmatch)
    if not (is_code or holds(known, at, str.isdecimal)):
        return False
    if set(header) <= words("row_number") and (header or at == 0):
        owners = known.texts("parent" if known.kind is Kind.BILL else known.key)
        numbered = [row for row in zip(owners, texts, strict=True) if row[1]]
        numbers_bills = known.headings.layout in CONTINUING_LAYOUTS and "" in texts
        return len(set(numbered)) == len(numbered) and not numbers_bills
    if len(set(texts) - {""}) < max(len(texts), _FEWEST_ROWS):
        return False
    if is_code:
        # INV1 and CRN1 say what kind of sale a row is, as well as numbering it.
        kinds = {re.split(r"\d", text)[0] for text in texts} if known.kind is Kind.DATED else ()
        return not 1 < len(kinds) <= _FEW_VALUES and min(map(len, texts)) >= _SHORTEST_CODE
    numbers = [int(text[:18]) for text in texts if text.isdecimal()]
    counts_up = numbers == list(range(numbers[0], numbers[0] + len(texts)))
    if len(numbers) <= _BY_CHANCE:
        return counts_up and at == 0
    # Documents are numbered in order and with one length, and unlike amounts they are not round.
    has_one_length = min(map(len, texts)) == max(map(len, texts)) >= _SHORTEST_CODE
    are_documents = has_one_length and numbers == sorted(numbers) and any(n % 10 for n in numbers)
    return counts_up or are_documents or not words("row_number").isdisjoint(header[-1:])


def _is_description(known: KnownTable, at: int) -> bool:
    """Words that go with the item, the parent or the supplier: one text for each."""
    header, sample = known.headings.headers[at], known.table.sample(at)
    if 2 * sum(text[0].isdigit() or bool(_readings(text)) for text in sample) > len(sample):
        return False
    if known.headings.has(*PRICE_COLUMNS) and _BASIS.search("\n".join(known.table.texts(at))):
        return False
    own, is_called_so = set(plain_words(header)), says(header, "description")
    # "Item Description" is plainly one, and "Status Description" is not.
    is_plain = is_called_so and (len(own) == 1 or own <= words("description") | words("described"))
    if is_plain and known.kind is Kind.ROUTINGS:  # Each operation has its own.
        return True
    is_of_bill = known.headings.has("parent") and not own.isdisjoint(("bom", "parent"))
    keys = ("parent",) if is_of_bill else (known.key, "parent", "supplier", "resource")
    for name in filter(known.headings.has, keys):
        rows = zip(known.texts(name), known.table.texts(at), strict=True)
        # A bill may describe a shared part on its first line only.
        pairs = {(key, text) for key, text in rows if key and (text or known.kind is not Kind.BILL)}
        texts = dict.fromkeys(filter(None, known.texts(name)), "") | dict(pairs)
        is_one_each = len(dict(pairs)) == len(pairs) and any(texts.values())
        if is_one_each and (is_plain or _read_as_descriptions(texts, is_called_so)):
            return True
    return False


def _read_as_descriptions(by_name: dict[str, str], is_called_so: bool) -> bool:
    """They mostly differ; and they are many, or repeat the names, or are phrases for every name."""
    texts = list(filter(None, by_name.values()))
    if len(distinct := set(texts)) < _MOSTLY * len(texts):
        return False
    if len(distinct) > 2 * _BY_CHANCE:
        return True
    repeats = sum(len(name) > 2 and name.lower() in text.lower() for name, text in by_name.items())
    are_phrases = all(" " in text and not re.search(r"\b10+\b", text) for text in texts)
    are_phrases = are_phrases and sum(map(len, texts)) > _PHRASE * len(texts)
    is_for_all = len(texts) == len(by_name) and len(distinct) >= _FEWEST_ROWS
    return 2 * repeats > len(texts) or (is_for_all and (is_called_so or are_phrases))


def _suspicion(known: KnownTable, at: int) -> int:
    """From 0 for the most suspicious."""
    distinct, is_figure = len(set(known.table.texts(at))), holds(known, at, _readings)
    if looks_like(known, at):
        return 0
    if 1 < distinct <= _FEW_VALUES:
        return 1 if is_figure or distinct < len(known.table.texts(at)) else 2
    return 3 if is_figure else 4


def _readings(text: str) -> dict[str, float]:
    return readings(text.rstrip("% "))


def looks_like(known: KnownTable, at: int) -> str | None:
    """One of our columns that the table lacks, and that this one's header or values suggest."""
    headings, header = known.headings, known.headings.headers[at]
    settled = {name for name in headings.found if headings.has(name)} | headings.chosen
    settled |= set(HOLDING_FIELDS) if settled & set(HOLDING_FIELDS) else set()
    wanted = set(USES[known.kind]) - settled - {"supplier", "supplier_price", "operation"}
    wanted -= set() if headings.has("parent", "level") else {"quantity"}
    values, is_figure = set(known.table.sample(at)), holds(known, at, _readings)
    key = header_key(BRACKET.sub("", header))
    near = [KNOWN[close] for close in get_close_matches(key, KNOWN, 1, cutoff=_NEAR)]
    near += [name for name in plain_words(header) if name in ("scrap", "yield", "phantom")]
    guesses = {
        "parent": values <= set(known.texts("item")),
        "phantom": "phantom" in map(str.casefold, values),
        **{name: is_figure == (name in NUMBER_COLUMNS) for name in near},
        "lead_time": is_figure and measure_of(header).unit == "day",
        "quantity": is_figure and not near and "0" not in values,
        "unit": any(map(is_surely_a_unit, values)) and not says(header, "physical"),
    }
    return next((name for name, fits in guesses.items() if fits and name in wanted), None)


def _commonest(known: KnownTable, at: int) -> list[tuple[str, int]]:
    return Counter(known.table.texts(at)).most_common(_MOST_VALUES)


def shown_values(known: KnownTable, at: int) -> str:
    """Such as "N in 12 rows, Y in 3 rows"."""
    counts = _commonest(known, at)
    shown = [_short(text) + (f" in {n:,} rows" if n > 1 else "") for text, n in counts]
    return ", ".join(shown) + (", ..." if len(set(known.table.texts(at))) > len(counts) else "")


def _short(text: str) -> str:
    return f"{text[:_LONGEST_VALUE]}..." if len(text) > _LONGEST_VALUE else text or "empty"


def remedy(known: KnownTable, at: int) -> str:
    """The flag that would put the column to use."""
    label = known.headings.label(at)
    ways = [f"says which rows count, use {known.flag('where', f'{label}=VALUE')}"]
    if ours := looks_like(known, at):
        ways.insert(0, f"is {ours}, use {known.flag('column', f'{ours}={label}')}")
    elif holds(known, at, _readings):
        ways.append(f"changes a figure, use [{label}] in a formula for --column")
    return f"If {label!r} {'; if it '.join(ways)}."


def which_of(line: Line, other: Line) -> str | None:
    """Advice for two rows that clash, if an unconfirmed column or a date tells them apart.

    Such rows are two versions or two years as a rule, and adding them up would be wrong.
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


def _message(known: KnownTable) -> str:
    name, headings = known.table.name, known.headings
    first, rest = known.unconfirmed[:_MOST_LISTED], known.unconfirmed[_MOST_LISTED:]
    columns = "; ".join(f"{headings.label(at)!r} ({shown_values(known, at)})" for at in first)
    columns += f"; and {some(map(headings.label, rest), 3 * _MOST_LISTED)}" if rest else ""
    confirm = f"If it does not matter, confirm that with {known.flag('ignore', '*')}."
    if why := known.table.why_skipped:
        return f"{name!r} is not read, since {why}. To read it, list every --sheet. {confirm}"
    if known.kind is Kind.UNREAD:
        return (
            f"{name!r} is not read, since nothing shows what it holds or how it joins the bill: "
            f"{columns}. Name its columns with {known.flag('column', 'OURS=THEIRS')}. {confirm}"
        )
    flags = [known.flag("ignore", headings.label(at)) for at in known.unconfirmed]
    confirm = " ".join(flags) if len(flags) <= _MOST_LISTED else "`lotsize inspect -o plant.toml`"
    return known.about(
        f"Not used, and unconfirmed: {columns}. {remedy(known, known.unconfirmed[0])} "
        f"Confirm what does not matter with {confirm}."
    )


def _notes(known: KnownTable) -> list[str]:
    headings, name = known.headings, known.table.name
    if known.kind is Kind.UNREAD:
        return [f"{name}: not read."]
    used = [
        theirs
        if header_key(theirs := headings.headers[at]) in (header_key(ours), "unitcost")
        else f"{theirs} as {ours}"
        for ours, at in sorted(headings.found.items(), key=lambda pair: pair[1])
        if at in headings.filled
    ]
    layout = f" as {headings.layout} writes it" if headings.layout else ""
    rows = counted(len(known.table.numbers), "row")
    notes = [f"{name}: {known.kind}{layout}, {rows}. Used {', '.join(used)}."]
    others: dict[str, list[str]] = {}
    for at in sorted(headings.filled - set(headings.found.values())):
        others.setdefault(headings.settled.get(at, "unconfirmed"), []).append(headings.label(at))
    others.pop("read above", None)
    if listed := [f"{first_few(labels, _MOST_LISTED)} ({why})" for why, labels in others.items()]:
        notes.append(f"{name}: other columns: {'; '.join(listed)}.")
    return notes
