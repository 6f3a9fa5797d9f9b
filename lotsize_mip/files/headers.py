"""Which of a table's headers is which of our columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePath

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.files.columns import (
    COLUMNS,
    DURATION_COLUMNS,
    FALLBACKS,
    LAYOUTS,
    PER_PERIOD_COLUMNS,
    SYNONYMS,
    WORK_TIME_COLUMNS,
)
from lotsize_mip.files.measures import BRACKET, measure_of

_LONGEST_HEADER = 200  # longer cells are prose
_LAST = 100  # the rank of a header that is ours only without its unit


def header_key(header: str) -> str:
    """Without case, spaces or punctuation."""
    plain = unicodedata.normalize("NFKC", header).casefold().replace("#", "number")
    return re.sub(r"[\W_]+", "", plain)


def header_keys(names: str) -> list[str]:
    return [header_key(name) for name in names.split(",")]


_OWN = {header_key(column): column for column in COLUMNS}
KNOWN = _OWN | {key: ours for ours, names in SYNONYMS.items() for key in header_keys(names)}
_RANKED = {
    key: (ours, rank)
    for ours, names in FALLBACKS.items()
    for rank, key in enumerate(header_keys(names), start=1)
} | {key: (ours, 0) for key, ours in KNOWN.items()}
_LAYOUTS = {
    name: {header_key(header): ours for header, ours in layout.items()}
    for name, layout in LAYOUTS.items()
}


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> tuple[str, int] | None:
    """Our column, and a rank: the lowest wins, and 0 is our own name or a synonym."""
    if len(header) > _LONGEST_HEADER:
        return None
    bare = BRACKET.sub("", header)
    if found := _RANKED.get(header_key(header)) or _RANKED.get(header_key(bare)):
        return found
    per, unit, rest = measure_of(bare)
    fitting = (
        *PER_PERIOD_COLUMNS * bool(per),
        *(DURATION_COLUMNS + WORK_TIME_COLUMNS) * bool(unit),
    )
    found = _RANKED.get(header_key(rest)) or _RANKED.get(header_key(rest) + "time")
    return (found[0], _LAST) if found and found[0] in fitting else None


@dataclass
class Headings:
    """A table's headers, and which of our columns each could be. Positions count from 0."""

    headers: list[str]
    filled: set[int]  # the columns that hold any data
    chosen: set[str]  # our columns that the user named, or left out
    layout: str | None = None
    found: dict[str, int] = field(default_factory=dict)
    candidates: dict[str, list[int]] = field(default_factory=dict)  # the likeliest first
    doubts: dict[str, str] = field(default_factory=dict)  # a fault, if the column is needed

    def has(self, *names: str) -> bool:
        """Whether any of these columns is there, with data."""
        return any(self.found.get(name) in self.filled for name in names)

    def header(self, name: str) -> str:
        return self.headers[self.found[name]]

    def find(self, names: str) -> int | None:
        """The first column with data whose header is among these."""
        keys = header_keys(names)
        return next(
            (at for at in sorted(self.filled) if header_key(self.headers[at]) in keys), None
        )


