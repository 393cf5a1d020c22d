"""Sound simulators of many kinds. A check on the draws that objects to one raises a false alarm."""

import numpy as np
from scipy import special, stats

from permsdask import Draws, Responses

LEVELS = np.array([-1.0, 0.0, 1.0])


def table(trials, strata=None):
    """Three levels, with so many trials at each and about 30%, 50% and 70% of successes."""
    successes = np.rint(np.array([0.3, 0.5, 0.7]) * trials)
    return Responses.grouped(LEVELS, successes, [trials] * 3, strata=strata)


def independent(rng, size, n):
    return rng.normal(0, 2, (size, n))


def hierarchical(rng, size, n):
    return rng.normal(rng.normal(size=(size, 1)), rng.lognormal(0.5, 0.5, (size, 1)), (size, n))


def shifted(rng, size, n):
    return rng.normal(size=(size, 1)) + independent(rng, size, n)


def heavy_tailed(rng, size, n):
    return rng.standard_cauchy((size, 1)) + rng.standard_cauchy((size, n))


def discrete(rng, size, n):
    return rng.poisson(rng.gamma(4, 1, (size, 1)), (size, n)) - 3.0


def two_valued(rng, size, n):
    return np.where(rng.random((size, n)) < rng.beta(0.5, 0.5, (size, 1)), -2.0, 2.0)


def tied(rng, size, n):
    """Each row has a few atoms of its own, as under a Dirichlet process."""
    atoms = rng.normal(0, 2, (size, 8))
    return np.take_along_axis(atoms, np.minimum(rng.geometric(0.3, (size, n)), 8) - 1, axis=1)


def sorted_rows(rng, size, n):
    return np.sort(hierarchical(rng, size, n), axis=1)


def sorted_and_discrete(rng, size, n):
    return -np.sort(-discrete(rng, size, n), axis=1)


def without_replacement(rng, size, n):
    """Exchangeable, though no mixture of independent values."""
    values = np.broadcast_to(2 * special.ndtri((np.arange(n) + 0.5) / n), (size, n))
    return rng.permuted(values, axis=1) + rng.choice([-0.5, 0, 0.5], (size, 1))


def random_clusters(rng, size, n):
    """Cluster effects are exchangeable if the members are drawn afresh."""
    effects = np.take_along_axis(rng.normal(size=(size, 5)), rng.integers(5, size=(size, n)), 1)
    return effects + independent(rng, size, n)


def infinite_values(rng, size, n):
    u, floor = rng.random((size, n)), rng.beta(1, 4, (size, 1))
    return np.where(u < floor, -np.inf, np.where(u > 0.9, np.inf, shifted(rng, size, n)))


def antithetic(rng, size, n):
    half = shifted(rng, (size + 1) // 2, n)
    return np.stack((half, -half), axis=1).reshape(-1, n)[:size]


def latin_hypercube(rng, size, n):
    centre = special.ndtri((rng.permutation(size) + rng.random(size)) / size)
    return centre[:, np.newaxis] + independent(rng, size, n)


def own_thresholds(rng, size, n):
    t = rng.normal(size=(size, 1)) + rng.normal(size=(size, 1)) * LEVELS
    return Draws(rng.logistic(size=(size, n)), t)


def proposing(centre, sd):
    """`shifted`, with its parameter drawn from another normal distribution and weighted."""

    def model(rng, size, n):
        mu = rng.normal(centre, sd, size)
        log_weight = stats.norm.logpdf(mu) - stats.norm.logpdf(mu, centre, sd)
        return Draws(mu[:, np.newaxis] + independent(rng, size, n), log_weight=log_weight)

    return model


def rarely_defensive(rng, size, n):
    """Most of the mean of these weights comes from one draw in a thousand."""
    mu = rng.uniform(-1, 1, size) * np.where(rng.random(size) < 0.001, 30, 3)
    log_weight = -np.log(0.001 + 9.99 * (np.abs(mu) < 3))
    return Draws(mu[:, np.newaxis] + independent(rng, size, n), log_weight=log_weight)


def unlike_strata(rng, size, n):
    """The first two rows of `table` are one stratum, and the last is another."""
    stratum = np.repeat([0, 0, 1], n // 3)
    return rng.normal(rng.normal([0, -0.5], 0.3, (size, 2))[:, stratum], 2.0 + stratum)


SOUND = {
    model.__name__.replace("_", " "): model
    for model in (
        *(independent, hierarchical, heavy_tailed, discrete, two_valued, tied, sorted_rows),
        *(sorted_and_discrete, without_replacement, random_clusters, infinite_values, antithetic),
        *(latin_hypercube, own_thresholds, rarely_defensive, unlike_strata),
    )
} | {"wide proposal": proposing(0.5, 3), "narrow proposal": proposing(0.2, 0.5)}


def data_for(model, trials):
    data = table(trials, strata=["a", "a", "b"] if model is unlike_strata else None)
    return Responses.grouped(None, data.successes, data.trials) if model is own_thresholds else data
