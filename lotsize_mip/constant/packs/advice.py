"""What a result says when exact packs cost much more than rounding up would, or leave no plan."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.candidates import Candidates
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import LotSizeError, some
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, is_whole, item_limits
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

_WORTH_SAYING = 0.01  # of the cost with rounding
_GAP = 1e-3  # a tenth of that
_SECONDS, _SHARE = 3.0, 0.2  # of the time left, at most; the best plan met by then will do
_EXACT_ITEMS = 30  # with more, powers of two give a plan far sooner, and about 2% dearer
_MOST_NAMED = 3


class PackAdvice:
    """It quotes a plan that is allowed with `round_packs`, so the saving is never overstated."""

    def __init__(self, problem: ProblemData, side: SideConstraints) -> None:
        self._problem, self._side = problem, side
        self._packs = problem.column("lot_multiple") * (not problem.round_packs)
        self._rounded: Incumbent | None = None
        self._wanted = bool(self._packs.any()) and side.decided_by_lots  # or it needs a solver

    def sentence(self, found: Incumbent | None, bound: float) -> str:
        """To follow the verdict. Empty unless `bound` shows that the packs are to blame."""
        rounded = self._rounded
        if rounded is None or bound <= rounded.cost:
            return ""
        advice = (
            "Rounding each run up to whole packs, and carrying the rest, gives a plan at "
            f"{rounded.cost:,.2f} per period: use round_packs (--round-packs)."
        )
        if found is None:
            return f" {advice}"
        more, names = found.cost - rounded.cost, some(self._costliest(found, rounded), _MOST_NAMED)
        if more <= _WORTH_SAYING * rounded.cost:
            return ""
        amount = f"{more:,.2f} ({more / rounded.cost:,.0%})"
        return f" Exact packs, above all those of {names}, add {amount} to this plan. {advice}"

    def prepare(self, call: Clock) -> None:
        """Look for a good plan with rounded packs, once."""
        if not self._wanted or call.remaining <= 0:
            return
        self._wanted, problem = False, self._problem.replace(round_packs=True)
        clock = Clock(min(_SECONDS, _SHARE * call.remaining))
        shared = [limit for limit in self._side.limits if limit.kind not in ITEM_LIMIT_KINDS]
        side = replace(self._side, limits=[*shared, *item_limits(problem)])
        state, domain = SearchState(_GAP, clock), implied_domain(problem, side.limits)
        is_hard = side.item_count > _EXACT_ITEMS and (side.coupled or not problem.network.is_tree)
        for doubling in (True, False) if is_hard else (False,):
            with suppress(OutOfTime, LotSizeError):
                if domain and not state.best:
                    lots = replace(domain, power_of_two=domain.power_of_two or doubling)
                    candidates = Candidates(problem, side, lots, Settings(), state, clock)
                    candidates.round_relaxation()
                    max(candidates.priced_bounds(lambda: False), default=math.inf)
        self._rounded = state.best

    def _costliest(self, found: Incumbent, rounded: Incumbent) -> list[str]:
        """The items whose best lots are not whole packs, by how much more they cost."""
        network, costs = self._problem.network, stage_costs(self._problem)
        packed = np.flatnonzero(self._packs)
        more = costs.at(packed, found.lots[packed]) - costs.at(packed, rounded.lots[packed])
        fits = is_whole((rounded.lots * network.usage)[packed] / self._packs[packed])
        order = np.lexsort((-more, fits))
        blamed = order[(~fits & (more > 0))[order]]
        return [network.names[at] for at in packed[blamed if len(blamed) else order[:1]]]
