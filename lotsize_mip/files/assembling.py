"""From lines to one product's `Problem`."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import networkx as nx

from lotsize_mip.core.costs import holding_costs
from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.errors import Fault, InputError, UnsupportedError, quoted, some, warn
from lotsize_mip.core.items import VALUE_FIELDS, Family, Item, Link
from lotsize_mip.core.periods import CalendarSetting
from lotsize_mip.core.validation import checked
from lotsize_mip.files.columns import HeaderReader
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.levels import resolve_levels
from lotsize_mip.files.lines import Line, read_lines
from lotsize_mip.files.table import Table


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `read_problem`. None means "as the file says"."""

    demand: float | str | None = None
    carrying_rate: float | str | None = None
    capacities: Mapping[str, float | str] | None = None
    space_limit: float | str | None = None
    power_of_two: bool | None = None
    continuous: bool | None = None
    round_packs: bool | None = None
    period: str | None = None
    calendar: CalendarSetting | None = None
    nested: bool | None = None
    discount: str | None = None
    product: str | None = None
    columns: Mapping[str, str] | None = None
    decimal: str | None = None

    def over(self, stored: Mapping[str, Any]) -> Options:
        """These options, with what the source stores where they say nothing."""
        unset = {f.name for f in fields(self) if getattr(self, f.name) is None}
        merged = replace(self, **{name: stored[name] for name in unset & stored.keys()})
        if not isinstance(old := stored.get("capacities") or {}, Mapping):
            raise InputError('capacities must map each resource to its time, as in {"saw": 40}.')
        return replace(merged, capacities={**old, **(self.capacities or {})})


def assemble(table: Table, options: Options) -> ProblemData:
    mark = parse_mark(options.decimal)
    every_line = read_lines(table, HeaderReader(options.columns), mark)
    faults = [
        f"{line.place}: {text}" for line in every_line if not line.item for text in line.faults
    ]
    every_line = [line for line in every_line if line.item]
    lines = _one_product(resolve_levels(every_line), options)
    faults += [f"{_place(line)}: {text}" for line in lines for text in line.faults]
    data = _item_data(lines, faults)
    finished = next((line.item for line in lines if line.parent is None), None)
    demand = _demand(lines, data, finished, options, faults)
    rate = _carrying_rate(data, options, mark, faults)
    faults += _finished_quantity_faults(lines)
    settings: dict[str, Any] = {
        "demand": parse_option("demand", demand, mark),
        "families": _families(data, faults),
        "carrying_rate": rate,
        "capacities": {
            name: parse_option(f"The capacity of {name!r}", value, mark)
            for name, value in (options.capacities or {}).items()
        },
        "space_limit": None
        if options.space_limit is None
        else parse_option("The space limit", options.space_limit, mark),
        "power_of_two": options.power_of_two or False,
        "continuous": options.continuous or False,
        "round_packs": options.round_packs or False,
        "period": options.period,
        "calendar": options.calendar,
        "nested": options.nested or False,
        "discount": options.discount or "all-units",
    }
    items = [Item(name, **{"setup_cost": None, **values}) for name, values in data.items()]  # type: ignore[arg-type]
    links = [
        Link(line.item, line.parent, 1.0 if line.quantity is None else line.quantity)
        for line in lines
        if line.parent is not None and not line.is_reprint
    ]
    try:
        problem = checked(ProblemData(items, links, **settings))
    except InputError as error:
        if isinstance(error, UnsupportedError) and not faults:
            raise
        raise InputError([*faults, *_with_rows(error.faults, lines)]) from None
    if faults:
        raise InputError(faults)
    _warn_of_doubts(problem)
    return problem


def _place(line: Line) -> str:
    return f"{line.place}, {line.item!r}" if line.place else repr(line.item)


def _with_rows(faults: list[Fault], lines: list[Line]) -> Iterator[Fault]:
    places: dict[str | None, list[str]] = {}
    for line in lines:
        if line.place:
            places.setdefault(line.item, []).append(line.place)
    for fault in faults:
        rows = places.get(fault.item)
        yield Fault(f"{', '.join(rows)}, {fault}") if rows else fault


def _one_product(lines: list[Line], options: Options) -> list[Line]:
    product = options.product
    tops = {line.item: line for line in reversed(lines) if line.parent is None}
    products = list(reversed(tops))
    if product is None and len(products) > 1 and options.demand is not None:
        listed = "; ".join(_place(tops[name]) for name in products)
        raise InputError(
            f"There are {len(products)} finished items (no parent): {listed}. Choose one with "
            "--product NAME, or give the others their parents."
        )
    if product is None:
        return lines
    if product not in tops:
        raise InputError(
            f"{product!r} is not a finished item. Give --product one of {quoted(products)}."
        )
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(line.item for line in lines)
    known = set(graph)
    graph.add_edges_from((line.parent, line.item) for line in lines if line.parent in known)
    beneath = {name: nx.descendants(graph, name) | {name} for name in products}
    own, placed = beneath.pop(product), set().union(*beneath.values())
    _warn_of_sharing(product, own, beneath, lines)
    kept = []
    for line in lines:
        # A line that belongs to no product may be this one's, mistyped: keep it to report it.
        is_stray = line.parent is not None and line.parent not in own and line.parent not in placed
        if is_stray or line.parent in own or (line.parent is None and line.item == product):
            kept.append(line)
        elif line.item in own:  # its data may stand on another product's line
            data = {name: value for name, value in line.data.items() if name != "demand"}
            kept.append(replace(line, parent=line.item, data=data, is_reprint=True))
    return kept


