"""The pipeline from tables to a checked problem."""

from __future__ import annotations

from lotsize_mip.core.data import ProblemData
from lotsize_mip.files.account import Account
from lotsize_mip.files.bill.levels import resolve_levels
from lotsize_mip.files.bill.quantities import drop_zeros, settle_quantities
from lotsize_mip.files.bill.selection import Selection
from lotsize_mip.files.doubts import warn_of_doubts
from lotsize_mip.files.finishing import checked_with_rows, problem_of
from lotsize_mip.files.formats.table import Table
from lotsize_mip.files.joining import buying, filling, routings
from lotsize_mip.files.joining.centres import WorkCentres
from lotsize_mip.files.joining.demand import add_given_demand, fold_demand, planned_demand
from lotsize_mip.files.joining.facts import compare_with_master, drop_unmatched, item_facts
from lotsize_mip.files.joining.phantoms import bypass_phantoms, read_phantom_flags
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables import tidying
from lotsize_mip.files.tables.ignored import describe
from lotsize_mip.files.tables.known import Kind, KnownTable, Line
from lotsize_mip.files.tables.lines import read_lines
from lotsize_mip.files.tables.needs import keep_used_columns
from lotsize_mip.files.tables.recognising import recognise
from lotsize_mip.files.tables.timebase import Timebase
from lotsize_mip.files.tables.units import convert_units


def assemble(given: list[Table], options: Options, account: Account) -> ProblemData:
    # What each table is, and its rows as typed lines.
    tables = recognise(given, options, account)
    keep_used_columns(tables, options)
    for known in tables:
        describe(known, account)
    timebase = Timebase.of(tables, options, account)
    for known in tables:
        known.lines = read_lines(known, tidying.data_rows(known, account), options, timebase)
        tidying.fill_down(known, options, account)
        tidying.drop_nameless(known, options, account)
    lapsed = _settle_lines(tables, options, account)

    # What the tables together say of each item.
    centres = WorkCentres.of(tables, timebase.work_unit)
    routings.fold_routings(tables)
    buying.keep_cheapest_suppliers(tables, account)
    buying.fold_price_breaks(tables, account)
    listed = fold_demand(tables, timebase.period, options, account)
    drop_unmatched(tables, account)
    kits = read_phantom_flags(tables)
    facts = item_facts(tables, options)
    add_given_demand(facts, options, account)

    # The items that are planned, with what is missing filled in.
    draft = Selection(tables[0], lapsed, facts, listed).draft(options, account)
    phantoms = {name for name, is_one in draft.take("phantom").items() if is_one}
    phantoms |= kits & draft.items.keys()
    compare_with_master(tables, draft.items, phantoms, account)
    demand = planned_demand(tables, draft, options, account)
    planned = set(draft.items)
    filling.fill_unit_costs(draft, phantoms, account)
    bypass_phantoms(draft, phantoms, demand, account)
    filling.fill_setup_costs(draft, centres.rates, options, account)
    families = buying.settle_families(tables, draft, account)

    problem = problem_of(draft, demand, families, timebase.period, options, account)
    problem = centres.applied_to(problem, options)
    problem = checked_with_rows(problem, tables, planned, options, account)
    warn_of_doubts(problem)
    return problem


def _settle_lines(tables: list[KnownTable], options: Options, account: Account) -> list[Line]:
    """Parents, units, validity and quantities. Returns the lines taken out of the bill."""
    bill, *others = tables
    above = resolve_levels(bill)
    lapsed = tidying.drop_expired(bill, options, account) + drop_zeros(bill, options, account)
    for known in others:
        tidying.drop_expired(known, options, account)
    convert_units(tables, account)
    for known in tables:
        if known.kind in (Kind.BILL, Kind.ITEMS):
            routings.fold_operation_rows(known, above, options, account)
    settle_quantities(bill, above, options, account)
    return lapsed
