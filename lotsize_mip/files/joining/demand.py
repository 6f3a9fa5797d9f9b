"""Demand as a rate per item, from tables of rates and from dated quantities."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from lotsize_mip.core.errors import InputError, counted, warn
from lotsize_mip.core.periods import DAYS
from lotsize_mip.files.columns import names_table
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.accounting import which_of
from lotsize_mip.files.tables.known import Account, Days, Facts, Kind, KnownTable, Line
from lotsize_mip.files.tables.lines import Lines

_LONGEST_GAP = 731  # A date more days than this from all the others stands for "not known".
_LONGEST_PAUSE = 92  # Two files up to so many days apart make one unbroken history.
_SHORTEST_HISTORY = 28  # This is in days.
_FEWEST_ORDERS = 4  # So many orders of one item tell a history of spares from a stock list.


@dataclass(frozen=True)
class _Dated:
    """A table of dated demand, with its distinct dates in order."""

    known: KnownTable
    lines: list[Line]
    days: Days
    rows: Counter[str]  # by item


def demand_rates(lines: Lines, options: Options, account: Account) -> list[tuple[Line, Facts]]:
    """Each item's rate, on the first line that gives it one."""
    rates = [(line, line.figures["demand"]) for line in lines.of(Kind.DEMAND) if "demand" in line]
    parts = {line.item for line in lines.of(Kind.BILL) if line.parent is not None}
    tables = [_dated(known, lines.by_table[known]) for known in lines.tables(Kind.DATED)]
    for table in (table for table in tables if not table.known.periods):
        _refuse_placeholders(table)
        _refuse_stock_list(table, parts, options)
    if tables and lines.timebase.period is None:
        text = "Dated quantities need a period to be averaged over. Add --period year, month, week"
        account.fault(f"{text} or day: the time that holding costs are per.", tables[0].known.label)
    for history in _histories(tables):
        rates += _averaged(history, lines.timebase.period or "year", options, account)
    totals: dict[str, tuple[Line, Facts]] = {}
    for line, rate in rates:
        first, total = totals.setdefault(line.item, (line, Facts({"demand": 0.0})))
        total.figures["demand"] += rate
        if first is not line and not options.get("sum_duplicates"):
            remedy = "Keep one, or use --sum-duplicates if they are different sales."
            if first.source is not line.source:
                remedy = "Give only the table to plan for, or one table with their sum."
            line.fault(f"its demand is also in {first.row}. {which_of(line, first) or remedy}")
    return list(totals.values())


def _dated(known: KnownTable, lines: list[Line]) -> _Dated:
    dated = known.periods or list({line.date for line in lines if line.date})
    for line in () if known.periods else lines:
        if not line.date and line.quantity and not line.faults:
            line.fault("this quantity has no date. Give it one, or delete the row.")
    readings = {tuple(sorted(set(days))) for days in zip(*dated, strict=True)}
    faulty = next((line for line in lines if line.faults), None)
    if faulty and len(dated) < 2:  # The dates that were not read are why there is no span.
        raise InputError(f"{faulty.place}: {fault}" for fault in faulty.faults)
    # 01/02, 01/03, 01/04 could be three days, but are far likelier to be three months.
    readings = {days for days in readings if _are_months(days)} or readings or {()}
    if len({_span(days) for days in readings if days}) != 1:
        text = "The dates could have the day or the month first. Write them as 2026-03-31."
        raise InputError(known.about(text))
    return _Dated(known, lines, min(readings), Counter(line.item for line in lines))


def _refuse_placeholders(table: _Dated) -> None:
    """One date such as 9999-12-31 would stretch the span, and so shrink every rate."""
    days = table.days
    before, after = max(pairwise(days), key=lambda pair: pair[1] - pair[0], default=days * 2)
    gap = (after - before).days
    if gap <= max(_LONGEST_GAP, (days[-1] - days[0]).days - gap):
        return
    is_late = abs(after - date.today()) > abs(before - date.today())
    known, odd = table.known, after if is_late else before
    line = next(line for line in table.lines if odd in line.date)
    remedy = "Give the real date, or delete the row"
    if (at := known.headings.found["date"]) < len(known.table.headers):
        cell = known.table.all_texts(at)[known.table.numbers.index(line.number)]
        remedy += f", or use {known.flag('where', f'{known.headings.label(at)}!={cell}')}"
    raise InputError(
        f"{line.place}: the date {odd} is {gap // 365:,} years from the others, so it looks like a "
        f"placeholder, and would spread the demand over that time. {remedy}."
    )


