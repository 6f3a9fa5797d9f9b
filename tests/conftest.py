import csv
from pathlib import Path

import pytest

from lotsize_mip import SolverError, read_problem
from lotsize_mip.cli import main
from lotsize_mip.constant import shortlists
from lotsize_mip.constant.bounds import screening
from lotsize_mip.constant.duals import branch_and_price
from lotsize_mip.mip.solvers import Solver

ROOT = Path(__file__).parents[1]
CHECK_DATA = ROOT.parent / "shared" / "data"


@pytest.fixture
def data():
    """The folder of published check cases. The test is skipped where it is absent."""
    if not CHECK_DATA.is_dir():
        pytest.skip("the check data is not part of the repository, and ../shared/data is absent")
    return CHECK_DATA


def known_optima(folder):
    """Without the check data, one empty case stands in, so that the test is seen to be skipped."""
    path = folder / "expected.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else [None]


def needs(solver):
    """Skip the test unless this solver is installed. Returns the solver's name."""
    try:
        Solver(solver)
    except SolverError as error:
        pytest.skip(str(error))
    return solver


@pytest.fixture
def bicycle():
    return read_problem(ROOT / "instances" / "bicycle.csv")


@pytest.fixture
def lotsize(capsys):
    """Runs the command; gives its exit code, standard output and standard error."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return (code, *capsys.readouterr())

    return run


@pytest.fixture(params=["as shipped", "every shortcut"])
def shortcuts(request, monkeypatch):
    """The speed-ups meant for large problems, forced on small ones that can be enumerated."""
    if request.param == "every shortcut":
        forced = {"_SMALL_GRAPH": 0, "_SAMPLES": 2, "_MERGE_FACTOR": 1.0, "MAX_ARCS": 0}
        for name, value in (forced | {"_SHARED_BATCH": 2000, "_TREE_BATCH": 2000}).items():
            monkeypatch.setattr(screening, name, value)
        monkeypatch.setattr(branch_and_price, "_SPARE_BINARIES", 5)
        monkeypatch.setattr(branch_and_price, "_DENSE_FINALS", 1.0)
        monkeypatch.setattr(shortlists, "_BRANCH_ABOVE", 0)
