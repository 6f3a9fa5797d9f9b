"""Limits, users' extensions, and models edited by hand."""

import dataclasses
import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import Raw, assert_true_answer

from lotsize_mip import (
    InputError,
    Item,
    Link,
    ModelTooLargeError,
    Problem,
    SolverError,
    UnsupportedError,
    add_cost,
    build_model,
    generate,
    of_lot,
    solve,
    solve_model,
)


@pytest.fixture
def trio():
    items = [
        Item("bike", 10, echelon_holding_cost=4, resource="W1", setup_time=2, space=2),
        Item("frame", 40, echelon_holding_cost=1, resource="W1", setup_time=3, run_time=0.5),
        Item("fork", 25, echelon_holding_cost=0.5, space=1),
    ]
    return Problem(items, [Link("frame", "bike"), Link("fork", "bike", 2)], 20)


def row(rule):
    return lambda m: m.add_component("row", pyo.Constraint(expr=rule(m)))


def only_if(condition):
    return lambda lots, setups: np.where(condition(lots), 0, math.inf)


def test_use_slack_and_worth_of_a_work_centre():
    item = Item("a", 50, holding_cost=2, resource="saw", setup_time=4, run_time=0.01)
    problem = Problem([item], [], 10_000, capacities={"saw": 140}, continuous=True)
    limit = solve(problem).limits.iloc[0]
    assert (limit["name"], limit["use"], limit["slack"]) == ("saw", pytest.approx(140), 0)
    # cost(c) = 12.5 c + 40000 / c, for c hours of setups
    assert limit["worth"] == pytest.approx(40_000 / 40**2 - 12.5, rel=0.15)


def test_the_price_of_a_shared_limit_is_the_slope_of_the_cost():
    problem = generate(8, seed=1, work_centres=1)
    hours = 0.6 * solve(problem).limits["use"][0]
    less, given, more = (
        solve(problem.replace(capacities={"W0": hours * f})) for f in (0.95, 1, 1.05)
    )
    slope = (less.total_cost - more.total_cost) / (0.1 * hours)
    assert given.limits["worth"][0] == pytest.approx(slope, rel=0.2)


@pytest.mark.parametrize(
    ("capacity", "changes", "words"),
    [
        (9, {}, "W1 needs at least 10 of time per period, and has 9"),
        (10, {}, "W1 needs more than 10 of time per period, and has 10"),
        (
            15,
            {"max_lot": 10},
            r"max_lot 'frame'.*W1 needs at least 20 of time per period, and has 15",
        ),
    ],
)
def test_a_conflict_is_named(trio, capacity, changes, words):
    problem = trio.replace_item("frame", **changes).replace_item("fork", min_lot=4)
    result = solve(problem.replace(capacities={"W1": capacity}))
    assert (result.status, result.total_cost, result.bound, result.plan) == (
        "infeasible",
        None,
        None,
        None,
    )
    assert re.search(words, result.message)
    assert "fork" not in result.message


def test_capacity_and_storage_conflict_in_a_large_problem():
    problem = generate(300, work_centres=1)
    items = [dataclasses.replace(item, space=1) for item in problem.items]
    result = solve(problem.replace(items=items, capacities={"W0": 2000}, space_limit=60_000))
    assert result.status == "infeasible"
    assert set(result.conflict) == {"capacity 'W0'", "space 'storage'"}


def test_a_conflict_that_only_whole_multiples_cause(trio):
    problem = trio.replace_item("bike", min_lot=7, max_lot=8)
    problem = problem.replace_item("frame", min_lot=10, max_lot=13)
    for method in ("mip", "dp"):
        assert solve(problem, method=method).status == "infeasible"


def test_a_row_that_always_holds_proves_no_conflict(trio):
    result = solve(trio, extend=row(lambda m: -m.setups["bike"] <= 0))
    assert_true_answer(result, Raw(trio).best())


