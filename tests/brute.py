"""An oracle for the tests that shares no code with the package, and seeded problems for it.

It lists every nested plan up to a cap on the lots, and costs each one from the raw input.
"""

import math
import random
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np

from lotsize_mip import InputError, Item, Link, Problem, UnsupportedError

_BREAKS = Path(__file__).parents[1] / "benchmarks" / "breaks.py"
tree_with_breaks = runpy.run_path(str(_BREAKS))["tree_with_breaks"]


class Raw:
    """A problem's figures per finished unit. Its items must be listed parents first.

    The methods take `lots` as a dict by item, in the items' own units. Each value may be an array
    with one entry for each of many plans.
    """

    def __init__(self, problem):
        self.problem = problem
        self.names = [item.name for item in problem.items]
        self.parents = {n: [k for k in problem.links if k.item == n] for n in self.names}
        self.usage = {}
        for name in self.names:
            self.usage[name] = (
                sum(k.quantity * self.usage[k.parent] for k in self.parents[name]) or 1
            )
        self.echelon, self.installation = {}, {}  # at the list prices
        for item in reversed(problem.items):
            below, own = self.in_parts(item.name, self.installation), item.echelon_holding_cost
            whole = item.holding_cost
            if item.value_added is not None:
                own = item.value_added * problem.carrying_rate
            self.installation[item.name] = whole if own is None else own + below
            self.echelon[item.name] = self.installation[item.name] - below

    def in_parts(self, name, values):
        """The sum of `values` over the parts that go into one unit of this item."""
        return sum(k.quantity * values[k.item] for k in self.problem.links if k.parent == name)

    def pack(self, item):
        """The pack that runs are rounded up to, or 0."""
        return (self.problem.round_packs and item.lot_multiple) or 0

    def price(self, item, lot):
        """The average price per unit of an order of this lot: its invoice over its units."""
        rows = sorted(({0: item.value_added} | dict(item.price_breaks)).items())
        invoice, ends = 0.0, [start for start, _ in rows[1:]] + [math.inf]
        if pack := self.pack(item):  # A need is rounded to one of two orders. Take the smaller.
            ordered = np.floor(lot / pack + 1e-9) * pack
        for (start, price), end in zip(rows, ends, strict=True):
            if self.problem.discount == "incremental":
                invoice = invoice + price * (np.clip(lot, start, end) - start)
            else:
                invoice = np.where(at_most(start, ordered if pack else lot), price * lot, invoice)
        return invoice / lot

    def plans(self, finals, cap):
        """Every nested plan with one of these final lots and no lot above `cap` finished units."""
        final = np.asarray(finals, dtype=float)
        counts = {self.names[0]: np.ones(len(final), dtype=int)}
        for name in self.names[1:]:
            base = np.lcm.reduce([counts[k.parent] for k in self.parents[name]])
            most = (cap / (base * final) + 1e-9).astype(int)
            k = np.arange(most.sum()) - np.repeat(np.cumsum(most) - most, most) + 1
            counts = {other: np.repeat(values, most) for other, values in counts.items()}
            counts[name], final = np.repeat(base, most) * k, np.repeat(final, most)
        return {name: counts[name] * final * self.usage[name] for name in self.names}

    def setups(self, lots):
        return {name: self.problem.demand * self.usage[name] / lots[name] for name in self.names}

    def cost(self, lots):
        """The cost per period of setups, stock and any purchases that have price breaks."""
        demand, total, pace = self.problem.demand, 0.0, {}
        echelon, installation = dict(self.echelon), {}
        for item in reversed(self.problem.items):
            name = item.name
            if item.price_breaks:
                paid = self.price(item, lots[name])
                echelon[name] *= paid / (item.value_added or dict(item.price_breaks)[0])
                total = total + paid * demand * self.usage[name]
            installation[name] = echelon[name] + self.in_parts(name, installation)
        for item in self.problem.items:
            name, usage = item.name, self.usage[item.name]
            pace[name] = usage / item.production_rate if item.production_rate else 0.0
            stock = (lots[name] - (0 if self.problem.continuous else usage)) / 2
            total = total + item.setup_cost * demand * usage / lots[name]
            total = total + echelon[name] * stock * (1 - demand * pace[name])
            total = total + installation[name] * self.pack(item) / 2
            for link in self.parents[name]:
                early = lots[link.parent] * link.quantity * max(pace[name] - pace[link.parent], 0)
                total = total + installation[name] * demand * early
        return total

    def allowed(self, lots):
        """Whether the lots nest, and meet each item's limits, the capacities and the storage."""
        problem, setups = self.problem, self.setups(lots)
        ok, load, space = True, dict.fromkeys(problem.capacities, 0.0), 0.0
        for item in problem.items:
            lot = lots[item.name]
            smaller = larger = lot
            if pack := self.pack(item):
                smaller = np.floor(lot / pack + 1e-9) * pack
                larger = np.ceil(lot / pack - 1e-9) * pack
            ok = ok & at_most(max(item.min_lot or 0, pack), smaller)
            ok = ok & at_most(larger, item.max_lot or math.inf)
            ok = ok & at_most(1 / setups[item.name], item.max_interval or math.inf)
            if item.lot_multiple and not pack:
                ok = ok & is_whole(lot / item.lot_multiple)
            for link in self.parents[item.name]:
                k = setups[link.parent] / setups[item.name]
                ok = ok & is_whole(k) & (is_whole(np.log2(k) + 1) | (not problem.power_of_two))
            if item.resource in load:
                running = (item.run_time or 0) * problem.demand * self.usage[item.name]
                load[item.resource] += (item.setup_time or 0) * setups[item.name] + running
            space = space + (item.space or 0) * lot
        for name, capacity in problem.capacities.items():
            ok = ok & at_most(load[name], capacity)
        return ok & (problem.space_limit is None or at_most(space, problem.space_limit))

    def best(self, cap=48, finals=None, rule=None):
        """The least cost of the plans up to `cap`, or infinity if none is allowed.

        `rule(lots, setups)` gives a plan's added cost, which is infinite where the plan is
        forbidden.
        """
        lots = self.plans(range(1, cap + 1) if finals is None else finals, cap)
        return float(self.priced(lots, rule).min(initial=math.inf))

    def best_on_tree(self, cap):
        """The least cost over all lots up to `cap`, for a tree with no limits and no rates."""
        sizes, least = np.arange(1, cap + 1), self.cost(self.usage)
        extra = {n: self.cost(self.usage | {n: sizes * self.usage[n]}) - least for n in self.names}
        for name in reversed(self.names[1:]):
            extra[self.parents[name][0].parent] += [extra[name][q - 1 :: q].min() for q in sizes]
        return float(least + extra[self.names[0]].min())

    def best_continuous(self, cap=48, smallest=1.5):
        """The least cost with continuous demand, from a fine scan of the final lot.

        The scan includes every final lot at which some lot just meets a limit or a price break.
        """
        ends = []
        for item in self.problem.items:
            own = [item.min_lot, item.max_lot, *(start for start, _ in item.price_breaks)]
            own += [item.lot_multiple * m for m in range(1, 60)] if item.lot_multiple else []
            ends += [lot / self.usage[item.name] for lot in own if lot]
            ends += [item.max_interval * self.problem.demand] if item.max_interval else []
        finals = {end / k for end in ends for k in range(1, 30)} | set(
            np.geomspace(smallest, cap, 500)
        )
        return self.best(cap, sorted(q for q in finals if smallest <= q <= cap))

    def priced(self, lots, rule=None):
        """Each plan's cost with the added cost from `rule`, or infinity if it is not allowed."""
        extra = rule(lots, self.setups(lots)) if rule else 0.0
        return np.where(self.allowed(lots), self.cost(lots) + extra, math.inf)


