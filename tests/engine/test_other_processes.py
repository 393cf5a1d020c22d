"""A model means on a worker what it means here, and no run waits in silence."""

import copyreg
import io
import multiprocessing
import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

from permsdask import estimate, models, perms, save_draws, study
from tests.engine import long_job
from tests.problems import SMALL, SMALL_LOG_ML, assert_near, uniform

IN_THIS_PROCESS = {
    "processes": False,
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "protocol": "tcp",
}
QUIET = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
NORMAL = stats.Normal(mu=0.5, sigma=0.3)
NEWER = {
    "plain": NORMAL,
    "shifted": 0.5 * stats.Normal(mu=0.2, sigma=0.6) + 0.4,
    "truncated": stats.truncate(NORMAL, 0, 1),
    "mixture": stats.Mixture([NORMAL, stats.Normal(mu=0.3, sigma=0.2)], weights=[0.6, 0.4]),
    "transformed": stats.exp(stats.Normal(mu=-0.8, sigma=0.5)),
}


def log_ml_of(distribution):
    p = distribution.cdf(SMALL.t)
    return np.log(np.where(SMALL.y, p, 1 - p)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", NEWER)
def test_scipys_newer_distributions_in_a_closure_on_a_cluster(name, client):
    distribution = NEWER[name]

    def model(rng, size, n):
        return distribution.sample((size, n), rng=rng)

    result = estimate(model, SMALL, samples=10_000, seed=1, scheduler=client)
    assert_near(result, log_ml_of(distribution), 0.05)
    assert result == estimate(model, SMALL, samples=10_000, seed=1, scheduler="threads")


def test_scipys_newer_distributions_as_priors_and_in_a_dask_array(client):
    def shifted(rng, params, n):
        return params["mu"][:, None] + rng.normal(0, 0.3, (len(params["mu"]), n))

    x = da.from_array(np.random.default_rng(1).random((10_000, 8)), (2500, 8))
    for source in (models.Parametric({"mu": NORMAL}, shifted), x.map_blocks(NORMAL.icdf, meta=x)):
        there, here = (
            estimate(source, SMALL, samples=10_000, seed=1, scheduler=s) for s in (client, "sync")
        )
        assert there == here


@pytest.mark.parametrize("mended", [True, False], ids=["now", "by release 0.1.0"])
@pytest.mark.parametrize("name", ["plain", "shifted", "truncated", "mixture"])
def test_a_pickled_model_keeps_its_distribution(name, mended):
    model, file = models.Fixed(NEWER[name]), io.BytesIO()
    pickler = pickle.Pickler(file)
    pickler.dispatch_table = {
        kind: reduce
        for kind, reduce in copyreg.dispatch_table.items()
        if mended or kind is not stats.Normal
    }
    pickler.dump(model)
    assert pickle.loads(file.getvalue()).identity() == model.identity()


class Forgetful:
    """Pickling resets it, without an error."""

    def __init__(self, power=1):
        self.power = power

    def __call__(self, rng, size, n):
        return rng.random((size, n)) ** self.power

    def __reduce__(self):
        return Forgetful, ()


def test_a_model_that_changes_on_its_way_to_a_worker_is_refused(client, tmp_path, monkeypatch):
    def reads_a_module(rng, size, n):
        return rng.random((size, n)) ** (long_job.BLOCK / 1024)

    monkeypatch.setattr(long_job, "BLOCK", 1025)
    for model in (Forgetful(1.001), reads_a_module):
        with pytest.raises(ValueError, match=r"other draws from the same seed.*'threads'"):
            estimate(model, SMALL, seed=1, scheduler=client)
    with pytest.raises(ValueError, match="other draws"):
        estimate(Forgetful(2), SMALL, adapt=True, seed=1, scheduler=client)
    with pytest.raises(ValueError, match="other draws"):
        save_draws(Forgetful(2), SMALL, tmp_path / "draws", scheduler=client)
    cases = {"lost": (Forgetful(2), SMALL), "kept": (Forgetful(), SMALL)}
    with pytest.warns(UserWarning, match="1 of 2 runs failed.*other draws"):
        table = study(cases, 1, samples=10_000, seed=1, scheduler=client)
    assert table["log_ml"][1] == pytest.approx(SMALL_LOG_ML, abs=4 * table["se"][1])


def test_a_large_model_leaves_no_warning_and_no_filter(client):
    ballast = np.ones(10**4)
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "10kB"}):
        estimate(uniform, SMALL, samples=5000, seed=1, scheduler=client)  # Imports add filters.
        warnings.filterwarnings("error", "Sending large graph")
        before = list(warnings.filters)
        estimate(lambda *r: uniform(*r) * ballast[0], SMALL, samples=5000, seed=1, scheduler=client)
    assert warnings.filters == before


def test_a_cluster_without_workers_says_so_once_and_goes_on(capsys):
    said = []
    with (
        LocalCluster(n_workers=0, **IN_THIS_PROCESS, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        run = pool.submit(estimate, uniform, SMALL, seed=1, scheduler=client)
        try:
            long_job.wait_until(lambda: said.append(capsys.readouterr().err) or "".join(said))
        finally:
            cluster.scale(1)
        assert_near(run.result(timeout=60), SMALL_LOG_ML, 0.01)
    assert ("".join(said) + capsys.readouterr().err).count("Waiting for a worker") == 1


GROWN = threading.Event()


def slow_until_grown(rng, size, n):
    time.sleep(0 if GROWN.is_set() else 0.1)
    return rng.random((size, n))


@pytest.mark.slow
@pytest.mark.parametrize("extent", [{"samples": 1.5e5}, {"target_se": 0.0018}])
def test_an_adaptive_cluster_grows_to_its_maximum(extent):
    """Dask's default target of five seconds is far more than three tasks a thread."""
    GROWN.clear()
    with (
        LocalCluster(n_workers=1, **IN_THIS_PROCESS, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        cluster.adapt(minimum=1, maximum=3, interval="100ms")
        run = pool.submit(estimate, slow_until_grown, SMALL, seed=1, scheduler=client, **extent)
        long_job.wait_until(lambda: len(cluster.scheduler.workers) == 3 or run.done())
        assert not run.done()
        GROWN.set()
        assert run.result(timeout=60) == estimate(uniform, SMALL, seed=1, **extent)


def all_that_uses_threads(_=None):
    x = np.random.default_rng(1).random((3000, 8))
    lazy = da.from_array(x, (1000, 8))
    return (
        estimate(uniform, SMALL, samples=10_000, seed=1).log_ml,
        estimate(lazy[lazy[:, 0] > 0], SMALL).log_ml,
        np.nansum(perms.get_log_perms(x, SMALL.t, SMALL.y, parallel=True)),
    )


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("with_client", [False, True])
def test_a_forked_pool_after_a_run(with_client, request):
    da.ones(4, chunks=1).sum().compute(scheduler="threads")  # This makes Dask's lasting pool.
    expected = all_that_uses_threads()
    chosen = request.getfixturevalue("client") if with_client else None
    with dask.config.set(scheduler=chosen), multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(all_that_uses_threads).get(timeout=60) == expected
