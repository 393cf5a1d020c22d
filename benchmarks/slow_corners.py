"""The Dirichlet shortcut at its worst, and the first estimate in a new environment."""

import functools
import os
import subprocess
import sys
import tempfile
import warnings

from scipy import stats

from benchmarks.measuring import best_times, report
from benchmarks.workloads import spread
from permsdask import EvidenceWarning, estimate, models

FIRST_ESTIMATE = """
from examples import problems
from permsdask import estimate
estimate(*problems.{}()[:2], samples=2_000, seed=1, scheduler="sync")
"""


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


def compiling():
    for name in ("toy", "iris", "bioassay"):
        command = [sys.executable, "-W", "ignore", "-c", FIRST_ESTIMATE.format(name)]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            run = functools.partial(subprocess.run, command, env=environment, check=True)
            report(f"First estimate with an empty cache: {name}", *best_times(run, repeats=1), "s")


def main():
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):  # Only time counts.
        shortcut()
    compiling()
