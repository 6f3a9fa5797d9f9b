"""Cost any lots or days of supply as an MRP system orders them, at steady demand from no stock.

Where an item's stock is known to spread evenly, a formula gives its average. Other items are
simulated with `ordering`, over one whole cycle of their orders if that cycle is short enough.
Times and sizes are in finished units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.costs import batch_sizes, carried_stock
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Mask, without_noise
from lotsize_mip.plans.constant import ConstantPlan, refuse_inexact
from lotsize_mip.plans.cycles import common_measure, common_multiple, draws_on
from lotsize_mip.plans.ordering import ItemAverages, OrderSimulator, Rule, merged
from lotsize_mip.plans.runs import Runs, in_packs, refuse_too_many

# Where the orders do not repeat sooner, this many draws are simulated, which takes about a tenth
# of a second. A large bill gets more, so that a typical parent still orders a hundred times.
_DRAWS, _DRAWS_PER_LINK = 1_000_000, 100
_LOOP_EFFORT = 10  # An order with a minimum or days of supply takes as long as this many draws.
_ORDERS = 1_000_000  # `simulate` is given this many orders, if they do not repeat sooner.
_LONG_CYCLE = 1e6  # Beyond this many lots, rounding error could fake a common measure.
_NEGLIGIBLE = 1e-6  # A common measure below this share of a lot changes no stock that matters.


class Averages(NamedTuple):
    """What the orders show. Each array has an entry for each item, but for `family_intervals`.

    Attributes:
        lots: The average size of an order.
        stock: The average stock on the item's own shelf.
        setups: The average number of setups in an order.
        prices: The average price paid.
        smallest: The smallest order.
        largest: The largest order.
        family_intervals: For each family, the average time between its setups.
    """

    lots: Floats
    stock: Floats
    setups: Floats
    prices: Floats
    smallest: Floats
    largest: Floats
    family_intervals: Floats


class FromNoStock:
    """The orders of all items when each starts with no stock, and the patterns in them.

    Attributes:
        varies: Items whose orders differ in size, since they have no fixed lot.
        cycles: Per item, after how long its orders repeat. Infinite if that is not known.
        steps: Per item, the largest amount that divides its lot and every draw on it.
        spreads_evenly: Items whose stock spends equal times at 0, 1, 2, ... steps.
    """

    def __init__(self, problem: ProblemData, rules: Sequence[Rule]) -> None:
        self.problem, self.rules = problem, rules
        self.varies = np.array([not rule.lot for rule in rules])
        self._parents = draws_on(problem.network)
        self.cycles, self.steps, self.spreads_evenly = self._patterns()

    def horizon(self, wanted: Mask) -> float:
        """For how long the wanted items can be simulated in a fraction of a second.

        That follows from an estimate of how often each of them, and each item above them, is drawn.
        """
        network, needed = self.problem.network, self._with_parents(wanted)
        spacing = np.array([rule.lot or rule.cover for rule in self.rules])
        own = np.divide(1, spacing, out=np.full(network.size, np.inf), where=spacing > 0)
        is_source = (network.sold_share > 0) & (spacing > 0)
        # An item orders only when a parent does, or for its own demand. That caps its rate.
        rates, most = own.tolist(), float(own[is_source].sum())
        for item in np.flatnonzero(~is_source).tolist():
            drawn = sum(rates[parent] for parent, _ in self._parents[item])
            rates[item] = min(rates[item], drawn, most)
        events = np.bincount(network.part, np.array(rates)[network.parent], network.size)
        events = events + np.where(is_source, own, 0.0)
        is_looped = [bool(rule.minimum or rule.cover) for rule in self.rules]
        effort = np.where(is_looped, _LOOP_EFFORT, 1) * events
        return max(_DRAWS, _DRAWS_PER_LINK * len(network.part)) / float(effort[needed].sum())

    def simulate(self, simulator: OrderSimulator, wanted: Mask) -> Iterator[tuple[int, Runs, Runs]]:
        """Each wanted item, the draws on it, and its orders. Lots ordered together are added."""
        orders: dict[int, Runs] = {}
        for item in np.flatnonzero(self._with_parents(wanted)).tolist():
            draws = simulator.draws(item, orders)
            orders[item] = simulator.orders(item, self.rules[item], draws)
            if wanted[item]:
                yield item, draws, orders[item]

    def window(self, orders: Runs, cycle: float, horizon: float) -> float:
        """The time to average an item over: its cycle, or else the time of a late order.

        It is 0 if the item orders only once within the horizon.
        """
        if cycle <= horizon:
            return cycle
        # At a common multiple of all the days of supply, the whole plant is as it was at time 0.
        afresh = orders.times[is_whole(orders.times / self._all_covers)]
        return float(afresh[-1] if len(afresh) and afresh[-1] > horizon / 2 else orders.times[-1])

    @cached_property
    def _all_covers(self) -> float:
        return common_multiple(*{rule.cover for rule in self.rules}) or math.inf

    def _with_parents(self, wanted: Mask) -> Mask:
        return self.problem.network.largest_upstream(wanted.astype(float)) > 0

    def _patterns(self) -> tuple[Floats, Floats, Mask]:
        """Work out `cycles`, `steps` and `spreads_evenly`, from the finished items down.

        For example, a lot of 500 that is drawn in 300s has a step of 100. Its stock runs through
        200, 400, 100, 300 and 0, for equal times, and its orders repeat after a cycle of 1,500.
        """
        size, is_sold = self.problem.network.size, self.problem.network.sold_share > 0
        cycles, steps, evenly = [math.inf] * size, np.zeros(size), np.zeros(size, dtype=bool)
        units = [rule.lot or rule.pack for rule in self.rules]  # A unit divides all orders.
        for item, rule in enumerate(self.rules):
            parents = self._parents[item]
            cycle = common_multiple(*{cycles[parent] for parent, _ in parents})
            draws = [share * units[parent] for parent, share in parents]
            if is_sold[item] and self.problem.demand_is_continuous:
                draws = [0.0]
            elif is_sold[item]:
                draws, cycle = [1.0], 1.0
            if rule.lot:
                # Each cycle of the draws shifts the stock, which visits every multiple of `shift`.
                lot = rule.lot
                shift = common_measure(lot, cycle) if cycle < _LONG_CYCLE * lot else lot
                cycles[item] = common_multiple(lot, cycle)
                steps[item] = common_measure(lot, *draws)
                evenly[item] = shift <= steps[item] + _NEGLIGIBLE * lot
            elif not rule.cover:
                units[item] = rule.pack or common_measure(*draws)
                if rule.minimum <= units[item]:
                    cycles[item] = common_multiple(cycle, rule.pack)
                elif not rule.pack:
                    units[item] = common_measure(units[item], rule.minimum)
        return np.array(cycles), steps, evenly


@dataclass(frozen=True, eq=False, repr=False)
class MrpPlan(ConstantPlan):
    """Orders that are placed when stock would run out. Get one from `mrp_plan`."""

    ordering: FromNoStock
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
        """These are 0, because the simulated stock already has what packs leave over."""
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
        """These orders keep to no calendar, and are whole packs even where their mean is not."""
        varying = self.problem.network.named(self.ordering.varies)
        excused = {"the calendar", *(f"lot_multiple {name!r}" for name in varying)}
        return [broken for broken in super().violations if broken not in excused]


class MrpRuns:
    """The single orders of an `MrpPlan`, as `EvenRuns` gives those of other plans."""

    def __init__(self, plan: MrpPlan) -> None:
        self._plan, self._ordering = plan, plan.ordering
        self._all = np.ones(plan.problem.network.size, dtype=bool)

    def until(self, ends: Floats) -> list[Runs]:
        """Each item's orders, at least until its time in `ends`, with fixed lots one by one."""
        problem, rules, lots = self._plan.problem, self._ordering.rules, self._plan.finished_lots
        network = problem.network
        # An order may cover later draws, or demand until the next draw, so those must be known.
        looks_ahead = self._ordering.varies & (network.sold_share > 0)
        looks_ahead |= np.array([rule.cover > 0 for rule in rules])
        waits = network.largest_downstream(lots) * (network.depth + 1)
        horizon = ends.max() + waits[looks_ahead].max(initial=0.0)
        refuse_too_many(float((horizon / lots).sum()))
        runs = []
        for item, _, orders in self._ordering.simulate(OrderSimulator(problem, horizon), self._all):
            if lot := rules[item].lot:
                times = np.repeat(orders.times, np.rint(orders.sizes / lot).astype(int))
                runs.append(Runs(times, np.full(len(times), lot)))
            else:
                runs.append(orders)
        return runs

    def windows(self) -> Floats:
        """For each item, the time to average over: its own or its family's cycle, if short."""
        problem, lots = self._plan.problem, self._plan.finished_lots
        cycles = self._ordering.cycles.copy()
        for members in family_members(problem):
            cycles[members] = common_multiple(*cycles[members])
        horizon = min(self._ordering.horizon(self._all), _ORDERS / (1 / lots).sum())
        return np.where(cycles <= horizon, cycles, np.maximum(horizon // lots, 1) * lots)


def rules_for(problem: ProblemData, lots: Floats, covers: Floats | None = None) -> list[Rule]:
    """Each item's rule, with its own minimum, pack and batch. NaN stands for no lot or no cover.

    An item with neither follows its parents' runs, and one with both takes the lot as a minimum.
    """
    network = problem.network
    covers = np.full(network.size, np.nan) if covers is None else covers
    if unknown := network.named(np.isnan(lots) & np.isnan(covers) & (network.parent_count == 0)):
        text = "has no lot, and no parent whose runs it could follow."
        remedy = "Give it a current_lot or a current_interval."
        raise InputError(Fault(f"{text} {remedy}", name) for name in unknown)
    minimums = problem.column("min_lot") / network.usage
    packs = problem.column("lot_multiple") / network.usage
    batches = batch_sizes(problem) / network.usage
    batches[batches == 0] = math.inf
    rounds_lots = carried_stock(problem) > 0
    table = np.column_stack([np.nan_to_num(lots), np.nan_to_num(covers), minimums, packs, batches])
    rules = []
    for item, (lot, cover, minimum, pack, batch) in enumerate(table.tolist()):
        if not (problem.on_calendar or cover):  # With constant lots, `max_lot` is a limit.
            batch = math.inf
        if cover or not lot:
            rules.append(Rule(0.0, cover, max(lot, minimum), pack, batch))
        else:
            lot = float(in_packs(np.array(lot), pack)) if rounds_lots[item] else lot
            rules.append(Rule(lot, batch=batch))
    return rules


def has_current_rules(problem: ProblemData) -> bool:
    """Whether any item says how it is ordered today."""
    return bool(problem.column("current_lot").any() or problem.column("current_interval").any())


def current_rules(problem: ProblemData) -> list[Rule]:
    """The rules that the `current_lot` and `current_interval` columns give."""
    lots = problem.column("current_lot", math.nan) / problem.network.usage
    covers = problem.column("current_interval", math.nan) * problem.base_demand
    return rules_for(problem, lots, covers)


def mrp_plan(problem: ProblemData, rules: Sequence[Rule], day: float = 0.0) -> MrpPlan:
    """Cost these rules, one for each item in the network's order.

    With a `day`, in finished units, the simulated orders fall on the start of a day.
    """
    ordering = FromNoStock(problem, rules)
    averages = _averages(ordering, day)
    plan = MrpPlan(problem, averages.lots, ordering, averages)
    refuse_inexact(plan, np.zeros(problem.network.size, dtype=bool))
    return plan


def family_members(problem: ProblemData) -> list[list[int]]:
    """The items of each family, in the order of the problem's families."""
    members: list[list[int]] = [[] for _ in problem.families]
    for item in np.flatnonzero(problem.family_index >= 0).tolist():
        members[problem.family_index[item]].append(item)
    return members


def _averages(ordering: FromNoStock, day: float) -> Averages:
    """Every item's averages. Those that no formula covers are simulated, and so are families."""
    problem, families = ordering.problem, family_members(ordering.problem)
    family_cycles = [common_multiple(*ordering.cycles[members]) for members in families]
    wanted = ~ordering.spreads_evenly | (problem.family_index >= 0)
    horizon = 1.0
    if wanted.any():
        longest_cycle = max([ordering.cycles[wanted].max(), *family_cycles])
        horizon = min(longest_cycle, ordering.horizon(wanted))
    simulator = OrderSimulator(problem, horizon, day)
    figures = _without_simulating(ordering, simulator)
    pairs = zip(ordering.rules, figures, strict=True)
    smallest = np.array([rule.lot or 1 / each.orders for rule, each in pairs])
    largest = smallest.copy()
    family_intervals = np.array([smallest[members].min() for members in families])
    simulated = {}
    for item, draws, orders in ordering.simulate(simulator, wanted):
        simulated[item], rule = orders, ordering.rules[item]
        window = ordering.window(orders, ordering.cycles[item], horizon)
        if ordering.spreads_evenly[item] or not window:
            continue
        figures[item] = simulator.measure(item, rule, draws, orders, window)
        if not rule.lot:
            sizes = orders.before(window).sizes
            smallest[item], largest[item] = sizes.min(), sizes.max()
    for at, (members, cycle) in enumerate(zip(families, family_cycles, strict=True)):
        moments = merged((simulated[member], 1.0) for member in members)
        if window := ordering.window(moments, cycle, horizon):
            family_intervals[at] = window / len(moments.before(window).times)
    rates, setups, stock, prices = np.array(figures).T
    lots = np.where(ordering.varies, 1 / rates, smallest)
    return Averages(lots, stock, setups / rates, prices, smallest, largest, family_intervals)


def _without_simulating(ordering: FromNoStock, simulator: OrderSimulator) -> list[ItemAverages]:
    """Every item's averages by formula.

    They are exact where the stock spreads evenly. Elsewhere they are estimates, which stand only
    for the items that order too seldom for the simulation to measure.
    """
    figures: list[ItemAverages] = []
    for item, rule in enumerate(ordering.rules):
        if rule.lot:
            stock = (rule.lot - ordering.steps[item]) / 2
            figures.append(simulator.for_one_size(item, rule, rule.lot, stock))
        else:
            figures.append(simulator.estimate(item, rule, figures))
    return figures