def at_most(a, b):
    return a <= b + 1e-9 * np.abs(a)


def is_whole(x):
    return (np.abs(x - np.rint(x)) < 1e-8) & (np.rint(x) >= 1)


def assert_true_answer(result, best, rule=None, proven=True, gap=1e-6):
    """Check a result against `best`, the least cost that brute force found.

    A plan with lots beyond brute force's cap may be cheaper than `best`, so the result's own plan
    is costed and checked too. With `proven`, the status must be optimal or infeasible.
    """
    if result.lots is None:
        assert best == math.inf, result.message
        assert result.status == "infeasible" or not proven, result.message
        return
    cost = float(Raw(result.problem).priced(result.lots, rule))
    assert math.isclose(result.total_cost, cost, rel_tol=1e-7, abs_tol=1e-7)
    assert result.bound <= min(best, cost) * (1 + 1e-8) + 1e-9
    assert result.status == "optimal" or not proven, result.message
    if result.status == "optimal":
        assert cost <= best * (1 + 1.01 * gap) + 1e-9
        assert result.gap <= gap


def random_problem(
    seed, *, most=5, shared=False, limits=False, coupling=False, rates=False, breaks=False, **flags
):
    """A problem that is small enough to enumerate, with at most `most` items.

    It is full of zeros, ties and assemblies that cost less to hold than their parts. Each keyword
    adds one feature, and `flags` go to `Problem`.
    """
    draw = random.Random(seed)
    while True:
        try:
            problem = _draw(draw, most, shared, rates, flags)
            problem = _with_item_limits(draw, problem) if limits else problem
            problem = _with_coupling(draw, problem) if coupling else problem
            return _with_breaks(draw, problem) if breaks else problem
        except (InputError, UnsupportedError):  # such as a lot with no limit
            continue


