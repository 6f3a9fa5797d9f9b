"""What only workbooks do to a table, and files that are large or oddly shaped."""

import datetime
import re
import stat
import tracemalloc
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from lotsize_mip import InputError, Item, LotSizeWarning, Problem, read_problem
from lotsize_mip.files.formats import sources, table, workbook
from lotsize_mip.files.replacing import replacing

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

HEADER = ["item", "parent", "quantity", "setup_cost", "echelon_holding_cost"]


@pytest.fixture
def save(tmp_path):
    def save(rows, formats=(), merges=()):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for place, form in dict(formats).items():
            book.active[place].number_format = form
        for cells in merges:
            book.active.merge_cells(cells)
        book.save(tmp_path / "bom.xlsx")
        return tmp_path / "bom.xlsx"

    return save


@pytest.mark.parametrize(
    ("value", "form", "name"),
    [
        (42, "00000;@", "00042"),
        (1234, "000-00", "012-34"),
        (1234567, r"000\-00", "12345-67"),
        (7, '"P"000', "P007"),
        (1.1, "0.00", "1.10"),
        (1234, "#,##0", "1234"),
        (12, "0.00", "12"),
    ],
)
def test_a_name_is_what_the_cell_shows(save, value, form, name):
    path = save([HEADER, [value, None, None, 5, 1]], {"A2": form, "D2": form})
    assert read_problem(path, demand=9).items == (Item(name, 5, echelon_holding_cost=1),)


@pytest.mark.parametrize("form", ["General", "0.00"])
def test_the_numeric_level_1_10(save, form):
    levels = [1, 1.1, "1.1.1", *(round(1 + n / 10, 1) for n in range(2, 10)), 1.10, "1.10.1"]
    rows = [[level, f"p{n}", 1, 1] for n, level in enumerate(levels)]
    formats = {f"A{row}": form for row in range(3, 15)}
    problem = read_problem(save([["level", "item", *HEADER[3:]], *rows], formats), demand=9)
    parents = {link.item: link.parent for link in problem.links}
    assert (parents["p2"], parents["p11"], parents["p12"]) == ("p1", "p0", "p11")


def test_merged_cells_hold_downwards_only(save):
    rows = [["Bill"], HEADER, ["a", None, None, 1, 1], ["b", "a", 4, 1, 1], ["c", None, None, 1, 1]]
    path = save(rows, merges=["A1:E1", "B4:B6", "C4:C5"])
    assert read_problem(path, demand=9).usage == {"a": 1, "b": 4, "c": 4}


