"""Time plants on a calendar against their targets, and beside the plain model. Prints Markdown.

Every answer is asserted. Needs Linux, and about fifteen minutes of an idle machine. With `--tight`
only the plants with many binding work centres are run, which takes about six.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import Targets, check_cases, data_folder, heading, range_of, row, whole_command

LIMIT = 60
TARGETS = {"willems_38.csv": 8, "adventureworks.csv": 4}
# Each case: the cheapest plan known, and its goals as (what, seconds).
TIGHT = {
    "shop_30.csv": (966_684.99, [("1%", 10), ("0.25%", 60)]),
    "shop_35.csv": (3_225_123.94, [("1%", 10), ("0.25%", 60)]),
    "generated, 2,000 items": (45_793_593.50, [("a plan", 5), ("1%", 30)]),
    "generated, 500 items": (10_429_192.35, [("proven", 8)]),
}
STAGES = ("a plan", "1%", "0.25%", "proven")


def apart(function, *arguments):
    """In a fresh process, because a child's peak memory includes its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def problem_of(path, options):
    from lotsize_mip.cli.arguments import build_parser
    from lotsize_mip.cli.running import problem_from

    warnings.simplefilter("ignore")
    arguments = build_parser().parse_args(["solve", str(path), *options])
    return problem_from(arguments, arguments.file)


