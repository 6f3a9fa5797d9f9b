"""`ResultData`: what every method returns, and the figures that follow from it."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TypeVar

import pandas as pd

from lotsize_mip.core.costs import carried_stock, family_setup_costs
from lotsize_mip.core.data import ProblemData, UnconfirmedColumn
from lotsize_mip.core.errors import InputError, UnsupportedError
from lotsize_mip.core.limits import LimitUse
from lotsize_mip.plans.mrp import current_rules, mrp_plan
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.policy_bound import policy_bound
from lotsize_mip.plans.simulation import Simulation

LIMIT_COLUMNS = ("name", "kind", "limit", "use", "slack", "worth")
_FAMILY_COLUMNS = ("family", "members", "reorder_interval", "setups_per_period", "cost")


class Status(StrEnum):
    """What is known of a result. `optimal` and `infeasible` are said only when proven.

    Attributes:
        optimal: No allowed plan is cheaper, to within the gap.
        feasible: There is a plan, but a cheaper one may exist.
        infeasible: No plan meets the limits.
        no_solution: The search ended with no plan, and with no proof that there is none.
    """

    optimal = "optimal"
    feasible = "feasible"
    infeasible = "infeasible"
    no_solution = "no_solution"


class StopReason(StrEnum):
    """Why the search ended.

    Attributes:
        proven: The gap closed, or no plan exists.
        time_limit: The time ran out.
        size_limit: The next model would have been too large.
        grid: The plan is the best on the grid of final lots.
        candidates: The plan is the best among the model's candidate lots.
        solver: The solver stopped for a reason of its own.
        interrupted: The user pressed Ctrl-C.
    """

    proven = "proven"
    time_limit = "time_limit"
    size_limit = "size_limit"
    grid = "grid"
    candidates = "candidates"
    solver = "solver"
    interrupted = "interrupted"


@dataclass(frozen=True)
class ModelSize:
    """The last model that the solver was given.

    Attributes:
        binaries: How many of its variables are binary.
        variables: How many variables it has in all.
        constraints: How many rows it has.
    """

    binaries: int
    variables: int
    constraints: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    """The plan and what is proven about it. `Result` adds to it, and documents its fields."""

    problem: ProblemData
    status: Status
    stop_reason: StopReason
    message: str
    total_cost: float | None = None
    bound: float | None = None
    solver: str | None = None
    solver_version: str | None = None
    model_size: ModelSize | None = None
    bounding_time: float | None = None
    build_time: float | None = None
    solve_time: float | None = None
    extra_costs: Mapping[str, float] = field(default_factory=dict)
    variables: Mapping[str, float] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    calendar: tuple[float, ...] = ()
    held_back: Mapping[str, str] = field(default_factory=dict)
    costed_plan: Plan | None = None
    limit_uses: tuple[LimitUse, ...] = ()

    @property
    def priced_plan(self) -> Plan | None:
        """Another name for `costed_plan`, which released programs may use."""
        return self.costed_plan

    @property
    def gap(self) -> float | None:
        """(total_cost - bound) / total_cost."""
        return relative_gap(self.total_cost, self.bound)

    @cached_property
    def plan(self) -> pd.DataFrame | None:
        """A DataFrame with one row for each item. Quantities are in the item's own units.

        Its columns are `item`, `parent`, `lot_size`, `multiple` (how many of the parent's lots one
        lot supplies), `reorder_interval` (in periods), `setups_per_period`, `setup_cost`,
        `holding_cost` (by echelon), `average_stock` and `stock_cost` (of the item's own stock). On
        a calendar it also has `smallest_run` and `largest_run`, and with price breaks `price` and
        `purchase_cost`.
        """
        return self.costed_plan.to_frame() if self.costed_plan else None

    @property
    def lots(self) -> dict[str, float] | None:
        """Each item's lot, in its own units."""
        return self.costed_plan.lots if self.costed_plan else None

    @property
    def intervals(self) -> dict[str, float] | None:
        """Each item's time between runs, in periods."""
        return self.costed_plan.intervals if self.costed_plan else None

    @property
    def multiples(self) -> dict[tuple[str, str], float] | None:
        """The multiple on every (item, parent) link."""
        return self.costed_plan.multiples if self.costed_plan else None

    @property
    def setup_cost(self) -> float | None:
        """The items' own setups."""
        return self.costed_plan.setup_cost if self.costed_plan else None

    @property
    def holding_cost(self) -> float | None:
        """Holding the stock that the lots leave."""
        return self.costed_plan.holding_cost if self.costed_plan else None

    @property
    def rounding_cost(self) -> float | None:
        """Holding what is left over when runs are rounded up to whole packs."""
        return self.costed_plan.rounding_cost if self.costed_plan else None

    @property
    def purchase_cost(self) -> float | None:
        """What the items with price breaks cost to buy."""
        return self.costed_plan.purchase_cost if self.costed_plan else None

    @property
    def family_cost(self) -> float | None:
        """The setups that families share."""
        return self.costed_plan.family_cost if self.costed_plan else None

    @property
    def pipeline_cost(self) -> float | None:
        """Stock in transit. No lot changes it, so it is not part of `total_cost`."""
        return self.costed_plan.pipeline_cost if self.costed_plan else None

    @property
    def limits(self) -> pd.DataFrame:
        """Each limit's use, slack and worth."""
        rows = [dataclasses.astuple(limit) for limit in self.limit_uses]
        return pd.DataFrame(rows, columns=list(LIMIT_COLUMNS))

    @cached_property
    def policy_bound(self) -> float | None:
        """A cost that no policy beats, constant and nested or not.

        None with extra costs or production rates, and for constant lots with limits. On a calendar
        it leaves the limits out.
        """
        limited = any(use.limit is not None for use in self.limit_uses)
        if self.extra_costs or not self.costed_plan or (limited and not self.problem.on_calendar):
            return None
        return policy_bound(self.problem)

    @property
    def policy_gap(self) -> float | None:
        """The most that any other kind of policy could save, as a fraction of `total_cost`."""
        return relative_gap(self.total_cost, self.policy_bound)

    @cached_property
    def played_cost(self) -> float | None:
        """`total_cost` as simulated run by run. None where no item has packs or batches."""
        problem, plan = self.problem, self.costed_plan
        batched = problem.on_calendar and problem.column("max_lot").any()
        if plan is None or not (batched or carried_stock(problem).any()):
            return None
        try:
            return Simulation(plan).average_cost + sum(self.extra_costs.values())
        except UnsupportedError:  # There are too many runs.
            return None

    @property
    def families(self) -> pd.DataFrame:
        """How often each family's setup is paid, and what that costs per period."""
        plan, rows = self.costed_plan, []
        members = Counter(item.family for item in self.problem.items)
        rates = plan.family_setups.tolist() if plan else []
        costs = family_setup_costs(self.problem).tolist()
        for family, rate, cost in zip(self.problem.families, rates, costs, strict=False):
            rows.append((family.name, members[family.name], 1 / rate, rate, rate * cost))
        return pd.DataFrame(rows, columns=list(_FAMILY_COLUMNS))

    @cached_property
    def current_plan(self) -> Plan | None:
        """Today's `current_lot` and `current_interval`, as an MRP system orders from no stock.

        None if a finished item has neither, or if they cannot be costed.
        """
        try:
            return mrp_plan(self.problem, current_rules(self.problem))
        except InputError:
            return None

    @property
    def current_cost(self) -> float | None:
        """What `current_plan` costs."""
        return self.current_plan.total_cost if self.current_plan else None

    @property
    def saving(self) -> float | None:
        """`current_cost` less the plan's cost without `extra_costs`.

        It needs steady demand, and every item ordered on fixed dates. Act on `erp_saving` instead.
        """
        current, plan = self.current_plan, self.costed_plan
        return current.total_cost - plan.total_cost if current and plan else None

    @property
    def stock_value_change(self) -> float | None:
        """The plan's average stock value less today's. None without a carrying rate."""
        current, plan = self.current_plan, self.costed_plan
        if not (current and plan) or current.stock_value is None or plan.stock_value is None:
            return None
        return plan.stock_value - current.stock_value

    @property
    def setups_change(self) -> float | None:
        """The plan's setups per period less today's."""
        current, plan = self.current_plan, self.costed_plan
        return plan.setups_per_period - current.setups_per_period if current and plan else None

    @property
    def unconfirmed(self) -> tuple[UnconfirmedColumn, ...]:
        """The input's columns that were left out although they might change the plan.

        Each has its `table`, its `column` and its commonest `values`.
        """
        return self.problem.origin.unconfirmed

    def __repr__(self) -> str:
        cost = "" if self.total_cost is None else f", {self.total_cost:,.2f} per period"
        return f"<Result for {self.problem.title}: {self.status}{cost}>"

    def require_plan(self) -> Plan:
        """`costed_plan`, or an `InputError` that says why there is none."""
        if self.costed_plan is None:
            raise InputError(f"There is no plan: the status is {self.status}. {self.message}")
        return self.costed_plan


SomeResult = TypeVar("SomeResult", bound=ResultData)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` has the best plan so far."""

    def __init__(self, result: ResultData) -> None:
        super().__init__(result)
        self.result = result


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    return 0.0 if bound >= cost else (cost - bound) / (abs(cost) or abs(bound))


def records(frame: pd.DataFrame) -> list[dict[str, object]]:
    """A table's rows with Python's own numbers, and None for what is missing."""
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [dict(zip(frame.columns, row, strict=True)) for row in rows]
