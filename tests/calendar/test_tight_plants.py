"""Many binding rows: plans that need no solver, and what the search shows and leaves behind."""

from dataclasses import replace

import numpy as np
import pytest
from enumeration import all_plans, limited_plant

from lotsize_mip import Result, build_model, evaluate, generate, solve, solve_model
from lotsize_mip.calendar import interval_search
from lotsize_mip.calendar.mending import Mender


def tight(items, seed):
    return generate(items, products=items // 10, mixed=True, work_centres=8, seed=seed)


def short_of_space(plant):
    stored = [replace(item, space=1) for item in plant.items]
    roomy = plant.replace(items=stored, capacities={}, space_limit=1e15)
    used = solve(roomy, gap=0.01).limits.query("kind == 'space'")["use"].item()
    return roomy.replace(space_limit=0.9 * used)


@pytest.mark.parametrize(
    "plant",
    [
        lambda: tight(2000, seed=2),
        lambda: tight(500, seed=3),  # Its minimums undo moves that its work centres ask for.
        lambda: tight(500, seed=4).replace(nested=True),
        lambda: short_of_space(tight(300, seed=1)),
    ],
)
def test_bounding_alone_gives_an_allowed_plan_near_the_bound(plant):
    plant = plant()
    result = solve(plant, max_binaries=1)
    assert (result.status, result.stop_reason, result.solver) == ("feasible", "size_limit", None)
    assert not evaluate(plant, intervals=result.intervals).violations
    assert result.gap < (0.01 if len(plant.items) == 2000 else 0.1)


@pytest.mark.parametrize("seed", range(20))
def test_the_cost_of_each_single_move_is_that_of_the_simulated_plan(seed, monkeypatch):
    plant = limited_plant(seed, calendar=(1, 2, 6)).replace(capacities={}, space_limit=None)
    plain = {"family": None, "price_breaks": (), "min_lot": None, "max_interval": None}
    items = [replace(item, lot_multiple=None, max_lot=None, **plain) for item in plant.items]
    plant, searches = plant.replace(items=items, families=[], nested=False), []
    monkeypatch.setattr(interval_search.CalendarSearch, "find_plan", lambda s: searches.append(s))
    solve(plant)
    search, order = searches[0], [plant.network.index[item.name] for item in items]
    costs = all_plans(plant).cost.reshape([3] * len(items)).transpose(np.argsort(order))
    rungs = np.random.default_rng(seed).integers(3, size=len(items))
    changes = Mender(search.relaxation, search.clock)._cost_changes(rungs)
    for (rung, item), change in np.ndenumerate(changes):
        moved = np.where(np.arange(len(items)) == item, rung, rungs)
        assert change == pytest.approx(costs[tuple(moved)] - costs[tuple(rungs)], abs=1e-9)


def test_three_models_prove_what_the_plain_model_does(monkeypatch):
    monkeypatch.setattr(interval_search, "_FIRST_CHOICES", 10)
    plant, phases = tight(50, seed=2), []
    result = solve(plant, progress=lambda progress: phases.append(progress.phase))
    plain = solve(plant, bounds="paper")
    assert result.status == plain.status == "optimal"
    assert max(result.bound, plain.bound) <= min(result.total_cost, plain.total_cost) * (1 + 1e-9)
    assert len({phase for phase in phases if phase.startswith("solving")}) == 3


def test_an_edited_model_keeps_its_binaries():
    model = build_model(tight(30, seed=1), room=1)
    assert solve_model(model).status == solve_model(model).status == "optimal"
    assert all(x.is_binary() for x in model.choose_interval.values())
    assert {x.is_continuous() for x in model.item_at_least.values()} == {True}


def test_ctrl_c_while_the_base_is_chosen_keeps_the_best_plan_that_was_shown():
    plant, costs = tight(40, seed=1), []
    default = solve(plant).total_cost

    def stop_after_a_saving(progress):
        costs.append(progress.total_cost or np.inf)
        if costs[-1] < 0.999 * default:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as interruption:
        solve(plant.replace(calendar="best"), progress=stop_after_a_saving)
    result = interruption.value.result
    assert isinstance(result, Result)
    assert result.total_cost <= default * (1 + 1e-4)
    assert pytest.approx(default, rel=1e-4) in costs
