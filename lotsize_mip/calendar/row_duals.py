"""The linear program that suggests duals for the coupling rows. No proof rests on its accuracy.

Each item starts at its cheapest rung and may switch, in part, to others. The duals are the duals.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np

from lotsize_mip.core.errors import InputError, some
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.mip.highs import quiet_highs
from lotsize_mip.mip.side_constraints import SideConstraints

_NEAR = 2  # rungs to either side that are tried first, which is several times quicker


@dataclass
class RowUses:
    """What items add to rows, by rung."""

    rows: list[Ints] = field(default_factory=list)
    items: list[Ints] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)

    def add(self, row: int, items: Ints, values: Floats) -> None:
        self.rows.append(np.full(len(items), row))
        self.items.append(items)
        self.values.append(values)


def suggest_duals(
    table: Floats,
    uses: RowUses,
    rows: Sequence[Limit],
    duals: Floats,
    side: SideConstraints,
    variable_costs: Floats,
) -> tuple[Floats, bool]:
    """New duals and False, or weights under which the rows seem impossible and True.

    `table` and `variable_costs` include the present `duals`.
    """
    for reach in (_NEAR, len(table)):
        program = _Program(table, uses, rows, duals, reach)
        program.add_variables(side, variable_costs)
        status = program.run()
        if status == highspy.HighsModelStatus.kOptimal:
            return _on_finite_ends(duals - program.duals(), rows), False
        if status == highspy.HighsModelStatus.kUnbounded:
            free = [v for v in side.variables if not v.function and v.upper - v.lower == math.inf]
            names = some(variable.name for variable in free)
            raise InputError(f"The added costs can fall without limit. Give bounds to {names}.")
    if status == highspy.HighsModelStatus.kInfeasible:
        return _on_finite_ends(-program.ray(), rows), True
    return duals, False


def _on_finite_ends(duals: Floats, rows: Sequence[Limit]) -> Floats:
    least = [-math.inf if row.lower > -math.inf else 0.0 for row in rows]
    return np.clip(duals, least, [math.inf if row.upper < math.inf else 0.0 for row in rows])


class _Program:
    """The rows come first, each with a column for its use. Rows and costs are scaled to about 1."""

    def __init__(
        self, table: Floats, uses: RowUses, rows: Sequence[Limit], duals: Floats, reach: int
    ) -> None:
        self._rows, count, (rungs, size) = rows, len(rows), table.shape
        keys = np.concatenate([np.zeros(0, int), *uses.items]) * count
        keys += np.concatenate([np.zeros(0, int), *uses.rows])
        keys, same = np.unique(keys, return_inverse=True)
        values = np.zeros((len(keys), rungs))
        np.add.at(values, same, np.hstack([np.zeros((rungs, 0)), *uses.values]).T)
        item, row = np.divmod(keys, max(count, 1))
        start = table.argmin(axis=0)
        at_start = values[np.arange(len(keys)), start[item]]
        self._row_scale = np.bincount(row, np.abs(at_start), count).astype(float)
        self._row_scale[self._row_scale == 0] = 1.0
        self._cost_scale = float(np.abs(table.min(axis=0)).mean()) or 1.0
        self._highs = highs = quiet_highs()
        highs.setOptionValue("presolve", "off")  # it would hide why a program is infeasible
        fixed = np.bincount(row, at_start, count) + [limit.fixed for limit in rows]
        lower = np.concatenate([np.zeros(count), np.full(size, -np.inf)])
        highs.addRows(count + size, lower, np.isinf(lower) * 1.0, 0, [], [], [])
        room = np.array([(limit.lower, limit.upper) for limit in rows]).reshape(-1, 2).T - fixed
        each = np.arange(count)
        lower, upper = room / self._row_scale
        self._add(-duals * self._row_scale, lower, upper, each, each, -np.ones(count))

        distance = np.abs(np.arange(rungs) - start[:, None])
        switches = np.isfinite(table.T) & (distance > 0) & (distance <= reach)
        switches[np.bincount(item, minlength=size) == 0] = False
        column = np.cumsum(switches).reshape(switches.shape) - 1
        entry, rung = np.nonzero(switches[item])
        changes = (values[entry, rung] - at_start[entry]) / self._row_scale[row[entry]]
        costs = (table - table.min(axis=0)).T[switches]
        self._add(
            costs,
            np.zeros(len(costs)),
            np.ones(len(costs)),
            np.concatenate([column[item[entry], rung], np.arange(len(costs))]),
            np.concatenate([row[entry], count + np.nonzero(switches)[0]]),
            np.concatenate([changes, np.ones(len(costs))]),
        )

    def add_variables(self, side: SideConstraints, costs: Floats) -> None:
        """A function of a lot is in the items' uses, so its own column is held at 0."""
        ends = [(0.0, 0.0) if v.function else (v.lower, v.upper) for v in side.variables]
        entries = [
            (row.columns[at] - side.first_variable, position, row.weights[at] / scale)
            for position, (row, scale) in enumerate(zip(self._rows, self._row_scale, strict=True))
            for at in np.flatnonzero(row.columns >= side.first_variable)
        ]
        column, position, value = np.array(entries).reshape(-1, 3).T
        sizes = np.zeros(len(ends))  # HiGHS drops small entries, so scale the columns too
        np.maximum.at(sizes, column.astype(int), np.abs(value))
        sizes[sizes == 0] = 1.0
        lower, upper = np.array(ends).reshape(-1, 2).T * sizes
        scaled = value / sizes[column.astype(int)]
        self._add(costs / sizes, lower, upper, column.astype(int), position.astype(int), scaled)

    def run(self) -> Any:
        self._highs.run()
        return self._highs.getModelStatus()

    def duals(self) -> Floats:
        duals = np.array(self._highs.getSolution().row_dual[: len(self._rows)])
        return np.asarray(duals * self._cost_scale / self._row_scale)

    def ray(self) -> Floats:
        return np.asarray(self._highs.getDualRay()[2][: len(self._rows)] / self._row_scale)

    def _add(
        self, costs: Floats, lower: Floats, upper: Floats, column: Ints, row: Ints, value: Floats
    ) -> None:
        order = np.argsort(column, kind="stable")
        starts = np.searchsorted(column[order], np.arange(len(costs)))
        scaled = costs / self._cost_scale
        entries = len(order), starts.astype(np.int32), row[order].astype(np.int32), value[order]
        self._highs.addCols(len(costs), scaled, lower, upper, *entries)
