"""From a budget to the few choices that a plan within it can make."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..costs import Costs
from ..errors import InputError
from ..network import Floats
from .domain import Domain
from .final_lots import MAX_FINAL_LOTS, Intervals, listed, surviving
from .graph import Graph, Lattice
from .messages import Messages, state_costs
from .relaxation import least_flows, relax, rounded_plans, typical_lots
from .windows import Windows, budget_windows, floor_cost, undominated

NOISE = 1e-11  # relative rounding error allowed for in every comparison of costs
_SAMPLES = 16
_SMALL_GRAPH = 100_000  # cheaper to screen whole than to narrow first


class NoSmallestLot(InputError):
    """Continuous demand, and nothing keeps the final lot away from 0."""


@dataclass(frozen=True, eq=False)
class Screened:
    graph: Graph | None  # None where nothing is within the budget
    budget: float
    bound: float  # on every plan, within the budget or not
    lots: Floats | None  # the best plan met
    constant: float = 0.0
    grid_error: float = 0.0

    def off_grid(self, bound: float) -> float:
        """Turn a bound on the graph's plans into one on all plans."""
        bound = min(bound, self.budget)
        if not self.grid_error or math.isinf(bound):
            return bound
        # Moving a stationary final lot by the log e multiplies the variable cost by cosh(e).
        return self.constant + (bound - self.constant) / math.cosh(self.grid_error)


