"""A plant on a calendar: two products in one rhythm, and a supplier's rebate on large orders."""

from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import add_cost, of_lot, read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "furniture.csv", calendar="1w")
FULL_LOAD, REBATE = 12_000, 2000  # blanks in an order, and money back per year


def dining_sets(m):
    m.matching_stools = pyo.Constraint(expr=m.interval["stool"] == m.interval["dining table"])
    add_cost(m, "rebate", -REBATE * of_lot(m, "beech blank", lambda lot: lot >= FULL_LOAD))


result = solve(problem, extend=dining_sets)
print(result)
