"""Several tables: how each is known, joined and used."""

import openpyxl
import pandas as pd
import pytest

from lotsize_mip import (
    Family,
    InputError,
    Item,
    Link,
    LotSizeWarning,
    Operation,
    Problem,
    read_problem,
    solve,
)

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

TABLES = {
    "bom": "Parent,Component,Qty\nchair,leg,4\nstool,leg,3\nleg,wood,0.5\n",
    "master": "Item,Unit Cost,Order Cost\nchair,40,50\nstool,20,30\nleg,3,9\nwood,2,7\nglue,1,1\n",
    "sales": "Item,Annual Demand\nchair,100\nstool,50\n",
}
PLANT = Problem(
    [
        Item("leg", 9, unit_cost=3),
        Item("wood", 7, unit_cost=2),
        Item("chair", 50, unit_cost=40),
        Item("stool", 30, unit_cost=20),
    ],
    [Link("leg", "chair", 4), Link("leg", "stool", 3), Link("wood", "leg", 0.5)],
    {"chair": 100, "stool": 50},
    carrying_rate=0.25,
    period="year",
)


@pytest.fixture
def plant(folder):
    def read(options=(), **tables):
        return read_problem(folder(**TABLES | tables), **{"carrying_rate": 0.25, **dict(options)})

    return read


def test_a_folder_files_frames_and_sheets_are_alike(folder, tmp_path_factory):
    paths = sorted(folder(**TABLES).iterdir())
    frames = {path.stem: pd.read_csv(path) for path in paths}
    book = openpyxl.Workbook()
    book.active["A1"] = "Exported on Monday"
    for name, frame in frames.items():
        sheet = book.create_sheet(name)
        for row in [list(frame), *frame.to_numpy().tolist()]:
            sheet.append(row)
    book.save(workbook := tmp_path_factory.mktemp("book") / "plant.xlsx")
    for sources in ([paths[0].parent], paths[::-1], [paths], [frames], frames.values(), [workbook]):
        assert read_problem(*sources, carrying_rate=0.25) == PLANT
    assert read_problem(workbook, sheet=list(frames), carrying_rate=0.25) == PLANT


def test_the_summary(plant):
    assert plant().origin.summary == (
        "bom.csv: bill of materials, 3 rows. Used Parent, Component as item, Qty as quantity.",
        "master.csv: item master, 5 rows. Used Item, Unit Cost, Order Cost as setup_cost.",
        "sales.csv: demand, 2 rows. Used Item, Annual Demand as demand.",
        "A period is a year, as Annual Demand says.",
        "master.csv: left out 1 item that nothing needs: 'glue'.",
    )


@pytest.mark.parametrize(
    "sales",
    [
        "Artikel,Annual Demand\nchair,100\nstool,50\n",
        "Item,Name,Annual Demand\n1,chair,100\n2,stool,50\n",
        "Product,Annual Demand\n[C1] chair,100\n[S1] stool,50\n",
        "Product,Annual Demand\n[chair] Dining chair,100\n[stool] Bar stool,50\n",
        "Item,Annual Demand\nCHAIR,100\nStool,50\n",
    ],
)
def test_the_key_is_the_column_whose_values_match(plant, sales):
    assert plant(sales=sales) == PLANT


def test_numeric_keys(folder):
    """Row numbers match more items than the real key does, and 07 is not 7 where both exist."""
    tables = {
        "bom": "parent,item,setup_cost,holding_cost\n,0001,1,9\n0001,2,1,1\n0001,7,1,1\n",
        "sales": "Row,Item,Demand\n2,1,100\n",
        "limits": "Row,Item,MOQ\n2,7,30\n7,07,99\n",
    }
    problem = read_problem(folder(**tables))
    assert (problem.demand, problem["7"].min_lot, problem["2"].min_lot) == (100, 30, None)


def test_keys_that_match_nothing_and_products_that_are_not_listed(plant):
    with pytest.warns(LotSizeWarning, match="sales.csv: left out 1 key matching nothing: 'stol'"):
        problem = plant(sales="Item,Annual Demand\nchair,100\nstol,50\n")
    assert problem.usage == {"chair": 1, "leg": 4, "wood": 2}
    assert "Left out 1 product with no demand listed: 'stool'." in problem.origin.summary
    with pytest.raises(InputError, match="'stool': has no parent and no demand"):
        plant(sales="Item,Annual Demand\nchair,100\nstool,\n")


def test_an_item_that_is_only_bought_and_sold(plant):
    with pytest.warns(LotSizeWarning, match="'glue' have a demand and are not in the bill"):
        assert plant(sales=TABLES["sales"] + "glue,9\n").usage["glue"] == 9


def test_a_mistyped_parent_is_named(plant):
    with pytest.warns(LotSizeWarning, match="under 'chiar' are left out"):
        plant(bom=TABLES["bom"] + "chiar,glue,1\n")


