"""Constant lots as `solving` sees them, with the steps for a model that is edited by hand."""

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

_ROOMS = [0.05 / 4**step for step in reversed(range(6))]  # These are tried in turn, up to 5%.
_ROOMY_BINARIES = 20_000  # Such a model takes about a second to build and solve.
_ROOMY_BINARIES_PER_ITEM = 5  # These come on top, so that a large product gets some room too.


class ConstantSnapshot(Snapshot):
    """With what the search had proven when the model was built."""

    rests_on_function_values = False  # It rests on their least values, which are checked again.

    shortlist: Shortlist
    proven_bound: float  # from the linear rows alone, so edits to others keep it
    ceiling: float
    ideal: Floats
    free_items: FreeItems
    least_values: LeastValues | None


def give_room(solved: ConstantSearch, room: float | None, settings: Settings) -> None:
    """Rebuild a solved model with every plan that costs up to `room` more than its best."""
    model, side, shortlister = solved.model, solved.side, solved.shortlister
    assert shortlister is not None
    cost = solved.state.cost if solved.state.best else shortlister.dual_bound.bound
    size = abs(cost) or shortlister.magnitude
    shortlist = shortlister.every_plan(cost + (room or 0.0) * size)
    most = _ROOMY_BINARIES + _ROOMY_BINARIES_PER_ITEM * side.item_count
    for more in _ROOMS if room is None and not settings.paper_bounds else ():
        try:
            wider = shortlister.every_plan(cost + more * size)
        except ModelTooLargeError:
            break
        if wider.arcs and wider.arcs.size > most:
            break
        shortlist = wider
    if shortlist.arcs is None:
        raise ModelTooLargeError("No plan was found to build the model around. Give more room.")
    add_choices(model, shortlist.arcs, np.ones(side.item_count, dtype=bool), Clock())
    snapshot = record_of(model).snapshot = ConstantSnapshot(model, side)
    snapshot.shortlist = replace(shortlist, survivors=replace(shortlist.survivors, graphs=[]))
    snapshot.proven_bound, snapshot.free_items = shortlister.proven_bound(), shortlister.free_items
    snapshot.ideal = shortlister.ideal
    snapshot.ceiling, snapshot.least_values = shortlister.ceiling, shortlister.least_values


class EditedSearch(Search):
    """One round, on the model as it stands. Its budget holds if the edits only added to it."""

    def __init__(self, solver: ModelSolver) -> None:
        super().__init__(solver)
        side = self.side
        self._snapshot: ConstantSnapshot = record_of(self.model).snapshot
        self._survivors: Survivors = self._snapshot.shortlist.survivors
        self._test = InfeasibilityTest(self.problem, side, self.state, self.clock)
        no_rebate = side.least_cost >= self._snapshot.least_cost
        self._only_added = no_rebate and self._snapshot.only_added_to(self.model, side)
        same_rows = self._snapshot.facts == facts_of(side) and not side.opaque
        self._unchanged = self._only_added and same_rows
        self._has_run = False
        self._on_grid = bool(self._survivors.grid_error) and not self._unchanged

    def first_bound(self) -> float:
        side, least = self.side, self._snapshot.least_values
        limits = list(item_limits(self.problem))
        if side.functions and (domain := implied_domain(self.problem, limits)):
            probe(side, domain, self._snapshot.ideal)
        if least and not least.hold_for(side, self.clock):
            self._only_added = False
        return self._snapshot.proven_bound if self._only_added else -math.inf

    def widen(self) -> bool:
        is_first, self._has_run = not self._has_run, True
        return is_first

    def screen(self) -> bool:
        return True

    def solve(self) -> Outcome:
        return self.solver.solve(own_objective=self._snapshot.objective_is(self.model))

    def bound_outside(self, inside: float) -> float:
        if not self._only_added:
            return -math.inf
        if inside == math.inf and self._test.refute():
            return math.inf
        # A free item's candidates are only a sample, so any new row on it needs more.
        count, touched = self.side.item_count, self.side.mentioned.copy()
        for limit in () if self._unchanged else self.side.limits:
            touched[limit.columns[limit.columns < 2 * count] % count] = True
        sampled = not self._snapshot.free_items.lose_nothing(np.ones(count, dtype=bool), touched)
        if self._on_grid or sampled or not self._snapshot.shortlist.covers_all_lots:
            return -math.inf
        return min(self._survivors.off_grid(inside), self._snapshot.ceiling)

    def shortfall(self) -> Stop:
        reason = StopReason.grid if self._on_grid else StopReason.candidates
        return shortfall_of_edit(self._only_added, reason)

    def result(self, stop: Stop) -> ResultData:
        return constant_result(self.solver, stop, self._test, None)


FORMULATION = Formulation(COMPONENTS, ConstantSearch, give_room, EditedSearch)
