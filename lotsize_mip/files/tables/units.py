"""One period, one unit of working time and one unit of measure per item, for all the tables.

    period           what demand and holding costs are per, and what durations are counted in
    working time     the hours, minutes or seconds of setups, runs and capacities
    unit of measure  what an item is counted in, such as pieces, kg or m

`Timebase` settles the first two, and gives the factor that converts each column. `convert_units`
handles the third. A `Measure` is what a header or a cell says of the unit of its figures.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from lotsize_mip.core.errors import InputError, counted, quoted, warn
from lotsize_mip.core.periods import DAYS, in_periods
from lotsize_mip.files.columns import (
    DURATION_COLUMNS,
    FRACTION_COLUMNS,
    NUMBER_COLUMNS,
    PER_PERIOD_COLUMNS,
    PRICE_COLUMNS,
    WORK_TIME_COLUMNS,
)
from lotsize_mip.files.dates import bucket_of, date_readings
from lotsize_mip.files.figures import currency_in
from lotsize_mip.files.measures import (
    BRACKET,
    HOURS,
    MONTHS,
    Measure,
    is_plain_unit,
    measure_of,
    other_unit,
    plain_words,
    says,
    size_of,
    time_in,
    unit_factor,
)
from lotsize_mip.files.options import Options
from lotsize_mip.files.tables.by_values import is_surely_a_unit
from lotsize_mip.files.tables.known import Account, Kind, KnownTable, Line

# The header of one of these rates can set the problem's period, as "Annual demand" does.
_RATES = tuple(name for name in PER_PERIOD_COLUMNS if name not in ("capacity", "demand_sd"))
_TIMED = PER_PERIOD_COLUMNS + DURATION_COLUMNS + WORK_TIME_COLUMNS
# A header such as "Price per 100" may state these figures for several units at once.
_PER_UNIT = (*PRICE_COLUMNS, "run_time", "quantity", "space")
# These figures count units of the item, so they change with its unit of measure.
_AMOUNTS = (
    "demand",
    "demand_sd",
    "from_quantity",
    "to_quantity",
    "min_lot",
    "max_lot",
    "lot_multiple",
)
# A constant this large in a formula may convert a time, as 4 weeks make a month. Smaller ones are
# usually shifts or efficiencies.
_LEAST_CONVERSION = 4


def measures_of(known: KnownTable, name: str) -> dict[str, Measure]:
    """The unit of one of our columns, for each text in the column of units that belongs to it.

    If there is no such column, the only key is "", with the unit of the header.
    """
    headings, at = known.headings, known.headings.found[name]
    own = headings.measure(name)
    if at not in headings.time_units:
        return {"": own}
    measures = {}
    for text in set(known.table.all_texts(headings.time_units[at])):
        row = time_in(text) or own
        if name in WORK_TIME_COLUMNS:
            measures[text] = own._replace(per=row.per or own.per, work=row.work or own.work)
        else:
            measures[text] = row._replace(work=None)
    return measures


def _inherit_unit(known: KnownTable, name: str) -> None:
    """Give a computed column the unit of time of the columns in its formula, if that is clear.

    [Transit days]+[Handling days] is in days. But [Monthly demand]*12 seems to convert the unit
    already, so its result is taken as it is, with a warning. That also happens if the columns'
    units differ, or if a column with a unit is a divisor. A power of ten is not taken for a
    conversion.
    """
    headings, at = known.headings, known.headings.found[name]
    formula = headings.formulas[at]
    own = {p: measure_of(headings.headers[p]) for p in formula.operands}
    timed = {p: m._replace(each=1.0, rest="") for p, m in own.items() if m.names_time}
    converts = any(n >= _LEAST_CONVERSION and math.log10(n) % 1 for n in formula.constants)
    is_clear = len(set(timed.values())) == 1 and timed.keys().isdisjoint(formula.divisors)
    headings.measures[at] = Measure()
    if name in _TIMED and is_clear and not converts:
        headings.measures[at] = next(iter(timed.values()))
    elif name in _TIMED and timed:
        example = "hours" if name in WORK_TIME_COLUMNS else "days"
        example = {"capacity": "hours/year", **dict.fromkeys(_RATES, "per year")}.get(name, example)
        flag = known.flag("column", f"{name} ({example})={headings.headers[at]}")
        text = f"The result of {headings.headers[at]!r} is taken as it is, with no conversion"
        warn(known.about(f"{text}. To state its unit, write such as {flag}."))


def _period_of(name: str, measure: Measure) -> str | None:
    """The period that a rate is per, or None if its unit names none.

    "Demand (year)" is per year. But "Capacity (days)" counts days of work, and is not per day.
    """
    is_a_time = name == "capacity" and measure.unit == "day" and not measure.work
    return measure.per or (None if is_a_time else measure.unit)


@dataclass(frozen=True)
class Timebase:
    """The problem's period, which is None if nothing says it, and its unit of working time."""

    period: str | None
    work_unit: str

    @classmethod
    def of(cls, tables: list[KnownTable], options: Options, account: Account) -> Timebase:
        """Settle the period and the unit of working time for all the tables.

        The account gets a note of the columns that will be converted, and a doubt for each whose
        header names a unit that will not be.
        """
        if options.get("period") not in (None, *DAYS):
            raise InputError(f"period is {options['period']!r}. Use one of {quoted(DAYS)}.")
        given = [(k, name) for k in tables for name in NUMBER_COLUMNS if k.headings.has(name)]
        for known, name in given:
            at = known.headings.found[name]
            if at in known.headings.formulas and at not in known.headings.measures:
                _inherit_unit(known, name)
        period = options.get("period") or _period_in_headers(tables, account)
        timebase, converted = cls(period, _work_unit(given, options)), []
        for known, name in given:
            measures = measures_of(known, name).values()
            measure = max(measures, key=lambda measure: measure.names_time)
            doubt = timebase._unknown_period(known, name, measure)
            if doubt := doubt or _unconverted(known, name, measure):
                account.doubt(known, known.headings.found[name], doubt)
            if any(timebase.factor(name, measure) != 1 for measure in measures):
                converted.append(f"{known.headings.header(name)} to {timebase._unit(name)}")
        if converted:
            account.notes.append(f"Converted {', '.join(dict.fromkeys(converted))}.")
        return timebase

    def factor(self, name: str, measure: Measure) -> float:
        """What converts the figures of our column `name` from `measure` to the problem's units.

        With a period of a year, it is 12 for a monthly demand and 1 / 365 for a lead time in days.
        """
        factor = 1 / measure.each if name in _PER_UNIT else 1.0
        if name in WORK_TIME_COLUMNS and measure.work:
            factor *= HOURS[measure.work] / HOURS[self.work_unit]
        if name == "hourly_rate":
            factor /= next((HOURS[unit] for unit in HOURS if f"per {unit}" in measure.rest), 1.0)
        if self.period and name in DURATION_COLUMNS and measure.unit:
            return in_periods(1, measure.unit, self.period)
        if self.period and name in PER_PERIOD_COLUMNS and (per := _period_of(name, measure)):
            length = in_periods(measure.periods, per, self.period)
            # Variances add up over time, so a standard deviation grows with the root of time.
            return factor / (math.sqrt(length) if name == "demand_sd" else length)
        return factor

    def _unit(self, name: str) -> str:
        """The unit that our column `name` is converted to, in words."""
        if name not in _TIMED:
            return "figures per hour" if name == "hourly_rate" else "figures per unit"
        if name in DURATION_COLUMNS:
            return f"{self.period}s"
        work = f"{self.work_unit}s" if name in WORK_TIME_COLUMNS else "figures"
        return f"{work} per {self.period}" if self.period and name in PER_PERIOD_COLUMNS else work

    def _unknown_period(self, known: KnownTable, name: str, measure: Measure) -> str | None:
        """A message if a column cannot be converted because its period or ours is not known."""
        header = known.headings.header(name)
        is_rate = name in PER_PERIOD_COLUMNS and _period_of(name, measure)
        if self.period is None and (is_rate or (name in DURATION_COLUMNS and measure.unit)):
            remedy = "Nothing says how long a period is: add --period year, month, week or day."
            return f"The unit in {header!r} is not converted. {remedy}"
        is_bare = self.period and name in ("demand", "demand_sd") and not measure.names_time
        if is_bare and (likely := _likely_period(known, name)) not in (None, self.period):
            flag = known.flag("column", f"{name} (per {likely})={header}")
            return (
                f"{header!r} names no unit, so it is read as per {self.period}, although the "
                f"demand seems to be per {likely}. State its unit, as in {flag}."
            )
        # A month in a table's name may only be the date of the export, so it is just a warning.
        names_month = not MONTHS.keys().isdisjoint(plain_words(known.table.name))
        is_demand = name == "demand" and known.kind is Kind.DEMAND
        if is_bare and is_demand and names_month and self.period != "month":
            flag = known.flag("column", f"demand (per month)={header}")
            text = f"{header!r} is read as per {self.period}. If it is one month's, add {flag}."
            warn(known.about(text))
        return None


