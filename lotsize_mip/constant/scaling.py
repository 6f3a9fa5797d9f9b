"""Move a plan to the best final lot for its multiples: equation (4), within the limits.

Multiplying every lot by one factor keeps the multiples. The best factor is either the one at which
the cost is *stationary*, with a slope of 0, or one at which some limit is just met. So only those
are tried. For example, a plan that costs 400 / s + 100 s at the factor s is cheapest at s = 2.
"""

from __future__ import annotations

import math

import numpy as np

from lotsize_mip.constant.bounds.domain import LOT_TOLERANCE, Domain
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.side_constraints import SideConstraints

# A final lot that is at most this many times its step is not scaled. Few other final lots are near
# it, and screening tries them all anyway.
_FEWEST_STEPS = 1000


def best_scaled(
    problem: ProblemData, side: SideConstraints, domain: Domain, costs: Costs, lots: Floats
) -> Floats | None:
    """The cheapest of `lots` and its scaled copies that meets every limit. None if none does.

    The rows must mention only lots and setups, and none of the user's variables.
    """
    plans = [lots]
    if lots[0] > _FEWEST_STEPS * domain.unit:
        finals = lots[0] * np.array(_candidate_scales(problem, side, domain, costs, lots))
        if domain.unit:
            steps = finals / domain.unit
            finals = domain.unit * np.concatenate([np.floor(steps), np.ceil(steps)])
        multiples = np.rint(lots / lots[0])
        plans += [multiples * final for final in finals if 0 < final < math.inf]
    for plan in sorted(plans, key=costs.total):
        values = column_values(problem, plan)
        if all(row.holds(values, LOT_TOLERANCE) for row in side.coupling) and domain.admits(plan):
            return plan
    return None


def _candidate_scales(
    problem: ProblemData, side: SideConstraints, domain: Domain, costs: Costs, lots: Floats
) -> list[float]:
    """The factor at which the cost is stationary, and each at which a limit is just met."""
    scales = [costs.best_scale(lots), *domain.scale_range(lots)]
    values, count = column_values(problem, lots), len(lots)
    for row in side.coupling:
        # At the factor s, the row's use is by_lots * s + by_setups / s + fixed.
        terms = row.weights * values[row.columns]
        by_lots, by_setups = terms[row.columns < count].sum(), terms[row.columns >= count].sum()
        for end in filter(math.isfinite, (row.lower, row.upper)):
            roots = np.roots([by_lots, row.fixed - end, by_setups])
            scales += roots[np.isreal(roots)].real.tolist()
    return scales
