"""What makes a problem sound. Every fault is collected, so one message lists them all."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from numbers import Real
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from .costs import holding_costs, slowness, stage_costs, unit_times
from .errors import Fault, InputError, UnsupportedError, quoted
from .items import ECHELON_FIELDS, HOLDING_FIELDS, NUMBER_FIELDS, VALUE_FIELDS
from .network import Floats, Mask, Network

if TYPE_CHECKING:
    from .problem import Problem

MAX_ITEMS = 100_000
_LARGEST, _SMALLEST = 1e18, 1e-18  # squares and products of these stay well inside a float
_POSITIVE_FIELDS = ("max_lot", "lot_multiple", "max_interval", "production_rate", "current_lot")


def check(problem: Problem) -> None:
    if not 0 < len(problem.items) <= MAX_ITEMS:
        raise InputError(
            f"A problem needs 1 to {MAX_ITEMS:,} items, and this has {len(problem.items):,}. "
            "Give one finished item and what goes into it."
        )
    # Each step needs what the one before it has checked.
    for step in (
        (_item_faults, _option_faults, _structure_faults),
        (_usage_faults,),
        (_holding_faults, _rate_faults),
        (_unlimited_lots,),
    ):
        if faults := [fault for find in step for fault in find(problem)]:
            raise InputError(faults)
    _refuse_slow_shared_parts(problem)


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


def _given_holding_fields(problem: Problem) -> list[str]:
    items = problem.items
    return [name for name in HOLDING_FIELDS if any(getattr(i, name) is not None for i in items)]


def _item_faults(problem: Problem) -> Iterator[Fault]:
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
    for name, count in Counter(item.name for item in problem.items).items():
        if count > 1:
            yield Fault("is listed twice. Give it once, with a link for each parent.", name)


def _option_faults(problem: Problem) -> Iterator[Fault]:
    if text := number_fault("demand", problem.demand, positive=True):
        yield Fault(f"The {text} Put it on the finished item's row, or use --demand.")
    holding = _given_holding_fields(problem)
    if len(holding) == 1 and holding[0] in VALUE_FIELDS:
        if text := number_fault("carrying rate", problem.carrying_rate, positive=True):
            yield Fault(f"The {text} {holding[0]} needs it: use --carrying-rate, as in 0.25.")
    elif len(holding) == 1 and problem.carrying_rate is not None:
        yield Fault(
            f"A carrying rate has no effect on {holding[0]}, which is already a cost per period. "
            "Leave it out, or give unit_cost or value_added instead."
        )
    resources = sorted({str(item.resource) for item in problem.items if item.resource is not None})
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
    for flag in ("power_of_two", "continuous"):
        if not isinstance(getattr(problem, flag), bool):
            yield Fault(f"{flag} is {getattr(problem, flag)!r}. Give true or false.")


def _structure_faults(problem: Problem) -> Iterator[Fault]:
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
    parts = {link.item for link in problem.links}
    finished = [name for name in names if name not in parts]
    if not finished:
        yield Fault("Every item has a parent. Leave the finished item's parent empty.")
    if len(finished) > 1:
        yield Fault(f"{quoted(finished)} have no parent. Only the finished item may have none.")


def _usage_faults(problem: Problem) -> Iterator[Fault]:
    network = problem._network
    in_range = (network.usage >= 1e-100) & (network.usage <= 1e100)
    for name in network.named(~in_range)[:1]:
        yield Fault("its quantities multiply to beyond 1e100 or 1e-100. Check them.", name)


def _holding_faults(problem: Problem) -> Iterator[Fault]:
    installation, _ = holding_costs(problem)
    for name in problem._network.named(installation < 0):
        yield Fault(
            f"{problem._holding_field} is negative by more than its parts cost, so holding it "
            "would earn money. Raise it.",
            name,
        )


def _rate_faults(problem: Problem) -> Iterator[Fault]:
    network = problem._network
    for name in network.named(unit_times(problem) * problem.demand >= 1 - 1e-12):
        needed = problem.demand * network.usage[network.index[name]]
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


def _unlimited_lots(problem: Problem) -> Iterator[Fault]:
    network, costs = problem._network, stage_costs(problem)
    capped = (problem._column("max_lot") > 0) | (problem._column("max_interval") > 0)
    if problem.space_limit is not None:
        capped |= problem._column("space") > 0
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
    if problem.continuous:
        for name in network.named(unbounded & (problem._column("lot_multiple") > 0)):
            yield Fault(
                "it costs nothing to hold, so with continuous demand its lot_multiple could be "
                "met at any size. Give it a max_lot, or leave lot_multiple empty.",
                name,
            )


def _refuse_slow_shared_parts(problem: Problem) -> None:
    """Head starts that differ between a part's parents make its stock depend on their phase."""
    network = problem._network
    slow = (slowness(problem) > 0) & network.leads_to_shared[network.part]
    if slow.any():
        names = dict.fromkeys(network.names[part] for part in network.part[slow])
        raise UnsupportedError(
            f"production_rate cannot be priced exactly for {quoted(names)}: each is slower than "
            "its parent, and is a shared part or is made from one. Leave these rates empty, or "
            "give the parents rates that are no faster."
        )
