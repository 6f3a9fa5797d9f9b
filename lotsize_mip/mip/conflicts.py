"""Which limits to blame when no plan exists."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from lotsize_mip.core.limits import Limit

_MOST_NAMED = 8  # A message names so many limits. `Result.conflict` has them all.


def smallest_conflict(
    fails: Callable[[Sequence[Limit]], bool], certain: list[Limit], suspects: list[Limit]
) -> list[Limit]:
    """QuickXplain (Junker, 2004): the suspects that, with the certain ones, are needed to fail."""
    if fails(certain):
        return []
    if len(suspects) <= 1:
        return suspects
    left, right = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_right = smallest_conflict(fails, certain + left, right)
    return smallest_conflict(fails, certain + from_right, left) + from_right


def shown(name: str) -> str:
    """A name to stand in a message without quotes, unless it has characters that do not print."""
    return name if name.isprintable() else repr(name)


def listed(conflict: Sequence[Limit]) -> str:
    more = f"; and {len(conflict) - _MOST_NAMED:,} more" if len(conflict) > _MOST_NAMED else ""
    return "; ".join(map(described, conflict[:_MOST_NAMED])) + more


def described(limit: Limit) -> str:
    ends = [end for end in (limit.lower, limit.upper) if math.isfinite(end)]
    figures = " to ".join(dict.fromkeys(f"{end:g}" for end in ends or [limit.step]))
    return f"{limit.label} ({figures})"
