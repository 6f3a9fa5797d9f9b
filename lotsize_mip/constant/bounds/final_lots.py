"""Rule out most final lots from a few samples, and list those that are left.

For fixed multiples a plan costs a / q + b q + c, where q is the final lot. So q (cost - c) is a
straight line in q^2. The least of many lines is concave, and a concave function lies above its
chords. So the chord between two sampled final lots gives a lower bound at every q between them.
That is why the work does not grow with the size of the lots.

For example, let c be 0, and let the best plans at q = 10 and q = 20 both cost 100. The chord runs
from (100, 1000) to (400, 2000). At q = 15 it is 1,417, so no plan there costs less than 94.4.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotsize_mip.constant.bounds.domain import LOT_TOLERANCE, Domain, round_down, round_up
from lotsize_mip.constant.bounds.graph import joined_ranges
from lotsize_mip.constant.bounds.windows import Windows
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.errors import InputError, ModelTooLargeError
from lotsize_mip.core.network import Floats
from lotsize_mip.core.prices import reaches

# At most this many final lots are listed, since each gets its own multiples for every item.
MAX_FINAL_LOTS = 20_000
# This number keeps a divisor away from 0.
_TINY = 1e-300
# In `surviving`, the quadratic's t^2 term is at least this share of the budget's term, so that the
# formula for its roots never divides by 0.
_LEAST_CURVATURE = 1e-14


class NoSmallestLot(InputError):
    """Demand is continuous, and nothing keeps the final lot away from 0."""


class SampledLots(NamedTuple):
    """Some final lots, ascending, and the range that each one helps to bound.

    Attributes:
        lots: The sampled final lots.
        below: The sample before each lot, or the lot itself if no final lot lies between them.
        above: The sample after each lot, or the lot itself if no final lot lies between them.
    """

    lots: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True, eq=False)
class FinalRanges:
    """Ascending, disjoint ranges of the final lot. Range i is from low[i] to high[i].

    In these methods, `unit` is the final lot's step, or 0 if it may be any real number.
    """

    low: Floats
    high: Floats

    @classmethod
    def joined(cls, low: Floats, high: Floats, unit: float) -> FinalRanges:
        """Round ascending ranges inwards to whole units, and join those that touch."""
        if unit:
            low, high = round_up(low / unit) * unit, round_down(high / unit) * unit
        has_lots = low <= high * (1 + LOT_TOLERANCE)
        low, high = low[has_lots], high[has_lots]
        if not len(low):
            return cls(low, high)
        is_first = np.concatenate([[True], low[1:] > (high[:-1] + unit) * (1 + LOT_TOLERANCE)])
        is_last = np.roll(is_first, -1)
        return cls(low[is_first], np.maximum(low, high)[is_last])

    def count(self, unit: float, spacing: float, breaks: Floats) -> float:
        """About how many final lots a model of these ranges would need.

        With real final lots those are the points of a geometric grid, whose ratio has the log
        `spacing`, and each price break divided by each whole number.
        """
        if unit:
            return float(((self.high - self.low) / unit + 1).sum())
        at_breaks = breaks.sum() * (1 / self.low - 1 / self.high)
        return float((np.log(self.high / self.low) / spacing + at_breaks + 1).sum())

    def samples(self, wanted: int, unit: float) -> SampledLots:
        """About `wanted` final lots at even ratios, with both ends of every range among them."""
        widths = np.log(self.high / self.low)
        counts = np.ceil(wanted * widths / max(widths.sum(), _TINY)).astype(int) + 1
        lots, below, above = [], [], []
        for low, high, count in zip(self.low, self.high, counts, strict=True):
            points = np.geomspace(low, high, count)
            points = np.unique(np.rint(points / unit) * unit if unit else points)
            has_gap = np.diff(points) > 1.5 * unit  # Other final lots lie between the two points.
            lots.append(points)
            below.append(np.concatenate([points[:1], np.where(has_gap, points[:-1], points[1:])]))
            above.append(np.concatenate([np.where(has_gap, points[1:], points[:-1]), points[-1:]]))
        return SampledLots(np.concatenate(lots), np.concatenate(below), np.concatenate(above))


def whole_range(domain: Domain, costs: Costs, windows: Windows) -> FinalRanges:
    """The final lot's range before any sampling. Raises `NoSmallestLot` if it reaches down to 0.

    With continuous demand, a finished item with no setup cost has a window that starts at 0. If it
    has just one part and adds no holding cost, it may as well take that part's lot. The range then
    starts at the part's least lot. If that is 0 too, the same is tried for the part's own part.
    """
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
    return FinalRanges.joined(windows.low[item : item + 1], windows.high[:1], domain.unit)


def surviving(
    lots: Floats, above: Floats, bounds: Floats, budget: float, costs: Costs, unit: float
) -> FinalRanges:
    """The ranges of the final lot in which the chords between the samples are within the budget.

    Args:
        lots: The sampled final lots.
        above: As in `SampledLots`. A chord joins a sample to the one above it.
        bounds: For each sample, a lower bound on the plans with that final lot.
        budget: Final lots whose bound is above this cost are dropped.
        costs: The items' costs, of which only the constant part is used.
        unit: The final lot's step, or 0 if it may be any real number.
    """
    # A price bracket's constant above the least one adds a multiple of q to q * cost. That is
    # concave in q^2 too, so only the least constant need be taken off.
    constant = costs.constant + float(costs.brackets.offset.min(axis=1).sum())
    bounds, budget = bounds - constant, budget - constant
    finite = np.isfinite(bounds)
    left = np.flatnonzero((above > lots)[:-1] & finite[:-1] & finite[1:])
    a, b = lots[left], lots[left + 1]  # Each chord runs from the final lot a to the final lot b.
    bound_at_a, bound_at_b = bounds[left], bounds[left + 1]

    # With q = a + t (b - a), the chord less budget * q is curvature t^2 + slope t + over_at_a.
    # Written in t, it keeps its precision when a and b are close.
    over_at_a, over_at_b = a * (bound_at_a - budget), b * (bound_at_b - budget)
    curvature = (b * bound_at_b - a * bound_at_a) * (b - a) / (a + b)
    curvature = np.maximum(curvature, _LEAST_CURVATURE * a * abs(budget) + _TINY)
    slope = over_at_b - over_at_a - curvature

    # The chord is within the budget between the two roots. This form of them avoids cancellation.
    discriminant = slope**2 - 4 * curvature * over_at_a
    half = -(slope + np.copysign(np.sqrt(np.maximum(discriminant, 0.0)), slope)) / 2
    with np.errstate(over="ignore"):
        roots = half / curvature, np.divide(over_at_a, half, out=np.zeros(len(a)), where=half != 0)
    start, stop = np.maximum(np.minimum(*roots), 0.0), np.minimum(np.maximum(*roots), 1.0)
    dips = (discriminant >= 0) & (start <= stop)

    good_samples = lots[bounds <= budget]
    low = np.concatenate([a[dips] + start[dips] * (b - a)[dips], good_samples])
    high = np.concatenate([a[dips] + stop[dips] * (b - a)[dips], good_samples])
    order = np.lexsort((high, low))
    return FinalRanges.joined(low[order], np.maximum.accumulate(high[order]), unit)


def breaks_within(costs: Costs, windows: Windows) -> Floats:
    """The lots at which a price changes, leaving out those outside their item's window."""
    start = costs.brackets.start
    inside = reaches(start, windows.low[:, None]) & reaches(windows.high[:, None], start)
    return np.asarray(start[inside & (start > 0) & np.isfinite(start)])


