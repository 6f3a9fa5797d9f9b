"""One timed solve in this process: `python baselines.py METHOD FILE`. Prints JSON."""

import json
import math
import statistics
import sys
import time

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from lotsize_mip import ModelTooLargeError, generate, read_problem, solve

LIMIT = 60
OPTIONS = {"default": {}, "paper": {"bounds": "paper"}, "dp": {"method": "dp"}}


def nonlinear(problem, upper):
    """Q_n = k_n Q_successor on SCIP, within the bounds (8)-(10) that `upper` gives."""
    start, demand = time.perf_counter(), problem.demand
    setup = {item.name: demand * item.setup_cost for item in problem.items}
    holding = {item.name: item.echelon_holding_cost for item in problem.items}
    least = {n: math.sqrt(2 * setup[n] * holding[n]) for n in setup}
    slack = upper + sum(holding.values()) / 2 - sum(least.values())
    spread = {n: z + slack + math.sqrt(slack * (slack + 2 * z)) for n, z in least.items()}
    low = {n: math.ceil(2 * setup[n] / spread[n]) for n in setup}
    high = {n: math.floor(spread[n] / holding[n]) for n in setup}
    for link in problem.links:
        low[link.item] = max(low[link.item], low[link.parent])
    for link in reversed(problem.links):
        high[link.parent] = min(high[link.parent], high[link.item])
    bounded = time.perf_counter()

    parent = {link.item: link.parent for link in problem.links}
    m = pyo.ConcreteModel()
    m.q = pyo.Var(list(setup), bounds=lambda _, n: (low[n], high[n]))
    m.q[problem.finished_item].domain = pyo.Integers  # the other lots are then whole too
    m.k = pyo.Var(
        list(parent), domain=pyo.Integers, bounds=lambda _, n: (1, high[n] // low[parent[n]])
    )
    m.nest = pyo.Constraint(list(parent), rule=lambda m, n: m.q[n] == m.k[n] * m.q[parent[n]])
    # One convex row per stage: SCIP is about 40 times slower with these terms in the objective.
    m.ordering = pyo.Var(list(setup), domain=pyo.NonNegativeReals)
    m.rate = pyo.Constraint(list(setup), rule=lambda m, n: m.ordering[n] >= setup[n] * m.q[n] ** -1)
    m.cost = pyo.Objective(expr=sum(m.ordering[n] + holding[n] * (m.q[n] - 1) / 2 for n in setup))
    built = time.perf_counter()
    found = SolverFactory("scip_direct").solve(
        m,
        rel_gap=1e-6,
        time_limit=LIMIT,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    proven = found.termination_condition.name == "convergenceCriteriaSatisfied"
    return {
        "status": "optimal" if proven else "time limit",
        "total_cost": found.incumbent_objective,
        "bounding_time": bounded - start,
        "build_time": built - bounded,
        "solve_time": time.perf_counter() - built,
    }


def once(method, problem, upper):
    start = time.perf_counter()
    try:
        if method == "scip":
            answer = nonlinear(problem, upper)
        else:
            result = solve(problem, time_limit=LIMIT, **OPTIONS[method])
            figures = ("status", "total_cost", "bounding_time", "build_time", "solve_time")
            answer = {name: getattr(result, name) for name in figures}
    except ModelTooLargeError:
        answer = {"status": "too large", "total_cost": None}
    return answer | {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    method, path = sys.argv[1:]
    once(method, generate(2), solve(generate(2)).total_cost + 1)  # so that imports are not timed
    upper = solve(read_problem(path)).total_cost if method == "scip" else None
    runs = [once(method, read_problem(path), upper)]
    runs += [
        once(method, read_problem(path), upper) for _ in range(4 if runs[0]["seconds"] < 2 else 0)
    ]
    median = statistics.median_low(run["seconds"] for run in runs)
    print(json.dumps(next(run for run in runs if run["seconds"] == median)))
