"""The cost formulas. Lots here are in finished units: the item's own lot over its usage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.items import ECHELON_FIELDS, VALUE_FIELDS
from lotsize_mip.core.network import Floats, Ints, Mask, without_noise
from lotsize_mip.core.prices import bracket, price_list


@dataclass(frozen=True, eq=False)
class BreakCosts:
    """What price breaks add to stage n's cost from the lot start[n, k] up to the next start.

    That is the purchases, and the change in holding cost from the list price to the price paid.
    Within a bracket it has the stage's own form: setup / Q + holding * Q + offset.
    """

    start: Floats
    setup: Floats
    holding: Floats
    offset: Floats

    def terms(self, items: Ints, lots: Floats) -> tuple[Floats, Floats, Floats]:
        """The setup, holding and offset of the bracket that each lot is in."""
        at = items, bracket(self.start[items], lots)
        return self.setup[at], self.holding[at], self.offset[at]

    def at(self, items: Ints, lots: Floats) -> Floats:
        setup, holding, offset = self.terms(items, lots)
        return setup / lots + holding * lots + offset

    def restrict(self, keep: Mask) -> BreakCosts:
        return BreakCosts(self.start[keep], self.setup[keep], self.holding[keep], self.offset[keep])


@dataclass(frozen=True, eq=False)
class Costs:
    """Stage n costs setup[n] / Q + holding[n] * Q + offset[n] per period: (1) and (5)."""

    setup: Floats
    holding: Floats
    offset: Floats
    extra: float = 0.0  # belongs to no stage; pricing puts its constant here
    breaks: BreakCosts | None = None

    @property
    def constant(self) -> float:
        return float(self.offset.sum()) + self.extra

    def at(self, items: Ints, lots: Floats) -> Floats:
        own = self.setup[items] / lots + self.holding[items] * lots + self.offset[items]
        return own + self.breaks.at(items, lots) if self.breaks else own

    def total(self, lots: Floats) -> float:
        """Equation (2)."""
        return float(self.at(np.arange(len(lots)), lots).sum()) + self.extra

    def gross(self, lots: Floats) -> float:
        """The total with nothing cancelled, which sets the size of its rounding error."""
        terms = self.setup / lots + np.abs(self.holding) * lots + np.abs(self.offset)
        if self.breaks:
            terms += np.abs(self.breaks.at(np.arange(len(lots)), lots))
        return float(terms.sum()) + abs(self.extra)

    def best_scale(self, lots: Floats) -> float:
        """Equation (4): the factor on every lot that costs least with these multiples."""
        setup, holding = float((self.setup / lots).sum()), float(self.holding @ lots)
        return (setup / holding) ** 0.5 if setup > 0 and holding > 0 else 1.0

    def restrict(self, keep: Mask) -> Costs:
        return replace(
            self,
            setup=self.setup[keep],
            holding=self.holding[keep],
            offset=self.offset[keep],
            extra=self.extra + float(self.offset[~keep].sum()),
            breaks=self.breaks.restrict(keep) if self.breaks else None,
        )


def holding_costs(problem: ProblemData, paid: Floats | None = None) -> tuple[Floats, Floats]:
    """Installation cost H and echelon cost h of every stage, per finished unit and period.

    `paid` gives the prices of the items with breaks. A discount lowers the value of the item
    wherever it is: on the shelf, or built into an assembly.
    """
    network, field = problem.network, problem.holding_field
    given = problem.column(field) * network.usage
    if field in VALUE_FIELDS:
        given = given * float(problem.carrying_rate or 0.0)
    if field in ECHELON_FIELDS:
        installation, echelon = network.roll_up(given), given
    else:
        parts = network.from_parts(given)
        installation, echelon = given, without_noise(given - parts, given + parts)
    if paid is None or (prices := price_list(problem)) is None:
        return installation, echelon
    change = prices.holding_rate * (paid - prices.list_price) * network.usage
    return network.roll_up(echelon + change), echelon + change


def unit_times(problem: ProblemData) -> Floats:
    """1 / p: the time that each stage takes to make one finished unit's worth."""
    return problem.network.usage / problem.column("production_rate", empty=np.inf)


def slowness(problem: ProblemData) -> Floats:
    """Per link, 1/p_part - 1/p_parent where the part is the slower one, and 0 elsewhere."""
    network, times = problem.network, unit_times(problem)
    part, parent = times[network.part], times[network.parent]
    return np.maximum(without_noise(part - parent, part + parent), 0.0)


def carried_stock(problem: ProblemData) -> Floats:
    """The half pack that rounding up leaves in stock on average, in finished units."""
    return problem.rounds_packs * problem.column("lot_multiple") / problem.network.usage / 2


def stage_costs(problem: ProblemData) -> Costs:
    """Each stage's cost where every lot is a whole multiple of its parents'."""
    network, demand = problem.network, problem.base_demand
    installation, echelon = holding_costs(problem)
    sawtooth = echelon * (1 - demand * unit_times(problem)) / 2
    # A slower part starts early by its parent's lot times its slowness: linear in that lot.
    head_start = demand * network.share * installation[network.part] * slowness(problem)
    offset = installation * carried_stock(problem)
    return Costs(
        setup=demand * problem.column("setup_cost"),
        holding=sawtooth + np.bincount(network.parent, head_start, minlength=network.size),
        offset=offset if problem.demand_is_continuous else offset - sawtooth,
        breaks=_break_costs(problem),
    )


def _break_costs(problem: ProblemData) -> BreakCosts | None:
    """(price + fixed / q) times the units bought, and its change times the echelon stock."""
    if (prices := price_list(problem)) is None:
        return None
    usage, rate = problem.network.usage[:, None], prices.holding_rate[:, None]
    beyond_half_a_lot = carried_stock(problem)[:, None] - (not problem.demand_is_continuous) / 2
    change = rate * (prices.price - prices.list_price[:, None]) * usage
    bought = problem.base_demand * usage * prices.price
    return BreakCosts(
        start=prices.start / usage,
        setup=prices.fixed * (problem.base_demand + rate * beyond_half_a_lot),
        holding=change / 2,
        offset=bought + change * beyond_half_a_lot + rate * prices.fixed / 2,
    )


def delay_offsets(problem: ProblemData) -> Floats:
    """How long before the first demand each stage works, on account of lead times alone."""
    lead = problem.column("lead_time").tolist()
    early = list(lead)
    for part, parent in problem.network.links:
        early[part] = max(early[part], early[parent] + lead[part])
    return np.array(early)


def pipeline_cost(problem: ProblemData) -> float:
    """Stock in transit, and a shared part's wait for its later uses. No lot changes it."""
    network, early = problem.network, delay_offsets(problem)
    installation, _ = holding_costs(problem)
    waits = early[network.part] - early[network.parent]
    on_links = float((network.share * installation[network.part]) @ waits)
    return problem.base_demand * (on_links + float((network.sold_share * installation) @ early))
