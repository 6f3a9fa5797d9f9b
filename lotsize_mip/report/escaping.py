"""Make users' text safe to show. It imports nothing slow, so the command's errors can use it."""

import unicodedata

_JOINERS = "\u200c\u200d"  # These are invisible, but part of Persian and Indic spelling.


def printable(text: str) -> str:
    """Spell out what could drive a terminal, break a row, or reverse the figures after a name."""
    if text.isprintable():
        return text
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"
