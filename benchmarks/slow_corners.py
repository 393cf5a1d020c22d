"""Work that is not grouped against the last release, and the Dirichlet shortcut at its worst."""

import functools
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
from scipy import stats

from benchmarks.measuring import best_times, report
from benchmarks.release import both_versions, race
from benchmarks.workloads import WORKLOADS, drawn_from, spread
from examples import problems
from permsdask import EvidenceWarning, changepoint, estimate, models

FIRST_ESTIMATE = """
from examples import problems
from permsdask import estimate
estimate(*problems.{}()[:2], samples=2_000, seed=1, scheduler="sync")
"""


def counting(name):
    return WORKLOADS[name]().ours


def simulating():
    model, data, _ = problems.bioassay()
    return lambda: estimate(model, data, samples=1e6, seed=1, scheduler="sync").log_ml


def scanning(n):
    if n == 200:
        problem = problems.changepoint()
        x, data = drawn_from(problem, 4_000).x, problem.data
    else:
        x, _, data = spread(n, 8)
        order = np.random.default_rng(2).permutation(n)
        data = type(data)(data.t[order], data.y[order])
    return lambda: changepoint(x, data, scheduler="sync").log_bf


def against_release():
    rows = [(name, (counting, name), 1) for name in WORKLOADS]
    rows += [
        ("Dirichlet bioassay, our simulation included", (simulating,), 1),
        ("Changepoint scan, n = 200", (scanning, 200), 1),
        ("Changepoint scan, n = 2,000", (scanning, 2_000), 2),
    ]
    with race() as timed:
        for name, job, target in rows:
            (old, new), values = timed(*job)
            np.testing.assert_allclose(*values, rtol=1e-12, atol=1e-8)
            report(name, old / new, at_least=target, note=f"{old:.3f} s against {new:.3f} s")


def shortcut():
    """A level a trial. The larger alpha is, the more draws last to the end."""
    for n, alpha, samples in [
        (5_000, 1, 2_000),
        (5_000, 100, 2_000),
        (5_000, 1e4, 300),
        (500, 1e4, 5_000),
        (50, 1e4, 50_000),
    ]:
        model, data = models.DirichletProcess(alpha, stats.uniform()), spread(n, 1).data
        run = functools.partial(estimate, data=data, samples=samples, seed=1, scheduler="sync")
        ours, whole = best_times(
            functools.partial(run, model),
            functools.partial(run, lambda *request, model=model: model(*request)),
            repeats=3,
        )
        name = f"Shortcut over whole draws: {n:,} levels, alpha {alpha:g}"
        report(name, ours / whole, at_most=1.2)


def first_estimate(problem, folder):
    command = [sys.executable, "-W", "ignore", "-c", FIRST_ESTIMATE.format(problem)]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
        subprocess.run(command, cwd=folder, env=environment, check=True)


def compiling():
    with both_versions() as folders:
        for name in ("toy", "iris", "bioassay"):
            runs = (functools.partial(first_estimate, name, folder) for folder in folders)
            old, new = best_times(*runs, repeats=1)
            note = f"{old:.1f} s in the release"
            report(f"First estimate with an empty cache: {name}", new, "s", note=note)


def main():
    against_release()
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):  # Only time counts.
        shortcut()
    compiling()
