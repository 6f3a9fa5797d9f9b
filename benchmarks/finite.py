"""Time finite schedules, and set their costs beside a common cycle's. Prints Markdown.

The rows that the command prints are checked and costed by the tests' own checker. Needs Linux, the
test extra, and about five minutes of an idle machine.
"""

import csv
import json
import math
import sys
import warnings
from contextlib import suppress
from types import SimpleNamespace
from typing import NamedTuple

from measuring import HERE, LOTSIZE, data_folder, heading, measure, row

sys.path.append(str(HERE.parent / "tests" / "finite"))


class Goal(NamedTuple):
    """The cost to reach, as a share of the check data's known cost, and the time for it."""

    share_of_known: float
    seconds: float


GOALS = {
    "bomberger.csv": Goal(0.9995, 10),
    "tablets_3.csv": Goal(1, 10),
    "tablets_4.csv": Goal(1, 15),
    "shop_09.csv": Goal(0.97, 25),
    "shop_17.csv": Goal(0.97, 25),
    "shop_30.csv": Goal(0.97, 25),
    "shop_35.csv": Goal(0.97, 60),
}
MOST_MEGABYTES = 1000
# With a time limit of 2 s, the whole command, with its start and its reading, may take this long.
MOST_SECONDS_WITH_A_LIMIT = 5
# The real tablet plant, with its own holding costs and lot rules. finite/tablets_4.csv has neither.
REAL_TABLETS = "--period week --calendar 1w --capacity OPER004=15 --capacity OPER008=15"


def flags_of(path, known):
    """The command's arguments for one row of expected.csv, where "each" is every work centre."""
    capacities = known["capacities"].split()
    if capacities[0].startswith("each="):
        centres = {line["resource"] for line in csv.DictReader(path.read_text().splitlines())}
        capacities = [capacities[0].replace("each", centre) for centre in sorted(centres - {""})]
    return [str(path), *known["options"].split(), *(f"--capacity={c}" for c in capacities)]


def problem_of(flags):
    from lotsize_mip.cli.arguments import build_parser
    from lotsize_mip.cli.running import problem_from

    arguments = build_parser().parse_args(["solve", *flags])
    with warnings.catch_warnings(action="ignore"):
        return problem_from(arguments, arguments.file)


def checked_cost(problem, output):
    """The cost of the cycle that the command printed as JSON, by the tests' checker."""
    import pandas as pd
    from checker import check, flows_of

    runs = pd.DataFrame(json.loads(output))
    item = runs["item"][0]
    made = runs[(runs["item"] == item) & (runs["operation"] == 1)]["lot_size"].sum()
    cycle = made / flows_of(problem)[item]
    rows = SimpleNamespace(
        runs=runs, cycle=cycle, transfer="unit", horizon=None, opening_stock=None
    )
    return float(check(problem, rows))


def common_cycle_cost(problem):
    """The cost of the best schedule that is found when every item has the same interval.

    Nine intervals are tried with a short search, from the plan's shortest to its longest. The best
    of them then gets the full search.
    """
    import numpy as np

    import lotsize_mip as ls

    intervals = ls.solve(problem, gap=0.02).intervals.values()
    schedules = []
    for interval in np.geomspace(min(intervals), max(intervals), 9).tolist():
        with suppress(ls.InputError):  # The work centres may have no time for so many setups.
            plan = ls.solve(problem.replace(calendar=[interval, interval]))
            schedules.append(ls.finite_schedule(plan, effort=0.02))
    if not schedules:
        return math.nan
    best = min(schedules, key=lambda schedule: schedule.total_cost)
    return min(best.total_cost, ls.finite_schedule(best.plan).total_cost)


def report_real_tablets(path):
    """The cycle and two years of orders of the real tablet plant, which has packs."""
    from checker import check

    import lotsize_mip as ls

    problem = problem_of([str(path), *REAL_TABLETS.split()])
    schedule = ls.finite_schedule(problem)
    plan = schedule.plan.total_cost - schedule.plan.rounding_cost
    cycle, listed = check(problem, schedule), check(problem, schedule.orders("104w"))
    heading("case", "plan without packs", "schedule", "above the plan", "104 weeks in whole packs")
    row(
        "the real tablets_4.csv",
        f"{plan:,.0f}",
        f"{cycle:,.0f}",
        f"{cycle / plan - 1:.0%}",
        f"{listed:,.0f}",
    )


def main():
    """Print a row for each plant in the check data, and then the real tablet plant's table."""
    data, measured = data_folder(__doc__), []
    # All are timed before any is checked, because a child's peak memory includes its parent's.
    for known in csv.DictReader((data / "finite" / "expected.csv").read_text().splitlines()):
        flags = flags_of(data / "finite" / known["file"], known)
        command = [*LOTSIZE, "schedule", *flags, "--finite", "--json"]
        full, hurried = measure(command, 1), measure([*command, "--time-limit=2"], 1)
        measured.append((known, flags, full, hurried))

    heading("case", "plan", "common cycle", "schedule", "seconds", "MB", "with a limit of 2 s")
    for known, flags, (seconds, peak, output), (hurried_seconds, _, hurried_output) in measured:
        problem, goal = problem_of(flags), GOALS[known["file"]]
        cost, hurried_cost = checked_cost(problem, output), checked_cost(problem, hurried_output)
        is_dear = cost > goal.share_of_known * float(known["known_cost"])
        is_late = hurried_seconds > MOST_SECONDS_WITH_A_LIMIT
        row(
            known["file"],
            f"{float(known['plan_cost']):,.2f}",
            f"{common_cycle_cost(problem):,.2f}",
            f"{cost:,.2f}" + " MISSED" * is_dear,
            f"{seconds:.1f}" + " MISSED" * (seconds > goal.seconds),
            f"{peak:.0f}" + " MISSED" * (peak > MOST_MEGABYTES),
            f"{hurried_cost:,.2f} in {hurried_seconds:.1f} s" + " MISSED" * is_late,
        )
    report_real_tablets(data / "plants" / "tablets_4.csv")


if __name__ == "__main__":
    main()
