"""What each level of welding capacity costs, and what one more hour would be worth there."""

from pathlib import Path

from lotsize_mip import read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")

print("hours  cost per period  worth of an hour")
for hours in (1500, 1480, 1460, 1440, 1430):
    result = solve(problem.replace(capacities={"welding": hours}))
    worth = result.limits.set_index("name").loc["welding", "worth"]
    print(f"{hours:5}  {result.total_cost:15,.2f}  {worth:16,.2f}  {result.status}")
