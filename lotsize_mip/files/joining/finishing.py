"""From the draft to a problem: demand, missing costs, phantoms, families and work centres."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.core.items import (
    ECHELON_FIELDS,
    HOLDING_FIELDS,
    ITEM_FIELDS,
    VALUE_FIELDS,
    Family,
    Item,
    Link,
    PriceBreak,
)
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.validation import number_fault
from lotsize_mip.files.columns import FAMILY_COLUMNS, header_key
from lotsize_mip.files.joining.facts import Plant
from lotsize_mip.files.joining.selection import Draft
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.options import Options, figure_in
from lotsize_mip.files.tables.known import Account, Facts, Kind
from lotsize_mip.files.tables.lines import Lines

_FIELDS = frozenset(ITEM_FIELDS)
_FLAGS = ("power_of_two", "continuous", "round_packs", "nested", "calendar", "discount")

# This header says that a part's demand is extra to what its parents draw.
INDEPENDENT = "independent_demand"
# If a part's demand is within this share of what its parents draw, it is taken to be that usage,
# listed again, and not extra sales.
_ALIKE = 0.05
# If a part's demand is at least this share of what its parents draw, it is usually too large to be
# sales of spares.
_LARGE = 0.8
_MADE = ("make", "made", "m", "e", "manufacture", "manufactured", "prod. order", "assembly")
_BOUGHT = ("buy", "bought", "b", "f", "p", "purchase", "purchased")
_IS_MADE = dict.fromkeys((*_MADE, "1", "true", "yes"), True)
_IS_MADE |= dict.fromkeys((*_BOUGHT, "0", "false", "no"), False)


def problem_of(
    lines: Lines, plant: Plant, draft: Draft, options: Options, account: Account
) -> ProblemData:
    """Complete the draft, and make the problem, which is not yet validated.

    The draft is changed in place: missing costs are filled in, and phantoms are taken out.
    """
    phantoms = _phantoms_in(lines, draft)
    _compare_with_master(lines, draft, phantoms, account)
    demand = _planned_demand(lines, draft, options, account)
    rates = {
        name: HOURS[lines.timebase.work_unit] * centre.figures.get("hourly_rate", 0.0)
        for name, centre in plant.centres.items()
    }
    _fill_unit_costs(draft, phantoms, account)
    _bypass_phantoms(draft, phantoms, demand, account)
    _fill_setup_costs(draft, rates, options, account)
    families = _families(plant, draft, account)
    settings: dict[str, Any] = {name: value for name, value in options.items() if name in _FLAGS}
    if (space := options.get("space_limit")) is not None:
        settings["space_limit"] = figure_in(options, "The space limit", space)
    if (fill_rate := options.get("fill_rate")) is not None:
        settings["fill_rate"] = figure_in(options, "The fill rate", fill_rate, is_rate=True)
    problem = ProblemData(
        [_item(name, facts) for name, facts in draft.items.items()],
        [Link(part, parent, quantity) for (part, parent), quantity in draft.links.items()],
        demand if isinstance(options.get("demand"), Mapping) else _simplest(draft, demand),
        carrying_rate=_carrying_rate(draft, options, account),
        period=lines.timebase.period,
        families=families,
        **settings,
    )
    return _with_centres(problem, plant, rates, options)


def _item(name: str, facts: Facts) -> Item:
    fields: dict[str, Any] = {"setup_cost": None, **facts.figures, **facts.texts}
    for other in fields.keys() - _FIELDS:
        del fields[other]
    return Item(name, **fields, operations=facts.operations, price_breaks=facts.price_breaks)


def _simplest(draft: Draft, demand: dict[str, float]) -> Any:
    """The demand as one number if only the one finished item has a demand, or else by item."""
    parts = {part for part, _ in draft.links}
    products = [name for name in draft.items if name not in parts]
    demand = {name: rate for name, rate in demand.items() if rate or name not in parts}
    if len(products) > 1 or demand.keys() - products:
        return demand
    return demand.get(products[0]) if products else 1.0  # With no finished item, that is the fault.


def _carrying_rate(draft: Draft, options: Options, account: Account) -> float | None:
    rates = {rate: name for name, rate in draft.take("carrying_rate").items()}
    if "carrying_rate" not in options and len(rates) > 1:
        account.fault(
            f"carrying_rate differs between {some(rates.values())}. Give one rate, or give each "
            "item its holding_cost."
        )
    if (rate := options.get("carrying_rate", next(iter(rates), None))) is None:
        return None
    if all(facts.figures.keys().isdisjoint(VALUE_FIELDS) for facts in draft.items.values()):
        warn("The carrying rate is not used: only unit_cost and value_added need one.")
        return None
    return figure_in(options, "The carrying rate", rate, is_rate=True)


def _compare_with_master(lines: Lines, draft: Draft, phantoms: set[str], account: Account) -> None:
    """Say which planned items the item masters lack, and which of their items nothing needs."""
    masters = [k for k in lines.tables(Kind.ITEMS) if k.headings.has(*HOLDING_FIELDS)]
    if masters and not lines.tables(Kind.BILL)[0].headings.has(*HOLDING_FIELDS):
        listed = {line.item for known in masters for line in lines.by_table[known]}
        assemblies = draft.parts().keys()
        # A master that lists no assembly is a list of materials, and is not meant to list them.
        listed |= phantoms | (assemblies if listed.isdisjoint(assemblies) else set())
        if absent := [name for name in draft.items if name not in listed]:
            warn(f"{masters[0].label} does not list {some(absent)}. Check the spelling there.")
    for known in lines.tables(Kind.ITEMS):
        spare = dict.fromkeys(n.item for n in lines.by_table[known] if n.item not in draft.items)
        if spare:
            text = f"left out {counted(len(spare), 'item')} that nothing needs: {some(spare, 3)}"
            account.notes.append(f"{known.table.name}: {text}.")


def _families(plant: Plant, draft: Draft, account: Account) -> list[Family]:
    """The families that have a setup and a planned member.

    A setup may come from a table of families or from a member's row. An item's family is the one
    that it names, or else its supplier if that has a setup.
    """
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
    in_both = []
    for item, texts in ((name, facts.texts) for name, facts in draft.items.items()):
        if texts.get("supplier") in setups and texts.get("family") not in setups:
            texts["family"] = texts["supplier"]
        elif texts.get("supplier") in setups and texts["family"] != texts["supplier"]:
            in_both.append(item)
    if in_both:
        warn(f"An item has one family, so the supplier's setup is not counted for {some(in_both)}.")
    named = {facts.texts.get("family") for facts in draft.items.values()}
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
    """Add the capacities, and the cost of each family's setup time at its centre's hourly rate.

    A centre that no planned item uses is left out. A --capacity for a name that no table has is
    kept, so that validation reports it.
    """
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


def _planned_demand(
    lines: Lines, draft: Draft, options: Options, account: Account
) -> dict[str, float]:
    """Take the demands out of the draft, and return those that are planned for, by item.

    --demand replaces them all, and --product keeps only its own. Otherwise parts' figures that are
    really their total usage are reduced to what is extra.
    """
    demand, parts = draft.take("demand"), {part for part, _ in draft.links}
    given, product = options.get("demand"), options.get("product")
    if given is not None and not isinstance(given, Mapping):
        if product is None and (sold := [name for name in parts if demand.get(name)]):
            warn(f"With --demand, the demand given for parts is ignored: {some(sorted(sold))}.")
        rate = figure_in(options, "demand", given)
        if text := number_fault("demand", rate, positive=True):
            raise InputError(f"The {text}")
        return {name: rate for name in draft.items if name not in parts}
    if product is not None:
        return {name: rate for name, rate in demand.items() if name == product}
    headers = [k.headings.header("demand") for k in lines.by_table if k.headings.has("demand")]
    if given is None and not any("independent" in header_key(header) for header in headers):
        _without_total_usage(draft, demand, account)
    return demand


class TotalUsage(NamedTuple):
    """Which parts' demands already include what their parents draw."""

    extra: dict[str, float]  # for each part whose demand does: how much of it is extra
    doubtful: list[str]  # the parts whose demand may, although the signs are too weak to act on


