"""Time the default path beside the baselines and against its targets. Prints Markdown.

Every answer is asserted. Needs pyscipopt, Linux, and about eight minutes of an idle machine.
"""

import argparse
import csv
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
LOTSIZE = [sys.executable, "-m", "lotsize_mip"]
METHODS = {"default": "default", "paper": "(a) paper's bounds", "scip": "(b) SCIP", "dp": "(c) DP"}
TIMES = ("bounding_time", "build_time", "solve_time")


def measure(command, repeats=3):
    """The median run's seconds, peak megabytes and output."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1024, output))
    return sorted(runs)[len(runs) // 2]


def case(folder, *arguments):
    """Make a file in another process, because a child's peak memory includes its parent's."""
    path = folder / ("-".join(map(str, arguments)) + ".json")
    made = subprocess.check_output([sys.executable, HERE / "cases.py", path, *map(str, arguments)])
    return path, json.loads(made)


def check_cases(data, *prefixes):
    if not (data / "expected.csv").exists():
        print(f"There is no check data in {data}; its cases are left out.", file=sys.stderr)
        return []
    rows = csv.DictReader((data / "expected.csv").read_text().splitlines())
    return [known for known in rows if known["file"].startswith(prefixes)]


def range_of(known):
    cost, tolerance = float(known["total_cost"]), float(known["tolerance"])
    return cost * (1 - tolerance), cost * (1 + tolerance)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def split(answer):
    return ["" if answer.get(name) is None else f"{answer[name]:.3f}" for name in TIMES]


def side_by_side(folder, data):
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


def whole_command(path, bracket, options=(), repeats=3):
    seconds, peak, output = measure([*LOTSIZE, "solve", path, *options, "--json"], repeats)
    answer = json.loads(output)
    assert answer["status"] == "optimal", path
    assert bracket[0] <= answer["total_cost"] <= bracket[1], path
    assert all(use["use"] <= use["limit"] * (1 + 1e-9) for use in answer["limits"]), path
    return seconds, peak, answer


def targets(folder, data):
    imports = measure([sys.executable, "-c", "import pyomo.environ, pandas, highspy, networkx"], 9)[
        0
    ]
    print(f"\nImports take {imports:.2f} s.")
    heading("case", "seconds", "measured", "target", "bounding", "building", "solver", "MB")

    def report(name, run, most, base=imports, of="imports"):
        seconds, peak, answer = run
        target = "" if most is None else f"{most}x" + (" MISSED" if seconds > most * base else "")
        row(
            name,
            f"{seconds:.2f}",
            f"{seconds / base:.2f}x {of}",
            target,
            *split(answer),
            f"{peak:.0f}",
        )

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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=HERE.parents[1] / "shared" / "data",
        help="the real chains and expected.csv",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        side_by_side(Path(scratch), arguments.data)
        targets(Path(scratch), arguments.data)
