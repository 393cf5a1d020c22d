"""Nonparametric priors as plain functions, written as a user would write them."""

import numpy as np
from scipy import special


def stick_weights(fractions):
    """The last stick takes what is left."""
    left = np.cumprod(1 - fractions[:, :-1], axis=1)
    return -np.diff(left, prepend=1, append=0, axis=1)


def tree_weights(rng, size, depth):
    weights = np.ones((size, 1))
    for level in range(1, depth + 1):
        left = weights * rng.beta(level**2, level**2, weights.shape)
        weights = np.dstack((left, weights - left)).reshape(size, -1)
    return weights


def categories(rng, weights, n):
    """n for each row of weights, by one search through all the rows."""
    size, count = weights.shape
    rows = np.arange(size)[:, None]
    ends = weights[:, :-1].cumsum(axis=1).clip(0, 1) + rows
    return np.searchsorted(ends.ravel(), rng.random((size, n)) + rows) - (count - 1) * rows


def sticks(rng, size, n):
    """DP(1, N(0, 1)), cut at 30 sticks."""
    weights = stick_weights(rng.beta(1, 1, (size, 30)))
    atoms = rng.normal(size=(size, 30))
    return np.take_along_axis(atoms, categories(rng, weights, n), axis=1)


def pitman_yor(rng, size, n):
    """A discount of 0.25, a strength of 2 and the base N(3, 1), cut at 50 sticks."""
    weights = stick_weights(rng.beta(0.75, 2 + 0.25 * np.arange(1, 51), (size, 50)))
    atoms = rng.normal(3, 1, (size, 50))
    return np.take_along_axis(atoms, categories(rng, weights, n), axis=1)


def mixture(rng, size, n):
    """Of 20 normals, with the weights of a Dirichlet process."""
    weights = stick_weights(rng.beta(1, 1, (size, 20)))
    means = rng.normal(size=(size, 20))
    sds = rng.lognormal(-1.2, 0.7, (size, 20))
    own = np.arange(size)[:, None], categories(rng, weights, n)
    return rng.normal(means[own], sds[own])


def polya_tree(rng, size, n):
    """Of depth 6, about a normal whose mean and sd are unknown."""
    mean = rng.normal(size=(size, 1))
    sd = rng.lognormal(-0.5, 1, (size, 1))
    leaves = categories(rng, tree_weights(rng, size, 6), n)
    return mean + sd * special.ndtri((leaves + rng.random((size, n))) / 64)


def centred_tree(rng, size, n):
    """Of depth 5, about N(3, 1)."""
    leaves = categories(rng, tree_weights(rng, size, 5), n)
    return 3 + special.ndtri((leaves + rng.random((size, n))) / 32)


def bernstein(rng, size, n):
    """A polynomial density of degree 11 on [-1.5, 1.5]."""
    terms = categories(rng, rng.dirichlet([0.5] * 12, size), n)
    return 3 * rng.beta(1 + terms, 12 - terms) - 1.5


def urn(rng, size, n, alpha=1.0):
    """Polya's, for DP(alpha, N(0, 1))."""
    x = rng.normal(size=(size, n))
    picks = rng.random((size, n))
    rows = np.arange(size)
    for j in range(1, n):
        x[:, j] = x[rows, np.minimum(picks[:, j] * (j + alpha), j).astype(int)]
    return x


def urn_with_unknown_alpha(rng, size, n):
    return urn(rng, size, n, rng.lognormal(size=size))