def test_a_plan_that_misses_a_row_by_the_solvers_tolerance_is_not_returned(trio):
    free = solve(trio).lots
    total = (free["frame"] + free["fork"]) * (1 - 2e-8)
    result = solve(trio, extend=row(lambda m: m.lot["frame"] + m.lot["fork"] <= total))
    rule = only_if(lambda lots: lots["frame"] + lots["fork"] <= total)
    assert_true_answer(result, Raw(trio).best(rule=rule), rule, gap=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_row_in_any_units(trio, unit):
    result = solve(trio, extend=row(lambda m: unit * (m.lot["frame"] + m.lot["fork"]) <= unit * 50))
    rule = only_if(lambda lots: lots["frame"] + lots["fork"] <= 50)
    assert_true_answer(result, Raw(trio).best(rule=rule), rule, gap=1e-4)


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9])
def test_a_big_m_lets_nothing_through_unpaid(trio, big):
    most = solve(trio).lots["frame"] - 1

    def extend(m):
        m.pays = pyo.Var(domain=pyo.Binary)
        m.row = pyo.Constraint(expr=m.lot["frame"] <= most + big * m.pays)
        add_cost(m, "fee", 5 * m.pays)

    def rule(lots, setups):
        return 5 * (lots["frame"] > most)

    assert_true_answer(solve(trio, extend=extend), Raw(trio).best(80, rule=rule), rule, gap=1e-4)


def test_rows_that_only_endless_lots_could_meet_end_without_a_claim():
    items = [Item("a", 3, holding_cost=2), Item("b", 0, holding_cost=1)]

    def extend(m):  # the multiple must be above 1 and below 2
        m.above = pyo.Constraint(expr=m.lot["b"] >= m.lot["a"] + 3)
        m.below = pyo.Constraint(expr=m.lot["b"] <= 2 * m.lot["a"] - 3)

    result = solve(Problem(items, [Link("b", "a")], 6), extend=extend)
    assert (result.status, result.stop_reason) == ("no_solution", "candidates")


def test_fixing_a_lot_is_a_constraint(trio):
    result = solve(trio, extend=lambda m: m.lot["frame"].fix(21))
    rule = only_if(lambda lots: lots["frame"] == 21)
    assert_true_answer(result, Raw(trio).best(rule=rule), rule)


def test_extra_costs_and_variables_are_reported_apart(trio):
    def extend(m):
        m.rented = pyo.Var(domain=pyo.NonNegativeIntegers)
        m.fits = pyo.Constraint(expr=m.lot["frame"] <= 5 + 10 * m.rented)
        add_cost(m, "rent", 3 * m.rented)
        add_cost(m, "small orders", of_lot(m, "fork", lambda lot: 9 * (lot < 70)))

    def rule(lots, setups):
        return 3 * np.ceil(np.maximum(lots["frame"] - 5, 0) / 10) + 9 * (lots["fork"] < 70)

    result = solve(trio, extend=extend)
    assert_true_answer(result, Raw(trio).best(80, rule=rule), rule, gap=1e-4)
    assert result.extra_costs["rent"] == 3 * result.variables["rented"] > 0
    parts = result.setup_cost + result.holding_cost + sum(result.extra_costs.values())
    assert result.total_cost == pytest.approx(parts)


def test_a_nonlinear_row_needs_a_solver_that_takes_it(trio):
    pytest.importorskip("pyscipopt")
    extend = row(lambda m: m.lot["frame"] * m.lot["fork"] <= 1500)
    rule = only_if(lambda lots: lots["frame"] * lots["fork"] <= 1500)
    assert_true_answer(
        solve(trio, extend=extend, solver="scip"), Raw(trio).best(rule=rule), rule, gap=1e-4
    )
    with pytest.raises(SolverError, match="of_lot"):
        solve(trio, extend=extend)


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (lambda m: add_cost(m, "rebate", -0.1 * m.lot["fork"]), "could be negative"),
        (lambda m: add_cost(m, "rebate", of_lot(m, "fork", lambda lot: -1)), "used as a cost"),
        (lambda m: add_cost(m, "odd", of_lot(m, "fork", lambda lot: math.nan)), "finite"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.lot["fork"])), "add_cost"),
        (lambda m: m.add_component("choose", pyo.Var()), "Rename"),
        (lambda m: of_lot(m, "frok", abs), "no item 'frok'"),
    ],
)
def test_extensions_that_would_void_the_proof_are_refused(trio, extend, words):
    with pytest.raises(InputError, match=words):
        solve(trio, extend=extend)


def test_the_dynamic_program_refuses_what_it_cannot_honour(trio):
    with pytest.raises(UnsupportedError, match="W1"):
        solve(trio.replace(capacities={"W1": 99}), method="dp")
    with pytest.raises(UnsupportedError, match="'fork'"):
        solve(trio.replace(links=[*trio.links, Link("fork", "frame")]), method="dp")
    with pytest.raises(UnsupportedError):
        solve(trio, method="dp", extend=row(lambda m: m.lot["fork"] <= 5))


