"""From a problem to the dynamic program's stages, and from its lots to a result."""

from __future__ import annotations

import contextlib
import math
from fractions import Fraction

import numpy as np

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import SolverError, UnsupportedError, quoted
from lotsize_mip.core.limits import (
    built_in_limits,
    column_values,
    item_limits,
    shared_limits,
    use_of,
)
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.result_data import SomeResult, Status, StopReason
from lotsize_mip.plans.verdict import verdict
from lotsize_mip.reference.dp import Stages, Surcharge
from lotsize_mip.reference.grids import GridSearch

_DEFAULT_GAP, _SMALLEST_GAP = 1e-6, 1e-9  # as for the model on a tree
_WIDEST_GAP = 1e-3  # a coarser grid of real final lots would save next to no time
_NOISE = 1e-10  # relative: a bound this near the cost is the cost


def solve_by_dp(
    problem: ProblemData,
    grid: float | None,
    gap: float | None,
    clock: Clock,
    result_class: type[SomeResult],
) -> SomeResult:
    refuse_what_the_dp_cannot_do(problem)
    gap = max(_DEFAULT_GAP if gap is None else gap, _SMALLEST_GAP)
    search = GridSearch(_stages(problem), problem.continuous, clock.check)
    reason = StopReason.time_limit
    with contextlib.suppress(OutOfTime):
        search.run(min(gap, _WIDEST_GAP), grid)
        reason = StopReason.grid if problem.continuous else StopReason.candidates
    bound = max(search.bound + stage_costs(problem).constant, 0.0)
    plan = ConstantPlan(problem, np.array(search.lots)) if search.lots else None
    status, detail, uses = Status.no_solution, "", []
    if plan:
        if plan.violations or not plan.nested:
            raise SolverError(f"The dynamic program's plan failed its check: {plan.violations}.")
        noise = _NOISE * search.cost
        bound = plan.total_cost if bound >= plan.total_cost - noise else bound
        closed = plan.total_cost - bound <= gap * plan.total_cost
        status = Status.optimal if closed else Status.feasible
        values = column_values(problem, plan.finished_lots)
        uses = [use_of(limit, values) for limit in built_in_limits(problem)]
    elif bound == math.inf:
        status = Status.infeasible
        labels = "; ".join(limit.label for limit in item_limits(problem))
        detail = f"No plan exists. Some of these limits conflict: {labels}."
    reason = StopReason.proven if status in (Status.optimal, Status.infeasible) else reason
    cost, known_bound = plan.total_cost if plan else None, bound if bound < math.inf else None
    return result_class(
        problem=problem,
        status=status,
        stop_reason=reason,
        message=verdict(status, reason, cost, known_bound, detail),
        total_cost=cost,
        bound=known_bound,
        solver="dp",
        solve_time=clock.elapsed,
        costed_plan=plan,
        limit_uses=tuple(uses),
    )


def refuse_what_the_dp_cannot_do(problem: ProblemData) -> None:
    if problem.shared_parts:
        raise UnsupportedError(
            "The dynamic program needs a tree, and this has shared parts: "
            f"{quoted(problem.shared_parts)}. Use the default method."
        )
    if coupling := [limit.label for limit in shared_limits(problem) if limit.upper < math.inf]:
        raise UnsupportedError(
            f"The dynamic program cannot honour limits that couple items: {', '.join(coupling)}. "
            "Use the default method."
        )


def _stages(problem: ProblemData) -> Stages:
    network, costs = problem.network, stage_costs(problem)
    least, most, step = [0.0] * network.size, [math.inf] * network.size, [0.0] * network.size
    for limit in item_limits(problem):  # a pack that is rounded up to is a least lot, and no step
        n = int(limit.columns[0])
        per_finished_unit = float(limit.weights[0] * network.usage[n])
        least[n] = max(least[n], limit.lower / per_finished_unit)
        most[n] = min(most[n], limit.upper / per_finished_unit)
        step[n] = step[n] or limit.step / per_finished_unit
    if not problem.continuous:  # the least whole lot that is a multiple of it
        step = [float(Fraction(value).limit_denominator(10**6).numerator) for value in step]
        if problem.power_of_two:  # doubling brings no odd factor, so the final lot has them all
            odd = (int(value) // (int(value) & -int(value)) for value in step if value)
            step[0] = float(math.lcm(int(step[0]) or 1, *odd))
    return Stages(
        successor=[0, *network.parent.tolist()],
        a=costs.setup.tolist(),
        b=costs.holding.tolist(),
        least=least,
        most=most,
        step=step,
        power_of_two=problem.power_of_two,
        surcharges=_surcharges(costs),
    )


def _surcharges(costs: Costs) -> dict[int, list[Surcharge]]:
    if not (breaks := costs.breaks):
        return {}
    rows = np.stack([breaks.start, breaks.setup, breaks.holding, breaks.offset], axis=-1)
    return {
        n: [Surcharge(*row) for row in rows[n].tolist() if row[0] < math.inf]
        for n in np.flatnonzero(costs.has_breaks).tolist()
    }
