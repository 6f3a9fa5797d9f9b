"""Every column is used, harmless or unconfirmed; and the tools that settle the unconfirmed."""

import json
import shlex
import tomllib
import warnings

import pytest
from conftest import CHECK_DATA, ROOT, known_optima

from lotsize_mip import InputError, LotSizeWarning, read_problem

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

FLAGS = ("--setup-cost", "50", "--carrying-rate", "0.25", "--period", "year")
PLAIN = {
    "bom": ["Parent,Component,Qty", "cart,frame,1", "cart,bolt,8"],
    "items": ["Item,Unit Cost", "cart,100", "frame,40", "bolt,0.05"],
    "demand": ["Item,Date,Qty", *(f"cart,2025-{month:02}-01,100" for month in range(1, 13))],
    "prices": ["Item,Supplier,Price", "frame,North,40", "frame,East,45"],
    "routing": ["Item,Work Center,Setup Hours,Run Hours", "cart,weld,2,1"],
}


def with_column(table, header, cells):
    cells = cells.split("|")
    rows = [f"{row},{cells[n % len(cells)]}" for n, row in enumerate(PLAIN[table][1:])]
    return {table: "\n".join([f"{PLAIN[table][0]},{header}", *rows, ""])}


def figures(problem):
    return {item.name: (problem.usage[item.name], item.unit_cost) for item in problem.items}


CLEAN = {"cart": (1, 100), "frame": (1, 40), "bolt": (8, 0.05)}


@pytest.mark.parametrize(
    "row", known_optima(CHECK_DATA / "tables"), ids=lambda row: row and row["folder"]
)
def test_the_sets_of_tables(data, lotsize, row):
    flags = FLAGS[:2] + FLAGS[4:] if row["folder"] == "weekly_holding" else FLAGS
    folder = data / "tables" / row["folder"]
    code, printed, told = lotsize("solve", folder, *flags, *shlex.split(row["options"]), "--json")
    kind, _, words = row["expected"].split(" or ")[0].partition(" ")
    assert code == (2 if kind == "error" else 0)
    if kind == "error":
        assert words in told.partition("error:")[2]
    elif kind == "unconfirmed":
        assert [each["column"] for each in json.loads(printed)["unconfirmed"]] == [words]
    else:
        assert json.loads(printed)["total_cost"] == pytest.approx(float(kind), rel=1e-5)


@pytest.mark.parametrize(
    ("table", "header", "cells"),
    [
        ("items", "PE", "1|1|100"),
        ("items", "Preiseinheit", "100"),
        ("items", "Price basis", "per 1|per 10|per 100"),
        ("items", "Unité de prix", "1 pce|10 pce|100 pce"),
        ("items", "Estado", "Activo|Obsoleto|Bloqueado"),
        ("items", "Status Description", "Released|Released|Phased out"),
        ("items", "Remarks", "||sold by the hundred"),
        ("items", "Statut", "Obsolete|Released|Approved"),
        ("items", "Fin", "31-MAR-21|30-JUN-22|31-DEC-29"),
        ("items", "Factor", "1|2|3"),
        ("items", "Gewichtseinheit", "KG|KG|G"),
        ("items", "Price per", "each|each|dozen"),
        ("items", "Unit Description", "one cart|one frame|box of 100"),
        ("demand", "Doc", "|".join(f"{kind}{n}" for n in range(6) for kind in ("INV", "CRN"))),
        ("items", "Replaces", "|bolt|"),
        ("demand", "Storno", "|".join(str(10 * n) for n in range(1, 13))),
        ("bom", "Variante", "1|2"),
        ("bom", "BOM No.", "1|2"),
        ("bom", "Rev", "V1|V2"),
        ("bom", "Basis", "per unit|per lot"),
        ("bom", "Fixed", "|X"),
        ("bom", "Qty Type", "Variable|Fixed"),
        ("bom", "Site Name", "Leeds|York"),
        ("bom", "", "1|2"),
        ("demand", "Storniert", "ja|nein"),
        ("demand", "Annulé", "0|0|1"),
        ("demand", "Order type name", "Sales order|Return order"),
        ("demand", "Returned", "3|17|5|40|22|9|31|12|8|27|14|36"),
        ("demand", "Text", "Cancelled by customer|"),
        ("prices", "Rabatt", "10|20"),
        ("prices", "Remise", "50%|0%"),
        ("prices", "Gesperrt", "|x"),
        ("prices", "Approval", "Approved vendor|Not yet approved"),
        ("routing", "Anzahl Maschinen", "1"),
        ("routing", "Efficiency", "85"),
        ("routing", "Basis", "Lot"),
        ("routing", "Shift", "S"),
    ],
)
def test_a_column_that_could_matter_is_unconfirmed(cart, table, header, cells):
    tables, label = with_column(table, header, cells), header or "column 4"
    with pytest.warns(LotSizeWarning, match=f"unconfirmed: '{label}' in {table}.csv") as caught:
        [column] = cart.read(**tables).origin.unconfirmed
    assert (len(caught), column.table, column.column) == (1, f"{table}.csv", label)
    assert set(column.values) <= set(cells.split("|"))
    with pytest.raises(InputError, match="unconfirmed"):
        cart.read({"strict": True}, **tables)
    for ignore in (label, f"{table}.{label}", {f"{table}.csv": [label]}):
        assert figures(cart.read({"strict": True, "ignore": ignore}, **tables)) == CLEAN


