"""Every name that engine/ uses of Dask or Python although it is not documented.

None of them bears on a number: they size the waves, word a warning, or raise if they are gone.
"""

import os
from concurrent.futures import Executor, ThreadPoolExecutor

import dask.base
import dask.threaded
import pytest
from distributed import Client, LocalCluster

from permsdask import estimate
from permsdask.engine.schedulers import open_scheduler
from tests.problems import SMALL, bits, uniform

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_an_executor_tells_its_size():
    with ThreadPoolExecutor(5) as pool, open_scheduler(pool) as opened:
        assert opened.threads == 5


def test_one_that_does_not_gives_the_same_bits():
    class Reticent(Executor):
        def submit(self, *arguments):
            return pool.submit(*arguments)

    options = {"samples": 5000, "seed": 1}
    with ThreadPoolExecutor(5) as pool:
        result = estimate(uniform, SMALL, scheduler=Reticent(), **options)
    assert bits(result) == bits(estimate(uniform, SMALL, **options))


def test_dask_lists_its_schedulers_by_name():
    assert dask.base.named_schedulers["threads"] is dask.threaded.get


def test_a_client_shows_its_loop_and_its_connection(client):
    assert dask.base.get_scheduler(scheduler=client).__self__ is client
    assert client.loop.asyncio_loop.is_running()
    assert client.scheduler_comm is not None


@pytest.mark.slow
def test_a_local_cluster_marks_its_parents_environment(monkeypatch):
    """`local_cluster` puts this back as it was."""
    for name in ("__DASK_PARENT_PID", "PYTHONHASHSEED", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.setenv(name, "1")
    monkeypatch.delenv("__DASK_PARENT_PID")
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster, set_as_default=False):
        assert "__DASK_PARENT_PID" in os.environ
