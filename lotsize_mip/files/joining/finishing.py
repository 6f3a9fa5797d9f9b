"""From the draft to a problem, and from the problem's faults back to the rows that caused them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, counted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS, VALUE_FIELDS, Family, Item, Link
from lotsize_mip.core.limits import family_resources
from lotsize_mip.files.columns import FAMILY_COLUMNS
from lotsize_mip.files.figures import may_be_one_currency
from lotsize_mip.files.joining import filling
from lotsize_mip.files.joining.facts import Plant
from lotsize_mip.files.joining.selection import Draft
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.options import Options, figure_in
from lotsize_mip.files.tables.known import ITEM_KINDS, Account, Facts, Kind, Line
from lotsize_mip.files.tables.lines import Lines

_FLAGS = ("power_of_two", "continuous", "round_packs", "nested", "calendar", "discount")
_MOST_ROWS = 2  # that a fault names for one item
# A fault's words, and the flag that could settle it.
_HINTS = {
    r"^setup_cost is missing": ("setup_cost", "Or give a default, as in --setup-cost 100."),
    r"^(?!demand)[^.]* is 0\. ": ("zero_is_empty", "If 0 means none, use --zero-is-empty."),
    r"nothing to hold": ("zero_is_empty", "If a cost of 0 means unknown, use --zero-is-empty."),
}


def problem_of(
    lines: Lines, plant: Plant, draft: Draft, options: Options, account: Account
) -> ProblemData:
    """It is not yet checked. The draft is used up."""
    planned, phantoms = set(draft.items), filling.phantoms_in(lines, draft)
    _compare_with_master(lines, draft.items, phantoms, account)
    demand = filling.planned_demand(lines, draft, options, account)
    rates = {
        name: HOURS[lines.timebase.work_unit] * centre.figures.get("hourly_rate", 0.0)
        for name, centre in plant.centres.items()
    }
    filling.fill_unit_costs(draft, phantoms, account)
    filling.bypass_phantoms(draft, phantoms, demand, account)
    filling.fill_setup_costs(draft, rates, options, account)
    families = _families(plant, draft, account)
    settings: dict[str, Any] = {name: value for name, value in options.items() if name in _FLAGS}
    if (space := options.get("space_limit")) is not None:
        settings["space_limit"] = figure_in(options, "The space limit", space)
    problem = ProblemData(
        [_item(name, known) for name, known in draft.items.items()],
        [Link(part, parent, quantity) for (part, parent), quantity in draft.links.items()],
        demand if isinstance(options.get("demand"), Mapping) else _simplest(draft, demand),
        carrying_rate=_carrying_rate(draft, options, account),
        period=lines.timebase.period,
        families=families,
        **settings,
    )
    problem = _with_centres(problem, plant, rates, options)
    _count_faults(lines, problem, planned, account)
    return problem


def _item(name: str, known: Facts) -> Item:
    columns = (known.figures | known.texts).items()
    fields: dict[str, Any] = {"setup_cost": None} | {n: v for n, v in columns if n in ITEM_FIELDS}
    return Item(name, **fields, operations=known.operations, price_breaks=known.price_breaks)


def _simplest(draft: Draft, demand: dict[str, float]) -> Any:
    """One number, where only the one finished item has a demand."""
    parts = {part for part, _ in draft.links}
    tops = [name for name in draft.items if name not in parts]
    demand = {name: rate for name, rate in demand.items() if rate or name not in parts}
    if len(tops) > 1 or demand.keys() - tops:
        return demand
    return demand.get(tops[0]) if tops else 1.0  # with no finished item, that is the fault


def _carrying_rate(draft: Draft, options: Options, account: Account) -> float | None:
    rates = {rate: name for name, rate in draft.take("carrying_rate").items()}
    if "carrying_rate" not in options and len(rates) > 1:
        account.fault(
            f"carrying_rate differs between {some(rates.values())}. Give one rate, or give each "
            "item its holding_cost."
        )
    if (rate := options.get("carrying_rate", next(iter(rates), None))) is None:
        return None
    if all(known.figures.keys().isdisjoint(VALUE_FIELDS) for known in draft.items.values()):
        warn("The carrying rate is not used: only unit_cost and value_added need one.")
        return None
    return figure_in(options, "The carrying rate", rate, is_rate=True)


def _compare_with_master(
    lines: Lines, planned: Collection[str], phantoms: set[str], account: Account
) -> None:
    """Say which items it has to spare, and which it lacks: their costs would be filled in."""
    masters = [k for k in lines.tables(Kind.ITEMS) if k.headings.has(*HOLDING_FIELDS)]
    if masters and not lines.tables(Kind.BILL)[0].headings.has(*HOLDING_FIELDS):
        listed = phantoms | {line.item for known in masters for line in lines.by_table[known]}
        if absent := [name for name in planned if name not in listed]:
            warn(f"{some(absent)} are not in {masters[0].label}. Check their spelling there.")
    for known in lines.tables(Kind.ITEMS):
        spare = dict.fromkeys(n.item for n in lines.by_table[known] if n.item not in planned)
        if spare:
            text = f"left out {counted(len(spare), 'item')} that nothing needs: {some(spare, 3)}"
            account.notes.append(f"{known.table.name}: {text}.")


def _families(plant: Plant, draft: Draft, account: Account) -> list[Family]:
    """An item's family is the one that it names, or else its supplier, if that has a setup."""
    setups = {name: setup.without() for name, setup in plant.families.items()}
    for column in FAMILY_COLUMNS:
        for item, value in draft.take(column).items():
            texts = draft.items[item].texts
            if family := texts.get("family", texts.get("supplier")):
                old = setups.setdefault(family, Facts()).figures.setdefault(column, value)
                if old != value:
                    text = f"{column} is {value:g}, and {old:g} elsewhere in {family!r}"
                    account.fault(f"{text}. Make them agree.", repr(item))
            elif value:
                account.fault(
                    f"has a {column}, but no family or supplier. Give it one.", repr(item)
                )
    setups = {name: setup for name, setup in setups.items() if setup.figures or setup.texts}
    torn = []
    for item, texts in ((name, known.texts) for name, known in draft.items.items()):
        if texts.get("supplier") in setups and texts.get("family") not in setups:
            texts["family"] = texts["supplier"]
        elif texts.get("supplier") in setups and texts["family"] != texts["supplier"]:
            torn.append(item)
    if torn:
        warn(f"An item has one family, so the supplier's setup is not counted for {some(torn)}.")
    named = {known.texts.get("family") for known in draft.items.values()}
    return [
        Family(
            name,
            setup.figures.get("family_setup_cost", 0.0),
            setup_time=setup.figures.get("family_setup_time"),
            resource=setup.texts.get("resource"),
        )
        for name, setup in setups.items()
        if name in named
    ]


