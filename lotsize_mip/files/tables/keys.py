"""Joining: which of a table's columns holds the names that another table gave."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from lotsize_mip.files.formats.table import Table

_CODE_AND_NAME = re.compile(r"\[([^\]]+)\]\s*(.*)", re.S)  # as Odoo writes a product
_NO_WIDTH = re.compile("[\u200b\u2060\ufeff\u00ad]")


class Key(NamedTuple):
    """A column, and the name that each of its values stands for."""

    position: int
    names: dict[str, str]


def best_key(
    table: Table, named: Sequence[int], others: Sequence[int], names: Collection[str]
) -> Key | None:
    """The column that matches most names. `named` are those whose header suggests it.

    Row numbers and other figures can match numeric names by chance, so a column of figures wins
    only if its header suggests it, or if no such column matches at all.
    """

    def keys(positions: Sequence[int]) -> list[Key]:
        found = (Key(at, matched(table.values(at), names)) for at in positions)
        return [key for key in found if key.names]

    likely = keys(named)
    rivals = [key for key in keys(others) if not likely or not is_numeric(key)]
    return max(likely + rivals, key=_strength, default=None)


def _strength(key: Key) -> tuple[int, int]:
    return len(key.names), sum(value == name for value, name in key.names.items())


def is_numeric(key: Key) -> bool:
    return all(value.isdigit() for value in key.names)


def as_seen(text: str) -> str:
    """Without the differences that cannot be seen, such as a no-break space."""
    return " ".join(_NO_WIDTH.sub("", unicodedata.normalize("NFC", text)).split())


def _code(text: str) -> str:
    return found[1].strip() if (found := _CODE_AND_NAME.fullmatch(text)) else text


def _name(text: str) -> str:
    return found[2] if (found := _CODE_AND_NAME.fullmatch(text)) else text


def loosely(text: str) -> str:
    """A spreadsheet drops the zeros in front of a number, and people vary the case."""
    code = _code(as_seen(text))
    return code.lstrip("0") or "0" if code.isdigit() else code.casefold()


_FORMS = ((_code, _code), (_name, str), (str, _name), (loosely, loosely))


def matched(values: set[str], names: Collection[str]) -> dict[str, str]:
    """What looks the same matches. The rest match in a looser form only if one to one."""
    found = {value: value for value in values if value in names}
    if len(found) < len(values):
        by_look = _by_form(names, as_seen)
        looks = ((value, as_seen(value)) for value in values - found.keys())
        found |= {value: by_look[look] for value, look in looks if look in by_look}
    for value_form, name_form in _FORMS:
        taken = set(found.values())
        if len(found) == len(values) or len(taken) == len(names):
            break
        free = _by_form((name for name in names if name not in taken), name_form)
        for form, value in _by_form(values - found.keys(), value_form).items():
            if form in free:
                found[value] = free[form]
    return found


def _by_form(texts: Iterable[str], form: Callable[[str], str]) -> dict[str, str]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(form(text), []).append(text)
    return {shared: group[0] for shared, group in groups.items() if len(group) == 1}
