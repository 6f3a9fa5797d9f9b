"""Tables and columns that are found by their values, in many people's words."""

import json
import random
import shlex
import warnings
from pathlib import Path

import pytest
from conftest import known_optima

from lotsize_mip import InputError, LotSizeWarning, read_problem

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

FLAGS = ("--setup-cost", "50", "--carrying-rate", "0.25", "--period", "year")
CASES = Path(__file__).parent / "more_tables"
# In these cases the reader names what it cannot settle, which is the second outcome listed.
ASKING = ("supplier_sequence", "unread_workbook", "uncalculated_formula")
USAGE = {"cart": 1, "frame": 1, "bolt": 8}
BOLT = "Item,Cost\nbolt,0.05\n"
MONTHLY = "".join(f"cart,2025-{month:02}-01,100\n" for month in range(1, 13))


def table(headers, rows, order=None):
    order = order or range(len(headers))
    return "".join(",".join(str(row[at]) for at in order) + "\n" for row in [headers, *rows])


@pytest.mark.parametrize("row", known_optima(CASES), ids=lambda row: row["folder"])
def test_the_sets_of_tables(lotsize, row):
    options = shlex.split(row["options"])
    code, printed, told = lotsize("solve", CASES / row["folder"], *FLAGS, *options, "--json")
    kind, _, words = row["expected"].split(" or ")[row["folder"] in ASKING].partition(" ")
    if kind == "error":
        assert (code, words in told.partition("error:")[2]) == (2, True)
    elif kind == "unconfirmed":
        assert [each["column"] for each in json.loads(printed)["unconfirmed"]] == [words]
    else:
        assert json.loads(printed)["total_cost"] == pytest.approx(float(kind), rel=1e-5)


@pytest.mark.parametrize("name", ["bom", "Stückliste", "export_7"])
@pytest.mark.parametrize(
    "headers",
    [
        ("product_id", "material_id", "qty_required"),
        ("Material", "Component", "Quantity"),
        ("Item", "Uses", "Qty"),
        ("parent_item_id", "component_item_id", "quantity_per"),
        ("Parent", "Teil", "Menge"),
        ("Plato", "Insumo", "Cantidad"),
        ("A", "B", "Anzahl"),
    ],
)
def test_the_bill_under_any_headers_in_any_order(cart, name, headers):
    rows = [("cart", "frame", 1), ("cart", "bolt", 8)]
    for order in ((0, 1, 2), (1, 0, 2), (2, 1, 0)):
        problem = cart.read({"strict": True}, **{"bom": None, name: table(headers, rows, order)})
        assert problem.usage == USAGE
        assert f"{headers[1]!r} goes into {headers[0]!r}" in problem.origin.headline


@pytest.mark.parametrize("seed", range(12))
def test_a_deep_bill_among_tables_that_look_like_one(folder, seed):
    warnings.simplefilter("ignore", LotSizeWarning)
    draw = random.Random(seed)
    code = (lambda n: str(1000 + n)) if seed % 2 else (lambda n: f"X{n}")
    names = [code(n) for n in draw.sample(range(99), 15)]
    sold, made, bought = names[:3], names[3:7], names[7:]
    links = {(draw.choice(sold), part) for part in made} | {(top, made[0]) for top in sold}
    links |= {(draw.choice(made), part) for part in bought} | {(top, bought[0]) for top in made}
    lines = [(top, f"The {top}", part, f"The {part}", 2) for top, part in sorted(links)]
    places = [(name, place, 5) for name in names for place in ("Leeds", "York")]
    path = folder(
        t1=table(("Oben", "Text", "Unten", "Text 2", "Menge"), lines, draw.sample(range(5), 5)),
        t2=table(("Nr", "Unit cost"), [(name, 1) for name in bought]),
        t3=table(("Nr", "Annual demand"), [(name, 100) for name in [*sold, bought[1]]]),
        t4=table(("Nr", "Ort", "Menge"), places),
        t5=table(("Ort", "Land"), [("Leeds", "UK"), ("York", "UK")]),
        t6=table(("Nr", "Supplier", "Qty"), [(name, "Acme", 9) for name in bought]),
        t7=table(("Nr", "Lead time (days)"), [(name, 2) for name in names]),
    )
    problem = read_problem(path, setup_cost=5, carrying_rate=0.2, period="year")
    assert {(link.parent, link.item) for link in problem.links} == links


