"""Equation (4) with limits: the same multiples at the best final lot that the rows allow."""

from __future__ import annotations

import math

import numpy as np

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.core.costs import Costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import column_values
from lotsize_mip.core.network import Floats
from lotsize_mip.mip.side_constraints import SideConstraints

_FINE = 1000  # A final lot of fewer units than this has few neighbours, and the search tries them.


def best_scaled(
    problem: ProblemData, side: SideConstraints, domain: Domain, costs: Costs, lots: Floats
) -> Floats | None:
    """None if no scale that was tried is allowed. The rows must be on lots and setups alone."""
    plans = [lots]
    if lots[0] > _FINE * domain.unit:
        finals = lots[0] * np.array(_special_scales(problem, side, domain, costs, lots))
        if domain.unit:
            finals = domain.unit * np.concatenate(
                [f(finals / domain.unit) for f in (np.floor, np.ceil)]
            )
        plans += [np.rint(lots / lots[0]) * final for final in finals if 0 < final < math.inf]
    for plan in sorted(plans, key=costs.total):
        values = column_values(problem, plan)
        if all(row.holds(values, SLIP) for row in side.coupling) and domain.admits(plan):
            return plan
    return None


def _special_scales(
    problem: ProblemData, side: SideConstraints, domain: Domain, costs: Costs, lots: Floats
) -> list[float]:
    """The stationary scale, and each at which a limit is just met."""
    scales = [costs.best_scale(lots), *domain.scale_range(lots)]
    values, count = column_values(problem, lots), len(lots)
    for row in side.coupling:  # Its use is up * scale + down / scale + fixed.
        terms = row.weights * values[row.columns]
        up, down = terms[row.columns < count].sum(), terms[row.columns >= count].sum()
        for end in filter(math.isfinite, (row.lower, row.upper)):
            roots = np.roots([up, row.fixed - end, down])
            scales += roots[np.isreal(roots)].real.tolist()
    return scales
