"""From the draft to a problem, and from the problem's faults back to the rows that caused them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, UnsupportedError, some, warn
from lotsize_mip.core.items import VALUE_FIELDS, Family, Item, Link
from lotsize_mip.core.validation import checked
from lotsize_mip.files.account import Account
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.joining.draft import Draft
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of

_FLAGS = ("power_of_two", "continuous", "round_packs", "nested", "calendar", "discount")
_MOST_ROWS = 2  # that a fault names for one item
# A fault's words, and the flag that could settle it.
_HINTS = {
    r"^setup_cost is missing": ("setup_cost", "Or give a default, as in --setup-cost 100."),
    r"^(?!demand)[^.]* is 0\. ": ("zero_is_empty", "If 0 means none, use --zero-is-empty."),
    r"nothing to hold": ("zero_is_empty", "If a cost of 0 means unknown, use --zero-is-empty."),
}


def problem_of(
    draft: Draft,
    demand: dict[str, float],
    families: list[Family],
    period: str | None,
    options: Options,
    account: Account,
) -> ProblemData:
    """It is not yet checked."""
    settings = {name: value for name in _FLAGS if (value := getattr(options, name)) is not None}
    if options.space_limit is not None:
        mark = parse_mark(options.decimal)
        settings["space_limit"] = parse_option("The space limit", options.space_limit, mark)
    settings["carrying_rate"] = _carrying_rate(draft, options, account)
    missing: dict[str, Any] = {"setup_cost": None}
    return ProblemData(
        [Item(name, **missing | known) for name, known in draft.items.items()],
        [Link(part, parent, quantity) for (part, parent), quantity in draft.links.items()],
        demand if isinstance(options.demand, Mapping) else _simplest(draft, demand),
        period=period,
        families=families,
        **settings,
    )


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
    rate = options.carrying_rate
    if rate is None and len(rates) > 1:
        account.fault(
            f"carrying_rate differs between {some(rates.values())}. Give one rate, or give each "
            "item its holding_cost."
        )
    if (rate := next(iter(rates), None) if rate is None else rate) is None:
        return None
    if all(known.keys().isdisjoint(VALUE_FIELDS) for known in draft.items.values()):
        warn("The carrying rate is not used: only unit_cost and value_added need one.")
        return None
    return parse_option("The carrying rate", rate, parse_mark(options.decimal), is_rate=True)


def checked_with_rows(
    problem: ProblemData,
    tables: list[KnownTable],
    planned: Collection[str],
    options: Options,
    account: Account,
) -> ProblemData:
    """One error lists the faults of the planned items' rows, and those of the problem."""
    used = {*problem.capacities, *(family.name for family in problem.families)}
    used |= {step.resource for item in problem.items for step in item.routing}
    for known in tables:
        needed = used if known.kind in (Kind.CENTRES, Kind.FAMILIES) else planned
        for line in known.lines:
            for text in line.faults if line.faults and line.item in needed else ():
                account.fault(text, line.place)
    try:
        problem = checked(problem)
    except InputError as error:
        if isinstance(error, UnsupportedError) and not account.has_faults:
            raise
        lines: dict[str | None, list[Line]] = {}
        for line in lines_of(tables, *(k for k in Kind if k not in (Kind.CENTRES, Kind.FAMILIES))):
            lines.setdefault(line.item, []).append(line)
        for fault in error.faults:
            account.fault(_with_hint(fault.text, options), _place(fault, lines.get(fault.item, [])))
    if account.has_faults:
        raise account.error()
    return problem


def _with_hint(text: str, options: Options) -> str:
    for words, (option, hint) in _HINTS.items():
        if re.search(words, text) and getattr(options, option) is not True:
            return f"{text} {hint}"
    return text


def _place(fault: Fault, lines: list[Line]) -> str:
    """The rows that give the column at fault, or else all the item's rows."""
    column = "price_breaks" if "price" in fault.text else fault.text.partition(" ")[0]
    rows = [line.row for line in lines if column in line.data] or [line.row for line in lines]
    name = "" if fault.item is None else repr(fault.item)
    shown = [row for row in rows if row][:_MOST_ROWS]
    return ", ".join([*shown, name] if name else shown)
