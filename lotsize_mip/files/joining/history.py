"""From dated quantities to each item's demand per period, and the spread of that demand.

Each date stands for a *bucket*: a month, a week or a day. A *history* is one table, or several that
follow each other in time. A *stretch* is a part of a history that has no long pause and one length
of bucket. An item's rate is its total quantity divided by the time that the history spans. Its
*spread* is the standard deviation of its totals by bucket, with an empty bucket counted as 0.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.core.periods import DAYS
from lotsize_mip.files.dates import bucket_of, is_yearless
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.known import Account, Days, KnownTable, Line
from lotsize_mip.files.tables.lines import as_of_day

_LONGEST_PAUSE_DAYS = 92  # After a longer pause between two files, the pause is not counted.
# A standard deviation from 12 figures is uncertain by about a fifth. Fewer get a warning.
_FEWEST_BUCKETS, _FEWEST_SPREAD_DAYS = 12, 182
_SHORTEST_ABSENCE_DAYS = 56  # A shorter wait for an item's first sale may be a holiday.
# An item is taken to be new if an old one would start selling so late with less than this chance.
_CHANCE_IF_NEW = 0.005
_FALSE_ALARMS = 0.02  # About this share of histories with no new product get a warning of one.


@dataclass(frozen=True)
class DatedTable:
    """A table of dated demand."""

    known: KnownTable
    lines: list[Line]
    days: Days  # its distinct dates, in order
    reading: int  # which of a date's possible readings, day first or month first, gives `days`
    rows: Counter[str]  # the number of rows of each item

    @classmethod
    def of(cls, known: KnownTable, lines: list[Line]) -> DatedTable:
        """Settle the table's dates, or raise an error if their readings give different spans."""
        dated = {days for row in known.periods.values() for days in row.values()}
        dated |= {line.date for line in lines if line.date and not known.periods}
        if not known.periods:
            _check_dates(lines, has_span=len(dated) > 1)
        readings = [tuple(sorted(set(days))) for days in zip(*dated, strict=True)]
        # 01/02, 01/03, 01/04 could be three days, but are far likelier to be three months.
        likely = [days for days in readings if _are_months(days)] or readings
        if len({Buckets.of(days).span for days in likely}) != 1:
            text = "The dates could have the day or the month first. Write them as 2026-03-31."
            raise InputError(known.about(text))
        rows = Counter(line.item for line in lines)
        return cls(known, lines, min(likely), readings.index(min(likely)), rows)

    @property
    def lone_days(self) -> float:
        """The days that a single date stands for, such as 7 for 2026-W14. It is 0 if unknown."""
        headings, first = self.known.headings, self.known.texts("date")[0]
        bucket = bucket_of(headings.header("date"), first) if headings.has("date") else None
        return (DAYS | {"quarter": DAYS["year"] / 4}).get(bucket or "", 0.0)

    @property
    def is_forecast(self) -> bool:
        """Whether the table's name or headers have a word such as "forecast".

        Columns such as W1, W2, W3 are a forecast too, unless there is a word such as "sales".
        """
        headings = self.known.headings
        text = " ".join([self.known.table.name, *map(headings.header, headings.found)])
        is_undated_plan = is_yearless(self.days[0]) and bool(self.known.periods)
        return says(text, "forecast") or (is_undated_plan and not says(text, "history"))


def _check_dates(lines: list[Line], has_span: bool) -> None:
    """A quantity with no date is a fault. If faults leave the table no span, raise the first."""
    for line in lines:
        if not line.date and line.quantity and not line.faults:
            line.fault("this quantity has no date. Give it one, or delete the row.")
    faulty = next((line for line in lines if line.faults), None)
    if faulty and not has_span:
        raise InputError(f"{faulty.place}: {fault}" for fault in faulty.faults)


