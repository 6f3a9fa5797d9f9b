"""Write one case: `python cases.py FILE STAGES [KIND [DEMAND [SEED]]]`.

Prints the range in which its optimum must lie, worked out without the default path's answer.
"""

import json
import random
import sys

from breaks import tree_with_breaks

from lotsize_mip import Link, evaluate, generate, solve
from lotsize_mip.plans.policy_bound import policy_bound


def with_capacities(problem):
    """Each work centre gets 70% of the setup time that the unconstrained plan takes."""
    loads = solve(problem).limits
    return problem.replace(capacities=dict(zip(loads["name"], 0.7 * loads["use"], strict=True)))


def with_shared_parts(problem, count):
    """Add `count` random links to a generated tree. Each gives some part a further parent."""
    draw, pairs = random.Random(0), {(link.item, link.parent) for link in problem.links}
    assemblies = sorted({int(link.parent[1:]) for link in problem.links})
    while len(pairs) < len(problem.links) + count:
        parent = draw.choice(assemblies)
        pairs.add((f"P{draw.randrange(parent + 1, len(problem.items))}", f"P{parent}"))
    return problem.replace(links=[Link(*pair) for pair in sorted(pairs)])


def bracket(problem):
    """A lower and an upper bound on the optimum, neither of which comes from the answer under test.

    Where the dynamic program is quick, both are its optimum. Otherwise they are the relaxation's
    bound and the cost of a plan that is allowed.
    """
    if problem.capacities:
        free = problem.replace(capacities={})
        stretched = evaluate(problem, {name: 2 * lot for name, lot in solve(free).lots.items()})
        assert not stretched.violations
        return policy_bound(free), stretched.total_cost
    if len(problem.items) <= 1000 and problem.demand <= 1000 and not problem.shared_parts:
        cost = solve(problem, method="dp").total_cost
        return cost * (1 - 1e-6), cost * (1 + 1e-6)
    return policy_bound(problem), solve(problem.replace(power_of_two=True), time_limit=0).total_cost


def make(stages, kind="random", demand=1000, seed=0):
    """A case of one kind: random, serial, wide, shared, capacity or breaks."""
    if kind == "breaks":
        return tree_with_breaks(int(stages) // 2)
    shape = kind if kind in ("serial", "wide") else "random"
    centres = 3 if kind == "capacity" else 0
    problem = generate(
        int(stages), shape, seed=int(seed), demand=float(demand), work_centres=centres
    )
    if kind == "shared":
        return with_shared_parts(problem, int(stages) // 5)
    return with_capacities(problem) if centres else problem


if __name__ == "__main__":
    made = make(*sys.argv[2:])
    made.write(sys.argv[1])
    print(json.dumps(bracket(made)))
