"""Three parts come together on one truck, which holds a limited number of pallets.

A lot takes whole pallets, which `of_lot` expresses. The parts arrive together if they are all
ordered equally often.
"""

import math
from pathlib import Path

import pyomo.environ as pyo

from lotsize_mip import of_lot, read_problem, solve

problem = read_problem(Path(__file__).parents[1] / "instances" / "bicycle.csv")
PER_PALLET = {"rim": 120, "tyre": 200, "saddle": 400}
PALLETS_PER_TRUCK = 14


def shared_truck(m):
    pallets = [
        of_lot(m, name, lambda lot, size=size: math.ceil(lot / size))
        for name, size in PER_PALLET.items()
    ]
    m.truck = pyo.Constraint(expr=sum(pallets) <= PALLETS_PER_TRUCK)
    m.together = pyo.Constraint(
        ["tyre", "saddle"], rule=lambda m, name: m.setups[name] == m.setups["rim"]
    )


result = solve(problem, extend=shared_truck)
print(result)
