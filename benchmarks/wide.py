"""Wide draws: the 24 series as a plain function, their doses, and a simulator that sleeps."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special, stats

from benchmarks import published
from benchmarks.measuring import report
from permsdask import EvidenceWarning, estimate


class Costly:
    """Counts a simulator's values, and sleeps for them."""

    def __init__(self, model, seconds_a_value=0.0):
        self.model, self.seconds, self.calls = model, seconds_a_value, []

    def __call__(self, rng, size, n):
        self.calls.append(size * n)
        if self.seconds:
            time.sleep(self.seconds * size * n)
        return self.model(rng, size, n)


def timed(model, data, **options):
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        result = estimate(model, data, adapt=True, progress=False, **options)
    return result, time.perf_counter() - started


def doses_by_quadrature(data, probabilities):
    """For each: the median and the ends of the 90% interval, from a grid that closes in."""
    middle, half, box = (data.t.max() + data.t.min()) / 2, np.ptp(data.t) / 2, [(-6, 6)] * 2
    for points in (150, 300):
        a, b = (axis.ravel() for axis in np.meshgrid(*(np.linspace(*ends, points) for ends in box)))
        mu, sigma = middle + half * a, half / 2 * np.exp(b)
        z = (data.t - mu[:, None]) / sigma[:, None]
        logs = special.log_ndtr(z) @ data.successes - (a**2 + b**2) / 2
        logs += special.log_ndtr(-z) @ (data.trials - data.successes)
        near = logs > logs.max() - 25
        box = [(axis[near].min() - 0.1, axis[near].max() + 0.1) for axis in (a, b)]
    options = {"weights": special.softmax(logs), "method": "inverted_cdf"}
    doses = (mu + sigma * stats.norm.ppf(p) for p in probabilities)
    return np.array([np.quantile(each, [0.5, 0.05, 0.95], **options) for each in doses])


def series():
    timed(*next(published.series("normal"))[1:3], seed=0)  # Loads the kernels.
    good, times, worth, errors = 0, [], [], []
    for seed, (name, model, data, answer, _) in enumerate(published.series("normal")):
        result, seconds = timed(model, data, seed=seed)
        good += (
            result.reliable and result.se <= 0.05 and abs(result.log_ml - answer) < 4 * result.se
        )
        found = result.posterior.unwarned().effective_dose([0.5, 0.9])[["median", "lower", "upper"]]
        right = doses_by_quadrature(data, [0.5, 0.9])
        errors.append((np.abs(found.to_numpy() - right) / (right[:, 2:] - right[:, 1:2])).max())
        timed(counted := Costly(model), data, seed=seed, target_se=0.05, scheduler="sync")
        times.append(seconds)
        worth.append(sum(counted.calls) / data.n)
        print(
            f"  {name:<26}{result.log_ml - answer:+.3f} +/- {result.se:.3f} {seconds:5.2f} s, "
            f"{result.width // data.n:3} n; doses off by {errors[-1]:.2f}",
            flush=True,
        )
    report("Reliable and right, with se <= 0.05", good, "", at_least=24)
    report("Longest", max(times), "s", at_most=8)
    report("Median", np.median(times), "s", at_most=0.5)
    report("Median draws' worth for target_se=0.05", np.median(worth), "", at_most=10_000)
    report("Doses within a tenth of the interval", np.sum(np.less(errors, 0.1)), "", at_least=22)
    report("The worst, in widths of the interval", max(errors), "", at_most=0.25)


def sleeping(seconds_a_draw=0.006):
    model, data = next(rest[:2] for name, *rest in published.series("normal") if "salt" in name)
    times = []
    for threads in (32, 1):
        with ThreadPoolExecutor(threads) as pool:
            dear = Costly(model, seconds_a_draw / data.n)
            times.append(timed(dear, data, seed=1, target_se=0.05, scheduler=pool)[1])
    note = f"{times[1]:.1f} s against {times[0]:.1f} s"
    report(
        "A dear simulator on 32 threads, against one", times[1] / times[0], at_least=12, note=note
    )


def main():
    series()
    sleeping()
