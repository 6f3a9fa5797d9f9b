"""A cap on the money that is tied up in stock, on average."""

from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")
BUDGET = 100_000

value_added = {item.name: item.unit_cost for item in problem.items}
for link in problem.links:
    value_added[link.parent] -= link.quantity * problem[link.item].unit_cost


def investment_cap(m):
    # Average echelon stock is half of a lot, less half of one finished unit's worth.
    invested = sum(
        value * (m.lot[name] - problem.usage[name]) / 2 for name, value in value_added.items()
    )
    m.investment = pyo.Constraint(expr=invested <= BUDGET)


result = solve(problem, extend=investment_cap)
print(result)
