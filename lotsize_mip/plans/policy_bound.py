"""A cost that no policy beats, even with lots that vary or do not nest.

On a tree, the bound is the optimum when each lot need only be at least its parent's, and not a
multiple of it (Roundy, 1986). With shared parts that optimum bounds only nested policies, because a
part that is cheap to order may do better with smaller lots than a parent. So each shared part is
copied once for each route to the finished item, and its setup cost is split among the copies. Any
policy for the real bill is also one for that tree, and costs no less. For a plant, the routes'
holding costs are split among their items instead, which leads to the same bound.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.costs import (
    carried_stock,
    family_setup_costs,
    holding_costs,
    stage_costs,
    unit_times,
)
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats
from lotsize_mip.core.pooling import pool_tree
from lotsize_mip.core.prices import price_list
from lotsize_mip.core.routes import MOST_ROUTES, Routes, count_routes
from lotsize_mip.core.splitting import CostSplit

_MOST_COPIES = 50_000  # A tree of this many copies is solved in under a second.
_MOST_SPLITS = 60  # Each new split of the setup costs needs the whole tree solved again.
_MOST_COPIES_IN_ALL = 100_000  # All those solves together cover at most this many copies.


def policy_bound(problem: ProblemData) -> float | None:
    """The bound per period. None with a production rate, for which the theorem fails.

    Items with price breaks are taken at their lowest prices.
    """
    network, costs = problem.network, stage_costs(problem)
    if unit_times(problem).any():
        return None
    most = MOST_ROUTES if problem.on_calendar else max(_MOST_COPIES, network.size)
    if count_routes(network) > most:
        return paper_bound(problem)
    routes = Routes.of(network, np.zeros(network.size, dtype=bool))
    if not problem.on_calendar:
        return max(_bound_from_copies(problem, routes) + _unavoidable(problem), 0.0)
    families = family_setup_costs(problem)
    split = CostSplit(routes, costs.holding, problem.family_index)
    return split.ideal(costs.setup, families * problem.base_demand)[1] + _unavoidable(problem)


def _bound_from_copies(problem: ProblemData, routes: Routes) -> float:
    """The best bound from the tree of copies, over several splits of the shared setup costs.

    There is a copy for each route. `pool_tree` finds the best lots under one split, by giving one
    common lot to the copies that would otherwise want a smaller lot than their parent.
    """
    costs, item, parent = stage_costs(problem), routes.item, [0, *routes.shorter.tolist()]
    holding = _never_negative(parent, problem.network.roll_up(costs.holding)[item] * routes.share)
    split, best = routes.share, 0.0
    splits = 1 if problem.network.is_tree else min(_MOST_SPLITS, _MOST_COPIES_IN_ALL // len(item))
    for _ in range(splits):
        setup = costs.setup[item] * split
        lots, _ = pool_tree(parent, setup, holding)
        held = np.isfinite(lots) & (lots > 0)
        best = max(best, float((setup[held] / lots[held] + holding[held] * lots[held]).sum()))
        # The bound is highest when the setup cost lies with the copies that order most often.
        split = np.maximum(split, 1e-12) / np.clip(lots, 1e-100, 1e100)
        split = split / np.bincount(item, split)[item]
    return best


def paper_bound(problem: ProblemData) -> float | None:
    """The 1971 paper's bound L, with each item at its own best lot: equations (8) and (9).

    None if an echelon cost is negative, since such an item has no best lot.
    """
    costs = stage_costs(problem)
    if (costs.holding < 0).any():
        return None
    return float((2 * np.sqrt(costs.setup * costs.holding)).sum()) + _unavoidable(problem)


def _unavoidable(problem: ProblemData) -> float:
    """The costs that no lot changes. Packs' leftovers are left out, as a policy can avoid them."""
    prices = price_list(problem)
    installation, _ = holding_costs(problem, prices.lowest if prices else None)
    return stage_costs(problem).constant - float(installation @ carried_stock(problem))


def _never_negative(parent: list[int], installation: Floats) -> Floats:
    """Each copy's echelon cost, made 0 or more as the theorem needs.

    Parts that cost more to hold than their assembly are made cheaper, which makes no policy dearer.
    """
    of_parts = np.bincount(parent[1:], installation[1:], len(parent)).tolist()
    lowered = installation.tolist()
    for copy, above in enumerate(parent[1:], start=1):
        if of_parts[above] > lowered[above]:
            lowered[copy] *= lowered[above] / of_parts[above]
    echelon: Floats = np.array(lowered) - np.bincount(parent[1:], lowered[1:], len(parent))
    return np.maximum(echelon, 0.0)
