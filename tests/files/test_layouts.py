"""Layouts that are read by their values, what is refused, and each message's advice followed."""

import datetime
import re
import shlex
import warnings

import pytest

from lotsize_mip import InputError, LotSizeWarning

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
GERMAN = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
NUMBERS = " ".join(f"{n:02}" for n in range(1, 13))
A_WEEK = 100 * 365 / 7


def periods(form, names=NUMBERS):
    return [form.format(name) for name in names.split()]


def weeks(form, count):
    return [form.format(n) for n in range(1, count + 1)]


def history(header, cells, item="cart", quantity=100):
    return f"Item,{header},Qty\n" + "".join(f"{item},{cell},{quantity}\n" for cell in cells)


def forecast(headers, key="Item"):
    return f"{key},{','.join(headers)}\ncart{',100' * len(headers)}\n"


MONDAYS = [datetime.date(2025, 1, 6) + datetime.timedelta(7 * n) for n in range(10)]


@pytest.mark.parametrize(
    ("demand", "rate"),
    [
        (forecast(periods("{} 26", GERMAN), "Artikel").replace(",", ";"), 1200),
        (forecast(periods("{}-26", FRENCH)), 1200),
        (forecast(periods("{}", SPANISH)), 1200),
        (forecast(periods("{}", "Oct Nov Dec Jan Feb Mar")), 1200),
        (forecast(sorted(ENGLISH.split())), 1200),
        (forecast(["Feb", "Jan", "Dec", "Nov"]), 1200),
        (forecast(2 * ENGLISH.split()), 1200),
        (forecast(periods("2026{}")), 1200),
        (forecast(periods("{}/2026")[:6]), 1200),
        (forecast(periods("01/{}/2026")), 1200),
        (forecast(periods("M{}")), 1200),
        (forecast(periods("Demand ({})", ENGLISH)), 1200),
        (forecast(periods("Forecast {} 2026", ENGLISH)), 1200),
        (forecast(periods("{} Qty", ENGLISH)), 1200),
        (forecast(periods("2026年{}月")), 1200),
        (forecast(weeks("Q{} 2026", 4)), 400),
        (forecast(["Sales 2023", "Sales 2024", "Sales 2025"]), 100),
        (forecast(["2024", "2025"]), 100),
        (forecast(weeks("{}", 12)), 1200),
        (forecast([f"{day:%d-%b}" for day in MONDAYS]), A_WEEK),
        (forecast([f"w/c {day:%d.%m.%Y}" for day in MONDAYS]), A_WEEK),
        (history("ISOWeek", periods("2025-{}")), A_WEEK),
        (history("Per", periods("0{}.2025")), 1200),
        (forecast(weeks("KW {}", 8)), A_WEEK),
        (forecast(weeks("Week {}", 52)), A_WEEK),
        (forecast(weeks("2026-W{:02}", 13)), A_WEEK),
        (forecast(weeks("2026{:02}", 26)), A_WEEK),
        (forecast(list(map(str, MONDAYS))), A_WEEK),
        ("Plan 2026\n\nItem,Name,Jan,Feb,Mar,Total\ncart,Cart,100,,200,300\n", 1200),
        ("Item,Year,Q1,Q2,Q3,Q4\ncart,2024,1,2,3,4\ncart,2025,5,6,7,8\n", 18),
        (history("Monat", periods("{} 25", GERMAN)).replace("Qty", "Menge"), 1200),
        (history("Mois", periods("{}-25", FRENCH)), 1200),
        (history("Period", periods("2025{}")), 1200),
        (history("Kausi", periods("{}.2025")), 1200),
        (history("Period", periods("2025M{}")), 1200),
        (history("Month", periods("25-{}", ENGLISH)), 1200),
        (history("Invoiced", periods("2025-{}-15")), 1200),
        (history("Quarter", weeks("2025-Q{}", 4)), 400),
        (history("Week", weeks("2025{:02}", 12)), A_WEEK),
        (history("KW", weeks("{:02}/2025", 12)), A_WEEK),
        (history("Bucket", weeks("2025-{:02}", 30)), A_WEEK),
        (history("Semaine", weeks("S{} 2025", 5)), A_WEEK),
        (history("Jahr,Monat", periods("2024,{}") + periods("2025,{}")), 1200),
        (history("Mes,Año", periods("{},2025", SPANISH)), 1200),
        (history("FY,Period", periods("25,{}")), 1200),
        (history("Rok,Okres", periods("2025,{}")), 1200),
        (history("Year,Week", ["2024,51", "2024,52", "2025,1", "2025,2"]), A_WEEK),
        (history("Jahr,KW", weeks("2025,{}", 12)), A_WEEK),
        (history("Year,Quarter", weeks("2025,{}", 4)), 400),
        (history("Year,Quarter", weeks("2025,Q{}", 4)), 400),
        ("Item,Year,Annual Demand\ncart,2024,1000\ncart,2025,1400\n", 1200),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_periods(cart, demand, rate):
    problem = cart.read({"strict": True}, demand=None, plan=demand)
    assert problem.demand == pytest.approx(rate)


def test_months_in_the_item_master_are_its_demand_only_if_nothing_else_is(cart):
    items = "Item,Cost,Jan,Feb,Mar\ncart,100,1,2,3\nframe,40,,,\nbolt,1,,,\n"
    assert cart.read(items=items, demand=None).demand == pytest.approx(24)
    with pytest.warns(LotSizeWarning, match="unconfirmed: 'Jan'"):
        assert cart.read(items=items).demand == 1200


@pytest.mark.parametrize(
    ("tables", "rate"),
    [
        (
            {"a": history("Month", periods("2023-{}")), "b": history("Month", periods("2025-{}"))},
            1200,
        ),
        ({"a": history("Month", ["2025-01"]), "b": history("Month", ["2025-02"], quantity=0)}, 600),
        (
            {"a": history("Date", periods("2025-{}")), "forecast": forecast(periods("2026-{}"))},
            1200,
        ),
        ({"a": forecast(periods("2025-{}")), "b": forecast(periods("2026-{}")[:3])}, 1200),
        (
            {
                "a": history("Date", ["2025-01-01", "2025-01-20"]),
                "b": history("Date", ["2025-02-11", "2025-03-14"]),
            },
            400 * 365 / 73,
        ),
    ],
)
def test_files_that_continue_one_history(cart, tables, rate):
    assert cart.read(demand=None, **tables).demand == pytest.approx(rate)


@pytest.mark.parametrize(
    ("header", "each", "small", "large"),
    [
        ("ME", "ST", "G", "KG"),
        ("Einheit", "Stück", "ml", "l"),
        ("Unité", "pièce", "mm", "m"),
        ("U/M", "EA", "Grams", "Kilograms"),
        ("Ед.", "шт", "г", "кг"),
        ("Measure", "C62", "GRM", "KGM"),
    ],
)
def test_units_of_measure_under_any_header(cart, header, each, small, large):
    bom = f"Parent,Component,Qty,{header}\ncart,frame,1,{each}\ncart,bolt,250,{small}\n"
    units = f"Item,{header}\nbolt,{large}\n"
    assert cart.read({"strict": True}, bom=bom, units=units).usage["bolt"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    "header",
    ["Menge", "Qty Req'd", "Quantité", "Cantidad", "Usage", "Einsatzmenge", "Ilość", "Antal"],
)
def test_a_quantity_in_other_words(cart, header):
    bom = f"Parent,Component,{header}\ncart,frame,1\ncart,bolt,8\n"
    assert cart.read(bom=bom).usage["bolt"] == 8


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Setup Time,Run Time,Unit", "45,6,min"),
        ("Zeiteinheit,Setup Time,Run Time", "Minuten,45,6"),
        ("Setup Time,UoT,Run Time,UoT", "0.75,STD,360,SEC"),
        ("Setup Time,Run Time,Run Time Unit,Setup Time Unit", "45,0.1,HOURS,MINUTES"),
        ("Setup Time,ZE,Run Time,ZE", "45,M,0.1,H"),
        ("Setup Time,Aika,Run Time,Aika 2", "45,MIN,0.1,HR"),
        ("Setup (mins),Run [h]", "45,0.1"),
        ("Setup Time,Run Time", "45 min,0.1 h"),
    ],
)
def test_units_of_time_under_any_header(cart, headers, cells):
    routing = f"Item,Work Center,{headers}\ncart,weld,{cells}\n"
    centres = "Work Center,Capacity (hours/year),Hourly Rate\nweld,1800,80\n"
    item = cart.read({"strict": True}, routing=routing, wc=centres)["cart"]
    assert (item.setup_time, item.run_time, item.setup_cost) == pytest.approx((0.75, 0.1, 60))


