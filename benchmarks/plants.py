"""Time plants on a calendar against their targets, and beside the plain model. Prints Markdown.

Every answer is asserted. Needs Linux, and about ten minutes of an idle machine.
"""

import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import Targets, check_cases, data_folder, heading, range_of, row, whole_command

LIMIT = 60
TARGETS = {"willems_38.csv": 8, "adventureworks.csv": 4}


def apart(function, *arguments):
    """In a fresh process, because a child's peak memory includes its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def problem_of(path, options):
    from lotsize_mip.cli.arguments import build_parser
    from lotsize_mip.cli.options import problem_from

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


if __name__ == "__main__":
    plants = data_folder(__doc__) / "plants"
    with tempfile.TemporaryDirectory() as scratch:
        whole_commands(Path(scratch), plants)
        beside_the_plain_model(Path(scratch), plants)
