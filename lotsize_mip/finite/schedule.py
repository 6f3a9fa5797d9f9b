"""`finite_schedule`, and its answer."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from lotsize_mip.core.clock import Clock, OutOfTime
from lotsize_mip.core.errors import InputError, UnsupportedError, quoted
from lotsize_mip.core.network import Floats
from lotsize_mip.core.periods import in_periods, parse_duration
from lotsize_mip.core.validation import number_fault
from lotsize_mip.finite.listing import OrderList, counted_items, order_list
from lotsize_mip.finite.placing import Placement
from lotsize_mip.finite.replay import ListFacts, Replay
from lotsize_mip.finite.rhythms import MOST_RUNS, plan_to_schedule, rhythms
from lotsize_mip.finite.rows import cycle_rows
from lotsize_mip.finite.search import ScheduleSearch
from lotsize_mip.finite.spoiling import items_to_run_more_often, spoiling_fault
from lotsize_mip.finite.tasks import Shop
from lotsize_mip.mip.search_state import Progress
from lotsize_mip.mip.settings import SolveOptions
from lotsize_mip.plans.result_data import Interrupted
from lotsize_mip.problem import Problem
from lotsize_mip.report import schedule as pictures, schedule_tables as tables
from lotsize_mip.report.dates import Dates
from lotsize_mip.report.schedule_summary import summary_text, write_runs
from lotsize_mip.result import Result

# A search's effort is interpolated in this table from the number of tasks: 20 tasks get 4 million
# units. A unit of effort is about a microsecond.
_TASKS, _EFFORTS = [0, 10, 20, 50, 700, 2000], [0, 2.5e6, 4e6, 8.5e6, 8.5e6, 35e6]
# The replay of a cycle takes about this much effort for each run.
_EFFORT_TO_CHECK_A_RUN = 40
_TOO_MANY_RUNS = (
    f"This plan's cycle has more than {MOST_RUNS:,} runs, which is the limit. Use fewer "
    "intervals that divide each other: --power-of-two, or a --calendar such as 1w,2w,4w."
)
# Where whole packs make something spoil, the cycle is changed up to this many times.
_MOST_MENDS = 4
# The search gets this much effort for each such change, which is about half a second.
_MENDING_EFFORT = 5e5


@dataclass(eq=False, repr=False)
class FiniteSchedule:
    """A schedule that has been checked: one cycle, or a list of orders.

    Times are in periods, and costs are per period.

    Attributes:
        runs: A row for each run of each operation, in order of starting: `item`, `operation` (from
            1), `resource`, `lot_size`, `setup_start`, `start` and `end`. With families,
            `family_setup` names the family on the run that begins with its setup. With lead times,
            `arrival` is when the run's last unit is in stock.
        opening_stock: The `quantity` of each `item` that is needed at time 0, after `operation`.
        open_orders: In a list of orders, the runs that must be under way at time 0. They have the
            columns of `runs`, and `still_due`, which is the part of the lot that is yet to come.
            A cycle has none, since its own last runs are what is under way.
        cycle: The time after which the schedule repeats.
        total_cost: What the rows cost: setups, stock, and purchases at price breaks. For a list of
            orders, that is from time 0 to its horizon.
        cycle_cost: The `total_cost` of the cycle, also in a list that was made from it.
        plan: The result that the schedule was made from.
        intervals: By item, the cycle over its number of runs.
        transfer: "unit" or "lot".
        tried: How many schedules the search costed.
        stop_reason: "effort" if the search ran its course, or "time_limit" or "interrupted".
        horizon: How far a list of orders goes. None for a cycle.
        dates: For the reports: how a list's times become dates. None without a start date.
        mending: For the reports: the items that whole packs would have made spoil, and what
            avoiding that costs. None if there are none.

    Example:
        >>> import lotsize_mip as ls
        >>> bolt = ls.Item("bolt", 50, holding_cost=1, resource="press", run_time=0.004)
        >>> problem = ls.Problem([bolt], [], 100, calendar=[1, 2], capacities={"press": 1})
        >>> schedule = ls.finite_schedule(ls.solve(problem), effort=0.01)
        >>> schedule.runs["lot_size"].tolist(), round(schedule.total_cost, 2)
        ([100.0], 80.0)
        >>> len(schedule.orders(horizon=10).runs)
        10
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
    open_orders: pd.DataFrame
    cycle_cost: float
    _cycle_prices: Floats
    dates: Dates | None = None
    mending: tables.Mending | None = None

    @property
    def changes(self) -> pd.DataFrame:
        """Each `item` whose `interval` is not its `plan_interval`."""
        return tables.changes(self)

    @property
    def loads(self) -> pd.DataFrame:
        """Each work centre's load, week by week, in the columns of `Result.loads`."""
        return tables.loads(self)

    def orders(
        self,
        horizon: float | str | None = None,
        start: datetime.date | str | None = None,
        workdays: str | Sequence[str] | None = None,
    ) -> FiniteSchedule:
        """The schedule as a list of orders in whole packs and whole units.

        The list starts from its own `opening_stock` and `open_orders`, not from the stock on hand.

        Args:
            horizon: List the runs that start before this: periods, or such as "26w". A later run
                is listed too if one of those needs its parts. By default it is one cycle, and at
                most a year.
            start: The date of time 0. Each column of times then gets one of dates.
            workdays: With `start`, the days over which each week's work is laid, such as
                "Mon-Fri" or "Mon,Tue,Thu". By default all seven.

        Returns:
            A copy with the list as `runs`, and the list's own `opening_stock`, `open_orders` and
            `total_cost`.
        """
        problem = self.plan.problem
        length = list_length(horizon, self.cycle, problem.period)
        dates = Dates.parse(start, workdays, problem.period)
        lead_times = problem.column("lead_time")
        if dates:
            lead_times = dates.time_to_allow(lead_times)

        cycle = self
        listed, replay = _checked_list(cycle, length, lead_times)
        spoiled_at_first = replay.spoiled
        for _ in range(_MOST_MENDS):
            if not replay.spoiled or not (mended := _mended(cycle, replay.spoiled)):
                break
            cycle = mended
            listed, replay = _checked_list(cycle, length, lead_times)
        faults = [spoiling_fault(self._placement, name) for name in replay.spoiled]
        if faults or replay.faults:
            raise UnsupportedError([*faults, *replay.faults])
        mending = tables.Mending(spoiled_at_first, cycle.cycle_cost - self.cycle_cost)
        return replace(
            cycle,
            mending=mending if spoiled_at_first else self.mending,
            runs=tables.with_dates(listed.runs, dates),
            open_orders=tables.with_dates(listed.open_orders, dates),
            opening_stock=_opening_stock(replay),
            total_cost=replay.cost,
            horizon=length,
            dates=dates,
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the runs. A workbook also gets the opening stock, the open orders and a summary.

        Args:
            path: A name that ends in .xlsx, .csv, .tsv or .json.
        """
        write_runs(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page, with each work centre's runs and load.

        Args:
            path: A name that ends in .html.
        """
        pictures.write_report(self, path)

    def __repr__(self) -> str:
        return summary_text(self)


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
        One cycle of the schedule. Its `orders` gives a list of orders.

    Example:
        >>> import lotsize_mip as ls
        >>> hours = {"assembly": 2000, "lathe": 900, "router": 1100}
        >>> plant = ls.read_problem("instances/furniture.csv", calendar="4w,8w", capacities=hours)
        >>> schedule = ls.finite_schedule(ls.solve(plant), effort=0.01)
        >>> orders = schedule.orders("26w", start="2027-01-04", workdays="Mon-Fri")
        >>> bool((orders.runs["setup_date"].dt.day_of_week < 5).all())
        True
    """
    return find_schedule(source, transfer, effort, **options)


def find_schedule(
    source: Problem | Result,
    transfer: str = "unit",
    effort: float = 1.0,
    work_afterwards: Callable[[float, int], float] = lambda cycle, runs: 0.0,
    **options: Unpack[SolveOptions],
) -> FiniteSchedule:
    """`finite_schedule`, for a caller whose own work must also fit within the time limit.

    `work_afterwards` is given the cycle and its number of runs. It returns the effort that the
    caller will then need, in the search's unit of about a microsecond.
    """
    _check_arguments(source, transfer, effort, options)
    clock, was_interrupted = Clock(options.get("time_limit")), False
    try:
        result = source if isinstance(source, Result) else plan_to_schedule(source, clock, options)
    except Interrupted as interruption:
        if not isinstance(interruption.result, Result) or not interruption.result.costed_plan:
            raise
        result, was_interrupted, clock = interruption.result, True, Clock(0.0)
    if result.costed_plan is None:
        raise NoPlanError(f"There is no plan to schedule. {result.message}")

    searches = _Searches(result, transfer == "lot", clock, work_afterwards, options)
    stop_reason = "effort"
    try:
        if isinstance(source, Problem) and not options.get("extend"):
            searches.run(effort, may_change_intervals=True)
        # This is the very search that a result gets, so freedom never gives a dearer schedule.
        searches.run(effort, may_change_intervals=False)
    except OutOfTime:
        stop_reason = "time_limit"
    except KeyboardInterrupt:
        if not searches.finalists():
            raise
        was_interrupted = True
    if was_interrupted:
        raise ScheduleInterrupted(searches.cheapest("interrupted"))
    return searches.cheapest(stop_reason)


class _Searches:
    """The searches for one result's schedule, which share a time limit.

    A problem gets two: one that may change the plan's intervals, and one that keeps them. A result
    gets only the second. The best placement of each search is a *finalist*.
    """

    def __init__(
        self,
        result: Result,
        by_lot: bool,
        clock: Clock,
        work_afterwards: Callable[[float, int], float],
        options: SolveOptions,
    ) -> None:
        self._result, self._clock, self._options = result, clock, options
        self._work_afterwards = work_afterwards
        self._shop = Shop(result.require_plan(), by_lot)
        self._searches: list[ScheduleSearch] = []
        self._began = clock.elapsed

    def run(self, effort: float, may_change_intervals: bool) -> None:
        """Run one more search, with `effort` as a factor on the usual effort for this plant."""
        shop, clock = self._shop, self._clock
        if self.finalists():  # The time limit holds only once there is a schedule.
            clock.check()
        search = ScheduleSearch(shop, may_change_intervals, clock, self._on_try)
        self._searches.append(search)
        offered = rhythms(shop, self._result, may_change_intervals, clock, self._options)
        search.run(offered, effort * float(np.interp(len(shop.tasks), _TASKS, _EFFORTS)))

    def finalists(self) -> list[Placement]:
        """The best placement of each search, with the best of all first."""
        found = [search.best for search in self._searches if search.best]
        return sorted(found, key=lambda placement: placement.score)

    def cheapest(self, stop_reason: str) -> FiniteSchedule:
        """The cheapest finalist that passes the replay. The search itself knows no space limit."""
        passed, refusals = [], []
        for placement in self.finalists():
            try:
                passed.append(_checked_cycle(placement, self._result, self._tried(), stop_reason))
            except UnsupportedError as refusal:
                refusals.append(refusal)
        if not passed:
            raise refusals[0] if refusals else UnsupportedError(_TOO_MANY_RUNS)
        return min(passed, key=lambda schedule: schedule.total_cost)

    def _on_try(self, placement: Placement) -> None:
        """Report a placement that is the best so far. The very first also sets the time limit."""
        if self._tried() == 1:
            self._leave_time_to_finish(placement)
        if (progress := self._options.get("progress")) and placement is self.finalists()[0]:
            progress(Progress("scheduling", self._clock.elapsed, placement.score.cost, None, None))

    def _tried(self) -> int:
        return sum(search.tried for search in self._searches)

    def _leave_time_to_finish(self, first: Placement) -> None:
        """Bring the time limit forward by the time that checking and delivering will take.

        That work is estimated in units of effort. The time that the first placement took shows how
        many seconds a unit takes on this machine.
        """
        runs = sum(len(own.lots) for own in first.runs.values())
        work = _EFFORT_TO_CHECK_A_RUN * runs + self._work_afterwards(first.cycle, runs)
        seconds_per_effort = (self._clock.elapsed - self._began) / self._searches[-1].spent
        self._clock.allow(self._clock.remaining - work * seconds_per_effort)


def list_length(horizon: float | str | None, cycle: float, period: str | None) -> float:
    """The horizon of a list of orders, in periods. By default one cycle, and at most a year."""
    if horizon is not None:
        return parse_duration(horizon, period)
    return min(cycle, in_periods(1, "year", period)) if period else cycle


def _check_arguments(source: object, transfer: str, effort: float, options: SolveOptions) -> None:
    time_limit = options.get("time_limit")
    faults = [number_fault("effort", effort), number_fault("time_limit", time_limit or 0)]
    if transfer not in ("unit", "lot"):
        faults.append(f"transfer is {transfer!r}. Use 'unit' or 'lot'.")
    if not isinstance(source, Problem | Result):
        faults.append(f"Expected a Problem or a Result, not a {type(source).__name__}.")
    if isinstance(source, Result) and (unused := {*options} - {"time_limit", "progress"}):
        faults.append(f"A result is solved already. Leave out {quoted(sorted(unused))}.")
    if any(faults):
        raise InputError([fault for fault in faults if fault])


def _checked_cycle(
    placement: Placement, result: Result, tried: int, stop_reason: str
) -> FiniteSchedule:
    """The placement as the user gets it. Raises `UnsupportedError` if the replay finds a fault."""
    shop, cycle = placement.shop, placement.cycle
    rows = cycle_rows(shop, placement.runs, cycle)
    replay = Replay(shop.problem, rows, cycle, shop.by_lot)
    if replay.faults:
        raise UnsupportedError(replay.faults)
    return FiniteSchedule(
        runs=rows,
        opening_stock=_opening_stock(replay),
        cycle=cycle,
        total_cost=replay.cost,
        plan=result,
        intervals=result.require_plan().by_item(cycle / placement.decisions.counts),
        transfer="lot" if shop.by_lot else "unit",
        tried=tried,
        stop_reason=stop_reason,
        horizon=None,
        _placement=placement,
        open_orders=rows[:0].assign(still_due=0.0),
        cycle_cost=replay.cost,
        _cycle_prices=replay.prices_paid,
    )


def _checked_list(
    cycle: FiniteSchedule, horizon: float, lead_times: Floats
) -> tuple[OrderList, Replay]:
    """The cycle's list of orders, and the check of that list."""
    placement, prices = cycle._placement, cycle._cycle_prices  # noqa: SLF001
    listed = order_list(placement, horizon, lead_times)
    facts = ListFacts(listed.open_orders, lead_times, counted_items(placement), prices)
    return listed, Replay(cycle.plan.problem, listed.runs, horizon, placement.shop.by_lot, facts)


def _mended(cycle: FiniteSchedule, spoiled: list[str]) -> FiniteSchedule | None:
    """A cycle with more runs, so that these items stay fresh. None if that cannot be run."""
    before = cycle._placement  # noqa: SLF001
    items = sorted({item for name in spoiled for item in items_to_run_more_often(before, name)})
    search = ScheduleSearch(before.shop, may_change_intervals=False, clock=Clock())
    placement = search.with_more_runs(before, items, _MENDING_EFFORT)
    try:
        return _checked_cycle(placement, cycle.plan, cycle.tried + search.tried, cycle.stop_reason)
    except UnsupportedError:
        return None


def _opening_stock(replay: Replay) -> pd.DataFrame:
    rows = [(*place, quantity) for place, quantity in replay.opening.items() if quantity]
    return pd.DataFrame(rows, columns=["item", "operation", "quantity"])
