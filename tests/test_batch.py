import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from lotsize_mip import InputError, generate, solve, solve_many

PROBLEMS = {f"tree {n}": generate(n, seed=n) for n in (4, 5, 6, 7)}


def fails_on_five(m):
    if len(m.lot) == 5:
        raise InputError("five is refused")


def assert_only_five_failed(batch):
    assert batch.table["name"].tolist() == list(PROBLEMS)
    assert batch.table["status"].tolist() == ["optimal", "error", "optimal", "optimal"]
    assert list(batch.errors) == ["tree 5"]
    for name, result in batch.results.items():
        assert result.total_cost == pytest.approx(solve(PROBLEMS[name], method="dp").total_cost)


def test_local_processes_outlive_one_that_dies():
    seen = []
    batch = solve_many(
        PROBLEMS,
        jobs=2,
        extend=lambda m: len(m.lot) == 5 and os._exit(1),
        on_result=lambda name, _: seen.append(name),
    )
    assert_only_five_failed(batch)
    assert sorted(seen) == list(PROBLEMS)


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        batch = solve_many(PROBLEMS, executor=pool, extend=fails_on_five)
    assert_only_five_failed(batch)
    assert batch.table["message"][1] == "five is refused"


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")

    def extend(m):  # local, so that it is sent by value
        if len(m.lot) == 5:
            raise InputError("five is refused")

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        batch = solve_many(PROBLEMS, executor=client.get_executor(), extend=extend)
    assert_only_five_failed(batch)
    assert str(batch.errors["tree 5"]) == "five is refused"


def test_a_mistyped_option_is_raised_at_once():
    with pytest.raises(TypeError, match="time_limt"):
        solve_many(PROBLEMS, time_limt=3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_there_is_one_process_for_each_core_that_may_be_used(monkeypatch):
    counts = []

    def count(waiting, names, workers, options):
        counts.append(workers)
        return [(name, waiting.pop(name) and InputError("not run")) for name in names]

    monkeypatch.setattr("lotsize_mip.batch._in_pool", count)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5})
    solve_many(PROBLEMS)
    assert counts == [1]