def test_repeated_demand(plant):
    sales = TABLES["sales"] + "chair,20\n"
    with pytest.raises(InputError, match=r"sales.csv row 4, 'chair'.*--sum-duplicates"):
        plant(sales=sales)
    assert plant({"sum_duplicates": True}, sales=sales).demand["chair"] == 120


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        ("2026-01-01 2026-02-01 2026-06-01", 365 / 2),
        ("2026-01 2026-04 2026-10", 365),
        ("2026-01-31 2026-02-28 2026-03-31", 365 / 4),
        ("01/01/2026 01/02/2026 01/03/2026", 365 / 4),
        ("2026-W01 2026-W02 2026-W04", 28),
        ("2026-01-05 2026-01-09 2026-01-14", 10),
    ],
)
def test_dated_quantities_are_averaged_over_their_span(plant, dates, days):
    sales = "Item,Due Date,Order Qty\nchair,{},10\nstool,{},7\nchair,{},20\n"
    problem = plant({"period": "year"}, sales=sales.format(*dates.split()))
    assert problem.demand == pytest.approx({"chair": 30 * 365 / days, "stool": 7 * 365 / days})


@pytest.mark.parametrize(
    ("options", "dates", "words"),
    [
        ({}, "2026-01-01 2026-02-01", "--period"),
        ({"period": "year"}, "2026-01-01 2026-01-01", "span no time"),
        ({"period": "year"}, "02/03/2026 05/09/2026", "day or the month first"),
    ],
)
def test_dates_that_give_no_rate(plant, options, dates, words):
    with pytest.raises(InputError, match=words):
        plant(options, sales="Item,Date,Qty\nchair,{},10\nstool,{},7\n".format(*dates.split()))


def test_a_rate_for_each_month_is_averaged(plant):
    sales = "Item,Month,Monthly Demand\nchair,2026-01,10\nchair,2026-02,30\n"
    assert plant({"period": "year"}, sales=sales).demand == pytest.approx(240)


ROUTINGS = (
    "Material,Op No,Work Center,Setup Minutes,Run time (min),Base Qty\n"
    "leg,10,SAW,30,60,10\nleg,20,LATHE,90,12,1\nleg,30,SAW,15,,\n"
)
CENTRES = "Name,Code,Hours per week,Cost per hour\nSaw,SAW,7,40\nLathe,LATHE,14,60\nKiln,K,1,1\n"


def test_routings_and_work_centres(plant):
    with pytest.warns(LotSizeWarning, match="matching nothing: 'K'"):
        problem = plant({"capacities": {"LATHE": 500}}, routings=ROUTINGS, centres=CENTRES)
    assert problem["leg"].routing == (
        Operation("SAW", 0.5, 0.1),
        Operation("LATHE", 1.5, pytest.approx(0.2)),
        Operation("SAW", 0.25, 0),
    )
    assert problem["leg"].setup_cost == 9 + 0.75 * 40 + 1.5 * 60
    assert problem.capacities == pytest.approx({"SAW": 365, "LATHE": 500})


def test_an_operation_listed_twice(plant):
    with pytest.raises(InputError, match=r"routings.csv row 5, 'leg'.*'30' is also in"):
        plant(routings=ROUTINGS + "leg,30,LATHE,1,1,1\n")


def test_default_setup_costs(plant, lotsize, tmp_path):
    master = "Item,Cost,Order Cost\nchair,40,\nstool,20,5\nleg,3,\nwood,2,\n"
    problem = plant({"setup_cost": {"made": 200, "bought": 30}}, master=master)
    assert [item.setup_cost for item in problem.items] == [200, 30, 200, 5]
    flags = ("--setup-cost", "200", "--setup-cost", "bought=30", "--carrying-rate", "25%")
    assert lotsize("convert", tmp_path, *flags, "-o", tmp_path / "plant.json")[0] == 0
    assert read_problem(tmp_path / "plant.json") == problem
    with pytest.raises(InputError, match=r"master.csv row 5, 'wood'.*--setup-cost"):
        plant({"setup_cost": {"made": 200}}, master=master)


def test_a_missing_cost_is_the_lowest_price_or_the_sum_of_the_parts(plant):
    master = "Item,Cost,Price,Order Cost\nchair,,99,1\nstool,20,99,1\nleg,0,99,1\nwood,,99,1\n"
    vendors = "Item,Vendor,Price,MOQ\nwood,A,2.5,10\nwood,B,2,400\nwood,C,0,1\n"
    problem = plant(
        {"zero_is_empty": True, "ignore": "master.Price"}, master=master, vendors=vendors
    )
    assert [item.unit_cost for item in problem.items] == [1, 2, 4, 20]
    assert problem["wood"].min_lot == 400
    assert problem.origin.summary[-2:] == (
        "Filled 1 cost from the supplier's price: 'wood'.",
        "Filled 2 costs as the sum of their parts: 'leg', 'chair'.",
    )