def test_each_row_has_its_own_unit_of_time(cart):
    items = "Item,Cost,Lead Time,LT UoM\ncart,100,,\nframe,40,2,Weeks\nbolt,1,3,{}\n"
    demand = "Item,Demand,Per\ncart,100,month\n"
    problem = cart.read(items=items.format("Tage"), demand=demand)
    assert [365 * problem[name].lead_time for name in ("frame", "bolt")] == pytest.approx([14, 3])
    assert problem.demand == pytest.approx(1200)
    with pytest.raises(InputError, match="row 4, 'bolt': lead_time has no known unit"):
        cart.read(items=items.format(""))


@pytest.mark.parametrize(
    ("ours", "header", "value"),
    [
        ("demand", "Monatsbedarf", 12 * 6),
        ("demand", "Bedarf je Woche", 6 * 365 / 7),
        ("demand", "Demande mensuelle", 12 * 6),
        ("demand", "units_month", 12 * 6),
        ("demand", "Sales last 6 months", 2 * 6),
        ("demand (per day)", "Abgang", 365 * 6),
        ("lead_time", "Lieferzeit Tage", 6 / 365),
        ("lead_time", "Weeks to deliver", 42 / 365),
        ("current_interval", "Reichweite (Wochen)", 42 / 365),
        ("unit_cost", "Price per 1,000", 0.006),
        ("unit_cost", "EUR/100", 0.06),
    ],
)
def test_a_unit_in_a_header_that_is_named(read, ours, header, value):
    name = ours.partition(" ")[0]
    usual = {"setup_cost": 1, "unit_cost": 1, "demand": 1} | {name: 6}
    headers = [f'"{header}"' if each == name else each for each in usual]
    text = f"item,{','.join(headers)}\na,{','.join(map(str, usual.values()))}\n"
    problem = read(text, columns={ours: header}, period="year", carrying_rate=0.2)
    assert getattr(problem if name == "demand" else problem["a"], name) == pytest.approx(value)