class HeaderReader:
    """Reads one table's headers.

    `choices` maps our names, alone or as TABLE.NAME, to the user's headers or to positions from 1.
    An empty header means "leave it out".
    """

    def __init__(self, choices: Mapping[str, str | int] | None, table: str) -> None:
        self.chosen: dict[str, str | int] = {}
        self.given_as: dict[str, str] = {}  # the key in `choices`
        own_names = ("", table.casefold(), PurePath(table).stem.casefold())
        for given, theirs in sorted((choices or {}).items(), key=lambda pair: "." in pair[0]):
            scope, _, name = given.rpartition(".")
            if header_key(name) not in _OWN:
                raise InputError(
                    f"--column takes OURS=THEIRS, and {name!r} is not one of ours: "
                    f"{', '.join(COLUMNS)}."
                )
            if scope.strip().casefold() in own_names:
                ours = _OWN[header_key(name)]
                self.chosen[ours], self.given_as[ours] = theirs, given
        self.by_position = any(isinstance(theirs, int) for theirs in self.chosen.values())
        self._theirs = {header_key(str(theirs)) for theirs in self.chosen.values() if theirs}

    def score(self, cells: Sequence[object]) -> float:
        """How many of our columns this row would name. A fallback counts for half."""
        worth: dict[str, float] = {}
        for cell in cells:
            if not isinstance(cell, str) or not cell:
                continue
            if self._theirs and header_key(cell) in self._theirs:
                worth[cell] = 1.0
            elif found := meaning_of(cell):
                worth[found[0]] = max(worth.get(found[0], 0.0), 0.5 if found[1] else 1.0)
        return sum(worth.values())

    def match(self, cells: Sequence[object], filled: set[int]) -> Headings:
        headers = ["" if cell is None else str(cell).strip() for cell in cells]
        keys = {at: header_key(header) for at, header in enumerate(headers) if header}
        columns = Headings(headers, filled, set())
        ranks: dict[str, dict[int, int]] = {}
        for ours, theirs in self.chosen.items():
            if (named := _as_chosen(theirs, headers)) or theirs == "":
                ranks[ours] = dict.fromkeys(named, 0)
                columns.chosen.add(ours)
        # A supplier that serves as the family is still the supplier.
        taken = {at for ours, named in ranks.items() if ours != "family" for at in named}
        marked = (name for name, layout in _LAYOUTS.items() if next(iter(layout)) in keys.values())
        columns.layout = next(marked, None)
        layout = _LAYOUTS.get(columns.layout or "", {})
        for at, key in keys.items():
            meant, rank = (
                (layout[key], -1) if key in layout else meaning_of(headers[at]) or (None, 0)
            )
            is_free = at not in taken and (meant == "supplier" or at not in ranks.get("family", ()))
            if meant and is_free and meant not in columns.chosen:
                ranks.setdefault(meant, {})[at] = rank
        for ours, ranked in ranks.items():
            if ranked:
                _settle(columns, ours, ranked)
        _find_product_as_parent(columns)
        return columns


def _as_chosen(theirs: str | int, headers: list[str]) -> list[int]:
    if isinstance(theirs, int):
        return [theirs - 1] if 0 < theirs <= len(headers) else []
    for form in (str.strip, header_key, lambda header: header_key(BRACKET.sub("", header))):
        wanted = form(theirs)
        if theirs and (same := [at for at, h in enumerate(headers) if h and form(h) == wanted]):
            return same
    return []


def _settle(columns: Headings, ours: str, ranks: Mapping[int, int]) -> None:
    headers = columns.headers
    likeliest = sorted(ranks, key=lambda at: (at not in columns.filled, ranks[at]))
    rivals = [at for at in likeliest if at in columns.filled and ranks[at] == ranks[likeliest[0]]]
    if any(ranks[at] <= 0 for at in ranks) and ranks[likeliest[0]] > 0:
        rivals = [min(ranks, key=ranks.__getitem__)]  # ours is there, and was left empty
    exact = [at for at in rivals if header_key(headers[at]) == header_key(ours)]
    if len(exact) == 1 and ours in ("item", "parent") and headers[exact[0]] != ours:
        exact = []  # ERP exports often number their lines in a column called Item
    if len(rivals) > 1 and len(exact) != 1:
        columns.doubts[ours] = (
            f"{quoted(headers[at] for at in rivals)} could each be {ours}. Rename one, or "
            f'choose with --column "{ours}={headers[rivals[-1]]}".'
        )
    columns.candidates[ours] = likeliest
    columns.found[ours] = (exact or rivals or likeliest)[0]


def _find_product_as_parent(columns: Headings) -> None:
    """Beside a column of components, a column of products holds their parents."""
    if "item" not in columns.found or {"parent", "level"} & {*columns.found, *columns.chosen}:
        return
    if header_key(columns.header("item")).startswith(("component", "child")):
        for at in columns.candidates["item"]:
            if header_key(columns.headers[at]).startswith("product"):
                columns.found.setdefault("parent", at)
