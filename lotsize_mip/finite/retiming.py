"""New times for runs whose lots have been rounded, with each work centre's order kept.

The search has arranged the cycle so that parts which are dear to hold hardly wait.
If the rounded runs were dispatched afresh, a few minutes' difference could swap two of them and
undo that arrangement. So the order stays, and only the times are chosen again, to hold the least
stock.

What moves is a *job*: a run, or a family's runs end to end. As a rule the best time for a job is
the latest that the next job on its centre, and the jobs that draw on it, allow. The exception is
an assembly that costs less to hold than its parts, which is best made as soon as they are there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from lotsize_mip.core.network import Floats, Ints

# In `Deadlines.users`, this stands for the customers, whose times do not move.
SALES = -1
# Times settle in a few passes, unless jobs wait for each other in a circle. A part that is then
# still late is covered by more opening stock.
_MOST_PASSES = 12
# With more jobs than this, the linear program would take longer than the search did.
_MOST_JOBS_TO_ADVANCE = 30_000


class Deadlines(NamedTuple):
    """Run `parts[i]` must start no later than `gaps[i]` after run `users[i]` starts.

    Runs are row numbers of a `run_table`. A gap is negative where the part must start first. Where
    the user is `SALES`, the gap is the part's latest start itself.
    """

    parts: Ints
    users: Ints
    gaps: Floats


# (bound job, other job, gap): the bound job begins no later than `gap` after the other job begins.
_Link = tuple[int, int, float]


def best_starts(table: pd.DataFrame, deadlines: Deadlines, reach: float) -> Floats:
    """Each run's new start, in the order of the table's rows.

    Every job begins as late as `reach` and its sales allow, and is then moved earlier until it is
    in time for its users and clear of the next job on its centre. If some items cost less to hold
    than their parts, a linear program then advances the jobs for which that saves money.

    Args:
        table: A `run_table` with the new lots and the old starts.
        deadlines: What each run must be in time for.
        reach: The most by which a job may be delayed, or be advanced to save stock.
    """
    jobs = table["job"].to_numpy()
    # Within a job, the run with the family's setup comes first, and the others by their old starts.
    in_order = table.sort_values("start", kind="stable")
    in_order = in_order.sort_values("family_setup", key=pd.isna, kind="stable")
    work = (in_order["setup"] + in_order["making"]).groupby(in_order["job"])
    # A job moves as one block, so each run starts at a fixed offset from its job's beginning.
    offsets = (work.cumsum().sort_index() - table["making"]).to_numpy()
    old = in_order.groupby("job")[["start", "centre"]].first()

    # The latest beginning of each job, before any other job is taken into account.
    latest = np.full(len(old), np.inf)
    np.minimum.at(latest, jobs, table["start"] + reach - offsets)
    parts, users, gaps = deadlines
    gaps, is_sold = gaps - offsets[parts], users == SALES
    np.minimum.at(latest, jobs[parts[is_sold]], gaps[is_sold])

    # A job is bound to the next job on its centre, and to each job that draws on it.
    on_centres = _centre_links(old, work.sum().to_numpy())
    is_link = ~is_sold & (jobs[parts] != jobs[users])
    supplies = jobs[parts], jobs[users], gaps + offsets[users]
    links = [*on_centres, *zip(*(column[is_link].tolist() for column in supplies), strict=True)]
    # Going from the last job to the first settles nearly every link in one pass.
    old_starts, begins = old["start"].tolist(), latest.tolist()
    links.sort(key=lambda link: -old_starts[link[1]])
    for _ in range(_MOST_PASSES):
        if not _move_earlier(begins, links):
            break
    _move_earlier(begins, on_centres)  # Whatever is still late, no two jobs may overlap.

    added_holding = (table["added_holding"] * table["lot_size"]).groupby(jobs).sum().to_numpy()
    if links and (added_holding < 0).any() and len(begins) <= _MOST_JOBS_TO_ADVANCE:
        never_spoils = np.bincount(jobs, table["may_spoil"]) == 0
        most = reach * never_spoils  # Making an item earlier must not make it spoil.
        begins = _advanced(np.array(begins), links, added_holding, most).tolist()
        _move_earlier(begins, on_centres)  # The solver's tolerance may have left an overlap.
    return np.asarray(np.array(begins)[jobs] + offsets)


def _centre_links(jobs: pd.DataFrame, lengths: Floats) -> list[_Link]:
    """The links by which each job is over when the next job on its centre begins.

    Each centre's links go from its last job to its first, so one pass makes them all hold.
    """
    links: list[_Link] = []
    for _, queue in jobs.sort_values("start", kind="stable").groupby("centre"):
        backwards = queue.index[::-1].tolist()
        links += zip(backwards[1:], backwards, (-lengths[backwards[1:]]).tolist(), strict=False)
    return links


def _move_earlier(begins: list[float], links: list[_Link]) -> bool:
    """Make each link hold in turn, by moving its bound job. Says whether any job moved."""
    has_moved = False
    for bound, other, gap in links:
        if begins[bound] > begins[other] + gap:
            begins[bound], has_moved = begins[other] + gap, True
    return has_moved


def _advanced(begins: Floats, links: list[_Link], added_holding: Floats, most: Floats) -> Floats:
    """The cheapest times, by a linear program in how far each job is advanced from its latest.

    Advancing a job by one period costs its `added_holding`, which is negative where its output
    costs less to hold than its parts. A job may not be advanced by more than `most`, nor so far
    that a job bound to it would have to begin later than it does.
    """
    from scipy.optimize import linprog  # It is slow to import.
    from scipy.sparse import coo_array

    bound, other, gaps = map(np.array, zip(*links, strict=True))
    slack = np.maximum(begins[other] + gaps - begins[bound], 0.0)
    # Each link's row reads: advance[other] - advance[bound] <= slack.
    cells = np.tile(np.arange(len(links)), 2), np.append(other, bound)
    rows = coo_array((np.repeat([1.0, -1.0], len(links)), cells), (len(links), len(begins)))
    scale = 1e3 / most.max() if most.any() else 1.0  # The solver's tolerances are absolute.
    bounds = np.column_stack([np.zeros(len(most)), scale * most])
    found = linprog(added_holding / np.abs(added_holding).max(), rows, scale * slack, bounds=bounds)
    return np.asarray(begins - found.x / scale) if found.success else begins
