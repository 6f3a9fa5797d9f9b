"""A cost that no policy beats: not with lots that vary, nor with lots that do not nest.

On a tree it is the value of the relaxation (Roundy, 1986). With shared parts that value bounds
only nested policies, because a cheap-to-order part may do better with smaller lots than a parent.
So each shared part is copied once per route to the finished item, and its setup cost is split
among the copies. Any policy for the real network is one for that tree, and costs no less.
"""

from __future__ import annotations

import numpy as np

from lotsize_mip.core.costs import stage_costs, unit_times
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.network import Floats, Ints, Network
from lotsize_mip.core.pooling import pool_tree

_MOST_COPIES = 50_000
_EFFORT = 100_000  # copies pooled while the split is improved


def policy_bound(problem: ProblemData) -> float | None:
    """None with a production rate, where the theorem does not hold."""
    if unit_times(problem).any():
        return None
    costs, routes = stage_costs(problem), _routes(problem.network)
    if routes is None:
        return paper_bound(problem)
    item, parent, share = routes
    holding = _never_negative(parent, problem.network.roll_up(costs.holding)[item] * share)
    split, best = share, 0.0
    for _ in range(1 if problem.network.is_tree else min(60, _EFFORT // len(item))):
        setup = costs.setup[item] * split
        lots, _ = pool_tree(parent, setup, holding)
        held = np.isfinite(lots) & (lots > 0)
        best = max(best, float((setup[held] / lots[held] + holding[held] * lots[held]).sum()))
        # Setup cost weighs most on the copies that order most often.
        split = np.maximum(split, 1e-12) / np.clip(lots, 1e-100, 1e100)
        split = split / np.bincount(item, split)[item]
    return max(best + costs.constant, 0.0)


def paper_bound(problem: ProblemData) -> float | None:
    """The paper's L, (8) and (9). None with a negative echelon cost."""
    costs = stage_costs(problem)
    if (costs.holding < 0).any():
        return None
    return float((2 * np.sqrt(costs.setup * costs.holding)).sum()) + costs.constant


def _never_negative(parent: list[int], installation: Floats) -> Floats:
    """Echelon costs of 0 or more, as the theorem needs.

    Parts that cost more than their assembly are made cheaper, which raises no policy's cost.
    """
    of_parts = np.bincount(parent[1:], installation[1:], len(parent)).tolist()
    lowered = installation.tolist()
    for copy, above in enumerate(parent[1:], start=1):
        if of_parts[above] > lowered[above]:
            lowered[copy] *= lowered[above] / of_parts[above]
    return np.maximum(np.array(lowered) - np.bincount(parent[1:], lowered[1:], len(parent)), 0.0)


def _routes(network: Network) -> tuple[Ints, list[int], Floats] | None:
    """Per copy: its item, its parent copy, and its share of the item's usage."""
    item, parent, share = [0], [0], [1.0]
    copies: list[list[int]] = [[0], *([] for _ in range(network.size - 1))]
    for (part, above), fraction in zip(network.links, network.share.tolist(), strict=True):
        for copy in copies[above]:
            copies[part].append(len(item))
            item.append(part)
            parent.append(copy)
            share.append(share[copy] * fraction)
        if len(item) > max(_MOST_COPIES, network.size):
            return None
    return np.array(item), parent, np.array(share)
