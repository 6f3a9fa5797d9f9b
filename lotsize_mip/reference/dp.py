"""The dynamic program of Crowston, Wagner and Williams (1971), sections VI and VII.

Numbers such as (6) are the paper's equations, and the names follow the paper. A *stage* is an item,
its *successor* is its parent, and its *predecessors* are its parts. Stage 0 is the final stage, and
each stage comes after its successor. Lots are in finished units. U is the cost of a known plan.

A stage costs f(Q) = A / Q + B * Q, which is (1) or (5) without its constant. T_n(Q) is the least
cost of stage n and everything upstream of it, if stage n has the lot Q:

    T_n(Q) = f_n(Q) + the sum over predecessors m of the least T_m(k Q) for k = 1, 2, ...

For example, let the one predecessor's T be 9, 7, 6 and 8 at the lots 1 to 4. A lot of 2 then adds
min(7, 8) to its own f, and a lot of 3 adds 6.

Price breaks add to f and never take from it, so the bounds (8)-(11) hold as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats

# The tables hold at most this many lots in all. Each takes 8 bytes.
MAX_LOTS = 300_000_000
# A lot may pass a limit by this share, which is rounding error.
LOT_TOLERANCE = 1e-12
# U is multiplied by this, so that rounding error never rules out the plan that U came from.
UPPER_MARGIN = 1 + 1e-9
# A count of packs this near a whole number counts as whole.
PACK_TOLERANCE = 1e-9
# A sum that is less than this share of its terms is 0 but for rounding error.
_CANCELLED = 1e-13
# This number stands in for a count with no limit, so that the count can be an integer.
_ENDLESS = 1e18


class Surcharge(NamedTuple):
    """One price bracket, which is open to the lots from `start` upwards.

    In it, a stage pays a / Q + b * Q + c more than it would at its lowest price.
    """

    start: float
    a: float
    b: float
    c: float


@dataclass(frozen=True)
class Stages:
    """A tree in the paper's notation. Every list has one entry for each stage.

    Attributes:
        successor: The stage that each stage goes into. The final stage's entry is 0.
        a: A in f, which is demand times the setup cost.
        b: B in f, which is half the echelon holding cost. It may be negative.
        least: The least lot that the limits allow.
        most: The greatest lot that the limits allow.
        step: What the lot must be a multiple of, or 0 if it has no step of its own.
        power_of_two: Whether every multiple must be a power of two.
        surcharges: The price brackets of those stages that have price breaks.
    """

    successor: list[int]
    a: list[float]
    b: list[float]
    least: list[float]
    most: list[float]
    step: list[float]
    power_of_two: bool
    surcharges: Mapping[int, list[Surcharge]] = field(default_factory=dict)

    def f(self, n: int, lots: Floats) -> Floats:
        """Stage n's cost at each lot, in the cheapest price bracket that the lot reaches."""
        own = self.a[n] / lots + self.b[n] * lots
        if n not in self.surcharges:
            return own
        each = [
            np.where(lots >= start * (1 - LOT_TOLERANCE), a / lots + b * lots + c, np.inf)
            for start, a, b, c in self.surcharges[n]
        ]
        return np.asarray(own + np.min(each, axis=0))

    def cost(self, lots: list[float]) -> float:
        """The cost of a plan, given each stage's lot."""
        return float(sum(self.f(n, q) for n, q in enumerate(np.array(lots))))

    def upstream_sums(self, values: list[float]) -> list[float]:
        """Each stage's value plus those of all the stages upstream of it, and never below 0.

        For B, this turns echelon holding costs into installation ones.
        """
        sums, sizes = list(values), [abs(value) for value in values]
        for n in range(len(sums) - 1, 0, -1):
            sums[self.successor[n]] += sums[n]
            sizes[self.successor[n]] += sizes[n]
        return [
            total if total > _CANCELLED * size else 0.0
            for total, size in zip(sums, sizes, strict=True)
        ]


class LowerBounds(NamedTuple):
    """For each stage, the least that it can cost, z, and the B that z was worked out with."""

    z: list[float]
    b: list[float]


class LotBounds(NamedTuple):
    """Each stage's least and greatest lot."""

    low: list[float]
    high: list[float]


