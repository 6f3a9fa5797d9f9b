"""What makes a problem sound. Every fault is collected, so one message lists them all."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise
from numbers import Real

import networkx as nx
import numpy as np

from lotsize_mip.core.completion import with_list_prices, without_unsold
from lotsize_mip.core.costs import holding_costs, slowness, stage_costs, unit_times
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, UnsupportedError, quoted, some
from lotsize_mip.core.items import ECHELON_FIELDS, HOLDING_FIELDS, NUMBER_FIELDS, VALUE_FIELDS
from lotsize_mip.core.limits import family_resources, is_whole
from lotsize_mip.core.network import Floats, Mask, Network
from lotsize_mip.core.periods import DAYS, Calendar
from lotsize_mip.core.prices import price_list

MAX_ITEMS = 100_000
_LARGEST, _SMALLEST = 1e18, 1e-18  # squares and products of these stay well inside a float
_POSITIVE_FIELDS = ("max_lot", "lot_multiple", "max_interval", "production_rate", "current_lot")


def checked(problem: ProblemData) -> ProblemData:
    """The problem as it will be planned, or an `InputError` that lists its faults.

    Finished items with a demand of 0 are left out, and an item with price breaks and no cost of
    its own gets its first price.
    """
    if not 0 < len(problem.items) <= MAX_ITEMS:
        raise InputError(
            f"A problem needs 1 to {MAX_ITEMS:,} items, and this has {len(problem.items):,}. "
            "Give the finished items and what goes into them."
        )
    problem = with_list_prices(without_unsold(problem))
    # Each step needs what the one before it has checked.
    steps: tuple[tuple[Callable[[ProblemData], Iterator[Fault]], ...], ...] = (
        (_item_faults, _option_faults, _structure_faults, _demand_faults),
        (_usage_faults, _family_faults, _price_break_faults),
        (_holding_faults, _rate_faults),
        (_unlimited_lots, _unlimited_intervals),
    )
    for step in steps:
        if faults := [fault for find in step for fault in find(problem)]:
            raise InputError(faults)
    _refuse_inexact_rates(problem)
    return problem


def number_fault(
    name: str, value: object, *, positive: bool = False, signed: bool = False
) -> str | None:
    """What is wrong with a figure, with the remedy, or None."""
    wanted = "a number" + (" above 0" if positive else "" if signed else " of 0 or more")
    if value is None:
        return f"{name} is missing. Give {wanted}."
    if isinstance(value, bool) or not isinstance(value, Real):
        return f"{name} is {value!r}. Give {wanted}."
    number = float(value)
    if not math.isfinite(number) or (number < 0 and not signed) or (number == 0 and positive):
        return f"{name} is {number:g}. Give {wanted}."
    if number and not _SMALLEST <= abs(number) <= _LARGEST:
        return f"{name} is {number:g}. Use units that keep it within 1e-18 to 1e18."
    return None


def _given_holding_fields(problem: ProblemData) -> list[str]:
    items = problem.items
    return [name for name in HOLDING_FIELDS if any(getattr(i, name) is not None for i in items)]


def _item_faults(problem: ProblemData) -> Iterator[Fault]:
    holding = _given_holding_fields(problem)
    if len(holding) != 1:
        found = f", not {' and '.join(holding)}" if holding else ""
        yield Fault(f"Give exactly one of {', '.join(HOLDING_FIELDS)} for every item{found}.")
    required = {"setup_cost", *(holding if len(holding) == 1 else ())}
    for item in problem.items:
        if not isinstance(item.name, str) or not item.name.strip():
            yield Fault(f"An item is named {item.name!r}. Give each a name, as text.")
        for name in NUMBER_FIELDS:
            value, positive = getattr(item, name), name in _POSITIVE_FIELDS
            if value is None and name not in required:
                continue
            if text := number_fault(name, value, positive=positive, signed=name in ECHELON_FIELDS):
                yield Fault(text + (" Leave it empty for none." if positive else ""), item.name)
        for resource, *times in item.operations:
            if not isinstance(resource, str) or not resource.strip():
                yield Fault(f"an operation's resource is {resource!r}. Give a name.", item.name)
            for name, time in zip(("setup_time", "run_time"), times, strict=True):
                if text := number_fault(f"{name} on {resource!r}", time):
                    yield Fault(text, item.name)
    for name, count in Counter(item.name for item in problem.items).items():
        if count > 1:
            yield Fault("is listed twice. Give it once, with a link for each parent.", name)


def _demand_faults(problem: ProblemData) -> Iterator[Fault]:
    finished = problem.finished_items
    if not isinstance(problem.demand, Mapping):
        if text := number_fault("demand", problem.demand, positive=True):
            yield Fault(f"The {text} Put it on the finished item's row, or use --demand.")
        if len(finished) > 1:
            yield Fault(
                f"{some(finished, 20)} have no parent, and there is one demand. Give each its "
                "parent, or a demand of its own."
            )
        return
    names = {item.name for item in problem.items}
    for name, rate in problem.demand.items():
        if name not in names:
            yield Fault("has a demand but is not among the items. Check its spelling.", name)
        elif text := number_fault("demand", rate):
            yield Fault(text, name)
    for name in finished:
        if name not in problem.demand:
            yield Fault(
                "has no parent and no demand. Give it its parent, or its demand: 0 leaves it out.",
                name,
            )
    if finished and all(problem.demand.get(name) == 0 for name in finished):
        yield Fault("Every demand is 0. Give at least one item a demand above 0.")


def _option_faults(problem: ProblemData) -> Iterator[Fault]:
    holding = _given_holding_fields(problem)
    if len(holding) == 1 and holding[0] in VALUE_FIELDS:
        if text := number_fault("carrying rate", problem.carrying_rate, positive=True):
            yield Fault(f"The {text} {holding[0]} needs it: use --carrying-rate, as in 0.25.")
    elif len(holding) == 1 and problem.carrying_rate is not None:
        yield Fault(
            f"A carrying rate has no effect on {holding[0]}, which is already a cost per period. "
            "Leave it out, or give unit_cost or value_added instead."
        )
    used = {str(step.resource) for item in problem.items for step in item.routing}
    resources = sorted(used | {family.resource for family in problem.families if family.resource})
    for name, capacity in problem.capacities.items():
        if name not in resources:
            known = f"The resources are {quoted(resources)}" if resources else "No item has one"
            yield Fault(f"No item has the resource {name!r}. {known}: fix --capacity or the data.")
        if text := number_fault(f"capacity of {name!r}", capacity):
            yield Fault(f"The {text}")
    if problem.space_limit is not None:
        if text := number_fault("space limit", problem.space_limit):
            yield Fault(f"The {text}")
        if all(item.space is None for item in problem.items):
            yield Fault("There is a space limit, but no item has a space. Add the space column.")
    for flag in ("power_of_two", "continuous", "round_packs", "nested"):
        if not isinstance(getattr(problem, flag), bool):
            yield Fault(f"{flag} is {getattr(problem, flag)!r}. Give true or false.")
    if problem.discount not in ("all-units", "incremental"):
        yield Fault(f"discount is {problem.discount!r}. Use 'all-units' or 'incremental'.")
    if problem.period not in (None, *DAYS):
        yield Fault(f"period is {problem.period!r}. Use one of {quoted(DAYS)}.")
        return
    try:
        intervals = np.array(Calendar.parse(problem.calendar, problem.period).intervals)
    except InputError as error:
        yield from error.faults
        return
    if problem.power_of_two and not is_whole(np.log2(intervals / intervals[0]) + 1).all():
        yield Fault(
            "The calendar's steps are not powers of two. Change it, or drop --power-of-two."
        )


def _family_faults(problem: ProblemData) -> Iterator[Fault]:
    """An item may name a family that is not listed: that is a label, and costs nothing."""
    named = {item.family for item in problem.items}
    faults = []
    for name, count in Counter(family.name for family in problem.families).items():
        if count > 1:
            faults.append(f"The family {name!r} is listed twice. Keep one.")
        if name is None or name not in named:
            faults.append(f"No item is in the family {name!r}. Check its spelling, or remove it.")
    for family in problem.families:
        for field, value in (("cost", family.setup_cost), ("time", family.setup_time or 0.0)):
            if text := number_fault(f"setup {field} of the family {family.name!r}", value):
                faults.append(f"The {text}")
    if problem.families and not problem.on_calendar:
        faults.append(
            f"Setups that a family shares ({some(family.name for family in problem.families)}) "
            "are planned on a calendar. Give one, as in --calendar 1w --period year."
        )
    yield from map(Fault, faults)
    for family, centre in zip(
        problem.families, () if faults else family_resources(problem), strict=False
    ):
        if family.setup_time and centre is None:
            yield Fault(
                f"The family {family.name!r} has a setup time, but its members have no one work "
                "centre in common. Give the family a resource."
            )


def _price_break_faults(problem: ProblemData) -> Iterator[Fault]:
    for item, is_bought in zip(problem.ordered_items, problem.network.is_bought, strict=True):
        if not item.price_breaks:
            continue
        texts = [
            number_fault(f"a price break's {name}", value, positive=name == "unit_cost")
            for row in item.price_breaks
            for name, value in zip(("from_quantity", "unit_cost"), row, strict=True)
        ]
        if not is_bought:
            texts.append("has price breaks and parts. Breaks are for bought items: remove them.")
        if item.production_rate:
            texts.append("has price breaks and a production_rate. Leave the rate empty.")
        value = item.unit_cost if item.value_added is None else item.value_added
        for text in (
            filter(None, texts) if any(texts) else _bracket_faults(item.price_breaks, value)
        ):
            yield Fault(text, item.name)


def _bracket_faults(breaks: Sequence[tuple[float, float]], value: float | None) -> Iterator[str]:
    rows = sorted(set(breaks))
    if rows[0][0] > 0:
        if not value:
            yield (
                f"its price breaks start at {rows[0][0]:g}, and nothing gives the price below "
                "that. Add a break from 0, or give it a unit_cost."
            )
            return
        rows.insert(0, (0.0, value))
    for (start, price), (next_start, next_price) in pairwise(rows):
        if start == next_start:
            yield (
                f"its price breaks overlap: {price:g} and {next_price:g} both start at {start:g}. "
                "Keep one."
            )
        elif next_price > price:
            yield (
                f"its price rises from {price:g} to {next_price:g} at {next_start:g} units. "
                "Check the prices, or give it a max_lot instead."
            )


def _structure_faults(problem: ProblemData) -> Iterator[Fault]:
    names = dict.fromkeys(item.name for item in problem.items)
    graph: nx.DiGraph[str] = nx.DiGraph()
    hints_left = 20  # each one searches every name
    for link in problem.links:
        if text := number_fault(f"quantity in {link.parent!r}", link.quantity, positive=True):
            yield Fault(text, link.item)
        if link.item not in names:
            yield Fault("has a link but is not among the items. Add it.", link.item)
        if link.parent not in names:
            hints_left -= 1
            near = hints_left >= 0 and get_close_matches(str(link.parent), map(str, names), 1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            yield Fault(
                f"its parent {link.parent!r} is unknown{hint}. Fix the name or add a row for it.",
                link.item,
            )
        if graph.has_edge(link.item, link.parent):
            yield Fault(
                f"is listed twice under {link.parent!r}. Keep one line, with the total quantity.",
                link.item,
            )
        graph.add_edge(link.item, link.parent)
    for group in nx.strongly_connected_components(graph):
        first = min(group, key=str)
        if len(group) > 1 or graph.has_edge(first, first):
            cycle = [edge[0] for edge in nx.find_cycle(graph.subgraph(group), first)]
            path = " -> ".join(map(repr, [*cycle, cycle[0]]))
            yield Fault(f"goes into itself, in the cycle {path}. Remove one link.", cycle[0])
    if not problem.finished_items:
        yield Fault("Every item has a parent. Leave the finished item's parent empty.")


def _usage_faults(problem: ProblemData) -> Iterator[Fault]:
    network = problem.network
    in_range = (network.usage >= 1e-100) & (network.usage <= 1e100)
    for name in network.named(~in_range)[:1]:
        yield Fault("its quantities multiply to beyond 1e100 or 1e-100. Check them.", name)


def _holding_faults(problem: ProblemData) -> Iterator[Fault]:
    installation, _ = holding_costs(problem)
    for name in problem.network.named(installation < 0):
        yield Fault(
            f"{problem.holding_field} is negative by more than its parts cost, so holding it "
            "would earn money. Raise it.",
            name,
        )
    if prices := price_list(problem):
        lowest = np.where(np.isfinite(prices.start), prices.price, np.inf).min(axis=1)
        discounted, _ = holding_costs(problem, lowest)
        for name in problem.network.named((discounted < 0) & (installation >= 0)):
            yield Fault(
                f"the price breaks of its parts take off more than its {problem.holding_field}, "
                "so holding it would earn money. Raise it.",
                name,
            )


def _rate_faults(problem: ProblemData) -> Iterator[Fault]:
    network = problem.network
    for name in network.named(unit_times(problem) * problem.base_demand >= 1 - 1e-12):
        needed = problem.base_demand * network.usage[network.index[name]]
        yield Fault(
            f"production_rate {problem[name].production_rate:g} cannot keep up with its demand of "
            f"{needed:g} per period. Give a higher rate, in the same period as demand.",
            name,
        )


def unbounded_items(network: Network, holding: Floats, capped: Mask) -> Mask:
    """Items whose lots can grow together for ever at no holding cost."""
    held = network.roll_up(holding) > 0
    bounded = capped.tolist()
    bounded[0] |= bool(held[0])
    while True:
        before = sum(bounded)
        for part, parent in network.links:
            bounded[part] = bounded[part] or (bounded[parent] and bool(held[part]))
        for part, parent in reversed(network.links):
            bounded[parent] = bounded[parent] or bounded[part]
        if sum(bounded) in (before, network.size):
            return ~np.array(bounded)


def _unlimited_intervals(problem: ProblemData) -> Iterator[Fault]:
    if not (problem.on_calendar and problem.allowed_intervals.doubles):
        return
    network, setup = problem.network, problem.column("setup_cost")
    capped = problem.column("max_interval") > 0
    if problem.space_limit is not None:
        capped |= problem.column("space") > 0
    if problem.nested:
        capped = network.largest_upstream(capped.astype(float)) > 0
    free = (holding_costs(problem)[0] == 0) & ~capped
    for name in network.named(free & (setup > 0)):
        yield Fault(
            "it costs something to order and nothing to hold, so its interval has no limit. Give "
            "it a cost or a max_interval, or list the calendar's intervals, as in 1w,2w,4w,12w.",
            name,
        )


def _unlimited_lots(problem: ProblemData) -> Iterator[Fault]:
    if problem.on_calendar:
        return
    network, costs = problem.network, stage_costs(problem)
    capped = (problem.column("max_lot") > 0) | (problem.column("max_interval") > 0)
    if problem.space_limit is not None:
        capped |= problem.column("space") > 0
    unbounded = unbounded_items(network, costs.holding, capped)
    held = network.roll_up(costs.holding) > 0
    ordered = network.largest_upstream(costs.setup) > 0
    if (unbounded & (costs.setup > 0)).any():
        for name in network.named(unbounded & ~held & ordered):
            yield Fault(
                "it costs something to order (itself or its parts) and nothing to hold, so its "
                "lot has no limit. Give it a holding cost or a max_lot.",
                name,
            )
    if problem.continuous and not problem.round_packs:
        for name in network.named(unbounded & (problem.column("lot_multiple") > 0)):
            yield Fault(
                "it costs nothing to hold, so with continuous demand its lot_multiple could be "
                "met at any size. Give it a max_lot, or leave lot_multiple empty.",
                name,
            )


def _refuse_inexact_rates(problem: ProblemData) -> None:
    """Head starts that differ between a part's parents make its stock depend on their phase."""
    network = problem.network
    linked = (unit_times(problem) > 0) & ((network.parent_count > 0) | ~network.is_bought)
    if problem.on_calendar and linked.any():
        raise UnsupportedError(
            "On a calendar, production_rate cannot be priced exactly for items that have parents "
            f"or parts: {some(network.named(linked))}. Leave these rates empty, and give the time "
            "per unit as run_time on a work centre."
        )
    slow = (slowness(problem) > 0) & network.leads_to_shared[network.part]
    if slow.any():
        names = dict.fromkeys(network.names[part] for part in network.part[slow])
        raise UnsupportedError(
            f"production_rate cannot be priced exactly for {quoted(names)}: each is slower than "
            "its parent, and is a shared part or is made from one. Leave these rates empty, or "
            "give the parents rates that are no faster."
        )
