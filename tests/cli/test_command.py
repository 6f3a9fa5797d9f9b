import csv
import json
import os
import signal
import subprocess
import sys

import pytest
from conftest import ROOT

from lotsize_mip import generate
from lotsize_mip.reference import grids

SERIES, BICYCLE = ROOT / "instances" / "series_3.csv", ROOT / "instances" / "bicycle.csv"
COMMAND = [sys.executable, "-m", "lotsize_mip"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_pipe_gets_only_json():
    run = subprocess.run([*COMMAND, "solve", SERIES, "--json"], capture_output=True, text=True)
    result = json.loads(run.stdout)
    assert (run.returncode, run.stderr) == (0, "")
    assert (result["status"], result["total_cost"], result["bound"], result["gap"]) == (
        "optimal",
        1393,
        1393,
        0,
    )
    assert [(row["item"], row["lot_size"], row["multiple"]) for row in result["items"]] == [
        ("F3", 50, None),
        ("F2", 100, 2),
        ("F1", 300, 3),
    ]


def test_no_plan_exits_1(lotsize):
    code, out, _ = lotsize("solve", BICYCLE, "--capacity", "welding=55", "--json")
    result = json.loads(out)
    assert (code, result["status"], result["total_cost"], result["items"]) == (
        1,
        "infeasible",
        None,
        [],
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "nowhere.csv"],
        ["solve", SERIES, "--demand", "lots"],
        ["solve", SERIES, "--output", "plan.doc"],
        ["solve", SERIES, "--output", SERIES],
        ["solve", SERIES, "--report", "no/such/plan.html"],
        ["solve", BICYCLE, "--capacity", "welding=1", "--capacity", "welding=2"],
        ["solve", BICYCLE, "--bounds", "paper", "--max-binaries", "10"],
        ["schedule", SERIES, "--horizon", "-1"],
        ["sweep", SERIES, "--vary", "colour"],
        ["export", SERIES, "-o", "model.txt"],
    ],
)
def test_bad_input_exits_2_with_a_message(lotsize, arguments):
    code, out, err = lotsize(*arguments)
    assert (code, out) == (2, "")
    assert err.startswith("lotsize: error: ")


@pytest.mark.parametrize("name", ["start.csv", "start.xlsx"])
def test_the_starter_file_solves_and_is_not_overwritten(lotsize, name):
    assert lotsize("example", name)[0] == 0
    code, out, err = lotsize("solve", name)
    assert (code, err) == (0, "")
    assert "Proven optimal" in out
    assert lotsize("example", name)[0] == 2


def test_check_exits_1_when_the_methods_disagree(lotsize, monkeypatch):
    assert lotsize("check", SERIES, BICYCLE)[0] == 0
    monkeypatch.setattr(grids, "recurse", lambda *_, **__: [100.0, 100.0, 100.0])
    code, out, _ = lotsize("check", SERIES)
    assert code == 1
    assert "DO NOT AGREE" in out


def test_batch_keeps_going_past_a_bad_file(lotsize, tmp_path):
    code, out, err = lotsize(
        "batch", SERIES, "nowhere.csv", BICYCLE, "--jobs", "1", "--plans", "plans", "--json"
    )
    assert (code, [row["status"] for row in json.loads(out)]) == (
        2,
        ["optimal", "error", "optimal"],
    )
    assert "[3/3]" in err
    assert json.loads((tmp_path / "plans" / "series_3.plan.json").read_text())["total_cost"] == 1393


def start(*arguments, **streams):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen(
        [*COMMAND, *arguments], preexec_fn=heed_ctrl_c, start_new_session=True, **streams
    )


@posix_only
def test_an_interrupted_batch_keeps_what_is_finished(tmp_path):
    generate(25, seed=1).write("slow.csv")
    arguments = ("batch", SERIES, "slow.csv", "--bounds", "paper", "--jobs", "1", "-o", "all.csv")
    with start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "[1/2]" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert (process.returncode, err) == (130, "lotsize: interrupted\n")
    assert "1,393.00" in out
    assert [
        row["total_cost"] for row in csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    ] == ["1393"]


@posix_only
def test_a_terminal_shows_progress_and_ctrl_c_ends_cleanly():
    generate(25, seed=1).write("slow.csv")
    screen, terminal = os.openpty()
    with start(
        "solve", "slow.csv", "--bounds", "paper", stdout=terminal, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        while b"with highs" not in shown:
            shown += os.read(screen, 1000)
        os.killpg(process.pid, signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(screen, 1000)
        assert process.wait(120) == 130
    os.close(screen)
    assert b"best " in shown
    assert b"gap " in shown
    assert b"Traceback" not in shown
