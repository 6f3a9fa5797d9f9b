"""One line on a terminal that says how a long solve is going."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from lotsize_mip.mip.search_state import Progress
from lotsize_mip.plans.verdict import percent
from lotsize_mip.report.wording import money

_QUIET_SECONDS = 2.0  # A quicker solve shows no progress.
_REDRAW_SECONDS = 0.25
_HINT_SECONDS = 30.0
_HINT = "lotsize: still searching. Ctrl-C, or --time-limit SECONDS, gives the best plan so far."


@contextmanager
def progress_line() -> Iterator[Callable[[Progress], None] | None]:
    """Yields the listener for `solve`. A file or a pipe gets only the hint."""
    try:
        stream = os.dup(sys.stderr.fileno())  # Pyomo redirects the original while a solver runs.
    except (AttributeError, OSError):
        yield None
        return
    line = _Line(stream)
    thread = threading.Thread(target=line.keep_drawing, daemon=True)
    thread.start()
    try:
        yield line.note
    finally:
        line.done.set()
        thread.join()
        os.close(stream)


class _Line:
    """Redraws the latest progress until it is `done`."""

    def __init__(self, stream: int) -> None:
        self._stream, self._start = stream, time.monotonic()
        self._latest = Progress("solving", 0.0, None, None, None)
        self._is_drawn = False
        self.done = threading.Event()

    def note(self, progress: Progress) -> None:
        self._latest = progress

    def keep_drawing(self) -> None:
        has_hinted = False
        with suppress(OSError):  # The search goes on if nobody reads the stream any more.
            while not self.done.wait(_REDRAW_SECONDS):
                seconds = time.monotonic() - self._start
                if seconds >= _HINT_SECONDS and not has_hinted:
                    self._erase()
                    os.write(self._stream, f"{_HINT}\n".encode())
                    has_hinted = True
                if seconds >= _QUIET_SECONDS and os.isatty(self._stream):
                    self._draw(_text(self._latest, seconds))
            self._erase()

    def _draw(self, text: str) -> None:
        width = (os.get_terminal_size(self._stream).columns or 80) - 1
        os.write(self._stream, f"\r{text[:width]:<{width}}\r".encode())
        self._is_drawn = True

    def _erase(self) -> None:
        if self._is_drawn:
            self._draw("")


def _text(progress: Progress, seconds: float) -> str:
    best = "no plan yet" if progress.total_cost is None else f"best {money(progress.total_cost)}"
    bound = "" if progress.bound is None else f", bound {money(progress.bound)}"
    gap = "" if progress.gap is None else f", gap {percent(progress.gap)}"
    return f"{seconds:.0f} s, {best}{bound}{gap}: {progress.phase}"
