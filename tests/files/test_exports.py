"""What real bills contain. The costs in exports/expected.csv were computed outside the package."""

import csv
import datetime
import json
import shlex
from pathlib import Path

import pytest

from lotsize_mip import InputError, LotSizeWarning, Operation, read_problem

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

EXPORTS = Path(__file__).parent / "exports"
EXPECTED = list(csv.DictReader((EXPORTS / "expected.csv").read_text().splitlines()))
WORDS = {
    "line_numbers.csv": "line numbers",
    "amount.csv": "quantity=Amount",
    "shelf_life_bare.csv": "14 years, which is unlikely",
    "mixed_units.csv": "'CM' here and in 'M'",
    "no_top_row.csv": "'wheel' is unknown: it has no row of its own",
    "total_row.csv": "Skipped as a total: row 4",
}
HEAD = "item,parent,quantity,setup_cost,holding_cost,demand"


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_the_exports(lotsize, row):
    options = shlex.split(row["options"])
    code, printed, told = lotsize("solve", EXPORTS / row["file"], *options, "--json")
    assert code == (2 if row["expected"] == "error" else 0)
    assert WORDS.get(row["file"], f" from {row['file']}") in told
    assert ("warning:" in told) == (row["file"] in WORDS and code == 0)
    if row["expected"] not in ("warning", "error"):
        assert json.loads(printed)["total_cost"] == pytest.approx(float(row["expected"]), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "flag"),
    [
        ("continuation.csv", {"demand": 1200}, "--fill-down"),
        ("continuation.csv", {}, "--fill-down"),
        ("line_twice.csv", {}, "--sum-duplicates"),
        ("zeros.csv", {}, "--zero-is-empty"),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(name, options, flag):
    with pytest.raises(InputError, match=flag):
        read_problem(EXPORTS / name, **options)


def test_a_shared_part_that_lost_its_parent_is_not_dropped(read):
    text = f"{HEAD}\na,,,1,9,9\nb,a,1,1,3,\nnut,a,1,1,1,\nc,b,1,1,1,\nnut,,1,,,\n"
    with pytest.raises(InputError, match=r"row 6, 'nut'.*--fill-down"):
        read(text)
    assert read(text, fill_down=True).usage["nut"] == 2


def test_filling_down_stops_at_the_next_product(read):
    text = f"{HEAD}\na,,,1,9,10\nx,,2,1,1,\nb,,,1,9,20\nx,,3,,,\ny,,1,1,1,\n"
    assert read(text, fill_down=True).usage == {"a": 10, "b": 20, "x": 80, "y": 20}


@pytest.mark.parametrize(
    ("header", "cell", "drawn"),
    [
        ("Scrap %", "0.5", 4.02),
        ("Component scrap (%)", "25", 5),
        ("scrap", "25%", 5),
        ("Yield", "0.8", 5),
        ("Yield", "80", 5),
        ("Yield %", "80%", 5),
        ("Base Qty", "8", 0.5),
    ],
)
def test_what_changes_a_quantity(read, header, cell, drawn):
    problem = read(f"{HEAD},{header}\na,,,1,9,9,\nb,a,4,1,1,,{cell}\n")
    assert problem.usage["b"] == pytest.approx(drawn)


@pytest.mark.parametrize(("cell", "words"), [("0.25", "fractions"), ("25", "percentages")])
def test_scrap_with_no_sign_is_read_aloud(read, cell, words):
    with pytest.warns(LotSizeWarning, match=words):
        assert read(f"{HEAD},scrap\na,,,1,9,9,\nb,a,4,1,1,,{cell}\n").usage["b"] == 5


@pytest.mark.parametrize(
    ("header", "cell"), [("yield", "0"), ("yield", "120%"), ("scrap", "-5%"), ("base qty", "0")]
)
def test_losses_that_cannot_be(read, header, cell):
    with pytest.raises(InputError, match=f"row 3, 'b': {header[:4]}"):
        read(f"{HEAD},{header}\na,,,1,9,9,\nb,a,4,1,1,,{cell}\n")


def test_a_base_quantity_on_the_assembly_is_for_its_parts(read):
    rows = "0,sauce,,50\n1,paste,20,10\n2,tomato,30,\n1,salt,1,\n".replace("\n", ",1,1\n")
    problem = read("level,item,qty,base quantity,setup cost,echelon cost\n" + rows, demand=9)
    assert problem.usage == pytest.approx({"sauce": 1, "paste": 0.4, "tomato": 1.2, "salt": 0.02})


def test_extended_quantities_under_two_uses(read):
    rows = "0,cart,10\n1,axle,20\n2,hub,40\n3,ball,400\n1,hub,10\n2,ball,100\n"
    text = "level,item,qty,setup cost,echelon cost\n" + rows.replace("\n", ",1,1\n")
    with pytest.raises(InputError, match="--extended-quantities"):
        read(text.replace("cart,10", "cart,1"), demand=9)
    usage = read(text, demand=9, extended_quantities=True).usage
    assert usage == {"cart": 1, "axle": 2, "hub": 5, "ball": 50}
    with pytest.warns(LotSizeWarning, match="SAP.*--extended-quantities"):
        read_problem(EXPORTS / "sap.csv", demand=9)


def test_phantoms_within_phantoms(read):
    """The kit's value and work go to its parents, and its own sales to its parts."""
    text = (
        "item,parent,quantity,setup_cost,value_added,demand,phantom,resource,run_time\n"
        "a,,,1,10,100,,,\nkit,a,2,,3,5,x,bench,0.5\nbag,kit,3,,1,,x,,\n"
        "bolt,bag,4,1,0.5,,,,\nbolt,a,1,,,,,,\n"
    )
    problem = read(text, carrying_rate=0.2)
    assert problem.usage == {"a": 100, "bolt": 100 * (2 * 3 * 4 + 1) + 5 * 3 * 4}
    assert problem["a"].value_added == 10 + 2 * (3 + 3 * 1)
    assert problem["a"].routing == (Operation("bench", 0, 1),)


def test_a_column_of_types_with_a_phantom_in_it(read):
    text = f"{HEAD},Item Type\na,,,1,9,9,Standard\nk,a,2,1,3,,Phantom\nb,k,2,1,1,,Standard\n"
    with pytest.warns(LotSizeWarning, match="phantom=Item Type"):
        read(text)
    assert read(text, columns={"phantom": "Item Type"}).usage == {"a": 1, "b": 4}


DATED = (
    f"{HEAD},valid from,valid to\nbike,,,1,9,9,,\nold,bike,1,1,3,,,{{}}\n"
    "lug,old,2,1,1,,,\nnew,bike,1,1,3,,{},\n"
)


@pytest.mark.parametrize(
    "dates",
    [
        ("2021-03-31", "2021-04-01"),
        ("2021-03-31 23:59:59", "2021-04-01T00:00:00"),
        ("31.03.2021", "01.04.2021"),
        ("31/03/2021", "01/04/2021"),
        ("3/31/21", "4/1/21"),
        ("31-MAR-21", "01-APR-21"),
        ("20210331", "20210401"),
        ("44286", "44287"),
    ],
)
def test_validity(read, dates):
    text = DATED.format(*dates)
    assert set(read(text, as_of="2021-03-31").usage) == {"bike", "old", "lug"}
    assert set(read(text, as_of=datetime.date(2021, 4, 1)).usage) == {"bike", "new"}
    assert set(read(text).usage) == {"bike", "new"}


def test_an_ambiguous_date_is_refused_only_where_it_matters(read):
    text = DATED.format("01/06/2021", "02/06/2021")
    assert set(read(text).usage) == {"bike", "new"}
    with pytest.raises(InputError, match="day or the month first"):
        read(text, as_of="2021-03-01")
    with pytest.raises(InputError, match=r"row 3, 'old': valid_to is 'soon'"):
        read(DATED.format("soon", ""))


def test_a_shared_part_does_not_repeat_its_operation_under_each_parent(read):
    text = (
        f"{HEAD},operation,resource,setup_time\na,,,1,9,9,,,\nb,a,1,1,3,,,,\n"
        "c,a,2,1,1,,10,saw,2\nc,b,2,1,1,,20,saw,2\n"
    )
    assert read(text)["c"].routing == (Operation("saw", 2),)
    problem = read(text + "c,a,2,,,,30,drill,1\n")
    assert problem["c"].routing == (Operation("saw", 2), Operation("drill", 1))
    assert problem.usage["c"] == 4


def test_a_quantity_of_zero_is_no_use(read):
    text = f"{HEAD}\na,,,1,9,9\nb,a,0,1,3,\nc,b,1,1,1,\n"
    with pytest.raises(InputError, match="--zero-is-empty"):
        read(text)
    assert read(text, zero_is_empty=True).usage == {"a": 1}


@pytest.mark.parametrize("last", ["Grand Total,,,3,13,9", ",,3,3,13,", ",Total:,3,,,"])
def test_totals(read, last):
    with pytest.warns(LotSizeWarning, match="total: row 5"):
        assert len(read(f"{HEAD}\na,,,1,9,9\nb,a,1,1,3,\nc,a,2,1,1,\n{last}\n").items) == 3


def test_an_item_may_be_called_total(read):
    assert read(f"{HEAD}\nb,Total,1,1,3,\nTotal,,,1,9,9\n").finished_item == "Total"
    assert "Total" in read(f"{HEAD}\na,,,1,9,9\nTotal,a,1,1,3,\n").usage


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("Goes into", ("", "a", "a"), "parent=Goes into"),
        ("Scrap allowance", ("", "5", "0"), "scrap=Scrap allowance"),
        ("Alternative group", ("", "1", "2"), "unconfirmed: 'Alternative group'"),
        ("Operations/Work Center", ("saw", "", ""), "unconfirmed: 'Operations/"),
        ("Capacity", ("", "100", ""), "unconfirmed: 'Capacity'"),
        ("Qty (kg)", ("", "1", "1"), "'kg' is not converted"),
    ],
)
def test_a_column_that_would_change_the_plan_is_named(read, header, cells, words):
    rows = "".join(f"{n},{'abc'[n]},1,1,{cell}\n" for n, cell in enumerate(cells))
    with pytest.warns(LotSizeWarning, match=words):
        read(f"level,item,setup cost,echelon cost,{header}\n{rows}", demand=9)


def test_messages_stay_short(read):
    rows = "".join(f"p{n},p{n - 1},1,{{0}},{n},,1\n" for n in range(1, 2000))
    text = f"{HEAD},x\np0,,,1,0.5,9,1\n{rows}"
    with pytest.warns(LotSizeWarning) as caught:
        read(text.format(1))
    with pytest.raises(
        InputError, match=r"1,996 more: setup_cost is missing.*--setup-cost"
    ) as error:
        read(text.format(""), ignore="x")
    assert max(len(str(error.value)), *(len(str(warning.message)) for warning in caught)) < 300
