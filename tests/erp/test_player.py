"""The MRP player's orders and stock, against a plain day-by-day MRP."""

import math
import random

import numpy as np
import pytest
from day_by_day import run
from ticks import random_plant

from lotsize_mip.plans.ordering import Player, Rule

DAYS, TRIALS = 210, 3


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
def test_every_rule_from_any_stock(seed):
    problem, draw = random_plant(seed, features=("spares",), period="week"), random.Random(seed)
    names, usage, day = problem.network.names, problem.network.usage, problem.base_demand / 7
    rows = {
        name: random_rule(draw, each * problem.base_demand) for name, each in problem.usage.items()
    }
    weeks = np.array([[0, draw.randint(0, 5), draw.uniform(0, 5)] for _ in names])
    player = Player(problem, DAYS * day, weeks * 7 * day, day)
    plain = [
        run(problem, rows, DAYS, dict(zip(names, stock * usage, strict=True)))
        for stock in player.opening.T
    ]
    orders = []
    for item, name in enumerate(names):
        rule, draws = as_rule(rows[name], usage[item], day), player.draws(item, orders)
        orders.append(player.orders(item, rule, draws))
        days = np.rint(orders[item].times / day).astype(int)
        since, until = player.starts + 20 * day, player.starts + 90 * day
        figures = player.measure(item, rule, draws, orders[item], since, until)
        for trial, played in enumerate(plain):
            # Late orders look beyond the end, which the two treat differently.
            expected = {at: sum(sizes) for at, sizes in played[name].orders.items() if at < 60}
            found = zip(days - trial * DAYS, orders[item].sizes * usage[item], strict=True)
            assert {at: size for at, size in found if 0 <= at < 60} == pytest.approx(expected)
            if problem.network.depth[item] < 3:
                stock = np.mean(played[name].mean[20:90])
                assert figures.stock[trial] * usage[item] == pytest.approx(stock, abs=1e-6)
