"""Time finite schedules, and set their costs beside known ones. Prints Markdown.

The rows that the command prints are checked and costed by the tests' own checker. Needs Linux, the
test extra, and about two minutes of an idle machine.
"""

import csv
import json
import sys
from types import SimpleNamespace

from measuring import HERE, LOTSIZE, data_folder, heading, measure, row

# The cost to reach, as a share of the known one or outright, and the seconds for the whole command.
GOALS = {"bomberger.csv": (32.07, 10), "tablets_3.csv": (1, 10), "tablets_4.csv": (1, 10)}
GOALS |= {f"shop_{chain}.csv": (0.97, 20) for chain in ("09", "17", "30")}
GOALS |= {"shop_35.csv": (0.97, 60)}
MOST_MEGABYTES = 1000


def flags_of(path, known):
    capacities = known["capacities"].split()
    if capacities[0].startswith("each="):
        centres = {line["resource"] for line in csv.DictReader(path.read_text().splitlines())}
        capacities = [capacities[0].replace("each", centre) for centre in sorted(centres - {""})]
    return [str(path), *known["options"].split(), *(f"--capacity={c}" for c in capacities)]


def cost_of(flags, output):
    import pandas as pd

    from lotsize_mip.cli.arguments import build_parser
    from lotsize_mip.cli.running import problem_from

    sys.path.append(str(HERE.parent / "tests" / "finite"))
    from checker import check, flows_of

    arguments = build_parser().parse_args(["solve", *flags])
    problem, runs = problem_from(arguments, arguments.file), pd.DataFrame(json.loads(output))
    first = runs[(runs["item"] == runs["item"][0]) & (runs["operation"] == 1)]
    cycle = first["lot_size"].sum() / flows_of(problem)[runs["item"][0]]
    rows = SimpleNamespace(
        runs=runs, cycle=cycle, transfer="unit", horizon=None, opening_stock=None
    )
    return float(check(problem, rows))


if __name__ == "__main__":
    folder, measured = data_folder(__doc__) / "finite", []
    # All are timed before any is checked, because a child's peak memory includes its parent's.
    for known in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        flags = flags_of(folder / known["file"], known)
        command = [*LOTSIZE, "schedule", *flags, "--finite", "--json"]
        measured.append(
            (known, flags, measure(command, 1), measure([*command, "--time-limit=2"], 1))
        )
    heading(
        "case", "plan", "known", "schedule", "of the known", "seconds", "MB", "with a limit of 2 s"
    )
    for known, flags, (seconds, peak, output), (soon, _, first) in measured:
        (goal, most), cost = GOALS[known["file"]], cost_of(flags, output)
        plan, best = float(known["plan_cost"]), float(known["known_cost"])
        is_dear = cost > (goal if goal > 1 else goal * best)
        row(
            known["file"],
            *(f"{figure:,.2f}" for figure in (plan, best, cost)),
            f"{cost / best:.1%}" + " MISSED" * is_dear,
            f"{seconds:.1f}" + " MISSED" * (seconds > most),
            f"{peak:.0f}" + " MISSED" * (peak > MOST_MEGABYTES),
            f"{cost_of(flags, first) / best:.1%} in {soon:.1f} s" + " MISSED" * (soon > 10),
        )
