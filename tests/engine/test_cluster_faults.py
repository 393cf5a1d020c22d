"""Whatever goes wrong with a cluster, the message names the cause."""

import contextlib
import importlib
import logging
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import KilledWorker

import permsdask
from permsdask import estimate, local_cluster
from permsdask.engine import monitor, overdue
from tests.engine import long_job
from tests.engine.clusters import SeparateCluster
from tests.problems import SMALL, bits, uniform

OURS = re.escape(permsdask.__version__)


def test_a_worker_that_reports_another_version_computes_nothing(client, tmp_path):
    def report(version):
        import permsdask

        permsdask.__version__ = version

    client.run(report, "9.9")
    try:
        with pytest.raises(
            OSError, match=rf"tcp://127.* has permsdask 9\.9, .* {OURS}\. 2 workers"
        ):
            long_job.run(tmp_path, scheduler=client)
    finally:
        client.run(report, permsdask.__version__)
    assert not long_job.calls(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "found"),
    [
        ("__version__ = '0.1.0'", r"permsdask 0\.1\.0"),
        ("raise ModuleNotFoundError(\"No module named 'permsdask'\")", "no permsdask"),
    ],
)
def test_an_unfit_worker_that_joins_a_run_is_named_and_lives(cluster, tmp_path, package, found):
    (tmp_path / "permsdask.py").write_text(package)
    cluster.add_worker()
    with ThreadPoolExecutor() as pool:
        options = {"blocks": 10**5, "checkpoint": tmp_path / "run", "scheduler": cluster.client}
        run = pool.submit(long_job.run, tmp_path, 0.02, **options)
        long_job.wait_until(lambda: len(long_job.calls(tmp_path)) > 5)
        unfit = cluster.add_worker(folder=tmp_path)
        message = rf"has {found}.* client has permsdask {OURS}.*checkpoint is saved"
        with pytest.raises(ConnectionError, match=message) as raised:
            run.result(timeout=120)
    pids = cluster.client.run(os.getpid)
    assert pids[re.search(r"tcp://[\d.:]+", str(raised.value))[0]] == unfit.pid


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler_is_named_and_so_is_the_move_to_threads(tmp_path, number):
    def stop_it():
        long_job.wait_until(lambda: len(long_job.calls(tmp_path)) > 40)
        cluster.scheduler.send_signal(number)

    with SeparateCluster(tmp_path) as cluster, ThreadPoolExecutor() as pool:
        cluster.add_worker()
        cluster.client._timeout = 2  # For so long it tries to connect again.
        stopping, call = pool.submit(stop_it), {"checkpoint": tmp_path / "run"}
        lost = r"scheduler at tcp://127.* is lost.* after [1-9][\d,]+ draws.*checkpoint is saved"
        with pytest.raises(ConnectionError, match=lost):
            long_job.run(tmp_path, 0.05, **call)
        stopping.result()
        with pytest.raises(ConnectionError, match=r"new (Client|one)"):
            long_job.run(scheduler=cluster.client)
        long_job.wait_until(lambda: cluster.client.status == "closed")
        with pytest.warns(UserWarning, match="lost its Dask scheduler.*this machine alone"):
            resumed = long_job.run(**call)
    assert bits(resumed) == bits(long_job.run())


@pytest.mark.slow
def test_a_simulator_that_kills_its_workers_is_blamed_with_a_way_to_repeat_it(tmp_path):
    marked = np.random.default_rng(np.random.SeedSequence(1, spawn_key=[2])).random()

    def model(rng, size, n):
        x = rng.random((size, n))
        if x[0, 0] == marked:
            if os.environ.get("IS_WORKER"):
                time.sleep(1)  # So that the blocks before it have left this worker.
                os._exit(1)
            raise ZeroDivisionError
        return x

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
        cluster = SeparateCluster(tmp_path)
    with cluster:
        for _ in range(2):  # Any block that is lost with one needs another, or the run waits.
            cluster.add_worker(IS_WORKER="1")
        with pytest.raises(KilledWorker, match=r"Block 2 .* likely cause is a simulator") as raised:
            estimate(model, SMALL, samples=3 * 1024, seed=1)
    with pytest.raises(ZeroDivisionError):
        exec(str(raised.value).partition("alone: ")[2], {"np": np, "model": model})


