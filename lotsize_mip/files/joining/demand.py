"""Demand as a rate per item: from rates, from dated quantities, and without counting it twice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.core.periods import DAYS
from lotsize_mip.core.validation import number_fault
from lotsize_mip.files.account import Account
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.headers import header_key
from lotsize_mip.files.joining.draft import Draft
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of

INDEPENDENT = "independent_demand"  # a header that says that a part's demand is extra
_ALIKE = 0.05  # a part's figure this near to what its parents draw is that same usage
_LARGE = 0.8  # of what its parents draw: too much for spares, as a rule


def fold_demand(
    tables: list[KnownTable], period: str | None, options: Options, account: Account
) -> set[str] | None:
    """Put each item's rate on one line. Returns the items listed, if there is a demand table."""
    if not any(known.kind in (Kind.DEMAND, Kind.DATED) for known in tables):
        return None
    for known in tables:
        if known.kind is Kind.DATED:
            _average(known, period, account)
            parts = {line.item for line in tables[0].lines if line.parent is not None}
            if all(line.item in parts for line in known.lines):
                warn(
                    f"{known.label} is read as demand, but lists only parts. If it holds purchases "
                    "or stock, leave it out."
                )
    lines = lines_of(tables, Kind.DEMAND, Kind.DATED)
    firsts: dict[str, Line] = {}
    for line in lines:
        if "demand" not in line.data or (first := firsts.setdefault(line.item, line)) is line:
            continue
        first.data["demand"] += line.data.pop("demand")
        if not options.sum_duplicates:
            line.fault(f"its demand is also in {first.row}. Keep one, or use --sum-duplicates.")
    return {line.item for line in lines}


def _average(known: KnownTable, period: str | None, account: Account) -> None:
    if period is None:
        raise InputError(
            known.about("Dated quantities need a period to be averaged over. Add --period year, ")
            + "month, week or day: the time that holding costs are per."
        )
    dated = [line.data["date"] for line in known.lines if "date" in line.data]
    readings = {tuple(sorted(set(days))) for days in zip(*dated, strict=True)}
    # 01/02, 01/03, 01/04 could be three days, but are far likelier to be three months.
    readings = {days for days in readings if _are_months(days)} or readings
    if len({_span(days) for days in readings}) != 1 or len(min(readings)) < 2:
        why = "could have the day or the month first" if len(readings) > 1 else "span no time"
        raise InputError(
            known.about(f"The dates {why}. Give several, written as 2026-03-31; or give a rate ")
            + f"per item, and {known.flag('date')}."
        )
    days = min(readings)
    periods, firsts = _span(days) / DAYS[period], dict[str, Line]()
    for line in known.lines:
        if "date" not in line.data and line.quantity and not line.faults:
            line.fault("this quantity has no date. Give it one, or delete the row.")
        first = firsts.setdefault(line.item, line)
        first.data["demand"] = first.data.get("demand", 0.0) + (line.quantity or 0.0) / periods
    account.notes.append(
        f"{known.table.name}: averaged over {counted(round(_span(days)), 'day')}, from dates "
        f"{days[0]} to {days[-1]}."
    )


def _are_months(days: tuple[date, ...]) -> bool:
    after = {(day + timedelta(1)).day for day in days if day < date.max}
    return len({day.day for day in days}) == 1 or after == {1}


def _span(days: tuple[date, ...]) -> float:
    """In days. Each date stands for a bucket: a month or a week if all are that far apart."""
    if _are_months(days):
        steps, size = [12 * day.year + day.month for day in days], DAYS["month"]
    else:
        steps, size = [day.toordinal() for day in days], 1.0
    bucket = math.gcd(*(step - steps[0] for step in steps))
    return size * (steps[-1] - steps[0] + (bucket if size > 1 or bucket % 7 == 0 else 1))


def add_given_demand(facts: dict[str, dict[str, Any]], options: Options, account: Account) -> None:
    for name, rate in options.demand.items() if isinstance(options.demand, Mapping) else ():
        if name not in facts:
            account.fault(
                "has a demand but is not among the items. Check its spelling.", repr(name)
            )
            continue
        rate = parse_option(f"The demand of {name!r}", rate, parse_mark(options.decimal))
        if text := number_fault("demand", rate):
            account.fault(text, repr(name))
        facts[name]["demand"] = 1.0 if text else rate


def planned_demand(
    tables: list[KnownTable], draft: Draft, options: Options, account: Account
) -> dict[str, float]:
    demand, parts = draft.take("demand"), {part for part, _ in draft.links}
    if options.demand is not None and not isinstance(options.demand, Mapping):
        if options.product is None and (sold := [name for name in parts if demand.get(name)]):
            warn(f"With --demand, the demand given for parts is ignored: {some(sorted(sold))}.")
        rate = parse_option("demand", options.demand, parse_mark(options.decimal))
        if text := number_fault("demand", rate, positive=True):
            raise InputError(f"The {text}")
        return {name: rate for name in draft.items if name not in parts}
    if options.product is not None:
        return {name: rate for name, rate in demand.items() if name == options.product}
    headers = [known.headings.header("demand") for known in tables if known.headings.has("demand")]
    if options.demand is None and not any("independent" in header_key(h) for h in headers):
        _without_total_usage(draft, demand, account)
    return demand


def total_usage(draft: Draft, demand: Mapping[str, float]) -> tuple[dict[str, float], list[str]]:
    """The parts whose figures are total usage, each with what is extra; and those that may be."""
    if not (sold := {part for part, _ in draft.links if demand.get(part)}):
        return {}, []
    parts, drawn = draft.parts(), dict.fromkeys(draft.items, 0.0)
    for name in draft.from_the_top():
        for part, quantity in parts.get(name, {}).items():
            drawn[part] += quantity * max(demand.get(name, 0.0), drawn[name])
    ratios = {name: demand[name] / drawn[name] for name in drawn if name in sold and drawn[name]}
    alike = {name for name, ratio in ratios.items() if abs(ratio - 1) <= _ALIKE}
    large = [name for name, ratio in ratios.items() if ratio >= _LARGE]
    if 2 * len(alike) < len(ratios):
        return {}, large if alike or 2 * len(large) >= len(ratios) else []
    extra = {name: 0.0 if name in alike else max(demand[name] - drawn[name], 0.0) for name in large}
    return extra, []


def _without_total_usage(draft: Draft, demand: dict[str, float], account: Account) -> None:
    extra, doubtful = total_usage(draft, demand)
    if extra:
        demand |= extra
        account.notes.append(f"Read the demand of {counted(len(extra), 'part')} as total usage.")
        warn(
            f"The demand of {some(extra)} looks like total usage, since their parents draw about "
            f"as much, so it is not counted twice. If it is extra, head the column {INDEPENDENT}."
        )
    if doubtful:
        warn(
            f"The demand of {some(doubtful)} is counted as extra to what their parents draw, but "
            "is large enough to be total usage. If it is, leave these cells empty."
        )
