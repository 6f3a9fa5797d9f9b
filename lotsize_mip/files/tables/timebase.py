"""One period and one unit of working time for all the tables."""

from __future__ import annotations

from dataclasses import dataclass

from lotsize_mip.core.errors import InputError, quoted, warn
from lotsize_mip.core.periods import DAYS, in_periods
from lotsize_mip.files.account import Account
from lotsize_mip.files.columns import (
    DURATION_COLUMNS,
    FRACTION_COLUMNS,
    NUMBER_COLUMNS,
    PER_PERIOD_COLUMNS,
    WORK_TIME_COLUMNS,
)
from lotsize_mip.files.measures import BRACKET, HOURS, measure_of, other_unit
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import KnownTable

_NOT_CONVERTED = (
    "Demand, rates, holding costs and lead times must all use the same period, and costs are "
    "amounts, not percentages."
)


@dataclass(frozen=True)
class Timebase:
    """`period` is None where nothing says it. `work_unit` is a key of `HOURS`."""

    period: str | None
    work_unit: str

    @classmethod
    def of(cls, tables: list[KnownTable], options: Options, account: Account) -> Timebase:
        if options.period not in (None, *DAYS):
            raise InputError(f"period is {options.period!r}. Use one of {quoted(DAYS)}.")
        period = options.period
        for _, header in _headers(tables, PER_PERIOD_COLUMNS[:-1]):
            if period is None and (period := _per(header)):
                account.notes.append(f"A period is a {period}, as {header} says.")
        timebase = cls(period, _work_unit(tables, options))
        converted = []
        for known in tables:
            for name in filter(known.headings.has, NUMBER_COLUMNS):
                timebase._warn_if_unconverted(known, name)
                if timebase.factor(name, known.headings.header(name)) != 1:
                    converted.append(f"{known.headings.header(name)} to {timebase._unit(name)}")
        if converted:
            account.notes.append(f"Converted {', '.join(dict.fromkeys(converted))}.")
        return timebase

    def factor(self, name: str, header: str) -> float:
        """What a column's figures are multiplied by."""
        unit, factor = measure_of(header).unit, 1.0
        if name in WORK_TIME_COLUMNS and unit in HOURS:
            factor = HOURS[unit] / HOURS[self.work_unit]
        if self.period and name in DURATION_COLUMNS and unit in DAYS:
            return in_periods(1, unit, self.period)
        if self.period and name in PER_PERIOD_COLUMNS and (per := _per(header)):
            return factor / in_periods(1, per, self.period)
        return factor

    def _unit(self, name: str) -> str:
        if name in DURATION_COLUMNS:
            return f"{self.period}s"
        work = f"{self.work_unit}s" if name in WORK_TIME_COLUMNS else "figures"
        return f"{work} per {self.period}" if self.period and name in PER_PERIOD_COLUMNS else work

    def _warn_if_unconverted(self, known: KnownTable, name: str) -> None:
        header = known.headings.header(name)
        per, unit, _ = measure_of(header)
        is_of_period = (name in DURATION_COLUMNS and unit in DAYS) or (name == "capacity" and per)
        if is_of_period and self.period is None:
            remedy = "Nothing says how long a period is: add --period year, month, week or day."
            warn(known.about(f"The unit in {header!r} is not converted. {remedy}"))
        if (
            not (bracket := BRACKET.search(header))
            or known.headings.layout
            or name == "hourly_rate"
        ):
            return
        per, unit, _ = measure_of(f"of {bracket[1]}")
        fits = (
            (unit is None)
            or (name in WORK_TIME_COLUMNS and unit in HOURS)
            or (name in DURATION_COLUMNS + PER_PERIOD_COLUMNS[:-1] and unit in DAYS)
        ) and (per is None or name in PER_PERIOD_COLUMNS)
        if other := other_unit(header) or (
            "%" * ("%" in bracket[1] and name not in FRACTION_COLUMNS)
        ):
            warn(known.about(f"In {header!r}, {other!r} is not converted. {_NOT_CONVERTED}"))
        elif not fits:
            warn(known.about(f"The unit in {header!r} is not converted. {_NOT_CONVERTED}"))


def _headers(tables: list[KnownTable], names: tuple[str, ...]) -> list[tuple[str, str]]:
    return [
        (name, known.headings.header(name))
        for name in names
        for known in tables
        if known.headings.has(name)
    ]


def _per(header: str) -> str | None:
    """ "Demand (year)" is per year too."""
    per, unit, _ = measure_of(header)
    return per or (unit if unit in DAYS and BRACKET.search(header) else None)


def _work_unit(tables: list[KnownTable], options: Options) -> str:
    """That of the capacities; else the one that the times share, as --capacity must; else hours."""
    timed = _headers(tables, WORK_TIME_COLUMNS)
    units = [(name, unit) for name, header in timed if (unit := measure_of(header).unit) in HOURS]
    is_clear = units and (units[0][0] == "capacity" or len({unit for _, unit in units}) == 1)
    work_unit = str(units[0][1]) if is_clear else "hour"
    has_bare = len(units) < len(timed) or (options.capacities and "capacity" not in dict(units))
    if has_bare and any(unit != "hour" for _, unit in units):
        warn(f"Times and capacities that name no unit are taken to be in {work_unit}s.")
    return work_unit
