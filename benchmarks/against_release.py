"""How many times faster than the last release, on one thread. It needs the git history.

Each version has a process of its own, and the two take turns.
"""

import contextlib
import multiprocessing
import os
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import release_worker as worker
from benchmarks.measuring import report
from benchmarks.storage import normal_tolerances, probit_table
from benchmarks.workloads import WORKLOADS, Workload, grouped, spread
from permsdask import Responses

RELEASE = "5f53edd"
ROOT = Path(__file__).parent.parent
TARGETS = {"Toy problem": 1.25, "Iris": 1.25, "n = 500": 1.25, "n = 2,000": 1.5}
NO_SLOWER = 1 / 1.05
FURTHER = {
    "n = 10": lambda: spread(10, 200_000),
    "n = 1,000": lambda: spread(1_000, 2_000),
    "n = 20,000": lambda: spread(20_000, 48),
    "One draw at n = 2,000": lambda: live_rows(spread(2_000, 10), 1),
    "Prior draws at n = 2,000": lambda: prior_draws(2_000),
    "Own thresholds at n = 1,000": lambda: own_thresholds(1_000, 1),
    "Own thresholds with long tails, n = 200": lambda: own_thresholds(200, 5),
    "Own thresholds with long tails, n = 1,000": lambda: own_thresholds(1_000, 5),
    "Own thresholds, log-normal, n = 200": lambda: exponentiated(own_thresholds(200, 1)),
    "6 levels of 20": lambda: grouped(6, 20),
    "10 levels of 2,000": lambda: grouped(10, 2_000),
    "200 levels of 10": lambda: grouped(200, 10),
    "6 levels of 20, in single precision": lambda: single(grouped(6, 20)),
}


def live_rows(workload, rows):
    return workload._replace(x=workload.x[np.isfinite(workload.ours())][:rows])


def prior_draws(n):
    """Half of them fit, and some only just."""
    rng, size = np.random.default_rng(1), (1_000, 1)
    x, t = (
        rng.normal(rng.normal(size=size), rng.lognormal(0, 0.7, size), (size[0], n)),
        rng.normal(size=n),
    )
    return Workload(x, None, Responses(t, rng.normal(size=n) <= t))


def own_thresholds(n, power):
    rng, covariate = np.random.default_rng(1), np.linspace(-2, 2, n)
    x = rng.normal(size=(1_000_000 // n, n))
    t = rng.normal(1, 0.3, (len(x), 1)) * covariate
    return Workload(x**power, t**power, Responses(y=rng.normal(size=n) <= covariate))


def exponentiated(workload):
    return workload._replace(x=np.exp(3 * workload.x), t=np.exp(3 * workload.t))


def single(workload):
    return workload._replace(x=workload.x.astype(np.float32))


def new_process(**options):
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), **options)


def prepared(process, name, function, workload):
    x, t, data = workload
    table = data.t, data.successes, data.trials if data.is_grouped else None
    return process.submit(worker.prepare, name, function, x, t, table).result()


def least_seconds(turns, calls=1, repeats=25):
    """For each pair of a process and the name of a call."""
    rounds = [
        [process.submit(worker.seconds, name, calls).result() for process, name in turns]
        for _ in range(repeats)
    ]
    for process, _ in turns:
        process.submit(worker.forget).result()
    return np.min(rounds, axis=0)


def race(processes, name, function, workload, target, calls=1):
    results = [prepared(process, name, function, workload) for process in processes]
    np.testing.assert_allclose(*results, rtol=1e-10)
    then, now = least_seconds([(process, name) for process in processes], calls)
    each = 1e6 / len(workload.x)
    note = f"{then * each:.3g} us against {now * each:.3g} us a draw"
    report(name, then / now, at_least=round(target, 2), note=note)


def first_estimate(trees):
    def seconds(tree):
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
            new_process() as process,
        ):
            return process.submit(worker.first_estimate, tree).result()

    then, now = np.min([[seconds(tree) for tree in trees] for _ in range(5)], axis=0)
    note = f"{then[0]:.2f} s against {now[0]:.2f} s"
    report("A first estimate, with an empty cache", then[0] / now[0], at_least=2, note=note)
    report("  with the imports before it", then.sum() / now.sum(), note=f"{now.sum():.2f} s")


def small_calls(processes):
    data = Responses.grouped([1, 2, 4, 8, 16], [1, 3, 5, 8, 10], [12] * 5)
    row = Workload(np.random.default_rng(1).lognormal(1.6, 1, (1, 480)), None, data)
    race(processes, "log_likelihood of one row of 480", "log_likelihood", row, 4, calls=500)
    race(processes, "estimate on 1,800 draws at n = 500", "estimate", spread(500, 1_800), 1.5)
    for name, workload in (("n = 60", spread(60, 1_800)), ("n = 120", spread(120, 1_800))):
        race(processes, f"estimate on 1,800 draws at {name}", "estimate", workload, NO_SLOWER)


def over_counting(processes):
    """A million draws for 6 levels of 20. Those that do not fit are counted sooner."""
    rng, shape = np.random.default_rng(1), (1_000_000, 120)
    kinds = {
        "that all fit": lambda: grouped(6, 20)._replace(x=rng.random(shape)),
        "of a prior": lambda: Workload(normal_tolerances(rng, *shape), None, probit_table(6, 20)),
    }
    for kind, make in kinds.items():
        turns = [(process, name) for process in processes for name in ("estimate", "log_perms")]
        many = make()
        for process, name in turns:
            prepared(process, name, name, many)
        then, counted_then, now, counted = least_seconds(turns, repeats=11)
        note = f"{now:.3f} s against {counted:.3f} s; the release {then:.3f} and {counted_then:.3f}"
        report(f"estimate over counting, draws {kind}", now / counted, at_most=1.2, note=note)


def kernels(processes):
    for name, make in (WORKLOADS | FURTHER).items():
        race(processes, name, "log_perms", make(), TARGETS.get(name, NO_SLOWER))


@contextlib.contextmanager
def both_versions():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        files = subprocess.check_output(["git", "archive", RELEASE, "permsdask"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=files, cwd=folder, check=True)
        trees = folder, str(ROOT)
        pools = (new_process(initializer=worker.use, initargs=(tree,)) for tree in trees)
        yield trees, [stack.enter_context(pool) for pool in pools]


def main():
    with both_versions() as (trees, processes):
        first_estimate(trees)
        small_calls(processes)
        over_counting(processes)
        kernels(processes)
