"""The best real lots on a tree where no part's lot is below its parent's (Roundy, 1986)."""

from __future__ import annotations

import heapq
import math

import numpy as np

from lotsize_mip.core.network import Floats


def pool_tree(parent: list[int], setup: Floats, holding: Floats) -> tuple[Floats, Floats]:
    """Isotonic regression on a tree whose parents come first: each node's lot and flow."""
    count = len(parent)
    pooled_setup, pooled_holding = setup.tolist(), holding.tolist()
    square, head = [0.0] * count, list(range(count))
    waiting: list[list[tuple[float, int]]] = [[] for _ in range(count)]
    for node in reversed(range(count)):
        heap, a, b = waiting[node], pooled_setup[node], pooled_holding[node]
        while heap and (b <= 0 or heap[0][0] * b < a):
            _, other = heapq.heappop(heap)
            head[other] = node
            a, b = a + pooled_setup[other], b + pooled_holding[other]
        pooled_setup[node], pooled_holding[node] = a, b
        square[node] = a / b if b > 0 else math.inf
        if node:
            # A cluster's parts never want less than it does, so one heap per subtree is enough.
            larger, smaller = sorted((waiting[parent[node]], heap), key=len, reverse=True)
            for entry in (*smaller, (square[node], node)):
                heapq.heappush(larger, entry)
            waiting[parent[node]] = larger
    for node in range(count):
        head[node] = head[head[node]]
    squares = np.array(square)[head]
    kept = np.divide(setup, squares, out=np.zeros(count), where=squares > 0)
    flow = (holding - kept).tolist()
    for node in reversed(range(count)):
        flow[node] = max(flow[node], 0.0) if head[node] != node else 0.0
        if node:
            flow[parent[node]] += flow[node]
    return np.sqrt(squares), np.array(flow)
