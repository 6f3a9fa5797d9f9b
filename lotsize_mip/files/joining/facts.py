"""What all the tables together say of each item, work centre and family."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.core.items import Operation, PriceBreak
from lotsize_mip.core.periods import in_periods
from lotsize_mip.core.validation import number_fault
from lotsize_mip.files.columns import FACT_COLUMNS, FAMILY_COLUMNS, PRICE_COLUMNS, RULES
from lotsize_mip.files.joining.demand import add_spreads, demand_rates
from lotsize_mip.files.options import Options, figure_in
from lotsize_mip.files.tables.accounting import which_of
from lotsize_mip.files.tables.keys import matched
from lotsize_mip.files.tables.known import Account, Facts, Kind, KnownTable, Line, grouped
from lotsize_mip.files.tables.lines import Lines

# Some facts about an item, with the line to name in a message if they are wrong.
Statement = tuple[Line, Facts]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Plant:
    """All that the tables say of each item, work centre and family, planned or not."""

    items: dict[str, Facts]
    centres: dict[str, Facts]
    families: dict[str, Facts]
    listed: set[str] | None  # the items that the demand tables list, if there are any such tables


def join(lines: Lines, options: Options, account: Account) -> Plant:
    """Gather what all the tables say of each item, work centre and family.

    Each kind of table is first reduced to statements about items: a routing's rows to one routing,
    an item's offers to the one that is taken, and so on. The statements are then merged in the
    order of `Kind`, so that an earlier kind decides.
    """
    rates, dated = demand_rates(lines, options, account)
    routings = _routings(lines.of(Kind.ROUTINGS))
    own_suppliers = _own_suppliers(lines)
    statements = [
        *_own_rows(lines.of(Kind.BILL, Kind.ITEMS), routings),
        *routings,
        *_cheapest_offers(lines.of(Kind.SUPPLIERS), own_suppliers, account),
        *_price_breaks(lines, own_suppliers, account),
        *((line, line.without("demand", "demand_sd")) for line in lines.of(Kind.DEMAND)),
        *rates,
    ]
    unmatched_lines = _unmatched_lines(lines, account)
    # Labels are the columns that cannot change this plan, so their rows need not agree. A family or
    # a supplier matters only if some table gives families' setups, and make_or_buy only if the
    # default setup costs are given separately for made and bought items.
    labels = set()
    if not any(known.headings.has(*FAMILY_COLUMNS) for known in lines.by_table):
        labels |= {"family", "supplier"}
    if not isinstance(options.get("setup_cost"), Mapping):
        labels |= {"make_or_buy"}
    keyed = ((line.item, line, facts) for line, facts in statements if line not in unmatched_lines)
    items = _gather(keyed, {*FACT_COLUMNS, "operations"}, labels)
    _add_products_without_rows(items, lines, options)
    add_spreads(items, dated, options)
    _add_given_demand(items, options, account)
    _drop_unusable_service_levels(items, lines)
    _add_rules(items, lines)
    families = ((n.item, n, n) for n in lines.of(Kind.FAMILIES) if n not in unmatched_lines)
    has_demand = bool(lines.tables(Kind.DEMAND, Kind.DATED))
    listed = {line.item for line in lines.of(Kind.DEMAND, Kind.DATED)} if has_demand else None
    return Plant(items, _centres(lines), _gather(families, (*FAMILY_COLUMNS, "resource")), listed)


def _gather(
    statements: Iterable[tuple[str, Line, Facts]],
    columns: Collection[str],
    labels: Collection[str] = (),
) -> dict[str, Facts]:
    """Merge the statements about each key into one `Facts`, with only these `columns`.

    Two rows of one table that give different values are a fault. If two tables differ, the earlier
    statement wins, with a warning. Differences in the columns `labels` are passed over.

    Each statement is a key, such as an item's name, with the line that it comes from and its facts.
    For example, if the bill gives a bolt's `unit_cost` and the item master its `min_lot`, the
    bolt's `Facts` get both.
    """
    gathered: dict[str, Facts] = {}
    first_lines: dict[str, Line] = {}
    later_lines: dict[tuple[str, str], Line] = {}  # the line that first gave a key a further column
    overruled: dict[tuple[KnownTable, KnownTable, str], list[str]] = {}

    def add(key: str, line: Line, kept: dict[str, _Value], said: Mapping[str, _Value]) -> None:
        for name in filter(columns.__contains__, said):
            if name not in kept:
                kept[name], later_lines[key, name] = said[name], line
            elif name not in labels and not _agree(kept[name], said[name]):
                first = later_lines.get((key, name), first_lines[key])
                if first.source is not line.source:
                    overruled.setdefault((first.source, line.source, name), []).append(key)
                elif not (line.faults or first.faults):
                    line.fault(_disagreement(name, line, said[name], first, kept[name]))

    operations: dict[str, dict[str, tuple[Operation, ...]]] = {}
    for key, line, said in statements:
        if (kept := gathered.get(key)) is None:
            figures = {name: value for name, value in said.figures.items() if name in columns}
            texts = {name: text for name, text in said.texts.items() if name in columns}
            kept, first_lines[key] = gathered.setdefault(key, Facts(figures, texts)), line
        else:
            add(key, line, kept.figures, said.figures)
            add(key, line, kept.texts, said.texts)
        if said.operations:
            add(key, line, operations.setdefault(key, {}), {"operations": said.operations})
            kept.operations = operations[key].get("operations", ())
        kept.price_breaks = kept.price_breaks or said.price_breaks
    for (winner, loser, name), keys in overruled.items():
        warn(
            f"{winner.label} and {loser.label} differ on the {name} of {some(dict.fromkeys(keys))}."
            f" The first is used; for the second, add {winner.flag('column', f'{name}=')}."
        )
    return gathered


def _agree(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def _disagreement(name: str, line: Line, new: object, first: Line, old: object) -> str:
    if name == "operations":
        return f"its operations differ from those at {first.row}. List them under one parent only."
    remedy = "Make them agree, or leave one empty."
    if name == "resource":
        remedy += " For several operations, number them in an operation column."
    here, there = (
        each.written(name) or f"{value:.12g}" if isinstance(value, float) else repr(value)
        for each, value in ((line, new), (first, old))
    )
    return f"{name} is {here} here and {there} in {first.row}. {which_of(line, first) or remedy}"


def _unmatched_lines(lines: Lines, account: Account) -> set[Line]:
    """The lines whose key matches no item, work centre or family. They get a warning.

    An item master is not checked, since it usually lists many items that the bill does not use.
    """
    unmatched_lines = set()
    for known in lines.tables(*(kind for kind in Kind if kind not in (Kind.BILL, Kind.ITEMS))):
        names = set(known.names.values())
        unmatched = [line for line in lines.by_table[known] if line.item not in names]
        if keys := dict.fromkeys(line.item for line in unmatched):
            text = f"{known.table.name}: left out {counted(len(keys), 'key')} matching nothing"
            account.notes.append(f"{text}.")
            warn(f"{text}: {some(keys)}. Check their spelling.")
        unmatched_lines.update(unmatched)
    return unmatched_lines


def _add_products_without_rows(items: dict[str, Facts], lines: Lines, options: Options) -> None:
    """Add the products that appear only as parents in the bill, unless they may be mistyped.

    A parent that has no row of its own in any table is often a mistyped name, so it is normally
    refused. It is accepted if --product or `demand` names it. All such parents are accepted if
    the bill holds only links and none of its products has a row anywhere, since the export then
    plainly has no rows for products. Such a product costs the sum of its parts.
    """
    [bill], links = lines.tables(Kind.BILL), lines.of(Kind.BILL)
    tops = {line.parent for line in links if line.parent} - {line.item for line in links}
    tops -= {line.item for line in lines.lapsed}
    demand = options.get("demand")
    named = {options.get("product"), *(demand if isinstance(demand, Mapping) else ())}
    has_own_rows = bill.headings.has(*PRICE_COLUMNS) or not all(line.parent for line in links)
    for name in tops & named if has_own_rows or tops & items.keys() else tops:
        items.setdefault(name, Facts())


def _add_given_demand(items: dict[str, Facts], options: Options, account: Account) -> None:
    given = options.get("demand")
    for name, figure in given.items() if isinstance(given, Mapping) else ():
        rate = figure_in(options, f"The demand of {name!r}", figure)
        fault = number_fault("demand", rate)
        if name in items:
            items[name].figures["demand"] = 1.0 if fault else rate
        else:
            fault = "has a demand but is not among the items. Check its spelling."
        if fault:
            account.fault(fault, repr(name))


def _drop_unusable_service_levels(items: dict[str, Facts], lines: Lines) -> None:
    """Drop the fill rate that a "Service level" column gave to each item with no `demand_sd`.

    A fill rate with no spread of demand is an error. But the user did not ask for this column to be
    a fill rate, so it must not stop the plan. The items get a warning instead.
    """
    for known in lines.by_table:
        if known.has_service_level and "fill_rate" not in known.headings.chosen:
            listed = sorted(known.items_with("fill_rate") & items.keys())
            if lacking := [
                n for n in listed if "demand" in items[n] and "demand_sd" not in items[n]
            ]:
                items |= {name: items[name].without("fill_rate") for name in lacking}
                warn(f"The service level of {some(lacking)} is not used, for lack of a demand_sd.")


def _add_rules(items: dict[str, Facts], lines: Lines) -> None:
    """Take today's rules from a plan that is read back. They replace any that the exports give."""
    period = lines.timebase.period
    for line in (line for line in lines.of(Kind.RULES) if line.item in items):
        (column, unit), figures = RULES[line.texts["rule"]], items[line.item].figures
        for old in ("current_lot", "current_interval"):
            figures.pop(old, None)
        value = line.figures.get("rule_value", 0.0)
        figures[column] = in_periods(value, unit, period) if unit and period else value
        # A rule of days of supply may have a minimum above the item's own, say to reach a price
        # break. That minimum becomes `current_lot`, which beside a `current_interval` means the
        # least order.
        if (least := line.figures.get("rule_minimum", 0.0)) > figures.get("min_lot", 0.0):
            figures.setdefault("current_lot", least)
        if unit and not period:
            line.fault("its rule is in days. Add --period year, month, week or day.")