def lower_bounds(stages: Stages) -> LowerBounds:
    """Equation (8): each stage's least cost, z = 2 sqrt(A B).

    That needs a B of 0 or more. A predecessor's lot is never smaller than its successor's, so
    moving some of its B to a successor whose B is negative can only lower a plan's cost. Just
    enough is moved to bring every B up to 0.
    """
    installed = stages.upstream_sums(stages.b)
    # After the moves, each stage and all the stages upstream of it have this much B between them.
    kept = list(installed)
    for n, successor in enumerate(stages.successor[1:], start=1):
        of_predecessors = installed[successor] - stages.b[successor]
        if of_predecessors > 0:
            kept[n] *= min(1.0, kept[successor] / of_predecessors)
    b = list(kept)
    for n, successor in enumerate(stages.successor[1:], start=1):
        b[successor] -= kept[n]
    b = [max(value, 0.0) for value in b]
    z = [2 * math.sqrt(a_n * b_n) for a_n, b_n in zip(stages.a, b, strict=True)]
    for n, brackets in stages.surcharges.items():
        by_bracket = (
            _least_cost(stages.a[n] + more.a, b[n] + more.b, more.start) + more.c
            for more in brackets
        )
        z[n] = max(z[n], min(by_bracket))
    return LowerBounds(z, b)


def _least_cost(a: float, b: float, start: float) -> float:
    """A lower bound on a / Q + b * Q over every Q from `start` upwards."""
    if a < 0:
        return -math.inf
    return a / start + b * start if b * start**2 > a else 2 * math.sqrt(a * b)


def lot_bounds(stages: Stages, upper: float, r: float) -> LotBounds:
    """Equations (9) and (10): a range for each lot, which holds an optimum that costs up to U.

    `upper` is U, and `r` is the step of the grid of lots. Least lots pass upstream, and greatest
    lots pass downstream. A stage whose B is 0 gets no greatest lot from (10), so other arguments
    supply one.
    """
    z, b = lower_bounds(stages)
    slack = max(upper * UPPER_MARGIN - sum(z), 0.0)
    low, high = list(stages.least), list(stages.most)
    for n, a in enumerate(stages.a):
        # The ends are the roots of a / Q + b Q = z + slack. Leaving out any surcharge on the left
        # only widens the range.
        at_eoq = 2 * math.sqrt(a * b[n])
        room = slack + z[n] - at_eoq
        numerator = at_eoq + room + math.sqrt(max(room, 0.0) * (room + 2 * at_eoq))
        low[n] = max(low[n], low[stages.successor[n]], 2 * a / numerator if a else 0.0)
        high[n] = min(high[n], numerator / (2 * b[n]) if b[n] else math.inf)
    for n in range(len(high) - 1, 0, -1):
        high[stages.successor[n]] = min(high[stages.successor[n]], high[n])

    installed, assemblies = stages.upstream_sums(stages.b), set(stages.successor)
    for n, successor in enumerate(stages.successor):
        of_successor = high[successor] if n else 0.0
        if n not in assemblies and installed[n] and not stages.step[n]:
            # Above twice the lot from which f only rises, a smaller multiple would be cheaper.
            rises_from = _rises_from(stages, n, installed[n])
            high[n] = min(high[n], max(of_successor, 2 * rises_from, 2 * stages.least[n]))
        if installed[n]:
            # The stage's own (installation) stock cannot cost more than U.
            high[n] = min(high[n], of_successor + upper * UPPER_MARGIN / installed[n])
        elif high[n] == math.inf:
            # The stage is free to order and to hold, so its range need only hold one allowed lot.
            steps = math.lcm(*(round(step) for step in stages.step if step)) if r == 1 else 1
            high[n] = 2 * max(stages.least) + max(of_successor, r) * steps
    return LotBounds(low, high)


def _rises_from(stages: Stages, n: int, b: float) -> float:
    """A lot above which stage n's cost only rises: its largest EOQ or price break."""
    brackets = stages.surcharges.get(n, [Surcharge(0, 0, 0, 0)])
    return max(max(math.sqrt(max(stages.a[n] + more.a, 0.0) / b), more.start) for more in brackets)


