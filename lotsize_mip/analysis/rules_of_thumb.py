"""The optimum beside the rules of thumb of the paper's section VIII, and beside the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lotsize_mip.analysis.evaluation import evaluate
from lotsize_mip.core.costs import holding_costs, setup_costs, stage_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import (
    InputError,
    ModelTooLargeError,
    UnsupportedError,
    first_few,
    some,
)
from lotsize_mip.core.items import Item, Link
from lotsize_mip.core.limits import family_resources
from lotsize_mip.core.network import Floats
from lotsize_mip.core.validation import MAX_ITEMS
from lotsize_mip.plans.calendar import CalendarPlan
from lotsize_mip.plans.constant import ConstantPlan
from lotsize_mip.plans.mrp import has_current_rules, mrp_plan, rules_for
from lotsize_mip.plans.plan import Plan
from lotsize_mip.plans.policy_bound import paper_bound
from lotsize_mip.plans.result_data import ResultData, Status

_NAMED = 3  # broken limits in a note, which must fit on a line
_DOUBLINGS = 6  # tried each way from the common EOQ, which knows no limits, families or breaks
_SAVING_NEEDS = "Saving the difference needs every item ordered on fixed dates at steady demand."
_Plant = TypeVar("_Plant", bound=ProblemData)


class Alternative(NamedTuple):
    """A row of the comparison."""

    plan: str
    kind: str
    total_cost: float | None = None
    within_limits: bool | None = None
    note: str = ""


def comparison_table(result: ResultData, solved: Sequence[Alternative] = ()) -> pd.DataFrame:
    """`solved` are the rows that need a solver. The others are made here."""
    problem = result.problem
    best = "Optimum" if result.status == Status.optimal else "Best plan found"
    rows = [alternative(best, "best", lambda: result), *solved]
    if has_current_rules(problem):
        rows.append(_current_lots(result))
    rows += [alternative(name, "rule", make) for name, make in _rules(problem).items()]
    for name, bound, condition in (
        ("Bound on every policy", result.policy_bound, "limits or production rates"),
        ("The paper's bound L", paper_bound(problem), "a negative echelon cost"),
    ):
        note = f"Not valid with {condition}." if bound is None else ""
        rows.append(Alternative(name, "bound", bound, note=note))
    types: dict[str, str] = {"total_cost": "float64", "within_limits": "boolean"}
    table, base = pd.DataFrame(rows).astype(types), result.total_cost or math.nan
    table.insert(3, "above_best", (table["total_cost"] - base) / abs(base))
    return table


def _current_lots(result: ResultData) -> Alternative:
    """The row for today's lots, with what it takes to save their excess over the best plan."""
    # Where today's lots have no plan, evaluate raises the error that says why.
    row = alternative(
        "Current lots", "current", lambda: result.current_plan or evaluate(result.problem, mrp=True)
    )
    if row.total_cost is None or result.total_cost is None or row.total_cost <= result.total_cost:
        return row
    return row._replace(note=f"{row.note} {_SAVING_NEEDS}".strip())


def alternative(name: str, kind: str, make: Callable[[], Plan | ResultData]) -> Alternative:
    """The row for a plan or a result, or for the reason that there is none."""
    try:
        made = make()
        cost = made.total_cost
    except (InputError, ModelTooLargeError) as error:
        faults = error.faults if isinstance(error, InputError) else [error]
        more = f" (and {len(faults) - 1:,} more)" if len(faults) > 1 else ""
        return Alternative(name, kind, note=f"{faults[0]}{more}")
    if isinstance(made, ResultData):
        note = "" if made.status == Status.optimal else made.message
        return Alternative(name, kind, cost, None if cost is None else True, note)
    if not (broken := made.violations):
        return Alternative(name, kind, cost, True)
    return Alternative(name, kind, cost, False, f"Breaks {first_few(broken, _NAMED)}.")


def _rules(problem: ProblemData) -> dict[str, Callable[[], Plan]]:
    installation, echelon = holding_costs(problem)
    common = stage_costs(problem).best_scale(np.ones(problem.network.size))
    rules: dict[str, Callable[[], Plan]]
    if problem.on_calendar:
        rules = {"One common interval": lambda: _one_interval(problem, common)}
    else:
        rules = {
            "One lot: the best common value": lambda: _one_lot(problem, common),
            "One lot: the finished item's EOQ": lambda: _one_lot(
                problem, _eoqs(problem, installation[:1])[0]
            ),
        }
    return rules | {
        "Independent EOQs on echelon costs": lambda: _independent(problem, echelon),
        "Independent EOQs on installation costs": lambda: _independent(problem, installation),
    }


