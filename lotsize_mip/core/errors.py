"""The package's exceptions and its warning class, and the wording that messages share."""

from __future__ import annotations

import inspect
import os
import unicodedata
import warnings
from collections.abc import Iterable
from typing import NamedTuple

# A message lists up to this many faults. An export can have thousands of one kind.
_MOST_FAULTS = 50
_JOINERS = "\u200c\u200d"  # These are invisible, but part of Persian and Indic spelling.


class Fault(NamedTuple):
    """One thing wrong with the input, and the item it concerns (so a reader can add the row)."""

    text: str
    item: str | None = None

    def __str__(self) -> str:
        return self.text if self.item is None else f"{self.item!r}: {self.text}"


class LotSizeError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(LotSizeError, ValueError):
    """The data or the options are wrong.

    Attributes:
        faults: Every fault, each with its remedy.
    """

    def __init__(self, faults: str | Iterable[Fault | str]) -> None:
        listed = [faults] if isinstance(faults, str) else faults
        self.faults = [Fault(fault) if isinstance(fault, str) else fault for fault in listed]
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = "".join(f"\n  - {fault}" for fault in self.faults[:_MOST_FAULTS])
        if (more := len(self.faults) - _MOST_FAULTS) > 0:
            lines += f"\n  and {more:,} more"
        return f"{len(self.faults):,} faults in the input:{lines}"


class UnsupportedError(InputError):
    """The input is sound, but the method asked for cannot treat it exactly."""


class ModelTooLargeError(LotSizeError):
    """The model was counted and refused before it was built."""


class SolverError(LotSizeError):
    """The solver is missing, failed, or gave an answer that did not pass the check."""


class LotSizeWarning(UserWarning):
    """The input was read, but something in it deserves a look."""


def warn(message: str) -> None:
    """Issue a `LotSizeWarning` that points at the caller's line, not at this package."""
    package = os.path.dirname(os.path.dirname(__file__))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith((package, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LotSizeWarning, stacklevel=level)


def quoted(names: Iterable[object]) -> str:
    return ", ".join(repr(name) for name in names)


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names in quotes, and how many more there are."""
    return first_few(map(repr, names), most)


def first_few(texts: Iterable[str], most: int = 5, between: str = ", ") -> str:
    listed = list(texts)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return between.join(listed[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """The text with its control characters spelled out.

    Left as they are, they could drive a terminal, break a row, or reverse the figures after a name.
    """
    if text.isprintable():
        return text
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"
