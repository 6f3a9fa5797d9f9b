"""Everything that a plan must satisfy or pay beyond the paper's problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from numbers import Real

import numpy as np

from lotsize_mip.core.errors import InputError
from lotsize_mip.core.limits import Limit
from lotsize_mip.core.network import Floats, Mask

_ROUNDING = 1e-12  # A stated least value may have been summed in another order.
_SIMPLE = 1000  # A user is not taken to have meant a larger denominator.


@dataclass(eq=False)
class LotFunction:
    """A user's function of one item's lot. Lots here are in finished units."""

    item: int
    name: str
    usage: float
    function: Callable[[float], float]
    least: float | None = None  # at any lot: as stated, or 0 once it is a cost with constant lots
    _known: dict[float, float] = field(default_factory=dict)

    def at(self, lots: Floats) -> Floats:
        """Its values, which are remembered."""
        known, listed = self._known, lots.tolist()
        known.update((lot, self.value(lot)) for lot in listed if lot not in known)
        values = np.array([known[lot] for lot in listed], dtype=float)
        self.check(lots, values)
        return values

    def value(self, lot: float) -> float:
        own = float(f"{lot * self.usage:.15g}")
        try:
            value = self.function(own)
        except FloatingPointError:  # The search forbids NaN, but a user's function may discard one.
            with np.errstate(all="ignore"):
                value = self.function(own)
        is_number = type(value) is float or isinstance(value, Real | np.bool_)
        if not is_number or not math.isfinite(value):
            raise InputError(
                f"The function of the lot of {self.name!r} gave {value!r} at {own:g}. "
                "Make it return a finite number for every positive lot."
            )
        return float(value)

    def check(self, lots: Floats, values: Floats) -> None:
        if self.least is None or not (values < self.least - _ROUNDING * abs(self.least)).any():
            return
        assumed = f"has least={self.least:g}" if self.least else "is used as a cost"
        raise InputError(
            f"A function of the lot of {self.name!r} {assumed}, but is {values.min():g} at a lot "
            f"of {lots[values.argmin()] * self.usage:g}. A proof needs the least that it can be "
            "at any lot: give that to of_lot as least=."
        )

    def forget_if_changed(self) -> bool:
        """It may read a mutable parameter."""
        changed = any(self.value(lot) != value for lot, value in self._known.items())
        if changed:
            self._known.clear()
        return changed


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
    cost_floors: Sequence[float] = ()  # with constant lots: the least of each cost, if below 0

    @cached_property
    def coupling(self) -> list[Limit]:
        """The rows that a range of lots per item cannot express."""
        return [
            limit
            for limit in self.limits
            if (len(limit.columns) > 1 or (limit.columns >= self.first_variable).any())
            and limit.has_end
        ]

    @property
    def least_cost(self) -> float:
        """The extra costs are never below this, which is 0 or less."""
        return float(sum(self.cost_floors))

    @cached_property
    def implied_steps(self) -> list[Limit]:
        """A lot that equals a sum of integer variables is a multiple of their weights' divisor."""
        found, first = [], self.first_variable
        for row in self.coupling:
            own = row.columns < first
            if row.lower != row.upper or own.sum() != 1 or row.columns[own][0] >= self.item_count:
                continue
            if all(self.variables[at - first].integer for at in row.columns[~own]):
                terms = np.append(row.weights[~own], row.upper - row.fixed) / row.weights[own]
                if step := _common_divisor(terms.tolist()):
                    found.append(Limit(row.name, row.kind, row.columns[own], np.ones(1), step=step))
        return found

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

    @property
    def is_opaque(self) -> Mask:
        """`opaque_items`, per item."""
        return np.isin(np.arange(self.item_count), list(self.opaque_items))

    @cached_property
    def mentioned(self) -> Mask:
        """The items whose lots matter to a coupling row or an extra cost."""
        count = self.item_count
        mask = np.zeros(count, dtype=bool)
        for row in (*self.coupling, *self.costs):
            mask[row.columns[row.columns < 2 * count] % count] = True
        mask[[*self.opaque_items, *(function.item for _, function in self.functions)]] = True
        return mask


def _common_divisor(numbers: list[float]) -> float:
    """The greatest, or 0 unless all are simple fractions."""
    fractions = [Fraction(number).limit_denominator(_SIMPLE) for number in numbers]
    if not np.allclose(np.array(fractions, dtype=float), numbers, rtol=1e-14, atol=0):
        return 0.0
    below = math.lcm(*(fraction.denominator for fraction in fractions))
    return math.gcd(*(int(fraction * below) for fraction in fractions)) / below
