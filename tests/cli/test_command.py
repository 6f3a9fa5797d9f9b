import csv
import json
import os
import signal
import subprocess
import sys
import time

import highspy
import pytest
from conftest import ROOT

import lotsize_mip
from lotsize_mip import generate
from lotsize_mip.cli import commands, main, progress
from lotsize_mip.mip.solvers import Solver
from lotsize_mip.reference import grids

SERIES, BICYCLE = ROOT / "instances" / "series_3.csv", ROOT / "instances" / "bicycle.csv"
COMMAND = [sys.executable, "-m", "lotsize_mip"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_plant_gets_one_screen_and_one_saving(lotsize):
    lotsize("example", "--plant")
    _, output, errors = lotsize("solve", "plant.xlsx")
    document = json.loads(lotsize("solve", "plant.xlsx", "--json")[1])
    details = lotsize("solve", "plant.xlsx", "--details")[1]
    assert len((errors + output).splitlines()) <= 50
    assert f"Saving:         {document['erp_saving']:,.0f} per year" in output
    for only_a_detail in (f"{document['saving']:,.0f}", "Lower bound", "lot_multiple", "routings"):
        assert only_a_detail not in output
        assert only_a_detail in details


def test_a_limit_is_shown_only_if_it_binds(lotsize):
    capacities = "--capacity", "welding=1470", "--capacity", "assembly=1900"
    limits = lotsize("solve", BICYCLE, *capacities)[1].split("Limits that bind")[1].split("\n\n")[0]
    assert ("welding" in limits, "assembly" in limits) == (True, False)


def test_a_time_limit_is_shared_with_the_erps_search(lotsize, monkeypatch):
    given, solve = {}, lotsize_mip.solve

    def noting_solve(problem, time_limit, **options):
        given["solve"] = time_limit
        return solve(problem, **options)

    monkeypatch.setattr(lotsize_mip, "solve", noting_solve)
    monkeypatch.setattr(commands, "advice_for", lambda _, seconds: given.update(advice=seconds))
    assert lotsize("solve", BICYCLE, "--time-limit", 1000)[0] == 0
    assert 990 < given["solve"] < 1000
    assert 0 < given["advice"] < 1000


def test_a_pipe_gets_only_json():
    run = subprocess.run([*COMMAND, "solve", SERIES, "--json"], capture_output=True, text=True)
    result = json.loads(run.stdout)
    assert run.returncode == 0
    assert run.stderr.splitlines() == ["lotsize: Read 3 items (1 finished) from series_3.csv."]
    assert result["input"][0].startswith("series_3.csv: bill of materials, 3 rows")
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
    assert err.splitlines()[-1].startswith("lotsize: error: ")


@pytest.mark.parametrize("name", ["start.csv", "start.xlsx"])
def test_the_starter_file_solves_and_is_not_overwritten(lotsize, name):
    assert lotsize("example", name)[0] == 0
    code, out, err = lotsize("solve", name)
    assert code == 0
    assert "warning" not in err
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
        assert any("[1/2]" in line for line in process.stderr)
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
        while b"binaries" not in shown:
            shown += os.read(screen, 1000)
        os.killpg(process.pid, signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(screen, 1000)
        assert process.wait(120) == 130
    os.close(screen)
    assert b"best " in shown
    assert b"bound " in shown
    assert b"gap " in shown
    assert b"Traceback" not in shown
    unwrapped = b" ".join(shown.split())
    assert b"feasible. The search was interrupted; this is the best plan so far" in unwrapped


def test_ctrl_c_prints_the_best_plan_and_writes_only_new_files(lotsize, monkeypatch, tmp_path):
    def press(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "run", press)
    (tmp_path / "plan.csv").write_text("old")
    code, out, err = lotsize("solve", SERIES, "--json", "-o", "plan.csv", "--report", "p.html")
    result = json.loads(out)
    assert (code, result["stop_reason"], len(result["items"])) == (130, "interrupted", 3)
    assert result["bound"] <= 1393 <= result["total_cost"]
    assert "nothing was written to 'plan.csv'" in err
    assert (tmp_path / "plan.csv").read_text() == "old"
    assert "The search was interrupted" in (tmp_path / "p.html").read_text(encoding="utf-8")

    assert lotsize("solve", SERIES, "-o", "new.json")[0] == 130
    assert json.loads((tmp_path / "new.json").read_text())["items"] == result["items"]


@pytest.mark.parametrize(
    "words",
    [
        ["bom.csv", "--setup-cost", "50", "items.csv", "--demand", "8"],
        ["--demand", "8", "bom.csv", "--setup-cost=50", "--", "items.csv"],
    ],
)
def test_files_may_stand_among_the_flags(lotsize, tmp_path, words):
    """The parts add nothing to hold, so both lots are sqrt(2 * 8 * 100 / 4) = 20."""
    (tmp_path / "bom.csv").write_text("item,parent,quantity\nb,a,1\n")
    (tmp_path / "items.csv").write_text("item,holding_cost\na,4\nb,4\n")
    code, out, _ = lotsize("solve", "--json", *words)
    assert (code, [row["lot_size"] for row in json.loads(out)["items"]]) == (0, [20, 20])
    with pytest.raises(SystemExit, match="2"):
        lotsize("solve", "--no-such-flag", *words)


def test_a_long_search_says_how_to_end_it(monkeypatch, capfd):
    monkeypatch.setattr(progress, "_HINT_SECONDS", 0.0)
    told = []

    def until_told(*arguments):
        while not any("Ctrl-C, or --time-limit" in text for text in told):
            time.sleep(0.05)
            told.append(capfd.readouterr().err)
        raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "run", until_told)
    assert main(["solve", str(SERIES)]) == 130
    assert "".join(told).count("still searching") == 1


@pytest.fixture
def eoq(tmp_path):
    """Its lot is sqrt(2 * 365 * 98 / 365) = 14, which lasts two weeks."""
    (tmp_path / "eoq.csv").write_text("item,setup_cost,holding_cost,demand\na,98,365,365\n")
    return "eoq.csv", "--period", "year"


def test_times_read_in_days_and_stay_in_periods_in_files(lotsize, eoq):
    assert "2 weeks" in lotsize("solve", *eoq)[1]
    (row,) = json.loads(lotsize("solve", *eoq, "--json")[1])["items"]
    assert (row["reorder_interval"], row["reorder_interval_days"]) == pytest.approx((14 / 365, 14))

    lines = lotsize("schedule", *eoq, "--horizon", "5w", "-o", "runs.json")[1].splitlines()
    assert lines[0].endswith("start day  end day  arrival day")
    assert [line.split()[-1] for line in lines[2:]] == ["0", "14", "28"]
    with open("runs.json") as file:
        last = json.load(file)[-1]
    assert (last["start"], last["start_days"]) == pytest.approx((28 / 365, 28))

    out = lotsize("sweep", *eoq, "--vary", "max_interval:a", "--values", "1w", "30d")[1]
    assert [line.split()[:4] for line in out.splitlines()[2:]] == [
        ["1", "week", "optimal", f"{365 * 98 / 7 + 365 * 3:,.2f}"],
        ["30", "days", "optimal", f"{365 * 98 / 14 + 365 * 6.5:,.2f}"],
    ]
    assert "total cost per year" in lotsize("compare", *eoq)[1]


def test_compare_leaves_out_what_does_not_apply(lotsize):
    out = lotsize("compare", BICYCLE)[1]  # its min_lot voids the bound on every policy
    assert "The paper's bound L" in out
    assert "Bound on every policy" not in out


def test_a_terminal_gets_a_plants_largest_items_and_a_pipe_all(lotsize, monkeypatch):
    plant = generate(90, products=9)
    monkeypatch.setattr("lotsize_mip.cli.running.problem_from", lambda *_: plant)
    rows = json.loads(lotsize("solve", "plant.json", "--json")[1])["items"]
    rows.sort(key=lambda row: -row["setup_cost"] - row["stock_cost"])
    names = [row["item"] for row in rows]

    def listed(out):
        return [word for line in out.splitlines() if (word := line.split(" ")[0]) in names]

    assert sorted(listed(lotsize("solve", "plant.json")[1])) == sorted(names)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    out = lotsize("solve", "plant.json")[1]
    assert listed(out) == names[:12]
    assert "The 12 costliest items of 90." in out
    assert "--output" in out


@pytest.mark.parametrize("flags", [[], ["--calendar", "1/64"]])
def test_export_counts_the_binaries(lotsize, flags):
    code, out, _ = lotsize("export", SERIES, *flags, "-o", "model.lp")
    highs = highspy.Highs()
    highs.readModel("model.lp")
    count = highs.getLp().integrality_.count(highspy.HighsVarType.kInteger)
    assert count
    assert (code, out) == (0, f"Wrote model.lp, with {count:,} binaries.\n")


def test_the_command_runs_with_no_standard_streams(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["solve", str(SERIES), "-o", "plan.json"]) == 0
    assert json.loads((tmp_path / "plan.json").read_text())["total_cost"] == 1393