def _draw(draw, most, shared, rates, flags):
    """A random bill with costs and any production rates, and no limits."""
    count, demand = draw.randint(3 if shared else 1, most), draw.choice([1, 6, 12, 20])
    links = [
        Link(f"i{n}", f"i{parent}", draw.choice([1, 1, 1, 2, 0.5]))
        for n in range(1, count)
        for parent in draw.sample(range(n), min(n, draw.randint(1, 3) if shared else 1))
    ]
    field = draw.choice(["echelon_holding_cost", "holding_cost"])
    setups = [2, 5, 5, 10, 30, draw.uniform(1, 40)]
    items = [
        Item(
            f"i{n}",
            draw.choice(setups + [0, 0] * (n > 0 or not flags.get("continuous"))),
            **{field: draw.choice([0, 1, 1, 2, 4, draw.uniform(0.5, 6)])},
        )
        for n in range(count)
    ]
    problem = Problem(items, links, demand, **flags)
    if rates:
        speeds = [draw.choice([0, 1.2, 2, 5]) * demand * problem.usage[i.name] for i in items]
        items = [replace(i, production_rate=p or None) for i, p in zip(items, speeds, strict=True)]
    return problem.replace(items=items)


def _with_item_limits(draw, problem):
    """Give each item each kind of limit on its lot with a chance of one in five."""
    for name, usage in problem.usage.items():
        options = {
            "min_lot": draw.uniform(1, 25) * usage,
            "max_lot": draw.randint(2, 25) * usage,
            "lot_multiple": draw.choice([2, 3, 4, 5, 1.5]),
            "max_interval": draw.uniform(3, 30) / problem.demand,
        }
        chosen = {field: value for field, value in options.items() if draw.random() < 0.2}
        problem = problem.replace_item(name, **chosen)
    return problem


def _with_coupling(draw, problem):
    """Put the items on two work centres with tight capacities, and perhaps limit the storage."""
    items = [
        replace(
            item,
            resource=draw.choice("AAB"),
            setup_time=draw.choice([0.5, 1, 3]),
            run_time=draw.choice([0, 0.01]),
            space=draw.choice([0, 1, 2]),
        )
        for item in problem.items
    ]
    used = sorted({item.resource for item in items})
    size = problem.demand * len(items)
    capacities = {name: round(size * draw.uniform(0.02, 0.25), 2) for name in used}
    space = draw.choice([None, round(len(items) * draw.uniform(4, 25))])
    return problem.replace(items=items, capacities=capacities, space_limit=space)


