"""Check and cost a schedule from its rows alone. It shares no code with the search."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import cost_as_played
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault
from lotsize_mip.core.items import Item
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.prices import price_list

_ERROR = 1e-6  # of a quantity; the search works to a hundredth of that
_MOMENT = 1e-8  # of the time that is played; a full centre may be over by a tenth of that
_SPOILS = (
    "in every schedule that was found, some of it stays in stock for longer than its max_interval. "
    "Let it run more often, lower its min_lot, or give its work centre more capacity."
)
_PACK_SPOILS = (
    "in whole packs, some of it stays in stock for longer than its max_interval. Leave its "
    "lot_multiple empty and round its orders by hand, or make its parents more often."
)

Move = tuple[float, float, float]  # an amount that comes, or goes, evenly from a start to an end
Row = Any  # a row of the table, with its columns as attributes


class Replay:
    """Plays `length` periods: one cycle if the rows repeat, or else a list with nothing under way.

    Attributes:
        faults: Why the rows cannot be run.
        opening: The least stock at time 0 of each item, after each of its operations.
        cost: Per period, where the rows repeat.
    """

    def __init__(
        self, problem: ProblemData, rows: pd.DataFrame, length: float, repeats: bool, by_lot: bool
    ) -> None:
        self._problem, self._length, self._repeats, self._by_lot = problem, length, repeats, by_lot
        self._rows: list[Row] = list(rows.sort_values("setup_start", kind="stable").itertuples())
        self._runs: dict[tuple[str, int], list[Row]] = defaultdict(list)
        for row in self._rows:
            self._runs[row.item, row.operation].append(row)
        self._draws: dict[str, list[Move]] = defaultdict(list)
        for name, rate in problem.demands.items():
            self._draws[name].append((-rate * length, 0.0, length))
        for link in problem.links:
            self._draws[link.item] += self._drawn(link.parent, 1, link.quantity)
        self.opening: dict[tuple[str, int], float] = {}
        self._stock, self._stored, self._reserved = (
            np.zeros(problem.network.size),
            list[Move](),
            0.0,
        )
        self._setups, self._family_setups = 0 * self._stock, np.zeros(len(problem.families))
        self.faults = [*self._centre_faults()]
        for item in problem.items:
            self.faults += [Fault(text, item.name) for text in dict.fromkeys(self._played(item))]
        peak = self._reserved + max(level for _, level in self._levels(self._stored))
        if repeats and peak > (problem.space_limit or math.inf) * (1 + _ERROR):
            self.faults.append(Fault(f"Stock takes up to {peak:,.6g} of space. Raise space_limit."))
        self.cost = self._cost()

    def _drawn(self, name: str, operation: int, quantity: float) -> list[Move]:
        rows = self._runs[name, operation]
        return [(-quantity * r.lot_size, r.start, r.start if self._by_lot else r.end) for r in rows]

    def _made(self, name: str, operation: int, delay: float) -> list[Move]:
        rows = self._runs[name, operation]
        return [
            (r.lot_size, delay + (r.end if self._by_lot else r.start), delay + r.end) for r in rows
        ]

    def _levels(self, moves: list[Move]) -> list[tuple[float, float]]:
        """The sum of the moves at each corner. At one moment, what comes is before what goes."""
        level, events = 0.0, [(0.0, -math.inf, 0.0), (self._length, math.inf, 0.0)]
        for amount, start, end in moves:
            laps = math.floor(start / self._length) if self._repeats else 0
            wraps = self._repeats and end > (laps + 1) * self._length
            level -= (laps + wraps) * amount
            for shift in (laps * self._length, (laps + 1) * self._length)[: 1 + wraps]:
                if end - start < _MOMENT**1.5 * self._length:
                    events.append((start - shift, -amount, 0.0))
                else:
                    rate = amount / (end - start)
                    events += [(start - shift, 0.0, rate), (end - shift, 0.0, -rate)]
        corners, rate, before = [], 0.0, 0.0
        for time, fall, change in sorted(events):
            level += rate * (time - before)
            rate, before = rate + change, time
            after = level - fall if math.isfinite(fall) else level
            if 0.0 <= time <= self._length:
                corners += [(time, level), (time, after)]
            level = after
        return corners

    def _played(self, item: Item) -> Iterator[str]:
        """Follows the stock after each operation. Work between two is valued at its parts."""
        network, (name, last) = self._problem.network, _last(item)
        at, lead = network.index[name], item.lead_time or 0.0
        for operation in range(1, last + 1):
            made = self._made(name, operation, lead * (operation == last))
            drawn = self._draws[name] if operation == last else self._drawn(name, operation + 1, 1)
            levels = self._levels(made + drawn)
            least, total = min(level for _, level in levels), -sum(move[0] for move in drawn)
            area = sum((b - a) * (x + y) / 2 for (a, x), (b, y) in pairwise(levels))
            stock = (area / self._length - least) / network.usage[at]
            if operation == last:
                self._stock[at] += stock
            else:
                links = network.parent == at
                self._stock[network.part[links]] += stock * network.share[links]
            opening = levels[0][1] - least
            self.opening[name, operation] = opening if opening > _MOMENT * total * 10 else 0.0
            if self._repeats and abs(levels[-1][1] - levels[0][1]) > _ERROR * total:
                yield f"operation {operation} does not make what is drawn in a cycle."
            for row in self._runs[name, operation]:
                yield from self._run_faults(item, row)
        if item.space and self._problem.space_limit:
            self._reserved -= item.space * least
            self._stored += [(item.space * amount, a, b) for amount, a, b in made + drawn]
        if item.max_interval and made:  # were runs to come a shelf life later, none would be left
            life = item.max_interval + _ERROR * self._length
            since = 0.0 if self._repeats else made[0][1] + life
            late = self._levels(self._made(name, last, lead + life) + drawn)
            if any(time >= since and level - least > _ERROR * total for time, level in late):
                yield _SPOILS if self._repeats or not item.lot_multiple else _PACK_SPOILS

    def _run_faults(self, item: Item, row: Row) -> Iterator[str]:
        problem, lot = self._problem, row.lot_size
        operation = item.routing[row.operation - 1] if item.routing else (None, 0.0, 0.0)
        resource, setup_time, run_time = operation
        batches = math.ceil(lot / item.max_lot - _ERROR) if item.max_lot else 1
        self._setups[problem.network.index[item.name]] += batches * (row.operation == 1)
        setup = batches * setup_time
        if _has_family_setup(row):
            family = problem.family_index[problem.network.index[item.name]]
            self._family_setups[family] += 1
            setup += problem.families[family].setup_time or 0.0
        capacity = problem.capacities.get(resource or "", math.inf)
        making = lot * run_time / capacity
        if item.production_rate and row.operation == _last(item)[1]:
            making = lot / item.production_rate
        errors = row.start - row.setup_start - setup / capacity, row.end - row.start - making
        if max(map(abs, errors)) > _MOMENT * self._length or (
            resource and resource != row.resource
        ):
            yield f"a run of operation {row.operation} is not given its time on its work centre."
        if lot < (item.min_lot or 0.0) * (1 - _ERROR) or (batches > 1 and not problem.on_calendar):
            yield "a run is under its min_lot or over its max_lot."
        packs = lot / item.lot_multiple if item.lot_multiple else 0.0
        if abs(packs - round(packs)) > _ERROR and not (self._repeats and problem.rounds_packs):
            yield "a run is not in whole packs."

    def _centre_faults(self) -> Iterator[Fault]:
        """Runs are clear of each other, and a family's follow its setup or are ordered with it."""
        problem, moment = self._problem, _MOMENT * self._length
        lines: dict[str, list[Row]] = defaultdict(list)
        for row in self._rows:
            if row.end > row.setup_start:
                lines[row.resource if row.resource in problem.capacities else row.item].append(row)
        for name, rows in lines.items():
            gaps = [after.setup_start - before.end for before, after in pairwise(rows)]
            gaps += [rows[0].setup_start + self._length - rows[-1].end] * self._repeats
            if min(gaps, default=0.0) < -moment:
                yield Fault(f"{name!r} has too little time for its runs. Raise its capacity.")
        for family, resource in zip(problem.families, family_resources(problem), strict=True):
            rows = []
            for item in (item for item in problem.items if item.family == family.name):
                places = [operation.resource for operation in item.routing]
                rows += self._runs[
                    item.name, places.index(resource) + 1 if resource in places else 1
                ]
            rows.sort(key=lambda row: (row.setup_start, not _has_family_setup(row)))
            for before, row in pairwise(
                rows[-1:] + rows if family.setup_cost or family.setup_time else []
            ):
                is_apart = (row.setup_start - before.end + moment) % self._length > 2 * moment
                if is_apart and not _has_family_setup(row):
                    yield Fault("it runs without the setup of its family.", row.item)

    def _cost(self) -> float:
        problem, prices = self._problem, price_list(self._problem)
        paid = np.zeros(problem.network.size)
        for at, item in enumerate(problem.ordered_items):
            lots = np.array([row.lot_size for row in self._runs[item.name, 1]])
            if prices and item.price_breaks and len(lots):
                paid[at] = np.average(prices.paid(np.full(len(lots), at), lots), weights=lots)
        setups = self._setups / self._length, self._family_setups / self._length
        return cost_as_played(problem, *setups, self._stock, paid)


def _last(item: Item) -> tuple[str, int]:
    return item.name, max(len(item.routing), 1)


def _has_family_setup(row: Row) -> bool:
    return isinstance(getattr(row, "family_setup", None), str)