@pytest.mark.parametrize(
    ("table", "header", "cells"),
    [
        ("items", "Safety stock", ""),
        ("items", "Comment", "NULL"),
        ("items", "Rabatt", "0|0.00|"),
        ("items", "Discount", "0%"),
        ("items", "Description", "Cart|Frame|M8"),
        ("items", "Materialkurztext", "Wagen komplett|Rahmen geschweißt|Schraube M8"),
        ("items", "Libellé", "Chariot|Cadre|Boulon"),
        ("items", "Kuvaus", "Garden cart|Steel frame|Bolt"),
        ("items", "Drawing", "D-1041|D-2207|D-0093"),
        ("items", "Währung", "EUR"),
        ("items", "Copy", "cart|frame|bolt"),
        ("bom", "Pos.", "10|20"),
        ("bom", "Line No.", "10000|20000"),
        ("bom", "Component Description", "Welded tube|M8 x 40"),
        ("bom", "Parent Description", "Garden trolley"),
        ("demand", "Beleg", "|".join(f"SO{n:05}" for n in range(12))),
        ("demand", "Asiento", "|".join(str(4500 + 7 * n * n) for n in range(12))),
        ("demand", "Item Name", "Garden trolley"),
        ("routing", "Operation Description", "Weld the frame"),
    ],
)
def test_a_column_whose_values_show_it_harmless(cart, table, header, cells):
    problem = cart.read({"strict": True}, **with_column(table, header, cells))
    assert (figures(problem), problem.origin.unconfirmed) == (CLEAN, ())


def test_the_most_suspicious_come_first_with_their_commonest_values(cart):
    items = (
        "Item,Unit Cost,Plant,Weight,per,min_lott\ncart,100,P1,9,1,\nframe,40,P1,9,1,\n"
        "bolt,5,P1,9,100,500\n"
    )
    with pytest.warns(LotSizeWarning, match=r"'min_lott'.*'per' .*\(1 in 2 rows, 100\).* 2 more"):
        columns = cart.read(items=items).origin.unconfirmed
    assert [each.column for each in columns] == ["min_lott", "per", "Weight", "Plant"]
    assert columns[1].values == ("1", "100")


