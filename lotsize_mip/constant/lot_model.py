"""From the lots that survive screening to the binaries and rows of a Pyomo model.

There is one binary for each final lot, and one for each arc: a link with a lot of the parent and a
multiple. The rows say that one final lot is chosen, that each link takes one multiple of the lot
that its parent has, and that a shared part's parents agree on its lot. "The model" in
docs/formulation.md gives each component's equation.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from lotsize_mip.constant.bounds.domain import LOT_TOLERANCE, Domain
from lotsize_mip.constant.bounds.graph import Graph
from lotsize_mip.core.clock import Clock
from lotsize_mip.core.costs import stage_costs
from lotsize_mip.core.errors import SolverError
from lotsize_mip.core.limits import is_whole
from lotsize_mip.core.network import Floats, Ints, Mask, Network
from lotsize_mip.mip.choices import Choices, LinearForm, long_sum
from lotsize_mip.mip.model import Components, Model, attach_choices, record_of, remove_choices
from lotsize_mip.mip.settings import Expression, PyomoVariable
from lotsize_mip.plans.constant import ConstantPlan

COMPONENTS = Components(("final_lot", "choose"), ("one_final_lot", "follow_parent", "same_lot"))


@dataclass(frozen=True, eq=False)
class LotArcs:
    """One model's candidates, as the states and arcs of `bounds.graph` in plain lists.

    Attributes:
        kept: Marks the items that have states.
        item: Each state's item. States are sorted by item, and then by lot.
        lot: Each state's lot, in finished units.
        link: Each arc's link.
        source: For each arc, the parent's state that it starts from.
        target: For each arc, the part's state that it leads to.
    """

    kept: Mask
    item: Ints
    lot: Floats
    link: Ints
    source: Ints
    target: Ints

    @classmethod
    def gather(
        cls, domain: Domain, kept: Mask, graphs: Iterable[Graph], plans: Iterable[Floats]
    ) -> LotArcs:
        """Join graphs of the kept items and whole plans into one set of states and arcs.

        Equal lots of an item become one state, and lots that miss the item's step are dropped.
        """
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
        is_new_item = np.diff(item, prepend=-1) > 0
        is_new = is_new_item | (np.diff(lot, prepend=0.0) > LOT_TOLERANCE / 10 * lot)
        # Give each old state its new number, or -1 if it was dropped, and renumber the arcs.
        state = np.full(len(allowed), -1)
        state[order] = np.cumsum(is_new) - 1
        arcs = np.stack([link, state[source], state[target]], axis=1)
        arcs = np.unique(arcs[(arcs >= 0).all(axis=1)], axis=0)
        return cls(kept, item[is_new], lot[is_new], arcs[:, 0], arcs[:, 1], arcs[:, 2])

    @property
    def final_count(self) -> int:
        """The number of final lots, which are the first states."""
        return int(np.searchsorted(self.item, 1))

    @property
    def size(self) -> int:
        """The number of binaries in a model of these candidates."""
        return self.final_count + len(self.link)


class _Piece(NamedTuple):
    """The states and arcs of one graph or one plan, with the fields of `LotArcs`."""

    item: Ints
    lot: Floats
    link: Ints
    source: Ints
    target: Ints


def _of_graph(graph: Graph, items: Ints, links: Ints) -> _Piece:
    """A graph as a piece. `items` and `links` give the whole bill's numbers for the graph's own."""
    link, source = graph.ends(np.arange(len(graph.arc_state)))
    target = graph.arc_state.astype(np.int64)
    return _Piece(np.repeat(items, graph.state_counts), graph.lot, links[link], source, target)


def _of_plan(network: Network, lots: Floats, kept: Mask, items: Ints, links: Ints) -> _Piece:
    """A plan as a piece, with one state for each kept item and one arc for each of their links."""
    state = np.cumsum(kept) - 1
    source, target = state[network.parent[links]], state[network.part[links]]
    return _Piece(items, lots[kept], links, source, target)


def _joined(pieces: list[_Piece]) -> _Piece:
    """Join the pieces. Each one's states are numbered after those of the pieces before it."""
    shifted, first = [], 0
    for piece in pieces:
        shifted.append(piece._replace(source=piece.source + first, target=piece.target + first))
        first += len(piece.item)
    return _Piece(*map(np.concatenate, zip(*shifted, strict=True)))


@dataclass(eq=False)
class MultipleChoices(Choices):
    """The binaries for constant lots: first one for each final lot, and then one for each arc."""

    arcs: LotArcs

    def plan(self, lots: Floats) -> ConstantPlan:
        plan = ConstantPlan(self.problem, lots)
        if not plan.nested:
            raise SolverError("The solver's lots are not whole multiples of their parents' lots.")
        return plan

    def ones(self, lots: Floats) -> Ints:
        """The positions of the binaries that are 1 in the plan with these lots."""
        has_lot = np.isclose(self.lot, lots[self.item], rtol=1e-12, atol=0)
        used = has_lot[self.arcs.source] & has_lot[self.arcs.target]
        return np.flatnonzero(np.concatenate([has_lot[: self.arcs.final_count], used]))

    def column(self, column: int) -> LinearForm:
        """An item's lot in its own units, or its setups per period, as a sum over the binaries."""
        is_setups, item = divmod(column, self.problem.network.size)
        lots, usage = self.lots_of(item), self.problem.network.usage[item]
        return self.by_lot(item, self.problem.base_demand / lots if is_setups else lots * usage)

    def magnitude(self, lots: Floats) -> float:
        return stage_costs(self.problem).restrict(self.kept).gross(lots)


