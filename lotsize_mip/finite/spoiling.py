"""What to do, and what to tell the user, when whole packs make something in a list spoil."""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.errors import Fault, some
from lotsize_mip.core.periods import duration_text
from lotsize_mip.finite.flows import longest_pause
from lotsize_mip.finite.placing import Placement
from lotsize_mip.finite.tasks import Task


def items_to_run_more_often(placement: Placement, name: str) -> list[int]:
    """The numbers of the items that should run twice as often, so that the named item keeps.

    As a rule that is the named item alone. But the rest of a pack waits for the item's next draw,
    and if that wait is longer than the shelf life, more runs of the item itself cannot help. Its
    most frequent user must then run more often. A run is left out if nothing draws on it, so that
    user's own most frequent user may have to as well, and so on up the bill.
    """
    shop, counts = placement.shop, placement.decisions.counts
    task = shop.routings[shop.problem.network.index[name]][-1]
    items = [task.item]
    if _longest_wait_for_a_draw(placement, task) < task.life:
        return items
    while task.users and not task.sold:
        most_frequent = max((user.item for user, _ in task.users), key=lambda item: counts[item])
        task = shop.routings[most_frequent][-1]
        if len(items) > 1 and counts[task.item] > counts[items[-1]]:
            break  # This user already draws often enough.
        items.append(task.item)
    # The named item needs no more runs if it already has more than its user.
    return items[1:] if counts[items[0]] > counts[items[1]] else items


def spoiling_fault(placement: Placement, name: str) -> Fault:
    """Why the named item spoils in a list of orders, and what to change.

    Either the rest of a pack waits too long for a user's next run, or the item's own runs are too
    far apart. One pack never lasts longer than the shelf life, since there is then no plan.
    """
    problem = placement.shop.problem
    task = placement.shop.routings[problem.network.index[name]][-1]
    pack, life = problem[name].lot_multiple, duration_text(task.life, problem.period)
    wait = _longest_wait_for_a_draw(placement, task)
    if pack and wait >= task.life:
        users = some(problem.network.names[user.item] for user, _ in task.users)
        cause = (
            f"The rest of a pack waits up to {duration_text(wait, problem.period)} for the next "
            f"run of {users}. Give that a max_interval under {life}"
        )
    else:
        interval = placement.cycle / placement.decisions.counts[task.item]
        shorter = duration_text(interval / 2, problem.period)
        cause = f"Let it run every {shorter}, with a min_lot and work centres that allow that"
    if pack:
        cause += ", or leave its lot_multiple empty and throw the rest of each pack away"
    return Fault(
        f"in a list of orders, some of it outlasts its max_interval of {life}. {cause}.", name
    )


def _longest_wait_for_a_draw(placement: Placement, task: Task) -> float:
    """The longest time from the start of one of its users' runs to the next. 0 if it is sold."""
    if task.sold or not task.users:
        return 0.0
    starts = np.concatenate([placement.runs[user].starts for user, _ in task.users])
    return longest_pause(starts, placement.cycle)
