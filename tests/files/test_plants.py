"""Several demands, periods and durations in one table."""

import warnings

import pytest

from lotsize_mip import Family, InputError, LotSizeWarning, read_problem

pytestmark = pytest.mark.filterwarnings("error::lotsize_mip.LotSizeWarning")

PLANT = (
    "item,parent,quantity,setup_cost,holding_cost,demand\n"
    "chair,,,50,20,100\nstool,,,30,9,{stool}\nleg,chair,4,9,1,{leg}\nleg,stool,3,,,\n"
    "back,chair,1,9,2,\nrung,stool,3,9,0.5,\n"
)
ONE = "item,setup_cost,holding_cost,{}\na,1,1,{}\n"


def test_any_item_may_have_demand(read):
    problem = read(PLANT.format(stool=50, leg=20))
    assert problem.demand == {"chair": 100, "stool": 50, "leg": 20}
    assert problem.usage["leg"] == 400 + 150 + 20
    assert read(PLANT.format(stool="", leg=""), demand={"stool": "1 000"}).usage["rung"] == 3000


def test_an_empty_demand_is_an_error_and_zero_leaves_out(read):
    with pytest.raises(InputError, match="row 3, 'stool': has no parent and no demand"):
        read(PLANT.format(stool="", leg=""))
    with pytest.warns(LotSizeWarning, match="demand of 0: 'stool'"):
        assert set(read(PLANT.format(stool=0, leg=0)).usage) == {"chair", "leg", "back"}


def test_total_usage_is_not_counted_twice(read):
    text = PLANT.format(stool=50, leg=550)
    with pytest.warns(LotSizeWarning, match="'leg' looks like total usage.*independent_demand"):
        assert read(text).usage["leg"] == 550
    assert read(text.replace("demand", "independent_demand")).usage["leg"] == 1100
    with pytest.warns(LotSizeWarning, match="'leg' is counted as extra"):
        assert read(PLANT.format(stool=50, leg=700)).usage["leg"] == 1250


def test_one_product_or_one_demand(read):
    text = PLANT.format(stool=50, leg=20)
    with pytest.raises(InputError, match=r"2 finished items.*--product"):
        read(text, demand=7)
    with pytest.warns(LotSizeWarning, match="demand for 'stool', 'leg' is left out"):
        problem = read(text, product="chair")
    assert (problem.demand, problem.usage) == (100, {"chair": 1, "leg": 4, "back": 1})
    with pytest.raises(InputError, match="'leg' is not a finished item"):
        read(text, product="leg")


def test_a_list_with_no_parents_needs_every_demand(read):
    text = "item,setup_cost,holding_cost,demand\na,1,1,5\nb,1,1,{}\n"
    assert read(text.format(6)).demand == {"a": 5, "b": 6}
    with pytest.raises(InputError, match="no column for parent or level"):
        read(text.format(""))


@pytest.mark.parametrize(
    ("header", "period"),
    [
        ("Annual Demand", "year"),
        ("Demand p.a.", "year"),
        ("Demand (units/year)", "year"),
        ("MonthlyDemand", "month"),
        ("demand_per_week", "week"),
        ("Demand (week)", "week"),
        ("Daily demand", "day"),
        ("Demand", None),
    ],
)
def test_a_header_says_what_a_period_is(read, header, period):
    problem = read(ONE.format(header, 730))
    assert (problem.period, problem.demand) == (period, 730)


def test_rates_are_put_in_the_period_that_is_asked_for(read):
    assert read(ONE.format("Annual Demand", 730), period="week").demand == pytest.approx(14)
    with pytest.warns(LotSizeWarning, match="300% a year"):
        read(ONE.format("Monthly Demand", 9).replace("holding", "unit"), carrying_rate=0.25)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Lead time (days)", "14"),
        ("lead_time_weeks", "2"),
        ("Lead Time in Days", "14"),
        ("Lead days", "14"),
        ("lead_time", "14 d"),
        ("Lead time (days)", "2w"),
        ("lead_time", "2"),
    ],
)
def test_durations(read, header, cell):
    problem = read(ONE.format(header, cell), demand=9, period="week")
    assert problem["a"].lead_time == pytest.approx(2)


def test_a_duration_needs_the_period(read):
    with pytest.raises(InputError, match=r"row 2, 'a': lead_time has a unit.*--period"):
        read(ONE.format("lead_time", "14 d"), demand=9)


def test_times_keep_the_unit_that_they_share(read):
    text = ONE.format("resource,Setup time (min),Run time ({})", "saw,30,6")
    with pytest.warns(LotSizeWarning, match="in minutes"):
        problem = read(text.format("min"), demand=9, capacities={"saw": 900})
    assert problem["a"].routing == (("saw", 30, 6),)
    assert read(text.format("s"), demand=9)["a"].routing[0][1:] == pytest.approx((0.5, 6 / 3600))
    with pytest.warns(LotSizeWarning, match="not converted"):
        read(text.format("units/hour").replace("(min)", ""), demand=9)


def test_family_columns(read):
    text = "item,setup_cost,holding_cost,demand,{},family_setup_cost\na,1,1,5,x,7\nb,1,1,5,x,{}\n"
    for header in ("family", "Supplier"):
        problem = read(text.format(header, ""))
        assert (problem.families, problem["b"].family) == ((Family("x", 7),), "x")
    with pytest.raises(InputError, match="family_setup_cost is 8, and 7 elsewhere in 'x'"):
        read(text.format("family", 8))
    with pytest.raises(InputError, match="no family or supplier"):
        read(text.format("note", 7), ignore="note")


def test_labels_that_cost_nothing_need_not_agree(read):
    text = "item,parent,setup_cost,echelon cost,Family\na,,1,1,x\nb,a,1,1,y\nc,a,1,1,x\nc,b,1,1,y\n"
    assert read(text, demand=9).families == ()


def test_adventureworks_as_exported(data):
    warnings.simplefilter("ignore", LotSizeWarning)
    plants, options = data / "plants", {"carrying_rate": 0.25, "period": "year"}
    joined = read_problem(plants / "adventureworks", setup_cost=100, zero_is_empty=True, **options)
    prepared = read_problem(plants / "adventureworks.csv", **options)
    assert (set(joined.links), joined.demand) == (set(prepared.links), prepared.demand)
    for column in ("unit_cost", "setup_cost", "lead_time"):
        assert joined.column(column) == pytest.approx(prepared.column(column))
    with pytest.raises(InputError, match="--zero-is-empty"):
        read_problem(plants / "adventureworks", setup_cost=100, **options)
