"""The recipes in docs/architecture.md, followed to the letter on a copy of the package."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def run_after(heading, script, folder):
    """Apply the diff under the heading, and give what the script then prints as JSON."""
    shutil.copytree(ROOT / "lotsize_mip", folder / "lotsize_mip")
    section = ARCHITECTURE.split(f"### {heading}\n")[1]
    diff = re.search(r"```diff\n(.*?)```", section, re.S)[1]
    for name, lines in re.findall(r"^@@ (\S+)\n((?:[-+ ].*\n)+)", diff, re.M):
        before, after = (re.findall(rf"^[ {sign}](.*\n)", lines, re.M) for sign in "-+")
        path = folder / "lotsize_mip" / name
        text = path.read_text(encoding="utf-8")
        assert text.count("".join(before)) == 1, name
        path.write_text(text.replace("".join(before), "".join(after)), encoding="utf-8")
    return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=folder))


EVERY_COST = """
import json
from dataclasses import replace
import lotsize_mip as ls

def figures(problem):
    problem.write("problem.xlsx")
    result = ls.solve(ls.read_problem("problem.xlsx"))
    names = "total_cost played_cost current_cost policy_bound erp_cost erp_saving".split()
    found = [getattr(result, name) or 0 for name in names]
    found += [ls.simulate(result).average_cost, *ls.compare(result)["total_cost"].fillna(0)]
    if problem.on_calendar:
        return [*found, ls.finite_schedule(result, effort=0.02).total_cost]
    return [*found, ls.solve(problem, method="dp").total_cost]

items = [
    ls.Item("table", 40, unit_cost=64, resource="saw", setup_time=2, run_time=0.4, current_lot=90),
    ls.Item("top", 90, unit_cost=20, lot_multiple=35, current_lot=140),
    ls.Item("leg", 25, unit_cost=4.8, lot_multiple=250, current_lot=500),
]
links = [ls.Link("top", "table"), ls.Link("leg", "table", 4)]
product = ls.Problem(items, links, 1000, carrying_rate=0.25, period="year", round_packs=True)
answers = []
for problem in (product, product.replace(calendar="1w", capacities={"saw": 500})):
    inspected = problem.replace(items=[replace(i, inspection_cost=70) for i in items])
    dearer = problem.replace(items=[replace(i, setup_cost=i.setup_cost + 70) for i in items])
    answers.append([figures(inspected), figures(dearer)])
print(json.dumps(answers))
"""


def test_a_cost_per_lot_reaches_every_figure(tmp_path):
    """It must act just as a higher setup cost does."""
    for inspected, dearer in run_after("A cost term", EVERY_COST, tmp_path):
        assert all(inspected[:3])
        assert inspected == pytest.approx(dearer, rel=1e-9)


def test_only_the_costs_module_reads_a_setup_cost():
    reads = re.compile(r"""column\(["']setup_cost|\b(item|family|i)\.setup_cost""")
    package = ROOT / "lotsize_mip"
    readers = {path for path in package.rglob("*.py") if reads.search(path.read_text("utf-8"))}
    # Files and validation handle the field itself, and work out no cost.
    handlers = {*(package / "files").rglob("*.py"), *(package / "core/validation").glob("*.py")}
    assert readers - handlers == {package / "core" / "costs.py"}


def test_a_new_kind_of_table_is_joined_to_the_others(tmp_path):
    """The tools cost 80, so the lot is sqrt(2 * 1000 * 80 / 4)."""
    (tmp_path / "items.csv").write_text("item,holding_cost,demand\ncart,4,1000\n")
    (tmp_path / "tools.csv").write_text("item,tool cost\ncart,30\ncart,50\n")
    script = """
import lotsize_mip as ls
problem = ls.read_problem("items.csv", "tools.csv", setup_cost=1, strict=True)
print(ls.solve(problem).lots["cart"])
"""
    assert run_after("A kind of table", script, tmp_path) == 200
