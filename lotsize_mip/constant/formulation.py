"""What `solving` needs for constant lots: the search, and the steps for a model that is edited.

`build_model` first solves the problem with `ConstantSearch`. `give_room` then rebuilds the model
with a wider budget, and stores a snapshot of what the proof relied on. After the user's edits,
`solve_model` runs `EditedSearch`, which compares the model with that snapshot.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.bounds.screening import Survivors
from lotsize_mip.constant.conflicts import InfeasibilityTest
from lotsize_mip.constant.free_items import FreeItems
from lotsize_mip.constant.functions import LeastValues, probe
from lotsize_mip.constant.lot_model import COMPONENTS, add_choices
from lotsize_mip.constant.search import ConstantSearch, constant_result
from lotsize_mip.constant.shortlists import Shortlist
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import ModelTooLargeError
from lotsize_mip.core.limits import item_limits
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.model_solver import ModelSolver, Stop
from lotsize_mip.mip.outcome import Outcome
from lotsize_mip.mip.proof import Formulation, Search
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.snapshot import Snapshot, facts_of, shortfall_of_edit
from lotsize_mip.plans.result_data import ResultData, StopReason

# A model's *room* is how much dearer than the optimum its plans may be, as a share. By default
# these rooms are tried in turn, from 0.005% up to 5%, and the last that fits is used.
_DEFAULT_ROOMS = [0.05 / 4**step for step in reversed(range(6))]
# A room fits if its model has at most this many binaries, which take about a second to solve.
_MOST_BINARIES = 20_000
# This many more are allowed for each item, so that a large product gets some room too.
_MOST_BINARIES_PER_ITEM = 5


class ConstantSnapshot(Snapshot):
    """A model as it was handed over, and what the search had proven by then.

    Attributes:
        shortlist: The model's candidates, with the budget that they were screened to. The graphs
            that they came from are dropped, to save memory.
        proven_bound: The bound on all plans that needed no model.
        ceiling: As in `RootBound`.
        ideal: Each item's lot in the relaxation.
        free_items: The items that cost nothing to order or hold.
        least_values: The tabulated least values of the user's functions, if any.
    """

    # Screening used only the functions' least values, and `EditedSearch` checks those again.
    rests_on_function_values = False

    shortlist: Shortlist
    proven_bound: float
    ceiling: float
    ideal: Floats
    free_items: FreeItems
    least_values: LeastValues | None


def give_room(solved: ConstantSearch, room: float | None, settings: Settings) -> None:
    """Rebuild a solved model with every plan that costs up to the share `room` more than its best.

    With no `room`, the widest default that keeps the model small is used. The model also gets the
    snapshot that `EditedSearch` needs.
    """
    model, side, shortlister = solved.model, solved.side, solved.shortlister
    assert shortlister is not None
    cost = solved.state.cost if solved.state.best else shortlister.dual_bound.bound
    scale = abs(cost) or shortlister.magnitude
    shortlist = shortlister.every_plan(cost + (room or 0.0) * scale)
    if room is None and not settings.paper_bounds:
        most_binaries = _MOST_BINARIES + _MOST_BINARIES_PER_ITEM * side.item_count
        for wider_room in _DEFAULT_ROOMS:
            try:
                wider = shortlister.every_plan(cost + wider_room * scale)
            except ModelTooLargeError:
                break
            if wider.arcs and wider.arcs.size > most_binaries:
                break
            shortlist = wider
    if shortlist.arcs is None:
        raise ModelTooLargeError("No plan was found to build the model around. Give more room.")
    add_choices(model, shortlist.arcs, np.ones(side.item_count, dtype=bool), Clock())

    snapshot = record_of(model).snapshot = ConstantSnapshot(model, side)
    snapshot.shortlist = replace(shortlist, survivors=replace(shortlist.survivors, graphs=[]))
    snapshot.proven_bound = shortlister.proven_bound()
    snapshot.ceiling = shortlister.ceiling
    snapshot.ideal = shortlister.ideal
    snapshot.free_items = shortlister.free_items
    snapshot.least_values = shortlister.least_values


class EditedSearch(Search):
    """One run of the solver on a model from `build_model`, as the user has left it.

    New rows and new costs of 0 or more cannot make any plan cheaper. So if the edits only added
    to the model, every plan outside it is still above its budget, and a proof is still possible.
    """

    def __init__(self, solver: ModelSolver) -> None:
        super().__init__(solver)
        side = self.side
        self._snapshot: ConstantSnapshot = record_of(self.model).snapshot
        self._survivors: Survivors = self._snapshot.shortlist.survivors
        self._test = InfeasibilityTest(self.problem, side, self.state, self.clock)
        no_new_rebate = side.least_cost >= self._snapshot.least_cost
        self._only_added = no_new_rebate and self._snapshot.only_added_to(self.model, side)
        same_rows = self._snapshot.facts == facts_of(side) and not side.opaque
        self._unchanged = self._only_added and same_rows
        self._has_run = False
        # A grid's error bound assumes that the cost's slope is 0 at the best final lot. A new row
        # can hold the final lot away from that point.
        self._grid_is_unproven = bool(self._survivors.grid_error) and not self._unchanged

    def first_bound(self) -> float:
        """The snapshot's bound, if it still holds. The user's functions are checked again."""
        side, least = self.side, self._snapshot.least_values
        limits = list(item_limits(self.problem))
        if side.functions and (domain := implied_domain(self.problem, limits)):
            probe(side, domain, self._snapshot.ideal)
        if least and not least.hold_for(side, self.clock):
            self._only_added = False
        return self._snapshot.proven_bound if self._only_added else -math.inf

    def widen(self) -> bool:
        """True only the first time, since the model's choices cannot be widened."""
        is_first = not self._has_run
        self._has_run = True
        return is_first

    def screen(self) -> bool:
        return True

    def solve(self) -> Outcome:
        return self.solver.solve(own_objective=self._snapshot.objective_is(self.model))

    def bound_outside(self, inside: float) -> float:
        """The bound on all plans, or minus infinity where the edits have voided the budget."""
        if not self._only_added:
            return -math.inf
        if inside == math.inf and self._test.refute():
            return math.inf
        covers_all_lots = self._snapshot.shortlist.covers_all_lots and self._covers_free_items()
        if self._grid_is_unproven or not covers_all_lots:
            return -math.inf
        return min(self._survivors.bound_on_all(inside), self._snapshot.ceiling)

    def _covers_free_items(self) -> bool:
        """Whether the free items' few candidate lots are enough. A new row may call for others."""
        count, in_rows = self.side.item_count, self.side.mentioned.copy()
        for limit in () if self._unchanged else self.side.limits:
            in_rows[limit.columns[limit.columns < 2 * count] % count] = True
        return self._snapshot.free_items.lose_nothing(np.ones(count, dtype=bool), in_rows)

    def shortfall(self) -> Stop:
        reason = StopReason.grid if self._grid_is_unproven else StopReason.candidates
        return shortfall_of_edit(self._only_added, reason)

    def result(self, stop: Stop) -> ResultData:
        return constant_result(self.solver, stop, self._test, None)


FORMULATION = Formulation(COMPONENTS, ConstantSearch, give_room, EditedSearch)
