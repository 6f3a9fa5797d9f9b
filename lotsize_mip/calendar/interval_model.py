"""The variables and rows for a calendar. docs/calendar.md gives each component's equation."""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from lotsize_mip.calendar import batches
from lotsize_mip.calendar.indicators import FIRST, NEVER, Indicators
from lotsize_mip.calendar.interval_choices import IntervalChoices
from lotsize_mip.calendar.tables import RungTables
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import setup_costs
from lotsize_mip.core.network import Mask
from lotsize_mip.mip.choices import long_sum
from lotsize_mip.mip.model import Components, attach_choices, remove_choices
from lotsize_mip.mip.settings import Component, Expression, Model, PyomoVariable

COMPONENTS = Components(
    ("choose_interval", "item_at_least", "route_at_least", "family_at_least", *batches.VARIABLES),
    (
        *("one_interval", "item_rungs", "route_follows", "route_is_exact", "steady_runs"),
        *("family_follows", "family_is_exact", "least_run"),
        *("interval_definition", "largest_run_definition", "family_setups_definition"),
        batches.ROWS,
    ),
)
# Rows are scaled to this size, so that a solver's absolute tolerance lets no broken row through.
ROW_SIZE = 1e3


def add_choices(
    model: Model, tables: RungTables, indicators: Indicators, defined: Mask, clock: Clock
) -> None:
    """Build, or build again, the model's variables, rows and objective for these indicators.

    `defined` marks the items whose `lot`, `setups`, `interval` and `largest_run` variables get rows
    that tie them to the binaries. Only a user's nonlinear rows and later edits need those. All
    linear rows that are known now are written on the binaries directly.
    """
    remove_choices(model)
    for name in COMPONENTS.rows:
        model.add_component(name, pyo.Constraint(pyo.Any))
    # A `defined` item may be in a user's row that is nonlinear, or that is not yet written. Such a
    # row might gain from more setups, so the item is treated as if it did.
    choices = _add_variables(model, tables, indicators, tables.rewards_setups | defined)
    # Holding costs keep a route's indicator as low as it may be. Rows that cap the indicator are
    # needed only if something else could reward a higher one.
    exact = bool(defined.any()) or _rewards_long_runs(tables)
    _add_items(model, choices)
    _add_routes(model, choices, exact, clock)
    _add_families(model, choices, exact)
    _add_least_runs(model, choices)
    batches.add_batch_rows(model, choices, clock)
    clock.check()
    attach_choices(model, choices, _plan_cost(choices), defined)
    _add_definitions(model, choices, defined)


def _rewards_long_runs(tables: RungTables) -> bool:
    """Whether a user's row or cost could gain from a false largest run or family setup count."""
    starts = tables.starts
    return any(
        ((row.columns >= starts.largest_run) & (row.columns < starts.end)).any()
        and row.kind != "min_lot"
        and (row.lower > -np.inf or (row.weights < 0).any())
        for row in (*tables.side.limits, *tables.side.costs)
    )


def _add_variables(
    model: Model, tables: RungTables, indicators: Indicators, rewards_setups: Mask
) -> IntervalChoices:
    """Add the Pyomo variables, and return them in the order of the indicators' numbers.

    An item needs an `item_at_least` only at the rungs between its lowest and its highest. At the
    lowest that is always 1, and at the highest it is the binary itself.
    """
    problem, item, intervals = tables.problem, indicators.item, tables.ladder.intervals.tolist()
    states = zip(item.tolist(), indicators.rung.tolist(), strict=True)
    labels = [(problem.network.names[at], intervals[rung]) for at, rung in states]
    lowest, highest = np.diff(item, prepend=-1) > 0, np.diff(item, append=tables.size) > 0
    between = np.flatnonzero(~lowest & ~highest).tolist()
    joints = [(problem.families[at].name, intervals[rung]) for at, rung, _ in indicators.joints]
    model.choose_interval = pyo.Var(_index(labels), domain=pyo.Binary)
    model.item_at_least = pyo.Var(_index([labels[state] for state in between]), bounds=(0, 1))
    model.route_at_least = pyo.Var(range(len(indicators.unions)), bounds=(0, 1))
    model.family_at_least = pyo.Var(_index(joints), bounds=(0, 1))
    binaries = list(model.choose_interval.values())
    of_states = [None if first else x for x, first in zip(binaries, lowest.tolist(), strict=True)]
    for state, variable in zip(between, model.item_at_least.values(), strict=True):
        of_states[state] = variable
    variables = [None] * FIRST + of_states
    variables += [*model.route_at_least.values(), *model.family_at_least.values()]
    return IntervalChoices(
        problem=problem,
        kept=np.ones(tables.size, dtype=bool),
        item=item,
        lot=tables.lots[indicators.rung],
        binaries=binaries,
        has_lot=[[x] for x in binaries],
        tables=tables,
        indicators=indicators,
        variables=variables,
        rewards_setups=rewards_setups,
    )


def _index(labels: list[tuple[str, float]]) -> Component:
    return pyo.Set(initialize=labels, dimen=2)


def _difference(plus: list[PyomoVariable], minus: list[PyomoVariable]) -> Expression:
    return LinearExpression([*plus, *(MonomialTermExpression((-1, x)) for x in minus)])