def test_a_free_item_in_a_binding_row_is_not_called_optimal():
    items = [
        Item("a", 10, holding_cost=1, resource="W", setup_time=1),
        Item("free", 0, holding_cost=0, resource="W", setup_time=1),
    ]
    result = solve(Problem(items, [Link("free", "a")], 100, capacities={"W": 1}))
    assert (result.status, result.stop_reason) == ("feasible", "candidates")
    assert result.bound <= 1000 / 101 + 50  # 101 will do, with a large enough free lot
    assert "max_lot" in result.message


def test_too_large_a_model_is_refused_from_its_count():
    with pytest.raises(ModelTooLargeError, match=r"about [\d,]{11,} binaries.*--bounds paper"):
        solve(generate(1000), bounds="paper")


class TestByHand:
    def test_the_model_is_plain_and_has_room(self, trio):
        model = build_model(trio)
        assert type(model) is pyo.ConcreteModel
        best, raw = Raw(trio).best(80), Raw(trio)
        plans = raw.plans(range(1, 81), 80)
        near = set(plans["bike"][raw.cost(plans) <= 1.05 * best])
        assert len(near) > 3
        assert near <= set(model.final_lot)
        pyo.SolverFactory("highs").solve(model)
        assert pyo.value(model.total_cost) == pytest.approx(best)
        assert pyo.value(model.lot["fork"] * model.setups["fork"]) == pytest.approx(40)

    def test_a_small_edit_is_proven(self, trio):
        model, free = build_model(trio), solve(trio).lots
        model.row = pyo.Constraint(
            expr=model.lot["frame"] + model.lot["fork"] <= free["frame"] + free["fork"] - 5
        )
        add_cost(model, "fee", of_lot(model, "bike", lambda lot: lot % 2))

        def rule(lots, setups):
            allowed = lots["frame"] + lots["fork"] <= free["frame"] + free["fork"] - 5
            return np.where(allowed, lots["bike"] % 2, math.inf)

        for edited in (model.clone(), model, model):
            result = solve_model(edited)
            assert_true_answer(result, Raw(trio).best(80, rule=rule), rule, gap=1e-4)
            assert edited.lot["frame"].value == result.lots["frame"]

    def test_an_edit_beyond_the_room_is_not_called_infeasible(self, trio):
        model = build_model(trio)
        model.lot["bike"].setlb(70)
        result = solve_model(model)
        assert (result.status, result.stop_reason) == ("no_solution", "candidates")
        assert result.bound <= Raw(trio).best(150, rule=only_if(lambda lots: lots["bike"] >= 70))

    def test_a_plan_above_the_budget_is_only_the_best_candidate(self, trio):
        model = build_model(trio)
        add_cost(model, "fee", of_lot(model, "bike", lambda lot: 0 if lot == 20 else 500))
        result = solve_model(model)
        assert (result.status, result.stop_reason) == ("feasible", "candidates")
        assert result.bound <= Raw(trio).best(80, finals=[20]) < result.total_cost

    @pytest.mark.parametrize(
        "edit",
        [
            lambda m: m.capacity["W1"].deactivate(),
            lambda m: m.del_component("capacity"),
            lambda m: m.limit.set_value(1000),
            lambda m: m.total_cost.set_value(m.total_cost.expr - m.lot["bike"]),
            lambda m: m.total_cost.set_sense(pyo.maximize),
            lambda m: m.lot_definition["fork"].deactivate(),
        ],
    )
    def test_taking_something_away_voids_the_proof(self, trio, edit):
        def extend(m):
            m.limit = pyo.Param(initialize=100, mutable=True)
            m.row = pyo.Constraint(expr=m.lot["frame"] + m.lot["fork"] <= m.limit)

        model = build_model(trio.replace(capacities={"W1": 14}), extend=extend)
        assert solve_model(model).status == "optimal"
        edit(model)
        result = solve_model(model)
        assert (result.status, result.bound) == ("feasible", None)


def test_a_shelf_life_in_a_conflict_is_told_in_days():
    """A demand of 1,000 a year uses 1000 * 25 / 365 = 68.49 units in 25 days."""
    items = [
        Item("a", 10, holding_cost=2, max_interval=25 / 365),
        Item("b", 10, holding_cost=1, min_lot=100),
    ]
    message = solve(Problem(items, [Link("a", "b")], demand=1000, period="year")).message
    assert "max_interval 'a' (25 days)" in message
    assert "the least lot of 'a' is 100, and max_interval allows 68.49." in message
