"""Sections VI and VII of Crowston, Wagner and Williams (1971). Numbers are their equations'.

Stage 0 is the final stage, and each stage comes after its successor. Lots are in finished units,
and f(Q) = A / Q + B * Q is (1) or (5) without its constant. Price breaks add to f and never
take from it, so the bounds (8)-(11) hold as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.network import Floats

MAX_LOTS = 300_000_000  # Each takes 8 bytes in a table.
SLIP = 1e-12  # This relative rounding error is forgiven in a lot.
LEEWAY = 1 + 1e-9  # An upper bound is raised by this, so that it never rules out its own plan.
WHOLE = 1e-9  # A count of packs this near a whole number is one.
_CANCELLED = 1e-13  # A sum this small beside its terms is 0 but for rounding error.
_ENDLESS = 1e18  # This stands in for a count with no limit, so that it can be an integer.


class Surcharge(NamedTuple):
    """One price bracket: from the lot `start` upwards, a stage may add a / Q + b * Q + c to f."""

    start: float
    a: float
    b: float
    c: float


@dataclass(frozen=True)
class Stages:
    """A tree in the paper's notation, with an entry per stage in every list."""

    successor: list[int]
    a: list[float]
    b: list[float]
    least: list[float]  # limits on the lot
    most: list[float]
    step: list[float]  # the lot is a multiple of this, unless it is 0
    power_of_two: bool
    surcharges: Mapping[int, list[Surcharge]] = field(default_factory=dict)

    def f(self, n: int, lots: Floats) -> Floats:
        """With the least of the surcharges that each lot has reached."""
        own = self.a[n] / lots + self.b[n] * lots
        if n not in self.surcharges:
            return own
        each = [
            np.where(lots >= start * (1 - SLIP), a / lots + b * lots + c, np.inf)
            for start, a, b, c in self.surcharges[n]
        ]
        return np.asarray(own + np.min(each, axis=0))

    def cost(self, lots: list[float]) -> float:
        return float(sum(self.f(n, q) for n, q in enumerate(np.array(lots))))

    def upstream_sums(self, values: list[float]) -> list[float]:
        sums, sizes = list(values), [abs(value) for value in values]
        for n in range(len(sums) - 1, 0, -1):
            sums[self.successor[n]] += sums[n]
            sizes[self.successor[n]] += sizes[n]
        return [
            total if total > _CANCELLED * size else 0.0
            for total, size in zip(sums, sizes, strict=True)
        ]


def lower_bounds(stages: Stages) -> tuple[list[float], list[float]]:
    """(8): each z, and the B that it used.

    A predecessor's lot is never smaller than its successor's, so moving some of its B to a
    successor whose B is negative can only lower the cost. Then (8) applies to every stage.
    """
    installed = stages.upstream_sums(stages.b)
    kept = list(installed)  # Each stage and all its predecessors keep this much between them.
    for n, a in enumerate(stages.successor[1:], start=1):
        below = installed[a] - stages.b[a]
        kept[n] *= min(1.0, kept[a] / below) if below > 0 else 1.0
    b = list(kept)
    for n, a in enumerate(stages.successor[1:], start=1):
        b[a] -= kept[n]
    b = [max(value, 0.0) for value in b]
    z = [2 * math.sqrt(a_n * b_n) for a_n, b_n in zip(stages.a, b, strict=True)]
    for n, own in stages.surcharges.items():
        z[n] = max(z[n], min(_least(stages.a[n] + s.a, b[n] + s.b, s.start) + s.c for s in own))
    return z, b


def _least(a: float, b: float, start: float) -> float:
    """No more than a / Q + b * Q for any Q from `start` upwards."""
    if a < 0:
        return -math.inf
    return a / start + b * start if b * start**2 > a else 2 * math.sqrt(a * b)


def lot_bounds(stages: Stages, upper: float, r: float) -> tuple[list[float], list[float]]:
    """(9) and (10), then lower bounds pass upstream and upper bounds downstream."""
    (z, b), installed = lower_bounds(stages), stages.upstream_sums(stages.b)
    slack = max(upper * LEEWAY - sum(z), 0.0)
    low, high = list(stages.least), list(stages.most)
    for n, a in enumerate(stages.a):
        plain = 2 * math.sqrt(a * b[n])  # This is z with no surcharge, which only widens the range.
        room = slack + z[n] - plain
        spread = plain + room + math.sqrt(max(room, 0.0) * (room + 2 * plain))
        low[n] = max(low[n], low[stages.successor[n]], 2 * a / spread if a else 0.0)
        high[n] = min(high[n], spread / (2 * b[n]) if b[n] else math.inf)
    for n in range(len(high) - 1, 0, -1):
        high[stages.successor[n]] = min(high[stages.successor[n]], high[n])
    assemblies = set(stages.successor)
    for n, a in enumerate(stages.successor):
        above = high[a] if n else 0.0
        if n not in assemblies and installed[n] and not stages.step[n]:
            # Once f only rises, a first-level stage gains nothing beyond twice that lot.
            rises_from = max(
                max(math.sqrt(max(stages.a[n] + more.a, 0.0) / installed[n]), more.start)
                for more in stages.surcharges.get(n, [Surcharge(0, 0, 0, 0)])
            )
            high[n] = min(high[n], max(above, 2 * rises_from, 2 * stages.least[n]))
        if installed[n]:  # Where (10) gives no limit, installation stock does.
            high[n] = min(high[n], above + upper * LEEWAY / installed[n])
        elif high[n] == math.inf:
            # It is free to order and to hold, so the least allowed lot will do.
            steps = math.lcm(*(round(step) for step in stages.step if step)) if r == 1 else 1
            high[n] = 2 * max(stages.least) + max(above, r) * steps
    return low, high


