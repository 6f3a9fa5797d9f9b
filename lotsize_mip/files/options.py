"""The options of `read_problem`, and the TOML file that can keep them."""

from __future__ import annotations

import datetime
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict, cast

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.periods import CalendarSetting
from lotsize_mip.files.figures import parse_mark, parse_option


class Options(TypedDict, total=False):
    """Each option's name and type. `read_problem` says what they mean.

    The signature of `read_problem`, the keys of a TOML file and the command's flags all take their
    names from here.
    """

    demand: float | str | Mapping[str, float | str] | None
    carrying_rate: float | str | None
    capacities: Mapping[str, float | str] | None
    space_limit: float | str | None
    power_of_two: bool | None
    continuous: bool | None
    round_packs: bool | None
    period: str | None
    calendar: CalendarSetting | None
    nested: bool | None
    discount: str | None
    product: str | None
    setup_cost: float | str | Mapping[str, float | str] | None
    as_of: datetime.date | str | None
    extended_quantities: bool | None
    fill_down: bool | None
    sum_duplicates: bool | None
    zero_is_empty: bool | None
    columns: Mapping[str, str | int | Mapping[str, str | int] | None] | None
    where: str | Sequence[str] | Mapping[str, object] | None
    ignore: str | Sequence[str] | None
    strict: bool | None
    decimal: str | None
    sheet: str | Sequence[str] | None
    encoding: str | None
    fill_rate: float | str | None
    ignore_rest: str | Sequence[str] | None


OPTION_NAMES = tuple(Options.__annotations__)
_SWITCHES = ("extended_quantities", "fill_down", "sum_duplicates", "zero_is_empty", "strict")
_TEXTS = ("period", "discount", "product", "decimal", "encoding")
_MAPPINGS = {"capacities": '{"saw": 40}', "columns": '{"item": "Part No"}'}
_ADDING_UP = ("where", "ignore", "ignore_rest")  # A flag adds to what a TOML file lists.


def merged(*layers: Mapping[str, object]) -> Options:
    """Merge options from several places, check them, and put them in plain form.

    Of two values for one option, the one from the earlier place is used. Mappings are merged key by
    key, and the lists in `_ADDING_UP` are joined.
    """
    options: dict[str, object] = {}
    for layer in reversed(layers):
        for name, given in layer.items():
            if name not in OPTION_NAMES:
                raise TypeError(f"read_problem() got an unexpected keyword argument {name!r}")
            if given is None:
                continue
            new, old = _plain(name, given), options.get(name)
            if isinstance(new, dict) and isinstance(old, dict):
                new = old | new
            elif name in _ADDING_UP:
                new = list(dict.fromkeys(listed(old) + listed(new)))
            options[name] = new
    return cast(Options, options)


def has_one_demand(options: Options) -> bool:
    """Whether the `demand` option is a single figure, as --demand gives, and not one per item."""
    return "demand" in options and not isinstance(options["demand"], Mapping)


def figure_in(options: Options, name: str, value: float | str, *, is_rate: bool = False) -> float:
    """An option's figure, which may be text with the decimal mark that the options give."""
    return parse_option(name, value, parse_mark(options.get("decimal")), is_rate=is_rate)


def listed(value: object) -> list[str]:
    """The values of an option that may be given once or several times, as a list of texts."""
    values = value if isinstance(value, list | tuple | set) else [value]
    return [str(each) for each in values if each is not None]


def _plain(name: str, value: object) -> object:
    """Check an option's type, and turn its mapping forms into the forms that the flags have.

    For example, where={"Site": [1, 2]} becomes ['Site="1","2"'].
    """
    if name in _SWITCHES and not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}. Give true or false.")
    if name in _TEXTS and not isinstance(value, str):
        raise InputError(f"{name} is {value!r}. Give it as text, in quotes.")
    if not hasattr(value, "items"):  # A pandas Series counts as a mapping.
        if name in _MAPPINGS:
            raise InputError(f"{name} must be a mapping, as in {_MAPPINGS[name]}.")
        return value
    mapping = {str(key): inner for key, inner in value.items()}
    if name == "where":
        # A key may end in its own sign, as in {"Qty>=": 1}.
        conditions = _flat(mapping).items()
        return [
            f"{key}{'' if key.endswith(('<', '>', '=')) else '='}{_joined(values)}"
            for key, values in conditions
        ]
    if name == "ignore":
        tables = mapping.items()
        return [f"{table}.{column}" for table, columns in tables for column in listed(columns)]
    if name != "columns":
        return mapping
    columns = {ours: "" if theirs is None else theirs for ours, theirs in _flat(mapping).items()}
    for ours, theirs in columns.items():
        if isinstance(theirs, bool) or not isinstance(theirs, str | int):
            raise InputError(f"The column for {ours} is {theirs!r}. Give a header or a position.")
    return columns


def _flat(mapping: Mapping[str, object]) -> dict[str, object]:
    """{"Sales": {"demand": "Qty"}} is {"Sales.demand": "Qty"}."""
    flat: dict[str, object] = {}
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{key}": inner for key, inner in _flat(value).items()}
        else:
            flat[name] = value
    return flat


def _joined(values: object) -> str:
    """The values as a row of CSV, each in quotes, since a value may hold a comma."""
    return ",".join('"' + value.replace('"', '""') + '"' for value in listed(values))


def read_toml(path: Path, text: str) -> tuple[list[Path], dict[str, object]]:
    """The files that a TOML file names, which are relative to its folder, and its options."""
    try:
        given = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name!r} is not valid TOML: {error}. Mend it there.") from None
    keys = ["files", *OPTION_NAMES]
    if unknown := [key for key in given if key not in keys]:
        raise InputError(f"In {path.name!r}, {quoted(unknown)} are unknown. Use {quoted(keys)}.")
    return [path.parent / name for name in listed(given.pop("files", None))], given
