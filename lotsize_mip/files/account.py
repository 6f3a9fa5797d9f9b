"""The record of a reading: notes for the summary, and faults for one error at the end."""

from __future__ import annotations

from dataclasses import dataclass, field

from lotsize_mip.core.errors import Fault, InputError, first_few

_MOST_ALIKE = 3  # faults with the same words that are listed one by one


@dataclass
class Account:
    """How the input was read, and what was wrong with it."""

    notes: list[str] = field(default_factory=list)
    _places: dict[str, list[str]] = field(default_factory=dict)  # by the fault's words

    def fault(self, text: str, place: str = "") -> None:
        self._places.setdefault(text, []).append(place)

    @property
    def has_faults(self) -> bool:
        return bool(self._places)

    def error(self) -> InputError:
        """A column that is wrong in a thousand rows is one fault."""
        faults = []
        for text, places in self._places.items():
            if len(places := list(dict.fromkeys(places))) > _MOST_ALIKE:
                places = [first_few(places, _MOST_ALIKE, "; ")]
            faults += [Fault(f"{place}: {text}" if place else text) for place in places]
        return InputError(faults)
