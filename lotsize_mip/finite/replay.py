"""Check and cost a schedule from its rows alone. It shares no code with the search."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import cost_as_played, family_setup_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault
from lotsize_mip.core.items import Item, Operation
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.prices import price_list

# A quantity may be off by this share. The search works to a hundredth of it.
_ERROR = 1e-6
# Times within this share of what is played are the same. A full centre may be over by a tenth.
_MOMENT = 1e-8
# A move that is shorter than this share has no rate that a float could hold well.
_INSTANT = 1e-12
_SPOILS = (
    "in every schedule that was found, some of it stays in stock for longer than its max_interval. "
    "Let it run more often, lower its min_lot, or give its work centre more capacity."
)
_PACK_SPOILS = (
    "in whole packs, some of it stays in stock for longer than its max_interval. Leave its "
    "lot_multiple empty and round its orders by hand, or make its parents more often."
)

# A row of the table has its columns as attributes.
Row = Any


class Move(NamedTuple):
    """An amount that comes into stock evenly between two times, or leaves it if it is negative."""

    amount: float
    start: float
    end: float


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
            self._draws[name].append(Move(-rate * length, 0.0, length))
        for link in problem.links:
            self._draws[link.item] += self._drawn(link.parent, 1, link.quantity)

        self.opening: dict[tuple[str, int], float] = {}
        self._mean_stock = np.zeros(problem.network.size)
        self._setups = np.zeros(problem.network.size)
        self._family_setups = np.zeros(len(problem.families))
        self._space_moves: list[Move] = []
        self._standing_space = 0.0
        self.faults = [*self._centre_faults(), *self._family_faults()]
        for item in problem.items:
            texts = [*self._played(item), *self._run_faults(item)]
            self.faults += [Fault(text, item.name) for text in dict.fromkeys(texts)]
        peak = self._standing_space + max(level for _, level in self._levels(self._space_moves))
        if repeats and peak > (problem.space_limit or math.inf) * (1 + _ERROR):
            self.faults.append(Fault(f"Stock takes up to {peak:,.6g} of space. Raise space_limit."))
        self.cost = self._cost()

    def _drawn(self, name: str, operation: int, quantity: float) -> list[Move]:
        return [
            Move(-quantity * row.lot_size, row.start, row.start if self._by_lot else row.end)
            for row in self._runs[name, operation]
        ]

    def _made(self, name: str, operation: int, delay: float) -> list[Move]:
        return [
            Move(row.lot_size, delay + (row.end if self._by_lot else row.start), delay + row.end)
            for row in self._runs[name, operation]
        ]

    def _in_one_cycle(self, moves: list[Move]) -> tuple[list[Move], float]:
        """The repeats of each move that touch the cycle, and the level that the others leave."""
        length, touching, level = self._length, [], 0.0
        for amount, start, end in moves:
            first_lap, last_lap = math.floor(start / length), math.floor(end / length)
            for lap in range(first_lap, last_lap + 1):
                touching.append(Move(amount, start - lap * length, end - lap * length))
            level -= last_lap * amount
        return touching, level

    def _levels(self, moves: list[Move]) -> list[tuple[float, float]]:
        """The corners of the sum of the moves, as (time, level), from time 0 to the end."""
        moves, level = self._in_one_cycle(moves) if self._repeats else (moves, 0.0)
        # An event is a time, a sudden fall and a change of rate. So what comes sorts before what
        # goes, and the infinite falls that mark the two ends sort outside all others.
        events = [(0.0, -math.inf, 0.0), (self._length, math.inf, 0.0)]
        for amount, start, end in moves:
            if end - start < _INSTANT * self._length:
                events.append((start, -amount, 0.0))
            else:
                rate = amount / (end - start)
                events += [(start, 0.0, rate), (end, 0.0, -rate)]
        corners, rate, previous = [], 0.0, 0.0
        for time, fall, change in sorted(events):
            before = level + rate * (time - previous)
            level = before - fall if math.isfinite(fall) else before
            rate, previous = rate + change, time
            if 0.0 <= time <= self._length:
                corners += [(time, before), (time, level)]
        return corners

    def _played(self, item: Item) -> Iterator[str]:
        """Follows the stock after each operation. Work between two is valued at its parts."""
        network, name, last = self._problem.network, item.name, len(_routing(item))
        at, lead = network.index[name], item.lead_time or 0.0
        for operation in range(1, last + 1):
            if operation == last:
                made, drawn = self._made(name, last, lead), self._draws[name]
            else:
                made, drawn = self._made(name, operation, 0.0), self._drawn(name, operation + 1, 1)
            corners = self._levels(made + drawn)
            levels = [level for _, level in corners]
            least, noise = min(levels), -_ERROR * sum(move.amount for move in drawn)
            area = sum((b - a) * (at_a + at_b) / 2 for (a, at_a), (b, at_b) in pairwise(corners))
            stock = (area / self._length - least) / network.usage[at]
            if operation == last:
                self._mean_stock[at] += stock
            else:
                links = network.parent == at
                self._mean_stock[network.part[links]] += stock * network.share[links]
            opening = levels[0] - least
            self.opening[name, operation] = opening if opening > noise / 10 else 0.0
            if self._repeats and abs(levels[-1] - levels[0]) > noise:
                yield f"operation {operation} does not make what is drawn in a cycle."
        if item.space and self._problem.space_limit:
            self._standing_space -= item.space * least
            self._space_moves += [m._replace(amount=item.space * m.amount) for m in made + drawn]
        if item.max_interval and made:
            # If every run came a shelf life later, whatever was then in stock would have spoiled.
            # The age of a list's opening stock is not known, so it is not judged.
            life = item.max_interval + _ERROR * self._length
            since = 0.0 if self._repeats else made[0].start + life
            delayed = self._levels(self._made(name, last, lead + life) + drawn)
            if any(time >= since and level - least > noise for time, level in delayed):
                yield _SPOILS if self._repeats or not item.lot_multiple else _PACK_SPOILS

    def _run_faults(self, item: Item) -> Iterator[str]:
        """Each run has its time and an allowed size. Its setups are counted here too."""
        problem, routing = self._problem, _routing(item)
        at = problem.network.index[item.name]
        may_break_packs = self._repeats and problem.rounds_packs
        for operation, (resource, setup_time, run_time) in enumerate(routing, start=1):
            capacity = problem.capacities.get(resource, math.inf)
            pace = run_time / capacity
            if item.production_rate and operation == len(routing):
                pace = 1 / item.production_rate
            for row in self._runs[item.name, operation]:
                batches = math.ceil(row.lot_size / item.max_lot - _ERROR) if item.max_lot else 1
                setup = batches * setup_time
                if operation == 1:
                    self._setups[at] += batches
                if _has_family_setup(row):
                    self._family_setups[problem.family_index[at]] += 1
                    setup += problem.families[problem.family_index[at]].setup_time or 0.0
                error = abs(row.start - row.setup_start - setup / capacity)
                error += abs(row.end - row.start - row.lot_size * pace)
                if error > _MOMENT * self._length or (resource and resource != row.resource):
                    yield f"a run of operation {operation} is not given its time on its centre."
                if row.lot_size < (item.min_lot or 0.0) * (1 - _ERROR):
                    yield "a run is under its min_lot."
                if batches > 1 and not problem.on_calendar:
                    yield "a run is over its max_lot."
                packs = row.lot_size / item.lot_multiple if item.lot_multiple else 0.0
                if abs(packs - round(packs)) > _ERROR and not may_break_packs:
                    yield "a run is not in whole packs."

    def _centre_faults(self) -> Iterator[Fault]:
        """Runs are clear of each other. An item with a production rate is its own centre."""
        by_centre: dict[str, list[Row]] = defaultdict(list)
        for row in self._rows:
            if row.end > row.setup_start:
                is_shared = row.resource in self._problem.capacities
                by_centre[row.resource if is_shared else row.item].append(row)
        for name, rows in by_centre.items():
            gaps = [after.setup_start - before.end for before, after in pairwise(rows)]
            if self._repeats:
                gaps.append(rows[0].setup_start + self._length - rows[-1].end)
            if min(gaps, default=0.0) < -_MOMENT * self._length:
                yield Fault(f"{name!r} has too little time for its runs. Raise its capacity.")

    def _family_faults(self) -> Iterator[Fault]:
        """A member's run has its family's setup, or starts just as another member's ends."""
        problem, moment = self._problem, _MOMENT * self._length
        facts = problem.families, family_resources(problem), family_setup_costs(problem)
        for family, resource, cost in zip(*facts, strict=True):
            if not (cost or family.setup_time):
                continue
            rows = []
            for item in (item for item in problem.items if item.family == family.name):
                places = [operation.resource for operation in item.routing]
                shared = places.index(resource) + 1 if resource in places else 1
                rows += self._runs[item.name, shared]
            rows.sort(key=lambda row: (row.setup_start, not _has_family_setup(row)))
            for before, row in pairwise(rows[-1:] + rows):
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
        return cost_as_played(problem, *setups, self._mean_stock, paid)


def _routing(item: Item) -> tuple[Operation, ...]:
    return item.routing or (Operation(""),)


def _has_family_setup(row: Row) -> bool:
    return isinstance(getattr(row, "family_setup", None), str)
