"""One time limit for a whole call, and where the time went."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfTime(Exception):
    """Ends a search at its time limit. The user gets the best plan so far, never this error."""


class Clock:
    """Counts seconds from when it was made, against a limit if there is one."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self.spent: defaultdict[str, float] = defaultdict(float)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def allow(self, seconds: float) -> None:
        """Bring the limit forward, so that at most this much time is left."""
        self._limit = min(self._limit, self.elapsed + seconds)

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Allow at most this much time within the block, and then restore the limit."""
        limit = self._limit
        self.allow(seconds)
        try:
            yield
        finally:
            self._limit = limit

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    @contextmanager
    def charge(self, account: str) -> Iterator[None]:
        """Add the time that the block takes to `spent[account]`."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.spent[account] += time.perf_counter() - start