def test_a_table_called_the_bill_outranks_an_item_master_with_levels(cart):
    items = "Item,Level,Unit Cost\ncart,0,100\nframe,1,40\nbolt,1,0.05\n"
    bom = "product,material,qty\ncart,frame,1\ncart,bolt,8\n"
    assert cart.read({"ignore": "Level"}, bom=bom, items=items).usage == USAGE


@pytest.mark.parametrize("weeks", [range(61), [51, 52, 53, 1, 2], [51, 52, 1, 2]])
def test_weeks_as_headers_run_on_past_the_years_end(cart, weeks):
    demand = table(["Item", *(f"Wk {week}" for week in weeks)], [["cart", *[7] * len(weeks)]])
    assert cart.read({"strict": True}, demand=demand).demand == pytest.approx(365)


def test_a_bill_that_came_out_empty_is_not_passed_over(cart):
    with pytest.raises(InputError, match=r"bom\.csv: The table has no rows"):
        cart.read(bom="product_id,material_id,qty\n")


def test_dated_orders_show_what_is_sold_and_a_bill_may_have_one_line(cart):
    tables = {"bom": None, "demand": None, "orders": "Item,Date,Qty\n" + MONTHLY}
    assert cart.read(**tables, links="x,y,qty\nframe,cart,1\nbolt,cart,8\n").usage == USAGE
    assert cart.read(**tables, recipes="x,y,Menge\nbolt,cart,8\n").usage == {"cart": 1, "bolt": 8}


def test_a_quantity_that_no_header_names_is_a_guess(cart):
    with pytest.warns(LotSizeWarning) as caught:
        problem = cart.read(bom="fg,rm,per_unit,waste\ncart,frame,1,0.1\ncart,bolt,8,0.2\n")
    assert problem.usage == USAGE
    assert '--column "bom.csv.quantity=per_unit"' in str(caught[-1].message)


def test_items_in_bins_are_no_bill(cart):
    tables = {"bom": None, "items": "Item,Unit Cost\ncart,100\n", "zones": "Bin,Zone\nB1,N\nB2,S\n"}
    with pytest.warns(LotSizeWarning, match="are not read"):
        assert not cart.read(**tables, places="Item,Bin,Qty\ncart,B1,4\ncart,B2,9\n").links


def test_a_doubtful_bill_ends_in_a_command_that_settles_it(cart, lotsize):
    path = cart.write(bom="A,B,N\nframe,cart,1\nbolt,cart,8\n", demand=None)
    with pytest.raises(InputError, match="It is a guess"):
        read_problem(path, demand=1200, setup_cost=50, carrying_rate=0.25)
    words = ["inspect", path, "--demand", "1200"]
    for _ in range(2):
        words = shlex.split(lotsize(*words)[1].splitlines()[-1].partition("lotsize ")[2])
    code, printed, _ = lotsize(*words, "--strict", "--json")
    assert (words[0], code) == ("solve", 0)
    assert {row["item"]: row["parent"] for row in json.loads(printed)["items"]}["bolt"] == "cart"


def test_products_and_materials_that_share_their_numbers_are_refused(cart):
    bom = "product_id,material_id,qty\n1,2,1\n1,3,1\n2,1,4\n"
    items, demand = "material_id,cost\n1,5\n2,6\n3,7\n", "product_id,demand\n1,9\n2,9\n"
    with pytest.raises(InputError, match="numbered separately"):
        cart.read(bom=bom, items=items, demand=demand)


