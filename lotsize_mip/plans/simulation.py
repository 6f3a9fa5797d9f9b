"""Simulate a plan's production and withdrawals event by event. No cost formula is used here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import (
    cost_of_setups_and_stock,
    holding_costs,
    slowness,
    unit_times,
)
from lotsize_mip.core.items import Item
from lotsize_mip.core.network import Floats
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.cycles import draws_on
from lotsize_mip.plans.mrp import MrpPlan, MrpRuns
from lotsize_mip.plans.ordering import merged
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.runs import NOISE, SIZE_NOISE, EvenRuns, Runs, refuse_too_many, setups_of

# A stock below this share of the largest run is rounding error from adding up a million runs.
_NO_STOCK = 1e-6


@dataclass(frozen=True)
class _Events:
    """At each `time`, the stock jumps by `jump` and its slope changes by `slope_change`."""

    time: Floats
    jump: Floats
    slope_change: Floats

    def scaled(self, factor: float) -> _Events:
        return _Events(self.time, self.jump * factor, self.slope_change * factor)


@dataclass(frozen=True)
class _Curve:
    """Stock just before and just after each event; it is linear in between."""

    time: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, flows: Sequence[_Events], extra_times: Floats) -> _Curve:
        """Add the flows up. The curve also records the `extra_times`, and ends at the last."""
        flows = [*flows, _Events(extra_times, 0 * extra_times, 0 * extra_times)]
        time = np.concatenate([flow.time for flow in flows])
        order = np.argsort(time, kind="stable")
        time = time[order]
        # Events that differ only by rounding happen together.
        starts = np.flatnonzero(np.diff(time, prepend=-np.inf) > NOISE * np.abs(time).max())
        jump = np.add.reduceat(np.concatenate([flow.jump for flow in flows])[order], starts)
        slope_change = np.add.reduceat(
            np.concatenate([flow.slope_change for flow in flows])[order], starts
        )
        time = time[starts]
        between_events = np.concatenate([[0.0], np.cumsum(slope_change)[:-1] * np.diff(time)])
        after, kept = np.cumsum(jump + between_events), time <= extra_times.max()
        return cls(time[kept], (after - jump)[kept], after[kept])

    def mean_since_zero(self) -> float:
        """The average stock from time 0 to the curve's end. Earlier runs only fill the pipeline."""
        zero = int(np.abs(self.time).argmin())
        areas = np.diff(self.time[zero:]) * (self.after[zero:-1] + self.before[zero + 1 :]) / 2
        return float(areas.sum() / (self.time[-1] - self.time[zero]))


class _Measured(NamedTuple):
    """What is measured over each item's cycle. Stocks are in finished units, setups per period."""

    setups: Floats
    stock: Floats
    in_transit: Floats
    lowest: Floats
    prices: Floats  # per own unit, for items with price breaks
    family_setups: Floats


