"""A plain day-by-day MRP system with varying demand. Nothing here comes from the package.

Quantities are in the items' own units. A rule is a row of `result.parameters`, as a dict in which
an empty field is None.
"""

import math
import random
from dataclasses import replace
from graphlib import TopologicalSorter
from statistics import fmean
from types import SimpleNamespace

DAYS = {"year": 365, "month": 365 / 12, "week": 7, "day": 1}
SLACK = 1e-7


def with_items(problem, change):
    return problem.replace(items=[replace(item, **change(item)) for item in problem.items])


def with_own_eoqs(problem):
    """Today's lots as a plant sets them that looks at one item at a time."""
    holding, usage = holding_rates(problem), problem.usage

    def change(item):
        if not holding[item.name]:
            return {}
        flow = usage[item.name] * problem.base_demand
        eoq = math.sqrt(2 * item.setup_cost * flow / holding[item.name])
        return {"current_lot": max(round(eoq), 1)}

    return with_items(problem, change)


def holding_rates(problem, discounts=None):
    """By item, the cost of one unit for a period. A discount also lowers what it goes into."""
    parts = {item.name: {} for item in problem.items}
    for link in problem.links:
        parts[link.parent][link.item] = link.quantity
    values, saved = {}, {}
    for name in TopologicalSorter(parts).static_order():
        values[name] = getattr(problem[name], problem.holding_field)
        saved[name] = (discounts or {}).get(name, 0)
        for part, quantity in parts[name].items():
            saved[name] += quantity * saved[part]
            if problem.holding_field in ("value_added", "echelon_holding_cost"):
                values[name] += quantity * values[part]
    rate = problem.carrying_rate if problem.holding_field in ("unit_cost", "value_added") else 1
    return {name: rate * (values[name] - saved[name]) for name in values}


def todays_rules(problem):
    rules = {}
    for item in problem.items:
        pack, batch = item.lot_multiple, item.max_lot
        rule = {"rule": "days of supply", "value": 1, "minimum": item.min_lot}
        if item.current_interval:
            rule["value"] = round(item.current_interval * DAYS[problem.period])
        elif item.current_lot:
            rule = {"rule": "fixed lot", "value": item.current_lot, "minimum": None}
            if pack and problem.rounds_packs:
                rule["value"] = pack * math.ceil(item.current_lot / pack)
        if pack and batch and batch >= pack:
            batch -= batch % pack
        rules[item.name] = rule | {"rounding": pack, "maximum": batch}
    return rules