def test_units_are_converted_to_the_item_masters(plant):
    bom = "Parent,Item,Qty,UoM\nchair,leg,4,pcs\nstool,leg,0.25,Dozens\nleg,wood,50,cm\n"
    master = "Item,Cost,Order Cost,Unit\nchair,40,50,EA\nstool,20,30,EA\nleg,3,9,EA\nwood,,7,m\n"
    vendors = "Item,Vendor,Price,Unit\nwood,A,0.02,cm\nwood,B,1,ft\n"
    assert plant(bom=bom, master=master, vendors=vendors) == PLANT
    with pytest.raises(InputError, match=r"bom.csv row 4, 'wood': 'kg' cannot be converted to 'm'"):
        plant(bom=bom.replace("cm", "kg"), master=master, vendors=vendors)


def test_an_odoo_plant(plant):
    bom = (
        "Product,Quantity,Unit of Measure,BoM Type,BoM Lines/Component,BoM Lines/Quantity\n"
        "[1] chair,2,Units,Manufacture this product,[9] legs,2\n"
        "[9] legs,1,Units,Kit,[3] leg,4\n"
        "[2] stool,1,Dozens,Manufacture this product,[3] leg,36\n"
        ",,,,[4] wood,6\n"
    )
    master = "Name,Cost,Unit of Measure\nchair,40,Units\nstool,20,Units\nleg,3,Units\nwood,2,m\n"
    problem = plant({"setup_cost": 5}, bom=bom, master=master)
    assert problem.usage == {"[1] chair": 100, "[2] stool": 50, "[3] leg": 550, "[4] wood": 25}


def test_the_earlier_table_decides_aloud(plant):
    bom = "Parent,Item,Qty,Unit Cost\nchair,leg,4,3\nstool,leg,3,\nleg,wood,0.5,1.5\n"
    with pytest.warns(
        LotSizeWarning, match="differ on the unit_cost of 'wood'.*bom.csv.unit_cost="
    ):
        assert plant(bom=bom)["wood"].unit_cost == 1.5
    assert plant({"columns": {"bom.unit_cost": ""}}, bom=bom) == PLANT


@pytest.mark.parametrize(
    ("discount", "lot", "cost"), [("all-units", 800, 978.60), ("incremental", 304.047, 1043.4105)]
)
def test_price_breaks(folder, discount, lot, cost):
    """Examples 3.6 and 3.7 of Snyder and Shen, Fundamentals of Supply Chain Theory."""
    breaks = "item,from_quantity,unit_cost\npart,0,0.75\npart,400,0.72\npart,800,0.68\n"
    path = folder(breaks=breaks, item="item,setup_cost,demand\npart,8,1300\n")
    result = solve(read_problem(path, carrying_rate=0.3, continuous=True, discount=discount))
    assert (result.lots["part"], result.total_cost) == pytest.approx((lot, cost), rel=1e-5)


def test_a_price_list_with_several_suppliers(plant):
    master = TABLES["master"].replace("wood,2", "wood,")
    prices = "Vendor,Item,Min Qty,Price\nA,wood,1,2.2\nA,wood,50,1\nB,wood,1,2\nB,,90,1.8\n"
    wood = plant({"fill_down": True}, master=master, prices=prices)["wood"]
    assert (wood.unit_cost, wood.price_breaks) == (2, ((0, 2), (90, 1.8)))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("wood,0,500,2\nwood,400,,1.5\n", r"breaks.csv row 3, 'wood': its price breaks overlap"),
        ("wood,0,,2\nwood,0,,1.5\n", r"breaks.csv row 2, 'wood': its price breaks overlap"),
        ("wood,100,,1.5\n", "start at 100, and nothing gives the price below"),
        ("wood,0,,2\nwood,9,,\n", r"row 3, 'wood': this price break has no price"),
        ("wood,0,,2\nleg,9,,2\n", r"row 3, 'leg'.*for bought items"),
    ],
)
def test_breaks_that_cannot_be_used(plant, rows, words):
    master = TABLES["master"].replace("wood,2", "wood,")
    with pytest.raises(InputError, match=words):
        plant(master=master, breaks="item,from_quantity,to_quantity,unit_cost\n" + rows)


def test_a_table_of_families_or_of_suppliers(plant):
    groups = "Item,Family,Supplier\nleg,turned,\nwood,timber,Mill\n"
    problem = plant(
        groups=groups,
        families="Family,Setup Cost,Setup Time\nturned,100,2\n",
        suppliers="Supplier,Delivery Charge\nMill,80\n",
        routings="Item,Machine,Hour Rate\nleg,lathe,30\n",
    )
    assert problem.families == (Family("turned", 100 + 2 * 30, setup_time=2), Family("Mill", 80))
    assert (problem["leg"].family, problem["wood"].family) == ("turned", "Mill")


