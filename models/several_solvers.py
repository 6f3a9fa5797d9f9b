"""Solve one problem, with a limit on storage, on every solver that is installed."""

from pathlib import Path

from lotsize_mip import SolverError, read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")
cramped = problem.replace(space_limit=1200)

for solver in ("highs", "scip", "cbc", "glpk", "gurobi"):
    try:
        result = solve(cramped, solver=solver, time_limit=60)
    except SolverError as error:  # For a missing solver, the error says how to install it.
        print(error)
        continue
    print(f"{solver:7}{result.status:9}{result.total_cost:12,.2f}{result.solve_time:7.2f} s")
