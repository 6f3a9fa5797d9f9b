"""The stages of reading, from opened tables to a checked problem."""

from __future__ import annotations

from dataclasses import fields
from typing import TypeVar

from lotsize_mip.analysis.overview import warn_of_doubts
from lotsize_mip.core.data import Origin, ProblemData
from lotsize_mip.core.errors import InputError, UnsupportedError
from lotsize_mip.files.formats.sources import Opened
from lotsize_mip.files.joining.facts import join
from lotsize_mip.files.joining.finishing import place_faults, problem_of, refuse_missing_costs
from lotsize_mip.files.joining.selection import Selection
from lotsize_mip.files.tables.accounting import account_for_columns
from lotsize_mip.files.tables.known import Account
from lotsize_mip.files.tables.lines import read_lines
from lotsize_mip.files.tables.recognising import recognise

_Problem = TypeVar("_Problem", bound=ProblemData)


def read(opened: Opened, kind: type[_Problem], account: Account) -> _Problem:
    """`kind` checks itself as it is made. After an error, `account` shows how far this came."""
    options = opened.options
    account.notes += opened.notes
    tables = recognise(opened.tables, options, account)
    account_for_columns(account, strict=bool(options.get("strict")))
    lines = read_lines(tables, options, account)
    plant = join(lines, options, account)
    draft = Selection(lines, plant).draft(options, account)
    data = account.unchecked = problem_of(lines, plant, draft, options, account)

    refuse_missing_costs(lines, options)
    origin = Origin(tuple(opened.paths), tuple(account.notes), tuple(account.unconfirmed))
    given = {field.name: getattr(data, field.name) for field in fields(data)}
    given["origin"] = origin
    try:
        problem = kind(**given)
    except InputError as error:
        if isinstance(error, UnsupportedError) and not account.has_faults:
            raise
        place_faults(error, lines, options, account)
    if account.has_faults:
        raise account.error()
    warn_of_doubts(problem)
    return problem
