"""A small table, one model written in many ways, and answers by quadrature."""

import numpy as np
from scipy import special, stats

from permsdask import Responses
from permsdask.simulators import probing, widening
from permsdask.simulators.replay import Subject
from permsdask.support.parallel import here
from tests import oracles

# The mean is far out in its N(0, 1) prior, so about one prior draw in 3,000 is of any use.
FAR = Responses.grouped([3.5, 4.0, 4.5], [2, 5, 8], [10] * 3)
GRID = np.linspace(-9, 9, 3601)

# Uniform values fit this so badly that hardly a prior draw does.
RARE = Responses.grouped([0.2, 0.5, 0.8], [7, 8, 3], [8] * 3)
RARE_LOG_ML = float(oracles.log_likelihood(RARE.levels, RARE.successes, RARE.trials))


def on_the_grid(curves, data):
    """The log ML, and the posterior weights of GRID, for a parameter with an N(0, 1) prior."""
    log_w = oracles.log_likelihood(curves, data.successes, data.trials) + stats.norm.logpdf(GRID)
    return special.logsumexp(log_w) + np.log(GRID[1] - GRID[0]), special.softmax(log_w)


FAR_LOG_ML, FAR_POSTERIOR = on_the_grid(special.ndtr(FAR.levels - GRID[:, None]), FAR)


def probed(model, data):
    """Its subject and its layout."""
    subject = Subject(model, data)
    return subject, here(widening.at_the_prior(subject, here(probing.probe(subject, 1024, 0)), 64))


def shifted(rng, size, n):
    return rng.normal(size=(size, 1)) + rng.normal(size=(size, n))


def urn(rng, size, n):
    """Polya's, which gives a Dirichlet process with alpha = 2 and the base N(6, 5)."""
    x, picks, rows = rng.normal(6, 5, (size, n)), rng.random((size, n)), np.arange(size)
    for j in range(1, n):
        parent = (picks[:, j] * (j + 2)).astype(int)
        x[:, j] = x[rows, np.minimum(parent, j)]
    return x