class Simulation:
    """A plan's stock over time. Get one from `simulate`.

    Costs and stocks are averages over each item's whole cycle, whatever the horizon.

    Example:
        >>> import lotsize_mip as ls
        >>> problem = ls.Problem([ls.Item("gear", 50, holding_cost=2)], [], 800, continuous=True)
        >>> simulation = ls.simulate(ls.evaluate(problem, {"gear": 100}))
        >>> simulation.average_stock, simulation.average_cost
        ({'gear': 50.0}, 500.0)
    """

    def __init__(self, plan: Plan, horizon: float | None = None) -> None:
        if horizon is None:
            horizon = 2 * float(plan.finished_lots.max()) / plan.problem.base_demand
        self.horizon, self._plan, self._problem = horizon, plan, plan.problem
        self._first_start, self._unit_time = np.array(first_starts(plan)), unit_times(plan.problem)
        self._lead_time, self._parents = (
            plan.problem.column("lead_time"),
            draws_on(plan.problem.network),
        )
        self._source = runs_of(plan)

    def stock(self, item: str) -> pd.DataFrame:
        """`time`, `installation` and `echelon` stock in the item's own units (Figures 3 and 4).

        Each event has two rows, before and after it. Join the rows with straight lines.

        Args:
            item: The item's name.
        """
        return self.stock_curves(item, self._problem.demand_is_continuous)

    @property
    def average_cost(self) -> float:
        """The cost of setups, installation stock, and purchases at price breaks, per period."""
        measured = self._measured
        return cost_of_setups_and_stock(
            self._problem, measured.setups, measured.family_setups, measured.stock, measured.prices
        )

    @property
    def pipeline_cost(self) -> float:
        """The cost of stock in transit, per period."""
        return float(holding_costs(self._problem)[0] @ self._measured.in_transit)

    @property
    def average_stock(self) -> dict[str, float]:
        """Each item's average installation stock, in its own units."""
        return self._by_item(self._measured.stock)

    @property
    def lowest_stock(self) -> dict[str, float]:
        """Each item's least installation stock, in its own units. Below 0 is a stock-out."""
        return self._by_item(self._measured.lowest)

    def stock_curves(self, item: str, smooth_demand: bool) -> pd.DataFrame:
        """The table of `stock`. With `smooth_demand`, whole units of demand become a slope."""
        network, until = self._problem.network, self.horizon
        at = network.index[self._problem[item].name]
        runs = self._runs(until * (np.arange(network.size) == at))
        smooth = smooth_demand or self._problem.demand_is_continuous
        at_hand = self._installation(runs, at, until, smooth)
        unsold = [self._output(runs, at, until), self._demand(until, smooth).scaled(-1)]
        extra_times = np.concatenate(
            [[until], *(f.time[f.time <= until] for f in (*at_hand, *unsold))]
        )
        curves = _Curve.of(at_hand, extra_times), _Curve.of(unsold, extra_times)
        levels = (np.column_stack([c.before, c.after]).ravel() * network.usage[at] for c in curves)
        columns = (np.repeat(curves[0].time, 2), *levels)
        return pd.DataFrame(dict(zip(("time", "installation", "echelon"), columns, strict=True)))

    def _by_item(self, stock: Floats) -> dict[str, float]:
        network = self._problem.network
        shown = np.where(np.abs(stock) > _NO_STOCK * self._plan.largest_runs, stock, 0.0)
        return dict(zip(network.names, (shown * network.usage).tolist(), strict=True))

    def _runs(self, until: Floats) -> list[Runs]:
        """Enough runs to simulate each item up to its time in `until`."""
        reach = self._problem.network.largest_upstream(until) - self._first_start
        return self._source.until(reach * self._problem.base_demand * (1 + 2 * NOISE))

    @cached_property
    def _measured(self) -> _Measured:
        """Follow each item's stock through its cycle, and average what is seen.

        A family's setups are the distinct times at which any member runs, so its members are
        followed for the longest of their cycles.
        """
        problem, demand = self._problem, self._problem.base_demand
        windows, family = self._source.windows(), problem.family_index
        members = [np.flatnonzero(family == at) for at in range(len(problem.families))]
        family_windows = windows.copy()
        for group in members:
            family_windows[group] = windows[group].max()
        runs, figures = self._runs(family_windows / demand), []
        for at, (item, cycle) in enumerate(
            zip(problem.ordered_items, windows / demand, strict=True)
        ):
            extra_times, sizes = np.array([0.0, cycle]), runs[at].before(windows[at]).sizes
            flows = self._installation(runs, at, cycle, problem.demand_is_continuous)
            stock, in_transit = _Curve.of(flows, extra_times), 0.0
            if item.lead_time:
                moving = [self._output(runs, at, cycle), flows[0].scaled(-1)]
                in_transit = _Curve.of(moving, extra_times).mean_since_zero()
            figures.append((
                setups_of(problem, at, sizes).sum() / cycle,
                stock.mean_since_zero(),
                in_transit,
                min(stock.after.min(), stock.before[1:].min()),
                _price_paid(item, sizes * problem.network.usage[at], problem.discount),
            ))  # fmt: skip
        shared = [
            len(merged((runs[at].before(family_windows[at]), 1.0) for at in group).times)
            * demand / family_windows[group[0]]
            for group in members
        ]  # fmt: skip
        setups, held, moved, lowest, prices = np.array(figures).T
        return _Measured(setups, held, moved, lowest, prices, np.array(shared))

    def _installation(
        self, runs: list[Runs], item: int, until: float, smooth_demand: bool
    ) -> list[_Events]:
        """The flows of an item's own stock: first its arrivals, then all that is drawn from it."""
        flows = [self._output(runs, item, until, self._lead_time[item])]
        events = 0
        for parent, share in self._parents[item]:
            flows.append(self._output(runs, parent, until).scaled(-share))
            refuse_too_many(events := events + len(flows[-1].time))
        if sold := self._problem.network.sold_share[item]:
            flows.append(self._demand(until, smooth_demand).scaled(-sold))
        return flows

    def _output(self, runs: list[Runs], item: int, until: float, delay: float = 0.0) -> _Events:
        """What an item makes, which is also what it draws from each of its parts."""
        demand, first = self._problem.base_demand, self._first_start[item] + delay
        own = runs[item].before((until - first) * demand * (1 + 2 * NOISE))
        starts, unit_time = first + own.times / demand, self._unit_time[item]
        if not unit_time:
            return _Events(starts, own.sizes, np.zeros(len(starts)))
        slope_changes = np.repeat([1 / unit_time, -1 / unit_time], len(starts))
        return _Events(
            np.concatenate([starts, starts + own.sizes * unit_time]),
            0 * slope_changes,
            slope_changes,
        )

    def _demand(self, until: float, smooth: bool) -> _Events:
        demand = self._problem.base_demand
        if smooth:
            return _Events(np.zeros(1), np.zeros(1), np.full(1, demand))
        refuse_too_many(until * demand)
        times = np.arange(math.floor(until * demand) + 2) / demand
        return _Events(times, np.ones(len(times)), np.zeros(len(times)))