def _likely_period(known: KnownTable, name: str) -> str | None:
    """The period that a demand or its spread seems to be for, although its header has no unit.

    A spread is likely to have the period of the demand beside it. A demand may have its period in
    its table's name, as in monthly_demand.csv, or be headed by one, as in "Forecast Aug 2026".
    """
    headings = known.headings
    if name == "demand_sd":
        return _period_of("demand", headings.measure("demand")) if headings.has("demand") else None
    if headings.found[name] in headings.formulas:
        return None
    is_dated = any(date_readings(headings.header(name), among_words=True))
    bucket = bucket_of("", headings.header(name)) if is_dated else None
    is_named = says(known.table.name, "demand") and known.kind is Kind.DEMAND
    return bucket if bucket in DAYS else measure_of(known.table.name).per if is_named else None


def _period_in_headers(tables: list[KnownTable], account: Account) -> str | None:
    """The period of the first rate that names just one, starting with the demand."""
    for known, name in ((k, rate) for rate in _RATES for k in tables if k.headings.has(rate)):
        periods = {_period_of(name, measure) for measure in measures_of(known, name).values()}
        if len(periods) == 1 and (period := periods.pop()):
            account.notes.append(f"A period is a {period}, as {known.headings.header(name)} says.")
            return period
    return None


