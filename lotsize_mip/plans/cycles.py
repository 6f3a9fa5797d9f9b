"""When lots of different sizes come round together again: gcd and lcm for real numbers."""

from __future__ import annotations

import math

import numpy as np

from lotsize_mip.core.network import Network

# A ratio of lots that were written with 15 digits is closer than this to its true fraction.
_RATIO_TOLERANCE = 1e-13
_LARGEST_RATIO = 1e12  # Above this, a float cannot tell a whole ratio from any other.


def common_multiple(*lengths: float) -> float:
    """The least length that all of these divide, such as 3 for 1.5 and 1.

    It is infinite if there is none that a float can tell. Zeros are ignored.
    """
    common = 0.0
    for length in filter(None, lengths):
        short, common = sorted((common, length))
        if short:
            if common >= _LARGEST_RATIO * short:
                return math.inf
            common *= _denominator(common / short)
    return common


def common_measure(*lengths: float) -> float:
    """The largest length that divides all of these, such as 0.5 for 1.5 and 1.

    It is 0 if there is none that a float can tell. Infinities are ignored.
    """
    common = math.inf
    for length in lengths:
        common, long = sorted((common, length))
        if long < math.inf:
            if long >= _LARGEST_RATIO * common:
                return 0.0
            common /= _denominator(long / common)
    return common


def _denominator(ratio: float) -> int:
    """The denominator of the simplest fraction that the ratio stands for, such as 3 for 5 / 3.

    This is Euclid's algorithm. `Fraction.limit_denominator` is ten times slower, and needs the
    answer's size in advance.
    """
    top, bottom = ratio.as_integer_ratio()
    allowed, before, denominator = _RATIO_TOLERANCE * top, 0, 1
    divisor, rest = bottom, top % bottom
    # The fraction so far is off by rest / bottom / denominator.
    while rest > allowed * denominator:
        before, denominator = denominator, divisor // rest * denominator + before
        divisor, rest = rest, divisor % rest
    return denominator


def draws_on(network: Network) -> list[list[tuple[int, float]]]:
    """For each item: its parents, each with the share of the item's usage that it draws."""
    draws = list(zip(network.parent.tolist(), network.share.tolist(), strict=True))
    ends = np.cumsum(network.parent_count).tolist()
    return [draws[start:end] for start, end in zip([0, *ends], ends, strict=False)]