def _add_items(model: Model, choices: IntervalChoices) -> None:
    """Each item has one interval. It reaches a rung if it is at it, or reaches the next."""
    start = np.searchsorted(choices.item, np.arange(choices.tables.size + 1)).tolist()
    binaries, at_least = choices.binaries, choices.at_least
    for name, first, end in zip(choices.problem.network.names, start, start[1:], strict=False):
        longer = [at_least[first + 1]] if end - first > 1 else []
        model.one_interval[name] = (LinearExpression([binaries[first], *longer]), 1)
        for state in range(first + 1, end - 1):
            body = _difference([at_least[state]], [binaries[state], at_least[state + 1]])
            model.item_rungs[binaries[state].index()] = (body, 0)


def _add_routes(model: Model, choices: IntervalChoices, exact: bool, clock: Clock) -> None:
    """A route reaches a rung if its item does, or if the route that it extends does.

    The reverse, that it reaches no other rung, needs a row only if `exact`, or where a higher route
    would lower a holding cost or a count of batches.
    """
    variables, numbers, tables = choices.variables, choices.indicators, choices.tables
    pairs, first = numbers.unions.tolist(), FIRST + len(numbers.item)
    # Mark the indicators that the solver might want too high. Those of the shorter routes that they
    # extend are marked too, since a shorter route could otherwise lift them.
    rewarded = np.full(len(variables), exact)
    gains = (tables.holding < 0) | tables.may_take_extra_batches
    rewarded[numbers.of_route[gains[tables.routes.item]]] = True
    for position in reversed(range(len(pairs))):
        rewarded[pairs[position][1]] |= rewarded[first + position]
    for position, (own, shorter) in enumerate(pairs):
        route = variables[first + position]
        clock.check()
        both = [variables[own], variables[shorter]]
        for which, x in zip(("item", "shorter"), both, strict=True):
            model.route_follows[position, which] = (0, _difference([route], [x]), None)
        if rewarded[first + position]:
            model.route_is_exact[position] = (0, _difference(both, [route]), None)
    for position, (own, shorter) in enumerate(choices.indicators.implied.tolist()):
        model.steady_runs[position] = (0, _difference([variables[own]], [variables[shorter]]), None)


def _add_families(model: Model, choices: IntervalChoices, exact: bool) -> None:
    """A family reaches a rung only if every member does, and with `exact` whenever they all do."""
    joints = zip(model.family_at_least.items(), choices.indicators.joints, strict=True)
    for (label, family), (_, _, numbers) in joints:
        members = [choices.variables[number] for number in numbers]
        for position, member in enumerate(members):
            model.family_follows[*label, position] = (0, _difference([member], [family]), None)
        if exact:
            model.family_is_exact[label] = (None, _difference(members, [family]), len(members) - 1)


def _add_least_runs(model: Model, choices: IntervalChoices) -> None:
    """Hold each item's smallest run to its `min_lot`.

    The smallest run serves only the routes that are no slower than the item itself. If the item's
    lot at a rung is 100 and its minimum is 60, then slower routes may have at most 40% of its use.
    """
    tables, numbers = choices.tables, choices.indicators
    limited = (tables.least_runs[numbers.item] > 0) & (numbers.rung + 1 < len(tables.lots))
    for state in np.flatnonzero(limited).tolist():
        item, above = int(numbers.item[state]), int(numbers.rung[state]) + 1
        routes, needed = tables.routes.of_item(item), tables.least_runs[item] / choices.lot[state]
        slower, share = numbers.of_route[routes, above], tables.routes.share[routes]
        # These routes are never slower than the item. If they are enough, no row is needed.
        in_every_run = (slower == NEVER) | (slower == numbers.of_item[item, above])
        if share[in_every_run].sum() < needed:
            at_rung = choices.form(numbers.of_item[item, above - 1 : above + 1], np.array([1, -1]))
            terms = choices.form(slower, share).terms(ROW_SIZE) + at_rung.terms(ROW_SIZE * needed)
            model.least_run[choices.binaries[state].index()] = (None, long_sum(terms), ROW_SIZE)


def _plan_cost(choices: IntervalChoices) -> Expression:
    """The objective: items' own costs, routes' stock, families' setups and extra batches."""
    tables, numbers, routes = choices.tables, choices.indicators, choices.tables.routes
    own = choices.by_state(slice(None), tables.own_costs[numbers.rung, numbers.item])
    held = np.outer(tables.holding[routes.item] * routes.share, np.diff(tables.lots, prepend=0.0))
    frequencies = np.diff(choices.problem.base_demand / tables.lots, prepend=0.0)
    shared = choices.form(numbers.of_family, np.outer(tables.family_costs, frequencies))
    terms = [*own.terms(), *choices.form(numbers.of_route, held).terms(), *shared.terms()]
    setup_cost = setup_costs(choices.problem).tolist()
    for item in choices.extra_batches:
        terms += choices.extra_setups(item).terms(setup_cost[item])
    return long_sum(terms)


def _add_definitions(model: Model, choices: IntervalChoices, defined: Mask) -> None:
    """Tie the variables that only a calendar has to the binaries."""
    problem, starts = choices.problem, choices.tables.starts
    for item in np.flatnonzero(defined).tolist():
        name = problem.network.names[item]
        interval = choices.by_lot(item, choices.lots_of(item) / problem.base_demand)
        model.interval_definition[name] = model.interval[name] == long_sum(interval.terms())
        largest = long_sum(choices.column(starts.largest_run + item).terms())
        model.largest_run_definition[name] = model.largest_run[name] == largest
    for position, family in enumerate(problem.families if defined.any() else ()):
        setups = long_sum(choices.column(starts.family_setups + position).terms())
        model.family_setups_definition[family.name] = model.family_setups[family.name] == setups
