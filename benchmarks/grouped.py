"""Grouped tables: against sorting the draw, against `perms`, and against the plain recurrence."""

import functools
import time

import numpy as np

from benchmarks.measuring import best_times, report
from benchmarks.workloads import MENARCHE, grouped, menarche
from permsdask.kernels.counter import PATHS, Counter

TABLES = {
    "10 levels of 200": functools.partial(grouped, 10, 200),
    "10 levels of 200, a row per trial": functools.partial(grouped, 10, 200, per_trial=True),
    "30 levels of 200": functools.partial(grouped, 30, 200),
    "60 levels of 200, doses 1.2 times apart": functools.partial(grouped, 60, 200, ratio=1.2),
    "10 levels of 2,000": functools.partial(grouped, 10, 2_000),
    "8 levels of 2,500": functools.partial(grouped, 8, 2_500),
}
if MENARCHE.exists():
    TABLES["menarche.csv"] = menarche
# `perms` takes minutes for a draw of 6,000 values, and hours for one of 20,000.
MOST_FOR_PERMS = 4_000


def their_seconds(workload):
    """For a draw. One call on two of them, since `perms` takes seconds on each."""
    started = time.perf_counter()
    theirs = workload.theirs(2)
    seconds = time.perf_counter() - started
    np.testing.assert_allclose(workload.ours()[:2], theirs, rtol=1e-10)
    return seconds / 2


def tables():
    for name, make in TABLES.items():
        workload = make()
        ours, sorting = best_times(workload.ours, functools.partial(np.sort, workload.x))
        report(name, ours / len(workload.x) * 1e6, "us", note="a draw")
        report("  our time over np.sort's", ours / sorting, at_most=1 if "2,500" in name else None)
        if workload.data.n <= MOST_FOR_PERMS:
            report("  times faster than perms", their_seconds(workload) * len(workload.x) / ours)


def agreement():
    """Counting by cells against the plain recurrence, at the largest n."""
    plain = PATHS._replace(convolve_from=10**9, lost_share=0)
    gaps = []
    for levels in (2, 10, 100):
        x, _, data = grouped(levels, 200_000 // levels)
        table = data.successes, data.trials - data.successes, data.levels
        gaps.append(Counter(*table, PATHS)(x[:1]) - Counter(*table, plain)(x[:1]))
    report("n = 200,000: gap to the plain recurrence", np.abs(gaps).max(), "", at_most=1e-9)


def main():
    tables()
    agreement()
