"""Saying how each table was read. A column that would change the plan is used, or warned of."""

from __future__ import annotations

import re
from collections.abc import Iterator
from difflib import get_close_matches

from lotsize_mip.core.errors import counted, first_few, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import NUMBER_COLUMNS, TEXT_COLUMNS, VALIDITY_COLUMNS
from lotsize_mip.files.figures import readings
from lotsize_mip.files.headers import KNOWN, header_key
from lotsize_mip.files.measures import BRACKET
from lotsize_mip.files.tables.keys import texts_in
from lotsize_mip.files.tables.known import USES, Kind, KnownTable

_MOST_IGNORED = 8  # that the summary names for one table
_MOST_SUGGESTIONS = 5  # for one table; further columns are only named
_NEAR = 0.84  # difflib's ratio for a header that is ours, mistyped
_SHORTEST_PART = 6  # letters in a name of ours that may stand inside a longer header
_TELLING_WORDS = {
    r"base(qty|quant)|(qty|quantity)base": "base_quantity",
    r"scrap|waste|shrink|attrition|overage": "scrap",
    r"yield": "yield",
    r"phantom": "phantom",
    r"validto|validuntil|effectiveuntil|expir": "valid_to",
    r"uom$": "unit",
    r"moq|min(imum)?(qty|quant|batch|order)": "min_lot",
    r"max(imum)?(qty|quant|batch|order)|batchsize": "max_lot",
    r"multiple|rounding": "lot_multiple",
    r"daysto|leadtime": "lead_time",
    r"(annual|yearly|monthly|weekly|daily)(usage|sales|volume|qty|quantity)": "demand",
    r"qty|usage": "quantity",
}
# What would change the plan, and has no column of ours.
_ALWAYS_MATTERS = re.compile(
    r"efficiency|priceunit|fixed(qty|quantity)|(by|co)product|^operations.|.operations$"
)
_MATTERS_IF_IT_VARIES = re.compile(r"alternat|substitut|active|isdefault|obsolete|status|currency")
_IDENTIFIER = re.compile(r"(id|no|number|code|line|seq|pos|position|operation|level|date)$")


def describe(known: KnownTable, account: Account) -> None:
    headings, name = known.headings, known.table.name
    used = [
        theirs
        if header_key(theirs := headings.headers[at]) in (header_key(ours), "unitcost")
        else f"{theirs} as {ours}"
        for ours, at in sorted(headings.found.items(), key=lambda pair: pair[1])
        if at in headings.filled
    ]
    layout = f" as {headings.layout} writes it" if headings.layout else ""
    rows = counted(len(known.table.rows), "row")
    account.notes.append(f"{name}: {known.kind}{layout}, {rows}. Used {', '.join(used)}.")
    if ignored := sorted(headings.filled - set(headings.found.values())):
        headers = (headings.headers[at][:40] or f"column {at + 1}" for at in ignored)
        account.notes.append(f"{name}: ignored {first_few(headers, _MOST_IGNORED)}.")
        _warn_of_ignored(known, ignored)


def _warn_of_ignored(known: KnownTable, ignored: list[int]) -> None:
    headers = known.headings.headers
    likely = dict(_suggestions(known, ignored))
    for at, ours in list(likely.items())[:_MOST_SUGGESTIONS]:
        text = f"The column {headers[at]!r} is ignored, but looks like {ours}"
        warn(known.about(f"{text}. If it is, rename it or use {known.flag(ours, headers[at])}."))
    unsaid = list(likely)[_MOST_SUGGESTIONS:]
    unsaid += [at for at in ignored if at not in likely and _matters(known, at)]
    if unsaid:
        listed = some((headers[at] for at in unsaid), _MOST_IGNORED)
        warn(known.about(f"Not used, though it could change the plan: {listed}."))


def _suggestions(known: KnownTable, ignored: list[int]) -> Iterator[tuple[int, str]]:
    """Never a column that is there already: naming a second one would break the plan."""
    headings = known.headings
    settled = {name for name in headings.found if headings.has(name)} | headings.chosen
    settled |= set(HOLDING_FIELDS) if settled & set(HOLDING_FIELDS) else set()
    wanted = set(USES[known.kind]) - settled - {"supplier", "supplier_price", "operation"}
    is_linked = headings.has("parent", "level")
    wanted -= set() if is_linked else {"quantity"}
    for at in ignored:
        header, texts = headings.headers[at], texts_in(known.table, at)
        if "parent" in wanted and _holds_parents(known, texts):
            yield at, "parent"
        elif (
            "phantom" in wanted
            and "type" in header_key(header)
            and "phantom" in map(str.casefold, texts)
        ):
            yield at, "phantom"
        elif (ours := _near(header)) in wanted:
            if ours not in NUMBER_COLUMNS or any(re.search(r"\d", text) for text in texts):
                yield at, str(ours)
        elif "quantity" in wanted and ours is None and _holds_amounts(header, texts):
            yield at, "quantity"


def _holds_parents(known: KnownTable, texts: list[str]) -> bool:
    items = texts_in(known.table, known.headings.found["item"])
    return texts != items and len(texts) >= len(items) / 2 and set(texts) <= set(items)


def _holds_amounts(header: str, texts: list[str]) -> bool:
    others = (_IDENTIFIER, _ALWAYS_MATTERS, _MATTERS_IF_IT_VARIES)
    is_other = any(words.search(header_key(header)) for words in others)
    return not is_other and all(map(readings, set(texts)))


def _near(header: str) -> str | None:
    key = header_key(BRACKET.sub("", header))
    if key in KNOWN:
        return KNOWN[key]
    close = get_close_matches(key, KNOWN, 1, cutoff=_NEAR)
    told = [ours for words, ours in _TELLING_WORDS.items() if re.search(words, key)]
    if told and (not close or told[0] != "quantity"):
        return told[0]
    close = close or [name for name in KNOWN if len(name) >= _SHORTEST_PART and name in key]
    if not close:
        return None
    is_description = KNOWN[close[0]] in TEXT_COLUMNS and len(key) > len(close[0]) + 2
    return None if is_description else KNOWN[close[0]]


def _matters(known: KnownTable, at: int) -> bool:
    """A column of ours that this table has no use for or has twice, or one that we lack."""
    headings, key = known.headings, header_key(known.headings.headers[at])
    if _ALWAYS_MATTERS.search(key):
        return True
    if _MATTERS_IF_IT_VARIES.search(key):
        return len(set(texts_in(known.table, at))) > 1
    meant = (ours for ours, positions in headings.candidates.items() if at in positions)
    ours = next(meant, None) or _near(headings.headers[at])
    if ours in ("scrap", "yield", "base_quantity", "phantom", "resource"):
        return ours not in headings.chosen
    if at not in headings.candidates.get(ours or "", ()) or known.kind in (Kind.DEMAND, Kind.DATED):
        return False
    if ours in HOLDING_FIELDS:
        return not headings.chosen & set(HOLDING_FIELDS)
    if ours in VALIDITY_COLUMNS:
        return ours in USES[known.kind]
    return ours in NUMBER_COLUMNS and ours != "supplier_price"
