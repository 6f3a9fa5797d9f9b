"""A cheapest plan must exist, and its cost must be one that the models state exactly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lotsize_mip.core.costs import (
    family_setup_costs,
    holding_costs,
    setup_costs,
    slowness,
    stage_costs,
    unit_times,
)
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, UnsupportedError, some
from lotsize_mip.core.network import Floats, Mask, Network
from lotsize_mip.core.prices import price_list


def holding_faults(problem: ProblemData) -> Iterator[Fault]:
    """A fault for each item that would earn money by being held, with or without discounts."""
    installation, _ = holding_costs(problem)
    for name in problem.network.named(installation < 0):
        yield Fault(
            f"{problem.holding_field} is negative by more than its parts cost, so holding it "
            "would earn money. Raise it.",
            name,
        )
    if prices := price_list(problem):
        discounted, _ = holding_costs(problem, prices.lowest)
        for name in problem.network.named((discounted < 0) & (installation >= 0)):
            yield Fault(
                f"the price breaks of its parts take off more than its {problem.holding_field}, "
                "so holding it would earn money. Raise it.",
                name,
            )


def rate_faults(problem: ProblemData) -> Iterator[Fault]:
    """A fault for each item that is made more slowly than it is used."""
    network = problem.network
    for name in network.named(unit_times(problem) * problem.base_demand >= 1 - 1e-12):
        needed = problem.base_demand * network.usage[network.index[name]]
        yield Fault(
            f"production_rate {problem[name].production_rate:g} cannot keep up with its demand of "
            f"{needed:g} per {problem.period or 'period'}. Give a higher rate, or check its unit.",
            name,
        )


def unbounded_items(network: Network, holding: Floats, capped: Mask) -> Mask:
    """The items whose constant lots can grow together for ever at no holding cost.

    A lot is bounded if it is `capped`, or if one of its parts' lots is, since a part's lot is at
    least its parent's. It is also bounded if it costs something to hold and it is the finished item
    or has a bounded parent. These rules are applied until nothing changes.
    """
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


def _gains_from_size(problem: ProblemData) -> Mask:
    """Items that cost less in larger lots: by a setup, or by a price break."""
    has_breaks = np.array([bool(item.price_breaks) for item in problem.ordered_items])
    return np.asarray((setup_costs(problem) > 0) | has_breaks)


def _in_endless_family(problem: ProblemData, free: Mask) -> Mask:
    """The members of each family that has a setup cost, and whose members could all wait for ever.

    `free` are the items that cost nothing to hold and have no limit on their interval.
    """
    beneath_free = problem.network.largest_downstream(free.astype(float)) > 0
    # An item with no family has the index -1, which picks the False that is appended here. A family
    # is then struck out if any member is neither free nor a part of something free.
    has_cost = np.append(family_setup_costs(problem) > 0, False)
    has_cost[problem.family_index[~beneath_free]] = False
    return np.asarray(has_cost[problem.family_index])


def unlimited_intervals(problem: ProblemData) -> Iterator[Fault]:
    """On a calendar that doubles without end, a fault for each item whose best interval is endless.

    That is an item that is free to hold, has no limit, and saves something by running less often.
    """
    if not (problem.on_calendar and problem.allowed_intervals.doubles):
        return
    network = problem.network
    capped = problem.column("max_interval") > 0
    if problem.space_limit is not None:
        capped |= problem.column("space") > 0
    if problem.nested:
        capped = network.largest_upstream(capped.astype(float)) > 0
    free = (holding_costs(problem)[0] == 0) & ~capped
    if not free.any():
        return
    gains = _gains_from_size(problem) | _in_endless_family(problem, free)
    ordered = network.largest_upstream(gains.astype(float)) > 0
    for name in network.named(free & ordered):
        yield Fault(
            "it costs something to order (itself or its parts) and nothing to hold, so its "
            "interval has no limit. Give it a cost or a max_interval, or list the calendar's "
            "intervals, as in 1w,2w,4w,12w.",
            name,
        )


def unlimited_lots(problem: ProblemData) -> Iterator[Fault]:
    """With constant lots, a fault for each item whose best lot would be endless."""
    if problem.on_calendar:
        return
    network, costs = problem.network, stage_costs(problem)
    capped = (problem.column("max_lot") > 0) | (problem.column("max_interval") > 0)
    if problem.space_limit is not None:
        capped |= problem.column("space") > 0
    unbounded = unbounded_items(network, costs.holding, capped)
    held = network.roll_up(costs.holding) > 0
    gains = _gains_from_size(problem)
    ordered = network.largest_upstream(gains.astype(float)) > 0
    if (unbounded & gains).any():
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


def refuse_inexact_rates(problem: ProblemData) -> None:
    """Raise an `UnsupportedError` for production rates whose stock the models cannot state exactly.

    A part that is slower than its parent needs a head start. If the head starts differ between a
    part's parents, its stock depends on how their runs fall, which no model here chooses.
    """
    network = problem.network
    linked = (unit_times(problem) > 0) & ((network.parent_count > 0) | ~network.is_bought)
    if problem.on_calendar and linked.any():
        raise UnsupportedError(
            "On a calendar, production_rate cannot be costed exactly for items that have parents "
            f"or parts: {some(network.named(linked))}. Leave these rates empty, and give the time "
            "per unit as run_time on a work centre."
        )
    # A slower part's head start is held at the prices paid for it, which ties two lots together.
    has_breaks = np.array([float(bool(item.price_breaks)) for item in problem.ordered_items])
    entangled = network.leads_to_shared | (network.largest_upstream(has_breaks) > 0)
    slow = (slowness(problem) > 0) & entangled[network.part]
    if slow.any():
        names = dict.fromkeys(network.names[part] for part in network.part[slow])
        raise UnsupportedError(
            f"production_rate cannot be costed exactly for {some(names)}: each is slower than "
            "its parent, and is a shared part, or is made from one or from an item with price "
            "breaks. Leave these rates empty, or give the parents rates that are no faster."
        )
