"""The variables and rows for a calendar. docs/calendar.md gives each component's equation."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from lotsize_mip.calendar.tables import RungTables, ends
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.choices import Choices, LinearForm, long_sum
from lotsize_mip.mip.model import Components, attach_choices, remove_choices
from lotsize_mip.mip.settings import Component, Expression, Model, PyomoVariable
from lotsize_mip.plans.calendar import CalendarPlan, timed_batches

NEVER, ALWAYS, FIRST = 0, 1, 2
Joint = tuple[int, int, list[int]]  # It has a family, a rung, and its members' open indicators.
COMPONENTS = Components(
    ("choose_interval", "item_at_least", "route_at_least", "family_at_least"),
    (
        *("one_interval", "item_rungs", "route_follows", "route_is_exact", "steady_runs"),
        *("family_follows", "family_is_exact", "least_run"),
        *("interval_definition", "largest_run_definition", "family_setups_definition"),
    ),
)
ROW_SIZE = 1e3  # A solver's absolute tolerance is then too small to let a broken row through.


@dataclass(frozen=True, eq=False)
class Indicators:
    """The 0-or-1 quantities "is at this rung or above" of items, routes and families.

    Within narrow windows most are known in advance, and many of the rest are the same: two routes
    whose undecided items are the same are at a rung together. Each distinct one gets a number.

    From `FIRST` on, there is a number for each state, then each union, then each joint. A *state*
    is an item with a rung of its window. The tables have a column per rung.
    """

    item: Ints  # per state
    rung: Ints
    unions: Ints  # pairs; a route is at a rung if its item is, or the route that it extends
    joints: list[Joint]
    implied: Ints  # pairs; the second implies the first, for a steady item
    of_item: Ints
    of_route: Ints
    of_family: Ints

    @classmethod
    def of(cls, tables: RungTables, windows: Mask) -> Indicators:
        """For windows that `tables.tightened` leaves as they are."""
        routes, rungs = tables.routes, np.arange(len(windows))
        item, rung = np.nonzero(windows.T)
        low, high = ends(windows)
        # At a rung outside the window, an item is as it is at the next rung within it.
        of_item = FIRST + np.cumsum(windows.T).reshape(windows.T.shape) - windows.T
        of_item[rungs <= low[:, None]], of_item[rungs > high[:, None]] = ALWAYS, NEVER
        of_route, count = of_item[routes.item], FIRST + len(item)
        unions, implied = [np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)]
        for steps in routes.levels:
            longer = routes.longer[steps]
            own, other = of_route[longer], of_route[routes.shorter[steps]]
            is_open, steady = (own >= FIRST) & (other >= FIRST), routes.steady[routes.item[longer]]
            implied.append(_distinct(own, other, is_open & steady[:, None])[0])
            is_open &= ~steady[:, None]
            pairs, which = _distinct(own, other, is_open)
            either = np.where((own == NEVER) | (other == ALWAYS), other, own)
            either[is_open] = count + which
            of_route[longer[~steady]] = either[~steady]
            unions.append(pairs)
            count += len(pairs)
        of_family, joints = _of_families(tables, of_item, count)
        pairs, needed = np.concatenate(unions), np.concatenate(implied)
        return cls(item, rung, pairs, joints, needed, of_item, of_route, of_family)

    @property
    def size(self) -> int:
        return len(self.item) + len(self.unions) + len(self.joints)


def _of_families(tables: RungTables, of_item: Ints, first: int) -> tuple[Ints, list[Joint]]:
    """A family is at a rung if all its members are. New numbers start at `first`."""
    family, joints = tables.problem.family_index, list[Joint]()
    of_family = np.full((len(tables.family_costs), len(tables.lots)), NEVER)
    for position in range(len(of_family)):
        for rung, members in enumerate(of_item[family == position].T):
            if (members == NEVER).any():
                continue
            undecided = members[members >= FIRST].tolist()
            if len(undecided) > 1:
                of_family[position, rung] = first + len(joints)
                joints.append((position, rung, undecided))
            else:
                of_family[position, rung] = undecided[0] if undecided else ALWAYS
    return of_family, joints


def _distinct(first: Ints, second: Ints, where: Mask) -> tuple[Ints, Ints]:
    """The distinct pairs, and which of them each place has."""
    # One number stands for each pair, since numbers sort much faster than rows.
    base = int(second.max(initial=0)) + 1
    keys, which = np.unique(first[where] * base + second[where], return_inverse=True)
    return np.stack(np.divmod(keys, base), axis=1), which


@dataclass(eq=False)
class IntervalChoices(Choices):
    """One binary per item and rung of its window."""

    tables: RungTables
    indicators: Indicators
    variables: list[PyomoVariable]  # per indicator; None for those that are known

    @cached_property
    def at_least(self) -> list[PyomoVariable]:
        """Per state. None for an item's lowest."""
        return self.variables[FIRST : FIRST + len(self.item)]

    def plan(self, lots: Floats) -> CalendarPlan:
        plan = CalendarPlan(self.problem, lots)
        if (self.tables.routes.steady & plan.has_uneven_runs).any():
            raise SolverError("The solver's plan runs a part more often than it may.")
        return plan

    def ones(self, lots: Floats) -> Ints:
        return np.flatnonzero(self.lot == lots[self.item])

    def values(self, lots: Floats) -> list[tuple[PyomoVariable, float]]:
        numbers, rung = self.indicators, np.searchsorted(self.tables.lots, lots)
        family, rungs = self.problem.family_index, np.arange(len(self.tables.lots))
        fastest = np.full(len(numbers.of_family), len(rungs))
        np.minimum.at(fastest, family[family >= 0], rung[family >= 0])
        values = np.zeros(len(self.variables))
        for table, reached in (
            (numbers.of_item, rung),
            (numbers.of_route, self.tables.routes.longest(rung)),
            (numbers.of_family, fastest),
        ):
            values[table[rungs <= reached[:, None]]] = 1.0
        pairs = zip(self.variables, values.tolist(), strict=True)
        return [*((x, value) for x, value in pairs if x is not None), *super().values(lots)]

    def column(self, column: int) -> LinearForm:
        tables, starts = self.tables, self.tables.starts
        if column >= starts.family_setups:
            position = column - starts.family_setups
            member = int(np.argmax(self.problem.family_index == position))
            steps = np.diff(self.problem.base_demand / tables.lots, prepend=0.0)
            return self._on_item(member, self.form(self.indicators.of_family[position], steps))
        if column >= starts.largest_run:
            item = column - starts.largest_run
            routes, usage = tables.routes.of_item(item), self.problem.network.usage[item]
            steps = np.outer(tables.routes.share[routes] * usage, np.diff(tables.lots, prepend=0.0))
            return self._on_item(item, self.form(self.indicators.of_route[routes], steps))
        item, values = tables.column(column) or (0, np.zeros(0))
        return self.by_lot(item, values[np.searchsorted(tables.lots, self.lots_of(item))])

    def by_lot(self, item: int, values: Floats) -> LinearForm:
        if len(values) == 1:  # Most items have one rung left, and this is quicker.
            return super().by_lot(item, values)
        return self.by_state(self._states(item), values)

    def by_state(self, states: slice, values: Floats) -> LinearForm:
        """What is worth values[s] in the s-th of some items' states, as steps from rung to rung.

        An item is at its lowest rung, or else at the second or above. Each higher one adds a step.
        """
        items = self.item[states]
        weights, adds_a_step = values.copy(), np.flatnonzero(items[2:] == items[:-2]) + 2
        weights[adds_a_step] -= values[adds_a_step - 1]
        pairs = zip(self.binaries[states], self.at_least[states], strict=True)
        return LinearForm([chosen if w is None else w for chosen, w in pairs], weights)

    @contextmanager
    def branching_on_thresholds(self, model: Model) -> Iterator[None]:
        """For one solve, make "this rung or above" the binary, and let "this rung" follow from it.

        The plans are the same. But a solver then branches and cuts on whole ranges of intervals,
        and closes in seconds a gap that tight work centres would keep open for many minutes.
        """
        pairs = [(model.choose_interval[at], w) for at, w in model.item_at_least.items()]
        pairs = [(x, w) for x, w in pairs if x.is_binary() and w.is_continuous()]
        try:
            for chosen, at_least in pairs:
                chosen.domain, at_least.domain = pyo.UnitInterval, pyo.Binary
            yield
        finally:
            for chosen, at_least in pairs:
                chosen.domain, at_least.domain = pyo.Binary, pyo.Reals

    def magnitude(self, lots: Floats) -> float:
        own = self.tables.own_costs[np.searchsorted(self.tables.lots, lots), np.arange(len(lots))]
        plan = CalendarPlan(self.problem, lots)
        held = np.abs(self.tables.holding) @ plan.largest_runs
        return float(np.abs(own).sum() + held + plan.family_cost)

    def form(self, numbers: Ints, weights: Floats) -> LinearForm:
        """The weighted sum of indicators."""
        is_open = numbers >= FIRST
        distinct, which = np.unique(numbers[is_open], return_inverse=True)
        sums = np.bincount(which, weights[is_open], len(distinct)).astype(float)
        variables = [self.variables[number] for number in distinct[sums != 0].tolist()]
        return LinearForm(variables, sums[sums != 0], float(weights[numbers == ALWAYS].sum()))

    def _on_item(self, item: int, form: LinearForm) -> LinearForm:
        """With its constant on the item's binaries, as solvers refuse a row with no variable."""
        own = self.by_lot(item, np.full(len(self.lots_of(item)), form.constant))
        return LinearForm(form.variables + own.variables, np.append(form.weights, own.weights))


