"""Which final lots q can lie within a budget, from a few samples.

For fixed multiples, q * (cost - constant) is linear in q^2. Its minimum over multiples is
therefore concave in q^2, and the chord between two samples bounds every q between them.
That is why the work does not grow with the size of the lots.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain, round_down, round_up
from lotsize_mip.constant.bounds.graph import ranges
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.errors import InputError, ModelTooLargeError
from lotsize_mip.core.network import Floats
from lotsize_mip.core.prices import reaches

MAX_FINAL_LOTS = 20_000  # Each final lot gets its own multiples for every item.
_TINY = 1e-300  # This keeps a divisor from 0.
_LEAST_BEND = 1e-14  # A flat chord is bent by this share, so that it has two roots.


class NoSmallestLot(InputError):
    """Continuous demand, and nothing keeps the final lot away from 0."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """Ascending, disjoint ranges of the final lot."""

    low: Floats
    high: Floats

    @classmethod
    def joined(cls, low: Floats, high: Floats, unit: float) -> Intervals:
        if unit:
            low, high = round_up(low / unit) * unit, round_down(high / unit) * unit
        low, high = low[low <= high * (1 + SLIP)], high[low <= high * (1 + SLIP)]
        if not len(low):
            return cls(low, high)
        starts = np.concatenate([[True], low[1:] > (high[:-1] + unit) * (1 + SLIP)])
        return cls(low[starts], np.maximum(low, high)[np.roll(starts, -1)])

    def count(self, unit: float, spacing: float, breaks: Floats) -> float:
        """About how many final lots a model would need: a grid, and each break over a multiple."""
        if unit:
            return float(((self.high - self.low) / unit + 1).sum())
        at_breaks = breaks.sum() * (1 / self.low - 1 / self.high)
        return float((np.log(self.high / self.low) / spacing + at_breaks + 1).sum())

    def samples(self, wanted: int, unit: float) -> tuple[Floats, Floats, Floats]:
        """About `wanted` final lots, every end among them, each with its two neighbours."""
        widths = np.log(self.high / self.low)
        shares = np.ceil(wanted * widths / max(widths.sum(), _TINY)).astype(int) + 1
        lots, below, above = [], [], []
        for low, high, share in zip(self.low, self.high, shares, strict=True):
            points = np.geomspace(low, high, share)
            points = np.unique(np.rint(points / unit) * unit if unit else points)
            apart = np.diff(points) > 1.5 * unit  # Something lies between them.
            lots.append(points)
            below.append(np.concatenate([points[:1], np.where(apart, points[:-1], points[1:])]))
            above.append(np.concatenate([np.where(apart, points[1:], points[:-1]), points[-1:]]))
        return np.concatenate(lots), np.concatenate(below), np.concatenate(above)


def whole_range(domain: Domain, costs: Costs, windows: Windows) -> Intervals:
    """Stages with no setup cost and nothing to gain from small lots can follow their one part."""
    network, item, holding = domain.network, 0, 0.0
    while not windows.low[item]:
        holding += costs.holding[item]
        parts = network.part[network.parent == item]
        follows = len(parts) == 1 and not network.shared[parts[0]]
        if holding > 0 or not follows or domain.high[item] < domain.high[parts[0]]:
            raise NoSmallestLot(
                f"{network.names[0]!r} has no setup cost, so with continuous demand its lot has no "
                "lower limit and there may be no best plan. Give it a setup_cost or a min_lot, or "
                "use --grid."
            )
        item = int(parts[0])
    return Intervals.joined(windows.low[item : item + 1], windows.high[:1], domain.unit)


def surviving(
    lots: Floats, above: Floats, bounds: Floats, budget: float, costs: Costs, unit: float
) -> Intervals:
    """Where the chords between the sampled `lots` are within the budget."""
    # A bracket's constant above the least one adds a multiple of q, which is concave in q^2 too.
    constant = costs.constant + float(costs.brackets.offset.min(axis=1).sum())
    bounds, budget = bounds - constant, budget - constant
    finite = np.isfinite(bounds)
    left = np.flatnonzero((above > lots)[:-1] & finite[:-1] & finite[1:])
    a, b, at_a, at_b = lots[left], lots[left + 1], bounds[left], bounds[left + 1]
    # With q = a + t (b - a), the chord less budget * q is a quadratic in t. Written this way it
    # keeps its precision when a and b are close.
    over_a, over_b = a * (at_a - budget), b * (at_b - budget)
    bend = (b * at_b - a * at_a) * (b - a) / (a + b)
    bend = np.maximum(bend, _LEAST_BEND * a * abs(budget) + _TINY)
    slope = over_b - over_a - bend
    square = slope**2 - 4 * bend * over_a
    half = -(slope + np.copysign(np.sqrt(np.maximum(square, 0.0)), slope)) / 2
    with np.errstate(over="ignore"):
        roots = half / bend, np.divide(over_a, half, out=np.zeros(len(a)), where=half != 0)
    start, stop = np.maximum(np.minimum(*roots), 0.0), np.minimum(np.maximum(*roots), 1.0)
    hit = (square >= 0) & (start <= stop)
    points = lots[bounds <= budget]
    low = np.concatenate([a[hit] + start[hit] * (b - a)[hit], points])
    high = np.concatenate([a[hit] + stop[hit] * (b - a)[hit], points])
    order = np.lexsort((high, low))
    return Intervals.joined(low[order], np.maximum.accumulate(high[order]), unit)


def breaks_within(costs: Costs, windows: Windows) -> Floats:
    """The lots at which a price jumps, of those that are in their item's window."""
    start = costs.brackets.start
    inside = reaches(start, windows.low[:, None]) & reaches(windows.high[:, None], start)
    return np.asarray(start[inside & (start > 0) & np.isfinite(start)])


