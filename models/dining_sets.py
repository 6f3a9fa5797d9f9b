"""A plant on a calendar, with a constraint on two intervals and a rebate on large orders.

Stools must be made as often as dining tables. The supplier of beech blanks pays a yearly rebate if
the blanks are ordered in full loads.
"""

from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import add_cost, of_lot, read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "furniture.csv", calendar="1w")
FULL_LOAD = 12_000  # blanks in one order
REBATE = 2000  # per year


def dining_sets(m):
    m.matching_stools = pyo.Constraint(expr=m.interval["stool"] == m.interval["dining table"])
    is_full_load = of_lot(m, "beech blank", lambda lot: lot >= FULL_LOAD)  # 1 or 0
    add_cost(m, "rebate", -REBATE * is_full_load)


result = solve(problem, extend=dining_sets)
print(result)
