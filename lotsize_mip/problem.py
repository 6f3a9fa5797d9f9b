"""`Problem`, and the functions that make one: thin fronts above the code that they call."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, ParamSpec

import networkx as nx
import pandas as pd

from lotsize_mip.analysis import generator
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.validation import checked
from lotsize_mip.files import frames, reading, writing

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, repr=False)
class Problem(ProblemData):
    """Items, what goes into them, their demand per period, and the limits. Always validated.

    `ProblemData` documents the fields.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {field.name: getattr(self, field.name) for field in fields(ProblemData)}
        vars(self).update(vars(checked(ProblemData(**given))))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Any) -> Problem:
        """From a table with one row per bill-of-materials line. Options: see `read_problem`."""
        return _front(reading.read_problem(frame, **options))

    @classmethod
    def from_graph(cls, graph: nx.DiGraph[Any], **options: Any) -> Problem:
        """From edges that run from part to parent. Nodes carry the columns, edges `quantity`."""
        return _front(frames.problem_from_graph(graph, **options))

    def to_frame(self) -> pd.DataFrame:
        """The table. What no column holds, such as options and price breaks, is in its `attrs`."""
        return frames.frame_of(self)

    def to_graph(self) -> nx.DiGraph[str]:
        return frames.graph_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write .csv, .tsv, .xlsx or .json. The last two hold everything; the others warn."""
        writing.write_problem(self, path)

    def _repr_html_(self) -> str:
        from lotsize_mip.report.notebook import problem_html  # slow to import

        return problem_html(self)


def _front(data: ProblemData) -> Problem:
    """For data from `checked`, which need not be checked again."""
    problem = object.__new__(Problem)
    vars(problem).update(vars(data))
    return problem


def _fronted(make: Callable[_Arguments, ProblemData]) -> Callable[_Arguments, Problem]:
    @wraps(make)
    def made(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Problem:
        return _front(make(*arguments, **options))

    made.__module__ = __name__  # where pickle must look for it
    return made


read_problem = _fronted(reading.read_problem)
generate = _fronted(generator.generate)
