"""The best lots on a tree, if lots may be any real numbers (Roundy, 1986).

The only rule is that no part's lot, in finished units, is below its parent's. Every plan with whole
multiples obeys that rule, so the cost of these lots is a lower bound on the cost of such plans.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Floats


class PooledTree(NamedTuple):
    """The best real lot of each node, and the *flow* on the link from each node to its parent.

    A link's flow is the holding cost to move from the part to its parent so that every node, taken
    alone, would choose its pooled lot. It is the Lagrange multiplier of the rule that the part's
    lot is at least the parent's, so it is 0 where the part's lot is above the parent's.
    """

    lots: Floats
    flows: Floats


def pool_tree(parent: list[int], setup: Floats, holding: Floats) -> PooledTree:
    """Minimise the sum of setup / lot + holding x lot, with no part's lot below its parent's.

    Node 0 is the root, and `parent` has each node after its parent. Alone, a node wants the lot
    whose square is setup / holding. A part that wants less than its parent is pooled with it: the
    two share one lot, from their summed costs. This is isotonic regression on a tree.

    For example, a parent with costs (9, 1) wants 3, and its part with (7, 3) wants 1.5. Pooled,
    they have (16, 4) and both get 2. The flow is 1.25: with the holding costs 1 + 1.25 and
    3 - 1.25, each of the two would choose 2 by itself.
    """
    count = len(parent)
    pooled_setup, pooled_holding = setup.tolist(), holding.tolist()
    square = [0.0] * count  # the square of the lot of the pool that each node heads
    head = list(range(count))  # the node into whose pool each node went
    # For each node, a heap of the pools beneath it, with the smallest lot first.
    beneath: list[list[tuple[float, int]]] = [[] for _ in range(count)]
    for node in reversed(range(count)):
        heap, own_setup, own_holding = beneath[node], pooled_setup[node], pooled_holding[node]
        while heap and (own_holding <= 0 or heap[0][0] * own_holding < own_setup):
            _, other = heapq.heappop(heap)
            head[other] = node
            own_setup += pooled_setup[other]
            own_holding += pooled_holding[other]
        pooled_setup[node], pooled_holding[node] = own_setup, own_holding
        square[node] = own_setup / own_holding if own_holding > 0 else math.inf
        if node:
            # No pool wants a smaller lot than the pool above it, so they leave a heap in the right
            # order even if it holds the whole subtree. The smaller heap is merged into the larger.
            larger, smaller = sorted((beneath[parent[node]], heap), key=len, reverse=True)
            for entry in (*smaller, (square[node], node)):
                heapq.heappush(larger, entry)
            beneath[parent[node]] = larger
    for node in range(count):
        head[node] = head[head[node]]
    squares = np.array(square)[head]
    # With this holding cost a node would choose its pool's lot alone. The surplus flows upwards.
    kept = np.divide(setup, squares, out=np.zeros(count), where=squares > 0)
    flow = (holding - kept).tolist()
    for node in reversed(range(count)):
        flow[node] = max(flow[node], 0.0) if head[node] != node else 0.0
        if node:
            flow[parent[node]] += flow[node]
    return PooledTree(np.sqrt(squares), np.array(flow))
