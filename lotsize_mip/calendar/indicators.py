"""The 0-or-1 quantities "is at this rung or above" of items, routes and families.

Within narrow windows most are known in advance, and many of the rest are the same: two routes
whose undecided items are the same are at a rung together. Each distinct one gets a number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.calendar.tables import RungTables, ends
from lotsize_mip.core.network import Ints, Mask

NEVER, ALWAYS, FIRST = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Indicators:
    """From `FIRST` on, there is a number for each state, then each union, then each joint.

    A *state* is an item with a rung of its window. The tables have a column per rung.
    """

    item: Ints  # per state
    rung: Ints
    unions: Ints  # pairs; a route is at a rung if its item is, or the route that it extends
    joints: list[tuple[int, int, list[int]]]  # a family is at a rung if all these members are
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
        family = tables.problem.family_index
        joints: list[tuple[int, int, list[int]]] = []
        of_family = np.zeros((len(tables.family_costs), len(rungs)), np.int64)
        for position in range(len(of_family)):
            for at, members in enumerate(of_item[family == position].T):
                of_family[position, at] = members.max() if members.all() else NEVER
                if members.all() and len(undecided := members[members >= FIRST]) > 1:
                    of_family[position, at] = count + len(joints)
                    joints.append((position, at, undecided.tolist()))
        pairs, needed = np.concatenate(unions), np.concatenate(implied)
        return cls(item, rung, pairs, joints, needed, of_item, of_route, of_family)

    @property
    def size(self) -> int:
        return len(self.item) + len(self.unions) + len(self.joints)


def _distinct(first: Ints, second: Ints, where: Mask) -> tuple[Ints, Ints]:
    """The distinct pairs, and which of them each place has."""
    keys, which = np.unique(first[where] << 32 | second[where], return_inverse=True)
    return np.stack(np.divmod(keys, 1 << 32), axis=1), which
