"""A problem as a pandas table or a networkx graph, and back."""

from __future__ import annotations

from typing import Any

import networkx as nx
import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.items import ITEM_FIELDS
from lotsize_mip.files.assembling import Options, assemble
from lotsize_mip.files.columns import TEXT_COLUMNS
from lotsize_mip.files.document import OPTIONS, table_of
from lotsize_mip.files.table import Table
from lotsize_mip.plans.result_data import records


def rows_of(problem: ProblemData) -> list[dict[str, Any]]:
    """One row per bill-of-materials line, with the same keys in each."""
    used = [
        name for name in ITEM_FIELDS if any(getattr(i, name) is not None for i in problem.items)
    ]
    uses: dict[str, list[tuple[str | None, float | None]]] = {problem.finished_item: [(None, None)]}
    for link in problem.links:
        uses.setdefault(link.item, []).append((link.parent, float(link.quantity)))
    return [
        {"item": item.name, "parent": parent, "quantity": quantity}
        | {name: _plain(getattr(item, name)) for name in used}
        for item in problem.items
        for parent, quantity in uses[item.name]
    ]


def full_rows_of(problem: ProblemData) -> list[dict[str, Any]]:
    """With the demand and any carrying rate on the finished item's row."""
    options = options_of(problem)
    own = {name: options[name] for name in ("demand", "carrying_rate") if options[name] is not None}
    return [
        row | (own if row["parent"] is None else dict.fromkeys(own)) for row in rows_of(problem)
    ]


def options_of(problem: ProblemData) -> dict[str, Any]:
    options = {name: _plain(getattr(problem, name)) for name in OPTIONS if name != "capacities"}
    return options | {
        "capacities": {name: float(time) for name, time in problem.capacities.items()}
    }


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, str | bool) else float(value)


def frame_of(problem: ProblemData) -> pd.DataFrame:
    frame = pd.DataFrame(full_rows_of(problem))
    frame = frame.astype({name: float for name in frame.columns if name not in TEXT_COLUMNS})
    options = options_of(problem)
    frame.attrs = {name: options[name] for name in OPTIONS if name not in frame.columns}
    return frame


def problem_from_frame(frame: pd.DataFrame, **options: Any) -> ProblemData:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    cells = [list(row.values()) for row in records(frame.set_axis(range(frame.shape[1]), axis=1))]
    table = Table(list(frame.columns), list(enumerate(cells)), row_word="row at position")
    stored = {name: frame.attrs[name] for name in OPTIONS if name in frame.attrs}
    return assemble(table, Options(**options).over(stored))


def graph_of(problem: ProblemData) -> nx.DiGraph[str]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.graph.update(options_of(problem))
    for item in problem.items:
        given = {name: getattr(item, name) for name in ITEM_FIELDS}
        graph.add_node(item.name, **{name: v for name, v in given.items() if v is not None})
    for link in problem.links:
        graph.add_edge(link.item, link.parent, quantity=link.quantity)
    return graph


def problem_from_graph(graph: nx.DiGraph[Any], **options: Any) -> ProblemData:
    if not graph.is_directed():
        raise InputError(
            "The graph has no directions. Use a DiGraph, with edges from part to parent."
        )
    if len({str(node).strip() for node in graph}) < len(graph):
        raise InputError("Some nodes have the same name when written as text. Rename them.")
    rows = [
        {**data, **edge, "item": node, "parent": parent}
        for node, data in graph.nodes(data=True)
        for _, parent, edge in list(graph.out_edges(node, data=True)) or [(node, None, {})]
    ]
    stored = {name: graph.graph[name] for name in OPTIONS if name in graph.graph}
    return assemble(table_of(rows, row_word=None), Options(**options).over(stored))