def rules_in(table):
    """By item, the rules of a result's `parameters` or `steps`."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return {row["item"]: row for row in rows}


def orders_for(rule, stock, need, later_needs):
    """A day's orders: whole fixed lots, or one order. `later_needs()` sums later days' needs."""
    if stock >= need * (1 - SLACK):
        return []
    if rule["rule"] == "fixed lot":
        return [rule["value"]] * math.ceil((need - stock) / rule["value"] - SLACK)
    size = max(need + later_needs() - stock, rule["minimum"] or 0)
    pack = rule["rounding"]
    return [pack * max(math.ceil(size / pack - SLACK), 1) if pack else size]


class Mrp:
    """Each day, every item decides the orders that are due at the end of its cumulative lead time.

    `projected` is an item's stock as that day starts, if sales until then follow the forecast.
    """

    def __init__(self, problem, rules, opening=None):
        self.problem, self.rules, days = problem, rules, DAYS[problem.period]
        self.parents = {item.name: {} for item in problem.items}
        for link in problem.links:
            self.parents[link.item][link.parent] = link.quantity
        self.names = list(TopologicalSorter(self.parents).static_order())
        self.forecast = {name: problem.demands.get(name, 0) / days for name in self.names}
        self.lead = {name: round((problem[name].lead_time or 0) * days) for name in self.names}
        self.fence = dict(self.lead)
        for name in reversed(self.names):
            for parent in self.parents[name]:
                self.fence[parent] = max(self.fence[parent], self.lead[parent] + self.fence[name])
        self.projected = dict.fromkeys(self.names, 0) | (opening or {})
        self.stock = {n: self.projected[n] + self.forecast[n] * self.fence[n] for n in self.names}
        self.orders = {name: {} for name in self.names}  # by the day on which they are due
        self.decided = {name: self.fence[name] for name in self.names}  # the first day still open
        self.before_sales = {name: [] for name in self.names}
        self.sales = {name: [] for name in self.names}

    def run(self, days, sales_of):
        for today in range(days):
            for name in self.names:
                self._decide(name, today + self.fence[name])
            for name in self.names:
                sold = sales_of(name, self.forecast[name]) if self.forecast[name] else 0
                self.stock[name] += sum(self.orders[name].get(today, ())) - self._drawn(name, today)
                self.before_sales[name].append(self.stock[name])
                self.sales[name].append(sold)
                self.stock[name] -= sold
                self.projected[name] += self.forecast[name] - sold
        return self

    def _drawn(self, name, day):
        return sum(
            quantity * sum(self.orders[parent].get(day + self.lead[parent], ()))
            for parent, quantity in self.parents[name].items()
        )

    def _decide(self, name, day):
        rule, need = self.rules[name], self.forecast[name] + self._drawn(name, day)

        def later_needs():
            end = day + int(rule["value"])
            return sum(self._planned_needs(name, day + 1, end)) if end > day + 1 else 0

        if need and (sizes := orders_for(rule, self.projected[name], need, later_needs)):
            self.orders[name][day] = sizes
            self.projected[name] += sum(sizes)
        self.projected[name] -= need
        self.decided[name] = day + 1

    def _planned_needs(self, name, first, end):
        needs = [self.forecast[name]] * (end - first)
        for parent, quantity in self.parents[name].items():
            shift = self.lead[parent]
            for at, size in enumerate(self._planned_orders(parent, first + shift, end + shift)):
                needs[at] += quantity * size
        return needs

    def _planned_orders(self, name, first, end):
        """The item's orders on these days: the firm ones, and then those of the forecast."""
        rule, start, stock = self.rules[name], self.decided[name], self.projected[name]
        cover = 1 if rule["rule"] == "fixed lot" else int(rule["value"])
        needs, planned = self._planned_needs(name, start, max(end, start) + cover), {}
        for at, need in enumerate(needs[: max(end - start, 0)]):
            if need and stock < need:
                later = sum(needs[at + 1 : at + cover])
                planned[start + at] = orders_for(rule, stock, need, lambda later=later: later)
                stock += sum(planned[start + at])
            stock -= need
        firm = self.orders[name]
        return [sum(firm.get(day) or planned.get(day, ())) for day in range(first, end)]

    def fill_rate(self, name, safety_stock, since=365):
        """The share of sales that are met from stock. Safety stock only raises the stock."""
        pairs = list(zip(self.sales[name], self.before_sales[name], strict=True))[since:]
        met = sum(min(sold, max(stock + safety_stock, 0)) for sold, stock in pairs)
        return met / sum(sold for sold, _ in pairs)

    def measure(self, since):
        """The cost per period, each work centre's load, and each item's largest order."""
        problem, until = self.problem, len(self.sales[self.names[0]])
        periods, cost, loads, largest = (until - since) / DAYS[problem.period], 0, {}, {}
        discounts, family_days, usage = {}, {}, problem.usage
        for name in self.names:
            item, batch = problem[name], self.rules[name]["maximum"] or math.inf
            orders = {
                day: sizes for day, sizes in self.orders[name].items() if since <= day < until
            }
            sizes = [size for each in orders.values() for size in each]
            setups = sum(max(math.ceil(size / batch - SLACK), 1) for size in sizes) / periods
            flow, largest[name] = usage[name] * problem.base_demand, max(sizes, default=0)
            cost += item.setup_cost * setups
            if item.price_breaks and sizes:
                paid = sum(_invoice(item, size, problem.discount) for size in sizes) / sum(sizes)
                cost += paid * flow
                discounts[name] = (item.unit_cost or item.value_added) - paid
            for centre, setup_time, run_time in item.routing:
                loads[centre] = loads.get(centre, 0) + setup_time * setups + run_time * flow
            released = {day - self.lead[name] for day in orders}
            family_days.setdefault(item.family, set()).update(released)
        for name, rate in holding_rates(problem, discounts).items():
            cost += rate * (fmean(self.before_sales[name][since:]) - fmean(self.sales[name]) / 2)
        for family in problem.families:
            cost += family.setup_cost * len(family_days[family.name]) / periods
        return SimpleNamespace(cost=cost, loads=loads, largest=largest)


def gamma_sales(weekly_cv, seed):
    """Independent daily sales. `weekly_cv` is one figure, or one for each item by name."""
    draws = {}

    def sales_of(name, mean):
        variation = 7 * (weekly_cv[name] if isinstance(weekly_cv, dict) else weekly_cv) ** 2
        if name not in draws:
            draws[name] = random.Random(f"{seed} {name}")
        return mean * draws[name].gammavariate(1 / variation, variation) if variation else mean

    return sales_of


def long_run(problem, rules, weekly_cv=0.3, seed=0, years=10, after=None):
    """What the rules give, once the stock of a day under the rules `after` is used up.

    One seed gives any rules the same sales.
    """
    opening = None
    if after:
        before = Mrp(problem, after).run(400 + 37 * seed, gamma_sales(weekly_cv, f"before {seed}"))
        opening = {name: max(stock, 0) for name, stock in before.projected.items()}
    system = Mrp(problem, rules, opening)
    warm_up = 365 + max(system.fence.values())  # No order is due before the lead times are over.
    return system.run(warm_up + 365 * years, gamma_sales(weekly_cv, seed)).measure(warm_up)


def _invoice(item, size, discount):
    brackets = [(0, item.unit_cost or item.value_added), *item.price_breaks]
    if discount == "all-units":
        return size * min(price for start, price in brackets if size >= start * (1 - SLACK))
    ends = [*(start for start, _ in brackets[1:]), math.inf]
    pairs = zip(brackets, ends, strict=True)
    return sum(price * max(min(size, end) - start, 0) for (start, price), end in pairs)
