"""Find which limits to blame when no plan exists, and name them in a message."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from lotsize_mip.core.limits import Limit
from lotsize_mip.core.periods import duration_text

# A message names at most this many limits. `Result.conflict` has them all.
_MOST_NAMED = 8


def smallest_conflict(
    fails: Callable[[Sequence[Limit]], bool], certain: list[Limit], suspects: list[Limit]
) -> list[Limit]:
    """A minimal set of the suspects that leaves no plan, together with the `certain` limits.

    This is QuickXplain (Junker, 2004). It halves the suspects, finds those that are needed from the
    second half while the whole first half holds, and then those that are needed from the first.

    Args:
        fails: Says whether some limits are proven to leave no plan. It must be true of `certain`
            and `suspects` together.
        certain: Limits that hold in every test, and are not returned.
        suspects: The limits to choose from.
    """
    if fails(certain):
        return []
    if len(suspects) <= 1:
        return suspects
    left, right = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_right = smallest_conflict(fails, certain + left, right)
    return smallest_conflict(fails, certain + from_right, left) + from_right


def shown(name: str) -> str:
    """A name as it stands in a message. It is quoted only if some character does not print."""
    return name if name.isprintable() else repr(name)


def listed(conflict: Sequence[Limit], period: str | None) -> str:
    """The limits in a conflict, described one after another. `period` is the problem's."""
    more = f"; and {len(conflict) - _MOST_NAMED:,} more" if len(conflict) > _MOST_NAMED else ""
    return "; ".join(described(limit, period) for limit in conflict[:_MOST_NAMED]) + more


def described(limit: Limit, period: str | None) -> str:
    """A limit with its figure, such as "max_lot 'frame' (500)" or "max_interval 'a' (25 days)"."""
    if limit.kind == "max_interval" and period:
        return f"{limit.label} ({duration_text(limit.upper, period)})"
    ends = [end for end in (limit.lower, limit.upper) if math.isfinite(end)]
    figures = " to ".join(dict.fromkeys(f"{end:g}" for end in ends or [limit.step]))
    return f"{limit.label} ({figures})"
