"""`Problem`, and the functions that make one."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, ParamSpec, Self, Unpack, get_type_hints

import networkx as nx
import pandas as pd

from lotsize_mip.analysis import generator
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import warn
from lotsize_mip.core.validation import checked
from lotsize_mip.core.validation.service import lacks_lead_times
from lotsize_mip.files import frames, writing
from lotsize_mip.files.formats.sources import Sources, open_sources
from lotsize_mip.files.options import Options
from lotsize_mip.files.reading import read
from lotsize_mip.files.tables.known import Account

_Arguments = ParamSpec("_Arguments")
_NO_LEAD_TIMES = (
    "No item has a lead time, so the safety stocks and reorder points will be too low unless "
    "orders arrive at once. Add a column lead_time."
)


@dataclass(frozen=True, repr=False)
class Problem(ProblemData):
    """Items, what goes into them, their demand per period, and the limits. Always validated.

    Attributes:
        items: Each an `Item`.
        links: Each a `Link`: a line of the bill of materials.
        demand: Units per period: of the one finished item, or by item. A part's demand is extra
            to what its parents draw.
        carrying_rate: Holding cost per period, as a fraction of `unit_cost` or `value_added`.
        capacities: Time per period, by work centre.
        space_limit: The most that `space` times the lot may sum to.
        power_of_two: Allow only the multiples 1, 2, 4, ...
        continuous: Demand flows continuously. On a calendar it always does.
        round_packs: Round each run up to `lot_multiple` and carry the rest, as a calendar does.
        period: "year", "month", "week" or "day": what "per period" means.
        calendar: The allowed intervals: a list, one value that doubles, or "best".
        nested: On a calendar, no part runs more often than a parent, so lots are constant.
        discount: "all-units" or "incremental": which units get a price break's price.
        families: Each a `Family`: a setup that items share.
        origin: The `paths` that the problem was read from, the `summary` of how, that summary as a
            one-line `headline`, and the columns that are `unconfirmed`.
        fill_rate: The share of demand to fill from stock, from 0.5 to 0.9999. It gives each item
            that is sold a safety stock, for which the item needs a `demand_sd`.

    Example:
        >>> import lotsize_mip as ls
        >>> items = [ls.Item("table", 40, holding_cost=16), ls.Item("leg", 25, holding_cost=1.2)]
        >>> problem = ls.Problem(items, [ls.Link("leg", "table", 4)], demand=1000)
        >>> problem.usage
        {'table': 1.0, 'leg': 4.0}
        >>> problem.replace(demand=2000).replace_item("leg", max_lot=800)
        <Problem 'table': 2 items, demand 2000>
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        # Checking can complete the data, as by leaving out a product whose demand is 0.
        given = {field.name: getattr(self, field.name) for field in fields(ProblemData)}
        vars(self).update(vars(checked(ProblemData(**given))))
        if lacks_lead_times(self):
            warn(_NO_LEAD_TIMES)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some of the problem's fields changed.

        Args:
            **changes: The new values, by field.
        """
        if not lacks_lead_times(self):
            return super().replace(**changes)
        with warnings.catch_warnings():  # A sweep makes many copies, and one warning is enough.
            warnings.filterwarnings("ignore", _NO_LEAD_TIMES)
            return super().replace(**changes)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **options: Unpack[Options]) -> Problem:
        """Make a problem from a table.

        Args:
            frame: One row per bill-of-materials line.
            **options: Those of `read_problem`.

        Returns:
            The validated problem.
        """
        return read_problem(frame, **options)

    @classmethod
    def from_graph(cls, graph: nx.DiGraph[Any], **options: Unpack[Options]) -> Problem:
        """Make a problem from a graph.

        Args:
            graph: Its edges run from part to parent, and carry `quantity`. Its nodes carry the
                other columns.
            **options: Those of `read_problem`.

        Returns:
            The validated problem.
        """
        return read(frames.open_graph(graph, options), Problem, Account())

    def to_frame(self) -> pd.DataFrame:
        """The problem as a table.

        Returns:
            One row per bill-of-materials line. What no column holds, such as options and price
            breaks, is in its `attrs`.
        """
        return frames.frame_of(self)

    def to_graph(self) -> nx.DiGraph[str]:
        """The problem as a networkx graph.

        Returns:
            Edges from part to parent, with everything in the attributes of nodes, edges and graph.
        """
        return frames.graph_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Store the problem in a file.

        Args:
            path: It ends in .json or .xlsx, which hold everything, or in .csv or .tsv, which warn
                of what they cannot hold.
        """
        writing.write_problem(self, path)

    def _repr_html_(self) -> str:
        from lotsize_mip.report.page import problem_html  # It is slow to import.

        return problem_html(self)


