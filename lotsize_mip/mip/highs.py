"""HiGHS without Pyomo, for the small programs that only suggest duals or test limits."""

from __future__ import annotations

import math
from collections.abc import Iterable

import highspy
import numpy as np

from lotsize_mip.core.network import Floats


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def dual_ray(highs: highspy.Highs) -> Floats:
    """Weights on the rows that show a program to be infeasible."""
    return np.asarray(highs.getDualRay()[2])  # type: ignore[attr-defined]  # not in the stubs


def add_row(
    highs: highspy.Highs,
    columns: Iterable[int],
    weights: Iterable[float],
    lower: float,
    upper: float,
) -> None:
    """Add a row, scaled to about 1. A row whose weights are over 1e9 apart is left out.

    HiGHS would drop such a row's smallest weights, and could then rule out a solution wrongly.
    Leaving the row out only makes the program looser.
    """
    indices, values = np.fromiter(columns, np.int32), np.fromiter(weights, float)
    indices, values = indices[values != 0], values[values != 0]
    if len(values) and np.abs(values).max() <= 1e9 * np.abs(values).min():
        scale = math.sqrt(np.abs(values).max() * np.abs(values).min())
        highs.addRow(lower / scale, upper / scale, len(indices), indices, values / scale)
