"""Draws with a threshold for each trial, of the kinds that strain a narrow band."""

import numpy as np

KINDS = ["typical", "separated", "lopsided", "tied", "few levels", "nearly infeasible", "clumped"]


def case(kind, n, rng):
    """Responses are made from the draw, so that w is above zero."""
    x, t = rng.random(n), rng.random(n)
    if kind == "separated":
        return np.sort(x) ** 3 * 0.99 + 0.005, np.linspace(0, 1, n), np.linspace(0, 1, n) > 0.5
    if kind == "lopsided":
        t = t ** rng.choice([0.05, 20])
    elif kind == "tied":
        x, t = np.floor(x * 30), np.floor(t * 30)
    elif kind == "few levels":
        t = np.floor(t * 3 + 1) / 4
    elif kind == "nearly infeasible":
        t = x + rng.normal(0, 2 / n, n)
    elif kind == "clumped":
        x = rng.choice(rng.random(4), n, p=rng.dirichlet(np.ones(4)))
    return rng.permutation(x), t, x <= t
