"""The options of `read_problem`, and the TOML file that can keep them."""

from __future__ import annotations

import datetime
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.periods import CalendarSetting

Figure = float | str  # text such as "25%" or "1,200" is read as in a cell

_SWITCHES = ("extended_quantities", "fill_down", "sum_duplicates", "zero_is_empty")
_TEXTS = ("period", "discount", "product", "decimal", "encoding")
_MAPPINGS = {"capacities": '{"saw": 40}', "columns": '{"item": "Part No"}'}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_problem`. None means "as the source says"."""

    demand: Figure | Mapping[str, Figure] | None = None
    carrying_rate: Figure | None = None
    capacities: Mapping[str, Figure] | None = None
    space_limit: Figure | None = None
    power_of_two: bool | None = None
    continuous: bool | None = None
    round_packs: bool | None = None
    period: str | None = None
    calendar: CalendarSetting | None = None
    nested: bool | None = None
    discount: str | None = None
    product: str | None = None
    setup_cost: Figure | Mapping[str, Figure] | None = None
    as_of: datetime.date | str | None = None
    extended_quantities: bool | None = None
    fill_down: bool | None = None
    sum_duplicates: bool | None = None
    zero_is_empty: bool | None = None
    columns: Mapping[str, Any] | None = None
    decimal: str | None = None
    sheet: str | Sequence[str] | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            if name in _SWITCHES and not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}. Give true or false.")
            if name in _TEXTS and not isinstance(value, str):
                raise InputError(f"{name} is {value!r}. Give it as text, in quotes.")
            if hasattr(value, "keys"):  # a pandas Series too
                object.__setattr__(self, name, {str(key): v for key, v in value.items()})
            elif name in _MAPPINGS:
                raise InputError(f"{name} must be a mapping, as in {_MAPPINGS[name]}.")
        object.__setattr__(self, "columns", _flat(self.columns or {}))

    def over(self, stored: Mapping[str, Any]) -> Options:
        """These options, with the stored ones where they say nothing. Mappings are merged."""
        beneath, merged = Options(**stored), dict[str, Any]()
        for name in stored:
            new, old = getattr(self, name), getattr(beneath, name)
            both = isinstance(new, Mapping) and isinstance(old, Mapping)
            merged[name] = {**old, **new} if both else old if new is None else new
        return replace(self, **merged)

    @property
    def sheets(self) -> list[str]:
        listed = self.sheet if isinstance(self.sheet, list | tuple) else [self.sheet]
        return [str(name) for name in listed if name is not None]

    @property
    def has_one_demand(self) -> bool:
        return self.demand is not None and not isinstance(self.demand, Mapping)


def _flat(columns: Mapping[str, Any]) -> dict[str, str | int]:
    """{"Sales": {"demand": "Qty"}} is {"Sales.demand": "Qty"}."""
    flat: dict[str, str | int] = {}
    for name, theirs in columns.items():
        if isinstance(theirs, Mapping):
            flat |= {f"{name}.{ours}": header for ours, header in _flat(theirs).items()}
        elif isinstance(theirs, str | int | None) and not isinstance(theirs, bool):
            flat[name] = "" if theirs is None else theirs
        else:
            raise InputError(f"The column for {name} is {theirs!r}. Give a header or a position.")
    return flat


def read_toml(path: Path, text: str) -> tuple[list[Path], dict[str, Any]]:
    """The files that it names, which are relative to its folder, and its options."""
    try:
        given = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name!r} is not valid TOML: {error}. Mend it there.") from None
    keys = ["files", *(field.name for field in fields(Options))]
    if unknown := [key for key in given if key not in keys]:
        raise InputError(f"In {path.name!r}, {quoted(unknown)} are unknown. Use {quoted(keys)}.")
    files = given.pop("files", [])
    names = files if isinstance(files, list) else [files]
    return [path.parent / str(name) for name in names], given
