"""What a set of rules costs in an MRP system, and how much of each limit it uses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.costs import holding_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import TOLERANCE, Columns, shared_limits
from lotsize_mip.core.network import Floats
from lotsize_mip.erp.figures import Figures, figures_of
from lotsize_mip.erp.orders import Draws, Orders
from lotsize_mip.erp.pegging import Pegging
from lotsize_mip.erp.rules import ItemFacts, Rules
from lotsize_mip.erp.safety_stock import SafetyStock


@dataclass(frozen=True, eq=False)
class Costing:
    """What one set of rules gives. Costs and setups are per period.

    Attributes:
        orders: The rules, and how often each item is ordered under them.
        figures: Each item's setups, stock and price.
        family_setups: Each family's setups.
        safety_stock: Each item's safety stock. It is 0 without a fill rate.
        safety_stock_cost: What holding all of that costs.
        cost: The total, with the safety stock and with purchases at price breaks.
        lot_cost: The part of the total that is setups and the stock that lots leave.
        item_costs: Each item's setups, stock and purchases, without its family's setups.
        uses: How much of each of `Coster.limits` the rules use.
        overloads: How far each of those limits is exceeded: 0.1 for 10%, and 0 where it holds.
    """

    orders: Orders
    figures: Figures
    family_setups: Floats
    safety_stock: Floats
    safety_stock_cost: float
    cost: float
    lot_cost: float
    item_costs: Floats
    uses: Floats
    overloads: Floats

    @property
    def rules(self) -> Rules:
        return self.orders.rules


class Coster:
    """Costs any number of sets of rules for one problem.

    Attributes:
        limits: The work centres' capacities and the storage space.
        available: How much of each limit there is.
        run_times: How much of each limit is taken whatever the rules are.
        setup_times: For each limit (rows), what one setup of each item (columns) uses of it.
        family_times: The same for one setup of each family.
        spaces: The same for one unit of each item's largest order.
        effort: Roughly how many microseconds one costing takes. Searches are bounded by this count
            and not by the clock, so that without a time limit a problem always gets the same rules.
    """

    def __init__(self, problem: ProblemData) -> None:
        self.facts = ItemFacts(problem)
        self.pegging, self.safety_stock = Pegging(self.facts), SafetyStock(self.facts)
        self.limits = [limit for limit in shared_limits(problem) if limit.has_end]
        self.available = np.array([limit.upper for limit in self.limits])
        self.run_times = np.array([limit.fixed for limit in self.limits])
        columns, size = Columns.of(problem), problem.network.size
        weights = np.zeros((len(self.limits), columns.end))
        for row, limit in enumerate(self.limits):
            weights[row, limit.columns] = limit.weights
        self.setup_times = weights[:, columns.setups : columns.setups + size].copy()
        self.spaces = weights[:, columns.largest_run : columns.largest_run + size].copy()
        self.family_times = weights[:, columns.family_setups :].copy()
        self.effort = 300 * len(self.pegging.levels) + size + len(self.pegging.item) // 8

    def cost(self, choose: Callable[[slice, Draws], Rules]) -> Costing:
        """What rules give from any opening stock. `choose` gives the rules, as `Orders` says."""
        orders = Orders(self.facts, self.pegging, choose)
        figures = figures_of(self.facts, self.pegging, orders, opening_grain=None)
        return self.total(orders, figures, orders.family_setups())

    def cost_after(self, today: Costing, rules: Rules) -> Costing:
        """What these rules give if they take over from today's rules, and from today's stock.

        An item goes on as it does today unless its rule, or a rule above it in the bill, changes.
        """
        orders = Orders(self.facts, self.pegging, lambda items, _: rules.of(items), today.rules)
        figures = figures_of(self.facts, self.pegging, orders, today.figures.stock_grain)
        figures = Figures(*np.where(orders.is_disturbed, figures, today.figures))
        families = np.arange(len(today.family_setups))
        is_disturbed = np.isin(families, self.facts.problem.family_index[orders.is_disturbed])
        family_setups = np.where(is_disturbed, orders.family_setups(), today.family_setups)
        return self.total(orders, figures, family_setups)

    def total(self, orders: Orders, figures: Figures, family_setups: Floats) -> Costing:
        """Add the safety stock to these figures, and sum their costs and their use of limits."""
        facts, problem = self.facts, self.facts.problem
        # Safety stock depends on the lot. Any other rule counts as the lot that has the same stock.
        lots = 2 * figures.stock - facts.sales * facts.day
        safety_stock = self.safety_stock.for_lots(lots.clip(min=0))
        safety_stock_cost = float(facts.holding @ safety_stock)
        held = figures.stock + safety_stock
        # With discrete demand there is one product, which comes first. Its lot of Q runs down from
        # Q - 1 to 0, as in the plan, and so averages half a unit less than Q / 2.
        if not problem.demand_is_continuous:
            held[0] -= min(0.5, figures.stock[0])
        holding, purchases = facts.holding, figures.price * facts.usage
        if facts.prices:  # A discount also lowers the value of the stock.
            holding = holding_costs(problem, figures.price)[0] / facts.network.usage
        item_costs = facts.setup_cost * figures.paid_setups + holding * held + purchases
        cost = float(item_costs.sum() + facts.family_setup_cost @ family_setups)

        uses = self.run_times + self.setup_times @ figures.setups
        uses += self.family_times @ family_setups + self.spaces @ figures.largest_order
        overloads = uses / np.maximum(self.available, TOLERANCE) - 1
        return Costing(
            orders=orders,
            figures=figures,
            family_setups=family_setups,
            safety_stock=safety_stock,
            safety_stock_cost=safety_stock_cost,
            cost=cost,
            lot_cost=cost - float(purchases.sum()) - safety_stock_cost,
            item_costs=item_costs,
            uses=uses,
            overloads=np.where(overloads > TOLERANCE, overloads, 0.0),
        )
