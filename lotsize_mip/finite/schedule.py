"""`finite_schedule`, and its answer."""

from __future__ import annotations

import datetime
import math
import os
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.core.periods import parse_duration
from lotsize_mip.core.validation import number_fault
from lotsize_mip.finite.placing import Placement
from lotsize_mip.finite.replay import Replay
from lotsize_mip.finite.search import ScheduleSearch
from lotsize_mip.finite.starts import planned, rhythms
from lotsize_mip.finite.tasks import HAIR, Shop, batches
from lotsize_mip.mip.search_state import Progress
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.result_data import Interrupted
from lotsize_mip.problem import Problem
from lotsize_mip.report import schedule as report
from lotsize_mip.result import Result

# A list may have about as many rows as a worksheet holds.
_MOST_ROWS = 1_000_000
# The search's effort grows with the number of tasks, from a few seconds to about 35.
_TASKS, _EFFORTS = [0, 10, 20, 50, 700, 2000], [0, 2.5e6, 4e6, 8.5e6, 8.5e6, 35e6]
# This much effort goes into a list in which whole packs make something spoil.
_MENDING = 2e6
# A lot that lacks less than this share of a pack is whole, but for rounding error.
_WHOLE = 1e-3
_TIMES = ["setup_start", "start", "end", "arrival", "begun", "first_use", "wanted_end"]


@dataclass(eq=False, repr=False)
class FiniteSchedule:
    """A schedule that has passed the replay. Times are in periods, and costs are per period.

    Attributes:
        runs: A row for each run of each operation, in order of starting: `item`, `operation` (from
            1), `resource`, `lot_size`, `setup_start`, `start` and `end`. With families,
            `family_setup` names the family on the run that begins with its setup. With lead times,
            `arrival` is when the run's last unit is in stock.
        opening_stock: The `quantity` of each `item` that is needed at time 0, after `operation`.
        cycle: The time after which the schedule repeats.
        total_cost: What the cycle's runs cost: setups, stock, and purchases at price breaks.
        plan: The result that it was made from.
        intervals: By item, the cycle over its number of runs.
        transfer: "unit" or "lot".
        tried: How many schedules the search costed.
        stop_reason: "effort" if the search ran its course, or "time_limit" or "interrupted".
        horizon: In the answer of `orders`, how far the list goes. Otherwise None.
    """

    runs: pd.DataFrame
    opening_stock: pd.DataFrame
    cycle: float
    total_cost: float
    plan: Result
    intervals: dict[str, float]
    transfer: str
    tried: int
    stop_reason: str
    horizon: float | None
    _placement: Placement

    @property
    def changes(self) -> pd.DataFrame:
        """Each `item` whose `interval` is not its `plan_interval`."""
        return report.changes(self)

    @property
    def loads(self) -> pd.DataFrame:
        """Each work centre's load, week by week, in the columns of `Result.loads`."""
        return report.loads(self)

    def orders(
        self, horizon: float | str, start: datetime.date | str | None = None
    ) -> FiniteSchedule:
        """The same schedule as a list of orders in whole packs, with nothing under way at time 0.

        Args:
            horizon: List the runs that start before this: periods, or such as "26w".
            start: The date of time 0. Each column of times then gets one of dates.

        Returns:
            A copy with the list as `runs`, and the `opening_stock` that the list needs.
        """
        placement, problem = self._placement, self.plan.problem
        horizon, skipped = parse_duration(horizon, problem.period), 0.0
        # Packs are cut in one long cycle. Each item's last lot is odd, so the list avoids its ends.
        early = max((runs.last_uses - runs.starts).max() for runs in placement.runs.values())
        operations = max(len(tasks) for tasks in placement.shop.routings)
        cycles = math.ceil((horizon + operations * early) / self.cycle) + 3
        if cycles * sum(len(runs.lots) for runs in placement.runs.values()) > _MOST_ROWS:
            raise InputError(f"That horizon takes over {_MOST_ROWS:,} runs. Give a shorter one.")
        if placement.shop.packs.any():
            shifts, decisions = self.cycle * np.arange(cycles)[:, None], placement.decisions
            marks = {item: (times + shifts).ravel() for item, times in decisions.marks.items()}
            decisions = replace(
                decisions, cycle=cycles * self.cycle, counts=cycles * decisions.counts
            )
            search = ScheduleSearch(placement.shop, False, Clock(), lambda cost: None)
            placement = search.mended(replace(decisions, marks=marks, in_packs=True), _MENDING)
            skipped = 2 * self.cycle
        runs, stock, _ = _checked(placement, horizon, skipped)
        if start is not None:
            runs = report.with_dates(runs, start, problem.period)
        return replace(self, runs=runs, opening_stock=stock, horizon=horizon)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the runs. A workbook also gets the opening stock, the changes and the loads.

        Args:
            path: A name that ends in .xlsx, .csv, .tsv or .json.
        """
        report.write_runs(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page, with each work centre's runs and load.

        Args:
            path: A name that ends in .html.
        """
        report.write_report(self, path)

    def __repr__(self) -> str:
        return report.summary_text(self)


