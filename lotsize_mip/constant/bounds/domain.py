"""The lots that the limits allow each item, whatever they cost.

This is bound propagation, as in a MIP solver's presolve. Suppose that a part has a max_lot of 100
and its parent a min_lot of 60. The part's lot is a whole multiple of the parent's, so the multiple
can only be 1, and both lots lie between 60 and 100.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.limits import Limit, is_whole
from lotsize_mip.core.network import Floats, Mask, Network
from lotsize_mip.mip.side_constraints import Variable

# A lot may pass the end of its range by this share, which is rounding error.
LOT_TOLERANCE = 1e-12
# Floats hold every whole number up to this one exactly.
LARGEST_COUNT = 2.0**53
# Rows can go on narrowing the ranges a little for ever, so there are at most this many rounds.
# Stopping early only leaves the ranges wider.
_MOST_ROUNDS = 12
# Missing a row by this share of the row's size is no proof that the row cannot be met.
_ROW_TOLERANCE = 1e-10
# Adding up a row's terms can be wrong by this share of their size.
_SUM_ERROR = 1e-15
# A step within this share of a simple fraction is taken to be that fraction.
_FRACTION_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Domain:
    """The lots that each item may have, in finished units.

    Attributes:
        network: The bill of materials.
        low: Each item's least lot.
        high: Each item's greatest lot, which may be infinite.
        step: Each item's lot is a multiple of its step. A step of 0 allows any real lot.
        continuous: Whether demand is continuous, so that lots need not be whole units.
        power_of_two: Whether every multiple must be 1, 2, 4 and so on.
    """

    network: Network
    low: Floats
    high: Floats
    step: Floats
    continuous: bool
    power_of_two: bool

    @property
    def unit(self) -> float:
        """The final lot's step, which every lot is a multiple of. 0 if any real lot will do."""
        return float(self.step[0])

    @property
    def stepped(self) -> Mask:
        """The items whose step is coarser than the final lot's, usually because of a pack."""
        return np.asarray((self.step > 0) & (self.step != self.unit))

    def admits(self, lots: Floats) -> bool:
        """Whether these lots are in whole multiples, and within each item's range and step.

        Coupling rows are not checked.
        """
        multiples = lots[self.network.part] / lots[self.network.parent]
        if not is_whole(np.log2(multiples) + 1 if self.power_of_two else multiples).all():
            return False
        low, high = self.low * (1 - LOT_TOLERANCE), self.high * (1 + LOT_TOLERANCE)
        inside = (low <= lots) & (lots <= high)
        stepped = self.step > 0
        return bool(inside.all() and is_whole(lots[stepped] / self.step[stepped]).all())

    def scale_range(self, lots: Floats) -> tuple[float, float]:
        """The least and greatest factor that can multiply all the lots and keep them in range."""
        return float((self.low / lots).max()), float((self.high / lots).min())

    def restrict(self, keep: Mask) -> Domain:
        """The domain of the kept items alone."""
        network = self.network.restrict(keep)
        low, high, step = self.low[keep], self.high[keep], self.step[keep]
        return replace(self, network=network, low=low, high=high, step=step)

    def on_grid(self, grid: float) -> Domain:
        """This domain, with the final lot held to the multiples of `grid`."""
        low, step = np.maximum(self.low, grid), self.step.copy()
        step[0] = grid
        return replace(self, low=low, step=step)


def round_up(ratios: Floats) -> Floats:
    """Round up, but not past a whole number that only rounding error has exceeded."""
    return np.ceil(ratios * (1 - LOT_TOLERANCE))


def round_down(ratios: Floats) -> Floats:
    """Round down, but not past a whole number that only rounding error has missed."""
    return np.floor(ratios * (1 + LOT_TOLERANCE))


def column_bounds(
    problem: ProblemData, low: Floats, high: Floats, variables: Sequence[Variable]
) -> tuple[Floats, Floats]:
    """The least and greatest value of each column that a row can use, given the lots' ranges.

    The columns are each item's lot in its own units, then each item's setups per period, and then
    the user's variables.
    """
    usage, demand = problem.network.usage, problem.base_demand
    with np.errstate(divide="ignore"):
        return (
            np.concatenate([low * usage, demand / high, [v.lower for v in variables]]),
            np.concatenate([high * usage, demand / low, [v.upper for v in variables]]),
        )