def _centres(lines: Lines) -> dict[str, Facts]:
    """Every work centre that any row names, with its capacity and its hourly rate."""
    keyed = [(line.item, line, line) for line in lines.of(Kind.CENTRES)]
    keyed += [(n.texts["resource"], n, n) for n in lines.of(*Kind) if "resource" in n.texts]
    for _, line, _ in keyed:
        if line.figures.get("hourly_rate", 0) < 0:
            line.fault("hourly_rate is below 0. Give 0 or more.")
    return _gather(keyed, ("capacity", "hourly_rate"))


def _by_item(lines: Iterable[Line]) -> Iterable[list[Line]]:
    return grouped(lines, lambda line: line.item).values()


def _routings(rows: list[Line]) -> list[Statement]:
    """Each item's whole routing, with the sum of its operations' setup costs."""
    routings = []
    for lines in _by_item(rows):
        steps = list(_steps(lines))
        routing = steps[0] if steps else Facts()
        routing.operations = tuple(step.first_operation() for step in steps[1:])
        # A cost that is merged over several of an item's rows is paid once.
        costs = {_cell_of(n): n.figures["setup_cost"] for n in lines if "setup_cost" in n}.values()
        if costs:
            routing.figures["setup_cost"] = min(costs) if min(costs) < 0 else sum(costs)
        routings.append((lines[0], routing))
    return routings


