"""Why no plan exists on a calendar."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lotsize_mip.calendar.split_relaxation import Relaxation
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.limits import Limit
from lotsize_mip.mip.conflicts import listed, smallest_conflict

_SECONDS = 5.0  # to narrow a conflict down, which can take a test for each limit in it


def explain_conflict(relaxation: Relaxation, clock: Clock) -> tuple[list[Limit], str]:
    """The limits that conflict, and a message. All are blamed where only the solver could tell."""
    tables, patience = relaxation.tables, Clock(min(_SECONDS, max(clock.remaining, 0.0)))

    def fails(limits: Sequence[Limit]) -> bool:
        patience.check()
        trial = Relaxation(tables, limits, relaxation.split)
        if trial.bound < math.inf and trial.rows:
            trial.better_duals(np.zeros(trial.table.shape), trial.duals)
        return trial.bound == math.inf

    conflict = [row for row in tables.side.limits if row.has_end]
    # A work centre that its run time alone overloads is the plainest cause.
    plainest = [row for row in conflict if row.kind == "capacity" and row.fixed > row.upper][:1]
    with suppress(OutOfTime):
        if plainest or fails(conflict):
            conflict = plainest or smallest_conflict(fails, [], conflict)
    # What the relaxation refutes, it has refuted with the open ends at their furthest.
    calendar = tables.ladder.open_ended if relaxation.bound == math.inf else tables.ladder
    opening = f"No plan exists on this calendar ({calendar})"
    shared = [row for row in conflict if row.kind in ("capacity", "space")]
    need = _need(relaxation, shared[-1], conflict) if shared else None
    if need and len(conflict) == 1:
        return conflict, f"{'No plan exists' if plainest else opening}: {need}."
    named = listed(conflict) or "the bounds of your variables"
    if len(conflict) == 1:
        return conflict, f"{opening}: nothing meets {named}. Loosen it, or change the calendar."
    given = f" Given the others, {need}." if need else ""
    return conflict, f"{opening}. These limits conflict: {named}.{given} Loosen one of them."


def _need(relaxation: Relaxation, row: Limit, conflict: list[Limit]) -> str | None:
    """The least that a work centre or the store needs, where that is more than it has."""
    has = f"and it has {row.upper:.6g}"
    if row.kind == "capacity" and row.fixed > row.upper:
        return f"on {row.name!r}, run time alone takes {row.fixed:.4g} per period, {has}"
    others = [limit for limit in conflict if limit is not row]
    trial = Relaxation(relaxation.tables, others, relaxation.split)
    trial.rows = [row]
    if trial.bound == math.inf or (overrun := trial.least_overrun(np.ones(1))) <= 0:
        return None
    unit = "time per period" if row.kind == "capacity" else "space"
    return f"{row.name!r} needs at least {row.upper + overrun:.6g} of {unit}, {has}"