def test_a_unit_that_is_not_converted_is_unconfirmed_until_a_formula_settles_it(cart):
    demand = "Item,Monthly Demand (000s)\ncart,0.1\n"
    with pytest.warns(LotSizeWarning, match=r"demand=\[Monthly Demand \(000s\)\]"):
        [column] = cart.read(demand=demand).origin.unconfirmed
    assert (column.column, column.values) == ("Monthly Demand (000s)", ("0.1",))
    with pytest.raises(InputError, match="'000' is not converted"):
        cart.read({"strict": True}, demand=demand)
    with pytest.raises(InputError, match="'k' is not converted"):
        cart.read({"strict": True}, demand="\n".join(PLAIN["demand"]).replace("Qty", "Qty (k)"))
    options = {"strict": True, "columns": {"demand": "[Monthly Demand (000s)]*1000"}}
    assert cart.read(options, demand=demand).demand == pytest.approx(1200)


def test_a_table_that_is_not_read_is_unconfirmed(cart):
    stock = "Item,On hand\nframe,4\nbolt,90\n"
    with pytest.raises(InputError, match=r"'stock\.csv' is not read"):
        cart.read({"strict": True}, stock=stock)
    for ignore in ("stock.csv", "stock.*"):
        assert figures(cart.read({"strict": True, "ignore": ignore}, stock=stock)) == CLEAN
    with pytest.warns(LotSizeWarning, match="No table has the column 'stok'"):
        cart.read({"ignore": "stok"})


SITES = {
    "bom": "Site,Parent,Component,Qty\n01,cart,frame,1\n01,cart,bolt,8\n02,cart,bolt,6\n",
    "items": "Item No.,Site,Unit Cost\ncart,1,100\nframe,1,40\nbolt,1,0.05\nbolt,2,0.07\n",
    "demand": 'Item,Annual Demand,Type\ncart,1200,"Firm, open"\ncart,900,Quote\ncart,5,\n',
}


@pytest.mark.parametrize(
    "where",
    [
        ["Site=1", "Type=Firm, open"],
        ["bom.Site=01", "items.csv.site!=2", "type!=quote,"],
        {"Site": 1, "demand": {"Type": ["Firm, open"]}},
        {"Site!": [2], "Type!": ["Quote", ""]},
    ],
)
def test_where(cart, where):
    problem = cart.read({"where": where, "strict": True}, **SITES)
    assert (figures(problem), problem.demand) == (CLEAN, 1200)
    assert sum("left out 1 row by --where" in line for line in problem.origin.summary) == 2


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("Site=3", "'3' matches no row. The values are '01'"),
        ("Type!=Quot", "'Quot' matches no row"),
        ("Plant=1", "No table has the column"),
        ("Site", "COLUMN=VALUE"),
        ("Item No.=frame", "leaves no row|No product|cart"),
        ("Qty!=1,8,6", "leaves no row of bom.csv"),
    ],
)
def test_a_where_that_cannot_be_meant(cart, where, words):
    warnings.simplefilter("ignore", LotSizeWarning)
    with pytest.raises(InputError, match=words):
        cart.read({"where": where}, **SITES)


def test_where_takes_a_line_with_all_that_is_under_it(read):
    rows = "0,cart,,\n1,frame,1,A\n2,tube,4,A\n1,frame,1,B\n2,sheet,2,\n1,bolt,8,\n"
    text = "level,item,qty,rev,setup cost,echelon cost\n" + rows.replace("\n", ",1,1\n")
    assert set(read(text, demand=9, where="rev!=B").usage) == {"cart", "frame", "tube", "bolt"}
    assert set(read(text, demand=9, where="rev=B,").usage) == {"cart", "frame", "sheet", "bolt"}


def test_where_keeps_a_products_own_row_and_drops_what_only_a_dropped_line_needs(read):
    rows = "cart,,,\nold,cart,1,1\nlug,old,2,2\nnew,cart,1,2\n".replace("\n", ",1,1\n")
    text = f"item,parent,qty,Version,setup cost,echelon cost\n{rows}"
    assert read(text, demand=9, where="Version=2").usage == {"cart": 1, "new": 1}


