"""Grouped tables: against the last release, against sorting the draw, and against `perms`."""

import functools
import time

import numpy as np
from scipy import stats

from benchmarks.measuring import best_times, report
from benchmarks.release import race
from benchmarks.workloads import MENARCHE, grouped, menarche
from permsdask import estimate, models, read_table

# The workload, and the target against the release.
TABLES = {
    "10 levels of 200": (functools.partial(grouped, 10, 200), 5),
    "10 levels of 200, a row per trial": (functools.partial(grouped, 10, 200, per_trial=True), 5),
    "30 levels of 200": (functools.partial(grouped, 30, 200), 5),
    "60 levels of 200, doses 1.2 times apart": (functools.partial(grouped, 60, 200, ratio=1.2), 5),
    "10 levels of 2,000": (functools.partial(grouped, 10, 2_000), 45),
    "8 levels of 2,500": (functools.partial(grouped, 8, 2_500), 45),
}
if MENARCHE.exists():
    TABLES["menarche.csv"] = menarche, 12
# `perms` takes minutes for a draw of 6,000 values, and hours for one of 20,000.
MOST_FOR_PERMS = 4_000


def counting(make):
    return make().ours


def normal_tolerances(width, rng, size, n):
    centre, spread = (
        rng.normal(13, width, (size, 1)),
        rng.lognormal(np.log(width / 2), 1, (size, 1)),
    )
    return centre + spread * rng.normal(size=(size, n))


def estimating(width, samples):
    """A plain function whose prior has this width, or without one the Dirichlet process."""
    model, data = models.DirichletProcess(10, stats.norm(13, 2)), read_table(MENARCHE)
    if width:
        model = functools.partial(normal_tolerances, width)
    return lambda: estimate(model, data, samples=samples, seed=1, scheduler="sync").log_ml


def simulating(width, samples):
    rng, n = np.random.default_rng(1), read_table(MENARCHE).n
    return lambda: sum(len(normal_tolerances(width, rng, 128, n)) for _ in range(samples // 128))


def their_seconds(workload):
    """For a draw. One call on two of them, since `perms` takes seconds on each."""
    started = time.perf_counter()
    theirs = workload.theirs(2)
    seconds = time.perf_counter() - started
    np.testing.assert_allclose(workload.ours()[:2], theirs, rtol=1e-10)
    return seconds / 2


def tables(timed):
    print("Times faster than the release")
    for name, (make, target) in TABLES.items():
        (old, new), values = timed(counting, make)
        np.testing.assert_allclose(*values, rtol=1e-12)
        workload = make()
        note = f"{new / len(workload.x) * 1e6:.3g} us a draw"
        report(name, old / new, at_least=target, note=note)
        ours, sorting = best_times(workload.ours, functools.partial(np.sort, workload.x))
        report("  our time over np.sort's", ours / sorting, at_most=1 if "2,500" in name else None)
        if workload.data.n <= MOST_FOR_PERMS:
            report("  times faster than perms", their_seconds(workload) * len(workload.x) / ours)


def estimates(timed, samples=2**15):
    """The wider the prior, the more draws are zero, and the more of the time is the simulator's."""
    for width in (None, 1, 4):
        (old, new), values = timed(estimating, width, samples, repeats=1)
        np.testing.assert_allclose(*values, rtol=0, atol=1e-8)
        name, note = "Dirichlet process", f"{old:.2f} s against {new:.2f} s"
        if width:
            (_, simulator), _ = timed(simulating, width, samples, repeats=1)
            name = f"plain function, sd {width}"
            note += f", of which {simulator:.2f} s in the function"
        report(f"estimate on menarche.csv: {name}", old / new, at_least=4, note=note)


def agreement():
    """The property test, at the largest n."""
    from tests.kernels.grouped_cases import both_counts  # The release could not import it.

    rng = np.random.default_rng(200_000)
    gaps = [np.subtract(*both_counts(rng, levels, 200_000, 2)) for levels in (2, 6, 12, 40, 100)]
    report("n = 200,000: gap to the plain recurrence", np.abs(gaps).max(), "", at_most=1e-9)


def main():
    with race() as timed:
        tables(timed)
        if MENARCHE.exists():
            estimates(timed)
    agreement()
