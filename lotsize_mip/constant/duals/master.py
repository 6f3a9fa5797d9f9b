"""The small linear program that mixes whole plans to meet the rows, for its duals."""

from __future__ import annotations

import math
from collections.abc import Sequence

import highspy
import numpy as np

from lotsize_mip.core.network import Floats
from lotsize_mip.mip.highs import quiet_highs

_HIGHEST_PENALTY = 1e6  # times a plan's cost; beyond it, rounding error would set the duals
_UNUSED = 1e-9  # of a column; the default tolerances would blur a gap of 1e-6


class Master:
    """Rows and costs are scaled to about 1 inside; callers use their own units."""

    def __init__(self, lower: Floats, upper: Floats, row_scale: Floats, cost_scale: float) -> None:
        self._rows, self._row_scale, self._cost_scale = len(lower), row_scale, cost_scale
        self._highs = quiet_highs()
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        self._highs.setOptionValue("primal_feasibility_tolerance", _UNUSED)
        for low, high in (*zip(lower / row_scale, upper / row_scale, strict=True), (1.0, 1.0)):
            self._highs.addRow(low, high, 0, [], [])
        # Penalised violations keep the program feasible, and so keep the duals in a box.
        self.penalty = 1.0
        for row in range(self._rows):
            for sign in (1.0, -1.0):
                self._highs.addCol(self.penalty, 0.0, math.inf, 1, [row], [sign])
        self.value = math.inf
        self.values = np.zeros(0)
        self._sizes: dict[int, float] = {}

    def add(self, cost: float, uses: Floats, lower: float = 0.0, upper: float = math.inf) -> int:
        """A variable that is no plan. Returns its column."""
        scaled = uses / self._row_scale
        size = max(float(np.abs(scaled).max(initial=0.0)), abs(cost) / self._cost_scale) or 1.0
        column = self._column(
            cost / size, np.append(scaled / size, 0.0), lower * size, upper * size
        )
        self._sizes[column] = size
        return column

    def value_of(self, column: int) -> float:
        """In the last solution, of a variable from `add`."""
        return (
            float(self.values[column]) / self._sizes[column] if column < len(self.values) else 0.0
        )

    def add_plan(self, cost: float, uses: Floats) -> int:
        return self._column(cost, np.append(uses / self._row_scale, 1.0), 0.0, math.inf)

    def duals(self) -> Floats | None:
        """What one more unit of use costs on each row, or None if the program failed."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        self.value = self._highs.getObjectiveValue() * self._cost_scale
        self.values = np.array(solution.col_value)
        duals = np.array(solution.row_dual[: self._rows])
        return np.asarray(-duals * self._cost_scale / self._row_scale)

    @property
    def violated(self) -> bool:
        return self.uses_any(range(2 * self._rows))

    def uses_any(self, columns: Sequence[int]) -> bool:
        return bool((self.values[[c for c in columns if c < len(self.values)]] > _UNUSED).any())

    def raise_penalty(self) -> bool:
        """False once it is as high as is useful."""
        if self.penalty >= _HIGHEST_PENALTY:
            return False
        self.penalty *= 10
        for column in range(2 * self._rows):
            self._highs.changeColCost(column, self.penalty)
        return True

    def drop(self, columns: Sequence[int]) -> None:
        for column in columns:
            self._highs.changeColBounds(column, 0.0, 0.0)

    def _column(self, cost: float, entries: Floats, lower: float, upper: float) -> int:
        rows = np.flatnonzero(entries).astype(np.int32)
        self._highs.addCol(cost / self._cost_scale, lower, upper, len(rows), rows, entries[rows])
        return int(self._highs.getNumCol()) - 1
