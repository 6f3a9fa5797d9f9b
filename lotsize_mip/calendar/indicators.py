"""Number the 0-or-1 quantities that a model needs, given each item's window of rungs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotsize_mip.calendar.tables import RungTables, window_ends
from lotsize_mip.core.network import Ints, Mask

# An indicator that is known in advance is NEVER or ALWAYS. The others are numbered from FIRST.
NEVER, ALWAYS, FIRST = 0, 1, 2


class Joint(NamedTuple):
    """A family's indicator at one rung, where several of its members are undecided."""

    family: int
    rung: int
    members: list[int]  # the numbers of the undecided members' indicators


@dataclass(frozen=True, eq=False)
class Indicators:
    """The 0-or-1 quantities "is at this rung or above" of items, routes and families.

    Within narrow windows most are known in advance. If an item's window is rungs 2 and 3, its
    indicator is `ALWAYS` up to rung 2 and `NEVER` from rung 4. Many of the rest are equal: two
    routes with the same undecided items reach a rung together. Each distinct indicator gets one
    number. From `FIRST` on come the indicators of items, one for each *state*, which is an item
    with one rung of its window. Those of routes follow (`unions`), and last those of families
    (`joints`). The number of an item's lowest state is never used, as that indicator is `ALWAYS`.

    Attributes:
        item: Per state, its item.
        rung: Per state, its rung.
        unions: For each indicator of a route, the two indicators that decide it. The route
            bolt-frame-cart reaches a rung if the bolt does, or if the route frame-cart does.
        joints: For each indicator of a family, its members' indicators, which must all be 1.
        implied: Pairs in which the first, a steady item's, must be 1 if the second is.
        of_item: The number of each item's indicator, with a column per rung.
        of_route: The number of each route's indicator, with a column per rung.
        of_family: The number of each family's indicator, with a column per rung.
    """

    item: Ints
    rung: Ints
    unions: Ints
    joints: list[Joint]
    implied: Ints
    of_item: Ints
    of_route: Ints
    of_family: Ints

    @classmethod
    def of(cls, tables: RungTables, windows: Mask) -> Indicators:
        """Number the indicators for windows that `tables.tightened` leaves as they are.

        Routes are taken level by level, so that the route that each extends is already numbered.
        """
        routes, rungs = tables.routes, np.arange(len(windows))
        item, rung = np.nonzero(windows.T)
        low, high = window_ends(windows)
        # At a gap in the window, an item's indicator is that of the next rung in the window.
        of_item = FIRST + np.cumsum(windows.T).reshape(windows.T.shape) - windows.T
        of_item[rungs <= low[:, None]], of_item[rungs > high[:, None]] = ALWAYS, NEVER
        of_route, count = of_item[routes.item], FIRST + len(item)
        unions, implied = [np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)]
        for steps in routes.levels:
            longer = routes.longer[steps]
            own, of_shorter = of_route[longer], of_route[routes.shorter[steps]]
            both_undecided, steady = (
                (own >= FIRST) & (of_shorter >= FIRST),
                routes.steady[routes.item[longer]],
            )
            # A steady item's route keeps the item's indicator, which the shorter route must imply.
            implied.append(_distinct(own, of_shorter, both_undecided & steady[:, None])[0])
            both_undecided &= ~steady[:, None]
            pairs, which = _distinct(own, of_shorter, both_undecided)
            # If one of the two indicators is known, the route needs no new one.
            either = np.where((own == NEVER) | (of_shorter == ALWAYS), of_shorter, own)
            either[both_undecided] = count + which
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
    """Number the families' indicators from `first`. A family is at a rung if all members are."""
    family, joints = tables.problem.family_index, list[Joint]()
    of_family = np.full((len(tables.family_costs), len(tables.lots)), NEVER)
    for position in range(len(of_family)):
        for rung, members in enumerate(of_item[family == position].T):
            if (members == NEVER).any():
                continue
            undecided = members[members >= FIRST].tolist()
            if len(undecided) > 1:
                of_family[position, rung] = first + len(joints)
                joints.append(Joint(position, rung, undecided))
            else:
                of_family[position, rung] = undecided[0] if undecided else ALWAYS
    return of_family, joints


def _distinct(first: Ints, second: Ints, where: Mask) -> tuple[Ints, Ints]:
    """The distinct pairs (first, second) at the marked places, and which pair each place has."""
    # One number stands for each pair, since numbers sort much faster than rows.
    base = int(second.max(initial=0)) + 1
    keys, which = np.unique(first[where] * base + second[where], return_inverse=True)
    return np.stack(np.divmod(keys, base), axis=1), which
