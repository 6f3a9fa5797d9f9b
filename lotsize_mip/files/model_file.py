"""Write a model as an LP or MPS file whose names are safe for every reader."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.saving import replacing
from lotsize_mip.mip.model import Model, record_of

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write .lp or .mps. An item whose name the format cannot hold gets an alias and a comment."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError(
            f"Cannot write a model as {os.fspath(path)!r}. End its name in .lp or .mps."
        )
    problem = record_of(model).problem
    aliases = {
        item.name: f"_{number}"
        for number, item in enumerate(problem.items, start=1)
        if not _PLAIN.fullmatch(item.name)
    }
    labels: dict[int, str] = {}
    taken: set[str] = set()

    def label(component: Any) -> str:
        if id(component) not in labels:
            index = component.index() if component.parent_component().is_indexed() else ()
            parts = [aliases.get(p, p) for p in (index if isinstance(index, tuple) else (index,))]
            text = component.parent_component().name + (
                f"({','.join(map(str, parts))})" if parts else ""
            )
            text = re.sub(r"[^A-Za-z0-9_(),.]", "_", text)[:200]
            labels[id(component)] = text if text not in taken else f"{text}_{len(labels)}"
            taken.add(labels[id(component)])
        return labels[id(component)]

    comment = "\\" if suffix == ".lp" else "*"
    with replacing(path, *problem.source_paths) as draft:
        model.write(str(draft), format=suffix[1:], io_options={"labeler": label, **_EXTRA[suffix]})
        key = "".join(
            f"{comment} item {alias} is {json.dumps(n)}\n" for n, alias in aliases.items()
        )
        draft.write_text(key + draft.read_text(), encoding="ascii")


# GLPK and CBC do not read an OBJSENSE section, and minimising is every reader's default.
_EXTRA: dict[str, dict[str, Any]] = {".lp": {}, ".mps": {"skip_objective_sense": True}}
