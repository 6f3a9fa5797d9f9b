"""When lots of different sizes come round together again: gcd and lcm, for floats."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from lotsize_mip.core.network import Network

_SAME = 1e-13  # ratios of lots written with 15 digits differ from the true fraction by less
_DENOMINATORS = (10**3, 10**6, 10**9)  # tried in turn, so that noise cannot hide a simple fraction
_ENDLESS = 1e12  # at larger ratios a float cannot tell a whole number from any other


def as_fraction(ratio: float) -> Fraction | None:
    """The simple fraction that a float stands for, or None where there is none."""
    if ratio < 1:
        inverse = as_fraction(1 / ratio)
        return 1 / inverse if inverse else None
    if math.isclose(round(ratio), ratio, rel_tol=_SAME):
        return Fraction(round(ratio))
    for largest in _DENOMINATORS:
        fraction = Fraction(ratio).limit_denominator(largest)
        if math.isclose(fraction, ratio, rel_tol=_SAME):
            return fraction
    return None


def common_multiple(*lengths: float) -> float:
    """The least that each length divides; infinite where there is none. A 0 is passed over."""
    common = 0.0
    for length in filter(None, lengths):
        short, common = sorted((common, length))
        if short:
            ratio = as_fraction(common / short) if common < _ENDLESS * short else None
            if ratio is None:
                return math.inf
            common *= ratio.denominator
    return common


def common_measure(*lengths: float) -> float:
    """The largest that divides each length; 0 where there is none. An infinity is passed over."""
    common = math.inf
    for length in lengths:
        common, long = sorted((common, length))
        if long < math.inf:
            ratio = as_fraction(long / common) if long < _ENDLESS * common else None
            if ratio is None:
                return 0.0
            common /= ratio.denominator
    return common


def draws_on(network: Network) -> list[list[tuple[int, float]]]:
    """For each item: its parents, each with the share of the item's usage that it draws."""
    draws = list(zip(network.parent.tolist(), network.share.tolist(), strict=True))
    ends = np.cumsum(network.parent_count).tolist()
    return [draws[start:end] for start, end in zip([0, *ends], ends, strict=False)]
