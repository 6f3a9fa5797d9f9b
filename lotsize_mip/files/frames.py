"""Converting a problem to rows, a pandas table or a networkx graph, and a graph back to tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import pandas as pd

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.items import ITEM_FIELDS, LIST_FIELDS, Item
from lotsize_mip.files.columns import TEXT_COLUMNS
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.formats.text import OPTIONS, stored_in, table_of
from lotsize_mip.files.joining.finishing import INDEPENDENT, total_usage
from lotsize_mip.files.joining.selection import Draft
from lotsize_mip.files.options import Options, merged
from lotsize_mip.files.tables.known import Facts

Rows = list[dict[str, Any]]


def rows_of(problem: ProblemData) -> Rows:
    """One row per bill-of-materials line and per further operation, with the same keys in each."""
    used = [
        name for name in ITEM_FIELDS if any(getattr(i, name) is not None for i in problem.items)
    ]
    uses: dict[str, list[tuple[str | None, float | None]]] = {}
    for link in problem.links:
        uses.setdefault(link.item, []).append((link.parent, float(link.quantity)))
    rows = []
    for item in problem.items:
        data = {name: _plain(getattr(item, name)) for name in used}
        lines = uses.get(item.name, [(None, None)])
        own = [{"item": item.name, "parent": above, "quantity": q} | data for above, q in lines]
        rows += [own[0], *_operation_rows(item, lines[0][0]), *own[1:]]
    return _with_same_keys(rows)


def _operation_rows(item: Item, parent: object) -> Rows:
    return [
        {"item": item.name, "parent": parent, "operation": str(number)} | _plain(step._asdict())
        for number, step in enumerate(item.operations, start=1 + (item.resource is not None))
    ]


def _with_same_keys(rows: Rows) -> Rows:
    empty = dict.fromkeys(key for row in rows for key in row)
    return [empty | row for row in rows]


def full_rows_of(problem: ProblemData) -> Rows:
    """The rows of `rows_of`, with each item's demand and the carrying rate in columns too.

    When a part's demand is close to what its parents draw, the reader takes it for total usage and
    does not add it. If that could happen to these rows, the column is headed `independent_demand`,
    which tells the reader that every demand is extra.
    """
    links = {(link.item, link.parent): link.quantity for link in problem.links}
    is_doubtful = any(
        total_usage(Draft({i.name: Facts() for i in problem.items}, links), problem.demands)
    )
    column = INDEPENDENT if is_doubtful else "demand"
    own = {name: {column: rate} for name, rate in problem.demands.items()}
    if problem.carrying_rate is not None:
        own[problem.finished_item]["carrying_rate"] = float(problem.carrying_rate)
    return _with_same_keys([row | own.pop(row["item"], {}) for row in rows_of(problem)])


def side_tables_of(problem: ProblemData) -> dict[str, Rows]:
    """The price breaks and the families, where there are any."""
    families = [
        {"family": family.name, "family_setup_cost": family.setup_cost}
        | {"family_setup_time": family.setup_time, "resource": family.resource}
        for family in problem.families
    ]
    tables = {"price_breaks": _break_rows(problem.items), "families": families}
    return {name: _plain(rows) for name, rows in tables.items() if rows}


def _break_rows(items: Iterable[Item]) -> Rows:
    return [
        {"item": item.name, "from_quantity": start, "unit_cost": price}
        for item in items
        for start, price in item.price_breaks
    ]


def options_of(problem: ProblemData) -> dict[str, Any]:
    """The problem's options by name. An unset fill rate is left out: older formats lack the key."""
    options = {name: _plain(getattr(problem, name)) for name in OPTIONS}
    if problem.fill_rate is None:
        del options["fill_rate"]
    return options


def _plain(value: Any) -> Any:
    """The value in JSON's own types."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return value if value is None or isinstance(value, str | bool) else float(value)


def frame_of(problem: ProblemData) -> pd.DataFrame:
    frame = pd.DataFrame(full_rows_of(problem))
    frame = frame.astype({name: float for name in frame.columns if name not in TEXT_COLUMNS})
    in_columns = {"demand", "carrying_rate"} & {"demand", *frame.columns}
    beyond = {name: value for name, value in options_of(problem).items() if name not in in_columns}
    frame.attrs.update((beyond | side_tables_of(problem)).items())
    return frame


def graph_of(problem: ProblemData) -> nx.DiGraph[str]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.graph.update(options_of(problem))
    if problem.families:
        graph.graph["families"] = side_tables_of(problem)["families"]
    for item in problem.items:
        given = {name: getattr(item, name) for name in ITEM_FIELDS}
        given |= {name: getattr(item, name) or None for name in LIST_FIELDS}
        graph.add_node(item.name, **{name: v for name, v in given.items() if v is not None})
    for link in problem.links:
        graph.add_edge(link.item, link.parent, quantity=link.quantity)
    return graph


def open_graph(graph: nx.DiGraph[Any], options: Options) -> Opened:
    """Turn a graph into the tables that the reader takes, with one row for each edge."""
    if not graph.is_directed():
        raise InputError(
            "The graph has no directions. Use a DiGraph, with edges from part to parent."
        )
    if len({str(node).strip() for node in graph}) < len(graph):
        raise InputError("Some nodes have the same name when written as text. Rename them.")
    rows, items = [], []
    for node, data in graph.nodes(data=True):
        items.append(Item(node, 0, **{name: data[name] for name in LIST_FIELDS if name in data}))
        cells = {name: value for name, value in data.items() if name not in LIST_FIELDS}
        edges = list(graph.out_edges(node, data=True)) or [(node, None, {})]
        own = [{**cells, **edge, "item": node, "parent": parent} for _, parent, edge in edges]
        rows += [*own, *_operation_rows(items[-1], edges[0][1])]
    side, stored = stored_in({"price_breaks": _break_rows(items), **graph.graph})
    tables = [table_of("graph", rows, row_word=None), *side]
    return Opened(merged(options, stored), tables)
