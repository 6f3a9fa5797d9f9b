"""What is made or drawn over time, and the running total of it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.network import Floats
from lotsize_mip.finite.tasks import INSTANT


class Flow(NamedTuple):
    """Amounts that each move evenly for a length of time, or all at once if that length is 0."""

    starts: Floats
    lengths: Floats
    amounts: Floats


class Curve(NamedTuple):
    """The corners of a running total, which is straight between them.

    Every time appears twice, with the total just before it and just after it. The two differ where
    an amount moves all at once.
    """

    times: Floats
    totals: Floats


def running_total(flows: Iterable[Flow], rate: float, cycle: float) -> Curve:
    """What has moved since time 0, over one cycle of flows that repeat.

    For example, in a cycle of 10, an amount of 40 that starts at 8 and lasts for 4 wraps round. The
    total rises to 20 at time 2, stays there until 8, and reaches 40 at 10.

    Args:
        flows: Their times may lie in any cycle.
        rate: A further amount that moves in every period, such as sales.
        cycle: The time after which the flows repeat.
    """
    nothing = Flow(np.zeros(0), np.zeros(0), np.zeros(0))
    starts, lengths, amounts = (np.concatenate(part) for part in zip(nothing, *flows, strict=True))
    is_gradual = lengths > INSTANT * cycle
    slopes = np.where(is_gradual, amounts / np.maximum(lengths, INSTANT * cycle), 0.0)
    sudden = np.where(is_gradual, 0.0, amounts)
    starts = starts % cycle
    wraps, ends = np.divmod(starts + lengths, cycle)

    # The events are time 0, each start, each end and the cycle's end. A start adds its slope and
    # an end takes it away again. An amount that wraps round is already moving at time 0.
    times = np.concatenate([[0.0], starts, ends, [cycle]])
    slope_changes = np.concatenate([[rate + slopes @ wraps], slopes, -slopes, [0.0]])
    jumps = np.concatenate([[0.0], sudden, np.zeros(len(ends) + 1)])
    order = times.argsort(kind="stable")
    times, slope_after = times[order], slope_changes[order].cumsum()

    changes = np.zeros(2 * len(times))
    changes[2::2] = slope_after[:-1] * (times[1:] - times[:-1])  # on the way to each event
    changes[1::2] = jumps[order]  # at each event
    return Curve(times.repeat(2), changes.cumsum())


def total_without_repeats(flow: Flow) -> Curve:
    """The running total of a flow that does not repeat. Its amounts must not be negative."""
    # The whole flow is put into one long cycle, with room at both ends so that nothing wraps round.
    origin = flow.starts.min(initial=0.0) - 1e-3 * np.ptp(np.append(flow.starts, 0.0))
    length = 1.001 * ((flow.starts + flow.lengths).max(initial=0.0) - origin)
    times, totals = running_total([flow._replace(starts=flow.starts - origin)], 0.0, length)
    return Curve(times + origin, np.maximum.accumulate(totals))  # Rounding error must not lower it.


def longest_pause(starts: Floats, cycle: float) -> float:
    """The longest time from one of these repeating starts to the next."""
    in_order = np.sort(starts % cycle)
    return float(np.diff(in_order, append=in_order[0] + cycle).max())
