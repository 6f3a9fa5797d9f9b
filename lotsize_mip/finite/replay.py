"""Check and cost a schedule from its rows alone. This shares no code with the search."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.costs import batch_sizes, cost_of_setups_and_stock, family_setup_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault
from lotsize_mip.core.items import Item, Operation
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.core.prices import price_list

# A quantity may be off by this share. The search works to a hundredth of that.
_QUANTITY_ERROR = 1e-6
# Two times are equal if they differ by less than this share of the schedule's length.
_TIME_ERROR = 1e-8
# A move that takes less than this share of the schedule's length is taken to happen all at once.
_INSTANT = 1e-12
_SPOILS = (
    "in every schedule that was found, some of it stays in stock for longer than its max_interval. "
    "Let it run more often, lower its min_lot, or give its work centre more capacity."
)

# A row of the table, which has its columns as attributes.
Row = Any


class Move(NamedTuple):
    """An amount that comes into stock evenly between two times, or leaves it if it is negative."""

    amount: float
    start: float
    end: float


class Corner(NamedTuple):
    """A point at which the curve of a stock bends or jumps."""

    time: float
    level: float


class ListFacts(NamedTuple):
    """What a list of orders has beside its rows. The arrays are by item, in the network's order.

    Attributes:
        open_orders: The rows that are under way at time 0.
        lead_times: The time that is allowed for each lead time.
        is_counted: Whether the item comes in whole units.
        usual_prices: The price of an item that has price breaks, if the list never orders it.
    """

    open_orders: pd.DataFrame
    lead_times: Floats
    is_counted: Mask
    usual_prices: Floats


class Replay:
    """Follows every stock through `length` periods of a schedule.

    The rows are one cycle, which repeats. With `facts`, they are instead a list of orders, and
    `length` is its horizon. Sales then stop at the horizon, but every run is followed to its end.

    Attributes:
        faults: Why the rows cannot be run. A list's spoiling is left to `spoiled`.
        spoiled: The items of which some stays in stock for longer than its shelf life.
        opening: The least stock at time 0, by item and the operation that it has passed.
        prices_paid: The average price of each item that has price breaks, and 0 for the others.
        cost: Of the setups, stock and purchases from time 0 to `length`, per period.
    """

    def __init__(
        self,
        problem: ProblemData,
        rows: pd.DataFrame,
        length: float,
        by_lot: bool,
        facts: ListFacts | None = None,
    ) -> None:
        """Sort the rows by item and operation, run every check, and then add up the cost."""
        self._problem, self._length, self._by_lot, self._facts = problem, length, by_lot, facts
        self._repeats = facts is None
        self._lead_times = facts.lead_times if facts else problem.column("lead_time")
        self._batch_sizes = batch_sizes(problem)
        under_way = list(facts.open_orders.itertuples()) if facts else []
        self._rows: list[Row] = [*under_way, *rows.itertuples()]
        self._rows.sort(key=lambda row: row.setup_start)
        self._under_way = {id(row) for row in under_way}
        self._runs: dict[tuple[str, int], list[Row]] = defaultdict(list)
        for row in self._rows:
            self._runs[row.item, row.operation].append(row)
        self._draws: dict[str, list[Move]] = defaultdict(list)
        for name, rate in problem.demands.items():
            self._draws[name].append(Move(-rate * length, 0.0, length))
        for link in problem.links:
            self._draws[link.item] += self._drawn_by(link.parent, 1, link.quantity)

        # The checks below fill these in as they go.
        self.opening: dict[tuple[str, int], float] = {}
        self.spoiled: list[str] = []
        self._mean_stock = np.zeros(problem.network.size)  # in finished units
        self._setups = np.zeros(problem.network.size)
        self._family_setups = np.zeros(len(problem.families))
        self._space_moves: list[Move] = []
        self._standing_space = 0.0  # the space that lifts each item's lowest stock to 0

        self.faults = [*self._centre_faults(), *self._family_faults()]
        for item in problem.items:
            texts = [*self._stock_faults(item), *self._run_faults(item)]
            self.faults += [Fault(text, item.name) for text in dict.fromkeys(texts)]
        if self._repeats:
            self.faults += [*(Fault(_SPOILS, name) for name in self.spoiled), *self._space_faults()]
        self.prices_paid = self._average_prices()
        self.cost = cost_of_setups_and_stock(
            problem,
            self._setups / length,
            self._family_setups / length,
            self._mean_stock,
            self.prices_paid,
        )

    def _drawn_by(self, name: str, operation: int, quantity: float) -> list[Move]:
        """What an operation's runs take of a part, of which each unit needs `quantity`."""
        return [
            Move(-quantity * row.lot_size, row.start, row.start if self._by_lot else row.end)
            for row in self._runs[name, operation]
        ]

    def _made_by(self, name: str, operation: int, delay: float) -> list[Move]:
        """What an operation's runs bring into stock, `delay` after they have made it."""
        return [
            Move(row.lot_size, delay + (row.end if self._by_lot else row.start), delay + row.end)
            for row in self._runs[name, operation]
        ]

    def _in_one_cycle(self, moves: list[Move]) -> tuple[list[Move], float]:
        """The repeats of each move that overlap the cycle from time 0, and a starting level.

        A move from 8 to 12 in a cycle of 10 gives that move and its repeat from -2 to 2. The level
        makes up for moving repeats by whole cycles, so that delaying an arrival by a whole cycle
        lowers the stock by its amount, as it should.
        """
        length, touching, level = self._length, [], 0.0
        for amount, start, end in moves:
            first_lap, last_lap = math.floor(start / length), math.floor(end / length)
            for lap in range(first_lap, last_lap + 1):
                touching.append(Move(amount, start - lap * length, end - lap * length))
            level -= last_lap * amount
        return touching, level

    def _corners(self, moves: list[Move]) -> list[Corner]:
        """The sum of the moves from time 0 on: to the end of a cycle, or to a list's last move.

        There is always a corner at time 0 and one at `length`.
        """
        moves, level = self._in_one_cycle(moves) if self._repeats else (moves, 0.0)
        until = self._length if self._repeats else math.inf
        # An event is a time, a sudden fall in stock and a change of rate. An arrival is a negative
        # fall, so at one time it sorts before a draw. The two infinite falls change no stock. They
        # only put a corner before all events at time 0, and one after all events at `length`.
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
            if 0.0 <= time <= until:
                corners += [Corner(time, before), Corner(time, level)]
        return corners

    def _stock_faults(self, item: Item) -> Iterator[str]:
        """Follow the item's stock after each operation. Yields a fault if a cycle does not balance.

        This also notes the item's opening stock, its mean stock, its space and whether it spoils.
        Work between two operations, and a lot that is not yet booked, count as stock of the parts.
        """
        network, name, last = self._problem.network, item.name, len(_routing(item))
        at = network.index[name]
        as_parts = 0.0
        for operation in range(1, last + 1):
            if operation == last:
                made, drawn = self._made_by(name, last, self._lead_times[at]), self._draws[name]
            else:
                made = self._made_by(name, operation, 0.0)
                drawn = self._drawn_by(name, operation + 1, 1)
            corners = self._corners(made + drawn)
            lowest, at_zero = min(corner.level for corner in corners), corners[0].level
            error = _QUANTITY_ERROR * -sum(move.amount for move in drawn)
            opening = at_zero - lowest if at_zero - lowest > error / 10 else 0.0
            if self._facts and self._facts.is_counted[at]:
                opening = float(math.ceil(opening - min(error / 2, 0.01)))
            self.opening[name, operation] = opening
            mean = self._mean_level(corners) - at_zero + opening
            as_parts += self._unbooked(name, operation) + (mean if operation < last else 0.0)
            if self._repeats and abs(corners[-1].level - at_zero) > error:
                yield f"operation {operation} does not make what is drawn in a cycle."

        # `made`, `drawn`, `lowest`, `mean` and `error` are now those of the last operation, whose
        # output is the item's own stock.
        links = network.parent == at
        self._mean_stock[network.part[links]] += as_parts / network.usage[at] * network.share[links]
        self._mean_stock[at] += mean / network.usage[at]
        if item.space and self._problem.space_limit:
            self._space_moves += [m._replace(amount=item.space * m.amount) for m in made + drawn]
            self._standing_space -= item.space * lowest
        if item.max_interval and self._most_spoiled(item, lowest) > error:
            self.spoiled.append(name)

    def _mean_level(self, corners: list[Corner]) -> float:
        area = sum(
            (after.time - before.time) * (before.level + after.level) / 2
            for before, after in pairwise(corners)
            if after.time <= self._length
        )
        return area / self._length

    def _unbooked(self, name: str, operation: int) -> float:
        """The average number of units whose parts are drawn, but whose lot is not yet booked."""
        rows = self._runs[name, operation] if self._by_lot else []
        total = 0.0
        for row in rows:
            if self._repeats:
                total += row.lot_size * (row.end - row.start)
            else:
                total += row.lot_size * max(min(row.end, self._length) - max(row.start, 0.0), 0.0)
        return total / self._length

    def _most_spoiled(self, item: Item, lowest: float) -> float:
        """The most of the item that is ever older than its shelf life, with the oldest used first.

        If every run came one shelf life later, whatever was still in stock would be too old. A
        list's opening stock is taken to be fresh at time 0. Of a counted item, less than one unit
        is no loss: it is left over only because sales are taken to be continuous.
        """
        at = self._problem.network.index[item.name]
        life = (item.max_interval or 0.0) + _QUANTITY_ERROR * self._length
        since = 0.0 if self._repeats else life
        delayed = self._made_by(item.name, len(_routing(item)), self._lead_times[at] + life)
        corners = self._corners([*delayed, *self._draws[item.name], Move(0.0, since, since)])
        too_old = [level - lowest for time, level in corners if since <= time <= self._length]
        return max(too_old, default=0.0) - bool(self._facts and self._facts.is_counted[at])

    def _space_faults(self) -> Iterator[Fault]:
        peak = self._standing_space + max(level for _, level in self._corners(self._space_moves))
        if peak > (self._problem.space_limit or math.inf) * (1 + _QUANTITY_ERROR):
            yield Fault(f"Stock takes up to {peak:,.6g} of space. Raise space_limit.")

    def _run_faults(self, item: Item) -> Iterator[str]:
        """Yield a fault for each run of the item whose times, work centre or lot size are wrong.

        This also counts the item's setups and its family's. A list is charged only for the setups
        that begin between time 0 and its horizon.
        """
        problem, routing = self._problem, _routing(item)
        at = problem.network.index[item.name]
        batch = self._batch_sizes[at]
        for operation, (resource, setup_time, run_time) in enumerate(routing, start=1):
            capacity = problem.capacities.get(resource, math.inf)
            pace = run_time / capacity
            if item.production_rate and operation == len(routing):
                pace = 1 / item.production_rate
            for row in self._runs[item.name, operation]:
                batches = math.ceil(row.lot_size / batch - _QUANTITY_ERROR) if batch else 1
                setup = batches * setup_time
                is_costed = self._repeats or 0.0 <= row.setup_start < self._length
                if operation == 1:
                    self._setups[at] += batches * is_costed
                if _has_family_setup(row):
                    self._family_setups[problem.family_index[at]] += is_costed
                    setup += problem.families[problem.family_index[at]].setup_time or 0.0
                error = abs(row.start - row.setup_start - setup / capacity)
                error += abs(row.end - row.start - row.lot_size * pace)
                if error > _TIME_ERROR * self._length or (resource and resource != row.resource):
                    yield f"a run of operation {operation} is not given its time on its centre."
                yield from self._size_faults(item, row.lot_size, batches)

    def _size_faults(self, item: Item, lot: float, batches: int) -> Iterator[str]:
        if lot < (item.min_lot or 0.0) * (1 - _QUANTITY_ERROR):
            yield "a run is under its min_lot."
        if batches > 1 and not self._problem.on_calendar:
            yield "a run is over its max_lot."
        packs = lot / item.lot_multiple if item.lot_multiple else 0.0
        is_an_average = self._repeats and self._problem.rounds_packs
        if abs(packs - round(packs)) > _QUANTITY_ERROR and not is_an_average:
            yield "a run is not in whole packs."

    def _centre_faults(self) -> Iterator[Fault]:
        """Runs must be clear of each other. An item with a production rate is its own centre."""
        by_centre: dict[str, list[Row]] = defaultdict(list)
        for row in self._rows:
            if row.end > row.setup_start:
                is_shared = row.resource in self._problem.capacities
                by_centre[row.resource if is_shared else row.item].append(row)
        for name, rows in by_centre.items():
            gaps = [after.setup_start - before.end for before, after in pairwise(rows)]
            if self._repeats:
                gaps.append(rows[0].setup_start + self._length - rows[-1].end)
            if min(gaps, default=0.0) < -_TIME_ERROR * self._length:
                yield Fault(f"{name!r} has too little time for its runs. Raise its capacity.")

    def _family_faults(self) -> Iterator[Fault]:
        """A member's run must have its family's setup, or start just as another member's ends."""
        problem, error = self._problem, _TIME_ERROR * self._length
        facts = problem.families, family_resources(problem), family_setup_costs(problem)
        for family, resource, cost in zip(*facts, strict=True):
            if not (cost or family.setup_time):
                continue
            rows = []
            for item in (item for item in problem.items if item.family == family.name):
                places = [operation.resource for operation in item.routing]
                shared = places.index(resource) + 1 if resource in places else 1
                rows += self._runs[item.name, shared]
            rows.sort(key=lambda row: (row.setup_start, not _has_family_setup(row), row.end))
            for before, row in pairwise(rows[-1:] + rows):
                is_apart = (row.setup_start - before.end + error) % self._length > 2 * error
                # The family's setup for an open order may have been over before time 0.
                if is_apart and not _has_family_setup(row) and id(row) not in self._under_way:
                    yield Fault("it runs without the setup of its family.", row.item)

    def _average_prices(self) -> Floats:
        """What each item with price breaks pays for a unit, on average over all its orders."""
        problem, prices = self._problem, price_list(self._problem)
        paid = self._facts.usual_prices.copy() if self._facts else np.zeros(problem.network.size)
        for at, item in enumerate(problem.ordered_items):
            lots = np.array([row.lot_size for row in self._runs[item.name, 1]])
            if prices and item.price_breaks and len(lots):
                paid[at] = np.average(prices.paid(np.full(len(lots), at), lots), weights=lots)
        return paid


def _routing(item: Item) -> tuple[Operation, ...]:
    """An item with no routing has one operation, on no work centre."""
    return item.routing or (Operation(""),)


def _has_family_setup(row: Row) -> bool:
    return isinstance(getattr(row, "family_setup", None), str)
