"""A cost that no policy beats: not with lots that vary, nor with lots that do not nest.

On a tree it is the value of the relaxation (Roundy, 1986). With shared parts that value bounds
only nested policies, because a cheap-to-order part may do better with smaller lots than a parent.
So each shared part is copied once per route to the finished item, and its setup cost is split
among the copies. Any policy for the real network is one for that tree, and costs no less. For a
plant the routes' holding costs are split among their items instead, which has the same limit.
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

_MOST_COPIES = 50_000  # So many are pooled in under a second.
_MOST_SPLITS = 60  # Each new split of the setup costs takes a pooling of all the copies.
_EFFORT = 100_000  # No more copies than this are pooled in all.


def policy_bound(problem: ProblemData) -> float | None:
    """With price breaks, at the lowest prices. None with a production rate: the theorem fails."""
    network, costs = problem.network, stage_costs(problem)
    if unit_times(problem).any():
        return None
    most = MOST_ROUTES if problem.on_calendar else max(_MOST_COPIES, network.size)
    if count_routes(network) > most:
        return paper_bound(problem)
    routes = Routes.of(network, np.zeros(network.size, dtype=bool))
    if not problem.on_calendar:
        return max(_pooled(problem, routes) + _unavoidable(problem), 0.0)
    families = family_setup_costs(problem)
    split = CostSplit(routes, costs.holding, problem.family_index)
    return split.ideal(costs.setup, families * problem.base_demand)[1] + _unavoidable(problem)


def _pooled(problem: ProblemData, routes: Routes) -> float:
    costs, item, parent = stage_costs(problem), routes.item, [0, *routes.shorter.tolist()]
    holding = _never_negative(parent, problem.network.roll_up(costs.holding)[item] * routes.share)
    split, best = routes.share, 0.0
    for _ in range(1 if problem.network.is_tree else min(_MOST_SPLITS, _EFFORT // len(item))):
        setup = costs.setup[item] * split
        lots, _ = pool_tree(parent, setup, holding)
        held = np.isfinite(lots) & (lots > 0)
        best = max(best, float((setup[held] / lots[held] + holding[held] * lots[held]).sum()))
        # Setup cost weighs most on the copies that order most often.
        split = np.maximum(split, 1e-12) / np.clip(lots, 1e-100, 1e100)
        split = split / np.bincount(item, split)[item]
    return best


def paper_bound(problem: ProblemData) -> float | None:
    """The paper's L, (8) and (9). None with a negative echelon cost."""
    costs = stage_costs(problem)
    if (costs.holding < 0).any():
        return None
    return float((2 * np.sqrt(costs.setup * costs.holding)).sum()) + _unavoidable(problem)


def _unavoidable(problem: ProblemData) -> float:
    """The costs that no lot changes, but for what packs leave over: a policy can avoid that."""
    prices = price_list(problem)
    installation, _ = holding_costs(problem, prices.lowest if prices else None)
    return stage_costs(problem).constant - float(installation @ carried_stock(problem))


def _never_negative(parent: list[int], installation: Floats) -> Floats:
    """Echelon costs of 0 or more, as the theorem needs.

    Parts that cost more than their assembly are made cheaper, which raises no policy's cost.
    """
    of_parts = np.bincount(parent[1:], installation[1:], len(parent)).tolist()
    lowered = installation.tolist()
    for copy, above in enumerate(parent[1:], start=1):
        if of_parts[above] > lowered[above]:
            lowered[copy] *= lowered[above] / of_parts[above]
    echelon: Floats = np.array(lowered) - np.bincount(parent[1:], lowered[1:], len(parent))
    return np.maximum(echelon, 0.0)
