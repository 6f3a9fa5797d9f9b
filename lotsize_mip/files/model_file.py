"""Write a model as an LP or MPS file whose names are safe for every reader."""

from __future__ import annotations

import json
import os
import re
import textwrap
from pathlib import Path

from pyomo.opt import ProblemFormat

from lotsize_mip.core.errors import InputError
from lotsize_mip.files.replacing import replacing
from lotsize_mip.mip.model import record_of
from lotsize_mip.mip.settings import Component, Model

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,29}")
_LONGEST_NAME = 90  # CBC's LP reader takes 100 characters, and Pyomo adds five to a row's name.
_LONGEST_COMMENT = 70  # CBC reads the rest of a long comment as part of the model.
# Readers take these for keywords or numbers, in any case. HiGHS looks only at how a name starts.
_RESERVED = re.compile(
    r"(s\.?t\.?|subject|such|to|that|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos\d?"
    r"|end(ata)?|free|m(in|ax)(imi[sz]e|imum)?|lazy|user|name|rows|columns|rhs|ranges|objsense"
    r"|marker|pwlobj|one_var_constant)$|inf|nan|e[\de]|e$|[^a-z]",
    re.I,
)
# GLPK and CBC do not read an OBJSENSE section, and minimising is every reader's default.
_WRITERS: dict[str, tuple[ProblemFormat, dict[str, bool]]] = {
    ".lp": (ProblemFormat.cpxlp, {}),
    ".mps": (ProblemFormat.mps, {"skip_objective_sense": True}),
}


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model for another program to solve.

    Args:
        model: From `build_model`.
        path: Ends in .lp or .mps. A name that the format cannot hold gets an alias and a comment.

    Example:
        >>> import lotsize_mip as ls
        >>> model = ls.build_model(ls.read_problem("instances/bicycle.csv"))
        >>> ls.write_model(model, "bicycle.lp")
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(
            f"Cannot write a model as {os.fspath(path)!r}. End its name in .lp or .mps."
        )
    problem = record_of(model).problem
    labels = _Labels([item.name for item in problem.items])
    with replacing(path, *problem.source_paths) as draft:
        form, options = _WRITERS[suffix]
        model.write(str(draft), format=form, io_options={"labeler": labels, **options})
        key = labels.key("\\" if suffix == ".lp" else "*")
        draft.write_text(key + draft.read_text(), encoding="ascii")


class _Labels:
    """Gives each variable and row a name of its own that every reader takes."""

    def __init__(self, items: list[str]) -> None:
        numbered = enumerate(items, start=1)
        self._aliases = {name: f"_{at}" for at, name in numbered if not _PLAIN.fullmatch(name)}
        self._notes = [f"item {alias} is {json.dumps(n)}" for n, alias in self._aliases.items()]
        self._labels: dict[int, str] = {}
        self._taken: set[str] = set()

    def __call__(self, component: Component) -> str:
        if id(component) not in self._labels:
            self._labels[id(component)] = self._new_label(component)
        return self._labels[id(component)]

    def key(self, comment: str) -> str:
        """Lines that say what each alias stands for, each after the format's `comment` mark."""
        lines = (line for note in self._notes for line in textwrap.wrap(note, _LONGEST_COMMENT))
        return "".join(f"{comment} {line}\n" for line in lines)

    def _new_label(self, component: Component) -> str:
        owner = component.parent_component()
        wanted = owner.name
        if owner.is_indexed():
            index = component.index()
            parts = index if isinstance(index, tuple) else (index,)
            wanted += f"({','.join(str(self._aliases.get(part, part)) for part in parts)})"
        label = plain = re.sub(r"[^A-Za-z0-9_(),.]", "_", wanted)
        if _RESERVED.match(label):
            label = f"x_{label}"
        while label in self._taken or len(label) > _LONGEST_NAME:
            label = f"{label[: _LONGEST_NAME - 12]}_{len(self._labels)}"
        if label != plain:
            self._notes.append(f"{label} is {json.dumps(component.name)}")
        self._taken.add(label)
        return label
