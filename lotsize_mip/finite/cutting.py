"""Cutting what is drawn of one task into lots, so that little stock is held.

Number the task's units in the order in which they are drawn. A *cut* is the unit with which a run
begins, so the cuts 0, 120, 200 are two runs, of 120 and 80 units. A row of cuts always ends with
the next cycle's first cut.

For example, a part is drawn 100 at a time at the times 0, 1 and 6 of a cycle of 8, and is to be
bought twice. The cuts 0, 200, 300 order 200 for time 0 and 100 for time 6, so 100 units wait for
one period. The cuts 0, 100, 300 would have 100 units wait for five periods. The first row is best.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lotsize_mip.core.network import Floats
from lotsize_mip.finite.flows import Flow, running_total
from lotsize_mip.finite.tasks import SAME_TIME
from lotsize_mip.plans.runs import batches_in

# Less than this share of a cycle's units is rounding error.
_QUANTITY_ERROR = 1e-8
# This many rows of cuts are compared. Mixing their cuts in the best way saves under 0.5% more.
_ROWS_TO_COMPARE = 8
# Two rows of cuts are equally good if their stocks differ by less than about this share.
_TIE = 1e-4
# A lot that outlasts its shelf life by one period is charged as if this many cycles' units were
# held for one period.
_SPOILING_PENALTY = 1e4
# The draws are repeated over the cycles -1 to 3, so that a row of cuts never has to wrap round.
_LAPS = np.arange(-1.0, 4.0)[:, None]


@dataclass(frozen=True)
class LotRules:
    """How many runs a cycle has, and what each may make.

    Attributes:
        count: The number of runs.
        least: The smallest lot.
        most: The largest lot.
        may_skip: Whether a lot may also be 0, in which case the run is left out.
        life: The shelf life.
        tie_choice: Which of n equally good rows of cuts to take: the one numbered `tie_choice % n`.
    """

    count: int
    least: float = 0.0
    most: float = np.inf
    may_skip: bool = True
    life: float = np.inf
    tie_choice: int = 0


class Draws:
    """What is drawn of one task in a cycle, and the ways to cut that into runs.

    Making a unit takes the time `pace`. A run that begins with unit c at time s therefore has unit
    q ready at s + pace (q - c), and that must not be after time_of(q). So the run's latest start is
    slack(c) + pace c, where the *slack* of c is the least value of time_of(q) - pace q over all
    units q from c on.

    For example, units 0 to 100 are all drawn at time 5, and a unit takes 0.01 to make. The slack of
    unit 0 is 5 - 0.01 * 100 = 4, so a run that begins with unit 0 must start by time 4.

    Slack never falls from one unit to the next. Over one cycle it rises by the time in which the
    task is not being made. A run holds less stock the later it starts, so the best row of cuts is
    the one with the largest sum of each lot times the slack of its cut.

    Args:
        flows: What the users' runs draw.
        rate: What is sold per period.
        cycle: The time after which the draws repeat.
        pace: The time to make one unit. It is 0 where a lot comes into stock all at once.

    Attributes:
        total: The units that are drawn in a cycle.
        error: A quantity so small that it is rounding error.
        corners: The number of points on the curve of the draws. The computing time grows with it.
    """

    def __init__(self, flows: Iterable[Flow], rate: float, cycle: float, pace: float) -> None:
        times, totals = running_total(flows, rate, cycle)
        self.total, self._cycle, self._pace = float(totals[-1]), cycle, pace
        self.error = _QUANTITY_ERROR * self.total
        self._idle_time = cycle - pace * self.total
        self._times = (times + cycle * _LAPS).ravel()
        self._totals = np.maximum.accumulate((totals + self.total * _LAPS).ravel())
        self._slacks = np.minimum.accumulate((self._times - pace * self._totals)[::-1])[::-1]
        self.corners = len(self._times)

    def time_of(self, units: Floats) -> Floats:
        """When each of these units is drawn."""
        return np.interp(units, self._totals, self._times)

    def latest_starts(self, cuts: Floats) -> Floats:
        """When the run from each cut must start, if its units move on as they are made."""
        return self._slack_at(cuts) + self._pace * cuts

    def _slack_at(self, cuts: Floats) -> Floats:
        units = cuts + self.error  # A cut between two draws belongs to the later draw.
        at_next_corner = self._slacks[self._totals[:-1].searchsorted(units)]
        return np.minimum(self.time_of(units) - self._pace * units, at_next_corner)

    def cuts_at(self, times: Floats, rules: LotRules) -> Floats:
        """The best row of cuts, where each row of `times` proposes when the stock is to run out."""
        times = times - times[0, 0] // self._cycle * self._cycle
        return self._best_row(np.interp(times, self._times, self._totals), rules)

    def best_cuts(self, rules: LotRules) -> Floats:
        """The best row of cuts, where nothing dictates the times of the runs.

        A good cut falls just before a user's run. Slack jumps during the pauses between the users'
        runs, so evenly spaced values of slack mostly lead to such cuts. Each row that is compared
        has one cut for each run at evenly spaced slacks, and each row begins at another slack.
        """
        points = _ROWS_TO_COMPARE * rules.count
        steps = np.arange(points) * self._idle_time / points
        # Starting a little low keeps rounding error from putting a cut just after its draw.
        first = self._slack_at(np.zeros(1)) - SAME_TIME * self._idle_time
        cuts = np.interp(first + steps, self._slacks, self._totals).clip(0.0, 2 * self.total)
        return self._best_row(cuts.reshape(-1, _ROWS_TO_COMPARE).T, rules)

    def _best_row(self, proposals: Floats, rules: LotRules) -> Floats:
        """Of the proposed rows of cuts that keep the rules, the one that holds the least stock.

        The proposals lack the next cycle's first cut, and the answer has it. If no proposal keeps
        the rules, equal lots from each proposal's first cut are compared instead.
        """
        firsts = proposals[:, :1]
        rows = np.hstack([proposals, firsts + self.total])
        lots, tolerance = rows[:, 1:] - rows[:, :-1], self.error / 100
        is_allowed = (rules.least - tolerance <= lots) & (lots <= rules.most + tolerance)
        is_allowed |= rules.may_skip & (np.abs(lots) < self.error)
        rows = rows[is_allowed.all(axis=1)]
        if not len(rows):
            rows = firsts + self.total * np.arange(rules.count + 1) / rules.count

        cuts, next_cuts = rows[:, :-1], rows[:, 1:]
        slacks = self._slack_at(cuts)
        stock_spared = (next_cuts - cuts) * slacks
        if rules.life < np.inf:
            # A lot's last unit is taken to be its oldest when it is drawn.
            ages = self.time_of(next_cuts - self.error) - slacks - self._pace * next_cuts
            stock_spared -= _SPOILING_PENALTY * self.total * np.maximum(ages - rules.life, 0.0)
        # A row that begins with a later unit ends as many units into the next cycle, where slack is
        # higher by the idle time. That saves no stock, so it is taken off.
        gains = stock_spared.sum(axis=1) - self._idle_time * rows[:, 0]
        best = rows[gains >= gains.max() - _TIE * self.total * self._cycle / rules.count]
        return np.asarray(best[rules.tie_choice % len(best)])

    def in_batches(self, cuts: Floats, least: float, batch: float) -> Floats:
        """The cuts without their empty runs, and with each run split into equal batches.

        With batches of 40, a lot of 100 becomes three of 33.3. It stays whole if those would be
        under `least`, and then has three setups in a row.
        """
        cuts = np.asarray(cuts[np.append(np.diff(cuts) > self.error, True)])
        if batch == np.inf:
            return cuts
        lots = np.diff(cuts)
        counts = batches_in(lots - self.error, batch)
        counts[lots / counts < least - self.error] = 1
        ends = np.append(0, counts.cumsum())
        return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, cuts))

    def in_fewest_batches(self, first: float, least: float, batch: float) -> Floats:
        """Cuts from `first` on that take as few setups as can be, with no lot under `least`.

        With batches of 40, a cycle's 200 units are five lots of 40. If the least lot is 70, they
        are lots of 80 and 120, which still take five setups.
        """
        count = int(batches_in(np.array(self.total - self.error), batch))
        if self.total / count >= least - self.error:
            return np.asarray(first + self.total * np.arange(count + 1) / count)
        # Each run has just enough full batches, and the last run takes what is left over too.
        lot = batch * float(batches_in(np.array(least), batch))
        count = max(int((self.total + self.error) // lot), 1)
        return np.asarray(first + np.append(lot * np.arange(count), self.total))
