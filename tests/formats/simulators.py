"""A user's code, which fixtures know by its draws or pickles by its name. Never move or edit it."""

import numpy as np
from scipy import special

from permsdask import Draws


def uniform(rng, size, n):
    return rng.random((size, n))


def shifted(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=(size, n))


def scaled(rng, size, n):
    scale = rng.random(size)
    return Draws(20 * scale[:, None] * rng.random((size, n)), params={"scale": scale})


def weighted(rng, size, n):
    mean = rng.normal(size=size)
    x = mean[:, None] + rng.normal(size=(size, n))
    return Draws(x, log_weight=0.6 * mean - 0.18, params={"mean": mean})


def about_mean(rng, params, n):
    return rng.normal(params["mean"][:, None], 4, (len(params["mean"]), n))


def about_mean_cdf(params, levels):
    return special.ndtr((levels - params["mean"][:, None]) / 4)


def twins(rng, size, n):
    """Its parameters' names differ only in case."""
    return Draws(rng.random((size, n)), params={"K": np.ones(size), "k": np.zeros(size)})


def coarse(rng, size, n):
    """Its curves have few distinct values, so that they compress."""
    return (4 * shifted(rng, size, n) + 4).round() + 0.5


def tenths(rng, size, n):
    """Like `coarse`. At a level that is a whole tenth, its curve is that of `uniform`."""
    return (10 * uniform(rng, size, n) // 1 + 0.5) / 10


def kernel(a, b=None):
    b = a if b is None else b
    return np.exp(-((a[:, None] - b) ** 2).sum(axis=2) / 2)


def half_normal(rng, size, n):
    return np.abs(rng.normal(size=(size, 1))) + rng.normal(size=(size, n))


def with_sample_mean(rng, size, n):
    x = uniform(rng, size, n)
    return Draws(x, params={"sample mean": x.mean(axis=1)})
