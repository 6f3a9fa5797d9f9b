"""The Pyomo model. docs/formulation.md gives each component's equation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression

from ..clock import Clock
from ..costs import stage_costs
from ..errors import InputError, quoted
from ..limits import Limit, shared_limits
from ..network import Floats, Mask
from ..problem import Problem
from ..search.choices import Choices
from ..search.side import LotFunction

Model = Any  # a ConcreteModel; Pyomo has no type annotations

CHOICE_ROWS = (
    *("one_final_lot", "follow_parent", "same_lot"),
    *("lot_definition", "setups_definition", "function_definition"),
)
_CHOICE_COMPONENTS = (*CHOICE_ROWS, "total_cost", "plan_cost", "final_lot", "choose")


@dataclass(eq=False)
class Wiring:
    """What the library knows about a model that it made."""

    problem: Problem
    functions: list[tuple[Any, LotFunction]] = field(default_factory=list)
    choices: Choices | None = None
    binaries: list[Any] = field(default_factory=list)  # final lots, then arcs
    inflow: list[list[Any]] = field(default_factory=list)  # per state: these sum to "has this lot"
    by_hand: Any = None  # see editing.Snapshot

    def states(self, item: int) -> slice:
        assert self.choices is not None
        return slice(*np.searchsorted(self.choices.item, [item, item + 1]).tolist())

    def lots(self, item: int) -> Floats:
        assert self.choices is not None
        return self.choices.lot[self.states(item)]

    def terms(self, item: int, values: Floats) -> list[Any]:
        """The terms of a sum that is worth values[s] when the item has its s-th lot."""
        pairs = zip(values.tolist(), self.inflow[self.states(item)], strict=True)
        return [MonomialTermExpression((value, x)) for value, binaries in pairs for x in binaries]


def long_sum(terms: list[Any]) -> Any:
    """In pieces, because Pyomo's SCIP interface takes quadratic time over one flat sum."""
    pieces = [LinearExpression(terms[at : at + 300]) for at in range(0, len(terms), 300)]
    return SumExpression(pieces) if len(pieces) > 1 else LinearExpression(terms)


def wiring(model: Model) -> Wiring:
    found = getattr(model, "_lotsize", None)
    if not isinstance(found, Wiring):
        raise InputError("This is not a lot-size model. Use one from build_model, or in extend.")
    return found


def bare_model(problem: Problem) -> Model:
    model = pyo.ConcreteModel(name="lot sizes")
    model._lotsize = Wiring(problem)
    model.function_value = pyo.VarList()
    model.extra_cost = pyo.Expression(pyo.Any)
    return model


def open_model(problem: Problem) -> Model:
    """A model with the names that users write against, and no choices yet."""
    model = bare_model(problem)
    names = [item.name for item in problem.items]
    model.lot = pyo.Var(names, domain=pyo.NonNegativeReals)
    model.setups = pyo.Var(names, domain=pyo.NonNegativeReals)
    model.capacity = pyo.Constraint(pyo.Any)
    model.space = pyo.Constraint(pyo.Any)
    for limit in shared_limits(problem):
        if limit.upper < np.inf:
            model.component(limit.kind)[limit.name] = (None, _use(model, limit), limit.upper)
    return model


def column_variable(model: Model, column: int) -> Any:
    names = wiring(model).problem._network.names
    return (model.lot if column < len(names) else model.setups)[names[column % len(names)]]


def _use(model: Model, limit: Limit) -> Any:
    pairs = zip(limit.columns.tolist(), limit.weights.tolist(), strict=True)
    terms = [weight * column_variable(model, column) for column, weight in pairs]
    return LinearExpression([limit.fixed, *(terms or [0 * column_variable(model, 0)])])


def refuse_clashes(model: Model) -> None:
    if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
        raise InputError("extend added an objective. Use add_cost(m, name, expression) instead.")
    if taken := [name for name in _CHOICE_COMPONENTS if model.component(name) is not None]:
        raise InputError(f"The library needs the component names {quoted(taken)}. Rename yours.")


def add_choices(model: Model, choices: Choices, defined: Mask, clock: Clock) -> None:
    """(Re)build the model's choices. `defined` marks the items whose `lot` and `setups` follow."""
    for name in _CHOICE_COMPONENTS:
        model.del_component(name)
    wiring(model).choices, wiring(model).binaries = choices, []
    _binaries(model, choices)
    clock.check()
    _one_final_lot(model, choices)
    _links(model, choices, clock)
    _definitions(model, defined)
    _objective(model, choices)


