"""Routes: the paths from each item, through its parents, to a demand (Roundy, 1986)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.network import Floats, Ints, Mask, Network

# This limit keeps time and memory in bounds. Half this many routes already take two seconds and 330
# MB, even for a problem that needs no search.
MOST_ROUTES = 1_000_000


def count_routes(network: Network) -> float:
    """Count the routes without listing them, since their number can double with each level."""
    counts = (network.sold_share > 0).astype(float).tolist()
    for part, parent in network.links:
        counts[part] += counts[parent]
    return sum(counts)


@dataclass(frozen=True, eq=False)
class Routes:
    """Every route of a network. Stock on a route is held for the longest interval on that route.

    A bolt that goes into a frame and also straight into the cart has two routes: bolt-frame-cart
    and bolt-cart. Each *extends* a shorter route, frame-cart or cart, and that relation is a
    *step*.

    A *steady* item runs no more often than anything that it goes into. Its own interval is then the
    longest on all of its routes, so they are kept as one route, which extends several.
    """

    steady: Mask  # per item
    item: Ints  # per route, ascending
    share: Floats  # per route: its fraction of the item's usage
    longer: Ints  # per step, ascending: the route that extends
    shorter: Ints  # per step: the route that is extended
    step_share: Floats  # per step: the fraction of the longer route's flow that takes it
    levels: list[slice]  # the steps, by the depth of the longer route

    @classmethod
    def of(cls, network: Network, steady: Mask) -> Routes:
        """List the routes, one depth of the bill at a time. Every part of a steady item is steady.

        At each depth, an item gets one *flow* for its own demand and one for each route of each of
        its parents. Each flow becomes a route, except that a steady item's flows share one.
        """
        # For each item: the number of its first route, and how many routes it has.
        first, count = np.zeros(network.size, np.int64), np.zeros(network.size, np.int64)
        top = slice(0, int(np.searchsorted(network.depth, 1)))
        pieces: list[tuple[Ints, Ints, Ints, Floats]] = []
        share, levels, steps = np.zeros(0), [], 0
        for items, links in [(top, slice(0, 0)), *network.levels]:
            # List the flows: the item, its share of the item's usage, and the route it extends.
            sold = items.start + np.flatnonzero(network.sold_share[items])
            widths = count[network.parent[links]]
            link = np.repeat(np.arange(links.start, links.stop), widths)
            within = np.arange(len(link)) - np.repeat(np.cumsum(widths) - widths, widths)
            shorter = first[network.parent[link]] + within
            item = np.concatenate([sold, network.part[link]])
            flow = np.concatenate([network.sold_share[sold], network.share[link] * share[shorter]])
            order = np.argsort(item, kind="stable")
            item, flow = item[order], flow[order]
            shorter = np.concatenate([np.full(len(sold), -1), shorter])[order]
            # Number the flows' routes. A flow for an item's own demand extends nothing, marked -1.
            is_new = ~steady[item] | (np.diff(item, prepend=-1) > 0)
            route, start, step = np.cumsum(is_new) - 1, len(share), shorter >= 0
            share = np.concatenate([share, np.bincount(route, flow)])
            count[items] = np.bincount(item[is_new] - items.start)
            first[items] = start + np.cumsum(count[items]) - count[items]
            step_share = (flow / np.maximum(share[start + route], 1e-300))[step]
            pieces.append((item[is_new], start + route[step], shorter[step], step_share))
            levels.append(slice(steps, steps + int(step.sum())))
            steps = levels[-1].stop
        item, longer, shorter, step_share = map(np.concatenate, zip(*pieces, strict=True))
        return cls(steady, item, share, longer, shorter, step_share, levels[1:])

    def longest(self, intervals: Ints) -> Ints:
        """For each route, the longest of the intervals of the items on it."""
        longest = intervals[self.item]
        for steps in self.levels:
            np.maximum.at(longest, self.longer[steps], longest[self.shorter[steps]])
        return longest

    def allowed_by_parts(self, most: Ints) -> Ints:
        """Tighten `most`, each item's longest allowed interval, by its steady parts' limits.

        A steady part runs no more often than anything that it goes into. So if such a part may wait
        at most 4 weeks, no item that it goes into, directly or not, may wait longer.
        """
        cap = np.where(self.steady[self.item], most[self.item], most.max())
        for steps in reversed(self.levels):
            np.minimum.at(cap, self.shorter[steps], cap[self.longer[steps]])
        lowered = most.copy()
        np.minimum.at(lowered, self.item, cap)
        return lowered

    def of_item(self, item: int) -> slice:
        """The slice of the routes that start at this item."""
        return slice(*np.searchsorted(self.item, [item, item + 1]).tolist())
