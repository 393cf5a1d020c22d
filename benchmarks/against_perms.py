"""How many times faster than `perms` 1.23, one thread each, on the same matrices."""

import functools
import warnings

import numpy as np

from benchmarks.measuring import best_times, report
from benchmarks.workloads import WORKLOADS, Workload, drawn_from
from examples import problems
from permsdask import EvidenceWarning, Responses, changepoint, estimate

# The target ratio, and how many of the rows `perms` gets: enough for a second or two.
ROWS = {
    "Toy problem": (160, 1_500),
    "Iris": (300, 2_000),
    "Dirichlet bioassay, stored draws": (200, 4_000),
    "n = 100": (160, 1_500),
    "n = 500": (400, 60),
    "n = 2,000": (700, 6),
    "menarche.csv": (None, 2),
}


def check_agreement(workload, rows):
    theirs = np.nan_to_num(workload.theirs(rows), nan=-np.inf)
    np.testing.assert_allclose(workload.ours()[:rows], theirs, rtol=1e-10)


def seconds_per_draw(workload, rows, ours=None, draws=None):
    """For `perms` and for us. Its time goes on non-zero draws, so it is scaled up by those."""
    live = np.isfinite(workload.ours())
    theirs, mine = best_times(lambda: workload.theirs(rows), ours or workload.ours, repeats=5)
    return theirs / live[:rows].sum() * live.mean(), mine / (draws or len(live))


def report_ratio(name, theirs, mine, target):
    note = f"{theirs * 1e6:,.0f} us against {mine * 1e6:.3g} us a draw"
    report(name, theirs / mine, at_least=target, note=note)


def stored_draws():
    for name, make in WORKLOADS.items():
        workload, (target, rows) = make(), ROWS[name]
        check_agreement(workload, rows)
        report_ratio(name, *seconds_per_draw(workload, rows), target)


def simulated_bioassay():
    model, data, _ = problem = problems.bioassay()
    ours = functools.partial(estimate, model, data, samples=2e6, seed=1, scheduler="sync")
    times = seconds_per_draw(drawn_from(problem, 20_000), 4_000, ours, 2e6)
    report_ratio("Dirichlet bioassay, our simulation included", *times, 150)


def changepoint_scan():
    """The paper calls `perms` twice for each tau. A tenth of its draws stand for all."""
    problem, size, rows = problems.changepoint(), 2_000, 200
    x, data = drawn_from(problem, 2 * size).x, problem.data
    taus = np.arange(5, 196)
    timed = taus[9::19]
    segments = [
        Workload(x[side::2, part], None, Responses(data.t[part], data.y[part]))
        for tau in timed
        for side, part in enumerate((slice(tau), slice(tau, None)))
    ]
    for segment in segments[::5]:
        check_agreement(segment, rows)
    theirs, mine = best_times(
        lambda: [segment.theirs(rows) for segment in segments],
        lambda: changepoint(x, data, scheduler="sync"),
        repeats=3,
    )
    theirs *= size / rows * len(taus) / len(timed)
    note = f"{theirs:.0f} s against {mine:.3f} s"
    report("Changepoint scan, S = 2,000", theirs / mine, at_least=500, note=note)


def adaptation():
    model, data, truth = problem = problems.iris()
    run = functools.partial(estimate, model, data, adapt=True, samples=60_000, scheduler="sync")
    theirs, mine = seconds_per_draw(drawn_from(problem, 50_000), 2_000, lambda: run(seed=0), 1)
    errors = [run(seed=seed).log_ml - truth for seed in range(50)]
    note = f"mean error {np.mean(errors):+.4f}, S = 60,000"
    report(
        "Iris with adapt=True: sd over 50 runs", np.std(errors, ddof=1), "", at_most=0.01, note=note
    )
    note = f"{50_000 * theirs:.1f} s against {mine:.2f} s"
    report("  faster than perms at S = 50,000", 50_000 * theirs / mine, at_least=20, note=note)


def main():
    stored_draws()
    simulated_bioassay()
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):  # S is the paper's.
        changepoint_scan()
    adaptation()
