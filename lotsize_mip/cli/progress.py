"""One line on a terminal that says how a long solve is going."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lotsize_mip.mip.search_state import Progress
from lotsize_mip.plans.verdict import percent
from lotsize_mip.report.wording import money

_QUIET_SECONDS = 2.0


@contextmanager
def progress_line() -> Iterator[Callable[[Progress], None] | None]:
    """Yields the listener for `solve`, or None where standard error is not a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    terminal = os.dup(sys.stderr.fileno())  # Pyomo redirects the original while a solver runs
    latest, done, start = (
        [Progress("solving", 0.0, None, None, None)],
        threading.Event(),
        time.monotonic(),
    )

    def draw() -> None:
        wait, width = _QUIET_SECONDS, 0
        while not done.wait(wait):
            wait, width = 0.25, (os.get_terminal_size(terminal).columns or 80) - 1
            text = _text(latest[0], time.monotonic() - start)
            os.write(terminal, f"\r{text[:width]:<{width}}".encode())
        if width:
            os.write(terminal, f"\r{'':<{width}}\r".encode())

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield lambda progress: latest.__setitem__(0, progress)
    finally:
        done.set()
        thread.join()
        os.close(terminal)


def _text(progress: Progress, seconds: float) -> str:
    best = "no plan yet" if progress.total_cost is None else f"best {money(progress.total_cost)}"
    gap = "" if progress.gap is None else f", gap {percent(progress.gap)}"
    return f"{seconds:.0f} s, {best}{gap}: {progress.phase}"
