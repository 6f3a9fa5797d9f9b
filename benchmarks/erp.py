"""Hold the ERP figures against a plain day-by-day MRP, and time them. Prints Markdown.

Today's lots are each item's own EOQ. It takes about five minutes, nearly all in the plain MRP.
"""

import sys
import time
import warnings

from measuring import HERE, data_folder, heading, row

from lotsize_mip import read_problem, solve
from lotsize_mip.plans.result_data import records

sys.path.append(str(HERE.parent / "tests"))
from day_by_day import long_run, opening_stocks, with_own_eoqs

CAPACITIES = {"W0": 3375, "W1": 3688, "W2": 3393, "W3": 3832, "W4": 3041}
# The file, its options, the plain MRP's opening stocks, and the seconds allowed without and with
# current lots.
CHAINS = [
    ("willems_09", {}, 40, None),
    ("willems_09", {"calendar": "best"}, 40, None),
    ("willems_17", {}, 40, None),
    ("willems_30", {}, 8, None),
    ("willems_35", {}, 8, (2, 5)),
    ("willems_35", {"calendar": "best"}, 4, (2, 5)),
    ("willems_35_capacity", {"calendar": "1d", "capacities": CAPACITIES}, 4, (2, 5)),
    ("willems_38", {}, 4, None),
]


def report(name, problem, stocks, most=None):
    result = solve(problem)
    start = time.process_time()
    cost, saving = result.erp_cost, result.erp_saving
    seconds = time.process_time() - start
    assert result.erp_violations == [], name
    rules = {each["item"]: each for each in records(result.parameters)}
    plain = long_run(problem, rules, opening_stocks(result, stocks), days=2240).cost
    figures = result.erp_current_cost, result.total_cost, cost, result.saving, saving
    row(
        name,
        f"{len(problem.items):,}",
        *("" if figure is None else f"{figure:,.0f}" for figure in figures),
        "" if result.steps is None else result.steps["step"].nunique(),
        f"{cost / plain - 1:+.1%}",
        f"{seconds:.1f}" + (" MISSED" if most and seconds > most else ""),
    )


def main():
    data = data_folder(__doc__)
    warnings.simplefilter("ignore")
    figures = "today, played", "the plan", "`erp_cost`", "`saving`", "`erp_saving`"
    heading("case", "items", *figures, "steps", "against the plain MRP", "CPU seconds")
    report("bicycle", read_problem(HERE.parent / "instances" / "bicycle.csv", period="year"), 40)
    for file, options, stocks, limits in CHAINS if data.is_dir() else ():
        options = {"calendar": "1w"} | options
        path = data / "plants" / f"{file}.csv"
        problem = read_problem(path, carrying_rate=0.25, period="year", **options)
        name = f"{file}, {options['calendar']}"
        report(name, with_own_eoqs(problem), stocks, limits and limits[1])
        if limits:
            report(f"{name}, no current lots", problem, stocks, limits[0])


if __name__ == "__main__":
    main()
