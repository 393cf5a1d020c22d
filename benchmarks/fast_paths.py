"""What each fast path earns, how near the machine's limit we are, and the cost of simulating."""

import functools
import warnings

import numba
import numpy as np
from sklearn.gaussian_process.kernels import RBF

from benchmarks.measuring import best_times, report
from benchmarks.workloads import WORKLOADS, grouped, spread
from examples import problems
from permsdask import EvidenceWarning, Responses, estimate, log_perms, models
from permsdask.kernels.counter import PATHS, Counter
from permsdask.kernels.lanes import aligned_zeros
from permsdask.kernels.prefixes import prefix_log_perms
from permsdask.simulators.calling import block_rows

FULL_BAND = PATHS._replace(lost_share=0)
STEP_BY_STEP = PATHS._replace(convolve_from=10**9)
NO_COMPARING = PATHS._replace(tally_to=0)
POWERS_BY_RUN = FULL_BAND._replace(narrow_from=0)
NO_BUCKETS = PATHS._replace(buckets_from=10**9)


def counting(workload, paths):
    data = workload.data
    counter = Counter(data.successes, data.trials - data.successes, data.t, paths)
    return functools.partial(counter, workload.x, workload.t)


def gains():
    bioassay = WORKLOADS["Dirichlet bioassay, stored draws"]()
    poor = grouped(6, 20)
    poor = poor._replace(x=poor.x**4)
    for name, workload, without in [
        ("Comparing instead of buckets, 6 levels of 20, poor draws", poor, NO_COMPARING),
        ("One power of two for all states, n = 500", spread(500, 4_000), POWERS_BY_RUN),
        ("Buckets instead of comparing, 200 levels of 200", grouped(200, 200), NO_BUCKETS),
        ("One convolution a cell, bioassay", bioassay, STEP_BY_STEP),
        ("One convolution a cell, 10 levels of 2,000", grouped(10, 2_000), STEP_BY_STEP),
        ("Narrow band, n = 2,000", spread(2_000, 600), FULL_BAND),
        ("Narrow band, n = 100,000", spread(100_000, 2), FULL_BAND),
    ]:
        slow, fast = best_times(counting(workload, without), counting(workload, PATHS))
        report(name, slow / fast, at_least=1.2)

    model, data, _ = problems.bioassay()
    run = functools.partial(estimate, data=data, samples=200_000, seed=1, scheduler="sync")
    slow, fast = best_times(
        lambda: run(lambda *request: model(*request)), lambda: run(model), repeats=2
    )
    report("Drawing cell counts directly, bioassay", slow / fast, at_least=1.2)

    model, data, _ = problems.changepoint()
    x, lengths = model(np.random.default_rng(1), 1_000, data.n).x, np.arange(5, 196)
    counters = [Counter(data.y[:m], 1 - data.y[:m], data.t[:m]) for m in lengths]
    slow, fast = best_times(
        lambda: [count(x[:, :m]) for count, m in zip(counters, lengths, strict=True)],
        lambda: prefix_log_perms(x, data.t, data.y, lengths),
    )
    report("Inserting instead of sorting again, changepoint", slow / fast, at_least=1.2)


@numba.njit(fastmath={"contract"})
def bare_loop(f, g, steps):
    """The recurrence as the compiler vectorises it: no band, no scales, nothing but L1."""
    for i in range(steps):
        c, d = 1e-9 * i, 2e-9 * i
        for k in range(numba.uint32(len(f) - 8)):
            state = numba.float64(numba.int32(k))
            g[k + numba.uint32(8)] = f[k + numba.uint32(7)] * (state - c) + f[
                k + numba.uint32(8)
            ] * (state + d)
        f, g = g, f


def reachable_states(x, data):
    """The states of the recurrence that lie on some path from the start to the end."""
    x, i, ones = np.sort(x), np.arange(data.n), data.y.sum()
    c = np.searchsorted(np.sort(data.t[data.y == 1]), x)
    b = np.searchsorted(np.sort(data.t[data.y == 0]), x)
    needed = np.maximum(np.append(c[1:], ones), np.maximum.accumulate(i + 1 - b))
    low = np.maximum.accumulate((needed - i)[::-1])[::-1] + i
    return (np.minimum(i + 1, ones) - low + 1).sum()


def limit():
    workload, (f, g), steps = spread(2_000, 600), aligned_zeros(2, 1_032), 100_000
    live = workload.x[np.isfinite(workload.ours())]
    states = sum(reachable_states(x, workload.data) for x in live)
    bare, full, narrow = best_times(
        lambda: bare_loop(f, g, steps), counting(workload, FULL_BAND), counting(workload, PATHS)
    )
    bare /= steps * 1_024
    report("Bare recurrence loop, a state", bare * 1e9, "ns")
    for name, seconds in (("every reachable state", full), ("narrow band", narrow)):
        note = f"{seconds / states * 1e9:.3f} ns a reachable state, ranking included"
        report(f"n = 2,000 over the bare loop: {name}", seconds / states / bare, note=note)


def simulation():
    covariates, y = problems.iris_table()
    for name, (model, data, *_) in {
        "Fixed, toy problem": problems.toy(),
        "Regression, Iris": problems.iris(),
        "GaussianProcess, Iris": (models.GaussianProcess(covariates, RBF(2.0)), Responses(y=y)),
        "DirichletProcess, whole draws": problems.bioassay(),
        "QuantilePyramid, changepoint data": problems.changepoint(),
    }.items():
        rng, size = np.random.default_rng(1), block_rows(model, data)
        simulate = functools.partial(model, rng, size, data.n)
        drawing, counted = best_times(
            simulate, functools.partial(log_perms, simulate(), data), repeats=40
        )
        note = f"{drawing / size * 1e6:.2f} us against {counted / size * 1e6:.2f} us a draw"
        report(f"Simulating over counting: {name}", drawing / counted, at_most=1, note=note)


def main():
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):  # Only time counts.
        gains()
    limit()
    simulation()
