"""Compare the ERP's saving and fill rates with a simulation, and time the search. Prints Markdown.

The simulation is the plain day-by-day MRP system of the tests. It takes nearly all of the time.
"""

import csv
import math
import sys
import time
import warnings
from statistics import fmean

from measuring import HERE, data_folder, heading, row

from lotsize_mip import generate, read_problem, solve

sys.path.append(str(HERE.parent / "tests"))
from day_by_day import Mrp, gamma_sales, long_run, rules_in, todays_rules, with_own_eoqs

CHAIN = {"carrying_rate": 0.25, "period": "year"}
CAPACITIES = {"W0": 3375, "W1": 3688, "W2": 3393, "W3": 3832, "W4": 3041}
WEEKLY_CVS = (0, 0.3, 0.6)
ITEMS_TIMES_SEEDS = 400  # A small plant is simulated with more seeds, up to twelve.


def simulated_saving(result, weekly_cv):
    problem, today = result.problem, todays_rules(result.problem)
    seeds = range(min(math.ceil(ITEMS_TIMES_SEEDS / len(problem.items)), 12))
    return fmean(
        long_run(problem, today, weekly_cv, seed, after=today).cost
        - long_run(problem, rules_in(result.parameters), weekly_cv, seed, after=today).cost
        for seed in seeds
    )


def savings(folder):
    heading("case", "the plan's saving", "`erp_saving`", *(f"CV {cv}" for cv in WEEKLY_CVS), "")
    for known in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        options = CHAIN if known["carrying_rate"] else {}
        result = solve(read_problem(folder / known["file"], **options))
        simulated = [simulated_saving(result, weekly_cv) for weekly_cv in WEEKLY_CVS]
        for each in simulated:
            allowed = max(0.1 * each, 0.01 * result.erp_current_cost)
            assert abs(result.erp_saving - each) <= allowed, known["file"]
        is_reached = result.erp_saving >= float(known["known_saving"])
        figures = (f"{each:,.0f}" for each in (result.saving, result.erp_saving, *simulated))
        row(known["file"], *figures, "" if is_reached else f"below {known['known_saving']}")


def fill_rates(path, target=0.95):
    result = solve(read_problem(path, fill_rate=target, **CHAIN))
    problem, rules = result.problem, rules_in(result.parameters)
    weekly_cvs = {
        name: problem[name].demand_sd / demand / math.sqrt(7 / 365)
        for name, demand in problem.demands.items()
    }
    system = Mrp(problem, rules).run(365 * 100, gamma_sales(weekly_cvs, seed=0))
    stocks = {name: rules[name]["safety_stock"] for name in problem.demands}
    rates = [system.fill_rate(name, stock) for name, stock in stocks.items() if stock]
    heading("case", "target", "products with safety stock", "mean", "lowest", "highest")
    figures = (f"{each:.1%}" for each in (fmean(rates), min(rates), max(rates)))
    row(path.name, f"{target:.0%}", len(rates), *figures)


def search_times(folder):
    plants = {
        "willems_30": read_problem(folder / "willems_30.csv", **CHAIN),
        "willems_35": read_problem(folder / "willems_35.csv", **CHAIN),
        "willems_35, five full work centres": read_problem(
            folder / "willems_35_capacity.csv", calendar="1d", capacities=CAPACITIES, **CHAIN
        ),
        "willems_38": read_problem(folder / "willems_38.csv", **CHAIN),
        "generated": generate(20_000, products=2000, seed=1),
    }
    heading("case", "items", "steps", "CPU seconds")
    for name, problem in plants.items():
        result = solve(with_own_eoqs(problem))
        start = time.process_time()
        steps = result.steps["step"].max()
        row(name, f"{len(problem.items):,}", steps, f"{time.process_time() - start:.1f}")
        assert result.erp_violations == [], name


def main():
    data = data_folder(__doc__)
    if not data.is_dir():
        sys.exit(f"There is no check data in {data}. Say where it is with --data FOLDER.")
    warnings.simplefilter("ignore")
    savings(data / "varying")
    fill_rates(data / "varying" / "willems_09.csv")
    search_times(data / "plants")


if __name__ == "__main__":
    main()
