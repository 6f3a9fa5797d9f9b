"""A set of lots that prices and checks itself, with no solver."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .costs import holding_costs, pipeline_cost, stage_costs, unit_times
from .errors import Fault, InputError, UnsupportedError, quoted
from .limits import built_in_limits, column_values, is_whole
from .network import Floats, Mask
from .problem import Problem
from .validation import number_fault

PLAN_COLUMNS = (
    "item",
    "parent",
    "lot_size",
    "multiple",
    "reorder_interval",
    "setups_per_period",
    "setup_cost",
    "holding_cost",
)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Lots and what they cost per period. Get one from `evaluate`."""

    problem: Problem
    _lots: Floats  # in finished units, in the network's order

    @property
    def lots(self) -> dict[str, float]:
        """Each item's lot, in its own units."""
        network = self.problem._network
        own = (self._lots * network.usage).tolist()
        # 3 * 0.1 should read 0.3; fifteen digits lose nothing that the checks can see.
        return {i.name: float(f"{own[network.index[i.name]]:.15g}") for i in self.problem.items}

    @property
    def nested(self) -> bool:
        """Whether every lot is a whole multiple of each parent's, in finished units."""
        return bool(self._nests.all())

    @property
    def setup_cost(self) -> float:
        return float(self._costs[0].sum())

    @property
    def holding_cost(self) -> float:
        return float(self._costs[1].sum())

    @property
    def total_cost(self) -> float:
        return self.setup_cost + self.holding_cost

    @property
    def pipeline_cost(self) -> float:
        """The cost of stock in transit, which is not part of `total_cost`."""
        return pipeline_cost(self.problem)

    @property
    def violations(self) -> list[str]:
        """The problem's limits that these lots break."""
        values = column_values(self.problem, self._lots)
        broken = [limit.label for limit in built_in_limits(self.problem) if not limit.holds(values)]
        if self.problem.power_of_two and not is_whole(np.log2(self._ratios) + 1).all():
            broken.append("power-of-two multiples")
        return broken

    def to_frame(self) -> pd.DataFrame:
        """One row per item. Holding cost is by echelon, so the column sums to the total."""
        network = self.problem._network
        parent: list[str | None] = [None] * network.size
        multiple: list[float | None] = [None] * network.size
        # A shared part shows the parent with the longest cycle; `multiples` has them all.
        for link in np.argsort(self._lots[network.parent], kind="stable").tolist():
            part, above = network.links[link]
            parent[part], multiple[part] = network.names[above], self._multiples[link]
        order = [network.index[item.name] for item in self.problem.items]
        lots = self.lots
        columns: tuple[Any, ...] = (
            list(lots),
            pd.Series([parent[position] for position in order], dtype=object),
            list(lots.values()),
            pd.array([multiple[at] for at in order], dtype="Int64" if self.nested else "Float64"),
            self._lots[order] / self.problem.demand,
            self.problem.demand / self._lots[order],
            self._costs[0][order],
            self._costs[1][order],
        )
        return pd.DataFrame(dict(zip(PLAN_COLUMNS, columns, strict=True)))

    @property
    def multiples(self) -> dict[tuple[str, str], float]:
        """For each (item, parent), how many of the parent's lots one lot of the item covers."""
        names = self.problem._network.names
        pairs = ((names[part], names[parent]) for part, parent in self.problem._network.links)
        return dict(zip(pairs, self._multiples, strict=True))

    def __repr__(self) -> str:
        return f"<Plan for {self.problem.finished_item!r}: {self.total_cost:,.2f} per period>"

    @cached_property
    def _ratios(self) -> Floats:
        network = self.problem._network
        return self._lots[network.part] / self._lots[network.parent]

    @cached_property
    def _nests(self) -> Mask:
        return is_whole(self._ratios)

    @cached_property
    def _multiples(self) -> list[float]:
        pairs = zip(self._ratios.tolist(), self._nests.tolist(), strict=True)
        return [round(ratio) if whole else ratio for ratio, whole in pairs]

    @cached_property
    def _standing(self) -> Floats:
        """Proposition 2: the stock that must always stand at each item, in finished units."""
        problem, network = self.problem, self.problem._network
        times = unit_times(problem)
        loose = [network.links[link] for link in np.flatnonzero(~self._nests)]
        served = [(part, float(self._lots[parent]), times[parent]) for part, parent in loose]
        if not problem.continuous and not is_whole(self._lots[0]):
            served.append((0, 1.0, 0.0))  # discrete demand is a successor whose lot is 1
        standing, inexact = np.zeros(network.size), []
        for part, lot, parent_time in served:
            if times[part] or parent_time or network.leads_to_shared[part]:
                inexact.append(network.names[part])
            ratio = as_fraction(float(self._lots[part]) / lot)
            standing[part] = lot - (lot / ratio.denominator if ratio else 0.0)
        if names := list(dict.fromkeys(inexact)):
            more = f" and {len(names) - 5} more" if len(names) > 5 else ""
            raise UnsupportedError(
                f"No formula here is exact for these lots: those of {quoted(names[:5])}{more}"
                " are not whole multiples of their parents', and involve a production rate or a "
                "shared part. Round them to whole multiples."
            )
        return standing

    @cached_property
    def _costs(self) -> tuple[Floats, Floats]:
        costs = stage_costs(self.problem)
        standing = holding_costs(self.problem)[0] * self._standing
        return costs.setup / self._lots, costs.holding * self._lots + costs.offset + standing


def as_fraction(ratio: float) -> Fraction | None:
    """The simple fraction that a float stands for, or None where there is none."""
    if ratio < 1:
        inverse = as_fraction(1 / ratio)
        return 1 / inverse if inverse else None
    for largest in (10**3, 10**6, 10**9):
        fraction = Fraction(ratio).limit_denominator(largest)
        if math.isclose(fraction, ratio, rel_tol=1e-13):
            return fraction
    return None


def evaluate(problem: Problem, lots: Mapping[str, float] | None = None) -> Plan:
    """Price `lots` (item -> lot in its own units), or the `current_lot` column if not given.

    Lots that do not nest are priced by the paper's Proposition 2. Raises `UnsupportedError`
    where no formula here is exact.
    """
    network = problem._network
    field = "current_lot" if lots is None else "its lot"
    given = {i.name: i.current_lot for i in problem.items} if lots is None else dict(lots)
    faults = [
        Fault("is not an item of the problem. Check its spelling.", name)
        for name in given
        if name not in network.index
    ]
    for item in problem.items:
        if text := number_fault(field, given.get(item.name), positive=True):
            faults.append(Fault(text, item.name))
    if faults:
        raise InputError(faults)
    own = np.array([given[name] for name in network.names], dtype=float)
    plan = Plan(problem, own / network.usage)
    _ = plan.total_cost  # refuse now, not on first use
    return plan
