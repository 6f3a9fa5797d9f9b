"""The master program of column generation: a small linear program that mixes plans.

It chooses weights for the plans met so far. The weights sum to 1, and the weighted use of each
coupling row must be within the row's limits, at least cost. Only its duals are needed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import highspy
import numpy as np

from lotsize_mip.core.network import Floats
from lotsize_mip.mip.highs import quiet_highs

# With a penalty of more than this many times a plan's cost, rounding error would set the duals.
_HIGHEST_PENALTY = 1e6
# A smaller value counts as 0. HiGHS's default tolerance would blur a gap of 1e-6.
_ZERO_TOLERANCE = 1e-9


class Master:
    """The linear program, which HiGHS keeps between rounds.

    Rows and costs are scaled to about 1 inside. Callers give and get them in their own units.

    Args:
        lower: Each row's lower end.
        upper: Each row's upper end.
        row_scale: The usual size of each row's use.
        cost_scale: The usual size of a plan's cost.

    Attributes:
        penalty: What it costs to break a row by its whole size, as a multiple of a plan's cost.
        value: The cost of the last solution.
    """

    def __init__(self, lower: Floats, upper: Floats, row_scale: Floats, cost_scale: float) -> None:
        self._row_count, self._row_scale, self._cost_scale = len(lower), row_scale, cost_scale
        self._highs = quiet_highs()
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        self._highs.setOptionValue("primal_feasibility_tolerance", _ZERO_TOLERANCE)
        for low, high in zip(lower / row_scale, upper / row_scale, strict=True):
            self._highs.addRow(low, high, 0, [], [])
        self._highs.addRow(1.0, 1.0, 0, [], [])  # The plans' weights sum to 1.
        # The first columns break each row, upwards or downwards, at the penalty. They keep the
        # program feasible and its duals finite.
        self.penalty = 1.0
        for row in range(self._row_count):
            for sign in (1.0, -1.0):
                self._highs.addCol(self.penalty, 0.0, math.inf, 1, [row], [sign])
        self.value = math.inf
        self._solution = np.zeros(0)
        self._column_scales: dict[int, float] = {}

    def add(self, cost: float, uses: Floats, lower: float = 0.0, upper: float = math.inf) -> int:
        """Add a variable that is not a plan, and return its column.

        `cost` and `uses` are what one unit of the variable costs, and uses of each row.
        """
        scaled = uses / self._row_scale
        size = max(float(np.abs(scaled).max(initial=0.0)), abs(cost) / self._cost_scale) or 1.0
        entries = np.append(scaled / size, 0.0)
        column = self._add_column(cost / size, entries, lower * size, upper * size)
        self._column_scales[column] = size
        return column

    def value_of(self, column: int) -> float:
        """The value of a variable from `add` in the last solution. 0 if it was added since."""
        if column >= len(self._solution):
            return 0.0
        return float(self._solution[column]) / self._column_scales[column]

    def add_plan(self, cost: float, uses: Floats) -> int:
        """Add a plan with this cost and this use of each row, and return its column."""
        return self._add_column(cost, np.append(uses / self._row_scale, 1.0), 0.0, math.inf)

    def duals(self) -> Floats | None:
        """Solve, and return what one more unit of use costs on each row. None if HiGHS fails."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        self.value = self._highs.getObjectiveValue() * self._cost_scale
        self._solution = np.array(solution.col_value)
        duals = np.array(solution.row_dual[: self._row_count])
        return np.asarray(-duals * self._cost_scale / self._row_scale)

    @property
    def violated(self) -> bool:
        """Whether the last solution paid the penalty to break a row."""
        return self.uses_any(range(2 * self._row_count))

    def uses_any(self, columns: Sequence[int]) -> bool:
        """Whether any of these columns is above 0 in the last solution."""
        solved = [column for column in columns if column < len(self._solution)]
        return bool((self._solution[solved] > _ZERO_TOLERANCE).any())

    def raise_penalty(self) -> bool:
        """Make it ten times as costly to break a row. False if the penalty is at its highest."""
        if self.penalty >= _HIGHEST_PENALTY:
            return False
        self.penalty *= 10
        for column in range(2 * self._row_count):
            self._highs.changeColCost(column, self.penalty)
        return True

    def drop(self, columns: Sequence[int]) -> None:
        """Fix these columns at 0."""
        for column in columns:
            self._highs.changeColBounds(column, 0.0, 0.0)

    def _add_column(self, cost: float, entries: Floats, lower: float, upper: float) -> int:
        rows = np.flatnonzero(entries).astype(np.int32)
        self._highs.addCol(cost / self._cost_scale, lower, upper, len(rows), rows, entries[rows])
        return int(self._highs.getNumCol()) - 1
