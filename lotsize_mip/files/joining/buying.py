"""Suppliers' prices, price breaks and families."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.core.items import Family, PriceBreak
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import FAMILY_COLUMNS
from lotsize_mip.files.joining.draft import Draft
from lotsize_mip.files.joining.facts import gather
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of


def _offers(lines: list[Line]) -> dict[str, dict[str | None, list[Line]]]:
    """By item and supplier."""
    offers: dict[str, dict[str | None, list[Line]]] = {}
    for line in lines:
        offers.setdefault(line.item, {}).setdefault(line.data.get("supplier"), []).append(line)
    return offers


def _price(line: Line) -> float:
    """Price lists write 0 for a price that is not known."""
    return float(line.data.get("supplier_price") or math.inf)


def keep_cheapest_suppliers(tables: list[KnownTable], account: Account) -> None:
    """An item is bought from its cheapest supplier, with that row's minimum and lead time."""
    several, tiered = 0, []
    for item, offers in _offers(lines_of(tables, Kind.SUPPLIERS)).items():
        lines = [line for listed in offers.values() for line in listed]
        cheapest = min(lines, key=_price)
        several += len(lines) > 1
        if len({_price(line) for line in offers[cheapest.data.get("supplier")]}) > 1:
            tiered.append(item)
        for line in lines:
            line.data = line.data if line is cheapest else {}
    if several:
        account.notes.append(f"Took the cheapest offer for {counted(several, 'item')}.")
    if tiered:
        warn(
            f"{some(tiered)} have several prices and no supplier to tell them apart, so the lowest "
            'is used. If they are price breaks, add --column "from_quantity=HEADER".'
        )


def fold_price_breaks(tables: list[KnownTable], account: Account) -> None:
    """Put each item's breaks on one line: those of the supplier whose first price is lowest."""
    several = 0
    for offers in _offers(lines_of(tables, Kind.BREAKS)).values():
        for lines in offers.values():
            _check_brackets(lines)
        chosen = min(offers.values(), key=lambda lines: _price(min(lines, key=_start)))
        several += len(offers) > 1
        breaks = tuple(
            PriceBreak(_start(line), line.data.get("supplier_price", 1.0)) for line in chosen
        )
        supplier = {name: value for name, value in chosen[0].data.items() if name == "supplier"}
        for line in (line for lines in offers.values() for line in lines):
            line.data = {}
        chosen[0].data = {"price_breaks": breaks, **supplier}
    if several:
        account.notes.append(f"Took the cheapest supplier's breaks for {counted(several, 'item')}.")


def _start(line: Line) -> float:
    return float(line.data.get("from_quantity", 0.0))


def _check_brackets(lines: list[Line]) -> None:
    for line in lines:
        if "supplier_price" not in line.data:
            line.fault("this price break has no price. Give it one, or delete the row.")
    for low, high in pairwise(sorted(lines, key=_start)):
        if (end := low.data.get("to_quantity", 0.0)) > _start(high):
            high.fault(
                f"its price breaks overlap: this one starts at {_start(high):g}, and that in "
                f"{low.row} runs to {end:g}. End each where the next starts."
            )


def settle_families(tables: list[KnownTable], draft: Draft, account: Account) -> list[Family]:
    """An item's family is the one that it names, or else its supplier, if that has a setup."""
    lines = lines_of(tables, Kind.FAMILIES)
    setups = gather(((line.item, line) for line in lines), (*FAMILY_COLUMNS, "resource"))
    suppliers, torn = draft.take("supplier"), []
    for column in FAMILY_COLUMNS:
        for item, value in draft.take(column).items():
            family = draft.items[item].get("family", suppliers.get(item))
            if family is None and value:
                account.fault(
                    f"has a {column}, but no family or supplier. Give it one.", repr(item)
                )
            elif (
                family and (old := setups.setdefault(family, {}).setdefault(column, value)) != value
            ):
                text = (
                    f"{column} is {value:g}, and {old:g} elsewhere in {family!r}. Make them agree."
                )
                account.fault(text, repr(item))
    setups = {name: setup for name, setup in setups.items() if setup}
    for item, supplier in suppliers.items():
        known = draft.items[item]
        if supplier in setups and known.get("family") not in setups:
            known["family"] = supplier
        elif supplier in setups and known["family"] != supplier:
            torn.append(item)
    if torn:
        warn(f"An item has one family, so the supplier's setup is not counted for {some(torn)}.")
    named = {known.get("family") for known in draft.items.values()}
    return [_family(name, setup) for name, setup in setups.items() if name in named]


def _family(name: str, setup: dict[str, Any]) -> Family:
    return Family(name, **{column.removeprefix("family_"): v for column, v in setup.items()})
