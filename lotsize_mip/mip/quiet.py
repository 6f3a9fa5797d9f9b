"""Keep a solver's output out of the program's, without losing what other threads print."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import TextIO

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

# These write past Python's streams, so only their own option or Pyomo's capture can quiet them.
_SILENCERS: dict[str, dict[str, object]] = {
    "highs": {"log_to_console": False},
    "scip": {"display/verblevel": 0},
}


class _OtherThreadsOnly:
    """Stands in for a stream, which may be None, and drops what one thread writes to it."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.muted: int | None = None

    def write(self, text: str) -> int:
        if self.stream is None or threading.get_ident() == self.muted:
            return len(text)
        return self.stream.write(text)

    def flush(self) -> None:
        if self.stream is not None:
            self.stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextmanager
def quietly(name: str, log_wanted: bool = False) -> Iterator[dict[str, object]]:
    """Yields the options that the solver `name` needs to keep quiet.

    Pyomo captures everything that the process prints while a solver runs. That is harmless with
    one thread; with more, the capture is turned off.
    """
    with ExitStack() as stack:
        logger = logging.getLogger("pyomo")  # it logs what is reported here in other ways
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        uncaptured = threading.active_count() > 1 and not log_wanted
        for stream in ("stdout", "stderr"):
            if uncaptured or getattr(sys, stream) is None:
                stack.enter_context(_muted(stream))
        if uncaptured:
            stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
            tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
        yield dict(_SILENCERS.get(name, {})) if uncaptured else {}


@lru_cache
def _stand_in(name: str, stream: TextIO | None) -> _OtherThreadsOnly:
    """Kept, because Python crashes if a stream is freed while another thread prints to it."""
    return _OtherThreadsOnly(stream)


@contextmanager
def _muted(stream: str) -> Iterator[None]:
    stand_in = _stand_in(stream, getattr(sys, stream))
    stand_in.muted = threading.get_ident()
    setattr(sys, stream, stand_in)
    try:
        yield
    finally:
        stand_in.muted = None  # another thread may have kept hold of it
        if getattr(sys, stream) is stand_in:
            setattr(sys, stream, stand_in.stream)