def total_usage(draft: Draft, demand: Mapping[str, float]) -> TotalUsage:
    """Detect an export that lists each part's total usage as its demand.

    If 1,200 carts draw 9,600 bolts, a demand of 9,600 for bolts is that same usage, and a demand of
    300 is spares. The export is taken to list totals if, for at least half of the parts that have a
    demand, the demand is within 5% of what the parents draw. In such an export, a demand of 12,000
    bolts means 2,400 extra, and a demand as small as 300 is still all extra.
    """
    if not (sold := {part for part, _ in draft.links if demand.get(part)}):
        return TotalUsage({}, [])
    parts, drawn = draft.parts(), dict.fromkeys(draft.items, 0.0)
    for name in draft.from_the_top():
        for part, quantity in parts.get(name, {}).items():
            drawn[part] += quantity * max(demand.get(name, 0.0), drawn[name])
    ratios = {name: demand[name] / drawn[name] for name in drawn if name in sold and drawn[name]}
    alike = {name for name, ratio in ratios.items() if abs(ratio - 1) <= _ALIKE}
    large = [name for name, ratio in ratios.items() if ratio >= _LARGE]
    if 2 * len(alike) < len(ratios):
        return TotalUsage({}, large if alike or 2 * len(large) >= len(ratios) else [])
    extra = {name: 0.0 if name in alike else max(demand[name] - drawn[name], 0.0) for name in large}
    return TotalUsage(extra, [])


