"""The optimum beside the rules of thumb of the paper's section VIII, and beside the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.costs import holding_costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.core.network import Floats
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.policy_bound import paper_bound
from lotsize_mip.plans.result_data import ResultData, Status

_COLUMNS = ("plan", "kind", "total_cost", "above_best", "within_limits", "note")


def comparison_table(result: ResultData, doubled: ResultData | None = None) -> pd.DataFrame:
    problem = result.problem
    best = "Optimum" if result.status == Status.optimal else "Best plan found"
    rows = [_solved(best, "best", result)]
    if doubled:
        rows.append(_solved("Power-of-two multiples", "rule", doubled))
    if any(item.current_lot is not None for item in problem.items):
        rows.append(_priced("Current lots", "current", lambda: evaluate(problem)))
    installation, echelon = holding_costs(problem)
    rules: dict[str, Callable[[], Plan]] = {
        "One lot: the best common value": lambda: _best_common(problem),
        "One lot: the finished item's EOQ": lambda: _final_eoq(problem, installation),
        "Independent EOQs on echelon costs": lambda: _independent(problem, echelon),
        "Independent EOQs on installation costs": lambda: _independent(problem, installation),
    }
    rows += [_priced(name, "rule", make) for name, make in rules.items()]
    for name, bound, condition in (
        (
            "Bound on every policy",
            result.policy_bound,
            "limits or production rates",
        ),
        ("The paper's bound L", paper_bound(problem), "a negative echelon cost"),
    ):
        rows.append((name, "bound", bound, None, f"Not valid with {condition}." * (bound is None)))
    base = result.total_cost
    table = [
        (name, kind, cost, cost / base - 1 if base and cost is not None else None, allowed, note)
        for name, kind, cost, allowed, note in rows
    ]
    types: dict[str, Any] = {"total_cost": float, "above_best": float, "within_limits": "boolean"}
    return pd.DataFrame(table, columns=list(_COLUMNS)).astype(types)


_Row = tuple[str, str, float | None, bool | None, str]


def _solved(name: str, kind: str, result: ResultData) -> _Row:
    note = "" if result.status == Status.optimal else result.message
    return name, kind, result.total_cost, None if result.total_cost is None else True, note


def _priced(name: str, kind: str, make: Callable[[], Plan]) -> _Row:
    try:
        plan = make()
        cost = plan.total_cost
    except UnsupportedError as error:
        return name, kind, None, None, str(error)
    except InputError as error:
        return name, kind, None, None, f"No lot for {quoted(fault.item for fault in error.faults)}."
    broken = plan.violations
    more = f" and {len(broken) - 3} more" if len(broken) > 3 else ""
    return name, kind, cost, not broken, f"Breaks {', '.join(broken[:3])}{more}." * bool(broken)


def _common(problem: ProblemData, lot: float) -> Plan:
    if problem.continuous and not lot:
        raise UnsupportedError("With no setup cost, this rule gives a lot of 0.")
    lots = [lot] if problem.continuous else [max(1, math.floor(lot)), max(1, math.ceil(lot))]
    plans = (ConstantPlan(problem, np.full(problem.network.size, float(lot))) for lot in lots)
    return min(plans, key=lambda plan: plan.total_cost)


def _best_common(problem: ProblemData) -> Plan:
    costs = stage_costs(problem)
    return _common(problem, costs.best_scale(np.ones(len(costs.setup))))


def _final_eoq(problem: ProblemData, holding: Floats) -> Plan:
    return _common(problem, float(_eoqs(problem, holding[:1])[0]))


def _independent(problem: ProblemData, holding: Floats) -> Plan:
    """A stage with no setup cost takes its parent's lot, as in the paper's assumption 9."""
    lots = _eoqs(problem, holding)
    follows = lots == 0
    for part, parent in problem.network.links:
        if follows[part]:
            lots[part] = max(lots[part], lots[parent] or float(not problem.continuous))
    lots[0] = lots[0] or _common(problem, 0.0).finished_lots[0]
    return ConstantPlan(problem, lots)


def _eoqs(problem: ProblemData, holding: Floats) -> Floats:
    """For the first len(holding) stages; in whole finished units with discrete demand."""
    ordering = 2 * problem.base_demand * problem.column("setup_cost")[: len(holding)]
    if endless := np.flatnonzero((ordering > 0) & (holding <= 0)).tolist():
        first = problem.network.names[endless[0]]
        others = f" and {len(endless) - 1} more" if len(endless) > 1 else ""
        raise UnsupportedError(
            f"No EOQ exists for {first!r}{others}: that holding cost is not above 0."
        )
    lots = np.sqrt(np.divide(ordering, holding, out=np.zeros(len(holding)), where=ordering > 0))
    return lots if problem.continuous else np.where(lots > 0, np.maximum(np.rint(lots), 1), 0.0)
