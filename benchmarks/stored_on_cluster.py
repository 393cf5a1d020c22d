"""A store of 4 GB on two workers: the processor time of each party, over that of one thread."""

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
    return here + there


def arithmetic(workers, lazy, counting):
    def computed():
        return lazy.map_blocks(lambda chunk: chunk[:1, :1], chunks=(1, 1)).compute()

    ours, own = (spent(workers, job).sum() for job in (lambda: estimate(lazy, DATA), computed))
    note = f"{ours:.1f} s, of which {counting:.1f} s counting, against {own:.1f} s"
    report("Arithmetic: over Dask's own cost", (ours - counting) / own, at_most=4 / 3, note=note)


def other_forms(workers, folder, x, alone):
    def rewritten(name, rows):
        copy = zarr.create_array(
            folder / name, shape=x.shape, dtype=float, chunks=(rows, DATA.n), compressors=None
        )
        for first in range(0, SAMPLES, 500_000):
            copy[first : first + 500_000] = x[first : first + 500_000]
        return folder / name

    for name, rows in ("Chunks of 0.4 MB", 500), ("Chunks of 400 MB", 500_000):
        path = rewritten(name, rows)
        compare(workers, name, functools.partial(estimate, path, DATA), alone)
        shutil.rmtree(path)
    copy = np.lib.format.open_memmap(folder / "x.npy", "w+", float, x.shape)
    for first in range(0, SAMPLES, 500_000):
        copy[first : first + 500_000] = x[first : first + 500_000]
    compare(workers, "A .npy file", lambda: estimate(folder / "x.npy", DATA), alone)


def main():
    with in_memory() as name, local_cluster(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        path = Path(name, "draws.zarr")
        save_draws(MODEL, DATA, path, samples=100_000, seed=1)
        estimate(path, DATA)
        here, there = spent(
            workers, lambda: save_draws(MODEL, DATA, path, True, samples=SAMPLES, seed=1), 1
        )
        report("save_draws: client and scheduler", 100 * here / there, "%")
        alone, _ = spent([], lambda: estimate(path, DATA, scheduler="synchronous"))
        compare(workers, "The store", lambda: estimate(path, DATA), alone, 5, 1.3)
        lazy = da.from_zarr(path / "x")
        compare(workers, "from_zarr", lambda: estimate(lazy, DATA), alone, 10, 1.5)
        compare(workers, "log_perms", lambda: log_perms(path / "x", DATA).max().compute(), alone)
        x = zarr.open_array(path / "x")
        some = x[:500_000]
        counting, _ = spent([], lambda: estimate(some, DATA, scheduler="synchronous"))
        arithmetic(workers, 0.999 * lazy + 0.0005, counting * SAMPLES / len(some))
        other_forms(workers, Path(name), x, alone)