class Screening:
    """One set of costs on one domain. `spacing` is the log step of a continuous final lot."""

    def __init__(self, domain: Domain, costs: Costs, spacing: float, clock: Clock) -> None:
        self._domain, self._costs, self._spacing, self._clock = domain, costs, spacing, clock
        relaxed = relax(domain.network, costs)
        self._flows, self.ideal = relaxed.flows, typical_lots(domain, relaxed)
        self.magnitude = costs.gross(self.ideal) or 1.0
        self.noise = NOISE * self.magnitude
        self.floor = floor_cost(domain, costs, self._flows)
        self._budget, self._improving = math.inf, False
        self._best: Floats | None = None
        self._best_cost = math.inf

    def rounded_plan(self) -> Floats | None:
        for lots in rounded_plans(self._domain, self.ideal):
            self._offer(lots)
        return self._best

    def windows(self, budget: float) -> Windows:
        return budget_windows(self._domain, self._costs, self._flows, budget + self.noise)

    def cheapest(self, known: Iterable[Floats] = ()) -> Screened:
        """A bound on every plan, exact on a tree, and a graph that holds an optimal one."""
        self.rounded_plan()
        for lots in known:
            self._offer(lots)
        excess = 0.04 * self.magnitude
        while True:
            budget = min(self._best_cost, self.floor + excess)
            self._improving = True
            screened = self._screen(budget, 0.0, None)
            if screened.graph or budget >= self._best_cost or excess > 1e12 * self.magnitude:
                return screened
            excess *= 4

    def within(self, budget: float, excess: float, outer: Windows | None = None) -> Screened:
        """Every plan inside `outer` that costs at most `budget` and `excess` above the optimum."""
        self._improving = False
        return self._screen(budget, excess, outer)

    def paper_lattice(self, budget: float, outer: Windows | None) -> tuple[Lattice | None, float]:
        """The lots that (8)-(10) alone leave, and their grid error."""
        domain = self._domain
        flows = least_flows(domain.network, self._costs.holding)
        windows = budget_windows(domain, self._costs, flows, budget + self.noise)
        windows = self._padded(windows & outer if outer else windows)
        if windows.empty:
            return None, 0.0
        if domain.unit:
            return Lattice.of_unit(domain.network, windows, domain.unit), 0.0
        lots, error = listed(domain, windows, self._whole_range(windows), self._spacing)
        return Lattice.of_final_lots(domain.network, windows, lots), error

    def _screen(self, budget: float, excess: float, outer: Windows | None) -> Screened:
        self._budget = budget + self.noise
        lattice, error = self._lattice(excess, outer)
        graph, bound = None, math.inf
        if lattice is not None:
            whole = Graph.build(lattice, self._domain.power_of_two, self._clock)
            messages = Messages(whole, state_costs(whole, self._costs, self._domain), self._clock)
            del whole  # pruning frees it
            self._settle(messages)
            bound = messages.bound
            graph = messages.graph if bound <= self._budget else None
        found = Screened(graph, self._budget, bound, self._best, self._costs.constant, error)
        bound = max(found.off_grid(bound), self.floor)
        return Screened(graph, self._budget, bound, self._best, self._costs.constant, error)

    def _settle(self, messages: Messages) -> None:
        """Pass messages and prune until neither helps."""
        history: list[tuple[float, int]] = []
        while True:
            if self._improving:
                self._offer(messages.best_plan())
            messages.prune(self._budget)
            bound, size = messages.bound, messages.graph.size
            if self._domain.network.is_tree or bound > self._budget:
                return
            history.append((bound, size))
            if len(history) > 4:
                old_bound, old_size = history[-5]
                stalled = bound - old_bound <= 0.05 * (self._budget - bound) + self.noise
                if (stalled and size > 0.9 * old_size) or len(history) > 80:
                    return
            messages.down()
            messages.up()

    def _lattice(self, excess: float, outer: Windows | None) -> tuple[Lattice | None, float]:
        """Narrow the final lot by sampling for as long as that is cheaper than not to."""
        domain, network, unit = self._domain, self._domain.network, self._domain.unit
        windows = self._windows(excess, outer, None)
        if windows.empty:
            return None, 0.0
        intervals, wanted = self._whole_range(windows), _SAMPLES
        while (count := intervals.count(unit, self._spacing)) > 2 * wanted:
            lots, below, above = intervals.samples(wanted, unit)
            dense = Lattice.of_unit(network, windows, unit).work if unit else math.inf
            if dense < _SMALL_GRAPH:
                break
            sampled = Lattice.of_final_lots(network, windows, lots, (below, above))
            if dense < 2 * sampled.work or self._budget == math.inf:
                break
            bounds, constant = self._sample(sampled), self._costs.constant
            intervals = surviving(lots, above, bounds - constant, self._budget - constant, unit)
            if not len(intervals.low):
                return None, 0.0
            windows = self._windows(excess, outer, intervals)
            if windows.empty:
                return None, 0.0
            if intervals.count(unit, self._spacing) > 0.6 * count:
                wanted *= 3
        if not len(intervals.low):
            return None, 0.0
        whole = Lattice.of_unit(network, windows, unit) if unit else None
        if whole and count > min(MAX_FINAL_LOTS, whole.work / network.size):
            return whole, 0.0
        windows = self._padded(windows)
        lots, error = listed(domain, windows, intervals, self._spacing)
        separate = Lattice.of_final_lots(network, windows, lots) if len(lots) else None
        # Separate grids keep a shared part's parents on one final lot, which bounds better.
        if whole and separate and separate.work > (1 if network.is_tree else 4) * whole.work:
            return whole, 0.0
        return separate, error

    def _sample(self, lattice: Lattice) -> Floats:
        """A bound for each grid of the lattice. Steps are ignored, which keeps it a bound."""
        graph = Graph.build(lattice, self._domain.power_of_two, self._clock)
        messages = Messages(graph, state_costs(graph, self._costs), self._clock)
        for _ in range(0 if self._domain.network.is_tree else 6):
            messages.down()
            messages.up()
        if self._improving:
            self._offer(messages.best_plan())
        bounds = np.full(len(lattice.units), np.inf)
        bounds[lattice.counts[0] > 0] = messages.final_bounds
        return bounds

    def _windows(self, excess: float, outer: Windows | None, finals: Intervals | None) -> Windows:
        windows = self.windows(self._budget)
        if outer:
            windows &= outer
        if finals:
            windows = windows.with_final(finals.low[0], finals.high[-1])
        if windows.empty or excess == math.inf:
            return windows
        return undominated(self._domain, self._costs, windows, excess)

    def _padded(self, windows: Windows) -> Windows:
        """Leave room for a plan to move to the nearest point of the grid."""
        if self._domain.unit:
            return windows
        factor = math.exp(self._spacing)
        hard = Windows(self._domain.low, self._domain.high)
        return Windows(windows.low / factor, windows.high * factor) & hard

    def _whole_range(self, windows: Windows) -> Intervals:
        low = max(windows.low[0], self._domain.unit) or self._lowest_worth_trying(windows)
        return Intervals.joined(np.array([low]), windows.high[:1], self._domain.unit)

    def _lowest_worth_trying(self, windows: Windows) -> float:
        """Stages with no setup cost and nothing to gain from small lots can follow their one part."""
        network, item, holding = self._domain.network, 0, 0.0
        while not windows.low[item]:
            holding += self._costs.holding[item]
            parts = network.part[network.parent == item]
            if (
                holding > 0
                or len(parts) != 1
                or self._domain.high[item] < self._domain.high[parts[0]]
            ):
                raise NoSmallestLot(
                    f"{network.names[0]!r} has no setup cost, so with continuous demand its lot has "
                    "no lower limit and there may be no best plan. Give it a setup_cost or a "
                    "min_lot, or use --grid."
                )
            item = int(parts[0])
        return float(windows.low[item])

    def _offer(self, lots: Floats | None) -> None:
        if lots is None:
            return
        domain = self._domain
        if not domain.step.any():
            lots = lots * np.clip(self._costs.best_scale(lots), *domain.scale_range(lots))
        if (cost := self._costs.total(lots)) < self._best_cost and domain.admits(lots):
            self._best, self._best_cost = lots, cost
            if self._improving:
                self._budget = min(self._budget, cost + self.noise)
