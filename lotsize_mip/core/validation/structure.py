"""The links and the demands: every name is known, nothing goes into itself, and all is needed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter

import networkx as nx

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, some
from lotsize_mip.core.validation.fields import number_fault

# Only this many unknown names get a "did you mean", since each hint searches every name.
_MOST_HINTS = 20


def structure_faults(problem: ProblemData) -> Iterator[Fault]:
    """The faults in the links: bad quantities, unknown names, repeated lines and cycles."""
    names = dict.fromkeys(item.name for item in problem.items)
    parents: dict[str, dict[str, None]] = {}
    hints_left = _MOST_HINTS
    for link in problem.links:
        if text := number_fault(f"quantity in {link.parent!r}", link.quantity, positive=True):
            yield Fault(text, link.item)
        if link.item not in names:
            yield Fault("has a link but is not among the items. Add it.", link.item)
        if link.parent not in names:
            hints_left -= 1
            near = hints_left >= 0 and get_close_matches(str(link.parent), map(str, names), 1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            yield Fault(
                f"its parent {link.parent!r} is unknown{hint}: it has no row of its own, and so "
                "no costs. Fix the name or add a row for it.",
                link.item,
            )
        if link.parent in parents.setdefault(link.item, {}):
            yield Fault(
                f"is listed twice under {link.parent!r}. Keep one line, with the total quantity.",
                link.item,
            )
        parents[link.item][link.parent] = None
    if not parents_first(parents):
        yield from _cycles(nx.DiGraph((item, above) for item in parents for above in parents[item]))
    if not problem.finished_items:
        yield Fault("Every item has a parent. Leave the finished item's parent empty.")


def parents_first(parents: Mapping[str, Iterable[str]]) -> list[str]:
    """Every name, each after all of its parents. Empty if an item goes into itself."""
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError:
        return []


def _cycles(graph: nx.DiGraph[str]) -> Iterator[Fault]:
    for group in nx.strongly_connected_components(graph):
        first = min(group, key=str)
        if len(group) > 1 or graph.has_edge(first, first):
            cycle = [edge[0] for edge in nx.find_cycle(graph.subgraph(group), first)]
            path = " -> ".join(map(repr, [*cycle, cycle[0]]))
            yield Fault(f"goes into itself, in the cycle {path}. Remove one link.", cycle[0])


def demand_faults(problem: ProblemData) -> Iterator[Fault]:
    """Every finished item needs a demand, every demand an item, and some demand must be above 0."""
    finished = problem.finished_items
    if not isinstance(problem.demand, Mapping):
        if text := number_fault("demand", problem.demand, positive=True):
            yield Fault(f"The {text} Put it on the finished item's row, or use --demand.")
        if len(finished) > 1:
            yield Fault(
                f"{some(finished, 20)} have no parent, and there is one demand. Give each its "
                "parent, or a demand of its own."
            )
        return
    names = {item.name for item in problem.items}
    for name, rate in problem.demand.items():
        if name not in names:
            yield Fault("has a demand but is not among the items. Check its spelling.", name)
        elif text := number_fault("demand", rate):
            yield Fault(text, name)
    for name in finished:
        if name not in problem.demand:
            yield Fault(
                "has no parent and no demand. Give it its parent, or its demand: 0 leaves it out.",
                name,
            )
    if finished and all(problem.demand.get(name) == 0 for name in finished):
        yield Fault("Every demand is 0. Give at least one item a demand above 0.")


def usage_faults(problem: ProblemData) -> Iterator[Fault]:
    network = problem.network
    in_range = (network.usage >= 1e-100) & (network.usage <= 1e100)
    for name in network.named(~in_range)[:1]:
        yield Fault("its quantities multiply to beyond 1e100 or 1e-100. Check them.", name)
