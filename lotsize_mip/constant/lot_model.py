"""The binaries and rows for constant lots. docs/formulation.md gives each component's equation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from lotsize_mip.constant.lot_arcs import LotArcs
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import stage_costs
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.network import Floats, Ints, Mask
from lotsize_mip.mip.choices import Choices, LinearForm, long_sum
from lotsize_mip.mip.model import Components, Model, attach_choices, record_of, remove_choices
from lotsize_mip.mip.settings import (
    Expression,
    PyomoVariable,
)
from lotsize_mip.plans.constant import ConstantPlan

COMPONENTS = Components(("final_lot", "choose"), ("one_final_lot", "follow_parent", "same_lot"))


@dataclass(eq=False)
class MultipleChoices(Choices):
    """One binary per final lot, then one per link, parent's lot and multiple."""

    arcs: LotArcs

    def plan(self, lots: Floats) -> ConstantPlan:
        plan = ConstantPlan(self.problem, lots)
        if not plan.nested:
            raise SolverError("The solver's lots are not whole multiples of their parents' lots.")
        return plan

    def ones(self, lots: Floats) -> Ints:
        has_lot = np.isclose(self.lot, lots[self.item], rtol=1e-12, atol=0)
        used = has_lot[self.arcs.source] & has_lot[self.arcs.target]
        return np.flatnonzero(np.concatenate([has_lot[: self.arcs.final_count], used]))

    def column(self, column: int) -> LinearForm:
        is_setups, item = divmod(column, self.problem.network.size)
        lots, usage = self.lots_of(item), self.problem.network.usage[item]
        return self.by_lot(item, self.problem.base_demand / lots if is_setups else lots * usage)

    def magnitude(self, lots: Floats) -> float:
        return stage_costs(self.problem).restrict(self.kept).gross(lots)


def add_choices(model: Model, arcs: LotArcs, defined: Mask, clock: Clock) -> None:
    """(Re)build the model's choices. `defined` marks the items whose `lot` and `setups` follow."""
    remove_choices(model)
    choices = _binaries(model, arcs)
    clock.check()
    finals = choices.binaries[: arcs.final_count]
    model.one_final_lot = pyo.Constraint(expr=LinearExpression(finals) == 1)
    _links(model, choices, clock)
    attach_choices(model, choices, _plan_cost(choices), defined)


def _binaries(model: Model, arcs: LotArcs) -> MultipleChoices:
    """final_lot[Q] and choose[item, parent, parent's Q, k], with lots in finished units."""
    problem, lot, finals = record_of(model).problem, arcs.lot, arcs.final_count
    network = problem.network
    labels = [int(size) if size.is_integer() else size for size in lot.tolist()]
    multiples = np.rint(lot[arcs.target] / lot[arcs.source]).astype(np.int64)
    ends = [(network.names[part], network.names[parent]) for part, parent in network.links]
    arc_ends = zip(arcs.link.tolist(), arcs.source.tolist(), multiples.tolist(), strict=True)
    model.final_lot = pyo.Var(labels[:finals], domain=pyo.Binary)
    model.choose = pyo.Var(
        pyo.Set(initialize=[(*ends[link], labels[at], k) for link, at, k in arc_ends], dimen=4),
        domain=pyo.Binary,
    )
    binaries = [*model.final_lot.values(), *model.choose.values()]
    has_lot = [[x] for x in binaries[:finals]] + [[] for _ in range(len(labels) - finals)]
    first_link = np.searchsorted(network.part, network.part) == np.arange(len(ends))
    for arc in np.flatnonzero(first_link[arcs.link]).tolist():
        has_lot[arcs.target[arc]].append(binaries[finals + arc])
    return MultipleChoices(problem, arcs.kept, arcs.item, lot, binaries, has_lot, arcs)


def _links(model: Model, choices: MultipleChoices, clock: Clock) -> None:
    """One multiple is chosen for the lot that the parent has, and parents agree on a part's lot."""
    network, lots, arcs = choices.problem.network, choices.lot.tolist(), choices.arcs
    leaving: dict[tuple[int, int], list[PyomoVariable]] = {}
    arriving: dict[tuple[int, int], list[PyomoVariable]] = {}
    arc_ends = np.stack([arcs.link, arcs.source, arcs.target], axis=1).tolist()
    for (link, source, target), x in zip(
        arc_ends, choices.binaries[arcs.final_count :], strict=True
    ):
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
                others = [MonomialTermExpression((-1, x)) for x in choices.has_lot[state]]
                if terms := [*sums.get((link, state), ()), *others]:
                    index = network.names[part], network.names[parent], lots[state]
                    rows[index] = (LinearExpression(terms), 0)


def _plan_cost(choices: MultipleChoices) -> Expression:
    costs = stage_costs(choices.problem)
    by_state = costs.at(choices.item, choices.lot).tolist()
    terms = [
        MonomialTermExpression((cost, x))
        for cost, binaries in zip(by_state, choices.has_lot, strict=True)
        for x in binaries
    ]
    left_out = float(costs.offset[~choices.kept].sum())
    return long_sum([left_out, *terms] if left_out else terms)
