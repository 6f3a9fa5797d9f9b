"""What became of every column. It is used, or its values show it harmless, or it is unconfirmed."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter
from difflib import get_close_matches
from itertools import pairwise

from lotsize_mip.core.data import UnconfirmedColumn
from lotsize_mip.core.errors import InputError, counted, first_few, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.columns import MONEY_COLUMNS, NUMBER_COLUMNS
from lotsize_mip.files.figures import currency_in, readings
from lotsize_mip.files.headers import KNOWN, header_key
from lotsize_mip.files.measures import BRACKET, measure_of, plain_words, says, size_of
from lotsize_mip.files.tables.by_values import holds, is_written_date
from lotsize_mip.files.tables.known import USES, Account, Kind, KnownTable, Line
from lotsize_mip.files.vocabulary import words

_MOST_LISTED = 8  # columns that one message shows with their values
_MOST_VALUES = 4  # of one column
_FEW_VALUES = 6  # a column with no more is a status, a version or a factor, as a rule
_BY_CHANCE = 4  # so few rows may all differ, or count up, and still be such a column
_MOSTLY = 0.8  # of the descriptions must differ; two sizes of one product may share theirs
_NEAR = 0.84  # difflib's ratio for a header that is ours, mistyped


def account_for_columns(account: Account, strict: bool) -> None:
    """Each table gets its notes, and one warning if any of its columns is unconfirmed."""
    messages = []
    for known in account.tables:
        headings = known.headings
        if known.kind is Kind.UNREAD:
            headings.found = {}
        for at in headings.free():
            if why := _why_harmless(known, at):
                headings.settled[at] = why
        if known.kind is not Kind.UNREAD or len(headings.filled) > 1:  # or it is a page of notes
            known.unconfirmed = sorted(headings.free(), key=lambda at: _suspicion(known, at))
        account.column_notes += _notes(known)
        for at in known.unconfirmed:
            values = tuple(text for text, _ in commonest(known, at) if text)
            account.unconfirmed.append(
                UnconfirmedColumn(known.table.name, headings.label(at), values)
            )
        messages += [_message(known)] if known.unconfirmed else []
    account.notes += account.column_notes
    if strict and messages:
        raise InputError(f"{message} (--strict)" for message in messages)
    for message in messages:
        warn(message)


def _why_harmless(known: KnownTable, at: int) -> str | None:
    headings, texts = known.headings, known.table.texts(at)
    if all(not text or 0 in readings(text.rstrip("% ")).values() for text in set(texts)):
        return "all 0" if any(texts) else "empty"
    if known.kind is Kind.UNREAD:
        return None
    for other in headings.found.values():
        if texts == known.table.texts(other) and not holds(known, at, readings):
            return f"the same as {headings.label(other)}"
    if holds(known, at, lambda text: currency_in(text) == text):
        return _why_currency_is_harmless(known, at)
    if holds(known, at, is_written_date):
        return None
    if _is_row_number(known, at):
        return "a row's own number"
    return "a description" if _is_description(known, at) else None


def _why_currency_is_harmless(known: KnownTable, at: int) -> str | None:
    """Several currencies are refused later, unless a formula may have converted them."""
    headings = known.headings
    money = [headings.found[name] for name in MONEY_COLUMNS if headings.has(name)]
    if len(known.table.values(at)) > 1 and (not money or headings.formulas.keys() & set(money)):
        return None
    if money:
        headings.found.setdefault("currency", at)
    return "a currency"


def _is_row_number(known: KnownTable, at: int) -> bool:
    """Each row has its own, in the whole table or among the lines of one parent or item."""
    texts = known.table.texts(at)
    header = plain_words(known.headings.headers[at])
    is_named = set(header) <= words("row_number") and (bool(header) or at == 0)
    if not holds(known, at, str.isdecimal):
        is_code = holds(known, at, re.compile(r"[^\W\d]\S*\d\S*|[{\d][\w{}-]{9,}").fullmatch)
        is_long = is_code and len(texts) > 2 and min(map(len, texts)) > 3
        return (is_long or (is_code and is_named)) and len(set(texts)) == len(texts)
    groups: dict[str, list[int]] = {}
    owners = known.texts("parent" if known.kind is Kind.BILL else known.key)
    for owner, text in zip(owners, texts, strict=True):
        groups.setdefault(owner, []).extend([int(text[:18])] if text else [])
    if is_named and all(len(set(group)) == len(group) for group in groups.values()):
        return True
    numbers = [int(text[:18]) for text in texts if text]
    if len(set(numbers)) < len(texts):
        # Positions start again under each parent, and go up in tens.
        tens = (group == list(range(10, 10 * len(group) + 1, 10)) for group in groups.values())
        return max(map(len, groups.values())) > _BY_CHANCE and all(tens)
    is_dense = max(numbers) - min(numbers) < 2 * len(numbers)
    counts_up = all(low < high for low, high in pairwise(numbers))
    if len(numbers) <= _BY_CHANCE:
        return at == 0 and len(numbers) > 2 and is_dense and counts_up
    return (is_dense and counts_up) or (len(numbers) > 2 * _BY_CHANCE and (is_dense or counts_up))


def _is_description(known: KnownTable, at: int) -> bool:
    """Words that go with the item, the parent or the supplier: one text for each."""
    header, values = known.headings.headers[at], known.table.values(at)
    if 2 * sum(text[0].isdigit() or _is_figure(text) for text in values) > len(values):
        return False
    own = set(plain_words(header))
    is_called_so = says(header, "description")
    is_of_bill = known.headings.has("parent") and not own.isdisjoint(("bom", "parent"))
    for name in ("parent",) if is_of_bill else (known.key, "parent", "supplier", "resource"):
        rows = zip(known.texts(name), known.table.texts(at), strict=True)
        # A bill may describe a shared part on its first line only.
        pairs = {(key, text) for key, text in rows if key and (text or known.kind is not Kind.BILL)}
        described = [(key.lower(), text.lower()) for key, text in pairs if text]
        if not described or len(dict(pairs)) < len(pairs):
            continue
        if is_called_so and (len(own) == 1 or own <= words("description") | words("described")):
            return True
        if len(values) < _MOSTLY * len(described):
            continue
        is_prose = all(" " in text and not re.search(r"\b10+\b", text) for text in values)
        is_for_all = len(described) == len(set(known.texts(name)) - {""})
        if (
            len(values) > 2 * _BY_CHANCE
            or (len(values) > 2 and is_for_all and (is_called_so or is_prose))
            or 2 * sum(len(key) > 2 and key in text for key, text in described) > len(described)
        ):
            return True
    return False


def _suspicion(known: KnownTable, at: int) -> int:
    """From 0 for the most suspicious."""
    distinct, is_figure = len(set(known.table.texts(at))), holds(known, at, _is_figure)
    if _looks_like(known, at):
        return 0
    if 1 < distinct <= _FEW_VALUES:
        return 1 if is_figure or distinct < len(known.table.texts(at)) else 2
    return 3 if is_figure else 4


def _is_figure(text: str) -> bool:
    return bool(readings(text.rstrip("% ")))


def _looks_like(known: KnownTable, at: int) -> str | None:
    """One of our columns that the table lacks, and that this one's header or values suggest."""
    headings, header = known.headings, known.headings.headers[at]
    settled = {name for name in headings.found if headings.has(name)} | headings.chosen
    settled |= set(HOLDING_FIELDS) if settled & set(HOLDING_FIELDS) else set()
    wanted = set(USES[known.kind]) - settled - {"supplier", "supplier_price", "operation"}
    wanted -= set() if headings.has("parent", "level") else {"quantity"}
    values, is_figure = known.table.values(at), holds(known, at, _is_figure)
    key = header_key(BRACKET.sub("", header))
    near = [KNOWN[close] for close in get_close_matches(key, KNOWN, 1, cutoff=_NEAR)]
    near += [name for name in plain_words(header) if name in ("scrap", "yield", "phantom")]
    guesses = {
        "parent": values <= set(known.texts("item")),
        "phantom": "phantom" in map(str.casefold, values),
        **{name: is_figure == (name in NUMBER_COLUMNS) for name in near},
        "lead_time": is_figure and measure_of(header).unit == "day",
        "quantity": is_figure and not near and "0" not in values,
        "unit": any(map(size_of, values - {"No"})) and not says(header, "physical"),
    }
    return next((name for name, fits in guesses.items() if fits and name in wanted), None)


