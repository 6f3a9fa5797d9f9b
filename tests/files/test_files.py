"""Each form of a file must give the very same problem as the clean one."""

import datetime
import inspect
import json
import zipfile
from pathlib import Path

import openpyxl
import pytest

from lotsize_mip import InputError, Item, Link, LotSizeWarning, Problem, read_problem
from lotsize_mip.files.formats import sources, table
from lotsize_mip.files.tables import kinds

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

HEADER = ["item", "parent", "quantity", "setup_cost", "holding_cost", "demand"]
ROWS = [
    ["Gehäuse", "", "", "1200", "40.5", "12000"],
    ["007", "Gehäuse", "2", "80", "3.25", ""],
    ["NA", "007", "0.5", "15", "1", ""],
    ["1E5", "Gehäuse", "1", "60", "7", ""],
]
CLEAN = Problem(
    [Item(row[0], float(row[3]), holding_cost=float(row[4])) for row in ROWS],
    [Link(row[0], row[1], float(row[2])) for row in ROWS[1:]],
    12000,
)


def text(separator=",", header=HEADER, rows=ROWS):
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def assert_same(problem, expected=CLEAN):
    assert (set(problem.items), set(problem.links)) == (set(expected.items), set(expected.links))
    assert problem.demand == expected.demand


FORMS = {
    **{
        name: text().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
    },
    "tabs": text("\t"),
    "pipes": text("|"),
    "decimal commas": text(";").replace(".", ","),
    "separator line": "sep=;\n" + text(";"),
    "thousands": text().replace("12000", '"12,000"').replace(",1200,", ',"1,200.00",'),
    "thousands, German": text(";")
    .replace(".", ",")
    .replace("12000", "12.000")
    .replace(";1200;", ";1.200,00 €;"),
    "thousands, spaces": text(";").replace("12000", "12\u202f000").replace(";1200;", ";CHF 1'200;"),
    "currency": text().replace(",80,", ",$80,").replace(",60,", ", USD 60.00 ,"),
    "titles and blanks": "Bill of materials, March\n\n,,,\n"
    + text().replace("\nNA", "\n\n,,,,,\nNA"),
    "stray spaces": text(" , ").replace("NA", "\u00a0NA "),
    "quoted with spaces": text().replace("007,G", '"007" ,G'),
    "old Mac lines": text().replace("\n", "\r"),
    "Windows lines": text().replace("\n", "\r\n"),
    "any order": text(rows=ROWS[::-1]),
    "extra columns": text(
        header=[*HEADER, "Description", ""], rows=[[*row, "x", ""] for row in ROWS]
    ),
    "synonyms": text(
        header=["Part Number", "Assembly", "Qty Per", "Order Cost ($)", " HOLDING-COST", "Demand"]
    ),
    "kept as text": text().replace("007", '="007"'),
    "header again": text() + text(rows=[]),
    "JSON rows": json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    assert_same(read(FORMS[form]))


@pytest.mark.parametrize(
    ("name", "page"), [("Gehäuse", "cp1252"), ("Корпус редуктора в сборе", "cp1251")]
)
def test_a_code_page_is_guessed_aloud(read, name, page):
    content = text().replace("Gehäuse", name).encode(page)
    with pytest.warns(LotSizeWarning, match=f"{page}.*--encoding"):
        assert read(content).finished_item == name
    assert read(content, encoding=page).finished_item == name


@pytest.mark.parametrize(
    ("separator", "cell", "point", "comma"),
    [(",", '"1,200"', 1200, 1.2), (";", "1,200", 1200, 1.2), ("\t", "1.200", 1.2, 1200)],
)
def test_an_ambiguous_number_is_never_guessed(read, separator, cell, point, comma):
    content = text(separator, rows=[["a", "", "", cell, "4", "50"]])
    with pytest.raises(InputError, match=r"row 2, column 'setup_cost'.*--decimal"):
        read(content)
    assert [read(content, decimal=mark)["a"].setup_cost for mark in ("point", "comma")] == [
        point,
        comma,
    ]


@pytest.mark.parametrize(
    "cell", ["1,5", "1.2.3", "12 34", "1_000", "5 kg", "--5", "TRUE", "nan", "1e999", "(5)"]
)
def test_what_is_not_a_cost_is_not_read_as_one(read, cell):
    with pytest.raises(InputError, match="row 3"):
        read(text(";").replace(";80;", f";{cell};"))


def test_a_header_that_is_nearly_ours(read):
    content = text(header=[*HEADER, "min_lott"], rows=[[*row, "500"] for row in ROWS])
    with pytest.warns(LotSizeWarning, match="'min_lott'.*min_lot"):
        assert read(content)["NA"].min_lot is None
    assert read(content, columns={"min_lot": "min_lott"})["NA"].min_lot == 500
    assert read(content.replace("min_lott", "MOQ"))["NA"].min_lot == 500


def test_an_unknown_word_for_quantity_is_not_silently_one(read):
    assert_same(read(text().replace("quantity", "Qty/Assy")))
    with pytest.warns(LotSizeWarning, match="quantity=Factor"):
        read(text().replace("quantity", "Factor"))


def test_a_unit_in_a_header_is_not_silently_dropped(read):
    with pytest.warns(LotSizeWarning, match="not converted"):
        read(text(header=[*HEADER, "Lead time (days)"], rows=[[*row, "5"] for row in ROWS]))


def test_rival_headers_must_be_settled(read):
    content = text(header=["Component", "Part Number", *HEADER[2:]])
    assert_same(read(content))  # The values show that Part Number holds the parents.
    with pytest.raises(InputError, match="could each be item"):
        read("Component,Part Number,setup_cost,holding_cost,demand\na,b,1,1,1\n")
    assert_same(read(content, columns={"parent": "part number"}))
    both = text(header=[*HEADER, "Unit Cost"], rows=[[*row, "9"] for row in ROWS])
    with pytest.raises(InputError, match="exactly one"):
        read(both)
    assert_same(read(both, columns={"unit_cost": ""}))


INDENTED = [
    ("top", 1),
    ("left", 1),
    ("hub", 2),
    ("ball", 10),
    ("right", 1),
    ("hub", 3),
    ("ball", 10),
]


def indented(levels, rows=INDENTED):
    body = (
        f"{level},{name},{qty},5,1\n"
        for level, (name, qty) in zip(levels.split(), rows, strict=False)
    )
    return "Level,Component,Qty,setup cost,echelon holding cost\n" + "".join(body)


@pytest.mark.parametrize(
    "levels",
    [
        "0 1 2 3 1 2 3",
        "1 2 3 4 2 3 4",
        "0 .1 ..2 ...3 .1 ..2 ...3",
        "0.0 1.0 2.0 3.0 1.0 2.0 3.0",
        "1 1.1 1.1.1 1.1.1.1 1.2 1.2.1 1.2.1.1",
        "0 1 1.1 1.1.1 2 2.1 2.1.1",
        "0 1 2 3 1 2",
    ],
)
def test_a_reprinted_subassembly_counts_once(read, levels):
    assert read(indented(levels), demand=9).usage == {
        "top": 1,
        "left": 1,
        "right": 1,
        "hub": 5,
        "ball": 50,
    }


def test_indented_exports_that_contradict_themselves(read):
    with pytest.raises(InputError, match=r"row 7, 'hub'.*differ.*row 4"):
        read(indented("0 1 2 3 1 2 3", [*INDENTED[:-1], ("ball", 30)]), demand=9)
    with pytest.raises(InputError, match="row 4: level 3 follows level 1"):
        read(indented("0 1 3"), demand=9)


@pytest.fixture
def book():
    workbook = openpyxl.Workbook()
    workbook.active.title = "Notes"
    sheet = workbook.create_sheet("BOM")
    for row in (["Lamp works"], [], HEADER):
        sheet.append(row)
    for row in ROWS:
        sheet.append([*row[:2], *(float(cell) if cell else None for cell in row[2:])])
    for place in ("A5", "B6"):
        sheet[place], sheet[place].number_format = 7, "000"
    return workbook


def test_a_workbook(book, tmp_path):
    book.save(path := tmp_path / "bom.xlsx")
    assert_same(read_problem(path))
    book.copy_worksheet(book["BOM"])["F4"] = 5
    book.save(path)
    with pytest.raises(InputError, match=r"'BOM', 'BOM Copy'.*--sheet"):
        read_problem(path)
    assert read_problem(path, sheet="bom copy").demand == 5


@pytest.mark.parametrize(
    ("value", "words"),
    [("=1+1", "no saved value"), ("#N/A", "#N/A"), (datetime.date(2026, 5, 1), "date")],
)
def test_a_lost_cell_is_not_taken_for_an_empty_one(book, tmp_path, value, words):
    book["BOM"]["C5"] = value
    book.save(tmp_path / "bom.xlsx")
    with pytest.raises(InputError, match=f"row 5, '007': quantity.*{words}"):
        read_problem(tmp_path / "bom.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "json"])
def test_there_and_back(tmp_path, suffix):
    names = [
        "=1+1",
        "007",
        "NA",
        "1E5",
        "Gehäuse",
        '3/4" pipe; a,b',
        "'=x",
        "-",
        "@home",
        "two\nlines",
        "#N/A",
        'a" ,b',
    ]
    items = [Item(name, 1.125, value_added=1 / 4, min_lot=3) for name in names]
    problem = Problem(
        items, [Link(name, names[0], 2.375) for name in names[1:]], 1e7, carrying_rate=0.2
    )
    problem.write(tmp_path / f"bom.{suffix}")
    assert read_problem(tmp_path / f"bom.{suffix}") == problem


def test_options_are_stored_and_can_be_overridden(bicycle, tmp_path):
    problem = bicycle.replace(
        capacities={"welding": 1500, "assembly": 1900}, space_limit=900, continuous=True
    )
    problem.write(tmp_path / "bom.json")
    assert read_problem(tmp_path / "bom.json") == problem
    assert read_problem(tmp_path / "bom.json", capacities={"welding": 1}).capacities == {
        "welding": 1,
        "assembly": 1900,
    }
    with pytest.warns(LotSizeWarning, match="capacities, space_limit, continuous"):
        problem.write(tmp_path / "bom.csv")


def test_format_version_1_opens_whole():
    """The stored file must never change: it stands for the files that users have saved."""
    problem = read_problem(Path(__file__).parents[1] / "stored" / "problem_v1.json")
    limits = {"min_lot": 10, "max_lot": 900, "lot_multiple": 5, "max_interval": 0.5}
    work = {"resource": "saw", "setup_time": 2, "run_time": 0.01, "space": 3}
    timing = {"production_rate": 9000, "lead_time": 0.1, "current_lot": 200}
    items = [
        Item("table", 40, unit_cost=80),
        Item("leg", 25, unit_cost=6, **limits, **work, **timing),
    ]
    flags = {"power_of_two": True, "continuous": True, "space_limit": 2500}
    assert problem == Problem(
        items, [Link("leg", "table", 4)], 1000, carrying_rate=0.2, capacities={"saw": 90}, **flags
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"version": 5, "rows": []}', "Upgrade"),
        ('{"rows": [], "capacity": {}}', "'capacity' are unknown"),
        ('{"rows": [{"item": "a", "item": "b"}]}', "more than once"),
        ('{"rows": [', "not valid JSON"),
        (
            '{"rows": [{"item": "a", "setup_cost": 1, "holding_cost": 1}], "demand": 1, '
            '"continuous": "no"}',
            "true or false",
        ),
        (b"PK\x03\x04 torn", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"\x7fELF\x02\x00\x01\x01\x01\x01", "not a text file"),
        (b"", "empty"),
    ],
)
def test_files_that_cannot_be_read(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_size_limits(read, monkeypatch, tmp_path):
    with (
        zipfile.ZipFile(
            tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("sheet.xml", "w") as member,
    ):
        for _ in range(301):
            member.write(bytes(10**6))
    with pytest.raises(InputError, match="unpacks to more than 300 MB"):
        read_problem(tmp_path / "bomb.xlsx")
    monkeypatch.setattr(kinds, "MAX_ITEMS", 3)
    with pytest.raises(InputError, match="more than 3 items"):
        read(text())
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        read(text())
    monkeypatch.setattr(sources, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read(text())


def test_the_signature_names_each_option_and_no_other_is_taken(read):
    parameters = inspect.signature(read_problem).parameters.values()
    named = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert {"demand", "columns", "where", "strict", "encoding"} <= named
    assert_same(read(text(), **dict.fromkeys(named)))
    with pytest.raises(TypeError, match="carying_rate"):
        read(text(), carying_rate=0.2)


def test_two_columns_with_one_header_and_the_same_cells(read):
    assert_same(read(text(header=[*HEADER, "demand"], rows=[[*row, row[-1]] for row in ROWS])))