def implied_domain(
    problem: ProblemData, limits: Sequence[Limit], variables: Sequence[Variable] = ()
) -> Domain | None:
    """Narrow each item's range of lots by every limit and every link of the bill.

    Each round narrows the ranges by the rows, then by the links, and then to whole steps.

    Args:
        problem: The items and their links.
        limits: The rows to be met, on the columns of `column_bounds`.
        variables: The user's variables that those rows mention.

    Returns:
        The ranges, or None if one of them is empty. That proves that no plan exists.
    """
    network = problem.network
    step = _steps(problem, limits)
    has_step = step > 0
    low, high = step.copy(), np.full(network.size, np.inf)
    rows = [limit for limit in limits if limit.has_end]
    can_narrow = bool(rows) or (step != step[0]).any()
    for _ in range(_MOST_ROUNDS if can_narrow else 0):
        old_low, old_high = low, high
        narrowed = _narrow_by_rows(problem, rows, low, high, variables)
        if narrowed is None:
            return None
        # A row on one column has nothing more to give after the first round.
        rows = [row for row in rows if len(row.columns) > 1]
        low, high = _narrow_by_links(network, *narrowed, problem.power_of_two)
        low[has_step] = round_up(low[has_step] / step[has_step]) * step[has_step]
        high[has_step] = round_down(high[has_step] / step[has_step]) * step[has_step]
        if (low > high * (1 + LOT_TOLERANCE)).any():
            return None
        if np.array_equal(low, old_low) and np.array_equal(high, old_high):
            break
    # A part's lot is never below its parent's.
    low, high = network.largest_downstream(low), -network.largest_upstream(-high)
    if (low > high * (1 + LOT_TOLERANCE)).any():
        return None
    return Domain(network, low, high, step, problem.continuous, problem.power_of_two)


def _narrow_by_rows(
    problem: ProblemData,
    rows: Sequence[Limit],
    low: Floats,
    high: Floats,
    variables: Sequence[Variable],
) -> tuple[Floats, Floats] | None:
    """The lots' new `low` and `high` after one pass over the rows. None if a row cannot be met."""
    count, usage, demand = problem.network.size, problem.network.usage, problem.base_demand
    least, most = column_bounds(problem, low, high, variables)
    if not all(_narrow_by_row(row, least, most) for row in rows):
        return None
    lots, setups = slice(count), slice(count, 2 * count)
    if (most[setups] <= 0).any() or (most[lots] <= 0).any():
        return None
    # An item's setups are demand over its lot, so a limit on either column limits the lot.
    with np.errstate(divide="ignore"):
        low = _raised(low, least[lots] / usage, demand / most[setups])
        high = -_raised(-high, -most[lots] / usage, -demand / least[setups])
    return low, high


def _raised(current: Floats, *others: Floats) -> Floats:
    """Raise `current` to the largest of `others`, unless the rise is only rounding error.

    Without that exception, a bound that is multiplied and divided in each round would creep.
    """
    for other in others:
        margin = LOT_TOLERANCE / 10 * np.abs(np.where(np.isfinite(current), current, 0.0))
        current = np.where(other > current + margin, other, current)
    return current


def _steps(problem: ProblemData, limits: Sequence[Limit]) -> Floats:
    """What each item's lot must be a multiple of, in finished units. 0 allows any real lot.

    A part's lot is a multiple of its own pack and of its parents' steps. With packs of 4 for the
    parent and 6 for the part, one to one, the part's step is 12.
    """
    network = problem.network
    default_step = 0 if problem.continuous else 1
    packs = [(int(limit.columns[0]), limit.step) for limit in limits if limit.step]
    if not packs:
        return np.full(network.size, float(default_step))
    steps = [Fraction(default_step)] * network.size
    for item, pack in packs:
        steps[item] = _common_multiple(steps[item], _simplest(pack / network.usage[item]))
    for part, parent in network.links:
        steps[part] = _common_multiple(steps[part], steps[parent])
    for _ in range(2 if problem.power_of_two else 0):
        # A part's lot is its parent's times a power of two, so every odd factor of the part's step
        # must be in the parent's step too. A part's step of 12 makes the parent's a multiple of 3.
        for part, parent in reversed(network.links):
            if steps[parent]:
                missing = (steps[part] / steps[parent]).numerator
                largest_power_of_two = missing & -missing
                steps[parent] *= missing // largest_power_of_two
        for part, parent in network.links:
            steps[part] = _common_multiple(steps[part], steps[parent])
    if max(steps) > LARGEST_COUNT:
        raise InputError(
            f"The lot_multiple values that lead to {network.names[steps.index(max(steps))]!r} have "
            "no common multiple below 9e15 finished units. Round them, or the quantities."
        )
    return np.array(steps, dtype=float)