def add_choices(
    model: Model, tables: RungTables, indicators: Indicators, defined: Mask, clock: Clock
) -> None:
    """(Re)build the model's choices. `defined` marks the items whose `lot` and the like follow."""
    remove_choices(model)
    for name in COMPONENTS.rows:
        model.add_component(name, pyo.Constraint(pyo.Any))
    choices = _variables(model, tables, indicators)
    # Cost alone keeps a route from being higher than it must, unless something rewards that.
    exact = bool(defined.any()) or _rewards_long_runs(tables)
    _items(model, choices)
    _routes(model, choices, exact, clock)
    _families(model, choices, exact)
    _least_runs(model, choices)
    clock.check()
    attach_choices(model, choices, _plan_cost(choices), defined)
    _definitions(model, choices, defined)


def _rewards_long_runs(tables: RungTables) -> bool:
    """Whether a user's row or cost has a largest run or a family's setups in it."""
    starts = tables.starts
    return any(
        ((row.columns >= starts.largest_run) & (row.columns < starts.end)).any()
        and row.kind != "min_lot"
        and (row.lower > -np.inf or (row.weights < 0).any())
        for row in (*tables.side.limits, *tables.side.costs)
    )


def _variables(model: Model, tables: RungTables, indicators: Indicators) -> IntervalChoices:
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
    )


