"""Cases whose answers can be written down."""

import math

import networkx as nx
import pytest
from conftest import ROOT

from lotsize_mip import (
    InputError,
    Item,
    Link,
    Problem,
    compare,
    evaluate,
    read_problem,
    simulate,
    solve,
)

METHODS = pytest.mark.parametrize("method", ["mip", "dp"])


def one_stage(setup, holding, demand, **flags):
    return Problem([Item("a", setup, holding_cost=holding)], [], demand, **flags)


def two_stages(top, part, demand, **flags):
    items = [Item(name, s, echelon_holding_cost=h) for name, (s, h) in (("a", top), ("n", part))]
    return Problem(items, [Link("n", "a")], demand, **flags)


@METHODS
@pytest.mark.parametrize("lot", [0.07, 3.3, 7e6])
def test_eoq_at_any_scale(method, lot):
    result = solve(one_stage(lot**2 / 2, 1, 1, continuous=True), method=method)
    assert (result.status, result.gap <= 1e-6) == ("optimal", True)
    assert result.lots["a"] == pytest.approx(lot, rel=1e-9)
    assert result.total_cost == pytest.approx(lot, rel=1e-9)


@METHODS
def test_epq(method):
    problem = one_stage(50, 4, 1200, continuous=True).replace_item("a", production_rate=3000)
    result = solve(problem, method=method)
    assert result.lots["a"] == pytest.approx(math.sqrt(2 * 1200 * 50 / (4 * 0.6)))
    assert result.total_cost == pytest.approx(math.sqrt(2 * 1200 * 50 * 4 * 0.6))


@METHODS
@pytest.mark.parametrize("demand", [1, 37, 1e7])
def test_discrete_eoq(method, demand):
    lot = math.ceil(-0.5 + math.sqrt(0.25 + 2 * demand * 50 / 3))  # least Q with Q(Q+1) >= 2DS/h
    result = solve(one_stage(50, 3, demand), method=method)
    assert result.total_cost == pytest.approx(demand * 50 / lot + 3 * (lot - 1) / 2, rel=1e-9)


@METHODS
@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("part", [(5, 9), (90, 2), (4000, 0.3)])
def test_two_stages(method, scale, part):
    (s_n, h_n), s_a, h_a, demand = part, 20, 6, 500 * scale
    best = min(math.sqrt(2 * demand * (s_a + s_n / k) * (h_a + k * h_n)) for k in range(1, 500))
    result = solve(two_stages((s_a, h_a), part, demand, continuous=True), method=method)
    assert result.status == "optimal"
    assert result.bound <= best * (1 + 1e-12)
    assert result.total_cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("money", [1e-9, 1e9])
def test_the_unit_of_money_changes_no_lot(money):
    problem = two_stages((20 * money, 6 * money), (90 * money, 2 * money), 500)
    expected = solve(two_stages((20, 6), (90, 2), 500), method="dp").lots
    assert solve(problem, bounds="paper").lots == expected


def test_a_slower_predecessor_costs_188():
    problem = two_stages((0, 3), (0, 2), 100, continuous=True)
    problem = problem.replace_item("a", production_rate=500).replace_item("n", production_rate=150)
    plan = evaluate(problem, {"a": 60, "n": 180})
    assert plan.total_cost == pytest.approx(188)
    assert simulate(plan).average_cost == pytest.approx(188)


def test_the_papers_series_has_the_multiples_of_its_figure_3():
    result = solve(read_problem(ROOT / "instances" / "series_3.csv"))
    assert result.lots == {"F3": 50, "F2": 100, "F1": 300}  # each is its own EOQ
    assert result.total_cost == pytest.approx(400 + 400 + 600 - 7)


def test_figure_2_is_what_the_text_says():
    graph = read_problem(ROOT / "instances" / "figure_2.csv").to_graph()
    assert (len(graph), nx.dag_longest_path_length(graph)) == (17, 3)
    assert set(graph.predecessors("F6")) == {"F4", "F5"}
    assert nx.descendants(graph, "F6") == {"F7", "F17"}
    assert nx.ancestors(graph, "F7") == {f"F{n}" for n in range(1, 7)}


def test_a_fixed_grid_claims_no_more_than_it_proves():
    problem = two_stages((20, 6), (90, 2), 1000, continuous=True)
    best = solve(problem, method="dp").total_cost
    for method in ("mip", "dp"):
        coarse = solve(problem, grid=900, method=method)
        assert (coarse.status, coarse.stop_reason) == ("feasible", "grid")
        assert coarse.bound <= best <= coarse.total_cost
    assert solve(problem, grid=0.05).total_cost == pytest.approx(best, rel=1e-6)


@METHODS
def test_continuous_demand_with_no_final_setup_cost(method):
    with pytest.raises(InputError, match=r"no lower limit.*min_lot"):
        solve(two_stages((0, 3), (50, 2), 100, continuous=True), method=method)
    result = solve(two_stages((0, 0), (50, 2), 100, continuous=True), method=method)
    assert result.total_cost == pytest.approx(math.sqrt(2 * 100 * 50 * 2))


def test_each_rule_of_thumb():
    problem = two_stages((20, 6), (90, 2), 1000).replace_item("a", current_lot=100)
    table = compare(problem.replace_item("n", current_lot=200)).set_index("plan")["total_cost"]

    def cost(a, n):
        return 20_000 / a + 3 * (a - 1) + 90_000 / n + (n - 1) + (a - math.gcd(a, n))

    relaxed = math.sqrt(2 * 20_000 * 6) + math.sqrt(2 * 90_000 * 2) - 4
    assert table.to_dict() == pytest.approx(
        {
            "Optimum": min(cost(a, k * a) for a in range(1, 200) for k in range(1, 9)),
            "Power-of-two multiples": min(cost(a, a << j) for a in range(1, 200) for j in range(4)),
            "Current lots": cost(100, 200),
            "One lot: the best common value": cost(166, 166),
            "One lot: the finished item's EOQ": cost(71, 71),
            "Independent EOQs on echelon costs": cost(82, 300),
            "Independent EOQs on installation costs": cost(71, 300),
            "Bound on every policy": relaxed,
            "The paper's bound L": relaxed,
        }
    )


def test_no_number_where_no_formula_or_bound_holds():
    problem = two_stages((20, 6), (90, 2), 1000).replace_item("n", production_rate=5000)
    table = compare(problem).set_index("plan")
    for name in ("Independent EOQs on echelon costs", "Bound on every policy"):
        assert math.isnan(table.loc[name, "total_cost"])
        assert "rate" in table.loc[name, "note"]


def test_the_bound_on_every_policy_allows_for_lots_that_do_not_nest():
    """The shared part is ordered with each lot of `quick`, and for `slow` only when it is made."""
    items = [("top", 1, 0), ("quick", 0, 0), ("slow", 1000, 0), ("part", 0.01, 1)]
    links = [
        Link("quick", "top"),
        Link("slow", "top"),
        Link("part", "quick", 100),
        Link("part", "slow"),
    ]
    problem = Problem(
        [Item(n, s, echelon_holding_cost=h) for n, s, h in items], links, 100, continuous=True
    )
    often, rarely = 1.4, 320 * 1.4
    by_hand = 100 * 1.01 / often + 100 * often / 2 + 100 * 1000 / rarely + rarely / 2
    result = solve(problem)
    assert result.total_cost > 5 * by_hand
    assert 0.99 * by_hand < result.policy_bound <= by_hand