def _cell_of(line: Line) -> tuple[KnownTable, int]:
    """The table and the row that hold a line's setup cost. Rows under one merged cell share it."""
    known = line.source
    at = known.headings.found["setup_cost"]
    return known, known.table.merged.get((line.number, at), line.number)


def _steps(lines: list[Line]) -> Iterator[Facts]:
    """An item's operations, from its rows in the routings, with each run time for one unit."""
    numbered: dict[str, Line] = {}
    for line in lines:
        step, number = line.without("setup_cost"), line.texts.get("operation")
        if number and (first := numbered.setdefault(number, line)) is not line:
            remedy = which_of(line, first) or "Keep one."
            line.fault(f"its operation {number!r} is also in {first.row}. {remedy}")
        if (base := step.figures.get("base_quantity", 1.0)) <= 0:
            line.fault(f"base_quantity is {base:g}. Give a number above 0, or use --zero-is-empty.")
        elif "run_time" in step:
            step.figures["run_time"] /= base
        if "resource" in step:
            yield step
        elif step.figures.get("setup_time") or step.figures.get("run_time"):
            line.fault("this operation takes time but has no resource. Give its work centre.")


def _own_rows(lines: list[Line], routings: list[Statement]) -> list[Statement]:
    """The rows of the bill and the item masters, without the times that a routing replaces."""
    timed = {
        line.item
        for line, routing in routings
        if "setup_time" in routing
        or "run_time" in routing
        or any(step.setup_time or step.run_time for step in routing.operations)
    }
    statements: list[Statement] = []
    replaced = {}
    for line in lines:
        facts: Facts = line
        if line.item in timed:
            if line.operations or line.figures.get("setup_time") or line.figures.get("run_time"):
                replaced[line.item] = line
            facts = line.without(*Operation._fields)
            facts.operations = ()
        statements.append((line, facts))
    if replaced:
        warn(f"The routings replace the times that another table gives for {some(replaced)}.")
    return statements


