"""Warnings about a problem that is sound, but may not be what was meant."""

from __future__ import annotations

import unicodedata

from lotsize_mip.core.costs import holding_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import first_few, some, warn
from lotsize_mip.core.periods import in_periods


def warn_of_doubts(problem: ProblemData) -> None:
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
            warn(f"{some(free)} have no capacity, and are planned as unlimited.")
