"""HiGHS without Pyomo, for the small programs that only suggest duals or test limits."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np


def quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def add_row(
    highs: Any, columns: Iterable[int], weights: Iterable[float], lower: float, upper: float
) -> None:
    """Scaled, or left out where HiGHS would drop a small weight and so prove too much."""
    indices, values = np.fromiter(columns, np.int32), np.fromiter(weights, float)
    indices, values = indices[values != 0], values[values != 0]
    if len(values) and np.abs(values).max() <= 1e9 * np.abs(values).min():
        scale = math.sqrt(np.abs(values).max() * np.abs(values).min())
        highs.addRow(lower / scale, upper / scale, len(indices), indices, values / scale)
