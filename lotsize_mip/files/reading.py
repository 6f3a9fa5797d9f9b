"""`read_problem`: open the sources, and hand their tables on."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from lotsize_mip.core.data import Origin, ProblemData
from lotsize_mip.core.periods import CalendarSetting
from lotsize_mip.files.account import Account
from lotsize_mip.files.assembling import assemble
from lotsize_mip.files.formats.sources import Opened, Sources, open_sources
from lotsize_mip.files.read_options import Options


def read_problem(
    path: Sources,
    *more: Sources,
    demand: float | str | Mapping[str, float | str] | None = None,
    carrying_rate: float | str | None = None,
    capacities: Mapping[str, float | str] | None = None,
    space_limit: float | str | None = None,
    power_of_two: bool | None = None,
    continuous: bool | None = None,
    round_packs: bool | None = None,
    period: str | None = None,
    calendar: CalendarSetting | None = None,
    nested: bool | None = None,
    discount: str | None = None,
    product: str | None = None,
    setup_cost: float | str | Mapping[str, float | str] | None = None,
    as_of: datetime.date | str | None = None,
    extended_quantities: bool | None = None,
    fill_down: bool | None = None,
    sum_duplicates: bool | None = None,
    zero_is_empty: bool | None = None,
    columns: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
) -> ProblemData:
    """Read one problem from one table or several. Options override what the sources say.

    `origin.summary` of the problem says how it was read. `ProblemData` documents the options
    that are its fields.

    Args:
        path: A CSV, TSV, xlsx, JSON or TOML file, a folder or a DataFrame; or a list of them, or
            a mapping from a name to each.
        more: Further sources.
        demand: Units per period: of the one finished item, or by item.
        carrying_rate: Holding cost per period as a fraction of value: 0.25 or "25%".
        product: The one finished item to plan, where there are several.
        setup_cost: For items that have none: one figure, or {"made": 200, "bought": 30}.
        as_of: The day on which lines must be valid. Today by default.
        extended_quantities: Quantities are per finished item, not per parent.
        fill_down: A row with no parent continues the row above.
        sum_duplicates: Add up repeated lines, and repeated demands.
        zero_is_empty: A limit or a cost of 0 means that there is none.
        columns: Our column names, alone or as "TABLE.NAME", mapped to the user's headers. ""
            leaves a column out, and positions from 1 are for a table with no header.
        decimal: "point" or "comma", where the numbers do not show which.
        sheet: The sheet or sheets of a workbook. By default, all that hold a table.
        encoding: The encoding of a text file, where it is not recognised.
    """
    given = {name: value for name, value in locals().items() if name not in ("path", "more")}
    return problem_in(open_sources([path, *more], Options(**given)))


def problem_in(opened: Opened) -> ProblemData:
    account = Account(opened.notes)
    problem = assemble(opened.tables, opened.options, account)
    # Set in place, since a copy would work out the problem's arrays again.
    object.__setattr__(problem, "origin", Origin(tuple(opened.paths), tuple(account.notes)))
    return problem