def _warn_of_sharing(
    product: str, own: set[str], others: Mapping[str, set[str]], lines: list[Line]
) -> None:
    resource = {line.item: line.data["resource"] for line in lines if "resource" in line.data}
    centres = {resource[name] for name in own & resource.keys()}
    shared = []
    for other, theirs in others.items():
        both = {
            "parts": sorted(own & theirs),
            "work centres": sorted(map(str, centres & {resource.get(name) for name in theirs})),
        }
        shared += [
            f"the {kind} {quoted(names)} with {other!r}" for kind, names in both.items() if names
        ]
    if shared:
        warn(
            f"{product!r} is planned alone, but shares {'; '.join(shared)}. The other products' "
            "demand and load are not counted, so the plans are not optimal together."
        )


def _item_data(lines: list[Line], faults: list[str]) -> dict[str, dict[str, float | str]]:
    """Rows of one item may repeat its data or leave it empty."""
    data: dict[str, dict[str, float | str]] = {}
    source: dict[tuple[str, str], Line] = {}
    for line in lines:
        known = data.setdefault(line.item, {})
        for name, value in line.data.items():
            first, old = source.setdefault((line.item, name), line), known.setdefault(name, value)
            if isinstance(old, str) or isinstance(value, str):
                same = old == value
            else:
                same = math.isclose(old, value, rel_tol=1e-12)
            if not (same or line.faults or first.faults):
                faults.append(
                    f"{_place(line)}: {name} is {value!r} here and {old!r} in {first.place}. "
                    "Make them agree, or leave one empty."
                )
    return data


def _demand(
    lines: list[Line],
    data: dict[str, dict[str, float | str]],
    finished: str | None,
    options: Options,
    faults: list[str],
) -> Any:
    given = {name: values.pop("demand", None) for name, values in data.items()}
    on_parts = [line for line in lines if line.item != finished and line.data.get("demand")]
    if options.demand is None:
        if on_parts or sum(line.parent is None for line in lines) > 1:
            return {name: rate for name, rate in given.items() if rate is not None}
        return given.get(finished or "")
    if on_parts:
        warn(f"The demand given for parts is ignored: {quoted(line.item for line in on_parts)}.")
    return options.demand


def _families(data: dict[str, dict[str, Any]], faults: list[str]) -> list[Family]:
    setups: dict[str, dict[str, float]] = {}
    for item, values in data.items():
        for name in ("setup_cost", "setup_time"):
            if (value := values.pop(f"family_{name}", None)) is None:
                continue
            if "family" not in values:
                faults.append(f"{item!r} has a family_{name} but no family. Give it one.")
            elif setups.setdefault(values["family"], {}).setdefault(name, value) != value:
                faults.append(f"{item!r}: family_{name} differs in its family. Make them agree.")
    return [Family(name, **setup) for name, setup in setups.items()]  # type: ignore[arg-type]


def _carrying_rate(
    data: dict[str, dict[str, float | str]], options: Options, mark: str | None, faults: list[str]
) -> float | None:
    rates = {
        values.pop("carrying_rate"): name
        for name, values in data.items()
        if "carrying_rate" in values
    }
    rate = options.carrying_rate
    if rate is None and len(rates) > 1:
        faults.append(
            f"carrying_rate differs between {quoted(rates.values())}. Give one rate, or give each "
            "item its holding_cost."
        )
    rate = next(iter(rates), None) if rate is None else rate
    if rate is not None and all(values.keys().isdisjoint(VALUE_FIELDS) for values in data.values()):
        warn("The carrying rate is not used: only unit_cost and value_added need one.")
        return None
    return None if rate is None else parse_option("The carrying rate", rate, mark, is_rate=True)


def _finished_quantity_faults(lines: list[Line]) -> list[str]:
    return [
        f"{_place(line)}: it has no parent, but a quantity of {line.quantity:g}. Give it its "
        "parent, or leave this empty and give every quantity per one unit of the parent."
        for line in lines
        if line.parent is None and line.quantity not in (None, 0, 1)
    ]


def _warn_of_doubts(problem: ProblemData) -> None:
    if cheap := problem.network.named(holding_costs(problem)[1] < 0):
        warn(
            "These assemblies cost less than their parts (a negative echelon cost): "
            f"{some(cheap)}."
            " The plan is right for these figures; check that they are meant."
        )
    if (problem.carrying_rate or 0) > 1:
        rate = problem.carrying_rate
        warn(
            f"A carrying rate of {rate:g} is {rate:.0%} per period. For {rate:g}%, write {rate:g}%."
        )
    spellings: dict[str, list[str]] = {}
    for item in problem.items:
        plain = " ".join(unicodedata.normalize("NFKC", item.name).casefold().split())
        spellings.setdefault(plain, []).append(item.name)
    for names in spellings.values():
        if len(names) > 1:
            warn(
                f"{quoted(names)} are planned as different items. If they are one, spell them "
                "alike."
            )
    if problem.capacities:
        items = problem.items
        if idle := [i.name for i in items if (i.setup_time or i.run_time) and i.resource is None]:
            warn(f"{quoted(idle)} take time but have no resource, so no capacity counts it.")
        if free := sorted({i.resource for i in items if i.resource} - problem.capacities.keys()):
            warn(f"{quoted(free)} have no capacity, and are planned as unlimited.")