def _with_centres(
    problem: ProblemData, plant: Plant, rates: Mapping[str, float], options: Options
) -> ProblemData:
    """A centre that no planned item uses is left out. A name that nothing knows is a fault."""
    families = [
        replace(f, setup_cost=f.setup_cost + (f.setup_time or 0) * rates.get(centre or "", 0))
        for f, centre in zip(problem.families, family_resources(problem), strict=True)
    ]
    used = {step.resource for item in problem.items for step in item.routing}
    idle = plant.centres.keys() - used - {family.resource for family in families}
    capacities = {n: c.figures["capacity"] for n, c in plant.centres.items() if "capacity" in c}
    for name, time in (options.get("capacities") or {}).items():
        capacities[name] = figure_in(options, f"The capacity of {name!r}", time)
    capacities = {name: time for name, time in capacities.items() if name not in idle}
    return problem.replace(capacities=capacities, families=families)


def _count_faults(lines: Lines, problem: ProblemData, planned: set[str], account: Account) -> None:
    """A row's faults, and its currency, count only if the plan needs that row."""
    groups = {*problem.capacities, *(family.name for family in problem.families)}
    groups |= {step.resource for item in problem.items for step in item.routing}

    def is_needed(line: Line) -> bool:
        return line.item in (planned if line.source.kind in ITEM_KINDS else groups)

    for line in filter(is_needed, (line for line in lines.of(*Kind) if line.faults)):
        for text in line.faults:
            account.fault(text, line.place)
    places: dict[str, str] = {}
    for line, currency, header in lines.currencies:
        if currency not in places and is_needed(line):
            places[currency] = f"{currency} in {header!r} ({line.place})"
    if not all(may_be_one_currency(one, other) for one in places for other in places):
        account.fault(
            f"The currencies are mixed: {'; '.join(places.values())}. Convert them to one, in the "
            "export or with a formula in --column."
        )


def refuse_missing_costs(lines: Lines, options: Options) -> None:
    """One fault for a column that no table has, in place of one for each item."""
    [bill], faults = lines.tables(Kind.BILL), []
    given = {name for known in lines.by_table for name in known.headings.found}
    if not given & {"setup_cost", "hourly_rate"} and "setup_cost" not in options:
        faults.append(bill.lacks("setup_cost") + " Or give a default, as in --setup-cost 100.")
    if not given & {*HOLDING_FIELDS, "supplier_price"}:
        faults.append(bill.lacks(*HOLDING_FIELDS))
    if faults:
        raise InputError(faults)


def place_faults(error: InputError, lines: Lines, options: Options, account: Account) -> None:
    """Add the problem's own faults to the account, each with its rows and any flag for it."""
    by_item: dict[str | None, list[Line]] = {}
    for line in lines.of(*ITEM_KINDS):
        by_item.setdefault(line.item, []).append(line)
    for fault in error.faults:
        account.fault(_with_hint(fault.text, options), _place(fault, by_item.get(fault.item, [])))


def _with_hint(text: str, options: Options) -> str:
    for words, (option, hint) in _HINTS.items():
        if re.search(words, text) and options.get(option) is not True:
            return f"{text} {hint}"
    return text


def _place(fault: Fault, lines: list[Line]) -> str:
    """The rows that give the column at fault, or else all the item's rows."""
    column = "from_quantity" if "price" in fault.text else fault.text.partition(" ")[0]
    rows = [line.row for line in lines if column in line] or [line.row for line in lines]
    name = "" if fault.item is None else repr(fault.item)
    shown = [row for row in rows if row][: 1 if column == "from_quantity" else _MOST_ROWS]
    return ", ".join([*shown, name] if name else shown)