def test_a_unit_of_measure_in_a_header_that_is_named(cart):
    bom = "Parent,Component,Einsatz (g)\ncart,bolt,250\n"
    items = "Item,Cost,Unit\ncart,100,EA\nbolt,12,kg\n"
    problem = cart.read({"columns": {"quantity": "Einsatz (g)"}}, bom=bom, items=items)
    assert problem.usage["bolt"] == 0.25


YEAR = periods("2025-{}-01")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        *(
            ({"demand": history("Date", [*YEAR, odd])}, f"demand.csv row 14, 'cart'.*{shown}")
            for odd, shown in (
                ("31.12.9999", "9999-12-31"),
                ("1900-01-01", "1900"),
                ("1970-01-01", "1970"),
                ("2049-12-31", "2049"),
                ("01.01.0001", "0001"),
            )
        ),
        ({"demand": history("Date", ["soon", "later"])}, "row 2, 'cart': date is 'soon'"),
        (
            {"demand": "Item,Period,Demand\ncart,1,5\ncart,2,5\n"},
            r"how long they are.*date \(week\)=Period",
        ),
        ({"demand": history("Date", periods("Jan-{}"))}, "row 2, 'cart': date is 'Jan-01'"),
        ({"demand": history("Year,Period", weeks("2025,{}", 13))}, "row 14, 'cart': date"),
        ({"items": "Item,Cost\ncart,100 EUR\nframe,35 CHF\nbolt,1\n"}, "CHF in 'Cost' .*row 3"),
        ({"items": "Item,Cost,Whg\ncart,100,EUR\nframe,35,USD\nbolt,1,EUR\n"}, "USD in 'Cost'"),
        (
            {
                "items": "Item,Cost (EUR)\ncart,100\nbolt,1\nframe,\n",
                "prices": "Item,Vendor,Price,Currency\nframe,North,40,GBP\n",
            },
            "GBP in 'Price' .prices.csv row 2",
        ),
        ({"bom": "Parent,Component,Qty\n,frame,1\n,bolt,1\n"}, "bom.csv"),
        ({"bom": "Parent,Component,Qty\n1001,frame,1\n1001,bolt,8\n"}, "bom.csv row 2"),
        ({"bom": "Rezept,Material,Menge,Unit\nR1,frame,1,EA\nR1,bolt,8,EA\n"}, "bom.csv"),
        ({"bom": "Flow,Item,Qty\nF1,cart,1\nF1,frame,-1\nF1,bolt,-8\n"}, "bom.csv"),
        (
            {"bom": "Parent,Item,Qty,End Date\n,cart,,\ncart,frame,1,2020-01-31\n"},
            "No line of bom.csv is left",
        ),
        ({"list": "Item,Date,Qty\nframe,2025-01-31,5\nbolt,2025-11-03,90\n"}, "list.csv row 2"),
        ({"demand": "Item,Annual Demand,On\ncart,7,2025-01-05\ncart,5,2025-03-09\n"}, "in 'On'"),
        ({"demand": None, "stock": history("Date", YEAR, "bolt")}, "stock.csv .* only parts"),
        ({"bom": "Parent,Item,Menge\ncart,frame,1\ncart,bolt,n/a\n"}, "row 3, 'bolt': quantity"),
        ({"moves": history("Date", YEAR[::6], "bolt")}, "moves.csv .* only parts"),
        (
            {"demand": None, "count": "Item,Date,Qty\ncart,2025-12-01,5\nbolt,2025-12-03,90\n"},
            "count.csv .* each item once",
        ),
        ({"items": f"Item,Cost{',' * 1000}MOQ\ncart,1\nbolt,1{',' * 1000}9\n"}, "row 3 .* 1,000"),
    ],
)
def test_what_cannot_be_right_is_refused(cart, tables, words):
    warnings.simplefilter("ignore", LotSizeWarning)
    with pytest.raises(InputError, match=words):
        cart.read(**tables)


