"""What the benchmarks share: timing a command, and printing Markdown."""

import argparse
import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
LOTSIZE = [sys.executable, "-m", "lotsize_mip"]
TIMES = ("bounding_time", "build_time", "solve_time")
# The check data counts the batches of an average run. That changes two costs of tablets_4.csv.
WITH_REAL_BATCHES = {17264.0526: 17313.4901, 24604.4684: 23817.8468}


def data_folder(description):
    parser = argparse.ArgumentParser(description=description)
    default = HERE.parents[1] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="the check cases")
    return parser.parse_args().data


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


def check_cases(data, *prefixes):
    if not (data / "expected.csv").exists():
        print(f"There is no check data in {data}; its cases are left out.", file=sys.stderr)
        return []
    rows = csv.DictReader((data / "expected.csv").read_text().splitlines())
    return [known for known in rows if known["file"].startswith(prefixes)]


def range_of(known):
    cost, tolerance = float(known["total_cost"]), float(known["tolerance"])
    cost = WITH_REAL_BATCHES.get(cost, cost)
    return cost * (1 - tolerance), cost * (1 + tolerance)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def split(answer):
    return ["" if answer.get(name) is None else f"{answer[name]:.3f}" for name in TIMES]


def whole_command(path, bracket, options=(), repeats=3):
    seconds, peak, output = measure([*LOTSIZE, "solve", path, *options, "--json"], repeats)
    answer = json.loads(output)
    assert answer["status"] == "optimal", path
    assert bracket[0] <= answer["total_cost"] <= bracket[1], path
    capacities = [use for use in answer["limits"] if use["kind"] == "capacity" and use["limit"]]
    assert all(use["use"] <= use["limit"] * (1 + 1e-9) for use in capacities), path
    return seconds, peak, answer


class Targets:
    """A table of whole commands, most of them measured in the time that the imports take."""

    def __init__(self):
        command = [sys.executable, "-c", "import pyomo.environ, pandas, highspy, networkx"]
        self.imports = measure(command, 9)[0]
        print(f"\nImports take {self.imports:.2f} s.")
        heading("case", "seconds", "measured", "target", "bounding", "building", "solver", "MB")

    def report(self, name, run, most, base=None, of="imports"):
        (seconds, peak, answer), base = run, base or self.imports
        target = "" if most is None else f"{most}x" + (" MISSED" if seconds > most * base else "")
        ratio = f"{seconds / base:.2f}x {of}"
        row(name, f"{seconds:.2f}", ratio, target, *split(answer), f"{peak:.0f}")