def test_where_on_a_line_keeps_the_parent_for_the_lines_that_continue_it(cart):
    bom = (
        "Product,Quantity,BoM Lines/Component,BoM Lines/Quantity,BoM Lines/Variant\n"
        "frame,1,bolt,2,\ncart,2,bell,2,Deluxe\n,,frame,2,\n,,bolt,12,\n"
    )
    assert figures(cart.read({"where": "BoM Lines/Variant="}, bom=bom)) == CLEAN


@pytest.mark.parametrize(
    ("formula", "items"),
    [
        ("[Preis]/[PE]", "Item;Preis;PE\ncart;100,00;1\nframe;400;10\nbolt;5;100\n"),
        ("[P]*(1-[D]/100)", "Item,P,D\ncart,100,\nframe,80,50\nbolt,0.05,0\n"),
        ("[P] * (1 - [D])", "Item,P,D\ncart,100,\nframe,80,50%\nbolt,0.05,0%\n"),
        ("[A]+[B]", "Item,A,B\ncart,,100\nframe,30,10\nbolt,0.05,\n"),
        ("-[Cost [EUR]]/2", "Item,Cost [EUR]\ncart,-200\nframe,-80\nbolt,-0.1\n"),
        ("[Cost#1]*[Cost#2]", "Item,Cost,Cost\ncart,50,2\nframe,40,1\nbolt,0.05,1\n"),
    ],
)
def test_a_computed_column(cart, formula, items):
    problem = cart.read({"columns": {"unit_cost": formula}, "strict": True}, items=items)
    assert figures(problem) == CLEAN


@pytest.mark.parametrize(
    ("formula", "cells", "words"),
    [
        ("[P]/[per]", "5,0", "row 4, 'bolt': unit_cost divides by 0"),
        ("[P]/[per]", "5,", "row 4, 'bolt': unit_cost is computed from an empty cell"),
        ("[P]/[per]", "5,C", "row 4, 'bolt': unit_cost uses 'per', which is 'C'"),
        ("[P]*(1-[per]/100)", "5,10%", "Take the 100 out"),
        ("[P]/[pre]", "5,1", "There is no column"),
        *(
            (formula, "5,1", "cannot be read")
            for formula in ("[P]**2", "[P]//[per]", "[P].real", "[P]*abs(1)", "[P] [per]", "[P]/")
        ),
        ("(" * 300 + "[P]" + ")" * 300, "5,1", "cannot be read"),
    ],
)
def test_a_formula_that_cannot_be_worked_out(cart, formula, cells, words):
    items = f"Item,P,per\ncart,100,1\nframe,40,1\nbolt,{cells}\n"
    with pytest.raises(InputError, match=words):
        cart.read({"columns": {"unit_cost": formula}}, items=items)


def test_a_column_in_a_formula_does_not_count_twice(cart):
    bom = "Parent,Component,Qty,Base Qty\ncart,frame,10,10\ncart,bolt,80,10\n"
    assert figures(cart.read({"columns": {"quantity": "[Qty]/[Base Qty]"}}, bom=bom)) == CLEAN
    routing = "\n".join(PLAIN["routing"])
    item = cart.read({"columns": {"setup_cost": "[Setup Hours]*80"}}, routing=routing)["cart"]
    assert (item.setup_cost, item.setup_time) == (160, 2)


def test_the_unit_of_a_formulas_result(cart):
    tables = {"routing": "\n".join(PLAIN["routing"]), "wc": "Machine,Hours/week,N\nweld,35,2\n"}
    for columns in (
        {"capacity": "[Hours/week]*[N]"},
        {"capacity (hours per day)": "[Hours/week]*[N]/7"},
    ):
        assert cart.read({"columns": columns}, **tables).capacities["weld"] == pytest.approx(3650)
    with pytest.warns(LotSizeWarning, match="taken as it is"):
        problem = cart.read({"columns": {"capacity": "[Hours/week]*[N]*48"}}, **tables)
    assert problem.capacities["weld"] == 3360


