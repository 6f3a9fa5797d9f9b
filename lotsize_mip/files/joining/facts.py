"""Each item's columns, from all the rows that speak of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from typing import Any

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import FACT_COLUMNS, FAMILY_COLUMNS
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of

_OF_ITEMS = frozenset((*FACT_COLUMNS, "operations", "price_breaks"))


def item_facts(tables: list[KnownTable], options: Options) -> dict[str, dict[str, Any]]:
    labels = set()  # columns that change nothing here, so their rows need not agree
    if not any(known.headings.has(*FAMILY_COLUMNS) for known in tables):
        labels |= {"family", "supplier"}
    if not isinstance(options.setup_cost, dict):
        labels |= {"make_or_buy"}
    lines = lines_of(tables, *(kind for kind in Kind if kind not in (Kind.CENTRES, Kind.FAMILIES)))
    return gather(((line.item, line) for line in lines), _OF_ITEMS, labels)


def gather(
    lines: Iterable[tuple[str, Line]], columns: Collection[str], labels: Collection[str] = ()
) -> dict[str, dict[str, Any]]:
    """By key. Rows of one table must agree, or be empty. Between tables, the first decides."""
    facts: dict[str, dict[str, Any]] = {}
    sources: dict[tuple[str, str], Line] = {}
    overruled: dict[tuple[KnownTable, KnownTable, str], list[str]] = {}
    for key, line in lines:
        known = facts.setdefault(key, {})
        for name, value in line.data.items():
            if name not in columns:
                continue
            if name not in known:
                known[name], sources[key, name] = value, line
            elif not _agree(known[name], value) and name not in labels:
                first = sources[key, name]
                if first.source is not line.source:
                    overruled.setdefault((first.source, line.source, name), []).append(key)
                elif not (line.faults or first.faults):
                    line.fault(_disagreement(name, value, known[name], first))
    for (winner, loser, name), keys in overruled.items():
        warn(
            f"{winner.label} and {loser.label} differ on the {name} of "
            f"{some(dict.fromkeys(keys))}. The first is used; for the second, add "
            f"{winner.flag(name)}."
        )
    return facts


def _agree(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def _disagreement(name: str, value: object, old: object, first: Line) -> str:
    if name == "operations":
        return f"its operations differ from those at {first.row}. List them under one parent only."
    hint = " For several operations, number them in an operation column." * (name == "resource")
    return (
        f"{name} is {value!r} here and {old!r} in {first.row}. Make them agree, or leave one "
        f"empty.{hint}"
    )


def drop_unmatched(tables: list[KnownTable], account: Account) -> None:
    """An item master may hold anything. In any other table, a key that matches nothing is odd."""
    for known in tables[1:]:
        matched = set(known.names.values())
        strangers = dict.fromkeys(line.item for line in known.lines if line.item not in matched)
        if strangers and known.kind is not Kind.ITEMS:
            known.lines = [line for line in known.lines if line.item in matched]
            text = f"{known.table.name}: left out {counted(len(strangers), 'key')} matching nothing"
            account.notes.append(f"{text}.")
            warn(f"{text}: {some(strangers)}. Check their spelling.")


def compare_with_master(
    tables: list[KnownTable], planned: Collection[str], phantoms: set[str], account: Account
) -> None:
    """Say which items it has to spare, and which it lacks: their costs would be filled in."""
    masters = [k for k in tables if k.kind is Kind.ITEMS and k.headings.has(*HOLDING_FIELDS)]
    if masters and not tables[0].headings.has(*HOLDING_FIELDS):
        listed = phantoms | {line.item for known in masters for line in known.lines}
        if absent := [name for name in planned if name not in listed]:
            warn(f"{some(absent)} are not in {masters[0].label}. Check their spelling there.")
    for known in tables:
        spare = dict.fromkeys(line.item for line in known.lines if line.item not in planned)
        if spare and known.kind is Kind.ITEMS:
            text = f"left out {counted(len(spare), 'item')} that nothing needs: {some(spare, 3)}"
            account.notes.append(f"{known.table.name}: {text}.")
