"""Any lots, costed as an MRP system orders them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import carried_stock
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError
from lotsize_mip.core.network import Floats, without_noise
from lotsize_mip.core.prices import price_list
from lotsize_mip.plans.calendar import batch_setups
from lotsize_mip.plans.constant import ConstantPlan, refuse_inexact
from lotsize_mip.plans.cycles import common_multiple
from lotsize_mip.plans.ordering import Ordering, merged
from lotsize_mip.plans.runs import NOISE, Runs, average_price, refuse_too_many, setups_of

_ORDERS = 1_000_000  # listed to simulate lots that do not repeat sooner; well inside MOST_RUNS
_CANCELLED = 1e-12  # stock below this share of all that was made is rounding error


class Averages(NamedTuple):
    """What playing the orders shows, per item. Time and sizes are in finished units."""

    lots: Floats
    stock: Floats  # on the item's own shelf
    setups: Floats  # per order
    prices: Floats
    smallest: Floats
    largest: Floats
    family_intervals: Floats  # per family


@dataclass(frozen=True, eq=False, repr=False)
class MrpPlan(ConstantPlan):
    """Fixed lots that are ordered when stock would run out. Get one from `mrp_plan`."""

    ordering: Ordering
    averages: Averages

    @cached_property
    def standing_stock(self) -> Floats:
        """Own stock beyond what lots in whole multiples would leave. It may be negative."""
        network = self.problem.network
        halves = (self.finished_lots - (not self.problem.demand_is_continuous)) / 2
        drawn = np.bincount(network.part, network.share * halves[network.parent], network.size)
        return without_noise(self.averages.stock - halves + drawn, self.finished_lots + drawn)

    @cached_property
    def leftovers(self) -> Floats:
        """None apart: what packs leave over is part of the stock that is played."""
        return np.zeros(self.problem.network.size)

    @cached_property
    def setups(self) -> Floats:
        return self.averages.setups * self.problem.base_demand / self.finished_lots

    @property
    def family_setups(self) -> Floats:
        return self.problem.base_demand / self.averages.family_intervals

    @cached_property
    def prices_paid(self) -> Floats:
        return self.averages.prices

    @property
    def largest_runs(self) -> Floats:
        return self.averages.largest

    @property
    def column_values(self) -> Floats:
        usage = self.problem.network.usage
        blocks = [self.finished_lots * usage, self.setups]
        if self.problem.on_calendar:
            runs = self.averages.largest * usage, self.averages.smallest * usage
            blocks += [*runs, self.family_setups]
        return np.concatenate(blocks)

    @property
    def violations(self) -> list[str]:
        """These orders keep to no calendar, and a follower's are whole packs, unlike their mean."""
        followers = self.problem.network.named(self.ordering.follows)
        excused = {"the calendar", *(f"lot_multiple {name!r}" for name in followers)}
        return [broken for broken in super().violations if broken not in excused]


