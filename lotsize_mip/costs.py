"""The cost formulas. Lots here are in finished units: the item's own lot over its usage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .items import ECHELON_FIELDS, VALUE_FIELDS
from .network import Floats, Ints, Mask, without_noise

if TYPE_CHECKING:
    from .problem import Problem


@dataclass(frozen=True, eq=False)
class Costs:
    """Stage n costs setup[n] / Q + holding[n] * Q + offset[n] per period: (1) and (5)."""

    setup: Floats
    holding: Floats
    offset: Floats
    extra: float = 0.0  # belongs to no stage; pricing puts its constant here

    @property
    def constant(self) -> float:
        return float(self.offset.sum()) + self.extra

    def at(self, items: Ints, lots: Floats) -> Floats:
        return self.setup[items] / lots + self.holding[items] * lots + self.offset[items]

    def total(self, lots: Floats) -> float:
        """Equation (2)."""
        return float((self.setup / lots + self.holding * lots + self.offset).sum()) + self.extra

    def gross(self, lots: Floats) -> float:
        """The total with nothing cancelled, which sets the size of its rounding error."""
        terms = self.setup / lots + np.abs(self.holding) * lots + np.abs(self.offset)
        return float(terms.sum()) + abs(self.extra)

    def best_scale(self, lots: Floats) -> float:
        """Equation (4): the factor on every lot that costs least with these multiples."""
        setup, holding = float((self.setup / lots).sum()), float(self.holding @ lots)
        return (setup / holding) ** 0.5 if setup > 0 and holding > 0 else 1.0

    def restrict(self, keep: Mask) -> Costs:
        dropped = float(self.offset[~keep].sum())
        return Costs(self.setup[keep], self.holding[keep], self.offset[keep], self.extra + dropped)


def holding_costs(problem: Problem) -> tuple[Floats, Floats]:
    """Installation cost H and echelon cost h of every stage, per finished unit and period."""
    network, field = problem._network, problem._holding_field
    given = problem._column(field) * network.usage
    if field in VALUE_FIELDS:
        given = given * float(problem.carrying_rate or 0.0)
    if field in ECHELON_FIELDS:
        return network.roll_up(given), given
    parts = network.from_parts(given)
    return given, without_noise(given - parts, given + parts)


def unit_times(problem: Problem) -> Floats:
    """1 / p: the time that each stage takes to make one finished unit's worth."""
    return problem._network.usage / problem._column("production_rate", empty=np.inf)


def slowness(problem: Problem) -> Floats:
    """Per link, 1/p_part - 1/p_parent where the part is the slower one, and 0 elsewhere."""
    network, times = problem._network, unit_times(problem)
    part, parent = times[network.part], times[network.parent]
    return np.maximum(without_noise(part - parent, part + parent), 0.0)


def stage_costs(problem: Problem) -> Costs:
    network, demand = problem._network, float(problem.demand)
    installation, echelon = holding_costs(problem)
    sawtooth = echelon * (1 - demand * unit_times(problem)) / 2
    # A slower part starts early by its parent's lot times its slowness: linear in that lot.
    head_start = demand * network.share * installation[network.part] * slowness(problem)
    return Costs(
        setup=demand * problem._column("setup_cost"),
        holding=sawtooth + np.bincount(network.parent, head_start, minlength=network.size),
        offset=np.zeros(network.size) if problem.continuous else -sawtooth,
    )


def delay_offsets(problem: Problem) -> Floats:
    """How long before the first demand each stage works, on account of lead times alone."""
    lead = problem._column("lead_time").tolist()
    early = list(lead)
    for part, parent in problem._network.links:
        early[part] = max(early[part], early[parent] + lead[part])
    return np.array(early)


def pipeline_cost(problem: Problem) -> float:
    """Stock in transit, and a shared part's wait for its later parents. No lot changes it."""
    network, early = problem._network, delay_offsets(problem)
    installation, _ = holding_costs(problem)
    waits = early[network.part] - early[network.parent]
    on_links = float((network.share * installation[network.part]) @ waits)
    return float(problem.demand) * (on_links + float(installation[0] * early[0]))
