"""Each item's setups, stock and price under its rule, by formula.

With u an item's usage, and q what one order of its parent draws:

    rule                   setups per period                average stock
    a fixed lot Q          u / Q                            Q / 2
    lot for lot            the days on which it is drawn    0
    k lots of its parent   u / (k q)                        (k - 1) q / 2

None of these depends on the days on which orders fall, so they hold however demand varies. A pack
leaves half a pack more in stock. An item that is sold holds half a day's sales more, since an
order arrives at the start of its day.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.erp.orders import Orders
from lotsize_mip.erp.pegging import Pegging
from lotsize_mip.erp.rules import ItemFacts

_HIGHLY_DIVISIBLE = 720_720 * 25  # Every whole number up to 16 divides it, and so do 25 and 1,000.


class Figures(NamedTuple):
    """Each item's long-run averages.

    Attributes:
        setups: Per period. An order takes one setup for each batch.
        paid_setups: The setups that are costed. They equal `setups`, except where `today` lowers
            the cost of today's days of supply.
        stock: Without the safety stock.
        price: Per unit, or 0 for an item with no price breaks.
        largest_order: What storage must be able to hold.
        stock_grain: The stock is always a multiple of this. It is infinite for an item that never
            has stock, and 0 where the stock can be any amount.
    """

    setups: Floats
    paid_setups: Floats
    stock: Floats
    price: Floats
    largest_order: Floats
    stock_grain: Floats


def figures_of(
    facts: ItemFacts, pegging: Pegging, orders: Orders, opening_grain: Floats | None
) -> Figures:
    """The figures for these orders. `opening_grain` is the `stock_grain` of the opening stock."""
    nothing = np.zeros(facts.network.size)
    setups, price = _setups_and_prices(facts, pegging, orders)
    grain = nothing if opening_grain is None else _stock_grains(facts, orders, opening_grain)
    largest = nothing if facts.problem.space_limit is None else _largest_orders(facts, orders)
    return Figures(setups, setups, _stock(facts, orders, grain), price, largest, grain)


def _setups_and_prices(facts: ItemFacts, pegging: Pegging, orders: Orders) -> tuple[Floats, Floats]:
    """Each item's setups per period, and the average price that it pays.

    Both depend on the size of an order, which differs from peg to peg unless the lot is fixed.
    """
    lot, size = orders.rules.lot, facts.network.size
    size_matters = np.isfinite(facts.batch)
    if facts.prices:
        size_matters |= facts.prices.list_price > 0
    pegs = np.flatnonzero((size_matters & (lot == 0))[pegging.item])
    item, flow, rates = pegging.item[pegs], pegging.flow[pegs], orders.peg_orders[pegs]
    further_batches = facts.setups_in(item, flow / rates) - 1
    setups = orders.rate + np.bincount(item, rates * further_batches, size)
    price = np.bincount(item, flow * facts.price_of(item, flow / rates), size) / facts.usage

    fixed = np.flatnonzero(lot)
    setups[fixed] = facts.usage[fixed] / lot[fixed]
    if facts.problem.on_calendar:  # With constant lots, `max_lot` is a limit and not a batch.
        setups[fixed] *= facts.setups_in(fixed, lot[fixed])
    price[fixed] = facts.price_of(fixed, lot[fixed])
    return setups, price


def _stock(facts: ItemFacts, orders: Orders, stock_grain: Floats) -> Floats:
    """Each item's average stock, by the table at the top of this file.

    A lot or a pack of 600 that is always drawn in 300s leaves a stock of 0 or 300. So with a
    `stock_grain` of 300 it averages (600 - 300) / 2, and not 600 / 2.
    """
    rounded_to = np.where(orders.rules.lot > 0, orders.rules.lot, facts.pack)
    left_over = np.maximum(rounded_to / 2, orders.minimum_stock) - stock_grain / 2
    waiting = (orders.lots_covered - 1).clip(min=0) * facts.usage / orders.draw_rate / 2
    stock = left_over.clip(min=0) + waiting + facts.sales * facts.day / 2
    return np.where(orders.depends_on_timing, facts.usage / orders.rate / 2, stock)


def _stock_grains(facts: ItemFacts, orders: Orders, opening_grain: Floats) -> Floats:
    """For each item, the largest amount that divides its opening stock, its draws and its lot.

    The work goes down the bill, since an item's draws are multiples of its parents' order grains.
    A fixed lot or a pack is such a grain. An item with neither passes on the grain of its stock.
    """
    network, rules = facts.network, orders.rules
    has_minimum = (orders.minimum_stock > 0) & (facts.pack == 0)
    rounded_to = np.select([rules.lot > 0, has_minimum], [rules.lot, rules.minimum], facts.pack)
    stock_grain = np.zeros(
        network.size
    )  # Customers buy any amount, so sold items have a grain of 0.
    order_grain = rounded_to.copy()
    for items, links in network.levels:
        count, own = items.stop - items.start, rounded_to[items]
        drawn = facts.quantity[links] * order_grain[network.parent[links]]
        group = np.concatenate([network.part[links] - items.start, np.tile(np.arange(count), 2)])
        amounts = np.concatenate([drawn, opening_grain[items], np.where(own > 0, own, np.inf)])
        stock_grain[items] = _common_measures(group, amounts, count) * ~facts.is_sold[items]
        # A draw above the minimum is ordered as it is, so the minimum is then no grain.
        orders_exactly = has_minimum[items] & (orders.largest_draw[items] > own)
        order_grain[items] = np.where((own > 0) & ~orders_exactly, own, stock_grain[items])
    return np.where((rounded_to == 0) & (orders.lots_covered == 1), np.inf, stock_grain)


def _common_measures(group: Ints, amounts: Floats, count: int) -> Floats:
    """For each of `count` groups, the largest amount that divides all of its finite `amounts`.

    It is 0 for a group that has an amount of 0, and next to 0 if the amounts have no simple ratio.
    """
    group, amounts = group[np.isfinite(amounts)], amounts[np.isfinite(amounts)]
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, group, amounts)
    # Counted in tiny fractions of the group's smallest amount, the amounts are whole numbers.
    fraction = np.where(smallest > 0, smallest / _HIGHLY_DIVISIBLE, np.inf)
    counts = np.rint((amounts / fraction[group]).clip(max=2**62)).astype(np.int64)
    common = np.zeros(count, dtype=np.int64)
    np.gcd.at(common, group, counts)
    return np.asarray(smallest * common / _HIGHLY_DIVISIBLE)


def _largest_orders(facts: ItemFacts, orders: Orders) -> Floats:
    """Each item's fixed lot, or else its order on a day when all of its parents draw on it."""
    network, rules = facts.network, orders.rules
    # A large draw takes several fixed lots on one day, and their parts are ordered together.
    lot = np.where(rules.lot > 0, rules.lot, facts.usage / orders.rate)
    in_a_day = lot * np.ceil(orders.largest_draw / lot * (1 - TOLERANCE))
    for items, links in network.levels:
        drawn = facts.quantity[links] * in_a_day[network.parent[links]]
        needed = facts.sales[items] * facts.day
        needed += np.bincount(network.part[links] - items.start, drawn)
        needed = np.maximum(needed * orders.lots_covered[items], rules.minimum[items])
        follows = orders.lots_covered[items] > 0
        in_a_day[items] = np.where(follows, facts.in_packs(items, needed), in_a_day[items])
    return np.where(rules.lot > 0, rules.lot, in_a_day)
