"""Models that people edit by hand: giving them room, and telling what an edit leaves proven."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..clock import Clock
from ..errors import ModelTooLargeError
from ..result import StopReason
from ..search.choices import Choices
from ..search.followers import Followers
from ..search.screening import Screened
from ..search.side import Side
from .model import CHOICE_ROWS, Model, add_choices, wiring
from .run import Ending, Run, ending_of

_MOST_ROOM = 0.05
_ROOMY_BINARIES = 20_000  # about a second to build and solve


@dataclass(eq=False)
class Snapshot:
    """What screening relied on. Anything may be added to it, and nothing taken away."""

    screened: Screened
    floor: float
    everywhere: bool
    followers: Followers
    facts: set[Any]
    ranges: dict[str, tuple[float, float]]
    rows: list[tuple[Any, Any]]
    plan_cost: Any
    objective: Any

    def objective_is(self, model: Model) -> bool:
        active = list(model.component_data_objects(pyo.Objective, active=True))
        return (
            len(active) == 1
            and active[0] is model.component("total_cost")
            and active[0].is_minimizing()
            and active[0].expr is self.objective
            and model.plan_cost.expr is self.plan_cost
        )

    def only_added_to(self, model: Model, side: Side) -> bool:
        ranges = _ranges(side)
        return (
            self.objective_is(model)
            and all(row.parent_component() is not None for row, _ in self.rows)
            and all(
                row.active and row.model() is model and row.expr is old for row, old in self.rows
            )
            and all(x.is_binary() for x in wiring(model).binaries)
            and self.facts <= _facts(side)
            and all(
                name in ranges and lower <= ranges[name][0] and ranges[name][1] <= upper
                for name, (lower, upper) in self.ranges.items()
            )
        )


def give_room(run: Run, room: float | None, paper_bounds: bool) -> None:
    """Rebuild a solved model with every plan that costs up to `room` more than its best."""
    model, side, candidates = run.model, run.reading.side, run.candidates
    assert candidates is not None
    everything = np.ones(side.item_count, dtype=bool)
    cost = run.standing.cost if run.standing.best else candidates.pricing.bound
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
    choices: Choices | None = offer.choices
    if choices is None:
        raise ModelTooLargeError("No plan was found to build the model around. Give more room.")
    add_choices(model, choices, everything, Clock())
    rows = [row for name in CHOICE_ROWS for row in model.component(name).values()]
    wiring(model).by_hand = Snapshot(
        screened=replace(offer.screened, graphs=[]),
        floor=candidates.proven_floor,
        everywhere=offer.everywhere,
        followers=candidates.followers,
        facts=_facts(side),
        ranges=_ranges(side),
        rows=[(row, row.expr) for row in rows],
        plan_cost=model.plan_cost.expr,
        objective=model.total_cost.expr,
    )


def solve_edited(run: Run) -> Ending:
    model, side, standing = run.model, run.reading.side, run.standing
    snapshot: Snapshot = wiring(model).by_hand
    only_added = snapshot.only_added_to(model, side)
    outcome = run.solve_as_built(None, own_objective=snapshot.objective_is(model))
    unchanged = only_added and snapshot.facts == _facts(side) and not side.opaque
    on_grid = bool(snapshot.screened.grid_error) and not unchanged
    if only_added:
        standing.raise_bound(snapshot.floor)
        everything = np.ones(side.item_count, dtype=bool)
        # A free item's candidates are only a sample, so any new row on it needs more.
        touched = side.mentioned.copy()
        for limit in () if unchanged else side.limits:
            touched[limit.columns[limit.columns < 2 * side.item_count] % side.item_count] = True
        if (
            snapshot.everywhere
            and not on_grid
            and snapshot.followers.lose_nothing(everything, touched)
        ):
            standing.raise_bound(snapshot.screened.off_grid(outcome.bound))
    if outcome.ending in ("time_limit", "stopped"):
        return ending_of(outcome)
    if not only_added:
        detail = "The objective, or a row that screening relied on, was changed or removed."
        return Ending(StopReason.candidates, detail)
    if outcome.bound == math.inf and run.refuted():
        return Ending(StopReason.proven)
    return Ending(
        StopReason.grid if on_grid else StopReason.candidates,
        "For a proof, pass the edit to solve(extend=...), or give build_model more room.",
    )


def _facts(side: Side) -> set[Any]:
    """Rows and costs in a form that does not depend on how their columns are numbered."""
    first = 2 * side.item_count
    return {
        (
            (row.kind, row.name, row.lower, row.upper, row.fixed, row.step),
            frozenset(
                (column if column < first else side.variables[column - first].name, weight)
                for column, weight in zip(row.columns.tolist(), row.weights.tolist(), strict=True)
            ),
        )
        for row in (*side.limits, *side.costs)
    }


def _ranges(side: Side) -> dict[str, tuple[float, float]]:
    return {variable.name: (variable.lower, variable.upper) for variable in side.variables}