class ScheduleInterrupted(KeyboardInterrupt):
    """Ctrl-C during the search. `result` has the best schedule so far."""

    def __init__(self, result: FiniteSchedule) -> None:
        super().__init__(result)
        self.result = result


class NoPlanError(InputError):
    """There is no plan to schedule."""


def finite_schedule(
    source: Problem | Result,
    *,
    transfer: Literal["unit", "lot"] = "unit",
    effort: float = 1.0,
    **options: Unpack[SolveOptions],
) -> FiniteSchedule:
    """Find a cheap repeating schedule in which no work centre does two things at once.

    It is checked, but not proven cheapest. The same input gives the same schedule, unless the time
    limit cuts it short. After Ctrl-C the `KeyboardInterrupt` has the best so far as `result`.

    Args:
        source: A problem, for which other intervals than its plan's may be chosen; or a result,
            whose intervals are kept.
        transfer: "unit" if units move on as they are made; "lot" if a run draws its parts at its
            start and books its output at its end.
        effort: A factor on how long the search goes on.
        **options: Those of `solve`; for a result, only `time_limit` and `progress`. After the time
            limit the best schedule so far is returned. With `extend`, intervals are kept.

    Returns:
        One cycle of the schedule.
    """
    time_limit, progress = options.get("time_limit"), options.get("progress")
    faults = [number_fault("effort", effort), number_fault("time_limit", time_limit or 0)]
    if transfer not in ("unit", "lot"):
        faults.append(f"transfer is {transfer!r}. Use 'unit' or 'lot'.")
    if not isinstance(source, Problem | Result):
        faults.append(f"Expected a Problem or a Result, not a {type(source).__name__}.")
    if isinstance(source, Result) and (unused := {*options} - {"time_limit", "progress"}):
        faults.append(f"A result is solved already. Leave out {quoted(sorted(unused))}.")
    if any(faults):
        raise InputError([fault for fault in faults if fault])
    clock, reason = Clock(time_limit), "effort"
    try:
        result = source if isinstance(source, Result) else planned(source, clock, options)
    except Interrupted as interruption:
        if not isinstance(interruption.result, Result) or not interruption.result.costed_plan:
            raise
        result, reason, clock = interruption.result, "interrupted", Clock(0.0)
    if result.costed_plan is None:
        raise NoPlanError(f"There is no plan to schedule. {result.message}")

    def tell(cost: float) -> None:
        if progress:
            progress(Progress("scheduling", clock.elapsed, cost, None, None))

    shop = Shop(result.costed_plan, by_lot=transfer == "lot")
    is_free = isinstance(source, Problem) and not options.get("extend")
    search = ScheduleSearch(shop, is_free, clock, tell)
    effort *= float(np.interp(len(shop.tasks), _TASKS, _EFFORTS))
    try:
        search.run(rhythms(shop, result, is_free, clock, options), effort)
    except OutOfTime:
        reason = "time_limit" if reason == "effort" else reason
    except KeyboardInterrupt:
        reason = "interrupted"
    if (best := search.best) is None:
        raise KeyboardInterrupt
    runs, stock, cost = _checked(best)
    intervals = result.costed_plan.by_item(best.cycle / best.decisions.counts)
    schedule = FiniteSchedule(
        runs, stock, best.cycle, cost, result, intervals, transfer, search.tried, reason, None, best
    )
    if reason == "interrupted":
        raise ScheduleInterrupted(schedule)
    return schedule


