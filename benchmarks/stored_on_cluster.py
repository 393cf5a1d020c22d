"""A store of 4 GB on two workers: the processor time of each party, over that of one thread."""

import contextlib
import functools
import os
import shutil
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import zarr

from benchmarks.clusters import processor_seconds
from benchmarks.measuring import report
from examples import problems
from permsdask import estimate, local_cluster, log_perms, save_draws

SAMPLES = 5_000_000
MODEL, DATA, _ = problems.toy()


def in_memory():
    """Where there is room, so that the disk is not measured."""
    fits = Path("/dev/shm").exists() and shutil.disk_usage("/dev/shm").free > 9e9
    return tempfile.TemporaryDirectory(dir="/dev/shm" if fits else None)


def spent(workers, job, repeats=2):
    """The least seconds of this process, which holds client and scheduler, and of the workers."""
    parties, seen = ([psutil.Process()], workers), []
    for _ in range(repeats):
        before = list(map(processor_seconds, parties))
        job()
        seen.append(np.subtract(list(map(processor_seconds, parties)), before))
    return np.min(seen, axis=0)


def compare(workers, name, job, alone, share=None, ratio=None):
    here, there = spent(workers, job)
    report(f"{name}: client and scheduler", 100 * here / there, "%", at_most=share)
    note = f"{there:.1f} s against {alone:.1f} s"
    report("  workers over one thread", there / alone, at_most=ratio, note=note)


def arithmetic(workers, lazy, counting):
    def computed():
        return lazy.map_blocks(lambda chunk: chunk[:1, :1], chunks=(1, 1)).compute()

    ours, own = (spent(workers, job).sum() for job in (lambda: estimate(lazy, DATA), computed))
    note = f"{ours:.1f} s, of which {counting:.1f} s counting, against {own:.1f} s"
    report("Arithmetic: over Dask's own cost", (ours - counting) / own, at_most=4 / 3, note=note)


@contextlib.contextmanager
def store_and_workers():
    """Also the seconds that one thread spends on the store."""
    with in_memory() as name, local_cluster(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        path = Path(name, "draws.zarr")
        save = functools.partial(save_draws, MODEL, DATA, path, overwrite=True, seed=1)
        save(samples=100_000)
        for scheduler in (client, "synchronous"):
            estimate(path, DATA, scheduler=scheduler)
        here, there = spent(workers, lambda: save(samples=SAMPLES), repeats=1)
        report("save_draws: client and scheduler", 100 * here / there, "%")
        yield path, workers, spent([], lambda: estimate(path, DATA, scheduler="synchronous"))[0]


def own_chunks(path, workers, alone):
    lazy, some = da.from_zarr(path / "x"), zarr.open_array(path / "x")[:500_000]
    compare(workers, "The store", lambda: estimate(path, DATA), alone, 5, 1.3)
    compare(workers, "from_zarr", lambda: estimate(lazy, DATA), alone, 10, 1.5)
    counting, _ = spent([], lambda: estimate(some, DATA, scheduler="synchronous"))
    arithmetic(workers, 0.999 * lazy + 0.0005, counting * SAMPLES / len(some))


def other_forms(path, workers, alone):
    x, copy = zarr.open_array(path / "x"), path.with_name("x.npy")

    def fill(array):
        for first in range(0, SAMPLES, 500_000):
            array[first : first + 500_000] = x[first : first + 500_000]

    compare(workers, "log_perms", lambda: log_perms(path / "x", DATA).max().compute(), alone)
    for name, rows in ("Chunks of 0.4 MB", 500), ("Chunks of 400 MB", 500_000):
        layout = {"shape": x.shape, "dtype": float, "chunks": (rows, DATA.n), "compressors": None}
        fill(zarr.create_array(rechunked := path.with_name("rechunked"), **layout))
        compare(workers, name, functools.partial(estimate, rechunked, DATA), alone)
        shutil.rmtree(rechunked)
    fill(np.lib.format.open_memmap(copy, "w+", float, x.shape))
    compare(workers, "A .npy file", lambda: estimate(copy, DATA), alone)


def main():
    with store_and_workers() as prepared:
        own_chunks(*prepared)
        other_forms(*prepared)
