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
        result, seconds = timed(counted := Costly(model), data, seed=seed, target_se=0.05)
        worth.append(sum(counted.calls) / data.n)
        good += (
            result.reliable and result.se <= 0.05 and abs(result.log_ml - answer) < 4 * result.se
        )
        posterior = timed(model, data, seed=seed)[0].posterior.unwarned()
        found = posterior.effective_dose([0.5, 0.9])[["median", "lower", "upper"]]
        right = doses_by_quadrature(data, [0.5, 0.9])
        errors.append((np.abs(found.to_numpy() - right) / (right[:, 2:] - right[:, 1:2])).max())
        times.append(seconds)
        print(
            f"  {name:<26}{result.log_ml - answer:+.3f} +/- {result.se:.3f} {seconds:5.2f} s, "
            f"{result.width // data.n:3} n; doses off by {errors[-1]:.2f}",
            flush=True,
        )
    report("Reliable and right, with se <= 0.05", good, "", at_least=24)
    report("Longest", max(times), "s", at_most=4)
    report("Median", np.median(times), "s", at_most=0.3)
    report("Median draws' worth", np.median(worth), "", at_most=9000)
    report("Doses within a tenth of the interval", np.sum(np.less(errors, 0.1)), "", at_least=22)
    report("The worst, in widths of the interval", max(errors), "", at_most=0.25)


def sleeping(seconds_in_all=120):
    model, data = next(rest[:2] for name, *rest in published.series("normal") if "salt" in name)
    timed(counted := Costly(model), data, seed=1, target_se=0.05, scheduler="sync")
    results, times = [], []
    for threads in (32, 1):
        with ThreadPoolExecutor(threads) as pool:
            dear = Costly(model, seconds_in_all / sum(counted.calls))
            result, seconds = timed(dear, data, seed=1, target_se=0.05, scheduler=pool)
        results.append(result.fields())
        times.append(seconds)
    note = f"{times[1]:.1f} s against {times[0]:.1f} s, "
    note += "the same bits" if results[0] == results[1] else "OTHER BITS"
    gain = times[1] / times[0]
    report("A dear simulator on 32 threads, against one", gain, at_least=16, note=note)


def main():
    series()
    sleeping()
