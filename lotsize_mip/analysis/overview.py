"""Figures and warnings by which a planner can tell that the input was misread."""

from __future__ import annotations

import unicodedata

import pandas as pd

from lotsize_mip.core.costs import holding_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import first_few, some, warn
from lotsize_mip.core.items import ECHELON_FIELDS, VALUE_FIELDS
from lotsize_mip.core.periods import in_periods
from lotsize_mip.core.validation.structure import parents_first

# An assembly is listed if its parts cost this many times its own cost. Old standard costs are often
# a little below the parts', so a smaller excess is no sign of a misread.
_FAR_MORE = 1.2


def overview(problem: ProblemData, hours_per_unit: float) -> dict[str, pd.DataFrame]:
    """Tables by their titles, each with its largest rows first. The data need not be sound.

    Args:
        problem: The problem as it was read, before any check.
        hours_per_unit: The length of the unit that working times are in.
    """
    per = "a year" if problem.period else "per period"
    periods = in_periods(1, "year", problem.period) if problem.period else 1.0
    sold = problem.demands if problem.demand is not None and problem.finished_items else {}
    sold = {name: rate * periods for name, rate in sold.items()}
    used = _usage(problem, sold)
    field = next(iter(problem.given_holding_fields), "unit_cost")
    tables = {
        "Demand": _demand(problem, sold, per),
        "Parts with most spend": _spend(problem, field, used, per),
        "Work centres": _hours(problem, used, hours_per_unit, periods, per),
        "Assemblies whose parts cost far more than they do": _cheap_assemblies(problem, field),
    }
    return {
        title: table.sort_values(table.columns[-1], ascending=False, kind="stable")
        for title, table in tables.items()
    }


def _demand(problem: ProblemData, sold: dict[str, float], per: str) -> pd.DataFrame:
    """The spread is shown for a week, which a planner can compare with the sales that they know."""
    demand = pd.DataFrame(list(sold.items()), columns=["item", f"units {per}"])
    spreads = {item.name: item.demand_sd for item in problem.items if item.demand_sd is not None}
    if not spreads.keys().isdisjoint(sold):
        periods = in_periods(1, "week", problem.period) if problem.period else 1.0
        title = f"demand_sd {'of a week' if problem.period else per}"
        demand.insert(1, title, demand["item"].map(spreads) * periods**0.5)
    return demand


def _spend(problem: ProblemData, field: str, used: dict[str, float], per: str) -> pd.DataFrame:
    assemblies = {link.parent for link in problem.links}
    costs = {i.name: getattr(i, field) for i in problem.items if i.name not in assemblies}
    rows = [
        (name, used[name], cost, used[name] * (cost or 0.0))
        for name, cost in costs.items()
        if used.get(name)
    ]
    spend = f"spend {per}" if field in VALUE_FIELDS else "units times cost"
    return pd.DataFrame(rows, columns=["item", f"units {per}", field, spend])


def _cheap_assemblies(problem: ProblemData, field: str) -> pd.DataFrame:
    costs = {item.name: getattr(item, field) for item in problem.items}
    in_parts: dict[str, float] = {}
    for link in problem.links:
        cost = link.quantity * (costs.get(link.item) or 0.0)
        in_parts[link.parent] = in_parts.get(link.parent, 0.0) + cost
    rows = [
        (name, cost, in_parts[name], in_parts[name] - cost)
        for name, cost in costs.items()
        if cost is not None and field not in ECHELON_FIELDS
        if in_parts.get(name, 0.0) > _FAR_MORE * cost
    ]
    return pd.DataFrame(rows, columns=["item", field, "its parts", "difference"])


def _usage(problem: ProblemData, sold: dict[str, float]) -> dict[str, float]:
    """Each item's own demand and all that its parents draw."""
    parents: dict[str, dict[str, float]] = {item.name: {} for item in problem.items}
    for link in problem.links:
        parents[link.item][link.parent] = link.quantity
    used: dict[str, float] = {}
    for name in parents_first({name: list(above) for name, above in parents.items()}):
        drawn = (used.get(parent, 0.0) * n for parent, n in parents.get(name, {}).items())
        used[name] = sold.get(name, 0.0) + sum(drawn)
    return used


def _hours(
    problem: ProblemData, used: dict[str, float], hours_per_unit: float, periods: float, per: str
) -> pd.DataFrame:
    steps = [
        (step.resource, step.setup_time, step.run_time * used.get(item.name, 0.0))
        for item in problem.items
        for step in item.routing
    ]
    setups, running = "hours to set up each item once", f"running hours {per}"
    hours = pd.DataFrame(steps, columns=["work centre", setups, running])
    hours = hours.groupby("work centre").sum()
    capacities = pd.Series(dict(problem.capacities), dtype=float)
    hours.insert(0, f"capacity in hours {per}", capacities * periods)
    return (hours * hours_per_unit).reset_index()


def warn_of_doubts(problem: ProblemData) -> None:
    """Warn of input that is sound, but may not be what was meant, such as a carrying rate of 25."""
    if cheap := problem.network.named(holding_costs(problem)[1] < 0):
        warn(
            f"These assemblies cost less than their parts (a negative echelon cost): {some(cheap)}."
            " The plan is right for these figures; check that they are meant."
        )
    rate, period = problem.carrying_rate or 0.0, problem.period
    if rate > 1:
        warn(
            f"A carrying rate of {rate:g} is {rate:.0%} per period. For {rate:g}%, write {rate:g}%."
        )
    elif period and (yearly := rate * in_periods(1, "year", period)) > 1:
        warn(
            f"A carrying rate of {rate:g} per {period} is {yearly:.0%} a year. Give the rate per "
            f"{period}, or use --period year with a header such as 'demand per {period}'."
        )
    spellings: dict[str, list[str]] = {}
    for item in problem.items:
        plain = " ".join(unicodedata.normalize("NFKC", item.name).casefold().split())
        spellings.setdefault(plain, []).append(item.name)
    if alike := [some(names) for names in spellings.values() if len(names) > 1]:
        listed = first_few(alike, 3, "; ")
        warn(f"{listed} are planned as different items. If they are one, spell them alike.")
    if problem.capacities:
        items = problem.items
        if idle := [i.name for i in items if (i.setup_time or i.run_time) and i.resource is None]:
            warn(f"{some(idle)} take time but have no resource, so no capacity counts it.")
        used = {step.resource for item in items for step in item.routing}
        if free := sorted(used - problem.capacities.keys()):
            warn(f"Planned as unlimited, with no capacity given: {some(free)}.")
