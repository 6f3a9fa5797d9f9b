"""The problem of Crowston, Wagner and Williams (1971) in plain Pyomo, with nothing of the package.

Read this first, and copy it for an experiment of your own. Numbers are the paper's equations'.
Lots are whole finished units, and every echelon holding cost must be above 0. The model grows
quickly with the stages and the demand, which is why the package screens the candidates first.
"""

import math
from typing import NamedTuple

import pyomo.environ as pyo


class Stage(NamedTuple):
    """A stage of the tree. The final one has no successor."""

    successor: str | None
    setup: float  # S
    holding: float  # h, the echelon holding cost


def cost(stage, demand, lot):
    """(1)"""
    return demand * stage.setup / lot + (lot - 1) * stage.holding / 2


def candidate_lots(stages, demand, upper):
    """(8)-(10): each stage's lots in the plans that cost at most `upper`."""
    z = {n: math.sqrt(2 * demand * s.setup * s.holding) - s.holding / 2 for n, s in stages.items()}
    slack = max(upper - sum(z.values()), 0)
    low, high = {}, {}
    for n, stage in stages.items():  # the roots of cost = z + slack, rounded outwards
        middle = (z[n] + slack) / stage.holding + 1 / 2
        reach = math.sqrt(max(middle**2 - 2 * demand * stage.setup / stage.holding, 0))
        low[n] = max(math.floor(middle - reach), low.get(stage.successor, 1))
        high[n] = math.ceil(middle + reach)
    for n, stage in reversed(stages.items()):
        if stage.successor:
            high[stage.successor] = min(high[stage.successor], high[n])
    return {n: range(low[n], high[n] + 1) for n in stages}


def build(stages, demand, upper=None):
    """`stages` lists each stage after its successor. `upper` is U, the cost of any allowed plan.

    By default U is the cost of one common lot, which rows that you add may not allow.
    """
    if upper is None:
        ratio = sum(s.setup for s in stages.values()) / sum(s.holding for s in stages.values())
        common = max(round(math.sqrt(2 * demand * ratio)), 1)  # (4)
        upper = sum(cost(stage, demand, common) for stage in stages.values())
    lots = candidate_lots(stages, demand, upper)
    final, *parts = stages

    # Stage n's successor has the lot q, and n has k q. Demand is a successor whose lot is 1.
    choices = [(final, 1, lot) for lot in lots[final]]
    for n in parts:
        for q in lots[stages[n].successor]:
            choices += [(n, q, lot // q) for lot in range(q, lots[n].stop, q) if lot in lots[n]]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(choices, domain=pyo.Binary)
    has_lot = {(n, lot): [] for n in stages for lot in lots[n]}
    serves = {(n, q): [] for n in parts for q in lots[stages[n].successor]}
    for (n, q, k), x in m.x.items():
        has_lot[n, k * q].append(x)
        if n != final:
            serves[n, q].append(x)

    m.one_final_lot = pyo.Constraint(expr=sum(m.x[final, 1, lot] for lot in lots[final]) == 1)
    m.follow_successor = pyo.ConstraintList()  # Theorem 1
    for (n, q), multiples in serves.items():
        if multiples or has_lot[stages[n].successor, q]:
            m.follow_successor.add(sum(multiples) == sum(has_lot[stages[n].successor, q]))
    m.lot = pyo.Expression(
        list(stages), rule=lambda m, n: sum(lot * x for lot in lots[n] for x in has_lot[n, lot])
    )
    m.total_cost = pyo.Objective(  # (2)
        expr=sum(cost(stages[n], demand, k * q) * x for (n, q, k), x in m.x.items())
    )
    return m


if __name__ == "__main__":
    example = {"A": Stage(None, 40, 4), "B": Stage("A", 200, 1), "C": Stage("A", 25, 0.6)}
    model = build(example, demand=1000)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    print({n: round(pyo.value(lot)) for n, lot in model.lot.items()}, pyo.value(model.total_cost))