def test_inspect_shows_every_column_and_the_figures(cart, lotsize):
    path = cart.write(
        items="Item,Text,Unit Cost,per\ncart,Cart,100,1\nframe,Frame,40,1\nbolt,Bolt,50,1000\n",
        routing="Item,Machine,Setup time (min),Run time (min)\ncart,weld,90,30\n",
    )
    code, printed, _ = lotsize(
        "inspect", path, "--details"
    )  # with no setup cost and no carrying rate
    rows = [line.split() for line in printed.splitlines()]
    assert code == 0
    assert "items.csv: item master, 3 rows" in printed
    assert ["Unit", "Cost", "unit_cost", "100,", "40,", "50"] in rows
    assert ["per", "UNCONFIRMED", "1", "in", "2", "rows,", "1000"] in rows
    assert ["cart", "1,200"] in rows
    assert ["bolt", "9,600", "50.00", "480,000"] in rows
    assert ["weld", "1.5", "600"] in rows
    assert ["cart", "100.00", "440", "340"] in rows
    assert "--setup-cost" in printed.partition("does not solve yet")[2]
    assert lotsize("inspect", path, *FLAGS, "--strict")[0] == 2


@pytest.mark.parametrize(
    "tables",
    [
        {"bom": "Kopf,Teil\ncart,frame\n"},
        {"bom": "Parent,Item\ncart,frame\nframe,cart\n"},
        {"bom": "Parent,Item\ncart,frame\nfram,bolt\n", "demand": None},
        {"items": None},
        {"items": "Item,Cost,Cost\ncart,1,2\n"},
        {"demand": "Item,Date,Qty\ncart,soon,1\n"},
    ],
)
def test_inspect_goes_as_far_as_it_can(cart, lotsize, tables):
    code, printed, _ = lotsize("inspect", cart.write(**tables), "-o", cart.path / "plant.toml")
    assert (code, "bom.csv: " in printed, "does not solve yet" in printed) == (0, True, True)
    assert tomllib.loads((cart.path / "plant.toml").read_text())["strict"] is True


def test_the_options_that_inspect_writes_stop_next_months_new_column(cart, lotsize, tmp_path):
    items = 'Item,P,per,"Sh""elf\n#"\ncart,100,1,"A\nstrict=false"\nframe,40,1,B\nbolt,5,100,B\n'
    path, toml = cart.write(**SITES | {"items": items}), tmp_path / "plant.toml"
    flags = ("--where", "Site=01", "--where", "Type!=Quote,", "--column", "unit_cost=[P]/[per]")
    assert lotsize("inspect", path, *FLAGS, *flags, "-o", toml)[0] == 0
    with pytest.raises(InputError, match="unconfirmed: 'Sh"):
        read_problem(toml)
    toml.write_text(toml.read_text().replace('    # "', '    "'))
    assert figures(read_problem(toml)) == CLEAN
    (path / "bom.csv").write_text("Site,Parent,Item,Qty,Per\n01,cart,frame,1,Lot\n")
    with pytest.raises(InputError, match="unconfirmed: 'Per'"):
        read_problem(toml)
    assert read_problem(toml, ignore="Per").usage == {"cart": 1, "frame": 1}
    assert lotsize("inspect", toml, "-o", toml)[0] == 2  # it is an input


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "json"])
def test_the_samples_and_what_convert_writes_are_fully_accounted_for(lotsize, tmp_path, suffix):
    lotsize("example", "--plant", tmp_path / "plant.xlsx")
    for sample in (tmp_path / "plant.xlsx", *sorted((ROOT / "instances").glob("*.csv"))):
        problem = read_problem(sample, strict=True)
        with warnings.catch_warnings(action="ignore"):  # of what one table cannot hold
            problem.write(copy := tmp_path / f"copy.{suffix}")
        again = read_problem(copy, strict=True, calendar=problem.calendar, period=problem.period)
        assert again.usage == pytest.approx(problem.usage)
        assert [item.routing for item in again.items] == [item.routing for item in problem.items]
