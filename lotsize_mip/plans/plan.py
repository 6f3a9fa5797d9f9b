"""`Plan`: what every kind of plan can say about itself, with no solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import (
    carried_stock,
    family_setup_costs,
    holding_costs,
    pipeline_cost,
    setup_costs,
)
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE, built_in_limits, column_values, is_whole
from lotsize_mip.core.network import Floats, without_noise
from lotsize_mip.core.prices import price_list


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ABC):
    """Lots and what they cost per period. Get one from `evaluate`.

    Each kind of plan says how much stock its lots leave, and every cost follows from that. Arrays
    have an entry per item, with parents before their parts. Unless they say otherwise they are in
    finished units: 400 legs, at 4 legs to a table, are 100. The dictionaries, such as `lots`, are
    by item name and in the items' own units.

    Attributes:
        problem: What the lots are for.
        finished_lots: Each item's average run.

    Example:
        >>> import lotsize_mip as ls
        >>> problem = ls.Problem([ls.Item("gear", 50, holding_cost=2)], [], 800, continuous=True)
        >>> plan = ls.evaluate(problem, {"gear": 100})
        >>> plan.setup_cost, plan.holding_cost, plan.total_cost
        (400.0, 100.0, 500.0)
        >>> plan.intervals, plan.violations
        ({'gear': 0.125}, [])
    """

    problem: ProblemData
    finished_lots: Floats

    @property
    @abstractmethod
    def echelon_stock(self) -> Floats:
        """Each item's average stock, on its shelf or built in, without what packs leave over."""

    @property
    def setups(self) -> Floats:
        """Each item's setups per period."""
        return self.problem.base_demand / self.finished_lots

    @property
    def family_setups(self) -> Floats:
        """Each family's setups per period, in the order of the problem's families."""
        return np.zeros(len(self.problem.families))

    @property
    def largest_runs(self) -> Floats:
        """Each item's largest run, before it is rounded up to packs."""
        return self.finished_lots

    @property
    def column_values(self) -> Floats:
        """The plan's value in each of the columns that `core.limits` writes limits on."""
        return column_values(self.problem, self.finished_lots)

    @property
    def lots(self) -> dict[str, float]:
        """Each item's lot, in its own units. Where runs differ in size, their average."""
        return self.by_item(self.finished_lots * self.problem.network.usage)

    @property
    def intervals(self) -> dict[str, float]:
        """Each item's time between runs, in periods."""
        return self.by_item(self.finished_lots / self.problem.base_demand)

    @property
    def multiples(self) -> dict[tuple[str, str], float]:
        """For each (item, parent), how many of the parent's lots one lot of the item covers."""
        names = self.problem.network.names
        pairs = ((names[part], names[parent]) for part, parent in self.problem.network.links)
        return dict(zip(pairs, self._multiples, strict=True))

    @property
    def nested(self) -> bool:
        """Whether every lot is a whole multiple of each parent's, in finished units."""
        return bool(is_whole(self.ratios).all())

    @property
    def setup_cost(self) -> float:
        """The cost of the items' own setups."""
        return float(self.item_setup_costs.sum())

    @property
    def holding_cost(self) -> float:
        """The cost of holding the stock that the lots leave."""
        return float(self.item_holding_costs.sum())

    @property
    def rounding_cost(self) -> float:
        """The cost of holding what is left over when runs are rounded up to whole packs."""
        return float(self.holding_rates[0] @ self.leftovers)

    @property
    def purchase_cost(self) -> float:
        """What the items with price breaks cost to buy."""
        return float(self.prices_paid @ self.problem.network.usage) * self.problem.base_demand

    @property
    def family_cost(self) -> float:
        """The cost of the setups that families share."""
        return float(self.family_setups @ family_setup_costs(self.problem))

    @property
    def total_cost(self) -> float:
        """Setups, holding, rounding, purchases at price breaks, and families' setups."""
        others = self.rounding_cost + self.purchase_cost + self.family_cost
        return self.setup_cost + self.holding_cost + others

    @property
    def pipeline_cost(self) -> float:
        """The cost of stock in transit, which is not part of `total_cost`."""
        return pipeline_cost(self.problem)

    @property
    def stock_value(self) -> float | None:
        """What the average stock is worth. None unless costs are values with a carrying rate."""
        rate = self.problem.carrying_rate
        return float(self.own_stock @ self.holding_rates[0]) / rate if rate else None

    @property
    def setups_per_period(self) -> float:
        """The setups of all items together, per period."""
        return float(self.setups.sum())

    @property
    def violations(self) -> list[str]:
        """The problem's limits that these lots break."""
        values = self.column_values
        broken = [limit.label for limit in built_in_limits(self.problem) if not limit.holds(values)]
        if self.problem.power_of_two and not _are_doublings(self.ratios, self.problem.on_calendar):
            broken.append("power-of-two multiples")
        if self.problem.nested and not self.nested:
            broken.append("nesting")
        if self.problem.on_calendar and not self._keeps_to_calendar():
            broken.append("the calendar")
        return broken

    def to_frame(self) -> pd.DataFrame:
        """One row per item. Holding cost is by echelon, so the column sums to the total."""
        problem, network = self.problem, self.problem.network
        parent: list[str | None] = [None] * network.size
        multiple: list[float | None] = [None] * network.size
        # A shared part shows the parent with the longest cycle; `multiples` has them all.
        for link in np.argsort(self.finished_lots[network.parent], kind="stable").tolist():
            part, above = network.links[link]
            parent[part], multiple[part] = network.names[above], self._multiples[link]
        order = [network.index[item.name] for item in problem.items]
        lots = self.lots
        columns: dict[str, object] = {
            "item": list(lots),
            "parent": pd.Series([parent[position] for position in order], dtype=object),
            "lot_size": list(lots.values()),
            "multiple": pd.array(
                [multiple[at] for at in order], dtype="Int64" if self.nested else "Float64"
            ),
            "reorder_interval": self.finished_lots[order] / problem.base_demand,
            "setups_per_period": self.setups[order],
            "setup_cost": self.item_setup_costs[order],
            "holding_cost": self.item_holding_costs[order],
        }
        more = {name: values[order] for name, values in self.further_columns().items()}
        return pd.DataFrame(columns | more)

    def further_columns(self) -> dict[str, Floats]:
        """The columns of `to_frame` that follow `holding_cost`. A kind of plan may add its own."""
        usage = self.problem.network.usage
        columns = {
            "average_stock": self.own_stock * usage,
            "stock_cost": self.own_stock * self.holding_rates[0],
        }
        if self.prices_paid.any():
            paid = np.where(self.prices_paid > 0, self.prices_paid, np.nan)
            columns |= {"price": paid, "purchase_cost": paid * usage * self.problem.base_demand}
        return columns

    def by_item(self, values: Floats) -> dict[str, float]:
        """The values by item name, in the order of the problem's items."""
        index, listed = self.problem.network.index, values.tolist()
        # 3 * 0.1 should read 0.3; fifteen digits lose nothing that the checks can see.
        return {i.name: float(f"{listed[index[i.name]]:.15g}") for i in self.problem.items}

    def __repr__(self) -> str:
        return f"<Plan for {self.problem.title}: {self.total_cost:,.2f} per period>"

    @cached_property
    def ratios(self) -> Floats:
        """Per link, the part's lot over its parent's."""
        network = self.problem.network
        return self.finished_lots[network.part] / self.finished_lots[network.parent]

    @cached_property
    def own_stock(self) -> Floats:
        """Each item's average installation stock, with what packs leave over."""
        network, echelon = self.problem.network, self.echelon_stock
        built_in = np.bincount(network.part, network.share * echelon[network.parent], network.size)
        shelved = without_noise(echelon - built_in, np.abs(echelon) + np.abs(built_in))
        return np.maximum(shelved, 0.0) + self.leftovers

    @cached_property
    def leftovers(self) -> Floats:
        """Each item's average stock from rounding runs up to whole packs."""
        return carried_stock(self.problem)

    @cached_property
    def prices_paid(self) -> Floats:
        """Each item's average price per own unit. It is 0 for an item with no price breaks."""
        network, prices = self.problem.network, price_list(self.problem)
        if prices is None:
            return np.zeros(network.size)
        return prices.paid(np.arange(network.size), self.finished_lots * network.usage)

    @cached_property
    def holding_rates(self) -> tuple[Floats, Floats]:
        """Each item's installation and echelon holding cost, H and h, at the prices paid."""
        return holding_costs(self.problem, self.prices_paid)

    @cached_property
    def item_setup_costs(self) -> Floats:
        return setup_costs(self.problem) * self.setups

    @cached_property
    def item_holding_costs(self) -> Floats:
        """Each item's holding cost by echelon, which may be negative."""
        return self.holding_rates[1] * self.echelon_stock

    def _keeps_to_calendar(self) -> bool:
        calendar = self.problem.allowed_intervals
        intervals = np.unique(self.finished_lots) / self.problem.base_demand
        if not calendar.doubles:
            listed = np.isclose(intervals[:, None], calendar.intervals, rtol=TOLERANCE, atol=0)
            return bool(listed.any(axis=1).all())
        base = intervals[0] if calendar.any_base else calendar.intervals[0]
        return _are_doublings(intervals / base, calendar.halves)

    @cached_property
    def _multiples(self) -> list[float]:
        pairs = zip(self.ratios.tolist(), is_whole(self.ratios).tolist(), strict=True)
        return [round(ratio) if whole else ratio for ratio, whole in pairs]


def _are_doublings(ratios: Floats, may_halve: bool) -> bool:
    """Whether every ratio is one of 1, 2, 4, ..., or with `may_halve` also of 1/2, 1/4, ...."""
    powers = np.abs(np.log2(ratios)) if may_halve else np.log2(ratios)
    return bool(is_whole(powers + 1).all())  # `is_whole` starts at 1, and a power of 0 is allowed.
