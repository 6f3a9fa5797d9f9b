"""The lots that the limits allow each item, whatever they cost."""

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

SLIP = 1e-12  # This relative rounding error is forgiven at the end of a range.
LARGEST_COUNT = 2.0**53  # Floats count exactly up to here.
_MOST_ROUNDS = 12  # Rows can narrow each other for ever, and the ranges are true after any round.
_ROW_SLIP = 1e-10  # Missing a row by this share of its size is no proof that it cannot be met.
_SUM_ERROR = 1e-15  # This is the relative error of adding up a row's terms.
_SAME_NUMBER = 1e-13  # A step this near a simple fraction was meant to be it.


@dataclass(frozen=True, eq=False)
class Domain:
    """low <= Q <= high, and Q is a multiple of `step` where that is not 0. In finished units."""

    network: Network
    low: Floats
    high: Floats
    step: Floats
    continuous: bool
    power_of_two: bool

    @property
    def unit(self) -> float:
        """What every lot is a multiple of, or 0 where the final lot is any real."""
        return float(self.step[0])

    @property
    def stepped(self) -> Mask:
        """Items whose step asks more than being a multiple of the final lot."""
        return np.asarray((self.step > 0) & (self.step != self.unit))

    def admits(self, lots: Floats) -> bool:
        """Whether these lots are a plan: nested, and within each item's limits."""
        multiples = lots[self.network.part] / lots[self.network.parent]
        if not is_whole(np.log2(multiples) + 1 if self.power_of_two else multiples).all():
            return False
        inside = (lots >= self.low * (1 - SLIP)) & (lots <= self.high * (1 + SLIP))
        stepped = self.step > 0
        return bool(inside.all() and is_whole(lots[stepped] / self.step[stepped]).all())

    def scale_range(self, lots: Floats) -> tuple[float, float]:
        """The factors on every lot that keep each between its limits."""
        return float((self.low / lots).max()), float((self.high / lots).min())

    def restrict(self, keep: Mask) -> Domain:
        network = self.network.restrict(keep)
        low, high, step = self.low[keep], self.high[keep], self.step[keep]
        return replace(self, network=network, low=low, high=high, step=step)

    def on_grid(self, grid: float) -> Domain:
        low, step = np.maximum(self.low, grid), self.step.copy()
        step[0] = grid
        return replace(self, low=low, step=step)


def round_up(ratios: Floats) -> Floats:
    return np.ceil(ratios * (1 - SLIP))


def round_down(ratios: Floats) -> Floats:
    return np.floor(ratios * (1 + SLIP))


def column_bounds(
    problem: ProblemData, low: Floats, high: Floats, variables: Sequence[Variable]
) -> tuple[Floats, Floats]:
    """The range of each column of a row: lots, setups, then users' variables."""
    usage, demand = problem.network.usage, problem.base_demand
    with np.errstate(divide="ignore"):
        return (
            np.concatenate([low * usage, demand / high, [v.lower for v in variables]]),
            np.concatenate([high * usage, demand / low, [v.upper for v in variables]]),
        )


def implied_domain(
    problem: ProblemData, limits: Sequence[Limit], variables: Sequence[Variable] = ()
) -> Domain | None:
    """Narrow each item's range by every row and link. None proves that no plan exists."""
    network, count = problem.network, problem.network.size
    step = _steps(problem, limits)
    low, high = step.copy(), np.full(count, np.inf)
    rows = [limit for limit in limits if limit.has_end]
    for _ in range(_MOST_ROUNDS if rows or (step != step[0]).any() else 0):
        before = low, high
        least, most = column_bounds(problem, low, high, variables)
        if not all(_narrow_by_row(row, least, most) for row in rows):
            return None
        rows = [row for row in rows if len(row.columns) > 1]
        setups = slice(count, 2 * count)
        if (most[setups] <= 0).any() or (most[:count] <= 0).any():
            return None
        with np.errstate(divide="ignore"):
            low = _unless_noise(
                low, least[:count] / network.usage, problem.base_demand / most[setups]
            )
            high = -_unless_noise(
                -high, -most[:count] / network.usage, -problem.base_demand / least[setups]
            )
        low, high = _narrow_by_links(network, low, high, problem.power_of_two)
        has = step > 0
        low[has] = round_up(low[has] / step[has]) * step[has]
        high[has] = round_down(high[has] / step[has]) * step[has]
        if (low > high * (1 + SLIP)).any():
            return None
        if np.array_equal(low, before[0]) and np.array_equal(high, before[1]):
            break
    low, high = network.largest_downstream(low), -network.largest_upstream(-high)
    if (low > high * (1 + SLIP)).any():
        return None
    return Domain(network, low, high, step, problem.continuous, problem.power_of_two)