@pytest.mark.parametrize("options", [{"demand": 1200}, {"demand": {"cart": 1200}}])
def test_a_product_with_no_row_costs_the_sum_of_its_parts(cart, options):
    bom = "SKU,ComponentID,Qty\ncart,frame,1\ncart,bolt,8\n"
    problem = cart.read(options, bom=bom, items="Item,Cost\nframe,40\nbolt,0.05\n", demand=None)
    assert problem["cart"].unit_cost == pytest.approx(40.4)


@pytest.mark.parametrize(
    ("where", "yearly"),
    [
        ("Sold>1", 1200),
        ("Sold >= 100", 1200),
        ("Sold<>1", 1200),
        ({"Sold>": 1}, 1200),
        ("Sold<100", 12),
        ("Date>=2025-07-01", 1212),
        ("Date<=30.06.2025", 1212),
        (["Sold>1", "Kind!=Storno,Cancelled", "Kind!=Inactive"], 1200),
    ],
)
def test_where_compares_and_need_not_match(cart, where, yearly):
    rows = (MONTHLY + MONTHLY.replace(",100", ",1")).replace("\n", ",Active\n")
    problem = cart.read({"where": where, "ignore_rest": "*"}, demand="Item,Date,Sold,Kind\n" + rows)
    assert problem.demand == pytest.approx(yearly)


def test_a_comparison_that_cannot_be_made(cart):
    with pytest.raises(InputError, match="cannot compare 'bolt', 'cart', 'frame' with '3'"):
        cart.read({"where": "items.Item>3"})


@pytest.mark.parametrize(
    ("header", "periods", "days"),
    [
        ("KW", range(1, 27), 182),
        ("week_no", range(104), 728),
        ("Semana", [50, 51, 52, 1, 2], 35),
        ("Woche", [52, 53, 1, 2], 28),
        ("Periode", [f"W{n:02}" for n in range(1, 9)], 56),
        ("Woche", [2, 1, 53, 52], 28),
        ("Week", ["1.0", "2.0", "3.0"], 21),
        ("day", range(1, 31), 30),
        ("Mes", range(1, 19), 547.5),
        ("When", ["Nov", "Dec", "Jan"], 91.25),
        ("Quarter", ["Q1", "Q2", "Q3", "Q4"], 365),
        ("Month", ["2025-08"], 365 / 12),
        ("Planwoche", ["2025-08-04"], 7),
        ("Bucket", ["Aug-25"], 365 / 12),
        ("Periode", ["2025-08-01"], 365 / 12),
        ("Monat", [8], 365 / 12),
    ],
)
def test_periods_with_no_year_and_periods_that_stand_alone(cart, header, periods, days):
    warnings.filterwarnings("ignore", ".*covers only")
    demand = table(("Item", header, "Demand"), [("cart", period, 10) for period in periods])
    problem = cart.read({"strict": True}, demand=demand)
    assert problem.demand == pytest.approx(10 * len(periods) * 365 / days)
    assert "180" not in "".join(problem.origin.summary)  # The made-up year is never shown.


@pytest.mark.parametrize("header", ["Default Supplier", "Preferred vendor", "Stammlieferant"])
def test_the_terms_are_those_of_the_items_own_supplier(cart, header):
    items = f"Item,Unit Cost,{header}\ncart,100,\nframe,,Acme\nbolt,0.05,Acme\n"
    prices = "Item,Vendor,Price,MOQ\nframe,Borg,38,1000\nframe,Acme,40,5\nbolt,Borg,0.04,90000\n"
    problem = cart.read({"strict": True}, items=items, prices=prices)
    assert (problem["frame"].unit_cost, problem["frame"].min_lot) == (40, 5)
    assert problem["bolt"].min_lot is None
    own = items.replace(header, "Vendor")
    with pytest.warns(LotSizeWarning, match="No price is from the items' own suppliers"):
        assert cart.read(items=own, prices=prices.replace("Acme", "Cole"))["frame"].min_lot is None
    breaks = "Item,Vendor,From Qty,Price\nframe,Borg,0,30\nframe,Acme,0,40\nframe,Acme,99,39\n"
    assert cart.read(items=items, prices=breaks)["frame"].price_breaks == ((0, 40), (99, 39))


