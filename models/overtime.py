"""Paid overtime on the welding work centre: a new variable, a constraint and an extra cost."""

from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import add_cost, read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")
REGULAR_HOURS = 1440  # per period
OVERTIME_RATE = 45  # the cost of each further hour


def overtime(m):
    m.overtime = pyo.Var(domain=pyo.NonNegativeReals)
    # An item takes its setup time for each lot, and its run time for each unit.
    load = sum(
        item.setup_time * m.setups[item.name]
        + item.run_time * problem.demand * problem.usage[item.name]
        for item in problem.items
        if item.resource == "welding"
    )
    m.welding = pyo.Constraint(expr=load <= REGULAR_HOURS + m.overtime)
    add_cost(m, "overtime", OVERTIME_RATE * m.overtime)


result = solve(problem, extend=overtime)
print(result)
print(f"Overtime: {result.variables['overtime']:.1f} hours per period")
