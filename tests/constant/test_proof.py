"""What a search claims at its edges: users' functions, hard rows, conflicts and Ctrl-C."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import Raw, assert_true_answer

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    add_cost,
    build_model,
    evaluate,
    generate,
    of_lot,
    read_problem,
    solve,
    solve_model,
)
from lotsize_mip.constant import conflicts, worth
from lotsize_mip.mip.outcome import INFEASIBLE, RunInterrupted
from lotsize_mip.mip.solvers import Solver
from lotsize_mip.plans.result_data import Interrupted

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def three():
    figures = [("A", 40, 4), ("B", 200, 1), ("C", 25, 0.3)]
    items = [Item(name, setup, echelon_holding_cost=holding) for name, setup, holding in figures]
    return Problem(items, [Link("B", "A"), Link("C", "A", 2)], 1000)


def costs(name, function, **options):
    return lambda m: add_cost(m, "own", of_lot(m, name, function, **options))


def rebate(lot):
    return -2000 * (lot >= 3000)


class TestFunctions:
    def test_a_rebate_beyond_the_candidates_is_refused(self, three):
        with pytest.raises(InputError, match=r"'B'.* -2000 .*least="):
            solve(three, extend=costs("B", rebate))
        model = build_model(three, room=0)
        costs("B", rebate)(model)
        with pytest.raises(InputError, match="least="):
            solve_model(model)

    def test_a_rebate_with_its_least_value_is_solved(self, three):
        result = solve(three, extend=costs("B", rebate, least=-2000))
        assert (result.status, result.total_cost) == ("optimal", pytest.approx(303.87, abs=0.005))

    def test_the_total_may_be_negative(self, three):
        result = solve(three, extend=costs("B", lambda lot: 2 * rebate(lot), least=-4000))
        assert result.status == "optimal"
        assert result.bound <= result.total_cost == pytest.approx(303.87 - 2000, abs=0.005)

    @pytest.mark.parametrize(("least", "words"), [(-1000, "least=-1000"), (math.nan, "finite")])
    def test_a_wrong_least_value_is_refused(self, three, least, words):
        with pytest.raises(InputError, match=words):
            solve(three, extend=costs("B", rebate, least=least))

    def test_a_rebate_added_to_a_built_model_voids_its_proof(self, three):
        model = build_model(three, room=0)
        costs("B", rebate, least=-2000)(model)
        result = solve_model(model)
        assert (result.status, result.bound) == ("feasible", None)

    def test_a_rebate_on_a_bounded_variable(self, three):
        def extend(m):
            m.large = pyo.Var(domain=pyo.Binary)
            m.row = pyo.Constraint(expr=m.lot["B"] >= 3000 * m.large)
            add_cost(m, "rebate", -2000 * m.large)

        result = solve(three, extend=extend)
        assert (result.status, result.total_cost) == ("optimal", pytest.approx(303.87, abs=0.005))

    def test_a_table_that_stops_short_of_the_probes_is_accepted(self, three):
        table = [0.0] * 20_000
        result = solve(three, extend=costs("B", lambda lot: table[int(lot)]))
        assert result.total_cost == pytest.approx(1370.52, abs=0.005)

    def test_a_changed_parameter_is_read_again(self, three):
        def extend(m):
            m.fee = pyo.Param(initialize=600, mutable=True)
            costs("B", lambda lot: m.fee.value * (lot < 1500))(m)

        model = build_model(three, room=0, extend=extend)
        for fee, cost in [(0, 1370.52), (600, 1620.53)]:
            model.fee = fee
            result = solve_model(model)
            assert (result.status, result.total_cost) == ("optimal", pytest.approx(cost, abs=0.005))
            assert pyo.value(model.total_cost) == pytest.approx(result.total_cost)

    def test_a_changed_parameter_on_a_calendar(self, three):
        def extend(m):
            m.fee = pyo.Param(initialize=0, mutable=True)
            costs("B", lambda lot: m.fee.value * (lot < 1500))(m)

        plant = three.replace(calendar=0.1)
        model = build_model(plant, room=0, extend=extend)
        model.fee = 600
        right = solve(plant, extend=costs("B", lambda lot: 600 * (lot < 1500)))
        result = solve_model(model)
        assert result.extra_costs["own"] == 600 * (result.lots["B"] < 1500)
        assert result.status != "optimal" or result.total_cost == pytest.approx(right.total_cost)

    def test_a_cost_that_is_large_at_every_lot(self, bicycle):
        def extend(m):
            for name in ("drivetrain", "tube set", "rim"):
                price = bicycle[name].unit_cost
                paid = of_lot(m, name, lambda lot, price=price: price * (1 - 0.02 * (lot >= 1500)))
                add_cost(m, name, bicycle.demand * bicycle.usage[name] * paid)

        result = solve(bicycle, extend=extend)
        assert result.status == "optimal"
        assert result.total_cost == pytest.approx(844_069.63, abs=0.005)

    @pytest.mark.parametrize("cheap", [range(70, 73), range(3, 4), range(0)])
    def test_a_large_cost_with_a_narrow_dip(self, three, cheap):
        small = three.replace(demand=5)

        def rule(lots, setups):
            return np.where(np.isin(lots["B"], cheap), 700, 900)

        result = solve(small, extend=costs("B", lambda lot: 700 if lot in cheap else 900))
        assert_true_answer(result, Raw(small).best(100, rule=rule), rule, gap=1e-4)

    @pytest.mark.parametrize("cheap", [range(0), range(150, 151)])
    def test_a_large_cost_beside_rows_that_cost_as_much(self, three, cheap):
        def extend(m):
            costs("B", lambda lot: 0 if lot in cheap else 100)(m)
            m.row = pyo.Constraint(expr=m.lot["A"] + m.lot["B"] >= 151)
            add_cost(m, "rent", 10 * m.lot["B"])

        def rule(lots, setups):
            own = np.where(np.isin(lots["B"], cheap), 0, 100) + 10 * lots["B"]
            return np.where(lots["A"] + lots["B"] >= 151, own, math.inf)

        small = three.replace(demand=5)
        assert_true_answer(
            solve(small, extend=extend), Raw(small).best(160, rule=rule), rule, gap=1e-4
        )

    def test_a_large_cost_that_falls_after_the_build_voids_the_proof(self, three):
        rate = {"far": 900}
        fee = costs("B", lambda lot: rate["far"] if lot == 150 else 900)
        model = build_model(three.replace(demand=5), room=0, extend=fee)
        assert solve_model(model).status == "optimal"
        rate["far"] = 0
        assert solve_model(model).status == "feasible"


def in_steps(m):
    m.k = pyo.Var(domain=pyo.PositiveIntegers)
    m.row = pyo.Constraint(expr=m.lot["B"] == 25 * m.k)


def in_steps_by_two_rows(m):
    m.k = pyo.Var(domain=pyo.PositiveIntegers)
    m.above = pyo.Constraint(expr=m.lot["B"] >= 25 * m.k)
    m.below = pyo.Constraint(expr=m.lot["B"] <= 25 * m.k)


def from_a_list(m):
    m.y = pyo.Var([250, 500, 1000], domain=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.row = pyo.Constraint(expr=m.lot["B"] == sum(lot * m.y[lot] for lot in m.y))


@pytest.mark.parametrize(
    ("extend", "allowed"),
    [
        (in_steps, range(25, 1500, 25)),
        (in_steps_by_two_rows, range(25, 1500, 25)),
        (from_a_list, [250, 500, 1000]),
    ],
)
def test_continuous_lots_that_variables_tie_to_round_values(three, extend, allowed):
    def rule(lots, setups):
        return np.where(np.isin(lots["B"].round(6), allowed), 0, math.inf)

    problem = three.replace(continuous=True)
    finals = sorted({lot / k for lot in allowed for k in range(1, 12) if lot / k > 60})
    result = solve(problem, extend=extend)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(Raw(problem).best(1500, finals, rule), rel=1e-6)


def test_a_product_of_two_lots_on_scip(three):
    pytest.importorskip("pyscipopt")

    def extend(m):
        m.row = pyo.Constraint(expr=m.lot["A"] * m.lot["B"] <= 30_000)

    result = solve(three, extend=extend, solver="scip", time_limit=120)
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(1556.23, abs=0.005))


class TestConflicts:
    @pytest.mark.parametrize("continuous", [False, True])
    def test_a_capacity_just_short_of_the_least_load(self, continuous):
        problem = read_problem(CASES / "near_capacity.csv")
        problem = problem.replace(space_limit=2500, continuous=continuous)
        result = solve(problem.replace(capacities={"w": 12.87}))
        assert result.status == "infeasible"
        assert set(result.conflict) == {"capacity 'w'", "space 'storage'"}
        assert solve(problem.replace(capacities={"w": 12.9})).lots

    def test_a_feasible_tree_with_packs_and_shelf_lives_needs_no_integer_test(self, monkeypatch):
        problem = generate(16, seed=2).replace_item("P15", lot_multiple=97, max_interval=0.8)
        best = solve(problem, method="dp").total_cost
        monkeypatch.delattr(conflicts.InfeasibilityTest, "_add_choices")
        assert solve(problem).total_cost == pytest.approx(best)

    def test_impossible_rows_are_found_before_they_are_priced(self, three):
        def extend(m):
            m.row = pyo.Constraint(expr=m.setups["B"] >= m.setups["A"] + 1)

        phases = []
        result = solve(three, extend=extend, progress=lambda step: phases.append(step.phase))
        assert (result.status, result.conflict) == ("infeasible", ("constraint 'row'",))
        assert "pricing the limits" not in phases

    def test_a_fixed_batch(self):
        message = solve(read_problem(CASES / "fixed_batch.csv")).message
        assert "50 is not a multiple of the 3 that each 'box' takes" in message

    @pytest.mark.parametrize(
        ("limits", "flags", "words"),
        [
            ({"C": {"min_lot": 7, "max_lot": 7.5}}, {}, "the 2 that each 'A' takes.*'C' is 8,"),
            ({"A": {"min_lot": 7.2, "max_lot": 7.5}}, {}, "a whole unit.*'A' is 8,"),
            ({"A": {"min_lot": 60}, "C": {"max_lot": 100}}, {}, "parent's lots.*'C' is 120,"),
            (
                {"A": {"min_lot": 10, "max_lot": 10}, "B": {"min_lot": 30, "max_lot": 30}},
                {"power_of_two": True},
                "power of two",
            ),
        ],
    )
    def test_the_rule_behind_a_conflict_is_named(self, three, limits, flags, words):
        for name, changes in limits.items():
            three = three.replace_item(name, **changes)
        with pytest.raises(InputError, match=words):
            solve(three.replace(**flags)).require_plan()

    @pytest.mark.parametrize("name", ["saw\x1b[2J", "saw\nStatus: optimal", "saw\u202e"])
    @pytest.mark.parametrize("calendar", [None, 0.1])
    def test_a_name_cannot_write_to_the_terminal(self, three, name, calendar):
        problem = three.replace_item("A", resource=name, setup_time=1, run_time=1)
        result = solve(problem.replace(capacities={name: 5}, calendar=calendar))
        assert result.status == "infeasible"
        assert result.message.isprintable()
        assert repr(name) in result.message


class TestStopping:
    def test_ctrl_c_before_any_model_gives_the_best_plan_so_far(self, bicycle):
        def press(progress):
            if progress.total_cost:
                raise KeyboardInterrupt

        with pytest.raises(Interrupted) as caught:
            solve(bicycle, progress=press)
        result = caught.value.result
        assert (result.status, result.stop_reason, result.solver) == (
            "feasible",
            "interrupted",
            None,
        )
        assert result.total_cost == pytest.approx(evaluate(bicycle, result.lots).total_cost)
        assert result.bound <= solve(bicycle, method="dp").total_cost <= result.total_cost

    def test_ctrl_c_in_a_solver_keeps_its_plan(self, three, monkeypatch):
        run = Solver.run

        def interrupted(*arguments, **options):
            if (outcome := run(*arguments, **options)).has_plan:
                raise RunInterrupted(outcome)
            return outcome

        monkeypatch.setattr(Solver, "run", interrupted)
        with pytest.raises(Interrupted) as caught:
            solve(three, extend=in_steps)  # only a solver can give a plan with users' variables
        result = caught.value.result
        assert result.lots["B"] == 25 * result.variables["k"]

    def test_infeasible_from_a_solver_that_is_out_of_time_proves_nothing(self, monkeypatch):
        problem, fee = generate(6, demand=300, seed=1), costs("P0", lambda lot: 1)

        def gives_up(*arguments, **options):
            monkeypatch.setattr("time.perf_counter", lambda: 1e12)
            return INFEASIBLE

        best = solve(problem, extend=fee).total_cost
        monkeypatch.setattr(Solver, "_attempt", gives_up)
        result = solve(problem, bounds="paper", extend=fee, time_limit=60)
        assert (result.status, result.stop_reason) == ("no_solution", "time_limit")
        assert result.bound <= best

    def test_an_edited_model_with_no_time_to_test_its_conflict(self, three, monkeypatch):
        model, run = build_model(three, room=0), Solver.run
        model.row = pyo.Constraint(expr=model.lot["A"] + model.lot["B"] <= 50)

        def late(*arguments, **options):
            outcome = run(*arguments, **options)
            monkeypatch.setattr("time.perf_counter", lambda: 1e12)
            return outcome

        monkeypatch.setattr(Solver, "run", late)
        result = solve_model(model, time_limit=60)
        assert (result.status, result.stop_reason) == ("no_solution", "time_limit")

    def test_estimates_stop_when_their_share_of_the_time_is_spent(self, three, monkeypatch):
        problem = three.replace_item("B", max_lot=300)
        assert solve(problem).limits["worth"][0] > 0
        monkeypatch.setattr(worth, "_SECONDS", 0.0)
        monkeypatch.setattr(worth, "_SHARE_OF_TIME", 0.0)
        result = solve(problem)
        assert (result.status, result.limit_uses[0].worth) == ("optimal", None)
        assert solve_model(build_model(problem, room=0.01)).lots == result.lots