def _unless_noise(current: Floats, *others: Floats) -> Floats:
    """The largest, but a bound that only went through a division and back is left alone."""
    for other in others:
        margin = SLIP / 10 * np.abs(np.where(np.isfinite(current), current, 0.0))
        current = np.where(other > current + margin, other, current)
    return current


def _steps(problem: ProblemData, limits: Sequence[Limit]) -> Floats:
    """A part's lot is a multiple of its own step and of its parents'."""
    network, plain = problem.network, 0 if problem.continuous else 1
    wanted = [(int(limit.columns[0]), limit.step) for limit in limits if limit.step]
    if not wanted:
        return np.full(network.size, float(plain))
    steps = [Fraction(plain)] * network.size
    for item, multiple in wanted:
        steps[item] = _common_multiple(steps[item], _simplest(multiple / network.usage[item]))
    for part, parent in network.links:
        steps[part] = _common_multiple(steps[part], steps[parent])
    for _ in range(2 if problem.power_of_two else 0):
        for part, parent in reversed(network.links):
            if steps[parent]:  # Doubling brings no odd factor, so the parent must have them all.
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
    """0 stands for "any real"."""
    if not (a and b):
        return a or b
    return Fraction(math.lcm(a.numerator, b.numerator), math.gcd(a.denominator, b.denominator))


def _simplest(value: float) -> Fraction:
    for digits in range(1, 16):
        fraction = Fraction(value).limit_denominator(10**digits)
        if math.isclose(fraction, value, rel_tol=_SAME_NUMBER):
            return fraction
    return Fraction(value)


def _narrow_by_row(row: Limit, least: Floats, most: Floats) -> bool:
    """Give each column only the room that the others leave. False if there is none."""
    for weights, room in (
        (row.weights, row.upper - row.fixed),
        (-row.weights, row.fixed - row.lower),
    ):
        if room == math.inf:
            continue
        terms = weights * np.where(weights > 0, least[row.columns], most[row.columns])
        endless = np.isinf(terms)
        terms[endless] = 0.0
        size = abs(row.fixed) + float(np.abs(terms).sum())
        if not endless.any() and terms.sum() > room + _ROW_SLIP * size:
            return False
        usable = endless if endless.sum() == 1 else np.full(len(terms), not endless.any())
        left, noise = room - (terms.sum() - terms), _SUM_ERROR * (size - np.abs(terms))
        # A plain 0 is used, because dividing by -0.0 later would give the wrong sign.
        ends = np.where(np.abs(left) <= noise, 0.0, (left + noise) / weights)
        above, below = usable & (weights > 0), usable & (weights < 0)
        most[row.columns[above]] = np.minimum(most[row.columns[above]], ends[above])
        least[row.columns[below]] = np.maximum(least[row.columns[below]], ends[below])
    return True


def _narrow_by_links(
    network: Network, low_array: Floats, high_array: Floats, power_of_two: bool
) -> tuple[Floats, Floats]:
    """Each link's multiple has a least and a greatest value, which narrow both its ends."""
    low, high = low_array.tolist(), high_array.tolist()
    for part, parent in (*network.links, *reversed(network.links)):
        least = max(1, math.ceil(low[part] / high[parent] * (1 - SLIP)))
        if power_of_two:
            least = 1 << (least - 1).bit_length()
        low[part] = max(low[part], least * low[parent])
        high[parent] = min(high[parent], high[part] / least)
        if low[parent] and high[part] < math.inf:
            most = math.floor(high[part] / low[parent] * (1 + SLIP))
            if most < least:
                low[part] = math.inf
                break
            high[part] = min(high[part], most * high[parent])
            low[parent] = max(low[parent], low[part] / most)
    return np.array(low), np.array(high)
