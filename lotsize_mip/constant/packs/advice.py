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

# Exact packs that cost less than this share more than rounded ones are not mentioned.
_WORTH_SAYING = 0.01
# The rounded plan is sought to this gap, which is too small to hide that difference.
_GAP = 1e-3
# That search gets this many seconds, or this share of the main search's time if that is longer.
_SECONDS, _SHARE_OF_TIME = 1.0, 0.1
# The advice names at most this many items.
_MOST_NAMED = 3


def pack_advice(
    problem: ProblemData, side: SideConstraints, state: SearchState, clock: Clock
) -> str:
    """Sentences to add to the result's message where exact packs are costly, or else "".

    They quote a plan that is allowed with `round_packs`, and that is cheaper than the bound on
    every plan with exact packs. So the saving is never overstated. With the user's own variables
    or costs such a plan would need a solver, and nothing is said.
    """
    found, has_packs = state.answer, problem.column("lot_multiple").any()
    if problem.round_packs or not (has_packs and side.decided_by_lots):
        return ""
    if not found and state.bound < math.inf:  # There is neither a plan nor a proof of none.
        return ""
    cost_to_beat = min(state.bound, state.cost / (1 + _WORTH_SAYING))
    rounded = _rounded_plan(problem.replace(round_packs=True), side, cost_to_beat, clock)
    if rounded is None or rounded.cost >= cost_to_beat:
        return ""
    advice = (
        " Rounding each run up to whole packs, and carrying the rest, gives a plan at "
        f"{rounded.cost:,.2f} per period: use round_packs (--round-packs)."
    )
    if found is None:
        return advice
    extra_cost = found.cost - rounded.cost
    names = some(_items_to_blame(problem, found, rounded), _MOST_NAMED)
    amount = f"{extra_cost:,.2f} ({extra_cost / rounded.cost:,.0%})"
    return f" Exact packs, above all those of {names}, add {amount} to this plan.{advice}"


def _rounded_plan(
    problem: ProblemData, side: SideConstraints, cost_to_beat: float, main_clock: Clock
) -> Incumbent | None:
    """The best plan with rounded packs that `RootBound` comes across. No solver is used.

    The search stops once its bound reaches `cost_to_beat`. On a large problem it also stops at the
    first plan below that cost.
    """
    shared = [limit for limit in side.limits if limit.kind not in ITEM_LIMIT_KINDS]
    side = replace(side, limits=[*shared, *item_limits(problem)])
    clock = Clock(max(_SECONDS, _SHARE_OF_TIME * main_clock.elapsed))
    state, is_large = SearchState(_GAP, clock), side.item_count > FEW_ITEMS
    with suppress(OutOfTime, LotSizeError):
        if domain := implied_domain(problem, side.limits):
            root = RootBound(problem, side, domain, Settings(), state, clock)
            root.round_relaxation()  # This is quick, so it is done even when the time is up.
            clock.allow(main_clock.remaining)
            for bound in chain([root.floor], root.rising_bounds(lambda: False)):
                if bound >= cost_to_beat or (is_large and state.cost < cost_to_beat):
                    break
    return state.best


def _items_to_blame(problem: ProblemData, found: Incumbent, rounded: Incumbent) -> list[str]:
    """The packed items that cost more in `found` than in `rounded`, the costliest first.

    An item is blamed only if its lot in `rounded` is not whole packs. If that leaves none, the one
    packed item that comes nearest to being blamed is named.
    """
    network, costs, packs = problem.network, stage_costs(problem), problem.column("lot_multiple")
    packed = np.flatnonzero(packs)
    extra_cost = costs.at(packed, found.lots[packed]) - costs.at(packed, rounded.lots[packed])
    is_whole_packs = is_whole((rounded.lots * network.usage)[packed] / packs[packed])
    order = np.lexsort((-extra_cost, is_whole_packs))
    is_blamed = ~is_whole_packs & (extra_cost > 0)
    blamed = order[is_blamed[order]] if is_blamed.any() else order[:1]
    return [network.names[item] for item in packed[blamed]]