def _unconverted(known: KnownTable, name: str, measure: Measure) -> str | None:
    """A message if a header names a unit that its figures are used without, as in "Qty (000s)"."""
    headings, header = known.headings, known.headings.header(name)
    if headings.layout or headings.found[name] in headings.formulas or name == "hourly_rate":
        return None
    if known.kind is Kind.DATED:  # The dates give the period, whatever the header says.
        measure = Measure(rest=measure.rest)
    bracket = None if headings.found[name] in headings.measures else BRACKET.search(header)
    named = other_unit(header).split() if bracket else []
    other = " ".join(word for word in named if not currency_in(word.upper()))
    if bracket and "%" in bracket[1] and name not in FRACTION_COLUMNS:
        other = other or "%"
    formula = known.flag("column", f"{name}=[{header}]*1")
    remedy = f"Put the right factor, or 1 to confirm it, in {formula}."
    if other and not unit_in_header(known, name):
        return f"In {header!r}, {other!r} is not converted. {remedy}"
    return f"The unit in {header!r} is not converted. {remedy}" if _misfits(name, measure) else None


def _misfits(name: str, measure: Measure) -> bool:
    """Whether a unit is of a sort that our column `name` cannot have, as a lot "per week" is."""
    is_rate = name in PER_PERIOD_COLUMNS and _period_of(name, measure)
    signs = (
        measure.work and name not in WORK_TIME_COLUMNS,
        measure.unit and not is_rate and name not in DURATION_COLUMNS,
        measure.per and not is_rate,
        measure.each != 1 and name not in _PER_UNIT,
        re.search(r"\bper (hour|minute)|thousand|\b(000|tsd|cents?)\b", measure.rest),
    )
    return any(signs)