def recurse(
    stages: Stages, upper: float, r: float, tick: Callable[[], None], only_r: bool = False
) -> list[float] | None:
    """(12) and (13), which are (6) and (7) when r is 1. `only_r` fixes the final lot at r."""
    low, high = lot_bounds(stages, upper, r)
    if only_r:
        high[0] = min(high[0], r)
    first = [max(1, math.ceil(q / r * (1 - SLIP))) for q in low]
    last = [math.floor(min(q / r * (1 + SLIP), _ENDLESS)) for q in high]
    if any(start > stop for start, stop in zip(first, last, strict=True)):
        return None
    if (size := sum(last) - sum(first)) > MAX_LOTS:
        raise ModelTooLargeError(
            f"The dynamic program would tabulate {size:,} lots, and its limit is {MAX_LOTS:,}. "
            "Use the default method."
        )
    z, _ = lower_bounds(stages)
    z_below, paper_case = stages.upstream_sums(z), min(stages.b) >= 0
    floor = sum(z)
    tables: dict[int, Floats] = {}  # T_n at r * (first[n] ... last[n])
    from_predecessors: dict[int, Floats] = {}  # the sum of their least T, at each lot of n
    for n in reversed(range(len(first))):
        tick()
        lots = r * np.arange(first[n], last[n] + 1, dtype=np.float64)
        table = stages.f(n, lots) + from_predecessors.pop(n, 0.0)
        if step := stages.step[n]:
            table[np.abs(lots / step - np.rint(lots / step)) > WHOLE + SLIP * lots / step] = np.inf
        if paper_case:  # In (11), solved stages count at their least T, and the rest at z.
            table[table + floor - z_below[n] > upper * LEEWAY] = np.inf
        allowed = np.flatnonzero(np.isfinite(table))
        if not len(allowed):
            return None
        tables[n] = table[allowed[0] : allowed[-1] + 1]
        first[n], last[n] = first[n] + int(allowed[0]), first[n] + int(allowed[-1])
        if n:
            a, gain = stages.successor[n], float(tables[n].min()) - z_below[n]
            floor += gain
            later = n
            while later:
                later = stages.successor[later]
                z_below[later] += gain
            best = _best_multiple(tables[n], first[n], first[a], last[a], stages.power_of_two)
            from_predecessors[a] = from_predecessors.get(a, 0.0) + best
    counts = [first[0] + int(tables[0].argmin())]
    for n, a in enumerate(stages.successor[1:], start=1):
        k = _multiples(_divided_up(first[n], counts[a]), last[n] // counts[a], stages.power_of_two)
        counts.append(int(k[tables[n][k * counts[a] - first[n]].argmin()]) * counts[a])
    return [r * count for count in counts]


def _best_multiple(table: Floats, first: int, low: int, high: int, power_of_two: bool) -> Floats:
    """For each successor's lot from low to high, the least T over its multiples."""
    last, best = first + len(table) - 1, np.full(high - low + 1, np.inf)
    # Small lots have many multiples and large ones few, so loop over whichever are fewer.
    split = low if power_of_two else min(max(low, math.isqrt(last)), high + 1)
    for q in range(low, split):
        best[q - low] = table[-first % q :: q].min(initial=np.inf)
    for k in _multiples(_divided_up(first, high), last // split, power_of_two).tolist():
        start, stop = max(split, _divided_up(first, k)), min(high, last // k)
        if start <= stop:
            window = best[start - low : stop - low + 1]
            np.minimum(window, table[start * k - first : stop * k - first + 1 : k], out=window)
    return best


def _divided_up(above: int, below: int) -> int:
    return (above + below - 1) // below


def _multiples(least: int, most: int, power_of_two: bool) -> np.ndarray:
    if power_of_two:
        return 1 << np.arange((least - 1).bit_length(), most.bit_length())
    return np.arange(least, most + 1)
