"""Time constant lots beside the baselines and against its targets. Prints Markdown.

Every answer is asserted. Needs pyscipopt, Linux, and about eight minutes of an idle machine.
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import (
    HERE,
    LOTSIZE,
    Targets,
    check_cases,
    data_folder,
    heading,
    measure,
    range_of,
    row,
    split,
    whole_command,
)

METHODS = {"default": "default", "paper": "(a) paper's bounds", "scip": "(b) SCIP", "dp": "(c) DP"}


def case(folder, *arguments):
    """Write one case with cases.py. Returns its file, and the range that its optimum must be in.

    The case is made in another process, because a child's peak memory would include its parent's.
    """
    path = folder / ("-".join(map(str, arguments)) + ".json")
    made = subprocess.check_output([sys.executable, HERE / "cases.py", path, *map(str, arguments)])
    return path, json.loads(made)


def side_by_side(folder, data):
    """Print the table that times the default method beside the three baselines."""
    heading(
        "stages", "method", "status", "seconds", "x default", "bounding", "building", "solver", "MB"
    )
    cases = {f"{stages:,}": case(folder, stages) for stages in (17, 100, 1000)}
    for known in check_cases(data, "tree_17.csv"):
        cases = {"17 (tree_17.csv)": (data / known["file"], range_of(known))} | cases
    for stages, (path, (lowest, highest)) in cases.items():
        for method in ("default", "paper", "dp") if stages == "1,000" else METHODS:
            _, peak, output = measure([sys.executable, HERE / "baselines.py", method, path], 1)
            answer = json.loads(output)
            cost, status = answer["total_cost"], answer["status"]
            assert cost is None or cost >= lowest
            assert cost <= highest if status == "optimal" else method != "default"
            if method == "default":
                default = answer["seconds"]
            if status != "optimal" and cost:
                status += f", {cost / lowest - 1:.1%} above"
            ratio = "" if cost is None else f"{answer['seconds'] / default:,.1f}"
            row(
                stages,
                METHODS[method],
                status,
                f"{answer['seconds']:.3f}",
                ratio,
                *split(answer),
                f"{peak:.0f}",
            )


def targets(folder, data):
    """Print the table that times whole commands against their targets in seconds."""
    report = Targets().report
    report("`lotsize --help`", (*measure([*LOTSIZE, "--help"], 9)[:2], {}), 0.3)
    for known in check_cases(data, "willems", "adventureworks"):
        run = whole_command(data / known["file"], range_of(known), known["options"].split())
        shared = not math.isclose(float(known["tolerance"]), 1e-6)
        report(known["file"] + ", shared parts" * shared, run, 4 if shared else 2)
    report("1,000 stages", thousand := whole_command(*case(folder, 1000)), 4)
    report(
        "10,000 stages",
        large := whole_command(*case(folder, 10_000)),
        12,
        thousand[0],
        "1,000 stages",
    )
    assert large[1] < 2000
    report(
        "1,000 stages, demand 1e7",
        whole_command(*case(folder, 1000, "random", 1e7)),
        3,
        thousand[0],
        "1,000 stages",
    )
    report("a chain of 1,000", whole_command(*case(folder, 1000, "serial")), 10)
    report("one assembly of 5,000 parts", whole_command(*case(folder, 5001, "wide")), 10)
    report("2,000 stages, demand 1e5", whole_command(*case(folder, 2000, "random", 1e5)), None)
    report(
        "5,000 stages, demand 1e5",
        whole_command(*case(folder, 5000, "random", 1e5), repeats=1),
        None,
    )
    report("200 items, 100 with price breaks", whole_command(*case(folder, 200, "breaks")), 10)
    report(
        "1,000 stages, 200 more links",
        whole_command(*case(folder, 1000, "shared"), repeats=1),
        None,
    )
    for stages, most in ((100, 4), (500, 15), (1000, 60)):
        runs = [
            whole_command(*case(folder, stages, "capacity", 1000, seed), repeats=1)
            for seed in range(10)
        ]
        times = [run[0] for run in runs]
        middle = runs[times.index(statistics.median_high(times))]
        report(f"{stages:,} stages, three work centres (slowest {max(times):.1f} s)", middle, most)


if __name__ == "__main__":
    data = data_folder(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        side_by_side(Path(scratch), data)
        targets(Path(scratch), data)