def _work_unit(given: list[tuple[KnownTable, str]], options: Options) -> str:
    """The unit of working time for the problem: a key of `HOURS`.

    It is the unit of the capacities. If they name none, it is the one that all the times share, so
    that --capacity can be given in it. Otherwise it is the hour.
    """
    timed = [
        (name, measure.work)
        for known, name in given
        if name in WORK_TIME_COLUMNS
        for text, measure in measures_of(known, name).items()
        if text or known.headings.found[name] not in known.headings.time_units
    ]
    units = {unit for _, unit in timed if unit}
    of_capacity = [unit for name, unit in timed if name == "capacity" and unit]
    work_unit = of_capacity[0] if of_capacity else min(units) if len(units) == 1 else "hour"
    has_bare = not all(unit for _, unit in timed) or (options.get("capacities") and not of_capacity)
    if has_bare and units - {"hour"}:
        warn(f"Times and capacities that name no unit are taken to be in {work_unit}s.")
    return work_unit


def unit_in_header(known: KnownTable, name: str) -> str | None:
    """The unit of measure that ends a header, such as the kg of "Cost per kg" or "qty_kg".

    It counts if --column names the header, or if the header is a quantity's and plainly ends in a
    measure. A column of units comes before either.
    """
    headings = known.headings
    if name not in ("quantity", *PRICE_COLUMNS) or headings.has("unit"):
        return None
    *before, word = headings.measure(name).rest.split() or [""]
    is_measure = is_plain_unit(word) and is_surely_a_unit(word) and "per" not in before
    is_plain = name == "quantity" and is_measure and not BRACKET.search(headings.header(name))
    size = size_of(word)
    return word if (name in headings.chosen or is_plain) and size and size[0] != "count" else None


def convert_units(lines: list[Line], account: Account) -> None:
    """Convert each line to its item's unit of measure in the item master: 180 cm to 1.8 m.

    If no item master gives an item's unit, all of its lines must have the same unit.
    """
    masters = (line for line in reversed(lines) if line.source.kind is Kind.ITEMS)
    stocked = {line.item: line for line in masters if "unit" in line.texts}
    first, count = dict(stocked), 0
    for line in lines:
        made = stocked.get(line.parent or "") if "parent_unit" in line.texts else None
        if made and (factor := _to_unit_of(made, line, "parent_unit")):
            line.figures["base_quantity"] = line.figures.get("base_quantity", 1.0) * factor
        if "unit" not in line.texts:
            continue
        other = first.setdefault(line.item, line)
        if unit_factor(line.texts["unit"], other.texts["unit"]) == 1:
            continue
        if line.item not in stocked or line.source.kind is Kind.ITEMS:
            line.fault(
                f"it is in {line.texts['unit']!r} here and in {other.texts['unit']!r} in "
                f"{other.row}, and nothing says which its costs are per. Use one unit, or give "
                "its unit in an item master."
            )
        elif factor := _to_unit_of(other, line, "unit"):
            _rescale(line, factor)
            count += 1
    if count:
        account.notes.append(f"Converted {counted(count, 'row')} to the item master's units.")


def _to_unit_of(master: Line, line: Line, column: str) -> float | None:
    """The factor from a line's unit to the master's. If there is none, the line gets a fault."""
    unit, wanted = line.texts[column], master.texts["unit"]
    if (factor := unit_factor(unit, wanted)) is None:
        line.fault(
            f"{unit!r} cannot be converted to {wanted!r}, the unit in {master.row}. Give the "
            "figures in that unit."
        )
    return factor


def _rescale(line: Line, factor: float) -> None:
    """Convert a line's amounts. In a bill, the unit applies only to the quantity per parent."""
    if line.source.kind is Kind.BILL:
        line.quantity = line.quantity if line.parent is None else line.units * factor
        return
    line.quantity = line.quantity and line.quantity * factor
    for name in line.figures.keys() & _AMOUNTS:
        line.figures[name] *= factor
    if "supplier_price" in line.figures:
        line.figures["supplier_price"] /= factor
