"""The optimum beside the rules of thumb of the paper's section VIII, and beside the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .costs import holding_costs, stage_costs
from .errors import InputError, UnsupportedError, quoted
from .network import Floats
from .plan import Plan, evaluate
from .policy_bound import paper_bound
from .problem import Problem
from .result import Result, Status
from .solving import solve

_COLUMNS = ("plan", "kind", "total_cost", "above_best", "within_limits", "note")


def compare(source: Problem | Result, **options: Any) -> pd.DataFrame:
    """One row per plan or bound. `options` go to `solve`.

    `above_best` is a fraction of the best plan's cost. Where no formula is exact, the cost is
    missing and `note` says why.
    """
    result = source if isinstance(source, Result) else solve(source, **options)
    doubled = solve(result.problem.replace(power_of_two=True), **options)
    return comparison_table(result, doubled)


def comparison_table(result: Result, doubled: Result | None = None) -> pd.DataFrame:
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


def _solved(name: str, kind: str, result: Result) -> _Row:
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


def _common(problem: Problem, lot: float) -> Plan:
    if problem.continuous and not lot:
        raise UnsupportedError("With no setup cost, this rule gives a lot of 0.")
    lots = [lot] if problem.continuous else [max(1, math.floor(lot)), max(1, math.ceil(lot))]
    plans = (Plan(problem, np.full(problem._network.size, float(lot))) for lot in lots)
    return min(plans, key=lambda plan: plan.total_cost)


def _best_common(problem: Problem) -> Plan:
    costs = stage_costs(problem)
    return _common(problem, costs.best_scale(np.ones(len(costs.setup))))


def _final_eoq(problem: Problem, holding: Floats) -> Plan:
    return _common(problem, float(_eoqs(problem, holding[:1])[0]))


def _independent(problem: Problem, holding: Floats) -> Plan:
    """A stage with no setup cost takes its parent's lot, as in the paper's assumption 9."""
    lots = _eoqs(problem, holding)
    follows = lots == 0
    for part, parent in problem._network.links:
        if follows[part]:
            lots[part] = max(lots[part], lots[parent] or float(not problem.continuous))
    lots[0] = lots[0] or _common(problem, 0.0)._lots[0]
    return Plan(problem, lots)


def _eoqs(problem: Problem, holding: Floats) -> Floats:
    """For the first len(holding) stages; in whole finished units with discrete demand."""
    ordering = 2 * problem.demand * problem._column("setup_cost")[: len(holding)]
    if endless := np.flatnonzero((ordering > 0) & (holding <= 0)).tolist():
        first = problem._network.names[endless[0]]
        others = f" and {len(endless) - 1} more" if len(endless) > 1 else ""
        raise UnsupportedError(
            f"No EOQ exists for {first!r}{others}: that holding cost is not above 0."
        )
    lots = np.sqrt(np.divide(ordering, holding, out=np.zeros(len(holding)), where=ordering > 0))
    return lots if problem.continuous else np.where(lots > 0, np.maximum(np.rint(lots), 1), 0.0)
