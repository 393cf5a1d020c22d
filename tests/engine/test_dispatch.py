"""Many threads and many runs, on a scheduler that returns results in a random order."""

import collections
import contextlib

import dask.local
import numpy as np
import pytest
import zarr
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream

from permsdask import Draws, changepoint, estimate
from permsdask.engine import supervision
from permsdask.engine.dispatch import drive
from permsdask.engine.tasks import Outcome, Work, Workers
from tests.engine import long_job
from tests.problems import SMALL, TOY, bits, uniform


class Shuffling:
    is_remote, seconds_ahead = False, 0.0

    def __init__(self, threads, tasks_merged=1, task_seconds=0.0):
        self.threads, self.tasks_merged, self.task_seconds = threads, tasks_merged, task_seconds
        self._rng, self._works, self.collected = np.random.default_rng(1), [], []

    def refer(self, shared):
        return shared

    def workers(self):
        return Workers(self.threads)

    def has_room(self):
        return len(self._works) * self.tasks_merged < 3 * self.threads

    def submit(self, work):
        self._works.append(work)

    def collect(self):
        work = self._works.pop(self._rng.integers(len(self._works)))
        self.collected.append(work)
        return [(work, dask.local.get_sync(work.graph, work.key) if work.graph else Outcome())]

    def cancel(self, works):
        self._works = [work for work in self._works if work not in works] if works else self._works


@pytest.fixture
def on(monkeypatch):
    def use(scheduler):
        monkeypatch.setattr(
            supervision, "open_scheduler", lambda _: contextlib.nullcontext(scheduler)
        )
        return scheduler

    return use


@pytest.mark.parametrize("extent", [{"samples": 150 * 1024 + 5}, {"target_se": 0.002}])
@pytest.mark.parametrize(("merged", "seconds"), [(8, 0), (4, 0.01)])
def test_merging_on_the_workers_changes_no_bit(on, extent, merged, seconds):
    expected = estimate(long_job.model(), SMALL, seed=1, **extent)
    scheduler = on(Shuffling(8, merged, seconds))
    result = estimate(long_job.model(), SMALL, seed=1, **extent)
    assert (bits(result), result.trace) == (bits(expected), expected.trace)
    assert max(work.tasks for work in scheduler.collected) == merged


@pytest.mark.slow
def test_nor_of_a_scan_or_of_stored_draws(on):
    x = np.random.default_rng(1).random((60_000, 100))
    stored = Draws(zarr.create_array({}, data=x, chunks=(700, 100)), params={"first": x[:, 0]})

    def both():
        scan = changepoint(uniform, SMALL, 2, samples=20_000, seed=1)
        return scan.log_bf, scan.probability.tolist(), bits(estimate(stored, TOY))

    expected = both()
    on(Shuffling(4, 4))
    assert both() == expected


def test_the_first_error_is_raised_whatever_is_merged(on):
    x = np.random.default_rng(1).random((60_000, 100))
    x[[12_345, 29_000], [67, 1]] = np.nan
    on(Shuffling(4, 2))
    with pytest.raises(ValueError, match=r"x\[12345, 67\] is NaN"):
        estimate(x, TOY)


class Countdown:
    """Three tasks, one after another."""

    error = None

    def __init__(self, looks):
        self.left, self._is_out, self._looks = 3, False, looks

    @property
    def done(self):
        self._looks["all"] += 1
        return not self.left

    def next_work(self, scheduler):
        self._looks["all"] += 1
        was_out, self._is_out = self._is_out, True
        return None if was_out else Work({}, None, None)

    def accept(self, work, outcome):
        self.left, self._is_out = self.left - 1, False


def test_the_cost_of_a_result_does_not_grow_with_the_runs_in_flight():
    def looks_a_result(threads):
        looks = collections.Counter()
        runs = [Countdown(looks) for _ in range(3000)]
        drive(runs, Shuffling(threads), lambda: None)
        assert not any(run.left for run in runs)
        return looks["all"] / 9000

    assert max(looks_a_result(2), looks_a_result(1000)) < 10


def test_a_run_that_ends_by_the_clock_is_noticed_without_a_result():
    class Silent(Shuffling):
        def collect(self):
            run.left = 0
            return []

    run, scheduler = Countdown(collections.Counter()), Silent(1)
    drive([run], scheduler, lambda: None)
    assert not scheduler._works


@pytest.mark.slow
def test_a_real_cluster_of_many_threads_merges_on_its_workers():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=32, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        get_task_stream(client) as stream,
    ):
        result = long_job.run(blocks=100, scheduler=client)
    assert bits(result) == bits(long_job.run(blocks=100))
    names = collections.Counter(key_split(task["key"]) for task in stream.data)
    assert (names["count-simulated"], names["merge-partials"]) == (101, 25)