def _checked(
    placement: Placement, horizon: float | None = None, skipped: float = 0.0
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """The runs of one cycle or within a horizon, their opening stock, and their cost."""
    shop, cycle, rows = placement.shop, placement.cycle, _rows(placement)
    laps = rows["begun" if horizon else "setup_start"] // cycle
    rows[_TIMES] = rows[_TIMES].sub(laps * cycle + skipped, axis=0)
    if horizon:  # The cycle before time 0 is laid out too, for the runs that are under way then.
        copies, at = np.divmod(
            np.arange(-len(rows), math.ceil(horizon / cycle) * len(rows)), len(rows)
        )
        rows = rows.iloc[at].reset_index(drop=True)
        rows[_TIMES] = rows[_TIMES].add(copies * cycle, axis=0)
        rows = _from_rest(shop, rows[rows["setup_start"] < horizon], HAIR * cycle)
    shown = ["item", "operation", "resource", "lot_size", "setup_start", "start", "end"]
    if shop.problem.column("lead_time").any():
        shown.append("arrival")
    if shop.members:
        shown.append("family_setup")
    rows = rows.sort_values("setup_start", kind="stable", ignore_index=True)[shown]
    replay = Replay(shop.problem, rows, horizon or cycle, horizon is None, shop.by_lot)
    if replay.faults:
        raise UnsupportedError(replay.faults)
    stock = [(*place, quantity) for place, quantity in replay.opening.items() if quantity]
    return rows, pd.DataFrame(stock, columns=["item", "operation", "quantity"]), replay.cost


def _rows(placement: Placement) -> pd.DataFrame:
    """In any cycle. `begun` is when a run's setup starts, or that of its family."""
    shop, problem = placement.shop, placement.shop.problem
    records: list[tuple[object, ...]] = []
    for task in reversed(shop.tasks):
        lots, starts, first_uses, _, slots = placement.runs[task]
        pack = shop.packs[task.item] if placement.decisions.in_packs else 0.0
        lots = pack * np.floor(lots / pack + _WHOLE) if pack else lots
        begins, ends = starts - task.setup * batches(lots, task.batch), starts + task.pace * lots
        wanted_ends = ends - starts + placement.wanted[task].starts
        times = [
            begins,
            starts,
            ends,
            ends + task.lead,
            begins - task.family_setup,
            first_uses,
            wanted_ends,
        ]
        family = None if task.family is None else problem.families[task.family].name
        what = task, problem.network.names[task.item], shop.routings[task.item].index(task) + 1
        for at, when in enumerate(np.transpose(times).tolist()):
            slot = len(records) if family is None else slots[at]
            records.append((*what, task.resource, float(f"{lots[at]:.13g}"), family, slot, *when))
    columns = ["task", "item", "operation", "resource", "lot_size", "family_setup", "slot", *_TIMES]
    rows = pd.DataFrame(records, columns=columns).query("lot_size > 0")
    together = rows.groupby(["family_setup", "slot"], dropna=False)["begun"]
    is_first = together.rank(method="first") == 1
    rows = rows.assign(begun=together.transform("min"))
    rows.loc[is_first, "setup_start"] = rows["begun"]
    rows.loc[~is_first, "family_setup"] = None
    return rows


def _from_rest(shop: Shop, rows: pd.DataFrame, hair: float) -> pd.DataFrame:
    """Without the runs begun before time 0, nor those that supply them and would be left over."""
    rows = rows.assign(group=rows["task"].map(shop.rank))
    earliest = np.zeros(len(shop.tasks))  # by group: the first time at which a run is listed
    unlisted_until = dict.fromkeys(shop.tasks, -math.inf)  # when unlisted runs stop drawing
    columns = ["task", "group", "begun", "first_use", "wanted_end"]
    in_order = rows.sort_values(["group", "begun"], ascending=[True, False])
    for task, group, begun, use, end in in_order[columns].to_numpy():
        if use <= unlisted_until[task] + hair:
            earliest[group] = max(earliest[group], begun + hair)
        if begun < earliest[group]:
            unlisted_until |= {part: max(unlisted_until[part], end) for part in task.parts}
    return rows[rows["begun"] >= earliest[rows["group"]]]