def test_what_only_looks_wrong_is_read(cart):
    items = "Item,Cost,Crcy\ncart,$100,USD\nframe,40,USD\nbolt,1,USD\nspare,7,EUR\n"
    assert cart.read(items=items)["cart"].unit_cost == 100
    assert cart.read(spares=history("Date", YEAR[::6], "bolt")).demand["bolt"] == pytest.approx(200)


def test_a_trader_with_a_stock_list_has_lost_no_bill(cart):
    with pytest.warns(LotSizeWarning, match="'bins.csv' is not read"):
        problem = cart.read(bom=None, bins="Item,Warehouse,Qty\ncart,A,5\nbolt,A,90\n")
    assert problem.usage == {"cart": 1}


def test_a_history_of_other_items_keeps_its_own_span(cart):
    spares = history("Date", periods("2024-{}"), "bolt", 10)
    problem = cart.read(demand=history("Date", YEAR), spares=spares)
    assert problem.demand == pytest.approx({"cart": 1200, "bolt": 120})


def test_a_rate_beside_a_date_is_still_a_rate(cart):
    demand = "Artikel,Demand,Changed\ncart,1200,2025-03-01\nbolt,50,2025-09-01\n"
    with pytest.warns(LotSizeWarning, match="unconfirmed: 'Changed'"):
        assert cart.read(demand=demand).demand == {"cart": 1200, "bolt": 50}


