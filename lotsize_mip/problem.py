"""The validated, read-only description of what is to be planned."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from . import validation
from .errors import InputError, quoted
from .items import HOLDING_FIELDS, ITEM_FIELDS, Capacities, Item, Link
from .network import Floats, Network

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Problem:
    """One finished item, everything that goes into it, its demand per period, and the limits."""

    items: Sequence[Item]
    links: Sequence[Link]
    demand: float
    _: KW_ONLY
    carrying_rate: float | None = None
    capacities: Mapping[str, float] = field(default_factory=dict)
    space_limit: float | None = None
    power_of_two: bool = False
    continuous: bool = False
    _source: Path | None = field(default=None, compare=False)  # so that no output overwrites it

    def __post_init__(self) -> None:
        object.__setattr__(self, "items", tuple(self.items))
        object.__setattr__(self, "links", tuple(self.links))
        object.__setattr__(self, "capacities", Capacities(self.capacities or {}))
        validation.check(self)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> Problem:
        """From a table with one row per bill-of-materials line. Options: see `read_problem`."""
        from .files.frames import problem_from_frame

        return problem_from_frame(frame, **options)

    @classmethod
    def from_graph(cls, graph: nx.DiGraph[Any], **options: Any) -> Problem:
        """From edges that run from part to parent. Nodes carry the columns, edges `quantity`."""
        from .files.frames import problem_from_graph

        return problem_from_graph(graph, **options)

    def to_frame(self) -> pd.DataFrame:
        """The table. The options that no column holds are in its `attrs`."""
        from .files.frames import frame_of

        return frame_of(self)

    def to_graph(self) -> nx.DiGraph[str]:
        from .files.frames import graph_of

        return graph_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write .csv, .tsv, .xlsx or .json. Only JSON holds the shared limits and the flags."""
        from .files.writing import write_problem

        write_problem(self, path)

    def replace(self, **changes: Any) -> Problem:
        """A validated copy with some of the problem's fields changed."""
        return dataclasses.replace(self, **changes)

    def replace_item(self, name: str, **changes: Any) -> Problem:
        """A validated copy with some of one item's fields changed."""
        if unknown := sorted(set(changes) - set(ITEM_FIELDS)):
            raise InputError(f"An item has no {quoted(unknown)}. Use {quoted(ITEM_FIELDS)}.")
        changed = dataclasses.replace(self[name], **changes)
        return self.replace(items=[changed if old.name == name else old for old in self.items])

    def __getitem__(self, name: str) -> Item:
        if name not in self._network.index:
            raise InputError(f"There is no item {name!r}. Check its spelling.")
        return self._ordered[self._network.index[name]]

    @property
    def finished_item(self) -> str:
        return self._network.names[0]

    @property
    def shared_parts(self) -> list[str]:
        """The items that have more than one parent."""
        return self._network.named(self._network.shared)

    @property
    def usage(self) -> dict[str, float]:
        """Each item's units in one finished unit, summed over all paths."""
        return dict(zip(self._network.names, self._network.usage.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<Problem {self.finished_item!r}: {len(self.items)} items, demand {self.demand:g}>"

    def _repr_html_(self) -> str:
        from .report.notebook import problem_html

        return problem_html(self)

    @cached_property
    def _network(self) -> Network:
        lines = ((link.item, link.parent, float(link.quantity)) for link in self.links)
        return Network.build((item.name for item in self.items), lines)

    @cached_property
    def _ordered(self) -> list[Item]:
        by_name = {item.name: item for item in self.items}
        return [by_name[name] for name in self._network.names]

    @cached_property
    def _holding_field(self) -> str:
        return next(name for name in HOLDING_FIELDS if getattr(self.items[0], name) is not None)

    def _column(self, name: str, empty: float = 0.0) -> Floats:
        """One field of every item, in the network's order."""
        values = (getattr(item, name) for item in self._ordered)
        return np.array([empty if value is None else value for value in values], dtype=float)
