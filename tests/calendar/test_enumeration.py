"""Every claim on a calendar, against all plans simulated."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import needs
from enumeration import all_plans, least, limited_plant
from ticks import random_plant

from lotsize_mip import add_cost, build_model, of_lot, solve, solve_model
from lotsize_mip.calendar import interval_search


@pytest.fixture(autouse=True)
def tiny_first_model(monkeypatch):
    """Or the first model of so small a plant would hold every plan, and screening be untested."""
    monkeypatch.setattr(interval_search, "_FIRST_CHOICES", 1)


def check(result, best):
    if best == math.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal", result.message
        assert result.total_cost == pytest.approx(best, rel=1e-7, abs=1e-6)
        assert result.bound <= best + 1e-8 * abs(best) + 1e-6  # CBC writes eight digits


def users_rows(plant, plans, seed):
    """An `extend`, and the cost of each plan under it: infinite where a row is broken."""
    draw, names = random.Random(seed), list(plans.interval)
    a, b, c = draw.sample(names, 3)
    best = np.where(plans.allowed, plans.cost, np.inf).argmin()
    size = plans.cost[best]
    setups = sum(plans.setups.values())
    most, rate = draw.uniform(0.5, 0.95) * setups[best], size * draw.uniform(0.01, 0.3)
    step, run = draw.choice(plans.lot[b]), draw.choice(plans.largest[c])
    family = next(iter(plans.family), None)

    def overtime(m):
        m.overtime = pyo.Var(domain=pyo.NonNegativeReals)
        m.crew = pyo.Constraint(expr=sum(m.setups.values()) <= most + m.overtime)
        add_cost(m, "overtime", rate * m.overtime)

    def shifts(m):
        m.shifts = pyo.Var(domain=pyo.NonNegativeIntegers)
        m.staffed = pyo.Constraint(expr=m.setups[a] + m.setups[b] <= 0.4001 * m.shifts)
        add_cost(m, "shifts", rate * m.shifts)

    def row(name, expression):
        return lambda m: m.add_component(name, pyo.Constraint(expr=expression(m)))

    def only_if(holds):
        return np.where(holds, 0, np.inf)

    kinds = [
        (overtime, rate * np.maximum(setups - most, 0)),
        (shifts, rate * np.ceil((plans.setups[a] + plans.setups[b]) / 0.4001)),
        (
            row("together", lambda m: m.interval[a] == m.interval[b]),
            only_if(plans.interval[a] == plans.interval[b]),
        ),
        (
            row("apart", lambda m: m.interval[a] >= 2 * m.interval[c]),
            only_if(plans.interval[a] >= 2 * plans.interval[c]),
        ),
        (row("large", lambda m: m.largest_run[c] >= run), only_if(plans.largest[c] >= run)),
        (lambda m: m.interval[a].setub(2), only_if(plans.interval[a] <= 2)),
        (
            lambda m: add_cost(m, "rebate", of_lot(m, b, lambda lot: -rate * (lot >= step))),
            -rate * (plans.lot[b] >= step),
        ),
        (
            lambda m: add_cost(m, "reward", -rate / run * m.largest_run[c]),
            -rate / run * plans.largest[c],
        ),
        (lambda m: add_cost(m, "grant", -2 * size + 0 * m.lot[a]), -2 * size),
    ]
    if family:
        kinds.append(
            (
                lambda m: add_cost(m, "visits", -rate * m.family_setups[family]),
                -rate * plans.family[family],
            )
        )
    chosen = draw.sample(kinds, draw.randint(1, 3))

    def extend(m):
        for add, _ in chosen:
            add(m)

    return extend, plans.cost + sum(extra for _, extra in chosen)


@pytest.mark.parametrize("seed", range(120))
def test_every_feature_and_limit(seed):
    plant = limited_plant(seed)
    plans = all_plans(plant)
    check(solve(plant, gap=0), least(plans.cost, plans.allowed))


@pytest.mark.parametrize("seed", range(200, 270))
def test_users_rows_and_costs(seed):
    plant = limited_plant(seed)
    plans = all_plans(plant)
    extend, costs = users_rows(plant, plans, seed)
    check(solve(plant, gap=0, extend=extend), least(costs, plans.allowed))


@pytest.mark.parametrize("seed", range(300, 315))
def test_the_plain_model(seed):
    plant = limited_plant(seed)
    plans = all_plans(plant)
    check(solve(plant, gap=0, bounds="paper"), least(plans.cost, plans.allowed))


@pytest.mark.parametrize("seed", range(400, 430))
def test_an_edited_model_claims_only_what_is_true(seed):
    plant = limited_plant(seed).replace(capacities={}, space_limit=None)
    plans = all_plans(plant)
    if not plans.allowed.any():
        plant = random_plant(seed, calendar=(1, 2, 4))
        plans = all_plans(plant)
    extend, costs = users_rows(plant, plans, seed)
    best = least(costs, plans.allowed)
    for room in (0.0, 100.0):
        model = build_model(plant, room=room)
        extend(model)
        result = solve_model(model, gap=0)
        if room or result.status in ("optimal", "infeasible"):
            check(result, best)
        else:
            assert result.bound is None or result.bound <= best + 1e-6
            assert result.total_cost is None or result.total_cost >= best - 1e-6


@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk", "gurobi"])
def test_other_solvers(solver):
    needs(solver)
    for seed in range(500, 506):
        plant = limited_plant(seed)
        plans = all_plans(plant)
        extend, costs = users_rows(plant, plans, seed)
        check(solve(plant, gap=1e-6, solver=solver, extend=extend), least(costs, plans.allowed))


@pytest.mark.parametrize("seed", range(600, 630))
def test_the_reference_cuts(seed):
    plant = random_plant(
        seed, features=["spares", "families"], calendar=(1, 2, 6, 12), nested=seed % 3 == 0
    )
    values = {}
    for item in reversed(plant.items):  # no assembly may cost less than its parts
        parts = sum(ln.quantity * values[ln.item] for ln in plant.links if ln.parent == item.name)
        values[item.name] = parts + item.unit_cost // 40 + 0.1 * (seed % 4)
        plant = plant.replace_item(item.name, unit_cost=values[item.name])
    plans = all_plans(plant)
    check(solve(plant, method="dp"), least(plans.cost, plans.allowed))


@pytest.mark.parametrize("seed", range(700, 720))
def test_a_doubling_calendar_goes_as_far_as_is_needed(seed):
    plant = random_plant(seed, features=["families", "breaks"], calendar=1)
    plant = plant.replace(carrying_rate=0.1 / 4 ** (seed % 4))
    listed = plant.replace(calendar=[2**power for power in range(16)])
    check(solve(plant, gap=0), solve(listed, gap=0, bounds="paper").total_cost)