class FinalLots(NamedTuple):
    """The final lots that a model gets.

    Attributes:
        lots: The final lots, ascending.
        grid_error: The log of the largest ratio between an optimal final lot and the nearest of
            `lots`. It is 0 where the list is sure to hold an optimal one.
    """

    lots: Floats
    grid_error: float


def list_final_lots(
    domain: Domain, costs: Costs, windows: Windows, finals: FinalRanges, spacing: float
) -> FinalLots:
    """List the final lots in `finals` that can be optimal.

    The list is exact if the final lot has a step, or if some part has a pack. Otherwise it is a
    geometric grid, whose ratio has the log `spacing`. The final lots that put some item exactly at
    a limit or a price break are added to that grid.
    """
    if domain.unit:
        first, last = np.rint(finals.low / domain.unit), np.rint(finals.high / domain.unit)
        return FinalLots(_whole_numbers(first, last) * domain.unit, 0.0)
    if domain.stepped.any():
        # A packed item's lot is whole packs, and the final lot is that lot over a whole number.
        # Any packed item would do, so take the one that gives the shortest list.
        step = domain.step[domain.stepped]
        first = round_up(windows.low[domain.stepped] / step)
        last = round_down(windows.high[domain.stepped] / step)
        best = int(((last - first + 1) * last * step).argmin())
        packed_lots = _whole_numbers(first[best : best + 1], last[best : best + 1]) * step[best]
        return FinalLots(_divisors(packed_lots, finals, domain.power_of_two), 0.0)
    first, last = np.log(finals.low) / spacing, np.log(finals.high) / spacing
    grid = np.exp(_whole_numbers(np.rint(first), np.rint(last)) * spacing)
    # At an optimum either the cost's slope is 0, as in (4), or some lot is at a limit or a break.
    at_limits = np.concatenate(
        [
            domain.low[windows.low <= domain.low * (1 + LOT_TOLERANCE)],
            domain.high[windows.high >= domain.high * (1 - LOT_TOLERANCE)],
            breaks_within(costs, windows),
        ]
    )
    padded = FinalRanges(finals.low * np.exp(-spacing), finals.high * np.exp(spacing))
    meeting_limits = _divisors(np.unique(at_limits), padded, domain.power_of_two)
    return FinalLots(np.unique(np.concatenate([grid, meeting_limits])), spacing / 2)


def _divisors(lots: Floats, finals: FinalRanges, power_of_two: bool) -> Floats:
    """The final lots in `finals` of which one of `lots` is a whole multiple, ascending.

    For a lot of 100 and the range from 22 to 60, these are 25, 33.3 and 50.
    """
    first = np.maximum(round_up(lots[:, None] / finals.high), 1).ravel()
    last = round_down(lots[:, None] / finals.low).ravel()
    if power_of_two:
        first, last = np.ceil(np.log2(first)), np.floor(np.log2(np.maximum(last, 0.5)))
    multiples = 2 ** _whole_numbers(first, last) if power_of_two else _whole_numbers(first, last)
    counts = np.maximum(last - first + 1, 0).astype(np.int64)
    found = np.sort(np.repeat(np.repeat(lots, len(finals.low)), counts) / multiples)
    return np.asarray(found[np.diff(found, prepend=0.0) > LOT_TOLERANCE * found])


def _whole_numbers(first: Floats, last: Floats) -> Floats:
    """The whole numbers from each `first` to its `last`. Raises an error if they are too many."""
    counts = np.maximum(last - first + 1, 0)
    if not counts.sum() <= MAX_FINAL_LOTS:
        raise ModelTooLargeError(
            f"The finished item would need {counts.sum():,.0f} candidate lots, and the limit is "
            f"{MAX_FINAL_LOTS:,}. Give it a lot_multiple, or use --grid with continuous demand."
        )
    return joined_ranges(first.astype(np.int64), counts.astype(np.int64)).astype(float)
