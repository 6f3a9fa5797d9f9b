"""What a result says when exact packs cost much more than rounding up would, or leave no plan."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from lotsize_mip.constant.bounds.domain import implied_domain
from lotsize_mip.constant.root_bound import FEW_ITEMS, RootBound
from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import LotSizeError, some
from lotsize_mip.core.limits import ITEM_LIMIT_KINDS, is_whole, item_limits
from lotsize_mip.mip.search_state import Incumbent, SearchState
from lotsize_mip.mip.settings import Settings
from lotsize_mip.mip.side_constraints import SideConstraints

_WORTH_SAYING = 0.01  # Packs that cost under 1% more than rounding are not mentioned.
_GAP = 1e-3  # This is a tenth of that, so it cannot hide the difference.
_SECONDS, _SHARE = 1.0, 0.1  # The advice gets this long, or this much of a long search's time.
_MOST_NAMED = 3


def pack_advice(
    problem: ProblemData, side: SideConstraints, state: SearchState, clock: Clock
) -> str:
    """Sentences to follow the verdict, where the bound shows that the packs are to blame.

    They quote a plan that is allowed with `round_packs`, so the saving is never overstated. Users'
    variables and costs would need a solver for that, so with them nothing is said.
    """
    found, has_packs = state.answer, problem.column("lot_multiple").any()
    if problem.round_packs or not (has_packs and side.decided_by_lots):
        return ""
    if not found and state.bound < math.inf:
        return ""
    worthwhile = min(state.bound, state.cost / (1 + _WORTH_SAYING))
    rounded = _rounded_plan(problem.replace(round_packs=True), side, worthwhile, clock)
    if rounded is None or rounded.cost >= worthwhile:
        return ""
    advice = (
        " Rounding each run up to whole packs, and carrying the rest, gives a plan at "
        f"{rounded.cost:,.2f} per period: use round_packs (--round-packs)."
    )
    if found is None:
        return advice
    more, names = found.cost - rounded.cost, some(_costliest(problem, found, rounded), _MOST_NAMED)
    amount = f"{more:,.2f} ({more / rounded.cost:,.0%})"
    return f" Exact packs, above all those of {names}, add {amount} to this plan.{advice}"


def _rounded_plan(
    problem: ProblemData, side: SideConstraints, worthwhile: float, call: Clock
) -> Incumbent | None:
    """The best that is met with no solver, until it is clear whether one is below `worthwhile`."""
    shared = [limit for limit in side.limits if limit.kind not in ITEM_LIMIT_KINDS]
    side = replace(side, limits=[*shared, *item_limits(problem)])
    clock = Clock(max(_SECONDS, _SHARE * call.elapsed))
    state, is_small = SearchState(_GAP, clock), side.item_count <= FEW_ITEMS
    with suppress(OutOfTime, LotSizeError):
        if domain := implied_domain(problem, side.limits):
            root = RootBound(problem, side, domain, Settings(), state, clock)
            root.round_relaxation()  # This is quick, so it is done even when the time is up.
            clock.allow(call.remaining)
            for bound in chain([root.floor], root.rising_bounds(lambda: False)):
                if bound >= worthwhile or (state.cost < worthwhile and not is_small):
                    break
    return state.best


def _costliest(problem: ProblemData, found: Incumbent, rounded: Incumbent) -> list[str]:
    """The items whose best lots are not whole packs, by how much more they cost."""
    network, costs, packs = problem.network, stage_costs(problem), problem.column("lot_multiple")
    packed = np.flatnonzero(packs)
    more = costs.at(packed, found.lots[packed]) - costs.at(packed, rounded.lots[packed])
    fits = is_whole((rounded.lots * network.usage)[packed] / packs[packed])
    order = np.lexsort((-more, fits))
    blamed = order[(~fits & (more > 0))[order]]
    return [network.names[at] for at in packed[blamed if len(blamed) else order[:1]]]