@pytest.mark.parametrize(("header", "ranks"), [("No", "121"), ("Sequence", "123"), ("Rang", "211")])
def test_a_rank_among_suppliers_is_no_row_number(cart, header, ranks):
    offers = zip(("frame", "frame", "bolt"), "ABA", (40, 38, 1), ranks, strict=True)
    with pytest.raises(InputError, match=f"unconfirmed: '{header}'"):
        cart.read({"strict": True}, prices=table(("Item", "Vendor", "Price", header), offers))


def test_a_rank_that_agrees_with_the_prices_changes_nothing(cart):
    prices = "Item,Vendor,Price,MOQ,Sequence\nframe,A,40,9,2\nframe,B,38,50,1\nbolt,A,1,1,1\n"
    assert cart.read({"strict": True}, prices=prices)["frame"].min_lot == 50


def test_orders_from_several_suppliers_name_no_own_supplier(cart):
    prices = "Item,Vendor,Price,MOQ\nframe,Acme,40,5\nframe,Borg,38,1000\n"
    placed = "Item,Vendor\nframe,Acme\nframe,Borg\n"
    assert cart.read(prices=prices, placed=placed)["frame"].min_lot == 1000
    with pytest.warns(LotSizeWarning, match=r"\('V17'\), so the cheapest offer is taken"):
        cart.read(prices=prices, placed="Item,Vendor\nframe,V17\n")


def test_a_subassembly_may_be_number_1_but_a_product_shares_no_number(cart):
    def read(sold):
        links = "parent_item_id,child_item_id,qty\n3,1,2\n3,2,1\n1,4,5\n2,4,1\n"
        demand = table(("Item", "Annual Demand"), [(item, 10) for item in sold])
        return cart.read(bom=links, items="Item,Cost\n4,1\n", demand=demand)

    assert read("3").usage == {"3": 1, "1": 2, "2": 1, "4": 11}
    with pytest.raises(InputError, match="numbered separately"):
        read("123")


def test_a_bill_with_two_quantities_is_found_and_its_quantity_is_a_guess(cart):
    steps = "input,input_qty,output,output_qty\nframe,1,cart,1\nbolt,8,cart,1\n"
    with pytest.warns(LotSizeWarning, match="quantity=input_qty|unconfirmed: 'output_qty'"):
        assert cart.read(bom=None, steps=steps).usage == USAGE


def test_products_beside_components_are_their_parents(read):
    problem = read(
        "Product,Component,Cost\n,cart,9\ncart,frame,4\n", demand=5, setup_cost=1, carrying_rate=1
    )
    assert problem.usage == {"cart": 1, "frame": 1}


def test_a_quantity_whose_header_ends_in_a_measure_is_converted(cart):
    items = "Item,Cost,UoM\ncart,100,ea\nframe,40,kg\nbolt,0.05,kg\n"
    problem = cart.read(bom="made,of,qty_g\ncart,frame,1000\ncart,bolt,8000\n", items=items)
    assert problem.usage == pytest.approx(USAGE)


def test_weeks_sorted_by_number_across_new_year_are_not_taken_for_a_year(cart):
    demand = table(("Item", "Week", "Demand"), [("cart", week, 9) for week in (1, 2, 52, 53)])
    with pytest.raises(InputError, match=r"'Week' skips most of a year.* column of years"):
        cart.read(demand=demand)


@pytest.mark.parametrize(
    "demand",
    [
        "Item,Week,Demand\ncart,52,7\ncart,53,7\ncart,1,7\nTotal,106,21\n",
        "Week,Item,Demand\n52,cart,7\n53,cart,7\n1,cart,7\nTotal,,21\n",
    ],
)
def test_a_total_under_numbered_weeks_is_no_week(cart, demand):
    with pytest.warns(LotSizeWarning, match="Skipped as a total"):
        assert cart.read(demand=demand).demand == pytest.approx(365)


