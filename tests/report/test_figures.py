"""What a planner is shown, against closed forms."""

import csv
import html

import openpyxl
import pytest

from lotsize_mip import Family, Item, Link, Problem, solve
from lotsize_mip.core.data import Origin, UnconfirmedColumn
from lotsize_mip.report.terminal import result_text


def lines_of(result, details=True):
    return [" ".join(line.split()) for line in result_text(result, details).splitlines()]


def views_of(result, tmp_path):
    result.write_report(tmp_path / "plan.html")
    pages = result._repr_html_(), (tmp_path / "plan.html").read_text("utf-8")
    return [str(result), *map(html.unescape, pages)]


@pytest.fixture(scope="module")
def shop():
    """By the week. Two products share a part, and each item has only one allowed interval."""
    items = [
        Item("fast", 0, holding_cost=2, max_interval=1, family="line"),
        Item("slow", 0, holding_cost=2, min_lot=40),
        Item("part", 0, holding_cost=1, max_interval=1),
    ]
    links = [Link("part", "fast"), Link("part", "slow")]
    options = {"period": "week", "calendar": "1w,4w", "families": [Family("line", 30)]}
    return solve(Problem(items, links, {"fast": 100, "slow": 10}, **options))


def test_one_saving_is_shown_and_the_plans_own_only_in_the_details(tmp_path):
    item = Item("a", 50, unit_cost=20, current_lot=200)  # its EOQ is 50
    result = solve(Problem([item], [], 100, carrying_rate=0.2, continuous=True, period="month"))
    lines, details = lines_of(result, details=False), lines_of(result)
    assert "a 1 lots of 200 lots of 50 225.00" in lines
    # Today costs 25 + 400, and half a day's demand in stock adds 6.58.
    assert [line for line in lines if "Saving" in line or "saving:" in line] == [
        "Saving: 225.00 per month (52.1% of today's cost) from these changes, also when demand "
        "varies."
    ]
    caveat = "if demand is steady and every item is ordered on fixed dates."
    assert f"Total cost: 200.00 per month, {caveat}" in lines
    own = "Plan's saving: The plan costs 225.00 less than today's lots (52.9%), but only"
    assert f"{own} {caveat}" in details
    assert "In the ERP: The parameters cost 206.58 per month, against 431.58 today." in details
    effect = "18 more setups per year, and 1,500 less in average cycle stock."
    assert f"Effect: The changes mean {effect}" in details
    page = views_of(result, tmp_path)[2]
    assert (
        page.index("The changes save <b>225.00") < page.index("Proven optimal") < page.index("<nav")
    )
    assert result.changes["saving"].tolist() == pytest.approx([225])
    assert result.to_dict()["stock_value_change"] == pytest.approx(-1500)


def test_no_cost_is_negative_when_an_assembly_costs_less_than_its_part(tmp_path):
    items = [Item("kit", 100, holding_cost=1), Item("part", 100, holding_cost=3)]
    result = solve(Problem(items, [Link("part", "kit")], 100, continuous=True))
    assert result.plan["holding_cost"].min() < 0
    assert "kit 200 2 0.5 50.00 100 100.00" in lines_of(result)  # one lot of sqrt(2 * 100 * 200)
    result.write_report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert not [word for word in ("echelon", "paper", "Not valid", "<td>-") if word in page]


def test_uneven_runs_and_families(shop):
    lines = lines_of(shop)
    assert "part 1 week 110 100 140 1 0.00 0 0.00" in lines
    assert "1 week 2 0.00 100.00" in lines
    assert "line 1 1 week 1 30.00" in lines
    assert "Cost parts: 170.00 = setup 0.00 + holding 140.00 + family setups 30.00" in lines
    assert any(line.startswith("fast max_interval 1 week 1 week 0") for line in lines)
    document = shop.to_dict()
    assert (document["period"], document["calendar"], document["family_cost"]) == (
        "week",
        [1, 4],
        30,
    )
    assert document["families"][0]["reorder_interval_days"] == 7
    assert "largest run" not in str(shop)


