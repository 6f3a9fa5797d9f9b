"""When lots of different sizes come round together again: gcd and lcm, for floats."""

from __future__ import annotations

import math

import numpy as np

from lotsize_mip.core.network import Network

_SAME = 1e-13  # Ratios of lots written with 15 digits differ from the true fraction by less.
_ENDLESS = 1e12  # At larger ratios a float cannot tell a whole number from any other.


def common_multiple(*lengths: float) -> float:
    """The least that each length divides; infinite where there is none. A 0 is passed over."""
    common = 0.0
    for length in filter(None, lengths):
        short, common = sorted((common, length))
        if short:
            if common >= _ENDLESS * short:
                return math.inf
            common *= _denominator(common / short)
    return common


def common_measure(*lengths: float) -> float:
    """The largest that divides each length; 0 where there is none. An infinity is passed over."""
    common = math.inf
    for length in lengths:
        common, long = sorted((common, length))
        if long < math.inf:
            if long >= _ENDLESS * common:
                return 0.0
            common /= _denominator(long / common)
    return common


def _denominator(ratio: float) -> int:
    """Of the simplest fraction that the ratio stands for, by Euclid's algorithm.

    `Fraction.limit_denominator` is ten times slower, and needs the answer's size in advance.
    """
    top, bottom = ratio.as_integer_ratio()
    allowed, before, denominator = _SAME * top, 0, 1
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
