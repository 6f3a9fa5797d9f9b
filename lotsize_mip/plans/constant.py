"""A plan of constant lots, each made at even intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import slowness, unit_times
from lotsize_mip.core.errors import UnsupportedError, quoted
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats
from lotsize_mip.plans.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class ConstantPlan(Plan):
    """Lots that nest cost (2), or (5) with production rates. Others add Proposition 2's stock."""

    @cached_property
    def echelon_stock(self) -> Floats:
        network = self.problem.network
        waiting = self.standing_stock + np.bincount(network.part, self._head_starts, network.size)
        if waiting.any():  # it is part of the echelon stock of everything in it
            for (part, parent), share in zip(network.links, network.share, strict=True):
                waiting[part] += share * waiting[parent]
        return np.asarray(self._sawtooth + waiting)

    @cached_property
    def item_holding_costs(self) -> Floats:
        """Stock that waits is charged whole to the item whose lot causes it."""
        network, (installation, echelon) = self.problem.network, self.holding_rates
        early = np.bincount(
            network.parent, installation[network.part] * self._head_starts, network.size
        )
        return np.asarray(echelon * self._sawtooth + early + installation * self.standing_stock)

    @property
    def _sawtooth(self) -> Floats:
        problem, lots = self.problem, self.finished_lots
        return (
            (lots - (not problem.continuous)) * (1 - problem.base_demand * unit_times(problem)) / 2
        )

    @property
    def _head_starts(self) -> Floats:
        """Per link, the stock from a slower part's starting early."""
        problem, network = self.problem, self.problem.network
        early = slowness(problem) * self.finished_lots[network.parent]
        return problem.base_demand * network.share * early

    @cached_property
    def standing_stock(self) -> Floats:
        """Proposition 2: the stock that must always stand at each item, in finished units."""
        problem, network = self.problem, self.problem.network
        times = unit_times(problem)
        loose = [network.links[link] for link in np.flatnonzero(~is_whole(self.ratios))]
        served = [
            (part, float(self.finished_lots[parent]), times[parent]) for part, parent in loose
        ]
        if not problem.continuous and not is_whole(self.finished_lots[0]):
            served.append((0, 1.0, 0.0))  # discrete demand is a successor whose lot is 1
        standing, inexact = np.zeros(network.size), []
        for part, lot, parent_time in served:
            if times[part] or parent_time or network.leads_to_shared[part]:
                inexact.append(network.names[part])
            ratio = as_fraction(float(self.finished_lots[part]) / lot)
            standing[part] = lot - (lot / ratio.denominator if ratio else 0.0)
        if names := list(dict.fromkeys(inexact)):
            more = f" and {len(names) - 5} more" if len(names) > 5 else ""
            raise UnsupportedError(
                f"No formula here is exact for these lots: those of {quoted(names[:5])}{more}"
                " are not whole multiples of their parents', and involve a production rate or a "
                "shared part. Round them to whole multiples."
            )
        return standing


def as_fraction(ratio: float) -> Fraction | None:
    """The simple fraction that a float stands for, or None where there is none."""
    if ratio < 1:
        inverse = as_fraction(1 / ratio)
        return 1 / inverse if inverse else None
    for largest in (10**3, 10**6, 10**9):
        fraction = Fraction(ratio).limit_denominator(largest)
        if math.isclose(fraction, ratio, rel_tol=1e-13):
            return fraction
    return None