def _price(line: Line) -> float:
    """A line's price for comparing offers. Price lists write 0 for a price that is not known."""
    return line.figures.get("supplier_price") or math.inf


def _start(line: Line) -> float:
    """The quantity from which a line's price applies."""
    return line.figures.get("from_quantity", 0.0)


def _supplier(line: Line) -> str | None:
    return line.texts.get("supplier")


def _own_suppliers(lines: Lines) -> dict[str, str]:
    """The supplier that each item's own rows name, in the spelling of the tables of prices.

    An item whose rows name several suppliers, as a list of open orders may, has no own supplier.
    Nor has any item if one table has the suppliers' codes and the other their names.
    """
    offering = {line.texts.get("supplier", "") for line in lines.of(Kind.SUPPLIERS, Kind.BREAKS)}
    rows = lines.of(Kind.BILL, Kind.ITEMS) if any(offering) else ()
    own: dict[str, str] = {}
    for naming in _by_item(line for line in rows if "supplier" in line):
        first_table = (line for line in naming if line.source is naming[0].source)
        if len(names := {line.texts["supplier"] for line in first_table}) == 1:
            own[naming[0].item] = names.pop()
    spelled = matched(set(own.values()), offering)
    if own and not spelled:
        has_codes = {any(map(str.isdigit, "".join(names))) for names in (own.values(), offering)}
        are_comparable = len(has_codes) == 1
        outcome = "no offer's minimum applies" if are_comparable else "the cheapest offer is taken"
        warn(
            f"No price is from the items' own suppliers ({some(dict.fromkeys(own.values()))}), so "
            f"{outcome} for those items. Name the suppliers alike in both tables."
        )
        own = own if are_comparable else {}
    return {item: spelled.get(name, name) for item, name in own.items()}


def _not_from_rivals(lines: list[Line], own_suppliers: dict[str, str]) -> list[Line]:
    """Of one item's offers, those of its own supplier. If it names no supplier, all of them."""
    own = own_suppliers.get(lines[0].item)
    return [line for line in lines if own is None or line.texts.get("supplier", own) == own]