def commonest(known: KnownTable, at: int) -> list[tuple[str, int]]:
    return Counter(known.table.texts(at)).most_common(_MOST_VALUES)


def shown_values(known: KnownTable, at: int) -> str:
    """Such as "N (12 rows), Y (3 rows)"."""
    counts = commonest(known, at)
    shown = [(text[:30] or "empty") + (f" in {n:,} rows" if n > 1 else "") for text, n in counts]
    return ", ".join(shown) + (", ..." if len(set(known.table.texts(at))) > len(counts) else "")


def remedy(known: KnownTable, at: int) -> str:
    """The flag that would put the column to use."""
    label = known.headings.label(at)
    ways = [f"says which rows count, use {known.flag('where', f'{label}=VALUE')}"]
    if ours := _looks_like(known, at):
        ways.insert(0, f"is {ours}, use {known.flag('column', f'{ours}={label}')}")
    elif holds(known, at, _is_figure):
        ways.append(f"changes a figure, use [{label}] in a formula for --column")
    return f"If {label!r} {'; if it '.join(ways)}."


def which_of(line: Line, other: Line) -> str | None:
    """Advice for two rows that clash, if an unconfirmed column tells them apart.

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
    return None


def _message(known: KnownTable) -> str:
    name, headings = known.table.name, known.headings
    listed = (f"{headings.label(at)!r} ({shown_values(known, at)})" for at in known.unconfirmed)
    columns = first_few(listed, _MOST_LISTED, "; ")
    confirm = f"If it does not matter, confirm that with {known.flag('ignore', '*')}."
    if known.table.is_hidden:
        return f"{name!r} is not read, since it is hidden. Unhide it to read it. {confirm}"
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
