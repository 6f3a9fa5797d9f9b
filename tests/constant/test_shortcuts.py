"""Each shortcut in constant/bounds, forced on problems that can be enumerated.

A test passes only if its shortcut had an effect on several of them, and every answer was right.
"""

import numpy as np
import pytest
from brute import Raw, assert_true_answer, random_problem, tree_with_breaks

from lotsize_mip import generate, solve
from lotsize_mip.constant.bounds import graph, local_changes, screening, subtrees
from lotsize_mip.constant.bounds.graph import Lattice
from lotsize_mip.constant.bounds.message_passing import Messages

SAMPLING = {"_SMALL_GRAPH": 0, "_SAMPLES": 2, "MAX_ARCS": 0}


@pytest.fixture
def fires(monkeypatch):
    """Watch `owner.name`, whose result and arguments go to `had_effect`, and solve the problems."""

    def check(owner, name, had_effect, problems, **forced):
        original, fired = getattr(owner, name), set()

        def watched(*arguments):
            found = original(*arguments)
            if had_effect(found, *arguments):
                fired.add(id(problem))
            return found

        monkeypatch.setattr(owner, name, watched)
        for setting, value in forced.items():
            monkeypatch.setattr(screening, setting, value)
        for problem in problems:
            raw = Raw(problem)
            if len(problem.items) > 5:
                best = raw.best_on_tree(cap=3000 if problem.demand > 100 else 1000)
            else:
                best = raw.best_continuous() if problem.continuous else raw.best(cap=36)
            assert_true_answer(solve(problem, gap=1e-6), best)
        assert len(fired) >= 3

    return check


def small(count=12, **features):
    return [random_problem(seed, **features) for seed in range(count)]


def trees():
    return [generate(14, seed=seed, demand=30) for seed in range(5)]


@pytest.mark.parametrize("rule", ["_halving", "_following", "_doubling"])
def test_local_changes(rule, fires, monkeypatch):
    undominated = local_changes.undominated

    def narrows(windows, domain, *others):
        idle = np.full(domain.network.size, 0.0 if rule == "_doubling" else np.inf)
        with monkeypatch.context() as patch:
            patch.setattr(local_changes, rule, lambda *_: idle)
            wider = undominated(domain, *others)
        return (windows.low > wider.low + 1).any() or (windows.high < wider.high - 1).any()

    fires(screening, "undominated", narrows, small(limits=True) + small(breaks=True) + trees())


def test_flows_of_holding_cost(fires):
    fires(screening, "relax", lambda found, *_: found.flows.any(), small(shared=True) + trees())


def test_first_plans_by_rounding(fires):
    fires(screening, "rounded_plans", lambda plans, *_: bool(plans), small(limits=True))


@pytest.mark.parametrize("breaks", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
def test_chords_between_sampled_final_lots(continuous, breaks, fires):
    def rules_out(left, lots, *_):
        return (left.high - left.low).sum() < 0.9 * np.ptp(lots)

    problems = small(16, most=3, continuous=continuous, breaks=breaks)
    if not continuous:  # there must be whole final lots between the samples
        problems = [tree_with_breaks(3, seed) for seed in range(4)] if breaks else trees()
    fires(screening, "surviving", rules_out, problems, **SAMPLING)


def test_subtree_credit(fires, monkeypatch):
    monkeypatch.setattr(subtrees, "_FEWEST_ITEMS", 2)
    monkeypatch.setattr(subtrees, "_LARGEST_SHARE", 0.5)
    forced = SAMPLING | {"_LARGE_SAMPLE": 0}
    fires(screening, "subtree_credit", lambda credit, *_: credit.max() > 1, trees(), **forced)


def test_large_lots_as_one_state_that_is_opened_if_it_survives(fires):
    def survives(_, messages, budget):
        return messages.graph.open_ended.any()

    fires(Messages, "prune", survives, small(shared=True) + trees(), _MERGE_FACTOR=1.0)


def test_batches(fires):
    problems = small(most=3, continuous=True) + small(shared=True)
    forced = {"_TREE_BATCH": 30, "_SHARED_BATCH": 30}
    fires(Lattice, "batches", lambda found, *_: len(found) > 1, problems, **forced)


def test_a_grid_for_each_final_lot_with_shared_parts(fires):
    def has_several(found, *_):
        return found[0] is not None and len(found[0].units) > 1

    fires(screening.Screening, "_candidates", has_several, small(shared=True))


def test_a_graph_of_every_lot_that_would_not_fit_is_sampled_instead(monkeypatch):
    """As with 5,000 items and a demand of 100,000, scaled down."""
    problem = generate(300, demand=300)
    best = solve(problem, method="dp").total_cost
    for module in (graph, screening):
        monkeypatch.setattr(module, "MAX_ARCS", 100_000)
    monkeypatch.setattr(screening, "_TREE_BATCH", 25_000)
    monkeypatch.setattr(screening, "_LARGE_SAMPLE", 6_250)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(best, rel=1e-9)
