"""The problem of Crowston, Wagner and Williams (1971) in plain Pyomo, with nothing of the package.

Read this first, and copy it for an experiment of your own. A number in brackets is the number of
one of the paper's equations. Lots are whole finished units, and every echelon holding cost must be
above 0. The model grows quickly with the stages and the demand, which is why the package rules out
most candidate lots first.
"""

import math
from typing import NamedTuple

import pyomo.environ as pyo


class Stage(NamedTuple):
    """A stage of the tree. Its successor is the stage that it goes into, if there is one."""

    successor: str | None
    setup: float  # S, the cost of one setup
    holding: float  # h, the echelon holding cost


def cost(stage, demand, lot):
    """(1): one stage's cost per period, for its setups and its echelon stock."""
    return demand * stage.setup / lot + (lot - 1) * stage.holding / 2


def candidate_lots(stages, demand, upper):
    """(8)-(10): for each stage, the range of lots that a plan costing at most `upper` can have.

    No stage can cost less than z, its cost at its own best lot. If `upper` is the sum of all the z
    plus some slack, then no stage can cost more than its own z plus that slack.
    """
    z = {n: math.sqrt(2 * demand * s.setup * s.holding) - s.holding / 2 for n, s in stages.items()}
    slack = max(upper - sum(z.values()), 0)
    low, high = {}, {}
    for n, stage in stages.items():
        # The stage costs z + slack at two lots: middle - reach and middle + reach.
        middle = (z[n] + slack) / stage.holding + 1 / 2
        reach = math.sqrt(max(middle**2 - 2 * demand * stage.setup / stage.holding, 0))
        # A stage's lot is at least its successor's, so lower bounds pass upstream.
        low[n] = max(math.floor(middle - reach), low.get(stage.successor, 1))
        high[n] = math.ceil(middle + reach)
    for n, stage in reversed(stages.items()):  # For the same reason, upper bounds pass downstream.
        if stage.successor:
            high[stage.successor] = min(high[stage.successor], high[n])
    return {n: range(low[n], high[n] + 1) for n in stages}


def build(stages, demand, upper=None):
    """Return the Pyomo model, in which `m.lot[n]` is the lot of stage n.

    `stages` maps names to stages, and lists each stage after its successor. `upper` is the paper's
    U: the cost of any allowed plan. The default is the cost of giving all stages one common lot.
    If you add constraints that forbid that plan, pass the cost of a plan that they allow.
    """
    if upper is None:
        ratio = sum(s.setup for s in stages.values()) / sum(s.holding for s in stages.values())
        common = max(round(math.sqrt(2 * demand * ratio)), 1)  # (4)
        upper = sum(cost(stage, demand, common) for stage in stages.values())
    lots = candidate_lots(stages, demand, upper)
    final, *parts = stages

    # The binary x[n, q, k] is 1 if the successor of stage n has the lot q, and n has the lot k q.
    # The final stage's successor is the demand, which takes one unit at a time.
    choices = [(final, 1, lot) for lot in lots[final]]
    for n in parts:
        for q in lots[stages[n].successor]:
            choices += [(n, q, lot // q) for lot in range(q, lots[n].stop, q) if lot in lots[n]]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(choices, domain=pyo.Binary)
    # has_lot[n, lot] lists the binaries that give stage n that lot. serves[n, q] lists the binaries
    # of stage n that assume the lot q for its successor.
    has_lot = {(n, lot): [] for n in stages for lot in lots[n]}
    serves = {(n, q): [] for n in parts for q in lots[stages[n].successor]}
    for (n, q, k), x in m.x.items():
        has_lot[n, k * q].append(x)
        if n != final:
            serves[n, q].append(x)

    m.one_final_lot = pyo.Constraint(expr=sum(m.x[final, 1, lot] for lot in lots[final]) == 1)
    # Theorem 1: a stage takes a multiple of q exactly when its successor has the lot q.
    m.follow_successor = pyo.ConstraintList()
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