def _with_breaks(draw, problem):
    """Give most bought items price breaks that lots can reach, from slight to steep."""
    bought = [item.name for item in problem.items]
    bought = [name for name in bought if all(link.parent != name for link in problem.links)]
    for name in draw.sample(bought, max(1, len(bought) - draw.randint(0, 1))):
        prices = [draw.choice([0.1, 2, 10, 50])]
        starts = sorted(draw.sample(range(2, 60), draw.randint(1, 3)))
        for _ in starts:
            prices.append(prices[-1] * draw.choice([1, 0.98, 0.95, 0.9, 0.6]))
        quantities = [start / 2 * problem.usage[name] for start in (0, *starts)]
        problem = problem.replace_item(
            name, price_breaks=list(zip(quantities, prices, strict=True))
        )
    return problem


def has_free_items(problem):
    return any(cost == 0 for cost in Raw(problem).installation.values())


def random_rows(seed, problem):
    """Random rows and costs of a user's, written twice.

    Returns `extend`, which adds them in Pyomo, and `rule`, which gives `Raw.best` the same in
    NumPy.
    """
    import pyomo.environ as pyo

    from lotsize_mip import add_cost, of_lot

    draw, names = random.Random(seed), [item.name for item in problem.items]
    anchor = {name: draw.uniform(3, 20) * problem.usage[name] for name in names}
    rows = []
    for _ in range(draw.randint(1, 3)):
        terms = [
            (draw.choice(["lot", "lot", "setups"]), name, draw.choice([1, 1, 2, -1]))
            for name in draw.sample(names, draw.randint(1, min(3, len(names))))
        ]
        at_anchor = _use(terms, {"lot": anchor, "setups": Raw(problem).setups(anchor)})
        kind = draw.choice(["<=", "<=", ">=", ">=", "overtime", "fee", "trucks"])
        rows.append((kind, terms, round(at_anchor), draw.choice([0.5, 2, 6])))

    def trucks(lot):
        return math.ceil(lot / 7) / lot

    def extend(m):
        m.rows, m.over = pyo.ConstraintList(), pyo.VarList(domain=pyo.NonNegativeReals)
        m.pays = pyo.VarList(domain=pyo.Binary)
        for number, (kind, terms, limit, price) in enumerate(rows):
            use = _use(terms, {"lot": m.lot, "setups": m.setups})
            if kind in ("<=", ">="):
                m.rows.add(use <= limit if kind == "<=" else use >= limit)
            elif kind == "trucks":
                add_cost(m, f"c{number}", 10 * price * of_lot(m, terms[0][1], trucks))
            else:
                more = (m.over if kind == "overtime" else m.pays).add()
                m.rows.add(use <= limit + more * (1 if kind == "overtime" else 10))
                add_cost(m, f"c{number}", price * more)

    def rule(lots, setups):
        extra = 0.0
        for kind, terms, limit, price in rows:
            over = _use(terms, {"lot": lots, "setups": setups}) - limit
            lot = lots[terms[0][1]]
            extra = (
                extra
                + {
                    "<=": np.where(over <= 1e-9, 0, math.inf),
                    ">=": np.where(over >= -1e-9, 0, math.inf),
                    "overtime": price * np.maximum(over, 0),
                    "fee": np.where(over <= 1e-9, 0, np.where(over <= 10 + 1e-9, price, math.inf)),
                    "trucks": 10 * price * np.ceil(lot / 7) / lot,
                }[kind]
            )
        return extra

    return extend, rule


def _use(terms, values):
    return sum(weight * values[kind][name] for kind, name, weight in terms)