def _price_paid(item: Item, orders: Floats, discount: str) -> float:
    """The average price of these orders, straight from the item's breaks. 0 if it has none."""
    if not item.price_breaks:
        return 0.0
    prices = {0.0: item.unit_cost or item.value_added or 0.0} | dict(sorted(item.price_breaks))
    spent, before = np.zeros(len(orders)), 0.0
    for start, price in prices.items():
        if discount == "incremental":
            spent += (price - before) * np.maximum(orders - start, 0.0)
        else:
            spent = np.where(orders >= start * (1 - SIZE_NOISE), price * orders, spent)
        before = price
    return float(spent.sum() / orders.sum())


def runs_of(plan: Plan) -> EvenRuns | MrpRuns:
    """The object that lists a plan's single runs: as an MRP system orders, or evenly spaced."""
    return MrpRuns(plan) if isinstance(plan, MrpPlan) else EvenRuns(plan)


def first_starts(plan: Plan) -> Floats:
    """When each item's first lot must start for nothing to run out, in periods.

    Demand begins at time 0, so these times are 0 or negative. An item starts before its parent by
    its lead time, by the time to build any standing stock, and by its head start if it is slower.
    """
    problem, network = plan.problem, plan.problem.network
    own = problem.column("lead_time")
    if type(plan) is ConstantPlan:  # Only evenly spaced runs of one size need standing stock.
        own = own + plan.standing_stock / problem.base_demand
    early = own.tolist()
    if not problem.demand_is_continuous:
        early[0] += unit_times(problem)[0]  # A whole unit must be finished by time 0.
    head_starts = (plan.finished_lots[network.parent] * slowness(problem)).tolist()
    for (part, parent), head_start in zip(network.links, head_starts, strict=True):
        early[part] = max(early[part], early[parent] + own[part] + head_start)
    return np.asarray(0.0 - np.array(early))
