"""Play a plan's production and withdrawals event by event. No cost formula is used here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lotsize_mip.analysis.scheduling import check_horizon, first_starts, plan_of
from lotsize_mip.core.costs import holding_costs, unit_times
from lotsize_mip.core.errors import UnsupportedError
from lotsize_mip.core.network import Floats
from lotsize_mip.plans.constant import as_fraction
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.result_data import ResultData

_MOST_EVENTS = 5_000_000


@dataclass(frozen=True)
class _Events:
    """At each time, stock jumps by one amount and its slope changes by another."""

    time: Floats
    jump: Floats
    bend: Floats

    def times(self, factor: float) -> _Events:
        return _Events(self.time, self.jump * factor, self.bend * factor)


@dataclass(frozen=True)
class _Curve:
    """Stock just before and just after each event; it is linear in between."""

    time: Floats
    before: Floats
    after: Floats

    @classmethod
    def play(cls, flows: Sequence[_Events], marks: Floats) -> _Curve:
        """`marks` are further times to record. The curve ends at the last of them."""
        flows = [*flows, _Events(marks, 0 * marks, 0 * marks)]
        time = np.concatenate([flow.time for flow in flows])
        order = np.argsort(time, kind="stable")
        time = time[order]
        # Events that differ only by rounding happen together.
        starts = np.flatnonzero(np.diff(time, prepend=-np.inf) > 1e-12 * np.abs(time).max())
        jump = np.add.reduceat(np.concatenate([flow.jump for flow in flows])[order], starts)
        bend = np.add.reduceat(np.concatenate([flow.bend for flow in flows])[order], starts)
        time = time[starts]
        drift = np.concatenate([[0.0], np.cumsum(bend)[:-1] * np.diff(time)])
        after, kept = np.cumsum(jump + drift), time <= marks.max()
        return cls(time[kept], (after - jump)[kept], after[kept])

    def mean_since_zero(self) -> float:
        zero = int(np.abs(self.time).argmin())
        areas = np.diff(self.time[zero:]) * (self.after[zero:-1] + self.before[zero + 1 :]) / 2
        return float(areas.sum() / (self.time[-1] - self.time[zero]))


class Simulation:
    """Stock over time. Costs are averages over each item's whole cycle, whatever the horizon."""

    def __init__(self, plan: Plan, horizon: float) -> None:
        self.horizon, self._plan, self._problem = horizon, plan, plan.problem
        self._first, self._unit_time = first_starts(plan), unit_times(plan.problem)
        self._lead = plan.problem.column("lead_time")

    def stock(self, item: str) -> pd.DataFrame:
        """`time`, `installation` and `echelon` stock in the item's own units (Figures 3 and 4).

        Each event has two rows, before and after it. Join the rows with straight lines.
        """
        return self.stock_curves(item, self._problem.continuous)

    @property
    def average_cost(self) -> float:
        """Setups and installation stock, per period."""
        setups = self._problem.column("setup_cost") @ self._cycles[0]
        return float(setups + holding_costs(self._problem)[0] @ self._cycles[1])

    @property
    def pipeline_cost(self) -> float:
        """Stock in transit, per period."""
        return float(holding_costs(self._problem)[0] @ self._cycles[2])

    @property
    def lowest_stock(self) -> dict[str, float]:
        """Each item's least installation stock, in its own units. Below 0 is a stock-out."""
        network = self._problem.network
        lowest = np.where(
            np.abs(self._cycles[3]) > 1e-8 * self._plan.finished_lots, self._cycles[3], 0.0
        )
        return dict(zip(network.names, (lowest * network.usage).tolist(), strict=True))

    def stock_curves(self, item: str, smooth_demand: bool) -> pd.DataFrame:
        network, until = self._problem.network, self.horizon
        at = network.index[self._problem[item].name]
        at_hand = self._installation(at, until, smooth_demand)
        unsold = [self._output(at, until), self._demand(until, smooth_demand).times(-1)]
        marks = np.concatenate([[until], *(f.time[f.time <= until] for f in (*at_hand, *unsold))])
        curves = _Curve.play(at_hand, marks), _Curve.play(unsold, marks)
        levels = (np.column_stack([c.before, c.after]).ravel() * network.usage[at] for c in curves)
        columns = (np.repeat(curves[0].time, 2), *levels)
        return pd.DataFrame(dict(zip(("time", "installation", "echelon"), columns, strict=True)))

    @cached_property
    def _cycles(self) -> Floats:
        """Per item: setups per period, mean stock, mean stock in transit, and least stock."""
        figures = []
        for item in range(self._problem.network.size):
            lots, cycle = self._cycle(item)
            marks = np.array([0.0, cycle])
            stock = _Curve.play(self._installation(item, cycle, self._problem.continuous), marks)
            moving = [
                self._output(item, cycle),
                self._output(item, cycle, self._lead[item]).times(-1),
            ]
            in_transit = _Curve.play(moving, marks).mean_since_zero()
            lowest = min(stock.after[1:].min(), stock.before[1:].min(), stock.after[0])
            figures.append((lots / cycle, stock.mean_since_zero(), in_transit, lowest))
        return np.array(figures).T

    def _cycle(self, item: int) -> tuple[int, float]:
        """After how many of its lots, and how long, the item's stock repeats."""
        network, lots = self._problem.network, self._plan.finished_lots
        drawn = lots[network.parent[network.part == item]].tolist()
        count = 1
        for lot in drawn if item or self._problem.continuous else [1.0]:
            ratio = as_fraction(float(lots[item]) / lot)
            count = math.lcm(count, ratio.denominator if ratio else 10 * _MOST_EVENTS)
        return count, count * float(lots[item]) / self._problem.base_demand

    def _installation(self, item: int, until: float, smooth_demand: bool) -> list[_Events]:
        network = self._problem.network
        drawn = [
            self._output(network.parent[link], until).times(-network.share[link])
            for link in np.flatnonzero(network.part == item)
        ]
        arrivals = self._output(item, until, self._lead[item])
        return [arrivals, *(drawn or [self._demand(until, smooth_demand).times(-1)])]

    def _output(self, item: int, until: float, delay: float = 0.0) -> _Events:
        """What the stage makes, which is also what it draws from each of its parts."""
        lot, unit_time = self._plan.finished_lots[item], self._unit_time[item]
        starts = self._beats(self._first[item] + delay, lot / self._problem.base_demand, until)
        ones = np.ones(len(starts))
        if not unit_time:
            return _Events(starts, lot * ones, 0 * ones)
        bends = np.concatenate([ones, -ones]) / unit_time
        return _Events(np.concatenate([starts, starts + lot * unit_time]), 0 * bends, bends)

    def _demand(self, until: float, smooth: bool) -> _Events:
        if smooth:
            return _Events(np.zeros(1), np.zeros(1), np.full(1, float(self._problem.base_demand)))
        times = self._beats(0.0, 1 / self._problem.base_demand, until)
        return _Events(times, np.ones(len(times)), np.zeros(len(times)))

    @staticmethod
    def _beats(first: float, interval: float, until: float) -> Floats:
        count = math.floor((until - first) / interval) + 2
        if count > _MOST_EVENTS:
            raise UnsupportedError(
                f"The simulation would need more than {_MOST_EVENTS:,} events for one item. Use a "
                "shorter horizon, continuous demand, or lots in simpler ratios."
            )
        return first + interval * np.arange(count, dtype=float)


def simulate(plan: ResultData | Plan, horizon: float | None = None) -> Simulation:
    """Play a result, or a plan from `evaluate`. The horizon defaults to two longest intervals."""
    plan = plan_of(plan)
    if horizon is None:
        horizon = 2 * float(plan.finished_lots.max()) / plan.problem.base_demand
    check_horizon(horizon)
    return Simulation(plan, horizon)