@pytest.mark.parametrize(("name", "header"), [("monthly_sales", "Sold"), ("plan", "Aug 2026")])
def test_a_months_demand_is_not_a_years_without_a_word(cart, name, header):
    tables = {"demand": None, name: f"Item,{header}\ncart,100\n"}
    with pytest.raises(InputError, match="seems to be per month"):
        cart.read({"strict": True, "columns": {"demand": header}}, **tables)
    stated = {"strict": True, "columns": {"demand (per month)": header}}
    assert cart.read(stated, **tables).demand == pytest.approx(1200)


def test_a_month_in_a_demand_tables_name_is_warned_of(cart):
    tables = {"demand": None, "forecast_august_2026": "Item,Demand\ncart,100\n"}
    with pytest.warns(LotSizeWarning, match="If it is one month's, add"):
        assert cart.read({"strict": True}, **tables).demand == 100


def test_production_is_the_demand_if_only_spares_have_another(cart):
    tables = {"demand": "Item,Annual Demand\nbolt,70\n", "production": "Item,Date,Qty\n" + MONTHLY}
    assert cart.read({"strict": True}, **tables).demands == pytest.approx(
        {"cart": 1200, "bolt": 70}
    )


def test_where_on_an_empty_export_and_on_a_header_with_a_sign(cart):
    demand = "Item,Annual Demand,Qty>=1 flag\ncart,1200,y\ncart,7,n\n"
    where = {"where": ["Qty>=1 flag=y", "Reason=Damaged"]}
    assert cart.read(where, demand=demand, returns="Item,Reason\n").demand == 1200
    with pytest.raises(InputError, match="To compare, write <= or >="):
        cart.read({"where": "Annual Demand=>5"})


def test_a_service_level_beside_a_forecast_does_not_stop_the_plan(cart):
    items = "Item,Cost,Service level\ncart,100,95\nframe,40,\nbolt,0.05,\n"
    with pytest.warns(LotSizeWarning, match="service level of 'cart' is not used|is a forecast"):
        problem = cart.read(items=items, demand=None, forecast="Item,Date,Qty\n" + MONTHLY)
    assert (problem.demand, problem.fill_rates) == (pytest.approx(1200), {})


def test_a_spread_under_another_header_is_suggested(cart):
    with pytest.raises(InputError, match="demand_sd=Sigma"):
        cart.read({"strict": True}, demand="Item,Annual Demand,Sigma\ncart,1200,80\n")


def test_a_selling_price_is_never_a_cost_without_a_word(cart):
    parts = "Item,Cost\nframe,40\nbolt,0.05\n"
    with pytest.warns(LotSizeWarning, match="unconfirmed: 'Unit Price'"):
        problem = cart.read(items=parts, shop="Item,Unit Price\ncart,250\nframe,90\nsled,7\n")
    assert problem["cart"].unit_cost == pytest.approx(40.4)
    prices = "Item,Price\ncart,250\nframe,40\nbolt,0.05\n"
    with pytest.warns(LotSizeWarning, match="'Price' is read as the cost of 'cart'"):
        assert cart.read({"strict": True}, items=prices)["cart"].unit_cost == 250
    for tables in ({"items": None, "sales_prices": prices}, {"shop": prices, "items": BOLT}):
        with pytest.raises(InputError, match="'Price' is read as the cost of 'cart'"):
            cart.read({"strict": True}, **tables)
    confirmed = {"strict": True, "columns": {"supplier_price": "Price"}}
    assert cart.read(confirmed, items=prices)["cart"].unit_cost == 250


