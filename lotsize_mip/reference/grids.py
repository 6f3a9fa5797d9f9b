"""Run the dynamic program on a problem until its answer is proven.

The dynamic program needs U, the cost of a known plan, and is quicker the lower U is. So it first
runs on two coarse grids of lots to find a good plan. It then runs on every whole lot, which proves
the optimum. With continuous demand, the last grid is fine enough to prove the optimum to the gap.
"""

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
    LOT_TOLERANCE,
    PACK_TOLERANCE,
    UPPER_MARGIN,
    Stages,
    Surcharge,
    lot_bounds,
    lower_bounds,
    recurse,
)

# The default gap and the smallest gap are those that the Pyomo model has for a tree.
_DEFAULT_GAP, _SMALLEST_GAP = 1e-6, 1e-9
# A wider gap than this gets no coarser grid of real final lots, since that would save little time.
_WIDEST_GAP = 1e-3
# A bound within this share of the plan's cost is reported as that cost.
_COST_TOLERANCE = 1e-10
# At most this many final lots are tried one by one. Each takes a run of the recursion.
_MOST_FINAL_LOTS = 20_000
# With no plan, U is doubled at most this many times. It is then a billion times the first guess.
_MOST_DOUBLINGS = 30
# The *common lot* is the best lot if every stage must have the same one. The steps of the two
# coarse grids are the common lot divided by these numbers.
_COARSE_POINTS = (4, 40)
# The test for a conflict takes the stages whose greatest lot is at most this many common lots. If
# the first figure gives too many lots, the second is tried.
_NEARBY_LIMITS = (1e4, 100)
# That test tabulates at most this many lots, which keeps it under a second.
_MOST_TESTED_LOTS = 1e7


def solve_by_dp(
    problem: ProblemData,
    grid: float | None,
    gap: float | None,
    clock: Clock,
    result_class: type[SomeResult],
) -> SomeResult:
    """Solve a tree with the dynamic program, and check the plan that it finds.

    Args:
        problem: One product with no shared parts, and no limits that couple items.
        grid: With continuous demand, search only the lots that are multiples of this step.
        gap: The relative gap that counts as optimal, or None for the default.
        clock: The time limit. When it ends, the best plan so far is returned.
        result_class: The class of the result to make.
    """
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
        noise = _COST_TOLERANCE * search.cost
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
    cost = plan.total_cost if plan else None
    known_bound = bound if bound < math.inf else None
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
    """Raise `UnsupportedError` for shared parts, and for limits that couple items."""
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
    """The problem in the paper's notation, with its limits converted to finished units."""
    network, costs = problem.network, stage_costs(problem)
    least, most, step = [0.0] * network.size, [math.inf] * network.size, [0.0] * network.size
    for limit in item_limits(problem):  # With `round_packs`, a pack is a least lot and not a step.
        n = int(limit.columns[0])
        per_finished_unit = float(limit.weights[0] * network.usage[n])
        least[n] = max(least[n], limit.lower / per_finished_unit)
        most[n] = min(most[n], limit.upper / per_finished_unit)
        step[n] = step[n] or limit.step / per_finished_unit
    if not problem.continuous:  # A whole number that is a multiple of 5/2 is a multiple of 5.
        step = [float(Fraction(value).limit_denominator(10**6).numerator) for value in step]
        if problem.power_of_two:
            # Each lot is the final lot times a power of two. So the final lot must already have the
            # odd factors of every stage's step.
            odd_parts = (_odd_part(int(value)) for value in step if value)
            step[0] = float(math.lcm(int(step[0]) or 1, *odd_parts))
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


def _odd_part(number: int) -> int:
    """The number without its factors of 2, such as 3 for 24."""
    return number // (number & -number)


def _surcharges(costs: Costs) -> dict[int, list[Surcharge]]:
    """The price brackets of each stage that has price breaks."""
    if not (breaks := costs.breaks):
        return {}
    rows = np.stack([breaks.start, breaks.setup, breaks.holding, breaks.offset], axis=-1)
    return {
        n: [Surcharge(*row) for row in rows[n].tolist() if row[0] < math.inf]
        for n in np.flatnonzero(costs.has_breaks).tolist()
    }


