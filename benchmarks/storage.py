"""Stored draws: what Zarr costs, what a second thread gives, and memory on a large store."""

import functools
import tempfile
from pathlib import Path

import dask
import zarr

from benchmarks.measuring import best_times, in_fresh_process, report
from examples import problems
from permsdask import estimate, save_draws


def on_threads(threads, source, data):
    with dask.config.set(num_workers=threads):
        return estimate(source, data, scheduler="threads")


def reduce_store(path):
    return estimate(path, problems.toy().data).log_ml


def main():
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
