"""A plain check of a schedule's rows, from its definition. It uses nothing of the package."""

import math
from itertools import pairwise

import numpy as np
import pytest


def moved(moves, times, ties):
    """The total by each time of (amount, start, end) moves. With `ties`, a jump at it counts."""
    total = np.zeros(len(times))
    for amount, start, end in moves:
        if end > start:
            total += amount * np.clip((times - start) / (end - start), 0, 1)
        else:
            total += amount * ((times >= start) if ties else (times > start))
    return total


def flows_of(problem):
    flows = {}

    def flow(name):
        if name not in flows:
            drawn = sum(k.quantity * flow(k.parent) for k in problem.links if k.item == name)
            flows[name] = problem.demands.get(name, 0) + drawn
        return flows[name]

    return {item.name: flow(item.name) for item in problem.items}


def price_paid(problem, item, lots):
    breaks = sorted({0: item.unit_cost, **dict(item.price_breaks)}.items())
    if problem.discount == "incremental":
        ends = [start for start, _ in breaks[1:]] + [math.inf]
        spans = zip(breaks, ends, strict=True)
        return sum(p * np.clip(lots - a, 0, b - a).sum() for (a, p), b in spans) / lots.sum()
    prices = [min(p for start, p in breaks if start <= lot * (1 + 1e-12)) for lot in lots]
    return prices @ lots / lots.sum()


def holding_of(problem, paid):
    """Per unit. A discount lowers the value of all that the part goes into."""
    rate, found = problem.carrying_rate or 0, {}

    def holding(item):
        if item.name not in found:
            parts = [(k.quantity, problem[k.item]) for k in problem.links if k.parent == item.name]
            listed = sum(quantity * holding(part)[0] for quantity, part in parts)
            off = sum(quantity * holding(part)[1] for quantity, part in parts)
            if item.name in paid:
                off += rate * (item.unit_cost - paid[item.name])
            if item.holding_cost is not None or item.unit_cost is not None:
                listed = item.holding_cost or rate * (item.unit_cost or 0)
            else:
                listed += item.echelon_holding_cost or rate * (item.value_added or 0)
            found[item.name] = listed, off
        return found[item.name]

    return {item.name: holding(item)[0] - holding(item)[1] for item in problem.items}


def check_runs(problem, runs, length, repeats):
    """Durations, sizes, overlaps and families. Returns what the setups cost."""
    families, cost, moment = {family.name: family for family in problem.families}, 0, 1e-8 * length
    if "family_setup" not in runs:
        runs = runs.assign(family_setup=None)
    assert runs["setup_start"].between(0, length).all()
    for row in runs.itertuples():
        item, family = problem[row.item], families.get(row.family_setup)
        centre, setup, each = item.routing[row.operation - 1] if item.routing else (None, 0, 0)
        assert centre is None or centre == row.resource
        capacity = problem.capacities.get(centre, math.inf)
        batches = math.ceil(row.lot_size / item.max_lot - 1e-7) if item.max_lot else 1
        setup = batches * setup + ((family and family.setup_time) or 0)
        assert row.start - row.setup_start == pytest.approx(setup / capacity, abs=moment)
        pace = 1 / item.production_rate if item.production_rate else each / capacity
        assert row.end - row.start == pytest.approx(row.lot_size * pace, abs=moment)
        assert row.lot_size > (item.min_lot or 0) * (1 - 1e-9)
        if item.lot_multiple and not (repeats and problem.rounds_packs):
            packs = row.lot_size / item.lot_multiple
            assert packs == pytest.approx(round(packs), abs=1e-7)
        cost += batches * item.setup_cost * (row.operation == 1) + (
            family.setup_cost if family else 0
        )
    for centre in problem.capacities:
        own = runs[(runs["resource"] == centre) & (runs["end"] > runs["setup_start"])]
        spans = sorted(zip(own["setup_start"], own["end"], strict=True))
        spans += [(start + length, end + length) for start, end in spans[:1] if repeats]
        assert all(one[1] <= other[0] + moment for one, other in pairwise(spans)), centre
    for name, family in families.items():
        members = runs[[problem[item].family == name for item in runs["item"]]]
        opened = members[members["family_setup"] == name]
        if len(opened) and (family.setup_cost or family.setup_time):
            centre = opened["resource"].iloc[0]
            on_centre = centre in problem.capacities
            places = {i: [step.resource for step in problem[i].routing] for i in members["item"]}
            shared = [places[i].index(centre) + 1 if on_centre else 1 for i in members["item"]]
            own = members[members["operation"] == shared]
            for start in own.drop(opened.index, errors="ignore")["setup_start"]:
                follows = (own if on_centre else opened)["end"]
                assert ((start - follows + moment) % length < 2 * moment).any(), name
    return cost