class MrpRuns:
    """The single orders of an `MrpPlan`, as `EvenRuns` gives those of other plans."""

    def __init__(self, plan: MrpPlan) -> None:
        self._plan, self._ordering = plan, plan.ordering
        self._all = np.ones(plan.problem.network.size, dtype=bool)

    def until(self, ends: Floats) -> list[Runs]:
        network, lots = self._plan.problem.network, self._plan.finished_lots
        # A follower's order covers its own demand until its parents' next, which must be known.
        waits = network.largest_downstream(lots) * (network.depth + 1)
        horizon = ends.max() + waits[self._ordering.follows & (network.sold_share > 0)].max(
            initial=0.0
        )
        refuse_too_many(float((horizon / lots).sum()))
        runs = []
        for item, _, orders in self._ordering.play(horizon, self._all):
            if self._ordering.follows[item]:
                runs.append(orders)
            else:
                times = np.repeat(orders.times, np.rint(orders.sizes / lots[item]).astype(int))
                runs.append(Runs(times, np.full(len(times), lots[item])))
        return runs

    def windows(self) -> Floats:
        problem, lots = self._plan.problem, self._plan.finished_lots
        cycles = self._ordering.cycles.copy()
        for members in _members(problem):
            cycles[members] = common_multiple(*cycles[members])
        horizon = min(self._ordering.horizon(self._all), _ORDERS / (1 / lots).sum())
        return np.where(cycles <= horizon, cycles, np.maximum(horizon // lots, 1) * lots)


def mrp_plan(problem: ProblemData, lots: Floats) -> MrpPlan:
    """`lots` are in finished units. An item whose lot is NaN follows its parents' runs."""
    network = problem.network
    if unknown := network.named(np.isnan(lots) & (network.parent_count == 0)):
        text = "has no lot, and no parent whose runs it could follow. Give it a current_lot."
        raise InputError(Fault(text, name) for name in unknown)
    if (packs := 2 * carried_stock(problem)).any():
        counts = np.ceil(lots / np.where(packs > 0, packs, 1) * (1 - NOISE))
        lots = np.where(packs > 0, counts * packs, lots)
    ordering = Ordering(problem, lots)
    averages = _averages(ordering)
    plan = MrpPlan(problem, averages.lots, ordering, averages)
    refuse_inexact(plan, np.zeros(network.size, dtype=bool))
    return plan


def _averages(ordering: Ordering) -> Averages:
    """Play the items that no formula covers, over their whole cycles where those are short."""
    problem, network = ordering.problem, ordering.problem.network
    prices, families = price_list(problem), _members(problem)
    averages = _before_playing(ordering)
    family_cycles = [common_multiple(*ordering.cycles[members]) for members in families]
    wanted = ~ordering.spreads_evenly | (problem.family_index >= 0)
    if not wanted.any():
        return averages
    horizon = min(max([ordering.cycles[wanted].max(), *family_cycles]), ordering.horizon(wanted))
    played = {}
    for item, draws, orders in ordering.play(horizon, wanted):
        played[item] = orders
        window = _window(orders, ordering.cycles[item], horizon)
        if ordering.spreads_evenly[item] or not window:
            continue
        draws, orders = draws.before(window), orders.before(window)
        made, drawn = ((window - runs.times) @ runs.sizes / window for runs in (orders, draws))
        stock = made - drawn - network.sold_share[item] * window / 2
        averages.stock[item] = stock if stock > _CANCELLED * made else 0.0
        if ordering.follows[item]:
            sizes = orders.sizes
            averages.lots[item] = window / len(sizes)
            averages.setups[item] = setups_of(problem, item, sizes).mean()
            averages.prices[item] = average_price(prices, item, sizes * network.usage[item])
            averages.smallest[item], averages.largest[item] = sizes.min(), sizes.max()
    for at, (members, cycle) in enumerate(zip(families, family_cycles, strict=True)):
        moments = merged((played[member], 1.0) for member in members)
        if window := _window(moments, cycle, horizon):
            averages.family_intervals[at] = window / len(moments.before(window).times)
    return averages


def _before_playing(ordering: Ordering) -> Averages:
    """Exact where stock spreads evenly. It also serves for items too slow for the horizon."""
    problem, network = ordering.problem, ordering.problem.network
    least = np.maximum(problem.column("min_lot"), problem.column("lot_multiple")) / network.usage
    lots = np.where(ordering.follows, np.inf, ordering.lots)
    for part, parent in network.links if ordering.follows.any() else ():
        if ordering.follows[part]:
            lots[part] = max(min(lots[part], lots[parent]), least[part])
    held = np.where(ordering.follows, least, lots - ordering.steps) / 2
    items, prices = np.arange(network.size), price_list(problem)
    setups = batch_setups(problem, items, lots) * lots / problem.base_demand
    return Averages(
        lots=lots,
        stock=held,
        setups=setups if problem.on_calendar else np.ones(network.size),
        prices=prices.paid(items, lots * network.usage) if prices else np.zeros(network.size),
        smallest=lots.copy(),
        largest=lots.copy(),
        family_intervals=np.array([lots[members].min() for members in _members(problem)]),
    )


def _window(orders: Runs, cycle: float, horizon: float) -> float:
    """The cycle, or else up to the last order, so that no lot counts in part. 0 if it is alone."""
    return cycle if cycle <= horizon else float(orders.times[-1])


def _members(problem: ProblemData) -> list[list[int]]:
    members: list[list[int]] = [[] for _ in problem.families]
    for item in np.flatnonzero(problem.family_index >= 0).tolist():
        members[problem.family_index[item]].append(item)
    return members
