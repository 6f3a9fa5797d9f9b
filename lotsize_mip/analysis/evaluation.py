"""Price lots that the user gives."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError
from lotsize_mip.core.validation import number_fault
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.plan import Plan


def evaluate(problem: ProblemData, lots: Mapping[str, float] | None = None) -> Plan:
    """Price `lots` (item -> lot in its own units), or the `current_lot` column if not given.

    Lots that do not nest are priced by the paper's Proposition 2. Raises `UnsupportedError`
    where no formula here is exact.
    """
    network = problem.network
    field = "current_lot" if lots is None else "its lot"
    given = {i.name: i.current_lot for i in problem.items} if lots is None else dict(lots)
    faults = [
        Fault("is not an item of the problem. Check its spelling.", name)
        for name in given
        if name not in network.index
    ]
    for item in problem.items:
        if text := number_fault(field, given.get(item.name), positive=True):
            faults.append(Fault(text, item.name))
    if faults:
        raise InputError(faults)
    own = np.array([given[name] for name in network.names], dtype=float)
    plan = ConstantPlan(problem, own / network.usage)
    _ = plan.total_cost  # refuse now, not on first use
    return plan