def test_a_block_that_hangs_is_named(scheduler, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(overdue, "GRACE_SECONDS", 0.2)
    monkeypatch.setattr(overdue, "_TIMES_LONGEST", 0)
    monkeypatch.setattr(monitor, "_ROUND_SECONDS", 0.05)
    marked = np.random.default_rng(np.random.SeedSequence(1, spawn_key=[41])).random()
    gate, said = tmp_path / "open", []
    where = "in this process" if isinstance(scheduler, str) else r"on the worker at tcp://127\."

    def model(rng, size, n):
        x = rng.random((size, n))
        if x[0, 0] == marked:
            long_job.wait_until(gate.exists)
        return x

    def is_named():
        said.append(capsys.readouterr().err)
        return re.search(rf"Block 41 has run for \d+ s {where}", "".join(said))

    with ThreadPoolExecutor() as pool:
        run = pool.submit(estimate, model, SMALL, seed=1, scheduler=scheduler)
        try:
            long_job.wait_until(is_named)
        finally:
            gate.touch()
        assert run.result(timeout=60) == estimate(uniform, SMALL, seed=1)
    assert ("".join(said) + capsys.readouterr().err).count("Block 41") == 1


def test_a_module_that_the_workers_lack_is_named_and_can_be_sent(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def model(rng, size, n): return rng.random((size, n))")
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("only_here").model
    with pytest.raises(ModuleNotFoundError) as raised:
        estimate(model, SMALL, seed=1, scheduler=client)
    assert "'only_here'. A worker lacks" in str(raised.value)
    client.upload_file(str(tmp_path / "only_here.py"))
    assert estimate(model, SMALL, seed=1, scheduler=client) == estimate(uniform, SMALL, seed=1)


def test_runs_on_one_dask_array_redefine_none_of_its_tasks(client, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    lazy = da.from_array(np.random.default_rng(1).random((8000, 8)), (2000, 8))
    lazy = lazy - lazy.mean() + lazy.mean()
    held = client.compute(lazy.mean(), optimize_graph=False)  # The scheduler keeps its tasks.
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: estimate(lazy, SMALL, scheduler=client), range(3)))
    assert results == [estimate(lazy, SMALL)] * 3
    assert held.result() == pytest.approx(0.5, abs=0.01)
    assert "run_spec" not in caplog.text


@pytest.mark.slow
def test_workers_that_are_paused_for_memory_are_named(monkeypatch, capsys):
    def pause_at(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def is_named():
        said.append(capsys.readouterr().err)
        return "paused 1 of 1 workers for lack of memory" in "".join(said)

    monkeypatch.setattr(monitor, "_SECONDS_BEFORE_PAUSE_IS_SOUGHT", 0.1)
    monkeypatch.setattr(monitor, "_ROUND_SECONDS", 0.05)
    said = []
    with local_cluster(1) as client, ThreadPoolExecutor() as pool:
        assert client.run(os.getenv, "VECLIB_MAXIMUM_THREADS").popitem()[1] == "1"
        client.run(pause_at, 1e-9)
        long_job.wait_until(lambda: all(client.run(overdue.is_paused).values()))
        run = pool.submit(estimate, uniform, SMALL, seed=1)
        try:
            long_job.wait_until(is_named)
        finally:
            client.run(pause_at, 0.8)
        assert run.result(timeout=60).reliable


@pytest.mark.slow
def test_a_local_cluster_fits_the_memory_and_keeps_a_worker_that_restarts(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**9)
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        contextlib.ExitStack() as opened,
    ):
        with pytest.warns(UserWarning, match=r"8 workers would not fit in 1\.0 GB"):
            client = opened.enter_context(local_cluster(8))
        (first,) = client.run(os.getpid).values()
        os.kill(first, signal.SIGKILL)
        long_job.wait_until(lambda: not client.nthreads())
        client.wait_for_workers(1, timeout=60)
        assert len(client.cluster.workers) == 1
