"""Several stores against one, single precision against double, and what a curve costs unasked."""

import functools
import os
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.measuring import in_fresh_process, report
from benchmarks.storage import normal_tolerances, probit_table
from benchmarks.stored_on_cluster import in_memory, spent
from examples import problems
from permsdask import estimate, local_cluster, save_draws
from permsdask.reductions.partial import Partial

SAMPLES = 1_000_000
DATA = probit_table(6, 20)


def ratio(job, other, repeats=15):
    """The median ratio of their processor times, taken turn about."""
    seconds = np.empty((repeats, 2))
    for turn in seconds:
        for place, function in enumerate((job, other)):
            started = time.process_time()
            function()
            turn[place] = time.process_time() - started
    return float(np.median(seconds[:, 0] / seconds[:, 1]))


def weighing(source, data=DATA, **options):
    return functools.partial(estimate, source, data, scheduler="synchronous", **options)


def without_picking(job):
    """As a run was before it kept the rows for a curve."""
    of_weights = Partial.of_weights

    def plain():
        with mock.patch.object(Partial, "of_weights", lambda *a, keeps_rows=False: of_weights(*a)):
            job()

    return plain


def uniform(rng, size, n):
    return rng.random((size, n))


def simulated_log_ml(samples):
    return weighing(normal_tolerances, samples=samples, seed=1)().log_ml


def unasked_curve(store):
    jobs = {
        "a store": weighing(store),
        "a simulator": weighing(normal_tolerances, samples=SAMPLES, seed=1),
        "the toy problem": weighing(uniform, problems.toy().data, samples=SAMPLES, seed=1),
    }
    for name, job in jobs.items():
        report(f"Keeping rows for a curve: {name}", ratio(job, without_picking(job)), at_most=1.05)
    small, large = (in_fresh_process(simulated_log_ml, s)[2] for s in (SAMPLES, 10 * SAMPLES))
    report("Memory at ten times the draws", large / small, at_most=1.1, note=f"{large:.0f} MB")
    asked = ratio(lambda: jobs["a store"]().to_dict(), jobs["a store"], repeats=3)
    report("A store's log ML and ED50, over its log ML", asked)


def clients_share(one, ten):
    with local_cluster(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        jobs = [functools.partial(estimate, source, DATA) for source in (ten, one)]
        seconds = np.array([[spent(workers, job, 1) for job in jobs] for _ in range(16)])
    of_ten, of_one = np.divide(*seconds[1:].sum(axis=0).T)
    note = f"{100 * of_ten:.1f}% against {100 * of_one:.1f}%"
    report("  the client's share on two workers", of_ten / of_one, at_most=1, note=note)


def main():
    with in_memory() as folder:
        save = functools.partial(save_draws, normal_tolerances, DATA, progress=False)
        one, single, *ten = (Path(folder, str(number)) for number in range(12))
        save(one, samples=SAMPLES, seed=0)
        save(single, samples=SAMPLES, seed=0, dtype="float32")
        for seed, path in enumerate(ten):
            save(path, samples=SAMPLES // 10, seed=seed)
        report(
            "Ten stores over one of their size", ratio(weighing(ten), weighing(one)), at_most=1.1
        )
        clients_share(one, ten)
        report("Single precision over double", ratio(weighing(single), weighing(one)), at_most=1)
        unasked_curve(one)