class Buckets(NamedTuple):
    """The equal buckets that an unbroken stretch of dates falls into.

    Daily dates are grouped into buckets of a week, although their span is counted in days.
    """

    first: date
    last: date
    months: int  # the length of a bucket in months, or 0 if it is a number of weeks
    days: float  # the length of a bucket
    span: float  # the days from the start of the first date's bucket to the end of the last's

    @classmethod
    def of(cls, dates: Days, lone_days: float = 0.0) -> Buckets:
        """The dates are in order. A single date stands for `lone_days`.

        The step is the greatest number of months or weeks that divides every distance between the
        dates, or else a day. So twelve monthly dates span a year, and 52 Mondays span 364 days.
        """
        first, last = dates[0], dates[-1]
        if first == last:
            return cls(first, last, 0, lone_days or 7.0, lone_days)
        if _are_months(dates):
            months = math.gcd(*(_months_between(first, day) for day in dates))
            span = DAYS["month"] * (_months_between(first, last) + months)
            return cls(first, last, months, DAYS["month"] * months, span)
        step = math.gcd(*((day - first).days for day in dates))
        step = 1 if step % 7 else step
        return cls(first, last, 0, max(step, 7), (last - first).days + step)

    def number_of(self, day: date) -> int:
        """The number of a day's bucket, from 0."""
        if self.months:
            return _months_between(self.first, day) // self.months
        return int((day - self.first).days // self.days)

    @property
    def whole(self) -> int:
        """How many whole buckets there are. Daily dates can end in part of a week."""
        return int(round(self.span / self.days, 6))


class Demand(NamedTuple):
    """What a history shows of one item's demand in a period."""

    line: Line  # the item's first line
    rate: float
    spread: float | None  # the standard deviation, or None if the history does not show it
    doubt: str  # why safety stock should not rest on the spread without a look, or ""


def histories(tables: list[DatedTable]) -> list[list[DatedTable]]:
    """Group the tables into histories, each in order of time.

    A table continues a history if the two have an item in common, and the table starts after the
    middle of the history's last table and ends after that table's end.
    """
    found: list[list[DatedTable]] = []
    for table in sorted(tables, key=lambda table: table.days):
        for history in found:
            first, last = history[-1].days[0], history[-1].days[-1]
            is_later = table.days[0] > first + (last - first) / 2 and table.days[-1] > last
            if is_later and any(table.rows.keys() & each.rows.keys() for each in history):
                history.append(table)
                break
        else:
            found.append([table])
    return found


def demands_in(
    history: list[DatedTable], period: str, options: Options, account: Account
) -> list[Demand]:
    """Average each item's quantities over a history, and measure how much they vary.

    For example, weekly sales of 10, 0, 20 and 10 have a mean of 10 and a standard deviation of
    8.2. With a period of a year, that is a rate of 10 x 52.1 and a spread of 8.2 x the root of
    52.1. A product that was launched during the history is measured from its launch.
    """
    stretches, known = _stretches(history, options), history[0].known
    if not stretches[0].span:
        raise InputError(
            f"{known.table.name}: every row has the date {stretches[0].first}, so the dates span "
            "no time. Give several, or a rate per item. If it is not demand, use "
            f"{known.flag('ignore', '*')}."
        )
    span = sum(stretch.span for stretch in stretches)
    names = ", ".join(table.known.table.name for table in history)
    first, last = stretches[0].first, stretches[-1].last
    if first == last:
        warn(f"{names} covers only {round(span)} days, and demand is taken to go on at that rate.")
    dates = "" if is_yearless(first) else f", from dates {first} to {last}"
    account.notes.append(f"{names}: averaged over {counted(round(span), 'day')}{dates}.")

    first_lines, totals = dict[str, Line](), defaultdict[str, float](float)
    for line in (line for table in history for line in table.lines):
        first_lines.setdefault(line.item, line)
        totals[line.item] += line.quantity or 0.0
    starts = _launches(history, stretches[0], account) if len(stretches) == 1 else {}

    # A forecast is smoother than demand, and so are the orders that have come in for the future.
    today, past = as_of_day(options), [table for table in history if not table.is_forecast]
    measured = [
        _Sales(buckets, _by_bucket(past, buckets), min(buckets.whole, buckets.number_of(today)))
        for buckets in (_stretches(past, options) if past else ())
    ]
    demands = []
    for item, line in first_lines.items():
        days_on_sale = span - stretches[0].days * starts.get(item, 0)
        daily, doubt = _daily_spread(item, measured, starts.get(item, 0))
        spread = None if daily is None else daily * math.sqrt(DAYS[period])
        demands.append(Demand(line, totals[item] * DAYS[period] / days_on_sale, spread, doubt))
    return demands


def _stretches(history: list[DatedTable], options: Options) -> list[Buckets]:
    """Split a history where it pauses, or changes between months and shorter buckets."""
    stretches = [history[0].days]
    for earlier, later in pairwise(history):
        if later.days[0] <= earlier.days[-1] and not options.get("sum_duplicates"):
            raise InputError(
                f"{earlier.known.label} and {later.known.label} both cover {later.days[0]} to "
                f"{earlier.days[-1]}. Delete those dates from one of them."
            )
        is_paused = (later.days[0] - earlier.days[-1]).days > _LONGEST_PAUSE_DAYS
        is_alike = _are_months(earlier.days) == _are_months(later.days) and not is_paused
        if is_alike or min(len(earlier.days), len(later.days)) == 1:
            stretches[-1] = tuple(sorted({*stretches[-1], *later.days}))
        else:
            stretches.append(later.days)
    return [Buckets.of(days, history[0].lone_days) for days in stretches]


def _by_bucket(tables: list[DatedTable], buckets: Buckets) -> dict[str, dict[int, float]]:
    """Each item's total in each bucket for which it has a figure, even a figure of 0."""
    totals = defaultdict[str, dict[int, float]](lambda: defaultdict(float))
    for table in tables:
        days = (day for day in table.days if buckets.first <= day <= buckets.last)
        index = {day: buckets.number_of(day) for day in days}
        for line in table.lines:
            for readings, quantity in line.dated_quantities():
                if (bucket := index.get(readings[table.reading])) is not None:
                    totals[line.item][bucket] += quantity
    return dict(totals)


def _launches(history: list[DatedTable], buckets: Buckets, account: Account) -> dict[str, int]:
    """The first bucket of each item that was launched during the history.

    A new product must be averaged from its launch, or its rate comes out too low. But a slow mover
    can also start late, by chance. If an item sells in k of n buckets at random, the chance that
    all k are among the last m is C(m, k) / C(n, k). That is 1 in 220 for an item that sells in just
    the last 3 of 12 months.

    An item is taken to be new if that chance is small, if it sells in at least three quarters of
    the buckets since its first sale, and if it has no earlier row. An earlier row with a quantity
    of 0 shows that the item was on offer by then. Other items that start unusually late are
    averaged over the whole history, with a warning.
    """
    count, new, doubtful = buckets.number_of(buckets.last) + 1, {}, []
    by_item = _by_bucket(history, buckets)
    for item, totals in by_item.items():
        selling = [bucket for bucket, total in totals.items() if total > 0]
        start = min(selling, default=0)
        if start * buckets.days < _SHORTEST_ABSENCE_DAYS:
            continue
        chance = math.comb(count - start, len(selling)) / math.comb(count, len(selling))
        is_regular = 4 * len(selling) >= 3 * (count - start)
        if chance < _CHANCE_IF_NEW and is_regular and start == min(totals):
            new[item] = start
        elif chance * len(by_item) < _FALSE_ALARMS or len(selling) == count - start > 1:
            doubtful.append(item)
    if new:
        account.notes.append(f"Averaged from their first sale, as new products: {some(new)}.")
        warn(
            f"The sales of {some(new)} start late and then go on steadily, so they are taken for "
            "new products and averaged from their first sale. For one that is seasonal, add a "
            "quantity of 0 on the table's first date."
        )
    if doubtful:
        warn(
            f"The sales of {some(doubtful)} start late, and are averaged over all the dates. That "
            "is too low for a new product: give such a product a rate, in a table of its own."
        )
    return new


class _Sales(NamedTuple):
    """The past sales in one stretch of a history."""

    buckets: Buckets
    totals: dict[str, dict[int, float]]  # by item and bucket
    end: int  # how many of the buckets are whole, and over


def _daily_spread(item: str, stretches: list[_Sales], start: int) -> tuple[float | None, str]:
    """The standard deviation of one day's demand from the bucket `start` on, and any doubt.

    Days are taken to be independent, so a bucket's variance is a day's times its length. Several
    stretches are pooled, each around its own mean.
    """
    # These are the sum of squared deviations, its degrees of freedom, and the days measured.
    squares, freedom, days = 0.0, 0, 0.0
    for buckets, totals, end in stretches:
        if item in totals and (count := end - start) > 1:
            sales = [total for bucket, total in totals[item].items() if start <= bucket < end]
            mean = sum(sales) / count
            in_empty_buckets = (count - len(sales)) * mean**2
            squares += (sum((x - mean) ** 2 for x in sales) + in_empty_buckets) / buckets.days
            freedom, days = freedom + count - 1, days + count * buckets.days
    if not freedom:
        return None, "the dated demand is a forecast or has too few past dates to show its spread"
    is_short = freedom + 1 < _FEWEST_BUCKETS or days < _FEWEST_SPREAD_DAYS
    doubt = "the history is too short to show the spread of demand well" if is_short else ""
    return math.sqrt(squares / freedom), doubt


def _months_between(first: date, last: date) -> int:
    return 12 * (last.year - first.year) + last.month - first.month


def _are_months(days: Days) -> bool:
    """Whether the dates all fall on the same day of a month, or all on a month's last day."""
    next_days = {(day + timedelta(1)).day for day in days if day < date.max}
    return len({day.day for day in days}) == 1 or next_days == {1}
