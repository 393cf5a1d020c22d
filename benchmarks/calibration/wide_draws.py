"""How often `adapt=True` on a simulator is reliable, and then within 2 se of the truth."""

import functools
import warnings

import numpy as np
from scipy import special, stats

from benchmarks import priors, published
from benchmarks.calibration.islands import mixed, of_series, rare_event, two_modes
from benchmarks.measuring import report
from permsdask import Draws, EvidenceWarning, Responses, estimate, models

Z = np.linspace(-6, 6, 1201)
LOG_PRIOR = stats.norm.logpdf(Z) + np.log(Z[1] - Z[0])


def strata():
    """One location, and a spread for each stratum, on a table that they fit badly."""
    data = Responses.grouped([-1, 1] * 2, [6, 13, 2, 17], [20] * 4, strata=list("aabb"))
    spreads = np.array([0.7, 0.7, 2, 2])

    def model(rng, size, n):
        return rng.normal(size=(size, 1)) + spreads.repeat(20) * rng.normal(size=(size, n))

    return model, data, mixed(special.ndtr((data.t - Z[:, None]) / spreads), LOG_PRIOR, data)


def own_thresholds():
    data, x = Responses.grouped(None, [2, 12, 9, 19], [20] * 4), np.array([-1.5, -0.5, 0.5, 1.5])

    def model(rng, size, n):
        coef = rng.normal(size=(size, 2))
        return Draws(rng.logistic(size=(size, n)), t=coef[:, :1] + coef[:, 1:] * x)

    curves = special.expit(Z[::4, None, None] + Z[::4, None] * x)
    return model, data, mixed(curves, LOG_PRIOR[::4, None] + LOG_PRIOR[::4] + np.log(16), data)


def rare_component():
    """One prior draw in a thousand comes from the part that holds most of the evidence."""
    data, mu = Responses.grouped(np.arange(3.75, 5.3, 0.5), [2, 9, 21, 28], [30] * 4), 4.5 + Z / 5

    def model(rng, size, n):
        mu = np.where(rng.random(size) < 0.001, rng.normal(0, 10, size), rng.normal(size=size))
        return mu[:, None] + 0.5 * rng.normal(size=(size, n))

    prior = (0.999 * stats.norm.pdf(mu) + 0.001 * stats.norm.pdf(mu, 0, 10)) * (mu[1] - mu[0])
    return model, data, mixed(special.ndtr((data.t - mu[:, None]) / 0.5), np.log(prior), data)


def far_tails():
    """Some trials need values six sds out, so the noise is stretched."""
    data = Responses.grouped([-6, -4, 0, 5, 6], [1, 2, 5, 8, 9], [10] * 5)

    def model(rng, size, n):
        return rng.normal(size=(size, 1)) + rng.normal(size=(size, n))

    return model, data, mixed(special.ndtr(data.t - Z[:, None]), LOG_PRIOR, data)


def sticks():
    data = Responses.grouped([-0.7, 0, 0.7], [3, 5, 14], [20] * 3)
    exact = estimate(models.DirichletProcess(1, stats.norm()), data, adapt=True, seed=1)
    return priors.sticks, data, exact.log_ml


def urn():
    _, data, truth = sticks()
    return priors.urn, data, truth


def label_switching():
    """Two normals in equal shares, whose means can trade places."""
    data = Responses.grouped([-2, -1, 0, 1, 2], [7, 14, 15, 17, 24], [30] * 5)

    def model(rng, size, n):
        means = rng.normal(0, 2, (size, 2))
        own = np.where(rng.random((size, n)) < 0.5, means[:, :1], means[:, 1:])
        return own + 0.5 * rng.normal(size=(size, n))

    halves = special.ndtr((data.t - 2 * Z[::2, None]) / 0.5) / 2
    log_prior = LOG_PRIOR[::2, None] + LOG_PRIOR[::2] + np.log(4)
    return model, data, mixed(halves[:, None] + halves, log_prior, data)


def stray_response():
    """It lies eight sds below the rest of the curve."""
    data = Responses.grouped([-3, -0.4, -0.2, 0, 0.2, 0.4], [1, 2, 12, 50, 88, 98], [100] * 6)
    return functools.partial(published.normal_tolerances, 0, 1), data, -81.641


def vague_precision():
    """The priors of the BUGS manual. Nearly all of their mass is where every curve is flat."""
    data = Responses.grouped(np.log([1, 2, 4, 8, 16]), [2, 8, 21, 37, 46], [50] * 5)

    def model(rng, size, n):
        mean = rng.normal(0, 31.6, (size, 1))
        precision = rng.gamma(0.001, 1000, (size, 1))
        with np.errstate(divide="ignore"):
            return mean + rng.normal(size=(size, n)) / np.sqrt(precision)

    return model, data, -22.487


def half_normal_sd():
    """Three strains share an sd, whose coordinate has two mirrored modes."""
    dead = np.array([[0, 0, 3, 9, 17], [8, 16, 18, 20, 20], [0, 4, 12, 16, 18]])
    levels = np.log([1, 2, 4, 8, 16] * 3)
    data = Responses.grouped(levels, dead.ravel(), [20] * 15, strata=np.arange(3).repeat(5))

    def model(rng, size, n):
        means = rng.normal(1.5, 2, (size, 3)).repeat(100, axis=1)
        return means + np.abs(rng.normal(size=(size, 1))) * rng.normal(size=(size, n))

    return model, data, -28.966


PROBLEMS = {
    "Two separate modes": (two_modes, 80),
    "A rare component": (rare_component, 60),
    "A rare event, with no parameters": (rare_event, 80),
    "Strata": (strata, 80),
    "Own thresholds": (own_thresholds, 80),
    "Far tails": (far_tails, 60),
    "gear_steel_951": (lambda: of_series("normal", "gear_steel_951"), 80),
    "aflatoxin_tumours": (lambda: of_series("normal", "aflatoxin_tumours"), 80),
    "gabapentin": (lambda: of_series("normal", "gabapentin"), 60),
    "Label switching": (label_switching, 80),
    "A stray response": (stray_response, 40),
    "A vague prior on a precision": (vague_precision, 60),
    "A half-normal sd": (half_normal_sd, 60),
    "30 sticks": (sticks, 40),
    "An urn": (urn, 40),
}


@functools.cache
def problem(name):
    return PROBLEMS[name][0]()[:3]


def run(name, seed):
    model, data, truth = problem(name)
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        result = estimate(model, data, adapt=True, target_se=0.05, seed=seed, scheduler="sync")
    return result.reliable, (result.log_ml - truth) / result.se, result.width / data.n


def main():
    everything = []
    for name, (_, runs) in PROBLEMS.items():
        reliable, z, times = np.array([run(name, seed) for seed in range(runs)]).T
        z = z[reliable == 1]
        note = f"of {len(z)}; z {z.mean():+.2f} +/- {z.std():.2f}, at most "
        note += f"{np.abs(z).max():.1f}; the median width is {np.median(times):g} n"
        report(name, 100 * np.mean(np.abs(z) <= 2), "%", at_least=88, note=note)
        report("  reliable", 100 * reliable.mean(), "%", at_least=90)
        everything += z.tolist()
    covered = 100 * np.mean(np.abs(everything) <= 2)
    report("All", covered, "%", at_least=93, note=f"of {len(everything)} reliable runs")
