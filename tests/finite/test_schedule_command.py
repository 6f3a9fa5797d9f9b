"""`lotsize schedule --finite`, its files, its page and its plot."""

import datetime
import json
import re
import shutil

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from finite.checker import check
from finite.plants import on_press, shop
from matplotlib.figure import Figure

import lotsize_mip as ls
from lotsize_mip.finite import schedule as finite
from lotsize_mip.report.schedule_summary import summary

NAMES = ["</script><img src=x onerror=alert(1)>", "=1+1", r"$\frac{$"]


@pytest.fixture
def plant(lotsize, tmp_path, monkeypatch):
    """The starter plant in the working folder, and a short search."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(finite, "_EFFORTS", [0.02 * effort for effort in finite._EFFORTS])
    lotsize("example", "--plant")
    return ls.read_problem("plant.xlsx")


@pytest.mark.parametrize("transfer", ["unit", "lot"])
def test_json_is_one_cycle_of_rows(lotsize, plant, transfer):
    code, out, errors = lotsize(
        "schedule", "plant.xlsx", "--finite", "--json", "--transfer", transfer
    )
    schedule = ls.finite_schedule(plant, transfer=transfer)
    schedule.runs = pd.DataFrame(json.loads(out))
    assert code == 0
    assert f"{check(plant, schedule):,.2f} per year, against the plan's" in errors
    assert "optimal" not in errors


def test_a_dated_list_in_whole_packs(lotsize, plant):
    flags = ["--finite", "--start", "2027-01-04", "--horizon", "26w", "-o", "runs.xlsx"]
    code, out, _ = lotsize("schedule", "plant.xlsx", *flags)
    sheets, orders = pd.read_excel("runs.xlsx", None), ls.finite_schedule(plant).orders("26w")
    orders.runs, orders.opening_stock = sheets["runs"], sheets["opening stock"]
    orders.open_orders = sheets["open orders"]
    assert f"{check(plant, orders):,.2f} per year, from the list's own rows" in out
    assert list(orders.runs)[:3] == ["setup_date", "start_date", "end_date"]
    assert (orders.runs["lot_size"] % 1 == 0).all()
    days = (orders.runs["end_date"] - datetime.datetime(2027, 1, 4)) / datetime.timedelta(1)
    assert days.tolist() == pytest.approx((365 * orders.runs["end"]).tolist(), abs=1e-3)
    assert set(orders.runs["item"]) >= {"led module", "cable", "screw", "tube"}
    assert (code, "Opening stock" in out, "2027-01" in out) == (0, True, True)


def test_the_page_and_the_workbook_have_one_opening_stock(lotsize, plant, tmp_path):
    flags = ["--start", "2027-01-04", "--workdays", "Mon-Fri", "-o", "runs.xlsx"]
    _, out, _ = lotsize("schedule", "plant.xlsx", "--finite", *flags, "--report", "runs.html")
    sheets, page = pd.read_excel("runs.xlsx", None), (tmp_path / "runs.html").read_text()
    stock, shown = sheets["opening stock"], page.split('id="opening-table"')[1].split("</table>")[0]
    assert all(f"<td>{quantity:,}</td>" in shown for quantity in stock["quantity"])
    assert shown.count("<tr>") == 1 + len(stock)
    # Price breaks take a little off the list prices, and unfinished work is worth only its parts.
    at_list_prices = stock["quantity"] @ [plant[item].unit_cost for item in stock["item"]]
    assert 0.9 * at_list_prices < stock["value"].sum() <= at_list_prices
    for text in (out, page):
        assert f"worth {stock['value'].sum():,.0f}" in text
        assert "The list does not start from your stock on hand" in text
    assert (sheets["runs"]["setup_date"].dt.day_of_week < 5).all()


def test_the_schedule_beside_todays_lots():
    """Lots of 400 cost 50 / 4 in setups, and 2 x 200 in stock. Lots of 100 cost 50 + 2 x 50."""
    item = ls.Item("a", 50, unit_cost=8, current_lot=400)
    problem = ls.Problem([item], [], 100, carrying_rate=0.25, calendar=[1, 1], period="year")
    today = ls.solve(problem).erp_current_cost
    assert today == pytest.approx(412.5, abs=0.5)  # An MRP system holds half a day's sales more.
    text = repr(ls.finite_schedule(problem, effort=0))
    assert f"{today:.2f} per year; the schedule in whole packs costs 150.00, or 263 less" in text
    assert "today's average stock is worth 1,60" in text
    assert "Today" not in repr(
        ls.finite_schedule(problem.replace_item("a", current_lot=None), effort=0)
    )


def test_the_saving_of_a_list_follows_from_the_figures_that_are_shown(plant):
    lines = dict(summary(ls.finite_schedule(plant).orders("26w")))

    def figures(label):
        return [float(n.replace(",", "")) for n in re.findall(r"\d[\d,.]*\d", lines[label])]

    today, in_packs, saving = figures("Today's lots")
    cycle, packs = figures("Whole cycle")[0], figures("Whole packs")[0]
    assert in_packs == pytest.approx(cycle + packs, abs=0.02)
    assert saving == pytest.approx(today - in_packs, abs=0.51)


def test_a_schedule_far_above_its_plan_says_why():
    """Only one of two dear parts can end its run on the press as their product's run begins."""
    items = [ls.Item("a", 1, holding_cost=20), on_press("b", 1, 10), on_press("c", 1, 10)]
    links = [ls.Link("b", "a"), ls.Link("c", "a")]
    crowded = ls.finite_schedule(shop(items, links), effort=0.01)
    assert crowded.total_cost > 1.25 * crowded.plan.total_cost
    assert "waits while a work centre is busy" in repr(crowded)
    assert "waits" not in repr(ls.finite_schedule(shop([on_press("a")]), effort=0.01))


