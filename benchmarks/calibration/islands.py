"""How often tempering's answer lies within 2 se of the truth, among the runs marked reliable."""

import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from scipy import special, stats

from benchmarks import published
from benchmarks.measuring import report
from permsdask import EvidenceWarning, Responses, estimate
from permsdask.sampling import choice


def mixed(curves, log_prior, data):
    log_likelihood = stats.binom.logpmf(data.successes, data.trials, curves).sum(axis=-1)
    return float(special.logsumexp(log_likelihood + log_prior))


def two_modes():
    """They differ in width and in weight."""
    data, a = Responses.grouped([2.9, 3.0, 3.1], [5, 15, 25], [30] * 3), np.linspace(-6, 6, 24_001)

    def centre(a):
        return np.where(a > 0, a, -1.3 * a)

    def model(rng, size, n):
        return centre(rng.normal(size=(size, 1))) + 0.1 * rng.normal(size=(size, n))

    curves = special.ndtr((data.levels - centre(a)[:, None]) / 0.1)
    return model, data, mixed(curves, stats.norm.logpdf(a) + math.log(a[1] - a[0]), data), 0


def discrete_prior():
    """A Poisson number of hits, at one of three rates."""
    data, rates = Responses.grouped([6, 9, 12], [3, 16, 27], [30] * 3), np.array([0.5, 1, 2])

    def model(rng, size, n):
        hits, rate = 1 + rng.poisson(3, (size, 1)), rng.choice(rates, (size, 1), p=[0.2, 0.7, 0.1])
        return (hits + np.sqrt(hits) * rng.normal(size=(size, n))) / rate

    hits = np.arange(1, 60)[:, None, None]
    curves = special.ndtr((data.levels * rates[:, None] - hits) / np.sqrt(hits))
    log_prior = stats.poisson.logpmf(hits[..., 0] - 1, 3) + np.log([0.2, 0.7, 0.1])
    return model, data, mixed(curves, log_prior, data), 0


def rare_event():
    data = Responses.grouped([0.2, 0.5, 0.8], [14, 15, 8], [16] * 3)
    return lambda rng, size, n: rng.random((size, n)), data, mixed(data.levels, 0, data), 0


def of_series(model, name):
    return next(rest for found, *rest in published.series(model) if found == name)


PROBLEMS = {
    "Two separate modes": (two_modes, 80),
    "A discrete prior": (discrete_prior, 80),
    "aflatoxin_tumours, normal": (lambda: of_series("normal", "aflatoxin_tumours"), 60),
    "density_sensitivity, pyramid": (lambda: of_series("pyramid", "density_sensitivity"), 60),
    "Turtles, thresholds": (lambda: (*published.turtles(False), 0), 40),
    "trout_eggs, normal": (lambda: of_series("normal", "trout_eggs"), 20),
}


def run(name, seed):
    """The pilot is made to pick tempering, which it would not on the easier of these."""
    model, data, truth, truth_se = PROBLEMS[name][0]()
    with (
        mock.patch.object(choice, "_serves", return_value=False),
        warnings.catch_warnings(action="ignore", category=EvidenceWarning),
    ):
        result = estimate(model, data, adapt=True, seed=seed, scheduler="synchronous")
    return result.reliable, (result.log_ml - truth) / math.hypot(result.se, truth_se)


def main():
    everything = []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name, (_, runs) in PROBLEMS.items():
            z = np.array([z for ok, z in pool.map(run, [name] * runs, range(runs)) if ok])
            note = f"of {len(z)} reliable among {runs}; z {z.mean():+.2f} +/- {z.std():.2f}"
            report(name, 100 * np.mean(np.abs(z) <= 2), "%", at_least=85, note=note)
            everything += z.tolist()
    covered = 100 * np.mean(np.abs(everything) <= 2)
    report("All", covered, "%", at_least=92, note=f"of {len(everything)} reliable runs")
