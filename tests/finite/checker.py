"""A plain check of a schedule's rows, from its definition. It uses nothing of the package."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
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


def batch_of(item):
    """The most whole packs that `max_lot` holds, unless it holds none."""
    packs = math.floor(item.max_lot / item.lot_multiple + 1e-9) if item.lot_multiple else 0
    return packs * item.lot_multiple if packs else item.max_lot


def check_runs(problem, runs, length, repeats):
    """Durations, sizes, overlaps and families. Returns what the setups within `length` cost."""
    families, cost, moment = {family.name: family for family in problem.families}, 0, 1e-8 * length
    if "family_setup" not in runs:
        runs = runs.assign(family_setup=None)
    assert not repeats or runs["setup_start"].between(0, length).all()
    for row in runs.itertuples():
        item, family = problem[row.item], families.get(row.family_setup)
        centre, setup, each = item.routing[row.operation - 1] if item.routing else (None, 0, 0)
        assert centre is None or centre == row.resource
        capacity = problem.capacities.get(centre, math.inf)
        batches = math.ceil(row.lot_size / batch_of(item) - 1e-7) if item.max_lot else 1
        setup = batches * setup + ((family and family.setup_time) or 0)
        assert row.start - row.setup_start == pytest.approx(setup / capacity, abs=moment)
        pace = 1 / item.production_rate if item.production_rate else each / capacity
        assert row.end - row.start == pytest.approx(row.lot_size * pace, abs=moment)
        assert row.lot_size > (item.min_lot or 0) * (1 - 1e-9)
        if item.lot_multiple and not (repeats and problem.rounds_packs):
            packs = row.lot_size / item.lot_multiple
            assert packs == pytest.approx(round(packs), abs=1e-7)
        assert batches == 1 or problem.on_calendar
        if 0 <= row.setup_start < length or repeats:
            cost += batches * item.setup_cost * (row.operation == 1)
            cost += family.setup_cost if family else 0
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
            others = own[~own["is_open"]].drop(opened.index, errors="ignore")
            for start in others["setup_start"]:
                follows = (own if on_centre else opened)["end"]
                assert ((start - follows + moment) % length < 2 * moment).any(), name
    return cost


def moves_of(rows, quantity, shifts, moment):
    """Each row's units at each shift: from its start to its end, or all at the named `moment`."""
    times = zip(rows["lot_size"], rows[moment or "start"], rows[moment or "end"], strict=True)
    return [(quantity * lot, a + shift, b + shift) for lot, a, b in times for shift in shifts]


def stock_of(made, drawn, length, until):
    """The times of the corners, and the stock just before and after each, less that at time 0."""
    times = np.unique(np.clip([0, length, *(t for m in made + drawn for t in m[1:])], 0, until))
    before, after = (moved(made, times, ties) - moved(drawn, times, ties) for ties in (False, True))
    return times, before - before[0], after - before[0], before[0]


def all_rows(schedule):
    """The runs, after the open orders of a list."""
    runs = schedule.runs.assign(is_open=False)
    if schedule.horizon is None:
        return runs
    under_way = schedule.open_orders.assign(is_open=True)
    assert (runs["setup_start"] >= 0).all()
    assert (under_way["arrival" if "arrival" in runs else "end"] > 0).all()
    return pd.concat([under_way, runs], ignore_index=True) if len(under_way) else runs


def check(problem, schedule, leads=None):
    """Asserts that the rows can be run from just the stated opening stock. Returns their cost.

    In a list, sales stop at the horizon, and every run must have its parts up to its own end.
    `leads` replaces the items' lead times.
    """
    runs, repeats = all_rows(schedule), schedule.horizon is None
    comes, goes = ("end", "start") if schedule.transfer == "lot" else (None, None)
    length, flows = schedule.horizon or schedule.cycle, flows_of(problem)
    cost = check_runs(problem, runs, length, repeats) / length
    rows = defaultdict(lambda: runs[:0], iter(runs.groupby(["item", "operation"])))
    paid = {
        item.name: price_paid(problem, item, lots) if len(lots) else math.nan
        for item in problem.items
        if item.price_breaks
        for lots in [rows[item.name, 1]["lot_size"].to_numpy()]
    }
    holding = holding_of(problem, paid)
    cost += sum(price * flows[name] for name, price in paid.items())
    for item in problem.items:
        name, last = item.name, max(len(item.routing), 1)
        lead, life = (leads or {}).get(name, item.lead_time or 0), item.max_interval or 0
        error = 1e-6 * flows[name] * max(length, schedule.cycle)
        # A list in whole units may have up to one unit to spare.
        spare = 0 if repeats or (rows[name, 1]["lot_size"] % 1).any() else 1
        shifts = length * np.arange(-math.ceil((lead + life) / length) - 2 if repeats else 0, 1)
        parts = sum(k.quantity * holding[k.item] for k in problem.links if k.parent == name)
        for operation in range(1, last + 1):
            own = rows[name, operation]
            made = moves_of(own, 1, shifts + lead * (operation == last), comes)
            if operation < last:
                drawn, value = moves_of(rows[name, operation + 1], 1, shifts, goes), parts
            else:
                drawn, value = [(problem.demands.get(name, 0) * length, 0, length)], holding[name]
                for link in (link for link in problem.links if link.item == name):
                    drawn += moves_of(rows[link.parent, 1], link.quantity, shifts, goes)
            until = length if repeats else math.inf
            times, before, after, earlier = stock_of(made, drawn, length, until)
            opening = least = -min(before.min(), after.min())
            assert not repeats or abs(before[-1]) < error, name
            if schedule.opening_stock is not None:
                stated = schedule.opening_stock.set_index(["item", "operation"])["quantity"]
                opening = stated.get((name, operation), 0)
                assert least - error <= opening <= least + spare + error, name
            areas = np.diff(times) * (after[:-1] + before[1:]) / 2
            cost += value * (opening + areas[times[1:] <= length].sum() / length)
            if schedule.transfer == "lot":  # The parts are in the run until its lot is booked.
                spans = own[["start", "end"]].clip(
                    -math.inf if repeats else 0, 2 * length if repeats else length
                )
                cost += parts * own["lot_size"] @ (spans["end"] - spans["start"]) / length
        if life:  # What had come a shelf life ago has all been drawn, oldest first.
            since = 0 if repeats else life + 2e-6 * length  # A list's opening stock is fresh.
            times = np.unique([since, *times, *(t + life for move in made for t in move[1:])])
            times = times[(since <= times) & (times <= length)]
            old = least - earlier + moved(made, times - life - 2e-6 * length, False)
            assert (old <= moved(drawn, times, False) + spare + error).all(), name
    return cost
