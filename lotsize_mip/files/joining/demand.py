"""Each item's demand as a rate, and its spread, from tables of rates and from dated quantities."""

from __future__ import annotations

import math
from datetime import date
from itertools import pairwise

from lotsize_mip.core.errors import InputError, some, warn
from lotsize_mip.files.joining.history import Buckets, DatedTable, Demand, demands_in, histories
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.accounting import which_of
from lotsize_mip.files.tables.known import Account, Facts, Kind, Line
from lotsize_mip.files.tables.lines import Lines

_LONGEST_GAP_DAYS = 731  # A date further than this from all the others stands for "not known".
_SHORTEST_HISTORY_DAYS = 28  # A table that spans less may be a count of stock.
# A history of spare parts has at least this many rows for some part, unlike a stock list.
_FEWEST_ORDERS = 4


def demand_rates(
    lines: Lines, options: Options, account: Account
) -> tuple[list[tuple[Line, Facts]], list[Demand]]:
    """Work out each item's demand per period from all the tables of demand.

    Returns each item's rate, on the first line that gives the item one, and what each dated history
    shows. An item's second rate is a fault, unless --sum-duplicates is set.
    """
    rates = [(line, line.figures["demand"]) for line in lines.of(Kind.DEMAND) if "demand" in line]
    parts = {line.item for line in lines.of(Kind.BILL) if line.parent is not None}
    tables = [DatedTable.of(known, lines.by_table[known]) for known in lines.tables(Kind.DATED)]
    for table in (table for table in tables if not table.known.periods):
        _refuse_placeholders(table)
    for table in tables:
        _check_for_stock_list(table, parts, options, account)
    if tables and lines.timebase.period is None:
        text = "Dated quantities need a period to be averaged over. Add --period year, month, week"
        account.fault(f"{text} or day: the time that holding costs are per.", tables[0].known.label)
    dated: list[Demand] = []
    for history in histories(tables):
        dated += demands_in(history, lines.timebase.period or "year", options, account)
    rates += [(demand.line, demand.rate) for demand in dated]
    return _summed(rates, options), dated


def _summed(rates: list[tuple[Line, float]], options: Options) -> list[tuple[Line, Facts]]:
    """One rate for each item. Separate markets are independent, so their variances add up."""
    totals: dict[str, tuple[Line, Facts]] = {}
    for line, rate in rates:
        first, total = totals.setdefault(line.item, (line, Facts({"demand": 0.0})))
        total.figures["demand"] += rate
        if (spread := line.figures.get("demand_sd")) is not None:
            so_far = total.figures.get("demand_sd", 0.0)
            total.figures["demand_sd"] = math.copysign(math.hypot(so_far, spread), spread)
        if first is not line and not options.get("sum_duplicates"):
            remedy = "Keep one, or use --sum-duplicates if they are different sales."
            if first.source is not line.source:
                remedy = "Give only the table to plan for, or one table with their sum."
            line.fault(f"its demand is also in {first.row}. {which_of(line, first) or remedy}")
    return list(totals.values())


def add_spreads(items: dict[str, Facts], dated: list[Demand], options: Options) -> None:
    """Give each item that has no `demand_sd` of its own the spread of its history.

    A doubt about a history is warned of only where there is a fill rate, since nothing else depends
    on the spread.
    """
    lacking = {name for name, facts in items.items() if "demand_sd" not in facts}
    doubts: dict[str, list[str]] = {}
    for line, rate, spread, doubt in (demand for demand in dated if demand.line.item in lacking):
        figures = items[line.item].figures
        if spread is not None:
            figures["demand_sd"] = math.hypot(figures.get("demand_sd", 0.0), spread)
        if doubt and rate and ("fill_rate" in options or "fill_rate" in figures):
            doubts.setdefault(doubt, []).append(line.item)
    for doubt, names in doubts.items():
        warn(f"For {some(names)}, {doubt}. Give a year of past sales, or a column demand_sd.")


def _refuse_placeholders(table: DatedTable) -> None:
    """Raise an error for a date such as 9999-12-31, which stands for "not known".

    Such a date would stretch the history, and so shrink every rate. It shows as a gap between dates
    that is over two years long, and longer than all the other gaps together. Of the two dates
    beside the gap, the one that is further from today is reported.
    """
    days = table.days
    before, after = max(pairwise(days), key=lambda pair: pair[1] - pair[0], default=days * 2)
    gap = (after - before).days
    if gap <= max(_LONGEST_GAP_DAYS, (days[-1] - days[0]).days - gap):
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


def _check_for_stock_list(
    table: DatedTable, parts: set[str], options: Options, account: Account
) -> None:
    """Make sure that a dated table is demand, and not a list of stock or purchases.

    A table is accepted if its name, its header or a flag says that it is demand. Otherwise it is an
    error if it shows one of the `signs` below, such as listing each item just once. A table that
    lists only parts and shows no such sign may be a history of spares. It is read, but stays
    unconfirmed. A table with a column per period is never refused here.
    """
    known, header = table.known, table.known.headings.header("quantity")
    title = f"{known.label} {header}"
    if known.is_named_in(options) or "demand" in known.headings.chosen or says(title, "demand"):
        return
    rows = table.rows
    is_short = Buckets.of(table.days).span < _SHORTEST_HISTORY_DAYS
    has_only_parts, has_parts = parts.issuperset(rows), not parts.isdisjoint(rows)
    most_rows = max(rows.values())
    remedy = f"If it holds stock or purchases, leave it out with {known.flag('ignore', '*')}."
    if known.periods:
        remedy += ' If it is demand, put "demand" in its name.'
    else:
        remedy += f" If it is demand, say so with {known.flag('column', f'quantity={header}')}."
    signs = {
        "only parts": has_only_parts and (most_rows < _FEWEST_ORDERS or says(title, "stock")),
        "each item once": most_rows == 1 < len(rows) and (is_short or has_parts),
        "parts on a few days": is_short and has_parts,
    }
    if any(signs.values()) and not known.periods:
        why, first = max(signs, key=signs.__getitem__), table.lines[0].place
        raise InputError(
            f"{known.label} is no history of demand: it lists {why} ({first}). {remedy}"
        )
    if has_only_parts:
        text = f"This is read as demand, but lists only parts. {remedy}"
        account.doubt(known, known.headings.found["quantity"], text)
