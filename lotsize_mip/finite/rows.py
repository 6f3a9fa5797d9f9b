"""From each task's arrays of runs to the table that the user gets."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lotsize_mip.core.network import Floats
from lotsize_mip.finite.tasks import Shop, Task, TaskRuns
from lotsize_mip.plans.runs import batches_in


def run_table(shop: Shop, runs: Mapping[Task, TaskRuns], lead_times: Floats) -> pd.DataFrame:
    """One row for each run, in the order of `runs`, with what it takes to time the run.

    A *job* is what a work centre does without a break: a single run, or the runs that follow one
    setup of their family.

    Returns:
        The columns `item`, `operation`, `resource`, `centre`, `lot_size` and `start`; the
        durations `setup`, `making` and `lead`; the number of the run's `job`; and `family_setup`,
        which names the family on the first run of a family's job. That run's `setup` includes the
        family's. `added_holding` is what a unit costs to hold beyond its parts, and `may_spoil`
        says that the output has a shelf life.
    """
    problem, tasks = shop.problem, list(runs)
    facts = pd.DataFrame(
        {
            "item": [problem.network.names[task.item] for task in tasks],
            "operation": [shop.routings[task.item].index(task) + 1 for task in tasks],
            "resource": [task.resource for task in tasks],
            "centre": [task.centre for task in tasks],
            "lead": [lead_times[task.item] if task.is_last else 0.0 for task in tasks],
            "added_holding": [task.holding - task.parts_holding for task in tasks],
            "may_spoil": [task.life < np.inf for task in tasks],
            "family": [-1 if task.family is None else task.family for task in tasks],
        }
    )
    counts = [len(own.lots) for own in runs.values()]
    table = facts.loc[facts.index.repeat(counts)].reset_index(drop=True)
    setup, pace, batch, family_setup = np.repeat(
        [(task.setup, task.pace, task.batch, task.family_setup) for task in tasks], counts, axis=0
    ).T
    lots = np.concatenate([own.lots for own in runs.values()])
    table["lot_size"] = [float(f"{lot:.13g}") for lot in lots]  # without rounding error
    table["start"] = np.concatenate([own.starts for own in runs.values()])
    table["making"] = pace * lots

    is_member = table["family"] >= 0
    slots = np.arange(len(table), dtype=float)  # A run outside a family is a job by itself.
    slots[is_member] = [s for task in tasks if task.family is not None for s in runs[task].slots]
    table["job"] = table.groupby([table["family"], slots]).ngroup()
    ends = table["start"] + table["making"]
    opens_family = is_member & (ends.groupby(table["job"]).rank(method="first") == 1)
    table["setup"] = setup * batches_in(lots, batch) + family_setup * opens_family
    names = np.array([*(family.name for family in problem.families), None])
    table["family_setup"] = names[table["family"].where(opens_family, -1)]
    return table


def public_rows(shop: Shop, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a `run_table` as `FiniteSchedule.runs` has them, in order of starting."""
    ends = table["start"] + table["making"]
    rows = table.assign(
        setup_start=table["start"] - table["setup"], end=ends, arrival=ends + table["lead"]
    )
    columns = ["item", "operation", "resource", "lot_size", "setup_start", "start", "end"]
    if shop.problem.column("lead_time").any():
        columns.append("arrival")
    if shop.members:
        columns.append("family_setup")
    return rows.sort_values("setup_start", kind="stable", ignore_index=True)[columns]


def cycle_rows(shop: Shop, runs: Mapping[Task, TaskRuns], cycle: float) -> pd.DataFrame:
    """The rows of one cycle. Each run is moved by whole cycles, so that its setup starts in it."""
    parts_first = {task: runs[task] for task in reversed(shop.tasks)}
    table = run_table(shop, parts_first, shop.problem.column("lead_time"))
    table["start"] -= (table["start"] - table["setup"]) // cycle * cycle
    return public_rows(shop, table)