def _binaries(model: Model, choices: Choices) -> None:
    """final_lot[Q] and choose[item, parent, parent's Q, k], with lots in finished units."""
    wires = wiring(model)
    network = wires.problem._network
    labels = [int(lot) if lot.is_integer() else lot for lot in choices.lot.tolist()]
    multiples = np.rint(choices.lot[choices.target] / choices.lot[choices.source]).astype(np.int64)
    ends = [(network.names[part], network.names[parent]) for part, parent in network.links]
    arcs = zip(choices.link.tolist(), choices.source.tolist(), multiples.tolist(), strict=True)
    model.final_lot = pyo.Var(labels[: choices.final_count], domain=pyo.Binary)
    model.choose = pyo.Var(
        pyo.Set(initialize=[(*ends[link], labels[at], k) for link, at, k in arcs], dimen=4),
        domain=pyo.Binary,
    )
    wires.binaries = [*model.final_lot.values(), *model.choose.values()]
    wires.inflow = [[x] for x in model.final_lot.values()]
    wires.inflow += [[] for _ in range(len(labels) - choices.final_count)]
    first_link = np.searchsorted(network.part, network.part) == np.arange(len(ends))
    for arc in np.flatnonzero(first_link[choices.link]).tolist():
        wires.inflow[choices.target[arc]].append(wires.binaries[choices.final_count + arc])


def _one_final_lot(model: Model, choices: Choices) -> None:
    finals = wiring(model).binaries[: choices.final_count]
    model.one_final_lot = pyo.Constraint(expr=LinearExpression(finals) == 1)


def _links(model: Model, choices: Choices, clock: Clock) -> None:
    """One multiple is chosen for the lot that the parent has, and parents agree on a part's lot."""
    wires = wiring(model)
    network, lots = wires.problem._network, choices.lot.tolist()
    leaving: dict[tuple[int, int], list[Any]] = {}
    arriving: dict[tuple[int, int], list[Any]] = {}
    arcs = zip(choices.link.tolist(), choices.source.tolist(), choices.target.tolist(), strict=True)
    for (link, source, target), x in zip(arcs, wires.binaries[choices.final_count :], strict=True):
        leaving.setdefault((link, source), []).append(x)
        arriving.setdefault((link, target), []).append(x)
    model.follow_parent = pyo.Constraint(pyo.Any)
    model.same_lot = pyo.Constraint(pyo.Any)
    start = np.searchsorted(choices.item, np.arange(network.size + 1)).tolist()
    for link, (part, parent) in enumerate(network.links):
        if not choices.kept[part]:
            continue
        clock.check()
        families = [(model.follow_parent, leaving, parent)]
        if link and network.links[link - 1][0] == part:
            families.append((model.same_lot, arriving, part))
        for rows, sums, item in families:
            for state in range(start[item], start[item + 1]):
                others = [MonomialTermExpression((-1, x)) for x in wires.inflow[state]]
                if terms := [*sums.get((link, state), ()), *others]:
                    index = network.names[part], network.names[parent], lots[state]
                    rows[index] = (LinearExpression(terms), 0)


def _definitions(model: Model, defined: Mask) -> None:
    wires = wiring(model)
    problem, network = wires.problem, wires.problem._network
    model.lot_definition = pyo.Constraint(pyo.Any)
    model.setups_definition = pyo.Constraint(pyo.Any)
    model.function_definition = pyo.Constraint(pyo.Any)
    for item in np.flatnonzero(defined).tolist():
        name, lots = network.names[item], wires.lots(item)
        own = long_sum(wires.terms(item, lots * network.usage[item]))
        model.lot_definition[name] = model.lot[name] == own
        setups = long_sum(wires.terms(item, problem.demand / lots))
        model.setups_definition[name] = model.setups[name] == setups
    for variable, function in wires.functions:
        if defined[function.item]:
            define_function(model, variable, function)


def define_function(model: Model, variable: Any, function: LotFunction) -> None:
    wires = wiring(model)
    terms = wires.terms(function.item, function.at(wires.lots(function.item)))
    model.function_definition[variable.index()] = variable == LinearExpression(terms)


def _objective(model: Model, choices: Choices) -> None:
    wires = wiring(model)
    costs = stage_costs(wires.problem)
    by_state = costs.at(choices.item, choices.lot).tolist()
    terms = [
        MonomialTermExpression((cost, x))
        for cost, binaries in zip(by_state, wires.inflow, strict=True)
        for x in binaries
    ]
    left_out = float(costs.offset[~choices.kept].sum())
    model.plan_cost = pyo.Expression(expr=long_sum([left_out, *terms] if left_out else terms))
    model.total_cost = pyo.Objective(expr=total_cost(model))


def total_cost(model: Model) -> Any:
    return sum(model.extra_cost.values(), model.plan_cost)