class GridSearch:
    """Runs the recursion on one grid after another. Its costs leave out the constant of (1).

    Attributes:
        lots: The best plan so far, or None.
        cost: That plan's cost.
        bound: No plan costs less. It is infinite once the limits are proven to conflict.
    """

    def __init__(self, stages: Stages, continuous: bool, check_time: Callable[[], None]) -> None:
        self._stages, self._check_time = stages, check_time
        # Every lot is a multiple of this unit. With 0, the final lot may be any real number.
        self._unit = stages.step[0] if continuous else 1.0
        self.lots: list[float] | None = None
        self.cost = math.inf
        self.bound = sum(lower_bounds(stages).z)

    def run(self, gap: float, grid: float | None) -> None:
        """Search until the best plan is proven to the gap, or on `grid` if that is given.

        The first U is the cost of giving every stage the common lot.
        """
        stages = self._stages
        setup, holding = sum(stages.a), stages.upstream_sums(stages.b)[0]
        common = max(math.sqrt(setup / holding) if holding else 0.0, max(stages.least)) or 1.0
        upper = stages.cost([common] * len(stages.a))
        if not self._limits_can_be_met(common):
            self.bound = math.inf
            return
        for points in _COARSE_POINTS:
            r = common / points
            if self._unit:
                r = max(1, round(r / self._unit)) * self._unit
            self._offer(recurse(stages, min(upper, self.cost), r, self._check_time))
        # The common lot may break a limit, and the optimum may then lie far above its cost.
        for _ in range(_MOST_DOUBLINGS):
            upper = self.cost if self.lots else upper
            error = self._search_up_to(upper, gap, grid)
            if self.cost <= upper * UPPER_MARGIN:
                # A final lot that is off by the factor exp(error) costs at most cosh(error) times
                # as much. The cap of 700 keeps cosh from overflowing.
                self.bound = max(self.bound, self.cost / math.cosh(min(error, 700)))
                return
            upper = 2 * upper or 1.0

    def _search_up_to(self, upper: float, gap: float, grid: float | None) -> float:
        """Search all the plans that cost up to `upper`.

        Returns the log of the factor by which the best final lot may differ from one that was
        tried. It is 0 where the search is exact, and infinite where nothing can be said.
        """
        stages, check_time = self._stages, self._check_time
        if self._unit:
            self._offer(recurse(stages, upper, self._unit, check_time))
            return 0.0
        low, high = lot_bounds(stages, upper, 1.0)
        smallest = self._smallest_final_lot(low, grid)
        if grid:
            self._offer(recurse(stages, upper * 2, grid, check_time))
            stationary = smallest and not any(stages.step) and not self._lots_at_limits(low, high)
            return math.log1p(grid / smallest) if stationary else math.inf

        # The best final lot either puts some lot at a limit, a pack or a break, ...
        for final in self._special_final_lots(smallest, low, high):
            self._offer(recurse(stages, min(upper, self.cost), final, check_time, only_r=True))
        if any(stages.step):
            return 0.0
        # ... or is where the cost's slope is 0, as in (4). Each doubling of the final lot gets a
        # grid of its own, so that the step is always about the same share of the lot.
        error = math.sqrt(gap / 2)
        start = smallest / (1 + 2 * error)
        while start <= high[0]:
            least = [max(stages.least[0], start), *stages.least[1:]]
            most = [min(stages.most[0], 2.01 * start), *stages.most[1:]]
            one_doubling = replace(stages, least=least, most=most)
            upper_on_grid = min(upper, self.cost) * math.cosh(2 * error)
            self._offer(recurse(one_doubling, upper_on_grid, start * error, check_time))
            start *= 2
        return error

    def _smallest_final_lot(self, low: list[float], grid: float | None) -> float:
        """The least final lot that need be tried, given each stage's least lot.

        A stage with no setup cost has a least lot of 0. If it has one predecessor and gains
        nothing from a smaller lot, it may as well take that predecessor's lot. Otherwise there may
        be no best plan, which is an `InputError` unless a `grid` is given.
        """
        stages, n, b = self._stages, 0, 0.0
        while not low[n]:
            b += stages.b[n]
            predecessors = [
                m for m, successor in enumerate(stages.successor) if m and successor == n
            ]
            if b > 0 or len(predecessors) != 1 or stages.most[n] < math.inf or stages.step[n]:
                if grid:
                    return 0.0
                raise InputError(
                    "With continuous demand and no setup cost, the finished item's lot has no "
                    "lower limit. Give it a setup_cost or a min_lot, or use --grid."
                )
            n = predecessors[0]
        return low[n]

    def _lots_at_limits(self, low: list[float], high: list[float]) -> set[float]:
        """The least lots, greatest lots and price breaks that lie in their stages' ranges."""
        stages = self._stages
        at_least = {q for q, bound in zip(stages.least, low, strict=True) if q and q >= bound}
        at_most = {q for q, bound in zip(stages.most, high, strict=True) if q <= bound}
        starts = ((n, more.start) for n, own in stages.surcharges.items() for more in own)
        at_breaks = {
            q
            for n, q in starts
            if q and low[n] * (1 - LOT_TOLERANCE) <= q <= high[n] * (1 + LOT_TOLERANCE)
        }
        return at_least | at_most | at_breaks

    def _special_final_lots(
        self, smallest: float, low: list[float], high: list[float]
    ) -> Iterator[float]:
        """The final lots from `smallest` up that put some lot exactly at a limit or a break.

        If a stage has packs, they are instead the final lots that give it whole packs. Every plan
        has one of those.
        """
        lots, steps = self._lots_at_limits(low, high), self._stages.step
        if any(steps):
            packed = (n for n, step in enumerate(steps) if step)
            n = min(packed, key=lambda n: high[n] / steps[n])
            fewest = math.ceil(low[n] / steps[n] - PACK_TOLERANCE)
            most = math.floor(high[n] / steps[n] + PACK_TOLERANCE)
            lots = {packs * steps[n] for packs in range(fewest, most + 1)[:_MOST_FINAL_LOTS]}
        if sum(lot / smallest for lot in lots) > _MOST_FINAL_LOTS:
            raise ModelTooLargeError(
                "The dynamic program would need too many final lots for these limits with "
                "continuous demand. Use the default method, or --grid."
            )
        for lot in sorted(lots):
            first = max(1, math.ceil(lot / high[0] * (1 - LOT_TOLERANCE)))
            last = math.floor(lot / smallest * (1 + LOT_TOLERANCE))
            yield from (lot / multiple for multiple in range(first, last + 1))

    def _limits_can_be_met(self, common: float) -> bool:
        """False if the limits are proven to leave no plan. `common` is the common lot.

        Only stages with a greatest lot can conflict, since any other can take a larger multiple.
        So the recursion is run on those stages alone, with no costs.
        """
        stages = self._stages
        most, least = list(stages.most), list(stages.least)
        for n in range(len(most) - 1, 0, -1):
            most[stages.successor[n]] = min(most[stages.successor[n]], most[n])
        for n, successor in enumerate(stages.successor):
            least[n] = max(least[n], least[successor], stages.step[n])
        if any(low > high * (1 + LOT_TOLERANCE) for low, high in zip(least, most, strict=True)):
            return False
        for times in _NEARBY_LIMITS if self._unit else ():
            kept = [n for n, high in enumerate(most) if high <= common * times]
            if kept and sum(most[n] for n in kept) / self._unit < _MOST_TESTED_LOTS:
                position = {n: at for at, n in enumerate(kept)}
                limited = Stages(
                    successor=[position[stages.successor[n]] for n in kept],
                    a=[0.0] * len(kept),
                    b=[0.0] * len(kept),
                    least=[least[n] for n in kept],
                    most=[most[n] for n in kept],
                    step=[stages.step[n] for n in kept],
                    power_of_two=stages.power_of_two,
                )
                return recurse(limited, 0.0, self._unit, self._check_time) is not None
        return True

    def _offer(self, lots: list[float] | None) -> None:
        """Keep a plan if it is the best so far. Real lots are first scaled as in (4)."""
        stages = self._stages
        if lots is None:
            return
        setup = sum(a / q for a, q in zip(stages.a, lots, strict=True))
        holding = sum(b * q for b, q in zip(stages.b, lots, strict=True))
        if not self._unit and not any(stages.step) and setup > 0 and holding > 0:
            scale = math.sqrt(setup / holding)  # This is (4). It is then held within the limits.
            scale = max(scale, *(least / q for least, q in zip(stages.least, lots, strict=True)))
            scale = min(scale, *(most / q for most, q in zip(stages.most, lots, strict=True)))
            # Scaling may lose a price break, so the plan as it came may still be cheaper.
            lots = min([q * scale for q in lots], lots, key=stages.cost)
        if stages.cost(lots) < self.cost:
            self.lots, self.cost = lots, stages.cost(lots)