def write_generated(path, items, mixed=False):
    """Returns the range of its optimum: from the bound on every policy to 6.1% above it."""
    from lotsize_mip import generate
    from lotsize_mip.plans.policy_bound import policy_bound

    plant = generate(items, products=items // 10, mixed=mixed, seed=1).replace(calendar="1d")
    plant.write(path)
    return policy_bound(plant), policy_bound(plant) * 1.061


def write_with_breaks(path, source, options):
    """Returns the range of its optimum, from the plain model."""
    from breaks import with_breaks

    from lotsize_mip import solve

    plant = with_breaks(problem_of(source, options))
    plant.write(path)
    plain = solve(plant, bounds="paper")
    return plain.bound * (1 - 1e-9), plain.total_cost * (1 + 1e-6)


def in_process(path, options, bounds):
    from lotsize_mip import ModelTooLargeError, generate, solve

    plant = problem_of(path, options)
    solve(generate(4, products=2))  # so that imports are not timed
    start = time.perf_counter()
    try:
        result = solve(plant, bounds=bounds, time_limit=LIMIT)
    except ModelTooLargeError:
        return "too large", None, None, None, None
    size = result.model_size and result.model_size.variables
    return str(result.status), result.total_cost, result.gap, size, time.perf_counter() - start


def name_of(known):
    options = known["options"]
    return known["file"] + ", nested" * ("--nested" in options) + ", limited" * ("OPER" in options)


def whole_commands(folder, data):
    report = Targets().report
    for known in check_cases(data, ""):
        name, options = known["file"], known["options"].split()
        most = TARGETS.get(name, 5 if "capacity" in name else 3 if "willems" in name else None)
        report(name_of(known), whole_command(data / name, range_of(known), options), most)
        if name == "willems_35.csv":
            path = folder / "breaks.json"
            bracket = apart(write_with_breaks, path, data / name, options)
            report(f"{name}, price breaks", whole_command(path, bracket), 10)
    small, large = folder / "small.json", folder / "large.json"
    tenth = whole_command(small, apart(write_generated, small, 2_000))
    whole = whole_command(large, apart(write_generated, large, 20_000))
    report("generated, 2,000 items", tenth, None)
    report("generated, 20,000 items", whole, 30)
    report("the same", whole, 12, tenth[0], "2,000 items")
    assert whole[1] < 4000


def beside_the_plain_model(folder, data):
    heading("case", "model", "status", "variables", "seconds", "x default")
    chosen = ("willems_17", "willems_30", "willems_35", "willems_38", "adventureworks")
    cases = [
        (name_of(known), data / known["file"], known["options"].split(), range_of(known))
        for known in check_cases(data, *chosen)
        if "--nested" not in known["options"]
    ]
    for items in (300, 2_000):
        path = folder / f"mixed{items}.json"
        lowest, _ = apart(write_generated, path, items, True)
        cases.append((f"generated, {items:,} items, tight limits", path, [], (lowest, 1e300)))
    for name, path, options, (lowest, highest) in cases:
        for model, bounds in (("default", "screened"), ("plain", "paper")):
            status, cost, gap, size, seconds = apart(in_process, path, options, bounds)
            assert cost is None or lowest <= cost
            assert status != "optimal" or cost <= highest
            if model == "default":
                default = seconds
            status += f", gap {gap:.2%}" if status == "feasible" and gap else ""
            times = (f"{seconds:.2f}", f"{seconds / default:.1f}") if seconds else ("", "")
            times = times if status == "optimal" else (times[0], "")
            row(name, model, status, f"{size:,}" if size else "", *times)


def tight_plant(data, name):
    """The shops have 1,600 hours at each work centre."""
    from lotsize_mip import generate, read_problem

    if name.startswith("generated"):
        items = int(name.split()[1].replace(",", ""))
        return generate(items, products=items // 10, mixed=True, work_centres=8, seed=2)
    warnings.simplefilter("ignore")
    plant = read_problem(data / name, carrying_rate=0.25, period="year", calendar="1w")
    centres = {item.resource for item in plant.items if item.resource}
    return plant.replace(capacities=dict.fromkeys(centres, 1600))


def stages_reached(data, name, bounds):
    """The seconds until each stage, as the progress shows it, and the final gap and time."""
    from lotsize_mip import evaluate, generate, solve

    plant, reached = tight_plant(data, name), {}

    def note(progress):
        if progress.total_cost is not None:
            reached.setdefault("a plan", progress.elapsed)
        for stage, gap in (("1%", 0.01), ("0.25%", 0.0025)):
            if progress.gap is not None and progress.gap < gap:
                reached.setdefault(stage, progress.elapsed)

    solve(generate(4, products=2))  # so that imports are not timed
    start = time.perf_counter()
    result = solve(plant, bounds=bounds, time_limit=LIMIT, progress=note)
    seconds, known = time.perf_counter() - start, TIGHT[name][0]
    assert result.bound is None or result.bound <= known + 0.01
    if result.total_cost is not None:
        assert result.total_cost >= known * (1 - 1e-4)
        assert not evaluate(plant, intervals=result.intervals).violations
    if result.status == "optimal":
        reached["proven"] = seconds
    return reached, result.gap, seconds


def many_binding_centres(data):
    heading("case", "model", *STAGES, "last gap", "seconds", "goals")
    for name, (_, goals) in TIGHT.items():
        if name.endswith(".csv") and not (data / name).exists():
            print(f"There is no {name} in {data}; it is left out.", file=sys.stderr)
            continue
        for model, bounds in (("default", "screened"), ("plain", "paper")):
            reached, gap, seconds = apart(stages_reached, data, name, bounds)
            times = [f"{reached[stage]:.1f}" if stage in reached else "" for stage in STAGES]
            verdicts = [
                f"{stage} in {most}" + " MISSED" * (reached.get(stage, most + 1) > most)
                for stage, most in (goals if model == "default" else ())
            ]
            verdicts += ["time limit MISSED"] * (seconds > 1.1 * LIMIT)
            last_gap = "" if gap is None else f"{gap:.3%}"
            row(name, model, *times, last_gap, f"{seconds:.1f}", ", ".join(verdicts))


if __name__ == "__main__":
    if only_tight := "--tight" in sys.argv:
        sys.argv.remove("--tight")
    data = data_folder(__doc__)
    if not only_tight:
        with tempfile.TemporaryDirectory() as scratch:
            whole_commands(Path(scratch), data / "plants")
            beside_the_plain_model(Path(scratch), data / "plants")
    many_binding_centres(data / "finite")
