"""Every plan of a small plant, costed by simulating its runs, with no code from the package.

All plans are simulated at once: arrays have a row per plan, and a column per period.
"""

import dataclasses
import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
from ticks import batch_of, random_plant

FEATURES = ("spares", "packs", "batches", "breaks", "families")


def limited_plant(seed, calendar=None):
    """A random mix of every feature and limit. Some have no plan."""
    draw = random.Random(f"limits {seed}")
    plant = random_plant(
        seed,
        features=[name for name in FEATURES if draw.random() < 0.35],
        calendar=calendar or draw.choice([(1, 2, 4, 8), (1, 3, 6, 12), (1, 2, 6)]),
        nested=draw.random() < 0.2,
    )
    chance = {name: draw.choice([0, 0, 0.4]) for name in ("min", "max", "free", "cheap")}
    usage, items = plant.usage, []
    for item in plant.items:
        more = {"space": draw.choice([0, 1, 2]), "setup_cost": 3 * item.setup_cost}
        more |= {"resource": draw.choice("vw"), "setup_time": draw.randint(1, 5), "run_time": 0.01}
        if draw.random() < chance["min"]:
            more["min_lot"] = usage[item.name] * draw.choice([0.2, 1, 2, 3])
        if draw.random() < chance["max"]:
            more["max_interval"] = draw.choice([1, 2, 4, 6])
        if draw.random() < chance["free"]:
            more["setup_cost"] = 0
        if draw.random() < chance["cheap"] and not any(i.price_breaks for i in plant.items):
            more["unit_cost"] = item.unit_cost / 20
        items.append(dataclasses.replace(item, **more))
    plant = plant.replace(items=items)
    every, limits = all_plans(plant), {}
    best = np.where(every.allowed, every.cost, np.inf).argmin()
    if draw.random() < 0.5:
        loads = {name: load[best] * draw.uniform(0.75, 1.3) for name, load in every.load.items()}
        limits["capacities"] = loads
    if draw.random() < 0.3:
        limits["space_limit"] = every.space[best] * draw.uniform(0.7, 1.1)
    return plant.replace(**limits)