def test_two_odoo_bills_with_nothing_to_tell_them_apart(cart):
    bom = "Product,BoM Lines/Component,BoM Lines/Quantity\ncart,frame,1\n,bolt,8\ncart,kit,1\n"
    with pytest.warns(LotSizeWarning, match="'cart' have several bills"):
        cart.read(bom=bom, items="Item,Cost\ncart,100\nframe,1\nbolt,1\nkit,1\n")


def test_a_row_of_data_is_not_the_header(cart):
    bom = "Parent,Component,Qty,UoM\ncart,frame,1,unit\ncart,bolt,250,g\n"
    for header in ("Material Code,Name,Unit of Measure", "Artikel,Bezeichnung,ME"):
        master = f"{header}\nbolt,Bolt,kg\nframe,Frame,unit\ncart,Assembly,Unit(s)\n"
        assert cart.read(bom=bom, master=master).usage["bolt"] == 0.25


def test_yes_and_phantom_in_one_column(cart):
    bom = "Parent,Item,Qty,Phantom\ncart,kit,1,phantom\nkit,bag,2,{}\nbag,bolt,4,no\n"
    for yes in ("yes", "X"):
        assert cart.read(bom=bom.format(yes)).usage == {"cart": 1, "bolt": 8}


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", " \u200b"])
def test_an_unseen_difference_does_not_split_a_name(read, space):
    rows = f"cart,,\nside frame,cart,2\nm8 bolt,side{space}frame,3\nm8{space}bolt,cart,2\n"
    text = "item,parent,qty,setup cost,echelon cost\n" + rows.replace("\n", ",1,1\n")
    assert read(text, demand=9).usage == {"cart": 1, "side frame": 2, "m8 bolt": 8}


def test_one_offer_for_a_made_item_is_no_price_break(cart):
    prices = "Item,Vendor,Min Qty,Price\ncart,Sub,10,90\nbolt,A,1,0.05\nbolt,A,5000,0.04\n"
    problem = cart.read(prices=prices)
    assert (problem["cart"].price_breaks, len(problem["bolt"].price_breaks)) == ((), 2)
    items = "Item,Cost\ncart,100\nframe,\nbolt,\n"
    frame = cart.read(prices=prices + "frame,B,10,40\n", items=items)["frame"]
    assert (frame.unit_cost, frame.min_lot, frame.price_breaks) == (40, 10, ())


def test_on_the_day_of_a_change_only_the_new_line_holds(cart):
    bom = (
        "Parent,Item,Qty,Valid From,Valid To\ncart,frame,1,,\ncart,bolt,6,,2026-03-01\n"
        "cart,bolt,8,2026-03-01,\n"
    )
    prices = (
        "Item,Vendor,Price,Valid From,Valid To\nframe,A,30,,2026-03-01\nframe,A,40,2026-03-01,\n"
    )
    items = "Item,Cost\ncart,100\nframe,\nbolt,1\n"
    for day, bolts, price in (("2026-02-28", 6, 30), ("2026-03-01", 8, 40)):
        problem = cart.read({"as_of": day}, bom=bom, prices=prices, items=items)
        assert (problem.usage["bolt"], problem["frame"].unit_cost) == (bolts, price)