def _refuse_stock_list(table: _Dated, parts: set[str], options: Options) -> None:
    """Stock and purchases have items, dates and quantities too. Only a name can vouch for them."""
    known, header = table.known, table.known.headings.header("quantity")
    scopes = (given.rpartition(".")[0] for given in options.get("columns") or ())
    is_named = any(names_table(scope, known.table.name) for scope in scopes)
    if is_named or "demand" in known.headings.chosen or says(f"{known.label} {header}", "demand"):
        return
    rows = table.rows
    is_short = _span(table.days) < _SHORTEST_HISTORY
    has_only_parts, most = parts.issuperset(rows), max(rows.values())
    remedy = (
        f"If it holds stock or purchases, leave it out with {known.flag('ignore', '*')}. If it is "
        f"demand, say so with {known.flag('column', f'quantity={header}')}."
    )
    is_suspect = options.get("strict") or says(f"{known.label} {header}", "stock")
    signs = {
        "only parts": has_only_parts and (most < _FEWEST_ORDERS or is_suspect),
        "each item once": most == 1 < len(rows) and (is_short or not parts.isdisjoint(rows)),
        "parts on a few days": is_short and not parts.isdisjoint(rows),
    }
    if why := next((why for why, is_there in signs.items() if is_there), None):
        first = table.lines[0].place
        raise InputError(
            f"{known.label} is no history of demand: it lists {why} ({first}). {remedy}"
        )
    if has_only_parts:
        warn(f"{known.label} is read as demand, but lists only parts. {remedy}")


def _histories(tables: list[_Dated]) -> list[list[_Dated]]:
    """A table continues a history of the same items if it starts after its last table's middle."""
    histories: list[list[_Dated]] = []
    for table in sorted(tables, key=lambda table: table.days):
        for history in histories:
            first, last = history[-1].days[0], history[-1].days[-1]
            is_later = table.days[0] > first + (last - first) / 2 and table.days[-1] > last
            if is_later and any(table.rows.keys() & each.rows.keys() for each in history):
                history.append(table)
                break
        else:
            histories.append([table])
    return histories


def _averaged(
    history: list[_Dated], period: str, options: Options, account: Account
) -> list[tuple[Line, float]]:
    stretches, names = [history[0].days], ", ".join(each.known.table.name for each in history)
    for earlier, later in pairwise(history):
        if later.days[0] <= earlier.days[-1] and not options.get("sum_duplicates"):
            raise InputError(
                f"{earlier.known.label} and {later.known.label} both cover {later.days[0]} to "
                f"{earlier.days[-1]}. Delete those dates from one of them."
            )
        is_paused = (later.days[0] - earlier.days[-1]).days > _LONGEST_PAUSE
        is_alike = _are_months(earlier.days) == _are_months(later.days) and not is_paused
        if is_alike or min(len(earlier.days), len(later.days)) == 1:
            stretches[-1] = tuple(sorted({*stretches[-1], *later.days}))
        else:
            stretches.append(later.days)
    first, last = stretches[0][0], stretches[-1][-1]
    if first == last:
        raise InputError(
            f"{names}: every row has the date {first}, so the dates span no time. Give several, "
            f"or a rate per item. If it is not demand, use {history[0].known.flag('ignore', '*')}."
        )
    span = sum(map(_span, stretches))
    days = counted(round(span), "day")
    account.notes.append(f"{names}: averaged over {days}, from dates {first} to {last}.")
    periods, firsts, rates = span / DAYS[period], dict[str, Line](), dict[str, float]()
    for line in (line for table in history for line in table.lines):
        firsts.setdefault(line.item, line)
        rates[line.item] = rates.get(line.item, 0.0) + (line.quantity or 0.0) / periods
    return [(firsts[item], rate) for item, rate in rates.items()]


def _are_months(days: Days) -> bool:
    after = {(day + timedelta(1)).day for day in days if day < date.max}
    return len({day.day for day in days}) == 1 or after == {1}


def _span(days: Days) -> float:
    """In days. Each date stands for a bucket: a month or a week if all are that far apart."""
    if _are_months(days):
        steps, size = [12 * day.year + day.month for day in days], DAYS["month"]
    else:
        steps, size = [day.toordinal() for day in days], 1.0
    bucket = math.gcd(*(step - steps[0] for step in steps))
    return size * (steps[-1] - steps[0] + (bucket if size > 1 or bucket % 7 == 0 else 1))