def test_a_table_that_cannot_be_used(plant, tmp_path):
    with pytest.warns(LotSizeWarning, match="'stock.csv' is not read"):
        assert plant(stock="Item,Qty\nleg,40\nwood,9\n") == PLANT
    with pytest.raises(InputError, match=r"'stock.csv' cannot be used.*--column"):
        read_problem(sorted(tmp_path.iterdir()), carrying_rate=0.25)


def test_a_failed_export_is_not_taken_for_a_plant_without_parts(plant):
    for bom, words in (("", "empty"), ("Parent,Component,Qty\n", "no rows")):
        with pytest.raises(InputError, match=f"bom.csv: .*{words}"):
            plant(bom=bom)
    with pytest.warns(LotSizeWarning, match="'steps.csv' has a header and no rows"):
        plant(steps="Item,Work Center\n")


def test_an_item_that_the_master_lacks(plant):
    with pytest.warns(LotSizeWarning, match="master.csv does not list 'leg'"):
        plant({"setup_cost": 1}, master=TABLES["master"].replace("leg", "lge"))


def test_a_no_break_space_in_a_key(folder):
    bom = "item,setup_cost,holding_cost\nbar stool,1,1\n"
    sales = "item,date,qty\nbar stool,2026-01-01,3\nbar\u00a0stool,2026-02-01,5\n"
    assert read_problem(folder(bom=bom, sales=sales), period="month").demand == pytest.approx(4)


def test_two_bills(plant):
    with pytest.raises(InputError, match=r"'bom.csv', 'old.csv' each hold a bill"):
        plant(old=TABLES["bom"])


def test_a_bill_whose_parent_column_has_an_unknown_header(plant):
    bom = TABLES["bom"].replace("Parent", "Oben")
    assert plant(bom=bom) == plant({"columns": {"parent": "Oben"}}, bom=bom) == PLANT


def test_toml(folder, lotsize):
    path = folder(**TABLES | {"bom": "x;chair;leg;4\nx;stool;leg;3\nx;leg;wood;0,5\n"})
    options = 'carrying-rate = "25%"\nignore = "bom.column 1"\n'
    options += "[columns.bom]\nparent = 2\nitem = 3\nquantity = 4\n"
    (toml := path / "plant.toml").write_text(options)
    assert read_problem(toml) == read_problem(path, toml) == PLANT
    assert read_problem(toml, carrying_rate=0.1).carrying_rate == 0.1
    toml.write_text(
        'files = ["bom.csv", "master.csv"]\ndemand = {chair = 1, stool = 2}\n' + options
    )
    assert read_problem(toml).usage["leg"] == 10
    assert lotsize("convert", toml, "-o", path / "master.csv")[0] == 2
    for text, words in (
        ("carying_rate = 1", "'carying_rate' are unknown"),
        ("fill_down = 'no'", "true or false"),
        ("fill_down = ", "not valid TOML"),
        (options + "[columns.bmo]\nitem = 3", "no column 3 for bmo.item"),
    ):
        toml.write_text(text)
        with pytest.raises(InputError, match=words):
            read_problem(toml)


def test_a_plan_saved_in_the_folder_is_not_read_and_no_table_is_overwritten(folder, lotsize):
    path, rate = folder(**TABLES), ("--carrying-rate", "0.25")
    for _ in range(2):
        assert lotsize("solve", path, *rate, "-o", path / "plan.csv")[0] == 0
    assert lotsize("compare", path, *rate, "-o", path / "rules.csv")[0] == 0
    assert read_problem(path, carrying_rate=0.25) == PLANT
    for command in (("solve", path, *rate), ("batch", path / "absent.csv", path)):
        code, _, told = lotsize(*command, "-o", path / "sales.csv")
        assert (code, "is the input file" in told) == (2, True)
    assert (path / "sales.csv").read_text() == TABLES["sales"]


def test_a_folder_is_one_problem_in_a_batch(folder, lotsize):
    path = folder(**TABLES)
    for command in (("batch", "--jobs", "1"), ("check",)):
        code, _, told = lotsize(*command, path, "--carrying-rate", "0.25")
        assert (code, f"from {len(TABLES)} tables" in told) == (0, True)


def test_the_example_plant(lotsize, tmp_path):
    assert lotsize("example", "--plant", tmp_path / "plant.xlsx")[0] == 0
    assert len(openpyxl.load_workbook(tmp_path / "plant.xlsx").sheetnames) == 8
    problem = read_problem(tmp_path / "plant.xlsx")
    assert problem.usage["tube"] == pytest.approx((2 * 6000 + 4 * 1800 + 900) * 0.35 * 1.05)
    assert solve(problem).status == "optimal"
