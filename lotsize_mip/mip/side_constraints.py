"""Everything that a plan must satisfy or pay beyond the paper's problem, as plain arrays.

The built-in limits and the user's own linear rows take one form, the `Limit` of `core.limits`. A
row's columns are the items' lots, then their setups, and from `first_variable` on the user's
variables. The searches work on this form, and never on Pyomo's expressions.
"""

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

# A function may fall below its stated least value by this share, which is rounding error.
_ROUNDING = 1e-12
# A weight counts as a simple fraction if its denominator is at most this.
_LARGEST_DENOMINATOR = 1000


@dataclass(eq=False)
class LotFunction:
    """A function of one item's lot that the user gave to `of_lot`.

    The methods take lots in finished units, and convert them to the item's own for the function.

    Attributes:
        item: The item's position in the network.
        name: The item's name.
        usage: The item's own units in one finished unit.
        function: The user's function.
        least: What the function is taken never to fall below. It is the user's `least`, or 0 if the
            function is part of a cost with constant lots. None if nothing is assumed.
    """

    item: int
    name: str
    usage: float
    function: Callable[[float], float]
    least: float | None = None
    _known: dict[float, float] = field(default_factory=dict)

    def at(self, lots: Floats) -> Floats:
        """The function's values at these lots. They are checked against `least`, and remembered."""
        known, listed = self._known, lots.tolist()
        known.update((lot, self.value(lot)) for lot in listed if lot not in known)
        values = np.array([known[lot] for lot in listed], dtype=float)
        self.check(lots, values)
        return values

    def value(self, lot: float) -> float:
        """Call the function for one lot. Raises `InputError` unless it gives a finite number."""
        # Rounding keeps a lot of 3 from arriving as 3.0000000000000004, which `ceil` would raise.
        own = float(f"{lot * self.usage:.15g}")
        try:
            value = self.function(own)
        except FloatingPointError:
            # The search makes NumPy raise on NaN, but the function may make one and discard it.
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
        """Raise `InputError` if one of the function's values at these lots is below `least`."""
        if self.least is None or not (values < self.least - _ROUNDING * abs(self.least)).any():
            return
        assumed = f"has least={self.least:g}" if self.least else "is used as a cost"
        raise InputError(
            f"A function of the lot of {self.name!r} {assumed}, but is {values.min():g} at a lot "
            f"of {lots[values.argmin()] * self.usage:g}. A proof needs the least that it can be "
            "at any lot: give that to of_lot as least=."
        )

    def forget_if_changed(self) -> bool:
        """Forget the remembered values if the function now gives others, and say whether it does.

        That happens when the function reads a mutable parameter that the user has changed.
        """
        changed = any(self.value(lot) != value for lot, value in self._known.items())
        if changed:
            self._known.clear()
        return changed


@dataclass(frozen=True)
class Variable:
    """One of the user's variables. `function` is set if the variable came from `of_lot`."""

    name: str
    lower: float
    upper: float
    integer: bool = False
    function: LotFunction | None = None


@dataclass(frozen=True, eq=False)
class SideConstraints:
    """A problem's limits, with the user's rows, costs and variables.

    Attributes:
        item_count: The number of items.
        first_variable: The column of the first of `variables`.
        limits: The built-in limits and the user's linear rows.
        variables: The user's variables, those from `of_lot` included.
        costs: The linear costs from `add_cost`. Each is a row whose use is the cost.
        opaque: Whether the model has something that only a solver can read, such as a nonlinear
            row or cost, or a special ordered set. The bounds leave such things out.
        opaque_items: The items that those things mention.
        cost_floors: With constant lots, the least that each of `costs` can be. It is 0 for a cost
            that cannot be negative.
    """

    item_count: int
    first_variable: int
    limits: Sequence[Limit]
    variables: Sequence[Variable] = ()
    costs: Sequence[Limit] = ()
    opaque: bool = False
    opaque_items: frozenset[int] = frozenset()
    cost_floors: Sequence[float] = ()

    @cached_property
    def coupling(self) -> list[Limit]:
        """The *coupling rows*: those on several columns, or on a variable of the user's.

        Any other row only narrows the range of one item's lot, and needs no dual.
        """
        return [
            limit
            for limit in self.limits
            if (len(limit.columns) > 1 or (limit.columns >= self.first_variable).any())
            and limit.has_end
        ]

    @property
    def least_cost(self) -> float:
        """The least that the added costs can be in all. It is 0 or negative."""
        return float(sum(self.cost_floors))

    @cached_property
    def implied_steps(self) -> list[Limit]:
        """The steps that the user's equations on integer variables put on single lots.

        With whole a and b, the row lot = 10 a + 25 b makes the lot a multiple of 5.
        """
        found, first = [], self.first_variable
        for row in self.coupling:
            is_built_in = row.columns < first
            built_in, users = row.columns[is_built_in], row.columns[~is_built_in]
            is_on_one_lot = len(built_in) == 1 and built_in[0] < self.item_count
            if row.lower != row.upper or not is_on_one_lot:
                continue
            if all(self.variables[column - first].integer for column in users):
                terms = np.append(row.weights[~is_built_in], row.upper - row.fixed)
                if step := _common_divisor((terms / row.weights[is_built_in]).tolist()):
                    found.append(Limit(row.name, row.kind, built_in, np.ones(1), step=step))
        return found

    @property
    def coupled(self) -> bool:
        """Whether there is a coupling row, an added cost or anything opaque."""
        return bool(self.coupling or self.costs or self.opaque)

    @property
    def decided_by_lots(self) -> bool:
        """Whether a plan can be checked and costed from its lots alone, with no solver."""
        return not (self.variables or self.costs or self.opaque)

    @property
    def functions(self) -> list[tuple[int, LotFunction]]:
        """Each function from `of_lot`, with its column first."""
        first = self.first_variable
        return [(first + at, v.function) for at, v in enumerate(self.variables) if v.function]

    @property
    def is_opaque(self) -> Mask:
        """A mask of the `opaque_items`."""
        return np.isin(np.arange(self.item_count), list(self.opaque_items))

    @cached_property
    def mentioned(self) -> Mask:
        """A mask of the items whose lots matter to a coupling row, an added cost or a function."""
        count = self.item_count
        mask = np.zeros(count, dtype=bool)
        for row in (*self.coupling, *self.costs):
            mask[row.columns[row.columns < 2 * count] % count] = True
        mask[[*self.opaque_items, *(function.item for _, function in self.functions)]] = True
        return mask


def _common_divisor(numbers: list[float]) -> float:
    """The greatest common divisor, such as 0.5 for 1.5 and 2. 0 unless all are simple fractions."""
    fractions = [Fraction(number).limit_denominator(_LARGEST_DENOMINATOR) for number in numbers]
    if not np.allclose(np.array(fractions, dtype=float), numbers, rtol=1e-14, atol=0):
        return 0.0
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    return math.gcd(*(int(fraction * denominator) for fraction in fractions)) / denominator