def all_plans(plant, calendar=None):
    """Costs and figures by plan, and which plans are `allowed`. Intervals are whole periods."""
    calendar, names = calendar or plant.calendar, [item.name for item in plant.items]
    chosen = np.array(list(itertools.product(calendar, repeat=len(names))))
    interval, clock = dict(zip(names, chosen.T, strict=True)), np.arange(max(calendar))
    runs_now = {name: clock % interval[name][:, None] == 0 for name in names}
    plans = SimpleNamespace(interval=interval, lot={}, setups={}, largest={}, family={}, load={})
    allowed, cost, made, stock = np.ones(len(chosen), dtype=bool), 0.0, {}, {}
    for item in plant.items:
        name, sold, every = item.name, plant.demands.get(item.name, 0), interval[item.name]
        above = [link for link in plant.links if link.item == name]
        need = sum((ln.quantity * made[ln.parent] for ln in above), 0.0 * runs_now[name] + sold)
        same_run = (clock // every[:, None])[:, :, None] == (clock // every[:, None])[:, None, :]
        made[name] = runs_now[name] * np.einsum("pst,pt->ps", same_run, need)
        pack = item.lot_multiple or 0
        stock[name] = (made[name] - need).cumsum(axis=1).mean(axis=1) + sold / 2 + pack / 2
        lot = plans.lot[name] = need.mean(axis=1) * every
        plans.setups[name] = _setups_by_plan(plant, item, interval, calendar)
        plans.largest[name] = made[name].max(axis=1)
        smallest = np.where(runs_now[name], made[name], np.inf).min(axis=1)
        allowed &= (lot >= pack) & (every <= (item.max_interval or math.inf))
        allowed &= smallest >= _up_to_packs(item.min_lot or 0, pack) - 1e-9
        if plant.nested or item.price_breaks:
            allowed &= smallest == plans.largest[name]
        cost = cost + item.setup_cost * plans.setups[name]
        if item.resource:
            time = item.setup_time * plans.setups[name] + item.run_time * lot / every
            plans.load[item.resource] = plans.load.get(item.resource, 0) + time
    discount = dict.fromkeys(names, 0.0)
    for item in reversed(plant.items):
        name = item.name
        if item.price_breaks:
            spent = _invoice(item, plans.lot[name], plant.discount)
            cost = cost + spent / interval[name]
            discount[name] = item.unit_cost - spent / plans.lot[name]
        for link in plant.links:
            if link.item == name:
                discount[link.parent] = discount[link.parent] + link.quantity * discount[name]
        cost = cost + plant.carrying_rate * (item.unit_cost - discount[name]) * stock[name]
    for family in plant.families:
        members = [runs_now[item.name] for item in plant.items if item.family == family.name]
        plans.family[family.name] = np.any(members, axis=0).mean(axis=1)
        cost = cost + family.setup_cost * plans.family[family.name]
    plans.space = sum((item.space or 0) * plans.largest[item.name] for item in plant.items)
    for resource, capacity in plant.capacities.items():
        allowed &= plans.load[resource] <= capacity * (1 + 1e-12)
    if plant.space_limit is not None:
        allowed &= plans.space <= plant.space_limit * (1 + 1e-12)
    plans.cost, plans.allowed = cost, allowed
    return plans


def simulated_setups(plant, steps, base, ticks):
    """Each item's setups per period, with every run in whole packs and batches.

    An item runs every `steps[name]` ticks of `base` periods. That may be an array, for many plans.
    """
    made, setups, waiting = {}, {}, list(plant.items)
    while waiting:
        item = waiting.pop(0)
        above = [link for link in plant.links if link.item == item.name]
        if any(link.parent not in made for link in above):
            waiting.append(item)
            continue
        step, sold = np.atleast_1d(steps[item.name]), float(plant.demands.get(item.name, 0) * base)
        need = sum(
            (ln.quantity * made[ln.parent] for ln in above), np.full((len(step), ticks), sold)
        )
        made[item.name], setups[item.name] = np.zeros(need.shape), np.zeros(len(step))
        for every in np.unique(step):
            plans = step == every
            total = need[plans].reshape(plans.sum(), -1, every).sum(axis=2).cumsum(axis=1)
            if item.lot_multiple:
                total = item.lot_multiple * np.ceil(total / item.lot_multiple - 1e-7)
            runs = made[item.name][plans, ::every] = np.diff(total, prepend=0)
            batches = np.maximum(np.ceil(runs / batch_of(item) - 1e-7), 1)
            setups[item.name][plans] = batches.sum(axis=1) / float(ticks * base)
    return {name: values if np.ndim(steps[name]) else values[0] for name, values in setups.items()}


def _setups_by_plan(plant, item, interval, calendar):
    """One item's setups per period. Only the items that it goes into are simulated with it."""
    if not item.max_lot:
        return 1 / interval[item.name]
    names = {item.name}
    for link in reversed(plant.links):  # A part's links come after its parents'.
        if link.item in names:
            names.add(link.parent)
    items = [other for other in plant.items if other.name in names]
    part_of_plant = SimpleNamespace(items=items, links=plant.links, demands=plant.demands)
    choices = np.array([interval[other.name] for other in items])
    distinct, which = np.unique(choices, axis=1, return_inverse=True)
    steps = {other.name: row for other, row in zip(items, distinct, strict=True)}
    ticks = math.lcm(*calendar) * math.lcm(*(int(other.lot_multiple or 1) for other in items))
    return simulated_setups(part_of_plant, steps, 1, ticks)[item.name][which.ravel()]


def least(costs, allowed):
    return np.where(allowed, costs, np.inf).min()


def _up_to_packs(quantity, pack):
    return pack * math.ceil(quantity / pack - 1e-9) if pack else quantity


def _invoice(item, lots, discount):
    brackets = [(0, item.unit_cost), *item.price_breaks]
    if discount == "all-units":
        reached = (
            np.where(lots >= _up_to_packs(start, item.lot_multiple), price, np.inf)
            for start, price in brackets
        )
        return lots * np.min(list(reached), axis=0)
    ends = [*(start for start, _ in brackets[1:]), math.inf]
    pairs = zip(brackets, ends, strict=True)
    return sum(price * np.clip(lots - start, 0, end - start) for (start, price), end in pairs)