def test_a_new_product_is_averaged_from_its_launch_and_a_slow_mover_is_not(cart):
    def demand(months, before=""):
        rows = "".join(f"frame,2025-{month:02}-01,10\n" for month in months)
        return cart.read(demand="Item,Date,Qty\n" + MONTHLY + before + rows).demands["frame"]

    with pytest.warns(LotSizeWarning, match="'frame' start late .* new products"):
        assert demand(range(7, 13)) == pytest.approx(120)
    with pytest.warns(LotSizeWarning, match="averaged over all the dates"):
        assert demand(range(7, 13), before="frame,2025-01-01,0\n") == pytest.approx(60)
    assert demand([7, 11]) == pytest.approx(20)


@pytest.mark.parametrize(
    "name", ["open_purchase_orders", "work_orders", "Wareneingang", "inventory", "list"]
)
def test_what_comes_in_is_not_demand_without_a_word(cart, name):
    tables = {"demand": None, "forecast": "Item,M1,M2,M3\ncart,100,100,100\n"}
    with pytest.warns(LotSizeWarning, match=f"{name}.csv"):
        problem = cart.read(**tables, **{name: "Item,M1,M2,M3\nframe,9,9,9\n"})
    assert {column.table for column in problem.origin.unconfirmed} == {f"{name}.csv"}
    assert ("frame" in problem.demands) == (name == "list")


@pytest.mark.parametrize("name", ["limits.ods", "limits.txt", "limits.tab", "returns.csv"])
def test_a_file_that_cannot_be_read_must_be_confirmed(cart, name):
    path = cart.write()
    (path / name).write_text("" if name == "returns.csv" else "Item\tMOQ\nbolt\t9\n")
    (path / "notes.txt").write_text("These 1,200 rows came from Kim, on Monday.\nAsk her.\n")
    (path / "bom.xls").write_text("This was saved as bom.csv.")
    usual = {"setup_cost": 50, "carrying_rate": 0.25, "strict": True}
    with pytest.raises(InputError, match=f'--ignore "{name}.*"'):
        read_problem(path, **usual)
    assert read_problem(path, ignore=f"{name}.*", **usual).usage == USAGE


def test_faults_quote_what_the_user_wrote(cart):
    items = "Item,Cost,Lead time (days)\ncart,100,\nframe,40,{}\nframe,40,{}\nbolt,1,\n"
    with pytest.raises(InputError, match="lead_time is 30 days here and 25 days in"):
        cart.read(items=items.format(25, 30))
    with pytest.raises(InputError, match=r"lead_time is -5 days\. "):
        cart.read(items=items.format(-5, -5))


def test_inspect_fits_a_dozen_tables_on_a_screen(cart, lotsize):
    days = [f"2025-{month:02}-{day:02}" for month in range(1, 13) for day in range(1, 29)]
    extra = [f"Field {letter}" for letter in "abcdefghijkl"]
    costs = (("cart", 100, 1), ("frame", 40, 1), ("bolt", 5, 100))
    path = cart.write(
        items=table(["Item", "Cost", "per", *extra], [[*row, *"x" * 12] for row in costs]),
        demand=table(["Item", *days], [["cart", *[3] * len(days)]]),
        stock=table(["Item", *days], [["bolt", *[3] * len(days)]]),
        **{f"staff_{n}": "Name,Room\nKim,4\nAli,5\n" for n in range(8)},
    )
    code, printed, told = lotsize("inspect", path, *FLAGS)
    assert (code, told, len(printed.splitlines()) <= 60) == (0, "", True)
    assert "could change the plan\n  items.csv.per: 1 in 2 rows, 100\nUnconfirmed, but" in printed
    assert len(lotsize("inspect", path, *FLAGS, "--details")[1].splitlines()) < 150
    assert "--ignore-rest" not in printed  # That would wave "per" through.
    printed = lotsize("inspect", path, *FLAGS, "--column", "unit_cost=[Cost]/[per]")[1]
    words = shlex.split(printed.splitlines()[-1].partition("lotsize ")[2])
    code, printed, _ = lotsize(*words, "--strict", "--json")
    assert (code, json.loads(printed)["status"]) == (0, "optimal")