def read_problem(path: Sources, *more: Sources, **options: Unpack[Options]) -> Problem:
    """Read one problem from one table or several. Options override what the sources say.

    A figure may be text such as "25%" or "1,200", which is read as in a cell.

    Args:
        path: A CSV, TSV, xlsx, JSON or TOML file, a folder or a DataFrame; or a list of them, or
            a mapping from a name to each.
        *more: Further sources.
        demand: Units per period: of the one finished item, or by item.
        carrying_rate: Holding cost per period as a fraction of value: 0.25 or "25%".
        capacities: Time per period, by work centre.
        space_limit: The most space that all lots may take.
        power_of_two: Allow only the multiples 1, 2, 4, ...
        continuous: Demand flows continuously, so the final lot is any real number.
        round_packs: Round each run up to whole packs, and carry the rest.
        period: "year", "month", "week" or "day": what "per period" means.
        calendar: The allowed intervals: a list, one value that doubles, or "best".
        nested: On a calendar, no part runs more often than a parent.
        discount: "all-units" or "incremental": which units get a price break's price.
        product: The one finished item to plan, where there are several.
        setup_cost: For items that have none: one figure, or {"made": 200, "bought": 30}.
        as_of: The day on which lines must be valid. Today by default.
        extended_quantities: Quantities are per finished item, not per parent.
        fill_down: A row with no parent continues the row above.
        sum_duplicates: Add up repeated lines, and repeated demands.
        zero_is_empty: A limit or a cost of 0 means that there is none.
        columns: Our column names, alone or as "TABLE.NAME", mapped to the user's headers or to
            formulas such as "[Price]/[per]". A unit may follow our name: "setup_time (min)". An
            empty text leaves a column out, and positions from 1 are for a table with no header.
        where: The rows to keep, as in ["Status=Open,Released", "Blocked!=Yes", "Qty>0"], or a
            mapping from each column to its value or values.
        ignore: The columns that are confirmed not to matter, alone or as "TABLE.COLUMN". A table's
            name stands for all of its columns.
        strict: Refuse the input while any column is unconfirmed.
        decimal: "point" or "comma", where the numbers do not show which.
        sheet: The sheet or sheets of a workbook. By default, all that are not hidden.
        encoding: The encoding of a text file, where it is not recognised.
        fill_rate: The share of demand to fill from stock: 0.97, 97 or "97%".
        ignore_rest: The tables whose unconfirmed columns are all confirmed not to matter, or "*"
            for every table.

    Returns:
        The validated problem. Its `origin` says how it was read, and which columns are unconfirmed.

    Raises:
        InputError: With each fault that was found, its row and its remedy.

    Example:
        >>> import lotsize_mip as ls
        >>> problem = ls.read_problem("instances/bicycle.csv", demand=5000)
        >>> problem.base_demand, problem.origin.unconfirmed
        (5000.0, ())
    """
    return read(open_sources([path, *more], options), Problem, Account())


def _spell_out_options(function: Callable[..., Problem]) -> None:
    """Make `help` and the reference show each option as an argument of its own."""
    signature = inspect.signature(function)
    *sources, _ = signature.parameters.values()
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in get_type_hints(Options).items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*sources, *options])


def _as_problem(make: Callable[_Arguments, ProblemData]) -> Callable[_Arguments, Problem]:
    """Wrap a lower layer's function, which returns plain data, so that it returns a `Problem`."""

    @wraps(make)
    def made(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Problem:
        data = make(*arguments, **options)
        return Problem(**{field.name: getattr(data, field.name) for field in fields(data)})

    made.__module__ = __name__  # Pickle must look for it here.
    vars(made)["__signature__"] = inspect.signature(make).replace(return_annotation="Problem")
    return made


_spell_out_options(read_problem)
generate = _as_problem(generator.generate)
