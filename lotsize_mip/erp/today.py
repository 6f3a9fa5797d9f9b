"""What today's rules cost.

Today's rules need not be among the three that have formulas, and today's round lots often fit into
each other better than the formulas assume. A cost of today that is too high would promise a saving
that never comes. So wherever there is doubt, this file takes the lower cost.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.figures import Figures, figures_of
from lotsize_mip.erp.orders import Orders
from lotsize_mip.erp.rules import ItemFacts, Rules
from lotsize_mip.plans.mrp import mrp_plan, rules_for

_MOST_SAMPLES, _FEWEST_SAMPLES = 1680, 120  # Both are multiples of many small numbers.
_SAMPLES_TIMES_LINKS = 4_000_000  # A large plant gets fewer samples.
_STANDARD_ERRORS = 3  # A sampled stock counts only if it is this far below the formula's.
# When demand varies, a product on days of supply orders less often. By renewal theory its orders
# are (c x c - 1) / 2 days further apart, where c is the coefficient of variation of a day's sales.
# This is that figure for a weekly variation of 0.6, the most that the saving is meant to hold for.
_DAYS_LATER = 0.8


def cost_today(coster: Coster, rules: Rules) -> Costing:
    """What these rules give in the long run, after a start with no stock."""
    facts = coster.facts
    orders = Orders(facts, coster.pegging, lambda items, _: rules.of(items), rules)
    figures = figures_of(facts, coster.pegging, orders, np.full(facts.network.size, np.inf))
    figures = figures._replace(stock=np.minimum(figures.stock, _nested_stock(facts, orders)))
    by_formula = coster.total(orders, figures, orders.family_setups())
    if not orders.depends_on_timing.any():
        return by_formula
    # If a part's days of supply end on the day of its parent's next order, that order will often
    # come a day early and be covered too. Whichever of the two cases is cheaper is taken.
    one_day_more = facts.day * (orders.depends_on_timing & ~facts.is_sold)
    covers = [rules.cover, rules.cover + one_day_more] if one_day_more.any() else [rules.cover]
    as_given, *others = (_simulated(coster, by_formula, cover) for cover in covers)
    cheapest = min([as_given, *others], key=lambda costing: costing.cost)
    # The items' use of the limits is judged by the days of supply as they are given.
    limited = as_given.figures
    figures = cheapest.figures._replace(setups=limited.setups, largest_order=limited.largest_order)
    return coster.total(orders, figures, cheapest.family_setups)


def _nested_stock(facts: ItemFacts, orders: Orders) -> Floats:
    """The average stock of the items whose lots fit their draws well; infinite for other items.

    An item with a fixed lot has always ordered what was drawn so far, rounded up to whole lots.
    So its stock follows from how many lots each product has ordered, whenever those were ordered.
    This takes many such counts at random, and works down the bill. For example, a part's lot is
    1,000, and its two parents draw 600 and 400 for each lot of one product. Its stock is then
    always 0, although the formula would give (1,000 - 200) / 2.
    """
    network, rules, random = facts.network, orders.rules, np.random.default_rng(0)
    most = _SAMPLES_TIMES_LINKS // (len(network.part) + network.size)
    samples = int(
        np.clip(most // _FEWEST_SAMPLES * _FEWEST_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES)
    )
    size = facts.usage / orders.rate
    is_always_least = (orders.minimum_stock > 0) & (orders.largest_draw <= size)
    has_one_size = (orders.lots_covered > 1) | is_always_least
    unit = np.select([rules.lot > 0, has_one_size], [rules.lot, size], facts.pack)

    drawn = np.zeros((network.size, samples))  # It becomes what was ordered, item by item.
    for item in np.flatnonzero(facts.is_sold).tolist():
        lots_sold = random.permutation(samples) + random.random(samples)
        # Without a fixed lot, any size will do that has no simple ratio to the parts' lots.
        drawn[item] = lots_sold * (rules.lot[item] or np.pi * size[item])
    first_link, stock = network.part.searchsorted(np.arange(network.size + 1)), 0 * size
    for item in range(network.size):
        links = slice(first_link[item], first_link[item + 1])
        drawn[item] += facts.quantity[links] @ drawn[network.parent[links]]
        if unit[item]:
            ordered = unit[item] * np.ceil(drawn[item] / unit[item] * (1 - TOLERANCE))
            stock[item], drawn[item] = max((ordered - drawn[item]).mean(), 0.0), ordered

    is_exact = (rules.lot > 0) | ((orders.lots_covered == 1) & (orders.minimum_stock == 0))
    # A stock that is spread evenly from 0 to 1 has a mean of 1/2 and a variance of 1/12.
    is_clearly_less = stock < unit * (0.5 - _STANDARD_ERRORS / np.sqrt(12 * samples))
    return np.where((is_exact | is_always_least) & is_clearly_less & ~facts.is_sold, stock, np.inf)


def _simulated(coster: Coster, by_formula: Costing, cover: Floats) -> Costing:
    """Today's rules with these days of supply, simulated at steady demand with all items in step.

    The items that have no formula get the simulated figures. The parts below them get those too,
    where they are lower than the formulas'.
    """
    facts, problem, network = coster.facts, coster.facts.problem, coster.facts.network
    orders, rules = by_formula.orders, by_formula.rules
    lots = np.where(rules.lot > 0, rules.lot, rules.minimum) / network.usage
    day = facts.day * problem.base_demand if problem.period else 0.0
    plan = mrp_plan(problem, rules_for(problem, lots, cover * problem.base_demand), day)
    stock = plan.averages.stock * network.usage
    stock[0] += 0.5 * (not problem.demand_is_continuous)  # `Coster.total` takes it off again.
    # Each item is given the largest delay, as a share of the interval, of the products above it.
    days = np.maximum(cover / facts.day, 1.0)
    later = network.largest_downstream(
        _DAYS_LATER / days * (orders.depends_on_timing & facts.is_sold)
    )
    simulated = Figures(
        setups=plan.setups,
        paid_setups=plan.setups / (1 + later),
        stock=stock,
        price=plan.prices_paid,
        largest_order=plan.largest_runs * network.usage,
        stock_grain=by_formula.figures.stock_grain,
    )
    is_below = network.largest_downstream(orders.depends_on_timing.astype(float)) > 0
    lower = np.where(is_below, np.minimum(by_formula.figures, simulated), by_formula.figures)
    figures = Figures(*np.where(orders.depends_on_timing, simulated, lower))
    in_step = np.isin(np.arange(len(problem.families)), problem.family_index[is_below])
    family_setups = np.where(in_step, plan.family_setups, np.inf)
    return coster.total(orders, figures, np.minimum(by_formula.family_setups, family_setups))
