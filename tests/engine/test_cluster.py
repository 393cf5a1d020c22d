"""Clusters of real processes, on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import zarr
from dask.utils import key_split
from distributed import get_task_stream
from threadpoolctl import threadpool_info

from permsdask import changepoint, estimate, local_cluster, save_draws, study
from permsdask.stores.formats import records
from permsdask.stores.formats.checkpoint import Checkpoint
from tests.engine import islands_job, long_job
from tests.engine.clusters import hiding
from tests.problems import CHECKOUT, SMALL, TOY, bits, uniform


@pytest.mark.slow
def test_workers_join_and_die_during_a_run(cluster, tmp_path):
    """The model waits for the test at two points, so that the run cannot end before them."""
    first, plain, gate = cluster.add_worker(), long_job.model(tmp_path), tmp_path / "open"

    def gated(rng, size, n):
        if len(long_job.calls(tmp_path)) >= 30 and os.getpid() == victim:
            long_job.wait_until(gate.exists)
        return plain(rng, size, n)

    victim = first.pid
    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            estimate, gated, SMALL, samples=600 * 1024 + 5, seed=1, scheduler=cluster.client
        )
        long_job.wait_until(lambda: len(long_job.calls(tmp_path)) >= 30)
        second = cluster.add_worker()
        long_job.wait_until(lambda: str(second.pid) in long_job.calls(tmp_path))
        assert not run.done()
        first.send_signal(signal.SIGKILL)
        assert bits(run.result(timeout=120)) == bits(long_job.run())


@pytest.mark.slow
def test_a_run_of_islands_outlives_a_worker_and_then_its_client(cluster, tmp_path):
    def saved_islands():
        with contextlib.suppress(Exception):  # The client may be writing it.
            return records.decode(Checkpoint(tmp_path / "checkpoint").runs[""])["tally"].blocks
        return 0

    first, slow = cluster.add_worker(), tmp_path / "slow"
    cluster.add_worker()
    cluster.client.wait_for_workers(2, timeout=120)
    slow.touch()
    command = [sys.executable, "-m", "tests.engine.islands_job", tmp_path]
    with subprocess.Popen(command, cwd=CHECKOUT) as process:
        try:
            long_job.wait_until(saved_islands)
            first.kill()
            before = saved_islands()
            long_job.wait_until(lambda: saved_islands() > before + 2)
        finally:
            process.kill()
    slow.unlink()
    saved = saved_islands()
    resumed = islands_job.run(tmp_path, checkpoint=tmp_path / "checkpoint")
    assert saved < saved_islands()
    assert resumed.method == "growing"
    assert bits(resumed) == bits(islands_job.run(tmp_path, scheduler="synchronous"))


@pytest.mark.slow
def test_workers_that_share_no_files_with_the_client(cluster, tmp_path):
    private = tmp_path / "client-only"
    private.mkdir()
    cluster.add_worker(prefix=hiding(private))
    x = np.random.default_rng(1).random((20_000, 100))
    zarr.create_array(private / "x.zarr", data=x, chunks=(6000, 100))
    np.save(private / "x.npy", x)
    assert cluster.client.submit(os.listdir, private).result() == []

    save_draws(uniform, TOY, private / "saved", samples=20_000, seed=1)
    for name in ("x.zarr", "x.npy", "saved"):
        remote = estimate(private / name, TOY, checkpoint=private / f"{name}.checkpoint")
        assert remote == estimate(private / name, TOY, scheduler="threads")
    for analysis in (
        lambda **options: changepoint(uniform, SMALL, 2, **options).log_bf,
        lambda **options: study({"a": (uniform, SMALL)}, 2, **options)["log_ml"].tolist(),
    ):
        assert analysis(seed=1) == analysis(seed=1, scheduler="threads")


def test_two_estimates_at_once_do_not_collide(client):
    def both(power, scheduler):
        model = lambda *request: uniform(*request) ** power  # noqa: E731
        return estimate(model, SMALL, samples=500_000, seed=1, scheduler=scheduler)

    with ThreadPoolExecutor() as pool:
        together = list(pool.map(both, [1, 1.1], [client, client]))
    assert together == [both(1, "threads"), both(1.1, "threads")]


def test_a_large_input_is_sent_once(client):
    ballast = np.random.default_rng(1).random(10**6)
    with get_task_stream(client) as stream:
        estimate(
            lambda *request: uniform(*request) + 0 * ballast[0],
            SMALL,
            samples=2e6,
            scheduler=client,
        )
        long_job.wait_until(lambda: not client.futures)
    names = [key_split(task["key"]) for task in stream.data]
    assert names.count("send-input") == 1
    assert names.count("count-simulated") > 5


def test_blas_has_one_thread_in_a_task_and_is_restored(scheduler):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def model(rng, size, n):
        assert blas_threads() == {1}
        return rng.random((size, n))

    before = blas_threads()
    if before == {1}:
        pytest.skip("BLAS has only one thread here anyway")
    assert estimate(model, SMALL, seed=1, scheduler=scheduler).reliable
    assert blas_threads() == before


@pytest.mark.slow
def test_a_local_cluster_is_the_default_listens_on_loopback_and_closes():
    def listening(processes):
        sockets = (socket for process in processes for socket in process.net_connections())
        return {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}

    me, environment = psutil.Process(), dict(os.environ)
    before = listening([me])
    with local_cluster(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        opened = listening([me, *workers]) - before
        with get_task_stream(client) as stream:
            estimate(uniform, SMALL, seed=1)
        assert stream.data
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert not psutil.wait_procs(workers, timeout=30)[1]
    assert dict(os.environ) == environment
