"""Models that people edit by hand: giving them room, and telling what an edit leaves proven."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.screening import Screened
from lotsize_mip.constant.candidate_set import CandidateSet
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.model import add_choices
from lotsize_mip.constant.run import Run
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import Stop
from lotsize_mip.mip.snapshot import Snapshot, facts_of
from lotsize_mip.plans.result_data import StopReason

_MOST_ROOM = 0.05
_ROOMY_BINARIES = 20_000  # about a second to build and solve


class ConstantSnapshot(Snapshot):
    """With what the search had proven when the model was built."""

    screened: Screened
    floor: float
    everywhere: bool
    free_items: FreeItems


def give_room(run: Run, room: float | None, paper_bounds: bool) -> None:
    """Rebuild a solved model with every plan that costs up to `room` more than its best."""
    model, side, candidates = run.model, run.rows.side, run.candidates
    assert candidates is not None
    everything = np.ones(side.item_count, dtype=bool)
    cost = run.state.cost if run.state.best else candidates.pricing.bound
    size = abs(cost) or candidates.magnitude
    if room is not None or paper_bounds:
        offer = candidates.roomy(cost + (room or 0.0) * size)
    else:
        offer = candidates.roomy(cost)
        for quarters in reversed(range(6)):
            try:
                wider = candidates.roomy(cost + _MOST_ROOM / 4**quarters * size)
            except ModelTooLargeError:
                break
            if wider.choices and wider.choices.size > _ROOMY_BINARIES + 5 * side.item_count:
                break
            offer = wider
    choices: CandidateSet | None = offer.choices
    if choices is None:
        raise ModelTooLargeError("No plan was found to build the model around. Give more room.")
    add_choices(model, choices, everything, Clock())
    snapshot = record_of(model).snapshot = ConstantSnapshot(model, side)
    snapshot.screened, snapshot.floor = replace(offer.screened, graphs=[]), candidates.proven_floor
    snapshot.everywhere, snapshot.free_items = offer.everywhere, candidates.free_items


def solve_edited(run: Run) -> Stop:
    model, side, state = run.model, run.rows.side, run.state
    snapshot: ConstantSnapshot = record_of(model).snapshot
    only_added = snapshot.only_added_to(model, side)
    outcome = run.solve_as_built(None, own_objective=snapshot.objective_is(model))
    unchanged = only_added and snapshot.facts == facts_of(side) and not side.opaque
    on_grid = bool(snapshot.screened.grid_error) and not unchanged
    if only_added:
        state.raise_bound(snapshot.floor)
        everything = np.ones(side.item_count, dtype=bool)
        # A free item's candidates are only a sample, so any new row on it needs more.
        touched = side.mentioned.copy()
        for limit in () if unchanged else side.limits:
            touched[limit.columns[limit.columns < 2 * side.item_count] % side.item_count] = True
        if (
            snapshot.everywhere
            and not on_grid
            and snapshot.free_items.lose_nothing(everything, touched)
        ):
            state.raise_bound(snapshot.screened.off_grid(outcome.bound))
    if outcome.ending in ("time_limit", "stopped"):
        return Stop.of(outcome)
    if not only_added:
        detail = "The objective, or a row that screening relied on, was changed or removed."
        return Stop(StopReason.candidates, detail)
    if outcome.bound == math.inf and run.refuted():
        return Stop(StopReason.proven)
    return Stop(
        StopReason.grid if on_grid else StopReason.candidates,
        "For a proof, pass the edit to solve(extend=...), or give build_model more room.",
    )
