"""A cap on the money that is tied up in stock, on average."""

from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")
BUDGET = 100_000

# The value that an item adds is its unit cost less the cost of the parts that go into it.
value_added = {item.name: item.unit_cost for item in problem.items}
for link in problem.links:
    value_added[link.parent] -= link.quantity * problem[link.item].unit_cost


def investment_cap(m):
    # An item's average echelon stock is (lot - usage) / 2, where its usage is the quantity in one
    # bicycle. Echelon stock counts built-in units too, so it is valued at the value added.
    invested = sum(
        value * (m.lot[name] - problem.usage[name]) / 2 for name, value in value_added.items()
    )
    m.investment = pyo.Constraint(expr=invested <= BUDGET)


result = solve(problem, extend=investment_cap)
print(result)
