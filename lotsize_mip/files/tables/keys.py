"""Matching one table's keys to another table's names, however each table spells them.

A *key* is the column that says which item, work centre or family a row is about.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from lotsize_mip.files.formats.table import Table

_CODE_AND_NAME = re.compile(r"\[([^\]]+)\]\s*(.*)", re.S)  # Odoo writes "[B-12] Bolt".
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\u00ad]")


class Key(NamedTuple):
    """A table's key column, and the name that each of its values stands for."""

    position: int
    names: dict[str, str]

    @property
    def is_numeric(self) -> bool:
        return all(value.isdigit() for value in self.names)


def best_key(
    table: Table, headed: Sequence[int], others: Sequence[int], names: Collection[str]
) -> Key | None:
    """Find the column whose values match most of `names`, or None if no column matches any.

    `headed` are the positions of the columns whose header suggests a key, and `others` are the
    remaining candidates. Row numbers and amounts can match numeric names by chance. So a column of
    numbers among `others` can win only if none of `headed` matches at all. Of two columns that
    match equally many names, the one with more exact matches wins.
    """

    def keys_at(positions: Sequence[int]) -> list[Key]:
        keys = (Key(at, matched(table.values(at), names)) for at in positions)
        return [key for key in keys if key.names]

    def strength(key: Key) -> tuple[int, int]:
        exact = sum(value == name for value, name in key.names.items())
        return len(key.names), exact

    likely = keys_at(headed)
    if any(2 * len(key.names) > len(table.values(key.position)) for key in likely):
        # Loose matching is slow, so with a good key in hand a rival must show an exact match.
        others = [at for at in others if not table.values(at).isdisjoint(names)]
    rivals = [key for key in keys_at(others) if not (likely and key.is_numeric)]
    return max(likely + rivals, key=strength, default=None)


def matched(values: set[str], names: Collection[str]) -> dict[str, str]:
    """Map each value to the name that it stands for. Values that match no name are left out.

    A value matches a name that looks the same on the screen. The remaining values and names are
    then compared in ever looser forms, and match where just one value and one name share a form.
    So "42" matches "0042", unless "042" is a name too.
    """
    found = {value: value for value in values if value in names}
    if len(found) < len(values):
        by_look = _by_form(names, as_seen)
        looks = ((value, as_seen(value)) for value in values - found.keys())
        found |= {value: by_look[look] for value, look in looks if look in by_look}
    # Odoo writes an item as "[B-12] Bolt", on either side. So compare code with code, then the
    # value's "Bolt" with the whole name, then the reverse, and last without case or leading zeros.
    for value_form, name_form in ((_code, _code), (_name, str), (str, _name), (loosely, loosely)):
        taken = set(found.values())
        if len(found) == len(values) or len(taken) == len(names):
            break
        free = _by_form((name for name in names if name not in taken), name_form)
        for form, value in _by_form(values - found.keys(), value_form).items():
            if form in free:
                found[value] = free[form]
    return found


def _by_form(texts: Iterable[str], form: Callable[[str], str]) -> dict[str, str]:
    """Map each form to the one text that has it. A form that several texts share is left out."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(form(text), []).append(text)
    return {shared: group[0] for shared, group in groups.items() if len(group) == 1}


def as_seen(text: str) -> str:
    """The text without the differences that cannot be seen, such as a no-break space."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def loosely(text: str) -> str:
    """A code in the form for loose comparison: "[B-12] Bolt" gives "b-12", and "0042" gives "42".

    People vary the case of a code, and spreadsheets drop its leading zeros.
    """
    code = _code(as_seen(text))
    return code.lstrip("0") or "0" if code.isdigit() else code.casefold()


def _code(text: str) -> str:
    return found[1].strip() if (found := _CODE_AND_NAME.fullmatch(text)) else text


def _name(text: str) -> str:
    return found[2] if (found := _CODE_AND_NAME.fullmatch(text)) else text