def _common_multiple(a: Fraction, b: Fraction) -> Fraction:
    """The least common multiple of two steps. A step of 0 allows any lot, so it is ignored."""
    if not (a and b):
        return a or b
    return Fraction(math.lcm(a.numerator, b.numerator), math.gcd(a.denominator, b.denominator))


def _simplest(value: float) -> Fraction:
    """The short fraction that a float stands for, such as 1/3 for 0.3333333333333333."""
    for digits in range(1, 16):
        fraction = Fraction(value).limit_denominator(10**digits)
        if math.isclose(fraction, value, rel_tol=_FRACTION_TOLERANCE):
            return fraction
    return Fraction(value)


def _narrow_by_row(row: Limit, least: Floats, most: Floats) -> bool:
    """Narrow the columns' ranges, `least` and `most`, in place. False if the row cannot be met.

    Each column gets the room that is left when all the others use as little as they can. With
    2 x + 3 y <= 12 and y >= 2, x is at most 3.
    """
    # Each end of the row is written as weights . columns <= room.
    upper_end = row.weights, row.upper - row.fixed
    lower_end = -row.weights, row.fixed - row.lower
    for weights, room in (upper_end, lower_end):
        if room == math.inf:
            continue
        least_use = weights * np.where(weights > 0, least[row.columns], most[row.columns])
        unbounded = np.isinf(least_use)
        least_use[unbounded] = 0.0
        size = abs(row.fixed) + float(np.abs(least_use).sum())
        if not unbounded.any() and least_use.sum() > room + _ROW_TOLERANCE * size:
            return False
        # A column can be narrowed only if every other column has a least use.
        can_narrow = unbounded.sum() - unbounded == 0
        room_left = room - (least_use.sum() - least_use)
        noise = _SUM_ERROR * (size - np.abs(least_use))
        # A plain 0 is used, because dividing by -0.0 later would give the wrong sign.
        ends = np.where(np.abs(room_left) <= noise, 0.0, (room_left + noise) / weights)
        above, below = can_narrow & (weights > 0), can_narrow & (weights < 0)
        most[row.columns[above]] = np.minimum(most[row.columns[above]], ends[above])
        least[row.columns[below]] = np.maximum(least[row.columns[below]], ends[below])
    return True


def _narrow_by_links(
    network: Network, low_array: Floats, high_array: Floats, power_of_two: bool
) -> tuple[Floats, Floats]:
    """The lots' new least and greatest values, after one pass upstream and one back down.

    The two ranges on a link give its multiple a least and a greatest value, and those narrow the
    ranges in turn. A part of 100 or more under a parent of at most 40 needs a multiple of 3 or
    more. If the part is also at most 105, the parent is then at most 35.
    """
    low, high = low_array.tolist(), high_array.tolist()
    for part, parent in (*network.links, *reversed(network.links)):
        least_multiple = max(1, math.ceil(low[part] / high[parent] * (1 - LOT_TOLERANCE)))
        if power_of_two:
            least_multiple = 1 << (least_multiple - 1).bit_length()
        low[part] = max(low[part], least_multiple * low[parent])
        high[parent] = min(high[parent], high[part] / least_multiple)
        if low[parent] and high[part] < math.inf:
            most_multiple = math.floor(high[part] / low[parent] * (1 + LOT_TOLERANCE))
            if most_multiple < least_multiple:
                low[part] = math.inf  # No multiple fits, so the part's range is made empty.
                break
            high[part] = min(high[part], most_multiple * high[parent])
            low[parent] = max(low[parent], low[part] / most_multiple)
    return np.array(low), np.array(high)
