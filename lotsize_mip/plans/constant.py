"""A plan of constant lots, each made at even intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotsize_mip.core.costs import slowness, unit_times
from lotsize_mip.core.errors import UnsupportedError, some
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.plans.cycles import common_measure
from lotsize_mip.plans.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class ConstantPlan(Plan):
    """Constant lots, costed by the paper's equation (2), or by (5) with production rates.

    A lot that is no multiple of its parent's also needs the standing stock of Proposition 2.
    """

    @cached_property
    def echelon_stock(self) -> Floats:
        network = self.problem.network
        waiting = self.standing_stock + np.bincount(network.part, self._head_starts, network.size)
        if waiting.any():  # An item's waiting stock is also echelon stock of all its parts.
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
        """Each item's average echelon stock if the lots nest: about half a lot."""
        problem, lots = self.problem, self.finished_lots
        busy = problem.base_demand * unit_times(problem)  # the share of the time that it runs
        peak = lots if problem.demand_is_continuous else lots - 1
        return peak * (1 - busy) / 2

    @property
    def _head_starts(self) -> Floats:
        """Per link, the stock that builds up because a part that is made slowly starts early."""
        problem, network = self.problem, self.problem.network
        early = slowness(problem) * self.finished_lots[network.parent]
        return problem.base_demand * network.share * early

    @cached_property
    def standing_stock(self) -> Floats:
        """The stock that must always stand at each item, in finished units (Proposition 2).

        It is the parent's lot less the greatest common divisor of the two lots. Lots of 30 that
        supply a parent's lots of 20 need 20 - 10 = 10.
        """
        network, lots = self.problem.network, self.finished_lots
        refuse_inexact(self, network.leads_to_shared)
        standing = np.zeros(network.size)
        for part, drawn, _ in _unnested_draws(self):
            standing[part] = drawn - common_measure(float(lots[part]), drawn)
        return standing


def refuse_inexact(plan: Plan, shared: Mask) -> None:
    """Raise `UnsupportedError` for lots that Proposition 2 would cost wrongly.

    Those are lots that are no multiple of their parent's, where the item is marked in `shared`, or
    where the item or the parent has a production rate.
    """
    names, times = plan.problem.network.names, unit_times(plan.problem)
    inexact = [
        part for part, _, rated in _unnested_draws(plan) if rated or times[part] or shared[part]
    ]
    if inexact:
        cause, remedy = "a production rate", ""
        if shared[inexact].any():
            cause, remedy = f"{cause} or a shared part", ", or evaluate them with mrp=True"
        raise UnsupportedError(
            "No formula here is exact for these lots: those of "
            f"{some(names[part] for part in dict.fromkeys(inexact))} are not whole multiples of "
            f"their parents', and involve {cause}. Round them to whole multiples{remedy}."
        )


def _unnested_draws(plan: Plan) -> list[tuple[int, float, bool]]:
    """For each link whose lots do not nest: the part, the parent's lot, and a flag.

    The flag says whether the parent has a production rate.
    """
    problem, lots, times = plan.problem, plan.finished_lots, unit_times(plan.problem)
    unnested = [problem.network.links[link] for link in np.flatnonzero(~is_whole(plan.ratios))]
    draws = [(part, float(lots[parent]), bool(times[parent])) for part, parent in unnested]
    if not problem.demand_is_continuous and not is_whole(lots[0]):
        draws.append((0, 1.0, False))  # Discrete demand is a parent whose lot is 1.
    return draws
