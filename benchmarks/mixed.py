"""Products with shared parts, packs, minimums, shelf lives and work centres, at a 30 s limit.

`python benchmarks/mixed.py [--seeds N] [--data FOLDER]` prints a Markdown table. The folder is
one with mixed_100.json and mixed_200.json, such as tests/constant/cases, which is the default.
"""

import argparse
import math
import statistics
import time
from pathlib import Path
from typing import NamedTuple

from measuring import heading, row

from lotsize_mip import evaluate, generate, read_problem, solve

SIZES = (50, 100, 200)
SECONDS = 30
FIRST_PLAN_TARGET = 3  # seconds
GAP_TARGETS = {"exact": 0.01, "rounded": 0.0001}  # for the median gap of a size
KNOWN_PLANS = {"mixed_100.json": 613_492.41, "mixed_200.json": 1_169_569.41}  # with exact packs


class Run(NamedTuple):
    """One solve. With no plan, everything but `seconds` is infinite."""

    first_plan_seconds: float
    seconds: float
    gap: float
    cost: float


def measure(problem):
    """Solve a problem within the time limit, and check its plan with `evaluate`."""
    first, start = [], time.perf_counter()

    def note(progress):
        if progress.total_cost is not None and not first:
            first.append(time.perf_counter() - start)

    result = solve(problem, time_limit=SECONDS, progress=note)
    seconds = time.perf_counter() - start
    if result.lots is None:
        return Run(math.inf, seconds, math.inf, math.inf)
    plan = evaluate(problem, result.lots)
    assert not plan.violations
    assert math.isclose(plan.total_cost, result.total_cost)
    return Run(first[0], seconds, result.gap, result.total_cost)


def report(name, packs, problems, known=math.inf):
    """Print one row for these problems, with exact or rounded packs. `known` is a cost to beat."""
    runs = [measure(problem.replace(round_packs=packs == "rounded")) for problem in problems]
    firsts, seconds, gaps, costs = zip(*runs, strict=True)
    gap = statistics.median(gaps)
    met = max(firsts) <= FIRST_PLAN_TARGET and gap < GAP_TARGETS[packs] and max(costs) <= known
    cells = [
        name,
        packs,
        f"{statistics.median(firsts):.2f} ({max(firsts):.2f})",
        f"{statistics.median(seconds):.1f} ({max(seconds):.1f})",
        f"{gap:.4%} ({max(gaps):.4%})",
        f"{costs[0]:,.2f}" if len(costs) == 1 else "",
        "yes" if met else "no",
    ]
    row(*cells)


def main():
    """Print the table, first with exact packs and then with rounded ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--data", type=Path, default=Path(__file__).parents[1] / "tests/constant/cases"
    )
    options = parser.parse_args()
    solve(generate(3))  # so that no case pays for the imports
    heading("case", "packs", "first plan, s", "end, s", "gap", "cost", "targets met")
    for packs in GAP_TARGETS:
        for size in SIZES:
            problems = [generate(size, mixed=True, seed=seed) for seed in range(options.seeds)]
            report(f"{size} items", packs, problems)
        for name, known in KNOWN_PLANS.items():
            report(name, packs, [read_problem(options.data / name)], known)
    print(f"\nMedians of {options.seeds} seeds, with the worst in brackets.")


if __name__ == "__main__":
    main()