def _cheapest_offers(
    rows: list[Line], own_suppliers: dict[str, str], account: Account
) -> list[Statement]:
    """An item is bought from its own supplier, or else the cheapest, on the terms of that row.

    If only rivals of its own supplier make an offer, their price can still fill a missing cost, but
    their minimum and their lead time do not apply.
    """
    statements: list[Statement] = []
    several, tiered = 0, []
    for offers in _by_item(rows):
        lines = _not_from_rivals(offers, own_suppliers)
        cheapest = min(lines or offers, key=_price)
        several += len(lines) > 1
        if len(set(map(_price, grouped(offers, _supplier)[_supplier(cheapest)]))) > 1:
            tiered.append(cheapest.item)
        terms = set(FACT_COLUMNS) - {"supplier_price"}
        statements.append((cheapest, cheapest if lines else cheapest.without(*terms)))
    if several:
        account.notes.append(f"Took the cheapest offer for {counted(several, 'item')}.")
    if tiered:
        warn(
            f"{some(tiered)} have several prices and no supplier to tell them apart, so the lowest "
            'is used. If they are price breaks, add --column "from_quantity=HEADER". If some are '
            "out of date, give those a last day."
        )
    return statements


def _price_breaks(every: Lines, own_suppliers: dict[str, str], account: Account) -> list[Statement]:
    """Each item's price breaks: its own supplier's, or else those with the lowest first price.

    A supplier may have only one row for an item, such as "0.70 from 500". That need not be a break:

    - For an assembly, it is an offer to buy the assembly in, and is kept as a supplier's price.
    - For an item with no other cost, it gives the price, 0.70, and the minimum lot, 500.

    But a row under our own header `from_quantity`, from more than 1 unit, is always a break.
    """
    statements: list[Statement] = []
    several, assemblies = 0, {line.parent for line in every.of(Kind.BILL)}
    own_rows = every.of(Kind.BILL, Kind.ITEMS, Kind.SUPPLIERS) if every.tables(Kind.BREAKS) else ()
    costed = {line.item for line in own_rows if not line.figures.keys().isdisjoint(PRICE_COLUMNS)}
    for lines in _by_item(every.of(Kind.BREAKS)):
        own = _not_from_rivals(lines, own_suppliers)
        if not own and lines[0].item in costed:
            continue
        offers = grouped(own or lines, _supplier).values()
        for offer in offers:
            _check_brackets(offer)
        chosen = min(offers, key=lambda offer: _price(min(offer, key=_start)))
        several += len(offers) > 1
        first, facts = chosen[0], chosen[0].without("supplier_price")
        header = first.source.headings.header("from_quantity")
        is_offer = len(chosen) == 1 and (header != "from_quantity" or _start(first) <= 1)
        if is_offer and first.item in assemblies:
            facts = first
        elif is_offer and first.item not in costed and _start(first) > 1:
            facts.figures |= {"supplier_price": _price(first), "min_lot": _start(first)}
        else:
            prices = (line.figures.get("supplier_price", 1.0) for line in chosen)
            facts.price_breaks = tuple(map(PriceBreak, map(_start, chosen), prices))
        statements.append((first, facts))
    if several:
        account.notes.append(f"Took the cheapest supplier's breaks for {counted(several, 'item')}.")
    return statements


def _check_brackets(lines: list[Line]) -> None:
    for line in lines:
        if "supplier_price" not in line:
            line.fault("this price break has no price. Give it one, or delete the row.")
    for low, high in pairwise(sorted(lines, key=_start)):
        if (end := low.figures.get("to_quantity", 0.0)) > _start(high):
            high.fault(
                f"its price breaks overlap: this one starts at {_start(high):g}, and that in "
                f"{low.row} runs to {end:g}. End each where the next starts."
            )
