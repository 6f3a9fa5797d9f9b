"""On how many days any of several items is ordered.

A part on lot for lot is ordered on each day on which any of its parents is, and a family pays its
setup on each day on which any member is ordered. Both need the union of several items' order days.

Orders that different products cause are taken to be independent, since varying demand soon shifts
them against each other. Orders that one product causes, the same number of days ahead, all fall on
some of that product's own order days. So the union is taken first within each product, over the
product's order days, and then across the products, over all days.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.erp.pegging import distinct_rows

_ALMOST_ONE = 1 - 1e-12  # A chance of exactly 1 would have an infinite intensity.


class PegDays(NamedTuple):
    """For each of some pegs, on which of its product's order days something happens.

    Attributes:
        rate: On how many days in a period.
        tag: An arbitrary number that tells sets of days apart. Two pegs of one product with the
            same rate and the same tag have the very same days. Otherwise they are independent.
    """

    rate: Floats
    tag: Floats


def union_within_products(days: PegDays, group: Ints, product_rates: Floats) -> PegDays:
    """The days on which any peg of each group orders. A group's pegs all have one product.

    Args:
        days: The order days of each peg.
        group: The group that each peg belongs to.
        product_rates: For each group, how often its product is ordered.
    """
    count, (rate, tag) = len(product_rates), days
    # The same orders may reach a part by two routes, and must then count only once. That matters
    # only in a group of several pegs, and for pegs that skip some of the product's orders.
    is_repeat = (np.bincount(group, minlength=count)[group] > 1) & (rate < product_rates[group])
    if len(pegs := np.flatnonzero(is_repeat)):
        fingerprint = np.rint(1e6 * (np.log(rate[pegs]) + tag[pegs])).astype(np.int64) % 2**30
        first_of_each, _ = distinct_rows(group[pegs], fingerprint)
        is_repeat[pegs[first_of_each]] = False
        group, rate, tag = group[~is_repeat], rate[~is_repeat], tag[~is_repeat]
    tags = np.bincount(group, tag, count).astype(float)
    return PegDays(rate_of_any(group, rate, product_rates), tags)


def rate_of_any(group: Ints, rates: Floats, occasions: Floats) -> Floats:
    """For each group of independent events, the rate of occasions on which any of them happens.

    `occasions` is each group's rate of occasions, such as 365 days a year. Two items that are each
    ordered on 73 of those days fill 365 x (1 - 0.8 x 0.8) = 131.4 days, and not 146.
    """
    total = np.bincount(group, intensity(rates / occasions[group]), len(occasions))
    return np.asarray(-np.expm1(-total) * occasions)


def intensity(chances: Floats) -> Floats:
    """-ln(1 - chance). Unlike the chances of independent events, their intensities add up."""
    return np.asarray(-np.log1p(-np.minimum(chances, _ALMOST_ONE)))
