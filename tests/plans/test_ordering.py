"""The simulated orders and stock at steady demand, against a plain day-by-day MRP."""

import math
import random
from statistics import fmean

import numpy as np
import pytest
from day_by_day import Mrp, gamma_sales
from ticks import random_plant

from lotsize_mip.plans.ordering import OrderSimulator, Rule


def random_rule(draw, flow):
    """As a row of the parameters. Round figures make stock meet a need exactly, and often."""
    row = dict.fromkeys(("minimum", "rounding", "maximum"))
    size = draw.choice([flow, round(flow * draw.uniform(0.05, 4), 2)])
    if draw.random() < 0.3:
        return row | {"rule": "fixed lot", "value": size}
    row |= {name: draw.choice([None, size * draw.choice([0.5, 1, 2])]) for name in row}
    return row | {"rule": "days of supply", "value": draw.choice([1, 1, 3, 7, 14, 30])}


def as_rule(row, usage, day):
    batch = (row["maximum"] or math.inf) / usage
    if row["rule"] == "fixed lot":
        return Rule(row["value"] / usage)
    least = ((row[name] or 0) / usage for name in ("minimum", "rounding"))
    return Rule(0, row["value"] * day, *least, batch)


@pytest.mark.parametrize("seed", range(80))
def test_every_rule(seed):
    problem, draw = random_plant(seed, features=("spares",), period="week"), random.Random(seed)
    names, usage, day = problem.network.names, problem.network.usage, problem.base_demand / 7
    rows = {
        name: random_rule(draw, each * problem.base_demand) for name, each in problem.usage.items()
    }
    plain = Mrp(problem, rows).run(90, gamma_sales(0, seed))
    simulator, orders = OrderSimulator(problem, 300 * day, day), []
    for item, name in enumerate(names):
        rule, draws = as_rule(rows[name], usage[item], day), simulator.draws(item, orders)
        orders.append(simulator.orders(item, rule, draws))
        days = np.rint(orders[item].times / day).astype(int).tolist()
        found = zip(days, orders[item].sizes * usage[item], strict=True)
        expected = {at: sum(sizes) for at, sizes in plain.orders[name].items()}
        assert {at: size for at, size in found if at < 90} == pytest.approx(expected)
        stock = fmean(plain.before_sales[name]) - plain.forecast[name] / 2
        measured = simulator.measure(item, rule, draws, orders[item], 90 * day)
        assert measured.stock * usage[item] == pytest.approx(stock, abs=1e-6)
