"""Plans, pages and plots."""

import csv
import errno
import json
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    generate,
    plot_costs,
    plot_limits,
    plot_stock,
    plot_structure,
    plot_sweep,
    read_problem,
    solve,
    sweep,
)

NAMES = ["=1+1", "<script>alert(1)</script>", "[bold]", "$x^$", "歯車", "007"]


@pytest.fixture(scope="module")
def result():
    items = [
        Item(
            name,
            10 + 30 * n,
            echelon_holding_cost=1,
            resource=NAMES[1],
            setup_time=1,
            current_lot=20,
        )
        for n, name in enumerate(NAMES)
    ]
    return solve(
        Problem(items, [Link(name, NAMES[0]) for name in NAMES[1:]], 100, capacities={NAMES[1]: 5})
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_page_is_self_contained_and_names_stay_text(result, tmp_path):
    result.write_report(tmp_path / "plan.html")
    html = (tmp_path / "plan.html").read_text(encoding="utf-8")
    page = Page(html)
    assert page.tags.count("script") == 2  # the page's own, and its links
    assert "http" not in html.replace("http-equiv", "")
    assert all(address.startswith("#") for address in page.addresses)
    assert all(page.texts.count(name) >= 3 for name in NAMES)  # the structure, the table, the bars
    lead = page.texts[: page.texts.index("What to change")]
    proof = next(at for at, text in enumerate(lead) if "Proven optimal" in text)
    assert lead.index(f"{result.erp_saving:,.0f}") < proof
    assert f"costs {result.total_cost:,.2f} per period" in lead[proof]


def test_a_page_with_no_plan_says_why(result, tmp_path):
    solve(result.problem.replace(capacities={NAMES[1]: 0})).write_report(tmp_path / "plan.html")
    assert any(
        text.startswith("No plan exists")
        for text in Page((tmp_path / "plan.html").read_text()).texts
    )


def test_notebook_and_terminal(result):
    for shown in (result, result.problem):
        page = Page(shown._repr_html_())
        assert "script" not in page.tags
        assert set(NAMES) <= set(page.texts)
    assert all(name in str(result) for name in NAMES)
    assert "\x1b" not in str(solve(Problem([Item("\x1b[2J", 1, holding_cost=1)], [], 1)))


def test_plan_files(result, tmp_path):
    for suffix in ("xlsx", "csv", "json"):
        result.write(tmp_path / f"plan.{suffix}")
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"].iter_rows(min_row=2))
    assert {row[0].value: row[2].value for row in rows} == result.lots
    assert {row[0].data_type for row in rows} == {"s"}
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig") as file:
        assert [row["item"] for row in csv.DictReader(file)] == ["'=1+1", *NAMES[1:]]
    items = json.loads((tmp_path / "plan.json").read_text())["items"]
    assert {row["item"]: row["lot_size"] for row in items} == result.lots
    assert sum(row["setup_cost"] + row["holding_cost"] for row in items) == pytest.approx(
        result.total_cost
    )


def test_a_failed_write_leaves_the_old_file_whole(result, tmp_path, monkeypatch):
    def disk_fills(path, text, **_):
        path.write_bytes(text[:10].encode())
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(Path, "write_text", disk_fills)
    with pytest.raises(InputError, match="No space"):
        result.write(tmp_path / "plan.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.json", "old")]


def test_the_input_is_never_overwritten(tmp_path):
    generate(3).write(source := tmp_path / "bom.csv")
    before = source.read_bytes()
    (tmp_path / "link.csv").symlink_to(source)
    result = solve(read_problem(source).replace(demand=5))
    for path in (source, tmp_path / "link.csv"):
        with pytest.raises(InputError, match="input file"):
            result.write(path)
    assert source.read_bytes() == before


def test_plots_draw_the_plan_on_the_callers_axes(result):
    structure, costs, limits, stock = Figure().subplots(4)
    assert plot_structure(result, ax=structure) is structure
    assert set(NAMES) <= {text.get_text() for text in structure.texts}
    assert sum(bar.get_width() for bar in plot_costs(result, ax=costs).patches) == pytest.approx(
        result.total_cost
    )
    assert plot_limits(result, ax=limits).patches[0].get_width() == pytest.approx(
        20 * result.limits["use"][0]
    )
    assert (
        max(plot_stock(result, "007", ax=stock, horizon=2).lines[0].get_ydata())
        == result.lots["007"] - 1
    )


def test_a_sweep_against_the_eoq():
    problem = Problem([Item("a", 50, holding_cost=4)], [], 100, continuous=True)  # its lot is 50
    table = sweep(problem, "demand", [25, 100, 400])
    assert table["total_cost"].tolist() == pytest.approx([100, 200, 400])
    assert table["kept_cost"].tolist() == pytest.approx([125, 200, 500])
    assert list(plot_sweep(table, Figure().subplots()).lines[1].get_ydata()) == pytest.approx(
        [125, 200, 500]
    )
    for vary, value in (("setup_cost", 4), ("setup_cost:a", 200)):
        row = sweep(problem.replace_item("a", current_lot=25), vary, [value]).iloc[0]
        assert (row["total_cost"], row["kept_cost"], row["saving"]) == pytest.approx(
            (400, 850, 450)
        )


def test_a_sweep_says_when_todays_plan_no_longer_fits(bicycle):
    table = sweep(bicycle, "capacity:welding", [1300, 1470, 1600])
    assert table["status"].tolist() == ["infeasible", "optimal", "optimal"]
    assert table["kept_within_limits"].tolist() == [False, False, True]
    assert table["saving"].isna().tolist() == [True, True, False]
