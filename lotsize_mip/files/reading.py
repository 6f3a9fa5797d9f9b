"""`read_problem`: open a file, tell what kind it is, and hand its table on."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lotsize_mip.core.data import Origin, ProblemData
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.periods import CalendarSetting
from lotsize_mip.files.assembling import Options, assemble
from lotsize_mip.files.columns import HeaderReader
from lotsize_mip.files.delimited import decode, read_delimited
from lotsize_mip.files.document import read_document
from lotsize_mip.files.table import MAX_BYTES


def read_problem(
    path: str | os.PathLike[str],
    *,
    demand: float | str | None = None,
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
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> ProblemData:
    """Read a bill of materials from CSV, TSV, xlsx or JSON. Options override the file.

    Args:
        demand: Finished units per period.
        carrying_rate: Holding cost per period as a fraction of value: 0.25 or "25%".
        capacities: Time per period, by resource.
        space_limit: The most that `space` times the lot may sum to.
        power_of_two: Allow only the multiples 1, 2, 4, ...
        continuous: Demand flows continuously, and the final lot is any positive real.
        product: The finished item to plan, where the file has several.
        columns: Our column names mapped to the file's headers. "" leaves a column out.
        decimal: "point" or "comma", where the numbers do not show which.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text file, where it is not recognised.
    """
    data, headers = _contents(Path(path)), HeaderReader(columns)
    stored: dict[str, Any] = {}
    if data.startswith(b"PK\x03\x04"):
        from lotsize_mip.files.workbook import read_workbook

        table = read_workbook(data, sheet, headers)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "This is an old .xls or a password-protected workbook. Save it as plain xlsx."
        )
    elif sheet is not None:
        raise InputError("Only a workbook has sheets. Leave out --sheet.")
    else:
        text = decode(data, encoding)
        if Path(path).suffix.lower() == ".json" or text.lstrip().startswith(("{", "[{", "[\n")):
            table, stored = read_document(text)
        else:
            table = read_delimited(text, headers)
    options = Options(
        demand=demand,
        carrying_rate=carrying_rate,
        capacities=capacities,
        space_limit=space_limit,
        power_of_two=power_of_two,
        continuous=continuous,
        round_packs=round_packs,
        period=period,
        calendar=calendar,
        nested=nested,
        discount=discount,
        product=product,
        columns=columns,
        decimal=decimal,
    )
    problem = assemble(table, options.over(stored))
    object.__setattr__(problem, "origin", Origin((Path(path).absolute(),)))
    return problem


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"The file is larger than {MAX_BYTES // 10**6} MB. Export one product at a time."
        )
    return data