def _index(labels: list[tuple[str, float]]) -> Component:
    return pyo.Set(initialize=labels, dimen=2)


def _difference(plus: list[PyomoVariable], minus: list[PyomoVariable]) -> Expression:
    return LinearExpression([*plus, *(MonomialTermExpression((-1, x)) for x in minus)])


def _items(model: Model, choices: IntervalChoices) -> None:
    """Each item has one interval. It is at least a rung if it is at it, or at least the next."""
    start = np.searchsorted(choices.item, np.arange(choices.tables.size + 1)).tolist()
    binaries, at_least = choices.binaries, choices.at_least
    for name, first, end in zip(choices.problem.network.names, start, start[1:], strict=False):
        longer = [at_least[first + 1]] if end - first > 1 else []
        model.one_interval[name] = (LinearExpression([binaries[first], *longer]), 1)
        for state in range(first + 1, end - 1):
            body = _difference([at_least[state]], [binaries[state], at_least[state + 1]])
            model.item_rungs[binaries[state].index()] = (body, 0)


def _routes(model: Model, choices: IntervalChoices, exact: bool, clock: Clock) -> None:
    """A route is as high as its item and as the route that it extends, and no higher.

    The last needs a row only if `exact`, or where more would lower a holding cost or a batch count.
    """
    variables, numbers, tables = choices.variables, choices.indicators, choices.tables
    pairs, first = numbers.unions.tolist(), FIRST + len(numbers.item)
    rewarded = np.full(len(variables), exact)
    gains = (tables.holding < 0) | timed_batches(tables.problem)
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


def _families(model: Model, choices: IntervalChoices, exact: bool) -> None:
    """A family is no higher than any member, and if `exact` as high as all of them are."""
    joints = zip(model.family_at_least.items(), choices.indicators.joints, strict=True)
    for (label, family), (_, _, numbers) in joints:
        members = [choices.variables[number] for number in numbers]
        for position, member in enumerate(members):
            model.family_follows[*label, position] = (0, _difference([member], [family]), None)
        if exact:
            model.family_is_exact[label] = (None, _difference(members, [family]), len(members) - 1)


def _least_runs(model: Model, choices: IntervalChoices) -> None:
    """The smallest run serves only the routes that are no slower than the item itself."""
    tables, numbers = choices.tables, choices.indicators
    limited = (tables.least_runs[numbers.item] > 0) & (numbers.rung + 1 < len(tables.lots))
    for state in np.flatnonzero(limited).tolist():
        item, above = int(numbers.item[state]), int(numbers.rung[state]) + 1
        routes, needed = tables.routes.of_item(item), tables.least_runs[item] / choices.lot[state]
        slower, share = numbers.of_route[routes, above], tables.routes.share[routes]
        if share[(slower == NEVER) | (slower == numbers.of_item[item, above])].sum() < needed:
            at_rung = choices.form(numbers.of_item[item, above - 1 : above + 1], np.array([1, -1]))
            terms = choices.form(slower, share).terms(ROW_SIZE) + at_rung.terms(ROW_SIZE * needed)
            model.least_run[choices.binaries[state].index()] = (None, long_sum(terms), ROW_SIZE)


def _plan_cost(choices: IntervalChoices) -> Expression:
    tables, numbers, routes = choices.tables, choices.indicators, choices.tables.routes
    own = choices.by_state(slice(None), tables.own_costs[numbers.rung, numbers.item])
    held = np.outer(tables.holding[routes.item] * routes.share, np.diff(tables.lots, prepend=0.0))
    frequencies = np.diff(choices.problem.base_demand / tables.lots, prepend=0.0)
    shared = choices.form(numbers.of_family, np.outer(tables.family_costs, frequencies))
    return long_sum([*own.terms(), *choices.form(numbers.of_route, held).terms(), *shared.terms()])


def _definitions(model: Model, choices: IntervalChoices, defined: Mask) -> None:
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
