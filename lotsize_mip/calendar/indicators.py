"""Number the 0-or-1 quantities that a model needs, given each item's window of rungs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.calendar.tables import RungTables, ends
from lotsize_mip.core.network import Ints, Mask

NEVER, ALWAYS, FIRST = 0, 1, 2
Joint = tuple[int, int, list[int]]  # It has a family, a rung, and its members' open indicators.


@dataclass(frozen=True, eq=False)
class Indicators:
    """The 0-or-1 quantities "is at this rung or above" of items, routes and families.

    Within narrow windows most are known in advance, and many of the rest are the same: two routes
    whose undecided items are the same are at a rung together. Each distinct one gets a number.

    From `FIRST` on, there is a number for each state, then each union, then each joint. A *state*
    is an item with a rung of its window. The tables have a column per rung.
    """

    item: Ints  # per state
    rung: Ints
    unions: Ints  # pairs; a route is at a rung if its item is, or the route that it extends
    joints: list[Joint]
    implied: Ints  # pairs; the second implies the first, for a steady item
    of_item: Ints
    of_route: Ints
    of_family: Ints

    @classmethod
    def of(cls, tables: RungTables, windows: Mask) -> Indicators:
        """For windows that `tables.tightened` leaves as they are."""
        routes, rungs = tables.routes, np.arange(len(windows))
        item, rung = np.nonzero(windows.T)
        low, high = ends(windows)
        # At a rung outside the window, an item is as it is at the next rung within it.
        of_item = FIRST + np.cumsum(windows.T).reshape(windows.T.shape) - windows.T
        of_item[rungs <= low[:, None]], of_item[rungs > high[:, None]] = ALWAYS, NEVER
        of_route, count = of_item[routes.item], FIRST + len(item)
        unions, implied = [np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)]
        for steps in routes.levels:
            longer = routes.longer[steps]
            own, other = of_route[longer], of_route[routes.shorter[steps]]
            is_open, steady = (own >= FIRST) & (other >= FIRST), routes.steady[routes.item[longer]]
            implied.append(_distinct(own, other, is_open & steady[:, None])[0])
            is_open &= ~steady[:, None]
            pairs, which = _distinct(own, other, is_open)
            either = np.where((own == NEVER) | (other == ALWAYS), other, own)
            either[is_open] = count + which
            of_route[longer[~steady]] = either[~steady]
            unions.append(pairs)
            count += len(pairs)
        of_family, joints = _of_families(tables, of_item, count)
        pairs, needed = np.concatenate(unions), np.concatenate(implied)
        return cls(item, rung, pairs, joints, needed, of_item, of_route, of_family)

    @property
    def size(self) -> int:
        return len(self.item) + len(self.unions) + len(self.joints)


def _of_families(tables: RungTables, of_item: Ints, first: int) -> tuple[Ints, list[Joint]]:
    """A family is at a rung if all its members are. New numbers start at `first`."""
    family, joints = tables.problem.family_index, list[Joint]()
    of_family = np.full((len(tables.family_costs), len(tables.lots)), NEVER)
    for position in range(len(of_family)):
        for rung, members in enumerate(of_item[family == position].T):
            if (members == NEVER).any():
                continue
            undecided = members[members >= FIRST].tolist()
            if len(undecided) > 1:
                of_family[position, rung] = first + len(joints)
                joints.append((position, rung, undecided))
            else:
                of_family[position, rung] = undecided[0] if undecided else ALWAYS
    return of_family, joints


def _distinct(first: Ints, second: Ints, where: Mask) -> tuple[Ints, Ints]:
    """The distinct pairs, and which of them each place has."""
    # One number stands for each pair, since numbers sort much faster than rows.
    base = int(second.max(initial=0)) + 1
    keys, which = np.unique(first[where] * base + second[where], return_inverse=True)
    return np.stack(np.divmod(keys, base), axis=1), which