def test_the_distance_from_the_plan_without_purchases(plant):
    schedule = ls.finite_schedule(plant)
    plan = schedule.plan
    can_change = plan.setup_cost + plan.holding_cost + plan.family_cost
    share = (schedule.total_cost - plan.purchase_cost) / can_change - 1
    assert f"{share:+.1%} without purchases" in repr(schedule)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--horizon", "4w", "--start", "2027-01-04"], 2, "--start: only a finite"),
        (["--horizon", "4w", "--workdays", "Mon-Fri"], 2, "--workdays: only a finite"),
        (["--finite", "--workdays", "Mon-Fri"], 2, "Add a start"),
        (["--finite", "--start", "2027-01-04", "--workdays", "weekdays"], 2, "as Mon-Fri"),
        (["--finite", "--start", "4/1/2027"], 2, "Write it as 2027-01-04"),
        (["--finite", "--start", "9999-12-01"], 2, "past the year 9999"),
        (["--finite", "--horizon", "soon"], 2, "not a length of time"),
        (["--finite", "--horizon", "1e6"], 2, "Give a shorter one"),
        (["--finite", "--report", "page.pdf"], 2, "End 'page.pdf' in .html"),
        (["--finite", "--capacity", "press=10"], 1, "no plan to schedule"),
    ],
)
def test_errors(lotsize, plant, flags, code, words):
    status, out, errors = lotsize("schedule", "plant.xlsx", *flags)
    assert (status, out) == (code, "")
    assert words in errors


def test_dates_need_a_period(lotsize):
    path = ROOT / "instances" / "series_3.csv"
    assert "--period" in lotsize("schedule", path, "--finite", "--start", "2027-01-04")[2]


def test_ctrl_c_delivers_the_best_so_far(lotsize, plant, monkeypatch, tmp_path):
    def interrupt(progress):
        if progress.phase == "scheduling":
            raise KeyboardInterrupt

    search = finite.find_schedule
    monkeypatch.setattr(finite, "find_schedule", lambda p, **_: search(p, progress=interrupt))
    (tmp_path / "old.csv").write_text("kept")
    code, out, _ = lotsize(
        "schedule", "plant.xlsx", "--finite", "-o", "old.csv", "--report", "new.html"
    )
    assert (code, (tmp_path / "old.csv").read_text()) == (130, "kept")
    assert "interrupted" in out
    assert "interrupted" in (tmp_path / "new.html").read_text()


@pytest.fixture(scope="module")
def named():
    items = [
        ls.Item(n, 50, holding_cost=2, resource=NAMES[0], setup_time=0.05, run_time=0.002)
        for n in NAMES
    ]
    problem = ls.Problem(items, [], dict.fromkeys(NAMES, 100), capacities={NAMES[0]: 1})
    return ls.finite_schedule(ls.solve(problem), effort=0.02)


def test_names_stay_text_in_the_plot_and_the_workbook(named, tmp_path):
    ax = ls.plot_schedule(named, Figure(figsize=(11, 3)).subplots())
    ax.figure.savefig(tmp_path / "runs.png")
    assert {text.get_text() for text in ax.texts} >= set(NAMES[1:])
    assert len(ax.collections[1].get_paths()) >= len(named.runs)
    named.write(tmp_path / "runs.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "runs.xlsx")["runs"]["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}


def test_the_page_in_a_browser(named, tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium on the PATH")
    named.write_report(path := tmp_path / "runs.html")
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.goto(path.as_uri())
        lane = page.locator(".lane:not(.ticks) > div")
        whole, bars = lane.bounding_box(), lane.locator("i").all()
        assert {bar.text_content() for bar in bars} == set(NAMES)
        assert page.locator("img").count() == 0
        longest = (named.runs["end"] - named.runs["setup_start"]).max() / named.cycle
        widest = max(bar.bounding_box()["width"] for bar in bars)
        assert widest / whole["width"] == pytest.approx(longest, abs=0.002)