def _without_total_usage(draft: Draft, demand: dict[str, float], account: Account) -> None:
    """Reduce each demand in `demand` that is a part's total usage to what is extra, and warn."""
    extra, doubtful = total_usage(draft, demand)
    if extra:
        for name, figures in ((name, draft.items[name].figures) for name in extra):
            if "demand_sd" in figures:  # The extra demand has its share of the total's variance.
                figures["demand_sd"] *= math.sqrt(extra[name] / demand[name])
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


def _fill_unit_costs(draft: Draft, phantoms: Collection[str], account: Account) -> None:
    """Fill each missing cost with the supplier's price, or else with the sum of the item's parts.

    Parts are filled before their parents. Only `unit_cost` and `value_added` can be filled.
    """
    items, prices = draft.items, draft.take("supplier_price")
    given = set[str]().union(*(facts.figures for facts in items.values()))
    field = next((name for name in HOLDING_FIELDS if name in given), "unit_cost")
    if field not in VALUE_FIELDS or all(field in facts.figures for facts in items.values()):
        return
    parts = draft.parts()
    ways: dict[str, list[str]] = {"from the supplier's price": [], "as the sum of their parts": []}
    priced, summed = ways.values()
    for name in reversed(draft.from_the_top()):
        facts = items[name]
        if field in facts or (field == "value_added" and name in parts):
            continue
        base_price = _take_base_price(facts)
        if price := prices.get(name) if base_price is None else base_price:
            facts.figures[field] = price
            priced.append(name)
        elif name in parts:
            costs = (q * items[part].figures.get(field, 0.0) for part, q in parts[name].items())
            facts.figures[field] = sum(costs)
            if name not in phantoms:
                summed.append(name)
    for way, names in ways.items():
        if names:
            account.notes.append(f"Filled {counted(len(names), 'cost')} {way}: {some(names, 3)}.")


def _take_base_price(facts: Facts) -> float | None:
    """If an item's first price break is from 1 or 0, start it at 0 and return its price."""
    breaks = facts.price_breaks
    if len({start for start, _ in breaks if start <= 1}) != 1:
        return None
    facts.price_breaks = tuple(PriceBreak(0.0 if start <= 1 else start, p) for start, p in breaks)
    return min(breaks).unit_cost


def _fill_setup_costs(
    draft: Draft, rates: Mapping[str, float], options: Options, account: Account
) -> None:
    """Add each item's setup time, at its work centres' hourly `rates`, to its setup cost.

    An item that still has no setup cost then gets the default of --setup-cost.
    """
    defaults = _defaults(options)
    assemblies = {parent for _, parent in draft.links}
    timed, filled, bought_whole = 0, {True: 0, False: 0}, []
    for name, facts in draft.items.items():
        routing, word = facts.routing(), facts.texts.get("make_or_buy", "")
        is_made = _IS_MADE.get(word.casefold(), name in assemblies or bool(routing))
        if name in assemblies and not is_made:
            bought_whole.append(name)
        if labour := sum(step.setup_time * rates.get(step.resource, 0.0) for step in routing):
            own = facts.figures.get("setup_cost", 0.0)
            facts.figures["setup_cost"] = own + labour if own >= 0 else own
            timed += 1
        elif "setup_cost" not in facts and is_made in defaults:
            facts.figures["setup_cost"] = defaults[is_made]
            filled[is_made] += 1
    if timed:
        count = counted(timed, "item")
        account.notes.append(f"Added setup time at the hourly rate to the setup cost of {count}.")
    if ways := [
        f"{defaults[is_made]:g} for {counted(count, 'made item' if is_made else 'bought item')}"
        for is_made, count in filled.items()
        if count
    ]:
        account.notes.append(f"Filled the setup cost: {', '.join(ways)}.")
    if bought_whole:
        warn(
            f"{some(bought_whole)} are marked as bought, but their parts are planned too. If the "
            "supplier provides the parts, remove their lines."
        )