def test_text_in_a_shared_table_as_excel_writes_it(save):
    path = save([HEADER, ["name", None, None, 5, 1]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet, types = "xl/worksheets/sheet1.xml", "[Content_Types].xml"
    members[sheet] = re.sub('<c r="A2".*?</c>', '<c r="A2" t="s"><v>1</v></c>', members[sheet])
    part = f'<Override PartName="/xl/text.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    members[types] = members[types].replace("</Types>", part)
    rich = "<si><r><t>oak</t></r><r><t> leg</t></r><rPh><t>guide</t></rPh></si>"
    members["xl/text.xml"] = f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>x</t></si>{rich}</sst>'
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    assert read_problem(path, demand=9).finished_item == "oak leg"


def test_dates_and_percentages(save):
    rows = [
        [*HEADER, "Scrap", "End Date"],
        ["a", None, None, 1, 1],
        ["b", "a", 4, 1, 1, 0.25, datetime.date(9999, 12, 31)],
        ["c", "a", 1, 1, 1, None, datetime.datetime(2020, 1, 1, 12)],
    ]
    assert read_problem(save(rows, {"F3": "0%"}), demand=9).usage == {"a": 1, "b": 5}


def test_a_styled_cell_far_to_the_right_adds_nothing(save):
    path = save([HEADER, ["a", None, None, 1, 1]], {"XFD1": "0.0", "XFD2": "0.0"})
    assert read_problem(path, demand=9).items == (Item("a", 1, echelon_holding_cost=1),)


def test_an_oversize_sheet_is_refused_before_it_is_read(save, monkeypatch):
    path = save([HEADER, *([f"p{n}", None, None, 1, 1] for n in range(99))])
    monkeypatch.setattr(table, "MAX_ROWS", 98)
    monkeypatch.delattr(workbook, "_unmerge")
    with pytest.raises(InputError, match="more than 98 rows"):
        read_problem(path)


def test_repeated_headers_do_not_push_rows_over_the_limit(read, monkeypatch):
    header = ",".join(HEADER) + "\n"
    text = f"{header}a,,,1,1\n" + "".join(f"{header}p{n},a,1,1,1\n" for n in range(199))
    monkeypatch.setattr(table, "MAX_ROWS", 200)
    assert len(read(text, demand=9).links) == 199
    with pytest.raises(InputError, match="more than 200 rows"):
        read(text + "q,a,1,1,1\n", demand=9)


def test_trailing_commas_in_the_header_take_no_memory(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 10**5)  # the size of the buffer that is read into
    text = ",".join(HEADER) + "," * 16_000 + "\na,,,1,1\n"
    tracemalloc.start()
    problem = read(text + "".join(f"p{n},a,1,1,1\n" for n in range(500)), demand=9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(problem.links) == 500
    assert peak < 500 * 16_000  # an eighth of what padding each row would take


@pytest.mark.parametrize(
    ("name", "suffix"), [("a\ufffe", "xlsx"), ("a\0", "xlsx"), ("\ud800", "csv")]
)
def test_text_that_a_format_cannot_hold(tmp_path, name, suffix):
    with pytest.raises(InputError, match="Write JSON"):
        Problem([Item(name, 1, holding_cost=1)], [], 9).write(tmp_path / f"bom.{suffix}")
    assert not list(tmp_path.iterdir())


def test_the_draft_of_a_private_file_is_private(tmp_path):
    (target := tmp_path / "plan.csv").touch(mode=0o600)
    with replacing(target) as draft:
        draft.write_text("costs")
        assert stat.S_IMODE(draft.stat().st_mode) == stat.S_IMODE(target.stat().st_mode)


@pytest.mark.parametrize(
    ("value", "form"),
    [(0.25, r"0.00\ %"), (0.25, '0" "%'), (0.25, "%0.0"), (25, r"0\%"), (25, '0.0" %"')],
)
def test_a_percentage_is_what_the_cell_shows(save, value, form):
    rows = [[*HEADER, "Scrap %"], ["a", None, None, 1, 1], ["b", "a", 4, 1, 1, value]]
    assert read_problem(save(rows, {"F3": form}), demand=9).usage["b"] == 5


def test_currencies_that_only_the_formats_show(save):
    rows = [HEADER, ["a", None, None, 1, 1], ["b", "a", 4, 1, 1]]
    with pytest.raises(InputError, match=r"€ in 'setup_cost' \(row 2.*£"):
        read_problem(save(rows, {"D2": "#,##0.00 [$€-407]", "D3": '"£"0.00'}), demand=9)


def test_a_cell_past_the_last_column(save):
    path = save([[*HEADER, *[None] * 1000, "min_lot"], ["a", None, None, 1, 1, *[None] * 1000, 9]])
    with pytest.raises(InputError, match="row 1 has a cell past column 1,000"):
        read_problem(path, demand=9)


def test_a_sparse_sheet_takes_little_memory(save, monkeypatch):
    rows = [dict(enumerate([f"p{n}", "a", 1, 1, 1], start=1)) | {1000: 0} for n in range(2000)]
    path = save([HEADER, ["a", None, None, 1, 1], *rows])
    monkeypatch.setattr(sources, "MAX_BYTES", 10**6)  # the size of the buffer that is read into
    tracemalloc.start()
    problem = read_problem(path, demand=9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(problem.links) == 2000
    assert peak < 2000 * 1000 * 8 / 2  # half of what padding each row would take


def test_a_lack_of_memory_is_not_called_damage(save, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(workbook, "_unmerge", exhausted)
    with pytest.raises(InputError, match="not enough memory"):
        read_problem(save([HEADER, ["a", None, None, 1, 1]]), demand=9)


@pytest.fixture
def plant(tmp_path):
    book = openpyxl.Workbook()
    months = [datetime.datetime(2026, month, 1) for month in range(1, 7)]
    sheets = {
        "items": [["Item", "Cost"], ["a", None], ["b", 2]],
        "plan": [["Artikel", *months], ["a", *[10] * 6], ["b", *[20] * 6]],
        "prices": [["Item", "Supplier", "Price"], ["a", "North", 40]],
        "old": [["Item", "Supplier", "Price"], ["a", "East", 1]],
        "routing": [
            ["Item", "Machine", "Setup Cost"],
            ["a", "saw", 90],
            ["a", "weld"],
            ["b", "saw"],
        ],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book["routing"].merge_cells("C2:C4")
    book.save(tmp_path / "plant.xlsx")
    return lambda **options: read_problem(
        tmp_path / "plant.xlsx", carrying_rate=0.2, period="year", **options
    )


def test_a_hidden_sheet_is_read_only_if_it_is_named(plant):
    with pytest.warns(LotSizeWarning, match=r"'old' is not read, since it is hidden.*old\.\*"):
        assert plant()["a"].unit_cost == 40
    assert plant(sheet=["items", "plan", "old", "routing"])["a"].unit_cost == 1


def test_a_merged_cost_is_paid_once_by_each_item_and_dates_may_be_headers(plant):
    problem = plant(ignore="old.*", strict=True)
    assert [item.setup_cost for item in problem.items] == [90, 90]
    assert problem.demand == pytest.approx({"a": 120, "b": 240})


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm", "[mm]:ss", "hh:mm:ss", "[h]"])
@pytest.mark.parametrize(("header", "expected"), [("setup_time", 25.5), ("Setup time (min)", 1530)])
def test_a_time_in_the_format_of_a_clock(save, form, header, expected):
    rows = [["item", "setup_cost", "holding_cost", header], ["a", 1, 1, 25.5 / 24]]
    assert read_problem(save(rows, {"D2": form}), demand=9)["a"].setup_time == pytest.approx(
        expected
    )


@pytest.mark.parametrize("stored", ["><f>1+1</f><v>0.0</v>", ' t="str"><f>1+1</f><v></v>'])
def test_whatever_a_writer_stores_for_an_uncalculated_formula(save, tmp_path, stored):
    saved = save([["item", "setup_cost", "holding_cost", "min_lot"], ["a", 1, 1, "=1+1"]], {})
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "other.xlsx", "w") as new:
        for name in old.namelist():
            cell = f'<c r="D2"{stored}</c>'
            new.writestr(name, re.sub('<c r="D2".*?</c>', cell, old.read(name).decode()))
    with pytest.raises(InputError, match="min_lot is a formula with no saved value"):
        read_problem(tmp_path / "other.xlsx", demand=9)


@pytest.mark.parametrize("name", ["a\r\nb", "a_x000D_b", "a_x005F_x0041_"])
def test_a_name_that_a_workbook_must_escape_comes_back(tmp_path, name):
    Problem([Item(name, 1, holding_cost=1)], [], 9).write(tmp_path / "a.xlsx")
    assert read_problem(tmp_path / "a.xlsx").finished_item == name
