"""Everything that a plan must satisfy or pay beyond the paper's problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from lotsize_mip.core.errors import InputError
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Floats, Mask


@dataclass(eq=False)
class LotFunction:
    """A user's function of one item's lot."""

    item: int
    name: str
    usage: float
    function: Callable[[float], float]
    is_cost: bool = False
    _known: dict[float, float] = field(default_factory=dict)

    def at(self, lots: Floats) -> Floats:
        """Its values for lots in finished units."""
        values = np.array([self._value(lot) for lot in lots.tolist()], dtype=float)
        if self.is_cost and (values < 0).any():
            raise InputError(
                f"A function of the lot of {self.name!r} is used as a cost, but is "
                f"{values.min():g} "
                f"at a lot of {lots[values.argmin()] * self.usage:g}. Shift it to be 0 or more."
            )
        return values

    def _value(self, lot: float) -> float:
        if lot not in self._known:
            own = float(f"{lot * self.usage:.15g}")
            value = self.function(own)
            if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
                raise InputError(
                    f"The function of the lot of {self.name!r} gave {value!r} at {own:g}. "
                    "Make it return a finite number for every positive lot."
                )
            self._known[lot] = float(value)
        return self._known[lot]


@dataclass(frozen=True)
class Variable:
    """A column beyond the lots and setups."""

    name: str
    lower: float
    upper: float
    integer: bool = False
    function: LotFunction | None = None


@dataclass(frozen=True, eq=False)
class SideConstraints:
    """A problem's limits and users' rows, costs and variables, on the columns of `core.limits`."""

    item_count: int
    first_variable: int  # the column of variables[0]
    limits: Sequence[Limit]
    variables: Sequence[Variable] = ()
    costs: Sequence[Limit] = ()  # the linear extra costs, each as a row's use
    opaque: bool = False  # there are constraints or costs that only the solver can read
    opaque_items: frozenset[int] = frozenset()

    @cached_property
    def coupling(self) -> list[Limit]:
        """The rows that a range of lots per item cannot express."""
        return [
            limit
            for limit in self.limits
            if (len(limit.columns) > 1 or (limit.columns >= self.first_variable).any())
            and (limit.lower > -math.inf or limit.upper < math.inf)
        ]

    @property
    def coupled(self) -> bool:
        return bool(self.coupling or self.costs or self.opaque)

    @property
    def decided_by_lots(self) -> bool:
        """Whether the lots alone say if a plan is allowed and what it costs."""
        return not (self.variables or self.costs or self.opaque)

    @property
    def functions(self) -> list[tuple[int, LotFunction]]:
        """(column, function) pairs."""
        first = self.first_variable
        return [(first + at, v.function) for at, v in enumerate(self.variables) if v.function]

    @cached_property
    def mentioned(self) -> Mask:
        """The items whose lots matter to a coupling row or an extra cost."""
        count = self.item_count
        mask = np.zeros(count, dtype=bool)
        for row in (*self.coupling, *self.costs):
            mask[row.columns[row.columns < 2 * count] % count] = True
        mask[[*self.opaque_items, *(function.item for _, function in self.functions)]] = True
        return mask
