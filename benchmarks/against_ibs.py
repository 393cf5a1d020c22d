"""`log_likelihood` against inverse binomial sampling (PyIBS), by variance times seconds."""

import time

import numpy as np
from scipy import optimize, special

from benchmarks import published
from benchmarks.measuring import report
from permsdask import log_likelihood

SERIES, TIMES = ("salt_lc50", "ddt_bhc_mixture", "turbine_fissures", "derris_aphids"), 16


def best_fit(data):
    def deviance(theta):
        z = (data.t - theta[0]) / np.exp(theta[1])
        failures = data.trials - data.successes
        return -(special.log_ndtr(z) @ data.successes + special.log_ndtr(-z) @ failures)

    mu, log_sigma = optimize.minimize(deviance, [data.t.mean(), np.log(data.t.std())]).x
    return mu, np.exp(log_sigma)


def variance_times_seconds(one_estimate, repeats):
    one_estimate()
    started = time.perf_counter()
    values = [one_estimate() for _ in range(repeats)]
    return np.var(values, ddof=1) * (time.perf_counter() - started) / repeats


def race(name, data):
    from pyibs import IBS

    theta, rng = best_fit(data), np.random.default_rng(1)
    counts = np.column_stack((data.successes, data.trials - data.successes)).ravel()
    y, t = np.tile([True, False], len(data.t)).repeat(counts), data.t.repeat(data.trials)

    def respond(theta, levels, rng):
        return rng.normal(*theta, len(levels)) <= levels.ravel()

    ibs = IBS(respond, y, t, vectorized=True, random_seed=1)
    theirs = variance_times_seconds(lambda: ibs(np.array(theta)), 100)
    ours = variance_times_seconds(
        lambda: log_likelihood(rng.normal(*theta, (1, TIMES * data.n)), data)[0], 1000
    )
    report(f"PyIBS over log_likelihood: {name}", theirs / ours, at_least=300)


def main():
    for name, _, data, *_ in published.series("normal"):
        if name in SERIES:
            race(name, data)
