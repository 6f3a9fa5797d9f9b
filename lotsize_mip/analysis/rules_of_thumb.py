"""The table of `compare`: the optimum beside rules of thumb, today's lots and lower bounds.

The rules of thumb are those of section VIII of Crowston, Wagner and Williams (1971). As in the
searches, every lot here is counted in finished units.
"""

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

_LIMITS_NAMED_IN_A_NOTE = 3  # A note must fit on one line.
# The common EOQ ignores limits, families and price breaks, so the best common interval can lie far
# from it. This many doublings of the EOQ's interval are tried, and as many halvings.
_DOUBLINGS_TRIED = 6
_SAVING_NEEDS = "Saving the difference needs every item ordered on fixed dates at steady demand."
_Plant = TypeVar("_Plant", bound=ProblemData)


class Alternative(NamedTuple):
    """A row of the comparison. Its `kind` is "best", "current", "rule" or "bound"."""

    plan: str
    kind: str
    total_cost: float | None = None
    within_limits: bool | None = None
    note: str = ""


def comparison_table(result: ResultData, solved: Sequence[Alternative] = ()) -> pd.DataFrame:
    """Make the table of `compare` for a result.

    This layer cannot call a solver, so the caller passes the rows that need one as `solved`. The
    rows are the result, `solved`, today's lots, the rules of thumb and the bounds, in that order.
    """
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
    table = pd.DataFrame(rows).astype(types)
    best_cost = result.total_cost or math.nan
    table.insert(3, "above_best", (table["total_cost"] - best_cost) / abs(best_cost))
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
    """Call `make`, and return the row for its plan. If `make` refuses, the row's note says why."""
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
    return Alternative(
        name, kind, cost, False, f"Breaks {first_few(broken, _LIMITS_NAMED_IN_A_NOTE)}."
    )


def _rules(problem: ProblemData) -> dict[str, Callable[[], Plan]]:
    """Return the rules of thumb that apply, by name, each as a function that makes its plan."""
    installation, echelon = holding_costs(problem)
    common_eoq = stage_costs(problem).best_scale(np.ones(problem.network.size))
    rules: dict[str, Callable[[], Plan]]
    if problem.on_calendar:
        rules = {"One common interval": lambda: _one_interval(problem, common_eoq)}
    else:
        finished_items_holding = installation[:1]  # The finished item comes first.
        rules = {
            "One lot: the best common value": lambda: _one_lot(problem, common_eoq),
            "One lot: the finished item's EOQ": lambda: _one_lot(
                problem, _eoqs(problem, finished_items_holding)[0]
            ),
        }
    return rules | {
        "Independent EOQs on echelon costs": lambda: _own_eoqs(problem, echelon),
        "Independent EOQs on installation costs": lambda: _own_eoqs(problem, installation),
    }


def _common_lot_plans(kind: type[Plan], problem: ProblemData, lots: Floats) -> list[Plan]:
    """For each of `lots`, make the plan in which every item has that lot. Cheapest comes first."""
    plans = (kind(problem, np.full(problem.network.size, lot)) for lot in np.unique(lots))
    return sorted(plans, key=lambda plan: plan.total_cost)


def _one_lot(problem: ProblemData, lot: float) -> Plan:
    """Give every item `lot`. Where lots must be whole, round it the cheaper way."""
    lots = np.array([lot] if problem.continuous else [np.floor(lot), np.ceil(lot)])
    if not (problem.continuous and lot):
        lots = np.maximum(lots, _smallest_lot(problem))
    return _common_lot_plans(ConstantPlan, problem, lots)[0]


def _one_interval(problem: ProblemData, common_eoq: float) -> Plan:
    """Give every item one interval of the calendar: the cheapest that keeps the limits.

    If no interval keeps the limits, return the cheapest plan of all.
    """
    calendar = problem.allowed_intervals
    lots = np.array(calendar.intervals) * problem.base_demand
    if calendar.doubles:  # The calendar has no end, so only its intervals near the EOQ are tried.
        base = common_eoq if calendar.any_base else lots[0]
        nearest = round(math.log2(common_eoq / base))
        doublings = nearest + np.arange(-_DOUBLINGS_TRIED, _DOUBLINGS_TRIED + 1)
        lots = base * 2.0 ** (doublings if calendar.halves else np.maximum(doublings, 0))
    plans = _common_lot_plans(CalendarPlan, problem, lots)
    return next((plan for plan in plans if not plan.violations), plans[0])


