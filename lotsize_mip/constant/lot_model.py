"""From the lots that survive screening to the binaries and rows of a Pyomo model.

docs/formulation.md gives each component's equation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from lotsize_mip.constant.bounds.domain import SLIP, Domain
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import stage_costs
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Ints, Mask, Network
from lotsize_mip.mip.choices import Choices, LinearForm, long_sum
from lotsize_mip.mip.model import Components, Model, attach_choices, record_of, remove_choices
from lotsize_mip.mip.settings import (
    Expression,
    PyomoVariable,
)
from lotsize_mip.plans.constant import ConstantPlan

COMPONENTS = Components(("final_lot", "choose"), ("one_final_lot", "follow_parent", "same_lot"))


@dataclass(frozen=True, eq=False)
class LotArcs:
    """States (item, lot) sorted by both, and arcs (link, parent's state, part's state)."""

    kept: Mask  # the items that have states
    item: Ints
    lot: Floats
    link: Ints
    source: Ints
    target: Ints

    @classmethod
    def gather(
        cls, domain: Domain, kept: Mask, graphs: Iterable[Graph], plans: Iterable[Floats]
    ) -> LotArcs:
        """Join graphs over the kept items with whole plans. Equal lots become one state."""
        network = domain.network
        items, links = np.flatnonzero(kept), np.flatnonzero(kept[network.part])
        pieces = [_of_graph(graph, items, links) for graph in graphs]
        pieces += [_of_plan(network, lots, kept, items, links) for lots in plans]
        item, lot, link, source, target = _joined(pieces)
        # Drop the states that miss their item's step, sort the rest, and merge equal lots.
        step = domain.step[item]
        allowed = (step == 0) | is_whole(lot / np.where(step > 0, step, 1.0))
        order = np.flatnonzero(allowed)[np.lexsort((lot[allowed], item[allowed]))]
        item, lot = item[order], lot[order]
        is_new = (np.diff(item, prepend=-1) > 0) | (np.diff(lot, prepend=0.0) > SLIP / 10 * lot)
        state = np.full(len(allowed), -1)
        state[order] = np.cumsum(is_new) - 1
        arcs = np.stack([link, state[source], state[target]], axis=1)
        arcs = np.unique(arcs[(arcs >= 0).all(axis=1)], axis=0)
        return cls(kept, item[is_new], lot[is_new], arcs[:, 0], arcs[:, 1], arcs[:, 2])

    @property
    def final_count(self) -> int:
        return int(np.searchsorted(self.item, 1))

    @property
    def size(self) -> int:
        return self.final_count + len(self.link)


class _Piece(NamedTuple):
    """The states and arcs of one graph or plan."""

    item: Ints
    lot: Floats
    link: Ints
    source: Ints
    target: Ints


def _of_graph(graph: Graph, items: Ints, links: Ints) -> _Piece:
    link, source = graph.ends(np.arange(len(graph.arc_state)))
    target = graph.arc_state.astype(np.int64)
    return _Piece(np.repeat(items, graph.state_counts), graph.lot, links[link], source, target)


def _of_plan(network: Network, lots: Floats, kept: Mask, items: Ints, links: Ints) -> _Piece:
    state = np.cumsum(kept) - 1
    source, target = state[network.parent[links]], state[network.part[links]]
    return _Piece(items, lots[kept], links, source, target)


def _joined(pieces: list[_Piece]) -> _Piece:
    """Each piece's states are numbered after those of the pieces before it."""
    shifted, first = [], 0
    for piece in pieces:
        shifted.append(piece._replace(source=piece.source + first, target=piece.target + first))
        first += len(piece.item)
    return _Piece(*map(np.concatenate, zip(*shifted, strict=True)))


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