def test_the_price_reached():
    breaks = [(0, 0.75), (400, 0.72), (800, 0.68)]  # Snyder and Shen, example 3.6
    item = Item("a", 8, unit_cost=0.75, price_breaks=breaks)
    lines = lines_of(solve(Problem([item], [], 1300, carrying_rate=0.3, calendar=[8 / 13])))
    assert "a 0.615 800 1.62 13.00 400 81.60 0.68 884.00" in lines
    assert "Cost parts: 978.60 = setup 13.00 + holding 81.60 + purchases 884.00" in lines


def test_rounding_and_the_simulated_cost():
    item = Item("a", 50, holding_cost=4, lot_multiple=20)
    lines = lines_of(solve(Problem([item], [], 100, calendar=[0.5])))
    split = "setup 100.00 + holding 100.00 + rounding to packs 40.00"
    assert f"Cost parts: 240.00 = {split}" in lines
    # Runs of 60 and 40 leave 10 over half of the time.
    assert any(line.startswith("Simulated: 220.00 per period") for line in lines)


def test_files_keep_their_first_columns_and_gain_the_parameters(shop, tmp_path):
    first = (
        "item parent lot_size multiple reorder_interval setups_per_period setup_cost holding_cost"
    )
    shop.write(tmp_path / "plan.csv")
    shop.write(tmp_path / "plan.xlsx")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert list(rows[0])[:8] == first.split()
    assert [rows[1][name] for name in ("item", "rule", "value", "minimum", "rounding")] == [
        *("slow", "fixed lot", "40", "40", "")
    ]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["plan", "summary", "limits", "parameters", "families"]
    assert list(next(book["plan"].values))[:8] == first.split()
    assert list(book["parameters"].values)[2][:5] == ("slow", "fixed lot", 40, 40, None)


@pytest.mark.parametrize("char", "\x1b\n\x9b\u202e\u2066\u2028")
def test_no_name_can_drive_a_terminal_or_turn_a_row_round(char, tmp_path):
    name = f"a{char}b"
    item = Item(name, 1, holding_cost=1, resource=name, setup_time=1, run_time=1, current_lot=1)
    for capacity in (50, 1):  # with a plan, and with none
        result = solve(Problem([item], [], 10, capacities={name: capacity}))
        result.write_report(tmp_path / "plan.html")
        page = (tmp_path / "plan.html").read_text(encoding="utf-8")
        for text in (str(result), result._repr_html_(), result.problem._repr_html_(), page):
            assert name not in text
            assert ascii(name)[1:-1] in text


def test_names_in_other_scripts_are_left_as_they_are():
    name = "نیم\u200cساخته\u3000歯車\u00a0A"
    assert name in str(solve(Problem([Item(name, 1, holding_cost=1)], [], 10)))


def test_every_view_says_how_the_input_was_read(bicycle, tmp_path):
    for text in views_of(solve(bicycle), tmp_path):
        assert "bicycle.csv" in text
        assert "Read 13 items" in text or "bill of materials, 13 rows" in text


def test_every_view_says_that_the_plan_rests_on_unconfirmed_columns(shop, tmp_path):
    assert (shop.unconfirmed, shop.to_dict()["unconfirmed"]) == ((), [])
    assert "nconfirmed" not in str(shop)
    column = UnconfirmedColumn("items.csv", "per", ("100", "1"))
    result = solve(shop.problem.replace(origin=Origin(unconfirmed=(column,))))
    assert result.unconfirmed == (column,)
    assert result.to_dict()["unconfirmed"] == [
        {"table": "items.csv", "column": "per", "values": ["100", "1"]}
    ]
    for text in views_of(result, tmp_path):
        assert "leaves out 1 column that may matter: 'per' in items.csv" in text


def test_every_view_says_by_how_much_a_week_is_over_capacity(tmp_path):
    item = Item("a", 1, holding_cost=1, resource="press", setup_time=5, run_time=0.5)
    problem = Problem([item], [], 10, period="week", calendar=[4], capacities={"press": 8})
    for text in views_of(solve(problem), tmp_path):  # a run of 40 takes 5 + 20
        assert "'press' needs 25 in its fullest week and has 8" in text
        assert "lotsize schedule FILE --finite" in text
    assert "--finite" not in str(solve(problem.replace(capacities={"press": 25})))