def _own_eoqs(problem: ProblemData, holding: Floats) -> Plan:
    """Give each item its own EOQ at the given holding costs, and order as an MRP system does.

    An item with no setup cost has an EOQ of 0. Such a part follows its parents, as in the paper's
    assumption 9, and such a finished item takes the smallest lot.
    """
    lots = _eoqs(problem, holding)
    finished_without_lot = (lots == 0) & (problem.network.parent_count == 0)
    if finished_without_lot.any():
        lots[finished_without_lot] = _smallest_lot(problem)
    return mrp_plan(problem, rules_for(problem, np.where(lots > 0, lots, np.nan)))


def _smallest_lot(problem: ProblemData) -> float:
    """One unit. Continuous demand has no smallest lot, so a rule that needs one is refused."""
    if problem.demand_is_continuous:
        raise UnsupportedError("With no setup cost, this rule gives a lot of 0.")
    return 1.0


def _eoqs(problem: ProblemData, holding: Floats) -> Floats:
    """Return the EOQ, sqrt(2 D S / h), of each of the first `len(holding)` items.

    With discrete demand, an EOQ above 0 is rounded to whole finished units, and is at least 1.
    """
    numerators = 2 * problem.base_demand * setup_costs(problem)[: len(holding)]
    has_setup_cost = numerators > 0
    if free_to_hold := problem.network.named(has_setup_cost & (holding <= 0)):
        raise UnsupportedError(
            f"No EOQ exists for {some(free_to_hold, 1)}: that holding cost is not above 0."
        )
    lots = np.sqrt(np.divide(numerators, holding, out=np.zeros(len(holding)), where=has_setup_cost))
    if problem.demand_is_continuous:
        return lots
    return np.where(lots > 0, np.maximum(np.rint(lots), 1), 0.0)


def separated(plant: _Plant) -> _Plant:
    """Return the plant with nothing shared, which is what planning each product alone assumes.

    Each item with a demand gets its own copy of every part that goes into it, and of those parts'
    families. If a chair and a table share a leg, the new plant has the items "chair (product 1)",
    "leg (product 1)", "table (product 2)" and "leg (product 2)".
    """
    links_into: dict[str, list[Link]] = {item.name: [] for item in plant.items}
    for link in plant.links:
        links_into[link.parent].append(link)
    # A copy of a family may lack the member that implied its work centre, so name the centre.
    families = {
        family.name: replace(family, resource=centre)
        for family, centre in zip(plant.families, family_resources(plant), strict=True)
    }
    items: list[Item] = []
    links, copied_families, demands = [], {}, {}
    for number, (product, demand) in enumerate(plant.demands.items(), start=1):
        suffix = f" (product {number})"
        demands[product + suffix] = demand
        for name in _with_all_its_parts(product, links_into):
            item = plant[name]
            family = item.family and item.family + suffix
            items.append(replace(item, name=name + suffix, family=family))
            if family and item.family in families:
                copied_families[family] = replace(families[item.family], name=family)
            for link in links_into[name]:
                links.append(Link(link.item + suffix, name + suffix, link.quantity))
        if len(items) > MAX_ITEMS:
            raise UnsupportedError(f"The products' own copies come to over {MAX_ITEMS:,} items.")
    return plant.replace(
        items=items, links=links, demand=demands, families=list(copied_families.values())
    )


def _with_all_its_parts(product: str, links_into: dict[str, list[Link]]) -> list[str]:
    """List the product and every item that goes into it, once each and breadth first."""
    names, seen = [product], {product}
    for name in names:  # The list grows while the loop reads it.
        names += [link.item for link in links_into[name] if link.item not in seen]
        seen.update(link.item for link in links_into[name])
    return names