def check(problem, schedule):
    """Asserts that the rows can be run from the stated opening stock, and returns their cost."""
    runs, repeats, by_lot = schedule.runs, schedule.horizon is None, schedule.transfer == "lot"
    length, flows = schedule.horizon or schedule.cycle, flows_of(problem)
    cost = check_runs(problem, runs, length, repeats) / length
    rows = {
        key: own[["lot_size", "start", "end"]].to_numpy()
        for key, own in runs.groupby(["item", "operation"])
    }
    opening = {(r.item, r.operation): r.quantity for r in schedule.opening_stock.itertuples()}
    priced = [item for item in problem.items if item.price_breaks and repeats]
    paid = {item.name: price_paid(problem, item, rows[item.name, 1][:, 0]) for item in priced}
    holding = holding_of(problem, paid)
    cost += sum(price * flows[name] for name, price in paid.items())
    for item in problem.items:
        last, lead = max(len(item.routing), 1), item.lead_time or 0
        life = min(item.max_interval or 0, 5 * length)
        laps = range(-math.ceil((lead + life) / length) - 2, 1) if repeats else [0]

        def moves(key, quantity, delay, side, laps=laps):
            return [
                (
                    quantity * lot,
                    *(lap * length + delay + t for t in (times[side],) * 2 if by_lot),
                    *(lap * length + delay + t for t in times if not by_lot),
                )
                for lot, *times in rows.get(key, ())
                for lap in laps
            ]

        for operation in range(1, last + 1):
            made = moves((item.name, operation), 1, lead * (operation == last), 1)
            if operation < last:
                drawn = moves((item.name, operation + 1), 1, 0, 0)
                value = sum(
                    k.quantity * holding[k.item] for k in problem.links if k.parent == item.name
                )
            else:
                drawn = [(problem.demands.get(item.name, 0) * length, 0, length)]
                for link in (link for link in problem.links if link.item == item.name):
                    drawn += moves((link.parent, 1), link.quantity, 0, 0)
                value = holding[item.name]
            times = np.unique(
                np.clip([0, length, *(t for move in made + drawn for t in move[1:])], 0, length)
            )
            before, after = (
                moved(made, times, ties) - moved(drawn, times, ties) for ties in (False, True)
            )
            stock = opening.get((item.name, operation), 0) - before[0]
            before, after, crumb = (
                before + stock,
                after + stock,
                1e-6 * flows[item.name] * max(length, schedule.cycle),
            )
            assert min(before.min(), after.min()) == pytest.approx(0, abs=crumb), item.name
            if repeats:
                assert before[-1] == pytest.approx(before[0], abs=crumb), item.name
            cost += value * np.diff(times) @ (after[:-1] + before[1:]) / 2 / length
        if life and life == item.max_interval and made:
            since = 0 if repeats else min(move[1] for move in made) + life
            times = np.unique([*times, *(t + life for move in made for t in move[1:])])
            times = times[(since <= times) & (times <= length)]
            old = (
                moved(made, times - life - 2e-6 * length, False)
                + stock
                - moved(drawn, times, False)
            )
            assert (old <= crumb).all(), item.name
    return cost