def _by_cost(kind: type[Plan], problem: ProblemData, lots: Floats) -> list[Plan]:
    """The plans that give every item the same one of these lots, cheapest first."""
    plans = (kind(problem, np.full(problem.network.size, lot)) for lot in np.unique(lots))
    return sorted(plans, key=lambda plan: plan.total_cost)


def _one_lot(problem: ProblemData, lot: float) -> Plan:
    lots = np.array([lot] if problem.continuous else [np.floor(lot), np.ceil(lot)])
    if not (problem.continuous and lot):
        lots = np.maximum(lots, _least_lot(problem))
    return _by_cost(ConstantPlan, problem, lots)[0]


def _one_interval(problem: ProblemData, eoq: float) -> Plan:
    """The cheapest that keeps the limits, if any does."""
    calendar = problem.allowed_intervals
    lots = np.array(calendar.intervals) * problem.base_demand
    if calendar.doubles:
        base = eoq if calendar.any_base else lots[0]
        steps = round(math.log2(eoq / base)) + np.arange(-_DOUBLINGS, _DOUBLINGS + 1)
        lots = base * 2.0 ** (steps if calendar.halves else np.maximum(steps, 0))
    plans = _by_cost(CalendarPlan, problem, lots)
    return next((plan for plan in plans if not plan.violations), plans[0])


def _independent(problem: ProblemData, holding: Floats) -> Plan:
    """A part with no setup cost follows its parents, as in the paper's assumption 9."""
    lots, is_part = _eoqs(problem, holding), problem.network.parent_count > 0
    if (unset := (lots == 0) & ~is_part).any():
        lots[unset] = _least_lot(problem)
    return mrp_plan(problem, rules_for(problem, np.where(lots > 0, lots, np.nan)))


def _least_lot(problem: ProblemData) -> float:
    if problem.demand_is_continuous:
        raise UnsupportedError("With no setup cost, this rule gives a lot of 0.")
    return 1.0


def _eoqs(problem: ProblemData, holding: Floats) -> Floats:
    """For the first len(holding) stages; in whole finished units with discrete demand."""
    ordering = 2 * problem.base_demand * setup_costs(problem)[: len(holding)]
    if endless := problem.network.named((ordering > 0) & (holding <= 0)):
        raise UnsupportedError(
            f"No EOQ exists for {some(endless, 1)}: that holding cost is not above 0."
        )
    lots = np.sqrt(np.divide(ordering, holding, out=np.zeros(len(holding)), where=ordering > 0))
    if problem.demand_is_continuous:
        return lots
    return np.where(lots > 0, np.maximum(np.rint(lots), 1), 0.0)


def separated(plant: _Plant) -> _Plant:
    """The plant as planning each product alone assumes it.

    Each item with a demand gets its own copy of all that goes into it, and of their families.
    """
    lines: dict[str, list[Link]] = {item.name: [] for item in plant.items}
    for link in plant.links:
        lines[link.parent].append(link)
    pairs = zip(plant.families, family_resources(plant), strict=True)
    families = {family.name: replace(family, resource=centre) for family, centre in pairs}
    items: list[Item] = []
    links, shared, demand = [], {}, {}
    for number, (product, rate) in enumerate(plant.demands.items(), start=1):
        needed, seen, mark = [product], {product}, f" (product {number})"
        for name in needed:  # it grows as it is read
            item = plant[name]
            if item.family in families:
                shared[item.family + mark] = replace(families[item.family], name=item.family + mark)
            items.append(replace(item, name=name + mark, family=item.family and item.family + mark))
            links += [Link(line.item + mark, name + mark, line.quantity) for line in lines[name]]
            needed += [line.item for line in lines[name] if line.item not in seen]
            seen.update(line.item for line in lines[name])
        demand[product + mark] = rate
        if len(items) > MAX_ITEMS:
            raise UnsupportedError(f"The products' own copies come to over {MAX_ITEMS:,} items.")
    return plant.replace(items=items, links=links, demand=demand, families=list(shared.values()))