def recurse(
    stages: Stages, upper: float, r: float, check_time: Callable[[], None], only_r: bool = False
) -> list[float] | None:
    """Find the cheapest plan whose lots are multiples of r: (12) and (13), or (6) and (7) at r = 1.

    Args:
        stages: The problem.
        upper: U. Plans that cost more may be missed.
        r: The step of the grid of lots.
        check_time: Called before each stage. It raises an exception to stop the run.
        only_r: Whether the final lot must be r itself.

    Returns:
        Each stage's lot, or None if the bounds leave no plan on this grid.
    """
    low, high = lot_bounds(stages, upper, r)
    if only_r:
        high[0] = min(high[0], r)
    # From here on, lots are counted in steps of r. Stage n has those from first[n] to last[n].
    first = [max(1, math.ceil(q / r * (1 - LOT_TOLERANCE))) for q in low]
    last = [math.floor(min(q / r * (1 + LOT_TOLERANCE), _ENDLESS)) for q in high]
    if any(start > stop for start, stop in zip(first, last, strict=True)):
        return None
    if (size := sum(last) - sum(first)) > MAX_LOTS:
        raise ModelTooLargeError(
            f"The dynamic program would tabulate {size:,} lots, and its limit is {MAX_LOTS:,}. "
            "Use the default method."
        )
    tables = _tabulate(stages, upper, r, first, last, check_time)
    if tables is None:
        return None
    # Read the plan back: the best final lot, and then each stage's best multiple.
    counts = [first[0] + int(tables[0].argmin())]
    for n, successor in enumerate(stages.successor[1:], start=1):
        base = counts[successor]
        k = _multiples(_divided_up(first[n], base), last[n] // base, stages.power_of_two)
        counts.append(int(k[tables[n][k * base - first[n]].argmin()]) * base)
    return [r * count for count in counts]


def _tabulate(
    stages: Stages,
    upper: float,
    r: float,
    first: list[int],
    last: list[int],
    check_time: Callable[[], None],
) -> dict[int, Floats] | None:
    """Each stage's table of T at the lots r * first[n] to r * last[n], worked out parts first.

    Lots that cannot be in a plan within U are trimmed off the ends of each table, and `first` and
    `last` are narrowed in place to match. The answer is None if some stage has no lot left.
    """
    z = lower_bounds(stages).z
    # `floor` is a lower bound on the whole plan, and floor_upstream[n] is the part of it that is
    # stage n's and its upstream stages'. Both rise as the stages are solved.
    floor, floor_upstream = sum(z), stages.upstream_sums(z)
    # With a negative B, z was worked out after moving B between stages. It is then no bound on the
    # tables, which use each stage's own B.
    can_prune = min(stages.b) >= 0
    tables: dict[int, Floats] = {}
    from_predecessors: dict[int, Floats] = {}  # at each lot of a stage, the sum of their least T
    for n in reversed(range(len(first))):
        check_time()
        lots = r * np.arange(first[n], last[n] + 1, dtype=np.float64)
        table = stages.f(n, lots) + from_predecessors.pop(n, 0.0)
        if step := stages.step[n]:
            packs = lots / step
            tolerance = PACK_TOLERANCE + LOT_TOLERANCE * lots / step
            table[np.abs(packs - np.rint(packs)) > tolerance] = np.inf
        if (
            can_prune
        ):  # By (11), drop each lot whose T, with the least for all the rest, is above U.
            table[table + floor - floor_upstream[n] > upper * UPPER_MARGIN] = np.inf
        allowed = np.flatnonzero(np.isfinite(table))
        if not len(allowed):
            return None
        tables[n] = table[allowed[0] : allowed[-1] + 1]
        first[n], last[n] = first[n] + int(allowed[0]), first[n] + int(allowed[-1])
        if n == 0:
            break
        gain = float(tables[n].min()) - floor_upstream[n]
        floor += gain
        downstream = n
        while downstream:
            downstream = stages.successor[downstream]
            floor_upstream[downstream] += gain
        successor = stages.successor[n]
        best = _best_multiple(
            tables[n], first[n], first[successor], last[successor], stages.power_of_two
        )
        from_predecessors[successor] = from_predecessors.get(successor, 0.0) + best
    return tables


def _best_multiple(table: Floats, first: int, low: int, high: int, power_of_two: bool) -> Floats:
    """For each lot of the successor from `low` to `high`, the least T over its multiples.

    `table` is the predecessor's T, and starts at the lot `first`. Lots are counted in grid steps.
    """
    last, best = first + len(table) - 1, np.full(high - low + 1, np.inf)
    # A small lot has many multiples, so below `split` the loop is over the successor's lots q.
    # A large lot has few, so from there on it is over the multiples k.
    split = low if power_of_two else min(max(low, math.isqrt(last)), high + 1)
    for q in range(low, split):
        best[q - low] = table[-first % q :: q].min(initial=np.inf)
    for k in _multiples(_divided_up(first, high), last // split, power_of_two).tolist():
        start, stop = max(split, _divided_up(first, k)), min(high, last // k)
        if start <= stop:
            window = best[start - low : stop - low + 1]
            np.minimum(window, table[start * k - first : stop * k - first + 1 : k], out=window)
    return best


def _divided_up(dividend: int, divisor: int) -> int:
    """The quotient, rounded up."""
    return (dividend + divisor - 1) // divisor


def _multiples(least: int, most: int, power_of_two: bool) -> np.ndarray:
    """The allowed multiples from `least` to `most`."""
    if power_of_two:
        return 1 << np.arange((least - 1).bit_length(), most.bit_length())
    return np.arange(least, most + 1)
