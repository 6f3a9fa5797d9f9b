"""Which of a file's headers is which of our columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from lotsize_mip.core.errors import InputError, quoted, warn
from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS

COLUMNS = (
    *("item", "parent", "level", "quantity", *ITEM_FIELDS, "demand", "carrying_rate"),
    *("family_setup_cost", "family_setup_time"),
)
TEXT_COLUMNS = ("item", "parent", "level", "resource", "family")

SYNONYMS = {
    "item": "part, part number, part no, part id, item number, item no, item id, item code, "
    "component, component number, component item, component id, child, child item, child part, "
    "material, material number, sku, stage",
    "parent": "assembly, assembly number, assembly id, parent item, parent part, parent number, "
    "parent part number, parent item number, parent id, parent assembly, next assembly, "
    "successor, used in",
    "level": "bom level, lvl, indent, indent level, explosion level",
    "quantity": "qty, qty per, quantity per, qty per parent, quantity per parent, "
    "qty per assembly, quantity per assembly, per assembly qty, component qty, "
    "component quantity, bom qty",
    "setup_cost": "order cost, ordering cost, cost per order, cost per setup, changeover cost",
    "holding_cost": "installation holding cost, unit holding cost",
    "echelon_holding_cost": "echelon cost",
    "unit_cost": "standard cost, std cost, cost per unit, item cost",
    "value_added": "added value, added cost",
    "demand": "annual demand, yearly demand, demand rate",
    "carrying_rate": "holding rate",
    "resource": "work centre, work center, machine",
    "setup_time": "setup hours, changeover time",
    "run_time": "run hours, run time per unit",
    "space": "space per unit",
    "min_lot": "moq, minimum order quantity, min order qty, min order quantity, minimum lot, "
    "min lot size, minimum lot size",
    "max_lot": "maximum lot, max lot size, maximum lot size, max order qty, "
    "max order quantity, maximum order quantity",
    "lot_multiple": "order multiple, pack size, rounding value",
    "max_interval": "shelf life",
    "lead_time": "transfer delay",
    "current_lot": "current lot size",
}

_TELLING_WORDS = {"moq": "moq", "minqty": "moq", "maxqty": "maxlot", "qty": "qty", "usage": "qty"}
_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")
_CURRENCY = re.compile(r"[$€£¥₹]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|PLN|CNY", re.I)


def _key(header: str) -> str:
    plain = unicodedata.normalize("NFKC", header).casefold().replace("#", "number")
    return re.sub(r"[\W_]+", "", plain)


_OWN = {_key(column): column for column in COLUMNS}
_KNOWN = _OWN | {_key(name): ours for ours, names in SYNONYMS.items() for name in names.split(",")}


class HeaderReader:
    """`chosen` maps our names to the file's headers; an empty header means "leave it out"."""

    def __init__(self, chosen: Mapping[str, str] | None) -> None:
        chosen = chosen or {}
        if unknown := [ours for ours in chosen if _key(ours) not in _OWN]:
            raise InputError(
                f"--column takes OURS=THEIRS, and {quoted(unknown)} is not one of ours: "
                f"{', '.join(COLUMNS)}."
            )
        self._chosen = {_OWN[_key(ours)]: theirs for ours, theirs in chosen.items()}
        self._theirs = {_key(theirs): ours for ours, theirs in self._chosen.items() if theirs}

    def meaning(self, header: object) -> str | None:
        if not isinstance(header, str) or len(header) > 200:
            return None
        keys = _key(header), _key(_UNIT.sub("", header))
        for names in (self._theirs, _KNOWN):
            if found := names.get(keys[0]) or names.get(keys[1]):
                return found
        return None

    def score(self, cells: Sequence[object]) -> int:
        """How many of our columns this row would name."""
        return len({self.meaning(cell) for cell in cells} - {None})

    def positions(self, cells: Sequence[object], filled: Sequence[bool]) -> dict[str, int]:
        """Our name -> position in the header row. `filled` says which columns have any data."""
        headers = ["" if cell is None else str(cell).strip() for cell in cells]
        found, faults = {}, []
        for ours in COLUMNS:
            rivals = [at for at, header in enumerate(headers) if self.meaning(header) == ours]
            if ours in self._chosen:
                rivals = self._as_chosen(self._chosen[ours], headers)
                if self._chosen[ours] and not rivals:
                    faults.append(
                        f"There is no column {self._chosen[ours]!r} for {ours}. The headers are "
                        f"{quoted(filter(None, headers))}: fix --column."
                    )
            rivals = [at for at in rivals if filled[at]] or rivals[:1]
            exact = [at for at in rivals if _key(headers[at]) == _key(ours)]
            if len(rivals) > 1 and len(exact) == 1 and ours in TEXT_COLUMNS[:2]:
                # ERP exports often number their lines in a column called Item.
                exact = exact if headers[exact[0]] == ours else []
            if len(rivals) > 1 and len(exact) != 1:
                faults.append(
                    f"{quoted(headers[at] for at in rivals)} could each be {ours}. Rename one, or "
                    f'choose with --column "{ours}={headers[rivals[-1]]}".'
                )
            elif rivals:
                found[ours] = (exact or rivals)[0]
        faults += self._settle_holding(found, headers, filled) + _missing(found, headers, faults)
        if faults:
            raise InputError(faults)
        self._warn_of_doubts(found, headers, filled)
        return found

    @staticmethod
    def _as_chosen(theirs: str, headers: list[str]) -> list[int]:
        for form in (str.strip, _key, lambda header: _key(_UNIT.sub("", header))):
            if theirs and (same := [at for at, h in enumerate(headers) if form(h) == form(theirs)]):
                return same
        return []

    def _settle_holding(
        self, found: dict[str, int], headers: list[str], filled: Sequence[bool]
    ) -> list[str]:
        present = [name for name in HOLDING_FIELDS if name in found]
        used = [name for name in present if name in self._chosen]
        used = used or [name for name in present if filled[found[name]]] or present[:1]
        if len(used) > 1:
            return [
                f"{quoted(headers[found[name]] for name in used)} each give the cost of holding. "
                f'Keep exactly one, or choose with --column "{used[0]}={headers[found[used[0]]]}".'
            ]
        for name in set(present) - set(used):
            del found[name]
        return []

    def _warn_of_doubts(
        self, found: dict[str, int], headers: list[str], filled: Sequence[bool]
    ) -> None:
        for at, header in enumerate(headers):
            ours = next((name for name, position in found.items() if position == at), None)
            if ours is None and filled[at] and (near := self._near(header)):
                warn(
                    f"The column {header!r} is ignored, but looks like {near}. If it is, rename it "
                    f'or use --column "{near}={header}".'
                )
            unit = _UNIT.search(header)
            if ours and ours not in TEXT_COLUMNS and unit and _CURRENCY.sub("", unit[1]).strip():
                warn(
                    f"The unit in {header!r} is not converted. Demand, rates, holding costs and "
                    "lead times must all use the same period, and costs are amounts, not "
                    "percentages."
                )

    def _near(self, header: str) -> str | None:
        key = _key(_UNIT.sub("", header))
        close = get_close_matches(key, _KNOWN, 1, cutoff=0.8)
        close = close or [name for name in _KNOWN if len(name) >= 6 and name in key]
        close = close or [name for word, name in _TELLING_WORDS.items() if word in key]
        ours = _KNOWN[close[0]] if close else None
        is_description = ours in TEXT_COLUMNS and key not in _KNOWN and len(key) > len(close[0]) + 2
        is_settled = ours in self._chosen or (
            ours in HOLDING_FIELDS and not self._chosen.keys().isdisjoint(HOLDING_FIELDS)
        )
        return None if is_description or is_settled else ours


def _missing(found: dict[str, int], headers: list[str], other_faults: list[str]) -> list[str]:
    wanted = [("item",), ("setup_cost",), HOLDING_FIELDS]
    return [
        f"There is no column for {' or '.join(names)}. The headers are "
        f'{quoted(filter(None, headers))}. Add it, or name it with --column "{names[0]}=HEADER".'
        for names in wanted
        if not any(name in found for name in names)
        and not any(f" be {names[0]}." in fault for fault in other_faults)
    ]