TWO_BILLS = "Parent,StlAlt,Item,Qty\ncart,1,frame,1\ncart,1,bolt,8\ncart,2,frame,1\ncart,2,bolt,6\n"
ADVICE = {
    "two bills": ({"bom": TWO_BILLS}, ["--where"]),
    "two uses": (
        {"bom": "Parent,Pos,Item,Qty\ncart,10,frame,1\ncart,20,bolt,6\ncart,30,bolt,2\n"},
        ["--sum-duplicates"],
    ),
    "two forecasts": (
        {"demand": "Item,Demand,Case\ncart,1200,base\ncart,2000,high\n"},
        ["--where"],
    ),
    "two customers": (
        {"demand": "Item,Demand,Customer\ncart,700,A\ncart,500,B\n"},
        ["--ignore", "--sum-duplicates"],
    ),
    "one header twice": (
        {"items": "Item,Unit Cost,Unit Cost\ncart,1,100\nframe,1,40\nbolt,1,0.05\n"},
        ["--column"],
    ),
    "two ways of holding": (
        {"items": "Item,Unit Cost,Value Added\ncart,100,1\nframe,40,1\nbolt,0.05,1\n"},
        ["--ignore|--column"],
    ),
    "two tables differ": (
        {"bom": "Parent,Item,Qty,Unit Cost\ncart,frame,1,7\ncart,bolt,8,\n"},
        ["--column"],
    ),
    "a demand in parts": (
        {"demand": "Item,Demand (north),Demand (south),Demand (west)\ncart,300,400,500\n"},
        ["--column"],
    ),
    "a placeholder": ({"demand": history("Ship Date", [*YEAR, "12/31/9999"])}, ["--where"]),
    "a stock list": (
        {"stock": "Item,Date,Qty\nframe,2025-12-01,5\nbolt,2025-12-03,9\n"},
        ["--ignore"],
    ),
    "an unknown quantity": ({"bom": "Parent,Item,N\ncart,frame,1\ncart,bolt,8\n"}, ["--column"]),
    "an unknown cost": ({"items": "Item,Kopf\ncart,100\nframe,40\nbolt,0.05\n"}, ["--column"]),
    "an idle column": (
        {"bom": "Parent,Item,Qty,$ale\ncart,frame,1,a\ncart,bolt,8,b\n"},
        ["--ignore"],
    ),
    "a continued parent": ({"bom": "Parent,Item,Qty\ncart,frame,1\n,bolt,8\n"}, ["--fill-down"]),
    "a zero": (
        {"items": "Item,Cost,Pack Size\ncart,100,0\nframe,40,0\nbolt,0.05,0\n"},
        ["--zero-is-empty"],
    ),
}


def advised(told, flag):
    """The first such flag in the error or else the warnings, as a shell would take it."""
    found = re.search(rf"""({flag})( "[^"]*"| '[^']*')?""", told.split("error:")[-1])
    assert found, told
    return shlex.split(found[0].replace("HEADER", "Kopf"))


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_gives_the_right_problem(cart, case):
    tables, steps = ADVICE[case]
    right, flags = cart.read(), []
    cart.write(**tables)
    for flag in steps:
        told = cart.convert(*flags)[1]
        assert ("--sum-duplicates" in told) == (flag == "--sum-duplicates")
        flags += advised(told, flag)
    problem, told = cart.convert(*flags)
    assert told == ""
    items = problem.replace_item("cart", demand_sd=None).items  # A history gives it a spread.
    assert (items, problem.usage) == (right.items, right.usage)
    assert problem.demand == pytest.approx(1200)


def test_advice_on_weeks_days_and_spares(cart):
    cart.write(demand=history("Tjedan", weeks("2025-{:02}", 8)))
    flags = advised(cart.convert()[1], "--column")
    assert cart.convert(*flags)[0].demand == pytest.approx(A_WEEK)
    cart.write(items="Item,Cost,Lead Time\ncart,100,\nframe,40,14\nbolt,1,\n")
    flags = advised(cart.convert()[1], "--column")
    assert cart.convert(*flags)[0]["frame"].lead_time == 14 / 365
    cart.write(extra=history("Date", YEAR[::6], "bolt"))
    flags = advised(cart.convert()[1], "--column")
    assert cart.convert(*flags)[0].demand["bolt"] == pytest.approx(200)


@pytest.mark.parametrize(
    "tables",
    [
        {"bom": "Parent,Item,Qty,Valid From\ncart,bolt,6,2020-01-01\ncart,bolt,8,2024-01-01\n"},
        {"last_year": "Item,Annual Demand\ncart,1000\n"},
        {"sales": history("Date", YEAR)},
        {"demand": history("Date", YEAR), "again": history("Date", YEAR)},
        {"demand": history("Date", YEAR), "later": history("Date", [YEAR[-1], "2026-01-01"])},
    ],
)
def test_two_versions_of_one_thing_are_never_added_up_on_advice(cart, tables):
    cart.write(**tables)
    problem, told = cart.convert()
    assert (problem, ".csv" in told, "--sum-duplicates" in told) == (None, True, False)