def _defaults(options: Options) -> dict[bool, float]:
    """The default setup costs of --setup-cost: under True for made items, and False for bought."""
    given = options.get("setup_cost")
    if not isinstance(given, Mapping):
        given = {} if given is None else {"made": given, "bought": given}
    if unknown := given.keys() - {"made", "bought"}:
        raise InputError(f"--setup-cost takes X, made=X or bought=X, and not {some(unknown)}.")
    costs = {kind == "made": figure_in(options, "--setup-cost", x) for kind, x in given.items()}
    if faults := {number_fault("--setup-cost", cost) or "" for cost in costs.values()} - {""}:
        raise InputError(sorted(faults))
    return costs


def _phantoms_in(lines: Lines, draft: Draft) -> set[str]:
    """The planned items that a row calls a phantom, or whose lines call them a kit."""
    links = lines.of(Kind.BILL)
    kits = {line.parent for line in links if line.texts.get("parent_phantom") == "yes"}
    items = draft.items.items()
    return {name for name, facts in items if name in kits or facts.texts.get("phantom") == "yes"}


def _bypass_phantoms(
    draft: Draft, phantoms: set[str], demand: dict[str, float], account: Account
) -> None:
    """Take the phantoms out of the draft. A phantom is an assembly that is never stocked.

    A phantom's parts and work go straight to its parents: if a cart takes 2 kits of 4 bolts, it
    takes 8 bolts. If the phantom is sold, its demand is moved to its parts, by changing `demand` in
    place.
    """
    if not phantoms:
        return
    parts, parents = draft.parts(), dict[str, dict[str, float]]()
    if bare := sorted(phantoms - parts.keys()):
        warn(f"{some(bare)} are phantoms with no parts, so they are planned like any other item.")
    for (part, parent), quantity in draft.links.items():
        parents.setdefault(part, {})[parent] = quantity
    bypassed = []
    for name in draft.from_the_top():  # In this order, any phantom above is already gone.
        above = parents.get(name, {})
        if name not in phantoms or name in bare or not above.keys() <= draft.items.keys():
            continue
        if not above and name not in demand:
            # A phantom with no parent and no demand is kept, so that validation reports it.
            continue
        facts, sold = draft.items.pop(name), demand.pop(name, None)
        parents.pop(name, None)
        bypassed.append(name)
        for parent, times in above.items():
            _pass_up(facts, draft.items[parent], times)
        for part, quantity in parts[name].items():
            uses = parents[part]
            del uses[name]
            uses |= {parent: uses.get(parent, 0.0) + quantity * n for parent, n in above.items()}
            if sold is not None:
                _pass_down_service(facts, draft.items[part], quantity)
                demand[part] = demand.get(part, 0.0) + quantity * sold
    draft.links = {(part, parent): q for part in parents for parent, q in parents[part].items()}
    if bypassed:
        account.notes.append(
            f"Passed through {counted(len(bypassed), 'phantom')}: {some(bypassed)}."
        )


def _pass_up(phantom: Facts, parent: Facts, times: float) -> None:
    """Add a phantom's value added and operations to a parent that takes `times` units of it."""
    for name in ECHELON_FIELDS:
        if name in phantom and name in parent:
            parent.figures[name] += times * phantom.figures[name]
    steps = (step._replace(run_time=times * step.run_time) for step in phantom.routing())
    parent.operations += tuple(steps)


def _pass_down_service(kit: Facts, part: Facts, quantity: float) -> None:
    """The parts of a kit that is sold are sold in its place, with its spread and its fill rate."""
    if "demand_sd" in kit:
        from_kit = quantity * kit.figures["demand_sd"]
        part.figures["demand_sd"] = math.hypot(part.figures.get("demand_sd", 0.0), from_kit)
    if "fill_rate" in kit:
        part.figures.setdefault("fill_rate", kit.figures["fill_rate"])
