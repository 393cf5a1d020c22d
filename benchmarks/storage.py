"""Stored draws: what a run adds to counting them, what Zarr costs, what a second thread gives,
and memory on a large store."""

import functools
import tempfile
from pathlib import Path

import dask
import numpy as np
import zarr
from scipy import special

from benchmarks.measuring import best_times, in_fresh_process, report
from examples import problems
from permsdask import Responses, estimate, log_perms, save_draws


def on_threads(threads, source, data):
    with dask.config.set(num_workers=threads):
        return estimate(source, data, scheduler="threads")


def reduce_store(path):
    return estimate(path, problems.toy().data).log_ml


def normal_tolerances(rng, size, n):
    mu, sigma = rng.normal(0, 1.5, (size, 1)), rng.lognormal(-0.3, 0.7, (size, 1))
    return mu + sigma * rng.standard_normal((size, n))


def probit_table(levels, trials):
    t = np.linspace(-1.5, 1.5, levels)
    return Responses.grouped(t, np.round(trials * special.ndtr(t)), np.full(levels, trials))


def read_bytes(store):
    for path in (store / "x" / "c").glob("*/*"):
        path.read_bytes()


def around_the_kernel(name, model, data, samples):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "draws")
        x = save_draws(model, data, store, samples=samples, seed=1)["x"][:]
        counting, reading, memory, stored = best_times(
            functools.partial(log_perms, x, data),
            functools.partial(read_bytes, store),
            functools.partial(on_threads, 1, x, data),
            functools.partial(on_threads, 1, store, data),
        )
    note = f"{memory:.2f} s against {counting:.2f} s"
    report(f"{name}: estimate over log_perms", memory / counting, at_most=1.3, note=note)
    note = f"{stored:.2f} s against {counting:.2f} + {reading:.2f} s"
    ratio = stored / (counting + reading)
    report("  from a warm store, over that and reading", ratio, at_most=1.5, note=note)


def beside_counting():
    """Each on about a gigabyte of draws."""
    around_the_kernel("6 levels of 20", normal_tolerances, probit_table(6, 20), 1_000_000)
    around_the_kernel("8 levels of 100", normal_tolerances, probit_table(8, 100), 200_000)
    around_the_kernel("Toy", *problems.toy()[:2], 1_000_000)


def main():
    beside_counting()
    model, data, truth = problems.toy()
    with tempfile.TemporaryDirectory() as folder:
        saved, plain, large = (Path(folder, name) for name in ("saved", "plain", "large"))
        x = save_draws(model, data, saved, samples=500_000, seed=1)["x"][:]
        zarr.create_array(plain, data=x, chunks=(10_000, data.n))
        runs = [(1, x), (2, x), (1, saved), (2, saved), (1, plain)]
        memory, memory_two, stored, stored_two, compressed = best_times(
            *(functools.partial(on_threads, *run, data) for run in runs), repeats=20
        )
        report("Warm store from save_draws over memory, one thread", stored / memory, at_most=1.3)
        report("The same with Zarr's default zstd", compressed / memory, at_most=1.3)
        report("Two threads over one, in memory", memory / memory_two, at_least=1.7)
        report("Two threads over one, from the store", stored / stored_two, at_least=1.7)

        save_draws(model, data, large, samples=5_000_000, seed=1)
        log_ml, seconds, megabytes = in_fresh_process(reduce_store, large)
        note = f"{seconds:.1f} s, error {log_ml - truth:+.4f}"
        report("Peak memory on a 4 GB store", megabytes, "MB", at_most=1000, note=note)
