"""Phantom assemblies are never stocked: their parts and their work go straight to their parents."""

from __future__ import annotations

from typing import Any

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.core.items import ECHELON_FIELDS
from lotsize_mip.files.account import Account
from lotsize_mip.files.joining.draft import Draft, routing_of
from lotsize_mip.files.tables.known import KnownTable

_TYPES = ("phantom", "kit", "50")  # in a column of types; 50 is SAP's special procurement key
_YES = ("yes", "y", "true", "t", "1", "x", "ja", *_TYPES)
_NO = ("no", "n", "false", "f", "0", "-", "nein")


def read_phantom_flags(tables: list[KnownTable]) -> set[str]:
    """Make each flag a bool. Returns the parents that a bill's own lines call kits."""
    for known in tables:
        flagged = [line for line in known.lines if "phantom" in line.data]
        is_type = any(line.data["phantom"].casefold() in _TYPES for line in flagged)
        for line in flagged:
            word = line.data["phantom"].casefold()
            if not (is_type or word in _YES or word in _NO):
                line.fault(f"phantom is {line.data['phantom']!r}. Write yes or no.")
            line.data["phantom"] = word in (_TYPES if is_type else _YES)
    return {
        line.parent
        for line in tables[0].lines
        if line.parent and line.data.get("parent_phantom", "").casefold() in _TYPES
    }


def bypass_phantoms(
    draft: Draft, phantoms: set[str], demand: dict[str, float], account: Account
) -> None:
    if not phantoms:
        return
    parts, parents = draft.parts(), dict[str, dict[str, float]]()
    if bare := sorted(phantoms - parts.keys()):
        warn(f"{some(bare)} are phantoms with no parts, so they are planned like any other item.")
    for (part, parent), quantity in draft.links.items():
        parents.setdefault(part, {})[parent] = quantity
    bypassed = []
    for name in draft.from_the_top():  # so that a phantom's parents are real by its turn
        above = parents.get(name, {})
        if name not in phantoms or name in bare or not above.keys() <= draft.items.keys():
            continue
        if not above and name not in demand:
            continue  # its missing demand is a fault
        known, sold = draft.items.pop(name), demand.pop(name, None)
        parents.pop(name, None)
        bypassed.append(name)
        for parent, times in above.items():
            _pass_up(known, draft.items[parent], times)
        for part, quantity in parts[name].items():
            uses = parents[part]
            del uses[name]
            uses |= {parent: uses.get(parent, 0.0) + quantity * n for parent, n in above.items()}
            if sold is not None:
                demand[part] = demand.get(part, 0.0) + quantity * sold
    draft.links = {(part, parent): q for part in parents for parent, q in parents[part].items()}
    if bypassed:
        account.notes.append(
            f"Passed through {counted(len(bypassed), 'phantom')}: {some(bypassed)}."
        )


def _pass_up(phantom: dict[str, Any], parent: dict[str, Any], times: float) -> None:
    for name in ECHELON_FIELDS:
        if name in phantom and name in parent:
            parent[name] += times * phantom[name]
    if steps := [step._replace(run_time=times * step.run_time) for step in routing_of(phantom)]:
        parent["operations"] = (*parent.get("operations", ()), *steps)