def add_choices(model: Model, arcs: LotArcs, defined: Mask, clock: Clock) -> None:
    """Replace the model's binaries, their rows and its objective by those of these candidates.

    `defined` marks the items whose variables `lot` and `setups` get rows that tie them to the
    binaries.
    """
    remove_choices(model)
    choices = _binaries(model, arcs)
    clock.check()
    finals = choices.binaries[: arcs.final_count]
    model.one_final_lot = pyo.Constraint(expr=LinearExpression(finals) == 1)
    _add_link_rows(model, choices, clock)
    attach_choices(model, choices, _plan_cost(choices), defined)


def _binaries(model: Model, arcs: LotArcs) -> MultipleChoices:
    """Add final_lot[Q] and choose[item, parent, parent's Q, k], with lots in finished units."""
    problem, lot, final_count = record_of(model).problem, arcs.lot, arcs.final_count
    network = problem.network
    labels = [int(size) if size.is_integer() else size for size in lot.tolist()]
    multiples = np.rint(lot[arcs.target] / lot[arcs.source]).astype(np.int64)
    link_names = [(network.names[part], network.names[parent]) for part, parent in network.links]
    each_arc = zip(arcs.link.tolist(), arcs.source.tolist(), multiples.tolist(), strict=True)
    indices = [(*link_names[link], labels[source], multiple) for link, source, multiple in each_arc]
    model.final_lot = pyo.Var(labels[:final_count], domain=pyo.Binary)
    model.choose = pyo.Var(pyo.Set(initialize=indices, dimen=4), domain=pyo.Binary)
    binaries = [*model.final_lot.values(), *model.choose.values()]

    # A final lot has its own binary. A part has a lot if an arc from its first parent leads there.
    has_lot = [[binary] for binary in binaries[:final_count]]
    has_lot += [[] for _ in range(len(labels) - final_count)]
    is_first_link = np.searchsorted(network.part, network.part) == np.arange(len(link_names))
    for arc in np.flatnonzero(is_first_link[arcs.link]).tolist():
        has_lot[arcs.target[arc]].append(binaries[final_count + arc])
    return MultipleChoices(problem, arcs.kept, arcs.item, lot, binaries, has_lot, arcs)


def _add_link_rows(model: Model, choices: MultipleChoices, clock: Clock) -> None:
    """Add the rows that join the links' binaries into one plan.

    By `follow_parent`, a link's arcs that leave a parent's state sum to 1 if the parent has that
    lot, and to 0 if not. By `same_lot`, the arcs that arrive at a shared part's state do likewise
    on each link after the part's first.
    """
    network, lots, arcs = choices.problem.network, choices.lot.tolist(), choices.arcs
    leaving: dict[tuple[int, int], list[PyomoVariable]] = {}  # by link and parent's state
    arriving: dict[tuple[int, int], list[PyomoVariable]] = {}  # by link and part's state
    each_arc = np.stack([arcs.link, arcs.source, arcs.target], axis=1).tolist()
    arc_binaries = choices.binaries[arcs.final_count :]
    for (link, source, target), binary in zip(each_arc, arc_binaries, strict=True):
        leaving.setdefault((link, source), []).append(binary)
        arriving.setdefault((link, target), []).append(binary)

    model.follow_parent = pyo.Constraint(pyo.Any)
    model.same_lot = pyo.Constraint(pyo.Any)
    state_start = np.searchsorted(choices.item, np.arange(network.size + 1)).tolist()
    for link, (part, parent) in enumerate(network.links):
        if not choices.kept[part]:
            continue
        clock.check()
        kinds_of_row = [(model.follow_parent, leaving, parent)]
        is_further_parent = link > 0 and network.links[link - 1][0] == part
        if is_further_parent:
            kinds_of_row.append((model.same_lot, arriving, part))
        for rows, arcs_at, item in kinds_of_row:
            for state in range(state_start[item], state_start[item + 1]):
                less_has_lot = [MonomialTermExpression((-1, x)) for x in choices.has_lot[state]]
                if terms := [*arcs_at.get((link, state), ()), *less_has_lot]:
                    index = network.names[part], network.names[parent], lots[state]
                    rows[index] = (LinearExpression(terms), 0)


def _plan_cost(choices: MultipleChoices) -> Expression:
    """Equation (2) on the binaries, with the constant costs of the items that the model lacks."""
    costs = stage_costs(choices.problem)
    by_state = costs.at(choices.item, choices.lot).tolist()
    terms = [
        MonomialTermExpression((cost, binary))
        for cost, binaries in zip(by_state, choices.has_lot, strict=True)
        for binary in binaries
    ]
    left_out = float(costs.offset[~choices.kept].sum())
    return long_sum([left_out, *terms] if left_out else terms)