def listed(
    domain: Domain, costs: Costs, windows: Windows, intervals: Intervals, spacing: float
) -> tuple[Floats, float]:
    """The final lots to model, and how far (as a log) an optimal one can be from the nearest."""
    if domain.unit:
        first, last = np.rint(intervals.low / domain.unit), np.rint(intervals.high / domain.unit)
        return _whole_numbers(first, last) * domain.unit, 0.0
    if domain.stepped.any():  # One lot is a multiple of its step, so q is such a multiple over K.
        step = domain.step[domain.stepped]
        first = round_up(windows.low[domain.stepped] / step)
        last = round_down(windows.high[domain.stepped] / step)
        fewest = int(((last - first + 1) * last * step).argmin())
        one = slice(fewest, fewest + 1)
        lots = _whole_numbers(first[one], last[one]) * step[fewest]
        return _divisors(lots, intervals, domain.power_of_two), 0.0
    first, last = np.log(intervals.low) / spacing, np.log(intervals.high) / spacing
    grid = np.exp(_whole_numbers(np.rint(first), np.rint(last)) * spacing)
    # An optimum is either stationary, as in (4), or has some lot exactly at a limit or a break.
    at_limits = np.concatenate(
        [
            domain.low[windows.low <= domain.low * (1 + SLIP)],
            domain.high[windows.high >= domain.high * (1 - SLIP)],
            breaks_within(costs, windows),
        ]
    )
    near = Intervals(intervals.low * np.exp(-spacing), intervals.high * np.exp(spacing))
    special = _divisors(np.unique(at_limits), near, domain.power_of_two)
    return np.unique(np.concatenate([grid, special])), spacing / 2


def _divisors(lots: Floats, intervals: Intervals, power_of_two: bool) -> Floats:
    """Every lot / K that lies in the intervals."""
    first = np.maximum(round_up(lots[:, None] / intervals.high), 1).ravel()
    last = round_down(lots[:, None] / intervals.low).ravel()
    if power_of_two:
        first, last = np.ceil(np.log2(first)), np.floor(np.log2(np.maximum(last, 0.5)))
    multiples = 2 ** _whole_numbers(first, last) if power_of_two else _whole_numbers(first, last)
    counts = np.maximum(last - first + 1, 0).astype(np.int64)
    found = np.sort(np.repeat(np.repeat(lots, len(intervals.low)), counts) / multiples)
    return np.asarray(found[np.diff(found, prepend=0.0) > SLIP * found])


def _whole_numbers(first: Floats, last: Floats) -> Floats:
    counts = np.maximum(last - first + 1, 0)
    if not counts.sum() <= MAX_FINAL_LOTS:
        raise ModelTooLargeError(
            f"The finished item would need {counts.sum():,.0f} candidate lots, and the limit is "
            f"{MAX_FINAL_LOTS:,}. Give it a lot_multiple, or use --grid with continuous demand."
        )
    return ranges(first.astype(np.int64), counts.astype(np.int64)).astype(float)
