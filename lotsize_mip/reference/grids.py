"""Take a problem to the dynamic program: on coarse grids for U, then on one that is a proof."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.costs import Costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import (
    InputError,
    ModelTooLargeError,
    SolverError,
    UnsupportedError,
    quoted,
)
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
from lotsize_mip.reference.dp import (
    LEEWAY,
    SLIP,
    WHOLE,
    Stages,
    Surcharge,
    lot_bounds,
    lower_bounds,
    recurse,
)

_DEFAULT_GAP, _SMALLEST_GAP = 1e-6, 1e-9  # These are the model's own for a tree.
_WIDEST_GAP = 1e-3  # A coarser grid of real final lots would save next to no time.
_NOISE = 1e-10  # A bound within this share of the cost is the cost.
_MOST_FINAL_LOTS = 20_000  # Each takes a run of the recursion.
_MOST_DOUBLINGS = 30  # U then stands at a billion times the cost without limits.
_COARSE_POINTS = (4, 40)  # Two quick grids give U, with so many points below the common lot.
_NEARBY_LIMITS = (1e4, 100)  # Limits up to so many common lots are tested for a conflict.
_MOST_TESTED_LOTS = 1e7  # This keeps that test under a second.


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
    for limit in item_limits(problem):  # A pack that is rounded up to is a least lot, and no step.
        n = int(limit.columns[0])
        per_finished_unit = float(limit.weights[0] * network.usage[n])
        least[n] = max(least[n], limit.lower / per_finished_unit)
        most[n] = min(most[n], limit.upper / per_finished_unit)
        step[n] = step[n] or limit.step / per_finished_unit
    if not problem.continuous:  # A whole lot must be a multiple of the step's numerator.
        step = [float(Fraction(value).limit_denominator(10**6).numerator) for value in step]
        if problem.power_of_two:  # Doubling brings no odd factor, so the final lot has them all.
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


class GridSearch:
    """The best plan and bound over the grids run so far. Costs leave out the constant of (1)."""

    def __init__(self, stages: Stages, continuous: bool, tick: Callable[[], None]) -> None:
        self._stages, self._tick = stages, tick
        self._unit = stages.step[0] if continuous else 1.0  # With 0, the final lot is any real.
        self.lots: list[float] | None = None
        self.cost = math.inf
        self.bound = sum(lower_bounds(stages)[0])

    def run(self, gap: float, grid: float | None) -> None:
        stages = self._stages
        setup, holding = sum(stages.a), stages.upstream_sums(stages.b)[0]
        common = max(math.sqrt(setup / holding) if holding else 0.0, max(stages.least)) or 1.0
        scale = stages.cost([common] * len(stages.a))
        if not self._limits_can_be_met(common):
            self.bound = math.inf
            return
        upper = scale
        for coarse in (common / points for points in _COARSE_POINTS):
            r = max(1, round(coarse / self._unit)) * self._unit if self._unit else coarse
            self._offer(recurse(stages, min(upper, self.cost), r, self._tick))
        # Limits can put the optimum far above any plan that ignores them.
        for _ in range(_MOST_DOUBLINGS):
            upper = self.cost if self.lots else upper
            error = self._exact(upper, gap, grid)
            if self.cost <= upper * LEEWAY:
                self.bound = max(self.bound, self.cost / math.cosh(min(error, 700)))
                return
            upper = 2 * upper or 1.0

    def _exact(self, upper: float, gap: float, grid: float | None) -> float:
        """Search all plans up to `upper`. Returns the log by which the final lot may be off."""
        stages = self._stages
        if self._unit:
            self._offer(recurse(stages, upper, self._unit, self._tick))
            return 0.0
        low, high = lot_bounds(stages, upper, 1.0)
        smallest = self._smallest_final_lot(low, grid)
        if grid:
            self._offer(recurse(stages, upper * 2, grid, self._tick))
            stationary = smallest and not any(stages.step) and not self._limit_values(low, high)
            return math.log1p(grid / smallest) if stationary else math.inf
        # The best final lot is either stationary, as in (4), or puts some lot at a limit or break.
        error = 0.0 if any(stages.step) else math.sqrt(gap / 2)
        for final in self._special_final_lots(smallest, low, high):
            self._offer(recurse(stages, min(upper, self.cost), final, self._tick, only_r=True))
        start = smallest / (1 + 2 * error)
        while error and start <= high[0]:  # The step grows with the final lot.
            most = [min(stages.most[0], 2.01 * start), *stages.most[1:]]
            band = replace(
                stages, least=[max(stages.least[0], start), *stages.least[1:]], most=most
            )
            allowance = min(upper, self.cost) * math.cosh(2 * error)
            self._offer(recurse(band, allowance, start * error, self._tick))
            start *= 2
        return error

    def _smallest_final_lot(self, low: list[float], grid: float | None) -> float:
        stages, n, b = self._stages, 0, 0.0
        while not low[n]:
            b += stages.b[n]
            parts = [m for m, a in enumerate(stages.successor) if m and a == n]
            if b > 0 or len(parts) != 1 or stages.most[n] < math.inf or stages.step[n]:
                if grid:
                    return 0.0
                raise InputError(
                    "With continuous demand and no setup cost, the finished item's lot has no "
                    "lower limit. Give it a setup_cost or a min_lot, or use --grid."
                )
            n = parts[0]  # This stage may as well take its one predecessor's lot.
        return low[n]

    def _limit_values(self, low: list[float], high: list[float]) -> set[float]:
        stages = self._stages
        at_least = {q for q, bound in zip(stages.least, low, strict=True) if q and q >= bound}
        at_most = {q for q, bound in zip(stages.most, high, strict=True) if q <= bound}
        starts = ((n, more.start) for n, own in stages.surcharges.items() for more in own)
        at_breaks = {q for n, q in starts if q and low[n] * (1 - SLIP) <= q <= high[n] * (1 + SLIP)}
        return at_least | at_most | at_breaks

    def _special_final_lots(
        self, smallest: float, low: list[float], high: list[float]
    ) -> Iterator[float]:
        values, steps = self._limit_values(low, high), self._stages.step
        if any(steps):
            n = min((n for n, step in enumerate(steps) if step), key=lambda n: high[n] / steps[n])
            counts = range(
                math.ceil(low[n] / steps[n] - WHOLE), math.floor(high[n] / steps[n] + WHOLE) + 1
            )
            values = {count * steps[n] for count in counts[:_MOST_FINAL_LOTS]}
        if sum(value / smallest for value in values) > _MOST_FINAL_LOTS:
            raise ModelTooLargeError(
                "The dynamic program would need too many final lots for these limits with "
                "continuous demand. Use the default method, or --grid."
            )
        for value in sorted(values):
            first = max(1, math.ceil(value / high[0] * (1 - SLIP)))
            yield from (
                value / k for k in range(first, math.floor(value / smallest * (1 + SLIP)) + 1)
            )

    def _limits_can_be_met(self, common: float) -> bool:
        """Only stages with an upper limit at or above them can conflict; cost plays no part."""
        stages = self._stages
        most, least = list(stages.most), list(stages.least)
        for n in range(len(most) - 1, 0, -1):
            most[stages.successor[n]] = min(most[stages.successor[n]], most[n])
        for n, a in enumerate(stages.successor):
            least[n] = max(least[n], least[a], stages.step[n])
        if any(low > high * (1 + SLIP) for low, high in zip(least, most, strict=True)):
            return False
        for times in _NEARBY_LIMITS if self._unit else ():
            kept = [n for n, high in enumerate(most) if high <= common * times]
            if kept and sum(most[n] for n in kept) / self._unit < _MOST_TESTED_LOTS:
                number, zeros = {n: at for at, n in enumerate(kept)}, [0.0] * len(kept)
                low, high, step = ([row[n] for n in kept] for row in (least, most, stages.step))
                successor = [number[stages.successor[n]] for n in kept]
                limited = Stages(successor, zeros, zeros, low, high, step, stages.power_of_two)
                return recurse(limited, 0.0, self._unit, self._tick) is not None
        return True

    def _offer(self, lots: list[float] | None) -> None:
        stages = self._stages
        if lots is None:
            return
        setup = sum(a / q for a, q in zip(stages.a, lots, strict=True))
        holding = sum(b * q for b, q in zip(stages.b, lots, strict=True))
        if not self._unit and not any(stages.step) and setup > 0 and holding > 0:
            scale = math.sqrt(setup / holding)  # This is (4). The limits then cut it short.
            scale = max(scale, *(least / q for least, q in zip(stages.least, lots, strict=True)))
            scale = min(scale, *(most / q for most, q in zip(stages.most, lots, strict=True)))
            # Scaling may lose a break.
            lots = min([q * scale for q in lots], lots, key=stages.cost)
        if stages.cost(lots) < self.cost:
            self.lots, self.cost = lots, stages.cost(lots)
